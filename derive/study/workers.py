"""Work on a stream of points, in chunks: here, on the local cores, on an executor, or on Dask.

A chunk's result must not depend on where it is computed, or on where the stream is cut. Chunks are sized to
take a fraction of a second, and come back in order. One that an executor loses is done again here.
"""

import logging
import os
import pickle
import signal
import sys
import threading
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError, Executor, Future, ProcessPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import asdict, dataclass, field
from functools import lru_cache
from itertools import islice
from multiprocessing import current_process, get_context, parent_process
from types import ModuleType
from typing import Any, TypeVar

from derive import limits
from derive.errors import DeriveError, InputError, LimitError, excerpt
from derive.progress import Bar

Result = TypeVar("Result")

_CHUNK_SECONDS = 0.4
_LARGEST_CHUNK = 4096
_WORTH_SHARING = 2.5  # seconds of work left that pay for starting processes
_ALONE = threading.RLock()  # FLINT's precision is one setting for all threads


@dataclass
class Workers:
    """Without an `executor` or a `scheduler`, long work spreads over `jobs` local processes: by default, all cores."""

    executor: Any = None
    scheduler: str | None = None
    jobs: int | None = None
    progress: bool = False
    notes: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        if sum(choice is not None for choice in (self.executor, self.scheduler, self.jobs)) > 1:
            raise InputError("give only one of an executor, a scheduler and a number of jobs")
        if self.jobs is not None and (not isinstance(self.jobs, int) or not 1 <= self.jobs <= 1024):
            raise InputError(f"the number of jobs must be a whole number from 1 to 1024, not {self.jobs!r}")
        if self.executor is not None and not hasattr(self.executor, "submit"):
            raise InputError(f"{excerpt(repr(self.executor))} is not an executor")

    def run(
        self,
        work: Callable[[list[Any]], Result],
        items: Iterable[Any],
        total: int,
        take: Callable[[Result], None],
        title: str,
        least: int = 1,
    ) -> None:
        """Give `take` the result of each chunk of at least `least` items; at Ctrl-C, of all that are done."""
        with ExitStack() as stack:
            bar = stack.enter_context(Bar(title, total, self.progress))
            stream = _Stream(work, iter(items), total, take, bar, least)
            executor, slots = self.executor, 0
            if self.scheduler is not None:
                executor = stack.enter_context(_dask(self.scheduler))
            if executor is None:
                slots = self.jobs or _cores()
                stream.here(until_long=slots > 1)
                if stream.left:
                    executor = stack.enter_context(_processes(slots))
            elif hasattr(executor, "get_executor"):  # a Dask client
                slots, executor = sum(executor.nthreads().values()), _DaskExecutor(executor)
            if stream.left:
                stream.there(executor, slots or getattr(executor, "_max_workers", 8))
                stream.here()
            if stream.lost:
                self.notes.append(f"Some work was lost ({stream.lost}), and was done again in this process.")


