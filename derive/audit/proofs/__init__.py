"""Arguments for all sizes. Each may fail to find a proof of a true claim, and none proves a false one.

Each module's docstring says what its argument assumes. All of them show that a claim is true wherever it has a value;
whether it has one is seen when it is evaluated.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager

from derive import limits
from derive.audit.attempts import attempt
from derive.audit.claims import Claim, Statement
from derive.audit.evaluation.trial import Trial
from derive.audit.notation import STATES, shown
from derive.audit.proofs.absorption import by_a_last_state, by_absorption
from derive.audit.proofs.balance import by_balance, by_weighted_balance
from derive.audit.proofs.counting import by_counting
from derive.audit.proofs.cuts import by_cuts
from derive.audit.proofs.distribution import by_distribution
from derive.audit.proofs.general_form import by_general_form, derived
from derive.audit.proofs.in_time import by_formula_in_time
from derive.audit.proofs.limit import by_leading_terms, by_series
from derive.audit.proofs.premises import Argument, Premises
from derive.audit.recursions import has_a_recursion
from derive.errors import DeriveError
from derive.forms.fixed.approach import Approach
from derive.forms.fixed.series import Expansion
from derive.language.balls import exact_value
from derive.language.tree import COMPARISONS, Expr, conjuncts

__all__ = ["Argument", "prove", "prove_limit", "right_formula"]

_SHORT = 200  # characters of a general form that is worth showing
_STEPS_OF_SHORT = 1500  # a form that takes more is hardly short, and the refutation does not wait for it
_TERMS, _STEPS = 600_000, 30_000  # the budget of one argument; the terms bound its cases


Method = Callable[[Premises, Expr], Argument | None]
_METHODS = (
    by_balance,
    by_distribution,
    by_general_form,
    by_cuts,
    by_absorption,
    by_a_last_state,
    by_formula_in_time,
    by_weighted_balance,
    by_counting,
)


def prove(
    claim: Claim,
    statement: Statement,
    implied: Sequence[Expr],
    trials: Sequence[Trial],
    methods: Sequence[Method] = _METHODS,
) -> Argument | None:
    """An argument for all admitted sizes that satisfy `implied`. The `trials` are at admitted sizes."""
    if has_a_recursion(statement.condition):
        return None
    premises, found = Premises(claim, statement, implied, trials), []
    if premises.fixes_a_derivative:
        return None
    for part in conjuncts(statement.condition):
        fitting = [method for method in methods if (method is by_counting) == (STATES in part.walk())]
        argument = _argument(premises, part, fitting) if part.op in COMPARISONS else None
        if argument is None:
            return None
        found.append(argument)
    name = found[0].name if len({argument.name for argument in found}) == 1 else "Each of its parts has an argument"
    steps = tuple(dict.fromkeys(step for argument in found for step in argument.steps))
    return Argument(name, steps, any(x.states_stability for x in found), any(x.uses_flows for x in found))


def _argument(premises: Premises, part: Expr, methods: Sequence[Method]) -> Argument | None:
    for method in methods:
        with _budget():
            if premises.cover_the_trials and (argument := method(premises, part)):
                return argument
    return None


def prove_limit(
    premises: Premises, way: Approach, tried: Iterable[Mapping[str, int]], error: Expansion | None
) -> Argument | None:
    """That the ratio of the sides tends to 1. `error` is the series of a finite chain whose sizes are all set."""
    facts = [fact for fact in premises.region.facts if fact.names <= premises.definition.sizes.keys()]
    if not all(exact_value(fact, sizes) for sizes in tried for fact in facts):
        return None
    with _budget():
        if error is not None and (argument := by_series(premises, way, error)):
            return argument
    with _budget():
        return by_leading_terms(premises, way)
    return None


def right_formula(claim: Claim, statement: Statement, implied: Sequence[Expr]) -> tuple[str, str] | None:
    """The general form of the one measured side of a refuted equality, and its domain, if they are short."""
    measured = [side for side in statement.condition.args if side.measured]
    free = claim.definition.sizes.keys() - claim.sizes.keys()
    if claim.kind != "formula" or statement.condition.op != "eq" or len(measured) != 1 or not 0 < len(free) <= 3:
        return None
    premises = Premises(claim, statement, implied, ())
    with _budget(_STEPS_OF_SHORT):
        if not premises.fixes_a_derivative and (form := derived(premises, {"": measured[0]})):
            texts = shown(form.formulas[""]), str(form.domain("").mapped(premises.put).within(premises.region))
            return texts if all(len(text) <= _SHORT for text in texts) else None
    return None


@contextmanager
def _budget(steps: int = _STEPS) -> Iterator[None]:
    with attempt(DeriveError), limits.at_most(terms=_TERMS), limits.step_budget(steps, "the proof"):
        yield
