"""An endless model with general times. Its values and its formulas both come from generating functions."""

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction
from typing import TypeVar

from derive import limits, progress
from derive.algebra.factored import Factored
from derive.chain.clocks import check_derivatives, clocks_of, probability_sums
from derive.chain.levels import Levels, NoLevels
from derive.chain.structure import levels_of
from derive.chain.truncation import endless_variables
from derive.errors import InputError, Unavailable, Unstable
from derive.forms.fixed.formula import READABLE_TERMS, ClosedForm
from derive.forms.fixed.univariate import terms_of
from derive.forms.mg1 import formula as symbolic
from derive.forms.mg1.problem import Problem, with_problem
from derive.forms.mg1.transforms import Setting
from derive.language.balls import exact_value
from derive.language.laws import family
from derive.language.printer import to_text
from derive.language.rewrite import specialise, substitute
from derive.language.tree import FALSE, ONE, Exact, Expr
from derive.logic.domain import Domain
from derive.model import settings
from derive.model.adapted import for_numbers, with_default_laws, with_laws
from derive.model.definition import Definition
from derive.model.scope import scope_of
from derive.model.warnings import warnings
from derive.process.face import Operation, Process, Values
from derive.process.mg1 import opinion
from derive.process.mg1 import values as numeric
from derive.process.mg1.opinion import ProcessOf, held_below
from derive.process.unsolved import SolvedAtDefaults
from derive.process.with_laws import ProcessWithLaws
from derive.solve.cutoffs import DIGITS, MOST_STATES, Estimate
from derive.solve.methods import Method
from derive.solve.precise import Results

Result = TypeVar("Result")

_STEPS = 20_000  # allowed to a stability condition that only serves a message
_LONGEST_CONDITION = 120  # nodes
_CLOSED = "closed form"


def general_times(definition: Definition, sizes: Mapping[str, int], process_of: ProcessOf) -> Process | None:
    """For an endless model with a clock that has no phases, or with batches of a general law.

    Where guards bound the level, it is a finite one.
    """
    scope = scope_of(definition)
    clocks = clocks_of(definition)
    has_general_batches = any(scope.laws[law].is_general for t in scope.transitions.values() for _, law in t.draw)
    if not endless_variables(definition) or not (clocks or has_general_batches):
        return None
    for name, clock in clocks.items():
        if specialise(clock.copies, settings.complete_sizes(definition, sizes)) != ONE:
            raise Unavailable(
                f"{definition.place(f'laws.{name}')}: it has copies, but no phases",
                "give it a phase-type law, such as erlang(k, rate), or use --method simulate",
            )
    try:
        levels = levels_of(definition, sizes)
    except NoLevels as reason:
        if has_general_batches and _has_levels_at_its_defaults(definition, sizes):
            refusal = Unavailable(reason.cause, "give the count a law, such as geometric(p); solve takes its default")
            return SolvedAtDefaults(definition, sizes, refusal, process_of)
        if not clocks:
            return None
        raise Unavailable(reason.cause, reason.hint).advised("Or use --method simulate") from None
    if not levels.phases:
        return process_of(held_below(definition, levels.level, levels.first), sizes)
    return GeneralTimesProcess(levels, process_of)


def _has_levels_at_its_defaults(definition: Definition, sizes: Mapping[str, int]) -> bool:
    with suppress(NoLevels, InputError):
        return bool(levels_of(with_default_laws(definition), sizes))
    return False


