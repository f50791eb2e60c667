"""A numeric program: straight-line arithmetic from named inputs to named outputs."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field

# A wide number is mantissa * 2^exponent with a 64-bit exponent, so in practice it cannot overflow.
Wide = tuple[float, int]

# An infinitesimal, below every wide number that finite data can produce. The operation `settle` turns
# what is of its order into 0, and what is of the order of its inverse into infinity.
TINY_EXPONENT = -(1 << 36)
SETTLE_EXPONENT = 1 << 35

# `select(a, b, c)` is b if a > 0, c if a <= 0, and else NaN. `compare(a, b)` is a - b, but 0 for equal infinities.
# The position in this list is the code in a table.
OPERATIONS = (
    *("input", "constant", "output", "add", "sub", "mul", "div", "neg", "copy"),
    *("select", "settle", "sqrt", "exp", "log", "floor", "pow", "compare"),
)
LEAVES = ("input", "constant")

# The operation and its operands: earlier steps, or for `input` and `constant` a position in their list.
Step = tuple[str, tuple[int, ...]]


@dataclass(frozen=True)
class Tape:
    steps: list[Step]
    constants: list[Wide]
    results: list[int]  # the step that gives each output

    @property
    def operations(self) -> int:
        return sum(op not in LEAVES for op, _ in self.steps)

    @property
    def fits_doubles(self) -> bool:
        return all(abs(exponent) < 1000 for _, exponent in self.constants)

    def double(self, constant: int) -> float:
        return math.ldexp(*self.constants[constant])


@dataclass(frozen=True)
class Program:
    """Two tapes for the same outputs.

    `quick` runs in doubles. Where it overflows, underflows, divides by zero or does something invalid, its
    results are dropped, and `careful` runs in wide numbers. Without `quick`, `careful` always runs.
    """

    name: str
    inputs: list[str]
    outputs: list[str]
    careful: Tape
    quick: Tape | None = None
    defaults: Mapping[str, float] = field(default_factory=dict)
    description: tuple[str, ...] = ()
