"""A claimed distribution w, by the general balance equations.

If every state can reach one and the same state, the solutions of wQ = 0 are the multiples of the long-run
distribution. So w is that distribution if it sums to 1, and it is P(x)/P(y) if w(y) = 1. Every state reaches a
given one if each other state has a transition that lowers the state in some fixed dictionary order.
"""

import itertools
from collections.abc import Iterator, Mapping, Sequence

from derive.algebra.polynomial import Polynomial
from derive.audit.notation import coordinates, is_probability, shown
from derive.audit.proofs.ground import Ground, Steps
from derive.forms.birth_death.identity import identical
from derive.language import tree
from derive.language.rewrite import substitute, transform
from derive.language.tree import ONE, ZERO, Expr
from derive.model.definition import Transition

_MOST_VARIABLES = 4


def by_distribution(ground: Ground, claim: Expr) -> list[str] | None:
    if claim.op != "eq" or ground.scope.unbounded or len(ground.variables) > _MOST_VARIABLES:
        return None
    for own, other in (claim.args, claim.args[::-1]):
        if is_probability(own) and (names := _whole_space(ground, own)) is not None:
            return _argument(ground, ground.put(other), names)
    return None


def _whole_space(ground: Ground, probability: Expr) -> dict[str, Expr] | None:
    """The state variable for each index of a P(...) that runs over all the states, and only over them."""
    statement, indices = ground.statement, coordinates(probability)
    names = {index.name: tree.name(variable) for index, variable in zip(indices, ground.variables)}
    if any(index.op != "name" for index in indices) or sorted(index.name for index in indices) != sorted(
        statement.indices
    ):
        return None
    if any(part.names & names.keys() for part in statement.assume):
        return None
    if not statement.each:
        return names if all(names[index].name == variable for index, variable in statement.free) else None
    ranges = [ground.within(variable, tree.name(index)) for index, variable in statement.free]
    for index, first, last in statement.each:
        ranges += [
            tree.node("le", ground.put(first), tree.name(index)),
            tree.node("le", tree.name(index), ground.put(last)),
        ]
    covers = ground.box.where(*ground.invariant).implies(substitute(tree.conjunction(*ranges), names))
    stays = ground.region.implies(_possible(ground, dict(zip(ground.variables, indices))))
    return names if covers and stays else None


def _possible(ground: Ground, state: Mapping[str, Expr]) -> Expr:
    """That a state is one that can occur."""
    inside = (ground.within(name, value) for name, value in state.items())
    return tree.conjunction(*inside, *(substitute(part, state) for part in ground.invariant))


def _argument(ground: Ground, claimed: Expr, names: dict[str, Expr]) -> list[str] | None:
    deadline = Steps()
    references = [node for node in claimed.walk() if node.op in tree.OPERATORS]
    if len(references) > 1 or any(not is_probability(p) or p.names & names.keys() for p in references):
        return None
    if references and not _is_factor(references[0], claimed):
        return None
    w = substitute(transform(claimed, lambda node: ONE if node in references else node), names)
    states = ground.box.where(*ground.invariant)
    flows = [_flows(ground, transition, w) for transition in ground.transitions]
    if None in flows or (sink := _common_sink(ground)) is None:
        return None
    inflow, outflow = (tree.add(*(flow[k] for flow in flows if flow)) for k in (0, 1))
    if not identical(states, inflow, outflow, deadline):
        return None
    if references:
        state = dict(zip(ground.variables, coordinates(references[0])))
        is_scaled = ground.region.implies(_possible(ground, state)) and identical(
            ground.region, substitute(w, state), ONE
        )
        scale = f"It is 1 at the state ({', '.join(map(shown, state.values()))})."
    else:
        is_scaled = any(identical(ground.region, total, ONE, deadline) for total in _totals(ground, w))
        scale = "Its sum over the states is 1."
    if not is_scaled:
        return None
    return [
        "It solves the general balance equations",
        "With the claimed expression for each probability, the flow into every state equals the flow out of it.",
        scale,
        f"Every state can reach ({', '.join(map(shown, sink))}), so the equations have no other such solution.",
    ]


