"""A closed form, as users see it."""

from functools import cached_property
from typing import Any

from derive.api.base import Displayed
from derive.errors import InputError, excerpt
from derive.forms.fixed.formula import READABLE_TERMS, ClosedForm
from derive.forms.fixed.products import WeightTable
from derive.language import tree
from derive.language.parser import parse
from derive.language.printer import to_text
from derive.language.tree import Expr
from derive.model.definition import Definition

_MOST_WEIGHTS = 24


class Formula(Displayed):
    """The formula of a measure. `str` gives what the command prints, which is a summary if it is huge.

    Attributes:
        measure: the measure as it was asked for.
        kind: "product form", "rational function", "closed form" or "series".
        notes: what a reader of the formula should know.
    """

    def __init__(
        self, measure: str, form: ClosedForm, definition: Definition, subject: tuple[str, str] | None = None
    ) -> None:
        """`subject` is what the formula is, if not the measure itself: in words, and as a function's name."""
        self._form = form
        self._definition = definition
        self._subject, self._operator = subject or (measure, "")
        self.measure = measure
        self.kind = form.kind
        self.notes = list(form.notes)

    @cached_property
    def expr(self) -> Any:
        """The formula in SymPy."""
        from derive.language.symbolic import to_sympy

        return to_sympy(self._form.tree, self._definition.symbols)

    @cached_property
    def text(self) -> str:
        """The whole formula in the expression language."""
        return to_text(self._form.tree)

    @cached_property
    def latex(self) -> str:
        """The whole formula in LaTeX."""
        from derive.report.latex import to_latex

        return to_latex(self._form.tree, self._definition)

    @property
    def lines(self) -> list[tuple[Expr, Expr]]:
        """The formula for a reader, as (left, right): the measure, and then the parts that it names."""
        return [(self._left, self._form.short), *((tree.name(name), part) for name, part in self._form.where)]

    @property
    def _left(self) -> Expr:
        try:
            measure = parse(self.measure)
        except InputError:  # a PRISM property
            measure = tree.name("value")
        return Expr("call", (measure,), self._operator) if self._operator else measure

    @property
    def is_huge(self) -> bool:
        return self._form.terms > READABLE_TERMS

    def to_json(self) -> dict[str, Any]:
        """The object that `derive formula --json` prints."""
        form = self._form
        result: dict[str, Any] = {"measure": self.measure, "kind": self.kind, "formula": self.text}
        if form.present is not None:
            where = dict(form.table.where if form.table else ()) | dict(form.where)
            result |= {"short": to_text(form.short), "where": {name: to_text(part) for name, part in where.items()}}
        if form.table is not None:
            result |= weights_json(form.table)
        return result | {"notes": self.notes}

    def __str__(self) -> str:
        form, lines = self._form, []
        if form.table is not None:
            lines += [*weight_lines(form.table), ""]
        if not self.is_huge:
            known = dict(form.table.where) if form.table else {}
            lines += [f"{self._subject} = {to_text(form.short)}"]
            lines += [f"{name} = {to_text(part)}" for name, part in form.where if name not in known]
        elif form.table is not None:
            lines.append(f"{self._subject} is built from sums over these {form.table.states:,} weights.")
        else:
            lines.append(f"{self._subject} is a {self.kind} in lowest terms, too long to read:")
            for side, factors in zip(("numerator", "denominator"), form.shape or ()):
                parts = [
                    f"{terms:,} terms of degree {degree}" + f", to the power {exponent}" * (exponent > 1)
                    for terms, degree, exponent in factors
                    if terms > 1
                ]
                parts = parts if len(parts) < 6 else [f"{len(parts) - 1} shorter factors", parts[-1]]
                monomial = not parts or any(terms == 1 for terms, _, _ in factors)
                lines.append(f"  {side}: {' times '.join(['one term'] * monomial + parts)}")
        return "\n".join(lines + self.notes)

    def __repr__(self) -> str:
        return str(self)


def weights_json(table: WeightTable) -> dict[str, Any]:
    return {"factors" if table.is_separable else "weights": {state: to_text(weight) for state, weight in table.rows}}


def weight_lines(table: WeightTable) -> list[str]:
    kind = "A birth-death chain" if table.is_birth_death else "The chain is reversible (Kolmogorov's criterion)"
    rule = "A weight is the product of one factor for each variable" if table.is_separable else "The weights are"
    named = {weight.name for _, weight in table.rows} & dict(table.where).keys()
    is_recursive = len(named) == len(table.rows) - 1 == len(table.where) > 1 and not table.is_separable
    rows = [
        f"  w({state}) = {to_text(weight)}"
        + (f" = {to_text(where[weight.name])}" if is_recursive and weight.name in named else "")
        for where in [dict(table.where)]
        for state, weight in table.rows
    ]
    if len(rows) > _MOST_WEIGHTS:
        rows = [*rows[:4], "  ...", rows[-1]]
    ratios = [] if is_recursive else [f"{name} = {to_text(part)}" for name, part in table.where]
    head = f"{kind}, so P(state) = w(state)/Z, where Z is the sum of the weights. {rule}:"
    return [head, "", *(excerpt(row, 400) for row in rows), *[""] * bool(ratios), *ratios]
