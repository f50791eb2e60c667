"""A claimed distribution w, by the general balance equations.

`derive.forms.general_balance` shows that w is a multiple of the long-run distribution. So w is that distribution if it
sums to 1, and it is P(x)/P(y) if w(y) = 1.

It assumes, and checks:
- The states are finitely many. An endless chain can have further solutions, and a dictionary order need not end.
- The claim gives w on all the states that can occur, and on no others.
- No rate is negative in such a state, even if the chain never comes there.
- Each transition that leads towards the common state has a rate shown to be positive throughout the claim's region.
"""

import itertools
from collections.abc import Iterator
from functools import partial

from derive.audit.notation import coordinates, is_probability, shown
from derive.audit.proofs.premises import Argument, Premises, are_identical
from derive.forms.general_balance import GeneralChain, Order
from derive.language import tree
from derive.language.rewrite import substitute, transform
from derive.language.tree import ONE, ZERO, Expr

MOST_VARIABLES = 4


def by_distribution(premises: Premises, claim: Expr) -> Argument | None:
    if claim.op != "eq" or premises.endless or len(premises.variables) > MOST_VARIABLES:
        return None
    for own, other in (claim.args, claim.args[::-1]):
        if is_probability(own) and (names := _whole_space(premises, own)) is not None:
            return _argument(premises, premises.put(other), names)
    return None


def _whole_space(premises: Premises, probability: Expr) -> dict[str, Expr] | None:
    """The state variable for each index of a P(...) that runs over all the states, and only over them."""
    statement, indices = premises.statement, coordinates(probability)
    names = {index.name: tree.name(variable) for index, variable in zip(indices, premises.variables)}
    if any(index.op != "name" for index in indices) or sorted(x.name for x in indices) != sorted(statement.indices):
        return None
    if any(part.names & names.keys() for part in statement.assume):
        return None
    if not statement.each:
        return names if all(names[index].name == variable for index, variable in statement.free) else None
    ranges = [premises.within(variable, tree.name(index)) for index, variable in statement.free]
    for index, first, last in statement.each:
        ranges += [
            tree.node("le", premises.put(first), tree.name(index)),
            tree.node("le", tree.name(index), premises.put(last)),
        ]
    covers = premises.states.implies(substitute(tree.conjunction(*ranges), names))
    stays = premises.region.implies(general_chain(premises).possible(dict(zip(premises.variables, indices))))
    return names if covers and stays else None


def _argument(premises: Premises, claimed: Expr, names: dict[str, Expr]) -> Argument | None:
    references = [node for node in claimed.walk() if node.op in tree.OPERATORS]
    if len(references) > 1 or any(not is_probability(p) or p.names & names.keys() for p in references):
        return None
    if references and not _is_factor(references[0], claimed):
        return None
    w = substitute(transform(claimed, lambda node: ONE if node in references else node), names)
    chain = general_chain(premises)
    flows = [chain.flows(transition, partial(substitute, w)) for transition in premises.transitions]
    if None in flows or (sink := _common_sink(premises)) is None:
        return None
    if not chain.has_no_negative_rate():
        return None
    inflow, outflow = (tree.add(*(flow[k] for flow in flows if flow)) for k in (0, 1))
    if not are_identical(premises.states, inflow, outflow):
        return None
    if references:
        state = dict(zip(premises.variables, coordinates(references[0])))
        is_scaled = premises.region.implies(general_chain(premises).possible(state)) and are_identical(
            premises.region, substitute(w, state), ONE
        )
        scale = f"It is 1 at the state ({', '.join(map(shown, state.values()))})."
    else:
        is_scaled = any(are_identical(premises.region, total, ONE) for total in totals(premises, w))
        scale = "Its sum over the states is 1."
    if not is_scaled:
        return None
    steps = (
        "With the claimed expression for each probability, the flow into every state equals the flow out of it.",
        scale,
        f"Every state can reach ({', '.join(map(shown, sink))}), so the equations have no other such solution.",
    )
    return Argument("It solves the general balance equations", steps)


def _is_factor(factor: Expr, expr: Expr) -> bool:
    """Whether an expression is a multiple of the one measure in it."""
    if expr in (factor, ZERO):
        return True
    if expr.op == "if":
        return not expr.args[0].measured and all(_is_factor(factor, arg) for arg in expr.args[1:])
    measured = [arg for arg in expr.args if arg.measured]
    is_product = expr.op == "mul" or (expr.op == "div" and not expr.args[1].measured)
    return is_product and len(measured) == 1 and _is_factor(factor, measured[0])


def general_chain(premises: Premises) -> GeneralChain:
    ranges = {name: (premises.put(low), premises.put(high)) for name, (low, high) in premises.scope.ranges.items()}
    return GeneralChain(premises.definition, premises.box, ranges, premises.invariant, premises.transitions)


def _common_sink(premises: Premises) -> list[Expr] | None:
    """A state that every state can reach."""
    sink = {name: premises.put(premises.scope.starts[0].values[name]) for name in premises.variables}
    return list(sink.values()) if general_chain(premises).leads_to(sink, dictionary_orders(premises)) else None


def dictionary_orders(premises: Premises) -> Iterator[Order]:
    names = list(map(tree.name, premises.variables))
    ways = itertools.product(itertools.product(("lt", "gt"), repeat=len(names)), itertools.permutations(names))
    return (list(zip(order, ops)) for ops, order in itertools.islice(ways, 48))


def totals(premises: Premises, w: Expr) -> Iterator[Expr]:
    """The sum of w over the states, in each order of the variables."""
    above, below = w.args if w.op == "div" and w.args[1].names.isdisjoint(premises.variables) else (w, ONE)
    for order in itertools.permutations(premises.variables):
        yield tree.div(general_chain(premises).total(above, order, premises.invariant), below)
