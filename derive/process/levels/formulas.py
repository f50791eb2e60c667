"""The closed forms of a chain whose levels become alike. Each meets the numeric solver before it goes to a reader."""

import random
from collections.abc import Collection, Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction
from typing import Any

from flint import arb

from derive import limits
from derive.chain.levels import Levels
from derive.chain.structure import levels_of
from derive.errors import DeriveError, InputError, LimitError, Unavailable, Unstable, excerpt
from derive.forms.fixed.approach import Approach, approach
from derive.forms.fixed.formula import ClosedForm
from derive.forms.fixed.series import Expansion, limit, series, stand_in
from derive.forms.levels import distribution
from derive.forms.levels import formula as symbolic
from derive.forms.listing import Listing, RateMatrix
from derive.language import tree
from derive.language.balls import Balls, Imprecise, climb, rungs
from derive.language.evaluate import Evaluator, is_infinite
from derive.language.printer import to_text
from derive.language.rewrite import substitute
from derive.language.tree import Expr
from derive.logic.domain import Condition, Domain, Reason
from derive.model import settings
from derive.model.adapted import for_numbers
from derive.process.face import Process, Values
from derive.process.points import Neighbours
from derive.solve.number import Number

_DIGITS = 15  # to which the solver must agree
_STEPS = 20_000  # allowed to a condition that only serves a message
_POINTS = 400  # that are tried, in search of one in the domain
_FAR_APART, _HALVINGS = 1000, 12  # of the further points


