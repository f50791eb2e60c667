"""An equality of values at a time, by putting in their formulas for all sizes.

It assumes, and checks, that the claim's region lies in the domain of each formula.
"""

from derive import limits
from derive.audit.notation import is_forward, needs_a_steady_state, shown
from derive.audit.proofs.premises import Argument, Premises, are_identical
from derive.forms.timed.general import in_time
from derive.forms.timed.parts import has_a_time
from derive.language.tree import Expr

_TERMS = 80_000  # the limit on terms while two formulas are compared
_SHOWN = 300  # characters of a formula, up to which the argument has it


def by_formula_in_time(premises: Premises, claim: Expr) -> Argument | None:
    is_sized = premises.definition.sizes.keys() - premises.known.keys() or premises.endless
    if claim.op != "eq" or not has_a_time(claim) or is_forward(claim) or needs_a_steady_state(claim):
        return None
    if premises.equal or premises.lengths or not is_sized:
        return None
    sides, steps = [], []
    for side in claim.args:
        if not side.measured:
            sides.append(premises.put(side))
            continue
        form = in_time(premises.definition, side, premises.known, check=False)
        if not form.domain.covers(premises.region):
            return None
        sides.append(form.tree)
        if len(text := f"{shown(side)} is {shown(form.tree)}") <= _SHOWN:
            steps.append(f"For all sizes, {text}.")
    with limits.at_most(terms=_TERMS):
        if not are_identical(premises.region, *sides):
            return None
    steps.append("With the formulas in time put in, the two sides reduce to the same expression.")
    return Argument("It follows from the formula in time", tuple(steps))
