"""`rootsum(x, r, f)` and `rootprod(x, r, f)`: the sum and the product of x over the roots r of a polynomial f.

All roots count, complex ones too, each as often as it is repeated. They come in conjugate pairs, and x is built from
real numbers by arithmetic, `exp`, `sin` and `cos`, so the result is real. A product of a polynomial g is exact: it is
the resultant of f and g, over the leading coefficient of f to the degree of g.
"""

import math
import operator
from functools import reduce
from itertools import zip_longest
from typing import Any, Protocol

from flint import acb, acb_poly, arb, ctx, fmpq, fmpq_poly

from derive import limits
from derive.errors import InputError, UndefinedError, excerpt
from derive.language import exact
from derive.language.printer import to_text
from derive.language.tree import Exact, Expr

Value = Any


class Evaluating(Protocol):
    def __call__(self, expr: Expr) -> Value: ...
    def add(self, a: Value, b: Value) -> Value: ...
    def multiply(self, a: Value, b: Value) -> Value: ...
    def divide(self, a: Value, b: Value) -> Value: ...


def is_polynomial(expr: Expr, name: str) -> bool:
    if name not in expr.names or expr.op == "name":
        return True
    if expr.op in ("div", "pow"):
        return name not in expr.args[1].names and is_polynomial(expr.args[0], name)
    return expr.op in ("add", "mul", "neg") and all(is_polynomial(arg, name) for arg in expr.args)


def check(expr: Expr) -> None:
    """Raise InputError unless the root occurs only where it may be complex."""
    (body, polynomial), name = expr.args[0].args, expr.name
    if name not in polynomial.names or not is_polynomial(polynomial, name):
        raise InputError(f"{expr.op}: '{excerpt(to_text(polynomial))}' is not a polynomial in {name}")
    for node in body.walk():
        is_allowed = node.op in ("name", "add", "mul", "neg", "div", "exp", "sin", "cos", "pow")
        if name in node.names and (not is_allowed or (node.op == "pow" and name in node.args[1].names)):
            raise InputError(f"{expr.op}: {name} may be complex, so it goes in arithmetic, exp, sin and cos only")
    if body.measured or polynomial.measured:
        raise InputError(f"{expr.op}(...) takes no measure; put it outside")


def coefficients(evaluate: Evaluating, expr: Expr, name: str) -> list[Value]:
    """Those of the powers 0, 1, ... of a name in a polynomial."""

    def times(left: list[Value], right: list[Value]) -> list[Value]:
        limits.require("terms", 100 * len(left) * len(right), "a polynomial")
        product: list[Value] = [0] * (len(left) + len(right) - 1)
        for i, a in enumerate(left):
            for j, b in enumerate(right):
                product[i + j] = evaluate.add(product[i + j], evaluate.multiply(a, b))
        return product

    if name not in expr.names:
        return [evaluate(expr)]
    if expr.op == "name":
        return [0, 1]
    if expr.op == "pow":
        count = exact.whole(evaluate(expr.args[1]), f"a power of {name}")
        if count < 0:
            raise InputError(f"'{excerpt(to_text(expr))}' is not a polynomial in {name}")
        limits.require("terms", 100 * count, "a polynomial")
        return reduce(times, [coefficients(evaluate, expr.args[0], name)] * count, [1])
    parts = [coefficients(evaluate, arg, name) for arg in expr.args]
    if expr.op == "add":
        return [reduce(evaluate.add, column) for column in zip_longest(*parts, fillvalue=0)]
    if expr.op == "mul":
        return reduce(times, parts)
    return [-c if expr.op == "neg" else evaluate.divide(c, parts[1][0]) for c in parts[0]]


def _rational(values: list[Value]) -> fmpq_poly | None:
    if all(isinstance(x, fmpq | Exact) for x in values):
        return fmpq_poly([fmpq(x.numerator, x.denominator) for x in values])
    return None


def exact_product(evaluate: Evaluating, expr: Expr) -> fmpq | None:
    """The value of a `rootprod` of a polynomial, where all coefficients are rational."""
    if expr.op != "rootprod" or any(node.op == "pow" and node.args[1].value < 0 for node in expr.walk()):
        return None
    if not is_polynomial(expr.args[0].args[0], expr.name):
        return None
    g, f = (_rational(coefficients(evaluate, arg, expr.name)) for arg in expr.args[0].args)
    if f is None or g is None or f.degree() < 1:
        return None
    return f.resultant(g) / f.leading_coefficient() ** max(g.degree(), 0)


def enclosure(evaluate: Evaluating, expr: Expr) -> arb:
    """The value as a ball. Raises Imprecise unless the roots are told apart, and no divisor holds 0."""
    (body, polynomial), name = expr.args[0].args, expr.name
    values = coefficients(evaluate, polynomial, name)
    if (rational := _rational(values)) is not None:
        if rational.is_zero():
            raise UndefinedError(f"{expr.op}: the polynomial is 0, so every number is a root")
        _refuse_poles(evaluate, body, name, rational)
        counted: Any = rational.complex_roots()
        roots = [root for root, count in counted for _ in range(count)]
    else:
        while isinstance(values[-1], Exact) and not values[-1]:
            values.pop()
        if _ball(values[-1]).contains(0):
            raise exact.Imprecise
        try:
            roots = acb_poly(list(map(_ball, values))).roots(tol=arb(2) ** -(ctx.prec // 2), maxprec=2 * ctx.prec)
        except ValueError:
            raise exact.Imprecise from None

    def at(node: Expr, root: acb) -> acb:
        if name not in node.names:
            return _ball(evaluate(node))
        if node.op == "name":
            return root
        if node.op == "pow":
            return at(node.args[0], root) ** exact.whole(evaluate(node.args[1]), f"a power of {name}")
        args = [at(arg, root) for arg in node.args]
        if node.op in _ARITHMETIC:
            return reduce(_ARITHMETIC[node.op], args)
        return -args[0] if node.op == "neg" else getattr(args[0], node.op)()

    terms = (at(body, root) for root in roots)
    result = (sum(terms, acb(0)) if expr.op == "rootsum" else math.prod(terms, start=acb(1))).real
    if not result.is_finite():
        raise exact.Imprecise
    return result


_ARITHMETIC = {"add": operator.add, "mul": operator.mul, "div": operator.truediv}


def _refuse_poles(evaluate: Evaluating, body: Expr, name: str, polynomial: fmpq_poly) -> None:
    """No precision would show that a divisor is exactly 0 at a root."""
    for node in body.walk():
        if node.op == "div" and name in node.args[1].names and is_polynomial(node.args[1], name):
            divisor = _rational(coefficients(evaluate, node.args[1], name))
            if divisor is not None and polynomial.gcd(divisor).degree() > 0:
                raise UndefinedError("division by zero")


def _ball(value: Value) -> acb:
    if isinstance(value, float):
        raise UndefinedError("a sum over roots has an infinite value in it")
    return acb(arb(fmpq(value.numerator, value.denominator)) if isinstance(value, Exact) else value)
