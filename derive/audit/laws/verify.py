"""`verify` for a model with laws, which has no generator for a direct solve. See `routes` for what meets what."""

from collections.abc import Callable, Iterable, Mapping
from fractions import Fraction
from functools import cache

import mpmath

from derive import limits, progress
from derive.audit.attempts import attempt
from derive.audit.laws import routes
from derive.audit.laws.routes import Pair
from derive.audit.verify import Report, RouteReport
from derive.audit.verify import verify as verify_chain
from derive.audit.verify_endless import has_only_batches
from derive.audit.verify_endless import verify as verify_endless
from derive.errors import DeriveError, InputError, LimitError
from derive.language.tree import Expr
from derive.logic.domain import Domain
from derive.process.face import Operation, Process, Values
from derive.solve.number import Number
from derive.solve.precision import check_digits

_SIMULATED_POINTS = 2
_FORM_STEPS = 60_000


def verify(
    process: Process,
    measures: Mapping[str, Expr],
    given: Values,
    points: int,
    seed: int,
    digits: int,
    time: Fraction | None,
) -> Report:
    """Where the phases of the laws make a finite chain, that chain's own routes are verified too."""
    if time is None and has_only_batches(process.definition, measures):
        return verify_endless(process, measures, dict(given), points, seed, digits, time)
    if not measures:
        raise InputError("there is nothing to verify", "name a measure, or add a [measures] table to the model")
    if points < 1:
        raise InputError(f"at least one point is needed, not {points}")
    check_digits(digits)
    chosen = routes.points(process, given, measures, points, seed)
    if not chosen:
        raise LimitError("no point was found at which a measure has a value", "give one with --set")
    tight = mpmath.mpf(10) ** -digits
    phases, forms, simulated = (
        RouteReport(name, tight) for name in ("Erlang times as phases", "closed forms", "simulation")
    )
    _run(phases, chosen, lambda point: routes.by_phases(process, point, measures, digits + 2, time))
    reports = [phases]
    inner, written = process.written_out(measures)
    if inner.offers(Operation.GENERATOR):
        hidden = inner.definition.variables.keys() - process.definition.variables.keys()
        own = verify_chain(inner, written, dict(given), points, seed, digits, time).routes
        reports += [report for report in own if report.level not in hidden]
    elif time is None:
        formulas = cache(lambda: _formulas(process, measures, given, forms))
        _run(forms, chosen, lambda point: routes.by_formulas(process, point, measures, formulas(), digits + 2))
        reports.append(forms)

    def simulate(point: Values) -> list[Pair]:
        pairs, warnings = routes.by_simulation(process, point, measures, time, seed)
        left = [name for name in measures if all(pair.measure != name for pair in pairs)]
        if left and not simulated.skipped:
            cause = "the runs are too short to settle" if warnings else "the runs give no interval"
            simulated.skipped = f"{', '.join(left)}: at some point {cause}"
        return pairs

    _run(simulated, chosen[:_SIMULATED_POINTS], simulate)
    simulated.remark = (
        f"each of its {simulated.compared} comparisons fails by chance about once in {1 / routes.RISK:,.0f} times"
    )
    reports.append(simulated)
    if not any(report.compared for report in reports):
        raise LimitError(f"nothing could be compared: {phases.skipped or simulated.skipped}")
    referee = f"the certified solver against other routes, to {digits} digits but for the simulation"
    return Report(process.definition.name, process.state_count, len(chosen), digits, reports, referee=referee)


def _formulas(
    process: Process, measures: Mapping[str, Expr], given: Values, report: RouteReport
) -> dict[str, tuple[Expr, Domain]]:
    found, causes = {}, dict[str, list[str]]()
    for name, measure in measures.items():
        with attempt(DeriveError) as made, limits.at_most(terms=200_000), limits.step_budget(_FORM_STEPS, "it"):
            found[name] = process.formula(measure, given)
        if made.error:
            causes.setdefault(made.error.cause, []).append(name)
    report.skipped = "; ".join(f"{', '.join(names)}: {cause}" for cause, names in causes.items())
    return found


def _run(report: RouteReport, points: Iterable[Values], route: Callable[[Values], list[Pair]]) -> None:
    with progress.stage(report.route):
        for point in points:
            with attempt() as made:
                for pair in route(point):
                    record(report, pair, point)
            if made.error:
                report.skipped = report.skipped or made.error.cause


def relative_error(pair: Pair) -> "mpmath.mpf":
    digits = max(pair.own.digits or 0, pair.other.digits or 0) + 10
    with mpmath.workdps(digits):
        own, other = (Number(number.value, digits).to_mpmath() for number in (pair.own, pair.other))
        if own == other:
            return mpmath.mpf(0)
        return abs(own - other) / max(abs(own), abs(other)) if mpmath.isfinite(own - other) else mpmath.inf


def record(report: RouteReport, pair: Pair, point: Values) -> None:
    """The worst comparison is that which uses most of its tolerance."""
    error, tolerance = relative_error(pair), report.tolerance
    if pair.margin is not None:
        tolerance = pair.margin / (max(abs(float(pair.own)), abs(float(pair.other))) or 1)
    if not report.compared or error * report.tolerance > report.worst * tolerance:
        report.worst, report.tolerance, report.measure, report.point = error, tolerance, pair.measure, dict(point)
    report.compared += 1
    report.passed = report.passed and bool(error <= tolerance)
