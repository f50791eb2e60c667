"""A recursive scheme for general sizes, and its value at a point."""

import itertools
from collections.abc import Mapping
from dataclasses import dataclass

from derive import limits
from derive.language import tree
from derive.language.balls import Balls
from derive.language.evaluate import Evaluator, Value
from derive.language.tree import TRUE, Exact, Expr
from derive.logic.domain import Domain


@dataclass(frozen=True)
class Rule:
    """`head` = `value` where `condition` holds. The head is a name, or a call whose last argument is the level."""

    head: Expr
    value: Expr
    condition: Expr = TRUE


@dataclass(frozen=True)
class Sweep:
    """Some rules for each level from `first` to `last`. What they define is 0 at other levels."""

    first: Expr
    last: Expr
    is_upward: bool
    rules: tuple[Rule, ...]


@dataclass(frozen=True)
class GeneralRecursion:
    """The `rates`, the `sweeps` in turn, the `sums`, and then `result`.

    Attributes:
        phases: the variables beside the level, which are the first arguments of each call.
        indices: the range of the phase, if the rules have names for phases.
        ends: what every state must lead to, if no divisor is to be 0.
        domain: that no divisor is 0.
    """

    level: str
    phases: tuple[str, ...]
    indices: tuple[Expr, Expr] | None
    rates: tuple[Rule, ...]
    sweeps: tuple[Sweep, ...]
    sums: tuple[Rule, ...]
    result: Expr
    legend: tuple[tuple[str, str], ...]
    ends: tuple[Expr, ...]
    assumptions: Expr
    domain: Domain
    checked: tuple[Mapping[str, int], ...] = ()
    notes: tuple[str, ...] = ()


class Run:
    """The rules as a reader would follow them, at values of all sizes and parameters. Irrational values are balls."""

    def __init__(self, scheme: GeneralRecursion, point: Mapping[str, Exact]) -> None:
        self.scheme, self.point = scheme, dict[str, Value](point)
        self.known: dict[tuple[str, tuple[Value, ...]], Value] = {}
        self.rules: dict[str, list[Rule]] = {}
        self.levels: dict[str, range] = {}
        read = Evaluator(self.point, Balls())
        for rule in (*scheme.rates, *(rule for sweep in scheme.sweeps for rule in sweep.rules)):
            self.rules.setdefault(rule.head.name, []).append(rule)
        for sweep in scheme.sweeps:
            first, last = sorted((read(sweep.first), read(sweep.last)))
            self.levels.update((rule.head.name, range(first, last + 1)) for rule in sweep.rules)
        for sweep in scheme.sweeps:
            self._follow(sweep)
        for rule in scheme.sums:
            self.point[rule.head.name] = self(rule.value)

    def _follow(self, sweep: Sweep) -> None:
        """A level at a time, so that no call goes deep."""
        levels = self.levels[sweep.rules[0].head.name]
        low, high = map(self, self.scheme.indices or (tree.ZERO, tree.ZERO))
        for n in levels if sweep.is_upward else reversed(levels):
            limits.checkpoint()
            for rule in sweep.rules:
                options = (range(low, high + 1) if x.op == "name" else [self(x)] for x in rule.head.args[:-1])
                for phases in itertools.product(*options):
                    self.call(rule.head.name, (*phases, n))

    def __call__(self, expr: Expr) -> Value:
        return _Reader(self, self.point)(expr)

    def call(self, name: str, args: tuple[Value, ...]) -> Value:
        if (name, args) not in self.known:
            value = 0
            for rule in self.rules.get(name, ()) if name not in self.levels or args[-1] in self.levels[name] else ():
                pairs = list(zip(rule.head.args, args))
                if all(x.op == "name" or x.value == arg for x, arg in pairs):
                    read = _Reader(self, self.point | {x.name: arg for x, arg in pairs if x.op == "name"})
                    if read(rule.condition):
                        value = read(rule.value)
                        break
            self.known[name, args] = value
        return self.known[name, args]


class _Reader(Evaluator):
    def __init__(self, run: Run, values: Mapping[str, Value]) -> None:
        super().__init__(values, Balls())
        self.run = run

    def special(self, expr: Expr) -> Value:
        if expr.op != "call":
            return super().special(expr)
        return self.run.call(expr.name, tuple(int(self(arg)) for arg in expr.args))
