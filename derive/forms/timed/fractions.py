"""The partial fractions of a rational transform, over the rational functions of the parameters.

Let f be an irreducible factor of the denominator of F(s), of multiplicity m, and r a root of f. Then

    F(r + h) = sum_j j! c_j(r) / h^(j+1) + O(1),    0 <= j < m,

and F is the transform of the sum of c_j(r) t^j exp(rt) over all f, r and j. Each c_j is the same rational function for
all roots of f, and is found without knowing any of them, from the Taylor series of the factors of F.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

from flint import fmpz_mpoly

from derive.algebra.factored import Factored, Ring
from derive.algebra.factoring import factorise
from derive.errors import LimitError
from derive.forms.fixed.laurent import Laurent, LaurentSeries
from derive.forms.fixed.rational import RationalFunctions
from derive.logic.signs.polynomials import coefficients

Surd = tuple[Factored, Factored]  # A + By, where y^2 is a quadratic's discriminant


class NotRational(LimitError):
    """A transform is not a rational function of its variable."""


class Improper(LimitError):
    """A transform does not tend to 0 as s grows, so it is not that of a function."""


@dataclass(frozen=True)
class Mode:
    """The roots of `factor`, whose `powers` are its coefficients of s^0, s^1, ..., and c_0, c_1, ... at each root.

    For a linear factor the root is put in. For any other, s stands for it.
    """

    factor: fmpz_mpoly
    powers: list[Factored]
    weights: list[Factored]

    @property
    def degree(self) -> int:
        return len(self.powers) - 1

    @property
    def discriminant(self) -> Factored:
        c, b, a = self.powers
        return b * b - a * c * a.ring.number(4)


def modes(field: RationalFunctions, transform: Factored, s: int) -> list[Mode]:
    """Those of a transform in the variable at the position `s`: the rational roots first, from 0 down."""
    transform = _with_irreducible_poles(field.ring.reduced(transform), s)
    if transform and sum(int(f.polynomial.degrees()[s]) * e for f, e in transform.powers.items()) >= 0:
        raise Improper("the transform does not tend to 0, so it has an impulse at the time 0")
    found = [_mode(field, transform, f.polynomial, m, s) for f, m in transform.side(-1) if f.polynomial.degrees()[s]]
    ones = [1] * field.ring.context.nvars()

    def pace(mode: Mode) -> tuple[int, float]:
        last, first = (abs(int(c(*ones))) for c in coefficients(mode.factor, s)[:: mode.degree])
        return mode.degree, math.log1p(last) - math.log1p(first) if mode.powers[0] else -math.inf

    return sorted(found, key=pace)


def _with_irreducible_poles(transform: Factored, s: int) -> Factored:
    ring = transform.ring
    result = ring.number(transform.scale)
    for factor, exponent in transform.powers.items():
        if exponent > 0 or not factor.polynomial.degrees()[s] or factor.polynomial.total_degree() == 1:
            result *= Factored(ring, ring.number(1).scale, {factor: exponent})
            continue
        ring.deadline.check()
        content, parts = factorise(factor.polynomial)
        for part in (ring.number(int(content)), *(ring.of(part) ** int(count) for part, count in parts)):
            result *= part**exponent
    return result


def _mode(field: RationalFunctions, transform: Factored, factor: fmpz_mpoly, count: int, s: int) -> Mode:
    ring, powers = field.ring, coefficients(factor, s)
    at_root = _at_the_root(ring, powers[0], powers[1], s) if len(powers) == 2 else ring.of
    if count == 1:  # the residue: the other factors at the root, over f'
        residue = ring.number(transform.scale)
        for part, exponent in transform.powers.items():
            residue *= at_root(factor.derivative(s) if part.polynomial == factor else part.polynomial) ** exponent
        return Mode(factor, list(map(ring.of, powers)), [ring.reduced(residue)])
    series = LaurentSeries(field, count, ring.deadline)
    product = series.term(ring.number(transform.scale))
    for part, exponent in transform.powers.items():
        polynomial, taylor = part.polynomial, []
        low = 1 if polynomial == factor else 0
        for k in range(low + count):
            taylor.append(at_root(polynomial) / ring.number(math.factorial(k)) if k >= low else series.zero)
            polynomial = polynomial.derivative(s)
        power = series.power(Laurent(series, 0, taylor, low + count), abs(exponent))
        product = product * power if exponent > 0 else series.divide(product, power)
    weights = [ring.reduced(product[-j - 1] / ring.number(math.factorial(j))) for j in range(count)]
    return Mode(factor, list(map(ring.of, powers)), weights)


def _at_the_root(ring: Ring, b: fmpz_mpoly, a: fmpz_mpoly, s: int) -> Callable[[fmpz_mpoly], Factored]:
    """The value of a polynomial at s = -b/a."""

    def value(polynomial: fmpz_mpoly) -> Factored:
        if polynomial.degrees()[s] < 1:
            return ring.of(polynomial)
        total, *lower = reversed(coefficients(polynomial, s))
        for k, coefficient in enumerate(lower, 1):
            total = coefficient * a**k - ring.multiply(total, b)
        return ring.of(total) / ring.of(a) ** len(lower)

    return value


def as_surd(mode: Mode, weight: Factored, s: int) -> Surd:
    """A function of s, at the root (y - b)/(2a) of the quadratic as^2 + bs + c."""
    ring, (_, b, a), square = weight.ring, mode.powers, mode.discriminant
    zero, twice = ring.number(0), a + a

    def times(x: Surd, y: Surd) -> Surd:
        return x[0] * y[0] + x[1] * y[1] * square, x[0] * y[1] + x[1] * y[0]

    result = ring.number(weight.scale), zero
    for factor, exponent in weight.powers.items():
        value = zero, zero
        for coefficient in reversed(coefficients(factor.polynomial, s)):
            value = times(value, (-b / twice, ring.number(1) / twice))
            value = value[0] + ring.of(coefficient), value[1]
        if exponent < 0:
            norm = value[0] * value[0] - value[1] * value[1] * square
            value = value[0] / norm, -value[1] / norm
        for _ in range(abs(exponent)):
            result = times(result, value)
    return ring.reduced(result[0]), ring.reduced(result[1])
