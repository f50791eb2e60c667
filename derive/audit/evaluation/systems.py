"""A process whose states can be listed, as claims are evaluated on it: by solving its chain."""

from collections.abc import Mapping
from fractions import Fraction
from functools import cached_property, reduce

from derive.audit.attempts import attempt
from derive.audit.evaluation.cells import CellField
from derive.audit.evaluation.signals import Signal
from derive.audit.linear import as_means
from derive.audit.notation import STATES, coordinates, is_probability
from derive.audit.recursions import Terms
from derive.chain.markov import MarkovChain, Reward
from derive.errors import DeriveError, LimitError
from derive.forms.linearity import Found
from derive.forms.timed.parts import has_a_time
from derive.language import tree
from derive.language.evaluate import Value, is_exact, is_infinite
from derive.language.rewrite import specialise
from derive.language.tree import INF, Exact, Expr
from derive.model.random_times import IN_TIME, is_of_a_random_time
from derive.process.face import Process
from derive.solve.arithmetics import Field, NotExact
from derive.solve.cutoffs import Estimate
from derive.solve.network import DISCOUNT, ClassStructure, class_structure
from derive.solve.solver import Solver

_SPARE_TERMS = 500  # by which a recursion may be longer than twice the states and the sizes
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
        self.signals: dict[object, int] = {}  # a number for each value at a time that has been a variable
        self.formulas: dict[object, Found | None] = {}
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

    def knows_stability(self, given: Mapping[str, Value]) -> bool:
        """Whether there is a formula for where it has a steady state. Without one, only a solve at a point tells."""
        return True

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
        self._sequences: dict[Expr, Terms] = {}
        self._rows: dict[ClassStructure, list[dict[int, Value]]] = {}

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
        """On a cell, values at a time are variables; in a small chain, the probabilities, which sum to 1."""
        field = self.arithmetic
        if not isinstance(field, CellField) or _is_zero(self.time) or self.discount is not None:
            return super()._timed(classes, reward, integral)
        start, result = min(classes.starts), 0
        for atom, column in reward.items():
            part: Value = 0 if integral else column.get(start, 0)
            rest = {state: share for state in sorted(classes.reached) if (share := column.get(state, 0) - part)}
            if not classes.stop and len(self.chain) <= _TIMED_STATES:
                for state, share in rest.items():
                    part = self.add(part, self.multiply(share, self._signal(field, classes, {state: 1}, integral)))
            elif rest:
                part = self.add(part, self._signal(field, classes, rest, integral))
            result = self.add(result, self.multiply(self.atom(atom), part))
        return result

    def _signal(self, field: CellField, classes: ClassStructure, column: Mapping[int, Exact], integral: bool) -> Value:
        """The variable for sum_i P_i(t) x_i, or for its integral."""
        numbers = self.system.signals
        number = numbers.setdefault((classes, tuple(column.items()), integral), len(numbers))
        name = tree.node("at", tree.num(number), field.to_tree(self.time))

        def derivative(order: int) -> Value:
            row = self._derivatives(classes, order - 1 if integral else order) if order or not integral else {}
            return field.lift(reduce(self.add, (self.multiply(c, row.get(state, 0)) for state, c in column.items())))

        inputs = [field.lift(x) for x in (*self.rates[:DISCOUNT], *self.start.values())]
        field.signals[name] = Signal(field.lift(self.time), classes, len(classes.reached) + 1, inputs, derivative)
        return field.variable(name)

    def _law_signal(self, field: CellField, expr: Expr) -> Value:
        """The variable for the cdf or the density of a random time."""
        law, time, numbers = self.law_of(expr.args[0]), self(expr.args[1]), self.system.signals
        if is_infinite(time) or self.sign(time) != 1:
            return super().special(expr)
        subject, shift = self.at_indices(expr.args[0]), 1 if expr.op == "density" else 0
        name = tree.node("at", tree.num(numbers.setdefault((subject, shift), len(numbers))), field.to_tree(time))
        inputs = [field.lift(x) for x in (*law.rates, *law.start.values())]
        field.signals[name] = Signal(
            field.lift(time), subject, law.chain.size + 1, inputs, lambda k: field.lift(law.slope_at_zero(k + shift))
        )
        return field.variable(name)

    def _derivatives(self, classes: ClassStructure, order: int) -> dict[int, Value]:
        """p(0) Q^order."""
        rows = self._rows.setdefault(classes, [self.start])
        while len(rows) <= order:
            row: dict[int, Value] = {}
            for i, j, rate in classes.edges:
                if i in rows[-1]:
                    flow = self.multiply(rows[-1][i], self.rates[rate])
                    row[i], row[j] = self.subtract(row.get(i, 0), flow), self.add(row.get(j, 0), flow)
            rows.append(row)
        return rows[order]

    def _compute(self, expr: Expr) -> Value:
        if expr.op == "eq" and expr.measured and isinstance(field := self.arithmetic, CellField):
            for quantile, time in (expr.args, expr.args[::-1]):
                if quantile.op == "quantile" and is_of_a_random_time(quantile) and self._is_at(field, quantile, time):
                    return True
        return super()._compute(expr)

    def _is_at(self, field: CellField, quantile: Expr, time: Expr) -> bool:
        """True only if a quantile is at a positive time. A cdf with a formula rises strictly there, or not at all."""
        if time.measured or quantile.args[1].measured or is_infinite(value := self(time)) or self.sign(value) != 1:
            return False
        p = self(quantile.args[1])
        points = (self.at_indices(tree.node("cdf", quantile.args[0], x)) for x in (tree.ZERO, time))
        atom, reached = map(self._from_formulas, points)
        if atom is None or reached is None:
            return False
        return field.is_zero(field.lift(self.subtract(reached, p))) and self.sign(self.subtract(p, atom)) == 1

    def _from_formulas(self, measure: Expr) -> Value | None:
        """None without a formula, and outside its domain."""
        own = self.system.definition.parameters
        given = {k: Fraction(x) for k, x in self.parameters.items() if is_exact(x) and k.partition("[")[0] in own}
        if (key := (measure, frozenset(given.items()))) not in self.system.formulas:
            self.system.formulas[key] = None
            with attempt(DeriveError):
                self.system.formulas[key] = self.system.process.formula(measure, given)
        if (found := self.system.formulas[key]) is not None and not self.dead:
            with attempt(DeriveError):
                return self(found[0]) if self(found[1].expr) else None
        return None

    def _derivative_on(self, field: CellField, expr: Expr) -> Value:
        """That of a value at a time is a variable of its own."""
        measure = expr if self.time is None else tree.node("at", expr, field.to_tree(self.time))
        try:
            return super().special(expr)
        except NotExact:
            if not has_a_time(measure):
                raise
            return field.unknown(self.at_indices(measure))

    def _term(self, recursion: Expr) -> Value:
        *indices, rules = recursion.args
        if rules not in self._sequences:
            longest = 2 * (len(self.chain) + sum(self.system.sizes.values())) + _SPARE_TERMS
            self._sequences[rules] = Terms(rules, self.values, self.arithmetic, longest)
        return self._sequences[rules].value(recursion.name, [self(index) for index in indices])

    def special(self, expr: Expr) -> Value:
        if expr.op == "recursion":
            return self._term(expr)
        if expr == STATES:
            return len(self.chain)
        if expr.op in IN_TIME and is_of_a_random_time(expr) and isinstance(field := self.arithmetic, CellField):
            return field.unknown(self.at_indices(expr)) if expr.op == "quantile" else self._law_signal(field, expr)
        if expr.op == "diff" and isinstance(field := self.arithmetic, CellField) and self.discount is None:
            return self._derivative_on(field, expr)
        if not is_probability(expr):
            return super().special(expr)
        state = self.state_of(expr)
        if state is None:
            return 0
        if self.time is not None:
            return self.mean({tree.ONE: {state: 1}})
        if state not in self._probabilities:
            self._probabilities[state] = self.mean({tree.ONE: {state: 1}})
        return self._probabilities[state]


def _is_zero(value: Value) -> bool:
    return is_exact(value) and not value
