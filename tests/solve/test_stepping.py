"""Large chains at a time, against independent units, whose laws are known."""

import os
import signal
import threading
from fractions import Fraction

import mpmath
import pytest
from chains import close

import derive
from derive.solve import native, powers, threads

pytestmark = pytest.mark.skipif(not native.available(), reason="it needs a C compiler")


def units(count, room, **more):
    """Groups of units that fail at the rate a, and in group k are each mended at the rate k + 1."""
    moves = {}
    for k in range(count):
        moves[f"fail{k}"] = {"when": f"x{k} < {room}", "to": {f"x{k}": f"x{k} + 1"}, "rate": f"a*({room} - x{k})"}
        moves[f"mend{k}"] = {"when": f"x{k} > 0", "to": {f"x{k}": f"x{k} - 1"}, "rate": f"{k + 1}*x{k}"}
    state = {f"x{k}": (0, room) for k in range(count)}
    return derive.Model(state=state, parameters={"a": "1/100"}, transitions=moves | more).chain()


def down(k, t):
    a = mpmath.mpf(1) / 100
    return -a / (a + k + 1) * mpmath.expm1(-(a + k + 1) * t)


@pytest.fixture(autouse=True)
def only_in_c(monkeypatch):
    monkeypatch.setattr("derive.solve.transient.Evolution._in_balls", None)
    with mpmath.workdps(60):
        yield


@pytest.mark.parametrize("t", [20, 10**6, 10**40])
def test_a_tiny_probability_and_an_integral_however_long_the_time(t):
    found = units(2, 22).solve(measures=["prob(x0 == 22 and x1 == 22)", "total(x0)"], time=t, digits=18)
    assert close(found["prob(x0 == 22 and x1 == 22)"], (down(0, t) * down(1, t)) ** 22, 1e-18)
    assert close(found["total(x0)"], 22 * (mpmath.mpf(t) - 100 * down(0, t)) / 101, 1e-18)


def test_a_slow_decay_is_followed_without_taking_its_steps():
    """The end comes at a fixed rate, whatever the units do."""
    chain = derive.Model(
        state={"x": (0, 600), "over": (0, 1)},
        transitions={
            "fail": {"when": "x < 600", "to": {"x": "x + 1"}, "rate": "(600 - x)/100"},
            "mend": {"when": "x > 0", "to": {"x": "x - 1"}, "rate": "x"},
            "end": {"when": "over == 0", "to": {"over": 1}, "rate": "1/10^6"},
        },
    ).chain()
    measures = ["reach(over == 1)", "1 - reach(over == 1)", "total(1, over == 1)"]
    with derive.with_limits(operations=10**7):
        for t, found in zip((1, 30), chain.solve(measures=measures, time=[10**6, 30 * 10**6])):
            expected = [-mpmath.expm1(-t), mpmath.exp(-t), -mpmath.expm1(-t) * 10**6]
            assert all(close(found[name], value, 1e-15) for name, value in zip(measures, expected))


def test_an_irrational_time():
    found = units(2, 22).solve(measures=["at(mean(x1), sqrt(300))"])["at(mean(x1), sqrt(300))"]
    assert close(found, 22 * down(1, mpmath.sqrt(300)), 1e-15)


def test_a_lower_time_bound(tmp_path):
    """Between the times 20 and 21, the unit y is down at some moment unless it is up at first and stays so."""
    (tmp_path / "m.prism").write_text(
        "ctmc module A x: [0..300]; [] x<300 -> (300-x)/100: (x'=x+1); [] x>0 -> x: (x'=x-1); endmodule "
        "module B y: [0..1]; [] y=0 -> 1/100: (y'=1); [] y=1 -> 1: (y'=0); endmodule"
    )
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("derive.solve.transient._BRIEF", 0)
        found = derive.load(tmp_path / "m.prism").chain().solve(measures=["P=? [ F[20,21] y=1 ]"])
    assert close(found["P=? [ F[20,21] y=1 ]"], 1 - (1 - down(0, 20)) * mpmath.exp(mpmath.mpf(-1) / 100), 1e-15)


