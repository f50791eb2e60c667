"""Rational functions in which some variables are zeros of polynomials.

The numerator of each sum is reduced modulo those polynomials. If each is irreducible, given the others, the ring is a
field, and an element is 0 only if it is written as 0. Denominators are left as they come.
"""

from flint import fmpz_mpoly

from derive import limits
from derive.algebra.factored import Factored, Ring
from derive.forms.fixed.univariate import alone, by_powers, degree


class ExtensionRing(Ring):
    """`relations` has, by the position of a variable, a polynomial that is 0. It may use earlier such variables."""

    def __init__(self, count: int, deadline: limits.Deadline) -> None:
        super().__init__(count, deadline)
        self.relations: dict[int, fmpz_mpoly] = {}

    def add(self, a: Factored, b: Factored) -> Factored:
        total = super().add(a, b)
        for position, relation in reversed(self.relations.items()):
            for factor, exponent in total.side(1):
                if degree(factor, position) >= relation.degrees()[position]:
                    rest, scale = pseudo_remainder(factor.polynomial, relation, position)
                    total *= (self.of(rest) / self.of(scale) / alone(total, factor)) ** exponent
                    self.deadline.check()
        return total


def pseudo_remainder(polynomial: fmpz_mpoly, modulus: fmpz_mpoly, position: int) -> tuple[fmpz_mpoly, fmpz_mpoly]:
    """p and c such that the remainder in one variable is p/c, where c is a power of the leading coefficient."""
    *lower, leading = by_powers(modulus, position)
    variable, scale = polynomial.context().gen(position), polynomial.context().constant(1)
    while (excess := int(polynomial.degrees()[position]) - len(lower)) >= 0:
        top = polynomial // variable ** (len(lower) + excess)
        polynomial, scale = polynomial * leading - top * variable**excess * modulus, scale * leading
        limits.require("terms", len(polynomial), "a remainder")
    return polynomial, scale
