"""The state of one case of a derivation: what is known in it, and what it has had to take for granted."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, TypeVar

from derive.algebra.polynomial import Polynomial
from derive.errors import UndefinedError
from derive.forms.birth_death.rates import BirthDeath
from derive.forms.birth_death.records import NoGeneralForm, Step
from derive.forms.birth_death.signs import is_nonzero, sign, signs, term_sign
from derive.forms.birth_death.terms import Term
from derive.forms.birth_death.writing import write
from derive.language import tree
from derive.language.printer import to_text
from derive.language.rewrite import fresh_name, substitute
from derive.language.tree import FALSE, TRUE, ZERO, Expr
from derive.logic import (
    Branch,
    Inadmissible,
    Interval,
    Leaf,
    Region,
    at_most,
    compared,
    explore,
    negated,
)
from derive.logic.pieces import pieces, settle

Result = TypeVar("Result")


class Unstable(UndefinedError):
    """An unbounded model has no steady state."""


def _tidied(condition: Expr, region: Region) -> Expr:
    if condition.op in ("and", "or"):
        return condition.with_args(_tidied(arg, region) for arg in condition.args)
    if condition.op in tree.COMPARISONS and all(map(region.is_whole, condition.args)):
        return compared(condition.op, Polynomial.of(tree.sub(*condition.args)))
    return condition


class Work:
    """With `numeric`, every size and parameter is a number, and open sums are prepared for being run."""

    def __init__(self, line: BirthDeath, branch: Branch, numeric: bool = False) -> None:
        self.line = line
        self.branch = branch
        self.numeric = numeric
        self.index = line.index
        self.n = Polynomial.atom(tree.name(line.index))
        self.stability: list[Expr] = []
        self.unsettled: list[Expr] = []  # that a sum is finite, where no plainer condition is known
        self.provisos: list[tuple[Expr, Interval | None]] = []  # a condition, and the states that it is about
        self.proof: list[Step] = []
        self.birth, self.death = map(self.decided, (line.birth, line.death))
        self.rises, self.falls = (signs(rate, self.region).positive for rate in (self.birth, self.death))

    @property
    def region(self) -> Region:
        return self.branch.region

    def holds(self, condition: Expr) -> bool:
        return self.branch.holds(_tidied(self.region.simplify(condition), self.region))

    @contextmanager
    def trial(self) -> Iterator[Callable[[], bool]]:
        """A block that leaves no trace, unless it calls `accept()`; which fails if it has needed a further case."""
        outer = self.branch
        lists: tuple[list[Any], ...] = (self.stability, self.unsettled, self.provisos, self.proof)
        marked = [len(items) for items in lists]
        self.branch = Branch(outer.region, (), outer.deadline)
        accepted: list[bool] = []

        def accept() -> bool:
            accepted.append(self.region is outer.region and [len(items) for items in lists[:-1]] == marked[:-1])
            return accepted[-1]

        try:
            yield accept
        finally:
            self.branch = outer
            for items, count in zip(lists, marked) if not any(accepted) else ():
                del items[count:]

    def cases(self, derivation: Callable[[], Result], region: Region | None = None) -> list[Leaf[Result]]:
        """The cases of one part, within this case or a `region` of it. They do not split the rest."""
        outer = self.branch

        def run(branch: Branch) -> Result:
            self.branch, count = branch, len(self.proof)
            value = derivation()
            where = branch.region.facts[len(outer.region.facts) :]
            self.proof[count:] = [replace(s, where=tree.conjunction(*where, s.where)) for s in self.proof[count:]]
            return value

        try:
            return explore(region or outer.region, run, outer.deadline)
        finally:
            self.branch = outer

    def fresh(self, *wanted: str) -> str:
        """A name for an index."""
        taken = self.region.whole | self.region.positive | {self.index, *self.line.definition.defines}
        return next((name for name in wanted if name not in taken), None) or fresh_name(wanted[0], taken)

    def decided(self, expr: Expr) -> Expr:
        """An expression without the conditions that turn on parameters and not on the state."""
        chosen = {test for node in expr.walk() if node.op == "if" for test in node.args[0].walk()}

        def is_wanted(test: Expr) -> bool:
            return test in chosen and self.index not in test.names and not test.names <= self.region.whole

        return settle(self.branch, [expr], is_wanted)[0] if any(map(is_wanted, chosen)) else expr

    def at(self, expr: Expr, state: Polynomial) -> Expr:
        return substitute(expr, {self.index: state.expr})

    def is_filled(self, interval: Interval) -> bool:
        return interval.last is None or self.holds(at_most(interval.first, interval.last))

    def read(self, expr: Expr) -> Term | None:
        try:
            return Term.read(expr, self.region)
        except UndefinedError:
            return None

    def is_sound(self, piece: Interval, rates: bool = True) -> bool:
        """Whether a piece's values make sense where it is empty: no constant divisor, or factor of a rate, is 0."""
        for node in (node for value in piece.values for node in value.walk() if node.op in ("div", "index")):
            inner = node.args[-1]  # a divisor or a position in a list, of which only the sizes are asked here
            if inner.names and inner.names <= self.region.whole - {self.index}:
                is_entry = inner.op == "name" and self.region.implies(at_most(1, Polynomial.of(inner)))
                if not (is_entry if node.op == "index" else is_nonzero(Polynomial.of(inner), self.region)):
                    return False
        for term in map(self.read, piece.values):
            if term is None or (rates and not term):
                return False
            for base in (term if rates else term.sides()[1]).powers:
                sized = self.index not in base.names and not base.names.isdisjoint(self.region.whole)
                if sized and not is_nonzero(base, self.region):
                    return False
        return True

    def runs(self, condition: Expr, first: Polynomial, last: Polynomial | None, surely: bool) -> Iterator[Interval]:
        """The stretches of first..last on which a condition holds, in order.

        Where it cannot be told, that is an error if it must be known `surely`; otherwise it does not hold.
        """
        whole = Interval(first, last, (condition,))
        if not whole.inside(self.region, self.index).allows(condition):
            return
        for piece in pieces(self.branch, self.index, whole, filled=True):
            if piece.values[0] == TRUE:
                if self.is_filled(piece):
                    yield piece
            elif surely and piece.values[0] != FALSE:
                raise NoGeneralForm(f"the states with {to_text(piece.values[0])} are not intervals with known ends")

    def first(
        self, condition: Expr, first: Polynomial, last: Polynomial | None, surely: bool = False
    ) -> Polynomial | None:
        return next((run.first for run in self.runs(condition, first, last, surely)), None)

    def last(self, condition: Expr, first: Polynomial, last: Polynomial, surely: bool = False) -> Polynomial | None:
        mirrored = self.first(self.at(condition, -self.n), -last, -first, surely)
        return None if mirrored is None else -mirrored

    def top(self, start: Polynomial, last: Polynomial | None) -> Polynomial | None:
        """The highest state up to `last` that births lead to from `start`."""
        found = self.first(negated(self.rises), start, None if last is None else last - 1)
        if found is not None:
            self.admit(self.birth, found, "negative")
        elif last is not None and last == self.line.high:
            self.admit(self.birth, last, "leaves")
        return last if found is None else found

    def bottom(self, start: Polynomial, first: Polynomial) -> Polynomial:
        found = self.last(negated(self.falls), first + 1, start)
        if found is not None:
            self.admit(self.death, found, "negative")
        elif first == self.line.low:
            self.admit(self.death, first, "leaves")
        return first if found is None else found

    def admit(self, rate: Expr, state: Polynomial, fault: str) -> None:
        """Drop the case if a rate that must be 0 in a state is not: the model is in error at those sizes."""
        if not self.region.allows(signs(self.at(rate, state), self.region).zero):
            what = "is negative" if fault == "negative" else "is not 0, so the state would leave its range"
            raise Inadmissible(
                f"the rate of going {'up' if rate is self.birth else 'down'} from {self.index} = {state} {what}"
            )

    def grant_positive(self, rate: Term, interval: Interval) -> None:
        """Record it as a proviso if a rate may fail to be positive, as `lambda - n*alpha` may."""
        inside = interval.inside(self.region, self.index)
        if term_sign(rate, inside) > 0:
            return
        doubtful = [base for base in rate.powers if not sign(base, inside)]
        if not rate or not doubtful:
            raise NoGeneralForm(f"a rate is zero or negative from {self.index} = {interval.first} on")
        base = doubtful[0]
        rest = term_sign(rate.without(Term(1, {base: rate.powers[base]})), inside)
        if rest and rate.powers[base] in (1, -1) and base.names.isdisjoint(self.region.whole):
            condition = compared("gt" if rest > 0 else "lt", base)
            self.provisos.append((condition, None))
            self.branch.region = self.region.where(condition)
            return
        self.provisos.append((tree.node("gt", write(rate, inside), ZERO), interval))

    def require(self, condition: Expr | None, series: Expr = ZERO) -> None:
        """Go on only where an endless sum converges. If the condition for that is not known, it is that of itself."""
        if condition is None:
            self.unsettled.append(tree.node("lt", series, tree.INF))
            return
        known = self.region.decide(condition)
        if known is False:
            raise Unstable("the model has no steady state")
        if known is None:
            self.stability.append(condition)
            self.branch.region = self.region.where(condition)
