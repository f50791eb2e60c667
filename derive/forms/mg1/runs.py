"""What happens during one run of a clock, from a node at which it starts.

A node is a state, or all high levels of a stage; there the powers of z keep count of the level. While the clock of B
runs, the other moves that keep it form a generator Q. From the start i,

    the clock ends in j with the weight      B*(-Q)_ij,
    the mean time spent in j is              (integral of exp(Qt) P(B > t) dt)_ij.

A pause takes none of the clock's time, so it is a single jump of Q. Its weight comes from a linear system on the paused
nodes, in which an inner clock's run is one step. With arrivals at the rate lambda, and breakdowns at the rate alpha
whose repairs take R, that makes -Q = lambda - lambda z + alpha - alpha R*(lambda - lambda z).

The eigenvalues -a of Q must be rational functions, as they are if it is triangular. Its classes are solved in their
order, by Putzer's form, in which * convolves:

    exp(At) = sum_k (exp(-a_1 t) * ... * exp(-a_k t)) (A + a_1) ... (A + a_(k-1)).

So each entry of exp(Qt) is a sum of terms t^k exp(-at)/k!.

Such a term gives e_k = (-1)^k B*^(k)(a)/k! to the ends, and to the time tau_k, where a tau_k = tau_(k-1) - e_k and
tau_(-1) = 1; if a = 0, then tau_k = e_(k+1).
"""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple, TypeVar

from derive.algebra.factored import Factored
from derive.chain.stages import WAY_ON, Node, Stages, classes
from derive.errors import Unavailable
from derive.forms.fixed.univariate import alone, coefficients_in
from derive.forms.mg1.transforms import Transforms
from derive.language import tree

Key = TypeVar("Key")
Weights = dict[Node, Factored]
Terms = dict[tuple[int, int], Factored]  # the c of each c t^k exp(-at)/k!, by the position of a, and k

_A = tree.name("#a")
_LARGEST_CLASS = 8


class Tally(NamedTuple):
    """The time spent at a node; or, with `is_end`, the number of times that the running clock ends there."""

    node: Node
    is_end: bool


class Flow(NamedTuple):
    """For each unit of a node's time, or of its ends, so much goes to `target` with `keeps` clocks kept."""

    is_end: bool
    keeps: int
    target: Node
    weight: Factored


@dataclass(frozen=True)
class Visit:
    """What one unit of a node's unknown x brings. Its balance is `hold` x = all that lands on it.

    For a node without a clock of its own, x is its time, and `hold` its total rate. For the start of a run, x is the
    number of starts, and `hold` is 1.
    """

    hold: Factored
    tallies: dict[Tally, Factored]
    landing: Weights


def gather(total: dict[Key, Factored], parts: Mapping[Key, Factored], scale: Factored | None = None) -> None:
    """total += scale * parts."""
    for key, part in parts.items():
        term = part if scale is None else part * scale
        if value := total[key] + term if key in total else term:
            total[key] = value
        else:
            total.pop(key, None)


class System:
    """The balance of some nodes, solved by eliminating them class by class. What lands elsewhere is left out.

    Attributes:
        classes: the communicating classes, each before those that it leads to, with whether it is closed.
        pivots: the product over a class is the determinant of its equations.
    """

    def __init__(self, visits: Mapping[Node, Visit], stages: Stages) -> None:
        self.classes = classes({node: list(visit.landing) for node, visit in visits.items()})
        self.pivots: Weights = {}
        self._out = {i: {j: x for j, x in visit.landing.items() if j in visits} for i, visit in visits.items()}
        self._into: dict[Node, Weights] = {}
        for k in (node for members, _ in self.classes for node in members):
            out = self._out[k]
            pivot = visits[k].hold - out.pop(k) if k in out else visits[k].hold
            if not pivot:
                raise Unavailable(f"{stages.describe(k)}, the model comes to rest for ever", WAY_ON)
            self.pivots[k] = pivot
            self._into[k] = {i: row.pop(k) for i, row in self._out.items() if i not in self.pivots and k in row}
            for i, weight in self._into[k].items():
                gather(self._out[i], out, weight / pivot)

    def solve(self, inflow: Mapping[Node, Factored]) -> Weights:
        """The unknowns, where `inflow` lands from outside."""
        rest = {node: x for node, x in inflow.items() if node in self.pivots}
        for k, pivot in self.pivots.items():
            if k in rest:
                gather(rest, self._out[k], rest[k] / pivot)
        found: Weights = {}
        for k, pivot in reversed(self.pivots.items()):
            terms = [found[i] * weight for i, weight in self._into[k].items() if i in found]
            if total := sum(terms, rest.get(k, pivot.ring.number(0))):
                found[k] = total / pivot
        return found


