"""A level up to K with resets, or with phases that have an order: vacations, set-up, N- and F-policies, thresholds."""

from soak.drafts import Draft, Move, guess, theorem

IS_ORDINARY = False
SEEDS = 40
BIRTHS = ["lambda", "lambda", "(K - n)*lambda", "lambda/(n + 1)", "lambda if n < c else theta"]
DEATHS = ["mu", "mu", "n*mu", "min(n, c)*mu"]


def _served(birth, death, phase):
    return {
        "arrival": Move("n < K", {"n": 1}, birth),
        "service": Move(f"n > 0 and s == {phase}", {"n": -1, "s": "0 if n == 1 else s"}, death),
    }


def _moves(random, birth, death):
    """The transitions, and the last phase."""
    up, down = Move("n < K", {"n": 1}, birth), Move("n > 0", {"n": -1}, death)
    wake = Move(
        f"s == 0 and n >= {random.choice(['1', 'c'])}", {"s": 1}, random.choice(["theta", "n*theta", "p*theta"])
    )
    n_policy = Move("n < K", {"n": 1, "s": "1 if n + 1 >= c else s"}, birth)
    shut = Move("n < K and s == 0", {"n": 1, "s": "1 if n + 1 == K else 0"}, birth)
    switch = Move("n > 0", {"n": -1, "s": "0 if n <= c else s"}, f"({death}) if s == 0 else theta")
    return random.choice(
        [
            ({"arrival": up, "reset": Move(random.choice(["n > 0", "n >= c", "0 < n < K"]), {"n": "0"}, death)}, 0),
            ({"service": down, "order": Move("n < c", {"n": "K"}, "theta")}, 0),
            (
                {
                    "arrival": up,
                    "service": Move("0 < n < K", {"n": -1}, death),
                    "new": Move("n == K", {"n": "0"}, "theta"),
                },
                0,
            ),
            ({**_served(birth, death, 1), "wake": wake}, 1),
            ({**_served(birth, death, 1), "arrival": n_policy}, 1),
            ({**_served(birth, death, 2), "wake": wake, "ready": Move("s == 1", {"s": 1}, "mu")}, 2),
            ({"arrival": shut, "service": down, "open": Move("s == 1 and n < c", {"s": -1}, "theta")}, 1),
            ({"arrival": Move("n < K", shut.jump | {"s": "1 if n + 1 == K else s"}, birth), "service": switch}, 1),
        ]
    )


def draw(random):
    moves, last = _moves(random, random.choice(BIRTHS), random.choice(DEATHS))
    ends, start = {"n": "K"}, {"n": random.choice(["0", "0", "1", "c"])}
    rewards, conditions = ["n", "K - n", "max(n - c, 0)"], ["n == K", "n == 0", "n >= c", "n == 1"]
    claims = [guess("time_to(n == K) == K/lambda"), guess("prob(n == 0) == 1/(K + 1)")]
    if last:
        ends, start = ends | {"s": str(last)}, {"n": "0", "s": "0"}
        rewards, conditions = [*rewards, "n*s"], [*conditions, f"s == {last}", "n > 0 and s == 0"]
        claims.append(theorem("flow(arrival) == flow(service)"))
    assume = [random.choice(["1 <= c <= K", "1 <= c < K"])]
    return Draft(ends, start, moves, assume, rewards, conditions, claims, ("K", "c"), has_ordered_phases=True)
