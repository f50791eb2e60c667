"""A model at fixed sizes, as claims are evaluated on it. Chains and solves are shared between claims."""

from collections.abc import Mapping, Sequence
from fractions import Fraction
from functools import cached_property

from derive import limits
from derive.audit.cells import CellField
from derive.audit.linear import as_means
from derive.audit.notation import OVER_STATES, STATES, coordinates, is_probability
from derive.chain.markov import MarkovChain, Reward
from derive.errors import LimitError
from derive.language import tree
from derive.language.evaluate import Value, is_exact
from derive.language.rewrite import specialise, transform
from derive.language.tree import INF, Expr
from derive.model.definition import Definition
from derive.model.scope import scope_of
from derive.model.settings import Values
from derive.solve import precise
from derive.solve.arithmetics import Field
from derive.solve.network import ClassStructure, class_structure
from derive.solve.solver import Solver

_TIMED_STATES = 30  # up to which each probability at a time is a variable, and not each measure
_KEPT_STATES = 100_000  # over all the chains of a model that are kept


class System:
    """A finite chain."""

    is_finite = True

    def __init__(self, chain: MarkovChain) -> None:
        self.chain = chain
        self.definition = chain.definition
        self.sizes = chain.sizes
        self.evaluators: dict[object, ChainEvaluator] = {}

    @property
    def states(self) -> list[tuple[int, ...]]:
        """Those at which a claim about every state is tried."""
        return self.chain.states

    @cached_property
    def atoms(self) -> set[Expr]:
        """The expressions in the parameters that the rates are made of."""
        return {atom for terms in self.chain.rates for atom, _ in terms}

    @cached_property
    def position(self) -> dict[tuple[int, ...], int]:
        return {state: k for k, state in enumerate(self.chain.states)}

    @cached_property
    def touching(self) -> list[list[tuple[int, int]]]:
        """For each state, the source and the rate of each firing that leaves it or enters it."""
        found: list[list[tuple[int, int]]] = [[] for _ in self.chain.states]
        for source, target, rate in zip(self.chain.sources, self.chain.targets, self.chain.rate_ids):
            for end in (source, target) if source != target else ():
                found[end].append((source, rate))
        return found

    @cached_property
    def effort(self) -> int:
        """About what an exact solve costs: its multiplications, times the length of their operands."""
        shape = class_structure(self.chain)
        networks = [*shape.recurrent, *([shape.passage] if shape.transient else [])]
        return len(self.chain) * sum(network.plan.operations + network.size for network in networks)

    def stability(self, values: Mapping[str, Value]) -> list[Expr]:
        """The conditions on the parameters without which there is no long run."""
        return []

    def evaluator(self, values: Mapping[str, Value], field: Field) -> "ChainEvaluator":
        return ChainEvaluator(self, values, field)


def system_at(definition: Definition, sizes: Mapping[str, int], most: int | None = None, depth: int = 0) -> System:
    """Raises InputError if the model has no chain at these sizes, and LimitError if it has over `most` states.

    A model without an end is followed for `depth` states past the sum of its sizes.
    """
    kept: dict[object, System] = definition.cache.setdefault(System, {})
    key = frozenset(sizes.items()), depth * scope_of(definition).unbounded
    if key not in kept:
        if len(kept) % 16 == 15 and sum(len(system.chain) for system in kept.values()) > _KEPT_STATES:
            kept.clear()
        with limits.with_limits(states=min(most or limits.current().states, limits.current().states)):
            kept[key] = _built(definition, sizes, depth)
    if most is not None and len(kept[key].chain) > most:
        raise limits.exceeded("states", "the chain")
    return kept[key]


def _built(definition: Definition, sizes: Mapping[str, int], depth: int) -> System:
    if not scope_of(definition).unbounded:
        return System(MarkovChain(definition, sizes))
    from derive.audit.endless import Endless
    from derive.process.birth_death.values import finite_chain

    chain = finite_chain(definition, sizes)
    return Endless(definition, sizes, depth + sum(map(abs, sizes.values()))) if chain is None else System(chain)


