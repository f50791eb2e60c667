"""Weights in balls, kept narrow by the rounding lemma of docs/methods.md.

Plain balls grow geometrically in a long elimination, since each multiplier m_ik takes in the radii of two rows.
So each is replaced by its midpoint, and the chain that goes on is a slightly different one: the rates out of the
a predecessors of k are off by at most exp(+-r), where r is the relative radius that was dropped. By the Markov
chain tree theorem that moves a weight by at most exp(+-2ar), and the back-substitution for k adds r.
The radii are measured, so the bound holds whatever FLINT's precision was at any moment.
"""

from collections import Counter
from collections.abc import Mapping, Sequence

from flint import arb, ctx, fmpq

from derive import limits
from derive.chain.linear import LinearTerms
from derive.errors import LimitError, OutOfTime
from derive.language.balls import Balls, Imprecise, ball_bytes, rational
from derive.language.evaluate import Evaluator, Value, is_exact
from derive.language.tree import Expr
from derive.solve import iteration, native
from derive.solve.arithmetics import Field, System, linear_values
from derive.solve.double_doubles import eliminated
from derive.solve.elimination import BoundedWeights, Weights, eliminate, substitute_back
from derive.solve.network import Network
from derive.solve.slopes import with_slopes
from derive.solve.transient import Evolution

_EXACT_BITS = arb(1).rel_accuracy_bits()
_SLOW_EDGES = 10_000  # from which Python may take seconds
_SPARSE_OPERATIONS = 5_000_000  # allowed to Python for a network that is too dense for C once it is symmetrised


class BallField(Balls, Field):
    """Balls throughout. They serve where the bound above does not, as for derivatives."""

    evolves = True

    def __init__(self) -> None:
        self.evolutions: dict[tuple[System, bool], Evolution] = {}

    def evolve(self, system: System, time: Value, integral: bool) -> Sequence[Value]:
        return list(map(self.weights_at(system, time, integral).weight, range(system.size)))

    def weights_at(self, system: System, time: Value, integral: bool) -> Weights:
        if (system, integral) not in self.evolutions:
            self.evolutions[system, integral] = Evolution(system, integral)
        return self.evolutions[system, integral].at(time)

    def bytes_of(self, value: Value) -> int:
        return ball_bytes(ctx.prec)

    def lift(self, value: Value) -> Value:
        return arb(value) if type(value) is fmpq else super().lift(value)

    def rates(self, rates: Sequence[LinearTerms], atoms: Mapping[Expr, Value], evaluate: Evaluator) -> list[Value]:
        """A rate that is rational stays exact, so that it is known when it is zero."""
        return linear_values(rates, {a: rational(x) if is_exact(x) else x for a, x in atoms.items()}, rational)


class Certified(BallField):
    def weights(self, network: Network, rates: Sequence[Value]) -> Weights:
        used = network.used_rates
        limits.require_memory(len(used) * self.bytes_of(None), f"a chain with {len(used):,} rates")
        balls = {rate: self.lift(rates[rate]) for rate in used}
        if len(network.sources) >= _SLOW_EDGES and not native.available():
            native.explain_slowness()
        if iteration.pays(network) and (found := iteration.iterated(network, balls)) is not None:
            return found
        if len(network.sources) < native.FEWEST_EDGES or ctx.prec > native.MOST_BITS or not native.available():
            return self._in_balls(network, balls)
        try:
            return eliminated(network, balls)
        except LimitError as error:  # C takes each edge to go both ways, which can make far more work
            if not isinstance(error, OutOfTime) and not network.is_two_way:
                with limits.optional(operations=_SPARSE_OPERATIONS):
                    return self._in_balls(network, balls)
            raise

    def sloped_weights(
        self, network: Network, rates: Mapping[int, tuple[Value, Value]]
    ) -> tuple[Weights, Weights] | None:
        return with_slopes(network, rates) if iteration.pays(network, in_python=True) else None

    def _in_balls(self, network: Network, rates: Mapping[int, arb]) -> Weights:
        plan, what = network.plan, f"the elimination of {network.size:,} states at this precision"
        limits.require("operations", plan.operations * max(1, ctx.prec / 1000) ** 1.5, what)
        limits.require_memory((plan.entries + network.size) * self.bytes_of(None), what)
        charges = Counter[int]()  # how many times a relative radius below 2^-bits enters the bound

        def midpoints(column: list[arb], pivot: arb) -> list[arb]:
            multipliers = [rate / pivot for rate in column]
            charges[min(map(arb.rel_accuracy_bits, multipliers))] += 2 * len(column) + 1
            return list(map(arb.mid, multipliers))

        multipliers = eliminate(network, rates, midpoints)
        if min(charges, default=8) < 8:
            raise Imprecise
        radii = (arb((count, -bits)) for bits, count in charges.items() if bits != _EXACT_BITS)
        error = sum(radii, arb(0)) * 1.004  # -log(1 - r) < 1.004 r
        if not error < 1:
            raise Imprecise
        return BoundedWeights(self, substitute_back(network, multipliers, arb(1)), error)
