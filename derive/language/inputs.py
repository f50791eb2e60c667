"""What a user hands us for an expression or a number: text, a Python, NumPy or mpmath number, or SymPy."""

import numbers as abstract
import re
from decimal import Decimal
from fractions import Fraction
from typing import Any

from derive.errors import InputError, excerpt
from derive.language import numbers, pasted, tree
from derive.language.evaluate import Evaluator, is_exact
from derive.language.exact import Irrational
from derive.language.parser import parse
from derive.language.printer import to_text
from derive.language.rewrite import transform
from derive.language.tree import Expr

_LATEX_NAME = re.compile(r"\\?([^\W_]+)(?:_\{\\?(\w+)\}|_\\?(\w+))?")  # \mu, \mu_1 and mu_{12}


def is_sympy(value: Any) -> bool:
    return any(cls.__module__ == "sympy.core.basic" for cls in type(value).__mro__)


def as_expr(value: Any) -> Expr:
    """The tree of a user's value. A float means the decimal that it prints as: 0.6 is 3/5."""
    if isinstance(value, Expr):
        return value
    if isinstance(value, str):
        return parse(value)
    if isinstance(value, bool):
        return tree.TRUE if value else tree.FALSE
    if is_sympy(value):
        from derive.language.symbolic import from_sympy

        expr = from_sympy(value)
        return expr if all(as_name(name) == name for name in expr.names) else transform(expr, _plain_name)
    if hasattr(value, "numerator") and hasattr(value, "denominator"):
        return tree.num(Fraction(int(value.numerator), int(value.denominator)))
    if isinstance(value, abstract.Real | Decimal):
        text = str(value).replace("_", "").lower()
        return tree.INF if text in ("inf", "+inf", "infinity") else tree.num(numbers.literal(text))
    raise InputError(f"expected a number or an expression, not {excerpt(repr(value))}")


def _plain_name(expr: Expr) -> Expr:
    return expr if as_name(expr.name) == expr.name else Expr(expr.op, expr.args, as_name(expr.name), expr.value)


def as_number(value: Any) -> Fraction:
    """The exact, finite value of a user's number, which may be written as arithmetic: "3/10", "2^-10"."""
    if type(value) is int or type(value) is Fraction:
        return Fraction(value)
    expr = as_expr(value)
    if expr.op == "num":
        return expr.value
    shown = excerpt(to_text(expr))
    if expr.names or expr.measured or expr.op in tree.CONDITIONS:
        raise InputError(f"'{shown}' is not a number")
    try:
        number = Evaluator({})(expr)
    except Irrational:
        raise InputError(f"'{shown}' is not a rational number", "write it as a decimal") from None
    if not is_exact(number):
        raise InputError(f"'{shown}' is not a finite number")
    return Fraction(number)


def as_name(key: Any) -> str:
    """A name given as text or as a SymPy symbol. λ and lambda are one name, as are μ₁ and LaTeX's for it."""
    name = getattr(key, "name", key)
    if not isinstance(name, str):
        raise InputError(f"expected a name, not {excerpt(repr(key))}")
    if latex := _LATEX_NAME.fullmatch(name):
        name = "_".join(filter(None, latex.groups()))
    return pasted.plain(name).strip()
