"""The ranges of a model's variables at fixed sizes, its initial state, and the names of states."""

from collections.abc import Mapping, Sequence

from derive.chain.explore import State
from derive.errors import InputError
from derive.language import exact
from derive.language.balls import exact_value
from derive.language.evaluate import is_infinite
from derive.language.printer import to_text
from derive.language.tree import Expr
from derive.model import settings
from derive.model.definition import Definition
from derive.model.scope import scope_of

_ENDLESS = 1 << 4096


class StateSpace:
    def __init__(self, definition: Definition, sizes: Mapping[str, int] | None = None) -> None:
        self.definition = definition
        self.scope = scope_of(definition)
        self.sizes = settings.complete_sizes(definition, sizes or {})

    def assignment(self, state: State) -> dict[str, int | str]:
        """A state by its variables, with named values by their names."""
        names = list(self.scope.codes)
        variables = self.definition.variables.values()
        return {v.name: names[value] if v.labels else value for v, value in zip(variables, state)}

    def describe(self, state: State) -> str:
        return ", ".join(f"{name}={value}" for name, value in self.assignment(state).items())

    def _whole(self, expr: Expr, what: str) -> int:
        try:
            value = exact_value(expr, self.sizes)
        except exact.Irrational:
            value = None
        return _ENDLESS if is_infinite(value) and value > 0 and what == "its end" else exact.whole(value, what)

    def domains(self) -> list[Sequence[int]]:
        domains: list[Sequence[int]] = []
        for name, variable in self.definition.variables.items():
            if variable.labels:
                domains.append([self.scope.codes[label] for label in variable.labels])
                continue
            with self.definition.at(f"state.{name}"):
                low, high = self.scope.ranges[name]
                first, last = self._whole(low, "its start"), self._whole(high, "its end")
                if last < first:
                    raise InputError(f"the range {to_text(low)}..{to_text(high)} is empty: it is {first}..{last}")
                domains.append(range(first, last + 1))
        return domains

    def start(self, domains: list[Sequence[int]]) -> State:
        start = []
        for name, domain in zip(self.definition.variables, domains):
            with self.definition.at(f"initial.{name}"):
                start.append(self._whole(self.scope.initial[name], "the initial value"))
                if start[-1] not in domain:
                    raise InputError(self.outside(name, start[-1], domain))
        return tuple(start)

    def outside(self, name: str, value: int, domain: Sequence[int]) -> str:
        if labels := self.definition.variables[name].labels:
            return f"{name} = {list(self.scope.codes)[value]} is not among {', '.join(labels)}"
        last = "inf" if domain[-1] == _ENDLESS else domain[-1]
        return f"{name} = {value} is outside the range {domain[0]}..{last}"
