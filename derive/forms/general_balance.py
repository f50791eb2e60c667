"""That some weights w are a chain's long-run distribution, but for a factor, for all sizes at once.

If every state can reach one and the same state, the solutions of wQ = 0 with a finite sum are the multiples of that
distribution. Every state reaches a given one if each other state has a transition that lowers it in some fixed
dictionary order, in which nothing can fall for ever.
"""

import itertools
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction

from derive.algebra.polynomial import Polynomial
from derive.language import tree
from derive.language.rewrite import specialise, substitute
from derive.language.tree import INF, TRUE, ZERO, Expr
from derive.logic import Region
from derive.model.definition import Definition, Transition
from derive.model.scope import scope_of

State = Mapping[str, Expr]
Order = Sequence[tuple[Expr, str]]  # functions of the state, each with "lt" if it is to fall, or "gt"

_FEW_VALUES = 6


@dataclass(frozen=True)
class GeneralChain:
    """The states within the `ranges` that meet the `invariant`, and the transitions between them.

    `box` is the region of the sizes, the parameters and the states within the ranges.
    """

    definition: Definition
    box: Region
    ranges: Mapping[str, tuple[Expr, Expr]]
    invariant: Sequence[Expr]
    transitions: Sequence[Transition]

    @property
    def variables(self) -> list[str]:
        return list(self.definition.variables)

    @property
    def states(self) -> Region:
        return self.box.where(*self.invariant)

    def values(self, name: str) -> list[Expr]:
        """Those of a variable that has named values, or only a few; else none."""
        if name not in self.ranges:
            codes = scope_of(self.definition).codes
            return [Expr("label", (), x, Fraction(codes[x])) for x in self.definition.variables[name].labels]
        low, high = self.ranges[name]
        if low.op == high.op == "num" and high.value - low.value < _FEW_VALUES:
            return [tree.num(x) for x in range(int(low.value), int(high.value) + 1)]
        return []

    def within(self, name: str, value: Expr) -> Expr:
        """That a value is in the range of a variable."""
        if name not in self.ranges:
            return tree.disjunction(*(tree.node("eq", value, label) for label in self.values(name)))
        low, high = self.ranges[name]
        return tree.conjunction(tree.node("le", low, value), TRUE if high == INF else tree.node("le", value, high))

    def possible(self, state: State) -> Expr:
        """That a state is one that can occur."""
        inside = (self.within(name, value) for name, value in state.items())
        return tree.conjunction(*inside, *(substitute(part, state) for part in self.invariant))

    def has_no_negative_rate(self) -> bool:
        return all(self.states.where(t.when).implies(is_above_zero(t.rate, "ge")) for t in self.transitions)

    def flows(self, transition: Transition, w: Callable[[State], Expr]) -> tuple[Expr, Expr] | None:
        """Its flow into the state and out of it. None unless a variable with many values moves by a fixed step."""
        if transition.each:
            return None
        here = {name: tree.name(name) for name in self.variables}
        choices: list[list[Expr]] = []
        arrives = []
        for name, target in transition.to:
            step = Polynomial.of(tree.sub(target, here[name]))
            if name in self.ranges and step.names.isdisjoint(here):
                choices.append([(Polynomial.of(here[name]) - step).expr])
            elif values := self.values(name):
                choices.append(values)
                arrives.append((here[name], target))
            else:
                return None
        inflow = []
        for before in itertools.product(*choices):
            source = here | dict(zip(dict(transition.to), before))
            lands = (tree.node("eq", x, substitute(target, source)) for x, target in arrives)
            fires = tree.conjunction(self.possible(source), substitute(transition.when, source), *lands)
            inflow.append(tree.choice(fires, tree.mul(w(source), substitute(transition.rate, source)), ZERO))
        return tree.add(*inflow), tree.choice(transition.when, tree.mul(w(here), transition.rate), ZERO)

    def leads_to(self, sink: State, orders: Iterable[Order]) -> bool:
        """Whether one of some orders shows that every state can reach the sink."""
        there = [tree.node("eq", tree.name(name), value) for name, value in sink.items()]
        live = [self.states.where(t.when).simplify(is_above_zero(t.rate)) for t in self.transitions]
        for order in orders:
            moves = [
                tree.every(*tree.conjuncts(t.when), self.box.where(t.when).simplify(lowers(dict(t.to), order)), is_live)
                for t, is_live in zip(self.transitions, live)
            ]
            if all(self._holds(tree.disjunction(part, *moves)) for part in there):
                return True
        return False

    def _holds(self, condition: Expr) -> bool:
        """In every state. An invariant with a clause for each named value is easier to use value by value."""
        name = next((name for name in self.variables if name not in self.ranges), None)
        if name is None or not self.invariant:
            return self.states.implies(condition)
        for value in self.values(name):
            *known, wanted = (specialise(substitute(x, {name: value}), {}) for x in (*self.invariant, condition))
            if not self.box.where(*known).implies(wanted):
                return False
        return True

    def total(self, term: Expr, order: Sequence[str], conditions: Sequence[Expr]) -> Expr:
        """The sum of a term over some variables, outermost first, where some conditions hold.

        A condition a + b <= N ends a range, and a + b == N leaves one term.
        """
        left = list(conditions)
        for name in reversed(order):
            own, left = [x for x in left if name in x.names], [x for x in left if name not in x.names]
            if name not in self.ranges:
                term = tree.choice(tree.conjunction(*own), term, ZERO)
                term = tree.add(*(substitute(term, {name: label}) for label in self.values(name)))
                continue
            low, high = self.ranges[name]
            if (value := self._only_value(name, own)) is not None:
                further = [substitute(part, {name: value}) for part in own] + tree.conjuncts(self.within(name, value))
                term = substitute(term, {name: value})
            else:
                further = []
                for part in list(own):
                    if (end := self._end(name, part)) is not None:
                        if high == INF:
                            further.append(tree.node("le", low, end))
                        is_lower = high == INF or self.box.implies(tree.node("le", end, high))
                        high = end if is_lower else tree.node("min", high, end)
                        own.remove(part)
                term = Expr("sum", (tree.choice(tree.conjunction(*own), term, ZERO), low, high), name)
            left += [part for part in further if not self.box.where(*left).implies(part)]
        return tree.choice(tree.conjunction(*left), term, ZERO)

    def _only_value(self, name: str, conditions: Sequence[Expr]) -> Expr | None:
        for part in conditions:
            linear = Polynomial.of(tree.sub(*part.args)).coefficients(name) if part.op in ("eq", "le", "ge") else None
            if linear and len(linear) == 2 and linear[1] in (1, -1):
                value = (-linear[0] * linear[1]).expr
                is_pinned = self.box.where(*conditions).implies(tree.node("eq", tree.name(name), value))
                if is_pinned and self.box.is_whole(value):
                    return value
        return None

    def _end(self, name: str, condition: Expr) -> Expr | None:
        """The highest value of a variable that a condition allows, if that is all it says."""
        if condition.op not in ("le", "lt", "ge", "gt"):
            return None
        gap = Polynomial.of(tree.sub(*condition.args)) * (1 if condition.op in ("le", "lt") else -1)
        linear = gap.coefficients(name) or []
        if len(linear) != 2 or (linear[1].number or 0) <= 0 or not self.box.is_whole(gap.expr):
            return None
        room = (-linear[0] - 1 if condition.op in ("lt", "gt") else -linear[0]).expr
        return room if linear[1] == 1 else tree.node("floor", tree.div(room, linear[1].expr))


def is_above_zero(rate: Expr, op: str = "gt") -> Expr:
    """That a rate is positive, or with "ge" not negative, in a form that can be shown factor by factor."""
    whole = tree.node(op, rate, ZERO)
    if rate.op == "mul":
        return tree.disjunction(tree.conjunction(*(is_above_zero(factor, op) for factor in rate.args)), whole)
    if rate.op == "add":
        one = tree.disjunction(*map(is_above_zero, rate.args)) if op == "gt" else TRUE
        return tree.disjunction(tree.conjunction(*(is_above_zero(term, "ge") for term in rate.args), one), whole)
    if rate.op == "div":
        return tree.disjunction(tree.conjunction(is_above_zero(rate.args[0], op), is_above_zero(rate.args[1])), whole)
    return whole


def lowers(targets: State, order: Order) -> Expr:
    condition = tree.FALSE
    for x, op in reversed(order):
        if not x.names.isdisjoint(targets):
            after = substitute(x, targets)
            condition = tree.disjunction(
                tree.node(op, after, x), tree.conjunction(tree.node("eq", after, x), condition)
            )
    return condition
