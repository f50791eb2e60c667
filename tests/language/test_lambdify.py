"""Formulas as plain functions, against textbook recursions and certified values."""

import inspect
from fractions import Fraction

import mpmath
import numpy as np
import pytest

import derive


def erlang_b(servers, load):
    blocking = Fraction(1)
    for c in range(1, servers + 1):
        blocking = load * blocking / (c + load * blocking)
    return blocking


def test_sums_with_symbolic_ends_and_beyond_the_range_of_doubles():
    f = derive.load("erlang-b").formula("prob(n == c)").lambdify()
    assert (f.symbols, list(inspect.signature(f).parameters)) == (("c", "lambda", "mu"), ["c", "lambda_", "mu"])
    for c, load in ((3, 2), (175, 10), (300, 200)):
        assert f(c, load, 1) == pytest.approx(float(erlang_b(c, load)), rel=1e-12, abs=0)
    assert f([1, 2], mu=1, **{"lambda": 2}) == pytest.approx([2 / 3, 2 / 5], rel=1e-14)


def test_endless_sums_and_cases():
    model = derive.load("erlang-a")
    formula = model.formula("mean(n)")
    with mpmath.workdps(30):  # with theta = mu it is M/M/inf
        assert abs(formula.lambdify("mpmath")(2, Fraction(7, 3), 1, 1) * 3 - 7) < 1e-28
    assert formula.lambdify()(c=1, lambda_=0.5, mu=1, theta=np.array([0, 1])) == pytest.approx([1, 0.5], rel=1e-13)


@pytest.mark.parametrize("backend", ["numpy", "mpmath"])
def test_every_kind_of_formula(backend):
    chain = derive.load("mmck").chain(c=1, K=2)
    for formula in (chain.formula("L"), chain.scheme("L")):
        assert float(formula.lambdify(backend)(2, 1)) == pytest.approx(10 / 7, rel=1e-14)
    assert chain.series("blocking", "lambda", {"mu": 1}).lambdify(backend)(0.5) == 0.125
    transform = chain.laplace("mean(1)").lambdify(backend)
    assert complex(transform(s=2j)) == -0.5j
    root = chain.formula("root(mu*z^3 - (lambda + mu)*z + lambda, z, 0, 1)").lambdify(backend)
    assert float(root(1, 1)) == pytest.approx((5**0.5 - 1) / 2, rel=1e-14)


def test_names_are_not_code_and_lists_are_sequences():
    model = derive.Model(
        sizes={"K": 2},
        parameters={"exec": [1, 2], "sqrt": 1},
        state={"n": "0..K"},
        transitions={
            "up": {"when": "n < K", "to": {"n": "n + 1"}, "rate": "sqrt(sqrt)"},
            "down": {"when": "n > 0", "to": {"n": "n - 1"}, "rate": "exec[n]"},
        },
    )
    f = model.formula("prob(n == 0)").lambdify()
    assert f(K=2, exec=[1, 2], sqrt=4) == pytest.approx(1 / 5, rel=1e-14)
    assert f(K=0, exec=[], sqrt=4) == 1
    with pytest.raises(derive.InputError, match="numpy"):
        model.formula("prob(n == 0)").lambdify("math")
