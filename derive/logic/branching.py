"""Case analysis: a derivation asks questions, and is run once for each way in which they can be answered."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Generic, TypeVar

from derive import limits
from derive.language import tree
from derive.language.tree import Expr
from derive.logic.clauses import negated
from derive.logic.region import Region

Result = TypeVar("Result")
Path = tuple[tuple[Expr, bool], ...]  # the questions that were open, each with its answer

_TERMS_PER_CASE = 4000  # what a case counts for against the limit on terms


class Inadmissible(Exception):
    """Raised by a derivation to drop the case that it is in."""


class Branch:
    """One run of a derivation. Its `region` narrows with each answer."""

    def __init__(self, region: Region, answers: Sequence[bool] = (), deadline: limits.Deadline | None = None) -> None:
        self.region = region
        self.deadline = deadline or limits.Deadline("the case analysis")
        self.path: Path = ()
        self._answers = answers

    def holds(self, condition: Expr) -> bool:
        """The region's answer. If it has none, the next of the given answers, and after those "yes"."""
        self.deadline.check()
        answer = self.region.decide(condition)
        if answer is None:
            answer = self._answers[len(self.path)] if len(self.path) < len(self._answers) else True
            self.path += ((condition, answer),)
            self.region = self.region.where(condition if answer else negated(condition))
        return answer


@dataclass(frozen=True)
class Leaf(Generic[Result]):
    """A case. `condition` tells it from the others, within the region that was explored."""

    condition: Expr
    region: Region
    value: Result
    path: Path


def explore(
    region: Region, derivation: Callable[[Branch], Result], deadline: limits.Deadline | None = None
) -> list[Leaf[Result]]:
    """The cases of a derivation. They are disjoint and cover the region; one may be empty without it showing."""
    deadline = deadline or limits.Deadline("the case analysis")
    leaves: list[Leaf[Result]] = []
    answers: list[bool] = []
    while True:
        branch = Branch(region, answers, deadline)
        try:
            value = derivation(branch)
            condition = region.essential(test if answer else negated(test) for test, answer in branch.path)
            leaves.append(Leaf(condition, branch.region, value, branch.path))
        except Inadmissible:
            pass
        limits.require("terms", _TERMS_PER_CASE * len(leaves), f"{deadline.what}, with {len(leaves):,} cases")
        answers = [answer for _, answer in branch.path]  # the next run says "no" where this one last said "yes"
        while answers and not answers[-1]:
            answers.pop()
        if not answers:
            return leaves
        answers[-1] = False


def joined(cases: Sequence[tuple[Path, Expr]], depth: int = 0) -> Expr:
    """One expression for the values of all cases, which asks their questions in turn."""
    if len(cases) == 1:
        return cases[0][1]
    first_path, _ = cases[0]
    question, _ = first_path[depth]
    sides = [[(path, value) for path, value in cases if path[depth][1] == answer] for answer in (True, False)]
    values = [joined(side, depth + 1) for side in sides if side]
    return values[0] if values[0] == values[-1] else tree.choice(question, *values)
