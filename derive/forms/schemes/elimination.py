"""State elimination for general sizes, a level at a time from the top, and in a level a phase at a time.

With u, s and v the rates from the phase i of the level n to the phase j above it, beside it and below it, with l over
the phases eliminated before those in question, and with k over those eliminated after i:

    q(i, j) = s(i, j) + sum_k' u(i, k') g(k', j, n + 1) + sum_l q(i, l) q(l, j)/d(l)
    e(i, j) = v(i, j) + sum_l q(i, l) e(l, j)/d(l)
    d(i)    = sum_k q(i, k) + sum_j e(i, j)
    g(i, j) = (e(i, j) + sum_k q(i, k) g(k, j))/d(i)          the probability of coming down in the phase j

and then upwards, from the weight 1 of the last state of all:

    b(j)    = sum_i w(i, n - 1) u(i, j, n - 1) + sum_l b(l) q(l, j)/d(l)
    w(j)    = (b(j) + sum_k w(k) q(k, j))/d(j)

In a passage, d has the rate x to the end too, whose probability y is found as g is. So is the reward h that is earned
on the way down, from its rate c. The reward to come is then T(i) = h(i) + sum_j g(i, j) T(j, n - 1).

An endless chain is eliminated from the first level of its `Tail` down. It may have resets to the lowest level: x(i, j)
is then the rate of those into the phase j, and y(i, j) their probability. In the lowest level they are part of q.

Each step is an identity of the balance equations, so the result is right wherever no d is 0. Nothing is subtracted.
Where a phase has no state its d is 1, and no flow enters it. A chain that ends in its highest level is turned over.
"""

from collections.abc import Callable, Iterable
from typing import NamedTuple

from derive.chain.moves import Point
from derive.forms.equations.records import call
from derive.forms.schemes.phases import Layers, times
from derive.forms.schemes.records import Rule, Sweep
from derive.forms.schemes.tail import Tail
from derive.language import tree
from derive.language.tree import FALSE, ONE, TRUE, ZERO, Expr
from derive.logic.domain import Condition, Reason

MEANINGS = {
    "q": "the rate between two phases of a level, by way of the states eliminated",
    "e": "the like rate to a phase of the next level",
    "x": "the like rate to the end of the passage",
    "c": "the like rate of the reward",
    "d": "the rate of leaving a state",
    "g": "the probability of entering the next level in a phase",
    "y": "that of ending first",
    "h": "the mean reward until either",
    "b": "the flow into a state from the level before",
    "w": "a state's weight",
    "T": "the mean reward until the end",
}
OF_RESETS = {
    "x": "the rate of a reset into a phase, by way of the states eliminated",
    "y": "the probability of such a reset before the level falls",
}
_ACROSS = "gyhwT"  # which other levels use


class Passage(NamedTuple):
    """A reward is earned until a condition holds, or until an exponential time with some `rate` is over."""

    reward: Expr
    end: Expr
    rate: Expr = ZERO


