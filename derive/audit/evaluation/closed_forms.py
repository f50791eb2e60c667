"""A process that offers no generator, as claims are evaluated on it.

A measure comes from its closed form where the parameters are shown to lie in that form's domain, and from the
process's certified solve elsewhere. A truncation, cut well past every size and breakpoint, lends its states and its
rates; it is never solved.
"""

import math
from collections.abc import Mapping
from fractions import Fraction
from functools import cached_property

from flint import ctx

from derive import limits
from derive.audit.attempts import attempt
from derive.audit.evaluation.cells import CellField
from derive.audit.evaluation.systems import ChainEvaluator, System
from derive.audit.notation import OVER_STATES, STATES, coordinates, is_probability
from derive.audit.values import in_model_terms, process_at
from derive.chain.admitted import admitted
from derive.chain.markov import Reward
from derive.errors import DeriveError
from derive.language import tree
from derive.language.balls import Balls, fraction
from derive.language.evaluate import Value, is_exact
from derive.language.rewrite import specialise, substitute
from derive.language.tree import INF, TRUE, Expr
from derive.logic import Region, negated
from derive.logic.domain import Condition, Domain, Reason
from derive.model.definition import Definition
from derive.process.face import Operation, Process
from derive.solve.arithmetics import Field, NotExact

_MARGIN = 6  # levels between the last one that a claim is tried at, and the cut
_KEPT_SYSTEMS = 400


def system_at(definition: Definition, sizes: Mapping[str, int], most: int | None = None, depth: int = 0) -> System:
    """Raises InputError if the model has no chain at these sizes, and LimitError if it has over `most` states.

    A range without an end is followed for `depth` levels past the sum of the sizes.
    """
    process = process_at(definition, sizes, most)
    kept: dict[tuple[Process, int | None], System] = definition.cache.setdefault(System, {})
    levels = None if process.offers(Operation.GENERATOR) else depth + sum(map(abs, sizes.values()))
    if (process, levels) not in kept:
        if len(kept) >= _KEPT_SYSTEMS:
            del kept[next(iter(kept))]
        with limits.at_most(states=most or math.inf):
            system = System(process, process.chain()) if levels is None else FormulaSystem(process, levels)
        kept[process, levels] = system
    with limits.at_most(states=most or math.inf):
        limits.require("states", len(kept[process, levels].chain), "the chain")
    return kept[process, levels]


class FormulaSystem(System):
    """Claims are tried on so many `levels` above the start."""

    uses_formulas = True

    def __init__(self, process: Process, levels: int) -> None:
        truncation = process.truncated(levels + _MARGIN)
        super().__init__(process, chain := truncation.chain)
        names = list(self.definition.variables)
        self._ends = {names.index(name): end for name, end in truncation.ends.items()}
        moves = [(chain.states[i], chain.states[j]) for i, j in zip(chain.sources, chain.targets)]
        self._longest_jump = max([1, *(abs(x[k] - y[k]) for x, y in moves for k in self._ends)])
        self.states = [x for x in chain.states if all(x[k] <= end - _MARGIN for k, end in self._ends.items())]
        self.omits_states = process.state_count != len(self.states)
        self.horizon = (levels + _MARGIN) // self._longest_jump if self._ends else None
        self._formulas: dict[object, tuple[Expr, Domain] | None] = self.definition.cache.setdefault(FormulaSystem, {})
        self._stability: dict[object, list[Expr]] = {}

    def is_clear_of_the_cut(self, state: list[Value]) -> bool:
        """Whether a state's balance equation is the same in the truncation."""
        return all(state[k] <= end - 2 * self._longest_jump for k, end in self._ends.items())

    def stability(self, values: Mapping[str, Value]) -> list[Expr]:
        """Empty if the condition cannot be evaluated; the solve then says where there is no steady state."""
        zeros = _zeros(values)
        if (key := frozenset(zeros)) not in self._stability:
            domain = self.process.stability(zeros)
            stable = domain.test(Reason.STABILITY)
            others = domain.without(Reason.STABILITY).within(admitted(self.definition, {**self.sizes, **zeros}))
            condition = tree.disjunction(stable, negated(others.expr))  # `stable` is exact only where the others hold
            self._stability[key] = [] if stable == TRUE or INF in condition.walk() else [condition]
        return self._stability[key]

    def formula(self, measure: Expr, given: Mapping[str, Fraction]) -> tuple[Expr, Domain] | None:
        key = measure, frozenset(self.sizes.items()), frozenset(given.items())
        if key not in self._formulas:
            found = None
            with attempt(DeriveError):
                found = self.process.formula(measure, given, whole=measure.names - self.process.scope.roles.keys())
            self._formulas[key] = found
        return self._formulas[key]

    def evaluator(self, values: Mapping[str, Value], field: Field) -> ChainEvaluator:
        return _FormulaEvaluator(self, values, field)


