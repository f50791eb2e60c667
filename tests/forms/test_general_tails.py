"""Recursions for general sizes that end in a geometric tail, against chains that the test writes out and cuts off."""

import json
import math

import numpy as np
import pytest

import derive

ARRIVAL = 'arrival = { to = { n = "n + 1" }, rate = "a" }'


def model(sizes, parameters, phase, *transitions, assume=""):
    defaults = ", ".join(f"{name} = {1 if name == 'a' else 2}" for name in f"a mu {parameters}".split())
    state = f'{phase}, n = "0..inf"' if phase else 'n = "0..inf"'
    assumed = f'assume = ["{assume}"]' if assume else ""
    lines = [assumed, f"sizes = {{ {sizes} }}", f"parameters = {{ {defaults} }}", f"state = {{ {state} }}"]
    return "\n".join([*lines, "[transitions]", ARRIVAL, *transitions])


SERVICE = 'service = { when = "n > 0", to = { n = "n - 1" }, rate = "min(n, c)*mu" }'
MODELS = {
    "catastrophes": model("c = 3", "xi", "", SERVICE, 'loss = { when = "n > 0", to = { n = "0" }, rate = "xi" }'),
    "recovery": model(
        "q = 3",
        "alpha beta",
        's = ["up", "down"]',
        'service = { when = "s == up and n > 0", to = { n = "n - 1" }, rate = "mu" }',
        'failure = { when = "s == up and n > 0", to = { s = "down" }, rate = "alpha" }',
        'repair = { when = "s == down and n >= q", to = { s = "up" }, rate = "beta" }',
        assume="q >= 1",
    ),
    "vacations": model(
        "c = 3",
        "nu theta",
        's = ["away", "busy"]',
        'slow = { when = "s == away and n > 0", to = { n = "n - 1" }, rate = "min(n, c)*nu" }',
        'fast = { when = "s == busy", to = { n = "n - 1", s = "away if n == 1 else busy" }, rate = "min(n, c)*mu" }',
        'back = { when = "s == away and n > 0", to = { s = "busy" }, rate = "theta" }',
        assume="c >= 1",
    ),
    "set-up": model(
        "c = 3",
        "alpha",
        's = "0..c"',
        'service = { when = "s > 0 and n > 0", to = { n = "n - 1", s = "min(s, n - 1)" }, rate = "s*mu" }',
        'ready = { when = "s < min(n, c)", to = { s = "s + 1" }, rate = "(min(n, c) - s)*alpha" }',
        assume="c >= 1",
    ),
    "seasons": model(
        "c = 2",
        "theta xi",
        's = "0..2"',
        'service = { when = "n > 0", to = { n = "n - 1" }, rate = "min(n, c)*(s + 1)*mu" }',
        'turn = { to = { s = "mod(s + 1, 3)" }, rate = "theta" }',
        'loss = { when = "s > 0", to = { n = "0" }, rate = "xi" }',
        assume="c >= 1",
    ),
}


def moves(name, s, n, a, mu, c=0, q=0, xi=0, alpha=0, beta=0, nu=0, theta=0):
    """The same models by hand, as (phase, level, rate)."""
    others = {
        "catastrophes": [(s, n - 1, min(n, c) * mu), (s, 0, xi)],
        "recovery": [(0, n, beta * (n >= q))] if s else [(s, n - 1, mu * (n > 0)), (1, n, alpha * (n > 0))],
        "vacations": [(int(n > 1), n - 1, min(n, c) * mu)]
        if s
        else [(s, n - 1, min(n, c) * nu), (1, n, theta * (n > 0))],
        "set-up": [(min(s, n - 1), n - 1, s * mu), (s + 1, n, (min(n, c) - s) * alpha)],
        "seasons": [(s, n - 1, min(n, c) * (s + 1) * mu), ((s + 1) % 3, n, theta), (s, 0, xi * (s > 0))],
    }
    return [move for move in [(s, n + 1, a), *others[name]] if move[2] > 0 and move[1] < 90]


