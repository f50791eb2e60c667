"""Fourier-Motzkin elimination, with each row in whole unknowns rounded to its integer hull.

A row is sum(a_i x_i) + c >= 0, or > 0. Two rows in which an unknown has opposite signs add up to one
without it. If that ends in a false row, the system has no solution. Otherwise it may or may not have one.
"""

import math
from collections import Counter
from collections.abc import Iterable

# (unknown, coefficient) in the order of the unknowns; those below zero are real, the others whole.
Left = tuple[tuple[int, int], ...]
Row = tuple[Left, int, bool]  # the left side, the constant, and whether it is strict

_MOST_ROWS = 600


def refutes(rows: Iterable[Row]) -> bool:
    """True only if the rows have no common solution."""
    system: dict[Left, tuple[int, bool]] = {}
    if not all(_insert(system, *row) for row in rows):
        return True
    while system and len(system) < _MOST_ROWS:
        above, below, rough = Counter[int](), Counter[int](), set()
        for left in system:
            for x, a in left:
                (above if a > 0 else below)[x] += 1
                if abs(a) > 1:
                    rough.add(x)
        # An unknown with unit coefficients goes first, as its elimination loses nothing.
        x = min(above.keys() | below.keys(), key=lambda x: (above[x] * below[x] * (1 + 50 * (x in rough)), x))
        lower: list[tuple[int, Left, int, bool]] = []
        upper: list[tuple[int, Left, int, bool]] = []
        for left in list(system):
            if a := dict(left).get(x, 0):
                (lower if a > 0 else upper).append((abs(a), left, *system.pop(left)))
        for a, left, c, strict in lower:
            for b, right, d, also in upper:
                joined = {y: b * k for y, k in left}
                for y, k in right:
                    joined[y] = joined.get(y, 0) + a * k
                if not _insert(system, tuple(sorted(t for t in joined.items() if t[1])), b * c + a * d, strict or also):
                    return True
    return False


def _insert(system: dict[Left, tuple[int, bool]], left: Left, c: int, strict: bool) -> bool:
    """Add a row, and keep the stronger of two with one left side. False if the row is false."""
    if not left:
        return c > 0 if strict else c >= 0
    divisor = math.gcd(*(a for _, a in left))
    if left[0][0] >= 0:
        c, strict = c - strict, False
    else:
        divisor = math.gcd(divisor, c)
    if divisor > 1:
        left, c = tuple((x, a // divisor) for x, a in left), c // divisor
    known = system.get(left)
    if known is None or (c, not strict) < (known[0], not known[1]):
        system[left] = c, strict
    return True
