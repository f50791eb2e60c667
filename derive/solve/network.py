"""Every question without a time, as the stationary weights of an irreducible network.

The weights w satisfy balance, w_j sum_k q_jk = sum_i w_i q_ij, and the root has weight 1.

- A closed class is such a network, and w is its stationary distribution up to scale.
- For a passage, send every exit to a new root, and the root to each start at its probability. Then w_i is the
  mean time spent in i before the exit, and sum_i w_i q_ij is the probability of leaving to j.
- Join each state to that root at a rate s as well, and w_i is the Laplace transform, at s, of P_i(t).
"""

import operator
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import compress

from derive.chain.classes import communicating_classes, from_outside, graph_of, reached
from derive.chain.markov import UNIT, MarkovChain, Reward
from derive.solve import native
from derive.solve.plan import Plan, plan

DISCOUNT = UNIT - 1  # these two are not the chain's, and are positions from the end of a list: [..., discount, 1]


@dataclass(frozen=True, eq=False)
class Network:
    """Node k stands for `states[k]`; a root that stands for no state comes after them.

    Edge e leads from node `sources[e]` to another node `targets[e]` at rate number `rate_ids[e]`.
    """

    states: list[int]
    root: int
    sources: Sequence[int]
    targets: Sequence[int]
    rate_ids: Sequence[int]

    @property
    def size(self) -> int:
        return max(len(self.states), self.root + 1)

    @cached_property
    def node_of(self) -> dict[int, int]:
        return {state: node for node, state in enumerate(self.states)}

    @cached_property
    def plan(self) -> Plan:
        return plan(self.size, self.sources, self.targets, self.root)

    @cached_property
    def breadth(self) -> tuple[float, float]:
        """The levels of a breadth-first search from the root, and the nodes of the widest. It needs the C library."""
        return native.search(self.size, self.sources, self.targets, self.root)[1:]

    @cached_property
    def is_two_way(self) -> bool:
        """Whether each edge has one in the other direction."""
        return set(zip(self.sources, self.targets)).issuperset(zip(self.targets, self.sources))

    def rooted_without(self, rates: frozenset[int]) -> "Network":
        """A closed class with a root that is still recurrent where these rates are 0.

        If one closed class is left, every state reaches that root, so no pivot vanishes. A passage keeps its root.
        """
        if not rates or self.root == len(self.states):
            return self
        alive = [rate not in rates for rate in self.rate_ids]
        graph = graph_of(self.size, compress(self.sources, alive), compress(self.targets, alive))
        members = next(members for members, closed in communicating_classes(graph, self.root) if closed)
        return self if self.root in members else replace(self, root=members[0])


