"""The distribution of a time whose transform is rational in s and in delays exp(-a s), as with fixed or uniform times.

Write L = sum_a N_a exp(-a s)/sum_a D_a exp(-a s), for polynomials in u = 1/s. In powers of the delays it is
sum_a R_a exp(-a s), where D_0 R_a = N_a - sum_b D_b R_(a-b). Only the finitely many a <= t count at the time t, and if
R_a = sum_j c_j u^j, then its part of the cdf is sum_j c_j (t - a)^j/j!. For M/D/1 this is Erlang's formula.

On the circle |u| = 1/q, for a q with |D_0| >= |D_0(0)|/2 within it, the same recursion on absolute values bounds R_a by
some M_a. Then |c_j| <= M_a q^j, which bounds the terms that are left out.
"""

import bisect
import heapq
import math
from collections.abc import Iterator
from fractions import Fraction

from flint import arb, ctx

from derive import limits
from derive.algebra.polynomial import Polynomial
from derive.language import tree
from derive.language.balls import Balls, Imprecise
from derive.language.evaluate import Evaluator, Value, is_exact
from derive.language.tree import Expr
from derive.solve.random_times.phase_type import quantile_at_an_end
from derive.solve.random_times.quantiles import inverse

Delayed = dict[Fraction, list[Value]]  # the coefficients of the powers of s, or of u, for each delay


class DelayedLaw:
    """`above` and `below` are in powers of u. The least delay `below` is 0."""

    def __init__(self, above: Delayed, below: Delayed, evaluate: Evaluator) -> None:
        self.evaluate, self.lift = evaluate, Balls().lift
        self.first = min(above)
        self.first_atom = evaluate.divide(above[self.first][0], below[Fraction()][0])
        self.N, self.D = ({a: list(map(self.lift, p)) for a, p in side.items()} for side in (above, below))
        self.head = self.D.pop(Fraction())

    def _delays(self, time: Value) -> list[Fraction]:
        """Those of L up to a time, in order."""
        pending, found = sorted(self.N), list[Fraction]()
        while pending and self.evaluate.sign(self.evaluate.subtract(time, pending[0])) != -1:
            if [delay := heapq.heappop(pending)] != found[-1:]:
                found.append(delay)
                limits.require("terms", len(found) ** 2, "the distribution at so late a time")
                for step in self.D:
                    heapq.heappush(pending, delay + step)
        return found

    def _bounds(self, delays: list[Fraction]) -> tuple[arb, dict[Fraction, arb]]:
        """q, and each M_a."""
        if self.head[0].contains(0):
            raise Imprecise
        ratios = {j: (x / self.head[0]).abs_upper() for j, x in enumerate(self.head) if j and not x.is_zero()}
        sizes = (ratio.root(j).upper() for j, ratio in ratios.items())
        q = (3 * max(sizes, default=arb(1))).upper()

        def size(p: list[arb]) -> arb:
            return sum((x.abs_upper() / q**j for j, x in enumerate(p)), arb(0))

        M: dict[Fraction, arb] = {}
        for a in delays:
            whole = sum((size(p) * M[a - b] for b, p in self.D.items() if a - b in M), size(self.N.get(a, [])))
            M[a] = (2 * whole / self.head[0].abs_lower()).upper()
        return q, M

    def _series(self, delays: list[Fraction], length: int) -> Iterator[list[arb]]:
        """The first c_j of each R_a."""
        limits.require("terms", len(delays) * length, "the distribution at so late a time")
        R: dict[Fraction, list[arb]] = {}
        for a in delays:
            limits.checkpoint()
            c = R[a] = [*self.N.get(a, []), *[arb(0)] * length][:length]
            earlier = [(i, x, R[a - b]) for b, p in self.D.items() if a - b in R for i, x in enumerate(p)]
            earlier += [(i, x, c) for i, x in enumerate(self.head) if i]
            earlier = [term for term in earlier if not term[1].is_zero()]
            for j in range(length):
                c[j] = (c[j] - sum(x * other[j - i] for i, x, other in earlier if i <= j)) / self.head[0]
            yield c

    def _at(self, time: Value, order: int, delays: list[Fraction]) -> Value:
        """That derivative of the cdf, from these delays."""
        if not delays:
            return 0
        if not order and is_exact(time) and time == self.first:
            return self.first_atom
        q, M = self._bounds(delays)
        spans = [self.lift(self.evaluate.subtract(time, a)) for a in delays]
        reach, most = (q * spans[0]).abs_upper(), sum(M.values(), arb(0)) * q**order
        limits.require("terms", len(delays) * math.ceil(float(reach)), "the distribution at so late a time")
        count, rest = 0, 2 * most
        while count < 2 * float(reach) + 1 or rest.upper() > arb(2) ** -ctx.prec:
            count += 1
            rest *= reach / count
        value = arb(0, rest.abs_upper())
        for span, c in zip(spans, self._series(delays, count + order)):
            part = arb(0)
            for j in reversed(range(count)):
                part = c[j + order] + part * span / (j + 1)
            value += part
        return value

    def cdf(self, time: Value) -> Value:
        return self._at(time, 0, self._delays(time))

    def density(self, time: Value) -> Value:
        """From the right, and without the atoms."""
        return self._at(time, 1, self._delays(time))

    def is_smooth_at(self, time: Value) -> bool:
        """Whether a time is none of the delays."""
        return all(self.evaluate.sign(self.evaluate.subtract(time, a)) for a in self._delays(time)[-1:])

    def quantile(self, p: Value, mass: Value) -> Value:
        """It is one of the delays if the cdf jumps over p there."""
        if (end := quantile_at_an_end(self.evaluate, p, self.cdf(0), mass)) is not None:
            return end

        def reaches(share: Value) -> bool:
            return self.evaluate.sign(self.evaluate.subtract(share, p)) != -1

        late = max([*self.N, *self.D])
        while not reaches(self.cdf(late)):
            late *= 2
        delays = self._delays(late)
        k = bisect.bisect_left(delays, True, key=lambda a: reaches(self.cdf(a)))
        if k < len(delays) and not reaches(self._at(delays[k], 0, delays[:k])):
            return delays[k]
        return inverse(self.cdf, self.lift(p), self.lift(delays[k] if k < len(delays) else late))


