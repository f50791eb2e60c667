"""A queue of at most K, with a server in one of two phases: breakdowns, vacations, batches, or two stages."""

from soak.drafts import Claim, Draft, Move, guess, theorem

IS_ORDINARY = True
SEEDS = 90
ARRIVAL = Move("n < K", {"n": 1}, "lambda")
SERVERS = [
    {
        "service": Move("n > 0 and s == 0", {"n": -1}, "mu"),
        "failure": Move("s == 0", {"s": 1}, "theta"),
        "repair": Move("s == 1", {"s": -1}, "mu"),
    },
    {
        "service": Move("n > 1 and s == 1", {"n": -1}, "mu"),
        "last": Move("n == 1 and s == 1", {"n": -1, "s": -1}, "mu"),
        "wake": Move("n > 0 and s == 0", {"s": 1}, "theta"),
    },
    {
        "stage": Move("n > 0 and s == 0", {"s": 1}, "mu"),
        "service": Move("s == 1 and n > 0", {"n": -1, "s": -1}, "mu"),
    },
    {
        "service": Move("n > 0", {"n": -1}, "(s + 1)*mu"),
        "pair": Move("n < K - 1 and s == 1", {"n": 2, "s": -1}, "lambda"),
        "switch": Move("s == 0", {"s": 1}, "mu"),
    },
]


def draw(random):
    moves = {"arrival": ARRIVAL, **random.choice(SERVERS)}
    claims = [
        Claim({"states": random.choice(["2*K + 2", "2*K + 1"])}),
        theorem("flow(arrival) == lambda*(1 - prob(n == K))"),
        guess("flow(arrival) == flow(service)"),
        guess("mean(n) <= 4"),
    ]
    rewards, conditions = ["n", "s", "n*s", "K - n"], ["n == K", "s == 1", "n == 0", "n > 0 and s == 0"]
    start = {"n": random.choice(["0", "0", "K"]), "s": "0"}
    return Draft({"n": "K", "s": "1"}, start, moves, ["K >= 1"], rewards, conditions, claims, ("K",))
