"""A long uniformisation in double-doubles, which stops once the rest of the way can be bounded.

The chain is followed over stretches that grow by half. Let p be its probabilities after one of them, in the states
that are not absorbing, and T the generator on those. Suppose that, state by state,

    |p T + theta p| <= epsilon p + e.

Since exp(Ts) has no negative entry, the probabilities a time s later lie between exp(-(theta +- epsilon) s) p, but for
errors that add up to at most |e| int_0^s exp((epsilon - theta) u) du. The flow into each absorbing state decays with
them. This holds near a steady state, where theta = 0, and near a quasi-stationary one, and it is a relative bound, so
it serves tiny probabilities too. It is used once epsilon s is negligible and e is near the floor.

Rounding keeps epsilon above about 2^-94 q. For times at which even that matters, p is compared with the limit pi:
once |p - pi| <= delta pi + e, that stays so.

Probabilities below a floor are dropped. Where that shows in a value, the chain is followed anew with a lower one.
"""

import math
from array import array
from collections.abc import Callable, Mapping, Sequence
from fractions import Fraction
from functools import cached_property
from typing import NamedTuple

import numpy as np
from flint import arb, ctx

from derive import limits
from derive.language.balls import Balls, Imprecise, rational, working_precision
from derive.language.evaluate import Value, is_exact
from derive.language.tree import Exact
from derive.solve import native
from derive.solve.arithmetics import System
from derive.solve.double_doubles import UNIT, NativeWeights
from derive.solve.elimination import Weights
from derive.solve.powers import ENTRY_SECONDS, LOWEST_FLOOR, Numbers, Poisson, Powers, Rounded

_FIRST_FLOOR = 2.0**-112
_LEAST_LOWERING = 2.0**-32  # of a floor, so that a grid of times begins anew only a few times
_NEGLIGIBLE = 2.0**-80  # for epsilon s
_NOISE = 2.0**-96  # the relative deviation that rounding alone may leave in one step
_FAR = 2.0**-70  # from this epsilon s on, the limit is tried
_MOST_STRETCHES = 128  # times the first, in the longest
_SHORTEST = 2.0**-100  # mean number of steps
_SPARE_BITS = 256
_STEP_OVERHEAD = 50  # in products


class Row(Weights):
    """sum_k factor_k weights_k, but for errors that add up to at most `absolute`."""

    def __init__(self, parts: Sequence[tuple[Weights, arb]], absolute: arb) -> None:
        self.parts, self.absolute = parts, absolute

    def weight(self, node: int) -> Value:
        """Without the absolute error, as is `dot`."""
        return sum(weights.weight(node) * factor for weights, factor in self.parts)

    def dot(self, coefficients: Mapping[int, Exact]) -> Value:
        return sum(weights.dot(coefficients) * factor for weights, factor in self.parts)


class _State(NamedTuple):
    """The probabilities at a time, and q times their integral, with errors as in `Rounded`."""

    time: Value
    row: Numbers
    spent: Numbers
    relative: arb
    absolute: arb
    absolute_spent: arb


class _Decay(NamedTuple):
    """theta, epsilon and |e|, and the flow into each absorbing state, all over q."""

    theta: arb
    epsilon: arb
    excess: arb
    flows: Numbers


