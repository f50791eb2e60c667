"""Two counts with a product form: calls that share K lines, or K jobs among a source and two stations.

One in five has a rate that depends on the other count, and so most likely has no such form.
"""

from soak.drafts import Draft, Move, guess, theorem

IS_ORDINARY = False
SEEDS = 30
SERVICES = ["{rate}", "{x}*{rate}", "min({x}, c)*{rate}", "{rate}/{x}", "({rate} if {x} < c else lambda)"]


def draw(random):
    first, second = (random.choice(SERVICES).format(x=x, rate=rate) for x, rate in (("n", "mu"), ("m", "theta")))
    source = random.choice(["lambda", "(K - n - m)*lambda", "lambda/(n + m + 1)"])
    if random.random() < 0.2:
        first = f"({first})*(m + 1)"
    arrival, leave = Move("n + m < K", {"n": 1}, source), Move("m > 0", {"m": -1}, second)
    moves = random.choice(
        [
            {"other": Move("n + m < K", {"m": 1}, f"p*{source}"), "service": Move("n > 0", {"n": -1}, first)},
            {"service": Move("n > 0", {"n": -1, "m": 1}, first)},
            {
                "service": Move("n > 0", {"n": -1, "m": 1}, f"p*{first}"),
                "out": Move("n > 0", {"n": -1}, f"(1 - p)*{first}"),
            },
        ]
    )
    claims = [theorem("mean(n + m) <= K"), guess("flow(arrival) == flow(leave)"), guess("mean(n) == mean(m)")]
    rewards, conditions = ["n", "m", "n*m", "K - n - m"], ["n + m == K", "n == 0", "n > m", "n > 0 and m == 0"]
    moves = {"arrival": arrival, "leave": leave, **moves}
    ends, start = {"n": "K", "m": "K"}, {"n": random.choice(["0", "K"]), "m": "0"}
    return Draft(ends, start, moves, ["c >= 1"], rewards, conditions, claims, ("K", "c"), has_product_form=True)
