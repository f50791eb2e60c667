"""The frame around a command's work: its limits, the guard on its files, and the display of its progress."""

import signal
import threading
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from enum import Enum, auto
from pathlib import Path

from derive import files, limits, progress
from derive.errors import located

_GRACE = 1  # seconds in which work that watches the clock can stop by itself, and say where it was
_LONGEST_ALARM = 10**8  # seconds, that every system's timer can hold


class Seconds(Enum):
    """What the limit on seconds is for."""

    ALL = auto()  # the whole command
    ALL_IF_SET = auto()  # the same if `--max` gives it, and else each symbolic derivation
    LEFT_TO_THE_WORK = auto()  # which has a result even where the time runs out, such as `undecided`


@contextmanager
def working(
    title: str,
    most: Iterable[str],
    outputs: Iterable[Path | None] = (),
    seconds: Seconds = Seconds.ALL_IF_SET,
    has_bar: bool = False,
) -> Iterator[None]:
    """`most` are the arguments of `--max`. Nothing is to be printed in the block, unless the work `has_bar`."""
    from derive import api

    amounts = api.amounts(most)
    with ExitStack() as stack:
        with located("--max"):
            stack.enter_context(limits.with_limits(**amounts))
        stack.enter_context(files.job(outputs=filter(None, outputs)))
        if not has_bar:
            stack.enter_context(progress.stages_shown(title))
        if seconds is Seconds.ALL or (seconds is Seconds.ALL_IF_SET and limits.are_seconds_set()):
            stack.enter_context(limits.one_deadline(title))
            stack.enter_context(_alarm(title))
        yield


class _TimeIsUp(BaseException):
    """Like Ctrl-C it comes at any point, so no handler of errors may take it for the failure of one step."""


@contextmanager
def _alarm(title: str) -> Iterator[None]:
    """Ends the block soon after the limit on seconds, also in steps that never look at the clock."""
    if not hasattr(signal, "SIGALRM") or threading.current_thread() is not threading.main_thread():
        yield
        return

    def ring(*_: object) -> None:
        raise _TimeIsUp

    before = signal.signal(signal.SIGALRM, ring)
    try:
        try:
            signal.alarm(min(limits.current().seconds + _GRACE, _LONGEST_ALARM))
            yield
        finally:
            signal.alarm(0)
    except _TimeIsUp:
        raise limits.exceeded("seconds", title) from None
    finally:
        signal.signal(signal.SIGALRM, before)
