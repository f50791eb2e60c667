"""The points of a sweep or a search: axes whose ranges may depend on each other, as in R=1..15, V=1..R."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any

from derive import limits
from derive.errors import InputError, excerpt, located
from derive.language import exact, grids
from derive.language.evaluate import Evaluator, is_exact
from derive.language.inputs import as_expr, as_name
from derive.language.numbers import decimal_text, fraction_text
from derive.language.printer import to_text
from derive.language.rewrite import fresh_name
from derive.language.tree import Exact, Expr
from derive.model import settings
from derive.model.definition import Definition
from derive.model.kinds import NUMBER
from derive.model.scope import PARAMETER, SIZE, scope_of

TIME = "a time"
Point = Mapping[str, Exact]


@dataclass(frozen=True)
class Segment:
    """One value, or the range first..last; `spacing` is what follows it, such as ":11:log"."""

    first: Expr
    last: Expr | None = None
    spacing: str = ""


@dataclass(frozen=True)
class Axis:
    """`needs` are the other axes that its ends depend on. A continuous axis has one segment."""

    name: str
    role: str
    segments: tuple[Segment, ...]
    continuous: bool = False
    needs: frozenset[str] = frozenset()
    signed: bool = False

    def ends(self, known: Point) -> tuple[Exact, Exact]:
        segment = self.segments[0]
        with located(f"the range of {self.name}"):
            return _value(segment.first, known), _value(segment.last or segment.first, known)

    def values(self, known: Point) -> Sequence[Exact]:
        with located(f"the range of {self.name}"):
            parts = [self._values(segment, known) for segment in self.segments]
            return parts[0] if len(parts) == 1 else list(dict.fromkeys(x for part in parts for x in part))

    def _values(self, segment: Segment, known: Point) -> Sequence[Exact]:
        first = _value(segment.first, known)
        last = first if segment.last is None else _value(segment.last, known)
        if self.role == SIZE and segment.last is not None and not segment.spacing:
            limits.require("points", math.floor(last - first), "the grid")
            return range(math.ceil(first), math.floor(last) + 1)
        if last < first and self.needs:
            return ()
        text = f"{decimal_text(first)}..{decimal_text(last)}{segment.spacing}"
        values: Sequence[Exact] = [first] if segment.last is None else grids.grid(text)
        if self.role == SIZE:
            values = [round(x) if segment.spacing.endswith("log") else settings.whole_number(x) for x in values]
        elif min(first, last) < 0 and not self.signed:
            raise InputError(f"{self.role} cannot be negative, as {decimal_text(min(first, last))} is")
        return [exact.plain(x) for x in dict.fromkeys(values)]


def _value(expr: Expr, known: Point) -> Exact:
    try:
        value: Exact = Evaluator(known)(expr)
    except exact.Irrational:
        raise InputError(f"'{excerpt(to_text(expr))}' is not a rational number", "write it as a decimal") from None
    if not is_exact(value):
        raise InputError("its ends must be finite", "write a large number in place of inf")
    return value


@dataclass(frozen=True)
class Space:
    """The grid of the axes in `grid`, times the intervals of those in `intervals`.

    `base` has the values of all other sizes and parameters, and `time` names the axis of time.
    """

    grid: tuple[Axis, ...]
    intervals: tuple[Axis, ...]
    base: Point
    time: str | None = None
    _steady: dict[str, Sequence[Exact]] = field(default_factory=dict, compare=False)

    @property
    def names(self) -> tuple[str, ...]:
        """Those of the grid."""
        return tuple(axis.name for axis in self.grid)

    def values(self, axis: Axis, point: Point) -> Sequence[Exact]:
        if axis.needs:
            return axis.values({**self.base, **point})
        if axis.name not in self._steady:
            self._steady[axis.name] = axis.values(self.base)
            if not self._steady[axis.name]:
                ends = "..".join(map(fraction_text, axis.ends(self.base))) if axis.segments else "[]"
                raise InputError(f"the range of {axis.name} is empty: it is {ends}")
        return self._steady[axis.name]

    def rows(self, start: tuple[Exact, ...] = ()) -> Iterator[tuple[Exact, ...]]:
        """The points of the grid; the last axis varies fastest."""
        if len(start) == len(self.grid):
            yield start
            return
        values = self.values(self.grid[len(start)], dict(zip(self.names, start)))
        if len(start) + 1 == len(self.grid):
            yield from ((*start, value) for value in values)
        else:
            for value in values:
                yield from self.rows((*start, value))

    def count(self, start: tuple[Exact, ...] = ()) -> int:
        if len(start) == len(self.grid):
            return 1
        axis = self.grid[len(start)]
        values, total = self.values(axis, dict(zip(self.names, start))), 0
        needed = any(axis.name in later.needs for later in self.grid)
        for value in values if needed else values[:1]:
            total += self.count((*start, value)) * (1 if needed else len(values))
            limits.require("points", total, "the grid")
        return total

    def contains(self, point: Point) -> bool:
        if any(axis.name not in point for axis in self.grid + self.intervals):
            return False
        if any(point[axis.name] not in self.values(axis, point) for axis in self.grid):
            return False
        ends = ((axis.ends({**self.base, **point}), point[axis.name]) for axis in self.intervals)
        return all(low <= value <= high for (low, high), value in ends)

    def edges(self, point: Point) -> dict[str, str]:
        """The coordinates that are at the "lower" or the "upper" end of their ranges."""
        found = {}
        for axis in self.grid + self.intervals:
            values = axis.ends({**self.base, **point}) if axis.continuous else self.values(axis, point)
            low, high = min(values), max(values)
            slack = abs(Fraction(point[axis.name], 10**8)) if axis.continuous and axis.needs else 0
            if low < high and not low + slack < point[axis.name] < high - slack:
                found[axis.name] = "lower" if 2 * point[axis.name] < low + high else "upper"
        return found

    def __reduce__(self) -> tuple[Any, ...]:
        return Space, (self.grid, self.intervals, self.base, self.time)


def space_of(
    definition: Definition,
    over: Mapping[Any, Any],
    base: Point,
    times: Any,
    continuous: bool,
    may_be_one_point: bool = False,
) -> Space:
    """`times` is a further axis, or None. With `continuous`, a parameter's first..last is a whole interval."""
    if not isinstance(over, Mapping):
        raise InputError(f"'over' maps names to ranges, as in {{'R': '1..15'}}; it is not {excerpt(repr(over))}")
    time = fresh_name("time", scope_of(definition).roles)
    given = {as_name(key): value for key, value in over.items()}
    if times is not None:
        if time in given:
            raise InputError("the time is given twice")
        given[time] = times
    if not given and not may_be_one_point:
        raise InputError("nothing varies: name a range, as in --over NAME=1..10")
    roles = {}
    for name in given:
        if name == time:
            roles[name] = name, TIME
        elif name in definition.laws:
            raise InputError(
                f"'{name}' is a law, and a search is over numbers", "sweep over laws, or vary their arguments"
            )
        else:
            sizes, values = settings.split(definition, {name: 1})
            roles[name] = next(iter(sizes or values)), SIZE if sizes else PARAMETER
    names, axes = [name for name, _ in roles.values()], []
    for key, (name, role) in roles.items():
        with located(f"the range of {name}"):
            segments = _segments(definition, given[key])
        ends = [end for segment in segments for end in (segment.first, segment.last) if end is not None]
        needs = frozenset(other for other in names if any(_uses(end, other) for end in ends))
        whole = len(segments) == 1 and segments[0].last is not None and not segments[0].spacing
        if continuous and whole and role == TIME:
            raise InputError("list the times, as in time=0..10:101", "for any time, make it a parameter T of at(m, T)")
        axes.append(
            Axis(name, role, segments, continuous and whole and role == PARAMETER, needs, name in definition.signed)
        )
    axes = _ordered(axes)
    intervals = tuple(axis for axis in axes if axis.continuous)
    for axis in axes:
        for other in intervals:
            if other.name in axis.needs and not axis.continuous:
                raise InputError(f"the range of {axis.name} cannot depend on {other.name}, which is continuous")
    rest = {name: value for name, value in base.items() if name not in names}
    return Space(tuple(a for a in axes if not a.continuous), intervals, rest, time if time in given else None)


