"""The method `truncate`: the digits on which growing cut-offs agree (see `cutoffs`). Nothing here is certified."""

from collections.abc import Callable, Mapping
from fractions import Fraction

from flint import arb

from derive import limits
from derive.chain.truncation import endless_variables
from derive.errors import DeriveError, InputError, LimitError, OutOfTime
from derive.language.balls import Balls, Imprecise, working_precision
from derive.language.tree import Expr
from derive.solve.certified import Certified
from derive.solve.cutoffs import Cutoffs, Estimate
from derive.solve.number import Number, bits_for, rounded
from derive.solve.precise import Results
from derive.solve.precision import check_digits
from derive.solve.solver import Solver

NOT_CERTIFIED = "Not certified: these are the digits on which growing cut-offs agree, and no bound on the error."
_STATES = 20_000  # of one cut-off, unless the limit on states is set
_SPARE_DIGITS = 2
_LISTED_STATES, _UNLISTED_MASS = 1000, 1e-6
_MORE_STATES = "allow larger cut-offs with --max states=N"


class Truncated(Results):
    """Results that are not certified, and say so wherever they show."""


def by_truncation(
    estimate: Callable[..., Mapping[str, Estimate]],
    cutoffs: Cutoffs,
    values: Mapping[str, Fraction],
    measures: Mapping[str, Expr],
    digits: int | None,
    time: Fraction | None,
    distribution: bool,
) -> Results:
    """`estimate` is that of the process, and `cutoffs` give the distribution."""
    if digits is None:
        raise InputError("the method 'truncate' gives no exact values", "ask for digits")
    check_digits(digits)
    states = limits.current().states
    most = _STATES if states == limits.Limits().states else states
    estimates = estimate(values, measures, digits + _SPARE_DIGITS, time, most)
    found = {name: _shown(own, digits) for name, own in estimates.items()}
    notes = [NOT_CERTIFIED]
    for name, number in found.items():
        if isinstance(number, Number) and number.is_infinite:
            notes.append(f"{name} is shown as infinite because the cut-offs point to that.")
    results = Truncated(found, notes=notes)
    if distribution:
        results.states, results.distribution = _distribution(cutoffs, values, digits, time, most)
        results.notes.append("The further states are not listed.")
    return results


def _shown(estimate: Estimate, digits: int) -> Number | DeriveError:
    if estimate.number is None:
        return LimitError(estimate.reason)
    return _agreed(estimate.number.value, digits) or LimitError("the cut-offs agree on no digit", _MORE_STATES)


def _agreed(value: object, digits: int) -> Number | None:
    """With as many digits as all points of a ball share."""
    if not isinstance(value, arb):
        return Number(value, digits)
    if value.is_zero():
        return Number.of(0, digits)
    return next((Number(value, count) for count in range(digits, 0, -1) if rounded(value, count)), None)


def _distribution(
    cutoffs: Cutoffs, values: Mapping[str, Fraction], digits: int, time: Fraction | None, most: int
) -> tuple[list[dict[str, int | str]], list[Number]]:
    """The lowest states, with the digits that the last two reflecting cuts share."""
    if time is None and cutoffs.seems_stable(values, most) is not True:
        raise LimitError("the cut-offs show no steady state", _MORE_STATES)
    names = endless_variables(cutoffs.definition)
    before: dict[tuple[int, ...], arb] = {}
    listed: list[tuple[dict[str, int | str], Number | None]] = []
    levels = 8
    with working_precision(bits_for(digits) + 60):
        while not listed or not all(x is not None and x.digits == digits for _, x in listed):
            try:
                with limits.at_most(states=most):
                    chain = (cutoffs.reflecting(levels, values) if time is None else cutoffs.truncation(levels)).chain
                    now = dict(
                        zip(chain.states, map(Balls().lift, Solver(chain, values, Certified()).distribution(time)))
                    )
            except OutOfTime:
                raise
            except (LimitError, Imprecise):
                break
            listed, rest = [], 1.0
            for state in sorted(now, key=lambda x: sum(int(chain.assignment(x)[name]) for name in names)):
                change = abs(now[state] - before.get(state, 0)).abs_upper()
                listed.append((chain.assignment(state), _agreed(now[state] + arb(0, change), digits)))
                if (rest := rest - float(now[state])) < _UNLISTED_MASS or len(listed) == _LISTED_STATES:
                    break
            before, levels = now, 2 * levels
    settled = [(state, number) for state, number in listed if number is not None]
    if not settled:
        raise LimitError("the cut-offs agree on no probability", _MORE_STATES)
    return [state for state, _ in settled], [number for _, number in settled]
