"""What a claim is, and what the referee finds about it."""

from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from enum import IntEnum
from fractions import Fraction
from typing import Any

from derive.audit.printed_numbers import PrintedNumber
from derive.audit.tolerance import Tolerance
from derive.language import tree
from derive.language.numbers import counted
from derive.language.tree import Expr
from derive.model.definition import Definition
from derive.model.settings import Values

PROVED, HOLDS, REFUTED, UNDECIDED = VERDICTS = ("proved", "holds", "refuted", "undecided")
ORIGINS = ("printed", "damaged", "reading")


@dataclass(frozen=True)
class Statement:
    """A formula, an equation or a number of states, for all that is not set.

    Attributes:
        condition: expanded as `derive.audit.notation` describes.
        each: (index, first, last), outermost first.
        free: (index, state variable) for each variable that runs over the reachable states.
        assume: the claim's own conditions, one for each conjunct.
        time: the name of a time that is free, or "".
        measures: the model's measures that it names, expanded.
    """

    condition: Expr
    each: tuple[tuple[str, Expr, Expr], ...] = ()
    free: tuple[tuple[str, str], ...] = ()
    assume: tuple[Expr, ...] = ()
    time: str = ""
    measures: tuple[Expr, ...] = ()

    @property
    def indices(self) -> list[str]:
        return [index for index, _, _ in self.each] + [index for index, _ in self.free]


@dataclass(frozen=True)
class Approximation:
    """`claimed` is near `true`: within a `tolerance`, or else as the parameters `names` tend to `point`.

    `assume` and `time` are as in a `Statement`.
    """

    true: Expr
    claimed: Expr
    assume: tuple[Expr, ...] = ()
    time: str = ""
    names: tuple[str, ...] = ()
    point: Expr = tree.ZERO
    tolerance: Tolerance | None = None

    @property
    def error(self) -> Expr:
        """The relative error."""
        return tree.sub(tree.div(self.claimed, self.true), tree.ONE)


@dataclass(frozen=True)
class Doubt:
    """A way in which a table may have been misread. If it would explain a refutation, the check stops with it.

    It does where the numbers are right for the true values times one of `ratios`; without those, where half are wrong.
    """

    cause: str
    hint: str
    ratios: tuple[Fraction, ...] = ()


@dataclass(frozen=True)
class Entry:
    """One printed number, with the settings and the time that its row and its column give it."""

    name: str
    measure: Expr
    number: PrintedNumber
    sizes: Mapping[str, int]
    values: Values
    time: Fraction | None
    label: str = ""
    row: int = 0
    doubts: tuple[Doubt, ...] = ()
    tolerance: Tolerance | None = None


@dataclass(frozen=True)
class PrintedNumbers:
    """`notes` say how a table was read. `passed_over` names the places with numbers that were not."""

    entries: tuple[Entry, ...]
    notes: tuple[str, ...] = ()
    passed_over: tuple[str, ...] = ()


@dataclass(frozen=True)
class Optimum:
    """`tolerance` is an amount of the objective, or with `relative` a share of it."""

    objective: Expr
    maximize: bool
    over: Mapping[str, Any]
    subject_to: tuple[Expr, ...]
    point: Mapping[str, Fraction]
    time: Fraction | None
    tolerance: Fraction | None
    relative: bool


@dataclass(frozen=True)
class Unread:
    """An equation that a pattern of labels takes from a manuscript, and why it gives no claim."""

    reason: str


@dataclass(frozen=True)
class Claim:
    """`kind` is formula, equation, states, printed, table or optimum; `place` is how a message names it.

    One that was read from `latex` has as its `text` what it was read as. Its `special_cases` are those that the
    manuscript mentions near it: each as it is written, with the claim in that case, or None if it is a limit.
    """

    id: str
    kind: str
    text: str
    definition: Definition
    sizes: Mapping[str, int]
    values: Values
    body: Statement | Approximation | PrintedNumbers | Optimum | Unread
    origin: str = "printed"
    note: str = ""
    place: str = ""
    latex: str = ""
    rests_on: frozenset[str] = frozenset()  # the names of the displays whose definitions it uses
    special_cases: Callable[[], Iterable[tuple[str, "Claim | None"]]] = field(default=tuple, compare=False)


@dataclass(frozen=True)
class ClaimsFile:
    title: str
    claims: tuple[Claim, ...]
    omitted: Mapping[str, str] = field(default_factory=dict)


@dataclass(frozen=True)
class Judgement:
    """A verdict, a sentence that sums it up, further sentences, and the same as data.

    `minor` marks a refutation by nothing worse than slips in a last digit.
    """

    verdict: str
    summary: str
    details: tuple[str, ...] = ()
    evidence: Mapping[str, Any] = field(default_factory=dict)
    minor: bool = False


class Standing(IntEnum):
    """How much a finding needs the authors' attention, most first."""

    ERROR = 0
    SLIP = 1
    DAMAGED = 2
    READING = 3
    UNDECIDED = 4
    CONFIRMED = 5


_WAYS_TO_BE_REFUTED = {
    Standing.ERROR: "in error as printed",
    Standing.SLIP: "by last digits only",
    Standing.DAMAGED: "in a damaged copy",
    Standing.READING: "on the transcriber's reading",
}


def standing(claim: Claim, judgement: Judgement) -> Standing:
    if judgement.verdict != REFUTED:
        return Standing.UNDECIDED if judgement.verdict == UNDECIDED else Standing.CONFIRMED
    if claim.origin != "printed":
        return Standing.DAMAGED if claim.origin == "damaged" else Standing.READING
    return Standing.SLIP if judgement.minor else Standing.ERROR


def tally(items: Sequence[tuple[Claim, Judgement]]) -> str:
    """One sentence for a whole report."""
    verdicts = Counter(judgement.verdict for _, judgement in items)
    words = {HOLDS: "holds" if verdicts[HOLDS] == 1 else "hold"}
    parts = [f"{verdicts[verdict]:,} {words.get(verdict, verdict)}" for verdict in VERDICTS if verdicts[verdict]]
    sentence = f"{counted(len(items), 'claim')}: {', '.join(parts)}."
    standings = Counter(standing(*item) for item in items)
    if verdicts[REFUTED] > standings[Standing.ERROR]:
        ways = (f"{standings[way]:,} {text}" for way, text in _WAYS_TO_BE_REFUTED.items() if standings[way])
        sentence += f" Refuted: {', '.join(ways)}."
    return sentence


@dataclass(frozen=True)
class Audited:
    """The claims of a file that were checked, and a judgement for each."""

    file: ClaimsFile
    judgements: tuple[Judgement, ...]

    @property
    def items(self) -> list[tuple[Claim, Judgement]]:
        return list(zip(self.file.claims, self.judgements))

    @property
    def verdict(self) -> str:
        """The worst of the verdicts."""
        verdicts = {judgement.verdict for judgement in self.judgements}
        return next(verdict for verdict in (REFUTED, UNDECIDED, HOLDS, PROVED) if verdict in verdicts)

    @property
    def exit_status(self) -> int:
        return {REFUTED: 1, UNDECIDED: 3}.get(self.verdict, 0)
