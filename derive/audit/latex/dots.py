"""The dots in 1 + ρ + ρ² + ... + ρ^K and in n(n-1)...(n-k+1), as a sum or a product.

The term a before the dots and the term z after them differ in some whole numbers, each by d or by -d. That gives a
general term T(j), with T(0) = a and T(d) = z. It is certain only if T(-1) is the term before a, or if a and z are one
symbol with subscripts that rise. The neighbours that continue the pattern are taken in, since 1 + ρ + ρ² + ... + ρ^K is
1 + ρ for K = 1. Without a last term, three terms must show the pattern.
"""

import itertools
import random
from collections.abc import Iterator, Sequence
from contextlib import suppress
from fractions import Fraction

from derive.audit.latex.context import Context
from derive.errors import DeriveError, InputError
from derive.language import tree
from derive.language.rewrite import constant, fresh_name, specialise, substitute, transform
from derive.language.tree import INF, ONE, ZERO, Expr

_SHIFT = tree.name("#")
_MOST_HOLES = 8


def filled_in(context: Context, op: str, terms: Sequence[Expr | None]) -> list[Expr]:
    """The terms or factors, with a `sum` or `prod` for each None."""
    while None in terms:
        at = terms.index(None)
        following = list(itertools.takewhile(lambda term: term is not None, terms[at + 1 :]))
        before, after = ([term for term in part if term is not None] for part in (terms[:at], following))
        terms = [*_closed(context, op, before, after), *terms[at + 1 + len(after) :]]
    return [term for term in terms if term is not None]


def _closed(context: Context, op: str, before: list[Expr], after: list[Expr]) -> list[Expr]:
    is_a_series = not after and op == "sum" and len(before) > 2
    start, end = (before[:-1], before[-1:]) if is_a_series else (before, after)
    for term, origin, last in _patterns(context, start[-1], end[0]) if start and end else ():
        back = _continuing(context, term, origin, start[-2::-1], -1)
        length = gathered(tree.sub(last, origin))
        is_one_symbol = len(start) == 1 and term.op in ("call", "index") and _only_rises(term)
        is_one_symbol = is_one_symbol and (origin.op == "num" or not any(node.op == "neg" for node in length.walk()))
        if not (back or is_one_symbol) or (length.op == "num" and length.value < 1) or (is_a_series and length != ONE):
            continue
        ahead = 0 if is_a_series else _continuing(context, term, last, end[1:], 1)
        taken = {*context.bound.values(), *context.vocabulary.names, *term.names, *last.names, *origin.names}
        index = fresh_name(next((letter for letter in "jkil" if letter not in taken), "j"), taken)
        shift = tree.num(back if origin == ZERO and _only_falls(term) else 0)
        body = substitute(term, {"#": tree.sub(tree.name(index), shift)})
        body = transform(body, lambda node: gathered(node) if node.op == "add" and index in node.names else node)  # noqa: B023
        first, final = (gathered(tree.add(x, shift, tree.num(k))) for x, k in ((origin, -back), (last, ahead)))
        return [*start[: -1 - back], Expr(op, (body, first, INF if is_a_series else final), index), *end[1 + ahead :]]
    raise InputError("the terms around its dots show no certain pattern", f"write it with \\{op}")


def _only_rises(term: Expr) -> bool:
    return all(arg == _SHIFT or "#" not in arg.names for arg in term.args)


def _only_falls(term: Expr) -> bool:
    return all(node.op == "neg" for node in term.walk() if _SHIFT in node.args) and term != _SHIFT


def gathered(expr: Expr) -> Expr:
    """A sum with its like terms put together, and its number last."""
    counts: dict[Expr, Fraction] = {}

    def gather(node: Expr, sign: int) -> None:
        if node.op in ("add", "neg"):
            for arg in node.args:
                gather(arg, -sign if node.op == "neg" else sign)
        else:
            term, count = (ONE, node.value) if node.op == "num" else (node, Fraction(1))
            counts[term] = counts.get(term, Fraction(0)) + sign * count

    gather(expr, 1)
    terms = []
    for term, count in sorted(counts.items(), key=lambda item: (item[0] == ONE, item[1] < 0)):
        if count:
            size = tree.mul(tree.num(abs(count)), term)
            terms.append(size if count > 0 else tree.neg(size))
    return tree.add(*terms)


def _continuing(context: Context, term: Expr, place: Expr, neighbours: Sequence[Expr], step: int) -> int:
    """How many of the neighbours go on with the pattern."""
    for count, neighbour in enumerate(neighbours):
        if not same(context, substitute(term, {"#": tree.add(place, tree.num(step * (count + 1)))}), neighbour):
            return count
    return len(neighbours)


def _patterns(context: Context, a: Expr, z: Expr) -> Iterator[tuple[Expr, Expr, Expr]]:
    """General terms in #, each with the values of # at which it is a and z."""
    holes: list[tuple[Expr, Expr]] = []
    outline = _outline(context, a, z, holes)
    if outline is None or not 0 < len(holes) <= _MOST_HOLES:
        return
    for signs in itertools.product((1, -1), repeat=len(holes)):
        lengths = [tree.sub(*(pair[::-1] if sign > 0 else pair)) for sign, pair in zip(signs, holes)]
        if all(same(context, lengths[0], length) for length in lengths[1:]):
            rising = [pair for sign, pair in zip(signs, holes) if sign > 0]
            origin, last = rising[0] if rising else (tree.ZERO, gathered(lengths[0]))
            steps = tree.sub(_SHIFT, origin)
            values = {
                f"#{k}": _SHIFT
                if sign > 0 and low == origin
                else gathered(tree.add(low, steps) if sign > 0 else tree.sub(low, steps))
                for k, (sign, (low, _)) in enumerate(zip(signs, holes))
            }
            yield substitute(outline, values), origin, last


def _outline(context: Context, a: Expr, z: Expr, holes: list[tuple[Expr, Expr]]) -> Expr | None:
    """What the two have in common, with #k for the k-th pair of whole numbers in which they differ."""
    if a == z:
        return a
    if z.op == "pow" and a == z.args[0]:
        a = tree.node("pow", a, ONE)
    is_alike = (a.op, a.name, len(a.args)) == (z.op, z.name, len(z.args)) and bool(a.args)
    if context.is_whole(a) and context.is_whole(z) and not (is_alike and a.op in ("pow", "mul")):
        holes.append((a, z))
        return tree.name(f"#{len(holes) - 1}")
    if not is_alike:
        return None
    parts = [_outline(context, *pair, holes) for pair in zip(a.args, z.args)]
    return None if None in parts else a.with_args(part for part in parts if part is not None)


def same(context: Context, first: Expr, second: Expr) -> bool:
    """Whether they are equal at three points, with a number drawn for each probability, function and list entry."""
    for seed in range(3):

        def drawn(key: object, is_whole: bool = False, seed: int = seed) -> Fraction:
            draw = random.Random(f"{seed} {key}")
            return Fraction(draw.randrange(20, 60)) if is_whole else Fraction(draw.randrange(1, 10**6), 10**6 + 3)

        def opaque(node: Expr) -> Expr:
            is_opaque = node.op in ("call", "index", "exp", "log", "sqrt", *tree.OPERATORS)
            return tree.num(drawn(repr(specialise(node, {})))) if is_opaque else specialise(node, {})

        values = []
        for expr in (first, second):
            point = {name: drawn(name, context.is_whole(tree.name(name))) for name in expr.names}
            with suppress(DeriveError):
                values.append(constant(transform(specialise(expr, point), opaque)))
        if len(values) < 2 or values[0] is None or values[0] != values[1]:
            return False
    return True
