"""Which points are admitted, which are feasible, and which of two is better: all without doubt.

An enclosure settles nearly every case. What it leaves open goes to the certified solver, then to exact
arithmetic. Two values that have no exact form, and agree to 300 digits, are taken to be equal.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from fractions import Fraction

from derive.errors import DeriveError, LimitError, UndefinedError
from derive.language import tree
from derive.language.balls import exact_value
from derive.language.tree import Exact, Expr, conjuncts
from derive.solve.number import Number
from derive.solve.precision import refinements
from derive.study.batch import enclose
from derive.study.problem import Problem
from derive.study.space import Point

Bound = Fraction | float  # a float is infinite
_REFINEMENTS = refinements(25)


def admitted(problem: Problem, rows: Sequence[tuple[Exact, ...]]) -> list[bool]:
    """Whether each row of the grid meets the assumptions, as far as those do not involve a continuous axis."""
    names = problem.space.names
    known = {name.partition("[")[0] for name in (*problem.base, *names)}
    known -= {axis.name.partition("[")[0] for axis in problem.space.intervals}
    parts = [part for whole in problem.scope.assume for part in conjuncts(whole) if part.names <= known]
    with problem.definition.at("assume"):
        return holds(problem, tree.conjunction(*parts), rows)


def holds(problem: Problem, condition: Expr, rows: Sequence[tuple[Exact, ...]]) -> list[bool]:
    """A condition without measures, at each row of the grid."""
    names = problem.space.names
    (found,) = enclose(problem, names, rows, [condition])
    return [
        x == 1 if x in (0, 1) else bool(exact_value(condition, problem.values(dict(zip(names, row)))))
        for x, row in zip(found.mid.tolist(), rows)
    ]


def truth(result: Number | DeriveError) -> bool:
    """A certified constraint. One that has no value is not met; one that stays open is a LimitError."""
    if isinstance(result, LimitError):
        raise result
    return isinstance(result, Number) and float(result) == 1


@dataclass
class Candidate:
    """A point, with bounds on its loss that can be drawn tighter."""

    point: Point
    low: Bound = float("-inf")
    high: Bound = float("inf")
    rung: int = 0
    ties: list[Point] = field(default_factory=list)  # the first few other points with the same loss
    tied: int = 0  # the number of all of them

    def narrow(self, loss: Number | DeriveError) -> None:
        if isinstance(loss, Number):
            low, high = (loss.value, loss.value) if loss.is_infinite else loss.bounds()
            self.low, self.high = max(self.low, low), min(self.high, high)
        elif isinstance(loss, UndefinedError):
            raise loss

    def refine(self, problem: Problem) -> None:
        (results,) = problem.solve(self.point, {"loss": problem.loss}, _REFINEMENTS[self.rung])
        self.rung += 1
        self.narrow(results.measures["loss"])


def order(problem: Problem, a: Candidate, b: Candidate) -> int:
    """-1 if a has the smaller loss, 1 if b has, and 0 for a tie."""
    while a.high >= b.low and b.high >= a.low:
        loose = [x for x in (a, b) if x.low < x.high and x.rung < len(_REFINEMENTS)]
        if not loose:
            return 0
        min(loose, key=lambda x: x.rung).refine(problem)
    return -1 if a.high < b.low else 1


def leader(problem: Problem, first: Candidate | None, second: Candidate) -> Candidate:
    """The better of two; of equals the first, which takes note of the other."""
    if first is None or (sign := order(problem, first, second)) > 0:
        return second
    if sign == 0:
        first.ties = [*first.ties, second.point, *second.ties][:10]
        first.tied += 1 + second.tied
    return first


def compare(problem: Problem, a: Point, b: Point) -> int:
    """-1 if the objective is strictly better at a, 1 if it is at b, and 0 for a tie."""
    return order(problem, Candidate(a), Candidate(b))


@dataclass(frozen=True)
class Design:
    """A point with certified values.

    Attributes:
        value: of the objective; None where it has none, or where an assumption is `broken`.
        measures: the others that the problem reports, where they have a value.
        violated: the constraints that are not met.
    """

    point: dict[str, Exact]
    value: Number | None = None
    measures: dict[str, Number] = field(default_factory=dict)
    violated: tuple[str, ...] = ()
    broken: str | None = None
    notes: tuple[str, ...] = ()

    def tie_notes(self, objective: str) -> list[str]:
        numbers = {objective: self.value, **self.measures}
        return [x.tie_note(name) for name, x in numbers.items() if x is not None and x.is_tie]

    @property
    def feasible(self) -> bool:
        return self.broken is None and not self.violated


def assess(problem: Problem, point: Point, digits: int | None = 15) -> Design:
    if broken := problem.broken(point):
        return Design(dict(point), broken=broken)
    (results,) = problem.solve(point, problem.measures, digits)
    if isinstance(value := results.measures[problem.objective], LimitError):
        results.number(problem.objective)
    checks = problem.solve(point, problem.requirements, 1)[0].measures if problem.constraints else {}
    return Design(
        dict(point),
        value if isinstance(value, Number) else None,
        {name: x for name, x in results.measures.items() if isinstance(x, Number) and name != problem.objective},
        tuple(text for text, result in checks.items() if not truth(result)),
        notes=tuple(results.notes),
    )
