"""`passage`, `stay` and `wait`: known answers, a tagged job's chain built here, Little's law, and the simulation."""

import inspect
import math
from fractions import Fraction as F

import mpmath
import pytest
import tagged

import derive
from derive.errors import Unavailable, UndefinedError
from derive.process.face import Process
from derive.process.random_times.process import WithRandomTimes

QUEUEING = "wait(arrival, max(n - c, 0))"
MEASURES = [("moment", 1), ("moment", 2), ("lst", 2), ("lst", 1, 1), ("cdf", 1), ("density", 1), ("quantile", 0.9)]


def queue(arrival, service, end="inf", c=1, **tables):
    moves = {
        "arrival": {"when": f"n < {end}" if end != "inf" else "true", "to": {"n": "n + 1"}, **arrival},
        "service": {"when": "n > 0", "to": {"n": "n - 1"}, **service},
    }
    parameters = {"lambda": 1, "mu": 5}
    return derive.Model(sizes={"c": c}, parameters=parameters, state={"n": f"0..{end}"}, transitions=moves, **tables)


def pair():
    moves = {
        "fail": {"when": "n < 2", "to": {"n": "n + 1"}, "rate": "(2 - n)*lambda"},
        "repair": {"when": "n == 1", "to": {"n": "0"}, "rate": "mu"},
    }
    return derive.Model(parameters={"lambda": 1, "mu": 3}, state={"n": "0..2"}, transitions=moves)


def value(model, measure, settings=None, **options):
    return model.chain().solve(settings or {}, measure, **options)[measure]


def exact(model, measure, settings=None):
    return F(str(value(model, measure, settings, exact=True)))


def digits(model, measure, settings=None):
    return mpmath.nstr(value(model, measure, settings, digits=25), 20, strip_zeros=False)


def same(formula, text, **point):
    """Whether a formula and a text have one value at a point, to 12 digits."""
    plain = derive.Model(parameters=point, state={"n": "0..0"}, transitions={"a": {"to": {"n": "n"}, "rate": "1"}})
    return float(value(plain, formula.text)) == pytest.approx(float(value(plain, text)), rel=1e-12)


def agree(model, time, law, measures=MEASURES, rel=1e-9):
    asked = {f"{op}({time}, {', '.join(map(str, args))})": getattr(law, op)(*args) for op, *args in measures}
    found = model.chain().solve({}, list(asked), digits=12)
    assert {name: float(found[name]) for name in asked} == pytest.approx(asked, rel=rel)


# Known answers


def test_the_lifetime_of_a_pair():
    assert (exact(pair(), "moment(passage(n == 2), 1)"), exact(pair(), "variance(passage(n == 2))")) == (3, 8)
    assert digits(pair(), "quantile(passage(n == 2), 1/2)") == "2.1395913982471254987"


def test_the_busy_period_of_mm1():
    chain = derive.load("mm1").chain()
    assert chain.formula("moment(stay(n > 0), 1)").text == "1/(mu - lambda)"
    assert chain.formula("moment(stay(n > 0), 2)").text == "2*mu/(mu - lambda)^3"
    assert exact(derive.load("mm1"), "moment(stay(n > 0), 3)", {"mu": 3}) == F(6 * 3 * 4, 2**5)

    def density(t):
        return math.sqrt(2) * mpmath.exp(-3 * t) * mpmath.besseli(1, 2 * t * math.sqrt(2)) / t

    found = chain.solve({}, ["density(stay(n > 0), 1)", "cdf(stay(n > 0), 1)"])
    assert list(map(float, found.values())) == pytest.approx([density(1), mpmath.quad(density, [0, 1])], rel=1e-12)


def test_the_queueing_time_of_erlang_c():
    model, C = derive.load("erlang-c"), "lambda^2/(mu*(2*mu + lambda))"
    formula = model.chain(c=2).formula(f"cdf({QUEUEING}, t)")
    assert same(formula, f"1 - {C}*exp(-(2*mu - lambda)*t)", t=0.7, mu=2, **{"lambda": 3})
    assert formula.domain == "lambda < 2*mu"
    waits = float(value(model, "C"))
    assert float(value(model, f"quantile({QUEUEING}, 0.99)")) == pytest.approx(math.log(100 * waits) / 2, rel=1e-13)
    assert value(model, f"quantile({QUEUEING}, 1/2)") == 0


