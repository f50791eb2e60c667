"""A value with roots in it, as a paper would print it. Each root may take the place of any of several parameters."""

from collections.abc import Iterable
from functools import cached_property

from derive import limits
from derive.algebra.factored import Factored
from derive.forms.fixed.partial_fractions import ATTEMPT_STEPS, ATTEMPT_TERMS, weight
from derive.forms.fixed.readable import Parts
from derive.forms.fixed.univariate import terms_of
from derive.forms.levels.problem import Problem
from derive.forms.levels.wording import REARRANGED, WAYS, Wording
from derive.language.evaluate import Value
from derive.language.rewrite import substitute
from derive.language.tree import Expr


class Writer(Wording):
    def __init__(self, problem: Problem) -> None:
        super().__init__(problem.levels.definition, problem.evaluate, problem.load)
        self.problem, self.zeros = problem, problem.zeros

    def written(self, x: Factored, split: bool = True) -> tuple[Expr, Expr]:
        """In the parameters and the names of roots; and with the load and the shorthands too."""
        ways = self._ways(self.field.factorised(x))
        sums = self.sums(ways) if split else [[way] for way in ways]
        sums = [list(map(self._with_the_margin, terms)) for terms in sums]
        return self.shortest([*sums, *(self._with_a_correction(x, sums) if split else ())])

    def _with_a_correction(self, x: Factored, known: list[list[Factored]]) -> list[list[Factored]]:
        """rho/(1 - rho) + y/(1 - rho), with the roots in y: what bursts add to the queue of Poisson arrivals.

        It has no divisor that may be 0 but those of a way that is `known`.
        """
        field, wholes = self.field, [terms[0] for terms in known if len(terms) == 1]
        if self.load is None or not self.zeros.among(x) or terms_of(x) > REARRANGED or not wholes:
            return []
        margin = field.factorised(field.number(1) - self.load)
        queue, rest = field.factorised(self.load / margin), field.factorised(x * margin - self.load)
        ways = [way / margin for way in self._ways(rest)] if rest else []
        return [[queue, y] for y in ways if any(self.splitter.has_no_new_pole(y, whole) for whole in wholes)]

    def _ways(self, x: Factored) -> list[Factored]:
        """Roots have no place in a rational value."""
        ways, roots = [x], self.zeros.among(x)
        if roots and terms_of(x) <= REARRANGED:
            with limits.optional(terms=ATTEMPT_TERMS), limits.step_budget(ATTEMPT_STEPS, "a shorter form"):
                ways += map(self.field.factorised, self.zeros.other_ways(x, roots))
                plain = self.field.factorised(self.zeros.rationalised(min(ways, key=weight)))
                if not self.zeros.among(plain):
                    return [plain]
                if self.splitter.has_no_new_pole(plain, x):
                    ways.append(plain)
        return sorted(ways, key=weight)[:WAYS]

    def _with_the_margin(self, term: Factored) -> Factored:
        """With 1 - rho restored below the line, where a root has taken the place of one of its parameters."""
        if self.load is None or terms_of(term) > REARRANGED:
            return term
        margin = self.field.factorised(self.field.number(1) - self.load)
        others = self.zeros.other_ways(margin, self.zeros.among(term))
        return min([term, *(self.field.factorised(term * way) / margin for way in others)], key=weight)

    @cached_property
    def _roots(self) -> dict[str, Expr]:
        return {self.field.variables[r.position].name: self.zeros.explicit(r) for r in self.zeros.roots.values()}

    def whole(self, expr: Expr) -> Expr:
        """With the roots written out."""
        return substitute(expr, self._roots) if self.zeros.roots else expr

    def for_a_machine(self, x: Value) -> Expr:
        """As one fraction, in which even the zero of a quadratic is a `root`: that says more than a square root."""
        roots = {self.field.variables[r.position].name: self.zeros.implicit(r) for r in self.zeros.roots.values()}
        return substitute(self.field.to_tree(x), roots)

    def where(self, exprs: Iterable[Expr]) -> Parts:
        """The meanings of the names in some expressions."""
        used = {name for expr in exprs for name in expr.names}
        return tuple((name, meaning) for name, meaning in (self.meanings() | self._roots).items() if name in used)
