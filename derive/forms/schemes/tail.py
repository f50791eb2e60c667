"""The levels of an endless chain from F on, where they are alike, with the sizes as symbols.

Let A_0, A_1 and A_2 hold the rates to the level above, within a level, and to the level below, with the whole rate of
leaving on the diagonal of A_1. The rows of weights then have w(n + 1) = w(n) R for n >= F, where R is the least
non-negative solution of A_0 + R A_1 + R^2 A_2 = 0 (Neuts). For that, the rates of rising must be alike from F on, and
the others from F + 1 on.

With U = R + R^2 + ... = R (I - R)^-1, what rises from the level F comes back to it at the rates R A_2, or is reset at
the rates U X, where X holds the rates of the resets. That ends the elimination of the levels at F.

A polynomial is p(F + k) = sum_m D^m p(F) binomial(k, m), in its forward differences D. So its sum over the tail is

    sum_m D^m p(F) t_m,     t_0 = w(F) (I + U),     t_m = t_(m-1) U.
"""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

from derive.algebra.polynomial import Polynomial, tidy
from derive.chain.moves import Point
from derive.errors import excerpt
from derive.forms.birth_death.records import NoGeneralForm
from derive.forms.equations.records import call
from derive.forms.schemes.phases import AT_FIXED_SIZES, Layers, times
from derive.forms.schemes.rate_matrix import RESET, Rates, closed_matrix, stability
from derive.forms.schemes.records import Geometric, Rule, Sweep
from derive.language import tree
from derive.language.printer import to_text
from derive.language.rewrite import constant, substitute
from derive.language.tree import FALSE, INF, ONE, TRUE, ZERO, Expr
from derive.logic import Region
from derive.logic.domain import Condition, Domain, Reason
from derive.logic.pieces import breakpoints, tests

_STEPS = (1, 0, -1, RESET)
_MOST_BREAKPOINTS = 24  # of one expression


