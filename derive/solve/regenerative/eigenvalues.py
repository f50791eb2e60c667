"""The rows of F and G in balls, from enclosed eigenvalues: for a stiff Q, whose uniformisation would take too long.

With rational rates the eigenvalues of a class are the zeros of the irreducible factors of its characteristic
polynomial, so it is known which of them are equal. Other rates serve if the enclosures of the eigenvalues stay apart.
"""

from collections.abc import Callable, Hashable, Mapping
from copy import copy

from flint import acb, acb_mat, fmpq_mat

from derive.language.balls import Imprecise
from derive.language.evaluate import Value
from derive.solve.arithmetics import Field
from derive.solve.certified import BallField
from derive.solve.duals import Dual, Duals
from derive.solve.regenerative.embedded import Classes
from derive.solve.regenerative.exponentials import Exponentials, Generator, Spectrum
from derive.solve.regenerative.runs import Rates, Run
from derive.solve.regenerative.times import Time, value_of


class Inseparable(Exception):
    """Two eigenvalues may be equal, or may not."""


class ComplexBalls(BallField):
    """Balls, of which some are complex. Those count as positive if they are not zero."""

    def sign(self, value: Value) -> int | None:
        return super().sign(abs(value) if isinstance(value, acb) else value)

    def function(self, op: str, *args: Value) -> Value:
        if not isinstance(args[0], acb):
            return super().function(op, *args)
        return args[0] ** args[1] if op == "pow" else getattr(args[0], op)()


class _Enclosed(Spectrum):
    def of_state(self, rates: Rates, lift: Callable[[Value], Value]) -> int:
        if rates.exactly is None:
            return self._number(None, value_of(rates.outflow))
        return self._number(rates.exactly or 0, lift(rates.exactly))

    def of_class(self, matrix: list[list[Value]], rows: Mapping[Hashable, Rates]) -> list[int]:
        if any(row.exactly is None for row in rows.values()):
            return self._of_irrational(matrix, rows)
        negated: list[list[Value]] = [
            [row.exactly if i == j else -row.rational.get(j, 0) for j in rows] for i, row in rows.items()
        ]
        numbers = []
        for factor, count in fmpq_mat(negated).charpoly().factor()[1]:
            zeros: list[Value] = factor.complex_roots()
            for position, (x, _) in enumerate(zeros):
                key = (-factor[0] / factor[1] or 0) if factor.degree() == 1 else (*factor.coeffs(), position)
                numbers += [self._number(key, x.real if x.imag.is_zero() else x)] * count
        return numbers

    def _of_irrational(self, matrix: list[list[Value]], rows: Mapping[Hashable, Rates]) -> list[int]:
        try:
            points = [-x for x in acb_mat(matrix).eig()]
        except ValueError:
            raise Inseparable from None
        is_closed = all(not row.has_exits and row.others.keys() <= rows.keys() for row in rows.values())
        if is_closed and sum(x.contains(0) for x in points) == 1:
            return [0, *(self._number(None, x) for x in points if not x.contains(0))]
        return [self._number(None, x) for x in points]

    def _number(self, key: Hashable | None, x: Value) -> int:
        """Equal keys are those of equal eigenvalues, and different ones of different eigenvalues; None says nothing."""
        if key in self._numbers:
            return self._numbers[key]
        for number, other in enumerate(self.points):
            if acb(x).overlaps(acb(other)):
                raise Imprecise if key is not None and number in self._numbers.values() else Inseparable
        if key is not None:
            self._numbers[key] = len(self.points)
        self.points.append(x)
        return len(self.points) - 1


class ByEigenvalues:
    def __init__(self, time: Time, generator: Generator) -> None:
        time = copy(time)
        time.field = _with_complexes(time.field)
        self._exponentials = Exponentials(time, generator, _Enclosed())

    def run(self, start: Hashable, classes: Classes) -> Run:
        return Run(*({key: _real(x) for key, x in row.items()} for row in self._exponentials.run(start, classes)))


def _with_complexes(field: Field) -> Field:
    return Duals(_with_complexes(field.base)) if isinstance(field, Duals) else ComplexBalls()


def _real(element: Value) -> Value:
    return Dual(_real(element.value), _real(element.slope)) if isinstance(element, Dual) else element.real
