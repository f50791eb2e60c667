"""The language's functions on exact numbers."""

import math
import operator
from collections.abc import Callable, Iterable
from fractions import Fraction
from typing import Any

from derive import limits
from derive.errors import UndefinedError, excerpt
from derive.language.numbers import fraction_text
from derive.language.tree import Exact


class Irrational(Exception):
    """The value exists, but is not a rational number (or not known to be one)."""


class Imprecise(Exception):
    """The working precision cannot settle a sign or a digit; try again with more."""


def plain(value: Exact) -> Exact:
    """A whole number as an int, which is much quicker than a Fraction."""
    return value.numerator if value.denominator == 1 else value


def whole(value: Any, what: str) -> int:
    if not isinstance(value, int | Fraction):
        raise UndefinedError(f"{what} must be a known whole number")
    if value.denominator != 1:
        raise UndefinedError(f"{what} must be a whole number, not {_shown(value)}")
    return value.numerator


def _shown(value: Exact) -> str:
    return excerpt(fraction_text(value), 30)


def _bits(value: Exact) -> int:
    return max(value.numerator.bit_length(), value.denominator.bit_length())


def divide(above: Exact, below: Exact) -> Exact:
    if not below:
        raise UndefinedError("division by zero")
    return plain(Fraction(above, below))


def product(factors: Iterable[Exact]) -> Exact:
    """Multiplied in pairs, which is far quicker for many; refused beforehand if it would be too long."""
    values = list(factors) or [1]
    if len(values) > 16:
        if not all(values):
            return 0
        limits.require("bits", sum(_bits(value) - 1 for value in values), f"a product of {len(values):,} factors")
    while len(values) > 1:
        values = [math.prod(values[k : k + 2]) for k in range(0, len(values), 2)]
    return values[0]


def mod(value: Exact, modulus: Exact) -> Exact:
    if not modulus:
        raise UndefinedError("division by zero, in mod")
    return value % modulus


def power(base: Exact, exponent: Exact) -> Exact:
    """base^exponent, with 0^0 = 1."""
    if base == 0 and exponent < 0:
        raise UndefinedError("division by zero, in a negative power of 0")
    if exponent.denominator != 1:
        if base < 0:
            raise UndefinedError(f"{_shown(base)} is negative, so it has no power {_shown(exponent)}")
        base = Fraction(*(_root(part, exponent.denominator) for part in base.as_integer_ratio()))
    count = exponent.numerator
    if _bits(base) > 1:
        limits.require("bits", abs(count) * (_bits(base) - 1), f"the power {_shown(base)}^{_shown(count)}")
    return plain(Fraction(base) ** count)


def _root(value: int, degree: int) -> int:
    if value < 2:
        return value
    if degree <= value.bit_length():
        from flint import fmpz

        root = int(fmpz(value).root(degree))
        if root**degree == value:
            return root
    raise Irrational


def sqrt(value: Exact) -> Exact:
    if value < 0:
        raise UndefinedError(f"the square root of {_shown(value)}, which is negative")
    return power(value, Fraction(1, 2))


def exp(value: Exact) -> Exact:
    if value:
        raise Irrational
    return 1


def sin(value: Exact) -> Exact:
    if value:
        raise Irrational
    return 0


def log(value: Exact) -> Exact:
    if value <= 0:
        raise UndefinedError(f"the logarithm of {_shown(value)}, which is not positive")
    if value != 1:
        raise Irrational
    return 0


def factorial(value: Exact) -> int:
    count = whole(value, "the argument of factorial")
    if count < 0:
        raise UndefinedError(f"factorial({_shown(count)}) is undefined")
    limits.require("bits", count * (count.bit_length() - 2), f"factorial({_shown(count)})")
    return math.factorial(count)


def falling(start: Exact, length: Exact) -> Exact:
    """x (x - 1) ... (x - k + 1); for k < 0, 1/((x + 1) ... (x - k))."""
    count = whole(length, "the length of a rising or falling factorial")
    if count < 0:
        return divide(1, falling(start - count, -count))
    if start.denominator == 1 and 0 <= start < count:
        return 0
    length_in_bits = count * max(_bits(start), count.bit_length() - 2)
    limits.require("bits", length_in_bits, f"a product of {_shown(count)} factors")
    top, step = start.numerator, start.denominator
    if step == 1 and top >= 0:
        return math.perm(top, count)
    return divide(product(range(top, top - count * step, -step)), step**count)


def rising(start: Exact, length: Exact) -> Exact:
    return falling(start + length - 1, length)


def binomial(top: Exact, bottom: Exact) -> Exact:
    """falling(n, k)/k!, and 0 for k < 0."""
    count = whole(bottom, "the second argument of binomial")
    if top.denominator == 1 and top >= 0:
        count = min(count, top.numerator - count)
    return 0 if count < 0 else divide(falling(top, count), factorial(count))


FUNCTIONS: dict[str, Callable[..., Exact]] = {
    "neg": operator.neg,
    "div": divide,
    "pow": power,
    "min": min,
    "max": max,
    "abs": abs,
    "floor": math.floor,
    "ceil": math.ceil,
    "mod": mod,
    "sqrt": sqrt,
    "exp": exp,
    "log": log,
    "sin": sin,
    "cos": exp,  # both are 1 at 0, and irrational elsewhere
    "factorial": factorial,
    "binomial": binomial,
    "rising": rising,
    "falling": falling,
    "lt": operator.lt,
    "le": operator.le,
    "gt": operator.gt,
    "ge": operator.ge,
    "eq": operator.eq,
    "ne": operator.ne,
    "not": operator.not_,
}
