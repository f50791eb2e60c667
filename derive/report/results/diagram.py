"""A state-transition diagram, and the files that it goes to."""

import os
from collections.abc import Collection
from pathlib import Path

from derive import files
from derive.errors import InputError, LimitError, suggestion
from derive.report import diagrams

FORMATS = {".svg": "svg", ".tex": "tikz", ".tikz": "tikz", ".dot": "dot", ".gv": "dot"}


def diagram_format(to: str | None, out: Path | None) -> str:
    """The format that is named, or else that the ending of the file shows, or else SVG."""
    if not to:
        return files.format_of(out, FORMATS) if out else "svg"
    if to not in FORMATS.values():
        raise InputError(f"--to: there is no format '{to}'{suggestion(to, dict.fromkeys(FORMATS.values()))}")
    return to


class Diagram:
    """Get one from `Model.diagram`.

    Attributes:
        sizes: those of the chain that is drawn.
    """

    def __init__(self, diagram: diagrams.Diagram, inputs: Collection[Path]) -> None:
        self._diagram, self._inputs = diagram, tuple(inputs)
        self.sizes = dict(diagram.sizes)

    @property
    def svg(self) -> str:
        return self._diagram.svg()

    @property
    def tikz(self) -> str:
        """A tikzpicture, for \\input."""
        return self._diagram.tikz()

    @property
    def dot(self) -> str:
        return self._diagram.dot()

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a .svg, .tex, .tikz, .dot or .gv file."""
        with files.job(self._inputs, [Path(path)]):
            files.write(Path(path), getattr(self, files.format_of(Path(path), FORMATS)))

    def _repr_svg_(self) -> str | None:
        try:
            return self.svg
        except LimitError:
            return None

    def __repr__(self) -> str:
        chain = self._diagram.chain
        return f"<Diagram of {chain.definition.name}: {len(chain):,} states>"
