"""Machines with a fixed repair time, against the embedded chain at the ends of repairs, built with `mpmath.expm`."""

import mpmath

import derive
from benchmarks.contestants import fraction
from benchmarks.harness import duration, note, report, timed

_DIGITS = 30


def ours(machines):
    model = derive.Model(
        state={"n": f"0..{machines}"},
        laws={"B": "deterministic(1)"},
        transitions={
            "fail": {"when": f"n < {machines}", "to": {"n": "n + 1"}, "rate": f"1 - n/{machines}"},
            "mend": {"when": "n > 0", "to": {"n": "n - 1"}, "after": "B"},
        },
        measures={"P0": "prob(n == 0)"},
    )
    return lambda: model.chain().solve(digits=_DIGITS), lambda found: [fraction(found["P0"])]


def by_expm(machines):
    """With p the law of the number left broken by a repair, the repairer is idle for the share p_0/(p_0 + 1)."""

    def job():
        with mpmath.workdps(_DIGITS + 10):
            Q = mpmath.zeros(machines)  # row k has k + 1 broken
            for k in range(machines - 1):
                Q[k, k + 1] = 1 - mpmath.mpf(k + 1) / machines
                Q[k, k] = -Q[k, k + 1]
            ends, balance = mpmath.expm(Q), -mpmath.eye(machines)
            for left in range(machines):
                balance[:, left] += ends[max(left - 1, 0), :].T
            balance[machines - 1, :] = mpmath.ones(1, machines)
            p = mpmath.lu_solve(balance, mpmath.eye(machines)[:, machines - 1])
            return p[0] / (p[0] + 1)

    return job, lambda idle: [fraction(idle)]


def clocks():
    for machines in (30, 60):
        peer = timed("mpmath.expm", by_expm, machines)
        report(f"{machines} machines, fixed repair time, 30 digits", timed("derive", ours, machines), peer, 1e-29)
    note(f"the same, 200 machines: {duration(timed('derive', ours, 200).seconds)}")
