"""The routes to the measures of an endless chain, held against chains that are cut off ever higher.

Those are solved as any finite chain is, so they share nothing with the methods for endless ones. They settle only where
the tail is light. The closed forms, with their conditions for a steady state, are held against the solver everywhere.
"""

import math
from collections.abc import Mapping
from contextlib import suppress
from fractions import Fraction
from functools import cached_property, partial
from typing import Any

import mpmath

from derive import limits, progress
from derive.audit.points import Point, edge_points, sample_points
from derive.audit.verify import Report, Route, RouteReport, check_request, kernel_route, tried
from derive.chain.truncation import endless_variables
from derive.errors import DeriveError, InputError, LimitError, Unavailable, UndefinedError, Unstable
from derive.language.balls import Balls
from derive.language.evaluate import Evaluator
from derive.language.tree import BINDERS, INF, Expr
from derive.logic.domain import Domain, Reason
from derive.model.adapted import why_not_plain
from derive.model.definition import Definition
from derive.model.random_times import has_a_random_time
from derive.model.scope import scope_of
from derive.process.face import Process
from derive.solve.cutoffs import MOST_STATES
from derive.solve.number import Number
from derive.solve.precision import EXACT, certified
from derive.solve.reference import Sized

_MOST_DIGITS = 25  # that are asked of the cut-offs
_DECADES = (0.3, 0.6, 1)  # how far the points stray from the defaults, in turn
_SHOWN_LEVELS = 16  # in which the rates of a point are looked at, beyond the largest size
_KERNEL_TOLERANCE = 1e-9  # a kernel of a closed form gives NaN where it may have fewer digits
_FEW_STATES = 600
_STATES_WITH_BATCHES = 300  # a geometric batch joins each level to all those above it
_FORM_STEPS = 200_000

Truths = list[tuple[Point, dict[str, Sized]]]


def has_only_batches(definition: Definition, measures: Mapping[str, Expr]) -> bool:
    """Whether the laws of an endless model are just given ones for counts, so that its cut-offs are plain chains."""
    if not endless_variables(definition) or any(map(has_a_random_time, measures.values())):
        return False
    return all(law.is_count and not law.is_general for law in scope_of(definition).laws.values())


def verify(
    process: Process,
    measures: Mapping[str, Expr],
    given: Point | None = None,
    points: int = 8,
    seed: int = 0,
    digits: int = 50,
    time: Fraction | None = None,
) -> Report:
    """Parameters that are `given` stay as they are. Points are drawn until the cut-offs settle at enough of them."""
    check_request(measures, points, digits)
    chain = process.truncated(_SHOWN_LEVELS + max([0, *process.sizes.values()])).chain
    seeded = sample_points(chain, given or {}, 4 * points, seed, _DECADES)
    fixed = {name: value for name, value in seeded[0].items() if name in (given or {})}
    routes = _Routes(process, measures, fixed, digits, time)
    solved: Truths = []
    truths: Truths = []
    with progress.stage("the cut-off chains"):
        for point in seeded:
            if len(truths) < points:
                routes.add(point, solved, truths)
        count = len(truths)
        if not solved and routes.refusal:
            raise routes.refusal.at("there are no certified values to verify")
        if not count:
            raise LimitError(
                "the cut-off chains settle at none of the points, as when the load is high or there is no steady state",
                "give a lighter load with --set",
            )
        if not any(node.op == "diff" for expr in measures.values() for node in expr.walk()):
            for point in edge_points(chain, truths[0][0], [name for name in seeded[0] if name not in fixed]):
                routes.add(point, solved, truths)
    tolerance = mpmath.mpf(10) ** -routes.settled
    reports = [tried(RouteReport("solver", tolerance), lambda _: partial(routes.solved, digits + 1), truths)]
    if time is None:
        reports.append(tried(RouteReport("exact solver", tolerance), lambda _: partial(routes.solved, None), truths))
        reports.append(tried(RouteReport("closed forms", tolerance), routes.formulas, truths))
        tight = mpmath.mpf(10) ** -digits
        reports.append(tried(RouteReport("closed forms, against the solver", tight), routes.formulas, solved))
        for name, backend in (("C kernel", "c"), ("NumPy kernel", "numpy")):
            reports.append(tried(RouteReport(name, _KERNEL_TOLERANCE), partial(routes.kernel, backend), truths))
    referee = f"cut-off chains that agree to {routes.settled} digits"
    return Report(process.definition.name, None, count, routes.settled, reports, len(truths) - count, referee)