def test_the_queueing_time_with_blocking():
    found = derive.load("mmck").chain(c=1, K=3).solve({"lambda": 6, "mu": 5}, f"moment({QUEUEING}, 1)", exact=True)
    assert str(*found.values()) == "102/455"


@pytest.mark.parametrize("law", ["erlang(3, 9)", pytest.param("gamma(3 + 10^(-30), 9)", marks=pytest.mark.slow)])
def test_the_queueing_time_after_erlang_arrivals(law):
    model = queue({"after": "A"}, {"rate": "mu"}, laws={"A": law})
    assert digits(model, f"1 - cdf({QUEUEING}, 1)") == "0.028467407436577396047"


# A tagged job's chain


def breakdowns(end):
    """Two servers, who stop together, and batches of one or three. The repair is quicker once four are present."""
    cap = "" if end == "inf" else f", {end}"
    moves = {
        "arrival": {"draw": {"k": "X"}, "to": {"n": f"min(n + k{cap})" if cap else "n + k"}, "rate": "1/2"},
        "service": {"when": "n > 0 and up == 1", "to": {"n": "n - 1"}, "rate": "4*min(n, c)"},
        "stop": {"when": "up == 1", "to": {"up": "0"}, "rate": "1"},
        "repair": {"when": "up == 0", "to": {"up": "1"}, "rate": "2 if n < 4 else 6"},
    }
    moves["arrival"]["when"] = f"n < {end}" if cap else "true"
    state, laws = {"n": f"0..{end}", "up": "0..1"}, {"X": "discrete([3/4, 0, 1/4])"}
    return derive.Model(sizes={"c": 2}, laws=laws, state=state, transitions=moves)


def breakdown_firings(end):
    def firings(state):
        n, up = state
        arrivals = [("arrival", (min(n + k, end), up), p / 2) for k, p in ((1, 3 / 4), (3, 1 / 4)) if n < end]
        others = [("", (n - 1, 1), 4 * min(n, 2)), ("", (n, 0), 1)] if up else [("", (n, 1), 2 if n < 4 else 6)]
        return [firing for firing in arrivals + others if firing[2]]

    return firings


@pytest.mark.parametrize("end", [5, pytest.param("inf", marks=pytest.mark.slow)])
def test_batches_and_breakdowns(end):
    model, firings = breakdowns(end), breakdown_firings(50 if end == "inf" else end)
    pi = tagged.stationary((0, 0), firings)
    agree(model, QUEUEING, tagged.wait(pi, firings, lambda x: max(x[0] - 2, 0), lambda x, y: y[0] - x[0]))
    agree(model, "stay(n > 1)", tagged.stay(pi, firings, lambda x: x[0] > 1))
    agree(model, "stay(up == 0)", tagged.stay(pi, firings, lambda x: not x[1]))
    agree(model, "passage(n > 3)", tagged.passage({(0, 0): 1}, firings, lambda x: x[0] > 3))


def test_a_wait_that_depends_on_later_arrivals():
    def firings(state):
        n, on = state
        return [("arrival", (n + 1, on or n == 3), n < 45), *([("", (n - 1, n > 1), 5)] if on else [])]

    law = tagged.wait(tagged.stationary((0, False), firings), firings, lambda x: x[0], lambda *_: 1)
    chain, settings = derive.load("n-policy").chain(N=4), {"lambda": 1, "mu": 5}
    found = chain.solve(settings, ["moment(wait(arrival, n), 2)", "cdf(wait(arrival, n), 1)"], digits=11)
    assert list(map(float, found.values())) == pytest.approx([law.moment(2), law.cdf(1)], rel=1e-9)
    (transform,) = chain.solve(settings, "lst(wait(arrival, n), 2)", exact=True).values()
    assert float(transform) == pytest.approx(law.lst(2), rel=1e-12)


