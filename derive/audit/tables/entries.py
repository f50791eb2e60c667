"""What the numbers of one claim share, and the entry that each becomes."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from decimal import Decimal
from fractions import Fraction
from typing import Any

from derive.audit.claims import Entry, PrintedNumbers
from derive.audit.notation import Notation
from derive.audit.printed_numbers import POINT_BY_DEFAULT, PrintedNumber, decimal_mark, read_number
from derive.errors import InputError, excerpt, located
from derive.language import tree
from derive.language.inputs import as_expr, as_name, as_number
from derive.language.numbers import decimal_text
from derive.language.tree import Expr
from derive.model import settings

TIME = "the time"  # no name of a model has a space
_SIMPLE = 1000  # the largest denominator of a simple fraction

Point = Mapping[str, Fraction | float]  # values of sizes, parameters and TIME, which alone may be infinite


def time_of(value: Any) -> Fraction | None:
    """A time; None for the long run."""
    with located("time"):
        if value is None or as_expr(value) == tree.INF:
            return None
        if (time := as_number(value)) < 0:
            raise InputError("it cannot be negative")
        return time


def _unrounded(number: PrintedNumber) -> Fraction | float:
    """A setting of twelve digits or more that is a simple fraction rounded, as `sweep` writes 1/3, is that fraction."""
    if isinstance(number.value, float) or number.place is None:
        return number.value
    unit, simple = Fraction(10) ** number.place, number.value.limit_denominator(_SIMPLE)
    is_long = abs(number.value) >= 10**11 * unit and number.place <= -9
    return simple if is_long and 2 * abs(simple - number.value) <= unit else number.value


def described(point: Point) -> str:
    return ", ".join(
        f"{'t' if name == TIME else name} = {value if isinstance(value, float) else decimal_text(value)}"
        for name, value in point.items()
    )


@dataclass(frozen=True)
class Setup:
    """A claim's keys.

    Attributes:
        given: its settings, which a table's own override.
        mark: the decimal mark as `read_number` takes it; None until the claim or its numbers have shown it.
        columns: what headings mean; "" for one that is passed over.
    """

    notation: Notation
    given: Mapping[str, Any]
    time: Fraction | None
    mark: str | None
    columns: Mapping[str, str] = field(default_factory=dict)

    def setting_named(self, text: str) -> str | None:
        """The size or parameter that a text names, or TIME."""
        definition = self.notation.definition
        try:
            name = as_name(text)
        except InputError:
            return None
        base, bracket, position = name.partition("[")
        if name in definition.sizes or (base in definition.parameters and (not bracket or position[:-1].isdigit())):
            return name
        if name.lower() in ("time", "t") and name not in self.notation.scope.roles and name != "T":
            return TIME
        return None

    def in_force(self, point: Point) -> dict[str, int | Fraction]:
        """The sizes and parameters at a point of the table: its own, over the claim's, over the defaults."""
        definition = self.notation.definition
        own = {name: value for name, value in point.items() if name != TIME}
        sizes, values = settings.split(definition, {**self.given, **own})
        defaults = {name: size.default for name, size in definition.sizes.items() if size.default is not None}
        return {**defaults, **settings.default_values(definition), **sizes, **values}

    def number(self, text: str) -> PrintedNumber:
        return read_number(text, POINT_BY_DEFAULT if self.mark is None else self.mark)

    def setting(self, name: str, text: str) -> Fraction | float:
        value = _unrounded(self.number(text))
        if isinstance(value, float) and (name != TIME or value < 0):
            raise InputError(f"{name} cannot be {text}")
        return value

    def entry(self, name: str, measure: Expr, number: PrintedNumber, point: Point) -> Entry:
        if number.denominator is not None:
            name, measure, number = f"1/({name})", tree.div(tree.ONE, measure), number.denominator
        own = {key: value for key, value in point.items() if key != TIME}
        sizes, values = settings.split(self.notation.definition, {**self.given, **own})
        time = time_of(point[TIME]) if TIME in point else self.time
        return Entry(name, measure, number, sizes, values, time, described(point))


def read_printed(setup: Setup, numbers: Mapping[Any, Any]) -> PrintedNumbers:
    """Numbers that a claim gives one by one, each under its measure."""
    if not numbers:
        raise InputError("it has no numbers")
    for name, value in numbers.items():
        if isinstance(value, bool) or not isinstance(value, str | int | Decimal):
            raise InputError(f'{name}: write the number in quotes, as in "0.90", since its trailing zeros count')
    mark = setup.mark or decimal_mark(map(str, numbers.values()), POINT_BY_DEFAULT)
    entries = []
    for name, value in numbers.items():
        with located(excerpt(str(name), 40)):
            number = read_number(str(value), mark if isinstance(value, str) else ".")
            entries.append(setup.entry(str(name), setup.notation.measure(name), number, {}))
    return PrintedNumbers(tuple(entries))
