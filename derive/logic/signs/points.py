"""Points with positive rational coordinates at which polynomials have given signs.

Along one coordinate the signs change only at real roots, so one sample between each two roots shows them all.
"""

import itertools
import math
from collections.abc import Sequence
from fractions import Fraction
from functools import reduce
from typing import Any

from flint import fmpq, fmpq_poly, fmpz_mpoly

from derive.language.balls import fraction, rational
from derive.logic.signs.polynomials import Constraint, sign_of

_HIGHEST_DEGREE = 400  # of a polynomial whose roots are isolated


def point_with(constraints: Sequence[Constraint], start: Sequence[Fraction]) -> list[fmpq] | None:
    """Positive rationals at which the constraints hold, found by moving one coordinate at a time."""
    point = list(map(rational, start))
    if not constraints:
        return point
    if not point:
        return None

    def score(lines: list[fmpq_poly], x: fmpq) -> int:
        return sum(sign_of(line(x)) == sign for line, (_, sign) in zip(lines, constraints))

    # A coordinate that no constraint has stays generic: at a plain value, it might meet a pole such as a = b.
    used = [k for k in range(len(point)) if any(polynomial.degrees()[k] > 0 for polynomial, _ in constraints)]
    for sweep, position in itertools.product(range(3), used or [0]):
        lines = [_on_line(polynomial, point, position) for polynomial, _ in constraints]
        if score(lines, point[position]) < len(constraints):
            samples = _samples(lines)
            if sweep % 2 == 0:
                samples.reverse()  # ties go the other way in each sweep, which gets off a plateau
            point[position] = max(samples, key=lambda x: score(lines, x))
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
