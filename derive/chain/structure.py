"""Finds the levels of an endless chain: where they become alike, and which phases are reached there.

`Firings` proves from which level on a phase keeps its moves, and `reached_from` which states are reached.
"""

from collections.abc import Iterable, Mapping
from copy import copy
from dataclasses import replace

from derive import progress
from derive.chain.firings import WAY_ON, Firings
from derive.chain.levels import Levels, Move, NoLevels, Phase
from derive.chain.reached import Level, Reached, reached_from
from derive.chain.truncation import endless_variables
from derive.errors import UndefinedError
from derive.language.rewrite import specialise
from derive.model import settings
from derive.model.definition import Definition

_KEPT = 16


def levels_of(definition: Definition, sizes: Mapping[str, int], periodic: bool = False) -> Levels:
    """The levels of a model that has one range without an end. Unless `periodic`, their period must be 1.

    Raises:
        NoLevels: there are several such ranges, or a transition has jumps without a bound.
    """
    sizes = settings.complete_sizes(definition, sizes)
    kept: dict[object, Levels | NoLevels] = definition.cache.setdefault(levels_of, {})
    key = tuple(sizes.values())
    if key not in kept:
        level, *others = endless_variables(definition)
        if others:
            raise NoLevels(f"{definition.place(f'state.{others[0]}')}: neither it nor {level} has an end", WAY_ON)
        if len(kept) >= _KEPT:
            kept.clear()
        try:
            with progress.stage("exploring the levels"):
                kept[key] = _levels(Firings(definition, sizes, level))
        except NoLevels as fault:
            kept[key] = fault.with_traceback(None)
    if isinstance(levels := kept[key], NoLevels):
        raise copy(levels)
    if levels.period > 1 and not periodic:
        n, q = levels.level, levels.period
        raise NoLevels(
            f"the levels of {n} do not become alike, but repeat with the period {q}",
            f"write {n} as {q}*m + r, with the variables m in 0..inf and r in 0..{q - 1}",
        )
    return levels


def _levels(firings: Firings) -> Levels:
    initial, position = firings.start(firings.ranges), firings.position
    reached = reached_from(firings, initial[position], initial[:position] + initial[position + 1 :])
    first, period = _lowest_first(reached, firings.level), len(reached.cycle)
    domains = firings.ranges[:position] + firings.ranges[position + 1 :]

    def in_order(level: Level) -> dict[Phase, tuple[Move, ...]]:
        order = sorted(level, key=lambda phase: [domain.index(x) for domain, x in zip(domains, phase)])
        return {phase: level[phase] for phase in order}

    boundary = {}
    for n in sorted(n for n in reached.below if n < first):
        for phase, moves in in_order(reached.level(n)).items():
            own = _at(moves, firings.level, n)
            boundary[firings.state(n, phase)] = firings.near(n, phase) if own is None else own
    cycle = tuple(in_order(reached.cycle[n % period]) for n in range(first, first + period))
    return Levels(firings.definition, firings.sizes, firings.level, first, initial, boundary, cycle)


def _lowest_first(reached: Reached, name: str) -> int:
    """The lowest level from which the pattern holds. The initial state, and where resets lead, stay below it."""
    for n in range(reached.first - 1, reached.highest_reset, -1):
        own, lasting = reached.level(n), reached.cycle[n % len(reached.cycle)]
        if own.keys() != lasting.keys():
            return n + 1
        for phase, moves in own.items():
            if moves is not lasting[phase] and _at(moves, name, n) != _at(lasting[phase], name, n):
                return n + 1
    return reached.highest_reset + 1


def _at(moves: Iterable[Move], name: str, n: int) -> tuple[Move, ...] | None:
    """Lasting moves as those of the level n; None if a rate has no value there."""

    def fixed(move: Move) -> Move:
        if not move.resets and name not in move.rate.names:
            return move
        return replace(move, step=move.landing(n) - n, resets=False, rate=specialise(move.rate, {name: n}))

    try:
        return tuple(map(fixed, moves))
    except UndefinedError:
        return None
