"""A formula in a shape that SymPy gets right.

SymPy mishandles a Piecewise inside a Sum or a Product, and counts backwards where last < first - 1. So a case that
does not turn on the index is taken outside, one that does becomes a factor 0 or 1, and a doubtful end is raised.
"""

from derive.algebra.polynomial import Polynomial
from derive.language import tree
from derive.language.rewrite import fresh_name, substitute
from derive.language.tree import BINDERS, COMPARISONS, CONDITIONS, INF, ONE, ZERO, Expr
from derive.logic import Region, negated, replaced

_MOST_HOISTED = 4  # each doubles a sum


def for_sympy(expr: Expr, region: Region) -> Expr:
    return _guarded(_unnested(expr), region)


def _unnested(expr: Expr, hoisted: int = 0) -> Expr:
    if expr.op not in BINDERS:
        return expr.with_args(map(_unnested, expr.args)) if expr.size > 3 else expr
    bound = {node.name for node in expr.walk() if node.op in BINDERS}
    case = next((node for node in expr.walk() if node.op == "if" and node.args[0].names.isdisjoint(bound)), None)
    if case is None or hoisted >= _MOST_HOISTED:
        return _arithmetic(expr)
    return tree.choice(case.args[0], *(_unnested(_taken(expr, case.args[0], k), hoisted + 1) for k in (1, 2)))


def _taken(expr: Expr, test: Expr, branch: int) -> Expr:
    if expr.op == "if" and expr.args[0] == test:
        return _taken(expr.args[branch], test, branch)
    return expr.with_args(_taken(arg, test, branch) for arg in expr.args) if test.names <= expr.names else expr


def _arithmetic(expr: Expr) -> Expr:
    """With conditions as the numbers 0 and 1."""
    op = expr.op
    if op == "if":
        test, then, otherwise = map(_arithmetic, expr.args)
        return tree.add(
            *(tree.mul(t, _harmless(x, t)) for t, x in ((test, then), (tree.sub(ONE, test), otherwise)) if x != ZERO)
        )
    args = [_arithmetic(arg) for arg in expr.args]
    if op not in CONDITIONS:
        return expr.with_args(args)
    if op in COMPARISONS:
        gap = tree.sub(*args[:: -1 if op in ("lt", "ge") else 1])
        above = tree.node(
            "min", ONE, tree.node("ceil", tree.node("abs", gap) if op in ("eq", "ne") else tree.node("max", gap, ZERO))
        )
        return above if op in ("lt", "gt", "ne") else tree.sub(ONE, above)
    if op in ("and", "or"):
        return tree.node("min" if op == "and" else "max", *args)
    return tree.sub(ONE, args[0]) if op == "not" else tree.num(int(op == "true"))


def _harmless(branch: Expr, taken: Expr) -> Expr:
    """A branch whose divisors are 1 where it is not taken, so that 0 times it is 0."""
    for node in list(branch.walk()):
        if node.op in ("div", "log") and node.args[-1].names:
            safe = tree.add(tree.mul(taken, node.args[-1]), ONE, tree.neg(taken))
            branch = replaced(branch, node, node.with_args((*node.args[:-1], safe)))
    return branch


def _guarded(expr: Expr, region: Region) -> Expr:
    if not any(node.op in BINDERS for node in expr.walk()):
        return expr
    if expr.op == "if":
        test, then, otherwise = expr.args
        return tree.choice(
            _guarded(test, region), _guarded(then, region.where(test)), _guarded(otherwise, region.where(negated(test)))
        )
    if expr.op not in BINDERS:
        return expr.with_args(_guarded(arg, region) for arg in expr.args)
    body, first, last = expr.args
    taken = region.positive.union(first.names, last.names, *(fact.names for fact in region.facts))
    index = fresh_name(expr.name, taken | (body.names - {expr.name}))
    body = _guarded(substitute(body, {expr.name: tree.name(index)}), region.over(index, first, last))
    before = (Polynomial.of(first) - 1).expr
    if last != INF and not region.implies(tree.node("le", before, last)):
        last = tree.node("max", before, last)
    return Expr(expr.op, (body, first, last), index)
