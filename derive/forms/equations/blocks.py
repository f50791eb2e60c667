"""The generator for general sizes, cut into blocks Q(n, m) by the values of one variable, the level.

If the other variables have few values, each block is a matrix over them, with a range of levels in which it holds.
Otherwise a block is given by its entries. Blocks that fall in one place, as Q(n, 0) and Q(n, n - 1) can, add up.
"""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

from derive import limits, progress
from derive.algebra.polynomial import Polynomial
from derive.chain import ranges
from derive.chain.conditions import Cube, conjuncts, moved, opposite
from derive.chain.invariants import Reachable
from derive.chain.moves import Dynamics, Phase
from derive.chain.truncation import endless_variables
from derive.errors import InputError, suggestion
from derive.forms.equations.balance import gathered
from derive.forms.equations.batches import batch_blocks, has_batches_only
from derive.forms.equations.check import check_blocks
from derive.forms.equations.cover import Cell, Presence, TooManyRanges, cover, in_order, merged
from derive.forms.equations.flows import Flow, Flows, with_guard_inside
from derive.forms.equations.records import Block, BlockSystem, Entry, Point
from derive.forms.equations.wording import Wording
from derive.language import tree
from derive.language.rewrite import substitute
from derive.language.tree import TRUE, ZERO, Exact, Expr, every
from derive.model.definition import Definition

_MOST_ROWS = 12
_MOST_RANGES = 12


@dataclass(frozen=True)
class _RowEntry:
    """A term in the row of a state in `phase`. One with no other end belongs to the diagonal."""

    phase: Phase
    flow: Flow

    @property
    def target(self) -> Phase:
        return self.phase if self.flow.phase is None else self.flow.phase


@progress.stage("cutting the generator into blocks")
def generator_blocks(
    definition: Definition, values: Mapping[str, Exact] | None = None, level: str | None = None
) -> BlockSystem:
    """By default the level is a variable without an end, or else the last with a range that moves by at most 1."""
    if level is not None and level not in definition.variables:
        raise InputError(f"'{level}' is not a state variable{suggestion(level, definition.variables)}")
    if has_batches_only(definition):
        return batch_blocks(definition, values or {}, level)
    deadline = limits.Deadline("the blocks of the generator")
    dynamics = Dynamics(definition, values or {}, deadline)
    reachable = Reachable(dynamics)
    flows, wording = Flows(reachable), Wording(reachable)
    level = level or next(iter(endless_variables(definition)), None) or _default_level(dynamics)
    rates = [_RowEntry(p, flow) for p in reachable.parts for flow in (*flows.entries(p), *flows.outflows(p))]
    blocks = tuple(_Partition(wording, level).blocks(rates))
    states = wording.states()
    functions = wording.rates(flows.rates.functions, (entry.rate for block in blocks for entry in block.entries))
    has_top_level = level in dynamics.scope.ranges and not endless_variables(definition)
    phases = tuple(name for name in dynamics.variables if name != level)
    system = BlockSystem(level, phases, states, functions, blocks, has_top_level)
    checked = check_blocks(system, dynamics.samples, dynamics.aliases, deadline)
    return replace(system, checked=checked, notes=checked.notes)


def _default_level(dynamics: Dynamics) -> str:
    def is_skip_free(name: str) -> bool:
        return all(
            (Polynomial.of(move.to[name]) - Polynomial.of(tree.name(name))).number in (-1, 0, 1)
            for move in dynamics.moves
        )

    def extent(name: str) -> int:
        place = dynamics.variables.index(name)
        return len({state[place] for state in dynamics.samples[-1].chain.states})

    if not dynamics.numeric:
        return max(reversed(dynamics.variables), key=extent)
    return max(reversed(dynamics.numeric), key=lambda name: (is_skip_free(name), extent(name)))


