"""Birth-death chains on 0..K whose rates vanish at some states, or at p = 1. Any state may be the start."""

from soak.drafts import Claim, birth_death, guess

IS_ORDINARY = False
SEEDS = 170
OPEN_BIRTHS = ["lambda", "(K - n)*lambda"]
GATED_BIRTHS = ["n*lambda", "lambda*(1 - p)", "lambda*mod(n + 1, 3)", "lambda*mod(n + 1, 7)", "max(c - n, 0)*lambda"]
GATED_BIRTHS += ["lambda*(n != c)", "lambda*abs(n - 2)", "lambda*(1 - p^n)", "lambda*floor(n/2)", "max(lambda - mu, 0)"]
OPEN_DEATHS = ["mu", "n*mu"]
GATED_DEATHS = ["mu*(1 - p)", "(K - n)*mu", "mu if n > c else 0", "mu*mod(n, 4)", "(n - 1)*mu", "mu*(n - 3)^2"]
REWARDS = ["n", "K - n", "(n == 1)", "max(n - c, 0)", "mod(n, 2)"]
CONDITIONS = ["n == 0", "n == K", "n == 0 or n == K", "n >= 2", "n == c", "n == 1"]


def draw(random):
    births, deaths = random.choice(
        [(GATED_BIRTHS, OPEN_DEATHS), (OPEN_BIRTHS, GATED_DEATHS), (GATED_BIRTHS, GATED_DEATHS)]
    )
    start = random.choice(["0", "1", "K", "c"])
    draft = birth_death(random.choice(births), random.choice(deaths), "K", start, REWARDS, CONDITIONS)
    draft.claims += [guess("reach(n == K) == 1"), guess("reach(n == 0) == 1"), Claim({"states": "K + 1"})]
    return draft
