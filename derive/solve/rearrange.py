"""Rewrites of a measure that keep its value and spare it a cancellation.

`1 - prob(c)` and `M - mean(x)` become single means, whose coefficients cancel exactly, state by state.
`1 - reach(c, d)` becomes the probability of the other outcomes.
"""

from collections.abc import Set

from derive.chain.linear import is_rational
from derive.language import tree
from derive.language.tree import BINDING, ONE, Expr, has_minus

MISS = "miss"


def rearrange(expr: Expr, parameters: Set[str]) -> Expr:
    if not expr.measured or expr.op in ("mean", "reach", "total", "time_to") or expr.op in BINDING:
        return expr
    if expr.op == "add" and any(has_minus(arg) for arg in expr.args):
        if len(expr.args) == 2 and ONE in expr.args:
            other = tree.neg(expr.args[1] if expr.args[0] == ONE else expr.args[0])
            if other.op == "reach":
                return Expr("reach", other.args, MISS)
        if (inside := _inside(expr, parameters)) is not None:
            return tree.node("mean", inside)
    return expr.with_args(rearrange(arg, parameters) for arg in expr.args)


def _inside(expr: Expr, parameters: Set[str]) -> Expr | None:
    """x such that expr = mean(x), if expr is a combination of means with rational coefficients."""
    if not expr.measured:
        return expr if expr.names.isdisjoint(parameters) and is_rational(expr) else None
    if expr.op == "mean":
        return expr.args[0]
    measured = [arg.measured for arg in expr.args]
    if (
        expr.op in ("add", "neg")
        or (expr.op == "mul" and sum(measured) == 1)
        or (expr.op, measured) == ("div", [True, False])
    ):
        args = [_inside(arg, parameters) for arg in expr.args]
        if None not in args:
            return expr.with_args(arg for arg in args if arg is not None)
    return None
