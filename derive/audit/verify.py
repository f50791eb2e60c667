"""Every route to a measure, held against the direct mpmath solve at seeded points and at the edges (see `points`)."""

import math
import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from fractions import Fraction
from functools import partial
from typing import Any

import mpmath

from derive import limits, progress
from derive.audit.points import Point, dead_at, edge_points, sample_points
from derive.chain.markov import MarkovChain
from derive.errors import DeriveError, InputError, LimitError, PastLimit, Unavailable, UndefinedError
from derive.forms.fixed.formula import ClosedForm, closed_form
from derive.forms.random_times.fixed import distribution_form, has_a_distribution
from derive.kernels.kernel import Kernel
from derive.kernels.trace import timeless
from derive.language.balls import Balls
from derive.language.evaluate import Evaluator, Value
from derive.language.tree import Expr
from derive.process.face import Process
from derive.solve import blocks, doubles, precise
from derive.solve.number import Number
from derive.solve.precision import EXACT, certified, check_digits
from derive.solve.reference import Sized

DOUBLE_TOLERANCE = 1e-12  # for up to a thousand states; it grows with the chain beyond that
_DECADES = (1, 3, 6, 12)  # how far the points stray from the defaults, in turn
_DECADES_AT_A_TIME = (0.5, 1, 2)  # exp(-rate * time) soon needs more digits than the referee can afford
_LONG = 1000  # terms from which FLINT evaluates a formula's polynomials, and not we its tree
_FORM_SECONDS = 5  # for each closed form, or a twentieth of the time limit if that is more

# A route gives, for each measure that it covers, an mpf or a float; NaN where it finds it undefined.
Route = Callable[[Point], Mapping[str, Any]]


@dataclass
class RouteReport:
    """How one route fared. `worst` is the largest relative error; `skipped` says what was left out, and why."""

    route: str
    tolerance: Any
    worst: Any = 0
    measure: str = ""
    point: Point = field(default_factory=dict)
    compared: int = 0
    passed: bool = True
    cancels: list[str] = field(default_factory=list)
    skipped: str = ""
    remark: str = ""
    level: str = ""  # the variable by which a block method cuts the chain


@dataclass
class Report:
    """`points` counts the seeded points, and `edges` those where a parameter or a rate is zero.

    `referee` says what the routes are held against, if that is not the direct solve.
    """

    model: str
    states: int | None
    points: int
    digits: int
    routes: list[RouteReport]
    edges: int = 0
    referee: str = ""

    @property
    def passed(self) -> bool:
        return all(route.passed for route in self.routes)


def verify(
    process: Process,
    measures: Mapping[str, Expr],
    given: Point | None = None,
    points: int = 8,
    seed: int = 0,
    digits: int = 50,
    time: Fraction | None = None,
) -> Report:
    """Parameters that are `given` stay as they are. With a `time`, the transient routes are verified."""
    chain, given = process.chain("verify"), given or {}
    check_request(measures, points, digits)
    timed = time is not None or len(timeless(measures)) < len(measures)
    seeded = sample_points(chain, given, points, seed, _DECADES_AT_A_TIME if timed else _DECADES)
    fixed = {name: value for name, value in seeded[0].items() if name in given}
    routes = _Routes(process, chain, measures, fixed, digits, time)
    truths: list[tuple[Point, dict[str, Sized]]] = []  # the report counts only the points where the referee is sure
    with progress.stage("the direct solve"):
        truths.append((seeded[0], process.reference(seeded[0], measures, digits + 5, time)))
        for point in seeded[1:]:
            with limits.optional():
                truths.append((point, process.reference(point, measures, digits + 5, time)))
        count = len(truths)
        for point in edge_points(chain, seeded[0], [name for name in seeded[0] if name not in fixed]):
            with limits.optional(), suppress(InputError):  # SymPy may have no value for a rate at an edge
                truths.append((point, process.reference(point, routes.smooth_at(point), digits + 5, time)))
    reports = [tried(report, make, truths) for report, make in routes.all()]
    return Report(chain.definition.name, len(chain), count, digits, reports, len(truths) - count)


def check_request(measures: Mapping[str, Expr], points: int, digits: int) -> None:
    if not measures:
        raise InputError("there is nothing to verify", "name a measure, or add a [measures] table to the model")
    if points < 1:
        raise InputError(f"at least one point is needed, not {points}")
    check_digits(digits)


def tried(
    report: RouteReport, make: Callable[[RouteReport], Route], truths: list[tuple[Point, dict[str, Sized]]]
) -> RouteReport:
    with progress.stage(report.route):
        try:
            route = make(report)
            for point, expected in truths:
                for name, value in route(point).items():
                    if name in expected:
                        _compare(report, name, point, value, expected[name])
        except LimitError as error:
            report.skipped = str(error)
    limits.checkpoint()
    return report


