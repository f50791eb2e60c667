"""The law at a time of one variable that moves by single steps, for all sizes.

Where it moves one way, let j count its steps, and q_j be the rate of the next. For q_j = a + bj,

    P_j(t) = binomial(a/b + j - 1, j) exp(-at) (1 - exp(-bt))^j,

which is a binomial law for b < 0, and becomes Poisson's at b = 0. For any other rates that are all different,

    P_j(t) = q_0 ... q_(j-1) sum_(k<=j) exp(-q_k t) / prod_(i<=j, i!=k) (q_i - q_k).

Some steps in a row may have one rate a, as with cold spares. Since the order of the rates does not matter to a sum of
times, the sum and the second product then leave those steps out, and each exp(-qt) is delayed by the m of them up to j:

    (exp(-qt) - exp(-at) sum_(l<m) ((a - q)t)^l/l!)/(a - q)^m.

If there are no others up to j, P_j is Poisson's.

The state in which it stops has the rest. Where it moves both ways, it must count independent units: each of them is
counted at the time t with a probability p, so that the count is binomial, or Poisson if units come from outside.
"""

import itertools
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from derive.algebra.polynomial import Polynomial, tidy
from derive.forms.birth_death.rates import BirthDeath
from derive.forms.birth_death.records import NoGeneralForm
from derive.forms.fixed.lowest_terms import lowest_terms
from derive.forms.timed.inversion import Inverter, times
from derive.language import tree
from derive.language.rewrite import fresh_name, put_in, substitute, transform
from derive.language.tree import COMPARISONS, CONDITIONS, FALSE, INF, ONE, TRUE, ZERO, Expr
from derive.logic import Region, negated, replaced
from derive.logic.domain import Condition, Reason
from derive.logic.signs.expressions import sign

_LONGEST_TEST = 40  # nodes of a comparison whose branches are searched for breakpoints


class Count(ABC):
    """`conditions` are those under which its formulas hold."""

    def __init__(self, chain: BirthDeath, time: Expr, inverter: Inverter) -> None:
        self.chain, self.time, self.inverter, self.region = chain, time, inverter, chain.region
        self.index, self.n = chain.index, tree.name(chain.index)
        self.low, self.high = chain.low.expr, INF if chain.high is None else chain.high.expr
        self.start = chain.start.expr
        self.inside = self.region.over(self.index, self.low, self.high)
        self.conditions: list[Condition] = []

    @abstractmethod
    def mean(self, reward: Expr) -> Expr:
        """The mean of a function of the variable, which may have other names in it too."""

    def visited(self, condition: Expr) -> Expr | None:
        """A condition on the present state under which another has held at some time, if there is one."""
        return None

    def _decay(self, rate: Expr) -> Expr:
        return tree.node("exp", times(lowest_terms(tree.neg(rate)), self.time))

    def _at(self, expr: Expr, state: Expr) -> Expr:
        return self.region.simplify(substitute(expr, {self.index: state}))

    def _sum(self, weight: Expr, reward: Expr, first: Expr, last: Expr, region: Region, whole: bool = True) -> Expr:
        """The sum of weight * reward from first to last. Over the `whole` law, the weights add up to 1."""
        inside = region.over(self.index, first, last)
        reward = inside.simplify(reward)
        if reward in (ZERO, FALSE):
            return ZERO
        guards = []
        while last == INF and reward.op == "if" and reward.args[2] == ZERO:
            guards.append(reward.args[0])
            reward = reward.args[1]
        if guards:
            return self._sum(times(reward, weight), tree.conjunction(*guards), first, last, region, whole=False)
        if reward.op not in CONDITIONS:
            return Expr("sum", (times(reward, weight), first, last), self.index)
        low, high, rest = self._narrowed(reward, first, last, region)
        if whole and (high == INF or not region.equal(low, high)):
            start, end, others = self._narrowed(negated(reward), first, last, region)
            if end != INF and others == TRUE and (high == INF or region.equal(start, end)):
                return tree.sub(ONE, self._sum(weight, TRUE, start, end, region, whole=False))
        term = tree.choice(rest, weight, ZERO)
        if high != INF and region.equal(low, high):
            return _folded(substitute(term, {self.index: low}))
        return Expr("sum", (term, low, high), self.index)

    def _narrowed(self, condition: Expr, first: Expr, last: Expr, region: Region) -> tuple[Expr, Expr, Expr]:
        """The ends of the states that meet a condition, and what is left of it."""
        lows, highs, rest = [first], [last], []
        for part in tree.conjuncts(region.over(self.index, first, last).essential([condition])):
            if (bounds := _bounds(part, self.index, region)) is None:
                rest.append(part)
            else:
                lows, highs = [*lows, *bounds[0]], [*highs, *bounds[1]]
        ends = [end for end in highs if end != INF] or [INF]
        return _extreme("max", lows, region), _extreme("min", ends, region), tree.conjunction(*rest)


