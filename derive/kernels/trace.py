"""The elimination, replayed over a recorder.

The quick tape takes every rate to be positive. Where a zero rate changes the classes of the chain, one of
its pivots is zero, and the division gives the point to the careful tape.

The careful tape is right for all non-negative rates. It restarts the chain from every state at an
infinitesimal rate e. No pivot is then zero, and the weights are the Laplace transforms of P_i(t) at e, which
give the long-run values from the initial state, and the passage values, as e -> 0.
"""

import gc
import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import cached_property

from codegen.program import TINY_EXPONENT, Program, Tape
from codegen.recorder import Recorder, Traced
from derive import limits
from derive.chain.markov import MarkovChain, Reward
from derive.errors import InputError, LimitError, UndefinedError, located
from derive.language.evaluate import Evaluator, Value, is_exact, is_infinite
from derive.language.tree import Exact, Expr
from derive.model import settings
from derive.process.face import Operation, Process
from derive.solve.arithmetics import Field, System
from derive.solve.duals import Dual, embedded, innermost
from derive.solve.elimination import CarriedWeights, Weights
from derive.solve.network import DISCOUNT, ClassStructure, Network
from derive.solve.solver import Solver

_QUICK_STEPS = 10_000  # beyond this there is no quick tape, so that the time to compile stays flat


