"""Two arguments for a chain that is absorbed. Both need finitely many states.

A time to absorption is a total: time_to(c) = total(not c), if the chain cannot leave the states with c.
On every path the time before c first holds is then all the time in which it does not. Both may be infinite.

It assumes, and checks:
- The total has no stopping condition.
- In every state that can occur, the reward is 0 where c holds and 1 elsewhere.
- Each transition from such a state with c keeps c, or has the rate 0.

If every state can reach one that cannot be left, each long-run mean is its reward in that state. The state is sought
among the corners of the ranges. It assumes, and checks, that no rate is negative and that all measures are such means.
"""

import itertools

from derive.algebra.annotations import plainest
from derive.audit.linear import as_means
from derive.audit.notation import is_forward, shown
from derive.audit.proofs.distribution import MOST_VARIABLES, dictionary_orders, general_chain
from derive.audit.proofs.premises import Argument, Premises, are_identical
from derive.language import tree
from derive.language.rewrite import specialise, substitute, transform
from derive.language.tree import FALSE, ONE, ZERO, Expr

_MOST_CORNERS = 64


def by_absorption(premises: Premises, claim: Expr) -> Argument | None:
    sides = {side.op: premises.put(side) for side in claim.args}
    if claim.op != "eq" or sides.keys() != {"time_to", "total"} or premises.endless:
        return None
    (stop,), (reward, *ends) = sides["time_to"].args, sides["total"].args
    if any(end != FALSE for end in ends):
        return None
    value = tree.choice(reward, ONE, ZERO) if reward.op in tree.CONDITIONS else reward
    if not premises.vanishes(tree.sub(value, tree.choice(stop, ZERO, ONE))):
        return None
    for t in premises.transitions:
        leaves = tree.conjunction(stop, t.when, tree.node("not", substitute(stop, dict(t.to))))
        if t.each or not premises.vanishes(tree.choice(leaves, t.rate, ZERO)):
            return None
    step = f"No transition leaves the states with {shown(stop)}, and the reward is 0 in them and 1 in the others."
    return Argument("The time to absorption is the time spent in the other states", (step,))


def by_a_last_state(premises: Premises, claim: Expr) -> Argument | None:
    if claim.op != "eq" or premises.endless or len(premises.variables) > MOST_VARIABLES or is_forward(claim):
        return None
    sides = [as_means(premises.put(side), premises.whole) for side in claim.args]
    nodes = [node for side in sides for node in side.walk()]
    if {node.op for node in nodes} & {*tree.OPERATORS, *tree.LAW_MEASURES, "at", "diff"} != {"mean"}:
        return None
    chain = general_chain(premises)
    for corner in itertools.islice(
        itertools.product(*(chain.ranges.get(x) or chain.values(x) for x in chain.variables)), _MOST_CORNERS
    ):
        last = dict(zip(chain.variables, corner))
        if any(t.each or premises.region.allows(specialise(substitute(t.when, last), {})) for t in chain.transitions):
            continue
        if chain.has_no_negative_rate() and chain.leads_to(last, dictionary_orders(premises)):
            if not are_identical(premises.region, *(_in_state(side, last) for side in sides)):
                return None
            steps = (
                f"Every state can reach ({', '.join(map(shown, corner))}), which no transition leaves.",
                "So each long-run mean is its reward in that state, and the two sides are then the same.",
            )
            return Argument("The chain ends in one state", steps)
    return None


def _in_state(measure: Expr, state: dict[str, Expr]) -> Expr:
    def reward(node: Expr) -> Expr:
        return plainest(substitute(node.args[0], state)) if node.op == "mean" else node

    return transform(measure, reward)
