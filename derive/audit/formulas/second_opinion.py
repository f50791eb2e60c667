"""The numeric solver's opinion, which shares nothing with the arguments or the closed forms.

A claim that is about to be confirmed is evaluated where arguments go wrong: where a rate vanishes, on each side of
each condition of a formula's domain and on its edge, at lopsided sizes, and at parameters many orders apart. A chain
that can be listed is solved outright there. Where a value comes from a closed form, and at every counterexample, it is
also held against `Process.estimate`. That may be uncertified, so it can only veto: it never decides a claim.
"""

import random
from collections.abc import Iterator, Mapping
from fractions import Fraction
from itertools import islice

from derive import limits
from derive.audit.attempts import attempt
from derive.audit.evaluation.outcome import Point, Status
from derive.audit.evaluation.systems import ChainEvaluator
from derive.audit.evaluation.trial import Trial
from derive.audit.formulas.search import Counterexample, Search
from derive.audit.formulas.witness import number_text
from derive.audit.notation import is_forward, needs_a_steady_state, shown
from derive.audit.values import in_model_terms
from derive.chain.sizes import order
from derive.errors import DeriveError, InputError, excerpt
from derive.language import exact, tree
from derive.language.evaluate import Value
from derive.language.rewrite import specialise
from derive.language.tree import BINDERS, INF, Exact, Expr
from derive.model.random_times import is_of_a_random_time
from derive.model.settings import describe
from derive.process.face import Unstable
from derive.solve.cutoffs import Estimate, Outcome

_FAR = 9  # above their floors, for lopsided sizes
_ORDERS, _NUMERICAL_ORDERS = 6, 2  # of magnitude, by which parameters are moved each way
_CELLS = 24  # that are looked at for their points
_ESTIMATED_SIZES = 2
_MEASURES = 4  # that are estimated at one point
_DIGITS, _STATES, _STATES_TO_CONFIRM = 7, 150, 600  # of an estimate
PROBE_TERMS = 20_000  # of an endless sum, at a point that can be done without