class LevelFormulas(Process):
    levels: Levels

    @property
    def _alike(self) -> Levels:
        """Raises the error that says how to write a model whose levels come round with a period."""
        return self.levels if self.levels.period == 1 else levels_of(self.definition, self.sizes)

    def stability(self, given: Values) -> Domain:
        return symbolic.stability(self.levels, given)

    def formula(self, measure: Expr, given: Values, whole: Collection[str] = ()) -> tuple[Expr, Domain]:
        if indices := sorted(measure.names.intersection(whole)):
            raise Unavailable(f"a formula of this chain needs a value for {indices[0]}")
        return symbolic.formula(self.levels, measure, given)

    def closed_form(self, name: str, measure: Expr, given: Values, product: bool = True) -> ClosedForm:
        try:
            form = symbolic.closed_form(self.levels, measure, given)
        except Unstable as error:
            raise self._with_its_condition(error, given) from None
        self._confirm([(measure, form.tree), (measure, _written_out(form.short, form.where))], form.domain, given)
        return form

    def distribution_form(self, given: Values) -> Listing:
        try:
            listing = distribution.distribution(self._alike, given)
        except Unstable as error:
            raise self._with_its_condition(error, given) from None
        self._confirm(list(self._consequences(listing)), listing.domain, given)
        return listing

    def recurrence(self) -> tuple[int, int] | None:
        """With m phases and jumps of up to u, det A has at most m u zeros outside the disc, and these are G's poles.

        The degree of G's numerator is below that, plus the height to which the boundary leads.
        """
        levels = self.levels
        early = [(levels.split(state)[0], move) for state, moves in levels.boundary.items() for move in moves]
        if levels.period > 1 or any(move.batch for move in (*levels.repeating, *(move for _, move in early))):
            return None
        order = len(levels.phases) * max([1, *(move.step for move in levels.repeating if not move.resets)])
        return max([levels.first, *(move.landing(level) for level, move in early)]) + order, order

    def rate_matrix(self, given: Values) -> RateMatrix:
        return distribution.rate_matrix(self._alike, given)

    def series(
        self, measure: Expr, given: Values, parameter: Any, about: Any, terms: int | None, order: int | None
    ) -> Expansion:
        (formula, domain), chain = self._confirmed(measure, given), stand_in(self.definition, self.sizes)
        way, formula = approach(chain, formula, given, parameter, about)
        found = series(chain, formula, given, way, terms, order, domain)
        if not domain.only(Reason.STABILITY).conditions:
            return found
        return replace(found, terms=tuple((k, symbolic.oriented(self.levels, x, given)) for k, x in found.terms))

    def limit(self, measure: Expr, given: Values, parameter: Any, to: Any) -> tuple[Approach, ClosedForm]:
        (formula, domain), chain = self._confirmed(measure, given), stand_in(self.definition, self.sizes)
        way, formula = approach(chain, formula, given, parameter, to)
        form = limit(chain, formula, given, way, domain)
        return way, symbolic.reworded(self.levels, form, given) if domain.only(Reason.STABILITY).conditions else form

    def _with_its_condition(self, error: Unstable, given: Values) -> Unstable:
        """With the condition for a steady state, if it is short, and the parameters that are set break it."""
        zeros = {name: value for name, value in given.items() if not value}
        for known in ({}, zeros):
            with limits.optional(), limits.step_budget(_STEPS, "the condition"), suppress(InputError):
                condition = self.stability(known).expr
                if used := {k: x for k, x in given.items() if k.partition("[")[0] in condition.names}:
                    return Unstable(
                        f"no steady state: it needs {excerpt(to_text(condition), 200)}, but {settings.describe(used)}"
                    )
        return error

    def _confirmed(self, measure: Expr, given: Values) -> tuple[Expr, Domain]:
        formula, domain = self.formula(measure, given)
        self._confirm([(measure, formula)], domain, given)
        return formula, domain

    def _consequences(self, listing: Listing) -> Iterator[tuple[Expr, Expr]]:
        """Measures with their formulas: each row at its first three levels, and P(n + 1) = P(n) R at a few."""
        names, level = list(self.definition.variables), self.levels.level

        def probability(state: Mapping[str, Expr | int | str]) -> Expr:
            tests = (f"{name} == {to_text(x) if isinstance(x, Expr) else x}" for name, x in state.items())
            return self.scope.measure(f"prob({' and '.join(tests)})")

        for row in listing.rows:
            for k in range(3 if row.condition else 1):
                at = {level: tree.num(row.condition.args[1].value + k)} if row.condition else {}
                measure = probability(dict(zip(names, substitute(row.left, at).args)))
                yield from ((measure, substitute(x, at)) for x in (row.tree, _written_out(row.short, listing.where)))
        if matrix := listing.matrix:
            for n in range(matrix.first, matrix.first + len(matrix.phases)):
                below = [probability({**phase, level: n}) for phase in matrix.phases]
                for phase, column in zip(matrix.phases, zip(*matrix.entries)):
                    product = tree.add(*(tree.mul(p, entry.tree) for p, entry in zip(below, column)))
                    yield probability({**phase, level: n + 1}), product

    def _confirm(self, pairs: list[tuple[Expr, Expr]], domain: Domain, given: Values) -> None:
        """Raise an error unless measures and their formulas agree at a point of the domain, and at its `Neighbours`."""
        pairs = [(measure, for_numbers(self.definition, formula)) for measure, formula in dict.fromkeys(pairs)]
        tests = Domain.of(c.mapped(lambda expr: for_numbers(self.definition, expr)) for c in domain.conditions)
        for usual in self._points(tests, given):
            with suppress(InputError, Imprecise):  # as at a pole of the measure
                fault = self._disagreement(pairs, usual)
                break
        else:
            raise LimitError("no parameters were found at which to compare the closed form with the numeric solver")
        near = Neighbours(tests, self.sizes, usual, [name for name in usual if name not in given])
        for point in (*near.far_apart(_FAR_APART), *near.at_the_edges(_HALVINGS)):
            with limits.optional(), suppress(InputError, Imprecise):
                settings.check_assumptions(self.definition, {**self.sizes, **point})
                if not fault and near.is_inside(point):
                    fault = self._disagreement(pairs, point)
                elif not fault and near.is_unstable(point) and self._is_stable(point):
                    fault = f"the stability condition disagrees with the numeric solver at {settings.describe(point)}"
        if fault:
            raise LimitError(f"{fault}, so it is withheld")

    def _disagreement(self, pairs: list[tuple[Expr, Expr]], point: Values) -> str:
        """The first fault at a point of the domain; empty if there is none."""
        operators = (node for _, formula in pairs for node in formula.walk() if node.op in tree.OPERATORS)
        measures = list(dict.fromkeys([*(measure for measure, _ in pairs), *operators]))
        where = f"disagrees with the numeric solver at {settings.describe(point)}"
        try:
            (results,) = self.solve(point, {str(k): x for k, x in enumerate(measures)}, _DIGITS)
            numbers = {x: _number(results.measures[str(k)]) for k, x in enumerate(measures)}
        except Unstable:
            return f"the stability condition {where}"
        for measure, formula in pairs:
            if not _Comparison({**point, **self.sizes}, numbers).agree(measure, formula):
                return f"the closed form of {excerpt(to_text(measure))} {where}"
        return ""

    def _is_stable(self, point: Values) -> bool:
        """Whether the solver finds a mean level. It raises `Unstable` for some chains that have none."""
        (results,) = self.solve(point, {"": self.scope.measure(f"mean({self.levels.level})")}, _DIGITS)
        return isinstance(results.measures[""], Number)

    def _points(self, domain: Domain, given: Values) -> Iterator[dict[str, Fraction]]:
        """A few at which the parameters have no special relations: near the defaults, and then ever further off."""
        seeded, usual = random.Random(0), settings.default_values(self.definition)
        usual |= {name: Fraction(1, 2) for name, p in self.definition.parameters.items() if p.default is None}
        usual = {name: x or Fraction(1, 2) for name, x in usual.items() if f"{name.partition('[')[0]}[]" not in given}
        assumed, found = Condition(tree.conjunction(*self.scope.assume), Reason.ASSUMPTION), 0
        for attempt in range(_POINTS if usual.keys() - given.keys() else 1):
            spread = attempt.bit_length()
            scales = (
                Fraction(seeded.randint(70, 96), 97) * Fraction(2) ** seeded.randint(-spread, spread) for _ in usual
            )
            point = {name: x * scale for (name, x), scale in zip(usual.items(), scales)}
            for name in sorted(self.definition.signed):
                point[name] *= seeded.choice((1, -1))
            point |= given
            is_admitted = attempt > _POINTS / 2 or assumed.holds_at(point | self.sizes)
            if is_admitted and domain.holds_at(point | self.sizes):
                yield point
                if (found := found + 1) > 20:
                    return


