"""Small endless models whose rates change with the level, for the tests."""

import derive


def move(rate, when="true", **to):
    return {"rate": rate, "when": when, "to": to}


def below(end):
    return "true" if end == "inf" else f"n < {end}"


def births(rate, deaths=None, start=0, **parameters):
    """A birth-death chain."""
    moves = {"birth": move(rate, n="n + 1")}
    if deaths:
        moves["death"] = move(deaths, "n > 0", n="n - 1")
    return derive.Model(state={"n": "0..inf"}, initial={"n": start}, parameters=parameters, transitions=moves)


def retrials(end="inf", **more):
    """c servers. A blocked arrival joins the orbit with the probability H."""
    moves = {
        "arrival": move("lambda", "b < c", b="b + 1"),
        "blocked": move("lambda*H", f"b == c and {below(end)}", n="n + 1"),
        "retrial": move("n*gamma", "b < c and n > 0", b="b + 1", n="n - 1"),
        "service": move("b*mu", "b > 0", b="b - 1"),
    }
    parameters = {"lambda": 2, "mu": 1, "gamma": 1, "H": 1}
    return derive.Model(
        state={"b": "0..c", "n": f"0..{end}"}, sizes={"c": 3}, parameters=parameters, transitions=moves | more
    )


def impatience(end="inf"):
    """Multiple vacations, during which those who wait give up."""
    moves = {
        "arrival": move("lambda", below(end), n="n + 1"),
        "service": move("mu", "s == busy", n="n - 1", s="busy if n > 1 else away"),
        "renege": move("n*xi", "s == away and n > 0", n="n - 1"),
        "back": move("theta", "s == away and n > 0", s="busy"),
    }
    parameters = {"lambda": 1, "mu": 3, "xi": "1/2", "theta": "1/4"}
    return derive.Model(state={"s": ["away", "busy"], "n": f"0..{end}"}, parameters=parameters, transitions=moves)


def environment(end="inf", **more):
    """Infinitely many servers, with arrivals only while the source is on."""
    moves = {
        "arrival": move("lambda", f"on == 1 and {below(end)}", n="n + 1"),
        "service": move("n*mu", "n > 0", n="n - 1"),
        "start": move("a", "on == 0", on=1),
        "stop": move("b", "on == 1", on=0),
    }
    parameters = {"lambda": 6, "mu": 2, "a": 1, "b": 3}
    return derive.Model(state={"on": "0..1", "n": f"0..{end}"}, parameters=parameters, transitions=moves | more)


def batches(service="n*mu", **more):
    """Geometric batches."""
    moves = {
        "arrival": {"draw": {"k": "X"}, "to": {"n": "n + k"}, "rate": "lambda"},
        "service": move(service, "n > 0", n="n - 1"),
    }
    parameters = {"lambda": 1, "mu": 4, "p": "1/2"}
    return derive.Model(
        state={"n": "0..inf"}, parameters=parameters, laws={"X": "geometric(p)"}, transitions=moves | more
    )


def tandem():
    """Two single servers in a row."""
    moves = {
        "arrival": move("lambda", i="i + 1"),
        "first": move("mu", "i > 0", i="i - 1", j="j + 1"),
        "second": move("nu", "j > 0", j="j - 1"),
    }
    return derive.Model(
        state={"i": "0..inf", "j": "0..inf"}, parameters={"lambda": 1, "mu": 4, "nu": 5}, transitions=moves
    )
