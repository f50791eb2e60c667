"""Identities of flow in endless chains whose measures have no closed form."""

import pytest

import derive


def queue(last, **moves):
    transitions = {name: dict(zip(("when", "to", "rate"), move)) for name, move in moves.items()}
    parameters = {"lambda": 1, "mu": 4, "a": 1}
    return derive.Model(parameters=parameters, state={"n": "0..inf", "s": f"0..{last}"}, transitions=transitions)


def environment():
    """It spends a third of the time in each state, so the mean arrival rate is 2*lambda."""
    return queue(
        2,
        arrive=("true", {"n": "n + 1"}, "lambda*(1 + s)"),
        serve=("n > 0", {"n": "n - 1"}, "mu*(3 - s)"),
        turn=("true", {"s": "mod(s + 1, 3)"}, "a"),
    )


def pairs_and_disasters():
    return queue(
        1,
        arrive=("true", {"n": "n + 2"}, "lambda*(1 + s)"),
        serve=("n > 0", {"n": "n - 1"}, "mu"),
        clear=("s == 1", {"n": "0"}, "a"),
        turn=("true", {"s": "1 - s"}, "a"),
    )


@pytest.mark.parametrize(
    ("model", "claim"),
    [
        (environment, "mu*mean((3 - s)*(n > 0)) == 2*lambda"),
        (pairs_and_disasters, "mu*prob(n > 0) + a*mean(n*s) == 3*lambda"),
    ],
)
def test_what_comes_in_goes_out(model, claim):
    finding = model().check(claim)[0]
    assert finding.verdict == "proved"
    assert "balance equations" in finding.summary
    assert model().check(f"{claim} + 1/10^20")[0].verdict == "refuted"


def test_agreement_at_points_is_no_proof():
    finding = environment().check("mean(n) >= 0.9*lambda/mu")[0]
    assert finding.verdict == "undecided"
    assert "It is true at every point tried." in finding.details


def balking(rate):
    """No formula says where it has a steady state. The server works half of the time."""
    serve, turn = ("n > 0 and s == 0", {"n": "n - 1"}, "mu"), ("true", {"s": "1 - s"}, "a")
    return queue(1, arrive=("true", {"n": "n + 1"}, f"{rate}*(n + 2)/(n + 1)"), serve=serve, turn=turn)


@pytest.mark.parametrize(
    "claim", [pytest.param("prob(s == 0) == 1/3", marks=pytest.mark.slow), {"stable": "lambda < mu"}]
)
def test_the_solver_refutes_where_stability_has_no_formula(claim):
    assert balking("lambda").check(claim)[0].verdict == "refuted"


def test_nothing_is_proved_where_no_steady_state_is_found():
    assert balking("(lambda + mu)").check("prob(s == 0) == 1/2")[0].verdict == "undecided"
