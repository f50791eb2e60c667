"""The sections with the balance equations and the generator's blocks, for general sizes."""

from collections.abc import Callable, Sequence

from derive.chain.markov import MarkovChain, merged, rate_expr
from derive.errors import LimitError
from derive.forms.equations.records import Block, BlockSystem, EquationSystem, Point, RateFunction, States
from derive.language import tree
from derive.language.tree import TRUE, Expr
from derive.report import tex
from derive.report.appendix.writer import AppendixWriter, Check, Row, counted, point, span
from derive.report.breaking import cases
from derive.report.document import Display, Equation, Math, Text, listing

_MOST_EQUATIONS = 150
_LARGEST_MATRIX = 10  # columns: amsmath sets no more
_HEAD = 7  # ems that are kept for the name of a block


def balance(author: AppendixWriter) -> None:
    from derive.forms.equations.balance import balance_equations

    with author.patience():
        system = balance_equations(author.definition)
    if not system.equations:
        raise LimitError("the chain never leaves its initial state")
    if len(system.equations) > _MOST_EQUATIONS:
        raise LimitError(f"there are {len(system.equations):,} of them, too many to print")
    _rate_functions(author, [rate for rate in system.rates if not rate.transition])
    if author.definition.sizes:
        _states(author, system.states)
    _rate_functions(author, system.rates)
    t, start = author.notation.unused(("t", "\\tau")), author.math(system.initial).latex
    rows: list[Row]
    if any(equation.leaving == tree.ZERO for equation in system.equations):
        author.say(
            *(
                "Some states cannot be left, so we give the forward equations for the probabilities at the time ",
                Math(t),
            ),
            *(", which start from ", Math(f"{start} = 1"), ". With 0 on the left they are the balance equations. "),
            "With the probability of anything that is not a state taken as zero,",
        )
        change = f"\\frac{{\\mathrm{{d}}}}{{\\mathrm{{d}}{t}}} "
        rows = [
            (change + author.math(e.probability).latex, e.derivative, e.condition, "forward") for e in system.equations
        ]
        labels = author.show(rows)
        _record(author, ("Forward equations ", *span(labels)), system)
        return
    author.say(
        "In the long run, the flow out of each state equals the flow into it. "
        "With the probability of anything that is not a state taken as zero,"
    )
    labels = author.show([(e.outflow, e.inflow, e.condition, "balance") for e in system.equations])
    author.say(
        *("The probabilities add up to 1. At a time ", Math(t), ", the derivative of a state's probability is the "),
        *("right side of its equation less the left side, and ", Math(f"{start}(0) = 1"), "."),
    )
    _record(author, ("Balance equations ", *span(labels)), system)


def _states(author: AppendixWriter, groups: Sequence[States]) -> None:
    if len(groups) == 1 and list(groups[0].state) == author.state and groups[0].condition != TRUE:
        author.say("The states are those with ", *author.inline(groups[0].condition, 20), ".")
        author.named_parts()
    elif 0 < len(groups) <= 12:
        listed = [
            (
                author.vector(group.state),
                *((" for ", *author.inline(group.condition, 20)) if group.condition != TRUE else ()),
            )
            for group in groups
        ]
        joined = [part for k, item in enumerate(listed) for part in (*["; "] * (k > 0), *item)]
        author.say("The states are ", *joined, ".")
        author.named_parts()


def _rate_functions(author: AppendixWriter, rates: Sequence[RateFunction]) -> None:
    """Those that no earlier section has defined."""
    known = author.definition.defines if "tab:notation" in author.labels else {}
    fresh = [
        rate
        for rate in rates
        if (rate.head, rate.cases) not in author.defined and (rate.transition or rate.head.name not in known)
    ]
    if fresh:
        author.defined.update((rate.head, rate.cases) for rate in fresh)
        author.say("The rates that depend on the state are written" if fresh[-1].transition else "Let")
        author.show([(rate.head, _value(rate), None, f"rate-{rate.head.name}") for rate in fresh])


def _value(rate: RateFunction) -> Expr:
    value, condition = rate.cases[0] if rate.cases else (tree.ZERO, TRUE)
    return value if condition == TRUE else cases([*rate.cases, (tree.ZERO, TRUE)])


def _record(author: AppendixWriter, what: Text, system: EquationSystem | BlockSystem) -> None:
    """The system's notes on its check go to the record, and the others follow its equations."""
    remarks = [note for note in system.notes if "checked" in note]
    if others := [note for note in system.notes if note not in remarks and "forward equations" not in note]:
        author.say(" ".join(others))
    if system.checked.sizes:
        sets = f" at {counted(len(system.checked.sizes), 'choice')} of the sizes" * bool(author.definition.sizes)
        how = f"exactly against the generator, in {counted(system.checked.states, 'state')}{sets}"
        author.checks.append(Check(what, (". ".join([how + ", with random parameters", *remarks]),), ("equal",)))


