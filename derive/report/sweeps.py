"""A sweep as a table, in LaTeX or Markdown.

One measure over two axes is a two-way table if it fits; anything else has a row for each point.
"""

import math
from dataclasses import replace

from derive.errors import InputError
from derive.language.numbers import decimal_text
from derive.language.tree import Exact
from derive.report import as_latex, as_markdown
from derive.report.captions import Captions, number
from derive.report.document import Document, Math, Table, Text, cells, listing, text_width
from derive.report.latex import decimal
from derive.study.swept import Swept

STYLES = ("latex", "markdown")


def table(swept: Swept, style: str) -> str:
    """The values with the digits that they were computed to; rounding them again could make a digit wrong."""
    if style not in STYLES:
        raise InputError(f"a table is written as {' or '.join(STYLES)}, not as '{style}'")
    document = Document(swept.definition.name, "", as_latex.FRAGMENT_WIDTH)
    if style == "markdown":
        document.blocks.append(table_of(swept))
        return as_markdown.markdown(document)
    for measures in _groups(swept):
        part = replace(swept, texts={name: swept.texts[name] for name in measures})
        document.blocks.append(table_of(part, "tab:" + "-".join([*(m[:20] for m in measures[:3]), *swept.axes])))
    return as_latex.fragment(document, "Written by derive sweep.")


def _groups(swept: Swept) -> list[list[str]]:
    """The measures, in as few tables of about the same size as fit the line."""
    names = list(swept.texts)
    columns = [[*swept.texts[name], name] for name in names]
    widths = list(map(_width, columns))
    room = 1.2 * as_latex.FRAGMENT_WIDTH - 4 * len(swept.axes)
    size = math.ceil(len(names) / math.ceil(sum(widths) / max(room, 10)))
    return [names[start : start + size] for start in range(0, len(names), size)]


def _width(column: list[str]) -> float:
    """About how many ems a column takes, with its margins. A power of ten is wider than its text."""
    width = 0.5 * max(map(len, column)) + 1.8
    return width + 2 if any("e-" in text for text in column) else width


def axis_symbol(swept: Swept, captions: Captions, axis: str) -> str:
    return captions.notation.unused(("t", "\\tau")) if axis == swept.time_axis else captions.notation[axis]


def _label(swept: Swept, coordinate: Exact) -> str:
    """A third is 1/3."""
    return decimal_text(coordinate) if coordinate.denominator < 100 else swept.label(coordinate)


def conditions(swept: Swept, captions: Captions) -> Text:
    """What is the same in all rows."""
    same = [
        (captions.setting(name, x),) for name, x in swept.fixed.items() if name not in swept.axes and name[-2:] != "[]"
    ]
    if swept.time is not None:
        time = _label(swept, swept.time)
        same.append((Math(f"{captions.notation.unused('t')} = {decimal(time)}", f"t = {time}"),))
    return listing(list(same), ", ")


def table_of(swept: Swept, label: str = "", most: int | None = None) -> Table:
    """With `most`, the middle of a longer table is left out."""
    captions = Captions(swept.definition)
    axes: list[Text] = [(Math(axis_symbol(swept, captions, axis), axis),) for axis in swept.axes]
    measures = [captions.expression(measure) for measure in swept.texts]
    caption = (
        "Values of ",
        *listing(measures if len(measures) < 4 else [("the measures",)]),
        " against " if axes else "",
        *listing(axes),
    )
    caption += (", for ", *same, ".") if (same := conditions(swept, captions)) else (".",)
    if swept.feasible is not None and not all(swept.feasible):
        caption += (" A dagger marks where ", *listing(list(map(captions.expression, swept.constraints))), " fails.")
    if swept.best is not None and swept.objective in swept.texts:
        extreme = "greatest" if swept.maximize else "least"
        extreme += " feasible" if swept.constraints else ""
        caption += (f" Bold marks the {extreme} ", *captions.expression(swept.objective), ".")
    if not swept.complete:
        caption += (" The sweep was interrupted.",)

    def cell(row: int, measure: str) -> Text:
        (value,) = number(swept.texts[measure][row])
        if row == swept.best and isinstance(value, Math) and measure == swept.objective:
            value = Math(f"\\mathbf{{{value.latex}}}", value.text)
        marked = swept.feasible is not None and not swept.feasible[row] and measure == next(iter(swept.texts))
        if marked and isinstance(value, Math):
            value = Math(value.latex + "{}^{\\dagger}", value.text + "†")
        return (value,)

    if len(axes) == 2 and len(measures) == 1:
        lines, columns = (list(dict.fromkeys(point[k] for point in swept.points)) for k in (0, 1))
        order = (0, 1) if len(columns) <= 6 or len(columns) <= len(lines) else (1, 0)
        lines, columns = (lines, columns) if order[0] == 0 else (columns, lines)
        if len(columns) <= 8 and len(lines) <= (most or len(lines)):
            at = {(point[order[0]], point[order[1]]): row for row, point in enumerate(swept.points)}
            across = axis_symbol(swept, captions, swept.axes[order[1]])
            labels = [_label(swept, x) for x in columns]
            heads = [Math(f"{across} = {decimal(x)}", f"{swept.axes[order[1]]} = {x}") for x in labels]
            header = (axes[order[0]], *cells(*heads))
            body = tuple(
                (number(_label(swept, y)), *(cell(at[y, x], *swept.texts) if (y, x) in at else ("–",) for x in columns))
                for y in lines
            )
            if sum(max(map(text_width, column)) + 1 for column in zip(header, *body)) < 1.35 * as_latex.FRAGMENT_WIDTH:
                return Table(header, body, "d" * len(header), caption, label)
    shown = list(range(len(swept.points)))
    if most and len(shown) > most:
        shown = sorted({*shown[: most // 2], *shown[-most // 2 :], swept.best or 0})
    rows: list[tuple[Text, ...]] = []
    for before, row in zip([-1, *shown], shown):
        if row > before + 1:
            rows.append(cells(Math("\\vdots", "...")) * (len(axes) + len(measures)))
        rows.append((*(number(_label(swept, x)) for x in swept.points[row]), *(cell(row, m) for m in swept.texts)))
    groups = frozenset(k for k in range(1, len(rows)) if len(axes) > 1 and rows[k][0] != rows[k - 1][0])
    return Table((*axes, *measures), tuple(rows), "d" * (len(axes) + len(measures)), caption, label, groups)
