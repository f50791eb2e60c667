"""The states that an endless chain reaches, as a finite part and a pattern that repeats.

Each phase is known to keep its moves from some level on. The states are explored up to some height. Suppose that
from a level f on, beyond all those levels, the phases that were found repeat with a period q over three windows of w
levels, where w is a multiple of q, and no less than a jump up and a jump down together. Continued for ever, that
pattern is closed under the moves, so it has all that is reached. And it is all reached: a path into the second window
last left the first, or came by a batch, and the same path w levels higher leads from the second to the third.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Protocol

from derive import limits
from derive.chain.levels import Move, Phase
from derive.errors import DeriveError

_FIRST_HEIGHT = 8
# A phase without lasting moves is followed for so many levels and moves, in case it comes to an end.
_PATIENT_LEVELS, _PATIENT_MOVES = 64, 3000

Level = Mapping[Phase, tuple[Move, ...]]


@dataclass(frozen=True)
class Far:
    """At each level n >= `first`, a phase has the moves `moves[n mod period]`."""

    first: int
    moves: tuple[tuple[Move, ...], ...]

    def at(self, level: int) -> tuple[Move, ...]:
        return self.moves[level % len(self.moves)]


class Mover(Protocol):
    def moves(self, level: int, phase: Phase) -> tuple[Move, ...]: ...

    def far(self, phase: Phase) -> Far | DeriveError:
        """The moves of a phase far out; or why it has none, which matters only if it is reached there."""

    def check_target(self, level: int, phase: Phase, move: Move, landing: int) -> None: ...


@dataclass(frozen=True)
class Reached:
    """The levels below `first` one by one, and the others by their residues. Resets lead to `highest_reset` at most."""

    first: int
    below: Mapping[int, Level]
    cycle: tuple[Level, ...]
    highest_reset: int

    def level(self, n: int) -> Level:
        return self.below.get(n, {}) if n < self.first else self.cycle[n % len(self.cycle)]


def reached_from(mover: Mover, level: int, phase: Phase) -> Reached:
    return _Search(mover, level, phase).run()


class _Search:
    """The states that are reached without passing `height`."""

    def __init__(self, mover: Mover, level: int, phase: Phase) -> None:
        self.mover = mover
        self.start = self.height = self.highest_reset = level
        self.found: dict[int, dict[Phase, tuple[Move, ...]]] = {}
        self.count = self.moves = 0
        self.above = {(level, phase)}
        self.rays: dict[tuple[Phase, int, int], int] = {}  # the lowest landing of batches, by phase, stride, residue
        self.up = self.down = 0  # the longest jumps

    def run(self) -> Reached:
        span = _FIRST_HEIGHT
        while True:
            self._explore(self.start + span)
            if not self.above and not self.rays:
                return Reached(max(self.found) + 1, self.found, ({},), self.highest_reset)
            if (pattern := self._pattern()) is not None:
                return pattern
            if span >= _PATIENT_LEVELS and self.moves >= _PATIENT_MOVES:
                for phase in sorted({phase for _, phase in self.above} | {ray[0] for ray in self.rays}):
                    if isinstance(fault := self.mover.far(phase), DeriveError):
                        raise fault
            span += span // 2

    def _explore(self, height: int) -> None:
        mover, found, most = self.mover, self.found, limits.current().states
        pending = [state for state in self.above if state[0] <= height]
        self.above.difference_update(pending)
        for (phase, stride, _), lowest in self.rays.items():
            pending += ((n, phase) for n in range(lowest, height + 1, stride) if n > self.height)
        self.height = height
        for level, phase in limits.paced(pending, 256):
            if phase in found.setdefault(level, {}):
                continue
            moves = found[level][phase] = mover.moves(level, phase)
            self.count += 1
            self.moves += len(moves)
            if self.count > most:
                raise limits.exceeded("states", "the chain, below the level from which its moves stay the same")
            for move in moves:
                landing = move.landing(level) + move.per_count
                if move.resets:
                    self.highest_reset = max(self.highest_reset, landing)
                else:
                    self.up, self.down = max(self.up, landing - level), max(self.down, level - landing)
                if move.target not in found.get(landing, ()):
                    mover.check_target(level, phase, move, landing)
                    if landing > height:
                        self.above.add((landing, move.target))
                    else:
                        pending.append((landing, move.target))
                if move.batch:
                    ray = move.target, move.per_count, landing % move.per_count
                    if ray not in self.rays or landing < self.rays[ray]:
                        last = min(self.rays.get(ray, height + 1), height + 1)
                        self.rays[ray] = landing
                        pending += ((n, move.target) for n in range(landing, last, move.per_count))

    def _pattern(self) -> Reached | None:
        """None if the states that were found do not yet prove one."""
        tried = (self._pattern_from(self.start + (self.height - self.start) * k // 4) for k in (1, 2, 3))
        return next(filter(None, tried), None)

    def _pattern_from(self, first: int) -> Reached | None:
        if first <= self.highest_reset:
            return None
        sets = [frozenset(self.found.get(n, ())) for n in range(first, self.height + 1)]
        for period in range(1, len(sets) // 3 + 1):
            unit = math.lcm(period, *(stride for _, stride, _ in self.rays))
            width = unit * max(1, math.ceil((self.up + self.down) / unit))
            if 3 * width > len(sets) or any(sets[k] != sets[k + period] for k in range(3 * width - period)):
                continue
            whole = period
            for phase in frozenset().union(*sets[:period]):
                far = self.mover.far(phase)
                if isinstance(far, DeriveError) or far.first > first:
                    return None
                whole = math.lcm(whole, len(far.moves))
            if not any(sets[:period]):
                return None
            cycle = tuple(self.found.get(first + (residue - first) % period, {}) for residue in range(period))
            later = ((n, *item) for n in range(first + period, first + whole) for item in cycle[n % period].items())
            if all(self.mover.moves(n, phase) == moves for n, phase, moves in later):
                below = {n: level for n, level in self.found.items() if n < first}
                return Reached(first, below, cycle, self.highest_reset)
        return None
