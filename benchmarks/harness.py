"""Times a contestant in a process of its own, under a cap, and prints the comparison."""

import math
import multiprocessing
import os
import subprocess
import sys
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any

CAP = 100  # seconds for one run
_BUDGET = 3  # seconds of repeats


@dataclass
class Timing:
    name: str
    seconds: float
    answer: Any = None
    finished: bool = True


def _child(pipe, prepare, args):
    least, answer, spent = math.inf, None, 0.0
    while spent < _BUDGET:
        began = time.perf_counter()
        job, read = prepare(*args)
        pipe.send(None)
        start = time.perf_counter()
        result = job()
        least = min(least, time.perf_counter() - start)
        pipe.send(None)
        answer = read(result) if answer is None else answer
        spent += time.perf_counter() - began
    pipe.send((least, answer))


def timed(name, prepare, *args, cap=CAP):
    """The best time of the runs that fit in three seconds, and at least one.

    `prepare(*args)` is called afresh for each run, off the clock. It gives the job to time, and a function
    that turns the job's result into an answer that can be compared.
    """
    ours, theirs = multiprocessing.Pipe()
    process = multiprocessing.get_context("spawn").Process(target=_child, args=(theirs, prepare, args))
    process.start()
    theirs.close()
    try:
        while (message := ours.recv()) is None:
            if not ours.poll(cap):
                return Timing(name, cap, finished=False)
            ours.recv()
        return Timing(name, *message)
    finally:
        process.kill()
        process.join()


# A child's peak memory starts from its parent's, so the command is started by a small process.
_LAUNCH = """
import os, subprocess, sys, time
start = time.perf_counter()
_, status, usage = os.wait4(subprocess.Popen(sys.argv[2:], stdout=open(sys.argv[1], "w")).pid, 0)
print(time.perf_counter() - start, usage.ru_maxrss / 1024)
sys.exit(status != 0)
"""


def whole_command(*arguments, repeats=1, output=os.devnull):
    """The least seconds, and the peak memory in MB, of a whole process. What it prints goes to the file `output`."""
    runs = (subprocess.check_output([sys.executable, "-c", _LAUNCH, output, *arguments]) for _ in range(repeats))
    return min(tuple(map(float, run.split())) for run in runs)


DERIVE = str(Path(sys.executable).with_name("derive"))


def best(timings):
    return min(timings, key=lambda timing: timing.seconds)


def duration(seconds):
    unit, scale = next(pair for pair in (("s", 1), ("ms", 1e-3), ("us", 1e-6), ("ns", 0)) if seconds >= pair[1])
    return f"{seconds / (scale or 1e-9):.3g} {unit}"


def report(job, ours, peer, tolerance=None, per=(1, 1)):
    """One row. The answers must agree to `tolerance`, relatively; `per` counts the points of each timing."""
    if tolerance is not None and peer.finished:
        for own, other in zip(ours.answer, peer.answer):
            if not abs(own - other) <= tolerance * abs(own):
                raise AssertionError(f"{job}: derive gives {own}, but {peer.name} gives {other}")
    own, other = ours.seconds / per[0], peer.seconds / per[1]
    ratio, over = other / own, "" if peer.finished else "over "
    shown = f"{over}{ratio:,.0f}" if ratio >= 20 else f"{over}{ratio:.2g}"
    print(f"| {job} | {duration(own)} | {peer.name} | {over}{duration(other)} | {shown} |", flush=True)


def note(text):
    print(f"| {text} | | | | |", flush=True)
