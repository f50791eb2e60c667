"""The values of the parameters at which routes are compared.

They are seeded ones around the defaults, and the edges, where the classes of the chain may change: each parameter
at 0, and each parameter where it makes a rate vanish.
"""

import math
import random
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from fractions import Fraction

from derive.chain.markov import MarkovChain, rate_expr
from derive.errors import DeriveError, InputError, LimitError
from derive.language.evaluate import Evaluator, Value, is_exact
from derive.language.exact import Irrational
from derive.language.tree import Expr
from derive.model import settings
from derive.solve.methods import dead_rates

Point = settings.Values


def dead_at(chain: MarkovChain, point: Point) -> frozenset[int] | None:
    """The rates that are zero at a point; None if the model does not admit it."""
    try:
        return dead_rates(chain, settings.complete_values(chain.definition, chain.sizes, point))
    except (InputError, LimitError):
        return None


def sample_points(chain: MarkovChain, given: Point, count: int, seed: int, spreads: Sequence[float]) -> list[Point]:
    """The defaults, then admitted points around them. Each value is a double, so kernels get it exactly."""
    definition, generator = chain.definition, random.Random(seed)
    unset = {name: Fraction(1) for name, p in definition.parameters.items() if p.default is None}
    centre = unset | settings.complete_values(definition, chain.sizes, given)
    for name, value in centre.items():
        if value and not 1e-280 < abs(value) < 1e280:
            raise LimitError(f"{name} is beyond the range of doubles, in which the points are drawn")
    if not unset:
        dead_rates(chain, centre)  # a negative rate at the defaults is an error
    free = [name for name in centre if name not in given]
    points = [p for p in [{k: Fraction(float(v)) for k, v in centre.items()}] if dead_at(chain, p) is not None]
    for attempt in range(200 * count if free else 0):
        if len(points) >= count:
            break
        decades = spreads[len(points) % len(spreads)] if attempt < 100 * count else 0.3
        moved = {k: (centre[k] or 1) * 10 ** generator.uniform(-decades, decades) for k in free}
        for name in sorted(definition.signed.intersection(free)):
            moved[name] *= generator.choice((1, -1))
        point = {k: Fraction(float(v)) for k, v in (centre | moved).items()}
        if dead_at(chain, point) is not None:
            points.append(point)
    if not points:
        raise LimitError("no point in double precision was found that the model admits", "give one with --set")
    return points


def edge_points(chain: MarkovChain, centre: Point, free: Sequence[str]) -> Iterator[Point]:
    """Admitted points that differ from the centre in one parameter, which is 0 or makes further rates vanish.

    The centre is first cut to a few bits, so that most of the zeros are doubles too.
    """
    short = centre | {name: _shortened(centre[name]) for name in free}
    centre = centre if dead_at(chain, short) is None else short
    sums = {node for terms in chain.rates for node in rate_expr(terms).walk() if node.op == "add"}
    usual = dead_at(chain, centre)
    for name in free:
        zeros = sorted({x for expr in sums for x in zero_along(expr, {**chain.sizes, **centre}, name)})
        seen = {usual}
        # All but the outermost zeros of a family, such as a - n*b, would make some rate negative.
        for value in dict.fromkeys([Fraction(0), *zeros[:2], *zeros[-2:], Fraction(1), *centre.values()]):
            dead = dead_at(chain, point := centre | {name: value})
            if dead is not None and point != centre and (not value or not any(dead <= (s or set()) for s in seen)):
                seen.add(dead)
                yield point


def _shortened(value: Fraction) -> Fraction:
    mantissa, exponent = math.frexp(value)
    return Fraction(math.ldexp(round(mantissa * 256) / 256, exponent))


def zero_along(expr: Expr, values: Mapping[str, Value], name: str) -> Iterator[Fraction]:
    """The positive value of one parameter at which an expression is zero, should it be linear in it."""
    if name.partition("[")[0] in expr.names:
        with suppress(DeriveError, Irrational):
            first, second = (Evaluator({**values, name: x})(expr) for x in (1, 2))
            if is_exact(first) and is_exact(second) and first != second and Fraction(first, second - first) < 1:
                yield 1 - Fraction(first, second - first)
