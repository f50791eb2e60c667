"""Which models are endless chains with levels that become alike."""

from collections.abc import Mapping
from contextlib import suppress

from derive import limits
from derive.chain.levels import Levels, NoLevels
from derive.chain.markov import MarkovChain
from derive.chain.structure import levels_of
from derive.chain.truncation import endless_variables
from derive.errors import InputError
from derive.forms.birth_death.rates import why_not
from derive.model import settings
from derive.model.adapted import why_not_plain
from derive.model.definition import Definition
from derive.process.face import Process
from derive.process.finite import FiniteProcess
from derive.process.levels.process import LevelsProcess

_FEW_STATES = 10_000  # before more are explored by levels, the far quicker search for a finite chain is tried
_PROBED_STATES = 200_000


def alike_levels(definition: Definition, sizes: Mapping[str, int]) -> Process | None:
    """None for a model with clocks, or a birth-death one. Where guards bound the level, the chain is finite."""
    if len(endless_variables(definition)) != 1 or any(t.after for t in definition.transitions.values()):
        return None
    if why_not(definition, settings.complete_sizes(definition, sizes)) is None:
        return None
    is_plain = why_not_plain(definition) is None
    levels: Levels | None = None
    with limits.optional(states=_FEW_STATES), suppress(InputError):  # which may be of a level that is never reached
        try:
            levels = levels_of(definition, sizes, periodic=True)
        except NoLevels:
            return None
    if levels is None:
        if is_plain:
            with limits.optional(states=_PROBED_STATES):
                return FiniteProcess(MarkovChain(definition, sizes))
        try:
            levels = levels_of(definition, sizes, periodic=True)
        except NoLevels:
            return None
    if is_plain and not levels.phases:
        return FiniteProcess(MarkovChain(definition, sizes))
    return LevelsProcess(levels) if levels.are_alike else None
