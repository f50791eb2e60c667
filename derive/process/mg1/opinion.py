"""A second opinion on an endless model with general times, from cut-offs that double. It is not a proof.

A cut-off keeps every move, and holds the level at its end. So it is a finite model with the same clocks, which other
kinds solve, by uniformisation or by phases, and none by generating functions.
"""

import random
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction
from functools import partial

from flint import arb

from derive import limits, progress
from derive.chain.drift import last_breakpoint
from derive.chain.levels import Levels
from derive.errors import DeriveError, LimitError, OutOfTime, Unavailable, excerpt
from derive.language import tree
from derive.language.balls import Balls, Imprecise, working_precision
from derive.language.evaluate import Evaluator
from derive.language.exact import Irrational
from derive.language.laws import put_laws
from derive.language.printer import to_text
from derive.language.tree import Exact, Expr
from derive.logic.domain import Domain, Reason
from derive.model import settings
from derive.model.adapted import with_default_laws, with_laws
from derive.model.definition import Definition
from derive.model.scope import scope_of
from derive.process.face import Process, Values
from derive.solve.cutoffs import DIGITS, Estimate, Trend
from derive.solve.number import Number, bits_for

ProcessOf = Callable[[Definition, Mapping[str, int]], Process]

_FIRST_LEVELS, _MOST_LEVELS = 12, 400
_FEWEST_DIGITS, _SPARE_DIGITS = 3, 6
_CHECKED_DIGITS, _CHECKED_STATES = 5, 1500
_POINTS, _GOOD_LOAD = 40, 0.3


def held_below(definition: Definition, level: str, end: int) -> Definition:
    """The model in which the level stops at `end`."""
    if (key := (held_below, end)) not in definition.cache:

        def held(to: tuple[tuple[str, Expr], ...]) -> tuple[tuple[str, Expr], ...]:
            return tuple((name, tree.node("min", new, tree.num(end)) if name == level else new) for name, new in to)

        variables = {**definition.variables, level: replace(definition.variables[level], high=tree.num(end))}
        transitions = {name: replace(t, to=held(t.to)) for name, t in definition.transitions.items()}
        definition.cache[key] = replace(definition, variables=variables, transitions=transitions)
    found: Definition = definition.cache[key]
    return found


def _with_laws_of(definition: Definition, expr: Expr) -> Expr:
    return put_laws(expr, {name: law.law for name, law in scope_of(definition).laws.items() if law.law is not None})


