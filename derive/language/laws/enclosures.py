"""Balls for the measures of laws that have no formula in the language.

Most are special functions of Arb. The transforms of the Weibull and the lognormal law are integrals. There
T = exp(m + sigma x), where x has the density exp(h(x)), with h = x - exp(x) or h = -x^2/2 - log(2 pi)/2. So

    E[T^k exp(-sT)] = integral of exp(g(x)) dx,    g = k log T - sT + h.

Arb integrates rigorously between two points. Beyond a point R from which g is concave and falls, the rest is at most
exp(g(R))/|g'(R)|, and likewise to the left.
"""

from collections.abc import Callable
from typing import Any

from flint import acb, arb, arb_mat, ctx

from derive import limits
from derive.errors import LimitError
from derive.language.exact import Imprecise
from derive.language.laws.families import family
from derive.language.laws.measures import order_of
from derive.language.tree import Expr

Ball = Callable[[Expr], arb]


def enclosed_measure(expr: Expr, ball: Ball) -> arb:
    """A measure of a given law that exists, and is of a known order. `ball` gives the value of an argument."""
    op, law, x, k = expr.op, expr.args[0], ball(expr.args[1]), order_of(expr).value.numerator
    if op == "moment":
        shape, scale = map(ball, law.args)  # only a Weibull law lacks a formula
        value = scale**k * (1 + k / shape).gamma()
    elif op == "lst" and law.name == "phase_type":
        value = (-1) ** k * _resolvent(law, ball, x.lower(), k).union(_resolvent(law, ball, x.upper(), k))
    elif op == "lst":
        logs = expr.args[3].value.numerator if len(expr.args) > 3 else 0
        first, second = map(ball, law.args)
        value = (-1) ** k * _transform(law.name, first, second, x, k, logs)
    elif op == "quantile":
        value = _quantile(law, ball, x)
    elif x < 0:
        value = arb(0)
    elif x > 0:
        value = _in_time(op, law, ball, x)
    else:
        raise Imprecise
    if not value.is_finite():
        raise Imprecise
    return value


def _in_time(op: str, law: Expr, ball: Ball, t: arb) -> arb:
    """The cdf or the density at t > 0."""
    if law.name in (
        "phase_type",
        "hyperexponential",
    ):  # with the end as a last phase, so that a small cdf is no difference
        a, rows = family(law).phases()
        entries = [list(map(ball, row)) for row in rows]
        exits = [-sum(row, arb(0)) for row in entries]
        generator = arb_mat([*([*row, e] for row, e in zip(entries, exits)), [0] * (len(a) + 1)])
        *phases, ended = (arb_mat([[*map(ball, a), 0]]) * (generator * t).exp()).entries()
        return ended if op == "cdf" else sum((p * e for p, e in zip(phases, exits)), arb(0))
    first, second = map(ball, law.args)
    if law.name == "lognormal":
        y = (t.log() - first) / second
        if op == "cdf":
            return (-y / arb(2).sqrt()).erfc() / 2
        return (-y * y / 2).exp() / (t * second * (2 * arb.pi()).sqrt())
    if op == "cdf":
        return (second * t).gamma_lower(first, regularized=1)
    return second * (second * t) ** (first - 1) * (-second * t).exp() * first.rgamma()


def _resolvent(law: Expr, ball: Ball, s: arb, k: int) -> arb:
    """E[T^k exp(-sT)] = k! a (sI - T)^-(k+1) e, which falls as s grows."""
    a, rows = family(law).phases()
    entries = [list(map(ball, row)) for row in rows]
    shifted = arb_mat([[s - x if i == j else -x for j, x in enumerate(row)] for i, row in enumerate(entries)])
    try:
        powers = shifted.inv() ** (k + 1) * arb_mat([[-sum(row, arb(0))] for row in entries])
    except ZeroDivisionError:
        raise Imprecise from None
    return arb((arb_mat([list(map(ball, a))]) * powers)[0, 0] * arb.fac_ui(k))


def _quantile(law: Expr, ball: Ball, p: arb) -> arb:
    """By bisection, in the logarithm while the ends are far apart. Each end is proved by the cdf there."""
    if law.name == "lognormal":
        m, sigma = map(ball, law.args)
        return arb(m - sigma * arb(2).sqrt() * (2 * p).erfcinv()).exp()

    def side(t: arb) -> int:
        limits.checkpoint()
        value = _in_time("cdf", law, ball, t)
        return int(value > p) - int(value < p)

    reach = (arb(2) ** 2**j for j in range(40))
    high = next((t for t in reach if side(t) > 0), None)
    low = next((t for t in (arb(2) ** -(2**j) for j in range(40)) if side(t) < 0), None)
    if low is None or high is None:
        raise Imprecise
    for _ in range(ctx.prec + 64):
        middle = ((low * high).sqrt() if high > 4 * low else (low + high) / 2).mid()
        if not (sign := side(middle)):  # by chance it may be the quantile itself
            middle = ((3 * low + 5 * high) / 8).mid()
            sign = side(middle)
        if not sign or not low < middle < high:
            break
        low, high = (low, middle) if sign > 0 else (middle, high)
    return arb(low.union(high))


