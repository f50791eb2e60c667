"""The loader of the solvers in `c/`. They are one library, which must pass a self-test before it is used.

`c/core.c` has what they share: statuses, the layout of numbers, the allowance, and the count of roundings. A further
solver is a file in `_PARTS` and a check in `_passes_self_test`.
"""

import ctypes
import logging
import math
import time
from array import array
from collections.abc import Iterable, Sequence
from enum import IntEnum
from fractions import Fraction
from functools import cache
from pathlib import Path
from typing import Any

from codegen import build
from codegen.compilers import BuildError, NoCompiler, compilers
from derive import limits

_PARTS = (
    "core",
    "double_double",
    "team",
    "uniformise",
    "fixed_point",
    "order",
    "eliminate",
    "batch",
    "search",
    "krylov",
    "refine",
)
_FLAGS = ("-ftree-vectorize", "-ffp-contract=off")
_SPEED_UP = 50  # how many operations here count as one towards the limit

MOST_BITS = 135  # the highest working precision at which double-doubles are tried
FEWEST_EDGES = 2500  # below this, loading the library may take longer than the solve
EXPONENT_STEP = 256  # a number crosses to C as three doubles, and is (hi + lo) * 2^(256 e)


class _Status(IntEnum):
    DONE, TOO_LARGE, LATE, NO_MEMORY, STUCK = range(5)


@cache
def library() -> ctypes.CDLL | None:
    """None without a compiler; and, with a note, where the compiler does not give sound code."""
    source = "\n".join((Path(__file__).parent / "c" / f"{part}.c").read_text() for part in _PARTS)
    try:
        return build.load(source, _FLAGS, _passes_self_test)
    except NoCompiler:
        return None
    except BuildError as error:
        logging.getLogger("derive").warning("derive: %s, so chains are solved in Python", error)
        return None


def available() -> bool:
    return library() is not None


@cache
def explain_slowness() -> None:
    """Say, once, that a large chain or study is solved in Python for want of a compiler."""
    try:
        next(compilers())
    except NoCompiler as error:
        logging.getLogger("derive").warning("derive: %s, so this is solved far more slowly; %s", error, error.advice)
    except BuildError:
        return  # `library` has said so


def allowance() -> "array[float]":
    """What the limits leave to a solve, as C takes it."""
    operations = limits.current().operations * _SPEED_UP
    return array("d", (operations, limits.free_memory(), time.time() + limits.seconds_left()))


def call(what: str, function: str, *args: Any) -> None:
    """Run an entry point. `what` names the work, should it pass a limit."""
    _require_done(what, _status(library(), function, *args))


def converges(what: str, function: str, *args: Any) -> bool:
    """Run an entry point that may fail to converge."""
    status = _status(library(), function, *args)
    if status is not _Status.STUCK:
        _require_done(what, status)
    return status is _Status.DONE


def search(size: int, sources: Sequence[int], targets: Sequence[int], start: int) -> tuple[Sequence[int], float, float]:
    """Of a breadth-first search: the nodes that it reaches, nearest first, its levels, and the nodes of the widest."""
    order, found, edges = array("i", [0]) * size, zeros(3), (whole_numbers(sources), whole_numbers(targets))
    call(f"a search of {size:,} states", "search", size, len(sources), *edges, start, order, found)
    return order[: int(found[0])], found[1], found[2]


def classes(size: int, sources: Sequence[int], targets: Sequence[int], start: int) -> list[tuple[list[int], bool]]:
    """As `derive.chain.classes.communicating_classes`, and in its order."""
    class_of, is_closed, count = array("i", [0]) * size, array("b", bytes(size)), array("i", [0])
    graph = size, len(sources), whole_numbers(sources), whole_numbers(targets)
    call(f"a search of {size:,} states", "classes", *graph, start, class_of, is_closed, count)
    members: list[list[int]] = [[] for _ in range(count[0] + 1)]  # the last has those that are not reached
    for state, k in enumerate(class_of):
        members[k].append(state)
    return [(members[k], bool(is_closed[k])) for k in reversed(range(count[0]))]


def _require_done(what: str, status: _Status) -> None:
    if status is _Status.NO_MEMORY:
        raise limits.out_of_memory(what)
    if status is not _Status.DONE:
        raise limits.exceeded("seconds" if status is _Status.LATE else "operations", what)


def _status(loaded: ctypes.CDLL | None, function: str, *args: Any) -> _Status:
    return _Status(getattr(loaded, function)(*map(_argument, args)))


def _argument(value: Any) -> Any:
    """An int goes as int64_t, a float as double, and an array, Python's or NumPy's, as a pointer."""
    if isinstance(value, int | float):
        return ctypes.c_int64(value) if isinstance(value, int) else ctypes.c_double(value)
    return ctypes.c_void_p(value.buffer_info()[0] if isinstance(value, array) else value.ctypes.data)


