"""Endless models with general times: values."""

import math
import re
from fractions import Fraction
from random import Random

import mpmath
import pytest
import queues
from soak.families.endless_clocks import falling, rising, with_stages

import derive
from derive.errors import Unavailable, Unstable

# (model, settings, L). The numbers are those of the textbook formulas; see test_general_time_formulas.py.
KNOWN = {
    "plain": (queues.plain, {}, "7/8"),
    "vacations": (queues.multiple_vacations, {}, "15/8"),
    "breakdowns": (queues.breakdowns, {}, "27/20"),
    "retrials": (queues.retrials, {}, "101/136"),
    "batches": (queues.batches, {"lambda": "1/2"}, "119/160"),
}
MEASURES = ["L", "mean(n^2)", "prob(n == 2)", "flow(serve)", "mean((1/2)^n)", "time_to(n >= 4)"]


def texts(model, measures, laws=None, values=None, **options):
    solution = model.chain(laws or {}).solve(values or {}, measures, **options)
    return [solution.text(measure) for measure in measures]


def by_hand(arrive, moves, stages):
    """A queue whose times are in `stages` of the variable h, with the server's state s."""
    transitions = {"arrive": arrive, **{f"m{k}": dict(zip(("when", "to", "rate"), x)) for k, x in enumerate(moves)}}
    return derive.Model(
        state={"n": "0..inf", "s": "0..1", "h": f"0..{stages - 1}", "g": "0..1"}, transitions=transitions
    )


ARRIVE = {"to": {"n": "n + 1"}, "rate": 1}
SERVING = [("s == 0 and n > 0 and h == 0", {"h": 1}, 4), ("s == 0 and n > 0 and h == 1", {"n": "n - 1", "h": 0}, 4)]
BY_HAND = {
    "plain": (ARRIVE, SERVING, 2),
    "batches": ({"each": {"k": "1..2"}, "to": {"n": "n + k"}, "rate": "1/4"}, SERVING, 2),
    "breakdowns": (
        ARRIVE,
        [
            *SERVING,
            ("s == 0 and n > 0", {"s": 1}, "1/2"),
            ("s == 1 and g == 0", {"g": 1}, 5),
            ("s == 1 and g == 1", {"s": 0, "g": 0}, 5),
        ],
        2,
    ),
    "vacations": (
        ARRIVE,
        [
            ("s == 1 and h == 0", {"h": 1}, 4),
            ("s == 1 and h == 1", {"n": "n - 1", "h": 0, "s": "0 if n == 1 else 1"}, 4),
            ("s == 0 and h < 2", {"h": "h + 1"}, 2),
            ("s == 0 and h == 2", {"h": 0, "s": "1 if n > 0 else 0"}, 2),
        ],
        3,
    ),
    "retrials": (
        {"to": {"n": "n + s", "s": 1, "h": "h*s"}, "rate": 1},
        [
            ("s == 1 and h == 0", {"h": 1}, 4),
            ("s == 1 and h == 1", {"h": 0, "s": 0}, 4),
            ("s == 0 and n > 0 and h == 0", {"h": 1}, 12),
            ("s == 0 and n > 0 and h == 1", {"n": "n - 1", "h": 0, "s": 1}, 12),
        ],
        2,
    ),
}


@pytest.mark.parametrize("name", KNOWN)
def test_known_means_and_erlang_stages_by_hand(name):
    make, values, mean = KNOWN[name]
    assert texts(make(), ["L"], values=values, exact=True) == [mean]
    measures = ["mean(n)", "mean(n^3)", "prob(n == 0)", "prob(n > 5)"]
    assert texts(make(), measures, values=values, digits=30) == texts(by_hand(*BY_HAND[name]), measures, digits=30)


def test_arrivals_a_fixed_time_apart():
    assert texts(queues.renewal_arrivals(), ["L"], {"C": "deterministic(1)"}, digits=20) == ["0.62750048745798763289"]


@pytest.mark.parametrize("name", queues.FAMILY)
def test_the_family_against_its_phases(name):
    """A law that is given phases goes to the matrix-geometric solver, and a general one to the generating functions."""
    model = queues.FAMILY[name]()
    assert texts(model, MEASURES, digits=25) == texts(model, MEASURES, queues.laws_of(model), digits=25)


@pytest.mark.parametrize("seed", range(6))
def test_random_queues_against_stages_by_hand(seed):
    draft = with_stages(*(rising if seed % 3 else falling)(Random(seed)), start=0)
    measures, values = ["mean(n)", "prob(s == 1)", "flow(service)"], {"mu": 3}
    general, staged = derive.Model(**draft.model_tables), derive.Model(**draft.tables)
    assert texts(general, measures, values=values) == texts(staged, measures, values=values)


