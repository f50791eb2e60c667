"""Simulated values as results: with their intervals, and no more digits than those leave."""

import math
from collections.abc import Mapping, Sequence
from fractions import Fraction

from flint import arb

from derive import limits
from derive.errors import DeriveError, InputError
from derive.language.tree import Expr
from derive.model.definition import Definition
from derive.solve.methods import Method
from derive.solve.number import Number
from derive.solve.precise import DEFAULT_DIGITS, Results
from derive.solve.simulation.estimates import EVENTS, RUNS, Simulated, Simulation

_WITHOUT_AN_INTERVAL, _MOST_DIGITS = 3, 12


def simulate(
    definition: Definition,
    known: Mapping[str, int | Fraction],
    measures: Mapping[str, Expr],
    times: Sequence[Fraction | None],
    digits: int | None,
    distribution: bool,
    method: Method,
) -> list[Results]:
    """`known` has all sizes and parameters."""
    if digits != DEFAULT_DIGITS:
        raise InputError("a simulation gives neither exact values nor chosen digits", "for more, raise its events")
    seed, events = method.seed or 0, method.events or EVENTS
    limits.require("operations", events, "the simulation")
    simulation = Simulation(definition, known, seed, events)
    remark = (
        f"Simulated, and not certified: {RUNS} independent runs, about {events:,} events, seed {seed}. "
        "The intervals are approximate, at 99% confidence."
    )
    found = []
    for time in times:
        results = Results({}, notes=[remark], intervals={})
        for name, measure in measures.items():
            _enter(results, name, simulation.estimate(measure, time))
        if distribution:
            seen = simulation.distribution(time)
            results.states = list(map(simulation.rules.assignment, seen))
            results.distribution = list(map(_rounded, seen.values()))
            results.notes.append("The distribution has the states that were seen; its last two digits are uncertain.")
        results.notes += simulation.notes
        found.append(results)
    return found


def _enter(results: Results, name: str, estimate: Simulated | DeriveError) -> None:
    assert results.intervals is not None
    if isinstance(estimate, DeriveError):
        results.measures[name] = estimate
        return
    results.measures[name] = _rounded(estimate)
    if (interval := estimate.interval()) is None:
        results.notes.append(
            f"{name} has no interval: the runs hardly differ in it, so it may turn on an event too rare to be seen."
        )
    else:
        results.intervals[name] = interval


def _rounded(estimate: Simulated) -> Number:
    """Down to the second digit of the interval's half-width."""
    value, interval = estimate.value, estimate.interval()
    if math.isinf(value):
        return Number(value)
    if interval is None or not value:
        return Number.of(arb(value), _WITHOUT_AN_INTERVAL)
    if (half := (interval[1] - interval[0]) / 2) == 0:
        return Number.of(arb(value), _MOST_DIGITS)
    digits = math.floor(math.log10(abs(value))) - math.floor(math.log10(half)) + 2
    return Number.of(arb(value), min(max(digits, 1), _MOST_DIGITS))