def _uses(expr: Expr, name: str) -> bool:
    if "[" not in name:
        return name in expr.names
    entries = [node for node in expr.walk() if node.op == "index" and name.startswith(node.name + "[")]
    return any(node.args[0].op != "num" or to_text(node) == name for node in entries)


def _segments(definition: Definition, value: Any) -> tuple[Segment, ...]:
    def end(item: Any) -> Expr:
        return scope_of(definition).expand(as_expr(item), NUMBER, (SIZE, PARAMETER))

    def segment(text: str) -> Segment:
        ends, colon, spacing = text.partition(":")
        first, dots, last = ends.partition("..")
        if last.startswith("."):
            raise InputError(f"'{excerpt(text)}' can be read in two ways: write two dots, as in 0..5 or 0..0.5")
        if ".." in last or not first.strip() or bool(dots) != bool(last.strip()) or (colon and not dots):
            raise InputError(f"cannot read '{excerpt(text)}': write first..last, first..last:count, or a list")
        return Segment(end(first), end(last) if dots else None, colon + spacing.strip())

    if isinstance(value, str):
        return tuple(map(segment, grids.pieces(value)))
    if isinstance(value, tuple) and len(value) == 2:
        return (Segment(end(value[0]), end(value[1])),)
    return tuple(Segment(end(item)) for item in (value if grids.is_grid(value) else [value]))


def _ordered(axes: list[Axis]) -> list[Axis]:
    """As given, but each after those that it depends on."""
    done: dict[str, Axis] = {}
    while waiting := [axis for axis in axes if axis.name not in done]:
        ready = next((axis for axis in waiting if axis.needs <= done.keys()), None)
        if ready is None:
            raise InputError(f"the ranges of {', '.join(axis.name for axis in waiting)} are defined in a circle")
        done[ready.name] = ready
    return list(done.values())
