"""The parameters, cut into cells on which every sign that a computation asks for is constant.

A computation runs over rational functions. Where it needs the sign of a polynomial that can have either, it goes
on with one, and is run again with the other, and with the polynomial solved for one parameter. So `min(a, b)`
and `x if a == b else y` are exact, and an inequality is just one more sign. A cell may be empty without it showing.
A rate is no exception: where it is zero is a cell of its own, in which the chain may have other classes.
Every variable for a parameter is positive. A signed parameter V starts three cells: its variable is V, or it is -V,
or V = 0.

Powers, exponentials and logarithms are split over factors and terms, and the pieces become further variables.
An element that is zero is then zero indeed, but one that is not may still be, for the variables may be related.
"""

import itertools
import math
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from fractions import Fraction
from typing import TypeVar

from flint import fmpz, fmpz_mpoly

from derive import limits
from derive.algebra.factored import Factor, Factored
from derive.audit.attempts import attempt
from derive.audit.evaluation.outcome import Point
from derive.audit.evaluation.roots import CellRoots
from derive.audit.evaluation.signals import Signal, vanishes
from derive.errors import InputError, LimitError, UndefinedError
from derive.forms.fixed.rational import RationalFunctions, parameter_tree
from derive.language import tree
from derive.language.balls import Balls, Imprecise, fraction, rational
from derive.language.evaluate import Evaluator, Value
from derive.language.rewrite import transform
from derive.language.tree import Expr
from derive.logic.signs.points import point_with
from derive.logic.signs.polynomials import certain_sign, coefficients, sign_of

Result = TypeVar("Result")

_MOST_CELLS = 300
_HIGHEST_POWER = 200  # of one irrational variable; a higher one is a variable of its own
_ALGEBRAIC = ("num", "add", "neg", "mul", "div", "pow", "sqrt")
_POSITIVE = ("name", "index", "exp", "pow")


class _NewVariable(Exception):
    """args[0] is an expression that the ring has no variable for; the work starts again with one."""


def _sign_of_a_number(number: Expr) -> int:
    """0 if a ball does not show it."""
    with suppress(Imprecise, UndefinedError):
        ball = Balls().lift(Evaluator({}, Balls())(number))
        return 1 if ball > 0 else -1 if ball < 0 else 0
    return 0


@dataclass(frozen=True)
class Cell:
    """The signs of the signed parameters; some parameters in terms of later ones; the signs of some polynomials."""

    sides: Mapping[str, int]
    solved: tuple[tuple[str, Expr], ...] = ()
    signs: Mapping[Expr, int] = field(default_factory=dict)


