"""Where an expression changes from one case to another.

Whatever chooses between cases (a comparison, a `min`, the end of a sum, a floor, a divisor) has a switching
function: an expression that is zero, or changes its sign, at the breakpoint.
"""

import itertools
from collections.abc import Iterator, Mapping

from derive.algebra.polynomial import Polynomial
from derive.language import tree
from derive.language.tree import BINDERS, COMPARISONS, CONDITIONS, INF, ONE, Expr, conjuncts
from derive.logic import negated

Ranges = Mapping[str, tuple[Expr, Expr]]


def is_plain(expr: Expr) -> bool:
    """Whether it has no measure, and not the number of states."""
    return not expr.measured and not any(node.op == "call" for node in expr.walk())


def is_linear(expr: Expr) -> bool:
    return all(sum(k for _, k in m) < 2 and all(a.op == "name" for a, _ in m) for m in Polynomial.of(expr).terms)


def paths(expr: Expr, path: tuple[Expr, ...]) -> Iterator[tuple[Expr, ...]]:
    """The conditions under which each branch of an expression is taken."""
    if expr.op == "if" and is_plain(expr.args[0]):
        for test, branch in zip((expr.args[0], negated(expr.args[0])), expr.args[1:]):
            yield (longer := (*path, *conjuncts(test)))
            yield from paths(branch, longer)
    elif expr.op in ("and", "mul") and is_plain(expr) and all(arg.op in CONDITIONS for arg in expr.args):
        yield (*path, *expr.args)
    elif expr.size < 2000:
        yield from (found for arg in expr.args for found in paths(arg, path))


def switching_functions(expr: Expr, ranges: Ranges, seen: set[Expr] | None = None) -> list[tuple[Expr, Ranges]]:
    """Each switching function of an expression, with the ranges of the indices in it."""
    seen = set() if seen is None else seen
    if expr in seen or not expr.args:
        return []
    seen.add(expr)
    op, args, own = expr.op, expr.args, list[Expr]()
    if op in BINDERS:
        inner = {**{k: v for k, v in ranges.items() if k != expr.name}, expr.name: (args[1], args[2])}
        found = switching_functions(args[0], inner)
        if op == "prod":
            found.append((args[0], inner))
        if args[2] != INF:
            found.append((tree.sub(args[2], args[1]), ranges))
        return found + switching_functions(args[1], ranges, seen) + switching_functions(args[2], ranges, seen)
    if op in COMPARISONS or op in ("min", "max", "binomial", "falling", "mod"):
        own = [tree.sub(a, b) for a, b in itertools.combinations(args, 2)]
    if op in ("floor", "ceil"):
        own = [tree.sub(args[0], ONE), tree.sub(args[0], tree.num(2))]
    elif op in ("abs", "factorial", "rising", "binomial", "sqrt", "log") or (op == "pow" and not args[0].names):
        own += args
    elif op == "div" and args[1].names and is_plain(args[1]) and args[1].size < 30:
        own = [factor.expr for factor, _ in Polynomial.of(args[1]).factors()[1]]
    found = [(switch, ranges) for switch in own if is_plain(switch) and INF not in switch.walk()]
    return found + [item for arg in args for item in switching_functions(arg, ranges, seen)]
