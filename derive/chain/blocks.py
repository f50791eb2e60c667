"""An endless chain as a quasi-birth-death process: a finite boundary, and then blocks of levels that are all alike.

A block is so wide that a move goes to the next block at most, with the rates A_up, A_same and A_down; or else it resets
to the boundary. From here on, a *phase* is a state of a block. Only the structure is here, and no rate has a value:

- G has the probabilities of first entering the block below, from each phase and in each phase.
- N has the mean times in the phases of a block before that, and R = A_up N those of the block above.

Far out, the phases form a chain of their own. A closed class of it that has no resets is *lasting* if it moves through
the blocks, and *frozen* if it stays in one. The matrices leave a frozen class at the rate 1, to nowhere, so that the
time spent in it is the probability of entering it.
"""

import math
from collections.abc import Iterator
from functools import cached_property

from derive import limits
from derive.chain import patterns
from derive.chain.classes import communicating_classes, graph_of
from derive.chain.levels import Levels, NoLevels, Phase
from derive.chain.patterns import Pattern, bits, members
from derive.chain.reached import Reached
from derive.chain.restricted import restricted
from derive.language.tree import Expr

DOWN, SAME, UP = -1, 0, 1
_OPERATIONS_PER_CUBE = 50  # of the number of phases, in one solve

Edge = tuple[int, int, int]  # source, target, and the position of the rate


def blocks_of(levels: Levels, dead: frozenset[Expr], stop: Expr) -> "Blocks":
    """The blocks of what `restricted` leaves. They are widened until no lasting class has a period in them."""
    reached = restricted(levels, dead, stop)
    period = len(reached.cycle)
    steps = (abs(m.step) for level in reached.cycle for moves in level.values() for m in moves if not m.resets)
    blocks = Blocks(levels, reached, period * max(1, math.ceil(max(steps, default=1) / period)))
    if (factor := math.lcm(*map(blocks.period_of, blocks.lasting))) > 1:
        return Blocks(levels, reached, blocks.width * factor)
    return blocks


