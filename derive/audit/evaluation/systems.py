"""A process whose states can be listed, as claims are evaluated on it: by solving its chain."""

from collections.abc import Mapping
from functools import cached_property

from derive.audit.evaluation.cells import CellField
from derive.audit.linear import as_means
from derive.audit.notation import OVER_STATES, STATES, coordinates, is_probability
from derive.chain.markov import MarkovChain, Reward
from derive.errors import LimitError
from derive.language import tree
from derive.language.evaluate import Value, is_exact
from derive.language.rewrite import specialise
from derive.language.tree import INF, Expr
from derive.process.face import Process
from derive.solve.arithmetics import Field
from derive.solve.cutoffs import Estimate
from derive.solve.network import ClassStructure, class_structure
from derive.solve.solver import Solver

_TIMED_STATES = 30  # up to which each probability at a time is a variable, and not each measure


class System:
    """A process, its chain, and the solves that claims share.

    Attributes:
        states: those at which a claim about every state is tried.
        omits_states: whether the process has further states.
        uses_formulas: whether values come from closed forms, which then need a second opinion.
        horizon: the number of steps from the start for which the chain is the process's own; None for all.
    """

    omits_states = False
    uses_formulas = False
    horizon: int | None = None

    def __init__(self, process: Process, chain: MarkovChain) -> None:
        self.process, self.definition, self.sizes = process, process.definition, process.sizes
        self.chain, self.states = chain, chain.states
        self.evaluators: dict[object, ChainEvaluator] = {}
        self.estimates: dict[object, Estimate] = {}

    @cached_property
    def atoms(self) -> list[Expr]:
        """The expressions in the parameters that the rates are made of."""
        return list(dict.fromkeys(atom for terms in self.chain.rates for atom, _ in terms))

    @cached_property
    def position(self) -> dict[tuple[int, ...], int]:
        return {state: k for k, state in enumerate(self.chain.states)}

    @cached_property
    def touching(self) -> list[list[tuple[int, int]]]:
        """For each state, the source and the rate of each firing that leaves it or enters it."""
        found: list[list[tuple[int, int]]] = [[] for _ in self.chain.states]
        for source, target, rate in zip(self.chain.sources, self.chain.targets, self.chain.rate_ids):
            if source != target:
                found[source].append((source, rate))
                found[target].append((source, rate))
        return found

    @cached_property
    def effort(self) -> int:
        """About what an exact solve costs: its multiplications, times the length of their operands."""
        classes = class_structure(self.chain)
        networks = [*classes.recurrent, classes.passage] if classes.transient else classes.recurrent
        return len(self.chain) * sum(network.plan.operations + network.size for network in networks)

    def stability(self, given: Mapping[str, Value]) -> list[Expr]:
        """The conditions for a steady state, where no rate vanishes but by a parameter that is given as 0."""
        return []

    def evaluator(self, values: Mapping[str, Value], field: Field) -> "ChainEvaluator":
        return ChainEvaluator(self, values, field)


class ChainEvaluator(Solver):
    """A solver that knows P(...) and `states`, for one value of a claim's indices at a time.

    On a cell of the parameters, a value at a time is a further variable.
    """

    def __init__(self, system: System, values: Mapping[str, Value], field: Field) -> None:
        super().__init__(system.chain, values, field)
        self.system = system
        self._probabilities: dict[int, Value] = {}

    def enter(self, indices: Mapping[str, int]) -> None:
        self.bound, self._terms = dict(indices), 0

    def has_steady_state(self) -> bool:
        """False only if there surely is none."""
        return True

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

    def _timed(self, classes: ClassStructure, reward: Reward, integral: bool) -> Value:
        """On a cell, the probabilities at a time are variables that sum to 1."""
        field, start = self.arithmetic, min(classes.starts)
        if not isinstance(field, CellField) or _is_zero(self.time):
            return super()._timed(classes, reward, integral)
        time, result = field.to_tree(self.time), 0
        for atom, column in reward.items():
            part: Value = column.get(start, 0)
            for state in sorted(classes.reached):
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
            if not _is_zero(time) and (expr.op != "mean" or len(self.chain) > _TIMED_STATES):
                return field.variable(tree.node("at", self.at_indices(expr), field.to_tree(time)))
        if not is_probability(expr):
            return super().special(expr)
        state = self.state_of(expr)
        if state is None:
            return 0
        if time is not None:
            return self.mean({tree.ONE: {state: 1}})
        if state not in self._probabilities:
            self._probabilities[state] = self.mean({tree.ONE: {state: 1}})
        return self._probabilities[state]


def _is_zero(value: Value) -> bool:
    return is_exact(value) and not value
