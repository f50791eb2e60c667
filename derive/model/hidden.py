"""State variables that a model does not declare: they hold the phases of its laws, and no message names them."""

from dataclasses import dataclass

from derive.model.definition import Definition, Transition, Variable


@dataclass(frozen=True)
class HiddenVariable(Variable):
    pass


@dataclass(frozen=True)
class HiddenTransition(Transition):
    """A move between the phases of a clock."""


def visible_variables(definition: Definition) -> list[str]:
    return [name for name, variable in definition.variables.items() if not isinstance(variable, HiddenVariable)]
