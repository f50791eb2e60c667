"""Bounds on the moments of an endless chain at a time, which show too that it does not explode.

Let m be 1 plus the distance of the endless variables from the starts of their ranges. If QV <= cV, then the mean of V
at the time t is at most V exp(ct), by Gronwall's lemma. We take V = (m + K)^k, with the K that gives the least bound,
or V = exp(am) for a reward that grows like a power with the exponent m.

There are two ways to c. The first counts only the transitions that can raise m, whose rates must be at most linear
in m: a rise by J multiplies V by at most exp(kJ/(m + K)). It serves any number of variables. The second is for one
level with rational rates, where QV/V is a rational function in each phase. It gives credit for the falls as well.
"""

import math
from collections.abc import Iterator, Mapping
from fractions import Fraction
from functools import cached_property
from typing import NamedTuple

from flint import arb, fmpq

from derive.algebra.polynomial import Polynomial
from derive.language import tree
from derive.language.balls import Balls, exact_value, rational
from derive.language.evaluate import Evaluator
from derive.language.rewrite import specialise
from derive.language.tree import INF, ZERO, Exact, Expr
from derive.model.definition import Definition, Transition
from derive.model.scope import scope_of
from derive.solve.tails.cut import Cut
from derive.solve.tails.envelopes import INDEX, Envelope, Envelopes, between
from derive.solve.tails.quotients import Quotient
from derive.solve.tails.tail import Tail

_SHIFTS = tuple(4**k for k in range(40))  # the values of K that are tried
_DIRECT_LEVELS = 2000  # at which QV is computed state by state, at most


class _Climb(NamedTuple):
    """A transition whose rise is at most `rise` + `per_count` * k, where k has the `law`."""

    rate: Envelope
    rise: Fraction
    per_count: Fraction
    law: Expr | None


class Moments:
    """Of a model at given sizes and parameters."""

    def __init__(self, definition: Definition, known: Mapping[str, Exact]) -> None:
        self.scope, self.known = scope_of(definition), known
        self.lows: dict[str, int] = {}
        stand_ins = dict.fromkeys(definition.variables, between(ZERO, tree.num(len(self.scope.codes))))
        for name, ends in self.scope.ranges.items():
            low, high = (specialise(end, known) for end in ends)
            if high == INF:
                self.lows[name], high = int(exact_value(low, {})), tree.add(low, tree.name(INDEX))
            stand_ins[name] = between(low, high)
        self.envelopes = Envelopes(stand_ins, self.lows)
        self.start = 1 + sum(int(exact_value(self.scope.initial[x], known)) - low for x, low in self.lows.items())
        self._rates: dict[tuple[Tail, int, int], fmpq | None] = {}

    def envelope(self, expr: Expr) -> Envelope | None:
        return self.envelopes(specialise(expr, self.known))

    def over_family(self, transition: Transition, expr: Expr) -> Envelope | None:
        """Of the sum of an expression over the members of a family of transitions."""
        for index, first, last in reversed(transition.each):
            expr = Expr("sum", (expr, first, last), index)
        return self.envelope(expr)

    @cached_property
    def climbs(self) -> list[_Climb] | None:
        """None unless all rises are bounded, but for batches, and their rates at most linear."""
        found = []
        for transition in self.scope.transitions.values():
            envelopes = self.envelopes
            for index, *ends in transition.each:
                envelopes = envelopes.over(index, *(specialise(end, self.known) for end in ends))
            rise = per_count = Fraction(0)
            count, law = transition.draw[0] if transition.draw else ("", "")
            for name, new in transition.to:
                if name in self.lows:
                    if (own := _rise(specialise(new, self.known), name, count, envelopes)) is None:
                        return None
                    rise, per_count = rise + own[0], per_count + own[1]
            if rise > 0 or per_count:
                rate = self.over_family(transition, transition.rate)
                if rate is None or rate.degree > 1 or rate.base > 1:
                    return None
                found.append(_Climb(rate, rise, per_count, self.scope.laws[law].law if per_count else None))
        return found

    def _excess(self, climb: _Climb, a: arb) -> arb:
        """A bound on the mean of exp(aJ) - 1 for the rise J; infinite if there is none."""
        factor, z = (a * rational(climb.rise)).exp(), (a * rational(climb.per_count)).exp()
        if climb.law is not None and climb.law.name == "discrete":
            factor *= z ** len(climb.law.args[0].args)
        elif climb.law is not None:
            p = Balls().lift(Evaluator(self.known, Balls())(climb.law.args[0]))
            factor *= p * z / (1 - (1 - p) * z) if (1 - p) * z < 1 else arb("inf")
        return (factor - 1).max(0) if factor.is_finite() else arb("inf")

    def norm(self, size: Envelope, order: int, time: arb, cut: Cut | None) -> arb | None:
        """A bound on the `order`-th root of the mean of |f|^order, at all times up to `time`.

        `cut` is of the same chain by levels, if it has them.
        """
        if size.is_bounded:
            return size.coefficient
        logs = self._exponential(size, order, time) if size.base > 1 else self._power(order * size.degree, time, cut)
        least = min((x.upper() for x in logs if x.is_finite()), default=None)
        return None if least is None else size.coefficient * (least / order).exp()

    def _exponential(self, size: Envelope, order: int, time: arb) -> Iterator[arb]:
        """The logarithm of a bound. With w = e^a, m^k is at most (k/(ea))^k w^m."""
        if self.climbs is not None and all(climb.rate.is_bounded for climb in self.climbs):
            a, k = arb(rational(size.base)).log(), order * size.degree
            whole = a * (order + (1 if k else 0))
            c = sum((climb.rate.coefficient * self._excess(climb, whole) for climb in self.climbs), arb(0))
            yield whole * self.start + c * time + (k * ((k / a).log() - 1) if k else 0)

    def _power(self, k: int, time: arb, cut: Cut | None) -> Iterator[arb]:
        """Logarithms of bounds on the mean of m^k."""
        is_slow = self.climbs is not None and all(climb.rate.is_bounded for climb in self.climbs)
        best = arb(math.inf)
        for shift in _SHIFTS:
            if (at_start := k * arb(self.start + shift).log()) > best:
                return
            rates = []
            if self.climbs is not None:
                terms = (
                    x.rate.coefficient * shift**x.rate.degree * self._excess(x, arb(k) / shift) for x in self.climbs
                )
                rates.append(sum(terms, arb(0)))
            if cut is not None and not is_slow and (c := self._net_rate(cut, k, shift)) is not None:
                rates.append(arb(c))
            for rate in rates:
                yield (found := at_start + rate * time)
                if found.is_finite():
                    best = best.min(found.upper()) if best.is_finite() else found.upper()

    def _net_rate(self, cut: Cut, k: int, shift: int) -> fmpq | None:
        if (cut.tail, k, shift) not in self._rates:
            (low,) = self.lows.values()
            self._rates[cut.tail, k, shift] = _net_rate(cut, k, 1 - low + shift)
        return self._rates[cut.tail, k, shift]


