"""The sign of a polynomial in positive variables, and points at which polynomials have given signs.

A polynomial with positive coefficients is positive. Two devices widen that. A constraint a x > b, with a and b
positive, is built in by x = (1 + y) b/a with y > 0. And a power of 1 + the sum of the variables is a positive
multiplier that often clears negative coefficients (Polya's theorem).
"""

import math
from collections.abc import Sequence
from fractions import Fraction
from functools import reduce
from typing import Any

from flint import fmpq, fmpq_poly, fmpz, fmpz_mpoly

from derive.language.balls import fraction, rational

Constraint = tuple[fmpz_mpoly, int]

_POLYA_TERMS, _POLYA_POWER = 3000, 24
_HIGHEST_DEGREE = 400  # of a polynomial whose roots are isolated


def coefficients(polynomial: fmpz_mpoly, position: int) -> list[fmpz_mpoly]:
    """Those of the powers 0, 1, ... of one variable."""
    parts: list[dict[tuple[int, ...], Any]] = [{} for _ in range(max(int(polynomial.degrees()[position]), 0) + 1)]
    for powers, c in polynomial.terms():
        parts[powers[position]][(*powers[:position], 0, *powers[position + 1 :])] = c
    return [polynomial.context().from_dict(part) for part in parts]


def _plain_sign(polynomial: fmpz_mpoly) -> int | None:
    found = {c > 0 for c in polynomial.coeffs()}
    return None if len(found) != 1 else 1 if found.pop() else -1


def certain_sign(polynomial: fmpz_mpoly, constraints: Sequence[Constraint]) -> int | None:
    """1 or -1 if the polynomial has that sign wherever the constraints hold; None if that is not shown."""
    if (sign := _plain_sign(polynomial)) is not None:
        return sign
    if _has_both_signs(polynomial, constraints):
        return None
    for order in (constraints, constraints[::-1])[: 1 + (len(constraints) > 1)]:
        for last in (False, True)[: 1 + bool(constraints)]:
            if (sign := _polya(_built_in(polynomial, list(order), last))) is not None:
                return sign
    return None


def _has_both_signs(polynomial: fmpz_mpoly, constraints: Sequence[Constraint]) -> bool:
    """A quick look at a few points, which spares the attempts at a proof that cannot succeed."""
    count, seen = polynomial.context().nvars(), set()
    for k in range(min(2 * count, 12)):
        point = [(1000 + j if (j == k // 2) == k % 2 else 1 + j) for j in range(count)]
        if all(_sign(p(*point)) == sign for p, sign in constraints):
            seen.add(_sign(polynomial(*point)))
    return len(seen) > 1


def _built_in(polynomial: fmpz_mpoly, constraints: list[Constraint], last: bool) -> fmpz_mpoly:
    """A positive multiple of the polynomial, in new variables that satisfy what constraints they can."""
    while constraints and len(polynomial) < _POLYA_TERMS:
        constraint, sign = constraints.pop(0)
        linear = [k for k, degree in enumerate(constraint.degrees()) if degree == 1 and sign]
        for position in linear[::-1] if last else linear:
            rest, slope = coefficients(constraint, position)
            if (direction := _plain_sign(slope)) and _plain_sign(rest) == -direction:
                grown = 1 + constraint.context().gens()[position]
                above, below = -rest * direction, slope * direction
                above, below = (above * grown, below) if sign == direction else (above, below * grown)
                polynomial = _composed(polynomial, position, above, below)
                constraints = [(_composed(p, position, above, below), s) for p, s in constraints]
                break
    return polynomial


def _composed(polynomial: fmpz_mpoly, position: int, above: fmpz_mpoly, below: fmpz_mpoly) -> fmpz_mpoly:
    """With above/below for one variable, and its denominators cleared."""
    *lower, result = coefficients(polynomial, position)
    scale = below
    for part in reversed(lower):
        result, scale = result * above + part * scale, scale * below
    return result


def _polya(polynomial: fmpz_mpoly) -> int | None:
    used = [x for x, degree in zip(polynomial.context().gens(), polynomial.degrees()) if degree > 0]
    is_homogeneous = len({sum(powers) for powers in polynomial.monoms()}) == 1
    multiplier = sum(used, polynomial.context().constant(int(not is_homogeneous)))
    for _ in range(_POLYA_POWER):
        if (sign := _plain_sign(polynomial)) is not None or len(polynomial) > _POLYA_TERMS:
            return sign
        polynomial *= multiplier
    return None


def _sign(value: fmpq | fmpz) -> int:
    return int(value > 0) - int(value < 0)


def point_with(constraints: Sequence[Constraint], start: Sequence[Fraction]) -> list[fmpq] | None:
    """Positive rationals at which the constraints hold, found by moving one coordinate at a time."""
    point = list(map(rational, start))
    if not constraints:
        return point
    if not point:
        return None

    def score(lines: list[fmpq_poly], x: fmpq) -> int:
        return sum(_sign(line(x)) == sign for line, (_, sign) in zip(lines, constraints))

    for turn in range(3 * len(point)):
        position = turn % len(point)
        lines = [_on_line(polynomial, point, position) for polynomial, _ in constraints]
        if score(lines, point[position]) < len(constraints):
            samples = _samples(lines)
            # Among equals, move: that gets off a plateau.
            point[position] = max(samples[:: 1 if turn // len(point) % 2 else -1], key=lambda x: score(lines, x))
        if score(lines, point[position]) == len(constraints):
            return point
    return None


def _on_line(polynomial: fmpz_mpoly, point: Sequence[fmpq], position: int) -> fmpq_poly:
    found = [fmpq(0)] * (max(int(polynomial.degrees()[position]), 0) + 1)
    for powers, c in polynomial.terms():
        others = (x ** int(k) for j, (x, k) in enumerate(zip(point, powers)) if k and j != position)
        found[powers[position]] += math.prod(others, start=fmpq(c))
    return fmpq_poly(found)


def _samples(lines: Sequence[fmpq_poly]) -> list[fmpq]:
    """The positive rational roots of some polynomials, and a number between each two positive roots."""
    product = reduce(lambda a, b: a * b, (x for x in lines if 0 < x.degree() <= _HIGHEST_DEGREE), fmpq_poly([1]))
    ends = [Fraction(0)]
    roots: list[Any] = product.complex_roots()
    for root, _ in sorted(roots, key=lambda found: found[0].real.mid()):
        if root.imag.is_zero() and root.real > 0:
            centre, radius = fraction(root.real.mid().fmpq()), fraction(root.real.rad().fmpq())
            ends += [centre - radius, centre + radius]
    ends.append(2 * ends[-1] + 2)
    between = [_simplest(low + (high - low) / 8, high - (high - low) / 8) for low, high in zip(ends[::2], ends[1::2])]
    return [*map(rational, between), *(root for root, _ in product.roots() if root > 0)]


def _simplest(low: Fraction, high: Fraction) -> Fraction:
    """A decimal with few digits from low to high."""
    scale = 1
    while math.ceil(low * scale) > high * scale and low < high:
        scale *= 10
    return Fraction(math.ceil(low * scale), scale)
