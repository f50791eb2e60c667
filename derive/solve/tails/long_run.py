"""The measure operators without a time, where the rates change with the level.

With a root z in each closed class, and v(f) what a reward f earns on the way (see `cycles`):

    mean(f)     = sum_z P(z is the first root) v_z(f)/v_z(1),   where v_z is over one cycle from z to z
    reach(c, d) = the probability that the chain, stopped at c or d, ends in c
    total(f, c) = v(f), in the chain stopped at c; infinite if f goes on in a closed class

The cut doubles until what lies beyond it is negligible at the working precision.
"""

import math
from collections.abc import Collection, Sequence
from fractions import Fraction
from functools import reduce

from flint import arb

from derive.errors import UndefinedError, excerpt
from derive.language.balls import rational
from derive.language.evaluate import Evaluator, Value, is_exact, is_infinite
from derive.language.printer import to_text
from derive.language.tree import FALSE, ONE, TRUE, Expr
from derive.solve.arithmetics import Field, NotExact, Rationals
from derive.solve.tails.cycles import Cycles, Higher, Paths
from derive.solve.tails.envelopes import Envelope
from derive.solve.tails.stopped import Stopped
from derive.solve.tails.tail import NoBound, Node


class Operators:
    """Their values in rationals or in balls. Each may raise `Higher`; see `Stopped.settled`."""

    parameter = ""  # of a derivative

    def __init__(self, stopped: Stopped, field: Field, bits: int) -> None:
        """`bits` is the relative accuracy that the cut must give."""
        self.stopped, self.tail, self.field = stopped, stopped.tail, field
        self.tolerance = arb(2) ** -bits
        self.evaluate = Evaluator(self.tail.known, field)

    # The operators

    def mean(self, reward: Expr) -> Value:
        self._confirm_ends()
        evaluate, roots = self.evaluate, self.stopped.cycles.roots
        parts = [self._class_mean(reward, k) for k in range(len(roots))]
        if all(map(is_exact, parts)) and len(set(parts)) == 1:
            return parts[0]
        return reduce(evaluate.add, (evaluate.multiply(self._ending({z}), x) for z, x in zip(roots, parts)))

    def _class_mean(self, reward: Expr, position: int) -> Value:
        cycles = self.stopped.cycles
        cut, root, members = cycles.cut, cycles.roots[position], cycles.cut.closed[position]
        if len(members) == 1:
            return self.tail.value(reward, cut.nodes[root], self.evaluate)
        if self._vanishes(reward, members):
            return 0
        return self.evaluate.divide(self._earned(reward, root), self._earned(ONE, root))

    def reach(self, goal: Expr) -> Value:
        cut = self.stopped.cut
        hits = {k for k in cut.stops if self.tail.holds(goal, cut.nodes[k])}
        for phase in cut.beyond.keys() & self.tail.stopped:
            first, forms = self.tail.far_form(goal, phase)
            if first > cut.top:
                raise Higher(first)
            if forms not in ((TRUE,), (FALSE,)):
                hits.add(-1)  # it may or may not hold above the cut
        if not hits:
            return 0
        if self.stopped.outward:
            return self._reach_despite_escape(hits)
        self._confirm_ends()
        return self._ending(hits)

    def total(self, reward: Expr) -> Value:
        cycles, evaluate = self.stopped.cycles, self.evaluate
        if 0 in cycles.cut.stops:
            return 0
        self._confirm_ends()
        result: Value = 0
        for position, root in enumerate(cycles.roots):
            mean = self._class_mean(reward, position)
            if is_exact(mean) and not mean and self._vanishes(reward, cycles.cut.closed[position]):
                continue
            if evaluate.sign(mean) == 0:
                raise UndefinedError("total(x) has no value here: x goes on for ever with both signs, and mean 0")
            if evaluate.sign(self._ending({root})) == 1:
                result = evaluate.add(result, evaluate.multiply(mean, math.inf))
        if is_infinite(result) or 0 in cycles.ends:
            return result
        going = [k for k in range(len(cycles.cut.nodes)) if k not in cycles.cut.stops]
        return 0 if self._vanishes(reward, going) else self._earned(reward, 0)

    def probabilities(self, nodes: Collection[Node]) -> list[Value]:
        """Of some states in the long run."""
        self._confirm_ends()
        cycles, found = self.stopped.cycles, {}
        for root, members in zip(cycles.roots, cycles.cut.closed):
            share = self._ending({root})
            if len(members) == 1:
                found[cycles.cut.nodes[root]] = share
                continue
            paths, scale = self._paths(root), self.evaluate.divide(share, self._earned(ONE, root))
            rest = self._rest(paths, ONE)
            for k in members:
                if (node := cycles.cut.nodes[k]) in nodes:
                    found[node] = self.evaluate.multiply(self._widened([paths.times.get(k, 0)], rest), scale)
        if any(level > cycles.cut.top for level, _ in nodes):
            raise Higher(max(nodes)[0])
        return [found.get(node, 0) for node in nodes]

    # One start, until a root or a stop

    def _paths(self, start: int) -> Paths:
        cycles = self.stopped.cycles

        def make() -> Paths:
            return Paths(cycles.cut, [start], cycles.ends, self.field, self._rates(cycles))

        return self.stopped.paths(start, (type(self.field), self.parameter), make)

    def _rates(self, cycles: Cycles) -> Sequence[Sequence[Value]]:
        return cycles.rates

    def _vanishes(self, reward: Expr, vertices: Sequence[int]) -> bool:
        return self.stopped.vanishes(reward, vertices)

    def _confirm_ends(self) -> None:
        """The graph has more paths than the chain. A finite T shows that the chain too comes to a root or a stop."""
        if self.stopped.cut.beyond:
            self._to_come(Envelope(arb(1)), ONE)

    def _earned(self, reward: Expr, start: int) -> Value:
        paths, cut, evaluate = self._paths(start), self.stopped.cut, self.evaluate
        rest = self._rest(paths, reward)
        terms = [evaluate.multiply(self.tail.value(reward, cut.nodes[k], evaluate), x) for k, x in paths.times.items()]
        if any(map(is_infinite, terms)):
            raise NoBound(f"{excerpt(to_text(reward))} is infinite in some state")
        return self._widened(terms, rest)

    def _ending(self, ends: set[int]) -> Value:
        """The probability that the path from the initial state comes to some of its ends."""
        cycles = self.stopped.cycles
        if 0 in cycles.ends or ends == cycles.ends:
            return int(0 in ends or ends == cycles.ends)
        paths = self._paths(0)
        return self._widened([paths.exits.get(k, 0) for k in ends], self._rest(paths, None))

    def _reach_despite_escape(self, hits: set[int]) -> Value:
        """With z < 1, V bounds the probability of ever coming back below M, where all that stops the chain lies."""
        cycles, limit = self.stopped.cycles, self.stopped.limit
        cut, ended = cycles.cut, any(limit.ends(x) for phase in limit.phases for x in self.tail.jumps[phase])
        drift = None if ended or self.parameter else self.stopped.drift(Fraction(1), side=-1)
        if drift is None or cut.beyond.keys() & self.tail.stopped:
            raise NoBound("the chain may escape, and no bound was found on the probability that it comes back")
        if 0 in cut.stops:
            return int(0 in hits)
        level = max(drift.level, cut.ordinary)
        if level >= cut.top:
            raise Higher(level)
        if isinstance(self.field, Rationals):
            raise NotExact("no exact value is known for it", "ask for digits")
        paths = Paths(cut, [0], self._traps(), self.field, cycles.rates)
        back = arb(rational(drift.z)) ** (cut.top + 1 - level) * max(drift.v.values()) / min(drift.v.values())
        return self._widened([paths.exits.get(k, 0) for k in hits], arb(0, back.abs_upper()))

    def _traps(self) -> set[int]:
        """The stops, and the closed classes below the cut."""
        cut, above = self.stopped.cut, set(self.stopped.cut.beyond.values())
        return cut.stops.union(*(members for members in cut.closed if above.isdisjoint(members)))

    # What lies beyond the cut

    def _to_come(self, envelope: Envelope, reward: Expr) -> Envelope:
        if (drift := self.stopped.drift(envelope.base)) is None:
            raise NoBound(
                f"{excerpt(to_text(reward))} may grow faster than the probabilities fall, and so have an infinite mean"
            )
        return self.stopped.cycles.to_come(envelope, drift)

    def _rest(self, paths: Paths, reward: Expr | None) -> Value:
        """An enclosure of what the paths over the cut add to the integral of a reward; for None, to a probability."""
        if not paths.passes:
            return 0
        return arb(0, (sum(paths.passes, arb(0)) * self._u(reward)(self._farthest)).abs_upper())

    def _u(self, reward: Expr | None) -> Envelope:
        return Envelope(arb(1)) if reward is None else self._to_come(self.stopped.envelope(reward), reward)

    @property
    def _farthest(self) -> int:
        """The highest level at which a path passes the cut."""
        cut = self.stopped.cut
        return max(move.landing(cut.nodes[k][0]) for k in cut.inside for _, move, _ in cut.edges[k])

    def _widened(self, terms: Sequence[Value], rest: Value) -> Value:
        """The sum of some terms and of the rest, which must be negligible beside them."""
        if not is_exact(rest):
            size = sum((self._size(self.field.lift(term)) for term in terms), arb(0))
            if not self._size(rest) <= (size * self.tolerance).abs_upper():
                raise Higher(0)
        return reduce(self.evaluate.add, terms, rest)

    def _size(self, value: Value) -> arb:
        return arb(value).abs_upper()
