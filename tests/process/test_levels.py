"""Endless chains whose levels become alike. Expected values are textbook formulas, or those of finite chains."""

import math
import pickle
from fractions import Fraction

import mpmath
import pytest
from endless import ARRIVAL, SERVICE, batches, bulk_service, disasters, endless, in_a_ring, n_policy, vacations

import derive
from derive.language.balls import working_precision
from derive.solve.certified import Certified

F = Fraction


def text(model, measure, values=None, **options):
    return model.chain().solve(values, [measure], **options).text(measure)


def exact(model, measure, values=None):
    found = text(model, measure, values, exact=True)
    return float(found) if found.endswith("inf") else F(found)


def is_rounded(found, true, digits):
    """Within half a unit of the last digit."""
    return abs(F(found) - true) <= F(10) ** (math.floor(math.log10(abs(true))) - digits + 1) / 2


def two_servers():
    """s has a bit for each server, and n waits."""
    return endless(
        ("s == 0", {"s": "k"}, "lambda/2", {"each": {"k": "1..2"}}),
        ("s == 1 or s == 2", {"s": "3"}, "lambda"),
        ("s == 3", {"n": "n + 1"}, "lambda"),
        ("n > 0", {"n": "n - 1"}, "7"),
        ("n == 0 and mod(s, 2) == 1", {"s": "s - 1"}, "3"),
        ("n == 0 and s >= 2", {"s": "s - 2"}, "4"),
        phases=4,
    )


@pytest.mark.parametrize(
    ("model", "measure", "values", "expected"),
    [
        (vacations(), "mean(n)", {"lambda": 3, "mu": 5, "theta": 2}, 3),
        (n_policy(4), "mean(n)", {"lambda": 3, "mu": 5}, 3),
        (n_policy(50), "mean(n)", {"lambda": 3, "mu": 5}, 26),
        (batches("discrete([1/2, 1/3, 1/6])"), "mean(n)", {"mu": 4}, F(15, 14)),
        (batches("geometric(1/2)"), "mean(n)", {}, 4),
        (batches("geometric(1)"), "mean(n)", {}, F(1, 2)),
        (batches({"law": "general", "default": "geometric(1/2)"}), "prob(n == 0)", {}, F(1, 3)),
        (two_servers(), "prob(s == 0)", {"lambda": 2}, F(60, 109)),
        (vacations(), "flow(t0) - flow(t1)", {}, 0),
        (bulk_service(), "mu*mean(min(n, 3))", {}, 1),  # though R is irrational
    ],
)
def test_known_exact_values(model, measure, values, expected):
    assert exact(model, measure, values) == expected
    assert abs(F(text(model, measure, values, digits=30)) - expected) <= F(expected) / 10**29


def test_irrational_values():
    assert text(bulk_service(), "mean(n)", {"lambda": 3, "mu": 2}, digits=20) == "2.2405875006673956781"
    with mpmath.workdps(310):  # the law is geometric, and 3 r^2 - 6 r + 1 = 0
        r = 1 - mpmath.sqrt(6) / 3
        assert text(disasters(), "mean(n)", digits=300) == mpmath.nstr(r / (1 - r), 300, strip_zeros=False)
        assert text(disasters(), "mean(1/(n + 1))", digits=25) == mpmath.nstr(-(1 - r) * mpmath.log(1 - r) / r, 25)
    with pytest.raises(derive.LimitError, match="no rational"):
        exact(disasters(), "mean(n)")


@pytest.mark.parametrize("phases", [5, 14, 33])
@pytest.mark.parametrize("load", [F(1, 2), 1 - F(1, 10**12)])
def test_many_phases_and_saturation(phases, load):
    found = in_a_ring(phases).chain().solve({"lambda": 3 * load}, ["mean(n)", "prob(n == 0)"], digits=20)
    assert is_rounded(found.text("mean(n)"), load / (1 - load), 20)
    assert is_rounded(found.text("prob(n == 0)"), 1 - load, 20)


@pytest.mark.parametrize(
    ("measure", "expected"),
    [
        ("mean(2^(-n))", F(4, 5)),
        ("mean(n^2*(1/2)^n)", F(2, 3) * F(1, 6) * F(7, 6) / F(5, 6) ** 3),
        ("mean(binomial(n, 3))", F(1, 8)),
        ("mean(max(n - 100, 0))", F(1, 3**100) / 2),
        ("mean(min(n, 100))", (1 - F(1, 3**100)) / 2),
        ("mean(mod(n, 2))", F(1, 4)),
        ("mean((-1)^n)", F(1, 2)),
        ("mean(floor(n/2))", F(1, 8)),
        ("prob(n > mu)", F(1, 81)),
        ("prob(2^n > 1000)", F(1, 3**10)),
        ("mean(3.001^n)", math.inf),
        ("mean(n - 4^n)", -math.inf),
        ("mean(4^n*(n < 50))", 2 * (F(4, 3) ** 50 - 1)),
        ("diff(mean(n), mu)", F(-1, 4)),
        ("diff(diff(mean(n), mu), lambda)", F(-1, 2)),
        ("elasticity(prob(n > 1), lambda)", 2),
    ],
)
def test_rewards_on_a_geometric_law(measure, expected):
    """A phase that flips by itself leaves M/M/1, with P(n) = (2/3) 3^-n."""
    model = endless(ARRIVAL, SERVICE, ("true", {"s": "1 - s"}, "theta"), phases=2)
    assert float(text(model, measure)) == pytest.approx(float(expected), rel=1e-14, abs=0)


