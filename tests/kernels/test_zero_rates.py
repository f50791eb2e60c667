"""Kernels where a rate is zero, against exact rational arithmetic."""

import ctypes
import math
import random
import runpy
import subprocess
from fractions import Fraction

import numpy as np
import pytest
from chains import close, from_edges

import derive

PAIR = [(0, 1, "2*a"), (1, 2, "a"), (1, 0, "b")]
RATES = ["a", "b", "c", "a*b", "1 - c", "3*a - 3*b", "(1 - c)*a", "a - a*c", "max(a - b, 0)", "a^2", "2", "1 - c^3"]
MEASURES = [
    *("prob(s == 2)", "mean(s)", "prob(s > 0)", "reach(s == 2)", "1 - reach(s == 1, s == 3)", "time_to(s >= 2)"),
    *("total(s == 1)", "total(s - 2)", "flow(t0)", "max(mean(s)/flow(t1), 1)", "diff(mean(s), a)"),
    "diff(reach(s == 2), b)",
]


def stand_alone(kernel, folder, language, flags=("-O2", "-march=native")):
    """A function from a point to the outputs of the written source, and the status of the C function."""
    paths = kernel.write(folder, language)
    if language == "numpy":
        evaluate = runpy.run_path(str(paths[0]))["evaluate"]
        return lambda point: [float(x) for x in evaluate(point).values()]
    subprocess.run(["cc", "-std=gnu99", *flags, "-fPIC", "-c", paths[1], "-o", folder / "k.o"], check=True)
    subprocess.run(["cc", "-shared", folder / "k.o", "-o", folder / "k.so", "-lm"], check=True)
    function = getattr(ctypes.CDLL(str(folder / "k.so")), paths[1].stem)

    def evaluate(point):
        numbers = [ctypes.c_double(x) for x in (*map(point.get, kernel.parameters), *[0] * len(kernel.measures))]
        function(ctypes.c_size_t(1), *map(ctypes.byref, numbers))
        return [x.value for x in numbers[len(kernel.parameters) :]]

    return evaluate


def exact_values(chain, point, measures):
    solution = chain.solve(point, measures, exact=True)
    return [math.nan if name in solution.problems else float(solution[name]) for name in measures]


def agree(found, expected):
    return (math.isnan(found) and math.isnan(expected)) or math.isclose(found, expected, rel_tol=1e-11, abs_tol=1e-13)


@pytest.mark.parametrize("backend", ["c", "numpy"])
def test_an_end_that_is_certain_only_while_a_rate_is_positive(backend):
    kernel = from_edges(PAIR, {"a": 1, "b": 3}).chain().kernel(["prob(s == 2)", "mean(s)"], backend)
    assert [x.tolist() for x in kernel({"a": [1, 0]}).values()] == [[1, 0], [2, 0]]
    assert [float(x) for x in kernel({"a": 0}).values()] == [0, 0]


def check_random_chain(seed, backend, folder):
    draw = random.Random(seed)
    edges = [(draw.randrange(4), draw.randrange(4), draw.choice(RATES)) for _ in range(draw.randint(2, 6))]
    chain = from_edges([(0, 1, draw.choice(RATES)), *edges, (3, 3, 1)], {"a": 1, "b": 1, "c": 1}).chain()
    measures = draw.sample(MEASURES, draw.choice([1, 1, 2, 5]))
    kernel = chain.kernel(measures, backend)
    written = stand_alone(kernel, folder, backend)
    for a, b in ((0, 0), (0.3, 0), (0.3, 0.3), (0.7, 0.3)):
        for c in (0, 0.3, 1):
            point = {"a": a, "b": b, "c": c}
            loaded = kernel(point).values()
            for name, true, found, alone in zip(measures, exact_values(chain, point, measures), loaded, written(point)):
                assert agree(float(found), true), (name, point)
                may_be_left = math.isnan(alone) and (name.startswith("diff") or name == "total(s - 2)")
                assert agree(alone, true) or may_be_left, (name, point)


@pytest.mark.parametrize("seed", [*range(8), 30, 94, 103])
def test_random_chains(seed, tmp_path):
    check_random_chain(seed, "numpy", tmp_path)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(12, 400))
def test_many_random_chains(seed, tmp_path):
    check_random_chain(seed, "numpy" if seed % 20 else "c", tmp_path)


@pytest.mark.parametrize("backend", ["c", "numpy"])
def test_differences_are_zero_or_in_doubt(backend, tmp_path):
    """The state 1 is reached unless the rate is 0. Doubles get the last two points wrong, so the solver has them."""
    chain = from_edges([(0, 1, "3*a - 3*b + (1 - p - q)")], dict.fromkeys("abpq", 0)).chain()
    kernel = chain.kernel(["mean(s)", "3*a > 3*b"], backend)
    written = stand_alone(kernel, tmp_path, backend)
    for values, expected, is_clear in [
        ((0.3, 0.3, 1, 0), [0, 0], True),
        ((0.3, 0.3, 0.5, 0), [1, 0], True),
        ((0.7, 0.7, 0.5, 0), [1, 0], True),
        ((0, 0, 0.7, 0.3), [0, 0], False),
        ((1e-30, 0, 1, 0), [1, 1], False),
    ]:
        point = dict(zip("abpq", values))
        assert [float(x) for x in kernel(point).values()] == expected, point
        assert written(point) == expected if is_clear else all(map(math.isnan, written(point))), point


@pytest.mark.parametrize(
    "measure", ["diff(total(s == 2), a)", "diff(diff(mean(s), b), a)", "diff(diff(mean(s), a), b)"]
)
def test_a_measure_that_jumps_has_no_derivative(measure, tmp_path):
    kernel = from_edges([(0, 1, "b"), (0, 2, "a^2")], {"a": 0, "b": 0}).chain().kernel([measure], "numpy")
    assert math.isnan(stand_alone(kernel, tmp_path, "numpy")({})[0])


def test_a_rate_that_rounds_to_zero():
    kernel = from_edges([(0, 1, "1 - exp(-a)")], {"a": 1}).chain().kernel(["time_to(s == 1)"], "numpy")
    at_zero, nearby = kernel({"a": [0, 1e-20]})["time_to(s == 1)"]
    assert at_zero == math.inf
    assert close(nearby, Fraction(10**20), 1e-15)


def test_one_point_that_is_not_admitted_among_many_that_are_undefined():
    kernel = from_edges([(0, 1, "a"), (1, 0, "1 - p")], {"a": 0, "p": 0}).chain().kernel(["1/mean(s)"], "numpy")
    p = np.linspace(0, 1, 1000)
    assert np.isnan(kernel({"p": p})["1/mean(s)"]).all()
    p[501] = 2
    with pytest.raises(derive.InputError, match="is negative"):
        kernel({"p": p})


def test_source_that_a_compiler_reorders_gives_no_number(tmp_path):
    kernel = from_edges(PAIR, {"a": 1, "b": 3}).chain().kernel(["time_to(s == 2)"], "numpy")
    evaluate = stand_alone(kernel, tmp_path, "c", ("-O1", "-funsafe-math-optimizations"))
    assert math.isnan(evaluate({"a": 1, "b": 3})[0])


def test_a_rate_that_is_undefined_is_an_error():
    kernel = from_edges([(0, 1, "1/a"), (1, 0, 1)], {"a": 1}).chain().kernel(["mean(s)"], "numpy")
    with pytest.raises(derive.InputError, match="division by zero"):
        kernel({"a": [1, 0]})
