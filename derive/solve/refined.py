"""Weights to many digits, as the refinement leaves them: w_j = 2^scale_j sum_k Y_kj 2^shift_k, with whole Y_kj.

A sum over the weights adds up the Y of the states that have the same scale and coefficient, exactly and in NumPy, so
there is a ball for each such group and not for each state.
"""

from array import array
from collections.abc import Iterable, Mapping, Sequence

import numpy as np
from flint import arb

from derive import limits
from derive.language.balls import rational
from derive.language.evaluate import Value
from derive.language.tree import Exact
from derive.solve.elimination import Weights

_HALF = 27  # bits of a Y, which has at most 53; 2^31 halves add up within 64 bits


class RefinedWeights(Weights):
    """Each is right within a factor exp(+-error)."""

    def __init__(
        self, corrections: "array[float]", shifts: Sequence[int], scale: "array[int]", root: int, error: arb
    ) -> None:
        self.scale = np.asarray(scale)
        self.corrections = np.asarray(corrections).reshape(-1, len(scale))[: len(shifts)]
        self.shifts = [shift - min(shifts) for shift in shifts]
        self.spread = arb(1, error.expm1().upper())
        self.unit = self._joined(map(int, self.corrections[:, root].tolist())), scale[root]

    def _joined(self, terms: Iterable[int]) -> int:
        return sum(term << shift for term, shift in zip(terms, self.shifts))

    def weight(self, node: int) -> Value:
        whole = self._joined(map(int, self.corrections[:, node].tolist()))
        return arb((whole, int(self.scale[node]))) / arb(self.unit) * self.spread

    def dot(self, coefficients: Mapping[int, Exact]) -> Value:
        numbers: dict[Exact, int] = {}
        kinds = np.array([numbers.setdefault(c, len(numbers)) for c in coefficients.values()])
        nodes = np.fromiter(coefficients, np.int64, len(coefficients))
        order = np.lexsort((self.scale[nodes], kinds))
        kinds, nodes = kinds[order], nodes[order]
        scales = self.scale[nodes]
        firsts = np.flatnonzero(np.append(True, (kinds[1:] != kinds[:-1]) | (scales[1:] != scales[:-1])))
        wholes = [0] * len(firsts)
        for correction, shift in limits.paced(zip(self.corrections, self.shifts)):
            own = correction[nodes].astype(np.int64)
            highs, lows = (np.add.reduceat(half, firsts).tolist() for half in (own >> _HALF, own & (1 << _HALF) - 1))
            wholes = [whole + ((high << _HALF) + low << shift) for whole, high, low in zip(wholes, highs, lows)]
        factors, gains, losses = list(map(rational, numbers)), arb(0), arb(0)
        for whole, kind, scale in zip(wholes, kinds[firsts].tolist(), scales[firsts].tolist()):
            if factors[kind] > 0:
                gains += arb((whole, scale)) * factors[kind]
            else:
                losses -= arb((whole, scale)) * factors[kind]
        return (gains * self.spread - losses * self.spread) / arb(self.unit)
