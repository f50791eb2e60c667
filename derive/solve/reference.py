"""The referee: a direct mpmath solve of the SymPy generator. It shares no solver code with the rest.

It finds the classes with SciPy, and solves the usual linear systems by Gaussian elimination with partial
pivoting. That subtracts, so it doubles its precision until two solves agree in every component. It keeps clear of
`derive.solve.precision` on purpose: a fault in that ladder, or in FLINT's balls, must not reach both sides of a check.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from fractions import Fraction
from functools import reduce
from typing import Any

import mpmath
import sympy
from scipy.sparse import csgraph, csr_array

from derive import limits
from derive.chain.generator import generator
from derive.chain.markov import MarkovChain, rate_expr
from derive.errors import InputError, LimitError, UndefinedError
from derive.language.balls import approximate_value
from derive.language.evaluate import Arithmetic, Evaluator, Value, is_exact, is_infinite
from derive.language.exact import whole
from derive.language.laws.measures import order_of
from derive.language.symbolic import to_sympy, with_floats
from derive.language.tree import ONE, WAVES, Exact, Expr, element
from derive.model import random_times
from derive.model.transforms import is_exponential
from derive.solve.random_times.direct import END, DirectLaw

_MOST_DIGITS = 40_000
_MOST_DIGITS_AT_A_TIME = 1_500  # the matrix exponential costs far more


@dataclass(frozen=True)
class Sized:
    """A value, with the size of the terms it came from: rounding each by e changes it by about e * size."""

    value: Any
    size: Any

    def __add__(self, other: "Sized") -> "Sized":
        return Sized(self.value + other.value, self.size + other.size)

    def __neg__(self) -> "Sized":
        return Sized(-self.value, self.size)

    def __mul__(self, other: "Sized") -> "Sized":
        product = self.value * other.value
        return Sized(product, self.size * abs(other.value) + abs(self.value) * other.size - abs(product))

    def __truediv__(self, other: "Sized") -> "Sized":
        return self * Sized(1 / other.value, other.size / other.value**2)

    def __pow__(self, count: int) -> "Sized":
        return Sized(self.value**count, count * self.size * abs(self.value) ** (count - 1))


class _Floats(Arithmetic):
    def __init__(self, mp: Any) -> None:
        self.mp = mp

    def number(self, value: Exact) -> Sized:
        own = self.mp.mpf(value.numerator) / value.denominator
        return Sized(own, abs(own))

    def sign(self, value: Value) -> int:
        return 0 if abs(value.value) <= value.size * self.mp.eps**0.75 else int(self.mp.sign(value.value))

    def implicit(self, expr: Expr, values: Mapping[str, Value]) -> Value:
        """From the language's own ball arithmetic, at the nearest numbers; so this part is no second route."""
        point = {name: Fraction(*map(int, mpmath.libmp.to_rational(x.value._mpf_))) for name, x in values.items()}
        return self.number(approximate_value(expr, point, self.mp.prec))

    def function(self, op: str, *args: Value) -> Value:
        value = getattr(self.mp, "power" if op == "pow" else op)(*(arg.value for arg in args))
        if not isinstance(value, self.mp.mpf) or not self.mp.isfinite(value):
            raise UndefinedError(f"{op} is undefined here")
        if op == "floor":
            return int(value)
        loss = args[0].size / abs(args[0].value) if args[0].value else 1
        waves = dict.fromkeys(WAVES, args[0].size / (abs(value) or 1))
        spread = {**waves, "exp": args[0].size, "log": loss / (abs(value) or 1), "pow": loss * args[-1].size}.get(
            op, loss
        )
        return Sized(value, abs(value) * max(spread, 1))


@dataclass(frozen=True)
class _Exponential:
    """A random time, in place of a fixed one."""

    rate: Value


class _Unsure(Exception):
    """The linear algebra lost too many digits."""


