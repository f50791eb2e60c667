"""The process watched where a clock starts afresh, or where none runs: a Markov chain, in any arithmetic.

A step from such a point leads to the next one, and earns a tally: the mean time in each state, and the mean number of
a clock's endings there. Where no clock runs, a step is a jump of the chain, taken per unit of time. Where one starts,
it lasts until that clock ends or loses its time, and follows from F and G of `runs`. The stationary weights of these
points, times their tallies, give the long run; their weights in a passage give all that it earns.

A pause is a passage too, among points that hold the paused clock's time. Its length does not count for that clock, so
to its Q the pause is one jump, which has the law of the passage's end and earns the passage's tally. Another general
clock may run within a pause, and be paused in its turn. It must have ended or lost its time when the first one goes on.
"""

from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

from flint import arb

from derive import limits
from derive.chain.classes import communicating_classes
from derive.chain.clocked import ClockedChain, Firing
from derive.language.balls import Imprecise
from derive.language.evaluate import Value
from derive.solve.arithmetics import Field
from derive.solve.elimination import total
from derive.solve.network import Network
from derive.solve.regenerative.exponentials import Generator
from derive.solve.regenerative.runs import Rates, Row, Run, add_multiple, add_to

Classes = list[list[Any]]
Runner = Callable[[Hashable, Classes], Run]  # from a start, and the classes of Q that it reaches
Runners = Callable[[str, Generator], Runner]  # for a clock, and its Q


class Point(NamedTuple):
    """A state, and the clocks that are paused there with some elapsed time."""

    state: int
    held: frozenset[str] = frozenset()


DISCOUNTED = Point(-1)  # where the discount leads


class Step(NamedTuple):
    """`tally` has the time in a state under its number, and the endings there under `ClockedChain.ending`."""

    ends: Row
    tally: Row


@dataclass(frozen=True)
class Fate:
    """All that happens from the start: the `passage`, and each closed class with its probability and its tally."""

    passage: Step
    closed: list[tuple[Value, Row]]


