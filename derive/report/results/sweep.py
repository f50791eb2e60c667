"""The result of a sweep, and the files that it goes to."""

import os
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from derive import files
from derive.errors import InputError, suggestion
from derive.language.inputs import as_name
from derive.language.numbers import counted, decimal_text
from derive.language.tree import Exact
from derive.model.settings import describe
from derive.report import as_text, sweeps
from derive.report.document import Document, Gap, Paragraph, paragraphs
from derive.report.results.base import ROWS_ON_A_PAGE, Json, Result, document_of, noted
from derive.study import rows
from derive.study.sweep import DEFAULT_DIGITS, Rows
from derive.study.swept import Swept

if TYPE_CHECKING:
    from matplotlib.figure import Figure

CSV = ".csv"
_TABLES = {".tex": "latex", ".md": "markdown"}
_PICTURES = (".png", ".svg", ".pdf")
_DIGITS = dict.fromkeys(_TABLES, 6) | dict.fromkeys(_PICTURES, 10)  # where fewer are enough


class Sweep(Mapping[str, NDArray[np.float64]], Result):
    """Columns by name: a NumPy array for each axis and each measure, with an entry for each point.

    Attributes:
        axes: the names that vary, the fastest last.
        measures: the other keys.
        digits: how many digits of each value are right; None if the values are exact.
        skipped: the number of points that break an assumption, and so have no row.
        notes: what a reader of these values should know.
    """

    def __init__(self, swept: Swept, inputs: Collection[Path]) -> None:
        self._swept, self._inputs = swept, tuple(inputs)
        self.axes = swept.axes
        self.measures = tuple(swept.texts)
        self.digits = swept.digits
        self.skipped = swept.skipped
        self.notes = list(swept.notes)

    def __getitem__(self, key: object) -> NDArray[np.float64]:
        name = key if isinstance(key, str) else as_name(key)
        if name not in self.axes + self.measures:
            raise KeyError(name)
        return self._swept.coordinates(name) if name in self.axes else self._swept.values(name)

    def __iter__(self) -> Iterator[str]:
        return iter(dict.fromkeys(self.axes + self.measures))

    def __len__(self) -> int:
        return len({*self.axes, *self.measures})

    def text(self, measure: str) -> list[str]:
        """A measure's values as the command prints them, with all their digits."""
        return list(self._swept.texts[measure])

    @property
    def feasible(self) -> NDArray[np.bool]:
        """Whether each point meets the constraints."""
        swept = self._swept
        return np.ones(len(swept.points), bool) if swept.feasible is None else np.array(swept.feasible, bool)

    @property
    def best(self) -> dict[str, Exact] | None:
        """The best feasible point of the grid, if a measure was to be minimised or maximised."""
        swept = self._swept
        return None if swept.best is None else dict(zip(swept.axes, swept.points[swept.best]))

    def plot(self, kind: str | None = None, *, log: str = "", title: str | None = None) -> "Figure":
        """A Matplotlib figure of "lines", "bars", a "contour" or a "surface". `log` names axes, as in "xy"."""
        from derive.report import plots

        return plots.figure(self._swept, kind, log=log, title=title)

    def save(self, path: str | os.PathLike[str], kind: str | None = None, *, log: str = "") -> None:
        """Write a table (.csv, .tex, .md) or a plot (.png, .svg, .pdf)."""
        with files.job(self._inputs, [Path(path)]):
            files.write(Path(path), self._content(suffix_of(Path(path)), kind, log))

    def _content(self, suffix: str, kind: str | None, log: str) -> str | bytes:
        swept = self._swept
        if suffix in _PICTURES:
            from derive.report import plots

            return plots.render(self.plot(kind, log=log), suffix)
        if suffix in _TABLES:
            return sweeps.table(swept, _TABLES[suffix])
        return rows.csv_header(swept) + rows.csv_text(rows.cells(swept, swept))

    def to_json(self) -> Json:
        swept = self._swept
        result: Json = {
            "points": len(swept.points),
            "over": {name: [swept.label(point[k]) for point in swept.points] for k, name in enumerate(swept.axes)},
            "measures": {name: list(texts) for name, texts in swept.texts.items()},
        }
        if swept.time is not None:
            result["time"] = decimal_text(swept.time)
        if swept.feasible is not None:
            result["feasible"] = list(swept.feasible)
        if swept.objective is not None:
            result["best"] = self.best and {name: decimal_text(value) for name, value in self.best.items()}
            result["value"] = None if swept.best is None else swept.texts[swept.objective][swept.best]
        result |= {"digits": swept.digits, "certified": not swept.ties, "ties": swept.ties}
        return result | {"skipped": swept.skipped, "complete": swept.complete, "notes": self.notes}

    def document(self) -> Document:
        """The middle of a long table is left out."""
        table = sweeps.table_of(self._swept, most=ROWS_ON_A_PAGE)
        return document_of([table, Gap(), *paragraphs(self.notes)], self._swept.definition)

    def summary(self, count: int, paths: Sequence[Path], width: int) -> str:
        """What the command says after its `count` rows, which went to the terminal or to `paths`."""
        swept = self._swept
        quality = "exact" if swept.digits is None else f"with all {swept.digits} digits certified"
        if swept.ties:
            quality += f" but for {counted(swept.ties, 'tie')}"
        where = f" in {', '.join(map(str, paths))}" if paths and (count or swept.complete) else ""
        skipped = f"; {swept.skipped:,} skipped" if swept.skipped else ""
        stopped = "" if swept.complete else "Interrupted. "
        blocks = paragraphs([f"{stopped}{counted(count, 'row')}{where}, {quality}{skipped}."])
        if swept.objective is not None and swept.best is not None:
            extreme = ("greatest" if swept.maximize else "least") + (" feasible" if swept.constraints else "")
            value, point = swept.texts[swept.objective][swept.best], describe(self.best or {})
            blocks.append(Paragraph((f"The {extreme} {swept.objective} among them is {value}, at {point}.",), hang=4))
        elif swept.objective is not None:
            blocks.append(Paragraph(("No row is feasible.",)))
        return as_text.text(document_of([*blocks, *noted(self.notes)]), width)

    def __repr__(self) -> str:
        return f"<Sweep of {', '.join(self.measures)} over {', '.join(self.axes)}: {len(self._swept.points):,} points>"


