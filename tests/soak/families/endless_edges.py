"""Endless birth-death chains that may be transient or null recurrent, have heavy tails, absorb, or stop at a gate."""

from soak.drafts import birth_death, guess

IS_ORDINARY = False
SEEDS = 75
REWARDS = ["n", "n^2", "(n == 0)", "(n == 1)", "2^(-n)", "2^n", "(n > 0)"]
CONDITIONS = ["n == 0", "n == 0", "n >= 3", "n == 0 or n == 4", "n == c", "n == 1"]
NEVER_STABLE = [("lambda", "lambda"), ("lambda + theta/(n + 1)", "lambda"), ("n*lambda + theta", "n*lambda")]
RATES = [
    *NEVER_STABLE,
    ("lambda", "mu"),
    ("n*lambda", "n*mu"),
    ("lambda*(n > 0)", "mu"),
    ("lambda", "mu + theta/n"),
    ("lambda", "lambda + theta/n"),
    ("(n + 1)*lambda", "(n + 3)*mu"),
    ("lambda*(1 - p)", "mu"),
    ("lambda", "mu if n > c else 0"),
    ("lambda*mod(n + 1, 5)", "mu"),
    ("lambda*(n != c)", "mu"),
    ("lambda*abs(n - 2)", "n*mu"),
]


def draw(random):
    start = random.choice(["0", "1", "2", "c"])
    rates = random.choice(RATES)
    draft = birth_death(*rates, "inf", start, REWARDS, CONDITIONS)
    draft.is_never_stable = rates in NEVER_STABLE
    draft.claims += [guess("mean(n) < inf"), guess("reach(n == 0) == 1"), guess("time_to(n == 0) < inf")]
    if "mu" in draft.parameters:
        side = random.choice(["<", ">", "==", "<=", ">="])
        draft.claims += [
            guess(f"{measure} == {value}", assume=[f"lambda {side} mu"])
            for measure, value in [
                ("reach(n == 0)", f"(mu/lambda)^{start}"),
                ("reach(n == 0)", "1"),
                ("time_to(n == 0)", f"{start}/(mu - lambda)"),
                ("total(n)", f"{start}/(mu - lambda)"),
            ]
        ]
    return draft
