"""The closed form of a measure with random times in it, for a process that has formulas for ordinary measures."""

import random
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from fractions import Fraction

from derive.chain.marked import held
from derive.errors import InputError, Unavailable
from derive.forms.fixed.formula import ClosedForm
from derive.forms.linearity import Found
from derive.forms.random_times.batches import batch_transform
from derive.forms.random_times.distributions import Distributions, lowest
from derive.forms.random_times.moments import slopes_at_zero
from derive.forms.random_times.waits import wait_transform
from derive.forms.timed.parts import has_a_time
from derive.language import exact, tree
from derive.language.balls import approximate_value
from derive.language.calculus import derivative
from derive.language.laws.measures import check_order, is_non_negative, order_of
from derive.language.rewrite import constant, put_in, substitute
from derive.language.tree import INF, ONE, ZERO, Expr
from derive.logic.domain import Condition, Domain, Reason
from derive.model import settings
from derive.model.adapted import for_numbers, with_free_symbols
from derive.model.random_times import IN_TIME, defect_note, is_of_a_random_time, named, negative_point, never_begins
from derive.process.face import Process, Values
from derive.process.random_times.reductions import Reduction

_POINTS = 400  # that are tried, in search of one in a domain


class Formulas(Distributions):
    def __init__(self, process: Process, reduction: Callable[[Expr], Reduction], measure: Expr, given: Values) -> None:
        super().__init__(process.definition, measure, {**process.sizes, **given})
        self.process, self.reduction = process, reduction

    def is_own(self, node: Expr) -> bool:
        return is_of_a_random_time(node)

    def ordinary(self, measure: Expr) -> Found:
        if has_a_time(measure):
            form = self.process.in_time(measure, self.given)
            return form.tree, form.domain
        return self.process.formula(measure, self.given)

    def transform(self, time: Expr) -> Found:
        reduction = self.reduction(time)
        given = {name: x for name, x in self.given.items() if name.partition("[")[0] in self.definition.parameters}
        if (key := frozenset(given.items())) not in reduction.transforms:
            reduction.transforms[key] = self._transform(reduction, given)
        formula, domain = reduction.transforms[key]
        renamed = {reduction.s: tree.name(self.s)}
        return substitute(formula, renamed), domain.mapped(lambda test: substitute(test, renamed))

    def _transform(self, reduction: Reduction, given: Values) -> Found:
        s = reduction.s
        if reduction.finite is not None:
            stopped = reduction.process_of(with_free_symbols(reduction.finite.definition, [s]))
            return stopped.formula(tree.node("lst", reduction.time, tree.name(s)), given)
        if (found := reduction.marked()) is not None:
            return _formula(found[0], found[1].transform, given)
        if (batches := reduction.batches) is not None:
            generating = tree.node("mean", tree.power(tree.name(s), held(reduction.time)))
            (P, whole), (C, own) = (
                _formula(reduction.with_s, generating, given),
                _formula(*reduction.service(batches), given),
            )
            domain = Domain.of(c for c in (whole & own).conditions if s not in c.expr.names)
            return batch_transform(batches, P, C, self.known, s), domain
        return wait_transform(
            reduction.line, reduction.flow, lambda x: _formula(reduction.with_s, x, given), self.known, s
        )

    def own(self, leaf: Expr) -> Expr:
        time, point = leaf.args[:2]
        if not time.names <= self.process.scope.roles.keys() or order_of(leaf).names:
            raise Unavailable(f"a formula of {named(leaf)} needs values for the names in its order and its time")
        check_order(leaf)
        k = exact.whole(constant(order_of(leaf)), f"the order of {leaf.op}")
        if starts := self.reduction(time).starts:
            return self._from_all(starts, leaf)
        if leaf.op in IN_TIME:
            return super().own(leaf)
        if leaf.op == "moment":
            return self._moment(time, k)
        if point == ZERO:
            return self._slopes(time, k)[k]
        if point.op == "num" and point.value < 0:
            raise negative_point(time)
        if not is_non_negative(point, None):
            self.require(tree.node("gt", point, ZERO))
        formula, domain = self.transform(time)
        for _ in range(k):
            formula = derivative(formula, self.s)
        self.domain &= domain.mapped(lambda test: substitute(test, {self.s: point}))
        return substitute(formula, {self.s: point})

    def _from_all(self, starts: list[tuple[Expr, Reduction]], leaf: Expr) -> Expr:
        """Each start counts with its flow of jobs."""
        flows, values = [], []
        for share, start in starts:
            if put_in(share, self.known) == ZERO:
                continue
            if (flow := self.kept(start.process.formula(start.flow, self.given))) != ZERO:
                flows.append(tree.mul(put_in(share, self.known), flow))
                values.append(self.kept(start.process.formula(leaf, self.given)))
        if not values:
            raise never_begins(leaf.args[0])
        if len(set(values)) == 1:
            return values[0]
        if leaf.op == "quantile" or any(INF in value.walk() for value in values):
            raise Unavailable(f"{named(leaf)} depends on the start, and has no formula here", "use solve")
        return tree.div(tree.add(*map(tree.mul, flows, values)), tree.add(*flows))

    def _moment(self, time: Expr, k: int) -> Expr:
        if not k:
            return ONE
        reduction = self.reduction(time)
        if (measure := reduction.moment(k)) is not None:
            return self.kept(_formula(reduction.with_s, measure, self.given))
        slopes = self._slopes(time, k)
        if slopes[0] != ONE and (time.op == "passage" or not reduction.has_one_source):
            if any(node.op in ("root", "sqrt") for node in slopes[0].walk()):  # it may be 1 all the same
                raise Unavailable(f"the closed form does not show whether {named(time)} is finite", "use solve")
            self.notes.append(defect_note(time))
            return INF
        return lowest(tree.neg(slopes[k]) if k % 2 else slopes[k])

    def _slopes(self, time: Expr, k: int) -> list[Expr]:
        formula, domain = self.transform(time)
        self.domain &= domain.mapped(lambda test: put_in(test, {self.s: 0}))

        def is_positive(expr: Expr) -> bool:
            for point in points(self.process, self.given, self.domain):
                return bool(approximate_value(for_numbers(self.definition, expr), point, 20) > 0)
            raise Unavailable(f"no values were found at which {named(time)} has its moments")

        slopes, tests = slopes_at_zero(formula, self.s, k, is_positive, self.definition.signed)
        for test in tests:
            if not self.region.where(self.domain.only(Reason.STABILITY).expr).implies(test):
                self.require(test, Reason.RECURRENCE)
        highest: dict[Expr, Expr] = {}
        for node in slopes[k].walk():
            if node.op == "moment" and node.args[1].value > highest.get(node.args[0], ZERO).value:
                highest[node.args[0]] = node.args[1]
        for law, order in highest.items():
            if law.op == "name":
                self.domain &= Domain.of(
                    [Condition(tree.node("lt", tree.node("moment", law, order), INF), Reason.CONVERGENCE)]
                )
        return slopes


