"""A claim at one choice of sizes, at single points of the parameters.

The arithmetic is exact, or else balls. So a claim is found false only at an admitted point at which it is false for
certain. Two balls can show that values are close, but never that they are equal.

A point is admitted if the assumptions hold, no rate is negative or undefined, and there is a steady state where the
claim needs one. A rate may be zero.
"""

import math
import random
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction
from functools import cached_property, lru_cache
from typing import TypeVar

from derive import limits
from derive.audit.attempts import attempt
from derive.audit.claims import Claim, Statement
from derive.audit.evaluation.cells import CellField, on_cells
from derive.audit.evaluation.equations import equation_truth
from derive.audit.evaluation.outcome import Outcome, Point, Status, truth, worse
from derive.audit.evaluation.systems import ChainEvaluator, System
from derive.audit.notation import needs_a_steady_state, shown
from derive.errors import DeriveError, InputError
from derive.language import exact, tree
from derive.language.balls import Imprecise, exact_value, working_precision
from derive.language.evaluate import Value
from derive.language.exact import Irrational
from derive.language.rewrite import specialise
from derive.language.tree import COMPARISONS, INF, Expr, conjuncts
from derive.logic.breakpoints import is_plain
from derive.model.scope import scope_of
from derive.model.settings import default_values
from derive.process.face import Unstable
from derive.solve import precision
from derive.solve.arithmetics import NotExact, Rationals
from derive.solve.certified import Certified
from derive.solve.number import bits_for

Result = TypeVar("Result")

DIGITS = 100  # to which values without an exact form must agree, at the least
_PRIMES = (13, 17, 19, 23, 29, 31, 37, 41, 43, 47)
_FEW_BITS = 112
_KEPT_SOLVERS = 12
_SPARE_STATES = 8_000
_EXACT_EFFORT = 500_000  # past which a chain is solved in balls, as exact numbers get too long


