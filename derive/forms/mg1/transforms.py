"""The field of the generating functions: rational functions of the parameters, of z, and of the laws' transforms.

Each transform, at each argument, is one more variable. So is a moment, and a root.
"""

import math
from collections.abc import Mapping
from contextlib import suppress
from typing import NamedTuple

from derive.algebra.factored import Factor, Factored
from derive.chain.stages import Edge
from derive.forms.levels.symbols import Parameters, Symbols
from derive.language import exact, laws, tree
from derive.language.balls import Balls
from derive.language.evaluate import Evaluator, Value, missing
from derive.language.laws.measures import order_of
from derive.language.rewrite import specialise, substitute
from derive.language.tree import Exact, Expr
from derive.model.definition import Definition
from derive.model.scope import scope_of
from derive.solve.precision import EXACT, decide

Z = tree.name("#z")  # which no user can write
_SIGN_DIGITS = 40


class Transform(NamedTuple):
    """The derivative of an order of the `lst` or the `pgf` of a law."""

    op: str
    law: str
    point: Factored
    order: int


class Setting(NamedTuple):
    """What is known. For numbers, `values` has all parameters, and the laws are put in. A formula keeps their names."""

    definition: Definition
    given: Mapping[str, Exact]  # the sizes, and the parameters that are not symbols
    values: Mapping[str, Exact] | None = None


class Transforms(Symbols):
    """The field for a setting.

    Attributes:
        given_laws: by name, those that are not general; for numbers, the defaults too.
        transforms: what the variables that are transforms or moments stand for, by their positions.
        varying: the positions of z and of the transforms whose arguments have it.
        roots: by the position of a root, the function of z that it makes 0.
    """

    def __init__(self, setting: Setting, room: int) -> None:
        scope = scope_of(setting.definition)
        super().__init__(room, scope.roles, setting.definition.signed)
        self.setting, self.laws = setting, scope.laws
        given = ((name, law.law) for name, law in scope.laws.items() if self.is_for_numbers or not law.is_general)
        self.given_laws = {name: specialise(law, setting.given) for name, law in given if law is not None}
        self.transforms: dict[int, Transform] = {}
        self.roots: dict[int, Factored] = {}
        self.zero, self.one = self.ring.number(0), self.ring.number(1)
        for name, parameter in setting.definition.parameters.items():
            if name not in setting.given and not parameter.is_list:
                self.position(tree.name(name))
        self.z_position = self.position(Z)
        self.z, self.varying = self.variable(Z), {self.z_position}
        self.reader = Reader(self)

    @property
    def is_for_numbers(self) -> bool:
        return self.setting.values is not None

    def constant(self, expr: Expr) -> Factored:
        """A variable, unless the expression is a rational number."""
        if not expr.names:
            with suppress(exact.Irrational):
                number: Factored = self.lift(Evaluator({})(expr))
                return number
        return self.variable(expr)

    def varies(self, x: Factored | Factor) -> bool:
        """Whether it depends on z."""
        if isinstance(x, Factored):
            return any(map(self.varies, x.powers))
        degrees = x.polynomial.degrees()
        return any(degrees[k] for k in self.varying)

    def known_sign(self, x: Factored) -> int | None:
        """That of a constant: at the values and the laws, if they fix it; else wherever the constraints hold."""
        if not x.powers:
            return super().known_sign(x) if x else 0
        if not self.is_for_numbers and (sign := super().known_sign(x)) is not None:
            return sign
        expr = substitute(self.reduced_tree(x), self.given_laws)
        return None if expr.names and not self.is_for_numbers else self.sign_at_the_values(expr)

    def sign_at_the_values(self, expr: Expr) -> int | None:
        values = self.setting.values or {}

        def work(bits: int) -> int | None:
            evaluate = Evaluator(values, None if bits == EXACT else Balls())
            return evaluate.sign(evaluate(expr))

        return decide(work, _SIGN_DIGITS)

    def is_moment(self, transform: Transform) -> bool:
        """For a count, a factorial one."""
        return not (transform.point if transform.op == "lst" else transform.point - self.one)

    def mark_as_fraction(self, position: int) -> None:
        """A variable lies strictly between 0 and 1."""
        self.signed.discard(position)
        if not self.is_for_numbers:
            self.constrain(self.one - self.ring.variable(position))

    def law(self, name: str) -> Expr:
        """How expressions refer to a law."""
        return self.given_laws[name] if self.is_for_numbers else tree.name(name)

    def transform_tree(self, op: str, law: str, point: Factored, order: int) -> Expr:
        """A transform as an expression. Where it is a moment, it is written as that."""
        if op == "lst" and not point:
            moment = laws.measure("moment", self.law(law), order) if order else tree.ONE
            return tree.neg(moment) if order % 2 else moment
        if op == "pgf" and not point - self.one and order < 2:
            return laws.measure("moment", self.law(law), 1) if order else tree.ONE
        if op == "pgf" and not point and not order:
            return tree.ZERO
        return laws.measure(
            op, self.law(law), self.to_tree(point) if self.is_for_numbers else self.written(point), order
        )

    def transform(self, op: str, law: str, point: Factored, order: int = 0) -> Factored:
        is_negated = op == "lst" and not point and order % 2 == 1
        for position, known in self.transforms.items():
            if (known.op, known.law, known.order) == (op, law, order) and not known.point - point:
                return -self.ring.variable(position) if is_negated else self.ring.variable(position)
        expr = self.transform_tree(op, law, point, order)
        if op == "pgf" and self.is_for_numbers and (formula := laws.written_out(expr)) != expr:
            return self.reader.element(formula)
        expr = tree.neg(expr) if is_negated else expr
        if (value := self.constant(expr)).powers:
            position = self.position(expr)
            self.transforms.setdefault(position, Transform(op, law, point, order))
            if self.varies(point):
                self.varying.add(position)
            elif expr.op == "moment":
                self.signed.discard(position)
            elif op == "lst" and not order and not self.is_for_numbers and self.known_sign(point) == 1:
                self.mark_as_fraction(position)
        return -value if is_negated else value

    def rate(self, edge: Edge) -> Factored:
        """That of an edge, whatever the level that it leads to."""
        return self.weight(edge, self.one)

    def weight(self, edge: Edge, z: Factored) -> Factored:
        """The rate of an edge, with z to the power of what the tail of a batch adds to the level."""
        value = self.reader.element(edge.rate)
        if edge.batch is None:
            return value
        law, size, is_tail, per_count = edge.batch
        if not is_tail:
            return value * self._mass(law, size)
        z **= per_count
        return value * sum((-self._mass(law, k) * z**k for k in range(1, size)), self.transform("pgf", law, z))

    def _mass(self, law: str, size: int) -> Factored:
        return self.transform("pgf", law, self.zero, size) / self.ring.number(math.factorial(size))


