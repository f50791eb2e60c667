"""Columns whose headings are made of sizes and parameters alone, such as `1/λ` or `rho`.

Where the table and the claim give all their names, they are checked like any measure. Where such a column changes
though none of its names does, it is the column that sets a parameter x. If just one is left, the heading is solved for
it as (a x + b)/(c x + d), and the solution is put back in to confirm it.
"""

from collections.abc import Sequence
from contextlib import suppress
from fractions import Fraction

from derive.audit.claims import Doubt
from derive.audit.tables.entries import Point, Setup
from derive.audit.tables.grid import Cell
from derive.audit.tables.headings import Column, Role
from derive.audit.tables.layout import Record
from derive.audit.tables.panels import Prose
from derive.errors import DeriveError, InputError
from derive.language.balls import exact_value
from derive.language.exact import Irrational
from derive.language.tree import Expr

_PROBES = Fraction(3, 17), Fraction(5, 19), Fraction(7, 23)


class Relations:
    """Attributes:
    solved: the parameter that each such heading sets.
    doubts: of those that are checked, though a parameter in them is left to its default.
    """

    def __init__(self, records: Sequence[Record], prose: Prose, setup: Setup) -> None:
        self.setup = setup
        self.solved: dict[Expr, str] = {}
        self.doubts: dict[Expr, tuple[Doubt, ...]] = {}
        printed: dict[tuple[Expr, frozenset[tuple[str, object]]], set[Fraction | float]] = {}
        parameters = {name for name, x in setup.notation.definition.parameters.items() if not x.is_list}
        for record in records:
            own = {column.name: cell.text for column, cell in record if column.role is Role.SETTING}
            remarks = [cell.text for column, cell in record if column.role is Role.REMARK and "=" in cell.text]
            for column, cell in record:
                expr = column.measure
                if column.role is not Role.MEASURE or expr.measured or remarks or not cell.is_numeric:
                    continue
                known = {**setup.given, **prose.at(cell.line).point, **own, **column.point}
                if not (unset := sorted(expr.names & parameters - known.keys())):
                    continue
                cause = f"line {column.line}: the numbers of {column.name} may be meant to set {' or '.join(unset)}"
                hint = "give the value in the claim's set" if len(unset) == 1 else "give all but one in the claim's set"
                self.doubts[expr] = (Doubt(cause, hint),)
                values = printed.setdefault((expr, frozenset(x for x in known.items() if x[0] in expr.names)), set())
                values.add(setup.number(cell.text).value)
                if len(values) > 1 and len(unset) > 1:
                    raise InputError(cause, hint)
                if len(values) > 1 and unset[0] not in self.solved.values():
                    self.solved[expr] = unset[0]

    def value(self, column: Column, cell: Cell, point: Point) -> Fraction:
        """That of the parameter at which the heading has the number in the cell."""
        name, known = self.solved[column.measure], self.setup.in_force(point)
        number = self.setup.number(cell.text)

        def at(x: Fraction) -> Fraction:
            return Fraction(exact_value(column.measure, {**known, name: x}))

        with suppress(DeriveError, Irrational, ArithmeticError):
            y = Fraction(number.value) * (1 if number.percent else column.unit.factor)
            (x1, x2, x3), (y1, y2, y3) = _PROBES, map(at, _PROBES)
            # The map keeps cross ratios, so (x - x1)/(x - x3) = above/below.
            above, below = (y - y1) * (y2 - y3) * (x2 - x1), (y - y3) * (y2 - y1) * (x2 - x3)
            if at(x := (below * x1 - above * x3) / (below - above)) == y:
                return x
        raise InputError(f"no {name} was found for which {column.name} is {cell.text}", f"give {name} a column")
