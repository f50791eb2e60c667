"""A formula in the odds h = (1 - B*(x))/B*(x), which is how those of machine repair are printed (Takacs, 1957).

h is the mean number of times that B is begun in vain, if events at the rate x cut it short. With B* = 1/(1 + h), a
polynomial of 2^n terms in the B*(x) often becomes one of n terms.
"""

from collections.abc import Collection
from dataclasses import replace

from flint import fmpz_mpoly

from derive import limits
from derive.algebra.factored import Factored
from derive.forms.fixed import readable
from derive.forms.fixed.formula import READABLE_TERMS, ClosedForm
from derive.forms.fixed.rational import RationalFunctions
from derive.forms.fixed.readable import Parts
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

    def present() -> tuple[Expr, Parts]:
        names = {k: fresh_name(f"h_{i}", taken) for i, k in enumerate(positions, 1)}
        variables = [tree.name(names[k]) if k in names else x for k, x in enumerate(field.variables)]
        other = RationalFunctions(variables, limits.Deadline("collecting the terms"))
        odds = other.ring.number(element.scale)
        for factor, exponent in element.powers.items():
            odds *= _changed(other, factor.polynomial, positions) ** exponent
        odds = other.ring.reduced(odds)
        terms = sum(f.terms for f in odds.powers)
        if terms > READABLE_TERMS or 3 * terms > 2 * sum(f.terms for f in element.powers):
            return form.short, form.where
        short, where = readable.shortest(other, odds, {*taken, *names.values()})
        meanings = (
            (name, tree.div(tree.sub(ONE, field.variables[k]), field.variables[k])) for k, name in names.items()
        )
        return short, (*meanings, *where)

    return replace(form, present=present)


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
