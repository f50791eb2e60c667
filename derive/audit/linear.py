"""Expressions that are linear in the probabilities, as means of functions of the state.

A sum over P(n) loses its index: sum(f(k)*P(k), k, a, b) is the mean of (f(n) if a <= n <= b else 0).
"""

import itertools
from collections.abc import Collection
from dataclasses import dataclass, replace

from derive.algebra.polynomial import Polynomial
from derive.audit.notation import is_time_derivative
from derive.language import tree
from derive.language.rewrite import substitute
from derive.language.tree import CONDITIONS, INF, ONE, TRUE, ZERO, Expr, conjuncts


@dataclass(frozen=True)
class Mean:
    """The mean of `value` over the states `where`; with `is_derivative`, its derivative in time."""

    value: Expr
    where: Expr = TRUE
    is_derivative: bool = False

    @property
    def expr(self) -> Expr:
        return tree.choice(self.where, self.value, ZERO)


def terms_of(expr: Expr, whole: Collection[str]) -> list[Mean] | None:
    """None unless the expression is linear in means. A constant is its own mean."""
    op, args = expr.op, expr.args
    if not expr.measured:
        return [Mean(expr)]
    if op == "mean":
        return [Mean(ONE, args[0]) if args[0].op in CONDITIONS else Mean(args[0])]
    measured = [arg for arg in args if arg.measured]
    parts = [terms_of(arg, whole) for arg in (args if op == "add" else args[1:] if op == "if" else measured)]
    if any(part is None for part in parts):
        return None
    terms = [term for part in parts for term in part or ()]
    if op == "add":
        return terms
    if is_time_derivative(expr):
        return [replace(term, is_derivative=True) for term in terms]
    if op == "if" and not args[0].measured:
        sides = zip(parts, (args[0], tree.node("not", args[0])))
        return [replace(t, where=tree.conjunction(test, t.where)) for part, test in sides for t in part or ()]
    if len(measured) != 1 or (op != "mul" and measured[0] is not args[0]):
        return None
    if op == "mul":
        return [replace(t, value=tree.mul(*(t.value if a.measured else a for a in args))) for t in terms]
    if op in ("neg", "div"):
        return [replace(t, value=expr.with_args(t.value if a.measured else a for a in args)) for t in terms]
    if op == "sum":
        summed = [_summed(term, expr, whole) for term in terms]
        return None if None in summed else [term for term in summed if term is not None]
    return None


def _summed(term: Mean, series: Expr, whole: Collection[str]) -> Mean | None:
    index, (_, first, last) = series.name, series.args
    parts = conjuncts(term.where)
    for part in parts:
        linear = Polynomial.of(tree.sub(*part.args)).coefficients(index) if part.op == "eq" else None
        if linear and len(linear) == 2 and linear[1].number in (1, -1) and _is_whole(linear[0], whole):
            value = (linear[0] * -linear[1]).expr
            within = tree.node("le", first, value), TRUE if last == INF else tree.node("le", value, last)
            others = (substitute(other, {index: value}) for other in parts if other is not part)
            return replace(term, value=substitute(term.value, {index: value}), where=tree.conjunction(*within, *others))
    if (block := _block(parts, index, whole)) is not None:
        bounds, is_filled, value = block
        inside = is_filled, tree.node("le", first, value), TRUE if last == INF else tree.node("le", value, last)
        others = (substitute(other, {index: value}) for other in parts if other not in bounds)
        return replace(term, value=substitute(term.value, {index: value}), where=tree.conjunction(*inside, *others))
    return None if last == INF else Mean(series.with_args((term.expr, first, last)), is_derivative=term.is_derivative)


def _block(parts: list[Expr], index: str, whole: Collection[str]) -> tuple[tuple[Expr, Expr], Expr, Expr] | None:
    """Two conditions that say 0 <= x - j T < T of an index j. They hold just if T >= 1 and j = floor(x/T)."""
    gaps = {part: Polynomial.of(tree.sub(*part.args[::-1])) for part in parts if part.op == "le"}
    for (lower, above), (upper, below) in itertools.permutations(gaps.items(), 2):
        linear, length = above.coefficients(index) or [], above + below + 1
        if len(linear) == 2 and linear[1] == -length and all(_is_whole(x, whole) for x in linear):
            value = tree.node("floor", tree.div(linear[0].expr, length.expr))
            return (lower, upper), tree.node("le", ONE, length.expr), value
    return None


def _is_whole(polynomial: Polynomial, whole: Collection[str]) -> bool:
    """Whether it is made of whole names and whole numbers."""
    plain = all(atom.op == "name" for atom in polynomial.atoms) and polynomial.content.denominator == 1
    return plain and polynomial.names <= set(whole)


def body(terms: list[Mean]) -> Expr:
    return tree.add(*(term.expr for term in terms))


def as_means(expr: Expr, whole: Collection[str]) -> Expr:
    """With each sum that is linear in the probabilities written as one mean. `whole` are the whole names."""
    if not expr.measured:
        return expr
    if expr.op == "mean":
        return tree.node("mean", *expr.args)
    if expr.op == "sum":
        indices = {node.name for node in expr.walk() if node.op == "sum"}
        terms = terms_of(expr, {*whole, *indices})
        if terms is not None and not any(term.is_derivative for term in terms):
            return tree.node("mean", body(terms))
        moving, fixed = _apart(expr.args[0], expr.name)
        if fixed != ONE and (mean := as_means(expr.with_args((moving, *expr.args[1:])), whole)).op == "mean":
            is_filled = TRUE if expr.args[2] == INF else tree.node("le", *expr.args[1:])
            return tree.choice(is_filled, tree.mul(as_means(fixed, whole), mean), ZERO)
    return expr.with_args(as_means(arg, whole) for arg in expr.args)


def _apart(term: Expr, index: str) -> tuple[Expr, Expr]:
    """A term as two factors. The second has the measures that do not turn on the index, such as 1/(1 - P(K))."""
    if term.measured and index not in term.names:
        return ONE, term
    if term.op not in ("mul", "div"):
        return term, ONE
    moving, fixed = zip(*(_apart(arg, index) for arg in term.args))
    return (tree.mul(*moving), tree.mul(*fixed)) if term.op == "mul" else (tree.div(*moving), tree.div(*fixed))


def fraction_of(expr: Expr) -> tuple[Polynomial, Polynomial]:
    """A numerator and a denominator, in which whatever is not arithmetic is an atom."""
    one, op = Polynomial.of(1), expr.op
    if op == "pow" and expr.args[1].op == "num" and expr.args[1].value.denominator == 1 and abs(expr.args[1].value) < 7:
        (above, below), count = fraction_of(expr.args[0]), int(expr.args[1].value)
        return (above**count, below**count) if count >= 0 else (below**-count, above**-count)
    if op not in ("add", "neg", "mul", "div"):
        return Polynomial.atom(expr) if expr.measured else Polynomial.of(expr), one
    (above, below), *others = map(fraction_of, expr.args)
    for a, b in others:
        if op == "add":
            above, below = (above + a, below) if b == below else (above * b + a * below, below * b)
        else:
            above, below = (above * a, below * b) if op == "mul" else (above * b, below * a)
    return -above if op == "neg" else above, below
