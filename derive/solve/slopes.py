"""The derivatives of a large network's weights, from a difference quotient of two iterations, with a bound.

Let the rates be q_e (1 + h k_e), with each |k_e| <= k, on n nodes, and H = 1/(4 n k). By the Markov chain tree
theorem a weight w(h) is a ratio of two sums of products of fewer than n rates. For complex |h| <= H each product is
within a factor 1 +- 0.29 of its value at 0, so |w(h)| <= 2 w(0), and Cauchy's estimates give, for h <= H/2,

    |(w(h) - w(0))/h - w'(0)| <= 4 w(0) h/H^2.

In the same way, errors of at most r q_e in the rates and r' q_e in their slopes move w'(0) by less than
16 n w(0) (r/H + r'), where n (r + H r') < 1/100.
"""

from collections.abc import Mapping

from flint import arb, ctx

from derive.language.balls import Imprecise, working_precision
from derive.language.evaluate import Value
from derive.language.tree import Exact
from derive.solve.elimination import Weights
from derive.solve.iteration import iterated
from derive.solve.network import Network


class _Combination(Weights):
    """sum_j c_j w_j over some weights, at a precision of its own, and within `slack` times the first of them."""

    def __init__(self, parts: list[tuple[arb, Weights]], slack: arb, bits: int) -> None:
        self.parts, self.slack, self.bits = parts, slack, bits

    def weight(self, node: int) -> Value:
        return self.dot({node: 1})

    def dot(self, coefficients: Mapping[int, Exact]) -> Value:
        is_signed = min(coefficients.values()) < 0
        size = self.parts[0][1].dot({k: max(c, -c) for k, c in coefficients.items()} if is_signed else coefficients)
        with working_precision(self.bits):
            value = sum(factor * weights.dot(coefficients) for factor, weights in self.parts)
        return value + arb(0, (self.slack * size).abs_upper())


def with_slopes(network: Network, rates: Mapping[int, tuple[arb, arb]]) -> tuple[Weights, Weights] | None:
    """The weights and their derivatives, from each rate and its slope; None if the iteration does not find them."""
    if not all(rate > 0 for rate, _ in rates.values()):
        return None
    n, gain = network.size, ctx.prec - network.size.bit_length() - 12
    k = max((slope / rate).abs_upper() for rate, slope in rates.values())
    r = max((rate.rad() / rate).abs_upper() for rate, _ in rates.values())
    r_slope = max((slope.rad() / rate).abs_upper() for rate, slope in rates.values())
    if not (k.is_finite() and n * (r + (r_slope / (4 * n * k) if k > 0 else 0)) < 0.01):
        raise Imprecise
    bits = 2 * gain + 2 * n.bit_length() + 16
    with working_precision(bits):
        here = iterated(network, {e: rate.mid() for e, (rate, _) in rates.items()})
        if here is None:
            return None
        weights = _Combination([(arb(1), here)], 3 * n * r, bits)
        if k == 0:
            return weights, _Combination([(arb(0), here)], arb(0), bits)
        radius = 1 / (4 * n * k)
        h = (radius * arb((1, -gain))).mid()
        there = iterated(network, {e: rate.mid() + h * slope.mid() for e, (rate, slope) in rates.items()})
        if there is None:
            return None
        slack = 4 * h / radius**2 + 16 * n * (r / radius + r_slope)
        return weights, _Combination([(-1 / h, here), (1 / h, there)], slack, bits)
