"""The shortest of some ways to write a rational function of a ratio r, of its powers, and of other parts.

Each factor is written flat, or collected by one of its names; a numerator is also split over the divisors, as in
K (1 - r^i)/(1 - r^K) - i, and the whole is tried as partial fractions. The *light* factors, which have no power and no
part, are written in r or in the parameters.
Nothing here changes a value, given that r is not 0.
"""

from collections.abc import Iterator, Mapping, Sequence

from derive import limits
from derive.algebra import annotations
from derive.algebra.hypergeometric import NOUGHT, ONE, HyperTerm
from derive.algebra.polynomial import Monomial, Polynomial, order
from derive.forms.fixed.partial_fractions import Splitter, in_order
from derive.forms.fixed.rational import RationalFunctions
from derive.language import tree
from derive.language.rewrite import substitute
from derive.language.tree import Expr, has_minus
from derive.logic import Region
from derive.logic.signs.expressions import term_sign

RATIO = "#ratio"
_MOST_TERMS = 14  # of a polynomial that is collected
_SPLIT_TERMS = 30  # of a function that is tried as partial fractions
_STRAY = 3  # nodes that a stray term counts for more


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
        self._restored: dict[Polynomial, HyperTerm] = {}

    def is_light(self, factor: Polynomial) -> bool:
        return factor.names.isdisjoint(self._heavy) and all(atom.op == "name" for atom in factor.atoms)

    def is_power(self, factor: Polynomial) -> bool:
        return factor.as_atom is not None and factor.as_atom.name in self.exponents

    def light(self, term: HyperTerm) -> HyperTerm:
        return HyperTerm(1, {base: power for base, power in term.powers.items() if self.is_light(base)})

    def restored(self, term: HyperTerm) -> HyperTerm:
        """In the parameters, without r."""
        result = HyperTerm(term.scale)
        for base, power in term.powers.items():
            if base not in self._restored:
                self._restored[base] = HyperTerm.read(substitute(base.expr, self.meaning), self.region)
            result *= self._restored[base] ** power
        return result

    def shortest(self, term: HyperTerm) -> Expr:
        if not term:
            return tree.ZERO
        ways = (self._product(variant, 2) for way in self._splits(term) for variant in self._in_either(way))
        best = min([*ways, *self._partial_fractions(term)], key=_length)
        return substitute(best, {**self.parts, **self.meaning})

    def _partial_fractions(self, term: HyperTerm) -> Iterator[Expr]:
        """Only if there is a sum above the line, and it is no shorter than those below."""
        above, below = (max((len(base.terms) for base in side.powers), default=0) for side in term.sides())
        atoms = list(dict.fromkeys(atom for base in term.powers for atom in base.atoms))
        is_short = sum(len(base.terms) for base in term.powers) <= _SPLIT_TERMS and term.is_rational
        if not (is_short and 0 < below < above):
            return
        field = RationalFunctions(atoms, limits.Deadline("partial fractions"))
        factors = (tree.power(base.expr, power.expr) for base, power in term.powers.items())
        splitter, x = Splitter(field), field.factorised(field.read(tree.mul(tree.num(term.scale), *factors)))
        queue = splitter.beside_the_plain_queue(x, field.variable(r)) if (r := tree.name(RATIO)) in atoms else []
        for terms in reversed(queue or splitter.sums(x)[1:]):
            written = [self._fraction(HyperTerm.read(field.to_tree(y), self.region)) for y in terms]
            if not all(map(has_minus, written)) and not _cancels(written[1:] if queue else written):
                yield in_order(written)
                return

    def _fraction(self, term: HyperTerm) -> Expr:
        return min((self._product(way, 1) for way in self._in_either(term)), key=burden)

    def _in_either(self, term: HyperTerm) -> Iterator[HyperTerm]:
        """With one r less, with the light factors in r, in the parameters, and in the parameters but for one r."""
        if not self.meaning or self.meaning[RATIO].op == "name":
            yield term
            return
        light, r = self.light(term), HyperTerm.atom(tree.name(RATIO))
        letters = HyperTerm(1, {base: power for base, power in light.powers.items() if base.as_atom is not None})
        if count := int(letters.powers.get(Polynomial.of(tree.name(RATIO)), NOUGHT).offset):
            spent = r ** (1 if count > 0 else -1)
            if len((fewer := letters / spent * self.restored(spent)).powers) <= len(letters.powers):
                yield term.without(letters) * fewer  # r^2/mu for r^3/lambda
        yield term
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
                    written = (self._fraction(HyperTerm.of(group) * inner * side) for group in groups)
                    total = in_order(written)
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

    def _least_degree(self, polynomial: Polynomial) -> int:
        return min(map(self._degree, polynomial.terms))

    def _sum(self, polynomial: Polynomial, depth: int) -> Expr:
        if (polynomial, depth) not in self._sums:
            terms = sorted(polynomial.ordered, key=lambda term: self._degree(term[0]))
            ways = [[Polynomial({monomial: c}) for monomial, c in terms]]
            if depth and 2 < len(terms) <= _MOST_TERMS:
                ways += (sorted(way, key=self._least_degree) for way in self._groupings(polynomial))
            written = [_plus_first([self._product(HyperTerm.of(x), depth - 1) for x in way]) for way in ways]
            if polynomial.names.isdisjoint(self.exponents):
                written.insert(0, polynomial.expr)
            self._sums[polynomial, depth] = min(written, key=burden)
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
        least = self._least_degree(factor)
        return all(c < 0 for monomial, c in factor.terms.items() if self._degree(monomial) == least)

    def _product(self, term: HyperTerm, depth: int) -> Expr:
        scale, exponent = term.scale, NOUGHT
        factors: dict[Polynomial, int] = {}
        for base, power in term.powers.items():
            count = int(power.offset)
            if self.is_power(base):
                exponent += self.exponents[base.atoms[0].name] * count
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
            if written.op == "add" and all(map(has_minus, written.args)):
                written, scale = tree.add(*map(tree.neg, written.args)), -scale if count % 2 else scale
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
        """Sizes, their brackets, parameters, factorials, powers of r, other brackets, and then named parts and sums."""
        base = factor.args[0] if factor.op == "pow" else factor
        if base.name in self.parts:
            return 4 if self.parts[base.name].op in ("call", "sum") else 1
        if base.names <= self.region.whole:
            return -2 if base.op == "name" else -1
        return 2 if base.name == RATIO else 0 if base.op == "name" else 3


