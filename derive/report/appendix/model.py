"""The sections that restate the model: its notation, rates, diagram and measures."""

import re

from derive.chain.markov import MarkovChain
from derive.errors import LimitError
from derive.language import tree
from derive.language.inputs import as_expr
from derive.language.numbers import decimal_text
from derive.language.tree import INF, TRUE, Expr
from derive.model.definition import Transition
from derive.report import diagrams
from derive.report.appendix.writer import AppendixWriter, Row
from derive.report.captions import number
from derive.report.document import Break, Figure, Inline, Math, Ref, Table, Text, listing
from derive.report.layout import Drawing, lay_out
from derive.report.notation import spelt

_MOST_ROWS = 500  # of the table of transitions
_SHRUNK = 1.38  # the widest diagram, in lines of the text: it is set in smaller type, and may shrink a little
_TALLEST = 1.45


def notation(author: AppendixWriter) -> None:
    definition, scope = author.definition, author.scope
    for paragraph in filter(str.strip, definition.doc.split("\n\n")):
        author.say(*author.captions.prose(paragraph))
    if definition.citation:
        author.say(f"Source of the model: {definition.citation.strip().rstrip('.')}.")
    start = author.vector([definition.initial.get(name, scope.initial[name]) for name in definition.variables])
    label = author.label("tab", "notation")
    assumed = listing([author.inline(condition, 20) for condition in definition.assume])
    author.say(
        *("The system is a continuous-time Markov chain with the state ", author.vector(author.state)),
        *(", which starts from ", start, ". Its state space is what can be reached from there, and "),
        *(author.math(author.probability()), " is the long-run probability of a state. "),
        *(Ref(label), " lists the symbols."),
        *[" The sizes are whole numbers."] * bool(definition.sizes),
        *[" The parameters are non-negative."] * bool(definition.parameters),
        *((" We assume that ", *assumed, ".") if assumed else ()),
    )
    groups: list[list[tuple[str, str, Text]]] = [
        [
            (name, _meaning(author, name, v.doc, "state variable"), _domain(author, name))
            for name, v in definition.variables.items()
        ],
        [
            (name, _meaning(author, name, size.doc, "size"), _value(author, name))
            for name, size in definition.sizes.items()
        ],
        [
            (name, _meaning(author, name, p.doc, "parameter"), _value(author, name))
            for name, p in definition.parameters.items()
        ],
    ]
    shorthands = {**definition.defines, **definition.measures}
    groups[2] += [
        (n, _meaning(author, n, shorthands[n].doc, ""), ("–",)) for n in author.notation.abbreviated if n in shorthands
    ]
    rows = tuple(
        ((_symbol(author, name),), author.captions.prose(doc), value) for group in groups for name, doc, value in group
    )
    rules = frozenset({len(groups[0]), len(groups[0]) + len(groups[1])} - {len(rows)})
    caption = "Notation, with the range of each state variable" + " and the values for the example" * (
        len(rows) > len(groups[0])
    )
    author.document.blocks.append(
        Table((("Symbol",), ("Meaning",), ("Value",)), rows, "lll", (caption + ".",), label, rules)
    )
    author.named_parts()
    if definition.defines:
        described = [
            (Math(author.notation[name]), " for ", *author.captions.prose(x.doc.rstrip(".")))
            for name, x in definition.defines.items()
            if x.doc
        ]
        author.say(
            *(("We write ", *listing(list(described)), ". ") if described else ()),
            "The following abbreviations are used:",
        )
        author.show([(tree.name(name), x.expr, None, name) for name, x in definition.defines.items()])


def _meaning(author: AppendixWriter, name: str, doc: str, kind: str) -> str:
    words = name.replace("_", " ")
    return f"{words}: {doc}".removesuffix(": ") if name in author.notation.abbreviated else doc or kind


def _symbol(author: AppendixWriter, name: str) -> Math:
    parameter = author.definition.parameters.get(name)
    return Math(author.notation[f"{name}[i]" if parameter and parameter.is_list else name])


