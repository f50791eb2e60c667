"""The measure operators of a chain with general clocks, from the tallies of its embedded chain, in any arithmetic.

    mean(x)     = sum_C p_C (tally_C . x)/(tally_C . 1),   over the closed classes C
    reach(c, d) = the probability that the passage ends in c,   in the chain stopped at c or d
    total(x, c) = (the passage's tally) . x;                    infinite if x goes on in a closed class

In a long-run mean, the hazard `after(B)` in a state counts the endings of the clock there.
"""

import math
from collections.abc import Hashable, Mapping
from contextlib import suppress
from functools import cached_property, reduce

from flint import ctx

from derive import progress
from derive.chain.classes import reached
from derive.chain.clocked import ClockedChain
from derive.chain.markov import Reward
from derive.errors import Unavailable, UndefinedError
from derive.language import tree
from derive.language.balls import working_precision
from derive.language.evaluate import Value, is_exact, is_infinite
from derive.language.exact import Irrational
from derive.language.rewrite import specialise, transform
from derive.language.tree import ONE, ZERO, Expr
from derive.model.scope import scope_of
from derive.solve.arithmetics import Field
from derive.solve.certified import BallField
from derive.solve.duals import innermost
from derive.solve.elimination import total
from derive.solve.network import ClassStructure
from derive.solve.regenerative import periodic
from derive.solve.regenerative.eigenvalues import ByEigenvalues, Inseparable
from derive.solve.regenerative.embedded import Classes, Embedded, Fate, Runner
from derive.solve.regenerative.exponentials import Exponentials, Generator, Spectrum
from derive.solve.regenerative.runs import Row, Run
from derive.solve.regenerative.times import Deterministic, LogScale, Time, is_zero, time_of, value_of
from derive.solve.regenerative.uniformised import Uniformised
from derive.solve.solver import Solver

_FEW_MOVES = 30
_STIFF, _SMALL_CLASS = 100, 16
_FEW_INTEGRALS = 12  # a Weibull law's cost the square of the precision, which many distinct rates drive up


class NeedsInversion(Unavailable):
    """A value at a time that only the numerical inversion of its transform gives."""


