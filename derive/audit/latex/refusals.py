"""The ways in which LaTeX is not read."""

from derive.errors import InputError, excerpt
from derive.language.printer import to_text
from derive.language.tree import Expr


class Unknown(InputError):
    """A symbol has no meaning. Another reading of the same letters may have one."""


class TwoReadings(InputError):
    """It could be read in two ways, and so is read in neither."""


class IndexClash(Exception):
    """A state variable's letter is an index within a mean or a probability, so the index needs another name."""

    def __init__(self, variable: str) -> None:
        super().__init__(variable)
        self.variable = variable


def unknown(written: str) -> Unknown:
    written = excerpt(written, 60)
    return Unknown(
        f"the symbol {written} is not known",
        f"give its meaning, as in symbols = {{ '{written}' = \"...\" }}, or by --symbol",
    )


def two_readings(written: str, first: Expr | str, second: Expr | str, hint: str) -> TwoReadings:
    one, other = (x if isinstance(x, str) else excerpt(to_text(x, decimals=True), 200) for x in (first, second))
    return TwoReadings(f"{excerpt(written)} has two readings: {one}, or {other}", hint)
