"""A step that may be given up without changing what is true."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from derive.errors import DeriveError, LimitError, OutOfTime


@dataclass
class Attempt:
    error: DeriveError | None = None


@contextmanager
def attempt(failure: type[DeriveError] = LimitError) -> Iterator[Attempt]:
    """Leave a block quietly on a `failure`, unless that is the clock's: no result may turn on the machine's speed."""
    made = Attempt()
    try:
        yield made
    except OutOfTime:
        raise
    except failure as error:
        made.error = error
