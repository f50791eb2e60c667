"""Every route to a measure, held against the direct mpmath solve at seeded points."""

import math
import random
import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any

import mpmath

from derive import limits
from derive.chain.markov import MarkovChain
from derive.errors import DeriveError, InputError, LimitError, UndefinedError
from derive.forms.fixed.formula import ClosedForm, closed_form
from derive.kernels.kernel import BACKENDS, Kernel
from derive.kernels.trace import timeless
from derive.language.balls import Balls, Imprecise, working_precision
from derive.language.evaluate import Evaluator
from derive.language.exact import Irrational
from derive.language.tree import Expr
from derive.model import settings
from derive.process.face import Process
from derive.solve import blocks, doubles, precise
from derive.solve.certified import Certified
from derive.solve.number import Number, bits_for
from derive.solve.reference import Sized, reference
from derive.solve.solver import Solver

DOUBLE_TOLERANCE = 1e-12  # for up to a thousand states; it grows with the chain beyond that
_DECADES = (1, 3, 6, 12)  # how far the points stray from the defaults, in turn
_DECADES_AT_A_TIME = (0.5, 1, 2)  # exp(-rate * time) soon needs more digits than the referee can afford
_LONG = 1000  # terms from which FLINT evaluates a formula's polynomials, and not we its tree
_FORM_SECONDS = 5  # for each closed form, or a twentieth of the time limit if that is more

Point = settings.Values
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


@dataclass
class Report:
    model: str
    states: int
    points: int
    digits: int
    routes: list[RouteReport]

    @property
    def passed(self) -> bool:
        return all(route.passed for route in self.routes)


def sample_points(chain: MarkovChain, given: Point, count: int, seed: int, spreads: Sequence[float]) -> list[Point]:
    """The defaults, then admitted points around them. Each value is a double, so kernels get it exactly."""
    definition, generator = chain.definition, random.Random(seed)
    unset = {name: Fraction(1) for name, p in definition.parameters.items() if p.default is None}
    centre = unset | settings.complete_values(definition, chain.sizes, given)

    for name, value in centre.items():
        if value and not 1e-280 < value < 1e280:
            raise LimitError(f"{name} is beyond the range of doubles, in which the points are drawn")

    def admitted(point: Point) -> bool:
        try:
            Solver(chain, settings.complete_values(definition, chain.sizes, point), Certified()).check_rates()
        except (InputError, Imprecise):
            return False
        return True

    if not unset:
        Solver(chain, centre, Certified()).check_rates()
    free = [name for name in centre if name not in given]
    points = [p for p in [{k: Fraction(float(v)) for k, v in centre.items()}] if admitted(p)]
    for attempt in range(200 * count if free else 0):
        if len(points) >= count:
            break
        decades = spreads[len(points) % len(spreads)] if attempt < 100 * count else 0.3
        moved = {k: (centre[k] or 1) * 10 ** generator.uniform(-decades, decades) for k in free}
        if admitted(point := {k: Fraction(float(v)) for k, v in (centre | moved).items()}):
            points.append(point)
    if not points:
        raise LimitError("no point in double precision was found that the model admits; give one with --set")
    return points


def verify(
    process: Process | MarkovChain,
    measures: Mapping[str, Expr],
    given: Point | None = None,
    points: int = 8,
    seed: int = 0,
    digits: int = 50,
    time: Fraction | None = None,
) -> Report:
    """Parameters that are `given` stay as they are. With a `time`, the transient routes are verified."""
    chain = process.chain("verify") if isinstance(process, Process) else process
    if not measures:
        raise InputError("there is nothing to verify: name a measure, or add a [measures] table to the model")
    if points < 1:
        raise InputError(f"at least one point is needed, not {points}")
    next(precise.precisions(digits))
    timed = time is not None or len(timeless(measures)) < len(measures)
    sample, truth = [], []
    for point in sample_points(chain, given or {}, points, seed, _DECADES_AT_A_TIME if timed else _DECADES):
        try:
            truth.append(reference(chain, point, measures, digits + 5, time))
            sample.append(point)
        except LimitError:  # the report counts only the points at which the referee was sure
            if not sample:
                raise
    fixed = {name: sample[0][name] for name in given or {} if name in sample[0]}
    reports = []
    for report, make in _routes(chain, measures, fixed, digits, time):
        try:
            route = make(report)
            for point, expected in zip(sample, truth):
                for name, value in route(point).items():
                    _compare(report, name, point, value, expected[name])
        except LimitError as error:
            report.skipped = str(error)
        reports.append(report)
    return Report(chain.definition.name, len(chain), len(sample), digits, reports)


