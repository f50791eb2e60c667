"""The blocks of the generator of an endless chain whose level rises by batches without a bound, at fixed sizes.

A batch has a block Q(n, m) for all m that it leads to, and leaves the diagonal at its whole rate.
"""

import random
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from fractions import Fraction

from derive.algebra.polynomial import Polynomial
from derive.chain.levels import Levels, Move, Phase
from derive.chain.markov import rate_expr
from derive.chain.space import StateSpace
from derive.chain.structure import levels_of
from derive.chain.truncation import endless_variables, truncate
from derive.errors import InputError, LimitError, Unavailable
from derive.forms.equations.balance import gathered
from derive.forms.equations.records import Block, BlockSystem, Checked, Entry, Point, States
from derive.language import tree
from derive.language.balls import Balls, working_precision
from derive.language.evaluate import Evaluator
from derive.language.laws import family
from derive.language.rewrite import fresh_name, specialise
from derive.language.tree import TRUE, ZERO, Exact, Expr
from derive.model import settings
from derive.model.definition import Definition
from derive.model.scope import scope_of

_CHECKED_LEVELS = 8  # beyond the first that repeats
_BITS = 128


def has_batches_only(definition: Definition) -> bool:
    """Whether a model has one level, and draws from given laws, but no clock."""
    transitions = scope_of(definition).transitions.values()
    counts = [definition.laws[law] for transition in transitions for _, law in transition.draw]
    if not counts or any(law.is_general for law in counts) or any(transition.after for transition in transitions):
        return False
    return len(endless_variables(definition)) == 1


def batch_blocks(definition: Definition, values: Mapping[str, Exact], level: str | None) -> BlockSystem:
    """Sizes without `values` have their defaults."""
    levels = levels_of(definition, {name: int(x) for name, x in values.items() if name in definition.sizes})
    if level not in (None, levels.level):
        raise Unavailable(f"batches without a bound raise {levels.level}, so that must be the level of the blocks")
    writer = _Writer(levels, {**levels.sizes, **values})
    phases = tuple(name for name in definition.variables if name != levels.level)
    system = BlockSystem(levels.level, phases, tuple(writer.states()), (), tuple(writer.blocks()), False)
    checked = _check(system, writer)
    at = (f"These blocks are for {settings.describe(levels.sizes)}.",) if levels.sizes else ()
    return replace(system, checked=checked, notes=(*at, *checked.notes))