@pytest.mark.parametrize(
    ("name", "laws"),
    [
        ("breakdowns at any time", {"B": "uniform(0, 1)", "R": "lognormal(-3/2, 1/2)"}),
        ("general working vacations", {"B": "deterministic(1/2)", "U": "weibull(2, 1)"}),
        ("batches and vacations until 3", {"B": "gamma(1/2, 3)", "V": "deterministic(1)", "X": "geometric(2/3)"}),
        ("GI/M/3", {"C": "weibull(3/2, 1/3)"}),
    ],
)
def test_other_laws_against_the_simulation(name, laws):
    """Each interval is for 99%; it is doubled in width."""
    chain, measures = queues.FAMILY[name]().chain(laws), ["L", "prob(n == 0)", "flow(serve)"]
    solved, simulated = chain.solve({}, measures), chain.solve({}, measures, method="simulate", events=40_000, seed=1)
    for measure in measures:
        low, high = simulated.intervals[measure]
        assert abs(float(solved[measure]) - (low + high) / 2) < high - low < 0.3 * high


@pytest.mark.parametrize(("b", "rate"), [(3, 5), (8, 1), (8, "15.99")])
def test_several_roots(b, rate):
    """With the shape in a parameter, the law is never given phases."""
    model, values = queues.bulk(b), {"lambda": rate}
    found = texts(model, MEASURES[:4], {"B": "gamma(4*d, 4)"}, values, digits=25)
    assert found == texts(model, MEASURES[:4], queues.laws_of(model), values, digits=25)


def test_heavy_tails_need_only_their_moments():
    (found,) = texts(queues.multiple_vacations(), ["L"], {"B": "weibull(1/2, 1/5)", "V": "lognormal(0, 1)"}, digits=30)
    with mpmath.workdps(50):
        b1, b2 = mpmath.mpf(2) / 5, mpmath.mpf(24) / 25
        assert found == mpmath.nstr(b1 + b2 / (2 * (1 - b1)) + mpmath.exp(1.5) / 2, 30, strip_zeros=False)


def test_near_saturation():
    rho = 1 - Fraction(1, 10**12)
    found = texts(queues.plain(), ["L"], {"B": "deterministic(1)"}, {"lambda": rho}, exact=True)
    assert found == [str(rho + rho**2 / (2 * (1 - rho)))]
    (found,) = texts(queues.renewal_arrivals(), ["L"], {"C": "deterministic(1)"}, {"mu": 1 / rho}, digits=20)
    with mpmath.workdps(80):
        mu = mpmath.mpf(rho.denominator) / rho.numerator
        r = -mpmath.lambertw(-mu * mpmath.exp(-mu)) / mu
        assert found == mpmath.nstr(1 / (mu * (1 - r)), 20, strip_zeros=False)


def test_a_value_is_exact_where_the_transforms_cancel():
    laws = {"B": "deterministic(1/2)", "V": "deterministic(1)"}
    assert texts(queues.multiple_vacations(), ["L", "flow(back)"], laws, exact=True) == ["5/4", "1/2"]


def test_a_root_that_meets_a_rate_of_the_boundary():
    """M/M/2 with r = 1/2, where the general formula divides 0 by 0."""
    model = queues.renewal_arrivals(2)
    general = model.chain({"C": "weibull(1, 1/2)"})
    assert general.solve({}, ["L"], exact=True).text("L") == "4/3"


def test_a_high_threshold():
    laws = {"B": "deterministic(1/2)", "V": "deterministic(3)"}
    assert texts(queues.threshold(60), ["L"], {"B": laws["B"]}, exact=True) == [str(Fraction(3, 4) + Fraction(59, 2))]
    assert texts(queues.multiple_vacations(30), ["prob(s == busy)"], laws) == ["0.500000000000000"]


def test_the_distribution():
    """That of M/D/1 is Crommelin's alternating sum."""
    solution = queues.plain().chain({"B": "deterministic(1/2)"}).solve({}, ["L"], distribution=True, digits=25)

    def at_most(n):
        return (
            sum(
                (-k / mpmath.mpf(2)) ** (n - k) * mpmath.exp(k / mpmath.mpf(2)) / math.factorial(n - k)
                for k in range(n + 1)
            )
            / 2
        )

    with mpmath.workdps(60):
        assert len(solution.distribution) > 8
        for n, probability in enumerate(solution.distribution.values()):
            assert abs(probability / (at_most(n) - at_most(n - 1)) - 1) < 1e-24


