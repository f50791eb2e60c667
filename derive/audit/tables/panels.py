"""What the prose of a table does to its numbers.

A title, above the headings, holds for the whole table. A panel holds for the lines under it, until one that sets
the same names. A note, under the numbers or with a footnote mark, may hold for any of them, so it can set nothing.
"""

import re
from bisect import bisect
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

from derive.audit.claims import Doubt
from derive.audit.tables.captions import LEAVE_OUT, YEAR, Caption, read_caption, without_ranges
from derive.audit.tables.entries import Point, Setup
from derive.audit.tables.grid import Grid, Row
from derive.audit.tables.layout import Layout
from derive.audit.tables.markup import MARK
from derive.audit.tables.units import Unit
from derive.errors import InputError, excerpt, located
from derive.language.inputs import as_number

_FOOTNOTE = re.compile(r"(?![(\[])" + MARK, re.IGNORECASE)
_NOTE = re.compile(r"(?:notes?|sources?|remarks?|n\.?b)\b|" + _FOOTNOTE.pattern, re.IGNORECASE)
_TITLE = re.compile(r"tab(?:le|\.) ?\w(?!.*\bcont)", re.IGNORECASE)
_IN_A_ROW = re.compile(r"[0-9][.,][0-9]+\S* +\W?[0-9]|[0-9]\S* +\W?[0-9]+[.,][0-9]")
_LIKE_A_CELL = re.compile(r"(?<![\w.<>])(?<![<>] )[0-9]+[.,](?:[0-9]{3}|[0-9]+\W*$)|(?<![\w.])[0-9]+ [0-9]+$")
_MOST_WORDS = 3  # of a panel, beside its settings; with more it may be a remark that only mentions them


@dataclass(frozen=True)
class Context:
    """What holds for the numbers of a line.

    Attributes:
        title, panels: the settings of the title, and of each panel that is in force.
        unit: the last that a title or a panel has given.
        remark: the last prose that was passed over.
    """

    title: Point
    panels: tuple[Point, ...] = ()
    unit: Unit = Unit()
    doubts: tuple[Doubt, ...] = ()
    remark: str = ""

    @property
    def point(self) -> Point:
        return {name: value for point in (self.title, *self.panels) for name, value in point.items()}


class Prose:
    """The prose of a table whose numbers are on `lines`, and which sets the names `varied` itself.

    Attributes:
        captions: all of it, by line.
        notes: the lines of those that are neither titles nor panels.
    """

    def __init__(self, grid: Grid, layout: Layout, setup: Setup, lines: Sequence[int], varied: Collection[str]) -> None:
        self.setup, self.varied = setup, varied
        self.captions: dict[int, Caption] = {}
        self.notes: list[int] = []
        self._starts, self._contexts = [0], [Context({})]
        self._title_doubts: tuple[Doubt, ...] = ()
        for row in layout.prose:
            with located(f"line {row.line}"):
                text = grid.prose(row)
                caption = read_caption(text, setup, varied, allows_asides=True)
                if row.line < layout.start:
                    caption = without_ranges(caption, setup, varied)
                self.captions[row.line] = caption
                _refuse_numbers(grid, layout, row, caption)
                if row.line > layout.start and (row.line > lines[-1] or _NOTE.match(caption.text)):
                    self.notes.append(row.line)
                    continue
                follows_numbers = bisect(lines, row.line) > bisect(lines, self._starts[-1])
                self._contexts.append(self._next(row.line, caption, row.line < layout.start, follows_numbers))
                self._starts.append(row.line)

    def at(self, line: int) -> Context:
        return self._contexts[bisect(self._starts, line) - 1]

    def _next(self, line: int, caption: Caption, is_above_headings: bool, follows_numbers: bool) -> Context:
        context, point = self._contexts[-1], caption.point
        is_title = bool(_TITLE.match(caption.text)) or (is_above_headings and bool(caption.words))
        if follows_numbers:
            context = Context({}) if is_title else replace(context, doubts=self._title_doubts)
        if is_title:
            context = replace(context, title={**context.title, **point})
        elif point:
            context = replace(context, panels=_entered(context.panels, point, follows_numbers))
        doubts = self.doubts(line, caption)
        if not is_title and (len(caption.words) > _MOST_WORDS if point else context.panels and follows_numbers):
            cause = f"line {line}: '{excerpt(caption.text, 40)}' leaves it unclear what is set under it"
            doubts += (Doubt(cause, f"give the values on a line of their own; {LEAVE_OUT}"),)
        context = replace(context, doubts=context.doubts + doubts, remark=caption.text)
        if is_title:
            self._title_doubts = context.doubts
        return replace(context, unit=caption.unit) if caption.unit.text else context

    def doubts_of_note(self, note: int, line: int) -> tuple[Doubt, ...]:
        """For the numbers of a line. A footnote may be about that line alone, so each line has a doubt of its own."""
        caption = self.captions[note]
        doubts = self.doubts(note, caption)
        if caption.asides and _FOOTNOTE.match(caption.text):
            return tuple(replace(doubt, cause=f"{doubt.cause}, though it may be about line {line}") for doubt in doubts)
        return doubts

    def doubts(self, line: int, caption: Caption) -> tuple[Doubt, ...]:
        """A number that is not read may be a setting in words, unless the claim or the model has that value."""
        in_force = {value for name, value in self.setup.in_force({}).items() if name not in self.varied}
        for number in caption.numbers:
            if number in caption.asides or "," in number or number.count(".") > 1 or as_number(number) not in in_force:
                cause = f"line {line}: the {number} in '{excerpt(caption.text, 40)}' is not read"
                return (Doubt(cause, f"if it is a value, give it in the claim's set; {LEAVE_OUT}"),)
        return ()


