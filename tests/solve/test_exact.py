"""Exact values of chains with many states, against FLINT's dense solve of the textbook equations."""

import random
from fractions import Fraction

import pytest
from flint import fmpq, fmpq_mat

import derive
from tests.chains import from_edges

N = 90


def two_way(pairs):
    return [edge for i, j in pairs for edge in ((i, j), (j, i))]


def shapes(draw):
    ring = [(k, (k + 1) % N) for k in range(N)]
    return {
        "line": two_way(ring[:-1]),
        "levels with cycles of phases": [(k, k - k % 3 + (k + 1) % 3) for k in range(N)]
        + [(k, k + 3) for k in range(N - 3)]
        + [(k, k - 4) for k in range(5, N, 3)],
        "grid": two_way([(k, k + 1) for k in range(N) if k % 9 < 8] + [(k, k + 9) for k in range(N - 9)]),
        "tree": two_way((k, (k - 1) // 2) for k in range(1, N)),
        "resets and parallel edges": two_way(ring[:-1]) + [(k, 0) for k in range(1, N)],
        "random": ring + [(k, draw.randrange(N)) for k in range(N)],
    }


def generator(edges):
    matrix = fmpq_mat(N, N)
    for i, j, rate in edges:
        matrix[i, j] += fmpq(rate.numerator, rate.denominator)
        matrix[i, i] -= fmpq(rate.numerator, rate.denominator)
    return matrix


def expected(edges):
    """The stationary distribution, and the mean time from the first state to the last."""
    balance, passage = generator(edges).transpose(), generator(edges)
    for k in range(N):
        balance[0, k], passage[N - 1, k] = 1, int(k == N - 1)
    probabilities = balance.solve(fmpq_mat(N, 1, [1] + [0] * (N - 1))).entries()
    return probabilities, passage.solve(fmpq_mat(N, 1, [-1] * (N - 1) + [0]))[0, 0]


def check(shape, are_equal, seed):
    draw = random.Random(seed)
    edges = [
        (i, j, Fraction(1) if are_equal else Fraction(draw.randint(1, 40), draw.randint(1, 6)))
        for i, j in shapes(draw)[shape]
    ]
    measures = {"x": "mean((s - 7)/(s + 1))", "p": "prob(s == 50)", "T": f"time_to(s == {N - 1})"}
    found = from_edges([(i, j, str(rate)) for i, j, rate in edges], measures=measures).chain().solve(exact=True)
    probabilities, time = expected(edges)
    mean = sum(p * fmpq(s - 7, s + 1) for s, p in enumerate(probabilities))
    assert [fmpq(found[name].p, found[name].q) for name in measures] == [mean, probabilities[50], time]


@pytest.mark.parametrize("shape", shapes(random.Random(0)))
def test_long_run_and_passage(shape):
    check(shape, False, 0)


@pytest.mark.slow
@pytest.mark.parametrize("shape", shapes(random.Random(0)))
def test_long_run_and_passage_at_many_seeds(shape):
    for seed in range(1, 4):
        check(shape, seed == 1, seed)  # equal rates make coefficients cancel


def test_the_distribution_of_a_long_queue_is_geometric():
    chain = derive.load("mmck").chain(c=1, K=N)
    found = chain.solve({"lambda": 2, "mu": 3}, exact=True, distribution=True).distribution
    ratio = Fraction(2, 3)
    assert list(found.values()) == [(1 - ratio) * ratio**n / (1 - ratio ** (N + 1)) for n in range(N + 1)]