def test_the_formula_of_a_wait_with_balking_and_disasters():
    def firings(n):
        return [("arrival", n + 1, (n < 45) * (1 if n < 2 else 1 / 2)), *([("", n - 1, 4), ("", 0, 1)] if n else [])]

    moves = {
        "arrival": {"to": {"n": "n + 1"}, "rate": "1 if n < 2 else 1/2"},
        "service": {"when": "n > 0", "to": {"n": "n - 1"}, "rate": "4"},
        "disaster": {"when": "n > 0", "to": {"n": "0"}, "rate": "1"},
    }
    formula = derive.Model(state={"n": "0..inf"}, transitions=moves).chain().formula("cdf(wait(arrival, n), t)")
    law = tagged.wait(tagged.stationary(0, firings), firings, lambda n: n, lambda *_: 1)
    assert same(formula, repr(float(law.cdf(0.5))), t=0.5)


def test_geometric_batches_make_the_time_in_the_system_exponential():
    model = queue(
        {"draw": {"k": "X"}, "to": {"n": "n + k"}, "rate": "lambda"}, {"rate": "mu"}, laws={"X": "geometric(4/5)"}
    )
    assert exact(model, "lst(wait(arrival, n), 2)") == F(3, 5)  # its rate is p mu - lambda
    assert float(value(model, "cdf(wait(arrival, n), 1)", digits=11)) == pytest.approx(1 - math.exp(-3), rel=1e-10)
    assert exact(model, "moment(stay(n > 0), 1)") == F(1, 3)


def test_a_passage_without_a_bound():
    model = queue({"rate": "lambda"}, {"rate": "mu"}, initial={"n": "2"})  # two busy periods
    assert exact(model, "variance(passage(n == 0))") == 2 * F(5 + 1, 4**3)
    assert same(
        model.chain().formula("variance(passage(n == 0))"), "2*(mu + lambda)/(mu - lambda)^3", mu=3, **{"lambda": 2}
    )
    found = model.chain().solve(
        {"lambda": 10}, [f"{m}(passage(n == 0), {x})" for m, x in (("moment", 2), ("lst", 0), ("quantile", 0.5))]
    )
    assert list(map(float, found.values())) == [math.inf, 0.25, math.inf]
    assert "may be infinite" in " ".join(found.notes)


def test_a_passage_from_several_starts():
    starts = [{"n": "0", "probability": "1/4"}, {"n": "3", "probability": "3/4"}]
    model, point = queue({"rate": "lambda"}, {"rate": "mu"}, initial=starts), {"lambda": 1, "mu": 2}
    assert same(model.chain().formula("moment(passage(n == 0), 2)"), "3/4*(3*3 + 3^2)", **point)  # three busy periods
    assert value(model, "variance(passage(n == 0))", {"lambda": 6}) == math.inf


# Little's law


def test_littles_law_and_its_distributional_form():
    assert exact(breakdowns(6), f"moment({QUEUEING}, 1)*flow(service) - mean(max(n - c, 0))") == 0
    model = derive.load("multiple-vacations")
    by_a_cut, plain = (float(value(model, x)) for x in ("lst(wait(arrival, n), lambda/2)", "mean(2^(-n))"))
    assert by_a_cut == pytest.approx(plain, rel=1e-14)


def test_two_servers_with_erlang_times():
    model = queue({"rate": "lambda"}, {"after": "B"}, c=2, laws={"B": {"law": "erlang(2, 6)", "copies": "min(n, c)"}})
    asked = [f"lst({QUEUEING}, 1/2)", "mean(2^(-max(n - c, 0)))", "moment(stay(n > 0), 1)", "prob(n > 0)/prob(n == 0)"]
    transform, generating, busy, odds = map(float, model.chain().solve({}, asked).values())
    assert (transform, busy) == pytest.approx((generating, odds), rel=1e-13)


# General times


