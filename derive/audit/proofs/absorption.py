"""A time to absorption as a total: time_to(c) = total(not c), if the chain cannot leave the states with c.

On every path the time before c first holds is then all the time in which it does not. Both may be infinite.

It assumes, and checks:
- The states are finitely many, and the total has no stopping condition.
- In every state that can occur, the reward is 0 where c holds and 1 elsewhere.
- Each transition from such a state with c keeps c, or has the rate 0.
"""

from derive.audit.notation import shown
from derive.audit.proofs.premises import Argument, Premises
from derive.language import tree
from derive.language.rewrite import substitute
from derive.language.tree import FALSE, ONE, ZERO, Expr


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
