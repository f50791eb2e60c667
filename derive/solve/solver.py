"""The measure operators, in any arithmetic.

With p_C the probability of ending in the closed class C, pi_C its stationary distribution, and tau_i the
mean time spent in the transient state i:

    mean(x)     = sum_C p_C (pi_C . x)
    reach(c, d) = tau . (rate into c),   in the chain stopped at c or d
    total(x, c) = tau . x,               in the chain stopped at c; infinite if x goes on in a closed class

All three are from the initial distribution, and what starts in c or in C has entered it already.
"""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from fractions import Fraction
from functools import cached_property, reduce

from derive import limits, progress
from derive.chain.edges import distinct
from derive.chain.markov import MarkovChain, Reward, rate_expr
from derive.errors import DeriveError, InputError, LimitError, UndefinedError, excerpt
from derive.language import exact, tree
from derive.language.evaluate import Evaluator, Value, is_exact, is_infinite
from derive.language.printer import to_text
from derive.language.rewrite import specialise
from derive.language.tree import Exact, Expr
from derive.model.random_times import defect_note, is_of_a_random_time
from derive.model.settings import describe
from derive.model.transforms import is_exponential
from derive.solve.arithmetics import Field, System
from derive.solve.duals import Duals
from derive.solve.elimination import PlacedWeights, Weights
from derive.solve.network import DISCOUNT, ClassStructure, Network, class_structure
from derive.solve.random_times.finite import FiniteTimes, measure_of
from derive.solve.random_times.phase_type import PhaseType
from derive.solve.rearrange import MISS, rearrange

_NEARBY = 1 + Fraction(1, 2**64)


