"""Finitely many states with general laws. Numbers take the default of a `general` law, and formulas keep its name."""

from collections.abc import Callable, Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction
from functools import cached_property

from derive import limits
from derive.chain.clocked import ClockedChain
from derive.chain.clocks import check_derivatives, probability_sums
from derive.chain.phases import with_phases
from derive.errors import InputError, Unavailable
from derive.forms.clocked import formula
from derive.forms.fixed import transform
from derive.forms.fixed.formula import ClosedForm
from derive.language import tree
from derive.language.evaluate import Value
from derive.language.exact import Irrational
from derive.language.rewrite import constant
from derive.language.tree import Expr
from derive.logic.domain import Domain
from derive.model.adapted import for_numbers, with_default_laws
from derive.model.definition import Definition
from derive.model.transforms import at_exponential
from derive.process.face import Operation, Process, Values
from derive.process.phased import PhasedProcess
from derive.process.regenerative.second_opinion import confirm
from derive.process.with_laws import ProcessWithLaws
from derive.solve import precise
from derive.solve.arithmetics import NotExact
from derive.solve.cutoffs import DIGITS, MOST_STATES, Estimate
from derive.solve.methods import Method
from derive.solve.precise import Results
from derive.solve.regenerative import inversion
from derive.solve.regenerative.solver import ClockSolver, NeedsInversion

Build = Callable[[Definition, Mapping[str, int]], Process]

_SMALL = 8
_FEW_STATES, _FEW_TERMS = 30, 20_000  # for which it is tried whether irrational numbers cancel


class _CancellingSolver(ClockSolver):
    """Where rationals do not serve, a formula may show that the irrational numbers cancel."""

    def measure(self, expr: Expr, time: Value | None = None) -> Value:
        try:
            return super().measure(expr, time)
        except Irrational:
            if time is None and len(self.chain) <= _FEW_STATES:
                with suppress(NotExact), limits.optional(terms=_FEW_TERMS):
                    if (value := constant(formula.closed_form(self.chain, expr, self.parameters).tree)) is not None:
                        return value
            raise