class _Writer:
    def __init__(self, levels: Levels, known: Mapping[str, Exact]) -> None:
        self.levels, self.known, self.scope = levels, known, scope_of(levels.definition)
        self.space = StateSpace(levels.definition, levels.sizes)
        self.n, self.m = tree.name(levels.level), tree.name(fresh_name("m", self.scope.roles))
        self.repeats = tree.node("ge", self.n, tree.num(levels.first))
        self.near: dict[int, dict[Phase, tuple[Move, ...]]] = {}
        for state, moves in levels.boundary.items():
            level, phase = levels.split(state)
            self.near.setdefault(level, {})[phase] = moves

    def point(self, phase: Phase) -> Point:
        values = self.space.assignment(self.levels.state(0, phase)).items()
        return tuple(tree.name(x) if isinstance(x, str) else tree.num(x) for v, x in values if v != self.levels.level)

    def phases_at(self, level: int) -> Iterable[Phase]:
        return self.near.get(level, ()) if level < self.levels.first else self.levels.phases

    def states(self) -> Iterator[States]:
        place = self.levels.position
        for phase in dict.fromkeys([*(phase for own in self.near.values() for phase in own), *self.levels.phases]):
            point, lowest = self.point(phase), self.levels.first
            while phase in self.levels.phases and phase in self.phases_at(lowest - 1):
                lowest -= 1
            for level in (level for level, own in self.near.items() if level < lowest and phase in own):
                yield States((*point[:place], tree.num(level), *point[place:]))
            if phase in self.levels.phases:
                yield States((*point[:place], self.n, *point[place:]), tree.node("ge", self.n, tree.num(lowest)))

    def blocks(self) -> Iterator[Block]:
        for level, moves in self.near.items():
            yield from self._row(tree.num(level), TRUE, moves)
        yield from self._row(self.n, self.repeats, self.levels.cycle[0])

    def _row(self, level: Expr, condition: Expr, moves: Mapping[Phase, tuple[Move, ...]]) -> Iterator[Block]:
        """The blocks of one level, or of all that repeat."""
        cells: dict[tuple[Expr, Expr], dict[tuple[Phase, Phase], list[Expr]]] = {}
        leaving: dict[Phase, list[Expr]] = {}
        for phase, own in moves.items():
            for move in own:
                if move.batch or move.resets or move.step or move.target != phase:
                    target, where, rate = self._landing(level, move)
                    cells.setdefault((target, where), {}).setdefault((phase, move.target), []).append(rate)
                    leaving.setdefault(phase, []).append(move.rate)
        for phase, rates in leaving.items():
            cells.setdefault((level, TRUE), {}).setdefault((phase, phase), []).append(tree.neg(gathered(rates)))

        def order(key: tuple[Expr, Expr]) -> tuple[bool, Exact]:
            step = Polynomial.of(tree.sub(key[0], level)).number
            return step is None, step or 0

        for target, where in sorted(cells, key=order):
            cell = cells[target, where]
            there = self.phases_at(int(target.value)) if target.op == "num" else self.levels.phases
            columns = dict.fromkeys([*there, *(column for _, column in cell)])
            entries = tuple(
                Entry(self.point(row), self.point(column), self._with_values(tree.add(*rates)))
                for (row, column), rates in cell.items()
            )
            sides = (tuple(map(self.point, side)) for side in (moves, columns))
            yield Block(level, target, tree.conjunction(condition, where), entries, *sides)

    def _with_values(self, rate: Expr) -> Expr:
        return rate if rate.names.isdisjoint(self.known) else specialise(rate, self.known)

    def _landing(self, level: Expr, move: Move) -> tuple[Expr, Expr, Expr]:
        """The level that a move leads to, the condition on it, and the rate."""
        base = Polynomial.of(ZERO if move.resets else level) + move.step
        if not move.batch:
            return base.expr, TRUE, move.rate
        law = self.scope.laws[move.batch].law
        assert law is not None
        rise, size = (Polynomial.of(self.m) - base).expr, tree.num(move.per_count)
        where = tree.node("ge", self.m, (base + move.per_count).expr)
        if move.per_count > 1:
            where = tree.conjunction(where, tree.node("eq", tree.node("mod", rise, size), ZERO))
        mass = family(law).mass(Polynomial.of(tree.div(rise, size)).expr)
        assert mass is not None
        tidy = mass.with_args(
            x.with_args((x.args[0], Polynomial.of(x.args[1]).expr)) if x.op == "pow" else x for x in mass.args
        )
        return self.m, where, tree.mul(move.rate, tidy)


def _check(system: BlockSystem, writer: _Writer) -> Checked:
    """Against the rows of a chain that is cut off, at seeded parameters."""
    levels, seeded = writer.levels, random.Random(0)
    definition = levels.definition
    values: dict[str, Exact] = {name: Fraction(seeded.randrange(100, 900), 1009) for name in definition.parameters}
    lists = settings.complete_values(definition, levels.sizes, {})
    values |= {name: x for name, x in lists.items() if "[" in name} | dict(writer.known)
    cut = truncate(definition, levels.sizes, levels.first - levels.split(levels.initial)[0] + _CHECKED_LEVELS, True)
    chain, outside = cut.chain, cut.boundary
    inside = [k for k in range(len(chain)) if k not in outside]
    with working_precision(_BITS):
        truth: dict[tuple[int, int], Expr] = {}
        for (i, j), terms in chain.entries().items():
            truth[i, j] = rate_expr(terms)
            truth[i, i] = tree.sub(truth.get((i, i), ZERO), truth[i, j])
        for i in inside:
            for j in inside:
                (n, row), (m, column) = (levels.split(chain.states[k]) for k in (i, j))
                at = Evaluator({**values, levels.level: n, writer.m.name: m}, Balls())
                place = writer.point(row), writer.point(column)
                blocks = (x for x in system.blocks if (at(x.level), at(x.target)) == (n, m) and at(x.condition))
                rates = [x.rate for block in blocks for x in block.entries if (x.row, x.column) == place]
                try:
                    gap = Balls().lift(at(tree.sub(tree.add(*rates), truth.get((i, j), ZERO))))
                except InputError:
                    return Checked()
                if not gap.contains(0):
                    raise LimitError(f"the blocks are withheld: {chain.describe(chain.states[i])} has another row")
    return Checked((dict(levels.sizes),), len(inside), is_partial=True)
