"""The mean time x(p, n) in each state, from an entry until the chain stops or comes back to a root.

The phases are taken in an order in which moves lead only forwards, so the flow s(n) into a phase is known when its
turn comes. With b and d the rates up and down within it, and e that of leaving it:

    it only climbs           x(n) (b(n) + e(n)) = x(n - 1) b(n - 1) + s(n)       the balance of a state
    it only falls            the mirror image
    it is left at its foot   x(n) (d(n) + e(n)) = x(n - 1) b(n - 1) + S(n)       the balance across a cut
    it is left at its top    the mirror image

S(n) is the sum of s from n up. By the balance of the earlier phases, it is their net flow across the cut, with what
enters them above it, less what leaves them there for elsewhere. A phase that is left at both ends has S(n) - F, where
the flow F out of its top follows from x at the top, which is linear in F.

Every divisor is required to be positive. So each state leads on, and the equations have no other solution.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from enum import Enum
from functools import reduce

from derive.algebra import annotations
from derive.algebra.hypergeometric import HyperTerm
from derive.algebra.polynomial import Polynomial
from derive.forms.birth_death.context import CaseContext
from derive.forms.birth_death.records import OfAnotherKind
from derive.forms.birth_death.writing import Terms, as_term
from derive.forms.phases.moves import Move, Phase, PhasedChain, steps
from derive.forms.phases.strands import DOWN, UP, Recurrence, Strand, rate_at, running, summed, times
from derive.language import tree
from derive.language.tree import ZERO, Expr, every
from derive.logic import Inadmissible, Interval, at_most, negated
from derive.logic.pieces import breakpoints, tests
from derive.logic.signs.expressions import signs, term_sign

State = tuple[Phase, Polynomial]


class Leads(Enum):
    ON = "to a later phase, or within one"
    BACK = "to the root"
    OUT = "to a state in which the chain stops"


@dataclass(frozen=True)
class Exit:
    """A move out of a phase, with the levels from which it is made, none of them empty, and its flow from each."""

    move: Move
    leads: Leads
    levels: list[Interval]
    flow: list[Strand]


class Occupation:
    """x, for a flow of 1 into `entry`; or, if it `is_scaled`, for one that makes x plain there.

    Args:
        moves: with where each leads.
        weight: the name by which a reader knows x; None if it is not shown.
    """

    def __init__(
        self,
        case: CaseContext,
        chain: PhasedChain,
        moves: Sequence[tuple[Move, Leads]],
        order: Sequence[Phase],
        entry: State,
        is_scaled: bool = False,
        weight: str | None = None,
    ) -> None:
        self.case, self.chain, self.moves, self.entry, self.weight = case, chain, moves, entry, weight
        self.inner = [move for move, leads in moves if leads is Leads.ON and move.is_within_a_phase]
        self.inflow = self._plain_flow() if is_scaled else HyperTerm(1)
        self.times: dict[Phase, list[Strand]] = {}
        self.exits: list[Exit] = []
        for phase in order:
            if entered := self._entered(phase):
                self._solve(phase, entered)

    def leading(self, leads: Leads) -> list[Exit]:
        return [exit for exit in self.exits if exit.leads is leads]

    def contains(self, state: State) -> bool:
        strands = self.times.get(state[0])
        return bool(strands) and self.case.region.implies(self._span(state[0]).contains(state[1]))

    def _span(self, phase: Phase) -> Strand:
        return Strand(self.times[phase][0].first, self.times[phase][-1].last, [])

    def _plain_flow(self) -> HyperTerm:
        """The rate of leaving the entry, which makes x 1 there; in a phase that goes both ways, that of going up."""
        phase, level = self.entry
        up, down = (steps(self.inner, phase, step) for step in (UP, DOWN))
        leaving = self.chain.leaving(phase)
        rate = self.case.read(self.case.region.simplify(self.case.at(leaving if ZERO in (up, down) else up, level)))
        return rate if rate and rate.is_rational and term_sign(rate, self.case.region) > 0 else HyperTerm(1)

    # The levels of a phase

    def _into(self, phase: Phase) -> list[Exit]:
        return [exit for exit in self.leading(Leads.ON) if exit.move.target == phase]

    def _entered(self, phase: Phase) -> list[Interval]:
        found = [Interval(self.entry[1], self.entry[1], ())] if phase == self.entry[0] else []
        return found + [levels for exit in self._into(phase) for levels in landings(self.case, exit)]

    def _can(self, rate: Expr) -> Expr:
        return signs(rate, self.case.region).positive

    def _levels(self, phase: Phase, entered: list[Interval]) -> Interval:
        """From the levels at which a phase is entered, as far as its own moves lead."""
        case, low, high = self.case, self.chain.low, self.chain.high
        first = reduce(lambda a, b: a if case.holds(at_most(a, b)) else b, (levels.first for levels in entered))
        ends = [levels.last for levels in entered if levels.last is not None]
        last = reduce(lambda a, b: a if case.holds(at_most(b, a)) else b, ends) if len(ends) == len(entered) else None
        if not case.holds(at_most(low, first)) or (
            high is not None and not case.holds(at_most(low if last is None else last, high))
        ):
            raise Inadmissible(f"{case.index} would leave its range")
        up, down = (steps(self.inner, phase, step) for step in (UP, DOWN))
        if last is not None:
            top = self._halt(up, last, UP)
            last = high if top is None else top
            if last is not None:
                case.require_zero(up, last, is_end=top is None)
        bottom = self._halt(down, first, DOWN)
        first = low if bottom is None else bottom
        case.require_zero(down, first, is_end=bottom is None)
        return Interval(first, last, ())

    def _halt(self, rate: Expr, start: Polynomial, direction: int) -> Polynomial | None:
        """The first level from `start` on at which a rate is 0; None if there is none before the end of the range.

        One that serves at all sizes is preferred, since a search makes a case of its being the start itself.
        """
        case, low, high, can = self.case, self.chain.low, self.chain.high, self._can(rate)
        points = (t for test, is_loose in tests(can) for t in breakpoints(test, is_loose, case.index, case.region))
        for level in (start, *(t + 1 if direction == UP else t for t in points)):
            first, last = (start, level - direction)[::direction]
            before = Strand(first, last, [])
            is_on_the_way = every(at_most(*(start, level)[::direction]), Strand(low, high, []).contains(level))
            if case.region.implies(every(is_on_the_way, negated(case.at(can, level)))) and before.inside(case).implies(
                can
            ):
                return level
        if direction == UP:
            return case.first(negated(can), start, None if high is None else high - 1)
        return case.last(negated(can), low + 1, start)

    # Its recurrence

    def _solve(self, phase: Phase, entered: list[Interval]) -> None:
        case, levels = self.case, self._levels(phase, entered)
        if levels.last is None and (self.weight is None or any(leads is Leads.OUT for _, leads in self.moves)):
            raise OfAnotherKind(f"nothing bounds {case.index} on the way{self.chain.words(phase)}")
        inside = levels.inside(case.region, case.index)
        own = [(move, leads) for move, leads in self.moves if move.source == phase]
        exits = []
        for move, leads in own:
            case.require_value(move.rate, levels.first, levels.last)
            if not (leads is Leads.ON and move.is_within_a_phase):
                if runs := list(case.runs(self._can(move.rate), levels.first, levels.last, surely=True)):
                    exits.append(Exit(move, leads, runs, []))
                for run in runs:
                    case.require_positive(move.rate, run.first, run.last)
        rates = {step: steps(self.inner, phase, step) for step in (UP, DOWN)}
        rates = {step: rate if inside.allows(self._can(rate)) else ZERO for step, rate in rates.items()}
        known: dict[Move, list[Strand]] = {}
        if ZERO in rates.values():
            direction = UP if rates[DOWN] == ZERO else DOWN
            leaving = case.decided(self.chain.leaving(phase))
            recurrence = self._recurrence(phase, levels, direction, rates[direction], leaving, self._sources(phase))
        else:
            recurrence = self._across_cuts(phase, levels, rates, exits, known)
        self.times[phase] = strands = recurrence.solution()
        self.exits += (replace(x, flow=known.get(x.move) or times(case, strands, x.move.rate)) for x in exits)

    def _recurrence(
        self, phase: Phase, levels: Interval, direction: int, onward: Expr, below: Expr, sources: list[Strand]
    ) -> Recurrence:
        case, weight = self.case, self.weight

        def unknown(level: Polynomial) -> Expr:
            return Expr("call", self.chain.state(phase, level.expr), weight or case.fresh("x"))

        name = self._part("u") if weight is None else lambda full: annotations.shown(unknown(case.n), full)
        above, reason = case.at(onward, case.n - direction), "the balance of a state"
        return Recurrence(case, levels.first, levels.last, direction, above, below, sources, unknown, name, reason)

    def _part(self, hint: str) -> Callable[[Expr], Expr]:
        index = self.case.index
        return lambda x: annotations.applied(hint, x, index) if index in x.names else annotations.named(hint, x)

    def _sources(self, phase: Phase) -> list[Strand]:
        found = [Strand(self.entry[1], self.entry[1], [self.inflow])] if phase == self.entry[0] else []
        return found + [strand for exit in self._into(phase) for strand in self._arriving(exit)]

    def _arriving(self, exit: Exit) -> list[Strand]:
        if exit.move.step is not None:
            return [strand.shifted(self.case, exit.move.step) for strand in exit.flow]
        return [Strand(exit.move.to, exit.move.to, self._total(exit.flow))]

    def _total(self, flow: Sequence[Strand]) -> Terms:
        if any(strand.last is None for strand in flow):
            raise OfAnotherKind("an endless phase is left for more than one other")
        return summed(self.case, flow)

    def _across_cuts(
        self, phase: Phase, levels: Interval, rates: dict[int, Expr], exits: list[Exit], known: dict[Move, list[Strand]]
    ) -> Recurrence:
        """For a phase that goes both ways. The flow out of its top goes into `known`, if that is found on the way."""
        case, first, last = self.case, levels.first, levels.last
        foot = [exit.move for exit in exits if is_only(case, exit.levels, first)]
        top = [x.move for x in exits if x.move not in foot and last is not None and is_only(case, x.levels, last)]
        if not exits:
            raise SecondOrder(self.chain, phase, None, first + 1)
        if inner := [exit for exit in exits if exit.move not in (*foot, *top)]:
            run = inner[0].levels[0]
            if run.last is not None and case.region.equal(run.first.expr, first.expr):
                raise SecondOrder(self.chain, phase, inner[0].move, run.last + 1)
            raise SecondOrder(self.chain, phase, inner[0].move, run.first)
        direction, near = (UP, foot) if foot else (DOWN, top)
        below = tree.add(rates[-direction], *(move.rate for move in near))
        sources = self._beyond_the_cut(phase, levels, direction)
        result = self._recurrence(phase, levels, direction, rates[direction], below, sources)
        result = replace(result, reason="the balance across a cut")
        if not (foot and top) or last is None:
            return result
        steps_so_far, rate = len(case.proof), rate_at(case, tree.add(*(move.rate for move in top)), last)
        at_the_top = []
        for own in (sources, [Strand(first, last, [HyperTerm(1)])]):
            # Even if the last strand is empty, its formula is right at the level before it.
            strand = replace(result, sources=own, name=self._part("v")).solution()[-1]
            at_the_top.append(as_term([term.at(case.index, last) for term in strand.brief], case.region))
        del case.proof[steps_so_far:]
        out = rate * at_the_top[0] / as_term([HyperTerm(1), rate * at_the_top[1]], case.region)
        out = as_term([out], case.region, "F")
        if len(top) == 1:
            known[top[0]] = [Strand(last, last, [out])]
        return replace(result, sources=[*sources, Strand(first, last, [-out])])

    def _beyond_the_cut(self, phase: Phase, levels: Interval, direction: int) -> list[Strand]:
        """S(n): the flow into a phase at the level n and beyond it, in a direction."""
        case, sources = self.case, self._sources(phase)
        if all(source.first == source.last for source in sources):
            return self._accumulated(sources, levels, direction)
        kept = {*self.times, phase}
        crossing = [
            (move, times(case, self.times[move.source], move.rate)) for move in self.inner if move.source in self.times
        ]
        gains = [Strand(self.entry[1], self.entry[1], [self.inflow])]
        for exit in self.exits:
            stays = exit.leads is Leads.ON and exit.move.target in kept
            if stays and exit.move.step is not None:
                crossing.append((exit.move, exit.flow))
            else:
                gains += [*(self._arriving(exit) if stays else ()), *(-strand for strand in exit.flow)]
        result = self._accumulated(gains, levels, direction)
        for move, flow in crossing:
            if move.step:
                result += (strand.shifted(case, direction) if move.step == direction else -strand for strand in flow)
        return result

    def _accumulated(self, flow: Sequence[Strand], levels: Interval, direction: int) -> list[Strand]:
        """The sum of a flow from n on, in a direction, for n within some levels."""
        case, result = self.case, []
        for strand in flow:
            total, first, last = self._total([strand]), strand.first, strand.last
            assert last is not None
            result.append(Strand(levels.first, first, total) if direction == UP else Strand(last, levels.last, total))
            if first != last and case.is_filled(Interval(first, last, ())):
                rest = Strand(first + 1, last, []) if direction == UP else Strand(first, last - 1, [])
                far = last if direction == UP else first
                result.append(
                    replace(rest, terms=running(case, strand.brief, far, -direction, strand.contains(case.n)))
                )
        return result


class SecondOrder(OfAnotherKind):
    """A `phase` goes both ways, and is not left just at its ends. It may help to divide it at the level `border`."""

    def __init__(self, chain: PhasedChain, phase: Phase, way_out: Move | None, border: Polynomial | None) -> None:
        if way_out is None:
            super().__init__(f"the states{chain.words(phase)} are never left, and they go both ways")
        else:
            where = f"levels{chain.words(phase)} at which {chain.index} goes both up and down"
            super().__init__(f"'{way_out.name}' leaves {where}, which makes a recurrence of second order")
        self.phase, self.border = phase, border


def landings(case: CaseContext, exit: Exit) -> list[Interval]:
    """The levels to which an exit leads."""
    to = exit.move.to
    if exit.move.step is None:
        return [Interval(to, to, ())]
    step = exit.move.step
    return [Interval(run.first + step, None if run.last is None else run.last + step, ()) for run in exit.levels]


def is_only(case: CaseContext, runs: Sequence[Interval], level: Polynomial) -> bool:
    """Whether some stretches are shown to be one given level."""
    ends = [end for run in runs for end in (run.first, run.last)]
    return all(end is not None and case.region.equal(end.expr, level.expr) for end in ends)
