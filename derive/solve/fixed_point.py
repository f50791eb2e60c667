"""Sums of the powers of a sparse matrix to any number of digits, in fixed point, by `c/fixed_point.c`.

Entries may have either sign, as in a derivative, and roundings are absolute errors. Let the rows of |P| sum to at most
rho, and those of its error to at most d. If a step's roundings add up to r, and the row's entries to at most 2 in size,
then the errors of the row, which add up to E before a step, add up to at most rho E + 2d + r after it.
In a stochastic matrix no entry is negative, so the radii of the entries count as relative errors, and not in d.
"""

import math
from array import array
from collections.abc import Iterable, Mapping, Sequence
from functools import reduce
from itertools import accumulate
from operator import add
from typing import NamedTuple

from flint import arb

from derive import limits
from derive.language.balls import Imprecise
from derive.solve import native, threads

_LIMB_BITS, _MOST_LIMBS = 48, 64  # as in C
_MOST_GROWTH = 256  # of a row, over a whole sum
_MOST_PRODUCTS = 1 << 26  # of limbs, in one column of 128 bits
_SHARED_STATES = 1024  # from which a step is shared between two cores


class Bounded(NamedTuple):
    """Exact numbers, with errors whose sizes add up to at most `error`, and then off by a factor exp(+-relative)."""

    middles: list[arb]
    error: arb
    relative: arb

    @staticmethod
    def of(balls: Sequence[arb]) -> "Bounded":
        return Bounded([x.mid() for x in balls], sum((x.rad() for x in balls), arb(0)), arb(0))

    def balls(self) -> list[arb]:
        slack, spread = arb(0, self.error.abs_upper()), arb(1, self.relative.expm1().abs_upper())
        return [(x + slack) * spread for x in self.middles]


def seconds(bits: int, growth: arb, terms: float, entries: int) -> float:
    """A rough cost of a sum, with that of converting the numbers; infinite where it is not to be had."""
    length = math.ceil(bits / _LIMB_BITS)
    if length > _MOST_LIMBS or not growth.log() * terms < math.log(_MOST_GROWTH):
        return math.inf
    return terms * entries * 4e-10 * length * (length + 1) + (terms + entries) * 2e-6 * length


class FixedPowers:
    """P, with the unit 2^-bits at most. The rows of |P| sum to at most `growth`, which is None if it is stochastic."""

    def __init__(self, size: int, steps: Mapping[tuple[int, int], arb], growth: arb | None, bits: int) -> None:
        self.size, self.what = size, f"{size:,} states at this time"
        self.length = math.ceil(bits / _LIMB_BITS)
        self.point = _LIMB_BITS * self.length
        limits.require_memory(8 * self.length * (len(steps) + 6 * size) + 100 * len(steps), self.what)
        places = sorted(steps, key=lambda place: place[1])
        counts, radii = [0] * size, [arb(0)] * size
        self.relative = arb(0)
        for (i, j), x in limits.paced(steps.items(), 4096):
            counts[j] += 1
            if growth is None and x > 0 and x.rel_accuracy_bits() > 64:
                self.relative = self.relative.max((1.01 * x.rad() / x).abs_upper())
            else:
                radii[i] += x.rad()
        self.growth = self.relative.exp().upper() if growth is None else growth
        self.deepest = max(counts)
        self.matrix = array("q", accumulate(counts, initial=0)), array("i", [i for i, _ in places])
        self.entries = self._limbs(map(steps.__getitem__, places), 0)
        self.unit = arb((1, -self.point))
        roundings = (self.length + 4) * len(steps) * self.unit  # with twice those of the entries themselves
        self.step_error = 2 * max(radius.abs_upper() for radius in radii) + roundings

    def _limbs(self, values: Iterable[arb], exponent: int) -> "array[int]":
        """Those of each midpoint over 2^exponent, rounded down."""
        limbs, mask = array("q"), (1 << _LIMB_BITS) - 1
        first, *others = range(self.point - _LIMB_BITS, -1, -_LIMB_BITS)
        for value in limits.paced(values, 4096):
            mantissa, shift = map(int, value.mid().man_exp())
            shift += self.point - exponent
            whole = mantissa << shift if shift > 0 else mantissa >> -shift
            limbs.append(whole >> first)
            limbs.extend([whole >> place & mask for place in others])
        return limbs

    def _numbers(self, limbs: Sequence[int], exponent: int) -> list[arb]:
        wholes = [0] * self.size
        for k in range(self.length):
            wholes = [(whole << _LIMB_BITS) + limb for whole, limb in zip(wholes, limbs[k :: self.length])]
        return [arb((whole, exponent - self.point)) for whole in wholes]

    def sums(self, row: Bounded, series: Sequence[Sequence[arb]]) -> list[Bounded] | None:
        """sum_k w_k row P^k for each series of weights; None where C cannot. All are scaled to stay below 1."""
        terms, count = len(series[0]), len(series)
        growth = self.growth**terms
        if self.deepest * self.length > _MOST_PRODUCTS or not (growth < _MOST_GROWTH**2 and self.growth < 4):
            return None
        exponent = _exponent((sum(map(abs, row.middles), row.error)) * growth)
        error = growth * (row.error / arb((1, exponent)) + self.size * self.unit + terms * self.step_error)
        if not error < 1:
            raise Imprecise
        exponents = [_exponent(sum(map(abs, weights), arb(0))) for weights in series]
        each_series = [self._limbs(weights, own) for weights, own in zip(series, exponents)]
        found = array("q", [0]) * (count * self.size * self.length)
        problem = self.size, self.length, *self.matrix, self.entries, self._limbs(row.middles, exponent)
        weighing = count, terms, reduce(add, each_series), found

        def add_up(team: "array[int]", allowance: "array[float]") -> bool:
            return native.converges(self.what, "fixed_powers", *problem, *weighing, team, allowance)

        cost = seconds(self.point, arb(1), terms, len(self.matrix[1]))
        if not threads.run(add_up, cost, is_shared=self.size >= _SHARED_STATES):
            return None
        results, each = [], self.size * self.length
        for k, (weights, own) in enumerate(zip(series, exponents)):
            radii = sum((w.rad() for w in weights), arb(0)) / arb((1, own))
            roundings = terms * self.unit * (2 + self.size * (self.length + 2))
            numbers = Bounded.of(self._numbers(found[k * each : (k + 1) * each], exponent + own))
            total = (error + 2 * radii + roundings) * arb((1, exponent + own))
            results.append(Bounded(numbers.middles, numbers.error + total, row.relative + terms * self.relative))
        return results


def _exponent(size: arb) -> int:
    """Of a power of two above it."""
    if not size.is_finite():
        raise Imprecise
    mantissa, exponent = size.abs_upper().man_exp()
    return int(exponent) + int(mantissa).bit_length()
