"""The best design: on a grid by looking at every point, and over intervals by descents or by a swarm."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import partial
from typing import Any

from derive.errors import InputError, Interrupted, suggestion
from derive.language.tree import Exact
from derive.model.settings import describe
from derive.solve.precision import check_digits
from derive.study import continuous
from derive.study.batch import explain_slowness
from derive.study.continuous import LocalOptimum, Strategy
from derive.study.exhaustive import Counts, Incumbents, Row, qualifies, screen
from derive.study.poles import pole_note
from derive.study.problem import Problem
from derive.study.programme import FLOOR
from derive.study.ranking import Candidate, Design, assess, leader
from derive.study.space import Point
from derive.study.swarm import Swarm
from derive.study.workers import Workers

EXHAUSTIVE, GRADIENT, SWARM = METHODS = ("exhaustive", "gradient", "swarm")
_FINALISTS = 6  # designs that get the full search; fewer for each value of an axis


@dataclass
class SearchResult:
    """The outcome of a search.

    Attributes:
        best: None if no feasible point was found.
        is_global: whether every point was decided, so that nothing in the ranges is better.
        ties: the first few other points with the same value; `tied` counts all of them.
        bounds: the best point's coordinates that are at the "lower" or the "upper" end of their ranges.
        active: the constraints that hold a continuous optimum where it is.
        table: the best design for each value of the axis `each`.
        losses: where each start or each run ended, on the best design; infinite if not feasibly.
    """

    problem: Problem
    method: str
    counts: Counts
    best: Design | None = None
    is_global: bool = False
    complete: bool = True
    ties: list[Point] = field(default_factory=list)
    tied: int = 0
    bounds: dict[str, str] = field(default_factory=dict)
    active: list[str] = field(default_factory=list)
    each: str | None = None
    table: dict[Exact, Design | None] = field(default_factory=dict)
    losses: list[float] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    @property
    def ratios(self) -> tuple[float, float] | None:
        """The mean and the largest, over the feasible runs, of a run's value against the best run's, as 1 or more."""
        losses = [loss for loss in self.losses if math.isfinite(loss)]
        if not losses or min(losses) <= 0 <= max(losses):
            return None
        ratios = [max(loss / min(losses), min(losses) / loss) for loss in losses]
        return math.fsum(ratios) / len(ratios), max(ratios)


def search(
    problem: Problem,
    digits: int | None = 15,
    *,
    method: str | None = None,
    each: str | None = None,
    starts: int = 8,
    start: Point | None = None,
    seed: int = 0,
    swarm: Swarm | None = None,
    workers: Workers | None = None,
) -> SearchResult:
    """`start` is a further point for a descent to begin at. Ctrl-C raises `Interrupted`, with a `SearchResult`."""
    method = _method(problem, method or (SWARM if swarm else None))
    if each is not None and each not in problem.space.names:
        raise InputError(f"'{each}' is not an axis with separate values{suggestion(each, problem.space.names)}")
    for name, count, least in (("number of starts", starts, 1), ("seed", seed, 0)):
        if not isinstance(count, int) or count < least:
            raise InputError(f"the {name} must be a whole number from {least} up, not {count!r}")
    if digits is not None:
        check_digits(digits)
    workers, incumbents, total = workers or Workers(jobs=1), Incumbents(each), problem.space.count()
    if not total:
        raise InputError("the ranges have no point in common")
    explain_slowness(problem, total)
    ends: list[LocalOptimum] = []
    found = SearchResult(problem, method, incumbents.counts, each=each)
    try:
        if method == EXHAUSTIVE:
            take = partial(incumbents.merge, problem)
            workers.run(partial(screen, problem, each), problem.space.rows(), total, take, "designs")
        else:
            strategy = Strategy(starts, seed, (swarm or Swarm()) if method == SWARM else None)
            _search_intervals(problem, strategy, start, total, workers, incumbents, ends)
    except KeyboardInterrupt:
        found.complete = False
    _conclude(found, incumbents, ends, digits)
    found.notes += workers.notes
    if not found.complete:
        raise Interrupted(found)
    return found


def _method(problem: Problem, method: str | None) -> str:
    intervals = problem.space.intervals
    if method is not None and method not in METHODS:
        raise InputError(f"there is no method '{method}'{suggestion(str(method), METHODS)}")
    if method == EXHAUSTIVE and intervals:
        raise InputError(f"an exhaustive search needs separate values of {intervals[0].name}, as in 0..5:51")
    if method in (GRADIENT, SWARM) and not intervals:
        raise InputError(f"the {method} method needs a parameter with a continuous range, as in mu=0..5")
    return method or (GRADIENT if intervals else EXHAUSTIVE)


def _search_intervals(
    problem: Problem,
    strategy: Strategy,
    start: Point | None,
    total: int,
    workers: Workers,
    incumbents: Incumbents,
    ends: list[LocalOptimum],
) -> None:
    """Each design gets one short descent, and the best few get the whole search."""
    space, surveyed = problem.space, list[LocalOptimum]()

    def note(result: tuple[Incumbents, list[LocalOptimum]]) -> None:
        incumbents.merge(problem, result[0])
        surveyed.extend(result[1])

    brief = strategy if total > _FINALISTS else None
    workers.run(partial(continuous.survey, problem, incumbents.each, brief), space.rows(), total, note, "designs")
    groups: dict[Exact | None, list[LocalOptimum]] = {}
    for end in sorted(surveyed, key=lambda end: (end.violation, end.loss)):
        groups.setdefault(end.row[space.names.index(incumbents.each)] if incumbents.each else None, []).append(end)
    most = max(2, _FINALISTS // len(groups)) if brief and groups else total
    finalists = [end for group in groups.values() for end in group[:most]]
    tasks: list[tuple[Row, Any]] = []
    for end in finalists:
        count = math.ceil(strategy.swarm.runs / continuous.RUNS_TOGETHER) if strategy.swarm else strategy.starts
        tasks += [(end.row, k) for k in range(count)]
        if end.place and not strategy.swarm:
            tasks.append((end.row, end.place))
    if start is not None and space.contains(start) and not problem.broken(start):
        place = tuple(float(start[axis.name]) for axis in space.intervals)
        tasks.append((tuple(start[name] for name in space.names), place))
    strategy = (
        strategy if strategy.swarm or len(finalists) == 1 else replace(strategy, backend="numpy")
    )  # no wait for a compiler
    take: Callable[[list[LocalOptimum]], None] = ends.extend
    workers.run(
        partial(continuous.attempt, problem, strategy), tasks, len(tasks), take, "runs" if strategy.swarm else "starts"
    )
    feasible = {end.row for end in surveyed if not end.violation} - {end.row for end in finalists}
    feasible |= {end.row for end in ends if end.candidate}
    incumbents.counts.infeasible += sum(end.row not in feasible for end in surveyed)


def _conclude(found: SearchResult, incumbents: Incumbents, ends: list[LocalOptimum], digits: int | None) -> None:
    problem, counts = found.problem, found.counts
    for distinct in {tuple(end.candidate.point.items()): end.candidate for end in ends if end.candidate}.values():
        incumbents.enter(problem, distinct)
    winner: Candidate | None = None
    for key, candidate in incumbents.leaders.items():
        if key is not None:
            found.table[key] = assess(problem, candidate.point, digits) if candidate else None
        if candidate is not None:
            winner = leader(problem, winner, candidate)
    found.is_global = found.method == EXHAUSTIVE and found.complete and not counts.undecided
    found.notes += _counted(counts, incumbents.reasons)
    if winner is None:
        if problem.space.intervals and found.complete and not ends:
            found.notes += _without_value(problem)
        return
    found.best = assess(problem, winner.point, digits)
    found.ties, found.tied, found.bounds = winner.ties, winner.tied, problem.space.edges(winner.point)
    found.notes += found.best.notes
    if problem.space.intervals and found.complete and (note := pole_note(problem, winner.point)):
        found.notes.append(note)
    for design in found.table.values():
        if design is not None and design.point != winner.point:
            remarks = design.tie_notes(problem.objective)
            if problem.space.intervals and found.complete and (note := pole_note(problem, design.point)):
                remarks.append(note)
            found.notes += [f"At {describe(design.point)}: {remark}" for remark in remarks]
    row = tuple(winner.point[name] for name in problem.space.names)
    found.losses = [end.loss if end.candidate else math.inf for end in ends if end.row == row]
    found.active = list(dict.fromkeys(next((e.active for e in ends if e.candidate is winner), [])))
    for axis in problem.space.intervals:
        low, high = axis.ends({**problem.base, **winner.point})
        if low == 0 < winner.point[axis.name] <= 2 * FLOOR * min(high, 1):
            found.bounds[axis.name] = "lower"
            found.notes.append(
                f"The value goes on improving as {axis.name} tends to 0, but at 0 itself it is worse or not admitted, "
                "so there is no best point."
            )
    if any(problem.is_equation(c) for c in problem.constraints.values()):
        found.notes.append("An equation between continuous quantities counts as met when it holds to 8 digits.")


def _without_value(problem: Problem) -> list[str]:
    """Why no descent could start, as the middle of the first design's ranges shows it."""
    space, incumbents = problem.space, Incumbents()
    point = dict(zip(space.names, next(space.rows())))
    for axis in space.intervals:
        point[axis.name] = Fraction(sum(axis.ends({**problem.base, **point})), 2)
    if space.contains(point) and not problem.broken(point):
        qualifies(problem, Candidate(point), incumbents)
    return [f"No point that was tried has a value; for example, {reason}." for reason in incumbents.reasons.values()]


def _counted(counts: Counts, reasons: dict[str, str]) -> list[str]:
    verdicts = {
        "skipped": "Designs that break an assumption are skipped; in the first, {}.",
        "undefined": "Designs without a value are left out; the first is {}.",
        "undecided": "Some designs could not be decided, and one of them may be better; the first is {}.",
    }
    return [text.format(reasons[kind]) for kind, text in verdicts.items() if getattr(counts, kind)]
