"""The transitions of a model for general sizes, one branch at a time.

Variables with few values are taken value by value: these make up a state's *phase*. The others stay *free*.
A move is a transition from one phase to one phase, on a cube where its updates have no branches left.
"""

import itertools
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property

from derive import limits
from derive.algebra.polynomial import Polynomial
from derive.chain.admitted import admitted
from derive.chain.conditions import Cube, Space, conjuncts, moved, normal, opposite, piecewise
from derive.chain.linear import is_whole, linear_form
from derive.chain.samples import samples, specialised
from derive.chain.sizes import SizeSpace
from derive.errors import UndefinedError
from derive.language import tree
from derive.language.rewrite import constant, fresh_name, specialise
from derive.language.tree import FALSE, INF, TRUE, ZERO, Exact, Expr, every, some
from derive.logic import Region, branches, replaced
from derive.model.adapted import require_plain
from derive.model.definition import Definition, Transition
from derive.model.scope import scope_of

Phase = tuple[int, ...]
Point = tuple[Expr, ...]  # a value for each of some state variables

_FEW_VALUES = 4
_MOST_PHASES = 40


@dataclass(frozen=True, eq=False)
class Firing:
    """A transition in one phase. `guard` includes the ranges of the `indices` of its family."""

    transition: Transition
    phase: Phase
    guard: Expr
    rate: Expr

    @property
    def indices(self) -> list[str]:
        return [index for index, _, _ in self.transition.each]


@dataclass(frozen=True, eq=False)
class Move:
    firing: Firing
    cube: Cube
    target: Phase
    to: Mapping[str, Expr]  # the new value of each free variable