class _Stretch(NamedTuple):
    """The states from `first` to just before `end`, in the order of the moves, and their rate. There may be none."""

    first: Expr
    end: Expr
    rate: Expr


class _Run(NamedTuple):
    """States with one rate, and those before and after them. None stands for a stretch that never has any states."""

    early: _Stretch | None
    level: _Stretch | None
    late: _Stretch | None


class OneWay(Count):
    """`step` is 1 for births alone, and -1 for deaths alone."""

    def __init__(self, chain: BirthDeath, time: Expr, inverter: Inverter, step: int) -> None:
        super().__init__(chain, time, inverter)
        self.step, guarded = step, chain.birth if step > 0 else chain.death
        ends = [(last, self._moving(last).simplify(guarded)) for last in self._stops(guarded)]
        if not ends:
            raise NoGeneralForm(f"no state was found in which {self.index} stops")
        self.last, self.rate = min(ends, key=lambda end: end[1].size)
        self.steps = tidy(tree.mul(tree.num(step), tree.sub(self.n, self.start)))
        self.is_linear = self._slope(self.rate) is not None
        if self.last == INF and not self.is_linear:
            raise NoGeneralForm("births without an end need a rate that is linear in the state")
        self.i, self.j, self.k = (fresh_name(letter, inverter.taken) for letter in "ijk")
        run = None if self.is_linear else min(self._runs(), key=_length, default=None)
        self.pieces = list(self._pieces(run or _Run(_Stretch(self.start, self.last, self.rate), None, None)))
        self.weight = self.pieces[-1][1]
        for stretch, weight in reversed(self.pieces[:-1]):
            self.weight = tree.choice(self._is_before(stretch.end), weight, self.weight)

    def _slope(self, rate: Expr) -> Polynomial | None:
        """What a rate gains with each step, if it is linear."""
        linear = Polynomial.of(rate).coefficients(self.index)
        return (*linear, Polynomial({}))[1] * self.step if linear and len(linear) <= 2 else None

    def _stops(self, rate: Expr) -> Iterator[Expr]:
        """The states, not before the start, in which the rate is sure to be 0; and INF for births without an end."""
        end = self.high if self.step > 0 else self.low
        marks = self._marks(node for node in rate.walk() if node.op in COMPARISONS)
        for mark in dict.fromkeys([end, *marks]):
            if mark == INF:
                yield INF
                continue
            state = self._clipped(mark, end)
            if self.inside.where(tree.node("eq", self.n, state)).equal(rate, ZERO):
                yield state

    def _marks(self, tests: Iterable[Expr]) -> list[Expr]:
        """The states at the edges of some comparisons, and those that follow them."""
        edges = filter(None, (_bounds(test, self.index, self.region) for test in tests))
        return [tidy(tree.add(x, tree.num(k))) for lows, highs in edges for x in lows + highs for k in (0, self.step)]

    def _clipped(self, state: Expr, end: Expr) -> Expr:
        """The nearest state from the start to an end."""
        near, far = ("max", "min") if self.step > 0 else ("min", "max")
        return _extreme(far, [_extreme(near, [state, self.start], self.region), *{end} - {INF}], self.region)

    def _runs(self) -> Iterator[_Run]:
        """The longest runs of states with one rate, and the states in which one linear rate gives way to another."""
        tests = [node for node in self.rate.walk() if node.op in COMPARISONS]
        tests += [tree.node("eq", *x.args) for x in self.rate.walk() if x.op in ("min", "max") and len(x.args) == 2]
        marks = list(dict.fromkeys(self._marks(plain for test in tests for plain in _branches(test))))
        for mark in marks:
            early, late = self._stretch(self.start, mark), self._stretch(mark, self.last)
            if early and late and self._slope(early.rate) and self._slope(late.rate):
                yield _Run(early, None, late)
        firsts = dict.fromkeys([self.start, *marks, *map(self._before, marks)])
        ends = dict.fromkeys([*marks, *map(self._after, marks), self.last])
        for first, end in itertools.product(firsts, ends):
            if (level := self._level(first, end)) is None:
                continue
            early, late = self._stretch(self.start, first), self._stretch(end, self.last)
            neighbours = [(early, self._before(first)), (late, end)]
            if any(x and self.region.equal(self._at(x.rate, state), level.rate) for x, state in neighbours):
                continue
            count = self._count(level)
            is_needed = early is None or not self.region.implies(tree.node("le", count, ONE))
            if is_needed and self.region.implies(tree.node("ge", count, ZERO)):
                yield _Run(early, level, late)

    def _level(self, first: Expr, end: Expr) -> _Stretch | None:
        """A stretch, if it has one rate. At either end, that may be written by the formula of its neighbours."""
        stretch = self._stretch(first, end)
        if stretch is None or self.index not in stretch.rate.names:
            return stretch
        second, last = self._after(first), self._before(end)
        for ends, others in (((second, end), [first]), ((first, last), [last]), ((second, last), [first, last])):
            inner = self._stretch(*ends)
            if inner and self.index not in inner.rate.names and all(self._has_rate(x, inner.rate) for x in others):
                return stretch._replace(rate=inner.rate)
        return None

    def _has_rate(self, state: Expr, rate: Expr) -> bool:
        """Whether a state has a rate, at all sizes at which the variable moves on from it."""
        there = self._moving(self.last).where(tree.node("eq", self.n, state))
        return _is_equal(substitute(there.simplify(self.rate), {self.index: state}), rate, there)

    def _stretch(self, first: Expr, end: Expr) -> _Stretch | None:
        """None if it has no states at any sizes."""
        states = self._moving(self.last).where(negated(self._is_before(first)), self._is_before(end))
        if states.is_empty:
            return None
        return _Stretch(self._clipped(first, self.last), self._clipped(end, self.last), states.simplify(self.rate))

    def _is_before(self, state: Expr) -> Expr:
        return tree.node("lt" if self.step > 0 else "gt", self.n, state)

    def _count(self, stretch: _Stretch) -> Expr:
        return tidy(tree.mul(tree.num(self.step), tree.sub(stretch.end, stretch.first)))

    def _ends(self, stretch: _Stretch) -> tuple[Expr, Expr]:
        return self._from(stretch.first, self._before(stretch.end))

    def _so_far(self, stretch: _Stretch) -> _Stretch:
        """Its states up to the present one."""
        return stretch._replace(end=self._after(self.n))

    def _at_first(self, stretch: _Stretch) -> Expr:
        """The weight in the stretch that begins at the start."""
        if (slope := self._slope(stretch.rate)) is not None:
            return self._linear(stretch.rate, slope)
        self._differ(stretch)
        return tree.mul(self._over_rates([self._so_far(stretch)]), self._passed(stretch._replace(end=self.n)))

    def _pieces(self, run: _Run) -> Iterator[tuple[_Stretch, Expr]]:
        """Each stretch, and the weight in it."""
        early, level, late = run
        before = [early] if early else []
        if early:
            yield early, self._at_first(early)
        if level:
            for stretch in filter(None, (early, late)):
                self._differ_from(stretch, level.rate)
            weight = _poisson(times(lowest_terms(level.rate), self.time), self.steps)
            if early:
                passed = map(self._passed, (early, level._replace(end=self.n)))
                delayed = tree.mul(*passed, self._over_rates(before, self._so_far(level)))
                weight = tree.choice(self.region.simplify(tree.node("eq", self._count(early), ZERO)), weight, delayed)
            yield level, weight
        if early and (level or late):
            self._differ(early)
        if late:
            self._differ(late)
            if early:
                self._differ(late, early)
            passed = map(self._passed, filter(None, (early, level, late._replace(end=self.n))))
            yield late, tree.mul(*passed, self._over_rates([*before, self._so_far(late)], level))

    def _passed(self, stretch: _Stretch) -> Expr:
        """The product of its rates."""
        if self.index not in stretch.rate.names:
            return tree.power(stretch.rate, self._count(stretch))
        return Expr("prod", (self._rate_at(stretch, self.i), *self._ends(stretch)), self.i)

    def _rate_at(self, stretch: _Stretch, index: str) -> Expr:
        return substitute(stretch.rate, {self.index: tree.name(index)})

    def _over_rates(self, stretches: Sequence[_Stretch], run: _Stretch | None = None) -> Expr:
        """The sum over the states k of some stretches, whose rates all differ; with the delay by a run."""
        sums = []
        for position, stretch in enumerate(stretches):
            q, others = self._rate_at(stretch, self.k), (x for k, x in enumerate(stretches) if k != position)
            gaps = [self._gaps_within(stretch), *(self._gaps(x, q, *self._ends(x)) for x in others)]
            decay = tree.node("exp", tree.neg(tree.mul(q, self.time)))
            if run:
                gap, m, j = lowest_terms(tree.sub(run.rate, q)), self._count(run), tree.name(self.j)
                term = tree.div(tree.power(times(gap, self.time), j), tree.node("factorial", j))
                head = Expr("sum", (term, ZERO, tidy(tree.sub(m, ONE))), self.j)
                decay = tree.sub(self._decay(q), tree.mul(self._decay(run.rate), head))
                gaps.append(tree.power(gap, m))
            sums.append(Expr("sum", (tree.div(decay, tree.mul(*gaps)), *self._ends(stretch)), self.k))
        return tree.add(*sums)

    def _gaps(self, stretch: _Stretch, q: Expr, low: Expr, high: Expr) -> Expr:
        gap = tree.sub(self._rate_at(stretch, self.i), q)
        return Expr("prod", (min(tidy(gap), lowest_terms(gap), key=lambda x: x.size), low, high), self.i)

    def _gaps_within(self, stretch: _Stretch) -> Expr:
        """The product of q_i - q_k over its other states i."""
        (low, high), k, q = self._ends(stretch), tree.name(self.k), self._rate_at(stretch, self.k)
        if not (slope := self._slope(stretch.rate)):
            below, above = (low, tree.sub(k, ONE)), (tree.add(k, ONE), high)
            return tree.mul(self._gaps(stretch, q, *below), self._gaps(stretch, q, *above))
        under, over, both = (tidy(tree.sub(y, x)) for x, y in ((low, k), (k, high), (low, high)))
        slope *= self.step
        slope, turns = (slope, under) if sign(slope, self.region) != -1 else (-slope, over)
        scale = tree.power(tree.num(-1), turns), tree.power(slope.expr, both)
        return tree.mul(*scale, tree.node("factorial", under), tree.node("factorial", over))

    def _differ(self, stretch: _Stretch, other: _Stretch | None = None) -> None:
        """The condition that its rates differ from one another, or from those of another stretch."""
        ends = self._ends(other) if other else (self._ends(stretch)[0], tree.sub(tree.name(self.k), ONE))
        gaps = self._gaps(other or stretch, self._rate_at(stretch, self.k), *ends)
        region = self.region.over(self.k, *self._ends(stretch)).over(self.i, *ends)
        if not _is_never_zero(gaps.args[0], region):
            over = self.k, *self._ends(stretch)
            self.conditions.append(Condition(tree.node("ne", gaps, ZERO), Reason.DISTINCT_RATES, over))

    def _differ_from(self, stretch: _Stretch, a: Expr) -> None:
        over = self.index, *self._ends(stretch)
        if not _is_never_zero(tree.sub(stretch.rate, a), self.region.over(*over)):
            self.conditions.append(Condition(tree.node("ne", stretch.rate, a), Reason.DISTINCT_RATES, over))

    def _from(self, first: Expr, last: Expr) -> tuple[Expr, Expr]:
        return (first, last) if self.step > 0 else (last, first)

    def _range(self, last: Expr) -> tuple[Expr, Expr]:
        return self._from(self.start, last)

    def _before(self, state: Expr) -> Expr:
        return INF if state == INF else tidy(tree.sub(state, tree.num(self.step)))

    def _after(self, state: Expr) -> Expr:
        return tidy(tree.add(state, tree.num(self.step)))

    def _moving(self, last: Expr) -> Region:
        return self.inside.over(self.index, *self._range(self._before(last)))

    def _linear(self, rate: Expr, slope: Polynomial) -> Expr:
        a, b, j = substitute(rate, {self.index: self.start}), slope.expr, self.steps
        if not slope:
            return _poisson(times(lowest_terms(a), self.time), j)
        direction = sign(slope, self.region)
        if not direction:
            self.conditions.append(Condition(tree.node("ne", b, ZERO), Reason.DISTINCT_RATES))
        if direction < 0:
            ways, held = self._binomial(lowest_terms(tree.div(a, tree.neg(b))), j), self._decay(rate)
            return tree.mul(ways, held, tree.power(tree.sub(ONE, self._decay(tree.neg(b))), j))
        ways = self._binomial(tidy(tree.add(lowest_terms(tree.div(a, b)), j, tree.num(-1))), j)
        return tree.mul(ways, self._decay(a), tree.power(tree.sub(ONE, self._decay(b)), j))

    def _binomial(self, top: Expr, bottom: Expr) -> Expr:
        """In the shorter of its two forms, where the top is a count."""
        rest = tidy(tree.sub(top, bottom))
        if self.region.is_whole(top) and self._moving(self.last).implies(tree.node("ge", top, ZERO)):
            bottom = min(bottom, rest, key=lambda x: x.size)
        return ONE if ZERO in (bottom, rest) else tree.node("binomial", top, bottom)

    def mean(self, reward: Expr) -> Expr:
        """Where the rate's own formula is 0 in the last state, that of the weights holds there too."""
        if self.last == INF or (self.is_linear and self.region.equal(self._at(self.rate, self.last), ZERO)):
            return self._sum(self.weight, reward, *self._range(self.last), self.region)
        final = self._at(reward, self.last)
        if final in (FALSE, ZERO):
            return self._while_moving(reward)
        if final == TRUE:
            return tree.sub(ONE, self._while_moving(negated(reward)))
        return tree.add(final, self._while_moving(tree.sub(reward, final)))

    def _while_moving(self, reward: Expr) -> Expr:
        """The part of the mean from before the last state; stretch by stretch, unless only some states count."""

        def over(stretch: _Stretch, weight: Expr) -> Expr:
            if weight.op == "if" and self.index not in weight.args[0].names:
                return tree.choice(weight.args[0], *(over(stretch, x) for x in weight.args[1:]))
            return self._sum(weight, reward, *self._ends(stretch), self.region, whole=False)

        if reward.op in CONDITIONS and not self._moving(self.last).implies(reward):
            return over(_Stretch(self.start, self.last, self.rate), self.weight)
        return tree.add(*itertools.starmap(over, self.pieces))

    def visited(self, condition: Expr) -> Expr | None:
        if condition.op != "eq" or (bounds := _bounds(condition, self.index, self.region)) is None:
            return None
        op, (state,) = "ge" if self.step > 0 else "le", bounds[0]
        return tree.conjunction(tree.node(op, state, self.start), tree.node(op, self.n, state))


