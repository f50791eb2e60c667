"""The one face of a model at given sizes. Whoever holds a `Process` never asks which kind it is.

Measures are expanded expressions. `values` are all the parameters; `given` are those that a formula does not keep.
"""

from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping, Sequence
from enum import Enum
from fractions import Fraction
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar

from derive.chain.line_order import order_notes
from derive.chain.markov import MarkovChain
from derive.chain.truncation import Truncation
from derive.errors import InputError, Unavailable
from derive.forms.birth_death.records import Derivation, Unstable
from derive.forms.fixed import transform
from derive.forms.fixed.approach import Approach
from derive.forms.fixed.formula import ClosedForm, Criterion, reversibility
from derive.forms.fixed.scheme import RecursiveScheme, scheme
from derive.forms.fixed.series import Expansion
from derive.forms.listing import Listing, RateMatrix
from derive.forms.timed import fixed, general
from derive.language.balls import exact_value
from derive.language.tree import Expr
from derive.logic.domain import Domain
from derive.model import settings
from derive.model.adapted import for_numbers
from derive.model.definition import Definition
from derive.model.scope import scope_of
from derive.solve.cutoffs import DIGITS, MOST_STATES, Cutoffs, Estimate
from derive.solve.methods import SIMULATE, TRUNCATE, Method
from derive.solve.precise import Results
from derive.solve.regenerative.solver import NeedsInversion
from derive.solve.simulation.results import simulate
from derive.solve.truncated import by_truncation

if TYPE_CHECKING:
    from derive.solve.reference import Sized

__all__ = ["Operation", "Process", "Unstable", "Values"]

Values = Mapping[str, Fraction]


class Operation(Enum):
    """What some kinds lack. Each value is how a message names it."""

    GENERATOR = "a list of the states"
    VALUES_AT_A_TIME = "a value at a time"
    CHOICE_OF_METHOD = "a choice of method"
    KERNEL = "a kernel"
    TRANSFORM = "a Laplace transform"
    SCHEME = "a recursive scheme"
    REVERSIBILITY = "Kolmogorov's criterion"


