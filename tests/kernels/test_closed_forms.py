"""Kernels of endless chains, against the certified solver."""

import importlib.util
import math

import numpy as np
import pytest

import derive

LOADS = [1e-150, 1e-7, 0.3, 1.6]


@pytest.mark.parametrize(
    ("name", "backend"),
    [("erlang-c", "numpy"), ("mm1-working-vacations", "numpy"), ("bulk-service", "numpy"), ("bulk-service", "c")],
)
def test_a_kernel_has_the_certified_values_and_nan_without_a_steady_state(name, backend):
    chain = derive.load(name).chain()
    *found, unstable = chain.kernel("L", backend)({"lambda": [*LOADS, 50]})["L"]
    assert found == pytest.approx([chain.solve({"lambda": x}, "L")["L"] for x in LOADS], rel=1e-13, abs=0)
    assert math.isnan(unstable)


def stand_alone(kernel, folder):
    (path,) = kernel.write(folder, "numpy")
    spec = importlib.util.spec_from_file_location("written", path)
    spec.loader.exec_module(module := importlib.util.module_from_spec(spec))
    return module.evaluate


def test_source_gives_nan_where_python_asks_the_solver(tmp_path):
    chain = derive.load("mm1-working-vacations").chain()
    kernel = chain.kernel("L", "numpy")
    points = {
        "lambda": np.array([1, 1, 2, 1e-100]),
        "mu_v": np.array([1, 0, 1, 1]),
        "theta": np.array([6, 6, 1e-13, 6]),
    }
    expected = [chain.solve({name: x[k] for name, x in points.items()}, "L")["L"] for k in range(4)]
    assert kernel(points)["L"].tolist() == pytest.approx(expected, rel=1e-13, abs=0)
    plain, without_a_rate, cancelled, tiny = stand_alone(kernel, tmp_path)(points)["L"]
    assert [plain, tiny] == pytest.approx([expected[0], expected[3]], rel=1e-13, abs=0)
    assert math.isnan(without_a_rate)
    assert math.isnan(cancelled)


def test_an_endless_sum_has_no_kernel():
    with pytest.raises(derive.LimitError, match="endless sum"):
        derive.load("erlang-a").chain().kernel("L")
