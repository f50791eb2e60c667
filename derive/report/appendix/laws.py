"""What an appendix says of a model's laws: in the notation, in the table of transitions, and in its equations."""

from collections.abc import Iterator

from derive.errors import LimitError
from derive.forms.equations.records import EquationSystem, call
from derive.forms.equations.supplementary import supplementary_equations
from derive.forms.equations.timing import clocks_of
from derive.language import tree
from derive.language.laws import family, measure
from derive.language.tree import FALSE, ONE, Expr
from derive.model.definition import Law, Transition
from derive.report.appendix.equations import MOST_EQUATIONS, rate_functions, record, states
from derive.report.appendix.writer import AppendixWriter, Row, bounded, span, when
from derive.report.document import Inline, Math, Text, listing
from derive.report.results.supplementary import has_dirac


def symbol(writer: AppendixWriter, name: str) -> Math:
    return Math(writer.notation[name])


def law_text(writer: AppendixWriter, law: Expr) -> Text:
    return (writer.math(law),)


def row(writer: AppendixWriter, law: Law) -> tuple[str, str, Text]:
    """Its name, its meaning and its value in the table of notation."""
    kind = "count" if writer.scope.laws[law.name].is_count else "time"
    given = writer.scope.laws[law.name].law
    meaning = f"{law.doc or f'a {kind}'}{', of any law' if law.is_general else ''}"
    return law.name, meaning, ("–",) if given is None else law_text(writer, given)


def describe(writer: AppendixWriter) -> None:
    """The rules of the clocks, and the signs for the measures of the general laws."""
    scope = writer.scope
    awaited = [law for law in scope.laws.values() if any(t.after == law.name for t in scope.transitions.values())]
    text: list[Inline] = []
    if awaited:
        text.append(
            "A time has a clock, which runs while some transition that waits for it can occur. When the time ends, one "
            "of those occurs, and the clock starts afresh. Where none can occur, the elapsed time is lost"
        )
        paused = [
            (symbol(writer, x.name), " keeps it where ", *writer.inline(writer.definition.laws[x.name].paused, 20))
            for x in awaited
            if x.paused != FALSE
        ]
        text += [*when(paused, ", but ", *listing(paused)), ". "]
    for law in awaited:
        if law.copies != ONE:
            copies = writer.inline(writer.definition.laws[law.name].copies)
            text += [symbol(writer, law.name), " has ", *copies, " clocks at once. "]
    text.append("All times and counts are drawn independently.")
    writer.say(*text, *_signs(writer))
    writer.named_parts()


def _signs(writer: AppendixWriter) -> Iterator[Inline]:
    s, z, k = (tree.name(writer.notation.unused(letters)) for letters in ("suv", "zwy", "kji"))
    for law in writer.scope.laws.values():
        if law.is_general:
            own, name = tree.name(law.name), symbol(writer, law.name)
            op, point, words = (
                ("pgf", z, "generating function") if law.is_count else ("lst", s, "Laplace–Stieltjes transform")
            )
            yield from (" ", name, f" has the {words} ", writer.math(measure(op, own, point)))
            yield from (" and the moments ", writer.math(measure("moment", own, k)), ".")


def transforms(writer: AppendixWriter) -> None:
    """The transform of each law of the example that has one in closed form."""
    s, z = (tree.name(writer.notation.unused(letters)) for letters in ("suv", "zwy"))
    rows: list[Row] = []
    for law in writer.scope.laws.values():
        if law.law is not None:
            own, op, point = family(law.law), *(("pgf", z) if law.is_count else ("lst", s))
            if (formula := own.pgf(z) if law.is_count else own.lst(s)) is not None and formula.size < 80:
                rows.append((measure(op, tree.name(law.name), point), formula, None, f"transform-{law.name}"))
    if rows:
        is_example = any(law.is_general for law in writer.scope.laws.values())
        writer.say(
            "For the laws of the example, the" if is_example else "The",
            " transforms of the laws are" if not is_example else " transforms are",
        )
        writer.show(rows)


def timing(writer: AppendixWriter, transition: Transition) -> Text:
    """What stands in place of the rate of a transition that waits for a time."""
    chance = when(transition.probability != ONE, ", with probability ", *writer.inline(transition.probability))
    return ("after ", symbol(writer, transition.after), *chance)


def further_effects(writer: AppendixWriter, transition: Transition) -> list[Text]:
    drawn: list[Text] = [(symbol(writer, k), " drawn from ", symbol(writer, law)) for k, law in transition.draw]
    return [*drawn, *((symbol(writer, law), " starts afresh") for law in transition.restart)]


def is_markov(writer: AppendixWriter) -> bool:
    """Whether all its times are exponential."""
    return not clocks_of(writer.definition)


def equations(writer: AppendixWriter) -> None:
    with bounded("finding them"):
        system = supplementary_equations(writer.definition)
    if not 0 < len(system.equations) <= MOST_EQUATIONS:
        raise LimitError(f"there are {len(system.equations):,} of them")
    rate_functions(writer, [rate for rate in system.rates if not rate.transition])
    if writer.definition.sizes or len(system.states) > 1:
        states(writer, system.states)
    rate_functions(writer, system.rates)
    writer.say(
        *_legend(writer, system),
        "In a steady state, with ",
        Math(writer.printer.indexed["P"]),
        " taken as zero outside the states,",
    )
    inner, boundary = ([e for e in system.equations if bool(e.boundary) == wanted] for wanted in (False, True))
    labels = writer.show([(e.balance.args[0], e.balance.args[1], e.condition, "balance") for e in inner])
    if boundary:
        writer.say("The boundary conditions, where a clock starts, are")
        labels += writer.show([(e.probability, e.inflow, e.condition, "boundary") for e in boundary])
    if system.total is None:
        writer.say("The probabilities, each integrated over its elapsed times, add up to 1.")
    else:
        writer.say("The probabilities add up to 1:")
        labels += writer.show([(system.total, ONE, None, "normalisation")])
    record(writer, ("Equations ", *span(labels)), system.checked, "the transitions")


def _legend(writer: AppendixWriter, system: EquationSystem) -> Iterator[Inline]:
    if system.clocks:
        parts: list[Text] = [
            (symbol(writer, clock.time), " for ", symbol(writer, clock.law)) for clock in system.clocks
        ]
        hazards = listing([(writer.math(clock.rate),) for clock in system.clocks])
        yield "The state becomes Markovian once the elapsed time of each clock that runs or is paused is added to it: "
        yield from (*listing(parts), ". With these times in brackets, ", Math(writer.printer.indexed["P"]))
        yield " is the joint density of a state and its elapsed times. The hazard "
        yield from ("rate is " if len(system.clocks) == 1 else "rates are ", *hazards)
        yield "; for a law without a density, such as a fixed time, the equations hold between measures. "
    for name in system.counts:
        k = tree.name(writer.notation.unused("kji"))
        yield from ("The probability that ", symbol(writer, name), " is ", writer.math(k), " is ")
        yield from (writer.math(call(name, (k,))), ". ")
    if has_dirac(system):
        yield from ("A unit mass at 0 is ", writer.math(tree.node("dirac", tree.name(system.clocks[0].time))), ". ")
