"""The grids of LaTeX tables. The caption is a title wherever it stands, and other text keeps its place."""

import re
from collections.abc import Iterator

from derive.audit.manuscript import FLOAT, Manuscript, argument, rewritten, without_comments
from derive.audit.tables.entries import Setup
from derive.audit.tables.grid import Cell, Grid
from derive.audit.tables.markup import cell_text
from derive.audit.tables.spans import Line, Span, grid_of_spans
from derive.audit.tables.symbols import Symbols
from derive.errors import InputError, excerpt, located

_BEGIN = re.compile(r"\\begin\{(tabular[*xy]?|longtable|array|NiceTabular)\}(?:\s*\[[^\]]*\])?")
_WITH_A_WIDTH = ("tabular*", "tabularx", "tabulary")
_RULES = re.compile(
    r"\\(?:(?:top|mid|bottom)rule|hline|hdashline|addlinespace|morecmidrules|endhead|endfirsthead|endfoot|endlastfoot)"
    r"\b(?:\[[^\]]*\])?|\\(?:cmidrule|cline)\s*(?:\[[^\]]*\])?(?:\([^)]*\))?\s*\{[^{}]*\}"
)
_ENVIRONMENTS = re.compile(
    r"\\begin\{(?:minipage|adjustbox|subtable)\}(?:\[[^\]]*\])?\{[^{}]*\}|\\(?:begin|end)\{[A-Za-z*]+\}(?:\[[^\]]*\])?"
    r"|\\tabcolsep\s*=?\s*[0-9.]+\s*[a-z]{2}"
)
_LAYOUT = dict.fromkeys(("setlength", "addtolength", "renewcommand", "resizebox", "rule", "fontsize"), (2, ""))
_LAYOUT |= dict.fromkeys(("scalebox", "captionsetup", "sisetup", "noalign", "label", "rowcolor"), (1, ""))
_LAYOUT |= {"specialrule": (3, ""), "selectfont": (0, "")}
_CUT = re.compile(r"\\\\\*?(?:\[[^\]]*[a-z]\])?|\\tabularnewline|\\(?:begin|end)\b|\\.|[{}&]", re.DOTALL)
_OPTION = re.compile(r"\s*\[[^\[\]]*\]")
_MOST_SPANNED = 1000


def is_latex(text: str) -> bool:
    return _BEGIN.search(text) is not None or sum(bool(re.search(r"&.*\\\\", x)) for x in text.split("\n")) > 1


def grids_of_latex(text: str, setup: Setup) -> Iterator[Grid]:
    """One for each tabular."""
    text, symbols = without_comments(text), Symbols(setup.notation.definition, text)
    floats = list(FLOAT.finditer(text))
    if floats and _BEGIN.search(FLOAT.sub("", text)):
        raise InputError("it has a tabular outside its tables", "name it as the source, and a table by its label")
    for start, part in [(match.start(), match[0]) for match in floats] or [(0, text)]:
        written = rewritten(part, Manuscript(text).macros(start))
        yield from _Float(written, text.count("\n", 0, start) + 1, symbols, setup).grids()


