"""The referee's law of a random time, in mpmath. It follows a job backwards, where the solver goes forwards.

With u_k the mean of T^k exp(-sT) from each node, (sI - T) u_k = k u_(k-1), and the right side is t for k = 0. The cdf
is a Poisson mixture of the chances of having ended after each step of the uniformised chain.
"""

import math
from collections.abc import Callable, Hashable, Iterable, Mapping
from typing import Any

from derive import limits

END = "end"

Solve = Callable[[list[dict[int, Any]], list[Any]], list[Any]]


class DirectLaw:
    """`start` has the weight of each first node, and `moves` the targets and rates of a node. Either may have END."""

    def __init__(
        self, mp: Any, solve: Solve, start: Mapping[Hashable, Any], moves: Callable[[Any], Iterable[tuple[Any, Any]]]
    ) -> None:
        self.mp, self.solve = mp, solve
        self.start = {node: weight / mp.fsum(start.values()) for node, weight in start.items()}
        self.moves: dict[Hashable, list[tuple[Hashable, Any]]] = {END: []}
        pending = list(start)
        while pending:
            if (node := pending.pop()) not in self.moves:
                limits.require("operations", 2000 * len(self.moves), "the direct solve of a random time")
                self.moves[node] = [move for move in moves(node) if move[0] != node]
                pending += [target for target, _ in self.moves[node]]
        ending, count = {END: -1}, 0
        while len(ending) > count:
            count = len(ending)
            for node, own in self.moves.items():
                if node not in ending and any(target in ending for target, _ in own):
                    ending[node] = len(ending) - 1  # type: ignore[index]
        self.place: dict[Hashable, int] = {node: k for node, k in ending.items() if node != END}
        self.is_defective = len(ending) < len(self.moves)
        self.pace = max(mp.fsum(rate for _, rate in own) for own in self.moves.values()) or mp.one
        self._row, self._ended = dict(self.start), [self.start.get(END, mp.zero)]

    def weighted(self, s: Any, k: int) -> Any:
        """The mean of T^k exp(-sT), over finite T."""
        rows, u = [], []
        for node, i in self.place.items():
            rows.append(row := {i: s + self.mp.fsum(rate for _, rate in self.moves[node])})
            u.append(self.mp.fsum(rate for target, rate in self.moves[node] if target == END))
            for target, rate in self.moves[node]:
                if target in self.place:
                    row[self.place[target]] = row.get(self.place[target], 0) - rate
        for order in range(k + 1):
            u = self.solve(rows, [max(order, 1) * x for x in u])
        later = self.mp.fsum(share * u[self.place[node]] for node, share in self.start.items() if node in self.place)
        return later if k else later + self._ended[0]

    def _after(self, steps: int) -> Any:
        limits.require("operations", 200 * steps * len(self.moves), "the direct solve of a distribution")
        while len(self._ended) <= steps:
            limits.checkpoint()
            row = dict(self._row)
            for node, share in self._row.items():
                for target, rate in self.moves[node]:
                    flow = share * rate / self.pace
                    row[node], row[target] = row[node] - flow, row.get(target, 0) + flow
            self._row = row
            self._ended.append(row.get(END, self.mp.zero))
        return self._ended[steps]

    def at(self, time: Any) -> tuple[Any, Any]:
        """The cdf and the density."""
        mp, mean = self.mp, self.pace * time
        self._after(int(mean))
        weight, cdf, density, k = mp.exp(-mean), mp.zero, mp.zero, 0
        while k <= mean + len(self.moves) or weight > mp.eps**2:
            cdf += weight * self._after(k)
            density += weight * self.pace * (self._after(k + 1) - self._after(k))
            k += 1
            weight *= mean / k
        return cdf, density

    def quantile(self, p: Any) -> Any:
        """By Newton's method, within a bracket."""
        if p <= self._ended[0] or p >= self.weighted(0, 0):
            return self.mp.zero if p <= self._ended[0] else math.inf
        low, high = self.mp.zero, self.weighted(0, 1)
        while self.at(high)[0] < p:
            low, high = high, 2 * high
        time = high
        for _ in range(2 * self.mp.prec):
            cdf, density = self.at(time)
            low, high = (time, high) if cdf < p else (low, time)
            if abs(step := (p - cdf) / density) < time * self.mp.eps * 1e4:
                break
            time = time + step if low < time + step < high else (low + high) / 2
        return time
