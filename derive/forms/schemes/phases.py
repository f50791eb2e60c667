"""A model as levels and phases for general sizes: sums over the phases, and the rates between them."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

from derive import limits
from derive.algebra.polynomial import Polynomial
from derive.chain import ranges
from derive.chain.admitted import admitted
from derive.chain.invariants import Reachable
from derive.chain.moves import Dynamics, Point
from derive.forms.birth_death.records import NoGeneralForm
from derive.forms.equations.records import call
from derive.forms.schemes.records import Rule
from derive.language import tree
from derive.language.rewrite import fresh_name, specialise, substitute
from derive.language.tree import FALSE, INF, ONE, ZERO, Exact, Expr
from derive.logic import Region, negated
from derive.model.definition import Definition, Transition

_BLOCKS = "Available instead: --scheme at fixed sizes, and the generator's blocks (derive equations --blocks)"

AT_FIXED_SIZES = "at fixed sizes, derive solve gives values, and derive formula any closed form"


def times(*factors: Expr, over: Expr = ONE) -> Expr:
    return ZERO if ZERO in factors else tree.div(tree.mul(*factors), over)


class Layers:
    """The phases are either `listed`, or the values of one variable from `indices[0]` to `indices[1]`.

    Attributes:
        way: 1; or -1 for the mirror image, in which the highest level counts as the lowest.
        rates: those that have been given names so far.
        resets: in an endless chain, the transitions that jump to the lowest level.
        high: the highest level; in an endless chain, the first of its `Tail`.
    """

    def __init__(self, definition: Definition, values: Mapping[str, Exact]) -> None:
        self.dynamics = dynamics = Dynamics(definition, values, limits.Deadline("the recursive scheme"))
        self.scope, self.taken = dynamics.scope, {*dynamics.taken} - {*dynamics.aliases.values()}
        self.box = admitted(dynamics.definition, states=True)
        self.is_endless = any(high == INF for _, high in self.scope.ranges.values())
        self.level = self._endless_level() if self.is_endless else self._level()
        self.n, (self.low, self.high) = tree.name(self.level), self.scope.ranges[self.level]
        self.way = 1
        self.resets = self._resets() if self.is_endless else []
        at_the_bottom = tree.node("eq", self.n, self.low)
        self._steps = [
            replace(t, when=tree.conjunction(t.when, at_the_bottom)) if t in self.resets else t
            for t in self.scope.transitions.values()
        ]
        self.names = tuple(name for name in dynamics.variables if name != self.level)
        free = [name for name in dynamics.free if name != self.level]
        if free and (len(self.names) > 1 or free[0] not in self.scope.ranges):
            raise NoGeneralForm(f"the phases ({', '.join(self.names)}) are neither few nor one range", _BLOCKS)
        self.indices = self.scope.ranges[free[0]] if free else None
        self._facts: dict[Point, Expr] = {}
        for phase, facts in Reachable(dynamics).facts.items():
            point = tuple(x for name, x in zip(dynamics.variables, dynamics.point(phase)) if name != self.level)
            self._facts[point] = tree.every(*(ranges.written(fact, dynamics.free) for fact in facts))
        self.listed = [] if free else list(self._facts)
        self.i, self.j, self.m = (tree.name(self.fresh(x)) if free else ZERO for x in "ijl")
        self.rates: dict[Expr, Rule] = {}

    def fresh(self, wanted: str) -> str:
        self.taken.add(name := fresh_name(wanted, self.taken))
        return name

    def letter(self, wanted: str) -> str:
        """Another letter, if the model has this one."""
        return self.fresh(next((x for x in (wanted, *"rfuvzaUV") if x not in self.taken), wanted))

    def _level(self) -> str:
        """The last variable with a range in the sizes that moves by at most 1."""
        for name in reversed(self.dynamics.numeric):
            if all(self._is_skip_free(name, transition) for transition in self.scope.transitions.values()):
                return name
        raise NoGeneralForm("no variable with many values moves by at most 1, so the model has no levels", _BLOCKS)

    def _endless_level(self) -> str:
        level, *others = (name for name, (_, high) in self.scope.ranges.items() if high == INF)
        if others:
            raise NoGeneralForm(
                f"neither {level} nor {others[0]} has an end, and a recursion needs finitely many phases",
                "give one of them an end, or see derive solve --method truncate",
            )
        return level

    def _resets(self) -> list[Transition]:
        jumps = [t for t in self.scope.transitions.values() if not self._is_skip_free(self.level, t)]
        for jump in jumps:
            if not self._enabled(jump).implies(tree.node("eq", dict(jump.to)[self.level], self.low)):
                raise NoGeneralForm(
                    f"the transition '{jump.name}' may move {self.level} by more than 1, and not to its lowest value",
                    AT_FIXED_SIZES,
                )
        return jumps

    def _enabled(self, transition: Transition) -> Region:
        region = self.box.where(transition.when)
        for index, first, last in transition.each:
            region = region.over(index, first, last)
        return region

    def _is_skip_free(self, name: str, transition: Transition) -> bool:
        region = self._enabled(transition)
        step = tree.sub(dict(transition.to).get(name, tree.name(name)), tree.name(name))
        return region.implies(tree.conjunction(tree.node("le", tree.num(-1), step), tree.node("le", step, ONE)))

    def shifted(self, step: int) -> Expr:
        return tree.add(self.n, tree.num(step * self.way))

    @property
    def bottom(self) -> Expr:
        return self.low if self.way > 0 else self.high

    @property
    def top(self) -> Expr:
        return self.high if self.way > 0 else self.low

    @property
    def above_the_bottom(self) -> Expr:
        return tree.node("gt" if self.way > 0 else "lt", self.n, self.bottom)

    @property
    def rows(self) -> list[Point]:
        return self.listed or [(self.i,)]

    @property
    def columns(self) -> list[Point]:
        return self.listed or [(self.j,)]

    def at(self, expr: Expr, phase: Point) -> Expr:
        return specialise(substitute(expr, dict(zip(self.names, phase))), {})

    def exists(self, phase: Point, end: Expr = FALSE) -> Expr:
        """That the phase has a state at the level, in which a passage has not come to its `end`."""
        facts = self._facts[phase] if self.listed else self.at(next(iter(self._facts.values())), phase)
        return self.region(phase).simplify(tree.every(facts, negated(self.at(end, phase))))

    def region(self, *phases: Point) -> Region:
        region = self.box
        for (index,) in phases if self.indices else ():
            region = region.over(index.name, *self.indices) if self.indices and index.op == "name" else region
        return region

    def total(self, term: Callable[[Point], Expr], index: Expr | None = None) -> Expr:
        """The sum over all phases."""
        if self.indices is None:
            return tree.add(*map(term, self.listed))
        return self.over(term, *self.indices, index)

    def over(self, term: Callable[[Point], Expr], first: Expr, last: Expr, index: Expr | None = None) -> Expr:
        body = term((index := index or self.m,))
        ends = (Polynomial.of(end).expr for end in (first, last))
        return ZERO if body == ZERO else Expr("sum", (body, *ends), index.name)

    def rate(self, source: Point, target: Point, step: int, end: Expr = FALSE, level: int = 0) -> Expr:
        """From (source, n + level) to (target, n + level + step), if that is not at the `end`."""
        i, j = (source, target) if self.listed else ((self.i,), (self.j,))
        return self._placed(self.flow(i, j, step, end), source, target, level)

    def reset_rate(self, source: Point, target: Point) -> Expr:
        """From (source, n) to the target in the lowest level, for n above that."""
        i, j = (source, target) if self.listed else ((self.i,), (self.j,))
        return self._placed(self.reset_flow(i, j), source, target, 0)

    def flow(self, i: Point, j: Point, step: int, end: Expr = FALSE) -> Expr:
        """A `rate`, written out."""

        def arrives(to: Mapping[str, Expr]) -> Expr:
            there = zip((*self.names, self.level), (*j, self.shifted(step)))
            return tree.conjunction(*(_equals(to[name], x) for name, x in there), negated(substitute(end, to)))

        steps = [t for t in self._steps if not step or all(t.name != reset.name for reset in self.resets)]
        return self._flow(steps, i, arrives, self.region(i, j), end)

    def reset_flow(self, i: Point, j: Point) -> Expr:
        """A `reset_rate`, written out."""

        def arrives(to: Mapping[str, Expr]) -> Expr:
            return tree.conjunction(*(_equals(to[name], x) for name, x in zip(self.names, j)))

        return self._flow(self.resets, i, arrives, self.region(i, j).where(self.above_the_bottom), FALSE)

    def leaving(self, i: Point) -> Expr:
        """The whole rate from (i, n) to other states."""

        def arrives(to: Mapping[str, Expr]) -> Expr:
            here = zip((self.level, *self.names), (self.n, *i))
            return tree.disjunction(*(negated(_equals(to[name], x)) for name, x in here))

        return self._flow(list(self.scope.transitions.values()), i, arrives, self.region(i), FALSE)

    def _placed(self, value: Expr, source: Point, target: Point, level: int) -> Expr:
        rate = self.named(value, () if self.listed else (self.i, self.j))
        arguments = {} if self.listed else {self.i.name: source[0], self.j.name: target[0]}
        return substitute(rate, arguments | {self.level: self.shifted(level)})

    def ending(self, source: Point, end: Expr) -> Expr:
        """The rate from (source, n) to the states at the `end`."""
        value = self._flow(self._steps, source, lambda to: substitute(end, to), self.region(source), end)
        return self.named(value, () if self.listed else source)

    def _flow(
        self,
        transitions: Sequence[Transition],
        source: Point,
        arrives: Callable[[Mapping[str, Expr]], Expr],
        region: Region,
        end: Expr,
    ) -> Expr:
        """It is right where the source is a state. Elsewhere it has a value, and is not negative."""
        terms, exists = [], self.exists(source, end)
        for transition in transitions:
            to = {name: tree.name(name) for name in self.dynamics.variables} | dict(transition.to)
            term = tree.choice(tree.conjunction(transition.when, arrives(to)), transition.rate, ZERO)
            for index, first, last in reversed(transition.each):
                term = Expr("sum", (term, first, last), index)
            terms.append(self.at(term, source))
        rate = region.where(exists).simplify(tree.add(*terms))
        if rate == ZERO or region.where(exists).is_empty:
            return ZERO
        if rate.names.isdisjoint([self.level, self.i.name, self.j.name]):
            return rate
        conditions = [exists]
        while rate.op == "if" and ZERO in rate.args[1:]:
            test, then, otherwise = rate.args
            conditions.append(test if otherwise == ZERO else negated(test))
            rate = then if otherwise == ZERO else otherwise
        plainer = region.essential(conditions)  # in which n != 1 may have become n > 1, beside n >= 1
        return tree.choice(region.essential([plainer]), rate, ZERO)

    def named(self, value: Expr, phases: Sequence[Expr]) -> Expr:
        """A rate that is more than a few symbols is a function, named after its first parameter."""
        if value.size <= 3 and value.op != "add":
            return value
        if value not in self.rates:
            parameters = self.dynamics.definition.parameters
            letter = next((name for name in parameters if name in value.names), "r")
            own = {rule.head.name for rule in self.rates.values()}
            name = letter if letter in parameters and letter not in own else self.fresh(letter)
            self.rates[value] = Rule(call(name, (*phases, self.n)), value)
        return self.rates[value].head


def _equals(value: Expr, wanted: Expr) -> Expr:
    """value == wanted, with the cases of the value outside."""
    if value.op != "if":
        return tree.node("eq", value, wanted)
    test, then, otherwise = value.args
    return tree.disjunction(
        tree.conjunction(test, _equals(then, wanted)), tree.conjunction(negated(test), _equals(otherwise, wanted))
    )
