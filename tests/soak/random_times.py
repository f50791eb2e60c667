"""Questions about a passage, a stay or a wait, against the tagged job's chain of `tests/tagged.py`."""

import math
from functools import cache

import tagged

from soak.oracle.expressions import SLACK, Slack, Unknown, compiled
from soak.oracle.finite import FiniteChain

FAMILIES = ("graphs", "mixed_starts", "finite_queues", "two_variables", "endless_phases")
MEASURES = [("moment", 1), ("moment", 2), ("lst", 2), ("lst", 1, 1), ("cdf", 1), ("density", 1), ("quantile", 0.75)]
HEIGHT, NEGLIGIBLE = 60, 1e-16


def draw(draft, random):
    """The kind of a random time, its expression, and the arriving transition."""
    kind, level = random.choice(["passage", "stay", "wait", "wait"]), next(iter(draft.ends))
    if kind != "wait":
        return kind, random.choice(draft.conditions), None
    arrival = random.choice([next(iter(draft.moves)), random.choice(list(draft.moves))])
    return kind, random.choice([level, f"max({level} - 1, 0)", f"max({level} - 2, 0)"]), arrival


def written(time, measure):
    kind, text, arrival = time
    subject = f"{kind}({arrival}, {text})" if arrival else f"{kind}({text})"
    return f"{measure[0]}({subject}, {', '.join(map(str, measure[1:]))})"


def law(oracle, time, point):
    """None if the time never begins. An endless chain is cut, where that changes nothing in doubles."""
    (kind, text, arrival), env = time, {**point, SLACK: Slack()}
    chain = oracle._chain(env)
    last = math.inf if type(chain) is FiniteChain else HEIGHT

    @cache
    def x(state):
        return compiled(text)(chain.entered(env, state))

    @cache
    def firings(state):
        there, found = chain.entered(env, state), []
        for name, transition in chain.tables["transitions"].items():
            if rate := chain.rate(name, there):
                found.append(
                    (name, tuple(compiled(transition["to"].get(v, v))(there) for v in chain.tables["state"]), rate)
                )
        return [firing for firing in found if firing[1][0] <= last]

    probabilities = {state: float(chain.probability(state, env)) for state in chain.rates}
    if sum(p for state, p in probabilities.items() if state[0] > last - 10) > NEGLIGIBLE:
        raise Unknown("the cut is not high enough")
    probabilities = {state: p for state, p in probabilities.items() if state[0] <= last}
    if kind == "wait":
        return tagged.wait(probabilities, firings, x, lambda a, b: max(1, b[0] - a[0]), arrival)
    return tagged.stay(probabilities, firings, x) if kind == "stay" else tagged.passage(chain.starts, firings, x)


def agrees(value, expected):
    if math.inf in (value, expected):
        return value == expected
    return abs(value - expected) <= 1e-7 * abs(expected) + 1e-11
