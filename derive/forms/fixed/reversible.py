"""Kolmogorov's criterion: a chain is reversible if the rates around each cycle have one product both ways.

Then w_j = w_i q_ij/q_ji on every edge, so the weights come from any spanning tree, as products. It is enough
to try each edge outside the tree, since the cycles that these close generate all others.
"""

import random
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction

from derive.algebra.factored import Factored
from derive.errors import DeriveError, LimitError, excerpt
from derive.forms.fixed.rational import RationalFunctions
from derive.language.balls import Balls, Imprecise, working_precision
from derive.language.evaluate import Evaluator
from derive.language.printer import to_text
from derive.solve.solver import Solver

Rates = dict[tuple[int, int], Factored]
_TRIALS = 12


@dataclass(frozen=True)
class Cycle:
    """The states in turn, and the products of the rates once round, and once round the other way."""

    states: list[int]
    forward: Factored
    backward: Factored


@dataclass(frozen=True)
class Balanced:
    """A spanning tree, root first: each other state has its parent, and w(state)/w(parent)."""

    root: int
    steps: dict[int, tuple[int, Factored]]


def edge_rates(solver: Solver, field: RationalFunctions, states: Sequence[int]) -> Rates:
    """The generator of a closed class, off its diagonal."""
    inside, rates = set(states), dict[tuple[int, int], Factored]()
    for i, j, rate in solver.structure().edges:
        if i in inside:
            value = field.lift(solver.rates[rate])
            rates[i, j] = rates[i, j] + value if (i, j) in rates else value
    return rates


def kolmogorov(field: RationalFunctions, rates: Rates, root: int) -> Balanced | Cycle:
    """Detailed balance in a closed class, for all values of the parameters; or a short cycle that breaks it."""
    successors: dict[int, list[int]] = {root: []}
    for i, j in sorted(rates):
        successors.setdefault(i, []).append(j)
    one_way = [(i, j) for i, j in rates if (j, i) not in rates]
    if one_way:
        return _cycle(field, rates, min((_path(successors, j, i) for i, j in sorted(one_way)[:_TRIALS]), key=len))
    weights, steps, order = {root: field.number(1)}, {}, [root]
    agreed: dict[int, list[int]] = {state: [] for state in successors}
    ratios: dict[tuple[int, int], Factored] = {}
    for i in order:
        field.ring.deadline.check()
        for j in successors[i]:
            if j in agreed[i]:
                continue
            key = id(rates[i, j]), id(rates[j, i])
            if key not in ratios:
                ratios[key] = field.ring.reduced(rates[i, j] / rates[j, i])
            weight = weights[i] * ratios[key]
            if j not in weights:
                weights[j], steps[j] = weight, (i, ratios[key])
                order.append(j)
            elif weight / weights[j] - field.number(1):
                return _cycle(field, rates, _path(agreed, j, i))
            agreed[i].append(j)
            agreed[j].append(i)
    return Balanced(root, steps)


def _path(successors: dict[int, list[int]], start: int, goal: int) -> list[int]:
    before, order = {start: start}, [start]
    for state in order:
        for successor in successors[state]:
            if successor not in before:
                before[successor] = state
                order.append(successor)
        if goal in before:
            break
    path = [goal]
    while path[-1] != start:
        path.append(before[path[-1]])
    return path[::-1]


def _cycle(field: RationalFunctions, rates: Rates, states: list[int]) -> Cycle:
    first = states.index(min(states))
    states = states[first:] + states[:first]
    edges = list(zip(states, [*states[1:], states[0]]))
    forward = backward = field.number(1)
    for i, j in edges:
        forward, backward = forward * rates[i, j], backward * rates.get((j, i), field.number(0))
    return Cycle(states, forward, backward)


def confirm(field: RationalFunctions, cycle: Cycle) -> None:
    """With roots, exponentials or minima in the rates, products that look different may be equal: find a point."""
    if field.is_independent:
        return
    gap, seeded = field.to_tree(cycle.forward - cycle.backward), random.Random(0)
    names = [to_text(node) for node in gap.walk() if node.op in ("name", "index")]
    for _ in range(_TRIALS):
        evaluate = Evaluator(
            {name: Fraction(seeded.randint(1, 999), seeded.randint(1, 999)) for name in names}, Balls()
        )
        try:
            with working_precision(256):
                if evaluate.sign(evaluate(gap)):
                    return
        except (Imprecise, DeriveError):
            continue
    raise LimitError(f"reversibility is undecided: it needs {excerpt(to_text(gap), 200)} to be 0, as it seems to be")
