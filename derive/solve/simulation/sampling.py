"""Random draws from a law, in doubles."""

import math
from bisect import bisect
from collections.abc import Callable, Sequence
from functools import partial
from itertools import accumulate
from random import Random
from typing import Any

from derive.errors import InputError

Sampler = Callable[[], float]


def sampler(family: str, args: Sequence[Any], random: Random) -> Sampler:
    """`args` are the law's arguments, as floats or lists of them. A count comes as an int."""
    if family == "exponential":
        return partial(_gamma, random, 1, args[0])
    if family in ("erlang", "gamma"):
        return partial(_gamma, random, *args)
    if family == "deterministic":
        return lambda: args[0]
    if family == "uniform":
        return partial(random.uniform, *args)
    if family == "weibull":
        return partial(random.weibullvariate, args[1], args[0])
    if family == "lognormal":
        return partial(random.lognormvariate, *args)
    if family == "hyperexponential":
        branch = _chooser(args[0], random)
        return lambda: _gamma(random, 1, args[1][branch()])
    if family == "phase_type":
        return _phase_type(args[0], args[1], random)
    if family == "geometric":
        if args[0] == 1:
            return lambda: 1
        return lambda: 1 + int(random.expovariate(-math.log1p(-args[0])))
    if family == "discrete":
        size = _chooser(args[0], random)
        return lambda: 1 + size()
    raise InputError(f"the simulation cannot draw from the law {family}")


def _gamma(random: Random, shape: float, rate: float) -> float:
    return random.gammavariate(shape, 1 / rate)


def _chooser(weights: Sequence[float], random: Random) -> Callable[[], int]:
    """Draws a position, in proportion to its weight."""
    *bounds, total = accumulate(weights)
    return lambda: bisect(bounds, random.random() * total)


def _phase_type(start: Sequence[float], generator: Sequence[Sequence[float]], random: Random) -> Sampler:
    """The time that a chain takes to leave its phases. The position after the last phase is the exit."""
    first = _chooser(start, random)
    following = [
        _chooser([*(0 if j == i else rate for j, rate in enumerate(row)), max(-math.fsum(row), 0)], random)
        for i, row in enumerate(generator)
    ]

    def draw() -> float:
        time, phase = 0.0, first()
        while phase < len(generator):
            time += random.expovariate(-generator[phase][phase])
            phase = following[phase]()
        return time

    return draw
