"""A numeric opinion on a model with endless ranges, from cut-offs that double. It is not a proof.

Each operator of a measure is followed through the cut-offs by itself, and the measure is then computed from their
limits, so `mean(n) < inf` is false where the mean diverges. There are two cuts (see `chain.truncation`):

- The reflecting one tends to the truth if there is a steady state. It is believed once little *leaks*: the long-run
  mass of the outer half of the levels, and the probability of coming there before entering a closed class.
- The absorbing one tends to the truth for `reach`, for `total` of one sign, and at a time, in any chain. It is
  believed once the probability of absorption at the cut has vanished, or has settled as that of escape.

The change e from one cut-off to the next is the larger of the change in the value and the outer half's share in it.
If it shrinks by a ratio r, then e r/(1 - r) is still to come; the error is put at twice that, and at least e. A value
grows without bound if its increments keep their sign, and their ratio tends to more than 1. Growth like a logarithm
stays unsettled, since it cannot be told from the slowest convergence.

A chain may change its ways beyond every cut-off. So the first cut lies past the last breakpoint of the rates and the
measure, and an opinion is withheld if the drift far out (`chain.drift`) speaks against it. What can still mislead is
a reward that only outgrows the tail beyond the last cut, or phases whose mean drift changes its sign there.
"""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from enum import Enum
from fractions import Fraction
from functools import cached_property
from itertools import pairwise

from flint import arb

from derive import limits, progress
from derive.chain.drift import Drift, last_breakpoint
from derive.chain.traps import untrapped
from derive.chain.truncation import Truncation, endless_variables, truncate
from derive.errors import DeriveError, LimitError, OutOfTime, UndefinedError
from derive.language import tree
from derive.language.balls import Balls, Imprecise, working_precision
from derive.language.evaluate import Evaluator, Value, is_exact, is_infinite
from derive.language.rewrite import specialise, transform
from derive.language.tree import FALSE, ONE, ZERO, Exact, Expr
from derive.model import settings
from derive.model.definition import Definition
from derive.model.random_times import is_of_a_random_time
from derive.solve.certified import Certified
from derive.solve.number import Number, bits_for
from derive.solve.solver import Solver

DIGITS = 10
MOST_STATES = 5000  # of one cut-off

_FEWEST_DIGITS = 3  # on which the last cut-offs must agree
_SPARE_BITS = 72
_OPERATIONS_PER_STATE = 20_000
_CUTS_FOR_GROWTH = 5
_LEAST_GROWTH = 1.01
_WAY_ROUND = 16  # levels above a cut, within which a way out of a trap is sought


class Outcome(Enum):
    SETTLED = "settled"
    UNBOUNDED = "grows without bound"
    UNSETTLED = "unsettled"


@dataclass(frozen=True)
class Estimate:
    """What the cut-offs say of one measure.

    Attributes:
        number: a ball whose radius is the estimated error, with the digits that it leaves; infinite if the measure
            grows without bound; None if it is unsettled, and then `reason` says why.
        certified: whether the number is proved, as it is in a finite chain.
    """

    number: Number | None
    reason: str = ""
    certified: bool = False

    @staticmethod
    def of(result: Number | DeriveError) -> "Estimate":
        """A certified result as an estimate."""
        return Estimate(None, result.cause) if isinstance(result, DeriveError) else Estimate(result, certified=True)

    @property
    def outcome(self) -> Outcome:
        if self.number is None:
            return Outcome.UNSETTLED
        return Outcome.UNBOUNDED if self.number.is_infinite else Outcome.SETTLED

    def agrees_with(self, value: Value, tolerance: float = 1e-9) -> bool | None:
        """Whether a value (a Number, a ball, a rational or a float) may be the true one; None if it is unsettled.

        It may be off by the estimated error four times over, and by a relative `tolerance`.
        """
        if self.number is None:
            return None
        own, other = self.number.value, value.value if isinstance(value, Number) else value
        if is_infinite(own) or is_infinite(other):
            return is_infinite(own) and is_infinite(other) and own == other
        with working_precision(bits_for(self.number.digits or DIGITS) + _SPARE_BITS):
            own, other = arb(own), arb(Balls().lift(other))
            return not abs(own - other) > 3 * own.rad() + abs(own) * tolerance


