"""One variable with long jumps in one direction only, where no product gives the weights: their recurrence.

If n rises by one at a time, at a rate b(n) > 0, every state leads to the top. So there is one closed class, and the
balance across the cut above n gives each weight from those above it:

    w(top) = 1,    w(n) b(n) = sum over k > n of w(k) times the rate from k to n or below.

If n falls by one at a time, it is the mirror image. For a passage, the chain goes back to its start whenever it would
stop. By the renewal-reward theorem, a total is then the mean reward over the flow of those returns.

Those returns may be long jumps the wrong way. The stops are then taken as jumps to beyond the other end, which gives
weights u. With v from the same recurrence, but from 0 and with a flow of 1 across each cut past the start, the mean
times are c u - v, where c makes the flow into the stops 1.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction

from derive import limits
from derive.algebra.polynomial import Polynomial
from derive.errors import InputError
from derive.forms.birth_death.check import _Comparison
from derive.forms.birth_death.derivation import assumptions_of, distribution_name
from derive.forms.birth_death.identity import identical
from derive.forms.birth_death.probes import SPREADS, Point, Probes
from derive.forms.birth_death.rates import Given
from derive.forms.birth_death.records import Derivation, OfAnotherKind
from derive.forms.equations.residuals import State
from derive.forms.listing import Listing, Row
from derive.forms.phases.moves import Jump, PhasedChain, jumps_of, states_of
from derive.forms.phases.proof import NOT_PROVED, is_shown, residuals_of
from derive.language import tree
from derive.language.balls import exact_value
from derive.language.rewrite import fresh_name, substitute, transform
from derive.language.tree import BINDERS, FALSE, ONE, TRUE, ZERO, Expr, every, some
from derive.logic import Region, at_most, negated
from derive.logic.domain import Condition, Domain, Reason
from derive.logic.pieces import breakpoints, tests
from derive.logic.signs.expressions import signs
from derive.model.definition import Definition
from derive.model.scope import scope_of
from derive.model.starts import from_start
from derive.solve.cutoffs import Estimate

_PROVED = "The balance equations for general sizes were shown to follow from it."


@dataclass(frozen=True)
class _Weights:
    """`name`(n) on first..last, from its value at the `edge`, which is the end in a `direction`.

    For the `others`, `name`(n) times the rate of a `step` towards the edge is the flow `back` across that cut, plus a
    `source`. The u of a passage without returns has v as its `correction`.
    """

    name: str
    first: Polynomial
    last: Polynomial
    direction: int
    others: tuple[Expr, Expr]
    step: Expr
    back: Expr = ZERO
    source: Expr = ZERO
    at_the_edge: Expr = ONE
    correction: "_Weights | None" = None

    @property
    def edge(self) -> Polynomial:
        return self.last if self.direction > 0 else self.first

    @property
    def value(self) -> Expr:
        flow = tree.add(self.back, self.source)
        return ZERO if flow == ZERO else tree.div(flow, self.step)

    def __call__(self, level: Expr) -> Expr:
        return Expr("call", (level,), self.name)


class _Recurrences:
    """The weights that a measure needs, and the conditions that they take for granted."""

    def __init__(self, chain: PhasedChain, high: Polynomial, measure: Expr) -> None:
        self.chain, self.high, self.n = chain, high, tree.name(chain.index)
        scope, self.jumps = scope_of(chain.definition), jumps_of(chain)
        exprs = (measure, *(x for jump in self.jumps for x in (jump.when, jump.rate, jump.to)))
        self.taken = {*scope.roles, *(node.name for expr in exprs for node in expr.walk())}
        self.taken.update(name for jump in self.jumps for name, _, _ in jump.members)
        self.k, self.normaliser = self._fresh("k", "j", "i"), self._fresh("Z")
        self.found: dict[Expr, _Weights] = {}  # by the condition that stops the chain
        self.conditions: list[Condition] = []

    def _fresh(self, *wanted: str) -> str:
        name = next((x for x in wanted if x not in self.taken), None) or fresh_name(wanted[0], self.taken)
        self.taken.add(name)
        return name

    def _within(self, first: Polynomial, last: Polynomial) -> Region:
        return self.chain.region.over(self.chain.index, first.expr, last.expr)

    def _after(self, jump: Jump, condition: Expr) -> Expr:
        return substitute(condition, {self.chain.index: jump.to})

    def total(self, weights: _Weights, reward: Expr) -> Expr:
        """The sum of a reward times the weights; one term, if the reward is 0 but at one end."""
        inside, index = self._within(weights.first, weights.last), self.chain.index
        for end in (weights.first.expr, weights.last.expr):
            if inside.where(tree.node("ne", self.n, end)).simplify(reward) in (ZERO, FALSE):
                factor = self.chain.region.simplify(substitute(reward, {index: end}))
                return tree.mul(_number(factor), weights(end))
        body = tree.mul(_number(inside.simplify(reward)), weights(self.n))
        return Expr("sum", (body, weights.first.expr, weights.last.expr), index)

    def formula(self, expr: Expr) -> Expr:
        op, args = expr.op, expr.args
        if not expr.measured:
            return expr
        if op == "mean":
            return tree.div(self.total(self.weights(FALSE), args[0]), tree.name(self.normaliser))
        if op in ("time_to", "total", "reach") and expr.names <= {
            *self.chain.region.whole,
            *self.chain.region.positive,
        }:
            stop = some(*args) if op == "reach" else args[-1]
            if stop == FALSE:
                raise OfAnotherKind("")
            weights = self.weights(stop)
            inside = self._within(weights.first, weights.last)

            def into(condition: Expr) -> Expr:
                return tree.add(*(jump.rate_where(self._after(jump, condition), inside) for jump in self.jumps))

            reward = into(args[0]) if op == "reach" else args[0] if op == "total" else ONE
            gain, out = self.total(weights, reward), self.total(weights, into(stop))
            if (v := weights.correction) is None:
                return tree.div(gain, out)
            return tree.sub(
                tree.div(tree.mul(gain, tree.add(ONE, self.total(v, into(stop)))), out), self.total(v, reward)
            )
        if op in tree.OPERATORS or (op in BINDERS and expr.name == self.chain.index):
            raise OfAnotherKind("")
        return expr.with_args(map(self.formula, args))

    def weights(self, stop: Expr) -> _Weights:
        if stop not in self.found:
            first, last = self._before(stop)
            name, start = self._fresh("w") if stop == FALSE else self._fresh("u", "v"), self.chain.start
            ways = [(start, -1), (start, 1), *([] if stop == FALSE else [(last + 1, -1), (first - 1, 1)])]
            for to, direction in ways:
                jumps = self._redirected(stop, to, self._within(first, last))
                if (found := self._solved(name, jumps, first, last, direction)) is not None:
                    self.found[stop] = found if to == start else replace(found, correction=self._correction(found))
                    break
            else:
                raise OfAnotherKind("")
        return self.found[stop]

    def _redirected(self, stop: Expr, to: Polynomial, states: Region) -> list[Jump]:
        """The jumps, with those that would stop the chain leading to a given level."""
        jumps = []
        for jump in self.jumps:
            stops = self._after(jump, stop)
            parts = (
                replace(jump, when=every(jump.when, negated(stops))),
                replace(jump, when=every(jump.when, stops), to=to.expr),
            )
            jumps += [part for part in parts if not part.inside(states).is_empty]
        return jumps

    def _correction(self, u: _Weights) -> _Weights:
        name = self._fresh("v")

        def renamed(expr: Expr) -> Expr:
            return transform(expr, lambda node: Expr("call", node.args, name) if node.op == "call" else node)

        is_past = tree.node("lt" if u.direction > 0 else "gt", self.n, self.chain.start.expr)
        source = self.chain.region.over(self.chain.index, *u.others).simplify(tree.choice(is_past, ONE, ZERO))
        return replace(u, name=name, back=renamed(u.back), source=source, at_the_edge=ZERO)

    def _all(self) -> Iterator[tuple[Expr, _Weights]]:
        for stop, weights in self.found.items():
            yield from ((stop, own) for own in (weights, weights.correction) if own is not None)

    def _before(self, stop: Expr) -> tuple[Polynomial, Polynomial]:
        """The levels, around the start, within which the chain stays until it stops."""
        chain = self.chain
        if stop == FALSE:
            return chain.low, self.high
        box = self._within(chain.low, self.high)
        points = [t for test, is_loose in tests(stop) for t in breakpoints(test, is_loose, chain.index, box)]
        for first in (chain.low, *(t + 1 for t in points)):
            for last in (self.high, *points):
                order = zip((chain.low, first, chain.start, last), (first, chain.start, last, self.high))
                inside = self._within(first, last)
                if not chain.region.implies(every(*(at_most(a, b) for a, b in order))) or inside.allows(stop):
                    continue
                stays = every(tree.node("le", first.expr, self.n), tree.node("le", self.n, last.expr))
                if all(jump.inside(inside).implies(self._after(jump, some(stays, stop))) for jump in self.jumps):
                    return first, last
        raise OfAnotherKind("")

    def _solved(
        self, name: str, jumps: Sequence[Jump], first: Polynomial, last: Polynomial, direction: int
    ) -> _Weights | None:
        """The recurrence, if the chain goes one level at a time in a direction, and can do so from every level."""
        index, n = self.chain.index, Polynomial.of(self.n)

        def is_short_of(level: Expr, bound: Polynomial) -> Expr:
            return tree.node("le" if direction > 0 else "ge", level, bound.expr)

        if not all(x.inside(self._within(first, last)).implies(is_short_of(x.to, n + direction)) for x in jumps):
            return None
        others = (first, last - 1) if direction > 0 else (first + 1, last)
        inside = self._within(*others)
        step = tree.add(*(jump.rate_where(negated(is_short_of(jump.to, n)), inside) for jump in jumps))
        can = signs(step, inside)
        if inside.allows(negated(can.positive)):
            return None
        if inside.allows(some(can.zero, can.negative)):
            over = (index, others[0].expr, others[1].expr) if index in step.names else None
            self.conditions.append(Condition(tree.node("gt", step, ZERO), Reason.POSITIVE_RATE, over))
        weights = _Weights(name, first, last, direction, (others[0].expr, others[1].expr), step)
        return replace(weights, back=tree.add(*(self._back_across(jump, weights, direction) for jump in jumps)))

    def _back_across(self, jump: Jump, weights: _Weights, direction: int) -> Expr:
        """The flow of a jump from the levels k beyond n, in a direction, to n or short of it."""
        index, n, k = self.chain.index, Polynomial.of(self.n), tree.name(self.k)
        jump, order = jump.renamed(index, self.k), "le" if direction > 0 else "ge"
        inside, crosses = self.chain.region.over(index, *weights.others), tree.node(order, jump.to, self.n)
        near, far = (n + direction).expr, weights.edge.expr
        beyond = inside.over(self.k, *(near, far)[::direction])
        crossing = jump.inside(beyond).where(crosses)
        if crossing.is_empty:
            return ZERO
        for only in (near, far):
            if crossing.implies(tree.node("eq", k, only)):
                rate = jump.rate_where(crosses, beyond.where(tree.node("eq", k, only)))
                return tree.mul(inside.simplify(substitute(rate, {self.k: only})), weights(only))
        for length in (Polynomial.of(x) - Polynomial.of(k) for x in (jump.to, *jump.to.args)):
            is_fixed = length.names <= self.chain.region.whole - {index}
            if is_fixed and crossing.implies(tree.node(order, k, (n - length).expr)):
                far = inside.simplify(tree.node("min" if direction > 0 else "max", (n - length).expr, far))
                break
        bounds = (near, far)[::direction]
        rate = jump.rate_where(crosses, inside.over(self.k, *bounds))
        front, rate = (ONE, rate) if self.k in rate.names or not inside.has_value(rate) else (rate, ONE)
        return tree.mul(front, Expr("sum", (tree.mul(rate, weights(k)), *bounds), self.k))

    def rows(self) -> Iterator[Row]:
        for stop, weights in self._all():
            others = tree.conjunction(
                tree.node("le", weights.others[0], self.n), tree.node("le", self.n, weights.others[1])
            )
            yield Row(weights(weights.edge.expr), weights.at_the_edge, weights.at_the_edge)
            yield Row(weights(self.n), weights.value, weights.value, others)
            if stop == FALSE:
                yield Row(tree.name(self.normaliser), self.total(weights, ONE), self.total(weights, ONE))

    # The proof

    def are_proved(self) -> bool:
        """Whether each general balance equation is the difference of two of the cuts, whatever the weights are."""
        return is_shown(lambda: all(self._is_proved(stop, weights) for stop, weights in self.found.items()))

    def _is_proved(self, stop: Expr, weights: _Weights) -> bool:
        """In a passage, the state to which the stops are led has no such equation. It is the sum of the others."""
        chain, index = self.chain, self.chain.index

        def within(level: Expr, first: Expr, last: Expr, value: Expr) -> Expr:
            is_inside = every(tree.node("le", first, level), tree.node("le", level, last))
            return tree.choice(is_inside, substitute(value, {index: level}), ZERO)

        def w(state: State) -> Expr:
            return within(state[index], weights.first.expr, weights.last.expr, weights(self.n))

        states = self._within(weights.first, weights.last)
        if stop != FALSE:
            far_end = weights.first + weights.last - weights.edge
            states = states.where(tree.node("ne", self.n, (far_end if weights.correction else chain.start).expr))
        cut = tree.sub(tree.mul(weights.step, weights(self.n)), weights.back)
        for residual in residuals_of(chain).of(w, chain.setting):
            level = residual.state[index]
            cuts = [within(tree.sub(level, tree.num(k)), *weights.others, cut) for k in (0, weights.direction)]
            here = states if level == self.n else states.where(tree.node("eq", self.n, level))
            if not (here.is_empty or identical(here, residual.value, tree.sub(*cuts))):
                return False
        return True

    # In numbers

    def tabulated(self, expr: Expr) -> Expr:
        """With each function as a list, whose first entry is that of the lowest level."""

        def entry(node: Expr) -> Expr:
            if node.op != "call":
                return node
            return Expr("index", ((Polynomial.of(node.args[0]) - self.chain.low + 1).expr,), node.name)

        return transform(expr, entry)

    def run(self, point: Point) -> Point:
        """A point with the values of the functions, and of the normaliser."""
        values, low = dict(point), int(exact_value(self.chain.low.expr, point))
        for stop, weights in self._all():
            first, last, edge = (int(exact_value(x.expr, point)) for x in (weights.first, weights.last, weights.edge))
            for n in sorted(range(first, last + 1), key=lambda n: abs(n - edge)):
                value = weights.at_the_edge if n == edge else self.tabulated(weights.value)
                values[tree.element(weights.name, n - low + 1)] = Fraction(
                    exact_value(value, {**values, self.chain.index: n})
                )
            if stop == FALSE:
                values[self.normaliser] = Fraction(exact_value(self.tabulated(self.total(weights, ONE)), values))
        return values


def _number(expr: Expr) -> Expr:
    return {TRUE: ONE, FALSE: ZERO}.get(expr, tree.choice(expr, ONE, ZERO) if expr.op in tree.CONDITIONS else expr)


class _RunAndCompared(_Comparison):
    recurrences: _Recurrences

    def _agrees(self, label: str, formula: Expr, truth: Estimate, point: Point) -> bool:
        try:
            values = self.recurrences.run(point)
        except InputError:
            raise self._withheld(label, "has no value", point) from None
        return super()._agrees(label, formula, truth, values)


def skip_free_form(definition: Definition, measures: Mapping[str, Expr], given: Given) -> Listing:
    """The recurrence for one measure, or for the distribution if there is none. It has been run against the solver."""
    if all(node.op == "mean" for x in measures.values() for node in x.walk() if node.op in tree.OPERATORS):
        definition = from_start(definition, 0)  # there is one closed class, so the start makes no difference
    chain = states_of(definition, given)
    if chain.others or chain.high is None:
        raise OfAnotherKind("")
    name, measure = next(iter(measures.items()), (distribution_name(definition, chain.index), None))
    recurrences, n = _Recurrences(chain, chain.high, measure or ZERO), tree.name(chain.index)
    if measure is None:
        value = tree.div(recurrences.weights(FALSE)(n), tree.name(recurrences.normaliser))
        is_a_level = every(tree.node("le", chain.low.expr, n), tree.node("le", n, chain.high.expr))
        head, formula = Expr("call", (n,), name.partition("(")[0]), tree.choice(is_a_level, value, ZERO)
    else:
        formula = value = recurrences.formula(chain.prepared(measure))
        head = tree.name(name) if name.isidentifier() else measure
    assumptions, domain = assumptions_of(chain), Domain.of(recurrences.conditions)
    form = Derivation(chain.index, "", "", assumptions, (), {name: recurrences.tabulated(formula)}, {name: domain})
    solver = _RunAndCompared(chain, form, measures, limits.Deadline("checking the recurrence"))
    solver.recurrences, probes = recurrences, Probes(chain, form)
    for point in (*probes.within(chain.region, SPREADS), *probes.at_the_edges()):
        solver.compare(point)
    if not solver.sizes:
        raise solver.faults[0] if solver.faults else OfAnotherKind("")
    notes = (
        "The recurrence is the balance across each cut, for positive parameters. No product was found for it.",
        _PROVED if recurrences.are_proved() else NOT_PROVED,
        f"It was run against a solve of the explored chain at {len(solver.sizes)} sets of small and boundary sizes.",
    )
    domain = Domain.of([Condition(assumptions, Reason.ASSUMPTION)]) & domain
    return Listing("recurrence", name, {}, (*recurrences.rows(), Row(head, value, value)), (), domain, notes=notes)
