"""The sections that restate the model: its notation and its rates."""

import re

from derive.chain.truncation import endless_variables
from derive.errors import LimitError
from derive.language import tree
from derive.language.numbers import decimal_text
from derive.language.tree import INF, TRUE
from derive.model.definition import Transition
from derive.model.settings import either_sign
from derive.report.appendix import laws
from derive.report.appendix.writer import AppendixWriter, Row, when
from derive.report.captions import number
from derive.report.document import Break, Inline, Math, Ref, Table, Text, listing
from derive.report.notation import spelt

_MOST_ROWS = 500  # of the table of transitions


def _start(writer: AppendixWriter) -> Text:
    """The initial state, or each start with its probability, as the model wrote them."""
    definition, starts = writer.definition, writer.scope.starts
    found: list[Text] = []
    for written, start in zip(definition.starts or starts, starts):
        values = {**start.values, **definition.initial, **(written.values if definition.starts else {})}
        state = writer.vector([values[name] for name in definition.variables])
        found.append((state, *when(len(starts) > 1, " with probability ", writer.math(written.probability))))
    return listing(found)


def notation(writer: AppendixWriter) -> None:
    definition = writer.definition
    for paragraph in filter(str.strip, definition.doc.split("\n\n")):
        writer.say(*writer.captions.prose(paragraph))
    if definition.citation:
        writer.say(f"Source of the model: {definition.citation.strip().rstrip('.')}.")
    label = writer.label("tab", "notation")
    assumed = listing([writer.inline(condition, 20) for condition in definition.assume])
    is_markov = laws.is_markov(writer)
    writer.say(
        *(
            "The system is a continuous-time Markov chain with" if is_markov else "The system has",
            " the state ",
            writer.vector(writer.state),
        ),
        *(", which starts from ", *_start(writer), ". Its state space is what can be reached from there, and "),
        *(writer.math(writer.probability()), " is the long-run probability of a state"),
        *when(not is_markov, ", that is, its share of the time"),
        *when(endless_variables(definition), ", where there is a steady state"),
        ". ",
        *when(not is_markov, "Its times need not be exponential, so this state alone need not be a Markov chain. "),
        *(Ref(label), " lists the symbols."),
        *when(definition.sizes, " The sizes are whole numbers."),
        *when(definition.parameters, f" The parameters are non-negative{either_sign(definition)}."),
        *when(assumed, " We assume that ", *assumed, "."),
    )
    if definition.laws:
        laws.describe(writer)
    groups: list[list[tuple[str, str, Text]]] = [
        [
            (name, _meaning(writer, name, v.doc, "state variable"), _range(writer, name))
            for name, v in definition.variables.items()
        ],
        [
            (name, _meaning(writer, name, size.doc, "size"), _value(writer, name))
            for name, size in definition.sizes.items()
        ],
        [
            (name, _meaning(writer, name, p.doc, "parameter"), _value(writer, name))
            for name, p in definition.parameters.items()
        ],
    ]
    groups[2] += [laws.row(writer, law) for law in definition.laws.values()]
    shorthands = {**definition.defines, **definition.measures}
    groups[2] += [
        (n, _meaning(writer, n, shorthands[n].doc, ""), ("–",)) for n in writer.notation.abbreviated if n in shorthands
    ]
    rows = tuple(
        ((_symbol(writer, name),), writer.captions.prose(doc), value) for group in groups for name, doc, value in group
    )
    rules = frozenset({len(groups[0]), len(groups[0]) + len(groups[1])} - {len(rows)})
    caption = "Notation, with the range of each state variable"
    if writer.settings or definition.laws:
        caption += " and the values for the example"
    writer.document.blocks.append(
        Table((("Symbol",), ("Meaning",), ("Value",)), rows, "lll", (caption + ".",), label, rules)
    )
    writer.named_parts()
    if definition.defines:
        described = [
            (Math(writer.notation[name]), " for ", *writer.captions.prose(x.doc.rstrip(".")))
            for name, x in definition.defines.items()
            if x.doc
        ]
        writer.say(
            *when(described, "We write ", *listing(list(described)), ". "),
            "The following abbreviations are used:",
        )
        writer.show([(tree.name(name), x.expr, None, name) for name, x in definition.defines.items()])


def _meaning(writer: AppendixWriter, name: str, doc: str, kind: str) -> str:
    words = name.replace("_", " ")
    return f"{words}: {doc}".removesuffix(": ") if name in writer.notation.abbreviated else doc or kind


