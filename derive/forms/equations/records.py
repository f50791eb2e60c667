"""The equations and the blocks of a model, as expressions.

A state's probability is the call `P(phase, n)`, with the variables in the model's order. A rate with cases is
a call too, such as `lambda(n)`. A term whose `P` is not that of a state is zero.

With clocks, the elapsed times of a state's clocks follow its variables, as in `P(n, x)`. The `value` of such a call
counts the arguments that are times; `h_B(x)` has one too. The op `integral` has the `args` (f, x, 0, inf).
"""

from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction

from derive.algebra.polynomial import Polynomial
from derive.chain.moves import Point
from derive.language import tree
from derive.language.tree import INF, TRUE, ZERO, Expr

__all__ = [
    "Block",
    "BlockSystem",
    "Checked",
    "Clock",
    "Entry",
    "Equation",
    "EquationSystem",
    "Point",
    "RateFunction",
    "States",
    "call",
    "integral",
    "of_times",
]


def call(name: str, args: Point) -> Expr:
    return Expr("call", args, name)


def of_times(name: str, args: Point, times: Sequence[Expr]) -> Expr:
    return Expr("call", (*args, *times), name, Fraction(len(times)))


def integral(integrand: Expr, time: Expr) -> Expr:
    return tree.node("integral", integrand, time, ZERO, INF)


@dataclass(frozen=True)
class Clock:
    """The names of a law, of its clock's elapsed time, and of its hazard rate."""

    law: str
    time: str
    hazard: str

    @property
    def rate(self) -> Expr:
        return of_times(self.hazard, (), [tree.name(self.time)])


@dataclass(frozen=True)
class RateFunction:
    """`head`, such as `lambda(n)`, has the value of the case whose condition holds, and is 0 if none does.

    A shorthand for sizes, such as K, is one too: its head is a name, and it has no transition.
    """

    head: Expr
    cases: tuple[tuple[Expr, Expr], ...]  # (value, condition)
    transition: str = ""

    @property
    def value(self) -> Expr:
        result = ZERO
        for value, condition in reversed(self.cases):
            result = tree.choice(condition, value, result)
        return result


@dataclass(frozen=True)
class States:
    """The states `state` for which `condition` holds."""

    state: Point
    condition: Expr = TRUE


@dataclass(frozen=True)
class Equation:
    """leaving * probability = inflow, for the values of the state and the sizes that meet `condition`.

    With elapsed `times` that grow, the derivatives by them add up to inflow - leaving * probability. On the
    `boundary` of a law, where its clock starts, probability = inflow.
    """

    probability: Expr
    leaving: Expr
    inflow: Expr
    condition: Expr = TRUE
    times: tuple[str, ...] = ()
    boundary: str = ""

    @property
    def ageing(self) -> list[Expr]:
        return [tree.node("diff", self.probability, tree.name(time)) for time in self.times]

    @property
    def outflow(self) -> Expr:
        return ZERO if self.leaving == ZERO else tree.mul(self.leaving, self.probability)

    @property
    def balance(self) -> Expr:
        if self.times:
            return tree.node("eq", tree.add(*self.ageing), self.change)
        return tree.node("eq", self.probability if self.boundary else self.outflow, self.inflow)

    @property
    def change(self) -> Expr:
        return tree.add(tree.neg(self.outflow), self.inflow)

    @property
    def derivative(self) -> Expr:
        """The right side of the forward equation, whose left side is d/dt of `probability`."""
        return tree.add(*map(tree.neg, self.ageing), self.change)


@dataclass(frozen=True)
class Checked:
    """The sizes at which a result was held against the generator, and the number of states in all.

    If it `is_partial`, only the states near the initial one were checked in some chain. `unreached` is a sentence on
    listed states that a chain does not reach, if there are any.
    """

    sizes: tuple[dict[str, int], ...] = ()
    states: int = 0
    is_partial: bool = False
    unreached: str = ""

    @property
    def notes(self) -> tuple[str, ...]:
        notes = [self.unreached] if self.unreached else []
        if self.is_partial:
            notes.append("Where a chain is large or unbounded, the states near the initial one were checked.")
        return tuple(notes)


@dataclass(frozen=True)
class EquationSystem:
    """At all sizes that the model admits, each state has exactly one equation, unless that would be 0 = 0.

    With `clocks`, it also has a boundary condition for each that runs. `counts` are the laws whose probabilities are
    written X(k), and `total` is the sum that is 1, where that needs saying and can be written.
    """

    states: tuple[States, ...]
    rates: tuple[RateFunction, ...]
    equations: tuple[Equation, ...]
    initial: tuple[tuple[Expr, Expr], ...]  # the P(...) of each start, and its value at time 0
    checked: Checked = Checked()
    notes: tuple[str, ...] = ()
    clocks: tuple[Clock, ...] = ()
    counts: tuple[str, ...] = ()
    total: Expr | None = None


@dataclass(frozen=True)
class Entry:
    """The rate from the phase `row` to the phase `column`, where `condition` holds. Entries in one place add."""

    row: Point
    column: Point
    rate: Expr
    condition: Expr = TRUE


@dataclass(frozen=True)
class Block:
    """The block Q(level, target) of the generator, where `condition` holds.

    `rows` and `columns` list the phases. They are empty if the number of phases depends on the sizes, and
    then the entries have conditions of their own.
    """

    level: Expr
    target: Expr
    condition: Expr
    entries: tuple[Entry, ...]
    rows: tuple[Point, ...] = ()
    columns: tuple[Point, ...] = ()

    @property
    def head(self) -> Expr:
        return call("Q", (self.level, self.target))

    @property
    def matrix(self) -> list[list[Expr]] | None:
        if not self.rows:
            return None
        return [
            [tree.add(*(e.rate for e in self.entries if (e.row, e.column) == (row, column))) for column in self.columns]
            for row in self.rows
        ]


@dataclass(frozen=True)
class BlockSystem:
    """The generator, cut by the values of the variable `level`; `phases` are the other variables."""

    level: str
    phases: tuple[str, ...]
    states: tuple[States, ...]
    rates: tuple[RateFunction, ...]
    blocks: tuple[Block, ...]
    has_top_level: bool  # whether the levels are numbers, and all ranges end
    checked: Checked = Checked()
    notes: tuple[str, ...] = ()

    @property
    def is_tridiagonal(self) -> bool:
        """Whether every move stays in its level or goes to a neighbouring one."""
        return all((Polynomial.of(b.target) - Polynomial.of(b.level)).number in (-1, 0, 1) for b in self.blocks)
