"""What sparse linear equations determine, in an exact field, though they may have more unknowns than they fix."""

from collections.abc import Iterable

from derive import limits
from derive.language.evaluate import Value

Terms = Iterable[tuple[int, Value]]  # an unknown may occur several times


class Echelon:
    """Equations "sum of the terms = 0". The unknowns are numbers below `constant`, which stands for 1."""

    def __init__(self, constant: int) -> None:
        self.constant = constant
        self._solved: dict[int, dict[int, Value]] = {}  # an unknown in terms of later ones

    def add(self, terms: Terms) -> None:
        row = self._reduced(terms)
        if row and (first := min(row)) != self.constant:
            pivot = -row.pop(first)
            self._solved[first] = {k: c / pivot for k, c in row.items()}

    def value(self, terms: Terms) -> Value | None:
        """The sum of some terms, if the equations fix it."""
        row = self._reduced(terms)
        return row.get(self.constant, 0) if row.keys() <= {self.constant} else None

    def _reduced(self, terms: Terms) -> dict[int, Value]:
        row: dict[int, Value] = {}
        _gather(row, terms)
        while known := row.keys() & self._solved.keys():
            limits.checkpoint(0)
            factor = row.pop(first := min(known))
            _gather(row, ((k, factor * c) for k, c in self._solved[first].items()))
        return row


def _gather(row: dict[int, Value], terms: Terms) -> None:
    for unknown, coefficient in terms:
        row[unknown] = row[unknown] + coefficient if unknown in row else coefficient
        if not row[unknown]:
            del row[unknown]
