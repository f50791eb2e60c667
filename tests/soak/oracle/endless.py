"""A birth-death chain without an end, folded into a finite one.

Let N lie past every breakpoint, b and d be the rates, w(N) = 1 and w(n) = w(n - 1) b(n - 1)/d(n). Put
T(n) = 1 + d(n + 1)/b(n + 1) T(n + 1), a series. An excursion above N comes back with the probability 1 - 1/T(N).
It spends the mean time w(n)/b(N) in n if T is infinite, and else T(n)/(T(N) b(n)).

The folded chain has one state, TAIL, for all excursions. It stays there for a mean time of 1, at a reward that is what
an excursion earns, and goes on to N or to ESCAPED. Series are summed in closed form where the ratio of their terms is
a quotient of linear functions. Births must be at most linear in n, and conditions constant past N.
"""

import itertools
import math
from fractions import Fraction
from functools import cached_property

from soak.oracle.expressions import MP, Undefined, Unknown, compiled, summed, to_fraction, to_mpf
from soak.oracle.finite import FiniteChain

TAIL, ESCAPED = (10**9,), (10**9 + 1,)
MARGIN = 8  # no breakpoint is further than this past the sum of the sizes


class NoSteadyState(Undefined):
    pass


def _terms(ratio):
    """t(0) = 1, and t(k + 1) = ratio(k) t(k)."""
    return itertools.accumulate(itertools.count(), lambda t, k: t * ratio(k), initial=Fraction(1))


def _differences(x):
    """(z, c) such that x(k) is z^k times the sum of c[j] binomial(k, j); None if there are none."""
    for z in (1, Fraction(1, 2), 2):
        row, leading = [Fraction(x(k)) / z**k for k in range(7)], []
        while any(row):
            leading.append(row[0])
            row = [b - a for a, b in itertools.pairwise(row)]
        if len(leading) < 5:
            return z, leading
    return None


class EndlessChain(FiniteChain):
    def __init__(self, tables, env):
        self.last = MARGIN + sum(env[size] for size in tables["sizes"])
        super().__init__(tables, env)

    def birth(self, n):
        return super().moves((n,)).get((n + 1,), 0)

    def death(self, n):
        return super().moves((n,)).get((n - 1,), 0)

    def moves(self, state):
        if state == ESCAPED:
            return {}
        if state == TAIL:
            escape = 0 if self.resistance == math.inf else 1 / self.resistance
            return {
                target: rate for target, rate in {(self.last,): Fraction(1 - escape), ESCAPED: escape}.items() if rate
            }
        return {TAIL if target[0] > self.last else target: rate for target, rate in super().moves(state).items()}

    def _series(self, ratio, j=0):
        """The sum of binomial(k, j) t(k), where ratio(k) = z + e/(k + b): t(j) times a hypergeometric function."""
        r0, r1, r2 = map(ratio, range(3))
        first = next(itertools.islice(_terms(ratio), j, None))
        if r0 == r1 == r2 == ratio(1000):
            return first / (1 - r0) ** (j + 1) if r0 < 1 else math.inf
        if r0 - r1 == r1 - r2 and ratio(1000) == r0 + 1000 * (r1 - r0):
            return math.inf
        b = 2 * (r1 - r2) / (r0 - 2 * r1 + r2)
        e = (r0 - r1) * b * (b + 1)
        z = r0 - e / b
        if ratio(1000) != z + e / (1000 + b):
            raise Unknown("the ratio of the terms is not a quotient of linear functions")
        if z > 1 or (z == 1 and j + e >= -1):  # at z = 1 the terms are of the order k^(j + e)
            return math.inf
        if z == 1:  # Gauss's sum
            return first * math.prod((b - 1 + i) / (-e - j - 1 + i) for i in range(j + 1))
        self.is_exact = False
        above, argument = ([j + 1, to_mpf(b + e / z + j)], z) if z else ([j + 1], e)
        try:
            return first * to_fraction(MP.hyper(above, [to_mpf(b + j)], to_mpf(argument), maxterms=3000, maxprec=1500))
        except (MP.NoConvergence, ValueError):
            raise Unknown("a hypergeometric function is slow") from None

    def _resistance(self, n):
        """T(n)."""
        return self._series(lambda k: self.death(n + k + 1) / self.birth(n + k + 1))

    @cached_property
    def resistance(self):
        return self._resistance(self.last)

    def _ratio(self, k):
        """w(N + k + 2)/w(N + k + 1)."""
        return self.birth(self.last + k + 1) / self.death(self.last + k + 2)

    @cached_property
    def _times_when_transient(self):
        """The mean times of an excursion in N + 1, N + 2, ..., as far as a reward that halves needs them."""
        resistance, times = self._resistance(self.last + 200), []
        for n in range(self.last + 200, self.last, -1):
            times.append(resistance / (self.resistance * self.birth(n)))
            resistance = to_fraction(to_mpf(1 + self.death(n) / self.birth(n) * resistance))
        return times[::-1]

    def _excursion(self, x):
        """What an excursion earns, if x(k) is the reward in N + 1 + k."""
        z, leading = _differences(x) or (None, None)
        if leading == []:
            return 0
        if self.resistance != math.inf:
            if z and z >= 1:
                return math.inf
            self.is_exact = False
            return summed(y * x(k) for k, y in enumerate(self._times_when_transient))
        for factor in (lambda n: 1, self.birth, self.death):
            if (earned := self._in_closed_form(x, factor)) is not None:
                return earned / self.death(self.last + 1)
        self.is_exact = False
        return summed(t * x(k) for k, t in enumerate(_terms(self._ratio))) / self.death(self.last + 1)

    def _in_closed_form(self, x, factor):
        """The sum of x(k) w(n + k)/w(n) for n = N + 1, if x(k) is factor(n + k) times a power and a polynomial."""
        n = self.last + 1
        if (found := _differences(lambda k: Fraction(x(k)) / factor(n + k))) is None:
            return None
        z, leading = found

        def ratio(k):
            return z * self._ratio(k) * factor(n + k + 1) / factor(n + k)

        sums = [self._series(ratio, j) for j in range(len(leading))]
        return math.inf if math.inf in sums else factor(n) * sum(c * s for c, s in zip(leading, sums))

    def reward(self, x, env, state):
        if state == TAIL:
            return self._excursion(lambda k: x(self.entered(env, (self.last + 1 + k,))))
        return 0 if state == ESCAPED else super().reward(x, env, state)

    def where(self, condition, env):
        return super().where(condition, env) - {ESCAPED}

    @cached_property
    def _has_steady_state(self):
        """Whether the law of the state has a limit that loses no mass. Absorption that is certain may be slow."""
        returns_for_ever = any(TAIL in members for members in self.fate()[1])
        return ESCAPED not in self.rates and not (returns_for_ever and self._excursion(lambda k: 1) == math.inf)

    def mean(self, x, env):
        if not self._has_steady_state:
            raise NoSteadyState
        return super().mean(x, env)

    def probability(self, state, env):
        at_last = self.mean(compiled(f"{next(iter(self.tables['state']))} == {min(state[0], self.last)}"), env)
        return at_last and at_last * math.prod(self.birth(n) / self.death(n + 1) for n in range(self.last, state[0]))

    def at_time(self, t, stop=frozenset()):
        if TAIL in self.rates:
            raise Unknown("values at a time need finitely many states")
        return super().at_time(t, stop)