def estimate(
    levels: Levels,
    definition: Definition,
    process_of: ProcessOf,
    values: Values,
    measures: Mapping[str, Expr],
    digits: int,
    most_states: int,
    time: Fraction | None = None,
) -> dict[str, Estimate]:
    """`definition` is that of `levels`, or differs in its laws.

    What a cut-off misses is taken to be about the square of the mass of its outer half.
    """
    measures = {name: _with_laws_of(definition, measure) for name, measure in measures.items()}
    definition, trends, faults = with_default_laws(definition), {name: Trend() for name in measures}, dict[str, str]()
    start = levels.split(levels.initial)[0]
    base = max(levels.first, start + last_breakpoint(definition, measures.values(), {**levels.sizes, **values}))
    height, last = _FIRST_LEVELS, 0
    with progress.stage("solving cut-off chains"), working_precision(bits_for(digits + 2 * _SPARE_DIGITS)):
        while height <= _MOST_LEVELS and any(t.limit(digits) is None for k, t in trends.items() if k not in faults):
            outer = tree.node("mean", tree.node("gt", tree.name(levels.level), tree.num(base + height // 2)))
            asked = {**{f"+{name}": measure for name, measure in measures.items()}, "": outer}
            try:
                with limits.at_most(states=most_states):
                    process = process_of(held_below(definition, levels.level, base + height), levels.sizes)
                    (results,) = process.solve(values, asked, digits + _SPARE_DIGITS, [time])
                    leak = results.number("").value
            except OutOfTime:
                raise
            except LimitError:
                break
            for name, trend in trends.items():
                if isinstance(number := results.measures[f"+{name}"], DeriveError):
                    faults[name] = number.cause
                else:
                    trend.add(number.value if number.is_infinite else arb(number.value), leak=arb(leak) ** 2)
            height, last = 2 * height, height
        unsettled = f"cut-offs of up to {last:,} levels do not agree"
        return {
            name: Estimate(None, faults[name]) if name in faults else _settled(t, digits, unsettled)
            for name, t in trends.items()
        }


def _settled(trend: Trend, digits: int, reason: str) -> Estimate:
    for count in range(digits, min(digits, _FEWEST_DIGITS) - 1, -1):
        if (value := trend.limit(count)) is not None:
            return Estimate(Number.of(value, count))
    return Estimate(None, reason)


def check(
    levels: Levels,
    process_of: ProcessOf,
    measure: Expr,
    given: Values,
    formula: Expr,
    domain: Domain,
    by_cutoffs: bool = True,
) -> list[str]:
    """Compare a formula with the cut-offs, or else with the solver, at a point of its domain.

    The general laws get phases there. A note is returned if no point was found at which both have values.
    """
    for _, definition, values in sorted(_points(levels, given, domain), key=lambda point: point[0])[:2]:
        with working_precision(128), suppress(DeriveError, Imprecise):
            own = Evaluator({**levels.sizes, **values}, Balls())(_with_laws_of(definition, formula))
            asked = {"": _with_laws_of(definition, measure)}
            if by_cutoffs:
                other = estimate(levels, definition, process_of, values, asked, _CHECKED_DIGITS, _CHECKED_STATES)[""]
            else:
                other = Estimate.of(process_of(definition, levels.sizes).solve(values, asked, DIGITS)[0].measures[""])
            if (agrees := other.agrees_with(own, 10.0**-_CHECKED_DIGITS)) is False:
                break
            if agrees:
                return []
    else:
        return ["It was not compared with numbers: no values were found at which both can be had."]
    raise Unavailable(
        f"the formula that was derived for {excerpt(to_text(measure))} fails its check: it gives "
        f"{Number.of(own, 8)} for {settings.describe(values)}, and the numeric route {other.number}",
        "this is a fault in derive; please report the model",
    )


def _points(levels: Levels, given: Values, domain: Domain) -> Iterator[tuple[float, Definition, Values]]:
    """Seeded points of the domain, each with its load, until one has a light load."""
    definition, seeded = levels.definition, random.Random(0)
    defaults = settings.default_values(definition)
    free = [name for name, p in definition.parameters.items() if not p.is_list and name not in defaults]
    general = [law for law in scope_of(definition).laws.values() if law.is_general]
    for attempt in range(_POINTS):

        def drawn(usual: Fraction, reach: int = 1 + attempt // 5) -> Fraction:
            return usual * Fraction(seeded.randint(11, 19), 17) * Fraction(2) ** seeded.randint(-reach, reach)

        values = {name: x if attempt % 4 == 3 else drawn(x) for name, x in defaults.items()}
        values |= {name: Fraction(seeded.randint(3, 15), 17) for name in free} | dict(given)
        laws = {
            law.name: "discrete([2/3, 1/4, 1/12])" if law.is_count else f"erlang(2, {drawn(Fraction(8))})"
            for law in general
        }
        point: dict[str, Exact] = {**levels.sizes, **values}
        with suppress(DeriveError, Irrational, Imprecise):
            settings.check_assumptions(changed := with_laws(definition, laws), point)
            own = domain.mapped(partial(_with_laws_of, changed))
            if own.holds_at(point):
                load = max(
                    (_load(c.test, point) for c in own.only(Reason.STABILITY, Reason.RECURRENCE).conditions), default=0
                )
                yield load, changed, values
                if load < _GOOD_LOAD:
                    return


def _load(test: Expr, point: Mapping[str, Exact]) -> float:
    """The ratio of the sides of a condition a < b."""
    with working_precision(64):
        evaluate = Evaluator(point, Balls())
        low, high = (float(evaluate(side)) for side in test.args)
    return low / high if low > 0 else _GOOD_LOAD