def blocks(author: AppendixWriter) -> None:
    from derive.forms.equations.blocks import generator_blocks

    if not (author.definition.sizes or author.scope.unbounded) and _whole_generator(author):
        return
    with author.patience():
        system = generator_blocks(author.definition)
    if not system.blocks:
        raise LimitError("the chain never leaves its initial state")
    if len(system.blocks) > _MOST_EQUATIONS / 3 or sum(len(b.entries) for b in system.blocks) > 3 * _MOST_EQUATIONS:
        raise LimitError("they are too many to print")
    author.level = system.level
    level, phases = author.notation[system.level], [tree.name(name) for name in system.phases]
    other = f"{level}'" if level.isalpha() else f"{{{level}}}'"
    head = Math(f"{author.printer.indexed['Q']}_{{{level},{other}}}")
    _rate_functions(author, system.rates)
    if phases:
        author.say(
            *("Call ", Math(level), " the level and ", author.vector(phases), " the phase. The block ", head),
            *(" of the generator holds the rates from the level ", Math(level), " to the level ", Math(other)),
            ", with a row for each phase of the first and a column for each phase of the second. "
            "Blocks in the same place add up, and what is not given is zero.",
        )
    groups: dict[tuple[tuple[Point, ...], ...], list[Block]] = {}
    for block in system.blocks:
        groups.setdefault(
            (block.rows, block.columns) if phases and _matrix(author, block.matrix, False) else (), []
        ).append(block)
    labels: list[str] = []
    for shape, group in groups.items():
        if shape:
            rows, columns = (
                (f"the phase{'s' * (len(side) > 1)} ", *listing([(author.vector(x),) for x in side], ", "))
                for side in shape
            )
            author.say(*(("Within ", *rows) if rows == columns else ("From ", *rows, " to ", *columns)), ":")
            labels += _matrices(author, group)
        elif phases:
            author.say("Entry by entry, between states of the chain:")
            labels += _entries(author, group)
        else:
            author.say(
                "The entry ",
                head,
                " of the generator is the rate from ",
                Math(level),
                " to ",
                Math(other),
                ". Terms for the same entry add up, and those that are not zero are",
            )
            labels += _entries(author, group)
    _record(author, ("Blocks " if phases else "Generator ", *span(labels)), system)


def generator_rows(chain: MarkovChain) -> list[list[Expr]]:
    entries, order = chain.entries(), range(len(chain))
    leaving = [merged(*(entries.get((i, j), ()) for j in order)) for i in order]
    return [
        [tree.neg(rate_expr(leaving[i])) if i == j else rate_expr(entries.get((i, j), ())) for j in order]
        for i in order
    ]


def _whole_generator(author: AppendixWriter) -> bool:
    """A small chain without sizes needs no blocks."""
    chains = author.small_chains
    if not chains or len(chains[0]) > _LARGEST_MATRIX or not (matrix := _matrix(author, generator_rows(chains[0]))):
        return False
    states = listing([(author.vector(point(chains[0], state)),) for state in chains[0].states], ", ")
    author.say("With the states in the order ", *states, ", the generator is")
    author.written((author.printer.indexed["Q"], f"= {matrix}{',' if author.setter.has_parts else '.'}", "generator"))
    author.named_parts("where")
    return True


def _entries(author: AppendixWriter, group: Sequence[Block]) -> list[str]:
    rows: list[Row] = []
    for block in group:
        head = author.math(block.head).latex
        places: dict[tuple[Point, Point, Expr], list[Expr]] = {}
        for entry in block.entries:
            places.setdefault((entry.row, entry.column, entry.condition), []).append(entry.rate)
        for (row, column, condition), rates in places.items():
            left = f"[{head}]_{{{author.vector(row).latex},\\,{author.vector(column).latex}}}" if row else head
            rows.append(
                (
                    left.replace("\\allowbreak ", ""),
                    tree.add(*rates),
                    tree.conjunction(block.condition, condition),
                    "block",
                )
            )
    return author.show(rows) if rows else []


def _matrix(author: AppendixWriter, entries: list[list[Expr]] | None, final: bool = True) -> str | None:
    """A matrix, if its entries are known and it fits on the line, perhaps with long entries named."""
    if entries is None or max(len(entries), len(entries[0])) > _LARGEST_MATRIX:
        return None
    flat, room = author.printer.flat, author.setter.room - _HEAD

    def written(cell: Callable[[Expr], str]) -> str:
        return "\\begin{pmatrix} " + " \\\\ ".join(" & ".join(map(cell, row)) for row in entries) + " \\end{pmatrix}"

    def is_long(entry: Expr) -> bool:
        return flat.number(entry).width > 5

    def named(entry: Expr) -> Expr:
        return tree.neg(author.setter.name(entry.args[0])) if entry.op == "neg" else author.setter.name(entry)

    if tex.width(whole := written(lambda x: flat.number(x).text)) < room:
        return whole
    if tex.width(written(lambda x: "-A_{10}(n)" if is_long(x) else flat.number(x).text)) < room:
        return written(lambda x: flat.number(named(x) if final and is_long(x) else x).text)
    return None


def _matrices(author: AppendixWriter, group: Sequence[Block]) -> list[str]:
    heads = [author.math(block.head).latex for block in group]
    margin = max(map(tex.width, heads))
    equations = []
    for k, (head, block) in enumerate(zip(heads, group), 1):
        matrix = _matrix(author, block.matrix)
        end = "." if k == len(group) and not author.setter.has_parts else ","
        lines = [f"= {matrix}{end if block.condition == TRUE else ','}"]
        if block.condition != TRUE:
            more = author.setter.condition_lines(block.condition, author.setter.room - margin, end)
            beside = len(more) == 1 and margin + tex.width(lines[0] + more[0]) < author.setter.room
            lines = [f"{lines[0]} {more[0]}"] if beside else lines + more
        equations.append(Equation(head, tuple(lines), author.label("eq", "block")))
    author.document.blocks.append(Display(tuple(equations)))
    author.named_parts("where")
    return [equation.label for equation in equations]
