"""Many small chains of one model at once. Each measure is a column of intervals that are sure to hold its values.

Guards, updates, rates and rewards become arrays with a row for each point and a column for each state, and
`c/batch.c` solves row after row. For a passage, each stopping state leads back to the start at rate 1. With w the
stationary weights then,

    total(x, c) = sum_{not c} w x / sum_c w,    reach(c, d) = sum_c w / sum_{c or d} w.

An operator is found from each start in turn, and weighed by its probability.

What does not fit is NaN, and is left to the certified solver: several closed classes, infinite values,
derivatives, very long horizons, and mistakes in the model.
"""

import math
import operator
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cached_property, reduce
from typing import Any

import numpy as np

from derive import limits
from derive.chain.markov import MarkovChain
from derive.errors import DeriveError, OutOfTime
from derive.language import tree
from derive.language.evaluate import Value
from derive.language.exact import Irrational
from derive.language.tree import Expr
from derive.model.definition import Definition, Start, Transition
from derive.model.scope import scope_of
from derive.model.transforms import is_exponential
from derive.solve import native
from derive.solve.enclosures import EPSILON, ONE, REAL, UNKNOWN, ZERO, Enclosing, Enclosure, Unfit, select
from derive.solve.rearrange import MISS

LARGEST_BOX = 2000  # a larger box of states is explored first, as few of them may be reachable
FAILURES = (Unfit, DeriveError, Irrational, ArithmeticError)

_MOST_FIRINGS = 1 << 22  # points times states times firings
# The absolute error of a probability at a time: at first, and where that would drown a result.
_TAIL, _DEEP_TAIL = REAL("1e-40"), REAL("1e-400" if np.finfo(REAL).minexp < -2000 else "1e-120")
_NO_MOVE, _NOT_KNOWN = -1, -2
_BALL = np.dtype("V32")  # four doubles, which NumPy then copies as one


class TooMany(Unfit):
    """Fewer points at a time may fit."""


def _packed(mid: Any, radius: Any = 0.0) -> Any:
    """An array of C's balls: hi, lo and e, and a radius with the same exponent."""
    mid, radius = np.broadcast_arrays(np.atleast_1d(mid), radius)
    balls = np.zeros((*mid.shape, 4))

    def fill(mid: Any, radius: Any) -> None:
        balls[..., 0], balls[..., 3] = mid, radius
        balls[..., 1] = mid - balls[..., 0]

    try:
        with np.errstate(all="ignore", over="raise", under="raise"):
            fill(mid, radius)
    except FloatingPointError:
        with np.errstate(all="ignore"):
            balls[..., 2] = steps = np.frexp(np.maximum(abs(mid), radius))[1] // native.EXPONENT_STEP
            fill(*(np.ldexp(np.asarray(x, REAL), -native.EXPONENT_STEP * steps) for x in (mid, radius)))
    return balls.view(_BALL)[..., 0]


def _unpacked(numbers: Any) -> Any:
    values = np.add(numbers[..., 0], numbers[..., 1], dtype=REAL)
    steps = numbers[..., 2]
    return np.ldexp(values, native.EXPONENT_STEP * steps.astype(np.int32)) if steps.any() else values


