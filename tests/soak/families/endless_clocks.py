"""Endless queues with two general clocks, which end, pause and restart in random ways. Only values are asked.

derive gets general laws whose defaults have two Erlang stages. The oracle gets those stages, written out here.
"""

from dataclasses import dataclass, field

from soak.drafts import Draft, Move, shifted, substituted

IS_ORDINARY = False
SEEDS = 40
REWARDS = ["n", "n^2", "n*(s == 1)", "max(n - 3, 0)", "2^(-n)", "n*(1/3)^n + s", "mod(n, 2)", "(n == 5)"]
CONDITIONS = ["n == 0", "n >= 5", "n == 3", "s == 1", "n > 2 and s == 0", "s == 2"]
STAGE_RATES = {"B": "4*mu", "V": "(2*theta + mu)"}


@dataclass
class Clocked(Draft):
    laws: dict = field(default_factory=dict)
    with_clocks: dict = field(default_factory=dict)  # the transitions

    @property
    def model_tables(self):
        state, initial = ({x: table[x] for x in "ns"} for table in (self.tables["state"], self.start))
        return self.tables | {"state": state, "initial": initial, "laws": self.laws, "transitions": self.with_clocks}


def with_stages(transitions, paused, start):
    """The stage of a clock is back at 0 after its end, after a restart, and where it neither runs nor is paused."""
    runs = {law: " or ".join(f"({t['when']})" for t in transitions.values() if t.get("after") == law) for law in "BV"}
    runs = {law: condition for law, condition in runs.items() if condition}
    moves = {f"stage_{law}": Move(f"({runs[law]}) and h{law} == 0", {f"h{law}": 1}, STAGE_RATES[law]) for law in runs}
    for name, t in transitions.items():
        t["to"] = {x: shifted(x, step) for x, step in t["to"].items()}
        to, law = dict(t["to"]), t.get("after")
        for clock in runs:
            is_held = substituted(f"{runs[clock]} or {paused.get(clock, 'false')}", t["to"])
            to[f"h{clock}"] = "0" if clock in (law, *t.get("restart", ())) else f"h{clock} if {is_held} else 0"
        if law:
            moves[name] = Move(f"({t['when']}) and h{law} == 1", to, f"{STAGE_RATES[law]}*({t.get('probability', 1)})")
        else:
            moves[name] = Move(t["when"], to, t["rate"])
    laws = {
        law: {"law": "general", "default": f"erlang(2, {STAGE_RATES[law]})", "paused": paused.get(law, "false")}
        for law in runs
    }
    ends = {"n": "inf", "s": "2", **{f"h{law}": "1" for law in runs}}
    initial = dict.fromkeys(ends, "0") | {"n": str(start)}
    return Clocked(
        ends, initial, moves, [], REWARDS, CONDITIONS, is_for_values=True, laws=laws, with_clocks=transitions
    )


def rising(random):
    """s = 0 serves, s = 1 is away or broken down, and s = 2 may be anything."""
    pick, low = random.choice, random.choice([1, 1, 2, 3])
    arrival = pick(["lambda/4", "lambda/4", "lambda/(4 + s)", "lambda/2 if n < 3 else lambda/5"])
    t = {
        "arrival": {
            "when": pick(["true", "true", "s != 2"]),
            "to": {"n": pick([1, 1, "n + 1 + (s == 0)"])},
            "rate": arrival,
        }
    }
    served = {"n": pick([-1, -1, -1, "max(n - 2, 0)"]), "s": pick(["0", f"{pick([1, 2])} if n <= {low} else 0"])}
    t["service"] = {"when": "s == 0 and n > 0", "to": served, "after": "B"}
    if random.random() < 0.5:
        t["service"]["probability"] = "1 - p/2"
        other = {"n": pick([0, -1]), "s": str(pick([0, 1, 2]))}
        t["branch"] = {"when": "s == 0 and n > 0", "to": other, "after": "B", "probability": "p/2"}
    back = pick(["0", "0", "2", f"0 if n >= {low} else 1", "0 if n > 0 else 2"])
    t["back"] = {"when": "s == 1", "to": {"s": back}, "after": "V"}
    t["on"] = {"when": pick(["s == 2", f"s == 2 and n >= {low}"]), "to": {"s": "0"}, "rate": "theta + mu"}
    if t["on"]["when"] != "s == 2":
        t["arrival"]["when"] = "true"
    paused = {"B": pick(["s == 1", "s != 0", "s == 1 and n > 0"])} if random.random() < 0.5 else {}
    others = [
        {
            "when": pick(["s == 0", "s == 0 and n > 0", "s == 0 and n > 2"]),
            "to": {"s": str(pick([1, 2]))},
            "rate": "theta/4",
        },
        {"when": "s == 0 and n > 0", "to": {"s": "1"}, "rate": "theta/5"},
        {
            "when": pick(["s == 0 and n > 0", "true"]),
            "to": {"n": str(pick([0, 1]))},
            "rate": "theta/9",
            "restart": ["B", "V"],
        },
        {"when": "s == 0 and n > 0", "to": {"n": -1}, "rate": "theta/3", "restart": ["B"]},
        {"when": "s == 2 and n > 0", "to": {"n": -1}, "rate": "mu/2", "restart": ["B"]},
        {"when": f"s == 1 and n >= {low}", "to": {"s": "0"}, "rate": "theta"},
    ]
    t |= {f"other_{k}": move for k, move in enumerate(random.sample(others, random.randint(0, 2)))}
    return t, paused


def falling(random):
    """V is the time between arrivals. s = 0 serves, s = 1 is away, and s = 2 is idle or sets up."""
    pick, low = random.choice, random.choice([1, 1, 2, 3])
    arrived = {"n": 1, "s": pick(["s", f"0 if n + 1 >= {low} else s", "0 if s == 2 else s"])}
    t = {"arrival": {"when": "true", "to": arrived, "after": "V"}}
    if random.random() < 0.3:
        t["arrival"]["probability"] = share = pick(["p", "1 if n < 2 else p"])
        t["balk"] = {"when": "true", "to": {"n": 0}, "after": "V", "probability": f"1 - ({share})"}
    served = {"n": pick([-1, -1, "max(n - 2, 0)"]), "s": f"{pick([0, 1, 2])} if n == 1 else 0"}
    t["service"] = {
        "when": "s == 0 and n > 0",
        "to": served,
        "rate": pick(["6*mu", "3*min(n, 2)*mu", "2*min(n, 3)*mu"]),
    }
    t["back"] = {"when": "s == 1", "to": {"s": pick(["0 if n > 0 else 2", "0 if n > 0 else 1", "2"])}, "rate": "5*mu"}
    t["on"] = {"when": "s == 2 and n > 0", "to": {"s": "0"}, "rate": pick(["5*mu", "4*mu + lambda"])}
    others = [
        {"when": "s == 1 and n > 0", "to": {"n": -1}, "rate": "mu"},
        {"when": "n > 0", "to": {"n": "0"}, "rate": "lambda/2"},
        {"when": "s == 0 and n > 1", "to": {"n": -1}, "rate": "lambda", "restart": ["V"]},
    ]
    t |= {f"other_{k}": move for k, move in enumerate(random.sample(others, random.randint(0, 1)))}
    return t, {}


def draw(random):
    transitions, paused = (rising if random.random() < 0.75 else falling)(random)
    return with_stages(transitions, paused, random.choice([0, 0, 2]))
