"""Which rows of a grid are headings, units, numbers and prose, and which column each cell belongs to.

The headings run along a row or down the first column. A table may have several blocks, each with its own headings.
"""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from fractions import Fraction

from derive.audit.tables.captions import LEAVE_OUT, read_caption
from derive.audit.tables.grid import WORD, Cell, Grid, Row
from derive.audit.tables.headings import Column, Heading, Headings, Role, under, value_set
from derive.audit.tables.markup import is_ditto
from derive.audit.tables.units import Unit, unit_of
from derive.errors import InputError, excerpt, located

Record = list[tuple[Column, Cell]]  # cells that share their settings: a row, or a column if the table is turned

_MOST_TITLES = 50  # rows before the headings
_IS_SETTING = re.compile(r"\S+ ?= ?\S+")


@dataclass
class Layout:
    """Attributes:
    start: the line of the first heading.
    prose: titles, panels and remarks.
    short: the lines that end before their last cell.
    first_measure: the position in a row of the first cell that can be a measure's value.
    is_turned: whether the headings run down the first column.
    """

    start: int
    records: list[Record] = field(default_factory=list)
    prose: list[Row] = field(default_factory=list)
    short: set[int] = field(default_factory=set)
    first_measure: int = 1
    is_turned: bool = False


def layout_of(grid: Grid, headings: Headings) -> Layout:
    if not any(row.numbers for row in grid.rows):
        raise InputError("the table has no numbers")
    if headings.measure is not None:
        start = next((k for k, row in enumerate(grid.rows) if _is_corner_row(row, headings)), None)
        if start is None:
            raise InputError(
                "with 'measure', the table starts with the names of its rows and columns, as in: time \\ lambda"
            )
        return _along(grid, headings, start)
    start = _heading_row(grid, headings)
    first_cells = [bool(headings.known(row[0])) for row in grid.rows if row.numbers and not _is_prose(row, 2)]
    if any(first_cells) and (start is None or all(first_cells)):
        return _down(grid, headings)
    if start is None:
        first = next(k for k, row in enumerate(grid.rows) if row.numbers)
        start = max(
            range(first),
            key=lambda k: (len(grid.rows[k].cells) == len(grid.rows[first].cells), len(grid.rows[k].filled)),
            default=None,
        )
        if start is None:
            raise InputError("the table has no headings: its first row names the sizes, parameters and measures")
    return _along(grid, headings, start)


def _heading_row(grid: Grid, headings: Headings) -> int | None:
    """The row with the most headings, before the numbers that follow a row of them."""
    best, most = None, 0
    for k, row in enumerate(grid.rows[:_MOST_TITLES]):
        if row.numbers:
            if most > 1 or (most and row[0].is_numeric):
                break
        elif (known := _known(row, headings)) > most:
            is_title = not grid.keeps_empty_cells and all(
                len(x.cells) != len(row.cells) for x in grid.rows if x.numbers
            )
            if not is_title or 2 * known > len(row.cells):
                best, most = k, known
    return best


def _known(row: Row, headings: Headings) -> int:
    return sum(bool(headings.known(cell)) for cell in row.cells)


def _is_corner_row(row: Row, headings: Headings) -> bool:
    others = [cell for cell in row.cells[1:] if cell.text]
    if ("\\" in row[0].text[1:] or headings.is_pair(row[0])) and any(cell.is_numeric for cell in others):
        return True
    return bool(others and headings.known(row[0])) and all("=" in cell.text for cell in others)


def _is_prose(row: Row, spare_words: int = 0) -> bool:
    """Whether it starts with text, and has at least as many words as numbers."""
    words = sum(len(WORD.findall(cell.text)) for cell in row.cells if not _IS_SETTING.fullmatch(cell.text))
    return not row.numbers or (not row.filled[0].is_numeric and words >= row.numbers + spare_words)


