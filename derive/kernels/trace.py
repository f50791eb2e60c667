"""The elimination, replayed over a recorder.

The quick tape takes every rate to be positive. Where a zero rate changes the classes of the chain, one of
its pivots is zero, and the division gives the point to the careful tape. So it computes every pivot.

The careful tape is right for all non-negative rates. It restarts the chain from every state at an
infinitesimal rate e. No pivot is then zero, and the weights are the Laplace transforms of P_i(t) at e, which
give the long-run values from the start, and the passage values, as e -> 0. A random time is cut short at the same
rate. Its moment of order k then tends to the true one, and grows like e^-k if the time may never end.

The careful tape gives NaN where it cannot be sure: if a rate cannot be told from zero (see `cancellation`), for a
total that is infinite with both signs, and for a derivative along a parameter whose zero rate changes the classes.
"""

import gc
import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import cached_property, reduce

from codegen.program import TINY_EXPONENT, Program, Tape
from codegen.recorder import Recorder, Traced
from derive import limits, progress
from derive.chain.markov import MarkovChain, Reward
from derive.chain.tagged import NEVER
from derive.errors import InputError, LimitError, UndefinedError, located
from derive.forms.random_times.fixed import has_a_distribution
from derive.kernels.cancellation import Cancellation
from derive.language.evaluate import Evaluator, Value, is_exact, is_infinite
from derive.language.laws.measures import is_variance
from derive.language.tree import WAVES, Exact, Expr
from derive.model import settings
from derive.model.definition import Definition
from derive.model.random_times import IN_TIME, named, negative_point
from derive.process.face import Operation, Process
from derive.solve.arithmetics import Field, System
from derive.solve.duals import Dual, embedded, innermost
from derive.solve.elimination import CarriedWeights, Weights
from derive.solve.network import DISCOUNT, ClassStructure, Network
from derive.solve.random_times.finite import whole_order
from derive.solve.solver import Solver

_QUICK_STEPS = 10_000  # beyond this there is no quick tape, so that the time to compile stays flat


class Tracing(Field):
    """`doubts` are steps that are 0, or NaN where a measure is NaN though the solver may know its value."""

    keeps = frozenset({"compare"})
    is_numeric = True

    def __init__(self, carried: bool = False) -> None:
        self.recorder = Recorder()
        self.carried = carried
        self.doubts: list[Traced] = []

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
        if op == "compare" and (self.recorder.zero in args or all(x.step in self.recorder.known for x in args)):
            return args[0] - args[1]
        if op in WAVES:
            raise LimitError(f"{op} has no kernel", "use solve or sweep")
        return self.recorder.apply(op, *args)

    def select(self, test: Value, positive: Value, otherwise: Value) -> Value:
        return self.recorder.select(test, positive, otherwise)

    def weights(self, network: Network, rates: Sequence[Value]) -> Weights:
        limits.require("terms", network.plan.operations, "the kernel's elimination")
        if self.carried:
            return CarriedWeights(self, network, self.multipliers(network, rates))
        return super().weights(network, rates)

    def evolve(self, system: System, time: Value, integral: bool) -> Sequence[Value]:
        raise LimitError("a value at a time has no kernel", "use solve or sweep")


class _NoQuickTape(Exception):
    """The measure is infinite unless some rates are zero, which only the careful tape can tell."""


class _Quick(Solver):
    has_zero_edges = True

    def forever(self, drift: Value, structure: ClassStructure, network: Network) -> Value:
        raise _NoQuickTape

    def of_a_random_time(self, measure: Expr) -> Value:
        law, k = self.law_of(measure.args[0]), whole_order(measure, self)
        if measure.op == "moment" and k and law.is_defective:
            raise _NoQuickTape
        if measure.op == "moment":
            return law.moment(k)
        s = self(measure.args[1])
        value = law.chance() if is_exact(s) and not s and not k else law.transform(s, k)
        return _unless_negative(self, s, value)


