"""The domains of formulas at fixed sizes, and of their series, limits, transforms and schemes."""

from fractions import Fraction

import pytest
import sympy

import derive
from derive.language.parser import parse
from derive.logic import Region
from derive.logic.domain import Condition, Domain, Reason
from derive.model import reader
from derive.model.scope import scope_of
from derive.process.kinds import process_of


def ring(*moves, **parameters):
    transitions = {f"t{k}": {"when": f"n == {i}", "to": {"n": j}, "rate": x} for k, (i, j, x) in enumerate(moves)}
    return derive.Model(state={"n": "0..2"}, parameters=parameters, transitions=transitions)


def coverage(loss="a*(1 - p)"):
    definition = ring((0, 1, "a*p"), (1, 0, "b"), (0, 2, loss), a=1, b=2, p="1/2")._definition
    return process_of(definition, {}), scope_of(definition).measure


@pytest.mark.parametrize("loss", ["a*(1 - p)", "sqrt(1 - p)", "max(1 - p, 0)"])
def test_every_derivation_leaves_out_a_rate_of_zero(loss):
    process, measure = coverage(loss)
    dead = measure("prob(n == 2)")
    results = [
        process.closed_form("m", dead, {}),
        process.series(dead, {}, "b", 0, None, None),
        process.limit(dead, {}, "b", "inf")[1],
        process.laplace(dead, {})[1],
        process.scheme(measure("time_to(n == 2)"), {}),
        process.reversibility({}).form,
    ]
    for result in results:
        assert [result.domain.holds_at({"a": 1, "b": 1, "p": p}) for p in (Fraction(3, 4), 1)] == [True, False]


def test_a_rate_beyond_the_stop_is_no_condition():
    definition = ring((0, 1, "a"), (1, 2, "1 - p"), a=1, p="1/2")._definition
    form = process_of(definition, {}).closed_form("m", scope_of(definition).measure("time_to(n == 1)"), {})
    assert not form.domain.conditions


def test_a_divisor_is_a_condition_only_if_it_cancels():
    process, measure = coverage("a")
    kept, cancelled = (measure(f"{x}*time_to(n == 2)/(a - b)") for x in ("1", "(a - b)"))
    assert [str(process.closed_form("m", x, {}).domain) for x in (kept, cancelled)] == ["", "a != b"]


def test_a_limit_keeps_the_condition_for_a_steady_state():
    definition = reader.load("erlang-c")
    process, measure = process_of(definition, {"c": 2}), scope_of(definition).measure("C")
    domain = process.limit(measure, {}, "lambda", 5)[1].domain
    assert [domain.holds_at({"mu": mu}) for mu in (2, Fraction(5, 2), 3)] == [False, False, True]
    assert not process.limit(measure, {}, "lambda", "2*mu")[1].domain.conditions
    with pytest.raises(derive.InputError, match="steady state"):
        process.limit(measure, {}, "lambda", "inf")


def test_factors_with_large_coefficients():
    model = ring((0, 1, "k"), (1, 0, "1e10"), (1, 2, "m"), (2, 0, "k"), (2, 1, 1000), k=1, m=1)
    found, (k, m) = model.chain().formula("prob(n == 0)"), sympy.symbols("k m")
    expected = (k * m + 10**10 * k + 10**13) / (k**2 + 2 * k * m + 10000001000 * k + 10**13)
    assert sympy.cancel(found.expr - expected) == 0
    assert "(k + 1000)*(k + 10000000000)" in str(found)


def test_the_series_of_a_derivative_in_the_time(run):
    # L(t) = lambda (1 - exp(-(lambda + mu) t))/(lambda + mu)
    text = run("formula", "mmck", "diff(L, mu)", "--set", "c=1,K=1", "--series", "t", "--json").json["formula"]
    assert text.replace(" ", "") == "-lambda*t^2/2+lambda*t^3*(lambda+mu)/3"


def test_a_condition_over_a_range():
    over = "n", parse("1"), parse("K")
    domain = Domain.of([Condition(parse("a > n*b"), Reason.POSITIVE_RATE, over, parse("c > 0"))])
    points = [(3, 2, 1), (3, 3, 1), (3, 3, 0), (1, 0, 1)]
    assert [domain.holds_at({"a": a, "b": 1, "K": K, "c": c}) for a, K, c in points] == [True, False, True, True]
    assert domain.boundaries() == [parse("a - 1*b"), parse("a - K*b"), parse("c")]
    assert not domain.covers(Region("Kc", "ab", [parse("a > b")]))
    assert domain.covers(Region("Kc", "ab", [parse("K <= 0")]))


@pytest.mark.parametrize(("test", "holds"), [("n + a > 0", True), ("n < 100*a", False), ("n < 10^6*a", None)])
def test_a_condition_over_a_range_without_an_end(test, holds):
    assert Condition(parse(test), Reason.POSITIVE_RATE, ("n", parse("0"), parse("inf"))).holds_at({"a": 1}) is holds