def zeros(count: int) -> "array[float]":
    return array("d", [0]) * count


def whole_numbers(values: Sequence[int]) -> "array[int]":
    return values if isinstance(values, array) else array("i", values)


# The self-test. Its chain has the edges 0 -> 1, 1 -> 2, 2 -> 0 and 1 -> 0, at rates that fill their mantissas.

_RATES = (1 / 3, math.pi, 1 / 7, math.sqrt(2))


def _passes_self_test(loaded: ctypes.CDLL) -> bool:
    p, q, r, s = map(Fraction, _RATES)
    weights = [Fraction(1), p / (q + s), p / (q + s) * q / r]
    return all(check(loaded, weights) for check in (_eliminates, _refines, _solves_batches)) and _uniformises(loaded)


def _doubles(rows: Iterable[Iterable[float]]) -> "array[float]":
    return array("d", (x for row in rows for x in row))


def _agree(high: Sequence[float], low: Sequence[float], expected: Sequence[Fraction], tolerance: float) -> bool:
    return all(
        math.isfinite(hi + lo) and abs(Fraction(hi) + Fraction(lo) - x) / x <= tolerance
        for hi, lo, x in zip(high, low, expected)
    )


def _eliminates(loaded: ctypes.CDLL, weights: list[Fraction]) -> bool:
    edges = array("i", (0, 1, 2, 1)), array("i", (1, 2, 0, 0)), array("i", range(4))
    rates, found, sums = _doubles((x, 0, 0) for x in _RATES), zeros(9), zeros(6)
    _status(loaded, "weights", 3, 4, *edges, 4, rates, 0, array("d", [math.inf] * 3), zeros(1), found)
    _status(loaded, "dot", 3, array("i", range(3)), array("d", (3, 3, 3)), found, sums)
    found += sums
    return _agree(found[::3], found[1::3], [*weights, 3 * sum(weights, Fraction())], 2.0**-96)


def _refines(loaded: ctypes.CDLL, weights: list[Fraction]) -> bool:
    edges = array("i", (0, 1, 2, 1)), array("i", (1, 2, 0, 0)), array("i", range(4))
    wholes = [int(math.ldexp(x, 60)) for x in _RATES]
    limbs = array("I", (limb for whole in wholes for limb in (whole & 0xFFFFFFFF, whole >> 32)))
    rates, rounds = (array("d", _RATES), 2, limbs, array("i", [-60] * 4)), array("i", [8])
    terms, found = (zeros(24), array("i", [0] * 8), array("i", [0] * 3)), zeros(9)
    if _status(loaded, "refine", 3, 4, *edges, *rates, 90, 1e3, array("d", [math.inf] * 3), rounds, *terms):
        return False
    _status(loaded, "gather", 3, rounds[0], *terms, 0, found)
    return _agree(found[::3], found[1::3], weights, 2.0**-88)


def _uniformises(loaded: ctypes.CDLL) -> bool:
    """One edge, which a step takes with the probability p, so that the sum is q (r + s (1 - p)) and q s p."""
    p, q, r, s = _RATES
    layout = array("q", (0, 2)), zeros(20), array("q", (0, 0, 0)), array("i", [0])
    _status(loaded, "lay_out", 1, 1, array("i", [0]), array("i", [1]), array("i", [0]), array("d", (p, 0)), *layout)
    start, weights, found = array("d", (q, 0)) + zeros(6), array("d", (r, 0, s, 0)), zeros(8)
    means = zeros(1), zeros(8), array("d", [math.inf] * 3)
    _status(loaded, "uniformise", 1, *layout, 1e-9, start, 2, weights, zeros(4), found, zeros(8), *means)
    a, b, c, d = map(Fraction, _RATES)
    return _agree(found[:2], found[4:], [b * (c + d * (1 - a)), b * d * a], 2.0**-96)


def _solves_batches(loaded: ctypes.CDLL, weights: list[Fraction]) -> bool:
    """The first chain is solved within its bound. The second underflows, and the third has an unknown rate."""
    p, q, r, s = ((x, 0, 0, 0) for x in _RATES)
    none, tiny, unknown = (0, 0, 0, 0), (1 / 3, 0, -40, 0), (math.nan, 0, 0, 0)
    rates = _doubles(x for a, b in ((p, q), (tiny, tiny), (p, unknown)) for x in (a, b, r, none, s, none))
    chains = array("i", (1, 2, 0, -1, 0, -1) * 3), rates, array("b", bytes(9)), array("i", (0, 0, 0))
    found, errors = zeros(27), zeros(3)
    _status(loaded, "stationary", 3, 3, 2, *chains, 0.0, found, errors)
    is_right = errors[0] < 1e-13 and _agree(found[::3], found[1::3], weights, errors[0])
    return is_right and math.isnan(errors[1]) and math.isnan(errors[2])
