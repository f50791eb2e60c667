"""The grid of a text whose cells are parted by tabs, semicolons, bars, commas or runs of spaces."""

import csv
import io
import re

from derive.audit.tables.grid import Cell, Grid, Row, rejoined
from derive.audit.tables.markup import cell_text
from derive.errors import InputError

_COMMENT = re.compile(r"\s*#+(\s|$)")
_SIGN_IN_A_CELL = re.compile(r"(?<=\S) *([=\\]) +(?=\S)|(?<=\S) +(=)|(?<=\w) *([×x]) *(?=10[-−^⁻⁰¹²³⁴-⁹])")
_UNIT_IN_BRACKETS = re.compile(r"[(\[][^,;]*[)\]]")
_SAMPLE = 200  # lines that show what the separator is


def grid_of(text: str) -> Grid:
    lines = text.lstrip("\ufeff").splitlines()
    comments = [Cell(line.strip(), k) for k, line in enumerate(lines, 1) if _COMMENT.match(line)]
    lines = ["" if _COMMENT.match(line) else line for line in lines]
    if lines and (declared := re.fullmatch(r'"?sep=(.)"?', lines[0])):
        separator, lines[0] = declared[1], ""
    elif (ruled := _cut_by_a_rule(lines)) is not None:
        separator, lines = "\t", ruled
    else:
        separator = _separator(lines[:_SAMPLE])
    rows = _rows(lines, separator)
    used = {k for row in rows for k, cell in enumerate(row.cells) if cell.text}
    rows = [Row(row.line, [cell for k, cell in enumerate(row.cells) if k in used]) for row in rows]
    return Grid(rows, comments, separator)


def _cut_by_a_rule(lines: list[str]) -> list[str] | None:
    """With tabs, if a rule such as `--  -----` under the headings shows the columns, and all numbers keep to them."""
    rule = next((k for k, line in enumerate(lines) if k and re.fullmatch(r"-+(?:  +-+)+ *", line)), None)
    if rule is None or any("\t" in line for line in lines):
        return None
    starts = [match.start() for match in re.finditer("-+", lines[rule])]
    end = next((k for k in range(rule, len(lines)) if not lines[k].strip()), len(lines))
    body = [lines[rule - 1], "", *lines[rule + 1 : end]]
    if any(line[start - 2 : start].strip() for line in body for start in starts[1:]):
        return None
    cut = ["\t".join(line[a:b].strip() for a, b in zip(starts, [*starts[1:], None])) for line in body]
    rest = lines[end:]
    return None if any(row.numbers > 1 for row in _rows(rest, " ")) else [*lines[: rule - 1], *cut, *rest]


def _rows(lines: list[str], separator: str) -> list[Row]:
    if separator == " ":
        parts = [(k, _words(line)) for k, line in enumerate(lines, 1)]
    else:
        lone_quote = re.compile(rf'(?<![^{re.escape(separator)}]) *" *(?![^{re.escape(separator)}])')
        lines = [lone_quote.sub("〃", line) if '"' not in lone_quote.sub("", line) else line for line in lines]
        reader = csv.reader(io.StringIO("\n".join(lines)), delimiter=separator, skipinitialspace=True)
        try:
            parts = [(reader.line_num, rejoined(row, separator + " ")) for row in reader]
        except csv.Error as error:
            raise InputError(f"line {reader.line_num}: {error}") from None
    rows = (Row(line, [Cell(cell_text(part), line) for part in row]) for line, row in parts)
    return [row for row in rows if row.filled]


def _words(line: str) -> list[str]:
    """The cells of a line that has only spaces between them. `λ = 0.1`, `AV (%)` and `2 × 10⁻³` are one cell each."""
    line = _SIGN_IN_A_CELL.sub(lambda match: match[1] or match[2] or match[3], " ".join(re.split("[ \t]+", line)))
    words: list[str] = []
    for word in rejoined(line.strip().split(" "), " "):
        before = words[-1] if words else ""
        is_unit = _UNIT_IN_BRACKETS.fullmatch(word) and before[:1].isalnum()
        if is_unit or (word == "%" and before[-1:].isdigit() and "^" not in before):
            words[-1] += " " + word
        else:
            words.append(word)
    return words


def _separator(lines: list[str]) -> str:
    """The first separator that cuts numbers out of the lines, unless spaces do so in many more of them."""
    spaced = sum(len(row.cells) > 1 and 2 * row.numbers >= len(row.cells) for row in _rows(lines, " "))
    for separator in "\t;|,":
        rows = [row for row in _rows(lines, separator) if len(row.cells) > 1]
        numeric = sum(row.numbers > 0 for row in rows)
        # A comma between digits in every cell of a spaced table is a decimal comma: its headings have none.
        headed = separator != "," or any(not row[0].is_numeric for row in rows)
        if numeric and len(rows) > 1 and headed and 2 * numeric >= spaced:
            return separator
    if spaced:
        return " "
    with_commas = [line for line in lines if re.search(",[^0-9]", line)]
    return "," if with_commas and sum("," in line for line in lines) > 1 else "\t"
