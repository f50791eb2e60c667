"""A measure as a recursion with the sizes as symbols."""

from collections.abc import Callable, Iterable, Iterator
from fractions import Fraction
from functools import cached_property
from typing import Any

from derive.errors import UndefinedError
from derive.forms.schemes import run
from derive.forms.schemes.records import GeneralRecursion, Geometric, Rule, Sweep
from derive.language import tree
from derive.language.printer import to_text
from derive.language.tree import INF, TRUE, ZERO, Exact, Expr
from derive.model.definition import Definition
from derive.model.scope import scope_of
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
    listing,
    paragraphs,
)
from derive.report.latex import branches
from derive.report.results.base import Json, Result, document_of
from derive.report.results.domain import sentences, with_domain
from derive.report.results.formula import measure_tree


class GeneralScheme(Result):
    """`str` gives the rates, the sweeps over the levels, and the sums.

    Attributes:
        text: the measure, in the names that the steps define.
        domain: that no divisor is 0, in those names; for an endless chain, also that there is a steady state.
        assumptions, notes: as for a general formula.
    """

    kind = "recursive scheme for general sizes"
    is_huge = False

    def __init__(self, measure: str, scheme: GeneralRecursion, definition: Definition) -> None:
        self._scheme, self._definition = scheme, definition
        self.measure, self.text, self.notes = measure, to_text(scheme.result), list(scheme.notes)
        self.domain, self.assumptions = to_text(scheme.domain.expr), to_text(scheme.assumptions)

    def lambdify(self, backend: str = "numpy") -> Callable[..., Any]:
        """The measure as a function that runs the steps, as for `Formula.lambdify`. Outside the `domain` it is nan.

        For a distribution, the state variables are arguments too, and a named value is given by its position from 0.
        """
        from derive.language.lambdified import pointwise

        scheme, definition = self._scheme, self._definition
        codes = scope_of(definition).codes

        def value(point: dict[str, Fraction], bits: int) -> Exact:
            if any(x < 0 for name, x in point.items() if name.partition("[")[0] in definition.positive):
                raise UndefinedError("a parameter is negative")
            for name, variable in definition.variables.items():
                if variable.labels and name in point:
                    if point[name] not in range(len(variable.labels)):
                        raise UndefinedError(f"{name} has no such value")
                    point[name] = Fraction(codes[variable.labels[int(point[name])]])
            return run.approximate(scheme, point, {*definition.sizes, *definition.variables}, bits)

        order = [*definition.sizes, *definition.parameters, *definition.variables]
        return pointwise(value, run.expressions(scheme), run.inputs(scheme), order, backend)

    @cached_property
    def latex(self) -> str:
        """All steps, each with its levels, as one `aligned` environment."""
        scheme = self._scheme
        rows: list[tuple[Expr, Expr, Expr | None]] = [(rule.head, rule.value, None) for rule in scheme.rates]
        if tail := scheme.tail:
            rows += [(rule.head, rule.value, None) for rule in tail.rules]
            rows += [(left, right, None) for left, right in _equations(tail)]
        for sweep in scheme.sweeps:
            n, op = tree.name(scheme.level), "le" if sweep.is_upward else "ge"
            levels = tree.conjunction(
                tree.node(op, sweep.first, n), TRUE if sweep.last == INF else tree.node(op, n, sweep.last)
            )
            rows += [(rule.head, rule.value, tree.conjunction(levels, rule.condition)) for rule in sweep.rules]
        rows += [(rule.head, rule.value, None) for rule in scheme.sums]
        steps = gathered([*rows, (measure_tree(self.measure), scheme.result, None)], self._definition)
        return with_domain(steps, scheme.premises, self._definition)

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
            **({"tail": _tail_json(scheme.tail)} if scheme.tail else {}),
            "sweeps": sweeps,
            "where": {to_text(rule.head): to_text(rule.value) for rule in scheme.sums},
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
        if scheme.tail:
            yield from (Paragraph(about_the_tail(scheme, scheme.tail)), Indented(_formulas(scheme.tail.rules)), Gap())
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
        closing = [Gap(), *sentences(scheme.premises), Paragraph(validity(scheme)), *paragraphs(self.notes)]
        return document_of([*opening, *self._steps(), *closing], self._definition)