class Units(Count):
    """Each unit joins the count at the rate `up`, and leaves it at the rate `down`. Without an end, `up` is for all."""

    def __init__(self, chain: BirthDeath, time: Expr, inverter: Inverter) -> None:
        super().__init__(chain, time, inverter)
        self.down = self._per_unit(chain.death, tree.sub(self.n, self.low))
        self.up = self._per_unit(chain.birth, ONE if self.high == INF else tree.sub(self.high, self.n))
        for rate in (self.up, self.down):
            if sign(Polynomial.of(rate), self.region) != 1:
                self.conditions.append(Condition(tree.node("gt", rate, ZERO), Reason.POSITIVE_RATE))

    def _per_unit(self, rate: Expr, units: Expr) -> Expr:
        some, none = (self.inside.where(tree.node(op, units, ZERO)) for op in ("gt", "eq"))
        each = lowest_terms(tree.div(some.simplify(rate), units))
        if self.index in each.names:  # as where there is one unit
            each = some.simplify(rate) if some.implies(tree.node("eq", units, ONE)) else each
        if self.index in each.names or not (none.is_empty or none.equal(rate, ZERO)):
            raise NoGeneralForm(f"{self.index} moves both ways, and its rates are not those of independent units")
        return each

    def mean(self, reward: Expr) -> Expr:
        present = tidy(tree.sub(self.start, self.low))
        absent = INF if self.high == INF else tidy(tree.sub(self.high, self.start))
        total = lowest_terms(self.down if absent == INF else tree.add(self.up, self.down))
        decay, count = self._decay(total), tidy(tree.sub(self.n, self.low))
        kept = decay if absent == INF else tree.div(tree.add(self.up, times(self.down, decay)), total)
        if absent == ZERO:
            return self._sum(self._units(present, count, kept), reward, self.low, self.high, self.region)

        def arrivals(number: Expr) -> Expr:
            joined = tree.div(times(self.up, tree.sub(ONE, decay)), total)
            return (
                _poisson(self.inverter.named(joined, "m"), number)
                if absent == INF
                else self._units(absent, number, joined)
            )

        if present == ZERO:
            return self._sum(arrivals(count), reward, self.low, self.high, self.region)
        self.inverter.taken.add(i := fresh_name("i", self.inverter.taken))
        first, region = tidy(tree.add(self.low, tree.name(i))), self.region.over(i, ZERO, present)
        last = INF if absent == INF else tidy(tree.add(first, absent))
        inner = self._sum(arrivals(tidy(tree.sub(self.n, first))), reward, first, last, region)
        return Expr("sum", (tree.mul(self._units(present, tree.name(i), kept), inner), ZERO, present), i)

    def _units(self, units: Expr, counted: Expr, chance: Expr) -> Expr:
        p = self.inverter.named(chance, "p")
        others = tree.power(tree.sub(ONE, p), tidy(tree.sub(units, counted)))
        return tree.mul(tree.node("binomial", units, counted), tree.power(p, counted), others)


