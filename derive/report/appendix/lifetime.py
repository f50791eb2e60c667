"""The reliability function R(t) of a model that has a lifetime: its formula, and its curve."""

from collections.abc import Iterator, Mapping
from fractions import Fraction
from typing import NamedTuple

from derive import limits
from derive.audit.attempts import attempt
from derive.errors import DeriveError, LimitError
from derive.forms.fixed.formula import ClosedForm
from derive.forms.timed import general
from derive.forms.timed.check import UNCHECKED
from derive.language import tree
from derive.language.laws import family
from derive.language.rewrite import fresh_name
from derive.language.tree import FALSE, ONE, Expr
from derive.model.adapted import with_free_symbols
from derive.process.face import Operation
from derive.process.kinds import process_of
from derive.report.appendix.writer import AppendixWriter, Check, Row, bounded, point, span, when
from derive.report.curves import curve, round_span
from derive.report.document import Figure, Math, Ref, Text
from derive.solve.methods import dead_rates
from derive.solve.network import class_structure

_MOST_STATES, _FORMULA_STATES = 400, 12
_SIZE = 170  # nodes of a formula that is printed, with its parts and its domain
_POINTS = 60
_MEAN_LIVES = 3  # that the curve covers, at the least


class Lifetime(NamedTuple):
    """It ends when a condition first holds. `measure` is the name of its mean, if it has one."""

    end: Expr
    mean: Fraction
    measure: str = ""
    is_general: bool = True  # whether the condition is the same at all sizes


def lifetime_of(writer: AppendixWriter) -> Lifetime | None:
    """The first time that a measure asks about, or else the time to absorption, if its mean is finite and not 0.

    Only where all laws have phases is its reliability a sum of exponentials, with certified values.
    """
    laws = writer.scope.laws.values()
    if any(x.is_general or not (x.law is None or x.is_count or family(x.law).is_phase_type) for x in laws):
        return None
    with attempt(DeriveError):
        process = writer.process
        if not process.offers(Operation.TRANSFORM) or (process.state_count or 0) > _MOST_STATES:
            return None
        for found in _ends(writer):
            (results,) = process.solve(writer.values, {"": tree.node("time_to", found.end)}, 6)
            if not (mean := results.number("")).is_infinite and Fraction(str(mean)):
                return found._replace(mean=Fraction(str(mean)))
    return None


def _ends(writer: AppendixWriter) -> Iterator[Lifetime]:
    measures, unknown = writer.measures, Fraction(0)
    yield from (Lifetime(m.args[0], unknown, name) for name, m in measures.items() if m.op == "time_to")
    nodes = [node for m in measures.values() for node in m.walk() if node.names <= writer.scope.roles.keys()]
    yield from (
        Lifetime(x.args[0], unknown) for x in nodes if x.op == "time_to" or (x.op, x.args[1:]) == ("reach", (FALSE,))
    )
    if writer.process.offers(Operation.GENERATOR):
        chain = writer.process.chain()
        closed = class_structure(chain, dead_rates(chain, writer.values)).closed
        if all(len(members) == 1 for members in closed):
            absorbing = frozenset(state for (state,) in closed)
            tests = (x.args[0] for x in nodes if x.op == "mean" and x.args[0].op in tree.CONDITIONS)
            named = (
                x for x in tests if x.names.isdisjoint(writer.definition.parameters) and chain.where(x) == absorbing
            )
            yield from (Lifetime(test, unknown) for test in named)
            states = (writer.probability_of(point(chain, chain.states[state])).args[0] for state in sorted(absorbing))
            yield Lifetime(tree.disjunction(*states), unknown, is_general=not writer.definition.sizes)


