"""A factored rational function as a function of one of its variables, which is given by its position in the ring."""

from collections.abc import Iterable, Sequence

from flint import fmpq, fmpz, fmpz_mpoly

from derive.algebra.factored import Factor, Factored
from derive.errors import UndefinedError

Coefficients = list[Factored]  # of the powers 0, 1, ...; the last is not 0


def degree(factor: Factor, position: int) -> int:
    return int(factor.polynomial.degrees()[position])


def involves(x: Factored, position: int) -> bool:
    return any(degree(factor, position) for factor in x.powers)


def terms_of(x: Factored) -> int:
    return sum(factor.terms for factor in x.powers)


def alone(x: Factored, factor: Factor) -> Factored:
    """One of the factors of x, as an element."""
    return Factored(x.ring, fmpq(1), {factor: 1})


def denominator(x: Factored, position: int) -> Factored:
    """The factors below the line that involve the variable."""
    return Factored(x.ring, fmpq(1), {f: e for f, e in x.side(-1) if degree(f, position)})


def by_powers(polynomial: fmpz_mpoly, position: int) -> list[fmpz_mpoly]:
    found, variable = [], polynomial.context().gen(position)
    while not polynomial.is_zero():
        polynomial, constant = divmod(polynomial, variable)
        found.append(constant)
    return found


def coefficients_in(x: Factored, position: int) -> Coefficients:
    """Of an element that is a polynomial in the variable."""
    if denominator(x, position).powers:
        x = x.ring.reduced(x)
    own = {f: e for f, e in x.powers.items() if degree(f, position)}
    assert all(exponent > 0 for exponent in own.values())
    rest = Factored(x.ring, x.scale, {f: e for f, e in x.powers.items() if f not in own})
    parts = by_powers(x.ring.expand(own.items(), fmpz(1))[0], position)
    return trimmed(x.ring.of(part) * rest for part in parts)


def fraction_in(x: Factored, position: int) -> tuple[Coefficients, Coefficients]:
    """The polynomials above and below the line."""
    below = denominator(x, position)
    return coefficients_in(x * below, position), coefficients_in(below, position)


def trimmed(coefficients: Iterable[Factored]) -> Coefficients:
    found = list(coefficients)
    while found and not found[-1]:
        found.pop()
    return found


def at(coefficients: Sequence[Factored], point: Factored) -> Factored:
    value = point.ring.number(0)
    for coefficient in reversed(coefficients):
        value = value * point + coefficient
    return value


def plus(a: Coefficients, b: Coefficients) -> Coefficients:
    return trimmed([*(x + y for x, y in zip(a, b)), *a[len(b) :], *b[len(a) :]])


def times(a: Coefficients, b: Coefficients) -> Coefficients:
    product: Coefficients = []
    for k, x in enumerate(a):
        product = plus(product, [*[x.ring.number(0)] * k, *(x * y for y in b)])
    return product


def divided(above: Coefficients, below: Coefficients) -> tuple[Coefficients, Coefficients]:
    """The quotient and the remainder."""
    rest, quotient = list(above), list[Factored]()
    while len(rest) >= len(below):
        quotient.append(top := rest.pop() / below[-1])
        for k, coefficient in enumerate(below[:-1], len(rest) - len(below) + 1):
            rest[k] -= top * coefficient
    return quotient[::-1], trimmed(rest)


def modulo(above: Coefficients, below: Coefficients, modulus: Coefficients) -> Coefficients:
    """The polynomial of least degree that is above/below modulo another, by Euclid's algorithm."""
    a, b = modulus, divided(below, modulus)[1]
    u, v = list[Factored](), [modulus[-1].ring.number(1)]  # a = u below, and b = v below
    while len(b) > 1:
        quotient, rest = divided(a, b)
        a, b, u, v = b, rest, v, plus(u, [-c for c in times(quotient, v)])
    if not b:
        raise UndefinedError("division by zero")
    return [c / b[0] for c in divided(times(divided(above, modulus)[1], v), modulus)[1]]


def principal_part(x: Factored, factor: Factor, position: int) -> Factored:
    """The partial fraction of x, in lowest terms, that belongs to an irreducible factor below its line."""
    pole = alone(x, factor) ** -x.powers[factor]
    above = modulo(*fraction_in(x * pole, position), coefficients_in(pole, position))
    return at(above, x.ring.variable(position)) / pole


def substituted(x: Factored, position: int, value: Factored) -> Factored:
    """With a value for the variable. Raises UndefinedError at a zero of a factor below the line."""
    ring = x.ring
    result = Factored(ring, x.scale, {f: e for f, e in x.powers.items() if not degree(f, position)})
    for factor, exponent in x.powers.items():
        if degree(factor, position):
            image = at([ring.of(part) for part in by_powers(factor.polynomial, position)], value)
            if not image and exponent < 0:
                raise UndefinedError("division by zero")
            result *= image**exponent
    return result


def derivative(x: Factored, position: int) -> Factored:
    ring = x.ring
    slopes = (
        ring.of(exponent * factor.polynomial.derivative(position)) / alone(x, factor)
        for factor, exponent in x.powers.items()
        if degree(factor, position)
    )
    return x * sum(slopes, ring.number(0))
