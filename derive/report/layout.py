"""Where the states, arrows and rates of a state-transition diagram go. Lengths are in ems, and y runs down.

A chain with a level variable has a column for each level and a row for each phase. Any other chain lies on a
circle if it is small, and else in layers by the distance from its initial state. An arrow is a parabola, bent no
more than it takes to miss the other states. Its rate stands where it covers least of what is drawn already.
"""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import permutations

from derive.report import tex

Point = complex
_CELL = 0.35  # the side of the squares by which we keep track of what is covered
_HEIGHT = 1.15  # of a line of text
_FEW = 9  # states that fit on a circle


@dataclass(frozen=True)
class Graph:
    """What there is to draw. All labels are LaTeX.

    Attributes:
        labels: of each state; `open` are those that stand for all that follows, in a chain without end.
        places: the (level, phase) of each state, counted from 0, if the chain has a level variable.
        level, levels, phases: that variable, its value in each state, and the heading of each phase.
        key: lines that explain the labels.
    """

    labels: tuple[str, ...]
    rates: dict[tuple[int, int], str]
    starts: tuple[int, ...]
    places: tuple[tuple[int, int], ...] = ()
    level: str = ""
    levels: tuple[str, ...] = ()
    phases: tuple[str, ...] = ()
    open: frozenset[int] = frozenset()
    key: tuple[str, ...] = ()


@dataclass(frozen=True)
class Node:
    centre: Point
    label: str
    initial: bool
    outlined: bool


@dataclass(frozen=True)
class Arrow:
    start: Point
    control: Point
    end: Point

    def at(self, t: float) -> Point:
        return self.start * (1 - t) ** 2 + self.control * 2 * t * (1 - t) + self.end * t**2

    def heading(self, t: float) -> Point:
        step = (self.control - self.start) * (1 - t) + (self.end - self.control) * t
        return step / abs(step)

    def between(self, a: float, b: float) -> "Arrow":
        middle = self.start * (1 - a) * (1 - b) + self.control * (a + b - 2 * a * b) + self.end * a * b
        return Arrow(self.at(a), middle, self.at(b))

    def points(self, step: float) -> list[Point]:
        count = int((abs(self.control - self.start) + abs(self.end - self.control)) / step) + 2
        return [self.at(k / count) for k in range(count + 1)]


@dataclass(frozen=True)
class Label:
    """`anchor` is the point of the text that lies at `place`: "middle", "start" or "end"."""

    place: Point
    latex: str
    anchor: str = "middle"


@dataclass(frozen=True)
class Line:
    """Straight pieces through some points. `weight` is "faint", "plain" or "bold"."""

    points: tuple[Point, ...]
    weight: str = "plain"


@dataclass(frozen=True)
class Drawing:
    """`radius` holds the half-axes of a state's ellipse; `low` and `high` are the corners of it all.

    `level` is the one variable that the states show, if the rows have headings for the others.
    """

    nodes: tuple[Node, ...]
    arrows: tuple[Arrow, ...]
    labels: tuple[Label, ...]
    radius: Point
    low: Point
    high: Point
    level: str
    lines: tuple[Line, ...] = ()

    @property
    def size(self) -> Point:
        return self.high - self.low


def lay_out(graph: Graph) -> Drawing:
    on_grid = _suits_grid(graph)
    headed = on_grid and len(graph.phases) > 1 and max(map(tex.width, graph.labels)) > 2.4
    texts = graph.levels if headed else graph.labels
    widest = max(map(tex.width, texts))
    radius = complex(max(1.15, widest / 2 + 0.45), 1.15 if widest > 2.4 else max(1.15, widest / 2 + 0.45))
    centres = _centres(graph, on_grid, radius)
    canvas = _Canvas(centres, radius)
    edges = sorted(graph.rates, key=lambda edge: (round(abs(centres[edge[0]] - centres[edge[1]]), 3), edge))
    arrows = [canvas.route(i, j, (j, i) in graph.rates) for i, j in edges]
    labels = [canvas.annotate(arrow, graph.rates[edge]) for arrow, edge in zip(arrows, edges)]
    corners = [centre + side * radius for centre in centres for side in (-1, 1)]
    corners += [point for arrow in arrows for point in arrow.points(1)] + [c for x in labels for c in _box(x)]
    if headed:
        rows, x = {p: c.imag for (_, p), c in zip(graph.places, centres)}, _bounds(corners)[0].real - 0.8
        labels += [Label(complex(x, y), graph.phases[phase], "end") for phase, y in sorted(rows.items())]
    labels += _key(graph.key, *_bounds(corners + [corner for label in labels for corner in _box(label)]))
    low, high = _bounds(corners + [corner for label in labels for corner in _box(label)])
    nodes = (
        Node(centre, "\\cdots" if k in graph.open else text, k in graph.starts, k not in graph.open)
        for k, (centre, text) in enumerate(zip(centres, texts))
    )
    edge = 0.3 + 0.3j
    return Drawing(tuple(nodes), tuple(arrows), tuple(labels), radius, low - edge, high + edge, graph.level * headed)


