"""Bounds a n^p <= f(n) <= b n^q that hold for every n >= N, by interval arithmetic on coefficient and degree."""

import math
from fractions import Fraction
from functools import reduce
from typing import NamedTuple

from flint import arb, ctx

from derive.algebra import annotations
from derive.errors import DeriveError
from derive.language import tree
from derive.language.balls import Balls, Imprecise, fraction, rational, working_precision
from derive.language.evaluate import Evaluator, is_exact
from derive.language.tree import CONDITIONS, INF, ONE, Exact, Expr


class Power(NamedTuple):
    """coefficient * n^degree."""

    coefficient: Fraction
    degree: Fraction = Fraction(0)


Bounds = tuple[Power | None, Power | None]  # None where there is no such bound
_NOUGHT, _UNIT = Power(Fraction(0)), Power(Fraction(1))


def ends(ball: arb) -> tuple[Fraction, Fraction]:
    centre, radius = fraction(ball.mid().fmpq()), fraction(ball.rad().fmpq())
    return centre - radius, centre + radius


def _ball(value: Exact) -> arb:
    return arb(rational(value))


def _minus(bound: Power | None) -> Power | None:
    return bound and Power(-bound.coefficient, bound.degree)


def _negated(bounds: Bounds) -> Bounds:
    return _minus(bounds[1]), _minus(bounds[0])


