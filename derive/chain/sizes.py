"""Admitted values of a model's sizes: the smallest, seeded ones, lopsided ones, and those next to a breakpoint."""

import itertools
import random
from collections.abc import Iterable, Iterator, Mapping, Sequence

from derive.errors import DeriveError
from derive.language import tree
from derive.language.balls import exact_value
from derive.language.exact import Irrational
from derive.language.rewrite import specialise
from derive.language.tree import COMPARISONS, Exact, Expr, conjuncts
from derive.logic import Region
from derive.logic.breakpoints import is_linear, is_plain
from derive.model.definition import Definition
from derive.model.scope import scope_of

Sizes = tuple[int, ...]  # the free sizes, in the model's order

_KEPT_VALUES = 300_000  # of expressions in the sizes, which all questions about a model share
_STEPS = (*range(1, 7), *(2**k for k in range(3, 62)))


class SizeSpace:
    """The admitted values of the sizes that are not `fixed`, under the model's assumptions and further ones.

    Attributes:
        floors: the least value of each. Unless an assumption bounds it below, that is 1, or a smaller default.
        implied: the conditions that say so, where no assumption does.
    """

    def __init__(self, definition: Definition, fixed: Mapping[str, int], assume: Iterable[Expr] = ()) -> None:
        self.definition, self.scope = definition, scope_of(definition)
        self.names = [name for name in definition.sizes if name not in fixed]
        parts = [part for item in (*self.scope.assume, *assume) for part in conjuncts(item)]
        whole = (part for part in parts if part.names <= definition.sizes.keys() and is_plain(part))
        self.conditions = [part for item in whole for part in conjuncts(specialise(item, fixed))]
        self._values: dict[tuple[object, ...], Exact | None] = definition.cache.setdefault(SizeSpace, {})
        if len(self._values) > _KEPT_VALUES:
            self._values.clear()
        self.floors: list[int] = []
        self.implied: list[Expr] = []
        for position, name in enumerate(self.names):
            own = [part for part in self.conditions if part.names == {name}]
            trials = {x: (x,) * len(self.names) for x in (-(10**6), *range(-20, 1))}
            allowed = [x for x, sizes in trials.items() if all(self.value(part, sizes) for part in own)]
            default = definition.sizes[name].default
            if -(10**6) in allowed:
                self.floors.append(min(1, 1 if default is None else default))
                self.implied.append(tree.node("ge", tree.name(name), tree.num(self.floors[position])))
            else:
                self.floors.append(min(allowed, default=1))
        for bound in list(self.implied):
            others = [other for other in self.implied if other != bound]
            if Region(self.names, (), [*self.conditions, *others]).implies(bound):
                self.implied = others

    def named(self, sizes: Sizes) -> dict[str, int]:
        return dict(zip(self.names, sizes))

    def value(self, expr: Expr, sizes: Sizes) -> Exact | None:
        key = expr, *(x for name, x in zip(self.names, sizes) if name in expr.names)
        if key not in self._values:
            try:
                self._values[key] = exact_value(expr, self.named(sizes))
            except (DeriveError, Irrational):
                self._values[key] = None
        return self._values[key]

    def admits(self, sizes: Sizes) -> bool:
        within = all(x >= floor for x, floor in zip(sizes, self.floors))
        return within and all(self.value(part, sizes) for part in self.conditions)

    def repaired(
        self, sizes: Sizes, seeded: random.Random, pinned: Iterable[int] = (), also: Sequence[Expr] = ()
    ) -> Sizes | None:
        """Admitted sizes near some that may not be: each broken assumption is mended by moving one size."""
        movable = set(range(len(sizes))) - set(pinned)
        sizes = tuple(map(max, sizes, self.floors))
        conditions = [*self.conditions, *also]
        for _ in range(12 + 3 * len(conditions)):
            broken = [part for part in conditions if not self.value(part, sizes)]
            if not broken:
                return sizes
            part = seeded.choice(broken)
            positions = [k for k in sorted(movable) if self.names[k] in part.names]
            if not positions:
                return None
            sizes = self._mended(part, sizes, seeded.choice(positions))
        return None

    def _mended(self, part: Expr, sizes: Sizes, position: int) -> Sizes:
        if part.op in COMPARISONS and (edge := self.crossing(tree.sub(*part.args), sizes, position)) is not None:
            near = sorted(range(edge - 1, edge + 2), key=lambda x: abs(x - sizes[position]))
        else:
            near = [sizes[position] + sign * step for step in _STEPS[:14] for sign in (1, -1)]
        moved = (put(sizes, position, x) for x in near if x >= self.floors[position])
        return next((new for new in moved if self.value(part, new)), sizes)

    def crossing(self, gap: Expr, sizes: Sizes, position: int) -> int | None:
        """The first value of one size, from its floor up, at which a gap is zero or has changed its sign."""

        def sign(x: int) -> int | None:
            value = self.value(gap, put(sizes, position, x))
            return None if value is None else int(value > 0) - int(value < 0)

        low = self.floors[position]
        if sign(low) is None:
            low += 1
        first = sign(low)
        if not first:
            return low
        steps = _STEPS if gap.size > 40 or not is_linear(gap) else _STEPS[-1:]
        high = next((low + step for step in steps if sign(low + step) not in (first, None)), None)
        if high is not None and len(steps) == 1:
            here, there = (self.value(gap, put(sizes, position, x)) or 0 for x in (low, low + 1))
            return low - int(here // (there - here))
        while high is not None and high - low > 1:
            middle = (low + high) // 2
            low, high = (middle, high) if sign(middle) == first else (low, middle)
        return high

    def smallest(self, count: int) -> list[Sizes]:
        found: list[Sizes] = []
        spreads = (
            spread for total in range(60) for spread in itertools.combinations_with_replacement(self.names, total)
        )
        for spread in itertools.islice(spreads, 1500):
            sizes = tuple(floor + spread.count(name) for name, floor in zip(self.names, self.floors))
            if self.admits(sizes) and len(found) < count:
                found.append(sizes)
            if len(found) == count:
                break
        return found

    def draw(self, seeded: random.Random, low: int, high: int) -> Sizes | None:
        """Admitted sizes near some that are `low` to `high` above their floors."""
        return self.repaired(tuple(floor + seeded.randint(low, high) for floor in self.floors), seeded)

    def small(self, count: int) -> list[Sizes]:
        """Different seeded sizes: the least first, and then some whose distances from the floors vary."""
        seeded, spreads = random.Random(0), itertools.cycle((0, 1, 1, 2, 3, 4, 6, 8, 1, 2, 5, 7))
        found: dict[Sizes, None] = {}
        for spread in itertools.islice(spreads, 10 * count):
            if (sizes := self.draw(seeded, 0, spread)) is not None:
                found[sizes] = None
            if len(found) == count:
                break
        return list(found) or self.smallest(count)

    def typical(self, seen: Sequence[Sizes], base: Sizes) -> Sizes | None:
        """Large sizes without coincidences, as nearly in the order of `base` as can be. Those that hardly vary stay."""
        seeded = random.Random(0)
        stays = [len(seen) > 3 and len(set(column)) <= 2 for column in zip(*seen)]

        def inversions(sizes: Sizes) -> int:
            return sum(a < b and x >= y for (a, x), (b, y) in itertools.permutations(zip(base, sizes), 2))

        admitted = []
        for attempt in range(400):
            scales, spread = ((40,), 36) if attempt < 40 else ((1, 3, 10, 40), 9)
            sizes = tuple(
                x if fixed else x * seeded.choice(scales) + seeded.randint(4, spread) for x, fixed in zip(base, stays)
            )
            if self.admits(sizes):
                admitted.append(sizes)
                if not inversions(sizes):
                    break
        return min(admitted, key=inversions, default=None)

    def pinned(self, base: Sizes, pins: Mapping[int, int], seeded: random.Random) -> list[Sizes]:
        """Admitted sizes near `base` with some positions set, if any are found."""
        sizes = tuple(pins.get(k, x) for k, x in enumerate(base))
        found = [new for _ in range(3) if (new := self.repaired(sizes, seeded, pins)) is not None]
        return sorted(found, key=order)[:1]

    def lopsided(self, far: int, seeded: random.Random) -> list[Sizes]:
        """Each size `far` above its floor while the others stay least, and each least while the others are far."""
        least, most = tuple(self.floors), tuple(floor + far for floor in self.floors)
        found = [
            sizes
            for k in range(len(self.names))
            for base, value in ((least, most[k]), (most, least[k]))
            for sizes in self.pinned(base, {k: value}, seeded)
        ]
        return sorted(set(found), key=order)

    def smaller(self, sizes: Sizes) -> Iterator[Sizes]:
        """Admitted sizes below some, the boldest steps first."""
        for step in (*reversed(_STEPS[6:20]), 4, 2, 1):
            groups = [
                range(len(sizes)),
                *([k] for k in range(len(sizes))),
                *itertools.combinations(range(len(sizes)), 2),
            ]
            for group in groups:
                new = tuple(x - step if k in group else x for k, x in enumerate(sizes))
                if new != sizes and self.admits(new):
                    yield new


def order(sizes: Sizes) -> tuple[int, Sizes]:
    return sum(sizes), sizes


def put(sizes: Sizes, position: int, value: int) -> Sizes:
    return (*sizes[:position], value, *sizes[position + 1 :])
