"""Ball arithmetic: each element is an interval that is sure to hold the true value."""

import threading
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from fractions import Fraction
from typing import TypeVar

from flint import arb, ctx, fmpq

from derive.errors import InputError, LimitError, UndefinedError, excerpt
from derive.language import root_sums
from derive.language.evaluate import Arithmetic, Evaluator, Value, is_exact, is_infinite
from derive.language.exact import Imprecise as Imprecise
from derive.language.exact import Irrational
from derive.language.isolation import enclosed_root
from derive.language.laws.enclosures import enclosed_measure
from derive.language.printer import to_text
from derive.language.tree import ROOT_SUMS, WAVES, Exact, Expr

_PRECISION = threading.RLock()

Result = TypeVar("Result")


@contextmanager
def working_precision(bits: int) -> Iterator[None]:
    """FLINT's precision within a block. Threads share it, so ours take turns.

    No bound may rest on it: other code can change it at any moment, and that must only widen the balls.
    """
    with _PRECISION, ctx.workprec(bits):
        yield


def rungs(bits: int, spare: int, most: int = 20_000) -> Iterator[int]:
    """Rising precisions: `bits`, with spare bits that go from `spare` up to `most`. See `derive.solve.precision`."""
    while spare <= most:
        yield bits + spare
        spare = 3 * spare + 64


def climb(work: Callable[[int], Result], precisions: Iterable[int]) -> Result:
    """The result of `work` at the first precision that is enough for it; raises Imprecise if none is."""
    for bits in precisions:
        with working_precision(bits), suppress(Imprecise):
            return work(bits)
    raise Imprecise


def ball_bytes(bits: int) -> int:
    return bits // 8 + 100


def rational(value: Exact | fmpq) -> fmpq:
    return fmpq(value.numerator, value.denominator)


def fraction(value: Exact | fmpq) -> Fraction:
    return Fraction(int(value.numerator), int(value.denominator))


class Balls(Arithmetic):
    """Balls at FLINT's current precision; set it with `working_precision`."""

    has_enclosures = True

    def number(self, value: Exact) -> Value:
        return arb(value) if isinstance(value, int) else arb(rational(value))

    def sign(self, value: Value) -> int | None:
        if value > 0 or value < 0 or value.is_zero():
            return int(value > 0) - int(value < 0)
        raise Imprecise

    def power(self, base: Value, count: int) -> Value:
        if not base.contains(0):
            return base**count
        return arb(0, base.abs_upper() ** count) if not base.is_zero() else base

    def function(self, op: str, *args: Value) -> Value:
        first = args[0]
        if op == "floor":
            floor = first.floor().unique_fmpz()
            if floor is None:
                raise Imprecise
            return int(floor)
        if op == "exp" or op in WAVES:
            return getattr(first, op)()
        sign = self.sign(first)
        if sign == 0 and (op == "sqrt" or (op == "pow" and self.sign(args[1]) == 1)):
            return 0
        if sign != 1:
            raise UndefinedError(f"{op} of {first.str(6, radius=False)} is undefined")
        return first ** args[1] if op == "pow" else getattr(first, op)()

    def implicit(self, expr: Expr, values: Mapping[str, Value]) -> Value:
        for name in sorted(expr.names - values.keys()):
            raise InputError(f"{name} is a general law, so its measures are not numbers", "give it a law")
        if expr.op in ROOT_SUMS:
            return root_sums.enclosure(Evaluator(values, self), expr)
        if expr.op != "root":
            evaluate = Evaluator(values, self)
            return enclosed_measure(expr, lambda arg: self.lift(evaluate(arg)))
        zero = enclosed_root(expr, values, self, _Spans())
        if any(node.op == "law" for node in expr.walk()):  # their formulas may go on where the measures do not exist
            Evaluator({**values, expr.name: zero}, _Spans())(expr.args[0])
        return zero

    def refutes(self, condition: Expr, values: Mapping[str, Value]) -> bool:
        return not Evaluator(values, self)(condition)


class _Spans(Balls):
    """For a function over a piece of the line. Rounding carries such a ball past its ends, as to s < 0 from s = 0."""

    def refutes(self, condition: Expr, values: Mapping[str, Value]) -> bool:
        try:
            return super().refutes(condition, values)
        except Imprecise:
            if any(part.op == "ge" for part in (condition, *condition.args)):
                return False
            raise


def approximate_value(expr: Expr, values: Mapping[str, Value], bits: int) -> Value:
    """The exact or infinite value of an expression, or else a fraction that agrees with it to so many bits."""

    def attempt(_: int) -> Value:
        value = Evaluator(values, Balls())(expr)
        if is_exact(value) or is_infinite(value):
            return value
        if not value.is_finite() or not (value.rel_accuracy_bits() >= bits or value.abs_upper() < arb(2) ** -9000):
            raise Imprecise
        mantissa, exponent = value.mid().man_exp()
        return int(mantissa) * Fraction(2) ** int(exponent) if exponent > -100_000 else 0

    try:
        return climb(attempt, rungs(bits, 32))
    except Imprecise:
        raise LimitError(f"no precision settles the value of {excerpt(to_text(expr))}") from None


def exact_value(expr: Expr, values: Mapping[str, Value]) -> Value:
    """The rational or infinite value of an expression.

    Irrational numbers may occur on the way, as in `floor(sqrt(n))` or `exp(a) < 2`.

    Raises:
        Irrational: the value itself is not known to be rational.
    """
    try:
        return Evaluator(values)(expr)
    except Irrational:
        pass
    try:
        value = climb(lambda _: Evaluator(values, Balls())(expr), rungs(64, 72, 9000))
    except Imprecise:
        shown = excerpt(to_text(expr))
        raise LimitError(f"cannot decide {shown}: two irrational numbers agree to 2,400 digits") from None
    if is_exact(value) or is_infinite(value):
        return value
    raise Irrational
