"""A claim for concrete laws at single points of the parameters, by the certified numeric solver.

Nothing here uses a closed form. A claim is false only where exact values or balls show it.
"""

import math
import random
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from fractions import Fraction
from functools import cached_property

from derive.audit.attempts import attempt
from derive.audit.evaluation.outcome import Point, Status, truth
from derive.audit.evaluation.trial import generic
from derive.audit.formulas.witness import number_text
from derive.audit.laws import examples
from derive.audit.laws.setting import Setting, measures_in
from derive.audit.notation import STABLE
from derive.audit.values import process_at
from derive.errors import DeriveError, InputError, LimitError, OutOfTime
from derive.language import tree
from derive.language.balls import Balls, Imprecise, exact_value, fraction, working_precision
from derive.language.evaluate import Evaluator, Value, is_infinite
from derive.language.exact import Irrational
from derive.language.laws import measure, put_laws
from derive.language.rewrite import specialise, substitute
from derive.language.tree import COMPARISONS, Expr, conjuncts
from derive.model import settings
from derive.model.adapted import with_laws
from derive.model.scope import scope_of
from derive.process.face import Process, Unstable
from derive.solve.number import Number, bits_for

DIGITS = 30  # to which the sides must agree, at the least
_SPARE_DIGITS, _FEW_DIGITS = 12, 3
_ESTIMATED_STATES = 100  # of the cut-offs of a second opinion, whose embedded chains are dense
_FAR, _BISECTIONS = 1000, 24  # the factor within which an edge is sought, and the steps towards it

Laws = Mapping[str, Expr]


@dataclass(frozen=True)
class Witness:
    """What a claim comes to for some laws at a point. `sides` are those of a comparison that fails."""

    status: Status
    point: Point
    laws: Laws
    indices: Mapping[str, int] = field(default_factory=dict)
    reason: str = ""
    sides: tuple[str, ...] = ()
    values: Mapping[Expr, Number] = field(default_factory=dict)  # of the measures in it


class _Values(Evaluator):
    """An expression whose measures have been solved."""

    def __init__(self, values: Mapping[str, Value], solved: Mapping[Expr, Number | DeriveError]) -> None:
        super().__init__(values, Balls())
        self.solved = solved

    def special(self, expr: Expr) -> Value:
        if expr not in self.solved:
            return super().special(expr)
        if expr == STABLE and isinstance(self.solved[expr], Unstable | Number):
            return int(isinstance(self.solved[expr], Number))
        if isinstance(number := self.solved[expr], DeriveError):
            raise _Lacking(number)
        return fraction(number.value) if number.is_exact else number.value


def _solved(
    process: Process, values: Point, measures: Mapping[Expr, Expr], digits: int
) -> dict[Expr, Number | DeriveError]:
    try:
        (results,) = process.solve(values, {str(k): x for k, x in enumerate(measures.values())}, digits)
    except Unstable as error:
        return dict.fromkeys(measures, error)
    return {key: results.measures[str(k)] for k, key in enumerate(measures)}


class _Lacking(Exception):
    """args[0] is the error of a measure that has no value."""


