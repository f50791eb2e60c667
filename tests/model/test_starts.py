"""Initial distributions. The expected values are sums over the single starts, or are worked out by hand."""

from fractions import Fraction

import numpy as np
import pytest
import sympy

import derive

MOVES = {
    "up": {"when": "0 < n < N", "to": {"n": "n + 1"}, "rate": "a"},
    "down": {"when": "0 < n < N", "to": {"n": "n - 1"}, "rate": "b"},
}
STARTS = [{"n": 0, "probability": "p/2"}, {"n": 1, "probability": "p/2"}, {"n": "N - 1", "probability": "1 - p"}]
SHARES = Fraction(1, 8), Fraction(1, 8), Fraction(3, 4)
LINEAR = ["mean(n)", "reach(n == N)", "1 - reach(n == 1, n == N)", "time_to(n == 0 or n == N)", "total(n, n == N)"]

FILE = """
parameters = { a = 1, b = 2, p = 0.25 }
state = { n = "0..2" }
measures = { T = "time_to(n == 2)" }
[[initial]]
n = 0
probability = "p"
[[initial]]
n = 1
probability = "1 - p"
[transitions.up]
when = "n < 2"
to = { n = "n + 1" }
rate = "a"
[transitions.down]
when = "n == 1"
to = { n = 0 }
rate = "b"
"""


def ruin(initial=STARTS, moves=MOVES, end="N", **parameters):
    parameters = {"a": 1, "b": 2, "p": "1/4"} | parameters
    return derive.Model(
        sizes={"N": 4}, parameters=parameters, state={"n": f"0..{end}"}, initial=initial, transitions=moves
    )


def by_hand(measure, **how):
    values = (ruin({"n": start["n"]}).chain().solve(measures=measure, **how)[measure] for start in STARTS)
    return sum(sympy.Rational(share) * value for share, value in zip(SHARES, values))


def queue(initial, rate="b"):
    moves = {"in": {"to": {"n": "n + 1"}, "rate": "a"}, "out": {"when": "n > 0", "to": {"n": "n - 1"}, "rate": rate}}
    return ruin(initial, moves, "inf")


@pytest.mark.parametrize("measure", LINEAR)
def test_every_route_weighs_the_starts(measure):
    model, expected = ruin(), by_hand(measure, exact=True)
    chain = model.chain()
    for method in ("elimination", "block", "partitioned"):
        assert chain.solve(measures=measure, exact=True, method=method)[measure] == expected
    formula = chain.formula(measure, {"a": 1, "b": 2}).expr
    assert formula.subs(dict.fromkeys(formula.free_symbols, sympy.Rational(1, 4))) == expected
    assert chain.formula(measure, {"a": 1, "b": 2, "p": "1/4"}).expr == expected
    assert float(chain.solve(measures=measure, method="double")[measure]) == pytest.approx(float(expected), rel=1e-11)
    assert chain.kernel(measure, "numpy")({})[measure] == pytest.approx(float(expected), rel=1e-13)


@pytest.mark.parametrize("method", ["elimination", "double", "rk4"])
@pytest.mark.parametrize("time", [0, 1])
def test_values_at_a_time(method, time):
    found = ruin().chain().solve(measures=LINEAR, time=time, method=method)
    for measure in LINEAR:
        assert float(found[measure]) == pytest.approx(float(by_hand(measure, time=time)), rel=1e-5)


def test_arithmetic_comes_after_the_weighing():
    variance = ruin().chain().solve(measures="mean(n^2) - mean(n)^2", exact=True)
    assert list(variance.values()) == [by_hand("mean(n^2)", exact=True) - by_hand("mean(n)", exact=True) ** 2]


@pytest.mark.parametrize("p", [0, "1/4", 1])
def test_verify_agrees_with_derivatives_by_a_probability(p):
    asked = [*LINEAR[:2], "diff(at(mean(n), 1), p)" if p != 1 else "at(mean(n), 1)"]
    assert ruin().chain().verify(asked, {"p": p}, points=1, digits=20).passed


def test_a_start_of_probability_zero_is_not_reached():
    chain = ruin([{"n": 0, "probability": "p"}, {"n": "N", "probability": "1 - p"}]).chain()
    assert chain.solve({"p": 0}, "time_to(n == N)", exact=True)["time_to(n == N)"] == 0
    assert chain.solve({"p": "1/9"}, "time_to(n == N)", exact=True)["time_to(n == N)"] == sympy.oo
    assert chain.kernel("time_to(n == N)", "numpy")({"p": [0, 0.5]})["time_to(n == N)"].tolist() == [0, np.inf]


@pytest.mark.parametrize("second", [1, 2])
@pytest.mark.parametrize(
    ("shares", "point", "cause"),
    [(("a/(a + b)", "b/(a + b)"), {"a": 0, "b": 0}, "division by zero"), (("a", "1 - a"), {"a": 2}, "negative")],
)
def test_a_start_needs_a_probability_though_the_measure_does_not_read_it(second, shares, point, cause):
    starts = [{"n": n, "probability": share} for n, share in zip((1, second), shares)]
    moves = {"up": {"when": "n < 2", "to": {"n": "n + 1"}, "rate": 1}}
    model = derive.Model(parameters={"a": 0.5, "b": 1}, state={"n": "0..2"}, initial=starts, transitions=moves)
    kernel = model.chain().kernel("reach(n == 0)", "numpy")
    assert kernel({})["reach(n == 0)"] == 0
    with pytest.raises(derive.InputError, match=cause):
        kernel(point)
    with pytest.raises(derive.InputError, match=cause):
        model.chain().solve(point, "reach(n == 0)")