def _net_rate(cut: Cut, k: int, offset: int) -> fmpq | None:
    """c for V = (n + offset)^k. The phases of batches take no time, and so have no such bound."""
    tail, level, bounds = cut.tail, cut.ordinary, [fmpq(0)]
    if not all(tail.takes_time(phase) for _, phase in cut.nodes):
        return None
    v, ratios = Quotient.level(offset) ** k, []
    for phase in cut.beyond:
        change = Quotient.of(0)
        for move, rate in tail.jumps[phase]:
            after = Quotient.of(move.step + offset) if move.resets else Quotient.level(move.step + offset)
            change += rate * (after**k - v)
        ratios.append(change / v)
        if change and ratios[-1].degree > 0:
            level = change.keeps_sign_from(level)
    if level > tail.start + _DIRECT_LEVELS:
        return None
    for ratio in ratios:
        if (bound := ratio.at_most(level)) is None:
            return None
        bounds.append(bound)
    low = [node for node in cut.nodes if node[0] < cut.ordinary]
    for n, phase in [*low, *((n, phase) for n in range(cut.ordinary, level) for phase in cut.beyond)]:
        gains = (rate * (fmpq(move.landing(n) + offset, n + offset) ** k - 1) for move, rate in tail.moves((n, phase)))
        bounds.append(sum(gains, fmpq(0)))
    return max(bounds)


def _rise(new: Expr, name: str, count: str, envelopes: Envelopes) -> tuple[Fraction, Fraction] | None:
    """(a, b) with new - name <= a + b * count, and b >= 0."""
    if new.op in ("if", "max", "min"):
        parts = [_rise(arg, name, count, envelopes) for arg in (new.args[1:] if new.op == "if" else new.args)]
        found = [part for part in parts if part is not None]
        if new.op == "min":
            return min(found, key=lambda part: part[::-1], default=None)
        return (max(a for a, _ in found), max(b for _, b in found)) if len(found) == len(parts) else None
    coefficients = Polynomial.of(tree.sub(new, tree.name(name))).coefficients(count or INDEX)
    if coefficients is None or len(coefficients) > 2:
        return None
    rest, slope = (*coefficients, Polynomial.of(ZERO), Polynomial.of(ZERO))[:2]
    highest = envelopes.highest(rest.expr)
    return None if highest is None or slope.number is None else (highest, Fraction(max(slope.number, 0)))
