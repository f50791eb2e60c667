"""Passages and stays beyond their means, for general sizes.

With m_k(n) the moment of order k from the state n, that from the start is total(k m_(k-1)(n), c).

Where c lies on one side only, the time is a sum of independent steps. Let tau(n) be the mean of the step from n towards
c, and r(n) the rate of that move. The variance is the mean sum of the squared jumps of m_1, and an edge is crossed back
as often as forth, but for one crossing of each edge on the way. So

    variance = total(2 r(n) tau(n)^2, c) - (the sum of tau(n)^2 from the start to c).

The transform of a step is r/(r + s) if there is no way back. With the constant rates b away from c and r towards it,
and no end, it is the smaller root of b x^2 - (b + r + s) x + r.

A stay in c is a passage out of c, from the ends of its stretches in proportion to the long-run flows into them.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

from derive import limits
from derive.algebra import annotations
from derive.algebra.hypergeometric import HyperTerm
from derive.algebra.polynomial import Polynomial
from derive.forms.birth_death.context import CaseContext
from derive.forms.birth_death.nested import FewStates, NestedSums
from derive.forms.birth_death.passage import Passage
from derive.forms.birth_death.products import Segment
from derive.forms.birth_death.records import NoGeneralForm
from derive.forms.birth_death.stationary import Stationary
from derive.forms.birth_death.summands import summands
from derive.forms.birth_death.sums import total
from derive.forms.birth_death.writing import Terms, Value, as_term, gathered, write_sum
from derive.language import tree
from derive.language.calculus import derivative
from derive.language.rewrite import substitute
from derive.language.tree import BINDERS, INF, ZERO, Expr
from derive.logic import Region, negated
from derive.logic.branching import joined
from derive.logic.domain import Condition, Reason
from derive.model.random_times import named, never_begins

_LONG = 12  # nodes, past which a part gets a name
_FEW_STATES = 4
_S = "#s"
_WITH_CASES = ("if", "min", "max", "abs", "floor", "ceil", "mod", *tree.CONDITIONS)


@dataclass(frozen=True)
class _Way:
    """The states low..high before the stop. `side` is 1 if that lies above them, -1 if below, 0 if both, or None."""

    low: Polynomial
    high: Polynomial | None
    side: int | None

    @property
    def ends(self) -> tuple[Expr, Expr]:
        return self.low.expr, INF if self.high is None else self.high.expr


class Lifetime:
    """The time from a state until `stop` holds."""

    def __init__(self, case: CaseContext, stop: Expr, start: Polynomial) -> None:
        self.case, self.stop, self.start = case, stop, start

    def _way(self) -> _Way:
        case, start = self.case, self.start
        top, bottom = case.top(start), case.bottom(start)
        roof = case.first(self.stop, start + 1, top, surely=True)
        floor = case.last(self.stop, bottom, start - 1, surely=True)
        side = {(True, False): 1, (False, True): -1, (True, True): 0}.get((roof is not None, floor is not None))
        low, high = bottom if floor is None else floor + 1, top if roof is None else roof - 1
        is_single = high is not None and case.region.implies(tree.node("eq", low.expr, high.expr))
        return _Way(start, start, side) if is_single else _Way(low, high, side)

    def _total(self, reward: Expr) -> Value:
        return Passage(self.case, self.stop, reward).value(self.start)

    def moment(self, k: int) -> Value:
        limits.require("terms", 1000 * 4**k, f"the general form of a moment of order {k:,}")
        if (rate := self._exponential()) is not None:
            return [HyperTerm.read(rate, self.case.region) ** -k * math.factorial(k)]
        if k > 1 and (sums := self._nested()) is not None:
            return [sums.value(sums.moment(k, self.start))]
        mean = self._total(tree.ONE) if k else [HyperTerm(1)]
        if k <= 1 or isinstance(mean, Expr) or not mean:
            return mean
        way = self._way()
        if k == 2 and way.side:
            spread, region = self._of_steps(way), self.case.region
            return spread if isinstance(spread, Expr) else gathered([*spread, self._squared(mean)], region)
        lower = self._of_the_state(way, "m", lambda state: Lifetime(self.case, self.stop, state).moment(k - 1))
        return self._total(tree.mul(tree.num(k), lower))

    def variance(self) -> Value:
        if (rate := self._exponential()) is not None:
            return [HyperTerm.read(rate, self.case.region) ** -2]
        if (sums := self._nested()) is not None:
            return [sums.value(sums.variance(self.start))]
        mean = self._total(tree.ONE)
        if isinstance(mean, Expr) or not mean:
            return mean
        if (way := self._way()).side:
            return self._of_steps(way)
        second = self.moment(2)
        return second if isinstance(second, Expr) else gathered([*second, -self._squared(mean)], self.case.region)

    def _exponential(self) -> Expr | None:
        """The rate of the time, if the first move ends it."""
        case = self.case
        if case.holds(case.at(self.stop, self.start)) or (way := self._way()).side is None or way.low != way.high:
            return None
        rates = [case.region.simplify(case.at(rate, self.start)) for rate in (case.birth, case.death)]
        case.require(*(Condition(tree.node("gt", x, ZERO), Reason.POSITIVE_RATE) for x in rates if x != ZERO))
        return None if rates == [ZERO, ZERO] else tree.add(*rates)

    def _squared(self, mean: Terms) -> HyperTerm:
        return as_term(mean, self.case.region, "E", _LONG) ** 2

    def _nested(self) -> NestedSums | None:
        """For finitely many states, among which the chain moves both ways."""
        case = self.case
        if case.holds(case.at(self.stop, self.start)):
            return None
        way = self._way()
        if way.side is None or way.high is None or way.low == way.high:
            return None
        low, high = way.low, way.high

        def states(first: Polynomial, last: Polynomial) -> Region:
            return case.region.over(case.index, first.expr, last.expr)

        rising, falling = (
            states(low, high - 1 if way.side < 0 else high),
            states(low + 1 if way.side > 0 else low, high),
        )
        if not rising.implies(case.rises) or not falling.implies(case.falls):
            return None
        span = (high - low).number
        if span is not None and span < _FEW_STATES and (self.start - low).number is not None:
            return FewStates(case, low, high, way.side)
        birth, death = states(low, high - 1).simplify(case.birth), states(low + 1, high).simplify(case.death)
        is_symmetric = birth == death and case.index not in birth.names  # the moments are then polynomials
        return None if is_symmetric else NestedSums(case, low, high, way.side)

    def _of_steps(self, way: _Way) -> Value:
        case, side = self.case, way.side or 0

        def step(state: Polynomial) -> Value:
            return Passage(case, tree.node("ge" if side > 0 else "le", case.n.expr, (state + side).expr)).value(state)

        forth, back = (case.birth, case.falls) if side > 0 else (case.death, case.rises)
        first, last = (self.start, way.high) if side > 0 else (way.low, self.start)
        if not (inside := case.region.over(case.index, *way.ends)).allows(back):
            return self._total(tree.div(tree.ONE, inside.simplify(forth)))
        square = tree.power(self._of_the_state(way, "tau", step), tree.num(2))
        crossings = self._total(tree.mul(tree.num(2), forth, square))
        if isinstance(crossings, Expr):
            return crossings
        one = HyperTerm(1)
        parts = summands(case, [Segment(first, last, first, one, one, one, one)], square)
        direct = [term for part in parts for term in total(case, part.series(case.index))]
        return gathered([*crossings, *(-term for term in direct)], case.region)

    def _of_the_state(self, way: _Way, hint: str, value: Callable[[Polynomial], Value]) -> Expr:
        """A finite value from each state on the way, as a function of the state."""
        case = self.case
        j = case.fresh("j", "l", "i")

        def written() -> Expr:
            found = value(Polynomial.of(tree.name(j)))
            if isinstance(found, Expr):
                raise NoGeneralForm("it cannot be told whether the higher moments of the time are finite")
            formula = annotations.written_out(write_sum(found, case.region))
            is_long = formula.size > 2 * _LONG and way.high is not None
            has_cases = any(node.op in _WITH_CASES and j in node.names for node in formula.walk())
            if j in formula.names and not has_cases and (is_long or any(x.op in BINDERS for x in formula.walk())):
                return annotations.applied(hint, formula, j)
            return formula

        leaves = case.subcases(written, (j, *way.ends))
        return substitute(joined([(leaf.path, leaf.value) for leaf in leaves]), {j: case.n.expr})

    def transform(self, s: Expr, k: int) -> Value:
        """Its derivative of order k."""
        case = self.case
        if case.holds(case.at(self.stop, self.start)):
            return [] if k else [HyperTerm(1)]
        formula = self._transform(self._way(), tree.name(_S))
        for _ in range(k):
            formula = derivative(formula, _S)
        return [HyperTerm.read(substitute(formula, {_S: s}), case.region)]

    def _transform(self, way: _Way, s: Expr) -> Expr:
        case, index = self.case, self.case.index
        inside = case.region.over(index, *way.ends)
        if (rate := self._exponential()) is not None:
            return tree.div(rate, tree.add(rate, s))
        forth, back = map(inside.simplify, (case.birth, case.death)[:: way.side or 1])
        first, last = (self.start, way.high) if way.side == 1 else (way.low, self.start)
        is_constant = index not in forth.names | back.names
        if not way.side or last is None or not (back == ZERO or (way.high is None and is_constant)):
            raise NoGeneralForm(
                "for general sizes, a passage or a stay has a transform only if it moves one way, "
                "or at constant rates in a range without an end",
                "its moments have formulas, and at fixed sizes so has its transform",
            )
        case.require_positive(forth, first, last, surely=True)
        if back == ZERO:
            step = tree.div(forth, tree.add(forth, s))
        else:
            case.require_positive(back, way.low, None, surely=True)
            whole = tree.add(back, forth, s)
            root = tree.node("sqrt", tree.sub(tree.power(whole, tree.num(2)), tree.mul(tree.num(4), back, forth)))
            step = tree.div(tree.sub(whole, root), tree.mul(tree.num(2), back))
        if first == last:
            return case.at(step, first)
        if is_constant:
            return tree.power(step, (last - first + 1).expr)
        return Expr("prod", (step, first.expr, last.expr), index)


def of_a_stay(stationary: Stationary, time: Expr, value: Callable[[Lifetime], Value]) -> Value:
    """The `value` must be linear in the start."""
    case, stop = stationary.case, negated(time.args[0])
    entries = list(entries_of(stationary, time))
    values = [value(Lifetime(case, stop, state)) for state, _ in entries]
    infinite = next((x for x in values if isinstance(x, Expr)), None)
    if infinite is not None or len(values) == 1:
        return values[0] if infinite is None else infinite
    flows = [_term(stationary.mean(rate, by_flow=False), case.region) for _, rate in entries]
    shares = [flow / flows[0] for flow in flows]
    parts = [share * _term(own, case.region, "E") for share, own in zip(shares, values)]
    return [_term(gathered(parts, case.region), case.region) / _term(gathered(shares, case.region), case.region)]


def _term(value: Value, region: Region, hint: str = "") -> HyperTerm:
    assert not isinstance(value, Expr)
    return as_term(value, region, hint, _LONG)


def entries_of(stationary: Stationary, time: Expr) -> Iterator[tuple[Polynomial, Expr]]:
    """Each state in which a stay begins, with the rate of that as a function of the state."""
    case, first, last = stationary.case, stationary.segments[0].first, stationary.segments[-1].last
    if stationary.is_mixed:
        raise NoGeneralForm(f"{named(time)} has a general form only in a chain with one closed class")
    found = []
    for run in case.runs(time.args[0], first, last, surely=True):
        if not case.holds(tree.node("le", run.first.expr, first.expr)):
            found.append((run.first, run.first - 1, case.birth))
        if run.last is not None and (last is None or not case.holds(tree.node("ge", run.last.expr, last.expr))):
            found.append((run.last, run.last + 1, case.death))
    found = [entry for entry in found if not case.holds(case.at(time.args[0], entry[1]))]
    if not found:
        raise never_begins(time)
    for state, source, rate in found:
        yield state, tree.choice(tree.node("eq", case.n.expr, source.expr), rate, ZERO)
