"""What can happen in a state, read from the model's own guards, rates and updates when a path first comes there."""

import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import accumulate
from operator import itemgetter
from random import Random
from typing import Any

from derive import limits
from derive.errors import DeriveError, InputError
from derive.language import exact, tree
from derive.language.balls import Balls, climb, exact_value, rungs
from derive.language.evaluate import Evaluator, Value, is_exact
from derive.language.laws import family
from derive.language.rewrite import transform
from derive.language.tree import Expr
from derive.model.adapted import for_numbers, no_default
from derive.model.definition import Definition, Transition
from derive.model.scope import scope_of
from derive.solve.simulation.sampling import Sampler, sampler

State = tuple[int, ...]  # in the order of the variables; a named value is its code

_KEPT = 100_000  # states, and values of one expression
_ROUNDING = 1e-9  # by which probabilities in doubles may miss 1
_NEGLIGIBLE = 1e-13


class Function:
    """An expression of a tuple of whole numbers with these `names`. It remembers its values by those that it uses."""

    def __init__(self, expr: Expr, names: Sequence[str], known: Mapping[str, Value]) -> None:
        self.expr, self.names, self.known = expr, names, known
        used = [k for k, name in enumerate(names) if name in expr.names]
        self.key = itemgetter(*used) if used else itemgetter(slice(0))
        self.values: dict[object, int | float] = {}

    def __call__(self, point: State) -> Any:
        """An int where the value is whole, and else a float."""
        key = self.key(point)
        if (value := self.values.get(key)) is None:
            if len(self.values) > _KEPT:
                self.values.clear()
            value = self.values[key] = number(self.expr, {**self.known, **dict(zip(self.names, point))})
        return value


def number(expr: Expr, values: Mapping[str, Value]) -> int | float:
    with suppress(exact.Irrational):
        value = exact_value(expr, values)
        if not is_exact(value):
            return float(value)
        try:
            return int(value) if value.denominator == 1 and abs(value) < 2**1000 else float(value)
        except OverflowError:
            return math.inf if value > 0 else -math.inf
    return climb(lambda _: float(Evaluator(values, Balls())(expr)), rungs(64, 128))


class Rule:
    """A transition. Its expressions are functions of the state, the indices of its family, and what it draws."""

    def __init__(self, rules: "Rules", transition: Transition) -> None:
        variables, transition = list(rules.definition.variables), rules.with_families(transition)
        names, self.ranges = list(variables), []
        for index, first, last in transition.each:
            self.ranges.append((Function(first, tuple(names), rules.known), Function(last, tuple(names), rules.known)))
            names.append(index)
        drawn = [*names, *(index for index, _ in transition.draw)]
        self.name = transition.name
        self.clock = rules.clocks.index(transition.after) if transition.after else None
        self.when = Function(transition.when, names, rules.known)
        weight = transition.probability if transition.after else transition.rate
        self.weight = Function(rules.concrete(weight), names, rules.known)
        self.updates = [(variables.index(name), Function(x, drawn, rules.known)) for name, x in transition.to]
        self.draws = [rules.sampler(law) for _, law in transition.draw]
        self.restart = [rules.clocks.index(law) for law in transition.restart if law in rules.clocks]

    def enabled(self, state: State) -> Iterator[State]:
        """The state, followed by each choice of the indices for which the guard holds."""
        points = [state]
        for first, last in self.ranges:
            ends = [(p, exact.whole(first(p), "a bound"), exact.whole(last(p), "a bound")) for p in points]
            limits.require("edges", sum(max(b - a + 1, 0) for _, a, b in ends), "the family")
            points = [(*p, k) for p, a, b in ends for k in range(a, b + 1)]
        return filter(self.when, points)


@dataclass(slots=True, eq=False)
class Move:
    """`target` is kept once it is known, unless it turns on a draw."""

    rule: Rule
    point: State
    target: "Options | None" = None


