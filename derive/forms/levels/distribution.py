"""The long-run distribution: the boundary's probabilities, the rate matrix R, and P(n, phase) as powers.

The poles of a phase's generating function are the reciprocals of eigenvalues of R. Its partial fraction at a pole 1/r
of order k gives r^n times a polynomial in n of degree k - 1. A quadratic factor gives two powers, with a square root.
"""

import math
from collections.abc import Mapping
from fractions import Fraction
from itertools import combinations, product

from derive.algebra.factored import Factor, Factored
from derive.chain.levels import Levels, Phase
from derive.errors import Unavailable
from derive.forms.fixed import readable
from derive.forms.fixed.univariate import (
    alone,
    coefficients_in,
    degree,
    denominator,
    divided,
    fraction_in,
    principal_part,
    substituted,
)
from derive.forms.levels.formula import with_problem
from derive.forms.levels.writing import Writer
from derive.forms.listing import Assignment, Listing, RateMatrix, Row
from derive.language import tree
from derive.language.rewrite import fresh_name, substitute
from derive.language.tree import FALSE, ONE, Expr
from derive.logic.domain import Condition, Reason
from derive.model.scope import scope_of


def distribution(levels: Levels, given: Mapping[str, Fraction]) -> Listing:
    return with_problem(levels, given, (FALSE,), lambda writer: _Distribution(writer).listing())


def rate_matrix(levels: Levels, given: Mapping[str, Fraction]) -> RateMatrix:
    """With each entry as one fraction, for a machine."""

    def work(writer: Writer) -> RateMatrix:
        if (matrix := _Distribution(writer).matrix(readably=False)) is None:
            raise Unavailable("there is a rate matrix only where the level has no end, and rises by one at a time")
        return matrix

    return with_problem(levels, given, (FALSE,), work)


