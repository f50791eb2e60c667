"""The moves of an endless chain's states: those of one state, and those that a phase has at all high levels."""

import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace

from derive import limits
from derive.algebra.polynomial import Polynomial
from derive.chain.eventual import ALWAYS, eventual
from derive.chain.levels import Move, NoLevels, Phase
from derive.chain.reached import Far
from derive.chain.space import StateSpace
from derive.errors import DeriveError, InputError, OutOfTime, excerpt
from derive.language import exact, tree
from derive.language.balls import exact_value
from derive.language.printer import to_text
from derive.language.rewrite import constant, specialise, substitute
from derive.language.tree import FALSE, ONE, TRUE, ZERO, Exact, Expr
from derive.model.definition import Definition, Transition

WAY_ON = "give the range an end, such as 0..K with a guard, or use --method truncate, which is not certified"


@dataclass(frozen=True)
class _Firing:
    """A transition with some of its names put in. `to` has a value for each variable; `count` is drawn from `law`."""

    name: str
    when: Expr
    rate: Expr
    to: tuple[Expr, ...]
    each: tuple[tuple[str, Expr, Expr], ...]
    count: str = ""
    law: str = ""


class Firings(StateSpace):
    def __init__(self, definition: Definition, sizes: Mapping[str, int], level: str) -> None:
        super().__init__(definition, sizes)
        self.level = level
        self.names = list(definition.variables)
        self.position = self.names.index(level)
        self.ranges = self.domains()
        self._firings = [self._firing(transition) for transition in self.scope.transitions.values()]
        self._put_in: dict[tuple[object, ...], Expr] = {}
        self._live: dict[Phase, list[_Firing]] = {}
        self._far: dict[Phase, Far | DeriveError] = {}

    def state(self, level: int, phase: Phase) -> tuple[int, ...]:
        return (*phase[: self.position], level, *phase[self.position :])

    def moves(self, level: int, phase: Phase) -> tuple[Move, ...]:
        """The moves of one state. An error names the state."""
        far = self.far(phase)
        if isinstance(far, Far) and level >= far.first:
            return far.at(level)
        return self.near(level, phase)

    def near(self, level: int, phase: Phase) -> tuple[Move, ...]:
        """The moves of one state, worked out from the state itself."""
        known = self._values(phase) | {self.level: level}
        moves: list[Move] = []
        for firing in self._live.get(phase, self._firings):
            with self._at(firing.name, level, phase):
                for member in self._members(firing, known):
                    moves += self._moves(member, phase, level)
        return tuple(moves)

    def far(self, phase: Phase) -> Far | DeriveError:
        """The moves of a phase far out; or why it has none, which matters only if it is reached there."""
        if phase not in self._far:
            try:
                self._far[phase] = self._far_out(phase)
            except OutOfTime:
                raise
            except DeriveError as fault:
                self._far[phase] = fault
        return self._far[phase]

    def check_target(self, level: int, phase: Phase, move: Move, landing: int) -> None:
        for name, value, domain in zip(self.names, self.state(landing, move.target), self.ranges):
            if value not in domain:
                with self._at(f"{move.transition}.to.{name}", level, phase):
                    raise InputError(f"the new value {self.outside(name, value, domain)}", "restrict it with 'when'")

    def _firing(self, transition: Transition) -> _Firing:
        if len(transition.draw) > 1:
            place = self.definition.place(f"transitions.{transition.name}.draw")
            raise NoLevels(f"{place}: it draws more than one count", "draw their total from one law")
        updates = dict(transition.to)
        to = tuple(updates.get(name, tree.name(name)) for name in self.names)
        rate = transition.probability if transition.after else transition.rate
        count, law = transition.draw[0] if transition.draw else ("", "")
        return _Firing(transition.name, transition.when, rate, to, transition.each, count, law)

    def _specialised(self, expr: Expr, known: Mapping[str, Exact]) -> Expr:
        """Most parts of a transition are the same in many states."""
        key = expr, *map(known.get, expr.names)
        if key not in self._put_in:
            self._put_in[key] = specialise(expr, known)
        return self._put_in[key]

    def _values(self, phase: Phase) -> dict[str, Exact]:
        return {**self.sizes, **dict(zip((name for name in self.names if name != self.level), phase))}

    @contextmanager
    def _at(self, key: str, level: int | None, phase: Phase) -> Iterator[None]:
        try:
            yield
        except DeriveError as error:
            values = self.assignment(self.state(level or 0, phase))
            shown = ", ".join(f"{k}={x}" for k, x in values.items() if level is not None or k != self.level)
            if level is None:
                where = f"for large {self.level}" + (f" and {shown}" if shown else "")
            else:
                where = f"in the state {shown}"
            raise error.at(f"{self.definition.place(f'transitions.{key}')}: {where}") from None

    def _members(self, firing: _Firing, known: Mapping[str, Exact]) -> Iterator[_Firing]:
        """The members of a family that are enabled in a state, with all but the parameters and the count put in."""
        if firing.each:
            (index, *ends), *inner = firing.each
            first, last = (exact.whole(exact_value(end, known), "a bound") for end in ends)
            limits.require("edges", last - first, "the family")
            for k in limits.paced(range(first, last + 1), 256):
                yield from self._members(replace(firing, each=tuple(inner)), {**known, index: k})
            return
        when = self._specialised(firing.when, known)
        if (when.names or _holds(when)) and (rate := _rate(self._specialised(firing.rate, known))) != ZERO:
            to = tuple(self._specialised(new, known) for new in firing.to)
            yield replace(firing, when=when if when.names else TRUE, rate=rate, to=to)

    def _far_out(self, phase: Phase) -> Far:
        known, live = self._values(phase), []
        for firing in self._firings:
            with self._at(firing.name, None, phase):
                if self._specialised(firing.when, known) != FALSE:
                    live.append(firing)
        self._live[phase] = live
        parts: list[Far] = []
        for firing in live:
            with self._at(firing.name, None, phase):
                parts += self._far_members(firing, known, phase)
        period = math.lcm(*(len(part.moves) for part in parts))
        moves = (tuple(move for part in parts for move in part.at(residue)) for residue in range(period))
        return Far(max((part.first for part in parts), default=ALWAYS), tuple(moves))

    def _far_members(self, firing: _Firing, known: Mapping[str, Exact], phase: Phase) -> Iterator[Far]:
        first, period, residue = ALWAYS, 1, 0

        def settled(expr: Expr, is_rate: bool = False) -> Expr:
            nonlocal first, period
            found = eventual(
                self._specialised(expr, known), self.level, [firing.count], is_rate, self.definition.positive
            )
            first, period = max(first, found.first), math.lcm(period, found.period)
            return found.at(residue)

        moves: list[tuple[Move, ...]] = []
        while residue < period:
            found: list[Move] = []
            if (when := settled(firing.when)) == FALSE:
                pass
            elif firing.each:
                (index, *ends), *inner = firing.each
                low, high = (self._fixed(settled(end), f"the range of {index}") for end in ends)
                limits.require("edges", high - low, "the family")
                member = replace(firing, each=tuple(inner))
                for k in limits.paced(range(low, high + 1), 16):
                    for part in self._far_members(member, {**known, index: k}, phase):
                        first, period = max(first, part.first), math.lcm(period, len(part.moves))
                        found += part.at(residue)
            elif self.level in when.names:
                raise NoLevels(f"it cannot be shown whether {excerpt(to_text(when))} holds", WAY_ON)
            elif (when.names or _holds(when)) and (rate := _rate(settled(firing.rate, True))) != ZERO:
                to = tuple(map(settled, firing.to))
                found += self._moves(replace(firing, when=when if when.names else TRUE, rate=rate, to=to), phase, None)
            moves.append(tuple(found))
            residue += 1
        yield Far(first, tuple(moves))

    def _fixed(self, expr: Expr, what: str) -> int:
        if isinstance(value := constant(expr), int):
            return value
        if expr.names and (number := Polynomial.of(expr).number) is not None:
            return exact.whole(number, what)
        if expr.names:
            raise NoLevels(f"{what}, {excerpt(to_text(expr))}, keeps changing with {min(expr.names)}", WAY_ON)
        return exact.whole(exact_value(expr, {}), what)

    def _moves(self, firing: _Firing, phase: Phase, level: int | None) -> list[Move]:
        """Those of a firing that has no names left but parameters, its count, and the level if that is None."""
        if not any(firing.count in part.names for part in (firing.when, firing.rate, *firing.to)):
            return [self._move(firing, phase, level)]
        if self._is_plain_batch(firing):
            return [self._move(firing, phase, level)]
        moves = []
        for part in self._by_count(firing):
            if part.when != FALSE and part.rate != ZERO:
                moves.append(self._move(part, phase, level))
        return moves

    def _is_plain_batch(self, firing: _Firing) -> bool:
        """Whether the count does nothing but raise the level, in proportion."""
        others = (firing.when, firing.rate, *firing.to[: self.position], *firing.to[self.position + 1 :])
        terms = Polynomial.of(firing.to[self.position]).coefficients(firing.count)
        if any(firing.count in part.names for part in others) or terms is None or len(terms) > 2:
            return False
        return len(terms) == 1 or (isinstance(terms[1].number, int) and terms[1].number > 0)

    def _by_count(self, firing: _Firing) -> Iterator[_Firing]:
        """A firing for each value of a geometric count, until the rest, which is geometric too, is a plain batch."""
        law, count = self.scope.laws[firing.law], firing.count
        if law.is_general or law.law is None:
            raise NoLevels(f"a count of a general law can only raise {self.level}, as in {self.level} + {count}")
        argument = specialise(law.law.args[0], self.sizes)
        parts = [
            eventual(part, count, positive=self.definition.positive) for part in (firing.when, firing.rate, *firing.to)
        ]
        skipped = max(1, *(part.first for part in parts)) - 1
        limits.require("edges", skipped, "the sizes of a batch")
        shift = {count: tree.add(tree.name(count), tree.num(skipped))}
        when, rate, *to = (specialise(substitute(part.forms[0], shift), {}) for part in parts)
        more = tree.sub(ONE, argument)
        rate = specialise(tree.mul(rate, tree.power(more, tree.num(skipped))), {})
        rest = replace(firing, when=when, rate=rate, to=tuple(to))
        if any(part.period > 1 for part in parts) or not (when == FALSE or self._is_plain_batch(rest)):
            cause = f"a large count {count} does something else than raise {self.level} in proportion"
            raise NoLevels(cause, "bound the count, with a discrete law")
        for k in limits.paced(range(1, skipped + 1), 16):
            yield self._with_count(firing, k, tree.mul(argument, tree.power(more, tree.num(k - 1))))
        yield rest

    def _with_count(self, firing: _Firing, k: int, probability: Expr) -> _Firing:
        known = {firing.count: k}
        if self.level in (when := specialise(firing.when, known)).names:
            raise NoLevels(f"it cannot be shown whether {excerpt(to_text(when))} holds", WAY_ON)
        if not _holds(when):
            return replace(firing, when=FALSE)
        to = tuple(specialise(new, known) for new in firing.to)
        return replace(firing, when=TRUE, rate=specialise(tree.mul(firing.rate, probability), known), to=to)

    def _move(self, firing: _Firing, phase: Phase, level: int | None) -> Move:
        if (number := constant(firing.rate)) is not None and number < 0:
            raise InputError(f"the rate is negative: {number}")
        others = [(name, new) for name, new in zip(self.names, firing.to) if name != self.level]
        target = tuple(self._fixed(new, f"the new value of {name}") for name, new in others)
        new, what = firing.to[self.position], f"the new value of {self.level}"
        per_count = 0
        if firing.count in new.names:
            line = Polynomial.of(new)
            new = line.at(firing.count, 0).expr
            per_count = int((line.at(firing.count, 1) - line.at(firing.count, 0)).offset)
        move = Move(firing.name, phase, target, 0, firing.rate, False, firing.law if per_count else "", per_count)
        if level is not None:
            return replace(move, step=self._fixed(new, what) - level)
        terms = Polynomial.of(new).coefficients(self.level)
        if terms is None or terms[1:] not in ([], [1]):
            cause = f"it takes {self.level} to {excerpt(to_text(new))}, which is no bounded step and no fixed level"
            raise NoLevels(cause, WAY_ON)
        return replace(move, step=self._fixed(terms[0].expr, what), resets=len(terms) == 1)


def _holds(condition: Expr) -> bool:
    """Of a condition without names. It is TRUE or FALSE already, unless it compares irrational numbers."""
    return condition == TRUE or (condition != FALSE and bool(exact_value(condition, {})))


def _rate(rate: Expr) -> Expr:
    """ZERO if it is so whatever the parameters."""
    if rate.op in ("div", "neg") and rate.args[0] == ZERO:
        return ZERO
    return ZERO if rate.op == "add" and not Polynomial.of(rate) else rate
