"""Waits behind batches, with fixed times, and from several starts: against textbooks, phases and the simulation."""

import math

import mpmath
import pytest

import derive
from derive.errors import Unavailable, Unstable

SOJOURN, QUEUEING = "wait(arrival, n)", "wait(arrival, max(n - 1, 0))"
slow = pytest.mark.slow


def rule(when, to, **more):
    return {"when": when, "to": to, **more}


def value(model, measure, settings=None, **options):
    return model.chain().solve(settings or {}, measure, **options)[measure]


BATCH = {"draw": {"k": "X"}, "to": {"n": "n + k"}, "rate": "lambda"}
SERVERS = {
    "plain": {"service": rule("n > 0", {"n": "n - 1"}, after="B")},
    "feedback": {
        "service": rule("n > 0", {"n": "n - 1"}, after="B", probability="3/4"),
        "again": rule("n > 0", {"n": "n"}, after="B", probability="1/4"),
    },
    "set-up": {
        "service": rule("n > 0 and on == 1", {"n": "n - 1", "on": "1 if n > 1 else 0"}, after="B"),
        "start": rule("n > 0 and on == 0", {"on": "1"}, rate="2"),
    },
    "breakdowns": {
        "service": rule("n > 0 and on == 0", {"n": "n - 1"}, after="B"),
        "failure": rule("n > 0 and on == 0", {"on": "1"}, rate="1/2"),
        "repair": rule("on == 1", {"on": "0"}, rate="3"),
    },
    "threshold": {
        "service": rule("n > 0 and on == 1", {"n": "n - 1", "on": "1 if n > 1 else 0"}, after="B"),
        "start": rule("n > 2 and on == 0", {"on": "1"}, rate="2"),
    },
}


def batches(X, B, server="plain"):
    transitions = {"arrival": BATCH, **SERVERS[server]}
    state = {"n": "0..inf", "on": "0..1"}
    return derive.Model(parameters={"lambda": "1/3"}, laws={"B": B, "X": X}, state=state, transitions=transitions)


def fixed(**parameters):
    transitions = {"arrival": {"to": {"n": "n + 1"}, "rate": "lambda"}, **SERVERS["plain"]}
    parameters = {"lambda": 1, "d": "1/2"} | parameters
    return derive.Model(
        parameters=parameters, laws={"B": "deterministic(d)"}, state={"n": "0..inf"}, transitions=transitions
    )


def erlangs_formula(t, rate=1, d=0.5):
    """The cdf of the queueing time in M/D/1."""
    spans = (rate * (k * d - t) for k in range(math.floor(t / d) + 1))
    return (1 - rate * d) * sum(x**k * mpmath.exp(-x) / math.factorial(k) for k, x in enumerate(spans))


# Batches


def test_the_transform_behind_batches():
    """That of the first job is Pollaczek and Khinchine's, for the work of a batch. The others add their services."""
    B = math.exp(-0.5)
    X = (B + B**2) / 2
    expected = (1 - 1 / 4) / (1 - (1 - X) / 3) * (1 - X) / (1.5 * (1 - B))
    model = batches("discrete([1/2, 1/2])", "deterministic(1/2)")
    assert float(value(model, f"lst({QUEUEING}, 1)")) == pytest.approx(expected, rel=1e-13)


@slow
@pytest.mark.parametrize("X", ["geometric(2/3)", "discrete([1/2, 0, 1/2])"])
@pytest.mark.parametrize("server", ["plain", "feedback", "set-up", "breakdowns"])
def test_a_general_time_is_as_its_phases(X, server):
    for measure in (f"lst({SOJOURN}, 1)", f"moment({SOJOURN}, 2)"):
        general, phased = (value(batches(X, B, server), measure) for B in ("gamma(2 + 10^(-30), 4)", "erlang(2, 4)"))
        assert float(general) == pytest.approx(float(phased), rel=1e-13)


@slow
def test_the_transform_for_all_laws():
    model = batches(*({"law": "general", "default": law} for law in ("geometric(1/2)", "erlang(2, 4)")))
    work = "pgf(X, lst(B, s))"
    first = f"(1 - lambda*moment(X, 1)*moment(B, 1))*s/(s - lambda + lambda*{work})"
    assert model.check(f"lst({QUEUEING}, s) == {first}*(1 - {work})/(moment(X, 1)*(1 - lst(B, s)))").verdict == "proved"


def test_a_job_that_waits_for_later_batches_is_refused():
    with pytest.raises(Unavailable, match="later arrivals"):
        value(batches("geometric(2/3)", "deterministic(1/2)", "threshold"), f"lst({SOJOURN}, 1)")


# Fixed times


def test_md1():
    asked = [f"cdf({QUEUEING}, 1.2)", f"cdf({SOJOURN}, 0.4)", f"quantile({SOJOURN}, 0.3)", f"quantile({QUEUEING}, 0.9)"]
    cdf, early, within_the_atom, quantile = map(float, fixed().chain().solve({}, asked).values())
    assert (early, within_the_atom) == (0, 0.5)
    assert [cdf, 0.9] == pytest.approx([erlangs_formula(1.2), erlangs_formula(quantile)], rel=1e-13)
    with pytest.raises(Unstable):
        value(fixed(d=2), asked[0])


