"""A process of any kind, with the measures of random times added. All else is the inner process's own."""

from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction
from itertools import islice
from typing import TYPE_CHECKING, Any

from derive import limits
from derive.chain.markov import MarkovChain
from derive.chain.truncation import Truncation
from derive.errors import DeriveError, InputError, Unavailable
from derive.forms.birth_death.records import Derivation
from derive.forms.fixed.approach import Approach, approach
from derive.forms.fixed.formula import ClosedForm, Criterion
from derive.forms.fixed.scheme import RecursiveScheme
from derive.forms.fixed.series import Expansion, limit, series, stand_in
from derive.forms.listing import Listing, RateMatrix
from derive.forms.random_times.fixed import with_reach
from derive.forms.timed.check import UNCHECKED, Disagreement
from derive.language.balls import approximate_value
from derive.language.evaluate import is_infinite
from derive.language.tree import Expr
from derive.logic.domain import Domain
from derive.model import settings
from derive.model.adapted import for_numbers, with_default_laws
from derive.model.definition import Definition
from derive.model.random_times import has_a_random_time, is_of_a_random_time, named
from derive.process.face import Operation, Process, Values
from derive.process.random_times.formulas import Formulas, points
from derive.process.random_times.reductions import ProcessOf, Reduction
from derive.process.random_times.values import Numbers
from derive.solve.cutoffs import DIGITS, MOST_STATES, Estimate
from derive.solve.methods import Method
from derive.solve.number import Number
from derive.solve.precise import Results
from derive.solve.precision import Job
from derive.solve.regenerative.solver import NeedsInversion
from derive.solve.tails.measures import certify_each

if TYPE_CHECKING:
    from derive.solve.reference import Sized

_CHECKED_DIGITS, _CHECKED_POINTS = 12, 4
_DELAY_TERMS = 200_000  # beyond which a value at a time is left to the numerical inversion


