"""A printed number against the true one.

With u the unit of its last digit, p is x rounded if |x - p| <= u/2 (a tie may go either way), and x
truncated if p is x cut towards zero. Both sets of x are intervals, so the ends of a ball decide for all of it.
"""

import math
from dataclasses import dataclass, replace
from fractions import Fraction

from derive.audit.printed_numbers import PrintedNumber
from derive.language.numbers import integer_text

EXACT, ROUNDED, TRUNCATED, WRONG = "exact", "rounded", "truncated", "wrong"
_HALF = Fraction(1, 2)
_FAR = 2  # the factor from which a number is wrong in its size, and not in its last digits
_TWICE, _SHIFTED = "rounded twice", "a shifted decimal point"


@dataclass(frozen=True)
class Reading:
    """How a printed number stands to the true one.

    Attributes:
        right: the true value, at the printed place; or to as many digits as were printed, if there is a `factor`.
        slip: printed less true, in units of the printed place.
        factor: printed over true, where their sizes are far apart.
        either: a value that is ROUNDED is truncated too.
        is_settled: False if the status is sure, but a narrower ball might change `right` or make it ROUNDED.
    """

    status: str
    right: str
    slip: int = 0
    cause: str = ""
    either: bool = False
    minor: bool = False
    factor: Fraction | None = None
    is_settled: bool = True


def read_against(printed: PrintedNumber, low: Fraction, high: Fraction, cut: bool = False) -> Reading | None:
    """For a number with a place, and a value between `low` and `high`; None if that is too wide to tell.

    With `cut`, the right digits for a wrong number are truncated, as its neighbours are.
    """
    assert printed.place is not None and isinstance(printed.value, Fraction)
    unit = Fraction(10) ** printed.place
    p, ends = int(printed.value / unit), (low / unit, high / unit)
    rounded = {abs(x - p) <= _HALF for x in ends}
    truncated = {math.trunc(x) == p for x in ends}
    if rounded == {True}:
        status = EXACT if ends[0] == ends[1] == p else ROUNDED
        return Reading(status, _written(p, printed.place, printed), either=truncated == {True})
    if truncated == {True}:
        right = _written(_nearest(ends[0]), printed.place, printed)
        return Reading(TRUNCATED, right, is_settled=rounded == {False})
    if True in rounded | truncated or ends[0] <= p <= ends[1]:
        return None
    one, other = (_correction(printed, p, x, cut) for x in ends)
    return replace(one, is_settled=one.right == other.right)


def _correction(printed: PrintedNumber, p: int, x: Fraction, cut: bool) -> Reading:
    """For a printed p and a true x, both in units of the printed place."""
    assert printed.place is not None
    shorten = math.trunc if cut else _nearest
    slip, cause = p - shorten(x), _cause(p, x)
    is_slip = abs(slip) < 10 and abs(slip) * (30 if abs(slip) == 1 else 1000) <= abs(shorten(x))
    is_far = p != 0 and x != 0 and not 1 / _FAR < abs(p / x) < _FAR and cause != _TWICE
    shift = 0  # of the last place of the right digits
    if is_far and (cause == _SHIFTED or printed.has_exponent or abs(x) < abs(p)):
        shift = _magnitude(x) + 1 - max(len(integer_text(abs(p))), 2)
    digits = shorten(x / Fraction(10) ** shift)
    right = _written(digits, printed.place + shift, printed, printed.has_exponent)
    return Reading(WRONG, right, slip, cause, minor=is_slip or cause == _TWICE, factor=p / x if is_far else None)


def _nearest(value: Fraction) -> int:
    return math.floor(abs(value) + _HALF) * (1 if value > 0 else -1)


def _magnitude(value: Fraction) -> int:
    """The place of the first digit."""
    estimate = len(integer_text(abs(value.numerator))) - len(integer_text(value.denominator))
    return estimate if abs(value) >= Fraction(10) ** estimate else estimate - 1


def _written(digits: int, place: int, like: PrintedNumber, with_exponent: bool = False) -> str:
    """digits * 10^place, as a percentage if `like` is one."""
    if like.percent:
        place += 2
    text = integer_text(abs(digits))
    if not digits and (with_exponent or place > 0):
        text = "0"
    elif with_exponent or place > 0 or -place > len(text) + 8:
        text = f"{text[0]}.{text[1:]}".rstrip(".") + f"e{place + len(text) - 1}"
    elif place < 0:
        text = text.rjust(1 - place, "0")
        text = f"{text[:place]}.{text[place:]}"
    sign, suffix = "-" if digits < 0 else "", "%" if like.percent else ""
    return sign + text + suffix


def _cause(digits: int, value: Fraction) -> str:
    """A likely way in which `value`, in units of the last place, became `digits`."""

    def forms(x: Fraction) -> set[int]:
        return {_nearest(x), math.trunc(x)}

    if any(_nearest(Fraction(_nearest(value * 10**k), 10**k)) == digits for k in (1, 2, 3)):
        return _TWICE
    if digits and -digits in forms(value):
        return "a wrong sign"
    printed = integer_text(abs(digits))
    if digits * value <= 0 or len(printed) < 2:
        return ""
    if any(digits in forms(value * Fraction(10) ** k) for k in range(-12, 13) if k):
        return _SHIFTED
    if len(printed) < 3:
        return ""
    for right in (integer_text(abs(form)) for form in (_nearest(value), math.trunc(value))):
        width = max(len(right), len(printed))
        pairs = [(k, a, b) for k, (a, b) in enumerate(zip(printed.zfill(width), right.zfill(width))) if a != b]
        if len(pairs) == 1:
            return "one wrong digit"
        if len(pairs) == 2 and pairs[1] == (pairs[0][0] + 1, pairs[0][2], pairs[0][1]):
            return "two digits swapped"
    if 4 < len(printed) < 50:
        for longer in (integer_text(abs(form)) for k in (0, 1) for form in forms(value * 10**k)):
            if printed in (longer[:k] + longer[k + 1 :] for k in range(len(longer) - 2)):
                return "a digit left out"
    return ""
