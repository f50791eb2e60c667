"""The appendix and diagrams."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from derive import files
from derive.api.base import Displayed, ModelFace, Settings
from derive.api.claims import Audit, check
from derive.errors import InputError, LimitError, located
from derive.model import settings as model_settings
from derive.model.scope import scope_of

if TYPE_CHECKING:
    from derive.chain.markov import MarkovChain
    from derive.report.appendix.writer import AppendixWriter
    from derive.report.layout import Drawing

APPENDIX_FORMATS = {".tex": "latex", ".md": "markdown", ".pdf": "pdf"}
DIAGRAM_FORMATS = {".svg": "svg", ".tex": "tikz", ".tikz": "tikz", ".dot": "dot", ".gv": "dot"}


def format_of(path: Path, formats: dict[str, str]) -> str:
    if path.suffix.lower() not in formats:
        raise InputError(f"{path}: the name must end in one of {', '.join(formats)}, which chooses the format")
    return formats[path.suffix.lower()]


class Appendix(Displayed):
    """A model's formula appendix. Get one from `Model.appendix`.

    Attributes:
        passed: False if one of the checks in its record of verification failed.
        notes: what was left out, and why.
    """

    def __init__(self, author: "AppendixWriter", sections: list[str], fragment: bool) -> None:
        self._document = author.document
        self._fragment = fragment
        self._sections = sections
        self._banner = f"The formula appendix of {author.definition.name}, written by derive."
        self.passed = all(check.passed for check in author.checks)
        self.notes = list(author.notes)

    @property
    def latex(self) -> str:
        """A whole document, or the fragment for \\input if that was asked for."""
        from derive.report import as_latex

        return (as_latex.fragment if self._fragment else as_latex.whole)(self._document, self._banner)

    @property
    def markdown(self) -> str:
        """Markdown with mathematics, and with the diagram in it."""
        from derive.report.as_markdown import markdown

        return markdown(self._document)

    def save(self, path: str | os.PathLike[str]) -> list[Path]:
        """Write a .tex, .md or .pdf file, and give the paths written: Markdown has its diagram beside it."""
        from derive.report import as_latex, as_markdown, diagrams, pdf
        from derive.report.document import Figure

        path, document = Path(path), self._document
        kind = format_of(path, APPENDIX_FORMATS)
        written: dict[Path, str | bytes] = {}
        if kind == "markdown":
            picture = path.with_name(f"{path.stem}-diagram.svg")
            written[path] = as_markdown.markdown(document, self._banner, picture.name)
            for figure in (block for block in document.blocks if isinstance(block, Figure)):
                written[picture] = diagrams.svg(figure.drawing, document.title)
        else:
            written[path] = self.latex if kind == "latex" else pdf.compiled(as_latex.whole(document, self._banner))[0]
        for name, content in written.items():
            files.write(name, content)
        return list(written)

    def to_json(self) -> dict[str, Any]:
        """The object that `derive appendix --json` prints, without the files."""
        return {"model": self._document.name, "sections": self._sections, "passed": self.passed, "notes": self.notes}

    def __repr__(self) -> str:
        return f"<Appendix of {self._document.name}: {', '.join(self._sections)}>"


class Diagram:
    """A state-transition diagram. Get one from `Model.diagram`.

    Attributes:
        sizes: those of the chain that is drawn.
    """

    def __init__(self, chain: "MarkovChain", values: model_settings.Values) -> None:
        self._chain = chain
        self._values = values
        self.sizes = dict(chain.sizes)

    def _drawing(self) -> "Drawing":
        from derive.report import diagrams, layout

        return layout.lay_out(diagrams.graph_of(self._chain, self._values))

    @property
    def svg(self) -> str:
        from derive.report import diagrams

        return diagrams.svg(self._drawing(), self._chain.definition.title or self._chain.definition.name)

    @property
    def tikz(self) -> str:
        """A tikzpicture, for \\input."""
        from derive.report import diagrams

        return diagrams.tikz(self._drawing()) + "\n"

    @property
    def dot(self) -> str:
        from derive.report import diagrams

        return diagrams.dot(self._chain, self._values)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a .svg, .tex, .tikz, .dot or .gv file."""
        files.write(Path(path), getattr(self, format_of(Path(path), DIAGRAM_FORMATS)))

    def _repr_svg_(self) -> str | None:
        try:
            return self.svg
        except LimitError:
            return None

    def __repr__(self) -> str:
        return f"<Diagram of {self._chain.definition.name}: {len(self._chain):,} states>"


