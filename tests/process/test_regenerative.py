"""Finitely many states with general clocks: published values, and Erlang times written out by hand."""

from fractions import Fraction

import mpmath
import pytest

import derive
from derive.errors import InputError, LimitError
from tests.clocks import breakdowns, hidden_failure, machines, queue


def digits(model, measure, count=20, parameters=None, **how):
    return model.chain().solve(parameters, measure, digits=count, **how).text(measure)


def close(a, b, tolerance=1e-18):
    return abs(a - b) <= tolerance * max(abs(a), abs(b))


def cold_standby(law, **more):
    return derive.Model(
        parameters={"lambda": "1/5"},
        state={"n": "0..2"},
        laws={"B": {"law": law, **more}},
        transitions={
            "fail": {"when": "n < 2", "to": {"n": "n + 1"}, "rate": "lambda"},
            "mend": {"when": "n > 0", "to": {"n": "n - 1"}, "after": "B"},
        },
        measures={"A": "prob(n < 2)", "MTTF": "time_to(n == 2)"},
    )


@pytest.mark.parametrize(
    "model, measure, value",
    [
        (machines("deterministic(1)"), "P0", "0.24957833753847818832"),
        (machines("erlang(3, 3)"), "P0", "0.26348524692839152849"),
        (machines("general", default="deterministic(1)"), "P0", "0.24957833753847818832"),
        (cold_standby("deterministic(1)"), "MTTF", "32.583277830634974025"),
        (cold_standby("weibull(2, 1)"), "MTTF", "36.467744473760837124"),
        (cold_standby("lognormal(0, 1/2)"), "MTTF", "30.339124956534032858"),
        (queue("deterministic(1)"), "full", "0.035290396436180767772"),
        (hidden_failure(), "U", "0.042548565578244195795"),
    ],
)
def test_known_answers(model, measure, value):
    assert digits(model, measure) == value


def erlang_queue_by_hand(K, theta):
    """The queue with a service of three stages at the rate 3, as an ordinary chain."""
    return derive.Model(
        state={"n": f"0..{K}", "j": "1..3"},
        transitions={
            "arrive": {"when": f"n < {K}", "to": {"n": "n + 1"}, "rate": "4/5"},
            "stage": {"when": "n > 0 and j < 3", "to": {"j": "j + 1"}, "rate": 3},
            "serve": {"when": "n > 0 and j == 3", "to": {"n": "n - 1", "j": 1}, "rate": 3},
            "leave": {"when": "n > 1", "to": {"n": "n - 1"}, "rate": f"(n - 1)*{theta}"},
        },
    )


@pytest.mark.parametrize("theta", [0, "1/3"])
@pytest.mark.parametrize("measure", ["mean(n)", "flow(serve)", "time_to(n == 4)", "total(n^2, n == 3)"])
def test_the_embedded_chain_agrees_with_stages(theta, measure):
    # A shape that is differentiated has no phases, so this is the embedded chain.
    found = queue("gamma(c, 3)", 4, leaving=theta).chain().solve({"c": 3}, [measure, "diff(L, c)"], digits=30)
    assert found.text(measure) == digits(erlang_queue_by_hand(4, theta), measure, 30)


DENSITIES = {
    "uniform(1/2, 2)": (lambda t: mpmath.mpf(2) / 3, [0.5, 2]),
    "gamma(5/2, 2)": (lambda t: 2 ** mpmath.mpf(2.5) * t**1.5 * mpmath.exp(-2 * t) / mpmath.gamma(2.5), [0, 1, 9, 60]),
    "weibull(3, 1)": (lambda t: 3 * t**2 * mpmath.exp(-(t**3)), [0, 1, 5]),
    "weibull(1/2, 1)": (lambda t: mpmath.exp(-mpmath.sqrt(t)) / (2 * mpmath.sqrt(t)), [0, 1, 99, 9999]),
    "lognormal(0, 1)": (lambda t: mpmath.npdf(mpmath.log(t)) / t, [0, 1, 99, 1e6]),
}


