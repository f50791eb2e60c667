"""The field in which an endless chain is solved: rational functions of variables that are taken on as they are met."""

import math
from collections.abc import Collection, Mapping

from flint import fmpq, fmpz_mpoly

from derive import limits
from derive.algebra.factored import Factor, Factored
from derive.errors import PastLimit
from derive.forms.fixed import readable
from derive.forms.fixed.rational import SHORT, RationalFunctions, parameter_tree
from derive.forms.fixed.univariate import alone, terms_of
from derive.language import tree
from derive.language.evaluate import Evaluator, Value
from derive.language.rewrite import fresh_name
from derive.language.tree import FALSE, TRUE, Exact, Expr
from derive.logic.signs.polynomials import Constraint, certain_sign, sign_of


class Crowded(PastLimit):
    """The ring has no room for a further variable."""


class Symbols(RationalFunctions):
    """Up to `room` variables, on the part of their positive values where some constraints hold.

    Attributes:
        signed: the positions of the variables that may not be positive.
        sample: a point of that part. The values of named quantities in it are only rough.
        taken: the names that are in use.
    """

    def __init__(self, room: int, taken: Collection[str], signed_names: Collection[str]) -> None:
        super().__init__([tree.name(f"?{k}") for k in range(room)], limits.Deadline("the closed form"), signed_names)
        self._positions = {}
        self.constraints: list[Constraint] = []
        self.signed: set[int] = set()
        self.sample = [fmpq(1, 2)] * room
        self.taken = set(taken)
        self._written: dict[object, Expr] = {}

    def position(self, expr: Expr) -> int:
        if expr not in self._positions:
            position = len(self._positions)
            if position == len(self.variables):
                raise Crowded("the formula has too many irrational quantities")
            self._positions[expr], self.variables[position] = position, expr
            if super().doubtful_factors(self.ring.variable(position)):
                self.signed.add(position)
        return self._positions[expr]

    def variable(self, expr: Expr) -> Factored:
        return self.ring.variable(self.position(expr))

    def named(self, wanted: str) -> int:
        """The position of a variable with a new name."""
        name = fresh_name(wanted, self.taken)
        self.taken.add(name)
        return self.position(tree.name(name))

    # Signs

    def is_unsigned(self, polynomial: fmpz_mpoly) -> bool:
        return not any(polynomial.degrees()[k] > 0 for k in self.signed)

    def doubtful_factors(self, value: Factored) -> list[Factor]:
        return [f for f in value.powers if not f.is_positive or not self.is_unsigned(f.polynomial)]

    def _factor_sign(self, factor: Factor) -> int | None:
        if not self.is_unsigned(factor.polynomial) or (factor.terms > SHORT and not factor.is_positive):
            return None
        return certain_sign(factor.polynomial, [c for c in self.constraints if self.is_unsigned(c[0])])

    def unsettled(self, x: Factored) -> Factored:
        """A polynomial with the sign of x under the constraints, made of the factors whose signs are not known."""
        x = self.factorised(x)
        result = self.ring.number(sign_of(x.scale))
        for factor, exponent in x.powers.items():
            sign = self._factor_sign(factor)
            result *= (alone(x, factor) if sign is None else self.ring.number(sign)) ** (2 - exponent % 2)
        return result

    def known_sign(self, x: Factored) -> int | None:
        """Under the constraints."""
        rest = self.unsettled(x)
        return None if rest.powers else sign_of(rest.scale)

    def at_sample(self, x: Factored) -> fmpq:
        """0 at a pole."""
        values = [(factor.at(self.sample), exponent) for factor, exponent in x.powers.items()]
        return math.prod((value**exponent if value else value for value, exponent in values), start=x.scale)

    def positivity(self, x: Factored) -> Expr:
        """The condition x > 0 under the constraints, with its negative terms on the other side."""
        rest = self.unsettled(x)
        if not rest.powers:
            return TRUE if rest.scale > 0 else FALSE
        terms = list(rest.expanded()[0].terms())
        sides = ({powers: abs(c) for powers, c in terms if sign_of(c) == sign} for sign in (-1, 1))
        return tree.node("lt", *(self.written(self.ring.of(self.ring.context.from_dict(side))) for side in sides))

    def constrain(self, x: Factored) -> None:
        """Take x to be positive from here on."""
        if (rest := self.unsettled(x)).powers:
            self.constraints.append((rest.expanded()[0], 1))

    def written(self, x: Factored) -> Expr:
        """As one fraction, each of whose factors is positive at the sample."""
        x = self.ring.reduced(x)
        if not x.powers:
            return self.to_tree(x)
        if terms_of(x) > SHORT:
            return self.reduced_tree(x)
        turned = frozenset(factor for factor in x.powers if factor.at(self.sample) < 0)
        key = str(x.scale), frozenset(x.powers.items()), turned
        if key not in self._written:
            self._written[key] = readable.quotient(self, x, is_turned=turned.__contains__)
        return self._written[key]


class Parameters(Evaluator):
    """Expressions as elements of the field. Each name without a value is a variable."""

    arithmetic: Symbols

    def __init__(self, values: Mapping[str, Exact], field: Symbols) -> None:
        super().__init__(values, field)

    def lookup(self, name: str) -> Value:
        if name in self.bound or name in self.values or f"{name.partition('[')[0]}[]" in self.values:
            return super().lookup(name)
        return self.arithmetic.variable(parameter_tree(name))

    def element(self, expr: Expr) -> Factored:
        found: Factored = self.arithmetic.lift(self(expr))
        return found
