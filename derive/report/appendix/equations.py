"""The sections with the balance equations and the generator's blocks, for general sizes."""

from collections.abc import Callable, Sequence

from derive.chain.markov import MarkovChain, merged, rate_expr
from derive.errors import LimitError
from derive.forms.equations.balance import balance_equations
from derive.forms.equations.batches import has_batches_only
from derive.forms.equations.blocks import generator_blocks
from derive.forms.equations.records import Block, Checked, Point, RateFunction, States
from derive.language import tree
from derive.language.numbers import counted
from derive.language.tree import TRUE, Expr
from derive.report import tex
from derive.report.appendix.writer import AppendixWriter, Check, Row, bounded, point, span
from derive.report.breaking import cases
from derive.report.document import Display, Equation, Math, Text, listing

MOST_EQUATIONS = 150
_LARGEST_MATRIX = 10  # columns: amsmath sets no more
_HEAD = 7  # ems that are kept for the name of a block


def balance(writer: AppendixWriter) -> None:
    with bounded("finding them"):
        system = balance_equations(writer.definition)
    if not system.equations:
        raise LimitError("the chain never leaves its initial state")
    if len(system.equations) > MOST_EQUATIONS:
        raise LimitError(f"there are {len(system.equations):,} of them, too many to print")
    rate_functions(writer, [rate for rate in system.rates if not rate.transition])
    if writer.definition.sizes:
        states(writer, system.states)
    rate_functions(writer, system.rates)
    t = writer.time_symbol
    start = listing([(Math(f"{writer.math(state).latex} = {writer.math(p).latex}"),) for state, p in system.initial])
    if any(equation.leaving == tree.ZERO for equation in system.equations):
        writer.say(
            "The balance equations say little where a state cannot be left, so we give the forward equations for the ",
            *("probabilities at the time ", Math(t), ", which start from ", *start, ". "),
            "With 0 on the left they are the balance equations. "
            "With the probability of anything that is not a state taken as zero,",
        )
        change = f"\\frac{{\\mathrm{{d}}}}{{\\mathrm{{d}}{t}}} "
        rows: list[Row] = [
            (change + writer.math(e.probability).latex, e.derivative, e.condition, "forward") for e in system.equations
        ]
        record(writer, ("Forward equations ", *span(writer.show(rows))), system.checked)
        return
    writer.say(
        "In a steady state, the flow out of each state equals the flow into it. "
        "With the probability of anything that is not a state taken as zero,"
    )
    labels = writer.show([(e.outflow, e.inflow, e.condition, "balance") for e in system.equations])
    writer.say(
        *("In a steady state the probabilities also add up to 1. At a time ", Math(t), ", the derivative of a "),
        *("state's probability is the right side of its equation less the left side, and at the time 0, "),
        *(*start, "."),
    )
    record(writer, ("Balance equations ", *span(labels)), system.checked)


def states(writer: AppendixWriter, groups: Sequence[States]) -> None:
    if len(groups) == 1 and list(groups[0].state) == writer.state and groups[0].condition != TRUE:
        writer.say("Every state has ", *writer.inline(groups[0].condition, 20), ".")
        writer.named_parts()
    elif 0 < len(groups) <= 12:
        listed = [
            (
                writer.vector(group.state),
                *((" for ", *writer.inline(group.condition, 20)) if group.condition != TRUE else ()),
            )
            for group in groups
        ]
        joined = [part for item in listed for part in ("; ", *item)][1:]
        writer.say("Every state is among these: ", *joined, ".")
        writer.named_parts()


def rate_functions(writer: AppendixWriter, rates: Sequence[RateFunction]) -> None:
    """Those that no earlier section has defined."""
    known = writer.definition.defines if "tab:notation" in writer.labels else {}
    fresh = [
        rate
        for rate in rates
        if (rate.head, rate.cases) not in writer.defined and (rate.transition or rate.head.name not in known)
    ]
    if fresh:
        writer.defined.update((rate.head, rate.cases) for rate in fresh)
        writer.say("The rates that depend on the state are written" if fresh[-1].transition else "Let")
        writer.show([(rate.head, _value(rate), None, f"rate-{rate.head.name}") for rate in fresh])


def _value(rate: RateFunction) -> Expr:
    value, condition = rate.cases[0] if rate.cases else (tree.ZERO, TRUE)
    return value if condition == TRUE else cases([*rate.cases, (tree.ZERO, TRUE)])


def record(writer: AppendixWriter, what: Text, checked: Checked, referee: str = "the generator") -> None:
    if checked.unreached:
        writer.say(checked.unreached)
    if not checked.sizes:
        return
    how = f"exactly against {referee}, in {counted(checked.states, 'state')}"
    if writer.definition.sizes:
        how += f" at {counted(len(checked.sizes), 'choice')} of the sizes"
    if writer.definition.parameters:
        how += ", with random parameters"
    if checked.is_partial:
        how += "; of a large or endless chain, the states near the initial one"
    writer.checks.append(Check(what, (how,), ("equal",)))