@pytest.mark.parametrize("law", DENSITIES)
def test_a_state_that_returns_while_the_clock_runs(law):
    """A switch flips at the rates 1 and 2, and is put to 0 at each ending: P(1) = (1 - (1 - B*(3))/(3 b))/3."""
    model = derive.Model(
        state={"x": "0..1"},
        laws={"B": law},
        transitions={"flip": {"to": {"x": "1 - x"}, "rate": "1 + x"}, "reset": {"to": {"x": 0}, "after": "B"}},
    )
    density, points = DENSITIES[law]
    with mpmath.workdps(25):
        b = mpmath.quad(lambda t: t * density(t), points)
        rest = mpmath.quad(lambda t: -mpmath.expm1(-3 * t) * density(t), points)
        assert close(model.chain().solve(None, "mean(x)", digits=20)["mean(x)"], (1 - rest / (3 * b)) / 3, 1e-15)


@pytest.mark.parametrize("how", [{}, {"paused": False}, {"leaving": True}])
def test_a_clock_is_paused_while_another_runs(how):
    measures = ["L", "A", "f", "r", "T", "reach(n == 3, up == 0 and n == 2)"]
    general = breakdowns("gamma(k, 3)", "gamma(k + 1, 5)", **how).chain()
    found = general.solve(None, [*measures, "diff(L, k)"], digits=25)
    true = breakdowns("erlang(2, 3)", "erlang(3, 5)", **how).chain().solve(None, measures, digits=25)
    assert [found.text(name) for name in measures] == [true.text(name) for name in measures]


@pytest.mark.parametrize("theta", [0, "1/3"])
@pytest.mark.parametrize(
    "law", ["deterministic(d)", "uniform(d, c)", "gamma(c/3, d)", "weibull(c, d)", "lognormal(d - 1, 1/c)"]
)
def test_derivatives_agree_with_differences(law, theta):
    chain, h = queue(law, 3, leaving=theta).chain(), Fraction(1, 10**8)
    for name, here in {"d": 1, "c": 2, "lambda": Fraction(4, 5)}.items():
        low, high = (chain.solve({name: here + step}, "L", digits=22)["L"] for step in (-h, h))
        slope = chain.solve(None, f"diff(L, {name})", digits=12)[f"diff(L, {name})"]
        assert close(slope, (high - low) * 10**8 / 2, 1e-10)


@pytest.mark.parametrize("leak", [0, "1/7", "sqrt(2)"])
def test_a_stiff_ring_has_complex_eigenvalues(leak):
    def ring(law):
        return derive.Model(
            parameters={"a": 10**7},
            state={"x": "0..3"},
            laws={"B": law},
            transitions={
                "turn": {"when": "x < 3", "to": {"x": "mod(x + 1, 3)"}, "rate": "a*(x + 2)"},
                "leak": {"when": "x == 1", "to": {"x": 3}, "rate": leak},
                "reset": {"to": {"x": 0}, "after": "B"},
            },
        )

    for measure in ("mean(x)", "diff(mean(x), a)"):
        assert digits(ring("gamma(2 + 10^-60, 1)"), measure) == digits(ring("erlang(2, 1)"), measure)


def test_zero_rates_and_absorption():
    found = machines("deterministic(1)").chain().solve({"lambda": 0}, exact=True)
    assert (found["P0"], found["L"], found.text("MTTF")) == (1, 0, "inf")
    race = derive.Model(
        state={"x": ["waiting", "early", "late"]},
        laws={"B": "deterministic(2)"},
        transitions={
            "first": {"when": "x == waiting", "to": {"x": "early"}, "rate": "1/2"},
            "second": {"when": "x == waiting", "to": {"x": "late"}, "after": "B"},
        },
    )
    assert digits(race, "prob(x == late)") == digits(race, "reach(x == late)") == "0.36787944117144232160"  # 1/e
    assert digits(race, "total(x == early)") == "inf"


