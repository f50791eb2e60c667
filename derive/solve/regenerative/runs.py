"""What happens while one clock runs.

The other transitions then form a generator Q, whose rows lack what leaves the run. With B the law of the clock,

    F = B*(-Q) = E[exp(Q B)]             has the law of the state at its end, and
    G = int exp(Q t) P(B > t) dt         the mean time in each state until then.

`exponentials` finds their rows from the eigenvalues of Q, and `uniformised` from its powers.
"""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from flint import fmpq

from derive.language.balls import rational
from derive.language.evaluate import Arithmetic, Value, is_exact
from derive.solve.elimination import total

Row = dict[Any, Value]  # it has only the entries that are not zero by the structure of the chain


@dataclass(frozen=True)
class Rates:
    """A row of Q: the rates to the `others`, and minus its diagonal entry.

    Where all are rational, `exactly` and `rational` have the outflow and those rates once more, as rational numbers.
    """

    others: Mapping[Hashable, Value]
    outflow: Value
    has_exits: bool = True
    exactly: fmpq | None = None
    rational: Mapping[Hashable, fmpq] = field(default_factory=dict)

    @staticmethod
    def of(arithmetic: Arithmetic, others: Row, exits: Sequence[Value], plain: Sequence[tuple[Any, Value]]) -> "Rates":
        """`plain` has each term of the outflow, rational if it can be, after its target or None."""
        flows = [*others.values(), *exits]
        outflow = total(flows) if flows else arithmetic.number(0)
        if not all(type(rate) is fmpq or is_exact(rate) for _, rate in plain):
            return Rates(others, outflow, bool(exits))
        exact: Row = {}
        add_to(exact, ((target, rational(rate)) for target, rate in plain))
        return Rates(others, outflow, bool(exits), sum(exact.values(), fmpq(0)), exact)


class Run(NamedTuple):
    """A row of F, and the same row of G."""

    ends: Row
    times: Row


def add_to(row: Row, entries: Iterable[tuple[Any, Value]]) -> None:
    for key, value in entries:
        row[key] = row[key] + value if key in row else value


def add_multiple(row: Row, factor: Value, other: Mapping[Any, Value]) -> None:
    for key, value in other.items():
        row[key] = row[key] + factor * value if key in row else factor * value


def times_matrix(row: Row, matrix: Mapping[Any, Mapping[Any, Value]]) -> Row:
    product: Row = {}
    for key, value in row.items():
        add_multiple(product, value, matrix[key])
    return product


def followed_by(first: Run, then: Mapping[Any, Run]) -> Run:
    """One stretch of time after another."""
    both = Run({}, dict(first.times))
    for key, value in first.ends.items():
        add_multiple(both.ends, value, then[key].ends)
        add_multiple(both.times, value, then[key].times)
    return both
