"""Kernels of `passage`, `stay` and `wait`, against a tagged job's chain and against known answers."""

import itertools
import math

import numpy as np
import pytest
import tagged

import derive
from derive.errors import LimitError

WAIT = "wait(arrival, max(n - c, 0))"
BACKENDS = ["numpy", pytest.param("c", marks=pytest.mark.slow)]


def queueing_time(arrival, service, c=2, K=5):
    def firings(n):
        return [("arrival", n + 1, arrival * (n < K)), ("service", n - 1, min(n, c) * service)]

    probabilities = tagged.stationary(0, firings)
    start = {n + 1 - c: probabilities[n] for n in range(c, K)} | {tagged.DONE: sum(map(probabilities.get, range(c)))}
    return tagged.Law(start, lambda place: [(place - 1 or tagged.DONE, c * service)])


def unit():
    """It may be mended, fail for good, or be retired in working order."""
    moves = {
        "wear": {"when": "n < 2", "to": {"n": "n + 1"}, "rate": "a if n == 0 else b"},
        "mend": {"when": "n == 1", "to": {"n": "0"}, "rate": "m"},
        "retire": {"when": "n == 0", "to": {"n": "3"}, "rate": "r"},
    }
    return derive.Model(parameters={"a": 1, "b": 2, "m": 3, "r": 0}, state={"n": "0..3"}, transitions=moves).chain()


@pytest.mark.parametrize("backend", BACKENDS)
def test_a_wait_against_a_tagged_job(backend):
    asked = [f"moment({WAIT}, 3)", f"variance({WAIT})", f"lst({WAIT}, 2)", f"lst({WAIT}, mu, 1)"]
    found = derive.load("mmck").chain(c=2, K=5).kernel(asked, backend=backend)({"lambda": [0.5, 7], "mu": 1.5})
    for k, law in enumerate(queueing_time(rate, 1.5) for rate in (0.5, 7)):
        expected = [law.moment(3), law.moment(2) - law.moment(1) ** 2, law.lst(2), law.lst(1.5, 1)]
        assert [found[name][k] for name in asked] == pytest.approx(expected, rel=1e-12)


def test_a_distribution_comes_from_its_formula():
    asked = [f"cdf({WAIT}, 3/4)", f"density({WAIT}, 3/4)"]
    found = derive.load("mmck").chain(c=2, K=5).kernel(asked, backend="numpy")({"lambda": 2.5, "mu": 1.5})
    law = queueing_time(2.5, 1.5)
    assert [found[name] for name in asked] == pytest.approx([law.cdf(0.75), law.density(0.75)], rel=1e-9)
    with pytest.raises(LimitError, match="kernel"):
        derive.load("mmck").chain(c=1, K=3).kernel("cdf(passage(n == K), 1)", backend="numpy")


@pytest.mark.parametrize("backend", BACKENDS)
def test_every_pattern_of_zero_rates(backend):
    """A time may then be infinite, or never begin."""
    times = ["passage(n == 2)", "stay(n == 1)"]
    asked = [m.format(T) for T in times for m in ("moment({}, 2)", "variance({})", "lst({}, 0)", "lst({}, m, 1)")]
    points = np.array(list(itertools.product(*([0, x] for x in (1, 2, 3, 0.5)))))
    chain = unit()
    found = chain.kernel(asked, backend=backend)(dict(zip("abmr", points.T)))
    for k, point in enumerate(points):
        for name in asked:
            try:
                expected = float(chain.solve(dict(zip("abmr", point)), name)[name])
            except derive.InputError:
                expected = math.nan
            assert found[name][k] == pytest.approx(expected, rel=1e-12, nan_ok=True), (name, point)


def test_a_derivative():
    """Without mending, the variance of the lifetime is 1/a^2 + 1/b^2."""
    name = "diff(variance(passage(n >= 2)), a)"
    assert unit().kernel(name, backend="numpy")({"a": [0.5, 2], "m": 0})[name] == pytest.approx([-16, -0.25], rel=1e-12)
