"""A model's formula appendix, and the files that it goes to."""

import os
from collections.abc import Collection
from pathlib import Path

from derive import files
from derive.report import as_markdown, pdf
from derive.report.appendix.written import APPENDIX_FORMATS, WrittenAppendix
from derive.report.document import FIGURES, Document
from derive.report.results.base import Json, Result


def appendix_paths(path: Path) -> list[Path]:
    """The files that an appendix of this name may take. An error says if it cannot be written at all."""
    kind = files.format_of(path, APPENDIX_FORMATS)
    if kind == "pdf":
        pdf.require_engine()
    return (
        [path, *(path.with_name(f"{path.stem}-{subject}.svg") for subject in FIGURES)] if kind == "markdown" else [path]
    )


class Appendix(Result):
    """Get one from `Model.appendix`.

    Attributes:
        passed: False if one of the checks in its record of verification failed.
        notes: what was left out, and why.
    """

    def __init__(self, written: WrittenAppendix, inputs: Collection[Path]) -> None:
        self._written, self._inputs = written, tuple(inputs)
        self.passed = written.passed
        self.notes = list(written.notes)

    @property
    def latex(self) -> str:
        """A whole document, or the fragment for \\input if that was asked for."""
        return self._written.latex()

    @property
    def markdown(self) -> str:
        """Markdown with mathematics, and with the diagram in it."""
        return self.to_markdown()

    def save(self, path: str | os.PathLike[str]) -> list[Path]:
        """Write a .tex, .md or .pdf file, and give the paths written: Markdown has its figures beside it."""
        with files.job(self._inputs, [Path(path)]):
            return files.write_all(self._written.files(Path(path)))

    def to_json(self) -> Json:
        """Without the files."""
        found = {"model": self.document().name, "sections": list(self._written.sections)}
        return {**found, "passed": self.passed, "notes": self.notes}

    def document(self) -> Document:
        return self._written.document

    def __repr__(self) -> str:
        return f"<Appendix of {self.document().name}: {', '.join(self._written.sections)}>"

    def _repr_markdown_(self) -> str:
        return as_markdown.markdown(self.document(), depth=2)
