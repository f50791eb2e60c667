import pytest

from codegen import c, python
from derive.forms.fixed import rational
from derive.kernels import trace

SMALL = ("single-vacation", "--set", "M=3,S=1,R=2,V=1", "--points", 4, "--json")


def statuses(outcome):
    return {route["route"]: route["status"] for route in outcome.json["routes"]}


def test_every_route_passes(run):
    outcome = run("verify", *SMALL)
    assert outcome.status == 0
    assert list(statuses(outcome).values()) == ["passed"] * 7


def test_transient_routes_pass(run):
    outcome = run("verify", "mmck", "L", "reach(n == K)", "--set", "K=3", "--time", 2, "--points", 3, "--json")
    assert (outcome.status, statuses(outcome)) == (0, {"solver": "passed", "doubles": "passed"})


@pytest.mark.parametrize(("backend", "route"), [(c, "C kernel"), (python, "NumPy kernel")])
def test_a_fault_planted_in_a_kernel_is_found(run, monkeypatch, backend, route):
    monkeypatch.setitem(backend._FORMATS, "add", "{} + 1.0000000001 * {}")
    outcome = run("verify", *SMALL, "AV", "EF")
    assert outcome.status == 1
    assert [name for name, status in statuses(outcome).items() if status != "passed"] == [route]


def test_a_fault_planted_in_the_closed_forms_is_found(run, monkeypatch):
    real = rational.RationalFunctions.polynomial_tree
    monkeypatch.setattr(rational.RationalFunctions, "polynomial_tree", lambda self, p: real(self, p + (len(p) > 1)))
    outcome = run("verify", *SMALL, "AV")
    assert (outcome.status, statuses(outcome)["closed forms"]) == (1, "failed")


def test_a_measure_that_cancels_is_named_and_is_no_failure(run):
    outcome = run("verify", "mmck", "flow(arrival) - flow(service)", "mean(n^2) - L^2", "--json")
    assert outcome.status == 0
    assert any("terms cancel" in note for route in outcome.json["routes"] for note in route["notes"])


GATE = """parameters = { a = 1, p = 0.3 }
state = { n = "0..1" }
transitions.up = { when = "n == 0", to = { n = "1" }, rate = "%s" }
measures.L = "mean(n)"
"""


@pytest.mark.parametrize(("rate", "zero"), [("a", {"a": "0.0"}), ("2 - 4*p", {"p": "0.5"}), ("1 - p^3", {"p": "1.0"})])
def test_a_kernel_that_is_wrong_only_where_a_rate_is_zero_is_found(run, write, monkeypatch, rate, zero):
    monkeypatch.setenv("CC", "/no/such/compiler")
    arguments = "verify", write(GATE % rate), "--points", 1, "--digits", 10, "--json"
    assert run(*arguments).status == 0
    monkeypatch.setattr(trace._Recording, "quickly_sure", lambda self: self.admitted)
    (failed,) = (route for route in run(*arguments).json["routes"] if route["status"] == "failed")
    assert failed["route"] == "NumPy kernel"
    assert failed["point"].items() >= zero.items()


def test_an_endless_chain_is_verified(run):
    outcome = run("verify", "mm1", "L", "--points", "2", "--json")
    assert (outcome.status, outcome.json["passed"]) == (0, True)
    assert [route["status"] for route in outcome.json["routes"]].count("passed") >= 2
