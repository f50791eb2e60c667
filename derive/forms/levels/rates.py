"""The moves of an endless chain with their rates as symbols, and its stability condition.

Far from the boundary the phase is a Markov chain of its own. Its classes are the `Block`s. One that is left, for
another or by a reset, needs no condition. A closed one, with the stationary law alpha, is stable exactly if the mean
rate of rising under alpha is below that of falling (Neuts), unless the level cannot stray in it at all.

A passage is a long-run question too: let each state at which it stops lead back to the start, at the rate 1.
"""

import math
from collections.abc import Hashable, Iterator
from dataclasses import dataclass
from functools import cached_property

from derive import limits
from derive.algebra.factored import Factored
from derive.chain.eventual import Eventual, eventual
from derive.chain.explore import State
from derive.chain.levels import Levels, Move, Phase
from derive.errors import InputError, Unavailable, excerpt
from derive.forms.fixed import readable
from derive.forms.levels.boundary import combined, null_vector
from derive.forms.levels.symbols import Parameters
from derive.language import tree
from derive.language.printer import to_text
from derive.language.rewrite import constant, specialise
from derive.language.tree import FALSE, TRUE, Expr
from derive.model.scope import scope_of

BY_SOLVE = "derive solve gives its value"


@dataclass(frozen=True)
class Edge:
    """To the level n + `step`, or to `step` if it `resets`.

    A geometric batch goes on from there by `stride` levels, again and again, each time with the probability `more`.
    """

    target: Phase
    step: int
    rate: Factored
    resets: bool = False
    more: Factored | None = None
    stride: int = 0

    def landing(self, level: int) -> int:
        return self.step if self.resets else level + self.step

    def landings(self, level: int, end: int) -> range:
        """The levels below `end` that it may lead to."""
        first = self.landing(level)
        return range(first, end, self.stride) if self.stride else range(first, min(first + 1, end))


@dataclass(frozen=True)
class Block:
    """A class of phases. `period` divides the change of level around each of its cycles, and is 0 if none has any."""

    phases: tuple[Phase, ...]
    is_closed: bool
    period: int


