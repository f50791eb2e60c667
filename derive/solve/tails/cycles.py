"""Means along the paths of an endless chain until it stops or comes to a *root*, one state of each closed class.

From a start, the mean integral of a reward f is

    v = v_cut + sum_y p(y) u(y),

where v_cut counts each path until it passes the cut, p(y) is the probability that it passes it at y, and u(y) is what
is still to come from there. One elimination gives v_cut and p. A drift function (`lyapunov`) bounds what is earned
until the level is below M. Each unit of time at those low levels earns at most b, with the climbs that begin in it.
And the mean time T there, from the worst start, is at most t + qT, where t and q bound that time and the probability
of passing the cut, for the chain that is cut off. So |u| <= kV + bT.

The derivative by a parameter has the further terms p'(y) u(y) + p(y) u'(y), and u' is what the reward f' + Q'u earns.
"""

from collections.abc import Collection, Sequence
from fractions import Fraction
from functools import cached_property

from flint import arb

from derive import progress
from derive.chain.classes import graph_of, reached
from derive.chain.markov import UNIT
from derive.language.evaluate import Value
from derive.solve.arithmetics import Field, NotExact, Rationals
from derive.solve.certified import Certified
from derive.solve.network import Network
from derive.solve.tails.cut import Cut
from derive.solve.tails.envelopes import Envelope
from derive.solve.tails.lyapunov import Lyapunov
from derive.solve.tails.tail import NoBound


class Higher(Exception):
    """This cut is too low. args[0] is a level that the next one must pass."""


class Paths:
    """The paths from some starts, until they enter one of the `ends` or pass the cut.

    `rates` has those of the edges of each vertex, in the arithmetic `field`.

    Attributes:
        times: the mean time in each vertex, summed over the starts.
        exits: the same for the probability of leaving them to each end, or to each vertex above the cut.
    """

    def __init__(
        self, cut: Cut, starts: Sequence[int], ends: Collection[int], field: Field, rates: Sequence[Sequence[Value]]
    ) -> None:
        node = {vertex: k for k, vertex in enumerate(starts)}
        vertices, flat, edges = list(starts), [], []
        for source, vertex in enumerate(vertices):
            for (target, _, _), rate in zip(cut.edges[vertex], rates[vertex]):
                goes_on = target not in ends and cut.nodes[target][0] <= cut.top
                if goes_on and node.setdefault(target, len(vertices)) == len(vertices):
                    vertices.append(target)
                if not goes_on or target != vertex:
                    edges.append((source, node[target] if goes_on else None, target))
                    flat.append(rate)
        if isinstance(field, Rationals) and any(cut.nodes[target][0] > cut.top for _, _, target in edges):
            raise NotExact("it has no exact value that the balance equations determine", "ask for digits")
        outside = len(vertices)
        sources = [*(edge[0] for edge in edges), *[outside] * len(starts)]
        targets = [*(outside if edge[1] is None else edge[1] for edge in edges), *range(len(starts))]
        network = Network(vertices, outside, sources, targets, [*range(len(edges)), *[UNIT] * len(starts)])
        with progress.stage(f"eliminating {outside:,} states"):
            weights = field.weights(network, [*flat, None, 1])
        self.times = {vertex: weights.weight(k) for k, vertex in enumerate(vertices)}
        self.exits: dict[int, Value] = {}
        self.passes: list[Value] = []  # the probability of each edge over the cut
        for (source, inner, target), rate in zip(edges, flat):
            if inner is None:
                flow = self.times[vertices[source]] * field.lift(rate)
                if cut.nodes[target][0] > cut.top:
                    self.passes.append(flow)
                else:
                    self.exits[target] = self.exits[target] + flow if target in self.exits else flow


class Cycles:
    """The roots of a cut, and the bound on u."""

    def __init__(self, cut: Cut) -> None:
        self.cut = cut
        self.rates = [[rate for _, _, rate in edges] for edges in cut.edges]
        self._times: dict[int, arb] = {}

    @cached_property
    def roots(self) -> list[int]:
        """Of each closed class the likeliest state, so that few paths pass the cut before they come back to it."""
        return [self._root(members) for members in self.cut.closed]

    def _root(self, members: list[int]) -> int:
        cut = self.cut
        root = min(members, key=lambda k: (not cut.tail.takes_time(cut.nodes[k][1]), cut.nodes[k][0]))
        if cut.nodes[root][0] > cut.top:
            raise Higher(cut.top)
        if cut.nodes[max(members, key=lambda k: cut.nodes[k][0])][0] <= cut.top:
            return root
        times = Paths(cut, [root], {root}, Certified(), self.rates).times
        return max((k for k in times if cut.tail.takes_time(cut.nodes[k][1])), key=lambda k: times[k].mid())

    @cached_property
    def ends(self) -> set[int]:
        return {*self.roots, *self.cut.stops}

    def low(self, level: int) -> list[int]:
        """The vertices below a level, where paths go on."""
        return [k for k in self.cut.inside if self.cut.nodes[k][0] < level and k not in self.ends]

    def _time_below(self, level: int) -> arb:
        """T. A sum over all starts is no less than the worst of them."""
        if level not in self._times:
            starts = self.low(level)
            if not starts:
                return arb(0)
            paths = Paths(self.cut, starts, self.ends, Certified(), self.rates)
            passing = sum(paths.passes, arb(0))
            if not passing < 0.5:
                self._require_ways_to_an_end(starts, level)
                raise Higher(self.cut.top)
            self._times[level] = sum((paths.times[k] for k in starts), arb(0)) / (1 - passing)
        return self._times[level]

    def _require_ways_to_an_end(self, starts: Sequence[int], level: int) -> None:
        """No cut is high enough if a rate that is 0 parts the levels into classes, as the even and the odd ones."""
        cut = self.cut
        if cut.top > 2 * level + 4 * len(cut.beyond) * (cut.tail.up + cut.tail.down):
            edges = [(k, edge[0]) for k in cut.inside for edge in cut.edges[k]]
            edges += [(end, len(cut.nodes)) for end in self.ends]
            backwards = graph_of(len(cut.nodes) + 1, (j for _, j in edges), (i for i, _ in edges))
            if not set(starts) <= set(reached(backwards, len(cut.nodes))):
                raise NoBound(
                    "at these values some levels do not lead to the others, as when all steps that are left are even",
                    "write the remainder of the level as a phase, or use --method truncate, which is not certified",
                )

    def to_come(self, reward: Envelope, drift: Lyapunov) -> Envelope:
        """An envelope of u, from one of the reward. Both hold at every state, with m = max(n, 1)."""
        cut, up = self.cut, self.cut.tail.up
        level = max(drift.level, cut.ordinary)
        low = self.low(level)
        highest = max([level, *(move.landing(cut.nodes[k][0]) for k in low for _, move, _ in cut.edges[k])])
        if max(highest, level + up) >= cut.top:
            raise Higher(highest + up)
        above = drift.earnings(reward)
        fastest = max((sum(self.rates[k]) for k in low), default=0)
        each_unit = reward(level) + above(highest) * fastest
        return above + Envelope(each_unit * self._time_below(level), 0, Fraction(1))