def _transform(name: str, first: arb, second: arb, s: arb, k: int, logs: int) -> arb:
    """E[T^k exp(-sT)]. For a Weibull law there may be `logs` factors log(T/scale) as well.

    Without those it falls as s grows, so its values at the ends of a wide s bound it.
    """
    if name == "uniform":
        return _uniform(first, second, s.lower(), k).union(_uniform(first, second, s.upper(), k))
    is_weibull = name == "weibull"
    m, sigma = (second.log(), 1 / first) if is_weibull else (first, second)
    accuracy = min(ctx.prec, max((1 + abs(s) * m.exp()).rel_accuracy_bits(), 0) + 16)
    ends = [s.lower(), s.upper()]
    if not (s >= 0 or (is_weibull and first > 1)):  # a heavy tail, for which the part of s below 0 can only be rounding
        if logs or s < 0 or (is_weibull and not first < 1):
            raise Imprecise
        ends[0] = arb(0)
    elif logs or accuracy > ctx.prec - 32:
        return _Integral(is_weibull, m, sigma, s, k, logs).value(ctx.prec)
    largest, least = (_Integral(is_weibull, m, sigma, x, k, 0).value(accuracy) for x in ends)
    return largest.union(least)


def _uniform(a: arb, b: arb, s: arb, k: int) -> arb:
    early, late = (x ** (k + 1) * (-s * x).hypgeom_1f1(k + 1, k + 2) for x in (a, b))
    return arb(late - early) / ((k + 1) * (b - a))


class _Integral:
    def __init__(self, is_weibull: bool, m: arb, sigma: arb, s: arb, k: int, logs: int) -> None:
        self.is_weibull, self.m, self.sigma, self.s, self.k, self.logs = is_weibull, m, sigma, s, k, logs

    def time(self, x: Any) -> Any:
        return (self.m + self.sigma * x).exp()

    def g(self, x: Any) -> Any:
        log_time = self.m + self.sigma * x
        h = x - x.exp() if self.is_weibull else -x * x / 2
        return self.k * log_time - self.s * log_time.exp() + h

    def slope(self, x: arb, s: arb) -> Any:
        return self.sigma * (self.k - s * self.time(x)) + (1 - x.exp() if self.is_weibull else -x)

    def peak(self) -> arb:
        """Near the greatest g. No bound rests on it."""
        reach = [arb(2**j) for j in range(40)]
        low = next((-x for x in reach if self.slope(-x, self.s).mid() > 0), None)
        high = next((x for x in reach if self.slope(x, self.s).mid() < 0), None)
        if low is None or high is None:
            raise LimitError("the transform of this law is out of the range that can be integrated")
        for _ in range(64):
            middle = ((low + high) / 2).mid()
            low, high = (middle, high) if self.slope(middle, self.s).mid() > 0 else (low, middle)
        return low

    def tail(self, x: arb, way: int) -> arb | None:
        """A bound on the integral beyond x, to the left for the `way` -1; None if it cannot be had there.

        log|x| is concave on each side of 0. For s < 0, -sT is not: to the left it is at most its value at x, and to the
        right exp(x) outweighs it from where it first does, since then sigma < 1.
        """
        s, height = self.s, self.g(x).exp()
        if not s >= 0:
            if way > 0 and not abs(s) * self.sigma**2 * self.time(x) < x.exp():
                return None
            if way < 0:
                s, height = arb(0), height * (abs(s) * self.time(x)).exp()
        fall = -way * self.slope(x, s)
        if self.logs:
            if not way * x > 0:
                return None
            fall, height = fall - self.logs / abs(x), height * abs(self.sigma * x) ** self.logs
        return height / fall if fall > 0 else None

    def end(self, peak: arb, way: int, small: arb) -> tuple[arb, arb]:
        """A point beyond which the integral is `small`, and the bound on that."""
        for j in range(-40, 160):
            x = (peak + way * arb(2) ** (arb(j) / 2)).mid()
            if (bound := self.tail(x, way)) is not None and bound < small:
                return x, bound
        raise Imprecise

    def value(self, bits: int) -> arb:
        limits.checkpoint()
        peak, tolerance = self.peak(), arb(2) ** -bits
        top = self.g(peak).mid()
        (left, before), (right, after) = (self.end(peak, way, tolerance * top.exp()) for way in (-1, 1))

        def integrand(x: acb, _: bool) -> Any:  # an entire function
            value = (self.g(x) - top).exp()
            return value * (self.sigma * x) ** self.logs if self.logs else value

        parts = (
            acb.integral(integrand, *ends, rel_tol=tolerance, abs_tol=tolerance)
            for ends in ((left, peak), (peak, right))
        )
        total: arb = sum(parts, acb(0)).real * top.exp() + arb(0, (before + after).upper())
        return total if self.is_weibull else total / (2 * arb.pi()).sqrt()
