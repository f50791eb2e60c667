"""Each result has one document, which is written as plain text, Markdown and LaTeX."""

import pickle
import re
from functools import cache

import pytest

import derive
from derive.report import pdf

MODEL = derive.load("mmck")
CHAIN = MODEL.chain(c=1, K=2)
POINT = {"lambda": 1, "mu": 2}
RING = derive.Model.from_generator([[-1, 1, 0], [0, -2, 2], [3, 0, -3]]).chain()

# kind -> how to get it, a piece of its plain text, and the same piece in Markdown
RESULTS = {
    "formula": (lambda: CHAIN.formula("P0", rational=True), "P0 = mu^2/(", r"\frac{\mu^{2}}{"),
    "product": (lambda: CHAIN.formula("P0"), "  w(n=2) = rho^2", r"w(n=2) = $\rho^{2}$"),
    "series": (lambda: CHAIN.series("P0", "lambda"), "P0 = 1 - lambda/mu + O(", r"1 - \frac{\lambda}{\mu} + O"),
    "scheme": (lambda: CHAIN.scheme("P0"), "w(0) = 1", "w_{0} = 1"),
    "cycle": (RING.reversibility, "this way round:  6", "this way round: $6$"),
    "general": (lambda: derive.load("mm1").formula("L"), "state if lambda < mu.", r"state if $\lambda < \mu$."),
    "cases": (lambda: MODEL.formula(), "for c < n <= K", r"\text{if } c < n \le K"),
    "equations": (MODEL.equations, "(1) lambda*P(0) = mu(1)*P(1)", r"\lambda P_{0} = \mu_{1} P_{1} \tag{1}"),
    "blocks": (MODEL.blocks, "Q(n, n + 1) = lambda", r"Q_{n,n + 1} = \lambda"),
    "solution": (lambda: CHAIN.solve(POINT, exact=True), " 1/7\n", r"| $L_{q}$ | $1/7$ | customers waiting |"),
    "distribution": (lambda: CHAIN.solve(POINT, exact=True, distribution=True), "1  2/7", "| $1$ | $2/7$ |"),
    "times": (lambda: CHAIN.solve(POINT, "P0", time=[0, 1], digits=2), "0  1.0", "| $0$ | $1.0$ |"),
    "errors": (
        lambda: CHAIN.solve(POINT, "L", time=1, method="rk4", step="0.1"),
        "3 states, at time 1",
        "| Value at time 1 | Error |",
    ),
    "sensitivities": (lambda: CHAIN.sensitivities("P0", POINT, by="mu", exact=True), "8/49", "| $8/49$ | $4/7$ |"),
    "verification": (lambda: CHAIN.verify("L", points=1, time=1), "Verified.", "| solver | passed |"),
    "sweep": (lambda: MODEL.sweep("L", {"K": "3..40"}, digits=3), "...  ...", r"| $\vdots$ | $\vdots$ |"),
    "optimum": (lambda: MODEL.optimize("c + 0*L", {"c": "2..4"}, exact=True), "c + 0*L = 2", "| $2$ | $2$ |"),
    "audit": (lambda: MODEL.check(printed={"L": "9.9"}), "refuted\n    L = 9.9", "refuted\n\n`L = 9.9`"),
}


@cache
def result(kind):
    return RESULTS[kind][0]()


@pytest.mark.parametrize("kind", RESULTS)
def test_a_result_is_written_in_each_way(kind):
    _, plain, markdown = RESULTS[kind]
    assert plain in result(kind).to_text()
    assert markdown in result(kind)._repr_markdown_()
    latex = result(kind).to_latex()
    assert all(piece in latex for piece in re.findall(r"\$([^$]+)\$", markdown))
    assert latex.count("\\begin{") == latex.count("\\end{")


@pytest.mark.slow
@pytest.mark.skipif(not pdf.engine(), reason="no TeX engine")
def test_the_latex_of_all_results_compiles():
    body = "\n".join(result(kind).to_latex() for kind in RESULTS)
    packages = re.search(r"\\usepackage\{.*?tikz\}", body)[0]
    compiled, _ = pdf.compiled(f"\\documentclass{{article}}{packages}\\begin{{document}}\n{body}\n\\end{{document}}")
    assert compiled.startswith(b"%PDF")


