"""The ladder of precision: ties, and a precision that other code changes."""

import itertools
import pickle
import sys
import threading
from fractions import Fraction

import pytest
from chains import close, from_edges
from flint import arb, ctx

import derive
from derive.language.balls import Balls
from derive.language.evaluate import Evaluator
from derive.language.parser import parse
from derive.solve import precision
from derive.solve.number import Number

# P(s = 0) at the time t is 7/8 + exp(-8t)/8.
SWITCH = from_edges([(0, 1, 1), (1, 0, 7)])


@pytest.mark.parametrize("time", [10, 100, 300])
def test_digits_are_right_next_to_a_tie(time):
    solution = SWITCH.chain().solve(measures=["prob(s == 0)", "prob(s == 1)"], time=time, digits=2)
    assert solution.to_json()["measures"] == {"prob(s == 0)": "0.88", "prob(s == 1)": "0.12"}
    assert not solution.notes


def test_a_sweep_is_right_next_to_a_tie(run):
    """With one place, `blocking` is lambda/(lambda + mu) (1 - exp(-(lambda + mu) t))."""
    sweep = "sweep", "mmck", "P0", "blocking", "--set", "c=1,K=1,mu=7", "--over", "lambda=1,2", "--digits", 2
    assert ["1", "0.88", "0.12"] in [line.split() for line in run(*sweep, "--time", 100).out.splitlines()]
    assert "is a tie" in run(*sweep, "--time", 10**4).out


def test_a_tie_beyond_the_ladder_says_so():
    solution = SWITCH.chain().solve(measures=["prob(s == 0)", "-prob(s == 1)", "total(s)"], time=10**4, digits=2)
    first, second = pickle.loads(pickle.dumps(solution)).to_json()["notes"]
    assert first.startswith("prob(s == 0) is a tie") and "between 0.87 and 0.88" in first
    assert second.startswith("-prob(s == 1) is a tie") and "between -0.12 and -0.13" in second
    assert solution.text("prob(s == 0)") == "0.88"


def test_a_tie_in_a_distribution_says_so():
    chain = from_edges([(0, 1, "sqrt(2)"), (1, 0, "7*sqrt(2)")]).chain()
    (note,) = chain.solve(measures=["2*mean(s)"], digits=2, distribution=True).notes
    assert "of the distribution is a tie" in note


def test_a_tie_that_costs_too_much_to_break_is_no_error():
    def work(bits):
        if bits == precision.EXACT or bits > 1000:
            raise derive.LimitError("too much")
        return arb(2).sqrt() ** 2 / 16

    number = precision.certified(work, 2)
    assert (str(number), number.is_tie) == ("0.13", True)


def test_decisions_climb_until_they_are_sure():
    def holds(text):
        return precision.decide(lambda bits: Evaluator({}, Balls() if bits else None)(parse(text)), 30)

    assert (holds("1/3 + 1/6 == 1/2"), holds("exp(1e-200) > 1")) == (1, 1)
    with pytest.raises(precision.Uncertain):
        holds("sqrt(2)^2 > 2")


def test_bounds_of_a_value_too_small_to_write_out():
    low, high = Number(arb(-(10**20)).exp(), 5).bounds()
    assert low == 0 < high < Fraction(1, 10**1000)


def geometric_blocking(rho, size):
    return (1 - rho) * rho**size / (1 - rho ** (size + 1))


def blocking(size):
    solution = derive.load("mmck").chain(c=1, K=size).solve({"lambda": "0.7", "mu": "0.9"}, ["blocking"], digits=30)
    return solution["blocking"], Fraction(solution.text("blocking"))


def test_a_dip_in_the_precision_in_the_middle_of_an_elimination():
    """Other code lowers the precision and puts it back, so that nothing shows before or after."""
    calls, before = itertools.count(), []

    def meddle(frame, event, _):
        if event == "call" and frame.f_code.co_name == "midpoints" and (count := next(calls)) in (20, 22):
            before.append(ctx.prec)
            ctx.prec = 53 if count == 20 else before[0]

    sys.setprofile(meddle)
    try:
        found = blocking(250)
    finally:
        sys.setprofile(None)
    assert before[1] == 53
    assert all(close(x, geometric_blocking(Fraction(7, 9), 250), 1e-29) for x in found)


def test_another_thread_that_keeps_changing_the_precision():
    finished, interval, found = threading.Event(), sys.getswitchinterval(), []

    def meddle():
        while not finished.is_set():
            with ctx.workprec(53):
                finished.wait(0.001)
            finished.wait(0.003)

    thread = threading.Thread(target=meddle)
    sys.setswitchinterval(1e-5)
    thread.start()
    try:
        for _ in range(8):
            try:
                found += blocking(250)
            except derive.LimitError:
                continue
    finally:
        finished.set()
        thread.join()
        sys.setswitchinterval(interval)
        ctx.prec = 53
    assert all(close(x, geometric_blocking(Fraction(7, 9), 250), 1e-29) for x in found)
