"""Long work in C: on a second core where there is one, and so that Ctrl-C is heard.

Python hears a signal only between its own steps, so the C runs in another thread while this one waits. How work is
shared (`c/team.c`) changes no operation, so results are the same on any number of cores.
"""

import math
import os
import sys
from array import array
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from contextvars import copy_context
from typing import TypeVar

from derive.solve import native

_BRIEF = 0.02  # seconds of work that are not worth a thread

Result = TypeVar("Result")


def has_second_core() -> bool:
    """A study's workers have none, since they take a core each."""
    processes = sys.modules.get("multiprocessing")
    if os.environ.get("OMP_NUM_THREADS") == "1" or (processes is not None and processes.parent_process() is not None):
        return False
    return (len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1) > 1


def run(work: Callable[["array[int]", "array[float]"], Result], seconds: float, is_shared: bool = False) -> Result:
    """The result of `work(team, allowance)`, which is expected to take so many seconds in C."""
    team, allowance = array("q", [0]) * 8, native.allowance()
    if seconds < _BRIEF:
        return work(team, allowance)
    with ThreadPoolExecutor(2) as pool:
        try:
            leader = None
            with suppress(RuntimeError):  # no thread is to be had: the system has none left, or the main one has ended
                leader = pool.submit(copy_context().run, work, team, allowance)
                if is_shared and has_second_core():
                    pool.submit(native.call, "a second thread", "help", team)
            return work(team, allowance) if leader is None else leader.result()
        finally:
            team[0], allowance[2] = 1, -math.inf  # the helper is dismissed, and the leader finds that it is late
