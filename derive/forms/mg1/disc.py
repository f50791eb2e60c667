"""Several zeros of a determinant in the unit disc, as complex balls. They serve for numbers, and not for formulas.

Newton's method finds them, with those already known divided out. Each is then proved by Krawczyk's test: if

    K = m - f(m)/d + (1 - f'(B)/d) (B - m)

lies inside the box B around m, then f has just one zero in B, and it is in K.
"""

import cmath
import math
from collections.abc import Iterator, Sequence

from flint import acb, arb, ctx

from derive import limits
from derive.algebra.factored import Factored
from derive.chain.stages import WAY_ON
from derive.errors import Unavailable
from derive.forms.mg1.expansions import Valuation
from derive.language.balls import Imprecise, fraction, working_precision
from derive.solve.duals import Dual, Duals
from derive.solve.regenerative.inversion import Complexes
from derive.solve.regenerative.times import time_of

FAMILIES = frozenset({"gamma", "erlang", "deterministic", "uniform", "weibull", "lognormal"})  # with complex arguments

_RADII = (0.8, 0.95, 0.5, 0.2, 0.03)  # of the circles on which Newton's method starts
_STEPS, _ROUGH_BITS, _CLOSE = 40, 64, 1e-10


class AtPoint:
    """Elements of the field at a complex z, each with its derivative."""

    def __init__(self, valuation: Valuation, z: acb) -> None:
        self.valuation, self.field, self.duals = valuation, valuation.field, Duals(Complexes())
        self._variables = {self.field.z_position: Dual(z, acb(1))}

    def __call__(self, x: Factored) -> Dual:
        duals = self.duals
        value: Dual = duals.number(fraction(x.scale))
        for factor, exponent in x.powers.items():
            total = duals.number(0)
            for powers, coefficient in factor.polynomial.terms():
                parts = (duals.power(self._variable(k), int(power)) for k, power in enumerate(powers) if power)
                total += math.prod(parts, start=duals.number(int(coefficient)))
            total = duals.power(total, abs(exponent))
            value = value * total if exponent > 0 else duals.divide(value, total)
        return value

    def _variable(self, position: int) -> Dual:
        if position not in self._variables:
            if position in self.field.varying:
                self._variables[position] = self._transform(position)
            else:
                self._variables[position] = Dual(acb(self.valuation.of(self.field.ring.variable(position))), acb(0))
        return self._variables[position]

    def _transform(self, position: int) -> Dual:
        _, name, argument, k = self.field.transforms[position]
        law, s, evaluate = self.field.given_laws[name], self(argument), self.valuation.evaluate
        if law.name not in FAMILIES or evaluate is None:
            raise Unavailable(f"the transform of {name} is not available at complex roots", WAY_ON)
        terms = time_of(self.duals.base, law.name, list(map(evaluate, law.args))).terms(s.value, k + 2)
        value, slope = (terms[j] * ((-1) ** j * math.factorial(j)) for j in (k, k + 1))
        return Dual(value, slope * s.slope)


def zeros(valuation: Valuation, f: Factored, count: int) -> list[acb] | None:
    """So many simple zeros in the open disc, with one for each conjugate pair; None if they are not found.

    f has none at 0 or 1.
    """
    found: list[complex] = []
    with working_precision(_ROUGH_BITS):
        for start in _starts(count):
            if len(found) < count and (zero := _newton(valuation, f, start, found)) is not None:
                found += [zero.real] if abs(zero.imag) < _CLOSE**0.5 * abs(zero) else [zero, zero.conjugate()]
    return [_proved(valuation, f, zero) for zero in found if zero.imag >= 0] if len(found) == count else None


def _starts(count: int) -> Iterator[complex]:
    for radius in _RADII:
        yield from (cmath.rect(radius, math.pi * (k + 0.3) / (count + 1)) for k in reversed(range(count + 1)))


def _newton(valuation: Valuation, f: Factored, z: complex, known: Sequence[complex]) -> complex | None:
    for _ in limits.paced(range(_STEPS)):
        there = AtPoint(valuation, acb(z))(f)
        if not there.value.is_finite() or not there.slope.is_finite() or z in known:
            return None
        if there.value.contains(0):
            break
        if not (slope := complex((there.slope / there.value).mid()) - sum(1 / (z - other) for other in known)):
            return None
        step = 1 / slope
        for _ in range(_ROUGH_BITS):
            if abs(z - step) < 1:
                break
            step /= 2
        z -= step
        if abs(1 / slope) < _CLOSE * abs(z):
            break
    else:
        return None
    return z if abs(z) < 1 - _CLOSE and all(abs(z - other) > _CLOSE**0.5 * abs(z) for other in known) else None


def _proved(valuation: Valuation, f: Factored, zero: complex) -> acb:
    m = acb(zero)
    for _ in range(ctx.prec.bit_length() - 3):
        there = AtPoint(valuation, m)(f)
        m = (m - there.value / there.slope).mid()
    radius = (abs(m) * arb(2) ** (-ctx.prec // 2)).mid()
    offset = acb(arb(0, radius), arb(0, radius))
    box, there = m + offset, AtPoint(valuation, m)(f)
    d = there.slope.mid()
    K = m - there.value / d + (1 - AtPoint(valuation, box)(f).slope / d) * (box - m)
    if not (K.is_finite() and box.contains_interior(K) and abs(box) < 1):
        raise Imprecise
    return acb(K)
