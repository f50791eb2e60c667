"""The measure operators, from the generating functions, in any arithmetic.

At high levels a reward is a sum of terms n^k w^n. The mean of n (n - 1) ... (n - k + 1) w^n is k! w^k times the k-th
Taylor coefficient at w. What the reward differs by at low levels comes from the coefficients at 0. The hazard of a
clock, which a `flow` has, weighs a state by the rate at which the clock ends in it.

A passage is a long-run question too. Each state at which it stops leads back to the start at the rate 1, so the weight
of the stops is the number of passages per unit of time.
"""

import math
from collections.abc import Iterator

from derive.algebra.factored import Factored
from derive.chain.eventual import eventual
from derive.chain.stages import WAY_ON, Node, Stage
from derive.errors import Unavailable, UndefinedError, Unstable, excerpt
from derive.forms.fixed import univariate
from derive.forms.levels.rewards import Term, terms_in_the_level
from derive.forms.mg1.expansions import Valuation
from derive.forms.mg1.problem import Problem
from derive.forms.mg1.runs import Tally
from derive.forms.mg1.steady import SteadyState
from derive.forms.mg1.transforms import stirling
from derive.language import tree
from derive.language.evaluate import Value
from derive.language.printer import to_text
from derive.language.rewrite import specialise, transform
from derive.language.tree import FALSE, ONE, ZERO, Expr
from derive.logic.domain import Condition, Reason

OPERATORS = frozenset({"mean", "reach", "total", "time_to"})


class Singular(Unavailable):
    """The equations divide by 0 at these values, though the measure may have a value there."""


