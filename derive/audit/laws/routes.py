"""The values of a model with laws, each by two routes that share no method.

- With Erlang times in place of the laws, the method for general times meets the chain with the phases written out.
  The first gets a gamma law whose shape is off a whole number by far less than the digits compared, so that no
  solver can give it phases.
- A closed form, with the laws put in, meets the certified solver.
- The certified solver meets the simulation. This can fail by chance, about once in a million comparisons.
"""

import random
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from fractions import Fraction
from functools import partial

from derive.audit.attempts import attempt
from derive.audit.laws.examples import mean_of
from derive.errors import DeriveError, Unavailable
from derive.language import tree
from derive.language.balls import Balls
from derive.language.evaluate import Evaluator, Value
from derive.language.laws import family, law_of
from derive.language.rewrite import specialise
from derive.language.tree import ONE, Exact, Expr
from derive.logic.domain import Domain
from derive.model import settings
from derive.model.adapted import for_numbers, with_default_laws, with_laws
from derive.model.definition import Definition
from derive.model.scope import scope_of
from derive.process.face import Process, Values
from derive.process.kinds import process_of
from derive.solve.number import Number
from derive.solve.precision import EXACT, certified
from derive.solve.simulation.estimates import Simulation

RISK = 1e-6  # of a false alarm, in one comparison with the simulation
EVENTS = 400_000
_PHASES, _SPARE_DIGITS, _ESTIMATED_DIGITS = 2, 12, 10


@dataclass(frozen=True)
class Pair:
    """One measure by two routes. `margin` is how far they may differ, where one is not certified."""

    measure: str
    own: Number
    other: Number
    margin: float | None = None


def numbers(
    process: Process, values: Values, measures: Mapping[str, Expr], digits: int, time: Fraction | None
) -> dict[str, Number]:
    """The certified values that there are."""
    (results,) = process.solve(values, measures, digits, [time])
    return {name: x for name, x in results.measures.items() if isinstance(x, Number)}


def _shown(
    process: Process, values: Values, measures: Mapping[str, Expr], digits: int, time: Fraction | None
) -> tuple[dict[str, Number], bool]:
    """The values that a reader gets, and whether they are certified. At a time they may be estimates."""
    with attempt(Unavailable) as made:
        return numbers(process, values, measures, digits, time), True
    if time is None:
        assert made.error is not None
        raise made.error
    found: dict[str, Number | DeriveError] = {}
    for name, measure in measures.items():
        with attempt(Unavailable) as made:
            found |= process.report(values, {name: measure}, min(digits, _ESTIMATED_DIGITS), [time])[0].measures
    if made.error is not None and not found:
        raise made.error
    return {name: x for name, x in found.items() if isinstance(x, Number)}, False


def _last_place(number: Number) -> float:
    """How far an estimate may be off: a unit or so in the last of its digits."""
    return abs(float(number)) * 10.0 ** (1 - (number.digits or _ESTIMATED_DIGITS))


def points(process: Process, given: Values, measures: Mapping[str, Expr], count: int, seed: int) -> list[Values]:
    """The defaults, and seeded values within a factor of 3 of them, at which some measure has a value."""
    definition, seeded = process.definition, random.Random(seed)
    unset = {name: Fraction(1, 2) for name, p in definition.parameters.items() if p.default is None}
    centre = unset | settings.complete_values(definition, process.sizes, given)
    free = [name for name in centre if name not in given]
    found: list[Values] = [centre] if numbers(process, centre, measures, 5, None) else []
    for _ in range(10 * count if free else 0):
        if len(found) >= count:
            break
        point = centre | {k: (centre[k] or 1) * Fraction(f"{3 ** seeded.uniform(-1, 1):.3g}") for k in free}
        with attempt(DeriveError):
            if numbers(process, settings.complete_values(definition, process.sizes, point), measures, 5, None):
                found.append(point)
    return found


def _with_erlang_times(
    definition: Definition, known: Mapping[str, Exact], nudge: Fraction
) -> Iterator[list[Definition]]:
    """The model with gamma times whose shape is `nudge` more than whole, and the same with Erlang times.

    The laws that are not of phase type are replaced together. If there are none, each other law is, in turn.
    """
    plain = with_default_laws(definition)
    scope = scope_of(plain)
    awaited = [x for x in scope.laws.values() if any(t.after == x.name for t in scope.transitions.values())]
    laws = {x.name: specialise(x.law, known) for x in awaited if x.law and x.copies == ONE}
    others = [name for name, law in laws.items() if not family(law).is_phase_type]
    for group in [others] if others else [[name] for name in laws]:
        rates = {name: tree.num(_PHASES / mean_of(laws[name])) for name in group}
        yield [
            with_laws(plain, {name: law_of(kind, (tree.num(shape), rate)) for name, rate in rates.items()})
            for kind, shape in (("gamma", _PHASES + nudge), ("erlang", Fraction(_PHASES)))
        ]


def by_phases(
    process: Process, values: Values, measures: Mapping[str, Expr], digits: int, time: Fraction | None
) -> list[Pair]:
    """Raises Unavailable where the method for general times does not apply."""
    pairs, refusal = [], Unavailable("no time of the model can be taken as a general one")
    plain = {name: for_numbers(process.definition, expr) for name, expr in measures.items()}
    nudge = Fraction(1, 10 ** (digits + _SPARE_DIGITS))
    for models in _with_erlang_times(process.definition, {**values, **process.sizes}, nudge):
        with attempt(Unavailable) as made:
            own, is_certified = _shown(process_of(models[0], process.sizes), values, plain, digits, time)
            other = numbers(process_of(models[1], process.sizes), values, plain, digits, time)
            for name in (name for name in own if name in other and other[name].value):
                pairs.append(Pair(name, own[name], other[name], None if is_certified else _last_place(own[name])))
        refusal = made.error if isinstance(made.error, Unavailable) else refusal
    if not pairs:
        raise refusal
    return pairs


def by_formulas(
    process: Process,
    values: Values,
    measures: Mapping[str, Expr],
    forms: Mapping[str, tuple[Expr, Domain]],
    digits: int,
) -> list[Pair]:
    """Those formulas in whose domains the values lie, with the default laws."""
    known: dict[str, Exact] = {**process.sizes, **values}
    pairs, put = [], partial(for_numbers, process.definition)

    def value(formula: Expr, bits: int) -> Value:
        return Evaluator(known, None if bits == EXACT else Balls())(formula)

    for name, number in numbers(process, values, {name: measures[name] for name in forms}, digits, None).items():
        formula, domain = forms[name]
        if all(values.values()) and domain.mapped(put).holds_at(known):
            pairs.append(Pair(name, certified(partial(value, put(formula)), digits), number))
    return pairs


def by_simulation(
    process: Process, values: Values, measures: Mapping[str, Expr], time: Fraction | None, seed: int
) -> tuple[list[Pair], list[str]]:
    """The measures that the simulation can judge, and its warnings, in which case it judges none."""
    simulation, pairs = Simulation(process.definition, {**process.sizes, **values}, seed, EVENTS), []
    for name, number in _shown(process, values, measures, 12, time)[0].items():
        found = None if number.is_infinite else simulation.estimate(measures[name], time)
        if found is not None and not isinstance(found, DeriveError) and (interval := found.interval(RISK)):
            margin = (interval[1] - interval[0]) / 2 + 1e-9 * abs(found.value) + _last_place(number)
            pairs.append(Pair(name, number, Number.of(Fraction(found.value), 12), margin))
    return ([] if simulation.warnings else pairs), simulation.warnings
