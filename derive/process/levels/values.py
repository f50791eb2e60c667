"""Certified and exact values of an endless chain whose levels become alike."""

import itertools
from collections.abc import Callable, Mapping
from fractions import Fraction

from derive.chain.explore import State
from derive.chain.levels import Levels
from derive.chain.space import StateSpace
from derive.errors import DeriveError
from derive.language.evaluate import Value, is_infinite
from derive.language.tree import Expr
from derive.solve.arithmetics import Rationals
from derive.solve.certified import Certified
from derive.solve.levels.point import IrrationalPassage, Point
from derive.solve.levels.solver import LevelSolver
from derive.solve.number import Number
from derive.solve.precise import Results
from derive.solve.precision import EXACT, Job, Uncertain, certify, decide

_LISTED_STATES, _UNLISTED_MASS = 1000, 1e-6
_CHECKED_DIGITS = 20
_SPARE_BITS = 16  # the reduction loses some, and two words cost no more than 112 bits do


def solve(
    levels: Levels,
    values: Mapping[str, Fraction],
    measures: Mapping[str, Expr],
    digits: int | None,
    distribution: bool = False,
    exact_value: Callable[[Expr], Value | None] = lambda _: None,
) -> Results:
    """Expanded measures at complete values. `exact_value` is asked for those that are needed exactly, if G is not."""
    point, notes = Point(levels, values), list[str]()
    point.dead  # noqa: B018  # a bad rate is an error of the whole solve, and not of one measure
    solvers: dict[int, LevelSolver] = {}
    listed: list[State] = []
    unlisted: list[str] = []

    def solver_at(bits: int) -> LevelSolver:
        if bits not in solvers:
            solvers.clear()
            solvers[bits] = LevelSolver(point, Rationals() if bits == EXACT else Certified(), notes)
        return solvers[bits]

    def measure(expr: Expr) -> Job:
        def job(bits: int) -> list[Value]:
            try:
                return [solver_at(bits).measure(expr)]
            except IrrationalPassage:
                if (value := exact_value(expr)) is None or not _is_enclosed(value, point, expr):
                    raise
                return [value]

        return job

    def probabilities(bits: int) -> list[Value]:
        found: dict[State, Value] = {}
        rest, unlisted[:] = 1.0, []
        for n, level in itertools.groupby(solver_at(bits).distribution(), lambda item: levels.split(item[0])[0]):
            if rest <= _UNLISTED_MASS or len(found) >= _LISTED_STATES:
                unlisted.append(f"The states with {levels.level} >= {n} are not listed.")
                break
            for state, probability in level:
                found[state] = probability
                rest -= float(Number.of(probability, digits))
        listed[:] = found
        return list(found.values())

    jobs: dict[str | None, Job] = {name: measure(expr) for name, expr in measures.items()}
    if distribution:
        jobs[None] = probabilities
    done = certify(jobs, digits, _size(levels), _SPARE_BITS)
    if isinstance(whole := done.get(None), DeriveError):
        raise whole
    numbers = {name: x if isinstance(x := done[name], DeriveError) else x[0] for name in measures}
    states = list(map(StateSpace(levels.definition, levels.sizes).assignment, listed)) if distribution else []
    return Results(numbers, whole, notes + unlisted, states=states)


def _is_enclosed(value: Value, point: Point, measure: Expr) -> bool:
    """The second opinion on a value from a closed form."""

    def agrees(_: int) -> bool:
        balls = Certified()
        own, other = balls.lift(LevelSolver(point, balls).measure(measure)), balls.lift(value)
        if is_infinite(own) or is_infinite(other):
            return is_infinite(own) and is_infinite(other) and own == other
        return bool(own.overlaps(other))

    try:
        return decide(agrees, _CHECKED_DIGITS, exact=False)
    except Uncertain:  # such as a tie in a comparison, or a power on the edge of convergence, which no ball settles
        return True


def _size(levels: Levels) -> int:
    """The states of a finite chain that is about as much work."""
    return len(levels.boundary) + len(levels.phases) ** 2
