"""Runs of expressions, one for each level n, that differ only in numbers of the form a + b n: one loop for each."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction

from derive.language import tree
from derive.language.rewrite import specialise, transform
from derive.language.tree import ZERO, Expr

Step = tuple[Expr, Expr]  # what is defined, and its value

_SHORTEST_RUN = 3


@dataclass(frozen=True)
class Loop:
    """`steps` for each level from `levels[0]` to `levels[1]`, upwards or downwards; or once, without levels."""

    steps: tuple[Step, ...]
    levels: tuple[int, int] | None = None


def tidy(expr: Expr) -> Expr:
    """With its numbers gathered, and 8 - n for -n + 8."""

    def turned(node: Expr) -> Expr:
        is_difference = node.op == "add" and node.args[0].op == "neg" and node.args[-1].value > 0
        return node.with_args((node.args[-1], *node.args[:-1])) if is_difference else node

    return transform(specialise(expr, {}), turned)


def _numbers(expr: Expr) -> Iterator[Fraction]:
    if expr.op == "num":
        yield expr.value
    for arg in expr.args:
        yield from _numbers(arg)


def _filled(expr: Expr, numbers: Iterator[Expr]) -> Expr:
    return next(numbers) if expr.op == "num" else expr.with_args([_filled(arg, numbers) for arg in expr.args])


def _linear(value: Fraction, slope: Fraction, at: int, level: str) -> Expr:
    constant, multiple = tree.num(value - slope * at), tree.mul(tree.num(abs(slope)), tree.name(level))
    return constant if not slope else tree.add(multiple, constant) if slope > 0 else tree.sub(constant, multiple)


def _runs(items: Sequence[tuple[int, Expr]], level: str) -> Iterator[tuple[Expr, tuple[int, int] | None]]:
    numbers = [list(_numbers(expr)) for _, expr in items]
    shapes = [_filled(expr, iter(lambda: ZERO, None)) for _, expr in items]

    def change(k: int) -> tuple[int, list[Fraction]] | None:
        if k + 1 == len(items) or shapes[k] != shapes[k + 1] or abs(step := items[k + 1][0] - items[k][0]) != 1:
            return None
        return step, [(b - a) * step for a, b in zip(numbers[k], numbers[k + 1])]

    start = 0
    while start < len(items):
        (first, expr), slopes, end = items[start], change(start), start
        while slopes is not None and change(end) == slopes:
            end += 1
        if slopes is not None and end - start + 1 >= _SHORTEST_RUN:
            linear = (_linear(value, slope, first, level) for value, slope in zip(numbers[start], slopes[1]))
            yield tidy(_filled(expr, linear)), (first, items[end][0])
            start = end + 1
        else:
            yield tidy(expr), None
            start += 1


def fold(levels: Sequence[tuple[int, Sequence[Step]]], level: str) -> list[Loop]:
    """The steps of each level in turn, as few loops."""
    packed = [(n, Expr("steps", tuple(side for step in steps for side in step))) for n, steps in levels if steps]
    return [Loop(tuple(zip(expr.args[::2], expr.args[1::2])), ends) for expr, ends in _runs(packed, level)]


def folded_sum(terms: Sequence[tuple[int, Expr]], level: str) -> Expr:
    """The sum of a term for each level, in rising order."""
    runs = _runs(terms, level)
    return tree.add(*(Expr("sum", (x, *map(tree.num, ends)), level) if ends else x for x, ends in runs))