class _Careful(Solver):
    @cached_property
    def tracing(self) -> Tracing:
        base = innermost(self.arithmetic)
        assert isinstance(base, Tracing)
        return base

    @cached_property
    def tiny(self) -> Value:
        return embedded(self.arithmetic, self.tracing.recorder.wide(1.0, TINY_EXPONENT))

    def weights(self, network: Network) -> Weights:
        self.rates[DISCOUNT] = self.tiny
        return super().weights(network)

    def mean(self, reward: Reward) -> Value:
        if self.time is not None:
            return super().mean(reward)
        structure = self.structure()
        return self._checked(_settled(self.accumulate(structure.discounted, reward, average=True)), structure)

    def distribution(self, time: Value | None = None) -> list[Value]:
        """In the long run."""
        network = self.structure().discounted
        probabilities: list[Value] = [0] * len(self.chain)
        for node, state in enumerate(network.states):
            probabilities[state] = _settled(self.divide(self.weights(network).weight(node), self.mass(network)))
        return probabilities

    def of_a_random_time(self, measure: Expr) -> Value:
        time, lift = measure.args[0], self.arithmetic.lift
        if measure.op in IN_TIME:
            raise LimitError(f"the {measure.op} of {named(time)} has no kernel from the chain", "use solve or sweep")
        law, k, s = self.law_of(time), whole_order(measure, self), self(measure.args[1])
        if self.sign(s) == -1:
            raise negative_point(time)
        if measure.op == "lst":
            value = _unless_negative(self, s, law.transform(s if is_infinite(s) else self.add(s, self.tiny), k))
        elif k:
            value = self.add(law.stopped_moment(k, self.tiny), self.divide(law.chance(NEVER, self.tiny), self.tiny))
        else:
            value = 1
        share = _plain(lift(next(iter(law.start.values()))))  # 0/0 if the time never begins
        value = _settled(self.add(value, embedded(self.arithmetic, share - share)))
        plain = _plain(value)
        return self._checked(_with_slope(value, plain - plain), self.structure(), goes_on=True)

    def _compute(self, expr: Expr) -> Value:
        value = super()._compute(expr)
        if expr.op != "add" or not is_variance(expr):
            return value
        second = self(expr.args[0])  # a variance is infinite where this is
        return self.select(embedded(self.arithmetic, self.tracing.recorder.one / _plain(second)), value, second)

    def reach(self, goal: frozenset[int], structure: ClassStructure, miss: bool) -> Value:
        if self.time is not None or structure.stops_at_once:
            return super().reach(goal, structure, miss)
        network = structure.discounted
        ends = [state for state in structure.stops if (state in goal) != miss]
        stopped = self.add(self.starting_in(ends), self.accumulate(network, structure.inflow(ends)))
        if miss:
            stopped = self.add(stopped, self.tiny * self.mass(network))
        return self._checked(_settled(stopped), structure)

    def total(self, reward: Reward, structure: ClassStructure) -> Value:
        """Each part of one sign has its own limit, so that inf - inf is NaN."""
        parts = [
            _settled(self.accumulate(structure.discounted, {atom: part}))
            for atom, column in reward.items()
            for part in ({s: c for s, c in column.items() if c > 0}, {s: c for s, c in column.items() if c < 0})
            if part
        ]
        total = reduce(self.add, parts, 0)
        if is_exact(total) or is_infinite(total):
            return total
        plain = _plain(total)
        if len(parts) > 1:
            self.tracing.doubts.append(self.tracing.function("compare", plain, plain))
        goes_on = any(s in column for members in structure.closed for s in members for column in reward.values())
        return self._checked(_with_slope(total, plain - plain), structure, goes_on)  # inf has no derivative

    def _checked(self, value: Value, structure: ClassStructure, goes_on: bool = False) -> Value:
        """The slope becomes NaN where a rate that moves with the parameter is zero, and the value may jump.

        It may if a pivot is zero, or if it is a total that `goes_on` in a closed class once the rate is positive.
        """
        if not isinstance(value, Dual):
            return value
        recorder, rates = self.tracing.recorder, self.rates[:DISCOUNT]
        positive = recorder.one
        for rate in dict.fromkeys(_plain(rate) for rate in rates if _moves(rate)):
            positive = recorder.select(rate, positive, recorder.zero)
        plain = [*map(_plain, rates), None, 1]
        networks = [*structure.recurrent, *([structure.passage] if structure.transient else [])]
        weights = (weight for network in networks for weight in self.tracing.weights(network, plain).weights)
        mass = sum(weights, recorder.zero)
        jump = recorder.wide(math.nan) if goes_on else mass - mass
        self.tracing.doubts.append(doubt := recorder.select(positive, recorder.zero, jump))
        return _with_slope(value, doubt)


