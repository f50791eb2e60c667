"""A grid from cells that span rows or columns, as those of LaTeX and of spreadsheets do.

A cell that spans rows holds in each of them. A heading over several columns is joined to the heading of each.
"""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace

from derive.audit.tables.entries import Setup
from derive.audit.tables.grid import Cell, Grid, Row
from derive.audit.tables.headings import Headings
from derive.errors import InputError, excerpt


@dataclass(frozen=True, eq=False)
class Span:
    """The same object stands at each place that it covers."""

    cell: Cell
    width: int = 1


Line = tuple[int, list[Span]]


def grid_of_spans(lines: Sequence[Line], setup: Setup) -> Grid:
    lines = [line for line in lines if any(span.cell.text for span in line[1])]
    rows: list[Row] = []
    pending = list(reversed(lines))
    while pending:
        number, spans = pending.pop()
        if pending and _heads_by_values(spans, pending[-1][1], setup):
            named = {x: Span(replace(x.cell, text=f"{spans[0].cell.text} = {x.cell.text}"), x.width) for x in spans[1:]}
            spans = [Span(Cell("", number)), *(named[span] for span in spans[1:])]
        if pending and _heads(spans, pending[-1][1], setup):
            below_number, below = pending.pop()
            joined, words = _joined(spans, below, below_number, setup)
            if words:
                rows.append(Row(number, [Cell(", ".join(words), number)]))
            pending.append((below_number, joined))
        else:
            rows.append(_row(number, spans, max(len(line[1]) for line in lines), setup))
    return Grid(rows)


def with_groups(grid: Grid, setup: Setup) -> Grid:
    """Delimited text has no spans, but `,λ = 0.1,,λ = 0.25,` over `M,L,W,L,W` can only be two headings of two."""
    rows = list(grid.rows)
    for k, (upper, lower) in enumerate(zip(grid.rows, grid.rows[1:])):
        count, texts = len(upper.filled), [cell.text for cell in lower.cells]
        if count < 2 or upper.numbers or lower.numbers or not all("=" in cell.text for cell in upper.filled):
            continue
        if len({tuple(re.findall(r"(\w+) ?=", cell.text)) for cell in upper.filled}) > 1:
            continue  # a title that sets several names
        for width in range(len(texts) // count, 0, -1):
            first = len(texts) - width * count
            is_repeated = texts[first:] == texts[first : first + width] * count
            places = [j for j, cell in enumerate(upper.cells) if cell.text]
            is_above = not grid.keeps_empty_cells or all((j - first) // width == g for g, j in enumerate(places))
            if is_repeated and is_above:
                tops = [Span(Cell("", upper.line))] * first
                tops += [span for cell in upper.filled for span in [Span(cell, width)] * width]
                joined, _ = _joined(tops, list(map(Span, lower.cells)), lower.line, setup)
                rows[k : k + 2] = Row(upper.line, []), Row(lower.line, [span.cell for span in joined])
                break
    return replace(grid, rows=[row for row in rows if row.cells])


def _heads_by_values(spans: list[Span], below: list[Span], setup: Setup) -> bool:
    """Whether a line is a name and its values, each over several headings."""
    first, *values = spans
    if not setup.setting_named(first.cell.text) or not values or any(span.cell.is_numeric for span in below):
        return False
    return len(set(below)) == len(spans) and all(span.width > 1 and span.cell.is_numeric for span in values)


def _heads(spans: list[Span], below: list[Span], setup: Setup) -> bool:
    """Whether a line is the upper part of the headings in the next."""
    if any(span.cell.is_numeric for span in spans) or len(set(spans)) == 1 or len(set(below)) == 1:
        return False
    pairs = list(zip(spans, below))
    if not any(top.cell.text and (top.width > 1 or top is under) for top, under in pairs):
        return False
    return all(top.width > 1 and setup.setting_named(top.cell.text) for top, under in pairs if under.cell.is_numeric)


def _joined(spans: list[Span], below: list[Span], line: int, setup: Setup) -> tuple[list[Span], list[str]]:
    """The headings of two lines as one, and the words above them that belong to none."""
    width, empty = max(len(spans), len(below)), Span(Cell("", line))
    headings, counts = Headings(setup), Counter(span.cell.text for span in below)
    joined: list[Span] = []
    words: dict[str, None] = {}
    made: dict[tuple[Span, Span], Span] = {}
    for top, under in zip(*([*row, *[empty] * (width - len(row))] for row in (spans, below))):
        upper, lower = top.cell.text, under.cell.text
        if top is under or not lower or not upper:
            text = upper or lower
        elif under.cell.is_numeric:
            text = f"{upper} = {lower}"
        elif "=" in upper:
            text = f"{upper}, {lower}" if "=" in lower and not headings.known(under.cell) else f"{lower} ({upper})"
        elif top.width == 1 or headings.known(top.cell) or counts[lower] > under.width:
            text = f"{upper} ({lower})" if "=" in lower else f"{upper} {lower}"
        else:
            text, words[upper] = lower, None
        joined.append(made.setdefault((top, under), Span(Cell(text, line), min(top.width, under.width))))
    return joined, list(words)


def _row(line: int, spans: list[Span], width: int, setup: Setup) -> Row:
    if spans[0].width == 1 and setup.setting_named(spans[0].cell.text) and all(x.cell.is_numeric for x in spans[1:]):
        return Row(line, [replace(span.cell, line=line) for span in spans])  # a value holds in each column under it
    cells = []
    for k, span in enumerate(spans):
        is_first, text = not k or spans[k - 1] is not span, span.cell.text
        is_partial = span.width > 1 and is_first and k + span.width < width
        if (span.width > 1 and span.cell.is_numeric) or (is_partial and "=" in text):
            raise InputError(
                f"line {line}: '{excerpt(text, 40)}' spans some of the columns, and it is not clear for which it holds",
                "give each column its own cell",
            )
        cells.append(replace(span.cell, line=line) if is_first else Cell("", line))
    return Row(line, cells)
