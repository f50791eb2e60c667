"""First passages. With v(k) = w(k) birth(k) = w(k + 1) death(k + 1), from the state s:

    up to b, from a floor L     total(x) = sum_{k=s}^{b-1} 1/v(k) sum_{j=L}^{k} x(j) w(j)
    down to a, from a roof H    total(x) = sum_{k=a+1}^{s} 1/v(k-1) sum_{j=k}^{H} x(j) w(j)
    between a and b             P(b first) = sum_{k=a}^{s-1} 1/v(k) / sum_{k=a}^{b-1} 1/v(k)

A wall, a or b, is a state at which the chain is stopped, or one from which it cannot turn back.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

from derive.algebra.polynomial import Polynomial
from derive.forms.birth_death import marks
from derive.forms.birth_death.convergence import convergence
from derive.forms.birth_death.products import Segment, segments
from derive.forms.birth_death.records import NoGeneralForm, Step
from derive.forms.birth_death.signs import every, signs, some
from derive.forms.birth_death.spans import Span, spans
from derive.forms.birth_death.sums import Series, closed_sum, open_sum, renamed, total
from derive.forms.birth_death.terms import Term
from derive.forms.birth_death.work import Work
from derive.forms.birth_death.writing import Total, as_term, gathered, size, write, write_total
from derive.language import tree
from derive.language.rewrite import substitute
from derive.language.tree import INF, ONE, TRUE, Expr
from derive.logic import Interval, at_most, cut, negated
from derive.logic.branching import joined

# The inner sum runs over the states up to k, with v; or, with w, over those below k or those from k on.
_UP_TO, _BELOW, _FROM = "up to", "below", "from"
_FEW_STATES = 7
_LONG = 15  # nodes, past which a constant gets a name


def _products(
    work: Work, rates: tuple[Expr, Expr], base: Polynomial, last: Polynomial | None, **how: bool
) -> list[Segment]:
    def shorten(term: Term, _: Polynomial) -> Term:
        return as_term([term], work.region, "W", _LONG)

    found = segments(work, rates, base, last, shorten, **how)
    for segment in found if not work.numeric else ():
        if segment.anchor != segment.last:
            states = replace(segment.interval(), first=segment.anchor + 1)
            inside, k = states.inside(work.region, work.index), work.fresh("k", "i", "l")
            factor = write((segment.above / segment.below).at(work.index, Polynomial.of(tree.name(k))), inside)
            left = Expr("prod", (factor, states.first.expr, work.n.expr), k)
            where = every(*inside.facts[len(work.region.facts) :])
            work.proof.append(
                Step("both sides have one ratio, and start at 1", left, write(segment.own, inside), where)
            )
    return found


def _inverse_sums(work: Work, found: list[Segment], condition: Expr) -> Term:
    """The sum of 1/v(k) over the states with a condition."""
    terms: Total = []
    for segment in found:
        for first, last in _within(work, segment.interval(), condition):
            terms += total(work, Series(work.index, first, last, segment.term**-1))
    return as_term(gathered(terms, work.region), work.region, "H", 2 * _LONG)


def _within(work: Work, states: Interval, condition: Expr) -> Iterator[tuple[Polynomial, Polynomial | None]]:
    for piece in cut(work.branch, work.index, replace(states, values=(condition,))):
        if piece.values[0] == TRUE:
            yield piece.first, piece.last


def _singly(ranges: Iterator[tuple[Polynomial, Polynomial | None]]) -> Iterator[tuple[Polynomial, Polynomial | None]]:
    """With a short range between numbers taken state by state, as it then has no singular case."""
    for first, last in ranges:
        if last is None or first.number is None or last.number is None or last.number - first.number > _FEW_STATES:
            yield first, last
        else:
            yield from ((first + k, first + k) for k in range(int(last.number - first.number) + 1))


def crossing(work: Work, floor: Polynomial, start: Polynomial, roof: Polynomial | None) -> tuple[Term, Term]:
    """The probabilities of coming to `floor` first, and to `roof` first."""
    found = _products(work, (work.birth, work.death), floor, None if roof is None else roof - 1)
    whole, below = (_inverse_sums(work, found, c) for c in (TRUE, at_most(work.n, start - 1)))
    return as_term(gathered([Term(1), -below / whole], work.region), work.region), below / whole


def _escapes(work: Work, floor: Polynomial) -> Expr:
    """The condition under which the chain may drift up for ever: sum(1/v(k)) converges."""
    tail = _products(work, (work.birth, work.death), floor, None)[-1]
    condition = convergence(work, Series(work.index, tail.first, None, tail.term**-1))
    if condition is None:
        raise NoGeneralForm("it cannot be told whether the chain is sure to come back from high states")
    return condition


def require_return(work: Work, floor: Polynomial) -> None:
    work.require(negated(_escapes(work, floor)))


class Passage:
    """`total(reward, stop)`; or, with a `goal`, `reach(goal, stop)`. An infinite value is None."""

    def __init__(self, work: Work, stop: Expr, reward: Expr | None = None, goal: Expr | None = None) -> None:
        self.work = work
        self.goal = goal
        self.stop = stop if goal is None else some(goal, stop)
        self.reward = work.decided(reward or ONE)

    def value(self, start: Polynomial) -> Total | None:
        work, line = self.work, self.work.line
        if work.holds(work.at(self.stop, start)):
            return [Term(1)] if self.goal is not None and work.holds(work.at(self.goal, start)) else []
        top, bottom = work.top(start, line.high), work.bottom(start, line.low)
        roof = work.first(self.stop, start + 1, top, surely=True)
        floor = work.last(self.stop, bottom, start - 1, surely=True)
        if (end := self._one_way(start, top if roof is None else roof, bottom if floor is None else floor)) is not None:
            return end[0]
        gate = work.first(negated(work.falls), start + 1, top if roof is None else roof - 1)
        roof = roof if gate is None else gate
        gate = work.last(negated(work.rises), bottom if floor is None else floor + 1, start - 1)
        floor = floor if gate is None else gate
        if floor is None:
            if roof is None:
                return self._for_ever(bottom, top)
            return self._then(self.value(roof), lambda: self._upward(bottom, start, roof))
        if roof is not None:
            return self._between(floor, start, roof)
        if top is None and self.goal is not None and work.holds(_escapes(work, floor)):
            return [crossing(work, floor, start, None)[0] * as_term(self.value(floor) or [], work.region)]
        return self._then(self.value(floor), lambda: self._downward(floor, start, top))

    def _then(self, later: Total | None, now: Callable[[], Total | None]) -> Total | None:
        if self.goal is not None or later is None:
            return later
        first = now()
        return None if first is None else gathered(first + later, self.work.region)

    def _one_way(self, start: Polynomial, top: Polynomial | None, bottom: Polynomial) -> tuple[Total | None] | None:
        """The value, if the chain starts with a stretch of births alone or of deaths alone."""
        work = self.work
        end: Polynomial | None
        if top != start and self._goes_on(work.falls, start, start + 1, top):
            end = work.first(work.falls, start + 1, None if top is None else top - 1)
            end = top if end is None else end
            if end is None:
                return (self._for_ever(start, None),)
            states, rate = Interval(start, end - 1, ()), work.birth
        elif bottom != start and self._goes_on(work.rises, start, start - 1, bottom):
            end = work.last(work.rises, bottom + 1, start - 1)
            end = bottom if end is None else end
            states, rate = Interval(end + 1, start, ()), work.death
        else:
            return None
        assert states.last is not None
        if work.region.implies(at_most(states.last, states.first)) or not work.is_filled(states):
            return None
        one = Term(1)
        flat = Segment(states.first, states.last, states.first, one, one, one, one)

        def sojourns() -> Total:
            parts = spans(work, [flat], tree.div(self.reward, rate))
            return [term for span in parts for term in total(work, span.series(work.index))]

        return (self._then(self.value(end), sojourns),)

    def _goes_on(self, returns: Expr, start: Polynomial, following: Polynomial, end: Polynomial | None) -> bool:
        """Whether there is no way back from a state, and perhaps none from the next."""
        work = self.work
        room = TRUE if end is None else at_most(1, (end - following) * (following - start))
        is_open = every(room, negated(work.at(returns, following)))
        return work.region.allows(is_open) and work.holds(negated(work.at(returns, start)))

    def _for_ever(self, first: Polynomial, last: Polynomial | None) -> Total | None:
        """The value where the chain stays among states that do not stop it."""
        work = self.work
        if self.goal is not None:
            return []
        can = signs(self.reward, work.region)
        inside = Interval(first, last, ()).inside(work.region, work.index)
        if inside.allows(can.negative) or inside.allows(every(can.positive, can.zero)):
            raise NoGeneralForm("a total that goes on for ever has a general form only if its sign is known")
        if work.first(can.positive, first, last, surely=True) is None:
            return []
        if last is None and inside.allows(can.zero):
            require_return(work, first)
        return None

    def _upward(self, bottom: Polynomial, start: Polynomial, roof: Polynomial) -> Total:
        work = self.work
        states, within = (work.region.over(work.index, (bottom + 1).expr, end.expr) for end in (roof, roof - 1))
        death = ONE if within.is_empty else within.simplify(work.death)
        # The death rate at the roof cancels, so the formula from below it may stand in if it is positive there.
        for rate in (death, work.death):
            can = signs(rate, work.region)
            is_plain = not any(node.op in ("div", "index", "log") and work.index in node.names for node in rate.walk())
            if is_plain and not states.allows(some(can.zero, can.negative)):
                parts = spans(work, _products(work, (work.at(work.birth, work.n - 1), rate), bottom, roof), self.reward)
                return self._nested(parts, Interval(start + 1, roof, (rate,)), _BELOW)
        found = _products(work, (work.birth, death), bottom, roof - 1, from_base=True)
        return self._nested(self._over_births(found), Interval(start, roof - 1, ()), _UP_TO)

    def _over_births(self, found: list[Segment]) -> list[Span]:
        return [replace(s, factor=s.factor / s.segment.above) for s in spans(self.work, found, self.reward)]

    def _downward(self, floor: Polynomial, start: Polynomial, top: Polynomial | None) -> Total | None:
        work = self.work
        birth = work.region.over(work.index, (floor + 2).expr, INF).simplify(work.at(work.birth, work.n - 1))
        parts = spans(work, _products(work, (birth, work.death), floor + 1, top, from_base=True), self.reward)
        if top is None:
            series = parts[-1].series(work.index)
            condition = convergence(work, series)
            if self.reward != ONE:
                require_return(work, floor)
            if self.reward != ONE or condition is None:
                work.require(condition, series.written(work.region))
            elif not work.holds(condition):
                return None
        return self._nested(parts[::-1], Interval(floor + 1, start, (work.death,)), _FROM)

    def _between(self, floor: Polynomial, start: Polynomial, roof: Polynomial) -> Total | None:
        work = self.work
        ends = self.value(floor), self.value(roof)
        if ends[0] is None or ends[1] is None:
            return None
        shares = crossing(work, floor, start, roof)
        if self.goal is not None and len(ends[0]) == len(ends[1]) == 1 and ends[0][0] == ends[1][0]:
            return ends[0]
        terms = [share * as_term(end or [], work.region) for share, end in zip(shares, ends)]
        if self.goal is None:
            found = _products(work, (work.birth, work.death), floor, roof - 1)
            parts = self._over_births([replace(found[0], first=floor + 1), *found[1:]])
            whole, below = (self._nested(parts, Interval(floor + 1, end - 1, ()), _UP_TO) for end in (roof, start))
            terms += [shares[1] * as_term(whole, work.region, "B", 2 * _LONG), *(-term for term in below)]
        return gathered(terms, work.region)

    def _nested(self, parts: list[Span], outer: Interval, kind: str) -> Total:
        """The double sum over the `outer` states. `parts` are in the order in which the inner sum takes them."""
        work, index, n = self.work, self.work.index, self.work.n
        assert outer.last is not None
        condition = every(at_most(outer.first, n), at_most(n, outer.last))
        earlier: Total = []
        result: Total = []
        any_closed = False
        for position, span in enumerate(parts):
            series = span.series(index)
            inverse = (span.segment.term if kind == _UP_TO else span.segment.term * span.segment.below) ** -1
            for first, last in _singly(_within(work, Interval(span.first, span.last, ()), condition)):
                leaves = work.cases(partial(self._outer, series, inverse, earlier, Interval(first, last, ()), kind))
                any_closed = any_closed or any(leaf.value[1] for leaf in leaves)
                if len(leaves) == 1:
                    result += leaves[0].value[0]
                else:  # the singular case of a geometric piece stays within the part that has it
                    cases = [(leaf.path, write_total(leaf.value[0], leaf.region)) for leaf in leaves]
                    result.append(Term.atom(marks.named("T", joined(cases))))
            if position + 1 < len(parts):
                earlier = gathered([*earlier, *total(work, series)], work.region)
                if size(earlier, work.region) > _LONG or any(
                    a.op == "sum" for t in earlier for b in t.powers for a in b.atoms
                ):
                    earlier = [as_term(earlier, work.region, "A")]
        result = gathered(result, work.region)
        if any_closed or kind == _UP_TO or work.numeric or size(result, work.region) <= 3 * _LONG:
            return result
        return [Term.atom(marks.shown(self._in_weights(parts, outer, kind), write_total(result, work.region)))]

    def _outer(self, series: Series, inverse: Term, earlier: Total, states: Interval, kind: str) -> tuple[Total, bool]:
        """The double sum over some states of one piece, and whether a part of it has a closed form."""
        work, index, n, first, last = self.work, self.work.index, self.work.n, states.first, states.last
        given = every(at_most(first, n), TRUE if last is None else at_most(n, last))
        inner = replace(renamed(series, work.fresh("j", "l", "i")), given=given)
        k = first if first == last else n
        inner = replace(inner, first=k) if kind == _FROM else replace(inner, last=k - (kind == _BELOW))
        closed = closed_sum(work, inner, running=True)
        terms = gathered([*earlier, *([open_sum(work, inner)] if closed is None else closed)], work.region)
        constants = [term for term in terms if index not in term.names]
        constant = as_term(constants, work.region, "A" * (size(constants, work.region) > 2 * _LONG))
        terms = [*filter(None, [constant]), *(term for term in terms if index in term.names)]
        sums = [closed_sum(work, Series(index, first, last, term * inverse)) for term in terms]
        result = [term for done in sums for term in done or ()]
        left = [term for term, done in zip(terms, sums) if done is None]
        if left:
            together = as_term(left, work.region.where(given))
            result.append(open_sum(work, Series(index, first, last, together * inverse)))
        return gathered(result, work.region), len(left) < len(terms) and first != last

    def _in_weights(self, parts: list[Span], outer: Interval, kind: str) -> Expr:
        """The double sum as a reader sees it, with the weights as a named function u."""
        work, index, n = self.work, self.work.index, self.work.n
        found = list({id(span.segment): span.segment for span in parts[:: -1 if kind == _FROM else 1]}.values())
        weights = [write(s.term, s.interval().inside(work.region, index)) for s in found]
        u = weights.pop()
        for segment, weight in zip(found[-2::-1], weights[::-1]):
            u = tree.choice(tree.node("le", n.expr, segment.interval().end), weight, u)
        u, j = marks.applied("u", u, index), work.fresh("j", "l", "i")
        ends = (n.expr, found[-1].interval().end) if kind == _FROM else (found[0].first.expr, (n - 1).expr)
        reward = work.region.over(index, found[0].first.expr, found[-1].interval().end).simplify(self.reward)
        inner = Expr("sum", (substitute(tree.mul(reward, u), {index: tree.name(j)}), *ends), j)
        death = outer.inside(work.region, index).simplify(outer.values[0])
        return Expr("sum", (tree.div(inner, tree.mul(death, u)), outer.first.expr, outer.end), index)