class Elimination:
    """That for the long run; or with a `passage`, that for the reward earned until a condition holds.

    The `last` phase to be eliminated is given by its position among those listed. Of a range it is the first value,
    or with -1 the last.
    """

    def __init__(self, layers: Layers, last: int, passage: Passage | None = None, tail: Tail | None = None) -> None:
        self.layers, self.passage, self.tail = layers, passage, tail
        self.end = passage.end if passage else FALSE
        self.is_reversed = last < 0
        listed = layers.listed
        self.root: Point = (layers.indices[last],) if layers.indices else listed[last]
        self.order = [phase for phase in reversed(listed) if phase != self.root] + [self.root]
        letters = "qexcdgyhT" if passage else "qexdgybw" if layers.resets else "qedgbw"
        self.names = {letter: layers.letter(letter) for letter in letters}
        self._values: dict[tuple[str, tuple[Point, ...]], Expr] = {}
        self._rules: list[Rule] = []
        while True:  # until all that is not 0 has been found
            before = set(self._values)
            self.sweeps = self._down(), self._up()
            if before == set(self._values):
                break

    def __call__(self, letter: str, *phases: Point, level: int = 0) -> Expr:
        """A quantity at the level n + level; 0 if it is so at all levels."""
        layers = self.layers
        head = call(self.names[letter], (*(x for phase in phases for x in phase), layers.shifted(level)))
        if not layers.listed:
            return head if (letter, ()) in self._values else ZERO
        value = self._values.get((letter, phases), ZERO)
        return head if level and value != ZERO else value

    def _define(self, letter: str, phases: tuple[Point, ...], value: Expr, condition: Expr = TRUE) -> None:
        layers = self.layers
        head = call(self.names[letter], (*(x for phase in phases for x in phase), layers.n))
        if value != ZERO:
            is_short = bool(layers.listed) and letter not in _ACROSS + "d" and value.op in ("name", "num", "call")
            is_short = is_short and condition == TRUE
            self._values[letter, phases if layers.listed else ()] = value if is_short else head
            if not is_short:
                self._rules.append(Rule(head, value, condition))

    def _earlier(self, term: Callable[[Point], Expr], *phases: Point) -> Expr:
        """The sum over the phases that are eliminated before some."""
        if (indices := self.layers.indices) is None:
            return tree.add(*map(term, self.order[: min(map(self.order.index, phases))]))
        own = [x for (x,) in phases]
        edge = own[0] if len(own) == 1 else tree.node("min" if self.is_reversed else "max", *own)
        ends = (indices[0], tree.sub(edge, ONE)) if self.is_reversed else (tree.add(edge, ONE), indices[1])
        return self.layers.over(term, *ends)

    def _later(self, term: Callable[[Point], Expr], phase: Point) -> Expr:
        if (indices := self.layers.indices) is None:
            return tree.add(*map(term, self.order[self.order.index(phase) + 1 :]))
        (i,) = phase
        ends = (tree.add(i, ONE), indices[1]) if self.is_reversed else (indices[0], tree.sub(i, ONE))
        return self.layers.over(term, *ends)

    @property
    def _rows(self) -> list[Point]:
        return self.order if self.layers.listed else [(self.layers.i,)]

    def _through(self, letter: str, i: Point, *j: Point) -> Expr:
        """The part of a rate that goes by way of the phases eliminated before."""
        bounds = (i, *j) if letter == "q" else (i,)
        return self._earlier(lambda k: times(self("q", i, k), self(letter, k, *j), over=self("d", k)), *bounds)

    def _from_above(self, letter: str, i: Point, *j: Point) -> Expr:
        layers = self.layers
        value = layers.total(lambda k: times(layers.rate(i, k, 1, self.end), self(letter, k, *j, level=1)))
        if self.tail is None:
            return value
        beyond = self.tail.back(i, *j) if letter == "g" else self.tail.reset(i, *j)
        return value if beyond == ZERO else tree.choice(tree.node("lt", layers.n, layers.top), value, beyond)

    def _share(self, letter: str, rate: str, i: Point, *j: Point) -> None:
        onward = self._later(lambda k: times(self("q", i, k), self(letter, k, *j)), i)
        above_the_lowest = self.layers.above_the_bottom if letter == "g" or not self.passage else TRUE
        self._define(letter, (i, *j), times(tree.add(self(rate, i, *j), onward), over=self("d", i)), above_the_lowest)

    def _down(self) -> Sweep:
        self._rules, layers = [], self.layers
        for i in self._rows:
            self._row(i)
        for i in reversed(self._rows):
            for j in layers.columns:
                self._share("g", "e", i, j)
                if layers.resets:
                    self._share("y", "x", i, j)
            if self.passage:
                self._share("y", "x", i)
                self._share("h", "c", i)
        return Sweep(layers.top, layers.bottom, layers.way < 0, tuple(self._rules))

    def _row(self, i: Point) -> None:
        layers, end = self.layers, self.end
        exists = layers.exists(i, end)
        for j in (j for j in (self.order if layers.listed else layers.columns) if j != i):
            parts = [layers.rate(i, j, 0, end), self._from_above("g", i, j), self._through("q", i, j)]
            if layers.resets and (resets := self._from_above("y", i, j)) != ZERO:
                parts.append(tree.choice(tree.node("eq", layers.n, layers.bottom), resets, ZERO))
            self._define("q", (i, j), tree.add(*parts), TRUE if layers.listed else tree.node("ne", *i, *j))
        for j in layers.columns:
            self._define("e", (i, j), tree.add(layers.rate(i, j, -1, end), self._through("e", i, j)))
        leaving = tree.add(self._later(lambda k: self("q", i, k), i), layers.total(lambda k: self("e", i, k)))
        if layers.resets:
            for j in layers.columns:
                parts = [layers.reset_rate(i, j), self._from_above("y", i, j), self._through("x", i, j)]
                self._define("x", (i, j), tree.add(*parts), layers.above_the_bottom)
            leaving = tree.add(leaving, layers.total(lambda k: self("x", i, k)))
        if self.passage:
            reward = layers.region(i).where(exists).simplify(layers.at(self.passage.reward, i))
            reward = reward if reward.op == "num" else tree.choice(exists, reward, ZERO)
            ending = tree.add(self.passage.rate, layers.ending(i, end))
            self._define("x", (i,), tree.add(ending, self._from_above("y", i), self._through("x", i)))
            self._define("c", (i,), tree.add(reward, self._from_above("h", i), self._through("c", i)))
            leaving = tree.add(leaving, self("x", i))
        self._define("d", (i,), tree.node("if", exists, leaving, ONE) if exists != TRUE or leaving == ZERO else leaving)

    def _up(self) -> Sweep:
        self._rules, layers = [], self.layers
        for j in self._rows:
            if self.passage:
                self._to_come(j)
            else:
                self._inflow(j)
        for j in () if self.passage else reversed(self._rows):
            self._weight(j)
        return Sweep(layers.bottom, layers.top, layers.way > 0, tuple(self._rules))

    def _to_come(self, i: Point) -> None:
        below = self.layers.total(lambda k: times(self("g", i, k), self("T", k, level=-1)))
        self._define("T", (i,), tree.add(self("h", i), below))

    def _inflow(self, j: Point) -> None:
        layers = self.layers
        below = layers.total(lambda k: times(layers.rate(k, j, 1, level=-1), self("w", k, level=-1)))
        through = self._earlier(lambda k: times(self("b", k), self("q", k, j), over=self("d", k)), j)
        value = tree.add(below, through)
        if value != ZERO:
            self._values["b", (j,) if layers.listed else ()] = head = call(self.names["b"], (*j, layers.n))
            self._rules.append(Rule(head, value, layers.above_the_bottom))

    def _weight(self, j: Point) -> None:
        beside = self._later(lambda k: times(self("w", k), self("q", k, j)), j)
        value = times(tree.add(self("b", j), beside), over=self("d", j))
        self._define("w", (j,), tree.choice(self._is_root(j), ONE, value))

    def _is_root(self, phase: Point) -> Expr:
        layers = self.layers
        if self.passage or (layers.listed and phase != self.root):
            return FALSE
        lowest = tree.node("eq", layers.n, layers.bottom)
        return lowest if layers.listed else tree.conjunction(tree.node("eq", *phase, *self.root), lowest)

    def conditions(self) -> Iterable[Condition]:
        """No divisor is 0."""
        layers = self.layers
        for i in self._rows:
            if layers.exists(i, self.end) == FALSE:
                continue  # it has no states, and its d is 1
            test = tree.disjunction(self._is_root(i), tree.node("gt", self("d", i), ZERO))
            if layers.indices:
                test = Condition(test, Reason.POSITIVE_RATE, (layers.i.name, *layers.indices)).expr
            yield Condition(test, Reason.POSITIVE_RATE, (layers.level, layers.low, layers.high))
