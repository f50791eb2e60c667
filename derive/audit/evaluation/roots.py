"""root(f, z, a, b) on a cell of the parameters, where every sign can be asked for.

An irreducible factor of f that changes its sign from a to b has a zero there, which is the root wherever that has a
value. The zero of a quadratic is written with a square root. Any other is a variable, reduced by its factor. Two such
roots are the same variable if they have the same factor, and it changes its sign where their intervals overlap.
"""

from collections.abc import Callable, Mapping

from derive.algebra.factored import Factored
from derive.forms.fixed.rational import RationalFunctions
from derive.forms.fixed.roots import factors_of, named_root, polynomial_of
from derive.forms.fixed.univariate import Coefficients, at
from derive.language.evaluate import Evaluator, Value, is_exact, is_infinite
from derive.language.tree import Expr


class CellRoots:
    """`is_positive` is told what has been shown to be so throughout the cell."""

    def __init__(self, field: RationalFunctions, is_positive: Callable[[Factored], None]) -> None:
        self.field, self._is_positive, self._plain = field, is_positive, Evaluator({}, field)
        self._known: list[tuple[Coefficients, Value, Value, Factored]] = []

    def value(self, root: Expr, values: Mapping[str, Value]) -> Factored | None:
        """None if f is not rational in z, or no factor of it changes its sign."""
        if (polynomial := polynomial_of(root, values, self.field)) is None or not any(polynomial):
            return None
        low, high = map(Evaluator(values, self.field), root.args[1:])
        if is_exact(low) and low >= 1:  # a zero outside the unit disc is named by its reciprocal
            inverse = self._zero(polynomial[::-1], self._plain.divide(1, high), self._plain.divide(1, low))
            return None if inverse is None else self.field.number(1) / inverse
        return self._zero(polynomial, low, high)

    def _zero(self, polynomial: Coefficients, low: Value, high: Value) -> Factored | None:
        factors = sorted((factor for factor, _ in factors_of(self.field, polynomial)), key=len, reverse=True)
        factor = next((factor for factor in factors if self._changes_sign(factor, low, high)), None)
        if factor is None:
            return None
        if len(factor) == 2:
            return -factor[0] / factor[1]
        if len(factor) == 3:
            c, b, a = factor
            self._is_positive(square := b * b - a * c * self.field.number(4))
            radical: Factored = self.field.function("sqrt", square) * self.field.number(self._sign(factor, high))
            return (radical - b) / (a + a)
        for other, start, end, variable in self._known:
            if len(other) == len(factor) and not any(x - y for x, y in zip(other, factor)):
                ends = self._plain.apply("max", low, start), self._plain.apply("min", high, end)
                if self._changes_sign(factor, *ends):
                    return variable
        self._known.append((factor, low, high, named_root(self.field, factor, low, high)))
        return self._known[-1][-1]

    def _changes_sign(self, factor: Coefficients, low: Value, high: Value) -> bool:
        return bool(self._plain.apply("lt", low, high)) and self._sign(factor, low) * self._sign(factor, high) < 0

    def _sign(self, factor: Coefficients, point: Value) -> int:
        if not is_infinite(point):
            return self.field.sign(at(factor, self.field.lift(point))) or 0
        sign = self.field.sign(factor[-1]) or 0
        return sign if point > 0 or len(factor) % 2 else -sign
