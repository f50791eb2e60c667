"""The one place that decides which kind of process a model is at given sizes."""

from collections.abc import Mapping

from derive.chain.markov import MarkovChain
from derive.model.definition import Definition
from derive.model.scope import scope_of
from derive.process.birth_death.process import BirthDeathProcess
from derive.process.birth_death.values import finite_chain
from derive.process.face import Process
from derive.process.finite import FiniteProcess


def process_of(definition: Definition, sizes: Mapping[str, int]) -> Process:
    """The model at these sizes, with the others at their defaults."""
    if not scope_of(definition).unbounded:
        return FiniteProcess(MarkovChain(definition, sizes))
    chain = finite_chain(definition, sizes)
    return BirthDeathProcess(definition, sizes) if chain is None else FiniteProcess(chain)
