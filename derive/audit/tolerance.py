"""By how much a claimed value may differ from the true one: an amount, or a share of the true value."""

from dataclasses import dataclass
from fractions import Fraction
from typing import Any

from derive.errors import InputError, located
from derive.language.inputs import as_number
from derive.language.numbers import decimal_text


@dataclass(frozen=True)
class Tolerance:
    amount: Fraction
    relative: bool

    def __str__(self) -> str:
        return f"{decimal_text(100 * self.amount)}%" if self.relative else decimal_text(self.amount)

    def admits(self, claimed: Fraction, low: Fraction, high: Fraction) -> bool | None:
        """For a true value from `low` to `high`; None if that is too wide to tell.

        A share is below 1, so the true values that are admitted form an interval, which holds `claimed`.
        """
        inside = [abs(claimed - x) <= (self.amount * abs(x) if self.relative else self.amount) for x in (low, high)]
        if all(inside):
            return True
        return None if any(inside) or low <= claimed <= high else False


def tolerance_of(value: Any) -> Tolerance:
    """A number is an amount, and "0.1%" is a share."""
    with located("tolerance"):
        relative = isinstance(value, str) and value.strip().endswith("%")
        amount = as_number(value.strip()[:-1]) / 100 if relative else as_number(value)
        if amount < 0:
            raise InputError("it cannot be negative")
        return Tolerance(amount, relative)


def tolerance_of_values(value: Any) -> Tolerance:
    tolerance = tolerance_of(value)
    if tolerance.relative and tolerance.amount >= 1:
        raise InputError("tolerance: a share must be below 100%")
    return tolerance