def test_rational_values_are_exact():
    assert (
        machines("weibull(1, 3)", N=1)
        .chain()
        .solve(None, "flow(fail) - flow(mend)", digits=9)
        .text("flow(fail) - flow(mend)")
        == "0"
    )
    assert machines("uniform(1, 3)", N=1).chain().solve(None, "P0", exact=True)["P0"] == Fraction(5, 7)
    with pytest.raises(LimitError, match="irrational"):
        machines("deterministic(1)").chain().solve(None, "P0", exact=True)["P0"]


def test_many_machines_agree_with_takacs():
    N = 60
    with mpmath.workdps(60):
        odds = [mpmath.expm1(mpmath.mpf(i) / 50) for i in range(1, N)]
        true = 1 / (1 + mpmath.mpf(N) / 50 * sum(mpmath.binomial(N - 1, k) * mpmath.fprod(odds[:k]) for k in range(N)))
        assert close(machines("deterministic(1)", N, "1/50").chain().solve(None, "P0", digits=30)["P0"], true, 1e-29)


def test_two_general_clocks_at_once_are_refused():
    model = derive.Model(
        state={"n": "0..2"},
        laws={"A": "deterministic(1)", "B": "uniform(0, 1)"},
        transitions={
            "up": {"when": "n < 2", "to": {"n": "n + 1"}, "after": "A"},
            "down": {"when": "n > 0", "to": {"n": "n - 1"}, "after": "B"},
        },
    )
    with pytest.raises(LimitError, match="in the state n=1, the general clocks A and B run at once"):
        model.chain().solve(None, "mean(n)")


@pytest.mark.parametrize("law", ["deterministic(1)", "erlang(2, 1)"])
def test_probabilities_must_add_up(law):
    model = derive.Model(
        parameters={"p": "1/4", "q": "3/4"},
        state={"n": "0..1"},
        laws={"B": law},
        transitions={
            "flip": {"to": {"n": "1 - n"}, "after": "B", "probability": "p if n == 1 else 1"},
            "stay": {"when": "n == 1", "to": {"n": "n"}, "after": "B", "probability": "q"},
        },
    )
    assert model.chain().solve(None, "mean(n)", exact=True)["mean(n)"] == Fraction(4, 5)
    with pytest.raises(
        InputError, match="in the state n=1, the probabilities of the transitions after B add up to 5/4"
    ):
        model.chain().solve({"p": "1/2"}, "mean(n)")


@pytest.mark.parametrize("time", [100, 8760, 8860, 8760 * 10**6 + 100])
def test_periodic_tests_are_certified_at_a_time(time):
    found = hidden_failure().chain().solve(None, "U", time=time, digits=25)
    with mpmath.workdps(40):
        assert close(found["U"], -mpmath.expm1(-mpmath.mpf(time % 8760) / 10**5), 1e-24)
    assert not found.notes


def test_there_is_no_derivative_by_the_period_at_a_test():
    found = hidden_failure().chain().solve(None, ["diff(U, tau)", "diff(U, lambda)"], time=8760)
    assert found["diff(U, lambda)"] == 0 and "may jump" in str(found.problems["diff(U, tau)"])


def test_other_values_at_a_time_are_marked():
    """Up to the time 1 no repair has ended."""
    found = machines("deterministic(1)", N=2).chain().solve(None, "P0", time="1/2")
    assert close(found["P0"], mpmath.exp(-0.2), 1e-4) and len(found.text("P0")) <= 10
    assert found.to_json()["certified"] is False and "not certified" in repr(found) and "not certified" in str(found)
    claim = machines("deterministic(1)", N=2).check("at(P0, 1/2) > 0.5", set={"N": 2, "lambda": "1/5"})
    assert claim.verdict == "undecided"


