"""An expression as a quotient of polynomials in its atoms: the names, and whatever else is not rational arithmetic."""

from fractions import Fraction
from functools import reduce

from flint import fmpq, fmpq_mpoly, fmpq_mpoly_ctx

from derive import limits
from derive.errors import UndefinedError
from derive.language import tree
from derive.language.rewrite import specialise, transform
from derive.language.tree import Expr

Quotient = tuple[fmpq_mpoly, fmpq_mpoly]


def is_arithmetic(expr: Expr) -> bool:
    """Whether its outermost step is +, -, *, / or a whole power."""
    if expr.op == "pow":
        return expr.args[1].op == "num" and expr.args[1].value.denominator == 1
    return expr.op in ("add", "mul", "neg", "div")


def atoms_of(expr: Expr) -> list[Expr]:
    found, seen, pending = [], {expr}, [expr]
    while pending:
        node = pending.pop()
        if is_arithmetic(node):
            pending += [arg for arg in dict.fromkeys(node.args) if arg not in seen]
            seen.update(node.args)
        elif node.op != "num":
            found.append(node)
    return found


def quotient_of(expr: Expr, atoms: list[Expr]) -> Quotient:
    """In lowest terms, with a variable for each of its `atoms`."""
    ring = fmpq_mpoly_ctx.get(("x", max(len(atoms), 1)))
    one = ring.constant(1)
    done: dict[Expr, Quotient] = {atom: (x, one) for atom, x in zip(atoms, ring.gens())}

    def visit(node: Expr) -> Quotient:
        if node not in done:
            above, below = step(node)
            if below.is_zero():
                raise UndefinedError("division by zero")
            limits.require("terms", 100 * (len(above) + len(below)), "a function whose root is taken")
            common = above.gcd(below)
            done[node] = above / common, below / common
        return done[node]

    def step(node: Expr) -> Quotient:
        if node.op == "num":
            return ring.constant(fmpq(node.value.numerator, node.value.denominator)), one
        a, b = visit(node.args[0])
        if node.op == "neg":
            return -a, b
        if node.op == "pow":
            count = node.args[1].value.numerator
            limits.require("terms", 1000 * abs(count), "a power in a function whose root is taken")
            return (a**count, b**count) if count >= 0 else (b**-count, a**-count)
        if node.op == "div":
            c, d = visit(node.args[1])
            return a * d, b * c
        if node.op == "mul":
            return reduce(lambda x, y: (x[0] * y[0], x[1] * y[1]), map(visit, node.args))
        return reduce(lambda x, y: (x[0] * y[1] + y[0] * x[1], x[1] * y[1]), map(visit, node.args))

    return visit(expr)


def numerator(expr: Expr) -> Expr:
    """It is 0 wherever the expression is, and divides only within its atoms."""
    atoms = atoms_of(expr)
    terms = []
    for powers, c in quotient_of(expr, atoms)[0].terms():
        factors = (tree.power(atom, tree.num(int(k))) for atom, k in zip(atoms, powers) if k)
        terms.append(tree.mul(tree.num(Fraction(int(c.p), int(c.q))), *factors))
    return tree.add(*terms)


def collapsed(expr: Expr) -> Expr:
    """With a number for each part that is constant as a rational function of its atoms, as a + b - (b + a) is."""

    def rule(node: Expr) -> Expr:
        node = specialise(node, {})
        if not is_arithmetic(node):
            return node
        above, below = quotient_of(node, atoms_of(node))
        if above.is_zero():
            return tree.ZERO
        if not (above.is_constant() and below.is_constant()):
            return node
        value = above.leading_coefficient() / below.leading_coefficient()
        return tree.num(Fraction(int(value.p), int(value.q)))

    return transform(expr, rule)
