"""Progress on standard error, on a terminal only: a bar for work that can be counted, and else the stage it is at."""

import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

_QUIET_SECONDS = 1.0

_stages: list[str] = []  # what is being done, outermost first


@contextmanager
def stage(activity: str) -> Iterator[None]:
    """Name a part of the work that may take long, as in "exploring the states"."""
    _stages.append(activity)
    try:
        yield
    finally:
        _stages.remove(activity)


class Bar:
    def __init__(self, title: str, total: int, wanted: bool) -> None:
        self.title, self.total, self.done = title, total, 0
        self.due = time.monotonic() + _QUIET_SECONDS if wanted and sys.stderr.isatty() else None
        self.shown: Any = None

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
