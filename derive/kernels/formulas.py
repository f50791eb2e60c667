"""A kernel from closed forms, recorded on a tape: without a list of states, or for the distribution of a random time.

A result is NaN outside its formula's domain, and where cancellation may have left it fewer than nine digits.
"""

from collections.abc import Mapping
from functools import reduce

from codegen.program import Program
from codegen.recorder import Traced
from derive import limits, progress
from derive.errors import Unavailable, UndefinedError, excerpt, located
from derive.forms.random_times.fixed import has_a_distribution
from derive.kernels.bounded import BoundedTracing
from derive.kernels.trace import inputs_of, program_of, trace, trace_certainty, used_inputs
from derive.language import tree
from derive.language.evaluate import Evaluator
from derive.language.tree import BINDERS, INF, ZERO, Expr
from derive.logic.domain import Domain, Reason
from derive.model import settings
from derive.model.adapted import for_numbers
from derive.process.face import Operation, Process

_WAY_ON = "use solve or sweep, or give the range an end"


def _is_by_elimination(process: Process, measures: Mapping[str, Expr]) -> bool:
    return process.offers(Operation.KERNEL) and not any(map(has_a_distribution, measures.values()))


def kernel_program(process: Process, measures: Mapping[str, Expr], given: settings.Values) -> Program:
    """By the elimination where that gives the measures, and else from closed forms."""
    if _is_by_elimination(process, measures) or not measures:
        return trace(process, measures, given)
    defaults = settings.complete_values(process.definition, process.sizes, given)
    with limits.one_deadline("the kernel's closed forms"), progress.stage("tracing the kernel"):
        recording = _Recording(process, measures, defaults)
    tape = recording.field.recorder.tape(recording.results)
    quick = recording.field.recorder.tape(recording.results) if tape.fits_doubles else None
    return program_of(process, "Closed forms", recording.inputs, list(measures), tape, quick, defaults)


def certainty_program(process: Process, measures: Mapping[str, Expr], given: settings.Values) -> Program:
    """A program whose one output is 1 where each NaN of the kernel means that the measure has no value."""
    if _is_by_elimination(process, measures):
        return trace_certainty(process.chain(), measures, given)
    recording = _Recording(process, measures, settings.complete_values(process.definition, process.sizes, given))
    tape = recording.field.recorder.tape([recording.certain])
    return Program("certainty", used_inputs(recording.inputs, [tape]), ["certain"], tape)


class _Recording:
    """`certain` is 1 where each measure has its value, or surely has no steady state to be taken in."""

    def __init__(self, process: Process, measures: Mapping[str, Expr], defaults: settings.Values) -> None:
        self.process, self.field, self.inputs = process, BoundedTracing(), inputs_of(process.definition, defaults)
        recorder, nan = self.field.recorder, self.field.nan
        signed = process.definition.signed
        values = {name: self.field.exact(recorder.input(k, name in signed)) for k, name in enumerate(self.inputs)}
        self.evaluate = Evaluator({**process.sizes, **values}, self.field)
        self.results: list[Traced] = []
        self.certain = recorder.one
        for name, measure in measures.items():
            with located(name):
                formula, domain = self._formula(name, measure)
                applies = self._truth(self._premises(measure, domain))
                is_stable = self._truth(domain.test(Reason.STABILITY))
                value = self._value(formula)
            self.results.append(recorder.select(applies * is_stable, value, nan))
            has_value = recorder.select(recorder.apply("compare", value, value), nan, recorder.one)
            self.certain *= applies * recorder.select(is_stable, has_value, recorder.one)

    def _formula(self, name: str, measure: Expr) -> tuple[Expr, Domain]:
        process = self.process
        process.closed_form(name, measure, {})  # for its second opinion
        formula, domain = process.formula(measure, {})
        if any(node.op in BINDERS and node.args[2] == INF for x in (formula, domain.expr) for node in x.walk()):
            raise Unavailable(f"a kernel needs a closed form, and that of {excerpt(name)} has an endless sum", _WAY_ON)
        return formula, domain

    def _premises(self, measure: Expr, domain: Domain) -> Expr:
        """All that the formula takes for granted, but for stability. The parameters that matter are positive."""
        scope = self.process.scope
        rates = [expr for t in scope.transitions.values() for expr in (t.rate, t.probability)]
        laws = [law.law for law in scope.laws.values() if law.law is not None]
        used = {name for expr in (measure, *rates, *laws) for name in expr.names} - scope.definition.signed
        positive = (tree.node("gt", tree.name(name), ZERO) for name in self.inputs if name.partition("[")[0] in used)
        return tree.conjunction(*positive, *scope.assume, domain.without(Reason.STABILITY).expr)

    def _truth(self, condition: Expr) -> Traced:
        """1 or 0; NaN in doubt."""
        return reduce(Traced.__mul__, map(self._value, tree.conjuncts(condition)))

    def _value(self, expr: Expr) -> Traced:
        try:
            found = self.field.lift(self.evaluate(for_numbers(self.process.definition, expr)))
        except UndefinedError:
            return self.field.nan
        return self.field.if_accurate(found, found.value)
