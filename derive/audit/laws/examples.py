"""Concrete laws of a given mean, to stand for a general one. Their shapes differ as widely as is cheap to solve."""

from collections.abc import Callable
from fractions import Fraction
from typing import NamedTuple

from derive.language.balls import Balls, working_precision
from derive.language.evaluate import Evaluator
from derive.language.laws import law_of, measure
from derive.language.tree import Exact, Expr, num


def _law(name: str, *args: Exact | list[Exact]) -> Expr:
    return law_of(name, tuple(Expr("list", tuple(map(num, x))) if isinstance(x, list) else num(x) for x in args))


def _mixed(mean: Fraction, rare: Fraction) -> Expr:
    """Two exponential branches with equal shares in the mean."""
    return _law("hyperexponential", [1 - rare, rare], [2 * (1 - rare) / mean, 2 * rare / mean])


class Shape(NamedTuple):
    """A family of times by their mean. `symbol` is Kendall's, and `spread` the squared coefficient of variation."""

    symbol: str
    words: str
    spread: Fraction
    of_mean: Callable[[Fraction], Expr]


EXPONENTIAL = Shape("\\mathrm{M}", "exponential", Fraction(1), lambda m: _law("exponential", 1 / m))
FIXED = Shape("\\mathrm{D}", "fixed", Fraction(0), lambda m: _law("deterministic", m))
ERLANG = Shape("\\mathrm{E}_3", "Erlang with three phases", Fraction(1, 3), lambda m: _law("erlang", 3, 3 / m))
UNIFORM = Shape("\\mathrm{U}", "uniform from 0 to twice the mean", Fraction(1, 3), lambda m: _law("uniform", 0, 2 * m))
MIXED = Shape(
    "\\mathrm{H}_2",
    "hyperexponential, with the probabilities 4/5 and 1/5 and equal shares in the mean",
    Fraction(17, 8),
    lambda m: _mixed(m, Fraction(1, 5)),
)
SHAPES = (FIXED, ERLANG, UNIFORM, EXPONENTIAL, MIXED)


def times(mean: Fraction) -> list[Expr]:
    """The first and the third have few phases. The last has a squared coefficient of variation of about 50."""
    exponential, fixed, mixed, uniform = (shape.of_mean(mean) for shape in (EXPONENTIAL, FIXED, MIXED, UNIFORM))
    return [exponential, fixed, _law("erlang", 2, 2 / mean), mixed, uniform, _mixed(mean, Fraction(1, 100))]


def counts(mean: Fraction) -> list[Expr]:
    """All but the last have this mean, if it is at least 1."""
    mean = max(mean, Fraction(1))
    low = int(mean)
    near: list[Exact] = [*[0] * (low - 1), low + 1 - mean, mean - low]
    far = 2 * low + 2
    apart: list[Exact] = [(far - mean) / (far - 1), *[0] * (far - 2), (mean - 1) / (far - 1)]
    return [
        _law("geometric", 1 / mean),
        _law("discrete", near if near[-1] else near[:-1]),
        _law("discrete", apart),
        _law("discrete", [1]),
    ]


def mean_of(law: Expr) -> Fraction:
    """The mean of a law whose arguments are numbers, to two digits."""
    with working_precision(64):
        return Fraction(f"{float(Evaluator({}, Balls())(measure('moment', law, 1))):.2g}")
