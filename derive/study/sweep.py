"""Measures over a grid, with every digit right.

Enclosures fix nearly all digits at once. A value whose enclosure straddles two roundings, or that has none,
goes to the certified solver. If even that leaves it halfway between two roundings, a note says that it is a tie.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from functools import partial
from itertools import groupby

import numpy as np

from derive.errors import DeriveError, Interrupted, LimitError
from derive.language import tree
from derive.language.tree import Expr
from derive.model.settings import describe
from derive.solve.enclosures import Enclosure, number, numbers
from derive.solve.number import Number, decimal_form
from derive.solve.precision import check_digits
from derive.study.batch import enclose, explain_slowness
from derive.study.exhaustive import Row
from derive.study.problem import Problem
from derive.study.ranking import Candidate, admitted, leader, truth
from derive.study.swept import Swept
from derive.study.workers import Workers

DEFAULT_DIGITS = 12
_MOST_DIGITS = 17  # that an enclosure is asked for


@dataclass
class Rows:
    """A stretch of a sweep. `notes` has the first remark of each kind, and `missing` each measure's first nan."""

    points: list[Row]
    texts: dict[str, list[str]]
    feasible: list[bool]
    skipped: int = 0
    ties: int = 0
    notes: dict[str, str] = field(default_factory=dict)
    missing: dict[str, str] = field(default_factory=dict)