class Growth:
    """Bounds in the name `index`, from `start` >= 1 on. An expression has no other free name."""

    def __init__(self, index: str, start: int) -> None:
        self.index = index
        self.start = start

    def at_start(self, bound: Power, side: int) -> Fraction:
        """The value at the start, rounded down (side 0) or up (1)."""
        if not bound.degree:
            return bound.coefficient
        return ends(_ball(bound.coefficient) * arb(self.start) ** _ball(bound.degree))[side]

    def size(self, expr: Expr) -> Power | None:
        """A bound on the absolute value."""
        return self._size(self(expr))

    def least(self, expr: Expr) -> Power | None:
        """A positive lower bound."""
        lower = self(expr)[0]
        return lower if lower and lower.coefficient > 0 else None

    def __call__(self, expr: Expr) -> Bounds:
        op, args = expr.op, expr.args
        if self.index not in expr.names:
            return self._constant(expr)
        if op == "name":
            return Power(Fraction(1), Fraction(1)), Power(Fraction(1), Fraction(1))
        if op in CONDITIONS:
            return _NOUGHT, _UNIT
        if op == "if":
            return self._hull(self(args[1]), self(args[2]))
        if op == "pow":
            return self._power(*args)
        if op == "sum":
            return self._tail(expr)
        if op not in _SIMPLE:
            return None, None
        inner = [self(arg) for arg in args]
        if op in ("add", "mul"):
            return reduce(self._add if op == "add" else self._multiply, inner)
        if op == "div":
            return self._multiply(inner[0], self._raised(inner[1], Fraction(-1)))
        if op in ("min", "max"):
            return reduce(self._max, inner) if op == "max" else _negated(reduce(self._max, map(_negated, inner)))
        if op in ("floor", "ceil"):
            return self._add(inner[0], (_minus(_UNIT), _NOUGHT) if op == "floor" else (_NOUGHT, _UNIT))
        if op == "mod":
            return self._hull((_NOUGHT, _NOUGHT), inner[1])
        if op == "sqrt":
            return self._raised(inner[0], Fraction(1, 2))
        if op in ("exp", "log"):
            return (self._exp if op == "exp" else self._log)(inner[0])
        return (
            _negated(inner[0])
            if op == "neg"
            else self._max(self._max(inner[0], _negated(inner[0])), (_NOUGHT, _NOUGHT))
        )

    def _tail(self, expr: Expr) -> Bounds:
        """The sum of x(j) t(j) over j >= n, with t(n) = 1. If |x(j)| <= C j^d, it is below C n^d/(1 - ratio)."""
        body, first, last = expr.args
        is_tail = annotations.is_kind(body, annotations.SERIES) and (first, last) == (tree.name(self.index), INF)
        if not is_tail or body.args[0] != ONE or not body.names <= {expr.name}:
            return None, None
        if (found := _geometric_bound(Growth(expr.name, self.start), *body.args[1:])) is None:
            return None, None
        size, ratio = found
        most = Power(size.coefficient / (1 - ratio), size.degree)
        return _minus(most), most

    def _constant(self, expr: Expr) -> Bounds:
        try:
            with working_precision(max(ctx.prec, 128)):
                value = Evaluator({}, Balls())(expr)
        except (DeriveError, Imprecise):
            return None, None
        if isinstance(value, float):
            return None, None
        low, high = (Fraction(value),) * 2 if is_exact(value) else ends(value)
        return Power(low), Power(high)

    def _above_sum(self, a: Power | None, b: Power | None) -> Power | None:
        if a is None or b is None:
            return None
        if not a.coefficient or not b.coefficient:
            return a if a.coefficient else b
        a, b = (a, b) if a.degree >= b.degree else (b, a)
        share = (
            b.coefficient
            if a.degree == b.degree
            else self.at_start(Power(max(b.coefficient, Fraction(0)), b.degree - a.degree), 1)
        )
        return Power(a.coefficient + share, a.degree)

    def _add(self, a: Bounds, b: Bounds) -> Bounds:
        return _minus(self._above_sum(_minus(a[0]), _minus(b[0]))), self._above_sum(a[1], b[1])

    def _above_both(self, a: Power | None, b: Power | None) -> Power | None:
        if a is None or b is None:
            return None
        if a.coefficient <= 0 or b.coefficient <= 0:
            if a.coefficient < 0 and b.coefficient < 0:
                low, high = sorted((a, b), key=lambda bound: bound.degree)
                return Power(
                    max(low.coefficient, self.at_start(Power(high.coefficient, high.degree - low.degree), 1)),
                    low.degree,
                )
            return max(a, b)
        low, high = sorted((a, b), key=lambda bound: bound.degree)
        return Power(
            max(high.coefficient, self.at_start(Power(low.coefficient, low.degree - high.degree), 1)), high.degree
        )

    def _hull(self, a: Bounds, b: Bounds) -> Bounds:
        return _minus(self._above_both(_minus(a[0]), _minus(b[0]))), self._above_both(a[1], b[1])

    def _max(self, a: Bounds, b: Bounds) -> Bounds:
        def eventually(bound: Power) -> tuple[int, Fraction, Fraction]:
            side = (bound.coefficient > 0) - (bound.coefficient < 0)
            return side, side * bound.degree, bound.coefficient

        return max(filter(None, (a[0], b[0])), key=eventually, default=None), self._above_both(a[1], b[1])

    def _size(self, bounds: Bounds) -> Power | None:
        return self._above_both(_minus(bounds[0]), bounds[1])

    def _multiply(self, a: Bounds, b: Bounds) -> Bounds:
        def times(x: Power | None, y: Power | None) -> Power | None:
            return x and y and Power(x.coefficient * y.coefficient, x.degree + y.degree)

        for x, y in ((a, b), (b, a)):
            if x[1] and x[1].coefficient <= 0 and not (x[0] and x[0].coefficient >= 0):
                return _negated(self._multiply(_negated(x), y))
        if a[0] and b[0] and a[0].coefficient >= 0 and b[0].coefficient >= 0:
            return times(a[0], b[0]), times(a[1], b[1])
        most = times(self._size(a), self._size(b))
        return _minus(most), most

    def _raised(self, base: Bounds, exponent: Fraction) -> Bounds:
        def raised(bound: Power | None, side: int) -> Power | None:
            if bound is None or (exponent < 0 and not bound.coefficient):
                return None
            if exponent.denominator == 1 or not bound.coefficient:
                return Power(bound.coefficient**exponent.numerator, bound.degree * exponent)
            return Power(ends(_ball(bound.coefficient) ** _ball(exponent))[side], bound.degree * exponent)

        if base[0] and base[0].coefficient >= 0:
            return (
                (raised(base[0], 0), raised(base[1], 1))
                if exponent > 0
                else (raised(base[1], 0) or _NOUGHT, raised(base[0], 1))
            )
        if exponent.denominator == 1 and base[1] and base[1].coefficient < 0:
            result = self._raised(_negated(base), exponent)
            return _negated(result) if exponent % 2 else result
        most = raised(self._size(base), 1) if exponent > 0 else None
        return _minus(most), most

    def _power(self, base: Expr, exponent: Expr) -> Bounds:
        if self.index not in exponent.names:
            low, high = self._constant(exponent)
            if low and low == high and abs(low.coefficient) < 1000:
                return self._raised(self(base), low.coefficient) if low.coefficient else (_UNIT, _UNIT)
        return self(tree.node("exp", tree.mul(exponent, tree.node("log", base))))

    def _exp(self, inner: Bounds) -> Bounds:
        """exp(f) is bounded by a constant on each side on which f is."""
        result: list[Power | None] = [_NOUGHT, None]
        for side, bound in enumerate(inner):
            if bound is not None:
                outward = bound.coefficient * (2 * side - 1)
                if outward * bound.degree <= 0:
                    extreme = self.at_start(bound, side)
                elif outward < 0:
                    extreme = Fraction(0)
                else:
                    continue
                extreme = max(extreme, Fraction(-1000)) if side else min(extreme, Fraction(1000))
                if abs(extreme) <= 1000:
                    result[side] = Power(ends(_ball(extreme).exp())[side])
        return result[0], result[1]

    def _log(self, inner: Bounds) -> Bounds:
        """log(f) < f."""
        low = inner[0]
        if low is None or low.degree < 0 or (least := self.at_start(low, 0)) <= 0:
            return None, inner[1]
        return Power(ends(_ball(least).log())[0]), inner[1]


_SIMPLE = frozenset({"add", "mul", "div", "neg", "abs", "min", "max", "floor", "ceil", "mod", "sqrt", "exp", "log"})


def tail_factor(growth: Growth, step: Expr, amplitude: Expr) -> Fraction | None:
    """F with sum_{n > N} |x(n) t(n)| <= F |t(N)|, where t(n) = t(n - 1) step(n) and N is the growth's start."""
    if (found := _geometric_bound(growth, step, amplitude)) is None:
        return None
    size, ratio = found
    return growth.at_start(size, 1) * ratio / (1 - ratio)


def _geometric_bound(growth: Growth, step: Expr, amplitude: Expr) -> tuple[Power, Fraction] | None:
    """A bound on |x(n)|, and a ratio below 1 for the terms x(n) t(n).

    If |step| <= r and |x(n)| <= C n^d, the terms are below those of a geometric series of ratio r (1 + 1/N)^d.
    """
    ratio, size = growth.size(step), growth.size(amplitude)
    if ratio is None or size is None or (ratio.degree > 0 and ratio.coefficient):
        return None
    widened = growth.at_start(ratio, 1) * (1 + Fraction(1, growth.start)) ** max(math.ceil(size.degree), 0)
    return (size, widened) if widened < 1 else None
