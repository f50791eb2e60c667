"""The conditions under which a formula is the true value.

A derivation takes things for granted: that there is a steady state, that a rate is not zero, that a sum converges.
Each is a `Condition`, and together they are the formula's `Domain`. Outside its domain a formula says nothing.
A domain lies within what the model admits: its assumptions hold there, and its free parameters are positive.
"""

from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from enum import Enum

from derive.errors import InputError
from derive.language import tree
from derive.language.balls import exact_value
from derive.language.printer import to_text
from derive.language.rewrite import specialise, substitute
from derive.language.tree import COMPARISONS, FALSE, INF, ONE, TRUE, ZERO, Exact, Expr
from derive.logic.region import Region, negated

_TRIED = 256  # indices of a range without an end


class Reason(Enum):
    """What a condition is for. Those of STABILITY are exact: where they fail and the others hold, there is none."""

    STABILITY = "there is a steady state"
    RECURRENCE = "the chain does not escape"
    POSITIVE_RATE = "a rate is not zero"
    POSSIBLE_START = "each start is possible"
    DISTINCT_RATES = "its rates are distinct"
    CONVERGENCE = "a sum converges"
    DEFINED = "the model and the measure have a value"
    ASSUMPTION = "the model assumes it"


@dataclass(frozen=True)
class Condition:
    """`test` holds, wherever `case` does.

    With `over` = (index, first, last), it holds at each index in that range, which may be empty, or end in INF.
    """

    test: Expr
    reason: Reason
    over: tuple[str, Expr, Expr] | None = None
    case: Expr = TRUE

    @property
    def expr(self) -> Expr:
        """The whole condition as one expression: over a range, no index fails the test."""
        test = self.test
        if self.over:
            failures = Expr("sum", (tree.choice(test, ZERO, ONE), *self.over[1:]), self.over[0])
            test = tree.node("eq", failures, ZERO)
        return tree.disjunction(negated(self.case), test)

    @property
    def indices(self) -> Expr:
        """The range as a condition on its index; TRUE without one."""
        if not self.over:
            return TRUE
        index, first, last = tree.name(self.over[0]), *self.over[1:]
        if last == INF:
            return tree.node("ge", index, first)
        return tree.conjunction(tree.node("le", first, index), tree.node("le", index, last))

    def __str__(self) -> str:
        if not self.over:
            return to_text(self.expr)
        return f"{to_text(self.test)} for {to_text(tree.conjunction(self.indices, self.case))}"

    def is_implied_by(self, region: Region) -> bool:
        region = region.where(self.case)
        return (region.over(*self.over) if self.over else region).implies(self.test)

    def mapped(self, change: Callable[[Expr], Expr]) -> "Condition":
        over = self.over and (self.over[0], change(self.over[1]), change(self.over[2]))
        return replace(self, test=change(self.test), over=over, case=change(self.case))

    def holds_at(self, point: Mapping[str, Exact]) -> bool | None:
        """None if it cannot be told: a name has no value, or it is about a sum or a range that has no end."""
        with suppress(InputError):
            if not exact_value(self.case, point):
                return True
            if not self.over or self.over[2] != INF:
                return bool(exact_value(self.expr, point))
            index, first = self.over[0], int(exact_value(self.over[1], point))
            if not all(exact_value(self.test, {**point, index: k}) for k in range(first, first + _TRIED)):
                return False
            others = {name: value for name, value in point.items() if name != index}
            if Region(()).over(index, tree.num(first + _TRIED), INF).implies(specialise(self.test, others)):
                return True
        return None


@dataclass(frozen=True)
class Domain:
    """All of some conditions. Without any, it is everything that the model admits."""

    conditions: tuple[Condition, ...] = ()

    @classmethod
    def of(cls, conditions: Iterable[Condition]) -> "Domain":
        return cls(tuple(dict.fromkeys(c for c in conditions if c.test != TRUE and c.case != FALSE)))

    def __and__(self, other: "Domain") -> "Domain":
        """The domain of arithmetic on two formulas."""
        return Domain.of((*self.conditions, *other.conditions))

    def __str__(self) -> str:
        return "; ".join(map(str, self.conditions))

    @property
    def expr(self) -> Expr:
        """All conditions as one expression of the language."""
        return tree.conjunction(*dict.fromkeys(condition.expr for condition in self.conditions))

    def only(self, *reasons: Reason) -> "Domain":
        return Domain(tuple(condition for condition in self.conditions if condition.reason in reasons))

    def without(self, *reasons: Reason) -> "Domain":
        return Domain(tuple(condition for condition in self.conditions if condition.reason not in reasons))

    def test(self, reason: Reason) -> Expr:
        """The conditions that there are for one reason, as one expression."""
        return self.only(reason).expr

    def mapped(self, change: Callable[[Expr], Expr]) -> "Domain":
        """The domain after a substitution."""
        return Domain.of(condition.mapped(change) for condition in self.conditions)

    def within(self, region: Region) -> "Domain":
        """The conditions that a region is not shown to imply."""
        return Domain(tuple(condition for condition in self.conditions if not condition.is_implied_by(region)))

    def essential(self, region: Region) -> "Domain":
        """The same domain within a region, without the conditions that follow from others for the same reason."""
        kept = list(self.conditions)
        for condition in reversed(self.conditions):
            others = (c.expr for c in kept if c != condition and c.reason is condition.reason and not c.over)
            if condition.is_implied_by(region.where(*others)):
                kept.remove(condition)
        return Domain(tuple(kept))

    def covers(self, region: Region) -> bool:
        """Whether the whole region is shown to lie in the domain."""
        return all(condition.is_implied_by(region) for condition in self.conditions)

    def holds_at(self, point: Mapping[str, Exact]) -> bool | None:
        """Whether values of the sizes and parameters lie in the domain; None if it cannot be told."""
        answers = [condition.holds_at(point) for condition in self.conditions]
        if False in answers:
            return False
        return None if None in answers else True

    def boundaries(self) -> list[Expr]:
        """Expressions that are 0 where a condition may change. One over a range is taken at the range's ends."""
        differences = []
        for condition in self.conditions:
            tests = [condition.test]
            if condition.over:
                index, *ends = condition.over
                tests = [substitute(condition.test, {index: end}) for end in ends if end != INF]
            for test in (*tests, condition.case):
                comparisons = (node for node in test.walk() if node.op in COMPARISONS and node.names <= test.names)
                differences += [tree.sub(*node.args) for node in comparisons if node.names and INF not in node.walk()]
        return list(dict.fromkeys(differences))
