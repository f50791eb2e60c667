"""root(f, z, a, b) in symbols, where f is a rational function of z; and its series in a small quantity h.

As h -> 0, f tends to some f_0, after a power of h is taken out. Each simple zero of f_0 starts one series that is a
zero of f, and Newton's method doubles its terms at each step. The one that lies between a and b is the root.
"""

import math
from collections.abc import Iterator, Mapping, Sequence

from derive.algebra.factored import Factored
from derive.algebra.factoring import factorise
from derive.errors import LimitError
from derive.forms.fixed.laurent import Laurent, LaurentSeries, TooShort
from derive.forms.fixed.rational import RationalFunctions
from derive.forms.fixed.univariate import Coefficients, at, coefficients_in
from derive.language import exact, tree
from derive.language.balls import fraction
from derive.language.evaluate import Arithmetic, Evaluator, Value
from derive.language.quotients import atoms_of, quotient_of
from derive.language.rewrite import fresh_name, substitute
from derive.language.tree import Expr

_VARIABLE = tree.name("?x")  # of a polynomial that is to be factorised


def polynomial_of(root: Expr, values: Mapping[str, Value], arithmetic: Arithmetic) -> list[Value] | None:
    """The coefficients of the numerator of f, for `Arithmetic.implicit`; None unless it is a root of that kind."""
    if root.op != "root":
        return None
    variable, atoms = tree.name(root.name), list(atoms_of(root.args[0]))
    if [atom for atom in atoms if root.name in atom.names] != [variable]:
        return None
    terms: dict[int, list[Expr]] = {}
    for powers, c in quotient_of(root.args[0], atoms)[0].terms():
        others = (tree.power(atom, tree.num(int(k))) for atom, k in zip(atoms, powers) if k and atom != variable)
        terms.setdefault(int(powers[atoms.index(variable)]), []).append(tree.mul(tree.num(fraction(c)), *others))
    evaluate = Evaluator(values, arithmetic)
    return [arithmetic.lift(evaluate(tree.add(*terms.get(k, [])))) for k in range(max(terms, default=0) + 1)]


def factors_of(field: RationalFunctions, coefficients: Coefficients) -> Iterator[tuple[Coefficients, int]]:
    """The irreducible factors of a polynomial, with their multiplicities. Their coefficients are polynomials."""
    above = at(coefficients, field.variable(_VARIABLE)).expanded()[0]
    for factor, count in factorise(above)[1]:
        if len(own := coefficients_in(field.ring.of(factor), field.variables.index(_VARIABLE))) > 1:
            yield (own if own[-1].scale > 0 else [-c for c in own]), int(count)


def adjoined(field: RationalFunctions, expr: Expr, coefficients: Coefficients) -> Factored:
    """The variable for an expression that is a zero of an irreducible polynomial, by which the ring then reduces."""
    variable = field.variable(expr)
    if (position := field.variables.index(expr)) not in field.ring.relations:
        field.ring.relations[position] = at(coefficients, variable).expanded()[0]
    return variable


def named_root(field: RationalFunctions, coefficients: Coefficients, low: Value, high: Value) -> Factored:
    function = field.to_tree(at(coefficients, field.variable(_VARIABLE)))
    name = fresh_name("z", function.names)
    function = substitute(function, {_VARIABLE.name: tree.name(name)})
    return adjoined(field, tree.root(function, name, field.to_tree(low), field.to_tree(high)), coefficients)


class AlgebraicSeries(LaurentSeries):
    def implicit(self, expr: Expr, values: Mapping[str, Value]) -> Value:
        if all(value.is_constant for value in values.values()):
            return self.term(self.base.implicit(expr, {name: value[0] for name, value in values.items()}))
        if expr.op != "root":
            return super().implicit(expr, values)
        f, ends = polynomial_of(expr, values, self), expr.args[1:]
        if f is None or any(end.op != "num" for end in ends):
            raise LimitError("only the root of a polynomial, between two numbers, has a series")
        if not isinstance(self.base, RationalFunctions):
            raise exact.Irrational
        unit = self.term(1, -min(c.low for c in f if not c.is_zero))
        f = [c * unit for c in f]
        if any(c.end <= 0 for c in f):
            raise TooShort
        low, high = (self.number(end.value) for end in ends)
        for factor, count in factors_of(self.base, [c[0] for c in f]):
            if count == 1 and (start := self._start(self.base, factor, low[0], high[0])) is not None:
                zero = self._newton(f, start)
                if len(factor) > 2 or self.sign(zero + -low) == self.sign(high + -zero) == 1:
                    return zero
        raise LimitError("which zero a root tends to depends on the other parameters, or two zeros meet there")

    @staticmethod
    def _start(field: RationalFunctions, factor: Coefficients, low: Factored, high: Factored) -> Factored | None:
        """The zero of a linear factor; or one between the ends, if another factor plainly changes its sign there."""
        if len(factor) == 2:
            return -factor[0] / factor[1]
        if field.sign(at(factor, low) * at(factor, high)) != -1 or not (slope := field.sign(at(factor, high))):
            return None
        if len(factor) > 3:
            return named_root(field, factor, low, high)
        c, b, a = factor
        square, zero, one = b * b - a * c * field.number(4), field.number(0), field.number(1)
        radical = adjoined(field, tree.node("sqrt", field.to_tree(square)), [-square, zero, one])
        start: Factored = (radical * field.number(slope) - b) / (a + a)
        return start

    def _newton(self, f: Sequence[Laurent], start: Factored) -> Laurent:
        guess, reached = self.term(start), 0.0
        while True:
            value = slope = self.number(0)
            for c in reversed(f):
                value, slope = value * guess + c, slope * guess + value
            if value.is_zero:
                return guess
            better = guess + -self.divide(value, slope)
            better = Laurent(self, better.low, better.coefficients, min(better.end, 2 * value.low))
            if better.end <= reached or (better.coefficients and better.end - better.low >= self.length):
                return better
            guess, reached = Laurent(self, better.low, better.coefficients, math.inf), better.end
