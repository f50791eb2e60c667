"""A table of printed numbers, from text as a spreadsheet, a PDF or a typist leaves it.

The separator is a tab, a semicolon, a bar, a comma or a run of spaces. Titles before the headings, rules,
units under them, remarks in a row or a column of their own, and empty rows, columns and cells are passed over.
"""

import csv
import io
import re
from collections.abc import Callable
from dataclasses import dataclass

from derive.audit.printed_numbers import decimal_mark, is_figure
from derive.errors import InputError, excerpt

_BLANK = re.compile(r"[-−–—:=_.…\s]*|n/?a", re.IGNORECASE)


@dataclass(frozen=True)
class Cell:
    text: str
    line: int


Row = list[Cell]


@dataclass(frozen=True)
class Table:
    """Every row is as long as `headings`, and an empty cell has the text "". `mark` is as `figure` takes it."""

    headings: Row
    rows: list[Row]
    mark: str


def read_table(text: str, complaint: Callable[[str], str], two_way: bool = False) -> Table:
    """The table in a text. `complaint` says what is wrong with a heading, and "" if nothing is.

    In a two-way table only the corner is a heading, and the rest of its row are numbers.
    """
    separator, rows = _split(text)
    rows = _without_empty_columns(rows)
    if not any(is_figure(cell.text) for row in rows for cell in row):
        raise InputError("the table has no numbers")
    headings, body = _corner(rows, complaint) if two_way else _headings(rows, complaint, separator)
    width, even = len(headings), []
    for row in body:
        if [cell.text for cell in row] == [cell.text for cell in headings] or (width > 1 and _is_remark(row)):
            continue
        _check_width(row, width, separator)
        even.append(row[:width] + [Cell("", row[0].line)] * (width - len(row)))
        for heading, cell in zip(headings, even[-1]):
            if cell.text and not heading.text:
                raise InputError(f"line {cell.line}: '{excerpt(cell.text, 40)}' stands under no heading")
    texts = [cell.text for row in [headings, *even] for cell in row]
    # Semicolons go with decimal commas, so there even a point is not taken on trust.
    return Table(headings, even, decimal_mark(texts, "" if separator == ";" else "?"))


def _split(text: str) -> tuple[str, list[Row]]:
    lines = text.lstrip("\ufeff").splitlines()
    lines = ["" if re.match(r"\s*#+(\s|$)", line) else line for line in lines]
    if lines and (declared := re.fullmatch(r'"?sep=(.)"?', lines[0])):
        separator, lines[0] = declared[1], ""
    else:
        separator = _separator(lines)
    if separator == " ":
        parts = [(k, re.split("[ \t]+", line.strip())) for k, line in enumerate(lines, 1)]
    else:
        parts = _parts(lines, separator)
    rows = [[Cell("" if _BLANK.fullmatch(part) else part.strip(), k) for part in _rejoined(row)] for k, row in parts]
    return separator, [row for row in rows if any(cell.text for cell in row)]


def _parts(lines: list[str], separator: str) -> list[tuple[int, list[str]]]:
    reader = csv.reader(io.StringIO("\n".join(lines)), delimiter=separator, skipinitialspace=True)
    try:
        return [(reader.line_num, row) for row in reader]
    except csv.Error as error:
        raise InputError(f"line {reader.line_num}: {error}") from None


def _separator(lines: list[str]) -> str:
    """The first separator that cuts a number out of a line, beside at least one other cell."""
    for separator in "\t;|,":
        rows = [row for _, row in _parts(lines, separator) if len(row) > 1]
        numbers = [sum(map(is_figure, row)) for row in rows]
        # A comma between digits in every cell of a spaced table is a decimal comma: its headings have none.
        headed = separator != "," or any(not is_figure(row[0]) for row in rows)
        if any(numbers) and len(rows) > 1 and headed:
            return separator
    spaced = any(len(words) > 1 and is_figure(words[-1]) for words in map(str.split, lines[-3:]))
    commas = sum("," in line for line in lines) > 1 and any(re.search(r",[^0-9]", line) for line in lines)
    return "," if commas else " " if spaced else "\t"


