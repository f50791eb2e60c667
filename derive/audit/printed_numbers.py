"""Numbers as they are printed: `$1,048.50`, `0,90311`, `1.2×10⁻⁵`, `90.3%`, `3/7`, `∞`.

A printed number keeps the place of its last digit. `1,234` and `1.234` can be read in two ways, so the other numbers
of the same table decide which mark is the decimal one.
"""

import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache

from derive import limits
from derive.errors import InputError, excerpt
from derive.language.numbers import literal

# In place of a decimal mark: none is known; or none is, but the point of `1.234` may be taken as one.
UNKNOWN_MARK, POINT_BY_DEFAULT = "", "?"

_SIGNS = str.maketrans(dict.fromkeys("−–—‒‐‑﹣－", "-") | dict.fromkeys("×·⋅", "x") | {"’": "'"})
_RAISED = str.maketrans("⁰¹²³⁴⁵⁶⁷⁸⁹⁻⁺", "0123456789-+")
_DECIMAL = re.compile(
    r"(?P<sign>[+-]?) ?(?P<digits>[.,]?[0-9](?:[0-9.,' ]*[0-9])?\.?)"
    r"(?: ?(?:[eE]|[x*] ?10 ?(?:\^ ?[({]?|(?=-)))(?P<exponent>[+-]?[0-9]{1,9})[)}]?)? ?(?P<percent>%?)"
)
_GROUPED = re.compile(r"[1-9][0-9]{0,2}([.,' ])(?:[0-9]{3}\1)*[0-9]{3}|[1-9][0-9]?(?:,[0-9]{2})+,[0-9]{3}")
_EITHER_WAY = re.compile(r"[1-9][0-9]{0,2}[.,][0-9]{3}")
_DECIMALS = re.compile(r"[0-9]*|(?:[0-9]{3} )+[0-9]{1,4}")
_FRACTION = re.compile(r"([+-]?[0-9]+) ?/ ?(0*[1-9][0-9]*)")
_RECIPROCAL = re.compile(r"1 ?/ ?([1-9][0-9]*(?:\.[0-9]+(?:[eE][+-]?[0-9]{1,9})?|[eE][+-]?[0-9]{1,9}))")
_INFINITE = re.compile(r"([+-]?)(?:inf|infinity|∞)", re.IGNORECASE)


@dataclass(frozen=True)
class PrintedNumber:
    """`value` has its last digit at 10^`place`. A fraction or an infinity has no place: it claims to be exact."""

    text: str
    value: Fraction | float
    place: int | None = None
    percent: bool = False
    has_exponent: bool = False
    denominator: "PrintedNumber | None" = None  # of 1/4.96e10, where it is what has been rounded


def _bare(text: str) -> str:
    """Without currency signs, the star that marks a best value, and typographic signs and spaces."""
    text = re.sub("[⁰¹²³⁴⁵⁶⁷⁸⁹⁻⁺]+", lambda raised: "^" + raised[0].translate(_RAISED), text)
    text = unicodedata.normalize("NFKC", text).translate(_SIGNS)
    text = re.sub(r"\b(?:US\$|USD|EUR|GBP|CHF|INR|Rs\b\.?)|\\(?=[$%])", "", text)
    kept = "".join(c for c in text if unicodedata.category(c) not in ("Sc", "Cf"))
    bare = " ".join(kept.split()).rstrip("*∗ ")
    return f"1x{bare}" if bare.startswith("10^") else bare


@lru_cache(maxsize=4096)
def is_number(text: str) -> bool:
    return any(pattern.fullmatch(_bare(text)) for pattern in (_DECIMAL, _FRACTION, _RECIPROCAL, _INFINITE))


def _own_mark(digits: str) -> str:
    """The decimal mark that these digits show by themselves, or ""."""
    separators = [c for c in digits if c in ".,"]
    if not separators or _EITHER_WAY.fullmatch(digits):
        return ""
    if separators.count(separators[-1]) > 1:
        return "." if separators[-1] == "," else ","
    return separators[-1]


def decimal_mark(texts: Iterable[str], usual: str) -> str:
    """The decimal mark of some numbers: `usual` if none of them shows it, and UNKNOWN_MARK if they disagree."""
    matches = (_DECIMAL.fullmatch(_bare(text)) for text in texts)
    shown = {_own_mark(match["digits"]) for match in matches if match} - {""}
    if len(shown) > 1:
        return UNKNOWN_MARK
    return shown.pop() if shown else usual


def read_number(text: str, mark: str = POINT_BY_DEFAULT) -> PrintedNumber:
    """`mark` is the decimal mark, and matters only where the digits leave it open."""
    bare, text = _bare(text), text.strip()
    if match := _INFINITE.fullmatch(bare):
        return PrintedNumber(text, float(match[1] + "inf"))
    if match := _FRACTION.fullmatch(bare):
        return PrintedNumber(text, literal(match[1]) / literal(match[2]))
    if match := _RECIPROCAL.fullmatch(bare):
        return PrintedNumber(text, 1 / literal(match[1]), denominator=read_number(match[1], "."))
    match = _DECIMAL.fullmatch(bare)
    if match is None:
        raise InputError(f"'{excerpt(text, 40)}' is not a number")
    digits = match["digits"]
    if _EITHER_WAY.fullmatch(digits):
        mark = "." if mark == POINT_BY_DEFAULT and "." in digits else mark
        if mark not in (".", ","):
            raise InputError(
                f"'{text}' is ambiguous: '{digits[-4]}' may mark decimals or thousands, and the other numbers do not "
                """settle it; give the claim decimal = "." or decimal = ",\""""
            )
    else:
        mark = _own_mark(digits) or "."
    whole, _, decimals = digits.partition(mark)
    if not (re.fullmatch("[0-9]*", whole) or _GROUPED.fullmatch(whole)) or not _DECIMALS.fullmatch(decimals):
        raise InputError(f"'{excerpt(text, 40)}' is not a number: its digits are not grouped in thousands")
    whole, decimals = re.sub("[^0-9]", "", whole), decimals.replace(" ", "")
    limits.require("digits", len(whole) + len(decimals), f"the number {excerpt(text, 40)}")
    place = int(match["exponent"] or 0) - len(decimals) - (2 if match["percent"] else 0)
    value = literal(f"{match['sign']}{whole}{decimals}e{place}")
    return PrintedNumber(text, value, place, bool(match["percent"]), bool(match["exponent"]))