def rounded(values: Enclosure, digits: int) -> list[str | None]:
    """The correctly rounded text of each value; None where its enclosure leaves that open."""
    with np.errstate(all="ignore"):
        size = abs(values.real)
        usable = np.isfinite(size) & (size > np.finfo(size.dtype).tiny ** 0.9)
        exponents = np.floor(np.log10(np.where(usable, size, 1))).astype(int) - digits + 1
        distinct, back = np.unique(exponents, return_inverse=True)
        scales = numbers([Fraction(10) ** -e for e in distinct.tolist()])
        scale = Enclosure(scales.mid[back], None if scales.rad is None else scales.rad[back])
        scaled = Enclosure(size, values.radius) * scale
        low, high = map(np.floor, (scaled + number(Fraction(1, 2))).bounds())
        least = 10 ** (digits - 1)
        # Just below a power of ten there is room for one more digit.
        fixed = usable & (low == high) & (scaled.bounds()[0] - least > -0.04) & (low <= 10 * least)
        mantissas = (np.where(fixed, low, 0) * np.sign(np.where(fixed, values.mid, 0))).astype(np.int64)
    carried = abs(mantissas) == 10 * least
    pairs = zip(np.where(carried, mantissas // 10, mantissas).tolist(), (exponents + carried).tolist())
    zeros = ((values.mid == 0) & (values.radius == 0)).tolist()
    return [decimal_form(m, e) if m else "0" if zero else None for (m, e), zero in zip(pairs, zeros)]


def evaluate(problem: Problem, digits: int | None, grid: Sequence[Row]) -> Rows:
    if problem.variants:
        return _side_by_side(problem, grid, [evaluate(variant, digits, grid) for variant in problem.variants])
    names, fit = problem.space.names, admitted(problem, grid)
    rows = [row for row, ok in zip(grid, fit) if ok]
    done = Rows(rows, {name: [""] * len(rows) for name in problem.measures}, [], len(grid) - len(rows))
    if done.skipped:
        first = problem.broken(dict(zip(names, grid[fit.index(False)])))
        done.notes[""] = f"Points that break an assumption have no row; at the first, {first}."
    quick = digits is not None and digits <= _MOST_DIGITS and bool(rows)
    condition = tree.conjunction(*problem.constraints.values())
    met, *values = enclose(problem, names, rows, [condition, *(problem.measures.values() if quick else ())])
    done.feasible = (met.mid == 1).tolist()
    open_cells: dict[int, dict[str, Expr]] = {k: {"": condition} for k in np.flatnonzero(np.isnan(met.mid)).tolist()}
    for position, (name, expr) in enumerate(problem.measures.items()):
        for k, text in enumerate(rounded(values[position], digits or 0) if quick else [None] * len(rows)):
            if text is None:
                open_cells.setdefault(k, {})[name] = expr
            else:
                done.texts[name][k] = text
    _certify(problem, digits, done, open_cells)
    return done


def _side_by_side(problem: Problem, grid: Sequence[Row], parts: Sequence[Rows]) -> Rows:
    """A point has a row if some of the laws admit it."""
    admitted = {point for part in parts for point in part.points}
    points = [point for point in grid if point in admitted]
    columns = {name: dict(zip(part.points, texts)) for part in parts for name, texts in part.texts.items()}
    texts = {name: [columns[name].get(point, "nan") for point in points] for name in problem.measures}
    done = Rows(points, texts, [True] * len(points), len(grid) - len(points), sum(part.ties for part in parts))
    for part in reversed(parts):
        done.notes |= part.notes
        done.missing |= part.missing
    return done


def _certify(problem: Problem, digits: int | None, done: Rows, cells: dict[int, dict[str, Expr]]) -> None:
    """Rows that differ in the time alone share their work."""
    points = {k: dict(zip(problem.space.names, done.points[k])) for k in sorted(cells)}
    for (_, exprs), group in groupby(points, lambda k: (problem.values(points[k]), cells[k])):
        members = list(group)
        solved = problem.solve(points[members[0]], exprs, digits, [problem.time_at(points[k]) for k in members])
        for k, results in zip(members, solved):
            ties = {
                name: x.tie_note(name) for name, x in results.measures.items() if isinstance(x, Number) and x.is_tie
            }
            done.notes.update((note, note) for note in results.notes if note not in ties.values())
            done.ties += len(ties)
            for name, note in ties.items():
                done.notes.setdefault(f"tie of {name}", f"At {describe(points[k])}, {note}")
            for name, result in results.measures.items():
                if isinstance(result, LimitError) and (digits is None or not name):
                    raise result.at(f"at {describe(points[k])}: {name or 'the constraints'}")
                if not name:
                    done.feasible[k] = truth(result)
                    continue
                done.texts[name][k] = "nan" if isinstance(result, DeriveError) else str(result)
                if isinstance(result, DeriveError):
                    done.missing.setdefault(name, f"first at {describe(points[k])}: {result}")


def sweep(
    problem: Problem,
    digits: int | None = DEFAULT_DIGITS,
    workers: Workers | None = None,
    listener: Callable[[Swept, Rows], None] | None = None,
    keep: bool = True,
) -> Swept:
    """`listener` hears of the rows as they are done; without `keep`, the result has none but the best.

    Ctrl-C raises `Interrupted`, with the rows so far.
    """
    if digits is not None:
        check_digits(digits)
    space, workers, total = problem.space, workers or Workers(jobs=1), problem.space.count()
    swept = Swept(problem.definition, space.names, [], {name: [] for name in problem.measures}, digits, problem.fixed)
    swept.time_axis, swept.time, swept.constraints = space.time, problem.time, tuple(problem.constraints)
    swept.feasible = [] if problem.constraints else None
    swept.objective, swept.maximize = problem.objective or None, problem.maximize
    notes: dict[str, str] = {}
    missing: dict[str, str] = {}
    keep = keep or bool(problem.objective)

    def take(rows: Rows) -> None:
        swept.skipped += rows.skipped
        swept.ties += rows.ties
        notes.update(rows.notes | notes)
        missing.update(rows.missing | missing)
        if keep:
            swept.points += rows.points
            for name, texts in rows.texts.items():
                swept.texts[name] += texts
            if swept.feasible is not None:
                swept.feasible += rows.feasible
        if listener:
            listener(swept, rows)

    last = space.grid[-1] if space.grid else None
    curve = min(len(space.values(last, {})), 256) if last and last.name == space.time and not last.needs else 1
    if digits is not None and digits <= _MOST_DIGITS:
        explain_slowness(problem, total)
    try:
        workers.run(partial(evaluate, problem, digits), space.rows(), total, take, "points", curve)
    except KeyboardInterrupt:
        swept.complete = False
    swept.notes = [notes[kind] for kind in sorted(notes)] + workers.notes
    swept.notes += [note for note in problem.left_out if note not in swept.notes]
    if swept.ties > 1:
        swept.notes.append(f"In all, {swept.ties:,} values are ties; the first of each measure is named.")
    for reason in dict.fromkeys(missing[name] for name in problem.measures if name in missing):
        names = ", ".join(name for name in problem.measures if missing.get(name) == reason)
        swept.notes.append(f"There is no value of {names} where it says nan, {reason}.")
    if problem.objective:
        swept.best = _best(problem, swept)
    if not swept.complete:
        raise Interrupted(swept)
    return swept


def _best(problem: Problem, swept: Swept) -> int | None:
    """Rounding keeps the order, so only the rows that share the least rounded loss need a closer look."""
    losses = swept.values(problem.objective) * (-1 if problem.maximize else 1)
    candidates = ~np.isnan(losses) & (True if swept.feasible is None else np.array(swept.feasible, bool))
    if not candidates.any():
        return None
    rows = np.flatnonzero(candidates & (losses == losses[candidates].min())).tolist()
    (loss,) = enclose(problem, swept.axes, [swept.points[k] for k in rows], [problem.loss])
    best, winner = rows[0], None
    for k, *ends in zip(rows, *loss.bounds()):
        bounds = [Fraction(*end.as_integer_ratio()) for end in ends] if np.isfinite(ends).all() else []
        candidate = Candidate(dict(zip(swept.axes, swept.points[k])))
        candidate.low, candidate.high = bounds or (candidate.low, candidate.high)
        if (winner := leader(problem, winner, candidate)) is candidate:
            best = k
    return best
