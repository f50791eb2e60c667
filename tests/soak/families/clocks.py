"""Graphs on x = 0..3 with two clocks, of which A may be paused. The oracle is given their two stages written out.

A law is Erlang, or a gamma law whose shape is too near 2 to change a digit that is asked, but which has no phases.
"""

from dataclasses import dataclass, field

from soak.drafts import Draft, Move

IS_ORDINARY = False
SEEDS = 300
RATES = ["lambda", "2*lambda", "theta", "mu", "lambda + theta"]
CLOCKS = {"A": "mu", "B": "3*mu"}  # with the rate of a stage
STATES = range(4)


@dataclass
class Clocked(Draft):
    """`keys` are the further keys of each move. The rate of one that fires `after` a law is its probability."""

    laws: dict = field(default_factory=dict)
    keys: dict = field(default_factory=dict)
    runs: dict = field(default_factory=dict)
    paused: dict = field(default_factory=dict)

    @property
    def parameters(self):
        return ["lambda", "mu", "theta"]

    @property
    def model_tables(self):
        tables = super().tables
        for name, transition in tables["transitions"].items():
            if "after" in self.keys[name]:
                transition["probability"] = transition.pop("rate")
            transition.update(self.keys[name])
        return tables | {"laws": {c: {"law": law, "paused": among(self.paused[c])} for c, law in self.laws.items()}}

    @property
    def tables(self):
        tables = super().tables
        for name, transition in tables["transitions"].items():
            ended, target = self.keys[name].get("after"), int(transition["to"]["x"])
            if ended:
                transition["rate"] = f"({transition['rate']})*{CLOCKS[ended]}*({ended} == 1)"
            for clock in CLOCKS:
                is_renewed = clock == ended or clock in self.keys[name].get("restart", ())
                if is_renewed or target not in self.runs[clock] + self.paused[clock]:
                    transition["to"][clock] = "0"
        for clock, rate in CLOCKS.items():
            stage = {"when": f"({among(self.runs[clock])}) and {clock} == 0", "to": {clock: "1"}, "rate": rate}
            tables["transitions"][f"stage_{clock}"] = stage
            tables["state"][clock] = "0..1"
        return tables | {"initial": self.start | dict.fromkeys(CLOCKS, "0")}


def among(states):
    return " or ".join(f"x == {x}" for x in states) or "false"


def draw(random):
    owners = [random.choice(["A", "A", "B", "B", ""]) for _ in STATES]
    runs = {clock: [x for x in STATES if owners[x] == clock] for clock in CLOCKS}
    paused = {"A": [x for x in STATES if owners[x] != "A" and random.random() < 0.7], "B": []}
    moves, keys = {}, {}

    def add(source, rate, more):
        name = f"move_{len(moves)}"
        moves[name], keys[name] = Move(f"x == {source}", {"x": str(random.choice(STATES))}, rate), more

    for x in STATES:
        for _ in range(random.choice([0, 1, 1, 2, 2, 3]) if x else 2):
            add(x, random.choice(RATES), {"restart": [random.choice("AB")]} if random.random() < 0.15 else {})
        for probability in random.choice([["1"], ["1/3", "2/3"]]) if owners[x] else ():
            add(x, probability, {"after": owners[x]})
    forms = ["gamma(2 + 10^-60, {})", "gamma(2 + 10^-60, {})", "erlang(2, {})"]
    laws = {clock: random.choice(forms).format(rate) for clock, rate in CLOCKS.items()}
    rewards, conditions = ["x", "x^2 + 1", "(x == 1)"], ["x == 1", "x == 2", "x == 3", "x >= 2"]
    return Clocked(
        {"x": "3"}, {"x": "0"}, moves, [], rewards, conditions, is_for_values=True,
        laws=laws, keys=keys, runs=runs, paused=paused,
    )  # fmt: skip