class _Distribution:
    def __init__(self, writer: Writer) -> None:
        self.writer, self.problem, self.field = writer, writer.problem, writer.field
        self.levels, self.rates, self.z = self.problem.levels, self.problem.rates[FALSE], writer.zeros.z
        self.n = tree.name(self.levels.level)
        self._conditions: list[Condition] = []
        self._ratios: dict[Factor, dict[str, Expr]] = {}  # the two of each quadratic factor, by their names

    def listing(self) -> Listing:
        law, matrix, rows, notes = self.problem.stationary(), self.matrix(), [], []
        phases = dict.fromkeys([*self.levels.phases, *(self.levels.split(state)[1] for state in law.boundary)])
        lowest = min(self.levels.split(state)[0] for state in law.boundary)
        for phase in phases:
            powers = self._powers(phase, lowest) if law.tail.get(phase) else None
            listed = range(lowest, (matrix.first if matrix else self.rates.first) + 1)
            for level in range(lowest, powers[0]) if powers else listed:
                if probability := law.probability(level, phase):
                    rows.append(self._row(self._left(tree.num(level), phase), probability))
            if powers:
                rows.append(powers[1])
            elif law.tail.get(phase) and matrix is None:
                notes = ["The probabilities that are not listed are coefficients of the generating functions."]
        shorts = [row.short for row in (*rows, *(entry for row in (matrix.entries if matrix else ()) for entry in row))]
        ratios = [part for pair in self._ratios.values() for part in pair.items()]
        where = (*self.writer.where([*shorts, *dict(ratios).values()]), *ratios)
        name = f"P({', '.join(self.levels.definition.variables)})"
        return Listing(
            "distribution",
            name,
            self.levels.sizes,
            (*rows,),
            where,
            self.problem.domain(self._conditions),
            matrix,
            (*notes,),
        )

    def _row(self, left: Expr, value: Factored) -> Row:
        plain, short = self.writer.written(value, split=False)
        return Row(left, self.writer.whole(plain), short)

    def _assignment(self, phase: Phase) -> Assignment:
        definition = self.levels.definition
        labels = list(scope_of(definition).codes)
        others = (variable for name, variable in definition.variables.items() if name != self.levels.level)
        return {v.name: labels[x] if v.labels else x for v, x in zip(others, phase)}

    def _coordinates(self, phase: Phase) -> list[Expr]:
        return [tree.name(x) if isinstance(x, str) else tree.num(x) for x in self._assignment(phase).values()]

    def _left(self, level: Expr, phase: Phase) -> Expr:
        arguments = self._coordinates(phase)
        arguments.insert(self.levels.position, level)
        return Expr("call", tuple(arguments), "P")

    # The rate matrix

    def matrix(self, readably: bool = True) -> RateMatrix | None:
        rates = self.rates
        lasting = [edge for edges in rates.tail.values() for edge in edges if not edge.resets]
        early = [(self.levels.split(state)[0], edge) for state, edges in rates.boundary.items() for edge in edges]
        if not lasting or any(e.step > 1 or e.more for e in lasting) or any(edge.more for _, edge in early):
            return None
        first = max(rates.first, *(edge.landing(level) for level, edge in early))
        entries = []
        for i, row in enumerate(self.problem.tails[FALSE].rate_matrix(), 1):
            lefts = (Expr("call", (tree.num(i), tree.num(j)), "R") for j in range(1, len(row) + 1))
            entries.append(tuple(map(self._row if readably else self._plain_row, lefts, row)))
        phases = tuple(map(self._assignment, rates.tail))
        return RateMatrix(self.levels.level, first, phases, tuple(entries), self.problem.domain())

    def _plain_row(self, left: Expr, value: Factored) -> Row:
        expr = self.writer.for_a_machine(value)
        return Row(left, expr, expr)

    # Powers

    def _powers(self, phase: Phase, lowest: int) -> tuple[int, Row] | None:
        """The level from which P(n, phase) is a sum of powers, and that sum."""
        field, law, z = self.field, self.problem.stationary(), self.z
        function = field.factorised(law.tail[phase], math.inf)
        poles = denominator(function, z).powers
        if not all(
            degree(factor, z) == 1 or (order == 1 and self._has_two_ratios(function, factor))
            for factor, order in poles.items()
        ):
            return None
        above, below = fraction_in(function, z)
        start = self.rates.first + max(len(above) - len(below) + 1, 0)
        simple = [self._power(function, factor) for factor in poles if degree(factor, z) == 1]
        while len(simple) == len(poles) and start > lowest:
            values = (
                substituted(c, field.position(self.n), field.number(start - 1)) * r ** (start - 1) for c, r in simple
            )
            below_it = law.probability(start - 1, phase)
            if not below_it or below_it - sum(values, field.number(0)):
                break
            start -= 1
        terms = [self._written_power(coefficient, ratio, start) for coefficient, ratio in simple]
        if len(simple) == 2 and not self.writer.zeros.normal(simple[0][0] + simple[1][0]):
            terms = [self._written_difference(*simple)]
        terms += [self._two_powers(function, factor) for factor in poles if degree(factor, z) == 2]
        plain, short = (tree.add(*sorted((term[k] for term in terms), key=tree.has_minus)) for k in (0, 1))
        ratios = {name: ratio for pair in self._ratios.values() for name, ratio in pair.items()}
        if len(poles) == len(simple) == 2 and set(poles.values()) == {1}:
            plain, short = self._with_equal_ratios(function, simple[0][1], simple[1][1], (plain, short))
        else:
            self._require_distinct(
                [ratio for _, ratio in simple], [self._ratios[f] for f in poles if f in self._ratios]
            )
        whole = self.writer.whole(substitute(plain, ratios))
        return start, Row(self._left(self.n, phase), whole, short, tree.node("ge", self.n, tree.num(start)))

    def _with_equal_ratios(
        self, function: Factored, p: Factored, q: Factored, apart: tuple[Expr, Expr]
    ) -> tuple[Expr, Expr]:
        """Where p = q, (u + v z)/((1 - p z)(1 - q z)) has the coefficients (u + (u + v/p) k) p^k."""
        field = self.field
        if field.known_sign(p - q):
            return apart
        above, below = fraction_in(function, self.z)
        u, v = [*(c / below[0] for c in divided(above, below)[1]), field.number(0)][:2]
        k = field.variable(self.n) - field.number(self.rates.first)
        equal = self._written_power((u + (u + v / p) * k) / p**self.rates.first, p, self.rates.first)
        tests = map(tree.node, ("ne", "ne"), *(self.writer.written(ratio, split=False) for ratio in (p, q)))
        plain, short = map(tree.choice, tests, apart, equal)
        return plain, short

    def _require_distinct(self, ratios: list[Factored], pairs: list[dict[str, Expr]]) -> None:
        """The partial fractions have no value where two of their ratios meet."""
        written = [self.field.written(ratio) for ratio in ratios]
        doubtful = [
            (written[i], written[j])
            for i, j in combinations(range(len(ratios)), 2)
            if not self.field.known_sign(ratios[i] - ratios[j])
        ]
        for pair in pairs:
            doubtful += product(written, pair.values())
            written += pair.values()
        self._conditions += [
            Condition(self.writer.whole(tree.node("ne", *sides)), Reason.DEFINED) for sides in doubtful
        ]

    def _power(self, function: Factored, factor: Factor) -> tuple[Factored, Factored]:
        """c(n) and r, for the term c(n) r^n of a linear factor."""
        field, order, pole = self.field, -function.powers[factor], alone(function, factor)
        constant, slope = coefficients_in(pole, self.z)
        ratio, total = -slope / constant, field.number(0)
        numerator = principal_part(function, factor, self.z) * (pole / constant) ** order
        for power, coefficient in enumerate(coefficients_in(numerator, self.z), self.rates.first):
            for k in range(1, order):
                coefficient *= (field.variable(self.n) + field.number(k - power)) / field.number(k)
            total += coefficient / ratio**power
        return total, ratio

    def _written_power(self, coefficient: Factored, ratio: Factored, start: int) -> tuple[Expr, Expr]:
        """With r^n, or with r^(n - start) if that is shorter."""
        bases, ways = self.writer.written(ratio, split=False), []
        for shift in dict.fromkeys((0, start)):
            scales = self.writer.written(coefficient * ratio**shift, split=False)
            powers = (tree.power(base, tree.sub(self.n, tree.num(shift))) for base in bases)
            plain, short = map(_times, scales, powers)
            ways.append((plain, short))
        return min(ways, key=lambda way: readable.length(way[1]))

    def _written_difference(self, *terms: tuple[Factored, Factored]) -> tuple[Expr, Expr]:
        """c (p^n - q^n), of two terms with opposite coefficients."""
        (scale, p), (_, q) = sorted(terms, key=lambda term: self.field.at_sample(term[0]), reverse=True)
        written = (self.writer.written(x, split=False) for x in (scale, p, q))
        plain, short = (_times(c, tree.sub(tree.power(a, self.n), tree.power(b, self.n))) for c, a, b in zip(*written))
        return plain, short

    def _has_two_ratios(self, function: Factored, factor: Factor) -> bool:
        """Whether a factor is a quadratic with real zeros. It is if it has all the poles of some G (Pringsheim)."""
        if degree(factor, self.z) != 2:
            return False
        if any(list(denominator(g, self.z).powers) == [factor] for g in self.problem.stationary().tail.values()):
            return True
        c, b, a = coefficients_in(alone(function, factor), self.z)
        return self.field.known_sign(b * b - a * c * self.field.number(4)) == 1

    def _two_powers(self, function: Factored, factor: Factor) -> tuple[Expr, Expr]:
        """(u + v z)/((1 - p z)(1 - q z)) has the coefficients ((u p + v) p^k - (u q + v) q^k)/(p - q)."""
        field, pole = self.field, alone(function, factor)
        c, b, a = coefficients_in(pole if field.at_sample(coefficients_in(pole, self.z)[0]) > 0 else -pole, self.z)
        if factor not in self._ratios:
            radical = tree.node(
                "sqrt", tree.sub(tree.power(field.written(-b), tree.num(2)), field.written(a * c * field.number(4)))
            )
            self._ratios[factor] = {}
            for term in (radical, tree.neg(radical)):
                name = fresh_name("r", {"r", *field.taken, *(name for pair in self._ratios.values() for name in pair)})
                self._ratios[factor][name] = tree.div(tree.add(field.written(-b), term), field.written(c + c))
        monic = pole / coefficients_in(pole, self.z)[0]
        u, v = [*coefficients_in(principal_part(function, factor, self.z) * monic, self.z), field.number(0)][:2]
        p, q = map(tree.name, self._ratios[factor])
        exponent = tree.sub(self.n, tree.num(self.rates.first if v else self.rates.first - 1))

        scales = self.writer.written(u or v, split=False)
        offsets = self.writer.written(v / u, split=False) if u and v else (None, None)

        def written(scale: Expr, offset: Expr | None) -> Expr:
            shares = (ONE if offset is None else tree.add(x, offset) for x in (p, q))
            powers = (tree.mul(share, tree.power(x, exponent)) for share, x in zip(shares, (p, q)))
            return _times(scale, tree.sub(*powers), tree.sub(p, q))

        plain, short = map(written, scales, offsets)
        return plain, short


def _times(scale: Expr, above: Expr, below: Expr = ONE) -> Expr:
    """scale above/below, as one fraction."""
    if tree.has_minus(scale):
        return tree.neg(_times(tree.neg(scale), above, below))
    top, bottom = scale.args if scale.op == "div" else (scale, ONE)
    return tree.div(tree.mul(top, above), tree.mul(bottom, below))
