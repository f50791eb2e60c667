"""An endless chain at given values, stopped where a condition holds: whether its level comes down, and its cuts."""

from collections.abc import Callable, Iterable, Mapping
from fractions import Fraction
from functools import cached_property
from typing import TypeVar

from flint import ctx

from derive.chain.levels import Levels
from derive.errors import UndefinedError
from derive.language.balls import Balls, fraction
from derive.language.evaluate import Evaluator, Value, is_exact
from derive.language.exact import Irrational
from derive.language.tree import FALSE, Expr
from derive.solve.arithmetics import Rationals
from derive.solve.tails.cut import Cut, first_cut
from derive.solve.tails.cycles import Cycles, Higher, Paths
from derive.solve.tails.envelopes import Envelope
from derive.solve.tails.lyapunov import Lyapunov, lyapunov
from derive.solve.tails.moments import determined_mean
from derive.solve.tails.quotients import Quotient, Quotients
from derive.solve.tails.regimes import Limit, Regime
from derive.solve.tails.tail import NoBound, Tail

_SHOWN_TRANSITIONS = 3
_EXACT_LEVELS = 200  # that a reward may take to become a polynomial

Result = TypeVar("Result")


class Escapes(UndefinedError):
    """With a positive probability the level never comes down, or it takes an infinite mean time."""


class Stopped:
    """`cut` is the highest that has been needed so far."""

    def __init__(self, levels: Levels, values: Mapping[str, Fraction], stop: Expr = FALSE) -> None:
        self.tail = Tail(levels, values, stop)
        self.cut = first_cut(self.tail)
        self._drifts: dict[object, Lyapunov | None] = {}
        self._cycles: tuple[int, Cycles] | None = None
        self._paths: dict[object, Paths] = {}

    def raise_cut(self, least: int) -> None:
        top = max(2 * self.cut.top - self.tail.start, least + least // 4)
        self.cut.require_room(top)
        self.cut = Cut(self.tail, top)

    @property
    def cycles(self) -> Cycles:
        """Of the present cut, at the working precision."""
        if self._cycles is None or self._cycles[0] != ctx.prec or self._cycles[1].cut is not self.cut:
            self._cycles, self._paths = (ctx.prec, Cycles(self.cut)), {}
        return self._cycles[1]

    def paths(self, start: int, key: object, make: Callable[[], Paths]) -> Paths:
        if (start, key) not in self._paths:
            self._paths[start, key] = make()
        return self._paths[start, key]

    @cached_property
    def outward(self) -> list[Regime]:
        """The regimes that the chain may come to, and in which the level does not come down."""
        while True:
            found = [regime for regime in self.limit.regimes if regime.drift >= 0]
            height = max((regime.height + len(regime.onward) * self.tail.up for regime in found), default=0)
            if not found or self.cut.top > height:
                return found
            self.raise_cut(height)

    @property
    def limit(self) -> Limit:
        return Limit(self.tail, self.cut.beyond, Rationals())

    @property
    def explodes(self) -> bool:
        return any(x.drift > 0 and x.is_sealed and x.is_explosive and x.is_reached(self.cut) for x in self.outward)

    @property
    def is_transient(self) -> bool:
        return any(x.drift > 0 and x.is_sealed and x.is_reached(self.cut) for x in self.outward)

    def require_return(self) -> None:
        """Raises `Escapes` if the level is shown not to come down, and `NoBound` if that is left open."""
        name = self.tail.levels.level
        if self.is_transient:
            raise Escapes("the chain explodes" if self.explodes else f"{name} drifts upwards for ever")
        for regime in self.outward:
            if not regime.drift and regime.may_be_null(self.cut) and regime.is_reached(self.cut):
                gains = (sum((x.rate * gain for x, gain in own), Quotient.of(0)) for own in regime.gains())
                if all(gain.leading >= 0 for gain in gains):
                    raise Escapes(f"{name} has no downward drift at high levels")
        for regime in self.outward:
            raise undecided(self.tail, regime, "does not drift" if not regime.drift else "drifts upwards")

    def drift(self, base: Fraction, side: int = 1) -> Lyapunov | None:
        key = base, side, frozenset(self.cut.beyond)
        if key not in self._drifts:
            self._drifts[key] = lyapunov(self.limit, base, side)
        return self._drifts[key]

    def vanishes(self, reward: Expr, vertices: Iterable[int]) -> bool:
        """Whether a reward is seen to be 0 in all the states of some vertices. Raises `Higher`."""
        cut, evaluate = self.cut, Evaluator(self.tail.known, Balls())
        nodes = [cut.nodes[k] for k in vertices]
        values = (self.tail.value(reward, node, evaluate) for node in nodes if node[0] <= cut.top)
        if not all(is_exact(value) and not value for value in values):
            return False
        level, envelope = self.tail.far_envelope(reward, [phase for level, phase in nodes if level > cut.top])
        if level > cut.top:
            raise Higher(level)
        return not envelope

    def envelope(self, reward: Expr) -> Envelope:
        """At every state where the chain goes on, with m = max(n, 1). Raises `Higher`."""
        cut = self.cut
        level, far = self.tail.far_envelope(reward, cut.beyond.keys() - self.tail.stopped)
        if level > cut.top:
            raise Higher(level)
        low = (k for k in cut.inside if cut.nodes[k][0] < max(level, cut.ordinary) and k not in cut.stops)
        return far + self.tail.largest(reward, (cut.nodes[k] for k in low))

    def settled(self, work: Callable[[], Result]) -> Result:
        """The result of `work` on the first cut that is high enough."""
        while True:
            try:
                return work()
            except Higher as higher:
                self.raise_cut(higher.args[0])

    def exact_mean(self, reward: Expr) -> Value | None:
        """Where the balance equations determine it."""
        tail, field = self.tail, Quotients(self.tail.start)
        evaluate = Evaluator({**tail.known, tail.levels.level: Quotient.level()}, field)
        far = {}
        for phase in filter(tail.takes_time, self.cut.beyond):
            first, forms = tail.far_form(reward, phase)
            try:
                far[phase] = field.lift(evaluate(forms[0])).coefficients
            except Irrational:
                return None
            field.start = max(field.start, first)
            if len(forms) > 1 or far[phase] is None or field.start > self.tail.start + _EXACT_LEVELS:
                return None
        cut, plain = Cut(tail, field.start + tail.down), Evaluator(tail.known)
        if not cut.beyond.keys() <= self.cut.beyond.keys():
            return None
        far = {phase: own for phase, own in far.items() if phase in cut.beyond}
        try:
            found = determined_mean(cut, Rationals(), lambda node: tail.value(reward, node, plain), far)
        except Irrational:
            return None
        return None if found is None else fraction(found)


def undecided(tail: Tail, regime: Regime, motion: str) -> NoBound:
    """The error for a regime that neither argument covers."""
    names = dict.fromkeys(f"'{jump.move.transition}'" for jump in regime.jumps)
    example = tail.describe((regime.height, regime.phases[0]))
    rates = (
        f"by the leading terms of the rates of {', '.join(list(names)[:_SHOWN_TRANSITIONS])}"
        if names
        else "for no rate"
    )
    return NoBound(
        f"it is not decided whether there is a steady state: from states such as {example}, {tail.levels.level} "
        f"{motion} {rates}, and the outcome rests on lower terms or on where it stops"
    )
