"""The Laurent coefficients of a generating function at a point, in any arithmetic.

Each factor is expanded by itself. The order to which it vanishes is found in the field, where 0 is known for 0, so
balls are never divided by what only seems small. A transform is expanded by its derivatives at the point: at z = 1 that
gives the moments, and asks nothing of it to the left of 0, where it may not exist.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any

from flint import arb, arb_poly, fmpq, fmpq_poly, fmpz_mpoly

from derive import limits
from derive.algebra.factored import Factor, Factored
from derive.errors import Unavailable
from derive.forms.fixed.univariate import terms_of
from derive.forms.mg1.transforms import Transform, Transforms
from derive.language.balls import fraction
from derive.language.evaluate import Arithmetic, Evaluator, Value
from derive.language.tree import Exact
from derive.solve.duals import Dual

Series = list[Value]

_HIGHEST_ZERO = 4096
_SHORT = 8  # a longer series of numbers is multiplied by FLINT


@dataclass(frozen=True, eq=False)
class Point:
    """A value of z. A root has the irreducible `polynomial` that is 0 there, and the transforms that this fixes."""

    value: Factored
    polynomial: fmpz_mpoly | None = None
    fixed: Mapping[int, Factored] = field(default_factory=dict)


def is_zero(x: Value) -> bool:
    if isinstance(x, Dual):
        return is_zero(x.value) and is_zero(x.slope)
    return bool(x.is_zero()) if isinstance(x, arb) else not x


def merit(x: Value) -> Any:
    """How good a divisor it is; None unless it is known not to be 0."""
    if isinstance(x, Dual):
        return merit(x.value)
    if isinstance(x, arb):
        return None if x.contains(0) or not x.is_finite() else x.abs_lower()
    if not x:
        return None
    return -terms_of(x) if isinstance(x, Factored) else 0


class Valuation:
    """The constants of a field as elements of the arithmetic of `evaluate`; without that, as themselves."""

    def __init__(
        self, field: Transforms, evaluate: Evaluator | None = None, symbolic: "Valuation | None" = None
    ) -> None:
        self.field, self.evaluate, self.symbolic = field, evaluate, symbolic or self
        self.arithmetic: Arithmetic = evaluate.arithmetic if evaluate else field
        self.zero, self.one = self.number(0), self.number(1)
        self._factors: dict[Factor, Value] = {}
        self._expansions: dict[Point, Expansions] = {}
        self._points: list[Point] = symbolic._points if symbolic else []

    def number(self, value: Exact) -> Value:
        return self.arithmetic.number(value)

    def sum(self, terms: Any) -> Value:
        return sum(terms, self.zero)

    def power(self, base: Value, count: int) -> Value:
        if count < 0:
            return self.arithmetic.divide(self.one, self.power(base, -count))
        return self.arithmetic.power(base, count) if count else self.one

    def of(self, x: Factored) -> Value:
        if self.evaluate is None:
            return x
        value = self.number(fraction(x.scale))
        for factor, exponent in x.powers.items():
            if factor not in self._factors:
                self._factors[factor] = self.sum(self._term(*term) for term in factor.polynomial.terms())
            value = value * self.power(self._factors[factor], exponent)
        return value

    def _term(self, exponents: Sequence[Any], coefficient: Any) -> Value:
        assert self.evaluate is not None
        value = self.number(int(coefficient))
        for variable, exponent in zip(self.field.variables, exponents):
            if exponent:
                value = value * self.power(self.arithmetic.lift(self.evaluate(variable)), int(exponent))
        return value

    def transform(self, transform: Transform) -> Value:
        """That at a constant. For numbers it needs no variable of the field."""
        if self.evaluate is None:
            return self.field.transform(*transform)
        return self.arithmetic.lift(self.evaluate(self.field.transform_tree(*transform)))

    def at(self, point: Point | Factored) -> "Expansions":
        if isinstance(point, Factored):
            value = point
            point = next((known for known in self._points if not known.value - value), None) or Point(value)
        if point not in self._expansions:
            self._expansions[point] = Expansions(self, point)
            if point not in self._points:
                self._points.append(point)
        return self._expansions[point]

    # Power series, cut off at the length of the first

    def product(self, a: Series, b: Series) -> Series:
        length = len(a)
        if length > _SHORT and isinstance(self.one, arb | fmpq):
            kind: Any = arb_poly if isinstance(self.one, arb) else fmpq_poly
            found = (kind(a) * kind(b[:length])).coeffs()[:length]
            return [*found, *[self.zero] * (length - len(found))]
        terms = [(i, x) for i, x in enumerate(b[:length]) if not is_zero(x)]
        return [self.sum(a[k - i] * x for i, x in terms if i <= k) for k in limits.paced(range(length), 16)]

    def reciprocal(self, a: Series) -> Series:
        first = self.arithmetic.divide(self.one, a[0])
        terms, found = [(i, x) for i, x in enumerate(a) if i and not is_zero(x)], [first]
        for k in limits.paced(range(1, len(a)), 16):
            found.append(-first * self.sum(found[k - i] * x for i, x in terms if i <= k))
        return found

    def raised(self, a: Series, count: int) -> Series:
        """a^count, for a count that is not 0."""
        if count < 0:
            return self.raised(self.reciprocal(a), -count)
        if count == 1:
            return a
        half = self.raised(a, count // 2)
        square = self.product(half, half)
        return self.product(square, a) if count % 2 else square


class Expansions:
    """In powers of u = z - point."""

    def __init__(self, valuation: Valuation, point: Point) -> None:
        self.valuation, self.field, self.point = valuation, valuation.field, point
        self._orders: dict[Factor, int] = {}
        self._series: dict[object, Series] = {}

    @property
    def symbolic(self) -> "Expansions":
        return self.valuation.symbolic.at(self.point)

    def order(self, x: Factored) -> int:
        """The lowest power that x has."""
        return sum(exponent * self.symbolic._order(f) for f, exponent in x.powers.items() if self.field.varies(f))

    def coefficient(self, x: Factored, power: int = 0) -> Value:
        return self.coefficients(x, power, power)[0]

    def coefficients(self, x: Factored, first: int, last: int) -> Series:
        """Those of the powers from `first` to `last`."""
        valuation, order = self.valuation, self.order(x)
        length = last - order + 1
        if not x or length <= 0:
            return [valuation.zero] * (last - first + 1)
        varying = {f: exponent for f, exponent in x.powers.items() if self.field.varies(f)}
        scale = valuation.of(Factored(x.ring, x.scale, {f: e for f, e in x.powers.items() if f not in varying}))
        *others, final = [self._power(f, exponent, length) for f, exponent in varying.items()] or [self._unit(length)]
        series = self._unit(length) if not others else others[0]
        for other in others[1:]:
            series = valuation.product(series, other)
        if first == last:
            return [scale * valuation.sum(a * b for a, b in zip(series, reversed(final)) if not is_zero(a))]
        series = valuation.product(final, series)
        return [scale * series[k - order] if k >= order else valuation.zero for k in range(first, last + 1)]

    def _unit(self, length: int) -> Series:
        return [self.valuation.one, *[self.valuation.zero] * (length - 1)]

    def _order(self, factor: Factor) -> int:
        if factor not in self._orders:
            order, polynomial, vanishing = 0, factor.polynomial, self.point.polynomial
            while vanishing is not None and (division := divmod(polynomial, vanishing))[1].is_zero():
                order, polynomial = order + 1, division[0]
            start = 0
            while not (found := [k for k, x in enumerate(self._polynomial(polynomial, start + 1)) if x]):
                start += 1 + start // 4
                if start > _HIGHEST_ZERO:
                    raise Unavailable(
                        "two generating functions seem to be the same, though they are written differently"
                    )
            self._orders[factor] = order + found[0]
        return self._orders[factor]

    def _power(self, factor: Factor, exponent: int, length: int) -> Series:
        """A power of a factor, from its first term that is not 0."""
        if len(self._series.get((factor, exponent), ())) < length:
            if exponent == 1:
                order = self.symbolic._order(factor)
                found = self._polynomial(factor.polynomial, order + length)[order:]
            else:
                found = self.valuation.raised(self._power(factor, 1, length), exponent)
            self._series[factor, exponent] = found
        return self._series[factor, exponent][:length]

    def _polynomial(self, polynomial: fmpz_mpoly, length: int) -> Series:
        valuation, ring, varying = self.valuation, self.field.ring, sorted(self.field.varying)
        groups: dict[tuple[int, ...], dict[tuple[int, ...], Any]] = {}
        for exponents, coefficient in polynomial.terms():
            rest = list(exponents)
            for position in varying:
                rest[position] = 0
            groups.setdefault(tuple(int(exponents[k]) for k in varying), {})[tuple(rest)] = coefficient
        total = [valuation.zero] * length
        for powers, terms in groups.items():
            ring.deadline.check()
            series = None
            for position, exponent in zip(varying, powers):
                if exponent:
                    part = self._variable(position, exponent, length)
                    series = part if series is None else valuation.product(series, part)
            scale = valuation.of(ring.of(ring.context.from_dict(terms)))
            total = [x if is_zero(y) else x + scale * y for x, y in zip(total, series or self._unit(length))]
        return total

    def _variable(self, position: int, exponent: int, length: int) -> Series:
        valuation = self.valuation
        if len(self._series.get((position, exponent), ())) < length:
            if position == self.field.z_position:
                z = valuation.of(self.point.value)
                terms = range(min(exponent + 1, length))
                found = [valuation.number(math.comb(exponent, k)) * valuation.power(z, exponent - k) for k in terms]
                found += [valuation.zero] * (length - len(found))
            elif exponent > 1:
                found = valuation.raised(self._variable(position, 1, length), exponent)
            else:
                found = self._transform(position, length)
            self._series[position, exponent] = found
        return self._series[position, exponent][:length]

    def _transform(self, position: int, length: int) -> Series:
        """f(a + d) = sum_m f^(m)(a) d^m/m!, where d is what the argument has beyond its value a at the point."""
        valuation, (op, law, argument, order) = self.valuation, self.field.transforms[position]
        a = self.symbolic.coefficient(argument)
        d = [valuation.zero, *self.coefficients(argument, 1, length - 1)] if length > 1 else [valuation.zero]
        if position in self.point.fixed:
            value = valuation.of(self.point.fixed[position])
        else:
            value = valuation.transform(Transform(op, law, a, order))
        total, power, is_linear = [value, *d[:1] * (length - 1)], d, all(map(is_zero, d[2:]))
        for m in limits.paced(range(1, length)):
            if all(map(is_zero, power)):
                break
            scale = valuation.transform(Transform(op, law, a, order + m))
            scale = scale * valuation.number(Fraction(1, math.factorial(m)))
            if is_linear:
                total[m] = scale * valuation.power(d[1], m)
            else:
                total = [x if is_zero(y) else x + scale * y for x, y in zip(total, power)]
                power = valuation.product(power, d)
        return total
