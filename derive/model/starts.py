"""Initial distributions: several starts, each with a probability.

Each measure operator is linear in the distribution, so its value is sum_k p_k (its value from start k). Arithmetic on
operators is not linear, and is done on those sums.
"""

from collections.abc import Sequence
from dataclasses import replace

from derive.algebra.polynomial import Polynomial
from derive.errors import InputError, Unavailable
from derive.language import tree
from derive.language.numbers import decimal_text
from derive.language.rewrite import specialise
from derive.language.tree import ONE, TRUE, Expr
from derive.model.definition import Definition, Start


class SeveralStarts(Unavailable):
    """Work that follows one initial state has met an initial distribution."""

    def __init__(self, cause: str = "this needs one initial state, and the model has several", hint: str = "") -> None:
        super().__init__(cause, hint)


def normalised(starts: Sequence[Start]) -> tuple[tuple[Start, ...], Expr]:
    """Expanded starts whose probabilities add up to 1 at all values, and what that leaves to be assumed.

    Where the sum is 1 for some values only, as p + q is, each is divided by it. That changes nothing at those values,
    and gives a meaning to a derivative by p.
    """
    total = tree.add(*(start.probability for start in starts))
    above, below = _quotient(specialise(total, {}))
    if above == below:
        return tuple(starts), TRUE
    if not above.names and not below.names and (number := specialise(tree.div(above.expr, below.expr), {})).op == "num":
        raise InputError(f"the probabilities add up to {decimal_text(number.value)}, not to 1")
    shares = (replace(start, probability=tree.div(start.probability, total)) for start in starts)
    return tuple(shares), tree.node("eq", total, ONE)


def _quotient(expr: Expr) -> tuple[Polynomial, Polynomial]:
    """A numerator and a denominator."""
    if expr.op not in ("add", "mul", "div", "neg"):
        return Polynomial.of(expr), Polynomial.of(ONE)
    (above, below), *others = map(_quotient, expr.args)
    for top, bottom in others:
        if expr.op == "add":
            above, below = (above + top, below) if below == bottom else (above * bottom + top * below, below * bottom)
        else:
            above, below = (above * top, below * bottom) if expr.op == "mul" else (above * bottom, below * top)
    return -above if expr.op == "neg" else above, below


def from_start(definition: Definition, position: int) -> Definition:
    """The model that is sure to begin at one of its starts."""
    if not definition.starts:
        return definition
    if (from_start, position) not in definition.cache:
        initial = {**definition.initial, **definition.starts[position].values}
        definition.cache[from_start, position] = replace(definition, initial=initial, starts=())
    single: Definition = definition.cache[from_start, position]
    return single
