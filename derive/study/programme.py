"""One design as a nonlinear programme in its continuous parameters: a loss, and margins that must not be negative.

These values are doubles, and only steer a search. Whatever point it ends at is certified afterwards.
"""

from collections.abc import Sequence
from contextlib import suppress
from fractions import Fraction
from functools import cached_property
from typing import Any

import numpy as np

from codegen import runtime
from codegen.compilers import BuildError
from codegen.runtime import Array
from derive.errors import DeriveError, InputError, LimitError, located
from derive.kernels.trace import timeless, trace
from derive.language import tree
from derive.language.numbers import decimal_text
from derive.language.parser import parse
from derive.language.printer import to_text
from derive.language.tree import Expr, conjuncts
from derive.model.settings import describe
from derive.process.face import Operation
from derive.solve.enclosures import REAL, Enclosing, Enclosure, number, watched
from derive.solve.methods import DOUBLE, Method
from derive.solve.number import Number
from derive.solve.precise import DEFAULT_DIGITS
from derive.study.batch import enclose
from derive.study.formulas import Formulas
from derive.study.problem import Problem
from derive.study.space import Point

FLOOR = 1e-12  # what stands for 0 in a descent, since a rate of exactly 0 may give another chain
_JUMPS = frozenset({"floor", "ceil", "mod", *tree.COMPARISONS})
_STEP = 1e-5  # of a difference, relative to the parameter


def margin(condition: Expr) -> Expr:
    """A quantity that is positive where a condition holds, and negative where it does not."""
    op, args = condition.op, condition.args
    if op in ("ge", "gt", "le", "lt"):
        return tree.sub(*(args if op in ("ge", "gt") else args[::-1]))
    if op in ("and", "or"):
        return tree.node("min" if op == "and" else "max", *map(margin, args))
    if op == "not":
        return tree.neg(margin(args[0]))
    return tree.sub(condition, tree.num(Fraction(1, 2)))


def _origin(low: Fraction) -> Fraction:
    """A short decimal that is about as far below a negative end as that is below 0."""
    return Fraction(f"{float(2 * low):.0e}") if low < 0 else Fraction(0)


