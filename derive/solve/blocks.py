"""The matrix methods of the literature, for a chain that is split into levels by one state variable.

Both invert blocks of the generator, so they share no arithmetic with the elimination, and check it.
"""

from collections.abc import Callable, Sequence
from typing import Any

from flint import arb_mat, fmpq_mat

from derive import limits
from derive.chain.markov import MarkovChain
from derive.errors import InputError, suggestion
from derive.language.balls import Imprecise
from derive.language.evaluate import Value
from derive.solve.arithmetics import Field, Rationals
from derive.solve.certified import BallField
from derive.solve.elimination import Weights
from derive.solve.network import Network
from derive.solve.random_times.phase_type import TaggedNetwork

RECURSION, PARTITION = "block", "partitioned"


def levels(chain: MarkovChain, variable: str) -> list[int]:
    """The level of each state: the rank of its value of `variable` among those that occur."""
    variables = chain.definition.variables
    if variable not in variables:
        raise InputError(f"'{variable}' is not a state variable{suggestion(variable, variables)}")
    position = list(variables).index(variable)
    order = [chain.scope.codes[label] for label in variables[variable].labels]
    present = sorted({state[position] for state in chain.states}, key=order.index if order else None)
    rank = {value: k for k, value in enumerate(present)}
    return [rank[state[position]] for state in chain.states]


def skipped_level(chain: MarkovChain, variable: str) -> str | None:
    """The reason why the generator is not block-tridiagonal in `variable`, if it is not."""
    level = levels(chain, variable)
    for i, j, rate in zip(chain.sources, chain.targets, chain.rate_ids):
        if abs(level[i] - level[j]) > 1:
            here, there = chain.describe(chain.states[i]), chain.describe(chain.states[j])
            return f"'{chain.transition_of(rate)}' skips a level of {variable}, from ({here}) to ({there})"
    return None


def choose_level(chain: MarkovChain, method: str, variable: str | None = None) -> str:
    """The variable to split by. By default, that with the most levels for the recursion, else the fewest."""
    names = [variable] if variable else list(chain.definition.variables)
    counts = {name: max(levels(chain, name)) + 1 for name in names}
    if method == PARTITION:
        return min(names, key=lambda name: (counts[name] == 1, counts[name]))
    reasons = {name: skipped_level(chain, name) for name in sorted(names, key=lambda name: -counts[name])}
    for name, reason in reasons.items():
        if reason is None:
            return name
    raise InputError(f"the generator is not block-tridiagonal: {'; '.join(filter(None, reasons.values()))}")


class _Blocks:
    """A network's generator, cut into blocks by groups of nodes."""

    def __init__(self, field: Field, network: Network, rates: Sequence[Value], groups: list[list[int]]) -> None:
        work = sum(len(group) ** 3 for group in groups)
        limits.require("operations", 5 * work, f"inverting blocks of up to {max(map(len, groups)):,} states")
        each = field.bytes_of(field.number(1))
        limits.require_memory(6 * sum(len(group) ** 2 for group in groups) * each, "the blocks of the generator")
        self.matrix: Any = fmpq_mat if isinstance(field, Rationals) else arb_mat
        self.groups = groups
        self.blocks: dict[tuple[int, int], Any] = {}
        place = {node: (g, k) for g, group in enumerate(groups) for k, node in enumerate(group)}
        for i, j, rate in zip(network.sources, network.targets, network.rate_ids):
            (g, row), (h, column), value = place[i], place[j], field.lift(rates[rate])
            self[g, h][row, column] += value
            self[g, g][row, row] -= value

    def __getitem__(self, key: tuple[int, int]) -> Any:
        if key not in self.blocks:
            self.blocks[key] = self.matrix(len(self.groups[key[0]]), len(self.groups[key[1]]))
        return self.blocks[key]

    def by_node(self, rows: list[Any]) -> list[Value]:
        values = {node: x for group, row in zip(self.groups, rows) for node, x in zip(group, row.entries())}
        return [values[node] for node in range(len(values))]


