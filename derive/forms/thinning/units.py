"""A model as a count x of units, from 0 to N, that one clock raises and that is thinned in between.

Each unit leaves at the rate theta, whatever the others do. When the clock ends, one more joins with the probability q.
At x = N the clock either stands still, as a repair does when all machines work, or goes on and changes nothing, as the
arrivals at a loss system do. x counts from the end of the range that the units' leaving leads to.

All of this must be shown in every state and at all sizes that the model admits.
"""

from collections.abc import Collection, Iterator
from contextlib import suppress
from dataclasses import dataclass

from derive.algebra.polynomial import Polynomial, tidy, total
from derive.chain.admitted import admitted
from derive.chain.clocks import clocks_of as all_clocks
from derive.forms.birth_death.rates import Given, Setting
from derive.forms.birth_death.records import OfAnotherKind
from derive.forms.equations.timing import clocks_of, rate_of
from derive.language import tree
from derive.language.rewrite import substitute, transform
from derive.language.tree import FALSE, INF, ONE, ZERO, Expr
from derive.logic import Region, compared
from derive.logic.domain import Condition, Domain, Reason
from derive.logic.signs.expressions import sign
from derive.model.definition import Definition, Transition
from derive.model.scope import scope_of


@dataclass(frozen=True)
class _Clock:
    """What the endings of the clock do. `shares` are their probabilities."""

    q: Polynomial
    stands_still: bool
    shares: list[Polynomial]


