"""One large chain in double-doubles, by the loops in `c/`. They serve up to about 20 digits."""

import math
from array import array
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from flint import arb, ctx

from derive.language.balls import Imprecise, rational
from derive.language.evaluate import Value
from derive.language.tree import Exact
from derive.solve import native, threads
from derive.solve.elimination import Weights, total
from derive.solve.network import Network

UNIT = 2.0**-100  # the relative error of one operation
_EDGE_SECONDS = 2e-6  # roughly, where the elimination is the method of choice
_KEPT_BITS = 128  # of a rate's mantissa
_AMPLE_BITS = 80  # about what the roundings leave of a weight


def _number(value: arb) -> "array[float]":
    """A positive ball's midpoint as hi, lo and e, to within one rounding."""
    mantissa, exponent = map(int, value.mid().man_exp())
    if value.rel_accuracy_bits() < 8 or abs(exponent) > 2**30:
        raise Imprecise
    steps, shift = divmod(exponent + mantissa.bit_length(), native.EXPONENT_STEP)
    mantissa >>= max(mantissa.bit_length() - _KEPT_BITS, 0)
    high, scale = float(mantissa), shift - mantissa.bit_length()
    return array("d", (math.ldexp(high, scale), math.ldexp(mantissa - int(high), scale), steps))


def effect_of_radii(network: Network, rates: Mapping[int, arb], enough: int) -> arb:
    """The weights at the rates' midpoints are right within a factor exp(+- this), by the rounding lemma.

    The rates out of the root may be the result of an earlier solve, and far wider than the others. They are those of
    one node, and are counted so unless the effect is below 2^-enough as it is.
    """

    def error(used: Iterable[int]) -> arb:
        bits = min([ctx.prec + _KEPT_BITS, *(rates[rate].rel_accuracy_bits() for rate in used)])
        if bits < 8:
            raise Imprecise
        return arb((1, 2 - bits))

    worst = error(rates)
    if 2 * network.size * worst < arb((1, -enough)):
        return 2 * network.size * worst
    return 2 * (worst + network.size * error(network.rates_beyond_root))


def eliminated(network: Network, rates: Mapping[int, arb]) -> Weights:
    """The weights of a network, with the bound of the rounding lemma of docs/methods.md."""
    size, length = network.size, max([0, *rates]) + 3
    numbers = native.zeros(3 * length)  # rates lie at their ids, with the negative ids counted from the end
    for rate, value in rates.items():
        place = 3 * (rate % length)
        numbers[place : place + 3] = _number(value)
    edges = list(map(native.whole_numbers, (network.sources, network.targets, network.rate_ids)))
    weights, roundings = native.zeros(3 * size), native.zeros(1)
    problem = size, len(edges[0]), *edges, length, numbers, network.root

    def eliminate(_: object, allowance: "array[float]") -> None:
        native.call(f"the elimination of {size:,} states", "weights", *problem, allowance, roundings, weights)

    threads.run(eliminate, _EDGE_SECONDS * len(edges[0]))
    return NativeWeights(weights, effect_of_radii(network, rates, _AMPLE_BITS) + UNIT * (2 * size + roundings[0]))


class NativeWeights(Weights):
    """Weights as C has them, each right within a factor exp(+-error)."""

    def __init__(self, numbers: "array[float]", error: arb) -> None:
        self.numbers = numbers
        error = (error + UNIT * 2 * (len(numbers) // 3)) * 1.001  # a sum adds two roundings for each weight
        if not error < 1:
            raise Imprecise
        self.spread = arb(1, error.expm1().upper())

    def _ball(self, numbers: Sequence[float], k: int) -> arb:
        high, low, steps = numbers[3 * k : 3 * k + 3]
        return (arb(high) + low) * arb((1, native.EXPONENT_STEP * int(steps))) * self.spread

    def weight(self, node: int) -> Value:
        return self._ball(self.numbers, node)

    def dot(self, coefficients: Mapping[int, Exact]) -> Value:
        values: Any = coefficients.values()
        scale = 1 if set(map(type, values)) == {int} else math.lcm(*{c.denominator for c in values})
        if scale > 1:
            values = [c.numerator * (scale // c.denominator) for c in values]
        if max(map(abs, set(values))) >= 2**53:
            return total(self.weight(k) * rational(c) for k, c in coefficients.items())
        sums = native.zeros(6)
        native.call("a sum", "dot", len(values), array("i", coefficients), array("d", values), self.numbers, sums)
        return (self._ball(sums, 0) - self._ball(sums, 1)) / scale
