"""A counterexample, made as small and as simple as it will go, and confirmed."""

import math
from dataclasses import replace
from fractions import Fraction
from itertools import chain

from derive.audit.claims import UNDECIDED, Judgement
from derive.audit.evaluation.outcome import Status
from derive.audit.formulas import witness
from derive.audit.formulas.search import Budget, Counterexample, Search
from derive.audit.formulas.second_opinion import objection
from derive.audit.proofs import right_formula
from derive.model import settings

_SHRINKING = 30_000  # states, over all the chains that are tried to make a counterexample smaller
_STATES_PER_CHAIN = 200  # what building a chain counts for, beside its states


def refute(search: Search, found: Counterexample) -> Judgement:
    found = _simplest(_smallest(search, found))
    if reason := objection(found):
        return Judgement(UNDECIDED, reason, ("It seemed to fail there, but that is not confirmed.",))
    judgement = witness.refutation(found.trial, found.outcome)
    details, evidence = list(judgement.details), dict(judgement.evidence)
    if general := right_formula(search.claim, search.statement, search.space.implied):
        evidence["general"], domain = general
        details.append(f"For all sizes, the measure is {evidence['general']}{f', where {domain}' if domain else ''}.")
    example = _at_defaults(search) if search.claim.kind != "equation" else None
    if example and example.trial.system is not found.trial.system:
        details.append(witness.at_defaults(example.trial, example.outcome))
    return replace(judgement, details=tuple(details), evidence=evidence)


def _smallest(search: Search, found: Counterexample) -> Counterexample:
    tried, budget = {found.sizes}, _SHRINKING
    if search.is_identity and not search.branches:  # it fails at a generic point if it fails at all
        tried.update(search.sampled)
    tried.update(sizes for sizes, outcome in search.decided.items() if outcome.status is Status.TRUE)
    candidates = search.space.smaller(found.sizes)
    while budget > 0 and (sizes := next(candidates, None)) is not None:
        if sizes in tried:
            continue
        tried.add(sizes)
        if (trial := search.affordable(sizes, Budget.NEEDED)) is None:
            continue
        budget -= _STATES_PER_CHAIN + len(trial.system.chain)
        start = trial.starts(1)[0] | {name: x for name, x in found.outcome.point.items() if name in trial.every}
        outcome = trial.at(start) if trial.admits(start) else search.sample(trial)
        if outcome.status is Status.FALSE:
            found, candidates = Counterexample(sizes, trial, outcome), search.space.smaller(sizes)
    return found


def _simplest(found: Counterexample) -> Counterexample:
    """At parameters that a reader can check by hand, or else at its own with fewer digits."""
    trial, point = found.trial, found.outcome.point
    rounded = [{name: _rounded(x, digits) for name, x in point.items()} for digits in (1, 2, 4)]
    outcomes = map(trial.at, chain(trial.admitted(trial.simple_starts()), filter(trial.admits, rounded)))
    return found._replace(outcome=next((x for x in outcomes if x.status is Status.FALSE), found.outcome))


def _rounded(x: Fraction, digits: int) -> Fraction:
    return round(x, digits - 1 - math.floor(math.log10(abs(x.numerator) or 1) - math.log10(x.denominator)))


def _at_defaults(search: Search) -> Counterexample | None:
    """The claim at the model's own example, if it fails there."""
    definition = search.claim.definition
    sizes = tuple(definition.sizes[name].default or 0 for name in search.space.names)
    trial = search.affordable(sizes) if search.space.admits(sizes) else None
    if trial is None or not set(trial.names) <= settings.default_values(definition).keys():
        return None
    point = trial.simple_starts()[1]
    is_false = trial.admits(point) and trial.at(point).status is Status.FALSE
    return Counterexample(sizes, trial, trial.at(point)) if is_false else None