class RegenerativeProcess(ProcessWithLaws):
    """`build` gives the process of the same model with other laws."""

    lacks = frozenset(Operation) - {Operation.VALUES_AT_A_TIME, Operation.TRANSFORM}
    why_it_lacks = (
        "needs a Markov chain, and this model has a time that is not phase-type",
        'solve and formula take it as it is. For the rest, put in a law such as --set "B=erlang(4, 4)"',
    )

    def __init__(self, definition: Definition, sizes: Mapping[str, int], build: Build) -> None:
        super().__init__(definition, sizes)
        self._build = build
        self._sums = list(probability_sums(definition, self.sizes))
        self._listed.state_count  # noqa: B018  # what cannot be solved is refused at once

    @cached_property
    def _chain(self) -> ClockedChain:
        for name, transition in self.scope.transitions.items():
            for index, count in transition.draw:
                place = self.definition.place(f"transitions.{name}.draw")
                if self.scope.laws[count].is_general:
                    cause = f"{place}: on a finite range, a formula needs the law of {count}"
                    raise Unavailable(cause, f'give it one, as in --set "{count}=geometric(p)"')
                cause = f"{place}: {index} has no greatest value, but the states are finitely many"
                raise InputError(cause, f"cap it, as in min(n + {index}, K), or restrict it with 'when'")
        return ClockedChain(self.definition, self.sizes)

    @cached_property
    def _numbers(self) -> Process:
        """The process with the default of each general law."""
        definition = with_default_laws(self.definition)
        return self if definition is self.definition else self._build(definition, self.sizes)

    @cached_property
    def _listed(self) -> Process:
        """The process that lists the states. Defaults may make a chain of what has no formula in general laws."""
        try:
            self._chain  # noqa: B018
        except Unavailable:
            if any(law.is_general and law.law is None for law in self.scope.laws.values()) or self._numbers is self:
                raise
            return self._numbers
        return self

    @property
    def state_count(self) -> int | None:
        return len(self._chain) if self._listed is self else self._listed.state_count

    @property
    def is_small(self) -> bool:
        """A formula may have a term for each set of the states."""
        return (self.state_count or 0) <= _SMALL

    def states(self) -> list[dict[str, int | str]]:
        return list(map(self._chain.assignment, self._chain.states)) if self._listed is self else self._listed.states()

    def written_out(self, measures: Mapping[str, Expr]) -> tuple[Process, dict[str, Expr]]:
        if self._numbers is self:
            return super().written_out(measures)
        return self._numbers.written_out(self._for_numbers(measures))

    def warnings(self) -> list[str]:
        return self._chain.warnings() if self._listed is self else self._listed.warnings()

    def estimate(
        self,
        values: Values,
        measures: Mapping[str, Expr],
        digits: int = DIGITS,
        time: Fraction | None = None,
        most_states: int = MOST_STATES,
    ) -> dict[str, Estimate]:
        (results,) = self.solve(values, measures, digits, [time])
        return {name: Estimate.of(result) for name, result in results.measures.items()}

    def solve(
        self,
        values: Values,
        measures: Mapping[str, Expr],
        digits: int | None,
        times: Sequence[Fraction | None] = (None,),
        distribution: bool = False,
        method: Method = Method(),
    ) -> list[Results]:
        process, measures = self._at(values, measures), self._for_numbers(measures)
        if process is not self:
            return process.solve(values, measures, digits, times, distribution, method)
        if method != Method():
            self.require(Operation.CHOICE_OF_METHOD)
        chain = self._checked(values)
        found = precise.solve_times(chain, values, measures, times, digits, distribution, kind=_CancellingSolver)
        return [replace(results, states=self.states()) for results in found] if distribution else found

    def estimate_in_time(
        self, values: Values, measures: Mapping[str, Expr], digits: int, time: Fraction | None, distribution: bool
    ) -> Results:
        process, measures = self._at(values, measures), self._for_numbers(measures)
        if process is not self:
            return process.estimate_in_time(values, measures, digits, time, distribution)
        results = inversion.estimate(self._checked(values), values, measures, digits, time, distribution)
        for name, measure in measures.items():
            with suppress(NeedsInversion):
                results.measures |= self.solve(values, {name: measure}, digits, [time])[0].measures
        return replace(results, states=self.states()) if distribution else results

    def _at(self, values: Values, measures: Mapping[str, Expr]) -> Process:
        """The process for numbers at these values. A gamma law whose shape they make whole has phases."""
        if self._numbers is not self:
            return self._numbers
        varied = {node.args[1].name for x in measures.values() for node in x.walk() if node.op == "diff"}
        fixed = {name: value for name, value in values.items() if name.partition("[")[0] not in varied}
        phased = with_phases(self.definition, {**self.sizes, **fixed})
        if phased.definition is self.definition:
            return self
        return PhasedProcess(self.definition, phased, self._build(phased.definition, self.sizes))

    def _for_numbers(self, measures: Mapping[str, Expr]) -> dict[str, Expr]:
        check_derivatives(self._sums, measures.values())
        return {name: for_numbers(self.definition, measure) for name, measure in measures.items()}

    def _checked(self, values: Values) -> ClockedChain:
        for probabilities in self._sums:
            probabilities.check(values)
        return self._chain

    def stability(self, given: Values) -> Domain:
        return Domain()

    def closed_form(self, name: str, measure: Expr, given: Values, product: bool = True) -> ClosedForm:
        check_derivatives(self._sums, [measure])
        form = formula.closed_form(self._checked(given), measure, given)
        return confirm(self, self._build, form, measure, given)

    def formula(self, measure: Expr, given: Values, whole: Collection[str] = ()) -> tuple[Expr, Domain]:
        if indices := sorted(measure.names.intersection(whole)):
            raise Unavailable(f"a formula at fixed sizes needs a value for {indices[0]}")
        check_derivatives(self._sums, [measure])
        form = formula.closed_form(self._checked(given), measure, given)
        return form.tree, form.domain

    def in_time(self, measure: Expr, given: Values) -> ClosedForm:
        cause = "a formula in the time needs phase-type laws"
        raise Unavailable(cause, '--laplace gives its transform, or put in a law such as --set "B=erlang(2, 2)"')

    def laplace(self, measure: Expr, given: Values) -> tuple[str, ClosedForm]:
        chain = self._checked(given)
        variable, form = transform.variable(chain), formula.laplace(chain, measure, given)
        s = tree.name(variable)
        return variable, confirm(self, self._build, form, tree.div(at_exponential(measure, s), s), given, variable)
