"""The Taylor series at s = 0 of a transform that has square roots or roots in it, such as that of a busy period.

At s = 0 a square root may become a polynomial, up to its sign, and a root in (0, 1) may come to its end 1. Which it
does is read off at one point, and becomes a condition. For a root it is that the zero through 1 moves down as s grows:
that zero is then between 0 and 1, so it is the root. Each further term comes from a step of Newton's method.
"""

import math
from collections.abc import Callable, Mapping, Set
from contextlib import suppress

from derive import limits
from derive.algebra.factored import Factor, Factored
from derive.algebra.factoring import factorise
from derive.algebra.polynomial import Polynomial
from derive.errors import LimitError
from derive.forms.fixed.laurent import Laurent, LaurentSeries, TooShort
from derive.forms.fixed.rational import RationalFunctions, over_symbols
from derive.forms.fixed.univariate import coefficients_in
from derive.language import tree
from derive.language.evaluate import Evaluator, Value
from derive.language.tree import ONE, ZERO, Expr
from derive.logic import compared

_SPARE_TERMS = (2, 4, 8)

IsPositive = Callable[[Expr], bool]  # at the point


def slopes_at_zero(
    formula: Expr, s: str, order: int, is_positive: IsPositive, signed: Set[str]
) -> tuple[list[Expr], list[Expr]]:
    """The derivatives 0 to `order` of a formula at s = 0, from the right, and the conditions that they need."""

    def work(field: RationalFunctions) -> tuple[list[Expr], list[Expr]]:
        for spare in _SPARE_TERMS:
            series = _Branches(field, order + spare, is_positive)
            try:
                value = series.lift(_Reader(series, s)(formula))
            except TooShort:
                continue
            if value.end > order:
                slopes = (value[k] * field.number(math.factorial(k)) for k in range(order + 1))
                return list(map(field.to_tree, slopes)), series.tests
        raise LimitError("the transform has no power series at 0 that could be found")

    return over_symbols(work, "the moments", formula.names - signed)


class _Reader(Evaluator):
    def __init__(self, series: "_Branches", s: str) -> None:
        super().__init__({s: series.term(1, 1)}, series)
        self.series, self.s = series, s

    def __call__(self, expr: Expr) -> Value:
        if self.s in expr.names or not expr.names or self.bound:
            return super().__call__(expr)
        return self.series.term(self.series.field.read(expr))


class _Branches(LaurentSeries):
    def __init__(self, field: RationalFunctions, length: int, is_positive: IsPositive) -> None:
        super().__init__(field, length, limits.Deadline("the moments"))
        self.field, self.is_positive, self.tests = field, is_positive, list[Expr]()

    def refutes(self, condition: Expr, values: Mapping[str, Value]) -> bool:
        """The series of a transform at 0 is made of moments, whichever side it is taken from."""
        return False

    def _side(self, x: Factored) -> int:
        """The sign at the point, which becomes a condition."""
        if not (sign := self.field.sign(x)):
            sign = 1 if self.is_positive(self.field.to_tree(x)) else -1
            doubtful = self.field.doubtful_factors(x := self.field.ring.reduced(x * self.field.number(sign)))
            odd = (self.field.ring.of(f.polynomial) for f in doubtful if x.powers[f] % 2 and not self._is_of_a_law(f))
            product = math.prod(odd, start=self.field.number(1 if x.scale > 0 else -1))
            self.tests.append(compared("gt", Polynomial.of(self.field.to_tree(product))))
        return sign

    def _is_of_a_law(self, factor: Factor) -> bool:
        """Whether it is just a moment, which is positive."""
        return self.field.polynomial_tree(factor.polynomial).op == "moment"

    def _newton(self, residual: Callable[[Laurent], Laurent], start: Factored, slope: Factored) -> Laurent:
        coefficients = [start]
        for k in range(1, self.length):
            try:
                gap = self._up_to(k, residual, coefficients)
            except TooShort:
                break
            coefficients.append(self.field.ring.reduced(-gap[k] / slope))
        return Laurent(self, 0, coefficients, len(coefficients))

    def _up_to(self, k: int, f: Callable[[Laurent], Laurent], polynomial: list[Factored]) -> Laurent:
        """f of a polynomial, with its term k. A 0/0 in f, as in the transform of a uniform time, uses up terms."""
        for end in range(k + 1, self.length + 1):
            with suppress(TooShort):
                if (value := f(Laurent(self, 0, polynomial, end))).end > k:
                    return value
        raise TooShort

    def function(self, op: str, *args: Value) -> Value:
        x = args[0]
        if op != "sqrt" or x.is_constant or x.low:
            return super().function(op, *args)
        start = self._square_root(x[0])
        return self._newton(lambda y: y * y + -x, start, start + start)

    def _square_root(self, x: Factored) -> Factored:
        ring, root = self.field.ring, self.field.number(1)
        for factor, exponent in ring.reduced(x).powers.items():
            for part, count in factorise(factor.polynomial)[1]:
                root *= ring.of(part) ** (int(count) * exponent // 2)
        rest = self.field.to_tree(x / (root * root))
        outside = root * self.field.number(self._side(root))
        found: Factored = outside * self.field.lift(self.field.read(tree.node("sqrt", rest)))
        return found

    def implicit(self, expr: Expr, values: Mapping[str, Value]) -> Value:
        if expr.op != "root" or all(value.is_constant for value in values.values()):
            return super().implicit(expr, values)
        f, z, at_zero = expr.args[0], expr.name, {name: value[0] for name, value in values.items()}
        one = self.field.number(1)

        def residual(y: Laurent, others: Mapping[str, Value] = values) -> Laurent:
            found: Laurent = self.lift(Evaluator({**others, z: y}, self)(f))
            return found

        def tangent(start: Factored) -> Laurent:
            """f at s = 0, in powers of z - start."""
            others = {name: self.term(x) for name, x in at_zero.items()}
            return self._up_to(1, lambda y: residual(y, others), [start, one])

        if expr.args[1:] == (ZERO, ONE) and not (end := tangent(one))[0] and end[1]:
            branch = self._newton(residual, one, end[1])
            if branch[1] and self._side(branch[1]) < 0:
                return branch
        start = self._rational_zero(expr, at_zero) or self.field.lift(Evaluator(at_zero, self.field)(expr))
        return self._newton(residual, start, tangent(start)[1])

    def _rational_zero(self, root: Expr, values: Mapping[str, Value]) -> Factored | None:
        """That of a linear factor, if it is between the ends."""
        field, z = self.field, tree.name("#z")
        evaluate = Evaluator({**values, root.name: field.variable(z)}, field)
        if any(node.op in ("exp", "lst", "pgf", "sqrt") and root.name in node.names for node in root.args[0].walk()):
            return None
        f, low, high = (field.lift(evaluate(arg)) for arg in root.args)
        for factor, _ in f.side(1):
            for part, _ in factorise(factor.polynomial)[1]:
                if len(powers := coefficients_in(field.ring.of(part), field.variables.index(z))) == 2:
                    zero = -powers[0] / powers[1]
                    gaps = [field.ring.reduced(x) for x in (zero - low, high - zero)]
                    if all(gap and self.is_positive(field.to_tree(gap)) for gap in gaps):
                        return zero if all(self._side(gap) > 0 for gap in gaps) else None
        return None
