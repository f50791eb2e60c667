"""A few states with random edges and no sizes: absorbing states, several closed classes, branches by p and 1 - p."""

from soak.drafts import Claim, Draft, Move, guess

IS_ORDINARY = False
SEEDS = 560
RATES = [
    "lambda",
    "mu",
    "mu",
    "2*lambda",
    "lambda + mu",
    "lambda*p",
    "lambda*(1 - p)",
    "mu*(1 - p)",
    "abs(lambda - mu)",
]


def draw(random):
    last = random.randint(2, 4)
    states = range(last + 1)
    edges = [
        (0, random.choice(states[1:])),
        *(random.choices(states, k=2) for _ in range(random.randint(last, 2 * last))),
    ]
    rates = ["lambda", "mu", *random.choices(RATES, k=len(edges))]
    moves = {f"t{k}": Move(f"n == {i}", {"n": j - i}, rate) for k, ((i, j), rate) in enumerate(zip(edges, rates))}
    conditions = [*(f"n == {state}" for state in states), "n >= 2", "mod(n, 2) == 1"]
    claims = [Claim({"states": str(last + 1)}), guess(f"prob(n == {last}) < 1"), guess(f"reach(n == {last}) > 0")]
    return Draft({"n": str(last)}, {"n": "0"}, moves, [], ["n", "n^2", "(n == 1)", "lambda*n"], conditions, claims)
