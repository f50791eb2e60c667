"""The methods that a user can choose among."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction

from flint import arb

from derive.chain.markov import MarkovChain
from derive.errors import DeriveError, InputError, LimitError, UndefinedError, suggestion
from derive.language.balls import Imprecise
from derive.language.tree import Expr
from derive.solve import blocks, precise
from derive.solve.certified import Certified
from derive.solve.number import Number
from derive.solve.precise import Results
from derive.solve.precision import Uncertain, decide
from derive.solve.simulation.estimates import FEWEST_EVENTS
from derive.solve.solver import Solver

ELIMINATION, DOUBLE, RUNGE_KUTTA = "elimination", "double", "rk4"
SIMULATE, TRUNCATE = "simulate", "truncate"
METHODS = (ELIMINATION, blocks.RECURSION, blocks.PARTITION, DOUBLE, RUNGE_KUTTA, SIMULATE, TRUNCATE)
_DOUBLE_DIGITS = 12


def dead_rates(chain: MarkovChain, values: Mapping[str, Fraction]) -> frozenset[int]:
    """The rates that are zero at these values."""
    try:
        return decide(lambda _: Solver(chain, values, Certified()).dead, 50, exact=False)
    except Uncertain:
        raise LimitError("an irrational rate cannot be told from zero") from None


@dataclass(frozen=True)
class Method:
    name: str = ELIMINATION
    level: str | None = None
    step: Fraction | None = None
    seed: int | None = None
    events: int | None = None

    def __post_init__(self) -> None:
        if self.name not in METHODS:
            raise InputError(f"there is no method '{self.name}'{suggestion(self.name, METHODS)}")
        if self.level is not None and self.name not in (blocks.RECURSION, blocks.PARTITION):
            raise InputError("a level variable goes with the methods 'block' and 'partitioned'")
        if self.step is not None and (self.name != RUNGE_KUTTA or self.step <= 0):
            raise InputError("a step goes with the method 'rk4', and must be positive")
        if (self.seed, self.events) != (None, None) and self.name != SIMULATE:
            raise InputError("a seed and a number of events go with the method 'simulate'")
        if not isinstance(self.seed, int | None):
            raise InputError("a seed is a whole number")
        if self.events is not None and self.events < FEWEST_EVENTS:
            raise InputError(f"a simulation needs at least {FEWEST_EVENTS:,} events")

    def solve(
        self,
        chain: MarkovChain,
        values: Mapping[str, Fraction],
        measures: Mapping[str, Expr],
        times: Sequence[Fraction | None],
        digits: int | None,
        distribution: bool,
    ) -> list[Results]:
        if self.name in (DOUBLE, RUNGE_KUTTA):
            if digits is None or digits > precise.DEFAULT_DIGITS or distribution:
                raise InputError(f"the method '{self.name}' gives measures in double precision only")
            return self._in_doubles(chain, values, measures, times, min(digits, _DOUBLE_DIGITS))
        if self.name == ELIMINATION:
            return precise.solve_times(chain, values, measures, times, digits, distribution)
        if any(time is not None for time in times):
            raise InputError(f"the method '{self.name}' is for long-run and passage values, without a time")
        level = blocks.choose_level(chain, self.name, self.level)
        return precise.solve_times(
            chain, values, measures, times, digits, distribution, blocks.method(chain, self.name, level)
        )

    def _in_doubles(
        self,
        chain: MarkovChain,
        values: Mapping[str, Fraction],
        measures: Mapping[str, Expr],
        times: Sequence[Fraction | None],
        digits: int,
    ) -> list[Results]:
        from derive.solve import doubles

        def number(value: float) -> Number | DeriveError:
            if math.isnan(value):
                return UndefinedError("it has no value here")
            return Number.of(value if math.isinf(value) else arb(value), digits)

        if self.name == DOUBLE:
            note = "Computed in double precision: the digits are not certified."
            rows = doubles.solve(chain, values, measures, times)
            results = [Results({name: number(x) for name, x in row.items()}, notes=[note]) for row in rows]
            for time, row, result in zip(times, rows, results):
                # A value beyond the range of doubles must not be shown as 0 or inf.
                if beyond := {name: measures[name] for name, x in row.items() if not x or math.isinf(x)}:
                    result.measures |= precise.solve(chain, values, beyond, digits, time).measures
            return results
        if None in times:
            raise InputError("the method 'rk4' needs a time")
        if any(node.op == "diff" for expr in measures.values() for node in expr.walk()):
            raise InputError("the method 'rk4' does not give derivatives")
        results = precise.solve_times(chain, values, measures, times, 20)
        solver = Solver(chain, values, doubles.RungeKutta(self.step))
        for time, result in sorted(zip(times, results), key=lambda pair: pair[0] or 0):
            result.notes.append("Fourth-order Runge-Kutta; each error is against the certified value.")
            for name, true in result.measures.items():
                if isinstance(true, Number) and not true.is_infinite:
                    try:
                        value = float(solver.measure(measures[name], time))
                    except (Imprecise, ArithmeticError, UndefinedError):
                        result.measures[name] = LimitError("it is beyond the range of doubles")
                        continue
                    result.measures[name] = number(value)
                    result.errors[name] = abs(float(arb(value) - true.value))
        return results