class CellField(RationalFunctions):
    """Rational functions on a cell, which narrows as signs are asked for. The cells left over go to `others`.

    Attributes:
        poles: the divisors that may be zero somewhere in the cell.
        may_be_infinite: whether a variable stands for a measure that is not known to be finite.
        signals: what is known of the variables that stand for values at a time.
    """

    keeps = frozenset()

    def __init__(self, names: Sequence[str], variables: Sequence[Expr], cell: Cell, deadline: limits.Deadline) -> None:
        """`variables` are the irrational ones."""
        self.names, self.sides = names, cell.sides
        negative = [name for name, side in cell.sides.items() if side < 0]
        own = [tree.neg(tree.name(name)) if name in negative else parameter_tree(name) for name in names]
        super().__init__([*own, *variables], deadline, negative)
        self.solved = cell.solved
        self.answers = dict(cell.signs)
        self.others: list[Cell] = []
        self.constraints: list[tuple[fmpz_mpoly, int]] = []
        self.poles: list[Factor] = []
        self.may_be_infinite = False
        self.signals: dict[Expr, Signal] = {}
        self._signs: dict[Factor, int] = {}
        self._roots = CellRoots(self, self._take_as_positive)
        self._in_time: dict[Factor, bool] = {}
        self._doubtful = [k for k, expr in enumerate(variables, len(names)) if expr.op not in _POSITIVE]

    @property
    def is_open(self) -> bool:
        """Whether the cell is given by strict inequalities alone."""
        return self.is_open_but_for(())

    def is_open_but_for(self, names: Collection[str]) -> bool:
        """Whether its only equalities are those that give some parameters."""
        return all(name in names for name, _ in self.solved) and 0 not in self.answers.values()

    def variable(self, expr: Expr) -> Factored:
        if expr.op == "name" and expr.name in self.signed_names:
            return -super().variable(tree.neg(expr))
        if expr not in self._positions:
            raise _NewVariable(expr)
        return super().variable(expr)

    def side(self, name: str) -> int:
        """The sign of a parameter."""
        return self.sides.get(name, 1)

    def unknown(self, measure: Expr) -> Factored:
        """A variable for a measure without a closed form."""
        is_probability = measure.op == "reach" or (measure.op == "mean" and measure.args[0].op in tree.CONDITIONS)
        self.may_be_infinite |= not is_probability
        return self.variable(measure)

    def sign(self, value: Value) -> int:
        """A divisor is not asked whether it is zero: there the value has no sign, and the place is a pole."""
        if self.is_zero(value):
            return 0
        if any(f not in self._signs and not self._is_positive(f) for f in value.powers):
            value = self.ring.reduced(value)
        result = sign_of(value.scale)
        for factor, exponent in (*value.side(-1), *value.side(1)):
            result *= self._factor_sign(factor, may_vanish=value.powers[factor] > 0) ** exponent
        return result

    def evident_sign(self, value: Value) -> int | None:
        """The sign, if it is plain from the coefficients; the cell is not narrowed."""
        return super().sign(self.lift(value))

    def rate_sign(self, rate: Value) -> int | None:
        if (sign := super().rate_sign(rate)) == -1:
            raise InputError("a rate is negative")  # at once, before the other rates cut the cell further
        return sign

    def divide(self, above: Value, below: Value) -> Value:
        if self.is_zero(below):
            raise UndefinedError("division by zero")
        self.poles += [f for f, _ in below.side(1) if not f.is_positive and f not in self._signs]
        return above / below

    def is_zero(self, value: Factored) -> bool:
        return not value or any(
            self._signs.get(f) == 0 or self._vanishes(f) or self._vanishes_in_time(f) for f, _ in value.side(1)
        )

    def _vanishes_in_time(self, factor: Factor) -> bool:
        if self.signals and factor not in self._in_time:
            self._in_time[factor] = False  # also if it is too much work
            with attempt():
                self._in_time[factor] = vanishes(self, self.signals, factor.polynomial, self.is_zero)
        return self._in_time.get(factor, False)

    def is_in_the_parameters(self, polynomial: fmpz_mpoly) -> bool:
        return not any(polynomial.degrees()[len(self.names) :])

    def _is_positive(self, factor: Factor) -> bool:
        return factor.is_positive and not any(factor.polynomial.degrees()[k] for k in self._doubtful)

    def _known_sign(self, factor: Factor) -> int | None:
        if self._is_positive(factor):
            return 1
        if factor not in self._signs and not any(factor.polynomial.degrees()[k] for k in self._doubtful):
            usable = [(p, s) for p, s in self.constraints if not any(p.degrees()[k] for k in self._doubtful)]
            if (sign := certain_sign(factor.polynomial, usable)) is not None:
                self._signs[factor] = sign
        return self._signs.get(factor)

    def _factor_sign(self, factor: Factor, may_vanish: bool) -> int:
        if (sign := self._known_sign(factor)) is not None:
            return sign
        if (product := self._exponential_of(factor)) is not None:
            sign = self._signs[factor] = self.sign(product - self.number(1))
            if not sign and not may_vanish:
                raise UndefinedError("division by zero")
            return sign
        key = self.polynomial_tree(factor.polynomial)
        if not key.names and all(node.op in _ALGEBRAIC for node in key.walk()) and (sign := _sign_of_a_number(key)):
            self._signs[factor] = sign
            return sign
        if key not in self.answers:
            if may_vanish:
                root = self._root(factor.polynomial)
                self.others.append(
                    Cell(self.sides, (*self.solved, root))
                    if root
                    else Cell(self.sides, self.solved, {**self.answers, key: 0})
                )
            self.others.append(Cell(self.sides, self.solved, {**self.answers, key: -1}))
            self.answers[key] = 1
        self._signs[factor] = self.answers[key]
        self.constraints.append((factor.polynomial, self.answers[key]))
        return self.answers[key]

    def _exponential_of(self, factor: Factor) -> Factored | None:
        """That of a sum of whole multiples of logarithms, if the factor is one."""
        terms = [(powers, int(count)) for powers, count in factor.polynomial.terms()]
        if any(sum(powers) != 1 or abs(count) > _HIGHEST_POWER for powers, count in terms):
            return None
        logarithms = [(self.variables[powers.index(1)], count) for powers, count in terms]
        if any(x.op != "log" for x, _ in logarithms):
            return None
        powers = (self.lift(self.read(x.args[0])) ** count for x, count in logarithms)
        product: Factored = math.prod(powers, start=self.number(1))
        return product

    def _root(self, polynomial: fmpz_mpoly) -> tuple[str, Expr] | None:
        """A parameter in terms of the others, where a polynomial in the parameters alone is zero."""
        if not self.is_in_the_parameters(polynomial):
            return None
        degrees = polynomial.degrees()
        for position in reversed(range(len(self.names))):
            if degrees[position] == 1:
                rest, slope = coefficients(polynomial, position)
                if sign := certain_sign(slope, []):
                    name = self.names[position]
                    above = -sign * self.side(name) * rest
                    return name, tree.div(*map(self.polynomial_tree, (above, sign * slope)))
        return None

    def _vanishes(self, factor: Factor) -> bool:
        """Whether a polynomial is zero by the relations y^q = b of the roots among the variables."""
        polynomial = factor.polynomial
        for position in reversed(range(len(self.names), len(self.variables))):
            root = self.variables[position]
            if root.op == "pow" and root.args[1].value.numerator == 1 and not polynomial.is_zero():
                degree = root.args[1].value.denominator
                if polynomial.degrees()[position] >= degree:
                    base = self.lift(self.read(root.args[0])).expanded()[0]
                    y, parts = self.ring.context.gens()[position], coefficients(polynomial, position)
                    polynomial = sum(
                        (c * base ** (k // degree) * y ** (k % degree) for k, c in enumerate(parts)), y - y
                    )
        return bool(polynomial.is_zero())

    def function(self, op: str, *args: Value) -> Value:
        if op == "exp":
            return self._raised(None, args[0])
        if op not in ("sqrt", "pow", "log"):
            return super().function(op, *args)
        exponent = args[1] if op == "pow" else self.number(Fraction(1, 2))
        if (sign := self.sign(args[0])) != 1:
            if sign == 0 and op != "log" and self.sign(exponent) >= 0:
                return 0 if self.sign(exponent) else 1
            raise UndefinedError(f"{op} of a number that is not positive")
        result = self.number(0 if op == "log" else 1)
        for base, count in self._bases(args[0]):
            if op == "log":
                result += self.variable(tree.node("log", base)) * self.number(count)
            else:
                result *= self._raised(base, exponent * self.number(count))
        return result

    def implicit(self, expr: Expr, values: Mapping[str, Value]) -> Value:
        root = self._roots.value(expr, values)
        return super().implicit(expr, values) if root is None else root

    def _take_as_positive(self, value: Factored) -> None:
        """For what is known to be positive in the cell: the sign of its last factor in doubt follows."""
        value = self.ring.reduced(value)
        odd = [factor for factor, exponent in value.powers.items() if exponent % 2]
        if len(doubtful := [factor for factor in odd if self._known_sign(factor) is None]) == 1:
            others = (self._known_sign(factor) or 1 for factor in odd)
            self._signs[doubtful[0]] = math.prod(others, start=sign_of(value.scale))

    def _bases(self, value: Factored) -> Iterator[tuple[Expr, int]]:
        """A positive element as powers of primes and of positive polynomials."""
        value = self.ring.reduced(value)
        for whole, direction in ((abs(value.scale.p), 1), (value.scale.q, -1)):
            primes = fmpz(whole).factor() if whole.bit_length() < 80 else [(whole, 1)]
            yield from ((tree.num(int(prime)), direction * int(count)) for prime, count in primes)
        for factor, count in value.powers.items():
            yield self.polynomial_tree(factor.polynomial * self._factor_sign(factor, False)), count

    def _raised(self, base: Expr | None, exponent: Factored) -> Factored:
        """base^exponent, or its exponential, as a product over the terms of the exponent."""
        above, below = exponent.expanded()
        content = math.gcd(*map(int, below.coeffs()))
        under = self.polynomial_tree(below / content)
        result: Factored = self.number(1)
        for powers, coefficient in above.terms():
            share = Fraction(int(coefficient), content)
            count = share.numerator if abs(share.numerator) <= _HIGHEST_POWER else 1
            monomial = tree.div(self.polynomial_tree(above.context().from_dict({powers: 1})), under)
            unit = tree.mul(tree.num(share / count), monomial)
            if base is None and monomial.op == "log":
                result *= self._raised(monomial.args[0], self.number(share))
            elif base is not None and unit == tree.ONE:
                result *= self.lift(self.read(base)) ** count
            else:
                result *= (
                    self.variable(tree.node("exp", unit) if base is None else tree.node("pow", base, unit)) ** count
                )
        return result

    def points(self, starts: Sequence[Point]) -> Iterator[Point]:
        """Points near those given that lie in the cell, as far as its polynomials in the parameters go."""
        plain = [(p, sign) for p, sign in self.constraints if self.is_in_the_parameters(p)]
        for start in starts:
            found = point_with(plain, [abs(start[name]) for name in self.names])
            if found is not None:
                point = {**start, **{name: self.side(name) * fraction(x) for name, x in zip(self.names, found)}}
                try:
                    for name, expr in reversed(self.solved):
                        point[name] = Fraction(Evaluator(point)(expr))
                except UndefinedError:
                    continue
                if all(sign_of(rational(point[name])) == self.side(name) for name in self.names):
                    yield point

    def is_apart_from_zero(self, polynomial: fmpz_mpoly) -> bool:
        return all(self._known_sign(factor) for factor in self.ring.of(polynomial).powers)

    def readable(self, value: Value) -> Expr:
        """A value as an expression, with a minus sign taken into a difference: b - a, and not -(a - b)."""
        expr = self.to_tree(value)
        if expr.op != "neg":
            return expr
        for factor, count in self.ring.reduced(value).powers.items():
            if abs(count) == 1 and not factor.is_positive:
                old = self.polynomial_tree(factor.polynomial)
                new = tree.add(*sorted(map(tree.neg, old.args), key=lambda term: term.op == "neg" or term.value < 0))
                return transform(expr.args[0], lambda node: new if node == old else node)  # noqa: B023
        return expr

    def condition(self, polynomial: fmpz_mpoly, sign: int) -> Expr:
        """That a polynomial has a sign, with its negative terms on the other side."""
        sides = ({powers: abs(c) for powers, c in polynomial.terms() if sign_of(c) == side} for side in (1, -1))
        trees = (self.polynomial_tree(polynomial.context().from_dict(side)) for side in sides)
        return tree.node({-1: "lt", 0: "eq", 1: "gt"}[sign], *trees)

    def conditions(self) -> list[Expr]:
        """What tells the cell from the others."""
        solved = [tree.node("eq", parameter_tree(name), expr) for name, expr in self.solved]
        sides = [
            tree.node("gt" if side > 0 else "lt", tree.name(x), tree.ZERO) for x, side in self.sides.items() if side
        ]
        return sides + solved + [self.condition(*constraint) for constraint in self.constraints]

    def equalities(self) -> list[Expr]:
        return [condition for condition in self.conditions() if condition.op == "eq"]


def on_cells(
    names: Sequence[str], signed: Collection[str], work: Callable[[Mapping[str, Value], CellField], Result]
) -> Iterator[tuple[CellField, Result]]:
    """`work` on each cell that its questions make. It is given the values of the parameters `names`."""
    variables: list[Expr] = []
    deadline = limits.Deadline("the exact comparison")
    pending, count = _orthants([name for name in names if name in signed]), 0
    while pending:
        deadline.check()
        field = CellField(names, variables, pending[-1], deadline)
        values: dict[str, Value] = {name: field.variable(parameter_tree(name)) for name in names}
        try:
            results = [work(values, field)] if _substituted(values, field) else []
        except _NewVariable as new:
            variables.append(new.args[0])
            if len(variables) > 120:
                raise LimitError("it has too many irrational quantities") from None
            continue
        pending[-1:] = field.others
        yield from ((field, result) for result in results)
        count += 1
        if count > _MOST_CELLS:
            raise LimitError(f"the parameters fall into more than {_MOST_CELLS} cases")


def _orthants(signed: Sequence[str]) -> list[Cell]:
    """A cell for each choice of signs. The last is taken first, and has them all positive."""
    if 3 ** len(signed) > _MOST_CELLS:
        raise LimitError(f"the parameters fall into more than {_MOST_CELLS} cases")
    choices = (dict(zip(signed, sides)) for sides in itertools.product((0, -1, 1), repeat=len(signed)))
    return [Cell(sides, tuple((name, tree.ZERO) for name in signed if not sides[name])) for sides in choices]


def _substituted(values: dict[str, Value], field: CellField) -> bool:
    """Put in the parameters that are solved for; False unless they have their signs."""
    for name, expr in reversed(field.solved):
        value = field.lift(Evaluator(values, field)(expr))
        if field.sign(value) != field.side(name):
            return False
        values[name] = value if value.powers else fraction(value.scale)
    return True
