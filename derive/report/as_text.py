"""A document as plain text. Nothing is cut short or read as markup, so a number or a user's text arrives as it is."""

import textwrap
from collections.abc import Iterable, Iterator

from derive.language.printer import to_text
from derive.language.tree import TRUE, Expr
from derive.report.document import (
    Alternative,
    Block,
    Break,
    Cases,
    Display,
    Document,
    Figure,
    Formulas,
    Gap,
    Heading,
    Indented,
    Inline,
    Items,
    Math,
    Paragraph,
    Ref,
    Statement,
    Table,
    Text,
)

FORMULA_WIDTH = 110  # characters to which cases are laid out
_NARROWEST = 40  # characters; no formula is broken into shorter lines
_WIDEST_CELL = 70  # characters of a cell that still widens its column
_SHORT_BRACKET = 24  # characters
_CONTINUED = " " * 8

# What it costs to break before an operator, where each bracket around it costs 4.
_SPACED_OPERATORS, _TIGHT_OPERATORS = {"=": 0, "+": 0, "-": 0}, {"/": 2, "*": 3}


def text(document: Document, width: int | None = None) -> str:
    """With a `width`, longer sentences and formulas are broken to fit it."""
    title: list[Block] = [Paragraph((document.title,)), Gap()] if document.title else []
    return "\n".join(lines([*title, *document.blocks], width)).strip("\n")


def printable(text: str) -> str:
    """Text without the control characters that a terminal would act on."""
    return text if text.isprintable() else "".join(c if c.isprintable() or c == "\n" else " " for c in text)


def lines(blocks: Iterable[Block], width: int | None = None, indent: int = 0) -> Iterator[str]:
    """The lines of some blocks, which stand `indent` characters from the left."""
    for block in blocks:
        if isinstance(block, Indented):
            yield from lines(block.blocks, width, indent + block.by)
        elif isinstance(block, Alternative):
            yield from lines(block.plain, width, indent)
        else:
            room = None if width is None else max(width - indent, 1)
            yield from (" " * indent + line if line else "" for line in _block(block, room, FORMULA_WIDTH - indent))


def _block(block: Block, room: int | None, room_for_cases: int) -> Iterator[str]:
    match block:
        case Gap():
            yield ""
        case Heading(title, level=level):
            yield from _wrapped(printable(title), room, 2)
            if level == 1:
                yield "-" * len(title)
        case Paragraph(words, hang):
            yield from _wrapped(_joined(words), room, hang)
        case Items(items):
            for item in items:
                yield from _wrapped(_joined(item), room, 2)
        case Statement(words, condition):
            yield from _formula(_joined(words), condition, room)
        case Formulas():
            yield from _formulas(block, room)
        case Cases():
            yield from _cases(block, min(room or room_for_cases, room_for_cases))
        case Table():
            yield from _table(block, room)
        case Display(equations):
            yield from (" ".join((equation.left, *equation.lines)) for equation in equations)
        case Figure(caption=caption):
            yield from _wrapped(_joined(caption), room, 2)


def _inline(part: Inline) -> str:
    if isinstance(part, str):
        return part
    if isinstance(part, Math):
        return part.text or part.latex
    if isinstance(part, Break):
        return "; "
    return f"[{part.label}]" if isinstance(part, Ref) else part.text


def _joined(words: Text) -> str:
    return printable("".join(map(_inline, words)))


def _wrapped(sentences: str, room: int | None, hang: int) -> Iterator[str]:
    for line in sentences.split("\n"):
        if room is None or not line:
            yield line
        else:
            yield from textwrap.wrap(
                line, room, subsequent_indent=" " * hang, break_long_words=False, break_on_hyphens=False
            )


def _table(table: Table, room: int | None) -> Iterator[str]:
    if table.caption:
        yield from (*_wrapped(_joined(table.caption), room, 0), "")
    rows = [[_joined(cell).replace("\n", " ") for cell in row] for row in (table.header, *table.rows) if row]
    widths = [max((len(cell) for cell in column if len(cell) <= _WIDEST_CELL), default=0) for column in zip(*rows)]
    if table.header and table.underlined:
        rows.insert(1, ["-" * width for width in widths])
    gap = " " * table.gap
    yield from (gap.join(map(str.ljust, row, widths)).rstrip() for row in rows)