def _suits_grid(graph: Graph) -> bool:
    if not graph.places:
        return False
    jumps = sum(abs(graph.places[i][0] - graph.places[j][0]) > 1 for i, j in graph.rates)
    if len(graph.phases) == 1:
        return not (3 <= len(graph.labels) <= _FEW and jumps > len(graph.rates) / 4 and not graph.open)
    return len(graph.phases) <= 8 or len(graph.labels) > 0.45 * len(graph.phases) * len(set(graph.levels))


def _centres(graph: Graph, on_grid: bool, radius: Point) -> list[Point]:
    count, longest = len(graph.labels), max(map(tex.width, graph.rates.values()), default=0)
    if not on_grid and 3 <= count <= _FEW and (len(graph.rates) > 2 * count - 2 or count < 5):
        side = 2 * radius.real + max(4.5, longest + 1)
        if len(graph.rates) > 2 * count:
            side += 0.35 * len(graph.rates)
        turn, size = 2 * math.pi / count, side / (2 * math.sin(math.pi / count))
        return [
            complex(round(-size * math.cos(k * turn), 2), round(-size * math.sin(k * turn), 2)) for k in range(count)
        ]
    places = _ordered(graph) if on_grid else _layers(graph)
    slanted = any(places[i][0] != places[j][0] and places[i][1] != places[j][1] for i, j in graph.rates)
    straight = [rate for (i, j), rate in graph.rates.items() if (j, i) not in graph.rates]
    gap = max(3.8 if slanted else 2.6, *(tex.width(rate) + 0.6 for rate in straight), longest + 1.5 - 2 * radius.real)
    # The rates of upright arrows stand between the columns, two abreast if the arrows run both ways.
    upright = [
        (2 if (j, i) in graph.rates else 1) * tex.width(x)
        for (i, j), x in graph.rates.items()
        if places[i][0] == places[j][0]
    ]
    gap = max(gap, max(upright, default=0) + 2.2 - 2 * radius.real)
    leaps = any(abs(places[i][0] - places[j][0]) > 1 and places[i][1] == places[j][1] for i, j in graph.rates)
    across, down = 2 * radius.real + gap, 2 * radius.imag + 3.4
    if not on_grid:
        across += 5.5 if len(graph.rates) > 3 * count else 2.5
    if slanted:
        down += 0.8
    if leaps:
        down += 3.2
    return [complex(column * across, row * down) for column, row in places]


def _ordered(graph: Graph) -> Sequence[tuple[float, float]]:
    """The phases in the order that keeps the arrows shortest; their own order wins a tie."""
    count = len(graph.phases)
    links = Counter((graph.places[i][1], graph.places[j][1]) for i, j in graph.rates)
    orders = permutations(range(count)) if count <= 6 else [tuple(range(count))]
    best = min(orders, key=lambda row: sum(n * (row[a] - row[b]) ** 2 for (a, b), n in links.items()))
    return [(level, best[phase]) for level, phase in graph.places]


def _layers(graph: Graph) -> Sequence[tuple[float, float]]:
    """A column for each distance from the starts, sorted by the mean row of each state's neighbours."""
    near: list[list[int]] = [[] for _ in graph.labels]
    for i, j in graph.rates:
        near[i].append(j)
        near[j].append(i)
    layers, seen = [list(graph.starts)], set(graph.starts)
    while onward := [j for i in layers[-1] for j in near[i] if (i, j) in graph.rates and j not in seen]:
        layers.append(list(dict.fromkeys(onward)))
        seen.update(onward)
    layers += [rest] if (rest := [k for k in range(len(near)) if k not in seen]) else []
    rows = {state: k - (len(layer) - 1) / 2 for layer in layers for k, state in enumerate(layer)}
    for layer in layers * 4:
        layer.sort(key=lambda state: sum(rows[other] for other in near[state]) / max(len(near[state]), 1))
        rows.update({state: k - (len(layer) - 1) / 2 for k, state in enumerate(layer)})
    columns = {state: column for column, layer in enumerate(layers) for state in layer}
    return [(columns[state], rows[state]) for state in range(len(near))]