class Reader(Parameters):
    """Gives an expression its value in the field."""

    def __init__(self, field: Transforms) -> None:
        super().__init__(field.setting.given, field)
        self.field = field

    def lookup(self, name: str) -> Value:
        values = self.field.setting.values
        if values is not None and name != Z.name and name not in self.bound and name not in values:
            raise missing(name, values)
        return super().lookup(name)

    def special(self, expr: Expr) -> Value:
        field = self.field
        if expr.op not in ("moment", "lst", "pgf") or expr.args[0].op != "name":
            return super().special(expr)
        law, order = expr.args[0].name, exact.whole(self(order_of(expr)), f"the order of {expr.op}")
        if expr.op != "moment":
            return field.transform(expr.op, law, field.lift(self(expr.args[1])), order)
        if not field.laws[law].is_count:
            return field.transform("lst", law, field.zero, order) * field.number((-1) ** order)
        terms = (field.transform("pgf", law, field.one, k) * field.number(c) for k, c in enumerate(stirling(order)))
        return sum(terms, field.zero)


def stirling(power: int) -> list[int]:
    """The c_k for which n^power = sum_k c_k n (n - 1) ... (n - k + 1)."""
    row = [1]
    for _ in range(power):
        row = [k * same + lower for k, (same, lower) in enumerate(zip([*row, 0], [0, *row]))]
    return row
