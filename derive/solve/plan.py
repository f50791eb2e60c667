"""An order in which to eliminate the nodes of a network, chosen to make few new edges.

Eliminating k joins each of its predecessors to each of its successors. The next node is always one for
which that product is least (Markowitz's rule); among equals, the last in the order of the states.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from heapq import heapify, heappop, heappush

from derive import limits

_STRETCH = 20_000  # operations between two looks at the limits
_EDGE_BYTES = 200  # of a new edge, in two sets


@dataclass(frozen=True, eq=False)
class Plan:
    """`steps` has each node but the root, with the predecessors that it has when its turn comes.

    A replay takes `operations` multiplications, and its rows and columns have `entries` entries in all.
    """

    steps: list[tuple[int, tuple[int, ...]]]
    operations: int
    entries: int


def plan(size: int, sources: Sequence[int], targets: Sequence[int], root: int) -> Plan:
    after: list[set[int]] = [set() for _ in range(size)]
    before: list[set[int]] = [set() for _ in range(size)]
    for i, j in zip(sources, targets):
        after[i].add(j)
        before[j].add(i)
    # One integer holds the cost and the node, since tuples would make the heap twice as slow.
    last = size - 1
    entry = [len(before[k]) * len(after[k]) * size + last - k for k in range(size)]
    heap = entry[:root] + entry[root + 1 :]
    heapify(heap)
    steps = []
    operations = entries = checked = 0
    most = limits.current().operations
    while heap:
        top = heappop(heap)
        k = last - top % size
        if top != entry[k]:
            continue
        entry[k] = -1
        ins, outs = before[k], after[k]
        steps.append((k, tuple(sorted(ins))))
        operations += len(ins) * len(outs)
        entries += len(ins) + len(outs)
        if operations > most:
            raise limits.exceeded("operations", f"the elimination of {size:,} states")
        if operations > checked + _STRETCH:
            checked = operations
            limits.checkpoint()
            limits.require_memory(_EDGE_BYTES * len(ins) * len(outs), f"the elimination of {size:,} states")
        for i in ins:
            row = after[i]
            row |= outs
            row.discard(k)
            row.discard(i)
        for j in outs:
            column = before[j]
            column |= ins
            column.discard(k)
            column.discard(j)
        for i in ins | outs:
            cost = len(before[i]) * len(after[i]) * size + last - i
            if cost != entry[i] and i != root:
                entry[i] = cost
                heappush(heap, cost)
        ins.clear()
        outs.clear()
    return Plan(steps, operations, entries)
