"""A model with clocks, cut up so that the flows of an ordinary chain tell what happens to each elapsed time.

A clock *runs* in a state where a transition after it is enabled, and is *held* where it runs or is paused. Each
transition is split by the clocks that are held where it starts. An exponential time needs no clock: it is a rate.
"""

import itertools
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

from derive import limits
from derive.chain.conditions import normal
from derive.chain.moves import Dynamics, Firing, Move, Phase
from derive.chain.outline import with_rate, with_transitions
from derive.errors import LimitError, Unavailable
from derive.language import tree
from derive.language.rewrite import fresh_name, specialise
from derive.language.tree import FALSE, INF, ONE, TRUE, ZERO, Exact, Expr, every, some
from derive.model.definition import Definition, Law, Transition
from derive.model.scope import scope_of

SAMPLED_SIZES = 3  # of a batch, in the chains that equations are held against
_MOST_CLOCKS = 6


def rate_of(law: Law) -> Expr | None:
    """The rate at which an exponential time ends, over all its copies; None for any other law."""
    if law.is_general or law.law is None or law.law.name != "exponential":
        return None
    return tree.mul(law.copies, *law.law.args)


def clocks_of(definition: Definition) -> list[str]:
    """The laws whose elapsed times are supplementary variables."""
    scope = scope_of(definition)
    awaited = {transition.after for transition in scope.transitions.values()}
    return [name for name, law in scope.laws.items() if name in awaited and rate_of(law) is None]


@dataclass(frozen=True)
class Piece:
    """What a transition of the split model stands for. Some give only a flow out, or only a flow in."""

    transition: Transition
    held: frozenset[str]
    ending: str  # the clock that it waits for, or ""
    enters: bool
    leaves: bool

    @property
    def is_felt(self) -> bool:
        """Whether it counts even where the state stays as it is."""
        return bool(self.ending or self.transition.restart or self.transition.draw)

    def fresh(self, held: frozenset[str]) -> frozenset[str]:
        """Those of the clocks `held` in its target that start from 0."""
        return held - (self.held - {self.ending, *self.transition.restart})


class Timing:
    """Attributes: `running` and `held` have a condition for each clock; `model` has a transition for each piece."""

    def __init__(self, definition: Definition, values: Mapping[str, Exact]) -> None:
        scope = scope_of(definition)
        self.clocks = clocks_of(definition)
        if len(self.clocks) > _MOST_CLOCKS:
            raise LimitError(f"{len(self.clocks)} clocks are too many for the equations; {_MOST_CLOCKS} are the most")
        self.running, self.held = {}, {}
        for name in self.clocks:
            law = scope.laws[name]
            if specialise(law.copies, values) != ONE:
                raise Unavailable(
                    f"{name} has copies, so the number of supplementary variables would change with the state",
                    "the equations take copies of an exponential time only",
                )
            enabled = some(*(_enabled(t) for t in scope.transitions.values() if t.after == name))
            self.running[name] = specialise(enabled, values)
            self.held[name] = specialise(some(enabled, law.paused), values)
        self.pieces: dict[str, Piece] = {}
        split = [piece for transition in scope.transitions.values() for piece in self._split(definition, transition)]
        self.model = with_transitions(definition, split)

    def _split(self, definition: Definition, transition: Transition) -> Iterator[Transition]:
        scope, rate, ending = scope_of(definition), transition.rate, ""
        if transition.after:
            own = rate_of(scope.laws[transition.after])
            rate = tree.mul(transition.probability, own or ONE)
            ending = transition.after if own is None else ""
        drawn = {index for index, _ in transition.draw}
        if transition.after and drawn & (transition.when.names | transition.probability.names):
            raise Unavailable(f"'{transition.name}' fires after a time, and its guard or probability turns on a draw")
        is_whole = bool(drawn) and not ending and drawn.isdisjoint(transition.when.names | rate.names)

        def named(form: Transition, when: Expr, piece: Piece) -> Transition:
            taken = {*self.pieces, *scope.transitions} - {transition.name}
            name = fresh_name(transition.name, taken | self.pieces.keys())
            self.pieces[name] = piece
            return replace(
                with_rate(form, rate, SAMPLED_SIZES), name=name, when=tree.conjunction(transition.when, when)
            )

        for held in self.subsets():
            if not ending or ending in held:
                tests = (x if name in held else tree.node("not", x) for name, x in self.held.items() if name != ending)
                piece = Piece(transition, held, ending, True, not ending and not is_whole)
                yield named(transition, tree.conjunction(*tests), piece)
        if is_whole:  # it leaves at its whole rate, whatever is drawn
            yield named(replace(transition, to=(), draw=()), TRUE, Piece(transition, frozenset(), "", False, True))

    def subsets(self) -> Iterator[frozenset[str]]:
        return (frozenset(x) for k in range(len(self.clocks) + 1) for x in itertools.combinations(self.clocks, k))

    def modes(self) -> Iterator[tuple[frozenset[str], frozenset[str], Expr]]:
        """The clocks that are held, those of them that run, and the condition on the state for that."""
        for held, running in itertools.product(self.subsets(), repeat=2):
            if running <= held:
                tests = [x if name in held else tree.node("not", x) for name, x in self.held.items()]
                tests += [x if name in running else tree.node("not", x) for name, x in self.running.items()]
                yield held, running, tree.conjunction(*tests)


def _enabled(transition: Transition) -> Expr:
    """That its guard holds, for some indices of its family."""
    condition = transition.when
    for index, first, last in reversed(transition.each):
        if index in condition.names:
            condition = tree.node("gt", Expr("sum", (condition, first, last), index), ZERO)
        else:
            condition = tree.conjunction(tree.node("le", first, last), condition)
    return condition


class TimedDynamics(Dynamics):
    """The moves of the split model. A draw has all sizes here, though its samples have few."""

    def __init__(self, timing: Timing, values: Mapping[str, Exact], deadline: limits.Deadline) -> None:
        self.pieces = timing.pieces
        super().__init__(timing.model, values, deadline)

    def _firing(self, transition: Transition, phase: Phase) -> Firing | None:
        drawn = dict(self.pieces[transition.name].transition.draw)
        each = tuple((index, first, INF if index in drawn else last) for index, first, last in transition.each)
        firing = super()._firing(replace(transition, each=each), phase)
        return firing if firing and self.space.allows(self.box, firing.guard) else None

    def leaves(self, move: Move) -> Expr:
        return TRUE if self.pieces[move.firing.transition.name].is_felt else super().leaves(move)

    def in_phase(self, phase: Phase, condition: Expr) -> Expr:
        within = self.within(phase, condition)
        return FALSE if within == FALSE else every(normal(within))
