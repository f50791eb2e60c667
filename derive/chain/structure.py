"""Finds the levels of an endless chain: where they become alike, and which phases are reached there.

`Firings` proves from which level on a phase keeps its moves. The states are explored up to some height. Suppose that
from a level f on, beyond all those levels, the phases that were found repeat with a period q over three windows of w
levels, where w is a multiple of q, and no less than a jump up and a jump down together. Continued for ever, that
pattern is closed under the moves, so it has all that is reached. And it is all reached: a path into the second window
last left the first, or came by a batch, and the same path w levels higher leads from the second to the third.
"""

import math
from collections.abc import Iterable, Mapping
from dataclasses import replace

from derive import limits, progress
from derive.chain.firings import WAY_ON, Far, Firings
from derive.chain.levels import Levels, Move, NoLevels, Phase
from derive.chain.truncation import endless_variables
from derive.errors import DeriveError
from derive.language.rewrite import specialise
from derive.model import settings
from derive.model.definition import Definition

_FIRST_HEIGHT = 8
_PATIENCE = 512  # levels for which a phase without lasting moves is followed, in case it comes to an end
_KEPT = 16


def levels_of(definition: Definition, sizes: Mapping[str, int], periodic: bool = False) -> Levels:
    """The levels of a model that has one range without an end. Unless `periodic`, their period must be 1.

    Raises:
        NoLevels: there are several such ranges, or a transition has jumps without a bound.
    """
    sizes = settings.complete_sizes(definition, sizes)
    kept: dict[object, Levels] = definition.cache.setdefault(levels_of, {})
    key = tuple(sizes.values())
    if key not in kept:
        level, *others = endless_variables(definition)
        if others:
            raise NoLevels(f"{definition.place(f'state.{others[0]}')}: neither it nor {level} has an end", WAY_ON)
        with progress.stage("exploring the levels"):
            found = _Search(Firings(definition, sizes, level)).levels()
        if len(kept) >= _KEPT:
            kept.clear()
        kept[key] = found
    levels = kept[key]
    if levels.period > 1 and not periodic:
        n, q = levels.level, levels.period
        raise NoLevels(
            f"the levels of {n} do not become alike, but repeat with the period {q}",
            f"write {n} as {q}*m + r, with the variables m in 0..inf and r in 0..{q - 1}",
        )
    return levels


