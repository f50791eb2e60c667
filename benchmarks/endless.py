"""Endless chains, against the QBD solver of BuTools as `line-solver` ports it, and against our own cut-off chains.

Only that port is loaded, from its files: other parts of the package look for local servers. It is handed its matrices
ready made, while derive starts from a freshly loaded model.

The model is a queue in a random environment of m states. The environment moves up, down and three steps on, round a
ring, so all its states are equally likely, and the load is lambda/mu.
"""

import importlib.metadata
import importlib.util
import sys
from fractions import Fraction

import numpy as np

import derive
from benchmarks.contestants import fraction
from benchmarks.harness import note, report, timed

_PORT = "line_solver/lib/thirdparty/butools"
_STEPS = {1: 1, -1: 2, 3: 3}  # of the environment, with their rates


def _model(phases, end="inf"):
    moves = {f"step_{rate}": {"to": {"e": f"mod(e + {k}, {phases})"}, "rate": rate} for k, rate in _STEPS.items()}
    moves["arrival"] = {"when": f"n < {end}", "to": {"n": "n + 1"}, "rate": f"lambda*2*(e + 1)/{phases + 1}"}
    moves["service"] = {"when": "n > 0", "to": {"n": "n - 1"}, "rate": f"mu*2*({phases} - e)/{phases + 1}"}
    if end == "inf":
        del moves["arrival"]["when"]
    state = {"n": f"0..{end}", "e": f"0..{phases - 1}"}
    return derive.Model(parameters={"lambda": 1, "mu": 1}, state=state, transitions=moves, measures={"L": "mean(n)"})


def ours(phases, load, end="inf", digits=15):
    model = _model(phases, end)
    return lambda: model.chain().solve({"lambda": load}, "L", digits=digits), lambda found: [fraction(found["L"])]


def _qbd_module():
    if "butools.mam.qbd" not in sys.modules:
        folder = importlib.metadata.distribution("line-solver").locate_file(_PORT)
        for name, file in (("butools", "__init__.py"), ("butools.mam.qbd", "mam/qbd.py")):
            spec = importlib.util.spec_from_file_location(name, folder / file)
            sys.modules[name] = importlib.util.module_from_spec(spec)
            spec.loader.exec_module(sys.modules[name])
    assert "line_solver" not in sys.modules
    return sys.modules["butools.mam.qbd"]


def butools(phases, load):
    qbd, unit = _qbd_module(), np.eye(phases)
    shares = 2 * np.arange(1, phases + 1) / (phases + 1)
    up, down = np.diag(float(load) * shares), np.diag(shares[::-1])
    ring = sum(rate * (np.roll(unit, k, axis=1) - unit) for k, rate in _STEPS.items())
    matrices = [np.asmatrix(x) for x in (down, ring - up - down, up, ring - up)]

    def job():
        first, R = qbd.QBDSolve(*matrices)
        sums = np.linalg.inv(unit - R)
        return float((first * R * sums * sums).sum())

    return job, lambda mean: [Fraction(mean)]


def endless():
    load = Fraction(9, 10)
    for phases in (20, 100):
        own, peer = timed("derive", ours, phases, load), timed("BuTools, in doubles", butools, phases, load)
        report(f"endless queue, {phases} phases, load 0.9, 15 digits", own, peer, 1e-9)
    load = Fraction(99, 100)
    cut = timed("derive, cut off at 5,000 levels", ours, 20, load, 5000)
    report("the same, 20 phases, load 0.99", timed("derive", ours, 20, load), cut, 1e-14)
    for power in (3, 6, 9, 12):
        load = 1 - Fraction(1, 10**power)
        true, own, peer = (
            read(job())[0] for job, read in (ours(20, load, digits=40), ours(20, load), butools(20, load))
        )
        errors = f"{float(abs(own / true - 1)):.0e} for derive, {float(abs(peer / true - 1)):.0e} for BuTools"
        note(f"load 1 - 1e-{power}, relative error of L, unrounded, against 40 digits: {errors}")