def _formula(process: Process, measure: Expr, given: Values) -> Found:
    """With square roots for the roots of quadratics, which a formula for a machine does not write out."""
    formula, domain = process.formula(measure, given)
    has_polynomial_roots = any(
        node.op == "root" and not any(x.op in ("lst", "exp") for x in node.walk()) for node in formula.walk()
    )
    if has_polynomial_roots and isinstance(form := process.closed_form("", measure, given), ClosedForm):
        return form.tree, form.domain
    return formula, domain


def points(process: Process, given: Values, domain: Domain) -> Iterator[dict[str, Fraction]]:
    """Parameters in a domain: near the defaults, and then ever further off."""
    definition, seeded = process.definition, random.Random(0)
    usual: Mapping[str, Fraction] = {
        **{name: Fraction(1, 2) for name, parameter in definition.parameters.items() if parameter.default is None},
        **settings.default_values(definition),
    }
    free = {
        k: x or Fraction(1, 2) for k, x in usual.items() if k not in given and f"{k.partition('[')[0]}[]" not in given
    }
    tests = domain.mapped(lambda test: for_numbers(definition, test))
    for attempt in range(_POINTS if free else 1):
        spread = max(attempt - 8, 0).bit_length()
        scales = (Fraction(seeded.randint(80, 96), 97) * Fraction(2) ** seeded.randint(-spread, spread) for _ in free)
        point = {name: x * scale for (name, x), scale in zip(free.items(), scales)} | dict(given)
        with suppress(InputError):
            settings.check_assumptions(definition, {**process.sizes, **point})
            if tests.holds_at({**process.sizes, **point}):
                yield point