def burden(expr: Expr) -> int:
    """Its length, with more for each stray term."""
    return annotations.length(expr) + sum(map(strays, expr.walk()))


def strays(node: Expr) -> int:
    """What a sum costs for each name that is a term, and a factor of another: a person writes mu (1 - p)."""
    terms = [arg.args[0] if arg.op == "neg" else arg for arg in node.args] if node.op == "add" else []
    factors = {factor for term in terms if term.op == "mul" for factor in term.args}
    return _STRAY * sum(term.op == "name" and term in factors for term in terms)


def _length(expr: Expr) -> int:
    return burden(expr) + (2 if has_minus(expr) else 0)


def _cancels(terms: Sequence[Expr]) -> bool:
    """Whether a sum has a whole part and terms of both signs, as K - K/(1 - x) has, for -K x/(1 - x)."""
    has_whole_part = any(all(x.op != "div" or x.args[1].op == "num" for x in term.walk()) for term in terms)
    return has_whole_part and len(set(map(has_minus, terms))) > 1


def _without_brackets(term: Expr) -> list[Expr]:
    """-(a - b) as -a and b."""
    return list(map(tree.neg, term.args[0].args)) if term.op == "neg" and term.args[0].op == "add" else [term]


def _plus_first(terms: list[Expr]) -> Expr:
    flat = tree.add(*(part for term in terms for part in _without_brackets(term)))
    is_backwards = flat.op == "add" and has_minus(flat.args[0])
    return flat.with_args(sorted(flat.args, key=has_minus)) if is_backwards else flat
