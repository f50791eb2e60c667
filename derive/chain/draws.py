"""A transition that draws a geometric count k, as a family of transitions over k, each with the probability of its k.

A geometric law has no last count, but on a finite range a move such as `min(n + k, K)` is the same for all k from
some count m on. Then m stands for all of those, with the probability (1 - p)^(m - 1).
"""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace
from functools import reduce

from derive.algebra.polynomial import Polynomial
from derive.language import exact, tree
from derive.language.laws import family
from derive.language.rewrite import specialise
from derive.language.tree import COMPARISONS, FALSE, INF, ONE, TRUE, ZERO, Expr
from derive.model.definition import Transition


def written_out(transition: Transition, laws: Mapping[str, Expr], endless: Collection[str]) -> Transition:
    """An expanded transition without the draws that come to finitely many moves. `laws` are the known counts."""
    for index, name in transition.draw:
        large, varying = _LargeCounts(index), {*endless, *dict(transition.draw)}
        parts = [transition.probability, transition.rate, *dict(transition.to).values()]
        parts = [] if large(transition.when) == FALSE else [transition.when, *parts]
        if name in laws and (found := large.counts(parts, laws[name], varying)):
            last, weight = found
            each, draw = (*transition.each, (index, ONE, last)), tuple(x for x in transition.draw if x[0] != index)
            transition = weighted(replace(transition, each=each, draw=draw), weight)
    return transition


def weighted(transition: Transition, weight: Expr) -> Transition:
    """The transition, taken only with a probability."""
    if transition.after:
        return replace(transition, probability=tree.mul(transition.probability, weight))
    return replace(transition, rate=tree.mul(transition.rate, weight))


def chosen(index: Expr, values: Mapping[int, Expr]) -> Expr:
    """The value at an index, and 0 at those that are not listed."""
    return tree.add(*(tree.choice(tree.node("eq", index, tree.num(k)), x, ZERO) for k, x in values.items()))


def shortened(node: Expr, laws: Iterable[Expr], endless: Collection[str]) -> Expr:
    """The mean over a geometric count, as a flow has it, without its endless sum; any other node as it is."""
    if node.op != "sum" or node.args[1:] != (ONE, INF) or node.args[0].op != "mul":
        return node
    factors = node.args[0].args
    for law in laws:
        mass = family(law).mass(tree.name(node.name)) or ZERO
        own = mass.args if mass.op == "mul" else (mass,)
        rest = tree.mul(*factors[len(own) :])
        if factors[: len(own)] == own and (found := _LargeCounts(node.name).counts([rest], law, endless)):
            return node.with_args((tree.mul(found[1], rest), ONE, found[0]))
    return node


class _LargeCounts:
    """What an expression comes to for all k from the greatest of `starts` on. These depend on the state."""

    def __init__(self, index: str) -> None:
        self.index = index
        self.starts: list[Expr] = []

    def __call__(self, expr: Expr) -> Expr:
        if self.index not in expr.names or expr.op in tree.BINDING:
            return expr
        expr = specialise(expr.with_args(map(self, expr.args)), {})
        if expr.op in COMPARISONS and (sign := self._sign(tree.sub(*expr.args))):
            return TRUE if exact.FUNCTIONS[expr.op](sign, 0) else FALSE
        if expr.op in ("min", "max"):
            return reduce(lambda a, b: self._extreme(expr.op, a, b), expr.args)
        return expr

    def counts(self, parts: Iterable[Expr], law: Expr, varying: Collection[str]) -> tuple[Expr, Expr] | None:
        """The last count that some expressions tell apart, and the probability that each count stands for.

        None if there is no last one, or if it depends on a name that is `varying` without bound.
        """
        settled = list(map(self, parts))
        last = tree.node("max", ONE, *dict.fromkeys(self.starts)) if self.starts else ONE
        if any(self.index in part.names for part in settled) or not last.names.isdisjoint(varying):
            return None
        k, (p,) = tree.name(self.index), law.args
        beyond = tree.power(tree.sub(ONE, p), tree.sub(k, ONE))
        return last, tree.choice(tree.node("lt", k, last), tree.mul(p, beyond), beyond)

    def _extreme(self, op: str, a: Expr, b: Expr) -> Expr:
        if sign := self._sign(tree.sub(a, b)):
            return a if (sign > 0) == (op == "max") else b
        return tree.node(op, a, b)

    def _sign(self, expr: Expr) -> int:
        """That of a k + b beyond its zero; 0 for anything else."""
        coefficients = Polynomial.of(expr).coefficients(self.index)
        if coefficients is None or len(coefficients) != 2 or not (slope := coefficients[1].number):
            return 0
        zero = coefficients[0] * exact.divide(-1, slope)
        self.starts.append(tree.add(tree.node("floor", zero.expr), ONE))
        return 1 if slope > 0 else -1
