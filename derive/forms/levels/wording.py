"""A rational function as a few partial fractions, in the load and the model's own shorthands.

Of the ways that are tried, the shortest is taken. None brings in a divisor that may be 0.
"""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import cached_property

from derive import limits
from derive.algebra.factored import Factored
from derive.errors import InputError
from derive.forms.fixed import readable
from derive.forms.fixed.univariate import alone, degree, fraction_in, involves, principal_part, substituted, terms_of
from derive.forms.levels.symbols import Parameters
from derive.language import tree
from derive.language.evaluate import is_infinite
from derive.language.tree import Expr
from derive.model.definition import Definition
from derive.model.scope import scope_of

REARRANGED = 250  # terms, up to which other ways are tried
ATTEMPT_STEPS, ATTEMPT_TERMS = 3000, 20_000
WAYS = 2  # that are written out, of those that seem shortest
_LEEWAY = 6  # by which a way's weight may pass the least, and it still be written out
_SHORTHANDS = 6


def weight(*terms: Factored) -> float:
    """About the length of a sum, without writing it."""
    factors = (factor for term in terms for factor in term.powers)
    sizes = (1 if f.terms == 1 else 0.5 + f.terms * (0.8 + 0.6 * int(f.polynomial.total_degree())) for f in factors)
    return sum(sizes) + 0.5 * len(terms)


class Wording:
    """`load` is the number that must be below 1 for a steady state, if there is one. It is called rho."""

    def __init__(self, definition: Definition, evaluate: Parameters, load: Factored | None) -> None:
        self.definition, self.evaluate, self.field, self.load = definition, evaluate, evaluate.arithmetic, load

    def shortest(self, ways: Iterable[list[Factored]]) -> tuple[Expr, Expr]:
        """The best of some equal sums: without the load and the shorthands, and with them."""
        ways = sorted(ways, key=lambda terms: weight(*terms))
        ways = [terms for terms in ways if weight(*terms) < weight(*ways[0]) + _LEEWAY][: 2 * WAYS]
        plain = (_sum(map(self.field.written, terms)) for terms in ways)
        named = (_sum(map(self._shortened, terms)) for terms in ways)
        return min(plain, key=readable.length), min(named, key=readable.length)

    def sums(self, ways: list[Factored]) -> list[list[Factored]]:
        """Some equal values as sums of partial fractions. Those that begin with rho/(1 - rho) are preferred."""
        if terms_of(ways[0]) > REARRANGED:
            return [[way] for way in ways]
        decomposed = [terms for way in ways for terms in self._beside_the_plain_queue(way)]
        return decomposed or [terms for way in ways for terms in self._splittings(way)]

    def has_no_new_pole(self, new: Factored, old: Factored) -> bool:
        return all(old.powers.get(f, 0) < 0 or self.field.sign(alone(new, f)) for f, _ in new.side(-1))

    def _beside_the_plain_queue(self, x: Factored) -> list[list[Factored]]:
        """rho/(1 - rho) and the rest, if that has no pole at rho = 1: the decomposition of a queue with vacations."""
        if self.load is None:
            return []
        queue = self.field.factorised(self.load / (self.field.number(1) - self.load))
        rest = self.field.factorised(x - queue)
        poles = [factor for factor, _ in queue.side(-1) if not factor.is_positive]
        if rest and weight(rest) < weight(x) and any(x.powers.get(f, 0) < 0 <= rest.powers.get(f, 0) for f in poles):
            return [[queue, *terms] for terms in self._splittings(rest)]
        return []

    def _splittings(self, x: Factored) -> list[list[Factored]]:
        """x itself; and partial fractions, taken off one by one for as long as that pays."""
        found = [[x]]
        with limits.optional(terms=ATTEMPT_TERMS), limits.step_budget(ATTEMPT_STEPS, "partial fractions"):
            while pairs := list(self._pairs(found[-1][-1])):
                terms = [*found[-1][:-1], *min(pairs, key=lambda pair: weight(*pair))]
                if weight(*terms) > weight(*found[-1]) + (_LEEWAY / 2 if len(found) == 1 else 0):
                    break
                found.append(terms)
        return found

    def _pairs(self, x: Factored) -> Iterator[tuple[Factored, Factored]]:
        for factor, _ in x.side(-1):
            for position in self.field.used(alone(x, factor)):
                if degree(factor, position) == 1:
                    part = self.field.factorised(principal_part(x, factor, position))
                    if self.has_no_new_pole(part, x) and (rest := self.field.factorised(x - part)):
                        yield part, rest

    @cached_property
    def _names(self) -> dict[int, Factored]:
        """By the position of its variable, the value of each shorthand in the parameters, and of the load."""
        field, scope, load = self.field, scope_of(self.definition), self.load
        found: dict[int, Factored] = {}
        for name in scope.order:
            with suppress(InputError):
                expr = scope.expand(tree.name(name))
                if expr.names.isdisjoint(self.definition.variables) and len(found) < _SHORTHANDS:
                    value = self.evaluate(expr)
                    if not is_infinite(value) and terms_of(value := field.factorised(field.lift(value))) > 1:
                        found[field.position(tree.name(name))] = value
        if load is not None and terms_of(load) > 1 and all(load - value for value in found.values()):
            found[field.named("rho")] = load
        for position, value in found.items():
            field.sample[position] = field.at_sample(value)
        return found

    def meanings(self) -> dict[str, Expr]:
        """Of the names that `shortest` may use."""
        return {self.field.variables[k].name: self.field.written(value) for k, value in self._names.items()}

    def _shortened(self, term: Factored) -> Expr:
        """With each name in the place of a parameter, wherever that is shorter."""
        best = self.field.written(term)
        if terms_of(term) > REARRANGED:
            return best
        for name, value in self._names.items():
            for way in sorted(self._in_terms_of(term, name, value), key=weight)[:WAYS]:
                if weight(way) < weight(term) + _LEEWAY:
                    expr = self.field.written(way)
                    if readable.length(expr) < readable.length(best):
                        term, best = way, expr
        return best

    def _in_terms_of(self, term: Factored, name: int, value: Factored) -> Iterator[Factored]:
        """With the factor 1 - name; and with the value solved for each x in which it is (a + b x)/(c + d x)."""
        field = self.field
        variable, zero, one = field.ring.variable(name), field.number(0), field.number(1)
        margin = field.factorised(one - value).side(1)
        if any(factor.terms > 1 and term.powers.get(factor, 0) > 0 for factor, _ in margin):
            yield field.factorised(term / (one - value)) * (one - variable)
        if any(term.powers.get(factor, 0) < 0 for factor, _ in margin):
            yield field.factorised(term * (one - value)) / (one - variable)
        for position in field.used(value):
            above, below = fraction_in(value, position)
            if involves(term, position) and max(len(above), len(below)) == 2:
                (a, b), (c, d) = ([*side, zero][:2] for side in (above, below))
                if field.known_sign(b * c - a * d):
                    yield field.factorised(substituted(term, position, (variable * c - a) / (b - variable * d)))


def _sum(terms: Iterable[Expr]) -> Expr:
    """Positive terms come first, and among them those over a difference, such as 1 - rho."""

    def is_over_a_difference(term: Expr) -> bool:
        return term.op == "div" and term.args[1].op == "add" and any(map(tree.has_minus, term.args[1].args))

    return tree.add(*sorted(terms, key=lambda term: (tree.has_minus(term), not is_over_a_difference(term))))
