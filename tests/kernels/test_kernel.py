import pickle
import subprocess
import sys
from fractions import Fraction

import numpy as np
import pytest
from chains import close, from_edges, referee

import derive
from derive.kernels.kernel import _announce

BACKENDS = ["c", "numpy"]
CHAIN = derive.load("single-vacation").chain(M=5, S=3, R=3, V=1)
AWKWARD = '*/ #error \\\n""" ??/ λ\n import os'


@pytest.mark.parametrize("backend", BACKENDS)
def test_broadcasting_defaults_and_threads(backend):
    kernel = CHAIN.kernel(["AV", "cost"], backend)
    rates, repairs = np.geomspace(1e-3, 10, 101)[:, None], np.array([0.5, 2.5, 9])
    found = kernel({"lambda": rates, "mu": repairs}, threads=2)
    assert kernel.backend == backend
    assert found["AV"].shape == (101, 3)
    for i, j in ((0, 0), (21, 1), (64, 2), (100, 2)):
        expected = referee(CHAIN, {"lambda": rates[i, 0], "mu": repairs[j]}, ["AV", "cost"])
        assert all(close(found[name][i, j], expected[name], 1e-13) for name in expected)
    assert kernel({"lambda": np.empty(0)})["AV"].shape == (0,)
    assert pickle.loads(pickle.dumps(kernel))({"mu": "5/2"})["AV"] == kernel()["AV"]


@pytest.mark.parametrize("backend", BACKENDS)
@pytest.mark.parametrize(
    "point", [{"mu": 0}, {"theta": 0}, {"lambda": 0, "alpha": 0}, {"lambda": 1e-70, "alpha": 1e-70}, {"lambda": 1e60}]
)
def test_zeros_and_extremes(backend, point):
    measures = ["1 - AV", "EV", "MTTF", "MA"]
    found = CHAIN.kernel(measures, backend)(point)
    for name, expected in referee(CHAIN, point, measures).items():
        assert close(float(found[name]), float(expected), 1e-13), name


@pytest.mark.parametrize("backend", BACKENDS)
@pytest.mark.parametrize("scale", [1, 1e-160])
def test_functions_lists_and_gradients(backend, scale):
    edges = [
        (0, 1, "exp(-a)*r[2]*e^2"),
        (1, 2, "min(a, r[1])*e*e"),
        (2, 0, "a^r[1]*sqrt(e^4)"),
        (1, 0, "log(1 + a)*floor(7*a)*e^2"),
    ]
    chain = from_edges(edges, {"a": 0.75, "r": [0.5, 2], "e": 1}).chain()
    measures, point = ["mean(s)", "diff(mean(s), a)", "diff(mean(s), r[1])"], {"r": [1.5, 3], "e": scale}
    found = chain.kernel(measures, backend)(point)
    for name, expected in referee(chain, point, measures).items():
        assert close(float(found[name]), expected, 1e-12), name


@pytest.mark.parametrize("backend", BACKENDS)
@pytest.mark.parametrize(
    ("point", "message"),
    [
        ({"p": [0.5, 2]}, "is negative"),
        ({"p": -1}, "not negative"),
        ({"q": 1}, "not a parameter"),
        ({"p": 0.125}, "assumption"),
    ],
)
def test_points_that_the_model_does_not_admit(backend, point, message):
    transitions = {"flip": {"to": {"s": "1 - s"}, "rate": "1 - p*s"}}
    model = derive.Model(parameters={"p": 0.5}, assume=["p > 1/4"], state={"s": "0..1"}, transitions=transitions)
    with pytest.raises(derive.InputError, match=message):
        model.chain().kernel(["mean(s)"], backend)(point)


def awkward_model():
    transitions = {"flip": {"to": {"s": "1 - s"}, "rate": "double if s == 0 else y0"}}
    return derive.Model(
        name="y1", title=AWKWARD, parameters={"double": 1, "y0": 3}, state={"s": "0..1"}, transitions=transitions
    )


@pytest.mark.parametrize(
    "flags", [["-std=c99", "-pedantic"], ["-O2"], ["-O3", "-march=native", "-fopenmp-simd", "-DKERNEL_SIMD"]]
)
def test_c_source_stands_alone(tmp_path, flags):
    awkward_model().chain().kernel(["mean(s)", "1/(1*mean(s))"], "numpy").write(tmp_path, "c")
    (tmp_path / "main.c").write_text(
        '#include <stdio.h>\n#include "y1_kernel.h"\nint main(void) {'
        "double a[] = {1, 1, -1}, b[] = {3, 0, 1}, p[3], q[3];"
        'int status = y1_kernel(3, a, b, p, q); printf("%.17g %.17g %d", q[0], p[1], p[2] != p[2]); return status; }\n'
    )
    command = ["cc", "-Wall", "-Wextra", "-Werror", *flags, "main.c", "y1_kernel.c", "-o", "main", "-lm"]
    subprocess.run(command, cwd=tmp_path, check=True)
    assert subprocess.check_output([tmp_path / "main"], text=True) == "4 1 1"


def test_c_source_without_parameters_compiles(tmp_path):
    (source,) = (
        p
        for p in from_edges([(0, 1, 1)]).chain().kernel(["total(s)"], "numpy").write(tmp_path, "c")
        if p.suffix == ".c"
    )
    assert subprocess.run(["cc", "-O2", "-Wall", "-Wextra", "-Werror", "-c", source], cwd=tmp_path).returncode == 0


def test_python_source_stands_alone(tmp_path):
    awkward_model().chain().kernel(["mean(s)"], "numpy").write(tmp_path)
    script = (
        "import sys; sys.modules.update(derive=None, codegen=None, sympy=None); import y1_kernel;"
        "print(*y1_kernel.evaluate({'y0': [3, 0]})['mean(s)'])"
    )
    assert subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path, text=True).split() == ["0.25", "1.0"]


@pytest.mark.parametrize("compiler", ["/no/such/compiler", "false"])
def test_numpy_serves_without_a_compiler(monkeypatch, caplog, compiler):
    monkeypatch.setenv("CC", compiler)
    _announce.cache_clear()  # a reason is given once in a process, and another test may have met this one
    kernel = awkward_model().chain().kernel(["mean(s)"])
    assert (kernel.backend, kernel()["mean(s)"]) == ("numpy", Fraction(1, 4))
    assert ["kernels run in NumPy" in record.message for record in caplog.records] == [True]
    assert ("[compiler]" in caplog.text) == (compiler != "false")


def test_numpy_serves_where_the_compiler_reorders(monkeypatch, caplog):
    monkeypatch.setenv("CC", "cc -funsafe-math-optimizations")
    kernel = awkward_model().chain().kernel(["mean(s)"])
    assert (kernel.backend, kernel()["mean(s)"]) == ("numpy", Fraction(1, 4))
    assert ["self-test" in record.message for record in caplog.records] == [True]
    assert np.float64(sys.float_info.min) / 4 > 0  # the library's flush-to-zero has not stayed in the process
