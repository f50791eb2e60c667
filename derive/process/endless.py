"""What all chains without an end share: values at a time come from `solve.tails.timed`, and the rest from the kind."""

import math
from abc import abstractmethod
from collections.abc import Callable, Mapping, Sequence
from fractions import Fraction

from derive.chain.space import StateSpace
from derive.errors import DeriveError
from derive.language import tree
from derive.language.balls import fraction, working_precision
from derive.language.evaluate import Value, is_infinite
from derive.language.tree import Exact, Expr
from derive.model.adapted import for_numbers
from derive.process.face import Operation, Process, Values
from derive.solve.certified import Certified
from derive.solve.duals import Dual
from derive.solve.methods import Method
from derive.solve.number import Number
from derive.solve.precise import Results
from derive.solve.precision import EXACT, Job
from derive.solve.tails.measures import Measures, certify_each
from derive.solve.tails.timed import AtATime

LISTED_STATES, UNLISTED_MASS = 1000, Fraction(1, 10**6)
NOT_LISTED = "The further states are not listed."
_ROUGH_BITS = 80  # at which the states to list are chosen


def _has_a_time(measure: Expr) -> bool:
    return any(node.op == "at" for node in measure.walk())


class EndlessProcess(Process):
    """A Markov chain with infinitely many states."""

    lacks = frozenset(Operation) - {Operation.VALUES_AT_A_TIME}
    why_it_lacks = (
        "needs finitely many states, and this chain has no end to them",
        "values come from solve and formula. For the rest, give the range an end, such as 0..K with a guard",
    )

    @abstractmethod
    def long_run(self, values: Values, measures: Mapping[str, Expr], digits: int | None, distribution: bool) -> Results:
        """`solve` without a time, of measures without `at`."""

    def solve(
        self,
        values: Values,
        measures: Mapping[str, Expr],
        digits: int | None,
        times: Sequence[Fraction | None] = (None,),
        distribution: bool = False,
        method: Method = Method(),
    ) -> list[Results]:
        if method != Method():
            self.require(Operation.CHOICE_OF_METHOD)
        timeless = {name: measure for name, measure in measures.items() if not _has_a_time(measure)}
        lasting = Results({})
        if None in times and (timeless or distribution or not measures):
            lasting = self.long_run(values, timeless, digits, distribution)
        if len(timeless) == len(measures) and all(time is None for time in times):
            return [lasting for _ in times]
        asked = [
            (time, name)
            for time in sorted(set(times), key=lambda time: time or 0)
            for name in measures
            if time is not None or name not in timeless
        ]
        timed = _Timed(self, AtATime(self._cutoffs, values))
        jobs = {(time, name): timed.measure(for_numbers(self.definition, measures[name]), time) for time, name in asked}
        finite = sorted({time for time in times if time is not None})
        done = certify_each(jobs, digits, int(max(finite, default=0)).bit_length())
        states, columns = timed.distributions(finite, digits) if distribution and finite else ([], {})
        results = []
        for time in times:
            found = {
                name: _first(done[time, name]) if (time, name) in done else lasting.measures[name] for name in measures
            }
            if time is None:
                results.append(Results(found, lasting.distribution, lasting.notes, states=lasting.states))
            else:
                results.append(Results(found, columns.get(time), [NOT_LISTED] if distribution else [], states=states))
        return results


def _first(found: list[Number] | DeriveError) -> Number | DeriveError:
    return found if isinstance(found, DeriveError) else found[0]


class _Timed:
    """A process at given values."""

    def __init__(self, process: EndlessProcess, chain: AtATime) -> None:
        self.process, self.chain, self.values = process, chain, chain.values
        self._lasting: dict[tuple[Expr, int], Value] = {}

    def measure(self, measure: Expr, time: Fraction | None) -> Job:
        known: dict[str, Exact] = {**self.process.sizes, **self.values}
        return lambda bits: [_Measures(known, bits, self.chain, self.long_run).at(measure, time)]

    def long_run(self, measure: Expr, bits: int) -> Value:
        if (measure, bits) not in self._lasting:
            digits = None if bits == EXACT else math.floor((bits - 40) * math.log10(2))
            number = self.process.long_run(self.values, {"": measure}, digits, False).measures[""]
            if isinstance(number, DeriveError):
                raise number
            self._lasting[measure, bits] = fraction(number.value) if number.is_exact else number.value
        return self._lasting[measure, bits]

    def distributions(
        self, times: Sequence[Fraction], digits: int | None
    ) -> tuple[list[dict[str, int | str]], dict[Fraction, list[Number]]]:
        """The same states at each time."""
        with working_precision(_ROUGH_BITS):
            states = max((self.chain.likely_states(time, UNLISTED_MASS) for time in times), key=len)[:LISTED_STATES]

        def job(time: Fraction) -> Job:
            return lambda bits: self.chain.distribution(states, time, bits)

        columns = {}
        for time, column in certify_each({time: job(time) for time in times}, digits).items():
            if isinstance(column, DeriveError):
                raise column
            columns[time] = column
        return list(map(StateSpace(self.process.definition, self.process.sizes).assignment, states)), columns


class _Measures(Measures):
    def __init__(
        self, known: Mapping[str, Exact], bits: int, chain: AtATime, long_run: Callable[[Expr, int], Value]
    ) -> None:
        super().__init__(known, bits)
        self.chain, self.long_run = chain, long_run

    def derivative(self, measure: Expr, parameter: Expr) -> Value:
        if self.time is None and not _has_a_time(measure):
            return self.operator(self.at_indices(tree.node("diff", measure, parameter)))
        return super().derivative(measure, parameter)

    def operator(self, expr: Expr) -> Value:
        is_timed = self.time is not None and expr.op in ("mean", "reach", "total")
        value = self.chain.value(expr, self.time, self.bits) if is_timed else self.long_run(expr, self.bits)
        if self.by is None or is_infinite(value):
            return value
        if is_timed:
            slope = self.chain.value(expr, self.time, self.bits, self.by)
        else:
            slope = self.long_run(tree.node("diff", expr, self.by.expr), self.bits)
        return Dual(*map(Certified().lift, (value, slope)))
