"""Verdicts on claims about models with laws, and `verify`. The true formulas are those of the textbooks."""

import pytest

import derive
from tests import queues
from tests.clocks import breakdowns, hidden_failure, queue

PAIR, MACHINES = derive.load("cold-standby"), derive.load("general-repair")
TAKACS = (
    "1/P0 == 1 + N*lambda*moment(B, 1)"
    "*sum(binomial(N - 1, k)*prod((1 - lst(B, i*lambda))/lst(B, i*lambda), i, 1, k), k, 0, N - 1)"
)


@pytest.mark.parametrize(
    ("model", "claim", "verdict"),
    [
        (PAIR, "A == 1/(lst(B, lambda) + lambda*moment(B, 1))", "proved"),
        (PAIR, "A == lst(B, 0)/(lst(B, 2*lambda - lambda) - lambda*lst(B, 0, 1))", "proved"),
        (PAIR, "MTTF > 2/lambda", "proved"),
        (PAIR, "A <= 1/(exp(-lambda*moment(B, 1)) + lambda*moment(B, 1))", "undecided"),  # true, by Jensen
        (PAIR, "A >= 1/(1/(1 + lambda*moment(B, 1)) + lambda*moment(B, 1))", "refuted"),  # not for all variances
        (PAIR, "A == 1/(lst(B, lambda) + lambda*moment(B, 1)) + 1e-50", "refuted"),
        (PAIR, "dP(0) == P(1)/moment(B, 1) - lambda*P(0)", "undecided"),
        (PAIR, "lambda*P(0) == P(1)/moment(B, 1)", "refuted"),  # the balance of a Markov chain
        (MACHINES, TAKACS, "proved"),
        (MACHINES, TAKACS.replace("i*lambda", "min(i, 3)*lambda"), "refuted"),
        (MACHINES, "throughput == lambda*(N - L)", "proved"),
        (MACHINES, "throughput == 1 - P0", "refuted"),  # true for the default law, whose mean is 1
        (MACHINES, "L <= N", "proved"),
        (MACHINES, "L <= 3", "refuted"),
        (hidden_failure(), "U == 1 - (1 - exp(-lambda*tau))/(lambda*tau)", "proved"),
        (hidden_failure(), "U == lambda*tau/2", "refuted"),
    ],
)
def test_verdicts(model, claim, verdict):
    assert model.check(claim).verdict == verdict


@pytest.mark.parametrize(
    ("claim", "true_for"),
    [
        ("MTTF == 2/lambda + 1/(lambda^2*moment(B, 1))", "exponential(1)"),
        ("MTTF == 1/lambda + 1/(lambda*(1 - exp(-lambda*moment(B, 1))))", "deterministic(1)"),
    ],
)
def test_a_formula_for_one_family_is_refuted_by_a_law_that_is_named(claim, true_for):
    finding = PAIR.check(claim)[0]
    point = finding.evidence["counterexample"]
    assert finding.verdict == "refuted" and point["B"] != true_for and true_for in " ".join(finding.details)
    assert float(PAIR.chain().solve(point, "MTTF")["MTTF"]) == pytest.approx(float(finding.evidence["left"]))
    assert PAIR.check(claim, set={"B": true_for}).verdict == "proved"


def test_an_assumption_may_fix_the_mean():
    claim = "A == 1/(lst(B, lambda) + lambda*3)"
    assert PAIR.check(claim, assume="moment(B, 1) == 3").verdict == "proved"
    assert PAIR.check(claim, assume="moment(B, 1) <= 3").verdict == "refuted"


def test_a_claim_on_every_state_and_the_number_of_states():
    model = queue("general", default="uniform(0, 2)")
    assert model.check("P(n) == P(n - 1)*lambda*moment(B, 1)", each={"n": "1..K"}).verdict == "refuted"
    assert [model.check(states=count).verdict for count in ("K + 1", "K + 2")] == ["proved", "refuted"]


def test_two_general_laws():
    model = breakdowns("general", "general")
    assert model.check("1 - A == r*moment(R, 1)", set={"K": 1}).verdict == "proved"
    assert model.check("1 - A == r*moment(B, 1)", set={"K": 1}).verdict == "refuted"


LOAD = {"rho": "lambda*moment(B, 1)"}


@pytest.mark.parametrize(
    ("model", "claim", "verdict"),
    [
        (queues.plain, "L == rho + lambda^2*moment(B, 2)/(2*(1 - rho))", "proved"),
        (queues.plain, "L == rho/(1 - rho)", "refuted"),
        (queues.plain, "mean(z^n) == (1 - rho)*(1 - z)/(1 - z/lst(B, lambda - lambda*z))", "proved"),
        (queues.plain, {"stable": "rho < 1"}, "proved"),
        (queues.plain, {"stable": "rho <= 1"}, "refuted"),
        (queues.retrials, {"stable": "rho < 1"}, "refuted"),
        (queues.batches, "flow(serve) == lambda*pgf(X, 1, 1)", "proved"),
        (queues.batches, "flow(serve) == lambda*3/2", "refuted"),
    ],
)
def test_verdicts_on_queues(model, claim, verdict):
    assert model().check(claim, define=LOAD).verdict == verdict


@pytest.mark.slow
def test_a_passage_time_is_claimed_of_unstable_queues_too():
    assert queues.plain(start=1).check("time_to(n == 0) == moment(B, 1)/(1 - rho)", define=LOAD).verdict == "refuted"


def test_a_root_is_known_by_its_equation():
    define = {"r": "root(lst(C, mu*(1 - x)) - x, x, 0, 1)"}
    claim = "L == 1/(mu*moment(C, 1)*(1 - lst(C, mu - mu*r)))"
    assert queues.renewal_arrivals().check(claim, define=define, set={"c": 1}).verdict == "proved"


def test_a_wrong_closed_form_proves_nothing(monkeypatch):
    """The numeric solver has the first word."""
    wrong = derive.load("cold-standby")
    formula = wrong.chain()._process.formula(wrong.chain()._process.scope.measure("busy"), {})
    monkeypatch.setattr(type(wrong.chain()._process), "formula", lambda *_: formula)
    assert wrong.check("A == 1 - lst(B, lambda)/(lst(B, lambda) + lambda*moment(B, 1))").verdict == "refuted"


@pytest.fixture
def briefly(monkeypatch):
    monkeypatch.setattr("derive.audit.laws.routes.EVENTS", 30_000)


def test_verify_has_three_routes(briefly):
    found = PAIR.chain().verify(points=2, digits=25)
    assert found.passed and set(found.errors) == {"Erlang times as phases", "closed forms", "simulation"}
    assert 0 < found.errors["Erlang times as phases"] < 1e-25  # it is not 0, as it would be by one method


def test_verify_holds_estimates_at_a_time_to_their_digits(briefly):
    found = PAIR.chain().verify("A", points=1, time="3/2")
    assert found.passed and set(found.errors) == {"Erlang times as phases", "simulation"}


def test_verify_catches_a_solver_that_forgets_the_law(briefly, monkeypatch):
    kind = type(PAIR.chain()._process)
    other = PAIR.chain()._for(derive.model.adapted.with_laws(PAIR._definition, {"B": "exponential(1)"}))._process
    monkeypatch.setattr(kind, "solve", lambda _, *arguments: other.solve(*arguments))
    routes = PAIR.chain().verify("A", points=1, digits=20).to_json()["routes"]
    assert [route["status"] for route in routes] == ["failed"] * 3