def linear_solve(rows: list[dict[int, Any]], right: list[Any]) -> list[Any]:
    """x with sum_j rows[i][j] x_j = right[i], by Gaussian elimination with partial pivoting on sparse rows."""
    rows, right = [dict(row) for row in rows], list(right)
    holders: list[set[int]] = [set() for _ in rows]
    for i, row in enumerate(rows):
        for j in row:
            holders[j].add(i)
    order, used, work = [], set[int](), 0
    for j in range(len(rows)):
        candidates = sorted(holders[j] - used)
        pivot = max(candidates, key=lambda i: abs(rows[i][j]), default=None)
        if pivot is None or not rows[pivot][j]:
            raise _Unsure
        limits.checkpoint()
        used.add(pivot)
        order.append(pivot)
        work += len(candidates) * len(rows[pivot])
        limits.require("operations", 100 * work, f"the direct solve of {len(rows):,} states")
        for i in candidates:
            if i != pivot:
                row, factor = rows[i], rows[i].pop(j) / rows[pivot][j]
                right[i] -= factor * right[pivot]
                for k, entry in rows[pivot].items():
                    if k != j:
                        row[k] = row.get(k, 0) - factor * entry
                        holders[k].add(i)
    x = [0] * len(rows)
    for j, i in reversed(list(enumerate(order))):
        x[j] = (right[i] - sum(entry * x[k] for k, entry in rows[i].items() if k != j)) / rows[i][j]
    return x


