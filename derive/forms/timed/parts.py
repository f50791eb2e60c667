"""A measure at a time, cut into the parts that are linear in the probabilities, and the arithmetic on those."""

from collections.abc import Callable

from derive.errors import InputError, Unavailable
from derive.forms.linearity import is_leaf, is_operator, on_leaves
from derive.language import tree
from derive.language.tree import INF, ZERO, Expr
from derive.logic import Region
from derive.logic.domain import Condition, Domain, Reason
from derive.model.transforms import is_exponential, nonlinear_part, varies


def is_moment(node: Expr) -> bool:
    """Whether it is `at` a time that needs a formula in time: not 0, not the long run, and not a transform's."""
    return node.op == "at" and node.args[1] not in (ZERO, INF) and not is_exponential(node.args[1])


def has_a_time(measure: Expr) -> bool:
    return measure.measured and any(map(is_moment, measure.walk()))


def assembled(
    measure: Expr,
    timed: Callable[[Expr, Expr], Expr],
    timeless: Callable[[Expr], Expr],
    slope: Callable[[Expr, str], Expr | None] = lambda formula, name: None,
) -> Expr:
    """A formula, from those of the largest linear parts at each time, and of the parts that have no time.

    `slope` gives the derivative of a formula by a name that is in its time, if it can.
    """

    def written(expr: Expr, time: Expr | None) -> Expr:
        if not expr.measured:
            return expr
        if not has_a_time(expr) and (time is None or not varies(expr) or expr.op == "at"):
            return timeless(expr)
        if (found := _at_one_time(expr, time)) is not None and nonlinear_part(found[0]) is None:
            return timed(*found) if varies(found[0]) else timeless(found[0])
        if expr.op == "at":
            return written(expr.args[0], expr.args[1] if is_moment(expr) else None)
        if expr.op == "neg":
            return tree.neg(written(expr.args[0], time))
        if expr.op != "diff":
            return expr.with_args(written(arg, time) for arg in expr.args)
        if not is_leaf(expr):
            return written(on_leaves(expr), time)
        if (derivative := slope(written(expr.args[0], time), expr.args[1].name)) is None:
            raise Unavailable(
                "a derivative by a parameter of the time itself has a formula only at fixed sizes, with that one free"
            )
        return derivative

    return written(measure, None)


def _at_one_time(expr: Expr, time: Expr | None) -> tuple[Expr, Expr] | None:
    """m and t such that a measure, taken at `time`, is at(m, t), where m has no time of its own."""
    times: set[Expr | None] = set()

    def stripped(node: Expr, own: Expr | None) -> Expr:
        if node.op == "at":
            return stripped(node.args[0], node.args[1] if is_moment(node) else None)
        if is_operator(node):
            times.update([own] if varies(node) else [])
            return node
        if node.op == "diff" and any(x.op == "at" and node.args[1].name in x.args[1].names for x in node.walk()):
            times.add(None)
        return node.with_args(stripped(arg, own) for arg in node.args) if node.measured else node

    inside = stripped(expr, time)
    only = times.pop() if len(times) == 1 else None
    return None if only is None else (inside, only)


def not_negative(measure: Expr, region: Region) -> Domain:
    """That each time in a measure is one."""
    times = [node.args[1] for node in measure.walk() if is_moment(node)]
    if any(time.op == "num" and time.value < 0 for time in times):
        raise InputError("a time cannot be negative")
    open_times = (time for time in times if time.op not in ("num", "name"))
    return Domain.of(Condition(tree.node("ge", time, ZERO), Reason.DEFINED) for time in open_times).within(region)
