"""Models in which the transform of a random time is an ordinary measure, whatever their kind.

Let alarms come at the rate s. The transform L(s) is the chance that none comes before the time is over.

    passage(c)     a flag goes up at the first alarm, and L(s) = reach(c, flag).
    stay, wait     an alarm marks all jobs in the line. They are at its front, so their number d is all that is kept.
                   Each unmarked job is marked at the rate s. So with v jobs per unit of time,
                   L(s) = 1 - s mean(x - d)/v. At s = 0, mean(x)/v is Little's law.
"""

from dataclasses import dataclass, replace

from derive.chain.clocks import afterwards
from derive.language import tree
from derive.language.rewrite import fresh_name, substitute
from derive.language.tree import ONE, ZERO, Expr
from derive.model.definition import Definition, Transition
from derive.model.hidden import HiddenTransition, HiddenVariable
from derive.model.random_times import counted_in, line_of
from derive.model.scope import scope_of


@dataclass(frozen=True)
class Marked:
    """`survival` is (1 - L(s))/s, the transform of the chance that the time is not yet over."""

    definition: Definition
    transform: Expr
    survival: Expr


def held(time: Expr) -> Expr:
    return line_of(time) if time.op == "stay" else tree.node("max", line_of(time), ZERO)


def job_flow(definition: Definition, time: Expr) -> Expr:
    """The measure v. Of a drawn count, a stay must not depend on the value, and a wait must have as many jobs."""
    scope, x, counted, flows = scope_of(definition), held(time), counted_in(definition, time), []
    for transition in scope.transitions.values() if time.op == "stay" else [scope.transitions[time.name]]:
        after = _after(x, transition)
        if time.op == "stay":
            jobs = ZERO if after == x else tree.choice(tree.node("gt", after, x), ONE, ZERO)
        elif transition.draw:
            law = scope.laws[transition.draw[0][1]]
            jobs = scope.expand_measure(Expr("call", (tree.name(law.name), ONE), "moment"))
        else:
            jobs = tree.node("max", ONE, tree.sub(after, x), tree.sub(afterwards(counted, transition), counted))
        if jobs != ZERO:
            rate = tree.mul(transition.probability, transition.rate) if transition.after else transition.rate
            flow = tree.choice(transition.when, tree.mul(rate, jobs), ZERO)
            for index, first, last in reversed(transition.each):
                flow = Expr("sum", (flow, first, last), index)
            flows.append(flow)
    return tree.node("mean", tree.add(*flows))


def _after(x: Expr, transition: Transition) -> Expr:
    return substitute(afterwards(x, transition), {index: ONE for index, _ in transition.draw})


def marked_line(definition: Definition, time: Expr, most: int, flow: Expr, s: Expr) -> Marked:
    """For a line that holds `most` jobs at most, and into which no others come than those that are timed."""
    x, d, transitions = held(time), _flag(definition), {}
    for name, transition in scope_of(definition).transitions.items():
        after = _after(x, transition)
        left = tree.node("max", tree.sub(d, tree.node("max", tree.sub(x, after), ZERO)), ZERO)
        transitions[name] = transition if after == x else replace(transition, to=(*transition.to, (d.name, left)))
    alarm = HiddenTransition(fresh_name("alarm", transitions), s, ((d.name, x),), tree.node("lt", d, x))
    survival = tree.div(tree.node("mean", tree.sub(x, d)), flow)
    model = _with(definition, d, most, transitions | {alarm.name: alarm})
    return Marked(model, tree.sub(ONE, tree.mul(s, survival)), survival)


def marked_passage(definition: Definition, time: Expr, s: Expr) -> Marked:
    d, transitions = _flag(definition), scope_of(definition).transitions
    alarm = HiddenTransition(fresh_name("alarm", transitions), s, ((d.name, ONE),), tree.node("eq", d, ZERO))
    (goal,), is_up = time.args, tree.node("eq", d, ONE)
    model = _with(definition, d, 1, transitions | {alarm.name: alarm})
    return Marked(model, tree.node("reach", goal, is_up), tree.node("time_to", tree.disjunction(goal, is_up)))


def _flag(definition: Definition) -> Expr:
    scope = scope_of(definition)
    indices = {index for t in scope.transitions.values() for index, _, _ in t.each}
    indices |= {index for t in scope.transitions.values() for index, _ in t.draw}
    return tree.name(fresh_name("marked", {*scope.roles, *indices}))


def _with(definition: Definition, d: Expr, most: int, transitions: dict[str, Transition]) -> Definition:
    variables = {**definition.variables, d.name: HiddenVariable(d.name, ZERO, tree.num(most))}
    return replace(definition, variables=variables, transitions=transitions, measures={})
