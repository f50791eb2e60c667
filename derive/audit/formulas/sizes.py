"""The sizes at which a claim is tried.

With each index and state variable put at the ends of its range, or at another breakpoint, the switching functions
of the claim and of the model depend on the sizes alone. The sizes tried are the smallest; enough more to give each
switch the values -2 to 2 and to show many orderings; the defaults; and some that are large and unrelated.
"""

import itertools
import math
import random
from collections.abc import Iterator, Sequence
from fractions import Fraction
from functools import cached_property
from typing import NamedTuple

from derive.algebra.polynomial import Polynomial
from derive.audit.attempts import attempt
from derive.audit.claims import Claim, Statement
from derive.chain.sizes import Sizes, SizeSpace, order
from derive.chain.truncation import endless_variables
from derive.errors import DeriveError
from derive.language import tree
from derive.language.rewrite import specialise, substitute
from derive.language.tree import INF, Expr
from derive.logic.breakpoints import Ranges, is_plain, paths, switching_functions

_SMALLEST, _ORDERINGS, _DRAWS, _MOST_LEVELS = 16, 24, 260, 14


class Plan(NamedTuple):
    sizes: list[Sizes]  # smallest first
    needed: set[Sizes]  # those without which a breakpoint stays unpassed


class SizePlan(SizeSpace):
    """The admitted values of the sizes that a claim leaves free."""

    def __init__(self, claim: Claim, statement: Statement) -> None:
        super().__init__(claim.definition, claim.sizes, statement.assume)
        self.claim, self.statement = claim, statement

    @cached_property
    def depth(self) -> int:
        """How far a range without an end must be followed to pass the numbers in the breakpoints."""
        if not endless_variables(self.definition) and all(last != INF for _, _, last in self.statement.each):
            return 0
        switches = [switch for switch, _ in self._written_switches] + [first for _, first, _ in self.statement.each]
        whole = (switch for switch in switches if switch.names.isdisjoint(self.claim.definition.parameters))
        numbers = [Fraction(x) for switch in whole for x in Polynomial.of(specialise(switch, {})).terms.values()]
        return 10 + 2 * int(max((max(abs(x), 1 / abs(x)) for x in numbers), default=0))

    @cached_property
    def _ranges(self) -> Ranges:
        ranges = dict(self.scope.ranges)
        ranges |= {index: ranges[name] for index, name in self.statement.free if name in ranges}
        return ranges | {index: (first, last) for index, first, last in self.statement.each}

    @cached_property
    def _written_switches(self) -> list[tuple[Expr, Ranges]]:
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
    def switches(self) -> list[Expr]:
        """The switching functions in the free sizes, and the differences between breakpoints."""
        switches = [
            resolved for switch, within in self._written_switches for resolved in self._resolved(switch, within)
        ]
        ends = [end for ends in self._ranges.values() for end in ends if end != INF]
        levels = [level for end in ends for level in self._resolved(end, self._ranges)]
        for switch, within in self._written_switches:
            for index in sorted(switch.names & within.keys()):
                linear = Polynomial.of(switch).coefficients(index) or []
                if len(linear) == 2 and linear[1].number in (1, -1):
                    levels += self._resolved((linear[0] * -linear[1]).expr, within)
        distinct = list(dict.fromkeys(level - level.offset if -2 < level.offset < 2 else level for level in levels))
        switches += [a - b for a, b in itertools.combinations(distinct[:_MOST_LEVELS], 2)]
        moving = (switch if switch.ordered[0][1] > 0 else -switch for switch in switches if switch.names)
        return [switch.expr for switch in dict.fromkeys(moving)]

    def _resolved(self, switch: Expr, ranges: Ranges) -> list[Polynomial]:
        """A switch in the free sizes alone, for each way of putting its other names at the ends of their ranges."""
        variants = [switch]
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
                with attempt(DeriveError):
                    found.append(Polynomial.of(specialise(expr, self.claim.sizes)))
        return found

    def plan(self) -> Plan:
        seeded = random.Random(0)
        smallest = self.smallest(_SMALLEST)
        count = _DRAWS if len(self.names) > 1 else 0  # the smallest values of one size are all that could be drawn
        draws = (self.draw(seeded, 0, seeded.choice((2, 3, 5, 8, 12))) for _ in range(count))
        pool = sorted({*smallest, *(sizes for sizes in draws if sizes is not None)}, key=order)
        if not pool or not self.names:
            return Plan(pool, set(pool))
        chosen, spare, firsts = list[Sizes](), list[Sizes](), set[Sizes]()
        seen, orderings = set[tuple[int, int]](), set[tuple[int, ...]]()
        for sizes in pool:
            offsets = self._offsets(sizes)
            ordering = tuple(max(-1, min(1, x)) for _, x in offsets)
            if len(chosen) < _SMALLEST or not seen.issuperset(offsets):
                chosen.append(sizes)
                if not seen.issuperset(offsets):
                    firsts.add(sizes)
                seen.update(offsets)
            elif ordering not in orderings:
                spare.append(sizes)
            orderings.add(ordering)
        chosen += spare[:: max(1, math.ceil(len(spare) / _ORDERINGS))]
        needed = firsts | self._across(pool, seen, seeded)
        chosen += [*needed, *self._large(seeded)]
        return Plan(sorted(set(chosen), key=order), needed)

    def _offsets(self, sizes: Sizes) -> list[tuple[int, int]]:
        return [self._offset(k, sizes) for k in range(len(self.switches))]

    def _offset(self, position: int, sizes: Sizes) -> tuple[int, int]:
        """A switch by its position, and its value as a whole number from -2 to 2, with its sign kept."""
        x = self.value(self.switches[position], sizes) or 0
        return position, max(-2, min(2, math.ceil(x) if 0 < x < 1 else math.floor(x) if -1 < x < 0 else int(x)))

    def _across(self, pool: Sequence[Sizes], seen: set[tuple[int, int]], seeded: random.Random) -> set[Sizes]:
        """Sizes on each side of the breakpoints that small sizes do not pass, singly and together."""
        needed: set[Sizes] = set()
        edges: dict[int, set[int]] = {}
        bases = dict.fromkeys((pool[0], pool[len(pool) // 8], pool[len(pool) // 2]))
        for k, switch in enumerate(self.switches):
            is_passed = seen.issuperset((k, offset) for offset in (-2, -1, 0, 1, 2))
            for base, position in itertools.product([pool[0]] if is_passed else bases, range(len(self.names))):
                edge = self.crossing(switch, base, position) if self.names[position] in switch.names else None
                if edge is None or edge <= base[position] + 1:
                    continue
                if base == pool[0] and edge > 3 and (len(switch.names) == 1 or edge > 8):
                    edges.setdefault(position, set()).update((edge, edge + 1))
                for x in () if is_passed else range(edge - 1, edge + 3):
                    for sizes in self.pinned(base, {position: x}, seeded):
                        if (offset := self._offset(k, sizes)) not in seen or (x == edge + 1 and x > 12):
                            needed.add(sizes)
                            seen.add(offset)
        choices = [[(k, x) for x in sorted(xs)] for k, xs in edges.items()]
        together = list(itertools.islice(itertools.product(*choices), 2000)) if len(choices) > 1 else []
        for pins in seeded.sample(together, min(len(together), 24)):
            needed.update(self.pinned(pool[0], dict(pins), seeded))
        return needed | set(self._branches(pool, seeded))

    def _branches(self, pool: Sequence[Sizes], seeded: random.Random) -> Iterator[Sizes]:
        """Sizes that take each branch of the claim that turns on several conditions at once."""
        for path in dict.fromkeys(paths(self.statement.condition, ())):
            tests = [specialise(x, self.claim.sizes) for x in path if x.names <= self.claim.definition.sizes.keys()]
            if len(tests) > 1:
                in_pool = [sizes for sizes in pool if all(self.value(test, sizes) for test in tests)]
                repaired = (self.repaired(seeded.choice(pool), seeded, also=tests) for _ in range(12))
                yield from sorted(in_pool or filter(None, repaired), key=order)[:1]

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
