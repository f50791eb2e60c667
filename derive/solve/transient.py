"""exp(At) in balls, by uniformisation or by squaring, whichever is less work.

With q at least every |A_ii|, and P = I + A/q,

    exp(At) = sum_k w_k P^k,    its integral = sum_k (w_(k+1) + w_(k+2) + ...) P^k / q,

where w_k are the Poisson probabilities of mean qt. For a generator no term is negative. The rows of |P|
sum to at most rho (1 for a generator), which bounds the terms that are left out. The sum has about qt terms,
so for stiff chains and long horizons it is taken at t/2^s only, and the matrix is squared s times.
A long sum for a generator goes to `stepping`, where double-doubles have enough digits, and otherwise to `fixed_point`.
"""

import itertools
import math
from fractions import Fraction
from functools import cached_property, reduce
from operator import add, mul
from typing import TYPE_CHECKING, NamedTuple

from flint import arb, arb_mat, ctx

from derive import limits
from derive.chain import edges
from derive.chain.classes import reached
from derive.language.balls import Balls, Imprecise, ball_bytes, working_precision
from derive.language.evaluate import Value, is_exact
from derive.solve import fixed_point, native
from derive.solve.arithmetics import System
from derive.solve.elimination import Weights
from derive.solve.fixed_point import Bounded, FixedPowers

if TYPE_CHECKING:
    from derive.solve.stepping import Stepper

# Rough costs in seconds, which serve only to choose a method.
_PYTHON_STEP, _NATIVE_STEP, _MATRIX_STEP = 2.5e-7, 1e-9, 3e-8
_BRIEF, _SLOW = 0.125, 5  # the time for which no library is loaded, and that for which its lack is explained
_DENSE_GAIN = 25  # how many zeros FLINT passes over in the time of one product in Python
_SPARE = 48  # further bits of the tail, which spare small probabilities another round at more precision
_STEP_SECONDS = 1e-7  # of one operation, as the limit counts them
_STORED = 50_000  # entries of the powers that are kept for a grid of times


def poisson(mean: arb, growth: arb, integral: bool, bits: int) -> tuple[list[arb], arb]:
    """The weights of P^0, P^1, ..., and a bound on what the rest adds to any entry, below 2^-bits.

    With `integral` the weights are the tail sums, so the result is q times the integral.
    """
    weights, scaled, enough = [(-mean).exp()], mean * growth, arb(2) ** -bits
    turn = int(scaled.upper().ceil().mid().fmpz()) + 1
    while True:
        count = len(weights)
        if not count % 4096:
            limits.checkpoint()
        weights.append(weights[-1] * mean / count)
        if count > turn and (count < 200 or count % 16 == 0):
            # From here on the terms w_k rho^k fall faster than a geometric series.
            rest = (weights[-1] * growth**count / (1 - scaled / count)).abs_upper()
            if rest < enough:
                break
    weights.pop()
    if not integral:
        return weights, rest
    tails, tail = [], arb(0, rest)
    for weight in reversed(weights):
        tails.append(tail)
        tail = tail + weight
    return tails[::-1], (rest / (1 - scaled / count)).abs_upper()


class _Cost(NamedTuple):
    seconds: float
    doublings: int
    squaring: bool
    is_fixed: bool  # whether the sum is taken in fixed point
    products: float  # of the sum
    balls: float  # that are alive at once