def lifetime(writer: AppendixWriter) -> None:
    if (life := lifetime_of(writer)) is None:
        raise LimitError("no lifetime with a finite mean was found, in a chain of at most 400 states")
    t, label = writer.time_symbol, writer.label("fig", "lifetime")
    letter = writer.notation.unused(("R", "\\mathcal{R}"))
    symbol = Math(f"{letter}({t})")
    survival = tree.sub(ONE, tree.node("reach", life.end, FALSE))
    end, steps = round_span(_MEAN_LIVES * life.mean)
    times = [end * Fraction(k, _POINTS) for k in range(_POINTS + 1)]
    found = writer.process.solve(writer.values, {"": survival}, 4, times)
    drawing = curve([(time, float(str(x.number("")))) for time, x in zip(times, found)], steps, t, symbol.latex)
    writer.say(
        *("The reliability ", symbol, " is the probability that ", *writer.inline(life.end, 30), " has not held by "),
        *("the time ", Math(t), *when(not life.is_general, *writer.at_sizes(writer.sizes)), ". Its integral over "),
        *("all times is the mean lifetime", *when(life.measure, " ", *_mean_symbol(writer, life)), ". "),
        *(Ref(label), " shows it."),
    )
    writer.named_parts()
    where = when(writer.settings, " for ", *writer.captions.settings(writer.settings))
    where = (" for the example of ", Ref("tab:notation")) if where and "tab:notation" in writer.labels else where
    try:
        _formula(writer, survival, symbol.latex, life.is_general)
    finally:  # the text refers to the figure, even if the time has run out
        writer.document.blocks.append(Figure(drawing, ("The reliability ", symbol, *where, "."), label, "lifetime"))


def _mean_symbol(writer: AppendixWriter, life: Lifetime) -> Text:
    return (Math(writer.measure_symbol(life.measure)),) if life.measure else ()


def _formula(writer: AppendixWriter, survival: Expr, left: str, is_general: bool) -> None:
    clock = fresh_name("t", writer.scope.roles)
    found = next(_short_forms(writer, tree.node("at", survival, tree.name(clock)), clock, is_general), None)
    if found is None:
        writer.say("It is a sum of exponentials, whose closed form is too long to print.")
        return
    sizes, form = found
    writer.notation.symbols.setdefault(clock, writer.time_symbol)
    opening = ("For all sizes,",) if writer.definition.sizes else ("In closed form,",)
    writer.say(*(("In closed form,", *writer.at_sizes(sizes), ",") if sizes else opening))
    rows: list[Row] = [(left, form.short, None, "reliability")]
    labels = writer.show(rows, "," if form.where else ".")
    if form.where:
        writer.say("with")
        labels += writer.show([(tree.name(name), part, None, f"{name}-lifetime") for name, part in form.where])
    if any(node.op == "rootsum" for node in form.short.walk()):
        writer.say("The sum is over all roots of the polynomial in its subscript, real and complex.")
    if form.domain.conditions:
        writer.say("This presumes that ", *writer.domain(form.domain), ".")
        writer.named_parts()
    how = "at one parameter point" if sizes is not None else "at small sizes, at one parameter point each"
    writer.checks.append(
        Check(("Reliability ", *span(labels)), (f"{how}, against uniformisation",), ("20 digits agree",))
    )


def _short_forms(
    writer: AppendixWriter, measure: Expr, clock: str, is_general: bool
) -> Iterator[tuple[Mapping[str, int] | None, ClosedForm]]:
    """For all sizes, which is None; at those of the example; and at small ones, where the most transitions fire."""
    definition = with_free_symbols(writer.definition, [clock])
    choices: list[Mapping[str, int] | None] = [writer.sizes]
    if is_general and definition.sizes:
        small = sorted(writer.small_chains, key=lambda chain: (-len(set(chain.owners)), abs(len(chain) - 3)))
        choices = [None, writer.sizes, *(chain.sizes for chain in small[:6] if len(chain) <= _FORMULA_STATES)]
    for sizes in choices:
        form = None
        with attempt(DeriveError), bounded("a formula in time"), limits.at_most(terms=20_000):
            if sizes is None:
                form = general.in_time(definition, measure, {})
            elif ((process := process_of(definition, sizes)).state_count or 0) <= _FORMULA_STATES:
                form = process.in_time(measure, {})
        if form is None or clock not in form.tree.names or UNCHECKED in form.notes:
            continue
        if form.short.size + form.domain.expr.size + sum(part.size for _, part in form.where) <= _SIZE:
            yield sizes, form
