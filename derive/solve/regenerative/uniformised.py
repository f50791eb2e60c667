"""The rows of F and G in balls, for any Q, by uniformisation.

With q at least the greatest outflow, P = I + Q/q, and N the number of Poisson events at the rate q within B,

    F = sum_k a_k P^k,    G = sum_k A_k P^k/q,    where a_k = P(N = k) and A_k = P(N > k).

A row stops at some v = e P^K, and takes every later power for that one. P shrinks the 1-norm, so later steps are no
longer than d = |v P - v|, and what is left out is at most d E[N^2; N >= K] (over q, for G). So the sum is short if
either the law's tail or the chain dies out soon.

Dual numbers of order r are measured by the sum of their components' sizes. If the slopes in a row of P have a size of
at most c, step k is at most d (1 + c k)^r, which makes it d (1 + c)^r E[N^(r + 2); N >= K]. An argument of the law with
the score S changes A_k by E[S; N > k], and by Cauchy and Schwarz adds |S| sqrt(E[N^(2r + 4); N >= K]) to that mean.
"""

import math
from collections.abc import Hashable, Sequence
from functools import reduce
from itertools import accumulate
from operator import or_

from flint import arb, ctx

from derive import limits
from derive.errors import Unavailable
from derive.language.balls import Imprecise
from derive.language.evaluate import Value
from derive.solve.duals import Dual, embedded
from derive.solve.elimination import total
from derive.solve.regenerative.exponentials import Generator
from derive.solve.regenerative.runs import Rates, Row, Run, add_multiple, followed_by, times_matrix
from derive.solve.regenerative.times import Deterministic, Time, components, depth_of, value_of

_STRETCH = 16  # steps between two looks at the error
_STEPS_PER_STATE = 60  # beyond which a fixed time is halved, and its matrices squared
_WHAT = "following the states while a clock runs"


