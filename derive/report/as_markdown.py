"""A document in Markdown, with its mathematics between dollar signs, as GitHub, Jupyter and Pandoc read it."""

import base64
import re
from urllib.parse import quote

from derive.report.diagrams import svg
from derive.report.document import (
    FIGURES,
    Break,
    Code,
    Display,
    Document,
    Emphasis,
    Equation,
    Figure,
    Heading,
    Inline,
    Items,
    Math,
    PageBlock,
    Paragraph,
    Ref,
    Table,
    Text,
    numbers,
)
from derive.report.text import escape_markdown, one_line
from derive.report.typeset import typeset


def markdown(document: Document, banner: str = "", picture: str | None = None, depth: int = 1) -> str:
    """`picture` begins the names of the files that hold the figures; without it, they are in the text."""
    blocks = typeset(document)
    writer, parts = _Writer(numbers(blocks), picture, depth), []
    if banner:
        parts.append(f"<!-- {one_line(banner).replace('--', '- -').replace('>', ' ')} -->")
    if document.title:
        parts.append(f"{'#' * depth} {escape_markdown(document.title)}")
    return "\n\n".join([*parts, *map(writer.block, blocks)]) + "\n"


def _code(text: str) -> str:
    """Between more backticks than it has in a row."""
    fence = "`" * (1 + max(map(len, re.findall("`+", text)), default=0))
    return f"{fence} {one_line(text)} {fence}" if len(fence) > 1 else f"`{one_line(text)}`"


class _Writer:
    def __init__(self, numbers: dict[str, int], picture: str | None, depth: int) -> None:
        self.numbers, self.picture, self.depth = numbers, picture, depth

    def inline(self, part: Inline) -> str:
        if isinstance(part, str):
            return escape_markdown(part)
        if isinstance(part, Math):
            return "$" + part.latex.replace("\\allowbreak ", "").strip() + "$"
        if isinstance(part, Break):
            return "; "
        if isinstance(part, Emphasis):
            return f"*{escape_markdown(part.text).strip()}*"
        if isinstance(part, Code):
            return _code(part.text)
        assert isinstance(part, Ref)  # `typeset` has replaced the rest
        pattern = {"eq": "({})", "tab": "Table {}", "fig": "Figure {}"}[part.label.partition(":")[0]]
        return pattern.format(self.numbers[part.label])

    def text(self, text: Text) -> str:
        return "".join(map(self.inline, text)).strip()

    def block(self, block: PageBlock) -> str:
        if isinstance(block, Heading):
            return f"{'#' * (self.depth + block.level)} {escape_markdown(block.text)}"
        if isinstance(block, Paragraph):
            return self.text(block.text)
        if isinstance(block, Items):
            return "\n".join(f"- {self.text(item)}" for item in block.items)
        if isinstance(block, Display):
            return "\n\n".join(map(self.equation, block.equations))
        if isinstance(block, Figure):
            data = base64.b64encode(svg(block.drawing, FIGURES[block.subject]).encode()).decode()
            source = (
                quote(f"{self.picture}-{block.subject}.svg") if self.picture else f"data:image/svg+xml;base64,{data}"
            )
            caption = f"\n\n**Figure {self.numbers[block.label]}.** {self.text(block.caption)}" if block.label else ""
            return f"![{FIGURES[block.subject]}]({source}){caption}"
        return self.table(block)

    def equation(self, equation: Equation) -> str:
        body = f"{equation.left} {equation.lines[0]}".strip()
        if len(equation.lines) > 1:
            lines = " \\\\\n& ".join(equation.lines)
            body = "\\begin{aligned}\n" + f"{equation.left} & {lines}".strip() + "\n\\end{aligned}"
        return f"$$\n{body}" + (f" \\tag{{{self.numbers[equation.label]}}}" if equation.label else "") + "\n$$"

    def table(self, table: Table) -> str:
        rule = [{"l": ":--", "c": ":-:"}.get(align, "--:") for align in table.align]
        rows = [list(map(self.text, table.header)), rule, *(list(map(self.text, row)) for row in table.rows)]
        number = f"**Table {self.numbers[table.label]}.** " if table.label else ""
        caption = [number + self.text(table.caption), ""] if table.caption else []
        return "\n".join(caption + [f"| {' | '.join(row)} |" for row in rows])
