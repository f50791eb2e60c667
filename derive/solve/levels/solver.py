"""The measure operators on an endless chain whose levels become alike, in any arithmetic.

They are those of `solve.solver`, with the sums running on over the blocks. There is a steady state unless the chain
may escape in a lasting class that drifts up, or stay for ever in a closed class whose excursions take an infinite mean
time, as they do at the drift 0.
"""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property, reduce

from derive.chain.blocks import Blocks
from derive.chain.explore import State
from derive.chain.patterns import members
from derive.chain.restricted import is_instant
from derive.errors import InputError, LimitError, Unavailable, UndefinedError, Unstable
from derive.language import exact, tree
from derive.language.evaluate import Evaluator, Value, is_exact, is_infinite
from derive.language.rewrite import specialise
from derive.language.tree import FALSE, ONE, ZERO, Expr
from derive.solve.arithmetics import Field
from derive.solve.certified import BallField
from derive.solve.duals import Duals
from derive.solve.levels.censored import Censored, Weights
from derive.solve.levels.matrices import Matrix, sparse
from derive.solve.levels.point import Point
from derive.solve.levels.rewards import Reward
from derive.solve.precision import decide
from derive.solve.rearrange import MISS, rearrange

_ALL = -1  # as a set of phases
_SHOWN_DIGITS = 6
_NEARBY = 1 + Fraction(1, 2**64)


@dataclass(frozen=True)
class MatrixGeometric:
    """A steady state: `boundary[i]` is the probability of `blocks.nodes[i]`, and block k has the row `first` R^k.

    The states in which a batch is coming in (`restricted.is_instant`) have weights too, which are not probabilities.
    """

    blocks: Blocks
    boundary: list[Value]
    first: Matrix
    G: Matrix
    R: Matrix


