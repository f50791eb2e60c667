"""`laplace(m, s)`, the transform of a measure at time t, as a measure.

It is the mean of m at a time that is exponential with the rate s, over s. So it expands to at(m, exponential(s))/s,
and whatever has no value at a time has no transform either.
"""

from derive.errors import LimitError, excerpt
from derive.language import tree
from derive.language.printer import to_text
from derive.language.tree import LAW_MEASURES, Expr


def is_exponential(time: Expr) -> bool:
    """Whether the time of an `at` is that of a transform. Its one argument is then s."""
    return time.op == "law"


def at_exponential(measure: Expr, s: Expr) -> Expr:
    """s times the transform of an expanded measure."""
    if (part := nonlinear_part(measure)) is not None:
        if part.op == "at":
            raise LimitError("at(measure, time) has its time already", "ask for the transform of the measure inside it")
        raise LimitError(
            f"{excerpt(to_text(part))} is not linear in the probabilities at time t, so its transform does not follow "
            "from theirs",
            "its parts have transforms, and `derive solve --time` gives its values",
        )
    return tree.node("at", measure, Expr("law", (s,), "exponential"))


def varies(expr: Expr) -> bool:
    """Whether an expanded measure depends on the time at which it is taken, or names a time of its own."""
    if expr.op in ("mean", "reach", "total", "at"):
        return True
    return expr.measured and expr.op not in LAW_MEASURES and any(map(varies, expr.args))


def nonlinear_part(expr: Expr) -> Expr | None:
    """What keeps a measure from being linear in the operators that change with the time."""
    if expr.op in ("mean", "reach", "total") or not varies(expr):
        return None
    varying = [k for k, arg in enumerate(expr.args) if varies(arg)]
    is_linear = (
        expr.op in ("add", "neg")
        or (expr.op == "mul" and len(varying) == 1)
        or (expr.op in ("div", "sum", "diff") and varying == [0])
        or (expr.op == "if" and 0 not in varying)
    )
    return next(filter(None, map(nonlinear_part, expr.args)), None) if is_linear else expr