class _Direct(Evaluator):
    """Measures at one precision. `solved` collects every component of every linear solve."""

    def __init__(self, chain: MarkovChain, values: Mapping[str, Fraction], digits: int, time: Value) -> None:
        self.mp = mpmath.mp.clone()
        self.mp.dps = digits
        super().__init__({**chain.sizes, **values}, _Floats(self.mp))
        self.chain, self.parameters, self.time = chain, values, time
        self.solved: list[Any] = []
        self.cache: dict[Any, Any] = {}
        if generator not in chain.cache:
            chain.cache[generator] = generator(chain).todok()
        self.rates: list[dict[int, Any]] = [{} for _ in chain.states]
        numbers: dict[Any, Any] = {}
        for (i, j), entry in limits.paced(chain.cache[generator].items(), 256):
            if i != j:
                if entry not in numbers:
                    numbers[entry] = self._rate(entry)
                if numbers[entry]:
                    self.rates[i][j] = numbers[entry]
        self.start = {state: p for state, share in chain.shares.items() if (p := self._rate(to_sympy(share)))}

    def _rate(self, entry: Any) -> Any:
        number = entry.xreplace({s: sympy.Rational(self.lookup(s.name)) for s in entry.free_symbols})
        number = with_floats(number, self.mp.prec + 40)
        if not (number.is_real and number.is_nonnegative):
            raise InputError(f"the rate {entry} is {number}")
        return (
            self.mp.mpf(number.p) / number.q
            if number.is_Rational
            else self.mp.mpf(number.evalf(self.mp.dps + 10)._mpf_)
        )

    def each(self, expr: Expr) -> list[Value]:
        """An expression in every state."""
        names, bound = list(self.chain.definition.variables), self.bound
        return [
            Evaluator({**self.values, **bound, **dict(zip(names, s))}, self.arithmetic)(expr)
            for s in limits.paced(self.chain.states, 256)
        ]

    def structure(self, stop: frozenset[int]) -> tuple[list[int], list[list[int]]]:
        """The transient states and the closed classes that the starts reach, in a banded order."""
        size = len(self.rates)
        edges = [(i, j) for i, row in enumerate(self.rates) if i not in stop for j in row]
        graph = csr_array(([1] * len(edges), ([i for i, _ in edges], [j for _, j in edges])), shape=(size, size))
        component = csgraph.connected_components(graph, connection="strong")[1].tolist()
        leaky = {component[i] for i, j in edges if component[i] != component[j]}
        transient, closed = list[int](), dict[int, list[int]]()
        orders = (csgraph.breadth_first_order(graph, start, return_predecessors=False).tolist() for start in self.start)
        for state in dict.fromkeys(state for order in orders for state in order):
            (transient if component[state] in leaky else closed.setdefault(component[state], [])).append(state)
        return transient, list(closed.values())

    def balance(self, states: list[int], inflow: Mapping[int, Any]) -> dict[int, Any]:
        """x on `states` with x Q = -inflow there."""
        position = {state: k for k, state in enumerate(states)}
        rows = [{k: -self.mp.fsum(self.rates[state].values())} for state, k in position.items()]
        for state, k in position.items():
            for target, rate in self.rates[state].items():
                if target in position:
                    rows[position[target]][k] = rate
        x = linear_solve(rows, [-self.mp.mpf(inflow.get(state, 0)) for state in states])
        if not all(value > 0 for value in x):
            raise _Unsure
        self.solved += x
        return dict(zip(states, x))

    def limit(self, stop: frozenset[int]) -> tuple[dict[int, Any], dict[int, Any]]:
        """The mean time in each transient state, and the limiting probability of each other state."""
        if stop not in self.cache:
            transient, closed = self.structure(stop)
            stay, limit = self.balance(transient, self.start), dict[int, Any]()
            for first, *others in closed:
                members = {first, *others}
                entering = [stay[i] * q for i in transient for j, q in self.rates[i].items() if j in members]
                entering += [p for state, p in self.start.items() if state in members]
                weights = {first: self.mp.one, **self.balance(others, self.rates[first])}
                scale = self.mp.fsum(entering) / self.mp.fsum(weights.values())
                limit.update((state, weight * scale) for state, weight in weights.items())
            self.cache[stop] = stay, limit
        result: tuple[dict[int, Any], dict[int, Any]] = self.cache[stop]
        return result

    def evolved(self, stop: frozenset[int], integral: bool) -> dict[int, Any]:
        """By mpmath's matrix exponential; the integral is a corner of that of [[0, start], [0, Q]]."""
        key = stop, self.time
        if isinstance(self.time, _Exponential):
            return self._resolvent(stop, integral, self.arithmetic.lift(self.time.rate).value)
        if key not in self.cache:
            transient, closed = self.structure(stop)
            states = transient + [state for members in closed for state in members]
            limits.require("operations", 2000 * len(states) ** 3, f"mpmath's exponential of {len(states):,} states")
            place, last = {state: k for k, state in enumerate(states)}, len(states)
            matrix = self.mp.zeros(last + 1)
            for state, p in self.start.items():
                matrix[last, place[state]] = p
            for state in set(states) - stop:
                for target, rate in self.rates[state].items():
                    matrix[place[state], place[target]] = rate
                    matrix[place[state], place[state]] -= rate
            whole_matrix = self.mp.expm(matrix * self.arithmetic.lift(self.time).value)
            rows = matrix[last, :] * whole_matrix, whole_matrix[last, :]
            self.cache[key] = [{state: row[k] for state, k in place.items()} for row in rows]
            self.solved += [x for row in self.cache[key] for x in row.values() if x]
        result: dict[int, Any] = self.cache[key][1 if integral else 0]
        return result

    def _resolvent(self, stop: frozenset[int], integral: bool, s: Any) -> dict[int, Any]:
        """At an exponential time: s x, with x (s - Q) = start. The integral until then is x."""
        if not s > 0:
            raise UndefinedError("a transform is taken at a positive s")
        transient, closed = self.structure(stop)
        place = {state: k for k, state in enumerate(transient + [state for members in closed for state in members])}
        rows = [{k: s} for k in place.values()]
        for state in place.keys() - stop:
            for target, rate in self.rates[state].items():
                rows[place[target]][place[state]] = -rate
                rows[place[state]][place[state]] += rate
        x = linear_solve(rows, [self.start.get(state, self.mp.zero) for state in place])
        self.solved += x
        return {state: value if integral else s * value for state, value in zip(place, x)}

    def dot(self, weights: Mapping[int, Any], values: list[Value]) -> Value:
        terms = [self.multiply(Sized(w, abs(w)), values[state]) for state, w in weights.items()]
        return reduce(self.add, terms, 0)

    def special(self, expr: Expr) -> Value:
        op, args = expr.op, expr.args
        if op == "at" and is_exponential(args[1]):
            return self._at(args[0], _Exponential(self(args[1].args[0])))
        if op in ("at", "diff"):
            return self._at(args[0], self(args[1])) if op == "at" else self._difference(*args)
        if random_times.is_of_a_random_time(expr):
            return self._of_a_random_time(expr)
        if op == "mean":
            nowhere = frozenset[int]()
            weights = self.limit(nowhere)[1] if self.time is None else self.evolved(nowhere, integral=False)
            return self.dot(weights, self.each(args[0]))
        if op not in ("reach", "time_to", "total"):
            return super().special(expr)
        conditions = [self.each(condition) for condition in (args if op == "reach" else args[-1:])]
        stop = frozenset(state for state, holds in enumerate(zip(*conditions)) if any(holds))
        if op == "reach":
            return self.dot(self.limit(stop)[1] if self.time is None else self.evolved(stop, False), conditions[0])
        values = [0 if state in stop else x for state, x in enumerate(self.each(args[0] if op == "total" else ONE))]
        if op == "total" and self.time is not None:
            return self.dot(self.evolved(stop, integral=True), values)
        stay, limit = self.limit(stop)
        signs = {self.sign(values[state]) for state in limit} - {0}
        if len(signs) > 1:
            raise LimitError("the referee does not judge an endless total of both signs")
        return (math.inf if signs == {1} else -math.inf) if signs else self.dot(stay, values)

    def _law(self, time: Expr) -> DirectLaw:
        if time.op == "passage":
            goal = self.each(time.args[0])
            start: dict[Any, Any] = {i: p for i, p in self.start.items() if not goal[i]}
            start[END] = self.mp.fsum(p for i, p in self.start.items() if goal[i])
            return DirectLaw(
                self.mp, linear_solve, start, lambda i: ((END if goal[j] else j, q) for j, q in self.rates[i].items())
            )
        chain, limit, start = self.chain, self.limit(frozenset())[1], {}
        x = [random_times.jobs_held(value, time) for value in self.each(random_times.line_of(time))]
        counted = self.each(random_times.counted_in(chain.definition, time))
        rates = [self._rate(to_sympy(rate_expr(terms))) for terms in chain.rates]
        for i, j, rate in zip(chain.sources, chain.targets, chain.rate_ids):
            begins = x[j] > x[i] if time.op == "stay" else chain.transition_of(rate) == time.name
            if begins and i in limit and rates[rate]:
                for behind in range(random_times.batch_size(x[j] - x[i], counted[j] - counted[i])):
                    job = (j, x[j] - behind) if x[j] > behind else END
                    start[job] = start.get(job, 0) + limit[i] * rates[rate]
        if not start:
            raise random_times.never_begins(time)

        def moves(job: tuple[int, int]) -> list[tuple[Any, Any]]:
            places = ((j, job[1] - max(x[job[0]] - x[j], 0), q) for j, q in self.rates[job[0]].items())
            return [((j, place) if place > 0 else END, q) for j, place, q in places]

        return DirectLaw(self.mp, linear_solve, start, moves)

    def _of_a_random_time(self, expr: Expr) -> Value:
        if (key := (expr.args[0], *self.bound.items())) not in self.cache:
            self.cache[key] = self._law(expr.args[0])
        law, k, point = self.cache[key], whole(self(order_of(expr)), "an order"), self(expr.args[1])
        if is_infinite(point) or self.sign(point) == -1:
            raise LimitError(f"the referee takes {expr.op} at a finite point from 0 up")
        x = self.arithmetic.lift(point).value
        if expr.op == "moment":
            value = math.inf if law.is_defective and k else law.weighted(0, k) if k else self.mp.one
        elif expr.op == "quantile":
            value = law.quantile(x)
        else:
            value = (-1) ** k * law.weighted(x, k) if expr.op == "lst" else law.at(x)[1 if expr.op == "density" else 0]
        return value if is_infinite(value) else Sized(self.mp.mpf(value), abs(self.mp.mpf(value)))

    def _at(self, measure: Expr, time: Value) -> Value:
        inner = _Direct(self.chain, self.parameters, self.mp.dps, None if is_infinite(time) else time)
        inner.bound = self.bound
        value = inner(measure)
        self.solved += inner.solved
        return value

    def _difference(self, measure: Expr, parameter: Expr) -> Value:
        """A difference quotient, at so many more digits that it is right to the working precision."""
        name = element(parameter.name, whole(self(parameter.args[0]), "an index")) if parameter.args else parameter.name
        here = Fraction(self.lookup(name))
        step, ends = (here or Fraction(1)) / 10**self.mp.dps, []
        for point in (here, here + step):
            inner = _Direct(self.chain, {**self.parameters, name: point}, 3 * self.mp.dps, self.time)
            inner.bound = self.bound
            ends.append(inner.arithmetic.lift(inner(measure)))
            if is_infinite(ends[-1]):
                raise UndefinedError("an infinite measure has no derivative")
        slope = self.mp.mpf((ends[1].value - ends[0].value) * step.denominator / step.numerator)
        return Sized(slope, abs(slope) + self.mp.mpf(ends[0].size) / self.arithmetic.number(here or 1).value)