class RowStream:
    """Counts a sweep's rows, and passes them to `write` as they come, if the style is "table" or "csv"."""

    def __init__(self, style: str | None, write: Callable[[str], None]) -> None:
        self.style, self.write = style, write
        self.count = 0
        self._widths: list[int] = []  # of the columns, which are set before their values are known

    def __call__(self, swept: Swept, done: Rows) -> None:
        self.count += len(done.points)
        if self.style is None:
            return
        if not self._widths:
            self._open(swept)
        lines = rows.cells(swept, done)
        self.write(rows.csv_text(lines) if self.style == "csv" else self._aligned(lines))

    def _open(self, swept: Swept) -> None:
        names = [as_text.printable(" ".join(name.split())) for name in rows.header(swept)]
        room = (swept.digits or DEFAULT_DIGITS) + 6
        self._widths = [max(len(name), 5 if name in swept.definition.sizes else room) for name in names]
        rule = ["-" * width for width in self._widths]
        self.write(rows.csv_header(swept) if self.style == "csv" else self._aligned([names, rule]))

    def _aligned(self, lines: Sequence[Sequence[str]]) -> str:
        return "".join("  ".join(map(str.ljust, line, self._widths)).rstrip() + "\n" for line in lines)


def suffix_of(path: Path) -> str:
    """The ending that chooses a file's format; none means CSV."""
    known = (CSV, *_TABLES, *_PICTURES)
    if (suffix := path.suffix.lower()) not in known and suffix:
        raise InputError(f"{path}: a sweep cannot be written as '{suffix}'{suggestion(suffix, known)}")
    return suffix or CSV


def digits_for(paths: Sequence[Path]) -> int:
    """As many as the most demanding of these files can use."""
    return max((_DIGITS.get(suffix_of(path), DEFAULT_DIGITS) for path in paths), default=DEFAULT_DIGITS)


def require_picture(paths: Sequence[Path], kind: str | None) -> None:
    """The options of a plot need a kind that exists, and a file for it."""
    from derive.report.plots import KINDS

    if not any(suffix_of(path) in _PICTURES for path in paths):
        raise InputError("a plot needs a file to go to, as in --out plot.png")
    if kind and kind not in KINDS:
        raise InputError(f"there is no plot '{kind}'{suggestion(kind, KINDS)}")
