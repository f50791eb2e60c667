"""Endless queues with general times, written in the ways that users write them."""

import derive

UP, DOWN = {"n": "n + 1"}, {"n": "n - 1"}
RATES = {"lambda": 1, "mu": 2, "theta": "3/2", "alpha": "1/2", "beta": 3, "p": "1/5", "d": "1/2"}
DEFAULTS = {"B": "erlang(2, 4)", "V": "erlang(3, 2)", "R": "erlang(2, 5)", "A": "erlang(2, 12)", "U": "erlang(2, 7)"}
DEFAULTS |= {"C": "erlang(2, 3)", "X": "discrete([1/2, 1/2])"}


def model(states, transitions, paused=None, sizes=None, initial=None):
    """Each transition is (when, to, rate or law, further keys). All laws are general."""
    tables, used = {}, {}
    for name, (when, to, pace, *more) in transitions.items():
        tables[name] = {
            "when": when,
            "to": to,
            "after" if pace in DEFAULTS else "rate": pace,
            **(more[0] if more else {}),
        }
        used |= dict.fromkeys([pace] if pace in DEFAULTS else tables[name].get("draw", {}).values())
    laws = {name: {"law": "general", "default": DEFAULTS[name]} for name in used}
    for name, condition in (paused or {}).items():
        laws[name]["paused"] = condition
    words = set(str(transitions).translate(str.maketrans("'*-+()/", "       ")).split())
    return derive.Model(
        sizes=sizes or {},
        parameters={name: value for name, value in RATES.items() if name in words or name == "d"},
        laws=laws,
        state={"n": "0..inf", **({"s": states.split()} if states else {})},
        initial=initial or {},
        transitions=tables,
        measures={"L": "mean(n)"},
    )


ARRIVE = {"arrive": ("true", UP, "lambda")}
BATCHES = {"arrive": ("true", {"n": "n + k"}, "lambda", {"draw": {"k": "X"}})}


def serve(empty, when="s == busy", law="B", **more):
    return when, {"n": "n - 1", "s": f"{empty} if n == 1 else busy"}, law, more


def plain(start=0):
    return model("", {**ARRIVE, "serve": ("n > 0", DOWN, "B")}, initial={"n": start})


def waiting_room():
    """n does not count the one in service."""
    return model(
        "idle busy",
        {
            "arrive": ("true", {"n": "n + (s == busy)", "s": "busy"}, "lambda"),
            "serve": ("s == busy", {"n": "max(n - 1, 0)", "s": "busy if n > 0 else idle"}, "B"),
        },
    )


def batches():
    return model("", {**BATCHES, "serve": ("n > 0", DOWN, "B")})


def multiple_vacations(N=1, arrive=ARRIVE):
    back = "s == away", {"s": "busy if n >= N else away"}, "V"
    return model("away busy", {**arrive, "serve": serve("away"), "back": back}, sizes={"N": N})


def single_vacation():
    return model(
        "idle away busy",
        {
            "arrive": ("true", {"n": "n + 1", "s": "busy if s == idle else s"}, "lambda"),
            "serve": serve("away"),
            "back": ("s == away", {"s": "busy if n > 0 else idle"}, "V"),
        },
    )


def bernoulli_vacations():
    return model(
        "busy away",
        {
            **ARRIVE,
            "serve": ("s == busy and n > 0", DOWN, "B", {"probability": "1 - p"}),
            "leave": ("s == busy and n > 0", {"n": "n - 1", "s": "away"}, "B", {"probability": "p"}),
            "back": ("s == away", {"s": "busy"}, "V"),
        },
    )


def working_vacations(slow="mu"):
    """The service that a vacation's end finds starts anew. `slow` is the rate of service in a vacation, or its law."""
    return model(
        "away busy",
        {
            **ARRIVE,
            "serve": serve("away"),
            "slow": ("s == away and n > 0", DOWN, slow),
            "back": ("s == away and n > 0", {"s": "busy"}, "theta"),
        },
    )


def threshold(N=4):
    arrive = "true", {"n": "n + 1", "s": "busy if n + 1 >= N else s"}, "lambda"
    return model("idle busy", {"arrive": arrive, "serve": serve("idle")}, sizes={"N": N})


def interrupted_vacation(N=3):
    """The server returns when the vacation ends, or when N are there."""
    arrive = "true", {"n": "n + 1", "s": "busy if n + 1 >= N else s"}, "lambda"
    back = "s == away", {"s": "busy if n > 0 else away"}, "V"
    return model("away busy", {"arrive": arrive, "serve": serve("away"), "back": back}, sizes={"N": N})


def set_up_and_close_down():
    return model(
        "off starting busy closing",
        {
            "arrive": ("true", {"n": "n + 1", "s": "starting if s == off else busy if s == closing else s"}, "lambda"),
            "ready": ("s == starting", {"s": "busy"}, "U"),
            "serve": serve("closing"),
            "closed": ("s == closing", {"s": "off"}, "C"),
        },
    )


