"""Arrays of intervals mid +- rad in the machine's widest floats, and expressions evaluated over them.

Whole numbers below 2^53 carry no radius, so guards and updates are exact. NaN means "not known": it stands for
a division by zero as for a comparison that is too close to call, and the caller then solves that point alone.
Radii are rounded to nearest like everything else; `bounds` widens them by more than that can lose.
"""

import math
from collections.abc import Mapping, Sequence
from contextlib import AbstractContextManager, suppress
from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache, reduce
from typing import Any

import numpy as np

from derive import limits
from derive.errors import DeriveError
from derive.language import exact
from derive.language.evaluate import Arithmetic, Evaluator, Value, is_exact
from derive.language.tree import BINDERS, WAVES, Exact, Expr, element

# IBM's pair of doubles does not round as the bounds here suppose.
REAL: Any = np.float64 if np.finfo(np.longdouble).nmant == 105 else np.longdouble
EPSILON = np.finfo(REAL).eps  # twice the relative error of one rounding
_LIBRARY = 64 * EPSILON  # allowed to the C library's exp and log, which are good to a few roundings
_WHOLE = 2**53


class Unfit(Exception):
    """These points cannot be evaluated together."""


def watched() -> AbstractContextManager[Any]:
    """The context of all work here: an underflow, which no radius accounts for, raises FloatingPointError."""
    return np.errstate(all="ignore", under="raise")


@dataclass(frozen=True, slots=True)
class Enclosure:
    mid: Any
    rad: Any = None  # None: `mid` holds whole numbers, as doubles

    @property
    def radius(self) -> Any:
        return 0.0 if self.rad is None else self.rad

    @property
    def real(self) -> Any:
        return np.asarray(self.mid, REAL)

    def bounds(self) -> tuple[Any, Any]:
        """The true value lies between these; both are NaN where it is not known."""
        if self.rad is None:
            return self.mid, self.mid
        with np.errstate(invalid="ignore", over="ignore"):
            reach = self.rad * (1 + 1e-6) + np.where(self.rad == 0, 0, EPSILON * abs(self.mid))
            reach = reach + 0 * reach  # what has overflowed is not known
            return self.mid - reach, self.mid + reach

    def whole(self) -> Any:
        """The value where it is sure to be a whole number, and NaN elsewhere."""
        if self.rad is None:
            return self.mid
        return _whole(np.where((self.rad == 0) & (np.floor(self.mid) == self.mid), self.mid, np.nan)).mid

    def __neg__(self) -> "Enclosure":
        return Enclosure(-self.mid, self.rad)

    def __add__(self, other: "Enclosure") -> "Enclosure":
        if self.rad is None and other.rad is None and _fits(total := self.mid + other.mid):
            return Enclosure(total)
        mid = self.real + other.real
        return Enclosure(mid, EPSILON * abs(mid) + (self.radius + other.radius))

    def __mul__(self, other: "Enclosure") -> "Enclosure":
        if self.rad is None and other.rad is None and _fits(product := self.mid * other.mid):
            return Enclosure(product)
        a, b = (other, self) if other.rad is None else (self, other)
        rad = abs(a.mid) * (b.radius + EPSILON * abs(b.mid))
        return Enclosure(a.real * b.real, rad if a.rad is None else rad + a.rad * (abs(b.mid) + b.radius))

    def __truediv__(self, other: "Enclosure") -> "Enclosure":
        size = np.where(other.radius < abs(other.mid) / 2, abs(other.real), np.nan)
        mid = self.real / np.copysign(size, other.mid)
        if self.rad is None and other.rad is None:
            return Enclosure(mid, np.where(np.fmod(self.mid, other.mid) == 0, 0, EPSILON * abs(mid)))
        return Enclosure(mid, EPSILON * abs(mid) + (self.radius + abs(mid) * other.radius) / (size - other.radius))


ZERO, ONE, UNKNOWN = (Enclosure(np.float64(x)) for x in (0, 1, np.nan))


def _fits(wholes: Any) -> bool:
    return not (abs(wholes) >= _WHOLE).any()