class Witnesses:
    """The concrete laws and the points at which a claim is tried, at one choice of sizes."""

    def __init__(self, setting: Setting, digits: int = DIGITS) -> None:
        self.setting, self.digits = setting, digits
        self.scope = scope_of(setting.definition)
        self.defaults = settings.default_values(setting.definition)
        self._done: dict[object, Witness] = {}

    # Points and laws

    @cached_property
    def usual(self) -> Point:
        """The defaults, with 1 for a parameter that has none or 0, and 1/2 for z."""
        blank = {name: Fraction(1, 2 if name == "z" else 1) for name in self.setting.every}
        return {name: self.defaults.get(name) or value for name, value in blank.items()}

    def near(self, draw: int, orders: int = 0) -> Point:
        """A generic point within a factor of 4 of the usual one, and some `orders` of magnitude further."""
        seeded, point = random.Random(draw), {}
        for name, value in self.usual.items():
            factor = generic(name, 2 * draw) * Fraction(10) ** seeded.randint(-orders, orders)
            is_share = value < 1 and factor > 1 and (name == "z" or draw % 3 != 2)  # it may be a probability
            point[name] = value / factor if is_share else value * factor
            if name in self.setting.definition.signed:
                point[name] *= seeded.choice((1, -1))
        return point

    def _default(self, name: str) -> Expr | None:
        law = self.scope.laws[name].law
        with suppress(DeriveError):
            if law is not None:
                found = specialise(law, {**self.setting.sizes, **self.defaults, **self.setting.given})
                return None if found.names else found
        return None

    def mean(self, name: str, point: Point) -> Fraction:
        """What an assumption makes the mean of a general law; or else that of its default, to two digits."""
        first = measure("moment", tree.name(name), 1)
        for part in self.setting.admission:
            for own, other in (part.args, part.args[::-1]) if part.op == "eq" else ():
                with suppress(DeriveError, Irrational):
                    if own == first and (value := exact_value(other, {**self.setting.given, **point})) > 0:
                        return Fraction(value)
        if (law := self._default(name)) is not None:
            with attempt(DeriveError):
                return examples.mean_of(law)
        return Fraction(2 if self.scope.laws[name].is_count else 1)

    def choices(self, point: Point, scale: Fraction = Fraction(1)) -> Iterator[Laws]:
        """Laws for all the general ones, with times `scale` times as long as usual.

        The defaults come first. Then each law takes each shape. Beside it the others are of phase type, and so can be
        solved whichever clocks run together.
        """
        names = self.setting.laws
        if not names:
            yield {}
            return
        defaults = {name: law for name in names if (law := self._default(name)) is not None}
        if scale == 1 and len(defaults) == len(names):
            yield defaults
        shapes = {name: self._shapes(name, point, scale) for name in names}
        yield {name: shapes[name][0] for name in names}
        for position in range(1, max(map(len, shapes.values()))):
            for name in names:
                if position < len(shapes[name]):
                    others = {other: shapes[other][0 if position == 1 else 2] for other in names}
                    yield others | {name: shapes[name][position]}

    def _shapes(self, name: str, point: Point, scale: Fraction) -> list[Expr]:
        """Away from the usual scale, the means of two laws are in no special relation."""
        mean, is_count = self.mean(name, point), self.scope.laws[name].is_count
        if scale != 1 and not any(part.op == "eq" and name in part.names for part in self.setting.admission):
            position = self.setting.laws.index(name)
            mean *= 1 + Fraction(1, 3 + position) if is_count else scale * Fraction(7, 7 + 2 * position)
        return examples.counts(mean) if is_count else examples.times(mean)

    def astride(self, condition: Expr) -> Iterator[tuple[Point, Laws]]:
        """At and beside the place where a condition without measures changes, along a parameter or all times."""

        def place(name: str, position: int, factor: Fraction) -> tuple[Point, Laws]:
            point = self.usual | {name: self.usual[name] * factor} if name else self.usual
            choices = list(self.choices(point, Fraction(7, 9) * (1 if name else factor)))
            return point, choices[position % len(choices)]

        def holds(point: Point, laws: Laws) -> bool | None:
            with attempt(DeriveError):
                return bool(
                    exact_value(put_laws(condition, laws), {**self.setting.sizes, **self.setting.given, **point})
                )
            return None

        for name in [*self.setting.names[:3], *([""] if self.setting.laws else [])]:
            for position in range(1 + 3 * len(self.setting.laws)):
                low, high = Fraction(1, _FAR), Fraction(_FAR)
                first, last = (holds(*place(name, position, x)) for x in (low, high))
                if first is None or last is None or first == last:
                    break
                for _ in range(_BISECTIONS):
                    middle = Fraction(f"{math.sqrt(low * high):.9g}")
                    low, high = (middle, high) if holds(*place(name, position, middle)) == first else (low, middle)
                yield from (place(name, position, x) for x in (low, high, high.limit_denominator(1000)))

    def _solved_for(self, point: Point, laws: Laws) -> Point:
        """With each parameter that an assumption gives in terms of the rest."""
        point = dict(point)
        for part in self.setting.admission:
            for own, other in (part.args, part.args[::-1]) if part.op == "eq" else ():
                if own.op == "name" and own.name in point and own.name not in other.names:
                    with suppress(DeriveError, Irrational):
                        point[own.name] = Fraction(exact_value(put_laws(other, laws), {**self.setting.given, **point}))
                    break
        return point

    # The claim

    def process(self, laws: Laws) -> Process:
        return process_at(with_laws(self.setting.definition, laws), self.setting.sizes)

    def parameters(self, point: Point) -> Point:
        return {k: x for k, x in {**self.setting.given, **point}.items() if k != self.setting.statement.time}

    def at(self, point: Point, laws: Laws) -> Witness:
        """EMPTY where the point is not admitted, and OPEN where the solver gives up."""
        key = frozenset(point.items()), frozenset(laws.items())
        if key not in self._done:
            point = self._solved_for(point, laws)
            try:
                self._done[key] = self._at(point, laws)
            except OutOfTime:
                raise
            except (LimitError, Imprecise) as error:
                self._done[key] = Witness(Status.OPEN, point, laws, reason=str(error) or "its sides are too close")
            except InputError as error:
                self._done[key] = Witness(Status.EMPTY, point, laws, reason=str(error))
        return self._done[key]

    def _at(self, point: Point, laws: Laws) -> Witness:
        setting, values = self.setting, {**self.setting.given, **point}
        known = {**setting.sizes, **values}
        is_positive = all(x > 0 for name, x in point.items() if name not in setting.definition.signed)
        if not is_positive or not all(exact_value(put_laws(x, laws), known) for x in setting.admission):
            return Witness(Status.EMPTY, point, laws)
        replaced = {**laws, **{name: tree.num(x) for name, x in point.items() if name == setting.statement.time}}
        parts = [
            (indices, [substitute(x, replaced) for x in late], substitute(condition, replaced))
            for indices, late, condition in setting.parts
        ]
        asked = list(dict.fromkeys(m for _, late, x in parts for root in (*late, x) for m in measures_in(root)))
        process, digits = self.process(laws), self.digits + _SPARE_DIGITS
        complete = settings.complete_values(process.definition, setting.sizes, self.parameters(point))
        solved = _solved(process, complete, {x: x for x in asked}, digits)
        if STABLE in setting.statement.condition.walk():
            solved |= _solved(process, complete, {STABLE: setting.at_the_start}, _FEW_DIGITS)
        with working_precision(bits_for(digits) + 64):
            worst = Witness(Status.EMPTY, point, laws)
            for indices, late, condition in parts:
                found = self._instance(
                    _Values(known, solved), late, condition, Witness(Status.EMPTY, point, laws, indices)
                )
                worst = found if found.status > worst.status or (found.reason and not worst.status) else worst
            return worst

    def _instance(self, evaluate: _Values, late: list[Expr], condition: Expr, place: Witness) -> Witness:
        def found(status: Status, reason: str = "", sides: tuple[str, ...] = ()) -> Witness:
            used = {x: n for x in measures_in(condition) if isinstance(n := evaluate.solved[x], Number)}
            return Witness(status, place.point, place.laws, place.indices, reason, sides, used)

        bits = bits_for(self.digits)
        try:
            if not all(map(evaluate, late)):
                return place
            status = truth(evaluate, condition, bits)
        except _Lacking as lacking:
            error = lacking.args[0]
            is_silent = isinstance(error, InputError) and (
                self.setting.needs_a_steady_state or not isinstance(error, Unstable)
            )
            return found(Status.EMPTY if is_silent else Status.OPEN, str(error))
        except InputError as error:
            return found(Status.UNDEFINED, str(error))
        if status is not Status.FALSE:
            return found(status)
        part = next(part for part in conjuncts(condition) if truth(evaluate, part, bits) is Status.FALSE)
        if part.op not in COMPARISONS:
            return found(status)
        left, right = map(evaluate, part.args)
        sides = [number_text(left), number_text(right)]
        if not is_infinite(left) and not is_infinite(right):
            sides.append(number_text(evaluate.subtract(left, right), 3))
        return found(status, sides=tuple(sides))

    def objection(self, witness: Witness) -> str:
        """Why a counterexample is not to be believed, or "": the process's own second opinion differs."""
        with attempt(DeriveError):
            process = self.process(witness.laws)
            values = settings.complete_values(process.definition, self.setting.sizes, self.parameters(witness.point))
            numbers = list(witness.values.items())[:4]
            estimates = process.estimate(
                values, {str(k): x for k, (x, _) in enumerate(numbers)}, 7, most_states=_ESTIMATED_STATES
            )
            for (_, number), estimate in zip(numbers, estimates.values()):
                if estimate.agrees_with(number, 1e-6) is False:
                    return (
                        f"Two methods disagree on a measure in it: {number_text(number.value)} and {estimate.number}."
                    )
        return ""