@lru_cache(maxsize=4096)
def generic(name: str, draw: int) -> Fraction:
    """A value near 1 without special relations to the others. Each odd draw is the inverse of the one before."""
    if draw % 2:
        return 1 / generic(name, draw - 1)
    seeded = random.Random(f"{name}/{draw // 2}")
    below = seeded.choice(_PRIMES)
    value = seeded.randrange(2) + Fraction(seeded.randrange(below // 3, below), below)
    return value * (1 + len(name) % 2) + Fraction(seeded.randrange(1, 7), 53)


class Trial:
    """A claim on a system. An index whose range has no end is followed for `depth` steps past the states.

    Attributes:
        given: the parameters that the claim sets.
        every: those that it leaves free, with a free time; `names` are those of them that make a difference.
        signed: those of the `names` that may have either sign.
        admission: the assumptions on the parameters alone.
        stability: the conditions for a steady state, if the claim needs one.
        late: the assumptions that involve measures, or both indices and parameters.
        used_balls: whether exact arithmetic has not served at some point.
    """

    def __init__(self, claim: Claim, statement: Statement, system: System, depth: int = 0) -> None:
        self.claim, self.statement, self.system, self.depth = claim, statement, system, depth
        self.given = {name: value for name, value in claim.values.items() if not name.endswith("[]")}
        self.stability = system.stability(self.given) if needs_a_steady_state(statement.condition) else []
        definition, indices = system.definition, set(statement.indices)
        assumed = [part for item in (*scope_of(definition).assume, *statement.assume) for part in conjuncts(item)]
        on_whole_numbers = [x for x in assumed if x.names <= indices | definition.sizes.keys() and is_plain(x)]
        self._filters = [part for part in on_whole_numbers if part.names & indices]
        rest = [part for part in assumed if part not in on_whole_numbers]
        self.admission = [part for part in rest if is_plain(part) and part.names.isdisjoint(indices)]
        self.late = [part for part in rest if part not in self.admission]
        sources = [statement.condition, *rest, *system.atoms]
        used = {name for expr in sources for name in expr.names}
        self.every = [name for name in self._parameters(sources) if name not in self.given]
        self.names = [name for name in self.every if name.partition("[")[0] in used]
        self.signed = [name for name in self.names if name in definition.signed]
        self.used_balls = False
        self._outcomes: dict[object, Outcome] = {}

    @property
    def spare_states(self) -> float:
        """The limit on states at a point that can be done without. An endless chain's solver may need ever more."""
        return _SPARE_STATES + 4 * len(self.system.chain) if self.system.uses_formulas else math.inf

    @property
    def presumes_stability(self) -> bool:
        """Whether the claim needs a steady state, and no formula says where there is one."""
        return needs_a_steady_state(self.statement.condition) and not self.system.knows_stability(self.given)

    def _parameters(self, sources: list[Expr]) -> Iterator[str]:
        """A list that is not set whole has as many entries as the sizes may call for."""
        for name, parameter in self.system.definition.parameters.items():
            if not isinstance(parameter.default, tuple):
                yield name
            elif f"{name}[]" not in self.claim.values:
                nodes = [node for expr in sources for node in expr.walk() if node.op == "index" and node.name == name]
                lengths = [len(parameter.default), *(int(node.args[0].value) for node in nodes)]
                if any(node.args[0].op != "num" for node in nodes):
                    lengths += [size + 1 for size in self.system.sizes.values()]
                limits.require("terms", max(lengths), f"the list {name}")
                yield from (tree.element(name, k) for k in range(1, max(lengths) + 1))
        if self.statement.time:
            yield self.statement.time

    @cached_property
    def instances(self) -> list[dict[str, int]]:
        """The values of the indices."""
        statement, sizes = self.statement, self.system.sizes
        columns = {index: list(self.system.definition.variables).index(name) for index, name in statement.free}
        rows = dict.fromkeys(tuple(state[k] for k in columns.values()) for state in self.system.states)
        found = [dict(zip(columns, row)) for row in rows]
        for index, first, last in statement.each:
            ranges = [(outer, self._range(first, last, {**sizes, **outer})) for outer in found]
            limits.require("terms", 20 * sum(len(xs) for _, xs in ranges), f"the range of {shown(tree.name(index))}")
            found = [{**outer, index: x} for outer, xs in ranges for x in xs]
        return [row for row in found if all(exact_value(part, {**sizes, **row}) for part in self._filters)]

    def _range(self, first: Expr, last: Expr, values: dict[str, int]) -> range:
        start = exact.whole(exact_value(first, values), "the start of a range")
        if last != INF:
            return range(start, exact.whole(exact_value(last, values), "the end of a range") + 1)
        highest = max(start, *map(max, self.system.states))
        return range(start, highest + 1 if self.system.omits_states else highest + 1 + self.depth)

    # Points

    def starts(self, count: int) -> list[Point]:
        """Generic points; from the third on, some of their coordinates are large or small."""
        points = [{name: generic(name, draw) for name in self.every} for draw in range(count)]
        for draw, point in enumerate(points[2:]):
            orders = 1 + draw // 3
            for name in point:
                point[name] *= Fraction(10) ** random.Random(f"{name}/{draw}").randint(-orders, orders)
        for draw, point in enumerate(points):
            for k, name in enumerate(self.signed):
                point[name] *= (-1) ** (draw + k * (draw // 2))
        return points

    def simple_starts(self) -> list[Point]:
        """Points that a reader can check by hand: all ones, the defaults, and 1, 2, 3..."""
        ones = dict.fromkeys(self.every, Fraction(1))
        counting = ones | {name: Fraction(k) for k, name in enumerate(self.names, 1)}
        defaults = {name: x for name, x in default_values(self.system.definition).items() if name in ones and x}
        flipped = [start | {name: -start[name] for name in self.signed} for start in (ones, counting) if self.signed]
        return [ones, ones | defaults, counting, *flipped]

    def admitted(self, starts: Sequence[Point]) -> list[Point]:
        """Those of some points that are admitted; failing that, points near them in the cells of fewest equalities."""
        given = list(filter(self.admits, starts))
        if len(given) == len(starts) or not self.names:
            return given
        by_equalities = {0: given}
        with attempt():
            for cell, is_admitted in self.on_cells(self.enters):
                found = by_equalities.setdefault(len(cell.equalities()), [])
                if is_admitted:
                    found += [point for point in cell.points(starts) if point not in found and self.admits(point)]
                if len(found) >= 2 * len(starts) and cell.is_open:
                    break
        return next(filter(None, (points for _, points in sorted(by_equalities.items()))), [])

    def enters(self, evaluate: ChainEvaluator, stable: bool = True) -> bool:
        """Whether an evaluator's parameters are admitted; without `stable`, whether they are but for stability."""
        evaluate.enter({})
        try:
            if not all(map(evaluate, self.admission)):
                return False
            evaluate.check_rates()
            return not stable or not self.stability or evaluate.has_steady_state()
        except InputError:
            return False

    def admits(self, point: Point) -> bool:
        with attempt():
            return self.evaluated(point, lambda evaluate, _: self.enters(evaluate))
        return False

    # Arithmetics

    def on_cells(self, work: Callable[[ChainEvaluator], Result]) -> Iterator[tuple[CellField, Result]]:
        """`work` with the free parameters as symbols, on each cell that its questions make."""

        def on_cell(values: Mapping[str, Value], cell: CellField) -> Result:
            return work(self.system.evaluator({**self.given, **values}, cell))

        return on_cells(self.names, self.signed, on_cell)

    def evaluated(self, point: Point, work: Callable[[ChainEvaluator, int], Result]) -> Result:
        """`work(evaluator, bits)` in exact arithmetic if that serves, and else in balls of rising precision."""
        values = {**self.given, **point}
        is_sample = bool(self.names) or len(self.claim.sizes) < len(self.system.sizes)
        is_large = is_sample and self.claim.kind == "formula" and self.system.effort > _EXACT_EFFORT
        if not is_large:
            with suppress(Irrational, NotExact):
                return work(self._evaluator(values, precision.EXACT), 0)
        self.used_balls = True
        digits = self.digits + self._digits_for_unlikely_states(is_large)

        def in_balls(bits: int) -> Result:
            return work(self._evaluator(values, bits), bits_for(digits))

        if all(part.op != "eq" for part in conjuncts(self.statement.condition)):
            with suppress(Imprecise), working_precision(_FEW_BITS):  # sides that differ seldom need more
                return in_balls(_FEW_BITS)
        return precision.decide(in_balls, digits, exact=False)

    @cached_property
    def digits(self) -> int:
        """More than any number in the claim has, so that an error of that size shows."""
        condition = folded = self.statement.condition
        with attempt(DeriveError):
            folded = specialise(condition, {**self.system.sizes, **self.given})
        numbers = [node.value for expr in (folded, condition) for node in expr.walk()]
        lengths = [max(x.numerator.bit_length(), x.denominator.bit_length()) // 3 for x in numbers]
        exponents = (node.args[0] for node in folded.walk() if node.op == "exp")
        lengths += [int(abs(x.value)) // 2 for x in exponents if x.op == "num"]  # exp(x) has 0.43 x digits
        return DIGITS + _rounded_down(min(max(lengths), 3000), 20)

    def _digits_for_unlikely_states(self, is_large: bool) -> int:
        """Further digits, so that a fault in the least likely state still shows.

        The k-th state has a probability of about rho^k in the long run, and of t^k/k! at an early time t.
        """
        times = [node.args[1].value for node in self.statement.condition.walk() if node.op == "at"]
        if times:
            earliest = min([Fraction(1), *(time for time in times if time > 0)])
            per_state = 3 + math.ceil(math.log10(earliest.denominator) - math.log10(earliest.numerator))
        else:
            per_state = 1 if is_large else 0
        return _rounded_down(min(per_state * len(self.system.chain), 2000), 50)

    def _evaluator(self, values: Point, bits: int) -> ChainEvaluator:
        kept, key = self.system.evaluators, (bits, frozenset(values.items()))
        if key not in kept:
            if len(kept) >= (_KEPT_SOLVERS if len(self.system.chain) < 200 else 4):
                del kept[next(iter(kept))]
            kept[key] = self.system.evaluator(values, Certified() if bits else Rationals())
        return kept[key]

    # The claim

    def at(self, point: Point) -> Outcome:
        """The claim at an admitted point."""
        key = frozenset(point.items())
        if key not in self._outcomes:
            with attempt() as made:
                self._outcomes[key] = replace(self.evaluated(point, self.run), point=point)
            if made.error:
                self._outcomes[key] = Outcome(Status.OPEN, str(made.error), point)
        return self._outcomes[key]

    def run(self, evaluate: ChainEvaluator, bits: int) -> Outcome:
        """The claim for all values of its indices, on admitted parameters."""
        test = equation_truth if self.claim.kind == "equation" else truth
        worst, is_imprecise = Outcome(Status.EMPTY), False
        for indices in self.instances:
            evaluate.enter(indices)
            try:
                if not all(map(evaluate, self.late)):
                    continue
                found = Outcome(test(evaluate, self.statement.condition, bits), indices=indices)
            except Imprecise:
                is_imprecise = True
                continue
            except Unstable as error:
                if any(map(needs_a_steady_state, (self.statement.condition, *self.late))):
                    continue
                found = Outcome(Status.OPEN, error.cause, indices=indices)
            except InputError as error:
                if self._is_excused(evaluate):
                    continue
                found = Outcome(Status.UNDEFINED, str(error), indices=indices)
            if found.status is Status.FALSE:
                return found
            worst = worse(worst, found)
        if is_imprecise:
            raise Imprecise
        return worst

    def _is_excused(self, evaluate: ChainEvaluator) -> bool:
        """A claim says nothing where a measure that it is about has no value, or where neither side has one."""

        def fails(expr: Expr) -> bool:
            with attempt(InputError) as made:
                evaluate(expr)
            return made.error is not None

        condition = self.statement.condition
        if any(node.op == "at" or (node.op == "call" and node.args) for node in condition.walk()):
            return False
        return any(map(fails, self.statement.measures)) or (
            condition.op in COMPARISONS and all(side.measured and fails(side) for side in condition.args)
        )


def _rounded_down(digits: int, step: int) -> int:
    """Claims with the same precision share their solves."""
    return digits - digits % step
