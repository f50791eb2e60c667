"""The balance of a model, as far as it is the same for both types.

The states that are not like the high levels of their stage stand alone, and the others make up one node for each stage.
The starts of outermost runs, and the stays without a clock, are in balance. On the far nodes that is Y(z) A(z) = b(z).

Let C be a class of far nodes, and let det A have, on C, a pole of the order m at z = 0. If C is left, the moves within
it have a spectral radius below 1 on the unit circle; so det A has m zeros in the disc other than 0, by the argument
principle. If C is closed, 1 is a zero too. It is one of the m if the weights, taken as powers of z, drift towards lower
powers. A single zero in the disc is real, and for Perron's root it is positive.
"""

from abc import ABC, abstractmethod
from collections.abc import Hashable, Iterator, Mapping
from fractions import Fraction
from functools import cached_property
from math import inf, prod

from derive.algebra.factored import Factored
from derive.chain.stages import WAY_ON, Edge, Node, Stage, Stages
from derive.errors import Unavailable
from derive.forms.fixed.univariate import alone, by_powers, degree
from derive.forms.mg1.expansions import Point, Valuation
from derive.forms.mg1.runs import Flow, Runs, System, Tally, Visit, gather
from derive.forms.mg1.transforms import Z
from derive.language import tree
from derive.language.evaluate import Value
from derive.language.rewrite import fresh_name, substitute
from derive.language.tree import ONE, Expr

_NEAR_ONE = [tree.num(1 - Fraction(1, 3**2**k)) for k in range(8)]

Unknown = Hashable
Row = dict[Unknown, Value]  # a linear form that is 0


