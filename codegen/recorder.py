"""Records a tape by running ordinary arithmetic on stand-ins for numbers."""

import math
from collections.abc import Sequence
from fractions import Fraction

from codegen.program import LEAVES, Step, Tape, Wide


class Traced:
    """The result of a step. `signed` is false where it is sure not to be negative."""

    __slots__ = ("recorder", "signed", "step")

    def __init__(self, recorder: "Recorder", step: int, signed: bool) -> None:
        self.recorder = recorder
        self.step = step
        self.signed = signed

    def __add__(self, other: "Traced") -> "Traced":
        return self.recorder.add(self, other)

    def __sub__(self, other: "Traced") -> "Traced":
        return self.recorder.add(self, -other)

    def __abs__(self) -> "Traced":
        return self.recorder.select(self, self, -self) if self.signed else self

    def __mul__(self, other: "Traced") -> "Traced":
        return self.recorder.multiply(self, other)

    def __truediv__(self, other: "Traced") -> "Traced":
        return self.recorder.divide(self, other)

    def __neg__(self) -> "Traced":
        return self.recorder.negate(self)


class Recorder:
    """Equal steps are recorded once, and arithmetic on constants is done here."""

    def __init__(self) -> None:
        self.steps: list[Step] = []
        self.constants: list[Wide] = []
        self.known: dict[int, Fraction | int] = {}  # the value of each step that is a finite constant
        self._recorded: dict[Step, Traced] = {}
        self._numbers: dict[Fraction | int, Traced] = {}
        self.zero, self.one = self.number(0), self.number(1)

    def record(self, op: str, operands: tuple[int, ...], signed: bool) -> Traced:
        step = op, operands
        traced = self._recorded.get(step)
        if traced is None:
            traced = self._recorded[step] = Traced(self, len(self.steps), signed)
            self.steps.append(step)
        return traced

    def input(self, position: int, signed: bool = False) -> Traced:
        return self.record("input", (position,), signed)

    def wide(self, mantissa: float, exponent: int = 0) -> Traced:
        """A constant that takes no part in folding: an infinity, a NaN or an infinitesimal."""
        self.constants.append((mantissa, exponent))
        return self.record("constant", (len(self.constants) - 1,), mantissa < 0)

    def number(self, value: Fraction | int) -> Traced:
        traced = self._numbers.get(value)
        if traced is None and type(value) is int and value.bit_length() <= 53:
            mantissa, exponent = math.frexp(value)
            traced = self._numbers[value] = self.wide(2 * mantissa, exponent - 1 if value else 0)
            self.known[traced.step] = value
        elif traced is None:
            exact = Fraction(value)
            shift = exact.numerator.bit_length() - exact.denominator.bit_length() if exact else 0
            scaled = exact / Fraction(2) ** shift
            mantissa, extra = math.frexp(float(scaled))
            traced = self._numbers[value] = self.wide(2 * mantissa, shift + extra - 1 if exact else 0)
            if min(exact.numerator.bit_length(), exact.denominator.bit_length()) > 256:
                exact = round(scaled * 2**128) * Fraction(2) ** (shift - 128)  # or folding would grow it
            self.known[traced.step] = exact
        return traced

    def add(self, a: Traced, b: Traced) -> Traced:
        if a is self.zero or b is self.zero:
            return a if b is self.zero else b
        if a.step in self.known and b.step in self.known:
            return self.number(self.known[a.step] + self.known[b.step])
        for left, right in ((a, b), (b, a)) if a.signed or b.signed else ():
            if self.steps[right.step][0] == "neg":
                return self.record("sub", (left.step, *self.steps[right.step][1]), True)
        return self.record("add", _ordered(a, b), a.signed or b.signed)

    def multiply(self, a: Traced, b: Traced) -> Traced:
        if a is self.zero or b is self.zero:
            return self.zero
        if a is self.one or b is self.one:
            return a if b is self.one else b
        if a.step in self.known and b.step in self.known:
            return self.number(self.known[a.step] * self.known[b.step])
        return self.record("mul", _ordered(a, b), a is not b and (a.signed or b.signed))

    def divide(self, a: Traced, b: Traced) -> Traced:
        if self.known.get(b.step):
            return self.multiply(a, self.number(Fraction(1, self.known[b.step])))
        if b is self.zero:
            return self.wide(math.nan)
        return self.record("div", (a.step, b.step), a.signed or b.signed)

    def negate(self, a: Traced) -> Traced:
        return self.number(-self.known[a.step]) if a.step in self.known else self.record("neg", (a.step,), True)

    def select(self, test: Traced, positive: Traced, otherwise: Traced) -> Traced:
        if positive is otherwise or test.step in self.known:
            return positive if self.known.get(test.step, 1) > 0 else otherwise
        return self.record("select", (test.step, positive.step, otherwise.step), positive.signed or otherwise.signed)

    def apply(self, op: str, *args: Traced) -> Traced:
        """`compare`, `settle`, `sqrt`, `exp`, `log`, `floor` or `pow`."""
        if op == "settle" and args[0].step in self.known:
            return args[0]
        signed = op in ("log", "compare") or (op in ("settle", "floor", "pow") and args[0].signed)
        return self.record(op, tuple(arg.step for arg in args), signed)

    def needed(self, results: Sequence[Traced], always: bool = False) -> bytearray:
        """For each step, whether the results depend on it; with `always`, whichever way each `select` goes."""
        needed = bytearray(len(self.steps))
        for result in results:
            needed[result.step] = 1
        for step in range(len(self.steps) - 1, -1, -1):
            op, operands = self.steps[step]
            if needed[step] and op not in LEAVES:
                for operand in operands[:1] if always and op == "select" else operands:
                    needed[operand] = 1
        return needed

    def traced(self, step: int) -> Traced:
        return self._recorded[self.steps[step]]

    def leading_to(self, results: Sequence[Traced]) -> list[tuple[Traced, str, list[Traced]]]:
        """The steps that the results depend on, in order, each with its operation and its operands."""
        steps = [(step, *self.steps[step]) for step, is_needed in enumerate(self.needed(results)) if is_needed]
        return [(self.traced(k), op, [] if op in LEAVES else list(map(self.traced, xs))) for k, op, xs in steps]

    def tape(self, results: Sequence[Traced]) -> Tape:
        """The steps that the results need, renumbered."""
        needed, new = self.needed(results), [0] * len(self.steps)
        steps: list[Step] = []
        constants: list[Wide] = []
        for step, (op, operands) in enumerate(self.steps):
            if needed[step]:
                new[step] = len(steps)
                if op == "constant":
                    constants.append(self.constants[operands[0]])
                    steps.append((op, (len(constants) - 1,)))
                else:
                    steps.append((op, operands if op == "input" else tuple(map(new.__getitem__, operands))))
        return Tape(steps, constants, [new[result.step] for result in results])


def _ordered(a: Traced, b: Traced) -> tuple[int, int]:
    return (a.step, b.step) if a.step < b.step else (b.step, a.step)
