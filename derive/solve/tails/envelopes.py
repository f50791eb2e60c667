"""Bounds |f| <= C m^d w^m on a function of the state, where m >= 1 says how far out the state is."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from fractions import Fraction
from functools import reduce

from flint import arb

from derive.algebra.growth import Growth, ends
from derive.algebra.polynomial import Polynomial
from derive.errors import DeriveError
from derive.language import tree
from derive.language.balls import Balls, Imprecise, rational
from derive.language.evaluate import Evaluator, is_exact
from derive.language.rewrite import substitute
from derive.language.tree import ONE, ZERO, Expr

INDEX = "m'"  # which no model has as a name


@dataclass(frozen=True)
class Envelope:
    """coefficient * m^degree * base^m, with degree >= 0 and base >= 1. Sums and products are bounds too."""

    coefficient: arb
    degree: int = 0
    base: Fraction = Fraction(1)

    def __bool__(self) -> bool:
        return not self.coefficient.is_zero()

    def __add__(self, other: "Envelope") -> "Envelope":
        if not self or not other:
            return self or other
        degree, base = max(self.degree, other.degree), max(self.base, other.base)
        return Envelope(self.coefficient + other.coefficient, degree, base)

    def __mul__(self, other: "Envelope") -> "Envelope":
        if not self or not other:
            return Envelope(arb(0))
        return Envelope(self.coefficient * other.coefficient, self.degree + other.degree, self.base * other.base)

    def __call__(self, m: int) -> arb:
        return self.coefficient * arb(m) ** self.degree * arb(rational(self.base)) ** m

    @property
    def is_bounded(self) -> bool:
        return self.degree == 0 and self.base == 1


def between(low: Expr, high: Expr) -> Expr:
    """What `Growth` takes for any value from `low` to `high`."""
    return tree.node("if", tree.node("gt", tree.name(INDEX), ZERO), low, high)


class Envelopes:
    """Finds envelopes for m >= `start`.

    Args:
        stand_ins: for each name, an expression in INDEX whose bounds are bounds on it.
        lows: for the variables without an end, a number that each is above, by at most m.
    """

    def __init__(self, stand_ins: Mapping[str, Expr], lows: Mapping[str, int], start: int = 1) -> None:
        self.stand_ins, self.lows, self.growth = stand_ins, lows, Growth(INDEX, start)

    def over(self, index: str, first: Expr, last: Expr) -> "Envelopes":
        """With a further name, which runs through a range."""
        stand_in = between(*(substitute(end, self.stand_ins) for end in (first, last)))
        return Envelopes({**self.stand_ins, index: stand_in}, self.lows, self.growth.start)

    def highest(self, expr: Expr) -> Fraction | None:
        """A number that an expression never exceeds."""
        most = self.growth(substitute(expr, self.stand_ins))[1]
        if most is None or (most.coefficient > 0 and most.degree > 0):
            return None
        if most.coefficient <= 0 and most.degree < 0:
            return Fraction(0)
        return self.growth.at_start(most, 1)

    def __call__(self, expr: Expr) -> Envelope | None:
        op, args = expr.op, expr.args
        if size := self.growth.size(substitute(expr, self.stand_ins)):
            return Envelope(arb(rational(size.coefficient)), max(math.ceil(size.degree), 0))
        if op in ("add", "mul", "neg", "abs", "min", "max", "if"):
            parts = [self(arg) for arg in (args[1:] if op == "if" else args)]
            found = [part for part in parts if part is not None]
            combine = Envelope.__mul__ if op == "mul" else Envelope.__add__
            return reduce(combine, found) if len(found) == len(parts) else None
        if op == "div" and args[0] != ONE:
            return self(tree.node("mul", args[0], tree.node("div", ONE, args[1])))
        if op == "sum":
            body, terms = self.over(expr.name, *args[1:])(args[0]), self(tree.add(tree.sub(args[2], args[1]), ONE))
            return None if body is None or terms is None else body * terms
        if op == "exp":
            return self._power(tree.node("exp", ONE), args[0])
        return self._power(*args) if op == "pow" and not args[0].names else None

    def _power(self, base: Expr, exponent: Expr) -> Envelope | None:
        """A number to a power that is linear in the variables without an end."""
        rest, growth, size = Polynomial.of(exponent), Fraction(1), tree.node("abs", base)
        try:
            for name, low in self.lows.items():
                coefficients = rest.coefficients(name)
                if coefficients is None or len(coefficients) > 2:
                    return None
                if len(coefficients) == 2:
                    ratio = Evaluator({}, Balls())(tree.power(size, coefficients[1].expr))
                    growth = max(growth, Fraction(ratio) if is_exact(ratio) else ends(ratio)[1])
                    rest = rest.at(name, low)
            return Envelope(Balls().lift(Evaluator({}, Balls())(tree.power(size, rest.expr))), 0, growth)
        except (DeriveError, Imprecise):
            return None
