"""How models and results show themselves in Jupyter: as Markdown with mathematics."""

from collections.abc import Iterable, Sequence
from functools import singledispatch
from typing import Any

from derive.api.chain import Chain
from derive.api.formula import Formula
from derive.api.general_formula import GeneralFormula
from derive.api.model import Model
from derive.api.optimum import Optimum
from derive.api.reports import Appendix
from derive.api.sensitivities import Sensitivities
from derive.api.solution import Solution
from derive.api.sweep import Sweep
from derive.api.verification import Verification
from derive.errors import DeriveError
from derive.model.definition import Definition
from derive.model.scope import scope_of
from derive.report import as_latex, as_markdown, diagrams, layout, sweeps
from derive.report.appendix import build, product
from derive.report.appendix.equations import generator_rows
from derive.report.appendix.writer import AppendixWriter, counted
from derive.report.breaking import gathered
from derive.report.captions import Captions, number
from derive.report.document import Block, Display, Document, Equation, Figure, Math, Paragraph, Table, Text
from derive.report.notation import spelt

_MATRIX, _DRAWN, _ROWS = 8, 30, 30  # the most states of a generator and of a diagram, and the most rows, shown


def markdown(result: object) -> str | None:
    """None leaves it to `repr`, as does a model whose symbols cannot be typeset."""
    try:
        return _shown(result)
    except DeriveError:
        return None


def _written(blocks: Iterable[Block], notes: Iterable[str] = ()) -> str:
    return as_markdown.markdown(Document("", "", as_latex.PAGE_WIDTH, [*blocks, *(Paragraph((x,)) for x in notes)]))


def _table(header: Sequence[str], rows: Iterable[Sequence[Text]], align: str) -> Table:
    return Table(tuple((name,) for name in header), tuple(map(tuple, rows)), align)


def _captions(result: object) -> Captions:
    return Captions(getattr(result, "_definition", None) or Definition({}, {}))


@singledispatch
def _shown(result: Any) -> str | None:
    if hasattr(result, "to_markdown"):
        return str(result.to_markdown())
    if not hasattr(type(result), "latex"):
        return None
    return _mathematics(result.latex, getattr(result, "notes", ()))


def _mathematics(latex: str, notes: Iterable[str]) -> str:
    return _written([Display((Equation("", (latex,)),))], notes)


@_shown.register
def _model(model: Model) -> str:
    definition = model._definition
    author = AppendixWriter(definition, {}, {}, scope_of(definition).measures, (), 10, as_latex.PAGE_WIDTH)
    build.write(author, ["notation", "rates", *["measures"] * bool(definition.measures)])
    return as_markdown.markdown(author.document, depth=3)


@_shown.register
def _chain(shown: Chain) -> str | None:
    chain, captions = shown._chain, _captions(shown)
    sizes = (" for ", *captions.settings(chain.sizes)) if chain.sizes else ()
    blocks: list[Block] = [
        Paragraph((f"The chain of {chain.definition.name}", *sizes, f" has {counted(len(chain), 'state')}."))
    ]
    if len(chain) <= _DRAWN:
        blocks.append(Figure(layout.lay_out(diagrams.graph_of(chain, {}, captions.notation)), (), ""))
    if len(chain) <= _MATRIX:
        rows = (" & ".join(captions.printer.number(x).text for x in row) for row in generator_rows(chain))
        matrix = "= \\begin{pmatrix} " + " \\\\ ".join(rows) + " \\end{pmatrix}"
        blocks.append(Display((Equation(captions.printer.indexed["Q"], (matrix,)),)))
    return _written(blocks)


@_shown.register
def _formula(formula: Formula) -> str | None:
    if formula.is_huge:
        return None
    return _mathematics(
        gathered([(left, right, None) for left, right in formula.lines], formula._definition), formula.notes
    )


@_shown.register
def _general(formula: GeneralFormula) -> str:
    return _mathematics(product.aligned(formula._derivation, formula._definition), formula.notes)


@_shown.register
def _solution(solution: Solution) -> str:
    found, captions = solution.to_json(), _captions(solution)
    names, when = list(found["measures"]), f" at time {found['time']}" if "time" in found else ""
    columns = [
        ("Measure", "l", map(captions.expression, names)),
        (f"Value{when}", "r", map(number, found["measures"].values())),
    ]
    if "errors" in found:
        columns.append(("Error", "r", map(number, (found["errors"].get(name, "nan") for name in names))))
    if any(map(captions.doc, names)):
        columns.append(("Meaning", "l", map(captions.prose, map(captions.doc, names))))
    header, align, cells = zip(*columns)
    blocks = [_table(header, zip(*cells), "".join(align))] * bool(names)
    if states := found.get("distribution"):
        rows = [
            (
                *((Math(spelt(x, "mathrm") if isinstance(x, str) else str(x)),) for x in s["state"].values()),
                number(s["probability"]),
            )
            for s in states[:_ROWS]
        ]
        blocks.append(_table((*states[0]["state"], "Probability"), rows, "c" * len(states[0]["state"]) + "r"))
        found["notes"] += [f"These are the first {_ROWS} of {len(states):,} states."] * (len(states) > _ROWS)
    return _written(blocks, found["notes"])


@_shown.register
def _sensitivities(result: Sensitivities) -> str:
    found, captions = result.to_json(), _captions(result._solution)
    rows = [
        (captions.expression(m), (Math(captions.notation[p]),), number(x), number(found["elasticities"][m][p]))
        for m, by in found["derivatives"].items()
        for p, x in by.items()
    ]
    return _written([_table(("Measure", "Parameter", "Derivative", "Elasticity"), rows, "llrr")], found["notes"])


@_shown.register
def _verification(result: Verification) -> str:
    found = result.to_json()
    outcome = "Every route that ran agrees with" if result.passed else "FAILED: a route disagrees with"
    opening = (
        f"{outcome} the direct solve of {counted(found['states'], 'state')}, at {counted(found['points'], 'point')}."
    )
    rows = [
        ((r["route"],), (r["status"],), *(number(r[key]) if key in r else ("–",) for key in ("worst", "tolerance")))
        for r in found["routes"]
    ]
    notes = [f"{route['route']}: {note}" for route in found["routes"] for note in route["notes"]]
    return _written(
        [Paragraph((opening,)), _table(("Route", "Outcome", "Worst relative error", "Tolerance"), rows, "llrr")], notes
    )


@_shown.register
def _sweep(sweep: Sweep) -> str:
    return _written([sweeps.table_of(sweep._swept, most=_ROWS)], sweep.notes)


@_shown.register
def _optimum(optimum: Optimum) -> str:
    found, captions = optimum.to_json(), Captions(optimum._found.problem.definition)
    blocks: list[Block] = [Paragraph((optimum._headline(),))]
    best = {**(found["best"] or {}), **found["measures"]}
    for names, *rows in [[list(best), list(best.values())]] * bool(best) + (
        [optimum._rows()] if "each" in found else []
    ):
        body = tuple(tuple(("–",) if text == "-" else number(text) for text in row) for row in rows)
        blocks.append(Table(tuple(map(captions.expression, names)), body, "r" * len(names)))
    return _written(blocks, [" ".join(optimum._remarks()), *optimum.notes])


@_shown.register
def _appendix(appendix: Appendix) -> str:
    return as_markdown.markdown(appendix._document, depth=2)
