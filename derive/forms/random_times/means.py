"""The mean of a random time as an ordinary measure, for any sizes: `time_to`, or Little's law."""

from collections.abc import Mapping

from derive.chain.admitted import admitted
from derive.chain.clocks import afterwards
from derive.chain.marked import held, job_flow
from derive.language import tree
from derive.language.rewrite import specialise, transform
from derive.language.tree import ONE, ZERO, Exact, Expr
from derive.model.adapted import why_not_plain
from derive.model.definition import Definition
from derive.model.random_times import counted_in, is_of_a_random_time
from derive.model.scope import scope_of


def with_plain_means(definition: Definition, measure: Expr, known: Mapping[str, Exact]) -> Expr:
    """With each such mean written out, where that can be shown to be right."""

    def rule(node: Expr) -> Expr:
        if node.op != "moment" or node.args[1] != ONE or not is_of_a_random_time(node):
            return node
        time = node.args[0]
        if time.op == "passage":
            return tree.node("time_to", *time.args)
        if why_not_plain(definition) or (time.op == "wait" and not _counts_its_jobs(definition, time, known)):
            return node
        return tree.div(tree.node("mean", held(time)), job_flow(definition, time))

    return transform(measure, rule)


def _counts_its_jobs(definition: Definition, time: Expr, known: Mapping[str, Exact]) -> bool:
    """Whether x rises by the jobs that wait, and by no others."""
    states, x, counted = admitted(definition, known, states=True), held(time), counted_in(definition, time)
    for transition in scope_of(definition).transitions.values():
        region, rise = states, tree.sub(afterwards(x, transition), x)
        for index, first, last in transition.each:
            region = region.over(index, specialise(first, known), specialise(last, known))
        test = tree.node("le", rise, ZERO)
        if transition.name == time.name:
            jobs = tree.node("max", ONE, tree.sub(afterwards(counted, transition), counted))
            test = tree.disjunction(tree.node("eq", x, ZERO), tree.node("ge", rise, jobs))
        if not region.where(specialise(transition.when, known)).implies(specialise(test, known)):
            return False
    return states.is_whole(x)
