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
from derive.audit.notation import OVER_STATES, STABLE, STATES, coordinates, is_probability, is_rate_matrix_entry
from derive.audit.values import in_model_terms, process_at
from derive.chain.admitted import admitted
from derive.chain.markov import Reward, rate_expr
from derive.errors import DeriveError, InputError, LimitError, Unavailable
from derive.forms.listing import RateMatrix
from derive.forms.timed.general import in_time
from derive.forms.timed.parts import is_moment
from derive.language import tree
from derive.language.balls import Balls, fraction
from derive.language.evaluate import Value, is_exact
from derive.language.numbers import counted
from derive.language.rewrite import specialise, substitute
from derive.language.tree import BINDERS, INF, TRUE, ZERO, Exact, Expr
from derive.logic import Region
from derive.logic.domain import Condition, Domain, Reason
from derive.model.definition import Definition
from derive.model.random_times import is_of_a_random_time
from derive.process.face import Operation, Process, Unstable
from derive.solve.arithmetics import Field, NotExact, Rationals
from derive.solve.number import Number

_MARGIN = 6  # levels between the last one that a claim is tried at, and the cut
_KEPT_SYSTEMS = 400
_FEW_DIGITS = 2  # of a solve that is only asked whether there is a steady state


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
        self._stability: dict[object, Expr | None] = {}
        self._rate_matrices: dict[object, RateMatrix] = {}
        self._terms = limits.current().terms  # a formula is kept, so the budget of whoever asks first must not bind it

    @cached_property
    def at_the_start(self) -> Expr:
        """The long-run probability of the first start."""
        starts = self.process.scope.starts[0].values.items()
        return tree.node("mean", tree.conjunction(*(tree.node("eq", tree.name(name), x) for name, x in starts)))

    def is_clear_of_the_cut(self, state: list[Value]) -> bool:
        """Whether a state's balance equation is the same in the truncation."""
        return all(state[k] <= end - 2 * self._longest_jump for k, end in self._ends.items())

    def stability(self, given: Mapping[str, Value]) -> list[Expr]:
        """Empty if the condition cannot be evaluated; the solve then says where there is no steady state."""
        return self.stability_at(_zeros(given))

    def stability_at(self, given: Mapping[str, Fraction]) -> list[Expr]:
        condition = self._condition(given)
        return [] if condition is None or condition == TRUE or INF in condition.walk() else [condition]

    def knows_stability(self, given: Mapping[str, Value]) -> bool:
        return self._condition(_zeros(given)) is not None

    def _condition(self, given: Mapping[str, Fraction]) -> Expr | None:
        if (key := frozenset(given.items())) not in self._stability:
            found = None
            with attempt(Unavailable):
                found = self.process.stability(given).expr
            self._stability[key] = found
        return self._stability[key]

    def formula(self, measure: Expr, given: Mapping[str, Fraction]) -> tuple[Expr, Domain] | None:
        key = measure, frozenset(self.sizes.items()), frozenset(given.items())
        if key not in self._formulas:
            found, indices = None, measure.names - self.process.scope.roles.keys()
            with attempt(DeriveError), limits.with_limits(terms=self._terms):
                found = (
                    self._in_time(measure, given)
                    if measure.op == "at"
                    else self.process.formula(measure, given, whole=indices)
                )
            self._formulas[key] = found
        return self._formulas[key]

    def _in_time(self, measure: Expr, given: Mapping[str, Fraction]) -> tuple[Expr, Domain]:
        form = in_time(self.definition, measure, {**self.sizes, **given}, check=False)
        return form.tree, form.domain

    def rate_matrix(self, given: Mapping[str, Fraction]) -> RateMatrix:
        if (key := frozenset(given.items())) not in self._rate_matrices:
            with limits.with_limits(terms=self._terms):
                self._rate_matrices[key] = self.process.rate_matrix(given)
        return self._rate_matrices[key]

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

    def has_steady_state(self) -> bool:
        """A rate that vanishes may hold back a chain that the general condition calls unstable."""
        if all(map(self, self.system.stability(self.parameters))):
            return True
        if not self.dead:
            return False
        field = self.arithmetic
        is_told = not isinstance(field, CellField) or field.is_open_but_for(self._numbers)
        return not is_told or all(map(self, self.system.stability_at(self._numbers)))

    def special(self, expr: Expr) -> Value:
        process = self.system.process
        if expr == STATES:
            return math.inf if process.state_count is None else process.state_count
        if expr == STABLE:
            return int(self._is_stable())
        if is_rate_matrix_entry(expr):
            return self._rate_matrix_entry(*(int(arg.value) for arg in expr.args))
        if expr.op == "diff" and (value := self._smooth_derivative(expr)) is not None:
            return value
        if is_moment(expr) and (value := self._from_formulas(expr)) is not None:
            return value
        if expr.op == "at":
            process.require(Operation.VALUES_AT_A_TIME)
        if expr.op in ("at", "diff"):
            return self._solved_by_process(expr)
        if is_of_a_random_time(expr):
            value = self._from_formulas(expr) if isinstance(self.arithmetic, CellField) else None
            return self._solved_by_process(expr) if value is None else value
        if expr.op not in OVER_STATES:
            return super().special(expr)
        measure = tree.node(expr.op, *expr.args)
        if (value := self._from_formulas(measure)) is not None:
            return value
        if is_probability(expr):  # the normaliser cancels from P(x)/P(start), so one solve serves all states
            start = self.system.at_the_start
            if (ratio := self._from_formulas(tree.div(measure, start))) is not None:
                return self.multiply(ratio, self(start))
        if isinstance(self.arithmetic, Rationals) and self._has_an_endless_sum(measure) and not self.dead:
            raise NotExact("it is an endless sum without a closed form")
        return self._solved_by_process(measure)

    def _is_stable(self) -> bool:
        """At a point the certified solver says so, if it can. Else the process's condition does, which is exact."""
        process = self.system.process
        if not isinstance(self.arithmetic, CellField):
            with attempt():
                (results,) = process.solve(self._numbers, {"": self.system.at_the_start}, _FEW_DIGITS)
                if isinstance(results.measures[""], Unstable | Number):
                    return isinstance(results.measures[""], Number)
        condition = process.stability(self._explaining_zero_rates()).expr
        if INF in condition.walk():
            raise LimitError("the model's own condition is that an endless sum converges")
        return bool(self(condition))

    def _explaining_zero_rates(self) -> dict[str, Fraction]:
        """Parameters to set in a formula, so that it has just the rates that are not 0 here."""
        for given in (_zeros(self.parameters), self._numbers):
            if all(specialise(rate_expr(self.chain.rates[rate]), given) == ZERO for rate in self.dead):
                return given
        raise LimitError("there is no formula for where a rate vanishes by a relation between parameters")

    def _rate_matrix_entry(self, row: int, column: int, size: int) -> Value:
        matrix = self.system.rate_matrix(self._explaining_zero_rates())
        if size not in (0, len(matrix.phases)) or max(row, column) > len(matrix.phases):
            phases = "; ".join(", ".join(f"{k} = {x}" for k, x in phase.items()) for phase in matrix.phases)
            raise InputError(
                f"the model's rate matrix has {counted(len(matrix.phases), 'row')}{phases and f' ({phases})'}"
            )
        if not all(map(self._meets, matrix.domain.conditions)):
            raise LimitError("the rate matrix has no closed form at these values")
        return self(matrix.entries[row - 1][column - 1].tree)

    def _smooth_derivative(self, derivative: Expr) -> Value | None:
        """From a closed form that has no cases, on a cell."""
        found = (
            self.system.formula(derivative, _zeros(self.parameters)) if isinstance(self.arithmetic, CellField) else None
        )
        if (
            found is None
            or self.dead
            or any(node.op in (*BINDERS, "if", "min", "max", "abs") for node in found[0].walk())
        ):
            return None
        return self._from_formula(derivative, _zeros(self.parameters))

    def _has_an_endless_sum(self, measure: Expr) -> bool:
        found = self.system.formula(measure, _zeros(self.parameters))
        return found is not None and any(node.op in BINDERS and node.args[2] == INF for node in found[0].walk())

    def _from_formulas(self, measure: Expr) -> Value | None:
        value = self._from_formula(measure, _zeros(self.parameters))
        if value is None and isinstance(self.arithmetic, CellField):  # such as p = 1, where a rate vanishes
            return self._from_formula(measure, self._numbers)
        return value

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
        if (
            found := self.system.formula(measure, given) or self.system.formula(self.at_indices(measure), given)
        ) is None:
            return None
        formula, domain = found
        with attempt(DeriveError) as made:
            if not all(map(self._meets, domain.without(Reason.STABILITY).conditions)):
                return None
            if self(domain.test(Reason.STABILITY)):
                return self(formula)
        if made.error is None:
            raise Unstable("no steady state at these values")
        return None

    def _meets(self, condition: Condition) -> bool:
        if condition.over is None or condition.over[2] != INF:
            return bool(self(condition.expr))
        if not self(condition.case):
            return True
        index = condition.over[0]
        known: dict[str, Exact] = {**self._numbers, **self.bound}
        known.pop(index, None)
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
