"""The law of a time B in any arithmetic, by the terms

    m_k(x) = E[B^k exp(-x B)]/k! = (-1)^k B*^(k)(x)/k!.

At x = 0 they are the moments over k!, and x^k m_k(x) is the probability of k Poisson events at the rate x within B.
The arguments of the law may be dual numbers, but x is an element of the arithmetic beneath them, or the exact 0.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence

from flint import acb, arb

from derive.errors import InputError
from derive.language.evaluate import Evaluator, Value, is_exact
from derive.language.exact import Irrational
from derive.solve.arithmetics import Field
from derive.solve.duals import Dual, Duals, embedded
from derive.solve.regenerative.quadrature import log_scale_terms


class Time(ABC):
    def __init__(self, field: Field, args: Sequence[Value] = ()) -> None:
        self.field = field
        self.args = [field.lift(arg) for arg in args]

    @abstractmethod
    def terms(self, x: Value, count: int) -> list[Value]:
        """m_k(x) for k < count."""

    def sensitivities(self, rate: arb) -> list[arb]:
        """For each argument, a bound on the root mean square of its score; or, where it moves the ends of the law's
        range, on how fast it changes `rate` times B."""
        raise NotImplementedError

    def survivals(self, x: Value, count: int) -> tuple[list[Value], list[Value]]:
        """The m_k(x), and the integrals g_k(x) of t^k exp(-x t) P(B > t)/k!, for k < count."""
        if is_zero(x):
            moments = self.terms(0, count + 1)
            return moments[:-1], moments[1:]
        terms, integrals, last = self.terms(x, count), [], self.field.number(1)
        for term in terms:
            last = self.field.divide(last + -term, embedded(self.field, x))
            integrals.append(last)
        return terms, integrals

    def _poisson(self, x: Value, time: Value, count: int) -> list[Value]:
        """time^k exp(-x time)/k!."""
        field = self.field
        exponent = 0 if is_zero(x) else -(embedded(field, x) * time)
        terms = [field.lift(Evaluator({}, field).apply("exp", exponent))]
        for k in range(1, count):
            terms.append(field.divide(terms[-1] * time, field.number(k)))
        return terms


def is_zero(x: Value) -> bool:
    return is_exact(x) and not x


def value_of(element: Value) -> Value:
    """A dual number without its slopes."""
    return value_of(element.value) if isinstance(element, Dual) else element


class Deterministic(Time):
    def terms(self, x: Value, count: int) -> list[Value]:
        return self._poisson(x, self.args[0], count)

    def sensitivities(self, rate: arb) -> list[arb]:
        return [rate]


class Uniform(Time):
    """By parts, x m_k = m_(k-1) + (p_k(a) - p_k(b))/(b - a), where p_k(t) = t^k exp(-x t)/k!."""

    def terms(self, x: Value, count: int) -> list[Value]:
        field, (a, b) = self.field, self.args
        ends = zip(self._poisson(x, a, count + 1), self._poisson(x, b, count + 1))
        gaps = [field.divide(low + -high, b + -a) for low, high in ends]
        if is_zero(x):
            return [field.number(1), *(-gap for gap in gaps[2:])]
        terms = [field.number(0)]
        for gap in gaps[:count]:
            terms.append(field.divide(terms[-1] + gap, embedded(field, x)))
        return terms[1:]

    def sensitivities(self, rate: arb) -> list[arb]:
        return [rate, rate]


class Gamma(Time):
    def __init__(self, field: Field, args: Sequence[Value]) -> None:
        super().__init__(field, args)
        self.shape = args[0]  # a whole one stays exact

    def terms(self, x: Value, count: int) -> list[Value]:
        field, (shape, rate) = self.field, self.args
        if is_zero(x):
            shifted, terms = rate, [field.number(1)]
        else:
            shifted = rate + embedded(field, x)
            terms = [field.lift(Evaluator({}, field).apply("pow", field.divide(rate, shifted), self.shape))]
        for k in range(1, count):
            terms.append(field.divide(terms[-1] * (shape + field.number(k - 1)), shifted * field.number(k)))
        return terms

    def sensitivities(self, rate: arb) -> list[arb]:
        shape, own = map(value_of, self.args)
        return [1 / shape + 1 / shape.sqrt(), shape.sqrt() / own]


class LogScale(Time):
    """log B = m + s Y, where Y is standard normal for a lognormal law, and exp(Y) is exponential for a Weibull law.

    With m_kj = E[Y^j B^k exp(-x B)]/k!, the slope along m is k m_kj - (k + 1) x m_(k+1)j; that along s has j + 1 for j.
    """

    def __init__(self, field: Field, family: str, args: Sequence[Value]) -> None:
        if family == "weibull":
            shape, scale = map(field.lift, args)
            args = field.lift(field.function("log", scale)), field.divide(field.number(1), shape)
        super().__init__(field, args)
        self.is_normal = family == "lognormal"

    @property
    def has_light_tail(self) -> bool:
        """Whether it is a Weibull law with a shape from about 1 up."""
        spread = value_of(self.args[1])
        return not self.is_normal and isinstance(spread, arb) and spread < 1.25

    def terms(self, x: Value, count: int) -> list[Value]:
        return self._weighted(self.field, x, self.args[0], self.args[1], 0, count)

    def _weighted(self, field: Field, x: Value, m: Value, s: Value, j: int, count: int) -> list[Value]:
        if not isinstance(field, Duals):
            if not isinstance(s, arb | acb):
                raise Irrational
            return list(map(field.lift, log_scale_terms(self.is_normal, x, m.real, s.real, j, count)))
        base = field.base
        rate = base.number(0) if is_zero(x) else embedded(base, x)

        def slopes(terms: list[Value]) -> list[Value]:
            return [base.number(k) * terms[k] + -(base.number(k + 1) * rate * terms[k + 1]) for k in range(count)]

        plain = self._weighted(base, x, m.value, s.value, j, count + 1)
        found = [slope * m.slope for slope in slopes(plain)]
        if not all(part.is_zero() for part in components(s.slope)):
            weighted = slopes(self._weighted(base, x, m.value, s.value, j + 1, count + 1))
            found = [first + second * s.slope for first, second in zip(found, weighted)]
        return list(map(Dual, plain, found))

    def sensitivities(self, rate: arb) -> list[arb]:
        return [2 / value_of(self.args[1])] * 2


def components(element: Value) -> list[Value]:
    """The value of a dual number, and then its slopes. Bit i of a position tells whether level i is differentiated."""
    return [*components(element.value), *components(element.slope)] if isinstance(element, Dual) else [element]


def depth_of(field: Field) -> int:
    """The highest order of the derivatives that an arithmetic carries."""
    return int(math.log2(len(components(field.number(0)))))


def time_of(field: Field, family: str, args: Sequence[Value]) -> Time:
    if family in ("weibull", "lognormal"):
        return LogScale(field, family, args)
    if family in ("gamma", "erlang"):
        return Gamma(field, args)
    if family not in ("deterministic", "uniform"):
        raise InputError(f"{family}(...) is not the law of a general clock")
    return Deterministic(field, args) if family == "deterministic" else Uniform(field, args)
