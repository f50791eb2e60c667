"""E[Y^j B^k exp(-x B)]/k! for all k at once, where log B = m + s Y: certified, for Weibull and lognormal laws.

Y has the density g(y) = exp(-y^2/2)/sqrt(2 pi), or exp(y - exp(y)). The integrand is analytic, so the trapezoidal rule
with the step h, along the middle of a strip of half-width a, is off by at most 2M/(exp(2 pi a/h) - 1), where M bounds
the integral of its size along each line in the strip (Trefethen and Weideman, 2014, theorem 5.1). In the strip Re(x B)
>= c |x B|, so that |B^k exp(-x B)|/k! <= (c |x|)^-k; and |y|^j <= j! 8^j exp(|y|/8). What is left is a bound on g.
"""

import math
import operator

from flint import acb, arb, arb_series, ctx

from derive import limits
from derive.language.balls import Imprecise
from derive.language.evaluate import Value, is_exact


def log_scale_terms(is_normal: bool, x: Value, m: arb, s: arb, j: int, count: int) -> list[Value]:
    """For k < count. x is the exact 0, or a real or complex ball in the right half plane."""
    if is_exact(x):
        return [_moment(is_normal, m, s, j, k) for k in range(count)]
    wanted, angle = ctx.prec * math.log(2), float(acb(x).arg().mid())
    widest = math.sqrt(wanted) / 2 if is_normal else math.pi / 2
    low, high = (max(min((side * math.pi / 2 - angle) / float(s), widest), -widest) for side in (-1, 1))
    middle = arb((low + high) / 2 if isinstance(x, acb) else 0)
    a = arb(min((high - low) / 3, math.sqrt(2 * wanted / count) / float(s)))
    c, farthest = (abs(acb(x).arg() + s * middle) + s * a).cos(), abs(middle) + a
    if not c > 0:
        raise Imprecise
    mass = (
        3 * (farthest**2 / 2).exp() if is_normal else 3 / farthest.cos() ** 2
    )  # bounds the integral of |g| exp(|y|/8)
    wanted += float(mass.log() - count * c.log())
    h = (2 * arb.pi() * a / wanted).mid()
    first, last, left_out = _span(is_normal, wanted, h, middle)
    limits.require("operations", (last - first) * (count + 20) * max(1, ctx.prec / 500) ** 1.5, "the law's integrals")
    ys = [h * i if middle.is_zero() else acb(h * i, middle) for i in range(first, last + 1)]
    times = [(m + s * y).exp() for y in limits.paced(ys, 256)]
    logs = (-y * y / 2 if is_normal else y - y.exp() for y in ys)
    weights = [(log - x * time).exp() for log, time in limits.paced(zip(logs, times), 256)]
    for _ in range(j):
        weights = list(map(operator.mul, weights, ys))
    error = (2 * mass / (2 * arb.pi() * a / h).expm1() + left_out) * math.factorial(j) * 8**j * (farthest / 8).exp()
    scale, terms = h / (2 * arb.pi()).sqrt() if is_normal else h, []
    for k in limits.paced(range(count)):
        radius = arb(0, error.upper())
        terms.append(sum(weights) * scale + (acb(radius, radius) if isinstance(x, acb) else radius))
        weights = list(map(operator.mul, weights, times))
        scale, error = scale / (k + 1), error / (c * abs(x))
    return terms


def _span(is_normal: bool, wanted: float, h: arb, middle: arb) -> tuple[int, int, arb]:
    """The first and the last node, and a bound on h times the sum of |g| exp(|y|/8) over the others."""
    if is_normal:
        last = math.ceil((math.sqrt(2 * wanted) + 1) / float(h))
        end = h * last
        return -last, last, (end / 8 - end**2 / 2 + middle**2 / 2).exp()
    first, last = (
        -math.ceil(8 * wanted / 7 / float(h)),
        math.ceil(math.log((wanted + 20) / float(middle.cos()) * 1.1) / float(h)),
    )
    end = h * last
    return first, last, 8 * (7 * h * first / 8).exp() / 7 + (9 * end / 8 - end.exp() * middle.cos()).exp()


def _moment(is_normal: bool, m: arb, s: arb, j: int, k: int) -> arb:
    """From the j-th derivative of E[exp(u Y)] at u = k s."""
    if not j and not k:
        return arb(1)
    u = arb_series([k * s, 1], prec=j + 1)
    coefficients = ((u * u / 2).exp() if is_normal else (u + 1).gamma()).coeffs()
    derivative = coefficients[j] * math.factorial(j) if j < len(coefficients) else arb(0)
    return derivative * (k * m).exp() / math.factorial(k)
