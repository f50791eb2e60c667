"""Values at a time of endless chains, with levels that become alike or with rates that grow."""

from dataclasses import replace

from soak.families import endless_phases, growing_rates

IS_ORDINARY = False
SEEDS = 24


def draw(random):
    draft = random.choice([endless_phases, growing_rates]).draw(random)
    if random.random() < 0.3:
        draft.moves["arrival"] = replace(draft.moves["arrival"], rate="(n + 1)*lambda/20")
    return replace(draft, conditions=growing_rates.CONDITIONS, times=("1/3", "1/1000", "1"), has_formulas=False)
