"""A drift function V(n, i) = v(i) z^n, found from the limit of the rates and proved for every level from some level on.

With L(z) the generator of the limit (see `regimes`), in which a step k counts z^k times, v = -L(z)^-1 1 is positive
just if L(z) is a stable matrix, as it is for z a little above 1 when all drifts are negative. Then QV/z^n is a rational
function of n in each phase, whose leading term is negative. Exact arithmetic gives the level M from which

    QV(n, i) <= -s(i) n^d(i) z^n,

where V counts as 0 below M, and where the chain stops. With positive drifts the same works for z a little below 1.
"""

from dataclasses import dataclass
from fractions import Fraction

from flint import arb, fmpq, fmpq_mat

from derive import limits
from derive.chain.levels import Phase
from derive.language.balls import fraction, rational
from derive.solve.tails.envelopes import Envelope
from derive.solve.tails.quotients import Quotient
from derive.solve.tails.regimes import Limit

_HALVINGS = 200  # of z - 1
_MODESTY = 3  # further halvings: a value is lost by the factor z^n, and a derivative needs a larger z still


@dataclass(frozen=True)
class Lyapunov:
    """`level` is M, and `pulls` has s(i) and d(i)."""

    z: Fraction
    v: dict[Phase, fmpq]
    pulls: list[tuple[fmpq, int]]
    level: int

    @property
    def size(self) -> Envelope:
        """Of V itself."""
        return Envelope(arb(max(self.v.values(), default=0)), 0, max(self.z, Fraction(1)))

    def earnings(self, reward: Envelope) -> Envelope:
        """A bound on the mean integral of a reward until the level is below M, by Dynkin's formula.

        It is kV, where k bounds C n^d w^n / (s n^d(i) z^n). With z/w = e^a, n^p e^(-an) is at most (p/(ea))^p.
        """
        a, most = arb(rational(self.z / reward.base - 1)).log1p(), arb(0)
        for s, degree in set(self.pulls):
            p = reward.degree - degree
            most = most.max((arb(p) / (a * arb.const_e())) ** p / s if p > 0 else arb(1 / s))
        return Envelope(reward.coefficient * most) * self.size


def lyapunov(limit: Limit, base: Fraction = Fraction(1), side: int = 1) -> Lyapunov | None:
    """One with z a little above `base`, or below it for the side -1; None if none is found."""

    def z_at(halvings: int) -> Fraction:
        return base * (1 + Fraction(side, 2**halvings))

    if base > 1 and _vector(limit, base) is None:
        return None
    for halvings in range(1, _HALVINGS):
        if _vector(limit, z_at(halvings)) is not None:
            z = z_at(halvings + _MODESTY if side > 0 else halvings)
            return None if (v := _vector(limit, z)) is None else _proved(limit, z, v)
    return None


def _vector(limit: Limit, z: Fraction) -> dict[Phase, fmpq] | None:
    """With the rates of each phase scaled to the sum 1."""
    limits.checkpoint()
    position, size = {phase: k for k, phase in enumerate(limit.phases)}, len(limit.phases)
    limits.require("operations", size**3, f"a drift function for {size:,} phases")
    matrix = fmpq_mat(size, size)
    for phase, i in position.items():
        matrix[i, i] = 1
        whole = sum(jump.rate.leading for jump in limit.leading[phase])
        for jump in limit.leading[phase]:
            if not limit.ends(jump):
                matrix[i, position[jump.move.target]] -= jump.rate.leading / whole * rational(z) ** jump.move.step
    try:
        v = matrix.solve(fmpq_mat(size, 1, [1] * size)).entries() if size else []
    except ZeroDivisionError:
        return None
    return dict(zip(limit.phases, v)) if all(x > 0 for x in v) else None


def _proved(limit: Limit, z: Fraction, v: dict[Phase, fmpq]) -> Lyapunov:
    level, pulls = limit.tail.start, []
    for phase in limit.phases:
        change = Quotient.of(0)
        for jump in limit.tail.jumps[phase]:
            after = 0 if limit.ends(jump) else v[jump.move.target] * rational(z) ** jump.move.step
            change += jump.rate * (after - v[phase])
        s, degree = -change.leading / 16, change.degree
        assert s > 0
        level = (change + Quotient.level() ** degree * s).keeps_sign_from(level)
        pulls.append((s, degree))
    return Lyapunov(fraction(z), v, pulls, level)
