"""Whether a continuous search has ended next to a pole, where the objective has no bound and there is no optimum.

A search stops there only because its decimals run out. A point is suspect if, in doubles, the loss is very steep
along some parameter, or can still be lowered. That parameter then moves on with certified values and steps that
halve. Towards an optimum or a jump the gains shrink with the steps; towards a pole they do not, even if it is
logarithmic.
"""

import itertools
from contextlib import suppress
from fractions import Fraction

import numpy as np

from derive import limits
from derive.errors import DeriveError, InputError, LimitError, OutOfTime, Unstable
from derive.language.numbers import decimal_text
from derive.process.face import Operation
from derive.solve.number import Number
from derive.study.problem import Problem
from derive.study.programme import Programme
from derive.study.ranking import assess
from derive.study.space import Point

_PROBES = 10.0 ** -np.arange(8, 1, -2)  # relative steps, the shortest first
_HALVINGS = (40, 60, 80)  # after which the losses are compared
_NEXT = Fraction(1, 10**8)  # a relative step that passes the last decimal of a point
_DIGITS = 30
_STEPS_OF_A_SOLVE = 2000


def pole_note(problem: Problem, point: Point) -> str | None:
    """What a reader must be told if a feasible point is next to a pole, or may be."""
    change = "grows" if problem.maximize else "falls"
    for name in _suspects(problem, point):
        try:
            pole = _pole(problem, point, name)
        except OutOfTime:
            raise
        except LimitError:
            return f"{problem.objective} is very steep in {name} here, and may have no bound nearby."
        if pole is not None:
            place = decimal_text(Fraction(str(Number.of(pole, 10))))
            return (
                f"This point is next to a pole: {problem.objective} {change} without bound as {name} tends to {place}, "
                "so there is no best point."
            )
    return _edge_note(problem, point)


def _edge_note(problem: Problem, point: Point) -> str | None:
    """A search also stops where the next decimal has no steady state, and the loss would go on falling."""
    if problem.process(problem.split(point)[0]).offers(Operation.GENERATOR):
        return None
    for name, factor in itertools.product((axis.name for axis in problem.space.intervals), (1 - _NEXT, 1 + _NEXT)):
        if problem.space.contains(beside := {**point, name: point[name] * factor}) and not problem.broken(beside):
            with limits.optional(), suppress(InputError):
                if isinstance(problem.solve(beside, {"": problem.loss}, 3)[0].measures[""], Unstable):
                    return f"This point is at the edge of the stable region in {name}, so there may be no best point."
    return None


def _suspects(problem: Problem, point: Point) -> list[str]:
    programme = Programme(problem, {name: point[name] for name in problem.space.names}, None)
    x, suspects = programme.coordinates(point), []
    for k, name in enumerate(programme.names):
        trials = np.tile(x, (1 + 2 * len(_PROBES), 1))
        trials[1:, k] *= 1 + np.outer(_PROBES, (1, -1)).ravel()
        values = programme.values(trials.clip(programme.low, programme.high))
        loss = values[0, 0]
        if np.isfinite(loss):
            gains, is_feasible = loss - values[0, 1:], (values[1:, 1:] >= 0).all(axis=0)
            if (abs(gains[:2]) > 1e-4 * abs(loss)).any() or (is_feasible & (gains > 1e-6 * abs(loss))).any():
                suspects.append(name)
    return suspects


def _pole(problem: Problem, start: Point, name: str) -> Fraction | None:
    """The value of one parameter towards which the loss falls without bound, if there is one."""
    x, losses = Fraction(start[name]), []
    step, best = x, _loss(problem, start)
    if best is None or not x:
        return None
    for halving in range(1, _HALVINGS[-1] + 1):
        step /= 2
        for trial in (x + step, x - step):
            if (loss := _loss(problem, {**start, name: trial})) is not None and loss < best:
                x, best = trial, loss
                break
        if halving in _HALVINGS:
            losses.append(best)
    earlier, later = losses[0] - losses[1], losses[1] - losses[2]
    return x if 2 * later > earlier > abs(losses[0]) / 10 ** (_DIGITS - 5) else None


def _loss(problem: Problem, point: Point) -> Fraction | None:
    """The loss at a point, if that is feasible and the loss finite."""
    try:
        with limits.step_budget(_STEPS_OF_A_SOLVE, "a solve next to a pole"):
            design = assess(problem, point, _DIGITS) if problem.space.contains(point) else None
    except LimitError:
        raise
    except DeriveError:  # such as a rate that is negative here
        return None
    if design is None or not design.feasible or design.value is None or design.value.is_infinite:
        return None
    value = design.value.bounds()[0]
    return -value if problem.maximize else value
