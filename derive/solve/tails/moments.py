"""The long-run means that the balance equations determine, where the rates are polynomials in the level n.

In a steady state with all moments finite, the mean of Qg is 0 for every g that grows like a polynomial. Take for g
each n^k in one phase, and the indicator of each low state. That gives linear equations for the probabilities of the
states up to a cut, and the moments of each phase above it. There are more unknowns than equations, yet they often fix
a measure: the flow of n and of n^2 gives the mean orbit of a retrial queue, though not the chance that it is empty.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence

from derive.chain.levels import Phase
from derive.language.evaluate import Value
from derive.solve.arithmetics import Field
from derive.solve.tails.cut import Cut
from derive.solve.tails.echelon import Echelon
from derive.solve.tails.tail import Node

HIGHEST_POWER = 12
_SPARE_POWERS = 2  # beyond the degree of a reward


def determined_mean(
    cut: Cut, field: Field, near: Callable[[Node], Value], far: Mapping[Phase, Sequence[Value]]
) -> Value | None:
    """The mean of the reward that is `near` up to the cut, and has the coefficients `far` in the phases above it."""
    rates = [jump.rate for phase in cut.beyond for jump in cut.tail.jumps[phase]]
    degree = max(map(len, far.values()), default=0) - 1
    if degree > HIGHEST_POWER or any(rate.coefficients is None for rate in rates):
        return None
    balance = _Balance(cut, field, max(degree, 0) + _SPARE_POWERS + max([0, *(rate.degree for rate in rates)]))
    terms = [(balance.column[k], field.lift(near(cut.nodes[k]))) for k in cut.inside]
    terms += [(balance.moment(phase, k), field.lift(c)) for phase, own in far.items() for k, c in enumerate(own)]
    for power in range(max(degree, 0) + _SPARE_POWERS + 1):
        balance.add_power(power)
        if (value := balance.equations.value(terms)) is not None:
            return value
    return None


class _Balance:
    """The unknowns are the moments, highest first, and then the probabilities from the cut downwards."""

    def __init__(self, cut: Cut, field: Field, highest: int) -> None:
        self.cut, self.tail, self.field, self.highest = cut, cut.tail, field, highest
        self.position = {phase: k for k, phase in enumerate(cut.beyond)}
        order = sorted(cut.inside, key=lambda k: -cut.nodes[k][0])
        self.column = {k: column for column, k in enumerate(order, (highest + 1) * len(cut.beyond))}
        self.equations = Echelon((highest + 1) * len(cut.beyond) + len(order))
        self._add_states()
        whole = [self.column[k] for k in order if self.tail.takes_time(cut.nodes[k][1])]
        whole += [self.moment(phase, 0) for phase in cut.beyond if self.tail.takes_time(phase)]
        self.equations.add([*((k, field.number(1)) for k in whole), (self.equations.constant, field.number(-1))])

    def moment(self, phase: Phase, power: int) -> int:
        return (self.highest - power) * len(self.position) + self.position[phase]

    def _add_states(self) -> None:
        """Those that only a reset enters from above the cut."""
        cut, rows = self.cut, defaultdict[Node, list[tuple[int, Value]]](list)
        for k in cut.inside:
            for target, _, rate in cut.edges[k]:
                rows[cut.nodes[target]].append((self.column[k], rate))
                rows[cut.nodes[k]].append((self.column[k], -rate))
        for phase in cut.beyond:
            for move, rate in self.tail.jumps[phase]:
                if move.resets:
                    terms = enumerate(rate.coefficients)
                    rows[move.step, move.target] += [(self.moment(phase, j), c) for j, c in terms]
        for node in sorted(rows):
            if node[0] + self.tail.down <= cut.top:
                self.equations.add(rows[node])

    def add_power(self, power: int) -> None:
        cut, number = self.cut, self.field.number
        rows = defaultdict[Phase, list[tuple[int, Value]]](list)
        for k in cut.inside:
            level, phase = cut.nodes[k]
            for _, move, rate in cut.edges[k]:
                rows[move.target].append((self.column[k], rate * number(move.landing(level) ** power)))
                rows[phase].append((self.column[k], rate * number(-(level**power))))
        for phase in cut.beyond:
            for move, rate in self.tail.jumps[phase]:
                orders = range(1 if move.resets else power + 1)
                after = [math.comb(power, i) * move.step ** (power - i) for i in orders]
                for j, c in enumerate(rate.coefficients):
                    rows[move.target] += [(self.moment(phase, i + j), c * number(a)) for i, a in enumerate(after)]
                    rows[phase].append((self.moment(phase, power + j), -c))
        for terms in rows.values():
            self.equations.add(terms)
