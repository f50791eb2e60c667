"""A table as rows of cells, whatever file it came from."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from derive.audit.printed_numbers import is_number

WORD = re.compile(r"[^\W\d]{3,}")


@dataclass(frozen=True)
class Cell:
    """`text` has no markup, and is "" in an empty cell. `stored` is the whole number that a worksheet shows rounded."""

    text: str
    line: int
    stored: str = ""

    @property
    def is_numeric(self) -> bool:
        """Whether it is a number, or several in brackets."""
        return is_number(self.text) or (self.text.startswith("(") and all(map(is_number, members(self.text) or [""])))

    @property
    def is_nearly_numeric(self) -> bool:
        """Also if it only starts as a number does, and has no word: `0.21 ± 0.01`."""
        return self.is_numeric or bool(re.match(r"\W*[0-9]", self.text) and not WORD.search(self.text))


@dataclass(frozen=True)
class Row:
    line: int
    cells: Sequence[Cell]

    def __getitem__(self, position: int) -> Cell:
        return self.cells[position] if position < len(self.cells) else Cell("", self.line)

    @property
    def filled(self) -> list[Cell]:
        return [cell for cell in self.cells if cell.text]

    @property
    def numbers(self) -> int:
        return sum(cell.is_numeric for cell in self.cells)


@dataclass(frozen=True)
class Grid:
    """The rows that are not empty.

    Attributes:
        comments: the lines that the user has marked as no part of the table.
        separator: what stood between the cells; "" if the format has cells of its own.
    """

    rows: Sequence[Row]
    comments: Sequence[Cell] = ()
    separator: str = ""

    @property
    def keeps_empty_cells(self) -> bool:
        return self.separator != " "

    def prose(self, row: Row) -> str:
        """A row as the one text that it was before it was cut."""
        return (", " if self.keeps_empty_cells else " ").join(cell.text for cell in row.filled)


def members(text: str) -> list[str]:
    """The parts of `(3, 0.1)`, `(3; 0,1)` or `M, λ`; none if it has only one."""
    inner = text[1:-1] if text.startswith("(") and text.endswith(")") else text
    for separator in (";", ", ", ","):
        parts = rejoined(inner.split(separator), separator)
        if len(parts) > 1:
            return [part.strip() for part in parts]
    return []


def rejoined(parts: Sequence[str], separator: str) -> list[str]:
    """What was cut inside brackets is one part again, as mean(min(n, c)) is. A bracket left open joins nothing."""
    joined: list[str] = []
    openings: list[int] = []  # the part in which each open bracket stands
    for part in parts:
        joined.append(part)
        for bracket in re.findall("[()]", part):
            if bracket == "(":
                openings.append(len(joined) - 1)
            elif openings:
                first = openings.pop()
                joined[first:] = [separator.join(joined[first:])]
    return joined
