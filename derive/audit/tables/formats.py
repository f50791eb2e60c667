"""The numbers of a table in any format: delimited text, LaTeX, Markdown or a worksheet."""

import re
from collections.abc import Iterable
from dataclasses import replace
from decimal import ROUND_HALF_UP, Decimal, localcontext
from pathlib import Path
from typing import Any

from derive import files
from derive.audit.claims import PrintedNumbers
from derive.audit.tables.delimited import grid_of
from derive.audit.tables.entries import Setup
from derive.audit.tables.grid import Cell, Grid, Row
from derive.audit.tables.markup import cell_text
from derive.audit.tables.meaning import read_table
from derive.audit.tables.spans import Span, grid_of_spans
from derive.audit.tables.symbols import Symbols
from derive.audit.tables.tabular import grids_of_latex, is_latex
from derive.errors import InputError, excerpt, located
from derive.model import sheets

_RULE = re.compile(r"(?m)^(?=.*\|)[ |]*:?-+:?(?: *\| *:?-+:?)*[ |]*$")
_MATH = re.compile(r"(?<![\\\w])\$([^$]*[^$\s\\])\$(?!\d)")
_FORMAT = re.compile(r"(?:[#,0]*[#0]|(?=\.))(?:\.(0*)(#*))?(E[+-]0+)?(%?)", re.IGNORECASE)
_DECORATION = re.compile(r'"[^"]*"|\[[^\]]*\]|[_*\\].|[$€£ ]')
_GENERAL_DIGITS = 10  # that a spreadsheet shows of a number without a format


def read_file(path: Path, setup: Setup, measure: Any) -> PrintedNumbers:
    file, part = sheets.with_part(path)
    if file.suffix.lower() in sheets.SUFFIXES:
        sheet = sheets.read_sheet(file, part)
        with located(str(path)):
            return _numbers([_of_sheet(sheet, setup)], setup, measure)
    text = files.read_text(path)
    if path.suffix.lower() == ".md":
        text = re.sub(r"(?m)^#+ (?!.*\|)", "", text)  # a heading, and not a line that is left out
    with located(str(path)):
        return read_text(text, setup, measure)


def read_text(text: str, setup: Setup, measure: Any) -> PrintedNumbers:
    if not is_latex(text) and not _RULE.search(text):
        return _numbers([grid_of(text)], setup, measure)
    symbols = Symbols(setup.notation.definition, text)
    as_read = {symbols.text(key): meaning for key, meaning in setup.columns.items()}
    setup = replace(setup, columns={**as_read, **setup.columns})
    return _numbers(grids_of_latex(text, setup) if is_latex(text) else [_of_markdown(text, symbols)], setup, measure)


def _numbers(grids: Iterable[Grid], setup: Setup, measure: Any) -> PrintedNumbers:
    parts = [read_table(grid, setup, _of_a_sweep(grid) if measure is None else measure) for grid in grids]
    return PrintedNumbers(
        tuple(entry for part in parts for entry in part.entries),
        tuple(note for part in parts for note in part.notes),
        tuple(place for part in parts for place in part.passed_over),
    )


def _of_a_sweep(grid: Grid) -> str | None:
    """The measure of a two-way table that `sweep` wrote, which only its caption names."""
    title = re.match("Values of (.+?) against ", " ".join(grid.rows[0][0].text.split())) if len(grid.rows) > 2 else None
    across = grid.rows[1].cells[1:] if title else ()
    return title[1] if title and across and all(re.fullmatch(r"\S+ = \S+", cell.text) for cell in across) else None


def _of_markdown(text: str, symbols: Symbols) -> Grid:
    rows, comments = [], []
    for number, line in enumerate(map(str.strip, text.lstrip("\ufeff").splitlines()), 1):
        if "|" not in line:
            line = re.sub("^##+ ", "", line)  # a heading, and not a line that is left out
        if re.match(r"#+(\s|$)", line):
            comments.append(Cell(line, number))
        elif line and not _RULE.fullmatch(line):
            with located(f"line {number}"):
                parts = re.split(r"(?<!\\)\|", line.removeprefix("|").removesuffix("|"))
                texts = [_MATH.sub(lambda match: symbols.text(match[0]), part) for part in parts]
            texts = [re.sub(r"\\([|_*])|`|\[\^\w+\]", lambda match: match[1] or "", part) for part in texts]
            rows.append(Row(number, [Cell(cell_text(part), number) for part in texts]))
    return Grid([row for row in rows if row.filled], comments, "|")


def _of_sheet(sheet: sheets.Sheet, setup: Setup) -> Grid:
    spans = [[Span(_shown(cell, line)) for cell in row] for line, row in enumerate(sheet.rows, 1)]
    for top, left, bottom, right in sheet.merged:
        span = Span(spans[top][left].cell, right - left + 1)
        for row in spans[top : bottom + 1]:
            row[left : right + 1] = [span] * span.width
    used = [k for row in spans for k, span in enumerate(row) if span.cell.text] or [0]
    lines = [(line, row[min(used) : max(used) + 1]) for line, row in enumerate(spans, 1)]
    left_out = {line: row[0].cell for line, row in lines if row[0].cell.text.startswith("# ")}
    grid = grid_of_spans([(line, row) for line, row in lines if line not in left_out], setup)
    return replace(grid, comments=list(left_out.values()))


def _shown(cell: sheets.SheetCell, line: int) -> Cell:
    """A number has the digits that its format shows."""
    if isinstance(cell.value, str):
        return Cell(cell_text(" ".join(cell.value.split())), line)
    value, pattern = Decimal(f"{cell.value:.15g}"), _DECORATION.sub("", cell.format.partition(";")[0])
    if pattern in ("General", "@"):
        return Cell(f"{cell.value:.{_GENERAL_DIGITS}g}", line, str(value))
    match = _FORMAT.fullmatch(pattern)
    if match is None:
        raise InputError(f"line {line}: the format '{excerpt(cell.format, 40)}' is not read", "use one such as 0.000")
    places, percent = len(match[1] or "") + len(match[2] or ""), match[4]
    value = value.scaleb(2) if percent else value
    if re.search(r'" ?%"|\\%', cell.format.partition(";")[0]):  # a sign that is shown, and does not scale
        percent = "%"
    with localcontext(rounding=ROUND_HALF_UP):
        return Cell(f"{value:.{places}{'e' if match[3] else 'f'}}{percent}", line, f"{value:f}{percent}")
