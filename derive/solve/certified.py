"""Weights in big floats, with a rigorous bound on their relative error.

Balls grow far too fast in a long elimination, so it runs in plain floats, and the roundings are counted.
Let each operation change its result by a factor within exp(+-u). By the Markov chain tree theorem, a
weight is a ratio of sums of products that take one rate out of each state. So if the rates out of k states
are each off by at most exp(+-e), every weight is off by at most exp(+-2ke). Eliminating a node with a
predecessors and b successors perturbs the rates out of a states by (b + 2)u, and its back-substitution
adds (a + b + 1)u. `Plan.roundings` is the sum of 2a(b + 2) + a + b + 1 over the nodes; the rounding of the
rates themselves adds to it. From there on, where a cost or a difference may cancel, balls take over.
"""

from collections.abc import Mapping, Sequence

from flint import arb, arf, ctx, fmpq

from derive.chain.forms import LinearTerms
from derive.language.balls import Balls, Imprecise, rational
from derive.language.evaluate import Evaluator, Value, is_exact
from derive.language.tree import Exact, Expr
from derive.solve import native
from derive.solve.arithmetics import Field, System, linear_values
from derive.solve.elimination import Weights, eliminate, substitute_back, total
from derive.solve.network import Network
from derive.solve.transient import Evolution


class BoundedWeights(Weights):
    """Positive floats, each within a factor exp(+-error) of the true weight."""

    def __init__(self, arithmetic: Balls, weights: Sequence[arf], error: arb) -> None:
        super().__init__(arithmetic, weights)
        self.spread = arb(1, error.expm1().upper())

    def weight(self, node: int) -> Value:
        return arb(self.weights[node]) * self.spread

    def dot(self, coefficients: Mapping[int, Exact]) -> Value:
        weights, spread = self.weights, self.spread
        sides: tuple[list[arb], list[arb]] = [], []
        for k, c in coefficients.items():
            sides[c < 0].append(arb(weights[k]) * (c if type(c) is int else rational(c)))
        return total(total(side) * spread for side in sides if side)


class BallField(Balls, Field):
    """Balls throughout. They serve where the bound above does not, as for derivatives."""

    evolves = True

    def __init__(self) -> None:
        self.evolutions: dict[tuple[System, bool], Evolution] = {}

    def evolve(self, system: System, time: Value, integral: bool) -> Sequence[Value]:
        if (system, integral) not in self.evolutions:
            self.evolutions[system, integral] = Evolution(system, integral)
        return self.evolutions[system, integral].at(time)

    def lift(self, value: Value) -> Value:
        return arb(value) if type(value) is fmpq else super().lift(value)

    def rates(self, rates: Sequence[LinearTerms], atoms: Mapping[Expr, Value], evaluate: Evaluator) -> list[Value]:
        """A rate that is rational stays exact, so that it is known when it is zero."""
        return linear_values(rates, {a: rational(x) if is_exact(x) else x for a, x in atoms.items()}, rational)


class Certified(BallField):
    def weights(self, network: Network, rates: Sequence[Value]) -> Weights:
        if len(network.sources) >= native.FEWEST_EDGES and ctx.prec <= native.MOST_BITS and native.available():
            fast = native.NativeWeights(network, {rate: self.lift(rates[rate]) for rate in set(network.rate_ids)})
            if not fast.error < 1:
                raise Imprecise
            return fast
        unit = arb(2) ** (2 - ctx.prec)  # a rounding towards zero is below 2^(1 - prec), relatively
        floats, worst = {}, unit
        for rate in set(network.rate_ids):
            value = rates[rate]
            if type(value) is arb:
                floats[rate] = arf(value.mid().man_exp())
                worst = worst.max(unit + (value / value.mid()).log().abs_upper())
            else:
                floats[rate] = arf(value if type(value) is fmpq else rational(value))
        # The rates out of a state are off by `worst`, and by a rounding for each that is added to another.
        error = 2 * network.size * worst + unit * (2 * len(network.sources) + network.plan.roundings)
        if not error < 1:
            raise Imprecise
        multipliers = eliminate(network, floats)
        return BoundedWeights(self, substitute_back(network, multipliers, arf(1)), error)
