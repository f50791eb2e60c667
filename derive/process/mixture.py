"""An initial distribution, for a kind of process that follows one start: a process for each start, and linearity.

Each operator is sum_k p_k (its value from start k), and the measure's arithmetic is done on those sums. A start of
probability 0 is not asked, so it may lack a steady state, or have an infinite value.
"""

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from fractions import Fraction
from functools import reduce
from typing import Any

from derive.errors import DeriveError, Unavailable
from derive.forms.birth_death.records import Derivation
from derive.forms.fixed.approach import Approach, approach
from derive.forms.fixed.formula import ClosedForm
from derive.forms.fixed.series import Expansion, limit, series, stand_in
from derive.forms.linearity import START, Found, by_start, is_operator, mixed
from derive.language import tree
from derive.language.balls import fraction
from derive.language.evaluate import Evaluator, Value, is_infinite
from derive.language.rewrite import specialise
from derive.language.tree import ZERO, Exact, Expr
from derive.logic.domain import Domain
from derive.model.definition import Definition
from derive.model.transforms import varies
from derive.process.face import Operation, Process, Unstable, Values
from derive.solve.arithmetics import Rationals
from derive.solve.certified import Certified
from derive.solve.methods import Method
from derive.solve.number import Number
from derive.solve.precise import Results
from derive.solve.precision import EXACT, Job, certify
from derive.solve.starts import check_probabilities

Solved = Callable[[int, Expr], Value]  # an operator from the start of a position