def blocks(writer: AppendixWriter) -> None:
    has_batches = has_batches_only(writer.definition)
    if not writer.definition.sizes and not has_batches and _whole_generator(writer):
        return
    with bounded("finding them"):
        system = generator_blocks(writer.definition, writer.sizes if has_batches else None)
    if not system.blocks:
        raise LimitError("the chain never leaves its initial state")
    if len(system.blocks) > MOST_EQUATIONS / 3 or sum(len(b.entries) for b in system.blocks) > 3 * MOST_EQUATIONS:
        raise LimitError("they are too many to print")
    if has_batches and writer.sizes:
        writer.say("These blocks are", *writer.at_sizes(writer.sizes), ".")
    writer.level = system.level
    level, phases = writer.notation[system.level], [tree.name(name) for name in system.phases]
    other = f"{level}'" if level.isalpha() else f"{{{level}}}'"
    head = Math(f"{writer.printer.indexed['Q']}_{{{level},{other}}}")
    rate_functions(writer, system.rates)
    if phases:
        writer.say(
            *("Call ", Math(level), " the level and ", writer.vector(phases), " the phase. The block ", head),
            *(" of the generator holds the rates from the level ", Math(level), " to the level ", Math(other)),
            ", with a row for each phase of the first and a column for each phase of the second. "
            "Blocks in the same place add up, and what is not given is zero.",
        )
    groups: dict[tuple[tuple[Point, ...], ...], list[Block]] = {}
    for block in system.blocks:
        groups.setdefault(
            (block.rows, block.columns) if phases and matrix_of(writer, block.matrix, False) else (), []
        ).append(block)
    labels: list[str] = []
    for sides, group in groups.items():
        if sides:
            rows, columns = (
                ("the phases " if len(side) > 1 else "the phase ", *listing([(writer.vector(x),) for x in side], ", "))
                for side in sides
            )
            writer.say(*(("Within ", *rows) if rows == columns else ("From ", *rows, " to ", *columns)), ":")
            labels += _matrices(writer, group)
        elif phases:
            writer.say("Entry by entry, between states of the chain:")
            labels += _entries(writer, group)
        else:
            writer.say(
                "The entry ",
                head,
                " of the generator is the rate from ",
                Math(level),
                " to ",
                Math(other),
                ". Terms for the same entry add up, and those that are not zero are",
            )
            labels += _entries(writer, group)
    record(writer, ("Blocks " if phases else "Generator ", *span(labels)), system.checked)


def generator_rows(chain: MarkovChain) -> list[list[Expr]]:
    entries, order = chain.entries(), range(len(chain))
    leaving = [merged(*(entries.get((i, j), ()) for j in order)) for i in order]
    return [
        [tree.neg(rate_expr(leaving[i])) if i == j else rate_expr(entries.get((i, j), ())) for j in order]
        for i in order
    ]


def _whole_generator(writer: AppendixWriter) -> bool:
    """A small chain without sizes needs no blocks."""
    chains = writer.small_chains
    if not chains or len(chains[0]) > _LARGEST_MATRIX or not (matrix := matrix_of(writer, generator_rows(chains[0]))):
        return False
    states = listing([(writer.vector(point(chains[0], state)),) for state in chains[0].states], ", ")
    writer.say("With the states in the order ", *states, ", the generator is")
    writer.written((writer.printer.indexed["Q"], f"= {matrix}{',' if writer.setter.has_parts else '.'}", "generator"))
    writer.named_parts("where")
    return True


def _entries(writer: AppendixWriter, group: Sequence[Block]) -> list[str]:
    rows: list[Row] = []
    for block in group:
        head = writer.math(block.head).latex
        places: dict[tuple[Point, Point, Expr], list[Expr]] = {}
        for entry in block.entries:
            places.setdefault((entry.row, entry.column, entry.condition), []).append(entry.rate)
        for (row, column, condition), rates in places.items():
            left = f"[{head}]_{{{writer.vector(row).latex},\\,{writer.vector(column).latex}}}" if row else head
            rows.append(
                (
                    left.replace("\\allowbreak ", ""),
                    tree.add(*rates),
                    tree.conjunction(block.condition, condition),
                    "block",
                )
            )
    return writer.show(rows) if rows else []


def matrix_of(writer: AppendixWriter, entries: list[list[Expr]] | None, final: bool = True) -> str | None:
    """A matrix, if its entries are known and it fits on the line, perhaps with long entries named."""
    if entries is None or max(len(entries), len(entries[0])) > _LARGEST_MATRIX:
        return None
    flat, room = writer.printer.flat, writer.setter.room - _HEAD

    def written(cell: Callable[[Expr], str]) -> str:
        return "\\begin{pmatrix} " + " \\\\ ".join(" & ".join(map(cell, row)) for row in entries) + " \\end{pmatrix}"

    def is_long(entry: Expr) -> bool:
        return flat.number(entry).width > 5

    def named(entry: Expr) -> Expr:
        return tree.neg(writer.setter.name(entry.args[0])) if entry.op == "neg" else writer.setter.name(entry)

    if tex.width(whole := written(lambda x: flat.number(x).text)) < room:
        return whole
    if tex.width(written(lambda x: "-A_{10}(n)" if is_long(x) else flat.number(x).text)) < room:
        return written(lambda x: flat.number(named(x) if final and is_long(x) else x).text)
    return None


def _matrices(writer: AppendixWriter, group: Sequence[Block]) -> list[str]:
    heads = [writer.math(block.head).latex for block in group]
    margin = max(map(tex.width, heads))
    equations = []
    for k, (head, block) in enumerate(zip(heads, group), 1):
        matrix = matrix_of(writer, block.matrix)
        end = "." if k == len(group) and not writer.setter.has_parts else ","
        lines = [f"= {matrix}{end if block.condition == TRUE else ','}"]
        if block.condition != TRUE:
            more = writer.setter.condition_lines(block.condition, writer.setter.room - margin, end)
            beside = len(more) == 1 and margin + tex.width(lines[0] + more[0]) < writer.setter.room
            lines = [f"{lines[0]} {more[0]}"] if beside else lines + more
        equations.append(Equation(head, tuple(lines), writer.label("eq", "block")))
    writer.document.blocks.append(Display(tuple(equations)))
    writer.named_parts("where")
    return [equation.label for equation in equations]
