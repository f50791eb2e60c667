"""Derivatives by differentiating the computation: each number carries its slope along one parameter."""

from collections.abc import Mapping, Sequence
from fractions import Fraction

from flint import arb

from derive import limits
from derive.errors import UndefinedError
from derive.language.balls import Imprecise, rational
from derive.language.calculus import derivative
from derive.language.evaluate import Evaluator, Value, is_exact
from derive.language.tree import WAVES, Exact, Expr
from derive.solve.arithmetics import Field, System
from derive.solve.elimination import Weights
from derive.solve.network import Network


class Dual:
    """value + slope*h, with h^2 = 0."""

    __slots__ = ("slope", "value")

    def __init__(self, value: Value, slope: Value) -> None:
        self.value = value
        self.slope = slope

    def __add__(self, other: "Dual") -> "Dual":
        return Dual(self.value + other.value, self.slope + other.slope)

    def __neg__(self) -> "Dual":
        return Dual(-self.value, -self.slope)

    def __mul__(self, other: "Dual") -> "Dual":
        return Dual(self.value * other.value, self.slope * other.value + self.value * other.slope)


class _DualWeights(Weights):
    def __init__(self, values: Weights, slopes: Weights) -> None:
        self.values, self.slopes = values, slopes

    def weight(self, node: int) -> Value:
        return Dual(self.values.weight(node), self.slopes.weight(node))

    def dot(self, coefficients: Mapping[int, Exact]) -> Value:
        return Dual(self.values.dot(coefficients), self.slopes.dot(coefficients))


