"""An endless model whose clocks have general laws, with the clocks that have an elapsed time made part of the state.

Those clocks form a stack. One that starts goes on top, only the top one may run, and a move keeps some of them from
the bottom up. A *stage* is a phase with its stack, and a *run* of a clock lasts for as long as the clock is kept. So a
repair that pauses a service is a run within a run.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

from derive import limits
from derive.chain.classes import communicating_classes
from derive.chain.eventual import eventual
from derive.chain.levels import Levels, Move, Phase
from derive.chain.space import StateSpace
from derive.errors import Unavailable, excerpt
from derive.language.balls import exact_value
from derive.language.printer import to_text
from derive.language.rewrite import specialise
from derive.language.tree import FALSE, ONE, Exact, Expr
from derive.model.hidden import visible_variables

WAY_ON = "give the law phases, such as erlang(k, rate), give the range an end, or use --method simulate"


class Stage(NamedTuple):
    """`stop` counts from 1 for a stage that stands for all the states in which a passage ends in one way."""

    phase: Phase
    stack: tuple[str, ...] = ()
    stop: int = 0


class Node(NamedTuple):
    """One state; or, if `level` is None, many states of a stage."""

    level: int | None
    stage: Stage


class Batch(NamedTuple):
    """The event that a count k of this law is `size`; or, for a tail, at least that. A tail adds `per_count` k."""

    law: str
    size: int
    is_tail: bool = False
    per_count: int = 0


@dataclass(frozen=True)
class Edge:
    """A move between stages, from the level n to n + `step`, or to `step` if it `resets`.

    Attributes:
        is_end: whether it fires when the running clock ends. Its `rate` is then its probability.
        keeps: the number of clocks that keep their elapsed time.
    """

    is_end: bool
    rate: Expr
    keeps: int
    target: Stage
    step: int
    resets: bool = False
    batch: Batch | None = None
    transition: str = field(default="", compare=False)

    @property
    def is_tail(self) -> bool:
        return self.batch is not None and self.batch.is_tail

    @property
    def rises(self) -> bool:
        return not self.resets and (self.step > 0 or self.is_tail)

    def landing(self, level: int) -> int:
        """The lowest level that it leads to."""
        lowest = self.step if self.resets else level + self.step
        return lowest + self.batch.size * self.batch.per_count if self.batch else lowest


class Stages:
    """The states that are reached by the moves whose rates are not zero.

    A move to a state that meets one of `stops` leads to a stage of that stop, which restarts the model at rate 1.

    Attributes:
        first: from this level on, the moves, the clocks and the stops are the same at every level.
        rim: from this level on, the moves also land at `first` or above, unless they reset.
        low: the states below the rim, by level.
        far: the stages that are reached from the rim on.
    """

    def __init__(self, levels: Levels, is_zero: Callable[[Expr], bool], stops: Sequence[Expr] = ()) -> None:
        self.levels, self.is_zero, self.stops = levels, is_zero, tuple(stops)
        self.space = StateSpace(levels.definition, levels.sizes)
        for move in levels.repeating:
            if levels.level in move.rate.names:
                raise Unavailable(
                    f"{levels.definition.place(f'transitions.{move.transition}')}: with general times, a rate or a "
                    f"probability must stop changing with {levels.level}, and {excerpt(to_text(move.rate))} does not",
                    "give the laws phases, such as erlang(k, rate), give the range an end, or use --method truncate",
                )
        self.transitions = self.space.scope.transitions
        clocks = dict.fromkeys(t.after for t in self.transitions.values() if t.after)
        self.paused = {name: self.space.scope.laws[name].paused for name in clocks}
        tests = [test for test in (*self.paused.values(), *stops) if levels.level in test.names]
        self.first = max([levels.first, *(self._settles(test, phase) for test in tests for phase in levels.phases)])
        self.down = max([0, *(-move.step - move.per_count for move in levels.repeating if not move.resets)])
        self.rim = self.first + self.down
        self._edges: dict[Node, tuple[Edge, ...]] = {}
        self._holds: dict[tuple[Expr, int, Phase], bool] = {}
        level, phase = levels.split(levels.initial)
        self.start = Node(level, self._entered((), (), level, phase)[1])
        self.successors = self._explore()
        self.low = sorted(
            (node for node in self.successors if node.level is not None), key=lambda node: node.level or 0
        )
        self.far = [node.stage for node in self.successors if node.level is None]

    def edges(self, node: Node) -> tuple[Edge, ...]:
        """Those of a state, whose batches are split at the rim; or those of all high levels."""
        if node not in self._edges:
            if node.stage.stop:
                self._edges[node] = (Edge(False, ONE, 0, self.start.stage, self.start.level or 0, resets=True),)
            elif node.level is None:
                self._edges[node] = tuple(self._edges_at(self.rim, node.stage, is_far=True))
            else:
                self._edges[node] = tuple(self._edges_at(node.level, node.stage, rim=self.rim))
        return self._edges[node]

    def as_if_far(self, level: int, stage: Stage) -> tuple[Edge, ...]:
        """The edges that a state would have if its level were like the high ones, split as its own are."""
        return tuple(self._edges_at(level, stage, rim=self.rim, is_far=True))

    def running(self, node: Node) -> str:
        """The law whose clock runs at a node, if there is one."""
        if node.stage.stop:
            return ""
        return self._running(self.first if node.level is None else node.level, node.stage.phase)

    def values(self, phase: Phase) -> dict[str, Exact]:
        """The sizes, and the variables but for the level."""
        names = (name for name in self.levels.definition.variables if name != self.levels.level)
        return {**self.levels.sizes, **dict(zip(names, phase))}

    def describe(self, node: Node) -> str:
        """Where a message says that something happens."""
        values = self.space.assignment(self.levels.state(node.level or 0, node.stage.phase))
        names = [name for name in visible_variables(self.levels.definition) if name in values]
        shown = ", ".join(f"{x}={values[x]}" for x in names if node.level is not None or x != self.levels.level)
        if node.level is None:
            return f"for large {self.levels.level}" + (f" and {shown}" if shown else "")
        return f"in the state {shown}"

    def refusal(self, node: Node, edge: Edge, cause: str) -> Unavailable:
        place = self.levels.definition.place(f"transitions.{edge.transition}")
        return Unavailable(f"{place}: {self.describe(node)}, {cause}", WAY_ON)

    @cached_property
    def closed_classes(self) -> list[list[Node]]:
        """Those of the graph in which all levels of a stage from the rim on are one node."""
        return [members for members, is_closed in classes(self.successors) if is_closed]

    @cached_property
    def closed_far_out(self) -> list[list[Stage]]:
        """The classes of stages that are never left while the level is high."""
        graph: dict[Node, list[Node]] = {}
        for node in (Node(None, stage) for stage in self.far):
            graph[node] = [self.start if edge.resets else Node(None, edge.target) for edge in self.edges(node)]
        closed = (members for members, is_closed in classes(graph) if is_closed)
        return [[node.stage for node in members] for members in closed]

    def _explore(self) -> dict[Node, list[Node]]:
        successors: dict[Node, list[Node]] = {self.start: []}
        pending = [self.start]
        for node in limits.paced(pending, 64):
            if node.level is None:
                targets = [Node(None, edge.target) for edge in self.edges(node) if not edge.resets]
                sources = range(self.rim, self.rim + self.down + 1)
            else:
                targets, sources = [], range(node.level, node.level + 1)
            for level in sources:
                for edge in self.edges(Node(level, node.stage)):
                    landing = edge.landing(level)
                    targets.append(Node(landing if landing < self.rim else None, edge.target))
            successors[node] = list(dict.fromkeys(targets))
            for target in successors[node]:
                if target not in successors:
                    successors[target] = []
                    pending.append(target)
            limits.require("states", len(successors), "the chain, below the level from which its moves stay the same")
        return successors

    def _edges_at(self, level: int, stage: Stage, rim: int | None = None, is_far: bool = False) -> Iterator[Edge]:
        source = Node(None if is_far else level, stage)
        for move in self._moves(self.first if is_far else level, stage.phase):
            if self.is_zero(move.rate):
                continue
            transition = self.transitions[move.transition]
            renewed = (transition.after, *transition.restart)
            for step, batch in _sizes(move, level, rim):
                edge = Edge(bool(transition.after), move.rate, 0, stage, step, move.resets, batch, move.transition)
                landing = self.first if is_far and not move.resets else edge.landing(level)
                kept, target = self._entered(stage.stack, renewed, landing, move.target)
                if target.stop:
                    batch = batch and batch._replace(per_count=0)
                    yield replace(edge, target=target, step=self.start.level or 0, resets=True, batch=batch)
                    continue
                if edge.resets and edge.is_tail:
                    raise self.refusal(source, edge, f"it sets {self.levels.level} to the size of a batch")
                if kept != stage.stack[: len(kept)]:
                    lost = next(name for name in stage.stack if name not in kept)
                    raise self.refusal(source, edge, f"{kept[-1]} goes on, but {lost}, which it paused, is lost")
                if (running := self._running(landing, move.target)) and running != target.stack[-1]:
                    raise self.refusal(source, edge, f"{running} goes on while {kept[-1]}, begun later, is paused")
                yield replace(edge, keeps=len(kept), target=target)

    def _entered(
        self, stack: tuple[str, ...], renewed: Sequence[str], level: int, phase: Phase
    ) -> tuple[tuple[str, ...], Stage]:
        """The clocks of a stack that keep their times in a new state, and the stage of that state."""
        for number, stop in enumerate(self.stops, 1):
            if self._test(stop, level, phase):
                return (), Stage((), (), number)
        running = self._running(level, phase)
        held = (name for name in stack if name == running or self._test(self.paused[name], level, phase))
        kept = tuple(name for name in held if name not in renewed)
        return kept, Stage(phase, (*kept, running) if running and running not in kept else kept)

    def _moves(self, level: int, phase: Phase) -> tuple[Move, ...]:
        return self.levels.moves(self.levels.state(level, phase))

    def _running(self, level: int, phase: Phase) -> str:
        running = list(
            dict.fromkeys(filter(None, (self.transitions[m.transition].after for m in self._moves(level, phase))))
        )
        if len(running) > 1:
            where = self.describe(Node(level, Stage(phase)))
            place = self.levels.definition.place(f"laws.{running[1]}")
            raise Unavailable(
                f"{place}: {where}, the clocks of {running[0]} and {running[1]} run at once, and neither has phases",
                "give one of them a phase-type law, such as erlang(k, rate), or use --method simulate",
            )
        return running[0] if running else ""

    def _test(self, test: Expr, level: int, phase: Phase) -> bool:
        if test == FALSE:
            return False
        key = test, min(level, self.first), phase
        if key not in self._holds:
            self._holds[key] = bool(exact_value(test, {**self.values(phase), self.levels.level: key[1]}))
        return self._holds[key]

    def _settles(self, test: Expr, phase: Phase) -> int:
        """The level from which a condition stays as it is."""
        found = eventual(specialise(test, self.values(phase)), self.levels.level)
        if found.period > 1 or found.forms[0].names:
            raise Unavailable(f"{excerpt(to_text(test))} is not seen to stay the same for large {self.levels.level}")
        return found.first


def _sizes(move: Move, level: int, rim: int | None) -> Iterator[tuple[int, Batch | None]]:
    """The step of a move; for a batch, that of each size that lands below the rim, and then the tail."""
    if not move.batch:
        yield move.step, None
        return
    size = 1
    while rim is not None and move.landing(level) + size * move.per_count < rim:
        yield move.step + size * move.per_count, Batch(move.batch, size)
        size += 1
    yield move.step, Batch(move.batch, size, True, move.per_count)


def classes(graph: dict[Node, list[Node]]) -> list[tuple[list[Node], bool]]:
    """The communicating classes, each before those that it leads to, with whether it is closed.

    A successor that is no key of the graph is a way out.
    """
    nodes = list(graph)
    number = {node: k for k, node in enumerate(nodes)}
    outside, source = len(nodes), len(nodes) + 1
    lists = [[number.get(target, outside) for target in graph[node]] for node in nodes]
    found = communicating_classes([*lists, [], list(range(len(nodes)))], source)
    return [([nodes[k] for k in members], is_closed) for members, is_closed in found if members[0] < outside]
