"""Certified and exact values of a measure with random times in it, for a process that solves ordinary measures.

Each is tried as an ordinary measure, of the model or of a marked one; then by a cut; and last by its closed form.
With fixed or uniform times, a distribution comes from the formula of its transform.
"""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from fractions import Fraction

from derive import limits
from derive.chain.clocks import clocks_of
from derive.chain.explore import State
from derive.errors import DeriveError, PastLimit, Unavailable, UndefinedError, Unstable
from derive.forms.linearity import START, on_leaves
from derive.forms.random_times.distributions import lowest
from derive.language import tree
from derive.language.balls import fraction, working_precision
from derive.language.calculus import derivative
from derive.language.evaluate import Evaluator, Value, is_exact, is_infinite
from derive.language.rewrite import put_in, specialise
from derive.language.tree import FALSE, ONE, ZERO, Expr
from derive.logic.domain import Domain, Reason
from derive.model.random_times import (
    IN_TIME,
    defect_note,
    has_a_random_time,
    is_of_a_random_time,
    named,
    negative_point,
    never_begins,
)
from derive.process.face import Process, Values
from derive.process.growing.values import LongRun
from derive.process.random_times.formulas import Formulas
from derive.process.random_times.reductions import Reduction
from derive.solve.arithmetics import NotExact, Rationals
from derive.solve.certified import Certified
from derive.solve.levels.point import Point
from derive.solve.levels.solver import LevelSolver
from derive.solve.number import Number
from derive.solve.precision import EXACT
from derive.solve.random_times.cut import CutLaw
from derive.solve.random_times.delays import DelayedLaw, delayed_law
from derive.solve.random_times.finite import whole_order
from derive.solve.random_times.phase_type import quantile_at_an_end
from derive.solve.random_times.quantiles import inverse

_NESTED = 5  # derivatives, whose cost doubles with each
_WITH_DELAYS = ("deterministic", "uniform")
_FORMULA_BITS, _FEW_PHASES = 256, 3  # from so many bits on, the formula of a small model is quicker than a cut
_CUT_STATES = 150_000  # in the measure of `CutLaw`, beyond which the closed form is tried first


