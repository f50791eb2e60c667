"""The iteration against the elimination, and the exploration in NumPy against that in Python."""

import random
from fractions import Fraction

import pytest
from chains import close, from_edges
from flint import arb, ctx

import derive
from derive.chain import explore
from derive.solve import double_doubles, iteration, native, slopes
from derive.solve.arithmetics import Rationals
from derive.solve.certified import Certified
from derive.solve.network import Network
from derive.solve.solver import Solver

MEASURES = ["mean(s)", "time_to(s == 3)", "reach(s == 2, s == 5)", "diff(mean(s^2), a)", "diff(time_to(s == 4), a)"]


def random_model(seed, decades, coupling):
    """Three blocks of states, whose rates span so many decades, joined by rates `coupling` times as large."""
    draw = random.Random(seed)
    size = 3 * draw.randint(3, 9)
    pairs = [(i, (i + 1) % size) for i in range(size)] + [draw.sample(range(size), 2) for _ in range(2 * size)]
    edges = []
    for i, j in pairs:
        rate = Fraction(draw.randint(1, 99), 7) * Fraction(10) ** draw.randint(-decades, decades)
        rate *= 1 if 3 * i // size == 3 * j // size else coupling
        edges.append((i, j, f"{rate}*{draw.choice(['1', 'a', '1/a', '(1 + a)'])}"))
    if seed % 3 == 0:  # two closed classes
        edges += [(1, size, "a"), (6, size + 1, "1/3"), (size + 1, size + 2, "a"), (size + 2, size + 1, "2")]
    return from_edges(edges, {"a": "2/3"})


@pytest.fixture
def outcomes(monkeypatch):
    """Every network goes to the iteration first. The list says of each whether it converged."""
    converged, iterated = [], iteration.iterated

    def watched(*arguments):
        found = iterated(*arguments)
        converged.append(found is not None)
        return found

    monkeypatch.setattr(iteration, "pays", lambda network, in_python=False: network.size > 1)
    monkeypatch.setattr(iteration, "iterated", watched)
    monkeypatch.setattr(slopes, "iterated", watched)
    return converged


def assert_encloses(model, bits):
    chain = model.chain()
    values, measures = chain._values({}), chain._chain.scope.select(MEASURES).values()

    def solved(field):
        solver = Solver(chain._chain, values, field)
        found = solver.distribution()
        for measure in measures:
            try:
                found.append(solver.measure(measure))
            except derive.InputError:  # an infinite time has no derivative
                found.append(None)
        return found

    truths = solved(Rationals())
    with ctx.workprec(bits):
        balls = solved(Certified())
    with ctx.workprec(4 * bits):
        for position, (ball, truth) in enumerate(zip(balls, truths)):
            if isinstance(ball, arb):
                assert ball.contains(arb(Rationals().lift(truth)))
                assert position >= len(chain.states) or ball.rel_accuracy_bits() > bits - 40
            else:
                assert ball == truth


@pytest.mark.parametrize("bits", [112, 400])
@pytest.mark.parametrize("seed", range(6))
def test_its_balls_hold_the_exact_values(outcomes, seed, bits):
    assert_encloses(random_model(seed, 1, 1), bits)
    assert all(outcomes) and len(outcomes) > 3


@pytest.mark.parametrize("seeds", [range(2), pytest.param(range(2, 120), marks=pytest.mark.slow)])
@pytest.mark.parametrize("decades, coupling", [(4, 1), (15, 1), (1, Fraction(1, 10**6)), (1, Fraction(1, 10**20))])
def test_a_stiff_or_nearly_decomposable_chain_is_right_by_either_method(outcomes, seeds, decades, coupling):
    for seed in seeds:
        assert_encloses(random_model(seed, decades, coupling), 112)
    assert any(outcomes) or decades == 15 or coupling < 1e-15


def queues(count, room, **more):
    moves = {}
    for k in range(count):
        moves[f"in{k}"] = {"when": f"x{k} < {room}", "to": {f"x{k}": f"x{k} + 1"}, "rate": "a"}
        moves[f"out{k}"] = {"when": f"x{k} > 0", "to": {f"x{k}": f"x{k} - 1"}, "rate": k + 1}
    state = {f"x{k}": (0, room) for k in range(count)}
    return derive.Model(state=state, parameters={"a": 1}, transitions=moves | more)


def test_independent_queues_that_the_elimination_is_not_allowed():
    """Their probabilities are products, down to 1e-740, and their mean has a derivative in closed form."""
    chain, a, full = queues(6, 4).chain(), Fraction(1, 10**30), " and ".join(f"x{k} == 4" for k in range(6))
    truth = Fraction(1)
    for k in range(6):
        truth *= (a / (k + 1)) ** 4 / sum((a / (k + 1)) ** n for n in range(5))
    with derive.with_limits(operations=10**8):
        assert close(chain.solve({"a": a}, f"prob({full})", digits=40)[f"prob({full})"], truth, "1e-39")
        assert close(chain.solve(None, "diff(mean(x0), a)")["diff(mean(x0), a)"], 2, "1e-15")  # the variance of x0
        assert close(chain.solve(None, "mean(x0)", method="double")["mean(x0)"], 2, "1e-11")