def _unless_negative(solver: Solver, s: Value, value: Value) -> Value:
    """A transform has no value at a negative s."""
    if is_exact(s) or is_infinite(s) or not _plain(s).signed:
        return value
    point = _plain(s)
    factor = point.recorder.select(-point, point.recorder.wide(math.nan), point.recorder.one)
    return solver.multiply(value, embedded(solver.arithmetic, factor))


def _with_slope(value: Value, more: Traced) -> Value:
    """`more` is added to every derivative that a value carries."""

    def added(part: Value) -> Value:
        return Dual(added(part.value), added(part.slope)) if isinstance(part, Dual) else part + more

    return Dual(_with_slope(value.value, more), added(value.slope)) if isinstance(value, Dual) else value


def _plain(value: Value) -> Value:
    return _plain(value.value) if isinstance(value, Dual) else value


def _moves(value: Value) -> bool:
    """Whether a value has a slope that is not known to be zero."""
    if not isinstance(value, Dual):
        return False
    slope = _plain(value.slope)
    return slope is not slope.recorder.zero or _moves(value.value)


def _settled(value: Value) -> Value:
    if isinstance(value, Dual):
        return Dual(_settled(value.value), _settled(value.slope))
    return value if is_exact(value) or is_infinite(value) else value.recorder.apply("settle", value)


def timeless(measures: Mapping[str, Expr]) -> dict[str, Expr]:
    """The measures that the elimination gives: no value at a time, and no distribution of a random time."""
    plain = {name: expr for name, expr in measures.items() if not has_a_distribution(expr)}
    return {name: expr for name, expr in plain.items() if all(node.op != "at" for node in expr.walk())}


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


class _Recording:
    """The measures in one kind of solver.

    `admitted` is 1, or 0 where a rate is negative, a start has no probability, or an assumption fails.
    """

    def __init__(
        self,
        kind: type[Solver],
        chain: MarkovChain,
        measures: Mapping[str, Expr],
        inputs: list[str],
        carried: bool = False,
    ) -> None:
        self.field = field = Tracing(carried)
        self.recorder = recorder = field.recorder
        self.inputs = {name: recorder.input(k, name in chain.definition.signed) for k, name in enumerate(inputs)}
        solver = kind(chain, self.inputs, field)
        solver.check_rates()  # a bad rate is an error of the model, not of a measure
        self.nan = recorder.wide(math.nan)
        self.results: list[Traced] = []
        for name, expr in measures.items():
            with located(name):
                try:
                    self.results.append(field.lift(solver.measure(expr)))
                except UndefinedError:
                    self.results.append(self.nan)
        self.rates = [rate for rate in solver.rates[:DISCOUNT] if not is_exact(rate)]
        self.admitted = recorder.one
        for assumption in chain.scope.assume:
            holds = field.lift(Evaluator(solver.values, field)(assumption))
            self.admitted = recorder.select(holds, self.admitted, recorder.zero)
        shares = [Evaluator(solver.values, field)(start.probability) for start in chain.scope.starts]
        shares = [share for share in shares if not is_exact(share)]
        for share in shares:  # which may be 0/0 though no result reads it
            self.admitted = recorder.select(recorder.one + (share - share), self.admitted, recorder.zero)
        for rate in [*self.rates, *shares]:
            if rate.signed:
                self.admitted = recorder.select(-rate, recorder.zero, self.admitted)

    def sure(self) -> Traced:
        """For the careful tape: `admitted`, but 0 where a rate is neither zero nor clear of it."""
        select, sure = self.recorder.select, self.admitted
        cancellation = Cancellation(self.recorder, self.rates)
        for margin, trace in zip(cancellation.margins(), cancellation.traces()):
            sure = select(margin, sure, select(trace, self.recorder.zero, sure))
        return sure

    def quickly_sure(self) -> Traced:
        """For the quick tape: `admitted`, by way of 0/0 where a rate is near zero or an unused divisor is zero."""
        recorder, guard = self.recorder, self.recorder.one
        used = recorder.needed(self.results, always=True)
        divisions = [(operands[1], used[step]) for step, (op, operands) in enumerate(recorder.steps) if op == "div"]
        unused = {divisor for divisor, _ in divisions} - {divisor for divisor, is_used in divisions if is_used}
        for x in [*map(recorder.traced, sorted(unused)), *Cancellation(recorder, self.rates).margins()]:
            guard = recorder.select(x, guard, x - x if x.signed else x)
        return recorder.select(guard / guard, self.admitted, recorder.zero)

    def tape(self, sure: Traced) -> Tape:
        """The results, which are NaN unless `sure` is 1 and no input is negative that is not signed."""
        recorder, needed = self.recorder, self.recorder.needed([*self.results, sure])
        for value in self.inputs.values():
            if needed[value.step] and not value.signed:
                sure = recorder.select(-value, recorder.zero, sure)
        # Even a result that is NaN anyway must compute `sure`, whose flags may hand the point to the careful tape.
        return recorder.tape([x * sure if x is self.nan else recorder.select(sure, x, self.nan) for x in self.results])