class Uniformised:
    """For the runs among some `states`, which lead to no others."""

    def __init__(self, time: Time, generator: Generator, states: Sequence[Hashable]) -> None:
        self.field, self.order = time.field, depth_of(time.field)
        self.pace = self.field.number(1)
        if isinstance(time, Deterministic) and self.order:  # the slopes of a fixed time go into Q
            length = embedded(self.field, value_of(time.args[0]))
            self.pace, time = self.field.divide(time.args[0], length), Deterministic(self.field, [length])
            generator = {i: _hastened(generator[i], self.pace) for i in states}
        self.time, self.generator, self.states = time, generator, states
        self.q = (max(value_of(generator[i].outflow).upper() for i in states) * 9 / 8).upper()
        if self.q.is_zero():
            self.q = arb(1)
        one, step = self.field.number(1), embedded(self.field, 1 / self.q)
        self.P = {
            i: {j: rate * step for j, rate in generator[i].others.items()} | {i: one + -(generator[i].outflow * step)}
            for i in states
        }
        slopes = (sum((_size(x) - abs(value_of(x)) for x in row.values()), arb(0)) for row in self.P.values())
        self.growth = (1 + max(size.abs_upper() for size in slopes)) ** self.order
        self.score = self._score()
        self.moments = time.terms(0, 2 * self.order + 5)
        self.a: list[Value] = []
        self.A: list[Value] = []
        self._heads: dict[int, list[arb]] = {}  # the partial sums of each factorial moment
        self._tails: dict[int, arb] = {}
        self._squared: dict[Hashable, Run] | None = None
        self._work = 0

    def run(self, start: Hashable, reached: Sequence[Hashable]) -> Run:
        steps = value_of(self.moments[1]) * self.q
        if not steps.is_finite():
            raise Imprecise
        if isinstance(self.time, Deterministic) and steps > _STEPS_PER_STATE * len(self.states):
            if self._squared is None:
                self._squared = self._by_squaring(int((steps.log() / math.log(2)).mid().floor().unique_fmpz()))
            ends, times = self._squared[start]
            return Run({j: ends[j] for j in reached}, {j: times[j] * self.pace for j in reached})
        v, run, k = {start: self.field.number(1)}, Run({}, {}), 0
        while True:
            if k >= len(self.a):
                self._extend()
            add_multiple(run.ends, self.a[k], v)
            add_multiple(run.times, self.A[k], v)
            following = times_matrix(v, self.P)
            if k and not k % _STRETCH and (error := self._error(v, following, k)) is not None:
                break
            v, k = following, k + 1
        add_multiple(run.ends, self.A[k], v)
        add_multiple(run.times, self.moments[1] * embedded(self.field, self.q) + -total(self.A[: k + 1]), v)
        zero, step = self.field.number(0), embedded(self.field, 1 / self.q) * self.pace
        return Run(
            {j: _widened(run.ends.get(j, zero), error) for j in reached},
            {j: _widened(run.times.get(j, zero), error) * step for j in reached},
        )

    def _by_squaring(self, halvings: int) -> dict[Hashable, Run]:
        limits.require("operations", 8 * halvings * len(self.states) ** 3, _WHAT)
        length = self.field.divide(self.time.args[0], self.field.number(2**halvings))
        short = Uniformised(Deterministic(self.field, [length]), self.generator, self.states)
        runs = {i: short.run(i, self.states) for i in self.states}
        for _ in limits.paced(range(halvings)):
            runs = {i: followed_by(run, runs) for i, run in runs.items()}
        return runs

    def _extend(self) -> None:
        terms, power, self.a = self.time.terms(self.q, max(4 * _STRETCH, 3 * len(self.a)) + 1), arb(1), []
        for term in terms:
            self.a.append(term * embedded(self.field, power))
            power *= self.q
        self.A = list(accumulate((-a for a in self.a), initial=self.field.number(1)))[1:]

    def _error(self, v: Row, following: Row, k: int) -> arb | None:
        """The bound on what is left out after step k; None if further steps can make it smaller."""
        self._work += 4 * _STRETCH * sum(len(self.P[i]) + 2 for i in v) * 3**self.order
        limits.require("operations", self._work, _WHAT)
        limits.checkpoint()
        if k < 4 * self.order + 8:
            return None
        d = sum((_size(x + -v[j] if j in v else x) for j, x in following.items()), arb(0))
        if k not in self._tails:
            tail = self._tail(self.order + 2, k)
            if not self.score.is_zero():
                far = self._tail(2 * self.order + 4, k)
                tail += self.score * (far.sqrt() if far > 0 else arb(0, far.abs_upper().sqrt().upper()))
            self._tails[k] = tail
        error = d * self.growth * self._tails[k]
        if not error.is_finite():
            raise Imprecise
        return error.abs_upper() if error.rel_accuracy_bits() < 1 or error < arb((1, -ctx.prec)) else None

    def _tail(self, r: int, k: int) -> arb:
        """A bound on E[N^r; N >= k], for k >= 2r, from the factorial moment E[N (N - 1) ...] = q^r E[B^r]."""
        whole = value_of(self.moments[r]) * math.factorial(r) * self.q**r
        heads = self._heads.setdefault(r, [arb(0)])
        for i in range(len(heads) - 1, k):
            heads.append(heads[-1] + value_of(self.a[i]) * math.perm(i, r))
        return arb(2**r * (whole - heads[k]))

    def _score(self) -> arb:
        slopes = [components(arg)[1:] for arg in self.time.args]
        levels = reduce(or_, (k for parts in slopes for k, x in enumerate(parts, 1) if not x.is_zero()), 0)
        if levels.bit_count() > 1:
            raise Unavailable(
                "a second derivative by a law's own parameters is not available where the state can return while its "
                "clock runs"
            )
        sizes = [sum(map(abs, parts), arb(0)) for parts in slopes]
        return sum((size * bound for size, bound in zip(sizes, self.time.sensitivities(self.q))), arb(0))


def _hastened(rates: Rates, pace: Value) -> Rates:
    return Rates({j: rate * pace for j, rate in rates.others.items()}, rates.outflow * pace)


def _size(element: Value) -> arb:
    return sum(map(abs, components(element)), arb(0))


def _widened(element: Value, error: arb) -> Value:
    if isinstance(element, Dual):
        return Dual(_widened(element.value, error), _widened(element.slope, error))
    return element + arb(0, error)
