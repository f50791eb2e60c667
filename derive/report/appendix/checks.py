"""The checks that are run on what the appendix prints, and the section that records them.

The referee is the direct solve, or else the estimate. The record holds tolerances and outcomes and no measured
errors, so that it is the same on every machine.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from fractions import Fraction
from functools import partial
from typing import Any

from derive import limits
from derive.audit.attempts import attempt
from derive.audit.points import sample_points
from derive.chain.markov import MarkovChain
from derive.errors import DeriveError, LimitError, UndefinedError
from derive.forms.fixed.formula import ClosedForm
from derive.language.evaluate import Evaluator
from derive.language.exact import Irrational
from derive.language.numbers import counted
from derive.language.rewrite import substitute
from derive.language.tree import Expr
from derive.logic.domain import Domain
from derive.process.face import Operation, Process
from derive.report.appendix.writer import AppendixWriter, Check, when
from derive.report.document import Ref, Table, Text
from derive.solve import blocks, doubles, precise
from derive.solve.number import Number
from derive.solve.precise import Results
from derive.solve.reference import Sized, reference

_DIGITS, _ROUGH_DIGITS = 30, 8  # to which the checks compare: in multiple precision, and otherwise
_POINTS, _DECADES = 3, (1,)  # parameter points, and how far they stray from the defaults
DIRECT_STATES, _DIRECT_TIMED = 400, 60  # the largest chains that the direct solve is asked to referee
_QUICK_TIMED = 10  # states, up to which it is asked first for values at a time
_EXPONENTIAL_SECONDS = 2e-4  # times the cube of the states: mpmath's exponential cannot be interrupted

_DIRECT = "The direct solve is Gaussian elimination on the generator in multiple precision, by separate code."
_EXPONENTIAL = "The matrix exponential of the generator is taken in multiple precision, by separate code."
_CUT_OFFS = "The chains that are cut off grow until their values settle; their error is estimated and not bounded."


def _agrees(value: Number | DeriveError, truth: Any, digits: int) -> bool:
    mp = truth.context
    if isinstance(value, DeriveError):
        return bool(mp.isnan(truth))
    own = mp.mpf(Number(value.value, digits + 5).to_mpmath())
    return bool(own == truth or (mp.isfinite(truth) and abs(own - truth) <= abs(truth) * mp.mpf(10) ** -digits))


def _is_timed(measure: Expr) -> bool:
    return any(node.op == "at" for node in measure.walk())


def _compared(
    direct_solve: Callable[..., Mapping[str, Sized]],
    at: Mapping[str, Fraction],
    measures: Mapping[str, Expr],
    found: Mapping[str, Number | DeriveError],
    digits: int,
    time: Fraction | None = None,
) -> list[bool]:
    """For each value that was found, whether the direct solve agrees."""
    known = {name: value for name, value in found.items() if isinstance(value, Number | UndefinedError)}
    truth = direct_solve(at, {name: measures[name] for name in known}, digits + 5, time)
    return [_agrees(value, truth[name].value, digits) for name, value in known.items()]


def _record(
    writer: AppendixWriter, what: Text, how: str, outcomes: Sequence[bool], digits: int, method: str = _DIRECT
) -> None:
    if outcomes:
        outcome = f"{digits} digits agree" if all(outcomes) else f"DISAGREES in {outcomes.count(False)} of them"
        writer.checks.append(
            Check(what, (f"{counted(len(outcomes), 'value')} {how}",), (outcome,), all(outcomes), method)
        )


def _points(chain: MarkovChain) -> list[dict[str, Fraction]]:
    """Positive parameters, which formulas and schemes are for."""
    return [at for at in sample_points(chain, {}, _POINTS, 0, _DECADES) if all(at.values())]


def _at_points(chain: MarkovChain, points: Sequence[object]) -> str:
    return f" at {counted(len(points), 'parameter point')}" if chain.definition.parameters else ""


def check_recursion(writer: AppendixWriter, chain: MarkovChain, level: str, what: Text) -> None:
    measures = {name: m for name, m in writer.measures.items() if not {"at", "diff"} & {x.op for x in m.walk()}}
    if not measures or len(chain) > DIRECT_STATES:
        return
    with attempt(DeriveError):
        points, outcomes, method = _points(chain), [], blocks.method(chain, blocks.RECURSION, level)
        for at in points:
            found = precise.solve_times(chain, at, measures, [None], _DIGITS + 2, method=method)[0]
            outcomes += _compared(partial(reference, chain), at, measures, found.measures, _DIGITS)
        how = f"on {counted(len(chain), 'state')}{_at_points(chain, points)}, against the direct solve"
        _record(writer, what, how, outcomes, _DIGITS)


def check_forms(
    writer: AppendixWriter,
    chain: MarkovChain,
    measures: Mapping[str, Expr],
    forms: Mapping[str, ClosedForm],
    what: Text,
) -> None:
    """Formulas as they are printed, within their domains."""
    with attempt(DeriveError), suppress(Irrational):
        points = [at for at in _points(chain) if all(form.domain.holds_at(at) for form in forms.values())]
        outcomes = []
        for at in points:
            found = {name: Number.of(Evaluator(at)(_spelt_out(form)), None) for name, form in forms.items()}
            outcomes += _compared(partial(reference, chain), at, measures, found, _DIGITS)
        _record(writer, what, f"taken exactly{_at_points(chain, points)}, against the direct solve", outcomes, _DIGITS)


def _spelt_out(form: ClosedForm) -> Expr:
    expr = form.short
    for name, part in reversed(form.where):
        expr = substitute(expr, {name: part})
    return expr


def check_values(
    writer: AppendixWriter, measures: Mapping[str, Expr], results: Mapping[Fraction | None, Results], table: str
) -> None:
    """The values of a table, by time. Those that no second method could take are recorded as such."""
    timed = {name: measure for name, measure in measures.items() if _is_timed(measure)}
    long_run = {None: {name: measure for name, measure in measures.items() if name not in timed}}
    at_times = {time: timed if time is None else measures for time in results if time is not None or timed}
    for asked, words in ((long_run, "Long-run values" if at_times else "Values"), (at_times, "Values at times")):
        what = (words, " in ", Ref(table))
        if not any(asked.values()):
            continue
        try:
            if not writer.process.offers(Operation.GENERATOR):
                _check_by_estimates(writer, asked, results, what)
            elif asked is long_run:
                _check_directly(writer, asked, what, DIRECT_STATES, "the direct solve", _DIRECT)
            else:
                _check_at_times(writer, asked, results, what)
        except DeriveError as error:
            writer.checks.append(Check(what, (f"not compared with a second method: {writer.reason(error)}",), ("–",)))


Asked = Mapping[Any, Mapping[str, Expr]]  # the measures at each time


def _check_directly(writer: AppendixWriter, asked: Asked, what: Text, most: int, referee: str, method: str) -> None:
    chain, digits, outcomes = writer.process.chain(), max(_DIGITS, writer.digits + 2), []
    if len(chain) > most:
        raise LimitError(f"{len(chain):,} states are too many for {referee}")
    for time, measures in asked.items():
        if method == _EXPONENTIAL:
            limits.Deadline(referee).afford(_EXPONENTIAL_SECONDS * len(chain) ** 3)
        found = writer.process.solve(writer.values, measures, digits + 2, [time])[0].measures
        outcomes += _compared(writer.process.reference, writer.values, measures, found, digits, time)
    _record(writer, what, f"computed to more digits, against {referee}", outcomes, digits, method)


def _check_at_times(writer: AppendixWriter, asked: Asked, results: Mapping[Any, Results], what: Text) -> None:
    """A quick check, where the direct one would take a minute. If it fails, the direct one decides."""
    chain, digits = writer.process.chain(), min(writer.digits, _ROUGH_DIGITS)
    if len(chain) > _QUICK_TIMED:
        outcomes = [
            math.isclose(float(value), rough, rel_tol=10.0**-digits)
            for time, measures in asked.items()
            for name, rough in doubles.solve(chain, writer.values, measures, [time])[0].items()
            if isinstance(value := results[time].measures[name], Number)
        ]
        if all(outcomes):
            _record(writer, what, "only against the same method in double precision", outcomes, digits, "")
            return
    _check_directly(writer, asked, what, _DIRECT_TIMED, "the matrix exponential", _EXPONENTIAL)


def _check_by_estimates(writer: AppendixWriter, asked: Asked, results: Mapping[Any, Results], what: Text) -> None:
    outcomes, digits = [], min(writer.digits, _ROUGH_DIGITS)
    for time, measures in asked.items():
        found = {name: x for name, x in results[time].measures.items() if name in measures and isinstance(x, Number)}
        estimates = writer.process.estimate(writer.values, {name: measures[name] for name in found}, time=time)
        for name, estimate in estimates.items():
            if estimate.number is not None and (estimate.number.digits or 0) >= digits:
                outcomes.append(bool(estimate.agrees_with(found[name], 10.0**-digits)))
    if not outcomes:
        raise LimitError("no value settles in the chains that are cut off")
    _record(writer, what, "against chains that are cut off", outcomes, digits, _CUT_OFFS)


def check_by_cut_offs(
    writer: AppendixWriter,
    process: Process,
    more: Mapping[str, Fraction],
    pairs: Sequence[tuple[Expr, Expr]],
    domain: Domain,
    what: Text,
) -> None:
    """Measures that must be equal, at the example's parameters and `more`, if those lie in the domain."""
    values, outcomes = {**writer.values, **more}, []
    reason = "the example's parameters are not shown to meet their conditions"
    if all(values.values()) and domain.holds_at(values):
        reason = "no value settles in the chains that are cut off"
        with attempt(DeriveError):
            sides = {f"{k}.{side}": expr for k, pair in enumerate(pairs) for side, expr in enumerate(pair)}
            found = process.estimate(values, sides)
            for own, other in ((found[f"{k}.0"].number, found[f"{k}.1"]) for k in range(len(pairs))):
                if own and other.number and min(own.digits or 0, other.number.digits or 0) >= _ROUGH_DIGITS:
                    outcomes.append(bool(other.agrees_with(own, 10.0**-_ROUGH_DIGITS)))
    if not outcomes:
        writer.checks.append(Check(what, (f"not compared with a second method here: {reason}",), ("–",)))
    how = "at the example's parameters, against chains that are cut off"
    _record(writer, what, how, outcomes, _ROUGH_DIGITS, _CUT_OFFS)


def verification(writer: AppendixWriter) -> None:
    if not writer.checks:
        writer.say("No check was run for this appendix.")
        return
    label = writer.label("tab", "verification")
    writer.say(
        *(Ref(label), " records the checks of what is printed here that were run when it was written, and no others. "),
        *(f"{method} " for method in dict.fromkeys(check.method for check in writer.checks) if method),
        "Agreement at chosen sizes and points is evidence, not a proof for all of them.",
        *when(
            not all(c.passed for c in writer.checks), " At least one check failed, so these results must not be used."
        ),
    )
    rows = tuple((check.what, check.how, check.outcome) for check in writer.checks)
    header = (("Result",), ("Check",), ("Outcome",))
    writer.document.blocks.append(Table(header, rows, "lll", ("What was verified.",), label))
