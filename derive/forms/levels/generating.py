"""The generating functions of the long-run distribution.

With F the first of the levels that are alike, let G_j(z) = sum_{n >= F} P(n, j) z^(n - F), and let A(z) have the rate
from phase i to phase j times z^step, less the whole rate out of i on its diagonal. The balance of those levels is

    G(z) A(z) + u(z) - v(z) = 0,

where u is the flow up from the boundary, and v, in negative powers of z, is the flow down into it. The unknowns are
the boundary's probabilities, the terms of v, and the G_i(1) that resets need. Any solution without a pole in the
closed disc is summable and balances every state, so it is the distribution, up to a factor.

A is triangular by blocks, which are solved in turn. The result is the true value wherever it has one: both are
continuous in the domain, which is open.
"""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from functools import cached_property

from derive import limits
from derive.algebra.factored import Factor, Factored
from derive.chain.explore import State
from derive.chain.levels import Phase
from derive.errors import Unavailable
from derive.forms.fixed.univariate import (
    Coefficients,
    coefficients_in,
    denominator,
    fraction_in,
    substituted,
)
from derive.forms.levels.boundary import Form, Matrix, adjugate, combined, null_vector, value_of, without_poles
from derive.forms.levels.rates import BY_SOLVE, Block, Edge, Rates
from derive.forms.levels.zeros import Zeros

_DOWN, _HIGH, _SOURCE = "flow down to", "all high levels of", "source"  # the unknowns beside the boundary's states


@dataclass(frozen=True)
class _Inverse:
    """The determinant and the adjugate of a block of A, once its columns are multiplied by `scales`."""

    phases: tuple[Phase, ...]
    scales: list[Factored]
    determinant: Factored
    adjugate: Matrix


class Tail:
    """The levels from F on. Making it sorts its determinants into `zeros`, which must be settled before it is used."""

    def __init__(self, rates: Rates, zeros: Zeros) -> None:
        self.rates, self.zeros, self.field = rates, zeros, rates.field
        ring = self.field.ring
        self.z, self.zero, self.one = ring.variable(zeros.z), ring.number(0), ring.number(1)
        self.matrix = {(p, p): -sum((edge.rate for edge in edges), self.zero) for p, edges in rates.tail.items()}
        for p, edges in rates.tail.items():
            for edge in edges:
                if not edge.resets:
                    term = self.transform(edge, edge.rate, edge.step)
                    self.matrix[p, edge.target] = self.matrix.get((p, edge.target), self.zero) + term
        self._inverses = list(map(self._inverse, rates.blocks))

    def transform(self, edge: Edge, rate: Factored, power: int) -> Factored:
        """rate z^power, spread over the further strides of a batch."""
        if edge.more:
            rate *= (self.one - edge.more) / (self.one - edge.more * self.z**edge.stride)
        return rate * self.z**power

    def _common_denominator(self, elements: list[Factored]) -> Factored:
        powers: dict[Factor, int] = {}
        for x in elements:
            for factor, exponent in denominator(x, self.zeros.z).powers.items():
                powers[factor] = max(powers.get(factor, 0), exponent)
        return Factored(self.field.ring, self.one.scale, powers)

    def _power_of_z(self, x: Factored) -> int:
        return x.powers.get(self.field.ring.generators[self.zeros.z], 0)

    def _inverse(self, block: Block) -> _Inverse:
        if block.is_closed and not block.period:
            raise Unavailable("the level comes to rest in some phases, so there are endlessly many closed classes")
        rows = [[self.matrix.get((p, q), self.zero) for q in block.phases] for p in block.phases]
        scales = [self._common_denominator(list(column)) for column in zip(*rows)]
        determinant, adjoint = adjugate([[x * scale for x, scale in zip(row, scales)] for row in rows])
        determinant = self.field.factorised(determinant, limits.current().terms)
        self.zeros.sort(determinant, sum(map(self._power_of_z, scales)), block.period if block.is_closed else 0)
        return _Inverse(block.phases, scales, determinant, adjoint)

    @cached_property
    def landings(self) -> list[tuple[int, Phase]]:
        """The states of the boundary that a step from above leads to."""
        first, edges = self.rates.first, (edge for edges in self.rates.tail.values() for edge in edges)
        return sorted({(n, edge.target) for edge in edges if not edge.resets for n in range(first + edge.step, first)})

    def solve(self, inflow: Mapping[Phase, Form]) -> tuple[dict[Phase, Form], list[Form]]:
        """G for a flow u, as forms in its unknowns and those of v; and the conditions under which it is that."""
        normal, z = self.zeros.normal, self.zeros.z
        sources = {phase: dict(inflow.get(phase, {})) for phase in self.rates.tail}
        for level, phase in self.landings:
            sources[phase][_DOWN, level, phase] = -(self.z ** (level - self.rates.first))
        found: dict[Phase, Form] = {}
        conditions: list[Form] = []
        for block in self._inverses:
            rights = []
            for q, scale in zip(block.phases, block.scales):
                earlier = [(normal(self.matrix[p, q]), form) for p, form in found.items() if (p, q) in self.matrix]
                rights.append(combined([(-normal(scale), combined([(self.one, sources[q]), *earlier]))]))
            below = self._common_denominator([x for right in rights for x in right.values()])
            inside, outside = self.zeros.split(block.determinant)
            at_0 = self.z ** self._power_of_z(below)
            divisor = coefficients_in(inside * at_0, z)
            for j, q in enumerate(block.phases):
                numerator = combined((normal(row[j]) * below, right) for row, right in zip(block.adjugate, rights))
                quotient, remainder = without_poles(numerator, divisor, z)
                found[q] = combined([(at_0 / (below * outside), quotient)])
                conditions += remainder
        return found, conditions

    def at(self, form: Form, point: Factored) -> Form:
        values = {unknown: substituted(x, self.zeros.z, point) for unknown, x in form.items()}
        return {unknown: x for unknown, x in values.items() if x}

    def rate_matrix(self) -> Matrix:
        """R, for a chain that rises by one level at a time.

        R_ij is the time in phase j of the next level, before the chain is back, for each unit of time in phase i.
        """
        unknowns: list[Hashable] = [_SOURCE, *((_DOWN, *state) for state in self.landings)]
        rows = []
        for edges in self.rates.tail.values():
            rising = [edge for edge in edges if edge.step == 1 and not edge.resets]
            inflow = {
                q: combined((self.zeros.normal(e.rate), {_SOURCE: self.one}) for e in rising if e.target == q)
                for q in self.rates.tail
            }
            forms, conditions = self.solve(inflow)
            values = null_vector(conditions, unknowns, self.one)
            assert values is not None
            times = (value_of(self.at(forms[q], self.zero), values, self.zero) for q in self.rates.tail)
            rows.append([self.field.ring.reduced(time / values[_SOURCE]) for time in times])
        return rows


