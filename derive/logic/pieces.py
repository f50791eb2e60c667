"""Splitting expressions at their `min`, `max`, `abs` and conditions.

A condition that is linear in an index n, or in a floor of it, changes at a breakpoint t: between n = t and
n = t + 1. A range is cut at each breakpoint, with one case for each place that the breakpoint can have.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

from derive.algebra.polynomial import Polynomial, tidy
from derive.language import tree
from derive.language.tree import BINDERS, COMPARISONS, INF, Expr
from derive.logic.branching import Branch, Leaf, explore
from derive.logic.clauses import quotient
from derive.logic.region import Region, at_most


@dataclass(frozen=True)
class Interval:
    """first..last, and what some expressions are there. It may be empty, but then last = first - 1."""

    first: Polynomial
    last: Polynomial | None  # None: there is no end
    values: tuple[Expr, ...]

    @property
    def end(self) -> Expr:
        return INF if self.last is None else self.last.expr

    def inside(self, region: Region, index: str) -> Region:
        return region.over(index, self.first.expr, self.end)


def tests(expr: Expr, bound: frozenset[str] = frozenset()) -> Iterator[tuple[Expr, bool]]:
    """The comparisons that choose an expression's branches, and whether each is loose: a tie goes either way.

    Those of a condition come before those of its branches, and inner ones before outer ones.
    """
    for position, arg in enumerate(expr.args):
        is_body = expr.op in BINDERS and position == 0
        yield from tests(arg, bound | {expr.name} if is_body else bound)
    if expr.names.isdisjoint(bound):
        if expr.op in COMPARISONS:
            yield expr, False
        elif expr.op in ("min", "max"):
            yield from ((tree.node("le", a, b), True) for k, a in enumerate(expr.args) for b in expr.args[k + 1 :])
        elif expr.op == "abs":
            yield tree.node("ge", expr.args[0], tree.ZERO), True


def split(region: Region, exprs: Sequence[Expr]) -> list[Leaf[tuple[Expr, ...]]]:
    """The cases in which expressions have no branches left that turn on whole names."""

    return explore(region, lambda branch: settle(branch, exprs, lambda test: test.names <= region.whole))


def vanishes(region: Region, expr: Expr) -> bool:
    """True only if a piecewise polynomial is 0 throughout a region."""
    return all(leaf.region.equal(leaf.value[0], tree.ZERO) for leaf in split(region, [expr]))


def settle(branch: Branch, exprs: Sequence[Expr], is_wanted: Callable[[Expr], bool]) -> tuple[Expr, ...]:
    """The expressions, once the branch has answered each of their tests that is wanted."""
    asked: set[Expr] = set()
    while True:
        exprs = tuple(map(branch.region.simplify, exprs))
        test = next((t for expr in exprs for t, _ in tests(expr) if t not in asked and is_wanted(t)), None)
        if test is None:
            return exprs
        asked.add(test)
        branch.holds(test)


def intervals(region: Region, index: str, first: Expr, last: Expr, exprs: Sequence[Expr]) -> list[Leaf[list[Interval]]]:
    """For each ordering of the breakpoints, the pieces of first..last (which may be INF) in their order."""
    start, end = Polynomial.of(first), None if last == INF else Polynomial.of(last)

    def derivation(branch: Branch) -> list[Interval]:
        is_range = end is None or branch.holds(at_most(start, end + 1))
        return cut(branch, index, Interval(start, end, tuple(exprs))) if is_range else []

    return explore(region, derivation)


def cut(branch: Branch, index: str, whole: Interval, steps: bool = True) -> list[Interval]:
    """An interval in pieces, on which its expressions have no branches left that have a breakpoint.

    Without `steps`, a `min` or `max` of a floor of the index is left as it is.
    """
    return list(pieces(branch, index, whole, steps))


def pieces(
    branch: Branch,
    index: str,
    whole: Interval,
    steps: bool = True,
    filled: bool = False,
    asked: frozenset[Expr] = frozenset(),
) -> Iterator[Interval]:
    """`cut`, which asks only the questions that the pieces taken so far need.

    A breakpoint just outside the interval cuts off an empty piece, unless that needs a question and `filled` is set.
    """

    def is_ordered(low: Polynomial, high: Polynomial) -> bool:
        return branch.region.implies(at_most(low, high)) or branch.holds(at_most(low + 1 if filled else low, high))

    first, last = whole.first, whole.last
    while True:
        inside = whole.inside(branch.region, index)
        if inside.is_empty:
            return
        simplified = Interval(first, last, tuple(map(inside.simplify, whole.values)))
        found = [(test, is_loose) for value in simplified.values for test, is_loose in tests(value)]
        found = [(test, is_loose) for test, is_loose in found if test not in asked and test.names <= inside.whole]
        if on_sizes := next((test for test, _ in found if index not in test.names), None):
            asked |= {on_sizes}
            branch.holds(on_sizes)
            continue
        if not steps:
            found = [(test, is_loose) for test, is_loose in found if not (is_loose and _rounds(test, index))]
        place = _next_breakpoint(branch.region, index, simplified, found)
        if place is None:
            yield simplified
            return
        if is_ordered(first - 1, place) and (last is None or is_ordered(place, last)):
            yield from pieces(branch, index, Interval(first, place, simplified.values), steps, filled, asked)
            yield from pieces(branch, index, Interval(place + 1, last, simplified.values), steps, filled, asked)
            return


def _rounds(test: Expr, index: str) -> bool:
    return any(node.op in ("floor", "ceil") and index in node.names for node in test.walk())


def _next_breakpoint(
    region: Region, index: str, interval: Interval, found: Sequence[tuple[Expr, bool]]
) -> Polynomial | None:
    """Of the breakpoints of some tests that may lie inside an interval, the one at which to cut first.

    A sharp test goes before a loose one, and then a breakpoint that needs fewer questions. Of those of one test,
    the plainer one wins: c before c - 1, and 2 before 1.
    """
    first, last, inside = interval.first, interval.last, interval.inside(region, index)
    ranked = []
    for position, (test, is_loose) in enumerate(found):
        for point in breakpoints(test, is_loose, index, inside):
            if inside.implies(at_most(point, first - 1)) or (last is not None and inside.implies(at_most(last, point))):
                continue
            needed = at_most(first - 1, point), tree.TRUE if last is None else at_most(point, last)
            questions = sum(not region.implies(condition) for condition in needed)
            clutter = abs(point.offset) if point.names else -point.offset
            ranked.append(((is_loose, questions, position, clutter), point))
    return min(ranked, key=lambda entry: entry[0])[1] if ranked else None


def breakpoints(test: Expr, is_loose: bool, index: str, region: Region) -> list[Polynomial]:
    """Each t such that a comparison may change between t and t + 1. For a loose one, either will do."""
    gap = Polynomial.of(test.args[0]) - Polynomial.of(test.args[1])
    signs = [1, -1] if test.op in ("eq", "ne") or is_loose else [1 if test.op in ("ge", "lt") else -1]
    points = (_breakpoint(gap * sign, index, region) for sign in signs)
    return [point for point in points if point is not None]


def _breakpoint(gap: Polynomial, index: str, region: Region) -> Polynomial | None:
    """Where gap >= 0 changes."""
    inverse = next((a for a in gap.atoms if a.op == "div" and index not in a.names), None)
    if inverse is not None and region.implies(tree.node("gt", inverse.args[1], tree.ZERO)):
        parts, below = gap.coefficients(inverse) or [], Polynomial.of(inverse.args[1])
        cleared = sum((part * below ** (len(parts) - 1 - k) for k, part in enumerate(parts)), Polynomial({}))
        return _breakpoint(cleared, index, region)
    moving = [atom for atom in gap.atoms if index in atom.names]
    if len(moving) != 1 or not all(map(region.is_whole, gap.atoms)):
        return None
    atom, linear = moving[0], (gap * (1 / gap.content)).coefficients(moving[0]) or []
    if len(linear) != 2:
        return None
    rest, slope = linear
    if region.implies(at_most(slope, -1)):
        rest, slope = -rest - 1, -slope  # the opposite condition changes at the same place
    elif not region.implies(at_most(1, slope)):
        return None
    # slope*atom + rest < 0 up to atom = edge.
    edge = -rest - 1
    if slope != 1:
        edge = Polynomial.of(region.simplify(tree.node("floor", tidy(tree.div(edge.expr, slope.expr)))))
    if atom.op == "name":
        return edge
    if atom.op not in ("floor", "ceil"):
        return None
    above, below = quotient(atom.args[0])
    if not region.implies(at_most(1, below)):
        return None
    return _breakpoint(above - (edge + 1) * below if atom.op == "floor" else edge * below - above, index, region)