def count_of(chain: BirthDeath, time: Expr, inverter: Inverter) -> Count:
    """Raises NoGeneralForm for a variable of another kind."""
    if ZERO in (chain.birth, chain.death):
        return OneWay(chain, time, inverter, 1 if chain.death == ZERO else -1)
    return Units(chain, time, inverter)


def _length(run: _Run) -> int:
    return sum(stretch.rate.size for stretch in run if stretch)


def _branches(test: Expr) -> list[Expr]:
    """A comparison with each choice of the arguments of the minima and maxima in it."""
    inner = next((node for node in test.walk() if node.op in ("min", "max") and len(node.args) == 2), None)
    if inner is None or test.size > _LONGEST_TEST:
        return [test]
    return [test, *(plain for arg in inner.args for plain in _branches(replaced(test, inner, arg)))]


def _is_equal(cases: Expr, value: Expr, region: Region) -> bool:
    if cases.op != "if":
        return region.is_empty or region.equal(cases, value)
    test, then, otherwise = cases.args
    return _is_equal(then, value, region.where(test)) and _is_equal(otherwise, value, region.where(negated(test)))


def _is_never_zero(expr: Expr, region: Region) -> bool:
    return region.implies(tree.node("ne", expr, ZERO)) or sign(Polynomial.of(expr), region) in (1, -1)