class _Partition:
    def __init__(self, wording: Wording, level: str) -> None:
        self.wording, self.dynamics, self.reachable = wording, wording.dynamics, wording.reachable
        self.space = self.dynamics.space
        self.level = level
        self.place = self.dynamics.variables.index(level)
        self.order = [*self.dynamics.free, *self.dynamics.aliases.values()]

    def _cut(self, phase: Phase, free: Mapping[str, Expr]) -> tuple[Expr, Point]:
        """The level of a state, and its other variables."""
        point = self.wording.point(self.dynamics.point(phase, free))
        return point[self.place], (*point[: self.place], *point[self.place + 1 :])

    def blocks(self, rates: Sequence[_RowEntry]) -> Iterator[Block]:
        groups: dict[tuple[Expr, Expr], list[_RowEntry]] = {}
        for rate in rates:
            ends = self._cut(rate.phase, {})[0], self._cut(rate.target, dict(rate.flow.other))[0]
            groups.setdefault(ends, []).append(rate)

        def order(ends: tuple[Expr, Expr]) -> tuple[bool, Exact, Exact]:
            step = (Polynomial.of(ends[1]) - Polynomial.of(ends[0])).number
            return step is None, Polynomial.of(ends[0]).offset, step or 0

        for ends in sorted(groups, key=order):
            matrices = None
            if {*self.dynamics.free} <= {self.level} and len(self.reachable.parts) <= _MOST_ROWS * 4:
                with suppress(TooManyRanges):
                    matrices = self._matrices(*ends, groups[ends])
            yield from [self._listed(*ends, groups[ends])] if matrices is None else matrices

    def _matrices(self, level: Expr, target: Expr, rates: Sequence[_RowEntry]) -> list[Block]:
        dynamics, space, holds = self.dynamics, self.space, self.reachable.holds
        ends = dict(rates[0].flow.other)
        rows = [phase for phase in self.reachable.parts if self._cut(phase, {})[0] == level]
        columns = [phase for phase in self.reachable.parts if self._cut(phase, ends)[0] == target]
        if max(len(rows), len(columns)) > _MOST_ROWS:
            raise TooManyRanges
        states = [*map(holds, rows), *(moved(holds(phase), ends) for phase in columns)]
        presences = [Presence(exists, harmless=opposite(exists)) for exists in states]
        for rate in rates:
            flow, exists = rate.flow, every(holds(rate.phase), moved(holds(rate.target), ends))
            presences.append(
                Presence(every(exists, flow.guard, flow.support), flow.vanishing, opposite(every(exists, flow.support)))
            )
        whole = conjuncts(every(*dynamics.box, moved(every(*dynamics.box), ends)))
        order = [x for x in self.order if x in {*dynamics.free, *(n for end in ends.values() for n in end.names)}]
        cells = [
            c
            for cube in space.cubes((), every(*whole))
            for c in cover(space, cube, presences, dynamics.typical, _MOST_RANGES)
        ]
        blocks = []
        for cell in in_order(space, cells, order, dynamics.typical):
            values, rest = ranges.pinned(space, cell.cube, order)
            there = {name: Polynomial.of(substitute(x, values)).expr for name, x in ends.items()} or values
            present = [rates[k - len(states)] for k in sorted(cell.form) if k >= len(states)]
            if entries := self._entries(
                [_RowEntry(rate.phase, rate.flow.at(values)) for rate in present], values, rest
            ):
                blocks.append(
                    Block(
                        self._cut(rows[0], values)[0],
                        self._cut(columns[0], there)[0],
                        self._condition(rest),
                        entries,
                        tuple(self._cut(phase, {})[1] for k, phase in enumerate(rows) if k in cell.form),
                        tuple(self._cut(phase, {})[1] for k, phase in enumerate(columns, len(rows)) if k in cell.form),
                    )
                )
        return blocks

    def _condition(self, cube: Cube, context: Cube = ()) -> Expr:
        return self.wording.condition(cube, context, self.order)

    def _entries(
        self, rates: Sequence[_RowEntry], values: Mapping[str, Expr], cube: Cube, condition: Expr = TRUE
    ) -> tuple[Entry, ...]:
        region, places = self.space.within(cube), dict[tuple[Point, Point, bool], list[Expr]]()
        for rate in rates:
            if not self.space.implies(cube, rate.flow.vanishing):
                row, column = (
                    self._cut(rate.phase, values)[1],
                    self._cut(rate.target, dict(rate.flow.other) or values)[1],
                )
                places.setdefault((row, column, rate.flow.phase is None), []).append(
                    rate.flow.written(region, self.order)[0]
                )
        totals = {place: self.wording(gathered(parts)) for place, parts in places.items()}
        return tuple(
            Entry(row, column, tree.neg(total) if is_diagonal else total, condition)
            for (row, column, is_diagonal), total in totals.items()
            if total != ZERO
        )

    def _listed(self, level: Expr, target: Expr, rates: Sequence[_RowEntry]) -> Block:
        """The entries in the rows of states, each with its condition. The diagonal has its conditions inside."""
        space, entries = self.space, list[Entry]()
        levels = self.level, self.dynamics.aliases.get(self.level, self.level)
        for phase in dict.fromkeys(rate.phase for rate in rates):
            holds = self.reachable.holds(phase)
            known = tuple(item for item in conjuncts(holds) if item.op != "or")
            own = [rate for rate in rates if rate.phase == phase]
            cubes: dict[Cube, list[_RowEntry]] = {}
            for rate in (rate for rate in own if rate.flow.phase is not None):
                needed = space.reduced(known, rate.flow.presence.needed)
                pieces = [Cell(cube, is_needed) for cube, is_needed in space.split(known, needed)]
                for cell in merged(space, known, pieces, lambda cell, is_needed: cell.form == is_needed):
                    if cell.form and space.allows(cell.cube, holds):
                        cubes.setdefault(cell.cube, []).append(rate)
            for cube, same in cubes.items():
                values, rest = ranges.pinned(space, cube, [name for name in self.order if name not in levels])
                if any(levels[-1] in value.names for value in values.values()):
                    values, rest = {}, cube
                fixed = [_RowEntry(phase, rate.flow.at(values)) for rate in same]
                entries += self._entries(
                    fixed, values, rest, self._condition(rest, conjuncts(moved(every(*known), values)))
                )
            diagonal = [
                _RowEntry(phase, with_guard_inside(space, known, rate.flow)) for rate in own if rate.flow.phase is None
            ]
            entries += self._entries(diagonal, {}, known)
        return Block(level, target, TRUE, tuple(entries))
