"""What a piece of prose in a table says: `Table 3: availability (%) for λ = 0.25 and (M, S) = (4, 2)`."""

import re
from collections.abc import Collection
from contextlib import suppress
from dataclasses import dataclass, replace
from difflib import get_close_matches
from fractions import Fraction

from derive.audit.printed_numbers import is_number
from derive.audit.tables.entries import TIME, Point, Setup
from derive.audit.tables.grid import members
from derive.audit.tables.units import TIME_UNIT, Unit, time_unit, unit_in
from derive.errors import DeriveError, InputError, excerpt, suggestion
from derive.language import pasted
from derive.language.balls import exact_value
from derive.language.exact import Irrational
from derive.language.tree import Expr
from derive.model import settings

LEAVE_OUT = "put # and a space before a line to leave it out"
YEAR = r"(?:19|20)[0-9]{2}[a-z]?"

_NAME = r"\\?[A-Za-z]\w*(?:\{\w+\}|\[[0-9]+\])?"
_NUMBER = (
    r"(?:10\^[({]?[+-]?[0-9]+[)}]?|[+-]?\.?[0-9]+(?:[.,][0-9]+)*"
    r"(?:/[0-9]+|[eE][+-]?[0-9]+| ?[*x] ?10(?:\^[({]?[+-]?[0-9]+[)}]?|-[0-9]+))?(?: ?%)?|inf\b)"
)
_EQUALS = r" ?(?<![=<>!])=(?!=) ?"
_SETTING = re.compile(
    rf"(?<![\w\\])(?P<names>(?:{_NAME}{_EQUALS})+)(?P<value>{_NUMBER})"
    rf"(?: ?(?:/|per )? ?(?P<time>{TIME_UNIT})(?:\^[({{]?-1[)}}]?)?(?! ?=))?"
    rf"|(?P<tuple>\({_NAME}(?:[,;] ?{_NAME})+\)){_EQUALS}(?P<values>\((?:[^()]|\([^()]*\))*\))"
)
_PAIR = rf"({_NAME})(?: ?=?,|:)? ({_NUMBER})"  # as the cells of a name and of its value
_CONTINUED = re.compile(r"\w|\.\.| ?[*/^+]|-\S|(?:,? (?:to|and|or) |,? ?-? ?|\()\.?[0-9]")  # after a value
_REFERENCE = re.compile(
    r"\b(?:tab(?:le|elle|leau|la|ela)?|panel|case|example|scenario|part|fig(?:ure)?|eq(?:uation|n)?|sec(?:tion)?"
    r"|appendix|chapter|note|ref|page|vol)s?\.? ?\(?[A-Z]?\.?[0-9]+(?:[.-][0-9]+)*[a-z]?\)?"
    rf"|\bpp?\. ?[0-9]+(?:-[0-9]+)?|\[[0-9, -]+\]|(?<![\w.]){YEAR}(?!\w|\.[0-9])"
    r"|\bM(?:/\w+){2,}|^\(?[0-9]\)|^\^\([0-9]\)",
    re.IGNORECASE,
)
_RANGE = re.compile(rf"(?<![\w\\])({_NAME}){_EQUALS}(?:[-0-9.,() ]|\b(?:to|and|or)\b)+")
_LOOSE_NUMBER = re.compile(r"(?<![\w.])\.?[0-9]+(?:[.,][0-9]+)*(?:[eE][+-]?[0-9]+)?")
_OF_THE_COMPUTER = re.compile(r"\b(?:cpu|run|running|comput\w+|execution|elapsed)$", re.IGNORECASE)  # before "time"
_LONGEST = 2000


@dataclass(frozen=True)
class Caption:
    """Attributes:
    point: what it sets.
    times: the units of time in which it does so.
    unit: what it says of the unit of the table's numbers.
    rest: the text without these, and without references such as "Table 3" or a year.
    asides: the values that it gives to names that the model does not have, as in "tolerance = 1e-9".
    """

    text: str
    point: Point
    times: frozenset[str]
    unit: Unit
    rest: str
    asides: tuple[str, ...] = ()

    @property
    def numbers(self) -> list[str]:
        """Those that were not read."""
        return [*_LOOSE_NUMBER.findall(self.rest), *self.asides]

    @property
    def words(self) -> list[str]:
        return [word for word in re.findall(r"[^\W\d]{2,}", self.rest) if word not in ("and", "for", "with", "at")]


