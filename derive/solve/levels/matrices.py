"""Dense matrices of balls, of rationals, and of dual numbers over either. All have `+`, `-` and `*`."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

from flint import arb, arb_mat, fmpq_mat

from derive.chain.patterns import Pattern
from derive.language.balls import Balls, Imprecise
from derive.language.evaluate import Value
from derive.solve.arithmetics import Field
from derive.solve.duals import Dual, Duals

Matrix = Any


@dataclass(frozen=True)
class DualMatrix:
    value: Matrix
    slope: Matrix

    def __add__(self, other: "DualMatrix") -> "DualMatrix":
        return DualMatrix(self.value + other.value, self.slope + other.slope)

    def __neg__(self) -> "DualMatrix":
        return DualMatrix(-self.value, -self.slope)

    def __sub__(self, other: "DualMatrix") -> "DualMatrix":
        return self + -other

    def __mul__(self, other: "DualMatrix | Dual") -> "DualMatrix":
        return DualMatrix(self.value * other.value, self.slope * other.value + self.value * other.slope)

    def nrows(self) -> int:
        return int(self.value.nrows())

    def ncols(self) -> int:
        return int(self.value.ncols())

    def entries(self) -> list[Dual]:
        return list(map(Dual, self.value.entries(), self.slope.entries()))


def at_the_point(x: Matrix | Value) -> Any:
    """A matrix or a number without its slopes."""
    return at_the_point(x.value) if isinstance(x, DualMatrix | Dual) else x


def dense(field: Field, rows: int, columns: int, entries: Sequence[Value]) -> Matrix:
    """From elements of the field, row by row."""
    if isinstance(field, Duals):
        parts = ([x.value for x in entries], [x.slope for x in entries])
        return DualMatrix(*(dense(field.base, rows, columns, part) for part in parts))
    return (arb_mat if isinstance(field, Balls) else fmpq_mat)(rows, columns, entries)


def sparse(field: Field, rows: int, columns: int, entries: Iterable[tuple[int, int, Value]]) -> Matrix:
    """Entries in the same place add up."""
    flat = [field.number(0)] * (rows * columns)
    for i, j, x in entries:
        flat[i * columns + j] += field.lift(x)
    return dense(field, rows, columns, flat)


def identity(field: Field, size: int) -> Matrix:
    return sparse(field, size, size, ((k, k, 1) for k in range(size)))


def part(field: Field, matrix: Matrix, rows: Sequence[int], columns: Sequence[int]) -> Matrix:
    """The given rows and columns, in rising order."""
    width = matrix.ncols()
    if (len(rows), len(columns)) == (matrix.nrows(), width):
        return matrix
    flat = matrix.entries()
    return dense(field, len(rows), len(columns), [flat[i * width + j] for i in rows for j in columns])


def masked(field: Field, matrix: Matrix, pattern: Pattern) -> Matrix:
    """With exact zeros outside a pattern, where the true matrix has them."""
    width, zero = matrix.ncols(), field.number(0)
    if all(row.bit_count() == width for row in pattern):
        return matrix
    flat = matrix.entries()
    kept = [flat[i * width + j] if row >> j & 1 else zero for i, row in enumerate(pattern) for j in range(width)]
    return dense(field, len(pattern), width, kept)


def solution(matrix: Matrix, right: Matrix) -> Matrix:
    """matrix^-1 right. Raises ZeroDivisionError if the matrix is singular, and Imprecise if balls leave that open."""
    if isinstance(matrix, DualMatrix):
        value = solution(matrix.value, right.value)
        return DualMatrix(value, solution(matrix.value, right.slope - matrix.slope * value))
    try:
        return matrix.solve(right)
    except ZeroDivisionError:
        if isinstance(matrix, arb_mat):
            raise Imprecise from None
        raise


def inverse(field: Field, matrix: Matrix) -> Matrix:
    return solution(matrix, identity(field, matrix.nrows()))


def norm(matrix: arb_mat) -> arb:
    """An upper bound of the largest sum of absolute values in a row."""
    rows, columns = matrix.nrows(), matrix.ncols()
    sums = arb_mat(rows, columns, list(map(arb.abs_upper, matrix.entries()))) * arb_mat(columns, 1, [1] * columns)
    if not all(x.is_finite() for x in sums.entries()):
        raise Imprecise
    largest: arb = max(map(arb.abs_upper, sums.entries()))
    return largest


def widened(matrix: arb_mat, error: arb) -> arb_mat:
    rows, columns = matrix.nrows(), matrix.ncols()
    return matrix + arb_mat(rows, columns, [arb(0, error.abs_upper())] * (rows * columns))


def is_contracting(field: Field, matrix: Matrix) -> bool:
    """Whether the powers of a non-negative matrix M tend to 0. They do if and only if (I - M)^-1 1 is positive."""
    size = matrix.nrows()
    try:
        sums = solution(identity(field, size) - matrix, dense(field, size, 1, [field.number(1)] * size)).entries()
    except ZeroDivisionError:
        return False
    if all(x > 0 for x in sums):
        return True
    if any(x < 1 for x in sums):
        return False
    raise Imprecise
