"""A chain's state-transition diagram, as SVG, TikZ and DOT."""

import textwrap
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from html import escape

from derive.chain.markov import MarkovChain, rate_expr
from derive.chain.truncation import Truncation
from derive.errors import LimitError
from derive.language import tree
from derive.language.printer import to_text
from derive.language.rewrite import specialise
from derive.language.tree import Exact
from derive.report import tex
from derive.report.latex import Printer
from derive.report.layout import Drawing, Graph, Point, lay_out
from derive.report.notation import Notation
from derive.report.text import one_line

MOST_STATES, MOST_ARROWS = 400, 2000  # that we lay out; DOT has no limit
_WIDEST = 8  # ems, from which a label gives way to a number and a line of the key
CROWDED, _WIDEST_IF_CROWDED = 2.5, 3.5  # from so many arrows a state, a rate gives way sooner
_PIXELS = 15  # in an em


@dataclass(frozen=True)
class Diagram:
    """The parameters in `values` appear as numbers, and the states at a cut as dots. `key` has further lines for it."""

    truncation: Truncation
    values: Mapping[str, Exact] = field(default_factory=dict)
    key: tuple[str, ...] = ()

    @property
    def chain(self) -> MarkovChain:
        return self.truncation.chain

    @property
    def sizes(self) -> dict[str, int]:
        return dict(self.chain.sizes)

    def drawing(self, notation: Notation | None = None) -> Drawing:
        graph = graph_of(self.chain, self.values, notation, self.truncation.boundary)
        return lay_out(replace(graph, key=(*graph.key, *self.key)))

    def svg(self) -> str:
        return svg(self.drawing(), self.chain.definition.title or self.chain.definition.name)

    def tikz(self) -> str:
        return tikz(self.drawing()) + "\n"

    def dot(self) -> str:
        return dot(self.chain, self.values, self.truncation.boundary)


def _rates(chain: MarkovChain, values: Mapping[str, Exact], cut: frozenset[int]) -> dict[tuple[int, int], tree.Expr]:
    rates = {edge: specialise(rate_expr(terms), values) for edge, terms in chain.entries().items()}
    return {edge: rate for edge, rate in rates.items() if rate != tree.ZERO and not cut.issuperset(edge)}


def graph_of(chain: MarkovChain, values: Mapping[str, Exact], notation: Notation | None, cut: frozenset[int]) -> Graph:
    """The labelled states and rates. The parameters in `values` appear as numbers."""
    if len(chain) > MOST_STATES or len(chain.entries()) > MOST_ARROWS:
        raise LimitError(
            f"a diagram of {len(chain):,} states and {len(chain.entries()):,} arrows cannot be read (the limits are "
            f"{MOST_STATES} and {MOST_ARROWS:,})",
            "set smaller sizes, use --small, or write DOT",
        )
    notation = notation or Notation(chain.definition)
    printer, variables = Printer(notation, decimals=True, flat=True), chain.definition.variables
    rows = [
        {name: notation[x] if isinstance(x, str) else str(x) for name, x in chain.assignment(state).items()}
        for state in chain.states
    ]
    key = []
    labels = [",".join(row.values()) for row in rows]
    if max(map(tex.width, labels)) > _WIDEST:
        numbered = [str(k) for k in range(1, len(rows) + 1)]
        key, labels = [f"{k}:({label})" for k, label in zip(numbered, labels)], numbered
    rates = {edge: printer.number(rate).text for edge, rate in _rates(chain, values, cut).items()}
    widest = _WIDEST_IF_CROWDED if len(rates) > CROWDED * len(rows) else _WIDEST
    letter, long = notation.unused("rqa"), [rate for rate in dict.fromkeys(rates.values()) if tex.width(rate) > widest]
    names = {rate: f"{letter}_{{{k}}}" for k, rate in enumerate(long, 1)}
    rates = {edge: names.get(rate, rate) for edge, rate in rates.items()}
    short_key = tuple(f"{name} = {rate}" for rate, name in names.items())
    graph = Graph(tuple(labels), rates, tuple(chain.starts), open=cut, key=(*key, *short_key))
    counts = {name: len({row[name] for row in rows}) for name, v in variables.items() if not v.labels}
    if not counts or (len(variables) > 3 and max(counts.values()) < 3):
        return graph
    level = max(reversed(counts), key=counts.__getitem__)
    columns = sorted({int(row[level]) for row in rows})
    position = list(variables).index(level)
    others = [state[:position] + state[position + 1 :] for state in chain.states]
    headings = {
        other: ",\\;".join(x if variables[v].labels else f"{notation[v]} = {x}" for v, x in row.items() if v != level)
        for other, row in sorted(zip(others, rows), key=lambda pair: pair[0])
    }
    if len(variables) > 3 or (key and len(headings) > 8):
        return graph
    phases = {other: k for k, other in enumerate(headings)}
    return replace(
        graph,
        labels=tuple(",".join(row.values()) for row in rows),
        key=short_key,
        places=tuple((columns.index(int(row[level])), phases[other]) for row, other in zip(rows, others)),
        level=level,
        levels=tuple(row[level] for row in rows),
        phases=tuple(headings.values()),
    )


def _number(value: float) -> str:
    return f"{round(value + 1e-7, 2) + 0.0:g}"


