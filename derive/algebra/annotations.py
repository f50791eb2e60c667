"""Annotations in an expression, so that one tree is both a formula that stands alone and one for a reader.

An annotation is a `call` node, which no model has. To the algebra it is an atom.
"""

from derive.language import tree
from derive.language.rewrite import fresh_name, substitute, transform
from derive.language.tree import Expr

HOLE = "#"  # the argument of an applied part; no user's name

NAMED, APPLIED, SHOWN, GROUP = "#named ", "#applied ", "#shown", "#group"
POCHHAMMER = "#pochhammer"  # (start, step, length): start (start + step) ... with `length` factors
STEP_PRODUCT = "#step product"  # (length, last factor, value): a product whose factors change every so many states
SERIES = "#series"  # (t, t(n)/t(n - 1), amplitude): the term of a sum that is run in numbers; t is read once


def annotated(kind: str, *args: Expr) -> Expr:
    return Expr("call", args, kind)


def is_kind(expr: Expr, kind: str) -> bool:
    return expr.op == "call" and expr.name.startswith(kind)


def named(hint: str, expr: Expr) -> Expr:
    """A part with a name like `hint`."""
    return annotated(NAMED + hint, expr)


def applied(hint: str, expr: Expr, index: str) -> Expr:
    """A part that is a function of the index."""
    return annotated(APPLIED + hint, substitute(expr, {index: tree.name(HOLE)}), tree.name(index))


def shown(short: Expr, full: Expr) -> Expr:
    """`full`, which a reader sees as `short`."""
    return full if short == full else annotated(SHOWN, short, full)


def rebuilt(expr: Expr) -> Expr:
    """With products and sums flat, and one fraction bar, after annotations have been taken out below."""
    if expr.op == "add":
        return tree.add(*expr.args)
    if expr.op in ("mul", "div"):
        above: list[Expr] = []
        below: list[Expr] = []
        for position, arg in enumerate(expr.args):
            own, other = (below, above) if expr.op == "div" and position else (above, below)
            own.append(arg.args[0] if arg.op == "div" else arg)
            other += arg.args[1:] if arg.op == "div" else ()
        return tree.div(tree.mul(*above), tree.mul(*below))
    return expr


def written_out(expr: Expr) -> Expr:
    """The expression that stands alone."""

    def rule(node: Expr) -> Expr:
        if node.op != "call":
            return rebuilt(node)
        if is_kind(node, APPLIED):
            return substitute(node.args[0], {HOLE: node.args[1]})
        return node.args[-1] if node.name.startswith((NAMED, SHOWN, GROUP, STEP_PRODUCT)) else node

    return transform(expr, rule)


def plainest(expr: Expr, bound: frozenset[str] = frozenset(), is_number: bool = True) -> Expr:
    """For any evaluator: no index has the name of an outer one, and a condition as a number is `1 if c else 0`."""
    op, args = expr.op, expr.args
    if op in tree.CONDITIONS and is_number:
        return tree.choice(plainest(expr, bound, False), tree.ONE, tree.ZERO)
    if op in tree.BINDERS:
        index = fresh_name(expr.name, bound | (args[0].names - {expr.name}))
        body = args[0] if index == expr.name else substitute(args[0], {expr.name: tree.name(index)})
        return Expr(op, (plainest(body, bound | {index}), *(plainest(end, bound) for end in args[1:])), index)
    if op == "label":
        return tree.num(expr.value)
    is_test = [op in ("and", "or", "not") or (op == "if" and not position) for position in range(len(args))]
    return Expr(op, tuple(plainest(a, bound, not t) for a, t in zip(args, is_test)), expr.name) if args else expr


def visible(expr: Expr) -> tuple[Expr, ...]:
    """The arguments that a reader gets to see."""
    if is_kind(expr, SHOWN):
        return expr.args[:1]
    return expr.args[-1:] if is_kind(expr, STEP_PRODUCT) else expr.args


def length(expr: Expr) -> int:
    """How many nodes a reader sees."""
    if expr.op == "call":
        if is_kind(expr, NAMED):
            return 1
        if expr.name.startswith((APPLIED, SHOWN, GROUP, STEP_PRODUCT)):
            return length(expr.args[0 if expr.name == SHOWN else -1])
    inner = sum(map(length, expr.args))
    return inner if expr.op == "neg" else inner + 1
