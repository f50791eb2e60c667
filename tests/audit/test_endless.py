"""Claims about endless chains: how far they are followed, and which rates let the flows balance."""

import pytest

import derive


def test_a_small_bound_on_a_probability_is_not_a_distant_breakpoint():
    assert derive.check("mm1", "P(n) > 1/10^50").verdict == "refuted"


@pytest.mark.parametrize("joining", ["q^n", "exp(-q*n)"])
def test_flows_balance_where_arrivals_are_discouraged(joining):
    moves = {
        "up": {"to": {"n": "n + 1"}, "rate": f"a*{joining}"},
        "down": {"when": "n > 0", "to": {"n": "n - 1"}, "rate": "b"},
    }
    parameters = {"a": 1, "b": 2, "q": "1/2"}
    model = derive.Model(state={"n": "0..inf"}, parameters=parameters, assume=["q <= 1"], transitions=moves)
    assert model.check("flow(up) == flow(down)").verdict == "proved"


def test_a_proof_says_that_it_leaves_out_a_difference_of_infinite_means():
    (both,) = derive.check("mm1", "mean(n^2) - mean(n^2 - 1) == 1")
    (bounded,) = derive.check("mm1", "prob(n == 0) + prob(n > 0) == 1")
    assert ["inf - inf" in " ".join(finding.details) for finding in (both, bounded)] == [True, False]


def test_a_difference_of_means_that_is_found_to_have_no_value_is_undecided():
    (finding,) = derive.check("mm1", "mean(2^n) - mean(2^n - 1) == 1")
    assert (finding.verdict, "inf - inf is undefined" in finding.summary) == ("undecided", True)
