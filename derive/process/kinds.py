"""The one place that decides which kind of process a model is at given sizes.

A kind is a subclass of `Process`, and a function in `KINDS` that gives the process of a model that is of that kind.
"""

from collections.abc import Callable, Mapping

from derive.chain.markov import MarkovChain
from derive.chain.phases import with_phases
from derive.chain.truncation import endless_variables
from derive.errors import Unavailable
from derive.forms.birth_death.records import NoGeneralForm
from derive.model import settings
from derive.model.adapted import why_not_plain
from derive.model.definition import Definition
from derive.model.starts import from_start
from derive.process.birth_death.process import BirthDeathProcess
from derive.process.birth_death.values import finite_chain
from derive.process.face import Process
from derive.process.finite import FiniteProcess
from derive.process.growing.kind import growing_rates
from derive.process.levels.kind import alike_levels
from derive.process.mg1.process import general_times
from derive.process.mixture import Mixture
from derive.process.phased import PhasedProcess
from derive.process.random_times.process import WithRandomTimes
from derive.process.regenerative.process import RegenerativeProcess
from derive.process.unbounded import unbounded
from derive.process.unsolved import UnsolvedProcess


def _mixture(definition: Definition, sizes: Mapping[str, int]) -> Process | None:
    """A finite chain takes an initial distribution as it is. Any other kind follows one start at a time."""
    if len(definition.starts) < 2:
        return None
    if not endless_variables(definition) and not why_not_plain(definition):
        return FiniteProcess(MarkovChain(definition, sizes))
    parts = [process_of(from_start(definition, k), sizes) for k in range(len(definition.starts))]
    if all(type(part) is FiniteProcess for part in parts) and not why_not_plain(definition):
        return FiniteProcess(MarkovChain(definition, sizes))
    return Mixture(definition, parts)


def _phased(definition: Definition, sizes: Mapping[str, int]) -> Process | None:
    """No later kind meets a clock that is given a phase-type law."""
    phased = with_phases(definition, settings.complete_sizes(definition, sizes))
    if phased.definition is definition:
        return None
    return PhasedProcess(definition, phased, process_of(phased.definition, sizes))


def _regenerative(definition: Definition, sizes: Mapping[str, int]) -> Process | None:
    if why_not_plain(definition) is None or endless_variables(definition):
        return None
    return RegenerativeProcess(definition, sizes, process_of)


def _general_times(definition: Definition, sizes: Mapping[str, int]) -> Process | None:
    return general_times(definition, sizes, process_of)


def _finite(definition: Definition, sizes: Mapping[str, int]) -> Process | None:
    return None if endless_variables(definition) else FiniteProcess(MarkovChain(definition, sizes))


def _birth_death(definition: Definition, sizes: Mapping[str, int]) -> Process:
    """Guards may bound a range that has no end. What is neither finite nor birth-death has no bound in the long run."""
    try:
        chain = finite_chain(definition, sizes)
    except (NoGeneralForm, Unavailable) as reason:
        return unbounded(definition, sizes, reason)
    return BirthDeathProcess(definition, sizes) if chain is None else FiniteProcess(chain)


# Each is asked in turn, and gives None to pass. The last one takes the model, or raises the error that refuses it.
KINDS: tuple[Callable[[Definition, Mapping[str, int]], Process | None], ...] = (
    _phased,
    _mixture,
    _regenerative,
    _general_times,
    _finite,
    alike_levels,
    growing_rates,
    _birth_death,
)


def process_of(definition: Definition, sizes: Mapping[str, int]) -> Process:
    """The model at these sizes, with the others at their defaults. A finite chain has its own random times."""
    found = next(process for kind in KINDS if (process := kind(definition, sizes)) is not None)
    has_random_times = isinstance(found, FiniteProcess | PhasedProcess | WithRandomTimes)
    return found if has_random_times else WithRandomTimes(found, process_of)


def process_or_refusal(definition: Definition, sizes: Mapping[str, int], explore: bool = True) -> Process:
    """`process_of`; but a model that no kind takes can still be simulated. Without `explore`, it can only be that."""
    try:
        return process_of(definition, sizes) if explore else UnsolvedProcess(definition, sizes)
    except (NoGeneralForm, Unavailable) as refusal:
        return UnsolvedProcess(definition, sizes, refusal)
