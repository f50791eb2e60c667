"""A chain by levels whose rates are polynomials in the level, with coefficients in the parameters.

All rates that are not identically 0 are taken to be positive, and the `conditions` say what that needs. The regimes
and their drifts are then those of `solve.tails.regimes`, in the parameters.
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property

from derive.algebra.factored import Factored
from derive.algebra.polynomial import Polynomial
from derive.chain.levels import Levels, Move
from derive.errors import InputError, Unavailable, excerpt
from derive.forms.fixed.domain import DomainSolver
from derive.forms.fixed.rational import RationalFunctions
from derive.language import tree
from derive.language.evaluate import Value
from derive.language.printer import to_text
from derive.language.rewrite import specialise
from derive.language.tree import FALSE, TRUE, ZERO, Expr
from derive.logic.domain import Condition, Domain, Reason
from derive.solve.elimination import total
from derive.solve.tails.cut import Cut, first_cut
from derive.solve.tails.moments import determined_mean
from derive.solve.tails.regimes import Limit, Regime
from derive.solve.tails.stopped import undecided
from derive.solve.tails.tail import Jump, Tail

USE_SOLVE = "derive solve gives its certified digits"


class Undetermined(Unavailable):
    """The balance equations do not give this closed form."""


@dataclass(frozen=True)
class Rate:
    """A polynomial in the level, from its constant term up to one that is not 0."""

    coefficients: list[Factored]

    def __bool__(self) -> bool:
        return bool(self.coefficients)

    @property
    def degree(self) -> int:
        return len(self.coefficients) - 1

    @property
    def leading(self) -> Factored:
        return self.coefficients[-1]

    def about(self, level: int) -> list[Factored]:
        """The coefficients in powers of the distance from a level."""
        number, terms = self.leading.ring.number, list(enumerate(self.coefficients))
        return [total(c * number(math.comb(j, k) * level ** (j - k)) for j, c in terms[k:]) for k, _ in terms]

    def __call__(self, level: int) -> Factored:
        return self.about(level)[0]


class SymbolicTail(Tail):
    """`solver` gives expressions in the parameters their values, and knows what the model admits."""

    def __init__(self, levels: Levels, given: Mapping[str, Fraction], solver: DomainSolver, field: RationalFunctions):
        self.solver, self.field = solver, field
        self.conditions: list[Condition] = []
        super().__init__(levels, {name: value for name, value in given.items() if not name.endswith("[]")})

    def law(self, name: str) -> Expr:
        if self.levels.definition.laws[name].is_general:
            raise Undetermined(f"where rates change with the level, a formula needs a given law for {name}")
        return super().law(name)

    def polynomial(self, expr: Expr) -> Rate:
        name = self.levels.level
        coefficients = Polynomial.of(specialise(expr, self.known)).coefficients(name)
        if coefficients is None:
            shown = excerpt(to_text(expr))
            raise Undetermined(f"a closed form needs polynomials in {name}, and {shown} is not one", USE_SOLVE)
        values = [self.field.lift(self.solver(part.expr)) for part in coefficients]
        while values and not values[-1]:
            values.pop()
        return Rate(values)

    def far_rate(self, move: Move) -> Rate:
        with self.levels.definition.at(f"transitions.{move.transition}.rate"):
            rate = self.polynomial(move.rate)
            if rate:
                self._positive(rate.leading)
                while not rate(self.start) or -1 in map(self.field.sign, rate.about(self.start)):
                    self.start += 1
                first, *others = rate.about(self.start)
                self._positive(first)
                for coefficient in filter(None, others):
                    self._positive(coefficient)
        return rate

    def near_rate(self, move: Move, level: int) -> Value:
        with self.levels.definition.at(f"transitions.{move.transition}.rate"):
            rate = self.field.lift(self.solver(specialise(move.rate, {self.levels.level: level})))
            if rate:
                self._positive(rate)
        return rate

    def _positive(self, value: Factored) -> None:
        if self.field.sign(value) == -1:
            raise InputError("the rate is negative")
        if self.field.sign(value) is None:
            self.conditions.append(Condition(self._test("gt", value), Reason.POSITIVE_RATE))

    def _test(self, op: str, value: Factored) -> Expr:
        """`value op 0`."""
        if (sign := self.field.sign(value)) is not None:
            return specialise(tree.node(op, tree.num(sign), ZERO), {})
        return self.solver.sign_condition(self.field, op, value)

    @cached_property
    def cut(self) -> Cut:
        """High enough to show whether each regime is reached."""
        cut = first_cut(self)
        regimes = Limit(self, cut.beyond, self.field).regimes
        rising = (x.height + len(x.onward) * self.up for x in regimes if self.field.sign(x.drift) != -1)
        return cut if (height := max(rising, default=0)) < cut.top else Cut(self, height + 1)

    @cached_property
    def domain(self) -> Domain:
        """The conditions of STABILITY are exact, where the others hold."""
        stability = [c for regime in Limit(self, self.cut.beyond, self.field).regimes for c in self._falls(regime)]
        return Domain.of([*stability, *self.conditions])

    def _falls(self, regime: Regime) -> Iterator[Condition]:
        falls = self._test("lt", regime.drift)
        if falls == TRUE:
            return
        is_shown = regime.is_sealed and regime.is_reached(self.cut)
        if is_shown and (self.field.sign(regime.drift) == 1 or self._is_null_without_drift(regime)):
            yield Condition(falls, Reason.STABILITY)
        elif falls == FALSE:
            raise undecided(self, regime, "drifts upwards" if regime.drift else "does not drift")
        elif is_shown:
            yield Condition(falls, Reason.STABILITY)
            yield Condition(self._test("ne", regime.drift), Reason.CONVERGENCE)
        else:
            yield Condition(falls, Reason.CONVERGENCE)

    def _is_null_without_drift(self, regime: Regime) -> bool:
        if not regime.may_be_null(self.cut):
            return False
        field, known = self.field, Domain.of(self.conditions).expr
        region = self.solver.region.where(known, tree.node("not", self._test("ne", regime.drift)))

        def never_falls(gains: list[tuple[Jump, Value]]) -> bool:
            """Each coefficient is at least 0, down to one that is positive."""
            for power in reversed(range(max((len(x.rate.coefficients) for x, _ in gains), default=0))):
                terms = (x.rate.coefficients[power] * gain for x, gain in gains if power <= x.rate.degree)
                coefficient = total(terms)
                if not coefficient or (regime.drift and field.sign(field.ring.reduced(coefficient / regime.drift))):
                    continue  # it is 0 where the drift is
                positive, negative = self._test("gt", coefficient), self._test("lt", coefficient)
                if region.implies(positive):
                    return True
                if region.allows(negative):
                    return False
            return True

        return all(map(never_falls, regime.gains()))

    def mean(self, reward: Expr) -> Value:
        name, far, level = self.levels.level, {}, self.start
        for phase in filter(self.takes_time, self.cut.beyond):
            first, forms = self.far_form(reward, phase)
            if len(forms) > 1:
                raise Undetermined(f"{excerpt(to_text(reward))} is not a polynomial in {name}", USE_SOLVE)
            far[phase], level = self.polynomial(forms[0]).coefficients, max(level, first)
        cut, value = Cut(self, level + self.down), None
        if cut.beyond.keys() <= self.cut.beyond.keys():
            far = {phase: own for phase, own in far.items() if phase in cut.beyond}
            value = determined_mean(cut, self.field, lambda node: self._at(reward, node), far)
        if value is None:
            raise Undetermined(
                f"the rates change with {name}, and the balance equations of its powers do not determine the mean of "
                f"{excerpt(to_text(reward))}",
                USE_SOLVE,
            )
        return value

    def _at(self, reward: Expr, node: tuple[int, tuple[int, ...]]) -> Value:
        if not self.takes_time(node[1]):
            return 0
        return self.solver(specialise(self.in_phase(reward, node[1]), {self.levels.level: node[0]}))
