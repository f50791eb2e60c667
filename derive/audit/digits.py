"""A printed number against the true one.

With u the unit of its last digit, p is x rounded if |x - p| <= u/2 (a tie may go either way), and x
truncated if p is x cut towards zero. Both sets of x are intervals, so the ends of a ball decide for all of it.
"""

import math
from dataclasses import dataclass, replace
from fractions import Fraction

from derive.audit.printed_numbers import Figure
from derive.language.numbers import integer_text

EXACT, ROUNDED, TRUNCATED, WRONG = "exact", "rounded", "truncated", "wrong"
_HALF = Fraction(1, 2)
_TWICE, _SHIFTED = "rounded twice", "a shifted decimal point"


@dataclass(frozen=True)
class Reading:
    """`right` is the true value at the printed place; `slip` is printed less right, in units of that place.

    A value that is `ROUNDED` may be truncated too; `either` says so.
    """

    status: str
    right: str
    slip: int = 0
    cause: str = ""
    either: bool = False
    minor: bool = False


def read_against(printed: Figure, low: Fraction, high: Fraction, cut: bool = False) -> Reading | None:
    """How a figure with a place stands to a value between `low` and `high`; None if that is too wide to tell.

    With `cut`, the right digits for a wrong figure are truncated, as its neighbours are.
    """
    assert printed.place is not None and isinstance(printed.value, Fraction)
    unit = Fraction(10) ** printed.place
    digits, ends = int(printed.value / unit), (low / unit, high / unit)
    rounded = {abs(x - digits) <= _HALF for x in ends}
    truncated = {math.trunc(x) == digits for x in ends}
    if ends[1] - ends[0] > Fraction(1, 4):
        return None
    if rounded == {True}:
        status = EXACT if ends[0] == ends[1] == digits else ROUNDED
        return Reading(status, _written(digits, printed), either=truncated == {True})
    if rounded == {False} and truncated == {True}:
        return Reading(TRUNCATED, _written(_nearest(ends[0]), printed))
    if True in rounded | truncated:
        return None
    right = math.trunc(ends[0]) if cut else _nearest(ends[0])
    slip, cause = digits - right, _cause(digits, ends[0])
    minor = abs(slip) < 10 and abs(slip) * (30 if abs(slip) == 1 else 1000) <= abs(right)
    text = _written(right, printed)
    if cause == _SHIFTED:  # the same digits, in their right place
        text = _written(digits, replace(printed, place=printed.place - round(math.log10(digits / ends[0]))))
    return Reading(WRONG, text, slip, cause, minor=minor or cause == _TWICE)


def _nearest(value: Fraction) -> int:
    return math.floor(abs(value) + _HALF) * (1 if value > 0 else -1)


def _written(digits: int, like: Figure) -> str:
    """A count of units of the last place, in the manner of a figure."""
    assert like.place is not None
    place, text = like.place + 2 * like.percent, integer_text(abs(digits))
    if place > 0 or -place > len(text) + 8:
        text = f"{text[0]}.{text[1:]}".rstrip(".") + f"e{place + len(text) - 1}"
    elif place < 0:
        text = text.rjust(1 - place, "0")
        text = f"{text[:place]}.{text[place:]}"
    return "-" * (digits < 0) + text + "%" * like.percent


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
