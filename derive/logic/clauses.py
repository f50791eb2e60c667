"""Conditions as `and` and `or` of inequalities between polynomials.

`min`, `max`, `abs` and `if` are split into their branches, a quotient is cleared on each side of its denominator's
zero, and `ceil` and `mod` are written with `floor`. A clause may be weaker than its condition and is never stronger:
what cannot be written so becomes "anything".
"""

from dataclasses import dataclass
from functools import lru_cache

from derive.algebra.polynomial import Polynomial
from derive.language import tree
from derive.language.tree import BINDERS, COMPARISONS, CONDITIONS, FALSE, INF, ONE, TRUE, ZERO, Expr

OPPOSITE = {"lt": "ge", "le": "gt", "gt": "le", "ge": "lt", "eq": "ne", "ne": "eq"}
MIRRORED = {"lt": "gt", "le": "ge", "gt": "lt", "ge": "le", "eq": "eq", "ne": "ne"}
DERIVATIVES = ("diff", "elasticity")
_LONGEST_COMPARISON = 400  # nodes

Inequality = tuple[Polynomial, bool]  # p >= 0, or p > 0 if strict


@dataclass(frozen=True)
class Clause:
    """All of the inequalities hold, and one alternative of each choice."""

    inequalities: tuple[Inequality, ...] = ()
    choices: tuple[tuple["Clause", ...], ...] = ()

    def __and__(self, other: "Clause") -> "Clause":
        return Clause(self.inequalities + other.inequalities, self.choices + other.choices)


_ANYTHING = Clause()


def negated(condition: Expr) -> Expr:
    """The opposite condition, without `not` where that can be."""
    op, args = condition.op, condition.args
    if op in OPPOSITE:
        return Expr(OPPOSITE[op], args)
    if op in ("and", "or"):
        return (tree.disjunction if op == "and" else tree.conjunction)(*map(negated, args))
    if op in ("true", "false"):
        return FALSE if op == "true" else TRUE
    return args[0] if op == "not" else tree.node("not", condition)


def branches(expr: Expr) -> tuple[Expr, Expr, Expr] | None:
    """(c, a, b) such that a piecewise node is `a if c else b`."""
    op, args = expr.op, expr.args
    if op == "if":
        return args[0], args[1], args[2]
    if op in ("min", "max"):
        first, rest = args[0], args[1] if len(args) == 2 else Expr(op, args[1:])
        return tree.node("le" if op == "min" else "ge", first, rest), first, rest
    if op == "abs":
        return tree.node("ge", args[0], ZERO), args[0], tree.neg(args[0])
    return (expr, ONE, ZERO) if op in CONDITIONS and args else None


def replaced(expr: Expr, old: Expr, new: Expr) -> Expr:
    """With a subexpression replaced, except where a sum binds one of its names, or a derivative moves one."""
    if expr == old:
        return new
    if expr.size <= old.size or (expr.op in DERIVATIVES and expr.args[1].name in old.names):
        return expr
    if expr.op in BINDERS and expr.name in old.names | new.names:
        body, *ends = expr.args
        return expr.with_args((body, *(replaced(end, old, new) for end in ends)))
    return expr.with_args(replaced(arg, old, new) for arg in expr.args)


def may_be_infinite(expr: Expr) -> bool:
    """A name is finite, and so is a probability. Another measure, or a sum without an end, need not be."""
    if expr.op in ("prob", "reach", *CONDITIONS) or (expr.op == "mean" and expr.args[0].op in CONDITIONS):
        return False
    return expr.op in ("inf", "mean", "flow", "time_to", "total") or any(map(may_be_infinite, expr.args))


def _piecewise(expr: Expr) -> Expr | None:
    """The first node with branches that is surely evaluated."""
    if branches(expr):
        return expr
    if expr.op in ("add", "neg", "mul", "div", "floor", "ceil", "mod"):
        return next(filter(None, map(_piecewise, expr.args)), None)
    return None


