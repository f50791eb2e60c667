"""A document in LaTeX: whole, or as a fragment for \\input."""

import math
import re
from itertools import accumulate

from derive.report import tex
from derive.report.diagrams import tikz
from derive.report.document import (
    Break,
    Code,
    Display,
    Document,
    Emphasis,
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
    text_width,
)
from derive.report.text import UNICODE_MACRO, escape_latex, one_line
from derive.report.typeset import typeset

PAGE_WIDTH, FRAGMENT_WIDTH = 41, 32  # ems: of our own page, and of the narrowest page of LaTeX's article class
PACKAGES = "amsmath,amssymb,array,booktabs,graphicx,longtable,tikz"
_GAP = 1.0  # ems between two columns
_FLOATING, _PAGE = 24, 40  # lines up to which a table is kept on one page, and that any page holds

# Shrinks what is still too wide, such as a diagram in a narrower column than it was drawn for.
_FIT_MACRO = r"""\providecommand{\derivefit}[1]{\begingroup\sbox0{#1}%
  \ifdim\wd0>\linewidth\resizebox{\linewidth}{!}{\usebox0}\else\usebox0\fi\endgroup}"""

_PREAMBLE = rf"""\documentclass[11pt,a4paper]{{article}}
\usepackage[textwidth=16cm,textheight=24cm,centering]{{geometry}}
\usepackage{{{PACKAGES}}}
\usepackage[font=small,labelfont=bf,labelsep=period,skip=6pt]{{caption}}
\renewcommand{{\thesection}}{{A.\arabic{{section}}}}
\renewcommand{{\theequation}}{{A.\arabic{{equation}}}}
\renewcommand{{\thetable}}{{A.\arabic{{table}}}}
\renewcommand{{\thefigure}}{{A.\arabic{{figure}}}}
\renewcommand{{\topfraction}}{{0.9}}
\renewcommand{{\floatpagefraction}}{{0.85}}
\renewcommand{{\textfraction}}{{0.05}}
\makeatletter\setlength{{\@fptop}}{{0pt}}\setlength{{\@fpsep}}{{20pt}}\makeatother
\setlength{{\LTcapwidth}}{{\textwidth}}
\begin{{document}}"""


def whole(document: Document, banner: str) -> str:
    title = f"\\begin{{center}}\\Large\\bfseries\nAppendix: {escape_latex(document.title)}\n\\end{{center}}"
    body = f"{title}\n\n{_Writer(document, 'section').body()}"
    return "\n".join([f"% {one_line(banner)}", _PREAMBLE, *_macros(body), body, "\\end{document}", ""])


def fragment(document: Document, banner: str) -> str:
    """Subsections under a \\section of the paper's own. Its settings end with it."""
    writer = _Writer(document, "subsection")
    body = writer.body()
    needed = _table_packages(body) if writer.has_only_tables else PACKAGES
    return "\n".join([f"% {one_line(banner)}", f"% It needs \\usepackage{{{needed}}}", *_macros(body), body, ""])


def _table_packages(body: str) -> str:
    signs = {"amsmath": "\\text{", "amssymb": "\\mathbb", "array": ">{", "booktabs": "", "graphicx": "\\derivefit"}
    return ",".join(name for name, sign in (signs | {"longtable": "{longtable}"}).items() if sign in body)


def _macros(body: str) -> list[str]:
    return [macro for name, macro in (("\\derivefit", _FIT_MACRO), ("\\derivechar", UNICODE_MACRO)) if name in body]