class Stepper:
    """A generator's probabilities, or their integral, at any time. Each time starts from the last.

    `rate` is q, as `Powers` needs it, and `stretch` the time of the first stretch.
    """

    def __init__(self, system: System, integral: bool, rate: arb, stretch: Fraction) -> None:
        self.system, self.integral, self.rate, self.stretch = system, integral, rate, stretch
        with working_precision(ctx.prec + _SPARE_BITS):
            self.powers = Powers(system, rate)
            start = Rounded.of(system.start.items(), self.powers.size)
        self.origin = _State(0, start.numbers, np.zeros_like(start.numbers), start.relative, start.absolute, arb(0))
        self.state, self.floor = self.origin, _FIRST_FLOOR
        self.bits = ctx.prec
        # The first rung of the ladder has 30 spare bits, and two for each doubling of the states. Twelve are kept.
        self.tolerance = arb((1, 18 + 2 * system.size.bit_length() - ctx.prec))

    def at(self, time: Value, seconds: float) -> "Stepped | None":
        """None if it would take more than so many seconds. A quarter of them go on the hope that the chain settles."""
        row = self.row_at(time, seconds)
        return None if row is None else Stepped(self, time, seconds, row)

    def lower_floor(self, floor: float) -> None:
        if floor < self.floor:
            self.state, self.floor = self.origin, max(min(floor, self.floor * _LEAST_LOWERING), LOWEST_FLOOR)

    def row_at(self, time: Value, seconds: float) -> Row | None:
        with working_precision(self.bits + _SPARE_BITS):
            if not self._mean(self.state, time) >= 0:
                self.state = self.origin
            state, used = self.state, 0.0
            while not (mean := self._mean(state, time)).is_zero():
                if state.time and mean > 16 and (decay := self._decay(state, mean)):
                    return self._beyond(state, mean, decay)
                stretch = min(max(self.stretch, self.stretch * (state.time // (2 * self.stretch))), self._longest)
                is_last = not mean > 1.5 * self.rate * rational(stretch)
                own = mean if is_last else self.rate * rational(stretch)
                is_too_long = used + self._seconds(mean) > seconds
                if not own > _SHORTEST or (is_too_long and used + self._seconds(own) > seconds / 4):
                    return None
                state = self._advanced(state, own, time if is_last else state.time + stretch)
                used += self._seconds(own)
                if not is_exact(state.time):
                    break
                self.state = state
            if self.integral:
                return Row([(self._weights(state.spent, state), 1 / self.rate)], state.absolute_spent / self.rate)
            return Row([(self._weights(state.row, state), arb(1))], state.absolute)

    @property
    def _longest(self) -> Fraction:
        return _MOST_STRETCHES * self.stretch

    def _mean(self, state: _State, time: Value) -> arb:
        """The mean number of steps that are left."""
        gap: arb = Balls().lift(time - state.time) if is_exact(time) else time - rational(state.time)
        return self.rate * gap

    def _seconds(self, mean: arb) -> float:
        steps = min(float(mean), 1e200)
        steps += math.sqrt(-2 * math.log(self.floor) * steps) + 20
        return steps * (self.powers.entries + _STEP_OVERHEAD) * ENTRY_SECONDS

    def _weights(self, numbers: Numbers, state: _State) -> Weights:
        return NativeWeights(array("d", np.pad(numbers, ((0, 0), (0, 1))).tobytes()), state.relative)

    def _advanced(self, state: _State, mean: arb, time: Value) -> _State:
        limits.checkpoint()
        weights, tails, error = Poisson.of(mean, self.floor)
        row, spent = self.powers.sums(
            state.row, self.floor, weights, tails if self.integral else 0 * tails, state.spent
        )
        relative = state.relative + error + len(weights) * (self.powers.error + UNIT)
        absolute = state.absolute + 2 * len(weights) * self.powers.lost(self.floor) + 4 * self.floor
        if not (relative < 0.1 and absolute < 0.1):
            raise Imprecise
        return _State(time, row, spent, relative, absolute, state.absolute_spent + 2 * mean * absolute)

    def _decay(self, state: _State, mean: arb) -> _Decay | None:
        """None while the probabilities do not yet decay alike."""
        is_absorbing, found = self.powers.is_absorbing[:, None], native.zeros(4)
        moving = np.where(is_absorbing, 0.0, state.row)
        after = self.powers.step(moving, self.floor)
        tolerance = max(float(_NEGLIGIBLE / mean), _NOISE)
        native.call("a sum", "deviations", len(moving), moving, np.where(is_absorbing, 0.0, after), tolerance, found)
        high, low, worst, others = found
        lost = self.powers.lost(self.floor)
        if not (others < 256 * lost and high < 1.001):
            return None
        epsilon = 1.01 * (worst + self.powers.error + 3 * UNIT)
        return _Decay(1 - arb(high) - low, epsilon, 2 * (others + lost), np.where(is_absorbing, after, 0.0))

    def _beyond(self, state: _State, mean: arb, decay: _Decay) -> Row | None:
        """The row after so many more steps, on average."""
        theta, epsilon, excess, flows = decay
        is_far = epsilon * mean > _FAR and not theta > epsilon
        if is_far and (settled := self._settled(state, mean)) is not None:
            return settled
        ends = ((-theta - epsilon) * mean).lower(), ((epsilon - theta) * mean).upper()
        if not ends[1] < 1:
            return None
        factors = [a.union(b) * mean**k for k, (a, b) in enumerate(zip(*map(_phis, ends)))]
        is_absorbing = self.powers.is_absorbing[:, None]
        moving = self._weights(np.where(is_absorbing, 0.0, state.row), state)
        of_moving, of_flows = factors[1:] if self.integral else factors[:2]
        parts = [(moving, of_moving)]
        if state.row[self.powers.is_absorbing].any() or flows.any():
            absorbed = self._weights(np.where(is_absorbing, state.row, 0.0), state)
            entering = self._weights(flows, state._replace(relative=state.relative + self.powers.error + 2 * UNIT))
            parts += [(absorbed, mean if self.integral else arb(1)), (entering, of_flows)]
        return self._continued(state, mean, parts, 2 * excess * of_flows)

    def _continued(self, state: _State, mean: arb, parts: list[tuple[Weights, arb]], absolute: arb) -> Row:
        """The row, from the probabilities after so many more steps or from q times their integral over those."""
        if not self.integral:
            return Row(parts, state.absolute + absolute)
        parts = [(self._weights(state.spent, state), arb(1)), *parts]
        absolute += state.absolute_spent + mean * state.absolute
        return Row([(weights, factor / self.rate) for weights, factor in parts], absolute / self.rate)

    @cached_property
    def _limit(self) -> Sequence[arb] | None:
        if self.system.limit is not None:
            with limits.optional(), working_precision(self.bits):
                return self.system.limit()
        return None

    def _settled(self, state: _State, mean: arb) -> Row | None:
        """The row from the limit; None unless the chain is near it."""
        if (limit := self._limit) is None:
            return None
        row, likeliest = self._weights(state.row, state), int(state.row[:, 0].argmax())
        deviations = [(row.weight(k) - end).abs_upper() for k, end in limits.paced(enumerate(limit), 4096)]
        delta = (4 * deviations[likeliest] / limit[likeliest]).abs_upper()
        others = sum((x for x, end in zip(deviations, limit) if not x < delta * end), arb(0))
        if not delta + others < 2.0**-40:
            return None
        length = mean if self.integral else arb(1)
        return self._continued(state, mean, [(Weights(Balls(), limit), arb(1, delta) * length)], others * length)


def _phis(z: arb) -> list[arb]:
    """exp(z), (exp(z) - 1)/z and (exp(z) - 1 - z)/z^2, which all rise with z."""
    if abs(z) < arb((1, -_SPARE_BITS // 2)):
        return [arb(limit, 2 * z.abs_upper()) for limit in (1, 1, 0.5)]
    return [z.exp(), z.expm1() / z, (z.expm1() - z) / z**2]


class Stepped(Weights):
    """The weights at a time. They are found anew with a lower floor where a value is too small for the present one."""

    def __init__(self, stepper: Stepper, time: Value, seconds: float, row: Row) -> None:
        self.stepper, self.time, self.seconds = stepper, time, seconds
        self.row, self.floor = row, stepper.floor

    def weight(self, node: int) -> Value:
        while self.sharpened(value := self.row.weight(node), self.row.absolute):
            pass
        return value + arb(0, self.row.absolute.abs_upper())

    def dot(self, coefficients: Mapping[int, Exact]) -> Value:
        largest = rational(max(max(coefficients.values()), -min(coefficients.values())))
        while self.sharpened(value := self.row.dot(coefficients), largest * self.row.absolute):
            pass
        return value + arb(0, (largest * self.row.absolute).abs_upper())

    def sharpened(self, value: arb, absolute: arb) -> bool:
        """Whether the row has been replaced by a better one, because an absolute error swamps a value."""
        allowed = (self.stepper.tolerance * abs(value.mid())).max(value.rad())
        if absolute < allowed or self.floor == LOWEST_FLOOR:
            return False
        ratio = allowed / (256 * absolute) if allowed > 0 else arb(self.floor)
        self.stepper.lower_floor(max(self.floor * float(ratio), LOWEST_FLOOR))
        row = self.stepper.row_at(self.time, self.seconds)
        if row is None or not row.absolute < self.row.absolute / 2:
            self.floor = LOWEST_FLOOR  # so that it is not tried again
            return False
        self.row, self.floor = row, self.stepper.floor
        return True

    def onward(self, nodes: Sequence[int], chance: Callable[[Mapping[int, Value]], Value]) -> Value:
        """The chance is taken from the midpoints, and without the weights that are below the floor."""
        while True:
            weights = {node: self.row.weight(node) for node in limits.paced(nodes, 4096)}
            kept = {node: weight.mid() for node, weight in weights.items() if weight > self.floor}
            spread = max(((weights[node].rad() / middle).abs_upper() for node, middle in kept.items()), default=0)
            dropped = sum((weight for node, weight in weights.items() if node not in kept), self.row.absolute)
            value = Balls().lift(chance(kept)) * arb(1, spread) if kept else arb(0)
            if not self.sharpened(value, dropped):
                return value + arb(0, dropped.abs_upper())
