"""The exploration of a large chain, a whole level of the breadth-first search at a time, in NumPy.

A state is packed into one integer, with some bits for each variable. Each guard, rate and update uses few of the
variables, so it is computed once for each of their joint values, by the same exact functions as in `explore`, and
looked up from then on. Whatever goes wrong here, or does not fit, is left to `explore`, which names the fault.
"""

from array import array
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, overload

import numpy as np
from numpy.typing import NDArray

from derive import limits
from derive.chain.compiled import CompiledForm, Key, Tabulating, key_function
from derive.chain.explore import Exploration, Graph, State
from derive.chain.source import Source
from derive.errors import InputError
from derive.language import exact
from derive.language.balls import exact_value
from derive.language.tree import Expr, conjuncts
from derive.model.definition import Definition, Transition
from derive.model.scope import scope_of

Packed = NDArray[np.int64]

_STATE_BITS, _TABLE_BITS = 62, 20
_TABLE_ROOM = 1 << 23  # entries in all tables together; a function without a table is computed anew for each batch
_MOST_FIRINGS = 2000  # transitions, with their families written out
_THINNEST = 100  # states in a level, on average, below which Python is as quick
_BATCH = 1 << 16  # states that are handled at once, so that they stay in the processor's cache
_UNKNOWN = -2


class _Unsuited(Exception):
    """This chain is one for `explore`."""


class _Packing:
    """The first variable has the highest bits, so packed states sort as their variables do."""

    def __init__(self, names: Sequence[str], domains: Sequence[Sequence[int]]) -> None:
        if any(domain[-1] - domain[0] >= 1 << _STATE_BITS or abs(domain[0]) >> _STATE_BITS for domain in domains):
            raise _Unsuited
        self.domains = dict(zip(names, domains))
        self.widths = {name: (len(domain) - 1).bit_length() for name, domain in self.domains.items()}
        self.shifts = {name: sum(self.widths[later] for later in names[k + 1 :]) for k, name in enumerate(names)}
        if sum(self.widths.values()) > _STATE_BITS:
            raise _Unsuited
        self._room = _TABLE_ROOM

    def blank_table(self, names: Sequence[str]) -> Packed | None:
        """One entry for each joint value of some variables; None if there is no room for so many."""
        width = sum(self.widths[name] for name in names)
        if width > _TABLE_BITS or 1 << width > self._room:
            return None
        self._room -= 1 << width
        return np.full(1 << width, _UNKNOWN)

    def mask(self, name: str) -> int:
        return (1 << self.widths[name]) - 1 << self.shifts[name]

    def bits(self, name: str, value: int) -> int:
        if value not in self.domains[name]:
            raise _Unsuited
        return self.domains[name].index(value) << self.shifts[name]

    def pack(self, state: State) -> int:
        return sum(map(self.bits, self.domains, state))

    def unpack(self, packed: Packed, names: Sequence[str]) -> list[State]:
        """The values of some variables in each state."""
        columns = []
        for name in names:
            domain, places = self.domains[name], (packed & self.mask(name)) >> self.shifts[name]
            columns.append((places + domain[0] if isinstance(domain, range) else np.array(domain)[places]).tolist())
        return list(zip(*columns)) if names else [()] * len(packed)


class _Table:
    """A function from the values of the variables among `names` to whole numbers from -1."""

    def __init__(self, packing: _Packing, names: Sequence[str], compute: Callable[[list[State]], list[int]]) -> None:
        self.packing, self.names, self.compute = packing, names, compute
        self.known = packing.blank_table(names)

    def __call__(self, states: Packed) -> Packed:
        places = np.zeros(len(states), np.int64)
        for name in self.names:
            places <<= self.packing.widths[name]
            places |= (states & self.packing.mask(name)) >> self.packing.shifts[name]
        if self.known is None:
            _, firsts, which = np.unique(places, return_index=True, return_inverse=True)
            return np.array(self._at(states[firsts]), np.int64)[which]
        values = self.known[places]
        if (is_new := values == _UNKNOWN).any():
            new, firsts = np.unique(places[is_new], return_index=True)
            self.known[new] = self._at(states[is_new][firsts])
            return self.known[places]
        return values

    def _at(self, states: Packed) -> list[int]:
        return self.compute(self.packing.unpack(states, self.names))


def _table_of(
    packing: _Packing, expr: Expr, constants: Mapping[str, int], finish: Callable[[Any], int] = int
) -> _Table:
    names, source = [name for name in packing.domains if name in expr.names], Source()
    head = ["def run(constants, states):", f" {source.tuple_of(constants)} = constants"]
    run = source.function([*head, f" return [{source.number(expr)} for {source.tuple_of(names)} in states]"])
    return _Table(packing, names, lambda states: list(map(finish, run(tuple(constants.values()), states))))


def _table_of_keys(
    packing: _Packing, form: CompiledForm, constants: Mapping[str, int], number: Callable[[Key], int]
) -> _Table:
    """`number` is asked once for each key."""
    used = {name for part in (*form.form, *form.form.values()) for name in part.names}
    names = [name for name in packing.domains if name in used]
    run, numbers = key_function(form, list(constants), names), dict[Key, int]()

    def compute(states: list[State]) -> list[int]:
        keys: list[Key] = []
        run(tuple(constants.values()), states, keys)
        for key in keys:
            if key not in numbers:
                numbers[key] = number(key)
        return list(map(numbers.__getitem__, keys))

    return _Table(packing, names, compute)


