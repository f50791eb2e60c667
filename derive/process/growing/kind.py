"""Which models are endless chains with phases whose rates change with the level."""

from collections.abc import Mapping

from derive.chain.levels import NoLevels
from derive.chain.structure import levels_of
from derive.chain.truncation import endless_variables
from derive.forms.birth_death.rates import why_not
from derive.model import settings
from derive.model.definition import Definition
from derive.process.face import Process
from derive.process.growing.process import GrowingProcess
from derive.process.unbounded import unbounded


def growing_rates(definition: Definition, sizes: Mapping[str, int]) -> Process | None:
    """None for a model with clocks, a birth-death one, and one whose levels are alike."""
    if len(endless_variables(definition)) != 1 or any(t.after for t in definition.transitions.values()):
        return None
    if why_not(definition, settings.complete_sizes(definition, sizes)) is None:
        return None
    try:
        levels = levels_of(definition, sizes, periodic=True)
    except NoLevels:
        return None
    if levels.period > 1:
        return unbounded(definition, sizes, NoLevels("the levels repeat with a period"))
    return None if levels.are_alike else GrowingProcess(levels)