class LevelSolver(Evaluator):
    """`measure` gives an expanded measure its value. For a derivative, the field has dual numbers."""

    arithmetic: Field

    def __init__(self, point: Point, field: Field, notes: list[str] | None = None) -> None:
        super().__init__({**point.levels.sizes, **point.values}, field)
        self.point, self.levels = point, point.levels
        self.nearby = point  # which has the same rates at zero as all points that a derivative looks at
        self.notes = [] if notes is None else notes
        self._censored: dict[Expr, Censored] = {}
        self._differentiated: dict[str, LevelSolver] = {}

    @cached_property
    def _plain(self) -> Evaluator:
        return Evaluator(self.values, self.arithmetic)

    def measure(self, expr: Expr) -> Value:
        return self(rearrange(expr, self.levels.definition.parameters.keys()))

    def censored(self, stop: Expr = FALSE) -> Censored:
        if stop not in self._censored:
            blocks = self.point.blocks(self.point.dead & self.nearby.dead, stop)
            self._censored[stop] = Censored(self.point, blocks, self.arithmetic, self._plain)
        return self._censored[stop]

    def reward(self, expr: Expr) -> Reward:
        return Reward(self.levels, expr, self._plain)

    def special(self, expr: Expr) -> Value:
        op, args = expr.op, expr.args
        if op == "at":
            if self(args[1]) != math.inf:
                raise Unavailable("the derivative of a value at a time is not available for an endless chain")
            return self(args[0])
        if op == "diff":
            return self._derivative(*args)
        if op not in ("mean", "reach", "total", "time_to"):
            return super().special(expr)
        if indices := {k: x for k, x in self.bound.items() if k not in self.levels.definition.variables}:
            args = tuple(specialise(arg, indices) for arg in args)
        if op == "mean":
            return self.mean(args[0])
        if op == "reach":
            return self.reach(args[0], args[1], expr.name == MISS)
        return self.total(*args) if op == "total" else self.time_to(args[0])

    # The long run

    def require_steady_state(self) -> None:
        chain, level = self.censored(), self.levels.level
        if chain.rising:
            raise Unstable(f"no steady state: {self._overload(chain.blocks)}")
        if any(chain.visited(nodes) & chain.critical for nodes in chain.closed):
            raise Unstable(f"no steady state: {level} must fall faster than it rises, but far out the two are equal")

    def _overload(self, blocks: Blocks) -> str:
        phases = next(phases for phases, drift in self.point.classes(blocks) if drift > 0)
        rise, fall = decide(lambda _: self.point.flows(BallField(), blocks, phases), _SHOWN_DIGITS, exact=False)
        rule = f"{self.levels.level} must fall faster than it rises"
        if not fall > 0:
            return f"{rule}, but far out it may never fall again"
        return f"{rule}, but far out it rises {(rise / fall).str(_SHOWN_DIGITS, radius=False)} times as fast"

    @cached_property
    def _long_run(self) -> list[tuple[Weights, Value]]:
        """The weights of each closed class of the boundary, and the factor that makes probabilities of them."""
        self.require_steady_state()
        chain = self.censored()
        self._confirm_end(chain)
        is_alone = len(chain.closed) == 1 and not chain.blocks.frozen
        if not is_alone:
            count = "no end to its" if chain.blocks.frozen else len(chain.closed)
            self.notes.append(
                f"The chain has {count} closed classes, so long-run values depend on the start; "
                "these are from the initial state."
            )
        found = []
        for nodes in chain.closed:
            weights = chain.stationary(nodes)
            mass = chain.sum(weights, self.reward(ONE), _ALL)
            found.append((weights, self.divide(1 if is_alone else chain.ending(nodes), mass)))
        return found

    def mean(self, x: Expr) -> Value:
        self.require_steady_state()
        chain, reward = self.censored(), self.reward(x)
        if (steady := self._steady(chain, reward)) is not None:
            return self._plain(steady)
        parts = [self.multiply(chain.sum(weights, reward, _ALL), factor) for weights, factor in self._long_run]
        return reduce(self.add, parts, self._when_frozen(chain, reward))

    def _steady(self, chain: Censored, reward: Reward) -> Expr | None:
        """The reward, if it is the same expression in all states."""
        phases = {phase for _, phase in (*chain.blocks.nodes, *chain.blocks.phases)}
        with suppress(UndefinedError):  # the sum finds it again, if it is in a state that counts
            forms = {reward.in_phase(phase) for phase in phases if not is_instant(self.levels, phase)}
            if len(forms) == 1 and self.levels.level not in (form := forms.pop()).names:
                return form
        return None

    def _when_frozen(self, chain: Censored, reward: Reward) -> Value:
        """The part of a long-run mean that comes from the frozen classes."""
        return chain.sum(chain.times, reward, chain.blocks.frozen_phases, boundary=False) if chain.blocks.frozen else 0

    def distribution(self) -> Iterator[tuple[State, Value]]:
        """The states, level by level, with their long-run probabilities."""
        chain, parts = self.censored(), self._long_run
        blocks = chain.blocks
        for (n, phase), probability in zip(blocks.nodes, self._boundary()):
            if not is_instant(self.levels, phase):
                yield self.levels.state(n, phase), probability
        if not blocks.phases:
            return
        rows = [(chain.tail.rows(weights.row), factor, _ALL) for weights, factor in parts if weights.row is not None]
        if blocks.frozen and chain.times.row is not None:
            rows.append((chain.tail.rows(chain.times.row), 1, blocks.frozen_phases))
        for block in zip(*(own for own, _, _ in rows)):
            probabilities: list[Value] = [0] * len(blocks.phases)
            for row, (_, factor, phases) in zip(block, rows):
                weights = row.weights.entries()
                for j in members(row.support & phases):
                    probabilities[j] = self.add(probabilities[j], self.multiply(weights[j], factor))
            for j, probability in enumerate(probabilities):
                n, phase = chain.tail.state(block[0].k, j)
                if not is_instant(self.levels, phase):
                    yield self.levels.state(n, phase), probability

    def _boundary(self) -> list[Value]:
        probabilities: list[Value] = [0] * len(self.censored().blocks.nodes)
        for weights, factor in self._long_run:
            for i, weight in weights.nodes.items():
                probabilities[i] = self.multiply(weight, factor)
        return probabilities

    def matrix_geometric(self) -> MatrixGeometric:
        chain, field = self.censored(), self.arithmetic
        if chain.blocks.frozen:
            raise Unavailable("the steady state is not matrix-geometric, since there is no end to the closed classes")
        size = len(chain.blocks.phases)
        rows = (weights.row.weights * field.lift(factor) for weights, factor in self._long_run if weights.row)
        first = sum(rows, sparse(field, 1, size, ()))
        G, _, R = chain.matrices if size else (sparse(field, 0, 0, ()),) * 3
        return MatrixGeometric(chain.blocks, self._boundary(), first, G, R)

    # Passages

    def reach(self, goal: Expr, stop: Expr, miss: bool) -> Value:
        """With `miss`, the probability of the other outcomes."""
        chain = self.censored(tree.some(goal, stop))
        blocks, hit, other = chain.blocks, self.reward(goal), self.reward(tree.node("not", goal))
        hits = [i for nodes in chain.closed for i in nodes if hit.at(*blocks.nodes[i])]
        others = [i for nodes in chain.closed for i in nodes if not hit.at(*blocks.nodes[i])]
        if chain.rising:
            others.append(chain.escaped)
        frozen = {
            bool(hit.at(blocks.base + blocks.phases[j][0], blocks.phases[j][1])) for j in members(blocks.frozen_phases)
        }
        is_settled = self._is_the_same_in_all_blocks(chain, hit)
        for is_hit, rivals in ((True, others), (False, hits)):
            if not rivals and is_settled and frozen <= {is_hit}:
                self._confirm_end(chain)
                return int(is_hit != miss)
        return self.add(chain.ending(others if miss else hits), self._when_frozen(chain, other if miss else hit))

    def _is_the_same_in_all_blocks(self, chain: Censored, reward: Reward) -> bool:
        """Of a condition, in each frozen phase."""
        blocks = chain.blocks
        for j in members(blocks.frozen_phases):
            form = reward.stretch(blocks.base + blocks.phases[j][0], blocks.phases[j][1])
            if form.last is not None or blocks.width % form.period or any(expr.names for expr in form.forms):
                return False
        return True

    def _confirm_end(self, chain: Censored) -> None:
        """Where an edge has the rate 0, the transient states are sure to be left only if their times are finite."""
        if self.point.vanishing(chain.blocks):
            chain.times  # noqa: B018

    def time_to(self, goal: Expr) -> Value:
        chain, hit = self.censored(goal), self.reward(goal)
        if chain.critical or not all(hit.at(*chain.blocks.nodes[nodes[0]]) for nodes in chain.closed):
            return math.inf
        return self.total(ONE, goal)

    def total(self, x: Expr, stop: Expr) -> Value:
        chain, running = self.censored(stop), tree.choice(stop, ZERO, x)
        reward = self.reward(running)
        result = chain.sum(chain.times, reward, ~chain.blocks.frozen_phases)
        is_earning = self.reward(tree.node("ne", running, ZERO))
        for nodes in chain.closed:
            weights = chain.stationary(nodes)
            if self.sign(chain.sum(weights, is_earning, _ALL)):
                if not (sign := self.sign(chain.sum(weights, reward, _ALL))):
                    raise UndefinedError("total(x) has no value here: x goes on for ever with both signs, and mean 0")
                result = self.add(result, sign * math.inf)
        if chain.blocks.frozen:
            sides = {1: tree.node("gt", running, ZERO), -1: tree.node("lt", running, ZERO)}
            signs = [sign for sign, test in sides.items() if self.sign(self._when_frozen(chain, self.reward(test)))]
            if len(signs) > 1:
                raise LimitError("total(x) is not available where x goes on for ever with both signs, level by level")
            result = self.add(result, signs[0] * math.inf) if signs else result
        return result

    # Derivatives

    def _derivative(self, measure: Expr, parameter: Expr) -> Value:
        name = parameter.name
        if parameter.op == "index":
            name = tree.element(name, exact.whole(self(parameter.args[0]), f"the index of {name}"))
        if name not in self._differentiated:
            self._differentiated[name] = self._along(name)
        solver = self._differentiated[name]
        solver.bound = self.bound
        value = solver(measure)
        if is_infinite(value):
            raise UndefinedError("an infinite measure has no derivative")
        return 0 if is_exact(value) else value.slope

    def _along(self, name: str) -> "LevelSolver":
        """A solver in dual numbers. Its chain has every edge that there is for values of `name` near this one."""
        duals, slope = Duals(self.arithmetic), self.lookup(name)
        solver = LevelSolver(self.point, duals, self.notes)
        solver.values = {key: duals.constant(x) for key, x in self.values.items()} | {name: duals.variable(slope)}
        solver.nearby, here = self.nearby, self.point.values[name]
        if any(name.partition("[")[0] in rate.names for rate in self.nearby.dead):
            for moved in (here * _NEARBY, here / _NEARBY) if here else (_NEARBY - 1,):
                nearby = Point(self.levels, {**self.nearby.values, name: moved})
                with suppress(InputError):
                    nearby.dead  # noqa: B018
                    solver.nearby = nearby
                    break
        return solver
