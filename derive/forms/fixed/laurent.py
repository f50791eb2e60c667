"""Laurent series in a small positive h, cut off at a known order, as a field to solve a chain in.

Each series knows where its unknown terms begin, so a cancellation shortens a result and never falsifies it.
The elimination only adds, multiplies and divides positive quantities, whose leading terms cannot cancel:
k terms of each rate give k terms of each weight, however small that weight is.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from fractions import Fraction

from flint import fmpz

from derive import limits
from derive.errors import LimitError, UndefinedError
from derive.language import laws, tree
from derive.language.evaluate import Evaluator, Value, is_exact, is_infinite
from derive.language.laws.measures import order_of
from derive.language.tree import Exact, Expr
from derive.solve.arithmetics import Field, System
from derive.solve.elimination import Weights, total
from derive.solve.network import Network


class TooShort(Exception):
    """No term is known of a series whose leading term is needed; try again with longer ones."""


class Laurent:
    """h^low (c_0 + c_1 h + ...) + O(h^end), with c_0 != 0. For a series that is known whole, end is inf."""

    __slots__ = ("coefficients", "end", "field", "low")

    def __init__(self, field: "LaurentSeries", low: int, coefficients: Sequence[Value], end: float) -> None:
        known = [k for k, c in enumerate(coefficients) if c and low + k < end]
        self.field = field
        self.coefficients = coefficients[known[0] : known[-1] + 1] if known else []
        self.low = low + known[0] if known else int(end) if end < math.inf else 0
        self.end = end

    @property
    def is_zero(self) -> bool:
        return not self.coefficients and self.end == math.inf

    @property
    def is_constant(self) -> bool:
        return self.end == math.inf and self.low == 0 and len(self.coefficients) <= 1

    @property
    def leading(self) -> Value:
        if not self.coefficients and not self.is_zero:
            raise TooShort
        return self[self.low]

    def __getitem__(self, power: int) -> Value:
        return (
            self.coefficients[power - self.low] if 0 <= power - self.low < len(self.coefficients) else self.field.zero
        )

    def terms(self) -> list[tuple[int, Value]]:
        return [(self.low + k, c) for k, c in enumerate(self.coefficients) if c]

    def cut(self, length: int) -> "Laurent":
        return Laurent(self.field, self.low, self.coefficients, min(self.end, self.low + length))

    def __neg__(self) -> "Laurent":
        return Laurent(self.field, self.low, [-c for c in self.coefficients], self.end)

    def __add__(self, other: "Laurent") -> "Laurent":
        if self.is_zero or other.is_zero:
            return other if self.is_zero else self
        low, end = min(self.low, other.low), min(self.end, other.end)
        stop = int(min(end, max(x.low + len(x.coefficients) for x in (self, other))))
        limits.require("terms", stop - low, "a series")
        return Laurent(self.field, low, [self[k] + other[k] for k in range(low, stop)], end)

    def __mul__(self, other: "Laurent") -> "Laurent":
        if self.is_zero or other.is_zero:
            return self if self.is_zero else other
        a, b, low = self.coefficients, other.coefficients, self.low + other.low
        end = min(self.end + other.low, other.end + self.low)
        product = []
        for k in range(int(min(end - low, len(a) + len(b) - 1)) if a and b else 0):
            self.field.deadline.check()
            product.append(total(a[i] * b[k - i] for i in range(max(0, k - len(b) + 1), min(k + 1, len(a)))))
        return Laurent(self.field, low, product, end)


class LaurentSeries(Field):
    """Series with coefficients in `base`. A result that goes on for ever is cut off after `length` terms.

    Attributes:
        sided: whether a result rests on h being positive.
    """

    keeps = frozenset({"min", "max", "abs"})
    evolves = True

    def __init__(self, base: Field, length: int, deadline: limits.Deadline) -> None:
        self.base = base
        self.length = length
        self.deadline = deadline
        self.zero = base.number(0)
        self.sided = False

    def term(self, coefficient: Value, power: int = 0) -> Laurent:
        return Laurent(self, power, [self.base.lift(coefficient)], math.inf)

    def number(self, value: Exact) -> Value:
        return self.term(value)

    def sign(self, value: Value) -> int | None:
        self.sided = self.sided or value.low % 2 == 1
        return self.base.sign(value.leading)

    def divide(self, above: Value, below: Value) -> Value:
        if not below.leading:
            raise UndefinedError("division by zero")
        if above.is_zero:
            return above
        length = min(above.end - above.low, below.end - below.low)
        if length == math.inf and len(below.coefficients) > 1:
            length = self.length
        quotient: list[Value] = []
        for k in range(int(length if len(below.coefficients) > 1 else min(length, len(above.coefficients)))):
            self.deadline.check()
            known = (-(c * q) for c, q in zip(below.coefficients[1:], reversed(quotient)))
            quotient.append(total([above[above.low + k], *known]) / below.leading)
        return Laurent(self, above.low - below.low, quotient, above.low - below.low + length)

    def power(self, base: Value, count: int) -> Value:
        if count == 1:
            return base
        if count > self.length and len(base.coefficients) > 1:
            base = base.cut(self.length)
        half = self.power(base, count // 2)
        return half * half * base if count % 2 else half * half

    def weights(self, network: Network, rates: Sequence[Value]) -> Weights:
        return super().weights(network, [r if r is None else self.lift(r).cut(self.length) for r in rates])

    def select(self, test: Value, positive: Value, otherwise: Value) -> Value:
        if any(is_infinite(x) or not x.is_constant for x in (test, positive, otherwise)):
            cause = "which side of a comparison holds near this point depends on the other parameters"
            raise LimitError(cause, "give them values")
        return self.term(self.base.select(test[0], positive[0], otherwise[0]))

    def function(self, op: str, *args: Value) -> Value:
        if all(arg.is_constant for arg in args):
            return self.term(self.base.function(op, *(arg[0] for arg in args)))
        x = args[0]
        if op in ("min", "max", "abs"):
            for other in args[1:] or [-x]:
                sign = self.sign(x + -other)
                if sign is None:
                    raise LimitError(f"which argument of {op} counts near this point depends on the other parameters")
                x = x if (sign > 0) != (op == "min") else other
            return x
        if op == "exp":
            return self._exp(x)
        if op == "log":
            if not x.leading or x.low:
                raise LimitError("a logarithm of 0 or of inf has no power series")
            rest = self._composed(self._relative(x), lambda k: Fraction(-((-1) ** k), k) if k else 0)
            return self.term(self.base.function("log", x.leading)) + rest
        if op in ("sqrt", "pow"):
            return self._root(x, self.number(Fraction(1, 2)) if op == "sqrt" else args[1])
        raise LimitError(f"{op} of the parameter has no power series")

    def implicit(self, expr: Expr, values: Mapping[str, Value]) -> Value:
        """Taylor's series of the transform of a law whose arguments stay as they are."""
        if all(value.is_constant for value in values.values()):
            return self.term(self.base.implicit(expr, {name: value[0] for name, value in values.items()}))
        if expr.op in tree.ROOT_SUMS:
            raise LimitError("a sum over roots that move with the parameter has no series here", "use sweep")
        law, point = expr.args[:2]
        x = self.lift(Evaluator(values, self)(point))
        if expr.op not in ("lst", "pgf") or x.low < 0 or not all(values[n].is_constant for n in law.names & {*values}):
            raise LimitError(f"this {expr.op} has no power series: only a transform has one, about a finite point")
        if x.end <= 0:
            raise TooShort
        evaluate = Evaluator({**{name: value[0] for name, value in values.items()}, "#": x[0]}, self.base)
        centre = tree.name("#") if x[0] else tree.ZERO

        def coefficient(k: int) -> Value:
            order = order_of(expr).value.numerator + k
            higher = laws.measure(expr.op, law, centre, order)
            if expr.op == "lst" and not x[0]:
                higher = tree.mul(tree.num((-1) ** order), laws.measure("moment", law, order)) if order else tree.ONE
            if expr.op == "pgf" and not x[0] + self.base.number(-1):  # a factorial moment
                moments = (laws.measure("moment", law, j) if j else tree.ONE for j in range(order + 1))
                counts = (tree.num(int(fmpz.stirling_s1(order, j))) for j in range(order + 1))
                higher = tree.add(*map(tree.mul, counts, moments))
            return evaluate.divide(evaluate(higher), math.factorial(k))

        return self._composed(x + self.term(-x[0]), coefficient)

    def refutes(self, condition: Expr, values: Mapping[str, Value]) -> bool:
        with suppress(LimitError):  # it depends on the other parameters
            holds = Evaluator(values, self)(condition)
            return is_exact(holds) and not holds
        return False

    def _exp(self, x: Laurent) -> Laurent:
        if x.end <= 0 and not x.coefficients:
            raise TooShort
        if x.low < 0:
            if self.sign(x) != -1:
                raise LimitError("an exponential that grows faster than any power has no power series")
            return Laurent(self, 0, [], self.length)
        rest = self._composed(x + self.term(-x[0]), lambda k: Fraction(1, math.factorial(k)))
        return self.term(self.base.function("exp", x[0])) * rest

    def _root(self, x: Laurent, exponent: Laurent) -> Laurent:
        if not x.leading or not x.low:
            if not exponent.is_constant:
                return self._exp(exponent * self.function("log", x))
            low = 0
        else:
            self.sided = True
            scaled = exponent * self.number(x.low)
            most = 64 * abs(x.low)
            whole = [k for k in range(-most, most + 1) if (scaled + self.number(-k)).is_zero]
            if not whole:
                raise LimitError("a fractional or symbolic power of 0 or of inf has no power series")
            low = whole[0]
        logarithm = self._composed(self._relative(x), lambda k: Fraction(-((-1) ** k), k) if k else 0)
        return self.term(self.base.function("pow", x.leading, exponent[0]), low) * self._exp(exponent * logarithm)

    def _relative(self, x: Laurent) -> Laurent:
        """u such that x = c h^k (1 + u)."""
        rest: Laurent = self.divide(x, self.term(x.leading, x.low)) + self.number(-1)
        return rest

    def _composed(self, u: Laurent, coefficient: Callable[[int], Value]) -> Laurent:
        """sum_k coefficient(k) u^k, for a u that tends to 0."""
        if u.is_zero:
            return self.term(coefficient(0))
        result = Laurent(self, 0, [], 0)
        for k in range(self.length, -1, -1):
            result = result * u.cut(self.length) + self.term(coefficient(k))
        return result

    def evolve(self, system: System, time: Value, integral: bool) -> Sequence[Value]:
        """p(t) = sum_k p(0) (At)^k/k!, where At tends to 0: a short time, or rates that are all small."""
        time = self.lift(time)
        step = {edge: (rate * time).cut(self.length) for edge, rate in system.with_diagonal().items()}
        if any(x.low < 1 for x in step.values() if not x.is_zero):
            raise LimitError("a value at a time has a series in the time only, about 0")
        term = {state: p * time if integral else p for state, p in system.start.items()}
        row: list[Value] = [term.get(state, self.number(0)) for state in range(system.size)]
        unknown, k = min(p.low for p in term.values()) + 1, 0  # the order of the terms that are still to come
        leaving: dict[int, list[tuple[int, Laurent]]] = {}
        for (i, j), x in step.items():
            leaving.setdefault(i, []).append((j, x))
        while term and any(x.is_zero or unknown < x.low + self.length for x in row):
            k += 1
            scale, following = self.number(Fraction(1, k + 1 if integral else k)), dict[int, Laurent]()
            for i, p in term.items():
                for j, x in leaving.get(i, ()):
                    following[j] = following[j] + p * x if j in following else p * x
            term = {j: p * scale for j, p in following.items()}
            for j, p in term.items():
                row[j] = row[j] + p
            unknown += 1
        return [x + Laurent(self, 0, [], unknown) for x in row]