class Runs:
    """`flows` gives all that leaves a node. The depth of a run is the place of its clock in the stack, from 1."""

    def __init__(self, stages: Stages, field: Transforms, flows: Callable[[Node], list[Flow]]) -> None:
        self.stages, self.field, self._find_flows = stages, field, flows
        self._flows: dict[Node, list[Flow]] = {}
        self._visits: dict[tuple[Node, int], Visit] = {}
        self._jumps: dict[Node, Visit] = {}
        self._rates: list[Factored] = []  # the distinct a
        self._spectra: dict[Node, list[int]] = {}

    def flows(self, node: Node) -> list[Flow]:
        if node not in self._flows:
            self._flows[node] = self._find_flows(node)
        return self._flows[node]

    def visit(self, node: Node, depth: int = 0) -> Visit:
        """A stay at a node, or the whole run that starts there, as a step within a run of this depth; 0 is for none."""
        if (node, depth) not in self._visits:
            self.field.ring.deadline.check()
            if len(node.stage.stack) > depth:
                hold, tallies = self.field.one, self._run(node)
            else:
                rates = (self.field.rate(edge) for edge in self.stages.edges(node) if not edge.is_end)
                hold, tallies = sum(rates, self.field.zero), {Tally(node, False): self.field.one}
            self._visits[node, depth] = Visit(hold, tallies, self.landing(tallies, depth))
        return self._visits[node, depth]

    def landing(self, tallies: Mapping[Tally, Factored], depth: int = 0) -> Weights:
        """Where the moves lead that keep just so many clocks."""
        found: Weights = {}
        for (node, is_end), amount in tallies.items():
            weights: Weights = {}
            for flow in self.flows(node):
                if flow.is_end == is_end and flow.keeps == depth:
                    gather(weights, {flow.target: flow.weight})
            gather(found, weights, amount)
        return found

    def visits(self, starts: Iterable[Node], depth: int, is_wanted: Callable[[Node], bool]) -> dict[Node, Visit]:
        """Those of the wanted nodes that `starts` lead to through wanted nodes."""
        found: dict[Node, Visit] = {}
        pending = list(starts)
        for node in pending:
            if node not in found and is_wanted(node):
                found[node] = self.visit(node, depth)
                pending += found[node].landing
        return found

    def _is_running(self, node: Node, depth: int) -> bool:
        return len(node.stage.stack) == depth and any(edge.is_end for edge in self.stages.edges(node))

    def _jump(self, node: Node) -> Visit:
        """A row of Q, with the tallies of the pauses that begin in a unit of the clock's time."""
        if node not in self._jumps:
            depth = len(node.stage.stack)
            stay = self.visit(node, depth)
            paused = self.visits(stay.landing, depth, lambda other: not self._is_running(other, depth))
            tallies, landing = dict(stay.tallies), dict(stay.landing)
            for other, amount in System(paused, self.stages).solve(stay.landing).items():
                gather(tallies, paused[other].tallies, amount)
                gather(landing, paused[other].landing, amount)
            landing = {other: weight for other, weight in landing.items() if other not in paused}
            self._jumps[node] = Visit(stay.hold - landing.pop(node, self.field.zero), tallies, landing)
        return self._jumps[node]

    def _run(self, start: Node) -> dict[Tally, Factored]:
        law, graph, pending = start.stage.stack[-1], {}, [start]
        for node in pending:
            if node not in graph:
                graph[node] = list(self._jump(node).landing)
                pending += graph[node]
        tallies: dict[Tally, Factored] = {}
        inflows: dict[Node, Terms] = {}
        for members, _ in classes(graph):
            self.field.ring.deadline.check()
            for node, terms in self._occupied(members, inflows, start).items():
                jump = self._jump(node)
                for target, weight in jump.landing.items():
                    if target not in members:
                        gather(inflows.setdefault(target, {}), terms, weight)
                ends = (c * self._ends(law, self._rates[a], k) for (a, k), c in terms.items())
                time = (c * self._time(law, self._rates[a], k) for (a, k), c in terms.items())
                gather(tallies, {Tally(node, True): sum(ends, self.field.zero)})
                gather(tallies, jump.tallies, sum(time, self.field.zero))
        return tallies

    def _occupied(self, members: list[Node], inflows: Mapping[Node, Terms], start: Node) -> dict[Node, Terms]:
        """The entries of a class, as functions of time. Nothing flows into that of the start."""
        total: dict[Node, Terms] = {node: {} for node in members}
        row = {node: inflows.get(node, {}) for node in members}
        for k, a in enumerate(self._eigenvalues(members)):
            if k:
                row = self._shifted(row, self._rates[self._eigenvalues(members)[k - 1]])
            row = {node: self._convolved(terms, a) for node, terms in row.items()}
            if not k and start in row:
                row[start] = {(a, 0): self.field.one}
            for node, terms in row.items():
                gather(total[node], terms)
        return total

    def _shifted(self, row: Mapping[Node, Terms], a: Factored) -> dict[Node, Terms]:
        """row (A + a)."""
        found: dict[Node, Terms] = {node: {} for node in row}
        for node, terms in row.items():
            jump = self._jump(node)
            for target, weight in (*jump.landing.items(), (node, a - jump.hold)):
                if target in found:
                    gather(found[target], terms, weight)
        return found

    def _eigenvalues(self, members: list[Node]) -> list[int]:
        """The positions of the a of a class, each as often as it is one."""
        if members[0] not in self._spectra:
            rates = [self._jump(members[0]).hold] if len(members) == 1 else self._zeros_of_determinant(members)
            self._spectra[members[0]] = list(map(self._position, rates))
        return self._spectra[members[0]]

    def _zeros_of_determinant(self, members: list[Node]) -> list[Factored]:
        field, rates = self.field, list[Factored]()
        if len(members) <= _LARGEST_CLASS:
            position = field.position(_A)
            shifted = {i: replace(self._jump(i), hold=self._jump(i).hold - field.variable(_A)) for i in members}
            determinant = math.prod(System(shifted, self.stages).pivots.values(), start=field.one)
            for factor, count in field.factorised(determinant, math.inf).side(1):
                if len(line := coefficients_in(alone(determinant, factor), position)) == 2:
                    rates += [-line[0] / line[1]] * count
        if len(rates) < len(members):
            law = members[0].stage.stack[-1]
            raise Unavailable(
                f"{self.stages.levels.definition.place(f'laws.{law}')}: {self.stages.describe(members[0])}, the other "
                f"moves go round in a circle while {law} runs, and their eigenvalues are not seen to be rational",
                WAY_ON,
            )
        return rates

    def _position(self, a: Factored) -> int:
        for position, known in enumerate(self._rates):
            if not a - known:
                return position
        self._rates.append(a)
        return len(self._rates) - 1

    def _convolved(self, terms: Terms, b: int) -> Terms:
        """With exp(-bt)."""
        found: Terms = {}
        for (a, k), c in terms.items():
            if a == b:
                gather(found, {(a, k + 1): c})
                continue
            gap = self._rates[a] - self._rates[b]
            gather(found, {(a, k - i): -(gap ** -(i + 1)) for i in range(k + 1)} | {(b, 0): gap ** -(k + 1)}, c)
        return found

    def _ends(self, law: str, a: Factored, k: int) -> Factored:
        return self.field.transform("lst", law, a, k) / self.field.ring.number((-1) ** k * math.factorial(k))

    def _time(self, law: str, a: Factored, k: int) -> Factored:
        if not a:
            return self._ends(law, a, k + 1)
        time = self.field.one
        for i in range(k + 1):
            time = (time - self._ends(law, a, i)) / a
        return time
