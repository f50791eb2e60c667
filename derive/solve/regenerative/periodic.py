"""Values at a time where a fixed time d always runs, as between periodic tests or inspections.

With Q the generator of the other transitions, and D the law of what happens when the clock ends,

    p(t) = p(0) (exp(Q d) D)^m exp(Q r),    where t = m d + r and 0 <= r < d.

So at a multiple of d, the value is that just after the test.
"""

from collections.abc import Callable, Hashable, Mapping, Sequence
from functools import cache

from derive import limits
from derive.chain.classes import graph_of, reached
from derive.chain.clocked import ClockedChain, Firing
from derive.errors import UndefinedError
from derive.language.evaluate import Evaluator, Value
from derive.solve.arithmetics import Field
from derive.solve.duals import Dual, innermost
from derive.solve.regenerative.embedded import Runner, classes_from
from derive.solve.regenerative.runs import Rates, Row, Run, add_to, followed_by, times_matrix
from derive.solve.regenerative.times import is_zero, value_of

Moves = Sequence[Sequence[Firing]]


def steady_clock(chain: ClockedChain, moves: Moves) -> str | None:
    """The clock that runs undisturbed from the start, while any may yet run; "" if none ever does, else None."""
    states = reached([[move.target for move in own] for own in moves], chain.initial)
    runs = {state for state in states if chain.running[state] and moves[state]}
    clocks = {chain.running[state] for state in runs}
    back = [(move.target, state) for state in states for move in moves[state]] + [(len(chain), state) for state in runs]
    before = reached(graph_of(len(chain) + 1, (i for i, _ in back), (j for _, j in back)), len(chain))[1:]
    restarts = any(clocks & move.renews and not move.ends and move.target in runs for i in runs for move in moves[i])
    if len(clocks) > 1 or restarts or len(before) > len(runs):
        return None
    return clocks.pop() if clocks else ""


def matrices(
    chain: ClockedChain, moves: Moves, field: Field, rates: Sequence[Value], plain: Sequence[Value]
) -> tuple[dict[Hashable, Rates], dict[Hashable, Row]]:
    """Q and D."""
    generator: dict[Hashable, Rates] = {}
    at_the_end: dict[Hashable, Row] = {}
    for state in reached([[move.target for move in own] for own in moves], chain.initial):
        leaving = [move for move in moves[state] if not move.ends and move.target != state]
        others: Row = {}
        ends: Row = {}
        add_to(others, ((move.target, field.lift(rates[move.rate])) for move in leaving))
        add_to(ends, ((move.target, field.lift(rates[move.rate])) for move in moves[state] if move.ends))
        generator[state] = Rates.of(field, others, [], [(move.target, plain[move.rate]) for move in leaving])
        at_the_end[state] = ends or {state: field.number(1)}
    return generator, at_the_end


def follow(
    evaluate: Evaluator, start: int, generator: Mapping[Hashable, Rates], at_the_end: Mapping[Hashable, Row],
    lasting: Callable[[Value], Runner], period: Value | None, time: Value,
) -> Run:  # fmt: skip
    """p(t) and its integral. `lasting` gives the rows of exp(Q x) and of its integral, for a length x."""
    field = evaluate.arithmetic
    assert isinstance(field, Field)

    def rows(runner: Runner, states: Row) -> dict[Hashable, Run]:
        return {i: runner(i, [c for c, _ in classes_from(i, lambda j: generator[j].others)]) for i in states}

    run, rest = Run({start: field.number(1)}, {}), time
    if period is not None:
        count = int(Evaluator({}, innermost(field)).apply("floor", value_of(evaluate.divide(time, period))))
        rest, runner = evaluate.subtract(time, evaluate.multiply(count, period)), lasting(period)
        if isinstance(rest, Dual) and innermost(field).sign(value_of(rest)) == 0:
            if evaluate.sign(rest) != 0:
                raise UndefinedError("at the time of a test the value may jump, so it has no derivative by the period")
            rest = 0

        @cache
        def one_period(state: Hashable) -> Run:
            ends, times = rows(runner, {state: 1})[state]
            return Run(times_matrix(ends, at_the_end), times)

        if count <= 4 * len(generator):
            for _ in limits.paced(range(count)):
                run = followed_by(run, {state: one_period(state) for state in run.ends})
        else:
            limits.require("operations", 8 * count.bit_length() * len(generator) ** 3, f"{count:,} periods")
            power = {state: one_period(state) for state in generator}
            for bit in limits.paced(range(count.bit_length())):
                power = {state: followed_by(row, power) for state, row in power.items()} if bit else power
                run = followed_by(run, power) if count >> bit & 1 else run
    return run if is_zero(rest) else followed_by(run, rows(lasting(rest), run.ends))