class _Firing:
    """A transition, for one value of the indices of its family."""

    def __init__(
        self, packing: _Packing, found: Exploration, number: int, transition: Transition, constants: Mapping[str, int]
    ) -> None:
        def update(name: str, new: Expr) -> _Table:
            return _table_of(packing, new, constants, lambda value: packing.bits(name, exact.whole(value, name)))

        self.guards = [_table_of(packing, part, constants) for part in conjuncts(transition.when)]
        self.rate = _table_of_keys(packing, found.forms[number], constants, lambda key: found.rate(number, key))
        self.updates = [update(name, new) for name, new in transition.to]
        self.kept = ~sum(packing.mask(name) for name, _ in transition.to)

    def __call__(self, states: Packed) -> tuple[Packed, Packed, Packed]:
        """The positions of the states in which it fires, and for each the rate id and the state that it leads to."""
        positions = np.arange(len(states))
        for guard in self.guards:
            holds = np.flatnonzero(guard(states))
            states, positions = states[holds], positions[holds]
        rates = self.rate(states)
        if not (fires := rates >= 0).all():
            states, positions, rates = states[fires], positions[fires], rates[fires]
        targets = states & self.kept
        for update in self.updates:
            targets |= update(states)
        return positions, rates, targets


class PackedStates(Sequence[State], Tabulating):
    """States that become tuples only when they are read."""

    def __init__(self, packing: _Packing, packed: Packed) -> None:
        self._packing, self._packed = packing, packed

    def __len__(self) -> int:
        return len(self._packed)

    @overload
    def __getitem__(self, index: int) -> State: ...
    @overload
    def __getitem__(self, index: slice) -> list[State]: ...
    def __getitem__(self, index: int | slice) -> State | list[State]:
        if isinstance(index, slice):
            return self._packing.unpack(self._packed[index], list(self._packing.domains))
        packing, state = self._packing, int(self._packed[index])
        return tuple(own[(state & packing.mask(name)) >> packing.shifts[name]] for name, own in packing.domains.items())

    def __iter__(self) -> Iterator[State]:
        for start in range(0, len(self), _BATCH):
            yield from self[start : start + _BATCH]

    def keys(self, form: CompiledForm, sizes: Mapping[str, int]) -> list[Key] | None:
        distinct: list[Key] = []

        def number(key: Key) -> int:
            distinct.append(key)
            return len(distinct) - 1

        try:
            numbers = _table_of_keys(self._packing, form, sizes, number)(self._packed)
        except (InputError, ZeroDivisionError):
            return None
        return list(map(distinct.__getitem__, numbers.tolist()))


def explore_wide(
    definition: Definition, sizes: Mapping[str, int], domains: Sequence[Sequence[int]], found: Exploration
) -> Graph | None:
    """The chain that the states of a new exploration reach; None where `explore` is to find it."""
    try:
        packing = _Packing(list(definition.variables), domains)
        firings = []
        for number, transition in enumerate(scope_of(definition).transitions.values()):
            for constants in _members(transition.each, sizes):
                firings.append(_Firing(packing, found, number, transition, constants))
                if len(firings) > _MOST_FIRINGS:
                    return None
        starts = np.array([packing.pack(state) for state in found.states])
        states = _reached(firings, starts)
    except (_Unsuited, InputError, ZeroDivisionError):
        return None
    sources, targets, rate_ids = array("i"), array("i"), array("i")
    for start in limits.paced(range(0, len(states), _BATCH), 1):
        for fire in firings:
            positions, rates, ends = fire(states[start : start + _BATCH])
            for column, values in (
                (sources, positions + start),
                (targets, states.searchsorted(ends)),
                (rate_ids, rates),
            ):
                column.frombytes(values.astype(np.intc).tobytes())
    positions_of_starts = states.searchsorted(starts).tolist()
    return Graph(
        PackedStates(packing, states), positions_of_starts, sources, targets, rate_ids, found.rates, found.owners
    )


def _members(each: Sequence[tuple[str, Expr, Expr]], constants: Mapping[str, int]) -> Iterator[Mapping[str, int]]:
    """The constants with each value of a family's indices, whose ranges must not depend on the state."""
    if not each:
        yield constants
        return
    (index, *ends), *inner = each
    if not all(end.names <= constants.keys() for end in ends):
        raise _Unsuited
    first, last = (exact.whole(exact_value(end, constants), "a bound") for end in ends)
    if last - first > _MOST_FIRINGS:
        raise _Unsuited
    for value in range(first, last + 1):
        yield from _members(inner, {**constants, index: value})


def _reached(firings: Sequence[_Firing], starts: Packed) -> Packed:
    """In their order."""
    states = level = _distinct(starts)
    levels = edges = 0
    while len(level):
        ends = []
        for start in limits.paced(range(0, len(level), _BATCH), 1):
            batch = np.concatenate([fire(level[start : start + _BATCH])[2] for fire in firings])
            limits.require("edges", edges := edges + len(batch), "the chain")
            ends.append(_distinct(batch))
        level = _distinct(np.concatenate(ends))
        places = states.searchsorted(level)
        is_new = states[np.minimum(places, len(states) - 1)] != level
        level = level[is_new]
        states = np.insert(states, places[is_new], level)
        limits.require("states", len(states), "the chain")
        if (levels := levels + 1) > _THINNEST + len(states) / _THINNEST:
            raise _Unsuited
    return states


def _distinct(values: Packed) -> Packed:
    """`np.unique`, by a plain sort, which is several times quicker than its hashing."""
    ordered = np.sort(values)
    return ordered[np.append(True, ordered[1:] != ordered[:-1])] if len(ordered) else ordered
