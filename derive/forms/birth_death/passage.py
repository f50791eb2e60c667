"""First passages. With v(k) = w(k) birth(k) = w(k + 1) death(k + 1), from the state s:

    up to b, from a floor L     total(x) = sum_{k=s}^{b-1} 1/v(k) sum_{j=L}^{k} x(j) w(j)
    down to a, from a roof H    total(x) = sum_{k=a+1}^{s} 1/v(k-1) sum_{j=k}^{H} x(j) w(j)
    between a and b             P(b first) = sum_{k=a}^{s-1} 1/v(k) / sum_{k=a}^{b-1} 1/v(k)

A wall, a or b, is a state at which the chain is stopped, or one from which it cannot turn back. Between the walls both
rates must be positive.

Without an upper wall the chain may escape just if T(j) = sum_{k>=j} 1/v(k) is finite. Then the first and the last
formula hold with b = inf, and the mean time in a high state j is a multiple of w(j) T(j). That is of the order
1/birth(j) if 1/v falls geometrically, and j/birth(j) if it falls like a power.

A total that diverges, or goes on for ever in a recurrent chain, is inf or -inf if its terms have one sign. A time that
may never end is inf. If the chain may explode, any other total has a value only if the reward has a finite sum over the
states, so that nothing is earned at inf.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

from derive.algebra import annotations
from derive.algebra.hypergeometric import HyperTerm
from derive.algebra.polynomial import Polynomial
from derive.errors import UndefinedError
from derive.forms.birth_death.context import CaseContext
from derive.forms.birth_death.convergence import cannot_explode, convergence, divergence, final_sign, geometric_decay
from derive.forms.birth_death.products import Segment, segments
from derive.forms.birth_death.records import NoGeneralForm, Step
from derive.forms.birth_death.summands import Summand, summands
from derive.forms.birth_death.sums import Series, closed_sum, open_sum, renamed, tail_sum, total
from derive.forms.birth_death.writing import Terms, Value, as_term, gathered, infinity, size, write, write_sum
from derive.language import tree
from derive.language.rewrite import substitute
from derive.language.tree import FALSE, INF, ONE, TRUE, Expr, every, some
from derive.logic import Interval, at_most, cut, negated
from derive.logic.branching import joined
from derive.logic.domain import Condition, Reason
from derive.logic.signs.expressions import signs

# The inner sum runs over the states up to k, with v; or, with w, over those below k or those from k on.
_UP_TO, _BELOW, _FROM = "up to", "below", "from"
_States = tuple[Polynomial, Polynomial | None]  # first..last
_FEW_STATES = 7
_LONG = 15  # nodes, past which a constant gets a name


def _products(
    case: CaseContext, rates: tuple[Expr, Expr], base: Polynomial, last: Polynomial | None, from_base: bool = False
) -> list[Segment]:
    def shorten(term: HyperTerm, _: Polynomial) -> HyperTerm:
        return as_term([term], case.region, "W", _LONG)

    found = segments(case, rates, base, last, shorten, from_base)
    for segment in found if not case.numeric else ():
        if segment.anchor != segment.last:
            states = replace(segment.interval(), first=segment.anchor + 1)
            inside, k = states.inside(case.region, case.index), case.fresh("k", "i", "l")
            factor = write((segment.above / segment.below).at(case.index, Polynomial.of(tree.name(k))), inside)
            left = Expr("prod", (factor, states.first.expr, case.n.expr), k)
            where = every(*inside.facts[len(case.region.facts) :])
            case.proof.append(
                Step("both sides have one ratio, and start at 1", left, write(segment.own, inside), where)
            )
    return found


def _as_a_function(case: CaseContext, found: list[Segment]) -> Expr:
    """u(n)."""
    weights = [write(s.term, s.interval().inside(case.region, case.index)) for s in found]
    u = weights.pop()
    for segment, weight in zip(found[-2::-1], weights[::-1]):
        u = tree.choice(tree.node("le", case.n.expr, segment.interval().end), weight, u)
    return annotations.applied("u", u, case.index)


def named_weights(case: CaseContext, first: Polynomial, last: Polynomial) -> Expr:
    """u(n) on first..last, where both rates are positive."""
    return _as_a_function(case, _products(case, (case.at(case.birth, case.n - 1), case.death), first, last))


def _inverse_sums(case: CaseContext, found: list[Segment], condition: Expr) -> HyperTerm:
    """The sum of 1/v(k) over the states with a condition."""
    terms: Terms = []
    for segment in found:
        for first, last in _within(case, segment.interval(), condition):
            terms += total(case, Series(case.index, first, last, segment.term**-1))
    return as_term(gathered(terms, case.region), case.region, "H", 2 * _LONG)


def _within(case: CaseContext, states: Interval, condition: Expr) -> Iterator[_States]:
    for piece in cut(case.branch, case.index, replace(states, values=(condition,))):
        if piece.values[0] == TRUE:
            yield piece.first, piece.last


def _singly(ranges: Iterator[_States]) -> Iterator[_States]:
    """With a short range between numbers taken state by state, as it then has no singular case."""
    for first, last in ranges:
        if last is None or first.number is None or last.number is None or last.number - first.number > _FEW_STATES:
            yield first, last
        else:
            yield from ((first + k, first + k) for k in range(int(last.number - first.number) + 1))


def crossing(
    case: CaseContext, floor: Polynomial, start: Polynomial, roof: Polynomial | None
) -> tuple[HyperTerm, HyperTerm]:
    """The probabilities of coming to `floor` first, and to `roof` first."""
    found = _products(case, (case.birth, case.death), floor, None if roof is None else roof - 1)
    whole, below = (_inverse_sums(case, found, c) for c in (TRUE, at_most(case.n, start - 1)))
    return as_term(gathered([HyperTerm(1), -below / whole], case.region), case.region), below / whole


def _escapes(case: CaseContext, floor: Polynomial, reason: Reason) -> Expr:
    """The condition under which the chain may drift up for ever. If it is not known, that it does not is required."""
    tail = _products(case, (case.birth, case.death), floor, None)[-1]
    series = Series(case.index, tail.first, None, tail.term**-1)
    condition = convergence(case, series)
    if condition is not None:
        return condition
    if case.numeric:
        raise NoGeneralForm("it cannot be told whether the chain is sure to come back from high states")
    case.require(Condition(tree.node("eq", annotations.written_out(series.written(case.region)), INF), reason))
    return FALSE


def require_return(case: CaseContext, floor: Polynomial) -> None:
    """For a steady state, the chain must be sure to come down to `floor`."""
    case.require(Condition(negated(_escapes(case, floor, Reason.STABILITY)), Reason.STABILITY))


class Passage:
    """`total(reward, stop)`; or, with a `goal`, `reach(goal, stop)`."""

    def __init__(self, case: CaseContext, stop: Expr, reward: Expr = ONE, goal: Expr | None = None) -> None:
        self.case = case
        self.goal = goal
        self.stop = stop if goal is None else some(goal, stop)
        self.reward = case.decided(reward)

    def value(self, start: Polynomial) -> Value:
        case = self.case
        if case.holds(case.at(self.stop, start)):
            return [HyperTerm(1)] if self.goal is not None and case.holds(case.at(self.goal, start)) else []
        top, bottom = case.top(start), case.bottom(start)
        roof = case.first(self.stop, start + 1, top, surely=True)
        floor = case.last(self.stop, bottom, start - 1, surely=True)
        value = self._one_way(start, top if roof is None else roof, bottom if floor is None else floor)
        if value is not None:
            return value
        gate = case.first(negated(case.falls), start + 1, top if roof is None else roof - 1)
        roof = roof if gate is None else gate
        gate = case.last(negated(case.rises), bottom if floor is None else floor + 1, start - 1)
        floor = floor if gate is None else gate
        case.require_value(self.reward, bottom if floor is None else floor + 1, top if roof is None else roof - 1)
        if floor is None:
            return self._for_ever(bottom, start, top) if roof is None else self._up_to(bottom, start, roof)
        if roof is None:
            return self._down_to(floor, start, top)
        self._require_rates((floor + 1, roof - 1), (floor + 1, roof - 1))
        return self._between(floor, start, roof)

    def _require_rates(self, births: _States | None, deaths: _States | None) -> None:
        for rate, states in ((self.case.birth, births), (self.case.death, deaths)):
            if states is not None:
                self.case.require_positive(rate, *states, surely=self.goal is not None)

    def _may_escape(self, floor: Polynomial) -> bool:
        return self.case.holds(_escapes(self.case, floor, Reason.RECURRENCE))

    def _added(self, first: Value, second: Value) -> Value:
        if not isinstance(first, Expr):
            return second if isinstance(second, Expr) else gathered(first + second, self.case.region)
        if isinstance(second, Expr) and second != first:
            raise UndefinedError("inf - inf is undefined")
        return first

    def _one_way(self, start: Polynomial, top: Polynomial | None, bottom: Polynomial) -> Value | None:
        """The value, if the chain starts with a stretch of births alone or of deaths alone."""
        case = self.case
        end: Polynomial | None
        if top != start and self._goes_on(case.falls, start, start + 1, top):
            end = case.first(case.falls, start + 1, None if top is None else top - 1, surely=True)
            end = top if end is None else end
            states, rate = Interval(start, None if end is None else end - 1, ()), case.birth
        elif bottom != start and self._goes_on(case.rises, start, start - 1, bottom):
            end = case.last(case.rises, bottom + 1, start - 1, surely=True)
            end = bottom if end is None else end
            states, rate = Interval(end + 1, start, ()), case.death
        else:
            return None
        if states.last is not None and (
            case.region.implies(at_most(states.last, states.first)) or not case.is_filled(states)
        ):
            return None
        case.require_positive(rate, states.first, states.last, surely=True)
        case.require_value(self.reward, states.first, states.last)
        later = [] if end is None else self.value(end)
        if self.goal is not None or isinstance(later, Expr):
            return later
        one = HyperTerm(1)
        flat = Segment(states.first, states.last, states.first, one, one, one, one)
        parts = summands(case, [flat], tree.div(self.reward, rate))
        if end is None:
            rates = summands(case, [replace(flat, first=parts[-1].first)], rate)[-1]
            if (
                infinite := self._on_the_way_out(parts[-1].factor * rates.factor, rates.factor**-1, rates.first)
            ) is not None:
                return infinite
        return self._added([term for part in parts for term in total(case, part.series(case.index))], later)

    def _goes_on(self, returns: Expr, start: Polynomial, following: Polynomial, end: Polynomial | None) -> bool:
        """Whether there is no way back from a state, and perhaps none from the next."""
        case = self.case
        room = TRUE if end is None else at_most(1, (end - following) * (following - start))
        is_open = every(room, negated(case.at(returns, following)))
        return case.region.allows(is_open) and case.holds(negated(case.at(returns, start)))

    def _for_ever(self, bottom: Polynomial, start: Polynomial, top: Polynomial | None) -> Value:
        """The value where the chain stays among states that do not stop it, and that all lead to each other."""
        case = self.case
        can, inside = signs(self.reward, case.region), Interval(bottom, top, ()).inside(case.region, case.index)
        if self.goal is not None or not inside.allows(some(can.positive, can.negative)):
            return []
        if case.index in self.reward.names:  # a rate that is 0 does not help the chain to stop
            self._require_rates((bottom, None if top is None else top - 1), (bottom + 1, top))
        if top is None and case.index in self.reward.names and self._may_escape(bottom):
            parts = self._over_births(_products(case, (case.birth, case.death), bottom, None, from_base=True))
            return self._on_escape(parts[-1]) or self._nested(parts, Interval(start, None, ()), _UP_TO)
        for side, own, other in ((1, can.positive, can.negative), (-1, can.negative, can.positive)):
            if not inside.allows(other) and not inside.allows(every(own, can.zero)):
                return [] if case.first(own, bottom, top, surely=True) is None else infinity(side)
        raise NoGeneralForm("a total that goes on for ever has a general form only if its sign is known")

    def _on_escape(self, tail: Summand) -> Expr | None:
        """The infinite value, if any, of what a chain earns as it escapes. The `tail` is x(n)/birth(n) times v(n)."""
        case, birth = self.case, tail.segment.above
        reward, sojourn = tail.factor * birth, birth**-1
        if case.index in reward.names:
            is_quick = geometric_decay(case, Series(case.index, tail.first, None, tail.segment.term**-1))
            if is_quick is None:
                raise NoGeneralForm("it cannot be told how long the chain stays in high states as it escapes")
            if not case.holds(is_quick):
                sojourn *= HyperTerm.of(case.n)
        return self._on_the_way_out(reward, sojourn, tail.first)

    def _on_the_way_out(self, reward: HyperTerm, sojourn: HyperTerm, first: Polynomial) -> Expr | None:
        """The same, from the reward and the order of the mean time in each state from `first` on."""
        case = self.case
        rewards, times = (Series(case.index, first, None, term) for term in (reward, sojourn))
        if not reward:
            return None
        if case.index not in reward.names and (side := final_sign(case, rewards)):
            return infinity(side)
        infinite = divergence(case, replace(rewards, term=reward * sojourn))
        if infinite is None and convergence(case, times) != FALSE and convergence(case, rewards) != TRUE:
            raise UndefinedError(
                "the chain may pass all states in a finite time, and what it earns then is not defined"
            )
        return infinite

    def _up_to(self, bottom: Polynomial, start: Polynomial, roof: Polynomial) -> Value:
        case = self.case
        self._require_rates((bottom, roof - 1), None)
        later = self.value(roof)
        if self.goal is not None or isinstance(later, Expr):
            return later
        self._require_rates(None, (bottom + 1, roof - 1))
        states, within = (case.region.over(case.index, (bottom + 1).expr, end.expr) for end in (roof, roof - 1))
        death = ONE if within.is_empty else within.simplify(case.death)
        # The death rate at the roof cancels, so the formula from below it may stand in if it is positive there.
        for rate in (death, case.death):
            can = signs(rate, case.region)
            is_plain = not any(node.op in ("div", "index", "log") and case.index in node.names for node in rate.walk())
            if is_plain and not states.allows(some(can.zero, can.negative)):
                weights = _products(case, (case.at(case.birth, case.n - 1), rate), bottom, roof)
                now = self._nested(summands(case, weights, self.reward), Interval(start + 1, roof, (rate,)), _BELOW)
                return self._added(now, later)
        found = _products(case, (case.birth, death), bottom, roof - 1, from_base=True)
        return self._added(self._nested(self._over_births(found), Interval(start, roof - 1, ()), _UP_TO), later)

    def _over_births(self, found: list[Segment]) -> list[Summand]:
        return [replace(s, factor=s.factor / s.segment.above) for s in summands(self.case, found, self.reward)]

    def _down_to(self, floor: Polynomial, start: Polynomial, top: Polynomial | None) -> Value:
        case = self.case
        self._require_rates((floor + 1, None) if top is None else None, (floor + 1, top))
        if top is None and self.goal is not None and self._may_escape(floor):
            return self._between(floor, start, None)
        later = self.value(floor)
        if self.goal is not None or (isinstance(later, Expr) and (top is not None or self.reward == ONE)):
            return later
        if top is not None:
            self._require_rates((floor + 1, top - 1), None)
        birth = case.region.over(case.index, (floor + 2).expr, INF).simplify(case.at(case.birth, case.n - 1))
        parts = summands(case, _products(case, (birth, case.death), floor + 1, top, from_base=True), self.reward)
        if top is None:
            tail = parts[-1].series(case.index)
            if parts[-1].factor.is_rational and (condition := convergence(case, tail)) is not None:
                case.holds(condition)  # asked first, so that the cases in which the total is infinite are one
            if not (self.reward == ONE and cannot_explode(case, parts[-1].segment)) and self._may_escape(floor):
                return self._between(floor, start, None)
            if (infinite := divergence(case, tail)) is not None:
                return self._added(infinite, later)
        return self._added(self._nested(parts[::-1], Interval(floor + 1, start, (case.death,)), _FROM), later)

    def _between(self, floor: Polynomial, start: Polynomial, roof: Polynomial | None) -> Value:
        """Without a `roof`, the chain is known to escape with a positive probability."""
        case, parts = self.case, list[Summand]()
        low, high = self.value(floor), [] if roof is None else self.value(roof)
        if self.goal is None and not (roof is not None and (isinstance(low, Expr) or isinstance(high, Expr))):
            found = _products(case, (case.birth, case.death), floor, None if roof is None else roof - 1)
            parts = self._over_births([replace(found[0], first=floor + 1), *found[1:]])
            high = (self._on_escape(parts[-1]) or []) if roof is None else high
        if isinstance(low, Expr) or isinstance(high, Expr):
            return self._added(low, high)
        if self.goal is not None and low == high:
            return low
        shares = crossing(case, floor, start, roof)
        terms = [share * as_term(end, case.region) for share, end in zip(shares, (low, high))]
        if self.goal is None:
            lasts = None if roof is None else roof - 1, start - 1
            whole, below = (self._nested(parts, Interval(floor + 1, last, ()), _UP_TO) for last in lasts)
            terms += [shares[1] * as_term(whole, case.region, "B", 2 * _LONG), *(-term for term in below)]
        return gathered(terms, case.region)

    def _nested(self, parts: list[Summand], outer: Interval, kind: str) -> Terms:
        """The double sum over the `outer` states. `parts` are in the order in which the inner sum takes them."""
        case, index, n = self.case, self.case.index, self.case.n
        condition = every(at_most(outer.first, n), TRUE if outer.last is None else at_most(n, outer.last))
        earlier: Terms = []
        result: Terms = []
        any_closed = False
        for position, summand in enumerate(parts):
            series = summand.series(index)
            inverse = (summand.segment.term if kind == _UP_TO else summand.segment.term * summand.segment.below) ** -1
            for first, last in _singly(_within(case, Interval(summand.first, summand.last, ()), condition)):
                leaves = case.subcases(partial(self._outer, series, inverse, earlier, Interval(first, last, ()), kind))
                any_closed = any_closed or any(leaf.value[1] for leaf in leaves)
                if len(leaves) == 1:
                    result += leaves[0].value[0]
                else:  # the singular case of a geometric piece stays within the part that has it
                    cases = [(leaf.path, write_sum(leaf.value[0], leaf.region)) for leaf in leaves]
                    result.append(HyperTerm.atom(annotations.named("T", joined(cases))))
            if position + 1 < len(parts):
                earlier = gathered([*earlier, *total(case, series)], case.region)
                if size(earlier, case.region) > _LONG or any(
                    a.op == "sum" for t in earlier for b in t.powers for a in b.atoms
                ):
                    earlier = [as_term(earlier, case.region, "A")]
        result = gathered(result, case.region)
        if any_closed or kind == _UP_TO or case.numeric or size(result, case.region) <= 3 * _LONG:
            return result
        return [HyperTerm.atom(annotations.shown(self._in_weights(parts, outer, kind), write_sum(result, case.region)))]

    def _outer(
        self, series: Series, inverse: HyperTerm, earlier: Terms, states: Interval, kind: str
    ) -> tuple[Terms, bool]:
        """The double sum over some states of one piece, and whether a part of it has a closed form."""
        case, index, n, first, last = self.case, self.case.index, self.case.n, states.first, states.last
        given = every(at_most(first, n), TRUE if last is None else at_most(n, last))
        inner = replace(renamed(series, case.fresh("j", "l", "i")), given=given)
        if last is None:
            return self._to_infinity(series, inverse, earlier, first), True
        k = first if first == last else n
        inner = replace(inner, first=k) if kind == _FROM else replace(inner, last=k - 1 if kind == _BELOW else k)
        closed = closed_sum(case, inner, running=True)
        terms = gathered([*earlier, *([open_sum(case, inner)] if closed is None else closed)], case.region)
        constants = [term for term in terms if index not in term.names]
        constant = as_term(constants, case.region, "A" if size(constants, case.region) > 2 * _LONG else "")
        terms = [*filter(None, [constant]), *(term for term in terms if index in term.names)]
        sums = [closed_sum(case, Series(index, first, last, term * inverse)) for term in terms]
        result = [term for done in sums for term in done or ()]
        left = [term for term, done in zip(terms, sums) if done is None]
        if left:
            together = as_term(left, case.region.where(given))
            result.append(open_sum(case, Series(index, first, last, together * inverse)))
        return gathered(result, case.region), len(left) < len(terms) and first != last

    def _to_infinity(self, series: Series, inverse: HyperTerm, earlier: Terms, first: Polynomial) -> Terms:
        """The double sum over k >= `first`, in the other order: each x(j) w(j) has the factor T(max(j, first))."""
        case, index, region = self.case, self.case.index, self.case.region
        before = gathered([*earlier, *total(case, replace(series, last=first - 1))], region)
        inverses = Series(index, first, None, inverse)
        later = replace(renamed(inverses, case.fresh("j", "l", "i")), first=case.n, given=at_most(first, case.n))
        tail = Series(index, first, None, series.term * as_term(tail_sum(case, later), region.where(later.given)))
        return gathered([as_term(before, region) * as_term(total(case, inverses), region), *total(case, tail)], region)

    def _in_weights(self, parts: list[Summand], outer: Interval, kind: str) -> Expr:
        """The double sum as a reader sees it, with the weights as a named function u."""
        case, index, n = self.case, self.case.index, self.case.n
        found = list(
            {id(summand.segment): summand.segment for summand in parts[:: -1 if kind == _FROM else 1]}.values()
        )
        u, j = _as_a_function(case, found), case.fresh("j", "l", "i")
        ends = (n.expr, found[-1].interval().end) if kind == _FROM else (found[0].first.expr, (n - 1).expr)
        reward = case.region.over(index, found[0].first.expr, found[-1].interval().end).simplify(self.reward)
        inner = Expr("sum", (substitute(tree.mul(reward, u), {index: tree.name(j)}), *ends), j)
        death = outer.inside(case.region, index).simplify(outer.values[0])
        return Expr("sum", (tree.div(inner, tree.mul(death, u)), outer.first.expr, outer.end), index)