class Evolution:
    """A system's solution at any time. Each time starts from the last, so a grid shares its work."""

    def __init__(self, system: System, integral: bool) -> None:
        self.system = system
        self.integral = integral
        self.origin = [system.start.get(k, arb(0)) for k in range(system.size)], [arb(0)] * system.size
        self.time: Value = 0
        self.state = self.origin
        self.powers: list[arb_mat] = []  # p(0) times P^0, P^1, ..., in blocks
        self.next_power = self.origin[0]
        self.stepper: Stepper | None = None
        self.carried: tuple[list[arb], Bounded] | None = None  # a row, and the same with its errors as one sum
        self.fixed_bits = ctx.prec + _SPARE
        self.settled: tuple[Value, list[arb], list[arb]] | None = None  # since when, the integral by then, and p
        self.matrices: dict[Fraction, tuple[arb_mat, arb_mat]] = {}
        self.entries = len(system.edges.sources) + system.size  # of P, at the most
        self.what = f"{system.size:,} states at this precision"
        limits.require("operations", self.entries * (ctx.prec / 500) ** 1.5 * math.sqrt(ctx.prec) / 2, self.what)
        # A margin keeps the diagonal of P well away from zero, where it would lose its relative accuracy.
        fastest = self._fastest()
        self.rate = (fastest * 1.03125).upper() if not fastest.is_zero() else arb(1)
        if not self.rate.is_finite():
            raise Imprecise
        self.has_shortcut = system.limit is not None
        self.growth = arb(1)
        if not system.is_generator:
            sums = [arb(0)] * system.size
            for (i, _), x in self.steps.items():
                sums[i] += abs(x)
            self.growth = max([arb(1), *(total.upper() for total in sums)])

    def _fastest(self) -> arb:
        if self.system.is_generator and self.entries >= edges.MANY:
            from derive.solve.powers import fastest

            return fastest(self.system)
        return max((x.abs_upper() for (i, j), x in self._diagonal().items() if i == j), default=arb(0))

    def _diagonal(self) -> dict[tuple[int, int], arb]:
        limits.require_memory(3 * self.entries * ball_bytes(ctx.prec), self.what)
        return self.system.with_diagonal()

    @cached_property
    def steps(self) -> dict[tuple[int, int], arb]:
        return self._steps()

    def _steps(self) -> dict[tuple[int, int], arb]:
        """P, at the working precision."""
        steps = {(k, k): arb(1) for k in range(self.system.size)}
        for (i, j), x in self._diagonal().items():
            steps[i, j] = x / self.rate + int(i == j)
        return steps

    def at(self, time: Value) -> Weights:
        if not (is_exact(time) and is_exact(self.time) and time >= self.time):
            self.time, self.state = 0, self.origin
        if not Balls().lift(time).is_finite():
            raise Imprecise
        if self.system.size * self._terms(self.rate * Balls().lift(time)) < min(
            _STORED, 20 * self.system.size**3 + 2000
        ):
            return Weights(Balls(), self._from_origin(time))
        if (stepped := self._stepped(time)) is not None:
            return stepped
        return Weights(Balls(), self._in_balls(time))

    def _stepped(self, time: Value) -> Weights | None:
        """By C, where that is quicker, or where the chain turns out to settle soon enough."""
        cost = self._cost(time)
        is_wanted = self.stepper is not None or (
            cost.products * _PYTHON_STEP > _BRIEF and cost.seconds > min(_BRIEF, cost.products * _NATIVE_STEP)
        )
        if not (is_wanted and ctx.prec <= native.MOST_BITS and self.system.is_generator):
            return None
        if not native.available():
            if cost.seconds > _SLOW:
                native.explain_slowness()
            return None
        from derive.solve.stepping import Stepper

        self.stepper = self.stepper or Stepper(self.system, self.integral, self.rate, self._first_stretch())
        self.has_shortcut = False  # the stepper tries it
        return self.stepper.at(time, min(cost.seconds, limits.current().operations * _STEP_SECONDS))

    def _first_stretch(self) -> Fraction:
        """A time of between 1,024 and 2,048 steps."""
        mantissa, exponent = self.rate.man_exp()
        limits.require("bits", abs(int(exponent)), "a rate")
        return Fraction(2) ** (11 - int(exponent) - mantissa.bit_length())

    def _in_balls(self, time: Value) -> list[arb]:
        if is_exact(time) and self.has_shortcut and self.settled is None:
            self._settle(time)
        if self.settled is not None and is_exact(time) and time >= self.settled[0]:
            since, spent, limit = self.settled
            return [a + b * Balls().lift(time - since) for a, b in zip(spent, limit)] if self.integral else limit
        self._advance(time)
        return self.state[1] if self.integral else self.state[0]

    def _cost(self, time: Value) -> _Cost:
        """The cheaper way from the present time to a later one."""
        gap, size, bits = time - self.time, self.system.size, ctx.prec
        mean = self.rate * Balls().lift(gap)
        doublings = max(0, int((mean.abs_upper() * self.growth + 1).log().upper().ceil().mid().fmpz()) * 3 // 2)
        terms, slow = self._terms(mean), 1 + (bits / 500) ** 1.5
        products = terms * self.entries
        sparse = products * _PYTHON_STEP * slow + terms * 3e-6
        squarings, series = min(doublings, 1e100), 2 if self.integral else 1
        slow = 1 + ((bits + squarings) / 500) ** 1.5  # each squaring takes a further bit
        dense = (squarings + 2 * math.sqrt(bits)) * size**3 * series * _MATRIX_STEP * slow
        if is_exact(gap) and gap in self.matrices:
            dense = 0
        fixed = fixed_point.seconds(self.fixed_bits, self.growth, terms, self.entries) + terms * 3e-6
        is_fixed = sparse > _BRIEF and fixed < min(sparse, dense) and native.available()
        sparse = fixed if is_fixed else sparse
        balls = 8 * size**2 if dense < sparse else 2 * series * terms + 2 * self.entries
        return _Cost(min(sparse, dense), doublings, dense < sparse, is_fixed, products, balls)

    def _advance(self, time: Value) -> None:
        gap, bits, cost = time - self.time, ctx.prec, self._cost(time)
        what = f"{self.system.size:,} states at this time"
        limits.require("operations", cost.seconds / _STEP_SECONDS, what)
        limits.require_memory(cost.balls * ball_bytes(bits + cost.doublings), what)
        if gap != 0:
            with working_precision(bits + cost.doublings + 2 * math.isqrt(bits) + 16):
                mean = self.rate * Balls().lift(gap)
                if cost.squaring:
                    row, spent = self._squared(gap, mean, cost.doublings + math.isqrt(bits) // 2 + 1)
                else:
                    row, spent = self._uniformised(mean, cost.is_fixed)
                self.state = row, [a + b / self.rate for a, b in zip(self.state[1], spent)]
        self.time = time

    def _settle(self, time: Value) -> None:
        """Where a time is costly, see whether the chain is at its limit long before.

        The distance sum_i |p_i(t) - p_i(inf)| never grows, so once it is negligible it bounds all later times.
        """
        budget = min(self._cost(time).seconds, limits.current().operations * _STEP_SECONDS) / 4
        if budget < 0.25:
            return
        step, limit = self._first_stretch(), None
        while self.time + step < time and (budget := budget - self._cost(self.time + step).seconds) > 0:
            if limit is None and self.system.limit is not None:
                with limits.optional(operations=budget / _STEP_SECONDS):
                    limit = self.system.limit()
            if limit is None:  # it is harder to find than the value at this time
                self.has_shortcut = False
                return
            self._advance(self.time + step)
            deviations = [p - end for p, end in zip(self.state[0], limit)]
            distance = sum((x.abs_upper() for x in deviations), arb(0))
            noise = sum((x.rad() for x in deviations), arb(0))
            if distance < 4 * noise + arb(2) ** -ctx.prec:
                self.settled = self.time, self.state[1], [end + arb(0, distance.upper()) for end in limit]
                return
            step *= 2

    @staticmethod
    def _stretch(products: int) -> int:
        """How many rounds of so many products go between two looks at the limits."""
        return 1 + 20_000 // products

    def _terms(self, mean: arb) -> float:
        """About how many terms the sum has."""
        middle = min(float(mean * self.growth), 1e200)
        return middle + math.sqrt(2 * ctx.prec * middle) + ctx.prec / 4

    def _from_origin(self, time: Value) -> list[arb]:
        """A short sum. Its powers are kept, so that further times cost only their weights."""
        with working_precision(ctx.prec + 16):
            weights, rest = poisson(self.rate * Balls().lift(time), self.growth, self.integral, ctx.prec + _SPARE)
            rest = (rest * sum(map(abs, self.origin[0]), arb(0))).upper()
            total, start = arb_mat(1, self.system.size), 0
            for position in itertools.count():
                if start >= len(weights):
                    break
                if position == len(self.powers):
                    rows = []
                    for _ in range(start, len(weights)):
                        rows.append(self.next_power)
                        self.next_power = self._times_step(self.next_power)
                    self.powers.append(arb_mat(rows))
                count = self.powers[position].nrows()
                total += arb_mat([(weights[start : start + count] + [arb(0)] * count)[:count]]) * self.powers[position]
                start += count
            return [(x + arb(0, rest)) / (self.rate if self.integral else 1) for x in total.entries()]

    def _times_step(self, row: list[arb]) -> list[arb]:
        if len(row) ** 2 < _DENSE_GAIN * len(self.steps):
            return (arb_mat([row]) * self.matrix).entries()
        return [reduce(add, map(mul, map(row.__getitem__, sources), entries)) for sources, entries in self.columns]

    @cached_property
    def matrix(self) -> arb_mat:
        return _dense(self.system.size, self.steps)

    @cached_property
    def columns(self) -> list[tuple[list[int], list[arb]]]:
        """The rows and the entries of each column of P."""
        columns: list[tuple[list[int], list[arb]]] = [([], []) for _ in range(self.system.size)]
        for (i, j), x in self.steps.items():
            columns[j][0].append(i)
            columns[j][1].append(x)
        return columns

    @cached_property
    def fixed(self) -> FixedPowers:
        growth = None if self.system.is_generator else self.growth
        return FixedPowers(self.system.size, self.steps, growth, self.fixed_bits)

    def _uniformised(self, mean: arb, is_fixed: bool) -> tuple[list[arb], list[arb]]:
        row = self.state[0]
        kinds = (False, True) if self.integral else (False,)
        series = [poisson(mean, self.growth, kind, ctx.prec + _SPARE) for kind in kinds]
        weights, found = [own for own, _ in series], None
        if is_fixed:  # errors are carried on as one sum, since spreading it over the entries would multiply it
            start = self.carried[1] if self.carried and self.carried[0] is row else Bounded.of(row)
            found = self.fixed.sums(start, weights)
        if found:
            length = sum(map(abs, start.middles), start.error) * (2 * found[0].relative).exp()
            found = [own._replace(error=own.error + rest * length) for own, (_, rest) in zip(found, series)]
            sums = [own.balls() for own in found]
            self.carried = sums[0], found[0]
        else:
            length = sum(map(abs, row), arb(0)).upper()
            sums = [
                [x + arb(0, rest * length) for x in own] for own, (_, rest) in zip(self._powers(row, weights), series)
            ]
        return sums[0], sums[1] if self.integral else self.origin[1]

    def _powers(self, row: list[arb], weights: list[list[arb]]) -> list[list[arb]]:
        sums = [[arb(0)] * len(row) for _ in weights]
        for own in limits.paced(zip(*weights), self._stretch(len(self.steps))):
            sums = [[total + weight * x for total, x in zip(totals, row)] for weight, totals in zip(own, sums)]
            row = self._times_step(row)
        return sums

    def _squared(self, gap: Value, mean: arb, doublings: int) -> tuple[list[arb], list[arb]]:
        matrices = self.matrices.get(gap) if is_exact(gap) else None
        if matrices is None:
            whole = self._series(mean / 2**doublings, integral=False)
            spent = self._series(mean / 2**doublings, integral=True) if self.integral else whole
            for _ in limits.paced(range(doublings), self._stretch(self.system.size**3)):
                if self.integral:
                    spent = spent + spent * whole
                whole = whole * whole
            matrices = whole, spent
            if is_exact(gap):
                self.matrices = {gap: matrices}
        row = arb_mat(1, self.system.size, self.state[0])
        return (row * matrices[0]).entries(), (row * matrices[1]).entries() if self.integral else self.origin[1]

    def _series(self, mean: arb, integral: bool) -> arb_mat:
        """The sum as a matrix. An entry that no path leads to stays exactly zero, so decay is followed."""
        size = self.system.size
        step, identity, rests = _dense(size, self._steps()), arb_mat(size, size), arb_mat(size, size)
        successors: list[list[int]] = [[] for _ in range(size)]
        for i, j in self.steps:
            successors[i].append(j)
        weights, rest = poisson(mean, self.growth, integral, ctx.prec + math.isqrt(ctx.prec))
        for i in range(size):
            identity[i, i] = 1
            for j in reached(successors, i):
                rests[i, j] = arb(0, rest)
        total = identity * weights[-1]
        for weight in limits.paced(reversed(weights[:-1]), self._stretch(size**3)):
            total = total * step + identity * weight
        return total + rests


def _dense(size: int, entries: dict[tuple[int, int], arb]) -> arb_mat:
    matrix = arb_mat(size, size)
    for place, entry in entries.items():
        matrix[place] = entry
    return matrix