class Process(ABC):
    """A model at complete sizes, with its parameters left symbolic. Get one from `kinds.process_of`."""

    lacks: ClassVar[frozenset[Operation]] = frozenset()
    why_it_lacks: ClassVar[tuple[str, str]] = ("is not available for this model", "")  # a cause, and the way on

    def __init__(self, definition: Definition, sizes: Mapping[str, int]) -> None:
        self.definition = definition
        self.scope = scope_of(definition)
        self.sizes = settings.complete_sizes(definition, sizes)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_cutoffs"}

    def offers(self, operation: Operation) -> bool:
        return operation not in self.lacks

    def require(self, operation: Operation, purpose: str = "") -> None:
        if not self.offers(operation):
            raise self._lacking(purpose or operation.value)

    def _lacking(self, purpose: str) -> Unavailable:
        cause, hint = self.why_it_lacks
        return Unavailable(f"{purpose} {cause}", hint)

    @property
    def state_count(self) -> int | None:
        """None if there is no end to the states."""
        return None

    @property
    def is_small(self) -> bool:
        """Whether a closed form is worth trying where it was not asked for, and `solve` would serve."""
        return True

    @property
    def initial(self) -> dict[str, int | str]:
        starts = self.scope.initial.items()
        return {name: x.name if x.op == "label" else int(exact_value(x, self.sizes)) for name, x in starts}

    def chain(self, purpose: str = Operation.GENERATOR.value) -> MarkovChain:
        """All states and edges, where the kind offers a generator."""
        raise self._lacking(purpose)

    def states(self) -> list[dict[str, int | str]]:
        """All states, by their variables, where they are finitely many."""
        chain = self.chain()
        return list(map(chain.assignment, chain.states))

    def written_out(self, measures: Mapping[str, Expr]) -> tuple["Process", dict[str, Expr]]:
        """For work on the generator: the process in which any hidden phases are variables, and the measures in it."""
        return self, dict(measures)

    def warnings(self) -> list[str]:
        """What may be a slip in the model, though it is no error."""
        return []

    @cached_property
    def _cutoffs(self) -> Cutoffs:
        return Cutoffs(self.definition, self.sizes)

    def truncated(self, levels: int) -> Truncation:
        """The states up to `levels` above the start of each range that has no end; all, if they are finitely many."""
        return self._cutoffs.truncation(levels)

    def estimate(
        self,
        values: Values,
        measures: Mapping[str, Expr],
        digits: int = DIGITS,
        time: Fraction | None = None,
        most_states: int = MOST_STATES,
    ) -> dict[str, Estimate]:
        """A second opinion, from the numeric solver alone. It is certified only where the states are finitely many."""
        return self._cutoffs.estimate(values, measures, digits, time, most_states)

    def reference(
        self, values: Values, measures: Mapping[str, Expr], digits: int, time: Fraction | None = None
    ) -> dict[str, "Sized"]:
        """A direct solve of the generator, which shares no code with `solve`. Without a generator, see `estimate`."""
        from derive.solve.reference import reference

        return reference(self.chain("a direct solve"), values, measures, digits, time)

    @abstractmethod
    def solve(
        self,
        values: Values,
        measures: Mapping[str, Expr],
        digits: int | None,
        times: Sequence[Fraction | None] = (None,),
        distribution: bool = False,
        method: Method = Method(),
    ) -> list[Results]:
        """Certified values at each time, where None is the long run. `digits=None` asks for exact values.

        A measure that needs a steady state where there is none has an `Unstable` in place of its value.
        """

    def estimate_in_time(
        self, values: Values, measures: Mapping[str, Expr], digits: int, time: Fraction | None, distribution: bool
    ) -> Results:
        """For `report` alone, where `solve` has raised `NeedsInversion`: values that are marked as not certified."""
        raise Unavailable("a value at a time needs phase-type laws in this model", "or use --method simulate")

    def report(
        self,
        values: Values,
        measures: Mapping[str, Expr],
        digits: int | None,
        times: Sequence[Fraction | None] = (None,),
        distribution: bool = False,
        method: Method = Method(),
    ) -> list[Results]:
        """`solve` for a reader: the notes have the warnings, and it is an error if all measures lack a steady state.

        Only here are there the methods `simulate` and `truncate`, which are the same for every kind. They are not
        certified, so nothing that gives a verdict may call them.
        """
        found = self._reported(values, measures, digits, times, distribution, method)
        for note in order_notes(self.definition, self.sizes, measures.values()):
            for results in found:
                results.notes.append(note)
        return found

    def _reported(
        self,
        values: Values,
        measures: Mapping[str, Expr],
        digits: int | None,
        times: Sequence[Fraction | None],
        distribution: bool,
        method: Method,
    ) -> list[Results]:
        if method.name == SIMULATE:
            return simulate(self.definition, {**self.sizes, **values}, measures, times, digits, distribution, method)
        measures = {name: for_numbers(self.definition, expr) for name, expr in measures.items()}
        if method.name == TRUNCATE:
            if self.state_count is not None:
                raise InputError("the method 'truncate' is for states without an end", "leave it out: all is certified")
            return [
                by_truncation(self.estimate, self._cutoffs, values, measures, digits, t, distribution) for t in times
            ]
        try:
            found = self.solve(values, measures, digits, times, distribution, method)
        except NeedsInversion:
            if digits is None:
                raise
            found = [self.estimate_in_time(values, measures, digits, time, distribution) for time in times]
        for results in found:
            unstable = [value for value in results.measures.values() if isinstance(value, Unstable)]
            if unstable and len(unstable) == len(measures):
                raise unstable[0]
            results.notes += [note for note in self.warnings() if note not in results.notes]
        return found

    @abstractmethod
    def stability(self, given: Values) -> Domain:
        """The conditions on the other parameters under which there is a steady state; FALSE if there never is one."""

    @abstractmethod
    def closed_form(self, name: str, measure: Expr, given: Values, product: bool = True) -> ClosedForm | Derivation:
        """A formula with its domain. Without `product`, a rational function is preferred to a product form."""

    @abstractmethod
    def formula(self, measure: Expr, given: Values, whole: Collection[str] = ()) -> tuple[Expr, Domain]:
        """The closed form as one expression, without its checks. `whole` are further names of whole numbers in it."""

    def distribution_form(self, given: Values) -> Listing:
        """The long-run distribution in closed form, at these sizes."""
        raise Unavailable("the distribution of this model has no closed form here", "ask for prob(...) of one state")

    def recurrence(self) -> tuple[int, int] | None:
        """A level and an order: from there on, each phase's P(n) has a recurrence with constant coefficients."""
        return None

    def rate_matrix(self, given: Values) -> RateMatrix:
        """The matrix R of P(n + 1) = P(n) R, without its checks."""
        raise Unavailable("there is a rate matrix only where the levels have no end and become alike")

    def in_time(self, measure: Expr, given: Values) -> ClosedForm:
        """The checked formula of a measure that has `at` in it: from the chain's transform, or else for all sizes."""
        process, measures = self.written_out({"": measure})
        if process.offers(Operation.TRANSFORM):
            return fixed.in_time(process.chain(), measures[""], given)
        return general.in_time(process.definition, measures[""], {**self.sizes, **given})

    def scheme(self, measure: Expr, given: Values) -> RecursiveScheme:
        return scheme(self.chain(Operation.SCHEME.value), measure, given)

    def laplace(self, measure: Expr, given: Values) -> tuple[str, ClosedForm]:
        """The name of the transform's variable, and the transform of a measure at time t."""
        chain = self.chain(Operation.TRANSFORM.value)
        return transform.variable(chain), transform.laplace(chain, measure, given)

    def reversibility(self, given: Values) -> Criterion:
        return reversibility(self.chain(Operation.REVERSIBILITY.value), given)

    @abstractmethod
    def series(
        self, measure: Expr, given: Values, parameter: Any, about: Any, terms: int | None, order: int | None
    ) -> Expansion:
        """The leading terms of a measure as a parameter tends to a point."""

    @abstractmethod
    def limit(self, measure: Expr, given: Values, parameter: Any, to: Any) -> tuple[Approach, ClosedForm]:
        """The limit of a measure, and the way in which it is approached."""
