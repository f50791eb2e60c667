"""A wait in a birth-death chain, as arithmetic on long-run means.

Jobs come at the rate a(n), so the share of those that find the state n is a(n) P(n)/mean(a). Let the line be served at
one rate nu whenever it holds a job. One that comes to the place m then waits for m exponential times, whatever comes
later: its wait has Erlang's law.

If the line has no end, and also grows at one rate b, then m is geometric among the jobs that wait at all. With C their
share, the wait is 0 or else exponential: it exceeds t with the probability C exp(-(nu - b) t).

Where nothing else raises the line, the jobs that come to a place are as many as those that leave it, so a(n) P(n) is
nu P(n + 1). The mean then needs no constant rate, by Little's law.
"""

import math
from collections.abc import Callable, Collection

from derive.algebra import annotations
from derive.algebra.polynomial import Polynomial
from derive.forms.birth_death.records import NoGeneralForm
from derive.forms.birth_death.stationary import Stationary
from derive.language import tree
from derive.language.tree import INF, ONE, ZERO, Expr
from derive.logic import at_most, compared
from derive.logic.domain import Condition, Reason
from derive.model.random_times import bad_probability, line_of, named, never_begins
from derive.model.scope import scope_of

_AT_FIXED_SIZES = "ask at fixed sizes, without --general"


