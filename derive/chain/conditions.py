"""Conditions on whole numbers as `and` and `or` of literals, and conjunctions of literals: cubes.

A literal is p >= 0, p == 0 or p != 0, for a polynomial p with coprime whole coefficients. A comparison that
is not of whole numbers is a literal as it stands. A cube is called empty only if it is; the converse may fail.
"""

import math
from collections.abc import Collection, Iterable, Iterator, Mapping
from functools import lru_cache

from derive import limits
from derive.algebra.polynomial import Polynomial
from derive.chain.linear import is_whole
from derive.language import tree
from derive.language.exact import FUNCTIONS
from derive.language.rewrite import substitute
from derive.language.tree import BINDERS, COMPARISONS, FALSE, TRUE, ZERO, Expr, every, some
from derive.logic import Region, branches, negated, quotient, replaced

Cube = tuple[Expr, ...]

_MOST_BRANCHES = 7


def conjuncts(condition: Expr) -> Cube:
    return condition.args if condition.op == "and" else () if condition == TRUE else (condition,)


def polynomial(literal: Expr) -> Polynomial | None:
    """The p of a literal in whole numbers."""
    if literal.op not in ("ge", "eq", "ne") or literal.args[1] != ZERO:
        return None
    p = Polynomial.of(literal.args[0])
    return p if all(map(is_whole, p.atoms)) else None


def literal(op: str, p: Polynomial) -> Expr:
    """`p op 0`, for a comparison `op` and a polynomial in whole atoms."""
    if p.number is not None:
        return TRUE if FUNCTIONS[op](p.number, 0) else FALSE
    p *= 1 / p.content
    if op in ("le", "lt") or (op in ("eq", "ne") and p.ordered[0][1] < 0):
        p = -p
    if op in ("gt", "lt"):
        p -= 1
    moving = p - p.offset
    step = int(moving.content)
    if op in ("eq", "ne") and p.offset % step:
        return TRUE if op == "ne" else FALSE
    p = moving * (1 / moving.content) + math.floor(p.offset / moving.content)
    return tree.node(op if op in ("eq", "ne") else "ge", p.expr, ZERO)


def piecewise(expr: Expr) -> Expr | None:
    """An outermost node with branches, outside any sum."""
    if branches(expr):
        return expr
    return None if expr.op in BINDERS else next(filter(None, map(piecewise, expr.args)), None)


@lru_cache(maxsize=20_000)
def is_tangled(expr: Expr) -> bool:
    """Whether there are too many branches to tell the cases apart, as in a count of the components that are up."""
    return sum(branches(node) is not None for node in expr.walk()) > _MOST_BRANCHES


@lru_cache(maxsize=20_000)
def normal(condition: Expr) -> Expr:
    """A condition as `and` and `or` of literals."""
    op, args = condition.op, condition.args
    if op in ("and", "or"):
        return (every if op == "and" else some)(*map(normal, args))
    if op == "not":
        return opposite(normal(args[0]))
    if op == "if":
        test = normal(args[0])
        return some(every(test, normal(args[1])), every(opposite(test), normal(args[2])))
    if op == "num":
        return TRUE if condition.value else FALSE
    if op not in COMPARISONS or any(node.op == "inf" for node in condition.walk()):
        return condition
    gap = Polynomial.of(args[0]) - Polynomial.of(args[1])
    if not is_tangled(condition) and all(map(is_whole, gap.atoms)) and (opened := _opened(op, gap)) is not None:
        return opened
    node = piecewise(args[0]) or piecewise(args[1])
    if not is_tangled(condition) and node and (cases := branches(node)):
        test, *values = cases
        return normal(tree.choice(test, *(condition.with_args(replaced(a, node, x) for a in args) for x in values)))
    return literal(op, gap) if all(map(is_whole, gap.atoms)) else condition


def _opened(op: str, gap: Polynomial) -> Expr | None:
    """A comparison without one of its minima, maxima, or floors and ceilings of a quotient by a number."""
    for atom in gap.atoms:
        linear = gap.coefficients(atom) or []
        if atom.op not in ("min", "max", "floor", "ceil") or len(linear) != 2 or linear[1].number is None:
            continue
        rest, slope = linear[0], linear[1].number
        if atom.op in ("min", "max"):
            if op in ("eq", "ne"):
                continue
            # A lower bound on a minimum, or an upper bound on a maximum, is one on all of its arguments.
            is_lower_bound = (slope > 0) == (op in ("ge", "gt"))
            join = every if is_lower_bound == (atom.op == "min") else some
            return join(*(normal(tree.node(op, (rest + Polynomial.of(x) * slope).expr, ZERO)) for x in atom.args))
        above, below = quotient(atom.args[0])
        if abs(slope) != 1 or rest.content.denominator != 1 or not isinstance(below.number, int) or below.number < 1:
            continue
        if not all(map(is_whole, above.atoms)):
            continue
        # The atom is -rest/slope exactly if 0 <= excess < below; it is larger if excess >= below.
        excess = above + rest * slope * below + (below - 1 if atom.op == "ceil" else 0)
        less, more = (normal(tree.node(o, p.expr, ZERO)) for o, p in (("lt", excess), ("ge", excess - below)))
        less, more = (less, more) if slope > 0 else (more, less)
        cases = {"lt": less, "gt": more, "ne": some(less, more)}
        return cases[op] if op in cases else opposite(cases[{"ge": "lt", "le": "gt", "eq": "ne"}[op]])
    return None