class ChainEvaluator(Solver):
    """A solver that knows P(...) and `states`, for one value of a claim's indices at a time.

    On a cell of the parameters, a value at a time is a further variable.
    """

    def __init__(self, system: System, values: Mapping[str, Value], field: Field) -> None:
        super().__init__(system.chain, values, field)
        self.system = system
        self._probabilities: dict[int, Value] = {}

    @property
    def horizon(self) -> int | None:
        """The number of steps from the start for which the chain is the model's, if it is cut off."""
        return None

    def enter(self, indices: Mapping[str, int]) -> None:
        self.bound, self._terms = dict(indices), 0

    def sibling(self, values: Mapping[str, Value], field: Field) -> Solver:
        return type(self)(self.system, values, field)

    def state_of(self, probability: Expr) -> int | None:
        """The position of the state of a P(...), if the chain has it."""
        return self.system.position.get(tuple(map(self, coordinates(probability))))

    def reward(self, mean: Expr) -> Reward:
        """What a mean is the mean of."""
        if is_probability(mean):
            state = self.state_of(mean)
            return {} if state is None else {tree.ONE: {state: 1}}
        return self.chain.reward(self.at_indices(mean).args[0])

    def at_indices(self, expr: Expr) -> Expr:
        return expr if expr.names.isdisjoint(self.bound) else specialise(expr, self.bound)

    def _series(self, expr: Expr) -> Value:
        if expr.args[2] != INF:
            return super()._series(expr)
        whole = {*self.chain.sizes, *self.chain.definition.variables, *self.bound}
        if (mean := as_means(expr, whole)).op != "mean":
            raise LimitError(
                "an endless sum can be evaluated only if it is linear in P(...), as sum(n*P(n), n, 0, inf) is"
            )
        return self(mean)

    def _timed(self, shape: ClassStructure, reward: Reward, integral: bool) -> Value:
        """On a cell, the probabilities at a time are variables that sum to 1."""
        field, start = self.arithmetic, self.chain.initial
        if not isinstance(field, CellField) or (is_exact(self.time) and not self.time):
            return super()._timed(shape, reward, integral)
        time, result = field.to_tree(self.time), 0
        for atom, column in reward.items():
            part: Value = column.get(start, 0)
            for state in sorted(shape.reached):
                if share := column.get(state, 0) - column.get(start, 0):
                    part = self.add(part, self.multiply(share, field.variable(tree.node("at", tree.num(state), time))))
            result = self.add(result, self.multiply(self.atom(atom), part))
        return result

    def special(self, expr: Expr) -> Value:
        if expr == STATES:
            return len(self.chain)
        field, time = self.arithmetic, self.time
        if isinstance(field, CellField) and time is not None and expr.op in OVER_STATES - {"time_to"}:
            if expr.op == "mean" and not self.reward(expr):
                return 0
            if (not is_exact(time) or time) and (expr.op != "mean" or len(self.chain) > _TIMED_STATES):
                return field.variable(tree.node("at", self.at_indices(expr), field.to_tree(time)))
        if not is_probability(expr):
            return super().special(expr)
        state = self.state_of(expr)
        if state is None or time is not None:
            return 0 if state is None else self.mean({tree.ONE: {state: 1}})
        if state not in self._probabilities:
            self._probabilities[state] = self.mean({tree.ONE: {state: 1}})
        return self._probabilities[state]


def numbers_at(
    definition: Definition,
    sizes: Mapping[str, int],
    values: Values,
    measures: Mapping[str, Expr],
    times: Sequence[Fraction | None],
    digits: int | None,
) -> list[precise.Results]:
    """Certified or exact values of measures, at complete sizes and parameters."""
    system = system_at(definition, sizes)
    count = tree.num(len(system.chain)) if system.is_finite else INF
    whole = {*sizes, *definition.variables}
    plain = {k: as_means(transform(m, lambda e: count if e == STATES else e), whole) for k, m in measures.items()}
    if system.is_finite:
        return precise.solve_times(system.chain, values, plain, times, digits)
    if any(time is not None for time in times):
        raise LimitError("a model without an end has no values at a time; give its range an end")
    from derive.process.birth_death import values as unbounded

    return [unbounded.solve(definition, sizes, values, plain, digits)]