class Wait:
    """Attributes:
    step: that of an arrival, 1 or -1.
    ahead: the x that a job finds, where that is not negative. Elsewhere the job does not wait.
    flow: mean(a), as a measure that the model has a name for if there is one.
    rate: a(n), or 1 if it is the same in all states.
    """

    def __init__(self, stationary: Stationary, time: Expr, named_measures: Collection[Expr]) -> None:
        case = self.case = stationary.case
        self.time, chain = time, case.chain
        first, last = stationary.segments[0].first, stationary.segments[-1].last
        self.is_endless = last is None
        self.states = case.region.over(case.index, first.expr, INF if last is None else last.expr)
        arrival = scope_of(chain.definition).transitions[time.name]
        when, rate = (case.decided(chain.prepared(x)) for x in (arrival.when, arrival.rate))
        self.when, arrivals = when, tree.choice(when, rate, ZERO)
        if (plain := self.states.simplify(arrivals)) == ZERO:
            raise never_begins(time)
        target = chain.prepared(dict(arrival.to).get(case.index, case.n.expr))
        firing = self.states.where(when)
        steps = [step for step in (1, -1) if firing.implies(tree.node("eq", target, (case.n + step).expr))]
        if arrival.each or not steps or stationary.is_mixed:
            cause = f"for general sizes, {named(time)} needs one closed class, and one job from each '{time.name}'"
            raise NoGeneralForm(cause, _AT_FIXED_SIZES)
        self.step = steps[0]
        self.ahead = self._ahead(first if self.step > 0 else last)
        self.forth, self.back = (case.birth, case.death)[:: self.step]
        self.has_one_source = Polynomial.of(self.states.simplify(self.forth)) == Polynomial.of(plain)
        flows = [tree.node("mean", x) for x in ((arrivals, self.back) if self.has_one_source else (arrivals,))]
        self.flow = next((flow for flow in flows if flow in named_measures), flows[0])
        self.rate = arrivals
        if case.index not in plain.names:
            case.require(Condition(tree.node("gt", plain, ZERO), Reason.POSITIVE_RATE))
            self.rate = ONE

    def _ahead(self, front: Polynomial | None) -> Polynomial:
        """x is this or 0, whichever is more. It is 0 at the `front` of the states."""
        case, x = self.case, line_of(self.time)
        for part in map(Polynomial.of, x.walk()):
            rest = part - case.n * self.step
            if case.index in rest.names or not case.region.is_whole(rest.expr) or front is None:
                continue
            is_line = tree.node("eq", tree.node("max", x, ZERO), tree.node("max", part.expr, ZERO))
            if self.states.implies(is_line) and case.holds(at_most(part.at(case.index, front), 0)):
                return part
        cause = f"for general sizes, {named(self.time)} needs a line that can be empty, and grows by one with a job"
        raise NoGeneralForm(cause, _AT_FIXED_SIZES)

    def _constant(self, rate: Expr, least: int) -> Expr | None:
        """A rate, if it is the same in all states with `least` or more in the line."""
        inside = self.states.where(at_most(least, self.ahead))
        found = ONE if inside.is_empty else inside.simplify(rate)
        return None if self.case.index in found.names else found

    @property
    def _service(self) -> Expr:
        """nu."""
        if (rate := self._constant(self.back, 1)) is None:
            raise NoGeneralForm(
                f"for general sizes, {named(self.time)} needs that its line falls at one rate, however long it is",
                _AT_FIXED_SIZES,
            )
        return rate

    @property
    def _decay(self) -> Expr | None:
        """nu - b, if the wait is 0 or else exponential."""
        back, forth, rate = self._constant(self.back, 1), self._constant(self.forth, 0), self._constant(self.rate, 0)
        if not self.is_endless or back is None or forth is None or rate in (None, ZERO):
            return None
        return tree.sub(back, forth)

    def _mean(self, value: Callable[[Polynomial], Expr]) -> Expr:
        """That over all jobs of a function of the place m. It counts as 0 for those that do not wait."""
        if self.rate != ONE and self.has_one_source:
            reward = tree.choice(at_most(1, self.ahead), value(self.ahead), ZERO)
            return tree.div(tree.mul(self._service, tree.node("mean", reward)), self.flow)
        waits, own = compared("ge", self.ahead), value(self.ahead + 1)
        if self.rate == ONE:
            return tree.node("mean", waits if own == ONE else tree.choice(waits, own, ZERO))
        return tree.div(tree.node("mean", tree.choice(waits, tree.mul(self.rate, own), ZERO)), self.flow)

    @property
    def _share(self) -> Expr:
        """C."""
        if self.states.where(self.when).implies(at_most(0, self.ahead)):
            return ONE
        return self._mean(lambda _: ONE)

    def measure(self, op: str, point: Expr, k: int) -> Expr:
        """One of its measures, with the order k."""
        if op == "moment":
            return self._moment(k) if k else ONE
        if op == "lst":
            return self._transform(point, k)
        if op == "quantile":
            return self._quantile(point)
        if self.case.holds(tree.node("lt", point, ZERO)):
            return ZERO
        return self._density(point) if op == "density" else tree.sub(ONE, self._tail(point))

    def _moment(self, k: int) -> Expr:
        if (decay := self._decay) is not None:
            return tree.div(tree.mul(tree.num(math.factorial(k)), self._share), tree.power(decay, tree.num(k)))
        if k == 1 and self.has_one_source:
            is_never_negative = self.states.implies(at_most(0, self.ahead))
            held = self.ahead.expr if is_never_negative else tree.node("max", self.ahead.expr, ZERO)
            return tree.div(tree.node("mean", held), self.flow)
        return tree.div(self._mean(lambda m: _rising(m, k)), tree.power(self._service, tree.num(k)))

    def _transform(self, s: Expr, k: int) -> Expr:
        """Its derivative of order k."""
        atom, sign = ZERO if k else tree.sub(ONE, self._share), tree.num((-1) ** k)
        if (decay := self._decay) is not None:
            above = tree.mul(sign, tree.num(math.factorial(k)), self._share, decay)
            return tree.add(atom, tree.div(above, tree.power(tree.add(decay, s), tree.num(k + 1))))
        nu = self._service
        mean = self._mean(lambda m: tree.mul(_rising(m, k), tree.power(tree.div(nu, tree.add(nu, s)), m.expr)))
        return tree.add(atom, tree.div(tree.mul(sign, mean), tree.power(tree.add(nu, s), tree.num(k))))

    def _tail(self, t: Expr) -> Expr:
        """The probability that it exceeds t >= 0."""
        if t == ZERO:
            return self._share
        if (decay := self._decay) is not None:
            return tree.mul(self._share, _falling(decay, t))
        nu, i = self._service, self.case.fresh("i", "j", "l")
        fewer = self._mean(lambda m: Expr("sum", (_poisson(nu, t, tree.name(i)), ZERO, (m - 1).expr), i))
        return tree.mul(_falling(nu, t), fewer)

    def _density(self, t: Expr) -> Expr:
        if (decay := self._decay) is not None:
            return tree.mul(decay, self._tail(t))
        nu = self._service
        if t == ZERO:
            return tree.mul(nu, self._mean(lambda m: tree.choice(compared("eq", m - 1), ONE, ZERO)))
        return tree.mul(nu, _falling(nu, t), self._mean(lambda m: _as_it_is(_poisson(nu, t, (m - 1).expr))))

    def _quantile(self, p: Expr) -> Expr:
        if p.op == "num" and not 0 < p.value < 1:
            raise bad_probability()
        if (decay := self._decay) is None:
            cause = f"for general sizes, {named(self.time)} has a quantile only if it is 0 or else exponential"
            raise NoGeneralForm(cause, "its cdf has a formula, and solve gives the digits")
        self.case.require(*(Condition(tree.node("lt", *pair), Reason.DEFINED) for pair in ((ZERO, p), (p, ONE))))
        logarithm = tree.node("log", tree.div(self._share, tree.sub(ONE, p)))
        return tree.div(logarithm if self._share == ONE else tree.node("max", ZERO, logarithm), decay)


def _rising(m: Polynomial, k: int) -> Expr:
    return tree.mul(*((m + i).expr for i in range(k)))


def _times(rate: Expr, t: Expr) -> Expr:
    if t.op != "num":
        return tree.mul(rate, t)
    return tree.div(tree.mul(tree.num(t.value.numerator), rate), tree.num(t.value.denominator))


def _falling(rate: Expr, t: Expr) -> Expr:
    return _as_it_is(tree.node("exp", tree.neg(_times(rate, t))))


def _as_it_is(expr: Expr) -> Expr:
    """One factor, which the algebra does not multiply out."""
    return annotations.annotated(annotations.SHOWN, expr, expr)


def _poisson(rate: Expr, t: Expr, count: Expr) -> Expr:
    """Without its exponential."""
    return tree.div(tree.power(_times(rate, t), count), tree.node("factorial", count))