def _key(lines: Sequence[str], low: Point, high: Point) -> Iterator[Label]:
    step = max(map(tex.width, lines), default=0) + 2
    columns = max(1, int(((high - low).real + 2) / step))
    for k, line in enumerate(lines):
        yield Label(complex(low.real + k % columns * step, high.imag + 1.6 + k // columns * 1.4), line, "start")


def _box(label: Label) -> tuple[Point, Point]:
    half = complex(tex.width(label.latex), _HEIGHT) / 2
    centre = label.place + half.real * {"start": 1, "middle": 0, "end": -1}[label.anchor]
    return centre - half, centre + half


def _bounds(points: list[Point]) -> tuple[Point, Point]:
    xs, ys = [p.real for p in points], [p.imag for p in points]
    return complex(min(xs), min(ys)), complex(max(xs), max(ys))


def _cell(point: Point) -> tuple[int, int]:
    return math.floor(point.real / _CELL + 0.501), math.floor(point.imag / _CELL + 0.501)


def _cells(low: Point, high: Point) -> list[tuple[int, int]]:
    (left, top), (right, bottom) = _cell(low), _cell(high)
    return [(x, y) for x in range(left, right + 1) for y in range(top, bottom + 1)]


class _Canvas:
    """What is drawn so far, as a cost for covering each small square."""

    def __init__(self, centres: list[Point], radius: Point) -> None:
        self.centres, self.radius = centres, radius
        self.cost: Counter[tuple[int, int]] = Counter()
        self.halo: dict[tuple[int, int], int] = {}  # the state that a square is on or close to
        margin = radius + (0.45 + 0.45j)
        for state, centre in enumerate(centres):
            for x, y in _cells(centre - margin, centre + margin):
                offset = complex(x, y) * _CELL - centre
                if _inside(offset, margin):
                    self.halo[x, y] = state
                    self.cost[x, y] += 30 * _inside(offset, radius + (0.1 + 0.1j))

    def cover(self, label: Label, cost: int) -> None:
        for cell in _cells(*_box(label)):
            self.cost[cell] += cost

    def route(self, i: int, j: int, two_way: bool) -> Arrow:
        """An arrow bends to its left, so that the two of a pair part ways."""
        start, end = self.centres[i], self.centres[j]
        length = abs(end - start)
        left = (end - start) / length * -1j
        bends = [1.2, 3.0, 4.5, 6.0] + [length * share for share in (0.3, 0.45, 0.6) if length * share > 6]
        best: tuple[float, Arrow] | None = None
        for bend in bends if two_way else [0, *(side * bend for bend in bends for side in (1, -1))]:
            if best is not None and best[0] <= abs(bend):
                break
            arrow = Arrow(start, (start + end) / 2 + left * bend, end)
            cells = set(map(_cell, arrow.points(_CELL)))
            blocked = sum(self.halo.get(cell, i) not in (i, j) for cell in cells)
            crossed = sum(self.cost[cell] > 0 and cell not in self.halo for cell in cells)
            if best is None or abs(bend) + 20 * blocked + 0.5 * crossed < best[0]:
                best = abs(bend) + 20 * blocked + 0.5 * crossed, arrow
        assert best is not None
        arrow = best[1].between(self._rim(best[1], 0), self._rim(best[1], 1))
        for cell in set(map(_cell, arrow.points(_CELL / 2))):
            self.cost[cell] += 6
        return arrow

    def _rim(self, arrow: Arrow, end: float) -> float:
        inside, outside = end, 0.5
        for _ in range(16):
            middle = (inside + outside) / 2
            if _inside(arrow.at(middle) - arrow.at(end), self.radius + (0.06 + 0.06j)):
                inside = middle
            else:
                outside = middle
        return outside

    def annotate(self, arrow: Arrow, latex: str) -> Label:
        half = complex(tex.width(latex), _HEIGHT) / 2
        bend = ((arrow.control - (arrow.start + arrow.end) / 2) / (arrow.heading(0.5) * -1j)).real
        options = []
        for rank, t in enumerate((0.5, 0.4, 0.6, 0.3, 0.7, 0.2, 0.8, 0.12, 0.88)):
            for side in (1, -1):
                normal = arrow.heading(t) * -1j * side * (-1 if bend < -0.01 else 1)
                place = arrow.at(t) + normal * (abs(normal.real) * half.real + abs(normal.imag) * half.imag + 0.2)
                inner = half - (0.15 + 0.2j)
                covered = sum(self.cost[cell] for cell in _cells(place - inner, place + inner))
                nearby = sum(self.cost[cell] > 0 for cell in _cells(place - half - 0.3, place + half + 0.3))
                cost = 4 * covered + nearby / 2 + rank
                if side < 0:
                    cost += 6 if abs(bend) > 0.01 else 0.5
                options.append((cost, place))
        label = Label(min(options, key=lambda option: option[0])[1], latex)
        self.cover(label, 15)
        return label


def _inside(offset: Point, radius: Point) -> bool:
    return (offset.real / radius.real) ** 2 + (offset.imag / radius.imag) ** 2 < 1
