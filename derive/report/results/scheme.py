"""A measure as the steps of a recursion."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

from derive.forms.fixed.scheme import RecursiveScheme
from derive.language import tree
from derive.language.printer import to_text
from derive.language.rewrite import fresh_name, transform
from derive.language.tree import Expr
from derive.model.definition import Definition
from derive.model.scope import scope_of
from derive.report import as_text
from derive.report.breaking import gathered
from derive.report.document import Block, Document, Formulas, Gap, Indented, Paragraph, Relation, Typed, paragraphs
from derive.report.results.base import Json, Result, as_function, document_of
from derive.report.results.domain import sentences, with_domain
from derive.report.results.formula import measure_tree

_MOST_STEPS = 150
_FIRST_LINES, _LAST_LINES = 20, 10  # that are shown of a longer scheme


class Scheme(Result):
    """`str` gives the steps with the levels that are alike in loops.

    Attributes:
        text: the measure, in the names that the steps define.
        domain: as for a formula.
    """

    kind = "recursive scheme"

    def __init__(self, measure: str, scheme: RecursiveScheme, definition: Definition) -> None:
        self._scheme, self._definition = scheme, definition
        self.measure = measure
        self.notes = list(scheme.notes)
        self.text = to_text(scheme.result)
        self.domain = to_text(scheme.domain.expr)

    @cached_property
    def steps(self) -> dict[str, str]:
        """Each name with its value in the expression language, in order, and with no loops."""
        return {name: to_text(value) for name, value in self._steps.items()}

    def lambdify(self, backend: str = "numpy") -> Callable[..., Any]:
        """The measure as a function that runs the steps, as for `Formula.lambdify`."""
        return as_function(self._scheme.result, self._definition, backend, self._steps.items())

    @cached_property
    def _steps(self) -> dict[str, Expr]:
        taken = {*scope_of(self._definition).roles, *self._scheme.result.names}
        names: dict[Expr, Expr] = {}
        steps = {}
        for left, right in self._scheme.steps:
            name = "_".join([left.name, *(to_text(x).replace("-", "m") for x in left.args)])
            if left.args:
                name = fresh_name(name, taken)
            taken.add(name)
            steps[name] = transform(right, lambda node: names.get(node, node))
            names[left] = tree.name(name)
        return steps

    @property
    def is_huge(self) -> bool:
        return sum(len(loop.steps) for loop in self._scheme.loops) >= _MOST_STEPS

    @cached_property
    def latex(self) -> str:
        scheme = self._scheme

        def within(first: int, last: int) -> Expr:
            op, level = "le" if first < last else "ge", tree.name(scheme.level)
            return tree.conjunction(tree.node(op, tree.num(first), level), tree.node(op, level, tree.num(last)))

        rows = [(*step, within(*loop.levels) if loop.levels else None) for loop in scheme.loops for step in loop.steps]
        latex = gathered([*rows, (tree.name(self.measure), scheme.result, None)], self._definition)
        return with_domain(latex, scheme.domain, self._definition)

    def to_json(self) -> Json:
        """`formula` is in the names that `where` defines, in order."""
        found: Json = {"measure": self.measure, "kind": self.kind, "formula": self.text, "domain": self.domain}
        return found | {"where": self.steps, "scheme": self.listing(), "notes": self.notes}

    def listing(self) -> list[str]:
        """All lines of the scheme."""
        return list(as_text.lines(self._lines()))

    def _lines(self) -> list[Block]:
        """One block for each line."""
        lines: list[Block] = []
        for loop in self._scheme.loops:
            steps = [Formulas([Relation(left, right)]) for left, right in loop.steps]
            if loop.levels:
                first, last = loop.levels
                way = "up" if first < last else "down"
                lines.append(Paragraph(("for ", Typed(self._scheme.level), f" = {first} {way} to {last}:")))
                lines += [Indented([step]) for step in steps]
            else:
                lines += steps
        return [*lines, Formulas([Relation(measure_tree(self.measure), self._scheme.result, words=self.measure)])]

    def document(self) -> Document:
        lines = self._lines()
        if self.is_huge:
            lines[_FIRST_LINES:-_LAST_LINES] = paragraphs(
                [f"... {len(lines) - _FIRST_LINES - _LAST_LINES:,} more lines ..."]
            )
        if legend := "; ".join(f"{name} is {meaning}" for name, meaning in self._scheme.legend):
            opening = f"The states ({', '.join(self._definition.variables)}) are eliminated from the top: {legend}."
            lines = [Paragraph((opening,)), Gap(), *lines]
        return document_of([*lines, *sentences(self._scheme.domain), *paragraphs(self.notes)], self._definition)
