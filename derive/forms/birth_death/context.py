"""The chain in one case of a derivation: what is known of it there, and what has had to be taken for granted.

There are two ways to learn something. `holds` asks a question, and the derivation is run again for the other answer.
`require` goes on only where a condition holds, and that becomes a part of the formula's domain.

The states that the chain visits lie between those at which a rate is surely not positive. That it is positive in all
the others is never assumed: whoever relies on that for a stretch of states calls `require_positive` on it.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import TypeVar

from derive.algebra import annotations
from derive.algebra.hypergeometric import HyperTerm
from derive.algebra.polynomial import Polynomial
from derive.errors import UndefinedError
from derive.forms.birth_death.poles import poles
from derive.forms.birth_death.rates import BirthDeath
from derive.forms.birth_death.records import NoGeneralForm, Step, Unstable
from derive.forms.birth_death.writing import write
from derive.language import tree
from derive.language.balls import exact_value
from derive.language.printer import to_text
from derive.language.rewrite import fresh_name, specialise, substitute
from derive.language.tree import BINDERS, FALSE, INF, TRUE, ZERO, Expr, every, some
from derive.logic import Branch, Inadmissible, Interval, Leaf, Region, at_most, compared, cut, explore, negated
from derive.logic.domain import Condition, Reason
from derive.logic.pieces import pieces, settle
from derive.logic.signs.expressions import is_nonzero, sign, signs, term_sign

Result = TypeVar("Result")

_TRIED_STATES = 256  # one by one, for a condition on the state that has no breakpoint, such as mod(n, 10) == 0
_MOST_SINGLED_OUT = 3


def _tidied(condition: Expr, region: Region) -> Expr:
    if condition.op in ("and", "or"):
        return condition.with_args(_tidied(arg, region) for arg in condition.args)
    if condition.op in tree.COMPARISONS and all(map(region.is_whole, condition.args)):
        return compared(condition.op, Polynomial.of(tree.sub(*condition.args)))
    return condition


class CaseContext:
    """With `numeric`, every size and parameter is a number, and open sums are prepared for being run.

    Attributes:
        rises, falls: conditions on the state. Where one is false, the birth or death rate is surely not positive.
        conditions: those that the measure at hand has needed.
    """

    def __init__(self, chain: BirthDeath, branch: Branch, numeric: bool = False) -> None:
        self.chain = chain
        self.branch = branch
        self.numeric = numeric
        self.index = chain.index
        self.n = Polynomial.atom(tree.name(chain.index))
        self.conditions: list[Condition] = []
        self.proof: list[Step] = []
        self._singled_out: set[Polynomial] = set()
        self.birth, self.death = map(self.decided, (chain.birth, chain.death))
        self.rises, self.falls = (signs(rate, self.region).positive for rate in (self.birth, self.death))

    @property
    def region(self) -> Region:
        return self.branch.region

    # Questions and conditions

    def holds(self, condition: Expr) -> bool:
        if self.numeric and not condition.names:
            self.branch.deadline.check()
            return bool(exact_value(annotations.written_out(condition), {}))
        return self.branch.holds(_tidied(self.region.simplify(condition), self.region))

    def require(self, *conditions: Condition) -> None:
        """Go on only where some conditions hold. If one holds nowhere in this case, the measure has no value in it."""
        for condition in conditions:
            if condition in self.conditions:
                continue
            test = condition.expr
            if self._fails_at_an_end(condition):
                known: bool | None = False
            elif any(node.op in BINDERS for node in test.walk()):  # beyond the reasoner
                self.conditions.append(condition)
                continue
            else:
                known = self.holds(test) if self.numeric else self.region.decide(test)
            if known is None:
                self.conditions.append(condition)
                self.branch.region = self.region.where(test)
            elif not known and condition.reason is Reason.STABILITY:
                raise Unstable("the model has no steady state")
            elif not known:
                raise UndefinedError(f"it has a value only if {condition.reason.value}, and that is not so here")

    def _fails_at_an_end(self, condition: Condition) -> bool:
        """Whether a condition over a range is false throughout this case, for its first or its last index."""
        if self.numeric or not condition.over:
            return False
        index, first, last = condition.over
        is_filled = TRUE if last == INF else tree.node("le", first, last)
        if not self.region.implies(every(condition.case, is_filled)):
            return False
        return not all(self.region.allows(substitute(condition.test, {index: x})) for x in (first, last) if x != INF)

    def forget_conditions(self) -> None:
        """Start on another measure, with no more than the answers to the questions so far."""
        if self.conditions:
            self.conditions = []
            answers = (test if answer else negated(test) for test, answer in self.branch.path)
            self.branch.region = self.chain.region.where(*answers)

    @contextmanager
    def trial(self) -> Iterator[Callable[[], bool]]:
        """A block that leaves no trace unless it calls `accept()`, which fails after a question or a condition."""
        outer, conditions, steps = self.branch, len(self.conditions), len(self.proof)
        self.branch = Branch(outer.region, (), outer.deadline)
        is_accepted = False

        def accept() -> bool:
            nonlocal is_accepted
            is_accepted = self.region is outer.region and len(self.conditions) == conditions
            return is_accepted

        try:
            yield accept
        finally:
            self.branch = outer
            if not is_accepted:
                del self.conditions[conditions:], self.proof[steps:]

    def subcases(
        self, derivation: Callable[[], Result], over: tuple[str, Expr, Expr] | None = None
    ) -> list[Leaf[Result]]:
        """The cases of one part, which do not split the rest. It may be `over` a range: (index, first, last)."""
        outer, known = self.branch, self.conditions
        found: list[Condition] = []

        def run(branch: Branch) -> Result:
            self.branch, self.conditions, steps = branch, list(known), len(self.proof)
            try:
                value = derivation()
            except Inadmissible as fault:  # dropped, the part would seem to have another case's value
                raise UndefinedError(str(fault)) from None
            where = branch.region.facts[len(outer.region.facts) :]
            self.proof[steps:] = [replace(s, where=tree.conjunction(*where, s.where)) for s in self.proof[steps:]]
            answers = [test if answer else negated(test) for test, answer in branch.path]
            for condition in self.conditions[len(known) :]:
                own = replace(condition, case=every(*answers, condition.case))
                found.append(Condition(own.expr, own.reason, over) if over and over[0] in own.expr.names else own)
            return value

        try:
            leaves = explore(outer.region.over(*over) if over else outer.region, run, outer.deadline)
        finally:
            self.branch, self.conditions = outer, known
        self.require(*found)
        return leaves

    # Expressions

    def fresh(self, *wanted: str) -> str:
        """A name for an index."""
        taken = self.region.whole | self.region.positive | {self.index, *self.chain.definition.defines}
        return next((name for name in wanted if name not in taken), None) or fresh_name(wanted[0], taken)

    def decided(self, expr: Expr) -> Expr:
        """An expression without the conditions that turn on parameters and not on the state."""
        chosen = {test for node in expr.walk() if node.op == "if" for test in node.args[0].walk()}

        def is_wanted(test: Expr) -> bool:
            return test in chosen and self.index not in test.names and not test.names <= self.region.whole

        return settle(self.branch, [expr], is_wanted)[0] if any(map(is_wanted, chosen)) else expr

    def at(self, expr: Expr, state: Polynomial) -> Expr:
        return substitute(expr, {self.index: state.expr})

    def read(self, expr: Expr) -> HyperTerm | None:
        try:
            return HyperTerm.read(expr, self.region)
        except UndefinedError:
            return None

    def is_filled(self, interval: Interval) -> bool:
        return interval.last is None or self.holds(at_most(interval.first, interval.last))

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

    # The states

    def runs(self, condition: Expr, first: Polynomial, last: Polynomial | None, surely: bool) -> Iterator[Interval]:
        """The stretches of first..last on which a condition holds, in order.

        Where it cannot be told, that is an error if all must be found `surely`; otherwise those states are left out.
        """
        whole = Interval(first, last, (condition,))
        if not whole.inside(self.region, self.index).allows(condition):
            return
        for piece in pieces(self.branch, self.index, whole, filled=True):
            (test,) = piece.values
            if test not in (TRUE, FALSE) and piece.first == piece.last and test.names <= self.region.whole:
                test = TRUE if self.holds(self.at(test, piece.first)) else FALSE
            if test == TRUE and self.is_filled(piece):
                yield piece
            elif test not in (TRUE, FALSE):
                yield from self._single_states(test, piece, surely)

    def _single_states(self, test: Expr, states: Interval, surely: bool) -> Iterator[Interval]:
        """The states that meet a condition without a breakpoint, as far as trying them one by one finds them."""
        hits, untried = self._tried(test, states)
        if hits and (states.last is None or states.last.number is None):
            # Each is a further case, and they may recur for ever.
            is_affordable = hits[0] in self._singled_out or len(self._singled_out) < _MOST_SINGLED_OUT
            hits, untried = (hits[:1], hits[0] + 1) if is_affordable else ([], hits[0])
            self._singled_out.update(hits)
        for state in hits:
            if not self.is_filled(Interval(state, states.last, ())):
                return
            yield Interval(state, state, (TRUE,))
        if surely and not self._ends_before(states, untried):
            raise NoGeneralForm(f"the states with {to_text(test)} are not intervals with known ends")

    def _tried(self, test: Expr, states: Interval) -> tuple[list[Polynomial], Polynomial]:
        """Those of the first states that meet a condition on the state alone, and the first that was not tried."""
        first, last = states.first.number, None if states.last is None else states.last.number
        if first is None or not test.names <= {self.index}:
            return [], states.first
        tried = range(int(first), int(first + _TRIED_STATES if last is None else min(first + _TRIED_STATES, last + 1)))
        try:
            return [Polynomial.of(n) for n in tried if exact_value(test, {self.index: n})], Polynomial.of(tried.stop)
        except UndefinedError:
            return [], states.first

    def _ends_before(self, states: Interval, state: Polynomial) -> bool:
        return states.last is not None and self.region.implies(at_most(states.last + 1, state))

    def first(
        self, condition: Expr, first: Polynomial, last: Polynomial | None, surely: bool = False
    ) -> Polynomial | None:
        return next((run.first for run in self.runs(condition, first, last, surely)), None)

    def last(self, condition: Expr, first: Polynomial, last: Polynomial, surely: bool = False) -> Polynomial | None:
        mirrored = self.first(self.at(condition, -self.n), -last, -first, surely)
        return None if mirrored is None else -mirrored

    def top(self, start: Polynomial) -> Polynomial | None:
        """A state that births do not lead beyond, from `start`; None if none is known."""
        high = self.chain.high
        found = self.first(negated(self.rises), start, None if high is None else high - 1)
        top = high if found is None else found
        self._require_rates_have_values(start, top)
        if top is not None:
            self.require_zero(self.birth, top, is_end=found is None)
        return top

    def bottom(self, start: Polynomial) -> Polynomial:
        """A state that deaths do not lead below, from `start`."""
        found = self.last(negated(self.falls), self.chain.low + 1, start)
        bottom = self.chain.low if found is None else found
        self._require_rates_have_values(bottom, start)
        self.require_zero(self.death, bottom, is_end=found is None)
        return bottom

    def require_value(self, expr: Expr, first: Polynomial, last: Polynomial | None) -> None:
        """Go on only where a rate or a reward does not divide by zero on first..last.

        A divisor that turns on parameters needs a condition only if it cancels: otherwise the formula shows it.
        """
        states = Interval(first, last, ())
        for factor, where, cancels in poles(expr, self.region):
            inside = states.inside(self.region, self.index).where(where)
            is_on_states = self.index in factor.names and factor.names | where.names <= self.region.whole
            if not (cancels or is_on_states) or inside.is_empty or is_nonzero(factor, inside):
                continue
            is_zero = every(where, annotations.written_out(compared("eq", factor)))
            if is_on_states and (state := self.first(is_zero, first, last)) is not None:
                raise UndefinedError(f"there is a division by zero in the state {self.index} = {state}")
            if cancels and not (is_on_states and len(factor.coefficients(self.index) or ()) == 2):
                test = annotations.written_out(compared("ne", factor))
                if self.index in factor.names:
                    over = self.index, first.expr, states.end
                    self.require(Condition(some(negated(where), test), Reason.DEFINED, over))
                else:
                    self.require(Condition(test, Reason.DEFINED, case=TRUE if self.index in where.names else where))

    # The rates

    def _require_rates_have_values(self, first: Polynomial, last: Polynomial | None) -> None:
        for rate in (self.birth, self.death):
            try:
                self.require_value(rate, first, last)
            except UndefinedError as fault:
                raise Inadmissible(f"{self._going(rate)}: {fault}") from None

    def _going(self, rate: Expr) -> str:
        return f"the rate of going {'up' if rate is self.birth else 'down'}"

    def require_zero(self, rate: Expr, state: Polynomial, is_end: bool = False) -> None:
        """Drop the case if a rate that must be 0 in a state is not: the model is in error at those sizes."""
        if not self.region.allows(signs(self.at(rate, state), self.region).zero):
            what = "is not 0, so the state would leave its range" if is_end else "is negative"
            raise Inadmissible(f"{self._going(rate)} from {self.index} = {state} {what}")

    def require_positive(self, rate: Expr, first: Polynomial, last: Polynomial | None, surely: bool = False) -> None:
        """Go on only where the birth or death rate is positive on first..last, as `lambda - n*alpha` may not be.

        With `surely`, the formula will not show the rate, so it is refused if whole numbers alone may make that 0.
        """
        states, can = Interval(first, last, (rate,)), signs(rate, self.region)
        if not states.inside(self.region, self.index).allows(some(can.zero, can.negative)):
            return
        for piece in cut(self.branch, self.index, states, steps=last is None):
            test = self._positivity(piece)
            hits, untried = self._tried(negated(test), piece) if test != TRUE else ([], piece.first)
            if test == TRUE or self._ends_before(piece, hits[0] if hits else untried):
                continue
            if (failure := self._sure_failure(test, piece, hits)) is not None:
                if self.is_filled(piece):
                    raise NoGeneralForm(f"{self._going(rate)} is not positive {failure}")
            elif test.names.isdisjoint(self.region.whole):
                self.require(Condition(test, Reason.POSITIVE_RATE))
            elif surely and not self.numeric and test.names <= self.region.whole and not _is_polynomial(test):
                raise NoGeneralForm(f"it cannot be told where {self._going(rate)} is 0: it needs {to_text(test)}")
            else:
                self.require(Condition(test, Reason.POSITIVE_RATE, (self.index, piece.first.expr, piece.end)))

    def _sure_failure(self, test: Expr, piece: Interval, hits: list[Polynomial]) -> str | None:
        """Where in a piece a rate is not positive whatever the parameters are, so that the domain would be empty."""
        states = [piece.first]
        if not self.numeric:  # or else it is confirmed state by state, and the first fault is the one to name
            states += [hit for hit in hits[:1] if piece.last is None or self.region.implies(at_most(hit, piece.last))]
        for state in states:
            if not self.region.allows(specialise(self.at(test, state), {})):
                return f"at {self.index} = {state}"
        if piece.last is None and not self.numeric and test.op in ("gt", "lt"):
            larger, smaller = test.args if test.op == "gt" else test.args[::-1]
            parts = Polynomial.of(tree.sub(larger, smaller)).coefficients(self.index)
            if parts and sign(parts[-1], self.region) < 0:
                return f"once {self.index} is large"
        return None

    def _positivity(self, piece: Interval) -> Expr:
        """That the rate of a piece is positive, without the factors whose signs are known."""
        inside, rate = piece.inside(self.region, self.index), self.read(piece.values[0])
        if inside.is_empty:
            return TRUE
        if not rate:
            return FALSE
        doubtful = HyperTerm(1, {base: power for base, power in rate.powers.items() if not sign(base, inside)})
        rest = term_sign(rate.without(doubtful), inside)
        if rest and not doubtful.powers:
            return TRUE if rest > 0 else FALSE
        if rest and list(doubtful.powers.values()) in ([1], [-1]):
            return annotations.written_out(compared("gt" if rest > 0 else "lt", *doubtful.powers))
        return tree.node("gt", annotations.written_out(write(doubtful * rest if rest else rate, inside)), ZERO)


def _is_polynomial(test: Expr) -> bool:
    return all(atom.op == "name" for side in test.args for atom in Polynomial.of(side).atoms)
