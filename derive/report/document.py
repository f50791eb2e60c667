"""A document as a list of blocks, which `as_text`, `as_markdown` and `as_latex` write out.

A plain string is always text, and each writer escapes it. Only `Math` and `Display` hold LaTeX, and only we make
those. A result's document holds expressions and values instead. `as_text` prints them in the expression language,
and `typeset` turns them into LaTeX for the two writers of pages.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

from derive.language.printer import to_text
from derive.language.tree import Expr
from derive.model.definition import Definition
from derive.report import tex
from derive.report.layout import Drawing
from derive.report.text import plain_width


@dataclass(frozen=True)
class Math:
    """`text` is the same for a terminal, where the document may go to one."""

    latex: str
    text: str = field(default="", compare=False)


@dataclass(frozen=True)
class Symbolic:
    expr: Expr

    @property
    def text(self) -> str:
        return to_text(self.expr)


@dataclass(frozen=True)
class Value:
    """A number as the solver prints it."""

    text: str


@dataclass(frozen=True)
class Typed:
    """A name, a measure or a condition as it was typed. It is mathematics if it is in our language."""

    text: str


@dataclass(frozen=True)
class Prose:
    """A description from a model, in which its names are set as symbols."""

    text: str


@dataclass(frozen=True)
class Code:
    text: str


@dataclass(frozen=True)
class Ref:
    """The number of the equation, table or figure with this label."""

    label: str


@dataclass(frozen=True)
class Emphasis:
    text: str


@dataclass(frozen=True)
class Break:
    """A new line within a table's cell."""


Inline = str | Math | Symbolic | Value | Typed | Prose | Code | Ref | Emphasis | Break
Text = tuple[Inline, ...]


@dataclass(frozen=True)
class Heading:
    text: str
    label: str = ""
    level: int = 1


@dataclass(frozen=True)
class Paragraph:
    """In plain text, the lines after the first are indented by `hang`."""

    text: Text
    hang: int = 2


@dataclass(frozen=True)
class Items:
    """A list without numbers."""

    items: Sequence[Text]


@dataclass(frozen=True)
class Equation:
    """`left` stands before the point of alignment on the first line. Without a label it has no number."""

    left: str
    lines: tuple[str, ...]
    label: str = ""


@dataclass(frozen=True)
class Display:
    """Equations that are aligned with one another."""

    equations: tuple[Equation, ...]


@dataclass(frozen=True)
class Table:
    """`align` has a letter for each column: l, c, r, or d for numbers that are aligned at the decimal point.

    A rule is drawn above each row whose position is in `rules`. The `header` may be empty. In plain text the columns
    are `gap` apart, and the header is `underlined`.
    """

    header: tuple[Text, ...]
    rows: tuple[tuple[Text, ...], ...]
    align: str
    caption: Text = ()
    label: str = ""
    rules: frozenset[int] = frozenset()
    gap: int = 2
    underlined: bool = True


@dataclass(frozen=True)
class Figure:
    """`subject` is a key of FIGURES, and ends the name of its file."""

    drawing: Drawing
    caption: Text
    label: str
    subject: str = "diagram"


FIGURES = {"diagram": "State-transition diagram", "lifetime": "Reliability against the time"}


@dataclass(frozen=True)
class Relation:
    """left = right, where `condition` holds. Plain text has `words` for the left side, if there are any."""

    left: Expr
    right: Expr
    condition: Expr | None = None
    words: str = ""


@dataclass(frozen=True)
class Formulas:
    """Plain text breaks a line of more than `longest` characters, however wide the terminal is."""

    rows: Sequence[Relation]
    numbered: bool = False
    longest: int | None = None
    first: int = 1  # the number of its first row in plain text; a page counts through


@dataclass(frozen=True)
class Cases:
    """left = one of the (value, condition) in `rows`, with `joint` before each condition. None is "otherwise"."""

    left: Expr
    rows: Sequence[tuple[Expr, Expr | None]]
    joint: str = "if"
    words: str = ""


@dataclass(frozen=True)
class Statement:
    """A line that is mostly mathematics, and so is broken at its operators."""

    text: Text
    condition: Expr | None = None


@dataclass(frozen=True)
class Gap:
    """An empty line. Plain text has none between blocks but these."""


@dataclass(frozen=True)
class Indented:
    """Blocks that plain text moves to the right."""

    blocks: Sequence["Block"]
    by: int = 2


@dataclass(frozen=True)
class Alternative:
    """The same matter, arranged in one way for plain text and in another for a page."""

    plain: Sequence["Block"] = ()
    page: Sequence["Block"] = ()


PageBlock = Heading | Paragraph | Items | Display | Table | Figure
Block = PageBlock | Formulas | Cases | Statement | Gap | Indented | Alternative


@dataclass
class Document:
    """`name` starts every label, so that one paper can hold several appendices. `width` is the line's, in ems.

    Expressions are set in the notation of `definition`.
    """

    name: str
    title: str
    width: float
    blocks: list[Block] = field(default_factory=list)
    definition: Definition | None = None


def numbers(blocks: Iterable[PageBlock]) -> dict[str, int]:
    """The number of each label. Equations, tables and figures count separately."""
    found: dict[str, int] = {}
    counts = {"eq": 0, "tab": 0, "fig": 0}
    for block in blocks:
        items = block.equations if isinstance(block, Display) else [block] if isinstance(block, Table | Figure) else []
        for label in filter(None, (item.label for item in items)):
            kind = label.partition(":")[0]
            found[label] = counts[kind] = counts[kind] + 1
    return found


def text_width(text: Text) -> float:
    """How wide the text is if no line is broken but at its `Break`s, in ems."""
    lines = [0.0]
    for part in text:
        if isinstance(part, Break):
            lines.append(0)
        elif isinstance(part, Math):
            lines[-1] += tex.width(part.latex)
        else:
            lines[-1] += 4 if isinstance(part, Ref) else plain_width(part if isinstance(part, str) else part.text)
    return max(lines)


def listing(items: list[Text], last: str = " and ") -> Text:
    """`a, b and c`."""
    joints = [", "] * (len(items) - 2) + [last, ""] if len(items) > 1 else [""]
    return tuple(part for item, joint in zip(items, joints) for part in (*item, joint))


def paragraphs(sentences: Iterable[str]) -> list[Block]:
    return [Paragraph((sentence,)) for sentence in sentences]


def cells(*parts: Inline) -> tuple[Text, ...]:
    """A table's row with one part in each cell."""
    return tuple((part,) for part in parts)
