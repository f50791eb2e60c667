"""Which zeros of det A(z) lie in the unit disc, for all parameters at which the chain is stable.

On the unit circle, the matrix of a block that can be left is diagonally dominant, so it is not singular. That of a
closed block is singular only where z^period = 1, and those zeros are simple if the drift is not 0. So no other factor
of det A has a zero on the circle anywhere in the domain, and the number inside cannot change along a path. It is
counted at one point, and the domain is shown to be connected, unless Rouche's count for the whole block settles it.

A factor with zeros on both sides is split if one of them is alone on its side. That one is real, and gets a name:
r = 1/z for one outside, sigma for one inside. Its polynomial is most often linear in some parameter. The root can
then take that parameter's place, which leaves only rational functions, in the form that the papers print.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from flint import acb, fmpq, fmpq_poly

from derive.algebra.factored import Factor, Factored
from derive.errors import Unavailable
from derive.forms.fixed import readable
from derive.forms.fixed.univariate import (
    Coefficients,
    alone,
    at,
    coefficients_in,
    degree,
    derivative,
    divided,
    fraction_in,
    involves,
    modulo,
    substituted,
)
from derive.forms.levels.rates import BY_SOLVE
from derive.forms.levels.symbols import Symbols
from derive.language import tree
from derive.language.balls import Imprecise, climb, rungs
from derive.language.rewrite import fresh_name
from derive.language.tree import ONE, ZERO, Expr
from derive.logic.signs.connected import is_connected
from derive.logic.signs.polynomials import sign_of


@dataclass(frozen=True)
class Root:
    """The one zero in the unit disc of `polynomial`, whose variable is at `position`; 1/z if it `is_reciprocal`."""

    position: int
    polynomial: Factored
    is_reciprocal: bool
    sign: int | None


class Zeros:
    """The factors of some determinants, by where their zeros lie. Each is `sort`ed, then they are `settle`d."""

    def __init__(self, field: Symbols, z: int) -> None:
        self.field, self.z = field, z
        self.roots: dict[Factor, Root] = {}  # by the factor that each splits
        self._is_inside: dict[Factor, bool] = {}
        self._images: list[tuple[int, Factored]] = []

    @cached_property
    def _is_connected(self) -> bool:
        """The argument is for positive variables."""
        polynomials = [polynomial for polynomial, _ in self.field.constraints]
        return all(map(self.field.is_unsigned, polynomials)) and is_connected(polynomials)

    def sort(self, determinant: Factored, count: int, period: int) -> None:
        """`determinant` has irreducible factors, and `count` zeros in the closed disc. On its edge, z^period = 1."""
        z, ring = self.z, self.field.ring
        unity = ring.context.gen(z) ** period - 1
        moving: dict[Factor, list[acb]] = {}
        for factor, exponent in determinant.powers.items():
            if not degree(factor, z):
                continue
            if factor.terms == 1 or (period and (unity % factor.polynomial).is_zero()):
                self._is_inside[factor] = True
                count -= exponent * degree(factor, z)
            else:
                moving[factor] = self._inside(coefficients_in(alone(determinant, factor), z))
        assert count == sum(len(zeros) * determinant.powers[factor] for factor, zeros in moving.items())
        is_split = 0 < count < sum(degree(factor, z) * determinant.powers[factor] for factor in moving)
        if is_split and len(moving) > 1 and not self._is_connected:
            raise Unavailable(
                "it cannot be shown which zeros of the determinant lie in the unit disc for all the parameters",
                "set more of them",
            )
        for factor, zeros in moving.items():
            if len(zeros) in (0, degree(factor, z)):
                self._is_inside[factor] = bool(zeros)
            elif factor not in self.roots:
                self.roots[factor] = self._root(coefficients_in(alone(determinant, factor), z), len(zeros))

    def _inside(self, coefficients: Coefficients) -> list[acb]:
        """The zeros in the disc at the sample, each as often as it counts."""
        polynomial = fmpq_poly(list(map(self.field.at_sample, coefficients)))

        def isolated(_: int) -> list[acb]:
            found: list[Any] = polynomial.complex_roots()
            zeros = [zero for zero, count in found for _ in range(count)]
            if any(abs(zero).contains(1) for zero in zeros):
                raise Imprecise
            return [zero for zero in zeros if abs(zero) < 1]

        try:
            return climb(isolated, rungs(64, 0))
        except Imprecise:
            raise Unavailable("a zero of the determinant cannot be told from the unit circle", BY_SOLVE) from None

    def _root(self, coefficients: Coefficients, inside: int) -> Root:
        field, outside = self.field, len(coefficients) - 1 - inside
        if min(inside, outside) > 1:
            raise Unavailable(
                f"the determinant has a factor with {inside} zeros in the unit disc and {outside} outside it, and a "
                "closed form needs one that is alone on its side",
                BY_SOLVE,
            )
        coefficients = coefficients[::-1] if outside == 1 else coefficients
        position = field.named("r" if outside == 1 else "sigma")
        (zero,) = self._inside(coefficients)
        field.sample[position] = zero.real.mid().fmpq()
        at_0, at_1 = field.known_sign(coefficients[0]), self._steady_sign(at(coefficients, field.number(1)))
        sign = -at_0 * at_1 if at_0 and at_1 else None
        if sign != 1:
            field.signed.add(position)
        return Root(position, at(coefficients, field.ring.variable(position)), outside == 1, sign)

    def _steady_sign(self, x: Factored) -> int | None:
        """Of something that is nowhere 0 in the domain."""
        return sign_of(self.field.at_sample(x)) if self._is_connected else self.field.known_sign(x)

    def settle(self) -> None:
        """Let each root take the place of a parameter, or else have the ring reduce by its polynomial."""
        left = []
        for root in self.roots.values():
            image = next(self._solved(self._irreducible(root)), None)
            if image is None:
                left.append(root)
            else:
                self._images.append(image)
        relations = {root.position: self._irreducible(root).expanded()[0] for root in left}
        self.field.ring.relations.update(relations)

    def _irreducible(self, root: Root) -> Factored:
        whole = self.field.factorised(self.normal(root.polynomial))
        own = [factor for factor, _ in whole.side(1) if degree(factor, root.position)]
        if len(own) != 1:
            raise Unavailable("two zeros of the determinant depend on one another", BY_SOLVE)
        return alone(whole, own[0])

    def _solved(self, polynomial: Factored) -> Iterator[tuple[int, Factored]]:
        """Each parameter in which a polynomial is linear, with its value where that is 0; the plainest come first."""
        roots = {root.position for root in self.roots.values()}
        parts = {k: coefficients_in(polynomial, k) for k in reversed(self.field.used(polynomial)) if k not in roots}
        for k in sorted(
            (k for k in parts if len(parts[k]) == 2), key=lambda k: sum(f.terms - 1 for f in parts[k][1].powers)
        ):
            yield k, self.field.ring.reduced(-parts[k][0] / parts[k][1])

    def normal(self, x: Factored) -> Factored:
        """The same value, without the parameters whose places the roots have taken."""
        for position, image in self._images:
            x = substituted(x, position, image)
        return x

    def split(self, determinant: Factored) -> tuple[Factored, Factored]:
        """Two polynomials whose product it is: the first has the zeros in the closed disc."""
        ring, z = self.field.ring, self.z
        inside, outside = ring.number(1), ring.number(determinant.scale)
        for factor, exponent in determinant.powers.items():
            whole = self.normal(alone(determinant, factor))
            if factor in self.roots:
                root = self.roots[factor]
                linear = [-ring.variable(root.position), ring.number(1)]
                linear = linear[::-1] if root.is_reciprocal else linear
                own, rest = (at(p, ring.variable(z)) for p in (linear, divided(coefficients_in(whole, z), linear)[0]))
                inside *= (rest if root.is_reciprocal else own) ** exponent
                outside *= (own if root.is_reciprocal else rest) ** exponent
            elif self._is_inside.get(factor):
                inside *= whole**exponent
            else:
                outside *= whole**exponent
        return inside, outside

    def among(self, x: Factored) -> Sequence[Root]:
        return [root for root in self.roots.values() if involves(x, root.position)]

    def other_ways(self, x: Factored, roots: Sequence[Root]) -> Iterator[Factored]:
        """The same value, with one of some roots in the place of each parameter in turn."""
        for root in roots:
            for position, image in self._solved(root.polynomial):
                if involves(x, position):
                    yield self.field.ring.reduced(substituted(x, position, image))

    def rationalised(self, x: Factored) -> Factored:
        """As a polynomial of the least degree in the roots, which is free of them if the value is rational."""
        for root in self.among(x):
            reduced = modulo(*fraction_in(x, root.position), coefficients_in(root.polynomial, root.position))
            x = self.field.ring.reduced(at(reduced, self.field.ring.variable(root.position)))
        return x

    def derivative(self, x: Factored, position: int) -> Factored:
        """By a parameter, on which the roots depend."""
        total = derivative(x, position)
        for root in self.among(x):
            slope = -derivative(root.polynomial, position) / derivative(root.polynomial, root.position)
            total += derivative(x, root.position) * slope
        return total

    def implicit(self, root: Root) -> Expr:
        """As root(f, z, a, b)."""
        field, coefficients = self.field, coefficients_in(root.polynomial, root.position)
        bound = fresh_name("x" if "z" in field.taken else "z", field.taken)
        unit = field.number(sign_of(field.at_sample(coefficients[-1])) or 1)
        powers = (tree.power(tree.name(bound), tree.num(k)) if k else ONE for k in range(len(coefficients)))
        terms = [readable.times(field.written(c * unit), power) for c, power in zip(coefficients, powers) if c]
        function = tree.add(*reversed(terms))
        return tree.root(function, bound, ZERO if root.sign == 1 else tree.num(-1), ZERO if root.sign == -1 else ONE)

    def explicit(self, root: Root) -> Expr:
        """With a square root, if it is the smaller zero of a x^2 - b x + c, where b > 0 as the two differ in size."""
        field, coefficients = self.field, coefficients_in(root.polynomial, root.position)
        if len(coefficients) != 3 or not (sign := self._steady_sign(coefficients[1])):
            return self.implicit(root)
        c, b, a = (x * field.number(unit) for x, unit in zip(coefficients, (-sign, sign, -sign)))
        if field.used(root.polynomial) == [root.position]:
            scale = field.ring.number(fmpq(1, 2) if b.scale.p % 2 == 0 else 1)
            c, b, a = c * scale, b * scale, a * scale
            radicand = field.written(b * b - a * c * field.number(4))
        else:
            c, b, a = map(field.factorised, (c, b, a))
            for factor, _ in b.side(1):  # a positive factor of b comes out of the radical, if its square divides a c
                if (a * c).powers.get(factor, 0) >= 2 and field.known_sign(unit := alone(b, factor)) == 1:
                    c, b, a = c / unit, b / unit, a / unit
            square = tree.power(field.written(b), tree.num(2)) if b.powers else field.written(b * b)
            product = field.written(a * c * field.number(4))
            radicand = tree.sub(square, product)
            gathered = field.written(field.factorised(b * b - a * c * field.number(4)))
            radicand = gathered if readable.length(gathered) < readable.length(radicand) - 2 else radicand
        radical = tree.node("sqrt", radicand)
        if field.known_sign(a):
            return tree.div(tree.sub(field.written(b), radical), field.written(a + a))
        return tree.div(field.written(c + c), tree.add(field.written(b), radical))
