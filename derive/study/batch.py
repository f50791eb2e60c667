"""Measures at many points of a study at once, each as an interval that is sure to hold its value.

Points whose state variables have the same ranges go to `derive.solve.batch` together. What it leaves open is NaN,
as is every measure where a range has no end, where a transition has no plain rate, or there is no C compiler.
"""

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from fractions import Fraction
from typing import Any

import numpy as np

from derive import limits
from derive.chain.truncation import endless_variables
from derive.language.evaluate import Value
from derive.language.tree import Exact, Expr
from derive.model.adapted import why_not_plain
from derive.solve import native
from derive.solve.batch import FAILURES, LARGEST_BOX, Batch, TooMany
from derive.solve.enclosures import REAL, Enclosing, Enclosure, numbers, watched
from derive.solve.rearrange import rearrange
from derive.study.problem import Problem

Row = tuple[Exact | float, ...]

_CELLS = 1 << 15  # points times states of one batch, so that its arrays stay in the cache
_MANY_ROWS = 300  # from which solving them one by one may take seconds


def explain_slowness(problem: Problem, rows: int) -> None:
    """Say if so many rows will be solved one by one for want of a compiler."""
    if rows >= _MANY_ROWS and not endless_variables(problem.definition) and why_not_plain(problem.definition) is None:
        native.explain_slowness()


def enclose(problem: Problem, names: Sequence[str], rows: Sequence[Row], exprs: Sequence[Expr]) -> list[Enclosure]:
    """For each expanded measure, a vector with an entry for each row of values for `names`."""
    mids, rads = np.full((2, len(exprs), len(rows)), np.nan, REAL)
    measured = any(expr.measured for expr in exprs)
    pending: list[tuple[list[int], Any]] = []
    if rows and not measured:
        pending = [(list(range(len(rows))), ())]
    elif rows and native.available() and why_not_plain(problem.definition) is None:
        with watched(), suppress(*FAILURES):
            pending = list(_groups(problem, names, rows))
    arranged = [rearrange(expr, problem.definition.parameters.keys()) for expr in exprs]
    while pending:
        limits.checkpoint()
        members, box = pending.pop()
        with watched(), suppress(*FAILURES):
            values = {**problem.base, **_columns(names, [rows[k] for k in members])}
            time = values.get(problem.space.time or "", problem.time)
            batch = Batch(problem.definition, values, time, len(members), box, problem.chain)
            try:
                for k, expr in enumerate(arranged):
                    found = batch.attempt(expr)
                    mids[k, members], rads[k, members] = np.ravel(found.mid), np.ravel(found.radius)
            except TooMany:
                if half := len(members) // 2:
                    pending += (members[:half], box), (members[half:], box)
    return [Enclosure(mid, rad) for mid, rad in zip(mids, rads)]


def _columns(names: Sequence[str], rows: Sequence[Row]) -> dict[str, Value]:
    """What is the same in all rows stays an exact number."""
    columns: dict[str, Value] = {}
    for name, column in zip(names, zip(*rows)):
        if column[0] == column[-1] and column.count(column[0]) == len(column):
            columns[name] = Fraction(column[0]) if type(column[0]) is float else column[0]
        else:
            found = numbers(column)
            columns[name] = Enclosure(found.mid[:, None], None if found.rad is None else found.rad[:, None])
    return columns


def _groups(problem: Problem, names: Sequence[str], rows: Sequence[Row]) -> Iterator[tuple[list[int], Any]]:
    """The positions of rows that can be solved together, with the values of each state variable."""
    scope, evaluate = problem.scope, Enclosing({**problem.base, **_columns(names, rows)})
    ends = np.zeros((len(rows), 2 * len(scope.ranges)))
    for k, end in enumerate(end for pair in scope.ranges.values() for end in pair):
        ends[:, k] = np.ravel(evaluate.enclosure(end).whole())
    boxes: dict[tuple[float, ...], list[int]] = {}
    known = np.flatnonzero(~np.isnan(ends).any(axis=1))
    for k, row in zip(known.tolist(), ends[known].tolist()):
        boxes.setdefault(tuple(row), []).append(k)
    sizes = [k for k, name in enumerate(names) if name in problem.definition.sizes]
    time = names.index(problem.space.time) if problem.space.time else None
    for key, members in boxes.items():
        ranges = {name: range(int(low), int(high) + 1) for name, low, high in zip(scope.ranges, key[::2], key[1::2])}
        box = [
            ranges[name] if name in ranges else sorted(scope.codes[label] for label in variable.labels)
            for name, variable in problem.definition.variables.items()
        ]
        volume = math.prod(map(len, box))
        parts: dict[Row, list[int]] = {(): members}
        if not 0 < volume < 2**53:
            continue
        if volume > min(LARGEST_BOX, limits.current().states):
            parts = {}
            for k in members:
                parts.setdefault(tuple(rows[k][j] for j in sizes), []).append(k)
        step = max(_CELLS // min(volume, LARGEST_BOX), 1)
        for part in parts.values():
            if time is not None:  # so that each curve is followed from one time to the next
                part.sort(key=lambda k: (rows[k][:time], rows[k][time + 1 :], rows[k][time]))
            yield from ((part[start : start + step], box) for start in range(0, len(part), step))
