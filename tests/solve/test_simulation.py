"""The simulation, against known values. Each interval is at 99%, and is widened by half; the seeds are fixed."""

import math

import pytest

import derive

EVENTS = 60_000


def simulated(model, measures=None, settings=None, **more):
    return model.chain().solve(settings, measures, **{"method": "simulate", "events": EVENTS, **more})


def assert_covers(solution, name, truth, within=0.1):
    low, high = solution.intervals[name]
    assert abs((low + high) / 2 - truth) <= 0.75 * (high - low)
    assert high - low <= 2 * within * abs(truth)


def queue(laws, transitions=None, serve=None, **more):
    moves = {
        "arrive": {"to": {"n": "n + 1"}, "rate": "lambda"},
        "serve": {"when": "n > 0", "to": {"n": "n - 1"}, "after": "B", **(serve or {})},
    }
    tables = {"parameters": {"lambda": 1}, "state": {"n": "0..inf"}, "measures": {"L": "mean(n)"}, **more}
    return derive.Model(laws=laws, transitions=moves | (transitions or {}), **tables)


@pytest.mark.parametrize(
    ("law", "first", "second"),
    [
        ("deterministic(1/2)", 1 / 2, 1 / 4),
        ("uniform(0, 1)", 1 / 2, 1 / 3),
        ("gamma(1/2, 1)", 1 / 2, 3 / 4),
        ("weibull(2, 1/2)", math.gamma(1.5) / 2, 1 / 4),
        ("lognormal(-1, 1/2)", math.exp(-7 / 8), math.exp(-3 / 2)),
        ("hyperexponential([1/4, 3/4], [1, 4])", 7 / 16, 19 / 32),
        ("phase_type([1, 0], [[-4, 2], [0, -2]])", 1 / 2, 1 / 2),
    ],
)
def test_each_law_gives_the_pollaczek_khinchine_mean(law, first, second):
    found = simulated(queue({"B": law}), ["L", "flow(serve)"], events=30_000)
    assert_covers(found, "L", first + second / (2 * (1 - first)), within=0.2)
    assert_covers(found, "flow(serve)", 1)


def breakdowns(paused):
    moves = {
        "fail": {"when": "n > 0 and down == 0", "to": {"down": 1}, "rate": "1/2"},
        "mend": {"when": "down == 1", "to": {"down": 0}, "after": "R"},
    }
    laws = {"B": {"law": "deterministic(1/2)", "paused": paused}, "R": "uniform(0, 4/5)"}
    return queue(laws, moves, {"when": "n > 0 and down == 0"}, state={"n": "0..inf", "down": "0..1"})


def test_a_paused_clock_keeps_its_time_and_another_loses_it():
    working = "prob(n > 0 and down == 0)"
    assert_covers(simulated(breakdowns("down == 1"), working), working, 1 / 2, within=0.03)
    assert_covers(simulated(breakdowns("false"), working), working, 2 * math.expm1(1 / 4), within=0.03)


def test_a_restart_draws_the_time_anew():
    model = queue({"B": "deterministic(1/2)"}, {"slip": {"when": "n > 0", "to": {}, "rate": "1/2", "restart": ["B"]}})
    assert_covers(simulated(model, "prob(n > 0)"), "prob(n > 0)", 2 * math.expm1(1 / 4), within=0.03)


@pytest.mark.slow
def test_copies_are_servers():
    found = simulated(queue({"B": {"law": "erlang(3, 1)", "copies": "n"}}), ["L", "prob(n == 2)"])
    assert_covers(found, "L", 3)  # M/G/inf is Poisson, whatever the law
    assert_covers(found, "prob(n == 2)", 4.5 * math.exp(-3))


def test_batches_and_feedback():
    moves = {
        "arrive": {"draw": {"k": "X"}, "to": {"n": "n + k"}, "rate": "1/4"},
        "again": {"when": "n > 0", "to": {}, "after": "B", "probability": "1/3"},
    }
    model = queue({"B": "deterministic(1/2)", "X": "geometric(1/2)"}, moves, {"probability": "2/3"})
    found = simulated(model, ["prob(n > 0)", "flow(again)"])
    assert_covers(found, "prob(n > 0)", 3 / 8)
    assert_covers(found, "flow(again)", 1 / 4)


