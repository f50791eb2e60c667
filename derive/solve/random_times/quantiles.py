"""Where a rising function takes a value: the secant method finds the place, and a sign on each side proves it."""

from collections.abc import Callable
from fractions import Fraction

from flint import arb, ctx

from derive import limits
from derive.language.balls import Balls, Imprecise, fraction
from derive.language.evaluate import Value

_MOST_DOUBLINGS = 4000
_BISECTIONS = 2


def inverse(cdf: Callable[[Fraction], Value], p: arb, guess: arb) -> arb:
    """A ball around the t > 0 with cdf(t) = p. The cdf must rise strictly, from below p to above it."""

    def gap(time: arb) -> arb:
        limits.checkpoint()
        found: arb = Balls().lift(cdf(fraction(time.fmpq()))) - p
        return found

    if not guess > 0 or not guess.is_finite():
        raise Imprecise
    (low, before), (high, last) = _bracket(gap, guess.mid())
    old, new, slope = low, high, (last - before) / (high - low)
    for step in range(4 * ctx.prec):
        secant = (new - last.mid() * (new - old) / (last.mid() - before.mid())).mid()
        is_usable = step >= _BISECTIONS and step % 16 and low < secant < high
        old, before, new = new, last, secant if is_usable else ((low + high) / 2).mid()
        last = gap(new)
        if last.contains(0) or abs(new - old) < new * arb(2) ** (4 - ctx.prec):
            break
        low, high = (low, new) if last > 0 else (new, high)
    radius = (4 * last.abs_upper() / slope.abs_lower() + new * arb(2) ** (4 - ctx.prec)).upper()
    while radius < high - low:
        left, right = (new - radius).lower().max(low), (new + radius).upper().min(high)
        if gap(left.mid()) < 0 and gap(right.mid()) > 0:
            return left.union(right)
        radius *= 256
    return low.union(high)


def _bracket(gap: Callable[[arb], arb], guess: arb) -> list[tuple[arb, arb]]:
    """A time below the place and one above it, each with its gap."""
    points = [(guess, gap(guess))]
    for end, factor, side in ((0, 0.5, -1), (-1, 2, 1)):
        unsure = 0
        while not points[end][1] * side > 0:
            unsure += int(points[end][1].contains(0))
            if len(points) > _MOST_DOUBLINGS or unsure > 2:
                raise Imprecise
            time = (points[end][0] * factor).mid()
            points.insert(len(points) if end else 0, (time, gap(time)))
    return [[x for x in points if x[1] < 0][-1], next(x for x in points if x[1] > 0)]