def test_a_sweep_over_a_probability_and_a_size():
    measure = "time_to(n == 0 or n == N)"
    swept = ruin().sweep(measure, {"p": [0, 0.5, 1], "N": [2, 3]}).to_json()
    for p, size, value in zip(swept["over"]["p"], swept["over"]["N"], swept["measures"][measure], strict=True):
        solved = ruin().chain(N=size).solve({"p": p}, measure)
        assert float(value) == pytest.approx(float(solved[measure]), rel=1e-5)


def test_no_series_where_a_start_may_give_an_infinite_value():
    chain = queue([{"n": 0, "probability": "p"}, {"n": 3, "probability": "1 - p"}]).chain()
    with pytest.raises(derive.LimitError, match="depends on the other parameters"):
        chain.series("time_to(n == 0)", "p")


def test_an_endless_chain():
    chain = queue([{"n": 0, "probability": "p"}, {"n": 3, "probability": "1 - p"}]).chain()
    asked = ["mean(n)", "time_to(n == 0)", "diff(time_to(n == 0)^2, p)"]
    assert list(chain.solve(measures=asked, exact=True).values()) == [1, sympy.Rational(9, 4), sympy.Rational(-27, 2)]
    assert chain.formula("time_to(n == 0)", {"a": 1, "b": 3, "p": "1/3"}).expr == 1
    assert chain.formula("mean(n)").text == queue({"n": 0}).chain().formula("mean(n)").text
    assert chain.solve(exact=True, distribution=True).distribution[chain.initial_distribution.popitem()[0]] * 16 == 1


def test_a_general_formula():
    formula = ruin().formula("reach(n == N)", {"a": 1, "b": 1})
    values = {symbol: {"N": 5, "p": sympy.Rational(1, 4)}[symbol.name] for symbol in formula.expr.free_symbols}
    assert formula.expr.subs(values).doit() == sympy.Rational(1, 8) / 5 + sympy.Rational(3, 4) * 4 / 5


def test_an_invariant_must_hold_at_every_start():
    moves = {"swap": {"when": "i > 0 and j < N", "to": {"i": "i - 1", "j": "j + 1"}, "rate": 1}}
    moves["back"] = {"when": "j > 0 and i < N", "to": {"i": "i + 1", "j": "j - 1"}, "rate": 1}
    starts = [{"i": "N", "probability": "1/2"}, {"i": "min(N, 40)", "probability": "1/2"}]
    model = derive.Model(sizes={"N": 3}, state={"i": "0..N", "j": "0..N"}, initial=starts, transitions=moves)
    assert model.check("mean(i + j) == N").verdict != "proved"


def test_a_vector_for_a_generator():
    matrix, names = [[-1, 1, 0], [0, -1, 1], [0, 0, 0]], ["new", "worn", "dead"]
    for vector in ([1 / 3] * 3, np.full(3, 1 / 3), sympy.ones(1, 3) / 3):
        chain = derive.Model.from_generator(matrix, states=names, initial=vector).chain()
        assert list(chain.solve(measures="time_to(state == dead)", exact=True).values()) == [1]
    with pytest.raises(derive.DeriveError, match="initial_distribution"):
        chain.initial  # noqa: B018
    assert derive.Model.from_generator(matrix, initial=[0, 1, 0]).chain().initial == {"state": 1}


@pytest.mark.parametrize(
    ("shares", "message"),
    [
        (["0.5", "0.4"], "add up to 0.9, not to 1"),
        (["p", "1/2"], "do not add up to 1 for p = 0.25"),
        (["-1", "2"], "probability -1 is negative"),
        (["8*p", "1 - 8*p"], "probability .* is negative for p = 0.25"),
        (["n", "1 - n"], "state variable"),
    ],
)
def test_bad_probabilities(shares, message):
    with pytest.raises(derive.InputError, match=message):
        ruin([{"n": k, "probability": share} for k, share in enumerate(shares)]).chain().solve(measures="mean(n)")


def test_probabilities_that_add_up_at_the_given_values_only():
    chain = ruin([{"n": 0, "probability": "p"}, {"n": "N", "probability": "q"}], q="3/4").chain()
    assert list(chain.solve(measures="mean(n)", exact=True).values()) == [3]


def test_the_commands(run, tmp_path):
    (path := tmp_path / "mixed.toml").write_text(FILE)
    assert "(n=0) with probability p, (n=1) with probability 1 - p" in " ".join(run("show", path).out.split())
    assert "13/4" in run("solve", path, "--exact").out  # 4 from n = 0, and 3 from n = 1
    assert run("equations", path, "--json").json["starts"] == {"P(0)": "p", "P(1)": "1 - p"}
    assert run("diagram", path, "--to", "dot").out.count("filled") == 2
    assert "initial = {p, 1 - p, 0};" in run("export", path, "--to", "mathematica").out
    assert "no initial distribution" in run("export", path, "--to", "prism").err
    assert run("appendix", path, "--out", tmp_path / "a.md").status == 0
    assert "with probability" in (tmp_path / "a.md").read_text()
