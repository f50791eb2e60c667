"""What an expression in the level n comes to far out, where no comparison, `min` or `max` in it changes any more.

The sign of a rational function is that of its leading terms, beyond its last real zero or pole; other functions are
bounded by `Growth`. A floor or a remainder of a polynomial is a polynomial on each residue class of some period.
What is not settled in these ways stays as it is, so the result always has the value of the expression.
"""

import math
from collections.abc import Collection
from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache, reduce
from typing import Any

from flint import fmpq_poly

from derive import limits
from derive.algebra.growth import Growth, ends
from derive.algebra.polynomial import Polynomial
from derive.chain.linear import linear_form
from derive.errors import LimitError
from derive.language import exact, tree
from derive.language.balls import fraction, rational
from derive.language.rewrite import constant, specialise
from derive.language.tree import BINDING, COMPARISONS, FALSE, ONE, TRUE, ZERO, Expr

ALWAYS = -(1 << 62)  # the `first` of what holds at every level
LONGEST_PERIOD = 1000
_HIGHEST_POWER = 64
_GROWTH_STARTS = tuple(2**k for k in range(18))

Ratio = tuple[fmpq_poly, fmpq_poly]


@dataclass(frozen=True)
class Eventual:
    """At each level n from `first` to `last`, the expression has the value of `forms[n mod period]`."""

    first: int
    forms: tuple[Expr, ...]
    last: int | None = None

    @property
    def period(self) -> int:
        return len(self.forms)

    def at(self, level: int) -> Expr:
        return self.forms[level % self.period]


def eventual(
    expr: Expr, level: str, counts: Collection[str] = (), is_rate: bool = False, positive: Collection[str] = ()
) -> Eventual:
    """Of an expression with the sizes and the phase put in. Its other names are parameters, or `counts`, from 1 up.

    The parameters that are `positive` are not negative.
    With `is_rate`, `first` is also beyond the last level at which the expression is seen to vanish.
    """
    if level not in expr.names:
        return Eventual(ALWAYS, (expr,))
    return _on_residues(expr, level, frozenset(counts), frozenset(positive), is_rate, None)


def stretch(expr: Expr, level: str, start: int, positive: Collection[str] = ()) -> Eventual:
    """Like `eventual`, but from the level `start` to the next breakpoint. At a pole, `start` is the last level too."""
    if level not in expr.names:
        return Eventual(ALWAYS, (expr,))
    return _on_residues(expr, level, frozenset(), frozenset(positive), False, start)


