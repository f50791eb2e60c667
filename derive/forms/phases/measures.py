"""The operators of a chain with resets or ordered phases. Arithmetic on them is that of a birth-death chain.

Without an end, weights with a finite sum are those of a steady state, since the chain is known not to explode; and
a steady state has these weights, since it satisfies their recurrences.
"""

from collections.abc import Mapping
from typing import cast

from derive.algebra.hypergeometric import HyperTerm
from derive.forms.birth_death.context import CaseContext
from derive.forms.birth_death.measures import Measures
from derive.forms.birth_death.records import NoGeneralForm, OfAnotherKind, Piece, Step
from derive.forms.birth_death.stationary import Stationary
from derive.forms.birth_death.writing import Terms, Value, as_term, gathered, has_infinity, infinity, write_sum
from derive.forms.phases.cycles import Course, course_of, is_stuck
from derive.forms.phases.moves import Phase, PhasedChain
from derive.forms.phases.occupation import Leads, Occupation, is_only, landings
from derive.forms.phases.proof import Proof
from derive.forms.phases.strands import Strand, scaled, summed, times
from derive.language import tree
from derive.language.tree import BINDERS, ONE, ZERO, Expr, every
from derive.logic import negated
from derive.logic.domain import Reason
from derive.logic.signs.expressions import signs

_PASSAGES = ("time_to", "total", "reach")


class PhasedContext(CaseContext):
    def _going(self, rate: Expr) -> str:
        return "the rate of a move"


def _rewarded(case: CaseContext, chain: PhasedChain, weights: Mapping[Phase, list[Strand]], reward: Expr) -> Terms:
    """The sum of a reward times the weights, over all states."""
    found: list[Strand] = []
    for phase, strands in weights.items():
        own = case.decided(chain.within(phase, reward))
        case.require_value(own, strands[0].first, strands[-1].last)
        found += times(case, strands, own)
    return summed(case, found)


class LongRun:
    """The weights of one case, with the face of `Stationary`."""

    def __init__(self, case: CaseContext, chain: PhasedChain, weight: str, proof: Proof) -> None:
        self.case, self.chain = case, chain
        earlier = len(case.conditions)
        self.weights = self._weights(weight, proof)
        terms = _added(summed(case, [x for strands in self.weights.values() for x in strands], Reason.STABILITY))
        is_plain = len(terms) == 1 and terms[0].is_rational
        self.normaliser = terms[0] if is_plain else as_term(terms, case.region, "Z")
        self.conditions = tuple(case.conditions[earlier:])
        self.proof: list[Step] = []

    def _weights(self, weight: str, proof: Proof) -> dict[Phase, list[Strand]]:
        case, chain = self.case, self.chain
        phase, level = chain.start_phase, chain.start
        if not case.holds(case.at(is_stuck(case, chain, phase), level)):
            course = course_of(case, chain, weight=weight)
            if course.cycle is not None and not course.stops:
                proof.of_the_long_run(course.cycle)
                return _parts_together(course.cycle.times, len(chain.others))
            phase, level = course.stops[0].move.target, landings(case, course.stops[0])[0].first
            is_one = all(x.move.target == phase and is_only(case, landings(case, x), level) for x in course.stops)
            if course.may_go_on or not is_one:
                raise OfAnotherKind("it can end in more than one way; ask for reach(...) of each")
            case.proof.clear()
            proof.of_a_passage(course)
        return {phase: [Strand(level, level, [HyperTerm(1)])]}

    @property
    def pieces(self) -> tuple[Piece, ...]:
        case, chain = self.case, self.chain
        return tuple(
            Piece(
                x.first.expr,
                x.end,
                write_sum(x.terms, x.inside(case)),
                chain.state(phase, case.n.expr) if chain.others else (),
            )
            for phase, strands in self.weights.items()
            for x in strands
        )

    def piecewise(self) -> Expr:
        """w in any state."""
        case, result = self.case, ZERO
        for phase, strands in reversed(self.weights.items()):
            for strand in reversed(strands):
                where = every(self.chain.is_in(phase), strand.contains(case.n))
                result = tree.choice(where, write_sum(strand.terms, strand.inside(case)), result)
        return result

    def has_nonzero_mean(self, reward: Expr) -> bool:
        """Whether a reward is shown never to be negative, and to be positive at an end of some phase."""
        case, is_positive = self.case, False
        for phase, strands in self.weights.items():
            can = signs(case.decided(self.chain.within(phase, reward)), case.region)
            first, last = strands[0].first, strands[-1].last
            if Strand(first, last, []).inside(case).allows(can.negative):
                return False
            ends = first, first + 1 if last is None else last
            is_positive = is_positive or any(not case.region.allows(case.at(can.zero, end)) for end in ends)
        return is_positive

    def mean(self, reward: Expr, by_flow: bool = True) -> Value:
        region = self.case.region
        if reward.names.isdisjoint(self.chain.definition.variables):
            return gathered([HyperTerm.read(region.simplify(reward), region)], region)
        terms = _added(_rewarded(self.case, self.chain, self.weights, reward))
        return scaled(terms, self.normaliser**-1, region)


