"""A finite chain's measures as numbers: exact, or correctly rounded to any number of digits."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from fractions import Fraction

from derive.chain.markov import MarkovChain
from derive.errors import DeriveError
from derive.language.tree import Expr
from derive.solve.arithmetics import Field, Rationals
from derive.solve.certified import Certified
from derive.solve.number import Number
from derive.solve.precision import EXACT, Job, certify
from derive.solve.solver import Solver

DEFAULT_DIGITS = 15


@dataclass
class Results:
    """A measure that has no value (0/0, or an exact one of an irrational) has its error in place of it.

    The notes name each tie.
    """

    measures: dict[str, Number | DeriveError]
    distribution: list[Number] | None = None
    notes: list[str] = field(default_factory=list)
    errors: dict[str, float] = field(default_factory=dict)  # of an approximate method, against the truth
    states: list[dict[str, int | str]] = field(default_factory=list)  # those that `distribution` lists
    intervals: dict[str, tuple[float, float]] | None = None  # of simulated values, at 99% confidence

    def __post_init__(self) -> None:
        ties = [x.tie_note(name) for name, x in self.measures.items() if isinstance(x, Number) and x.is_tie]
        tied = [k for k, probability in enumerate(self.distribution or ()) if probability.is_tie]
        if self.distribution and tied:
            more = f" {len(tied):,} entries are ties." if len(tied) > 1 else ""
            ties.append(self.distribution[tied[0]].tie_note(f"Entry {tied[0] + 1} of the distribution") + more)
        self.notes = list(dict.fromkeys([*self.notes, *ties]))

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
    kind: type[Solver] = Solver,
) -> list[Results]:
    """`solve` at several times, which share their work. `method` may put another algorithm in a field."""
    notes: list[str] = []
    solvers: dict[int, Solver] = {}

    def solver_at(bits: int) -> Solver:
        if bits not in solvers:
            solvers.clear()
            arithmetic = Rationals() if bits == EXACT else Certified()
            solvers[bits] = kind(chain, values, method(arithmetic) if method else arithmetic)
            solvers[bits].notes = notes
        solvers[bits].check_rates()  # a bad rate is an InputError, of the whole solve and not of one measure
        return solvers[bits]

    def measure(expr: Expr, time: Fraction | None) -> Job:
        return lambda bits: [solver_at(bits).measure(expr, time)]

    def probabilities(time: Fraction | None) -> Job:
        return lambda bits: solver_at(bits).distribution(time)

    jobs: dict[tuple[int, str | None], Job] = {}
    for k in sorted(range(len(times)), key=lambda k: times[k] or 0):
        jobs.update(((k, name), measure(expr, times[k])) for name, expr in measures.items())
        if distribution:
            jobs[k, None] = probabilities(times[k])
    horizon = max((int(time) for time in times if time is not None), default=0)
    done = certify(jobs, digits, len(chain), horizon.bit_length())
    results = []
    for k in range(len(times)):
        found = {name: done[k, name] for name in measures}
        whole = done.get((k, None))
        if isinstance(whole, DeriveError):
            raise whole
        numbers = {name: x if isinstance(x, DeriveError) else x[0] for name, x in found.items()}
        results.append(Results(numbers, whole, notes))
    return results
