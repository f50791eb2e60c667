"""Polynomials over Q whose variables, the atoms, are expressions: names, and whatever is not a polynomial.

A quotient a/b is a times the atom 1/b, so x/x is not 1. Terms that cancel are dropped, so the polynomial of an
expression has its value wherever that is finite, and may have one at more points.
"""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from fractions import Fraction
from functools import cached_property, lru_cache

from flint import fmpz_mpoly, fmpz_mpoly_ctx

from derive import limits
from derive.algebra.factoring import factorise
from derive.language import exact, tree
from derive.language.printer import to_text
from derive.language.rewrite import constant, substitute
from derive.language.tree import Exact, Expr

Monomial = frozenset[tuple[Expr, int]]
UNIT: Monomial = frozenset()
_COST_OF_A_TERM = 20  # against the limit on terms, which is set for those of FLINT
_HIGHEST_POWER = 12  # a higher power of a sum is not multiplied out


class Polynomial:
    """Immutable and hashable. Numbers may be mixed in: `2*p - 1`."""

    def __init__(self, terms: Mapping[Monomial, Exact]) -> None:
        self.terms = {m: c.numerator if c.denominator == 1 else c for m, c in terms.items() if c}

    @staticmethod
    def of(value: "Expr | Exact | Polynomial") -> "Polynomial":
        if isinstance(value, Polynomial):
            return value
        return _read(value) if isinstance(value, Expr) else Polynomial({UNIT: value})

    @staticmethod
    def atom(expr: Expr) -> "Polynomial":
        return Polynomial({frozenset({(expr, 1)}): 1})

    @cached_property
    def _hash(self) -> int:
        return hash(frozenset(self.terms.items()))

    def __hash__(self) -> int:
        return self._hash

    def __eq__(self, other: object) -> bool:
        if isinstance(other, Polynomial):
            return self.terms == other.terms
        return isinstance(other, int | Fraction) and self.number == other

    def __bool__(self) -> bool:
        return bool(self.terms)

    def __repr__(self) -> str:
        return to_text(self.expr)

    def __add__(self, other: "Polynomial | Exact") -> "Polynomial":
        terms = dict(self.terms)
        for monomial, c in Polynomial.of(other).terms.items():
            terms[monomial] = terms.get(monomial, 0) + c
        return Polynomial(terms)

    __radd__ = __add__

    def __neg__(self) -> "Polynomial":
        return self * -1

    def __sub__(self, other: "Polynomial | Exact") -> "Polynomial":
        return self + -other

    def __rsub__(self, other: Exact) -> "Polynomial":
        return -self + other

    def __mul__(self, other: "Polynomial | Exact") -> "Polynomial":
        if not isinstance(other, Polynomial):
            return Polynomial({m: c * other for m, c in self.terms.items()})
        count = len(self.terms) * len(other.terms)
        limits.require("terms", _COST_OF_A_TERM * count, "a product of polynomials in the sizes")
        terms: dict[Monomial, Exact] = {}
        for left, a in self.terms.items():
            for right, b in other.terms.items():
                monomial = _times(left, right)
                terms[monomial] = terms.get(monomial, 0) + a * b
        return Polynomial(terms)

    __rmul__ = __mul__

    def __pow__(self, count: int) -> "Polynomial":
        return math.prod([self] * count, start=Polynomial.of(1))

    @property
    def offset(self) -> Exact:
        """The constant term."""
        return self.terms.get(UNIT, 0)

    @property
    def number(self) -> Exact | None:
        """The value, if the polynomial is constant."""
        return self.offset if self.terms.keys() <= {UNIT} else None

    @cached_property
    def atoms(self) -> tuple[Expr, ...]:
        return tuple(sorted({atom for monomial in self.terms for atom, _ in monomial}, key=order))

    @cached_property
    def names(self) -> frozenset[str]:
        return frozenset(name for atom in self.atoms for name in atom.names)

    @property
    def as_atom(self) -> Expr | None:
        return self.atoms[0] if len(self.atoms) == 1 and self.terms == {frozenset({(self.atoms[0], 1)}): 1} else None

    @property
    def content(self) -> Fraction:
        """The positive number that leaves whole, coprime coefficients when it is divided out."""
        values = self.terms.values()
        return Fraction(math.gcd(*(c.numerator for c in values)) or 1, math.lcm(*(c.denominator for c in values)))

    def coefficients(self, variable: str | Expr) -> "list[Polynomial] | None":
        """Those of the powers 0, 1, ... of a name or an atom; None if the name also occurs inside an atom."""
        atom = tree.name(variable) if isinstance(variable, str) else variable
        if isinstance(variable, str) and any(variable in other.names and other != atom for other in self.atoms):
            return None
        found: dict[int, dict[Monomial, Exact]] = {}
        for monomial, c in self.terms.items():
            power = dict(monomial).get(atom, 0)
            found.setdefault(power, {})[monomial - {(atom, power)}] = c
        return [Polynomial(found.get(power, {})) for power in range(max(found, default=0) + 1)]

    def collected(self, is_outer: Callable[[Expr], bool]) -> "dict[Monomial, Polynomial]":
        """The coefficient of each monomial in the outer atoms."""
        found: dict[Monomial, dict[Monomial, Exact]] = {}
        for monomial, c in self.terms.items():
            outer = frozenset(power for power in monomial if is_outer(power[0]))
            found.setdefault(outer, {})[monomial - outer] = c
        return {outer: Polynomial(terms) for outer, terms in found.items()}

    def mapped(self, image: "Callable[[Expr], Polynomial]") -> "Polynomial":
        """With each atom replaced."""
        images = {atom: image(atom) for atom in self.atoms}
        parts = (math.prod((images[a] ** k for a, k in m), start=Polynomial.of(c)) for m, c in self.terms.items())
        return total(parts)

    def at(self, name: str, value: "Polynomial | Exact") -> "Polynomial":
        if name not in self.names:
            return self
        replacement = {name: Polynomial.of(value).expr}
        return self.mapped(lambda atom: _read(substitute(atom, replacement)))

    @cached_property
    def ordered(self) -> list[tuple[Monomial, Exact]]:
        """The terms in a fixed order that does not depend on their signs, with the constant last."""
        return [(monomial, self.terms[monomial]) for monomial in sorted(self.terms, key=_rank)]

    @cached_property
    def expr(self) -> Expr:
        """As one would write it: `K - c + 1`, `1 - p`."""
        added = [_written(monomial, c) for monomial, c in self.ordered if monomial and c > 0]
        subtracted = [_written(monomial, c) for monomial, c in self.ordered if monomial and c < 0]
        if not added and self.offset > 0:
            return tree.add(tree.num(self.offset), *subtracted)
        return tree.add(*added, *subtracted, tree.num(self.offset))

    def factors(self) -> "tuple[Fraction, list[tuple[Polynomial, int]]]":
        """A number, and the irreducible factors with their multiplicities. Each factor's first term is positive."""
        return _factors(self)


