"""Lists of values: `2`, `0.5,1,2`, `1..15`, `0..1:11` (11 points), `1e-3..1:4:log`."""

from collections.abc import Iterable
from decimal import Decimal, localcontext
from fractions import Fraction
from typing import Any

from derive import limits
from derive.errors import InputError, excerpt
from derive.language.inputs import as_number


def is_grid(value: Any) -> bool:
    """Whether a user's value stands for a list of values, and not for one."""
    if isinstance(value, str):
        return ".." in value or len(pieces(value)) > 1
    return isinstance(value, Iterable) and getattr(value, "ndim", 1) > 0


def pieces(text: str) -> list[str]:
    """The parts of a text between its outermost commas. Brackets around it all are dropped."""
    text = text.strip()
    parts, depth = [""], 0
    for character in text[1:-1] if text.startswith("[") and text.endswith("]") else text:
        depth += 1 if character in "([" else -1 if character in ")]" else 0
        if character == "," and not depth:
            parts.append("")
        else:
            parts[-1] += character
    return parts


def grid(value: Any, weight: int = 1) -> list[Fraction]:
    """The exact values of a number, a list, or a text of numbers and ranges. Each counts as `weight` points."""
    if not is_grid(value):
        return [as_number(value)]
    if not isinstance(value, str):
        return [as_number(item) for item in value]
    return [x for piece in pieces(value) for x in (_range(piece, weight) if ".." in piece else [as_number(piece)])]


def _range(text: str, weight: int) -> list[Fraction]:
    ends, *options = text.split(":")
    if ends.count("..") != 1 or options[1:] not in ([], ["log"]):
        raise InputError(f"cannot read '{excerpt(text)}': write first..last, or first..last:count with :log or without")
    first, last = map(as_number, ends.split(".."))
    if options:
        count = as_number(options[0])
        if count.denominator != 1 or count < (1 if first == last else 2):
            raise InputError(f"'{excerpt(text)}': the number of points must be a whole number from 2 up")
        return spaced(first, last, int(count), len(options) > 1, weight)
    if first.denominator != 1 or last.denominator != 1:
        raise InputError(f"'{excerpt(text)}' needs a number of points, as in {excerpt(text.strip())}:11")
    if last < first:
        raise InputError(f"the range '{excerpt(text)}' is empty")
    return spaced(first, last, int(last - first) + 1, False, weight)


def spaced(first: Fraction, last: Fraction, count: int, logarithmic: bool = False, weight: int = 1) -> list[Fraction]:
    """Evenly spaced values with both ends. The inner ones of a logarithmic grid have six digits."""
    what = f"the grid, at {weight} points for each value" if weight > 1 else "the grid"
    limits.require("points", count * weight, what)
    if count == 1:
        return [first]
    if not logarithmic:
        step = (last - first) / (count - 1)
        return [first + k * step for k in range(count)]
    if first <= 0 or last <= 0:
        raise InputError("a logarithmic grid needs positive ends")
    with localcontext(prec=40):
        low, high = ((Decimal(x.numerator) / x.denominator).ln() for x in (first, last))
        inner = [(low + (high - low) * k / (count - 1)).exp() for k in range(1, count - 1)]
    return [first, *(Fraction(f"{x:.5e}") for x in inner), last]
