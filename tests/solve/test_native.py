"""The elimination in C, against exact rational arithmetic."""

import platform
import sys
from fractions import Fraction

import pytest
from chains import close, from_edges, points, random_chains
from flint import arb, ctx
from hypothesis import given

import derive
from derive.solve import native
from derive.solve.arithmetics import Rationals
from derive.solve.certified import Certified
from derive.solve.double_doubles import NativeWeights
from derive.solve.solver import Solver


def encloses(chain, point, measures, bits):
    """Each ball from C holds the exact value, and has so many bits."""
    values, exprs = chain._values(point), chain._chain.scope.select(measures).values()
    exact = Solver(chain._chain, values, Rationals())
    with pytest.MonkeyPatch.context() as patch, ctx.workprec(120):
        patch.setattr(native, "FEWEST_EDGES", 0)
        solver = Solver(chain._chain, values, Certified())
        balls = [*solver.distribution(), *map(solver.measure, exprs)]
    assert all(isinstance(weights, NativeWeights) for weights in solver._solved.values())
    with ctx.workprec(400):
        for ball, value in zip(balls, [*exact.distribution(), *map(exact.measure, exprs)]):
            if isinstance(ball, arb):
                assert ball.contains(arb(exact.arithmetic.lift(value)))
                assert ball.rel_accuracy_bits() > bits


@given(random_chains(), points(decades=200))
def test_random_chains(chain, point):
    encloses(chain, point, None, 85)


@pytest.mark.slow
@pytest.mark.parametrize("a", ["0.9", "1e-70", "1e45"])
def test_a_grid_with_a_hub(a):
    moves = {
        "arrive": {"when": "i < 10", "to": {"i": "i + 1"}, "rate": "a"},
        "move": {"when": "i > 0 and j < 10", "to": {"i": "i - 1", "j": "j + 1"}, "rate": "i"},
        "leave": {"when": "j > 0", "to": {"j": "j - 1"}, "rate": 3},
        "reset": {"to": {"i": 1, "j": 1}, "rate": "1/8"},
    }
    chain = derive.Model(parameters={"a": 1}, state={"i": "0..10", "j": "0..10"}, transitions=moves).chain()
    encloses(chain, {"a": a}, ["mean(i/3 + j)", "mean(j^20)", "time_to(j == 10)"], 75)


def test_a_long_line_far_beyond_the_range_of_doubles():
    solution = derive.load("mmck").chain(c=1, K=3000).solve({"lambda": 1, "mu": 10}, ["blocking"])
    assert close(solution["blocking"], Fraction(9, 10**3001 - 1), 1e-15)


def test_the_limit_on_operations():
    edges = [(i, j, 1 + i) for i in range(52) for j in range(52) if i != j]
    with derive.with_limits(operations=100), pytest.raises(derive.LimitError, match="operations"):
        from_edges(edges).chain().solve(measures=["mean(s)"])


def test_a_network_that_is_dense_only_for_c_is_solved_in_python():
    """Eliminating the last state first costs next to nothing, but the symmetrised graph is complete."""
    moves = {"jump": {"each": {"k": "s + 1..120"}, "to": {"s": "k"}, "rate": 1}}
    chain = derive.Model(state={"s": "0..120"}, transitions=moves).chain()
    with derive.with_limits(operations=9000):  # each state leads to the last at the rate 1
        assert chain.solve(measures=["time_to(s == 120)"]).text("time_to(s == 120)") == "1.00000000000000"


@pytest.fixture
def compiler(monkeypatch):
    """Sets $CC for a fresh load of the library."""

    def use(command):
        monkeypatch.setenv("CC", command)
        native.library.cache_clear()

    yield use
    native.library.cache_clear()


def slow(*values):
    return pytest.param(*values, marks=pytest.mark.slow)


@pytest.mark.parametrize(
    "flag",
    [
        "-funsafe-math-optimizations",
        slow("-ffast-math"),
        slow("-ffinite-math-only"),
        slow("-fsingle-precision-constant"),
    ],
)
def test_python_serves_where_the_compiler_changes_the_arithmetic(compiler, caplog, flag):
    compiler(f"cc {flag}")
    chain = derive.load("mmck").chain(c=1, K=1300)
    found = chain.solve({"lambda": "0.7", "mu": "0.9"}, ["blocking"], digits=20)["blocking"]
    rho = Fraction(7, 9)
    assert close(found, (1 - rho) * rho**1300 / (1 - rho**1301), 1e-20)
    assert [record.message.endswith("solved in Python") for record in caplog.records] == [True]
    assert sys.float_info.min / 4 > 0


@pytest.mark.slow
@pytest.mark.skipif(platform.machine() != "x86_64", reason="the flags are for x86")
@pytest.mark.parametrize("bits", [64, 128])
@pytest.mark.parametrize("time", [None, "3/7"])
def test_a_long_double_of_another_size_than_numpys(run, compiler, bits, time):
    compiler(f"cc -mlong-double-{bits}")
    assert native.available()
    chain, rates = derive.load("mmck").chain(K=3), ["1e-120", "0.3", "7"]
    at = () if time is None else ("--time", time)
    swept = run("sweep", "mmck", "L", "blocking", "--set", "K=3", "--over", f"lambda={','.join(rates)}", *at).out
    for rate in rates:
        solution = chain.solve({"lambda": rate}, ["L", "blocking"], time=time, digits=12)
        assert [solution.text("L"), solution.text("blocking")] in [line.split()[1:] for line in swept.splitlines()]
