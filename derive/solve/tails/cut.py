"""The states of a `Tail` up to a highest level, and a graph that has every path of the whole chain.

All states of one phase above the cut are one vertex, which leads to wherever any of them does. So what the graph
does not reach, the chain does not, and a closed class of the graph is never left.
"""

from collections.abc import Iterator
from functools import cached_property

from derive import limits
from derive.chain.classes import communicating_classes, reached
from derive.chain.levels import Move, Phase
from derive.language.evaluate import Value
from derive.solve.tails.tail import Node, Tail

_STATE_WEIGHT = 4  # each takes several eliminations


class Cut:
    """Vertex 0 is the initial state. The vertex for a phase above the cut has the level `top` + 1.

    Attributes:
        edges: for each vertex, the target, the move and the rate of each of its edges; none above the cut.
    """

    def __init__(self, tail: Tail, top: int) -> None:
        self.tail, self.top = tail, top
        self.nodes: list[Node] = [tail.levels.split(tail.levels.initial)]
        self.edges: list[list[tuple[int, Move, Value]]] = []
        self.graph: list[list[int]] = []
        self._index = {self.nodes[0]: 0}
        most = limits.current().states // _STATE_WEIGHT
        for level, phase in limits.paced(self.nodes, 1024):
            if len(self.nodes) > most:
                raise limits.exceeded("states", _named(top))
            moves = tail.moves((level, phase)) if level <= top else []
            edges = [(self._vertex(move.landing(level), move.target), move, rate) for move, rate in moves]
            self.edges.append(edges)
            self.graph.append([edge[0] for edge in edges] if level <= top else list(self._returns(phase)))

    def require_room(self, top: int) -> None:
        """Refuse at once a higher cut that would have too many states."""
        limits.require("states", _STATE_WEIGHT * (top - self.top) * len(self.beyond), _named(top))

    def _vertex(self, level: int, phase: Phase) -> int:
        node = min(level, self.top + 1), phase
        if (vertex := self._index.setdefault(node, len(self.nodes))) == len(self.nodes):
            self.nodes.append(node)
        return vertex

    def _returns(self, phase: Phase) -> Iterator[int]:
        for move, _ in self.tail.jumps[phase]:
            if move.resets:
                yield self._vertex(move.step, move.target)
            else:
                levels = range(self.top + 1 + min(move.step, 0), self.top + 2)
                yield from (self._vertex(level, move.target) for level in levels)

    @cached_property
    def beyond(self) -> dict[Phase, int]:
        """The phases above the cut, with their vertices. No jump leads to another phase there."""
        return {phase: k for k, (level, phase) in enumerate(self.nodes) if level > self.top}

    @cached_property
    def inside(self) -> list[int]:
        return [k for k, (level, _) in enumerate(self.nodes) if level <= self.top]

    @cached_property
    def stops(self) -> set[int]:
        return {k for k, node in enumerate(self.nodes) if not self.graph[k] and self.tail.is_stopped(node)}

    @cached_property
    def closed(self) -> list[list[int]]:
        """The closed classes of the graph, apart from the stopping states."""
        classes = communicating_classes(self.graph, 0)
        return [members for members, is_closed in classes if is_closed and members[0] not in self.stops]

    @cached_property
    def certain(self) -> list[Node]:
        """The states that are reached without passing the cut."""
        graph = [[edge[0] for edge in edges] for edges in self.edges]
        return [self.nodes[k] for k in reached(graph, 0) if self.nodes[k][0] <= self.top]

    @cached_property
    def ordinary(self) -> int:
        """The level from which there are only the phases of `beyond`, with their jumps."""
        return max([self.tail.start, *(level + 1 for level, phase in self.nodes if phase not in self.beyond)])


def _named(top: int) -> str:
    return f"the tail falls so slowly that it takes {top:,} levels or more, whose states count {_STATE_WEIGHT} times"


def first_cut(tail: Tail, least: int = 0) -> Cut:
    return Cut(tail, max(tail.start, least) + max(12, 2 * (tail.up + tail.down)))