def read_caption(text: str, setup: Setup, varied: Collection[str] = (), allows_asides: bool = False) -> Caption:
    """Raises InputError if it sets something in a way that is not read, unless that is `varied` by the table."""
    if len(text) > _LONGEST:
        raise InputError(f"'{excerpt(text, 40)}' is too long for a title or a remark")
    plain = " ".join(pasted.plain(text).split())
    if re.fullmatch(rf"{_PAIR}(?:[,;] {_PAIR})*", plain) and all(_named(x, setup) for x, _ in re.findall(_PAIR, plain)):
        plain = re.sub(_PAIR, r"\1 = \2", plain)
    point: dict[str, Fraction | float] = {}
    times: set[str] = set()
    asides: list[str] = []

    def take(match: re.Match[str]) -> str:
        before, after = plain[: match.start()].rstrip(), plain[match.end() :]
        factor = re.match(rf" ({_NAME})\b(?! ?=)", after)
        if before.endswith(("/", "^", "+")) or re.search(r"[\w)] ?\*$|\b[A-Za-z]-$", before):
            return match[0]
        if _CONTINUED.match(after) or (factor and _named(factor[1], setup) not in (None, TIME)):
            return match[0]
        if match["tuple"]:
            names, values = members(match["tuple"]), members(match["values"])
        else:
            names = re.findall(_NAME, match["names"])
            values = [match["value"]] * len(names)
        if len(names) != len(values) or not all(map(is_number, values)):
            return match[0]
        if len(names) == 1 and _in_settings(names[0], setup) and not _named(names[0], setup):
            return match[0]
        if allows_asides and all(_is_foreign(written, before, setup) for written in names):
            asides.extend(values)
            return " "
        for written, value in zip(names, values):
            _set(point, written, value, setup)
        if match["time"]:
            times.add(time_unit(match["time"]))
        return " "

    rest = _SETTING.sub(take, plain)
    rest = _without_true_relations(rest, setup, point)
    _refuse_unread_settings(rest, setup, varied)
    unit, rest = unit_in(rest)
    settings.split(setup.notation.definition, {name: value for name, value in point.items() if name != TIME})
    return Caption(text, point, frozenset(times), unit, _REFERENCE.sub(" ", rest).strip(" ,.:;"), tuple(asides))


def without_ranges(caption: Caption, setup: Setup, varied: Collection[str]) -> Caption:
    """A title without "M = 3, 4 and 5", where that only repeats what a column has."""

    def drop(match: re.Match[str]) -> str:
        return " " if _named(match[1], setup) in varied else match[0]

    return replace(caption, rest=_RANGE.sub(drop, caption.rest))


def _named(written: str, setup: Setup) -> str | None:
    meanings = {pasted.plain(heading): meaning for heading, meaning in setup.columns.items()}
    return setup.setting_named(meanings.get(written, written))


def _is_foreign(written: str, before: str, setup: Setup) -> bool:
    """Whether a name, after the text `before`, is none of the model's, nor a likely slip for one."""
    if name := _named(written, setup):
        return name == TIME and bool(_OF_THE_COMPUTER.search(before))
    definition = setup.notation.definition
    own = [name.lower() for name in (*definition.sizes, *definition.parameters, *definition.laws, *setup.columns)]
    return not get_close_matches(written.lower(), own, 1, 0.8)


def _set(point: dict[str, Fraction | float], written: str, text: str, setup: Setup) -> None:
    name, definition = _named(written, setup), setup.notation.definition
    if name is None:
        hint = suggestion(written, [*definition.sizes, *definition.parameters])
        raise InputError(
            f"it gives a value to '{excerpt(written, 40)}', which is no size or parameter{hint}", LEAVE_OUT
        )
    value = setup.setting(name, text)
    if point.setdefault(name, value) != value:
        raise InputError(f"it gives {name} two values", f"give {name} a column, or each value a line of its own")


def _in_settings(text: str, setup: Setup) -> Expr | None:
    """What a text such as `lambda/mu` or `rho` comes to, if that is made of sizes and parameters alone."""
    with suppress(InputError):
        expr = setup.notation.measure(text)
        return expr if expr.names and not expr.measured else None
    return None


def _without_true_relations(rest: str, setup: Setup, point: Point) -> str:
    """Without each `lambda/mu = 0.067` that the values in force bear out, to its digits."""

    def check(match: re.Match[str]) -> str:
        if not _named(match[1], setup) and (expr := _in_settings(match[1], setup)) is not None:
            with suppress(DeriveError, Irrational):
                number, value = setup.number(match[2]), exact_value(expr, setup.in_force(point))
                if number.value == value or (
                    number.place is not None and abs(number.value - value) < Fraction(10) ** number.place
                ):
                    return " "
        return match[0]

    return re.sub(
        rf"(?<![\w\\/*^+-])({_NAME}(?:[*/]\w+|/\([\w*]+\))*){_EQUALS}({_NUMBER})(?![\w*/^]|\.[0-9.])", check, rest
    )


def _refuse_unread_settings(rest: str, setup: Setup, varied: Collection[str]) -> None:
    """A legend such as "AV = availability" sets nothing, and nor does "M = 3, 4, 5" over a column of M.

    What is said of other names is left to the doubt that any unread number raises.
    """
    for match in re.finditer(rf"([^\s,;:=]{{0,40}}){_EQUALS}([^\s,;]{{0,40}})", rest):
        name, first_word = _named(match[1].lstrip("("), setup), re.match(r"\w*", match[2])
        is_formula = name is not None and first_word is not None and first_word[0] in setup.notation.scope.roles
        expr = _in_settings(match[1].lstrip("("), setup)
        names = {name, *(_named(word, setup) for word in re.findall(_NAME, match[1])), *(expr.names if expr else ())}
        names.discard(None)
        if names and names.isdisjoint(varied) and (is_formula or re.match(r"[(\[{+-]?\.?[0-9]", match[2])):
            raise InputError(
                f"'{excerpt(rest[match.start() :].strip(), 40)}' is not one number for one size or parameter",
                f"give the values in the claim's set; {LEAVE_OUT}",
            )
