"""Several formulas that share their named parts and their domain: a distribution, or its generating functions."""

from dataclasses import dataclass

from derive.forms.fixed.readable import Parts
from derive.language.tree import Expr
from derive.logic.domain import Domain

Assignment = dict[str, int | str]  # values of some state variables, with named values by their names


@dataclass(frozen=True)
class Row:
    """left = `tree`, at the levels where `condition` holds. `short` is the same with named parts."""

    left: Expr
    tree: Expr
    short: Expr
    condition: Expr | None = None


@dataclass(frozen=True)
class RateMatrix:
    """R, such that P(n + 1) = P(n) R for n >= `first`, where P(n) is the row of the `phases` at the level n."""

    level: str
    first: int
    phases: tuple[Assignment, ...]
    entries: tuple[tuple[Row, ...], ...]
    domain: Domain


@dataclass(frozen=True)
class Listing:
    """`name` stands for all the rows, as P(n) does. They are for the `sizes`."""

    kind: str
    name: str
    sizes: dict[str, int]
    rows: tuple[Row, ...]
    where: Parts
    domain: Domain
    matrix: RateMatrix | None = None
    notes: tuple[str, ...] = ()