class _Writer:
    def __init__(self, document: Document, heading: str) -> None:
        self.document, self.heading = document, heading
        self.width = document.width
        self.blocks = typeset(document)
        self.has_only_tables = all(isinstance(block, Table) for block in self.blocks)

    def body(self) -> str:
        text, before = "", None
        for block in self.blocks:
            # A display belongs to the paragraph around it, and so does a clause that goes on after it.
            goes_on = isinstance(before, Display) and isinstance(block, Paragraph) and str(block.text[0])[:1].islower()
            text += ("\n" if isinstance(block, Display) or goes_on else "\n\n") + self.block(block)
            before = block
        if self.has_only_tables:
            return text.strip()
        return f"\\begingroup\\allowdisplaybreaks\\tolerance=1000 \\emergencystretch=12em{text}\n\\par\\endgroup"

    def key(self, label: str) -> str:
        kind, _, name = label.partition(":")
        return re.sub(r"[^A-Za-z0-9:-]", "-", f"{kind}:{self.document.name}:{name}")

    def inline(self, part: Inline) -> str:
        if isinstance(part, str):
            return re.sub(r"\b(eqs?\.|[Tt]able|[Ss]ection) (?=\d)", r"\1~", escape_latex(part))
        if isinstance(part, Math):
            fits = tex.unbroken_width(part.latex) < self.width - 2
            return f"${part.latex}$" if fits else f"\\derivefit{{${part.latex}$}}"
        if isinstance(part, Break):
            return ";\\newline "
        if isinstance(part, Emphasis):
            return f"\\emph{{{escape_latex(part.text)}}}"
        if isinstance(part, Code):
            return f"\\texttt{{{escape_latex(part.text)}}}"
        assert isinstance(part, Ref)  # `typeset` has replaced the rest
        word = {"eq": "\\eqref", "tab": "Table~\\ref", "fig": "Figure~\\ref"}[part.label.partition(":")[0]]
        return f"{word}{{{self.key(part.label)}}}"

    def text(self, text: Text) -> str:
        return "".join(map(self.inline, text)).strip()

    def label(self, label: str) -> str:
        return f"\\label{{{self.key(label)}}}" if label else ""

    def caption(self, block: Table | Figure) -> str:
        return f"\\caption{{{self.text(block.caption)}}}{self.label(block.label)}" if block.caption else ""

    def block(self, block: PageBlock) -> str:
        if isinstance(block, Heading):
            command = "sub" * (block.level - 1) + self.heading
            return f"\\{command}{{{escape_latex(block.text)}}}{self.label(block.label)}"
        if isinstance(block, Items):
            items = (f"\\item {self.text(item)}" for item in block.items)
            return "\n".join(["\\begin{itemize}", *items, "\\end{itemize}"])
        if isinstance(block, Paragraph):
            return self.text(block.text)
        if isinstance(block, Display):
            return self.display(block)
        if isinstance(block, Figure):
            picture = f"\\derivefit{{\\footnotesize%\n{tikz(block.drawing)}}}"
            return "\n".join(["\\begin{figure}[!htbp]", "\\centering", picture, self.caption(block), "\\end{figure}"])
        return self.table(block)

    def display(self, display: Display) -> str:
        rows = []
        margin = max(tex.width(equation.left) for equation in display.equations)
        for equation in display.equations:
            left = self.squeezed(equation.left, self.width / 2)
            lines = [self.squeezed(line, self.width - min(margin, self.width / 2) - 3) for line in equation.lines]
            number = f" {self.label(equation.label)}" if equation.label else " \\notag"
            line_end = "\\\\*" if len(lines) < 6 else "\\\\"  # the star keeps a short equation on one page
            joint = f" \\notag {line_end}\n  & "
            rows.append(f"  {left} & ".replace("   ", "  ") + joint.join(lines) + number)
        is_tall = any(len(e.lines) > 1 or re.search(r"\\(frac|sum|begin)", e.lines[0]) for e in display.equations)
        gap = "[0.7ex]" if is_tall else ""
        return "\\begin{align}\n" + f" \\\\{gap}\n".join(rows) + "\n\\end{align}"

    @staticmethod
    def squeezed(line: str, room: float) -> str:
        """The last resort, for one symbol or number that is wider than the line."""
        if tex.width(line) <= room:
            return line
        return f"\\resizebox{{{room - 1:.0f}em}}{{!}}{{$\\displaystyle {line}$}}"

    def table(self, table: Table) -> str:
        room = self.width / 0.92 - (_GAP + 0.2) * len(table.align)  # tables are set \small
        columns = list(zip(table.header, *table.rows))
        cells = [self.column(column, align) for column, align in zip(columns, table.align)]
        natural = [max(map(_padded_width, column, texts)) for column, texts in zip(columns, cells)]
        least = [max(map(_unbroken, c)) if a == "l" else w for c, a, w in zip(columns, table.align, natural)]
        widths = _shared(natural, least, [sum(map(text_width, c)) / len(c) for c in columns], room)
        wrapped = [w < n or any(Break() in cell for cell in column) for w, n, column in zip(widths, natural, columns)]
        heights = [
            max(
                int(1.15 * text_width(c) / w) + 1 + c.count(Break()) if p else 1
                for c, w, p in zip(row, widths, wrapped)
            )
            for row in table.rows
        ]
        spec = "".join(
            f">{{\\raggedright\\arraybackslash}}p{{{width + 0.2:.1f}em}}" if paragraph else align.replace("d", "l")
            for align, width, paragraph in zip(table.align, widths, wrapped)
        )
        # Where many rows take several lines, space shows where each one starts.
        spaced = (
            range(1, len(heights))
            if sum(h > 1 for h in heights) > len(heights) / 4 and not table.rules
            else table.rules
        )
        header, *rows = (" & ".join(row) + " \\\\" for row in zip(*cells))
        rows = [f"\\addlinespace {row}" if k in spaced else row for k, row in enumerate(rows)]
        caption = self.caption(table)
        head, gap = ["\\toprule", header, "\\midrule"], f"\\setlength{{\\tabcolsep}}{{{_GAP / 2}em}}"
        too_wide = sum(widths) > room + 0.01
        # A paper may have two columns, in which a longtable is an error.
        floating = _FLOATING if self.heading == "section" else _PAGE if self.width >= FRAGMENT_WIDTH else math.inf
        if sum(heights) > floating and not too_wide:
            lines = [f"\\begin{{longtable}}{{@{{}}{spec}@{{}}}}", caption + " \\\\", *head, "\\endfirsthead", *head]
            lines += ["\\endhead", "\\bottomrule", "\\endfoot", *rows, "\\end{longtable}"]
            return "\n".join([f"\\begingroup\\small{gap}", *lines, "\\endgroup"])
        floats: list[str] = []
        below = "" if self.heading == "section" else "\\setlength{\\belowcaptionskip}{0.5em}"
        ends = accumulate(height + 0.4 if k in spaced else height for k, height in enumerate(heights))
        pages = [int(end // _PAGE) for end in ends]
        for page in dict.fromkeys(pages or [0]):
            body = [
                f"\\begin{{tabular}}{{@{{}}{spec}@{{}}}}",
                *head,
                *(row for row, at in zip(rows, pages) if at == page),
            ]
            tabular = "\n".join([*body, "\\bottomrule", "\\end{tabular}"])
            opening = ["\\begin{table}[!htbp]", f"\\centering\\small{gap}{below}"]
            floats += opening if floats else [*opening, caption]
            floats += [f"\\derivefit{{{tabular}}}" if too_wide else tabular, "\\end{table}"]
        return "\n".join(floats)

    def column(self, cells: tuple[Text, ...], align: str) -> list[str]:
        """Numbers are padded on the left, so that their decimal points line up."""
        header, *texts = map(self.text, cells)
        if align != "d":
            return [header, *texts]
        leads = [match[1] if (match := re.match(r"\$(?:\\mathbf\{)?(-?\d+)(?![\d/])", text)) else "" for text in texts]
        digits, signed = max(len(lead.lstrip("-")) for lead in leads or [""]), any("-" in lead for lead in leads)

        def padding(lead: str) -> str:
            sign = "-" if signed and "-" not in lead else ""
            return sign + "0" * (digits - len(lead.lstrip("-")))

        pads = [padding(lead) if lead else "" for lead in leads]
        padded = [f"$\\phantom{{{pad}}}{text[1:]}" if pad else text for pad, text in zip(pads, texts)]
        return [f"\\multicolumn{{1}}{{c}}{{{header}}}", *padded]


def _padded_width(cell: Text, latex: str) -> float:
    padding = re.match(r"\$\\phantom\{(.*?)\}", latex)
    return text_width(cell) + (tex.width(padding[1]) if padding else 0)


def _unbroken(text: Text) -> float:
    """The widest piece of a cell that TeX will not break."""
    widths = [0.0]
    for part in text:
        if isinstance(part, Math):
            widths.append(tex.unbroken_width(part.latex) + 0.6)
        else:
            words = part if isinstance(part, str) else part.text if isinstance(part, Emphasis) else "Table~00"
            widths += [text_width((word[:18],)) for word in words.split()]
    return max(widths) + 0.3


def _shared(natural: list[float], least: list[float], typical: list[float], room: float) -> list[float]:
    """The columns' widths: if they must be cut, each gets a share by its `typical` text, but no less than its least."""
    shares = [max(width, 1) ** 0.6 for width in typical]
    scale = room
    while True:
        widths = [min(wanted, max(scale * share, floor, 6)) for wanted, floor, share in zip(natural, least, shares)]
        if sum(widths) <= room or scale < 0.1:
            return widths
        scale *= 0.98