def heading(scheme: GeneralRecursion, sweep: Sweep) -> Text:
    way = " up to " if sweep.is_upward else " down to "
    levels: Text = (Symbolic(tree.name(scheme.level)), " from ", Symbolic(sweep.first), way, Symbolic(sweep.last))
    if sweep.last == INF:
        levels = (*levels[:3], " up")
    if scheme.indices is None:
        return levels
    return (*levels, ", and all phases from ", Symbolic(scheme.indices[0]), " to ", Symbolic(scheme.indices[1]))


def legend(scheme: GeneralRecursion) -> Text:
    meanings = [part for name, meaning in scheme.legend for part in ("; ", Symbolic(tree.name(name)), f" is {meaning}")]
    side = "bottom" if scheme.sweeps and scheme.sweeps[0].is_upward else "top"
    opening: Text = ("The levels ", Symbolic(tree.name(scheme.level)), f" are eliminated from the {side}")
    if scheme.tail:
        opening = (*opening[:2], " are eliminated from ", Symbolic(scheme.tail.first), " down")
    return (*opening, *meanings, ". What no step defines is 0.")


def about_the_tail(scheme: GeneralRecursion, tail: Geometric) -> Text:
    """What leads to its rules."""
    n = tree.name(scheme.level)
    opening: Text = ("For ", Symbolic(tree.node("ge", n, tail.first)), " the levels are alike, and ")
    if not tail.ratio:
        return (*opening, "each weight is the one before times ", Symbolic(tail.rules[-1].head), ", where")
    phases: Text = ()
    if tail.phases:
        names = (", ".join(map(to_text, phase)) for phase in tail.phases)
        phases = (" of the phases ", *listing([(f"({x})" if len(scheme.phases) > 1 else x,) for x in names], ", "))
    ratio = Symbolic(tree.name(tail.ratio))
    *equation, series = (Symbolic(tree.node("eq", *sides)) for sides in _equations(tail))
    text = (*opening, "the row of the weights", *phases, " is the one before times the rate matrix ", ratio, ". ")
    text += ("The sum of its powers is the matrix ", series, ". ")
    if not equation:
        return (*text, "The entries of ", ratio, " are")
    return (*text, ratio, " is the least non-negative solution of ", *equation, ", with the entries")


def _equations(tail: Geometric) -> Iterator[tuple[Expr, Expr]]:
    """Between matrices."""
    R = tree.name(tail.ratio)
    if tail.blocks:
        up, same, down = map(tree.name, tail.blocks)
        yield tree.add(up, tree.mul(R, same), tree.mul(tree.power(R, tree.num(2)), down)), ZERO
    if tail.series:
        inverse = tree.power(tree.sub(tree.name(tail.unit), R), tree.num(-1))
        yield tree.name(tail.series), tree.mul(R, inverse)


def _tail_json(tail: Geometric) -> Json:
    return {
        "from": to_text(tail.first),
        "steps": list(map(_rule_json, tail.rules)),
        "matrices": [f"{to_text(left)} == {to_text(right)}" for left, right in _equations(tail)],
    }


def validity(scheme: GeneralRecursion) -> Text:
    ends = [part for end in scheme.ends for part in (", and to one with ", Symbolic(end))]
    reason: Text = (": that is, every state leads to one with ", *ends[1:]) if ends else ()
    return (
        "It also needs that no divisor is 0" if scheme.premises.conditions else "The scheme holds if no divisor is 0",
        *reason,
        ".",
    )


def _formulas(rules: Iterable[Rule]) -> list[Block]:
    return [
        Cases(x.head, branches(x.value)) if x.condition == TRUE else Formulas([Relation(x.head, x.value, x.condition)])
        for x in rules
    ]


def _rule_json(rule: Rule) -> Json:
    return {"of": to_text(rule.head), "formula": to_text(rule.value), "for": to_text(rule.condition)}
