"""Units as tables give them: `%`, `×10⁻³`, `per 1000 h`, `1/h`, `k$`, `minutes`.

A model has no units. So a unit can only scale a column, and its unit of time can only be held against the others.
"""

import re
from contextlib import suppress
from dataclasses import dataclass
from fractions import Fraction

from derive.errors import InputError
from derive.language import pasted

SECONDS = {"ms": Fraction(1, 1000), "s": Fraction(1), "min": Fraction(60), "h": Fraction(3600), "day": Fraction(86400)}
SECONDS |= {"week": 7 * SECONDS["day"], "month": 30 * SECONDS["day"], "year": 365 * SECONDS["day"]}
_TIMES = {
    "ms": "ms|msecs?|milliseconds?",
    "s": "s|secs?|seconds?",
    "min": "mins?|minutes?",
    "h": "h|hrs?|hours?",
    "day": "d|days?",
    "week": "wks?|weeks?",
    "month": "mo|months?",
    "year": "y|yrs?|years?|annum",
}
TIME_UNIT = "(?:" + "|".join(_TIMES.values()) + r")\b"

_POWERS = {
    r"%|\bper ?cent(?:age)?s?\b|\bpct\b": -2,
    r"‰|\bper ?mille\b": -3,
    r"\bppm\b": -6,
    r"\bppb\b|\bfits?\b": -9,
    r"\bthousands?\b|\bk ?[$€£]|[$€£] ?k\b|[$€£'’]000s?\b": 3,
    r"\bmillions?\b|\bm ?[$€£]|[$€£] ?m\b": 6,
    r"\bbillions?\b": 9,
}
_NAMED = re.compile(r"(per |/ ?)?(?<![0-9])(" + "|".join(_POWERS) + ")")
_POWER = r"10 ?\^ ?[({]?[+-]?[0-9]{1,3}[)}]?|10-[0-9]{1,3}|1e[+-]?[0-9]{1,3}"
_AMOUNT = r"(?:0\.0*[1-9][0-9]*|[1-9][0-9]{0,20}(?:,000)*(?:/[1-9][0-9]{0,20})?)"
_FACTOR = re.compile(rf"(?:(\*|\bx|/|\bper|\bin) ?({_POWER}|{_AMOUNT})|(?<![\w.])({_POWER}|1,?000(?=s)))s?(?![0-9.])")
_PLAIN_WORDS = re.compile(
    r"(in|of|per|no|unit|time|share|fraction|prob|probability|number|count|rate|usd|eur|gbp|dollar|euro"
    r"|job|customer|machine|server|item|call|packet|request|arrival|failure|repair|event)s?"
)


@dataclass(frozen=True)
class Unit:
    """The value is the printed number times `factor`.

    Attributes:
        is_reversible: `×10³` is also written over numbers that have been multiplied by 10³.
        times: the units of time in it, as keys of SECONDS.
        unknown: its words that we do not know, and take not to scale.
    """

    text: str = ""
    factor: Fraction = Fraction(1)
    is_reversible: bool = False
    times: frozenset[str] = frozenset()
    unknown: tuple[str, ...] = ()


def unit_of(text: str) -> Unit | None:
    """None if the text has a number or a relation that no unit has."""
    rest = re.sub(r"(?<![\w.^-])1 ?/(?= ?[a-z])|(?<=[a-z])(?:\^ ?[({]?)?-1\b[)}]?", " ", _plain(text))
    factor, is_reversible = Fraction(1), False
    for lead, amount, alone in _FACTOR.findall(rest):
        value = _amount(amount or alone)
        factor *= 1 / value if lead in ("/", "per") else value
        is_reversible = lead in ("*", "x") and re.fullmatch(rf"{_POWER}|1[0,]+", amount) is not None
    rest = _FACTOR.sub(" ", rest)
    times = {"h"} if re.search(r"\bfits?\b", rest) else set()
    for per, name in _NAMED.findall(rest):
        power = next(power for pattern, power in _POWERS.items() if re.fullmatch(pattern, name))
        factor *= Fraction(10) ** (-power if per else power)
    rest = _NAMED.sub(" ", rest)
    if re.search("[0-9=<>]", rest):
        return None
    unknown = []
    for word in re.findall(r"[^\W\d]+", rest):
        if time := time_unit(word):
            times.add(time)
        elif not _PLAIN_WORDS.fullmatch(word):
            unknown.append(word)
    return Unit(text, factor, is_reversible, frozenset(times), tuple(unknown))


def time_unit(word: str) -> str:
    """Its key in SECONDS, or ""."""
    return next((name for name, pattern in _TIMES.items() if re.fullmatch(pattern, word.lower())), "")


def unit_in(prose: str) -> tuple[Unit, str]:
    """The unit that a title gives its numbers, as in "Downtime in %" or "MTTF (days)", and the rest of the title."""
    patterns = (
        r"[(\[]((?:[^()\[\]]|\([^()]*\))*)[)\]]",
        rf"(?<![0-9])(?<![0-9] )((?:\*|\bx) ?(?:{_POWER})|%|\bper ?cent(?:age)?s?\b)",
        rf"\b((?:in|per) (?:units of )?(?:{_POWER}|[^\s,.;:]+))",
    )
    for pattern in patterns:
        for match in re.finditer(pattern, prose, re.IGNORECASE):
            unit = unit_of(match[1])
            if (
                unit
                and not unit.unknown
                and (unit.factor != 1 or (unit.times and len(match[1]) > 1 or match[1] == "h"))
            ):
                return unit, f"{prose[: match.start()]} {prose[match.end() :]}"
    return Unit(), prose


def _plain(text: str) -> str:
    with suppress(InputError):
        text = pasted.plain(text)
    return " ".join(text.lower().split())


def _amount(text: str) -> Fraction:
    if power := re.fullmatch(r"(?:10 ?\^ ?[({]?|10(?=-)|1e)([+-]?[0-9]+)[)}]?", text):
        return Fraction(10) ** int(power[1])
    return Fraction(text.replace(",", ""))
