"""Which clock runs in a state, and which keeps its elapsed time across a move.

A law of a time has a clock. In a state, the clock

    runs        if some transition `after` the law is enabled;
    is paused   if none is, and the law's `paused` holds;
    is lost     otherwise: it has no elapsed time.

Across a move it keeps its elapsed time if it runs or is paused in the new state, unless the move is its own ending, or
names it in `restart`. A law with `copies` has that many clocks wherever it runs or is paused. An ending uses up one of
them and a restart all; where `copies` falls by more, those that are lost are chosen at random.
"""

import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace

from derive.algebra.polynomial import Polynomial
from derive.chain.markov import rate_expr
from derive.chain.truncation import truncate
from derive.errors import InputError, excerpt
from derive.language import tree
from derive.language.printer import to_text
from derive.language.rewrite import specialise, substitute, transform
from derive.language.tree import FALSE, ONE, ZERO, Exact, Expr
from derive.model.definition import Definition, Transition
from derive.model.scope import scope_of

_MARGIN = 16


@dataclass(frozen=True)
class Clock:
    """The clock of the law `name`. Its expressions are expanded, and in the sizes and the state.

    Attributes:
        endings: the transitions that fire `after` it.
        runs: where one of them is enabled.
    """

    name: str
    endings: tuple[Transition, ...]
    runs: Expr
    paused: Expr
    copies: Expr

    @property
    def is_held(self) -> Expr:
        """Where it may have an elapsed time."""
        return tree.some(self.runs, self.paused)

    @property
    def total_probability(self) -> Expr:
        """That of the endings that are enabled. It must be 1 wherever the clock runs."""
        return tree.add(*(_over_family(t, tree.choice(t.when, t.probability, ZERO)) for t in self.endings))

    @property
    def is_plainly_whole(self) -> bool:
        """Whether that is so without a look at the states."""
        first = self.endings[0]
        if any(t.each or t.when != first.when for t in self.endings):
            return False
        return not Polynomial.of(tree.add(*(t.probability for t in self.endings))) - 1

    def is_renewed_by(self, transition: Transition) -> bool:
        return transition.after == self.name or self.name in transition.restart

    def survives(self, transition: Transition) -> Expr:
        """The condition, on the state before an expanded transition, under which a single clock keeps its time."""
        return FALSE if self.is_renewed_by(transition) else afterwards(self.is_held, transition)


def clocks_of(definition: Definition) -> dict[str, Clock]:
    """The clock of each law that some transition fires after."""
    if Clock not in definition.cache:
        scope, clocks = scope_of(definition), {}
        for name, law in scope.laws.items():
            if endings := tuple(t for t in scope.transitions.values() if t.after == name):
                runs = tree.some(*map(_is_enabled, endings))
                clocks[name] = Clock(name, endings, runs, law.paused, law.copies)
        definition.cache[Clock] = clocks
    found: dict[str, Clock] = definition.cache[Clock]
    return found


def afterwards(expr: Expr, transition: Transition) -> Expr:
    """An expression in the state after an expanded transition, in terms of the state before it."""
    return transform(substitute(expr, dict(transition.to)), _compared_labels)


def _compared_labels(node: Expr) -> Expr:
    """A comparison of named values, taken into each choice between them, and decided where both are known."""
    if node.op not in ("eq", "ne"):
        return node
    for position, side in enumerate(node.args):
        if side.op == "if":
            branches = (node.with_args((*node.args[:position], x, *node.args[position + 1 :])) for x in side.args[1:])
            return tree.choice(side.args[0], *map(_compared_labels, branches))
    return node if node.names else specialise(node, {})


def skeleton(definition: Definition) -> Definition:
    """The model in which each ending of a clock is an ordinary move, with its probability for a rate.

    It has the same states and moves as the model, but not the same law.
    """
    if skeleton not in definition.cache:
        moves = {
            name: replace(t, rate=t.probability if t.after else t.rate, after="", probability=ONE, restart=())
            for name, t in definition.transitions.items()
        }
        definition.cache[skeleton] = replace(definition, transitions=moves, measures={})
    plain: Definition = definition.cache[skeleton]
    return plain


@dataclass(frozen=True)
class ProbabilitySum:
    """What the probabilities of a clock's endings add up to in a `state`, where that is not plainly 1."""

    place: str
    law: str
    state: str
    total: Expr

    def check(self, values: Mapping[str, Exact]) -> None:
        """Raise the error, unless it is 1 at these values, whatever the other parameters are."""
        total = specialise(self.total, values)
        if Polynomial.of(total) - 1:
            raise InputError(
                f"{self.place}: in the state {self.state}, the probabilities of the transitions after {self.law} "
                f"add up to {excerpt(to_text(total))}, and not to 1",
                "write one of them as 1 less the others" if total.names else "",
            )


def check_derivatives(sums: Iterable[ProbabilitySum], measures: Iterable[Expr]) -> None:
    """A derivative by p has no meaning if a change in p alone takes a sum away from 1."""
    varied = {node.args[1].name for measure in measures for node in measure.walk() if node.op == "diff"}
    for found in sums if varied else ():
        if names := sorted(varied & found.total.names):
            raise InputError(
                f"{found.place}: there is no derivative by {names[0]}: in the state {found.state}, the probabilities "
                f"of the transitions after {found.law} add up to {excerpt(to_text(found.total))}, which must stay 1",
                "write one of them as 1 less the others",
            )


def probability_sums(definition: Definition, sizes: Mapping[str, int]) -> Iterator[ProbabilitySum]:
    """The sums that only some values of the parameters make 1. One that no values can is an error.

    A range without an end is followed well past the numbers that the clocks' transitions name.
    """
    clocks = [clock for clock in clocks_of(definition).values() if not clock.is_plainly_whole]
    if not clocks:
        return
    totals = [specialise(clock.total_probability, sizes) for clock in clocks]
    levels = _MARGIN + math.ceil(max(abs(node.value) for total in totals for node in total.walk()))
    chain = truncate(_with_small_counts(skeleton(definition)), sizes, levels).chain
    for clock in clocks:
        reward, seen = chain.reward(clock.total_probability), set()
        for state in sorted(chain.where(clock.runs)):
            terms = tuple((atom, column[state]) for atom, column in reward.items() if state in column)
            if terms not in seen and (gap := Polynomial.of(rate_expr(terms)) - 1):
                place, where = definition.place(f"laws.{clock.name}"), chain.describe(chain.states[state])
                found = ProbabilitySum(place, clock.name, where, (gap + 1).expr)
                if not gap.names:
                    found.check({})
                yield found
            seen.add(terms)


def _with_small_counts(definition: Definition) -> Definition:
    """The model in which each count that is still drawn is 1 or 2."""
    moves = {
        name: replace(t, each=(*t.each, *((index, ONE, tree.num(2)) for index, _ in t.draw)), draw=())
        for name, t in definition.transitions.items()
    }
    return replace(definition, transitions=moves)


def _over_family(transition: Transition, term: Expr) -> Expr:
    for index, first, last in reversed(transition.each):
        term = Expr("sum", (term, first, last), index)
    return term


def _is_enabled(transition: Transition) -> Expr:
    if not transition.each:
        return transition.when
    return tree.node("gt", _over_family(transition, tree.choice(transition.when, ONE, ZERO)), ZERO)
