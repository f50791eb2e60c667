"""The printed numbers of a claim, each with its measure, its settings and its time."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from decimal import Decimal
from fractions import Fraction
from typing import Any

from derive.audit.claims import Entry
from derive.audit.notation import Notation
from derive.audit.printed_numbers import Figure, decimal_mark, figure, is_figure
from derive.audit.tables import Cell, Table, read_table
from derive.errors import InputError, excerpt, located
from derive.language import tree
from derive.language.inputs import as_expr, as_name, as_number
from derive.language.numbers import decimal_text
from derive.language.tree import Expr
from derive.model import settings

_TIME = "the time"  # no name of a model has a space


def moment(value: Any) -> Fraction | None:
    """A time; None for the long run."""
    with located("time"):
        if value is None or as_expr(value) == tree.INF:
            return None
        if (time := as_number(value)) < 0:
            raise InputError("it cannot be negative")
        return time


@dataclass
class Frame:
    """What all the numbers of a claim share. `mark` is the decimal mark, where the claim states it."""

    notation: Notation
    given: Mapping[str, Any]
    time: Fraction | None
    mark: str | None

    def printed(self, numbers: Mapping[Any, Any]) -> tuple[Entry, ...]:
        if not numbers:
            raise InputError("it has no numbers")
        for name, value in numbers.items():
            if isinstance(value, bool) or not isinstance(value, str | int | Decimal):
                raise InputError(f'{name}: write the number in quotes, as in "0.90", since its trailing zeros count')
        mark = self.mark or decimal_mark(map(str, numbers.values()), "?")
        found = []
        for name, value in numbers.items():
            with located(excerpt(str(name), 40)):
                number = figure(str(value), mark if isinstance(value, str) else ".")
                found.append(self._entry(str(name), self.notation.measure(name), number, {}))
        return tuple(found)

    def table(self, text: str, columns: Mapping[str, str], measure: Any) -> tuple[Entry, ...]:
        def complaint(heading: str) -> str:
            try:
                for part in heading.split("\\", 1) if measure is not None else [heading]:
                    if not isinstance(self._meaning(part.strip(), columns), str) and measure is not None:
                        return f"'{excerpt(part.strip())}' is not a size, a parameter or the time"
            except InputError as error:
                hint = f'say what it means in columns = {{ "{excerpt(heading, 40)}" = "..." }}'
                return f"the heading '{excerpt(heading, 40)}': {error} ({hint})"
            return ""

        table = read_table(text, complaint, two_way=measure is not None)
        found = tuple(self._listed(table, columns) if measure is None else self._crossed(table, columns, measure))
        if not found:
            raise InputError("the table has no value of a measure")
        return found

    def _meaning(self, heading: str, columns: Mapping[str, str]) -> str | Expr | None:
        """The name that a column sets, or its measure, or None if it is passed over."""
        text, definition = columns.get(heading, heading), self.notation.definition
        if not text:
            return None
        if is_figure(text):
            raise InputError("a heading is not a number")
        name = as_name(text)
        if name in definition.sizes or (name.partition("[")[0] in definition.parameters and as_expr(name).size < 3):
            return name
        if name.lower() in ("time", "t") and name not in self.notation.scope.roles and name != "T":
            return _TIME
        return self.notation.measure(text)

    def _listed(self, table: Table, columns: Mapping[str, str]) -> Iterator[Entry]:
        meanings = [self._meaning(heading.text, columns) for heading in table.headings]
        for name in meanings:
            if isinstance(name, str) and meanings.count(name) > 1:
                raise InputError(f"line {table.headings[0].line}: two headings set {name}")
        for position, row in enumerate(table.rows, 1):
            cells = list(zip(meanings, table.headings, row))
            if any(isinstance(meaning, Expr) and cell.text for meaning, _, cell in cells):
                point = {name: self._setting(name, cell, table) for name, _, cell in cells if isinstance(name, str)}
                for meaning, heading, cell in cells:
                    if isinstance(meaning, Expr) and cell.text:
                        with located(f"line {cell.line}"):
                            number = figure(cell.text, self.mark or table.mark)
                            yield replace(self._entry(heading.text, meaning, number, point), row=position)

    def _crossed(self, table: Table, columns: Mapping[str, str], measure: Any) -> Iterator[Entry]:
        down, across = (str(self._meaning(part.strip(), columns)) for part in table.headings[0].text.split("\\", 1))
        if down == across:
            raise InputError(f"line {table.headings[0].line}: the rows and the columns both set {down}")
        with located("measure"):
            expr = self.notation.measure(measure)
        for first, *row in table.rows:
            for heading, cell in zip(table.headings[1:], row):
                if cell.text:
                    point = {down: self._setting(down, first, table), across: self._setting(across, heading, table)}
                    with located(f"line {cell.line}"):
                        yield self._entry(str(measure), expr, figure(cell.text, self.mark or table.mark), point)

    def _setting(self, name: str, cell: Cell, table: Table) -> Fraction | float:
        with located(f"line {cell.line}"):
            if not cell.text:
                raise InputError(
                    f"the cell for {name} is empty, which may mean the value above it or the default; fill it in"
                )
            value = figure(cell.text, self.mark or table.mark).value
            if isinstance(value, float) and (name != _TIME or value < 0):
                raise InputError(f"{name} cannot be {cell.text}")
            return value

    def _entry(self, name: str, measure: Expr, number: Figure, point: Mapping[str, Fraction | float]) -> Entry:
        own = {key: value for key, value in point.items() if key != _TIME}
        sizes, values = settings.split(self.notation.definition, {**self.given, **own})
        time = moment(point[_TIME]) if _TIME in point else self.time
        label = ", ".join(
            f"{'t' if key == _TIME else key} = {value if isinstance(value, float) else decimal_text(value)}"
            for key, value in point.items()
        )
        return Entry(name, measure, number, sizes, values, time, label)
