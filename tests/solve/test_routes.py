"""Every route against the direct mpmath solve, on random chains."""

import math
from fractions import Fraction

import mpmath
import pytest
import sympy
from chains import MEASURES, close, points, random_chains, referee
from hypothesis import given, settings
from hypothesis import strategies as st

from derive.language.evaluate import Evaluator
from derive.language.parser import parse
from derive.solve import doubles
from derive.solve.reference import linear_solve


def agree(found, expected, tolerance):
    for name, value in expected.items():
        own = math.inf if found[name] is sympy.oo else found[name]
        assert close(own, value, tolerance), (name, own, value)


@settings(max_examples=60)
@given(random_chains(), points())
def test_solvers(chain, point):
    expected = referee(chain, point)
    agree(chain.solve(point, digits=30), expected, 1e-30)
    agree(chain.solve(point, exact=True), expected, 1e-39)
    agree(chain.solve(point, digits=30, method="partitioned"), expected, 1e-30)
    agree(doubles.solve(chain._chain, point, chain._chain.scope.select())[0], expected, 1e-13)
    assert sum(chain.solve(point, exact=True).distribution.values()) == 1


@given(random_chains(), points())
def test_closed_forms(chain, point):
    zeros = {name: 0 for name, value in point.items() if not value}
    found = {name: Evaluator(point)(parse(chain.formula(name, zeros).text)) for name in MEASURES}
    agree(found, referee(chain, point), 1e-39)


@pytest.mark.slow
@settings(max_examples=60)
@given(random_chains(), st.lists(points(decades=40), min_size=2, max_size=3))
def test_numpy_kernel(chain, sample):
    kernel = chain.kernel(backend="numpy")
    for point in sample:
        agree({name: float(x) for name, x in kernel(point).items()}, referee(chain, point), 1e-13)


@settings(max_examples=12)
@given(random_chains(), st.lists(points(decades=40), min_size=4, max_size=6))
def test_c_kernel(chain, sample):
    kernel = chain.kernel(backend="c")
    for point in sample:
        agree({name: float(x) for name, x in kernel(point).items()}, referee(chain, point), 1e-13)


@settings(max_examples=20)
@given(random_chains(), points(decades=1), st.sampled_from([Fraction(1, 1000), Fraction(1, 7), Fraction(3, 2)]))
def test_transients(chain, point, time):
    agree(chain.solve(point, digits=25, time=time), referee(chain, point, digits=30, time=time), 1e-25)


@pytest.mark.slow
@settings(max_examples=25)
@given(random_chains(), points(zeros=False, decades=3), st.sampled_from("abc"))
def test_derivatives_against_sympy(chain, point, by):
    solution, exact = chain.solve(point, exact=True), {name: sympy.Rational(x) for name, x in point.items()}
    for name in ("m", "rest", "u", "t"):
        if solution[name] is not sympy.oo:
            expected = chain.formula(name).expr.diff(sympy.Symbol(by)).subs(exact)
            assert solution[f"diff({name}, {by})"] == expected
            assert chain.formula(f"diff({name}, {by})").expr.subs(exact) == expected
            assert close(chain.solve(point, [], digits=20)[f"diff({name}, {by})"], expected, 1e-20)


def test_the_referees_elimination_is_mpmaths():
    rows = [{0: 0, 1: 2, 2: 1}, {0: 3, 2: -1}, {0: 1, 1: 1, 2: 5}]
    with mpmath.workdps(40):
        dense = mpmath.matrix([[row.get(j, 0) for j in range(3)] for row in rows])
        found = linear_solve([{j: mpmath.mpf(x) for j, x in row.items()} for row in rows], [1, 2, 3])
        assert all(close(a, b, 1e-38) for a, b in zip(found, mpmath.lu_solve(dense, [1, 2, 3])))