def _value(author: AppendixWriter, name: str) -> Text:
    entries = [number(decimal_text(x)) for key, x in author.settings.items() if key.partition("[")[0] == name]
    return listing(entries, ", ") or ("–",)


def _domain(author: AppendixWriter, name: str) -> Text:
    variable = author.definition.variables[name]
    if variable.low is None or variable.high is None:
        return listing([(Math(author.notation[label]),) for label in variable.labels], ", ")
    if variable.high == INF:
        second = tree.num(variable.low.value + 1) if variable.low.op == "num" else tree.add(variable.low, tree.ONE)
        return (*author.inline(variable.low), ", ", *author.inline(second), ", ", Math("\\dots"))
    return (*author.inline(variable.low), ", ", Math("\\dots"), ", ", *author.inline(variable.high))


def rates(author: AppendixWriter) -> None:
    transitions = author.definition.transitions
    if len(transitions) > _MOST_ROWS:
        raise LimitError(f"its {len(transitions):,} rows are too many to print")
    label, letter = author.label("tab", "rates"), author.notation.unused(("r", "q", "a"))
    displayed: list[Row] = []
    rows = []
    for name, transition in transitions.items():
        rate = transition.rate
        if any(node.op in ("if", "sum", "prod") for node in rate.walk()) or author.printer.flat(rate).width > 14:
            readable = name.isascii() and name.isidentifier() and len(name) < 20
            symbol = f"{letter}_{{{spelt(name, 'mathrm') if readable else len(displayed) + 1}}}"
            displayed.append((symbol, rate, None, f"rate-{name}"))
            shown: Text = (Math(symbol),)
        else:
            shown = author.inline(rate)
        title = (
            re.sub("(?<=[a-z])_(?=[a-z])", " ", name),
            *author.captions.prose(f" ({transition.doc.rstrip('.')})" * bool(transition.doc)),
        )
        rows.append((title, _guard(author, transition), _effect(author, transition), shown))
    header = (("Transition",), ("Condition",), ("Effect",), ("Rate",))
    author.say(
        *(Ref(label), " gives the transitions. Each can occur in the states that meet its condition, and leaves "),
        "alone the variables that it does not name. Rates between the same two states add up.",
        *[" A transition with an index stands for one transition for each value of the index."]
        * any(transition.each for transition in transitions.values()),
        *[" The longer rates are"] * bool(displayed),
    )
    if displayed:
        author.show(displayed)
    author.named_parts()
    author.document.blocks.append(Table(header, tuple(rows), "llll", ("The transitions and their rates.",), label))


def _guard(author: AppendixWriter, transition: Transition) -> Text:
    parts = [author.inline(transition.when)] * (transition.when != TRUE)
    for index, first, last in transition.each:
        ends = tree.node("le", first, tree.name(index)), tree.node("le", tree.name(index), last)
        parts.append(("each ", *author.inline(tree.conjunction(*ends))))
    return listing(parts, "; ") or ("always",)


def _effect(author: AppendixWriter, transition: Transition) -> Text:
    text: list[Inline] = []
    for name, new in transition.to:
        if new.op == "if" and new.args[2] == tree.name(name) and new.args[1].op != "if":
            words: Text = (*author.inline(new.args[1]), " if ", *author.inline(new.args[0]))
        else:
            words = author.inline(new)
        assert isinstance(words[0], Math)
        text += [Break(), Math(f"{author.notation[name]} \\to {words[0].latex}"), *words[1:]]
    return tuple(text[1:]) or ("none",)


def diagram(author: AppendixWriter) -> None:
    chain, drawing = _legible(author)
    label = author.label("fig", "diagram")
    names = list(author.definition.variables)
    if drawing.level:
        others = [(Math(author.notation[name]),) for name in names if name != drawing.level]
        reading: Text = (" Each row has one value of ", *listing(list(others)), ", and the circles show ")
        reading += (Math(author.notation[drawing.level]), ".")
    else:
        reading = (" A state is shown as ", author.vector(author.state), ".") * (len(names) > 1)
    smaller = ", at sizes that are small enough to draw" * (chain.sizes != author.sizes)
    author.say(Ref(label), f" shows the states and the rates between them{smaller}.")
    caption = (
        "The state-transition diagram",
        *author.at_sizes(chain.sizes),
        ".",
        *reading,
        " The initial state is shaded.",
    )
    author.document.blocks.append(Figure(drawing, caption, label))


