"""A number of states, by counting those that satisfy the invariant.

Every state that is reached satisfies the invariant. Conversely, let each such state but the start be entered from
another one that is earlier in some fixed dictionary order. Then all are reached: the first that was not would be
entered from one that is.

It assumes, and checks:
- The states are finitely many, so that the order has a first one; and there is one start.
- Each of the entering transitions has a rate that is shown to be positive throughout the claim's region.
- The claimed number has no measure in it.
"""

import itertools
from collections.abc import Iterator

from derive.algebra.polynomial import Polynomial
from derive.audit.notation import STATES, shown
from derive.audit.proofs.distribution import MOST_VARIABLES, dictionary_orders, general_chain, totals
from derive.audit.proofs.premises import Argument, Premises, are_identical
from derive.forms.general_balance import lowers
from derive.language import tree
from derive.language.rewrite import substitute
from derive.language.tree import ONE, ZERO, Expr
from derive.logic import negated
from derive.logic.signs.expressions import signs
from derive.model.definition import Transition


def by_counting(premises: Premises, claim: Expr) -> Argument | None:
    claimed = [side for side in claim.args if side != STATES]
    if claim.op != "eq" or len(claimed) != 1 or claimed[0].measured or STATES in claimed[0].walk():
        return None
    if premises.endless or len(premises.variables) > MOST_VARIABLES or len(premises.scope.starts) != 1:
        return None
    if not any(are_identical(premises.region, total, premises.put(claimed[0])) for total in totals(premises, ONE)):
        return None
    if not _are_all_reached(premises):
        return None
    which = f" that have {shown(tree.conjunction(*premises.invariant))}" if premises.invariant else ""
    steps = (
        f"The chain stays among the states within the ranges{which}, and their number is the claimed one.",
        "Each but the initial state is entered, at a positive rate, from one that is earlier in a dictionary order. "
        "So all of them are reached.",
    )
    return Argument("The states were counted", steps)


def _are_all_reached(premises: Premises) -> bool:
    names, start = list(map(tree.name, premises.variables)), premises.scope.starts[0].values
    is_start = tree.conjunction(*(tree.node("eq", x, premises.put(start[x.name])) for x in names))
    entries = [entry for transition in premises.transitions for entry in _entries(premises, transition)]
    for order in dictionary_orders(premises):
        ways = (tree.conjunction(lowers(source, order), enters) for source, enters in entries)
        if premises.vanishes(tree.choice(tree.disjunction(is_start, *ways), ZERO, ONE)):
            return True
    return False


def _entries(premises: Premises, transition: Transition) -> Iterator[tuple[dict[str, Expr], Expr]]:
    """Guesses of a state from which a transition leads to the present one, each with the condition that it does."""
    if transition.each:
        return
    to = dict(transition.to)
    for values in itertools.product(*(_earlier_values(premises, name, target) for name, target in to.items())):
        source = {name: tree.name(name) for name in premises.variables} | dict(zip(to, values))
        can = signs(substitute(transition.rate, source), premises.box)
        fires = tree.conjunction(substitute(transition.when, source), negated(tree.some(can.zero, can.negative)))
        lands = (tree.node("eq", tree.name(name), substitute(target, source)) for name, target in to.items())
        yield dict(zip(to, values)), tree.conjunction(general_chain(premises).possible(source), fires, *lands)


def _earlier_values(premises: Premises, name: str, target: Expr) -> list[Expr]:
    """Whole values that a variable may have had before an update."""
    if name not in premises.scope.ranges:
        return premises.labels(name)
    x = Polynomial.of(tree.name(name))
    step = Polynomial.of(target) - x
    is_fixed = step.names.isdisjoint(premises.variables) and premises.box.is_whole(step.expr)
    return [(x - step).expr] if is_fixed else [(x + k).expr for k in (-1, 0, 1)]
