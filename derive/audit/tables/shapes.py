"""Shapes of a grid that are brought to the plain one, in which each column has one heading."""

from dataclasses import replace

from derive.audit.claims import Doubt
from derive.audit.tables.entries import Setup
from derive.audit.tables.grid import Cell, Grid, Row
from derive.audit.tables.headings import Headings, Role


def without_row_numbers(grid: Grid) -> tuple[Grid, tuple[Doubt, ...]]:
    """Without a first column that has no heading and counts the rows from 0 or 1, as pandas and R write it."""
    head, *body = grid.rows or [Row(0, [])]
    counts = [row[0].text for row in body]
    if len(body) < 2 or not any(counts == [str(k + first) for k in range(len(body))] for first in (0, 1)):
        return grid, ()
    if head.numbers or head[0].text or any("=" in cell.text for cell in head.cells):
        return grid, ()
    doubt = Doubt(f"line {head.line}: the first column has no heading, and may not just count the rows", "give it one")
    note = Cell(f"the column of row numbers, {counts[0]} to {counts[-1]}", head.line)
    rows = [Row(row.line, row.cells[1:]) for row in grid.rows]
    return replace(grid, rows=rows, comments=[*grid.comments, note]), (doubt,)


def with_measures_as_headings(grid: Grid, setup: Setup) -> Grid:
    """A column may name the measure of each row, beside columns headed `λ = 0.1` or `value`.

    Each such row gets headings of its own.
    """
    headings = Headings(setup)

    def is_measure(cell: Cell) -> bool:
        return [(x.role, x.measure.measured) for x in headings.known(cell)] == [(Role.MEASURE, True)]

    start = next((k for k, row in enumerate(grid.rows) if row.numbers and len(row.cells) > 2), 0)
    if not start:
        return grid
    head, first = grid.rows[start - 1], grid.rows[start]
    position = next((k for k, cell in enumerate(first.cells) if k and not cell.is_numeric and is_measure(cell)), 0)
    if not position or not head.cells[position + 1 :]:
        return grid
    suffixes = ["" if cell.text.lower() == "value" else f" ({cell.text})" for cell in head.cells[position + 1 :]]
    if not all("=" in suffix or not suffix for suffix in suffixes):
        return grid
    rows = list(grid.rows[: start - 1])
    for row in grid.rows[start:]:
        if row.numbers and len(row.cells) > position + 1 and row[position].text:
            measures = [Cell(row[position].text + suffix, head.line) for suffix in suffixes]
            for cell in measures:
                headings.require(cell)
            rows.append(Row(row.line if rows[start - 1 :] else head.line, [*head.cells[:position], *measures]))
            row = Row(row.line, [*row.cells[:position], *row.cells[position + 1 :]])
        rows.append(row)
    return replace(grid, rows=rows)
