"""A ball around `root(f, z, a, b)`, with a proof that f has just one zero strictly between a and b.

The interval is halved until on each piece either f or f' is a ball without 0. A piece of the first kind has no zero. On
one of the second kind f is monotone, so the signs at its ends say whether it has one. Where f is 0 at a or b itself, as
is common at z = 1, that is shown by exact algebra. The one piece X with a zero is then narrowed by Newton's method on
intervals: the zero is in m - f(m)/f'(X) for any m of X.

If f divides by 0 at an end, as the transform of a uniform time does, the zeros of its numerator are sought. That may
have a zero of order k at the end. By Rolle's theorem it has no other in a piece there on which its k-th derivative
has none.
"""

from collections.abc import Iterator, Mapping
from fractions import Fraction
from typing import Any

from flint import arb, ctx, fmpq

from derive import limits
from derive.errors import LimitError, UndefinedError
from derive.language import roots
from derive.language.calculus import derivative
from derive.language.evaluate import Arithmetic, Evaluator, Value, is_exact, is_infinite
from derive.language.exact import Imprecise
from derive.language.quotients import collapsed, numerator
from derive.language.rewrite import substitute
from derive.language.tree import ZERO, Expr

_MOST_PIECES = 2000
_SMOOTH = ("name", "add", "neg", "mul", "div", "pow", "exp")
_HIGHEST_ORDER = 6  # of a zero at an end
_SPLITS = (Fraction(1, 2), Fraction(27, 64), Fraction(19, 32))  # the later ones, where the middle is too near a zero


def enclosed_root(root: Expr, values: Mapping[str, Value], points: Arithmetic, spans: Arithmetic) -> Value:
    """`points` and `spans` are the ball arithmetics for f at a point, and for f over a piece."""
    polynomial = None if values else roots.minimal_polynomial(root)
    if polynomial is None:
        return _Search(root, values, points, spans).zero()
    low, high = (roots.finite(end, polynomial) for end in root.args[1:])
    zeros: Any = polynomial.numer().complex_roots()
    for zero, _ in zeros:
        if zero.imag.is_zero() and zero.real > low and zero.real < high:
            return zero.real
    raise Imprecise


def _exact(x: arb) -> Fraction:
    mantissa, exponent = x.man_exp()
    return int(mantissa) * Fraction(2) ** int(exponent)


def _ball(x: Value) -> arb:
    return arb(fmpq(x.numerator, x.denominator)) if is_exact(x) else x