class Cutoffs:
    """A model at given sizes, with the truncations that have been built of it."""

    def __init__(self, definition: Definition, sizes: Mapping[str, int]) -> None:
        self.definition, self.sizes = definition, settings.complete_sizes(definition, sizes)
        self._built: dict[tuple[int, bool], Truncation] = {}

    def truncation(self, levels: int, absorbing: bool = False) -> Truncation:
        if (levels, absorbing) not in self._built:
            self._built[levels, absorbing] = truncate(self.definition, self.sizes, levels, absorbing)
        return self._built[levels, absorbing]

    def reflecting(self, levels: int, values: Mapping[str, Fraction]) -> Truncation:
        """The reflecting cut at given values, without the traps that it makes (see `chain.traps`)."""
        cut = self.truncation(levels)
        outer = _outer_half(cut, levels)
        closed = Solver(cut.chain, values, Certified()).structure().closed
        if not any(map(cut.chain.where(outer).issuperset, closed)):
            return cut
        with limits.with_limits(states=4 * limits.current().states):
            higher = self.truncation(levels + min(levels, _WAY_ROUND))
        return untrapped(cut, higher, tree.node("not", outer), lambda chain: Solver(chain, values, Certified()).dead)

    def estimate(
        self,
        values: Mapping[str, Fraction],
        measures: Mapping[str, Expr],
        digits: int = DIGITS,
        time: Fraction | None = None,
        most_states: int = MOST_STATES,
    ) -> dict[str, Estimate]:
        """Expanded measures at complete values. The cut-offs grow until they agree on `digits`, or pass the states."""
        with progress.stage("solving cut-off chains"), working_precision(bits_for(digits) + _SPARE_BITS):
            limit = _Limits(_Ladder(self, values, digits, most_states), time)
            return {name: limit.estimate(measure) for name, measure in measures.items()}

    def seems_stable(self, values: Mapping[str, Fraction], most_states: int = MOST_STATES) -> bool | None:
        """Whether there seems to be a steady state; None if the cut-offs do not tell."""
        with progress.stage("solving cut-off chains"), working_precision(bits_for(_FEWEST_DIGITS) + _SPARE_BITS):
            return _Ladder(self, values, _FEWEST_DIGITS + 1, most_states).seems_stable()


