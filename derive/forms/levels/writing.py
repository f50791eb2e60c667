"""A value as a paper would print it: a few partial fractions, in the load, the named roots and the model's shorthands.

Of the ways that are tried, the shortest is taken. None brings in a divisor that may be 0.
"""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import cached_property

from derive import limits
from derive.algebra.factored import Factored
from derive.errors import InputError
from derive.forms.fixed import readable
from derive.forms.fixed.readable import Parts
from derive.forms.fixed.univariate import alone, degree, fraction_in, involves, principal_part, substituted, terms_of
from derive.forms.levels.problem import Problem
from derive.language import tree
from derive.language.evaluate import is_infinite
from derive.language.rewrite import substitute
from derive.language.tree import Expr
from derive.model.scope import scope_of

_REARRANGED = 120  # terms, up to which other ways are tried
_STEPS = 3000  # of one such attempt
_WAYS = 2  # that are written out


def _weight(*terms: Factored) -> float:
    """About the length of a sum, without writing it."""
    factors = (factor for term in terms for factor in term.powers)
    sizes = (1 if f.terms == 1 else 0.5 + f.terms * (0.8 + 0.6 * int(f.polynomial.total_degree())) for f in factors)
    return sum(sizes) + 0.5 * len(terms)


class Writer:
    def __init__(self, problem: Problem) -> None:
        self.problem, self.field, self.zeros = problem, problem.field, problem.zeros

    def written(self, x: Factored, split: bool = True) -> tuple[Expr, Expr]:
        """In the parameters and the names of roots; and with the load and the shorthands too."""
        ways = [[way] for way in self._ways(self.field.factorised(x))]
        if split and terms_of(ways[0][0]) <= _REARRANGED:
            ways = [terms for (way,) in ways for terms in self._splittings(way)]
        plain = [self._sum(map(self.field.written, terms)) for terms in ways]
        named = (self._sum(map(self._shortened, terms)) for terms in ways)
        return min(plain, key=readable.length), min(named, key=readable.length)

    def _ways(self, x: Factored) -> list[Factored]:
        """Roots have no place in a rational value, and a number is best as a polynomial in them."""
        ways, roots = [x], self.zeros.among(x)
        if roots and terms_of(x) <= _REARRANGED:
            with limits.optional(terms=20_000), limits.step_budget(_STEPS, "a shorter form"):
                ways += map(self.field.factorised, self.zeros.other_ways(x))
                plain = self.field.factorised(self.zeros.rationalised(min(ways, key=_weight)))
                if not self.zeros.among(plain):
                    return [plain]
                if self._has_no_new_pole(plain, x):
                    ways.append(plain)
        return sorted(ways, key=_weight)[:_WAYS]

    def _has_no_new_pole(self, new: Factored, old: Factored) -> bool:
        return all(old.powers.get(f, 0) < 0 or self.field.sign(alone(new, f)) for f, _ in new.side(-1))

    def _splittings(self, x: Factored) -> list[list[Factored]]:
        """x itself; and partial fractions, taken off one by one for as long as that pays."""
        found = [[x]]
        with limits.optional(terms=20_000), limits.step_budget(_STEPS, "partial fractions"):
            while pairs := list(self._pairs(found[-1][-1])):
                terms = [*found[-1][:-1], *min(pairs, key=lambda pair: _weight(*pair))]
                if _weight(*terms) > _weight(*found[-1]) + (3 if len(found) == 1 else 0):
                    break
                found.append(terms)
        return found

    def _pairs(self, x: Factored) -> Iterator[tuple[Factored, Factored]]:
        for factor, _ in x.side(-1):
            for position in self.field.used(alone(x, factor)):
                if degree(factor, position) == 1:
                    part = self.field.factorised(principal_part(x, factor, position))
                    if self._has_no_new_pole(part, x) and (rest := self.field.factorised(x - part)):
                        yield part, rest

    def _sum(self, terms: Iterable[Expr]) -> Expr:
        """Positive terms come first, and among them those that grow without bound with the load."""
        return tree.add(*sorted(terms, key=lambda term: (tree.has_minus(term), not self._has_difference_below(term))))

    @staticmethod
    def _has_difference_below(term: Expr) -> bool:
        below = term.args[1] if term.op == "div" else tree.ONE
        return below.op == "add" and any(map(tree.has_minus, below.args))

    @cached_property
    def _names(self) -> dict[int, Factored]:
        """By the position of its variable, the value of each shorthand in the parameters, and of the load."""
        problem, field, scope = self.problem, self.field, scope_of(self.problem.levels.definition)
        found: dict[int, Factored] = {}
        for name in scope.order:
            with suppress(InputError):
                expr = scope.expand(tree.name(name))
                if expr.names.isdisjoint(problem.levels.definition.variables) and len(found) < 6:
                    value = problem.evaluate(expr)
                    if not is_infinite(value) and terms_of(value := field.factorised(field.lift(value))) > 1:
                        found[field.position(tree.name(name))] = value
        load = problem.load
        if load is not None and terms_of(load) > 1 and all(load - value for value in found.values()):
            found[field.named("rho")] = load
        for position, value in found.items():
            field.sample[position] = field.at_sample(value)
        return found

    def _shortened(self, term: Factored) -> Expr:
        """With each name in the place of a parameter, wherever that is shorter."""
        best = self.field.written(term)
        if terms_of(term) > _REARRANGED:
            return best
        for name, value in self._names.items():
            ways = [self.field.ring.reduced(way) for way in self._in_terms_of(term, name, value)]
            for way in sorted(ways, key=_weight)[:_WAYS]:
                if readable.length(expr := self.field.written(way)) < readable.length(best):
                    term, best = way, expr
        return best

    def _in_terms_of(self, term: Factored, name: int, value: Factored) -> Iterator[Factored]:
        """value = (a + b x)/(c + d x) is solved for each parameter x that it has in that way."""
        variable, zero = self.field.ring.variable(name), self.field.ring.number(0)
        for position in self.field.used(value):
            above, below = fraction_in(value, position)
            if involves(term, position) and max(len(above), len(below)) == 2:
                (a, b), (c, d) = ([*side, zero][:2] for side in (above, below))
                way = self.field.factorised(substituted(term, position, (variable * c - a) / (b - variable * d)))
                if self.field.known_sign(b * c - a * d):
                    yield way

    def roots(self, cancels: bool = True) -> dict[str, Expr]:
        return {
            self.field.variables[r.position].name: self.zeros.explicit(r, cancels) for r in self.zeros.roots.values()
        }

    def whole(self, expr: Expr) -> Expr:
        """With the roots written out."""
        return substitute(expr, self.roots())

    def where(self, exprs: Iterable[Expr]) -> Parts:
        """The meanings of the names in some expressions."""
        used = {name for expr in exprs for name in expr.names}
        meanings = {self.field.variables[k].name: self.field.written(value) for k, value in self._names.items()}
        return tuple((name, meaning) for name, meaning in (meanings | self.roots()).items() if name in used)
