"""A linear form, compiled: from a state to a key, and from the key to exact terms."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Set
from typing import Any

from derive.chain.linear import LinearTerms, linear_form
from derive.chain.source import Source
from derive.language.balls import exact_value
from derive.language.rewrite import specialise
from derive.language.tree import Exact, Expr

Key = tuple[Exact, ...]


class CompiledForm:
    """States with the same key have the same value.

    A key holds the coefficients, then the values of whatever else the atoms depend on.
    """

    def __init__(self, expr: Expr, parameters: Set[str]) -> None:
        self.parameters = parameters
        self.form = linear_form(expr, parameters)
        self.atoms = list(self.form)
        self.depends = sorted({name for atom in self.form for name in atom.names} - parameters)

    def key_source(self, source: Source) -> str:
        parts = [*map(source.number, self.form.values()), *map(source.variable, self.depends)]
        return "(" + "".join(f"{part}, " for part in parts) + ")"

    def terms(self, key: Key) -> LinearTerms:
        if not self.depends:
            return tuple(zip(self.atoms, key)) if all(key) else tuple(t for t in zip(self.atoms, key) if t[1])
        values = dict(zip(self.depends, key[len(self.atoms) :]))
        total: dict[Expr, Exact] = {}
        for atom, coefficient in zip(self.atoms, key):
            for part, factor in self._parts(atom, values) if coefficient else ():
                total[part] = total.get(part, 0) + coefficient * factor
        return tuple(term for term in total.items() if term[1])

    def _parts(self, atom: Expr, values: Mapping[str, Exact]) -> list[tuple[Expr, Exact]]:
        if atom.names <= self.parameters:
            return [(atom, 1)]
        form = linear_form(specialise(atom, values), self.parameters)
        return [(part, exact_value(factor, {})) for part, factor in form.items()]


class Tabulating(ABC):
    """States that have a quicker way to their keys than one at a time."""

    @abstractmethod
    def keys(self, form: CompiledForm, sizes: Mapping[str, int]) -> list[Key] | None:
        """The key of a form in each state; None if one has no value."""


def key_function(form: CompiledForm, sizes: list[str], variables: list[str]) -> Callable[..., Any]:
    """A function (sizes, states, keys) that appends the key of each state to `keys`."""
    source = Source()
    return source.function(
        [
            "def run(sizes, states, keys):",
            f" {source.tuple_of(sizes)} = sizes",
            f" for {source.tuple_of(variables)} in states:",
            f"  keys.append({form.key_source(source)})",
        ]
    )
