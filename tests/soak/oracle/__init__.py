"""The values of measures by a route that shares no code with derive: a parser, a generator and solvers of its own."""

from soak.oracle.endless import NoSteadyState
from soak.oracle.expressions import Undefined, Unknown, evaluate
from soak.oracle.measures import Oracle

__all__ = ["NoSteadyState", "Oracle", "Undefined", "Unknown", "evaluate"]
