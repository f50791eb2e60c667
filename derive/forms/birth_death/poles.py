"""Where a rate or a reward divides by zero.

The algebra cancels, so n/n is 1 to it; the solver gives that no value at n = 0, and neither may a formula.
"""

from collections.abc import Iterator
from typing import NamedTuple

from derive.algebra import annotations
from derive.algebra.hypergeometric import HyperTerm
from derive.algebra.polynomial import Polynomial
from derive.errors import UndefinedError
from derive.forms.birth_death.writing import write
from derive.language.tree import BINDERS, CONDITIONS, TRUE, Expr, every
from derive.logic import Region, negated


class Pole(NamedTuple):
    """A `factor` that an expression divides by, in the branch that it takes `where` a condition holds."""

    factor: Polynomial
    where: Expr
    cancels: bool


def poles(expr: Expr, region: Region, where: Expr = TRUE) -> Iterator[Pole]:
    """Those outside sums, products, conditions and named functions, which the algebra leaves as they are."""
    if factors := _factors(expr, region):
        try:
            kept = _factors(annotations.written_out(write(HyperTerm.read(expr, region), region)), region)
        except UndefinedError:
            kept = factors
        yield from (Pole(factor, where, factor not in kept and -factor not in kept) for factor in factors)
    for test, then, otherwise in (node.args for node in _evaluated(expr) if node.op == "if"):
        yield from poles(then, region, every(where, test))
        yield from poles(otherwise, region, every(where, negated(test)))


def _evaluated(expr: Expr) -> Iterator[Expr]:
    """The nodes that are evaluated whichever branches are taken."""
    yield expr
    if expr.op not in ("if", *BINDERS, *CONDITIONS) and not annotations.is_kind(expr, annotations.APPLIED):
        for arg in expr.args:
            yield from _evaluated(arg)


def _factors(expr: Expr, region: Region) -> list[Polynomial]:
    found: list[Polynomial] = []
    for node in _evaluated(expr):
        if node.op == "div" or (node.op == "pow" and node.args[1].op == "num" and node.args[1].value < 0):
            divisor = node.args[1 if node.op == "div" else 0]
            found += (x for x in HyperTerm.read(divisor, region).sides()[0].powers if x.names)
    return list(dict.fromkeys(found))
