"""What a heading means: `λ`, `AV (%)`, `(M, λ)`, `down (λ = 0.1)`, `time \\ λ`."""

import re
from contextlib import suppress
from dataclasses import dataclass, field, replace
from enum import Enum, auto
from typing import Any

from derive.audit.printed_numbers import is_number
from derive.audit.tables.captions import LEAVE_OUT, read_caption
from derive.audit.tables.entries import TIME, Point, Setup
from derive.audit.tables.grid import Cell, members
from derive.audit.tables.markup import unmarked
from derive.audit.tables.units import Unit, unit_of
from derive.errors import InputError, excerpt, located
from derive.language import tree
from derive.language.inputs import as_expr
from derive.language.tree import Expr

_WITH_UNIT = re.compile(r"(.+?)(?:,? ?(\((?:[^()]|\([^()]*\))*\)|\[[^\[\]]*\])|(?:,| ?/)? ?(%)|(?:,| in) (.+))")
_MULTIPLIED = re.compile(r"(.+?)(?: ?×| x) ?(10(?:\^|[-−⁻⁰¹²³⁴-⁹])\S*)")
_LONGEST = 200  # characters of a heading in which a unit is sought


class Role(Enum):
    SETTING = auto()
    MEASURE = auto()
    SKIPPED = auto()  # by the claim's `columns`
    REMARK = auto()  # its heading means nothing to us, and no cell is a number


@dataclass(frozen=True, eq=False)
class Column:
    """The cells of one heading. They run across the page if the headings run down it.

    Attributes:
        name: of the size or parameter that it sets, or TIME; otherwise its heading.
        point: what the heading itself sets.
        across: in a two-way table, the columns that the corner names for `point`.
        is_converted: the claim's `columns` does arithmetic on it, so its unit of time need not be the model's.
    """

    role: Role
    name: str
    line: int
    measure: Expr = tree.ZERO
    unit: Unit = Unit()
    point: Point = field(default_factory=dict)
    across: tuple["Column", ...] = ()
    is_converted: bool = False

    def in_unit(self, unit: Unit) -> "Column":
        """With the unit that a cell under the heading gives it. One in the heading is not replaced."""
        if self.is_converted and self.unit.text:
            return self
        if self.unit.text and (self.unit.factor, self.unit.times) != (unit.factor, unit.times):
            raise InputError(f"{self.name} has two units, '{self.unit.text}' and '{excerpt(unit.text, 40)}'")
        return replace(self, unit=unit)


Heading = tuple[Column, ...]  # several for (M, λ)