class Units:
    """Raises OfAnotherKind for any other model.

    Attributes:
        n: the name of the state variable, which is `empty` + `step` * x.
        N: the most units; INF if there is no bound.
        law: that of the clock: its name if it is general, and else a `law` node.
        region: the sizes and parameters; `inside` has the state too, and `below` and `top` its parts x < N and x = N.
        domain: that the rates and the probabilities are what they were taken for.
    """

    def __init__(self, definition: Definition, given: Given, whole: Collection[str] = ()) -> None:
        self.definition, self.scope, clocks = definition, scope_of(definition), clocks_of(definition)
        if len(clocks) != 1 or len(definition.variables) != 1 or not self.scope.ranges:
            raise OfAnotherKind("")
        (self.clock,), (self.n,), self.put = clocks, definition.variables, Setting(definition, given)
        self._check_clocks()
        law = self.scope.laws[self.clock]
        self.law = tree.name(self.clock) if law.is_general or law.law is None else self.put(law.law)
        general = admitted(definition, self.put.numbers)
        facts = (self.put(fact) for fact in general.facts if fact.names.isdisjoint(definition.laws))
        self.region = Region([*general.whole, *whole, self.n], general.positive, facts)
        low, high = map(self.put, self.scope.ranges[self.n])
        self.inside = self.region.over(self.n, low, high)
        self.step = self._direction()
        self.empty = low if self.step > 0 else high
        if self.empty == INF:
            raise self._refusal(f"{self.n} rises without an end while it runs")
        self.N = INF if high == INF else tidy(tree.sub(high, low))
        self.x = self.count(tree.name(self.n))
        self.below = self.inside if high == INF else self.inside.where(tree.node("lt", self.x, self.N))
        self.top = self.inside.where(FALSE if high == INF else tree.node("eq", self.x, self.N))
        rates, clock = list(self._rates_per_unit()), self._endings()
        self.theta, self.q, self.stands_still = total(rates).expr, clock.q.expr, clock.stands_still
        needs = [*((x, "gt", Reason.POSITIVE_RATE) for x in (*rates, clock.q))]
        needs += [(share, "ge", Reason.DEFINED) for share in clock.shares if share != clock.q]
        doubtful = (need for need in needs if sign(need[0], self.region, strictly=need[1] == "gt") != 1)
        self.domain = Domain.of(Condition(compared(op, x), reason) for x, op, reason in doubtful)

    def count(self, state: Expr) -> Expr:
        """x in a state."""
        return tidy(tree.mul(tree.num(self.step), tree.sub(state, self.empty)))

    def at(self, expr: Expr, count: Expr) -> Expr:
        """A function of the state, where x has a value."""
        return substitute(expr, {self.n: tidy(tree.add(self.empty, tree.mul(tree.num(self.step), count)))})

    def with_hazard(self, expr: Expr, hazard: Expr) -> Expr:
        """With a value for the hazard rate of the clock, and the rate of each exponential law."""

        def rule(node: Expr) -> Expr:
            return (rate_of(self.scope.laws[node.name]) or hazard) if node.op == "after" else node

        return self.put(transform(expr, rule))

    def _refusal(self, why: str) -> OfAnotherKind:
        return OfAnotherKind(f"Takács's formulas for the time {self.clock} do not apply, since {why}")

    def _check_clocks(self) -> None:
        law = self.scope.laws[self.clock]
        if law.paused != FALSE or law.copies != ONE:
            raise self._refusal("it is paused, or has copies")
        for t in self.scope.transitions.values():
            if t.each or t.draw or (self.clock in t.restart and t.after != self.clock):
                raise self._refusal(f"the transition '{t.name}' restarts it, or is a family or a batch")
        for name, clock in all_clocks(self.definition).items():
            if name != self.clock and not clock.is_plainly_whole:
                raise self._refusal(f"the transitions after {name} have different conditions")

    def _target(self, transition: Transition) -> Expr:
        return self.put(dict(transition.to).get(self.n, tree.name(self.n)))

    def _moves_by(self, transition: Transition, step: int, region: Region) -> bool:
        return region.equal(self._target(transition), tree.add(tree.name(self.n), tree.num(step)))

    def _rate(self, transition: Transition) -> Expr:
        rate = tree.mul(transition.probability, transition.rate) if transition.after else transition.rate
        return self.with_hazard(rate, ONE)

    def _leavings(self) -> Iterator[tuple[Transition, Region]]:
        """The transitions with a rate that change the state, and where they are enabled."""
        for t in self.scope.transitions.values():
            enabled = self.inside.where(self.put(t.when))
            if t.after != self.clock and self._rate(t) != ZERO and not self._moves_by(t, 0, enabled):
                yield t, enabled

    def _direction(self) -> int:
        for step in (1, -1):
            moves = [self._moves_by(t, -step, enabled) for t, enabled in self._leavings()]
            if moves and all(moves):
                return step
        raise self._refusal(f"the other transitions do not move {self.n} one way, by single steps")

    def _rates_per_unit(self) -> Iterator[Polynomial]:
        some, none = (self.inside.where(tree.node(op, self.x, ZERO)) for op in ("gt", "eq"))
        for t, _ in self._leavings():
            rate = tree.choice(self.put(t.when), self._rate(t), ZERO)
            linear = Polynomial.of(some.simplify(rate)).coefficients(self.n) or []
            each = linear[1] * self.step if len(linear) == 2 else None
            if each is None or not some.equal(rate, tree.mul(each.expr, self.x)) or not none.equal(rate, ZERO):
                raise self._refusal(f"the rate of '{t.name}' is not that of independent units")
            yield each

    def _endings(self) -> _Clock:
        below, top = self._shares(self.below, (0, 1)), self._shares(self.top, (0,))
        shares = [*below[0], *below[1], *top[0]]
        if total(below[0] + below[1]) != 1 or (top[0] and total(top[0]) != 1) or not total(below[1]):
            raise self._refusal(f"its end does not move {self.n} back by one, with one probability in all states")
        return _Clock(total(below[1]), self.N != INF and not top[0], shares)

    def _shares(self, region: Region, rises: tuple[int, ...]) -> dict[int, list[Polynomial]]:
        """The probabilities of the endings in some states, by how much they raise x."""
        found: dict[int, list[Polynomial]] = {rise: [] for rise in rises}
        for t in all_clocks(self.definition)[self.clock].endings if not region.is_empty else ():
            is_enabled = region.decide(self.put(t.when))
            share = Polynomial.of(region.simplify(self.put(t.probability)))
            if is_enabled is False or not share:
                continue
            rise = next((rise for rise in rises if self._moves_by(t, rise * self.step, region)), None)
            if not is_enabled or rise is None or self.n in share.names:
                raise self._refusal(f"'{t.name}' does not move {self.n} back by one, alike in all states")
            found[rise].append(share)
        return found


def is_thinned(definition: Definition, given: Given) -> bool:
    with suppress(OfAnotherKind):
        Units(definition, given)
        return True
    return False