@dataclass(slots=True)
class Choice:
    """Moves with weights. A number u in [0, total) picks `moves[bisect(bounds, u)]`."""

    moves: list[Move] = field(default_factory=list)
    bounds: list[float] = field(default_factory=list)
    total: float = 0.0


@dataclass(slots=True, eq=False)
class Options:
    """What can happen in one state.

    Attributes:
        timed: for each clock, the transitions that may fire when it ends.
        clocks: for each clock, the number of its copies that run; negative for copies that are paused.
    """

    state: State
    rated: Choice
    timed: list[Choice]
    clocks: tuple[int, ...]


class Rules:
    """A model at complete sizes and parameters. `clocks` names the laws that transitions wait for, in their order."""

    def __init__(self, definition: Definition, known: Mapping[str, Value], random: Random) -> None:
        self.definition, self.scope, self.known, self.random = definition, scope_of(definition), known, random
        transitions = self.scope.transitions.values()
        self.clocks = [name for name in definition.laws if any(t.after == name for t in transitions)]
        self.times = list(map(self.sampler, self.clocks))
        laws = [self.scope.laws[name] for name in self.clocks]
        self._paused = [self.function(law.paused) for law in laws]
        self._copies = [self.function(law.copies) for law in laws]
        self._rules = [Rule(self, transition) for transition in transitions]
        self._ranges = {name: [number(end, known) for end in ends] for name, ends in self.scope.ranges.items()}
        self._options: dict[State, Options] = {}

    def function(self, expr: Expr) -> Function:
        return Function(expr, list(self.definition.variables), self.known)

    def with_families(self, transition: Transition) -> Transition:
        """A count on which a guard, a rate or a probability turns is not drawn: each of its sizes races the others."""
        for index, name in transition.draw:
            if any(index in x.names for x in (transition.when, transition.rate, transition.probability)):
                law = self._law(name)
                mass = family(law).mass(tree.name(index)) or tree.ZERO
                transition = replace(
                    transition,
                    each=(*transition.each, (index, tree.ONE, self._largest(law))),
                    draw=tuple(item for item in transition.draw if item[0] != index),
                    rate=tree.mul(transition.rate, mass),
                    probability=tree.mul(transition.probability, mass),
                )
        return transition

    def _largest(self, count: Expr) -> Expr:
        """The size beyond which a count's probabilities are lost in doubles."""
        if count.name != "geometric":
            return family(count).largest
        p = number(count.args[0], self.known)
        return tree.num(1 if p == 1 else math.ceil(math.log(_NEGLIGIBLE) / math.log1p(-p)))

    def concrete(self, expr: Expr) -> Expr:
        """With each general law replaced by its default."""
        return for_numbers(self.definition, expr)

    def ended(self, reward: Expr) -> Expr:
        """The flow of a transition whose rate turns on a draw is an endless sum; it is cut where the draws are."""
        drawn = {index: name for t in self.scope.transitions.values() for index, name in t.draw}

        def rule(node: Expr) -> Expr:
            if node.op == "sum" and node.args[2] == tree.INF and node.name in drawn:
                return node.with_args((*node.args[:2], self._largest(self._law(drawn[node.name]))))
            return node

        return transform(reward, rule)

    def _law(self, name: str) -> Expr:
        law = self.scope.laws[name].law
        if law is None:
            raise no_default(name)
        return law

    def sampler(self, name: str) -> Sampler:
        def argument(expr: Expr) -> Any:
            return list(map(argument, expr.args)) if expr.op == "list" else float(number(expr, self.known))

        law = self._law(name)
        with self.definition.at(f"laws.{name}"):
            return sampler(law.name, list(map(argument, law.args)), self.random)

    @cached_property
    def starts(self) -> list[tuple[State, float]]:
        """Each state in which a path may begin, with its probability."""
        found = []
        for start in self.scope.starts:
            state = []
            for name, value in start.values.items():
                with self.definition.at(f"initial.{name}"):
                    state.append(self._checked(name, number(value, self.known)))
            with self.definition.at("initial"):
                if (share := float(number(start.probability, self.known))) < 0:
                    raise InputError("the probability of a start is negative")
            if share:
                found.append((tuple(state), share))
        return found

    def start(self) -> Options:
        """A start, drawn by its probability."""
        states, shares = zip(*self.starts)
        return self.options(states[0] if len(states) == 1 else self.random.choices(states, shares)[0])

    def options(self, state: State) -> Options:
        if (found := self._options.get(state)) is None:
            if len(self._options) > _KEPT:
                self._forget()
            found = self._options[state] = self._read(state)
        return found

    def _forget(self) -> None:
        for options in self._options.values():
            for choice in (options.rated, *options.timed):
                for move in choice.moves:
                    move.target = None
        self._options.clear()

    def _read(self, state: State) -> Options:
        weighted: dict[int | None, list[tuple[float, Move]]] = {}
        for rule in self._rules:
            try:
                for point in rule.enabled(state):
                    weight, moves = rule.weight(point), weighted.setdefault(rule.clock, [])
                    if not 0 <= weight < math.inf:
                        what = "rate" if rule.clock is None else "probability"
                        raise InputError(f"the {what} is {'negative' if weight < 0 else 'infinite'}")
                    if weight:
                        moves.append((weight, Move(rule, point)))
            except DeriveError as error:
                raise error.at(self._place(f"transitions.{rule.name}", state)) from None
        timed = [_choice(weighted.get(clock, ())) for clock in range(len(self.clocks))]
        counts = []
        for clock, name in enumerate(self.clocks):
            try:
                counts.append(self._count(clock, state, timed[clock].total if clock in weighted else None))
            except DeriveError as error:
                raise error.at(self._place(f"laws.{name}", state)) from None
        return Options(state, _choice(weighted.get(None, ())), timed, tuple(counts))

    def _count(self, clock: int, state: State, total: float | None) -> int:
        """`total` is that of the probabilities of the clock's enabled transitions, if there are any."""
        if total is None and not self._paused[clock](state):
            return 0
        copies = exact.whole(self._copies[clock](state), "the number of copies")
        if copies < 0:
            raise InputError(f"the number of copies is negative: {copies}")
        if total is None:
            return -copies
        if copies and abs(total - 1) > _ROUNDING:
            raise InputError(f"the probabilities of the transitions after it add up to {total:.10g}, and not to 1")
        return copies

    def target(self, move: Move) -> Options:
        """Where a move leads."""
        rule, names = move.rule, list(self.definition.variables)
        state = move.point[: len(names)]
        point, new = (*move.point, *(int(draw()) for draw in rule.draws)), list(state)
        for position, update in rule.updates:
            try:
                new[position] = self._checked(names[position], update(point))
            except DeriveError as error:
                raise error.at(self._place(f"transitions.{rule.name}.to.{names[position]}", state)) from None
        found = self.options(tuple(new))
        if not rule.draws:
            move.target = found
        return found

    def _checked(self, name: str, value: int | float) -> int:
        if not isinstance(value, int):
            raise InputError(f"{name} = {value} is not a whole number")
        if labels := self.definition.variables[name].labels:
            if (label := list(self.scope.codes)[value]) not in labels:
                raise InputError(f"{name} = {label} is not among {', '.join(labels)}")
        elif not self._ranges[name][0] <= value <= self._ranges[name][1]:
            raise InputError("{} = {} is outside the range {}..{}".format(name, value, *self._ranges[name]))
        return value

    def assignment(self, state: State) -> dict[str, int | str]:
        labels = list(self.scope.codes)
        return {v.name: labels[x] if v.labels else x for v, x in zip(self.definition.variables.values(), state)}

    def _place(self, key: str, state: State) -> str:
        described = ", ".join(f"{name}={value}" for name, value in self.assignment(state).items())
        return f"{self.definition.place(key)}: in the state {described}"


def _choice(weighted: Sequence[tuple[float, Move]]) -> Choice:
    if not weighted:
        return Choice()
    *bounds, total = accumulate(weight for weight, _ in weighted)
    return Choice([move for _, move in weighted], bounds, total)
