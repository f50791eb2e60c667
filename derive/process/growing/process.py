"""An endless chain with phases whose rates change with the level: retrials, impatience, infinitely many servers."""

from collections.abc import Collection, Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction
from typing import Any

from derive import limits
from derive.chain.admitted import admitted
from derive.chain.levels import Levels
from derive.errors import DeriveError, InputError, LimitError, Unavailable
from derive.forms.fixed.approach import Approach, approach
from derive.forms.fixed.formula import ClosedForm, closed_form
from derive.forms.fixed.series import Expansion, limit, series
from derive.forms.growing import derivation
from derive.language.balls import Balls, exact_value
from derive.language.evaluate import Evaluator
from derive.language.printer import to_text
from derive.language.tree import FALSE, Expr
from derive.logic.domain import Domain, Reason
from derive.model import settings
from derive.model.adapted import for_numbers
from derive.process.endless import EndlessProcess
from derive.process.face import Unstable, Values
from derive.process.growing.values import LongRun
from derive.process.points import Neighbours
from derive.solve.arithmetics import NotExact
from derive.solve.number import Number
from derive.solve.precise import Results
from derive.solve.precision import certified

_CHECK_DIGITS = 15
_CHECK_STATES = 60_000  # as the limit counts them, for one point of the second opinion
_FURTHER_STATES = 5_000  # for each further one
_FAR_APART, _HALVINGS = 8, 1  # of those points: the cut-offs grow with the spread, and next to an edge
_SCALES = (Fraction(13, 11), Fraction(4, 13), Fraction(23, 7), Fraction(1, 29), Fraction(31))  # of one parameter


