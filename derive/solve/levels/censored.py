"""The chain watched only while it is in the boundary: a finite chain, for the elimination that any other has.

A move into block 0 is followed by an excursion, which ends by a move down (with the probabilities G), by a reset, in a
frozen class, or never. With r the rates of the resets to one state, that end has the probabilities N (I - R)^-1 r.
If the boundary has the weights w, and B has the rates into block 0, then block k has the weights w B N R^k.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce

from derive import limits, progress
from derive.chain import patterns
from derive.chain.blocks import SAME, Blocks, Edge
from derive.chain.classes import communicating_classes, graph_of
from derive.chain.patterns import bits, members
from derive.errors import UndefinedError
from derive.language.balls import Balls, Imprecise
from derive.language.evaluate import Evaluator, Value
from derive.solve.arithmetics import Field
from derive.solve.duals import innermost
from derive.solve.levels import reduction
from derive.solve.levels.matrices import Matrix, at_the_point, identity, masked, part, solution, sparse
from derive.solve.levels.point import Point, generator
from derive.solve.levels.rewards import Reward
from derive.solve.levels.tail import Row, Tail
from derive.solve.network import Network

# Balls hold the entries of G to one absolute error, and the elimination needs them to a relative one. With many phases
# some are tiny, and a dense solve is the cheaper way.
_MANY_PHASES, _FEW_NODES = 12, 600

_NO_DERIVATIVE = "the derivative is not available at a zero rate that changes the closed classes or the stability"


@dataclass(frozen=True)
class Weights:
    """Those of some nodes, and of the first block if the nodes lead there."""

    nodes: dict[int, Value]
    row: Row | None


class Censored:
    """Its nodes are those of the boundary, then `frozen` and `escaped` for the excursions that do not come back.

    Attributes:
        closed: the closed classes of the boundary's nodes. The others are `transient`.
        rising, critical: the phases that can climb for ever, in lasting classes whose drift is > 0, and >= 0.
    """

    def __init__(self, point: Point, blocks: Blocks, field: Field, evaluate: Evaluator) -> None:
        self.point, self.blocks, self.field, self.evaluate = point, blocks, field, evaluate
        self.frozen, self.escaped = len(blocks.nodes), len(blocks.nodes) + 1
        classes = point.classes(blocks)
        if point.vanishing(blocks) and any(drift >= 0 for _, drift in classes):
            raise UndefinedError(_NO_DERIVATIVE)
        self.rising = blocks.climbing & bits(i for phases, drift in classes if drift > 0 for i in phases)
        self.critical = blocks.climbing & bits(i for phases, drift in classes if drift >= 0 for i in phases)
        self.entries: dict[int, int] = {}  # the phases of block 0 that each node leads to
        for i, j, _ in blocks.entering:
            self.entries[i] = self.entries.get(i, 0) | 1 << j
        self.excursions = [(i, end) for i, phases in self.entries.items() for end in self._ends(phases) if end != i]
        edges = [edge[:2] for edge in blocks.inner] + self.excursions
        graph = graph_of(self.escaped + 1, (edge[0] for edge in edges), (edge[1] for edge in edges))
        found = communicating_classes(graph, blocks.initial)
        self.closed = [nodes for nodes, closed in found if closed and nodes[0] < self.frozen]
        self.transient = sorted(i for nodes, closed in found if not closed for i in nodes)
        self._weights: dict[int, Weights] = {}

    def _ends(self, phases: int) -> list[int]:
        """Where an excursion from some phases may end."""
        blocks = self.blocks
        visited = patterns.image(phases, blocks.visits)
        ends = {blocks.landing[j] for j in members(patterns.image(phases, blocks.G))}
        ends.update(node for i, node, _ in blocks.resets if visited >> i & 1)
        ends.update(
            end for end, own in ((self.frozen, blocks.frozen_phases), (self.escaped, self.rising)) if visited & own
        )
        return sorted(ends)

    def visited(self, nodes: Iterable[int]) -> int:
        """The phases of the excursions from some nodes."""
        entered = reduce(int.__or__, (self.entries.get(i, 0) for i in nodes), 0)
        return patterns.image(entered, self.blocks.visits)

    @cached_property
    def rates(self) -> list[Value]:
        return [self.field.lift(self.evaluate(rate)) for rate in self.blocks.rates]

    @cached_property
    def matrices(self) -> tuple[Matrix, Matrix, Matrix]:
        """G, N and R."""
        blocks, field = self.blocks, self.field
        if field is not innermost(field) and self.critical != self.rising:
            raise UndefinedError("the derivative is not available where the mean drift is 0")
        A = generator(field, blocks, self.rates)
        with progress.stage(f"reducing blocks of {len(blocks.phases):,} states"):
            G = masked(field, reduction.with_slopes(field, A, self.point.passage(innermost(field), blocks)), blocks.G)
        N = masked(field, self._settled(A.N(field, G)), blocks.N)
        return G, N, masked(field, A.up * N, blocks.R)

    def _settled(self, N: Matrix) -> Matrix:
        """With the time in each frozen class shared among its phases as it is in the long run."""
        size, shares = len(self.blocks.phases), {}
        for phases in self.blocks.frozen:
            if len(phases) > 1:
                weights = self._balanced(phases, phases[0], self.blocks.moves[SAME], self.rates)
                mass = reduce(self.evaluate.add, weights.values())
                shares.update(dict.fromkeys(phases, {j: self.evaluate.divide(x, mass) for j, x in weights.items()}))
        if not shares:
            return N
        entries = ((i, j, x) for i in range(size) for j, x in shares.get(i, {i: 1}).items())
        return N * sparse(self.field, size, size, entries)

    @cached_property
    def tail(self) -> Tail:
        return Tail(self.blocks, self.matrices[2], self.critical, self.field, self.evaluate)

    @cached_property
    def _edges(self) -> tuple[list[Edge], list[Value]]:
        """All edges between nodes, and their rates."""
        blocks, field = self.blocks, self.field
        edges, rates = list(blocks.inner), list(self.rates)
        if not self.excursions:
            return edges, rates
        size, sources = len(blocks.phases), {i: k for k, i in enumerate(self.entries)}
        B = sparse(field, len(sources), size, ((sources[i], j, rates[rate]) for i, j, rate in blocks.entering))
        G, N, R = self.matrices
        flows: dict[tuple[int, int], Value] = {}

        def add(matrix: Matrix, ends: Sequence[int | None]) -> None:
            flat = matrix.entries()
            for i, k in sources.items():
                for end, x in zip(ends, flat[k * len(ends) : (k + 1) * len(ends)]):
                    if end is not None:
                        flows[i, end] = flows[i, end] + x if (i, end) in flows else x

        add(B * G, [blocks.landing.get(j) for j in range(size)])
        exits = [(i, node, rates[rate]) for i, node, rate in blocks.resets]
        exits += [(i, self.frozen, 1) for i in members(blocks.frozen_phases)]
        if exits:
            leaving = bits(i for i, _, _ in exits)
            before = {j: k for k, j in enumerate(j for j in range(size) if blocks.R_powers[j] & leaving)}
            ends = {node: k for k, node in enumerate(sorted({node for _, node, _ in exits}))}
            r = sparse(field, len(before), len(ends), ((before[i], ends[node], x) for i, node, x in exits))
            sums = solution(identity(field, len(before)) - part(field, R, list(before), list(before)), r)
            add(part(field, B * N, range(len(sources)), list(before)) * sums, list(ends))
        if self.rising:
            back: dict[int, Value] = dict.fromkeys(sources, field.number(0))
            for (i, _), x in flows.items():
                back[i] += x
            add(B * sparse(field, size, 1, ((j, 0, 1) for j in range(size))), [self.escaped])
            flows.update(((i, self.escaped), flows[i, self.escaped] + -x) for i, x in back.items())
        edges += [(i, end, len(rates) + k) for k, (i, end) in enumerate(self.excursions)]
        return edges, rates + [flows[edge] for edge in self.excursions]

    def stationary(self, nodes: list[int]) -> Weights:
        """Of a closed class, up to scale."""
        if nodes[0] not in self._weights:
            weights = self._balanced(nodes, nodes[0], *self._edges) if len(nodes) > 1 else {nodes[0]: 1}
            self._weights[nodes[0]] = self._with_row(weights)
        return self._weights[nodes[0]]

    @cached_property
    def times(self) -> Weights:
        """The mean times in the transient states. The chain is renewed, through a further node, when it leaves them."""
        if not self.transient:
            return Weights({}, None)
        (edges, rates), inside, root = self._edges, set(self.transient), self.escaped
        renewed = [(i, j if j in inside else root, rate) for i, j, rate in edges if i in inside]
        renewed.append((root, self.blocks.initial, len(rates)))
        weights = self._balanced([*self.transient, root], root, renewed, [*rates, self.field.number(1)])
        del weights[root]
        return self._with_row(weights)

    def ending(self, nodes: Iterable[int]) -> Value:
        """The probability of coming to some nodes that are not transient, and cannot be left."""
        ends = set(nodes)
        if not self.transient or not ends:
            return int(self.blocks.initial in ends)
        (edges, rates), times = self._edges, self.times.nodes
        flows = (self.evaluate.multiply(times[i], rates[rate]) for i, j, rate in edges if j in ends and i in times)
        return reduce(self.evaluate.add, flows, 0)

    def sum(self, weights: Weights, reward: Reward, phases: int, boundary: bool = True) -> Value:
        """The sum of the weights times a reward, over some phases of the blocks and perhaps the boundary."""
        evaluate, nodes = self.evaluate, weights.nodes.items() if boundary else ()
        terms = (evaluate.multiply(reward.at(*self.blocks.nodes[i]), x) for i, x in limits.paced(nodes, 256))
        total = reduce(evaluate.add, terms, 0)
        return total if weights.row is None else evaluate.add(total, self.tail.sum(weights.row, reward, phases))

    def _with_row(self, weights: dict[int, Value]) -> Weights:
        blocks, multiply = self.blocks, self.evaluate.multiply
        flows = [(0, j, multiply(weights[i], self.rates[rate])) for i, j, rate in blocks.entering if i in weights]
        if not flows:
            return Weights(weights, None)
        support = patterns.image(bits(j for _, j, _ in flows), blocks.N)
        row = sparse(self.field, 1, len(blocks.phases), flows) * self.matrices[1]
        return Weights(weights, Row(0, masked(self.field, row, [support]), support))

    def _balanced(self, nodes: list[int], root: int, edges: list[Edge], rates: list[Value]) -> dict[int, Value]:
        """The stationary weights of an irreducible set of nodes, with 1 at the root."""
        field, index = self.field, {i: k for k, i in enumerate(nodes)}
        own = [(index[i], index[j], rate) for i, j, rate in edges if i in index]
        if len(self.blocks.phases) >= _MANY_PHASES and len(nodes) <= _FEW_NODES:
            return dict(zip(nodes, self._solved_densely(len(nodes), own, rates, index[root], root == self.escaped)))
        sources, targets, rate_ids = ([edge[k] for edge in own] for k in range(3))
        doubtful = frozenset(rate for rate in rate_ids if not at_the_point(rates[rate]) > 0)
        if doubtful and isinstance(innermost(field), Balls) and not self.point.vanishing(self.blocks):
            raise Imprecise
        states = nodes[:-1] if root == self.escaped else nodes
        weights = field.weights(
            Network(states, index[root], sources, targets, rate_ids).rooted_without(doubtful), rates
        )
        return {i: weights.weight(k) for i, k in index.items()}

    def _solved_densely(self, size: int, edges: list[Edge], rates: list[Value], root: int, scaled: bool) -> list[Value]:
        """The balance of the root gives way to a sum of 1. With `scaled`, the root then gets the weight 1."""
        flows = (entry for i, j, rate in edges for entry in ((j, i, rates[rate]), (i, i, -rates[rate])))
        system = [*(entry for entry in flows if entry[0] != root), *((root, k, 1) for k in range(size))]
        try:
            weights = solution(sparse(self.field, size, size, system), sparse(self.field, size, 1, [(root, 0, 1)]))
        except ZeroDivisionError:
            raise UndefinedError(_NO_DERIVATIVE) from None
        found: list[Value] = weights.entries()
        return [self.field.divide(x, found[root]) for x in found] if scaled else found
