"""GI/M/1 type: the level rises only as a run ends, and by one at a time.

From some height M on, the steady state is a sum of modes, in which the level n has the weight z^n. So a step of -1
within the far nodes has the weight z, and what a far node sends below M is a power of z. A class C whose determinant
has the zero r in (0, 1) gives the mode

    starts at the level n = residue at r of z^n y(z),    where y(z) A(z) = e_C.

This balances at every level, since z^n e_C has no residue. For one phase it is c r^n, with r = A*(mu - mu r) for a
single server; where classes in a row share their root, powers of n come with it. The starts at the high levels are x
R^n, for Neuts's matrix R. Its eigenvalues are those roots and 0, so the modes are all there is once as many levels have
passed as 0 has multiplicity. The unknowns are the modes' sizes and the visits below M. They are fixed by the balance of
the states up to M.
"""

from collections.abc import Iterator
from functools import cached_property

from derive.algebra.factored import Factored
from derive.chain.stages import Node, Stage, Stages
from derive.forms.mg1.balance import Balance, Row, Unknown
from derive.forms.mg1.expansions import Point, Valuation
from derive.forms.mg1.runs import Flow, Tally, Visit, Weights, gather


class Falling(Balance):
    def __init__(self, stages: Stages, symbolic: Valuation, height: int | None = None) -> None:
        super().__init__(stages, symbolic)
        far, below = set(stages.far), [node for node in stages.low if (node.level or 0) < stages.first]
        landings = (edge.landing(node.level or 0) for node in below for edge in stages.edges(node))
        passing = ((node.level or 0) + 1 for node in stages.low if node.stage not in far)
        self.height = max([stages.first, *landings, *passing]) if height is None else height

    def high_enough(self) -> "Falling":
        """The same equations, with M above the levels that the eigenvalue 0 of R still shows in."""
        spare = len(self.far.pivots) - sum(self.determinant(members)[1] > 0 for members, _ in self.classes)
        return Falling(self.stages, self.symbolic, self.height + spare) if spare else self

    def descent(self, slope: Factored) -> Factored:
        return -slope

    @property
    def top(self) -> int:
        return self.height

    def is_alone(self, level: int, stage: Stage) -> bool:
        return level < self.height

    def flows(self, node: Node) -> list[Flow]:
        """A move from below M to M lands on a state of that level, which only serves for its balance."""
        field, stages, z = self.field, self.stages, self.field.z
        if node.level is not None:
            level = node.level
            return [self.flow(node, e, Node(e.landing(level), e.target), field.rate(e)) for e in stages.edges(node)]
        flows = []
        for edge in stages.edges(node):
            if edge.resets:
                target, weight = Node(edge.step, edge.target), z**self.height / (field.one - z)
            else:
                target, weight = Node(None, edge.target), z**-edge.step
            flows.append(self.flow(node, edge, target, field.rate(edge) * weight))
        for level in range(self.height, self.height + stages.down):
            for edge in stages.edges(Node(level, node.stage)):
                if not edge.resets and edge.landing(level) < self.height:
                    flows.append(
                        self.flow(node, edge, Node(edge.landing(level), edge.target), field.rate(edge) * z**level)
                    )
        return flows

    @cached_property
    def visits(self) -> dict[Node, Visit]:
        found: dict[Node, Visit] = {}
        pending = [self.stages.start]
        for node in pending:
            if node.level is not None and node.level >= self.height:
                node = Node(None, node.stage)
            if node not in found and (node.level is not None or node.stage in self.stages.far):
                found[node] = self.runs.visit(node)
                pending += found[node].landing
        return found

    @cached_property
    def modes(self) -> dict[int, tuple[Point, Weights]]:
        """The root and y(z), by the number of the class."""
        modes = {}
        for number, (members, _) in enumerate(self.classes):
            determinant, count = self.determinant(members)
            if count > 1:
                raise self.too_many_roots(members, count)
            if count == 1:
                root = self.root(members, determinant, 0)
                at = self.symbolic.at(root)
                solutions = (self.far.solve({node: self.field.one}) for node in reversed(members))
                y = next(y for y in solutions if any(at.order(y[node]) < 0 for node in members))
                scale = at.coefficient(next(y[node] for node in members if at.order(y[node]) < 0), -1)
                modes[number] = root, {node: x / scale for node, x in y.items()}
        return modes

    @cached_property
    def tallies(self) -> dict[Unknown, dict[Tally, Factored]]:
        tallies: dict[Unknown, dict[Tally, Factored]] = {
            node: visit.tallies for node, visit in self.visits.items() if node.level is not None
        }
        for number, (root, y) in self.modes.items():
            at = self.symbolic.at(root)
            tallies[number] = {
                tally: self._generating(x, root) if tally.node.level is None else at.coefficient(x, -1)
                for tally, x in self.spread(y).items()
            }
        return tallies

    def _generating(self, x: Factored, root: Point) -> Factored:
        """The sum over n >= M of z^n times the residue of w^n x(w) at r.

        The coefficient of (w - r)^k in w^n is that of r^n's k-th derivative by r, over k!.
        """
        field, at, r, z = self.field, self.symbolic.at(root), root.value, self.field.z
        total, power, below = (
            field.zero,
            at.coefficients(field.z**self.height, 0, max(0, -1 - at.order(x))),
            field.one - r * z,
        )
        for k, c in enumerate(reversed(at.coefficients(x, min(at.order(x), -1), -1))):
            total += c * sum((power[k - i] * z**i / below ** (i + 1) for i in range(k + 1)), field.zero)
        return total * z**self.height

    @cached_property
    def _rows(self) -> dict[Node, dict[Unknown, Factored]]:
        """At the level M, what comes from below is what the modes would bring from there."""
        rows: dict[Node, dict[Unknown, Factored]] = {}
        inflows: dict[Unknown, Weights] = {}
        for node, visit in self.visits.items():
            if node.level is not None:
                inflows[node] = dict(visit.landing)
                gather(inflows[node], {node: -visit.hold})
        for number, (root, y) in self.modes.items():
            tallies = self.spread(y)
            landing = {node: x for node, x in self.runs.landing(tallies).items() if node.level is not None}
            for (node, is_end), amount in tallies.items():
                for edge in self.stages.edges(node) if node.level is None else ():
                    if edge.rises and edge.is_end == is_end:
                        flow = self.flow(node, edge, Node(self.height, edge.target), self.field.rate(edge))
                        gather(landing, {flow.target: flow.weight}, -amount * self.field.z ** (self.height - 1))
            inflows[number] = {node: self.symbolic.at(root).coefficient(x, -1) for node, x in landing.items()}
        for unknown, landing in inflows.items():
            for node, x in landing.items():
                gather(rows.setdefault(node, {}), {unknown: x})
        return rows

    def conditions(self, valuation: Valuation) -> Iterator[Row]:
        for node in sorted(self._rows, key=lambda node: -(node.level or 0)):
            yield {unknown: valuation.of(x) for unknown, x in self._rows[node].items()}
