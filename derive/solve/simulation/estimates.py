"""Measures from independent runs, with confidence intervals.

Each operator gets one value from each of R independent runs. A long-run mean is the time average of one path from the
initial state, less its first fifth; so several closed classes are weighed as they should be. For the other operators
a run is a fixed number of whole paths. A measure is f(the means of the runs' values), and its standard error comes
from the jackknife: with f_r the same without the run r, it is the root of (R - 1)/R sum (f_r - their mean)^2. The
interval is Student's, with R - 1 degrees of freedom.

That is right only if the runs have forgotten their start, and their values are nearly normal. So no interval is given
where few runs saw anything, and a note warns where values still drift. An event that no run saw cannot be warned of.
"""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from random import Random
from statistics import fmean, stdev

from derive import progress
from derive.errors import DeriveError, InputError, LimitError, OutOfTime, Unavailable, excerpt
from derive.language import tree
from derive.language.balls import Balls, Imprecise, working_precision
from derive.language.evaluate import Evaluator, Value
from derive.language.printer import to_text
from derive.language.rewrite import specialise, transform
from derive.language.tree import FALSE, INF, ONE, ZERO, Expr
from derive.model.definition import Definition
from derive.model.random_times import bad_probability, is_of_a_random_time, negative_point
from derive.solve.random_times.finite import whole_order
from derive.solve.simulation.paths import Path, Tally
from derive.solve.simulation.random_times import passages, statistic, waits
from derive.solve.simulation.rules import Function, Rules, State

EVENTS = 1_000_000
RUNS = 32
FEWEST_EVENTS = 100 * RUNS

# Two-sided quantiles of Student's law with RUNS - 1 degrees of freedom, by the probability beyond them.
STUDENT = {1e-2: 2.7441, 1e-3: 3.6335, 1e-6: 6.072}

_FEWEST_THAT_DIFFER = 8  # runs, from the commonest value, for an interval
_OVERRUN = 8  # times the events asked for, at which paths that have not ended are given up
_GROWTH = 1.3  # of an endless variable's mean from the first fifth to the last two, that is taken for a warning


@dataclass(frozen=True)
class Simulated:
    """A value and its standard error. That is None where the runs do not support one."""

    value: float
    error: float | None

    def interval(self, risk: float = 1e-2) -> tuple[float, float] | None:
        if self.error is None:
            return None
        return self.value - STUDENT[risk] * self.error, self.value + STUDENT[risk] * self.error


@dataclass(frozen=True)
class _Runs:
    """An operator's value in each run. If it `is_sure`, it owes nothing to chance."""

    values: Sequence[float]
    is_sure: bool = False

    @cached_property
    def total(self) -> float:
        return math.fsum(self.values)

    @cached_property
    def is_thin(self) -> bool:
        commonest = max(Counter(f"{x:.9e}" for x in self.values).values())
        return not self.is_sure and RUNS - commonest < _FEWEST_THAT_DIFFER

    def mean(self, without: int | None) -> Value:
        if math.isinf(self.total):
            return self.total
        return Fraction(self.total / RUNS if without is None else (self.total - self.values[without]) / (RUNS - 1))


