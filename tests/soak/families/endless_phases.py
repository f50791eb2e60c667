"""Endless chains with phases, batches, bulk service, disasters and periodic rates. Values, and one formula."""

from soak.drafts import Draft, Move

IS_ORDINARY = False
SEEDS = 120
REWARDS = ["n", "n^2", "n*s", "max(n - 3, 0)", "2^(-n)", "n*(1/3)^n + s", "mod(n, 3)", "1/(n + 1)", "(n == 7)"]
CONDITIONS = ["n == 0", "n >= 6", "n == 3", "s == 1", "n > 2 and s == 0", "mod(n, 4) == 3", "n > 40"]
GUARDS = ["true", "true", "s == 0", "s == 1", "s != 1", "n < 4", "n >= 2", "mod(n, 2) == 0"]


def draw(random):
    last = random.choice([1, 1, 2])

    def phase():
        return random.choice([{}, {}, {"s": str(random.randint(0, last))}, {"s": f"mod(s + 1, {last + 1})"}])

    size = random.choice([1, 1, 2, 3])
    moves = {
        "arrival": Move(random.choice(GUARDS[:5]), {"n": random.choice([1, 1, 2]), **phase()}, "lambda/4"),
        "service": Move(
            f"n > 0 and {random.choice(GUARDS[:5])}",
            {"n": f"n - min(n, {size})", **phase()},
            random.choice(["2*mu", "min(n, 3)*mu", "(1 + s)*mu", "(2 + mod(n, 2))*mu"]),
        ),
    }
    others = [
        Move(random.choice(GUARDS), {"s": f"mod(s + 1, {last + 1})"}, "theta"),
        Move(random.choice(GUARDS), {"s": str(random.randint(0, last))}, "2*theta"),
        Move(random.choice(GUARDS), {"n": str(random.randint(0, 2)), **phase()}, "theta*p"),
        Move(random.choice(GUARDS), {"n": 3, **phase()}, "lambda*(1 - p)/20"),
        Move(f"n >= 2 and {random.choice(GUARDS)}", {"n": -2, **phase()}, "mu"),
    ]
    moves |= {f"other_{k}": move for k, move in enumerate(random.sample(others, random.randint(1, 3)))}
    start = {"n": str(random.choice([0, 0, 2, 5])), "s": "0"}
    return Draft(
        {"n": "inf", "s": str(last)}, start, moves, [], REWARDS, CONDITIONS, is_for_values=True, has_formulas=True
    )
