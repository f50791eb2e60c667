"""Series and limits of a formula in transforms: each B*(x) gives way to its Taylor polynomial about the limit of x.

Each polynomial ends in an unknown remainder. They are made longer until no remainder is left in the result.
"""

import math
from collections.abc import Callable, Iterable
from typing import TypeVar

from derive.algebra.polynomial import tidy
from derive.errors import LimitError, excerpt
from derive.forms.fixed.approach import Approach
from derive.forms.fixed.rational import parameter_tree
from derive.language import tree
from derive.language.laws import measure
from derive.language.laws.measures import order_of
from derive.language.printer import to_text
from derive.language.rewrite import specialise, transform
from derive.language.tree import INF, ONE, ZERO, Expr

Result = TypeVar("Result")

_LENGTHS = (2, 3, 4, 6, 8, 12, 16, 24)


def expanded(
    formula: Expr, way: Approach, work: Callable[[Expr], Result], parts: Callable[[Result], Iterable[Expr]]
) -> Result:
    """The result of `work` on the formula with polynomials in it. `parts` are the expressions that it consists of."""
    for length in _LENGTHS:
        taylor = _Taylor(way, length)
        result = work(transform(formula, taylor))
        if all(part.names.isdisjoint(taylor.remainders) for part in parts(result)):
            return result
    raise LimitError(f"it takes more than {_LENGTHS[-1]} terms of the laws' transforms")


def notes(formula: Expr, way: Approach) -> list[str]:
    """What a series takes for granted of the general laws."""
    general = [node.args[0].op == "name" for node in formula.walk() if node.op == "lst"]
    if way.point == ZERO and any(general):
        return ["The general laws are taken to have all their moments."]
    return []


class _Taylor:
    def __init__(self, way: Approach, length: int) -> None:
        self.way, self.length = way, length
        self.moving = set(map(parameter_tree, way.names))
        self.remainders: list[str] = []

    def __call__(self, node: Expr) -> Expr:
        if node.op != "lst" or self.moving.isdisjoint(node.walk()):
            return node
        law, x = node.args[:2]
        if self.way.point == INF or not self.moving.isdisjoint(law.walk()):
            raise LimitError(
                f"{excerpt(to_text(node))} has no known series as {self.way}", "put in a law with a formula"
            )
        point = tidy(specialise(transform(x, lambda part: self.way.point if part in self.moving else part), {}))
        self.remainders.append(f"#{len(self.remainders)}")
        order = int(order_of(node).value)
        derivatives = [
            *(_derivative(law, point, order + k) for k in range(self.length)),
            tree.name(self.remainders[-1]),
        ]
        return tree.add(
            *(
                tree.div(
                    tree.mul(c, tree.power(tree.sub(x, point), tree.num(k)) if k else ONE), tree.num(math.factorial(k))
                )
                for k, c in enumerate(derivatives)
            )
        )


def _derivative(law: Expr, point: Expr, order: int) -> Expr:
    if point != ZERO:
        return measure("lst", law, point, order)
    return tree.mul(tree.num((-1) ** order), measure("moment", law, order)) if order else ONE