def _parts_together(weights: dict[Phase, list[Strand]], length: int) -> dict[Phase, list[Strand]]:
    """In their order, but with the parts of a divided phase one after the other, from the lowest up."""
    whole = [phase[:length] for phase in weights]
    return {phase: weights[phase] for phase in sorted(weights, key=lambda x: (whole.index(x[:length]), x))}


def _added(terms: Terms) -> Terms:
    """One fraction, if all the terms are rational."""
    return [x for x in [sum(terms, HyperTerm(0))] if x] if all(term.is_rational for term in terms) else terms


class PhasedMeasures(Measures):
    def __init__(
        self, case: CaseContext, chain: PhasedChain, weight: str, names: Mapping[Expr, str], proof: Proof
    ) -> None:
        super().__init__(case, weight, names)
        self.chain, self.proof = chain, proof

    def stationary(self) -> Stationary:
        if self.found_stationary is None:
            self.found_stationary = cast(Stationary, LongRun(self.case, self.chain, self.weight, self.proof))
        return super().stationary()

    def _note_poles(self, expr: Expr) -> None:
        for phase in {self.chain.start_phase, *(move.target for move in self.chain.moves)}:
            super()._note_poles(self.chain.within(phase, expr))

    def _compute(self, expr: Expr) -> Value:
        op, args = expr.op, expr.args
        if op in BINDERS and any(node.op in _PASSAGES for node in expr.walk()):
            raise NoGeneralForm(f"a {op} of passage measures has a general form only for a birth-death model")
        if op not in _PASSAGES or (op == "total" and has_infinity(args[0])):
            return super()._compute(expr)
        case, chain = self.case, self.chain
        stop = case.decided(tree.some(*args) if op == "reach" else args[-1])

        def holds_at_the_start(condition: Expr) -> bool:
            return case.holds(case.at(chain.within(chain.start_phase, condition), chain.start))

        if holds_at_the_start(stop):
            return [HyperTerm(1)] if op == "reach" and holds_at_the_start(args[0]) else []
        if holds_at_the_start(is_stuck(case, chain, chain.start_phase)):
            return [] if op == "reach" else self._unstopped(op)
        course = course_of(case, chain, stop)
        self.proof.of_a_passage(course)
        if op == "reach":
            return self._reach(course, case.decided(args[0]))
        if course.may_go_on or self._can_end(course, negated(stop)):
            return self._unstopped(op)
        reward = args[0] if op == "total" else ONE
        self._note_poles(reward)
        return course.gathered(lambda run: _rewarded(case, chain, run.times, reward))

    @staticmethod
    def _unstopped(op: str) -> Expr:
        if op == "total":
            raise NoGeneralForm("a total that may never be stopped has a general form only for a birth-death model")
        return infinity(1)

    def _can_end(self, course: Course, condition: Expr) -> bool:
        """Whether the chain can stop in a state that meets a condition."""
        return any(
            self.case.first(self.chain.within(exit.move.target, condition), run.first, run.last, surely=True)
            is not None
            for exit in course.stops
            for run in landings(self.case, exit)
        )

    def _reach(self, course: Course, goal: Expr) -> Terms:
        case, chain = self.case, self.chain
        if not course.may_go_on and not self._can_end(course, negated(goal)):
            return [HyperTerm(1)]

        def gain(run: Occupation) -> Terms:
            exits = [(x.flow, case.at(chain.within(x.move.target, goal), x.move.to)) for x in run.leading(Leads.OUT)]
            return summed(case, [strand for flow, is_goal in exits for strand in times(case, flow, is_goal)])

        return course.gathered(gain)