def _along(grid: Grid, headings: Headings, start: int) -> Layout:
    """A table with its headings in a row."""
    layout = Layout(grid.rows[start].line, prose=list(grid.rows[:start]))
    blocks: list[list[Row]] = []
    for row in grid.rows[start:]:
        if not blocks or _starts_block(row, blocks[-1], headings):
            blocks.append([])
        blocks[-1].append(row)
    for head, *body in blocks:
        own = [headings.known(cell) for cell in head.filled]
        if len(blocks) > 1 and len(body) == 1 and len(body[0].filled) == len(own) and all(map(_are_settings, own)):
            _check_width(grid, body[0], len(head.cells))
            pairs = (f"{name.text} = {value.text}" for name, value in zip(head.cells, body[0].cells) if name.text)
            layout.prose.append(Row(body[0].line, [Cell(", ".join(pairs), body[0].line)]))
        else:
            _read_block(grid, headings, head, body, layout)
    return layout


def _are_settings(heading: Heading) -> bool:
    return bool(heading) and all(column.role is Role.SETTING for column in heading)


def _starts_block(row: Row, block: Sequence[Row], headings: Headings) -> bool:
    if headings.measure is not None:
        return _is_corner_row(row, headings)
    if row.numbers or len(block) == 1:
        return [cell.text for cell in row.cells] == [cell.text for cell in block[0].cells]
    known = _known(row, headings)
    return 2 * known >= len(row.filled) and len(row.filled) >= min(2, len(block[0].filled))


def _read_block(grid: Grid, headings: Headings, head: Row, body: Sequence[Row], layout: Layout) -> None:
    width = max(k for k, cell in enumerate(head.cells, 1) if cell.text)
    if headings.measure is None:
        own = [headings.known(head[k]) for k in range(width)]
    else:
        own = list(_two_way(head, width, headings))
    roles = [{column.role for column in heading} for heading in own]
    read = [k for k in range(width) if roles[k] - {Role.SKIPPED}]
    layout.first_measure = next((k for k in range(width) if Role.MEASURE in roles[k]), 1)
    has_settings = any(Role.SETTING in role for role in roles)
    for k in range(width):
        if "=" in head[k].text and not own[k] and not any(row[k].is_nearly_numeric for row in body):
            layout.prose.append(Row(head.line, [head[k]]))  # a panel, in the corner of its headings
            break
    columns, is_first = own, True
    for row in body:
        is_whole = all(row[k].is_numeric for k in read)
        units = None if row.numbers and (is_whole or not (is_first and has_settings)) else _units(row, is_first)
        filled = [row[k] for k in read if row[k].text and not is_ditto(row[k].text)]
        fits = bool(filled) and all(cell.is_numeric for cell in filled)
        if units is not None:
            _check_width(grid, row, width)
            with located(f"line {row.line}"):
                columns = [_in_unit(heading, units.get(k)) for k, heading in enumerate(own)]
        elif _is_prose(row) and not (fits and (grid.keeps_empty_cells or len(row.cells) == width)):
            layout.prose.append(row)
        else:
            _check_width(grid, row, width)
            if len(row.cells) < width:
                layout.short.add(row.line)
            for part in _side_by_side(own):
                cells = (under(columns[k] or _remarks(head[k], row[k], headings), row[k]) for k in part)
                layout.records.append([pair for pairs in cells for pair in pairs])
            is_first = False


