"""Schemes: sequences that a paper defines by recursion, and the claims that rest on them."""

import re

import pytest

import derive

PAPER = r"""\section{Up}
With $w_0 = 1$, let
\begin{equation} w_{n+1} = \frac{\lambda}{\mu} w_n, \quad 0 \le n < K, \label{up:w} \end{equation}
\begin{equation} P_n = \frac{w_n}{\sum_{k=0}^K w_k}. \label{up:P} \end{equation}
\section{Down}
For $n$ from $K - 1$ down to $0$,
\begin{align}
  a_n &= \mu b_{n+1}, \label{down:a} \\
  b_n &= a_n/\lambda. \label{down:b}
\end{align}
The start and the sum are
\begin{align}
  b_K &= 1, \label{down:start} \\
  Z &= \sum_{n=0}^K b_n, \label{down:Z} \\
  P_0 &= b_0/Z. \label{down:P}
\end{align}
"""


def check(write, paper, label="*"):
    write(paper, "paper.tex")
    claims = f'model = "mmck"\nsource = "paper.tex"\nset = {{ c = 1, K = 3 }}\nclaims = [{{ label = "{label}" }}]'
    return derive.check(write(claims, "claims.toml"))


def test_the_steps_are_part_of_the_claims_that_rest_on_them(write):
    audit = check(write, PAPER)
    assert [(x.id, x.verdict) for x in audit] == [("up:P", "holds"), ("down:P", "holds")]
    assert audit.to_json()["omitted"].keys() == {"up:w", "down:a", "down:b", "down:start", "down:Z"}


@pytest.mark.parametrize(
    ("right", "wrong", "label"),
    [
        (r"{\mu} w_n", r"{2\mu} w_n", "up:P"),
        (r"\mu b_{n+1}", r"\lambda b_{n+1}", "down:P"),
        (r"a_n/\lambda", r"(a_n + 1)/\lambda", "down:P"),
        (r"\sum_{n=0}^K b_n", r"\sum_{n=1}^K b_n", "down:P"),
    ],
)
def test_a_slip_in_a_step_refutes_the_claim(write, right, wrong, label):
    assert check(write, PAPER.replace(right, wrong), label).verdict == "refuted"


def test_a_recursion_without_its_start_has_no_value(write):
    (finding,) = check(write, PAPER.replace("With $w_0 = 1$, let", "Let"), "up:P")
    assert finding.verdict == "undecided"
    assert "w(0) has none" in finding.summary


@pytest.mark.parametrize(
    ("body", "verdict", "said"),
    [
        ("1 if k == 0 else rho*B(k - 1)/(k + rho*B(k - 1))", "holds", "identity"),
        ("1 if k == 0 else rho*B(k - 1)/(k + B(k - 1))", "refuted", "fails"),
        ("B(k) + 1", "undecided", "defined by itself"),
        ("rho*B(k - 1)", "undecided", "no starting value"),
    ],
)
def test_erlangs_recursion_as_a_shorthand(body, verdict, said):
    define = {"rho": "lambda/mu", "B(k)": body}
    (finding,) = derive.check("mmck", "blocking == B(c)", set={"c": 3, "K": 3}, define=define)
    assert finding.verdict == verdict
    assert said in finding.summary


@pytest.mark.parametrize(
    ("keys", "said"),
    [
        ({"define": {"f(k)": "L if k == 0 else f(k - 1)"}}, "only sizes, parameters"),
        ({"define": {"f(k)": "1 if k == 0 else f(k - 1)"}, "assume": ["f(K) > 0"]}, "only a formula"),
    ],
)
def test_what_a_recursion_cannot_do(keys, said):
    with pytest.raises(derive.InputError, match=said):
        derive.check("mmck", "L == f(K)", **keys)


def test_an_entry_of_the_rate_matrix():
    claims = [{"latex": rf"R_{{1,1}} = {value}"} for value in (r"\lambda/\mu", r"\mu/\lambda")]
    audit = derive.check("mm1", *claims, symbols={"R_{i,j}": "R(i, j)"})
    assert [bool(audit[0]), audit[1].verdict] == [True, "refuted"]


@pytest.mark.slow
def test_a_slip_in_any_step_of_our_scheme_refutes_it(write, tmp_path):
    """But for the first weight, which only sets the scale."""
    derive.load("single-vacation").appendix().save(tmp_path / "own.tex")
    text = (tmp_path / "own.tex").read_text("utf-8")
    claims = write('model = "single-vacation"\nsource = "paper.tex"\nclaims = [{ label = "*step-P" }]', "claims.toml")
    right_side = r"& = (?:\\begin\{cases\} )?+(?!1,)(?=(?:(?!\\label|& = ).)*\\label\{\S*:step-)"
    ends = [step.end() for step in re.finditer(right_side, text, re.DOTALL)]
    assert len(ends) > 10
    survivors = []
    for end in ends:
        write(rf"{text[:end]}\frac{{1}}{{7}} + {text[end:]}", "paper.tex")
        if derive.check(claims, set={"M": 3, "S": 1, "R": 3, "V": 1}).verdict != "refuted":
            survivors.append(text[end : end + 200])
    assert survivors == []