def _is_factor(factor: Expr, expr: Expr) -> bool:
    """Whether an expression is a multiple of the one measure in it."""
    if expr in (factor, ZERO):
        return True
    if expr.op == "if":
        return not expr.args[0].measured and all(_is_factor(factor, arg) for arg in expr.args[1:])
    measured = [arg for arg in expr.args if arg.measured]
    is_product = expr.op == "mul" or (expr.op == "div" and not expr.args[1].measured)
    return is_product and len(measured) == 1 and _is_factor(factor, measured[0])


def _flows(ground: Ground, transition: Transition, w: Expr) -> tuple[Expr, Expr] | None:
    """Its flow into the state and out of it. None unless each number moves by a step that is the same everywhere."""
    if transition.each:
        return None
    choices: list[list[Expr]] = []
    arrives = []
    for name, target in transition.to:
        x = tree.name(name)
        if name not in ground.scope.ranges:
            choices.append(ground.labels(name))
            arrives.append((x, target))
        elif (step := Polynomial.of(tree.sub(target, x))).names.isdisjoint(ground.variables):
            choices.append([(Polynomial.of(x) - step).expr])
        else:
            return None
    flow, inflow = tree.mul(w, transition.rate), []
    for values in itertools.product(*choices):
        source = {name: tree.name(name) for name in ground.variables} | dict(zip(dict(transition.to), values))
        lands = (tree.node("eq", x, substitute(target, source)) for x, target in arrives)
        fires = tree.conjunction(_possible(ground, source), substitute(transition.when, source), *lands)
        inflow.append(tree.choice(fires, substitute(flow, source), ZERO))
    return tree.add(*inflow), tree.choice(transition.when, flow, ZERO)


def _common_sink(ground: Ground) -> list[Expr] | None:
    """A state that every state can reach."""
    states, names = ground.box.where(*ground.invariant), list(map(tree.name, ground.variables))
    sink = [ground.put(ground.scope.initial[name]) for name in ground.variables]
    there = tree.conjunction(*(tree.node("eq", x, value) for x, value in zip(names, sink)))
    orders = (
        list(zip(order, ops))
        for ops in itertools.product(("lt", "gt"), repeat=len(names))
        for order in itertools.permutations(names)
    )
    for order in itertools.islice(orders, 48):
        moves = (
            tree.conjunction(t.when, _lowers(dict(t.to), order), tree.node("gt", t.rate, ZERO))
            for t in ground.transitions
        )
        if states.implies(tree.disjunction(there, *moves)):
            return sink
    return None


def _lowers(targets: Mapping[str, Expr], order: Sequence[tuple[Expr, str]]) -> Expr:
    condition = tree.FALSE
    for x, op in reversed(order):
        if x.name in targets:
            same = tree.conjunction(tree.node("eq", targets[x.name], x), condition)
            condition = tree.disjunction(tree.node(op, targets[x.name], x), same)
    return condition


def _totals(ground: Ground, w: Expr) -> Iterator[Expr]:
    """The sum of w over the states, in each order of the variables. An invariant a + b <= N ends a range."""
    above, below = w.args if w.op == "div" and w.args[1].names.isdisjoint(ground.variables) else (w, ONE)
    for order in itertools.permutations(ground.variables):
        total, left = above, list(ground.invariant)
        for name in reversed(order):
            own, left = [x for x in left if name in x.names], [x for x in left if name not in x.names]
            if name not in ground.scope.ranges:
                term = tree.choice(tree.conjunction(*own), total, ZERO)
                total = tree.add(*(substitute(term, {name: label}) for label in ground.labels(name)))
                continue
            low, high = map(ground.put, ground.scope.ranges[name])
            for part in list(own):
                sides = part.args if part.op == "le" else part.args[::-1] if part.op == "ge" else (ZERO, ZERO)
                line = Polynomial.of(tree.sub(*sides)).coefficients(name) or []
                if len(line) == 2 and line[1] == 1 and ground.box.is_whole(end := (-line[0]).expr):
                    high = end if ground.box.implies(tree.node("le", end, high)) else tree.node("min", high, end)
                    own.remove(part)
            total = Expr("sum", (tree.choice(tree.conjunction(*own), total, ZERO), low, high), name)
        yield tree.div(tree.choice(tree.conjunction(*left), total, ZERO), below)
