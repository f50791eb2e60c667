"""Help for the reasoner, which is linear, where a state variable is multiplied or divided by a size.

The states are cut into those at which that variable has one of a few values, with the value put in, and the rest. These
cases cover all the states, whatever the values are. In each, a linear fact is also multiplied by the size, if that is
shown not to be negative; and a floor is replaced by a value that it is shown to have. Nothing else is assumed.
"""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass

from derive.algebra.polynomial import Polynomial
from derive.language import tree
from derive.language.rewrite import substitute, transform
from derive.language.tree import INF, ZERO, Expr
from derive.logic import Region
from derive.logic.clauses import clause, quotient
from derive.logic.pieces import tests

_MOST_VALUES = 6


@dataclass(frozen=True)
class Scaled:
    """A `variable` with its `ends`, and the `size` that multiplies or divides it."""

    variable: str
    ends: tuple[Expr, Expr]
    size: Expr


def scaled_variable(
    exprs: Sequence[Expr], ranges: dict[str, tuple[Expr, Expr]], sizes: Collection[str]
) -> Scaled | None:
    """The first such variable in the conditions of some expressions."""
    for node in (node for expr in exprs for test, _ in tests(expr) for node in test.walk()):
        if node.op in ("mul", "div"):
            size = next((arg for arg in node.args if arg.op == "name" and arg.name in sizes), None)
            variable = next((name for name in ranges if name in node.names), None)
            if size is not None and variable is not None:
                return Scaled(variable, ranges[variable], size)
    return None


def cases(
    g: Expr, box: Region, invariant: Sequence[Expr], scaled: Scaled, variables: Collection[str]
) -> Iterator[tuple[Expr, Region, Sequence[Expr]]]:
    """A function of the state, the states and their invariant, in each case."""
    name = scaled.variable
    values = [
        value
        for value in dict.fromkeys(_singled_out(g, name, variables) or [end for end in scaled.ends if end != INF])
        if box.is_whole(value) and box.has_value(value)
    ][:_MOST_VALUES]
    for value in values:
        put = {name: value}
        region = _with_multiples(Region(box.whole, box.positive, (substitute(x, put) for x in box.facts)), scaled.size)
        if not region.is_empty:
            yield _without_floors(substitute(g, put), region), region, [substitute(x, put) for x in invariant]
    yield g, box.where(*(tree.node("ne", tree.name(name), value) for value in values)), invariant


def _singled_out(g: Expr, name: str, variables: Collection[str]) -> list[Expr]:
    """The constants that a function compares a variable with for equality; and the next ones."""
    gaps = (Polynomial.of(tree.sub(*test.args)).coefficients(name) or [] for test, _ in tests(g) if test.op == "eq")
    linear = (gap for gap in gaps if len(gap) == 2 and gap[1] in (1, -1) and gap[0].names.isdisjoint(variables))
    values = [rest * -slope for rest, slope in linear]
    return [(value + k).expr for k in (0, -1, 1) for value in values]


def _multipliers(region: Region, size: Expr) -> list[Expr]:
    """The whole names that the size is multiplied by in the facts."""
    monomials = (m for fact in region.facts for p, _ in clause(fact).inequalities for m in p.terms)
    found = {atom for m in monomials if (size, 1) in m for atom, _ in m if atom.op == "name" and region.is_whole(atom)}
    return sorted(found - {size}, key=repr)


def _with_multiples(region: Region, size: Expr) -> Region:
    if not region.implies(tree.node("ge", size, ZERO)):
        return region
    factor, multiples = Polynomial.of(size), []
    names = set(_multipliers(region, size))
    inequalities = [x for fact in region.facts for x in clause(fact).inequalities]
    for p, is_strict in inequalities:
        is_linear = all(sum(count for _, count in m) <= 1 for m in p.terms) and p.content.denominator == 1
        if is_linear and names & {*p.atoms} and size not in p.atoms and all(map(region.is_whole, p.atoms)):
            multiples.append(tree.node("ge", ((p - 1 if is_strict else p) * factor).expr, ZERO))
    return region.where(*multiples)


def _without_floors(g: Expr, region: Region) -> Expr:
    bound = {node.name for node in g.walk() if node.op in tree.BINDING}

    def rule(node: Expr) -> Expr:
        if node.op != "floor" or node.names & bound:
            return node
        above, below = quotient(node.args[0])
        for q in (Polynomial.of(x) + k for x in _multipliers(region, below.expr) for k in (0, -1, 1)):
            rest = above - q * below
            if q.names.isdisjoint(bound) and region.implies(
                tree.every(tree.node("le", ZERO, rest.expr), tree.node("lt", rest.expr, below.expr))
            ):
                return q.expr
        return node

    return transform(g, rule)