class Programme:
    """`values` has a row for the loss, then one for each margin; NaN where the model has no value.

    With a `backend`, they come from kernels, and so do exact gradients. Without, or where there can be no kernel,
    as at a time, values are the centres of enclosures, and gradients are their central differences.

    Attributes:
        origin: from where each coordinate counts. The search is in numbers that are not negative, and scales each by
            its size; so this is 0, but for a signed parameter whose range goes below 0.
        ends: the least and the greatest value of each coordinate, exactly; `low` and `high` are the same in doubles.
        floor: `low`, but just above it where it is 0.
        equations: which margins must be 0.
        labels: the constraint or the assumption that each margin comes from; empty for the end of a range.
        jumps: whether the loss may jump as the parameters move.
        complaint: the last mistake that the model showed, such as a negative rate.
    """

    def __init__(self, problem: Problem, design: Point, backend: str | None) -> None:
        self.problem, self.design = problem, design
        self.names = [axis.name for axis in problem.space.intervals]
        self.ends: list[tuple[Fraction, Fraction]] = []
        assumed = zip(map(to_text, problem.definition.assume), problem.scope.assume)
        conditions = [*problem.constraints.items(), *assumed, *(("", end) for end in self._find_ends())]
        smooth = [(text, part) for text, whole in conditions for part in conjuncts(whole) if problem.is_smooth(part)]
        self.labels, parts = [text for text, _ in smooth], [part for _, part in smooth]
        self.complaint: InputError | None = None
        self.equations = np.array([part.op == "eq" for part in parts], bool)
        self.exprs = [problem.loss, *(tree.sub(*part.args) if part.op == "eq" else margin(part) for part in parts)]
        steps = (node for node in problem.loss.walk() if node.op in _JUMPS)
        self.jumps = any(axis.partition("[")[0] in node.names for node in steps for axis in self.names)
        self.origin = [_origin(low) for low, _ in self.ends]
        self.ends = [(low - origin, high - origin) for (low, high), origin in zip(self.ends, self.origin)]
        self._shift = np.array(self.origin, float)
        self.low, self.high = np.array(self.ends, float).T
        self.floor = np.where(self.low > 0, self.low, FLOOR * np.minimum(self.high, 1))
        self.empty = any(low > high for low, high in self.ends)
        named = {str(k): expr for k, expr in enumerate(self.exprs)}
        timed = problem.time_at(design) is not None or timeless(named) != named
        self.backend = None if timed else backend
        self._last: tuple[Array, tuple[Array, Array]] | None = None
        self._kernels: dict[bool, Any] = {}

    def _find_ends(self) -> list[Expr]:
        """A range that depends on other continuous axes becomes its hull, and two conditions."""
        known: dict[str, Any] = self.problem.values(self.design)
        conditions = []
        for axis in self.problem.space.intervals:
            first, last = axis.segments[0].first, axis.segments[0].last or axis.segments[0].first
            if axis.needs.isdisjoint(self.names):
                low, high = map(Fraction, axis.ends(known))
                least, start = (-1e300, "") if axis.signed else (0, " from 0 or more")
                if not axis.needs and not least <= low <= high < 1e300:
                    shown = f"{decimal_text(low)}..{decimal_text(high)}"
                    raise InputError(f"the range of {axis.name} must go upwards{start}, unlike {shown}")
            else:
                with watched():
                    hull = [Enclosing(known).enclosure(end).bounds() for end in (first, last)]
                if not np.isfinite(hull).all():
                    raise InputError(f"the range of {axis.name} has no bound that can be found", "use a constraint")
                low, high = Fraction(float(hull[0][0])), Fraction(float(hull[1][1]))
                own = parse(axis.name)
                low, high = (
                    x if self.problem.is_smooth(e) else Enclosing(known)(e) for x, e in ((low, first), (high, last))
                )
                if self.problem.is_smooth(first):
                    conditions.append(tree.node("le", first, own))
                if self.problem.is_smooth(last):
                    conditions.append(tree.node("le", own, last))
            self.ends.append((Fraction(low) if axis.signed else max(Fraction(low), Fraction(0)), high))
            centre, radius = (number(Fraction(x, 2)).real for x in (low + high, abs(high - low)))
            known[axis.name] = Enclosure(centre, radius)
        return conditions

    def point(self, x: Sequence[Any]) -> dict[str, Any]:
        """The design with these values of the parameters."""
        return {**self.design, **{name: Fraction(repr(float(value))) for name, value in zip(self.names, x)}}

    def coordinates(self, point: Point) -> Array:
        return np.array([float(point[name] - origin) for name, origin in zip(self.names, self.origin)])

    def vanishing(self, x: Array) -> Any:
        """Which coordinates have gone to 0, or as good as."""
        return (self.low == 0) & (x <= 2 * self.floor)

    def values(self, points: Array) -> Array:
        """`points` has a row for each point."""
        kernel = self._kernel(False, points)
        return np.asarray(kernel(points) if kernel else self._solved(points), float)

    def slopes(self, x: Array) -> tuple[Array, Array]:
        """The values at one point, and their derivatives: a row for each value."""
        if self._last is None or (self._last[0] != x).any():
            self._last = x.copy(), self._slopes(x)
        return self._last[1]

    def _slopes(self, x: Array) -> tuple[Array, Array]:
        if kernel := self._kernel(True, x[None, :]):
            found = kernel(x[None, :])[:, 0]
            if np.isfinite(found).all():
                return found[: len(self.exprs)], found[len(self.exprs) :].reshape(len(self.exprs), -1)
        step = np.diag(_STEP * np.maximum(x, np.where(self.low > 0, 0, 1e6 * self.floor + 1e-300)))
        ahead, behind = x + step, np.maximum(x - step, 0)
        found = self._solved(np.vstack([x, ahead, behind]))
        here, after, before = found[:, :1], found[:, 1 : 1 + len(x)], found[:, 1 + len(x) :]
        with np.errstate(all="ignore"):
            # Where one side has no value, the difference is taken on the other.
            right, left = np.isfinite(after), np.isfinite(before)
            width = np.where(right, ahead.diagonal(), x) - np.where(left, behind.diagonal(), x)
            slopes = (np.where(right, after, here) - np.where(left, before, here)) / width
        return here[:, 0].astype(float), np.nan_to_num(slopes.astype(float), posinf=0, neginf=0)

    def violation(self, values: Array, scales: Array) -> Array:
        """How far each point is from feasible, in units of `scales`; infinite where there is no value."""
        margins = values[1:] / scales[:, None]
        short = np.where(self.equations[:, None], abs(margins), np.maximum(-margins, 0)).sum(axis=0)
        return np.where(np.isnan(values).any(axis=0), np.inf, short)

    def _solved(self, points: Array) -> Any:
        problem, names, points = self.problem, [*self.design, *self.names], points + self._shift
        rows = [(*self.design.values(), *x) for x in points.tolist()]
        found = np.array([x.mid for x in enclose(problem, names, rows, self.exprs)], REAL)
        (assumed,) = enclose(problem, names, rows, [self._assumed])
        unsettled = assumed.mid != 0
        found[:, assumed.mid != 1] = np.nan
        if (missing := np.isnan(found).any(axis=0) & (assumed.mid == 1)).any() and self._formulas:
            found[:, missing], unstable = self._formulas.values(points[missing])
            unsettled[missing] = ~unstable
        exprs = {str(k): expr for k, expr in enumerate(self.exprs)}
        for k in np.flatnonzero(np.isnan(found).any(axis=0) & unsettled).tolist():
            found[:, k] = self._one_point(self.point(points[k].tolist()), exprs)
        return found

    @cached_property
    def _formulas(self) -> Formulas | None:
        problem = self.problem
        with suppress(DeriveError):  # each point is then solved alone, which reports any mistake
            process = problem.process(problem.split(self.design)[0])
            if process.is_small and not process.offers(Operation.GENERATOR) and problem.time_at(self.design) is None:
                return Formulas(problem, self.design, self.exprs)
        return None

    @property
    def _assumed(self) -> Expr:
        known = {name.partition("[")[0] for name in (*self.problem.values(self.design), *self.names)}
        return tree.conjunction(*(c for a in self.problem.scope.assume for c in conjuncts(a) if c.names <= known))

    def _one_point(self, point: Point, exprs: dict[str, Expr]) -> list[float]:
        problem, nothing = self.problem, [np.nan] * len(exprs)
        if problem.broken(point):
            return nothing
        sizes, values = problem.split(point)
        with located(f"at {describe(point)}"):
            process = problem.process(sizes)
            method = Method(DOUBLE) if process.offers(Operation.CHOICE_OF_METHOD) else Method()
            try:
                (results,) = process.solve(values, exprs, DEFAULT_DIGITS, [problem.time_at(point)], method=method)
            except InputError as error:  # such as a rate that is negative here
                self.complaint = error
                return nothing
        return [float(x) if isinstance(x, Number) else np.nan for x in results.measures.values()]

    def _kernel(self, with_slopes: bool, points: Array) -> Any:
        if self.backend and with_slopes not in self._kernels:
            candidates = (self.point(x) for x in (points + self._shift).tolist())
            if admitted := next((point for point in candidates if not self.problem.broken(point)), None):
                self._kernels[with_slopes] = None
                # The process has no kernel, is too large to trace, or has a value that no double holds.
                with suppress(LimitError, OverflowError):
                    self._kernels[with_slopes] = self._compile(with_slopes, admitted)
        return self._kernels.get(with_slopes)

    def _compile(self, with_slopes: bool, admitted: Point) -> Any:
        exprs = list(self.exprs)
        if with_slopes:
            exprs += [tree.node("diff", expr, parse(name)) for expr in self.exprs for name in self.names]
        sizes, values = self.problem.split(admitted)
        program = trace(self.problem.process(sizes), {str(k): expr for k, expr in enumerate(exprs)}, values)
        if not set(program.inputs) <= set(values):
            return None
        try:
            run = runtime.load_c(program) if self.backend == "c" else runtime.load_numpy(program)
        except BuildError:
            run = runtime.load_numpy(program)
        steady = {name: np.array([float(value)]) for name, value in values.items() if name in program.inputs}

        def kernel(points: Array) -> Array:
            if any(self.origin):
                points = points + self._shift
            columns = steady | dict(zip(self.names, np.ascontiguousarray(points.T)))
            outputs = np.empty((len(exprs), len(points)))
            run([columns[name] for name in program.inputs], outputs)
            return outputs

        return kernel
