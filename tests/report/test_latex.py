from fractions import Fraction

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import derive
from derive.errors import DeriveError, InputError
from derive.language import tree
from derive.language.evaluate import Evaluator
from derive.language.parser import parse
from derive.report import tex
from derive.report.breaking import Typesetter
from derive.report.latex import Printer, symbol, to_latex
from derive.report.notation import Notation

POINT = {"a": Fraction(7, 3), "b": Fraction(-5, 11), "x": Fraction(13, 2)}


@pytest.mark.parametrize(
    ("name", "latex"),
    [
        ("lambda", r"\lambda"),
        ("mu_b", r"\mu_{b}"),
        ("beta_1", r"\beta_{1}"),
        ("P0", "P_{0}"),
        ("lambda_eff", r"\lambda_{\mathrm{eff}}"),
        ("MTTF", r"\mathit{MTTF}"),
        ("arrival_rate", r"\mathit{arrival\_rate}"),
        ("_x", r"\mathit{\_x}"),
    ],
)
def test_a_name_is_set_by_its_spelling(name, latex):
    assert symbol(name) == latex


@pytest.mark.parametrize(
    ("text", "latex"),
    [
        ("a - (b - x)", "a - (b - x)"),
        ("2*3^n", r"2 \cdot 3^{n}"),
        ("(a/b)^2", r"\biggl(\frac{a}{b}\biggr)^{2}"),
        ("a^(b/2)", "a^{b/2}"),
        ("factorial(n - 1)*mu", r"(n - 1)!\,\mu"),
        ("P(i, n + 1)", "P_{i,n + 1}"),
        ("mu_r[i]", r"\mu_{r,i}"),
        ("1 <= V <= R", r"1 \le V \le R"),
        ("a < b and b > x", r"a < b \text{ and } b > x"),
        ("a*(n > 0)", r"a\,\mathbf{1}\{n > 0\}"),
        ("sum(k, k, 1, n)*a", r"\biggl(\sum_{k=1}^{n} k\biggr) a"),
        ("a*sum(k + 1, k, 1, n)", r"a \sum_{k=1}^{n} (k + 1)"),
        ("floor((n - 1)/T)", r"\bigl\lfloor (n - 1)/T\bigr\rfloor"),
        ("mod(a + 1, b)*x", r"\bigl((a + 1) \bmod b\bigr) x"),
        ("a if n > 0 else b", r"\begin{cases} a, & \text{if } n > 0, \\ b, & \text{otherwise} \end{cases}"),
    ],
)
def test_formulas(text, latex):
    assert to_latex(parse(text)) == latex


def read_aloud(row, values):
    """The value of typeset arithmetic by the rules of a reader: juxtaposition binds more tightly than a slash."""
    atoms = [atom for atom in row if atom.head not in ("\\,", "\\quad", "\\displaystyle") and atom.args != ((),)]
    atoms = [atom for atom in atoms if not atom.head.startswith("\\big")]

    def peek():
        return atoms[0].head if atoms else ")"

    def total():
        value = 0 if peek() == "-" else quotient()
        while peek() in "+-":
            value += (1 if atoms.pop(0).head == "+" else -1) * quotient()
        return value

    def quotient():
        value = product()
        while peek() == "/":
            atoms.pop(0)
            value /= product()
        return value

    def product():
        value = factor()
        while peek() not in "+-/)":
            if peek() in ("\\cdot", "\\times"):
                atoms.pop(0)
            value *= factor()
        return value

    def factor():
        atom = atoms.pop(0)
        if atom.head == "(":
            value, atom = total(), atoms.pop(0)
        elif atom.head == "\\frac":
            value = read_aloud(atom.args[0], values) / read_aloud(atom.args[1], values)
        elif atom.head == "\\mathcal":
            value = values["".join(part.head for part in atom.sub)]()
        elif atom.head.isdigit():
            digits = atom.head
            while atom.sup is None and peek().isdigit():
                atom = atoms.pop(0)
                digits += atom.head
            value = Fraction(digits)
        else:
            value = values[atom.head]
        return value if atom.sup is None else value ** int(read_aloud(atom.sup, values))

    value = total()
    assert not atoms
    return value


def arithmetic(leaves):
    numbers = st.builds(Fraction, st.integers(-30, 30), st.sampled_from([1, 1, 1, 3])).map(tree.num)
    return st.recursive(
        numbers | st.sampled_from("abx").map(tree.name),
        lambda inner: st.one_of(
            st.builds(tree.Expr, st.sampled_from(["add", "mul"]), st.lists(inner, min_size=2, max_size=4).map(tuple)),
            st.builds(tree.node, st.just("div"), inner, inner),
            st.builds(tree.node, st.just("neg"), inner),
            st.builds(tree.node, st.just("pow"), inner, st.integers(-2, 3).map(tree.num)),
        ),
        max_leaves=leaves,
    )


