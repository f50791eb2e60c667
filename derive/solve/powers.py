"""A generator's stochastic matrix P = I + Q/q in double-doubles, and sums of its powers, by `c/uniformise.c`.

Nothing is negative, so relative errors only add. Probabilities below a floor are dropped, which spares the states that
the chain has all but left or not yet reached. Such errors are absolute, and their sum does not grow under P.
"""

import math
from bisect import bisect_left
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from flint import arb
from numpy.typing import NDArray

from derive import limits
from derive.language.balls import Imprecise
from derive.solve import native, threads
from derive.solve.arithmetics import System
from derive.solve.double_doubles import UNIT

Numbers = NDArray[np.float64]  # double-doubles, as rows of hi and lo

LOWEST_FLOOR = 2.0**-800  # underflow loses far less than this, and costs no time above it
ENTRY_SECONDS = 1e-9  # a rough cost of one product

_SLICE, _LAYER_DOUBLES = 4, 10  # as in C
_SUM_UNIT = 2.0**-104  # the relative error of one sum
_SHARED_STATES = 4096  # from which a step may be shared between two cores


class Rounded(NamedTuple):
    """Numbers that are each right within a factor exp(+-relative), but for errors that add up to `absolute`."""

    numbers: Numbers
    relative: arb
    absolute: arb

    @staticmethod
    def of(values: Iterable[tuple[int, arb]], size: int) -> "Rounded":
        """From the places and values of those that are not 0. None is negative, and none is huge."""
        numbers, relative, absolute = np.zeros((size, 2)), arb(0), arb(0)
        for place, value in values:
            if value > LOWEST_FLOOR and value.rel_accuracy_bits() > 8:
                high = float(value)
                low = float(value - high)
                numbers[place] = high, low
                relative = relative.max(((value - high - low) / value).abs_upper())
            else:
                absolute += value.abs_upper()
        return Rounded(numbers, 1.01 * relative, absolute)


class Poisson(NamedTuple):
    """The probabilities w_k of a Poisson count N, and the sums of those after each, within a factor exp(+-error).

    Those that are left out at either end add up to less than the floor, and so does P(N >= the last k).
    """

    weights: Numbers
    tails: Numbers
    error: arb

    @staticmethod
    def of(mean: arb, floor: float) -> "Poisson":
        if mean.rel_accuracy_bits() < 40:
            raise Imprecise
        middle = float(mean)

        def is_rare(k: int) -> bool:
            """By Chernoff's bound on the probability of k, and of all that are further from the mean."""
            return (k * (1 + math.log(middle / k)) if k else 0) - middle < math.log(floor) - 1

        first = bisect_left(range(int(middle)), True, key=lambda k: not is_rare(k))
        last = bisect_left(range(4 * int(middle) + 2000), True, lo=int(middle) + 1, key=is_rare)
        lowest = (first * mean.log() - mean - arb(first + 1).lgamma()).exp()
        scale = arb((1, 64))  # so that it is not taken for 0
        given, weights, tails = Rounded.of(enumerate((mean, lowest * scale)), 2), *np.zeros((2, last + 1, 2))
        if not given.absolute.is_zero():
            raise Imprecise
        native.call("a sum", "poisson", first, last + 1, given.numbers, given.numbers[1] / float(scale), weights, tails)
        return Poisson(weights, tails, (last + 1 - first) * (given.relative + 3 * UNIT))


def fastest(system: System) -> arb:
    """A bound on the rate out of each state of a generator."""
    top = max(rate.abs_upper() for rate in system.rates.values())
    shares = np.zeros(max(system.rates) + 1)
    shares[list(system.rates)] = [float((rate / top).abs_upper()) for rate in system.rates.values()]
    totals = np.bincount(system.edges.sources, shares[np.asarray(system.edges.rate_ids)])
    return arb(top * (float(totals.max()) * (1 + 1e-6)))


class Powers:
    """P, for a q that is at least 33/32 of each state's rate out, so that the diagonal is at least 1/33.

    Attributes:
        size: the states, with a few more that fill the last slice.
        is_absorbing: for each of them.
        error: one step is right within a factor exp(+-error), apart from what it loses.
        entries: the products in a step, on average over the latest sum.
    """

    def __init__(self, system: System, rate: arb) -> None:
        sources, targets, rate_ids = map(native.whole_numbers, system.edges)
        slices, edges = -(-system.size // _SLICE), len(sources)
        self.size, self.what = _SLICE * slices, f"{system.size:,} states at this time"
        leaving, entering = (np.bincount(ends, minlength=self.size) for ends in (sources, targets))
        first = np.append(0, np.cumsum(1 + entering.reshape(slices, _SLICE).max(axis=1), dtype=np.int64))
        limits.require_memory(8 * _LAYER_DOUBLES * int(first[-1]) + 4 * edges + 200 * self.size, self.what)
        entries = Rounded.of(((k, x / rate) for k, x in system.rates.items()), max(system.rates, default=0) + 1)
        layout = first, np.zeros((first[-1], _LAYER_DOUBLES)), np.zeros(slices + 2, np.int64), np.zeros(edges, np.int32)
        native.call(self.what, "lay_out", slices, edges, sources, targets, rate_ids, entries.numbers, *layout)
        self._matrix = slices, *layout
        self.is_absorbing = leaving == 0
        self.entries = float(_SLICE * first[-1])
        most_leaving = int(leaving.max())
        of_diagonal = 33 * (entries.relative + (most_leaving + 1) * _SUM_UNIT)
        self.error = 1.01 * (of_diagonal + (int(entering.max()) + 2) * UNIT)
        self._unseen = 2 * most_leaving * entries.absolute  # rates too small for double-doubles

    def lost(self, floor: float) -> arb:
        """The most that one step drops from a row of probabilities."""
        return 2 * (self.size * floor + self._unseen)

    def sums(self, start: Numbers, floor: float, weights: Numbers, tails: Numbers, spent: Numbers) -> list[Numbers]:
        """sum_k weights[k] start P^k, and `spent` plus the same with `tails`. Each term adds a rounding to both."""
        first, *sums = (row.reshape(-1, _SLICE, 2).swapaxes(1, 2).copy() for row in (start, 0 * start, spent))
        work, terms = native.zeros(1), len(weights)
        problem = *self._matrix, floor, first, terms, weights, tails, *sums, work

        def add_up(*means: Any) -> None:
            native.call(self.what, "uniformise", *problem, *means)

        threads.run(add_up, terms * self.entries * ENTRY_SECONDS, is_shared=self.size >= _SHARED_STATES)
        self.entries = work[0] / terms
        return [row.swapaxes(1, 2).copy().reshape(-1, 2) for row in sums]

    def step(self, row: Numbers, floor: float) -> Numbers:
        return self.sums(row, floor, np.array([[0.0, 0.0], [1.0, 0.0]]), np.zeros((2, 2)), row)[0]
