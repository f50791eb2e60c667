"""An expression as one fraction in lowest terms. What is not arithmetic is an unknown, and is left as it is."""

from derive.forms.fixed import readable
from derive.forms.fixed.rational import RationalFunctions, over_symbols
from derive.language import tree
from derive.language.rewrite import substitute
from derive.language.tree import Expr


def lowest_terms(expr: Expr) -> Expr:
    """A divisor may cancel. The caller answers for its not being 0."""
    unknowns: dict[Expr, str] = {}

    def arithmetic(node: Expr) -> Expr:
        is_power = node.op == "pow" and node.args[1].op == "num" and node.args[1].value.denominator == 1
        if is_power or node.op in ("num", "name", "add", "neg", "mul", "div"):
            return node.with_args(map(arithmetic, node.args))
        return tree.name(unknowns.setdefault(node, f"#{len(unknowns)}"))

    plain = arithmetic(expr)

    def work(field: RationalFunctions) -> Expr:
        return readable.quotient(field, field.ring.reduced(field.lift(field.read(plain))))

    return substitute(over_symbols(work, "the formula"), {name: node for node, name in unknowns.items()})


def without_minus(expr: Expr) -> Expr:
    """-x (a - b)/c as x (b - a)/c."""
    if expr.op != "neg" or expr.args[0].op != "div":
        return expr
    above, below = expr.args[0].args
    factors = list(above.args) if above.op == "mul" else [above]
    for k in reversed(range(len(factors))):
        if factors[k].op == "add" and any(map(tree.has_minus, factors[k].args)):
            factors[k] = tree.add(*sorted(map(tree.neg, factors[k].args), key=tree.has_minus))
            return tree.div(tree.mul(*factors), below)
    return expr
