"""A model with phase-type laws: the process of its phases, with those kept out of sight."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from fractions import Fraction
from functools import cached_property
from typing import TYPE_CHECKING, Any

from derive.chain.clocks import check_derivatives, probability_sums
from derive.chain.markov import MarkovChain
from derive.chain.phases import Phased
from derive.chain.truncation import endless_variables
from derive.errors import DeriveError, Unavailable
from derive.forms.birth_death.records import Derivation
from derive.forms.fixed.approach import Approach
from derive.forms.fixed.formula import ClosedForm
from derive.forms.fixed.scheme import RecursiveScheme
from derive.forms.fixed.series import Expansion
from derive.forms.listing import Listing
from derive.language.evaluate import Value
from derive.language.tree import Expr
from derive.logic.domain import Domain
from derive.model.definition import Definition
from derive.process.face import Operation, Process, Values
from derive.solve.cutoffs import DIGITS, MOST_STATES, Estimate
from derive.solve.elimination import total
from derive.solve.methods import Method
from derive.solve.number import bits_for
from derive.solve.precise import Results
from derive.solve.precision import EXACT, certify
from derive.solve.regenerative.inversion import sum_of_estimates

if TYPE_CHECKING:
    from derive.solve.reference import Sized

Assignment = dict[str, int | str]

_SMALL = 30
_SPARE_DIGITS = 5


class PhasedProcess(Process):
    """`inner` is the process of `phased.definition`."""

    def __init__(self, definition: Definition, phased: Phased, inner: Process) -> None:
        super().__init__(definition, inner.sizes)
        self.phased, self.inner = phased, inner
        self._sums = list(probability_sums(phased.drawn, self.sizes))
        self._has_phases = len(phased.definition.variables) > len(definition.variables)
        hidden = set(endless_variables(phased.definition)) - definition.variables.keys()
        self._has_endless_copies = bool(hidden) and inner.state_count is None

    def offers(self, operation: Operation) -> bool:
        if operation is Operation.GENERATOR or (
            self._has_phases and operation in (Operation.REVERSIBILITY, Operation.SCHEME)
        ):
            return False
        return self.inner.offers(operation)

    def _lacking(self, purpose: str) -> Unavailable:
        if not self.inner.offers(Operation.GENERATOR):
            return self.inner._lacking(purpose)
        return Unavailable(
            f"{purpose} needs exponential times: without the phases of its laws, the state is no Markov chain",
            "`derive export --to mtx` writes the generator with the phases",
        )

    @cached_property
    def state_count(self) -> int | None:
        return None if self.inner.state_count is None else len(self.states())

    @property
    def is_small(self) -> bool:
        return self.inner.is_small and (self.inner.state_count or 0) <= _SMALL

    def states(self) -> list[Assignment]:
        return [dict(state) for state in self._positions(self.inner.states())]

    def chain(self, purpose: str = Operation.GENERATOR.value) -> MarkovChain:
        if self._has_phases:
            raise self._lacking(purpose)
        return self._checked({}).chain(purpose)

    def written_out(self, measures: Mapping[str, Expr]) -> tuple[Process, dict[str, Expr]]:
        return self._checked({}).written_out(self._in_phases(measures))

    def warnings(self) -> list[str]:
        return self.inner.warnings()

    def estimate(
        self,
        values: Values,
        measures: Mapping[str, Expr],
        digits: int = DIGITS,
        time: Fraction | None = None,
        most_states: int = MOST_STATES,
    ) -> dict[str, Estimate]:
        return self._with_whole_sums(values).estimate(values, self._in_phases(measures), digits, time, most_states)

    def reference(
        self, values: Values, measures: Mapping[str, Expr], digits: int, time: Fraction | None = None
    ) -> dict[str, "Sized"]:
        return self._checked(values).reference(values, self._in_phases(measures), digits, time)

    def solve(
        self,
        values: Values,
        measures: Mapping[str, Expr],
        digits: int | None,
        times: Sequence[Fraction | None] = (None,),
        distribution: bool = False,
        method: Method = Method(),
    ) -> list[Results]:
        inner, is_summed = self._checked(values), distribution and self._has_phases
        found = inner.solve(values, self._in_phases(measures), digits, times, distribution and not is_summed, method)
        if not is_summed:
            return found
        return [self._with_distribution(x, values, digits, time, method) for x, time in zip(found, times)]

    def _with_distribution(
        self, results: Results, values: Values, digits: int | None, time: Fraction | None, method: Method
    ) -> Results:
        """The probability of a state is the sum over its phases, which are found to more digits than it needs."""
        solved: list[Results] = []

        def sums(bits: int) -> list[Value]:
            wanted = None if bits == EXACT else max((digits or 0) + _SPARE_DIGITS, (bits - 64) // bits_for(1))
            (whole,) = self.inner.solve(values, {}, wanted, [time], True, method)
            solved.append(whole)
            parts = [number.value for number in whole.distribution or ()]
            return [total(parts[k] for k in positions) for positions in self._positions(whole.states).values()]

        (found,) = certify({"": sums}, digits).values()
        if isinstance(found, DeriveError):
            raise found
        whole = next(x for x in reversed(solved) if len(self._positions(x.states)) == len(found))
        states = [dict(state) for state in self._positions(whole.states)]
        return replace(results, distribution=found, states=states, notes=[*results.notes, *whole.notes])

    def estimate_in_time(
        self, values: Values, measures: Mapping[str, Expr], digits: int, time: Fraction | None, distribution: bool
    ) -> Results:
        inner, asked = self._checked(values), self._in_phases(measures)
        results = inner.estimate_in_time(values, asked, digits, time, distribution)
        if results.distribution is None:
            return results
        positions, parts = self._positions(results.states), results.distribution
        sums = [sum_of_estimates([parts[k] for k in own]) for own in positions.values()]
        return replace(results, distribution=sums, states=list(map(dict, positions)))

    def stability(self, given: Values) -> Domain:
        return self.inner.stability(given)

    def closed_form(self, name: str, measure: Expr, given: Values, product: bool = True) -> ClosedForm | Derivation:
        product = product and not self._has_phases  # its weights would be those of the phases
        return self._checked(given).closed_form(name, self._measure(measure), given, product)

    def formula(self, measure: Expr, given: Values, whole: Collection[str] = ()) -> tuple[Expr, Domain]:
        return self._checked(given).formula(self._measure(measure), given, whole)

    def in_time(self, measure: Expr, given: Values) -> ClosedForm:
        return self._checked(given).in_time(self._measure(measure), given)

    def distribution_form(self, given: Values) -> Listing:
        if self._has_phases:
            raise Unavailable(
                "the distribution in closed form would list the hidden phases of the laws",
                "--pgf gives its generating functions, and prob(...) the formula of one state",
            )
        return self._checked(given).distribution_form(given)

    def recurrence(self) -> tuple[int, int] | None:
        """All phases have the same one, and so have their sums."""
        return self.inner.recurrence()

    def scheme(self, measure: Expr, given: Values) -> RecursiveScheme:
        if self._has_phases:
            raise self._lacking(Operation.SCHEME.value)
        return self._checked(given).scheme(self._measure(measure), given)

    def laplace(self, measure: Expr, given: Values) -> tuple[str, ClosedForm]:
        return self._checked(given).laplace(self._measure(measure), given)

    def series(
        self, measure: Expr, given: Values, parameter: Any, about: Any, terms: int | None, order: int | None
    ) -> Expansion:
        return self._checked(given).series(self._measure(measure), given, parameter, about, terms, order)

    def limit(self, measure: Expr, given: Values, parameter: Any, to: Any) -> tuple[Approach, ClosedForm]:
        return self._checked(given).limit(self._measure(measure), given, parameter, to)

    def _checked(self, values: Values) -> Process:
        """The inner process, for certified values and formulas."""
        if self._has_endless_copies:
            raise Unavailable(
                f"{self.definition.place('laws')}: the copies of a law with phases have no bound",
                "give them one, as in min(n, c), or use --method truncate, which is not certified",
            )
        return self._with_whole_sums(values)

    def _with_whole_sums(self, values: Values) -> Process:
        """The inner process, once the probabilities of each clock's endings are seen to add up to 1."""
        for probabilities in self._sums:
            probabilities.check(values)
        return self.inner

    def _measure(self, measure: Expr) -> Expr:
        check_derivatives(self._sums, [measure])
        return self.phased.measure(measure)

    def _in_phases(self, measures: Mapping[str, Expr]) -> dict[str, Expr]:
        return {name: self._measure(measure) for name, measure in measures.items()}

    def _positions(self, states: Sequence[Assignment]) -> dict[tuple[tuple[str, int | str], ...], list[int]]:
        """For each state of the model, the places that it has among some of the inner process."""
        positions: dict[tuple[tuple[str, int | str], ...], list[int]] = {}
        for k, state in enumerate(states):
            positions.setdefault(tuple((name, state[name]) for name in self.definition.variables), []).append(k)
        return positions
