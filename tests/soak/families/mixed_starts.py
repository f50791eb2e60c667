"""The random graphs, from an initial distribution. A start may be absorbing, repeated, or of probability 0."""

from dataclasses import replace

from soak.families import graphs

IS_ORDINARY = False
SEEDS = 60
SHARES = [
    ("1/3", "2/3"),
    ("p", "1 - p"),
    ("p/2", "1/2", "(1 - p)/2"),
    ("p/(1 + p)", "1/(1 + p)"),
    ("lambda/(lambda + mu)", "mu/(lambda + mu)"),
]


def draw(random):
    draft = graphs.draw(random)
    states = range(int(draft.ends["n"]) + 1)
    starts = [{"n": str(random.choice(states)), "probability": share} for share in random.choice(SHARES)]
    return replace(draft, starts=starts)