class Tail:
    """It sets the highest level of the `layers` to F, beyond the breakpoints of the rates and of some `rewards`.

    Attributes:
        phases: those that have states from F on, if phases are listed.
        domain: that there is a steady state, and what the formula of R takes for granted.
        geometric: None if no state is that high.
    """

    def __init__(self, layers: Layers, rewards: Sequence[Expr]) -> None:
        self.layers = layers
        self._bounds = _least(layers.box, layers.low, list(self._thresholds(rewards)))
        layers.high = self.first = self._bounds[0] if len(self._bounds) == 1 else tree.node("max", *self._bounds)
        present = {i: self._alike(layers.exists(i), "the phase has a state if", 0, i) for i in layers.rows}
        self.phases = [i for i in layers.listed if present[i] != FALSE]
        self.rates: Rates = {}
        for i, j, step, rate in self._moves():
            far = self._alike(rate, "a rate is", int(step != 1), i, j)
            if far != ZERO and FALSE not in (present[i], present.get(j)):
                self.rates[i, j, step] = far
        self._ratio: dict[tuple[Point, Point], Expr] = {}  # the entries of R that may not be 0
        self.domain, self.geometric = Domain(), None
        if any(step == 1 for _, _, step in self.rates):
            self.geometric = self._solved(present)

    # The level F

    def _moves(self) -> Iterator[tuple[Point, Point, int, Expr]]:
        layers = self.layers
        for i, j, step in itertools.product(layers.rows, layers.columns, _STEPS):
            if step or i != j:
                yield i, j, step, layers.reset_flow(i, j) if step == RESET else layers.flow(i, j, step)

    def _thresholds(self, rewards: Sequence[Expr]) -> Iterator[tuple[Expr, int]]:
        """Levels from which something is alike, each with the number of levels by which F may be lower."""
        layers = self.layers
        for i in layers.rows:
            for expr in (layers.exists(i), *(layers.at(reward, i) for reward in rewards)):
                yield from ((level, 0) for level in self._settling(expr, i))
            yield from ((level, 1) for level in self._settling(layers.leaving(i), i))
        for i, j, step, rate in self._moves():
            yield from ((level, int(step != 1)) for level in self._settling(rate, i, j))

    def _settling(self, expr: Expr, *phases: Point) -> Iterator[Expr]:
        """The level after each breakpoint of an expression; for a range of phases, at its ends."""
        layers, region = self.layers, self.layers.region(*phases)
        for _ in range(_MOST_BREAKPOINTS):
            expr = region.simplify(expr)
            found = ((breakpoints(*test, layers.level, region), test[1]) for test in tests(expr))
            points, is_loose = next((pair for pair in found if pair[0]), ([], False))
            if not points:
                return
            level = ((min if is_loose else max)(points, key=lambda point: point.offset) + 1).expr
            region = region.where(tree.node("ge", layers.n, level))
            for i, j in itertools.product(layers.indices or [ZERO], repeat=2):
                ends = {layers.i.name: i, layers.j.name: j} if layers.indices else {}
                yield Polynomial.of(substitute(level, ends)).expr

    def _beyond(self, expr: Expr, offset: int, *phases: Point) -> Expr:
        """An expression at the levels from F + offset on."""
        layers = self.layers
        above = (tree.node("ge", layers.n, tree.add(bound, tree.num(offset))) for bound in self._bounds)
        return layers.region(*phases).where(*above).simplify(expr)

    def _alike(self, expr: Expr, subject: str, offset: int, *phases: Point) -> Expr:
        far = self._beyond(expr, offset, *phases)
        if self.layers.level in far.names:
            raise NoGeneralForm(
                f"the levels do not become alike: however high {self.layers.level} is, {subject} "
                f"{excerpt(to_text(far))}, so no rate matrix ends the recursion",
                f"{AT_FIXED_SIZES}; with an end to the range of {self.layers.level}, there is a recursion",
            )
        return far

    # R

    def _solved(self, present: dict[Point, Expr]) -> Geometric:
        layers = self.layers
        known = stability(layers, self.phases, self.rates) if layers.listed else None
        closed = None if known is None else closed_matrix(layers, self.phases, self.rates)
        if closed is not None and len(self.phases) == 1:
            ((place, value),) = closed.entries.items()
            r = value if value.name in closed.roots else tree.name(layers.fresh("r"))
            self._ratio, self.domain = {place: r}, closed.domain
            return Geometric(self.first, tuple(self.phases), (Rule(r, substitute(value, closed.roots)),))
        ratio, series, unit = map(layers.fresh, "RUI")
        if closed is not None:
            self._ratio, self.domain = {(i, j): call(ratio, (*i, *j)) for i, j in closed.entries}, closed.domain
            rules = [Rule(tree.name(name), root) for name, root in closed.roots.items()]
            rules += [Rule(self._ratio[place], value) for place, value in closed.entries.items()]
            return Geometric(self.first, tuple(self.phases), tuple(rules), ratio, series, unit)
        rising = dict.fromkeys(i for i, _, step in self.rates if step == 1)
        self._ratio = {(i, j): call(ratio, (*i, *j)) for i in rising for j in self.phases or layers.columns}
        names = [layers.fresh(f"A_{k}") for k in range(3)]
        self.geometric = Geometric(self.first, tuple(self.phases), (), ratio, series, unit)
        total = layers.total(lambda i: layers.total(lambda j: self._series(i, j), layers.j), layers.i)
        self.domain = Domain.of([Condition(tree.node("lt", total, INF), Reason.STABILITY)]) if known is None else known
        return replace(self.geometric, rules=tuple(self._blocks(names, present)), blocks=tuple(names))

    def _blocks(self, names: Sequence[str], present: dict[Point, Expr]) -> Iterator[Rule]:
        """A_0, A_1 and A_2. A phase without states is left at the rate 1, and leads nowhere."""
        layers = self.layers
        for name, step in zip(names, _STEPS):
            for i, j in itertools.product(self.phases or layers.rows, self.phases or layers.columns):
                value = self._rate(i, j, step)
                value = ZERO if value == ZERO else tree.choice(present[i], value, ZERO)
                if step == 0 and (layers.indices or i == j):
                    leaving = tree.choice(present[i], self._alike(layers.leaving(i), "a rate is", 1, i), ONE)
                    value = tree.choice(TRUE if i == j else tree.node("eq", *i, *j), tree.neg(leaving), value)
                if value != ZERO:
                    yield Rule(call(name, (*i, *j)), value)

    def _at(self, expr: Expr, i: Point, j: Point) -> Expr:
        layers = self.layers
        return substitute(expr, {layers.i.name: i[0], layers.j.name: j[0]})

    def _rate(self, i: Point, j: Point, step: int) -> Expr:
        layers = self.layers
        if layers.listed:
            return self.rates.get((i, j, step), ZERO)
        return self._at(self.rates.get(((layers.i,), (layers.j,), step), ZERO), i, j)

    def _entry(self, i: Point, j: Point) -> Expr:
        """R(i, j)."""
        if self.layers.listed:
            return self._ratio.get((i, j), ZERO)
        return self._at(next(iter(self._ratio.values()), ZERO), i, j)

    def _series(self, i: Point, j: Point) -> Expr:
        """U(i, j)."""
        if self.geometric is None:
            return ZERO
        reached = [i]
        for source in reached:
            reached += [k for start, k in self._ratio if start == source and k not in reached]
        if self.layers.listed and not any((k, j) in self._ratio for k in reached):
            return ZERO
        if self.geometric.series:
            return call(self.geometric.series, (*i, *j))
        return tree.div(self._entry(i, j), tree.sub(ONE, self._entry(i, j)))

    # What the levels below need

    def back(self, i: Point, j: Point) -> Expr:
        """The rate from (i, F) to (j, F) by way of the levels above."""
        return self.layers.total(lambda k: times(self._entry(i, k), self._rate(k, j, -1)))

    def reset(self, i: Point, j: Point) -> Expr:
        """The rate from (i, F) to the phase j of the lowest level, by a reset from the levels above."""
        return self.layers.total(lambda k: _times(self._rate(k, j, RESET), self._series(i, k)))

    def sweeps(self, weights: str) -> Iterator[Sweep]:
        """The weights above F."""
        layers, rules = self.layers, []
        for j in (self.phases or layers.columns) if self.geometric else ():
            if self.geometric and not self.geometric.ratio:
                value = tree.mul(call(weights, (*j, self.first)), tree.power(self._entry(j, j), self.height))
            else:
                value = self._row_times(lambda i: call(weights, (*i, layers.shifted(-1))), self._entry, j)
            if value != ZERO:
                rules.append(Rule(call(weights, (*j, layers.n)), value))
        if rules:
            yield Sweep(Polynomial.of(tree.add(self.first, ONE)).expr, INF, True, tuple(rules))

    @property
    def height(self) -> Expr:
        return (Polynomial.of(self.layers.n) - Polynomial.of(self.first)).expr

    def _row_times(self, row: Callable[[Point], Expr], matrix: Callable[[Point, Point], Expr], j: Point) -> Expr:
        return self.layers.total(lambda i: _times(row(i), matrix(i, j)))

    def moment(self, name: str, row: Callable[[Point], Expr], is_first: bool) -> Iterator[Rule]:
        """t_0 from the row w(F), or any other from the one before it."""
        for j in self.phases or self.layers.columns:
            if not is_first:
                value = self._row_times(row, self._series, j)
            elif self.geometric and not self.geometric.ratio:
                value = tree.div(row(j), tree.sub(ONE, self._entry(j, j)))
            else:
                value = tree.add(row(j), self._row_times(row, self._series, j))
            yield Rule(self.element(name, j), value)

    def element(self, name: str, phase: Point) -> Expr:
        """Of a row over the phases of the tail."""
        if self.layers.listed and phase not in self.phases:
            return ZERO
        return tree.name(name) if len(self.phases) == 1 else call(name, phase)

    def differences(self, reward: Expr, phase: Point) -> list[Expr]:
        """D^m p(F) for m from 0 up, where the reward in a phase is the polynomial p from F on."""
        layers = self.layers
        if layers.listed and phase not in self.phases:
            return []
        far = self._beyond(layers.at(reward, phase), 0, phase)
        if (degree := _degree(far, layers.level)) is None:
            raise NoGeneralForm(
                f"at high levels, {excerpt(to_text(far))} is not a polynomial in {layers.level}", AT_FIXED_SIZES
            )
        if degree == 0:
            return [tree.choice(far, ONE, ZERO) if far.op in tree.CONDITIONS else far]
        values = [substitute(far, {layers.level: tree.add(self.first, tree.num(k))}) for k in range(degree + 1)]
        found = []
        for m in range(degree + 1):
            terms = (tree.mul(tree.num((-1) ** (m - k) * math.comb(m, k)), values[k]) for k in range(m + 1))
            found.append(tidy(Polynomial.of(tree.add(*terms)).expr))
        return found