def delayed_law(transform: Expr, s: str, evaluate: Evaluator) -> DelayedLaw | None:
    """From a transform that is one fraction. None if it has no delays, or other functions of s."""
    fraction = transform.args if transform.op == "div" else (transform, tree.ONE)
    above, below = (_by_delay(Polynomial.of(side), s, evaluate) for side in fraction)
    if not above or not below or len({*above, *below}) == 1:
        return None
    least = min(below)
    length = len(below[least])
    if min(above) < least or any(len(p) > length for p in (*above.values(), *below.values())):
        return None
    above, below = ({a - least: [*[0] * (length - len(p)), *p[::-1]] for a, p in x.items()} for x in (above, below))
    return DelayedLaw(above, below, evaluate)


def _by_delay(polynomial: Polynomial, s: str, evaluate: Evaluator) -> Delayed | None:
    found: Delayed = {}
    for monomial, coefficient in polynomial.collected(lambda atom: s in atom.names).items():
        delay, degree, value = Fraction(), 0, evaluate(coefficient.expr)
        for atom, power in monomial:
            if atom.op == "name":
                degree = power
                continue
            line = Polynomial.of(atom.args[0]).coefficients(s) if atom.op == "exp" else None
            if line is None or len(line) != 2 or not is_exact(slope := evaluate(line[1].expr)):
                return None
            delay -= slope * power
            value = evaluate.multiply(value, evaluate(tree.node("exp", (line[0] * power).expr)))
        powers = found.setdefault(delay, [])
        powers += [0] * (degree + 1 - len(powers))
        powers[degree] = evaluate.add(powers[degree], value)
    return found