def _outer_half(truncation: Truncation, levels: int) -> Expr:
    return tree.disjunction(
        *(tree.node("gt", tree.name(x), tree.num(end - levels // 2)) for x, end in truncation.ends.items())
    )


class _Unsettled(Exception):
    """args[0] says why."""


class _Cut:
    """One truncation at given values. `outer` is the condition of its outer half, with the states at the cut."""

    def __init__(self, truncation: Truncation, levels: int, values: Mapping[str, Fraction]) -> None:
        self.truncation, self.levels = truncation, levels
        self.solver = Solver(truncation.chain, values, Certified())
        self.solver.check_rates()
        self.outer = tree.disjunction(_outer_half(truncation, levels), truncation.at_the_cut)

    def value(self, measure: Expr, time: Value | None = None) -> Value:
        return Balls().lift(self.solver.measure(measure, time))

    def outer_share(self, operator: Expr, time: Value | None) -> Value:
        """The part of a mean or a total that is earned in the outer half."""
        if operator.op in ("reach", "diff"):
            return arb(0)
        reward, *stop = (ONE, *operator.args) if operator.op == "time_to" else operator.args
        return self.value(tree.node("total" if stop else "mean", tree.choice(self.outer, reward, ZERO), *stop), time)

    @cached_property
    def escape(self) -> arb:
        """The probability of coming to the outer half before entering a closed class."""
        closed = frozenset(state for members in self.solver.structure().closed for state in members)
        goal = self.truncation.chain.where(self.outer) - closed
        if not goal:
            return arb(0)
        return arb(Balls().lift(self.solver.reach(goal, self.solver.structure(goal | closed), False)))

    def stopped(self, measure: Expr) -> Expr:
        """A measure whose totals end at an absorbing cut."""

        def rule(node: Expr) -> Expr:
            if node.op not in ("total", "time_to"):
                return node
            return node.with_args((*node.args[:-1], tree.disjunction(node.args[-1], self.truncation.at_the_cut)))

        return transform(measure, rule)

    def absorption(self, operator: Expr, time: Value | None) -> arb:
        """The probability of coming to an absorbing cut before an operator stops."""
        stops = {"reach": operator.args, "mean": ()}.get(operator.op, operator.args[-1:])
        stop = tree.disjunction(*stops)
        goal = tree.conjunction(self.truncation.at_the_cut, tree.node("not", stop))
        return arb(self.value(tree.node("reach", goal, stop), time))


class Trend:
    """The values of one quantity at cut-offs that double, and how far each is in doubt."""

    def __init__(self) -> None:
        self.values: list[Value] = []
        self.changes: list[arb] = []
        self.leak = arb(1)

    def add(self, value: Value, outer_share: Value = 0, leak: Value = 0) -> None:
        previous = self.values[-1] if self.values else value
        self.values.append(value)
        self.leak = arb(leak)
        if any(map(is_infinite, (value, previous, outer_share))):
            self.changes.append(arb(0) if is_infinite(value) and previous == value else arb("inf"))
        else:
            parts = value - previous, arb(outer_share), value * self.leak
            self.changes.append(max(part.abs_lower() for part in parts))

    def limit(self, digits: int) -> Value | None:
        """The last value, widened by its estimated error, if that leaves so many digits."""
        tolerance = arb(10) ** -digits
        if len(self.values) < 2 or not self.leak < tolerance:
            return None
        value, (before, change) = self.values[-1], self.changes[-2:]
        if change.is_zero():
            return value
        if is_infinite(value) or not before.is_finite() or not change < before:
            return None
        ratio = change / before
        error = (change * (2 * ratio / (1 - ratio)).max(1)).upper()
        return value + arb(0, error) if error < abs(value) * tolerance or error < value.rad() else None

    def growth(self) -> float | None:
        """Infinity, with its sign, if the values grow without bound."""
        values = self.values[-_CUTS_FOR_GROWTH:]
        if len(values) < _CUTS_FOR_GROWTH or any(map(is_infinite, values)):
            return None
        increments = [b - a for a, b in pairwise(values)]
        if not (all(step > 0 for step in increments) or all(step < 0 for step in increments)):
            return None
        first, second, last = (b / a for a, b in pairwise(increments))
        # A ratio that falls must do so ever more slowly, like 1/levels; then one more such fall is left.
        fall = second - last
        if fall > 1e-12 and not fall < 0.75 * (first - second):
            return None
        return math.copysign(math.inf, float(increments[-1])) if min(last, last - fall) > _LEAST_GROWTH else None


class _Ladder:
    """The cut-offs of a model at given values."""

    def __init__(self, cutoffs: Cutoffs, values: Mapping[str, Fraction], digits: int, most_states: int) -> None:
        self.cutoffs, self.definition, self.values, self.digits = cutoffs, cutoffs.definition, values, digits
        self.known: dict[str, Exact] = {**cutoffs.sizes, **values}
        self.most_states = min(most_states, limits.current().states)
        self.least_levels = {1: 16, 2: 4}.get(len(endless_variables(self.definition)), 2)
        self.deadline = limits.Deadline("solving cut-off chains")
        self.last_levels = 0
        self._cuts: dict[tuple[int, bool], _Cut] = {}

    def cut(self, levels: int, absorbing: bool = False) -> _Cut:
        if (levels, absorbing) not in self._cuts:
            cutoffs = self.cutoffs
            truncation = cutoffs.truncation(levels, True) if absorbing else cutoffs.reflecting(levels, self.values)
            self._cuts[levels, absorbing] = _Cut(truncation, levels, self.values)
        return self._cuts[levels, absorbing]

    def climb(self, measure: Expr, observe: Callable[[int], None]) -> Iterator[None]:
        """Call `observe` with ever more levels, and pause after each call, for as long as the limits allow."""
        levels, breakpoint_ = self.least_levels, last_breakpoint(self.definition, [measure], self.known)
        while levels < breakpoint_:
            levels *= 2
        operations = _OPERATIONS_PER_STATE * self.most_states
        while levels <= self.most_states:
            self.deadline.check()
            try:
                with limits.at_most(states=self.most_states, operations=operations):
                    observe(levels)
            except OutOfTime:
                raise
            except (LimitError, Imprecise):
                return
            self.last_levels = levels
            yield
            levels *= 2

    @cached_property
    def first_cut(self) -> _Cut:
        return self._cuts[min(self._cuts)]

    @cached_property
    def drift(self) -> Drift:
        """In the phases of the first cut's outer half."""
        cut = self.first_cut
        outer = cut.truncation.chain.where(cut.outer) & cut.solver.structure().reached
        return Drift(self.definition, self.known, [cut.truncation.chain.states[k] for k in outer])

    def leak(self, levels: int) -> arb:
        """How much the reflecting cut misses."""
        cut = self.cut(levels)
        leak = arb(cut.escape + cut.value(tree.node("mean", cut.outer)))
        return arb(1) if leak < 0.1 and not leak.is_zero() and self.drift.leads_out(levels) else leak

    def limit(self, operator: Expr, time: Value | None) -> tuple[Value, bool]:
        """The limit of `mean`, `reach`, `total` or `time_to`, and whether it is that of the absorbing cuts."""
        reflected, absorbed, absorption = Trend(), Trend(), Trend()
        is_stationary = operator.op == "mean" and time is None

        def observe(levels: int) -> None:
            if time is None and (is_stationary or not reflected.values or not self.drift.is_transient(levels)):
                cut = self.cut(levels)
                reflected.add(cut.value(operator), cut.outer_share(operator, None), self.leak(levels))
            if not is_stationary:
                cut = self.cut(levels, absorbing=True)
                absorption.add(cut.absorption(operator, time))
                stopped, leak = cut.stopped(operator), self._absorbed_leak(absorption, levels, operator, time)
                absorbed.add(cut.value(stopped, time), cut.outer_share(stopped, time), leak)

        growing = reflected if is_stationary else absorbed
        for _ in self.climb(operator, observe):
            if absorbed.values and is_infinite(absorbed.values[-1]):
                return absorbed.values[-1], True
            if operator.op == "time_to" and self._escapes(absorption):
                return math.inf, True
            for trend in (reflected, absorbed):
                if (value := trend.limit(self.digits)) is not None:
                    return value, trend is absorbed
            is_hopeless = is_stationary or (operator.op != "reach" and time is None and growing.growth())
            if is_hopeless and len(growing.values) >= _CUTS_FOR_GROWTH and self.drift.is_transient(self.last_levels):
                break
        for digits in range(self.digits - 1, _FEWEST_DIGITS - 1, -1):
            for trend in (reflected, absorbed):
                if (value := trend.limit(digits)) is not None:
                    return value, trend is absorbed
        if (
            operator.op != "reach"
            and time is None
            and (infinity := growing.growth())
            and self.drift.is_alike_beyond(self.last_levels)
        ):
            return infinity, not is_stationary
        if len(growing.values) < 2:
            raise _Unsettled(f"two cut-offs need more than {self.most_states:,} states, or too much work")
        if is_stationary and not reflected.leak < 10.0**-_FEWEST_DIGITS:
            raise _Unsettled(f"cut-offs of up to {self.last_levels:,} levels show no steady state")
        raise _Unsettled(f"cut-offs of up to {self.last_levels:,} levels do not agree")

    def of_a_random_time(self, measure: Expr) -> Value:
        """The limit of the reflecting cuts, of a chain that they show to have a steady state."""
        trend = Trend()
        for _ in self.climb(measure, lambda levels: trend.add(self.cut(levels).value(measure), 0, self.leak(levels))):
            if (value := trend.limit(self.digits)) is not None:
                return value
        for digits in range(self.digits - 1, _FEWEST_DIGITS - 1, -1):
            if (value := trend.limit(digits)) is not None:
                return value
        raise _Unsettled(f"cut-offs of up to {self.last_levels:,} levels do not agree")

    def _absorbed_leak(self, absorption: Trend, levels: int, operator: Expr, time: Value | None) -> arb:
        """The probability of absorption at the cut; or, where the chain may escape, its relative change."""
        now: arb = absorption.values[-1]
        if time is not None or now.is_zero() or self.drift.leads_back(levels):
            return now
        change = absorption.changes[-1] / now if len(absorption.values) > 1 else arb(1)
        return change if operator.op != "reach" and self.drift.leads_out(levels) else change.min(now)

    def _escapes(self, probability: Trend) -> bool:
        """Whether the probability of coming to the cut has a positive limit."""
        limit = probability.limit(2 * _FEWEST_DIGITS)
        return limit is not None and limit > 0 and self.drift.is_transient(self.last_levels)

    def derivative(self, derivative: Expr, time: Value | None, absorbing: bool) -> Value:
        """The limit of `diff(m, p)`, by the cut that m has settled with."""
        trend = Trend()

        def observe(levels: int) -> None:
            cut = self.cut(levels, absorbing)
            trend.add(cut.value(cut.stopped(derivative) if absorbing else derivative, time))

        for _ in self.climb(derivative, observe):
            if len(trend.values) > 2 and (value := trend.limit(self.digits)) is not None:
                return value
        for digits in range(self.digits - 1, _FEWEST_DIGITS - 1, -1):
            if len(trend.values) > 2 and (value := trend.limit(digits)) is not None:
                return value
        raise _Unsettled(f"cut-offs of up to {self.last_levels:,} levels do not agree")

    def seems_stable(self) -> bool | None:
        """Without a steady state the chain escapes, or the first levels' share of the mass tends to 0."""
        mass, escape, spread = Trend(), Trend(), Trend()

        def observe(levels: int) -> None:
            cut = self.cut(levels)
            mass.add(arb(1), leak=self.leak(levels))
            escape.add(cut.escape)
            share = cut.value(tree.node("mean", tree.node("not", self.first_cut.outer)))
            spread.add(math.inf if share.is_zero() else 1 / share)

        for _ in self.climb(FALSE, observe):
            if mass.limit(self.digits) is not None:
                return True
            if self._escapes(escape):
                return False
            if self.drift.is_transient(self.last_levels) and (
                spread.growth() or is_infinite(spread.limit(self.digits))
            ):
                return False
        if mass.limit(_FEWEST_DIGITS) is not None:
            return True
        return False if spread.growth() and self.drift.is_alike_beyond(self.last_levels) else None


class _Limits(Evaluator):
    """Gives a measure its value from the limits of its operators. `cuts` has the kinds of cut that they came from."""

    def __init__(self, ladder: _Ladder, time: Value | None) -> None:
        super().__init__(ladder.known, Balls())
        self.ladder, self.time = ladder, time
        self.cuts: set[bool] = set()

    def estimate(self, measure: Expr) -> Estimate:
        try:
            value = self(measure)
        except _Unsettled as unsettled:
            return Estimate(None, unsettled.args[0])
        except UndefinedError as error:
            return Estimate(None, error.cause)
        except Imprecise:
            return Estimate(None, "a sign or a comparison in it stays open")
        digits = self.ladder.digits
        if not is_exact(value) and not is_infinite(value):
            if not value.is_finite():
                return Estimate(None, "a number in it is too large")
            digits = max(1, min(digits, math.floor(value.rel_accuracy_bits() * math.log10(2))))
        return Estimate(Number.of(value, digits))

    def special(self, expr: Expr) -> Value:
        if is_of_a_random_time(expr):
            self.cuts.add(False)
            return self.ladder.of_a_random_time(specialise(expr, self.bound))
        if expr.op not in ("mean", "reach", "total", "time_to", "at", "diff"):
            return super().special(expr)
        if expr.op == "at":
            time = self(expr.args[1])
            return self._inner(expr.args[0], None if is_infinite(time) else time)[0]
        indices = {k: v for k, v in self.bound.items() if k not in self.ladder.definition.variables}
        if not expr.names.isdisjoint(indices):
            expr = specialise(expr, indices)
        if expr.op == "diff":
            return self._derivative(expr)
        value, absorbing = self.ladder.limit(expr, None if expr.op == "time_to" else self.time)
        self.cuts.add(absorbing)
        return value

    def _inner(self, measure: Expr, time: Value | None) -> tuple[Value, set[bool]]:
        inner = _Limits(self.ladder, time)
        inner.bound = self.bound
        value = inner(measure)
        self.cuts |= inner.cuts
        return value, inner.cuts

    def _derivative(self, expr: Expr) -> Value:
        value, cuts = self._inner(expr.args[0], self.time)
        if is_infinite(value):
            raise UndefinedError("an infinite measure has no derivative")
        if len(cuts) > 1 and self.ladder.seems_stable() is not True:
            raise _Unsettled("the parts of a derivative need different cuts")
        return self.ladder.derivative(expr, self.time, absorbing=cuts == {True})