class Numbers(Evaluator):
    """A process with given laws, at one precision. `prefers_formulas` where they are quicker than a cut."""

    def __init__(
        self,
        process: Process,
        reduction: Callable[[Expr], Reduction],
        values: Values,
        bits: int,
        notes: list[str],
        prefers_formulas: bool,
    ) -> None:
        super().__init__({**process.sizes, **values}, Rationals() if bits == EXACT else Certified())
        self.process, self.reduction, self.parameters, self.bits, self.notes = process, reduction, values, bits, notes
        self.prefers_formulas = prefers_formulas
        self.time: Fraction | None = None
        self._cuts: dict[tuple[Expr, int], CutLaw] = {}
        self._solved: dict[object, Value] = {}
        self._starts: dict[int, Process] = {}
        self._delays: dict[tuple[Expr, ...], DelayedLaw | None] = {}

    def measure(self, expr: Expr, time: Fraction | None) -> Value:
        self.time, self._known = time, {}
        return self(on_leaves(expr) if any(node.op in ("at", "diff") for node in expr.walk()) else expr)

    def special(self, expr: Expr) -> Value:
        if not expr.measured or expr.op == "root":
            return super().special(expr)
        expr = specialise(expr, self.bound) if self.bound else expr
        if expr.op == START:
            weight, measure = expr.args
            return self.multiply(self(weight), self.solved(self._starts[int(expr.value)], measure))
        if not has_a_random_time(expr):
            return self.solved(self.process, expr, self.time)
        by: list[Expr] = []
        while not is_of_a_random_time(expr):
            by += expr.args[1:] if expr.op == "diff" else ()
            expr = expr.args[0]
        return self._leaf(specialise(expr, self.process.sizes), by)

    def solved(self, process: Process, measure: Expr, time: Fraction | None = None, bits: int | None = None) -> Value:
        """The further parameter of a derived model is 0."""
        if (key := (process, measure, time, bits := bits or self.bits)) not in self._solved:
            values = dict.fromkeys(
                process.definition.parameters.keys() - self.process.definition.parameters, Fraction()
            )
            digits = None if bits == EXACT else math.floor((bits - 30) * math.log10(2))
            (results,) = process.solve({**self.parameters, **values}, {"": measure}, digits, [time])
            self.notes += results.notes if process is self.process else []
            self._solved[key] = _value(results.measures[""])
        return self._solved[key]

    def _leaf(self, leaf: Expr, by: Sequence[Expr]) -> Value:
        reduction, k, point = self.reduction(leaf.args[0]), whole_order(leaf, self), self(leaf.args[1])
        if reduction.finite is not None:
            self.notes += reduction.finite.solve(self.parameters, {"": leaf}, 1)[0].notes
            return self.solved(reduction.finite, _derived(leaf, by))
        if reduction.starts:
            return self._from_all_starts(reduction, leaf, by)
        mass = self._mass(reduction)
        if leaf.op == "moment" and (not k or mass is not None):
            if by and k:
                raise UndefinedError("an infinite measure has no derivative")
            return math.inf if k else int(not by)
        if leaf.op == "lst" and self.sign(point) == -1:
            raise negative_point(reduction.time)
        if leaf.op in ("cdf", "density") and self.sign(point) == -1:
            return 0
        if is_infinite(point) and leaf.op != "quantile":
            limit = {"cdf": ("lst", reduction.time, ZERO), "lst": ("cdf", reduction.time, ZERO)}.get(leaf.op)
            return self._leaf(tree.node(*limit), by) if limit and not k else 0
        if leaf.op == "lst" and not self.sign(point) and not k and not leaf.args[1].names and not by:
            return 1 if mass is None else mass
        if leaf.op in IN_TIME and (value := self._by_delays(leaf, by, 1 if mass is None else mass)) is not None:
            return value
        if leaf.op == "quantile" and not by and reduction.is_markov:
            return self._quantile(reduction, point, 1 if mass is None else mass)
        if (value := self._as_ordinary(reduction, leaf, k, by)) is not None:
            return value
        has_a_cut = reduction.is_markov and (
            reduction.time.op == "wait" or (reduction.time.op == "stay" and leaf.op != "moment")
        )
        if has_a_cut and not by and self.bits != EXACT:
            if self._prefers_a_formula(reduction, leaf):
                with limits.optional(), suppress(Unavailable):
                    return self._by_formula(leaf, by)
            with suppress(PastLimit) if not reduction.line.is_regular else limits.optional(states=_CUT_STATES):
                return self._by_a_cut(reduction, leaf.op, point, k)
            with suppress(Unavailable, PastLimit):
                return self._by_formula(leaf, by)
            return self._by_a_cut(reduction, leaf.op, point, k)
        try:
            return self._by_formula(leaf, by)
        except Unavailable as error:
            if self.bits == EXACT and not by and reduction.is_markov:
                raise NotExact(f"no exact value is known for {named(leaf)}", "ask for digits") from None
            raise error.at("its derivative needs a closed form") if by else error from None

    def _from_all_starts(self, reduction: Reduction, leaf: Expr, by: Sequence[Expr]) -> Value:
        """Each start counts with its flow of jobs."""
        if leaf.op == "quantile":
            if by:
                raise Unavailable(f"the derivative of {named(leaf)} needs one initial state in a model of this kind")
            return self._quantile(reduction, self(leaf.args[1]), self._mass_from_all_starts(reduction))
        flows, terms = [], []
        for position, (share, start) in enumerate(reduction.starts):
            self._starts[position] = start.process
            if by or (self.sign(self(share)) and self.sign(self.solved(start.process, start.flow))):
                flows.append(Expr(START, (share, start.flow), value=Fraction(position)))
                terms.append(tree.mul(flows[-1], Expr(START, (ONE, leaf), value=Fraction(position))))
        if not flows:
            raise never_begins(reduction.time)
        return self(on_leaves(_derived(tree.div(tree.add(*terms), tree.add(*flows)), by)))

    def _mass_from_all_starts(self, reduction: Reduction) -> Value:
        if all(start.has_one_source for _, start in reduction.starts):
            return 1
        return self._leaf(tree.node("lst", reduction.time, ZERO), [])

    def _by_delays(self, leaf: Expr, by: Sequence[Expr], mass: Value) -> Value | None:
        """A cdf, a density or a quantile. None unless the transform has delays, and is otherwise rational."""
        time, point = leaf.args[0], self(leaf.args[1])
        if (law := self._with_delays(time, ())) is None:
            return None
        if self.bits == EXACT:
            raise NotExact(f"no exact value is known for {named(leaf)}", "ask for digits")
        if not by:
            return law.quantile(point, mass) if leaf.op == "quantile" else getattr(law, leaf.op)(point)
        if any(x.name in leaf.args[1].names for x in by) or (slope := self._with_delays(time, by)) is None:
            return None
        if leaf.op != "quantile":
            return getattr(slope, leaf.op)(point) if slope.is_smooth_at(point) else None
        if len(by) > 1 or is_exact(at := law.quantile(point, mass)) or is_infinite(at):
            return None
        return -slope.cdf(at) / law.density(at)

    def _with_delays(self, time: Expr, by: Sequence[Expr]) -> DelayedLaw | None:
        """From the transform, or from its derivative by some parameters."""
        if (key := (time, *by)) not in self._delays:
            self._delays[key], laws = None, self.process.scope.laws
            families = {law.name for name in clocks_of(self.process.definition) if (law := laws[name].law) is not None}
            if families.isdisjoint(_WITH_DELAYS) or any(x.op != "name" for x in by):
                return None
            with limits.optional():
                measure = _derived(tree.node("cdf", time, ZERO), by)
                formulas = Formulas(self.process, self.reduction, measure, self.parameters)
                transform, domain = formulas.transform(time)
                for parameter in by:
                    transform = derivative(transform, parameter.name)
                tests = (c for c in domain.without(Reason.STABILITY).conditions if formulas.s not in c.expr.names)
                if Domain.of(tests).holds_at(self.values):
                    self._delays[key] = delayed_law(lowest(put_in(transform, self.parameters)), formulas.s, self)
        return self._delays[key]

    def _mass(self, reduction: Reduction) -> Value | None:
        """The chance that the time is finite; None if it is sure to be."""
        time = reduction.time
        if time.op == "passage":
            mass = None
            with suppress(Unavailable, NotExact):  # a value at a time needs no long run
                mass = self.solved(self.process, tree.node("reach", *time.args, FALSE), bits=self.bits or 128)
            if mass is None or (is_exact(mass) and mass == 1) or not mass < 1:
                return None
            self.notes.append(defect_note(time))
            return self.solved(self.process, tree.node("reach", *time.args, FALSE))
        if not self.sign(self.solved(self.process, reduction.flow, bits=self.bits or 128)):
            raise never_begins(time)
        if reduction.has_one_source or not reduction.is_markov or self.bits == EXACT:
            return None
        if not self._cut(reduction).is_defective:
            return None
        self.notes.append(defect_note(time))
        return self._cut(reduction).transform(0, 0)

    def _as_ordinary(self, reduction: Reduction, leaf: Expr, k: int, by: Sequence[Expr]) -> Value | None:
        time, point = leaf.args[:2]
        if leaf.op == "moment" and (measure := reduction.moment(k)) is not None:
            return self.solved(self.process, _derived(measure, by))
        if time.op == "passage" and leaf.op == "cdf":
            return self.solved(
                self.process, _derived(tree.node("at", tree.node("reach", *time.args, FALSE), point), by)
            )
        if time.op == "passage" and leaf.op == "density":
            process, measure = reduction.density(point)
            return self.solved(process, _derived(measure, by))
        if leaf.op not in ("moment", "lst") or k + len(by) > _NESTED:
            return None
        if (found := reduction.marked(point if leaf.op == "lst" else ZERO)) is None:
            return None
        (process, marked), s = found, [tree.name(reduction.s)]
        if leaf.op == "moment" and time.op == "passage" and is_infinite(self._leaf(tree.node("moment", time, ONE), [])):
            return math.inf
        if reduction.is_endless and not reduction.is_markov and (leaf.op == "moment" or not self.sign(self(point))):
            return None  # at s = 0 a zero of its generating functions meets z = 1, where no ball tells them apart
        if leaf.op == "lst":
            measure = _derived(marked.transform, s * k)
        else:
            measure = tree.mul(tree.num(k * (-1) ** (k - 1)), _derived(marked.survival, s * (k - 1)))
        try:
            return self.solved(process, _derived(measure, by))
        except Unstable:
            raise
        except (UndefinedError, Unavailable):  # not every solver has a derivative at a zero rate
            if not k and not by and self.sign(self(point)) and not reduction.is_markov:
                raise
            return None

    def _prefers_a_formula(self, reduction: Reduction, leaf: Expr) -> bool:
        """A cut takes twice the bits for a moment."""
        is_dear = self.bits >= _FORMULA_BITS or leaf.op == "moment"
        if not (self.prefers_formulas and is_dear and reduction.time.op == "wait"):
            return False
        return reduction.line.is_regular and len(reduction.line.levels.phases) <= _FEW_PHASES

    def _by_formula(self, leaf: Expr, by: Sequence[Expr]) -> Value:
        if (key := (Formulas, leaf, *by)) not in self._solved:
            self._solved[key] = Formulas(self.process, self.reduction, _derived(leaf, by), self.parameters).form()
        form = self._solved[key]
        if not form.domain.without(Reason.STABILITY).holds_at(self.values):
            raise Unavailable(f"{named(leaf)} comes from a closed form that does not hold at these values")
        return self(form.tree)

    def _quantile(self, reduction: Reduction, p: Value, mass: Value) -> Value:
        time = reduction.time

        def cdf(t: Fraction) -> Value:
            return self._leaf(tree.node("cdf", time, tree.num(t)), [])

        if (end := quantile_at_an_end(self, p, 0 if time.op == "stay" else cdf(Fraction()), mass)) is not None:
            return end
        if self.bits == EXACT:
            raise NotExact("a quantile has no exact value", "ask for digits instead")
        guess: Value = 1
        with suppress(DeriveError):
            if (mean := reduction.moment(1)) is not None and not is_infinite(mean := self.solved(self.process, mean)):
                guess = mean
        return inverse(cdf, self.arithmetic.lift(p), self.arithmetic.lift(guess))

    def _by_a_cut(self, reduction: Reduction, op: str, point: Value, k: int) -> Value:
        if op == "moment" or (op == "lst" and k and not self.sign(point)):
            with working_precision(2 * self.bits):
                law = self._cut(reduction, 2 * self.bits)
                return law.moment(k) if op == "moment" else law.transform(0, k)
        law = self._cut(reduction)
        return law.transform(point, k) if op == "lst" else getattr(law, op)(point)

    def _cut(self, reduction: Reduction, bits: int | None = None) -> CutLaw:
        if (key := (reduction.time, bits := bits or self.bits)) in self._cuts:
            return self._cuts[key]
        line = reduction.line
        levels = line.levels
        solver = LevelSolver(Point(levels, self.parameters), Certified()) if levels.are_alike else None
        long_run = LongRun(levels, self.parameters)

        def probabilities(states: Sequence[State]) -> dict[State, Value]:
            if solver is None:
                return dict(zip(states, long_run.probabilities(list(map(levels.split, states)), key[1])))
            last = max(map(line.level, states), default=0) + len(solver.censored().blocks.phases)
            wanted, found = set(states), {}
            for state, probability in solver.distribution():
                if line.level(state) > max(last, levels.first):
                    break
                if state in wanted:
                    found[state] = probability
            return found

        def mean(reward: Expr) -> Value:
            return self.solved(self.process, tree.node("mean", reward))

        flow = self.solved(self.process, reduction.flow, bits=key[1])
        self._cuts[key] = CutLaw(line, self.parameters, key[1], flow, probabilities, mean)
        return self._cuts[key]


def _derived(measure: Expr, by: Sequence[Expr]) -> Expr:
    for parameter in by:
        measure = tree.node("diff", measure, parameter)
    return measure


def _value(number: Number | DeriveError) -> Value:
    if isinstance(number, DeriveError):
        raise number
    return fraction(number.value) if number.is_exact else number.value
