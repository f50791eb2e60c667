"""The verdict on an optimum. A better feasible design refutes it, and so does a constraint that it breaks.

On a grid every design is decided. Where a parameter ranges over an interval the search is local, and the claim
states by how much another point may be better.
"""

from fractions import Fraction
from typing import Any

from derive.audit.claims import HOLDS, REFUTED, UNDECIDED, Claim, Judgement, Optimum
from derive.errors import InputError
from derive.language import exact
from derive.language.numbers import counted, decimal_text
from derive.model.settings import describe
from derive.solve.number import Number
from derive.solve.precision import refinements
from derive.study.problem import Problem, pose
from derive.study.ranking import Design, assess, compare
from derive.study.search import SearchResult, search

_DIGITS = 10


def problem_of(claim: Claim, optimum: Optimum) -> Problem:
    given = {**claim.sizes, **claim.values}
    problem = pose(
        claim.definition,
        optimum.objective,
        optimum.over,
        subject_to=optimum.subject_to,
        settings=given,
        time=optimum.time,
        maximize=optimum.maximize,
    )
    if problem.space.intervals and optimum.tolerance is None:
        raise InputError(
            f"{problem.space.intervals[0].name} ranges over an interval, so the claim needs a tolerance: by how much "
            'another point may be better, as in tolerance = 0.001 or tolerance = "0.1%"'
        )
    return problem


def judge_optimum(claim: Claim, optimum: Optimum) -> Judgement:
    problem = problem_of(claim, optimum)
    point = {name: exact.plain(value) for name, value in optimum.point.items()}
    own = assess(problem, point, _DIGITS)
    found = search(problem, _DIGITS, start=point)
    best, is_local = found.best, bool(problem.space.intervals)
    evidence: dict[str, Any] = {"claimed": _json(own), "search": "local" if is_local else "exhaustive"}
    evidence["designs"] = found.counts.designs
    if best is not None:
        evidence["best"] = _json(best)
    better = [f"The best {'found' if is_local else 'design'} is {_described(problem, best)}."] if best else []
    if own.broken or own.violated or not problem.space.contains(point):
        if own.broken:
            reason = f"The model does not admit it: {own.broken}."
        elif own.violated:
            reason = f"It is not feasible: {_described(problem, own)} breaks {' and '.join(own.violated)}."
        else:
            reason = f"{describe(point)} is outside the stated ranges."
        return Judgement(REFUTED, reason, tuple(better), evidence)
    if own.value is None:
        return Judgement(UNDECIDED, f"The objective has no value at {describe(point)}.", tuple(better), evidence)
    gain = None
    if best is not None and compare(problem, best.point, point) < 0:
        gain = _gain(problem, optimum, best, own)
        if gain is None:
            return Judgement(UNDECIDED, "A design is better by just about the tolerance.", tuple(better), evidence)
        if gain[0]:
            summary = f"{_described(problem, best)} is better than the claimed {_described(problem, own)}."
            margin = f"That is better by {gain[1]}, and the tolerance is {_tolerance(optimum)}."
            return Judgement(
                REFUTED, summary, (margin, *found.notes) if optimum.tolerance else (*found.notes,), evidence
            )
    return _standing(problem, optimum, own, found, gain[1] if gain else "", evidence)


def _standing(
    problem: Problem, optimum: Optimum, own: Design, found: SearchResult, gain: str, evidence: dict[str, Any]
) -> Judgement:
    """The verdict on a feasible claim that nothing found has beaten."""
    details = [f"Claimed: {_described(problem, own)}."]
    if gain and found.best is not None:
        details.append(f"Within the tolerance, better by {gain}: {_described(problem, found.best)}.")
    elif not problem.space.intervals and found.best is not None:
        ties = [other for other in (found.best.point, *found.ties) if other != own.point]
        if ties:
            details.append(f"As good: {'; '.join(map(describe, ties[:5]))}.")
    details += found.notes
    margin = f" by more than {_tolerance(optimum)}" if optimum.tolerance else ""
    if found.best is None or (not problem.space.intervals and not found.is_global):
        return Judgement(
            UNDECIDED, "Nothing better was found, but not every design was decided.", (*details,), evidence
        )
    if problem.space.intervals:
        summary = f"No feasible point was found that is better{margin}. The search was local, from several starts."
    else:
        designs = counted(found.counts.designs - found.counts.skipped, "design")
        summary = f"No feasible one of the {designs} in the ranges is better{margin}."
    return Judgement(HOLDS, summary, tuple(details), evidence)


def _gain(problem: Problem, optimum: Optimum, best: Design, own: Design) -> tuple[bool, str] | None:
    """Whether a strictly better design is better by more than the tolerance, and by how much."""
    for digits in refinements(25):
        results = [problem.solve(x.point, {"loss": problem.loss}, digits)[0].measures["loss"] for x in (best, own)]
        if not isinstance(results[0], Number) or not isinstance(results[1], Number):
            continue
        if results[0].is_infinite or results[1].is_infinite:
            return True, "inf"
        (low, high), claimed = results[0].bounds(), results[1].bounds()
        allowed = [(optimum.tolerance or 0) * (abs(x) if optimum.relative else 1) for x in claimed]
        text = str(Number.of(claimed[0] - low, 3))
        if not optimum.tolerance or claimed[0] - high > max(allowed):
            return True, text
        if claimed[1] - low <= min(allowed):
            return False, text
    return None


def _tolerance(optimum: Optimum) -> str:
    amount = optimum.tolerance or Fraction(0)
    return f"{decimal_text(100 * amount)}%" if optimum.relative else decimal_text(amount)


def _described(problem: Problem, design: Design) -> str:
    values = {problem.objective: design.value, **design.measures}
    shown = ", ".join(f"{name} = {value}" for name, value in values.items() if value is not None)
    return describe(design.point) + (f" ({shown})" if shown else "")


def _json(design: Design) -> dict[str, Any]:
    return {
        "point": {name: decimal_text(value) for name, value in design.point.items()},
        "value": None if design.value is None else str(design.value),
        "measures": {name: str(value) for name, value in design.measures.items()},
        "feasible": design.feasible,
    }
