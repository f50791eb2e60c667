"""A formula as a paper would print it: one term for each higher moment, with the load and the roots named.

That makes the mean of a queue with vacations the Pollaczek-Khinchine formula plus a term.
"""

from collections.abc import Iterator
from contextlib import suppress
from functools import cached_property

from flint import fmpq

from derive.algebra.factored import Factored
from derive.chain.stages import Node
from derive.errors import Unavailable, UndefinedError
from derive.forms.fixed import readable
from derive.forms.fixed.partial_fractions import weight
from derive.forms.fixed.readable import Parts
from derive.forms.fixed.univariate import (
    alone,
    coefficients_in,
    denominator,
    involves,
    substituted,
    terms_of,
)
from derive.forms.levels.wording import REARRANGED, Wording
from derive.forms.mg1.problem import Problem
from derive.language import laws, tree
from derive.language.laws.measures import order_of
from derive.language.rewrite import fresh_name, transform
from derive.language.tree import ONE, Expr

_MOST_TERMS = 12  # of a sum


class Writer:
    def __init__(self, problem: Problem) -> None:
        self.problem, self.field = problem, problem.field
        self.laws = self.field.given_laws

    def with_laws(self, expr: Expr) -> Expr:
        """With the laws that are given put in, and the factorial moments of counts written in the plain ones."""
        return laws.put_laws(transform(expr, _in_moments), self.laws, write_out=True)

    def positivity(self, descent: Factored) -> Expr:
        """The condition for a drift down, with the load on its left."""
        field = self.field
        if (sides := self._sides(descent)) is None:
            return field.positivity(descent)
        return tree.node("lt", *(field.written(self._with_given_moments(side)) for side in sides))

    def _sides(self, descent: Factored) -> tuple[Factored, Factored] | None:
        """The load, and the bound on it: 1, or what transforms there are in the rest.

        The load has the terms that go with the rates of arrival; where those are numbers, the negative terms.
        """
        field, stages, ring = self.field, self.problem.stages(), self.field.ring
        gap = field.unsettled(descent)
        if len(gap.powers) != 1:
            return None
        rising = (edge for stage in stages.far for edge in stages.edges(Node(None, stage)) if edge.rises)
        rates = [set(field.used(field.reader.element(edge.rate))) for edge in rising if not edge.is_end]
        arrivals = set().union(*rates) - {k for k in set().union(*rates) if self._is_bounded(k)}
        terms = dict(gap.expanded()[0].terms())
        by_rate = {powers: c for powers, c in terms.items() if not any(powers[k] for k in arrivals)}
        for rest in (by_rate, {powers: c for powers, c in terms.items() if c > 0}):
            bound = field.factorised(ring.of(ring.context.from_dict(rest)))
            if bound and bound - gap and field.known_sign(bound) != -1:
                load = field.factorised(bound - gap)
                unit = ring.number(abs(bound.scale))  # the part of the bound that both sides are divided by
                for factor, exponent in bound.powers.items():
                    x = alone(bound, factor)
                    if (sign := field.known_sign(x)) and self._transforms(x) <= self._transforms(load):
                        unit *= (x * ring.number(sign)) ** exponent
                return ring.reduced(load / unit), bound / unit
        return None

    def _is_bounded(self, position: int) -> bool:
        return self.field.known_sign(self.field.one - self.field.ring.variable(position)) == 1

    def _transforms(self, x: Factored) -> set[int]:
        """The positions of those in x that are no moments."""
        known = self.field.transforms
        return {k for k in self.field.used(x) if k in known and not self.field.is_moment(known[k])}

    def _with_given_moments(self, x: Factored) -> Factored:
        field = self.field
        for position in field.used(x):
            if (known := field.transforms.get(position)) and known.law in self.laws and field.is_moment(known):
                x = substituted(x, position, field.reader.element(self.with_laws(field.variables[position])))
        return field.factorised(x)

    @cached_property
    def _load(self) -> Factored | None:
        """None unless there is just one."""
        field = self.field
        with suppress(Unavailable):
            gaps = [field.unsettled(x) for x in self.problem.balance().descents if field.known_sign(x) is None]
            if gaps and not any(gap - gaps[0] for gap in gaps) and (sides := self._sides(gaps[0])):
                return self._with_given_moments(sides[0])
        return None

    @cached_property
    def _wording(self) -> Wording:
        return Wording(self.problem.setting.definition, self.field.reader, self._load)

    def presented(self, value: Factored) -> tuple[Expr, Expr, Parts]:
        """The whole formula; the same with its parts named; and those parts."""
        field, wording = self.field, self._wording
        self._orient()
        value = field.factorised(value)
        is_whole = self._is_generating(value) or not self.with_laws(field.reduced_tree(value)).names
        first, *others = (
            self._by_roots(self._with_given_moments(x)) for x in ([value] if is_whole else self._split(value))
        )
        others.sort(key=lambda term: not self._has_pole_at_saturation(term))
        ways = [[first]] if is_whole else self._beside_the_load(first) or wording.sums([first])
        sums = [wording.shortest(ways), *(wording.shortest([[term]]) for term in others)]
        whole, short = (self._in_order([pair[k] for pair in sums]) for k in (0, 1))
        parts = [(name, meaning) for name, meaning in wording.meanings().items() if name in short.names]
        for position in field.roots:
            name, root = fresh_name("r", {*field.taken, *dict(parts)}), field.variables[position]
            if (named := _renamed(short, root, name)) != short:
                short = named
                parts.append((name, root))
        where = tuple((name, self.with_laws(part)) for name, part in parts)
        return self.with_laws(whole), *readable.name_repeats(self.with_laws(short), where, field.taken)

    def _has_pole_at_saturation(self, x: Factored) -> bool:
        return any(self.field.known_sign(alone(x, factor)) is None for factor, _ in x.side(-1))

    def _in_order(self, sums: list[Expr]) -> Expr:
        """The load, the terms of the higher moments, and the rest."""
        first = sums[0].args if sums[0].op == "add" else (sums[0],)
        is_load = {*map(tree.name, self._wording.meanings()), *self._wording.meanings().values()}.__contains__
        terms = [*filter(is_load, first), *sums[1:], *(term for term in first if not is_load(term))]
        return tree.add(*sorted(terms, key=tree.has_minus))

    def _orient(self) -> None:
        """Move the sample to a light load, so that differences are written the positive way round."""
        field, load = self.field, self._load
        for position, known in field.transforms.items():
            if known.op == "lst" and not known.order and known.point:
                field.sample[position] = fmpq(9, 10)
        for position in field.used(load) if load else ():
            for _ in range(8):
                assert load is not None
                before = field.at_sample(load)
                field.sample[position] /= 2
                if abs(before) < fmpq(1, 100) or not 0 < field.at_sample(load) < before * fmpq(2, 3):
                    field.sample[position] *= 2
                    break

    def _is_generating(self, value: Factored) -> bool:
        return any("z" in self.field.variables[k].names for k in self.field.used(value))

    def _split(self, value: Factored) -> list[Factored]:
        """By the products of the higher moments."""
        field, terms = self.field, [value]
        for position, known in field.transforms.items():
            if field.is_moment(known) and known.order > 1 and not denominator(value, position).powers:
                moment = field.ring.variable(position)
                terms = [c * moment**k for term in terms for k, c in enumerate(coefficients_in(term, position)) if c]
        return terms if 0 < len(terms) <= _MOST_TERMS else [value]

    def _beside_the_load(self, x: Factored) -> list[list[Factored]]:
        """The load and the rest, if that is plainly shorter: the mean number in service, and the others."""
        if self._load is None or terms_of(x) > REARRANGED:
            return []
        rest = self.field.factorised(x - self._load)
        if not rest:
            return [[x]]
        return [[self._load, *terms] for terms in self._wording.sums([rest])] if weight(rest) < weight(x) else []

    def _by_roots(self, x: Factored) -> Factored:
        """With the equation of a root in the place of a parameter, wherever that is shorter."""
        field = self.field
        for root, f in field.roots.items():
            if involves(x, root) and not self._transforms(f) and terms_of(x) <= REARRANGED:
                equation = substituted(f, field.z_position, field.ring.variable(root))
                ways = (way for k in field.used(equation) if k != root for way in self._eliminated(x, k, equation))
                x = min([x, *ways], key=weight)
        return x

    def _eliminated(self, x: Factored, position: int, zero: Factored) -> Iterator[Factored]:
        """x without a variable, if what is 0 is linear in it, with a coefficient that is not."""
        field, line = self.field, coefficients_in(zero, position)
        if involves(x, position) and len(line) == 2 and field.known_sign(line[1]):
            with suppress(UndefinedError):
                yield field.factorised(substituted(x, position, -line[0] / line[1]))


def writer_of(problem: Problem) -> Writer:
    """One for each problem, since it takes names."""
    if Writer not in problem.kept:
        problem.kept[Writer] = Writer(problem)
    found: Writer = problem.kept[Writer]
    return found


def _renamed(expr: Expr, part: Expr, name: str) -> Expr:
    return transform(expr, lambda node: tree.name(name) if node == part else node)


def _in_moments(node: Expr) -> Expr:
    """The mean of X (X - 1) ... (X - k + 1), by Stirling's numbers of the first kind."""
    if node.op != "pgf" or node.args[1] != ONE or order_of(node).op != "num":
        return node
    row = [1]
    for k in range(order_of(node).value.numerator):
        row = [lower - k * same for same, lower in zip([*row, 0], [0, *row])]
    moments = [(c, laws.measure("moment", node.args[0], j) if j else ONE) for j, c in enumerate(row) if c]
    return tree.add(*(readable.times(tree.num(c), moment) for c, moment in reversed(moments)))
