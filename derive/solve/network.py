"""Every question without a time, as the stationary weights of an irreducible network.

The weights w satisfy balance, w_j sum_k q_jk = sum_i w_i q_ij, and the root has weight 1.

- A closed class is such a network, and w is its stationary distribution up to scale.
- For a passage, send every exit to a new root, and the root to each start at its probability. Then w_i is the
  mean time spent in i before the exit, and sum_i w_i q_ij is the probability of leaving to j.
- Join each state to that root at a rate s as well, and w_i is the Laplace transform, at s, of P_i(t).
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import compress

from derive.chain.classes import communicating_classes, from_outside, graph_of, reached
from derive.chain.edges import NOWHERE, Edges, distinct, labelled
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
    def used_rates(self) -> set[int]:
        return distinct(self.rate_ids)

    @cached_property
    def rates_beyond_root(self) -> set[int]:
        """Those of the edges out of the other nodes."""
        return distinct(Edges(self.sources, self.targets, self.rate_ids).without({self.root}, set()).rate_ids)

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
        self.columns = Edges(chain.sources, chain.targets, chain.rate_ids).without(stop, dead)
        self.starts = {state: rate for state, rate in chain.starts.items() if rate not in dead}
        # Where no firing is missing, a single start reaches all; if all reach it too, there is one class.
        if len(self.starts) == 1 and not (dead or stop) and self._all_reach(next(iter(self.starts))):
            self.classes = [(list(range(len(chain))), True)]
        elif self._is_large:
            self.classes = native.classes(*self._from_outside)[1:]
        else:
            self.classes = communicating_classes(*from_outside(self.successors, self.starts))[1:]
        self.closed = [members for members, closed in self.classes if closed and members[0] not in stop]
        self.stops = [members[0] for members, _ in self.classes if members[0] in stop]
        self.transient = sorted(state for members, closed in self.classes if not closed for state in members)

    @property
    def _is_large(self) -> bool:
        return len(self.columns.sources) >= native.FEWEST_EDGES and native.available()

    @property
    def _from_outside(self) -> tuple[int, Sequence[int], Sequence[int], int]:
        """The graph with one more node, which leads to each start, and that node."""
        outside = len(self.chain)
        sources, targets, _ = self.columns.joined(self._renewals(outside, list(self.starts)))
        return outside + 1, sources, targets, outside

    def _renewals(self, outside: int, starts: list[int]) -> Edges:
        return Edges([outside] * len(starts), starts, [self.starts[state] for state in starts])

    def _all_reach(self, state: int) -> bool:
        size, (sources, targets, _) = len(self.chain), self.columns
        if self._is_large:
            return len(native.search(size, targets, sources, state)[0]) == size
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
        which, node_of = labelled(len(self.chain), self.closed), self._places(self.closed, NOWHERE)
        if self._is_large:
            order = native.search(*self._from_outside)[0]
        else:
            order = reached(*from_outside(self.successors, self.starts))
        roots = {which[state]: node_of[state] for state in reversed(order[1:])}
        edges = self.columns.grouped(which, len(self.closed))
        return [Network(members, roots[k], *edges[k].renumbered(node_of)) for k, members in enumerate(self.closed)]

    @cached_property
    def passage(self) -> Network:
        """The transient states, renewed from the starts whenever they are left."""
        return Network(self.transient, len(self.transient), *self._renewed(self.transient))

    @cached_property
    def discounted(self) -> Network:
        """All states before a stop, renewed at a stop, and from anywhere at the rate DISCOUNT."""
        states = sorted([*self.transient, *(state for members in self.closed for state in members)])
        root = len(states)
        return Network(
            states, root, *self._renewed(states).joined(Edges(range(root), [root] * root, [DISCOUNT] * root))
        )

    def _places(self, groups: Sequence[Sequence[int]], otherwise: int) -> list[int]:
        """The place of each state in its group, and then one for a node outside the chain."""
        places = [otherwise] * (len(self.chain) + 1)
        for members in groups:
            for place, state in enumerate(members):
                places[state] = place
        return places

    def among(self, states: Sequence[int]) -> Edges:
        """The edges out of some states, between their places. All other states have the place after them."""
        (edges,) = self.columns.grouped(labelled(len(self.chain), [states]), 1)
        return edges.renumbered(self._places([states], len(states)))

    def _renewed(self, states: list[int]) -> Edges:
        node_of = self._places([states], len(states))
        starts = [state for state in self.starts if node_of[state] < len(states)]
        return self.among(states).joined(self._renewals(len(self.chain), starts).renumbered(node_of))

    @cached_property
    def _entering(self) -> dict[int, list[tuple[int, int]]]:
        entering: dict[int, list[tuple[int, int]]] = {}
        (edges,) = self.columns.grouped(labelled(len(self.chain), [self.transient]), 1)
        (exits,) = edges.grouped(
            labelled(len(self.chain), [self.reached.difference(self.transient)]), 1, by_target=True
        )
        for i, j, rate in zip(*exits):
            entering.setdefault(j, []).append((i, rate))
        return entering

    def inflow(self, states: Iterable[int]) -> Reward:
        """The total rate from each transient state into `states`, which are stops or lie in closed classes."""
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