class Batch(Enclosing):
    """A model at `count` points. `values`, and `time` unless it is None, are exact numbers or columns.

    `box` has the values that each state variable can take. If it is large, the sizes are the same at all points, and
    `chain_at` gives their chain.
    """

    def __init__(
        self,
        definition: Definition,
        values: Mapping[str, Value],
        time: Value | None,
        count: int,
        box: Sequence[Sequence[int]],
        chain_at: Callable[[Mapping[str, int]], MarkovChain],
    ) -> None:
        super().__init__(values)
        self.definition, self.scope, self.time = definition, scope_of(definition), time
        self.count, self.box, self.chain_at = count, box, chain_at
        self._solved: dict[Any, tuple[Any, ...]] = {}
        self._start = self.scope.starts[0]
        self._masses: dict[int, Enclosure] = {}

    def attempt(self, expr: Expr) -> Enclosure:
        """A rearranged measure, or NaN."""
        try:
            return self.enclosure(expr)
        except (TooMany, OutOfTime):
            raise
        except FAILURES:
            return UNKNOWN

    # The chains

    @cached_property
    def states(self) -> Any:
        """A row for each variable. The states are in the order of `_place`."""
        if math.prod(map(len, self.box)) <= min(LARGEST_BOX, limits.current().states):
            return np.array([axis.ravel() for axis in np.meshgrid(*self.box, indexing="ij")], np.float64)
        chain = self.chain_at({name: self.lookup(name) for name in self.definition.sizes})
        return np.array(sorted(chain.states), np.float64).T

    @cached_property
    def inside(self) -> Enclosing:
        """Evaluates functions of the state."""
        variables = zip(self.definition.variables, self.states)
        return Enclosing({**self.values, **{name: Enclosure(row[None, :]) for name, row in variables}})

    def _place(self, state: Sequence[Any]) -> Any:
        """The position of a state in the box; NaN if it is outside."""
        place: Any = 0.0
        for value, domain in zip(state, self.box):
            if isinstance(domain, range):
                digit = np.where((domain.start <= value) & (value < domain.stop), value - domain.start, np.nan)
            else:
                digit = _position(np.array(domain), value)
            place = place * len(domain) + digit
        return place

    @cached_property
    def _places(self) -> Any:
        return self._place(self.states)

    def _number(self, state: Sequence[Any]) -> Any:
        place = self._place(state)
        if len(self._places) < math.prod(map(len, self.box)):
            place = _position(self._places, place)
        return np.where(np.isnan(place), _NOT_KNOWN, place)

    def _fire(self, transition: Transition, depth: int, allowed: Enclosure) -> Iterator[tuple[Any, Enclosure]]:
        """The target and the rate of each member of a family."""
        inside = self.inside
        if depth < len(transition.each):
            (index, first, last), outer = transition.each[depth], inside.bound
            for k, within in inside.span(first, last):
                inside.bound = {**outer, index: k}
                yield from self._fire(transition, depth + 1, select(allowed, within, allowed))
            inside.bound = outer
            return
        guard, updates = select(allowed, inside.enclosure(transition.when), allowed).mid, dict(transition.to)
        moved = [inside.enclosure(updates.get(name, tree.name(name))) for name in self.definition.variables]
        target = self._number([value.whole() for value in moved])
        yield (
            np.where(guard == 1, target, np.where(guard == 0, _NO_MOVE, _NOT_KNOWN)),
            inside.enclosure(transition.rate),
        )

    @cached_property
    def firings(self) -> tuple[Any, Any]:
        """Targets and packed rates, by point, firing and state."""
        transitions, states = self.scope.transitions.values(), self.states.shape[1]
        most, found = _MOST_FIRINGS // (self.count * states), []
        if len(transitions) > most:
            raise TooMany
        self.inside.bound = {}
        for transition in transitions:
            for firing in self._fire(transition, 0, ONE):
                found.append(firing)
                if len(found) > most:
                    raise TooMany
        shape = self.count, len(found), states
        targets, rates = np.empty(shape, np.int32), np.empty(shape, _BALL)
        for f, (target, rate) in enumerate(found):
            targets[:, f], rates[:, f] = target, _packed(rate.mid, rate.radius)
        return targets, rates.view(np.float64)

    def _starts(self, start: Start) -> Any:
        return self._full(self._number([self.enclosure(start.values[v]).whole() for v in self.definition.variables]))

    def _full(self, array: Any, columns: int = 1, kind: Any = np.int32) -> Any:
        return np.ascontiguousarray(np.broadcast_to(array, (self.count, columns)), kind)

    def _weights(self, stop: Enclosure, integral: bool, cut: Any) -> tuple[Any, ...]:
        """The weights, with their relative and their absolute error."""
        states = self.states.shape[1]
        stops = np.where(np.isnan(stop.mid), 2, stop.mid).astype(np.int8)
        key = stops.shape, stops.tobytes(), id(self.time), integral and self.time is not None, cut, id(self._start)
        if key not in self._solved:
            chains = [*self.firings, self._full(stops, states, np.int8), self._starts(self._start)]
            weights, errors = np.zeros((self.count, states, 3)), np.empty((self.count, 1))
            tail: Any = 0.0
            arguments = [self.count, states, chains[0].shape[1], *chains, float(EPSILON), weights, errors]
            if self.time is not None:
                time = self.arithmetic.lift(self.time)
                times = self._full(np.where(time.radius <= 2 * EPSILON * time.mid, time.mid, np.nan), 1, REAL)
                same = [(array[1:] == array[:-1]).all(axis=tuple(range(1, array.ndim))) for array in chains]
                arguments += _packed(times), np.append(False, np.all(same, axis=0)), int(integral), _packed(cut)
                tail = cut * times if integral else np.where(times > 0, cut, 0)
            native.call("a batch of chains", "stationary" if self.time is None else "transient", *arguments)
            # The time is kept, so that no other takes its id.
            self._solved[key] = _unpacked(weights), np.where(errors < 1e-3, 1.01 * errors, np.nan), tail, self.time
        return self._solved[key][:3]

    def _sum(self, reward: Enclosure, stop: Enclosure, integral: bool = False, cut: Any = _TAIL) -> Enclosure:
        """sum_i w_i x_i."""
        weights, error, tail = self._weights(stop, integral, cut)
        mid, rad = reward.mid, reward.rad
        if self.time is not None or not np.isfinite(np.sum(mid) + np.sum(reward.radius)):
            mid, rad = np.where(weights > 0, mid, 0), None if rad is None else np.where(weights > 0, rad, 0)

        def dot(values: Any) -> Any:
            return np.vecdot(weights, np.broadcast_to(np.asarray(values, REAL), weights.shape))[:, None]

        centre = dot(mid)
        spread = (dot(abs(mid)) if (mid < 0).any() else centre) * (error + weights.shape[1] * EPSILON)
        if rad is not None:
            spread = spread + 1.01 * dot(rad)
        if self.time is not None:
            lost = tail * (abs(mid) + (0 if rad is None else rad)).sum(axis=1, keepdims=True)
            if cut == _TAIL and (lost > 10 * spread).any():
                return self._sum(reward, stop, integral, _DEEP_TAIL)
            spread = spread + lost
        return Enclosure(centre + 0 * error, spread)

    # The operators

    def special(self, expr: Expr) -> Value:
        op, args = expr.op, expr.args
        if op == "at" and not is_exponential(args[1]):
            return self._at(args[0], self(args[1]))
        if op == "diff":
            raise Unfit
        if op == "time_to":
            return self._at(tree.node("total", tree.ONE, args[0]), None)
        if op not in ("mean", "reach", "total"):
            raise Unfit
        if len(self.scope.starts) == 1:
            return self._operator(expr)
        parts = []
        for start in self.scope.starts:
            self._start, p = start, self.enclosure(start.probability)
            parts.append(Enclosure(np.where(p.mid >= p.radius, p.mid, np.nan), p.rad) * self._operator(expr))
        return reduce(operator.add, parts)

    def _operator(self, expr: Expr) -> Enclosure:
        op, args, variables = expr.op, expr.args, self.definition.variables

        def state(function: Expr) -> Enclosure:
            self.inside.bound = {name: k for name, k in self.bound.items() if name not in variables}
            return self.inside.enclosure(function)

        if op == "mean":
            reward, stop = state(args[0]), ZERO
        elif op == "reach":
            goal = state(args[0])
            stop = select(goal, ONE, state(args[1]))
            reward = (ONE if self.time is not None else stop) + -goal if expr.name == MISS else goal
        else:
            stop = state(args[1])
            reward = select(stop, ZERO, state(args[0]))
        total = self._sum(reward, stop, op == "total")
        if self.time is not None:
            return total
        return total / (self._mass if op == "mean" else self._sum(stop, stop))

    @property
    def _mass(self) -> Enclosure:
        if id(self._start) not in self._masses:
            self._masses[id(self._start)] = self._sum(ONE, ZERO)
        return self._masses[id(self._start)]

    def _at(self, expr: Expr, time: Value) -> Value:
        outer = self.time, self._known
        self.time, self._known = time, {}
        try:
            return self(expr)
        finally:
            self.time, self._known = outer


def _position(ordered: Any, values: Any) -> Any:
    """Where each value is in an ordered array; NaN if it is not there."""
    position = np.minimum(np.searchsorted(ordered, values), len(ordered) - 1)
    return np.where(ordered[position] == values, position, np.nan)
