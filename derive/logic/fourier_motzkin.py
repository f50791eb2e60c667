"""Fourier-Motzkin elimination, with each row in whole unknowns rounded to its integer hull.

A row is sum(a_i x_i) + c >= 0, or > 0. Two rows in which an unknown has opposite signs add up to one
without it. If that ends in a false row, the system has no solution. Otherwise it may or may not have one.
"""

import math
from collections.abc import Iterable
from typing import NamedTuple


class Unknown(NamedTuple):
    """Real unknowns sort before whole ones."""

    is_whole: bool
    name: str


Left = tuple[tuple[Unknown, int], ...]  # each unknown with its coefficient, in their order
Row = tuple[Left, int, bool]  # the left side, the constant, and whether it is strict

_MOST_ROWS = 600
_COST_OF_ROUNDING = 51


def refutes(rows: Iterable[Row]) -> bool:
    """True only if the rows have no common solution."""
    system: dict[Left, tuple[int, bool]] = {}
    if not all(_insert(system, *row) for row in rows):
        return True
    while system and len(system) < _MOST_ROWS:
        x = _cheapest(system)
        lower: list[tuple[int, Left, int, bool]] = []
        upper: list[tuple[int, Left, int, bool]] = []
        for left in list(system):
            if a := dict(left).get(x, 0):
                (lower if a > 0 else upper).append((abs(a), left, *system.pop(left)))
        for a, left, c, is_left_strict in lower:
            for b, right, d, is_right_strict in upper:
                added = {y: b * k for y, k in left}
                for y, k in right:
                    added[y] = added.get(y, 0) + a * k
                terms = tuple(sorted((y, k) for y, k in added.items() if k))
                if not _insert(system, terms, b * c + a * d, is_left_strict or is_right_strict):
                    return True
    return False


def _cheapest(system: Iterable[Left]) -> Unknown:
    """The unknown that makes the fewest new rows. One with unit coefficients goes first, as that loses nothing."""
    columns: dict[Unknown, list[int]] = {}
    for left in system:
        for x, a in left:
            columns.setdefault(x, []).append(a)

    def cost(x: Unknown) -> tuple[int, Unknown]:
        positive = sum(a > 0 for a in columns[x])
        rows = positive * (len(columns[x]) - positive)
        return rows if max(map(abs, columns[x])) == 1 else rows * _COST_OF_ROUNDING, x

    return min(map(cost, columns))[1]


def _insert(system: dict[Left, tuple[int, bool]], left: Left, c: int, strict: bool) -> bool:
    """Add a row, and keep the stronger of two with one left side. False if the row is false."""
    if not left:
        return c > 0 if strict else c >= 0
    divisor = math.gcd(*(a for _, a in left))
    first, _ = left[0]
    if not first.is_whole:
        divisor = math.gcd(divisor, c)
    elif strict:  # all its unknowns are whole, so the left side is at least 1
        c, strict = c - 1, False
    if divisor > 1:
        left, c = tuple((x, a // divisor) for x, a in left), c // divisor
    known = system.get(left)
    if known is None or (c, not strict) < (known[0], not known[1]):
        system[left] = c, strict
    return True
