"""Tree to SymPy and back, node by node. No text passes through SymPy's parsers."""

import re
from collections.abc import Mapping
from fractions import Fraction
from typing import Any

import sympy
from sympy.core.function import AppliedUndef

from derive.errors import InputError, excerpt
from derive.language import numbers, parser, tree
from derive.language.balls import approximate_value
from derive.language.laws import FAMILIES, law_of
from derive.language.rewrite import transform
from derive.language.tree import BINDERS, CONDITIONS, LAW_MEASURES, Expr

_CLASSES: dict[str, Any] = {
    "add": sympy.Add,
    "mul": sympy.Mul,
    "pow": sympy.Pow,
    "min": sympy.Min,
    "max": sympy.Max,
    "abs": sympy.Abs,
    "floor": sympy.floor,
    "ceil": sympy.ceiling,
    "mod": sympy.Mod,
    "exp": sympy.exp,
    "log": sympy.log,
    "sin": sympy.sin,
    "cos": sympy.cos,
    "factorial": sympy.factorial,
    "binomial": sympy.binomial,
    "rising": sympy.RisingFactorial,
    "falling": sympy.FallingFactorial,
    "lt": sympy.Lt,
    "le": sympy.Le,
    "gt": sympy.Gt,
    "ge": sympy.Ge,
    "eq": sympy.Eq,
    "ne": sympy.Ne,
    "and": sympy.And,
    "or": sympy.Or,
    "not": sympy.Not,
}
_OPS = {cls: op for op, cls in _CLASSES.items()}
_CONSTANTS = {"true": sympy.true, "false": sympy.false, "inf": sympy.oo}
_ELEMENT = re.compile(r"(\w+)\[([0-9]+)\]")


class root(sympy.Function):  # type: ignore[misc]
    """root(Lambda(z, f), a, b): the one zero of f strictly between a and b. `evalf` gives its value."""

    nargs = 3

    @property
    def is_number(self) -> bool:
        return not self.free_symbols

    def _eval_evalf(self, bits: int) -> Any:
        return None if self.free_symbols else _as_float(self, bits)

    def _eval_derivative(self, x: Any) -> Any:
        (z,), f = self.args[0].variables, self.args[0].expr
        return sympy.S.Zero if x == z else (-f.diff(x) / f.diff(z)).subs(z, self)


class rootsum(sympy.Function):  # type: ignore[misc]
    """rootsum(Lambda(r, x), Lambda(r, f)): the sum of x over the roots of f. `doit` gives SymPy's own RootSum."""

    nargs = 2
    is_number = root.is_number
    _eval_evalf = root._eval_evalf

    def _eval_derivative(self, x: Any) -> Any:
        term, f = self.args
        (r,) = term.variables
        slope = term.expr.diff(x) - term.expr.diff(r) * f(r).diff(x) / f(r).diff(r)
        return sympy.S.Zero if x == r else rootsum(sympy.Lambda(r, slope), f)

    def doit(self, **hints: Any) -> Any:
        term, f = self.args
        return sympy.RootSum(sympy.Poly(f.expr, *f.variables), term, auto=False)


class rootprod(sympy.Function):  # type: ignore[misc]
    """The same for a product."""

    nargs = 2
    is_number = root.is_number
    _eval_evalf = root._eval_evalf


def _as_float(number: Any, bits: int) -> Any:
    value = approximate_value(transform(from_sympy(number), _law_node), {}, bits)
    return sympy.Float(sympy.Rational(value.numerator, value.denominator), precision=bits)


def with_floats(number: Any, bits: int) -> Any:
    """An expression without symbols, with Floats for its roots and its measures of laws, which SymPy cannot judge."""
    parts = [x for x in number.atoms(root, AppliedUndef) if isinstance(x, root) or x.name in LAW_MEASURES]
    return number.xreplace({x: _as_float(x, bits) for x in parts if not x.free_symbols})


def _law_node(expr: Expr) -> Expr:
    if expr.op == "call" and expr.name in FAMILIES:
        return law_of(expr.name, expr.args)
    return Expr(expr.name, expr.args) if expr.op == "call" and expr.name in LAW_MEASURES else expr