class ClassStructure:
    """A chain without the firings whose rates are `dead`, and stopped in the states `stop`.

    Attributes:
        starts: the states in which it may begin, each with the rate id of its probability.
        classes: the communicating classes that the starts reach, each with whether it is closed.
        closed: the closed classes, apart from the stopping states.
        stops: the stopping states that are reached.
        transient: all other states that are reached.
    """

    def __init__(self, chain: MarkovChain, dead: frozenset[int], stop: frozenset[int]) -> None:
        self.chain = chain
        self.stop = stop
        self.columns = chain.sources, chain.targets, chain.rate_ids
        if dead or stop or any(map(operator.eq, chain.sources, chain.targets)):
            alive = [i != j and rate not in dead and i not in stop for i, j, rate in zip(*self.columns)]
            sources, targets, rate_ids = (list(compress(column, alive)) for column in self.columns)
            self.columns = sources, targets, rate_ids
        self.starts = {state: rate for state, rate in chain.starts.items() if rate not in dead}
        first = next(iter(self.starts))
        # Where no firing is missing, a single start reaches all; if all reach it too, there is one class.
        if len(self.starts) > 1:
            self.classes = communicating_classes(*from_outside(self.successors, self.starts))[1:]
        elif not (dead or stop) and self._all_reach(first):
            self.classes = [(list(range(len(chain))), True)]
        else:
            self.classes = communicating_classes(self.successors, first)
        self.closed = [members for members, closed in self.classes if closed and members[0] not in stop]
        self.stops = [members[0] for members, _ in self.classes if members[0] in stop]
        self.transient = sorted(state for members, closed in self.classes if not closed for state in members)

    def _all_reach(self, state: int) -> bool:
        size, (sources, targets, _) = len(self.chain), self.columns
        if len(sources) >= native.FEWEST_EDGES and native.available():
            return native.search(size, targets, sources, state)[0] == size
        return len(reached(graph_of(size, targets, sources), state)) == size

    @property
    def stops_at_once(self) -> bool:
        return self.stop.issuperset(self.starts)

    @cached_property
    def edges(self) -> list[tuple[int, int, int]]:
        """(source, target, rate id) of each firing that changes the state."""
        return list(zip(*self.columns))

    @cached_property
    def successors(self) -> list[list[int]]:
        return graph_of(len(self.chain), *self.columns[:2])

    @cached_property
    def reached(self) -> set[int]:
        return {state for members, _ in self.classes for state in members}

    @cached_property
    def recurrent(self) -> list[Network]:
        """A network for each closed class. Its root is the state nearest to a start."""
        start = next(iter(self.starts))
        if self.closed and len(self.closed[0]) == len(self.chain):
            return [Network(self.closed[0], start, *self.columns)]
        if not self.transient and len(self.starts) == 1:
            return [self._network(members, self.edges, start) for members in self.closed]
        which = {state: k for k, members in enumerate(self.closed) for state in members}
        roots = {which[s]: s for s in reversed(reached(*from_outside(self.successors, self.starts))) if s in which}
        edges: list[list[tuple[int, int, int]]] = [[] for _ in self.closed]
        for edge in self.edges:
            if edge[0] in which:
                edges[which[edge[0]]].append(edge)
        return [self._network(members, edges[k], roots[k]) for k, members in enumerate(self.closed)]

    @cached_property
    def passage(self) -> Network:
        """The transient states, renewed from the starts whenever they are left."""
        return self._network(self.transient, self.edges, None)

    @cached_property
    def discounted(self) -> Network:
        """All states before a stop, renewed at a stop, and from anywhere at the rate DISCOUNT."""
        states = sorted([*self.transient, *(state for members in self.closed for state in members)])
        network = self._network(states, self.edges, None)
        return replace(
            network,
            sources=[*network.sources, *range(len(states))],
            targets=[*network.targets, *[network.root] * len(states)],
            rate_ids=[*network.rate_ids, *[DISCOUNT] * len(states)],
        )

    def _network(self, states: list[int], edges: list[tuple[int, int, int]], root: int | None) -> Network:
        node, outside = {state: k for k, state in enumerate(states)}, len(states)
        inner = [(node[i], node.get(j, outside), rate) for i, j, rate in edges if i in node]
        if root is None:
            inner += [(outside, node[state], rate) for state, rate in self.starts.items() if state in node]
        sources, targets, rate_ids = ([edge[k] for edge in inner] for k in range(3))
        return Network(states, outside if root is None else node[root], sources, targets, rate_ids)

    @cached_property
    def _entering(self) -> dict[int, list[tuple[int, int]]]:
        entering: dict[int, list[tuple[int, int]]] = {}
        for i, j, rate in self.edges:
            entering.setdefault(j, []).append((i, rate))
        return entering

    def inflow(self, states: Iterable[int]) -> Reward:
        """The total rate from each state into `states`."""
        reward: Reward = {}
        for state in states:
            for i, rate in self._entering.get(state, ()):
                for atom, coefficient in self.chain.rates[rate]:
                    column = reward.setdefault(atom, {})
                    column[i] = column.get(i, 0) + coefficient
        return reward


def class_structure(
    chain: MarkovChain, dead: frozenset[int] = frozenset(), stop: frozenset[int] = frozenset()
) -> ClassStructure:
    if (ClassStructure, dead, stop) not in chain.cache:
        chain.cache[ClassStructure, dead, stop] = ClassStructure(chain, dead, stop)
    structure: ClassStructure = chain.cache[ClassStructure, dead, stop]
    return structure