def _routes(
    chain: MarkovChain, measures: Mapping[str, Expr], fixed: Point, digits: int, time: Fraction | None
) -> Iterator[tuple[RouteReport, Callable[[RouteReport], Route]]]:
    tight, loose = mpmath.mpf(10) ** -digits, DOUBLE_TOLERANCE * max(1, len(chain) / 1000)

    def certified(method: Any = None, digits: int | None = digits + 1) -> Route:
        def route(point: Point) -> dict[str, Any]:
            found = precise.solve_times(chain, point, measures, [time], digits, method=method)[0].measures
            return {name: _mpf(number) for name, number in found.items() if not isinstance(number, LimitError)}

        return route

    def _mpf(number: Number | DeriveError) -> Any:
        return math.nan if isinstance(number, DeriveError) else Number(number.value, digits + 5).to_mpmath()

    def by_blocks(name: str) -> Callable[[RouteReport], Route]:
        def make(report: RouteReport) -> Route:
            try:
                level = blocks.choose_level(chain, name)
            except InputError as error:
                raise LimitError(str(error)) from None
            report.route += f" by {level}"
            return certified(blocks.method(chain, name, level))

        return make

    def formulas(report: RouteReport) -> Route:
        forms: dict[str, ClosedForm] = {}
        reasons: dict[str, list[str]] = {}
        for name, expr in measures.items():
            try:
                if not forms and sum(len(names) for r, names in reasons.items() if "past the limit" in r) > 1:
                    raise LimitError(next(iter(reasons)))  # the chain is too large: do not wait for each one
                with limits.with_limits(seconds=max(_FORM_SECONDS, limits.current().seconds // 20), terms=200_000):
                    forms[name] = closed_form(chain, expr, fixed)
            except (LimitError, UndefinedError) as error:
                reasons.setdefault(str(error).partition("; raise it")[0], []).append(name)
        report.skipped = "; ".join(f"{', '.join(names)}: {reason}" for reason, names in reasons.items())
        return lambda point: {name: _mpf(_evaluated(form, point, digits + 1)) for name, form in forms.items()}

    def kernel(backend: str) -> Callable[[RouteReport], Route]:
        def make(report: RouteReport) -> Route:
            if not timeless(measures):
                raise LimitError("values at a time have no kernel")
            loaded = Kernel(chain, timeless(measures), backend, fixed)
            if loaded.backend != backend:
                raise LimitError("there is no working C compiler")
            return lambda point: {
                k: float(v) for k, v in loaded({p: float(point[p]) for p in loaded.parameters}).items()
            }

        return make

    yield RouteReport("solver", tight), lambda _: certified()
    if time is not None:
        yield (
            RouteReport("doubles", 100 * loose),
            lambda _: lambda point: doubles.solve(chain, point, measures, [time])[0],
        )
        return
    if len(chain) <= 200:
        yield RouteReport("exact solver", tight), lambda _: certified(digits=None)
    yield RouteReport("closed forms", tight), formulas
    for backend in BACKENDS:
        yield RouteReport("C kernel" if backend == "c" else "NumPy kernel", loose), kernel(backend)
    yield RouteReport("block recursion", tight), by_blocks(blocks.RECURSION)
    yield RouteReport("partitioned inverse", tight), by_blocks(blocks.PARTITION)


def _evaluated(form: ClosedForm, point: Point, digits: int) -> Number | UndefinedError:
    """A formula's value, in balls from the start, since fractions would be far slower on a long one."""
    if form.value is not None and form.terms > _LONG:
        try:
            return Number.of(form.value(point), digits)
        except UndefinedError as error:
            return error
    for bits in precise.precisions(digits):
        with working_precision(bits), suppress(Imprecise):
            balls = Balls()
            try:
                number = Number.of(Evaluator({k: balls.number(v) for k, v in point.items()}, balls)(form.tree), digits)
            except UndefinedError as error:
                return error
            if number.is_exact or number.is_infinite or number.value.rel_accuracy_bits() > bits_for(digits):
                return number
    try:
        return Number.of(Evaluator(point)(form.tree), digits)
    except UndefinedError as error:
        return error
    except Irrational:
        raise LimitError("a formula's value could not be told from zero") from None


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
        report.worst, report.measure, report.point = error, name, point
    report.passed = report.passed and error <= report.tolerance
