"""A model that no kind takes. It can be simulated; all else raises the error that refused it, which says so."""

from collections.abc import Mapping
from typing import Any, NoReturn

from derive.errors import DeriveError, Unavailable
from derive.model.definition import Definition
from derive.process.face import Operation, Process

_UNEXPLORED = Unavailable("the states of this model were not explored", "use --method simulate")


class UnsolvedProcess(Process):
    lacks = frozenset(Operation)

    def __init__(self, definition: Definition, sizes: Mapping[str, int], refusal: DeriveError | None = None) -> None:
        """Without a `refusal`, no kind was asked."""
        super().__init__(definition, sizes)
        self._refusal = refusal or _UNEXPLORED

    def _refuse(self, *_: Any, **__: Any) -> NoReturn:
        raise self._refusal.with_traceback(None)

    _lacking = solve = stability = closed_form = formula = series = limit = _refuse
