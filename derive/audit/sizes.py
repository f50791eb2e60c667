"""The sizes at which a claim is tried.

With each index and state variable put at the ends of its range, or at another breakpoint, the gaps of the claim
and of the model are functions of the sizes. The sizes tried are the smallest; enough more to give each gap the
values -2 to 2 and to show many orderings; the defaults; and some that are large and unrelated.
"""

import itertools
import random
from collections.abc import Iterator, Sequence
from fractions import Fraction
from functools import cached_property

from derive.algebra.polynomial import Polynomial
from derive.audit.claims import Claim, Statement
from derive.chain.sizes import Sizes, SizeSpace, order
from derive.errors import DeriveError
from derive.language import tree
from derive.language.rewrite import specialise, substitute
from derive.language.tree import INF, Expr
from derive.logic.breakpoints import Ranges, is_plain, paths, switching_functions

_SMALLEST, _ORDERINGS, _DRAWS, _MOST_LEVELS = 16, 24, 260, 14


class SizePlan(SizeSpace):
    """The admitted values of the sizes that a claim leaves free."""

    def __init__(self, claim: Claim, statement: Statement) -> None:
        super().__init__(claim.definition, claim.sizes, statement.assume)
        self.claim, self.statement = claim, statement

    @cached_property
    def depth(self) -> int:
        """How far a range without an end must be followed to pass the numbers in the breakpoints."""
        if not self.scope.unbounded and all(last != INF for _, _, last in self.statement.each):
            return 0
        gaps = [gap for gap, _ in self._written_gaps] + [first for _, first, _ in self.statement.each]
        whole = (gap for gap in gaps if gap.names.isdisjoint(self.claim.definition.parameters))
        numbers = [Fraction(x) for gap in whole for x in Polynomial.of(specialise(gap, {})).terms.values()]
        return 10 + 2 * int(max((max(abs(x), 1 / abs(x)) for x in numbers), default=0))

    @cached_property
    def _ranges(self) -> Ranges:
        ranges = dict(self.scope.ranges)
        ranges |= {index: ranges[name] for index, name in self.statement.free if name in ranges}
        return ranges | {index: (first, last) for index, first, last in self.statement.each}

    @cached_property
    def _written_gaps(self) -> list[tuple[Expr, Ranges]]:
        """Those of the claim and of the model, each with the ranges of the names in it."""
        found = [(tree.sub(last, first), self._ranges) for first, last in self._ranges.values() if last != INF]
        for expr in (self.statement.condition, *self.statement.assume):
            found += switching_functions(expr, self._ranges)
        for transition in self.scope.transitions.values():
            inner = {**self.scope.ranges, **{index: (first, last) for index, first, last in transition.each}}
            found += [(tree.sub(last, first), inner) for _, first, last in transition.each]
            for expr in (transition.when, transition.rate, *(expr for _, expr in transition.to)):
                found += switching_functions(expr, inner)
        return found

    @cached_property
    def gaps(self) -> list[Expr]:
        """The gaps as functions of the free sizes, and the differences between breakpoints."""
        gaps = [resolved for gap, within in self._written_gaps for resolved in self._resolved(gap, within)]
        ends = [end for ends in self._ranges.values() for end in ends if end != INF]
        levels = [level for end in ends for level in self._resolved(end, self._ranges)]
        for gap, within in self._written_gaps:
            for index in sorted(gap.names & within.keys()):
                line = Polynomial.of(gap).coefficients(index) or []
                if len(line) == 2 and line[1].number in (1, -1):
                    levels += self._resolved((line[0] * -line[1]).expr, within)
        distinct = list(dict.fromkeys(level - level.offset * (-2 < level.offset < 2) for level in levels))
        gaps += [a - b for a, b in itertools.combinations(distinct[:_MOST_LEVELS], 2)]
        moving = (gap * (1 if gap.ordered[0][1] > 0 else -1) for gap in gaps if gap.names)
        return [gap.expr for gap in dict.fromkeys(moving)]

    def _resolved(self, gap: Expr, ranges: Ranges) -> list[Polynomial]:
        """A gap in the free sizes alone, for each way of putting its other names at the ends of their ranges."""
        variants = [gap]
        for index in reversed(list(ranges)):
            ends = [end for end in ranges[index] if end != INF]
            variants = [
                new
                for expr in variants
                for new in ([substitute(expr, {index: end}) for end in ends] if index in expr.names else [expr])
            ][:16]
        found = []
        for expr in variants:
            if expr.names <= self.claim.definition.sizes.keys() and is_plain(expr):
                try:
                    found.append(Polynomial.of(specialise(expr, self.claim.sizes)))
                except DeriveError:
                    continue
        return found

    def plan(self) -> tuple[list[Sizes], set[Sizes]]:
        """The sizes to try, smallest first; and those of them without which a breakpoint stays unpassed."""
        seeded = random.Random(0)
        smallest = self.smallest(_SMALLEST)
        draws = (self.draw(seeded, 0, seeded.choice((2, 3, 5, 8, 12))) for _ in range(_DRAWS * bool(self.names)))
        pool = sorted({*smallest, *(sizes for sizes in draws if sizes is not None)}, key=order)
        if not pool or not self.names:
            return pool, set(pool)
        chosen, spare, firsts = list[Sizes](), list[Sizes](), set[Sizes]()
        seen, orderings = set[tuple[int, int]](), set[tuple[int, ...]]()
        for sizes in pool:
            marks = self._marks(sizes)
            ordering = tuple((mark > 0) - (mark < 0) for _, mark in marks)
            if len(chosen) < _SMALLEST or not seen.issuperset(marks):
                chosen.append(sizes)
                firsts.update([sizes] * (not seen.issuperset(marks)))
                seen.update(marks)
            elif ordering not in orderings:
                spare.append(sizes)
            orderings.add(ordering)
        chosen += spare[:: -(-len(spare) // _ORDERINGS) or 1]
        needed = firsts | self._across(pool, seen, seeded)
        chosen += [*needed, *self._large(seeded)]
        return sorted(set(chosen), key=order), needed

    def _marks(self, sizes: Sizes) -> list[tuple[int, int]]:
        return [self._mark(k, sizes) for k in range(len(self.gaps))]

    def _mark(self, position: int, sizes: Sizes) -> tuple[int, int]:
        """A gap, and its value cut off at -2 and 2."""
        x = self.value(self.gaps[position], sizes) or 0
        return position, max(-2, min(2, int(x) or (x > 0) - (x < 0)))

    def _across(self, pool: Sequence[Sizes], seen: set[tuple[int, int]], seeded: random.Random) -> set[Sizes]:
        """Sizes on each side of the breakpoints that small sizes do not pass, singly and together."""
        needed: set[Sizes] = set()
        edges: dict[int, set[int]] = {}
        bases = dict.fromkeys((pool[0], pool[len(pool) // 8], pool[len(pool) // 2]))
        for k, gap in enumerate(self.gaps):
            is_passed = seen.issuperset((k, mark) for mark in (-2, -1, 0, 1, 2))
            for base, position in itertools.product([pool[0]] if is_passed else bases, range(len(self.names))):
                edge = self.crossing(gap, base, position) if self.names[position] in gap.names else None
                if edge is None or edge <= base[position] + 1:
                    continue
                if base == pool[0] and edge > 3 and (len(gap.names) == 1 or edge > 8):
                    edges.setdefault(position, set()).update((edge, edge + 1))
                for x in () if is_passed else range(edge - 1, edge + 3):
                    for sizes in self.pinned(base, {position: x}, seeded):
                        if (mark := self._mark(k, sizes)) not in seen or (x == edge + 1 and x > 12):
                            needed.add(sizes)
                            seen.add(mark)
        choices = [[(k, x) for x in sorted(xs)] for k, xs in edges.items()]
        together = list(itertools.islice(itertools.product(*choices), 2000)) if len(choices) > 1 else []
        for pins in seeded.sample(together, min(len(together), 24)):
            needed.update(self.pinned(pool[0], dict(pins), seeded))
        return needed | set(self._branches(pool, seeded))

    def _branches(self, pool: Sequence[Sizes], seeded: random.Random) -> Iterator[Sizes]:
        """Sizes that take each branch of the claim that turns on several conditions at once."""
        for path in dict.fromkeys(paths(self.statement.condition, ())):
            tests = [specialise(x, self.claim.sizes) for x in path if x.names <= self.claim.definition.sizes.keys()]
            if len(tests) > 1 and not any(all(self.value(test, sizes) for test in tests) for sizes in pool):
                found = [self.repaired(seeded.choice(pool), seeded, also=tests) for _ in range(12)]
                yield from sorted(filter(None, found), key=order)[:1]

    def _large(self, seeded: random.Random) -> list[Sizes]:
        defaults = [self.claim.definition.sizes[name].default for name in self.names]
        usual = tuple(floor if x is None else x for x, floor in zip(defaults, self.floors))
        found = [self.repaired(tuple(x + step for x in usual), seeded) for step in (0, 1)]
        found += [self.draw(seeded, *ends) for ends in ((6, 14), (10, 24), (28, 44), (45, 75))]
        numbers = {abs(int(node.value)) for node in self.statement.condition.walk() if node.op == "num"}
        for number in sorted(x for x in numbers if 8 < x <= 300)[-2:]:
            found.append(self.repaired((number + 1,) * len(usual), seeded))
            found += [
                new for k in range(len(usual)) for new in self.pinned(tuple(self.floors), {k: number + 1}, seeded)
            ]
        return [sizes for sizes in found if sizes is not None]
