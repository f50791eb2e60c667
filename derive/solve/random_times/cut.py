"""A stay or a wait in an endless Markov chain, from the jobs that come below a cut, with a bound on the rest.

The probabilities of the states are those of the endless chain. Let e be the share of the jobs that are left out, or are
lost at the cut. They add at most e to the cdf, e q to the density if no rate of leaving is above q, and e k!/s^k to the
k-th derivative of the transform. If x falls within a mean time h from every state, then a job at the place m has
E T^k <= k! (mh)^k. So they add at most sqrt(e (2k)! h^2k E m^2k) to the k-th moment. The cut doubles until e is small.
"""

import itertools
import math
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from functools import cached_property

from flint import arb

from derive import limits, progress
from derive.chain.explore import State
from derive.chain.line import Line
from derive.chain.tagged import DONE, LOST, tagged
from derive.errors import Unavailable
from derive.language import tree
from derive.language.balls import Imprecise
from derive.language.evaluate import Evaluator, Value, is_exact, is_infinite
from derive.language.tree import ONE, ZERO, Exact, Expr
from derive.model.random_times import named
from derive.solve.certified import Certified
from derive.solve.random_times.phase_type import PhaseType
from derive.solve.tails.measures import SPARE_BITS

Probabilities = Callable[[Sequence[State]], Mapping[State, Value]]

_FIRST_LEVELS = 16


