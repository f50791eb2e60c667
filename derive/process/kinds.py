"""The one place that decides which kind of process a model is at given sizes.

A kind is a subclass of `Process`, and a function in `KINDS` that gives the process of a model that is of that kind.
"""

from collections.abc import Callable, Mapping

from derive.chain.markov import MarkovChain
from derive.chain.truncation import endless_variables
from derive.model.definition import Definition
from derive.process.birth_death.process import BirthDeathProcess
from derive.process.birth_death.values import finite_chain
from derive.process.face import Process
from derive.process.finite import FiniteProcess


def _finite(definition: Definition, sizes: Mapping[str, int]) -> Process | None:
    return None if endless_variables(definition) else FiniteProcess(MarkovChain(definition, sizes))


def _birth_death(definition: Definition, sizes: Mapping[str, int]) -> Process:
    """Guards may bound a range that has no end. Of any other model that is not birth-death, an error says why not."""
    chain = finite_chain(definition, sizes)
    return BirthDeathProcess(definition, sizes) if chain is None else FiniteProcess(chain)


# Each is asked in turn, and gives None to pass. The last one takes the model, or raises the error that refuses it.
KINDS: tuple[Callable[[Definition, Mapping[str, int]], Process | None], ...] = (
    _finite,
    _birth_death,
)


def process_of(definition: Definition, sizes: Mapping[str, int]) -> Process:
    """The model at these sizes, with the others at their defaults."""
    return next(process for kind in KINDS if (process := kind(definition, sizes)) is not None)
