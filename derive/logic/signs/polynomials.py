"""The sign of a polynomial in positive variables.

A polynomial with positive coefficients is positive. Two devices widen that. A constraint a x > b, with a and b
positive, is built in by x = (1 + y) b/a with y > 0. And a power of 1 + the sum of the variables is a positive
multiplier that often clears negative coefficients (Polya's theorem). That fails for a discriminant such as
(a - b)^2 + 2 c (a + b) + c^2, whose terms are gathered instead into parts that are squares or positive.
"""

import itertools
from collections.abc import Callable, Sequence
from typing import Any

from flint import fmpq, fmpz, fmpz_mpoly

from derive.algebra.factoring import factorise

Constraint = tuple[fmpz_mpoly, int]  # a polynomial, and the sign that it has

_POLYA_TERMS, _POLYA_POWER = 3000, 24
_GATHERED_TERMS = 60


def coefficients(polynomial: fmpz_mpoly, position: int) -> list[fmpz_mpoly]:
    """Those of the powers 0, 1, ... of one variable."""
    parts: list[dict[tuple[int, ...], Any]] = [{} for _ in range(max(int(polynomial.degrees()[position]), 0) + 1)]
    for powers, c in polynomial.terms():
        parts[powers[position]][(*powers[:position], 0, *powers[position + 1 :])] = c
    return [polynomial.context().from_dict(part) for part in parts]


def _plain_sign(polynomial: fmpz_mpoly) -> int | None:
    """The sign that all coefficients have, if they have one."""
    found = set(map(sign_of, polynomial.coeffs()))
    return found.pop() if len(found) == 1 else None


def certain_sign(polynomial: fmpz_mpoly, constraints: Sequence[Constraint]) -> int | None:
    """1 or -1 if the polynomial has that sign wherever the constraints hold; None if that is not shown."""
    if (sign := _plain_sign(polynomial)) is not None:
        return sign
    if _has_both_signs(polynomial, constraints):
        return None
    if len(polynomial) <= _GATHERED_TERMS:
        for sign in (1, -1):
            if _is_positive_by_parts(sign * polynomial):
                return sign
    if not constraints:
        return _polya(polynomial)
    # What can be built in depends on the order of the constraints, and on the variable that each is solved for.
    orders = [constraints, constraints[::-1]] if len(constraints) > 1 else [constraints]
    for order, choose in itertools.product(orders, (min, max)):
        if (sign := _polya(_built_in(polynomial, list(order), choose))) is not None:
            return sign
    return None


def _is_positive_by_parts(polynomial: fmpz_mpoly) -> bool:
    """Whether, by the powers of one variable or by their degrees, its terms make squares and something positive."""
    by_degree: dict[int, dict[tuple[int, ...], Any]] = {}
    for powers, c in polynomial.terms():
        by_degree.setdefault(sum(powers), {})[powers] = c
    ways = [coefficients(polynomial, k) for k, degree in enumerate(polynomial.degrees()) if degree > 1]
    ways.append(list(map(polynomial.context().from_dict, by_degree.values())))
    for parts in ways:
        signs = [_plain_sign(part) for part in parts]
        mixed = (part for part, sign in zip(parts, signs) if sign is None and not part.is_zero())
        if 1 in signs and -1 not in signs and all(map(_is_square_times_positive, mixed)):
            return True
    return False


def _is_square_times_positive(polynomial: fmpz_mpoly) -> bool:
    content, factors = factorise(polynomial)
    return content > 0 and all(count % 2 == 0 or _plain_sign(factor) == 1 for factor, count in factors)


def _has_both_signs(polynomial: fmpz_mpoly, constraints: Sequence[Constraint]) -> bool:
    """A quick look at a few points, which spares the attempts at a proof that cannot succeed."""
    count = polynomial.context().nvars()
    small, large = list(range(1, count + 1)), list(range(1000, count + 1000))
    seen = set()
    for k in range(min(count, 6)):
        for rest, odd_one in ((large, small), (small, large)):
            point = [*rest[:k], odd_one[k], *rest[k + 1 :]]
            if all(sign_of(p(*point)) == sign for p, sign in constraints):
                seen.add(sign_of(polynomial(*point)))
    return len(seen) > 1


def _built_in(polynomial: fmpz_mpoly, constraints: list[Constraint], choose: Callable[[list[int]], int]) -> fmpz_mpoly:
    """A positive multiple of the polynomial, in new variables that satisfy what constraints they can."""
    while constraints and len(polynomial) < _POLYA_TERMS:
        constraint, sign = constraints.pop(0)
        solvable = [k for k, degree in enumerate(constraint.degrees()) if degree == 1 and _is_a_bound(constraint, k)]
        if not solvable or sign == 0:
            continue
        position = choose(solvable)
        rest, slope = coefficients(constraint, position)
        a, b = (slope, -rest) if _plain_sign(slope) == 1 else (-slope, rest)
        y = constraint.context().gens()[position]
        above, below = (b * (1 + y), a) if _plain_sign(slope) == sign else (b, a * (1 + y))
        polynomial = _composed(polynomial, position, above, below)
        constraints = [(_composed(p, position, above, below), s) for p, s in constraints]
    return polynomial


def _is_a_bound(linear: fmpz_mpoly, position: int) -> bool:
    """Whether a polynomial is a x - b or b - a x in one variable x, with a and b positive."""
    return set(map(_plain_sign, coefficients(linear, position))) == {1, -1}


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
    multiplier = sum(used, polynomial.context().constant(0 if is_homogeneous else 1))
    for _ in range(_POLYA_POWER):
        if (sign := _plain_sign(polynomial)) is not None or len(polynomial) > _POLYA_TERMS:
            return sign
        polynomial *= multiplier
    return None


def sign_of(value: fmpq | fmpz) -> int:
    return int(value > 0) - int(value < 0)