@pytest.mark.parametrize(
    ("shown", "expected"),
    [
        (lambda: MODEL, r"| service | $n > 0$ | $n \to n - 1$ | $\min(n, c) \mu$ |"),
        (lambda: CHAIN, r"-\lambda & \lambda & 0 \\ \mu & -(\mu + \lambda) & \lambda"),
        (lambda: MODEL.appendix(sections="diagram"), "data:image/svg+xml"),
    ],
)
def test_models_chains_and_appendices_show_themselves(shown, expected):
    assert expected in shown()._repr_markdown_()


def test_what_cannot_be_typeset_falls_back_on_repr():
    model = derive.Model(
        state={"n": "0..1"}, parameters={"a": {"latex": r"\input"}}, transitions={"t": {"to": {"n": 1}, "rate": "a"}}
    )
    solution = model.chain().solve({"a": 1}, "mean(n)", exact=True)
    assert (model._repr_markdown_(), solution._repr_markdown_()) == (None, None)
    assert solution.to_text().endswith("mean(n)  1")
    assert derive.load("mm1").chain()._repr_markdown_() is None


@pytest.mark.parametrize("kind", ["solution", "distribution", "times", "sensitivities", "audit", "general"])
def test_a_result_can_be_pickled(kind):
    assert pickle.loads(pickle.dumps(result(kind))).to_json() == result(kind).to_json()


@pytest.mark.parametrize("name", ["mmck", "mm1"])
def test_a_chain_can_be_pickled(name):
    chain = derive.load(name).chain()
    assert pickle.loads(pickle.dumps(chain)).solve(POINT, "L").text("L") == chain.solve(POINT, "L").text("L")


def test_an_endless_chain_takes_one_parameter_in_terms_of_another():
    assert derive.load("mm1").chain().formula("L", {"mu": "2*lambda"}).text == "1"  # rho/(1 - rho) at rho = 1/2


@pytest.mark.parametrize("how", [["--limit", "lambda=5"], ["--series", "lambda=5"]])
def test_a_formula_shows_its_domain(run, how):
    """Two servers keep up with arrivals at the rate 5 only if mu > 5/2."""
    arguments = ("formula", "erlang-c", "C", "--set", "c=2", *how)
    assert "holds if 2*mu > 5, so that there is a steady state" in run(*arguments).out
    assert r"\text{if } 2 \mu > 5" in run(*arguments, "--latex").out
    assert run(*arguments, "--json").json["domain"] == "2*mu > 5"


def test_a_general_formula_in_latex_keeps_its_assumptions():
    assert r"\text{Provided that } 1 \le c \le K" in MODEL.formula("P0").latex


def test_a_tie_is_said_to_be_one(run, write):
    """P(n = 0) at time t is 7/8 + exp(-8t)/8, and is closer to 0.875 than any precision can tell."""
    path = write(
        'state = { n = "0..1" }\n[transitions.flip]\nto = { n = "1 - n" }\nrate = "1 if n == 0 else 7"',
    )
    arguments = ("solve", path, "prob(n == 0)", "--time", "1e6", "--digits", 2)
    assert "tie" in run(*arguments).out
    assert "tie" in run(*arguments, "--json").json["notes"][0]


def test_a_long_formula_is_broken_at_its_outermost_operators():
    names = [f"rate_of_stage_{k}" for k in range(6)]
    moves = {name: {"when": f"n == {k}", "to": {"n": k + 1}, "rate": name} for k, name in enumerate(names)}
    model = derive.Model(state={"n": "0..6"}, parameters=dict.fromkeys(names, 1), transitions=moves)
    equations = model.equations()
    lines = model.chain().laplace("prob(n == 6)").to_text(60).splitlines()
    assert len(lines) > 2 and max(map(len, lines)) <= 60
    assert "".join(equations.to_text(40).split()) == "".join(str(equations).split())
