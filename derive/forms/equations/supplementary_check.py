"""Supplementary-variable equations as they are written, held against the model's transitions in concrete states.

Densities, hazard rates and `dirac` are arbitrary functions, and an integral is a sum over two arbitrary points. What
each state's equations should be is read from the transitions one firing at a time, without the split model.
"""

import itertools
import random
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from fractions import Fraction
from functools import cache

from derive import limits
from derive.chain.explore import State
from derive.chain.samples import Sample
from derive.errors import InputError, UndefinedError
from derive.forms.equations.check import Instance, Reader, arbitrary, summary
from derive.forms.equations.records import Checked, EquationSystem
from derive.forms.equations.timing import SAMPLED_SIZES, rate_of
from derive.language.evaluate import Value
from derive.language.tree import ONE, Exact, Expr
from derive.model.definition import Definition, Transition
from derive.model.scope import scope_of

_QUADRATURE = ((1009, 17), (2003, 29))  # (point, weight)
_BATCHES = dict(zip(range(1, SAMPLED_SIZES + 1), (Fraction(61, 101), Fraction(29, 101), Fraction(11, 101))))
_MOST_STATES = 600  # over all samples, after the first few


@cache
def _whole(*key: object) -> int:
    return random.Random(repr(key)).getrandbits(60) + 1


class TimedInstance(Instance):
    """A sampled chain, with the clocks of each state."""

    def __init__(
        self, sample: Sample, system: EquationSystem, definition: Definition, values: Mapping[str, Exact]
    ) -> None:
        self.system, self.scope = system, scope_of(definition)
        self.clocks = {clock.law: clock for clock in system.clocks}
        super().__init__(sample, system.rates)
        self.values.update({**values, **{clock.time: _whole(clock.time) for clock in system.clocks}})
        self.running: dict[State, list[str]] = {}
        self.held: dict[State, list[str]] = {}
        for state in self.chain.states:
            awaited = {t.after for t in self.scope.transitions.values() if t.after and any(self._enabled(t, state))}
            self.running[state] = [name for name in self.clocks if name in awaited]
            read = self.at(state)
            self.held[state] = [name for name in self.clocks if name in awaited or read(self.scope.laws[name].paused)]

    def reader(self, bound: Mapping[str, Value] | None = None) -> Reader:
        return _Reader(self, {**self.values, **(bound or {})})

    def _enabled(self, transition: Transition, state: State) -> Iterator[dict[str, int]]:
        """The state, with each choice of indices for which the guard holds."""
        points = [dict(zip(self.variables, state))]
        for index, first, last in transition.each:
            points = [p | {index: k} for p in points for k in range(self.reader(p)(first), self.reader(p)(last) + 1)]
        return (point for point in points if self.reader(point)(transition.when))

    def density(self, state: State, times: Sequence[Value]) -> int:
        return _whole("P", state, *times) if state in self.live else 0

    def expected(self) -> tuple[dict[State, Value], dict[tuple[State, str], Value]]:
        """The rate out of each state; and the flows into it, by the clock on whose boundary they are, or ""."""
        leaving: dict[State, Value] = defaultdict(int)
        inflow: dict[tuple[State, str], Value] = defaultdict(int)
        for state in self.live:
            limits.checkpoint()
            clocks = map(self.clocks.__getitem__, self.running[state])
            leaving[state] = sum(_whole(clock.hazard, self.values[clock.time]) for clock in clocks)
            self._check_probabilities(state)
            for transition in self.scope.transitions.values():
                is_timed = transition.after in self.clocks
                for target, rate in self._firings(transition, state):
                    if target != state or is_timed or transition.restart or transition.draw:
                        boundary, flow = self._flow(transition, state, target)
                        inflow[target, boundary] += rate * flow
                        leaving[state] += 0 if is_timed else rate
        return leaving, inflow

    def slope(self, state: State, times: Sequence[Value], position: int) -> int:
        """The derivative of a density by one of its times."""
        return _whole("slope", state, position, *times) if state in self.live else 0

    def differences(self) -> set[Value]:
        """One side less the other, for each equation, each boundary condition, and the normalisation."""
        leaving, inflow = self.expected()
        found = {self.mass() - 1}
        for state, held in self.held.items():
            times = [self.values[self.clocks[name].time] for name in held]
            ageing = sum(self.slope(state, times, held.index(name)) for name in self.running[state])
            found.add(ageing + leaving[state] * self.density(state, times) - inflow[state, ""])
            for name in self.running[state]:
                at_the_start = [0 if other == name else time for other, time in zip(held, times)]
                found.add(self.density(state, at_the_start) - inflow[state, name])
        return found

    def _check_probabilities(self, state: State) -> None:
        """The equations take for granted that they add up to 1. Those in free parameters are left to `solve`."""
        for name in self.running[state]:
            own = [(t, p) for t in self.scope.transitions.values() if t.after == name for p in self._enabled(t, state)]
            is_known = all(t.probability.names <= {*point, *self.chain.sizes} for t, point in own)
            if is_known and (total := sum(self.reader(point)(t.probability) for t, point in own)) != 1:
                raise InputError(
                    f"in the state {self.chain.describe(state)}, the probabilities of the transitions after "
                    f"{name} add up to {total}, and not to 1"
                )

    def _firings(self, transition: Transition, state: State) -> Iterator[tuple[State, Value]]:
        """Each target, with its rate or its probability."""
        weights = [transition.rate]
        if transition.after:
            weights = [transition.probability, rate_of(self.scope.laws[transition.after]) or ONE]
        updates = dict(transition.to)
        for point in self._enabled(transition, state):
            for sizes in itertools.product(_BATCHES, repeat=len(transition.draw)):
                read, rate = self.reader(point | {k: size for (k, _), size in zip(transition.draw, sizes)}), Fraction(1)
                for factor in (*map(read, weights), *map(_BATCHES.__getitem__, sizes)):
                    rate *= factor
                if rate:
                    yield tuple(read(updates[v]) if v in updates else point[v] for v in self.variables), rate

    def _flow(self, transition: Transition, state: State, target: State) -> tuple[str, Value]:
        """The clock on whose boundary a firing arrives, and its flow for a rate of 1."""
        kept = {*self.held[state]} & {*self.held[target]} - {transition.after, *transition.restart}
        fresh = [name for name in self.held[target] if name not in kept]
        boundary = next((name for name in fresh if name in self.running[target]), "")
        options = [
            ((self.values[self.clocks[name].time], 1),) if name in kept else _QUADRATURE for name in self.held[state]
        ]
        flow = 0
        for choice in itertools.product(*options):
            term = self.density(state, [time for time, _ in choice])
            for name, (time, weight) in zip(self.held[state], choice):
                term *= weight * (_whole(self.clocks[name].hazard, time) if name == transition.after else 1)
            flow += term
        for name in fresh:
            if name != boundary:
                flow *= _whole("dirac", self.values[self.clocks[name].time])
        return boundary, flow

    def mass(self) -> int:
        total = 0
        for state in self.live:
            for choice in itertools.product(_QUADRATURE, repeat=len(self.held[state])):
                term = self.density(state, [time for time, _ in choice])
                for _, weight in choice:
                    term *= weight
                total += term
        return total


