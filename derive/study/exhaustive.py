"""The best points of a grid, by looking at every one."""

from collections.abc import Sequence
from dataclasses import dataclass, field, fields
from fractions import Fraction

import numpy as np

from derive.errors import LimitError, UndefinedError
from derive.language import tree
from derive.language.tree import Exact, conjuncts
from derive.model.settings import describe
from derive.study.batch import enclose
from derive.study.problem import Problem
from derive.study.ranking import Candidate, admitted, holds, leader, truth

Row = tuple[Exact, ...]


@dataclass
class Counts:
    """Of all `designs` seen, those that break an assumption, miss a constraint, have no objective, or stay open."""

    designs: int = 0
    skipped: int = 0
    infeasible: int = 0
    undefined: int = 0
    undecided: int = 0

    def add(self, other: "Counts") -> None:
        for item in fields(self):
            setattr(self, item.name, getattr(self, item.name) + getattr(other, item.name))


@dataclass
class Incumbents:
    """The leader for each value of the axis `each` that has been seen, or under None without such an axis.

    `reasons` has, for some of the counts, why the first such design was counted there.
    """

    each: str | None = None
    leaders: dict[Exact | None, Candidate | None] = field(default_factory=dict)
    counts: Counts = field(default_factory=Counts)
    reasons: dict[str, str] = field(default_factory=dict)

    def enter(self, problem: Problem, candidate: Candidate) -> None:
        key = candidate.point[self.each] if self.each else None
        self.leaders[key] = leader(problem, self.leaders.get(key), candidate)

    def merge(self, problem: Problem, later: "Incumbents") -> None:
        self.counts.add(later.counts)
        self.reasons = later.reasons | self.reasons
        for key, candidate in later.leaders.items():
            self.leaders.setdefault(key)
            if candidate is not None:
                self.enter(problem, candidate)


def sift(problem: Problem, incumbents: Incumbents, rows: Sequence[Row]) -> list[Row]:
    """Count the rows, and keep those that no assumption and no constraint rules out before any chain is built."""
    names, counts = problem.space.names, incumbents.counts
    if incumbents.each:
        incumbents.leaders = dict.fromkeys(row[names.index(incumbents.each)] for row in rows)
    fit = admitted(problem, rows)
    if not all(fit):
        incumbents.reasons["skipped"] = problem.broken(dict(zip(names, rows[fit.index(False)]))) or ""
    kept = [row for row, ok in zip(rows, fit) if ok]
    parts = [part for constraint in problem.constraints.values() for part in conjuncts(constraint)]
    plain = tree.conjunction(*(part for part in parts if not part.measured and not problem.is_smooth(part)))
    left = [row for row, ok in zip(kept, holds(problem, plain, kept)) if ok]
    counts.designs, counts.skipped, counts.infeasible = len(rows), len(rows) - len(kept), len(kept) - len(left)
    return left


def screen(problem: Problem, each: str | None, rows: Sequence[Row]) -> Incumbents:
    incumbents, names = Incumbents(each), problem.space.names
    rows = sift(problem, incumbents, rows)
    condition = tree.conjunction(*problem.constraints.values())
    loss, met = enclose(problem, names, rows, [problem.loss, condition])
    low, high = loss.bounds()
    sure = (met.mid == 1) & np.isfinite(high - low)
    incumbents.counts.infeasible += int((met.mid == 0).sum())
    keys = [row[names.index(each)] if each else None for row in rows]
    ceilings: dict[Exact | None, float] = {}
    for k in np.flatnonzero(sure).tolist():
        ceilings[keys[k]] = min(ceilings.get(keys[k], np.inf), high[k])
    for k in np.flatnonzero(met.mid != 0).tolist():
        if sure[k] and low[k] > ceilings[keys[k]]:
            continue
        candidate = Candidate(dict(zip(names, rows[k])))
        if sure[k]:
            candidate.low, candidate.high = (Fraction(*end[k].as_integer_ratio()) for end in (low, high))
        if sure[k] or qualifies(problem, candidate, incumbents):
            incumbents.enter(problem, candidate)
    return incumbents


def qualifies(problem: Problem, candidate: Candidate, incumbents: Incumbents) -> bool:
    """Certify that a point is feasible and has an objective, or else count it."""
    exprs = {"met": tree.conjunction(*problem.requirements.values()), "loss": problem.loss}
    found = problem.solve(candidate.point, exprs, 15)[0].measures
    try:
        if not isinstance(found["met"], UndefinedError) and not truth(found["met"]):
            incumbents.counts.infeasible += 1
            return False
        for result in found.values():
            if isinstance(result, Exception):
                raise result
    except (UndefinedError, LimitError) as error:
        if isinstance(error, LimitError):
            kind, incumbents.counts.undecided = "undecided", incumbents.counts.undecided + 1
        else:
            kind, incumbents.counts.undefined = "undefined", incumbents.counts.undefined + 1
        incumbents.reasons.setdefault(kind, f"at {describe(candidate.point)}: {error}")
        return False
    candidate.narrow(found["loss"])
    return True
