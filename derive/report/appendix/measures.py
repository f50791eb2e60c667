"""The section that defines the measures."""

from collections.abc import Iterator, Mapping

from derive.language.inputs import as_expr
from derive.language.rewrite import substitute, transform
from derive.language.tree import CONDITIONS, ZERO, Expr
from derive.report.appendix.writer import AppendixWriter
from derive.report.document import Inline, Math, Text, listing

_PATHS = frozenset({"time_to", "reach", "total"})


def measures(writer: AppendixWriter) -> None:
    if not writer.measures:
        writer.say("The model defines no measures.")
        return
    written = _written(writer)
    writer.say(*_explanations(writer, written), "The measure is" if len(written) == 1 else "The measures are")
    writer.show([(writer.measure_symbol(name), expr, None, name) for name, expr in written.items()])


def _explanations(writer: AppendixWriter, written: Mapping[str, Expr]) -> Iterator[Inline]:
    """Of the signs that the definitions use."""
    nodes = [node for expr in written.values() for node in expr.walk()]
    ops = {node.op for node in nodes}
    x, c, p = writer.notation.unused("xyzf"), "\\mathcal{C}", writer.math(writer.probability()).latex
    terms: dict[str, Text] = {
        "mean": (Math(f"\\mathbb{{E}}[{x}]"), " is the sum of ", Math(f"{x}\\,{p}"), " over all states"),
        "prob": (Math(f"\\Pr({c})"), " is the sum of ", Math(p), " over the states in which ", Math(c), " holds"),
        "flow": (Math("\\mathcal{F}"), " is the mean rate at which the transition in its subscript occurs"),
    }
    if used := [words for op, words in terms.items() if op in ops]:
        yield from ("Below, ", *listing(used, ", and "), ". ")
    if any(node.op in _PATHS and (node.op != "total" or len(node.args) > 1) for node in nodes):
        yield from (f"From the {writer.start}, ", Math(f"\\mathcal{{T}}({c})"), " is the time until ", Math(c))
        process = "process" if writer.definition.laws else "chain"
        yield f" first holds; its means and probabilities are over the paths of the {process}. "
    if any(node.op == "stay" or (node.op, node.name) == ("call", "stay") for node in nodes):
        yield from (
            Math(f"\\mathcal{{S}}({c})"),
            " is the length of one unbroken stay in ",
            Math(c),
            ", in the long run. ",
        )
    if any(node.op == "wait" or (node.op, node.name) == ("call", "wait") for node in nodes):
        yield from (
            Math(f"\\mathcal{{W}}({x})"),
            " is the long-run time of a job in a first-come, first-served line of ",
        )
        yield from (Math(x), " jobs, from the transition in its subscript. ")
    if "total" in ops:
        yield f"The mean of an integral is over the paths from the {writer.start}. "
    if any(node.op == "at" and node.args[0].op not in _PATHS for node in nodes):
        yield from ("A bar with a time ", Math(writer.time_symbol), " means that the probabilities are those at ")
        yield "that time, and not in the long run. "
    if any(_has_indicator(node) for node in nodes):
        yield from ("The indicator ", Math(f"\\mathbf{{1}}\\{{{c}\\}}"), " is 1 where ", Math(c))
        yield " holds and 0 elsewhere. "


def _has_indicator(node: Expr) -> bool:
    if node.op == "if":
        return node.args[2] == ZERO
    numbers = node.args[:1] if node.op == "total" else node.args if node.op in ("add", "mul", "div", "neg") else ()
    return any(arg.op in CONDITIONS for arg in numbers)


def _written(writer: AppendixWriter) -> dict[str, Expr]:
    """The measures as the user wrote them, with the other measures that they use."""
    defined = writer.definition.measures
    found: dict[str, Expr] = {}
    pending = list(writer.measures)
    while pending:
        if (name := pending.pop(0)) not in found:
            expr = defined[name].expr if name in defined else _typed(writer, name)
            found[name] = transform(expr, lambda node: _written_out_under_a_time(writer, node))
            pending += sorted(found[name].names & defined.keys())
    return found


def _typed(writer: AppendixWriter, text: str) -> Expr:
    shown = writer.captions.expression(text)[0]
    return as_expr(text) if isinstance(shown, Math) else writer.measures[text]


def _written_out_under_a_time(writer: AppendixWriter, node: Expr) -> Expr:
    """A time changes where a path ends, which the name of a measure would hide."""
    defined = writer.definition.measures
    if node.op != "at":
        return node
    measure = node.args[0]
    used = (writer.scope.measures[name] for name in measure.names & defined.keys())
    if any(part.op in ("total", "reach") for expr in (measure, *used) for part in expr.walk()):
        while names := measure.names & defined.keys():
            measure = substitute(measure, {name: defined[name].expr for name in names})
    return node.with_args((measure, node.args[1]))
