"""A distribution in closed form, or its generating functions."""

from collections.abc import Iterable, Iterator
from functools import cached_property
from typing import TYPE_CHECKING

from derive.forms.listing import Listing, RateMatrix, Row
from derive.language import tree
from derive.language.printer import to_text
from derive.language.tree import ZERO, Expr
from derive.logic import negated
from derive.logic.domain import Reason
from derive.model import settings
from derive.model.definition import Definition
from derive.report.breaking import gathered
from derive.report.document import Block, Document, Formulas, Gap, Indented, Paragraph, Relation, paragraphs
from derive.report.results.base import Json, Result, document_of, in_sympy
from derive.report.results.domain import sentences, with_domain

if TYPE_CHECKING:
    import sympy


class FormulaList(Result):
    """Several formulas with one `domain`: a distribution, or the generating function of each phase.

    >>> derive.load("multiple-vacations").formula().rate_matrix
    Matrix([
    [lambda/(lambda + theta), lambda/mu],
    [                      0, lambda/mu]])

    Attributes:
        measure: what the formulas are of, such as "P(server, n)".
        kind: "distribution" or "generating functions".
        domain, notes: as for one formula.
    """

    is_huge = False

    def __init__(self, listing: Listing, definition: Definition) -> None:
        self._listing, self._definition = listing, definition
        self.measure, self.kind = listing.name, listing.kind
        self.domain, self.notes = to_text(listing.domain.expr), list(listing.notes)

    @cached_property
    def formulas(self) -> dict[str, "sympy.Expr"]:
        """Each formula in SymPy, by its left side, such as "P(busy, n)"."""
        return {to_text(row.left): in_sympy(row.tree, self._definition) for row in self._listing.rows}

    @property
    def rate_matrix(self) -> "sympy.Matrix | None":
        """R in SymPy, where the level rises by one at a time."""
        import sympy

        if (matrix := self._listing.matrix) is None:
            return None
        return sympy.Matrix([[in_sympy(entry.tree, self._definition) for entry in row] for row in matrix.entries])

    @property
    def stability(self) -> "sympy.Basic":
        """The condition for a steady state, in SymPy."""
        return in_sympy(self._listing.domain.test(Reason.STABILITY), self._definition)

    @property
    def _entries(self) -> list[Row]:
        matrix = self._listing.matrix
        return [entry for row in matrix.entries for entry in row if entry.tree != ZERO] if matrix else []

    @cached_property
    def text(self) -> str:
        """One whole formula on each line, in the expression language."""
        return "\n".join(
            f"{to_text(row.left)} = {to_text(row.tree)}" + (f", for {to_text(row.condition)}" if row.condition else "")
            for row in (*self._listing.rows, *self._entries)
        )

    @cached_property
    def latex(self) -> str:
        """The formulas in LaTeX, with their named parts and their domain."""
        rows = list(_lines((*self._listing.rows, *self._entries)))
        rows += [(tree.name(name), part, None) for name, part in self._listing.where]
        return with_domain(gathered(rows, self._definition), self._listing.domain, self._definition)

    def to_json(self) -> Json:
        listing = self._listing
        found: Json = {
            "measure": self.measure,
            "kind": self.kind,
            "formulas": list(map(_row_json, listing.rows)),
            "where": {name: to_text(part) for name, part in listing.where},
            "domain": self.domain,
            "stability": to_text(listing.domain.test(Reason.STABILITY)),
        }
        if matrix := listing.matrix:
            found["rate_matrix"] = [[to_text(entry.tree) for entry in row] for row in matrix.entries]
            found["phases"] = [{name: str(x) for name, x in phase.items()} for phase in matrix.phases]
            found["first_level"] = str(matrix.first)
        return found | {"notes": self.notes}

    def document(self) -> Document:
        listing = self._listing
        blocks: list[Block] = [Paragraph((f"At {settings.describe(listing.sizes)}:",))] if listing.sizes else []
        blocks.append(_formulas(list(listing.rows)))
        if listing.matrix:
            blocks += [Gap(), Paragraph((_about(listing.matrix),)), Indented([_formulas(self._entries)])]
        if listing.where:
            blocks += [Gap(), Formulas([Relation(tree.name(name), part) for name, part in listing.where])]
        return document_of([*blocks, *sentences(listing.domain), *paragraphs(self.notes)], self._definition)


def _formulas(rows: list[Row]) -> Formulas:
    return Formulas([Relation(*line) for line in _lines(rows)])


def _lines(rows: Iterable[Row]) -> Iterator[tuple[Expr, Expr, Expr | None]]:
    """A formula with two cases takes a line for each."""
    for row in rows:
        if row.short.op != "if":
            yield row.left, row.short, row.condition
            continue
        test, *values = row.short.args
        for case, value in zip((test, negated(test)), values):
            yield row.left, value, tree.conjunction(row.condition or tree.TRUE, case)


def _row_json(row: Row) -> Json:
    found = {"of": to_text(row.left), "formula": to_text(row.tree), "short": to_text(row.short)}
    return found | {"for": to_text(row.condition or tree.TRUE)}


def _about(matrix: RateMatrix) -> str:
    n = matrix.level
    rule = f"P({n} + 1) = P({n})*R for {n} >= {matrix.first}"
    if not matrix.phases[0]:
        return f"{rule}, with the rate matrix R:"
    names = (", ".join(map(str, phase.values())) for phase in matrix.phases)
    phases = ", ".join(f"({name})" if len(matrix.phases[0]) > 1 else name for name in names)
    return f"{rule}, where P({n}) is the row of the phases {phases}. The rate matrix R is 0 but for:"
