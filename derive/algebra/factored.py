"""Rational functions over Q, kept as products of powers of polynomials.

Products and quotients only add exponents. A sum takes out the factors that its terms share, and expands
the rest. Each polynomial carries its value at one fixed point with large coordinates. Two polynomials
with a common factor have values with a large common divisor, so a polynomial gcd is computed only where
it is likely to pay. `Ring.reduced` makes sure of the final result without that shortcut.
"""

import itertools
import math
import random
from collections.abc import Iterable
from contextlib import suppress
from functools import cached_property
from typing import Any
from weakref import WeakValueDictionary

from flint import fmpq, fmpz, fmpz_mpoly, fmpz_mpoly_ctx
from flint.utils.flint_exceptions import DomainError

from derive import limits
from derive.algebra.factoring import factorise

_POINT_BITS = 80
_SUSPECT_BITS = 60
_FACTORISE_TERMS = 300
_SECONDS_PER_PAIR = 1e-8  # a low estimate of the time to multiply two terms


class Factor:
    """A primitive polynomial with a positive leading coefficient. A ring has one object for each."""

    def __init__(self, polynomial: fmpz_mpoly, value: fmpz, serial: int) -> None:
        self.polynomial = polynomial
        self.value = value
        self.terms = len(polynomial)
        self.serial = serial

    @cached_property
    def is_positive(self) -> bool:
        return all(c > 0 for c in self.polynomial.coeffs())

    @cached_property
    def parts(self) -> list[tuple[fmpz_mpoly, int]]:
        """Its own factors with their multiplicities, if it has several and they are about as short; else none."""
        if not 1 < self.terms <= _FACTORISE_TERMS or self.polynomial.total_degree() == 1:
            return []
        found = factorise(self.polynomial)[1]
        if sum(count for _, count in found) == 1 or sum(len(part) for part, _ in found) > self.terms + 1:
            return []
        return [(-part if part.leading_coefficient() < 0 else part, int(count)) for part, count in found]

    @cached_property
    def _by_degree(self) -> dict[int, fmpz_mpoly]:
        parts: dict[int, dict[Any, fmpz]] = {}
        for exponents, coefficient in self.polynomial.terms():
            parts.setdefault(sum(map(int, exponents)), {})[exponents] = coefficient
        return {degree: self.polynomial.context().from_dict(terms) for degree, terms in parts.items()}

    def at(self, point: list[fmpq]) -> fmpq:
        """The exact value. Each homogeneous part is evaluated in whole numbers, which is several times quicker."""
        scale = math.lcm(*(int(x.q) for x in point))
        whole = [(x * scale).p for x in point]
        return sum((fmpq(part(*whole), scale**degree) for degree, part in self._by_degree.items()), fmpq(0))


Powers = dict[Factor, int]


class Factored:
    """scale * prod(factor^exponent)."""

    __slots__ = ("powers", "ring", "scale")

    def __init__(self, ring: "Ring", scale: fmpq, powers: Powers) -> None:
        self.ring = ring
        self.scale = scale
        self.powers = powers

    def __bool__(self) -> bool:
        return bool(self.scale)

    def __neg__(self) -> "Factored":
        return Factored(self.ring, -self.scale, self.powers)

    def __mul__(self, other: "Factored") -> "Factored":
        if not self or not other:
            return other if self else self
        return Factored(self.ring, self.scale * other.scale, _merged(self.powers, other.powers, 1))

    def __truediv__(self, other: "Factored") -> "Factored":
        return Factored(self.ring, self.scale / other.scale, _merged(self.powers, other.powers, -1) if self else {})

    def __pow__(self, count: int) -> "Factored":
        return Factored(self.ring, self.scale**count, {f: e * count for f, e in self.powers.items() if count})

    def __add__(self, other: "Factored") -> "Factored":
        return self.ring.add(self, other) if self and other else self or other

    def __sub__(self, other: "Factored") -> "Factored":
        return self + -other

    def side(self, sign: int) -> list[tuple[Factor, int]]:
        """The factors above the line (1) or below it (-1), shortest first."""
        chosen = ((f, e * sign) for f, e in self.powers.items() if e * sign > 0)
        return sorted(chosen, key=lambda power: (power[0].terms, power[0].serial))

    def expanded(self) -> tuple[fmpz_mpoly, fmpz_mpoly]:
        """The numerator and the denominator, multiplied out."""
        return self.ring.expand(self.side(1), self.scale.p)[0], self.ring.expand(self.side(-1), self.scale.q)[0]


def _merged(left: Powers, right: Powers, sign: int) -> Powers:
    powers = dict(left)
    for factor, exponent in right.items():
        _raise(powers, factor, sign * exponent)
    return powers


def _raise(powers: Powers, factor: Factor, exponent: int) -> None:
    if total := powers.get(factor, 0) + exponent:
        powers[factor] = total
    else:
        powers.pop(factor, None)


