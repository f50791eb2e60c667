"""The value of a recursive scheme at a point."""

import itertools
from collections.abc import Collection, Iterator, Mapping

from flint import arb_mat

from derive import limits
from derive.errors import UndefinedError
from derive.forms.schemes.records import GeneralRecursion, Geometric, Rule, Sweep
from derive.language import tree
from derive.language.balls import Balls, Imprecise, climb, exact_value, fraction, rungs
from derive.language.evaluate import Evaluator, Value, is_exact
from derive.language.rewrite import substitute
from derive.language.tree import INF, Exact, Expr
from derive.solve.certified import BallField
from derive.solve.levels.matrices import identity, is_contracting, solution
from derive.solve.levels.reduction import Generator, in_balls

_MOST_SPARE_BITS = 2000
_NEGLIGIBLE = 1100  # bits below 1, which no double has


def expressions(scheme: GeneralRecursion) -> Iterator[Expr]:
    """All that a run evaluates, with the names that a rule's head binds set to 0."""
    from_sweeps = (rule for sweep in scheme.sweeps for rule in sweep.rules)
    for rule in (*scheme.rates, *(scheme.tail.rules if scheme.tail else ()), *from_sweeps, *scheme.sums):
        bound = {x.name: tree.ZERO for x in rule.head.args if x.op == "name"}
        yield from (substitute(x, bound) for x in (rule.value, rule.condition))
    yield from (end for sweep in scheme.sweeps for end in (sweep.first, sweep.last))
    yield from (*(scheme.indices or ()), scheme.domain.expr, scheme.assumptions, scheme.result)


def inputs(scheme: GeneralRecursion) -> set[str]:
    """The sizes and parameters that it has; for a distribution, the state variables too."""
    rules = (*(scheme.tail.rules if scheme.tail else ()), *scheme.sums)
    return {name for expr in expressions(scheme) for name in expr.names} - {rule.head.name for rule in rules}


def approximate(scheme: GeneralRecursion, point: Mapping[str, Exact], whole: Collection[str], bits: int) -> Exact:
    """The result to so many bits. Raises UndefinedError unless the point is shown to be in the domain."""
    if any(x.denominator != 1 for name, x in point.items() if name in whole):
        raise UndefinedError("a size or a state is not a whole number")
    if not exact_value(scheme.assumptions, point):
        raise UndefinedError("an assumption of the model fails")

    def attempt(_: int) -> Exact:
        balls = Balls()
        run = Run(scheme, {name: int(x) if name in whole else balls.number(x) for name, x in point.items()})
        if is_exact(value := run(scheme.result)):
            return fraction(value)
        if value.rel_accuracy_bits() >= bits:
            return fraction(value.mid().fmpq())
        if value.abs_upper() * 2**_NEGLIGIBLE < 1:
            return 0
        raise Imprecise

    try:
        return climb(attempt, rungs(bits, 32, _MOST_SPARE_BITS))
    except Imprecise:
        raise UndefinedError("the point is not shown to be in the domain") from None


