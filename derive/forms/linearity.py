"""A measure as arithmetic on its operators, for work that is linear in each operator and not in the whole.

`at` and `diff` are moved inwards, by the rules of the calculus, until each stands directly on an operator.
"""

from collections.abc import Callable
from fractions import Fraction

from derive.algebra.polynomial import Polynomial
from derive.chain.admitted import admitted
from derive.errors import Unavailable, excerpt
from derive.language import tree
from derive.language.calculus import Derivative
from derive.language.printer import to_text
from derive.language.rewrite import put_in, transform
from derive.language.tree import BINDERS, INF, LAW_MEASURES, ZERO, Expr
from derive.logic import compared
from derive.logic.domain import Condition, Domain, Reason
from derive.model.definition import Definition
from derive.model.scope import scope_of

Found = tuple[Expr, Domain]  # a formula, and where it holds

START = "start"  # the op of (weight, operator): the weight times the operator from the start whose position is `value`


def is_operator(expr: Expr) -> bool:
    """Whether a measure is about the paths of the chain, and is not arithmetic on others."""
    return expr.op in ("mean", "reach", "total", "time_to") or (expr.op in LAW_MEASURES and expr.measured)


def is_leaf(expr: Expr) -> bool:
    """Whether it is an operator, or one at a time, or a derivative of these."""
    return is_operator(expr) or (expr.op in ("at", "diff") and is_leaf(expr.args[0]))


def with_leaves(expr: Expr, change: Callable[[Expr], Expr]) -> Expr:
    """A measure with each of its largest leaves changed."""
    if is_leaf(expr):
        return change(expr)
    return expr.with_args(with_leaves(arg, change) for arg in expr.args) if expr.measured else expr


def on_leaves(expr: Expr, change: Callable[[Expr], Expr] = lambda operator: operator) -> Expr:
    """The same measure with `at` and `diff` on leaves alone. Each operator first undergoes a `change`."""
    if is_operator(expr):
        return change(expr)
    if not expr.measured:
        return expr
    args = [on_leaves(arg, change) for arg in expr.args]
    if expr.op == "at":
        return with_leaves(args[0], lambda leaf: tree.node("at", leaf, args[1]))
    return _OnLeaves(args[1])(args[0]) if expr.op == "diff" else expr.with_args(args)


class _OnLeaves(Derivative):
    """The derivative of arithmetic on leaves. A kink is refused, since a derivative there is taken from the right."""

    def __init__(self, parameter: Expr) -> None:
        super().__init__(parameter.name)
        self.parameter = parameter

    def __call__(self, expr: Expr) -> Expr:
        if is_leaf(expr):
            return tree.node("diff", expr, self.parameter)
        if expr.op == START:
            weight, leaf = expr.args
            return tree.add(expr.with_args((self(weight), leaf)), expr.with_args((weight, self(leaf))))
        if expr.op == "index" and expr.name == self.name:
            return tree.node("eq", *expr.args, *self.parameter.args)
        if not expr.measured and self.name not in expr.names:
            return ZERO
        if expr.op in ("min", "max", "abs") or (
            expr.op == "if" and (self.name in expr.args[0].names or expr.args[0].measured)
        ):
            raise self.unknown(expr)
        return self.step(expr)


def by_start(measure: Expr, definition: Definition) -> Expr:
    """A measure in which each operator is a sum of START nodes, one for each start."""
    starts = list(enumerate(scope_of(definition).starts))

    def weighed(operator: Expr) -> Expr:
        if operator.op in LAW_MEASURES and (operator.op == "quantile" or operator.args[0].op != "passage"):
            raise Unavailable(f"{excerpt(to_text(operator))} needs one initial state in a model of this kind")
        return tree.add(*(Expr(START, (start.probability, operator), value=Fraction(k)) for k, start in starts))

    scope = scope_of(definition)
    moving = [
        *(x for t in scope.transitions.values() for x in (t.rate, t.probability)),
        *(x.law for x in scope.laws.values()),
    ]

    def settled(node: Expr) -> Expr:
        """A parameter may occur in the probabilities of the starts alone."""
        if node.op == START and node.args[1].op == "diff":
            leaf, parameter = node.args[1].args
            if not any(parameter.name in expr.names for expr in (leaf, *filter(None, moving))):
                return ZERO
        return node

    return transform(on_leaves(measure, weighed), settled)


def mixed(
    definition: Definition, measure: Expr, put: Callable[[Expr], Expr], formula: Callable[[int, Expr, set[str]], Found]
) -> tuple[Found, int | None]:
    """A measure's formula, from the `formula` of a leaf from one start, which is told the indices in the leaf.

    `put` puts in what is set. Where the start makes no difference, the position of a possible start comes with it.
    """
    indices = {node.name for node in measure.walk() if node.op in BINDERS}
    shares = [put(start.probability) for start in scope_of(definition).starts]
    found: dict[Expr, dict[int, Found]] = {}

    def written(node: Expr) -> Expr:
        if node.op != START:
            return node
        position, (weight, leaf) = int(node.value), node.args
        if put(weight) == ZERO:
            return ZERO
        own = found.setdefault(leaf, {})
        if position not in own:
            own[position] = formula(position, leaf, indices & leaf.names)
        return tree.mul(weight, own[position][0])

    whole = put_in(put(transform(by_start(measure, definition), written)), {})
    domain = Domain.of(c for own in found.values() for _, domain in own.values() for c in domain.conditions)
    if all(len(set(own.values())) == 1 for own in found.values()):
        return (whole, domain), next(k for k, share in enumerate(shares) if share != ZERO)
    stabilities = {own.only(Reason.STABILITY) for forms in found.values() for _, own in forms.values()}
    if INF not in whole.walk() and len(stabilities) == 1:  # a start that is left out then changes nothing
        return (whole, domain), None
    possible = (Condition(put(compared("gt", Polynomial.of(p))), Reason.POSSIBLE_START) for p in shares if p != ZERO)
    return (whole, domain & Domain.of(possible).within(admitted(definition))), None