class Simulation:
    """A model at complete sizes and parameters. About so many `events` go to the long run, and to each other question.

    Attributes:
        warnings: why the values so far may be off by more than their intervals say.
    """

    def __init__(self, definition: Definition, known: Mapping[str, Value], seed: int = 0, events: int = EVENTS) -> None:
        self.rules, self.seed, self.events = Rules(definition, known, Random()), seed, events
        self.rules.start()
        self.warnings: list[str] = []
        self._ties: set[tuple[int, int]] = set()
        self._paths: dict[tuple[Expr, float], list[Tally]] = {}
        self._samples: dict[Expr, list[list[float]]] = {}
        self._operators: dict[tuple[Expr, float], _Runs] = {}

    @property
    def notes(self) -> list[str]:
        names = self.rules.clocks
        ties = (
            f"{names[a]} and {names[b]} can end together; {names[a]} then goes first." for a, b in sorted(self._ties)
        )
        return [*dict.fromkeys(self.warnings), *ties]

    def estimate(self, measure: Expr, time: Fraction | None = None) -> Simulated | DeriveError:
        """An expanded measure, or the reason why it has no estimate. A fault of the model is raised."""
        measure, horizon = self.rules.concrete(measure), math.inf if time is None else float(time)
        readers = [_Reader(self, horizon, without) for without in (None, *range(RUNS))]
        try:
            value = readers[0].value(measure)
        except OutOfTime:
            raise
        except (LimitError, _NoValue) as error:
            return error.args[0] if isinstance(error, _NoValue) else error
        if math.isinf(value) or any(runs.is_thin for runs in readers[0].used):
            return Simulated(value, 0.0 if math.isinf(value) and readers[0].is_stuck else None)
        try:
            others = [reader.value(measure) for reader in readers[1:]]
        except _NoValue:
            return Simulated(value, None)
        spread = stdev(others) * (RUNS - 1) / math.sqrt(RUNS) if all(map(math.isfinite, others)) else None
        return Simulated(value, spread if spread or all(runs.is_sure for runs in readers[0].used) else None)

    def distribution(self, time: Fraction | None) -> dict[State, Simulated]:
        """The states that were seen."""
        if time is None:
            shares = [_shares(_joined(early, late)) for _, early, late in self._long_runs]
        else:
            shares = [_normalised(tally.final) for tally in self._until(FALSE, float(time))]
        columns = {state: [share.get(state, 0.0) for share in shares] for state in sorted(set().union(*shares))}
        return {state: Simulated(fmean(xs), stdev(xs) / math.sqrt(RUNS)) for state, xs in columns.items()}

    def operator(self, expr: Expr, horizon: float) -> _Runs:
        if (expr, horizon) not in self._operators:
            self._operators[expr, horizon] = self._operator(expr, horizon)
        return self._operators[expr, horizon]

    def _operator(self, expr: Expr, horizon: float) -> _Runs:
        op, args, function = expr.op, expr.args, self.rules.function
        has_endings = any(node.op == "after" for node in expr.walk())
        if op == "mean" and not has_endings and args[0].names.isdisjoint(self.rules.definition.variables):
            return _Runs([function(self.rules.ended(args[0]))(self.rules.start().state)] * RUNS, is_sure=True)
        if op == "mean" and horizon == math.inf:
            return self._long_run_mean(args[0])
        if has_endings:
            raise Unavailable("the simulation gives the flow of a transition after a law in the long run only")
        if op == "time_to":
            return self._total(ONE, args[0], math.inf)
        if op == "total":
            return self._total(args[0], args[1], horizon)
        stop, reward = tree.some(*args) if op == "reach" else FALSE, function(self.rules.ended(args[0]))
        values = [_sum(reward, _normalised(tally.final)) for tally in self._until(stop, horizon)]
        return _Runs(values, is_sure=not horizon or self._starts_in(stop))

    def _starts_in(self, condition: Expr) -> bool:
        return all(self.rules.function(condition)(state) for state, _ in self.rules.starts)

    def _total(self, reward: Expr, stop: Expr, horizon: float) -> _Runs:
        earned, values = self.rules.function(reward), []
        for tally in self._until(stop, horizon):
            forever = {math.copysign(math.inf, x) for x in map(earned, tally.stuck) if x}
            values.append(sum(forever) or _sum(earned, tally.time) / sum(tally.final.values()))
        if math.isnan(sum(values)):
            raise LimitError("it goes on for ever with both signs")
        return _Runs(values, is_sure=not horizon or self._starts_in(stop))

    # The long run

    @cached_property
    def _long_runs(self) -> list[tuple[Tally, Tally, Tally]]:
        """For each run, its first fifth, and the two halves of the rest."""
        self.rules.random.seed(f"{self.seed}")
        runs, fifth = [], self.events // (5 * RUNS)
        with progress.stage("simulating"):
            for _ in range(RUNS):
                path, parts = Path(self.rules, self._ties), (Tally(), Tally(), Tally())
                for tally, events in zip(parts, (fifth, 2 * fifth, 2 * fifth)):
                    path.run(tally, events)
                runs.append(parts)
        self._watch_the_levels(runs)
        return runs

    def _watch_the_levels(self, runs: Sequence[tuple[Tally, Tally, Tally]]) -> None:
        for name, (low, high) in self.rules.scope.ranges.items():
            if high == INF:
                height = self.rules.function(tree.sub(tree.name(name), low))
                first, last = ([_sum(height, _shares(run[k])) for run in runs] for k in (0, 2))
                if fmean(last) > _GROWTH * fmean(first) and _differ(first, last, 1e-2):
                    self.warnings.append(
                        f"The model may be unstable: {name} keeps growing through the runs, or they are too short. "
                        "If there is no steady state, these long-run values mean nothing."
                    )

    def _long_run_mean(self, reward: Expr) -> _Runs:
        """A flow after a law counts the endings of its clock, in which the reward is linear."""

        def with_ending(clock: str) -> Function:
            def rule(node: Expr) -> Expr:
                if node.op != "after":
                    return node
                return ONE if node.name == clock else ZERO

            return self.rules.function(transform(self.rules.ended(reward), rule))

        steady, counted = with_ending(""), {node.name for node in reward.walk() if node.op == "after"}
        timed = {k: with_ending(name) for k, name in enumerate(self.rules.clocks) if name in counted}

        def earned(tally: Tally) -> tuple[float, float]:
            """The reward, and the time in which it was earned."""
            if tally.stuck:
                return _sum(steady, _shares(tally)), 1.0
            jumps = (count * (timed[k](x) - steady(x)) for (k, x), count in tally.endings.items() if k in timed)
            return _sum(steady, tally.time) + sum(jumps), _duration(tally)

        runs = [(earned(late if late.stuck else early), earned(late)) for _, early, late in self._long_runs]
        first, second = ([run[k][0] / run[k][1] for run in runs] for k in (0, 1))
        if _differ(first, second, 1e-3) and not self.warnings:
            self.warnings.append(
                f"The runs may be too short: mean({excerpt(to_text(reward), 40)}) still drifts. Ask for more events."
            )
        if sum(bool(late.stuck) > bool(first.stuck) for first, _, late in self._long_runs) > 0:
            self.warnings.append("The runs may be too short: some came to rest late. Ask for more events.")
        return _Runs([(a + b) / (s + t) for (a, s), (b, t) in runs])

    # Random times

    def of_a_random_time(self, op: str, time: Expr, point: float, order: int) -> _Runs:
        key = tree.node(op, time, tree.num(order)), point
        if key not in self._operators:
            if op == "quantile" and not 0 < point < 1:
                raise bad_probability()
            if op == "lst" and point < 0:
                raise negative_point(time)
            if time not in self._samples:
                with progress.stage("simulating"):
                    self._samples[time] = self._sampled(time)
            self._operators[key] = _Runs([statistic(op, times, point, order) for times in self._samples[time]])
        return self._operators[key]

    def _sampled(self, time: Expr) -> list[list[float]]:
        self.rules.random.seed(f"{self.seed} {to_text(time)}")
        if time.op == "passage":
            count = sum(self._until(time.args[0], math.inf)[0].final.values())
            return [passages(self.rules, self._ties, time, count, self.events) for _ in range(RUNS)]
        self._long_runs  # noqa: B018  # they warn of a model that may be unstable
        return [waits(self.rules, self._ties, time, self.events // RUNS) for _ in range(RUNS)]

    # Whole paths

    def _until(self, stop: Expr, horizon: float) -> list[Tally]:
        if (stop, horizon) not in self._paths:
            with progress.stage("simulating"):
                self._paths[stop, horizon] = self._whole_paths(stop, horizon)
        return self._paths[stop, horizon]

    def _whole_paths(self, stop: Expr, horizon: float) -> list[Tally]:
        """A pilot run finds how many paths a run can afford. It is left out, since its length depends on its paths."""
        self.rules.random.seed(f"{self.seed} {to_text(stop)} {horizon}")
        stops, allowance = None if stop == FALSE else self.rules.function(stop), _OVERRUN * self.events

        def follow(tally: Tally) -> int:
            nonlocal allowance
            path = Path(self.rules, self._ties)
            if not path.run(tally, min(allowance, self.events), horizon, stops):
                raise LimitError(
                    f"a simulated path had not ended after {path.events:,} events, and perhaps never would",
                    "ask for more events, or for the value by a time",
                )
            tally.final[path.options.state] += 1
            allowance -= path.events
            return path.events + 2  # starting a path takes as long as two events

        count, spent, pilot = 0, 0, Tally()
        while spent < self.events // RUNS:
            count, spent = count + 1, spent + follow(pilot)
        tallies = [Tally() for _ in range(RUNS)]
        for tally in tallies:
            for _ in range(count):
                follow(tally)
        return tallies


class _NoValue(Exception):
    """args[0] is the error of a measure that has no value, though its operators have."""


class _Reader(Evaluator):
    """A measure from the means of its operators over all runs, or over all but one."""

    def __init__(self, simulation: Simulation, horizon: float, without: int | None) -> None:
        super().__init__(simulation.rules.known, Balls())
        self.simulation, self.horizon, self.without = simulation, horizon, without
        self.used: list[_Runs] = []
        self._fault: DeriveError | None = None

    @property
    def is_stuck(self) -> bool:
        """Whether some path was seen to earn for ever."""
        return any(math.isinf(runs.total) for runs in self.used)

    def value(self, measure: Expr) -> float:
        try:
            with working_precision(128):
                return float(self(measure))
        except (Imprecise, OverflowError):
            raise _NoValue(LimitError("its simulated value is beyond what doubles can tell")) from None
        except InputError as error:
            if error is self._fault:
                raise
            raise _NoValue(error) from None

    def special(self, expr: Expr) -> Value:
        if expr.op == "at":
            return self._at(expr.args[0], float(self(expr.args[1])))
        if is_of_a_random_time(expr):
            time, point, order = (
                specialise(expr.args[0], self.bound),
                float(self(expr.args[1])),
                whole_order(expr, self),
            )
            self.used.append(self.simulation.of_a_random_time(expr.op, time, point, order))
            return self.used[-1].mean(self.without)
        if expr.op not in ("mean", "reach", "time_to", "total"):
            if expr.op == "diff":
                raise Unavailable("the simulation does not give derivatives")
            return super().special(expr)
        indices = {k: v for k, v in self.bound.items() if k not in self.simulation.rules.definition.variables}
        expr = tree.node(expr.op, *(specialise(arg, indices) if indices else arg for arg in expr.args))
        try:
            self.used.append(self.simulation.operator(expr, self.horizon))
        except InputError as error:
            self._fault = error
            raise
        return self.used[-1].mean(self.without)

    def _at(self, measure: Expr, horizon: float) -> Value:
        if horizon < 0:
            raise InputError("a time cannot be negative")
        outer = self.horizon, self._known
        self.horizon, self._known = horizon, {}
        try:
            return self(measure)
        finally:
            self.horizon, self._known = outer


def _sum(function: Function, weights: Mapping[State, float]) -> float:
    return math.fsum(weight * function(state) for state, weight in weights.items() if weight)


def _normalised(weights: Mapping[State, float]) -> dict[State, float]:
    total = math.fsum(weights.values())
    return {state: weight / total for state, weight in weights.items()}


def _duration(tally: Tally) -> float:
    if not (duration := math.fsum(tally.time.values())) > 0:
        raise LimitError("time stands still in the simulation: its events come faster than doubles can tell apart")
    return duration


def _shares(tally: Tally) -> dict[State, float]:
    """The share of its time that a stretch of one path spent in each state; all of it, where it came to rest."""
    if tally.stuck:
        return dict.fromkeys(tally.stuck, 1.0)
    duration = _duration(tally)
    return {state: time / duration for state, time in tally.time.items()}


def _joined(early: Tally, late: Tally) -> Tally:
    states = {*early.time, *late.time}
    return Tally({state: early.time.get(state, 0) + late.time.get(state, 0) for state in states}, stuck=late.stuck)


def _differ(first: Sequence[float], second: Sequence[float], risk: float) -> bool:
    """Student's test on pairs."""
    gaps = [b - a for a, b in zip(first, second)]
    if not all(map(math.isfinite, gaps)):
        return False
    return abs(fmean(gaps)) > STUDENT[risk] * stdev(gaps) / math.sqrt(RUNS) + 1e-3 * abs(fmean(second))