class _Search:
    def __init__(self, root: Expr, values: Mapping[str, Value], points: Arithmetic, spans: Arithmetic) -> None:
        self.root, self.values, self.points, self.spans = root, values, points, spans
        self.ends = [Evaluator(values, points)(end) for end in root.args[1:]]
        if any(map(is_infinite, self.ends)):
            raise LimitError("a root needs finite ends, unless its function and all numbers in it are rational")
        self.f, self.is_cleared = root.args[0], False
        try:
            self.vanishes = [self.is_zero_at_end(self.f, which) for which in (0, 1)]
        except UndefinedError:
            self.f, self.is_cleared = numerator(self.f), True
            self.vanishes = [self.is_zero_at_end(self.f, which) for which in (0, 1)]
        self.slope = derivative(self.f, root.name)

    def at(self, z: Value) -> arb:
        return _ball(Evaluator({**self.values, self.root.name: z}, self.points)(self.f))

    def over(self, expr: Expr, piece: arb) -> arb | None:
        """A ball with all its values on a piece, if one can be had."""
        try:
            value = _ball(Evaluator({**self.values, self.root.name: piece}, self.spans)(expr))
        except (Imprecise, UndefinedError):
            return None
        return value if isinstance(value, arb) and value.is_finite() else None

    def excludes_zero(self, expr: Expr, piece: arb) -> bool:
        value = self.over(expr, piece)
        if self.is_cleared and value is not None and value.contains(0):  # near a multiple zero its terms cancel
            value = self.by_mean_value(expr, piece)
        return value is not None and not value.contains(0)

    def by_mean_value(self, expr: Expr, piece: arb) -> arb | None:
        """g(X) lies in g(m) + g'(X) (X - m), where g has no kink or jump."""
        if any(node.op not in _SMOOTH and self.root.name in node.names for node in expr.walk()):
            return None
        middle, slope = self.over(expr, piece.mid()), self.over(derivative(expr, self.root.name), piece)
        return None if middle is None or slope is None else middle + slope * (piece - piece.mid())

    def is_zero_at_end(self, expr: Expr, which: int) -> bool:
        return collapsed(substitute(expr, {self.root.name: self.root.args[1 + which]})) == ZERO

    def sign_at_end(self, which: int) -> int | None:
        return 0 if self.vanishes[which] else self.points.sign(self.at(self.ends[which]))

    def leading_slopes(self) -> Iterator[tuple[Value, Expr]]:
        """Each end at which a numerator is 0, with the first of its derivatives that is not."""
        for which in (0, 1):
            if self.is_cleared and self.vanishes[which]:
                slope, order = self.slope, 1
                while order < _HIGHEST_ORDER and self.is_zero_at_end(slope, which):
                    slope, order = derivative(slope, self.root.name), order + 1
                yield self.ends[which], slope

    def split(self, low: Value, high: Value) -> tuple[Fraction, int | None]:
        """A point inside a piece, with the sign of f there."""
        a, b = (x if is_exact(x) else _exact(x.mid()) for x in (low, high))
        for share in _SPLITS:
            point = a + share * (b - a)
            if not _ball(low) < _ball(point) < _ball(high):
                break
            try:
                return point, self.points.sign(self.at(point))
            except (Imprecise, UndefinedError):
                continue
        raise Imprecise

    def zero(self) -> Value:
        if self.points.sign(_ball(self.ends[1]) - _ball(self.ends[0])) != 1:
            raise roots.not_one_zero(self.root, "no zero")
        pending = [(self.ends[0], self.sign_at_end(0), self.ends[1], self.sign_at_end(1))]
        exact_zeros, pieces, leading = [], [], list(self.leading_slopes())
        for count, (low, low_sign, high, high_sign) in enumerate(pending):
            limits.checkpoint()
            if count > _MOST_PIECES:
                cause = "a root cannot be shown to be the only zero: its function has a pole, a kink or a double zero"
                raise LimitError(cause, "choose ends that are nearer to it")
            piece = _ball(low).union(_ball(high))
            if low_sign == high_sign != 0 and self.excludes_zero(self.f, piece):
                continue
            if any((end is low or end is high) and self.excludes_zero(slope, piece) for end, slope in leading):
                continue
            if self.excludes_zero(self.slope, piece):
                if {low_sign, high_sign} == {-1, 1}:
                    pieces.append((low, low_sign, high))
            else:
                point, sign = self.split(low, high)
                pending += [(low, low_sign, point, sign), (point, sign, high, high_sign)]
                if sign == 0:
                    exact_zeros.append(point)
            if len(exact_zeros) + len(pieces) > 1:
                raise roots.not_one_zero(self.root, "more than one zero")
        if not exact_zeros and not pieces:
            raise roots.not_one_zero(self.root, "no zero")
        found = exact_zeros[0] if exact_zeros else self.narrowed(*pieces[0])
        if self.is_cleared and self.over(self.root.args[0], _ball(found)) is None:  # the denominator may be 0 too
            raise Imprecise
        return found

    def narrowed(self, low: Value, low_sign: int | None, high: Value) -> arb:
        a, b = _exact(_ball(low).lower()), _exact(_ball(high).upper())
        for _ in range(2 * ctx.prec):
            limits.checkpoint()
            middle, width = (a + b) / 2, b - a
            value, slope = self.at(middle), self.over(self.slope, _ball(a).union(_ball(b)))
            if not value.contains(0):
                a, b = (middle, b) if self.points.sign(value) == low_sign else (a, middle)
            if slope is not None and not slope.contains(0) and (step := _ball(middle) - value / slope).is_finite():
                a, b = max(a, _exact(step.lower())), min(b, _exact(step.upper()))
            if b - a > width * 3 / 4 or b - a <= max(abs(a), abs(b)) / 2 ** (ctx.prec - 4):
                break
        return _ball(a).union(_ball(b))
