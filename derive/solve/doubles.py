"""The fast route in double precision, for curves and sweeps, and the classical Runge-Kutta method.

Neither has a rigorous bound. Both `solve` and the transients avoid subtraction, so small probabilities keep
their relative accuracy; where doubles run out of range, the certified route takes over.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from fractions import Fraction
from typing import Any

import numpy as np
from flint import arb

from derive import limits
from derive.chain import edges
from derive.chain.classes import from_outside, reached
from derive.chain.linear import LinearTerms
from derive.chain.markov import MarkovChain
from derive.errors import LimitError, UndefinedError
from derive.language.balls import Imprecise, approximate_value, working_precision
from derive.language.evaluate import Evaluator, Value
from derive.language.tree import Exact, Expr
from derive.solve import native, precise
from derive.solve.arithmetics import Field, System, linear_values
from derive.solve.certified import Certified
from derive.solve.elimination import Weights, divided
from derive.solve.network import Network
from derive.solve.solver import Solver

_NATIVE_BITS = 112
_RANGE = 1e90  # weights and pivots within this factor of 1 cannot have lost anything to underflow
_DENSE = 150  # states up to which a dense product is quicker than a sparse one


class _Rounded(Weights):
    """Certified weights, as floats."""

    def __init__(self, balls: Weights) -> None:
        self.balls = balls

    def weight(self, node: int) -> Value:
        return self.dot({node: 1})

    def dot(self, coefficients: Mapping[int, Exact]) -> Value:
        with working_precision(_NATIVE_BITS):
            value = self.balls.dot(coefficients)
        if not (value.rel_accuracy_bits() > 45 and 1 / _RANGE < abs(value) < _RANGE):
            raise Imprecise
        return float(value)


def _ball(value: Value) -> Value:
    return arb(value) if isinstance(value, float) else value


class Doubles(Field):
    """Python's floats. Raises Imprecise where they would overflow or underflow."""

    evolves = True

    def __init__(self) -> None:
        self.evolutions: dict[tuple[System, bool], _Evolution] = {}
        self.certified = Certified()  # for large chains: its C is quicker, and knows when to iterate or to stop
        self.in_balls: dict[System, System] = {}

    def number(self, value: Exact) -> Value:
        double = float(value)
        if value and abs(double) < 1e-300:
            raise Imprecise
        return double

    def implicit(self, expr: Expr, values: Mapping[str, Value]) -> Value:
        return self.number(approximate_value(expr, {name: Fraction(x) for name, x in values.items()}, 53))

    def refutes(self, condition: Expr, values: Mapping[str, Value]) -> bool:
        """Rounding may be at fault, so the certified route is to say."""
        if not Evaluator(values, self)(condition):
            raise Imprecise
        return False

    def sign(self, value: Value) -> int | None:
        return int(value > 0) - int(value < 0)

    def rates(self, rates: Sequence[LinearTerms], atoms: Mapping[Expr, Value], evaluate: Evaluator) -> list[Value]:
        values = linear_values(rates, {atom: self.lift(value) for atom, value in atoms.items()}, float)
        if any(c < 0 for terms in rates for _, c in terms):  # a difference may be zero, so take it exactly
            return [self.lift(value) for value in super().rates(rates, atoms, evaluate)]
        return values

    def divide_column(self, column: list[Value], pivot: Value) -> list[Value]:
        if not 1 / _RANGE < pivot < _RANGE:
            raise Imprecise
        return divided(column, pivot)

    def weights(self, network: Network, rates: Sequence[Value]) -> Weights:
        if len(network.sources) >= native.FEWEST_EDGES and native.available():
            with working_precision(_NATIVE_BITS):
                return _Rounded(self.certified.weights(network, list(map(_ball, rates))))
        weights = super().weights(network, rates)
        if not (min(weights.weights) > 1 / _RANGE and sum(weights.weights) < _RANGE):
            raise Imprecise
        return weights

    def function(self, op: str, *args: Value) -> Value:
        try:
            return getattr(math, op)(*args)
        except ValueError:
            raise UndefinedError(f"{op} of {args[0]} is undefined") from None

    def evolve(self, system: System, time: Value, integral: bool) -> Sequence[Value]:
        if not system.is_generator:
            raise Imprecise
        if (system, integral) not in self.evolutions:
            self.evolutions[system, integral] = _Evolution(system, integral)
        return self.evolutions[system, integral].at(time)

    def weights_at(self, system: System, time: Value, integral: bool) -> Weights:
        if not (system.is_generator and len(system.edges.sources) >= edges.MANY and native.available()):
            return super().weights_at(system, time, integral)
        if system not in self.in_balls:
            start, rates = ({k: _ball(x) for k, x in own.items()} for own in (system.start, system.rates))
            self.in_balls[system] = replace(system, start=start, rates=rates, limit=None)
        with working_precision(_NATIVE_BITS):
            return _Rounded(self.certified.weights_at(self.in_balls[system], _ball(time), integral))


