"""The textbook's queues without a bound, stable or not."""

from soak.drafts import birth_death, guess, theorem

IS_ORDINARY = True
SEEDS = 55
REWARDS = ["n", "n", "n^2", "max(n - c, 0)", "min(n, 2)", "(n == 0)"]
CONDITIONS = ["n == 0", "n >= 1", "n >= c", "n == 2", "n > 2"]
QUEUES = {
    ("lambda", "mu"): [
        theorem("mean(n) == lambda/(mu - lambda)"),
        theorem("P(i) == (1 - lambda/mu)*(lambda/mu)^i", each={"i": "0..inf"}),
        theorem("total(n == 0) == 1/(lambda - mu)", assume=["lambda > mu"]),
        guess("total(n == 0) == 1/(lambda - mu)", assume=["lambda < mu"]),
    ],
    ("lambda", "min(n, c)*mu"): [theorem("mean(min(n, c)) == lambda/mu"), guess("mean(max(n - c, 0)) <= 8")],
    ("lambda", "n*mu"): [theorem("mean(n) == lambda/mu"), theorem("mean(n^2) - mean(n)^2 == lambda/mu")],
    ("lambda/(n + 1)", "mu"): [theorem("P(0) == exp(-lambda/mu)"), theorem("mean(n) == lambda/mu")],
    ("lambda", "mu + (n - 1)*theta"): [theorem("lambda == mu*prob(n > 0) + theta*mean(max(n - 1, 0))")],
    ("lambda + n*theta", "n*mu"): [theorem("mean(n) == lambda/(mu - theta)"), guess("mean(n) <= lambda/mu")],
}


def draw(random):
    birth, death = rates = random.choice(list(QUEUES))
    draft = birth_death(birth, death, "inf", "0", REWARDS, CONDITIONS)
    draft.claims += QUEUES[rates]
    return draft
