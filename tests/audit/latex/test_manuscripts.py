"""Equations by label: environments, macros, definitions, and the sentence around them."""

import pytest

import derive
from derive.audit import reader
from derive.audit.claims import Unread
from derive.errors import InputError


@pytest.fixture
def claims(write):
    def saved(paper, *claims, model="mmck", head=""):
        write(paper, "paper.tex")
        listed = "".join(f"[[claims]]\n{claim}\n" for claim in claims or ['label = "*"'])
        return write(f'model = "{model}"\nsource = "paper.tex"\n{head}\n{listed}', "claims.toml")

    return saved


def texts(path):
    found = reader.load(path).claims
    return {claim.id: claim.body.reason if isinstance(claim.body, Unread) else claim.text for claim in found}


def test_lines_go_with_their_numbers(claims):
    paper = r"""
    \begin{eqnarray}
      L &=& 1 \nonumber \\ && {} - 2, \label{a} \\
      (1 + c) W \nonumber \\ &=& 3 \label{b} \\
        &=& 4 \label{c} \\
      P_n &=& 5 \label{d} \\ && {} + 6, \nonumber \\ && n = 1, \ldots, c \nonumber \\
      P_0 - P_1 &=& 0 \label{e} \\ -P_1 \nonumber \\ + P_2 &=& 0 \label{f}
    \end{eqnarray}
    \begin{multline} \label{g} L = \left( 1 + \right. \\ \left. + 2 \right) \times \\ \mu \end{multline}
    \begin{equation} \begin{split} W &= 7 \\ &= 8 \end{split} \label{h} \end{equation}
    \begin{gather} L = 9 \label{i} \\[2mm] W = 10, \quad L_q = 11 \label{j} \end{gather}
    % \[ L = 12 \label{k} \]
    \[ L = 13 \]
    """
    assert texts(claims(paper)) == {
        "a": "L == 1 - 2",
        "b": "(1 + c)*W == 3",
        "c": "(1 + c)*W == 4",
        "d": "P(n) == 5 + 6, for n = 1..c",
        "e": "P(0) - P(1) == 0",
        "f": "-P(1) + P(2) == 0",
        "g": "L == (1 + 2)*mu",
        "h": "W == 7 == 8",
        "i": "L == 9",
        "j (1)": "W == 10",
        "j (2)": "Lq == 11",
        "L = 13": "L == 13",
    }


def test_macros_and_inputs(claims, write):
    write(r"\def\l{\lambda} \newcommand{\p}[2][n]{P_{#1+#2}} \DeclareMathOperator{\E}{\mathbb{E}}", "macros.tex")
    paper = r"""
    \input{macros} \newcommand\be{\begin{equation}} \def\ee{\end{equation}} \let\m\mu
    \DeclarePairedDelimiter\floor{\lfloor}{\rfloor} \providecommand{\l}{0}
    \be \m\p{1} = \l \p[c]{0} \label{a} \ee
    \renewcommand{\l}{\mu}
    \begin{subequations} \label{all}
      \begin{align} \E[n] &= \l \label{b} \\ L &= \floor{K/2} \label{c} \end{align}
    \end{subequations}
    """
    assert texts(claims(paper, 'label = "a"', 'label = "all"', r"latex = 'W = \l'")) == {
        "a": "mu*P(n + 1) == lambda*P(c + 0)",
        "b": "mean(n) == mu",
        "c": "L == floor(K/2)",
        "claim 3": "W == mu",
    }


def test_definitions_are_those_nearest(claims):
    paper = r"""
    \section{One} Let $\rho = \lambda/\mu < 1$; later $\rho = 0.5$. Here $\mu_n = n\mu$ for $n \le c$ and
    $\mu_n = c\mu$ if $n > c$. \[ \mu_n P_n = \rho. \label{a} \]
    \[ L_s = \sum_n n P_n. \label{b} \]
    \section{Two} \[ \rho = \frac{\lambda}{c\mu}. \label{c} \] \[ L_s = \rho. \label{d} \]
    \section{Three} \[ L = \rho. \label{e} \] \[ L_t = 1/\mu. \label{f} \]
    """
    path = claims(paper)
    found = texts(path)
    assert found["a"] == "mu(n)*P(n) == rho, where mu(n) = n*mu if n <= c else c*mu if n > c else 0/0; rho = lambda/mu"
    assert found["d"] == "sum(n*P(n), n, 0, K) == rho_1, where rho_1 = lambda/(c*mu)"
    assert "two readings" in found["e"] and "it defines L_t" in found["f"]
    assert sorted(reader.load(path).omitted) == ["b", "c"]


