"""The course of a chain until it stops, cut at its returns to one state, the root.

The root is a state by which alone its phase is entered, and without the moves into which the phases have an order.
What follows a return is independent of what went before. So if A is what one cycle gathers, q the probability that it
ends in a stop, and A' and r what the opening from the start gathers and its probability of coming to the root, the
whole course gathers A' + r A/q. If nothing stops it, the times of one cycle are the long-run weights.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from graphlib import CycleError, TopologicalSorter

from derive.algebra.hypergeometric import HyperTerm
from derive.forms.birth_death.context import CaseContext
from derive.forms.birth_death.records import OfAnotherKind
from derive.forms.birth_death.writing import Terms, as_term, gathered
from derive.forms.phases.moves import Move, Phase, PhasedChain, divided, edges, steps
from derive.forms.phases.occupation import Exit, Leads, Occupation, SecondOrder, State, is_only, landings
from derive.forms.phases.strands import DOWN, UP, Strand, scaled, summed
from derive.language import tree
from derive.language.tree import FALSE, INF, ZERO, Expr, every, some
from derive.logic import at_most, negated
from derive.logic.signs.expressions import signs

_MOST_ROOTS = 6  # that are tried
_MOST_DIVISIONS = 2


class Course:
    """It stops where `stop` holds, and in the states that it cannot leave.

    Attributes:
        opening: from the start to the root; None if that is the start, or if it makes no difference.
        root: None if the phases have an order without one.
        cycle: from the root back to it; None if the root is not reached.
    """

    def __init__(self, case: CaseContext, chain: PhasedChain, stop: Expr = FALSE, weight: str | None = None) -> None:
        self.case, self.chain, self.stop, self.weight = case, chain, stop, weight
        self.box = case.region.over(case.index, chain.low.expr, INF if chain.high is None else chain.high.expr)
        self.start: State = chain.start_phase, chain.start
        self.root: State | None = None
        self.opening: Occupation | None = None
        self.cycle: Occupation | None = None
        self._onward, self._out = self._moves()
        self._require_first_order()
        reasons = []
        for root, order in list(self._roots())[:_MOST_ROOTS]:
            proved = len(case.proof)
            try:
                self._run(root, order)
                return
            except OfAnotherKind as reason:
                reasons.append(reason)
                del case.proof[proved:]
        what = "its phases have no order" if chain.others else "its jumps lead to more than one level"
        raise min(reasons, key=lambda x: not isinstance(x, SecondOrder)) if reasons else OfAnotherKind(what)

    @property
    def runs(self) -> list[Occupation]:
        return [run for run in (self.opening, self.cycle) if run is not None]

    def is_stuck(self, phase: Phase) -> Expr:
        return is_stuck(self.case, self.chain, phase)

    def _stops(self, phase: Phase) -> Expr:
        return self.box.simplify(some(self.chain.within(phase, self.stop), self.is_stuck(phase)))

    def _moves(self) -> tuple[list[Move], list[Move]]:
        """Those that the start may lead to: the ones after which the chain goes on, and the ones that stop it."""
        case, phases = self.case, [self.chain.start_phase]
        onward: list[Move] = []
        out: list[Move] = []
        for phase in phases:
            going = self.box.where(negated(self._stops(phase)))
            for move in (move for move in self.chain.moves if move.source == phase):
                rate, stops = case.decided(move.rate), case.at(self._stops(move.target), move.to)
                can = signs(rate, case.region).positive
                parts = [
                    (moves, test)
                    for moves, test in ((onward, negated(stops)), (out, stops))
                    if going.allows(every(can, test))
                ]
                for moves, test in parts:
                    moves.append(replace(move, rate=tree.choice(test, rate, ZERO) if len(parts) > 1 else rate))
            phases += dict.fromkeys(move.target for move in onward if move.target not in phases)
        return onward, out

    def _require_first_order(self) -> None:
        """No move may leave a phase from a level at which it goes both ways. That is seen before anything is solved."""
        case, chain = self.case, self.chain
        ends = [at_most(chain.low + 1, case.n), *([] if chain.high is None else [at_most(case.n + 1, chain.high)])]
        for move in (*(move for move in self._onward if not move.is_within_a_phase), *self._out):
            rates = move.rate, *(steps(self._onward, move.source, step) for step in (UP, DOWN))
            tests = [signs(rate, case.region).positive for rate in rates]
            middle = self.box.where(every(*ends, negated(self._stops(move.source)), *tests))
            if not middle.is_empty:
                only = (x for x in edges(chain, self.box, every(*tests)) if middle.equal(case.n.expr, x.expr))
                raise SecondOrder(chain, move.source, move, next(only, None))

    def _roots(self) -> Iterator[tuple[State | None, list[Phase]]]:
        """The states that may serve, the start first, each with the order of the phases. None, if none is needed."""
        between = [move for move in self._onward if not move.is_within_a_phase]
        entries = [(move.target, level) for move in between for level in move.entries]
        for root in (None, *sorted(dict.fromkeys(entries), key=lambda state: state != self.start)):
            sorter: TopologicalSorter[Phase] = TopologicalSorter({self.start[0]: ()})
            for move in between:
                sorter.add(move.target, *([] if root is not None and move.target == root[0] else [move.source]))
            try:
                order = list(sorter.static_order())
            except CycleError:
                continue
            yield root, order
            if root is None:
                return

    def _run(self, root: State | None, order: list[Phase]) -> None:
        case = self.case
        moves = [(move, Leads.OUT) for move in self._out]
        for move in self._onward:
            is_back = root is not None and move.target == root[0] and not move.is_within_a_phase
            moves.append((move, Leads.BACK if is_back else Leads.ON))

        def run(entry: State, is_cycle: bool) -> Occupation:
            found = Occupation(case, self.chain, moves, order, entry, is_cycle, self.weight if is_cycle else None)
            for exit in found.leading(Leads.BACK):
                if root is None or not is_only(case, landings(case, exit), root[1]):
                    raise OfAnotherKind(f"'{exit.move.name}' leads back at more than one level")
            return found

        self.root, self.opening, self.cycle = root, None, None
        if root is not None and (root == self.start or (self.weight is not None and self._goes_on_from(root))):
            self.cycle = run(root, is_cycle=True)
            if root == self.start or (self.cycle.contains(self.start) and not self.cycle.leading(Leads.OUT)):
                return
        self.opening = run(self.start, is_cycle=False)
        if root is None or not self.opening.leading(Leads.BACK):
            self.cycle = None
        elif self.cycle is None:
            self.cycle = run(root, is_cycle=True)

    def _goes_on_from(self, state: State) -> bool:
        case, (phase, level) = self.case, state
        is_a_level = Strand(self.chain.low, self.chain.high, []).contains(level)
        return case.holds(is_a_level) and not case.holds(case.at(self._stops(phase), level))

    @property
    def stops(self) -> list[Exit]:
        return [exit for run in self.runs for exit in run.leading(Leads.OUT)]

    @property
    def may_go_on(self) -> bool:
        """Whether it may never stop."""
        return self.cycle is not None and not self.cycle.leading(Leads.OUT)

    def flow(self, run: Occupation, leads: Leads) -> Terms:
        return summed(self.case, [strand for exit in run.leading(leads) for strand in exit.flow])

    def gathered(self, gain: Callable[[Occupation], Terms]) -> Terms:
        """The mean of what the whole course gathers. Cycles that never end in a stop are left out."""
        region, terms = self.case.region, [] if self.opening is None else gain(self.opening)
        if self.cycle is None or self.may_go_on:
            return terms
        share = HyperTerm(1)
        if self.opening is not None and self.opening.leading(Leads.OUT):
            share = as_term(self.flow(self.opening, Leads.BACK), region)
        share /= as_term(self.flow(self.cycle, Leads.OUT), region)
        return gathered([*terms, *scaled(gain(self.cycle), share, region)], region)


def course_of(case: CaseContext, chain: PhasedChain, stop: Expr = FALSE, weight: str | None = None) -> Course:
    """A phase that is left in its middle is divided there, so that each part is left at its ends."""
    reasons: list[OfAnotherKind] = []
    while len(reasons) <= _MOST_DIVISIONS:
        try:
            return Course(case, chain, stop, weight)
        except OfAnotherKind as reason:
            reasons.append(reason)
            if not isinstance(reason, SecondOrder) or reason.border is None:
                break
            chain = divided(chain, reason.phase, reason.border, case.region, case.holds)
    raise OfAnotherKind(reasons[0].cause)


def is_stuck(case: CaseContext, chain: PhasedChain, phase: Phase) -> Expr:
    """The condition on the level under which no move is made from a phase, other than one to where it is."""
    moves = [move for move in chain.moves if move.source == phase]
    leaves = [
        tree.TRUE if m.step is not None or m.target != phase else tree.node("ne", case.n.expr, m.to.expr) for m in moves
    ]
    can = (every(signs(case.decided(move.rate), case.region).positive, test) for move, test in zip(moves, leaves))
    return negated(some(*can))
