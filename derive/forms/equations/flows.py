"""The terms of a state's equation: the rates out of it, and the flows into it.

A flow into y comes from the states x and the indices k with update(x, k) = y. These equations are solved for as
many unknowns as they can be. The rest are summed over, between bounds that Fourier-Motzkin elimination gives.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction

from derive.algebra.polynomial import Polynomial, tidy
from derive.chain import ranges
from derive.chain.conditions import (
    Cube,
    Space,
    conjuncts,
    is_tangled,
    literal,
    moved,
    normal,
    opposite,
    polynomial,
    solved,
)
from derive.chain.invariants import Reachable
from derive.chain.moves import Firing, Move, Phase
from derive.errors import LimitError, UndefinedError
from derive.forms.equations.cover import Presence
from derive.forms.equations.rates import Rates
from derive.language import tree
from derive.language.rewrite import specialise, substitute
from derive.language.tree import FALSE, INF, ONE, TRUE, ZERO, Expr, every, some
from derive.logic import Region

Summation = tuple[str, Expr, Expr]  # an index, its first value and its last


@dataclass(frozen=True)
class Flow:
    """A term of an equation: `rate`, summed over `sums` where `inner` holds.

    It counts where `guard` holds. Outside `support` it is 0 by itself, as its source is no state or its sum is empty,
    and where `vanishing` holds its rate is 0.
    `phase` and `other` are the phase and the free variables of the state at the other end, if there is one.
    """

    rate: Expr
    guard: Expr = TRUE
    support: Expr = TRUE
    vanishing: Expr = FALSE
    sums: tuple[Summation, ...] = ()
    inner: Expr = TRUE
    phase: Phase | None = None
    other: tuple[tuple[str, Expr], ...] = ()

    @property
    def presence(self) -> Presence:
        return Presence(every(self.guard, self.support), self.vanishing, opposite(self.support))

    def at(self, values: Mapping[str, Expr]) -> "Flow":
        def put(expr: Expr) -> Expr:
            return substitute(expr, values)

        return replace(
            self,
            rate=put(self.rate),
            guard=moved(self.guard, values),
            support=moved(self.support, values),
            vanishing=moved(self.vanishing, values),
            inner=moved(self.inner, values),
            sums=tuple((index, put(first), put(last)) for index, first, last in self.sums),
            other=tuple((name, Polynomial.of(put(value)).expr) for name, value in self.other),
        )

    def written(self, region: Region, order: Sequence[str], factor: Expr = ONE) -> tuple[Expr, Expr]:
        """(a, b) such that a*b is the term times `factor` in a region; b is 1 if the factor is inside a sum."""
        if not self.sums:
            rate = plain(region, self.rate)
            return tree.choice(ranges.written(self.inner, order), rate, ZERO) if rate != ZERO else ZERO, factor
        (index, first, last), rest = self.sums[0], replace(self, sums=self.sums[1:])
        first, last = plain(region, first), plain(region, last)
        if last != INF and region.equal(first, last):
            return rest.at({index: first}).written(region, order, plain(region, substitute(factor, {index: first})))
        rate, factor = rest.written(region.over(index, first, last), [*order, index], factor)
        if rate == ZERO or (last != INF and region.implies(tree.node("lt", last, first))):
            return ZERO, ONE
        if index in factor.names:
            return _sum(rate, factor, index, first, last), ONE
        if index not in rate.names and last != INF and region.implies(tree.node("le", first, tree.add(last, ONE))):
            count = (Polynomial.of(last) - Polynomial.of(first) + 1).expr
            if rate.op == "div" and region.equal(count, rate.args[1]) and region.implies(tree.node("gt", count, ZERO)):
                return rate.args[0], factor
            return plain(region, tree.mul(count, rate)), factor
        return _sum(rate, ONE, index, first, last), factor


def _sum(rate: Expr, factor: Expr, index: str, first: Expr, last: Expr) -> Expr:
    """With what does not depend on the index in front."""
    above, below = rate.args if rate.op == "div" and index not in rate.args[1].names else (rate, ONE)
    factors = above.args if above.op == "mul" else (above,)
    outside = tree.div(tree.mul(*(x for x in factors if index not in x.names)), below)
    inside = tree.mul(*(x for x in factors if index in x.names), factor)
    return tree.mul(outside, Expr("sum", (inside, first, last), index))


def plain(region: Region, expr: Expr) -> Expr:
    """An expression without what is decided in a region, and with its like terms gathered."""
    try:
        return specialise(expr if is_tangled(expr) else region.simplify(expr), {})
    except UndefinedError:
        return expr


class Flows:
    """The flows out of each phase and into it. Long rates are `named`, or else written out."""

    def __init__(self, reachable: Reachable, named: bool = True) -> None:
        self.reachable, self.dynamics, self.space = reachable, reachable.dynamics, reachable.space
        self.rates = Rates(reachable, named)
        self._moves: dict[Firing, list[Move]] = {firing: [] for firing in self.rates.written}
        for move in self.dynamics.moves:
            if move.firing in self._moves and self.space.allows(move.cube, reachable.holds(move.firing.phase)):
                self._moves[move.firing].append(move)
        self._entering: dict[Phase, dict[Firing, list[Move]]] = {}
        for firing, moves in self._moves.items():
            for move in moves:
                self._entering.setdefault(move.target, {}).setdefault(firing, []).append(move)

    def _counts(self, move: Move) -> Expr:
        """That a move leads to another state."""
        return every(self.dynamics.lands(move), self.dynamics.leaves(move))

    def outflows(self, phase: Phase, transition: str | None = None) -> list[Flow]:
        """Those of one transition, or of all."""
        space, here, found = self.space, self.reachable.holds(phase), []
        for firing, moves in self._moves.items():
            if firing.phase == phase and transition in (None, firing.transition.name):
                idle = (every(*move.cube, opposite(self._counts(move))) for move in moves)
                guard = every(firing.guard, *(opposite(x) for x in idle if space.allows((), every(here, x))))
                flow = Flow(self.rates.written[firing], guard, vanishing=self.rates.vanishing[firing])
                if not firing.indices:
                    found.append(flow)
                    continue
                guard = space.reduced(tuple(item for item in conjuncts(here) if item.op != "or"), guard)
                for cube in space.cubes((), guard):
                    found += self._summed(flow, cube, (), firing.indices, firing)
        return found

    def inflows(self, phase: Phase, transition: str | None = None) -> list[Flow]:
        dynamics, found = self.dynamics, list[Flow]()
        renamed = {name: tree.name(alias) for name, alias in dynamics.aliases.items()}
        for firing, moves in self._entering.get(phase, {}).items():
            if transition not in (None, firing.transition.name):
                continue
            flow = Flow(self.rates.written[firing], vanishing=self.rates.vanishing[firing], phase=firing.phase)
            flow = replace(flow, other=tuple((name, tree.name(name)) for name in dynamics.free)).at(renamed)
            unknowns, own = [*dynamics.aliases.values(), *firing.indices], list[Flow]()
            for move in moves:
                arrives = (normal(tree.node("eq", substitute(x, renamed), tree.name(v))) for v, x in move.to.items())
                condition = every(*arrives, moved(every(*move.cube, dynamics.leaves(move)), renamed))
                for cube in self.space.cubes((), condition):
                    own += self._summed(
                        flow, cube, (moved(self.reachable.holds(firing.phase), renamed),), unknowns, firing
                    )
            found += joined(own)
        return [
            flow for flow in found if self.space.allows((), every(self.reachable.holds(phase), flow.presence.needed))
        ]

    def entries(self, phase: Phase) -> list[Flow]:
        """The rates from a state to others. A new value that turns on a family's index is an alias, solved for it."""
        dynamics, found = self.dynamics, list[Flow]()
        for firing, moves in self._moves.items():
            own: list[Flow] = []
            for move in moves if firing.phase == phase else ():
                aliased = {v: tree.name(dynamics.aliases[v]) for v, x in move.to.items() if x.names & {*firing.indices}}
                arrives = (normal(tree.node("eq", move.to[v], alias)) for v, alias in aliased.items())
                flow = Flow(self.rates.written[firing], vanishing=self.rates.vanishing[firing], phase=move.target)
                flow = replace(flow, other=tuple({**move.to, **aliased}.items()))
                for cube in self.space.cubes((), every(*arrives, *move.cube, self._counts(move))):
                    own += self._summed(flow, cube, (), firing.indices, firing)
            found += joined(own)
        return found

    def over_states(self, flow: Flow, cube: Cube) -> list[Flow]:
        """A term, summed over the free variables in a cube. It is true at all sizes."""
        if not self.dynamics.firings:
            raise LimitError("no transition ever fires")
        found = self._summed(flow, cube, (), self.dynamics.free, self.dynamics.firings[0])
        return [with_guard_inside(self.space, (), replace(part, support=TRUE)) for part in found]

    def _summed(self, flow: Flow, cube: Cube, support: Cube, unknowns: Sequence[str], firing: Firing) -> Iterator[Flow]:
        """A term, summed over the values of the unknowns that meet `cube` and `support`."""
        flow = replace(flow, guard=every(*cube), support=every(*support))
        unknowns = list(unknowns)
        while (found := _equation(conjuncts(flow.guard), unknowns)) is not None:
            name, slope, rest = found
            unknowns.remove(name)
            whole = normal(
                tree.node("eq", tree.node("mod", (rest * (-1 if slope > 0 else 1)).expr, tree.num(abs(slope))), ZERO)
            )
            flow = flow.at({name: (rest * Fraction(-1, slope)).expr})
            flow = replace(flow, guard=every(flow.guard, whole if abs(slope) > 1 else TRUE))
        if not unknowns:
            yield flow
            return
        moving = [part for part in conjuncts(flow.support) if part.names & {*unknowns}]
        fixed = every(*(part for part in conjuncts(flow.support) if part not in moving))
        for piece in self.space.cubes((), every(flow.guard, *moving)):
            sides = [
                _sides(item) if item.op == "ne" and any(solved(item, x) for x in unknowns) else item for item in piece
            ]
            for convex in self.space.cubes((), every(*sides)):
                if _equation(convex, unknowns):
                    yield from self._summed(flow, convex, (fixed,), unknowns, firing)
                else:
                    yield self._with_sums(replace(flow, support=fixed), convex, unknowns, firing)

    def _with_sums(self, flow: Flow, cube: Cube, unknowns: Sequence[str], firing: Firing) -> Flow:
        """The last unknown is innermost. That its range is not empty is a bound on those outside it."""
        given, implied, sums = list(cube), list[Expr](), list[Summation]()
        for name in reversed(unknowns):
            bounds = {x: linear for x in (*given, *implied) if x.op == "ge" and (linear := solved(x, name))}
            given = [item for item in given if item not in bounds]
            implied = [item for item in implied if name not in item.names]
            lows, highs = ([(a * side, b) for a, b in bounds.values() if a * side > 0] for side in (1, -1))
            if not lows:
                raise LimitError(
                    f"the family of '{firing.transition.name}' has no lower bound that is linear in {name}"
                )
            first = ranges.extreme("max", [_rounded("ceil", -b, a) for a, b in lows])
            last = ranges.extreme("min", [_rounded("floor", b, a) for a, b in highs]) if highs else INF
            sums.insert(0, (name, first, last))
            implied += [literal("ge", b * c + d * a) for a, b in lows for c, d in highs]
            implied = list(dict.fromkeys(item for item in implied if item != TRUE))
        inner = [item for item in given if item.names & {*unknowns}]
        return replace(
            flow,
            guard=every(*(item for item in given if item not in inner)),
            support=every(flow.support, *implied),
            vanishing=FALSE if flow.vanishing.names & {*unknowns} else flow.vanishing,
            sums=tuple(sums),
            inner=every(*inner),
        )


