"""The errors that a user can meet. Each names the place and the cause."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from copy import copy
from difflib import get_close_matches
from typing import Any, Self


class DeriveError(Exception):
    """Base of every error that derive raises on purpose.

    Its text is the `cause`, and then the `hint`, which tells whoever ran it what to do. A document quotes the cause.
    """

    exit_status = 2

    def __init__(self, cause: str = "", hint: str = "") -> None:
        super().__init__(f"{cause}; {hint}" if hint else cause)
        self.cause, self.hint = cause, hint

    def at(self, place: str) -> Self:
        """The same error, with `place` before its text."""
        error = copy(self)
        error._locate(place)
        return error

    def advised(self, advice: str) -> Self:
        """The same error, with a further sentence on what to do."""
        error = copy(self)
        error.hint, error.args = f"{self.hint}. {advice}" if self.hint else advice, (f"{self}. {advice}",)
        return error

    def _locate(self, place: str) -> None:
        self.cause, self.args = f"{place}: {self.cause}", (f"{place}: {self}",)


class InputError(DeriveError, ValueError):
    """A model, measure, value or file that cannot be used as it is."""


class UndefinedError(InputError):
    """An expression has no value here: a division by zero, a root of a negative number, inf - inf."""


class Unstable(UndefinedError):
    """An unbounded model has no steady state."""


class LimitError(DeriveError):
    """The work stopped at a stated limit, or what was asked for is not available."""

    exit_status = 3


class PastLimit(LimitError):
    """One of the amounts in `limits.Limits` was passed."""


class OutOfTime(PastLimit):
    """The limit on seconds has passed. This depends on the machine, so it may stop a verdict but never choose one."""


class Unavailable(LimitError):
    """This kind of process does not offer what was asked for."""


class Interrupted(KeyboardInterrupt):
    """Ctrl-C stopped the work; `partial` is the result so far."""

    def __init__(self, partial: Any) -> None:
        super().__init__()
        self.partial = partial


@contextmanager
def located(place: str) -> Iterator[None]:
    """Put `place` before the message of any of our errors that the block raises."""
    try:
        yield
    except DeriveError as error:
        if place:
            error._locate(place)
        raise


def suggestion(word: str, known: Iterable[str]) -> str:
    """A hint for a misspelt word, to append to a message."""
    names = list(dict.fromkeys(known))
    close = [name for name in names if name.lower() == word.lower()] or get_close_matches(word, names, 1)
    if close:
        return f"; did you mean '{close[0]}'?"
    if not names:
        return ""
    return "; known: " + ", ".join(names[:24]) + (", ..." if len(names) > 24 else "")


def excerpt(text: str, width: int = 80) -> str:
    """A text cut down to fit in a message."""
    return text if len(text) <= width else text[: width - 3] + "..."
