"""The verdict on a formula, an equation or a number of states.

1. At some sizes of the plan, smallest first, the claim is evaluated at two points. That finds nearly every fault.
2. The numeric solver tries it where arguments go wrong (`second_opinion`).
3. An argument for all sizes is sought (`proofs`). Without one, the rest of the plan is tried.
4. At each size where it is affordable, the claim is decided for all parameters at once (`decision`).
5. An inequality is followed in the directions that narrow it (`narrowing`).

Each step has a budget of work, and none of time: the limit on seconds can only stop the whole.
"""

from collections.abc import Mapping

from derive import limits
from derive.audit.claims import HOLDS, PROVED, UNDECIDED, Claim, Judgement, Statement
from derive.audit.evaluation.decision import UNSHOWN
from derive.audit.evaluation.outcome import Outcome, Status
from derive.audit.evaluation.trial import DIGITS
from derive.audit.formulas import narrowing, second_opinion
from derive.audit.formulas.refutation import refute
from derive.audit.formulas.search import Search
from derive.audit.formulas.witness import coordinates_text, indices_text, listed
from derive.audit.notation import STABLE, shown
from derive.audit.proofs import Argument, prove
from derive.chain.sizes import Sizes, SizeSpace, order, put
from derive.language.numbers import counted
from derive.language.tree import FALSE
from derive.model import settings


def judge_formula(claim: Claim, statement: Statement) -> Judgement:
    settings.check_assumptions(claim.definition, {**claim.sizes, **claim.values})
    search = Search(claim, statement)
    with limits.one_deadline("the check of one claim") as deadline:
        if found := search.at_points(thorough=False):
            return refute(search, found)
        if not search.trials:
            return _without_a_witness(search)
        if found := second_opinion.probe(search):
            return refute(search, found)
        argument = _argument(search)
        is_proved = argument is not None
        if not is_proved and (found := search.at_points(thorough=True)):
            return refute(search, found)
        if found := search.for_all_parameters(is_proved) or narrowing.follow(search, is_proved):
            return refute(search, found)
        deadline.afford(0)  # whatever was given up was not given up for lack of time
        return _verdict(search, argument)


def _without_a_witness(search: Search) -> Judgement:
    if search.refusal is not None and not search.space.names:
        raise search.refusal
    reason = "No admitted sizes and parameters were found at which it claims anything."
    details = tuple(map(str, filter(None, [search.refusal, _stability(search)])))
    return Judgement(UNDECIDED, next(iter(search.obstacles), reason), details)


def _argument(search: Search) -> Argument | None:
    """An empty region proves nothing, so some point must be known to meet all the assumptions."""
    if _with(search.sampled, Status.UNDEFINED):
        return None
    trials = list(search.trials.values())
    may_be_empty = any(trial.late or trial.presumes_stability for trial in trials)
    if may_be_empty and not _with(search.sampled, Status.TRUE, Status.CLOSE):
        return None
    return prove(search.claim, search.statement, search.space.implied, trials)


def _verdict(search: Search, argument: Argument | None) -> Judgement:
    space, outcomes = search.space, search.outcomes
    notes = _notes(search, stability=argument is None or not argument.states_stability)
    if search.vetoes:
        return Judgement(UNDECIDED, search.vetoes[0], tuple(notes))
    if troubled := _with(outcomes, Status.UNDEFINED):
        return Judgement(UNDECIDED, _without_a_value(search, troubled), tuple(notes))
    if argument is not None:
        if space.names:
            notes.append(f"As a check, it was evaluated at {counted(len(search.sampled), 'size')}.")
        evidence = {"argument": [argument.name, *argument.steps]}
        return Judgement(PROVED, argument.name + _extent(search), (*argument.steps, *notes), evidence)
    if troubled := _with(outcomes, Status.OPEN):
        reason = (
            outcomes[troubled[0]].reason or "its terms are not the model's, but in the long run all of them are zero"
        )
        where = f"{search.where(troubled[0])}," if space.names else ""
        return Judgement(UNDECIDED, f"No counterexample was found, but{where} {reason}.", tuple(notes))
    if search.omits_indices:
        first = search.trials[min(search.trials, key=order)]
        notes.append(f"Its range has no end; it was tried up to {listed(indices_text(first, first.instances[-1]))}.")
    elif search.has_an_endless_index:
        notes.append("Its sides satisfy one linear recurrence in the level, so the levels tried settle all the others.")
    tried = _with(outcomes, Status.TRUE, Status.CLOSE)
    at_sizes = f", at {counted(len(tried), 'size')}" if space.names else ""
    if doubt := _doubt(search):
        return Judgement(UNDECIDED, doubt, (f"It is true at every point tried{at_sizes}.", *notes))
    if _with(search.decided, Status.CLOSE):
        summary = f"The sides agree to {DIGITS} digits at each point tried{at_sizes}. "
        summary += "For values at a time, this is a numerical comparison and not a proof."
        details = (*listing(space, "Sizes", tried), *notes)
        return Judgement(HOLDS, summary, details, {"sizes": named(space, tried), "digits": DIGITS})
    return _exactly(search, tried, notes)


def _doubt(search: Search) -> str:
    """Why a claim without a counterexample does not hold for all that."""
    if search.obstacles:
        return search.obstacles[0]
    if not _with(search.decided, Status.CLOSE):
        return "" if _with(search.decided, Status.TRUE) else f"No counterexample was found, but {UNSHOWN}."
    if not search.is_identity:
        return f"No counterexample was found, but {UNSHOWN}."
    if search.is_timed and not any(x.measured or x.op in ("floor", "ceil", "mod") for x in search.branches):
        return ""
    return f"Its sides agree to {DIGITS} digits where they were compared, but that is not an exact decision."


