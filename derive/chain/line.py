"""The line of a stay or a wait in a chain with levels, and the moves of one job in it.

From the level `high` on, x is a constant in each phase, or n plus a constant. In the second case a job is followed with
few states. Those behind it never get fewer, so once they are more than x can be up to `high`, the chain stays above
that level until the job is done. There the levels are alike, and further jobs behind it need not be counted.
"""

from collections import Counter
from collections.abc import Hashable, Iterator
from functools import cached_property
from typing import NamedTuple

from derive.algebra.polynomial import Polynomial
from derive.chain.eventual import eventual
from derive.chain.explore import State
from derive.chain.levels import Levels, Move
from derive.chain.restricted import phase_values
from derive.chain.tagged import DONE
from derive.errors import Unavailable
from derive.language import tree
from derive.language.balls import exact_value
from derive.language.rewrite import specialise
from derive.language.tree import ONE, ZERO, Expr
from derive.model.random_times import batch_size, counted_in, counts_its_jobs, jobs_held, line_of, named
from derive.model.scope import scope_of

Job = tuple[State, int]  # the state, and the job's place


class Arrival(NamedTuple):
    """Jobs come to a node at a rate; and to the node k levels and k places higher, at that rate times ratio^k."""

    node: Hashable
    rate: Expr
    ratio: Expr = ZERO


