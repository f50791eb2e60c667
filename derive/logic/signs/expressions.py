"""For which sizes and states an expression can be positive, negative or zero, as the parameters vary.

Parameters are positive. Every "cannot" is sure: what is not understood may have any sign, and may be zero.
"""

from collections.abc import Iterable
from functools import lru_cache, reduce
from typing import NamedTuple

from flint import fmpz_mpoly_ctx

from derive.algebra import annotations
from derive.algebra.hypergeometric import HyperTerm
from derive.algebra.polynomial import Polynomial
from derive.errors import UndefinedError
from derive.language import tree
from derive.language.tree import CONDITIONS, FALSE, TRUE, ZERO, Expr, every, some
from derive.logic import Region, at_most, compared, negated
from derive.logic.signs.polynomials import certain_sign


class Signs(NamedTuple):
    """Conditions without parameters. Where one is false, the expression surely has not that sign."""

    positive: Expr
    negative: Expr
    zero: Expr


_POSITIVE, _UNKNOWN = Signs(TRUE, FALSE, FALSE), Signs(TRUE, TRUE, TRUE)


def signs(expr: Expr, region: Region) -> Signs:
    op, args = expr.op, expr.args
    if op in ("num", "label"):
        return Signs(*(TRUE if holds else FALSE for holds in (expr.value > 0, expr.value < 0, expr.value == 0)))
    if op in ("name", "index") and expr.name in region.positive or op in ("exp", "factorial"):
        return _POSITIVE
    if op == "name" and expr.name in region.whole:
        return _compare(Polynomial.of(expr))
    if op == "neg":
        inner = signs(args[0], region)
        return Signs(inner.negative, inner.positive, inner.zero)
    if op == "mul":
        return _product(signs(arg, region) for arg in args)
    if op == "div":
        return _product([signs(args[0], region), signs(args[1], region)._replace(zero=FALSE)])
    if op == "if" or op in CONDITIONS:
        test, *values = args if op == "if" else (expr, tree.ONE, ZERO)
        yes, no = (test, negated(test)) if test.names <= region.whole else (TRUE, TRUE)
        return Signs(*(some(every(yes, a), every(no, b)) for a, b in zip(*(signs(v, region) for v in values))))
    if op in ("min", "max"):
        parts = [signs(arg if op == "max" else tree.neg(arg), region) for arg in args]
        zero = every(some(*(s.zero for s in parts)), *(some(s.zero, s.negative) for s in parts))
        above, below = some(*(s.positive for s in parts)), every(*(s.negative for s in parts))
        return Signs(above, below, zero) if op == "max" else Signs(below, above, zero)
    if op in ("abs", "sqrt", "pow"):
        base = signs(args[0], region)
        if op != "pow":
            return Signs(some(base.positive, base.negative), FALSE, base.zero)
        exponent = signs(args[1], region)
        positive = some(base.positive, base.negative, every(base.zero, exponent.zero))
        return Signs(positive, base.negative, every(base.zero, exponent.positive))
    if op == "log":
        return signs(tree.sub(args[0], tree.ONE), region)
    if op in ("sum", "prod"):
        return _series(expr, region)
    if op == "add":
        return _sum(expr, region)
    if op == "call" and expr.name.startswith(
        (annotations.NAMED, annotations.SHOWN, annotations.GROUP, annotations.APPLIED)
    ):
        return signs(annotations.written_out(expr), region)
    if annotations.is_kind(expr, annotations.POCHHAMMER):
        start, step, count = map(Polynomial.of, args)
        ends = [signs(factor.expr, region) for factor in (start, start + step * (count - 1))]
        doubt = every(at_most(1, count), some(*(c for end in ends for c in end[1:])))
        return Signs(TRUE, doubt, doubt)
    if annotations.is_kind(expr, annotations.STEP_PRODUCT) and signs(args[1], region).negative == FALSE:
        return Signs(TRUE, FALSE, TRUE)
    if op == "binomial" and region.is_whole(expr):
        top, bottom = map(Polynomial.of, args)
        within, odd = every(at_most(0, bottom), at_most(bottom, top)), at_most(top, -1)
        return Signs(some(within, odd), odd, negated(within))
    return _compare(Polynomial.of(expr)) if expr.names <= region.whole and region.is_whole(expr) else _UNKNOWN


def _compare(polynomial: Polynomial) -> Signs:
    if polynomial.number is not None:
        return signs(polynomial.expr, Region(()))
    return Signs(*(compared(op, polynomial) for op in ("gt", "lt", "eq")))


def _product(factors: Iterable[Signs]) -> Signs:
    def times(a: Signs, b: Signs) -> Signs:
        positive = some(every(a.positive, b.positive), every(a.negative, b.negative))
        return Signs(positive, some(every(a.positive, b.negative), every(a.negative, b.positive)), some(a.zero, b.zero))

    return reduce(times, factors, _POSITIVE)


