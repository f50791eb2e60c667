"""A claim at one choice of sizes, decided for all admitted parameters: positive ones, and signed ones of any sign.

The claim is evaluated over rational functions on each cell (see `cells`), and is true if it is so on all of them.

It assumes, and here is what sees to it:
- The cells cover the admitted parameters. Every sign that is asked for, a rate's too, splits off the part where it
  is zero; there the chain is solved anew, with the classes that are left.
- A closed form is the true value. It is used only on cells inside its domain (see `closed_forms`).
- A quantity without a closed form may stand as a real variable. It may be infinite, though, and then x < x + 1 fails.
  An identity survives that wherever it has a value; any other claim is only sampled on such a cell.
- The cell is not empty, for a claim to be false on it. So a failure counts only once a point of the cell shows it.

Where the claim as written divides by zero on a surface, it says nothing, and the surface is reported.
"""

from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction

from derive import limits
from derive.algebra.factoring import factorise
from derive.audit.evaluation.cells import CellField
from derive.audit.evaluation.outcome import Outcome, Status, worse
from derive.audit.evaluation.systems import ChainEvaluator
from derive.audit.evaluation.trial import Trial
from derive.audit.notation import measured_comparisons
from derive.language import tree
from derive.language.tree import Expr

UNSHOWN = "it could not be shown for all parameters"


def decide_exactly(trial: Trial) -> Outcome:
    """Raises LimitError if it is too much work."""

    def work(evaluate: ChainEvaluator) -> Outcome:
        if not trial.enters(evaluate):
            return Outcome(Status.EMPTY)
        assert isinstance(evaluate.arithmetic, CellField)
        evaluate.arithmetic.poles.clear()
        return trial.run(evaluate, 0)

    compares = any(measured_comparisons(trial.statement))
    worst, poles = Outcome(Status.EMPTY), list[Expr]()
    for cell, found in trial.on_cells(work):
        if found.status is Status.UNDEFINED and not cell.is_open:
            poles.append(tree.conjunction(*cell.equalities()))
            continue
        if found.status in (Status.FALSE, Status.UNDEFINED) or (compares and cell.may_be_infinite):
            found = _sampled(trial, cell)
            if found.status is Status.FALSE:
                return found
        elif cell.is_open:
            poles += _poles(cell)
        worst = worse(worst, found)
    return replace(worst, poles=tuple(dict.fromkeys(poles)))


def _sampled(trial: Trial, cell: CellField) -> Outcome:
    """The claim at points of a cell on which the algebra has not borne it out."""
    has_unknowns = any(variable.measured for variable in cell.variables)
    starts = [*trial.simple_starts()[:1], *trial.starts(3 if has_unknowns else 14)]
    if trial.statement.time:
        starts += [starts[1] | {trial.statement.time: time} for time in (Fraction(1, 997), Fraction(997))]
    outcomes = []
    for point in filter(trial.admits, cell.points(starts)):
        with limits.at_most(states=trial.spare_states):
            outcomes.append(trial.at(point))
        if outcomes[-1].status is Status.FALSE:
            return outcomes[-1]
    statuses = {outcome.status for outcome in outcomes}
    if statuses == {Status.UNDEFINED}:
        return outcomes[-1]
    agrees = statuses and statuses <= {Status.CLOSE, Status.TRUE}
    if agrees and (has_unknowns or Status.CLOSE in statuses):
        return Outcome(Status.CLOSE)
    return Outcome(Status.OPEN, UNSHOWN)


def _poles(cell: CellField) -> Iterator[Expr]:
    """Where a divisor is zero, as far as that is short to say."""
    for divisor in dict.fromkeys(cell.poles):
        if divisor.terms <= 40 and cell.is_in_the_parameters(divisor.polynomial):
            for part, _ in factorise(divisor.polynomial)[1]:
                if len(part) == 2 and not cell.is_apart_from_zero(part):
                    yield cell.condition(part, 0)
