"""The random times of a finite chain, each as a passage from a derived start.

passage(c)   the chain itself, from its start;
stay(c)      the chain itself, from the long-run flows into c, until it leaves c;
wait(a, x)   the chain together with a job's place in the line, from the long-run flow of jobs to each place.
"""

from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from functools import reduce

from derive.chain.markov import MarkovChain
from derive.chain.tagged import DONE, tagged
from derive.errors import InputError
from derive.language import exact, tree
from derive.language.evaluate import Evaluator, Value, is_exact
from derive.language.laws.measures import check_order, order_of
from derive.language.tree import ONE, ZERO, Expr
from derive.model.random_times import batch_size, counted_in, jobs_held, line_of, named, negative_point, never_begins
from derive.solve.arithmetics import Field
from derive.solve.random_times.phase_type import PhaseType


class FiniteTimes:
    """A chain with the value of each of its `rates`, of which some are `dead`."""

    def __init__(self, chain: MarkovChain, field: Field, rates: Sequence[Value], dead: frozenset[int]) -> None:
        self.chain, self.field, self.evaluate = chain, field, Evaluator({}, field)
        self.rates = list(map(field.lift, rates))
        self.firings: list[list[tuple[int, int]]] = [[] for _ in chain.states]
        for i, j, rate in zip(chain.sources, chain.targets, chain.rate_ids):
            if rate not in dead:
                self.firings[i].append((j, rate))

    def passage(self, time: Expr, start: Mapping[int, Value]) -> PhaseType:
        goal = self.chain.where(time.args[0])

        def node(state: int) -> Hashable:
            return DONE if state in goal else state

        shares = self._gathered((node(state), share) for state, share in start.items())
        chain = tagged(shares, lambda i: ((node(j), rate) for j, rate in self.firings[i]))
        return PhaseType(self.field, chain, self.rates, shares)

    def in_line(self, time: Expr, probabilities: Sequence[Value]) -> PhaseType:
        """A stay or a wait, from the long-run probabilities."""
        column = self._column(line_of(time))
        x = [jobs_held(column(state), time) for state in range(len(self.chain))]
        counted, evaluate = self._column(counted_in(self.chain.definition, time)), self.evaluate

        def node(state: int, place: int) -> Hashable:
            return (state, place) if place > 0 else DONE

        def begins(i: int, j: int, rate: int) -> bool:
            return x[j] > x[i] if time.op == "stay" else self.chain.transition_of(rate) == time.name

        def jobs() -> Iterator[tuple[Hashable, Value]]:
            for i, probability in enumerate(probabilities):
                for j, rate in () if is_exact(probability) and not probability else self.firings[i]:
                    if begins(i, j, rate):
                        flow = evaluate.multiply(probability, self.rates[rate])
                        size = batch_size(x[j] - x[i], counted(j) - counted(i))
                        yield from ((node(j, x[j] - behind), flow) for behind in range(size))

        def moves(job: tuple[int, int]) -> Iterator[tuple[Hashable, int]]:
            i, place = job
            return ((node(j, place - max(x[i] - x[j], 0)), rate) for j, rate in self.firings[i])

        flows = self._gathered(jobs())
        if not flows:
            raise never_begins(time)
        whole = reduce(evaluate.add, flows.values())
        is_sure = len(flows) == 1 and not self.field.is_numeric  # in a kernel, the one flow may be 0
        shares = {job: 1 if is_sure else evaluate.divide(flow, whole) for job, flow in flows.items()}
        return PhaseType(self.field, tagged(shares, moves), self.rates, shares)

    def _column(self, expr: Expr) -> Callable[[int], Value]:
        reward = self.chain.reward(expr)
        if reward.keys() - {ONE}:
            raise InputError(f"a line holds a whole number of jobs, which {named(expr)} is not")
        column = reward.get(ONE, {})
        return lambda state: column.get(state, 0)

    def _gathered(self, shares: Iterator[tuple[Hashable, Value]]) -> dict[Hashable, Value]:
        found: dict[Hashable, Value] = {}
        for node, share in shares:
            found[node] = self.evaluate.add(found.get(node, 0), share)
        return found


def measure_of(law: PhaseType, measure: Expr, evaluate: Evaluator) -> Value:
    """`evaluate` gives the point and the order their values."""
    op, point = measure.op, evaluate(measure.args[1])
    order = whole_order(measure, evaluate)
    if op == "moment":
        return law.moment(order)
    if op != "lst":
        return getattr(law, op)(point)
    sign = evaluate.sign(point)
    is_not_negative = tree.node("ge", tree.name("#s"), ZERO)
    if sign == -1 or (sign is None and law.field.refutes(is_not_negative, {"#s": point})):
        raise negative_point(measure.args[0])
    return law.transform(point, order)


def whole_order(measure: Expr, evaluate: Evaluator) -> int:
    order = exact.whole(evaluate(order_of(measure)), f"the order of {measure.op}")
    check_order(tree.node("moment", measure.args[0], tree.num(order)))
    return order
