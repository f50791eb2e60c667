"""Rational functions of the level n, as an arithmetic in which a rate is evaluated for all high levels at once.

They are ordered as their values are for large n. Each sign that is asked for raises `start` to a level from which
it holds, so `min(n*gamma, theta)` comes out as theta, together with the level from which that is true.
"""

from flint import fmpq, fmpq_poly

from derive.language import exact
from derive.language.balls import fraction, rational
from derive.language.evaluate import Value
from derive.language.tree import Exact
from derive.solve.arithmetics import Field

_ONE = fmpq_poly([1])


class Quotient:
    """above/below in lowest terms, where `below` has the leading coefficient 1."""

    __slots__ = ("above", "below")

    def __init__(self, above: fmpq_poly, below: fmpq_poly = _ONE) -> None:
        if below != _ONE:
            common = above.gcd(below) * below[below.degree()]
            above, below = above // common, below // common
        self.above, self.below = above, below

    @staticmethod
    def of(value: "Exact | fmpq | Quotient") -> "Quotient":
        return value if isinstance(value, Quotient) else Quotient(fmpq_poly([rational(value)]))

    @staticmethod
    def level(offset: int = 0) -> "Quotient":
        """n + offset."""
        return Quotient(fmpq_poly([offset, 1]))

    def __bool__(self) -> bool:
        return not self.above.is_zero()

    def __add__(self, other: "Quotient") -> "Quotient":
        return Quotient(self.above * other.below + other.above * self.below, self.below * other.below)

    def __neg__(self) -> "Quotient":
        return Quotient(-self.above, self.below)

    def __sub__(self, other: "Quotient") -> "Quotient":
        return self + -other

    def __mul__(self, other: "Quotient | fmpq | int") -> "Quotient":
        other = Quotient.of(other)
        return Quotient(self.above * other.above, self.below * other.below)

    def __truediv__(self, other: "Quotient") -> "Quotient":
        return Quotient(self.above * other.below, self.below * other.above)

    def __pow__(self, count: int) -> "Quotient":
        above, below = (self.above, self.below) if count >= 0 else (self.below, self.above)
        return Quotient(above ** abs(count), below ** abs(count))

    def __call__(self, level: int) -> fmpq:
        return self.above(level) / self.below(level)

    @property
    def degree(self) -> int:
        """It is `leading` * n^degree, to first order."""
        return int(self.above.degree() - self.below.degree())

    @property
    def leading(self) -> fmpq:
        return self.above[self.above.degree()] if self else fmpq(0)

    @property
    def coefficients(self) -> list[fmpq] | None:
        """From the constant term up; None unless it is a polynomial."""
        return list(self.above.coeffs()) if self.below == _ONE else None

    def keeps_sign_from(self, start: int) -> int:
        """A level from `start` on, from which it has no pole, and no zero unless it is 0."""
        return _keeps_sign_from(self.below, _keeps_sign_from(self.above, start)) if self else start

    def at_most(self, start: int) -> fmpq | None:
        """A bound c >= 0 on its values from `start` on, if it has one that the coefficients show.

        In powers of n - start, each coefficient above the line is at most c times the one below.
        """
        above, below = (_from(part, start) for part in (self.above, self.below))
        pairs = [(above[k], below[k]) for k in range(max(above.degree(), below.degree()) + 1)]
        if below[0] <= 0 or any(b < 0 or (a > 0 and not b) for a, b in pairs):
            return None
        return max([fmpq(0), *(a / b for a, b in pairs if b)])


def _from(polynomial: fmpq_poly, start: int) -> fmpq_poly:
    return polynomial(fmpq_poly([start, 1]))


def _keeps_sign_from(polynomial: fmpq_poly, start: int) -> int:
    """The first level about which all Taylor coefficients have one sign."""

    def is_beyond(level: int) -> bool:
        shifted = _from(polynomial, level)
        return bool(shifted[0]) and all(c * shifted[0] >= 0 for c in shifted.coeffs())

    low, high = start - 1, start
    while not is_beyond(high):
        low, high = high, 2 * high - start + 1
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (low, middle) if is_beyond(middle) else (middle, high)
    return high


class Quotients(Field):
    """What is evaluated in it holds at all levels from `start` on."""

    def __init__(self, start: int) -> None:
        self.start = start

    def number(self, value: Exact) -> Value:
        return Quotient.of(value)

    def sign(self, value: Value) -> int | None:
        self.start = value.keeps_sign_from(self.start)
        return int(value.leading > 0) - int(value.leading < 0)

    def function(self, op: str, *args: Value) -> Value:
        if any(arg.above.degree() > 0 or arg.below.degree() > 0 for arg in args):
            raise exact.Irrational
        return Quotient.of(exact.FUNCTIONS[op](*(fraction(arg.leading) for arg in args)))
