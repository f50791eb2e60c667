"""Whether the inequalities of a clause can hold together.

Each monomial is an unknown of a linear system. A floor q of a/b is tied to its argument by q b <= a < q b + b, and a
product to its factors by (x - a)(y - b) >= 0 for known bounds a and b. Every step only adds what is true, so a system
that is refuted has no solution. The work is counted in systems, and no answer depends on what was asked before.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import lru_cache
from typing import NamedTuple

from derive.algebra.polynomial import Monomial, Polynomial, order
from derive.language.tree import CONDITIONS, Expr
from derive.logic.clauses import Clause, Inequality, quotient
from derive.logic.fourier_motzkin import Row, Unknown, refutes

_MOST_SYSTEMS = 400  # tried for one question, before the answer is "perhaps"

Follows = Callable[[Polynomial, bool], bool]  # whether an inequality follows from what is known


class _Floor(NamedTuple):
    """atom = floor(above/below)."""

    atom: Expr
    above: Polynomial
    below: Polynomial

    def remainder_bounds(self) -> list[Inequality]:
        """For a positive divisor."""
        remainder = self.above - Polynomial.atom(self.atom) * self.below
        return [(remainder, False), (self.below - remainder, True)]


class Reasoner:
    """`whole` names are whole numbers, and `positive` names are positive reals, or lists of them."""

    def __init__(self, whole: frozenset[str], positive: frozenset[str]) -> None:
        self.whole = whole
        self.positive = positive
        self._row = lru_cache(maxsize=20_000)(self._as_row)

    def is_whole(self, expr: Expr) -> bool:
        op, args = expr.op, expr.args
        if op == "name":
            return expr.name in self.whole
        if op in ("num", "label"):
            return expr.value.denominator == 1
        if op in ("floor", "ceil", "factorial") or op in CONDITIONS:
            return True
        if op == "pow":
            return self.is_whole(args[0]) and args[1].op == "num" and self.is_whole(args[1]) and args[1].value >= 0
        if op == "if":
            return all(map(self.is_whole, args[1:]))
        return op in ("add", "neg", "mul", "min", "max", "abs", "mod", "binomial") and all(map(self.is_whole, args))

    def is_impossible(self, facts: Clause) -> bool:
        """True only if every way to choose the alternatives is refuted. The search is depth first."""
        pending = [facts]
        for _ in range(_MOST_SYSTEMS):
            case = pending.pop()
            if not self._refutes(case.inequalities, with_products=not case.choices):
                if not case.choices:
                    return False
                rest = Clause(case.inequalities, case.choices[:-1])
                pending += [rest & alternative for alternative in reversed(case.choices[-1])]
            if not pending:
                return True
        return False

    def _as_row(self, inequality: Inequality) -> Row:
        polynomial, strict = inequality
        primitive = polynomial * (1 / polynomial.content)
        left = sorted((self._unknown(monomial), int(c)) for monomial, c in primitive.terms.items() if monomial)
        return tuple(left), int(primitive.offset), strict

    def _unknown(self, monomial: Monomial) -> Unknown:
        name = " ".join(sorted(f"{atom!r}^{power}" for atom, power in monomial))
        return Unknown(all(self.is_whole(atom) for atom, _ in monomial), name)

    def _refutes(self, inequalities: Sequence[Inequality], with_products: bool) -> bool:
        known = list(inequalities)
        atoms = list(dict.fromkeys(atom for p, _ in known for atom in p.atoms))
        by_variables: list[_Floor] = []  # the floors whose divisor is not a positive number
        for atom in atoms:  # which grows by what is inside the floors
            if atom.op == "exp" or (atom.op in ("name", "index") and atom.name in self.positive):
                known.append((Polynomial.atom(atom), True))
            elif atom.op == "floor":
                floor = _Floor(atom, *quotient(atom.args[0]))
                atoms += [inner for inner in (*floor.above.atoms, *floor.below.atoms) if inner not in atoms]
                if (floor.below.number or 0) > 0:
                    known += floor.remainder_bounds()
                else:
                    by_variables.append(floor)
        rows = list(map(self._row, known))
        if refutes(rows):
            return True
        if not with_products:
            return False

        def follows(polynomial: Polynomial, strict: bool) -> bool:
            return refutes([*rows, self._row((-polynomial, not strict))])

        count = len(rows)
        for floor in by_variables:
            if follows(floor.below, True):
                bounds = list(self._floor_bounds(floor, inequalities, follows))
                known += bounds
                rows += map(self._row, bounds)
        products = {m for p, _ in known for m in p.terms if sum(power for _, power in m) > 1}
        for monomial in sorted(products, key=lambda m: sorted((order(atom), power) for atom, power in m)):
            rows += map(self._row, self._product_bounds(monomial, follows))
        return len(rows) > count and refutes(rows)

    def _floor_bounds(self, floor: _Floor, given: Sequence[Inequality], follows: Follows) -> Iterator[Inequality]:
        """What is true of a floor whose divisor is positive."""
        q = Polynomial.atom(floor.atom)
        yield from floor.remainder_bounds()
        for k in (0, 1):
            if follows(floor.above - floor.below * k, False):
                yield q - k, False
            elif follows(floor.below * k - floor.above, True):
                yield k - q, True
        for p, strict in given:  # times the divisor, a bound on the quotient is one on the dividend
            if floor.atom in p.atoms and all(map(self.is_whole, p.atoms)):
                primitive = p * (1 / p.content)
                yield (primitive - 1 if strict else primitive) * floor.below, False

    def _product_bounds(self, monomial: Monomial, follows: Follows) -> list[Inequality]:
        """The sign of a product; and the same with x - 1 for each whole factor x that is at least 1."""
        product = shifted = Polynomial.of(1)
        is_positive = True
        for atom, power in monomial:
            x = Polynomial.atom(atom)
            is_factor_positive = follows(x, True)
            if not is_factor_positive and power % 2 and not follows(x, False):
                if not follows(-x, False):
                    return []
                x = -x
            product *= x**power
            shifted *= (x - 1 if is_factor_positive and self.is_whole(atom) else x) ** power
            is_positive = is_positive and is_factor_positive
        return [(shifted, False), (product, is_positive)]
