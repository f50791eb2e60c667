from fractions import Fraction

import pytest
import sympy
from chains import close, from_edges, referee

import derive
from derive.language.evaluate import Evaluator
from derive.language.parser import parse


def test_against_sympys_own_null_space():
    chain = derive.load("single-vacation").chain(M=2, S=0, R=2, V=1)
    (weights,) = chain.generator.T.to_DM().nullspace().to_Matrix().tolist()
    expected = sum(w for w, state in zip(weights, chain.states) if state.n == 0) / sum(weights)
    above, below = sympy.fraction(chain.formula("AV").expr)
    assert (above / below - expected).cancel() == 0
    assert sympy.gcd(above.expand(), below.expand()).is_number


@pytest.mark.slow
def test_the_papers_availability():
    model = derive.load("single-vacation")
    value = Evaluator(model.parameters)(parse(model.chain().formula("AV", {"alpha": "0.3"}).text))
    assert close(value, Fraction("0.90310576927979752585001900500053862260"), 1e-37)


def test_a_birth_death_chain_has_a_product_form():
    chain = derive.load("mmck").chain(c=3, K=3)
    formula, rho = chain.formula("blocking"), sympy.Symbol("lambda") / sympy.Symbol("mu")
    erlang = rho**3 / 6 / (1 + rho + rho**2 / 2 + rho**3 / 6)
    assert formula.kind == "product form"
    assert (formula.expr - erlang).cancel() == 0
    assert (chain.formula("blocking", rational=True).expr - erlang).cancel() == 0


def test_a_hidden_common_factor_is_cancelled():
    """Two independent units: the first one's marginal does not depend on the second."""
    flip = {
        name: {"to": {name: f"1 - {name}"}, "rate": rate}
        for name, rate in (("x", "b if x == 1 else a"), ("y", "d if y == 1 else c"))
    }
    model = derive.Model(parameters=dict.fromkeys("abcd", 1), state={"x": "0..1", "y": "0..1"}, transitions=flip)
    a, b = sympy.symbols("a b")
    assert model.chain().formula("mean(x)", rational=True).expr == a / (a + b)


@pytest.mark.parametrize("measure", ["sqrt(mean(s^2) - mean(s)^2)", "time_to(s == 2)", "diff(mean(s), a)"])
def test_irrational_parts_and_lists(measure):
    edges = [(0, 1, "exp(-a)*r[2]"), (1, 2, "min(a, r[1])"), (2, 0, "a^r[1]"), (1, 0, 1)]
    chain = from_edges(edges, {"a": "0.3", "r": ["0.5", 2]}).chain()
    expr, values = chain.formula(measure).expr, {"a": "0.3", "r[1]": "0.5", "r[2]": 2}
    value = expr.xreplace({s: sympy.Rational(values[s.name]) for s in expr.free_symbols}).evalf(40)
    assert close(value._mpf_, referee(chain, {}, [measure])[measure], 1e-35)


def test_a_derivation_stops_at_its_budget():
    with derive.with_limits(terms=2000), pytest.raises(derive.LimitError, match="terms"):
        derive.load("single-vacation").chain().formula("AV")
