"""Notes on what a model file says, where its author has likely meant something else."""

from collections.abc import Iterator, Mapping
from typing import Any

from derive.language.tree import Expr
from derive.model.definition import Definition


def slips(definition: Definition, tables: Mapping[str, Any]) -> Iterator[str]:
    for name, transition in tables["transitions"].items():
        for variable, new in transition["to"].items():
            if isinstance(new, str) and new.strip().startswith("+") and new.strip()[1:].strip().isdigit():
                step = new.strip()[1:].strip()
                yield f"The transition '{name}' sets {variable} to {step}; to add, write \"{variable} + {step}\"."
    used = {name for expr in _expressions(definition) for name in expr.names}
    for name in definition.parameters:
        if name not in used:
            yield f"The parameter '{name}' is not used in the model."


def _expressions(definition: Definition) -> Iterator[Expr]:
    """Those in which a parameter has an effect."""
    for transition in definition.transitions.values():
        yield from (transition.rate, transition.probability)
    yield from (entry.expr for table in (definition.defines, definition.measures) for entry in table.values())
    yield from (law.law for law in definition.laws.values() if law.law is not None)
    yield from (start.probability for start in definition.starts)