class GeneralTimesProcess(ProcessWithLaws):
    """`process_of` gives the processes of its cut-offs, and of the model with its default laws."""

    lacks = frozenset(Operation)
    why_it_lacks = (
        "is not available for an endless model with general times",
        "long-run values and passage times come from solve and formula. For the rest, give the range an end, or the "
        "laws phases, such as erlang(k, rate)",
    )

    def __init__(self, levels: Levels, process_of: ProcessOf) -> None:
        super().__init__(levels.definition, levels.sizes)
        self.levels, self._process_of = levels, process_of

    def warnings(self) -> list[str]:
        moves = (*(move for moves in self.levels.boundary.values() for move in moves), *self.levels.repeating)
        fired = {move.transition for move in moves}
        return warnings(self.definition, {k for k, name in enumerate(self.definition.transitions) if name in fired})

    def with_problem(self, given: Values, work: Callable[[Problem], Result]) -> Result:
        """For work that builds on the generating functions of the stages, such as `SteadyState.generating_function`."""
        return with_problem(self.levels, self._setting(given), work)

    def _setting(self, given: Values) -> Setting:
        known: dict[str, Exact] = {**self.sizes, **given}
        settings.check_assumptions(self.definition, known)
        return Setting(self.definition, known)

    def estimate(
        self,
        values: Values,
        measures: Mapping[str, Expr],
        digits: int = DIGITS,
        time: Fraction | None = None,
        most_states: int = MOST_STATES,
    ) -> dict[str, Estimate]:
        return opinion.estimate(
            self.levels, self.definition, self._process_of, values, measures, digits, most_states, time
        )

    def solve(
        self,
        values: Values,
        measures: Mapping[str, Expr],
        digits: int | None,
        times: Sequence[Fraction | None] = (None,),
        distribution: bool = False,
        method: Method = Method(),
    ) -> list[Results]:
        """What the generating functions do not reach goes to the model with phases, if the default laws have those."""
        self._check_derivatives(measures.values())
        defaults = with_default_laws(self.definition)
        measures = {name: for_numbers(self.definition, measure) for name, measure in measures.items()}
        laws = [scope_of(defaults).laws[name].law for name in clocks_of(defaults)]
        try:
            if any(time is not None for time in times):
                self.require(Operation.VALUES_AT_A_TIME)
            if method != Method():
                self.require(Operation.CHOICE_OF_METHOD)
            if laws:
                return [self._long_run(values, measures, digits, distribution)] * len(times)
        except Unavailable:
            if defaults is self.definition or (laws and not any(law and family(law).is_phase_type for law in laws)):
                raise
        return self._process_of(defaults, self.sizes).solve(values, measures, digits, times, distribution, method)

    def _check_derivatives(self, measures: Iterable[Expr]) -> None:
        check_derivatives(probability_sums(self.definition, self.sizes), measures)

    def _long_run(
        self, values: Values, measures: Mapping[str, Expr], digits: int | None, distribution: bool
    ) -> Results:
        try:
            with progress.stage("expanding the generating functions"):
                results = numeric.solve(self.levels, values, measures, digits, distribution)
        except Unstable as error:
            raise self._with_condition(error, values) from None
        for name, result in results.measures.items():
            if isinstance(result, Unstable):
                results.measures[name] = self._with_condition(result, values)
        return results

    def _with_condition(self, error: Unstable, values: Values) -> Unstable:
        """The error, with the condition for a steady state, if a short one shows the fault."""
        for given in ({}, {name: x for name, x in values.items() if not x}):
            with limits.optional(), limits.step_budget(_STEPS, "a closed form"), suppress(InputError):
                condition = self.stability(given).expr
                concrete = for_numbers(self.definition, condition)
                is_false = not specialise(concrete, values).names and not exact_value(concrete, values)
                if condition != FALSE and condition.size <= _LONGEST_CONDITION and is_false:
                    used = settings.describe({k: x for k, x in values.items() if k.partition("[")[0] in concrete.names})
                    general = sorted(condition.names & self.definition.laws.keys())
                    laws = [f"{name} = {to_text(self.scope.laws[name].law or FALSE)}" for name in general]
                    but = ", ".join(filter(None, [used, *laws]))
                    return Unstable(f"no steady state: it needs {to_text(condition)}" + (f", but {but}" if but else ""))
        return error

    def stability(self, given: Values) -> Domain:
        return symbolic.stability(self.levels, self._setting(given).given)

    def formula(self, measure: Expr, given: Values, whole: Collection[str] = ()) -> tuple[Expr, Domain]:
        if indices := sorted(measure.names.intersection(whole)):
            raise Unavailable(f"a formula at fixed sizes needs a value for {indices[0]}")
        self._check_derivatives([measure])
        return symbolic.formula(self.levels, measure, self._setting(given))

    def closed_form(self, name: str, measure: Expr, given: Values, product: bool = True) -> ClosedForm:
        self._check_derivatives([measure])

        def work(problem: Problem) -> ClosedForm:
            found = symbolic.derived(problem, measure)
            value, field = found.value, problem.field
            if isinstance(value, Factored) and terms_of(value) <= 4 * READABLE_TERMS:
                whole, short, where = found.writer.presented(value)
                return ClosedForm(_CLOSED, lambda: whole, lambda: (short, where), domain=found.domain)
            whole = found.writer.with_laws(field.to_tree(value))
            return ClosedForm(_CLOSED, lambda: whole, domain=found.domain)

        try:
            with progress.stage("deriving the closed form"):
                form = self.with_problem(given, work)
        except Unstable as error:
            raise self._with_condition(error, given) from None
        return replace(form, notes=tuple(self._second_opinion(form, measure, given)))

    def _second_opinion(self, form: ClosedForm, measure: Expr, given: Values) -> list[str]:
        """Cut-offs are slow without phases. So they check the formula for general laws in the place of the given
        times, and the solver checks the one for those."""
        notes, by_cutoffs = list[str](), True
        if slow := {name: "general" for name in clocks_of(self.definition) if not self.scope.laws[name].is_general}:
            with suppress(InputError):
                general = self._process_of(with_laws(self.definition, slow), self.sizes)
                notes, by_cutoffs = list(general.closed_form("", measure, given).notes), False
        shown = _as_shown(form)
        return notes or opinion.check(self.levels, self._process_of, measure, given, shown, form.domain, by_cutoffs)


def _as_shown(form: ClosedForm) -> Expr:
    """What a reader gets, with its parts put back."""
    expr = form.short
    for name, part in reversed(form.where):
        expr = substitute(expr, {name: part})
    return expr
