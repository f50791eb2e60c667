"""Takács's formulas. Expected values are published ones, or those of the chain with the law's phases written out."""

from fractions import Fraction

import pytest

import derive

MACHINES = derive.load("general-repair")
GENERAL = {"law": "general", "default": "erlang(2, 3)"}
SERVICE = {"when": "n > 0", "to": {"n": "n - 1"}, "rate": "n*mu"}
ODDS = "prod((1 - lst(B, i*{0}))/lst(B, i*{0}), i, 1, k)"
TAKACS = f"1/P0 == 1 + N*lambda*moment(B, 1)*sum(binomial(N - 1, k)*{ODDS.format('lambda')}, k, 0, N - 1)"


def servers(end="c", law=GENERAL, start=0, **moves):
    transitions = {"arrival": {"when": "n < c", "to": {"n": "n + 1"}, "after": "B"}, "service": SERVICE}
    if end == "c":
        transitions["lost"] = {"when": "n == c", "to": {"n": "n"}, "after": "B"}
    return derive.Model(
        sizes={"c": 3} if end == "c" else {},
        parameters={"mu": 1, "q": 0.5},
        assume=["q < 1"],
        laws={"B": law},
        state={"n": f"0..{end}"},
        initial={"n": start},
        transitions=transitions | moves,
    )


def value(formula, **point):
    function = formula.lambdify("mpmath")
    return float(function(*(point[name] for name in function.symbols)))


def test_the_machines_of_one_repairer():
    formula = MACHINES.formula("P0")
    assert formula.to_json()["cases"][0]["parts"] == {
        "u(r)": "prod((1 - lst(B, i*lambda))/lst(B, i*lambda), i, 1, r)",
        "S": "sum(binomial(N - 1, j)*u(j), j, 0, N - 1)",
        "Z": "1 + N*lambda*moment(B, 1)*S",
    }
    assert value(formula, **{"N": 5, "lambda": Fraction(1, 5)}) == pytest.approx(0.24957833753847818832, rel=1e-14)


@pytest.mark.parametrize(
    "measure",
    [
        "flow(lost)/(flow(lost) + flow(arrival))",
        "time_to(n == c)",
        *(pytest.param(x, marks=pytest.mark.slow) for x in ("mean(n^3)", "prob(n == c)", "prob(n >= 2)", "mean(2^n)")),
    ],
)
def test_a_loss_system(measure):
    model = servers(law="erlang(2, 3)")
    true = float(model.chain(c=7).solve({"mu": 0.25}, measure)[measure])
    assert value(model.formula(measure), c=7, mu=0.25) == pytest.approx(true, rel=1e-12)


@pytest.mark.slow
@pytest.mark.parametrize(
    "measure", ["prob(n == 0)", "flow(botched)", "mean(n^2)", "time_to(n == 0)", "time_to(n == c)"]
)
def test_a_repair_that_may_fail(measure):
    ends = {"when": "n < c", "after": "B"}
    moves = {
        "arrival": {**ends, "to": {"n": "n + 1"}, "probability": "q"},
        "botched": {**ends, "to": {"n": "n"}, "probability": "1 - q"},
        "lost": {"when": "false", "to": {"n": "n"}, "after": "B"},
    }
    model, point = servers(start=1, **moves), {"mu": 0.25, "q": 0.75}
    true = float(model.chain(c=7).solve(point, measure)[measure])
    assert value(model.formula(measure), c=7, **point) == pytest.approx(true, rel=1e-11)


@pytest.mark.slow
def test_servers_without_an_end():
    """The variance is Takács's: rho/(1 - B*(mu)) - rho^2."""
    model = servers("inf", arrival={"to": {"n": "n + 1"}, "after": "B"})
    assert value(model.formula("mean(n^2) - mean(n)^2"), mu=1) == pytest.approx(1.5 / (1 - 9 / 16) - 1.5**2, rel=1e-13)
    with pytest.raises(derive.LimitError, match="only the means of polynomials"):
        model.formula("prob(n == 0)")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "claim", "verdict"),
    [
        (MACHINES, TAKACS, "proved"),
        (MACHINES, "L == N - (1 - P0)/(lambda*moment(B, 1))", "proved"),
        (MACHINES, TAKACS.replace("k, 0, N - 1", "k, 0, min(N - 1, 6)"), "refuted"),
        (servers(), f"1/(moment(B, 1)*flow(lost)) == sum(binomial(c, k)*{ODDS.format('mu')}, k, 0, c)", "proved"),
    ],
)
def test_claims_for_every_law_and_all_sizes(model, claim, verdict):
    assert model.check(claim).verdict == verdict


@pytest.mark.parametrize(
    ("moves", "cause"),
    [
        ({"service": {**SERVICE, "rate": "min(n, 2)*mu"}}, "not that of independent units"),
        ({"service": {**SERVICE, "when": "n > 1"}}, "not that of independent units"),
        ({"service": {**SERVICE, "restart": ["B"]}}, "restarts it"),
        ({"arrival": {"when": "n < c", "to": {"n": "min(n + 2, c)"}, "after": "B"}}, "does not move n back by one"),
        ({"lost": {"when": "n == c", "to": {"n": "0"}, "after": "B"}}, "does not move n back by one"),
    ],
)
def test_what_is_not_of_this_kind(moves, cause):
    with pytest.raises(derive.LimitError, match=cause):
        servers(**moves).formula("mean(n)")
