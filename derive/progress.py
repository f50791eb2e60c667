"""Progress on standard error, on a terminal only: a bar for work that can be counted, and else the stage it is at."""

import os
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING, TextIO

if TYPE_CHECKING:
    from rich.progress import Progress

_QUIET_SECONDS = 1.0  # before a bar appears
_QUIET_SECONDS_OF_STAGES = 2.0
_REFRESH_SECONDS = 0.25

_stages: list[str] = []  # what is being done, outermost first


@contextmanager
def stage(activity: str) -> Iterator[None]:
    """Name a part of the work that may take long, as in "exploring the states"."""
    _stages.append(activity)
    try:
        yield
    finally:
        _stages.remove(activity)


@contextmanager
def stages_shown(title: str) -> Iterator[None]:
    """While a long block runs, one line gives the time so far and the stages. It is wiped when the block ends."""
    if sys.stderr is None or not sys.stderr.isatty():
        yield
        return
    finished = threading.Event()
    display = threading.Thread(target=_show_stages, args=(title, sys.stderr, finished), daemon=True)
    display.start()
    try:
        yield
    finally:
        finished.set()
        display.join()


def _show_stages(title: str, terminal: TextIO, finished: threading.Event) -> None:
    start, shown = time.monotonic(), ""
    if finished.wait(_QUIET_SECONDS_OF_STAGES):
        return
    with suppress(OSError, ValueError):  # the terminal may be gone before the work ends
        while not finished.is_set():
            minutes, seconds = divmod(int(time.monotonic() - start), 60)
            line = f"[{minutes}:{seconds:02}] " + ": ".join(dict.fromkeys([title, *_stages]))
            line = "".join(c if c.isprintable() else " " for c in line)[: _columns(terminal) - 1]
            if line != shown:
                print("\r" + line.ljust(len(shown)), end="", file=terminal, flush=True)
                shown = line
            finished.wait(_REFRESH_SECONDS)
        print("\r" + " " * (len(shown) + len("^C")) + "\r", end="", file=terminal, flush=True)


def _columns(terminal: TextIO) -> int:
    """The room for a line, and for the ^C that a terminal may echo after it."""
    try:
        return (os.get_terminal_size(terminal.fileno()).columns or 80) - len("^C")
    except OSError:
        return 78


class Bar:
    """For work that can be counted. It appears once the work has taken a second."""

    def __init__(self, title: str, total: int, wanted: bool) -> None:
        self.title, self.total, self.done = title, total, 0
        self.due = time.monotonic() + _QUIET_SECONDS if wanted and sys.stderr.isatty() else None
        self.shown: Progress | None = None

    def advance(self, count: int) -> None:
        self.done += count
        if self.shown is not None:
            self.shown.update(self.shown.task_ids[0], completed=self.done)
        elif self.due is not None and time.monotonic() >= self.due and self.done < self.total:
            from rich.console import Console
            from rich.progress import BarColumn, MofNCompleteColumn, Progress, TimeRemainingColumn

            # Rows that go to the same terminal scroll above the bar; those that go elsewhere are left alone.
            self.shown = Progress(
                *(self.title, BarColumn(), MofNCompleteColumn(), TimeRemainingColumn()),
                console=Console(stderr=True, soft_wrap=True),
                transient=True,
                redirect_stdout=sys.stdout.isatty(),
            )
            self.shown.add_task(self.title, total=self.total, completed=self.done)
            self.shown.start()

    def __enter__(self) -> "Bar":
        return self

    def __exit__(self, *error: object) -> None:
        if self.shown is not None:
            self.shown.stop()
