"""Writes out what PRISM's language lacks: sums, products, factorials, lists and families.

At fixed sizes, whatever controls one of these (a bound, a length, an index) takes finitely many values over
the ranges of the variables. So a sum becomes its terms, each under its condition, and the rest a table of cases.
"""

from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from itertools import product
from math import prod
from typing import Any

from derive import limits
from derive.errors import InputError, UndefinedError
from derive.language import exact, tree
from derive.language.balls import exact_value
from derive.language.evaluate import is_exact
from derive.language.printer import to_text
from derive.language.rewrite import specialise, substitute
from derive.language.tree import BINDERS, FALSE, ONE, TRUE, ZERO, Exact, Expr
from derive.model.definition import Transition
from derive.model.scope import Scope

_FACTORIALS = ("factorial", "binomial", "rising", "falling")


class Unroller:
    """`entries` are the names of the lists' entries.

    Attributes:
        used: whether anything has been written out, so that the result holds for these sizes only.
        dropped: whether a case without a value has been left out, which is right only if no state has it.
    """

    def __init__(self, scope: Scope, sizes: Mapping[str, int], entries: Mapping[str, Any]) -> None:
        self.scope = scope
        self.sizes = sizes
        self.entries = entries
        self.used = self.dropped = False
        self._cases = 0

    def __call__(self, expr: Expr) -> Expr:
        if expr.op == "index" and expr.args[0].op == "num":
            return self._entry(expr.name, expr.args[0].value) or ZERO
        if expr.op in BINDERS or expr.op in _FACTORIALS or expr.op == "index":
            self.used = True
            expr = self.scope.expand(expr, None)
            return self._series(expr) if expr.op in BINDERS else self._table(expr)
        return expr.with_args(map(self, expr.args))

    def family(self, transition: Transition) -> Iterator[Transition]:
        """The members of a family that can fire."""
        if not transition.each:
            yield transition
            return
        self.used = True
        (index, first, last), *inner = transition.each
        for k, inside in self._indices(*(self.scope.expand(end) for end in (first, last))):
            when = _fixed(tree.conjunction(inside, transition.when), index, k)
            if when != FALSE:
                to = tuple((name, _fixed(new, index, k)) for name, new in transition.to)
                each = tuple((name, _fixed(a, index, k), _fixed(b, index, k)) for name, a, b in inner)
                yield from self.family(Transition(transition.name, _fixed(transition.rate, index, k), to, when, each))

    def values(self, expr: Expr, most: int | None = None) -> list[Exact] | None:
        """Those that an expanded expression has over the variables' ranges; None if there are over `most` to try."""
        variables = self.scope.definition.variables
        names = sorted(expr.names & variables.keys())
        needed = {name for v in names for end in self.scope.ranges.get(v, ()) for name in end.names} | expr.names
        for name in sorted(needed - variables.keys() - self.sizes.keys()):
            if most is not None:
                return None
            raise InputError(f"to write out {to_text(expr)} for PRISM, '{name}' must be a size with a value")
        domains = list(map(self._domain, names))
        count = prod(domain[-1] - domain[0] + 1 if domain else 0 for domain in domains)
        if most is not None and count > most:
            return None
        if most is None:
            self._spend(count)
        found = set()
        for point in product(*domains):
            with suppress(UndefinedError, exact.Irrational):
                found.add(exact_value(expr, {**self.sizes, **dict(zip(names, point))}))
        return sorted(filter(is_exact, found))

    def _domain(self, name: str) -> range | list[int]:
        if name not in self.scope.ranges:
            return sorted(self.scope.codes[label] for label in self.scope.definition.variables[name].labels)
        low, high = (exact.whole(exact_value(end, self.sizes), "a range's end") for end in self.scope.ranges[name])
        return range(low, high + 1)

    def _spend(self, cases: int) -> None:
        self._cases += cases
        limits.require("nodes", self._cases, "the sums and families written out for PRISM")

    def _indices(self, first: Expr, last: Expr) -> Iterator[tuple[int, Expr]]:
        """Each index that first..last can hold, with the condition that it does."""
        lows, highs = (self.values(end) or [] for end in (first, last))
        if lows and highs:
            self._spend(max(int(highs[-1] - lows[0]), 0))
            for k in range(exact.whole(lows[0], "a bound"), exact.whole(highs[-1], "a bound") + 1):
                from_first = tree.node("le", first, tree.num(k)) if k < lows[-1] else TRUE
                up_to_last = tree.node("ge", last, tree.num(k)) if k > highs[0] else TRUE
                yield k, tree.conjunction(from_first, up_to_last)

    def _series(self, expr: Expr) -> Expr:
        body, first, last = expr.args
        join, unit = (tree.add, ZERO) if expr.op == "sum" else (tree.mul, ONE)
        terms = (tree.choice(inside, _fixed(body, expr.name, k), unit) for k, inside in self._indices(first, last))
        return join(*map(self, terms))

    def _table(self, expr: Expr) -> Expr:
        first, last = expr.args[0], expr.args[-1]
        if expr.op == "index":
            return self._by_cases(first, lambda k: self._entry(expr.name, k))
        if expr.op == "factorial":
            return self._by_cases(first, lambda k: tree.num(exact.factorial(k)))
        if first.names.isdisjoint(self.scope.definition.parameters):
            function = exact.FUNCTIONS[expr.op]
            return self._by_cases(last, lambda k: self._by_cases(first, lambda x: tree.num(function(x, k))))
        return self._by_cases(last, lambda k: self._factors(expr.op, self(first), exact.whole(k, "a length")))

    def _factors(self, op: str, start: Expr, count: int) -> Expr:
        self._spend(abs(count))
        step = 1 if op == "rising" else -1
        factors = tree.mul(*(tree.add(start, tree.num(step * k)) for k in range(min(count, 0), max(count, 0))))
        if op == "binomial":
            return tree.div(factors, tree.num(exact.factorial(count))) if count >= 0 else ZERO
        return factors if count >= 0 else tree.div(ONE, factors)

    def _entry(self, name: str, position: Exact) -> Expr | None:
        if position.denominator == 1 and (entry := tree.element(name, int(position))) in self.entries:
            return tree.name(entry)
        self.dropped = True
        return None

    def _by_cases(self, control: Expr, case: Callable[[Exact], Expr | None]) -> Expr:
        """A balanced tree of choices on the value of `control`."""
        cases = []
        for value in self.values(control) or []:
            try:
                if (result := case(value)) is not None:
                    cases.append((value, result))
            except UndefinedError:
                self.dropped = True
        written = self(control)

        def choose(part: list[tuple[Exact, Expr]]) -> Expr:
            if all(result == part[0][1] for _, result in part):
                return part[0][1] if part else ZERO
            half = len(part) // 2
            low, high = part[half - 1][0], part[half][0]
            # Halfway between two fractions, so that the other tool's rounding cannot matter.
            cut = low if low.denominator == high.denominator == 1 else exact.divide(low + high, 2)
            return tree.choice(tree.node("le", written, tree.num(cut)), choose(part[:half]), choose(part[half:]))

        return choose(cases)


def _fixed(expr: Expr, index: str, value: int) -> Expr:
    """The expression at one value of an index, folded where it can be."""
    try:
        return specialise(expr, {index: value})
    except UndefinedError:  # in a branch that the state may never take
        return substitute(expr, {index: tree.num(value)})
