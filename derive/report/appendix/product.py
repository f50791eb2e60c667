"""The product form of a chain for general sizes, case by case."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

from derive.audit.attempts import attempt
from derive.errors import DeriveError, LimitError
from derive.forms.birth_death.polishing import polished
from derive.forms.birth_death.records import UNDEFINED, Case, Derivation
from derive.language import tree
from derive.language.tree import FALSE, TRUE, ZERO, Expr, conjuncts
from derive.logic import Region
from derive.logic.domain import Condition, Domain, Reason
from derive.model.random_times import has_a_random_time
from derive.model.settings import either_sign
from derive.process.general import derivation as general_form
from derive.report.appendix.writer import AppendixWriter, Check, Row, bounded, span, when
from derive.report.conditions import plainly
from derive.report.document import Emphasis, Inline, Math, Text, listing
from derive.report.results.general import weight_rows

_MOST_CASES = 6
_BY_CASE = (Reason.STABILITY, Reason.RECURRENCE, Reason.CONVERGENCE)  # the conditions that `Case.stability` joins


@dataclass(frozen=True)
class ProductForm:
    """`missing` says why the distribution, under the key None, or a measure has no formula in `derivation`."""

    derivation: Derivation
    missing: Mapping[str | None, DeriveError]


def derived(writer: AppendixWriter) -> ProductForm:
    """With as many of the measures as have a formula and keep the cases few. Raises the reason if there is none."""
    missing: dict[str | None, DeriveError] = {}

    def tried(measures: Mapping[str, Expr], check: bool = False) -> Derivation | DeriveError:
        with attempt(DeriveError) as made, bounded("finding it"):
            found = general_form(writer.definition, measures, {}, distribution=None not in missing, check=check)
            if len(found.cases) > (_MOST_CASES if measures else 4 * _MOST_CASES):
                raise LimitError(f"it has {len(found.cases)} cases, too many to print")
            return found
        assert made.error is not None
        return made.error

    if isinstance(found := tried({}), DeriveError):  # the passage times of a chain that is absorbed may have formulas
        missing[None] = found
    basic = {name: expr for name, expr in writer.measures.items() if not is_derived(writer, name)}
    if (basic or not missing) and isinstance(found := tried(basic, check=True), Derivation):
        return ProductForm(found, missing)
    kept: dict[str, Expr] = {}
    for name, expr in basic.items():
        if isinstance(found := tried(kept | {name: expr}), Derivation):
            kept[name] = expr
        else:
            missing[name] = found
    found = tried(kept, check=True) if kept or None not in missing else missing[None]
    if isinstance(found, DeriveError):
        raise found
    return ProductForm(found, missing)


def is_derived(writer: AppendixWriter, name: str) -> bool:
    """Whether a measure is arithmetic on other measures, so that its definition is its formula."""
    defined = writer.definition.measures
    if name not in defined or defined[name].expr.measured:
        return False
    if has_a_random_time(writer.measures[name]) and any(node.op == "call" for node in defined[name].expr.walk()):
        return False
    return defined[name].expr.names & defined.keys() <= writer.measures.keys()


def write(writer: AppendixWriter, form: ProductForm, title: str = "Product form") -> None:
    derivation = polished(form.derivation, writer.definition)
    weight, several = derivation.weight_head, len(derivation.cases) > 1
    text: list[Inline] = [f"The chain is {derivation.chain}."]
    if any(case.pieces for case in derivation.cases):
        share = tree.node("eq", writer.probability(weight.args), tree.div(weight, tree.name(derivation.normaliser)))
        text += [" In a steady state ", writer.math(share), ", where ", Math(writer.notation[derivation.normaliser])]
        text += [
            " is the sum of the weights ",
            writer.math(weight),
            ", and a state that is not listed has the weight 0.",
        ]
    text += _conventions(derivation)
    text += _domains(writer, derivation)
    writer.say(*text, *when(several, f" There are {len(derivation.cases)} cases."))
    writer.named_parts()
    labels, own = [], derivation.cases
    if several:
        shared = _shared(derivation)
        conditions = {case.stability for case in own}
        heading = "In every case." if conditions == {TRUE} else "In every case, where the condition under it holds."
        labels += _case(writer, derivation, shared, [Emphasis(heading), " "], "")
        own = tuple(_without(case, shared) for case in own)
    for number, case in enumerate(own, 1):
        opening = when(several, Emphasis(f"Case {number}:"), " ", *writer.inline(case.condition, 20), ". ")
        labels += _case(writer, derivation, case, list(opening), f"-{number}" if several else "", own[: number - 1])
    writer.named_parts()
    _say_what_is_missing(writer, form)
    if labels:
        outcome = "agrees" if derivation.checked else "–"
        writer.checks.append(Check((f"{title} ", *span(labels)), (" ".join(derivation.notes),), (outcome,)))


def _domains(writer: AppendixWriter, derivation: Derivation) -> Iterator[Inline]:
    """What all formulas presume, and then what some do. Each case has its own conditions besides."""
    admitted = Region(writer.definition.sizes, writer.definition.positive, writer.scope.assume)
    narrower = [part for part in conjuncts(derivation.assumptions) if not admitted.implies(part)]
    domains = {name: derivation.domain(name).without(*_BY_CASE).conditions for name in derivation.formulas}
    common = [condition for condition in next(iter(domains.values())) if all(condition in x for x in domains.values())]
    shared = Domain.of([*(Condition(part, Reason.ASSUMPTION) for part in narrower), *common])
    if writer.definition.parameters:
        yield f" The formulas are for positive parameters{either_sign(writer.definition)}"
        yield from (*when(shared.conditions, ", and presume that ", *writer.domain(shared)), ".")
    elif shared.conditions:
        yield from (" The formulas presume that ", *writer.domain(shared), ".")
    further: dict[Domain, list[Text]] = {}
    for name, conditions in domains.items():
        further.setdefault(Domain.of(x for x in conditions if x not in common), []).append((Math(_head(writer, name)),))
    for domain, symbols in further.items():
        if domain.conditions:
            yield from (" For ", *listing(symbols), " it is needed that ", *writer.domain(domain), ".")


def _head(writer: AppendixWriter, name: str) -> str:
    """That of the formula of a measure, or of the distribution."""
    return writer.measure_symbol(name) if name in writer.measures else writer.math(writer.probability()).latex


def _say_what_is_missing(writer: AppendixWriter, form: ProductForm) -> None:
    by_reason: dict[str, list[str]] = {}
    for name, error in form.missing.items():
        if name is not None:
            by_reason.setdefault(error.cause, []).append(name)
        elif not any(case.pieces for case in form.derivation.cases):
            writer.leave_out(error, "The long-run distribution is")
    for names in by_reason.values():
        opening, verb = ("The formulas for ", " are") if len(names) > 1 else ("The formula for ", " is")
        subject = (opening, *writer.measure_symbols(names), verb)
        writer.leave_out(form.missing[names[0]], *subject, name=opening + ", ".join(names) + verb)
    if others := [name for name in writer.measures if is_derived(writer, name)]:
        verb = " follow from their definitions." if len(others) > 1 else " follows from its definition."
        writer.say("The measures " if len(others) > 1 else "The measure ", *writer.measure_symbols(others), verb)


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
    nodes = (node for formula in derivation.formulas.values() for node in formula.walk())
    if ops & {"falling", "rising"} and any(node.op == "if" and node.args[2].op == "pow" for node in nodes):
        yield " Where a step in such a factorial is divided by zero, take the limit."


def _shared(derivation: Derivation) -> Case:
    """What is the same in all cases, and uses nothing that is not."""
    first = derivation.cases[0]
    meanings = [
        {derivation.weight: tuple(x for p in case.pieces for x in (*p.state, p.condition(derivation.index), p.weight))}
        | {name: (value,) for name, value in case.stated.items()}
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
        {name: x for name, x in first.stated.items() if name not in varying},
    )


def _without(case: Case, shared: Case) -> Case:
    parts = tuple(part for part in case.parts if part not in shared.parts)
    values = {name: x for name, x in case.values.items() if name not in shared.values}
    return replace(case, pieces=() if shared.pieces else case.pieces, parts=parts, values=values)


def _case(
    writer: AppendixWriter,
    derivation: Derivation,
    case: Case,
    opening: list[Inline],
    tag: str,
    earlier: Sequence[Case] = (),
) -> list[str]:
    if case.condition == TRUE and not (case.pieces or case.parts or case.values):
        return []
    if case.stability == FALSE:
        writer.say(*opening, "There is no steady state, and no formula is given.")
        return []
    if case.stability != TRUE:
        reasons = {condition.reason for domain in derivation.domains.values() for condition in domain.conditions}
        is_stability = reasons.intersection(_BY_CASE) == {Reason.STABILITY}
        opening += ["There is a steady state if " if is_stability else "The formulas hold if "]
        opening += [
            *writer.inline(plainly(case.stability), 20),
            ", which the formulas presume. " if is_stability else ". ",
        ]
    parts = case.parts
    weights: list[Row] = [(*row, f"weight{tag}") for row in weight_rows(derivation, case)]
    if twin := case.twin(earlier, derivation.normaliser):
        number, count = twin
        opening += ["The weights and their sum are those of case ", f"{number}. "]
        weights, parts = [], parts[count:]
    values_too = {part.name for part in parts if case.stated.get(part.name) == part.expr}
    named: list[Row] = [(part.head, part.expr, None, part.name + tag) for part in parts if part.name not in values_too]
    values: list[Row] = [
        (_head(writer, name), x, None, f"{name if name in writer.measures else 'distribution'}-formula{tag}")
        for name, x in case.stated.items()
        if x != ZERO
    ]
    labels = []
    for words, rows in (("The weights are", weights), ("with" if weights else "Let", named), ("Then", values)):
        if rows:
            writer.say(*opening, words)
            labels += writer.show(rows, "," if rows is weights and named else ".", packed=rows is named)
            opening = []
    for value, words in ((ZERO, "0"), (UNDEFINED, "undefined")):
        if names := [name for name, x in case.values.items() if x == value]:
            opening += ["Here ", *writer.measure_symbols(names)]
            opening += [f" {'are' if len(names) > 1 else 'is'} {words}. "]
    if opening:
        writer.say(*opening)
    return labels
