"""An endless chain whose long run no method bounds, such as one with two endless variables."""

from collections.abc import Mapping
from typing import Any, NoReturn

from derive.errors import DeriveError
from derive.model.definition import Definition
from derive.process.endless import EndlessProcess


class UnboundedProcess(EndlessProcess):
    """It has values at a time, and estimates. All else raises the `refusal`, which names the fault and the way on."""

    def __init__(self, definition: Definition, sizes: Mapping[str, int], refusal: DeriveError) -> None:
        super().__init__(definition, sizes)
        self._refusal = refusal

    def _refuse(self, *_: Any, **__: Any) -> NoReturn:
        raise self._refusal.with_traceback(None)

    long_run = stability = closed_form = formula = series = limit = _refuse