def _written_out(expr: Expr, where: tuple[tuple[str, Expr], ...]) -> Expr:
    for name, part in reversed(where):
        expr = substitute(expr, {name: part})
    return expr


def _number(result: Number | DeriveError) -> Number:
    if isinstance(result, DeriveError):
        raise result
    return result


class _Comparison(Evaluator):
    """Formulas in balls, with the solver's `numbers` for measures."""

    def __init__(self, values: Mapping[str, Any], numbers: Mapping[Expr, Number]) -> None:
        super().__init__(values, Balls())
        self.numbers = numbers

    def special(self, expr: Expr) -> Any:
        if expr not in self.numbers:
            return super().special(expr)
        value = self.numbers[expr].value
        return value if is_infinite(value) else arb(value)

    def agree(self, measure: Expr, formula: Expr) -> bool:
        def compared(_: int) -> bool:
            evaluate = _Comparison(self.values, self.numbers)
            true, own = evaluate.special(measure), evaluate.arithmetic.lift(evaluate(formula))
            if is_infinite(true) or is_infinite(own):
                return is_infinite(true) and is_infinite(own) and true == own
            if own.overlaps(true) and own.rad() > 1e-9 * abs(true) + 1e-60:
                raise Imprecise
            return bool(own.overlaps(true))

        return climb(compared, rungs(64, 64, 2000))
