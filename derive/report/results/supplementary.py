"""The supplementary-variable equations of a model with laws."""

from collections.abc import Iterator
from functools import cached_property
from typing import TYPE_CHECKING

from derive.forms.equations.records import Equation, EquationSystem, call
from derive.language import tree
from derive.language.printer import to_text
from derive.language.rewrite import fresh_name, transform
from derive.language.tree import ONE, Expr
from derive.model.scope import scope_of
from derive.report.breaking import gathered
from derive.report.document import Block, Document, Formulas, Gap, Paragraph, Relation, Symbolic, Text, Typed
from derive.report.results.base import Json
from derive.report.results.equations import BalanceEquations

if TYPE_CHECKING:
    import sympy


def has_dirac(system: EquationSystem) -> bool:
    return any(node.op == "dirac" for equation in system.equations for node in equation.inflow.walk())


class SupplementaryEquations(BalanceEquations):
    """Each state has an equation, and a boundary condition for each clock that runs in it.

    A density P has the elapsed times of its state's clocks after the variables, in the order of [laws].
    """

    _REFEREE = "the model's transitions"

    @cached_property
    def _time(self) -> Expr:
        taken = {*scope_of(self._definition).roles, *(clock.time for clock in self._system.clocks)}
        return tree.name(fresh_name("t", taken))

    def _sympy(self, expr: Expr) -> "sympy.Basic":
        import sympy

        found = super()._sympy(expr).replace(sympy.Function("dirac"), sympy.DiracDelta)
        found = found.replace(sympy.Function("integral"), lambda f, *limits: sympy.Integral(f, limits))
        return found.replace(sympy.Function("diff"), sympy.Derivative)

    def _sides(self, equation: Equation) -> tuple[Expr, Expr]:
        def timed(node: Expr) -> Expr:
            is_density = (node.op, node.name) == ("call", "P")
            return Expr("call", (*node.args, self._time), "P", node.value + 1) if is_density else node

        left, right = equation.balance.args
        if not self._forward:
            return left, right
        if not equation.boundary:
            left, right = (
                tree.add(tree.node("diff", equation.probability, self._time), *equation.ageing),
                equation.change,
            )
        return transform(left, timed), transform(right, timed)

    def _relation(self, equation: Equation) -> Relation:
        return Relation(*self._sides(equation), equation.condition)

    @property
    def equations(self) -> list[tuple["sympy.Eq", "sympy.Basic"]]:
        """(equation, condition) in SymPy, with the boundary conditions last."""
        import sympy

        return [
            (sympy.Eq(*map(self._sympy, self._sides(equation)), evaluate=False), self._sympy(equation.condition))
            for equation in self._system.equations
        ]

    @property
    def normalisation(self) -> "sympy.Eq | None":
        """That the probabilities add up to 1; None where the sum over the states cannot be written."""
        import sympy

        total = self._system.total
        return None if total is None else sympy.Eq(self._sympy(total), 1, evaluate=False)

    @cached_property
    def _normalisation(self) -> list[Relation]:
        total = self._system.total
        return [] if total is None or self._forward else [Relation(total, ONE)]

    @cached_property
    def latex(self) -> str:
        """The equations, the boundary conditions, the normalisation and the named rates, as one `aligned`."""
        rows = [*map(self._relation, self._system.equations), *self._normalisation, *self._rate_cases]
        return gathered([(row.left, row.right, row.condition) for row in rows], self._definition)

    def to_json(self) -> Json:
        system, found = self._system, super().to_json()
        entries = list(zip(system.equations, found["equations"]))
        boundary = [
            {"law": e.boundary, **{key: entry[key] for key in ("probability", "condition", "balance")}}
            for e, entry in entries
            if e.boundary
        ]
        return found | {
            "equations": [entry for equation, entry in entries if not equation.boundary],
            "boundary": boundary,
            "normalisation": None if system.total is None else f"{to_text(system.total)} == 1",
            "clocks": {clock.law: {"time": clock.time, "hazard": clock.hazard} for clock in system.clocks},
            "counts": list(system.counts),
        }

    def _legend(self) -> Iterator[Text]:
        system = self._system
        for clock in system.clocks:
            time, law = Symbolic(tree.name(clock.time)), Typed(clock.law)
            yield time, " is the elapsed time of ", law, ", whose hazard rate is ", Symbolic(clock.rate)
        for name in system.counts:
            yield Symbolic(call(name, (tree.name("k"),))), " is the probability that ", Typed(name), " is ", Typed("k")
        if has_dirac(system):
            yield Symbolic(tree.node("dirac", tree.name(system.clocks[0].time))), " is a unit mass at 0"

    def document(self) -> Document:
        system = self._system
        inner = [self._relation(equation) for equation in system.equations if not equation.boundary]
        boundary = [self._relation(equation) for equation in system.equations if equation.boundary]
        body: list[Block] = []
        if legend := list(self._legend()):
            body += [Paragraph(("Here ", *[part for text in legend for part in ("; ", *text)][1:], ".")), Gap()]
        name = "Supplementary-variable" if system.clocks else "Forward" if self._forward else "Balance"
        start: Text = (", from ", *self._at_first, ", with no time elapsed" if system.clocks else "")
        opening = (f"{name} equations", *(start if self._forward else ()))
        body += [Paragraph((*opening, " (P is 0 outside the states):")), Formulas([*inner], numbered=True)]
        if boundary:
            body += [
                Gap(),
                Paragraph(("Boundary conditions:",)),
                Formulas(boundary, numbered=True, first=len(inner) + 1),
            ]
        if self._normalisation:
            first = len(system.equations) + 1
            body += [Gap(), Paragraph(("Normalisation:",)), Formulas(self._normalisation, numbered=True, first=first)]
        elif not self._forward:
            body += [Gap(), Paragraph(("The probabilities, each integrated over its elapsed times, add up to 1.",))]
        return self._framed(body)