def value_or_none(expr):
    try:
        return Evaluator(POINT)(expr)
    except DeriveError:
        return None


@settings(max_examples=300)
@given(arithmetic(10), st.booleans())
def test_a_reader_gets_the_value_of_the_tree(expr, flat):
    if (value := value_or_none(expr)) is not None:
        assert read_aloud(tex.read(Printer(Notation(), flat=flat)(expr).text), POINT) == value


@given(st.lists(arithmetic(14), min_size=3, max_size=4))
def test_broken_lines_and_named_parts_keep_the_value_and_fit(parts):
    expr = tree.node(
        "div", tree.Expr("add", (*parts, tree.mul(*parts))), tree.Expr("add", (*parts[1:], tree.name("x")))
    )
    if (value := value_or_none(expr)) is None:
        return
    setter = Typesetter(Printer(Notation()), 24)
    first, *others = (e for d in (setter.display([("y", expr, None, "")], ""), *setter.parts("")) for e in d.equations)

    def right_side(equation):
        return read_aloud(tex.read(" ".join(equation.lines).partition("=")[2]), values)

    values = POINT | {(e.left or e.lines[0]).split("{")[2].split("}")[0]: lambda e=e: right_side(e) for e in others}
    assert right_side(first) == value
    assert all(tex.width(e.left) + tex.width(line) < 22 for e in (first, *others) for line in e.lines)


def test_a_part_that_recurs_is_named_once():
    part = "(alpha + beta + gamma + delta + theta)"
    setter = Typesetter(Printer(Notation()), 30)
    main = setter.display([("y", parse(" + ".join(f"{k}*x^{k}*{part}" for k in range(2, 7))), None, "")])
    ((named,),) = (display.equations for display in setter.parts())
    assert "alpha" not in "".join(main.equations[0].lines)
    assert named.lines == (r"= \alpha + \beta + \gamma + \delta + \theta.",)


@pytest.mark.slow
def test_ten_thousand_terms():
    terms = [tree.mul(tree.num(k + 2), tree.power(tree.name("mu"), tree.num(k + 2))) for k in range(10_000)]
    assert to_latex(tree.div(tree.ONE, tree.add(*terms))).count(r"\mu^") == 10_000


def model_with(**parameters):
    return derive.Model(
        state={"n": "0..1"}, parameters=parameters, transitions={"t": {"to": {"n": "1 - n"}, "rate": 1}}
    )


def test_two_names_never_share_a_symbol():
    notation = Notation(model_with(mu1=1, mu_1=1, r=[1, 2], r_2=1, x={"latex": "y"}, y=1)._definition)
    names = ["mu1", "mu_1", "r[2]", "r_2", "x", "y"]
    assert len({notation[name] for name in names}) == len(names)


@pytest.mark.parametrize(
    ("key", "squared"),
    [
        (r"$\bar\lambda$", r"\bar{\lambda}^{2}"),
        (r"\mu_{\rm b}", r"\mu_{\mathrm{b}}^{2}"),
        ("μ^*", r"(\mu^{\ast})^{2}"),
        ("x'_1", r"(x_{1}^{\prime})^{2}"),
        ("1-p", "(1-p)^{2}"),
        (r"E\left[N\right]", "E[N]^{2}"),
    ],
)
def test_a_latex_key_stays_one_symbol(key, squared):
    assert to_latex(parse("a^2"), model_with(a={"latex": key})._definition) == squared


@pytest.mark.parametrize(
    "key",
    [
        r"\input{notes.txt}",
        r"\immediate\write18{ls}",
        r"x$ \end{document}",
        r"\csname input\endcsname",
        r"\text{\input{notes.txt}}",
        "^^5cinput",
        r"\def\a{b}",
        r"\begin{cases} a \end{cases}",
        r"a \\ b",
        "a % b",
        "a & b",
        "a}",
        "{a",
        "a_1_2",
        r"\frac{a}",
        "{" * 100 + "}" * 100,
        "\\",
    ],
)
def test_a_latex_key_is_mathematics_only(key):
    with pytest.raises(InputError, match=r"parameters\.a\.latex"):
        to_latex(parse("a"), model_with(a={"latex": key})._definition)
