"""An endless chain whose long run no method bounds, such as one with two endless variables."""

from collections.abc import Mapping
from typing import Any, NoReturn

from derive.chain.firings import WAY_ON
from derive.chain.levels import NoLevels
from derive.chain.structure import levels_of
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


def unbounded(definition: Definition, sizes: Mapping[str, int], reason: DeriveError) -> UnboundedProcess:
    """The process of a model that all other kinds have passed, the last of them for some `reason`."""
    if any(transition.after for transition in definition.transitions.values()):
        raise reason
    try:
        levels_of(definition, sizes)
    except NoLevels as fault:
        reason = fault if fault.hint == WAY_ON else fault.advised("Or use --method truncate, which is not certified")
    return UnboundedProcess(definition, sizes, reason)