def _formulas(block: Formulas, room: int | None) -> Iterator[str]:
    room = min((length for length in (room, block.longest) if length is not None), default=None)
    for count, row in enumerate(block.rows, block.first):
        number = f"({count}) ".rjust(len(f"({block.first + len(block.rows) - 1}) ")) if block.numbered else ""
        left = printable(row.words) or to_text(row.left)
        yield from _formula(f"{number}{left} = {to_text(row.right)}", row.condition, room)


def _formula(formula: str, condition: Expr | None, room: int | None) -> Iterator[str]:
    """The condition stands beside the formula's last line if it fits there, and else below."""
    first, *rest = [formula] if room is None else broken(formula, room, room - len(_CONTINUED))
    *upper, last = first, *(_CONTINUED + line for line in rest)
    yield from upper
    if condition is None or condition == TRUE:
        yield last
        return
    proviso = f"if {to_text(condition)}"
    if room is None or len(f"{last},   {proviso}") <= room:
        yield f"{last},   {proviso}"
    else:
        yield f"{last},"
        yield from (_CONTINUED + line for line in _wrapped(proviso, max(room - len(_CONTINUED), _NARROWEST), 0))


def _cases(block: Cases, width: int) -> Iterator[str]:
    """`name = formula    condition`, with the conditions in a column, each on the next line if there is no room."""
    name, otherwise = printable(block.words) or to_text(block.left), "otherwise" if len(block.rows) > 1 else ""
    rows = [(to_text(x), otherwise if test is None else f"{block.joint} {to_text(test)}") for x, test in block.rows]
    margin = len(f"{name} = ")
    room = width - margin
    column = max((len(formula) for formula, where in rows if len(formula) + 4 + len(where) <= room), default=0)
    column = min(column, room - 4 - max(len(where) for _, where in rows))
    for position, (formula, where) in enumerate(rows):
        parts = broken(formula, room, room - 2)
        if where and len(parts[-1]) > column:
            parts.append("")
        if where:
            parts[-1] = f"{parts[-1].ljust(column - 2 if len(parts) > 1 else column)}    {where}"
        yield f"{' ' * len(name) if position else name} = {parts[0]}"
        yield from (" " * (margin + 2) + part for part in parts[1:])


def broken(formula: str, first: int, rest: int) -> list[str]:
    """A formula in lines of `first` and then `rest` characters, broken before its outermost operators."""
    parts, room = [], max(first, _NARROWEST)
    while len(formula) > room and (place := _best_break(formula, room)):
        parts.append(formula[:place].rstrip())
        formula, room = formula[place:], max(rest, _NARROWEST)
    return [*parts, formula]


def _best_break(formula: str, room: int) -> int | None:
    """The last of the cheapest places that leave a line neither very short nor too long; else the first after.

    A short bracket, such as (N + 1), is never broken.
    """
    depth, unbroken = 0, _short_brackets(formula)
    places: list[tuple[int, int]] = []  # the cost of each, and its position negated
    for place, character in enumerate(formula):
        if place >= room and places:
            break
        if character in "([":
            depth += 1
        elif character in ")]":
            depth -= 1
        elif place >= room // 5 and place not in unbroken:
            is_spaced = formula[place - 1] == formula[place + 1 : place + 2] == " "
            costs = _SPACED_OPERATORS if is_spaced else _TIGHT_OPERATORS
            if character in costs:
                places.append((4 * depth + costs[character], -place))
    return -min(places)[1] if places else None


def _short_brackets(formula: str) -> set[int]:
    """The places within them."""
    opened: list[int] = []
    places: set[int] = set()
    for place, character in enumerate(formula):
        if character in "([":
            opened.append(place)
        elif character in ")]" and opened and place - (start := opened.pop()) < _SHORT_BRACKET:
            places.update(range(start, place))
    return places
