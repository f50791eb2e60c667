"""A formula in the odds h = (1 - B*(x))/B*(x), which is how those of machine repair are printed (Takacs, 1957).

h is the mean number of times that B is begun in vain, if events at the rate x cut it short. With B* = 1/(1 + h), a
polynomial of 2^n terms in the B*(x) often becomes one of n terms.
"""

import math
from collections.abc import Collection
from dataclasses import replace

from flint import fmpz_mpoly

from derive import limits
from derive.algebra.factored import Factored
from derive.forms.fixed import readable
from derive.forms.fixed.formula import READABLE_TERMS, ClosedForm
from derive.forms.fixed.rational import RationalFunctions
from derive.language import tree
from derive.language.rewrite import fresh_name
from derive.language.tree import ONE, Expr

_MOST_TERMS = 20_000


def in_odds(form: ClosedForm, field: RationalFunctions, value: Factored, taken: Collection[str]) -> ClosedForm:
    """The same formula, shown in the odds if that is shorter."""
    element = field.ring.reduced(value)
    used = sorted({k for f in element.powers for k, degree in enumerate(f.polynomial.degrees()) if degree})
    positions = [k for k in used if _is_transform(field.variables[k])]
    if len(positions) < 2 or sum(f.terms for f in element.powers) > _MOST_TERMS:
        return form

    names = {k: fresh_name(f"h_{i}", taken) for i, k in enumerate(positions, 1)}
    variables = [tree.name(names[k]) if k in names else x for k, x in enumerate(field.variables)]
    other = RationalFunctions(variables, field.ring.deadline, field.signed_names)
    odds = other.ring.number(element.scale)
    with limits.optional(terms=10 * _MOST_TERMS):
        for factor, exponent in element.powers.items():
            odds *= _changed(other, factor.polynomial, positions) ** exponent
        odds = other.ring.reduced(odds)
        terms = sum(f.terms for f in odds.powers)
        if terms <= READABLE_TERMS and 3 * terms <= 2 * sum(f.terms for f in element.powers):
            short = _fraction(other, odds, positions)
            parts = tuple((name, _odds(field.variables[k])) for k, name in names.items())
            return replace(form, present=lambda: (short, parts), shape=None)
    return form


def _fraction(field: RationalFunctions, odds: Factored, positions: list[int]) -> Expr:
    above, below = (
        tree.mul(
            tree.num(int(number)),
            *(tree.power(_collected(field, f.polynomial, positions), tree.num(e)) for f, e in odds.side(sign)),
        )
        for number, sign in ((abs(odds.scale.p), 1), (odds.scale.q, -1))
    )
    return tree.div(above, below) if odds.scale > 0 else tree.neg(tree.div(above, below))


def _collected(field: RationalFunctions, polynomial: fmpz_mpoly, positions: list[int]) -> Expr:
    """A sum of products of the other variables, each times a polynomial in the odds, by rising degrees."""
    groups: dict[tuple[int, ...], dict[tuple[int, ...], int]] = {}
    for powers, c in sorted(polynomial.terms(), key=lambda term: sum(term[0])):
        outer = tuple(0 if k in positions else int(e) for k, e in enumerate(powers))
        groups.setdefault(outer, {})[tuple(int(e) - own for e, own in zip(powers, outer))] = int(c)

    def term(powers: tuple[int, ...], c: int) -> Expr:
        return field.polynomial_tree(field.ring.context.from_dict({powers: c}))

    terms = []
    for outer, inner in groups.items():
        content = math.gcd(*inner.values()) * (1 if next(iter(inner.values())) > 0 else -1)
        factor = tree.add(*(term(powers, c // content) for powers, c in inner.items()))
        terms.append(readable.times(term(outer, content), factor))
    return tree.add(*terms)


def _odds(transform: Expr) -> Expr:
    if transform.op == "exp":
        return tree.sub(tree.node("exp", tree.neg(transform.args[0])), ONE)
    return tree.div(tree.sub(ONE, transform), transform)


def _is_transform(variable: Expr) -> bool:
    return variable.op in ("exp", "pow") or (variable.op == "lst" and len(variable.args) == 2)


def _changed(field: RationalFunctions, polynomial: fmpz_mpoly, positions: list[int]) -> Factored:
    """With 1/(1 + h) for each of these variables."""
    ring, degrees = field.ring, polynomial.degrees()
    mirrored = {
        tuple(degrees[k] - e if k in positions else e for k, e in enumerate(powers)): c
        for powers, c in polynomial.terms()
    }
    shifted = [x + 1 if k in positions else x for k, x in enumerate(ring.context.gens())]
    result = ring.of(ring.context.from_dict(mirrored).compose(*shifted))
    for k in positions:
        result /= ring.of(shifted[k]) ** int(degrees[k])
    return result