class _Search:
    """The states that are reached without passing `height`."""

    def __init__(self, firings: Firings) -> None:
        self.firings = firings
        self.initial = firings.start(firings.ranges)
        position = firings.position
        self.start = self.initial[position]
        self.height = self.start
        self.found: dict[int, dict[Phase, tuple[Move, ...]]] = {}
        self.count = 0
        self.above: set[tuple[int, Phase]] = {(self.start, self.initial[:position] + self.initial[position + 1 :])}
        self.rays: dict[tuple[Phase, int, int], int] = {}  # the lowest landing of batches, by phase, stride, residue
        self.up = self.down = 0  # the longest jumps
        self.highest_reset = self.start
        self.cycle: dict[int, dict[Phase, tuple[Move, ...]]] = {}  # the lasting moves, by the residue of the level

    def levels(self) -> Levels:
        span = _FIRST_HEIGHT
        while True:
            self._explore(self.start + span)
            if not self.above and not self.rays:
                return self._record(max(self.found) + 1, 1)
            if (pattern := self._pattern()) is not None:
                return self._record(self._lowered(*pattern), pattern[1])
            if span >= _PATIENCE:
                for phase in {phase for _, phase in self.above} | {ray[0] for ray in self.rays}:
                    if isinstance(fault := self.firings.far(phase), DeriveError):
                        raise fault
            span *= 2

    def _explore(self, height: int) -> None:
        firings, found, most = self.firings, self.found, limits.current().states
        pending = [state for state in self.above if state[0] <= height]
        self.above.difference_update(pending)
        for (phase, stride, _), lowest in self.rays.items():
            pending += ((n, phase) for n in range(lowest, height + 1, stride) if n > self.height)
        self.height = height
        for level, phase in limits.paced(pending, 256):
            if phase in found.setdefault(level, {}):
                continue
            moves = found[level][phase] = firings.moves(level, phase)
            self.count += 1
            if self.count > most:
                raise limits.exceeded("states", "the chain, below the level from which its moves stay the same")
            for move in moves:
                landing = move.landing(level) + move.per_count
                if move.resets:
                    self.highest_reset = max(self.highest_reset, landing)
                else:
                    self.up, self.down = max(self.up, landing - level), max(self.down, level - landing)
                if move.target not in found.get(landing, ()):
                    firings.check_target(level, phase, move, landing)
                    if landing > height:
                        self.above.add((landing, move.target))
                    else:
                        pending.append((landing, move.target))
                if move.batch:
                    ray = move.target, move.per_count, landing % move.per_count
                    if landing < (lowest := self.rays.get(ray, math.inf)):
                        self.rays[ray] = landing
                        last = int(min(lowest, height + 1))
                        pending += ((n, move.target) for n in range(landing, last, move.per_count))

    def _pattern(self) -> tuple[int, int] | None:
        """A level from which the phases and their moves are proved to repeat, and the period."""
        first = (self.start + self.height) // 2 - (self.height - self.start) // 4
        sets = [frozenset(self.found.get(n, ())) for n in range(first, self.height + 1)]
        if first <= self.highest_reset:
            return None
        for period in range(1, len(sets) // 3 + 1):
            unit = math.lcm(period, *(stride for _, stride, _ in self.rays))
            width = unit * max(1, math.ceil((self.up + self.down) / unit))
            if 3 * width <= len(sets) and all(sets[k] == sets[k + period] for k in range(3 * width - period)):
                fars = [self.firings.far(phase) for phase in frozenset().union(*sets[:period])]
                if not fars or not all(isinstance(far, Far) and far.first <= first for far in fars):
                    return None
                if self._moves_repeat(first, period, math.lcm(period, *(len(far.moves) for far in fars))):  # type: ignore[union-attr]
                    return first, period
        return None

    def _moves_repeat(self, first: int, period: int, whole: int) -> bool:
        """Whether the moves, which repeat after `whole` levels, do so after `period` in the phases that are reached."""
        return all(
            self.firings.moves(first + k, phase) == moves
            for k in range(period, whole)
            for phase, moves in self.found.get(first + k % period, {}).items()
        )

    def _lowered(self, first: int, period: int) -> int:
        """The lowest level from which the pattern holds. The initial state, and where resets lead, stay below it."""
        self.cycle = {n % period: self.found.get(n, {}) for n in range(first, first + period)}
        while first - 1 > self.highest_reset:
            own, lasting = self.found.get(first - 1, {}), self.cycle[(first - 1) % period]
            if own.keys() != lasting.keys():
                break
            if any(
                own[p] is not lasting[p] and self._at(first - 1, own[p]) != self._at(first - 1, lasting[p]) for p in own
            ):
                break
            first -= 1
        return first

    def _at(self, level: int, moves: Iterable[Move]) -> list[Move] | None:
        """Lasting moves as those of one level; None if a rate has no value there."""
        name = self.firings.level
        try:
            return [
                replace(move, step=move.landing(level) - level, resets=False, rate=specialise(move.rate, {name: level}))
                if move.resets or name in move.rate.names
                else move
                for move in moves
            ]
        except DeriveError:
            return None

    def _record(self, first: int, period: int) -> Levels:
        firings = self.firings
        domains = firings.ranges[: firings.position] + firings.ranges[firings.position + 1 :]

        def in_order(moves: Mapping[Phase, tuple[Move, ...]]) -> dict[Phase, tuple[Move, ...]]:
            order = sorted(moves, key=lambda phase: [domain.index(x) for domain, x in zip(domains, phase)])
            return {phase: moves[phase] for phase in order}

        boundary = {}
        for n in sorted(self.found):
            for phase, moves in in_order(self.found[n]).items() if n < first else ():
                own = self._at(n, moves)
                boundary[firings.state(n, phase)] = firings.near(n, phase) if own is None else tuple(own)
        cycle = tuple(in_order(self.cycle.get(n % period, {})) for n in range(first, first + period))
        return Levels(firings.definition, firings.sizes, firings.level, first, self.initial, boundary, cycle)
