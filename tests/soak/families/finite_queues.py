"""Birth-death chains on 0..K in which every rate is positive."""

from soak.drafts import Claim, birth_death, guess, substituted, theorem

IS_ORDINARY = True
SEEDS = 130
BIRTHS = ["lambda", "lambda", "(K - n)*lambda", "lambda/(n + 1)", "(n + 1)*lambda", "lambda if n < c else theta"]
DEATHS = ["mu", "mu", "n*mu", "min(n, c)*mu", "mu + (n - 1)*theta"]
REWARDS = ["n", "n^2", "K - n", "max(n - c, 0)", "min(n, 2)", "(n == 0)"]
CONDITIONS = ["n == 0", "n == K", "n == K", "n >= 1", "n >= c", "n == 1"]


def draw(random):
    birth, death = random.choice(BIRTHS), random.choice(DEATHS)
    start = random.choice(["0", "0", "K", "1"])
    draft = birth_death(birth, death, "K", start, REWARDS, CONDITIONS)
    ratio = f"({substituted(birth, {'n': 'k - 1'})})/({substituted(death, {'n': 'k'})})"
    draft.claims += [
        theorem(f"P(i) == P(0)*prod({ratio}, k, 1, i)", each={"i": "0..K"}),
        theorem(f"P(0) == 1/sum(prod({ratio}, k, 1, j), j, 0, K)"),
        Claim({"formula": f"P(n) == P(0)*prod({ratio}, k, 1, n)"}, is_theorem=True, free={"n": "0..K"}),
        theorem("reach(n == K) == 1"),
        Claim({"states": "K + 1"}, is_theorem=True),
        guess(f"mean(n) <= {random.randint(3, 8)}"),
    ]
    if (birth, death) == ("lambda", "mu"):
        draft.claims += [
            theorem("P(0) == (1 - lambda/mu)/(1 - (lambda/mu)^(K + 1))"),
            theorem(f"reach(n == K, n == 0) == (1 - (mu/lambda)^{start})/(1 - (mu/lambda)^K)"),
        ]
    return draft
