"""Two formulas in time are equal if they are so at the time 0, and have the same derivative.

The derivative of the sum of the probabilities of some states is a sum of flows that telescopes, whichever way it is
written. This assumes, and checks, that both are entire functions of the time.
"""

from derive.forms.fixed.lowest_terms import lowest_terms
from derive.language import tree
from derive.language.calculus import derivative
from derive.language.rewrite import transform
from derive.language.tree import INF, ONE, ZERO, Expr
from derive.logic import Region


def start_and_slope(equality: Expr, t: str, region: Region) -> tuple[Expr, Expr] | None:
    """Two equalities from which one follows; None if its sides may not be entire, or the region bounds the time."""
    if any(t in fact.names for fact in region.facts) or not all(_is_entire(x, t, region) for x in equality.args):
        return None
    return (
        equality.with_args(_at_zero(side, t) for side in equality.args),
        equality.with_args(derivative(transform(side, into_the_sum), t) for side in equality.args),
    )


def into_the_sum(node: Expr) -> Expr:
    """The factors of a sum go into it, so that the product rule does not split what telescopes."""
    sums = [arg for arg in node.args if arg.op == "sum"] if node.op == "mul" else []
    if len(sums) != 1 or sums[0].name in node.names:
        return node
    term, *ends = sums[0].args
    return sums[0].with_args((tree.mul(*(arg for arg in node.args if arg.op != "sum"), term), *ends))


def _is_entire(expr: Expr, t: str, region: Region) -> bool:
    """The time is only in sums, products, exponentials and powers whose exponents are counts."""
    op, args = expr.op, expr.args
    if t not in expr.names or op == "name":
        return True
    if op in ("add", "neg", "mul", "exp"):
        return all(_is_entire(arg, t, region) for arg in args)
    if op not in ("div", "pow", "sum") or any(t in arg.names for arg in args[1:]):
        return False
    if op == "sum":
        known = region.positive.union(args[1].names, args[2].names, *(fact.names for fact in region.facts))
        is_plain = args[2] != INF and expr.name not in known
        return is_plain and _is_entire(args[0], t, region.over(expr.name, *args[1:]))
    is_defined = op == "div" or (region.is_whole(args[1]) and region.implies(tree.node("ge", args[1], ZERO)))
    return is_defined and _is_entire(args[0], t, region)


def _at_zero(expr: Expr, t: str) -> Expr:
    """A power of what is then 0 is 1 or 0, as its exponent is 0 or not."""
    if t not in expr.names or expr.op == "name":
        return ZERO if expr == tree.name(t) else expr
    args = [_at_zero(arg, t) for arg in expr.args]
    if expr.op in ("exp", "pow") and lowest_terms(args[0]) == ZERO:
        return ONE if expr.op == "exp" else tree.choice(tree.node("eq", args[1], ZERO), ONE, ZERO)
    return expr.with_args(args)