def test_pollaczek_khinchine_and_takacs():
    chain, B = derive.load("mg1").chain(), {"B": "deterministic(1/2)"}
    assert chain.formula("moment(stay(n > 0), 2)").text == "moment(B, 2)/(1 - lambda*moment(B, 1))^3"
    asked = ["lst(wait(arrival, n), 3)", "moment(wait(arrival, max(n - 1, 0)), 2)", "lst(stay(n > 0), 3)"]
    sojourn, second, busy = map(float, chain.solve(B, asked).values())
    assert sojourn == pytest.approx(1.5 * math.exp(-1.5) / (2 + math.exp(-1.5)), rel=1e-13)
    assert second == pytest.approx(2 / 16 + 1 / 12, rel=1e-13)
    assert busy == pytest.approx(math.exp(-(4 - busy) / 2), rel=1e-13)


def test_the_busy_period_with_a_law_that_has_no_transform_below_zero():
    b1, b2 = math.exp(-7 / 8), math.exp(-3 / 2)
    found = value(derive.load("mg1"), "moment(stay(n > 0), 2)", {"B": "lognormal(-1, 1/2)"})
    assert float(found) == pytest.approx(b2 / (1 - b1) ** 3, rel=1e-13)


def test_the_lifetime_of_a_cold_standby_pair():
    formula = derive.load("cold-standby").chain().formula("lst(passage(n == 2), s)", {"B": "deterministic(1)"})
    expected = "lambda^2*(1 - exp(-s - lambda))/((s + lambda)*(s + lambda - lambda*exp(-s - lambda)))"
    assert same(formula, expected, s=0.3, **{"lambda": 0.2})


def test_a_finite_queue_with_general_service_is_that_with_its_phases():
    asked = ["moment(wait(arrival, n), 2)", "lst(wait(arrival, n), 1)", "variance(stay(n > 0))"]
    laws = ("erlang(2, 3)", "gamma(2 + 10^(-20), 3)")
    phased, general = (
        queue({"rate": "lambda"}, {"after": "B"}, 3, laws={"B": B}).chain().solve({}, asked) for B in laws
    )
    assert list(map(float, general.values())) == pytest.approx(list(map(float, phased.values())), rel=1e-13)


@pytest.mark.parametrize(
    ("arrival", "service", "time"),
    [
        ({"rate": "lambda"}, {"after": "B"}, "stay(n > 0)"),
        ({"after": "B"}, {"rate": "min(n, c)*mu/2"}, QUEUEING),
        ({"rate": "mu"}, {"after": "B"}, "passage(n == 3)"),
    ],
)
def test_the_simulation_agrees(arrival, service, time):
    chain = queue(arrival, service, c=2, laws={"B": "deterministic(1/3)"}).chain()
    asked = [f"moment({time}, 2)", f"lst({time}, 2)"]
    true, simulated = chain.solve({}, asked), chain.solve({}, asked, method="simulate", events=40_000, seed=1)
    for name in asked:
        low, high = simulated.intervals[name]
        assert low < true[name] < high < low + true[name]


def test_what_general_times_do_not_give_is_refused():
    with pytest.raises(Unavailable, match="not rational"):
        value(derive.load("mg1"), "cdf(wait(arrival, n), 1)", {"B": "gamma(1/2, 4)"})


# Edges


def test_a_time_that_may_be_infinite():
    moves = {
        name: {"when": "n == 0", "to": {"n": to}, "rate": rate} for name, to, rate in (("a", "1", "1"), ("b", "2", "3"))
    }
    model, T = derive.Model(state={"n": "0..2"}, transitions=moves), "passage(n == 1)"
    asked = [f"cdf({T}, inf)", f"moment({T}, 2)", f"quantile({T}, 1/4)", f"quantile({T}, 1/8)"]
    found = model.chain().solve({}, asked)
    assert list(map(float, found.values())) == pytest.approx([0.25, math.inf, math.inf, math.log(2) / 4])
    assert "may be infinite" in " ".join(found.notes)


@pytest.mark.parametrize("name", ["mmck", "mm1"])
def test_a_time_that_never_begins_has_no_law(name):
    with pytest.raises(UndefinedError, match="never fires"):
        value(derive.load(name), "moment(wait(arrival, n), 2)", {"lambda": 0})


