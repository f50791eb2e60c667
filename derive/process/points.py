"""Further points at which the formula of an endless chain meets the numeric solver.

A formula may be right at ordinary parameters and wrong elsewhere, as when a zero changes sides or a condition is not
the true one. So it is also tried at parameters that are far apart, and on both sides of the edges of its domain.
"""

import itertools
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from fractions import Fraction

from derive.errors import InputError
from derive.language import tree
from derive.language.balls import exact_value
from derive.language.tree import Exact, Expr
from derive.logic.domain import Domain, Reason

Point = dict[str, Fraction]

_MOST_EDGES = 3
_STRIDES = (2, 16, 1024)  # the factors by which a parameter is moved in search of an edge


class Neighbours:
    """Of the point `usual`, which is in the domain. Only the `free` parameters move."""

    def __init__(self, domain: Domain, sizes: Mapping[str, Exact], usual: Point, free: Sequence[str]) -> None:
        self.domain, self.sizes, self.usual, self.free = domain, sizes, usual, free

    def _holds(self, domain: Domain, point: Point) -> bool | None:
        return domain.holds_at({**self.sizes, **point})

    def is_inside(self, point: Point) -> bool:
        return self._holds(self.domain, point) is True

    def is_unstable(self, point: Point) -> bool:
        """Whether the domain says that there is no steady state."""
        stability, others = self.domain.only(Reason.STABILITY), self.domain.without(Reason.STABILITY)
        return self._holds(stability, point) is False and self._holds(others, point) is True

    def far_apart(self, factor: int) -> Iterator[Point]:
        """Two points of the domain, with the parameters multiplied and divided in turn, where it allows that."""
        for first in (1, -1):
            point = self.usual
            for k, name in enumerate(self.free):
                moved = point | {name: point[name] * Fraction(factor) ** (first * (-1) ** k)}
                if self.is_inside(moved):
                    point = moved
            if point != self.usual:
                yield point

    def at_the_edges(self, halvings: int) -> Iterator[Point]:
        """For the first few comparisons in the domain, a point on each side of where they change."""
        edges = (edge for x in self.domain.boundaries() if (edge := self._edge(x, halvings)))
        return itertools.chain.from_iterable(itertools.islice(edges, _MOST_EDGES))

    def _edge(self, difference: Expr, halvings: int) -> tuple[Point, ...]:
        def is_positive(point: Point) -> bool:
            return bool(exact_value(tree.node("gt", difference, tree.ZERO), {**self.sizes, **point}))

        moving = [name for name in self.free if name.partition("[")[0] in difference.names]
        for stride, name, power in itertools.product(_STRIDES, moving, (1, -1)):
            beyond = self.usual | {name: self.usual[name] * Fraction(stride) ** power}
            with suppress(InputError):
                if is_positive(beyond) != is_positive(self.usual):
                    return _bisected(is_positive, self.usual, beyond, halvings)
        return ()


def _bisected(side: Callable[[Point], bool], near: Point, far: Point, halvings: int) -> tuple[Point, Point]:
    for _ in range(halvings):
        middle = {name: (x + far[name]) / 2 for name, x in near.items()}
        near, far = (middle, far) if side(middle) == side(near) else (near, middle)
    return near, far