class CutLaw:
    """At one precision. `flow` is that of all jobs, and `mean` gives the long-run mean of an expression."""

    def __init__(
        self,
        line: Line,
        values: Mapping[str, Exact],
        bits: int,
        flow: Value,
        probabilities: Probabilities,
        mean: Callable[[Expr], Value],
    ) -> None:
        self.line, self.flow, self.probabilities, self.mean = line, flow, probabilities, mean
        self.field = Certified()
        self.evaluate = Evaluator({**line.levels.sizes, **values}, self.field)
        self.tolerance = arb(2) ** (SPARE_BITS - bits)
        self._rates: list[Value] = []
        self._ids: dict[Expr, int | None] = {}
        self._extra = _FIRST_LEVELS
        self._law, self._missing = self._built()

    def _id(self, rate: Expr) -> int | None:
        """None for a rate that is 0."""
        if rate not in self._ids:
            value = self.evaluate(rate)
            self._ids[rate] = len(self._rates) if self.evaluate.sign(value) else None
            self._rates.append(value)
        return self._ids[rate]

    @property
    def _cut(self) -> int:
        return self.line.high + self.line.deep + self._extra

    def _last(self, state: State) -> int:
        """The count of a batch that stands for all larger ones."""
        return self.line.deep if self.line.is_regular else max(self._cut - self.line.level(state), 0) + 1

    def _moves(self, job: tuple[State, int]) -> Iterator[tuple[Hashable, int]]:
        line = self.line
        for move, node, rate in line.moves(job, self._last(job[0])):
            if (number := self._id(rate)) is not None:
                if move.batch and line.slope is None:
                    raise Unavailable(f"{named(line.time)}: with batches, it must settle at high levels")
                is_beyond = isinstance(node, tuple) and not line.is_regular and line.level(node[0]) > self._cut
                yield LOST if is_beyond else node, number

    def _built(self) -> tuple[PhaseType, arb]:
        """The law of the jobs that come below the cut, and the share of the others."""
        line, evaluate = self.line, self.evaluate
        limits.require("states", 20 * self._cut * len(line.levels.phases), "the chain of the random time")
        with progress.stage(f"following the jobs of {self._cut:,} levels"):
            sources = {x: jobs for x in line.states(self._cut) if (jobs := list(line.arrivals(x, self._last(x))))}
            flows: dict[Expr, dict[Hashable, Value]] = {ZERO: {}}
            self._recurrent = self.probabilities(list(sources))
            for state, probability in limits.paced(self._recurrent.items(), 16):
                for node, rate, ratio in sources[state] if evaluate.sign(probability) else ():
                    if self._id(rate) is not None:
                        own = flows.setdefault(ZERO if self._id(ratio) is None else ratio, {})
                        own[node] = evaluate.add(own.get(node, 0), evaluate.multiply(probability, evaluate(rate)))
            start = flows.pop(ZERO)
            for ratio, own in flows.items():
                for node, flow in self._spread(own, evaluate(ratio)):
                    start[node] = evaluate.add(start.get(node, 0), flow)
            shares = {node: evaluate.divide(flow, self.flow) for node, flow in start.items()}
            law = PhaseType(self.field, tagged(shares, self._moves), self._rates, shares)
        return law, 1 - sum(map(self.field.lift, shares.values()), arb(0))

    def _spread(self, flows: Mapping[Hashable, Value], ratio: Value) -> Iterator[tuple[Hashable, Value]]:
        """Each flow at its own node, and ratio^k of it k places further back, as far as the cut."""
        shapes: dict[State, dict[int, Value]] = {}
        for node, flow in flows.items():
            assert isinstance(node, tuple)
            shapes.setdefault(self.line.shifted(node[0], -node[1]), {})[node[1]] = flow
        for shape, own in shapes.items():
            carried: Value = 0
            for place in range(min(own), max(own) + 1):
                carried = self.evaluate.add(self.evaluate.multiply(carried, ratio), own.get(place, 0))
                yield (self.line.shifted(shape, place), place), carried

    def _within(self, lost: Callable[[PhaseType], Value]) -> tuple[PhaseType, arb]:
        """A law for which e is small, and e."""
        for step in itertools.count():
            error = self._missing + self.field.lift(lost(self._law))
            if not error > self.tolerance:
                return self._law, error.abs_upper()
            gain = float(self.tolerance.log() / error.mid().log()) if error < 0.1 else 2
            if not self.line.levels.are_alike:  # the tail may fall faster than geometrically
                gain = math.sqrt(gain)
            self._extra = math.ceil(self._cut * min(max(1.1 * gain, 1.5 if step else 1), 8))
            self._law, self._missing = self._built()
        raise Imprecise

    def _plus(self, value: Value, bound: arb) -> arb:
        low: arb = self.field.lift(value)
        return low.union(low + bound)

    def cdf(self, time: Value) -> Value:
        law, error = self._within(lambda law: law.at(time).get(LOST, 0) if law.chain.has_end(LOST) else 0)
        return self._plus(law.cdf(time), error)

    def density(self, time: Value) -> Value:
        line = self.line
        if not line.levels.are_alike:
            raise Unavailable(f"the density of {named(line.time)} has no bound where rates grow", "its cdf has one")
        law, error = self._within(lambda law: law.at(time).get(LOST, 0) if law.chain.has_end(LOST) else 0)
        return self._plus(law.density(time), error * self._all_rates)

    @cached_property
    def _all_rates(self) -> arb:
        return sum((self.field.lift(self.evaluate(move.rate)) for move in set(self.line.levels.all_moves)), arb(0))

    def transform(self, s: Value, k: int) -> Value:
        if k and not self.evaluate.sign(s):
            if self._law.is_defective:
                raise Unavailable(f"{named(self.line.time)} may be infinite, so its transform has no slope at 0 here")
            return self.evaluate.multiply((-1) ** k, self.moment(k))
        law, error = self._within(lambda law: law.chance(LOST))
        reach = self.field.lift(self.evaluate.multiply(math.factorial(k), self.evaluate.apply("pow", s, -k)))
        return self._plus(law.transform(s, k), error * reach * (-1) ** k)

    def moment(self, k: int) -> Value:
        """It has half the bits of the others."""
        line = self.line
        if self._law.is_defective:
            return math.inf
        if not line.is_regular or is_infinite(h := self._time_to_a_fall):
            cause = f"the moments of {named(line.time)} have no bound in this chain"
            raise Unavailable(cause, "its cdf, quantiles and transform have; or give the range an end")
        law, error = self._within(lambda _: 0)
        places = self.field.lift(self.mean(tree.power(tree.add(ONE, tree.node("abs", line.x)), tree.num(2 * k))))
        square = self._all_rates * self._batch_moment(2 * k + 1) * places / self.field.lift(self.flow)
        return self._plus(law.moment(k), (error * math.factorial(2 * k) * square).abs_upper().sqrt() * h**k)

    def _batch_moment(self, k: int) -> arb:
        """A bound on E K^k, where K is at least the jobs of a firing, and 1 more than the rise of x."""
        line = self.line
        greatest = max(max(line.size(x, y), line.held(y) - line.held(x)) for x, _, y in line.samples()) + 1
        laws = (line.scope.laws[move.batch].law for move in line.levels.all_moves if move.batch)
        counts = (math.factorial(k) / self.field.lift(self.evaluate(law.args[0])) ** k for law in laws if law)
        bound: arb = arb(greatest) ** k * sum(counts, arb(1))
        return bound

    @cached_property
    def _time_to_a_fall(self) -> Value:
        """h: the sum of the mean times from each state with a job, up to where they repeat."""
        line = self.line
        states = [x for x in line.states(line.high + line.deep) if line.held(x)]
        lasting = [x for x, p in self.probabilities(states).items() if not is_exact(p) or p]
        starts = dict.fromkeys((line.node(state, 1) for state in lasting), 1)
        starts.pop(DONE, None)
        return self.field.lift(PhaseType(self.field, tagged(starts, self._moves), self._rates, starts).moment(1))

    @property
    def is_defective(self) -> bool:
        return self._law.is_defective
