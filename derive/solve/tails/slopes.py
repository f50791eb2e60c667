"""Derivatives of the long-run operators, by dual numbers on the cut and a bound on the rest (see `cycles`)."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from fractions import Fraction
from functools import cached_property

from flint import arb, fmpq

from derive.chain.levels import Move
from derive.chain.linear import linear_form
from derive.errors import InputError, excerpt
from derive.language.balls import rational
from derive.language.evaluate import Evaluator, Value, is_exact
from derive.language.printer import to_text
from derive.language.tree import ONE, Exact, Expr
from derive.solve.arithmetics import Field, Rationals
from derive.solve.certified import Certified
from derive.solve.duals import Dual, Duals
from derive.solve.tails.cycles import Cycles, Paths
from derive.solve.tails.envelopes import Envelope
from derive.solve.tails.long_run import Operators
from derive.solve.tails.quotients import Quotient, Quotients
from derive.solve.tails.stopped import Stopped
from derive.solve.tails.tail import NoBound, Tail

_NEARBY = Fraction(1, 2**64)


def along(known: Mapping[str, Value], parameter: str, field: Field) -> Evaluator:
    """An evaluator in dual numbers over a field."""
    duals = Duals(field)
    return Evaluator({**known, parameter: duals.variable(Evaluator(known).lookup(parameter))}, duals)


def mentions(expr: Expr, parameter: str) -> bool:
    return parameter.partition("[")[0] in expr.names


def varying_terms(expr: Expr, known: Mapping[str, Exact], parameter: str) -> Iterator[tuple[Dual, Expr]]:
    """The terms of a function of the state that change with a parameter: a dual ball, and a factor without it."""
    parameters = {name.partition("[")[0] for name in known}
    evaluate = along(known, parameter, Certified())
    for atom, factor in linear_form(expr, parameters).items():
        if mentions(atom, parameter):
            if not atom.names <= parameters:
                raise NoBound(f"no bound is known on how the derivative of {excerpt(to_text(atom))} grows")
            if not is_exact(value := evaluate(atom)):
                yield value, factor


def slope_envelope(
    reward: Expr, known: Mapping[str, Exact], parameter: str, envelope: Callable[[Expr], Envelope]
) -> Envelope:
    terms = (Envelope(abs(atom.slope)) * envelope(factor) for atom, factor in varying_terms(reward, known, parameter))
    return sum(terms, Envelope(arb(0)))


class Slopes(Operators):
    def __init__(self, stopped: Stopped, parameter: str, bits: int) -> None:
        super().__init__(stopped, Duals(Certified()), bits)
        self.parameter = parameter
        self.evaluate = along(self.tail.known, parameter, Certified())
        self._slopes: dict[Move, Quotient] = {}

    def _require_smooth(self) -> None:
        """Beside these values the chain must have the same edges, and its rates the same orders."""
        tail, here = self.tail, Fraction(self.tail.known[self.parameter])
        try:
            nearby = Tail(tail.levels, {**tail.known, self.parameter: here + _NEARBY * (here or 1)}, tail.stop)
            is_alike = _orders(nearby) == _orders(tail)
        except InputError:
            is_alike = False
        if not is_alike or any(mentions(move.rate, self.parameter) for move in tail.vanished):
            raise NoBound(f"the derivative by {self.parameter} has no bound where a term of a rate is zero")

    def _far_slope(self, move: Move) -> Quotient:
        if move not in self._slopes:
            field = Quotients(self.tail.start)
            known = {**self.tail.known, self.tail.levels.level: Dual(Quotient.level(), field.number(0))}
            rate = along(known, self.parameter, field)(move.rate)
            self._slopes[move] = field.number(0) if is_exact(rate) else rate.slope
        return self._slopes[move]

    def _slope(self, move: Move, level: int) -> fmpq:
        if not mentions(move.rate, self.parameter):
            return fmpq(0)
        if level >= self.tail.start:
            return self._far_slope(move)(level)
        rate = along({**self.tail.known, self.tail.levels.level: level}, self.parameter, Rationals())(move.rate)
        return fmpq(0) if is_exact(rate) else rate.slope

    def _rates(self, cycles: Cycles) -> Sequence[Sequence[Value]]:
        cut = cycles.cut
        return [
            [Dual(arb(rate), arb(self._slope(move, level))) for _, move, rate in edges]
            for (level, _), edges in zip(cut.nodes, cut.edges)
        ]

    def _confirm_ends(self) -> None:
        self._require_smooth()
        super()._confirm_ends()

    def reach(self, goal: Expr) -> Value:
        self._require_smooth()
        return super().reach(goal)

    def _vanishes(self, reward: Expr, vertices: Sequence[int]) -> bool:
        factors = (factor for _, factor in varying_terms(reward, self.tail.known, self.parameter))
        return all(self.stopped.vanishes(part, vertices) for part in (reward, *factors))

    @cached_property
    def _change(self) -> Envelope:
        """Of the sum of |q'| over the moves of a state."""
        cut, tail, total = self.stopped.cut, self.tail, Envelope(arb(0))
        for k in self.stopped.cycles.low(cut.ordinary) + self.stopped.cycles.roots:
            total += Envelope(arb(sum(abs(self._slope(move, cut.nodes[k][0])) for _, move, _ in cut.edges[k])))
        for phase in cut.beyond:
            for move, _ in tail.jumps[phase]:
                degree = max((slope := self._far_slope(move)).degree, 0)
                scaled = slope / Quotient.level() ** degree
                for bound in (scaled.at_most(tail.start), (-scaled).at_most(tail.start)):
                    if bound is None:
                        raise NoBound(f"{tail.place(move)}: no bound was found on its derivative")
                    total += Envelope(arb(bound), degree)
        return total

    def _rest(self, paths: Paths, reward: Expr | None) -> Value:
        if not paths.passes:
            return 0
        cut, u = self.stopped.cut, self._u(reward)
        longest = max(
            move.landing(cut.nodes[k][0]) - cut.nodes[k][0] for k in cut.inside for _, move, _ in cut.edges[k]
        )
        shifted = u * Envelope(2 * arb(rational(u.base)) ** max(longest, self.tail.up))
        earned = self._change * shifted
        if reward is not None:
            earned += slope_envelope(reward, self.tail.known, self.parameter, self.stopped.envelope)
        value, slope = u(self._farthest), self._to_come(earned, reward or ONE)(self._farthest)
        p, dp = (sum((abs(x) for x in parts), arb(0)) for parts in zip(*((x.value, x.slope) for x in paths.passes)))
        return Dual(arb(0, (p * value).abs_upper()), arb(0, (dp * value + p * slope).abs_upper()))

    def _size(self, value: Value) -> arb:
        return arb(abs(value.value) + abs(value.slope)).abs_upper()


def _orders(tail: Tail) -> dict[Move, int]:
    return {jump.move: jump.rate.degree for jumps in tail.jumps.values() for jump in jumps}
