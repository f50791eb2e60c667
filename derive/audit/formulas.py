"""The verdict on a formula, an equation or a number of states.

1. At each size of the plan, smallest first, the claim is evaluated at two points. That finds nearly every fault.
2. An argument for all sizes is sought.
3. At each size where it is affordable, the claim is decided for all parameters at once.
"""

from collections.abc import Mapping

from derive.audit.claims import HOLDS, PROVED, UNDECIDED, Claim, Judgement, Statement, counted
from derive.audit.notation import shown
from derive.audit.proofs import prove
from derive.audit.search import Search
from derive.audit.trial import DIGITS, UNSHOWN, Outcome, Status
from derive.audit.witness import coordinates_text, indices_text, listed
from derive.chain.sizes import Sizes, SizeSpace, order, put
from derive.model import settings


def judge_formula(claim: Claim, statement: Statement) -> Judgement:
    search = Search(claim, statement)
    settings.check_assumptions(claim.definition, {**claim.sizes, **claim.values})
    if found := search.at_points():
        return search.refuted(*found)
    if not search.trials:
        if search.refusal is not None and not search.space.names:
            raise search.refusal
        reason = "No admitted sizes and parameters were found at which it claims anything."
        return Judgement(
            UNDECIDED,
            next(iter(search.obstacles), reason),
            tuple(map(str, filter(None, [search.refusal, search.stability]))),
        )
    has_values = all(outcome.status is not Status.UNDEFINED for outcome in search.sampled.values())
    argument = prove(claim, statement, search.space.implied, list(search.trials.values())) if has_values else None
    if found := search.as_identities(argument is not None):
        return search.refuted(*found)
    return _verdict(search, argument)


def _verdict(search: Search, argument: list[str] | None) -> Judgement:
    space, outcomes, notes = search.space, search.outcomes, _notes(search)
    for status in (Status.UNDEFINED, Status.OPEN):
        troubled = _with(outcomes, status)
        if troubled and (status is Status.UNDEFINED or argument is None):
            return Judgement(UNDECIDED, _trouble(search, troubled, outcomes[troubled[0]]), tuple(notes))
    if argument is not None:
        notes = [note for note in notes if note != search.stability or "steady state" not in argument[-1]]
        notes += [f"As a check, it was evaluated at {counted(len(search.sampled), 'size')}."] * bool(space.names)
        return Judgement(PROVED, argument[0] + _extent(search), (*argument[1:], *notes), {"argument": argument})
    if search.is_endless:
        first = search.trials[min(search.trials, key=order)]
        notes.append(f"Its range has no end; it was tried up to {listed(indices_text(first, first.instances[-1]))}.")
    tried = _with(outcomes, Status.TRUE, Status.CLOSE)
    at_sizes = f", at {counted(len(tried), 'size')}" * bool(space.names)
    if doubt := _doubt(search):
        return Judgement(UNDECIDED, doubt, (f"It is true at every point tried{at_sizes}.", *notes))
    if _with(search.decided, Status.CLOSE):
        summary = f"The sides agree to {DIGITS} digits at each point tried{at_sizes}. "
        summary += "For values at a time, this is a numerical comparison and not a proof."
        evidence = {"sizes": _named(space, tried), "digits": DIGITS}
        return Judgement(HOLDS, summary, (*_listing(space, "Sizes", tried), *notes), evidence)
    return _exactly(search, tried, notes)


def _doubt(search: Search) -> str:
    """Why a claim without a counterexample does not hold for all that."""
    if search.obstacles:
        return search.obstacles[0]
    if not _with(search.decided, Status.CLOSE):
        return "" if _with(search.decided, Status.TRUE) else f"No counterexample was found, but {UNSHOWN}."
    if not search.is_identity:
        return f"No counterexample was found, but {UNSHOWN}."
    if search.is_timed and all(not test.measured and test.op not in ("floor", "ceil", "mod") for test in search.tests):
        return ""
    return f"Its sides agree to {DIGITS} digits where they were compared, but that is not an exact decision."