def feedback():
    return model(
        "",
        {
            **ARRIVE,
            "serve": ("n > 0", DOWN, "B", {"probability": "1 - p"}),
            "again": ("n > 0", {"n": "n"}, "B", {"probability": "p"}),
        },
    )


def second_service():
    return model(
        "first second",
        {
            **ARRIVE,
            "serve": ("s == first and n > 0", DOWN, "B", {"probability": "1 - p"}),
            "more": ("s == first and n > 0", {"s": "second"}, "B", {"probability": "p"}),
            "done": ("s == second", {"n": "n - 1", "s": "first"}, "U"),
        },
    )


def breakdowns(resumes=True, repair="R", when="n > 0", arrive=ARRIVE):
    return model(
        "up down",
        {
            **arrive,
            "serve": ("s == up and n > 0", DOWN, "B"),
            "fail": (f"s == up and {when}", {"s": "down"}, "alpha"),
            "mend": ("s == down", {"s": "up"}, repair),
        },
        paused={"B": "s == down"} if resumes else None,
    )


def retrials():
    """n is the orbit."""
    return model(
        "idle busy",
        {
            "arrive": ("true", {"n": "n + (s == busy)", "s": "busy"}, "lambda"),
            "serve": ("s == busy", {"s": "idle"}, "B"),
            "fetch": ("s == idle and n > 0", {"n": "n - 1", "s": "busy"}, "A"),
        },
    )


def balking():
    """Arrivals are quicker at the first levels, also within a service."""
    return model("", {"arrive": ("true", UP, "mu if n < 3 else lambda"), "serve": ("n > 0", DOWN, "B")})


def disasters():
    return model("", {**ARRIVE, "serve": ("n > 0", DOWN, "B"), "clear": ("n > 0", {"n": 0}, "alpha")})


def environment():
    """The environment changes whatever the server does. In its bad state, a service may have to be repeated."""
    return model(
        "good bad",
        {
            **ARRIVE,
            "serve": ("n > 0", DOWN, "B", {"probability": "1 - p*(s == bad)"}),
            "again": ("n > 0 and s == bad", {"n": "n"}, "B", {"probability": "p"}),
            "worsen": ("s == good", {"s": "bad"}, "alpha"),
            "improve": ("s == bad", {"s": "good"}, "beta"),
        },
    )


def bulk(b=2):
    """A service takes b, or those that are there."""
    return model("", {**ARRIVE, "serve": ("n > 0", {"n": "max(n - b, 0)"}, "B")}, sizes={"b": b})


def renewal_arrivals(c=1):
    return model("", {"arrive": ("true", UP, "C"), "serve": ("n > 0", DOWN, "min(n, c)*mu")}, sizes={"c": c})


def renewal_arrivals_and_vacations(stages=1):
    names = [f"away{k}" for k in range(stages)]
    moves = {f"on{k}": (f"s == {a}", {"s": b}, "theta") for k, (a, b) in enumerate(zip(names, names[1:]))}
    moves["back"] = f"s == {names[-1]}", {"s": "busy if n > 0 else away0"}, "theta"
    return model(" ".join([*names, "busy"]), {"arrive": ("true", UP, "C"), "serve": serve("away0", law="mu"), **moves})


FAMILY = {
    "plain": plain,
    "waiting room": waiting_room,
    "batches": batches,
    "multiple vacations": multiple_vacations,
    "vacations until 3": lambda: multiple_vacations(3),
    "batches and vacations until 3": lambda: multiple_vacations(3, BATCHES),
    "single vacation": single_vacation,
    "Bernoulli vacations": bernoulli_vacations,
    "working vacations": working_vacations,
    "general working vacations": lambda: working_vacations("U"),
    "threshold": threshold,
    "interrupted vacation": interrupted_vacation,
    "set-up and close-down": set_up_and_close_down,
    "feedback": feedback,
    "second service": second_service,
    "breakdowns": breakdowns,
    "breakdowns at any time": lambda: breakdowns(when="true"),
    "breakdowns with a rate of repair": lambda: breakdowns(repair="beta"),
    "breakdowns that restart": lambda: breakdowns(resumes=False),
    "retrials": retrials,
    "balking": balking,
    "disasters": disasters,
    "pairs": bulk,
    "environment": environment,
    "GI/M/1": renewal_arrivals,
    "GI/M/3": lambda: renewal_arrivals(3),
    "GI/M/1 with vacations": renewal_arrivals_and_vacations,
    "GI/M/1 with vacations in stages": lambda: renewal_arrivals_and_vacations(2),
}


def laws_of(model):
    """The defaults of a model's laws, as settings."""
    return {name: law for name, law in DEFAULTS.items() if name in model.laws}