def _rejoined(parts: list[str]) -> list[str]:
    """A heading such as mean(min(n, c)) is one cell, even without quotes."""
    cells: list[str] = []
    for part in parts:
        if cells and cells[-1].count("(") > cells[-1].count(")"):
            cells[-1] += ", " + part
        else:
            cells.append(part)
    return cells


def _without_empty_columns(rows: list[Row]) -> list[Row]:
    used = {k for row in rows for k, cell in enumerate(row) if cell.text}
    return [[cell for k, cell in enumerate(row) if k in used] for row in rows]


def _is_remark(row: Row) -> bool:
    words = [cell.text for cell in row if cell.text]
    return bool(row[0].text) and not any(map(is_figure, words)) and re.match(r"\W*[^\W\d]{2}", words[0]) is not None


def _corner(rows: list[Row], complaint: Callable[[str], str]) -> tuple[Row, list[Row]]:
    for k, row in enumerate(rows):
        if "\\" in row[0].text and any(is_figure(cell.text) for cell in row[1:]):
            if fault := complaint(row[0].text):
                raise InputError(f"line {row[0].line}: {fault}")
            return row, rows[k + 1 :]
    raise InputError("with 'measure', the table starts with the names of its rows and columns, as in: time \\ lambda")


def _headings(rows: list[Row], complaint: Callable[[str], str], separator: str) -> tuple[Row, list[Row]]:
    """The headings and the rows under them; the table is turned if they run down its first column."""

    def faults(cells: Row) -> list[str]:
        named = [cell for cell in cells if cell.text]
        return [f"line {cell.line}: {fault}" for cell in named if (fault := complaint(cell.text))]

    def known(cells: Row) -> int:
        return sum(bool(cell.text) for cell in cells) - len(faults(cells))

    # A title such as "Table 2, 2014" has a number too, so a row of data is one in which a heading is not sought.
    numeric = [k for k, row in enumerate(rows) if any(is_figure(cell.text) for cell in row)]
    wordy = [k for k in range(min(numeric[-1], 50)) if k not in numeric and known(rows[k])]
    across = max(wordy, key=lambda k: (known(rows[k]), -k), default=None)
    down = [rows[k] for k in numeric if rows[k][0].text and not is_figure(rows[k][0].text)]
    turned = len(down) == len(numeric) and known([row[0] for row in down]) > (0 if across is None else len(down) - 1)
    if turned:
        width = max(map(len, down))
        for row in down:
            _check_width(row, width, separator, turned=True)
        headings, *body = map(list, zip(*(row + [Cell("", row[0].line)] * (width - len(row)) for row in down)))
    elif across is not None:
        for row in rows[:across]:
            if is_figure(row[0].text) and sum(is_figure(cell.text) for cell in row) > 1:
                raise InputError(f"line {row[0].line}: these numbers come before the headings")
        headings, body = rows[across], rows[across + 1 :]
    elif numeric[0]:
        headings, body = rows[numeric[0] - 1], []
    else:
        raise InputError("the table has no headings: its first row names the sizes, parameters and measures")
    if body and not any(is_figure(cell.text) for cell in body[0]):  # units
        body = body[1:]
    remarks = {
        k
        for k, heading in enumerate(headings)
        if faults([heading]) and body and not any(is_figure(cell.text) for row in body for cell in row[k : k + 1])
    }
    headings, *body = (
        [Cell("", cell.line) if k in remarks else cell for k, cell in enumerate(row)] for row in (headings, *body)
    )
    if found := faults(headings):
        raise InputError(found[0])
    while len(headings) > 1 and not headings[-1].text:
        headings = headings[:-1]
    return headings, body


def _check_width(row: Row, width: int, separator: str, turned: bool = False) -> None:
    if any(cell.text for cell in row[width:]):
        hint = "; a number with a comma in it needs quotes, or semicolons between cells" * (separator == ",")
        raise InputError(f"line {row[0].line} has more cells than there are headings ({width}){hint}")
    if len(row) < width and (separator == " " or (turned and separator == ",")):
        raise InputError(
            f"line {row[0].line} has {len(row)} cells and not {width}, so it is not clear where they belong; "
            "write - for an empty cell"
        )