def test_a_far_threshold_near_saturation():
    with mpmath.workdps(50):
        expected = mpmath.nstr((1 - mpmath.mpf(10) ** -12) ** (10**12), 25, strip_zeros=False)
    assert text(in_a_ring(2), "prob(n >= 10^12)", {"lambda": "3 - 3e-12"}, digits=25) == expected


def test_a_sum_that_diverges_both_ways_has_no_value():
    with pytest.raises(derive.InputError, match="both signs"):
        text(vacations(), "mean((-4)^n)")


@pytest.mark.parametrize(
    ("model", "critical"),
    [(vacations(), 3), (bulk_service(), 9), (batches("geometric(1/2)"), F(3, 2)), (in_a_ring(9), 3)],
)
def test_stability_is_decided_exactly(model, critical):
    assert not _is_stable(model, critical)
    assert _is_stable(model, critical - F(1, 10**40))
    assert not _is_stable(model, critical + F(1, 10**40))


def _is_stable(model, arrivals):
    try:
        return text(model, "prob(n > 0)", {"lambda": arrivals}, digits=3) != "nan"
    except derive.InputError as error:
        assert "no steady state" in str(error)
        return False


def test_the_command_gives_the_condition(run):
    outcome = run("solve", "multiple-vacations", "--set", "lambda=7", "--set", "mu=5")
    assert outcome.status == 2
    assert "no steady state: it needs lambda < mu" in outcome.err


@pytest.mark.parametrize(
    ("measure", "arrivals", "expected"),
    [
        ("time_to(n == 0)", 1, 2),
        ("total(n, n == 0)", 1, 6),
        ("time_to(n == 0)", 3, math.inf),
        ("reach(n == 0)", 3, 1),
        ("total(n == 5, n == 0)", 3, F(4, 3)),
        ("total(2^(-n), n == 0)", 3, F(5, 8)),
        ("reach(n == 0)", 6, F(1, 16)),
        ("1 - reach(n == 0)", 6, F(15, 16)),
        ("reach(n == 0, n == 8)", 6, F(1, 17)),
        ("total(n == 4)", 6, F(1, 3)),
        ("total(n)", 6, math.inf),
        ("reach(n >= 40)", 6, 1),
        ("time_to(s == 1)", 6, F(1, 2)),
        ("reach(s == 1, mod(n, 2) == 1)", 6, F(2, 11)),
        ("diff(reach(n == 0), mu)", 6, F(1, 12)),
    ],
)
def test_passages_need_no_steady_state(measure, arrivals, expected):
    """A walk from n = 4, as in the gambler's ruin."""
    model = endless(ARRIVAL, SERVICE, ("true", {"s": "1 - s"}, "theta"), phases=2, initial={"n": 4})
    assert float(text(model, measure, {"lambda": arrivals})) == pytest.approx(float(expected), rel=1e-14, abs=0)


def test_a_class_for_each_level():
    """The queue stops for good at the rate theta, so n is left as disasters find it; the phase goes on."""
    running = [(f"s == 0 and {when}", to, rate) for when, to, rate in (ARRIVAL, SERVICE)]
    model = endless(*running, ("s == 0", {"s": "1"}, "theta"), ("s > 0", {"s": "3 - s"}, "s"), phases=3)
    found = model.chain().solve({}, ["mean(n)", "prob(s == 1)", "total(s == 0)", "total(n)"])
    assert found.text("mean(n)") == text(disasters(), "mean(n)")
    assert [float(found[k]) for k in ("prob(s == 1)", "total(s == 0)", "total(n)")] == pytest.approx(
        [2 / 3, 0.5, math.inf]
    )
    assert "closed classes" in " ".join(found.notes)


def test_two_endless_classes():
    choice = ("s == 0", {"s": "k"}, "k", {"each": {"k": "1..2"}})
    model = endless(choice, ("s > 0", {"n": "n + 1"}, "s*lambda"), SERVICE, phases=3)
    assert exact(model, "mean(n)") == F(1, 3) * F(1, 2) + F(2, 3) * 2
    assert not _is_stable(model, 2)
    assert exact(model, "total(n == 0 and s == 2)", {"lambda": 2}) == F(2, 3)