def _inverse(matrix: Any) -> Any:
    try:
        return matrix.inv()
    except ZeroDivisionError:
        raise Imprecise from None


def block_recursion(field: Field, network: Network, rates: Sequence[Value], level: list[int]) -> list[Value]:
    """Level by level, as in Ke, Wu, Liou and Wang (2011), eqs. 19-25.

    With the root's weight fixed at 1, balance reads x_(n-1) Q_(n-1,n) + x_n Q_nn + x_(n+1) Q_(n+1,n) = -b_n,
    where b holds the rates out of the root. From the top level down this gives x_n = x_(n-1) F_n + c_n.
    """
    by_level: dict[int, list[int]] = {}
    for node, state in enumerate(network.states):
        if node != network.root:
            by_level.setdefault(level[state], []).append(node)
    q = _Blocks(field, network, rates, [[network.root], *(by_level[n] for n in sorted(by_level))])
    top = len(q.groups) - 1
    factors: dict[int, Any] = {}
    constants: dict[int, Any] = {}
    for n in limits.paced(range(top, 0, -1)):
        diagonal, source = q[n, n], q[0, n]
        if n < top:
            diagonal, source = (
                diagonal + factors[n + 1] * q[n + 1, n],
                source + constants[n + 1] * q[n + 1, n],
            )
        inverse = -_inverse(diagonal)
        factors[n], constants[n] = q[n - 1, n] * inverse, source * inverse
        limits.require_memory(n * len(q.groups[n]) ** 2 * field.bytes_of(inverse[0, 0]), "the block recursion")
    rows = [q.matrix([[1]])]
    for n in limits.paced(range(1, top + 1)):
        rows.append(constants[n] if n == 1 else rows[-1] * factors[n] + constants[n])
        limits.require_memory(2 * (top - n) * len(q.groups[n]) * field.bytes_of(rows[-1][0, 0]), "the block recursion")
    return q.by_node(rows)


def partitioned_inverse(field: Field, network: Network, rates: Sequence[Value], level: list[int]) -> list[Value]:
    """The first level against the rest, as in Wu and Ke (2014), eq. 18.

    With the first balance equation replaced by the normalisation, the weights of the first part are the
    first row of (Q11 - Q12 Q22^-1 Q21)^-1, and those of the second follow from x2 = -x1 Q12 Q22^-1.
    """
    lowest = min(level[state] for state in network.states)
    rest = [node for node, state in enumerate(network.states) if level[state] > lowest]
    first = sorted(set(range(network.size)) - set(rest))
    q = _Blocks(field, network, rates, [first, rest] if rest else [first])
    for g, group in enumerate(q.groups):
        for row in range(len(group)):
            q[g, 0][row, 0] = 1
    across = q[0, 1] * _inverse(q[1, 1]) if rest else None
    row = q.matrix([[1] + [0] * (len(first) - 1)]) * _inverse(q[0, 0] - across * q[1, 0] if rest else q[0, 0])
    weights = q.by_node([row, -(row * across)] if rest else [row])
    return [field.divide(weight, weights[network.root]) for weight in weights]


def method(chain: MarkovChain, name: str, variable: str) -> Callable[[Field], Field]:
    """Turns the exact or the certified arithmetic into one that solves its networks by the named method."""
    algorithm, level = block_recursion if name == RECURSION else partitioned_inverse, levels(chain, variable)

    class ByBlocks(Field):
        def weights(self, network: Network, rates: Sequence[Value]) -> Weights:
            if isinstance(network, TaggedNetwork):
                return super().weights(network, rates)
            return Weights(self, algorithm(self, network, rates, level))

    class ExactBlocks(ByBlocks, Rationals):
        pass

    class BallBlocks(ByBlocks, BallField):
        pass

    return lambda field: ExactBlocks() if isinstance(field, Rationals) else BallBlocks()