class Blocks:
    """Block k = 0, 1, ... has the `width` levels from `base` + k `width` on.

    Attributes:
        nodes: the level and the phase of each state of the boundary; `initial` is one of them.
        phases: the level within a block, and the model's phase, of each state of a block.
        inner, entering: the edges from a node to a node, and to a phase of block 0.
        moves: the edges between phases, by the change of block. `resets` lead from a phase to a node.
        landing: the node that a move down into a phase leads to, from block 0.
        lasting, frozen: the closed classes of phases.
    """

    def __init__(self, levels: Levels, reached: Reached, width: int) -> None:
        self.levels, self.width = levels, width
        landings = (m.landing(n) for n, level in reached.below.items() for moves in level.values() for m in moves)
        self.base = base = max(reached.first, max(landings, default=0) - width + 1)
        near = [*sorted(reached.below), *range(reached.first, base)]
        self.nodes = [(n, phase) for n in near for phase in reached.level(n)]
        self.phases = [(k, phase) for k in range(width) for phase in reached.level(base + k)]
        what = f"a chain whose blocks have {len(self.phases):,} states"
        limits.require("operations", _OPERATIONS_PER_CUBE * len(self.phases) ** 3, what)
        node = {state: k for k, state in enumerate(self.nodes)}
        index = {state: k for k, state in enumerate(self.phases)}
        self.initial = node[levels.split(levels.initial)]
        rates: dict[Expr, int] = {}
        self.inner: list[Edge] = []
        self.entering: list[Edge] = []
        self.resets: list[Edge] = []
        self.moves: dict[int, list[Edge]] = {DOWN: [], SAME: [], UP: []}
        self.landing: dict[int, int] = {}

        def edges(n: int, phase: Phase) -> Iterator[tuple[int, Phase, int, bool]]:
            for move in reached.level(n)[phase]:
                if (move.landing(n), move.target) != (n, phase):
                    yield move.landing(n), move.target, rates.setdefault(move.rate, len(rates)), move.resets

        for i, state in limits.paced(enumerate(self.nodes), 256):
            for n, target, rate, _ in edges(*state):
                if n < base:
                    self.inner.append((i, node[n, target], rate))
                else:
                    self.entering.append((i, index[n - base, target], rate))
        for i, (k, phase) in enumerate(self.phases):
            for n, target, rate, resets in edges(base + k, phase):
                if resets:
                    self.resets.append((i, node[n, target], rate))
                    continue
                change, offset = divmod(n - base, width)
                self.moves[change].append((i, index[offset, target], rate))
                if change == DOWN:
                    self.landing[index[offset, target]] = node[n, target]
        self.rates = list(rates)
        closed = self.closed_classes(frozenset())
        self.frozen = [phases for phases in closed if self._stays_in_its_block(phases)]
        self.lasting = [phases for phases in closed if phases not in self.frozen]
        if not all(map(self.period_of, self.lasting)):
            raise NoLevels(
                f"there is no end to the closed classes, in each of which {levels.level} goes to and fro",
                "give the range an end, or write the model so that the level stays the same in them",
            )

    def closed_classes(self, without: frozenset[int]) -> list[list[int]]:
        """Those of the phases that have no resets, when some rates are taken away."""
        size = len(self.phases)
        edges = [edge for edges in self.moves.values() for edge in edges if edge[2] not in without]
        graph = [*graph_of(size, (edge[0] for edge in edges), (edge[1] for edge in edges)), list(range(size))]
        resetting = {i for i, _, rate in self.resets if rate not in without}
        classes = communicating_classes(graph, size)
        return [phases for phases, closed in classes if closed and resetting.isdisjoint(phases) and size not in phases]

    def _stays_in_its_block(self, phases: list[int]) -> bool:
        return not any(self._pattern(UP)[i] or self._pattern(DOWN)[i] for i in phases)

    def period_of(self, phases: list[int]) -> int:
        """The greatest common divisor of the changes of block on the way from a phase of a closed class to itself."""
        height, period, order = {phases[0]: 0}, 0, [phases[0]]
        for i in order:
            for change in self.moves:
                for j in members(self._pattern(change)[i]):
                    if j not in height:
                        height[j] = height[i] + change
                        order.append(j)
                    period = math.gcd(period, height[i] + change - height[j])
        return period

    def _pattern(self, change: int) -> Pattern:
        return self._patterns[change]

    @cached_property
    def _patterns(self) -> dict[int, list[int]]:
        found = {change: [0] * len(self.phases) for change in self.moves}
        for change, edges in self.moves.items():
            for i, j, _ in edges:
                found[change][i] |= 1 << j
        return found

    @cached_property
    def frozen_phases(self) -> int:
        return bits(i for phases in self.frozen for i in phases)

    @cached_property
    def N(self) -> Pattern:
        """The least solution of N = (A_same + A_up G)*, with G = N A_down."""
        G: Pattern = [0] * len(self.phases)
        while True:
            limits.checkpoint()
            returns = patterns.product(self._pattern(UP), G)
            N = patterns.closure([a | b for a, b in zip(self._pattern(SAME), returns)])
            G, before = patterns.product(N, self._pattern(DOWN)), G
            if before == G:
                return N

    @cached_property
    def G(self) -> Pattern:
        return patterns.product(self.N, self._pattern(DOWN))

    @cached_property
    def R(self) -> Pattern:
        return patterns.product(self._pattern(UP), self.N)

    @cached_property
    def R_powers(self) -> Pattern:
        """Of I + R + R^2 + ..."""
        return patterns.closure(self.R)

    @cached_property
    def visits(self) -> Pattern:
        """The phases that may be visited, in any block, from a phase of block 0 and before the boundary."""
        return patterns.product(self.N, self.R_powers)

    @cached_property
    def climbing(self) -> int:
        """The phases from which the same phase is reached higher up, without coming down to the block of the start."""
        return bits(i for i, row in enumerate(patterns.product(self.R, self.R_powers)) if row >> i & 1)
