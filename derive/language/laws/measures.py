"""The measures of laws as nodes of an expression: where they exist, and their formulas."""

from collections.abc import Collection, Mapping

from derive.errors import UndefinedError, excerpt
from derive.language import tree
from derive.language.laws.families import Requirement, family, folded, is_whole_number
from derive.language.printer import to_text
from derive.language.rewrite import substitute, transform
from derive.language.tree import LAW_MEASURES, ONE, TRUE, ZERO, Expr


def measure(op: str, law: Expr, point: Expr | int, order: Expr | int = 0) -> Expr:
    """The node `op(law, point)`; for `lst` and `pgf`, their derivative of an order."""
    point, order = (x if isinstance(x, Expr) else tree.num(x) for x in (point, order))
    return Expr(op, (law, point) if order == ZERO else (law, point, order))


def order_of(expr: Expr) -> Expr:
    """The order of a moment, or of the derivative of a transform; 0 for the other measures."""
    if expr.op == "moment":
        return expr.args[1]
    return expr.args[2] if len(expr.args) > 2 else ZERO


def is_variance(expr: Expr) -> bool:
    """Whether a sum is what the `variance` of a random time expands to. It is infinite if its first term is."""
    second = expr.args[0]
    if second.op != "moment" or len(expr.args) != 2 or second.args[1] != tree.num(2):
        return False
    time = second.args[0]
    mean = tree.node("time_to", *time.args) if time.op == "passage" else measure("moment", time, 1)
    return expr.args[1] == tree.neg(tree.power(mean, tree.num(2)))


def check_order(expr: Expr) -> None:
    order = order_of(expr)
    if order.op == "num" and (order.value < 0 or not is_whole_number(order)):
        what = "a moment" if expr.op == "moment" else "a derivative"
        raise UndefinedError(f"{excerpt(to_text(expr))}: the order of {what} is a whole number from 0 up")


def conditions(expr: Expr) -> list[Requirement]:
    """What a measure of a given law needs beyond the law's own requirements, each with the words of a message."""
    law, point = expr.args[:2]
    if expr.op == "quantile":
        inside = tree.conjunction(tree.node("gt", point, ZERO), tree.node("lt", point, ONE))
        return [(inside, "its probability is not strictly between 0 and 1")]
    if expr.op == "lst" and not is_non_negative(point, ()):
        return [(family(law).converges(point), "its integral diverges")]
    if expr.op == "pgf":
        return [(family(law).converges(point), "its series diverges")]
    return []


def is_non_negative(expr: Expr, names: Collection[str] | None) -> bool:
    """Whether it plainly is, given that these names are; None stands for all names."""
    if expr.op in ("add", "mul", "div", "pow"):
        return all(is_non_negative(arg, names) for arg in (expr.args[:1] if expr.op == "pow" else expr.args))
    if expr.op in ("name", "index"):
        return names is None or expr.name in names
    return expr.op in ("sqrt", "exp", "abs") or (expr.op == "num" and expr.value >= 0)


def closed(expr: Expr, non_negative: Collection[str] | None = None) -> Expr | None:
    """The formula of a measure of a given law, where its `conditions` hold; None if there is none.

    The transform of a uniform law is for s != 0, unless s is the number 0. A time that may be negative, as far as the
    names that are `non_negative` show, gives a choice.
    """
    check_order(expr)
    op, (law, point), order = expr.op, expr.args[:2], order_of(expr)
    if law.op != "law" or order.op != "num" or len(expr.args) > 3:
        return None
    own, k = family(law), order.value.numerator
    if op == "moment":
        return own.moment(k) if k else ONE
    if op in ("lst", "pgf"):
        return own.lst(point, k) if op == "lst" else own.pgf(point, k)
    if op == "quantile":
        return own.quantile(point)
    if point.op == "num" and point.value < 0:
        return ZERO
    value = own.cdf(point) if op == "cdf" else own.density(point)
    if value is None or is_non_negative(point, non_negative):
        return value
    return tree.choice(tree.node("lt", point, ZERO), ZERO, value)


def written_out(expr: Expr) -> Expr:
    """With each measure of a given law as its formula, if it has one. The caller answers for their `conditions`."""

    def rule(node: Expr) -> Expr:
        if node.op not in LAW_MEASURES or node.args[0].op != "law":
            return node
        node = folded(node)
        return closed(node) or node

    return transform(expr, rule) if any(node.op == "law" for node in expr.walk()) else expr


def put_laws(expr: Expr, laws: Mapping[str, Expr], write_out: bool = False) -> Expr:
    """With `law` nodes for the general laws of these names.

    Any evaluator then gives it a value, or says that a measure does not exist. For a formula, `write_out`.
    """
    expr = substitute(expr, laws)
    return written_out(expr) if write_out else expr


def is_plain(condition: Expr, positive: Collection[str]) -> bool:
    """Whether a condition plainly holds, for all positive values of these names."""
    condition = folded(condition)
    if condition.op in ("and", "or"):
        return (all if condition.op == "and" else any)(is_plain(part, positive) for part in condition.args)
    if condition.op not in ("gt", "ge") or condition.args[1] != ZERO:
        return condition == TRUE
    return is_non_negative(condition.args[0], positive)