def test_a_guard_may_turn_on_the_draw():
    moves = {"arrive": {"draw": {"k": "X"}, "when": "k <= 2", "to": {"n": "n + k"}, "rate": 1}}
    found = simulated(queue({"B": "deterministic(1/2)", "X": "geometric(1/2)"}, moves), ["flow(arrive)", "flow(serve)"])
    assert_covers(found, "flow(serve)", 1)
    assert float(found["flow(arrive)"]) == pytest.approx(3 / 4)


def test_passage_measures_and_values_at_a_time():
    pair = derive.load("cold-standby")
    assert_covers(simulated(pair, "MTTF"), "MTTF", 32.583277830634974)
    found = simulated(pair, ["reach(n == 2)", "prob(n == 0)", "total(n == 0)"], {"lambda": 1}, time=1)
    assert_covers(found, "reach(n == 2)", 1 - 2 / math.e)  # no repair can end by then
    assert_covers(found, "prob(n == 0)", 1 / math.e)
    assert_covers(found, "total(n == 0)", 1 - 1 / math.e)


def test_closed_classes_are_weighed_and_a_path_may_rest_for_ever():
    moves = {name: {"when": "n == 1", "to": {"n": n}, "rate": 1} for name, n in (("down", 0), ("up", 2))}
    found = simulated(
        derive.Model(state={"n": "0..2"}, initial={"n": 1}, transitions=moves), ["mean(n)", "time_to(n == 2)"]
    )
    assert_covers(found, "mean(n)", 1, within=0.6)
    assert found.text("time_to(n == 2)") == "inf"


def test_intervals_cover_as_often_as_they_say():
    chain = derive.load("mmck").chain(c=1, K=3)
    truth = float(chain.solve(measures="W")["W"])
    intervals = [chain.solve(measures="W", method="simulate", events=4000, seed=k).intervals["W"] for k in range(40)]
    assert sum(low <= truth <= high for low, high in intervals) >= 37
    assert len(set(intervals)) == 40


def test_it_warns_of_what_it_cannot_tell():
    assert any("unstable" in note for note in simulated(queue({"B": "deterministic(11/10)"})).notes)
    stable = simulated(queue({"B": "deterministic(1/2)"}), ["L", "prob(n > 90)", "diff(L, lambda)"])
    assert not any("unstable" in note for note in stable.notes)
    assert "prob(n > 90)" not in stable.intervals
    assert "derivatives" in str(stable.problems["diff(L, lambda)"])


TWO_CLOCKS = """
[laws]
A = "deterministic(1)"
B = "uniform(0, 2)"
[state]
a = "0..1"
b = "0..inf"
[transitions]
tick = { to = { a = "1 - a" }, after = "A" }
tock = { to = { b = "1 - b" }, after = "B", probability = "%s" }
"""


def test_the_command_simulates_what_nothing_else_solves(run, write):
    path = write(TWO_CLOCKS % 1)
    refused = run("solve", path, "mean(b)")
    assert refused.status == 3 and "simulate" in refused.err
    arguments = ("solve", path, "mean(b)", "--method", "simulate", "--events", "1e4", "--seed", 3)
    found = run(*arguments, "--json").json
    low, high = map(float, found["intervals"]["mean(b)"])
    assert found["certified"] is False and low < 1 / 2 < high
    assert "not certified" in run(*arguments).out and run(*arguments, "--json").json == found
    assert "not certified" in repr(simulated(derive.load(path), "mean(b)", events=4000))


@pytest.mark.parametrize(
    ("more", "words"),
    [((), "add up to 0.5"), (("--exact",), "neither exact"), (("--events", 10), "at least")],
)
def test_bad_input_is_named(run, write, more, words):
    outcome = run("solve", write(TWO_CLOCKS % "1/2"), "mean(b)", "--method", "simulate", *more)
    assert outcome.status == 2 and words in outcome.err