@lru_cache(maxsize=20_000)
def order(atom: Expr) -> tuple[bool, bool, str]:
    """Letters come before words, so that a size stands before a rate, as in `c*mu`."""
    return atom.op != "name", len(atom.name.partition("_")[0]) > 1, to_text(atom)


def _rank(monomial: Monomial) -> tuple[int, list[tuple[tuple[bool, bool, str], int]]]:
    """Higher degrees come first."""
    return -sum(power for _, power in monomial), sorted((order(atom), -power) for atom, power in monomial)


def total(parts: Iterable[Polynomial]) -> Polynomial:
    return sum(parts, Polynomial({}))


def sum_of_products(terms: Sequence[tuple[Fraction, Mapping[Polynomial, int]]]) -> Polynomial:
    """Each term is a number times powers of polynomials. FLINT multiplies them out."""
    bases = {base for _, powers in terms for base in powers}
    atoms = sorted({atom for base in bases for atom in base.atoms}, key=order)
    context = fmpz_mpoly_ctx.get(("x", len(atoms)), "lex")
    primitive = {base: _to_flint(base, context, atoms) for base in bases}
    scales = [math.prod((base.content**k for base, k in powers.items()), start=scale) for scale, powers in terms]
    below, result = math.lcm(*(scale.denominator for scale in scales)), context.constant(0)
    for scale, (_, powers) in zip(scales, terms):
        term = context.constant(int(scale * below))
        for base in (base for base, count in powers.items() for _ in range(count)):
            limits.require("terms", len(term) * len(primitive[base]), "a product of polynomials in the sizes")
            term *= primitive[base]
        result += term
    limits.require("terms", _COST_OF_A_TERM * len(result), "a polynomial in the sizes")
    return _from_flint(result, atoms) * Fraction(1, below)