@pytest.mark.parametrize("time", ["0.9", "2.5"])
def test_the_digits_of_an_inversion_are_right_near_kinks(time):
    """One machine is up at t if its k-th repair has ended and the next failure has not come."""
    text, t = machines("deterministic(1)", 1, 2).chain().solve(None, "P0", time=time).text("P0"), mpmath.mpf(time)
    true = sum(mpmath.exp(-2 * (t - k)) * (2 * (t - k)) ** k / mpmath.factorial(k) for k in range(int(t) + 1))
    assert len(text) >= 4 and abs(mpmath.mpf(text) - true) <= 10.0 ** (2 - len(text))


def alternating(up):
    return derive.Model(
        state={"n": "0..1"},
        laws={"U": up, "R": "deterministic(1/2)"},
        transitions={
            "stop": {"when": "n == 0", "to": {"n": 1}, "after": "U"},
            "start": {"when": "n == 1", "to": {"n": 0}, "after": "R"},
        },
    )


@pytest.mark.slow
def test_an_inversion_does_not_pass_off_the_average_of_a_swing():
    """Down from 3001 to 3001.5, give or take 0.03; the average is 1/3."""
    with pytest.raises(LimitError, match="no digit"):
        alternating("uniform(0.999, 1.001)").chain().solve(None, "mean(n)", time="3001.25").text("mean(n)")


def test_an_inversion_has_its_digits_once_the_swing_has_died():
    assert "0.3333333" in alternating("exponential(1)").chain().solve(None, "mean(n)", time=3000).text("mean(n)")


@pytest.mark.parametrize("end", ["2", "inf"])
@pytest.mark.parametrize("law", ["deterministic(1/4)", "erlang(2, 8)"])
def test_no_derivative_takes_the_probabilities_away_from_one(law, end):
    model = derive.Model(
        parameters={"lambda": 1, "p": "1/2", "q": "1/2"},
        state={"n": f"0..{end}"},
        laws={"B": law},
        transitions={
            "arrive": {"when": "true" if end == "inf" else "n < 2", "to": {"n": "n + 1"}, "rate": "lambda"},
            "leave": {"when": "n > 0", "to": {"n": "n - 1"}, "after": "B", "probability": "p"},
            "again": {"when": "n > 0", "to": {"n": "n"}, "after": "B", "probability": "q"},
        },
    )
    assert model.chain().solve(None, "diff(mean(n), lambda)")["diff(mean(n), lambda)"] > 0
    with pytest.raises(InputError, match="no derivative by p"):
        model.chain().solve(None, "diff(mean(n), p)")


def test_clocks_that_pause_each_other_are_refused():
    model = derive.Model(
        state={"x": "0..1"},
        laws={name: {"law": "deterministic(1)", "paused": "true"} for name in "AB"},
        transitions={
            "switch": {"to": {"x": "1 - x"}, "rate": 1},
            "a": {"when": "x == 0", "to": {"x": 0}, "after": "A"},
            "b": {"when": "x == 1", "to": {"x": 1}, "after": "B"},
        },
    )
    with pytest.raises(LimitError, match="two general clocks have an elapsed time at once"):
        model.chain().solve(None, "mean(x)")


def test_inversion_agrees_with_stages():
    measures = ["L", "reach(n == 3)", "total(n)", "flow(serve)"]
    found = queue("gamma(2.000000000001, 3)", 3, leaving=1).chain().solve(None, measures, time=2)
    true = queue("erlang(2, 3)", 3, leaving=1).chain().solve(None, measures, time=2)
    assert all(close(found[name], true[name], 1e-7) for name in measures)


@pytest.mark.parametrize(
    "model, claim",
    [
        (cold_standby("general"), "A == 1/(lst(B, lambda) + lambda*moment(B, 1))"),
        (cold_standby("general"), "MTTF == 1/lambda + 1/(lambda*(1 - lst(B, lambda)))"),
        (hidden_failure(), "U == 1 - (1 - exp(-lambda*tau))/(lambda*tau)"),
    ],
)
def test_known_formulas(model, claim):
    measure, known = claim.split(" == ")
    formula = model.chain().formula(measure).to_json()["formula"]
    assert str(model.chain().formula(f"{formula} - ({known})").expr) == "0"