def _legible(author: AppendixWriter) -> tuple[MarkovChain, Drawing]:
    """The chain at the example's sizes if its diagram fits the page, and else the best small one that does."""
    width = author.document.width
    tried: list[tuple[float, int, MarkovChain, Drawing]] = []
    own = [chain for chain in author.small_chains if chain.sizes == author.sizes]
    chains = [*own, *author.small_chains][:60]
    if any(transition.each for transition in author.definition.transitions.values()):
        # The arrows of a family multiply with the sizes, so fewer states show it better.
        chains.sort(key=lambda chain: (-len(set(chain.owners)), len(chain.entries()) > diagrams.CROWDED * len(chain)))
    for chain in chains:
        drawing = lay_out(diagrams.graph_of(chain, {}, author.notation))
        excess = max(drawing.size.real / (_SHRUNK * width), drawing.size.imag / (_TALLEST * max(width, 36)))
        if excess <= 1:
            return chain, drawing
        tried.append((excess, len(tried), chain, drawing))
    if tried and min(tried)[0] < 1.5:
        return min(tried)[2:]
    raise LimitError(
        "the chain is too large to draw on a page" + ", even at small sizes" * bool(author.definition.sizes)
    )


def measures(author: AppendixWriter) -> None:
    if not author.measures:
        author.say("The model defines no measures.")
        return
    written = _written(author)
    ops = {node.op for expr in written.values() for node in expr.walk()}
    x, c, p = author.notation.unused("xyzf"), "\\mathcal{C}", author.math(author.probability()).latex
    terms: dict[str, Text] = {
        "mean": (Math(f"\\mathbb{{E}}[{x}]"), " is the sum of ", Math(f"{x}\\,{p}"), " over all states"),
        "prob": (Math(f"\\Pr({c})"), " is the sum of ", Math(p), " over the states in which ", Math(c), " holds"),
        "flow": (Math("\\mathcal{F}"), " is the mean rate at which the transition in its subscript occurs"),
    }
    text: list[Inline] = []
    if used := [words for op, words in terms.items() if op in ops]:
        text += ["Below, ", *listing(used, ", and "), ". "]
    if ops & {"time_to", "reach", "total"}:
        text += [
            "From the initial state, ",
            Math(f"\\mathcal{{T}}({c})"),
            " is the time until ",
            Math(c),
            " first holds; ",
        ]
        text += ["its means and probabilities are over the paths of the chain. "]
    if any(node.op == "if" and node.args[2] == tree.ZERO for expr in written.values() for node in expr.walk()):
        text += [
            "The indicator ",
            Math(f"\\mathbf{{1}}\\{{{c}\\}}"),
            " is 1 where ",
            Math(c),
            " holds and 0 elsewhere. ",
        ]
    author.say(*text, "The measure is" if len(written) == 1 else "The measures are")
    author.show([(measure_symbol(author, name), expr, None, name) for name, expr in written.items()])


def _written(author: AppendixWriter) -> dict[str, Expr]:
    """The measures as the user wrote them, with the other measures that they use."""
    defined = author.definition.measures
    found: dict[str, Expr] = {}
    pending = list(author.measures)
    while pending:
        if (name := pending.pop(0)) not in found:
            found[name] = defined[name].expr if name in defined else _typed(author, name)
            pending += sorted(found[name].names & defined.keys())
    return found


def _typed(author: AppendixWriter, text: str) -> Expr:
    shown = author.captions.expression(text)[0]
    return as_expr(text) if isinstance(shown, Math) else author.measures[text]


def measure_symbol(author: AppendixWriter, name: str) -> str:
    """A measure that was asked for as an expression has no name, so it gets a numbered letter."""
    if name in author.definition.measures:
        return author.notation[name]
    unnamed = [key for key in author.measures if key not in author.definition.measures]
    return f"{author.notation.unused('XYZ')}_{{{unnamed.index(name) + 1}}}"
