"""The moments of a passage as nested sums of the weights u(n).

The states before the stop are L..H, and the chain moves both ways among them. With v(i) = u(i) birth(i), the total of x
from n is

    with the stop above    sum_{i=n}^{H} F(i),    where F(i) = sum_{j=L}^{i} x(j) u(j)/v(i)
    below                  sum_{i=L}^{n} sum_{j=i}^{H} x(j) u(j)/v(i - 1)
    on both sides          h(n)/h(H + 1) sum_{i=L}^{H} F(i) - sum_{i=L}^{n-1} F(i),    h(n) = sum_{i=L-1}^{n-1} 1/v(i)

Each function of the state has a name, so the formulas have no cases, and grow by one line with the order.
"""

from collections.abc import Callable
from functools import cache, cached_property

from derive.algebra import annotations
from derive.algebra.hypergeometric import HyperTerm
from derive.algebra.polynomial import Polynomial
from derive.forms.birth_death.context import CaseContext
from derive.forms.birth_death.passage import named_weights
from derive.forms.birth_death.writing import write
from derive.language import tree
from derive.language.rewrite import substitute
from derive.language.tree import ONE, ZERO, Expr

Function = Callable[[Polynomial], Expr]

_TWO = tree.num(2)


class NestedSums:
    """`side` is 1 if the stop is above, -1 if it is below, and 0 if it is on both sides."""

    def __init__(self, case: CaseContext, low: Polynomial, high: Polynomial, side: int) -> None:
        self.case, self.low, self.high, self.side = case, low, high, side
        case.require_positive(case.birth, low, high - 1 if side < 0 else high)
        case.require_positive(case.death, low + 1 if side > 0 else low, high)
        self.i, self.j = case.fresh("i", "k"), case.fresh("j", "l")
        self.birth, self.death = self._rate(case.birth), self._rate(case.death)
        self.forth = self.death if side < 0 else self.birth

    @cached_property
    def u(self) -> Function:
        return self._function(named_weights(self.case, self.low, self.high))

    def _function(self, expr: Expr) -> Function:
        return lambda state: substitute(expr, {self.case.index: state.expr})

    def _rate(self, rate: Expr) -> Function:
        region = self.case.region
        inside = self._function(region.over(self.case.index, self.low.expr, self.high.expr).simplify(rate))
        return lambda state: region.simplify(inside(state)) if state.names <= region.whole else inside(state)

    def _named(self, hint: str, function: Function) -> Function:
        return self._function(annotations.applied(hint, function(self.case.n), self.case.index))

    def _sum(self, term: Function, index: str, first: Polynomial, last: Polynomial) -> Expr:
        if last in (first, first - 1):
            return term(first) if last == first else ZERO
        return Expr("sum", (term(Polynomial.of(tree.name(index))), first.expr, last.expr), index)

    def _earned(self, x: Function, i: Polynomial) -> Expr:
        ends = (i, self.high) if self.side < 0 else (self.low, i)
        return self._sum(lambda j: tree.mul(x(j), self.u(j)), self.j, *ends)

    def _step(self, x: Function, i: Polynomial) -> Expr:
        """The total of x during the step from i towards the stop."""
        return tree.div(self._earned(x, i), tree.mul(self.forth(i), self.u(i)))

    def _steps(self, term: Function, n: Polynomial) -> Expr:
        return self._sum(term, self.i, *((self.low, n) if self.side < 0 else (n, self.high)))

    def _total(self, x: Function, n: Polynomial) -> Expr:
        if self.side:
            return self._steps(lambda i: self._step(x, i), n)
        whole, below = (self._sum(lambda i: self._step(x, i), self.i, self.low, end) for end in (self.high, n - 1))
        h = self._named("h", self._resistance)
        return tree.sub(tree.div(tree.mul(h(n), whole), h(self.high + 1)), below)

    def _resistance(self, n: Polynomial) -> Expr:
        later = self._sum(lambda i: tree.div(ONE, tree.mul(self.birth(i), self.u(i))), self.i, self.low, n - 1)
        return tree.add(tree.div(ONE, tree.mul(self.death(self.low), self.u(self.low))), later)

    def moment(self, k: int, start: Polynomial) -> Expr:
        if k == 1:
            return self._total(lambda _: ONE, start)
        if k == 2 and self.side and start == (self.high if self.side > 0 else self.low):
            return self._step_square(start)
        if k == 2 and self.side:
            return tree.add(self.variance(start), tree.power(self._steps(self._tau, start), _TWO))
        return tree.mul(tree.num(k), self._total(self._named("m", lambda n: self.moment(k - 1, n)), start))

    @cached_property
    def _tau(self) -> Function:
        """The mean of a step."""
        return self._named("tau", lambda n: self._step(lambda _: ONE, n))

    def value(self, formula: Expr) -> HyperTerm:
        return HyperTerm.atom(formula)

    def variance(self, start: Polynomial) -> Expr:
        """To one side, it is the sum of those of the steps."""
        if not self.side:
            mean = self._named("m", lambda n: self.moment(1, n))
            return tree.sub(self.moment(2, start), tree.power(mean(start), _TWO))
        return self._steps(lambda i: tree.sub(self._step_square(i), tree.power(self._tau(i), _TWO)), start)

    def _step_square(self, i: Polynomial) -> Expr:
        """The second moment of a step."""

        def square(n: Polynomial) -> Expr:
            return tree.power(self._tau(n), _TWO)

        if self.case.index in self.forth(self.case.n).names:
            return tree.mul(_TWO, self._step(lambda j: tree.mul(self.forth(j), square(j)), i))
        return tree.div(tree.mul(_TWO, self._earned(square, i)), self.u(i))


class FewStates(NestedSums):
    """The same over a given number of states, where each sum is written out as one fraction."""

    @cached_property
    def u(self) -> Function:
        def weight(n: Polynomial) -> Expr:
            below = self._states(self.low, n - 1)
            return tree.div(tree.mul(*map(self.birth, below)), tree.mul(*(self.death(i + 1) for i in below)))

        return weight

    def _states(self, first: Polynomial, last: Polynomial) -> list[Polynomial]:
        return [first + k for k in range(int((last - first).offset) + 1)]

    def _named(self, hint: str, function: Function) -> Function:
        return cache(function)

    def _sum(self, term: Function, index: str, first: Polynomial, last: Polynomial) -> Expr:
        whole = self.value(tree.add(*map(term, self._states(first, last))))
        return annotations.written_out(write(whole, self.case.region))

    def value(self, formula: Expr) -> HyperTerm:
        return HyperTerm.read(formula, self.case.region)
