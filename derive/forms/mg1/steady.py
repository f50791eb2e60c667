"""The steady state from its equations, in any arithmetic; and the choice of those equations."""

from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property

from flint import arb

from derive import limits
from derive.algebra.factored import Factored
from derive.chain.stages import WAY_ON, Edge, Node, Stage, Stages
from derive.errors import Unavailable
from derive.forms.mg1.balance import Balance, Row, Unknown
from derive.forms.mg1.expansions import Series, Valuation, is_zero, merit
from derive.forms.mg1.falling import Falling
from derive.forms.mg1.rising import Rising
from derive.forms.mg1.runs import Tally
from derive.language.balls import Imprecise
from derive.language.evaluate import Value
from derive.solve.duals import innermost


def balance_of(stages: Stages, symbolic: Valuation) -> Balance:
    """The equations of whichever type the model is."""

    def edges(nodes: Iterable[Node]) -> Iterator[tuple[Node, Edge]]:
        return ((node, edge) for node in nodes for edge in stages.edges(node))

    far = [Node(None, stage) for stage in stages.far]
    falls = [(node, edge) for node, edge in edges(far) if edge.keeps and (edge.resets or edge.landing(0) < 0)]
    if not falls:
        return Rising(stages, symbolic)
    level, (node, edge) = stages.levels.level, falls[0]
    falling = f"it lowers {level} while {node.stage.stack[edge.keeps - 1]} goes on"
    for source, other in edges([*far, *stages.low]):
        if other.rises and other.keeps:
            clock = source.stage.stack[other.keeps - 1]
            raise stages.refusal(node, edge, f"{falling}, and '{other.transition}' raises it while {clock} does")
        if other.rises and (other.is_tail or (source.level is None and other.step > 1)):
            raise stages.refusal(node, edge, f"{falling}, and '{other.transition}' raises it by more than 1")
    return Falling(stages, symbolic).high_enough()


def solution(rows: Iterable[Row], unknowns: Sequence[Unknown], valuation: Valuation) -> Row | None:
    """That of equations that are known to have one, up to a factor; None if they are not seen to leave just one.

    Rows are drawn only for as long as they are needed. One that is not known to say anything new is passed over.
    """
    divide = valuation.arithmetic.divide
    solved: dict[Unknown, Row] = {}  # each in terms of those that were still free
    remaining = iter(rows)
    while len(solved) < len(unknowns) - 1:
        if (row := next(remaining, None)) is None:
            return None
        for unknown, form in limits.paced(solved.items(), 16):
            if unknown in row and not is_zero(scale := row.pop(unknown)):
                row.update((u, row[u] + scale * x if u in row else scale * x) for u, x in form.items())
        row = {u: x for u, x in row.items() if not is_zero(x)}
        if merits := {u: good for u, x in reversed(row.items()) if (good := merit(x)) is not None}:
            pivot = max(merits, key=merits.__getitem__)
            solved[pivot] = {u: -divide(x, row[pivot]) for u, x in row.items() if u != pivot}
    values = {unknown: valuation.one for unknown in unknowns if unknown not in solved}
    for unknown, form in reversed(solved.items()):
        values[unknown] = valuation.sum(x * values[u] for u, x in form.items())
    return values


class SteadyState:
    """The tallies per unit of time, of a model that is known to be stable. Those of time are probabilities."""

    def __init__(self, balance: Balance, valuation: Valuation) -> None:
        self.balance, self.valuation, self.stages, self.field = balance, valuation, balance.stages, balance.field
        if len(self.stages.closed_classes) > 1:
            first, second = (self.stages.describe(members[0]) for members in self.stages.closed_classes[:2])
            raise Unavailable(f"the model has several closed classes: one {first}, and one {second}", WAY_ON)
        self.recurrent = dict.fromkeys(self.stages.closed_classes[0])
        weights = solution(balance.conditions(valuation), list(balance.tallies), valuation)
        if weights is None:
            if isinstance(innermost(valuation.arithmetic).number(1), arb):  # type: ignore[arg-type]
                raise Imprecise
            raise Unavailable("the conditions at the boundary do not fix the steady state", WAY_ON)
        self._parts: dict[Tally, list[tuple[Value, Factored]]] = {}
        for unknown, tallies in balance.tallies.items():
            for tally, x in tallies.items() if not is_zero(weights[unknown]) else ():
                self._parts.setdefault(tally, []).append((weights[unknown], x))

    @cached_property
    def scale(self) -> Value:
        """What makes the probabilities add up to 1."""
        at_one = self.valuation.at(self.field.one)
        parts = (part for tally, parts in self._parts.items() if not tally.is_end for part in parts)
        total = self.valuation.sum(weight * at_one.coefficient(x) for weight, x in parts)
        return self.valuation.arithmetic.divide(self.valuation.one, total)

    def has(self, tally: Tally) -> bool:
        return tally in self._parts

    def coefficients(self, stage: Stage, is_end: bool, point: Factored, first: int, last: int) -> Series:
        """Taylor coefficients of the generating function of a far node, before `scale`."""
        at, total = self.valuation.at(point), [self.valuation.zero] * (last - first + 1)
        for weight, x in self._parts.get(Tally(Node(None, stage), is_end), ()):
            total = [a if is_zero(b) else a + weight * b for a, b in zip(total, at.coefficients(x, first, last))]
        return total

    def of_states(self, stage: Stage, is_end: bool, levels: Sequence[int]) -> Series:
        """The tallies of some states of a stage, before `scale`."""
        shared = [level for level in levels if not self.balance.is_alone(level, stage)]
        series = self.coefficients(stage, is_end, self.field.zero, min(shared), max(shared)) if shared else []
        found = dict(enumerate(series, min(shared, default=0)))
        for level in levels:
            if self.balance.is_alone(level, stage):
                parts = self._parts.get(Tally(Node(level, stage), is_end), ())
                found[level] = self.valuation.sum(weight * self.valuation.of(x) for weight, x in parts)
        return [found[level] for level in levels]

    def levels(self, stage: Stage, end: int) -> list[int]:
        """Those below `end` at which a stage is recurrent."""
        low = [node.level for node in self.recurrent if node.stage == stage and node.level is not None]
        high = range(self.stages.rim, end) if Node(None, stage) in self.recurrent else ()
        return [*sorted(level for level in low if level < end), *high]

    def generating_function(self, stage: Stage, is_end: bool) -> Factored:
        """Of a stage's probabilities, or of the rates at which its clock ends, over all levels; in the field alone."""
        parts = (
            weight * x * (self.field.one if node.level is None else self.field.z**node.level)
            for (node, ends), parts in self._parts.items()
            if node.stage == stage and ends == is_end
            for weight, x in parts
        )
        found: Factored = sum(parts, self.field.zero) * self.scale
        return found