def tikz(drawing: Drawing) -> str:
    """A tikzpicture that needs no library. It takes its size from the font's."""

    def at(point: Point) -> str:
        return f"({_number(point.real)},{_number(-point.imag)})"

    axes = f"x radius={_number(drawing.radius.real)}, y radius={_number(drawing.radius.imag)}"
    lines = [
        "\\begin{tikzpicture}[x=1em, y=1em, >=stealth, line width=0.45pt, every node/.style={inner sep=0pt}]",
        f"  \\useasboundingbox {at(drawing.low)} rectangle {at(drawing.high)};",
    ]
    for node in drawing.nodes:
        style = "\\draw[fill=black!12]" if node.initial else "\\draw" if node.outlined else "\\path"
        lines.append(f"  {style} {at(node.centre)} ellipse[{axes}] node {{${node.label}$}};")
    for arrow in drawing.arrows:
        near, far = ((end + 2 * arrow.control) / 3 for end in (arrow.start, arrow.end))
        lines.append(f"  \\draw[->] {at(arrow.start)} .. controls {at(near)} and {at(far)} .. {at(arrow.end)};")
    for line in drawing.lines:
        style = {"faint": "[black!15]", "plain": "", "bold": "[line width=1pt, line join=round]"}[line.weight]
        lines.append(
            textwrap.fill(
                f"  \\draw{style} {' -- '.join(map(at, line.points))};",
                120,
                subsequent_indent="    ",
                break_on_hyphens=False,
            )
        )
    for label in drawing.labels:
        anchor = {"start": "[anchor=west]", "middle": "", "end": "[anchor=east]"}[label.anchor]
        lines.append(f"  \\node{anchor} at {at(label.place)} {{${label.latex}$}};")
    return "\n".join([*lines, "\\end{tikzpicture}"])


def svg(drawing: Drawing, title: str) -> str:
    def xy(point: Point, names: str = "") -> str:
        x, y = (f"{(part + 1e-7) * _PIXELS:.1f}" for part in ((point - drawing.low).real, (point - drawing.low).imag))
        return f'{names}x="{x}" {names}y="{y}"' if names != "," else f"{x},{y}"

    def text(place: Point, latex: str, anchor: str = "middle") -> str:
        tspans, level = [], 0.0
        for run in tex.runs(latex):
            lowered = {0: 0, -1: 0.22, 1: -0.38}[run.shift] * _PIXELS
            style = ' font-style="italic"' if run.italic else ""
            if run.shift:
                style += f' font-size="{0.72 * _PIXELS:g}"'
            if lowered != level:
                style += f' dy="{lowered - level:.1f}"'
            tspans.append(f"<tspan{style}>{escape(run.text)}</tspan>" if style else escape(run.text))
            level = lowered
        own = "" if anchor == "middle" else f' text-anchor="{anchor}"'
        return f"<text {xy(place + 0.3j)}{own}>{''.join(tspans)}</text>"

    width, height = (round(side * _PIXELS) for side in (drawing.size.real, drawing.size.imag))
    axes = f'rx="{drawing.radius.real * _PIXELS:.1f}" ry="{drawing.radius.imag * _PIXELS:.1f}"'
    lines = [
        f'<svg xmlns="http://www.w3.org/2000/svg" width="{width}" height="{height}" viewBox="0 0 {width} {height}">',
        f"<title>{escape(one_line(title))}</title>",
        '<marker id="derive-tip" viewBox="0 0 10 8" refX="9" refY="4" markerWidth="9" markerHeight="7" orient="auto">'
        '<path d="M0,0 10,4 0,8 3,4z"/></marker>',
        '<rect width="100%" height="100%" fill="white"/>',
        '<g fill="none" stroke="black" stroke-width="0.9">',
    ]
    for node in drawing.nodes:
        fill = ' fill="#e0e0e0"' if node.initial else ""
        if node.outlined or node.initial:
            lines.append(f"<ellipse {xy(node.centre, 'c')} {axes}{fill}/>")
    for arrow in drawing.arrows:
        start, control, end = (xy(point, ",") for point in (arrow.start, arrow.control, arrow.end))
        lines.append(f'<path d="M{start} Q{control} {end}" marker-end="url(#derive-tip)"/>')
    for line in drawing.lines:
        style = {"faint": ' stroke="#d9d9d9"', "plain": "", "bold": ' stroke-width="2"'}[line.weight]
        lines.append(f'<polyline points="{" ".join(xy(point, ",") for point in line.points)}"{style}/>')
    fonts = "'Latin Modern Roman', 'STIX Two Text', 'Times New Roman', serif"
    lines += ["</g>", f'<g font-family="{fonts}" font-size="{_PIXELS}" text-anchor="middle">']
    lines += [text(node.centre, node.label) for node in drawing.nodes]
    lines += [text(label.place, label.latex, label.anchor) for label in drawing.labels]
    return "\n".join([*lines, "</g>", "</svg>", ""])


def dot(chain: MarkovChain, values: Mapping[str, Exact], cut: frozenset[int]) -> str:
    """For Graphviz, with the rates in the expression language."""

    def quoted(text: str) -> str:
        return '"' + one_line(text).replace("\\", "\\\\").replace('"', '\\"').replace("&", "&amp;") + '"'

    definition = chain.definition
    lines = ["digraph chain {", f"  label={quoted(definition.title or definition.name)};", "  rankdir=LR;"]
    for k, state in enumerate(chain.states):
        label = '"...", shape=none' if k in cut else quoted(chain.describe(state))
        lines.append(f"  s{k} [label={label}{', style=filled' if k in chain.starts else ''}];")
    for (i, j), rate in _rates(chain, values, cut).items():
        lines.append(f"  s{i} -> s{j} [label={quoted(to_text(rate, decimals=True))}];")
    return "\n".join([*lines, "}", ""])
