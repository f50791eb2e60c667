"""An appendix from a user's request: its sections in their order, all within one limit on seconds."""

from collections.abc import Callable, Mapping, Sequence
from fractions import Fraction
from typing import Any, NamedTuple

from derive import limits, progress
from derive.audit.claims import Claim, Judgement, tally
from derive.errors import InputError, LimitError, UndefinedError, excerpt, located, suggestion
from derive.forms.equations.batches import has_batches_only
from derive.language import grids
from derive.model import settings
from derive.model.adapted import why_not_plain
from derive.model.definition import Definition
from derive.model.scope import scope_of
from derive.report.appendix import (
    checks,
    diagram,
    equations,
    general_times,
    laws,
    lifetime,
    measures,
    model,
    solution,
    values,
)
from derive.report.appendix.writer import AppendixWriter
from derive.report.appendix.written import WrittenAppendix
from derive.report.as_latex import FRAGMENT_WIDTH, PAGE_WIDTH
from derive.report.document import Code, Heading, Ref, Table, Text
from derive.solve.precision import check_digits

_MOST_TIMES = 5  # columns of the table of values, beside the long run
_CLOSING_SECONDS = 2  # of the limit, kept for the step that is under way and for writing the files

Judged = Sequence[tuple[Claim, Judgement]]


class Section(NamedTuple):
    heading: str
    subject: str  # of a sentence that says it is left out
    write: Callable[[AppendixWriter], None]


SECTIONS = {
    "notation": Section("Notation and assumptions", "The notation is", model.notation),
    "rates": Section("Transition rates", "The table of transitions is", model.rates),
    "diagram": Section("State-transition diagram", "The diagram is", diagram.diagram),
    "balance": Section("Balance equations", "The balance equations are", equations.balance),
    "blocks": Section("The generator", "The blocks of the generator are", equations.blocks),
    "measures": Section("Performance measures", "The measures are", measures.measures),
    "solution": Section("Solution", "The solution is", solution.solution),
    "lifetime": Section("Reliability", "The reliability is", lifetime.lifetime),
    "values": Section("Numerical values", "The table of values is", values.values),
    "verification": Section("Verification", "The record of checks is", checks.verification),
}

# What takes their places for a model with laws. It has no generator.
_WITH_LAWS = {
    "rates": Section("Transitions", "The table of transitions is", model.rates),
    "balance": Section("Equations for the steady state", "The equations are", laws.equations),
    "solution": Section("Solution", "The solution is", general_times.solution),
    "values": Section("Numerical values", "The table of values is", general_times.numbers),
}


def write_appendix(
    definition: Definition,
    given: Mapping[Any, Any] | None = None,
    asked: Any = None,
    *,
    sections: str | Sequence[str] | None = None,
    without: str | Sequence[str] = (),
    judge: Callable[[], Judged] | None = None,
    time: Any = None,
    digits: int = 10,
    fragment: bool = False,
    width: float | None = None,
) -> WrittenAppendix:
    """The settings `given` and the measures `asked` are as a user gave them. `judge` gives verdicts to add."""
    names = _chosen(sections, without)
    if sections is None and why_not_plain(definition) and not has_batches_only(definition):
        names = [name for name in names if name != "blocks"]
    if not names and judge is None:
        raise InputError("no section is left to write")
    width, times = _width(width, fragment), _times(time)
    check_digits(digits)
    sizes, parameters = settings.split(definition, given)
    expanded = scope_of(definition).select(asked)
    writer = AppendixWriter(definition, sizes, parameters, expanded, times, digits, width, "notation" in names)
    with limits.one_deadline("the appendix") as deadline:
        deadline.end -= min(_CLOSING_SECONDS, limits.current().seconds / 6)
        if sections is None and "lifetime" in names and lifetime.lifetime_of(writer) is None:
            names.remove("lifetime")
        write(writer, names)
        if judge is not None:
            _verdicts(writer, judge())
            names.append("verdicts")
    passed = all(check.passed for check in writer.checks)
    written = WrittenAppendix(writer.document, names, passed, writer.notes, fragment)
    if "\\derivechar" in written.latex():
        written.notes.append("pdfLaTeX lacks some of the model's characters, and shows their code points instead.")
    return written


def _chosen(sections: str | Sequence[str] | None, without: str | Sequence[str]) -> list[str]:
    def listed(items: str | Sequence[str]) -> list[str]:
        names = [name.strip() for item in ([items] if isinstance(items, str) else items) for name in item.split(",")]
        for name in names:
            if name not in SECTIONS:
                raise InputError(f"an appendix has no section '{name}'{suggestion(name, SECTIONS)}")
        return names

    wanted = set(SECTIONS if sections is None else listed(sections)) - set(listed(without))
    return [name for name in SECTIONS if name in wanted]


def _width(width: float | None, fragment: bool) -> float:
    if width is None:
        return FRAGMENT_WIDTH if fragment else PAGE_WIDTH
    if not (isinstance(width, int | float) and 20 <= width <= (80 if fragment else PAGE_WIDTH)):
        raise InputError(
            f"the width of a line is 20 to 80 ems in a fragment, and at most {PAGE_WIDTH} otherwise; not {width}"
        )
    return width


def _times(time: Any) -> list[Fraction]:
    with located("time"):
        times = [] if time is None else grids.grid(time)
        if any(t < 0 for t in times):
            raise InputError("a time cannot be negative")
        if len(times) > _MOST_TIMES:
            raise InputError(f"the table takes at most {_MOST_TIMES} times", "`derive sweep` makes longer ones")
        return times


def write(writer: AppendixWriter, sections: Sequence[str]) -> None:
    """What does not exist for the model, or is past a limit, gives way to a sentence that says so."""
    blocks = writer.document.blocks
    known = SECTIONS | _WITH_LAWS if why_not_plain(writer.definition) else SECTIONS
    if has_batches_only(writer.definition):  # it is a Markov chain, though its rates are too many to list
        known = known | {name: SECTIONS[name] for name in ("solution", "values")}
    for name in sections:
        section = known[name]
        blocks.append(Heading(section.heading, f"sec:{name}"))
        start = len(blocks)
        try:
            with progress.stage(f"writing the section '{name}'"):
                section.write(writer)
        except (LimitError, UndefinedError) as error:
            writer.leave_out(error, section.subject if len(blocks) == start else f"The rest of the section '{name}' is")


def _as_read(claim: Claim) -> Text:
    return ("Read as ", Code(excerpt(claim.text, 700)), ". ") if claim.latex and claim.text else ()


def _verdicts(writer: AppendixWriter, judged: Judged) -> None:
    writer.document.blocks.append(Heading("Verdicts on the claims", "sec:verdicts"))
    label = writer.label("tab", "verdicts")
    writer.say(
        *(Ref(label), f" gives the verdicts on {tally(judged)} A claim is proved if an argument covers all "),
        "admitted sizes, and it holds if it is right wherever it was tried.",
    )
    origins = {"damaged": ", in a damaged copy", "reading": ", on the transcriber's reading"}
    rows = tuple(
        (
            (claim.id,),
            (found.verdict + origins.get(claim.origin, ""),),
            (*_as_read(claim), *writer.captions.prose(excerpt(found.summary, 700))),
        )
        for claim, found in judged
    )
    header = (("Claim",), ("Verdict",), ("Finding",))
    writer.document.blocks.append(Table(header, rows, "lll", ("Verdicts on the claims.",), label))