class Headings:
    """Reads the headings of one table. `measure` is that of a two-way table."""

    def __init__(self, setup: Setup, measure: Any = None) -> None:
        self.setup, self.measure = setup, measure
        self._read: dict[Cell, Heading | InputError] = {}

    def known(self, cell: Cell) -> Heading:
        """No columns if the cell is not understood as a heading."""
        found = self._tried(cell)
        return () if isinstance(found, InputError) else found

    def require(self, cell: Cell) -> Heading:
        found = self._tried(cell)
        if isinstance(found, InputError):
            shown = excerpt(cell.text, 40)
            hint = f'say what it means in columns = {{ "{shown}" = "..." }}'
            raise InputError(f"line {cell.line}: the heading '{shown}': {found}", hint)
        return found

    def _tried(self, cell: Cell) -> Heading | InputError:
        if cell.text and cell not in self._read:
            try:
                self._read[cell] = self._heading(cell.text, cell.line)
            except InputError as error:
                self._read[cell] = error
        return self._read.get(cell, ())

    def _heading(self, text: str, line: int) -> Heading:
        try:
            return (self._column(text, line),)
        except InputError:
            with suppress(InputError):
                if parts := members(text):
                    return tuple(self._column(part, line) for part in parts)
            raise

    def _column(self, text: str, line: int) -> Column:
        columns = self.setup.columns
        if text not in columns:
            return self._with_unit(text, line)
        if not columns[text]:
            return Column(Role.SKIPPED, text, line)
        column = self._with_unit(columns[text], line, columns_apply=False)
        column = replace(column, is_converted=column.unit.factor != 1 or _converts(columns[text]))
        if column.role is Role.MEASURE:
            column = replace(column, name=text)
        split = _WITH_UNIT.fullmatch(text[:_LONGEST])
        unit = unit_of(split[2] or split[3] or split[4]) if split else None
        # The claim has said what the heading means, so words in it raise no doubt.
        return column if unit is None or column.unit.text or unit.unknown else replace(column, unit=unit)

    def _with_unit(self, text: str, line: int, columns_apply: bool = True) -> Column:
        def stem(part: str) -> Column:
            column = self._column(part, line) if columns_apply else self._with_unit(part, line, False)
            return replace(column, name=text) if column.role is Role.MEASURE else column

        is_short = len(text) <= _LONGEST
        if is_short and (product := _MULTIPLIED.fullmatch(text)) and (power := unit_of(product[2])):
            with suppress(InputError):
                return stem(product[1]).in_unit(Unit(f"×{product[2]}", 1 / power.factor, is_reversible=True))
        try:
            return self._plain(text, line)
        except InputError:
            if (bare := unmarked(text)) != text:
                return stem(bare)
            split = _WITH_UNIT.fullmatch(text) if is_short else None
            if split is None or (split[4] and self.setup.setting_named(split[4])):
                raise
            after = split[2] or split[3] or split[4]
            with suppress(InputError):
                unit = unit_of(after)
                if unit and not (split[4] and unit.unknown):
                    return stem(split[1]).in_unit(unit)
                column, caption = stem(split[1]), read_caption(after, self.setup)
                if column.role is Role.MEASURE and caption.point and not (caption.numbers or caption.words):
                    return replace(column, point=caption.point)
            raise

    def _plain(self, text: str, line: int) -> Column:
        if is_number(text):
            raise InputError("a heading is not a number")
        if name := self.setup.setting_named(text):
            return Column(Role.SETTING, name, line)
        measure = self.setup.notation.measure(text)
        if not measure.names and not measure.measured and not re.search("[A-Za-z]{2}", text):
            raise InputError("a heading is not a number")
        return Column(Role.MEASURE, text, line, measure)

    def is_pair(self, cell: Cell) -> bool:
        """Whether it is the corner `M/λ`."""
        names = cell.text.split("/")
        return len(names) == 2 and all(self.setup.setting_named(name.strip()) for name in names)

    def corner(self, cell: Cell) -> tuple[Heading, Heading]:
        """What the rows of a two-way table set, and what its columns set if the corner says so."""
        down, _, across = cell.text[1:].partition("\\" if "\\" in cell.text[1:] or not self.is_pair(cell) else "/")
        sides = []
        for text in (cell.text[:1] + down).strip(), across.strip():
            sides.append(self.require(Cell(text, cell.line)))
            if any(column.role is not Role.SETTING for column in sides[-1]):
                raise InputError(f"line {cell.line}: '{excerpt(text)}' is not a size, a parameter or the time")
        for name in {column.name for column in sides[0]} & {column.name for column in sides[1]}:
            raise InputError(f"line {cell.line}: the rows and the columns both set {name}")
        return sides[0], sides[1]

    def of_measure(self, line: int, point: Point, across: Heading) -> Column:
        """A column of a two-way table, for the values that its heading gives to the settings `across`."""
        with located("measure"):
            if isinstance(self.measure, str) and not self.setup.setting_named(self.measure):
                column = self._with_unit(self.measure, line, columns_apply=False)
            else:
                column = Column(Role.MEASURE, str(self.measure), line, self.setup.notation.measure(self.measure))
        return replace(column, point={**column.point, **point}, across=across, is_converted=_converts(self.measure))


def _converts(meaning: Any) -> bool:
    """Whether a meaning is a multiple of something, as 60*W is."""
    with suppress(InputError):
        expr = as_expr(meaning)
        return expr.op in ("mul", "div") and any(not arg.names and not arg.measured for arg in expr.args)
    return False


def under(heading: Heading, cell: Cell) -> list[tuple[Column, Cell]]:
    """Each column of a heading with its part of a cell."""
    if len(heading) == 1 or not cell.text:
        return [(column, cell) for column in heading]
    parts = members(cell.text)
    if len(parts) != len(heading):
        names = ", ".join(column.name for column in heading)
        raise InputError(f"line {cell.line}: '{excerpt(cell.text, 40)}' is not one number for each of {names}")
    return [(column, Cell(part, cell.line)) for column, part in zip(heading, parts)]


def value_set(column: Column, cell: Cell, setup: Setup) -> Point:
    """What a cell under a size, a parameter or the time sets."""
    name, unit = column.name, column.unit
    with located(f"line {cell.line}"):
        if not cell.text:
            raise InputError(f"the cell for {name} is empty, and there is no value before it", "fill it in")
        written, equals, text = (part.strip() for part in cell.text.rpartition("="))
        if equals and setup.setting_named(written) != name:
            text = cell.text
        if not is_number(text):
            raise InputError(f"'{excerpt(text, 40)}' is not a number", LEAVE_OUT)
        if unit.is_reversible and unit.factor > 1 and name != TIME:
            raise InputError(
                f"'{unit.text}' may mean that {name} has been multiplied, or that it is to be",
                "write the unit as a power alone, as in (1e-3) for thousandths",
            )
        value = replace(setup, mark=".").setting(name, cell.stored) if cell.stored else setup.setting(name, text)
        return {name: value if text.endswith("%") else value * unit.factor}