def test_a_definition_may_have_the_index_r(claims):
    paper = r"Let \[ u_r = r\lambda. \] Then \[ L = u_2 + u_K. \label{a} \]"
    assert texts(claims(paper)) == {"a": "L == u(2) + u(K), where u(r) = r*lambda"}


def test_the_sentence_around_an_equation_gives_its_conditions(claims):
    paper = r"""
    It fails for $K = 1$. If $\lambda = \mu$ and $c = 1$, then \[ P_0 = \frac{1}{K+1} \label{a} \] and
    \[ L = K/2. \label{b} \] Also \[ P_n = 1 \label{c} \] for $n = 0$, and \[ P_n = 2, \label{d} \] where $1 \le n < c$.
    For $x > 0$, \[ L = 3. \label{e} \] So \[ L = 4 \label{f} \] for $n \ge 1$.
    For $n = 1$ it is plain, and by induction \[ P_n = 5. \label{g} \]
    For $c = 1$, $2$, \[ L = 6. \label{h} \]
    """
    found = texts(claims(paper))
    assert "that of an earlier step" in found.pop("g")
    assert "one case among several" in found.pop("h")
    assert "in the sentence around it" in found.pop("e")
    assert found == {
        "a": "P(0) == 1/(K + 1), if lambda == mu and c == 1",
        "b": "L == K/2, if lambda == mu and c == 1",
        "c": "P(n) == 1, for n = 0..0",
        "d": "P(n) == 2, for n = 1..c - 1",
        "f": "L == 4",
    }
    assert texts(claims(paper, 'label = "e"\nassume = ["c == 1"]')) == {"e": "L == 3, if c == 1"}


def test_a_pattern_leaves_out_what_is_named_and_reports_what_is_not_read(claims, run):
    paper = r"""\begin{align} P_0 &= \mu/(\lambda + \mu), \quad L = P_0 \label{eq:a} \\
    L &= \lambda/2\mu \label{eq:b} \\
    L &= 0 \label{eq:c} \\ L &\le 1 \label{eq:d} \end{align}"""
    head = 'set = { c = 1, K = 1 }\nomitted = { "eq:c" = "a special case" }'
    path = claims(paper, 'label = "eq:*"', 'label = "eq:d"\nnote = "named"', head=head)
    verdicts = {finding.id: finding.verdict for finding in derive.check(path)}
    assert verdicts == {"eq:a (1)": "proved", "eq:a (2)": "refuted", "eq:b": "undecided", "eq:d": "proved"}
    report = run("check", path, "--only", "eq:a", "--markdown")
    assert "Read as `L == P(0)`" in report.out and "eq:d" not in report.out
    with pytest.raises(InputError, match=r"claims.toml:\d+: claim 'eq:b': .* has two readings"):
        derive.check(claims(paper, 'label = "eq:b"'))


@pytest.mark.parametrize(
    ("paper", "claim", "message"),
    [
        (r"\[ L = 1 \label{a} \] \[ L = 2 \label{a} \]", 'label = "a"', "used twice"),
        (r"\section{A}\label{a}", 'label = "a"', "not the label of a table or of an equation"),
        (r"\[ L = 1 \label{a} \]", 'label = "b*"', "no displayed equation"),
        (r"\[ L = 1 \label{a} \]", 'label = "a"\nmeasure = "L"', "does not go with"),
        (r"\[ P_n = 1, n > 1 \label{a} \]", 'label = "a"\neach = { n = "0..K" }', "and so does 'each'"),
        (r"\[ L = X \label{a} \]", 'label = "a"\nsymbols = { X = "Y" }', "symbols: X: unknown name 'Y'"),
        (r"\[ L = X \label{a} \]", "label = 'a'\nsymbols = { 'X+1' = 'L' }", "not one symbol"),
        (r"\[ L = " + "(" * 99 + "1" + ")" * 99 + r"\label{a} \]", 'label = "a"', "nested"),
    ],
)
def test_mistakes_are_named(claims, paper, claim, message):
    with pytest.raises(InputError, match=message):
        reader.load(claims(paper, claim))


def test_macros_are_written_out_as_tex_does(claims):
    paper = r"""
    \def\({\left(} \def\){\right)} \newcommand{\two}{2\mu} \newcommand{\hide}[1]{} \newcommand{\x}{1}
    \newif\ifdraft \ifdraft \def\y{1} \else \def\y{2} \fi
    \[ L = \mu\(1 - c\) \label{a} \] \[ L = \frac1\two \label{b} \]
    \hide{\[ L = 0 \]} \iffalse \[ L = 1 \] \else \[ L = 2 \label{c} \] \fi
    \begin{proof} \renewcommand{\x}{3} \[ L = \x \label{d} \] \end{proof} \[ L = \x \label{e} \] \[ L = \y \label{f} \]
    """
    found = texts(claims(paper))
    assert r"decides what the macro \y is" in found.pop("f")
    assert found == {"a": "L == mu*(1 - c)", "b": "L == 1/(2*mu)", "c": "L == 2", "d": "L == 3", "e": "L == 1"}