def _entered(panels: tuple[Point, ...], point: Point, follows_numbers: bool) -> tuple[Point, ...]:
    """A panel takes the place of those whose names it sets. One with other names may or may not end them."""
    kept = tuple(panel for panel in panels if not panel.keys() <= point.keys())
    is_sibling = any(panel.keys() == point.keys() for panel in panels)
    if kept and follows_numbers and not is_sibling:
        name = min(name for panel in kept for name in panel if name not in point)
        raise InputError(f"it is not clear whether {name} keeps the value of the panel above", "give it here too")
    return (*kept, point)


def _may_be_a_row(grid: Grid, layout: Layout, row: Row, caption: Caption) -> bool:
    """Whether prose with numbers that are not read may hold values of measures. A lost setting only raises a doubt."""
    cells = [cell for cell in row.cells[1:] if grid.keeps_empty_cells and not re.fullmatch(YEAR, cell.text)]
    if row.line < layout.start:
        numbers = sum(cell.is_numeric for cell in cells)
        if layout.is_turned:
            return numbers > 0 or (not grid.keeps_empty_cells and _IN_A_ROW.search(caption.rest) is not None)
        return row.numbers > 1 and (numbers > 1 or row[0].is_numeric)
    if any(cell.is_nearly_numeric for cell in cells) or not caption.words or _IN_A_ROW.search(caption.rest):
        return True
    return not grid.keeps_empty_cells and _LIKE_A_CELL.search(caption.rest) is not None


def _refuse_numbers(grid: Grid, layout: Layout, row: Row, caption: Caption) -> None:
    """Prose must not be a row of numbers that was misread, nor a heading over some of the columns."""
    shown, is_above = excerpt(caption.text, 60), row.line < layout.start
    if len(caption.numbers) > len(caption.asides) and _may_be_a_row(grid, layout, row, caption):
        where = "come before the headings" if is_above else "do not fit the headings"
        raise InputError(f"the numbers in '{shown}' {where}", LEAVE_OUT)
    spans_some = not row[0].text and any("=" in cell.text for cell in row.cells[layout.first_measure + 1 :])
    if caption.point and spans_some and grid.keeps_empty_cells:
        raise InputError(
            f"'{shown}' may hold for some of the columns only",
            "put it in the first cell, or in each heading, as in L (mu = 2)",
        )