def _series(expr: Expr, region: Region) -> Signs:
    body, first, last = expr.args
    inside = region.where(whole=(expr.name,))
    if expr.name not in {name for fact in region.facts for name in fact.names} | first.names | last.names:
        inside = region.over(expr.name, first, last)
    elif expr.name in body.names:
        return _UNKNOWN
    negative, zero = (TRUE if inside.allows(condition) else FALSE for condition in signs(body, inside)[1:])
    if expr.op == "prod":
        return Signs(TRUE, negative, zero)
    filled = TRUE if last == tree.INF else at_most(Polynomial.of(first), Polynomial.of(last))
    return Signs(filled, every(filled, negative), some(negated(filled), negative, zero))


def _sum(expr: Expr, region: Region) -> Signs:
    """A sum is factorised. In a factor, the terms are gathered by their parameters."""

    def is_outer(atom: Expr) -> bool:
        return not (atom.names <= region.whole and region.is_whole(atom))

    def of_factor(factor: Polynomial) -> Signs:
        if (atom := factor.as_atom) is not None:
            return signs(atom, region)
        parts = []
        for monomial, coefficient in factor.collected(is_outer).items():
            outer = [signs(atom, region) for atom, power in monomial for _ in range(2 - power % 2)]
            parts.append(_product([_compare(coefficient), *outer]))
        cancels = (every(a.positive, b.negative) for a in parts for b in parts if a is not b)
        zero = some(every(*(s.zero for s in parts)), *cancels)
        exponents = [signs(atom.args[-1], region) for atom in factor.atoms if _vanishes_with_exponent(factor, atom)]
        live = every(*(some(exponent.positive, exponent.negative) for exponent in exponents))
        return Signs(
            every(live, some(*(s.positive for s in parts))), every(live, some(*(s.negative for s in parts))), zero
        )

    try:
        term = HyperTerm.read(expr, region)
    except UndefinedError:
        return _UNKNOWN
    factors = [signs(tree.num(term.scale), region)]
    for base, exponent in term.powers.items():
        own = of_factor(base)
        if exponent.number is None:
            factors.append(Signs(TRUE, own.negative, own.zero))
        else:
            factors += [own if exponent.number > 0 else own._replace(zero=FALSE)] * (2 - int(exponent.number) % 2)
    return _product(factors)


def _vanishes_with_exponent(factor: Polynomial, atom: Expr) -> bool:
    """Whether an atom is a power, and a factor is 0 where that is 1, as 1 - p^n is at n = 0."""
    return atom.op in ("pow", "exp") and not sum(factor.coefficients(atom) or [], Polynomial.of(0))


@lru_cache(maxsize=4096)
def sign(value: Polynomial, region: Region, strictly: bool = True) -> int:
    """1 or -1 if a polynomial surely has that sign throughout a region (or is zero, if not `strictly`); else 0."""
    if value.number is not None:
        return int(value.number > 0) - int(value.number < 0)
    expr = value.expr
    can = signs(expr, region)
    if not (strictly and region.allows(can.zero)):
        for answer, other in ((1, can.negative), (-1, can.positive)):
            if not region.allows(other):
                return answer
    if expr.names <= region.whole or expr.size > 60:
        return 0
    tests = ((1, "gt"), (-1, "lt")) if strictly else ((1, "ge"), (-1, "le"))
    return next((answer for answer, op in tests if region.implies(compared(op, value))), 0) or _by_polya(value, region)


def _by_polya(value: Polynomial, region: Region) -> int:
    """The sign of a polynomial in the parameters alone, such as a^2 - a b + b^2."""
    atoms = value.atoms
    if not all(atom.op in ("name", "index") and atom.name in region.positive for atom in atoms):
        return 0
    terms = {tuple(dict(m).get(a, 0) for a in atoms): int(c / value.content) for m, c in value.terms.items()}
    return certain_sign(fmpz_mpoly_ctx.get(("x", len(atoms)), "lex").from_dict(terms), ()) or 0


def is_nonzero(value: Polynomial, region: Region) -> bool:
    return bool(sign(value, region)) or region.implies(compared("ne", value))


def term_sign(term: HyperTerm, region: Region, strictly: bool = True) -> int:
    result = int(term.scale > 0) - int(term.scale < 0)
    minus = Polynomial.of(0)
    for base, exponent in term.powers.items():
        own = sign(base, region, strictly)
        if not own:
            return 0
        if own < 0:
            minus += exponent
    parity = HyperTerm(-1) ** minus
    return 0 if parity.powers else result * int(parity.scale)