class Operators:
    """Their values in the arithmetic of a valuation.

    Attributes:
        descents: what has been taken to be positive in a formula, and why.
        conditions: the other things that a formula has taken for granted.
    """

    def __init__(self, problem: Problem, valuation: Valuation) -> None:
        self.problem, self.field, self.valuation = problem, problem.field, valuation
        self.descents: list[tuple[Factored, Reason]] = []
        self.conditions: list[Condition] = []
        self._steady: dict[tuple[Expr, ...], SteadyState] = {}

    def value(self, operator: Expr) -> Value:
        """That of an operator without free indices."""
        if operator.op == "mean":
            steady = self.steady()
            return self._accumulated(steady, operator.args[0]) * steady.scale
        stops = operator.args if operator.op == "reach" else operator.args[-1:]
        stages = self.problem.stages(stops)
        if stages.start.stage.stop:
            return int(operator.op == "reach" and stages.start.stage.stop == 1)
        ends = {node.stage.stop for node in stages.low} - {0}
        if operator.op == "reach" and 1 not in ends:
            return 0
        try:
            if operator.op == "total" and not ends and (sign := self._sign_of_mean(operator.args[0])):
                return sign * math.inf
            if any(not any(node.stage.stop for node in members) for members in stages.closed_classes):
                raise Unstable
            steady = self.steady(stops)
        except Unstable:
            if operator.op == "time_to":
                return math.inf
            cause = f"{operator.op}(...) is not available with general times unless it stops within a finite mean time"
            raise Unavailable(cause, WAY_ON) from None
        weights = {end: steady.of_states(Stage((), (), end), False, [stages.start.level or 0])[0] for end in ends}
        if operator.op == "reach" and len(ends) == 1:
            return 1
        if operator.op == "reach":
            above = weights[1]
        else:
            above = self._accumulated(steady, ONE if operator.op == "time_to" else operator.args[0])
        return self.valuation.arithmetic.divide(above, self.valuation.sum(weights.values()))

    def _sign_of_mean(self, reward: Expr) -> int | None:
        mean = self.value(tree.node("mean", reward))
        return self.field.known_sign(mean) if isinstance(mean, Factored) else self.valuation.arithmetic.sign(mean)

    def steady(self, stops: tuple[Expr, ...] = ()) -> SteadyState:
        """Raises Unstable if it is known that there is none."""
        if stops not in self._steady:
            self.require_stability(stops)
            try:
                self._steady[stops] = SteadyState(self.problem.balance(stops), self.valuation)
            except UndefinedError as error:  # which is no fault of the measure
                raise Singular(
                    f"the generating functions are singular at these values: {error.cause}", WAY_ON
                ) from None
        return self._steady[stops]

    def require_stability(self, stops: tuple[Expr, ...] = ()) -> None:
        for descent in self.problem.balance(stops).descents:
            if (sign := self.field.known_sign(descent)) is None:
                self.descents.append((descent, Reason.RECURRENCE if stops else Reason.STABILITY))
            elif sign < 1:
                raise Unstable(f"no steady state: {self.problem.levels.level} does not drift down")

    def _accumulated(self, steady: SteadyState, reward: Expr) -> Value:
        """The sum over the states of a reward times their weights."""
        parts: list[Value] = []
        for stage in dict.fromkeys(node.stage for node in steady.recurrent if not node.stage.stop):
            own = specialise(reward, steady.stages.values(stage.phase))
            for is_end, x in _by_tally(own, stage):
                parts += self._parts(steady, stage, is_end, x)
        return self.valuation.sum(parts)

    def _parts(self, steady: SteadyState, stage: Stage, is_end: bool, reward: Expr) -> Iterator[Value]:
        field, valuation, balance, level = self.field, self.valuation, steady.balance, self.problem.levels.level
        far = Node(None, stage)
        first, terms = balance.top, list[Term]()
        if far in steady.recurrent and steady.has(Tally(far, is_end)):
            first, terms = self._far_out(reward)
        rests = {}
        for n in steady.levels(stage, max(first, balance.top)):
            is_alone = balance.is_alone(n, stage)
            if (is_alone or n < first) and steady.has(Tally(Node(n if is_alone else None, stage), is_end)):
                rest = field.reader.element(specialise(reward, {level: n}))
                for w, polynomial in () if is_alone else terms:
                    rest -= w**n * univariate.at(polynomial, field.number(n))
                if rest:
                    rests[n] = rest
        for rest, weight in zip(rests.values(), steady.of_states(stage, is_end, list(rests))):
            yield valuation.of(rest) * weight
        for w, polynomial in terms:
            self._require_in_disc(w)
            for k, coefficient in enumerate(steady.coefficients(stage, is_end, w, 0, len(polynomial) - 1)):
                powers = (c * field.number(stirling(j)[k]) for j, c in enumerate(polynomial) if j >= k)
                if scale := sum(powers, field.zero) * field.number(math.factorial(k)) * w**k:
                    yield valuation.of(scale) * coefficient

    def _far_out(self, reward: Expr) -> tuple[int, list[Term]]:
        """The level from which a reward is a sum of polynomials times powers, and those terms."""
        level = self.problem.levels.level
        found = eventual(reward, level, positive=self.problem.setting.definition.positive)
        if found.period == 2:
            even, odd = found.forms
            swing = tree.mul(tree.sub(even, odd), tree.power(tree.num(-1), tree.name(level)))
            form = tree.div(tree.add(even, odd, swing), tree.num(2))
        else:
            form = found.forms[0]
        try:
            if found.period > 2:
                raise Unavailable
            return found.first, terms_in_the_level(form, level, self.field.reader)
        except Unavailable:
            raise Unavailable(
                f"with general times, a reward must come to polynomials and powers of {level} at high levels, "
                f"and {excerpt(to_text(reward))} does not",
                WAY_ON,
            ) from None

    def _require_in_disc(self, w: Factored) -> None:
        field = self.field
        room = field.one - w * w
        sign = field.known_sign(room)
        if sign == -1:
            shown = excerpt(to_text(field.to_tree(w)))
            raise Unavailable(
                f"with general times, the base of a power of the level must be within -1..1, not {shown}", WAY_ON
            )
        if sign is None:
            size = field.written(w) if field.known_sign(w) == 1 else tree.node("abs", field.written(w))
            self.conditions.append(Condition(tree.node("le", size, ONE), Reason.CONVERGENCE))


def _by_tally(reward: Expr, stage: Stage) -> Iterator[tuple[bool, Expr]]:
    """What a reward gives for each unit of time, and for each end of the stage's top clock."""

    def with_hazard(of: str) -> Expr:
        def rule(node: Expr) -> Expr:
            return (ONE if node.name == of else ZERO) if node.op == "after" else node

        return specialise(transform(reward, rule), {})

    plain = with_hazard("")
    if plain not in (ZERO, FALSE):
        yield False, plain
    if stage.stack and (ending := with_hazard(stage.stack[-1])) != plain:
        yield True, tree.sub(ending, plain)