def _poisson(mean: Expr, count: Expr) -> Expr:
    return tree.div(tree.mul(tree.node("exp", tree.neg(mean)), tree.power(mean, count)), tree.node("factorial", count))


def _folded(term: Expr) -> Expr:
    """A weight in one state, without the factors that are 1 there."""

    def rule(node: Expr) -> Expr:
        if node.op == "pow":
            return node.with_args((node.args[0], tidy(node.args[1])))
        if node.op == "binomial" and ZERO in (tidy(node.args[1]), tidy(tree.sub(*node.args))):
            return ONE
        return node

    return put_in(transform(term, rule), {})


def _extreme(op: str, values: list[Expr], region: Region) -> Expr:
    return values[0] if len(values) == 1 else region.simplify(tree.node(op, *values))


def _bounds(test: Expr, index: str, region: Region) -> tuple[list[Expr], list[Expr]] | None:
    """A comparison as the least and the greatest value of an index."""
    linear = Polynomial.of(tree.sub(*test.args)).coefficients(index) if test.op in COMPARISONS else None
    if test.op == "ne" or linear is None or len(linear) != 2 or linear[1].number not in (1, -1):
        return None
    slope = 1 if linear[1] == 1 else -1
    if not region.is_whole((edge := linear[0] * -slope).expr):
        return None
    if test.op == "eq":
        return [edge.expr], [edge.expr]
    margin = 1 if test.op in ("lt", "gt") else 0
    if (test.op in ("gt", "ge")) == (slope > 0):
        return [(edge + margin).expr], []
    return [], [(edge - margin).expr]