class Run:
    """The rules as a reader would follow them, at values of all sizes and parameters. Irrational values are balls.

    Outside the domain it raises UndefinedError, or Imprecise where balls cannot tell.
    """

    def __init__(self, scheme: GeneralRecursion, point: Mapping[str, Value]) -> None:
        self.scheme, self.point = scheme, dict(point)
        self.known: dict[tuple[str, tuple[Value, ...]], Value] = {}
        self.rules: dict[str, list[tuple[Rule, tuple[Value, Value] | None]]] = {}  # each with its levels, if any
        self._above: Sweep | None = None  # the one without an end
        self._require(*(x.expr for x in scheme.premises.conditions if all(y.op != "call" for y in x.expr.walk())))
        for rule in (*scheme.rates, *(scheme.tail.rules if scheme.tail else ())):
            self._define(rule)
        if scheme.tail and scheme.tail.ratio:
            self._matrices(scheme.tail)
        for sweep in scheme.sweeps:
            first, last = sorted((self(sweep.first), self(sweep.last)))
            for rule in sweep.rules:
                self.rules.setdefault(rule.head.name, []).append((rule, (first, last)))
            if sweep.last == INF:
                self._above, self._reached = sweep, first
            else:
                self._follow(sweep, range(first, last + 1))
        self._require(scheme.domain.expr)
        for rule in scheme.sums:
            self._define(rule)

    def _require(self, *conditions: Expr) -> None:
        if not all(map(self, conditions)):
            raise UndefinedError("the point is outside the domain")

    def _define(self, rule: Rule) -> None:
        if rule.head.op == "name":
            self.point[rule.head.name] = self(rule.value)
        else:
            self.rules.setdefault(rule.head.name, []).append((rule, None))

    @property
    def _indices(self) -> range:
        low, high = map(self, self.scheme.indices or (tree.ZERO, tree.ZERO))
        return range(low, high + 1)

    def _matrices(self, tail: Geometric) -> None:
        """R where no rule gives it, and R (I - R)^-1."""
        phases = [tuple(map(self, phase)) for phase in tail.phases] or [(i,) for i in self._indices]
        places, field = [(*i, *j) for i in phases for j in phases], BallField()

        def matrix(name: str) -> arb_mat:
            return arb_mat(len(phases), len(phases), [field.lift(self.call(name, place)) for place in places])

        def keep(name: str, found: arb_mat) -> None:
            self.known.update(((name, place), x) for place, x in zip(places, found.entries()))

        if tail.blocks:
            A = Generator(*map(matrix, reversed(tail.blocks)))
            keep(tail.ratio, A.up * A.N(field, in_balls(A, ())))
        R = matrix(tail.ratio)
        if not is_contracting(field, R):
            raise UndefinedError("there is no steady state")
        keep(tail.series, solution(identity(field, len(phases)) - R, R))

    def _follow(self, sweep: Sweep, levels: range) -> None:
        """A level at a time, so that no call goes deep."""
        limits.require("terms", levels.stop - levels.start, "the levels of the recursion")
        indices = self._indices
        for n in levels if sweep.is_upward else reversed(levels):
            limits.checkpoint()
            for rule in sweep.rules:
                options = (indices if x.op == "name" else [self(x)] for x in rule.head.args[:-1])
                for phases in itertools.product(*options):
                    self.call(rule.head.name, (*phases, n))

    def __call__(self, expr: Expr) -> Value:
        return _Reader(self, self.point)(expr)

    def call(self, name: str, args: tuple[Value, ...]) -> Value:
        if (name, args) not in self.known:
            self._climb(name, args)
            self.known[name, args] = self._value(name, args)
        return self.known[name, args]

    def _climb(self, name: str, args: tuple[Value, ...]) -> None:
        """To a level of the tail, if each level there needs the one below."""
        sweep, tail = self._above, self.scheme.tail
        if sweep and tail and tail.ratio and name == sweep.rules[0].head.name and args[-1] > self._reached:
            levels, self._reached = range(self._reached, args[-1]), args[-1]
            self._follow(sweep, levels)

    def _value(self, name: str, args: tuple[Value, ...]) -> Value:
        for rule, levels in self.rules.get(name, ()):
            pairs = list(zip(rule.head.args, args))
            is_within = levels is None or levels[0] <= args[-1] <= levels[1]
            if is_within and all(x.op == "name" or x.value == arg for x, arg in pairs):
                read = _Reader(self, self.point | {x.name: arg for x, arg in pairs if x.op == "name"})
                if read(rule.condition):
                    return read(rule.value)
        return 0


class _Reader(Evaluator):
    def __init__(self, run: Run, values: Mapping[str, Value]) -> None:
        super().__init__(values, Balls())
        self.run = run

    def special(self, expr: Expr) -> Value:
        if expr.op != "call":
            return super().special(expr)
        return self.run.call(expr.name, tuple(int(self(arg)) for arg in expr.args))
