"""The shortest of some ways to write a rational function of a ratio r, of its powers, and of other parts.

Each factor is written flat, or collected by one of its names; a numerator is also split over the divisors, as in
K (1 - r^i)/(1 - r^K) - i. The *light* factors, which have no power and no part, are written in r or in the parameters.
Nothing here changes a value, given that r is not 0.
"""

from collections.abc import Iterator, Mapping

from derive.algebra import annotations
from derive.algebra.hypergeometric import NOUGHT, ONE, HyperTerm
from derive.algebra.polynomial import Monomial, Polynomial, order
from derive.language import tree
from derive.language.rewrite import substitute
from derive.language.tree import Expr, has_minus
from derive.logic import Region
from derive.logic.signs.expressions import term_sign

RATIO = "#ratio"
_MOST_TERMS = 14  # of a polynomial that is collected


class Arranger:
    """The names in `exponents` stand for those powers of the `ratio`, and those in `parts` for these."""

    def __init__(
        self, region: Region, ratio: Expr | None, parts: Mapping[str, Expr], exponents: Mapping[str, Polynomial]
    ) -> None:
        self.region, self.parts = region, parts
        self.meaning = {} if ratio is None else {RATIO: ratio}
        self.exponents = {RATIO: ONE, **exponents}
        self._heavy = {*parts, *exponents}
        self._sums: dict[tuple[Polynomial, int], Expr] = {}
        self._signs: dict[Polynomial, int] = {}

    def is_light(self, factor: Polynomial) -> bool:
        return factor.names.isdisjoint(self._heavy) and all(atom.op == "name" for atom in factor.atoms)

    def light(self, term: HyperTerm) -> HyperTerm:
        return HyperTerm(1, {base: power for base, power in term.powers.items() if self.is_light(base)})

    def restored(self, term: HyperTerm) -> HyperTerm:
        """In the parameters, without r."""
        result = HyperTerm(term.scale)
        for base, power in term.powers.items():
            result *= HyperTerm.read(substitute(base.expr, self.meaning), self.region) ** power
        return result

    def shortest(self, term: HyperTerm) -> Expr:
        if not term:
            return tree.ZERO
        ways = (self._product(variant, 2) for way in self._splits(term) for variant in self._in_either(way))
        return substitute(min(ways, key=_length), {**self.parts, **self.meaning})

    def _in_either(self, term: HyperTerm) -> Iterator[HyperTerm]:
        """With the light factors in r, in the parameters, and in the parameters but for one r."""
        yield term
        light, r = self.light(term), HyperTerm.atom(tree.name(RATIO))
        if self.meaning:
            for kept in (HyperTerm(1), r, r**-1):
                yield term.without(light) * self.restored(light / kept) * kept

    def _splits(self, term: HyperTerm) -> Iterator[HyperTerm]:
        """The term; and its longest factor as a sum of fractions, over the heavy divisors, the brackets, or all."""
        yield term
        above = [base for base, power in term.powers.items() if power == 1 and 1 < len(base.terms) <= _MOST_TERMS]
        if not above:
            return
        longest = max(above, key=lambda base: len(base.terms))
        rest = term.without(HyperTerm(1, {longest: ONE}))
        below = {base: power for base, power in rest.powers.items() if power.offset < 0}
        heavy = HyperTerm(1, {base: power for base, power in below.items() if not self.is_light(base)})
        brackets = HyperTerm(1, {base: power for base, power in below.items() if base.as_atom is None})
        for inner in (*(x for x in ([heavy] if heavy == brackets else [heavy, brackets]) if x.powers), rest):
            for groups in self._groupings(longest):
                for side in (1,) if inner is rest else (1, -1):
                    fractions = (self._in_either(HyperTerm.of(group) * inner * side) for group in groups)
                    written = (min((self._product(x, 1) for x in ways), key=annotations.length) for ways in fractions)
                    total = tree.add(*sorted(written, key=has_minus))
                    if not has_minus(total.args[0]):
                        yield rest.without(inner) * side * HyperTerm.atom(total)

    @staticmethod
    def _groupings(polynomial: Polynomial) -> Iterator[list[Polynomial]]:
        """Its terms by the powers of one name, for each name."""
        for atom in polynomial.atoms:
            groups = polynomial.collected(atom.__eq__)
            if 1 < len(groups) <= 3:
                yield [Polynomial({outer: 1}) * inner for outer, inner in groups.items()]

    def _degree(self, monomial: Monomial) -> int:
        return sum(count for atom, count in monomial if atom.name in self.exponents)

    def _sum(self, polynomial: Polynomial, depth: int) -> Expr:
        if (polynomial, depth) not in self._sums:
            terms = sorted(polynomial.ordered, key=lambda term: self._degree(term[0]))
            ways = [[Polynomial({monomial: c}) for monomial, c in terms]]
            if depth and 2 < len(terms) <= _MOST_TERMS:
                ways += self._groupings(polynomial)
            written = [_plus_first([self._product(HyperTerm.of(x), depth - 1) for x in way]) for way in ways]
            if polynomial.names.isdisjoint(self.exponents):
                written.insert(0, polynomial.expr)
            self._sums[polynomial, depth] = min(written, key=annotations.length)
        return self._sums[polynomial, depth]

    def _known_sign(self, factor: Polynomial) -> int:
        if factor not in self._signs:
            is_light = self.is_light(factor)
            self._signs[factor] = term_sign(self.restored(HyperTerm.of(factor)), self.region) if is_light else 0
        return self._signs[factor]

    def _is_backwards(self, factor: Polynomial) -> bool:
        """Whether a reader knows its negative: one that is positive, or else 1 - r."""
        if len({c > 0 for c in factor.terms.values()}) == 1:
            return False
        if known := self._known_sign(factor):
            return known < 0
        if self.meaning and RATIO not in factor.names:
            gap = self.restored(HyperTerm.of(1 - Polynomial.of(tree.name(RATIO))))
            if factor in gap.powers:
                return term_sign(gap / HyperTerm.of(factor), self.region) < 0
        least = min(map(self._degree, factor.terms))
        return all(c < 0 for monomial, c in factor.terms.items() if self._degree(monomial) == least)

    def _product(self, term: HyperTerm, depth: int) -> Expr:
        scale, exponent = term.scale, NOUGHT
        factors: dict[Polynomial, int] = {}
        for base, power in term.powers.items():
            count = int(power.offset)
            if base.as_atom is not None and base.as_atom.name in self.exponents:
                exponent += self.exponents[base.as_atom.name] * count
            elif self._is_backwards(base):
                factors[-base], scale = count, -scale if count % 2 else scale
            else:
                factors[base] = count
        if scale < 0 and depth > 1:
            free = [b for b, count in factors.items() if count % 2 and min(b.terms.values()) < 0]
            if free := [base for base in free if not self._known_sign(base)]:
                turned = max(free, key=lambda base: (len(base.terms), not base.offset))
                factors[-turned], scale = factors.pop(turned), -scale
        sides: dict[bool, list[Expr]] = {True: [], False: []}
        for base, count in sorted(factors.items(), key=lambda factor: order(factor[0].expr)):
            written = base.as_atom or self._sum(base, max(depth, 0))
            written = written.args[0] if annotations.is_kind(written, annotations.GROUP) else written
            sides[count > 0].append(tree.power(written, tree.num(abs(count))))
        if exponent:
            is_above = any(c > 0 for c in (exponent - exponent.offset or exponent).terms.values())
            sides[is_above].append(tree.power(tree.name(RATIO), (exponent if is_above else -exponent).expr))
        above, below = (
            tree.mul(tree.num(abs(number)), *sorted(sides[side], key=self._rank))
            for number, side in ((scale.numerator, True), (scale.denominator, False))
        )
        return tree.div(above, below) if scale > 0 else tree.neg(tree.div(above, below))

    def _rank(self, factor: Expr) -> int:
        """Parameters, factorials, powers of r, brackets, and then named parts and sums."""
        base = factor.args[0] if factor.op == "pow" else factor
        if base.name in self.parts:
            return 4 if self.parts[base.name].op in ("call", "sum") else 1
        return 2 if base.name == RATIO else 0 if base.op == "name" else 3


def _length(expr: Expr) -> int:
    return annotations.length(expr) + (2 if has_minus(expr) else 0)


def _plus_first(terms: list[Expr]) -> Expr:
    flat = tree.add(*terms)
    is_backwards = flat.op == "add" and has_minus(flat.args[0])
    return flat.with_args(sorted(flat.args, key=has_minus)) if is_backwards else flat
