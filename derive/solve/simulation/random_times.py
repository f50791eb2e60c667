"""Samples of a random time, and its measures from them.

A passage is timed on whole paths. A stay or a wait is timed on one long path, less its first fifth, for each job that
comes. The path goes on until the last of them is done, so that long times are not left out.
"""

import math
import sys
from bisect import bisect
from collections.abc import Sequence
from heapq import heappop, heappush
from statistics import fmean

from derive.errors import LimitError, Unavailable
from derive.language.tree import Expr
from derive.model import random_times
from derive.solve.simulation.paths import Path, Tally
from derive.solve.simulation.rules import Rules

_OVERRUN = 8  # times the events of a run, after which a time that is not over is given up


def _unfinished(time: Expr) -> LimitError:
    cause = f"a simulated {random_times.named(time)} did not end, and perhaps never would"
    return LimitError(cause, "ask for more events")


def passages(rules: Rules, ties: set[tuple[int, int]], time: Expr, count: int, events: int) -> list[float]:
    """So many, each within so many events. One is infinite if its path comes to rest elsewhere."""
    goal, found = rules.function(time.args[0]), []
    for _ in range(count):
        path = Path(rules, ties)
        if not path.run(Tally(), events, stop=goal):
            raise _unfinished(time)
        found.append(path.now if goal(path.options.state) else math.inf)
    return sorted(found)


def waits(rules: Rules, ties: set[tuple[int, int]], time: Expr, events: int) -> list[float]:
    """Those of one run. A job is done when the falls of x so far reach its `due`."""
    line, counted = map(rules.function, (random_times.line_of(time), random_times.counted_in(rules.definition, time)))
    path, tally, found = Path(rules, ties), Tally(), list[float]()
    path.run(tally, events // 5)
    jobs: list[tuple[int, float]] = []  # a heap of (due, the moment of arrival)
    state, fallen = path.options.state, 0
    x = random_times.jobs_held(line(state), time)
    while path.events < events or jobs:
        if path.events > _OVERRUN * events:
            raise _unfinished(time)
        if path.run(tally, 1):
            found += [math.inf] * len(jobs)
            break
        new = path.options.state
        y = random_times.jobs_held(line(new), time)
        fallen += max(x - y, 0)
        if path.events <= events and (y > x if time.op == "stay" else path.fired == time.name):
            for behind in range(random_times.batch_size(y - x, counted(new) - counted(state))):
                heappush(jobs, (fallen + y - behind, path.now))
        while jobs and jobs[0][0] <= fallen:
            found.append(path.now - heappop(jobs)[1])
        state, x = new, y
    if not found:
        raise LimitError(f"a run saw no {random_times.named(time)} begin", "ask for more events")
    return sorted(found)


def statistic(op: str, times: Sequence[float], point: float, order: int) -> float:
    """A measure of the times, which are in order."""
    if op == "moment":
        return fmean(t**order for t in times)
    if op == "cdf":
        return bisect(times, min(point, sys.float_info.max)) / len(times)
    if op == "lst":
        return math.fsum((-t) ** order * math.exp(-point * t if t else 0) for t in times if t < math.inf) / len(times)
    if op == "density":
        raise Unavailable("the simulation gives no density", "take the difference of two values of the cdf")
    return times[max(math.ceil(point * len(times)) - 1, 0)]
