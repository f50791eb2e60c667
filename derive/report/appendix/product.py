"""The product form of a birth-death chain for general sizes, case by case."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace

from derive.errors import DeriveError
from derive.forms.birth_death.derivation import general_form
from derive.forms.birth_death.measures import UNDEFINED
from derive.forms.birth_death.rates import why_not
from derive.forms.birth_death.records import Case, Derivation, Part
from derive.forms.birth_death.text import states
from derive.language import tree
from derive.language.inputs import as_expr
from derive.language.tree import FALSE, TRUE, ZERO, Expr
from derive.model.definition import Definition
from derive.report.appendix.model import measure_symbol
from derive.report.appendix.writer import AppendixWriter, Check, Row, counted, span
from derive.report.breaking import cases, gathered
from derive.report.document import Emphasis, Inline, Math, listing
from derive.report.latex import to_latex

_MOST_CASES = 6


def derived(author: AppendixWriter) -> Derivation | None:
    """The product form with as many of the measures as have a formula and keep the cases few; or None."""

    def attempt(measures: Mapping[str, Expr], check: bool = False) -> Derivation | None:
        with suppress(DeriveError), author.patience():
            found = general_form(author.definition, measures, distribution=weighted, check=check)
            return found if len(found.cases) <= (_MOST_CASES if measures else 4 * _MOST_CASES) else None
        return None

    if why_not(author.definition) is not None:
        return None
    weighted = True
    if attempt({}) is None:  # as for a chain that is absorbed, whose passage times may still have formulas
        weighted = False
    basic = {name: expr for name, expr in author.measures.items() if not _is_derived(author, name)}
    if (basic or weighted) and (whole := attempt(basic, True)):
        return whole
    kept: dict[str, Expr] = {}
    for name, expr in basic.items():
        kept |= {name: expr} if attempt(kept | {name: expr}) else {}
    return attempt(kept, True) if kept or weighted else None


def _is_derived(author: AppendixWriter, name: str) -> bool:
    """Whether a measure is arithmetic on other measures, so that its definition is its formula."""
    defined = author.definition.measures
    if name not in defined or defined[name].expr.measured:
        return False
    return defined[name].expr.names & defined.keys() <= author.measures.keys()


def _weight(derivation: Derivation) -> Expr:
    return Expr("call", (tree.name(derivation.index),), derivation.weight)


def _head(part: Part) -> Expr:
    return Expr("call", (tree.name(part.index),), part.name) if part.index else tree.name(part.name)


def _weights(derivation: Derivation, case: Case) -> list[tuple[Expr, Expr, Expr | None]]:
    pieces = [(piece.weight, states(piece, derivation.index)) for piece in case.pieces]
    if len(pieces) < 2:
        return [(_weight(derivation), *piece) for piece in pieces]
    return [(_weight(derivation), cases(pieces), None)]


def _values(case: Case) -> dict[str, Expr]:
    return {name: x for name, x in case.values.items() if x not in (tree.name(name), UNDEFINED)}


def aligned(derivation: Derivation, definition: Definition) -> str:
    """A derivation as one `aligned` environment, with named parts and with its lines broken."""
    lines = []
    for case in derivation.cases:
        lines += [f"\\text{{For }} {to_latex(case.condition, definition)}\\text{{:}}"] * (case.condition != TRUE)
        if case.stability == FALSE:
            lines.append("\\text{There is no steady state.}")
            continue
        lines += [f"\\text{{If }} {to_latex(case.stability, definition)}\\text{{:}}"] * (case.stability != TRUE)
        rows: list[tuple[Expr, Expr, Expr | None]] = [(_left(name), x, None) for name, x in _values(case).items()]
        rows += _weights(derivation, case) + [(_head(part), part.expr, None) for part in case.parts]
        lines.append(gathered(rows, definition) if rows else "\\text{It is undefined.}")
    return lines[0] if len(lines) == 1 else "\\begin{aligned}\n& " + " \\\\[1ex]\n& ".join(lines) + "\n\\end{aligned}"


def _left(measure: str) -> Expr:
    with suppress(DeriveError):
        return as_expr(measure)
    return tree.name("value")


def write(author: AppendixWriter, derivation: Derivation) -> None:
    weight, several = _weight(derivation), len(derivation.cases) > 1
    text: list[Inline] = ["The chain is a birth–death process."]
    if any(case.pieces for case in derivation.cases):
        share = tree.node("eq", author.probability(weight.args), tree.div(weight, tree.name(derivation.normaliser)))
        text += [" In the long run ", author.math(share), ", where ", Math(author.notation[derivation.normaliser])]
        text += [
            " is the sum of the weights ",
            author.math(weight),
            ", and a state that is not listed has the weight 0.",
        ]
    text += _conventions(derivation)
    text += [
        f" There are {len(derivation.cases)} cases, by the order of the points at which the rates change."
    ] * several
    for proviso in derivation.provisos:
        text += [" The formulas presume that ", *author.inline(proviso, 20), "."]
    author.say(*text)
    labels, own = [], derivation.cases
    if several:
        shared = _shared(derivation)
        labels += _case(author, derivation, shared, [Emphasis("In every case."), " "], "")
        own = tuple(_without(case, shared) for case in own)
    for number, case in enumerate(own, 1):
        opening: list[Inline] = [Emphasis(f"Case {number}:"), " ", *author.inline(case.condition, 20), ". "] * several
        labels += _case(author, derivation, case, opening, f"-{number}" * several, own[: number - 1])
    if any(name not in derivation.formulas for name in author.measures):
        author.say("The other measures follow from their definitions.")
    if derivation.checked and labels:
        sets = f" at {counted(len(derivation.checked), 'choice')} of the sizes" * bool(author.definition.sizes)
        how = f"against a solve of the chain{sets}"
        author.checks.append(Check(("Product form ", *span(labels)), (how,), ("agrees",)))


def _conventions(derivation: Derivation) -> Iterator[Inline]:
    shown = [
        x
        for c in derivation.cases
        for x in (*(p.weight for p in c.pieces), *(p.expr for p in c.parts), *c.values.values())
    ]
    ops = {node.op for expr in shown for node in expr.walk()}
    if ops & tree.BINDERS:
        yield " Empty sums are 0 and empty products are 1."
    for op, line, step, back in (("falling", "underline", "-", "+"), ("rising", "overline", "+", "-")):
        if op in ops:
            yield from (
                f" The {op} factorial is ",
                Math(f"x^{{\\{line}{{k}}}} = x (x {step} 1) \\cdots (x {step} k {back} 1)"),
                ".",
            )
    if any(x.op == "if" and x.args[2].op == "pow" for formula in derivation.formulas.values() for x in formula.walk()):
        yield " Where a step in such a factorial is divided by zero, take the limit." * bool(
            ops & {"falling", "rising"}
        )


def _shared(derivation: Derivation) -> Case:
    """What is the same in all cases, and uses nothing that is not."""
    first = derivation.cases[0]
    meanings = [
        {derivation.weight: tuple(x for p in case.pieces for x in (p.first, p.last, p.weight))}
        | {name: (value,) for name, value in _values(case).items()}
        | {part.name: (part.expr,) for part in case.parts}
        for case in derivation.cases
    ]
    varying = {name for own in meanings for name in own if any(other.get(name) != own[name] for other in meanings)}
    uses = {name: {node.name for x in exprs for node in x.walk()} for name, exprs in meanings[0].items()}
    while more := {name for name, used in uses.items() if used & varying} - varying:
        varying |= more
    return Case(
        TRUE,
        () if derivation.weight in varying else first.pieces,
        tuple(part for part in first.parts if part.name not in varying),
        {name: x for name, x in _values(first).items() if name not in varying},
    )


def _without(case: Case, shared: Case) -> Case:
    parts = tuple(part for part in case.parts if part not in shared.parts)
    values = {name: x for name, x in case.values.items() if name not in shared.values}
    return replace(case, pieces=() if shared.pieces else case.pieces, parts=parts, values=values)


def _case(
    author: AppendixWriter,
    derivation: Derivation,
    case: Case,
    opening: list[Inline],
    tag: str,
    earlier: Sequence[Case] = (),
) -> list[str]:
    if case.condition == TRUE and not (case.pieces or case.parts or case.values):
        return []
    if case.stability == FALSE:
        author.say(*opening, "There is no steady state.")
        return []
    if case.stability != TRUE:
        opening += ["There is a steady state if ", *author.inline(case.stability, 20), ". "]
    parts = case.parts
    weights: list[Row] = [(*row, f"weight{tag}") for row in _weights(derivation, case)]
    count = next((k for k, part in enumerate(parts, 1) if part.name == derivation.normaliser), 0)
    if twin := _twin(case, earlier, count):
        opening += ["The weights and their sum are those of case ", f"{twin}. "]
        weights, parts = [], parts[count:]
    values_too = {part.name for part in parts if _values(case).get(part.name) == part.expr}
    named: list[Row] = [
        (_head(part), part.expr, None, part.name + tag) for part in parts if part.name not in values_too
    ]
    values: list[Row] = [
        (measure_symbol(author, name), x, None, f"{name}-formula{tag}")
        for name, x in _values(case).items()
        if x != ZERO
    ]
    labels = []
    for words, rows in (("The weights are", weights), ("with" if weights else "Let", named), ("Then", values)):
        if rows:
            author.say(*opening, words)
            labels += author.show(rows, "," if rows is weights and named else ".", packed=rows is named)
            opening = []
    for value, words in ((ZERO, "0"), (UNDEFINED, "undefined")):
        if names := [name for name, x in case.values.items() if x == value]:
            opening += ["Here ", *listing([(Math(measure_symbol(author, name)),) for name in names])]
            opening += [f" {'are' if len(names) > 1 else 'is'} {words}. "]
    if opening:
        author.say(*opening)
    return labels


def _twin(case: Case, earlier: Sequence[Case], count: int) -> int | None:
    """The first case with the same weights and the same first `count` parts."""
    same = (k for k, c in enumerate(earlier, 1) if (c.pieces, c.parts[:count]) == (case.pieces, case.parts[:count]))
    return next(same, None) if case.pieces else None
