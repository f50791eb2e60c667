"""The sections of an appendix, in their order."""

from collections.abc import Callable, Collection, Sequence

from derive.audit.claims import Claim, Judgement
from derive.errors import InputError, LimitError, UndefinedError, excerpt, suggestion
from derive.report.appendix import equations, evidence, model, solution
from derive.report.appendix.writer import AppendixWriter
from derive.report.document import Heading, Ref, Table
from derive.report.verdicts import tally

MOST_TIMES = 5  # columns of the table of values, beside the long run

# name -> heading, the subject of a sentence that says it is left out, and what writes it
SECTIONS: dict[str, tuple[str, str, Callable[[AppendixWriter], None]]] = {
    "notation": ("Notation and assumptions", "The notation is", model.notation),
    "rates": ("Transition rates", "The table of transitions is", model.rates),
    "diagram": ("State-transition diagram", "The diagram is", model.diagram),
    "balance": ("Balance equations", "The balance equations are", equations.balance),
    "blocks": ("The generator", "The blocks of the generator are", equations.blocks),
    "measures": ("Performance measures", "The measures are", model.measures),
    "solution": ("Solution", "The solution is", solution.solution),
    "values": ("Numerical values", "The table of values is", evidence.values),
    "verification": ("Verification", "The record of checks is", evidence.verification),
}


def chosen(sections: Collection[str] | None, without: Collection[str] = ()) -> list[str]:
    for name in (*(sections or ()), *without):
        if name not in SECTIONS:
            raise InputError(f"an appendix has no section '{name}'{suggestion(name, SECTIONS)}")
    return [name for name in SECTIONS if (sections is None or name in sections) and name not in without]


def write(author: AppendixWriter, sections: Sequence[str]) -> None:
    """What does not exist for the model, or is past a limit, gives way to a sentence that says so."""
    blocks = author.document.blocks
    for name in sections:
        heading, subject, section = SECTIONS[name]
        blocks.append(Heading(heading, f"sec:{name}"))
        try:
            section(author)
        except (LimitError, UndefinedError) as error:
            author.leave_out(subject, error)


def verdicts(author: AppendixWriter, judged: Sequence[tuple[Claim, Judgement]]) -> None:
    author.document.blocks.append(Heading("Verdicts on the claims", "sec:verdicts"))
    label = author.label("tab", "verdicts")
    author.say(
        *(Ref(label), f" gives the verdicts on {tally(judged)} A claim is proved if an argument covers all "),
        "admitted sizes, and it holds if it is right wherever it was tried.",
    )
    origins = {"damaged": ", in a damaged copy", "reading": ", on the transcriber's reading"}
    rows = tuple(
        (
            (claim.id,),
            (found.verdict + origins.get(claim.origin, ""),),
            author.captions.prose(excerpt(found.summary, 700)),
        )
        for claim, found in judged
    )
    header = (("Claim",), ("Verdict",), ("Finding",))
    author.document.blocks.append(Table(header, rows, "lll", ("Verdicts on the claims.",), label))