class Line:
    """Attributes: `slope` is that of x in the level, 0 or 1; None if it is neither, or the levels have a period."""

    def __init__(self, levels: Levels, time: Expr) -> None:
        self.levels, self.time, self.scope = levels, time, scope_of(levels.definition)
        self.x = specialise(line_of(time), levels.sizes)
        self._counted = counted_in(levels.definition, time)
        self._held: dict[State, int] = {}
        self._firings: dict[tuple[State, int], list[tuple[Move, State, Expr]]] = {}
        n, slopes = levels.level, set[int | None]()
        self.high = max([levels.first, *(move.step for move in levels.all_moves if move.resets)])
        for phase in levels.phases:
            form = eventual(specialise(tree.node("max", self.x, ZERO), phase_values(levels, phase)), n)
            self.high, x = max(self.high, form.first), Polynomial.of(form.forms[0])
            fitting = (k for k in (0, 1) if not (x - Polynomial.of(tree.name(n)) * k).names)
            slopes.add(next(fitting, None) if form.period == levels.period == 1 else None)
        self.slope = slopes.pop() if len(slopes) == 1 else None
        self.has_batches = any(move.batch for move in levels.all_moves)
        self.jump = max([1, *(abs(move.step) + abs(move.per_count) for move in levels.all_moves if not move.resets)])

    def held(self, state: State) -> int:
        if state not in self._held:
            value = exact_value(self.x, dict(zip(self.levels.definition.variables, state)))
            self._held[state] = jobs_held(value, self.time)
        return self._held[state]

    def states(self, last: int) -> Iterator[State]:
        """Those up to a level that is not below the first that repeats."""
        levels = self.levels
        yield from levels.boundary
        for n in range(levels.first, last + 1):
            yield from (levels.state(n, phase) for phase in levels.cycle[(n - levels.first) % levels.period])

    def level(self, state: State) -> int:
        return state[self.levels.position]

    def shifted(self, state: State, rise: int) -> State:
        n, phase = self.levels.split(state)
        return self.levels.state(n + rise, phase)

    def target(self, state: State, move: Move, count: int = 0) -> State:
        return self.levels.state(move.landing(self.level(state)) + move.per_count * count, move.target)

    def rate(self, state: State, move: Move) -> Expr:
        n = self.levels.level
        return specialise(move.rate, {n: self.level(state)}) if n in move.rate.names else move.rate

    @cached_property
    def most(self) -> int:
        """The greatest x up to the level `high`."""
        return max(map(self.held, self.states(self.high)))

    @cached_property
    def deep(self) -> int:
        """A number of levels that takes any state past `high`, and x past `most`."""
        return self.high - min(map(self.level, self.levels.boundary)) + self.most + self.jump + 2

    @cached_property
    def is_regular(self) -> bool:
        """Whether a job can be followed with few states."""
        return self.slope == 1 and self.levels.are_alike

    def samples(self) -> Iterator[tuple[State, Move, State]]:
        """Firings of each sort that there is, given a `slope`, with their sources and targets."""
        for state in self.states(self.high + 2 * self.jump):
            for move in self.levels.moves(state):
                for count in range(1, self.deep + 1) if move.batch else (0,):
                    yield state, move, self.target(state, move, count)

    def size(self, state: State, target: State) -> int:
        names = self.levels.definition.variables
        before, after = (exact_value(self._counted, dict(zip(names, x))) for x in (state, target))
        return batch_size(self.held(target) - self.held(state), after - before)

    def begins(self, state: State, move: Move, target: State) -> bool:
        return self.held(target) > self.held(state) if self.time.op == "stay" else move.transition == self.time.name

    @cached_property
    def has_one_source(self) -> bool:
        """Whether x rises by the jobs that wait, and by no others."""

        def is_counted(state: State, move: Move, target: State) -> bool:
            jobs = self.size(state, target) if self.begins(state, move, target) else 0
            return counts_its_jobs(self.held(state), self.held(target), jobs)

        return self.time.op == "stay" or (self.slope is not None and all(is_counted(*x) for x in self.samples()))

    @cached_property
    def ignores_arrivals(self) -> bool:
        """Whether later arrivals make no difference to a job: each only adds levels, where the moves are the same."""
        if not self.is_regular or not self.has_one_source or self.has_batches:
            return False
        if self.scope.transitions[self.time.name].restart:
            return False
        for state, move, target in self.samples():
            if move.transition == self.time.name and (place := self.held(state)):
                if move.target != move.source or move.resets or move.step < 0:
                    return False
                if self.held(target) - place != move.step or self.view(state, place) != self.view(target, place):
                    return False
        return True

    def view(self, state: State, place: int) -> tuple[Counter[Hashable], list[bool]]:
        """What a job sees of the other transitions, and which clocks are paused."""
        seen = Counter[Hashable]()
        for move in self.levels.moves(state):
            if move.transition != self.time.name:
                rule, fall = (
                    self.scope.transitions[move.transition],
                    self.held(state) - self.held(self.target(state, move)),
                )
                effect = DONE if fall >= place else (fall, move.step, move.resets, move.target, rule.restart)
                seen[rule.after, move.rate, effect] += 1
        known = {**self.levels.sizes, **dict(zip(self.levels.definition.variables, state))}
        return seen, [bool(exact_value(law.paused, known)) for law in self.scope.laws.values()]

    @cached_property
    def poisson_rate(self) -> Expr | None:
        """That of the arrivals, if they come singly at one rate in all states, and a job ignores the later ones."""
        if self.scope.transitions[self.time.name].after or not self.ignores_arrivals:
            return None
        rates = {state: list[Expr]() for state in self.states(self.high + 2 * self.jump)}
        for state, move, target in self.samples():
            if move.transition == self.time.name:
                is_unseen = self.held(target) > 0 and self.held(target) != self.held(state) + 1
                if is_unseen or self.size(state, target) > 1:
                    return None
                rates[state].append(move.rate)
        first, *others = (Polynomial.of(tree.add(*own)) for own in rates.values())
        return first.expr if first and all(other == first for other in others) else None

    # One job, in a Markov chain

    def node(self, state: State, place: int) -> Hashable:
        if place <= 0:
            return DONE
        surplus = self.held(state) - place - self.most if self.is_regular else 0
        return self.shifted(state, -max(surplus, 0)), place

    def firings(self, state: State, last: int) -> Iterator[tuple[Move, State, Expr]]:
        """With their targets and rates. The count `last` of a batch stands for all larger ones too."""
        for move in self.levels.moves(state):
            if not move.batch:
                yield move, self.target(state, move), self.rate(state, move)
            for count in range(1, last + 1) if move.batch else ():
                yield move, self.target(state, move, count), self._share(state, move, count, count == last)

    def moves(self, job: Job, last: int) -> Iterator[tuple[Move, Hashable, Expr]]:
        state, place = job
        if (state, last) not in self._firings:
            self._firings[state, last] = list(self.firings(state, last))
        for move, target, rate in self._firings[state, last]:
            yield move, self.node(target, place - max(self.held(state) - self.held(target), 0)), rate

    def arrivals(self, state: State, last: int) -> Iterator[Arrival]:
        """The jobs that a state brings. Of a stay, those are left out that a count from `last` on brings."""
        for move, target, rate in self.firings(state, last if self.time.op == "stay" else 0):
            is_lumped = move.batch and self.slope is None and target == self.target(state, move, last)
            if self.begins(state, move, target) and not is_lumped:
                places = range(self.held(target), self.held(target) - self.size(state, target), -1)
                yield from (Arrival(self.node(target, place), rate) for place in places)
        for move in self.levels.moves(state):
            if move.batch and self.time.op == "wait" and move.transition == self.time.name:
                yield from self._batch(state, move)

    def _batch(self, state: State, move: Move) -> Iterator[Arrival]:
        """The j-th job of a geometric batch, with r behind it."""
        if not self.is_regular or not self.has_plain_batches:
            raise Unavailable(f"{named(self.time)}: a batch must add its count to a level that x rises with")
        ratio = tree.sub(ONE, self._chance(move))
        for j in range(1, self.deep + 1):
            for r in range(self.deep + 1):
                target = self.target(state, move, j + r)
                node = self.node(target, self.held(target) - r)
                yield Arrival(node, self._share(state, move, j + r, r == self.deep), ratio if j == self.deep else ZERO)

    @cached_property
    def has_plain_batches(self) -> bool:
        """Whether each arrival that draws a count raises the level by that count, and brings as many jobs."""
        drawn = (firing for firing in self.samples() if firing[1].batch and firing[1].transition == self.time.name)
        return all(
            (move.step, move.per_count, move.resets) == (0, 1, False)
            and self.size(state, target) == self.level(target) - self.level(state)
            for state, move, target in drawn
        )

    def _chance(self, move: Move) -> Expr:
        law = self.scope.laws[move.batch]
        if law.is_general or law.law is None:
            cause = f"{named(self.time)}: beyond its mean, it needs the law of {move.batch}"
            raise Unavailable(cause, f'give it one, as in --set "{move.batch}=geometric(p)"')
        return specialise(law.law.args[0], self.levels.sizes)

    def _share(self, state: State, move: Move, count: int, or_more: bool) -> Expr:
        p = self._chance(move)
        so_far = tree.power(tree.sub(ONE, p), tree.num(count - 1)) if count > 1 else ONE
        return tree.mul(self.rate(state, move), so_far, ONE if or_more else p)

    @cached_property
    def flow(self) -> Expr:
        """That of the jobs, with a term for each state. The levels are alike, with a slope and no batches."""
        top, terms = self.high + self.jump, []
        for state in self.states(top):
            rates = []
            for move, target, rate in self.firings(state, 0):
                if self.begins(state, move, target):
                    rule = self.scope.transitions[move.transition]
                    rates.append(tree.mul(tree.num(self.size(state, target)), rule.rate if rule.after else ONE, rate))
            if rates:
                terms.append(tree.choice(self.is_in(state, self.level(state) == top), tree.add(*rates), ZERO))
        return tree.node("mean", tree.add(*terms))

    def is_in(self, state: State, or_higher: bool = False) -> Expr:
        """The condition of a state, as it is once expanded."""
        tests, labels = [], list(self.scope.codes)
        for variable, value in zip(self.levels.definition.variables.values(), state):
            op = "ge" if or_higher and variable.name == self.levels.level else "eq"
            written = self.scope.expand(tree.name(labels[value]), None) if variable.labels else tree.num(value)
            tests.append(tree.node(op, tree.name(variable.name), written))
        return tree.conjunction(*tests)
