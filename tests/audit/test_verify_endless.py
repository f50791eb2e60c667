"""`verify` on endless chains."""

import pytest
from endless import ARRIVAL, batches, bulk_service, endless, vacations

import derive
from derive.solve.levels.tail import Tail


@pytest.mark.parametrize("model", [vacations(), pytest.param(derive.load("mm1"), marks=pytest.mark.slow)])
def test_the_routes_agree_with_cut_off_chains(model):
    found = model.chain().verify(["mean(n)", "time_to(n == 3)"], points=2, digits=12)
    assert found.passed
    assert {"solver", "closed forms", "closed forms, against the solver", "NumPy kernel"} <= found.errors.keys()


def test_a_fault_in_the_tail_is_found(monkeypatch):
    true_sum = Tail.sum
    monkeypatch.setattr(Tail, "sum", lambda *args: true_sum(*args) * 1000001 / 1000000)
    assert not bulk_service().chain().verify(["mean(n)"], {"lambda": 1, "mu": 3, "theta": 1}, points=1, digits=12)


def test_nothing_is_verified_without_a_steady_state():
    with pytest.raises(derive.LimitError, match="settle at none"):
        vacations().chain().verify(["mean(n)"], {"lambda": 4, "mu": 3, "theta": 1}, points=1)


def test_geometric_batches_are_held_against_cut_off_chains():
    chain = batches("geometric(9/10)").chain()
    found = chain.verify(["mean(n)"], {"lambda": 1, "mu": 20, "theta": 1}, points=1, digits=8)
    assert found.passed
    assert {"solver", "closed forms"} <= found.errors.keys()


def test_a_model_without_certified_values_is_refused_for_that_cause():
    halving = endless(ARRIVAL, ("n > 0", {"n": "floor(n/2)"}, "mu"))
    with pytest.raises(derive.LimitError, match="no certified values.*no bounded step"):
        halving.chain().verify(["mean(n)"], points=1)