class ClockSolver(Solver):
    chain: ClockedChain

    @cached_property
    def plain_rates(self) -> list[Value]:
        """The rates without their slopes."""
        return self.rates

    def sibling(self, values: Mapping[str, Value], field: Field) -> Solver:
        other = type(self)(self.chain, values, field)
        other.plain_rates = self.plain_rates
        return other

    def law(self, clock: str) -> Expr:
        law = scope_of(self.chain.model).laws[clock]
        return tree.name(clock) if law.is_general or law.law is None else law.law

    @cached_property
    def families(self) -> set[str]:
        """Those of the given laws whose clocks run."""
        return {law.name for law in map(self.law, set(filter(None, self.chain.running))) if law.op == "law"}

    @property
    def has_integrals(self) -> bool:
        return not self.families.isdisjoint({"weibull", "lognormal"})

    def time_of(self, clock: str) -> Time:
        law = self.law(clock)
        return time_of(self.arithmetic, law.name, list(map(self.atom, law.args)))

    def runner(self, time: Time, generator: Generator) -> Runner:
        """A triangular Q with a rational diagonal shows its eigenvalues. Another is uniformised, unless it is stiff."""
        exponentials, uniformised = Exponentials(time, generator, Spectrum()), list[Uniformised]()
        enclosed = ByEigenvalues(time, generator)

        def run(start: Hashable, classes: Classes) -> Run:
            states = [state for members in classes for state in members]
            is_dear = isinstance(time, LogScale) and time.has_light_tail and len(states) > _FEW_INTEGRALS
            if len(states) == len(classes) and not is_dear and all(generator[i].exactly is not None for i in states):
                return exponentials.run(start, classes)
            if not isinstance(innermost(self.arithmetic), BallField):
                raise Irrational
            if _is_stiff(time, generator, classes):
                with suppress(Inseparable):
                    return enclosed.run(start, classes)
            if not uniformised or start not in uniformised[-1].P:
                uniformised.append(Uniformised(time, generator, states))
            return uniformised[-1].run(start, states)

        return run

    def embedded(self, stop: frozenset[int], discount: Value | None = None) -> Embedded:
        rates = [rate if rate is None else self.arithmetic.lift(rate) for rate in self.rates]

        def runners(clock: str, generator: Generator) -> Runner:
            return self.runner(self.time_of(clock), generator)

        return Embedded(self.chain, self.arithmetic, rates, self.plain_rates, runners, self.dead, stop, discount)

    def fate(self, structure: ClassStructure) -> Fate:
        if structure not in self._fates:
            with progress.stage(f"solving the embedded chain of {len(structure.reached):,} states"):
                try:
                    with working_precision(ctx.prec + self._spare_bits(structure)):
                        self._fates[structure] = self.embedded(structure.stop).fate
                except ZeroDivisionError:
                    raise UndefinedError("the derivative is not available at this zero rate") from None
        return self._fates[structure]

    def _spare_bits(self, structure: ClassStructure) -> int:
        """A state that is k moves away is reached within one run with a chance of about 1/k!, out of terms near 1.

        The ladder would find the bits for that, but each of its rungs costs nearly as much as the last.
        """
        if self.has_integrals:
            return 0  # their integrals cost much more at a higher precision
        distances = {self.chain.initial: 0}
        for state in reached(structure.successors, self.chain.initial):
            for successor in structure.successors[state]:
                distances.setdefault(successor, distances[state] + 1)
        farthest = max(distances.values())
        return farthest * farthest.bit_length() if farthest > _FEW_MOVES else 0

    @cached_property
    def _fates(self) -> dict[ClassStructure, Fate]:
        return {}

    @cached_property
    def _courses(self) -> dict[object, tuple[Value, Run]]:
        """By the time or the discount, which is kept so that its identity stays its own."""
        return {}

    @cached_property
    def _cycles(self) -> list[tuple[Value, Row, Value]]:
        """The probability, the tally and the length of each closed class."""
        closed = self.fate(self.structure()).closed
        if len(closed) > 1:
            self.notes.append(
                f"The chain has {len(closed)} closed classes, so long-run values depend on the start; "
                f"these are from the initial state ({self.chain.describe(self.chain.states[self.chain.initial])})."
            )
        return [(share, tally, total(tally[state] for state in self._states(tally))) for share, tally in closed]

    def _states(self, tally: Row) -> list[int]:
        return [key for key in tally if key < len(self.chain)]

    def earned(self, tally: Row, reward: Reward, whole: Value | None = None, length: Value = 1) -> Value:
        """(tally . reward)/length. `whole` is its value for the reward 1, if that is known."""
        steady: Value = 0
        varying: Value = 0
        states = self._states(tally)
        for atom, full in reward.items():
            column = {key: c for key, c in full.items() if key in tally}
            if not column or is_zero(value := self.atom(atom)):
                continue
            if whole is not None and column.keys() == set(states) and len(set(column.values())) == 1:
                steady = self.add(steady, self.multiply(self.multiply(column[states[0]], value), whole))
            else:
                part = total(
                    tally[key] if c == 1 else tally[key] * self.arithmetic.number(c) for key, c in column.items()
                )
                varying = self.add(varying, self.multiply(value, part))
        return steady if is_zero(varying) else self.add(steady, self.divide(varying, length))

    def distribution(self, time: Value | None = None) -> list[Value]:
        probabilities: list[Value] = [0] * len(self.chain)
        if time is not None and not is_infinite(time):
            parts = [(1, self._at_time(self.structure(), time).ends, 1)]
        else:
            parts = self._cycles
        for share, tally, length in parts:
            states = self._states(tally)
            for state in states:
                probabilities[state] = self.multiply(share, self.divide(tally[state], length) if states[1:] else 1)
        return probabilities

    def special(self, expr: Expr) -> Value:
        if expr.op != "mean" or not any(node.op == "after" for node in expr.walk()):
            return super().special(expr)
        indices = {k: v for k, v in self.bound.items() if k not in self.chain.definition.variables}
        body = specialise(expr.args[0], indices)
        without, with_one = (transform(body, lambda node, x=x: x if node.op == "after" else node) for x in (ZERO, ONE))  # type: ignore[misc]
        plain, both, reward = self.chain.reward(without), self.chain.reward(with_one), Reward()
        for atom in both | plain:
            own, more = plain.get(atom, {}), both.get(atom, {})
            endings = {self.chain.ending(state): more.get(state, 0) - own.get(state, 0) for state in more | own}
            reward[atom] = own | {key: c for key, c in endings.items() if c}
        return self.mean(reward)

    def mean(self, reward: Reward) -> Value:
        if self.time is not None:
            return self._timed(self.structure(), reward, integral=False)
        parts = [(share, self.earned(tally, reward, 1, length)) for share, tally, length in self._cycles]
        if all(is_exact(mean) and is_exact(parts[0][1]) and mean == parts[0][1] for _, mean in parts):
            return parts[0][1]
        return reduce(self.add, (self.multiply(share, mean) for share, mean in parts))

    def reach(self, goal: frozenset[int], structure: ClassStructure, miss: bool) -> Value:
        if self.time is not None:
            return super().reach(goal, structure, miss)
        is_sure = not structure.closed and goal.issuperset(structure.stops)
        is_settled = is_sure or goal.isdisjoint(structure.stops)
        if is_settled and not self.has_zero_edges:
            return int(is_sure != miss)
        ends = self.fate(structure).passage.ends
        if is_settled:  # with a rate of 0 it takes the solve to show that the passage ends
            return int(is_sure != miss)
        return total(p for end, p in ends.items() if (end.state in goal) != miss)

    def total(self, reward: Reward, structure: ClassStructure) -> Value:
        fate = self.fate(structure)
        result = self.earned(fate.passage.tally, reward)
        for _, tally in fate.closed:
            if not is_zero(drift := self._direction(tally, reward)):
                result = self.add(result, self.multiply(drift, math.inf))
        return result

    def _direction(self, tally: Row, reward: Reward) -> Value:
        """What has the sign of a reward's mean in a closed class; an exact 0 only if it is 0 in each state of it."""
        terms = [(atom, c) for atom, column in reward.items() for state, c in column.items() if state in tally]
        signs = {self.sign(self.multiply(c, self.atom(atom))) for atom, c in terms} - {0}
        if len(signs) <= 1 and None not in signs:
            return signs.pop() if signs else 0
        if self.sign(drift := self.earned(tally, reward)) == 0:
            raise UndefinedError("total(x) has no value here: x goes on for ever with both signs, and mean 0")
        return drift

    def _timed(self, structure: ClassStructure, reward: Reward, integral: bool) -> Value:
        if self.discount is not None:
            return self._transformed(structure, reward, integral)
        run = self._at_time(structure, self.time)
        if any(key >= len(self.chain) for column in reward.values() for key in column):
            self.require_hazards(run)
        return self.earned(run.times, reward, self.time) if integral else self.earned(run.ends, reward, 1)

    def _transformed(self, structure: ClassStructure, reward: Reward, integral: bool) -> Value:
        s = self.discount
        key = structure, "discounted", s if is_exact(s) else id(s)
        if key not in self._courses:
            with working_precision(ctx.prec + self._spare_bits(structure)):
                transforms = self.embedded(structure.stop, s).transforms()
            rate = self.arithmetic.lift(s)
            self._courses[key] = s, Run({k: rate * x for k, x in transforms.items()}, transforms)
        run = self._courses[key][1]
        return self.earned(run.times, reward) if integral else self.earned(run.ends, reward, 1)

    def require_hazards(self, run: Run) -> None:
        if len(self._states(run.ends)) == len(run.ends):
            raise Unavailable("the flow after a general clock is not available at this time", "ask for the long run")

    def _at_time(self, structure: ClassStructure, time: Value) -> Run:
        """The probability of each state at a time, and the mean time in it until then."""
        if is_zero(time):
            return Run({self.chain.initial: self.arithmetic.number(1)}, {})
        key = structure, time if is_exact(time) else id(time)
        if key not in self._courses:
            with progress.stage(f"following {len(structure.reached):,} states in time"):
                self._courses[key] = time, self.followed(structure, time)
        return self._courses[key][1]

    def followed(self, structure: ClassStructure, time: Value) -> Run:
        moves = self.chain.moves(self.dead, structure.stop)
        clock = periodic.steady_clock(self.chain, moves)
        if clock is None or (clock and (self.law(clock).op, self.law(clock).name) != ("law", "deterministic")):
            raise NeedsInversion(
                "a value at a time is certified only for phase-type laws, and for a fixed time that always runs",
                "`derive solve --time` estimates it",
            )
        field = self.arithmetic
        generator, at_the_end = periodic.matrices(self.chain, moves, field, self.rates, self.plain_rates)

        def lasting(length: Value) -> Runner:
            return self.runner(Deterministic(field, [length]), generator)

        period = self.atom(self.law(clock).args[0]) if clock else None
        return periodic.follow(self, self.chain.initial, generator, at_the_end, lasting, period, time)


def _is_stiff(time: Time, generator: Generator, classes: Classes) -> bool:
    """Whether uniformisation would take more steps than the eigenvalues take work.

    It goes on for the mean time at least, and may follow a long tail, whose reach a ratio of high moments tells.
    """
    if isinstance(time, Deterministic):
        return False
    states, largest = [state for members in classes for state in members], max(map(len, classes))
    moments = list(map(value_of, time.terms(0, 9)))
    length = 8 * moments[8] / moments[7] if largest <= _SMALL_CLASS else moments[1]
    return bool(max(value_of(generator[i].outflow).mid() for i in states) * length > _STIFF + len(states) * largest)
