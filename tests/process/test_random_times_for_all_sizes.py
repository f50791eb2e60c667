"""Formulas for general sizes of passages, stays and waits, against a tagged job's chain and against textbooks."""

import pytest
import tagged

import derive
from derive.errors import LimitError, UndefinedError

QUEUEING = "wait(arrival, max(n - c, 0))"
slow = pytest.mark.slow


def at(model, measure, **point):
    """The value of a general formula, from its text alone."""
    text = model.formula(measure).text
    plain = derive.Model(parameters=point, state={"x": "0..0"}, transitions={"a": {"to": {"x": "x"}, "rate": "1"}})
    return float(plain.chain().solve({}, text)[text])


def machines(M, R, failure, repair):
    return lambda n: [("failure", n + 1, (M - n) * failure), ("repair", n - 1, min(n, R) * repair)]


def until(firings, start, is_over):
    return tagged.Law(start, lambda n: [(tagged.DONE if is_over(k) else k, rate) for _, k, rate in firings(n)])


def out_of(N, **transitions):
    return derive.Model(
        sizes={"N": 5, "k": 3},
        assume=["1 <= k < N"],
        parameters={"lambda": 1},
        state={"n": "0..N"},
        initial={"n": N},
        transitions={name: dict(zip(("when", "to", "rate"), rule)) for name, rule in transitions.items()},
    )


POINT = {"M": 7, "R": 2, "lambda": 0.25, "mu": 1.5, "s": 0.5, "t": 0.75}
FIRINGS = machines(7, 2, 0.25, 1.5)


def test_erlang_c_as_textbooks_print_it():
    model = derive.load("erlang-c")
    assert "= 1 - C*exp(-(c*mu - lambda)*t)" in str(model.formula(f"cdf({QUEUEING}, t)"))
    assert model.formula("moment(stay(n >= c), 2)").text == "2*c*mu/(c*mu - lambda)^3"


@pytest.mark.parametrize(
    ("op", "point"),
    [("cdf", "t"), pytest.param("density", "t", marks=slow), pytest.param("lst", "s", marks=slow), ("moment", 3)],
)
def test_the_wait_of_a_failed_machine(op, point):
    found = tagged.stationary(0, FIRINGS)
    start = {n - 1: found[n] * (7 - n) for n in range(2, 7)} | {tagged.DONE: 7 * found[0] + 6 * found[1]}
    law = tagged.Law(start, lambda place: [(place - 1 or tagged.DONE, 3)])
    value = at(derive.load("machine-repair"), f"{op}(wait(failure, max(n - R, 0)), {point})", **POINT)
    assert value == pytest.approx(getattr(law, op)(POINT.get(point, point)), rel=1e-10)


def test_the_variance_of_a_lifetime():
    law = until(FIRINGS, {0: 1}, lambda n: n == 7)
    value = at(derive.load("machine-repair"), "variance(passage(n == M))", **POINT)
    assert value == pytest.approx(law.moment(2) - law.moment(1) ** 2, rel=1e-10)


@slow
@pytest.mark.parametrize(
    ("condition", "first", "last"), [("n > 0", 1, 7), ("n < M", 0, 6), ("0 < n and n < M", 1, 6), ("n == R", 2, 2)]
)
@pytest.mark.parametrize("k", [1, 2, 3])
def test_the_moments_of_a_stay(condition, first, last, k):
    found = tagged.stationary(0, FIRINGS)
    start = dict.fromkeys((first, last), 0)
    for n, probability in found.items():
        for _, target, rate in FIRINGS(n):
            if first <= target <= last and not first <= n <= last:
                start[target] += probability * rate
    law = until(FIRINGS, start, lambda n: not first <= n <= last)
    value = at(derive.load("machine-repair"), f"moment(stay({condition}), {k})", **POINT)
    assert value == pytest.approx(law.moment(k), rel=1e-10)