def inputs_of(definition: Definition, defaults: settings.Values) -> list[str]:
    """The parameters in the model's order, with each entry of a list."""
    parameters = definition.parameters
    names = [name for name in parameters if not parameters[name].is_list] + [name for name in defaults if "[" in name]
    return sorted(names, key=lambda name: (list(parameters).index(name.partition("[")[0]), len(name), name))


def used_inputs(inputs: list[str], tapes: list[Tape]) -> list[str]:
    """The inputs that some tapes read. The tapes are renumbered to match."""
    used = sorted({operands[0] for tape in tapes for op, operands in tape.steps if op == "input"})
    for tape in tapes:
        tape.steps[:] = [(op, (used.index(xs[0]),) if op == "input" else xs) for op, xs in tape.steps]
    return [inputs[k] for k in used]


@_uncollected()
def trace(process: Process, measures: Mapping[str, Expr], given: settings.Values | None = None) -> Program:
    """The program for expanded measures. Its inputs are the parameters that they use; `given` sets defaults."""
    if not measures:
        raise InputError("a kernel needs a measure", "name one, or add a [measures] table to the model")
    process, measures = process.written_out(measures)
    process.require(Operation.KERNEL)
    chain = process.chain()
    definition = chain.definition
    defaults = settings.complete_values(definition, chain.sizes, given or {})
    inputs = inputs_of(chain.definition, defaults)
    with progress.stage("tracing the kernel"):
        recording = _Recording(_Careful, chain, measures, inputs)
        careful = recording.tape(recording.sure())
        is_short = sum(recording.recorder.needed(recording.results)) <= _QUICK_STEPS
        quick = _quick_tape(chain, measures, inputs) if is_short else None
    return program_of(process, f"{len(chain):,} states", inputs, list(measures), careful, quick, defaults)


def program_of(
    process: Process,
    nature: str,
    inputs: list[str],
    outputs: list[str],
    careful: Tape,
    quick: Tape | None,
    defaults: settings.Values,
) -> Program:
    """With only the inputs that its tapes read. Its description begins with its `nature`."""
    definition, sizes = process.definition, settings.describe(process.sizes)
    names = used_inputs(inputs, [careful, quick] if quick else [careful])
    description = (
        "Generated by derive; edit the model, not this file.",
        f"Model: {definition.title or definition.name}",
        f"{nature}{f' at {sizes}' if sizes else ''}; {(quick or careful).operations:,} operations.",
    )
    doubles = {name: float(value) for name, value in defaults.items() if not value or 1e-308 < abs(value) < 1e308}
    return Program(definition.name, names, outputs, careful, quick, doubles, description)


def _quick_tape(chain: MarkovChain, measures: Mapping[str, Expr], inputs: list[str]) -> Tape | None:
    """Carrying the sums forward needs few registers, and is the quicker unless there are many sums."""
    try:
        recordings = [_Recording(_Quick, chain, measures, inputs, way) for way in (False, True)]
    except _NoQuickTape:
        return None
    back, carried = (recording.tape(recording.quickly_sure()) for recording in recordings)
    tape = carried if carried.operations < 1.3 * back.operations else back
    return tape if tape.fits_doubles else None


@_uncollected()
def trace_certainty(chain: MarkovChain, measures: Mapping[str, Expr], given: settings.Values) -> Program:
    """A program whose one output is 1 where the kernel's NaN means "undefined", and not "refused" or "in doubt"."""
    inputs = inputs_of(chain.definition, settings.complete_values(chain.definition, chain.sizes, given))
    recording = _Recording(_Careful, chain, measures, inputs)
    undefined_rates = [rate - rate for rate in recording.rates]
    tape = recording.recorder.tape([sum([*recording.field.doubts, *undefined_rates], recording.sure())])
    return Program("certainty", used_inputs(inputs, [tape]), ["certain"], tape)