def reference(
    chain: MarkovChain,
    values: Mapping[str, Fraction],
    measures: Mapping[str, Expr],
    digits: int = 50,
    time: Fraction | None = None,
) -> dict[str, Sized]:
    """Each measure to at least `digits` digits; its value is NaN where it is undefined."""
    working, last = digits + 15, None
    timed = time is not None or any(node.op == "at" for expr in measures.values() for node in expr.walk())
    most = 2 * working + (_MOST_DIGITS_AT_A_TIME if timed else _MOST_DIGITS)
    while working < most:
        direct = _Direct(chain, values, working, time)
        try:
            results = {name: _sized(direct, expr) for name, expr in measures.items()}
        except _Unsure:
            working, last = 2 * working, None
            continue
        mp = direct.mp
        close = mp.mpf(10) ** -(digits + 5)
        # A value that is tiny beside its terms is believed to be 0 only once the smallest weight is in reach.
        sizes = [abs(x) for x in direct.solved] + [q for row in direct.rates for q in row.values()] + [mp.one]
        reach = int(mp.log10(max(sizes) / min(sizes))) + digits + 15
        if last is not None and len(last[0]) == len(direct.solved):
            steady = all(abs(mp.mpf(a) - b) <= close * abs(b) for a, b in zip(last[0], direct.solved))
            settled = {}
            for name, now in results.items():
                before = mp.mpf(last[1][name].value)
                if not mp.isfinite(now.value) or (now.value and abs(before - now.value) <= close * abs(now.value)):
                    settled[name] = now
                elif not now.size or (working > 4 * reach and abs(now.value) <= now.size * mp.eps**0.75):
                    settled[name] = Sized(mp.zero, now.size)
            if steady and len(settled) == len(results):
                return settled
        working, last = 2 * working, (direct.solved, results)
    raise LimitError(f"the direct solve did not settle within {most:,} digits")


def _sized(direct: _Direct, expr: Expr) -> Sized:
    try:
        value = direct(expr)
    except UndefinedError:
        value = math.nan
    if isinstance(value, float):
        return Sized(direct.mp.mpf(value), direct.mp.inf)
    result: Sized = direct.arithmetic.number(value) if is_exact(value) else value
    return result
