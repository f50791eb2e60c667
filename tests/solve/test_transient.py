"""Values at a time, against solutions in closed form."""

from fractions import Fraction

import mpmath
import pytest
from chains import close, from_edges

import derive
from derive import limits
from derive.solve import doubles, native, stepping
from derive.solve.certified import Certified

UNIT = from_edges([(0, 1, "a"), (1, 0, "b")], {"a": 1, "b": 1}).chain()


def down(a, b, t):
    return -a / (a + b) * mpmath.expm1(-(a + b) * t)


@pytest.mark.parametrize(
    ("a", "b", "t"), [("0.1", "1", "2"), ("1e-9", "1e3", "1e9"), ("1e-6", "1", "1e-30"), ("5", "7", "300")]
)
def test_a_repairable_unit(a, b, t):
    with mpmath.workdps(150):
        x, y, time = map(mpmath.mpf, (a, b, t))
        expected = {
            "mean(s)": down(x, y, time),
            "flow(t1)": y * down(x, y, time),
            "total(s)": (x * time - down(x, y, time)) / (x + y),
            "reach(s == 1)": -mpmath.expm1(-x * time),
            "1 - reach(s == 1)": mpmath.exp(-x * time),
            "total(1, s == 1)": -mpmath.expm1(-x * time) / x,
            "time_to(s == 1)": 1 / x,
            "diff(mean(s), b)": mpmath.diff(lambda v: down(x, v, time), y),
        }
    values = UNIT._values({"a": a, "b": b})
    solution = UNIT.solve(values, list(expected), digits=50, time=t)
    quick = doubles.solve(UNIT._chain, values, UNIT._chain.scope.select(list(expected)), [Fraction(t)])[0]
    for name, value in expected.items():
        assert close(solution[name], value, 1e-50), name
        assert close(quick[name], float(value), 1e-12), name


def test_a_stiff_system_over_a_long_horizon():
    """Two units with one repairer; the reliability has the two roots of a quadratic as its exponents."""
    chain = from_edges([(0, 1, "2*a"), (1, 0, "b"), (1, 2, "a")], {"a": "1e-6", "b": "1e6"}).chain()
    with mpmath.workdps(200):
        a, b, t = mpmath.mpf("1e-6"), mpmath.mpf("1e6"), 10**9
        root = mpmath.sqrt((3 * a + b) ** 2 - 8 * a**2)
        slow, fast = (root - 3 * a - b) / 2, (-root - 3 * a - b) / 2
        expected = 1 - (slow * mpmath.exp(fast * t) - fast * mpmath.exp(slow * t)) / (slow - fast)
    assert close(chain.solve(digits=60, time="1e9")["reach(s == 2)"], expected, 1e-60)
    assert close(chain.solve(time="1e9", method="double")["reach(s == 2)"], expected, 1e-12)


def independent_units(count):
    return derive.load("machine-repair").chain(M=count, R=count)


def test_tiny_probabilities_on_a_grid():
    solutions = independent_units(40).solve(measures=["prob(n == M)"], digits=20, time="0..0.02:3")
    with mpmath.workdps(60):
        for k, solution in enumerate(solutions):
            assert close(solution["prob(n == M)"], down(mpmath.mpf("0.1"), 1, mpmath.mpf(k) / 100) ** 40, 1e-20)


def test_a_large_chain_in_double_doubles(monkeypatch):
    calls, real = [], stepping.Stepper.at
    monkeypatch.setattr(stepping.Stepper, "at", lambda *args: calls.append(1) or real(*args))
    solutions = independent_units(600).solve(measures=["L", "total(n)", "P0"], digits=16, time=[3, 6])
    assert calls or not native.available()
    with mpmath.workdps(40):
        a = mpmath.mpf("0.1")
        for t, solution in zip((3, 6), solutions):
            assert close(solution["L"], 600 * down(a, 1, t), 1e-16)
            assert close(solution["total(n)"], 600 * (a * t - down(a, 1, t)) / (a + 1), 1e-16)
            assert close(solution["P0"], (1 - down(a, 1, t)) ** 600, 1e-16)


def test_a_time_inside_a_measure_may_be_a_parameter():
    with mpmath.workdps(40):
        expected = mpmath.diff(lambda v: down(1, v, 2 * v), 3)
    assert close(UNIT.solve({"b": 3}, digits=25)["diff(at(mean(s), 2*b), b)"], expected, 1e-25)


def test_runge_kutta_is_of_fourth_order_and_reports_its_error():
    coarse, fine = (UNIT.solve(measures=["mean(s)"], time=1, method="rk4", step=h) for h in ("0.05", "0.025"))
    assert coarse.errors["mean(s)"] == pytest.approx(abs(float(coarse["mean(s)"] - down(1, 1, 1))), rel=1e-6)
    assert coarse.errors["mean(s)"] / fine.errors["mean(s)"] == pytest.approx(16, rel=0.1)


def test_no_exact_value_and_no_negative_time():
    with pytest.raises(derive.LimitError, match="digits"):
        UNIT.solve(exact=True, time=1)["mean(s)"]
    with pytest.raises(derive.InputError, match="negative"):
        UNIT.solve(time=-1)


@pytest.mark.slow
def test_a_large_chain_long_after_it_has_settled():
    solution = independent_units(900).solve(measures=["L", "total(n)", "reach(n == 80)"], time="1e9")
    assert close(solution["L"], Fraction(900, 11), 1e-15)
    assert close(solution["total(n)"], Fraction(900, 11) * (10**9 - Fraction(10, 11)), 1e-15)
    assert close(solution["reach(n == 80)"], 1, 1e-15)


def test_a_derivative_at_a_time_beyond_the_range_of_doubles():
    solution = UNIT.solve({"b": 7}, ["diff(mean(s), a)"], time="1e400")
    assert solution.text("diff(mean(s), a)") == "0.109375000000000"  # b/(a + b)^2


def test_doubles_do_not_show_a_finite_value_as_infinite():
    assert UNIT.solve(measures=["total(s)"], time="1e400", method="double").text("total(s)") == "5.00000000000e399"


def test_a_time_that_is_a_bound_index():
    with mpmath.workdps(40):
        expected = sum(k * down(1, 1, mpmath.mpf(k)) for k in (1, 2, 3))
    assert close(UNIT.solve(digits=30)["sum(at(mean(k*s), k), k, 1, 3)"], expected, 1e-30)


def test_a_limit_that_is_hard_to_find_does_not_stop_a_value_at_a_time(monkeypatch):
    tried = []

    def refuse(*_):
        tried.append(True)
        raise limits.exceeded("operations", "the elimination")

    monkeypatch.setattr(Certified, "weights", refuse)
    assert close(independent_units(300).solve(measures=["L"], time=10**7)["L"], Fraction(300, 11), 1e-15)
    assert tried
