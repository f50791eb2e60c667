"""A chain with finitely many states. It offers every operation."""

from collections.abc import Collection, Mapping, Sequence
from fractions import Fraction
from typing import Any

from derive.chain.markov import MarkovChain
from derive.chain.truncation import Truncation
from derive.errors import Unavailable
from derive.forms.fixed.approach import Approach, approach
from derive.forms.fixed.formula import ClosedForm, closed_form
from derive.forms.fixed.series import Expansion, limit, series, stand_in
from derive.forms.random_times.fixed import distribution_form, has_a_distribution, with_reach
from derive.forms.timed.parts import has_a_time
from derive.language.tree import Expr
from derive.logic.domain import Domain
from derive.process.face import Process, Values
from derive.solve.cutoffs import DIGITS, MOST_STATES, Estimate
from derive.solve.methods import Method
from derive.solve.precise import Results
from derive.solve.starts import check_probabilities


class FiniteProcess(Process):
    def __init__(self, chain: MarkovChain) -> None:
        self.definition, self.scope, self.sizes = chain.definition, chain.scope, chain.sizes
        self._chain = chain

    @property
    def state_count(self) -> int:
        return len(self._chain)

    def chain(self, purpose: str = "") -> MarkovChain:
        return self._chain

    def warnings(self) -> list[str]:
        return self._chain.warnings()

    def truncated(self, levels: int) -> Truncation:
        return Truncation(self._chain)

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
        if len(self._chain.starts) < len(self.scope.starts):  # some coincide, and the solver sees only their sum
            check_probabilities(self.definition, {**self.sizes, **values})
        results = method.solve(self._chain, values, measures, times, digits, distribution)
        if distribution:
            states = list(map(self._chain.assignment, self._chain.states))
            for result in results:
                result.states = states
        return results

    def stability(self, given: Values) -> Domain:
        return Domain()

    def closed_form(self, name: str, measure: Expr, given: Values, product: bool = True) -> ClosedForm:
        if has_a_time(measure) or has_a_distribution(measure):
            return self.in_time(measure, given)
        return closed_form(self._chain, measure, given, product)

    def in_time(self, measure: Expr, given: Values) -> ClosedForm:
        if has_a_distribution(measure):
            return distribution_form(self._chain, measure, given)
        return super().in_time(measure, given)

    def formula(self, measure: Expr, given: Values, whole: Collection[str] = ()) -> tuple[Expr, Domain]:
        if indices := sorted(measure.names.intersection(whole)):
            raise Unavailable(f"a formula at fixed sizes needs a value for {indices[0]}")
        form = self.closed_form("", measure, given)
        return form.tree, form.domain

    def series(
        self, measure: Expr, given: Values, parameter: Any, about: Any, terms: int | None, order: int | None
    ) -> Expansion:
        chain, measure, domain = self._expandable(measure, given)
        way, measure = approach(chain, measure, given, parameter, about)
        return series(chain, measure, given, way, terms, order, domain)

    def limit(self, measure: Expr, given: Values, parameter: Any, to: Any) -> tuple[Approach, ClosedForm]:
        chain, measure, domain = self._expandable(measure, given)
        way, measure = approach(chain, measure, given, parameter, to)
        return way, limit(chain, measure, given, way, domain)

    def _expandable(self, measure: Expr, given: Values) -> tuple[MarkovChain, Expr, Domain]:
        """The chain is solved over series, but for the distribution of a random time, whose formula stands for it."""
        if not has_a_distribution(measure):
            return self._chain, measure, Domain()
        if not has_a_distribution(reached := with_reach(measure)):
            return self._chain, reached, Domain()
        return stand_in(self.definition, self.sizes), *self.formula(measure, given)
