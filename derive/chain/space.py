"""The ranges of a model's variables at fixed sizes, its starts, and the names of states."""

from collections.abc import Mapping, Sequence

from derive.chain.explore import State
from derive.errors import InputError
from derive.language import exact, tree
from derive.language.balls import exact_value
from derive.language.evaluate import is_infinite
from derive.language.printer import to_text
from derive.language.rewrite import specialise
from derive.language.tree import ONE, ZERO, Expr
from derive.model import settings
from derive.model.definition import Definition
from derive.model.hidden import visible_variables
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

    def describe(self, state: State, with_phases: bool = False) -> str:
        values = self.assignment(state)
        names = values if with_phases else visible_variables(self.definition)
        return ", ".join(f"{name}={values[name]}" for name in names)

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
        """The one initial state; an error if there are several."""
        return self._state("initial", self.scope.initial, domains)

    def weighed_starts(self, domains: list[Sequence[int]]) -> dict[State, Expr]:
        """Each state in which the chain may begin, with its probability in the parameters."""
        shares: dict[State, list[Expr]] = {}
        for k, start in enumerate(self.scope.starts):
            key = f"initial.{k}" if self.definition.starts else "initial"
            state = self._state(key, start.values, domains)
            with self.definition.at(f"{key}.probability"):
                is_written = start.probability.names and start.probability.names.isdisjoint(self.sizes)
                share = start.probability if is_written else specialise(start.probability, self.sizes)
            if share != ZERO:
                shares.setdefault(state, []).append(share)
        return {state: tree.add(*parts) if len(shares) > 1 else ONE for state, parts in shares.items()}

    def _state(self, key: str, values: Mapping[str, Expr], domains: list[Sequence[int]]) -> State:
        state = []
        for name, domain in zip(self.definition.variables, domains):
            with self.definition.at(f"{key}.{name}"):
                state.append(self._whole(values[name], "the initial value"))
                if state[-1] not in domain:
                    raise InputError(self.outside(name, state[-1], domain))
        return tuple(state)

    def outside(self, name: str, value: int, domain: Sequence[int]) -> str:
        if labels := self.definition.variables[name].labels:
            return f"{name} = {list(self.scope.codes)[value]} is not among {', '.join(labels)}"
        last = "inf" if domain[-1] == _ENDLESS else domain[-1]
        return f"{name} = {value} is outside the range {domain[0]}..{last}"