class Solver(Evaluator):
    """A chain at given parameter values, in one arithmetic. `measure` gives an expanded measure its value."""

    arithmetic: Field
    has_zero_edges = False  # whether an edge may have the rate 0, as in a derivative or a kernel
    vanishing: frozenset[int] = frozenset()  # in a derivative, the rates that are 0 at the point but not beside it

    def __init__(self, chain: MarkovChain, values: Mapping[str, Value], field: Field) -> None:
        super().__init__({**chain.sizes, **values}, field)
        self.chain = chain
        self.parameters = values
        self.time: Value | None = None
        self.discount: Value | None = None  # s, while the time is exponential with that rate
        self.notes: list[str] = []
        self._plain = Evaluator(self.values, field)
        self._solved: dict[object, Weights] = {}
        self._discounted: dict[object, dict[object, Weights]] = {}
        self._systems: dict[ClassStructure, System] = {}
        self._sums: dict[Weights, Value] = {}
        self._differentiated: dict[str, Solver] = {}
        self._laws: dict[Expr, PhaseType] = {}

    def measure(self, expr: Expr, time: Value | None = None) -> Value:
        """The value of a measure: in the long run, or at a time."""
        cache = self.chain.definition.cache
        if (rearrange, expr) not in cache:
            cache[rearrange, expr] = rearrange(expr, self.chain.definition.parameters.keys())
        return self._at(cache[rearrange, expr], time)

    def distribution(self, time: Value | None = None) -> list[Value]:
        """The probability of each state of the chain."""
        if time is not None and not is_infinite(time):
            weights = self._transient(self.structure(), time, integral=False)
            return [weights.weight(state) for state in range(len(self.chain))]
        return self._limit(self._long_run)

    def _limit(self, classes: list[tuple[Network, Value]]) -> list[Value]:
        """The probability of each state, from that of each closed class."""
        probabilities: list[Value] = [0] * len(self.chain)
        for network, share in classes:
            weights = self.weights(network)
            scale = self.divide(share, self.mass(network))
            each = self.arithmetic.bytes_of(self.arithmetic.lift(scale))
            limits.require_memory(network.size * each, f"the distribution of {network.size:,} states")
            for node, state in limits.paced(enumerate(network.states), 256):
                probabilities[state] = share if len(network.states) == 1 else self.multiply(weights.weight(node), scale)
        return probabilities

    def sibling(self, values: Mapping[str, Value], field: Field) -> "Solver":
        """A solver of the same kind, in another arithmetic."""
        return type(self)(self.chain, values, field)

    # The rates

    def atom(self, expr: Expr) -> Value:
        return self._plain(expr)

    @cached_property
    def rates(self) -> list[Value]:
        """The value of each rate of the chain, then places for the rates DISCOUNT and UNIT."""
        atoms: dict[Expr, Value] = {}
        for rate, terms in enumerate(self.chain.rates):
            for atom, _ in terms:
                if atom not in atoms:
                    try:
                        atoms[atom] = self.atom(atom)
                        if is_infinite(atoms[atom]):
                            raise InputError("the rate is infinite")
                    except DeriveError as error:
                        fault = InputError(error.cause, error.hint) if isinstance(error, UndefinedError) else error
                        raise fault.at(self.chain.rate_place(rate)) from None
        return [*self.arithmetic.rates(self.chain.rates, atoms, self._plain), None, 1]

    @cached_property
    def dead(self) -> frozenset[int]:
        """The rates that are zero at these values."""
        signs = list(map(self.arithmetic.rate_sign, self.rates[:-2]))
        if -1 in signs:
            rate = signs.index(-1)
            expr = rate_expr(self.chain.rates[rate])
            used = {k: v for k, v in self.parameters.items() if k.partition("[")[0] in expr.names and is_exact(v)}
            where = f" for {describe(used)}" if used else ""
            what = "probability" if rate in self.chain.starts.values() else "rate"
            raise InputError(f"{self.chain.rate_place(rate)}: the {what} {excerpt(to_text(expr))} is negative{where}")
        return frozenset(rate for rate, sign in enumerate(signs) if sign == 0)

    def check_rates(self) -> None:
        """Raise the error, if there is one, of a rate that is negative or undefined."""
        self.dead  # noqa: B018

    @cached_property
    def start(self) -> dict[int, Value]:
        """The probability of each state in which the chain may begin."""
        shares = self.chain.shares.items()
        return {state: self.atom(share) for state, share in shares if self.chain.starts[state] not in self.dead}

    def starting_in(self, states: Iterable[int]) -> Value:
        return reduce(self.add, (self.start[state] for state in states if state in self.start), 0)

    def structure(self, stop: frozenset[int] = frozenset()) -> ClassStructure:
        return class_structure(self.chain, self.dead, stop)

    # Sums over weights

    def weights(self, network: Network) -> Weights:
        if network not in self._solved:
            with progress.stage(f"eliminating {network.size:,} states"):
                self._solved[network] = self.arithmetic.weights(network.rooted_without(self.vanishing), self.rates)
        return self._solved[network]

    def mass(self, network: Network) -> Value:
        """The sum of the weights of a network's states."""
        weights = self.weights(network)
        if weights not in self._sums:
            self._sums[weights] = weights.dot(dict.fromkeys(range(len(network.states)), 1))
        return self._sums[weights]

    def accumulate(self, network: Network, reward: Reward, average: bool = False) -> Value:
        """sum_i w_i x_i over a network's states; with `average`, divided by sum_i w_i."""
        steady: Value = 0  # the part that is the same in every state needs no weights
        varying: Value = 0
        for atom, column in reward.items():
            if len(network.states) < len(self.chain):
                node_of = network.node_of
                column = {node_of[state]: c for state, c in column.items() if state in node_of}
            if column:
                value = self.atom(atom)
                if is_exact(value) and not value:
                    continue
                if (level := _level(column, len(network.states))) is not None:
                    steady = self.add(steady, self.multiply(level, value))
                else:
                    varying = self.add(varying, self.multiply(value, self.weights(network).dot(column)))
        if average:
            return steady if _is_zero(varying) else self.add(steady, self.divide(varying, self.mass(network)))
        return varying if _is_zero(steady) else self.add(varying, self.multiply(steady, self.mass(network)))

    def ending(self, structure: ClassStructure, states: Sequence[int], everything: bool = False) -> Value:
        """The probability of entering `states`, which cannot be left; `everything` if there is no other end."""
        if everything:
            self._confirm_end(structure)
            return 1
        if not states or not structure.transient:
            return self.starting_in(states)
        return self.add(self.starting_in(states), self.accumulate(structure.passage, structure.inflow(states)))

    def _confirm_end(self, structure: ClassStructure) -> None:
        """Where an edge may have the rate 0, the transient states are sure to be left only if no pivot is zero."""
        if self.has_zero_edges and structure.transient:
            self.weights(structure.passage)

    @cached_property
    def _long_run(self) -> list[tuple[Network, Value]]:
        structure = self.structure()
        if len(structure.closed) > 1:
            start = "distribution"
            if len(self.chain.starts) == 1:
                start = f"state ({self.chain.describe(self.chain.states[self.chain.initial])})"
            self.notes.append(
                f"The chain has {len(structure.closed)} closed classes, so long-run values depend on the start; "
                f"these are from the initial {start}."
            )
        return [(net, self.ending(structure, net.states, len(structure.closed) == 1)) for net in structure.recurrent]

    # The operators

    def special(self, expr: Expr) -> Value:
        op, args = expr.op, expr.args
        if op == "at" and is_exponential(args[1]):
            return self.at_exponential(args[0], self(args[1].args[0]))
        if op == "at":
            return self._at(args[0], self(args[1]))
        if op == "anew" and type(self) is Solver and self.discount is None and not self.has_zero_edges:
            return self._anew(args[0])
        if op == "diff":
            return self._derivative(args[0], args[1])
        if is_of_a_random_time(expr):
            return self.of_a_random_time(expr)
        if op not in ("mean", "reach", "total", "time_to"):
            return super().special(expr)
        if not expr.names.isdisjoint(self.bound):
            indices = {k: v for k, v in self.bound.items() if k not in self.chain.definition.variables}
            args = tuple(specialise(arg, indices) for arg in args)
        if op == "mean":
            return self.mean(self.chain.reward(args[0]))
        if op == "reach":
            goal, stop = self.chain.where(args[0]), self.chain.where(args[1])
            return self.reach(goal, self.structure(goal | stop), expr.name == MISS)
        reward = self.chain.reward(args[0] if op == "total" else tree.ONE)
        structure = self.structure(self.chain.where(args[-1]))
        if structure.stops_at_once:
            return 0
        if op == "total" and self.time is not None:
            running = {a: {s: c for s, c in column.items() if s not in structure.stop} for a, column in reward.items()}
            return self._timed(structure, running, integral=True)
        return self.total(reward, structure)

    def _anew(self, later: Expr) -> Value:
        """sum_i P_i(t) m_i over the states i before a stop, where m_i is `later` from the start i."""
        if self.time is None:
            raise InputError("a lower time bound must be finite")
        if self.sign(self.time) == 0:
            return self._at(later, None)
        goal, stop = map(self.chain.where, later.args[0].args)
        structure = self.structure(stop)
        running = sorted(structure.reached - stop)
        if not running:
            return 0

        def chance(weights: Mapping[int, Value]) -> Value:
            mass = reduce(self.add, weights.values())
            shares = {f"the share of {state}": self.divide(weight, mass) for state, weight in weights.items()}
            chain = self.chain.restarted(dict(zip(weights, map(tree.name, shares))))
            solver = Solver(chain, {**self.parameters, **shares}, self.arithmetic)
            solver.bound = self.bound
            return self.multiply(mass, solver(later))

        if later.args[0].name != MISS and goal.isdisjoint(structure.reached):
            return self(later)  # 0, if its time is one
        return self._transient(structure, self.time, integral=False).onward(running, chance)

    def of_a_random_time(self, measure: Expr) -> Value:
        return measure_of(self.law_of(measure.args[0]), measure, self)

    def law_of(self, time: Expr) -> PhaseType:
        """That of a random time, which is the same at whatever time a measure is taken."""
        time = specialise(time, {k: v for k, v in self.bound.items() if k not in self.chain.definition.variables})
        if time not in self._laws:
            times = FiniteTimes(self.chain, self.arithmetic, self.rates[:DISCOUNT], self.dead)
            if time.op == "passage":
                self.structure(self.chain.where(time.args[0]))  # a formula's domain is that of the structures in use
                self._laws[time] = times.passage(time, self.start)
            else:
                self._laws[time] = times.in_line(time, self.distribution())
            if self._laws[time].is_defective:
                self.notes.append(defect_note(time))
        return self._laws[time]

    def mean(self, reward: Reward) -> Value:
        if self.time is not None:
            return self._timed(self.structure(), reward, integral=False)
        parts = [(share, self.accumulate(network, reward, average=True)) for network, share in self._long_run]
        if all(is_exact(mean) and is_exact(parts[0][1]) and mean == parts[0][1] for _, mean in parts):
            return parts[0][1]
        return reduce(self.add, (self.multiply(share, mean) for share, mean in parts))

    def reach(self, goal: frozenset[int], structure: ClassStructure, miss: bool) -> Value:
        if self.time is not None:
            states = (state for state in range(len(self.chain)) if (state in goal) != miss)
            return self._timed(structure, {tree.ONE: dict.fromkeys(states, 1)}, integral=False)
        if miss:
            self._confirm_end(structure)
        hits = [state for state in structure.stops if state in goal]
        others = [s for s in structure.stops if s not in goal] + [s for members in structure.closed for s in members]
        return self.ending(structure, others, not hits) if miss else self.ending(structure, hits, not others)

    def total(self, reward: Reward, structure: ClassStructure) -> Value:
        result: Value = self.accumulate(structure.passage, reward) if structure.transient else 0
        for network in structure.recurrent:
            drift = self._drift(network, reward)
            if not _is_zero(drift):
                result = self.add(result, self.forever(drift, structure, network))
        return result

    def _drift(self, network: Network, reward: Reward) -> Value:
        """The long-run mean of a reward in a closed class; an exact 0 only if it is 0 in each state of it."""
        live = {
            atom: column
            for atom, column in reward.items()
            if any(state in column for state in network.states) and self.sign(self.atom(atom)) != 0
        }
        if not live:
            return 0
        drift = self.accumulate(network, live, average=True)
        if self.sign(drift) == 0:
            raise UndefinedError("total(x) has no value here: x goes on for ever with both signs, and mean 0")
        return drift

    def forever(self, drift: Value, structure: ClassStructure, network: Network) -> Value:
        """The integral of a reward over all time in a closed class."""
        return self.multiply(drift, math.inf)

    def _at(self, expr: Expr, time: Value | None) -> Value:
        if time is not None and self.sign(time) == -1:
            raise InputError("a time cannot be negative")
        if time is None and self.time is None:
            return self(expr)
        outer = self.time, self._known
        self.time, self._known = None if is_infinite(time) else time, {}
        try:
            return self(expr)
        finally:
            self.time, self._known = outer

    def at_exponential(self, expr: Expr, s: Value) -> Value:
        """s times the Laplace transform of a measure that is linear in the probabilities at a time."""
        with self.discounting(s):
            return self._at(expr, 1)

    @contextmanager
    def discounting(self, s: Value) -> Iterator[None]:
        if self.arithmetic.is_numeric:
            raise LimitError("a Laplace transform has no kernel", "use solve or sweep")
        if is_infinite(s) or self.sign(s) in (0, -1):
            raise UndefinedError("a transform is taken at a positive s")
        outer = self.discount, self._solved
        self._solved = self._discounted.setdefault(s if is_exact(s) else _Identity(s), {})
        self.discount = self.rates[DISCOUNT] = s
        try:
            yield
        finally:
            self.discount, self._solved = outer
            self.rates[DISCOUNT] = self.discount

    def _transformed(self, structure: ClassStructure, reward: Reward, integral: bool) -> Value:
        """The weights of the discounted network are the transforms of the P_i(t) before a stop."""
        s, runs = self.discount, not structure.stops_at_once
        result = self.multiply(s, self.accumulate(structure.discounted, reward)) if runs else 0
        ends: dict[tuple[Exact, ...], list[int]] = {}
        for state in structure.stops:
            ends.setdefault(tuple(column.get(state, 0) for column in reward.values()), []).append(state)
        for coefficients, states in ends.items():
            if any(coefficients):
                entered = self.accumulate(structure.discounted, structure.inflow(states)) if runs else 0
                earned = reduce(self.add, map(self.multiply, coefficients, map(self.atom, reward)))
                result = self.add(result, self.multiply(earned, self.add(entered, self.starting_in(states))))
        return self.divide(result, s) if integral else result

    def _transient(self, structure: ClassStructure, time: Value, integral: bool) -> Weights:
        if _is_zero(time) or structure.reached.isdisjoint(structure.columns[0]):  # nothing has moved
            scale = time if integral else 1
            still = (self.multiply(self.start.get(state, 0), scale) for state in range(len(self.chain)))
            return Weights(self.arithmetic, list(map(self.arithmetic.lift, still)))
        key = structure, time if is_exact(time) else _Identity(time), integral
        if key not in self._solved:
            states = sorted(structure.reached)
            if structure not in self._systems:
                node = {state: k for k, state in enumerate(states)}
                edges = structure.columns if len(states) == len(self.chain) else structure.among(states)
                rates = {rate: self.arithmetic.lift(self.rates[rate]) for rate in distinct(edges.rate_ids)}
                start = {node[state]: self.arithmetic.lift(p) for state, p in self.start.items()}
                self._systems[structure] = System(
                    len(states), start, edges, rates, limit=lambda: self._end(structure, states)
                )
            with progress.stage(f"following {len(states):,} states in time"):
                weights = self.arithmetic.weights_at(self._systems[structure], time, integral)
            self._solved[key] = weights if len(states) == len(self.chain) else PlacedWeights(states, weights)
        return self._solved[key]

    def _end(self, structure: ClassStructure, states: list[int]) -> list[Value]:
        """The long-run probabilities of `states`, in a chain that may stop."""
        shares = [(network, self.ending(structure, network.states)) for network in structure.recurrent]
        probabilities = self._limit(shares)
        for state in structure.stops:
            probabilities[state] = self.ending(structure, [state])
        return [self.arithmetic.lift(probabilities[state]) for state in states]

    def _timed(self, structure: ClassStructure, reward: Reward, integral: bool) -> Value:
        """sum_i P_i(t) x_i, or its integral over time."""
        if self.discount is not None:
            return self._transformed(structure, reward, integral)
        reached = self.start.keys() if _is_zero(self.time) else structure.reached
        result: Value = 0
        for atom, full in reward.items():
            column = {state: c for state, c in full.items() if state in reached}
            if not column:
                continue
            if (level := _level(column, len(reached))) is not None:
                part = self.multiply(level, self.time) if integral else level
            else:
                part = self._transient(structure, self.time, integral).dot(column)
            result = self.add(result, self.multiply(self.atom(atom), part))
        return result

    def _derivative(self, measure: Expr, parameter: Expr) -> Value:
        name = parameter.name
        if parameter.op == "index":
            name = tree.element(name, exact.whole(self(parameter.args[0]), f"the index of {name}"))
        if name not in self._differentiated:
            self._differentiated[name] = self._along(name)
        solver = self._differentiated[name]
        solver.bound = self.bound
        constant = Duals(self.arithmetic).constant
        if self.discount is None:
            value = solver._at(measure, None if self.time is None else constant(self.time))
        else:
            value = solver.at_exponential(measure, constant(self.discount))
        self.notes.extend(note for note in solver.notes if note not in self.notes)
        if is_infinite(value):
            raise UndefinedError("an infinite measure has no derivative")
        return 0 if is_exact(value) else value.slope

    def _along(self, name: str) -> "Solver":
        """A solver in dual numbers. Its chain has every edge that there is for values of `name` near this one."""
        duals, here = Duals(self.arithmetic), self.lookup(name)
        values = {key: duals.constant(value) for key, value in self.parameters.items()}
        solver = self.sibling(values | {name: duals.variable(here)}, duals)
        if is_exact(here):
            solver.dead = self._dead_nearby(name, here, solver.dead)
            solver.has_zero_edges = solver.dead != self.dead
        solver.vanishing = self.vanishing | (self.dead - solver.dead)
        solver.has_zero_edges |= self.has_zero_edges
        return solver

    def _dead_nearby(self, name: str, here: Exact, dead: frozenset[int]) -> frozenset[int]:
        """Those of some rates that stay zero. One such as a^2 is zero at 0, and so is its slope."""
        if not any(name.partition("[")[0] in atom.names for rate in dead for atom, _ in self.chain.rates[rate]):
            return dead
        for nearby in (here * _NEARBY, here / _NEARBY) if here else (_NEARBY - 1,):
            with suppress(InputError):
                return dead & self.sibling({**self.parameters, name: nearby}, self.arithmetic).dead
        return dead


class _Identity:
    """A key that holds on to a value and compares by identity."""

    def __init__(self, value: Value) -> None:
        self.value = value

    def __hash__(self) -> int:
        return id(self.value)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Identity) and other.value is self.value


def _is_zero(value: Value) -> bool:
    return is_exact(value) and not value


def _level(column: Mapping[int, Exact], states: int) -> Exact | None:
    """The coefficient, if it is the same in all states."""
    if len(column) < states:
        return None
    first = next(iter(column.values()))
    return first if all(c == first for c in column.values()) else None