def _zeros(values: Mapping[str, Value]) -> dict[str, Fraction]:
    return {name: Fraction(0) for name, value in values.items() if is_exact(value) and not value}


class _FormulaEvaluator(ChainEvaluator):
    system: FormulaSystem

    def reward(self, mean: Expr) -> Reward:
        """Only for the terms of an equation, which must stay clear of the cut."""
        if not is_probability(mean) or not self.system.is_clear_of_the_cut(list(map(self, coordinates(mean)))):
            raise NotExact("in a model without an end, only an equation in P(...) is compared term by term")
        return super().reward(mean)

    def special(self, expr: Expr) -> Value:
        process = self.system.process
        if expr == STATES:
            return math.inf if process.state_count is None else process.state_count
        if expr.op == "at":
            process.require(Operation.VALUES_AT_A_TIME)
        if expr.op in ("at", "diff"):
            return self._solved_by_process(expr)
        if expr.op not in OVER_STATES:
            return super().special(expr)
        measure = tree.node(expr.op, *expr.args)
        value = self._from_formula(measure, _zeros(self.parameters))
        if value is None and isinstance(self.arithmetic, CellField):  # such as p = 1, where a rate vanishes
            value = self._from_formula(measure, self._numbers)
        return self._solved_by_process(measure) if value is None else value

    @cached_property
    def _numbers(self) -> dict[str, Fraction]:
        """The model's parameters that are numbers here."""
        own = self.system.definition.parameters
        return {k: Fraction(x) for k, x in self.parameters.items() if is_exact(x) and k.partition("[")[0] in own}

    @property
    def _region(self) -> Region:
        region = admitted(self.system.definition, {**self.system.sizes, **self._numbers})
        return region.where(*self.arithmetic.conditions()) if isinstance(self.arithmetic, CellField) else region

    def _from_formula(self, measure: Expr, given: Mapping[str, Fraction]) -> Value | None:
        """None without a formula, outside its domain, and where it has an endless sum."""
        if (found := self.system.formula(measure, given)) is not None:
            with attempt(DeriveError):
                if all(map(self._meets, found[1].conditions)):
                    return self(found[0])
        return None

    def _meets(self, condition: Condition) -> bool:
        if condition.over is None or condition.over[2] != INF:
            return bool(self(condition.expr))
        if not self(condition.case):
            return True
        index = condition.over[0]
        known = {name: x for name, x in {**self._numbers, **self.bound}.items() if name != index}
        return condition.mapped(lambda expr: specialise(expr, known)).is_implied_by(self._region)

    def _solved_by_process(self, measure: Expr) -> Value:
        measure, field, process = self.at_indices(measure), self.arithmetic, self.system.process
        if isinstance(field, CellField):
            return field.unknown(measure)
        times = {name: tree.num(x) for name, x in self.parameters.items() if name not in self._numbers}
        digits = ctx.prec * 3 // 10 if isinstance(field, Balls) else None
        (results,) = process.solve(self._numbers, {"": in_model_terms(process, substitute(measure, times))}, digits)
        if isinstance(number := results.measures[""], DeriveError):
            raise number
        return fraction(number.value) if number.is_exact else number.value