@slow
def test_k_out_of_n():
    model = out_of("N", fail=("n >= k", {"n": "n - 1"}, "n*lambda"))
    assert model.check("variance(passage(n < k)) == sum(1/(i*lambda)^2, i, k, N)").verdict == "proved"
    assert model.formula("lst(passage(n < k), s)").text == "prod(n*lambda/(n*lambda + s), n, k, N)"
    assert model.formula("variance(passage(n < k - 1))").text == "inf"


def test_the_duration_of_a_fair_game():
    """Its variance in steps is k (N - k) (k^2 + (N - k)^2 - 2)/3, and each step takes an exponential time."""
    moves = {name: ("0 < n and n < N", {"n": f"n {sign} 1"}, "lambda") for name, sign in (("win", "+"), ("lose", "-"))}
    value = at(out_of("k", **moves), "variance(passage(n == 0 or n == N))", N=9, k=4, **{"lambda": 0.5})
    assert value == pytest.approx(20 * 39 / 3 + 20, rel=1e-12)


@slow
@pytest.mark.parametrize(
    ("name", "claim", "verdict"),
    [
        ("erlang-c", f"cdf({QUEUEING}, t) == 1 - C*exp(-(c*mu - lambda)*t)", "proved"),
        ("erlang-c", f"cdf({QUEUEING}, t) == 1 - C*exp(-c*(mu - lambda)*t)", "refuted"),
        ("erlang-c", f"quantile({QUEUEING}, 0.9) == max(0, log(10*C))/(c*mu - lambda)", "proved"),
        ("erlang-c", f"quantile({QUEUEING}, 0.9) == log(10*C)/(c*mu - lambda)", "refuted"),
        (
            "mmck",
            f"1 - cdf({QUEUEING}, t) == "
            "sum(P(j)/(1 - P(K))*sum((c*mu*t)^i*exp(-c*mu*t)/factorial(i), i, 0, j - c), j, c, K - 1)",
            "proved",
        ),
        ("machine-repair", "moment(wait(failure, n), 1) == W", "proved"),
        ("mm1", "quantile(wait(arrival, n), 0.5) == log(2)/(mu - lambda)", "proved"),
    ],
)
def test_claims(name, claim, verdict):
    assert derive.load(name).check(claim).verdict == verdict


@slow
def test_a_model_with_phases_has_the_means():
    moves = {
        "arrival": {"to": {"n": "n + 1", "server": "on if n + 1 >= N else server"}, "rate": "lambda"},
        "service": {
            "when": "n > 0 and server == on",
            "to": {"n": "n - 1", "server": "on if n > 1 else off"},
            "rate": "mu",
        },
    }
    state = {"n": "0..inf", "server": ["off", "on"]}
    model = derive.Model(
        sizes={"N": 4}, assume=["N >= 1"], parameters={"lambda": 3, "mu": 5}, state=state, transitions=moves
    )
    assert model.formula("moment(stay(server == on), 1)").text == "N/(mu - lambda)"
    with pytest.raises(LimitError, match="more than its mean only in a birth-death model"):
        model.formula("variance(wait(arrival, n))")


def test_what_has_no_general_form():
    with pytest.raises(LimitError, match="falls at one rate"):
        derive.load("erlang-a").formula(f"cdf({QUEUEING}, t)")
    with pytest.raises(UndefinedError, match="never entered"):
        derive.load("mmck").formula("moment(stay(n > K), 2)")


@slow
def test_a_few_states_with_sizes_in_their_rates():
    """The lifetime of an array that survives one failure has the transform a b/(s^2 + (a + b + mu) s + a b)."""
    moves = {
        "fail": {"when": "n < 2", "to": {"n": "n + 1"}, "rate": "(N - n)*lambda"},
        "repair": {"when": "n == 1", "to": {"n": "0"}, "rate": "mu"},
    }
    parameters = {"lambda": 1, "mu": 3}
    model = derive.Model(
        sizes={"N": 3}, assume=["N >= 2"], parameters=parameters, state={"n": "0..2"}, transitions=moves
    )
    product = "(N*(N - 1)*lambda^2)"
    claim = f"variance(passage(n == 2)) == (((2*N - 1)*lambda + mu)^2 - 2*{product})/{product}^2"
    assert model.check(claim).verdict == "proved"
