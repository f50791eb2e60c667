"""A rational function as a few partial fractions, in the load and the model's own shorthands.

Of the ways that are tried, the shortest is taken. None brings in a divisor that may be 0.
"""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import cached_property

from derive.algebra.factored import Factored
from derive.errors import InputError
from derive.forms.fixed import readable
from derive.forms.fixed.partial_fractions import LEEWAY, Splitter, in_order, weight
from derive.forms.fixed.univariate import fraction_in, involves, substituted, terms_of
from derive.forms.levels.symbols import Parameters
from derive.language import tree
from derive.language.evaluate import is_infinite
from derive.language.tree import Expr
from derive.model.definition import Definition
from derive.model.scope import scope_of

REARRANGED = 250  # terms, up to which other ways are tried
WAYS = 2  # that are written out, of those that seem shortest
_SHORTHANDS = 6


class Wording:
    """`load` is the number that must be below 1 for a steady state, if there is one. It is called rho."""

    def __init__(self, definition: Definition, evaluate: Parameters, load: Factored | None) -> None:
        self.definition, self.evaluate, self.field, self.load = definition, evaluate, evaluate.arithmetic, load
        self.splitter = Splitter(self.field, self.field.sign)

    def shortest(self, ways: Iterable[list[Factored]]) -> tuple[Expr, Expr]:
        """The best of some equal sums: without the load and the shorthands, and with them."""
        ways = sorted(ways, key=lambda terms: weight(*terms))
        ways = [terms for terms in ways if weight(*terms) < weight(*ways[0]) + LEEWAY][: 2 * WAYS]
        plain = (in_order(map(self.field.written, terms)) for terms in ways)
        named = (in_order(map(self._shortened, terms)) for terms in ways)
        return min(plain, key=readable.length), min(named, key=readable.length)

    def sums(self, ways: list[Factored]) -> list[list[Factored]]:
        """Some equal values as sums of partial fractions. Those that begin with rho/(1 - rho) are preferred."""
        if terms_of(ways[0]) > REARRANGED:
            return [[way] for way in ways]
        splitter, load = self.splitter, self.load
        decomposed = [] if load is None else [x for way in ways for x in splitter.beside_the_plain_queue(way, load)]
        return decomposed or [terms for way in ways for terms in splitter.sums(way)]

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
                if weight(way) < weight(term) + LEEWAY:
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