def law(name, point):
    """With 90 levels, beyond which less than 1e-14 is left at the points below."""
    states, edges = [(0, 0)], []
    for i, state in enumerate(states):
        for *target, rate in moves(name, *state, **point):
            if tuple(target) not in states:
                states.append(tuple(target))
            edges.append((i, states.index(tuple(target)), rate))
    flows = np.zeros((len(states), len(states)))
    for i, j, rate in edges:
        flows[j, i] += rate
        flows[i, i] -= rate
    flows[0] = 1
    return dict(zip(states, np.linalg.solve(flows, np.eye(len(states))[0])))


POINTS = {
    "catastrophes": {"c": 7, "a": 9, "mu": 1, "xi": 3.5},
    "recovery": {"q": 9, "a": 1, "mu": 5, "alpha": 0.5, "beta": 3},
    "vacations": {"c": 8, "a": 5, "mu": 1.5, "nu": 0.5, "theta": 2},
    "set-up": {"c": 6, "a": 3, "mu": 1.25, "alpha": 0.75},
    "seasons": {"c": 7, "a": 6, "mu": 1, "theta": 1.5, "xi": 0.25},
}
SLOW = [pytest.param(name, marks=pytest.mark.slow) for name in ("vacations", "set-up", "seasons")]


@pytest.fixture
def load(write):
    return lambda text: derive.load(write(text, "queue.toml"))


@pytest.mark.parametrize("name", ["catastrophes", "recovery", *SLOW])
def test_a_measure_is_that_of_the_chain(name, load):
    scheme = load(MODELS[name]).scheme("mean(n^2) + prob(n >= 3) + flow(arrival)")
    point = POINTS[name]
    truth = sum(p * (n * n + (n >= 3) + point["a"]) for (_, n), p in law(name, point).items())
    assert len(scheme.to_json()["checked"]) >= 3
    assert scheme.lambdify()(**point) == pytest.approx(truth, rel=1e-9)


@pytest.mark.parametrize("name", ["catastrophes", pytest.param("recovery", marks=pytest.mark.slow), *SLOW])
def test_the_distribution_is_that_of_the_chain(name, load):
    function, point = load(MODELS[name]).scheme().lambdify(), POINTS[name]
    for (s, n), p in law(name, point).items():
        if n in (0, 2, 12) and s < 2:
            state = {"n": n} if name == "catastrophes" else {"s": s, "n": n}
            assert function(**point, **state) == pytest.approx(p, rel=1e-8)


def test_there_is_no_value_without_a_steady_state(load):
    scheme = load(model("c = 3", "", "", SERVICE)).scheme("mean(n)")
    assert "a < c*mu" in scheme.domain
    stable, critical, unstable = scheme.lambdify()(c=2, a=[1, 2, 3], mu=1)
    assert stable == pytest.approx(4 / 3)  # 2 rho/(1 - rho^2) in M/M/2
    assert math.isnan(critical)
    assert math.isnan(unstable)


def test_the_command_gives_the_tail(run, write):
    path = write(MODELS["catastrophes"], "queue.toml")
    found = json.loads(run("formula", path, "mean(n)", "--general", "--scheme", "--json").out)
    assert found["tail"]["from"] == "c"
    assert "sqrt" in found["tail"]["steps"][0]["formula"]


@pytest.mark.slow
@pytest.mark.parametrize("name", ["catastrophes", "recovery"])
def test_the_appendix_has_it(name, load):
    assert "For all sizes there is a recursion" in load(MODELS[name]).appendix(sections=["solution"]).to_latex()


@pytest.mark.parametrize(
    ("more", "measure", "why"),
    [
        ('leave = { when = "n > c", to = { n = "n - 1" }, rate = "n - c" }', "mean(n)", "do not become alike"),
        ('pair = { to = { n = "n + 2" }, rate = "a" }', "mean(n)", "'pair' may move n by more than 1"),
        ("", "mean(1/(n + 1))", "not a polynomial"),
        ("", "time_to(n == 5)", "time_to.* endless"),
    ],
)
def test_what_has_no_such_tail_is_refused(more, measure, why, load):
    with pytest.raises(derive.LimitError, match=why):
        load(model("c = 3", "", "", SERVICE, more)).scheme(measure)
