"""The stated limits on input and work, and the way to raise them."""

import math
import os
import sys
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass, fields, replace
from numbers import Real
from pathlib import Path
from typing import TypeVar

from derive.errors import InputError, LimitError, OutOfTime, PastLimit, suggestion


@dataclass(frozen=True)
class Limits:
    """Each field is the largest amount that is accepted."""

    states: int = 3_000_000  # reachable states of a chain
    edges: int = 30_000_000  # firings of transitions, over all states
    digits: int = 100_000  # significant digits of a value
    bits: int = 4_000_000  # length of one power or factorial in an expression
    terms: int = 2_000_000  # terms of a polynomial, a sum or an expression
    nodes: int = 200_000  # what writing out its shorthands, or its sums for PRISM, adds to an expression
    transitions: int = 10_000  # of a PRISM model, with its synchronised commands combined
    seconds: int = 120  # time for one symbolic derivation
    operations: int = 2_000_000_000  # multiplications of one elimination or one transient solve
    points: int = 10_000_000  # points of a grid; designs of a search
    characters: int = 4_000_000  # length of one expression, or of a PRISM model without its comments
    bytes: int = 20_000_000  # size of an input file


_current: ContextVar[Limits] = ContextVar("limits", default=Limits())  # noqa: B039
_are_seconds_set: ContextVar[bool] = ContextVar("are seconds set", default=False)


def current() -> Limits:
    return _current.get()


@contextmanager
def with_limits(**amounts: int) -> Iterator[None]:
    """Change limits within a block: ``with derive.with_limits(states=10**7, seconds=600): ...``."""
    names = [field.name for field in fields(Limits)]
    for name, amount in amounts.items():
        if name not in names:
            raise InputError(f"there is no limit '{name}'{suggestion(name, names)}")
        if isinstance(amount, bool) or not isinstance(amount, Real) or not 0 < amount < 1e18:
            raise InputError(f"the limit '{name}' must be a positive number below 1e18")
    token = _current.set(replace(current(), **{name: math.ceil(amount) for name, amount in amounts.items()}))
    seconds_token = _are_seconds_set.set("seconds" in amounts or are_seconds_set())
    try:
        yield
    finally:
        _are_seconds_set.reset(seconds_token)
        _current.reset(token)


def are_seconds_set() -> bool:
    """Whether the limit on seconds was asked for. Only then does it bound numeric work."""
    return _are_seconds_set.get()


@contextmanager
def at_most(**amounts: float) -> Iterator[None]:
    """Lower limits within a block. One that is lower already stays."""
    with with_limits(**{name: max(1, int(min(x, getattr(current(), name)))) for name, x in amounts.items()}):
        yield


@contextmanager
def optional(**amounts: float) -> Iterator[None]:
    """A shortcut, given up if it passes a limit or one of these lower amounts. Running out of time stops all."""
    try:
        with at_most(**amounts):
            yield
    except OutOfTime:
        raise
    except LimitError:
        pass


def exceeded(name: str, what: str) -> LimitError:
    """The error for `what` having passed the limit `name`."""
    kind = OutOfTime if name == "seconds" else PastLimit
    return kind(f"{what}: past the limit of {getattr(current(), name):,} {name}", f"raise it with --max {name}=N")


def require(name: str, amount: float, what: str) -> None:
    if amount > getattr(current(), name):
        raise exceeded(name, what)


_LITTLE_MEMORY = 1 << 24  # bytes that are taken without asking
_GROUP_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def free_memory() -> float:
    """The bytes that this process can still take: of the machine's, its container's, and what `ulimit` allows."""
    used = _sizes_in("/proc/self/status")
    rooms = [_sizes_in("/proc/meminfo").get("MemAvailable", math.inf)]
    for path in _GROUP_LIMITS:
        with suppress(OSError, ValueError):
            rooms.append(int(Path(path).read_text()) - used.get("VmRSS", 0))
    if sys.platform != "win32":
        import resource

        rooms.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
        for kind, key in ((resource.RLIMIT_AS, "VmSize"), (resource.RLIMIT_DATA, "VmData")):
            if (cap := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
                rooms.append(cap - used.get(key, 0))
    return max(min(rooms), 0)


def _sizes_in(path: str) -> dict[str, float]:
    """The lines "name: amount kB" of one of Linux's files, in bytes."""
    try:
        lines = [line.split() for line in Path(path).read_text(errors="replace").splitlines() if line.endswith(" kB")]
    except OSError:
        return {}
    return {words[0].rstrip(":"): 1024 * int(words[1]) for words in lines if words[1].isdigit()}


def out_of_memory(what: str, needed: float | None = None) -> LimitError:
    amount = "more memory" if needed is None else f"{min(needed, 1e300) / 1e9:.3g} GB of memory or more"
    return LimitError(
        f"{what} needs {amount}, and {free_memory() / 1e9:.3g} GB are free",
        "ask for fewer states, or for fewer digits and not for exact values",
    )


def require_memory(size: float, what: str) -> None:
    """Refuse work that needs `size` more bytes than there are. GMP and FLINT would end the process instead."""
    if size > _LITTLE_MEMORY and size > free_memory() - _LITTLE_MEMORY:
        raise out_of_memory(what, size)


@dataclass
class _StepBudget:
    what: str
    left: int


_step_budgets: ContextVar[tuple[_StepBudget, ...]] = ContextVar("step budgets", default=())
_whole_run: ContextVar["Deadline | None"] = ContextVar("whole run", default=None)


class Deadline:
    """The time allowed for one derivation. Long loops call `check` as they go, and each call is one step."""

    def __init__(self, what: str) -> None:
        self.what = what
        self.end = time.monotonic() + current().seconds

    def check(self, steps: int = 1) -> None:
        _spend(steps)
        self.afford(0)

    def afford(self, seconds: float) -> None:
        """Stop now if a step of this length would end too late."""
        for deadline in (_whole_run.get(), self):
            if deadline is not None and time.monotonic() + seconds > deadline.end:
                raise exceeded("seconds", deadline.what)


def _spend(steps: int) -> None:
    for budget in _step_budgets.get():
        budget.left -= steps
        if budget.left < 0:
            raise LimitError(f"{budget.what} takes too many steps")


def checkpoint(steps: int = 1) -> None:
    """`Deadline.check` for numeric work, which has no limit on seconds but that of `one_deadline`."""
    _spend(steps)
    if (deadline := _whole_run.get()) is not None:
        deadline.afford(0)


Item = TypeVar("Item")


def paced(items: Iterable[Item], stretch: int = 1) -> Iterator[Item]:
    """The items, with a `checkpoint` after each `stretch` of them."""
    for count, item in enumerate(items, 1):
        yield item
        if not count % stretch:
            checkpoint()


def seconds_left() -> float:
    """Of `one_deadline`; infinite outside it."""
    deadline = _whole_run.get()
    return math.inf if deadline is None else deadline.end - time.monotonic()


@contextmanager
def step_budget(steps: int, what: str) -> Iterator[None]:
    """Allow an attempt so many steps of `Deadline.check`, which is the same on every machine. Budgets nest."""
    token = _step_budgets.set((*_step_budgets.get(), _StepBudget(what, steps)))
    try:
        yield
    finally:
        _step_budgets.reset(token)


@contextmanager
def one_deadline(what: str) -> Iterator[Deadline]:
    """Let all derivations in a block share one limit on seconds."""
    deadline = _whole_run.get() or Deadline(what)
    token = _whole_run.set(deadline)
    try:
        yield deadline
    finally:
        _whole_run.reset(token)
