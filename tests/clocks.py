"""Small models with clocks, for the tests of laws on finitely many states."""

import derive


def machines(law, N=5, rate="1/5", **more):
    """N machines and one repairer. `more` are further keys of the law."""
    return derive.Model(
        sizes={"N": N},
        parameters={"lambda": rate, "d": 1, "c": 2},
        state={"n": "0..N"},
        laws={"B": {"law": law, **more}},
        transitions={
            "fail": {"when": "n < N", "to": {"n": "n + 1"}, "rate": "(N - n)*lambda"},
            "mend": {"when": "n > 0", "to": {"n": "n - 1"}, "after": "B"},
        },
        measures={"P0": "prob(n == 0)", "L": "mean(n)", "MTTF": "time_to(n == N)"},
    )


def queue(law, K=5, rate="4/5", leaving=0, **more):
    """M/G/1/K, in which each one who waits may leave."""
    return derive.Model(
        sizes={"K": K},
        parameters={"lambda": rate, "theta": leaving, "d": 1, "c": 2},
        state={"n": "0..K"},
        laws={"B": {"law": law, **more}},
        transitions={
            "arrive": {"when": "n < K", "to": {"n": "n + 1"}, "rate": "lambda"},
            "serve": {"when": "n > 0", "to": {"n": "n - 1"}, "after": "B"},
            **({"leave": {"when": "n > 1", "to": {"n": "n - 1"}, "rate": "(n - 1)*theta"}} if leaving else {}),
        },
        measures={"full": "prob(n == K)", "L": "mean(n)", "T": "time_to(n == K)"},
    )


def hidden_failure(law="deterministic(tau)"):
    return derive.Model(
        parameters={"lambda": "1e-5", "tau": 8760},
        state={"down": "0..1"},
        laws={"T": law},
        transitions={
            "fail": {"when": "down == 0", "to": {"down": 1}, "rate": "lambda"},
            "test": {"to": {"down": 0}, "after": "T"},
        },
        measures={"U": "prob(down == 1)"},
    )


def breakdowns(service, repair, K=3, paused=True, leaving=False):
    """A service is broken off for a repair, and then goes on or starts anew. Jobs may be `leaving` meanwhile."""
    transitions = {
        "arrive": {"when": "n < K", "to": {"n": "n + 1"}, "rate": "lambda"},
        "serve": {"when": "n > 0 and up == 1", "to": {"n": "n - 1"}, "after": "B", "probability": "q"},
        "botch": {"when": "n > 0 and up == 1", "to": {"n": "n"}, "after": "B", "probability": "1 - q"},
        "fail": {"when": "n > 0 and up == 1", "to": {"up": 0}, "rate": "alpha"},
        "mend": {"when": "up == 0", "to": {"up": 1}, "after": "R"},
    }
    if leaving:
        transitions["leave"] = {"when": "up == 0 and n > 0", "to": {"n": "n - 1"}, "rate": "n/3"}
    return derive.Model(
        sizes={"K": K},
        parameters={"lambda": "3/4", "alpha": "1/2", "q": "4/5", "k": 2},
        state={"n": "0..K", "up": "0..1"},
        initial={"up": 1},
        laws={"B": {"law": service, "paused": "up == 0 and n > 0" if paused else "false"}, "R": repair},
        transitions=transitions,
        measures={"L": "mean(n)", "A": "prob(up == 1)", "f": "flow(serve)", "r": "flow(mend)", "T": "time_to(n == K)"},
    )