def test_a_wait_needs_a_steady_state():
    with pytest.raises(UndefinedError, match="no steady state"):
        value(derive.load("mm1"), "cdf(wait(arrival, n), 1)", {"lambda": 2})


def test_derivatives():
    for measure in ("quantile(passage(n == 2), 1/2)", "cdf(passage(n == 2), 1/mu)", "lst(passage(n == 2), mu, 1)"):
        low, high = (value(pair(), measure, {"mu": 3 + F(k, 10**12)}, digits=40) for k in (-1, 1))
        assert float(value(pair(), f"diff({measure}, mu)")) == pytest.approx(float((high - low) * 5e11), rel=1e-12)
    assert float(value(derive.load("mm1"), "diff(cdf(wait(arrival, n), 2), mu)")) == pytest.approx(2 * math.exp(-2))


# Wherever a measure goes


@pytest.mark.slow
def test_optimize_meets_a_service_level():
    best = derive.load("erlang-c").optimize("c", {"c": "4..7"}, subject_to=f"cdf({QUEUEING}, 1/2) >= 0.9").best
    assert best == {"c": 5}  # Erlang's C is 0.509 and 0.236 at c = 4 and 5, so 0.309 and 0.087 wait longer


@pytest.mark.slow
def test_claims_read_other_measures_in_the_long_run():
    claim = f"cdf({QUEUEING}, t) == 1 - C*exp(-(c*mu - lambda)*t)"
    model = derive.load("erlang-c")
    assert model.check(claim, set={"c": 2}).verdict in ("proved", "holds")
    assert model.check(claim.replace("c*mu", "3*mu"), set={"c": 2}).verdict == "refuted"
    assert derive.load("mm1").check("cdf(wait(arrival, n), t) == 1 - exp(-(mu - lambda)*t)").verdict == "proved"
    assert (
        derive.load("mg1").check("moment(stay(n > 0), 2) == moment(B, 2)/(1 - lambda*moment(B, 1))^3").verdict
        == "proved"
    )


def test_claims_about_a_lifetime():
    assert pair().check("cdf(passage(n == 2), t) == at(reach(n == 2), t)").verdict == "proved"
    assert pair().check("density(passage(n == 2), t) == lambda*at(prob(n == 1), t)").verdict == "proved"


def test_verify():
    chain, asked = derive.load("mmck").chain(c=2, K=4), [f"{m}({QUEUEING}, 3/4)" for m in ("lst", "cdf")]
    assert chain.verify([*asked, f"variance({QUEUEING})"], points=1, digits=15).passed


def test_the_wrapper_hands_on_the_whole_face():
    public = {
        name
        for name, x in vars(Process).items()
        if not name.startswith("_") and (inspect.isfunction(x) or isinstance(x, property))
    }
    assert public - vars(WithRandomTimes).keys() == {"report", "require"}


def test_series_and_limits_of_a_distribution():
    """The pair fails at the rate 2 lambda^2 (1 - exp(-mu t))/mu to first order. Without repair, both must fail."""
    chain, cdf = pair().chain(), "cdf(passage(n == 2), t)"
    small = chain.series(cdf, "lambda", {"mu": 3}, terms=1).lambdify("mpmath")
    assert small(1, 2) == pytest.approx(2 * (5 + math.exp(-6)) / 9, rel=1e-14)
    assert chain.limit(cdf, "mu", 0).lambdify("mpmath")(1, 2) == pytest.approx((1 - math.exp(-2)) ** 2, rel=1e-14)
    assert chain.series("density(passage(n == 2), t)", "t", terms=1).text == "2*lambda^2*t"
    with pytest.raises(derive.LimitError, match="series"):
        chain.series("quantile(passage(n == 2), 1/2)", "lambda")
    with pytest.raises(derive.LimitError, match="sum over roots"):
        queue({"rate": "lambda"}, {"rate": "mu"}, end=3).chain().series("cdf(stay(n > 0), t)", "lambda")
