"""An appendix once it is written, and its files."""

from dataclasses import dataclass
from pathlib import Path

from derive.files import format_of
from derive.report import as_latex, as_markdown, diagrams, pdf
from derive.report.document import Document, Figure

APPENDIX_FORMATS = {".tex": "latex", ".md": "markdown", ".pdf": "pdf"}


@dataclass(frozen=True)
class WrittenAppendix:
    """`passed` is False if a check failed. `notes` say what was left out, and why."""

    document: Document
    sections: list[str]
    passed: bool
    notes: list[str]
    fragment: bool

    @property
    def banner(self) -> str:
        return f"The formula appendix of {self.document.name}, written by derive."

    def latex(self) -> str:
        return (as_latex.fragment if self.fragment else as_latex.whole)(self.document, self.banner)

    def markdown(self) -> str:
        return as_markdown.markdown(self.document)

    def files(self, path: Path) -> dict[Path, str | bytes]:
        """What to write for a name that ends in .tex, .md or .pdf. Markdown has its figures beside it."""
        kind = format_of(path, APPENDIX_FORMATS)
        if kind == "latex":
            return {path: self.latex()}
        if kind == "pdf":
            return {path: pdf.compiled(as_latex.whole(self.document, self.banner))[0]}
        files: dict[Path, str | bytes] = {path: as_markdown.markdown(self.document, self.banner, path.stem)}
        for figure in (block for block in self.document.blocks if isinstance(block, Figure)):
            files[path.with_name(f"{path.stem}-{figure.subject}.svg")] = diagrams.svg(
                figure.drawing, self.document.title
            )
        return files
