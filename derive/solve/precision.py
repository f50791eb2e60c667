"""The ladder of precision: how work in balls becomes a verdict, or digits that are all right.

Work is a function of the precision in bits, and `EXACT` stands for rational arithmetic. It is called with FLINT's
precision set, and raises `Imprecise` to ask for more. Each rung has about three times the spare bits of the last.

A ball never shows that a value is exactly zero, or exactly halfway between two roundings, so `certify` tries those in
rationals. What is still halfway at the top of the ladder is a tie, and its `Number` says so.
"""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import nullcontext, suppress
from dataclasses import replace
from typing import TypeVar

from flint import arb

from derive import limits
from derive.errors import DeriveError, InputError, LimitError, OutOfTime, UndefinedError
from derive.language.balls import Imprecise, climb, rungs, working_precision
from derive.language.evaluate import Value
from derive.language.exact import Irrational
from derive.solve import native
from derive.solve.arithmetics import NotExact
from derive.solve.number import Number, bits_for, rounded

EXACT = 0
_LEAST_BITS = 112  # fewer would save no time, and would not fill a double-double
_FEW_STATES = 200  # below this, an exact solve is cheaper than a second rung
_TIE_BITS = 16  # a ball with so many bits beyond the digits lies between two neighbouring roundings
_LIKELY_TIE_BITS = 200  # from so many on it is probably a true tie, and gets only so much work on each further rung:
_TIE_OPERATIONS = 20_000_000

Name = TypeVar("Name")
Result = TypeVar("Result")
Job = Callable[[int], Sequence[Value]]


class Uncertain(LimitError):
    """The top of the ladder has not settled a digit or a comparison."""


def check_digits(digits: int) -> None:
    if isinstance(digits, bool) or not isinstance(digits, int) or digits < 1:
        raise InputError(f"the number of digits must be a whole number from 1 up, not {digits!r}")
    limits.require("digits", digits, f"{digits:,} digits")


def decide(work: Callable[[int], Result], digits: int, exact: bool = True) -> Result:
    """The result of `work`: in rationals if they serve and `exact` allows, else in balls of at least `digits` digits.

    Raises:
        Uncertain: it is still `Imprecise` at about five times those digits.
    """
    if exact:
        with suppress(Irrational, NotExact):
            return work(EXACT)
    bits = bits_for(digits)
    try:
        return climb(work, rungs(bits, 80, max(6 * bits, 1000)))
    except Imprecise:
        raise Uncertain(f"a comparison in it stays open at {digits} digits, as it does when values are equal") from None


def refinements(digits: int, most: int = 300) -> list[int | None]:
    """The digits to ask a solver for, in turn, until its bounds settle a question. None asks for the exact value."""
    higher = (math.ceil(bits / math.log2(10)) for bits in rungs(bits_for(digits), 160))
    return [digits, None, *(count for count in higher if count < most), *([most] if most > digits else [])]


def precisions(digits: int, states: int = 1, spare: int = 0) -> Iterator[int]:
    """The rungs for so many digits. The rounding lemma takes two bits for each doubling of the states."""
    check_digits(digits)
    for rung in rungs(bits_for(digits), 30 + 2 * states.bit_length()):
        bits = max(rung, _LEAST_BITS)
        yield bits + spare if bits > native.MOST_BITS else min(bits + spare, native.MOST_BITS)


def certified(work: Callable[[int], Value], digits: int | None, states: int = 1) -> Number:
    """One value, as `certify` finds it. Where it has none, the error is raised."""
    (found,) = certify({"": lambda bits: [work(bits)]}, digits, states).values()
    if isinstance(found, DeriveError):
        raise found
    return found[0]


def certify(
    jobs: Mapping[Name, Job], digits: int | None, states: int = 1, spare: int = 0
) -> dict[Name, list[Number] | DeriveError]:
    """The values of each job, correctly rounded or marked as ties; exact ones if `digits` is None.

    A job without values has an `UndefinedError`, a `NotExact` or an `Uncertain` in their place. All jobs climb
    together, so they can share the work of a rung. `spare` bits are added unless that rules out the loops in C.
    """
    if digits is None:
        return {name: _run(job, EXACT, None) for name, job in jobs.items()}
    done: dict[Name, list[Number] | DeriveError] = {}
    loose: dict[Name, list[Number]] = {name: [] for name in jobs}
    for rung, bits in enumerate(precisions(digits, states, spare)):
        with working_precision(bits):
            for name, before in list(loose.items()):
                found = _sharpened(jobs[name], bits, digits, before)
                if isinstance(found, DeriveError) or (found is not None and not any(map(_is_open, found))):
                    done[name] = found
                    del loose[name]
                elif found is not None:
                    loose[name] = found
        if rung == (0 if states < _FEW_STATES else 1):
            for name in list(loose):
                with limits.optional():
                    if not isinstance(exact := _run(jobs[name], EXACT, digits), NotExact):
                        done[name] = exact
                        del loose[name]
        if not loose:
            break
    for name, numbers in loose.items():
        done[name] = _as_ties(numbers) if _are_tied(numbers, _TIE_BITS) else _uncertain(numbers)
    return done


def _run(job: Job, bits: int, digits: int | None) -> list[Number] | DeriveError:
    try:
        return [Number.of(value, digits) for value in job(bits)]
    except (UndefinedError, NotExact) as error:
        return error
    except Irrational:
        return NotExact("it involves an irrational number, so it has no exact value", "ask for digits")


def _sharpened(job: Job, bits: int, digits: int, before: list[Number]) -> list[Number] | DeriveError | None:
    """A job on the next rung; None if that is of no use. A tie that would take too much work to break stays one."""
    is_likely = _are_tied(before, _LIKELY_TIE_BITS)
    try:
        with limits.at_most(operations=_TIE_OPERATIONS) if is_likely else nullcontext():
            return _run(job, bits, digits)
    except Imprecise:
        return None
    except LimitError as error:
        if isinstance(error, OutOfTime) or not _are_tied(before, _TIE_BITS):
            raise
        return _as_ties(before)


def _is_open(number: Number) -> bool:
    if number.digits is None or number.is_tie or not isinstance(number.value, arb):
        return False
    return rounded(number.value, number.digits) is None


def _are_tied(numbers: list[Number], bits: int) -> bool:
    """Whether all that are open have `bits` more bits than their digits take."""
    accuracies = [x.value.rel_accuracy_bits() - bits_for(x.digits or 0) for x in numbers if _is_open(x)]
    return bool(accuracies) and min(accuracies) >= bits


def _as_ties(numbers: list[Number]) -> list[Number]:
    return [replace(number, is_tie=True) if _is_open(number) else number for number in numbers]


def _uncertain(numbers: list[Number]) -> Uncertain:
    ball = min((x.value for x in numbers if _is_open(x)), key=arb.rel_accuracy_bits, default=None)
    if ball is None:
        reason = "a sign or a comparison in it stays open, as it does when two values are equal"
    elif not ball.is_finite():
        reason = "a number in it is too large"
    elif ball.contains(0):
        reason = f"it is within {ball.abs_upper().str(1, radius=False)} of 0, and may be exactly 0"
    else:
        reason = "its terms cancel, or other code keeps changing FLINT's precision"
    return Uncertain(f"no digit can be certified: {reason}")