class _Routes:
    def __init__(
        self, process: Process, measures: Mapping[str, Expr], fixed: Point, digits: int, time: Fraction | None
    ) -> None:
        self.process, self.measures, self.fixed, self.digits, self.time = process, measures, fixed, digits, time
        self.settled = min(digits, _MOST_DIGITS)
        self.mp = mpmath.mp.clone()
        self.mp.dps = digits + 10
        self.refusal: LimitError | None = None  # the last of the solver's

    def add(self, point: Point, solved: Truths, truths: Truths) -> None:
        """What the solver says at a point, and what the cut-offs do. They stay small where it finds no value."""
        with limits.optional(), suppress(InputError):  # as for a rate that is negative far out
            try:
                own = self.solved(self.digits + 5, point)
            except LimitError as refusal:
                self.refusal = refusal
                raise
            solved.append((point, {name: self._sized(value) for name, value in own.items()}))
            states = _FEW_STATES if any(map(self.mp.isnan, own.values())) else MOST_STATES
            if why_not_plain(self.process.definition):
                states = _STATES_WITH_BATCHES
            found = self.process.estimate(point, self.measures, self.settled + 3, self.time, states)
            numbers = {name: x.number for name, x in found.items() if x.number is not None and self._is_sharp(x.number)}
            if numbers:
                truths.append((point, {name: self._sized(self._mpf(number)) for name, number in numbers.items()}))

    def _is_sharp(self, number: Number) -> bool:
        return not number.is_infinite and (number.digits is None or number.digits > self.settled + 1)

    def _sized(self, value: Any) -> Sized:
        return Sized(self.mp.mpf(value), abs(self.mp.mpf(value)))

    def _mpf(self, number: Number | DeriveError) -> Any:
        return math.nan if isinstance(number, DeriveError) else Number(number.value, self.digits + 5).to_mpmath()

    def solved(self, digits: int | None, point: Point) -> dict[str, Any]:
        (results,) = self.process.solve(point, self.measures, digits, [self.time])
        return {name: self._mpf(x) for name, x in results.measures.items() if not isinstance(x, LimitError)}

    def kernel(self, backend: str, _: RouteReport) -> Route:
        if not (measures := {name: self.measures[name] for name in self._forms[0]}):
            raise Unavailable("a kernel needs a closed form")
        route = kernel_route(self.process, measures, backend, self.fixed)
        return lambda point: {name: x for name, x in route(point).items() if not math.isnan(x)}

    @cached_property
    def _forms(self) -> tuple[dict[str, tuple[Expr, Domain]], dict[str, list[str]]]:
        """The closed forms, and the measures that have none for each cause."""
        forms, causes = {}, dict[str, list[str]]()
        for name, expr in self.measures.items():
            try:
                if not self.process.is_small:
                    raise LimitError("no closed form is tried for so large a model")
                with limits.step_budget(_FORM_STEPS, "the closed form"):
                    formula, domain = self.process.formula(expr, self.fixed)
                if any(node.op in BINDERS and node.args[2] == INF for node in formula.walk()):
                    raise LimitError("its formula keeps an infinite sum")
                forms[name] = formula, domain
            except (LimitError, Unavailable, UndefinedError) as error:
                causes.setdefault(error.cause, []).append(name)
        return forms, causes

    def formulas(self, report: RouteReport) -> Route:
        forms, causes = self._forms
        report.skipped = "; ".join(f"{', '.join(names)}: {cause}" for cause, names in causes.items())

        def route(point: Point) -> dict[str, Any]:
            if not all(value or name in self.fixed for name, value in point.items()):
                return {}  # a formula is for positive parameters
            found = {name: self._evaluated(*form, point) for name, form in forms.items()}
            return {name: self._mpf(number) for name, number in found.items() if number is not None}

        return route

    def _evaluated(self, formula: Expr, domain: Domain, point: Point) -> Number | DeriveError | None:
        """None where the formula says nothing."""
        if not domain.without(Reason.STABILITY).holds_at(point):
            return None
        if not (is_stable := domain.only(Reason.STABILITY).holds_at(point)):
            return None if is_stable is None else Unstable()
        try:
            return certified(
                lambda bits: Evaluator(point, None if bits == EXACT else Balls())(formula), self.digits + 1
            )
        except UndefinedError as error:
            return error
