"""Proof that two formulas for general sizes are equal.

In each case of their conditions the difference is put in its `normal_form`, and the formulas are equal if that is 0.

If it is not, each sum is shifted or run backwards, so that it counts from one of its ends or so that one of its linear
factors is its index. Of those forms the same is chosen however the sum was written. Only whole shifts are made. At
last, sums are telescoped where they can be.

This assumes that both formulas have finite values, so a case with inf in it counts only if its two sides are the same
expression.
"""

from derive.algebra import annotations
from derive.algebra.hypergeometric import HyperTerm, slope
from derive.algebra.polynomial import Polynomial
from derive.errors import LimitError, OutOfTime, UndefinedError
from derive.forms.birth_death.normal_form import Normal, Way
from derive.forms.birth_death.writing import has_infinity, write
from derive.language import tree
from derive.language.rewrite import substitute
from derive.language.tree import BINDERS, COMPARISONS, Expr
from derive.logic import Branch, Interval, Region, explore
from derive.logic.pieces import settle
from derive.logic.signs.expressions import is_nonzero


class _Differs(Exception):
    pass


def identical(region: Region, left: Expr, right: Expr, quickly: bool = False) -> bool:
    """True only if the two are equal at each point of the region at which both have a value.

    Args:
        quickly: take the sums as they are written.
    """

    def is_wanted(test: Expr) -> bool:
        return all(node.op not in BINDERS for node in test.walk())

    def case(branch: Branch) -> None:
        sides = settle(branch, [left, right], is_wanted)
        if sides[0] == sides[1]:
            return
        if any(map(has_infinity, sides)):
            raise _Differs
        if not _is_zero(branch, tree.sub(*sides), quickly):
            raise _Differs

    try:
        explore(region, case)
    except OutOfTime:
        raise
    except (_Differs, LimitError, UndefinedError):
        return False
    return True


def _is_zero(branch: Branch, gap: Expr, quickly: bool) -> bool:
    """A normal form may ask questions, whose answers may pin further names. It is then taken again."""
    ways = [Way()]
    if not quickly and any(node.op == "sum" for node in gap.walk()):
        ways += [Way(_from_the_ends), Way(_from_the_factors), Way(_from_the_ends, telescopes=True)]
    tried, gap = set(), _pinned(gap, branch.region)
    for way in ways:
        while (attempt := (way, gap, branch.path)) not in tried:
            tried.add(attempt)
            if not Normal(branch, branch.region, way)(gap):
                return True
            gap = _pinned(gap, branch.region)
    return False


def _pinned(expr: Expr, region: Region) -> Expr:
    """With a name eliminated by each equation that the region implies."""
    solved: dict[str, Expr] = {}
    for fact in sorted(region.facts, key=lambda fact: not fact.names <= region.whole):
        for offset in (0, 1, -1) if fact.op in COMPARISONS else ():
            gap = tree.add(tree.sub(*fact.args), tree.num(offset))
            if not region.implies(tree.node("eq", gap, tree.ZERO)):
                continue
            above = HyperTerm.read(substitute(gap, solved), region).sides()[0].expanded()
            for name in sorted(above.names, key=lambda name: (name in region.whole, name)):
                parts = above.coefficients(name) or []
                if len(parts) == 2 and (
                    parts[1] in (1, -1) or (name not in region.whole and is_nonzero(parts[1], region))
                ):
                    value = annotations.written_out(write(-HyperTerm.of(parts[0]) / HyperTerm.of(parts[1]), region))
                    solved = {key: substitute(old, {name: value}) for key, old in solved.items()} | {name: value}
                    break
    return substitute(expr, solved)


def _from_the_ends(part: Interval, index: str) -> list[Polynomial]:
    n = Polynomial.atom(tree.name(index))
    return [n - part.first] if part.last is None else [n - part.first, part.last - n]


def _from_the_factors(part: Interval, index: str) -> list[Polynomial]:
    """The arguments of factorials, lists and unknown functions, and the divisors; or else the exponents."""
    nodes = [node for node in part.values[0].walk() if index in node.names]
    found = [Polynomial.of(node.args[0]) for node in nodes if node.op in ("factorial", "index", "call")]
    for top, count in (map(Polynomial.of, node.args) for node in nodes if node.op == "binomial"):
        found += [top, count, top - count]
    for divisor in (Polynomial.of(node.args[1]) for node in nodes if node.op == "div"):
        found += [factor * side for factor, _ in divisor.factors()[1] for side in (1, -1)]
    found = [x for x in found if slope(x, index) in (1, -1)]
    return found or [Polynomial.of(node.args[1]) for node in nodes if node.op == "pow"]