def _transposed(system: System) -> Any:
    """The transpose of a system's matrix, so that a row of probabilities is multiplied from the left."""
    entries = system.with_diagonal()
    rows, columns = [j for _, j in entries], [i for i, _ in entries]
    if system.size > _DENSE:
        from scipy.sparse import csr_array

        return csr_array((list(entries.values()), (rows, columns)), shape=(system.size, system.size))
    matrix = np.zeros((system.size, system.size))
    matrix[rows, columns] = list(entries.values())
    return matrix


def _start(system: System) -> Any:
    return np.array([system.start.get(state, 0.0) for state in range(system.size)])


def _poisson(mean: float, least: int) -> tuple[Any, Any]:
    """Poisson probabilities from 0 on, at least `least` beyond the mean, and their sums beyond each."""
    mode = int(mean)
    above = np.cumprod(mean / np.arange(mode + 1, mode + 12 * math.isqrt(mode + 1) + least + 20))
    below = np.cumprod(np.arange(mode, 0, -1) / mean)
    weights = np.concatenate([below[::-1], [1.0], above[above > 0]])
    weights /= weights.sum()
    return weights, np.append(np.cumsum(weights[:0:-1])[::-1], 0.0)


class _Evolution:
    """Uniformisation, or squaring with each column scaled back to sum 1, which stops errors from doubling."""

    def __init__(self, system: System, integral: bool) -> None:
        self.integral = integral
        self.size = system.size
        matrix = _transposed(system)
        self.rate = -1.03125 * float(matrix.diagonal().min())
        if system.size > _DENSE:
            from scipy.sparse import eye_array

            self.step = (matrix / self.rate + eye_array(system.size)).tocsr()
        else:
            self.step = matrix / self.rate + np.eye(system.size)
        successors: list[list[int]] = [[] for _ in range(system.size)]
        for i, j in system.entries:
            successors[i].append(j)
        depth = dict.fromkeys(system.start, 0)
        for i in reached(*from_outside(successors, system.start))[1:]:
            depth.update((j, depth[i] + 1) for j in successors[i] if j not in depth)
        self.depth = max(depth.values())  # so many terms are needed before every state has any probability
        self.origin = _start(system), np.zeros(system.size)
        self.time: Value = 0
        self.state = self.origin
        self.matrices: dict[Value, tuple[Any, Any]] = {}

    def at(self, time: Value) -> list[float]:
        if time < self.time:
            self.time, self.state = 0, self.origin
        gap = time - self.time
        mean, size = self.rate * float(gap), self.size
        if not mean < 1e300:
            raise Imprecise
        sparse = (mean + 12 * math.sqrt(mean) + 20 + self.depth) * (4e-6 + 1.5e-9 * self.step.size)
        dense = (max(math.log2(mean + 1), 0) + 20 + self.depth) * (4e-6 + 5e-11 * size**3)
        limits.require("operations", min(sparse, dense) / 1e-7, f"{size:,} states at this time")
        with np.errstate(under="ignore"):
            if gap in self.matrices or dense < sparse:
                whole, spent = self.matrices.get(gap) or self._squared(gap, mean)
                row, part = whole @ self.state[0], spent @ self.state[0]
            else:
                row, part = self._series(self.step, self.state[0], mean) if mean else (self.state[0], 0)
        self.time, self.state = time, (row, self.state[1] + part / self.rate)
        values: list[float] = (self.state[1] if self.integral else self.state[0]).tolist()
        return values

    def _series(self, step: Any, start: Any, mean: float) -> tuple[Any, Any]:
        whole, spent = np.zeros_like(start), np.zeros_like(start)
        for weight, tail in limits.paced(zip(*(part.tolist() for part in _poisson(mean, self.depth))), 256):
            if weight:
                whole += weight * start
            if self.integral:
                spent += tail * start
            start = step @ start
        return whole / whole.sum(axis=0), spent * (mean / spent.sum(axis=0)) if self.integral else spent

    def _squared(self, gap: Value, mean: float) -> tuple[Any, Any]:
        doublings = max(0, math.ceil(math.log2(mean)))
        whole, spent = self._series(self.step, np.eye(self.size), mean / 2.0**doublings)
        for _ in range(doublings):
            if self.integral:
                spent += whole @ spent
            whole = whole @ whole
            whole /= whole.sum(axis=0)
        self.matrices = {gap: (whole, spent)}
        return whole, spent


