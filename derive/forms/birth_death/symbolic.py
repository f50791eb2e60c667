"""A general formula in a shape that SymPy gets right.

SymPy mishandles a Piecewise inside a Sum or a Product, and counts backwards where last < first - 1. So a case that
does not turn on the index is taken outside, one that does becomes a factor 0 or 1, and a doubtful end is raised.
SymPy 1.14 also sums factorials wrongly between symbolic limits: it makes 6e of 16. `doit` would do that to each inner
sum of a passage time, even with all sizes put in, so our Sum and Product wait for whole numbers as limits.
"""

from typing import Any

import sympy

from derive.algebra.polynomial import Polynomial
from derive.forms.birth_death.records import Derivation
from derive.language import tree
from derive.language.rewrite import fresh_name, substitute
from derive.language.symbolic import to_sympy
from derive.language.tree import BINDERS, COMPARISONS, CONDITIONS, INF, ONE, ZERO, Expr
from derive.logic import Region, negated, replaced
from derive.model.definition import Definition

_MOST_HOISTED = 4  # each doubles a sum


class _TermByTerm:
    function: Any
    limits: Any
    func: Any
    args: Any

    def doit(self, **hints: Any) -> Any:
        *inner, (index, first, last) = self.limits
        first, last = first.doit(), last.doit()
        if not (first.is_Integer and last.is_Integer):
            return self
        body = self.func(self.function, *inner) if inner else self.function
        terms = (body.subs(index, k).doit(**hints) for k in range(int(first), int(last) + 1))
        return (sympy.Add if isinstance(self, sympy.Sum) else sympy.Mul)(*terms)

    def _eval_evalf(self, precision: int) -> Any:
        value = self.doit()
        if value is self:  # an endless sum is left to SymPy's numerical summation
            value = (sympy.Sum if isinstance(self, sympy.Sum) else sympy.Product)(*self.args)
            if value.free_symbols:
                return None
        return value.evalf(precision * 3 // 10 + 3)


class Sum(_TermByTerm, sympy.Sum):  # type: ignore[misc]
    pass


class Product(_TermByTerm, sympy.Product):  # type: ignore[misc]
    pass


def as_sympy(expr: Expr, derivation: Derivation, definition: Definition) -> Any:
    """A formula or a condition of a derivation, in the model's symbols."""
    region = Region([*definition.sizes, *derivation.state], definition.positive, [derivation.assumptions])
    result = to_sympy(_forwards(_unnested(expr), region), definition.symbols)
    for plain, own in ((sympy.Sum, Sum), (sympy.Product, Product)):
        result = result.replace(lambda x, plain=plain: type(x) is plain, lambda x, own=own: own(*x.args))
    return result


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
        gap = tree.sub(args[1], args[0]) if op in ("lt", "ge") else tree.sub(*args)
        excess = tree.node("abs", gap) if op in ("eq", "ne") else tree.node("max", gap, ZERO)
        above = tree.node("min", ONE, tree.node("ceil", excess))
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


def _forwards(expr: Expr, region: Region) -> Expr:
    """With each end raised to first - 1, unless it is known not to be below that."""
    if not any(node.op in BINDERS for node in expr.walk()):
        return expr
    if expr.op == "if":
        test, then, otherwise = expr.args
        return tree.choice(
            _forwards(test, region),
            _forwards(then, region.where(test)),
            _forwards(otherwise, region.where(negated(test))),
        )
    if expr.op not in BINDERS:
        return expr.with_args(_forwards(arg, region) for arg in expr.args)
    body, first, last = expr.args
    taken = region.positive.union(first.names, last.names, *(fact.names for fact in region.facts))
    index = fresh_name(expr.name, taken | (body.names - {expr.name}))
    body = _forwards(substitute(body, {expr.name: tree.name(index)}), region.over(index, first, last))
    before = (Polynomial.of(first) - 1).expr
    if last != INF and not region.implies(tree.node("le", before, last)):
        last = tree.node("max", before, last)
    return Expr(expr.op, (body, first, last), index)
