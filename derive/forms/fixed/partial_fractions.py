"""A rational function as a few simple fractions: 1/a + 1/b - 1/(a + b), or rho/(1 - rho) + (N - 1)/2.

The principal part at a factor below the line, in a variable in which that is linear, is taken off for as long as the
sum does not grow. A fraction may bring in a new divisor only if the caller allows it.
"""

from collections.abc import Callable, Iterable, Iterator

from derive import limits
from derive.algebra.factored import Factored
from derive.forms.fixed.rational import RationalFunctions
from derive.forms.fixed.univariate import alone, degree, principal_part
from derive.language import tree
from derive.language.tree import Expr

ATTEMPT_STEPS, ATTEMPT_TERMS = 3000, 20_000
LEEWAY = 6  # by which a way's weight may pass the least, and it still be written out


def weight(*terms: Factored) -> float:
    """About the length of a sum, without writing it."""
    factors = (factor for term in terms for factor in term.powers)
    sizes = (1 if f.terms == 1 else 0.5 + f.terms * (0.8 + 0.6 * int(f.polynomial.total_degree())) for f in factors)
    return sum(sizes) + 0.5 * len(terms)


class Splitter:
    """`may_divide` tells whether a polynomial that was not below the line is sure not to be 0."""

    def __init__(self, field: RationalFunctions, may_divide: Callable[[Factored], object] = lambda _: False) -> None:
        self.field, self.may_divide = field, may_divide

    def has_no_new_pole(self, new: Factored, old: Factored) -> bool:
        return all(old.powers.get(f, 0) < 0 or self.may_divide(alone(new, f)) for f, _ in new.side(-1))

    def sums(self, x: Factored) -> list[list[Factored]]:
        """x itself, which is factorised; and the same with one more fraction taken off each time."""
        found = [[x]]
        with limits.optional(terms=ATTEMPT_TERMS), limits.step_budget(ATTEMPT_STEPS, "partial fractions"):
            while pairs := list(self._pairs(found[-1][-1])):
                terms = [*found[-1][:-1], *min(pairs, key=lambda pair: (weight(*pair), _height(pair[1])))]
                if weight(*terms) > weight(*found[-1]) + (LEEWAY / 2 if len(found) == 1 else 0):
                    break
                found.append(terms)
        return found

    def beside_the_plain_queue(self, x: Factored, load: Factored) -> list[list[Factored]]:
        """rho/(1 - rho) and the rest, if that has no pole at rho = 1: the decomposition of a queue with vacations."""
        queue = self.field.factorised(load / (self.field.number(1) - load))
        rest = self.field.factorised(x - queue)
        poles = [factor for factor, _ in queue.side(-1) if not factor.is_positive]
        if rest and weight(rest) < weight(x) and any(x.powers.get(f, 0) < 0 <= rest.powers.get(f, 0) for f in poles):
            return [[queue, *terms] for terms in self.sums(rest)]
        return []

    def _pairs(self, x: Factored) -> Iterator[tuple[Factored, Factored]]:
        for factor, _ in x.side(-1):
            for position in self.field.used(alone(x, factor)):
                if degree(factor, position) == 1:
                    part = self.field.factorised(principal_part(x, factor, position))
                    if self.has_no_new_pole(part, x) and (rest := self.field.factorised(x - part)):
                        yield part, rest


def in_order(terms: Iterable[Expr]) -> Expr:
    """Positive terms come first, and among them 1 and then those over a difference, such as 1 - rho."""

    def is_over_a_difference(term: Expr) -> bool:
        return term.op == "div" and term.args[1].op == "add" and any(map(tree.has_minus, term.args[1].args))

    def rank(term: Expr) -> tuple[bool, bool, bool]:
        first = term.args[0] if term.op == "add" else term
        return tree.has_minus(term), first != tree.ONE, not is_over_a_difference(term)

    return tree.add(*sorted(terms, key=rank))


def _height(x: Factored) -> int:
    return sum(abs(int(c)) for factor in x.powers for c in factor.polynomial.coeffs())
