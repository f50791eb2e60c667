"""Rates and rewards as linear forms, sum_j c_j(state, sizes) * a_j(parameters).

The coefficients c_j are rational, and are computed once for each state. The atoms a_j are few, and are
all that an arithmetic has to evaluate. An atom that cannot be parted from the state, such as `mu^n` or
`mu_r[n]`, stays whole here, and is specialised state by state.
"""

from collections.abc import Set

from derive.language import tree
from derive.language.tree import CONDITIONS, ONE, ZERO, Exact, Expr

Form = dict[Expr, Expr]  # atom -> coefficient
LinearTerms = tuple[tuple[Expr, Exact], ...]  # in one state: (atom in the parameters alone, coefficient); none is zero

_IRRATIONAL = {"sqrt", "exp", "log", "inf", "root", *tree.WAVES, *tree.ROOT_SUMS, *tree.LAW_MEASURES}
_WHOLE_IF_ARGS_ARE = {"add", "mul", "neg", "min", "max", "abs", "mod", "sum", "prod", "binomial"}


def is_whole(expr: Expr) -> bool:
    """Whether an expression in the sizes and the state is sure to be a whole number."""
    if expr.op in CONDITIONS or expr.op in ("name", "label", "floor", "ceil", "factorial"):
        return True
    if expr.op == "num":
        return expr.value.denominator == 1
    if expr.op == "if":
        return all(map(is_whole, expr.args[1:]))
    return expr.op in _WHOLE_IF_ARGS_ARE and all(map(is_whole, expr.args))


def is_rational(expr: Expr) -> bool:
    """Whether an expression in the sizes and the state is sure to be a rational number."""
    if expr.op in CONDITIONS or expr.op in ("floor", "ceil"):
        return True
    if expr.op in _IRRATIONAL or (expr.op == "pow" and not is_whole(expr.args[1])):
        return False
    return all(map(is_rational, expr.args))


def linear_form(expr: Expr, parameters: Set[str]) -> Form:
    op, args = expr.op, expr.args
    if expr.names.isdisjoint(parameters) and is_rational(expr):
        return {} if expr == ZERO else {ONE: expr}
    if op == "neg":
        return {atom: tree.neg(c) for atom, c in linear_form(args[0], parameters).items()}
    if op == "add" and not expr.names <= parameters:
        total: dict[Expr, list[Expr]] = {}
        for arg in args:
            for atom, coefficient in linear_form(arg, parameters).items():
                total.setdefault(atom, []).append(coefficient)
        return {atom: tree.add(*parts) for atom, parts in total.items()}
    if op == "if" and args[0].names.isdisjoint(parameters):
        then, otherwise = linear_form(args[1], parameters), linear_form(args[2], parameters)
        return {a: tree.choice(args[0], then.get(a, ZERO), otherwise.get(a, ZERO)) for a in then | otherwise}
    if op == "mul":
        forms = [linear_form(arg, parameters) for arg in args]
        if sum(len(form) > 1 for form in forms) <= 1:  # multiplying out two sums could make them cancel
            product = {ONE: ONE}
            for form in forms:
                product = {_times(a, b): tree.mul(c, d) for a, c in product.items() for b, d in form.items()}
            return product
    if op == "div":
        below = linear_form(args[1], parameters)
        atom, coefficient = next(iter(below.items())) if len(below) == 1 else (args[1], ONE)
        return {tree.div(a, atom): tree.div(c, coefficient) for a, c in linear_form(args[0], parameters).items()}
    if op == "sum":
        body = linear_form(args[0], parameters)
        if not any(expr.name in atom.names for atom in body):
            return {atom: expr.with_args((c, *args[1:])) for atom, c in body.items()}
    return {expr: ONE}


def _times(a: Expr, b: Expr) -> Expr:
    product = tree.mul(a, b)
    return product.with_args(sorted(product.args, key=repr)) if product.op == "mul" else product