class Dynamics:
    """A model's phases and moves, with `values` put in.

    Attributes:
        box: the ranges of the free variables.
        aliases: a second name for each free variable, for another state in the same formula.
        samples: its chains at small sizes.
    """

    def __init__(self, definition: Definition, values: Mapping[str, Exact], deadline: limits.Deadline) -> None:
        require_plain(definition, "a description by rates, for all sizes,")
        self.original, self.values = definition, values
        self.definition = specialised(definition, values)
        self.scope = scope_of(self.definition)
        self.domains = self._enumerated()
        self.variables = list(definition.variables)
        self.free = [name for name in self.variables if name not in self.domains]
        self.indices = list(dict.fromkeys(k for t in self.scope.transitions.values() for k, _, _ in t.each))
        self.taken = {*scope_of(definition).roles, *self.indices}
        self.taken.update(
            e.name for t in self.scope.transitions.values() for e in t.rate.walk() if e.op in tree.BINDERS
        )
        self.aliases = {name: self._alias(name) for name in self.free}
        region = admitted(self.definition)
        region = Region(region.whole, region.positive, (fact for fact in region.facts if fact.names <= region.whole))
        self.space = Space(region, [*self.free, *self.indices, *self.aliases.values()], deadline)
        self.sizes = SizeSpace(self.definition, {}, region.facts)
        self.samples = samples(self.sizes, deadline)
        self.box = conjuncts(every(*(self._range(name, *self.scope.ranges[name]) for name in self.numeric)))
        self.phases: list[Phase] = list(itertools.product(*self.domains.values()))
        self.firings = [
            f for phase in self.phases for t in self.scope.transitions.values() if (f := self._firing(t, phase))
        ]
        self.moves = [move for firing in self.firings for move in self._moves(firing)]

    @property
    def numeric(self) -> list[str]:
        return [name for name in self.free if name in self.scope.ranges]

    @cached_property
    def typical(self) -> dict[str, Expr]:
        """Sizes at which nothing coincides."""
        largest = max(self.samples, key=lambda sample: len(sample.chain)).chain.sizes
        base = tuple(largest[name] if s.default is None else s.default for name, s in self.definition.sizes.items())
        sizes = self.sizes.typical([tuple(sample.chain.sizes.values()) for sample in self.samples], base)
        return {name: tree.num(x) for name, x in (largest if sizes is None else self.sizes.named(sizes)).items()}

    def _alias(self, name: str) -> str:
        letters = (letter for letter in "mjiluv" if letter not in self.taken)
        alias = next(letters, None) if name in self.scope.ranges and len(self.free) <= 3 else None
        self.taken.add(alias := alias or fresh_name(name, self.taken))
        return alias

    def codes(self, name: str) -> list[int]:
        return [self.scope.codes[label] for label in self.definition.variables[name].labels]

    def _enumerated(self) -> dict[str, list[int]]:
        named, counted = {}, {}
        for name, variable in self.definition.variables.items():
            low, high = map(constant, self.scope.ranges.get(name, (INF, INF)))
            if variable.labels:
                named[name] = self.codes(name)
            elif isinstance(low, int) and isinstance(high, int):
                updates = [x for t in self.scope.transitions.values() for v, x in t.to if v == name]
                if high - low < _FEW_VALUES or (high - low < len(updates) and not any(x.names for x in updates)):
                    counted[name] = list(range(low, high + 1))
        for chosen in (named | counted, named):
            if len(chosen) == 1 or math.prod(map(len, chosen.values())) <= _MOST_PHASES:
                return {name: chosen[name] for name in self.definition.variables if name in chosen}
        return {}

    @staticmethod
    def _range(name: str, low: Expr, high: Expr) -> Expr:
        x = tree.name(name)
        return every(normal(tree.node("le", low, x)), TRUE if high == INF else normal(tree.node("le", x, high)))

    def point(self, phase: Phase, free: Mapping[str, Expr] | None = None) -> Point:
        """A state, in the order of the variables. A free variable that is not given stands for itself."""
        values = {name: tree.num(x) for name, x in zip(self.domains, phase)} | dict(free or {})
        return tuple(self.labelled(name, values.get(name, tree.name(name))) for name in self.variables)

    def labelled(self, name: str, value: Expr) -> Expr:
        """A value of a variable, by its name if it has one."""
        if name in self.scope.ranges or value.op != "num":
            return value
        return Expr("label", (), list(self.scope.codes)[int(value.value)], Fraction(value.value))

    def with_label(self, expr: Expr) -> Expr:
        """A comparison of a variable with a value, which has its name if there is one. Anything else stays."""
        if expr.op in ("eq", "ne") and expr.args[0].op == "name" and expr.args[0].name in self.variables:
            return expr.with_args((expr.args[0], self.labelled(expr.args[0].name, expr.args[1])))
        return expr

    def within(self, phase: Phase, expr: Expr) -> Expr:
        return specialise(expr, dict(zip(self.domains, phase)))

    def vanishing(self, rate: Expr) -> Expr:
        """A condition under which a rate is 0 whatever the parameters."""

        def zero(x: Expr) -> Expr:
            if x.op in ("mul", "neg", "div"):
                return some(*map(zero, x.args[:1] if x.op == "div" else x.args))
            if x.op == "if":
                return normal(x.with_args((x.args[0], *map(zero, x.args[1:]))))
            return normal(tree.node("eq", x, ZERO)) if is_whole(x) and x.size < 60 else FALSE

        return every(*map(zero, linear_form(rate, self.definition.parameters.keys()).values()))

    def _firing(self, transition: Transition, phase: Phase) -> Firing | None:
        guard = self.within(phase, transition.when)
        if guard == FALSE:
            return None
        ranges = (self._range(k, *(self.within(phase, end) for end in ends)) for k, *ends in transition.each)
        try:
            rate = self.within(phase, transition.rate)
        except UndefinedError:
            return None  # the phase is never reached, or else the samples have shown the error
        return None if rate == ZERO else Firing(transition, phase, every(*ranges, normal(guard)), rate)

    def _moves(self, firing: Firing) -> Iterator[Move]:
        updates = {name: self.within(firing.phase, value) for name, value in firing.transition.to}
        cases = [firing.guard]
        for name in updates.keys() & self.free - self.scope.ranges.keys():
            options = [normal(tree.node("eq", tree.name(name), tree.num(code))) for code in self.codes(name)]
            cases = [every(case, option) for case in cases for option in options]
        for start in (cube for case in cases for cube in self.space.cubes(self.box, case)):
            for cube, new in self._branches(start, updates):
                to = {name: Polynomial.of(new.get(name, tree.name(name))).expr for name in self.free}
                values = [new.get(name, tree.num(old)) for name, old in zip(self.domains, firing.phase)]
                known = [[c] if isinstance(c := constant(x), int) else d for x, d in zip(values, self.domains.values())]
                for target in itertools.product(*known):
                    arrives = every(*(normal(tree.node("eq", x, tree.num(code))) for x, code in zip(values, target)))
                    for piece in self.space.cubes(cube, arrives):
                        yield Move(firing, tuple(item for item in piece if item not in self.box), target, to)

    def _branches(self, cube: Cube, updates: Mapping[str, Expr]) -> Iterator[tuple[Cube, Mapping[str, Expr]]]:
        node = next(filter(None, map(piecewise, updates.values())), None)
        cases = branches(node) if node else None
        if node and node.op in ("min", "max") and len(node.args) == 2:  # a tie goes to the bound that stands still
            still, moving = sorted(node.args, key=lambda arg: bool(arg.names & self.space.moving))
            cases = branches(node.with_args((still, moving)))
        if node is None:
            remainders = (e for x in updates.values() for e in x.walk() if e.op == "mod")
            wrapped = ((e, found) for e in remainders if (found := self._wrapped(cube, *e.args)))
            node, cases = next(wrapped, (None, None))
        if node is None or cases is None:
            yield cube, updates
            return
        for piece, holds in self.space.split(cube, normal(cases[0])):
            taken = {
                name: specialise(replaced(x, node, cases[1] if holds else cases[2]), {}) for name, x in updates.items()
            }
            yield from self._branches(piece, taken)

    def _wrapped(self, cube: Cube, value: Expr, modulus: Expr) -> tuple[Expr, Expr, Expr] | None:
        """mod(value, modulus) by cases, if the value goes round at most once."""
        for low in (ZERO, tree.neg(modulus)):
            middle = tree.add(low, modulus)
            inside = every(tree.node("le", low, value), tree.node("lt", value, tree.add(middle, modulus)))
            if self.space.implies(cube, normal(inside)):
                return tree.node("lt", value, middle), tree.sub(value, low), tree.sub(value, middle)
        return None

    def lands(self, move: Move) -> Expr:
        """That a move stays within the ranges. Where it does not, its rate is 0, or the model has an error."""
        inside = all(x in domain for x, domain in zip(move.target, self.domains.values()))
        return moved(every(*self.box), move.to) if inside else FALSE

    def leaves(self, move: Move) -> Expr:
        """That a move changes the state."""
        same = every(*(normal(tree.node("eq", tree.name(name), x)) for name, x in move.to.items()))
        return opposite(same) if move.target == move.firing.phase else TRUE