def _to_flint(polynomial: Polynomial, context: fmpz_mpoly_ctx, atoms: Sequence[Expr]) -> fmpz_mpoly:
    """Without its content."""
    places, content, terms = {atom: k for k, atom in enumerate(atoms)}, polynomial.content, {}
    for monomial, c in polynomial.terms.items():
        powers = [0] * len(atoms)
        for atom, power in monomial:
            powers[places[atom]] = power
        terms[tuple(powers)] = int(c / content)
    return context.from_dict(terms)


def _from_flint(polynomial: fmpz_mpoly, atoms: Sequence[Expr]) -> Polynomial:
    return Polynomial(
        {frozenset((a, int(k)) for a, k in zip(atoms, powers) if k): int(c) for powers, c in polynomial.terms()}
    )


def _times(left: Monomial, right: Monomial) -> Monomial:
    if not left or not right:
        return left or right
    powers = dict(left)
    for atom, power in right:
        powers[atom] = powers.get(atom, 0) + power
    return frozenset(powers.items())


def _written(monomial: Monomial, c: Exact) -> Expr:
    powers = sorted(monomial, key=lambda power: order(power[0]))
    inverses = [(a, k) for a, k in powers if a.op == "div" and a.args[0] == tree.ONE]
    above = [tree.power(a, tree.num(k)) for a, k in powers if (a, k) not in inverses]
    below = [tree.power(a.args[1], tree.num(k)) for a, k in inverses]
    term = tree.div(tree.mul(tree.num(abs(c.numerator)), *above), tree.mul(tree.num(c.denominator), *below))
    return term if c > 0 else tree.neg(term)


@lru_cache(maxsize=50_000)
def _read(expr: Expr) -> Polynomial:
    op, args = expr.op, expr.args
    if (value := constant(expr)) is not None:
        return Polynomial.of(value)
    if op == "add":
        return total(map(_read, args))
    if op == "neg":
        return -_read(args[0])
    if op == "mul":
        return math.prod(map(_read, args), start=Polynomial.of(1))
    if op == "div":
        below = _read(args[1])
        if below.number:
            return _read(args[0]) * (1 / Fraction(below.number))
        return _read(args[0]) * Polynomial.atom(tree.node("div", tree.ONE, below.expr))
    if op == "pow" and isinstance(count := _read(args[1]).number, int) and 0 <= count <= _HIGHEST_POWER:
        return _read(args[0]) ** count
    if op in ("floor", "ceil", "min", "max", "abs", "mod"):
        inner = [_read(arg) for arg in args]
        numbers = [p.number for p in inner]
        if None not in numbers and (op != "mod" or numbers[1]):
            return Polynomial.of(exact.FUNCTIONS[op](*numbers))
    if op in tree.FUNCTIONS or op in ("index", "pow"):
        return Polynomial.atom(expr.with_args(map(tidy, args)))
    return Polynomial.atom(expr)


def tidy(expr: Expr) -> Expr:
    """With like terms gathered, unless that makes it longer. A quotient stays a quotient."""
    if expr.op in tree.CONDITIONS:
        return expr
    if expr.op == "div" and _read(expr.args[1]).number is None:
        return tree.div(*map(tidy, expr.args))
    polynomial = _read(expr)
    scale = polynomial.content.denominator
    gathered = tree.div((polynomial * scale).expr, tree.num(scale)) if polynomial.number is None else polynomial.expr
    return gathered if gathered.size <= expr.size + 2 else expr


@lru_cache(maxsize=20_000)
def _factors(polynomial: Polynomial) -> tuple[Fraction, list[tuple[Polynomial, int]]]:
    if polynomial.number is not None:
        return Fraction(polynomial.number), []
    atoms, content = polynomial.atoms, polynomial.content
    limits.require("terms", len(polynomial.terms) * len(atoms), "the factors of a polynomial in the sizes")
    context = fmpz_mpoly_ctx.get(("x", len(atoms)), "lex")
    unit, found = factorise(_to_flint(polynomial, context, atoms))
    scale, factors = content * int(unit), []
    for part, count in found:
        factor = _from_flint(part, atoms)
        if factor.ordered[0][1] < 0:
            factor, scale = -factor, scale * (-1) ** int(count)
        factors.append((factor, int(count)))
    return scale, factors
