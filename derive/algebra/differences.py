"""Newton's form of a polynomial: p(a + k) = sum_j D^j p(a) binomial(k, j), with D p(n) = p(n + 1) - p(n)."""

from fractions import Fraction

from derive.algebra.polynomial import Polynomial
from derive.language import tree


def differences(polynomial: Polynomial, index: str, start: Polynomial) -> list[Polynomial]:
    """p(start), D p(start), ..., up to the degree of p."""
    following = Polynomial.atom(tree.name(index)) + 1
    result = []
    while polynomial:
        result.append(polynomial.at(index, start))
        polynomial = polynomial.at(index, following) - polynomial
    return result


def choose(top: Polynomial, count: int) -> Polynomial:
    result = Polynomial.of(1)
    for k in range(count):
        result *= (top - k) * Fraction(1, k + 1)
    return result


def polynomial_sum(polynomial: Polynomial, index: str, first: Polynomial, last: Polynomial) -> Polynomial:
    """The sum over first..last, where last >= first - 1."""
    terms = (c * choose(last - first + 1, j + 1) for j, c in enumerate(differences(polynomial, index, first)))
    return sum(terms, Polynomial.of(0))