@pytest.mark.parametrize(
    ("make", "values", "condition"),
    [
        (queues.plain, {"lambda": 2}, "lambda*moment(B, 1) < 1, but lambda = 2, B = erlang(2, 4)"),
        (queues.retrials, {"lambda": "1.6"}, "lambda*moment(B, 1) < lst(A, lambda)"),
        (queues.renewal_arrivals, {"mu": "1.5"}, "1/(mu*moment(C, 1)) < 1"),
        (lambda: queues.breakdowns(repair="beta"), {"beta": 0}, "no steady state"),
    ],
)
def test_without_a_steady_state(make, values, condition):
    with pytest.raises(Unstable, match=re.escape(condition)):
        texts(make(), ["L"], values=values)


def test_stability_is_decided_rigorously(run):
    """The mean of weibull(2, x) is 1 at x = 2/sqrt(pi) = 1.12837916709551257390."""
    assert run("solve", "mg1", "L", "--set", "B=weibull(2, 1.12837916709551257389)").status == 0
    assert run("solve", "mg1", "L", "--set", "B=weibull(2, 1.12837916709551257391)").status == 2


def test_no_formula_for_laws_that_are_unstable():
    with pytest.raises(Unstable):
        queues.plain().chain({"B": "deterministic(1)"}).formula("L", {"lambda": 3})


def test_zero_rates():
    laws = {"B": "deterministic(1/2)"}
    assert texts(queues.breakdowns(), ["L", "prob(s == down)"], laws, {"alpha": 0}, exact=True) == ["3/4", "0"]
    assert texts(queues.plain(3), ["L", "time_to(n == 0)"], laws, {"lambda": 0}, exact=True) == ["0", "3/2"]


def test_derivatives():
    """For M/D/1, L = rho + rho^2/(2 (1 - rho)), whose slope in rho is 1 at 0, and 5/2 at 1/2."""
    model, laws = queues.plain(), {"B": "deterministic(d)"}
    assert texts(model, ["diff(L, d)", "diff(L, lambda)"], laws, exact=True) == ["5/2", "5/4"]
    assert texts(model, ["diff(L, lambda)"], laws, {"lambda": 0}, exact=True) == ["1/2"]


@pytest.mark.parametrize(
    ("name", "laws"), [("retrials", {"A": "weibull(1 + d, 1/10)"}), ("GI/M/3", {"C": "uniform(d/2, d)"})]
)
def test_derivatives_by_the_parameters_of_laws(name, laws):
    model, h = queues.FAMILY[name](), Fraction(1, 10**10)
    low, high = (Fraction(texts(model, ["L"], laws, {"d": Fraction(1, 2) + x}, digits=30)[0]) for x in (-h, h))
    assert abs(Fraction(texts(model, ["diff(L, d)"], laws)[0]) / ((high - low) / (2 * h)) - 1) < 1e-14


def test_passages():
    laws, measures = {"B": "deterministic(1/2)"}, ["time_to(n == 0)", "total(n, n == 0)", "reach(n == 0)"]
    assert texts(queues.plain(1), measures, laws, exact=True) == ["1", "3/2", "1"]  # L is 3/4, and a cycle takes 2
    assert texts(queues.plain(1), ["reach(n == 2, n == 0)"], laws) == [f"{1 - math.exp(-0.5):.15f}"]
    assert texts(queues.plain(1), ["time_to(n == 0)"], laws, {"lambda": 2}) == ["inf"]
    with pytest.raises(Unavailable, match="finite mean time"):
        texts(queues.plain(1), ["reach(n == 0)"], laws, {"lambda": 3})


def with_moves(**moves):
    return queues.model("up down", {**queues.ARRIVE, "serve": ("n > 0", queues.DOWN, "B"), **moves})


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (with_moves(age=("s == up", {"s": "down"}, "V")), "n=1, s=up, the clocks of B and V run at once"),
        (with_moves(leave=("n > 1", queues.DOWN, "mu")), "transitions.leave: .* lowers n while B goes on"),
        (with_moves(leave=("n > 1", queues.DOWN, "n*mu")), "transitions.leave: .* must stop changing with n"),
        (with_moves(other=("n > 0", {"s": "down"}, "B", {"probability": "p"})), "after B add up to 6/5"),
        (with_moves(on=("s == up", {"s": "down"}, "mu"), off=("s == down", {"s": "up"}, "1 - mu")), "is negative"),
    ],
)
def test_refusals_name_the_cause(model, message):
    laws = dict.fromkeys(queues.laws_of(model), "deterministic(1/2)")
    with pytest.raises(derive.DeriveError, match=message):
        texts(model, ["L"], laws)


def test_what_is_refused_still_has_values_where_the_default_has_phases():
    model = with_moves(leave=("n > 1", queues.DOWN, "mu"))
    assert texts(model, ["L"]) == texts(model, ["L"], queues.laws_of(model))
