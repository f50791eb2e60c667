"""A model that no kind takes. It can be simulated; all else raises the error that refused it, which says so.

Where only a general law is in the way, numbers still come from its default.
"""

from collections.abc import Callable, Mapping, Sequence
from fractions import Fraction
from typing import Any, NoReturn

from derive.errors import DeriveError, Unavailable
from derive.language.tree import Expr
from derive.model.adapted import for_numbers, with_default_laws
from derive.model.definition import Definition
from derive.process.face import Operation, Process, Values
from derive.solve.cutoffs import DIGITS, MOST_STATES, Estimate
from derive.solve.methods import Method
from derive.solve.precise import Results

_UNEXPLORED = Unavailable("the states of this model were not explored", "use --method simulate")


class UnsolvedProcess(Process):
    lacks = frozenset(Operation)

    def __init__(self, definition: Definition, sizes: Mapping[str, int], refusal: DeriveError | None = None) -> None:
        """Without a `refusal`, no kind was asked."""
        super().__init__(definition, sizes)
        self._refusal = refusal or _UNEXPLORED

    def _refuse(self, *_: Any, **__: Any) -> NoReturn:
        raise self._refusal.with_traceback(None)

    _lacking = stability = closed_form = formula = series = limit = _refuse

    def solve(self, *_: Any, **__: Any) -> list[Results]:
        self._refuse()


class SolvedAtDefaults(UnsolvedProcess):
    def __init__(
        self,
        definition: Definition,
        sizes: Mapping[str, int],
        refusal: DeriveError,
        process_of: Callable[[Definition, Mapping[str, int]], Process],
    ) -> None:
        super().__init__(definition, sizes, refusal)
        self._at_defaults = process_of(with_default_laws(definition), sizes)

    def _for_numbers(self, measures: Mapping[str, Expr]) -> dict[str, Expr]:
        return {name: for_numbers(self.definition, measure) for name, measure in measures.items()}

    def warnings(self) -> list[str]:
        return self._at_defaults.warnings()

    def solve(
        self,
        values: Values,
        measures: Mapping[str, Expr],
        digits: int | None,
        times: Sequence[Fraction | None] = (None,),
        distribution: bool = False,
        method: Method = Method(),
    ) -> list[Results]:
        return self._at_defaults.solve(values, self._for_numbers(measures), digits, times, distribution, method)

    def estimate(
        self,
        values: Values,
        measures: Mapping[str, Expr],
        digits: int = DIGITS,
        time: Fraction | None = None,
        most_states: int = MOST_STATES,
    ) -> dict[str, Estimate]:
        return self._at_defaults.estimate(values, self._for_numbers(measures), digits, time, most_states)
