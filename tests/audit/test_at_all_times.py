"""Claims at all times, and claims about transforms. The true ones are textbook results."""

import pytest

import derive


def model(end, *moves, start=0, **tables):
    transitions = {f"m{k}": {"when": when, "to": {"n": to}, "rate": rate} for k, (when, to, rate) in enumerate(moves)}
    tables |= {"state": {"n": f"0..{end}"}, "initial": {"n": start}, "transitions": transitions}
    return derive.Model(parameters={"a": 1, "b": 3}, **tables)


SWITCH = model(1, ("n == 0", 1, "a"), ("n == 1", 0, "b"))
STAGES = model(2, ("n == 0", 1, "a"), ("n == 1", 2, "b"))
PAIR = model(2, ("n < 2", "n + 1", "(2 - n)*a"), ("n == 1", 0, "b"))
RING = model(2, ("true", "mod(n + 1, 3)", "a"))
K_OF_N = model("N", ("n >= k", "n - 1", "n*a"), start="N", sizes={"N": 5, "k": 3}, assume=["1 <= k <= N"])
PARALLEL = model("N", ("n > 0", "n - 1", "n*a"), start="N", sizes={"N": 3}, assume=["N >= 1"])
SERVERS = model("inf", ("true", "n + 1", "a"), ("n > 0", "n - 1", "n*b"))
TWO_KINDS = derive.Model(
    sizes={"N": 2, "M": 3},
    parameters={"a": 1, "b": 3},
    state={"i": "0..N", "j": "0..M"},
    initial={"i": "N", "j": "M"},
    transitions={x: {"when": f"{x} > 0", "to": {x: f"{x} - 1"}, "rate": f"{x}*{r}"} for x, r in ("ia", "jb")},
)
ROOTS = {"d": "sqrt(a^2 + 6*a*b + b^2)", "u": "(d - 3*a - b)/2", "v": "2*a^2/u"}

TRUE = [
    (SWITCH, "at(prob(n == 0), t) == (b + a*exp(-(a + b)*t))/(a + b)"),
    (SWITCH, "at(total(n), 2*t) == (2*a*t - at(mean(n), 2*t))/(a + b)"),
    (SWITCH, "at(mean(n)^2, t) == (a/(a + b))^2*(1 - 2*exp(-(a + b)*t) + exp(-2*(a + b)*t))"),
    (STAGES, "at(reach(n == 2), t) == 1 - (a*exp(-b*t) - b*exp(-a*t))/(a - b)"),
    (STAGES, "at(flow(m1)/prob(n < 2), t) == a*b*(exp(-b*t) - exp(-a*t))/(a*exp(-b*t) - b*exp(-a*t))"),
    (PAIR, "at(prob(n < 2), t) == (u*exp(v*t) - v*exp(u*t))/(u - v)"),
    (RING, "at(prob(n == 0), t) == (1 + 2*exp(-3*a*t/2)*cos(sqrt(3)*a*t/2))/3"),
    (SWITCH, "laplace(prob(n == 0), s) == (s + b)/(s*(s + a + b))"),
    (PAIR, "s*laplace(total(1, n == 2), s) == 1/s - laplace(reach(n == 2), s)"),
    (SERVERS, "at(mean(n), t) == a/b*(1 - exp(-b*t))"),
    (K_OF_N, "at(prob(n >= k), t) == sum(binomial(N, j)*exp(-j*a*t)*(1 - exp(-a*t))^(N - j), j, k, N)"),
    (PAIR, "-diff(log(1 - reach(n == 2)), t) == a*P(1)/(P(0) + P(1))"),
    (SWITCH, "diff(diff(at(P(1), 2*t), t), t) == -4*a*(a + b)*exp(-2*(a + b)*t)"),
    (SERVERS, "diff(mean(n), t) == a - b*mean(n)"),
    (SERVERS, "diff(P(0), t) == -a*exp(-b*t)*P(0)"),
    (K_OF_N, "diff(reach(n < k), t) == k*a*binomial(N, k)*exp(-k*a*t)*(1 - exp(-a*t))^(N - k)"),
    (PARALLEL, "at(prob(n > 0), t) == sum((-1)^(j + 1)*binomial(N, j)*exp(-j*a*t), j, 1, N)"),
    pytest.param(
        K_OF_N,
        "at(prob(n >= k), t) == sum((-1)^(j - k)*binomial(j - 1, k - 1)*binomial(N, j)*exp(-j*a*t), j, k, N)",
        marks=pytest.mark.slow,
    ),
    (TWO_KINDS, "at(prob(i + j > 0), t) == 1 - (1 - exp(-a*t))^N*(1 - exp(-b*t))^M"),
]


@pytest.mark.parametrize(("subject", "formula"), TRUE)
def test_true_claims_are_proved_and_spoilt_ones_are_not(subject, formula):
    assert subject.check({"formula": formula, "define": ROOTS})[0].verdict == "proved"
    assert subject.check({"formula": f"{formula} + a/10^40", "define": ROOTS})[0].verdict == "refuted"


@pytest.mark.parametrize("fault", ["(1 - exp(-a*t))^30*exp(-900*t)", "t^40*exp(-900*a*t)", "(a == 7*b)*t"])
def test_a_fault_that_no_point_shows_is_not_proved(fault):
    assert SWITCH.check(f"{TRUE[0][1]} + {fault}")[0].verdict != "proved"


def test_a_derivative_by_a_parameter_is_compared_by_its_digits():
    assert STAGES.check("diff(P(0), a) == -t*exp(-a*t)")[0].verdict == "holds"
    assert STAGES.check("at(diff(P(0), a), t) == at(diff(P(0), a), 2*t)")[0].verdict == "refuted"


@pytest.mark.parametrize(("formula", "time"), [("diff(P(0), t) == 0", 1), ("at(diff(P(0), t), t) == 0", None)])
def test_a_derivative_by_the_time_needs_a_measure_at_that_time(formula, time):
    with pytest.raises(derive.InputError, match=r"write diff\(at\(m, t\), t\)"):
        SWITCH.check(formula, time=time)


def test_rates_that_coincide():
    finding = STAGES.check(TRUE[3][1])[0]
    assert "no value where a = b" in str(finding)
    both = "at(prob(n < 2), t) == ((1 + a*t)*exp(-a*t) if a == b else (a*exp(-b*t) - b*exp(-a*t))/(a - b))"
    assert STAGES.check(both)[0].verdict == "proved"
    assert STAGES.check(both.replace("1 + a*t", "1 + 2*a*t"))[0].verdict == "refuted"
