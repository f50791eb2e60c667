"""What an endless chain reaches without the rates that are zero, and when it is stopped by a condition.

A geometric batch is let in one job at a time, by states that take no time. From such a state the batch ends with the
probability p, and else the level rises again. They are given the rates p and 1 - p, and no reward counts them.
"""

import math
from dataclasses import replace

from derive.chain.eventual import ALWAYS, eventual
from derive.chain.levels import Levels, Move, NoLevels, Phase
from derive.chain.reached import Far, Reached, reached_from
from derive.errors import DeriveError, excerpt
from derive.language import tree
from derive.language.balls import exact_value
from derive.language.printer import to_text
from derive.language.rewrite import specialise
from derive.language.tree import FALSE, ONE, Exact, Expr
from derive.model.scope import scope_of


def is_instant(levels: Levels, phase: Phase) -> bool:
    """Whether a batch is coming in. Such a phase is the one that the batch leads to, and the number of its kind."""
    return len(phase) == len(levels.definition.variables)


def phase_values(levels: Levels, phase: Phase) -> dict[str, Exact]:
    """The sizes, and the variables of a phase."""
    names = (name for name in levels.definition.variables if name != levels.level)
    return {**levels.sizes, **dict(zip(names, phase))}


def batch_rates(levels: Levels, law: str) -> tuple[Expr, Expr]:
    """p and 1 - p, of a geometric law."""
    geometric = scope_of(levels.definition).laws[law].law
    assert geometric is not None
    p = specialise(geometric.args[0], levels.sizes)
    return p, specialise(tree.sub(ONE, p), {})


def restricted(levels: Levels, dead: frozenset[Expr], stop: Expr) -> Reached:
    """No move has a batch, a rate that is `dead`, or a source where `stop` holds. General laws must be replaced."""
    if not dead and stop == FALSE and not any(move.batch for move in levels.all_moves):
        below: dict[int, dict[Phase, tuple[Move, ...]]] = {}
        for state, moves in levels.boundary.items():
            n, phase = levels.split(state)
            below.setdefault(n, {})[phase] = moves
        cycle = tuple(levels.cycle[(n - levels.first) % levels.period] for n in range(levels.period))
        return Reached(levels.first, below, cycle, levels.first - 1)
    return reached_from(_Restriction(levels, dead, stop), *levels.split(levels.initial))


class _Restriction:
    def __init__(self, levels: Levels, dead: frozenset[Expr], stop: Expr) -> None:
        self.levels, self.dead, self.stop = levels, dead, stop
        self._batches: list[tuple[str, int]] = []  # the law and the stride of each kind
        self._stops: dict[Phase, Expr] = {}
        self._far: dict[Phase, Far | DeriveError] = {}

    def moves(self, level: int, phase: Phase) -> tuple[Move, ...]:
        far, levels = self.far(phase), self.levels
        if isinstance(far, Far) and level >= far.first:
            return far.at(level)
        if exact_value(self._stops[phase], {levels.level: level}):
            return ()
        return self._live(levels.moves(levels.state(level, phase)))

    def far(self, phase: Phase) -> Far | DeriveError:
        if phase not in self._far:
            self._far[phase] = self._coming_in(phase) if is_instant(self.levels, phase) else self._lasting(phase)
        return self._far[phase]

    def check_target(self, level: int, phase: Phase, move: Move, landing: int) -> None:
        """The levels have been checked."""

    def _lasting(self, phase: Phase) -> Far | DeriveError:
        levels = self.levels
        self._stops[phase] = specialise(self.stop, phase_values(levels, phase))
        stop = eventual(self._stops[phase], levels.level)
        for form in stop.forms:
            if form.names:
                return NoLevels(f"it cannot be shown whether {excerpt(to_text(form))} holds for large {levels.level}")

        def at(n: int) -> tuple[Move, ...]:
            own = levels.cycle[(n - levels.first) % levels.period].get(phase, ())
            return () if exact_value(stop.at(n), {}) else self._live(own)

        return Far(max(levels.first, stop.first), tuple(map(at, range(math.lcm(levels.period, stop.period)))))

    def _coming_in(self, phase: Phase) -> Far:
        law, stride = self._batches[phase[-1]]
        ends, goes_on = batch_rates(self.levels, law)
        return Far(
            ALWAYS, (self._live((Move("", phase, phase[:-1], 0, ends), Move("", phase, phase, stride, goes_on))),)
        )

    def _live(self, moves: tuple[Move, ...]) -> tuple[Move, ...]:
        return tuple(self._first_job(move) if move.batch else move for move in moves if move.rate not in self.dead)

    def _first_job(self, move: Move) -> Move:
        if (kind := (move.batch, move.per_count)) not in self._batches:
            self._batches.append(kind)
        target = (*move.target, self._batches.index(kind))
        return replace(move, target=target, step=move.step + move.per_count, batch="", per_count=0)
