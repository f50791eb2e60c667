"""The conditions under which a formula is the true value.

A derivation takes things for granted: that there is a steady state, that a rate is not zero, that a sum converges.
Each is a `Condition`, and together they are the formula's `Domain`. Outside its domain a formula says nothing.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from enum import Enum

from derive.language import tree
from derive.language.tree import TRUE, Expr
from derive.logic.region import Region


class Reason(Enum):
    STABILITY = "there is a steady state"
    RECURRENCE = "the chain does not escape"
    POSITIVE_RATE = "a rate is not zero"
    CONVERGENCE = "a sum converges"


@dataclass(frozen=True)
class Condition:
    """`test` holds. With `over` = (index, first, last), it holds at each index in that range, which may end in INF."""

    test: Expr
    reason: Reason
    over: tuple[str, Expr, Expr] | None = None

    def is_implied_by(self, region: Region) -> bool:
        return (region.over(*self.over) if self.over else region).implies(self.test)

    def mapped(self, change: Callable[[Expr], Expr]) -> "Condition":
        over = self.over and (self.over[0], change(self.over[1]), change(self.over[2]))
        return replace(self, test=change(self.test), over=over)


@dataclass(frozen=True)
class Domain:
    """All of some conditions. Without any, it is everything that the model admits."""

    conditions: tuple[Condition, ...] = ()

    @classmethod
    def of(cls, conditions: Iterable[Condition]) -> "Domain":
        return cls(tuple(dict.fromkeys(condition for condition in conditions if condition.test != TRUE)))

    def __and__(self, other: "Domain") -> "Domain":
        """The domain of arithmetic on two formulas."""
        return Domain.of((*self.conditions, *other.conditions))

    def mapped(self, change: Callable[[Expr], Expr]) -> "Domain":
        """The domain after a substitution."""
        return Domain.of(condition.mapped(change) for condition in self.conditions)

    def covers(self, region: Region) -> bool:
        """Whether the whole region is shown to lie in the domain."""
        return all(condition.is_implied_by(region) for condition in self.conditions)

    def test(self, reason: Reason) -> Expr:
        """The conditions that there are for one reason, as one expression."""
        return tree.conjunction(*(condition.test for condition in self.conditions if condition.reason is reason))