class Rates:
    """What the start reaches by rates that are not 0: states below the level `first`, and phases from there on.

    Those that follow a return from the high levels are taken to be reached, though a zero rate may keep some from it.
    """

    def __init__(self, levels: Levels, evaluate: Parameters, stop: Expr = FALSE) -> None:
        self.levels, self.evaluate, self.field, self.stop = levels, evaluate, evaluate.arithmetic, stop
        self.positive: dict[Expr, Factored] = {}  # all that is taken to be positive
        self._has_zero_rates = False
        stops = {phase: self.far_out(stop, phase) for phase in levels.phases}
        if any(far.period > 1 or constant(far.forms[0]) is None for far in stops.values()):
            raise Unavailable(f"{excerpt(to_text(stop))} does not come to be the same at all high levels", BY_SOLVE)
        self.first = max([levels.first, *(far.first for far in stops.values())])
        self.boundary: dict[State, list[Edge]] = {}
        self.tail: dict[Phase, list[Edge]] = {}
        self._explore()

    def in_phase(self, expr: Expr, phase: Phase, level: int | None = None) -> Expr:
        names = [name for name in self.levels.definition.variables if name != self.levels.level]
        known = {**self.levels.sizes, **dict(zip(names, phase))}
        return specialise(expr, known if level is None else known | {self.levels.level: level})

    def far_out(self, expr: Expr, phase: Phase) -> Eventual:
        return eventual(self.in_phase(expr, phase), self.levels.level, positive=self.levels.definition.positive)

    def _explore(self) -> None:
        levels, first = self.levels, self.first
        seen = {levels.split(levels.initial)}
        pending, found = list(seen), {}
        for level, phase in limits.paced(pending):
            limits.require("terms", 100 * len(seen), "the boundary of the chain")
            edges = found[level, phase] = self._edges(level, phase)
            for edge in edges:
                reached = set(edge.landings(level, first))
                if edge.stride or edge.landing(level) >= first or (level == first and not edge.resets):
                    reached.add(first)
                if level == first and not edge.resets:
                    reached.update(range(edge.landing(level), first))
                new = [(n, edge.target) for n in sorted(reached) if (n, edge.target) not in seen]
                seen.update(new)
                pending += new
        self.boundary = {levels.state(*key): found[key] for key in sorted(found) if key[0] < first}
        self.tail = {phase: found[first, phase] for phase in levels.phases if (first, phase) in found}

    def _edges(self, level: int, phase: Phase) -> list[Edge]:
        if self.stop != FALSE and self.evaluate(self.in_phase(self.stop, phase, level)):
            start, start_phase = self.levels.split(self.levels.initial)
            return [Edge(start_phase, start, self.field.ring.number(1), resets=True)]
        return [edge for move in self.levels.moves(self.levels.state(level, phase)) for edge in self._edge(move)]

    def _edge(self, move: Move) -> Iterator[Edge]:
        if not (rate := self._not_negative(move.rate, move)):
            return
        if not move.batch:
            yield Edge(move.target, move.step, rate, move.resets)
            return
        law = scope_of(self.levels.definition).laws[move.batch]
        if law.is_general or law.law is None or law.law.name != "geometric" or move.resets:
            raise Unavailable(f"the batches of '{move.transition}' have no closed form here", "give their law a family")
        last = law.law.args[0]
        if not self._not_negative(last, move):
            raise InputError(f"the batches of '{move.transition}' have no end")
        more = self._not_negative(tree.sub(tree.ONE, last), move)
        yield Edge(move.target, move.step + move.per_count, rate, False, more or None, move.per_count if more else 0)

    def _not_negative(self, expr: Expr, move: Move) -> Factored:
        value = self.evaluate.element(expr)
        if self.field.sign(value) == -1:
            raise InputError(f"{excerpt(to_text(expr))}, in the transition '{move.transition}', is negative")
        if value:
            self.positive[expr] = value
        else:
            self._has_zero_rates = True
        return value

    @cached_property
    def blocks(self) -> list[Block]:
        """Each comes before those that it leads to."""
        heights = {phase: self._heights(phase) for phase in self.tail}
        classes = {tuple(q for q in self.tail if q in heights[p] and p in heights[q]): None for p in self.tail}
        found = []
        for phases in sorted(classes, key=lambda phases: -len(heights[phases[0]])):
            height = heights[phases[0]]
            edges = [(p, edge) for p in phases for edge in self.tail[p]]
            inner = [(p, edge) for p, edge in edges if not edge.resets and edge.target in phases]
            slips = (math.gcd(height[p] + edge.step - height[edge.target], edge.stride) for p, edge in inner)
            found.append(Block(phases, len(inner) == len(edges), math.gcd(*slips)))
        return found

    def _heights(self, start: Phase) -> dict[Phase, int]:
        """The phases that one leads to at high levels, each with the change of level along some path."""
        heights, pending = {start: 0}, [start]
        for phase in limits.paced(pending):
            for edge in self.tail[phase]:
                if not edge.resets and edge.target not in heights:
                    heights[edge.target] = heights[phase] + edge.step
                    pending.append(edge.target)
        return heights

    @cached_property
    def drifts(self) -> list[tuple[Factored, Factored]]:
        """The mean rates of rising and of falling in each closed block in which the level can stray."""
        return [self._drift(block) for block in self.blocks if block.is_closed and block.period]

    def _drift(self, block: Block) -> tuple[Factored, Factored]:
        if self._has_zero_rates and not self._is_entered_high_up(block):
            raise Unavailable("with some rates at 0, it is not known whether the high levels are reached", BY_SOLVE)
        zero, one = self.field.ring.number(0), self.field.ring.number(1)
        edges = [(p, edge) for p in block.phases for edge in self.tail[p]]
        flows = {q: [(e.rate, {p: one}) for p, e in edges if e.target == q] for q in block.phases}
        for p, edge in edges:
            flows[p].append((-edge.rate, {p: one}))
        alpha = null_vector(map(combined, flows.values()), list[Hashable](block.phases), one)  # type: ignore[arg-type]
        assert alpha is not None
        up = down = zero
        for p, edge in edges:
            flow = alpha[p] * edge.rate
            up += flow * self.field.ring.number(max(edge.step, 0))
            down += flow * self.field.ring.number(max(-edge.step, 0))
            if edge.more:
                up += flow * self.field.ring.number(edge.stride) * edge.more / (one - edge.more)
        total = sum(alpha.values(), zero)
        return up / total, down / total

    def _is_entered_high_up(self, block: Block) -> bool:
        """Whether the start is seen to lead to a level from which every cycle of a block keeps off the boundary."""
        jump = max(abs(edge.step) + edge.stride for edges in self.tail.values() for edge in edges if not edge.resets)
        high = self.first + 2 * len(block.phases) * jump
        seen = {self.levels.split(self.levels.initial)}
        pending = list(seen)
        for level, phase in limits.paced(pending, 64):
            if level >= high and phase in block.phases:
                return True
            for edge in self.tail[phase] if level >= self.first else self.boundary[self.levels.state(level, phase)]:
                new = {(n, edge.target) for n in edge.landings(level, high + 2 * len(self.tail) * jump)} - seen
                seen |= new
                pending += new
        return False

    def stability(self) -> list[Expr]:
        """The conditions for a steady state, wherever the rates are positive."""
        return list(dict.fromkeys(self._below(up, down) for up, down in self.drifts))

    def _below(self, up: Factored, down: Factored) -> Expr:
        field = self.field
        by_terms = field.positivity(down - up)
        if by_terms in (TRUE, FALSE) or not up or field.known_sign(down) != 1:
            return by_terms
        load = field.ring.reduced(up / down)
        below = Factored(field.ring, field.number(int(load.scale.q)).scale, dict(load.side(-1)))
        if (sign := field.known_sign(below)) is None:
            return by_terms
        below *= field.number(sign)
        by_flows = tree.node("lt", field.written(load * below), field.written(below))
        return by_flows if readable.length(by_flows) <= readable.length(by_terms) + 2 else by_terms