def test_a_long_and_narrow_chain_is_left_to_the_elimination(monkeypatch):
    monkeypatch.setattr(iteration, "iterated", None)
    assert close(queues(2, 40).chain().solve(None, "mean(x0)")["mean(x0)"], 20, "1e-15")
    assert native.available()


def both_ways(monkeypatch, model, **sizes):
    def described():
        chain = model.chain(**sizes)
        inner = chain._chain
        edges = [
            (i, j, inner.rates[r], inner.owners[r]) for i, j, r in zip(inner.sources, inner.targets, inner.rate_ids)
        ]
        reward = inner.reward(inner.scope.measure("mean(x*a + y/3 + a^z)").args[0])
        return type(inner.states), list(chain.states), chain.initial, sorted(edges, key=repr), reward

    plain = described()
    monkeypatch.setattr(explore, "_MANY_EDGES", 0)
    monkeypatch.setattr(explore, "_WIDE", 0)
    return plain, described()


def mixed_model(**more):
    return derive.Model(
        sizes={"N": 9},
        parameters={"a": 2, "b": [1, 2, 3]},
        state={"mode": ["on", "off"], "x": "-3..N", "y": "0..N", "other": ["off", "idle", "on"], "z": "1..3"},
        initial={"x": 2, "other": "idle"},
        transitions={
            "jump": {"each": {"k": "1..3"}, "when": "x + k <= N", "to": {"x": "x + k"}, "rate": "b[k]/(1 + abs(x))"},
            "back": {"when": "y > 0 and x/y > -1", "to": {"x": "max(x - y, -3)", "y": "floor(y/2)"}, "rate": "a^y"},
            "rise": {"to": {"y": "y + 1"}, "rate": "(N - y)*a + 0*x"},
            "flip": {"to": {"mode": "off if mode == on else on", "other": "mode"}, "rate": "z/2"},
            "turn": {"when": "mode == on", "to": {"z": "mod(z + x, 3) + 1"}, "rate": 1},
            **more,
        },
    )


def test_numpy_finds_the_same_chain(monkeypatch):
    (plain_kind, *plain), (wide_kind, *wide) = both_ways(monkeypatch, mixed_model())
    assert (plain_kind is list, wide_kind is list, wide) == (True, False, plain)


@pytest.mark.parametrize(
    "move, message",
    [({"to": {"y": "y + 1"}, "rate": 1}, "y = 10 is outside"), ({"to": {"y": 0}, "rate": "1/(z - 3)^2"}, "by zero")],
)
def test_a_fault_is_named_as_in_a_small_chain(monkeypatch, move, message):
    monkeypatch.setattr(explore, "_MANY_EDGES", 0)
    monkeypatch.setattr(explore, "_WIDE", 0)
    with pytest.raises(derive.InputError, match=f"transitions.bad.*{message}"):
        mixed_model(bad={"when": "x == -3 and y == N and z == 3 and other == off", **move}).chain()


def test_a_large_chain_without_a_compiler_says_why_it_is_slow(monkeypatch, caplog):
    monkeypatch.setenv("CC", "/no/such/compiler")
    monkeypatch.setattr(native, "library", lambda: None)
    native.explain_slowness.cache_clear()
    assert close(queues(1, 6000).chain().solve(None, "mean(x0)")["mean(x0)"], 3000, "1e-15")
    assert ["[compiler]" in record.message for record in caplog.records] == [True]


@pytest.mark.parametrize("solve", [iteration.iterated, double_doubles.eliminated])
def test_wide_rates_out_of_the_root_are_counted_once_and_those_of_other_nodes_for_each(solve):
    """On a line, each rate up at the top of its ball and each rate down at the bottom move the last weight most."""
    n, off = 64, 2.0**-40
    ups, downs = list(range(n - 1)), list(range(1, n))
    line = Network(list(range(n)), 0, ups + downs, downs + ups, [0] + [1] * (n - 2) + [2] * (n - 1))
    with ctx.workprec(120):
        wide, top = arb(1, off), arb(1) + off
        last = solve(line, {0: wide, 1: arb(1), 2: arb(1)}).weight(n - 1)
        assert last.contains(top) and last.rad() < 20 * off
        assert solve(line, {0: arb(1), 1: wide, 2: wide}).weight(n - 1).contains(top ** (n - 2) / (2 - top) ** (n - 1))


def test_a_second_moment_whose_first_has_times_down_to_1e_minus_200(monkeypatch):
    """The end comes at the rate 1/2, whatever the queues do."""
    monkeypatch.setattr(Certified, "_in_balls", None)
    monkeypatch.setattr("derive.solve.certified.eliminated", None)
    monkeypatch.setattr(iteration, "pays", lambda network: True)
    end = {"when": "x3 == 0", "to": {"x3": 1}, "rate": "1/2"}
    model = queues(4, 4, in3=end, out3=end | {"rate": 0})
    found = model.chain().solve({"a": Fraction(1, 10**17)}, "moment(passage(x3 == 1), 2)")
    assert close(found["moment(passage(x3 == 1), 2)"], 8, "1e-15")