class Duals(Field):
    """Dual numbers over another arithmetic, which may itself be one of dual numbers."""

    def __init__(self, base: Field) -> None:
        self.base = base
        self.zero = base.number(0)
        self.is_numeric = base.is_numeric
        self.has_enclosures = base.has_enclosures

    def number(self, value: Exact) -> Value:
        return Dual(self.base.number(value), self.zero)

    def bytes_of(self, value: Value) -> int:
        return self.base.bytes_of(value.value) + self.base.bytes_of(value.slope)

    def constant(self, value: Value) -> Value:
        return value if is_exact(value) else Dual(value, self.zero)

    def variable(self, value: Value) -> Dual:
        return Dual(self.base.lift(value), self.base.number(1))

    def sign(self, value: Value) -> int | None:
        """The sign just to the right, so that at a kink of min, max or abs the derivative is from the right."""
        sign = self.base.sign(value.value)
        return self.base.sign(value.slope) if sign == 0 else sign

    def rate_sign(self, rate: Value) -> int | None:
        """A rate that is zero, but has a slope, keeps its edges."""
        if is_exact(rate):
            return super().rate_sign(rate)
        sign = self.base.rate_sign(rate.value)
        return sign if sign != 0 or self.base.rate_sign(rate.slope) == 0 else 1

    def evolve(self, system: System, time: Value, integral: bool) -> Sequence[Value]:
        """(p, c dp) obeys the forward equations of [[A, c dA], [0, A]]; c keeps the corner small."""
        if not innermost(self).evolves:
            return innermost(self).evolve(system, time, integral)  # which says why not
        base, size = self.base, system.size
        entries = system.with_diagonal()
        if not is_exact(time):  # the time may depend on the parameter, so it goes into the matrix
            unit = System.of(size, system.start, {edge: x * time for edge, x in entries.items()}, False)
            return [x * time if integral else x for x in self.evolve(unit, 1, integral)]
        scale = _scale([x.slope for x in entries.values()], time)
        small, doubled = base.number(Fraction(1, scale)), {}
        for (i, j), x in entries.items():
            doubled[i, j] = doubled[size + i, size + j] = x.value
            doubled[i, size + j] = x.slope * small
        start = {i: x.value for i, x in system.start.items()}
        start |= {size + i: x.slope * small for i, x in system.start.items()}
        row = base.evolve(System.of(2 * size, start, doubled, False), time, integral)
        return [Dual(row[k], row[size + k] * base.number(scale)) for k in range(size)]

    def infinity(self, sign: int) -> Value | None:
        own = self.base.infinity(sign)
        return None if own is None else Dual(own, self.zero)

    def divide(self, above: Value, below: Value) -> Value:
        value = self.base.divide(above.value, below.value)
        return Dual(value, self.base.divide(above.slope + -(value * below.slope), below.value))

    def power(self, base: Value, count: int) -> Value:
        if count == 1:
            return base
        lower = self.base.power(base.value, count - 1)
        return Dual(lower * base.value, self.base.number(count) * lower * base.slope)

    def function(self, op: str, *args: Value) -> Value:
        base, x = self.base, args[0]
        if op == "pow":
            return self.function("exp", args[1] * self.function("log", x))
        value = base.lift(base.function(op, x.value))
        if op == "floor":
            return Dual(value, self.zero)
        if op == "exp":
            return Dual(value, value * x.slope)
        if op in WAVES:
            other = base.lift(base.function("cos" if op == "sin" else "sin", x.value))
            return Dual(value, other * x.slope if op == "sin" else -(other * x.slope))
        if base.sign(x.slope) == 0:
            return Dual(value, self.zero)
        return Dual(value, base.divide(x.slope, x.value if op == "log" else value + value))

    def implicit(self, expr: Expr, values: Mapping[str, Value]) -> Value:
        """By the chain rule, with the partial derivatives as expressions."""
        evaluate = Evaluator({name: x.value for name, x in values.items()}, self.base)
        value, slope = self.base.lift(evaluate(expr)), self.zero
        for name, x in values.items():
            if not self._is_constant(x):
                slope = slope + self.base.lift(evaluate(derivative(expr, name))) * x.slope
        return Dual(value, slope)

    def _is_constant(self, x: Dual) -> bool:
        try:
            return self.base.sign(x.slope) == 0
        except Imprecise:
            return False

    def refutes(self, condition: Expr, values: Mapping[str, Value]) -> bool:
        return self.base.refutes(condition, {name: x.value for name, x in values.items()})

    def select(self, test: Value, positive: Value, otherwise: Value) -> Value:
        if self.is_numeric:  # as `sign` has it, a test that is 0 goes by its slope
            choose = self.base.select
            test = Dual(choose(test.value, test.value, choose(-test.value, test.value, test.slope)), self.zero)
        pick = self.base.select
        return Dual(
            pick(test.value, positive.value, otherwise.value),
            pick(test.value, positive.slope, otherwise.slope),
        )

    def weights(self, network: Network, rates: Sequence[Value]) -> Weights:
        lifted = {rate: self.lift(rates[rate]) for rate in network.used_rates}
        if found := self.base.sloped_weights(network, {rate: (x.value, x.slope) for rate, x in lifted.items()}):
            return _DualWeights(*found)
        try:
            return super().weights(network, rates)
        except UndefinedError:
            raise UndefinedError(
                "the derivative is not available at a zero rate that changes the closed classes"
            ) from None


def _scale(slopes: list[Value], time: Exact) -> int:
    """A power of two above the time times the sum of the slopes' sizes, where they are balls; else 1."""
    while slopes and isinstance(slopes[0], Dual):
        slopes = [part for slope in slopes for part in (slope.value, slope.slope)]
    size = sum((abs(slope) for slope in slopes if isinstance(slope, arb)), arb(0)) * rational(time)
    if not size.is_finite():
        raise Imprecise
    mantissa, exponent = size.abs_upper().man_exp()
    bits = max(int(exponent) + mantissa.bit_length(), 0)
    limits.require("bits", bits, "a derivative at this time")
    return 1 << bits


def embedded(field: Field, element: Value) -> Value:
    """An element of the innermost arithmetic, as a constant of `field`."""
    return field.constant(embedded(field.base, element)) if isinstance(field, Duals) else element


def innermost(field: Field) -> Field:
    return innermost(field.base) if isinstance(field, Duals) else field
