"""The embedded chain over rational functions, in which each B*(x) and each moment is a further variable.

The x are minus the eigenvalues of Q. Those of a single state are its outflow. Those of a class are the zeros of
det(x + A), which must have factors of degree 1 and 2 only. A formula divides by the differences of the x, so it is for
where they do not coincide.
"""

import math
from collections.abc import Hashable, Mapping
from functools import cached_property

from derive.algebra.factored import Factored
from derive.algebra.factoring import factorise
from derive.forms.clocked.square_roots import coefficients, rationalised
from derive.forms.fixed.domain import DomainSolver
from derive.forms.fixed.rational import RationalFunctions
from derive.language import tree
from derive.language.evaluate import Evaluator, Value
from derive.language.laws import measure
from derive.language.tree import Expr
from derive.logic.domain import Condition, Domain, Reason
from derive.solve.arithmetics import Field, NotExact
from derive.solve.duals import embedded, innermost
from derive.solve.network import ClassStructure
from derive.solve.regenerative.embedded import Classes, Runner
from derive.solve.regenerative.exponentials import ComparedSpectrum, Exponentials, Generator
from derive.solve.regenerative.runs import Rates, Run
from derive.solve.regenerative.solver import ClockSolver
from derive.solve.regenerative.times import Time, is_zero
from derive.solve.solver import Solver

_X = tree.name("#x")
_HAVE_FORMULAS = ("deterministic", "uniform", "gamma", "erlang")


class _Named(Time):
    """A law whose transform has no formula, and stays `lst`."""

    def __init__(self, field: Field, law: Expr, values: Mapping[str, Value]) -> None:
        super().__init__(field)
        self.law, self.values = law, values

    def terms(self, x: Value, count: int) -> list[Value]:
        evaluate = Evaluator({**self.values, _X.name: embedded(self.field, x)}, self.field)
        if is_zero(x):
            found = [evaluate(measure("moment", self.law, k)) if k else 1 for k in range(count)]
        else:
            found = [evaluate.multiply((-1) ** k, evaluate(measure("lst", self.law, _X, k))) for k in range(count)]
        return [self.field.lift(evaluate.divide(term, math.factorial(k))) for k, term in enumerate(found)]


class _Eigenvalues(ComparedSpectrum):
    """`needs` gathers what is taken for granted: each is a comparison, and what it compares with 0."""

    def __init__(self, field: RationalFunctions, needs: list[tuple[str, Factored]]) -> None:
        super().__init__()
        self.field, self.needs = field, needs

    def divides_by(self, gap: Value) -> None:
        self.needs.append(("ne", gap))

    def of_class(self, matrix: list[list[Value]], rows: Mapping[Hashable, Rates]) -> list[int]:
        ring, x = self.field.ring, self.field.variable(_X)
        left = [[q + x if i == j else q for j, q in enumerate(row)] for i, row in enumerate(matrix)]
        determinant = ring.number(1)
        while left:
            (pivot, *top), *rest = left
            determinant *= pivot
            left = [[q - first * p / pivot for q, p in zip(row, top)] for first, *row in rest]
        position, zeros = self.field.variables.index(_X), []
        for factor, count in factorise(ring.reduced(determinant).expanded()[0])[1]:
            zeros += self._zeros(coefficients(ring, factor, position), len(matrix)) * int(count)
        return list(map(self.number_of, zeros))

    def _zeros(self, c: list[Factored], size: int) -> list[Factored]:
        if len(c) < 3:
            return [-c[0] / c[1]] if len(c) == 2 else []
        number = self.field.number
        discriminant = c[1] * c[1] - number(4) * c[0] * c[2] if len(c) == 3 else None
        if discriminant is None or self.field.sign(discriminant) == -1:
            raise NotExact(
                f"while a clock runs, {size} states lead to one another, and the eigenvalues of their rates are not "
                "real zeros of linear or quadratic equations",
                "`derive solve` gives digits, and a phase-type law a formula",
            )
        if size > 2:  # two states have real and distinct eigenvalues
            self.needs.append(("gt", discriminant))
        root = self.field.function("sqrt", discriminant)
        return [(side - c[1]) / (number(2) * c[2]) for side in (-root, root)]


class FormulaSolver(DomainSolver, ClockSolver):
    @cached_property
    def needs(self) -> list[tuple[str, Factored]]:
        return []

    def sibling(self, values: Mapping[str, Value], field: Field) -> Solver:
        other = super().sibling(values, field)
        assert isinstance(other, FormulaSolver)
        other.needs = self.needs
        return other

    def time_of(self, clock: str) -> Time:
        law = self.law(clock)
        if law.op == "law" and law.name in _HAVE_FORMULAS:
            return super().time_of(clock)
        return _Named(self.arithmetic, law, self.values)

    def runner(self, time: Time, generator: Generator) -> Runner:
        field = innermost(self.arithmetic)
        assert isinstance(field, RationalFunctions)
        exponentials = Exponentials(time, generator, _Eigenvalues(field, self.needs))

        def run(start: Hashable, classes: Classes) -> Run:
            rows = exponentials.run(start, classes)
            if self.arithmetic is not field:
                return rows
            return Run(*({key: rationalised(field, x) for key, x in row.items()} for row in rows))

        return run

    def followed(self, structure: ClassStructure, time: Value) -> Run:
        raise NotExact("with a general clock, a value at a time has no closed form", "--laplace gives its transform")

    def domain(self, field: RationalFunctions, result: Value = 0) -> Domain:
        conditions = []
        for op, value in self.needs:
            value = field.ring.reduced(value)
            factors = [Factored(field.ring, field.number(1).scale, {factor: 1}) for factor, _ in value.side(1)]
            for part in factors if op == "ne" else [value]:
                if field.sign(part) is None and field.to_tree(part).op != "sqrt":
                    conditions.append(Condition(self.sign_condition(field, op, part), Reason.DISTINCT_RATES))
        return super().domain(field, result) & Domain.of(conditions)