def _names(items: str | Sequence[str]) -> list[str]:
    return [name.strip() for item in ([items] if isinstance(items, str) else items) for name in item.split(",")]


class Reports(ModelFace):
    def appendix(
        self,
        settings: Settings | None = None,
        measures: Any = None,
        *,
        sections: str | Sequence[str] | None = None,
        without: str | Sequence[str] = (),
        claims: Any = None,
        time: Any = None,
        digits: int = 10,
        fragment: bool = False,
        width: float | None = None,
    ) -> Appendix:
        """The formula appendix. Its formulas are for all sizes; `settings` are those of its table of values.

        Args:
            sections, without: the sections to write, and those to leave out, from notation, rates, diagram,
                balance, blocks, measures, solution, values and verification.
            claims: a claims file, or the result of `derive.check`, whose verdicts are added.
            time: a time, or a few, at which the table gives values too.
            fragment: LaTeX for \\input, and not a whole document.
            width: of a line of the paper, in ems: 32 suits any one-column article, and 22 a column of two.
        """
        from derive.language import grids
        from derive.report import as_latex
        from derive.report.appendix import build
        from derive.report.appendix.writer import AppendixWriter
        from derive.solve.precise import precisions

        definition = self._definition
        names = build.chosen(None if sections is None else _names(sections), _names(without))
        if not names and claims is None:
            raise InputError("no section is left to write")
        page = as_latex.PAGE_WIDTH
        if width is not None and not (isinstance(width, int | float) and 20 <= width <= (80 if fragment else page)):
            raise InputError(
                f"the width of a line is 20 to 80 ems in a fragment, and at most {page} otherwise; not {width}"
            )
        with located("time"):
            times = [] if time is None else grids.grid(time)
            if any(t < 0 for t in times):
                raise InputError("a time cannot be negative")
            if len(times) > build.MOST_TIMES:
                raise InputError(f"the table takes at most {build.MOST_TIMES} times; `derive sweep` makes longer ones")
        next(precisions(digits))
        sizes, values = model_settings.split(definition, settings)
        line = width or (as_latex.FRAGMENT_WIDTH if fragment else page)
        author = AppendixWriter(
            definition, sizes, values, scope_of(definition).select(measures), times, digits, line, "notation" in names
        )
        audit = claims if claims is None or isinstance(claims, Audit) else check(claims)
        build.write(author, names)
        if audit is not None:
            build.verdicts(author, [(finding._claim, finding._judgement) for finding in audit])
        result = Appendix(author, names + ["verdicts"] * (audit is not None), fragment)
        if "\\derivechar" in result.latex:
            result.notes.append("pdfLaTeX lacks some of the model's characters, and shows their code points instead.")
        return result

    def diagram(self, settings: Settings | None = None, *, small: bool = False) -> Diagram:
        """The diagram at the sizes that are set, over the defaults. Parameters that are set appear as numbers.

        With `small`, the sizes that are not set are made as small as still shows every kind of transition.
        """
        from derive.report import diagrams, examples

        definition = self._definition
        sizes, values = model_settings.split(definition, settings)
        if not small:
            chain = diagrams.drawable(definition, sizes)
        elif found := examples.small_chains(definition, {}, sizes):
            chain = found[0]
        else:
            raise LimitError("no admitted sizes were found at which the chain is small; set them with --set")
        model_settings.complete_values(definition, chain.sizes, values)
        return Diagram(chain, values)
