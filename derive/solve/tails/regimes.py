"""Whether the level comes down, decided from the leading terms of the rates.

Let the rates of the phase i be of the order n^d(i). Dividing them by that power changes the clock but not the path,
and as n grows they tend to those of a chain whose levels are alike: the *limit*. In it a reset or a stop ends the path.
Each closed class of its phases that is never ended is a *regime*, with a mean step, its *drift*.

- If all drifts are negative, `lyapunov` finds a geometric drift function, and there is a steady state.
- A regime is *sealed* if even the slower jumps lead from it to no other regime, reset or stop. If its drift is
  positive, the level grows in proportion to the number of jumps, with a positive probability. That takes a finite time
  if d(i) >= 2 in all phases that it leads to: the chain explodes.
- If the drift of a sealed regime is 0, there are numbers h(i) such that n + h(i) is a martingale of the limit. If the
  lower terms of the rates never make it fall, the mean number of jumps until the level comes down is infinite. So is
  the mean time, if the regime has a phase with d(i) <= 0.
"""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property

from derive.chain.classes import communicating_classes, reached
from derive.chain.levels import Phase
from derive.language.evaluate import Value
from derive.solve.arithmetics import Field
from derive.solve.elimination import total
from derive.solve.network import Network
from derive.solve.tails.cut import Cut
from derive.solve.tails.echelon import Echelon
from derive.solve.tails.tail import Jump, Tail


class Limit:
    """Of some phases of a tail, which no jump leaves."""

    def __init__(self, tail: Tail, phases: Collection[Phase], field: Field) -> None:
        self.tail, self.field = tail, field
        self.phases = [phase for phase in phases if phase not in tail.stopped]
        self.degrees = {i: max((jump.rate.degree for jump in tail.jumps[i]), default=0) for i in self.phases}
        self.leading = {i: [x for x in tail.jumps[i] if x.rate.degree == self.degrees[i]] for i in self.phases}

    def ends(self, jump: Jump) -> bool:
        return jump.move.resets or jump.move.target in self.tail.stopped

    def graph(self, jumps: Mapping[Phase, list[Jump]]) -> list[list[int]]:
        """The phases by their positions, and after them the end."""
        position, end = {phase: k for k, phase in enumerate(self.phases)}, len(self.phases)
        return [*([end if self.ends(x) else position[x.move.target] for x in jumps[i]] for i in self.phases), []]

    @cached_property
    def regimes(self) -> list["Regime"]:
        end, whole = len(self.phases), self.graph(self.tail.jumps)
        classes = communicating_classes([*self.graph(self.leading), list(range(end + 1))], end + 1)
        closed = [members for members, is_closed in classes if is_closed]
        found = []
        for members in closed:
            if members != [end]:
                onward = reached(whole, members[0])
                is_sealed = all(other is members or other[0] not in onward for other in closed)
                phases = [self.phases[k] for k in members]
                found.append(Regime(self, phases, [self.phases[k] for k in onward if k < end], is_sealed))
        return found


@dataclass(frozen=True, eq=False)
class Regime:
    """`onward` are the phases that any jumps lead to from its own."""

    limit: Limit
    phases: list[Phase]
    onward: list[Phase]
    is_sealed: bool

    @property
    def jumps(self) -> list[Jump]:
        return [jump for phase in self.phases for jump in self.limit.leading[phase]]

    @cached_property
    def drift(self) -> Value:
        """Up to a positive factor."""
        field, node = self.limit.field, {phase: k for k, phase in enumerate(self.phases)}
        moving = [jump for jump in self.jumps if jump.move.source != jump.move.target]
        sources, targets = [node[x.move.source] for x in moving], [node[x.move.target] for x in moving]
        network = Network(list(node.values()), 0, sources, targets, list(range(len(moving))))
        weights = field.weights(network, [jump.rate.leading for jump in moving])
        steps = (weights.weight(node[x.source]) * rate.leading * field.number(x.step) for x, rate in self.jumps)
        return total([field.number(0), *steps])

    @property
    def moves_the_level(self) -> bool:
        """Whether some cycle of its jumps ends at another level."""
        height, pending = {self.phases[0]: 0}, [self.phases[0]]
        for phase in pending:
            for move, _ in self.limit.leading[phase]:
                if move.target not in height:
                    pending.append(move.target)
                if height.setdefault(move.target, height[phase] + move.step) != height[phase] + move.step:
                    return True
        return False

    @property
    def slowest(self) -> int:
        """The least degree of its phases that take time."""
        return min(self.limit.degrees[phase] for phase in self.phases if self.limit.tail.takes_time(phase))

    @property
    def is_explosive(self) -> bool:
        """Whether the times between jumps, in all phases onward, have a finite sum as the level climbs."""
        return all(self.limit.degrees[phase] >= 2 for phase in self.onward if self.limit.tail.takes_time(phase))

    @property
    def height(self) -> int:
        """A level from which a path can come to the regime and follow any of its cycles, without leaving the tail."""
        return self.limit.tail.start + 3 * len(self.onward) * self.limit.tail.down

    def is_reached(self, cut: Cut) -> bool:
        """Whether a cut shows that the chain comes to the regime's `height`."""
        onward, height = set(self.onward), self.height
        return any(level >= height and phase in onward for level, phase in cut.certain)

    def may_be_null(self, cut: Cut) -> bool:
        """Whether the argument for a drift of 0 applies. A chain that is absorbed in the end has a long run."""
        is_only_end = len(cut.closed) == 1 and cut.beyond[self.phases[0]] in cut.closed[0]
        return self.is_sealed and self.moves_the_level and self.slowest <= 0 and (is_only_end or not cut.closed)

    def gains(self) -> Iterator[list[tuple[Jump, Value]]]:
        """For each phase onward, what each jump adds to n + h(i). The drift is left in one phase, where h is 0."""
        field, root = self.limit.field, min(self.phases, key=self.limit.degrees.__getitem__)
        column = {phase: k for k, phase in enumerate(self.onward)}
        equations = Echelon(constant := len(column))
        equations.add([(column[root], field.number(1))])
        for phase in self.onward:
            if phase != root:
                terms = []
                for move, rate in self.limit.leading[phase]:
                    terms += [(column[move.target], rate.leading), (column[phase], -rate.leading)]
                    terms.append((constant, rate.leading * field.number(move.step)))
                equations.add(terms)
        h = {phase: field.lift(equations.value([(k, field.number(1))])) for phase, k in column.items()}
        for phase in self.onward:
            jumps = self.limit.tail.jumps[phase]
            yield [(x, field.number(x.move.step) + h[x.move.target] - h[phase]) for x in jumps]
