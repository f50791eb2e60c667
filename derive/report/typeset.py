"""A document's expressions and values as LaTeX mathematics, for the two writers of pages."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property

from derive.language.tree import TRUE
from derive.model.definition import Definition
from derive.report.breaking import Typesetter, cases
from derive.report.captions import Captions, number
from derive.report.document import (
    Alternative,
    Block,
    Cases,
    Document,
    Formulas,
    Gap,
    Indented,
    Inline,
    Items,
    Math,
    PageBlock,
    Paragraph,
    Prose,
    Relation,
    Statement,
    Symbolic,
    Table,
    Text,
    Typed,
    Value,
    cells,
)
from derive.report.latex import Printer


def typeset(document: Document) -> list[PageBlock]:
    """The blocks of a page. Their text has no `Symbolic`, `Value`, `Typed` or `Prose` in it."""
    return list(_Page(document).blocks(document.blocks))


class _Page:
    def __init__(self, document: Document) -> None:
        self.definition, self.width = document.definition or Definition({}, {}), document.width
        self.numbered = 0  # equations so far

    @cached_property
    def captions(self) -> Captions:
        return Captions(self.definition)

    @cached_property
    def setter(self) -> Typesetter:
        return Typesetter(Printer(self.captions.notation), self.width, list(self.definition.variables))

    def inline(self, part: Inline) -> Text:
        match part:
            case Symbolic(expr):
                return (Math(self.setter.printer.flat(expr).text),)
            case Value(text):
                return number(text)
            case Typed(text):
                return self.captions.expression(text)
            case Prose(text):
                return self.captions.prose(text)
        return (part,)

    def text(self, text: Text) -> Text:
        return tuple(piece for part in text for piece in self.inline(part))

    def blocks(self, blocks: Iterable[Block]) -> Iterator[PageBlock]:
        for block in blocks:
            match block:
                case Gap():
                    pass
                case Indented(blocks=inner) | Alternative(page=inner):
                    yield from self.blocks(inner)
                case Paragraph(text):
                    yield Paragraph(self.text(text))
                case Statement(text, condition):
                    ending: Text = () if condition is None or condition == TRUE else (", if ", Symbolic(condition))
                    yield Paragraph(self.text((*text, *ending)))
                case Items(items):
                    yield Items(list(map(self.text, items)))
                case Table():
                    header = tuple(map(self.text, block.header)) or cells("") * len(block.align)
                    yield replace(block, header=header, rows=tuple(tuple(map(self.text, row)) for row in block.rows))
                case Formulas(rows, numbered):
                    yield from self.formulas(rows, numbered)
                case Cases(left, [(value, condition)]):
                    yield from self.formulas([Relation(left, value, condition)])
                case Cases():
                    right = cases([(value, condition or TRUE) for value, condition in block.rows])
                    yield from self.formulas([Relation(block.left, right)])
                case _:
                    yield block

    def formulas(self, rows: Sequence[Relation], numbered: bool = False) -> Iterator[PageBlock]:
        """Equations, and then the parts of them that are too wide to stand in place."""
        labelled = [
            (row.left, row.right, None if row.condition == TRUE else row.condition, self.label() if numbered else "")
            for row in rows
        ]
        if labelled:
            yield self.setter.display(labelled, "")
            yield from self.setter.parts("")

    def label(self) -> str:
        self.numbered += 1
        return f"eq:{self.numbered}"
