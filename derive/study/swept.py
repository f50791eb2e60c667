"""What a sweep has found."""

from dataclasses import dataclass, field
from fractions import Fraction

import numpy as np
from flint import fmpq
from numpy.typing import NDArray

from derive.language.numbers import decimal_text
from derive.language.tree import Exact
from derive.model.definition import Definition
from derive.solve.number import Number


@dataclass
class Swept:
    """One row for each point that the model admits. The last axis varies fastest, and a grid may be ragged.

    Attributes:
        axes: the names of sizes, of parameters (an entry of a list is "mu_r[1]"), and of the time.
        points: the coordinates of each row.
        texts: for each measure as typed, its value in each row: correctly rounded to `digits` digits
            (None: exact), or "inf", "-inf" or "nan".
        fixed: the sizes and parameters that were set.
        time_axis: the axis that is the time, if there is one; `time` is the time of all rows, if there is one.
        feasible: for each row, whether it meets the constraints; None without constraints.
        best: the feasible row in which `objective` is least (greatest, with `maximize`), if there is one.
        skipped: the number of points that break an assumption, and so have no row.
        ties: the number of values that are halfway between two roundings, so that their last digit is open.
        complete: False if the sweep was interrupted.
    """

    definition: Definition
    axes: tuple[str, ...]
    points: list[tuple[Exact, ...]]
    texts: dict[str, list[str]]
    digits: int | None
    fixed: dict[str, Exact] = field(default_factory=dict)
    time_axis: str | None = None
    time: Fraction | None = None
    constraints: tuple[str, ...] = ()
    feasible: list[bool] | None = None
    objective: str | None = None
    maximize: bool = False
    best: int | None = None
    skipped: int = 0
    ties: int = 0
    complete: bool = True
    notes: list[str] = field(default_factory=list)

    def coordinates(self, axis: str) -> NDArray[np.float64]:
        position = self.axes.index(axis)
        return np.array([float(point[position]) for point in self.points])

    def values(self, measure: str) -> NDArray[np.float64]:
        return np.array([_double(text) for text in self.texts[measure]])

    def label(self, coordinate: Exact) -> str:
        """A coordinate as a decimal, which is rounded if it has no end."""
        text = decimal_text(coordinate)
        return str(Number.of(coordinate, max(self.digits, 12))) if "/" in text and self.digits else text


def _double(text: str) -> float:
    if "/" not in text:
        return float(text)
    return float(Number(fmpq(text)))
