"""State elimination without subtraction (Grassmann, Taksar and Heyman, 1985), in any arithmetic.

Watching a chain only while it is outside k gives a chain with the rates

    q'_ij = q_ij + m_ik q_kj,    m_ik = q_ik / sum_j q_kj,

and with the same weights on the other states. Once only the root is left, the weights come back in the
reverse order from w_k = sum_i w_i m_ik. Only positive numbers are added, multiplied and divided, so
nothing cancels, and small probabilities keep their relative accuracy.
"""

import operator
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cached_property, reduce

from flint import arb

from derive import limits
from derive.language.balls import Balls, rational
from derive.language.evaluate import Arithmetic, Value
from derive.language.tree import Exact
from derive.solve.network import Network

Multipliers = list[tuple[int, tuple[int, ...], list[Value]]]  # k, its predecessors i, and each m_ik
Size = Callable[[Value], int]  # the bytes that a number takes

_STRETCH = 256  # operations between two looks at the limits


def total(values: Iterable[Value]) -> Value:
    return reduce(operator.add, values)


def divided(column: list[Value], pivot: Value) -> list[Value]:
    return [rate / pivot for rate in column]


def _check_limits(network: Network, to_come: int, latest: Value, size: Size | None) -> None:
    """Exact numbers grow as the work goes on, so those to come are taken to be as long as the latest."""
    limits.checkpoint()
    if size is not None:
        limits.require_memory(to_come * size(latest), f"the elimination of {network.size:,} states")


def eliminate(
    network: Network,
    rates: Mapping[int, Value],
    divide: Callable[[list[Value], Value], list[Value]] = divided,
    size: Size | None = None,
) -> Multipliers:
    rows: list[dict[int, Value]] = [{} for _ in range(network.size)]
    for i, j, rate in zip(network.sources, network.targets, network.rate_ids):
        row = rows[i]
        row[j] = row[j] + rates[rate] if j in row else rates[rate]
    multipliers: Multipliers = []
    work, to_come = 0, network.plan.entries
    for k, predecessors in network.plan.steps:
        leaving = rows[k]
        entering = [rows[i].pop(k) for i in predecessors]
        column = divide(entering, reduce(operator.add, leaving.values()))
        for i, whole, multiplier in zip(predecessors, entering, column):
            row = rows[i]
            for j, rate in leaving.items():
                if j != i:
                    through = multiplier * rate if len(leaving) > 1 else whole
                    row[j] = row[j] + through if j in row else through
        multipliers.append((k, predecessors, column))
        work += len(column) * len(leaving)
        to_come -= len(column) + len(leaving)
        if work > _STRETCH:
            work = 0
            _check_limits(network, to_come, column[0], size)
        leaving.clear()
    return multipliers


def substitute_back(network: Network, multipliers: Multipliers, one: Value, size: Size | None = None) -> list[Value]:
    weights = [one] * network.size
    for done, (k, predecessors, column) in enumerate(reversed(multipliers), 1):
        weights[k] = reduce(operator.add, map(operator.mul, map(weights.__getitem__, predecessors), column))
        if not done % _STRETCH:
            _check_limits(network, network.size - done, weights[k], size)
    return weights


class Weights:
    """The weights of a network's nodes, as elements of an arithmetic."""

    def __init__(self, arithmetic: Arithmetic, weights: Sequence[Value]) -> None:
        self.arithmetic = arithmetic
        self.weights = weights

    def weight(self, node: int) -> Value:
        return self.weights[node]

    def dot(self, coefficients: Mapping[int, Exact]) -> Value:
        """sum_k c_k w_k, for coefficients that are not all zero."""
        number, weights = self.arithmetic.number, self.weights
        terms = limits.paced(coefficients.items(), _STRETCH)
        return total(weights[k] if c == 1 else weights[k] * number(c) for k, c in terms)

    def onward(self, nodes: Sequence[int], chance: Callable[[Mapping[int, Value]], Value]) -> Value:
        """sum_k w_k m_k over some nodes, where `chance` gives that sum for any weights, and each m_k is in [0, 1]."""
        return chance({node: self.weight(node) for node in nodes})


class PlacedWeights(Weights):
    """Those of some states, which are the nodes of other weights. The rest have the weight 0."""

    def __init__(self, states: Sequence[int], inner: Weights) -> None:
        self.states, self.inner = states, inner
        self.node_of = {state: node for node, state in enumerate(states)}

    def weight(self, node: int) -> Value:
        return self.inner.weight(self.node_of[node]) if node in self.node_of else 0

    def dot(self, coefficients: Mapping[int, Exact]) -> Value:
        return self.inner.dot({self.node_of[state]: c for state, c in coefficients.items()})

    def onward(self, nodes: Sequence[int], chance: Callable[[Mapping[int, Value]], Value]) -> Value:
        def by_state(weights: Mapping[int, Value]) -> Value:
            return chance({self.states[node]: weight for node, weight in weights.items()})

        return self.inner.onward([self.node_of[state] for state in nodes], by_state)


class BoundedWeights(Weights):
    """Balls that hold the true weights once they are widened by a factor exp(+-error)."""

    def __init__(self, arithmetic: Balls, weights: Sequence[arb], error: arb) -> None:
        super().__init__(arithmetic, weights)
        self.spread = arb(1, error.expm1().upper())

    def weight(self, node: int) -> Value:
        return self.weights[node] * self.spread

    def dot(self, coefficients: Mapping[int, Exact]) -> Value:
        weights, spread = self.weights, self.spread
        gains, losses = [k for k, c in coefficients.items() if c >= 0], [k for k, c in coefficients.items() if c < 0]

        def term(k: int) -> Value:
            c = coefficients[k]
            return weights[k] * (c if type(c) is int else rational(c))

        return total(total(map(term, side)) * spread for side in (gains, losses) if side)


class CarriedWeights(Weights):
    """A sum over the weights is carried forward through the elimination, as Horner's rule would have it.

    The weights themselves are never formed. For polynomials that keeps one factor of nearly every product
    small, and for a kernel it keeps few numbers alive at once.
    """

    def __init__(self, arithmetic: Arithmetic, network: Network, multipliers: Multipliers) -> None:
        self.arithmetic = arithmetic
        self.network = network
        self.multipliers = multipliers

    @cached_property
    def weights(self) -> Sequence[Value]:  # type: ignore[override]
        return substitute_back(self.network, self.multipliers, self.arithmetic.number(1))

    def dot(self, coefficients: Mapping[int, Exact]) -> Value:
        carried = {k: self.arithmetic.number(c) for k, c in coefficients.items()}
        for k, predecessors, column in self.multipliers:
            if k in carried:
                own = carried.pop(k)
                for i, multiplier in zip(predecessors, column):
                    carried[i] = carried[i] + multiplier * own if i in carried else multiplier * own
        return carried[self.network.root]