@lru_cache(maxsize=50_000)
def clause(condition: Expr) -> Clause:
    """A clause that holds wherever the condition does."""
    op, args = condition.op, condition.args
    if op == "and":
        result = _ANYTHING
        for arg in args:
            result &= clause(arg)
        return result
    if op in ("or", "false"):  # false has no alternatives
        return Clause(choices=(tuple(map(clause, args)),))
    if op == "not":
        inner = args[0]
        if inner.op == "if":
            return _either(inner.args[0], *map(negated, inner.args[1:]))
        return clause(negated(inner)) if inner.op in CONDITIONS else _ANYTHING
    if op == "if":
        return _either(*args)
    if op not in COMPARISONS or condition.size > _LONGEST_COMPARISON:
        return _ANYTHING
    if (node := _piecewise(args[0]) or _piecewise(args[1])) and (found := branches(node)):
        test, *values = found
        return _either(test, *(condition.with_args(replaced(a, node, value) for a in args) for value in values))
    if any(map(may_be_infinite, args)):
        return _beside_infinity(op, *args)
    return _sign(op, Polynomial.of(args[0]) - Polynomial.of(args[1]))


def _beside_infinity(op: str, left: Expr, right: Expr) -> Clause:
    """Nothing cancels here: x < x + 1 is false at x = inf."""
    for a, b, relation in ((left, right, op), (right, left, MIRRORED[op])):
        if b == INF and (relation == "gt" or (a == INF and relation in ("lt", "ne"))):
            return clause(FALSE)
        if not may_be_infinite(a):
            *lower, multiple = Polynomial.of(b).coefficients(INF) or []
            if len(lower) == 1 and multiple.number and not may_be_infinite(lower[0].expr):  # b is inf or -inf
                return _sign(relation, -multiple)
    return _ANYTHING


def _sign(op: str, gap: Polynomial) -> Clause:
    """The clause of `gap op 0`."""
    inverse = next((atom for atom in gap.atoms if atom.op == "div"), None)
    if inverse is not None and len(parts := gap.coefficients(inverse) or []) == 2:
        # a + b/x has the sign of a x + b where x > 0, and the opposite where x < 0. At x = 0 nothing is said.
        x = Polynomial.of(inverse.args[1])
        cleared = parts[0] * x + parts[1]
        sides = (_compared("gt", x * sign) & _compared(op, cleared * sign) for sign in (1, -1))
        return Clause(choices=((*sides, _compared("eq", x)),))
    gap = gap.mapped(_in_floors)
    if op == "ne":
        return Clause(choices=((Clause(((gap, True),)), Clause(((-gap, True),))),))
    if op == "eq":
        return Clause(((gap, False), (-gap, False)))
    return Clause(((gap if op in ("gt", "ge") else -gap, op in ("lt", "gt")),))


def _compared(op: str, gap: Polynomial) -> Clause:
    return clause(tree.node(op, gap.expr, ZERO))


def _either(test: Expr, then: Expr, otherwise: Expr) -> Clause:
    return Clause(choices=((clause(test) & clause(then), clause(negated(test)) & clause(otherwise)),))


def _in_floors(atom: Expr) -> Polynomial:
    if atom.op == "ceil":
        above, below = quotient(atom.args[0])
        return -Polynomial.of(tree.node("floor", tree.div((-above).expr, below.expr)))
    if atom.op == "mod":
        value, modulus = map(Polynomial.of, atom.args)
        return value - modulus * Polynomial.of(tree.node("floor", tree.div(*atom.args)))
    return Polynomial.atom(atom)


def quotient(expr: Expr) -> tuple[Polynomial, Polynomial]:
    """The numerator and the denominator of the argument of a floor."""
    above, below = map(Polynomial.of, expr.args if expr.op == "div" else (expr, ONE))
    scale = above.content.denominator
    return above * scale, below * scale
