"""The weights of a network that the elimination would fill in: by iteration in C, with a proof afterwards.

Fix the weight of one node. The others solve w M = q, where M is minus the generator without that node. It is an
M-matrix, so M^-1 >= 0. Let f be positive, and let some u have u M >= c f with c > 0. If the residual r = q - v M of
an approximation v has |r| <= e f in every component, then

    |w - v| = |r M^-1| <= e f M^-1 <= (e/c) u.

Each f_j is about the flow through j, so that the bound is a relative one, however tiny a weight is. `c/krylov.c`
proposes u, v and corrections to v in doubles, and `c/refine.c` computes u M and r in integers, so only the latter
needs to be right. The rates are rounded first, which the rounding lemma of docs/methods.md accounts for.
"""

import math
from array import array
from collections.abc import Mapping
from typing import NamedTuple

from flint import arb, ctx

from derive import limits
from derive.chain.edges import from_the_end
from derive.language.balls import Imprecise
from derive.solve import native, threads
from derive.solve.double_doubles import UNIT, NativeWeights, effect_of_radii
from derive.solve.elimination import Weights
from derive.solve.network import Network

_FEWEST_EDGES = 2500  # below this, any elimination is quick
_GATHERED_BITS = 90  # up to which the weights are kept as double-doubles
_WIDEST_RATE = 900  # bits above or below 1
_BITS_A_ROUND = 16  # that a round of refinement must gain, on the whole
_LEAST_STEPS = 1500  # of BiCGSTAB, that are tried before the elimination takes over

# Rough costs in nanoseconds, which serve only to choose a method.
_NATIVE_OPERATION, _PYTHON_OPERATION, _EDGE_IN_A_STEP = 1, 300, 3


class Forecast(NamedTuple):
    """What the two methods would cost, from a breadth-first search: each of its levels cuts the network in two."""

    elimination: float
    step: float  # one of BiCGSTAB
    steps: float

    @staticmethod
    def of(network: Network, in_python: bool = False) -> "Forecast":
        bits = ctx.prec
        levels, widest = network.breadth
        operations = min(10.0, levels) * widest**3 + network.size * min(widest, 20) ** 2
        operation = _PYTHON_OPERATION if in_python or bits > native.MOST_BITS else _NATIVE_OPERATION
        return Forecast(operations * operation, _EDGE_IN_A_STEP * len(network.sources), (30 + levels) * bits / 12)

    @property
    def favours_iteration(self) -> bool:
        return self.step * self.steps < self.elimination


def pays(network: Network, in_python: bool = False) -> bool:
    """Whether to try the iteration first, at the working precision. `in_python` says that C cannot eliminate."""
    is_large = len(network.sources) >= _FEWEST_EDGES and native.available()
    return is_large and Forecast.of(network, in_python).favours_iteration


def iterated(network: Network, rates: Mapping[int, arb]) -> Weights | None:
    """The weights, to nearly the working precision; None if the iteration does not get there."""
    size, edges, what = network.size, len(network.sources), f"the iteration on {network.size:,} states"
    bits = max(ctx.prec - 2 * size.bit_length() - 16, 32)
    if not all(arb((1, -_WIDEST_RATE)) < rate < arb((1, _WIDEST_RATE)) for rate in rates.values()):
        return None
    rounds = array("i", [3 + bits // _BITS_A_ROUND])
    limits.require_memory(16 * edges + 8 * size * (22 + rounds[0] + bits // 32), what)
    forecast = Forecast.of(network)
    steps = min(max(20 * forecast.steps, _LEAST_STEPS), native.allowance()[0] / (4 * edges))
    rounded = _RoundedRates(rates, bits + size.bit_length() + 2)
    rate_ids = native.whole_numbers(
        from_the_end(network.rate_ids, rounded.count) if min(rates) < 0 else network.rate_ids
    )
    corrections, shifts, scale = native.zeros(size * rounds[0]), array("i", [0]) * rounds[0], array("i", [0]) * size
    graph = size, edges, native.whole_numbers(network.sources), native.whole_numbers(network.targets), rate_ids
    found = corrections, shifts, scale

    def converges(_: object, allowance: "array[float]") -> bool:
        return native.converges(what, "refine", *graph, *rounded.arguments, bits, steps, allowance, rounds, *found)

    if not threads.run(converges, 1e-9 * forecast.step * forecast.steps):
        return None
    of_rates = effect_of_radii(network, rates, bits) + 2 * size * rounded.error
    error = 1.001 * (of_rates + 2 * arb((1, -bits)))  # the root's weight has an error too
    if not error < 1:
        raise Imprecise
    if bits <= _GATHERED_BITS:
        numbers = native.zeros(3 * size)
        native.call(what, "gather", size, rounds[0], *found, network.root, numbers)
        return NativeWeights(numbers, error + UNIT * (4 * rounds[0] + 2))
    from derive.solve.refined import RefinedWeights

    return RefinedWeights(corrections, shifts[: rounds[0]], scale, network.root, error)


class _RoundedRates:
    """The midpoint of each rate as a double, and as a whole number of at least `bits` bits times a power of two.

    The latter is right within a factor exp(+-error).
    """

    def __init__(self, rates: Mapping[int, arb], bits: int) -> None:
        self.count, length = max([0, *rates]) + 3, math.ceil(bits / 32)
        doubles, mantissas = native.zeros(self.count), array("I", [0]) * (self.count * length)
        exponents = array("i", [0]) * self.count
        for rate, value in rates.items():
            mantissa, exponent = map(int, value.mid().man_exp())
            excess, place = mantissa.bit_length() - 32 * length, rate % self.count
            mantissa = mantissa >> excess if excess > 0 else mantissa << -excess
            limbs = (mantissa >> 32 * k & 0xFFFFFFFF for k in range(length))
            mantissas[place * length : (place + 1) * length] = array("I", limbs)
            doubles[place], exponents[place] = float(value), exponent + excess
        self.arguments = doubles, length, mantissas, exponents
        self.error = arb((1, 2 - 32 * length))