def to_sympy(expr: Expr, symbols: Mapping[str, Any] | None = None) -> Any:
    """The SymPy expression. A name becomes its entry in `symbols`, or a plain Symbol.

    `mu_r[2]` becomes the Symbol of that name, and `mu_r[i]` an Indexed. SymPy's Sum and Product count
    backwards where ours are empty (last < first - 1), and mishandle a Piecewise inside them: evaluate
    the tree, not this. Laws, random times and their measures are undefined Functions of their names.
    """
    known = symbols or {}
    done: dict[Expr, Any] = {}

    def symbol(name: str) -> Any:
        return known[name] if name in known else sympy.Symbol(name)

    def number(node: Expr) -> Any:
        value = visit(node)
        return sympy.Piecewise((1, value), (0, True)) if node.op in CONDITIONS else value

    def visit(node: Expr) -> Any:
        if node not in done:
            done[node] = convert(node)
        return done[node]

    def convert(node: Expr) -> Any:
        op, args = node.op, node.args
        if op == "num":
            return sympy.Rational(node.value.numerator, node.value.denominator)
        if op == "name":
            return symbol(node.name)
        if op == "label":
            return sympy.Integer(int(node.value))
        if op in _CONSTANTS:
            return _CONSTANTS[op]
        if op == "index":
            position = number(args[0])
            if position.is_Integer:
                return symbol(tree.element(node.name, int(position)))
            return sympy.IndexedBase(sympy.Symbol(node.name))[position]
        if op == "root":
            return root(sympy.Lambda(symbol(node.name), number(args[0])), *map(number, args[1:]))
        if op in tree.ROOT_SUMS:
            parts = (sympy.Lambda(symbol(node.name), number(part)) for part in args[0].args)
            return (rootsum if op == "rootsum" else rootprod)(*parts)
        if op == "list":
            return sympy.Tuple(*map(number, args))
        if op in ("wait", "after"):
            return sympy.Function(op)(sympy.Symbol(node.name), *map(visit, args))
        if op == "if":
            return sympy.Piecewise((number(args[1]), visit(args[0])), (number(args[2]), True))
        if op in ("and", "or", "not"):
            return _CLASSES[op](*map(visit, args))
        if op not in _CLASSES and op not in BINDERS and op not in ("neg", "div", "sqrt"):
            return sympy.Function(node.name or op)(*map(visit, args))
        values = [number(arg) for arg in args]
        if op in BINDERS:
            return (sympy.Sum if op == "sum" else sympy.Product)(values[0], (symbol(node.name), *values[1:]))
        if op == "div":
            return values[0] / values[1]
        if op in ("neg", "sqrt"):
            return -values[0] if op == "neg" else sympy.sqrt(values[0])
        return _CLASSES[op](*values)

    return visit(expr)


def from_sympy(expr: Any) -> Expr:
    """The tree of a SymPy expression. An undefined Function is a call of that name, such as `prob`."""
    if isinstance(expr, sympy.Tuple):
        return Expr("list", tuple(map(from_sympy, expr)))
    if isinstance(expr, rootsum | rootprod):
        term, f = expr.args
        (r,) = term.variables
        return tree.over_roots(type(expr).__name__, from_sympy(term.expr), r.name, from_sympy(f(r)))
    if isinstance(expr, root):
        function, *ends = expr.args
        return tree.root(from_sympy(function.expr), function.variables[0].name, *map(from_sympy, ends))
    if expr.is_Rational:
        return tree.num(Fraction(int(expr.p), int(expr.q)))
    if expr.is_Float:
        return tree.num(numbers.literal(repr(float(expr)) if expr._prec <= 53 else str(expr)))
    for op, constant in _CONSTANTS.items():
        if expr is constant:
            return Expr(op)
    if expr is sympy.E:
        return tree.node("exp", tree.ONE)
    if isinstance(expr, sympy.Symbol):
        entry = _ELEMENT.fullmatch(expr.name)
        return Expr("index", (tree.num(int(entry[2])),), entry[1]) if entry else tree.name(expr.name)
    if isinstance(expr, sympy.Indexed) and expr.rank == 1:
        return Expr("index", (from_sympy(expr.indices[0]),), expr.base.name)
    if expr.is_Add:
        return tree.add(*map(from_sympy, expr.as_ordered_terms()))
    if expr.is_Mul or expr.is_Pow:
        return _product(expr)
    if isinstance(expr, sympy.Piecewise):
        return _piecewise(expr)
    if isinstance(expr, sympy.ITE):
        return tree.node("if", *map(from_sympy, expr.args))
    if isinstance(expr, sympy.Sum | sympy.Product):
        body = from_sympy(expr.function)
        for index, *ends in expr.limits:
            body = Expr("sum" if isinstance(expr, sympy.Sum) else "prod", (body, *map(from_sympy, ends)), index.name)
        return body
    if isinstance(expr, AppliedUndef):
        return parser.call(expr.func.__name__, tuple(map(from_sympy, expr.args)))
    if expr.func in _OPS:
        return Expr(_OPS[expr.func], tuple(map(from_sympy, expr.args)))
    raise InputError(f"SymPy's {type(expr).__name__} is not in the expression language: {excerpt(str(expr))}")


def _product(expr: Any) -> Expr:
    """A product or power, with its negative powers below the line."""
    coefficient, rest = expr.as_coeff_Mul(rational=True)
    above, below = [tree.num(abs(int(coefficient.p)))], [tree.num(int(coefficient.q))]
    for factor in rest.as_ordered_factors():
        if not factor.is_Pow:
            above.append(from_sympy(factor))
            continue
        inverse = factor.exp.is_Rational and factor.exp < 0
        base, exponent = from_sympy(factor.base), -factor.exp if inverse else factor.exp
        power = tree.node("sqrt", base) if exponent is sympy.S.Half else tree.power(base, from_sympy(exponent))
        (below if inverse else above).append(power)
    product = tree.div(tree.mul(*above), tree.mul(*below))
    return tree.neg(product) if coefficient < 0 else product


def _piecewise(expr: Any) -> Expr:
    *pieces, (last, otherwise) = expr.args
    if otherwise is not sympy.true:
        raise InputError(f"a Piecewise needs a last piece (value, True): {excerpt(str(expr))}")
    result = from_sympy(last)
    for value, condition in reversed(pieces):
        result = tree.choice(from_sympy(condition), from_sympy(value), result)
    return result
