"""Endless chains with phases whose rates change with the level: retrials, impatience, many servers, balking.

The rates of rising stay bounded: otherwise a chain may escape only from far above the oracle's cut.
"""

from soak.drafts import Draft, Move

IS_ORDINARY = False
SEEDS = 40
REWARDS = ["n", "n^2", "n*s", "max(n - 3, 0)", "2^(-n)", "(11/10)^n", "mod(n, 3)", "1/(n + 1)", "(n == 7)"]
CONDITIONS = ["n == 0", "n >= 6", "n == 3", "s == 1", "n > 2 and s == 0", "s == 0"]
GUARDS = ["true", "true", "s == 0", "s == 1", "s != 1", "n < 4", "n >= 2"]


def draw(random):
    last = random.choice([1, 1, 2])

    def phase():
        return random.choice([{}, {}, {"s": str(random.randint(0, last))}, {"s": f"mod(s + 1, {last + 1})"}])

    arrival = random.choice(["lambda/4", "lambda/4", "lambda/(n + 1)", "(n + 1)*lambda/(4*n + 9)"])
    service = random.choice(["n*mu", "n*mu", "mu + (n - 1)*theta", "(n + s)*mu", "n*mu/(n + 1)", "min(n*mu, 3*mu)*n"])
    moves = {
        "arrival": Move(random.choice(GUARDS[:5]), {"n": random.choice([1, 1, 2]), **phase()}, arrival),
        "service": Move(f"n > 0 and {random.choice(GUARDS[:5])}", {"n": -1, **phase()}, service),
    }
    others = [
        Move(random.choice(GUARDS), {"s": f"mod(s + 1, {last + 1})"}, "theta"),
        Move(random.choice(GUARDS), {"s": f"mod(s + 1, {last + 1})"}, "mu"),
        Move(random.choice(GUARDS), {"s": str(random.randint(0, last))}, "n*theta"),
        Move(random.choice(GUARDS), {"n": str(random.randint(0, 2)), **phase()}, "theta*p"),
        Move(f"n >= 2 and {random.choice(GUARDS)}", {"n": -2, **phase()}, "mu"),
    ]
    moves |= {f"other_{k}": move for k, move in enumerate(random.sample(others, random.randint(1, 3)))}
    start = {"n": str(random.choice([0, 0, 2, 5])), "s": "0"}
    return Draft({"n": "inf", "s": str(last)}, start, moves, [], REWARDS, CONDITIONS, is_for_values=True)
