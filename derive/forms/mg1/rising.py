"""M/G/1 type: at high levels, the level does not fall while a clock is kept.

A far node stands for each state of its stage in which runs go on as they do at high levels, and z^n marks the level n.
A move that ends a run may still differ in such a state, as the last service of a busy period does. Then the state's
tally is an unknown, which takes what the high levels' move would bring from where it would land to where it does. So
the unknowns are those tallies, the flows that reset the level, and the visits to the states that stand alone, and

    Y(z) = b(z) A(z)^-1,    with b linear in them.

They are fixed by the balance of the states that stand alone, by the meaning of each as a coefficient or a value of a
generating function, and by there being no pole in the closed unit disc. Each of these is necessary. So any of them that
leave just one solution, up to a factor, give the steady state.
"""

from collections import Counter
from collections.abc import Iterable, Iterator
from functools import cached_property
from math import inf
from typing import NamedTuple

from flint import arb, fmpq

from derive.algebra.factored import Factored
from derive.chain.stages import WAY_ON, Edge, Node, Stage
from derive.errors import Unavailable
from derive.forms.mg1 import disc
from derive.forms.mg1.balance import Balance, Row, Unknown
from derive.forms.mg1.expansions import Expansions, Point, Valuation
from derive.forms.mg1.runs import Flow, Tally, Visit, Weights, gather
from derive.language.exact import Imprecise, Irrational


class Reset(NamedTuple):
    """A tally of a far node, over all its levels."""

    tally: Tally


