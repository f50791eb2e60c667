"""Blocks of states, with rates over many decades and weak links between them, for the methods of large chains."""

from fractions import Fraction

from soak.drafts import Draft, Move

IS_ORDINARY = False
SEEDS = 120


def draw(random):
    decades = random.choice([0, 0, 1, 1, 3, 12])
    coupling = Fraction(1, 10 ** random.choice([0, 0, 0, 2, 6, 20]))
    size = 3 * random.randint(2, 7)
    pairs = [(i, (i + 1) % size) for i in range(size)] + [random.sample(range(size), 2) for _ in range(size)]
    if random.random() < 0.3:  # a line on which each state is far less likely than the one before it
        pairs = [pair for i in range(size - 1) for pair in ((i, i + 1), (i + 1, i))]
        rarity = Fraction(1, 10 ** random.choice([1, 4]))
    else:
        rarity = 1
    moves = {}
    for k, (i, j) in enumerate(pairs):
        factor = Fraction(random.randint(7, 30), 7) * Fraction(10) ** random.randint(-decades, decades)
        factor *= (1 if 3 * i // size == 3 * j // size else coupling) * (rarity if j > i else 1)
        rate = ("lambda", "mu")[k] if k < 2 else random.choice(["lambda", "mu", "lambda + mu"])
        moves[f"t{k}"] = Move(f"n == {i}", {"n": j - i}, f"({factor})*({rate})")
    if random.random() < 0.4:  # an absorbing state and a closed class, which may be long in coming
        leak = Fraction(1, 10 ** random.choice([0, 3, 9]))
        ends = [
            (1, size, f"{leak}*mu"),
            (4, size + 1, f"{leak}*mu"),
            (size + 1, size + 2, "mu"),
            (size + 2, size + 1, "mu"),
        ]
        moves |= {f"end{k}": Move(f"n == {i}", {"n": j - i}, rate) for k, (i, j, rate) in enumerate(ends)}
    conditions = [f"n == {state}" for state in (2, size // 2, size - 1)] + [f"n >= {size - 2}", f"n == {size}"]
    rewards = ["n", f"(n == {size - 1})", "lambda*n^2/3"]
    return Draft({"n": str(size + 2)}, {"n": "0"}, moves, [], rewards, conditions, is_as_if_large=True)