def _exactly(search: Search, tried: list[Sizes], notes: list[str]) -> Judgement:
    """The verdict on a claim that is decided at each of some sizes. A model without sizes needs no more."""
    space, exact = search.space, _with(search.decided, Status.TRUE)
    rest = [sizes for sizes in tried if sizes not in exact]
    nature = "an exact identity in the parameters" if search.is_identity else "true for all positive parameters"
    summary = f"It is {nature if _has_parameters(search) else 'exactly true'}"
    if _has_parameters(search) and not (search.claim.definition.sizes or search.is_timed or search.is_endless):
        reason = "The chain was solved with the parameters as symbols, and the sides compared exactly."
        return Judgement(PROVED, f"{summary}{_settings(search)}.", (reason, *notes), {"argument": [reason]})
    summary += f" at each of {counted(len(exact), 'size')} tried" * bool(space.names) + _settings(search)
    details = (*_listing(space, "Sizes", exact), *_listing(space, "At single points it is also true for", rest), *notes)
    return Judgement(
        HOLDS, summary + ".", details, {"sizes": _named(space, exact), "sizes_at_points": _named(space, rest)}
    )


def _with(outcomes: Mapping[Sizes, Outcome], *statuses: Status) -> list[Sizes]:
    return sorted((sizes for sizes, outcome in outcomes.items() if outcome.status in statuses), key=order)


def _extent(search: Search) -> str:
    """What a proof covers, as the end of a sentence."""
    free = ["all admitted sizes"] * bool(search.space.names) + ["all positive parameters"] * _has_parameters(search)
    return f", for {' and '.join(free)}" * bool(free) + _settings(search) + "."


def _settings(search: Search) -> str:
    claim = search.claim
    given = settings.describe({**claim.sizes, **{k: x for k, x in claim.values.items() if not k.endswith("[]")}})
    parts = [*filter(None, [given]), *map(shown, search.space.implied)]
    return f" (with {', '.join(parts)})" if parts else ""


def _has_parameters(search: Search) -> bool:
    return search.claim.kind != "states" and any(trial.names for trial in search.trials.values())


def _trouble(search: Search, troubled: list[Sizes], outcome: Outcome) -> str:
    trial = search.trials[troubled[0]]
    if outcome.status is Status.OPEN:
        reason = outcome.reason or "its terms are not the model's, but in the long run all of them are zero"
        return f"No counterexample was found, but{search.where(troubled[0])}{',' * bool(troubled[0])} {reason}."
    is_general = len(troubled) < len(search.sampled) and troubled[0] not in search.decided
    where = listed(coordinates_text(trial, outcome, parameters=not is_general))
    sentence = f"It has no value{' at ' * bool(where)}{where}: {outcome.reason}."
    if len(troubled) < len(search.sampled):
        sentence += " It is true wherever else it was tried; 'assume' can leave such cases out."
    return sentence


def _notes(search: Search) -> list[str]:
    """Where the claim has no value, and where it fails at a size that was left out without an assumption."""
    notes = [search.stability] * bool(search.stability)
    poles = dict.fromkeys(shown(pole) for outcome in search.decided.values() for pole in outcome.poles)
    if poles:
        places = ", or ".join(list(poles)[:3]).replace("==", "=") + ", and the like" * (len(poles) > 3)
        notes.append(f"As written it has no value where {places}; nothing is claimed there.")
    space, first = search.space, min(search.trials, key=order)
    for condition in space.implied:
        position = space.names.index(condition.args[0].name)
        sizes = put(first, position, 0)
        if space.floors[position] == 1 and all(space.value(part, sizes) for part in space.conditions):
            trial = search.trial(sizes, False)
            if trial is not None and search.sample(trial).status is Status.FALSE:
                notes.append(f"It fails{search.where(sizes)}; to admit that size, assume {space.names[position]} >= 0.")
    return notes


def _named(space: SizeSpace, tried: list[Sizes]) -> list[dict[str, str]]:
    return [{name: str(size) for name, size in space.named(sizes).items()} for sizes in tried]


def _listing(space: SizeSpace, lead: str, tried: list[Sizes]) -> list[str]:
    if not tried or not space.names:
        return []
    if len(space.names) == 1:
        return [f"{lead} {space.names[0]} = {', '.join(str(size) for (size,) in tried)}."]
    rows = " ".join(f"({','.join(map(str, sizes))})" for sizes in tried)
    return [f"{lead} ({', '.join(space.names)}) = {rows}."]
