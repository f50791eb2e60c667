"""The table of values."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from fractions import Fraction

from derive.audit.attempts import attempt
from derive.errors import DeriveError, InputError, LimitError
from derive.language import tree
from derive.language.numbers import counted, decimal_text
from derive.language.tree import Expr
from derive.model.adapted import for_numbers
from derive.process.face import Operation
from derive.report.appendix import checks
from derive.report.appendix.writer import AppendixWriter, not_given, point, when
from derive.report.captions import number
from derive.report.document import Inline, Math, Ref, Table, Text, listing
from derive.report.latex import decimal
from derive.solve.methods import dead_rates
from derive.solve.network import class_structure
from derive.solve.precise import Results

_MOST_PROBABILITIES = 60

Columns = Mapping[Fraction | None, Results]  # by time; the long run is last


@dataclass(frozen=True)
class _Row:
    measure: Expr
    symbol: Math
    doc: str = ""


def values(writer: AppendixWriter) -> None:
    checks.check_values(writer, *table_of_values(writer))


def table_of_values(writer: AppendixWriter) -> tuple[dict[str, Expr], Columns, str]:
    """Write it, and give its measures, their values and its label."""
    exprs = (*writer.measures.values(), *(transition.rate for transition in writer.scope.transitions.values()))
    needed = {name for expr in exprs for name in expr.names}
    scalars = (name for name, parameter in writer.definition.parameters.items() if not parameter.is_list)
    if unset := [name for name in scalars if name in needed and name not in writer.values]:
        raise not_given(unset)
    rows = _rows(writer)
    measures = {name: for_numbers(writer.definition, row.measure) for name, row in rows.items()}
    columns, label = _columns(writer, measures), writer.label("tab", "values")
    _introduce(writer, rows, columns, label)
    writer.document.blocks.append(_table(writer, rows, columns, label))
    return measures, columns, label


def _rows(writer: AppendixWriter) -> dict[str, _Row]:
    """A model without measures gets its distribution."""
    if writer.measures:
        symbol, doc = writer.measure_symbol, writer.captions.doc
        return {name: _Row(expr, Math(symbol(name)), doc(name)) for name, expr in writer.measures.items()}
    if not writer.process.offers(Operation.GENERATOR):
        raise LimitError("the model has no measures")
    chain = writer.process.chain()
    if len(chain) > _MOST_PROBABILITIES:
        raise LimitError(f"the model has no measures, and its {len(chain):,} probabilities are too many to print")
    points = {chain.describe(state): point(chain, state) for state in chain.states}
    return {name: _Row(writer.probability_of(x), writer.math(writer.probability(x))) for name, x in points.items()}


def _columns(writer: AppendixWriter, measures: Mapping[str, Expr]) -> Columns:
    def solved(*times: Fraction | None) -> Columns:
        return dict(zip(times, writer.process.solve(writer.values, measures, writer.digits, times)))

    if not writer.times and writer.process.offers(Operation.GENERATOR):
        with attempt(DeriveError):
            if times := _telling_times(writer):
                return solved(*times, None)
    return solved(*writer.times, None)


def _telling_times(writer: AppendixWriter) -> list[Fraction]:
    """The long run says little of a chain that is absorbed, so two powers of ten below its lifetime are added."""
    chain = writer.process.chain()
    classes = class_structure(chain, dead_rates(chain, writer.values))
    if not classes.transient or len(chain) > checks.DIRECT_STATES or any(len(x) > 1 for x in classes.closed):
        return []
    ends = (
        tree.conjunction(*(tree.node("eq", name, tree.num(x)) for name, x in zip(writer.state, chain.states[state])))
        for (state,) in classes.closed
    )
    (found,) = writer.process.solve(writer.values, {"": tree.node("time_to", tree.disjunction(*ends))}, 6)
    lifetime = Fraction(str(found.number("")))
    power = Fraction(10) ** math.floor(math.log10(lifetime.numerator) - math.log10(lifetime.denominator) + 1e-9)
    return [power / 10, power]


def _introduce(writer: AppendixWriter, rows: Mapping[str, _Row], columns: Columns, label: str) -> None:
    where: Text = (" for ", *writer.captions.settings(writer.settings))
    if "tab:notation" in writer.labels:
        where = (" for the example of ", Ref("tab:notation"))
    notes = dict.fromkeys(note for results in columns.values() for note in results.notes)
    writer.say(
        *(Ref(label), " gives values", *when(writer.settings, *where), ". ", *_states(writer)),
        f"Each value is correctly rounded to {counted(writer.digits, 'significant digit')}: it was computed exactly or "
        "with a rigorous error bound.",
        *when(len(columns) > 1, *_meaning_of_a_time(writer, rows)),
        *(f" {note}" for note in notes),
        *_why_empty(writer, rows, columns),
    )


def _states(writer: AppendixWriter) -> Text:
    if not writer.process.offers(Operation.GENERATOR):
        return ()
    chain = writer.process.chain()
    reached = len(class_structure(chain, dead_rates(chain, writer.values)).reached)
    fewer = when(reached < len(chain), f", of which the rates that are zero leave {reached:,} within reach")
    return (f"The chain has {counted(len(chain), 'state')}", *fewer, ". ")


def _meaning_of_a_time(writer: AppendixWriter, rows: Mapping[str, _Row]) -> Iterator[Inline]:
    ops = {node.op for row in rows.values() for node in row.measure.walk()}
    meanings = {
        "mean": "the probabilities of the states are those at that time",
        "total": "an integral ends then at the latest",
        "reach": "a condition must have held by then",
        "time_to": "the mean time until a condition holds is not affected",
        "at": "a time that a measure has of its own stays",
    }
    if used := [(words,) for op, words in meanings.items() if op in ops]:
        yield from (" Under a time ", Math(writer.time_symbol), ", ", *listing(list(used), ", and "), ".")


def _why_empty(writer: AppendixWriter, rows: Mapping[str, _Row], columns: Columns) -> Iterator[Inline]:
    """A sentence for each reason why cells are empty. A value that is past a limit may well exist."""
    groups: dict[tuple[bool, str], dict[Text, None]] = {}
    for results in columns.values():
        for name, value in results.measures.items():
            if isinstance(value, DeriveError):
                groups.setdefault((isinstance(value, InputError), writer.reason(value)), {})[rows[name].symbol,] = None
    for (is_undefined, reason), symbols in groups.items():
        opening = " There is no value of " if is_undefined else " No value was computed for "
        yield from (opening, *listing(list(symbols), " or "), *when(len(columns) > 1, " where the cell is empty"))
        yield f": {reason}."


def _table(writer: AppendixWriter, rows: Mapping[str, _Row], columns: Columns, label: str) -> Table:
    is_described = any(row.doc for row in rows.values())
    header: list[Text] = [("Measure" if writer.measures else "State",)]
    if is_described:
        header.append(("Meaning",))
    align = "l" * len(header) + ("d" if writer.digits <= 40 else "l") * len(columns)
    header += [(Math(f"{writer.time_symbol} = {decimal(decimal_text(t))}"),) for t in columns if t is not None]
    header.append(("Long run" if len(columns) > 1 else "Value",))
    body = []
    for name, row in rows.items():
        cells: list[Text] = [(row.symbol,), writer.captions.prose(row.doc)] if is_described else [(row.symbol,)]
        found = (results.measures[name] for results in columns.values())
        body.append((*cells, *(("–",) if isinstance(x, DeriveError) else number(str(x)) for x in found)))
    caption = "Values of the measures." if writer.measures else "The distribution."
    return Table(tuple(header), tuple(body), align, (caption,), label)