@lru_cache(maxsize=20_000)
def opposite(condition: Expr) -> Expr:
    """The negation of a normal condition."""
    if condition.op in ("and", "or"):
        return (some if condition.op == "and" else every)(*map(opposite, condition.args))
    if condition.op == "ge" and (p := polynomial(condition)) is not None:
        return literal("lt", p)
    return negated(condition)


def moved(condition: Expr, values: Mapping[str, Expr]) -> Expr:
    return normal(substitute(condition, values))


def literals(condition: Expr) -> Iterator[Expr]:
    if condition.op in ("and", "or"):
        for arg in condition.args:
            yield from literals(arg)
    elif condition not in (TRUE, FALSE):
        yield condition


def solved(literal: Expr, name: str) -> tuple[int, Polynomial] | None:
    """(a, b) for a literal whose polynomial is a*name + b."""
    linear = p.coefficients(name) if name in literal.names and (p := polynomial(literal)) is not None else None
    if linear is None or len(linear) != 2 or linear[1].number is None:
        return None
    return int(linear[1].number), linear[0]


class Space:
    """Decides cubes within the admitted sizes; `moving` are the names that are not sizes."""

    def __init__(self, region: Region, moving: Collection[str], deadline: limits.Deadline) -> None:
        self.region = region.where(whole=moving)
        self.moving = frozenset(moving)
        self.deadline = deadline
        self._possible: dict[frozenset[Expr], bool] = {}

    def within(self, cube: Iterable[Expr]) -> Region:
        facts = [item for item in cube if not is_tangled(item)]
        return Region(self.region.whole, self.region.positive, (*self.region.facts, *facts, *self._lemmas(facts)))

    def _lemmas(self, cube: list[Expr]) -> Iterator[Expr]:
        """Where x*V occurs, for a size V >= 0, each bound on x alone is multiplied by V."""
        for x, size in dict.fromkeys(pair for item in cube for pair in _products(item)):
            if (
                x in self.moving
                and size not in self.moving
                and self.region.implies(tree.node("ge", tree.name(size), ZERO))
            ):
                for item in cube:
                    if item.op != "ne" and item.names & self.moving == {x} and solved(item, x):
                        yield item.with_args((tree.mul(item.args[0], tree.name(size)), ZERO))

    def is_possible(self, cube: Cube) -> bool:
        key = frozenset(cube)
        if key not in self._possible:
            self.deadline.check()
            clash = FALSE in key or any(opposite(item) in key for item in cube)
            self._possible[key] = not clash and not self.within(sorted(cube, key=lambda item: item.op == "ne")).is_empty
        return self._possible[key]

    def cubes(self, cube: Cube, condition: Expr) -> Iterator[Cube]:
        """Disjoint cubes that make up the part of `cube` in which a normal condition holds."""
        self.deadline.check(0)
        parts = conjuncts(condition)
        choices = [part for part in parts if part.op == "or"]
        cube = tuple(dict.fromkeys((*cube, *(part for part in parts if part.op != "or"))))
        if not self.is_possible(cube):
            return
        if not choices:
            yield cube
            return
        first, *others = choices[0].args
        if any(arg in cube for arg in choices[0].args):
            yield from self.cubes(cube, every(*choices[1:]))
        else:
            yield from self.cubes(cube, every(first, *choices[1:]))
            yield from self.cubes(cube, every(opposite(first), some(*others), *choices[1:]))

    def allows(self, cube: Cube, condition: Expr) -> bool:
        return next(self.cubes(cube, condition), None) is not None

    def implies(self, cube: Cube, condition: Expr) -> bool:
        return all(part in cube or not self.allows(cube, opposite(part)) for part in conjuncts(condition))

    def split(self, cube: Cube, condition: Expr) -> list[tuple[Cube, bool]]:
        """`cube` in pieces, each with whether the condition holds there. It stays whole if it can."""
        if self.implies(cube, condition):
            return [(cube, True)]
        if not self.allows(cube, condition):
            return [(cube, False)]
        condition = self.reduced(cube, condition)
        sides = ((condition, True), (opposite(condition), False))
        return [(piece, holds) for side, holds in sides for piece in self.cubes(cube, side)]

    def reduced(self, cube: Cube, condition: Expr) -> Expr:
        """A normal condition without the literals that are decided in `cube`, or by their neighbours."""
        if condition.op == "or":
            return opposite(self.reduced(cube, opposite(condition)))
        if condition.op != "and":
            return TRUE if self.implies(cube, condition) else condition if self.allows(cube, condition) else FALSE
        kept = list(condition.args)
        for k in sorted(range(len(kept)), key=lambda k: -kept[k].size):
            others = (item for j, item in enumerate(kept) if j != k and item.op not in ("and", "or", "true"))
            kept[k] = self.reduced((*cube, *others), kept[k])
            if kept[k] == FALSE:
                break
        return every(*kept)


@lru_cache(maxsize=20_000)
def _products(item: Expr) -> tuple[tuple[str, str], ...]:
    p = polynomial(item)
    pairs = [sorted(a.name for a, k in m if a.op == "name" and k == 1) for m in (p.terms if p else ()) if len(m) == 2]
    return tuple(ordered for pair in pairs if len(pair) == 2 for ordered in ((pair[0], pair[1]), (pair[1], pair[0])))