def _times(factor: Expr, other: Expr) -> Expr:
    """With a quotient's line under both."""
    return times(factor, other.args[0], over=other.args[1]) if other.op == "div" else times(factor, other)


def _least(region: Region, low: Expr, thresholds: Sequence[tuple[Expr, int]]) -> list[Expr]:
    """Few levels whose maximum will do as F. Where one is kept, it is the model's own, such as c and not c - 1."""
    needs = [low, *(Polynomial.of(tree.sub(level, tree.num(spare))).expr for level, spare in thresholds)]
    own = [low, *(level if level.names else need for (level, _), need in zip(thresholds, needs[1:]))]
    kept = sorted(dict.fromkeys(own), key=lambda level: (bool(level.names), -Polynomial.of(level).offset))
    for level in list(kept):
        others = [other for other in kept if other != level]
        covered = (tree.disjunction(*(tree.node("ge", x, need) for x in others)) for need in dict.fromkeys(needs))
        if others and all(map(region.implies, covered)):
            kept = others
    return kept[::-1]


def _degree(expr: Expr, level: str) -> int | None:
    """A bound on the degree of a polynomial in the level; None for anything else."""
    if level not in expr.names:
        return 0
    if expr.op == "name":
        return 1
    degrees = [degree for arg in expr.args if (degree := _degree(arg, level)) is not None]
    if len(degrees) < len(expr.args):
        return None
    if expr.op in ("add", "neg") or (expr.op == "if" and not degrees[0]) or (expr.op == "div" and not degrees[1]):
        return max(degrees)
    if expr.op == "mul":
        return sum(degrees)
    if expr.op == "pow" and isinstance(count := constant(expr.args[1]), int) and count >= 0:
        return degrees[0] * count
    return None
