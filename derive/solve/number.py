"""A result: exact, infinite, or a ball that fixes its leading digits."""

import math
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

from flint import arb, fmpq, fmpz

from derive import limits
from derive.errors import LimitError
from derive.language.balls import Imprecise, climb, fraction, rational, rungs, working_precision
from derive.language.evaluate import Value, is_exact


def bits_for(digits: int) -> int:
    return math.ceil(digits * math.log2(10))


@dataclass(frozen=True, eq=False)
class Number:
    """`value` is an fmpq, an arb or an infinite float; `digits` is None where it is to be shown exactly.

    With `is_tie`, the ball holds the middle between two roundings, so the last digit is not certified. Whoever shows
    such a number shows its `tie_note` too.
    """

    value: Any
    digits: int | None = None
    is_tie: bool = False

    @staticmethod
    def of(value: Value, digits: int | None) -> "Number":
        if type(value) is arb and value.is_zero():
            value = 0
        return Number(rational(value) if is_exact(value) else value, digits)

    @property
    def is_infinite(self) -> bool:
        return isinstance(self.value, float)

    @property
    def is_exact(self) -> bool:
        return isinstance(self.value, fmpq)

    def __str__(self) -> str:
        """`3/7`, `inf`, or the value correctly rounded to `digits` significant digits."""
        if self.is_infinite:
            return "inf" if self.value > 0 else "-inf"
        if self.digits is None or (self.is_exact and not self.value):
            return str(self.value)
        return decimal_form(*self._rounding(1))

    def _rounding(self, side: int) -> tuple[fmpz, int]:
        """The mantissa and the exponent. A tie goes away from zero for the side 1, and towards it for -1."""
        value, digits = self.value, self.digits or 1
        if not self.is_exact and value.mid().is_zero():
            return fmpz(0), 0

        def work(bits: int) -> tuple[fmpz, int]:
            point = value if self.is_exact else value.mid()
            if self.is_tie:
                point += 2 * value.rad() * (side if point > 0 else -side)
            if (found := rounded(point, digits, bits - least)) is None:
                raise Imprecise
            return found

        least = bits_for(digits) + (0 if self.is_exact else max(value.bits(), self._tie_bits))
        try:
            return climb(work, rungs(least, 64))
        except Imprecise:
            raise LimitError("a value cannot be rounded while other code keeps changing FLINT's precision") from None

    @property
    def _tie_bits(self) -> int:
        return self.value.rel_accuracy_bits() if self.is_tie and not self.value.is_exact() else 0

    def tie_note(self, name: str) -> str:
        """What a reader must be told of a tie."""
        near, far = (decimal_form(*self._rounding(side)) for side in (-1, 1))
        return (
            f"{name} is a tie: to {int(self._tie_bits / math.log2(10)):,} digits it lies halfway between {near} and "
            f"{far}, so its last digit is not certified. Ask for one more."
        )

    def __float__(self) -> float:
        if not self.is_exact:
            return float(self.value)
        try:
            return int(self.value.p) / int(self.value.q)
        except OverflowError:
            return math.inf if self.value > 0 else -math.inf

    def bounds(self) -> tuple[Fraction, Fraction]:
        """Exact numbers between which a finite value is sure to lie."""
        if self.is_exact:
            return fraction(self.value), fraction(self.value)
        (low, high), radius = _between(self.value.mid()), _between(self.value.rad())[1]
        low, high = low - radius, high + radius
        return max(low, Fraction()) if self.value > 0 else low, min(high, Fraction()) if self.value < 0 else high

    def to_mpmath(self) -> Any:
        """An mpf with all the digits, whatever mpmath's working precision is."""
        import mpmath

        if self.is_infinite:
            return mpmath.mpf(self.value)
        if self.is_exact:
            above, below = self.value.p, self.value.q
            exponent = min(above.bit_length() - below.bit_length() - bits_for(self.digits or 15) - 64, 0)
            mantissa = (above << -exponent) // below
        else:
            mantissa, exponent = self.value.mid().man_exp()
        return mpmath.mp.make_mpf(mpmath.libmp.from_man_exp(int(mantissa), int(exponent)))

    def to_sympy(self) -> Any:
        """An exact value as a SymPy Rational, or oo."""
        import sympy

        if self.is_infinite:
            return sympy.oo if self.value > 0 else -sympy.oo
        return sympy.Rational.from_coprime_ints(int(self.value.p), int(self.value.q))

    def __reduce__(self) -> tuple[Any, ...]:
        if isinstance(self.value, arb):
            return _ball, (self.value.mid().man_exp(), self.value.rad().man_exp(), self.digits, self.is_tie)
        return Number, (self.value, self.digits)


def _between(point: arb) -> tuple[Fraction, Fraction]:
    """An exact ball as a fraction, twice; or small bounds, if it is too small to write out."""
    mantissa, exponent = point.man_exp()
    size, most = int(exponent) + mantissa.bit_length(), limits.current().bits
    if size < -most:
        return -Fraction(1, 1 << most), Fraction(1, 1 << most)
    limits.require("bits", size, "a value as a fraction")
    return fraction(point.fmpq()), fraction(point.fmpq())


def _ball(centre: tuple[fmpz, fmpz], radius: tuple[fmpz, fmpz], digits: int, is_tie: bool = False) -> Number:
    with working_precision(centre[0].bit_length() + 64):
        return Number(arb(centre, radius), digits, is_tie)


def rounded(value: fmpq | arb, digits: int, spare: int = 64) -> tuple[fmpz, int] | None:
    """(m, e) such that m 10^e is the value rounded to `digits` digits; None if a ball leaves that open.

    An exact value halfway between two roundings goes away from zero.
    """
    if isinstance(value, arb):
        if value.contains(0) or not value.is_finite():
            return None
        scale = abs(value.mid().man_exp()[1])
        spare += value.bits() + scale.bit_length()
        if value.is_exact() and scale <= 2 * digits + value.bits() + 2:  # with a larger scale it cannot be halfway
            value = value.fmpq()
    elif not value:
        return None
    with working_precision(bits_for(digits) + spare):
        ball = arb(value)
        sign = 1 if ball > 0 else -1
        estimate = (abs(ball).mid().log() / arb.const_log10()).mid().floor().unique_fmpz()
        assert estimate is not None
        least = fmpz(10) ** (digits - 1)
        # The estimate may be one off. The lowest exponent at which the rounded value fits is the right one.
        for exponent in range(int(estimate) - digits, int(estimate) - digits + 4):
            if isinstance(value, fmpq):
                mantissa = (abs(value) / fmpq(10) ** exponent + fmpq(1, 2)).floor()
            else:
                scaled = abs(ball) / arb(10) ** exponent + 0.5
                if scaled > 10 * least:
                    continue
                unique = scaled.floor().unique_fmpz()
                if unique is None:
                    return None
                mantissa = unique
            if mantissa < 10 * least:
                return (sign * mantissa, exponent) if mantissa >= least else None
    return None


def decimal_form(mantissa: fmpz | int, exponent: int) -> str:
    """mantissa * 10^exponent, with every digit of the mantissa."""
    digits = str(abs(mantissa))
    point = len(digits) + exponent  # digits before the decimal point
    if exponent > 0 or point < -4:
        text = f"{digits[0]}.{digits[1:]}".rstrip(".") + f"e{point - 1}"
    elif point <= 0:
        text = "0." + "0" * -point + digits
    else:
        text = f"{digits[:point]}.{digits[point:]}".rstrip(".")
    return f"-{text}" if mantissa < 0 else text
