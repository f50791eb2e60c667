"""A recursive scheme for general sizes."""

from collections.abc import Mapping
from dataclasses import dataclass

from derive.language.tree import TRUE, Expr
from derive.logic.domain import Domain


@dataclass(frozen=True)
class Rule:
    """`head` = `value` where `condition` holds. The head is a name, or a call whose last argument is the level."""

    head: Expr
    value: Expr
    condition: Expr = TRUE


@dataclass(frozen=True)
class Sweep:
    """Some rules for each level from `first` to `last`. What they define is 0 at other levels."""

    first: Expr
    last: Expr
    is_upward: bool
    rules: tuple[Rule, ...]


@dataclass(frozen=True)
class Geometric:
    """The levels from `first` on, each of which has the weights of the one below times R.

    Attributes:
        phases: those of R, if phases are listed.
        rules: roots and the entries of R; or the entries of the `blocks`.
        ratio, series, unit: the names of R, of R (I - R)^-1 and of I. One phase needs none.
        blocks: the names of A_0, A_1 and A_2, if R is the least solution of A_0 + R A_1 + R^2 A_2 = 0.
    """

    first: Expr
    phases: tuple[tuple[Expr, ...], ...]
    rules: tuple[Rule, ...]
    ratio: str = ""
    series: str = ""
    unit: str = ""
    blocks: tuple[str, ...] = ()


@dataclass(frozen=True)
class GeneralRecursion:
    """The `rates`, any `tail`, the `sweeps` in turn, the `sums`, and then `result`.

    Attributes:
        phases: the variables beside the level, which are the first arguments of each call.
        indices: the range of the phase, if the rules have names for phases.
        ends: what every state must lead to, if no divisor is to be 0.
        domain: that no divisor is 0, and the `premises`.
        premises: what an endless chain needs besides, such as a steady state.
    """

    level: str
    phases: tuple[str, ...]
    indices: tuple[Expr, Expr] | None
    rates: tuple[Rule, ...]
    sweeps: tuple[Sweep, ...]
    sums: tuple[Rule, ...]
    result: Expr
    legend: tuple[tuple[str, str], ...]
    ends: tuple[Expr, ...]
    assumptions: Expr
    domain: Domain
    tail: Geometric | None = None
    premises: Domain = Domain()
    checked: tuple[Mapping[str, int], ...] = ()
    notes: tuple[str, ...] = ()