def test_rates_that_are_zero():
    assert exact(vacations(), "mean(n)", {"lambda": 0}) == 0
    assert exact(vacations(), "diff(mean(n), lambda)", {"lambda": 0}) == F(1, 3) + F(1, 2)
    assert exact(vacations(), "time_to(s == 1)", {"theta": 0}) == math.inf
    assert exact(disasters(), "diff(mean(n), theta)", {"theta": 0}) == F(-3, 8)
    with pytest.raises(derive.InputError, match="no steady state"):
        exact(vacations(), "mean(n)", {"theta": 0})
    with pytest.raises(derive.InputError, match=r"t1\.rate: in the state n=1, s=0: the rate .* is negative"):
        exact(endless(ARRIVAL, ("n > 0", {"n": "n - 1", "s": "1"}, "mu - 4"), phases=2), "mean(n)")


def test_periodic_levels():
    pairs = endless(("true", {"n": "n + 2"}, "lambda"), ("n > 0", {"n": "n - 2"}, "mu"))
    assert [exact(pairs, x) for x in ("mean(n)", "prob(mod(n, 2) == 1)", "reach(n == 3)")] == [1, 0, 0]
    alternating = endless(("true", {"n": "n + 1"}, "lambda*(1 + mod(n, 2))"), SERVICE)
    assert exact(alternating, "prob(n == 0)") == (1 - F(2, 9)) / (1 + F(1, 3))


def test_the_distribution_lists_all_but_little():
    found = batches("geometric(1/2)").chain().solve({}, ["mean(n)"], exact=True, distribution=True).to_json()
    listed = [(entry["state"]["n"], F(entry["probability"])) for entry in found["distribution"]]
    assert listed[:3] == [(0, F(1, 3)), (1, F(1, 9)), (2, F(1, 9) * F(5, 6))]
    assert 0 < 1 - sum(p for _, p in listed) < 1e-6


def test_the_matrices_are_exposed():
    process = vacations().chain()._process.inner
    with working_precision(100):
        found = process.solver({"lambda": F(1), "mu": F(3), "theta": F(2)}, Certified()).matrix_geometric()
        assert [float(x) for x in found.R.entries()] == pytest.approx([1 / 3, 1 / 3, 0, 1 / 3])
        assert [float(x) for x in found.G.entries()] == pytest.approx([0, 1, 0, 1])
        assert float(found.boundary[0]) == pytest.approx(4 / 9)
    assert pickle.loads(pickle.dumps(process)).levels.first == 2


@pytest.mark.slow
def test_studies():
    model = vacations()
    best = model.optimize("mean(n) + 2*mu + theta", {"mu": "0..20", "theta": "0..9"}, starts=1).best
    assert [float(best[k]) for k in ("mu", "theta")] == pytest.approx([1 + math.sqrt(0.5), 1], rel=1e-8)
    swept = model.sweep(["mean(n)"], {"lambda": "2,3,4"}).to_json()
    assert "3.00000000000" in str(swept) and "no steady state" in str(swept)


@pytest.mark.parametrize("name", ["mm1", "erlang-a"])
def test_a_birth_death_chain_has_derivatives(name):
    chain, step = derive.load(name).chain(), F(1, 10**15)
    below, above = (F(chain.solve({"lambda": F(1, 2) + h}, "L", digits=40).text("L")) for h in (-step, step))
    slope = chain.solve({"lambda": "1/2"}, "diff(L, lambda)", digits=20).text("diff(L, lambda)")
    assert is_rounded(slope, (above - below) / (2 * step), 20)


def test_values_at_a_time_with_geometric_batches():
    """Without service, the level is a compound Poisson process."""
    found = text(batches("geometric(1/2)"), "at(prob(n <= 1), 1)", {"mu": 0}, digits=10)
    assert float(found) == pytest.approx(1.5 / math.e, rel=1e-9)


@pytest.mark.slow
def test_a_search_says_that_it_ended_at_the_edge_of_stability():
    found = vacations().optimize("mu + prob(n == 0)", {"mu": "0..10"}, starts=1)
    assert 1 < found.best["mu"] < 1 + 1e-7
    assert "edge of the stable region" in " ".join(found.notes)


def test_no_derivative_where_a_zero_rate_would_change_the_long_run():
    """However small theta is, the server ends up faster."""
    service = "n > 0", {"n": "n - 1"}, "mu*(1 + s)"
    model = endless(ARRIVAL, service, ("s == 0", {"s": "1"}, "theta"), phases=2)
    with pytest.raises(derive.DeriveError, match="derivative is not available"):
        text(model, "diff(mean(n), theta)", {"theta": 0})
