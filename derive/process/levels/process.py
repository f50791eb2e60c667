"""An endless chain whose levels become alike. Its values come from the matrix-geometric method."""

from collections.abc import Mapping
from contextlib import suppress
from functools import partial

from derive import limits
from derive.chain.levels import Levels
from derive.chain.structure import levels_of
from derive.errors import InputError, Unstable
from derive.language.balls import exact_value
from derive.language.evaluate import Value
from derive.language.exact import Irrational
from derive.language.printer import to_text
from derive.language.tree import FALSE, Expr
from derive.model import settings
from derive.model.adapted import for_numbers, with_default_laws
from derive.model.warnings import warnings
from derive.process.endless import EndlessProcess
from derive.process.face import Values
from derive.process.levels import values as numeric
from derive.process.levels.formulas import LevelFormulas
from derive.solve.arithmetics import Field
from derive.solve.levels.point import Point
from derive.solve.levels.solver import LevelSolver
from derive.solve.precise import Results

_STEPS = 20_000  # allowed to a closed form that only serves a value or a message
_FEW_PHASES = 8
_LONGEST_CONDITION = 120  # nodes


class LevelsProcess(LevelFormulas, EndlessProcess):
    def __init__(self, levels: Levels) -> None:
        super().__init__(levels.definition, levels.sizes)
        self.levels = levels

    @property
    def is_small(self) -> bool:
        return len(self.levels.phases) <= _FEW_PHASES

    def warnings(self) -> list[str]:
        fired = {move.transition for move in self.levels.all_moves}
        return warnings(self.definition, {k for k, name in enumerate(self.definition.transitions) if name in fired})

    def solver(self, values: Values, field: Field) -> LevelSolver:
        """For work that builds on `LevelSolver.matrix_geometric`. Balls have the current precision."""
        return LevelSolver(Point(self._levels_for_numbers(), values), field)

    def _levels_for_numbers(self) -> Levels:
        definition = with_default_laws(self.definition)
        return self.levels if definition is self.definition else levels_of(definition, self.sizes, periodic=True)

    def long_run(self, values: Values, measures: Mapping[str, Expr], digits: int | None, distribution: bool) -> Results:
        levels = self._levels_for_numbers()
        measures = {name: for_numbers(self.definition, expr) for name, expr in measures.items()}
        try:
            results = numeric.solve(levels, values, measures, digits, distribution, partial(self._by_formula, values))
        except Unstable as error:
            raise self._with_condition(error, values) from None
        for name, result in results.measures.items():
            if isinstance(result, Unstable):
                results.measures[name] = self._with_condition(result, values)
        return results

    def _by_formula(self, values: Values, measure: Expr) -> Value | None:
        """The value of the closed form with the numbers put in, if there is one and it is rational."""
        if self.is_small:
            with limits.optional(), limits.step_budget(_STEPS, "a closed form"), suppress(InputError, Irrational):
                formula, domain = self.formula(measure, values)
                if domain.holds_at({}):
                    return exact_value(for_numbers(self.definition, formula), {})
        return None

    def _with_condition(self, error: Unstable, values: Values) -> Unstable:
        """The error, with the condition for a steady state, if a short one shows the fault."""
        zeros = {name: value for name, value in values.items() if not value}
        for condition in (self._condition({}), *([self._condition(zeros)] if zeros else [])):
            if condition != FALSE:
                with limits.optional(), suppress(InputError):
                    if not exact_value(for_numbers(self.definition, condition), values):
                        used = {k: x for k, x in values.items() if k.partition("[")[0] in condition.names}
                        but = f", but {settings.describe(used)}" if used else ""
                        return Unstable(f"no steady state: it needs {to_text(condition)}{but}")
        return error

    def _condition(self, given: Values) -> Expr:
        """That for a steady state; FALSE if none is found that is short."""
        key = LevelsProcess._condition, frozenset(given.items())
        if key not in self.levels.cache:
            condition = FALSE
            if self.is_small:
                with limits.optional(), limits.step_budget(_STEPS, "a closed form"), suppress(InputError):
                    condition = self.stability(given).expr
            self.levels.cache[key] = condition if condition.size <= _LONGEST_CONDITION else FALSE
        found: Expr = self.levels.cache[key]
        return found
