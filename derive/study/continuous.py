"""A search over intervals, one design of the grid at a time, and the way from doubles to a certified point."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from fractions import Fraction

import numpy as np

from codegen.runtime import Array
from derive.language.exact import plain
from derive.study import descent
from derive.study.exhaustive import Incumbents, Row, qualifies, sift
from derive.study.problem import Problem
from derive.study.programme import Programme
from derive.study.ranking import Candidate
from derive.study.space import Point
from derive.study.swarm import Swarm

DIGITS = 10  # of a continuous coordinate
RUNS_TOGETHER = 5


@dataclass(frozen=True)
class Strategy:
    """`swarm` is None for descents from `starts` starts. `backend` is that of the kernels."""

    starts: int = 8
    seed: int = 0
    swarm: Swarm | None = None
    backend: str = "c"


@dataclass
class LocalOptimum:
    """Where one descent or one run ended. `candidate` is a feasible decimal point there, if there is one."""

    row: Row
    place: tuple[float, ...] = ()
    violation: float = np.inf
    loss: float = np.inf
    candidate: Candidate | None = None
    active: list[str] = field(default_factory=list)


def survey(
    problem: Problem, each: str | None, strategy: Strategy | None, rows: Sequence[Row]
) -> tuple[Incumbents, list[LocalOptimum]]:
    """Sift the designs and, with a strategy, rate each by one short descent."""
    incumbents, ends = Incumbents(each), []
    for row in sift(problem, incumbents, rows):
        programme = Programme(problem, dict(zip(problem.space.names, row)), None)
        ends.append(LocalOptimum(row))
        for start in descent.starts(programme, 1, strategy.seed, 48) if strategy and not programme.empty else ():
            x = descent.descend(programme, start, 4)
            ends[-1] = LocalOptimum(row, tuple(x), *descent.merit(programme, x))
    return incumbents, ends


def attempt(
    problem: Problem, strategy: Strategy, tasks: Sequence[tuple[Row, int | tuple[float, ...]]]
) -> list[LocalOptimum]:
    """A task is a design, with the number of a start or of a group of runs, or with a place to start from."""
    ends = []
    for row, task in tasks:
        programme, starts = _prepared(problem, strategy, row)
        if not len(starts) and programme.complaint:
            raise programme.complaint
        if programme.empty:
            continue
        if strategy.swarm and isinstance(task, int):
            runs = range(strategy.swarm.runs)[task * RUNS_TOGETHER : (task + 1) * RUNS_TOGETHER]
            places = strategy.swarm.fly(programme, strategy.seed, runs)
            programme = Programme(problem, programme.design, None)  # a few differences are not worth another kernel
        else:
            chosen = (
                starts[task : task + 1] if isinstance(task, int) else np.clip([task], programme.low, programme.high)
            )
            places = [descent.polish(programme, descent.descend(programme, start, 12)) for start in chosen]
        if programme.jumps:
            places = [descent.compass_search(programme, x, DIGITS) for x in places]
        ends += [_settle(programme, row, x) for x in places]
    return ends


def _prepared(problem: Problem, strategy: Strategy, row: Row) -> tuple[Programme, Array]:
    """The last programme is kept, with its kernels."""
    cache = problem.definition.cache
    if cache.get(Programme, (None,))[0] != (problem, strategy, row):
        programme = Programme(problem, dict(zip(problem.space.names, row)), strategy.backend)
        size = min(96 * len(programme.names) + 4 * strategy.starts, 1500 + strategy.starts)
        starts = np.empty(0) if programme.empty else descent.starts(programme, strategy.starts, strategy.seed, size)
        cache[Programme] = (problem, strategy, row), programme, starts
    return cache[Programme][1], cache[Programme][2]


def _settle(programme: Programme, row: Row, x: Array) -> LocalOptimum:
    violation, loss = descent.merit(programme, x)
    if violation:
        return LocalOptimum(row, tuple(x), violation, loss)
    x = _snapped(programme, x, loss)
    inside = np.maximum(x, programme.floor)
    values, slopes = programme.slopes(inside)
    rows = descent.active(programme, inside, values, slopes)
    end = LocalOptimum(row, tuple(x), 0, loss, None, [programme.labels[k - 1] for k in rows if programme.labels[k - 1]])
    for point in _decimals(programme, x, values[rows], slopes[rows], programme.equations[rows - 1]):
        candidate = Candidate(point)
        admitted = programme.problem.space.contains(point) and not programme.problem.broken(point)
        if admitted and qualifies(programme.problem, candidate, Incumbents()):
            end.candidate = candidate
            break
    return end


def _snapped(programme: Programme, x: Array, loss: float) -> Array:
    """Each coordinate goes to the nearer end of its range, if that is feasible and no worse."""
    for k in range(len(x)):
        y = x.copy()
        y[k] = programme.low[k] if 2 * x[k] < programme.low[k] + programme.high[k] else programme.high[k]
        near = abs(y[k] - x[k]) <= 1e-9 * x[k] or programme.vanishing(x)[k]
        if y[k] != x[k]:
            violation, there = descent.merit(programme, y)
            if violation == 0 and there < loss + (1e-9 if near else -1e-13) * abs(loss):
                x, loss = y, there
    return x


def _decimals(programme: Programme, x: Array, margins: Array, slopes: Array, equations: Array) -> Iterator[Point]:
    """The nearest short decimals, then others ever farther inside the constraints that are active.

    Last come their neighbours, since the nearest may be a pole, or on the edge of stability.
    """

    def rounded(y: Array) -> Point:
        point = dict(programme.design)
        for name, value, (low, high), origin in zip(programme.names, y.tolist(), programme.ends, programme.origin):
            decimal = low if value <= float(low) else high if value >= float(high) else f"{value:.{DIGITS - 1}e}"
            point[name] = plain(origin + min(max(Fraction(decimal), low), high))
        return point

    yield rounded(x)
    units = np.where((x > programme.low) & (x < programme.high), x, 0), np.maximum(x, programme.floor)
    for unit in units if len(margins) and np.isfinite(margins).all() else ():
        reach = np.where(equations, 0, abs(slopes * unit).sum(axis=1))
        for step in (0, 3e-11, 1e-10, 3e-10, 1e-9, 1e-8, 1e-6):
            yield rounded(x + unit * np.linalg.lstsq(slopes * unit, step * reach - margins)[0])
    steps = np.diag(x) * 10.0 ** (1 - DIGITS)
    neighbours = np.vstack([x + steps, x - steps]).clip(programme.low, programme.high)
    losses = programme.values(neighbours)[0]
    yield from (rounded(neighbours[k]) for k in np.argsort(losses) if not np.isnan(losses[k]))