@lru_cache(maxsize=4096)
def _on_residues(
    expr: Expr, level: str, counts: frozenset[str], positive: frozenset[str], is_rate: bool, start: int | None
) -> Eventual:
    period = 1
    while period <= LONGEST_PERIOD:
        settlers = [_Settler(level, residue, period, counts, positive, start) for residue in range(period)]
        try:
            forms = [settler.whole(expr, is_rate) for settler in limits.paced(settlers)]
        except _LongerPeriod as longer:
            period = math.lcm(period, longer.args[0])
            continue
        shortest = next(p for p in range(1, period + 1) if forms == forms[:p] * (period // p))
        last = min((settler.last for settler in settlers if settler.last is not None), default=None)
        return Eventual(max(settler.first for settler in settlers), tuple(forms[:shortest]), last)
    raise LimitError(f"it repeats with a period of {period:,} levels, and {LONGEST_PERIOD:,} is the longest allowed")


class _LongerPeriod(Exception):
    """args[0] must divide the period."""


class _Settler:
    """Settles expressions on one residue class, and raises `first` as far as that takes.

    With a `start`, that is the first level, and `last` is lowered instead.
    """

    def __init__(
        self, level: str, residue: int, period: int, counts: frozenset[str], positive: frozenset[str], start: int | None
    ) -> None:
        self.level, self.residue, self.period, self.counts = level, residue, period, counts
        self.positive, self.start = positive, start
        self.first = ALWAYS if start is None else start
        self.last: int | None = None
        self._done: dict[Expr, Expr] = {}

    def whole(self, expr: Expr, is_rate: bool) -> Expr:
        settled = self(expr)
        if self.level not in settled.names:
            return settled
        form = linear_form(settled, settled.names - {self.level, *self.counts})
        if is_rate:
            for part in (*form, *form.values()):
                if part.names == {self.level}:
                    self._sign(part)
        cancelled = [tree.mul(self._cancelled(coefficient), atom) for atom, coefficient in form.items()]
        if any(self.level in term.names for term in cancelled):
            return settled
        return specialise(tree.add(*cancelled), {})

    def __call__(self, expr: Expr) -> Expr:
        if self.level not in expr.names:
            return expr
        if expr not in self._done:
            self._done[expr] = self._settled(expr)
        return self._done[expr]

    def _settled(self, expr: Expr) -> Expr:
        op = expr.op
        if op == "if" and (test := self(expr.args[0])) in (TRUE, FALSE):
            return self(expr.args[1 if test == TRUE else 2])
        if op in ("and", "or"):
            decisive = FALSE if op == "and" else TRUE
            if any(self(arg) == decisive for arg in expr.args):
                return decisive
        if op in BINDING:
            return expr
        expr = specialise(expr.with_args(map(self, expr.args)), {})
        if expr.op != op or self.level not in expr.names:
            return expr
        args = expr.args
        if op in COMPARISONS and (sign := self._sign(tree.sub(*args))) is not None:
            return TRUE if exact.FUNCTIONS[op](sign, 0) else FALSE
        if op in ("min", "max"):
            return reduce(lambda a, b: self._extreme(op, a, b), args)
        if op == "abs" and (sign := self._weak_sign(args[0])) is not None:
            return args[0] if sign >= 0 else tree.neg(args[0])
        if op in ("floor", "ceil"):
            side = 1 if op == "floor" else -1
            part = self._fractional_part(tree.mul(tree.num(side), args[0]))
            return expr if part is None else specialise(tree.sub(args[0], tree.num(side * part)), {})
        if op == "mod" and (modulus := constant(args[1])):
            part = self._fractional_part(tree.div(*args))
            return expr if part is None else tree.num(part * modulus)
        if op == "pow":
            return self._power(expr)
        if op == "div" and self.level in args[1].names:
            self._sign(args[1])  # to get beyond its zeros
            return self._cancelled(expr)
        return expr

    def _extreme(self, op: str, a: Expr, b: Expr) -> Expr:
        sign = self._weak_sign(tree.sub(a, b))
        if sign is None:
            return tree.node(op, a, b)
        return a if (sign > 0) == (op == "max") else b

    def _power(self, expr: Expr) -> Expr:
        base, exponent = constant(expr.args[0]), expr.args[1]
        if base == 1:
            return ONE
        if base == 0 and self._sign(exponent) == 1:
            return ZERO
        if base == -1 and (part := self._fractional_part(tree.div(exponent, tree.num(2)))) in (0, Fraction(1, 2)):
            return tree.num(-1 if part else 1)
        return expr

    def _fractional_part(self, expr: Expr) -> Fraction | None:
        """That of a polynomial, which is the same at all levels of the residue class."""
        ratio = self._ratio(expr)
        if ratio is None or ratio[1].degree() > 0:
            return None
        polynomial = ratio[0] / ratio[1][0]
        if self.period % int(polynomial.denom()):
            raise _LongerPeriod(int(polynomial.denom()))
        return fraction(polynomial(self.residue)) % 1

    def _cancelled(self, expr: Expr) -> Expr:
        """A rational function that is constant, as that constant."""
        if self.level in expr.names and (ratio := self._ratio(expr)) is not None:
            quotient, remainder = ratio[0] // ratio[1], ratio[0] % ratio[1]
            if quotient.degree() <= 0 and remainder.is_zero():
                self._sign_of(ratio[1])
                return tree.num(fraction(quotient[0]))
        return expr

    def _sign(self, expr: Expr) -> int | None:
        """The sign at every level from `first` on."""
        if (ratio := self._ratio(expr)) is not None:
            return self._sign_of(ratio[0]) * self._sign_of(ratio[1])
        if expr.names == {self.level}:
            for start in _GROWTH_STARTS:
                for sign, signed in ((1, expr), (-1, tree.neg(expr))):
                    if Growth(self.level, start).least(signed):
                        if self.start is not None and self.start < start:
                            self._end_before(start)
                            return None
                        self.first = max(self.first, start)
                        return sign
        elif len(drawn := expr.names & self.counts) == 1:
            (count,) = drawn
            coefficients = Polynomial.of(expr).coefficients(count)
            if coefficients is not None and len(coefficients) == 2 and (slope := coefficients[1].number):
                at_one = self._sign(specialise(expr, {count: 1}))
                return at_one if at_one is not None and at_one * slope > 0 else None
        return None

    def _weak_sign(self, expr: Expr) -> int | None:
        """Like `_sign`, but the value may be 0 as well, as it is when a parameter is."""
        parameters = expr.names - {self.level, *self.counts}
        if not parameters:
            return self._sign(expr)
        signs = set()
        for monomial, factor in Polynomial.of(expr).collected(lambda atom: atom.names <= parameters).items():
            if any(atom.op != "name" or (power % 2 and atom.name not in self.positive) for atom, power in monomial):
                return None
            signs.add(self._sign(factor.expr))
        return signs.pop() if len(signs) == 1 else None

    def _sign_of(self, polynomial: fmpq_poly) -> int:
        """The sign of a polynomial, on levels that are kept clear of its real zeros."""
        degree = polynomial.degree()
        if degree == 1:
            zero = fraction(-polynomial[0] / polynomial[1])
            zeros = [(zero, zero)]
        else:
            roots: Any = polynomial.complex_roots() if degree > 1 else []
            zeros = [ends(z.real) for z, _ in roots if z.imag.contains(0)]
        for low, high in zeros:
            if self.start is None:
                self.first = max(self.first, math.floor(high) + 1)
            elif high >= self.start:
                self._end_before(math.ceil(low))
        value = polynomial[max(degree, 0)] if self.start is None else polynomial(self.start)
        return int(value > 0) - int(value < 0)

    def _end_before(self, level: int) -> None:
        last = max(level - 1, self.first)
        self.last = last if self.last is None else min(self.last, last)

    def _ratio(self, expr: Expr) -> Ratio | None:
        """The numerator and the denominator of a rational function of the level."""
        op, unit = expr.op, fmpq_poly([1])
        if (value := constant(expr)) is not None:
            return fmpq_poly([rational(value)]), unit
        if op == "name":
            return (fmpq_poly([0, 1]), unit) if expr.name == self.level else None
        if op not in ("add", "mul", "neg", "div", "pow"):
            return None
        parts = [part for arg in expr.args if (part := self._ratio(arg)) is not None]
        if len(parts) < len(expr.args):
            return None
        above, below = parts[0]
        if op == "neg":
            return -above, below
        if op == "add":
            return reduce(lambda a, b: (a[0] * b[1] + b[0] * a[1], a[1] * b[1]), parts)
        if op == "mul":
            return reduce(lambda a, b: (a[0] * b[0], a[1] * b[1]), parts)
        if op == "div":
            return None if parts[1][0].is_zero() else (above * parts[1][1], below * parts[1][0])
        count = constant(expr.args[1])
        if not isinstance(count, int) or abs(count) > _HIGHEST_POWER or (count < 0 and above.is_zero()):
            return None
        return (above**count, below**count) if count >= 0 else (below**-count, above**-count)
