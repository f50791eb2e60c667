"""The law at a time of one variable that moves by single steps, for all sizes.

Where it moves one way, let j count its steps, and q_j be the rate of the next. For q_j = a + bj,

    P_j(t) = binomial(a/b + j - 1, j) exp(-at) (1 - exp(-bt))^j,

which is a binomial law for b < 0, and becomes Poisson's at b = 0. For any other rates that are all different,

    P_j(t) = q_0 ... q_(j-1) sum_(k<=j) exp(-q_k t) / prod_(i<=j, i!=k) (q_i - q_k).

Where the first m steps have one rate a, as with cold spares, P_j is Poisson's for j < m. From there on, the sum and the
products begin at m, and each exp(-qt) is delayed by those steps. It becomes

    (a/(a - q))^m (exp(-qt) - exp(-at) sum_(l<m) ((a - q)t)^l/l!).

The state in which it stops has the rest. Where it moves both ways, it must count independent units: each of them is
counted at the time t with a probability p, so that the count is binomial, or Poisson if units come from outside.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator

from derive.algebra.polynomial import Polynomial, tidy
from derive.forms.birth_death.rates import BirthDeath
from derive.forms.birth_death.records import NoGeneralForm
from derive.forms.fixed import readable
from derive.forms.fixed.rational import RationalFunctions, over_symbols
from derive.forms.timed.inversion import Inverter, times
from derive.language import tree
from derive.language.rewrite import fresh_name, put_in, substitute, transform
from derive.language.tree import COMPARISONS, CONDITIONS, FALSE, INF, ONE, TRUE, ZERO, Expr
from derive.logic import Region, negated
from derive.logic.domain import Condition, Reason
from derive.logic.signs.expressions import sign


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
        return tree.node("exp", times(_reduced(tree.neg(rate)), self.time))

    def _at(self, expr: Expr, state: Expr) -> Expr:
        return self.region.simplify(substitute(expr, {self.index: state}))

    def _sum(self, weight: Expr, reward: Expr, first: Expr, last: Expr, region: Region, whole: bool = True) -> Expr:
        """The sum of weight * reward from first to last. Over the `whole` law, the weights add up to 1."""
        inside = region.over(self.index, first, last)
        reward = inside.simplify(reward)
        if reward in (ZERO, FALSE):
            return ZERO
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
        linear = Polynomial.of(self.rate).coefficients(self.index)
        self.is_linear = linear is not None and len(linear) <= 2
        if self.last == INF and not self.is_linear:
            raise NoGeneralForm("births without an end need a rate that is linear in the state")
        if linear and self.is_linear:
            self.weight = self._linear((*linear, Polynomial({}))[1] * step)
        elif run := self._first_run():
            self.weight = self._after_a_run(*run)
        else:
            self.weight = self._distinct(self.start, self.rate, lambda q: tree.node("exp", tree.neg(tree.mul(q, time))))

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

    def _first_run(self) -> tuple[Expr, Expr, Expr] | None:
        """Where the first steps have one rate: the state that they end in, that rate, and the rate from there on."""
        tests = [node for node in self.rate.walk() if node.op in COMPARISONS]
        tests += [tree.node("eq", *x.args) for x in self.rate.walk() if x.op in ("min", "max") and len(x.args) == 2]
        moving, runs = self._moving(self.last), []
        for mark in dict.fromkeys(self._marks(tests)):
            is_early = self._is_before(mark)
            early, late = moving.where(is_early), moving.where(negated(is_early))
            if early.is_empty or late.is_empty or self.index in (a := early.simplify(self.rate)).names:
                continue
            turn, later = self._clipped(mark, self.last), late.simplify(self.rate)
            if not self.region.equal(substitute(later, {self.index: mark}), a):
                runs.append((turn, a, later))
        return min(runs, key=lambda run: run[2].size, default=None)

    def _is_before(self, state: Expr) -> Expr:
        return tree.node("lt" if self.step > 0 else "gt", self.n, state)

    def _after_a_run(self, turn: Expr, a: Expr, later: Expr) -> Expr:
        m = tidy(tree.mul(tree.num(self.step), tree.sub(turn, self.start)))
        self.inverter.taken.add(j := fresh_name("j", self.inverter.taken))

        def delayed(q: Expr) -> Expr:
            gap = _reduced(tree.sub(a, q))
            term = tree.div(tree.power(times(gap, self.time), tree.name(j)), tree.node("factorial", tree.name(j)))
            head = tree.mul(self._decay(a), Expr("sum", (term, ZERO, tidy(tree.sub(m, ONE))), j))
            return tree.mul(tree.power(_reduced(tree.div(a, gap)), m), tree.sub(self._decay(q), head))

        ends = self._from(turn, self._before(self.last))
        if not _is_never_zero(tree.sub(later, a), self.region.over(self.index, *ends)):
            self.conditions.append(Condition(tree.node("ne", later, a), Reason.DISTINCT_RATES, (self.index, *ends)))
        early = _poisson(times(_reduced(a), self.time), self.steps)
        return tree.choice(self._is_before(turn), early, self._distinct(turn, later, delayed))

    def _from(self, first: Expr, last: Expr) -> tuple[Expr, Expr]:
        return (first, last) if self.step > 0 else (last, first)

    def _range(self, last: Expr) -> tuple[Expr, Expr]:
        return self._from(self.start, last)

    def _before(self, state: Expr) -> Expr:
        return INF if state == INF else tidy(tree.sub(state, tree.num(self.step)))

    def _moving(self, last: Expr) -> Region:
        return self.inside.over(self.index, *self._range(self._before(last)))

    def _linear(self, slope: Polynomial) -> Expr:
        a, b, j = substitute(self.rate, {self.index: self.start}), slope.expr, self.steps
        if not slope:
            return _poisson(times(_reduced(a), self.time), j)
        direction = sign(slope, self.region)
        if not direction:
            self.conditions.append(Condition(tree.node("ne", b, ZERO), Reason.DISTINCT_RATES))
        if direction < 0:
            ways, held = self._binomial(_reduced(tree.div(a, tree.neg(b))), j), self._decay(self.rate)
            return tree.mul(ways, held, tree.power(tree.sub(ONE, self._decay(tree.neg(b))), j))
        ways = self._binomial(tidy(tree.add(_reduced(tree.div(a, b)), j, tree.num(-1))), j)
        return tree.mul(ways, self._decay(a), tree.power(tree.sub(ONE, self._decay(b)), j))

    def _binomial(self, top: Expr, bottom: Expr) -> Expr:
        """In the shorter of its two forms, where the top is a count."""
        rest = tidy(tree.sub(top, bottom))
        if self.region.is_whole(top) and self._moving(self.last).implies(tree.node("ge", top, ZERO)):
            bottom = min(bottom, rest, key=lambda x: x.size)
        return ONE if ZERO in (bottom, rest) else tree.node("binomial", top, bottom)

    def _distinct(self, start: Expr, rate: Expr, decay: Callable[[Expr], Expr]) -> Expr:
        """The weight where the rates from a state on are all different. `decay` writes the term in time of each."""
        i = fresh_name("i", self.inverter.taken)
        k = fresh_name("k", {*self.inverter.taken, i})
        own, other = (substitute(rate, {self.index: tree.name(x)}) for x in (k, i))
        gap, here = tidy(tree.sub(other, own)), self._from(start, self.n)
        below, above = (here[0], tree.sub(tree.name(k), ONE)), (tree.add(tree.name(k), ONE), here[1])
        gaps = tree.mul(*(Expr("prod", (gap, *ends), i) for ends in (below, above)))
        if (linear := Polynomial.of(rate).coefficients(self.index)) and len(linear) == 2:
            under, over, both = (
                tidy(tree.sub(y, x)) for x, y in ((here[0], tree.name(k)), (tree.name(k), here[1]), here)
            )
            slope, turns = (linear[1], under) if sign(linear[1], self.region) != -1 else (-linear[1], over)
            scale = tree.power(tree.num(-1), turns), tree.power(slope.expr, both)
            gaps = tree.mul(*scale, tree.node("factorial", under), tree.node("factorial", over))
        first, last = self._from(start, self._before(self.last))
        apart = tree.node("ne", Expr("prod", (gap, first, below[1]), i), ZERO)
        if not _is_never_zero(gap, self.region.over(k, first, last).over(i, first, below[1])):
            self.conditions.append(Condition(apart, Reason.DISTINCT_RATES, (k, first, last)))
        total = Expr("sum", (tree.div(decay(own), gaps), *here), k)
        return tree.mul(total, Expr("prod", (other, *self._from(start, self._before(self.n))), i))

    def mean(self, reward: Expr) -> Expr:
        """Where the rate's own formula is 0 in the last state, that of the weights holds there too."""
        if self.last == INF or (self.is_linear and self.region.equal(self._at(self.rate, self.last), ZERO)):
            return self._sum(self.weight, reward, *self._range(self.last), self.region)
        ends, final = self._range(self._before(self.last)), self._at(reward, self.last)
        if final in (FALSE, ZERO):
            return self._sum(self.weight, reward, *ends, self.region, whole=False)
        if final == TRUE:
            return tree.sub(ONE, self._sum(self.weight, negated(reward), *ends, self.region, whole=False))
        return tree.add(final, self._sum(self.weight, tree.sub(reward, final), *ends, self.region, whole=False))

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
        each = _reduced(tree.div(some.simplify(rate), units))
        if self.index in each.names:  # as where there is one unit
            each = some.simplify(rate) if some.implies(tree.node("eq", units, ONE)) else each
        if self.index in each.names or not (none.is_empty or none.equal(rate, ZERO)):
            raise NoGeneralForm(f"{self.index} moves both ways, and its rates are not those of independent units")
        return each

    def mean(self, reward: Expr) -> Expr:
        present = tidy(tree.sub(self.start, self.low))
        absent = INF if self.high == INF else tidy(tree.sub(self.high, self.start))
        total = _reduced(self.down if absent == INF else tree.add(self.up, self.down))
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


def _is_never_zero(expr: Expr, region: Region) -> bool:
    return region.implies(tree.node("ne", expr, ZERO)) or sign(Polynomial.of(expr), region) in (1, -1)


def _poisson(mean: Expr, count: Expr) -> Expr:
    return tree.div(tree.mul(tree.node("exp", tree.neg(mean)), tree.power(mean, count)), tree.node("factorial", count))


def _reduced(expr: Expr) -> Expr:
    """In lowest terms."""

    def work(field: RationalFunctions) -> Expr:
        return readable.quotient(field, field.ring.reduced(field.lift(field.read(expr))))

    return over_symbols(work, "the formula in time")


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
