"""Whether a polynomial in functions of the time is 0 at all times, decided exactly.

The functions are the time t, exponentials, sines and cosines of multiples of t, and values of a chain at such times.
Each has a rational Laplace transform, and so has a product of them: it solves a linear differential equation with
constant coefficients. If a sum of products solves one of order d, its transform has a numerator of degree below d, so
it is 0 exactly if its first d coefficients in 1/s are. Those are the derivatives at t = 0, which are rational in the
parameters. No root of any polynomial is needed, so rates that coincide are no special case.

The order: products of e functions from a system of n equations span at most binomial(n + e - 1, e) dimensions, and a
factor t^k multiplies that by k + 1. Terms with the same exponential and the same numbers of factors share an equation.
"""

import math
from collections import Counter
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache, reduce
from operator import add

from flint import fmpz_mpoly

from derive.algebra.factored import Factored
from derive.forms.fixed.rational import RationalFunctions
from derive.language.tree import Expr

Taylor = Callable[[int], Factored]  # the coefficient of t^k

_HIGHEST_ORDER = 200


@dataclass(frozen=True)
class Signal:
    """A value of a chain at the `time`. It is one of a `system` of `order` equations, whose `inputs` are constants."""

    time: Factored
    system: Hashable
    order: int
    inputs: Sequence[Factored]
    derivative: Taylor  # the k-th, at the time 0


class _NotConstant(Exception):
    """Something depends on the time in a way that no such equation describes."""


def vanishes(
    field: RationalFunctions,
    signals: Mapping[Expr, Signal],
    polynomial: fmpz_mpoly,
    is_zero: Callable[[Factored], bool],
) -> bool:
    """True only if it is 0 for all values of some name that serves as the time. `is_zero` judges the coefficients."""
    used = [variable for variable, degree in zip(field.variables, polynomial.degrees()) if degree]
    timed = [signals[variable] for variable in used if variable in signals]
    for clock in field.variables if timed else ():
        if clock.op == "name" and clock.name in field.to_tree(timed[0].time).names:
            try:
                order, taylor = _InTime(field, signals, clock).series(polynomial)
            except _NotConstant:
                continue
            return order <= _HIGHEST_ORDER and all(is_zero(taylor(k)) for k in range(order))
    return False


class _InTime:
    def __init__(self, field: RationalFunctions, signals: Mapping[Expr, Signal], clock: Expr) -> None:
        self.field, self.ring, self.signals, self.clock = field, field.ring, signals, clock
        self.moving = [k for k, variable in enumerate(field.variables) if clock.name in variable.names]

    def series(self, polynomial: fmpz_mpoly) -> tuple[int, Taylor]:
        """The order of an equation that it solves, and its coefficients."""
        groups: dict[tuple[int, ...], dict[tuple[int, ...], int]] = {}
        for powers, coefficient in polynomial.terms():
            rest = tuple(0 if k in self.moving else int(e) for k, e in enumerate(powers))
            groups.setdefault(tuple(int(powers[k]) for k in self.moving), {})[rest] = int(coefficient)
        orders: dict[Hashable, int] = {}
        terms = []
        for exponents, coefficients in groups.items():
            kind, order, taylor = self._monomial(exponents)
            orders[kind] = max(order, orders.get(kind, 0))
            terms.append((self.ring.of(self.ring.context.from_dict(coefficients)), taylor))
        return sum(orders.values()), lambda k: reduce(add, (c * taylor(k) for c, taylor in terms))

    def _monomial(self, exponents: Sequence[int]) -> tuple[Hashable, int, Taylor]:
        """Which terms share its equation, the order of that, and its coefficients."""
        rate, shift, factors = self.ring.number(0), 0, []
        for position, exponent in zip(self.moving, exponents):
            variable = self.field.variables[position]
            if variable == self.clock:
                shift = exponent
            elif exponent and variable.op == "exp":
                rate += self._slope(self.field.read(variable.args[0])) * self.ring.number(exponent)
            elif exponent:
                factors += [self._factor(variable)] * exponent
        counts = Counter((system, order) for system, order, _ in factors)
        order = (shift + 1) * math.prod(math.comb(n + e - 1, e) for (_, n), e in counts.items())
        parts = [taylor for _, _, taylor in factors]
        if rate or not parts:
            parts.append(self._scaled(lambda _: self.ring.number(1), rate))
        whole = reduce(_product, parts)
        kind = self.field.to_tree(rate), frozenset(counts.items())
        return kind, order, lambda k: whole(k - shift) if k >= shift else self.ring.number(0)

    def _factor(self, variable: Expr) -> tuple[Hashable, int, Taylor]:
        """Its system, the number of equations in that, and its coefficients."""
        if variable in self.signals:
            signal = self.signals[variable]
            slope = self._slope(signal.time)
            for value in signal.inputs:
                self._require_constant(value)
            return (signal.system, self.field.to_tree(slope)), signal.order, self._scaled(signal.derivative, slope)
        if variable.op not in ("sin", "cos"):
            raise _NotConstant
        cycle = (0, 1, 0, -1) if variable.op == "sin" else (1, 0, -1, 0)
        slope = self._slope(self.field.read(variable.args[0]))
        return variable.args[0], 2, self._scaled(lambda k: self.ring.number(cycle[k % 4]), slope)

    def _scaled(self, derivative: Taylor, slope: Factored) -> Taylor:
        """The coefficients of f(slope * t), from the derivatives of f."""
        return cache(lambda k: derivative(k) * slope**k / self.ring.number(math.factorial(k)))

    def _slope(self, value: Factored) -> Factored:
        """The constant c, of a value that is c t."""
        slope = self.ring.reduced(self.field.lift(value) / self.field.variable(self.clock))
        self._require_constant(slope)
        return slope

    def _require_constant(self, value: Factored) -> None:
        if any(factor.polynomial.degrees()[k] for factor in value.powers for k in self.moving):
            raise _NotConstant


def _product(left: Taylor, right: Taylor) -> Taylor:
    return cache(lambda k: reduce(add, (left(j) * right(k - j) for j in range(k + 1))))