class Stationary:
    """The long-run distribution: the probabilities of the `boundary`, and G for each phase of the `tail`."""

    def __init__(self, tail: Tail) -> None:
        self.rates, self.field, self.zeros, self._tail = tail.rates, tail.field, tail.zeros, tail
        rates, zero, one = tail.rates, tail.zero, tail.one
        balance: dict[State, list[tuple[Factored, Form]]] = {state: [] for state in rates.boundary}
        rising: dict[Phase, list[tuple[Factored, Form]]] = {phase: [] for phase in rates.tail}
        for state, edges in rates.boundary.items():
            for edge in edges:
                balance[state].append((-edge.rate, {state: one}))
                for level, rate in self._spread(edge, rates.levels.split(state)[0]):
                    flows = (
                        balance[rates.levels.state(level, edge.target)] if level < rates.first else rising[edge.target]
                    )
                    flows.append((rate, {state: one}))
        others: Form = {}
        for level, phase in tail.landings:
            others[_DOWN, level, phase] = one
            balance[rates.levels.state(level, phase)].append((one, {(_DOWN, level, phase): one}))
        forms, equations = tail.solve({phase: self._sum(flows) for phase, flows in rising.items()})
        for phase, edges in rates.tail.items():
            if resets := [edge for edge in edges if edge.resets]:
                others[_HIGH, phase] = one
                equations.append({**tail.at(forms[phase], one), (_HIGH, phase): -one})
                for edge in resets:
                    balance[rates.levels.state(edge.step, edge.target)].append((edge.rate, {(_HIGH, phase): one}))
        values = null_vector([*map(self._sum, balance.values()), *equations], [*rates.boundary, *others], one)
        if values is None:
            raise Unavailable("the chain has several closed classes, and a formula needs one", BY_SOLVE)
        reduced = self.field.ring.reduced
        weights = {phase: reduced(value_of(forms[phase], values, zero)) for phase in rates.tail}
        masses = [
            *(values[state] for state in rates.boundary),
            *(substituted(g, self.zeros.z, one) for g in weights.values()),
        ]
        total = reduced(sum(masses, zero))
        self.boundary = {state: values[state] / total for state in rates.boundary}
        self.tail = {phase: weight / total for phase, weight in weights.items()}
        self._series: dict[Phase, Coefficients] = {phase: [] for phase in rates.tail}

    def _sum(self, flows: list[tuple[Factored, Form]]) -> Form:
        return combined((self.zeros.normal(rate), form) for rate, form in flows)

    def _spread(self, edge: Edge, level: int) -> list[tuple[int, Factored]]:
        """The rate to each level of the boundary, and at F the transform of the rates to all the others."""
        first, landing, rate = self.rates.first, edge.landing(level), edge.rate
        found = []
        while landing < first:
            if not edge.more:
                return [(landing, rate)]
            found.append((landing, rate - rate * edge.more))
            landing, rate = landing + edge.stride, rate * edge.more
        return [*found, (first, self._tail.transform(edge, rate, landing - first))]

    def probability(self, level: int, phase: Phase) -> Factored:
        zero: Factored = self._tail.zero
        if level < self.rates.first or phase not in self.tail:
            return self.boundary.get(self.rates.levels.state(level, phase), zero)
        known = self._series[phase]
        if len(known) <= level - self.rates.first:
            above, below = fraction_in(self.tail[phase], self.zeros.z)
            while len(known) <= level - self.rates.first:
                earlier = sum((c * p for c, p in zip(below[1:], reversed(known))), zero)
                known.append(((above[len(known)] if len(known) < len(above) else zero) - earlier) / below[0])
        return known[level - self.rates.first]
