"""A verdict for each claim."""

import re
from collections.abc import Iterable
from contextlib import nullcontext, suppress
from dataclasses import replace

from derive import limits, progress
from derive.audit.approximate import judge_approximation
from derive.audit.claims import (
    HOLDS,
    PROVED,
    REFUTED,
    UNDECIDED,
    Approximation,
    Audited,
    Claim,
    ClaimsFile,
    Judgement,
    Optimum,
    Statement,
    Unread,
)
from derive.audit.densities import has_densities
from derive.audit.formulas.verdict import judge_formula
from derive.audit.laws.verdict import concerns_laws, judge_with_laws
from derive.audit.printed import judge_numbers
from derive.audit.recursions import has_a_recursion
from derive.audit.supplementary import judge_supplementary
from derive.errors import InputError, LimitError, excerpt, located, suggestion


def audit(file: ClaimsFile, only: str | Iterable[str] | None = None) -> Audited:
    """A judgement for each claim of a file, or for those with the ids in `only`."""
    wanted = [only] if isinstance(only, str) else list(only or ())
    ids = list(dict.fromkeys(name for claim in file.claims for name in _ids(claim)))
    for name in wanted:
        if name not in ids:
            raise InputError(f"there is no claim '{name}'{suggestion(name, ids)}")
    if wanted:
        file = replace(file, claims=tuple(claim for claim in file.claims if set(_ids(claim)) & set(wanted)), omitted={})
    judgements = []
    for number, claim in enumerate(file.claims, 1):
        with progress.stage(f"claim {number} of {len(file.claims)}: {excerpt(claim.id, 40)}"):
            judgements.append(judge(claim))
    return Audited(file, tuple(judgements))


def _ids(claim: Claim) -> list[str]:
    """The claims of one display are numbered, and also go by the id without its number."""
    return [re.sub(r" \(\d+\)$", "", claim.id), claim.id] if claim.latex else [claim.id]


def judge(claim: Claim) -> Judgement:
    """Raises InputError for a claim that cannot be checked as it is written. A limit makes it undecided."""
    clock = limits.one_deadline("the check of one claim") if limits.are_seconds_set() else nullcontext()
    with located(claim.place), clock:
        try:
            judgement = _judged(claim)
            return _unless_a_special_case(claim, judgement) if judgement.verdict == REFUTED else judgement
        except LimitError as error:
            return Judgement(UNDECIDED, f"The check stopped: {error}.")


def _unless_a_special_case(claim: Claim, refutation: Judgement) -> Judgement:
    """An equation that is true in a case that its manuscript mentions may have been meant for that case."""
    for written, narrower in claim.special_cases():
        if narrower is None:
            doubt = f"its sentence has the limit {written}, which was not taken"
            hint = "For the limit, claim it with ~= and 'limit'"
        elif _is_confirmed(narrower):
            doubt, hint = (
                f"true for {written}, which the text near it mentions",
                "For that case, give it 'assume' or 'set'",
            )
        else:
            continue
        details = refutation.summary, f"{hint}; for the general one, give it assume = []."
        return Judgement(UNDECIDED, f"It is false in general, but {doubt}.", details, refutation.evidence)
    return refutation


def _is_confirmed(claim: Claim) -> bool:
    with suppress(InputError, LimitError):
        return _judged(claim).verdict in (PROVED, HOLDS)
    return False


def _judged(claim: Claim) -> Judgement:
    if isinstance(claim.body, Unread):
        return Judgement(UNDECIDED, f"It was not read: {claim.body.reason}.")
    if isinstance(claim.body, Statement):
        if has_densities(claim.definition, claim.body.condition):
            return judge_supplementary(claim, claim.body)
        if concerns_laws(claim, claim.body):
            if has_a_recursion(claim.body.condition):
                return Judgement(UNDECIDED, "A recursion is followed only in a model without laws.")
            return judge_with_laws(claim, claim.body)
        return judge_formula(claim, claim.body)
    if isinstance(claim.body, Approximation):
        return judge_approximation(claim, claim.body)
    if isinstance(claim.body, Optimum):
        from derive.audit.optima import judge_optimum  # the searches import NumPy

        return judge_optimum(claim, claim.body)
    return judge_numbers(claim, claim.body)
