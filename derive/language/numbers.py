"""Users' numbers as exact fractions: 0.6 is 3/5."""

import re
from decimal import Decimal
from fractions import Fraction

from derive import limits
from derive.errors import InputError, excerpt

_LITERAL = re.compile(r"([+-]?)([0-9]*)\.?([0-9]*)(?:[eE]([+-]?[0-9]+))?")
_SHORT = 4000  # Python refuses to convert integers much longer than this


def literal(text: str) -> Fraction:
    """The exact value of a decimal literal."""
    match = _LITERAL.fullmatch(text)
    if match is None or not (match[2] or match[3]):
        raise InputError(f"'{excerpt(text)}' is not a number")
    sign, whole, decimals, exponent = match.groups("0")
    scale = int(Decimal(exponent[:30])) - len(decimals)
    limits.require("bits", 3.33 * (len(whole) + len(decimals) + abs(scale)), f"the number {excerpt(text)}")
    digits = whole + decimals
    if len(digits) < _SHORT:
        return int(sign + digits) * Fraction(10) ** scale
    from flint import fmpz

    return int(fmpz(digits)) * int(sign + "1") * Fraction(10) ** scale


def integer_text(value: int) -> str:
    if value.bit_length() < 3 * _SHORT:
        return str(value)
    from flint import fmpz

    return str(fmpz(value))


def fraction_text(value: Fraction | int) -> str:
    """`3/7`, or `3`."""
    above = integer_text(value.numerator)
    return above if value.denominator == 1 else f"{above}/{integer_text(value.denominator)}"


def decimal_text(value: Fraction | int) -> str:
    """The value as a decimal if it has a short exact one, else as a fraction."""
    value = Fraction(value)
    scaled = value * 10**40
    if scaled.denominator != 1 or abs(value) >= 10**40 or value.denominator == 1:
        return fraction_text(value)
    digits = str(abs(scaled.numerator)).rjust(41, "0")
    text = f"{'-' if value < 0 else ''}{digits[:-40]}.{digits[-40:]}".rstrip("0")
    return format(Decimal(text), "e") if abs(value) < Fraction(1, 10**6) else text


def counted(count: int, noun: str) -> str:
    """`1 state`, `1,200 states`."""
    return f"1 {noun}" if count == 1 else f"{count:,} {noun}s"