class Mixture(Process):
    """`parts` has the process from each start."""

    def __init__(self, definition: Definition, parts: Sequence[Process]) -> None:
        super().__init__(definition, parts[0].sizes)
        self.parts = parts

    def offers(self, operation: Operation) -> bool:
        return operation is Operation.VALUES_AT_A_TIME and all(part.offers(operation) for part in self.parts)

    def _lacking(self, purpose: str) -> Unavailable:
        if lacking := next((part for part in self.parts if not part.offers(Operation.GENERATOR)), None):
            return lacking._lacking(purpose)
        return Unavailable(f"{purpose} needs one initial state in a model of this kind", "ask for each start in turn")

    @property
    def state_count(self) -> int | None:
        return None if any(part.state_count is None for part in self.parts) else len(self.states())

    def states(self) -> list[dict[str, int | str]]:
        return self._in_order(state for part in self.parts for state in part.states())

    def _in_order(self, states: Iterable[dict[str, int | str]]) -> list[dict[str, int | str]]:
        """Each once, in the order of the variables and of their values."""
        variables = self.definition.variables.values()
        found = {tuple(v.labels.index(str(x[v.name])) if v.labels else x[v.name] for v in variables): x for x in states}
        return [found[key] for key in sorted(found)]

    def warnings(self) -> list[str]:
        return [note for note in self.parts[0].warnings() if all(note in part.warnings() for part in self.parts)]

    def solve(
        self,
        values: Values,
        measures: Mapping[str, Expr],
        digits: int | None,
        times: Sequence[Fraction | None] = (None,),
        distribution: bool = False,
        method: Method = Method(),
    ) -> list[Results]:
        if method != Method():
            raise Unavailable("a choice of method needs one initial state in a model of this kind")
        check_probabilities(self.definition, {**self.sizes, **values})
        return [self._at(time, values, measures, digits, distribution) for time in times]

    def _at(
        self,
        time: Fraction | None,
        values: Values,
        measures: Mapping[str, Expr],
        digits: int | None,
        distribution: bool,
    ) -> Results:
        notes: list[str] = []
        known: dict[object, Results] = {}

        def part(position: int, bits: int, operator: Expr | None) -> Results:
            """Without an operator, the distribution."""
            if (key := (position, bits, operator)) not in known:
                asked, sharp = {} if operator is None else {"": operator}, bits * 3 // 10 if bits else None
                (known[key],) = self.parts[position].solve(values, asked, sharp, [time], operator is None)
                notes.extend(known[key].notes)
            return known[key]

        def weigher(bits: int) -> _Weighed:
            def solved(position: int, operator: Expr) -> Value:
                if isinstance(number := part(position, bits, operator).measures[""], DeriveError):
                    raise number
                return _value(number)

            return _Weighed(self, values, bits, solved)

        def value(measure: Expr) -> Job:
            return lambda bits: [weigher(bits)(by_start(measure, self.definition))]

        found: dict[str, Number | DeriveError] = {}
        for name, measure in measures.items():
            try:
                numbers = certify({name: value(measure)}, digits)[name]
            except Unstable as error:
                numbers = error
            found[name] = numbers if isinstance(numbers, DeriveError) else numbers[0]
        if not distribution:
            return Results(found, notes=notes)
        # The states are those that some start lists; each has its probability from all starts.
        listed = (
            state for k in self._possible(values) for state in part(k, EXACT if digits is None else 64, None).states
        )
        states = self._in_order(listed)
        probabilities = []
        for state in states:
            numbers = certify({"": value(self._probability(state))}, digits)[""]
            if isinstance(numbers, DeriveError):
                raise numbers
            probabilities += numbers
        return Results(found, probabilities, notes, states=states)

    def _probability(self, state: Mapping[str, int | str]) -> Expr:
        values = {name: tree.name(x) if isinstance(x, str) else tree.num(x) for name, x in state.items()}
        there = tree.conjunction(*(tree.node("eq", tree.name(name), x) for name, x in values.items()))
        return self.scope.expand_measure(tree.node("mean", there))

    def stability(self, given: Values) -> Domain:
        return reduce(Domain.__and__, (self.parts[k].stability(given) for k in self._possible(given)))

    def closed_form(self, name: str, measure: Expr, given: Values, product: bool = True) -> ClosedForm | Derivation:
        def checked(position: int, leaf: Expr, indices: Collection[str]) -> Found:
            if not indices:  # for its second opinion
                self.parts[position].closed_form(name, leaf, given)
            return self.parts[position].formula(leaf, given, indices)

        (formula, domain), any_start = self._mixed(specialise(measure, self.sizes), given, checked)
        if any_start is not None:
            return self.parts[any_start].closed_form(name, measure, given, product)
        return ClosedForm("closed form", lambda: formula, domain=domain)

    def formula(self, measure: Expr, given: Values, whole: Collection[str] = ()) -> tuple[Expr, Domain]:
        found, any_start = self._mixed(
            measure, given, lambda k, x, more: self.parts[k].formula(x, given, {*whole, *more})
        )
        return found if any_start is None else self.parts[any_start].formula(measure, given, whole)

    def laplace(self, measure: Expr, given: Values) -> tuple[str, ClosedForm]:
        """What has a transform is linear in the operators that change with the time, and so in the start."""
        if any(node.op == "diff" or (is_operator(node) and not varies(node)) for node in measure.walk()):
            cause = "a transform with a derivative, time_to or a random time needs one initial state in this model"
            raise Unavailable(cause, "ask for each start in turn")
        known: dict[str, Exact] = {**self.sizes, **given}
        terms, domain = list[Expr](), Domain()
        for position in self._possible(given):
            variable, form = self.parts[position].laplace(measure, given)
            terms.append(tree.mul(specialise(self.scope.starts[position].probability, known), form.tree))
            domain &= form.domain
        return variable, ClosedForm("closed form", lambda: tree.add(*terms), domain=domain)

    def _mixed(
        self, measure: Expr, given: Values, formula: Callable[[int, Expr, set[str]], Found]
    ) -> tuple[Found, int | None]:
        return mixed(self.definition, measure, lambda expr: specialise(expr, {**self.sizes, **given}), formula)

    def _possible(self, given: Values) -> list[int]:
        """The positions of the starts whose probability is not plainly 0."""
        known: dict[str, Exact] = {**self.sizes, **given}
        return [k for k, start in enumerate(self.scope.starts) if specialise(start.probability, known) != ZERO]

    def series(
        self, measure: Expr, given: Values, parameter: Any, about: Any, terms: int | None, order: int | None
    ) -> Expansion:
        (formula, domain), chain = self.formula(measure, given), stand_in(self.definition, self.sizes)
        way, formula = approach(chain, formula, given, parameter, about)
        return series(chain, formula, given, way, terms, order, domain)

    def limit(self, measure: Expr, given: Values, parameter: Any, to: Any) -> tuple[Approach, ClosedForm]:
        (formula, domain), chain = self.formula(measure, given), stand_in(self.definition, self.sizes)
        way, formula = approach(chain, formula, given, parameter, to)
        return way, limit(chain, formula, given, way, domain)


class _Weighed(Evaluator):
    """Evaluates what `by_start` writes, at one precision."""

    def __init__(self, mixture: Mixture, values: Values, bits: int, solved: Solved) -> None:
        super().__init__({**mixture.sizes, **values}, Certified() if bits else Rationals())
        self.solved = solved

    def special(self, expr: Expr) -> Value:
        if expr.op != START:
            return super().special(expr)
        weight, operator = expr.args
        if self.sign(share := self(weight)) == 0:
            return 0
        return self.multiply(share, self.solved(int(expr.value), specialise(operator, self.bound)))


def _value(number: Number) -> Value:
    return number.value if is_infinite(number.value) or not number.is_exact else fraction(number.value)