class Rising(Balance):
    def descent(self, slope: Factored) -> Factored:
        return slope

    @property
    def top(self) -> int:
        return self.stages.rim

    def is_alone(self, level: int, stage: Stage) -> bool:
        return level < self.stages.rim and Node(level, stage) not in self._regular

    @cached_property
    def _regular(self) -> dict[Node, None]:
        """The states below the rim that their far nodes stand for."""
        stages, far = self.stages, set(self.stages.far)
        alike = {node: None for node in stages.low if node.stage in far and self._runs_alike(node)}
        within = {node: self._targets(node, is_kept=True) for node in alike}
        while others := [node for node in reversed(alike) if any(target not in alike for target in within[node])]:
            for node in others:
                del alike[node]
        return alike

    def _targets(self, node: Node, is_kept: bool) -> list[Node]:
        """Those below the rim, of the moves that keep a clock, or of those that do not."""
        edges = (edge for edge in self.stages.edges(node) if bool(edge.keeps) == is_kept)
        landings = (Node(edge.landing(node.level or 0), edge.target) for edge in edges)
        return [target for target in landings if (target.level or 0) < self.stages.rim]

    def _runs_alike(self, node: Node) -> bool:
        def summary(edges: Iterable[Edge]) -> Counter[object]:
            return Counter(
                e if e.keeps else (e.rate, e.batch and e.batch[:3]) for e in edges if e.keeps or not e.is_end
            )

        own, far = self.stages.edges(node), self.stages.as_if_far(node.level or 0, node.stage)
        return summary(own) == summary(far) and any(e.is_end for e in own) == any(e.is_end for e in far)

    def flows(self, node: Node) -> list[Flow]:
        """Those of a far node leave out the resets."""
        edges, z = self.stages.edges(node), self.field.z
        if node.level is not None:
            return [self._from_state(node, edge) for edge in edges]
        return [
            self.flow(node, edge, Node(None, edge.target), self.field.weight(edge, z) * z**edge.step)
            for edge in edges
            if not edge.resets
        ]

    def _from_state(self, node: Node, edge: Edge) -> Flow:
        level, weight = node.level or 0, self.field.weight(edge, self.field.z)
        if self.is_alone(edge.landing(level), edge.target):
            return self.flow(node, edge, Node(edge.landing(level), edge.target), weight)
        power = edge.step if edge.resets else level + edge.step
        return self.flow(node, edge, Node(None, edge.target), weight * self.field.z**power)

    @cached_property
    def _resets(self) -> dict[Tally, Weights]:
        """Where a far node's tally lands by resetting the level."""
        found: dict[Tally, Weights] = {}
        for node in (Node(None, stage) for stage in self.stages.far):
            for flow in (self._from_state(node, edge) for edge in self.stages.edges(node) if edge.resets):
                gather(found.setdefault(Tally(node, flow.is_end), {}), {flow.target: flow.weight})
        return found

    @cached_property
    def _corrections(self) -> dict[Tally, Weights]:
        """Where a state's tally lands, less where that of its far node would."""
        found, one = {}, self.field.one
        for node in self._regular:
            level, far = node.level or 0, Node(None, node.stage)
            is_plain = all(target in self._regular for target in self._targets(node, is_kept=False))
            if is_plain and self.stages.edges(node) == self.stages.as_if_far(level, node.stage):
                continue
            for is_end in (False, True):
                change = self.runs.landing({Tally(node, is_end): one})
                gather(change, self.runs.landing({Tally(far, is_end): -(self.field.z**level)}))
                gather(change, self._resets.get(Tally(far, is_end), {}), -one)
                if change:
                    found[Tally(node, is_end)] = change
        return found

    @cached_property
    def visits(self) -> dict[Node, Visit]:
        level, stage = self.stages.start
        start = Node(level if self.is_alone(level or 0, stage) else None, stage)
        sources = (node for landing in (*self._corrections.values(), *self._resets.values()) for node in landing)
        return self.runs.visits([start, *sources], 0, lambda _: True)

    @cached_property
    def _inflows(self) -> dict[Unknown, Weights]:
        """Where a unit of each unknown lands."""
        inflows: dict[Unknown, Weights] = {n: visit.landing for n, visit in self.visits.items() if n.level is not None}
        inflows.update(self._corrections.items())
        inflows.update((Reset(tally), landing) for tally, landing in self._resets.items())
        return inflows

    @cached_property
    def starts(self) -> dict[Unknown, Weights]:
        """Y(z) for a unit of each unknown."""
        return {unknown: self.far.solve(landing) for unknown, landing in self._inflows.items()}

    @cached_property
    def tallies(self) -> dict[Unknown, dict[Tally, Factored]]:
        return {u: self.spread(y | {u: self.field.one} if isinstance(u, Node) else y) for u, y in self.starts.items()}

    def conditions(self, valuation: Valuation) -> Iterator[Row]:
        minus_one = -valuation.one
        for node, visit in self.visits.items():
            if node.level is not None:
                row: Row = {unknown: landing[node] for unknown, landing in self._inflows.items() if node in landing}
                row[node] = row.get(node, self.field.zero) - visit.hold
                yield {unknown: valuation.of(x) for unknown, x in row.items()}
        at_zero, at_one = valuation.at(self.field.zero), valuation.at(self.field.one)
        for members, is_closed in self.classes:
            if is_closed:
                yield self._coefficient_of_starts(members[0], at_one, -1)
        for tally in self._resets:
            row = self._coefficient_of(tally, at_one, 0)
            yield row | {Reset(tally): row.get(Reset(tally), valuation.zero) + minus_one}
        for tally in self._corrections:
            row = self._coefficient_of(
                Tally(Node(None, tally.node.stage), tally.is_end), at_zero, tally.node.level or 0
            )
            yield row | {tally: row.get(tally, valuation.zero) + minus_one}
        for node in self.far.pivots:
            lowest = min((at_zero.order(y[node]) for y in self.starts.values() if node in y), default=self.stages.rim)
            for level in range(lowest, self.stages.rim):
                if self.is_alone(level, node.stage):
                    yield self._coefficient_of_starts(node, at_zero, level)
        for members, is_closed in self.classes:
            determinant, count = self.determinant(members)
            if is_closed:
                count -= 1
            if count > 1:
                yield from self._at_many_roots(members, valuation, determinant, count)
            elif count == 1:
                if members[0] not in self._roots:
                    self._roots[members[0]] = self.root(members, determinant, -1 if is_closed else 0)
                yield self._residues(members, valuation, self._roots[members[0]])

    def _coefficient_of_starts(self, node: Node, at: Expansions, power: int) -> Row:
        return {unknown: at.coefficient(y[node], power) for unknown, y in self.starts.items() if node in y}

    def _coefficient_of(self, tally: Tally, at: Expansions, power: int) -> Row:
        return {unknown: at.coefficient(own[tally], power) for unknown, own in self.tallies.items() if tally in own}

    def _residues(self, members: list[Node], valuation: Valuation, root: Point) -> Row:
        """They are proportional over a class, so one node will do that has a pole."""
        at = valuation.at(root)
        poles = (
            node for node in reversed(members) if any(at.order(y[node]) < 0 for y in self.starts.values() if node in y)
        )
        return self._coefficient_of_starts(next(poles, members[0]), at, -1)

    @cached_property
    def _roots(self) -> dict[Node, Point]:
        """By the first node of its class."""
        return {}

    def _at_many_roots(
        self, members: list[Node], valuation: Valuation, determinant: Factored, count: int
    ) -> Iterator[Row]:
        """The real and the imaginary part of Y det A at each root, for balls alone."""
        field = self.field
        if isinstance(valuation.one, fmpq):
            raise Irrational
        if not isinstance(valuation.one, arb):
            raise self.too_many_roots(members, count)
        at_zero, at_one = self.symbolic.at(field.zero), self.symbolic.at(field.one)
        factors = {f: e for f, e in field.factorised(determinant, inf).side(1) if field.varies(f)}
        f = Factored(field.ring, field.one.scale, factors)
        roots = disc.zeros(valuation, f / field.z ** at_zero.order(f) / (field.z - field.one) ** at_one.order(f), count)
        if roots is None:
            raise Unavailable(
                f"{self.stages.describe(members[0])}, {count} distinct roots were not found in the unit disc", WAY_ON
            )
        points = [disc.AtPoint(valuation, root) for root in roots]
        for node in reversed(members):
            regular = {u: field.ring.reduced(y[node] * f) for u, y in self.starts.items() if node in y}
            for at in points:
                row = {u: at(x).value for u, x in regular.items()}
                if not all(x.is_finite() for x in row.values()):
                    raise Imprecise
                yield {u: x.real for u, x in row.items()}
                yield {u: x.imag for u, x in row.items()}
