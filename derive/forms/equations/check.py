"""Equations and blocks as they are written, held against the generator of concrete chains.

Parameters and probabilities are arbitrary rational numbers, so that two different sums agree only by a freak.
The expressions are evaluated as a reader would, with none of the reasoning that led to them.
"""

import itertools
import random
from collections.abc import Iterable, Iterator, Mapping, Sequence
from fractions import Fraction

from derive import limits
from derive.chain.explore import State
from derive.chain.samples import Sample
from derive.errors import LimitError, UndefinedError
from derive.forms.equations.records import BlockSystem, Checked, EquationSystem, Point, RateFunction, States
from derive.language.balls import approximate_value
from derive.language.evaluate import Arithmetic, Evaluator, Value
from derive.language.tree import INF, LAW_MEASURES, Exact, Expr, num
from derive.model.settings import default_values, describe

_MOST_UNREACHED = 3000


class Mismatch(LimitError):
    """A derived result disagrees with a generator."""


def arbitrary(key: object) -> Fraction:
    return Fraction(random.Random(repr(key)).randrange(9000, 10007), 10007)


class _Uninterpreted(Arithmetic):
    """An irrational value is an arbitrary number, the same for the same function and arguments."""

    def number(self, value: Exact) -> Value:
        return Fraction(value)

    def function(self, op: str, *args: Value) -> Value:
        return arbitrary((op, args))

    def implicit(self, expr: Expr, values: Mapping[str, Value]) -> Value:
        """Its first digits name it, however its function is written."""
        return arbitrary((expr.op, f"{float(approximate_value(expr, values, 53)):.8e}"))


class Instance:
    """A sampled chain with numbers for its parameters."""

    def __init__(self, sample: Sample, functions: Sequence[RateFunction]) -> None:
        self.chain = chain = sample.chain
        self.is_cut = sample.is_cut
        self.variables = list(chain.definition.variables)
        self.functions = functions
        self.defaults = default_values(chain.definition)
        self.values: dict[str, Value] = dict(chain.sizes)
        self.values.update((f.head.name, self.reader()(f.value)) for f in functions if f.head.op == "name")
        self.far = max(abs(x) for state in chain.states for x in state)
        self.calls: dict[tuple[str, State], Value] = {}
        read = self.reader()
        self.rates = {edge: sum(c * read(atom) for atom, c in terms) for edge, terms in chain.entries().items()}
        moving = set(chain.sources) if sample.is_cut else range(len(chain))
        self.live = {chain.states[i]: i for i in moving}
        seeded = random.Random(0)
        self.probabilities = {state: seeded.randrange(1, 1 << 40) for state in sorted(self.live)}

    def reader(self, bound: Mapping[str, Value] | None = None) -> "Reader":
        return Reader(self, {**self.values, **(bound or {})})

    def matches(self, pattern: Point, state: State, condition: Expr, read: "Reader") -> bool:
        return all(read(x) == value for x, value in zip(pattern, state)) and bool(read(condition))

    def at(self, state: State) -> "Reader":
        return self.reader(dict(zip(self.variables, state)))

    def mismatch(self, state: State, what: str) -> Mismatch:
        sizes = f" at {describe(self.chain.sizes)}" if self.chain.sizes else ""
        return Mismatch(
            f"the result is withheld, as it fails its check: the state {self.chain.describe(state)}{sizes} {what}. "
            "This is a fault of derive's",
            "`chain.generator` has the generator at fixed sizes",
        )

    def unreached(self, listed: Sequence[States]) -> State | None:
        """A state that is listed, and that the chain does not reach."""
        chain, read = self.chain, self.reader()
        domains = [
            [chain.scope.codes[label] for label in variable.labels]
            or range(read(chain.scope.ranges[name][0]), read(chain.scope.ranges[name][1]) + 1)
            for name, variable in chain.definition.variables.items()
        ]
        for state in itertools.islice(itertools.product(*domains), _MOST_UNREACHED):
            limits.checkpoint()
            if state not in self.live and self.is_listed(state, listed):
                return state
        return None

    def is_listed(self, state: State, listed: Sequence[States]) -> bool:
        read = self.at(state)
        return any(self.matches(item.state, state, item.condition, read) for item in listed)


class Reader(Evaluator):
    def __init__(self, instance: Instance, values: dict[str, Value]) -> None:
        super().__init__(values, _Uninterpreted())
        self.instance = instance

    def lookup(self, name: str) -> Value:
        if name not in self.bound and name not in self.values:
            if name.partition("[")[0] not in self.instance.chain.definition.parameters:
                raise Mismatch(f"the result is withheld, as it has the stray name {name}")
            if name not in self.instance.values:
                self.instance.values[name] = arbitrary(name) * (self.instance.defaults.get(name) or 1)
            return self.instance.values[name]
        return super().lookup(name)

    def __call__(self, expr: Expr) -> Value:
        if expr.op == "sum" and expr.args[2] == INF:
            expr = expr.with_args((*expr.args[:2], num(2 * self.instance.far + 2)))
        if expr.op == "mul" and expr.args[-1].op == "call" and expr.args[-1].name == "P" and not self(expr.args[-1]):
            return 0
        return super().__call__(expr)

    def special(self, expr: Expr) -> Value:
        if expr.op == "root" or expr.op in LAW_MEASURES:
            return super().special(expr)
        instance, point = self.instance, tuple(map(self, expr.args))
        if expr.name == "P":
            return instance.probabilities.get(point, 0)
        if (expr.name, point) not in instance.calls:
            for function in (f for f in instance.functions if f.head.op == "call" and f.head.name == expr.name):
                read = instance.reader({x.name: value for x, value in zip(function.head.args, point) if x.op == "name"})
                if tuple(map(read, function.head.args)) == point:
                    instance.calls[expr.name, point] = sum(
                        read(x) for x, condition in function.cases if read(condition)
                    )
        return instance.calls[expr.name, point]