def _exactly(search: Search, tried: list[Sizes], notes: list[str]) -> Judgement:
    """The verdict on a claim that is decided at each of some sizes. A model without sizes needs no more."""
    space, exact = search.space, _with(search.decided, Status.TRUE)
    rest = [sizes for sizes in tried if sizes not in exact]
    nature = "an exact identity in the parameters" if search.is_identity else f"true for {all_parameters(search.claim)}"
    if STABLE in search.statement.condition.args:
        nature = "true exactly where there is a steady state"
    summary = f"It is {nature if _has_parameters(search) else 'exactly true'}"
    if search.statement.time:
        summary += ", at all positive times"
    if _has_parameters(search) and not (search.claim.definition.sizes or search.omits_indices):
        reason = "The chain was solved with the parameters as symbols, and the sides compared exactly."
        if search.statement.time and search.is_identity:
            reason += " They have the same Laplace transform, so they agree at all positive times."
        return Judgement(PROVED, f"{summary}{_settings(search)}.", (reason, *notes), {"argument": [reason]})
    if space.names:
        summary += f"{',' if search.statement.time else ''} at each of {counted(len(exact), 'size')} tried"
    details = (*listing(space, "Sizes", exact), *listing(space, "At single points it is also true for", rest), *notes)
    evidence = {"sizes": named(space, exact), "sizes_at_points": named(space, rest)}
    return Judgement(HOLDS, f"{summary}{_settings(search)}.", details, evidence)


def _with(outcomes: Mapping[Sizes, Outcome], *statuses: Status) -> list[Sizes]:
    return sorted((sizes for sizes, outcome in outcomes.items() if outcome.status in statuses), key=order)


def _extent(search: Search) -> str:
    """What a proof covers, as the end of a sentence."""
    free = ["all admitted sizes"] if search.space.names else []
    if _has_parameters(search):
        free.append(all_parameters(search.claim))
    return f"{', for ' if free else ''}{' and '.join(free)}{_settings(search)}."


def all_parameters(claim: Claim) -> str:
    return f"all positive parameters{settings.either_sign(claim.definition, claim.values)}"


def _settings(search: Search) -> str:
    claim = search.claim
    given = settings.describe({**claim.sizes, **{k: x for k, x in claim.values.items() if not k.endswith("[]")}})
    parts = [*filter(None, [given]), *map(shown, search.space.implied)]
    return f" (with {', '.join(parts)})" if parts else ""


def _has_parameters(search: Search) -> bool:
    return search.claim.kind != "states" and any(trial.names for trial in search.trials.values())


def _without_a_value(search: Search, troubled: list[Sizes]) -> str:
    sizes, is_true_elsewhere = troubled[0], len(troubled) < len(search.sampled)
    outcome = search.outcomes[sizes]
    # Where only some sizes are at fault, and at generic points, the parameters are beside the point.
    names_parameters = not is_true_elsewhere or sizes in search.decided
    where = listed(coordinates_text(search.trials[sizes], outcome, names_parameters))
    sentence = f"It has no value{f' at {where}' if where else ''}: {outcome.reason}."
    if is_true_elsewhere:
        sentence += " It is true wherever else it was tried; 'assume' can leave such cases out."
    return sentence


def _stability(search: Search) -> str:
    """What the model needs for a steady state, at the first sizes that were tried."""
    for sizes, trial in search.admitted.items():
        for condition in trial.stability:
            if condition == FALSE:
                return f"The model has no steady state{search.where(sizes)}."
            return f"The model is taken to have a steady state;{search.where(sizes)} that means {shown(condition)}."
        if trial.presumes_stability:
            return "The model is taken to have a steady state."
    return ""


def _notes(search: Search, stability: bool) -> list[str]:
    """Where the claim says nothing, and where it fails at a size that was left out without an assumption."""
    notes = [_stability(search)] if stability and _stability(search) else []
    poles = list(dict.fromkeys(shown(pole) for outcome in search.decided.values() for pole in outcome.poles))
    if poles:
        places = ", or ".join(poles[:3]).replace("==", "=") + (", and the like" if len(poles) > 3 else "")
        notes.append(f"As written it has no value where {places}; nothing is claimed there.")
    space, first = search.space, min(search.trials, key=order)
    for condition in space.implied:
        position = space.names.index(condition.args[0].name)
        sizes = put(first, position, 0)
        if space.floors[position] == 1 and all(space.value(part, sizes) for part in space.conditions):
            trial = search.affordable(sizes)
            if trial is not None and search.sample(trial).status is Status.FALSE:
                notes.append(f"It fails{search.where(sizes)}; to admit that size, assume {space.names[position]} >= 0.")
    return notes


def named(space: SizeSpace, tried: list[Sizes]) -> list[dict[str, str]]:
    return [{name: str(size) for name, size in space.named(sizes).items()} for sizes in tried]


def listing(space: SizeSpace, lead: str, tried: list[Sizes]) -> list[str]:
    if not tried or not space.names:
        return []
    if len(space.names) == 1:
        return [f"{lead} {space.names[0]} = {', '.join(str(size) for (size,) in tried)}."]
    rows = " ".join(f"({','.join(map(str, sizes))})" for sizes in tried)
    return [f"{lead} ({', '.join(space.names)}) = {rows}."]