def _side_by_side(own: Sequence[Heading]) -> list[range]:
    """The positions of each copy, if the same sizes, parameters and measures are printed several times in a row."""
    names = [[(column.role, column.name) for column in heading] for heading in own]
    for width in range(2, len(own) // 2 + 1):
        if names == names[:width] * (len(own) // width) and any(map(_are_settings, own)):
            return [range(first, first + width) for first in range(0, len(own), width)]
    return [range(len(own))]


def _two_way(head: Row, width: int, headings: Headings) -> Iterator[Heading]:
    down, across = headings.corner(head[0])
    yield down
    for cell in head.cells[1:width]:
        point: dict[str, Fraction | float] = {}
        if cell.text and across:
            for column, part in under(across, cell):
                point |= value_set(column, part, headings.setup)
        elif cell.text:
            with located(f"line {cell.line}"):
                caption = read_caption(cell.text, headings.setup)
                if caption.numbers or not caption.point:
                    raise InputError(f"the heading '{excerpt(cell.text, 40)}' does not set a size or a parameter")
                point |= caption.point
        yield (headings.of_measure(cell.line, point, across),) if point else ()


def _remarks(heading: Cell, cell: Cell, headings: Headings) -> Heading:
    """The column of a heading that is not understood, if this cell of it is no number."""
    if cell.is_nearly_numeric:
        if not heading.text:
            raise InputError(f"line {cell.line}: '{excerpt(cell.text, 40)}' stands under no heading")
        return headings.require(heading)
    return (Column(Role.REMARK, heading.text, heading.line),)


def _units(row: Row, is_under_headings: bool) -> dict[int, Unit] | None:
    """The units by position, if that is what the row holds. Words alone are units only right under the headings."""
    found = {k: unit_of(cell.text) for k, cell in enumerate(row.cells) if cell.text}
    units = {k: unit for k, unit in found.items() if unit is not None}
    if len(units) < len(found):
        return None
    strange = [unit for unit in units.values() if unit.unknown]
    if not is_under_headings:
        return units if not strange and any(unit.factor != 1 or unit.times for unit in units.values()) else None
    starts_with_a_word = 0 in units and units[0].unknown and not row[0].text.startswith(("(", "["))
    return None if starts_with_a_word and (len(strange) > 1 or len(units) == 1) else units


def _in_unit(heading: Heading, unit: Unit | None) -> Heading:
    return heading if unit is None else tuple(column.in_unit(unit) for column in heading)


def _down(grid: Grid, headings: Headings) -> Layout:
    """A table with its headings in the first column. A block ends where a size or a parameter comes again."""
    blocks: list[list[tuple[Heading, Row]]] = [[]]
    prose = []
    for row in grid.rows:
        others = row.cells[1:]
        if headings.known(row[0]) and len(row.filled) > 1 and (row.numbers or grid.keeps_empty_cells):
            heading = headings.known(row[0])
        elif others and "=" not in row[0].text and all("=" in cell.text for cell in others) and grid.keeps_empty_cells:
            heading = (Column(Role.REMARK, row[0].text, row.line),)
        elif _is_prose(row, 1):
            prose.append(row)
            continue
        else:
            heading = _remarks(row[0], next(cell for cell in row.cells if cell.is_numeric), headings)
        if _names([heading]) & _names([known for known, _ in blocks[-1]]):
            blocks.append([])
        blocks[-1].append((heading, row))
    layout = Layout(blocks[0][0][1].line, prose=prose, is_turned=True)
    for block in blocks:
        if missing := _names([heading for heading, _ in blocks[0]]) - _names([heading for heading, _ in block]):
            raise InputError(f"line {block[0][1].line}: from here on {min(missing)} has no row", "repeat it")
        _read_turned_block(grid, block, layout)
    return layout


def _names(headings: Sequence[Heading]) -> set[str]:
    return {column.name for heading in headings for column in heading if column.role is Role.SETTING}


def _read_turned_block(grid: Grid, block: list[tuple[Heading, Row]], layout: Layout) -> None:
    width, first = max(len(row.cells) for _, row in block), 1
    units = [unit_of(row[1].text) for _, row in block]
    if width > 2 and None not in units and not any(row[1].is_numeric for _, row in block):
        first = 2
        for k, ((heading, row), unit) in enumerate(zip(block, units)):
            with located(f"line {row.line}"):
                block[k] = _in_unit(heading, unit if row[1].text else None), row
    for _, row in block:
        _check_width(grid, row, width)
        if len(row.cells) < width:
            layout.short.add(row.line)
    for k in range(first, width):
        layout.records.append([pair for heading, row in block for pair in under(heading, row[k])])


def _check_width(grid: Grid, row: Row, width: int) -> None:
    if any(cell.text for cell in row.cells[width:]):
        hint = "a number with a comma in it needs quotes, or semicolons between cells"
        raise InputError(
            f"line {row.line} has more cells than there are headings ({width})",
            hint if grid.separator == "," else LEAVE_OUT,
        )
    if len(row.cells) < width and not grid.keeps_empty_cells:
        raise InputError(
            f"line {row.line} has {len(row.cells)} cells and not {width}, so it is not clear where they belong",
            "write - for an empty cell",
        )
