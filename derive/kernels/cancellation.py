"""Whether a rate that is a difference can be told from zero in doubles.

A rate of 0 and one of 1e-17 may give different classes, and so values that are not close. Each step x of a rate gets

    a size s,     such that rounding has moved x by a small multiple of 2^-53 s, and
    a residue e,  which is the true value less x, to first order; it is exactly 0 if nothing was rounded.

A rate is clear of zero if |x| > 2^-44 s. It is zero if x = 0 and e = 0, as 3a - 3b is at a = b, whose two roundings
are the same. Anything else is in doubt. The residues of sums and products are Knuth's and Dekker's.
"""

import math
from collections.abc import Iterable
from fractions import Fraction

from codegen.recorder import Recorder, Traced

_CLEAR = Fraction(1, 2**44)
_ROUNDING = Fraction(1, 2**53)
_SPLITTER = 2**27 + 1


class Cancellation:
    """`rates` are those of the given ones that may cancel."""

    def __init__(self, recorder: Recorder, rates: Iterable[Traced]) -> None:
        self.recorder, given = recorder, list(dict.fromkeys(rates))
        accurate: dict[Traced, bool] = {}
        for x, op, args in recorder.leading_to(given):
            accurate[x] = self._keeps_accuracy(x, op, args) and all(accurate[a] for a in _terms(op, args))
        self.rates = [rate for rate in given if not accurate[rate]]
        self._steps = recorder.leading_to(self.rates)

    def _keeps_accuracy(self, x: Traced, op: str, args: list[Traced]) -> bool:
        """A difference of two inputs, or of an input and a constant that it can equal, has the right sign."""
        if op in ("add", "sub", "log") and x.signed:
            return all(self._is_given(arg) for arg in args)
        return True

    def _is_given(self, x: Traced) -> bool:
        op = self.recorder.steps[x.step][0]
        return op == "input" or (op == "constant" and not self._constant_residue(x))

    def margins(self) -> list[Traced]:
        """For each rate, a number that is positive if the rate is clear of zero."""
        sizes: dict[Traced, Traced] = {}
        for x, op, args in self._steps:
            sizes[x] = self._size(x, op, args, [sizes[arg] for arg in args])
        return [abs(rate) - self.recorder.number(_CLEAR) * sizes[rate] for rate in self.rates]

    def traces(self) -> list[Traced]:
        """For each rate, a number that is positive unless the rate is zero. It needs arithmetic that is not fused."""
        residues: dict[Traced, Traced] = {}
        for x, op, args in self._steps:
            residues[x] = self._residue(x, op, args, [residues[arg] for arg in args])
        return [abs(rate) + abs(residues[rate]) for rate in self.rates]

    def _size(self, x: Traced, op: str, args: list[Traced], sizes: list[Traced]) -> Traced:
        select, one = self.recorder.select, self.recorder.one
        if op in ("add", "sub"):
            return sizes[0] + sizes[1]
        if op == "neg":
            return sizes[0]
        if op == "select":
            return select(args[0], sizes[1], sizes[2])
        if op in ("mul", "div"):
            (a, b), (of_a, of_b) = map(abs, args), sizes
            if op == "div":
                return of_a / b if of_b is b else (of_a + abs(x) * of_b) / b
            return of_a * of_b if of_a is a or of_b is b else of_a * b + a * of_b
        if op == "exp":
            return x + x * sizes[0]
        if op in ("log", "sqrt", "pow"):
            loss = sizes[0] / select(abs(args[0]), abs(args[0]), one)
            return abs(x) + loss if op == "log" else abs(x) * loss * (one + sizes[1] if op == "pow" else one)
        return abs(x)

    def _residue(self, x: Traced, op: str, args: list[Traced], residues: list[Traced]) -> Traced:
        recorder = self.recorder
        if op == "constant":
            return recorder.number(self._constant_residue(x))
        if op == "neg":
            return -residues[0]
        if op == "select":
            return recorder.select(args[0], residues[1], residues[2])
        if op in ("add", "sub", "mul", "div"):
            (a, b), (of_a, of_b) = args, residues
            if op == "mul":
                return of_a * b + a * of_b + of_a * of_b + self._lost_in_product(a, b)
            if op == "div":
                return (of_a - x * of_b + ((a - x * b) - self._lost_in_product(x, b))) / b
            b, of_b = (b, of_b) if op == "add" else (-b, -of_b)
            part = x - a
            return of_a + of_b + ((a - (x - part)) + (b - part))
        if op in ("exp", "log", "sqrt", "pow"):
            # The library's rounding is not known. What stands for it vanishes with the distance from exp(0) or f(1).
            distance = args[0] if op == "exp" else args[0] - recorder.one
            return sum(residues, recorder.number(_ROUNDING) * x * distance)
        return recorder.zero

    def _double(self, constant: Traced) -> tuple[Fraction, Fraction]:
        """A finite constant as it is stored: its mantissa, and a power of two."""
        mantissa, exponent = self.recorder.constants[self.recorder.steps[constant.step][1][0]]
        return Fraction(mantissa), Fraction(2) ** exponent

    def _constant_residue(self, constant: Traced) -> Fraction:
        """A double means the decimal that it prints as, so a constant such as 0.3 has none."""
        true = self.recorder.known.get(constant.step)
        if true is None or (-1e300 < true < 1e300 and Fraction(repr(float(true))) == true):
            return Fraction()
        return true - math.prod(self._double(constant), start=Fraction(1))

    def _halves(self, x: Traced) -> tuple[Traced, Traced]:
        """Two numbers of 26 bits whose sum is x."""
        number = self.recorder.number
        if x.step in self.recorder.known:
            mantissa, scale = self._double(x)
            upper = Fraction(round(mantissa * 2**25), 2**25)
            return number(upper * scale), number((mantissa - upper) * scale)
        spread = number(_SPLITTER) * x
        high = spread - (spread - x)
        return high, x - high

    def _lost_in_product(self, a: Traced, b: Traced) -> Traced:
        (a_high, a_low), (b_high, b_low) = self._halves(a), self._halves(b)
        return (((a_high * b_high - a * b) + a_high * b_low) + a_low * b_high) + a_low * b_low


def _terms(op: str, args: list[Traced]) -> list[Traced]:
    """The operands whose cancellation could bring a step near zero."""
    return [] if op in ("exp", "floor") else args[1:] if op == "select" else args