class Ring:
    """Rational functions in `count` variables, within the limits on time and terms."""

    def __init__(self, count: int, deadline: limits.Deadline) -> None:
        self.context = fmpz_mpoly_ctx.get(("x", max(count, 1)), "lex")
        self.deadline = deadline
        seeded = random.Random(0)
        self.point = [fmpz(seeded.getrandbits(_POINT_BITS) | 1 << _POINT_BITS) for _ in self.context.gens()]
        self._factors: WeakValueDictionary[int, Factor] = WeakValueDictionary()
        self._serials = itertools.count()
        self.generators = [self._factor(x, value) for x, value in zip(self.context.gens(), self.point)]

    def number(self, value: fmpq | int) -> Factored:
        return Factored(self, fmpq(value), {})

    def variable(self, position: int) -> Factored:
        return Factored(self, fmpq(1), {self.generators[position]: 1})

    def of(self, polynomial: fmpz_mpoly, value: fmpz | None = None) -> Factored:
        """A polynomial as an element; `value` is its value at the ring's point, if that is known."""
        if polynomial.is_zero():
            return self.number(0)
        monomial = polynomial.term_content()
        if polynomial.leading_coefficient() < 0:
            monomial = -monomial
        if not monomial.is_one():
            polynomial = polynomial / monomial
            value = None if value is None else value // monomial(*self.point)
        powers = {x: int(e) for x, e in zip(self.generators, monomial.monomial(0)) if e}
        if not polynomial.is_constant():
            powers[self._factor(polynomial, polynomial(*self.point) if value is None else value)] = 1
        return Factored(self, fmpq(monomial.leading_coefficient()), powers)

    def _factor(self, polynomial: fmpz_mpoly, value: fmpz) -> Factor:
        known = self._factors.get(int(value))
        if known is None or known.polynomial != polynomial:
            known = self._factors[int(value)] = Factor(polynomial, value, next(self._serials))
        return known

    def add(self, a: Factored, b: Factored) -> Factored:
        shared = {f: e for f in a.powers | b.powers if (e := min(a.powers.get(f, 0), b.powers.get(f, 0)))}
        scale = a.scale.gcd(b.scale)
        left, right = (self.expand(_merged(x.powers, shared, -1).items(), (x.scale / scale).p) for x in (a, b))
        total = self.of(left[0] + right[0], left[1] + right[1]) * Factored(self, scale, shared)
        return self._cancelled(total, surely=False)

    def expand(self, powers: Iterable[tuple[Factor, int]], scale: fmpz) -> tuple[fmpz_mpoly, fmpz]:
        """A product of factors as one polynomial, and its value."""
        product, value = self.context.constant(scale), scale
        for factor, exponent in sorted(powers, key=lambda power: (power[0].terms, power[0].serial)):
            value *= factor.value**exponent
            if factor.terms == 1:
                product *= factor.polynomial**exponent
            else:
                for _ in range(exponent):
                    product = self.multiply(product, factor.polynomial)
        self.deadline.check()
        return product, value

    def multiply(self, a: fmpz_mpoly, b: fmpz_mpoly) -> fmpz_mpoly:
        """FLINT cannot be interrupted, so a product that would be too large or too slow is not begun."""
        pairs = len(a) * len(b)
        if pairs > 100_000:
            self.deadline.check()
            degrees = [int(d + e) for d, e in zip(a.degrees(), b.degrees()) if d + e]
            box = math.prod(d + 1 for d in degrees)
            most = min(pairs, box, math.comb(int(a.total_degree() + b.total_degree()) + len(degrees), len(degrees)))
            limits.require("terms", most / 50, f"{self.deadline.what}, with a product of up to {most:,} terms")
            self.deadline.afford(min(pairs, 200 * box) * _SECONDS_PER_PAIR)
        product = a * b
        limits.require("terms", len(product), f"{self.deadline.what}, with a polynomial of {len(product):,} terms")
        return product

    def reduced(self, element: Factored) -> Factored:
        """The same function with no common factor above and below the line, and short factors factorised."""
        result = self.number(element.scale)
        for factor, exponent in element.powers.items():
            if not factor.parts:
                result *= Factored(self, fmpq(1), {factor: exponent})
            for part, count in factor.parts:
                result *= self.of(part) ** (count * exponent)
        return self._cancelled(result, surely=True)

    def _cancelled(self, element: Factored, surely: bool) -> Factored:
        coprime: set[tuple[Factor, Factor]] = set()
        while True:
            above = [f for f, e in element.powers.items() if e > 0 and f.terms > 1]
            below = [f for f, e in element.powers.items() if e < 0 and f.terms > 1]
            for pair in itertools.product(above, below):
                if pair not in coprime and (ones := self._splittings(*pair, surely)):
                    break
                coprime.add(pair)
            else:
                return element
            element *= ones[0] ** element.powers[pair[0]] * ones[1] ** element.powers[pair[1]]

    def _splittings(self, a: Factor, b: Factor, surely: bool) -> list[Factored]:
        """If a and b have a common factor g: g * (a/g) / a, and the same for b. Each equals 1."""
        shared = a.value.gcd(b.value)
        if not surely and shared.bit_length() < _SUSPECT_BITS:
            return []
        self.deadline.check()
        short, long = sorted((a, b), key=lambda factor: factor.terms)
        rests = {}
        if shared and shared == abs(short.value):  # nearly always one divides the other, and a gcd costs more
            with suppress(DomainError):
                common, rests = short, {long: long.polynomial / short.polynomial}
        if not rests:
            divisor = a.polynomial.gcd(b.polynomial)
            if divisor.is_constant():
                return []
            common = self._factor(divisor, divisor(*self.point))
            rests = {factor: factor.polynomial / divisor for factor in (a, b) if factor is not common}
        return [
            self.of(rests[f], f.value // common.value if common.value else None)
            * Factored(self, fmpq(1), {common: 1, f: -1})
            if f in rests
            else self.number(1)
            for f in (a, b)
        ]
