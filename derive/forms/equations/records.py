"""The equations and the blocks of a model, as expressions.

A state's probability is the call `P(phase, n)`, with the variables in the model's order. A rate with cases is
a call too, such as `lambda(n)`. A term whose `P` is not that of a state is zero.
"""

from dataclasses import dataclass

from derive.algebra.polynomial import Polynomial
from derive.chain.moves import Point
from derive.language import tree
from derive.language.tree import TRUE, ZERO, Expr

__all__ = [
    "Block",
    "BlockSystem",
    "Checked",
    "Entry",
    "Equation",
    "EquationSystem",
    "Point",
    "RateFunction",
    "States",
    "call",
]


def call(name: str, args: Point) -> Expr:
    return Expr("call", args, name)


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
    """leaving * probability = inflow, for the values of the state and the sizes that meet `condition`."""

    probability: Expr
    leaving: Expr
    inflow: Expr
    condition: Expr = TRUE

    @property
    def outflow(self) -> Expr:
        return ZERO if self.leaving == ZERO else tree.mul(self.leaving, self.probability)

    @property
    def balance(self) -> Expr:
        return tree.node("eq", self.outflow, self.inflow)

    @property
    def derivative(self) -> Expr:
        """The right side of the forward equation, whose left side is d/dt of `probability`."""
        return tree.add(tree.neg(self.outflow), self.inflow)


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
    """At all sizes that the model admits, each state has exactly one equation, unless that would be 0 = 0."""

    states: tuple[States, ...]
    rates: tuple[RateFunction, ...]
    equations: tuple[Equation, ...]
    initial: Expr  # the probability that is 1 at time 0
    checked: Checked = Checked()
    notes: tuple[str, ...] = ()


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