def test_takacs_formula_is_shown_in_the_odds():
    shown = str(machines("general", 4).chain().formula("P0"))
    assert shown.startswith("P0 = 1/(1 + 4*lambda*moment(B, 1)*(1 + 3*h_1 + 3*h_1*h_2 + h_1*h_2*h_3))")
    assert "h_3 = (1 - lst(B, 3*lambda))/lst(B, 3*lambda)" in shown


@pytest.mark.parametrize("leaving", [0, 1])
def test_repeated_and_quadratic_eigenvalues(leaving):
    formula = queue("general", 3, leaving=leaving).chain().formula("full").to_json()["formula"]
    assert digits(queue("erlang(3, 3)", 3, leaving=leaving), formula) == digits(
        erlang_queue_by_hand(3, leaving), "prob(n == 3)"
    )


def test_coinciding_rates_are_outside_the_domain():
    model = derive.Model(
        parameters={"a": 1, "b": 1},
        state={"n": "0..2"},
        laws={"B": {"law": "general", "default": "uniform(0, 2)"}},
        transitions={
            "wear": {"when": "n < 2", "to": {"n": "n + 1"}, "rate": "a if n == 0 else b"},
            "renew": {"to": {"n": 0}, "after": "B"},
        },
    )
    assert model.chain().formula("prob(n == 1)").to_json()["domain"] in ("a != b", "b != a")
    limit = model.chain().limit("prob(n == 1)", "b", "a").to_json()["formula"]
    assert digits(model, limit) == digits(model, "prob(n == 1)")


def test_series_are_in_the_moments():
    series = str(hidden_failure("general").chain().series("U", "lambda", terms=1))
    assert series.startswith("U = moment(T, 2)*lambda/(2*moment(T, 1))")


@pytest.mark.parametrize("measure", ["A", "1 - reach(n == 2)", "total(n)"])
def test_transforms_agree_with_stages(measure):
    general, staged = (
        cold_standby(law).chain().laplace(measure).to_json()["formula"] for law in ("general", "erlang(2, 3)")
    )
    model = cold_standby("erlang(2, 3)")
    assert digits(model, general, parameters={"s": "2/7"}) == digits(model, staged, parameters={"s": "2/7"})


def test_a_transform_is_certified_as_a_measure():
    """It is (1 - (1 - exp(-(s + lambda) tau))/(1 - exp(-s tau)) s/(s + lambda))/s, here with all three 1."""
    found = hidden_failure().chain().solve({"lambda": 1, "tau": 1}, "laplace(U, 1)", digits=20)
    with mpmath.workdps(30):
        assert close(found["laplace(U, 1)"], 1 - (1 + mpmath.exp(-1)) / 2)


def test_a_transform_is_weighed_over_the_starts():
    """From 0, failure takes one more exponential time than from 1, whose transform is first-step analysis."""
    model = derive.Model(
        state={"n": "0..2"},
        laws={"B": "deterministic(1)"},
        initial=[{"n": 0, "probability": "1/4"}, {"n": 1, "probability": "3/4"}],
        transitions={
            "fail": {"when": "n < 2", "to": {"n": "n + 1"}, "rate": 1},
            "mend": {"when": "n > 0", "to": {"n": "n - 1"}, "after": "B"},
        },
    )
    survived = mpmath.exp(-3)  # at s = 2
    from_one = (1 - survived) / 3 / (1 - survived / 3)
    found = model.chain().laplace("1 - reach(n == 2)").expr
    assert close(float(found.subs(dict.fromkeys(found.free_symbols, 2))), (1 - from_one * (1 / 12 + 3 / 4)) / 2, 1e-12)