def _instances(
    samples: Iterable[Sample], functions: Sequence[RateFunction], deadline: limits.Deadline
) -> Iterator[Instance]:
    for sample in samples:
        deadline.check()
        try:
            yield Instance(sample, functions)
        except UndefinedError:
            continue  # a rate has no value at these sizes


def summary(instances: Sequence[Instance], listed: Sequence[States], deadline: limits.Deadline) -> Checked:
    if not instances:
        raise LimitError("the rates have no value at any of the sizes tried, so nothing could be checked")
    for instance in instances:
        for state in instance.chain.states:
            deadline.check()
            if not instance.is_listed(state, listed):
                raise instance.mismatch(state, "is not among those listed")
    sizes, states = tuple(dict(x.chain.sizes) for x in instances), sum(len(x.live) for x in instances)
    return Checked(sizes, states, any(x.is_cut for x in instances), _unreached(instances, listed))


def _unreached(instances: Sequence[Instance], listed: Sequence[States]) -> str:
    for instance in reversed(instances):
        if not instance.is_cut and (spare := instance.unreached(listed)) is not None:
            sizes = f" at {describe(instance.chain.sizes)}" if instance.chain.sizes else ""
            return (
                f"Some states that are listed are not reached, such as {instance.chain.describe(spare)}{sizes}. "
                "Their probability is 0, and the equations hold with that."
            )
    return ""


def check_equations(system: EquationSystem, samples: Sequence[Sample], deadline: limits.Deadline) -> Checked:
    """What was checked. Each state must have one equation, with the generator's two sides."""
    instances = list(_instances(samples, system.rates, deadline))
    for instance in instances:
        chain = instance.chain
        leaving, inflow = [0] * len(chain), [0] * len(chain)
        for (i, j), rate in instance.rates.items():
            leaving[i] += rate
            inflow[j] += rate * instance.probabilities[chain.states[i]]
        for i, state in enumerate(chain.states):
            deadline.check()
            read = instance.at(state)
            own = [e for e in system.equations if instance.matches(e.probability.args, state, e.condition, read)]
            if not own and not inflow[i] and not leaving[i]:
                continue
            if len(own) != 1:
                raise instance.mismatch(state, f"has {len(own)} equations")
            try:
                if read(own[0].inflow) != inflow[i] or (state in instance.live and read(own[0].leaving) != leaving[i]):
                    raise instance.mismatch(state, "has another equation in the generator")
            except UndefinedError as error:
                raise instance.mismatch(state, f"has an equation with no value ({error.cause})") from None
    return summary(instances, system.states, deadline)


def check_blocks(
    system: BlockSystem, samples: Sequence[Sample], aliases: Mapping[str, str], deadline: limits.Deadline
) -> Checked:
    """The same for blocks, whose entries must add up to each row of the generator."""
    instances = list(_instances(samples, system.rates, deadline))
    for instance in instances:
        chain, place = instance.chain, instance.variables.index(system.level)
        rows: list[dict[State, Value]] = [{} for _ in chain.states]
        for (i, j), rate in instance.rates.items():
            rows[i][chain.states[j]] = rate
            rows[i][chain.states[i]] = rows[i].get(chain.states[i], 0) - rate
        members = set(chain.states)
        for state, i in instance.live.items():
            deadline.check()
            row: dict[State, Value] = {}
            here = instance.at(state)
            for block, entry in ((b, e) for b in system.blocks for e in b.entries):
                source = (*entry.row[:place], block.level, *entry.row[place:])
                target = (*entry.column[:place], block.target, *entry.column[place:])
                if any(here(x) != value for x, value in zip(source, state)):
                    continue
                names = {name for x in (*target, block.condition, entry.condition) for name in x.names}
                unknown = [(k, aliases[v]) for k, v in enumerate(instance.variables) if aliases.get(v) in names]
                for values in {tuple(other[k] for k, _ in unknown) for other in chain.states} if unknown else [()]:
                    read = (
                        instance.reader({**here.values, **{x: v for (_, x), v in zip(unknown, values)}})
                        if unknown
                        else here
                    )
                    if (
                        read(block.condition)
                        and read(entry.condition)
                        and (other := tuple(map(read, target))) in members
                    ):
                        row[other] = row.get(other, 0) + read(entry.rate)
            if {s: x for s, x in row.items() if x} != {s: x for s, x in rows[i].items() if x}:
                raise instance.mismatch(state, "has another row in the generator")
    return summary(instances, system.states, deadline)
