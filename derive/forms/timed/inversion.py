"""The function of the time that has a given rational Laplace transform, written for a reader.

Each irreducible factor of the denominator gives some terms (see `fractions`):

    as + b           exp(-bt/a), times a polynomial in t if the factor is repeated
    as^2 + bs + c    two exponentials with square roots; or, if b^2 < 4ac, a damped sine and cosine
    any other        rootsum(c(r) exp(rt), r, f(r)), the sum over its roots, real and complex

The formula divides by the gaps between roots. That these are not 0 is its domain.
"""

import math
from collections.abc import Collection, Iterator, Sequence

from flint import fmpq, fmpz, fmpz_mpoly

from derive.algebra.factored import Factored
from derive.algebra.factoring import factorise
from derive.algebra.polynomial import Polynomial
from derive.forms.fixed import readable
from derive.forms.fixed.formula import READABLE_TERMS, ClosedForm
from derive.forms.fixed.rational import RationalFunctions, over_symbols
from derive.forms.timed.fractions import Mode, NotRational, Surd, as_surd, modes
from derive.language import tree
from derive.language.rewrite import fresh_name, substitute
from derive.language.tree import ONE, ZERO, Expr, has_minus
from derive.logic import Region, compared
from derive.logic.domain import Condition, Domain, Reason
from derive.logic.signs.expressions import sign

EXPONENTIALS = "sum of exponentials"

Term = tuple[Factored, Expr]  # a coefficient, and what it multiplies

_SHORT = 40  # terms of a polynomial that is collected for a reader, or whose sign is asked for
_RESULTANT_WORK = 400  # the product of two polynomials' terms, up to which their resultant is multiplied out


def invert(transform: Expr, s: str, time: Expr, region: Region, taken: Collection[str] = ()) -> ClosedForm:
    """The function, at `time`, whose Laplace transform is an expression that is rational in the name `s`.

    The other names range over the `region`. The domain has only what the inversion itself needs. The parts that the
    formula names avoid the names `taken`.

    Raises:
        Improper: the transform does not tend to 0. For a law with an atom at 0, invert lst/s, which gives the cdf.
    """
    inverter = Inverter({*taken, *transform.names, *time.names})
    return inverter.form(inverter.of_tree(transform, s, time, region))


class Inverter:
    """Inverts the transforms of one formula, which share the names of their roots and their conditions."""

    def __init__(self, taken: Collection[str]) -> None:
        self.taken = set(taken)
        self.root = fresh_name("r", self.taken)
        self.names: dict[Expr, str] = {}
        self.domain = Domain()

    def __call__(
        self, field: RationalFunctions, transform: Factored, s: str, time: Expr, region: Region, simple: bool = False
    ) -> Expr:
        """With `simple`, the poles are known to be real and apart throughout the region."""
        writer = _Writer(self, field, field.variables.index(tree.name(s)), time, region, simple)
        formula = writer.formula(transform)
        self.domain &= Domain.of(Condition(test, Reason.DISTINCT_RATES) for test in writer.tests)
        return formula

    def of_tree(self, transform: Expr, s: str, time: Expr, region: Region) -> Expr:
        def work(field: RationalFunctions) -> Expr:
            field.variable(tree.name(s))
            value = field.lift(field.read(transform))
            if any(s in variable.names and variable.op != "name" for variable in field.variables):
                raise NotRational(f"the transform is not a rational function of {s}")
            return self(field, value, s, time, region)

        return over_symbols(work, "the formula in time", {s, *region.positive, *region.whole})

    def named(self, part: Expr, letter: str, numbered: bool = False) -> Expr:
        if part not in self.names:
            self.names[part] = fresh_name(letter, {*self.taken, letter} if numbered else self.taken)
            self.taken.add(self.names[part])
        return tree.name(self.names[part])

    def written_out(self, formula: Expr) -> Expr:
        return substitute(formula, {name: part for part, name in self.names.items()})

    def form(self, formula: Expr, domain: Domain = Domain(), notes: Sequence[str] = ()) -> ClosedForm:
        """A formula that is made of what has been inverted."""
        where = tuple((name, part) for part, name in self.names.items() if name in formula.names)
        whole = self.written_out(formula)
        return ClosedForm(
            EXPONENTIALS, lambda: whole, lambda: (formula, where), notes=tuple(notes), domain=domain & self.domain
        )


