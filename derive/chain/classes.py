"""Communicating classes of a directed graph, given as lists of successors."""

from collections.abc import Iterable, Sequence

Graph = Sequence[Sequence[int]]


def reached(graph: Graph, start: int) -> list[int]:
    """The nodes that `start` reaches, nearest first."""
    seen = bytearray(len(graph))
    seen[start] = 1
    order = [start]
    for node in order:
        for successor in graph[node]:
            if not seen[successor]:
                seen[successor] = 1
                order.append(successor)
    return order


def from_outside(graph: Graph, starts: Iterable[int]) -> tuple[Graph, int]:
    """The graph with one more node, which leads to each of `starts`, and that node."""
    return [*graph, list(starts)], len(graph)


def graph_of(size: int, sources: Iterable[int], targets: Iterable[int]) -> list[list[int]]:
    graph: list[list[int]] = [[] for _ in range(size)]
    for i, j in zip(sources, targets):
        graph[i].append(j)
    return graph


def communicating_classes(graph: Graph, start: int) -> list[tuple[list[int], bool]]:
    """Each class that `start` reaches, with whether it is closed; a class comes before those it leads to.

    This is Kosaraju's algorithm. SciPy has one too, but importing it takes longer than a small solve.
    """
    nodes = reached(graph, start)
    predecessors = graph_of(len(graph), [j for i in nodes for j in graph[i]], [i for i in nodes for _ in graph[i]])
    if len(reached(predecessors, start)) == len(nodes):
        return [(sorted(nodes), True)]
    seen, finished = {start}, []
    stack = [(start, iter(graph[start]))]
    while stack:
        successor = next((s for s in stack[-1][1] if s not in seen), None)
        if successor is None:
            finished.append(stack.pop()[0])
        else:
            seen.add(successor)
            stack.append((successor, iter(graph[successor])))
    classes = []
    for root in reversed(finished):
        if root in seen:
            seen.remove(root)
            members = [root]
            for node in members:
                for predecessor in predecessors[node]:
                    if predecessor in seen:
                        seen.remove(predecessor)
                        members.append(predecessor)
            inside = set(members)
            classes.append((sorted(members), all(s in inside for node in members for s in graph[node])))
    return classes