def _symbol(writer: AppendixWriter, name: str) -> Math:
    parameter = writer.definition.parameters.get(name)
    return Math(writer.notation[f"{name}[i]" if parameter and parameter.is_list else name])


def _value(writer: AppendixWriter, name: str) -> Text:
    entries = [number(decimal_text(x)) for key, x in writer.settings.items() if key.partition("[")[0] == name]
    return listing(entries, ", ") or ("–",)


def _range(writer: AppendixWriter, name: str) -> Text:
    variable = writer.definition.variables[name]
    if variable.low is None or variable.high is None:
        return listing([(Math(writer.notation[label]),) for label in variable.labels], ", ")
    if variable.high == INF:
        second = tree.num(variable.low.value + 1) if variable.low.op == "num" else tree.add(variable.low, tree.ONE)
        return (*writer.inline(variable.low), ", ", *writer.inline(second), ", ", Math("\\dots"))
    return (*writer.inline(variable.low), ", ", Math("\\dots"), ", ", *writer.inline(variable.high))


def rates(writer: AppendixWriter) -> None:
    transitions = writer.definition.transitions
    if len(transitions) > _MOST_ROWS:
        raise LimitError(f"its {len(transitions):,} rows are too many to print")
    label, letter = writer.label("tab", "rates"), writer.notation.unused(("r", "q", "a"))
    displayed: list[Row] = []
    rows = []
    for name, transition in transitions.items():
        rate = transition.rate
        shown: Text
        if transition.after:
            shown = laws.timing(writer, transition)
        elif any(node.op in ("if", "sum", "prod") for node in rate.walk()) or writer.printer.flat(rate).width > 14:
            readable = name.isascii() and name.isidentifier() and len(name) < 20
            symbol = f"{letter}_{{{spelt(name, 'mathrm') if readable else len(displayed) + 1}}}"
            displayed.append((symbol, rate, None, f"rate-{name}"))
            shown = (Math(symbol),)
        else:
            shown = writer.inline(rate)
        title = (
            re.sub("(?<=[a-z])_(?=[a-z])", " ", name),
            *when(transition.doc, *writer.captions.prose(f" ({transition.doc.rstrip('.')})")),
        )
        rows.append((title, _guard(writer, transition), _effect(writer, transition), shown))
    has_times = any(transition.after for transition in transitions.values())
    header = (("Transition",), ("Condition",), ("Effect",), ("Rate or time" if has_times else "Rate",))
    writer.say(
        *(Ref(label), " gives the transitions. Each can occur in the states that meet its condition, and leaves "),
        "alone the variables that it does not name. Rates between the same two states add up.",
        *when(
            any(map(_reads_what_it_changes, writer.scope.transitions.values())),
            " Each effect is taken from the state before the transition.",
        ),
        *when(
            any(transition.each for transition in transitions.values()),
            " A transition with an index stands for one transition for each value of the index.",
        ),
        *when(displayed, " The longer rates are"),
    )
    if displayed:
        writer.show(displayed)
    writer.named_parts()
    writer.document.blocks.append(
        Table(
            header,
            tuple(rows),
            "llll",
            ("The transitions." if has_times else "The transitions and their rates.",),
            label,
        )
    )


def _reads_what_it_changes(transition: Transition) -> bool:
    """Whether the order of its effects would matter."""
    return any(name in new.names for name, _ in transition.to for other, new in transition.to if other != name)


def _guard(writer: AppendixWriter, transition: Transition) -> Text:
    parts = [] if transition.when == TRUE else [writer.inline(transition.when)]
    for index, first, last in transition.each:
        ends = tree.node("le", first, tree.name(index)), tree.node("le", tree.name(index), last)
        parts.append(("each ", *writer.inline(tree.conjunction(*ends))))
    return listing(parts, "; ") or ("always",)


def _effect(writer: AppendixWriter, transition: Transition) -> Text:
    text: list[Inline] = []
    for name, new in transition.to:
        if new.op == "if" and new.args[2] == tree.name(name) and new.args[1].op != "if":
            words: Text = (*writer.inline(new.args[1]), " if ", *writer.inline(new.args[0]))
        else:
            words = writer.inline(new)
        assert isinstance(words[0], Math)
        text += [Break(), Math(f"{writer.notation[name]} \\to {words[0].latex}"), *words[1:]]
    for words in laws.further_effects(writer, transition):
        text += [Break(), *words]
    return tuple(text[1:]) or ("none",)