class WithRandomTimes(Process):
    """`process_of` gives the processes of the derived models."""

    def __init__(self, inner: Process, process_of: ProcessOf) -> None:
        self.definition, self.scope, self.sizes = inner.definition, inner.scope, inner.sizes
        self.inner, self._process_of = inner, process_of
        self._reductions: dict[Expr, Reduction] = {}
        self._others: dict[object, Process] = {}

    def __getstate__(self) -> dict[str, Any]:
        return super().__getstate__() | {"_reductions": {}, "_others": {}}

    def _reduction(self, time: Expr) -> Reduction:
        if time not in self._reductions:
            self._reductions[time] = Reduction(self.inner, time, self._process_of)
        return self._reductions[time]

    def _like(self, definition: Definition) -> Process:
        if definition not in self._others:
            self._others[definition] = self._process_of(definition, self.sizes)
        return self._others[definition]

    # Values

    def solve(
        self,
        values: Values,
        measures: Mapping[str, Expr],
        digits: int | None,
        times: Sequence[Fraction | None] = (None,),
        distribution: bool = False,
        method: Method = Method(),
    ) -> list[Results]:
        if not any(map(has_a_random_time, measures.values())):
            return self.inner.solve(values, measures, digits, times, distribution, method)
        if (definition := with_default_laws(self.definition)) is not self.definition:
            given = {name: for_numbers(self.definition, measure) for name, measure in measures.items()}
            return self._like(definition).solve(values, given, digits, times, distribution, method)
        if method != Method():
            self.require(Operation.CHOICE_OF_METHOD)
        if self.state_count is None or (reached := self._with_reach(measures)) == measures:
            return self._solved(values, measures, digits, times, distribution, method)
        try:
            return self._solved(values, reached, digits, times, distribution, method)
        except NeedsInversion:  # the transform may yet give certified digits
            with limits.optional(terms=_DELAY_TERMS), suppress(InputError):
                found = self._solved(values, measures, digits, times, distribution, method)
                if all(isinstance(x, Number) for results in found for x in results.measures.values()):
                    return found
            raise

    def _solved(
        self,
        values: Values,
        measures: Mapping[str, Expr],
        digits: int | None,
        times: Sequence[Fraction | None],
        distribution: bool,
        method: Method,
    ) -> list[Results]:
        plain = {name: measure for name, measure in measures.items() if not has_a_random_time(measure)}
        found = [Results({}) for _ in times]
        if plain or distribution:
            found = self.inner.solve(values, plain, digits, times, distribution, method)
        notes: list[str] = []
        evaluators: dict[int, Numbers] = {}
        prefers_formulas = digits is None or digits > _CHECKED_DIGITS  # so the check of one takes another route

        def job(measure: Expr, time: Fraction | None) -> Job:
            def work(bits: int) -> list[Any]:
                if bits not in evaluators:
                    evaluators[bits] = Numbers(self.inner, self._reduction, values, bits, notes, prefers_formulas)
                return [evaluators[bits].measure(measure, time)]

            return work

        jobs = {(t, name): job(measures[name], t) for t in times for name in measures if name not in plain}
        done = {key: x if isinstance(x, DeriveError) else x[0] for key, x in certify_each(jobs, digits).items()}
        return [
            replace(
                own,
                measures={name: own.measures[name] if name in plain else done[time, name] for name in measures},
                notes=[*own.notes, *notes],
            )
            for own, time in zip(found, times)
        ]

    @staticmethod
    def _with_reach(measures: Mapping[str, Expr]) -> dict[str, Expr]:
        """A kind may give a value at a time by inversion."""
        return {name: with_reach(measure) for name, measure in measures.items()}

    def estimate_in_time(
        self, values: Values, measures: Mapping[str, Expr], digits: int, time: Fraction | None, distribution: bool
    ) -> Results:
        measures = self._with_reach(measures)
        own = {name: measure for name, measure in measures.items() if has_a_random_time(measure)}
        plain = {name: measure for name, measure in measures.items() if name not in own}
        results = self.inner.estimate_in_time(values, plain, digits, time, distribution)
        found = results.measures | (self.solve(values, own, digits, [time])[0].measures if own else {})
        return replace(results, measures={name: found[name] for name in measures})

    def estimate(
        self,
        values: Values,
        measures: Mapping[str, Expr],
        digits: int = DIGITS,
        time: Fraction | None = None,
        most_states: int = MOST_STATES,
    ) -> dict[str, Estimate]:
        if self.state_count is None or not any(map(has_a_random_time, measures.values())):
            return self.inner.estimate(values, measures, digits, time, most_states)
        (results,) = self.solve(values, measures, digits, [time])
        return {name: Estimate.of(result) for name, result in results.measures.items()}

    # Formulas

    def _form(self, measure: Expr, given: Values) -> ClosedForm:
        form = Formulas(self.inner, self._reduction, measure, given).form()
        if form.domain.holds_at({}) is False:
            raise Unavailable(f"the closed form of {named(measure)} does not hold at these values", "use solve")
        return form

    def closed_form(self, name: str, measure: Expr, given: Values, product: bool = True) -> ClosedForm | Derivation:
        if not has_a_random_time(measure):
            return self.inner.closed_form(name, measure, given, product)
        return self.in_time(measure, given)

    def in_time(self, measure: Expr, given: Values) -> ClosedForm:
        if not has_a_random_time(measure):
            return self.inner.in_time(measure, given)
        form = self._form(measure, given)
        return form if self._is_confirmed(form, measure, given) else replace(form, notes=(*form.notes, UNCHECKED))

    def _is_confirmed(self, form: ClosedForm, measure: Expr, given: Values) -> bool:
        with suppress(InputError):  # a general law has no default
            formula = for_numbers(self.definition, form.tree)
            for point in islice(points(self.inner, given, form.domain), _CHECKED_POINTS):
                with limits.optional(), suppress(InputError):
                    true = self.solve(point, {"": measure}, _CHECKED_DIGITS)[0].measures[""]
                    own = approximate_value(formula, {**self.sizes, **point}, 64)
                    if isinstance(true, Number):
                        if _agree(true, own):
                            return True
                        break
            else:
                return False
            where = settings.describe(point)
            raise Disagreement(f"the closed form is withheld: it differs from the certified value at {where}")
        return False

    def formula(self, measure: Expr, given: Values, whole: Collection[str] = ()) -> tuple[Expr, Domain]:
        if not has_a_random_time(measure):
            return self.inner.formula(measure, given, whole)
        if is_of_a_random_time(measure) or not whole:
            form = self._form(measure, given)
            return form.tree, form.domain
        raise Unavailable(f"a formula at fixed sizes needs a value for {min(whole)}")

    def series(
        self, measure: Expr, given: Values, parameter: Any, about: Any, terms: int | None, order: int | None
    ) -> Expansion:
        if not has_a_random_time(measure):
            return self.inner.series(measure, given, parameter, about, terms, order)
        form, chain = self.in_time(measure, given), stand_in(self.definition, self.sizes)
        way, formula = approach(chain, form.tree, given, parameter, about)
        return series(chain, formula, given, way, terms, order, form.domain)

    def limit(self, measure: Expr, given: Values, parameter: Any, to: Any) -> tuple[Approach, ClosedForm]:
        if not has_a_random_time(measure):
            return self.inner.limit(measure, given, parameter, to)
        form, chain = self.in_time(measure, given), stand_in(self.definition, self.sizes)
        way, formula = approach(chain, form.tree, given, parameter, to)
        return way, limit(chain, formula, given, way, form.domain)

    # The inner process's own

    def offers(self, operation: Operation) -> bool:
        return self.inner.offers(operation)

    def _lacking(self, purpose: str) -> Unavailable:
        return self.inner._lacking(purpose)

    @property
    def state_count(self) -> int | None:
        return self.inner.state_count

    @property
    def is_small(self) -> bool:
        return self.inner.is_small

    @property
    def initial(self) -> dict[str, int | str]:
        return self.inner.initial

    def chain(self, purpose: str = Operation.GENERATOR.value) -> MarkovChain:
        return self.inner.chain(purpose)

    def states(self) -> list[dict[str, int | str]]:
        return self.inner.states()

    def written_out(self, measures: Mapping[str, Expr]) -> tuple[Process, dict[str, Expr]]:
        process, written = self.inner.written_out(measures)
        return self if process is self.inner else process, written

    def warnings(self) -> list[str]:
        return self.inner.warnings()

    def truncated(self, levels: int) -> Truncation:
        return self.inner.truncated(levels)

    def reference(
        self, values: Values, measures: Mapping[str, Expr], digits: int, time: Fraction | None = None
    ) -> dict[str, "Sized"]:
        return self.inner.reference(values, measures, digits, time)

    def stability(self, given: Values) -> Domain:
        return self.inner.stability(given)

    def distribution_form(self, given: Values) -> Listing:
        return self.inner.distribution_form(given)

    def recurrence(self) -> tuple[int, int] | None:
        return self.inner.recurrence()

    def rate_matrix(self, given: Values) -> RateMatrix:
        return self.inner.rate_matrix(given)

    def scheme(self, measure: Expr, given: Values) -> RecursiveScheme:
        return self.inner.scheme(measure, given)

    def laplace(self, measure: Expr, given: Values) -> tuple[str, ClosedForm]:
        return self.inner.laplace(measure, given)

    def reversibility(self, given: Values) -> Criterion:
        return self.inner.reversibility(given)


def _agree(true: Number, own: Any) -> bool:
    if true.is_infinite or is_infinite(own):
        return true.is_infinite and is_infinite(own) and true.value == own
    low, high = true.bounds()
    slack = abs(own) / 10**_CHECKED_DIGITS
    return bool(low - slack <= own <= high + slack)
