"""The edges of a chain, as three columns. Those of a large one are sifted in NumPy."""

import operator
from array import array
from collections.abc import Iterable, Sequence, Set
from itertools import compress
from typing import Any, NamedTuple

MANY = 20_000  # edges that are worth NumPy's import
NOWHERE = -1


class Edges(NamedTuple):
    """Edge e leads from `sources[e]` to `targets[e]` at the rate number `rate_ids[e]`."""

    sources: Sequence[int]
    targets: Sequence[int]
    rate_ids: Sequence[int]

    def without(self, states: Set[int], rates: Set[int]) -> "Edges":
        """Those that change the state, and neither leave one of `states` nor have one of `rates`."""
        if len(self.sources) < MANY:
            if not (states or rates or any(map(operator.eq, self.sources, self.targets))):
                return self
            is_kept = [i != j and rate not in rates and i not in states for i, j, rate in zip(*self)]
            return Edges(*(list(compress(column, is_kept)) for column in self))
        import numpy as np

        sources, targets, rate_ids = columns = list(map(np.asarray, self))
        kept = (sources != targets) & ~np.isin(sources, list(states)) & ~np.isin(rate_ids, list(rates))
        return self if kept.all() else Edges(*(_column(column[kept]) for column in columns))

    def grouped(self, group_of: Sequence[int], count: int, by_target: bool = False) -> list["Edges"]:
        """The edges out of the states of each of so many groups, or into them. A state's group may be NOWHERE."""
        ends = self.targets if by_target else self.sources
        if len(ends) < MANY:
            members: list[list[int]] = [[] for _ in range(count)]
            for edge, state in enumerate(ends):
                if group_of[state] != NOWHERE:
                    members[group_of[state]].append(edge)
            return [Edges(*([column[edge] for edge in own] for column in self)) for own in members]
        import numpy as np

        groups = np.array(group_of, np.intc)[np.asarray(ends)]
        order = np.flatnonzero(groups != NOWHERE)
        if count > 1:
            order = order[groups[order].argsort(kind="stable")]
        bounds = groups[order].searchsorted(np.arange(count + 1)).tolist()
        sources, targets, rate_ids = (_column(np.asarray(column)[order]) for column in self)
        return [Edges(sources[a:b], targets[a:b], rate_ids[a:b]) for a, b in zip(bounds, bounds[1:])]

    def renumbered(self, node_of: Sequence[int]) -> "Edges":
        if len(self.sources) < MANY:
            return Edges([node_of[i] for i in self.sources], [node_of[j] for j in self.targets], self.rate_ids)
        import numpy as np

        nodes = np.array(node_of, np.intc)
        return Edges(_column(nodes[np.asarray(self.sources)]), _column(nodes[np.asarray(self.targets)]), self.rate_ids)

    def joined(self, more: "Edges") -> "Edges":
        return Edges(*(a + array("i", b) if isinstance(a, array) else [*a, *b] for a, b in zip(self, more)))


def distinct(column: Sequence[int]) -> set[int]:
    if len(column) < MANY:
        return set(column)
    import numpy as np

    values = np.asarray(column)
    least = min(int(values.min()), 0)
    is_met = np.zeros(int(values.max()) + 1 - least, bool)
    is_met[values - least if least else values] = True
    return set((np.flatnonzero(is_met) + least).tolist())


def from_the_end(column: Sequence[int], count: int) -> Sequence[int]:
    """Places in a list of so many, with the negative ones counted from its end."""
    if len(column) < MANY:
        return [place % count for place in column]
    import numpy as np

    return _column(np.asarray(column) % count)


def labelled(size: int, groups: Iterable[Iterable[int]]) -> list[int]:
    """The group of each state, or NOWHERE."""
    group_of = [NOWHERE] * size
    for k, members in enumerate(groups):
        for state in members:
            group_of[state] = k
    return group_of


def _column(values: Any) -> "array[int]":
    return array("i", values.astype("intc", copy=False).tobytes())
