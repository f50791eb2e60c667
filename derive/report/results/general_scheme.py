"""A measure as a recursion with the sizes as symbols."""

from collections.abc import Iterable, Iterator
from functools import cached_property

from derive.forms.schemes.records import GeneralRecursion, Rule, Sweep
from derive.language import tree
from derive.language.printer import to_text
from derive.language.tree import TRUE, Expr
from derive.model.definition import Definition
from derive.report import as_text
from derive.report.breaking import gathered
from derive.report.conditions import plainly
from derive.report.document import (
    Block,
    Cases,
    Document,
    Formulas,
    Gap,
    Indented,
    Paragraph,
    Relation,
    Symbolic,
    Text,
    paragraphs,
)
from derive.report.latex import branches
from derive.report.results.base import Json, Result, document_of
from derive.report.results.formula import measure_tree


class GeneralScheme(Result):
    """`str` gives the rates, the sweeps over the levels, and the sums.

    Attributes:
        text: the measure, in the names that the steps define.
        domain: that no divisor is 0, in those names.
        assumptions, notes: as for a general formula.
    """

    kind = "recursive scheme for general sizes"
    is_huge = False

    def __init__(self, measure: str, scheme: GeneralRecursion, definition: Definition) -> None:
        self._scheme, self._definition = scheme, definition
        self.measure, self.text, self.notes = measure, to_text(scheme.result), list(scheme.notes)
        self.domain, self.assumptions = to_text(scheme.domain.expr), to_text(scheme.assumptions)

    @cached_property
    def latex(self) -> str:
        """All steps, each with its levels, as one `aligned` environment."""
        scheme = self._scheme
        rows: list[tuple[Expr, Expr, Expr | None]] = [(rule.head, rule.value, None) for rule in scheme.rates]
        for sweep in scheme.sweeps:
            n, op = tree.name(scheme.level), "le" if sweep.is_upward else "ge"
            levels = tree.conjunction(tree.node(op, sweep.first, n), tree.node(op, n, sweep.last))
            rows += [(rule.head, rule.value, tree.conjunction(levels, rule.condition)) for rule in sweep.rules]
        rows += [(rule.head, rule.value, None) for rule in scheme.sums]
        return gathered([*rows, (measure_tree(self.measure), scheme.result, None)], self._definition)

    def to_json(self) -> Json:
        scheme = self._scheme
        sweeps = [
            {"from": to_text(sweep.first), "to": to_text(sweep.last), "steps": list(map(_rule_json, sweep.rules))}
            for sweep in scheme.sweeps
        ]
        return {
            "measure": self.measure,
            "kind": self.kind,
            "formula": self.text,
            "domain": self.domain,
            "assumptions": self.assumptions,
            "level": scheme.level,
            "phases": list(scheme.phases),
            "rates": list(map(_rule_json, scheme.rates)),
            "sweeps": sweeps,
            "where": {rule.head.name: to_text(rule.value) for rule in scheme.sums},
            "scheme": self.listing(),
            "checked": [dict(sizes) for sizes in scheme.checked],
            "notes": self.notes,
        }

    def listing(self) -> list[str]:
        """All lines of the scheme."""
        return list(as_text.lines(list(self._steps())))

    def _steps(self) -> Iterator[Block]:
        scheme = self._scheme
        if scheme.rates:
            yield from (*_formulas(scheme.rates), Gap())
        for sweep in scheme.sweeps:
            yield from (Paragraph(("for ", *heading(scheme, sweep), ":")), Indented(_formulas(sweep.rules)), Gap())
        if scheme.sums:
            yield from _formulas(scheme.sums)
        yield Formulas([Relation(measure_tree(self.measure), scheme.result, words=self.measure)])

    def document(self) -> Document:
        scheme = self._scheme
        opening: list[Block] = []
        if (assumptions := plainly(scheme.assumptions)) != TRUE:
            opening.append(Paragraph(("For ", Symbolic(assumptions), ".")))
        opening += [Paragraph(legend(scheme)), Gap()]
        closing = [Gap(), Paragraph(validity(scheme)), *paragraphs(self.notes)]
        return document_of([*opening, *self._steps(), *closing], self._definition)


def heading(scheme: GeneralRecursion, sweep: Sweep) -> Text:
    way = " up to " if sweep.is_upward else " down to "
    levels: Text = (Symbolic(tree.name(scheme.level)), " from ", Symbolic(sweep.first), way, Symbolic(sweep.last))
    if scheme.indices is None:
        return levels
    return (*levels, ", and all phases from ", Symbolic(scheme.indices[0]), " to ", Symbolic(scheme.indices[1]))


def legend(scheme: GeneralRecursion) -> Text:
    meanings = [part for name, meaning in scheme.legend for part in ("; ", Symbolic(tree.name(name)), f" is {meaning}")]
    side = "bottom" if scheme.sweeps and scheme.sweeps[0].is_upward else "top"
    opening: Text = ("The levels ", Symbolic(tree.name(scheme.level)), f" are eliminated from the {side}")
    return (*opening, *meanings, ". What no step defines is 0.")


def validity(scheme: GeneralRecursion) -> Text:
    ends = [part for end in scheme.ends for part in (", and to one with ", Symbolic(end))]
    reason: Text = (": that is, every state leads to one with ", *ends[1:]) if ends else ()
    return ("The scheme holds if no divisor is 0", *reason, ".")


def _formulas(rules: Iterable[Rule]) -> list[Block]:
    return [
        Cases(x.head, branches(x.value)) if x.condition == TRUE else Formulas([Relation(x.head, x.value, x.condition)])
        for x in rules
    ]


def _rule_json(rule: Rule) -> Json:
    return {"of": to_text(rule.head), "formula": to_text(rule.value), "for": to_text(rule.condition)}