@dataclass
class _Routes:
    process: Process
    chain: MarkovChain
    measures: Mapping[str, Expr]
    fixed: Point
    digits: int
    time: Fraction | None

    def all(self) -> Iterator[tuple[RouteReport, Callable[[RouteReport], Route]]]:
        """Each route's empty report, with what makes the route."""
        tight, loose = mpmath.mpf(10) ** -self.digits, DOUBLE_TOLERANCE * max(1, len(self.chain) / 1000)
        yield RouteReport("solver", tight), lambda _: partial(self._solved, self.digits + 1, None)
        if self.time is not None:
            yield RouteReport("doubles", 100 * loose), lambda _: self._in_doubles
            return
        if len(self.chain) <= 200:
            yield RouteReport("exact solver", tight), lambda _: partial(self._solved, None, None)
        yield RouteReport("closed forms", tight), self._formulas
        yield RouteReport("C kernel", loose), lambda _: self._kernel("c")
        yield RouteReport("NumPy kernel", loose), lambda _: self._kernel("numpy")
        yield RouteReport("block recursion", tight), partial(self._by_blocks, blocks.RECURSION)
        yield RouteReport("partitioned inverse", tight), partial(self._by_blocks, blocks.PARTITION)

    def smooth_at(self, edge: Point) -> dict[str, Expr]:
        """The measures, less the derivatives that the referee's difference quotient cannot judge at an edge.

        It steps to the right, so the same rates must be zero there, for each parameter of a derivative.
        """
        dead = dead_at(self.chain, edge)
        stays = {
            name: dead_at(self.chain, edge | {name: x + (x or Fraction(1)) / 2**64}) == dead and x > 0
            for name, x in edge.items()
        }
        rough = {name.partition("[")[0] for name in edge if not stays[name]}
        return {
            name: expr
            for name, expr in self.measures.items()
            if not any(node.op == "diff" and node.args[1].name in rough for node in expr.walk())
        }

    def _solved(self, digits: int | None, method: Any, point: Point) -> dict[str, Any]:
        (results,) = precise.solve_times(self.chain, point, self.measures, [self.time], digits, method=method)
        return {name: self._mpf(x) for name, x in results.measures.items() if not isinstance(x, LimitError)}

    def _mpf(self, number: Number | DeriveError) -> Any:
        return math.nan if isinstance(number, DeriveError) else Number(number.value, self.digits + 5).to_mpmath()

    def _in_doubles(self, point: Point) -> dict[str, float]:
        return doubles.solve(self.chain, point, self.measures, [self.time])[0]

    def _by_blocks(self, name: str, report: RouteReport) -> Route:
        try:
            level = blocks.choose_level(self.chain, name)
        except InputError as error:
            raise Unavailable(error.cause) from None
        report.route, report.level = f"{report.route} by {level}", level
        return partial(self._solved, self.digits + 1, blocks.method(self.chain, name, level))

    def _kernel(self, backend: str) -> Route:
        return kernel_route(self.process, self.measures, backend, self.fixed)

    def _formulas(self, report: RouteReport) -> Route:
        forms: dict[str, ClosedForm] = {}
        errors: dict[str, DeriveError] = {}
        for name, expr in self.measures.items():
            too_large = [error for error in errors.values() if isinstance(error, PastLimit)]
            if not forms and len(too_large) > 1:  # it is the chain that is too large: do not wait for each one
                errors[name] = too_large[0]
                continue
            try:
                with limits.with_limits(seconds=max(_FORM_SECONDS, limits.current().seconds // 20), terms=200_000):
                    derived = distribution_form if has_a_distribution(expr) else closed_form
                    forms[name] = derived(self.chain, expr, self.fixed)
            except (LimitError, UndefinedError) as error:
                errors[name] = error
        causes = dict.fromkeys(error.cause for error in errors.values())
        report.skipped = "; ".join(
            f"{', '.join(name for name in errors if errors[name].cause == cause)}: {cause}" for cause in causes
        )

        def route(point: Point) -> dict[str, Any]:
            if not all(value or name in self.fixed for name, value in point.items()):
                return {}  # a formula is for positive parameters
            inside = {name: form for name, form in forms.items() if form.domain.holds_at(point) is not False}
            found = {name: _evaluated(form, point, self.digits + 1) for name, form in inside.items()}
            return {name: self._mpf(number) for name, number in found.items()}

        return route


def kernel_route(process: Process, measures: Mapping[str, Expr], backend: str, fixed: Point) -> Route:
    if not timeless(measures):
        raise Unavailable("values at a time have no kernel")
    measures = timeless(measures)
    kernel = Kernel(process, measures, backend, fixed)
    if kernel.backend != backend:
        raise Unavailable("there is no working C compiler")

    def route(point: Point) -> dict[str, float]:
        if any(float(point[name]) != point[name] for name in kernel.parameters):
            return {}
        return {name: float(x) for name, x in kernel({p: float(point[p]) for p in kernel.parameters}).items()}

    return route


def _evaluated(form: ClosedForm, point: Point, digits: int) -> Number | UndefinedError:
    """A formula's value, in balls from the start, since fractions would be far slower on a long one."""

    def value(bits: int) -> Value:
        if form.value is not None and form.terms > _LONG:
            return form.value(point)
        if bits == EXACT:
            return Evaluator(point)(form.tree)
        balls = Balls()
        return Evaluator({name: balls.number(x) for name, x in point.items()}, balls)(form.tree)

    try:
        return certified(value, digits)
    except UndefinedError as error:
        return error


def _compare(report: RouteReport, name: str, point: Point, value: Any, expected: Sized) -> None:
    true, mp = expected.value, expected.value.context
    is_double = isinstance(value, float)
    if is_double and mp.isfinite(true) and abs(true) > sys.float_info.max:
        true = mp.inf * mp.sign(true)
    if not (mp.isfinite(true) and mp.isfinite(value)):
        error = mp.zero if value == true or (mp.isnan(value) and mp.isnan(true)) else mp.inf
        excused = False
    else:
        # A double cannot hold less than its smallest normal number to full relative accuracy.
        gap, scale = abs(mp.mpf(value) - true), max(abs(true), sys.float_info.min if is_double else 0)
        error = gap / scale if scale else mp.inf if gap else mp.zero
        excused = is_double and error > report.tolerance and gap <= report.tolerance * expected.size
    report.compared += 1
    if excused:  # the measure itself is a difference that cancels, which no double can help
        error = gap / expected.size
        if name not in report.cancels:
            report.cancels.append(name)
    if error > report.worst or not report.measure:
        report.worst, report.measure, report.point = mpmath.mpf(error), name, point
    report.passed = report.passed and bool(error <= report.tolerance)