def test_a_pattern_lists_what_it_could_not_reach(claims):
    paper = r"\input{../far} \[ L = 1 \label{eq:a} \] \begin{mine} L = 2 \label{eq:b} \end{mine} \section{S}\label{s}"
    assert list(reader.load(claims(paper)).omitted) == [r"\input{../far}", "eq:b"]
    with pytest.raises(InputError, match=r"paper\.tex is empty"):
        reader.load(claims("% nothing\n"))


def test_a_special_case_in_the_prose_is_not_called_an_error(claims):
    """With c = K = 1, P_0 is μ/(λ + μ)."""
    paper = r"""
    \section{A} With equal rates ($\lambda = \mu$) it reduces to \[ P_0 = 1/2, \label{a} \] and not to
    \[ P_0 = 1/3. \label{slip} \]
    \section{B} If $\lambda = 0$, then \[ P_0 = 1. \label{b} \]
    \section{C} Letting $\mu \to \infty$ gives \[ P_0 = 1. \label{c} \]
    \section{D} Unless $\lambda = \mu$, \[ P_0 \ne 1/2. \label{d} \]
    \section{E} Unlike the case $\lambda = \mu$, we have \[ P_0 = 1/2. \label{e} \]
    \section{F} So \[ P_0 = 1/2. \label{f} \]
    """
    head = "set = { c = 1, K = 1 }"
    audit = derive.check(claims(paper, head=head))
    verdicts = {finding.id: finding.verdict for finding in audit}
    assert verdicts == dict.fromkeys("acde", "undecided") | {"slip": "refuted", "b": "proved", "f": "refuted"}
    assert r"true for \lambda = \mu" in audit["a"].summary
    assert derive.check(claims(paper, 'label = "a"\nassume = []', head=head)).verdict == "refuted"


@pytest.mark.parametrize(
    "paper",
    [
        r"If $\lambda = \mu$ then \[ L = 1/2 \] and if not, \[ L \ne 1/2. \label{a} \]",
        r"\[ L = 1/2 \] if $\lambda = \mu$, and \[ L \ne 1/2 \label{a} \] otherwise.",
        r"\begin{align} L &< 1 \\ \intertext{and if $\lambda = \mu$,} L &= 1/2 \label{a} \end{align}",
        r"\begin{align} L &= 1/2, \label{a} \\ P_0 &= 1/2, \quad \text{if } \lambda = \mu \end{align}",
    ],
)
def test_a_condition_that_stands_elsewhere_does_not_refute(claims, paper):
    assert derive.check(claims(paper, head="set = { c = 1, K = 1 }"))["a"].verdict == "undecided"


def test_a_condition_between_two_displays_may_open_the_second(claims):
    paper = r"So \[ L = 1, \label{a} \] for $c = 1$ we get \[ L = 2. \label{b} \]"
    assert texts(claims(paper)) == {"a": "L == 1", "b": "L == 2, if c == 1"}


def test_a_shorthand_that_the_text_defines_otherwise_is_refused(claims):
    paper, head = r"Let $\rho = \lambda/(c\mu)$. \[ L = \rho \label{a} \]", 'define = { rho = "%s" }'
    assert "two readings" in texts(claims(paper, head=head % "lambda/mu"))["a"]
    assert texts(claims(paper, head=head % "lambda/mu/c"))["a"] == "L == rho"


def test_a_vector_is_a_block_of_the_generator():
    symbols = {"B": "Q(1, [0, 2])", "C": "Q([0, 2], 1)"}
    audit = derive.check("mm1", latex=r"B = [\mu, \lambda], \quad C = [\mu, \lambda]^T", symbols=symbols)
    assert [finding.verdict for finding in audit] == ["proved", "refuted"]


def test_an_appendix_shows_how_its_claims_were_read(claims, tmp_path):
    path = claims(r"\[ P_0 = 1 - \lambda/\mu \label{a} \]", model="mm1")
    derive.load("mm1").appendix(sections=["notation"], claims=path).save(tmp_path / "out.tex")
    assert r"Read as \texttt{P(0) == 1 - lambda/mu}" in (tmp_path / "out.tex").read_text("utf-8")
