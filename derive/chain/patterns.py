"""Which entries of a non-negative matrix are positive. A set of indices is an int, with a bit for each."""

from collections.abc import Iterable, Iterator, Sequence

Pattern = Sequence[int]  # the set of each row


def bits(indices: Iterable[int]) -> int:
    return sum(1 << k for k in set(indices))


def members(indices: int) -> Iterator[int]:
    while indices:
        lowest = indices & -indices
        yield lowest.bit_length() - 1
        indices ^= lowest


def image(indices: int, pattern: Pattern) -> int:
    """The pattern of a row vector times a matrix."""
    found = 0
    for k in members(indices):
        found |= pattern[k]
    return found


def product(left: Pattern, right: Pattern) -> Pattern:
    images = {row: image(row, right) for row in set(left)}
    return [images[row] for row in left]


def power(pattern: Pattern, count: int) -> Pattern:
    """For a count from 1 up."""
    if count == 1:
        return pattern
    half = power(pattern, count // 2)
    square = product(half, half)
    return product(square, pattern) if count % 2 else square


def closure(pattern: Pattern) -> Pattern:
    """That of the sum of all powers, from the identity on (Warshall's algorithm)."""
    rows = [row | 1 << k for k, row in enumerate(pattern)]
    for k in range(len(rows)):
        through, bit = rows[k], 1 << k
        rows = [row | through if row & bit else row for row in rows]
    return rows
