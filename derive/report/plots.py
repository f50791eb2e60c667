"""A sweep as a figure: curves, families of curves, bars, and contours or surfaces with their feasible region.

No figure goes through pyplot, so nothing here opens a window or changes the user's Matplotlib settings. Curves
differ in their dashes and markers as well as in colour, for print in grey.
"""

import io
import math
import re
import textwrap
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import matplotlib
import numpy as np
from matplotlib import colormaps
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.mathtext import MathTextParser
from matplotlib.patches import Rectangle
from matplotlib.ticker import MaxNLocator
from numpy.typing import NDArray

from derive.errors import InputError, suggestion
from derive.language.tree import Exact
from derive.report import tex
from derive.report.captions import Captions
from derive.report.document import Math, Text, listing
from derive.report.latex import decimal
from derive.report.sweeps import axis_symbol, conditions
from derive.report.text import one_line
from derive.study.swept import Swept

KINDS = ("lines", "bars", "contour", "surface")
SUFFIXES = (".png", ".svg", ".pdf")

_STYLE: Any = {
    "font.family": ["STIXGeneral", "DejaVu Serif"],
    "mathtext.fontset": "stix",
    "font.size": 11,
    "axes.titlesize": 11,
    "legend.fontsize": 10,
    "legend.frameon": False,
    "axes.linewidth": 0.7,
    "axes.formatter.use_mathtext": True,
    "axes.formatter.useoffset": False,
    "grid.color": "0.88",
    "grid.linewidth": 0.5,
    "hatch.linewidth": 0.5,
    "lines.linewidth": 1.4,
    "text.usetex": False,
    "text.parse_math": True,
    "pdf.fonttype": 42,
    "svg.hashsalt": "derive",
}
_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#000000", "#cc79a7", "#e69f00", "#56b4e9", "#777777")  # Okabe and Ito
_DASHES = ("-", "--", "-.", ":", (0, (5, 1, 1, 1, 1, 1)))
_MARKERS = "os^Dv<>p"
_MOST_PANELS, _MOST_CURVES, _MOST_BARS = 24, 200, 400
_NAMED = 10  # curves that a legend lists

Floats = NDArray[np.float64]


@contextmanager
def _styled() -> Iterator[None]:
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield


class _Figure(Figure):
    """Keeps its style when it is saved, and shows itself in Jupyter without pyplot."""

    def savefig(self, *args: Any, **options: Any) -> None:
        with _styled():
            super().savefig(*args, **options)

    def _repr_png_(self) -> bytes:
        with io.BytesIO() as file:
            self.savefig(file, format="png", dpi=110)
            return file.getvalue()


def render(figure: Figure, suffix: str) -> bytes:
    """The file of a figure. It holds no date, so the same figure gives the same bytes."""
    if suffix not in SUFFIXES:
        raise InputError(f"a plot is written as {', '.join(SUFFIXES)}, not as '{suffix}'")
    undated = {".svg": {"Date": None}, ".pdf": {"CreationDate": None}}.get(suffix)
    with io.BytesIO() as file:
        figure.savefig(file, format=suffix[1:], dpi=300 if suffix == ".png" else 150, metadata=undated)
        return file.getvalue()


def figure(swept: Swept, kind: str | None = None, *, log: str = "", title: str | None = None) -> Figure:
    """One panel for each measure. `log` has the letters of the axes that are logarithmic."""
    plot = _Plot(swept, log)
    kind = plot.checked(kind)
    count = len(swept.texts)
    columns = 1 if count == 1 else 2 if count in (2, 4) else 3
    rows, (width, height) = math.ceil(count / columns), (5.4, 3.9) if count == 1 else (3.9, 3.1)
    if kind in ("contour", "surface"):
        width += 0.7
    with _styled():
        size = (columns * width, rows * height + 0.4)
        result = _Figure(figsize=size, layout="constrained")
        for position, measure in enumerate(swept.texts, 1):
            axes = result.add_subplot(rows, columns, position, projection="3d" if kind == "surface" else None)
            getattr(plot, kind)(axes, measure)
        handles = {label: handle for axes in result.axes for handle, label in zip(*axes.get_legend_handles_labels())}
        if handles:
            longest = max(len(re.sub(r"\\[a-z]+|[${}_ ]", "", label)) for label in handles)
            across = max(1, min(len(handles), int(size[0] / (0.6 + 0.075 * longest))))
            across = math.ceil(len(handles) / math.ceil(len(handles) / across))
            result.legend(handles.values(), handles, loc="outside lower center", ncols=across, columnspacing=1.2)
        heading = conditions(swept, plot.captions) if title is None else (title,)
        if heading:
            result.suptitle(_label(heading, int(13 * size[0])), fontsize=11)
    return result