class _Writer:
    """One inversion. `tests` are the conditions that it has needed."""

    def __init__(
        self, inverter: Inverter, field: RationalFunctions, s: int, time: Expr, region: Region, simple: bool
    ) -> None:
        self.inverter, self.field, self.ring = inverter, field, field.ring
        self.s, self.time, self.region, self.simple = s, time, region, simple
        self.tests: list[Expr] = []
        self.is_long = False
        self._written: dict[object, Expr] = {}
        self._signs: dict[str, int | None] = {}

    def formula(self, transform: Factored) -> Expr:
        found = modes(self.field, transform, self.s)
        self.is_long = sum(f.terms for mode in found for c in mode.weights for f in c.powers) > 2 * READABLE_TERMS
        terms: list[Term] = []
        for mode in found:
            self._not_zero(mode.powers[-1])
            terms.append({1: self._linear, 2: self._quadratic}.get(mode.degree, self._over_roots)(mode))
        ways = [terms]
        if len(terms) > 2 and terms[0][1] == ONE and not self.is_long:  # the limit, and what dies away
            ways.insert(0, [terms[0], self._sum(terms[1:])])
        return self._product(*self._shortest(list(map(self._sum, ways))))

    # The three kinds of factor

    def _linear(self, mode: Mode) -> Term:
        self._divides_by(*mode.weights)
        coefficient, polynomial = self._in_time([(weight, ONE) for weight in mode.weights])
        return coefficient, tree.mul(polynomial, self._decay(mode.powers[0] / mode.powers[1]))

    def _quadratic(self, mode: Mode) -> Term:
        outside, inside = self._square_and_rest(mode.discriminant)
        surds = [as_surd(mode, weight, self.s) for weight in mode.weights]
        self._not_zero(mode.discriminant)
        self._divides_by(*(part for surd in surds for part in surd))
        kind = 1 if self.simple else self._sign(inside)
        radicand = self._product(-inside if kind == -1 else inside)
        root = outside, ONE if radicand == ONE else tree.node("sqrt", radicand if kind else tree.node("abs", radicand))
        if kind:
            return (self._real if kind == 1 else self._oscillating)(mode, surds, root)
        real, oscillating = (self._product(*way(mode, surds, root)) for way in (self._real, self._oscillating))
        return self.ring.number(1), tree.choice(self._compared("gt", inside), real, oscillating)

    def _real(self, mode: Mode, surds: Sequence[Surd], y: Term) -> Term:
        """(w(r_1) exp(r_1 t) - w(r_2) exp(r_2 t))/(r_1 - r_2), where w(r) = c(r) (2ar + b)/a is linear in r."""
        _, b, a = mode.powers
        roots = [
            self.inverter.named(self._product(*self._sum([(-b / (a + a), ONE), (part / (a + a), y[1])])), "r", True)
            for part in (y[0], -y[0])
        ]

        def weight(x: Surd, own: Expr, other: Expr) -> Term:
            base = x[1] * mode.discriminant / a
            ways = (
                [(base + x[0] * b / a, ONE), (x[0] + x[0], own)],
                [(base - x[0] * b / a, ONE), (-x[0] - x[0], other)],
            )
            return self._shortest(list(map(self._sum, ways)))

        terms = []
        for own, other, side in zip(roots, reversed(roots), (1, -1)):
            coefficient, factor = self._in_time([weight(x, own, other) for x in surds])
            terms.append((coefficient * self.ring.number(side), tree.mul(factor, self._applied("exp", own))))
        coefficient, total = self._sum(terms)
        return coefficient, tree.div(total, tree.sub(*roots))

    def _oscillating(self, mode: Mode, surds: Sequence[Surd], y: Term) -> Term:
        """exp(-bt/2a) (2A cos(omega t) + (B y^2/a) sin(omega t)/omega), where y = 2ai omega."""
        _, b, a = mode.powers
        scale = y[0] / (a + a)
        omega = self._product(scale, y[1])
        omega = self.inverter.named(omega, "omega") if omega.args else omega
        cosine, first = self._in_time([(x + x, ONE) for x, _ in surds])
        sine, second = self._in_time([(x * mode.discriminant / a, ONE) for _, x in surds])
        waves = (
            tree.mul(first, self._applied("cos", omega)),
            tree.div(tree.mul(second, self._applied("sin", omega)), omega),
        )
        coefficient, total = self._sum(list(zip((cosine, sine), waves)))
        return coefficient, tree.mul(self._decay(b / (a + a)), total)

    def _over_roots(self, mode: Mode) -> Term:
        root = self.inverter.root
        factor = self._in_root(self.ring.of(mode.factor))
        for divisor in dict.fromkeys(f for weight in mode.weights for f, _ in weight.side(-1)):
            self._apart(mode, divisor.polynomial, factor)
        coefficient, polynomial = self._in_time([(self.ring.number(1), self._in_root(x)) for x in mode.weights])
        body = times(polynomial, self._applied("exp", tree.name(root)))
        total = tree.over_roots("rootsum", tree.neg(body) if has_minus(body) else body, root, factor)
        return -coefficient if has_minus(body) else coefficient, total

    def _in_root(self, element: Factored) -> Expr:
        s = self.field.variables[self.s]
        is_long = self.is_long or any(factor.terms > _SHORT for factor in element.powers)
        written = self.field.reduced_tree(element) if is_long else readable.in_powers_of(self.field, element, s)
        return substitute(written, {s.name: tree.name(self.inverter.root)})

    def _square_and_rest(self, element: Factored) -> tuple[Factored, Factored]:
        """k and d such that the element is k^2 d, where d has no square factor that is easy to find."""
        ring, whole = self.ring, element.scale.p * element.scale.q
        primes = abs(whole).factor() if whole.bit_length() < 80 else []
        outside = ring.number(fmpq(math.prod((p ** (k // 2) for p, k in primes), start=fmpz(1)), element.scale.q))
        for factor, exponent in element.powers.items():
            for part, count in factorise(factor.polynomial)[1]:
                outside *= ring.of(part) ** (int(count) * exponent // 2)
        return outside, ring.reduced(element / (outside * outside))

    # Sums and products

    def _product(self, coefficient: Factored, factor: Expr = ONE) -> Expr:
        if not coefficient:
            return ZERO
        if self.is_long:
            return times(self.field.reduced_tree(coefficient), factor)
        key = abs(coefficient.scale), frozenset(coefficient.powers.items())
        if key not in self._written:
            size = Factored(self.ring, key[0], coefficient.powers)
            self._written[key] = readable.quotient(self.field, self.ring.reduced(size))
        return times(self._written[key] if coefficient.scale > 0 else tree.neg(self._written[key]), factor)

    def _sum(self, terms: Sequence[Term]) -> Term:
        """With what the coefficients have in common taken out, if that is shorter."""
        ring, terms = self.ring, [term for term in terms if term[0]]
        if len(terms) < 2:
            return terms[0] if terms else (ring.number(0), ONE)
        least = {f: min(c.powers.get(f, 0) for c, _ in terms) for coefficient, _ in terms for f in coefficient.powers}
        scale = fmpq(0)
        for coefficient, _ in terms:
            scale = scale.gcd(coefficient.scale)
        shared = {f: e for f, e in least.items() if e and all(f in c.powers for c, _ in terms)}
        choices = [({f: e for f, e in least.items() if e}, scale), (shared, scale), ({}, fmpq(1))]
        ways = []
        for k, (powers, number) in enumerate(choices):
            if (powers, number) not in choices[k + 1 :] and (not self.is_long or k):
                ways.append(self._taken_out(Factored(ring, number, powers), terms))
        return self._shortest(ways)

    def _taken_out(self, common: Factored, terms: Sequence[Term]) -> Term:
        """A minus stays in front only if each term has one."""
        common = -common if has_minus(self._product(common)) else common
        parts = [self._product(coefficient / common, factor) for coefficient, factor in terms]
        if all(map(has_minus, parts)):
            return -common, tree.add(*map(tree.neg, parts))
        return common, tree.add(*(sorted(parts, key=has_minus) if has_minus(parts[0]) else parts))

    def _shortest(self, ways: Sequence[Term]) -> Term:
        return ways[0] if len(ways) == 1 else min(ways, key=lambda way: readable.length(self._product(*way)))

    def _in_time(self, terms: Sequence[Term]) -> Term:
        """The polynomial in the time that has these coefficients."""
        if self.time.op == "num":
            return self._sum([(c * self.field.number(self.time.value**j), x) for j, (c, x) in enumerate(terms)])
        powers = (tree.power(self.time, tree.num(j)) if j else ONE for j in range(len(terms)))
        return self._sum([(c, times(x, power)) for (c, x), power in zip(terms, powers)])

    def _applied(self, function: str, rate: Expr) -> Expr:
        return tree.node(function, times(self.time, rate) if self.time.op == "num" else times(rate, self.time))

    def _decay(self, rate: Factored) -> Expr:
        if not rate:
            return ONE
        if self.time.op != "num":
            return tree.node("exp", self._product(-rate, self.time))
        return tree.node("exp", self._product(-rate * self.field.number(self.time.value)))

    # The domain

    def _sign(self, element: Factored) -> int | None:
        """The sign that it has throughout the region."""
        signs = [(self._sign_of(f.polynomial), e) for f, e in element.powers.items()]
        if any(own is None for own, _ in signs):
            return None
        return math.prod((own or 1) ** abs(e) for own, e in signs) * (1 if element.scale > 0 else -1)

    def _sign_of(self, polynomial: fmpz_mpoly) -> int | None:
        if (key := str(polynomial)) not in self._signs:
            element, written = self.ring.of(polynomial), self.field.polynomial_tree(polynomial)
            found = self.field.sign(element) if written.names.isdisjoint(self.region.whole) else None
            if found is None and len(polynomial) <= _SHORT:
                found = sign(Polynomial.of(written), self.region)
            self._signs[key] = found if found in (1, -1) else None
        return self._signs[key]

    def _compared(self, op: str, element: Factored) -> Expr:
        written = self.field.reduced_tree(element)
        is_short = sum(f.terms for f in element.powers) <= _SHORT and list(element.powers.values()) == [1]
        return compared(op, Polynomial.of(written)) if is_short else tree.node(op, written, ZERO)

    def _doubtful(self, element: Factored) -> Iterator[Factored]:
        """The factors above the line that may be 0."""
        for factor, _ in element.side(1):
            if self._sign_of(factor.polynomial) is None:
                parts = factorise(factor.polynomial)[1] if factor.terms <= 10 * _SHORT else [(factor.polynomial, 1)]
                yield from (self.ring.of(part) for part, _ in parts if self._sign_of(part) is None)

    def _not_zero(self, element: Factored) -> None:
        if not self.simple:
            self.tests += [self._compared("ne", factor) for factor in self._doubtful(element)]

    def _divides_by(self, *elements: Factored) -> None:
        for element in filter(None, elements):
            self._not_zero(self.ring.number(1) / element)

    def _apart(self, mode: Mode, divisor: fmpz_mpoly, written: Expr) -> None:
        """That a polynomial is 0 at no root of a factor: their resultant is not 0."""
        degree = divisor.degrees()[self.s]
        has_parameters = any(d for p in (mode.factor, divisor) for k, d in enumerate(p.degrees()) if k != self.s)
        if self.simple or not has_parameters:
            return
        if degree <= 1 or (len(mode.factor) * len(divisor) <= _RESULTANT_WORK and mode.degree <= 4):
            resultant = self.ring.of(mode.factor.resultant(divisor, self.s) if degree else divisor)
            doubtful = list(self._doubtful(resultant))
            if not degree or all(sum(f.terms for f in x.powers) <= _SHORT // 2 for x in doubtful):
                self.tests += [self._compared("ne", factor) for factor in doubtful]
                return
        product = tree.over_roots("rootprod", self._in_root(self.ring.of(divisor)), self.inverter.root, written)
        self.tests.append(tree.node("ne", product, ZERO))


def times(left: Expr, right: Expr) -> Expr:
    """A product as one fraction, with its sign in front."""
    if right == ONE and left.op != "num":
        return left
    if has_minus(left) or has_minus(right):
        return tree.neg(times(tree.neg(left), right) if has_minus(left) else times(left, tree.neg(right)))
    (a, b), (c, d) = map(_as_fraction, (left, right))
    return tree.div(tree.mul(a, c), tree.mul(b, d))


def _as_fraction(expr: Expr) -> tuple[Expr, ...]:
    if expr.op == "num":
        return tree.num(expr.value.numerator), tree.num(expr.value.denominator)
    return expr.args if expr.op == "div" else (expr, ONE)
