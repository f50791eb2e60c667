"""Small inputs that other tools get wrong. Each answer is worked out by hand."""

import math
from fractions import Fraction as F

import mpmath
import numpy as np
import pytest
import sympy
from chains import close, from_edges

import derive

BACKENDS = ["c", "numpy"]


def distribution(chain):
    return list(chain.solve(exact=True).distribution.values())


def test_no_false_precision():
    solution = from_edges([(0, 1, 0.1), (1, 0, 1)]).chain().solve(digits=50)
    assert solution.text("prob(s == 1)") == "0.0" + "90" * 24 + "91"
    assert mpmath.mp.dps == 15


def test_decimals_cancel():
    edges = [(0, 1, 0.1), (0, 2, 0.2), (1, 0, 0.1), (1, 2, 0.2), (2, 0, 0.1), (2, 1, 0.2)]
    assert distribution(from_edges(edges).chain()) == [F(1, 4), F(7, 20), F(2, 5)]


@pytest.mark.parametrize("backend", BACKENDS)
def test_stiffness(backend):
    edges = [(0, 1, 1), (1, 2, "eps"), (2, 3, 1), (1, 0, 1), (2, 1, "2*eps"), (3, 2, 1)]
    chain = from_edges(edges, {"eps": 1e-17}, {f"p{k}": f"prob(s == {k})" for k in range(4)}).chain()
    expected = [F(1, 3), F(1, 3), F(1, 6), F(1, 6)]
    assert distribution(chain) == expected
    assert all(close(float(x), p, 1e-15) for x, p in zip(chain.kernel(backend=backend)().values(), expected))


def test_two_closed_classes():
    chain = from_edges([(0, 1, 1), (0, 2, 2)]).chain()
    assert distribution(chain) == [0, F(1, 3), F(2, 3)]
    assert "depend on the start" in chain.solve(measures=["mean(s)"]).notes[0]


@pytest.mark.parametrize("backend", BACKENDS)
def test_a_zero_parameter_cuts_an_edge(backend):
    chain = from_edges(
        [(0, 1, "a"), (1, 2, "b")], {"a": 1, "b": 1}, {"r": "reach(s == 2)", "t": "time_to(s == 2)"}
    ).chain()
    assert dict(chain.solve({"b": 0})) == {"r": 0, "t": mpmath.inf}
    assert (chain.formula("r").expr, chain.formula("r", {"b": 0}).expr) == (1, 0)
    found = chain.kernel(backend=backend)({"b": [0, 1]})
    assert (found["r"].tolist(), found["t"].tolist()) == ([0, 1], [math.inf, 2])


@pytest.mark.parametrize("backend", BACKENDS)
def test_reserved_names(backend):
    names = ["lambda", "gamma", "E", "N", "S", "I", "double", "int", "y0", "np", "x", "sum"]
    chain = from_edges([(0, 1, " + ".join(names)), (1, 0, 1)], dict.fromkeys(names, 1), {"main": "mean(s)"}).chain()
    assert chain.solve(exact=True)["main"] == F(12, 13)
    assert {symbol.name for symbol in chain.formula("main").expr.free_symbols} == set(names)
    assert close(float(chain.kernel(backend=backend)({"double": 2})["main"]), F(13, 14), 1e-15)


@pytest.mark.parametrize("backend", BACKENDS)
def test_big_integers(backend):
    chain, values = derive.load("machine-repair").chain(M=21, R=1), {"lambda": 1, "mu": 1}
    expected = F(1, 138879579704209680022)
    assert chain.solve(values, exact=True)["P0"] == expected
    assert close(float(chain.kernel(["P0"], backend)(values)["P0"]), expected, 1e-14)


@pytest.mark.parametrize("backend", BACKENDS)
def test_integer_arrays(backend):
    kernel = from_edges([(0, 1, "a^20"), (1, 0, 1)], {"a": 1}).chain().kernel(["prob(s == 0)"], backend)
    assert close(kernel({"a": np.array([10])})["prob(s == 0)"][0], F(1, 10**20 + 1), 1e-15)


@pytest.mark.parametrize("backend", BACKENDS)
def test_no_overflow(backend):
    weights = [F(1)]
    for n in range(2000):
        weights.append(weights[-1] * F(2000 - n, 10 * min(n + 1, 50)))
    scaled = [
        w.numerator * (10**60 * weights[1500].denominator) // (w.denominator * weights[1500].numerator) for w in weights
    ]
    chain = derive.load("machine-repair").chain(M=2000, R=50)
    expected = F(sum(n * w for n, w in enumerate(scaled)), sum(scaled))
    assert close(float(chain.kernel(["L"], backend)()["L"]), expected, 1e-13)
    assert close(chain.solve(measures=["L"], digits=40)["L"], expected, 1e-40)


def test_overlapping_rules_add():
    serve = {"when": "n > 0", "to": {"n": "n - 1"}, "rate": 1}
    arrive = {"when": "n < 2", "to": {"n": "n + 1"}, "rate": 1}
    model = derive.Model(state={"n": "0..2"}, transitions={"arrive": arrive, "one": serve, "two": serve})
    assert distribution(model.chain()) == [F(4, 7), F(2, 7), F(1, 7)]


def test_no_blow_up():
    edges = [(i, j, f"q{i}{j}") for i in range(5) for j in range(5) if i != j]
    formula = from_edges(edges, {rate: 1 for _, _, rate in edges}).chain().formula("prob(s == 0)")
    above, below = sympy.fraction(formula.expr)
    assert (len(above.expand().args), len(below.expand().args)) == (125, 625)  # Cayley's count of trees


@pytest.mark.parametrize("rate", ["a", "a^2"])
@pytest.mark.parametrize("measure", ["mean(s)", "reach(s == 1)", "1 - reach(s == 1)"])
def test_a_measure_that_jumps_at_a_zero_rate_has_no_derivative(rate, measure):
    solution = from_edges([(0, 1, rate)], {"a": 0}).chain().solve(measures=[f"diff({measure}, a)"])
    assert "changes the closed classes" in str(*solution.problems.values())


def test_a_closed_class_that_shrinks_at_a_zero_rate_leaves_the_derivatives():
    chain = from_edges([(0, 1, "b"), (1, 0, "a")], {"a": 0, "b": 2}).chain()
    measures = ["diff(mean(s), a)", "diff(diff(mean(s), a), a)", "diff(diff(mean(s), a), b)"]  # of b/(a + b)
    assert list(chain.solve(measures=measures, exact=True).values()) == [F(-1, 2), F(1, 2), F(1, 4)]
    assert float(chain.solve(measures=measures)[measures[0]]) == -0.5