def probe(search: Search) -> Counterexample | None:
    """A counterexample, if there is one at these points. A disagreement goes among the search's vetoes."""
    if search.claim.kind == "states":
        return None
    lopsided = search.space.lopsided(_FAR, random.Random(0))
    orders = _ORDERS
    if search.is_numerical:
        orders, lopsided = _NUMERICAL_ORDERS, lopsided[-2:]
    for position, sizes in enumerate(dict.fromkeys([min(search.trials, key=order), *reversed(lopsided)])):
        if (trial := search.affordable(sizes)) is None:
            continue
        edges = [point for point, _ in points_of_cells(trial)]
        extremes = _far_apart(trial, orders)
        ones = [] if search.is_numerical else trial.simple_starts()[:1]  # where formulas have their special cases
        with limits.at_most(terms=PROBE_TERMS, states=trial.spare_states):
            for point in filter(trial.admits, [*edges, *ones, *extremes]):
                outcome = trial.at(point)
                if outcome.status is Status.FALSE:
                    return Counterexample(sizes, trial, outcome)
                if point in extremes and outcome.status is not Status.OPEN:
                    search.record(sizes, trial, outcome)
            if trial.system.uses_formulas and position < _ESTIMATED_SIZES:
                instance = trial.instances[len(trial.instances) // 2]
                search.vetoes += filter(None, (disagreement(trial, point, instance, _STATES) for point in edges))
    return None


def points_of_cells(trial: Trial) -> list[tuple[Point, bool]]:
    """A point of each cell that the assumptions, the rates and the domains make, and whether the cell is open."""

    def ask(evaluate: ChainEvaluator) -> None:
        if trial.enters(evaluate) and trial.system.uses_formulas:
            with attempt(DeriveError):
                _own_values(trial, evaluate, trial.instances[0])

    found, starts = [], trial.starts(2)
    with limits.optional(terms=PROBE_TERMS):
        for cell, _ in islice(trial.on_cells(ask), _CELLS):
            found += [(point, cell.is_open) for point in islice(cell.points(starts), 1)]
    return found


def _far_apart(trial: Trial, orders: int) -> list[Point]:
    """Two points whose parameters are spread from 10^-orders to 10^orders, in opposite orders."""
    start, steps = trial.starts(1)[0], max(len(trial.names) - 1, 1)
    exponents = {name: orders - 2 * orders * k // steps for k, name in enumerate(trial.names)}
    bases = Fraction(10), Fraction(1, 10)
    return [start | {name: start[name] * base**e for name, e in exponents.items()} for base in bases]


def objection(found: Counterexample) -> str:
    """Why a counterexample is not to be believed, or ""."""
    if is_forward(found.trial.statement.condition):  # it is a fact about the rates, and nothing was solved
        return ""
    return disagreement(found.trial, found.outcome.point, found.outcome.indices, _STATES_TO_CONFIRM)


def disagreement(trial: Trial, point: Point, indices: Mapping[str, int], most_states: int) -> str:
    """A sentence on a measure that the check and the numeric solver give different values, or ""."""
    own: dict[Expr, Value | None] = {}
    with attempt(DeriveError):
        own = trial.evaluated(point, lambda evaluate, _: _own_values(trial, evaluate, indices))
    for measure, value in own.items():
        estimate = _estimate(trial, point, measure, most_states)
        if value is None and estimate.outcome is Outcome.SETTLED and needs_a_steady_state(measure):
            found = "has no steady state to be taken in"
        elif value is not None and estimate.agrees_with(value, 10.0 ** (1 - _DIGITS)) is False:
            found = f"is {number_text(value, _DIGITS)}"
        else:
            continue
        place: dict[str, Exact] = {**trial.system.sizes, **trial.given, **point}
        where = f" at {describe(place)}" if place else ""
        return (
            f"Two methods disagree{where}: by the check, {excerpt(shown(measure))} {found}, but the numeric solver "
            f"gives {estimate.number}."
        )
    return ""


def _own_values(trial: Trial, evaluate: ChainEvaluator, indices: Mapping[str, int]) -> dict[Expr, Value | None]:
    """The values that the check gives some of the claim's measures; None where it sees no steady state."""
    if not trial.enters(evaluate, stable=False):
        return {}
    is_stable = not trial.stability or evaluate.has_steady_state()
    found: dict[Expr, Value | None] = {}
    evaluate.enter(indices)
    for measure in islice(_measures(evaluate, trial.statement.condition), _MEASURES):
        with attempt(InputError) as made:
            found[evaluate.at_indices(measure)] = evaluate(measure) if is_stable else None
        if isinstance(made.error, Unstable):
            found[evaluate.at_indices(measure)] = None
    return found


def _measures(evaluate: ChainEvaluator, expr: Expr) -> Iterator[Expr]:
    """The outermost measures, with the evaluator bound to their indices. A finite sum gives its first and last."""
    if not expr.measured:
        return
    if expr.op in tree.OPERATORS or is_of_a_random_time(expr) or (expr.op in BINDERS and expr.args[2] == INF):
        yield expr
    elif expr.op in BINDERS:
        outer = evaluate.bound
        first, last = (exact.whole(evaluate(end), f"a bound of {expr.op}") for end in expr.args[1:])
        for position in sorted({first, last}) if first <= last else ():
            evaluate.bound = {**outer, expr.name: position}
            yield from _measures(evaluate, expr.args[0])
        evaluate.bound = outer
    else:
        for arg in expr.args:
            yield from _measures(evaluate, arg)


def _estimate(trial: Trial, point: Point, measure: Expr, most_states: int) -> Estimate:
    system, values = trial.system, {**trial.given, **point}
    if trial.statement.time:
        measure = specialise(measure, {trial.statement.time: values.pop(trial.statement.time)})
    key = measure, frozenset(values.items()), most_states
    if key not in system.estimates:
        found = Estimate(None)
        with attempt(DeriveError):
            measures = {"": in_model_terms(system.process, measure)}
            found = system.process.estimate(values, measures, _DIGITS, most_states=most_states + len(system.chain))[""]
        system.estimates[key] = found
    return system.estimates[key]
