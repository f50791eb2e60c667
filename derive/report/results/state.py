"""A state, as users see it."""

from collections.abc import Iterator, Mapping


class State(Mapping[str, int | str]):
    """The value of each variable: `state["n"]` or `state.n`. It equals a dict, and can be a key."""

    __slots__ = ("_values",)

    def __init__(self, values: Mapping[str, int | str]) -> None:
        self._values = dict(values)

    def __getitem__(self, name: str) -> int | str:
        return self._values[name]

    def __getattr__(self, name: str) -> int | str:
        if name == "_values" or name not in self._values:
            raise AttributeError(name)
        return self._values[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._values)

    def __len__(self) -> int:
        return len(self._values)

    def __hash__(self) -> int:
        return hash(frozenset(self._values.items()))

    def __repr__(self) -> str:
        return "(" + ", ".join(f"{name}={value}" for name, value in self._values.items()) + ")"