def _whole(wholes: Any) -> Enclosure:
    return Enclosure(np.asarray(np.where(abs(wholes) < _WHOLE, wholes, np.nan), np.float64))


@lru_cache(maxsize=4096)
def number(value: Exact) -> Enclosure:
    above, below = value.numerator, value.denominator
    if max(abs(above), below) < _WHOLE:
        mid = REAL(above) / REAL(below)
        return Enclosure(np.float64(above)) if below == 1 else Enclosure(mid, EPSILON * abs(mid))
    shift = 120 + below.bit_length() - above.bit_length()
    high, low = divmod((above << shift) // below if shift >= 0 else above // (below << -shift), 1 << 60)
    mid = np.ldexp(REAL(np.int64(high)) * REAL(2.0**60) + REAL(np.int64(low)), -shift)
    return Enclosure(mid, 2 * EPSILON * abs(mid))


def numbers(values: Sequence[Exact | float]) -> Enclosure:
    """A vector. A float stands for itself exactly."""
    if type(values[0]) is float:
        return Enclosure(np.array(values, REAL), np.zeros(len(values), REAL))
    above, below = zip(*(value.as_integer_ratio() for value in values))
    if max(max(above), -min(above), largest := max(below)) < _WHOLE:
        whole, divisor = np.array(above, np.float64), np.array(below, np.float64)
        return Enclosure(whole) if largest == 1 else Enclosure(whole) / Enclosure(divisor)
    parts = [number(Fraction(value)) for value in values]
    return Enclosure(np.array([part.mid for part in parts], REAL), np.array([part.radius for part in parts], REAL))


def select(test: Enclosure, positive: Enclosure, otherwise: Enclosure) -> Enclosure:
    low, high = test.bounds()
    above = low > 0
    mid = np.where(above, positive.mid, np.where(high <= 0, otherwise.mid, np.nan))
    if positive.rad is None and otherwise.rad is None:
        return Enclosure(mid)
    return Enclosure(mid, np.where(above, positive.radius, otherwise.radius))


def floor(x: Enclosure) -> Enclosure:
    low, high = map(np.floor, x.bounds())
    return _whole(np.where(low == high, low, np.nan))


def _extreme(op: str, a: Enclosure, b: Enclosure) -> Enclosure:
    mid = (np.minimum if op == "min" else np.maximum)(a.mid, b.mid)
    if a.rad is None and b.rad is None:
        return Enclosure(mid)
    chosen = select(a + -b if op == "max" else b + -a, a, b)  # keeps max(x, 0) an exact zero
    return Enclosure(mid, np.where(np.isnan(chosen.mid), np.maximum(a.radius, b.radius), chosen.radius))


def _exp(x: Enclosure) -> Enclosure:
    mid = np.exp(x.real)
    return Enclosure(mid, mid * (_LIBRARY + np.expm1(x.radius)))


def _log(x: Enclosure) -> Enclosure:
    mid = np.log(np.where(x.radius < x.mid / 2, x.real, np.nan))
    return Enclosure(mid, _LIBRARY * abs(mid) + x.radius / (x.real - x.radius))


def _power(base: Enclosure, exponent: Enclosure) -> Enclosure:
    if exponent.rad is not None:
        general = _exp(exponent * _log(base))
        return select(Enclosure(abs(base.real), base.radius), general, select(exponent, ZERO, UNKNOWN))
    result, left = ONE + ZERO * exponent + ZERO * base, np.nan_to_num(abs(exponent.mid))
    while left.any():
        result = result * select(Enclosure(left % 2), base, ONE)
        left = left // 2
        base = select(Enclosure(left), base, ONE)
        base = base * base
    return select(-exponent, ONE / result, result) if (exponent.mid < 0).any() else result


def _tabulated(op: str, args: Sequence[Enclosure]) -> Enclosure:
    """A function of whole numbers, taken exactly at each distinct argument."""
    arrays = np.broadcast_arrays(*(arg.whole() for arg in args))
    table = np.stack(arrays, axis=-1).reshape(-1, len(args))
    distinct, back = np.unique(np.nan_to_num(table, nan=0.5), axis=0, return_inverse=True)
    found = [UNKNOWN] * len(distinct)
    for k, row in enumerate(distinct.tolist()):
        with suppress(DeriveError):
            found[k] = UNKNOWN if 0.5 in row else number(exact.FUNCTIONS[op](*map(int, row)))
    back = back.reshape(arrays[0].shape)
    mid, rad = np.array([(x.mid, x.radius) for x in found], REAL).T
    return Enclosure(mid[back], rad[back]) if rad.any() else _whole(mid[back])


class Enclosures(Arithmetic):
    keeps = frozenset({"min", "max", "abs", "factorial", "binomial", "rising", "falling"})

    def number(self, value: Exact) -> Value:
        return number(value)

    def infinity(self, sign: int) -> Value:
        return UNKNOWN

    def implicit(self, expr: Expr, values: Mapping[str, Value]) -> Value:
        return UNKNOWN

    def select(self, test: Value, positive: Value, otherwise: Value) -> Value:
        return select(test, positive, otherwise)

    def power(self, base: Value, count: int) -> Value:
        return _power(base, number(count))

    def function(self, op: str, *args: Value) -> Value:
        first = args[0]
        if op in ("min", "max"):
            return reduce(lambda a, b: _extreme(op, a, b), args)
        if op == "abs":
            return Enclosure(abs(first.mid), first.rad)
        if op in ("pow", "sqrt"):
            return _power(first, args[1] if op == "pow" else Enclosure(REAL(0.5), REAL(0)))
        if op in WAVES:
            raise Unfit
        simple = {"floor": floor, "exp": _exp, "log": _log}
        return simple[op](first) if op in simple else _tabulated(op, args)


class Enclosing(Evaluator):
    """Names have exact values, or enclosures that broadcast against each other."""

    def __init__(self, values: Mapping[str, Value]) -> None:
        super().__init__(values, Enclosures())

    def enclosure(self, expr: Expr) -> Enclosure:
        found: Enclosure = self.arithmetic.lift(self(expr))
        return found

    def multiply(self, a: Value, b: Value) -> Value:
        if is_exact(a) and is_exact(b):
            return super().multiply(a, b)
        return self.arithmetic.lift(a) * self.arithmetic.lift(b)  # 0 times the unknown is unknown

    def span(self, first: Expr, last: Expr) -> list[tuple[int, Enclosure]]:
        """Each index that some element's range has, with 1 for the elements whose range has it."""
        low, high = self.enclosure(first).whole(), self.enclosure(last).whole()
        unknown = 0 * (low + high)
        if np.isnan(unknown).all():
            raise Unfit
        start, stop = int(np.nanmin(low)), int(np.nanmax(high))
        if (stop - start) * unknown.size > 4 * limits.current().terms or stop - start > 20_000:
            raise Unfit
        indices = range(start, max(start, stop) + 1)
        return [(k, Enclosure(np.where((low <= k) & (k <= high), 1, 0) + unknown)) for k in indices]

    def _compute(self, expr: Expr) -> Value:
        op, args = expr.op, expr.args
        if op in ("and", "or"):
            first = self(args[0])
            if is_exact(first) and bool(first) == (op == "or"):
                return int(op == "or")
            rest = self(Expr(op, args[1:]) if len(args) > 2 else args[1])
            return self.select(first, 1, rest) if op == "or" else self.select(first, rest, 0)
        if op == "index" and not is_exact(position := self(args[0])):
            found = UNKNOWN
            for k in np.unique(position.whole()).tolist():
                if not math.isnan(k) and (key := element(expr.name, int(k))) in self.values:
                    is_chosen = Enclosure(np.where(position.whole() == k, 1.0, 0.0))
                    found = select(is_chosen, self.arithmetic.lift(self.values[key]), found)
            return found
        if op in BINDERS and not all(is_exact(self(end)) for end in args[1:]):
            join, unit = (self.add, 0) if op == "sum" else (self.multiply, 1)
            result, outer = unit, self.bound
            try:
                for k, inside in self.span(*args[1:]):
                    self.bound = {**outer, expr.name: k}
                    result = join(result, self.select(inside, self(args[0]), unit))
            finally:
                self.bound = outer
            return result
        return super()._compute(expr)