class GrowingProcess(EndlessProcess):
    def __init__(self, levels: Levels) -> None:
        super().__init__(levels.definition, levels.sizes)
        self._levels = levels

    def long_run(self, values: Values, measures: Mapping[str, Expr], digits: int | None, distribution: bool) -> Results:
        measures = {name: for_numbers(self.definition, measure) for name, measure in measures.items()}
        try:
            results = LongRun(self._levels, values).results(measures, digits, distribution)
        except Unstable as error:
            raise self._with_condition(error, values) from None
        for name, found in results.measures.items():
            if isinstance(found, Unstable):
                results.measures[name] = self._with_condition(found, values)
            elif isinstance(found, NotExact) and any(node.op == "diff" for node in measures[name].walk()):
                with suppress(Unavailable):
                    formula = self.formula(measures[name], values)[0]
                    results.measures[name] = certified(lambda _: Evaluator({})(formula), digits)  # noqa: B023
        return results

    def _with_condition(self, error: Unstable, values: Values) -> Unstable:
        """The error, with the condition in the model's own names where that shows the fault."""
        zeros = {name: value for name, value in values.items() if not value}
        ones = (zeros | {name: value} for name, value in values.items() if value == 1)  # it may be a probability
        for given in ({}, zeros, *ones):
            with limits.optional(), suppress(InputError):
                domain = derivation.stability(self._levels, given)
                condition, others = domain.test(Reason.STABILITY), domain.without(Reason.STABILITY)
                if condition != FALSE and others.holds_at(values) and not exact_value(condition, values):
                    used = {name: x for name, x in values.items() if name.partition("[")[0] in condition.names} | given
                    return Unstable(f"no steady state: it needs {to_text(condition)}, but {settings.describe(used)}")
        return error

    def stability(self, given: Values) -> Domain:
        domain = derivation.stability(self._levels, given)
        if open_cases := domain.only(Reason.CONVERGENCE).conditions:
            raise Unavailable(
                f"the rates change with {self._levels.level}, and whether there is a steady state is decided only "
                f"where {to_text(Domain(open_cases).expr)}"
            )
        return domain.only(Reason.STABILITY)

    def closed_form(self, name: str, measure: Expr, given: Values, product: bool = True) -> ClosedForm:
        form = self._form(measure, given)
        points = [point for point in self._points(given) if form.domain.holds_at(point)]
        if points:
            form = derivation.oriented(self._levels, form, given, points[0])
        usual = next((point for point in points if self._is_confirmed(form, measure, point, _CHECK_STATES)), None)
        if usual is None:
            note = "No point was found at which to compare this formula with the numeric solver."
            return replace(form, notes=(*form.notes, note))
        near = Neighbours(form.domain, self.sizes, usual, [name for name in usual if name not in given])
        for point in (*near.far_apart(_FAR_APART), *near.at_the_edges(_HALVINGS)):
            if near.is_inside(point) and point != usual:
                self._is_confirmed(form, measure, point, _FURTHER_STATES)
            elif near.is_unstable(point):
                self._confirm_unstable(point)
        return form

    def _confirm_unstable(self, point: Values) -> None:
        if self._by_cutoffs(self.scope.measure(f"mean({self._levels.level})"), point, _FURTHER_STATES) is not None:
            where = settings.describe(point)
            raise LimitError(f"the formula is withheld: its condition fails at {where}, but there is a steady state")

    def formula(self, measure: Expr, given: Values, whole: Collection[str] = ()) -> tuple[Expr, Domain]:
        if indices := sorted(measure.names.intersection(whole)):
            raise Unavailable(f"where the rates change with the level, a formula needs a value for {indices[0]}")
        form = self._form(measure, given)
        return form.tree, form.domain

    def _form(self, measure: Expr, given: Values) -> ClosedForm:
        try:
            chain, rest, domain = derivation.reduced(self._levels, measure, given)
        except Unstable as error:
            with suppress(DeriveError):
                error = self._with_condition(error, given)
            raise error from None
        form = closed_form(chain, rest, given, product=False)
        region = admitted(self.definition, {**self.sizes, **given}).where(domain.expr)
        return replace(form, domain=domain & form.domain.within(region))

    def _is_confirmed(self, form: ClosedForm, measure: Expr, point: Values, states: int) -> bool:
        """By the bounds from cut-offs, at a point of its domain. False if they cannot tell; an error if it is wrong."""
        own: Number | None = None
        with limits.optional(), suppress(InputError):
            own = certified(lambda bits: Evaluator(point, Balls() if bits else None)(form.tree), _CHECK_DIGITS)
        if own is None or (found := self._by_cutoffs(measure, point, states)) is None:
            return False
        if not _overlap(own, found):
            where = settings.describe(point)
            raise LimitError(f"the formula is withheld: at {where} it gives {own}, but the numeric solver {found}")
        return True

    def _by_cutoffs(self, measure: Expr, point: Values, states: int) -> Number | None:
        with limits.optional(states=states), suppress(InputError):
            settings.check_assumptions(self.definition, {**self.sizes, **point})
            chain = LongRun(self._levels, point, by_balance=False)
            if isinstance(found := chain.results({"": measure}, _CHECK_DIGITS, False).measures[""], Number):
                return found
        return None

    def _points(self, given: Values) -> Iterator[dict[str, Fraction]]:
        """Near the defaults, and then with one parameter scaled."""
        usual = {
            name: Fraction(1, 2) for name, parameter in self.definition.parameters.items() if not parameter.is_list
        }
        with suppress(InputError):
            usual |= settings.complete_values(self.definition, self.sizes, given)
        usual |= {name: value for name, value in given.items() if not name.endswith("[]")}
        free = [name for name in usual if name not in given and f"{name.partition('[')[0]}[]" not in given]
        usual |= {name: (usual[name] or Fraction(1, 2)) * Fraction(k + 16, k + 17) for k, name in enumerate(free)}
        yield usual
        yield from (usual | {name: usual[name] * scale} for scale in _SCALES for name in free)

    def series(
        self, measure: Expr, given: Values, parameter: Any, about: Any, terms: int | None, order: int | None
    ) -> Expansion:
        self.closed_form("", measure, given)
        chain, rest, domain = derivation.reduced(self._levels, measure, given)
        way, rest = approach(chain, rest, given, parameter, about)
        return series(chain, rest, given, way, terms, order, domain)

    def limit(self, measure: Expr, given: Values, parameter: Any, to: Any) -> tuple[Approach, ClosedForm]:
        self.closed_form("", measure, given)
        chain, rest, domain = derivation.reduced(self._levels, measure, given)
        way, rest = approach(chain, rest, given, parameter, to)
        return way, limit(chain, rest, given, way, domain)


def _overlap(a: Number, b: Number) -> bool:
    if a.is_infinite or b.is_infinite:
        return a.is_infinite and b.is_infinite and a.value == b.value
    (low, high), (other_low, other_high) = a.bounds(), b.bounds()
    return low <= other_high and other_low <= high