class _Reader(Reader):
    instance: TimedInstance

    def __call__(self, expr: Expr) -> Value:
        if expr.op == "mul" and expr.args[-1].op == "integral" and not self(expr.args[-1]):
            return 0
        return super().__call__(expr)

    def special(self, expr: Expr) -> Value:
        instance = self.instance
        if expr.op == "integral":
            outer, total = self.bound, 0
            for time, weight in _QUADRATURE:
                self.bound = {**outer, expr.args[1].name: time}
                total += weight * self(expr.args[0])
            self.bound = outer
            return total
        if expr.op == "ageing":
            (density, letter), size = expr.args, len(instance.variables)
            point = tuple(map(self, density.args))
            return instance.slope(point[:size], point[size:], density.args[size:].index(letter))
        if expr.op not in ("call", "dirac"):  # a measure of a law, in a rate
            return arbitrary(expr)
        point, size = tuple(map(self, expr.args)), len(instance.variables)
        if expr.name == "P":
            return instance.density(point[:size], point[size:])
        if expr.name in instance.system.counts:
            return _BATCHES.get(point[0], 0)
        return _whole(expr.name or expr.op, *point) if expr.op == "dirac" or expr.value else super().special(expr)


def check_supplementary(
    system: EquationSystem,
    definition: Definition,
    values: Mapping[str, Exact],
    samples: Sequence[Sample],
    deadline: limits.Deadline,
) -> Checked:
    """What was checked. Each state must have one equation, and one boundary condition for each clock that runs."""
    instances: list[Instance] = []
    for sample in samples:
        if len(instances) > 5 and sum(len(x.chain) for x in instances) + len(sample.chain) > _MOST_STATES:
            continue
        try:
            instance = TimedInstance(sample, system, definition, values)
            leaving, inflow = instance.expected()
        except UndefinedError:
            continue  # a rate has no value at these sizes
        for state in instance.chain.states:
            deadline.check()
            try:
                _check_state(instance, state, leaving[state], inflow)
            except UndefinedError as error:
                raise instance.mismatch(state, f"has an equation with no value ({error.cause})") from None
        if (
            system.total is not None
            and len(instance.chain) < 200
            and instance.reader()(system.total) != instance.mass()
        ):
            raise instance.mismatch(instance.chain.states[0], "is in a chain with another normalisation")
        instances.append(instance)
    return summary(instances, system.states, deadline)


def _check_state(
    instance: TimedInstance, state: State, leaving: Value, inflow: Mapping[tuple[State, str], Value]
) -> None:
    read, running = instance.at(state), instance.running[state]
    own = [e for e in instance.system.equations if instance.matches(e.probability.args, state, e.condition, read)]
    is_idle = not own and not running and not leaving and not inflow[state, ""]
    if not is_idle and sorted(equation.boundary for equation in own) != sorted(["", *running]):
        raise instance.mismatch(state, f"has {len(own)} equations")
    for equation in own:
        times = {name: instance.values[instance.clocks[name].time] for name in instance.held[state]}
        wanted = [0 if name == equation.boundary else time for name, time in times.items()]
        is_right = list(map(read, equation.probability.args[len(state) :])) == wanted
        if not equation.boundary:
            is_right &= list(equation.times) == [instance.clocks[name].time for name in running]
            is_right &= state not in instance.live or read(equation.leaving) == leaving
        if not is_right or read(equation.inflow) != inflow[state, equation.boundary]:
            raise instance.mismatch(state, "has another equation by the model's transitions")
