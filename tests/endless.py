"""Small endless models. A transition is (when, updates, rate), or that and further keys."""

import derive

PARAMETERS = {"lambda": 1, "mu": 3, "theta": 2}
ARRIVAL, SERVICE = ("true", {"n": "n + 1"}, "lambda"), ("n > 0", {"n": "n - 1"}, "mu")


def endless(*moves, phases=None, parameters=PARAMETERS, **tables):
    """The level is n, and the phase s goes from 0 to `phases` - 1. The transitions are t0, t1, ..."""
    state = {"n": "0..inf"} | ({"s": f"0..{phases - 1}"} if phases else {})
    transitions = {
        f"t{k}": {"when": when, "to": to, "rate": rate, **dict(*more)}
        for k, (when, to, rate, *more) in enumerate(moves)
    }
    return derive.Model(parameters=parameters, state=state, transitions=transitions, **tables)


def vacations():
    service = "s == 1", {"n": "n - 1", "s": "n > 1"}, "mu"
    return endless(ARRIVAL, service, ("s == 0 and n > 0", {"s": "1"}, "theta"), phases=2)


def n_policy(threshold):
    arrival = "true", {"n": "n + 1", "s": f"s == 1 or n + 1 >= {threshold}"}, "lambda"
    return endless(arrival, ("s == 1", {"n": "n - 1", "s": "n > 1"}, "mu"), phases=2)


def bulk_service():
    return endless(ARRIVAL, ("n > 0", {"n": "n - min(n, 3)"}, "mu"))


def disasters():
    return endless(ARRIVAL, SERVICE, ("true", {"n": "0"}, "theta"))


def batches(law):
    return endless(("true", {"n": "n + k"}, "lambda", {"draw": {"k": "X"}}), SERVICE, laws={"X": law})


def in_a_ring(phases):
    """M/M/1, beside a phase that goes round faster when the queue is busy and has no bearing on it."""
    turns = ("true", {"s": f"mod(s + 1, {phases})"}, "theta*(1 + s)"), ("n > 0", {"s": f"mod(s + 3, {phases})"}, "1")
    return endless(ARRIVAL, SERVICE, *turns, phases=phases)
