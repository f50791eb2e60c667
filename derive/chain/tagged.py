"""The chain in which a random time is a passage: the nodes that some starts reach, until it is over."""

from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass
from typing import Any

from derive import limits
from derive.chain.classes import from_outside, graph_of, reached

# The ends: the time is over; it never will be; the chain has passed a cut, beyond which it is not followed.
DONE, NEVER, LOST = -1, -2, -3
ENDS = (DONE, NEVER, LOST)

Moves = Callable[[Any], Iterable[tuple[Hashable, int]]]  # the target and the rate id of each move from a node


@dataclass(frozen=True, eq=False)
class Tagged:
    """Nodes 0 to `size` - 1, each of which leads to DONE or LOST. `position` has the number or the end of each node."""

    size: int
    edges: list[tuple[int, int, int]]  # (source, target or end, rate id)
    position: dict[Hashable, int]

    def has_end(self, end: int) -> bool:
        return any(target == end for _, target, _ in self.edges)


def tagged(starts: Iterable[Hashable], moves: Moves) -> Tagged:
    """A start or a target may be one of the ENDS. Nodes that lead to no end become NEVER."""
    nodes = list(dict.fromkeys([*ENDS, *starts]))
    number = {node: k for k, node in enumerate(nodes)}
    edges, done = [], len(ENDS)
    while done < len(nodes):
        if not done % 256:
            limits.require("states", len(nodes), "the chain of the random time")
            limits.checkpoint()
        for target, rate in moves(nodes[done]):
            if target not in number:
                number[target] = len(nodes)
                nodes.append(target)
            if number[target] != done:
                edges.append((done, number[target], rate))
        done += 1
    backwards = graph_of(len(nodes), (j for _, j, _ in edges), (i for i, _, _ in edges))
    ending = set(reached(*from_outside(backwards, (number[DONE], number[LOST]))))
    kept = {old: new for new, old in enumerate(k for k in range(len(ENDS), len(nodes)) if k in ending)}
    new = [*ENDS, *(kept.get(old, NEVER) for old in range(len(ENDS), len(nodes)))]
    return Tagged(len(kept), [(new[i], new[j], rate) for i, j, rate in edges if i in kept], dict(zip(nodes, new)))