class _Float:
    def __init__(self, text: str, first_line: int, symbols: Symbols, setup: Setup) -> None:
        self.first_line, self.symbols, self.setup = first_line, symbols, setup
        if missing := re.search(r"\\(?:input|include)\b\s*\{?([^\s{}]*)", text):
            raise InputError(f"it inputs '{excerpt(missing[1])}', which is not a file in the folder of a source")
        self.text, self.captions = _taken_out(text, "(?:sub)?caption")
        self.text, self.footnotes = _taken_out(self.text, "(?:table)?footnote(?:text)?")

    def grids(self) -> Iterator[Grid]:
        text, position = self.text, 0
        bodies, loose = [], []
        while begin := _BEGIN.search(text, position):
            start = begin.end()
            for _ in range(2 if begin[1] in _WITH_A_WIDTH else 1):
                start = argument(text, start)[1]
            end, after = _end(text, start, begin[1])
            loose.append(self._prose(text[position : begin.start()]))
            bodies.append((start, end))
            position = after
        loose.append(self._prose(text[position:]) if bodies else "")
        if not bodies and "&" not in text:
            raise InputError("it has no tabular")
        if len(self.captions) > 1 or (len(bodies) > 1 and any(re.search("[0-9]", part) for part in loose)):
            raise InputError("it has several parts, and it is not clear which text goes with which", "give each apart")
        titles = [*map(self._prose, self.captions), loose[0]]
        notes = [loose[-1], *(f"† {self._prose(note)}" for note in self.footnotes)]
        for start, end in bodies or [(0, len(text))]:
            lines: list[Line] = []
            for title in filter(None, titles):
                self._add_prose(lines, title)
            self._add_rows(lines, start, end)
            for note in filter(None, notes):
                self._add_prose(lines, note)
            yield grid_of_spans(lines, self.setup)

    def _prose(self, latex: str) -> str:
        text = rewritten(_ENVIRONMENTS.sub(" ", latex), _LAYOUT, skips_options=True)
        return self.symbols.text(text).strip("{} ") if text.strip("{} \n\t") else ""

    def _add_prose(self, lines: list[Line], text: str) -> None:
        line = lines[-1][0] + 1 if lines else self.first_line
        lines.append((line, [Span(Cell(text, line))]))

    def _add_rows(self, lines: list[Line], start: int, end: int) -> None:
        first, tall = len(lines), []
        for position, cells in _rows(self.text, start, end):
            line = max(self.first_line + self.text.count("\n", 0, position), lines[-1][0] + 1 if lines else 0)
            spans: list[Span] = []
            for latex in cells:
                with located(f"line {line}"):
                    span, height = self._span(latex, line)
                if height != 1:
                    tall.append((len(lines), len(spans), span, height))
                spans += [span] * span.width
            lines.append((line, spans))
        for row, column, span, height in tall:
            for k in range(row + 1, row + height) if height > 0 else range(row + height + 1, row):
                covered = lines[k][1][column : column + span.width] if first <= k < len(lines) else []
                if len(covered) < span.width or any(other.cell.text for other in covered):
                    shown = excerpt(span.cell.text, 40)
                    raise InputError(f"line {span.cell.line}: the {abs(height)} rows of '{shown}' are not all free")
                lines[k][1][column : column + span.width] = [span] * span.width

    def _span(self, latex: str, line: int) -> tuple[Span, int]:
        """A cell, and the number of rows that it covers, which is negative if they are above it."""
        latex = rewritten(_RULES.sub("", latex), _LAYOUT, skips_options=True).strip()
        counts = {"multicolumn": 1, "multirow": 1}
        while match := re.search(r"\\(multicolumn|multirow)\b(?:\[\w\])?", latex):
            count, end = argument(latex, match.end())
            if not re.fullmatch(r"-?[1-9][0-9]{0,3}", count.strip()) or abs(int(count)) > _MOST_SPANNED:
                raise InputError(f"\\{match[1]}{{{excerpt(count, 20)}}} does not span a whole number of cells")
            for _ in ("the width or the alignment", "the content"):
                option = _OPTION.match(latex, end)
                content, end = argument(latex, option.end() if option else end)
            counts[match[1]], latex = int(count), latex[: match.start()] + content + latex[end:]
        latex = re.sub(r"\\begin\{tabular\}(?:\[\w\])?\{(?:[^{}]|\{\})*\}|\\end\{tabular\}", "", latex)
        return Span(Cell(cell_text(self.symbols.text(latex)), line), abs(counts["multicolumn"])), counts["multirow"]


def _taken_out(text: str, command: str) -> tuple[str, list[str]]:
    """The text without a command, line for line; and its arguments."""
    found = []
    while match := re.search(rf"\\{command}\*?\s*(?:\[[^\]]*\])?\s*(?=\{{)", text):
        content, end = argument(text, match.end())
        found.append(content)
        text = text[: match.start()] + "\n" * text.count("\n", match.start(), end) + text[end:]
    return text, found


def _end(text: str, start: int, name: str) -> tuple[int, int]:
    depth = 1
    for mark in re.compile(rf"\\(begin|end)\{{{re.escape(name)}\}}").finditer(text, start):
        depth += 1 if mark[1] == "begin" else -1
        if not depth:
            return mark.span()
    raise InputError(f"\\end{{{name}}} is missing")


def _rows(text: str, start: int, end: int) -> Iterator[tuple[int, list[str]]]:
    """The cells of each row, with the place at which its first cell ends."""
    cells: list[str] = []
    depth, place = 0, start
    for mark in _CUT.finditer(text, start, end):
        depth += {"{": 1, "\\begin": 1, "}": -1, "\\end": -1}.get(mark[0], 0)
        ends_row = mark[0].startswith(("\\\\", "\\tabularnewline"))
        if not depth and (ends_row or mark[0] == "&"):
            place = place if cells else mark.start()
            cells.append(text[start : mark.start()])
            start = mark.end()
            if ends_row:
                yield place, cells
                cells = []
    if depth:
        raise InputError(f"the braces from '{excerpt(' '.join(text[start:end].split()), 40)}' on do not match")
    yield place if cells else end, [*cells, text[start:end]]
