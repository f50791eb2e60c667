"""PRISM's expressions as our trees, and the declarations that models and properties share."""

import math
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

from lark import Token, Transformer, v_args

from derive.errors import InputError, suggestion
from derive.language import numbers, tree
from derive.language.parser import shallow
from derive.language.tree import COMPARISONS, KEYWORDS, Expr

_COMPARISON_OF = {sign: op for op, sign in COMPARISONS.items()} | {"=": "eq"}
_ARITY = {"min": None, "max": None, "floor": 1, "ceil": 1, "round": 1, "pow": 2, "mod": 2, "log": 2}
# No precision settles floor(log(8, 2)), so a logarithm this close to a whole number counts as that number.
_NEAR = Fraction(1, 10**40)


@dataclass(frozen=True)
class Declaration:
    """`kind` is int, double or bool for a constant; otherwise formula, label or property."""

    kind: str
    name: str
    expr: Expr | None
    line: int


def identifier(token: str) -> str:
    """A name of PRISM's that is a word of our language gets a '_'."""
    return f"{token}_" if token in KEYWORDS else str(token)


def _logarithm(x: Expr, base: Expr) -> Expr:
    """log(9, 3) is 2, which no precision would show of a quotient of two logarithms."""
    if x.op == base.op == "num" and 1e-300 < x.value < 1e300 and 1.001 < base.value < 1e300:
        power = round(math.log(x.value, base.value))
        if abs(power) <= 1000 and base.value**power == x.value:
            return tree.num(power)
    return tree.div(tree.node("log", x), tree.node("log", base))


def _comparison(op: str, left: Expr, right: Expr) -> Expr:
    """log(x, b) < y is x < b^y for a number b > 1, and that can be decided where the sides are equal."""
    sides = [left, right]
    for k, side in enumerate(sides):
        if side.op == "div" and side.args[0].op == side.args[1].op == "log":
            x, base = (arg.args[0] for arg in side.args)
            if base.op == "num" and base.value > 1 and not any(node.op == "log" for node in sides[1 - k].walk()):
                sides[k], sides[1 - k] = x, tree.node("pow", base, sides[1 - k])
                break
    return tree.node(op, *sides)


@v_args(inline=True)
class Expressions(Transformer[Token, Any]):
    def start(self, *items: Any) -> tuple[Any, ...]:
        return items

    def constant(self, kind: Token | None, name: Token, value: Expr | None) -> Declaration:
        kind_of = "double" if kind in ("rate", "prob") else str(kind or "int")
        return Declaration(kind_of, identifier(name), value and shallow(value), name.line or 0)

    def label(self, name: Token, condition: Expr) -> Declaration:
        return Declaration("label", name[1:-1], shallow(condition), name.line or 0)

    def formula(self, name: Token, expr: Expr) -> Declaration:
        return Declaration("formula", identifier(name), shallow(expr), name.line or 0)

    def choice(self, condition: Expr, then: Expr, otherwise: Expr) -> Expr:
        return shallow(tree.node("if", condition, then, otherwise))

    def implication(self, *parts: Expr) -> Expr:
        if len(parts) > 2:
            raise InputError("tools differ on what a => b => c means; add ( )")
        return tree.node("or", self.denial(parts[0]), parts[1])

    def equivalence(self, first: Expr, *rest: Expr) -> Expr:
        for other in rest:
            first = tree.node("eq", self.denial(first), self.denial(other))
        return first

    def either(self, *conditions: Expr) -> Expr:
        return Expr("or", conditions)

    def both(self, *conditions: Expr) -> Expr:
        return Expr("and", conditions)

    def denial(self, condition: Expr) -> Expr:
        return shallow(tree.node("not", condition))

    def equality(self, first: Expr, *rest: Any) -> Expr:
        for sign, other in zip(rest[::2], rest[1::2]):
            first = shallow(_comparison(_COMPARISON_OF[sign], first, other))
        return first

    relation = equality

    def terms(self, first: Expr, *rest: Any) -> Expr:
        return Expr("add", (first, *(tree.neg(x) if sign == "-" else x for sign, x in zip(rest[::2], rest[1::2]))))

    def factors(self, first: Expr, *rest: Any) -> Expr:
        run = [first]
        for sign, factor in zip(rest[::2], rest[1::2]):
            if sign == "*":
                run.append(factor)
            else:
                run = [shallow(tree.node("div", tree.mul(*run), factor))]
        return tree.mul(*run)

    def minus(self, _: Token, operand: Expr) -> Expr:
        return tree.neg(operand)

    def raised(self, base: Expr, exponent: Expr) -> Expr:
        return tree.node("pow", base, exponent)

    def number(self, token: Token) -> Expr:
        return tree.num(numbers.literal(token))

    def name(self, token: Token) -> Expr:
        return tree.name(identifier(token))

    def true(self) -> Expr:
        return tree.TRUE

    def false(self) -> Expr:
        return tree.FALSE

    def call(self, opening: str, *args: Expr) -> Expr:
        function = opening[:-1].strip()
        if function == "func":
            function, args = args[0].name, args[1:]
        if function not in _ARITY:
            raise InputError(f"unknown function '{function}'{suggestion(function, _ARITY)}")
        wanted = _ARITY[function]
        if len(args) != (wanted or max(len(args), 2)):
            takes = "1 argument" if wanted == 1 else f"{wanted or '2 or more'} arguments"
            raise InputError(f"{function} takes {takes}, not {len(args)}")
        if function == "log":
            return _logarithm(*args)
        if function == "round":
            function, args = "floor", (tree.add(args[0], tree.num(Fraction(1, 2))),)
        if function in ("floor", "ceil") and any(e.op == "log" for e in shallow(args[0]).walk()):
            args = (tree.add(args[0], tree.num(_NEAR if function == "floor" else -_NEAR)),)
        return Expr(function, args)
