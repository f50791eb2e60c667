"""Where a `wait` may not be the wait of a job: it takes each fall of its line from the front."""

from collections.abc import Iterable, Mapping
from contextlib import suppress

from derive import limits
from derive.chain.admitted import admitted
from derive.chain.clocks import afterwards
from derive.errors import InputError
from derive.language import tree
from derive.language.rewrite import specialise
from derive.language.tree import ONE, Expr
from derive.model.definition import Definition
from derive.model.random_times import is_of_a_random_time, line_of, named
from derive.model.scope import scope_of

_STEPS = 2000  # of the reasoner, for one note


def order_notes(definition: Definition, sizes: Mapping[str, int], measures: Iterable[Expr]) -> list[str]:
    """One for each wait, beyond its mean, whose line falls at a rate that changes with its length.

    That is the mark of jobs that leave on their own: by giving up, by retrying, or from one of several servers.
    """
    leaves = (node for measure in measures for node in measure.walk() if is_of_a_random_time(node))
    waits = (x.args[0] for x in leaves if x.args[0].op == "wait" and (x.op, x.args[1]) != ("moment", ONE))
    notes = []
    for time in dict.fromkeys(waits):
        with limits.optional(), suppress(InputError), limits.step_budget(_STEPS, "the order of a line"):
            if name := _changing(definition, sizes, time):
                notes.append(
                    f"{named(time)} takes each fall of its line from the front, but the rate of '{name}' changes with "
                    "its length. If jobs leave from the middle, as those that give up do, or overtake, as with several "
                    "servers, then this is not the time that a job spends there: only their means are the same."
                )
    return notes


def _changing(definition: Definition, sizes: Mapping[str, int], time: Expr) -> str | None:
    """A transition that lowers x, at a rate that changes with the variables of x while the line holds a job."""
    scope, states, x = scope_of(definition), admitted(definition, sizes, states=True), specialise(line_of(time), sizes)
    for transition in scope.transitions.values():
        count = scope.laws[transition.after].copies if transition.after else transition.rate
        if transition.each or transition.draw or count.names.isdisjoint(x.names):
            continue
        when, rate, after = (specialise(y, sizes) for y in (transition.when, count, afterwards(x, transition)))
        falling = states.where(when, tree.node("le", ONE, x), tree.node("lt", after, x))
        if not falling.is_empty and not falling.simplify(rate).names.isdisjoint(x.names):
            return transition.name
    return None
