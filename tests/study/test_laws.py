"""Studies on the arguments of laws, against the closed form of a unit that is tested every tau."""

import math

import pytest

import derive
from derive.errors import InputError
from tests.clocks import hidden_failure


def unavailability(tau, rate=1e-5):
    return 1 + math.expm1(-rate * tau) / (rate * tau)


def test_a_sweep_over_an_argument():
    found = hidden_failure().sweep("U", {"tau": [100, 8760]})
    assert found["U"].tolist() == pytest.approx([unavailability(100), unavailability(8760)], rel=1e-9)


def test_sensitivities_include_the_arguments():
    slope = hidden_failure().chain().sensitivities("U").derivative("U", "tau")
    assert float(slope) == pytest.approx((unavailability(8761) - unavailability(8759)) / 2, rel=1e-6)


def test_the_best_interval_between_tests():
    best = hidden_failure().optimize("U + 2*flow(test)", {"tau": "100..5000"}, starts=1, jobs=1).best["tau"]
    cost = [unavailability(tau) + 2 / tau for tau in (float(best) * x for x in (0.999, 1, 1.001))]
    assert cost[1] < min(cost[0], cost[2])


def test_a_sweep_over_laws_has_a_column_for_each(run):
    over = ("--over", "B=exponential(1), deterministic(1)", "--over", "lambda=1,2")
    found = run("sweep", "cold-standby", "A", *over, "--json").json["measures"]
    assert list(map(float, found["A for B = exponential(1)"])) == pytest.approx([2 / 3, 3 / 7])
    assert list(map(float, found["A for B = deterministic(1)"])) == pytest.approx(
        [1 / (math.exp(-x) + x) for x in (1, 2)]
    )
    with pytest.raises(InputError, match="is a law"):
        derive.load("cold-standby").optimize("A", {"B": ["exponential(1)"]})