class _Stream:
    def __init__(
        self, work: Any, items: Iterator[Any], total: int, take: Callable[[Any], None], bar: Bar, least: int
    ) -> None:
        self.work, self.items, self.take, self.bar, self.least = work, items, take, bar, least
        self.left, self.size, self.lost = total, least, ""

    def cut(self, most: int = _LARGEST_CHUNK) -> list[Any]:
        chunk = list(islice(self.items, max(min(self.size, most) // self.least, 1) * self.least))
        self.left = self.left - len(chunk) if chunk else 0
        return chunk

    def accept(self, chunk: list[Any], result: Any, seconds: float) -> None:
        with _uninterrupted():
            self.take(result)
        self.bar.advance(len(chunk))
        limits.checkpoint(0)  # no steps, since the number of chunks depends on the machine
        self.size = int(len(chunk) * min(_CHUNK_SECONDS / max(seconds, 1e-6), 16))

    def here(self, until_long: bool = False) -> None:
        first = True  # it pays for imports and compilation, so it says little about the rest
        while self.left and (chunk := self.cut()):
            result, seconds = _timed(self.work, chunk)
            self.accept(chunk, result, seconds)
            telling = seconds > (4 if first else 0.5) * _CHUNK_SECONDS
            if until_long and telling and self.left > 1 and seconds / len(chunk) * self.left > _WORTH_SHARING:
                return
            first = False

    def there(self, executor: Executor, slots: int) -> None:
        """Returns early if the executor takes no more work."""
        parcel = pickle.dumps((self.work, asdict(limits.current())))
        pending: deque[tuple[list[Any], Future[Any]]] = deque()
        accepting = True
        try:
            while pending or (self.left and accepting):
                while self.left and accepting and len(pending) < 3 * slots:
                    chunk = self.cut(min(self.left // slots + 1, _LARGEST_CHUNK))
                    with _uninterrupted():
                        try:
                            future = executor.submit(_remote, parcel, chunk)
                        except Exception as error:  # executors have no common error for being broken or shut down
                            future, accepting = Future(), False
                            future.set_exception(error)
                        pending.append((chunk, future))
                chunk, future = pending[0]
                while not future.done():
                    with suppress(Exception, CancelledError):  # a failure shows in the outcome
                        future.exception(timeout=0.25)
                    self.bar.advance(0)
                outcome = self._outcome(chunk, future)
                with _uninterrupted():
                    pending.popleft()
                    self.accept(chunk, *outcome)
        except KeyboardInterrupt:
            for chunk, future in pending:
                if future.done() and not future.cancelled() and future.exception() is None:
                    self.accept(chunk, *future.result())
            raise
        finally:
            for _, future in pending:
                if not isinstance(executor, _Processes):  # those are about to be stopped
                    future.cancel()

    def _outcome(self, chunk: list[Any], future: Future[tuple[Any, float]]) -> tuple[Any, float]:
        try:
            with _uninterrupted():  # Dask fetches it now, and a fetch that is cut short logs a traceback
                return future.result()
        except DeriveError:
            raise
        except (Exception, CancelledError) as error:  # if the fault is the chunk's own, it happens again
            self.lost = self.lost or excerpt(f"{type(error).__name__}: {error}".removesuffix(": "))
            return _timed(self.work, chunk)


def _timed(work: Callable[[list[Any]], Result], chunk: list[Any]) -> tuple[Result, float]:
    """The time is the processor's: waiting for a compiler, or for a busy machine, calls for no more processes."""
    with _ALONE:
        start = time.thread_time()
        return work(chunk), time.thread_time() - start


@lru_cache(maxsize=2)
def _unpacked(parcel: bytes) -> Any:
    """Kept from chunk to chunk, and with it all that has been compiled for the model."""
    return pickle.loads(parcel)


def _remote(parcel: bytes, chunk: list[Any]) -> tuple[Any, float]:
    work, amounts = _unpacked(parcel)
    with limits.with_limits(**amounts):
        return _timed(work, chunk)


@contextmanager
def _uninterrupted() -> Iterator[None]:
    """Ctrl-C waits for the end of the block, so that no row is half recorded."""
    handler = signal.getsignal(signal.SIGINT)
    if threading.current_thread() is not threading.main_thread() or not callable(handler):
        yield
        return
    caught: list[Any] = []
    signal.signal(signal.SIGINT, lambda *event: caught.append(event))
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, handler)
    if caught:
        handler(*caught[0])


def _cores() -> int:
    if current_process().daemon:  # it may not have children
        return 1
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else min(os.cpu_count() or 1, 61)


class _Processes(ProcessPoolExecutor):
    def submit(self, *args: Any, **more: Any) -> Future[Any]:
        """A new process must not run the user's script again, nor hear Ctrl-C while it starts."""
        main, sys.modules["__main__"] = sys.modules["__main__"], ModuleType("__main__")
        mask = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT}) if os.name == "posix" else None
        try:
            return super().submit(*args, **more)
        finally:
            sys.modules["__main__"] = main
            if mask is not None:
                signal.pthread_sigmask(signal.SIG_SETMASK, mask)


@contextmanager
def _processes(count: int) -> Iterator[Executor]:
    pool = _Processes(count, get_context("spawn"), _follow_parent)
    try:
        yield pool
    finally:
        for process in list(pool._processes.values()):
            process.terminate()
        pool.shutdown()


def _follow_parent() -> None:
    """A worker leaves Ctrl-C to its parent, and ends when the parent does, however that comes about."""

    def follow() -> None:
        if parent := parent_process():
            parent.join()
            os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=follow, daemon=True).start()


class _DaskExecutor(Executor):
    """Gives Dask's own futures. Those of its `get_executor` log a traceback if they are cancelled as they finish."""

    def __init__(self, client: Any) -> None:
        self.client = client

    def submit(self, *args: Any, **more: Any) -> Future[Any]:
        future: Future[Any] = self.client.submit(*args, **more, pure=False)
        return future


@contextmanager
def _dask(address: str) -> Iterator[Any]:
    try:
        from distributed import Client
    except ImportError:
        raise LimitError("a scheduler needs Dask", "pip install 'ctmc-derive[dask]'") from None
    try:
        if not address.strip():
            raise ValueError("the address is empty")
        client = Client(address, timeout=5, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise InputError(f"cannot reach a Dask scheduler at '{excerpt(address)}': {error}") from None
    with client:
        if not client.nthreads():
            logging.getLogger("derive").warning("derive: the scheduler has no workers yet; waiting for one")
        yield client
