"""The law of a passage from the distribution a, in a chain with the generator T and the rates t of ending.

    x_k = a (sI - T)^-k,    moment k = k! x_k 1 at s = 0,    the k-th derivative of the transform = (-1)^k k! x_(k+1) t.

Each x_k has the mean times in the chain that starts from x_(k-1) and is left at the further rate s. So it comes from
the elimination, without a subtraction, in any arithmetic. The cdf and the density come from a exp(Tt).
"""

import math
from collections.abc import Hashable, Iterable, Mapping, Sequence
from functools import cached_property, reduce

from derive import limits
from derive.chain.tagged import DONE, ENDS, NEVER, Tagged
from derive.language.balls import Imprecise
from derive.language.evaluate import Evaluator, Value, is_exact, is_infinite
from derive.model.random_times import bad_probability
from derive.solve.arithmetics import Field, NotExact, System
from derive.solve.certified import BallField
from derive.solve.duals import Dual, Duals, embedded, innermost
from derive.solve.network import Network
from derive.solve.random_times.quantiles import inverse

Row = Mapping[int, Value]


class TaggedNetwork(Network):
    """Its nodes are not states of the model, so a method that goes by a state variable cannot take it."""


class PhaseType:
    """`start` has the probability of each node or end that has any, and `rates` the value of each rate id."""

    def __init__(self, field: Field, chain: Tagged, rates: Sequence[Value], start: Mapping[Hashable, Value]) -> None:
        self.field, self.chain, self.evaluate = field, chain, Evaluator({}, field)
        self.rates, self._nodes = list(map(field.lift, rates)), start
        self.start: dict[int, Value] = {}
        for node, share in start.items():
            position = chain.position[node]
            self.start[position] = self.evaluate.add(self.start.get(position, 0), share)
        self.is_defective = NEVER in self.start or chain.has_end(NEVER)
        self._networks: dict[tuple[int, bool], Network] = {}
        self._at_zero: list[Row] = [{i: share for i, share in self.start.items() if i >= 0}]
        self._slopes: list[Row] = [self.start]

    def _sum(self, values: Iterable[Value]) -> Value:
        return reduce(self.evaluate.add, values, 0)

    def flow(self, row: Row, end: int = DONE) -> Value:
        """The rate at which nodes with these weights lead to an end."""
        edges = ((i, rate) for i, j, rate in self.chain.edges if j == end and i in row)
        return self._sum(self.evaluate.multiply(row[i], self.rates[rate]) for i, rate in edges)

    def _times(self, row: Row, s: Value | None) -> Row:
        """row (sI - T)^-1. A further node, the root, starts the chain afresh."""
        root, count = self.chain.size, len(self.rates)
        if not root:
            return {}
        if (key := (len(row), s is None)) not in self._networks:
            edges = [(i, j if j >= 0 else root, rate) for i, j, rate in self.chain.edges]
            edges += [(root, i, count + k) for k, i in enumerate(sorted(row))]
            edges += [] if s is None else [(i, root, count + len(row)) for i in range(root)]
            sources, targets, rate_ids = ([edge[k] for edge in edges] for k in range(3))
            self._networks[key] = TaggedNetwork(list(range(root)), root, sources, targets, rate_ids)
        further = [row[i] for i in sorted(row)] + ([] if s is None else [s])
        weights = self.field.weights(self._networks[key], [*self.rates, *map(self.field.lift, further)])
        return {i: weights.weight(i) for i in range(root)}

    def _power(self, k: int, s: Value | None = None) -> Row:
        """x_k; None stands for s = 0."""
        limits.require("terms", k**2, f"the order {k:,}")
        rows = self._at_zero if s is None else self._at_zero[:1]
        while len(rows) <= k:
            rows.append(self._times(rows[-1], s))
        return rows[k]

    def chance(self, end: int = DONE, s: Value | None = None) -> Value:
        """That of ever coming to an end; or of doing so before an exponential time with the rate s."""
        later = self.flow(self._power(1, s), end) if self.chain.has_end(end) else 0
        return self.evaluate.add(self.start.get(end, 0), later)

    @property
    def mass(self) -> Value:
        return self.chance() if self.is_defective else 1

    def moment(self, k: int) -> Value:
        if not k:
            return 1
        return math.inf if self.is_defective else self.stopped_moment(k)

    def stopped_moment(self, k: int, s: Value | None = None) -> Value:
        """That of the time until any end, or until an exponential time with the rate s if that is sooner."""
        return self.evaluate.multiply(math.factorial(k), self._sum(self._power(k, s).values()))

    def transform(self, s: Value, k: int) -> Value:
        """The mean of (-T)^k exp(-sT), to which an infinite T adds nothing."""
        is_zero, atom = is_exact(s) and not s, 0 if k else self.start.get(DONE, 0)
        if is_infinite(s):
            return atom
        if is_zero and not k:
            return self.mass
        flow = self.flow(self._power(k + 1, None if is_zero else s))
        return self.evaluate.add(atom, self.evaluate.multiply((-1) ** k * math.factorial(k), flow))

    @cached_property
    def _system(self) -> System:
        """The ends come after the nodes."""
        size = self.chain.size + len(ENDS)
        entries: dict[tuple[int, int], Value] = {}
        for i, j, rate in self.chain.edges:
            entries[i, j % size] = self.evaluate.add(entries.get((i, j % size), 0), self.rates[rate])
        return System.of(size, {i % size: self.field.lift(share) for i, share in self.start.items()}, entries)

    def at(self, time: Value) -> Row:
        """The probabilities of the nodes and the ends, at a finite time."""
        if not self.chain.size or (is_exact(time) and not time):
            return self.start
        row = self.field.evolve(self._system, time, False)
        return {i: row[i] for i in (*ENDS, *range(self.chain.size))}

    def cdf(self, time: Value) -> Value:
        if self.evaluate.sign(time) == -1 or not (DONE in self.start or self.chain.size):
            return 0
        return self.mass if is_infinite(time) else self.at(time).get(DONE, 0)

    def density(self, time: Value) -> Value:
        """That of the part without the atom at 0."""
        return 0 if self.evaluate.sign(time) == -1 or is_infinite(time) else self.flow(self.at(time))

    def slope_at_zero(self, order: int) -> Value:
        """That derivative of the cdf."""
        evaluate, rows = self.evaluate, self._slopes
        while len(rows) <= order:
            row: dict[int, Value] = {}
            for i, j, rate in self.chain.edges:
                if i in rows[-1]:
                    flow = evaluate.multiply(rows[-1][i], self.rates[rate])
                    row[i], row[j] = evaluate.subtract(row.get(i, 0), flow), evaluate.add(row.get(j, 0), flow)
            rows.append(row)
        return rows[order].get(DONE, 0)

    def quantile(self, p: Value) -> Value:
        """With slopes, Newton's step from the value gives one more order of them each time."""
        evaluate, base = self.evaluate, innermost(self.field)
        if (end := quantile_at_an_end(evaluate, p, self.start.get(DONE, 0), self.mass)) is not None:
            return end
        if not isinstance(base, BallField):
            raise Imprecise if base.evolves else NotExact("a quantile has no exact value", "ask for digits instead")
        start = {node: _plain(share) for node, share in self._nodes.items()}
        plain = PhaseType(base, self.chain, list(map(_plain, self.rates)), start)
        guess = plain._sum(plain._power(1).values())
        time, field = embedded(self.field, inverse(plain.cdf, base.lift(_plain(p)), guess)), self.field
        while isinstance(field, Duals):
            row, field = self.at(time), field.base
            time = evaluate.subtract(time, evaluate.divide(evaluate.subtract(row[DONE], p), self.flow(row)))
        return time


def quantile_at_an_end(evaluate: Evaluator, p: Value, atom: Value, mass: Value) -> Value | None:
    """0 or inf, where p is not strictly between the chances that the time is 0 and that it is finite."""
    if evaluate.sign(p) in (0, -1) or evaluate.sign(evaluate.subtract(1, p)) in (0, -1):
        raise bad_probability()
    if evaluate.sign(evaluate.subtract(p, atom)) in (0, -1):
        return 0
    return math.inf if evaluate.sign(evaluate.subtract(mass, p)) in (0, -1) else None


def _plain(value: Value) -> Value:
    return _plain(value.value) if isinstance(value, Dual) else value
