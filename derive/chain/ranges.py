"""A cube as a paper writes it: variables that have one value are replaced by it, and the others get ranges."""

from collections.abc import Mapping, Sequence

from derive.algebra.polynomial import Polynomial
from derive.chain.conditions import Cube, Space, conjuncts, literal, moved, polynomial, solved
from derive.language import tree
from derive.language.rewrite import substitute
from derive.language.tree import Expr, every
from derive.logic import at_most, compared


def pinned(space: Space, cube: Cube, variables: Sequence[str]) -> tuple[dict[str, Expr], Cube]:
    """The variables that a cube fixes, in terms of the sizes and the earlier variables; and the rest of the cube."""
    values: dict[str, Expr] = {}
    while (found := _pin(space, cube, variables)) is not None:
        name, value = found
        values = {other: Polynomial.of(substitute(x, {name: value})).expr for other, x in values.items()}
        values[name] = value
        cube = conjuncts(every(*(moved(item, {name: value}) for item in cube)))
    return values, cube


def _pin(space: Space, cube: Cube, variables: Sequence[str]) -> tuple[str, Expr] | None:
    for item in sorted(cube, key=lambda item: (len(item.names & space.moving), item.op != "eq", item.size)):
        for name in reversed(variables):
            linear = solved(item, name)
            if item.op != "ne" and linear and abs(linear[0]) == 1:
                if space.implies(cube, literal("eq", Polynomial.of(item.args[0]))):
                    return name, (linear[1] * -linear[0]).expr
                break
    return None


def essential(space: Space, cube: Cube, context: Cube = ()) -> Cube:
    """Without the literals that the others imply; `n != 0` becomes `n >= 1` where n cannot be negative."""
    kept = list(cube)
    for item in cube:
        if item.op == "ne" and (p := polynomial(item)) is not None and not _is_spare(space, kept, item, context):
            others = (*context, *(other for other in kept if other != item))
            side = next((q for q in (p, -p) if space.implies(others, literal("ge", q))), None)
            if side is not None:
                kept[kept.index(item)] = literal("gt", side)
    kept = list(dict.fromkeys(kept))
    for item in sorted(kept, key=lambda item: (bool(item.names & space.moving), item.op != "ne", -item.size)):
        if _is_spare(space, kept, item, context):
            kept.remove(item)
    for k, item in enumerate(kept):
        if item.op == "ge" and (p := polynomial(item)) and space.implies((*context, *kept), literal("eq", p)):
            rest = (*kept[:k], *kept[k + 1 :])
            return literal("eq", p), *essential(space, rest, (*context, literal("eq", p)))
    return tuple(kept)


def _is_spare(space: Space, kept: list[Expr], item: Expr, context: Cube) -> bool:
    return space.implies((*context, *(other for other in kept if other != item)), item)


def written(condition: Expr, variables: Sequence[str]) -> Expr:
    """A normal condition with each literal solved for its last variable, as in `1 <= n <= M - 1 and n != R`."""
    if condition.op == "or":
        return tree.disjunction(*(written(arg, variables) for arg in condition.args))
    owned: dict[str, list[tuple[str, int, Expr]]] = {name: [] for name in variables}
    rest = []
    for item in conjuncts(condition):
        for name in reversed(variables):
            if (linear := solved(item, name)) and abs(linear[0]) == 1:
                owned[name].append((item.op, linear[0], (linear[1] * -linear[0]).expr))
                break
        else:
            rest.append(written(item, variables) if item.op == "or" else _plain(item))
    parts = []
    for name, bounds in owned.items():
        x = tree.name(name)
        low, high = ([value for op, sign, value in bounds if (op, sign) == ("ge", side)] for side in (1, -1))
        if low:
            is_alone = not high and sum(map(bool, owned.values())) == 1
            parts.append(
                tree.node("ge", x, extreme("max", low)) if is_alone else tree.node("le", extreme("max", low), x)
            )
        if high:
            parts.append(tree.node("le", x, extreme("min", high)))
        parts += [tree.node(op, x, value) for op, _, value in bounds if op != "ge"]
    return tree.conjunction(*parts, *rest)


def extreme(op: str, values: Sequence[Expr]) -> Expr:
    values = sorted(dict.fromkeys(values), key=lambda value: value.size)
    return values[0] if len(values) == 1 else Expr(op, tuple(values))


def _plain(item: Expr) -> Expr:
    p = polynomial(item)
    return item if p is None else at_most(0, p) if item.op == "ge" else compared(item.op, p)


def corner(space: Space, cube: Cube, variables: Sequence[str], sizes: Mapping[str, Expr]) -> tuple[int, ...] | None:
    """About the first point of a cube at given sizes, to put cubes in order; None if it has none there."""
    point, far = [], 1 << 14
    rest = every(*(moved(item, sizes) for item in cube))
    for name in variables:
        if not space.allows((), rest):
            return None
        low, high = -far, far
        while low < high:
            middle = (low + high) // 2
            below = literal("le", Polynomial.of(tree.name(name)) - middle)
            low, high = (low, middle) if space.allows((), every(rest, below)) else (middle + 1, high)
        point.append(low)
        if space.allows((), fixed := moved(rest, {name: tree.num(low)})):
            rest = fixed
    return tuple(point) if space.allows((), rest) else None
