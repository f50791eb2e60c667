"""Arithmetic on a tape that also records a bound on each relative error, in units of the last place.

Products, quotients and sums of positive numbers add a constant, which is folded as the tape is made. So only a
difference costs steps: its error is (|a| e_a + |b| e_b)/|a + b|. The bounds are of first order.

The zero of a polynomial comes from the quadratic formula, or from bisection and then Newton's method. Its error is that
of the polynomial's value there, over the slope.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction

from codegen.recorder import Recorder, Traced
from derive.errors import Unavailable
from derive.forms.fixed.roots import polynomial_of
from derive.language.evaluate import Arithmetic, Value
from derive.language.tree import Exact, Expr

LARGEST_ERROR = 2**23  # about 1e-9
_HALVINGS, _NEWTON_STEPS = 40, 6  # which double the digits of a zero as small as 1e-300


@dataclass(frozen=True)
class Bounded:
    value: Traced
    error: Traced

    @property
    def absolute_error(self) -> Traced:
        return abs(self.value) * self.error

    def __add__(self, other: "Bounded") -> "Bounded":
        recorder, total = self.value.recorder, self.value + other.value
        if not self.value.signed and not other.value.signed:
            known = [recorder.known.get(x.error.step) for x in (self, other)]
            worst = self.error + other.error if None in known else recorder.number(max(x or 0 for x in known))
            return Bounded(total, worst + recorder.one)
        carried = self.absolute_error + other.absolute_error
        return Bounded(total, recorder.select(carried, carried / abs(total), recorder.zero) + recorder.one)

    def __neg__(self) -> "Bounded":
        return Bounded(-self.value, self.error)

    def __sub__(self, other: "Bounded") -> "Bounded":
        return self + -other

    def __mul__(self, other: "Bounded") -> "Bounded":
        return Bounded(self.value * other.value, self.error + other.error + self.value.recorder.one)

    def __truediv__(self, other: "Bounded") -> "Bounded":
        return Bounded(self.value / other.value, self.error + other.error + self.value.recorder.one)


class BoundedTracing(Arithmetic):
    def __init__(self) -> None:
        self.recorder = Recorder()
        self.nan = self.recorder.wide(math.nan)

    def exact(self, value: Traced) -> Bounded:
        return Bounded(value, self.recorder.zero)

    def number(self, value: Exact) -> Value:
        is_double = -1e300 < value < 1e300 and Fraction(float(value)) == value
        return Bounded(self.recorder.number(value), self.recorder.zero if is_double else self.recorder.one)

    def infinity(self, sign: int) -> Value:
        return self.exact(self.recorder.wide(sign * math.inf))

    def divide(self, above: Value, below: Value) -> Value:
        return above / below

    def power(self, base: Value, count: int) -> Value:
        if count == 1:
            return base
        half = self.power(base, count // 2)
        return half * half * base if count % 2 else half * half

    def if_accurate(self, x: Bounded, result: Traced) -> Traced:
        """`result` where x is within the largest error, and else NaN."""
        return self.recorder.select(self.recorder.number(LARGEST_ERROR) - x.error, result, self.nan)

    def select(self, test: Value, positive: Value, otherwise: Value) -> Value:
        """Its error is NaN where the sign of the test is in doubt."""
        select = self.recorder.select
        error = select(test.value, positive.error, otherwise.error)
        is_sure = self.recorder.number(2**48) - test.error
        return Bounded(select(test.value, positive.value, otherwise.value), select(is_sure, error, self.nan))

    def function(self, op: str, *args: Value) -> Value:
        recorder, x = self.recorder, args[0]
        if op not in ("sqrt", "exp", "log", "pow"):
            raise Unavailable(f"{op} of a parameter has no kernel in a closed form", "use solve or sweep")
        value = recorder.apply(op, *(arg.value for arg in args))
        if op == "sqrt":
            error = x.error
        elif op == "exp":
            error = x.absolute_error
        elif op == "log":
            error = recorder.select(x.error, x.error / abs(value), recorder.zero)
        else:
            error = abs(args[1].value) * x.error + args[1].absolute_error * abs(recorder.apply("log", x.value))
        return Bounded(value, error + recorder.number(2))

    def implicit(self, expr: Expr, values: Mapping[str, Value]) -> Value:
        polynomial, ends = polynomial_of(expr, values, self), expr.args[1:]
        if polynomial is None or len(polynomial) < 2 or any(end.op != "num" for end in ends):
            raise Unavailable(
                f"this {expr.op}(...) has no kernel; of what has no formula, only the root of a polynomial between two "
                "numbers has one",
                "use solve or sweep",
            )
        low, high = (self.number(end.value) for end in ends)
        rising = _at(polynomial, high).value
        if len(polynomial) == 3:
            zero = self._of_a_quadratic(polynomial, rising)
        else:
            zero = self._by_iteration(polynomial, low.value, high.value, rising)
        is_bracketed = -(_at(polynomial, low).value * rising)
        return Bounded(zero.value, self.recorder.select(is_bracketed, zero.error, self.nan))

    def _of_a_quadratic(self, polynomial: Sequence[Bounded], rising: Traced) -> Bounded:
        """The zero at which the slope has the sign of `rising`, by whichever formula does not cancel."""
        c, b, a = polynomial
        radical = self.function("sqrt", b * b - a * c * self.number(4))
        half = (Bounded(abs(b.value), b.error) + radical) / self.number(2)
        q = self.select(self.exact(b.value), -half, half)
        is_small = self.exact(self.recorder.select(b.value, rising, -rising))
        zero: Bounded = self.select(is_small, c / q, q / a)
        return zero

    def _by_iteration(self, polynomial: Sequence[Bounded], low: Traced, high: Traced, rising: Traced) -> Bounded:
        recorder, half = self.recorder, self.recorder.number(Fraction(1, 2))
        upward = [self.exact(recorder.select(rising, c.value, -c.value)) for c in polynomial]
        x, step = (low + high) * half, (high - low) * half
        for _ in range(_HALVINGS):
            step *= half
            x += recorder.select(_at(upward, self.exact(x)).value, -step, step)
        slopes = [c * self.number(k) for k, c in enumerate(polynomial)][1:]
        intercepts = [c * self.number(k - 1) for k, c in enumerate(polynomial)]  # x f' - f
        for _ in range(_NEWTON_STEPS):
            x = _at(intercepts, self.exact(x)).value / _at(slopes, self.exact(x)).value
        rounding = recorder.number(2 * len(polynomial))
        doubts = [self.exact(abs(c.value) * (c.error + rounding)) for c in polynomial]
        residual = abs(_at(polynomial, self.exact(x)).value) * recorder.number(2**53)
        error = (_at(doubts, self.exact(abs(x))).value + residual) / abs(x * _at(slopes, self.exact(x)).value)
        return Bounded(x, recorder.select((x - low) * (high - x), error, self.nan))


def _at(polynomial: Sequence[Bounded], x: Bounded) -> Bounded:
    value = polynomial[-1]
    for coefficient in reversed(polynomial[:-1]):
        value = value * x + coefficient
    return value