def test_two_cores_give_the_same_bits_as_one(monkeypatch):
    rows, sums = [], powers.Powers.sums
    monkeypatch.setattr(powers.Powers, "sums", lambda *args: rows.append(sums(*args)) or rows[-1])
    monkeypatch.setattr(threads, "_BRIEF", 0)
    chain = units(4, 8)
    for has_second in (False, True):
        monkeypatch.setattr(threads, "has_second_core", lambda answer=has_second: answer)
        assert close(chain.solve({"a": 1}, ["mean(x0)"], time=2)["mean(x0)"], -4 * mpmath.expm1(-4), 1e-15)
    assert len(rows) == 2 and rows[0][0].tobytes() == rows[1][0].tobytes()
    found = chain.solve({"a": 1}, ["mean(x0)"], time=2, method="double")["mean(x0)"]
    assert close(found, -4 * mpmath.expm1(-4), 1e-11)


def test_more_digits_and_a_derivative_on_a_grid(monkeypatch):
    monkeypatch.undo()
    monkeypatch.setattr("derive.solve.transient.Evolution._powers", None)
    chain = units(2, 14)
    for t, found in zip((15, 30), chain.solve(measures=["total(x0)", "mean(x1)"], time=[15, 30], digits=45)):
        assert close(found["total(x0)"], 14 * (t - 100 * down(0, t)) / 101, 1e-45)
        assert close(found["mean(x1)"], 14 * down(1, t), 1e-45)
    with mpmath.workdps(130):
        assert close(chain.solve(measures=["mean(x1)"], time=15, digits=110)["mean(x1)"], 14 * down(1, 15), 1e-110)
    slope = mpmath.diff(lambda a: -14 * a / (a + 1) * mpmath.expm1(-(a + 1) * 9), mpmath.mpf(1) / 100)
    assert close(chain.solve(measures=["diff(mean(x0), a)"], time=9)["diff(mean(x0), a)"], slope, 1e-15)


def test_a_chain_that_keeps_moving_stops_at_the_limit(monkeypatch):
    monkeypatch.undo()
    with derive.with_limits(operations=10**5), pytest.raises(derive.LimitError, match="operations"):
        units(2, 22, slow={"when": "x0 == 0", "to": {"x1": 0}, "rate": 10**6}).solve(measures=["mean(x0)"], time=100)


@pytest.fixture
def ctrl_c_is_heard():
    """A shell starts a job in the background with Ctrl-C ignored."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


@pytest.mark.skipif(os.name != "posix", reason="it sends a signal")
@pytest.mark.usefixtures("ctrl_c_is_heard")
def test_ctrl_c_ends_a_long_stretch(monkeypatch):
    call, ends = native.call, []

    def watched(what, function, *args):
        if function == "uniformise":
            signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
        call(what, function, *args)
        ends.append(function)

    monkeypatch.setattr(native, "call", watched)
    monkeypatch.setattr("derive.solve.transient.Evolution._first_stretch", lambda _: Fraction(10**4))
    with pytest.raises(KeyboardInterrupt):
        units(4, 8).solve({"a": 1}, ["mean(x0)"], time=5000)
    assert "lay_out" in ends and "uniformise" not in ends


@pytest.mark.parametrize("allowed", [0, 1])
def test_it_does_without_the_threads_that_cannot_be_started(monkeypatch, allowed):
    start, left = threading.Thread.start, [None] * allowed

    def scarce(thread):
        if not left:
            raise RuntimeError("can't start new thread")
        left.pop()
        start(thread)

    monkeypatch.setattr(threading.Thread, "start", scarce)
    monkeypatch.setattr(threads, "_BRIEF", 0)
    monkeypatch.setattr(threads, "has_second_core", lambda: True)
    monkeypatch.setattr(powers, "_SHARED_STATES", 0)
    assert close(units(2, 22).solve(measures=["mean(x1)"], time=20)["mean(x1)"], 22 * down(1, 20), 1e-15)
