"""The types of arguments that many methods share, and what they mean."""

import os
from collections.abc import Iterable, Mapping
from decimal import Decimal
from fractions import Fraction
from numbers import Integral
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

from derive.errors import InputError, located
from derive.language import grids
from derive.model import prism
from derive.model.scope import listed
from derive.solve.precise import DEFAULT_DIGITS

if TYPE_CHECKING:
    import sympy

# Sizes or parameters by name or SymPy symbol. A value is a number, a SymPy number, or text such as "3/10".
Settings: TypeAlias = Mapping[Any, Any]
Number: TypeAlias = int | float | Fraction | Decimal
Times: TypeAlias = Number | str | Iterable[Number | str]  # one, a list, or a grid such as "0..10:11"
FileName: TypeAlias = str | os.PathLike[str]
Expression: TypeAlias = "str | sympy.Basic"  # a name is one too
Time: TypeAlias = "Number | Expression"  # of a formula
Measures: TypeAlias = "Expression | FileName | Iterable[Expression | FileName] | None"  # a file has PRISM properties


def digits_wanted(digits: int | None, exact: bool, default: int = DEFAULT_DIGITS) -> int | None:
    """None stands for exact values."""
    if exact and digits is not None:
        raise InputError("ask for digits or for exact values, not for both")
    if digits is None:
        return None if exact else default
    return int(digits) if isinstance(digits, Integral) else digits


def times_of(time: Times | None) -> list[Fraction | None]:
    """None stands for the long run."""
    if time is None:
        return [None]
    with located("time"):
        if str(time).strip() in ("inf", "oo"):
            raise InputError("for the long run, leave the time out")
        times = grids.grid(time, weight=100)
        if any(t < 0 for t in times):
            raise InputError("a time cannot be negative")
    return list(times)


def files_among(measures: Measures) -> tuple[Path, ...]:
    """The files of properties that some measures name."""
    found = filter(None, map(prism.properties_file, listed(measures)))
    return tuple(Path(path).absolute() for path, _ in found)