class Balance(ABC):
    """The equations, in a field. Their solution is left to `steady`, in any arithmetic."""

    def __init__(self, stages: Stages, symbolic: Valuation) -> None:
        self.stages, self.symbolic, self.field = stages, symbolic, symbolic.field
        self.runs = Runs(stages, self.field, self.flows)
        self._totals: dict[Node, Factored] = {}

    @abstractmethod
    def flows(self, node: Node) -> list[Flow]:
        """All that leaves a node."""

    @property
    @abstractmethod
    def top(self) -> int:
        """A level from which no state is a node of its own."""

    @abstractmethod
    def is_alone(self, level: int, stage: Stage) -> bool:
        """Whether a state is a node of its own."""

    @property
    @abstractmethod
    def visits(self) -> dict[Node, Visit]:
        """Those of the nodes at which an outermost run starts, or which have no clock."""

    @property
    @abstractmethod
    def tallies(self) -> dict[Unknown, dict[Tally, Factored]]:
        """What a unit of each unknown brings: to a far node, as the generating function of its levels."""

    @abstractmethod
    def conditions(self, valuation: Valuation) -> Iterator[Row]:
        """Equations that the steady state meets, the cheapest first. Together they fix it up to a factor."""

    @abstractmethod
    def descent(self, slope: Factored) -> Factored:
        """What is positive if a closed class drifts down, from the slope of its determinant at z = 1."""

    def total_probability(self, node: Node) -> Factored:
        """That of the endings of the clock that runs at a node."""
        if node not in self._totals:
            ends = (self.field.rate(edge) for edge in self.stages.edges(node) if edge.is_end)
            self._totals[node] = sum(ends, self.field.zero)
        return self._totals[node]

    def flow(self, node: Node, edge: Edge, target: Node, weight: Factored) -> Flow:
        """Probabilities are divided by their sum, which is 1 wherever the model has a meaning."""
        if edge.is_end:
            weight /= self.total_probability(node)
        return Flow(edge.is_end, edge.keeps, target, weight)

    @cached_property
    def far(self) -> System:
        return System({node: visit for node, visit in self.visits.items() if node.level is None}, self.stages)

    @cached_property
    def classes(self) -> list[tuple[list[Node], bool]]:
        """Those of the far nodes, with whether they are never left while the level is high."""
        closed = {stage for members in self.stages.closed_far_out for stage in members}

        def is_closed(members: list[Node]) -> bool:
            targets = {other for node in members for other in self.visits[node].landing if other.level is None}
            return members[0].stage in closed and targets <= set(members)

        return [(members, is_closed(members)) for members, _ in self.far.classes]

    @cached_property
    def descents(self) -> list[Factored]:
        """There is a steady state just if all are positive.

        Of a closed class all pivots are positive at z = 1, but for the last, which is 0 there.
        """
        for members in self.stages.closed_far_out:
            edges = [edge for stage in members for edge in self.stages.edges(Node(None, stage))]
            if all(edge.landing(0) >= 0 for edge in edges) and any(edge.rises for edge in edges):
                return [self.field.zero]
        at_one = self.symbolic.at(self.field.one)
        slopes = (at_one.coefficient(self.far.pivots[members[-1]], 1) for members, closed in self.classes if closed)
        return [self.descent(slope) for slope in slopes]

    def determinant(self, members: list[Node]) -> tuple[Factored, int]:
        """That of a class, and the order of its pole at 0."""
        determinant = self.field.ring.reduced(prod((self.far.pivots[node] for node in members), start=self.field.one))
        return determinant, -self.symbolic.at(self.field.zero).order(determinant)

    def spread(self, unknowns: Mapping[Node, Factored]) -> dict[Tally, Factored]:
        """The tallies that some visits bring."""
        found: dict[Tally, Factored] = {}
        for node, amount in unknowns.items():
            gather(found, self.visits[node].tallies, amount)
        return found

    def too_many_roots(self, members: list[Node], count: int) -> Unavailable:
        return Unavailable(
            f"{self.stages.describe(members[0])}, the steady state rests on {count} roots of an equation in the "
            "transforms; a formula, a derivative and a model of GI/M/1 type can have only one for each class of phases",
            WAY_ON,
        )

    def root(self, members: list[Node], determinant: Factored, low: int) -> Point:
        """The one zero of a class's determinant between `low` and 1, other than 0."""
        field = self.field
        at_low, at_one = (self.symbolic.at(field.number(x)) for x in (low, 1))
        if low == -1 and at_low.order(determinant):  # the level keeps its parity
            return Point(-field.one)
        factors = [alone(determinant, f) for f, _ in field.factorised(determinant, inf).side(1) if field.varies(f)]
        factors = [f for f in factors if f - field.z and f - field.z + field.one]

        def signs(f: Factored) -> tuple[int | None, int | None]:
            """Just above `low`, and just below 1."""
            first, last = (field.known_sign(at.coefficient(f, at.order(f))) for at in (at_low, at_one))
            return first, last and last * (-1) ** at_one.order(f)

        if len(factors) > 1:
            ends = [signs(f) for f in factors]
            factors = [f for f, (first, last) in zip(factors, ends) if first is None or first != last]
        if len(factors) != 1:
            cause = "it cannot be told which factor of the equation in the transforms has its root in the unit disc"
            raise Unavailable(f"{self.stages.describe(members[0])}, {cause}", "give the parameters values")
        return self._zero_of(factors[0], low)

    def _end(self, f: Factored, low: int) -> Expr:
        """A bound above the zero. For numbers it keeps off 1 if f is 0 there too, which balls could not confirm."""
        field = self.field
        if field.is_for_numbers and self.symbolic.at(field.one).order(f):
            values = (substitute(field.to_tree(f), {Z.name: x}) for x in (tree.num(low), *_NEAR_ONE))
            first = field.sign_at_the_values(next(values))
            return next(
                (x for x, value in zip(_NEAR_ONE, values) if field.sign_at_the_values(value) == -(first or 0)), ONE
            )
        return ONE

    def _zero_of(self, f: Factored, low: int) -> Point:
        field, ring = self.field, self.field.ring
        (factor,) = f.powers
        transforms = [k for k in sorted(field.varying) if k != field.z_position and degree(factor, k)]
        c = [ring.of(part) for part in by_powers(factor.polynomial, field.z_position)]
        if not transforms and len(c) == 2:
            return Point(-c[0] / c[1])
        sign = field.known_sign(self.symbolic.at(field.number(low)).coefficient(f)) if not transforms else None
        if len(c) == 3 and sign:
            c0, c1, c2 = (x * ring.number(sign) for x in c)  # it falls through its zero
            square = tree.node("sqrt", tree.sub(field.written(c1**2), field.written(ring.number(4) * c0 * c2)))
            zero = tree.div(tree.sub(field.written(-c1), square), field.written(ring.number(2) * c2))
        else:
            z = fresh_name("z", field.taken)
            zero = tree.root(substitute(field.to_tree(f), {Z.name: tree.name(z)}), z, tree.num(low), self._end(f, low))
        r = field.constant(zero)
        if not r.powers:
            return Point(r)
        if low == 0:
            field.mark_as_fraction(field.position(zero))
        field.roots[field.position(zero)] = f
        fixed = {}
        if len(transforms) == 1 and degree(factor, transforms[0]) == 1:
            rest, slope = (
                self.symbolic.at(Point(r)).coefficient(ring.of(p)) for p in by_powers(factor.polynomial, transforms[0])
            )
            fixed = {transforms[0]: -rest / slope}
        return Point(r, factor.polynomial, fixed)