@slow
def test_the_tail_and_the_slopes_of_md1():
    with mpmath.workdps(80):
        tail = 1 - erlangs_formula(mpmath.mpf(20))
        slopes = [
            mpmath.diff(erlangs_formula, (mpmath.mpf(6) / 5, 1, 0.5), n) for n in ((1, 0, 0), (0, 1, 0), (0, 0, 1))
        ]
    asked = [
        f"1 - cdf({QUEUEING}, 20)",
        f"density({QUEUEING}, 1.2)",
        *(f"diff(cdf({QUEUEING}, 1.2), {x})" for x in ("lambda", "d")),
    ]
    found = fixed().chain().solve({}, asked).values()
    assert list(map(float, found)) == pytest.approx([float(x) for x in (tail, *slopes)], rel=1e-13, abs=0)


@slow
@pytest.mark.parametrize(
    ("model", "measure", "settings"),
    [
        (batches("geometric(2/3)", "deterministic(1/2)", "breakdowns"), f"cdf({SOJOURN}, 1.7)", {}),
        (batches("discrete([1/2, 1/2])", "uniform(1/4, 1)", "set-up"), f"quantile({SOJOURN}, 0.8)", {}),
        (derive.load("mg1-vacations"), f"cdf({SOJOURN}, 1.2)", {"B": "uniform(0, 1)", "V": "deterministic(1)"}),
        (derive.load("cold-standby"), "quantile(passage(n == 2), 1/2)", {"B": "deterministic(1)"}),
        (derive.load("general-repair"), "cdf(stay(n > 0), 2.5)", {"B": "deterministic(1)"}),
    ],
)
def test_the_simulation_agrees(model, measure, settings):
    """The certified value is within the 99% interval."""
    low, high = model.chain().solve(settings, measure, method="simulate", seed=1, events=200_000).intervals[measure]
    assert low < value(model, measure, settings) < high


def test_an_arrival_that_does_not_raise_the_line_breaks_littles_law():
    moves = {"arrival": {"to": {"n": "min(n + 1, 2)"}, "rate": "1"}, **SERVERS["plain"]}
    model = derive.Model(laws={"B": "deterministic(1)"}, state={"n": "0..2"}, transitions=moves)
    with pytest.raises(Unavailable, match="each job raises x"):
        value(model, f"moment({SOJOURN}, 1)")


# Several starts, the order of a line, and quantiles in claims


def test_each_start_counts_with_its_flow_of_jobs():
    """The sojourn is exponential, with the rate 3 - k."""
    moves = {"arrival": {"to": {"n": "n + 1"}, "rate": "k"}, "service": rule("n > 0", {"n": "n - 1"}, rate="3")}
    starts = [{"n": "0", "k": "1", "probability": "p"}, {"n": "2", "k": "2", "probability": "1 - p"}]
    model = derive.Model(parameters={"p": "1/3"}, state={"n": "0..inf", "k": "1..2"}, initial=starts, transitions=moves)
    second = f"moment({SOJOURN}, 2)"
    found = model.chain().solve({}, [second, f"diff({second}, p)"])
    assert list(map(float, found.values())) == pytest.approx([(0.5 + 4 * 2) / 5, -27 / 25], rel=1e-13)
    assert model.chain().formula(second, {"p": "1/2"}).text == "3/2"


def test_a_note_says_where_jobs_may_not_leave_from_the_front():
    def notes(name, measure):
        return " ".join(derive.load(name).chain(c=2).solve({}, measure, digits=3).notes)

    assert "the rate of 'abandonment' changes" in notes("erlang-a", "cdf(wait(arrival, max(n - c, 0)), 0)")
    assert "the rate of 'service' changes" in notes("mmck", f"variance({SOJOURN})")
    assert not notes("mmck", f"moment({SOJOURN}, 1)") and not notes("mmck", "variance(wait(arrival, max(n - c, 0)))")


@pytest.mark.parametrize(
    ("time", "verdict"), [("-log(1 - sqrt(1/2))/lambda", "proved"), ("-log(1 + sqrt(1/2))/lambda", "refuted")]
)
def test_a_quantile_is_proved_by_its_cdf(time, verdict):
    """The cdf is (1 - exp(-lambda t))^2, and that formula is 1/2 at both times."""
    moves = {"fail": rule("n < 2", {"n": "n + 1"}, rate="(2 - n)*lambda")}
    model = derive.Model(parameters={"lambda": 1}, state={"n": "0..2"}, transitions=moves)
    assert model.check(f"quantile(passage(n == 2), 1/2) == {time}").verdict == verdict


def test_a_busy_period_with_uniform_services():
    """Its second moment is b_2/(1 - rho)^3."""
    model = fixed(**{"lambda": "1/2"})
    assert value(model, "moment(stay(n > 0), 2)", {"B": "uniform(0, 2)"}) == pytest.approx(32 / 3, rel=1e-13)


def test_a_wait_behind_uniform_arrivals():
    """It is exponential at the rate mu (1 - r), where r = A*(mu - mu r)."""
    moves = {"arrival": rule("true", {"n": "n + 1"}, after="A"), "service": rule("n > 0", {"n": "n - 1"}, rate="mu")}
    model = derive.Model(parameters={"mu": 2}, laws={"A": "uniform(0, 2)"}, state={"n": "0..inf"}, transitions=moves)
    rate = mpmath.findroot(lambda x: 1 - x / 2 + mpmath.expm1(-2 * x) / (2 * x), 1.3)
    assert value(model, f"cdf({SOJOURN}, 1)") == pytest.approx(1 - mpmath.exp(-rate), rel=1e-13)
