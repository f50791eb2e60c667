"""A claim at one choice of sizes: at single points of the parameters, and as an identity in all of them.

At a point the arithmetic is exact, or else balls. So a claim is found false only at an admitted point at which
it is false for certain. Two balls can show that values are close, but never that they are equal.
"""

import random
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from enum import Enum
from fractions import Fraction
from functools import cached_property, lru_cache
from typing import Any

from flint import arb

from derive import limits
from derive.audit.cells import CellField, Point, on_cells
from derive.audit.claims import Claim, Statement
from derive.audit.notation import is_forward, shown
from derive.audit.systems import ChainEvaluator, System
from derive.errors import InputError, LimitError
from derive.language import exact, tree
from derive.language.balls import Imprecise, exact_value, working_precision
from derive.language.evaluate import is_infinite
from derive.language.exact import Irrational
from derive.language.rewrite import specialise
from derive.language.tree import COMPARISONS, INF, Expr, conjuncts
from derive.logic.breakpoints import is_plain
from derive.model.scope import scope_of
from derive.model.settings import default_values
from derive.solve.arithmetics import NotExact, Rationals
from derive.solve.certified import Certified
from derive.solve.number import bits_for

DIGITS = 100  # to which values without an exact form must agree, at the least
_PRIMES = (13, 17, 19, 23, 29, 31, 37, 41, 43, 47)
UNSHOWN = "it could not be shown for all parameters"
_KEPT_SOLVERS = 12
_EXACT_EFFORT = 500_000  # past which a chain is solved in balls, as exact numbers get too long


class Status(Enum):
    """In the order of precedence among the indices of a claim."""

    EMPTY = 0  # nothing was claimed
    TRUE = 1
    CLOSE = 2  # equal to many digits
    OPEN = 3
    UNDEFINED = 4
    FALSE = 5


@dataclass(frozen=True)
class Outcome:
    status: Status
    reason: str = ""
    point: Point = field(default_factory=dict)
    indices: dict[str, int] = field(default_factory=dict)
    poles: tuple[Expr, ...] = ()  # equalities in the parameters at which it has no value


Test = Callable[[ChainEvaluator, Expr, int], Status]


def truth(evaluate: ChainEvaluator, condition: Expr, bits: int) -> Status:
    """Whether a condition holds. Raises Imprecise unless balls settle it, or its sides agree to `bits` bits."""
    if condition.op == "and":
        found = Status.TRUE
        for part in condition.args:
            found = max(found, truth(evaluate, part, bits), key=lambda status: status.value)
            if found is Status.FALSE:
                break
        return found
    try:
        return Status.TRUE if evaluate(condition) else Status.FALSE
    except Imprecise:
        if condition.op not in ("eq", "le", "ge"):
            raise
    left, right = (evaluate.arithmetic.lift(evaluate(side)) for side in condition.args)
    if is_infinite(left) or is_infinite(right):
        raise Imprecise
    scale = arb(2) ** -bits
    if (left - right).rad() < scale * abs(left).max(abs(right)).max(scale):
        return Status.CLOSE
    raise Imprecise


