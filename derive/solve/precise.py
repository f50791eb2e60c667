"""Measures as numbers: exact, or correctly rounded to any number of digits.

The precision rises until a ball fixes every digit. A ball can never show that a value is exactly zero, or
exactly halfway between two roundings, so those are settled in rational arithmetic.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from typing import TypeVar

from flint import arb

from derive import limits
from derive.chain.markov import MarkovChain
from derive.errors import DeriveError, InputError, LimitError, UndefinedError
from derive.language.balls import Imprecise, working_precision
from derive.language.evaluate import Value
from derive.language.exact import Irrational
from derive.language.tree import Expr
from derive.solve import native
from derive.solve.arithmetics import Field, NotExact, Rationals
from derive.solve.certified import Certified
from derive.solve.number import Number, bits_for, rounded
from derive.solve.solver import Solver

DEFAULT_DIGITS = 15
_MOST_EXTRA_BITS = 20_000
_LEAST_BITS = 112  # fewer would save no time, and would not fill a double-double

Job = Callable[[Solver], Sequence[Value]]
Name = TypeVar("Name")


@dataclass
class Results:
    """A measure that has no value (0/0, or an exact one of an irrational) has its error in place of it."""

    measures: dict[str, Number | DeriveError]
    distribution: list[Number] | None = None
    notes: list[str] = field(default_factory=list)
    errors: dict[str, float] = field(default_factory=dict)  # of an approximate method, against the truth
    states: list[dict[str, int | str]] = field(default_factory=list)  # those that `distribution` lists

    def number(self, name: str) -> Number:
        """The value of a measure; raises its error if it has none."""
        result = self.measures[name]
        if isinstance(result, DeriveError):
            raise result.at(name)
        return result


def solve(
    chain: MarkovChain,
    values: Mapping[str, Fraction],
    measures: Mapping[str, Expr],
    digits: int | None = DEFAULT_DIGITS,
    time: Fraction | None = None,
    distribution: bool = False,
) -> Results:
    """Expanded measures at complete parameter values. `digits=None` asks for exact values."""
    return solve_times(chain, values, measures, [time], digits, distribution)[0]


def solve_times(
    chain: MarkovChain,
    values: Mapping[str, Fraction],
    measures: Mapping[str, Expr],
    times: Sequence[Fraction | None],
    digits: int | None = DEFAULT_DIGITS,
    distribution: bool = False,
    method: Callable[[Field], Field] | None = None,
) -> list[Results]:
    """`solve` at several times, which share their work. `method` may put another algorithm in a field."""

    def measure(expr: Expr, time: Fraction | None) -> Job:
        return lambda solver: [solver.measure(expr, time)]

    def probabilities(time: Fraction | None) -> Job:
        return lambda solver: solver.distribution(time)

    jobs: dict[tuple[int, str | None], Job] = {}
    for k in sorted(range(len(times)), key=lambda k: times[k] or 0):
        jobs.update(((k, name), measure(expr, times[k])) for name, expr in measures.items())
        if distribution:
            jobs[k, None] = probabilities(times[k])
    notes: list[str] = []

    def solver_in(arithmetic: Field) -> Solver:
        solver = Solver(chain, values, method(arithmetic) if method else arithmetic)
        solver.notes = notes
        return solver

    if digits is None:
        done = _exact(jobs, solver_in)
    else:
        horizon = max((int(time) for time in times if time is not None), default=0)
        done = _certified(jobs, solver_in, digits, len(chain), horizon.bit_length())
    results = []
    for k in range(len(times)):
        found = {name: done[k, name] for name in measures}
        whole = done.get((k, None))
        if isinstance(whole, DeriveError):
            raise whole
        numbers = {name: x if isinstance(x, DeriveError) else x[0] for name, x in found.items()}
        results.append(Results(numbers, whole, list(dict.fromkeys(notes))))
    return results


Done = dict[Name, list[Number] | DeriveError]


def _run(job: Job, solver: Solver, digits: int | None) -> list[Number] | DeriveError:
    try:
        solver.check_rates()  # a bad rate is an InputError, of the whole solve and not of one measure
        return [Number.of(value, digits) for value in job(solver)]
    except (UndefinedError, NotExact) as error:
        return error
    except Irrational:
        return NotExact("it involves an irrational number, so it has no exact value; ask for digits")


def _exact(jobs: Mapping[Name, Job], solver_in: Callable[[Field], Solver]) -> Done[Name]:
    solver = solver_in(Rationals())
    return {name: _run(job, solver, None) for name, job in jobs.items()}


def precisions(digits: int, states: int = 1) -> Iterator[int]:
    """The working precisions to try, in bits."""
    if isinstance(digits, bool) or not isinstance(digits, int) or digits < 1:
        raise InputError(f"the number of digits must be a whole number from 1 up, not {digits!r}")
    limits.require("digits", digits, f"{digits:,} digits")
    extra = 30 + 2 * states.bit_length()
    while extra < _MOST_EXTRA_BITS:
        yield max(bits_for(digits) + extra, _LEAST_BITS)
        extra = 3 * extra + 64


def _certified(
    jobs: Mapping[Name, Job], solver_in: Callable[[Field], Solver], digits: int, states: int, spare: int
) -> Done[Name]:
    done: Done[Name] = {}
    loose: dict[Name, list[Number]] = {}
    rational_solver = solver_in(Rationals())
    for attempt, bits in enumerate(precisions(digits, states)):
        # A long horizon needs spare bits, but they must not be what rules out the quick loops in C.
        with working_precision(bits + spare if bits > native.MOST_BITS else min(bits + spare, native.MOST_BITS)):
            solver = solver_in(Certified())
            for name, job in jobs.items():
                if name not in done:
                    try:
                        result = _run(job, solver, digits)
                    except Imprecise:
                        continue
                    if isinstance(result, DeriveError) or all(_is_settled(x.value, digits) for x in result):
                        done[name] = result
                    else:
                        loose[name] = result
        if attempt == (0 if states < 200 else 1):
            for name in jobs.keys() - done.keys():
                if not isinstance(result := _run(jobs[name], rational_solver, digits), NotExact):
                    done[name] = result
        if attempt >= 2:  # still on the very middle of two roundings: either is right
            for name in loose.keys() - done.keys():
                if all(_is_settled(x.value, digits, bits_for(digits) + 200) for x in loose[name]):
                    done[name] = loose[name]
        if len(done) == len(jobs):
            return done
    for name in jobs.keys() - done.keys():
        ball = loose[name][0].value if name in loose else None
        if isinstance(ball, arb) and not ball.is_finite():
            reason = "a number in it is too large"
        elif isinstance(ball, arb) and ball.contains(0):
            reason = f"it is within {ball.abs_upper().str(1, radius=False)} of 0, and may be exactly 0"
        else:
            reason = "a sign or a comparison in it stays open, as it does when two values are equal"
        done[name] = LimitError(f"no digit can be certified: {reason}")
    return done


def _is_settled(value: Value, digits: int, enough_bits: int | None = None) -> bool:
    if not isinstance(value, arb) or rounded(value, digits) is not None:
        return True
    return enough_bits is not None and value.rel_accuracy_bits() >= enough_bits
