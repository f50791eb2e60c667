"""A birth-death model without an end, as claims are evaluated on it.

Its measures come from the general form at the given sizes, on the parameters for which it has a steady state.
The chain is cut off well past every size and breakpoint; it lends only its states and its generator.
"""

import math
from collections.abc import Mapping
from dataclasses import replace
from fractions import Fraction

from flint import ctx

from derive.audit.cells import CellField
from derive.audit.notation import OVER_STATES, STATES, is_probability
from derive.audit.systems import ChainEvaluator, System
from derive.chain.markov import MarkovChain, Reward
from derive.errors import LimitError
from derive.forms.birth_death.derivation import general_form
from derive.language import tree
from derive.language.balls import Balls, exact_value
from derive.language.evaluate import Value, is_exact
from derive.language.tree import INF, Expr
from derive.model.definition import Definition
from derive.model.scope import scope_of
from derive.process.birth_death import values as unbounded
from derive.solve.arithmetics import Field, NotExact

_MARGIN = 6  # states between the last one that a claim is tried at, and the cut


class Endless(System):
    """`depth` is the number of states, from the initial one up, at which claims are tried."""

    is_finite = False

    def __init__(self, definition: Definition, sizes: Mapping[str, int], depth: int) -> None:
        ((name, variable),) = definition.variables.items()
        self.start = int(exact_value(scope_of(definition).initial[name], sizes))
        cut = tree.num(self.start + depth + _MARGIN)
        transitions = {
            key: replace(t, when=tree.conjunction(t.when, *(tree.node("le", x, cut) for _, x in t.to)))
            for key, t in definition.transitions.items()
        }
        shortened = replace(definition, variables={name: replace(variable, high=cut)}, transitions=transitions)
        super().__init__(MarkovChain(shortened, sizes))
        self.definition, self.last = definition, self.start + depth
        self._formulas: dict[object, Expr | None] = {}
        self._stability: dict[object, list[Expr]] = {}

    @property
    def states(self) -> list[tuple[int, ...]]:
        return [state for state in self.chain.states if state[0] <= self.last]

    def stability(self, values: Mapping[str, Value]) -> list[Expr]:
        zeros = _zeros(values)
        if (key := frozenset(zeros)) not in self._stability:
            form = general_form(self.definition, {}, {**self.sizes, **zeros}, distribution=True, check=False)
            is_usable = form.stability != tree.TRUE and INF not in form.stability.walk()
            self._stability[key] = [form.stability] * is_usable
        return self._stability[key]

    def formula(self, measure: Expr, values: Mapping[str, Value]) -> Expr | None:
        """A measure in closed form; None if it has an endless sum, or rests on a proviso."""
        zeros = _zeros(values)
        if (key := (measure, frozenset(zeros))) not in self._formulas:
            indices = measure.names - scope_of(self.definition).roles.keys()
            form = general_form(self.definition, {"": measure}, {**self.sizes, **zeros}, whole=indices, check=False)
            is_endless = any(node.op in tree.BINDERS and node.args[2] == INF for node in form.formulas[""].walk())
            self._formulas[key] = None if is_endless or form.provisos else form.formulas[""]
        return self._formulas[key]

    def evaluator(self, values: Mapping[str, Value], field: Field) -> ChainEvaluator:
        return _EndlessEvaluator(self, values, field)


def _zeros(values: Mapping[str, Value]) -> dict[str, Fraction]:
    return {name: Fraction(0) for name, value in values.items() if is_exact(value) and not value}


class _EndlessEvaluator(ChainEvaluator):
    system: Endless

    @property
    def horizon(self) -> int | None:
        return self.system.last + _MARGIN - self.system.start

    def reward(self, mean: Expr) -> Reward:
        """Only for the terms of an equation, which must stay clear of the cut."""
        found = super().reward(mean)
        states: list[Value] = [self.chain.states[k][0] for column in found.values() for k in column]
        states += [self(mean.args[0].args[1])] if is_probability(mean) else [math.inf]
        if max(states) > self.system.last + _MARGIN - 2:
            raise NotExact("in a model without an end, only an equation in P(...) is compared term by term")
        return found

    def special(self, expr: Expr) -> Value:
        if expr == STATES:
            return math.inf
        if expr.op == "at":
            raise LimitError("a model without an end has no values at a time; give its range an end")
        if expr.op == "diff":
            return self._solved_numerically(expr)
        if expr.op not in OVER_STATES:
            return super().special(expr)
        measure = tree.node("mean", *expr.args) if expr.op == "mean" else expr
        formula = self.system.formula(measure, self.parameters)
        return self._solved_numerically(measure) if formula is None else self(formula)

    def _solved_numerically(self, measure: Expr) -> Value:
        measure, field = self.at_indices(measure), self.arithmetic
        if isinstance(field, CellField):
            return field.variable(measure)
        if not isinstance(field, Balls):
            raise NotExact("it is an endless sum without a closed form")
        values = {name: x for name, x in self.parameters.items() if name.partition("[")[0] in self.chain.scope.roles}
        results = unbounded.solve(self.system.definition, self.system.sizes, values, {"": measure}, ctx.prec * 3 // 10)
        value = results.number("").value
        return value if isinstance(value, float) else field.lift(value)