class RungeKutta(Doubles):
    """The fourth-order method with a fixed step: at most `step`, by default a tenth of the shortest mean stay."""

    def __init__(self, step: Fraction | None = None) -> None:
        super().__init__()
        self.step = step
        self.states: dict[System, tuple[Value, Any, Any]] = {}

    def weights_at(self, system: System, time: Value, integral: bool) -> Weights:
        return Weights(self, self.evolve(system, time, integral))

    def evolve(self, system: System, time: Value, integral: bool) -> Sequence[Value]:
        matrix = _transposed(system)
        origin = 0, _start(system), np.zeros(system.size)
        now, row, spent = self.states.get(system, origin)
        if time < now:
            now, row, spent = origin
        longest = self.step or Fraction(0.1 / -float(matrix.diagonal().min()))
        steps = math.ceil((time - now) / longest)
        limits.require("operations", steps * (400 + 4 * len(system.entries)), "the steps of Runge-Kutta")
        h = float(time - now) / max(steps, 1)
        with np.errstate(all="ignore"):
            for _ in limits.paced(range(steps), 256):
                second = row + h / 2 * (matrix @ row)
                third = row + h / 2 * (matrix @ second)
                fourth = row + h * (matrix @ third)
                part = h / 6 * (row + 2 * second + 2 * third + fourth)
                row, spent = row + matrix @ part, spent + part
        if not np.isfinite(row).all():
            raise LimitError("Runge-Kutta is unstable at this step", "choose a smaller one")
        self.states[system] = time, row, spent
        values: list[float] = (spent if integral else row).tolist()
        return values


def solve(
    chain: MarkovChain,
    values: Mapping[str, Fraction],
    measures: Mapping[str, Expr],
    times: Sequence[Fraction | None] = (None,),
    field: Doubles | None = None,
) -> list[dict[str, float]]:
    """Each measure at each time (None is the long run), as floats; NaN where it is undefined."""
    results: list[dict[str, float]] = [{} for _ in times]
    solver = Solver(chain, values, field or Doubles())
    doubtful: dict[str, list[int]] = {}
    for k in sorted(range(len(times)), key=lambda k: times[k] or 0):
        for name, expr in measures.items():
            try:
                solver.check_rates()
                value = solver.measure(expr, times[k])
                results[k][name] = float(value)
                if type(value) is not float or 1e-250 < abs(value) < 1e300:
                    continue
            except (Imprecise, UndefinedError, LimitError, ArithmeticError):
                results[k][name] = math.nan
            doubtful.setdefault(name, []).append(k)
    for name, positions in doubtful.items():
        certain = precise.solve_times(chain, values, {name: measures[name]}, [times[k] for k in positions], 17)
        for k, result in zip(positions, certain):
            undefined = isinstance(result.measures[name], UndefinedError)
            results[k][name] = math.nan if undefined else float(result.number(name))
    return results