def _label(text: Text, wrap: int = 1000) -> str:
    """Text for Matplotlib, in which only our own mathematics is read as such."""
    label, used = "", 0.0
    for part in text:
        if not isinstance(part, Math):
            lines = textwrap.wrap(one_line(str(part)), wrap, drop_whitespace=False)
            label += "\n".join(lines).replace("$", "\\$")
            used += len(str(part))
            continue
        latex = re.sub(r"\\[bB]igg?[lr]?(?![a-z])", "", part.latex)
        latex = re.sub(r"\\([lg]e)(?![a-z])", r"\\\1q", latex).replace("\\ne ", "\\neq ")
        latex = re.sub(r"\\[lr]vert", "|", latex)
        if used and used + 2 * tex.width(part.latex) > wrap:
            label, used = label.rstrip() + "\n", 0
        used += 2 * tex.width(part.latex)
        try:
            MathTextParser("path").parse(f"${latex}$")
            label += f"${latex}$"
        except ValueError:
            label += "".join(run.text for run in tex.runs(part.latex))
    return label


class _Plot:
    def __init__(self, swept: Swept, log: str) -> None:
        if set(log) - set("xyz"):
            raise InputError(f"a logarithmic scale is asked for by the letters x, y and z, not by '{log}'")
        self.swept, self.log, self.captions = swept, log, Captions(swept.definition)
        self.ticks = {axis: sorted({point[k] for point in swept.points}) for k, axis in enumerate(swept.axes)}
        self.varying = [axis for axis in swept.axes if len(self.ticks[axis]) > 1] or list(swept.axes[:1])
        self.feasible = np.array(swept.feasible or [True] * len(swept.points))

    def checked(self, kind: str | None) -> str:
        swept, counts = self.swept, [len(self.ticks[axis]) for axis in self.varying]
        if not (swept.points and swept.axes and swept.texts):
            raise InputError("there is nothing to plot: the sweep has no points, no axis or no measure")
        if len(swept.texts) > _MOST_PANELS:
            raise InputError(f"a plot has at most {_MOST_PANELS} measures, not {len(swept.texts)}; name those to draw")
        if kind is None:
            return "contour" if len(counts) == 2 and min(counts) > 6 and swept.time_axis is None else "lines"
        if kind not in KINDS:
            raise InputError(f"there is no kind of plot '{kind}'{suggestion(kind, KINDS)}")
        if kind in KINDS[2:] and len(counts) != 2:
            raise InputError(f"a {kind} needs two axes with several values each, but this sweep has {len(counts)}")
        return kind

    def symbol(self, axis: str) -> str:
        return axis_symbol(self.swept, self.captions, axis)

    def named(self, symbol: Text, doc: str) -> str:
        doc = re.sub(r"\s*\(eq.*?\)$", "", doc)
        useful = 0 < len(doc) <= (44 if len(self.swept.texts) == 1 else 30) and not doc.startswith("the same")
        return _label((doc[0].upper() + doc[1:] + ", ", *symbol) if useful else symbol, 60)

    def axis_label(self, axis: str) -> str:
        return self.named(
            (Math(self.symbol(axis)),), "time" if axis == self.swept.time_axis else self.captions.doc(axis)
        )

    def measure_label(self, measure: str) -> str:
        return self.named(self.captions.expression(measure), self.captions.doc(measure))

    def setting(self, axis: str, value: Exact) -> Text:
        return (Math(f"{self.symbol(axis)} = {decimal(f'{float(value):.6g}')}"),)

    def values(self, measure: str, letter: str) -> Floats:
        values = self.swept.values(measure)
        values[~np.isfinite(values)] = np.nan
        if letter in self.log:
            if not (values > 0).any():
                raise InputError(f"{measure} has no positive value, so its scale cannot be logarithmic")
            values[values <= 0] = np.nan
        return values

    def scale(self, axes: Any, letter: str, axis: str) -> None:
        axes.set(**{f"{letter}label": self.axis_label(axis)})
        if letter in self.log:
            if self.ticks[axis][-1] <= 0:
                raise InputError(f"{axis} has no positive value, so its scale cannot be logarithmic")
            axes.set(**{f"{letter}scale": "log"})
        elif axis in self.swept.definition.sizes:
            getattr(axes, f"{letter}axis").set_major_locator(MaxNLocator("auto", integer=True))

    def families(self, along: str, most: int) -> list[tuple[str, list[int]]]:
        """The rows of each curve, in the order of `along`, with its entry in the legend."""
        swept, rows = self.swept, dict[tuple[Exact, ...], list[int]]()
        others = [k for k, axis in enumerate(swept.axes) if axis != along and axis in self.varying]
        for row in np.argsort(swept.coordinates(along), kind="stable").tolist():
            rows.setdefault(tuple(swept.points[row][k] for k in others), []).append(row)
        if len(rows) > most:
            raise InputError(
                f"{len(rows):,} series cannot be told apart in one plot; sweep fewer values, or draw a contour"
            )
        return [
            (_label(listing([self.setting(swept.axes[k], x) for k, x in zip(others, key)], ", ")), rows[key])
            for key in sorted(rows)
        ]

    def longest(self) -> str:
        """The axis along which curves run: the time, or else the first with the most values."""
        if self.swept.time_axis in self.varying:
            return self.swept.time_axis
        return max(self.varying, key=lambda axis: len(self.ticks[axis]))

    def infeasible(self) -> str:
        return _label(("fails ", *listing(list(map(self.captions.expression, self.swept.constraints)), " or ")))

    def mark_best(self, axes: Any, *coordinates: Floats) -> None:
        swept = self.swept
        if swept.best is not None and swept.objective:
            point = dict(zip(swept.axes, swept.points[swept.best]))
            where = listing([self.setting(axis, point[axis]) for axis in self.varying], ", ")
            what = ("greatest " if swept.maximize else "least ", *self.captions.expression(swept.objective))
            style = {"ms": 13, "mfc": "#ffd92f", "mec": "black", "mew": 0.7, "zorder": 10, "clip_on": False}
            axes.plot(
                *([c[swept.best]] for c in coordinates),
                "*",
                label=_label((*what, " at ", *where)),
                in_layout=False,
                **style,
            )

    def lines(self, axes: Any, measure: str) -> None:
        along = self.longest()
        x, y, curves = self.swept.coordinates(along), self.values(measure, "y"), self.families(along, _MOST_CURVES)
        listed = set(np.linspace(0, len(curves) - 1, min(len(curves), _NAMED)).round().astype(int).tolist())
        for k, (label, rows) in enumerate(curves):
            few = len(curves) <= len(_COLOURS)
            style = (
                {"color": _COLOURS[k], "ls": _DASHES[k % 5]}
                if few
                else {"color": colormaps["viridis"](0.9 * k / len(curves))}
            )
            marker = _MARKERS[k % len(_MARKERS)] if len(self.ticks[along]) <= 20 or len(rows) == 1 else None
            axes.plot(x[rows], y[rows], marker=marker, ms=4, label=label if k in listed else None, **style)
        if not self.feasible.all() and len(self.ticks[along]) <= 20:
            axes.plot(x[~self.feasible], y[~self.feasible], "x", color="black", ms=8, mew=0.8, label=self.infeasible())
        elif not self.feasible.all():
            for k, (_, rows) in enumerate(curves):
                hidden = np.where(self.feasible[rows], np.nan, y[rows])
                axes.plot(x[rows], hidden, color="0.82", lw=6, zorder=1, label=None if k else self.infeasible())
        self.mark_best(axes, x, y)
        self.scale(axes, "x", along)
        self.finish(axes, measure, y)
        axes.margins(x=0.03 if len(self.ticks[along]) <= 20 else 0)

    def bars(self, axes: Any, measure: str) -> None:
        if len(self.swept.points) > _MOST_BARS:
            raise InputError(f"{len(self.swept.points):,} bars are too many to read; sweep fewer values, or draw lines")
        along = self.longest()
        ticks, y, series = self.ticks[along], self.values(measure, "y"), self.families(along, len(_COLOURS))
        x = np.searchsorted(np.array(ticks, float), self.swept.coordinates(along)).astype(float)
        width = 0.8 / len(series)
        for k, (label, rows) in enumerate(series):
            x[rows] += (k + 0.5) * width - 0.4
            axes.bar(x[rows], y[rows], width, color=_COLOURS[k], ec="black", lw=0.4, label=label or None, zorder=2)
        if not self.feasible.all():
            style = {"fc": (1, 1, 1, 0.6), "ec": "black", "lw": 0.4, "hatch": "////", "zorder": 3}
            axes.bar(x[~self.feasible], y[~self.feasible], width, label=self.infeasible(), **style)
        self.mark_best(axes, x, y)
        shown = range(0, len(ticks), math.ceil(len(ticks) / 12))
        axes.set_xticks(shown, [f"{float(ticks[k]):.4g}" for k in shown])
        axes.set_xlabel(self.axis_label(along))
        self.finish(axes, measure, y)

    def finish(self, axes: Any, measure: str, values: Floats) -> None:
        axes.set(ylabel=self.measure_label(measure), yscale="log" if "y" in self.log else "linear")
        axes.grid()
        axes.set_axisbelow(True)
        if np.isnan(values).all():
            axes.text(0.5, 0.5, "no finite value", ha="center", transform=axes.transAxes)
            axes.set_yticks([])

    def mesh(self, values: Floats) -> tuple[Floats, Floats, Floats]:
        """The two axes, and the values with a row for each y; NaN where the grid has no point."""
        x, y = (np.array(self.ticks[axis], float) for axis in self.varying)
        columns, rows = (np.searchsorted(t, self.swept.coordinates(axis)) for t, axis in zip((x, y), self.varying))
        grid = np.full((len(y), len(x)), np.nan)
        grid[rows, columns] = values
        return x, y, grid

    def heights(self, measure: str) -> Floats:
        values = self.values(measure, "z")
        if np.isnan(values).all():
            raise InputError(f"{measure} has no finite value on this grid, so there is nothing to draw")
        return values

    def scaled(self, letter: str, values: Floats) -> Floats:
        return np.log10(np.where(values > 0, values, np.nan)) if letter in self.log else values

    def contour(self, axes: Any, measure: str) -> None:
        values = self.scaled("z", self.heights(measure))
        x, y, z = self.mesh(values)
        fails = self.mesh((~self.feasible).astype(float))[2]
        hatch: dict[str, Any] = {"hatch": "////", "fc": (1, 1, 1, 0.55), "ec": "0.25"}
        # Between whole numbers there is no model, so designs are tiles and not a smooth field.
        if set(self.varying) <= self.swept.definition.sizes.keys() or np.nanmin(z) == np.nanmax(z):
            field = axes.pcolormesh(x, y, z, shading="nearest", cmap="viridis")
            corners = field.get_coordinates()
            for row, column in np.argwhere(fails == 1):
                low, high = corners[row, column], corners[row + 1, column + 1]
                axes.add_patch(Rectangle(low, *(high - low), lw=0, **hatch))
        else:
            field = axes.contourf(x, y, z, 14, cmap="viridis")
            axes.contour(x, y, z, field.levels, colors="white", linewidths=0.3, linestyles="-")
            if not self.feasible.all():
                axes.contourf(x, y, fails, [0.5, 1.5], colors=[hatch["fc"]], hatches=[hatch["hatch"]])
            if 0 < self.feasible.sum() < len(values):
                axes.contour(x, y, fails, [0.5], colors="black", linewidths=0.9)
        if not self.feasible.all():
            axes.fill([], [], lw=0.5, label=self.infeasible(), **hatch)
        axes.figure.colorbar(
            field,
            ax=axes,
            label=self.measure_label(measure),
            ticks=MaxNLocator("auto", steps=[1, 2, 5, 10]),
            format="$10^{%g}$" if "z" in self.log else None,
        )
        self.mark_best(axes, *map(self.swept.coordinates, self.varying))
        for letter, axis in zip("xy", self.varying):
            self.scale(axes, letter, axis)

    def surface(self, axes: Any, measure: str) -> None:
        values = self.scaled("z", self.heights(measure))
        x, y, z = self.mesh(values)
        colours = colormaps["viridis"](Normalize(np.nanmin(z), np.nanmax(z))(z))
        colours[self.mesh((~self.feasible).astype(float))[2] == 1] = (0.85, 0.85, 0.85, 1)
        axes.computed_zorder = False
        mesh = np.meshgrid(self.scaled("x", x), self.scaled("y", y))
        drawn = axes.plot_surface(*mesh, z, facecolors=colours, shade=False, lw=0.15, rcount=80, ccount=80)
        drawn.set_edgecolor((0, 0, 0, 0.35))
        if not self.feasible.all():
            axes.plot([], [], "s", color="0.85", mec="0.4", ms=9, label=self.infeasible(), in_layout=False)
        self.mark_best(
            axes, *(self.scaled(c, self.swept.coordinates(axis)) for c, axis in zip("xy", self.varying)), values
        )
        symbols = [*((Math(self.symbol(axis)),) for axis in self.varying), self.captions.expression(measure)]
        for letter, symbol, name in zip("xyz", symbols, (*self.varying, "")):
            axis = getattr(axes, f"{letter}axis")
            axis.set_label_text(_label((Math("\\log_{10}"), " ", *symbol) if letter in self.log else symbol))
            axis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10], integer=name in self.swept.definition.sizes))
            axis.set_pane_color((1, 1, 1, 0))
            axis.set_rotate_label(letter == "z")
        axes.zaxis.labelpad = 8
        # Seen from its lowest corner, a surface hides least of itself.
        corners = np.nan_to_num(z[[0, 0, -1, -1], [0, -1, -1, 0]], nan=np.inf)
        axes.view_init(elev=26, azim=(-125, -55, 55, 125)[int(corners.argmin())])
        axes.set_box_aspect(None, zoom=0.95)