class Embedded:
    """The chain without the rates that are `dead`, until it is in a state of `stop` or the `discount` has struck.

    `rates` are elements of the arithmetic, and `plain` are the same without slopes, and rational where they can be.
    """

    def __init__(
        self, chain: ClockedChain, field: Field, rates: Sequence[Value], plain: Sequence[Value], runners: Runners,
        dead: frozenset[int], stop: frozenset[int], discount: Value | None = None,
    ) -> None:  # fmt: skip
        self.chain, self.field, self.rates, self.plain, self.stop = chain, field, rates, plain, stop
        self.runners, self._plain_discount = runners, discount
        self.discount = None if discount is None else field.lift(discount)
        self.moves = chain.moves(dead, stop)
        self.keeping = chain.keeping(self.moves)
        self.one = field.number(1)
        self.generators: dict[str, dict[Hashable, Rates]] = {}
        self._runner: dict[str, Runner] = {}
        self._beside: dict[Point, Step] = {}  # for a point of a run: what leaves the run, and what it earns, per time
        self._steps: dict[Point, Step] = {}
        self._pauses: dict[tuple[str, Point], Step] = {}
        self._nested: list[str] = []

    @cached_property
    def fate(self) -> Fate:
        start = Point(self.chain.initial)
        classes = classes_from(start, lambda point: () if self._is_final(point) else self.step(point).ends)
        transient = [point for members, is_closed in classes if not is_closed for point in members]
        closed = [members for members, is_closed in classes if is_closed]
        passage = self._passage(start, transient) if transient else Step({start: self.one}, {})
        shares = [total(passage.ends[point] for point in members if point in passage.ends) for members in closed]
        pairs = zip([1] if len(closed) == 1 else shares, closed)
        return Fate(passage, [(share, self._cycle(points)) for share, points in pairs if not self._is_final(points[0])])

    def transforms(self) -> Row:
        """With a discount s: the Laplace transform, at s, of the probability of each state and of the endings there."""
        passage, found = self.fate.passage, dict(self.fate.passage.tally)
        stops = ((end.state, p) for end, p in passage.ends.items() if end != DISCOUNTED)
        add_to(found, ((state, self.field.divide(p, self.discount)) for state, p in stops))
        return found

    def step(self, point: Point) -> Step:
        if point not in self._steps:
            limits.checkpoint()
            clock = self.chain.running[point.state]
            self._steps[point] = self._run(clock, point) if clock else self._jump(point)
        return self._steps[point]

    def reached(self, clock: str, start: Point) -> Classes:
        """The classes of a clock's Q that a start reaches, each before those that it leads to."""
        return [members for members, _ in classes_from(start, lambda point: self._rates(clock, point).others)]

    def after_ending(self, clock: str, point: Point) -> Row:
        """The law of the point that the clock's ending leads to."""
        ends: Row = {}
        firings = (move for move in self.moves[point.state] if move.ends)
        add_to(ends, ((self._arrival(move, point.held), self.rates[move.rate]) for move in firings))
        return ends

    def _is_final(self, point: Point) -> bool:
        return point == DISCOUNTED or point.state in self.stop

    def _arrival(self, move: Firing, held: Iterable[str]) -> Point:
        kept = (clock for clock in held if clock not in move.renews and move.target in self.keeping[clock])
        return Point(move.target, frozenset(kept))

    def _jump(self, point: Point) -> Step:
        ends: Row = {} if self.discount is None else {DISCOUNTED: self.discount}
        add_to(ends, ((self._arrival(move, point.held), self.rates[move.rate]) for move in self.moves[point.state]))
        return Step(ends, {point.state: self.one})

    def _run(self, clock: str, start: Point) -> Step:
        if clock in self._nested:
            raise self.chain.entangled(start.state, self._nested[-1], clock)
        self._nested.append(clock)
        classes = self.reached(clock, start)
        self._nested.pop()
        if clock not in self._runner:
            self._runner[clock] = self.runners(clock, self.generators[clock])
        run, step = self._runner[clock](start, classes), Step({}, {})
        for point, probability in run.ends.items():
            add_multiple(step.ends, probability, self.after_ending(clock, point))
            add_to(step.tally, [(self.chain.ending(point.state), probability)])
        for point, time in run.times.items():
            add_multiple(step.ends, time, self._beside[point].ends)
            add_multiple(step.tally, time, self._beside[point].tally)
        return step

    def _rates(self, clock: str, point: Point) -> Rates:
        """The row of Q. A point of a run does not list the running clock among those held."""
        generator = self.generators.setdefault(clock, {})
        if point in generator:
            return generator[point]
        others: Row = {}
        beside = Step({} if self.discount is None else {DISCOUNTED: self.discount}, {point.state: self.one})
        plain: list[tuple[Point | None, Value]] = [] if self.discount is None else [(None, self._plain_discount)]
        for move in self.moves[point.state]:
            arrival, rate = self._arrival(move, point.held | {clock}), self.rates[move.rate]
            if move.ends or arrival == Point(point.state, point.held | {clock}):
                continue
            if clock in arrival.held and self.chain.running[arrival.state] != clock:
                pause = self._pause(clock, arrival)
                add_multiple(beside.tally, rate, pause.tally)
                outcomes = {end: rate * p for end, p in pause.ends.items()} if len(pause.ends) > 1 else None
                outcomes = outcomes or dict.fromkeys(pause.ends, rate)
            else:
                outcomes = {arrival: rate}
            for end, share in outcomes.items():
                inner = Point(end.state, end.held - {clock}) if clock in end.held else None
                if inner is None:
                    add_to(beside.ends, [(end, share)])
                elif not inner.held <= point.held:
                    raise self.chain.entangled(end.state, min(inner.held - point.held), clock)
                elif inner != point:
                    add_to(others, [(inner, share)])
                else:
                    continue
                plain.append((inner, self.plain[move.rate] if len(outcomes) == 1 else None))
        generator[point] = Rates.of(self.field, others, list(beside.ends.values()), plain)
        self._beside[point] = beside
        return generator[point]

    def _pause(self, clock: str, start: Point) -> Step:
        def goes_on(point: Point) -> bool:
            return clock in point.held and self.chain.running[point.state] != clock

        def following(point: Point) -> Iterable[Point]:
            if (other := self.chain.running[point.state]) in point.held:
                raise self.chain.entangled(point.state, clock, other)
            return filter(goes_on, self.step(point).ends)

        if (clock, start) not in self._pauses:
            points = [point for members, _ in classes_from(start, following) for point in members]
            self._pauses[clock, start] = self._passage(start, points)
        return self._pauses[clock, start]

    def _passage(self, start: Point, points: list[Point]) -> Step:
        """Where the chain goes when it leaves some points, as it is sure to, and what it has earned by then."""
        found, inside = Step({}, {}), set(points)
        for point, weight in zip(points, self._weights(points, start)):
            step = self.step(point)
            add_multiple(found.ends, weight, {end: p for end, p in step.ends.items() if end not in inside})
            add_multiple(found.tally, weight, step.tally)
        return found

    def _cycle(self, points: list[Point]) -> Row:
        """The tally of a closed class, up to a factor."""
        tally: Row = {}
        for point, weight in zip(points, self._weights(points) if len(points) > 1 else [self.one]):
            add_multiple(tally, weight, self.step(point).tally)
        return tally

    def _weights(self, points: list[Point], start: Point | None = None) -> list[Value]:
        """Those of a closed class; or, from a `start`, of a passage, as in `derive.solve.network`."""
        node, outside = {point: k for k, point in enumerate(points)}, len(points)
        edges = [
            (k, node.get(end, outside), p) for point, k in node.items() for end, p in self.step(point).ends.items()
        ]
        edges = [edge for edge in edges if edge[0] != edge[1]]
        if start is not None:
            edges.append((outside, node[start], self.one))
        sources, targets, rates = ([edge[k] for edge in edges] for k in range(3))
        if any(type(rate) is arb and not rate > 0 for rate in rates):
            raise Imprecise
        network = Network(list(node.values()), 0 if start is None else outside, sources, targets, [*range(len(rates))])
        weights = self.field.weights(network, rates)
        return [self.field.lift(weights.weight(k)) for k in range(len(points))]


def classes_from(start: Any, following: Callable[[Any], Iterable[Any]]) -> list[tuple[list[Any], bool]]:
    """The communicating classes of the points that a start reaches, each with whether it is closed."""
    points, number, graph = [start], {start: 0}, []
    for point in points:
        successors = list(following(point))
        for successor in successors:
            if successor not in number:
                number[successor] = len(points)
                points.append(successor)
        graph.append([number[successor] for successor in successors])
    return [([points[k] for k in members], is_closed) for members, is_closed in communicating_classes(graph, 0)]
