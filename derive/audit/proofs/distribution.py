"""A claimed distribution w, by the general balance equations.

If every state can reach one and the same state, the solutions of wQ = 0 are the multiples of the long-run
distribution. So w is that distribution if it sums to 1, and it is P(x)/P(y) if w(y) = 1. Every state reaches a
given one if each other state has a transition that lowers the state in some fixed dictionary order.

It assumes, and checks:
- The states are finitely many. An endless chain can have further solutions, and a dictionary order need not end.
- The claim gives w on all the states that can occur, and on no others.
- No rate is negative in such a state, even if the chain never comes there.
- Each of the lowering transitions has a rate that is shown to be positive throughout the claim's region.
"""

import itertools
from collections.abc import Iterator, Mapping, Sequence

from derive.algebra.polynomial import Polynomial
from derive.audit.notation import coordinates, is_probability, shown
from derive.audit.proofs.premises import Argument, Premises, are_identical
from derive.language import tree
from derive.language.rewrite import substitute, transform
from derive.language.tree import ONE, ZERO, Expr
from derive.model.definition import Transition

_MOST_VARIABLES = 4


def by_distribution(premises: Premises, claim: Expr) -> Argument | None:
    if claim.op != "eq" or premises.endless or len(premises.variables) > _MOST_VARIABLES:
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
    stays = premises.region.implies(_possible(premises, dict(zip(premises.variables, indices))))
    return names if covers and stays else None


def _possible(premises: Premises, state: Mapping[str, Expr]) -> Expr:
    """That a state is one that can occur."""
    inside = (premises.within(name, value) for name, value in state.items())
    return tree.conjunction(*inside, *(substitute(part, state) for part in premises.invariant))


def _argument(premises: Premises, claimed: Expr, names: dict[str, Expr]) -> Argument | None:
    references = [node for node in claimed.walk() if node.op in tree.OPERATORS]
    if len(references) > 1 or any(not is_probability(p) or p.names & names.keys() for p in references):
        return None
    if references and not _is_factor(references[0], claimed):
        return None
    w = substitute(transform(claimed, lambda node: ONE if node in references else node), names)
    flows = [_flows(premises, transition, w) for transition in premises.transitions]
    if None in flows or (sink := _common_sink(premises)) is None:
        return None
    if not all(premises.states.where(t.when).implies(tree.node("ge", t.rate, ZERO)) for t in premises.transitions):
        return None
    inflow, outflow = (tree.add(*(flow[k] for flow in flows if flow)) for k in (0, 1))
    if not are_identical(premises.states, inflow, outflow):
        return None
    if references:
        state = dict(zip(premises.variables, coordinates(references[0])))
        is_scaled = premises.region.implies(_possible(premises, state)) and are_identical(
            premises.region, substitute(w, state), ONE
        )
        scale = f"It is 1 at the state ({', '.join(map(shown, state.values()))})."
    else:
        is_scaled = any(are_identical(premises.region, total, ONE) for total in _totals(premises, w))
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


def _flows(premises: Premises, transition: Transition, w: Expr) -> tuple[Expr, Expr] | None:
    """Its flow into the state and out of it. None unless each number moves by a step that is the same everywhere."""
    if transition.each:
        return None
    choices: list[list[Expr]] = []
    arrives = []
    for name, target in transition.to:
        x = tree.name(name)
        if name not in premises.scope.ranges:
            choices.append(premises.labels(name))
            arrives.append((x, target))
        elif (step := Polynomial.of(tree.sub(target, x))).names.isdisjoint(premises.variables):
            choices.append([(Polynomial.of(x) - step).expr])
        else:
            return None
    flow, inflow = tree.mul(w, transition.rate), []
    for values in itertools.product(*choices):
        source = {name: tree.name(name) for name in premises.variables} | dict(zip(dict(transition.to), values))
        lands = (tree.node("eq", x, substitute(target, source)) for x, target in arrives)
        fires = tree.conjunction(_possible(premises, source), substitute(transition.when, source), *lands)
        inflow.append(tree.choice(fires, substitute(flow, source), ZERO))
    return tree.add(*inflow), tree.choice(transition.when, flow, ZERO)


def _common_sink(premises: Premises) -> list[Expr] | None:
    """A state that every state can reach."""
    states, names = premises.states, list(map(tree.name, premises.variables))
    sink = [premises.put(premises.scope.starts[0].values[name]) for name in premises.variables]
    there = tree.conjunction(*(tree.node("eq", x, value) for x, value in zip(names, sink)))
    orders = (
        list(zip(order, ops))
        for ops in itertools.product(("lt", "gt"), repeat=len(names))
        for order in itertools.permutations(names)
    )
    for order in itertools.islice(orders, 48):
        moves = (
            tree.conjunction(t.when, _lowers(dict(t.to), order), tree.node("gt", t.rate, ZERO))
            for t in premises.transitions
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


def _totals(premises: Premises, w: Expr) -> Iterator[Expr]:
    """The sum of w over the states, in each order of the variables. An invariant a + b <= N ends a range."""
    above, below = w.args if w.op == "div" and w.args[1].names.isdisjoint(premises.variables) else (w, ONE)
    for order in itertools.permutations(premises.variables):
        total, left = above, list(premises.invariant)
        for name in reversed(order):
            own, left = [x for x in left if name in x.names], [x for x in left if name not in x.names]
            if name not in premises.scope.ranges:
                term = tree.choice(tree.conjunction(*own), total, ZERO)
                total = tree.add(*(substitute(term, {name: label}) for label in premises.labels(name)))
                continue
            low, high = map(premises.put, premises.scope.ranges[name])
            for part in list(own):
                sides = part.args if part.op == "le" else part.args[::-1] if part.op == "ge" else (ZERO, ZERO)
                linear = Polynomial.of(tree.sub(*sides)).coefficients(name) or []
                if len(linear) == 2 and linear[1] == 1 and premises.box.is_whole(end := (-linear[0]).expr):
                    high = end if premises.box.implies(tree.node("le", end, high)) else tree.node("min", high, end)
                    own.remove(part)
            total = Expr("sum", (tree.choice(tree.conjunction(*own), total, ZERO), low, high), name)
        yield tree.div(tree.choice(tree.conjunction(*left), total, ZERO), below)