@lru_cache(maxsize=4096)
def generic(name: str, draw: int) -> Fraction:
    """A value without special relations to the others. Each odd draw is the inverse of the one before."""
    seeded = random.Random(f"{name}/{draw // 2}")
    below = seeded.choice(_PRIMES)
    value = Fraction(below * seeded.randrange(2) + seeded.randrange(below // 3, below), below) * (1 + len(name) % 2)
    return (value + Fraction(seeded.randrange(1, 7), 53)) ** (-1 if draw % 2 else 1)


class Trial:
    """`test` decides the claim for one value of its indices. A range without an end is followed for `depth` steps."""

    def __init__(self, claim: Claim, statement: Statement, system: System, test: Test = truth, depth: int = 0) -> None:
        self.depth = depth
        self.claim, self.statement, self.system, self.test = claim, statement, system, test
        self.given = {name: value for name, value in claim.values.items() if not name.endswith("[]")}
        definition, indices = system.definition, set(statement.indices)
        assumed = [part for item in (*scope_of(definition).assume, *statement.assume) for part in conjuncts(item)]
        if any(node.op == "mean" for node in statement.condition.walk()) and not is_forward(statement.condition):
            assumed += system.stability(self.given)
        whole = indices | definition.sizes.keys()
        self.filters = [part for part in assumed if part.names <= whole and is_plain(part) and part.names & indices]
        rest = [part for part in assumed if not (part.names <= whole and is_plain(part))]
        self.admission = [part for part in rest if is_plain(part) and part.names.isdisjoint(indices)]
        self.late = [part for part in rest if part not in self.admission]
        sources = [statement.condition, *rest, *system.atoms]
        used = {name for expr in sources for name in expr.names}
        self.every = [name for name in self._parameters(sources) if name not in self.given]
        self.names = [name for name in self.every if name.partition("[")[0] in used]
        self._outcomes: dict[object, Outcome] = {}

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
        """The values of the indices. A range without an end is followed well past every size and constant."""
        statement, chain, sizes = self.statement, self.system.chain, self.system.sizes
        columns = {index: list(chain.definition.variables).index(name) for index, name in statement.free}
        rows = dict.fromkeys(tuple(state[k] for k in columns.values()) for state in self.system.states)
        found = [dict(zip(columns, row)) for row in rows]
        for index, *ends in statement.each:
            spans = [(outer, self._span(ends, {**sizes, **outer})) for outer in found]
            limits.require("terms", 20 * sum(len(span) for _, span in spans), f"the range of {shown(tree.name(index))}")
            found = [{**outer, index: x} for outer, span in spans for x in span]
        return [row for row in found if all(exact_value(part, {**sizes, **row}) for part in self.filters)]

    def _span(self, ends: list[Expr], values: dict[str, int]) -> range:
        first = exact.whole(exact_value(ends[0], values), "the start of a range")
        if ends[1] == INF:
            return range(first, max(first, *map(max, self.system.states)) + 1 + self.depth * self.system.is_finite)
        return range(first, exact.whole(exact_value(ends[1], values), "the end of a range") + 1)

    @cached_property
    def digits(self) -> int:
        """More than any number in the claim has, so that an error of that size shows."""
        try:
            folded = specialise(self.statement.condition, {**self.system.sizes, **self.given})
        except (InputError, LimitError):
            folded = self.statement.condition
        numbers = [node.value for expr in (folded, self.statement.condition) for node in expr.walk()]
        lengths = [max(x.numerator.bit_length(), x.denominator.bit_length()) // 3 for x in numbers]
        exponents = (node.args[0] for node in folded.walk() if node.op == "exp")
        lengths += [int(abs(x.value)) // 2 for x in exponents if x.op == "num"]
        return DIGITS + 20 * (min(max(lengths), 3000) // 20)

    def starts(self, count: int) -> list[Point]:
        """Generic points; from the third on, some of their coordinates are large or small."""
        points = [{name: generic(name, draw) for name in self.every} for draw in range(count)]
        for draw, point in enumerate(points[2:]):
            for name in point:
                point[name] *= Fraction(10) ** random.Random(f"{name}/{draw}").randint(-1 - draw // 3, 1 + draw // 3)
        return points

    def simple_starts(self) -> list[Point]:
        """Points that a reader can check by hand, and the defaults."""
        ones = dict.fromkeys(self.every, Fraction(1))
        counting = ones | {name: Fraction(k) for k, name in enumerate(self.names, 1)}
        defaults = {name: x for name, x in default_values(self.system.definition).items() if name in ones and x}
        return [ones, ones | defaults, counting]

    def admitted(self, starts: Sequence[Point]) -> list[Point]:
        """Those of some points that are admitted; failing that, points near them in each admitted cell."""
        found = [point for point in starts if self._admits(point)]
        if len(found) == len(starts) or not self.names:
            return found

        def work(values: Any, cell: CellField) -> bool:
            try:
                return self.enters(self.system.evaluator({**self.given, **values}, cell))
            except InputError:
                return False

        try:
            for cell, is_admitted in on_cells(self.names, work):
                found += [p for p in cell.points(starts) if p not in found and self._admits(p)] if is_admitted else []
                if len(found) >= 2 * len(starts):
                    break
        except LimitError:
            pass
        return found

    def enters(self, evaluate: ChainEvaluator) -> bool:
        evaluate.enter({})
        if not all(evaluate(part) for part in self.admission):
            return False
        evaluate.check_rates()
        return True

    def _admits(self, point: Point) -> bool:
        try:
            return bool(self.evaluated(point, lambda evaluate, _: self.enters(evaluate)))
        except (InputError, LimitError):
            return False

    def evaluated(self, point: Point, work: Callable[[ChainEvaluator, int], Any]) -> Any:
        """`work` in exact arithmetic if that serves, and else in balls of rising precision."""
        values = {**self.given, **point}
        is_sample = bool(self.names) or len(self.claim.sizes) < len(self.system.sizes)
        is_large = is_sample and self.claim.kind == "formula" and self.system.effort > _EXACT_EFFORT
        try:
            if not is_large:
                return work(self._evaluator(values, 0), 0)
        except (Irrational, NotExact):
            pass
        bits = bits_for(self.digits + self._smallness(is_large))
        for precision in (bits + 80, 2 * bits + 160, 5 * bits):
            try:
                with working_precision(precision):
                    return work(self._evaluator(values, precision), bits)
            except Imprecise:
                continue
        raise LimitError(f"a comparison in it stays open at {self.digits} digits, as it does when values are equal")

    def _smallness(self, is_large: bool) -> int:
        """Further digits, so that a fault in an unlikely state still shows. Early on, far states are very unlikely."""
        times = [node.args[1].value or Fraction(1) for node in self.statement.condition.walk() if node.op == "at"]
        per_state = 3 + len(str(int(1 / min(times)))) // 2 * 2 if times else int(is_large)
        return min(per_state * len(self.system.chain), 2000) // 50 * 50

    def _evaluator(self, values: Point, precision: int) -> ChainEvaluator:
        kept, key = self.system.evaluators, (precision, frozenset(values.items()))
        if key not in kept:
            if len(kept) >= (_KEPT_SOLVERS if len(self.system.chain) < 200 else 4):
                del kept[next(iter(kept))]
            kept[key] = self.system.evaluator(values, Certified() if precision else Rationals())
        return kept[key]

    def at(self, point: Point) -> Outcome:
        """The claim at an admitted point."""
        key = frozenset(point.items())
        if key not in self._outcomes:
            try:
                found = self.evaluated(point, self._run)
                self._outcomes[key] = Outcome(found.status, found.reason, point, found.indices)
            except LimitError as error:
                self._outcomes[key] = Outcome(Status.OPEN, str(error), point)
        return self._outcomes[key]

    def _run(self, evaluate: ChainEvaluator, bits: int) -> Outcome:
        worst, doubt = Outcome(Status.EMPTY), False
        for indices in self.instances:
            evaluate.enter(indices)
            try:
                if not all(evaluate(part) for part in self.late):
                    continue
                found = Outcome(self.test(evaluate, self.statement.condition, bits), indices=indices)
            except Imprecise:
                doubt = True
                continue
            except InputError as error:
                if self._is_excused(evaluate):
                    continue
                found = Outcome(Status.UNDEFINED, str(error), indices=indices)
            if found.status is Status.FALSE:
                return found
            worst = max(worst, found, key=lambda outcome: outcome.status.value)
        if doubt:
            raise Imprecise
        return worst

    def _is_excused(self, evaluate: ChainEvaluator) -> bool:
        """A claim says nothing where a measure that it is about has no value, or where neither side has one."""

        def fails(expr: Expr) -> bool:
            try:
                evaluate(expr)
            except InputError:
                return True
            return False

        condition = self.statement.condition
        if any(node.op == "at" or (node.op == "call" and node.args) for node in condition.walk()):
            return False
        return any(map(fails, self.statement.measures)) or (
            condition.op in COMPARISONS and all(side.measured and fails(side) for side in condition.args)
        )

    def everywhere(self) -> Outcome:
        """The claim for all admitted positive parameters. Raises LimitError if that is too much work."""

        def work(values: Any, cell: CellField) -> Outcome:
            evaluate = self.system.evaluator({**self.given, **values}, cell)
            try:
                if not self.enters(evaluate):
                    return Outcome(Status.EMPTY)
            except InputError:
                return Outcome(Status.EMPTY)
            cell.poles.clear()
            return self._run(evaluate, 0)

        worst, poles = Outcome(Status.EMPTY), list[Expr]()
        for cell, found in on_cells(self.names, work):
            if found.status is Status.UNDEFINED and not cell.is_open:
                poles.append(tree.conjunction(*cell.equalities()))
                continue
            if found.status in (Status.FALSE, Status.UNDEFINED):
                found = self._sampled(cell)
                if found.status is Status.FALSE:
                    return found
            elif cell.is_open:
                poles += _poles(cell)
            worst = max(worst, found, key=lambda outcome: outcome.status.value)
        return Outcome(worst.status, worst.reason, worst.point, worst.indices, tuple(dict.fromkeys(poles)))

    def _sampled(self, cell: CellField) -> Outcome:
        """The claim at points of a cell on which the algebra has not borne it out."""
        is_slow = any(variable.measured for variable in cell.variables)
        starts = [*self.simple_starts()[:1], *self.starts(3 if is_slow else 14)]
        if self.statement.time:
            starts += [starts[1] | {self.statement.time: Fraction(time)} for time in ("1/997", 997)]
        outcomes = []
        for point in cell.points(starts):
            if self._admits(point):
                outcomes.append(self.at(point))
                if outcomes[-1].status is Status.FALSE:
                    return outcomes[-1]
        statuses = {outcome.status for outcome in outcomes}
        if statuses == {Status.UNDEFINED}:
            return outcomes[-1]
        if (Status.CLOSE in statuses or (is_slow and statuses)) and statuses <= {Status.CLOSE, Status.TRUE}:
            return Outcome(Status.CLOSE)
        return Outcome(Status.OPEN, UNSHOWN)


def _poles(cell: CellField) -> Iterator[Expr]:
    """Where a divisor is zero, as far as that is short to say."""
    for divisor in dict.fromkeys(cell.poles):
        if divisor.terms <= 40 and not any(divisor.polynomial.degrees()[len(cell.names) :]):
            for part, _ in divisor.polynomial.factor()[1]:
                sides = [{powers: abs(c) for powers, c in part.terms() if c * sign > 0} for sign in (1, -1)]
                if all(sides) and len(part) == 2 and not cell.is_apart_from_zero(part):
                    yield tree.node("eq", *(cell.polynomial_tree(part.context().from_dict(side)) for side in sides))
