"""The slices of a kernel's points, shared between threads.

Linux often wakes a thread on the core of the one that woke it, and parts them later than a kernel's call ends. So the
caller works too, and each other thread first steps off the caller's core.
"""

import ctypes
import os
import sys
from collections import deque
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import lru_cache
from threading import main_thread


def shared(work: Callable[[int], bool], items: range, threads: int) -> list[bool]:
    """The results of some work, in any order. Each thread takes the next item."""
    if threads <= 1 or not main_thread().is_alive():  # once that has ended, a pool takes no work
        return list(map(work, items))
    waiting, core = deque(items), _core()

    def drain() -> list[bool]:
        results: list[bool] = []
        try:
            while True:
                try:
                    item = waiting.popleft()
                except IndexError:
                    return results
                results.append(work(item))
        finally:
            waiting.clear()  # an error stops the other threads too

    def drain_elsewhere() -> list[bool]:
        _leave(core)
        return drain()

    others = [_pool(threads - 1, os.getpid()).submit(drain_elsewhere) for _ in range(threads - 1)]
    return drain() + [result for other in others if not other.cancel() for result in other.result()]


@lru_cache(maxsize=1)
def _pool(threads: int, _process: int) -> ThreadPoolExecutor:
    """Kept for the next call. A forked process needs its own."""
    return ThreadPoolExecutor(threads)


def _core() -> int | None:
    """The one that this thread is on."""
    return int(ctypes.CDLL(None).sched_getcpu()) if sys.platform == "linux" else None


def _leave(core: int | None) -> None:
    """Moves this thread to any other core that it may use. It is not pinned there."""
    if sys.platform == "linux" and _core() == core:
        allowed = os.sched_getaffinity(0)
        with suppress(OSError):  # there may be no other
            os.sched_setaffinity(0, allowed - {core})
            os.sched_setaffinity(0, allowed)