class Tracing(Field):
    def __init__(self, carried: bool = False) -> None:
        self.recorder = Recorder()
        self.carried = carried

    def number(self, value: Exact) -> Value:
        return self.recorder.number(value)

    def sign(self, value: Value) -> int | None:
        known = self.recorder.known.get(value.step)
        return None if known is None else (known > 0) - (known < 0)

    def infinity(self, sign: int) -> Value:
        return self.recorder.wide(sign * math.inf)

    def divide(self, above: Value, below: Value) -> Value:
        return above / below

    def divide_column(self, column: list[Value], pivot: Value) -> list[Value]:
        inverse = self.recorder.one / pivot
        return [column[0] / pivot] if len(column) == 1 else [rate * inverse for rate in column]

    def power(self, base: Value, count: int) -> Value:
        if count == 1:
            return base
        half = self.power(base, count // 2)
        return half * half * base if count % 2 else half * half

    def function(self, op: str, *args: Value) -> Value:
        return self.recorder.apply(op, *args)

    def select(self, test: Value, positive: Value, otherwise: Value) -> Value:
        return self.recorder.select(test, positive, otherwise)

    def weights(self, network: Network, rates: Sequence[Value]) -> Weights:
        limits.require("terms", network.plan.operations, "the kernel's elimination")
        if self.carried:
            return CarriedWeights(self, network, self.multipliers(network, rates))
        return super().weights(network, rates)

    def evolve(self, system: System, time: Value, integral: bool) -> Sequence[Value]:
        raise LimitError("a value at a time has no kernel; use solve or sweep")


class _NoQuickTape(Exception):
    """The measure is infinite unless some rates are zero, which only the careful tape can tell."""


class _Quick(Solver):
    def ending(self, shape: ClassStructure, states: Sequence[int], everything: bool = False) -> Value:
        if everything and shape.transient:  # certain only if no pivot is zero, so the pivots must be computed
            time = self.mass(shape.passage)
            return self.divide(time, time)
        return super().ending(shape, states, everything)

    def forever(self, drift: Value, shape: ClassStructure, network: Network) -> Value:
        raise _NoQuickTape


class _Careful(Solver):
    @cached_property
    def tiny(self) -> Value:
        base = innermost(self.arithmetic)
        assert isinstance(base, Tracing)
        return embedded(self.arithmetic, base.recorder.wide(1.0, TINY_EXPONENT))

    def weights(self, network: Network) -> Weights:
        self.rates[DISCOUNT] = self.tiny
        return super().weights(network)

    def mean(self, reward: Reward) -> Value:
        if self.time is not None:
            return super().mean(reward)
        return _settled(self.accumulate(self.structure().discounted, reward, average=True))

    def reach(self, goal: frozenset[int], shape: ClassStructure, miss: bool) -> Value:
        if self.time is not None or self.chain.initial in shape.stop:
            return super().reach(goal, shape, miss)
        network = shape.discounted
        stopped = self.accumulate(network, shape.inflow(s for s in shape.stops if (s in goal) != miss))
        return _settled(self.add(stopped, self.tiny * self.mass(network)) if miss else stopped)

    def total(self, reward: Reward, shape: ClassStructure) -> Value:
        return _settled(self.accumulate(shape.discounted, reward))


def _settled(value: Value) -> Value:
    if isinstance(value, Dual):
        return Dual(_settled(value.value), _settled(value.slope))
    return value if is_exact(value) or is_infinite(value) else value.recorder.apply("settle", value)


def timeless(measures: Mapping[str, Expr]) -> dict[str, Expr]:
    """The measures that a kernel can have: those that do not ask for a value at a time."""
    return {name: expr for name, expr in measures.items() if all(node.op != "at" for node in expr.walk())}


@contextmanager
def _uncollected() -> Iterator[None]:
    """A tape is a great many small objects, and looking for garbage among them would double the time."""
    enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if enabled:
            gc.enable()


def chain_of(process: Process | MarkovChain) -> MarkovChain:
    if isinstance(process, MarkovChain):
        return process
    process.require(Operation.KERNEL)
    return process.chain()


@_uncollected()
def trace(
    process: Process | MarkovChain, measures: Mapping[str, Expr], given: settings.Values | None = None
) -> Program:
    """The program for expanded measures. Its inputs are the parameters that they use; `given` sets defaults."""
    chain = chain_of(process)
    if not measures:
        raise InputError("a kernel needs a measure: name one, or add a [measures] table to the model")
    definition = chain.definition
    defaults = settings.complete_values(definition, chain.sizes, given or {})
    inputs = [name for name, parameter in definition.parameters.items() if not parameter.is_list]
    inputs += [name for name in defaults if "[" in name]
    careful = _tape(_Careful, chain, measures, inputs)
    try:
        quick = _quick_tape(chain, measures, inputs) if len(careful.steps) <= _QUICK_STEPS else None
    except _NoQuickTape:
        quick = None
    if quick is not None and not quick.fits_doubles:
        quick = None
    tapes = [careful, quick] if quick else [careful]
    used = {inputs[step[1][0]] for tape in tapes for step in tape.steps if step[0] == "input"}
    order = list(definition.parameters)
    names = sorted(used, key=lambda name: (order.index(name.partition("[")[0]), len(name), name))
    for tape in tapes:
        tape.steps[:] = [(op, (names.index(inputs[xs[0]]),) if op == "input" else xs) for op, xs in tape.steps]
    sizes = settings.describe(chain.sizes)
    description = (
        "Generated by derive; edit the model, not this file.",
        f"Model: {definition.title or definition.name}",
        f"{len(chain):,} states{f' at {sizes}' if sizes else ''}; {(quick or careful).operations:,} operations.",
    )
    doubles = {name: float(value) for name, value in defaults.items() if not value or 1e-308 < value < 1e308}
    return Program(definition.name, names, list(measures), careful, quick, doubles, description)


def _quick_tape(chain: MarkovChain, measures: Mapping[str, Expr], inputs: list[str]) -> Tape:
    """Carrying the sums forward needs few registers, and is the quicker unless there are many sums."""
    back, carried = (_tape(_Quick, chain, measures, inputs, way) for way in (False, True))
    return carried if carried.operations < 1.3 * back.operations else back


def _tape(
    kind: type[Solver], chain: MarkovChain, measures: Mapping[str, Expr], inputs: list[str], carried: bool = False
) -> Tape:
    field = Tracing(carried)
    recorder = field.recorder
    values = {name: recorder.input(k) for k, name in enumerate(inputs)}
    solver = kind(chain, values, field)
    solver.check_rates()  # a bad rate is an error of the model, not of a measure
    nan = recorder.wide(math.nan)
    results: list[Traced] = []
    for name, expr in measures.items():
        with located(name):
            try:
                results.append(field.lift(solver.measure(expr)))
            except UndefinedError:
                results.append(nan)

    # `admitted` is 1, or 0 where an input or a rate is negative or an assumption fails.
    admitted = recorder.one
    for assumption in chain.scope.assume:
        admitted = recorder.select(field.lift(Evaluator(solver.values, field)(assumption)), admitted, recorder.zero)
    for rate in solver.rates[:DISCOUNT]:
        if not is_exact(rate) and rate.signed:
            admitted = recorder.select(-rate, recorder.zero, admitted)
    needed = recorder.needed([*results, admitted])
    for value in values.values():
        if needed[value.step]:
            admitted = recorder.select(-value, recorder.zero, admitted)
    return recorder.tape([recorder.select(admitted, result, nan) for result in results])