def _equation(cube: Cube, unknowns: Sequence[str]) -> tuple[str, int, Polynomial] | None:
    options = [
        (name, *linear) for name in unknowns for item in cube if item.op == "eq" and (linear := solved(item, name))
    ]
    return min(options, key=lambda option: abs(option[1]), default=None)


def _sides(item: Expr) -> Expr:
    p = polynomial(item) or Polynomial({})
    return some(literal("gt", p), literal("lt", p))


def _rounded(op: str, above: Polynomial, below: int) -> Expr:
    return above.expr if below == 1 else tree.node(op, tidy(tree.div(above.expr, tree.num(below))))


def joined(flows: Sequence[Flow]) -> list[Flow]:
    """Flows of one firing that differ only in where they count, as one."""
    conditions: dict[Flow, list[Expr]] = {}
    for flow in flows:
        conditions.setdefault(replace(flow, guard=TRUE), []).append(flow.guard)
    return [replace(flow, guard=some(*parts)) for flow, parts in conditions.items()]


def with_guard_inside(space: Space, context: Cube, flow: Flow) -> Flow:
    """A term with its condition inside it, so that it may be written anywhere in `context`."""
    context = (*context, *(item for item in conjuncts(flow.support) if item.op != "or"))
    guard = TRUE if space.implies(context, some(flow.guard, flow.vanishing)) else space.reduced(context, flow.guard)
    return replace(flow, guard=TRUE, inner=every(guard, flow.inner))
