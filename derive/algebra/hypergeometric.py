"""Hypergeometric terms: a number times powers of irreducible polynomials, with polynomials as exponents.

A factorial or any other function is an atom of such a polynomial. Exponents are always whole numbers.

Powers of one base cancel, so a result is right only where the bases that were divided by are not 0. Whoever divides
answers for that. A power of a base in whole numbers, which may be 0^0, is not taken apart.
"""

import math
from collections.abc import Iterable, Mapping
from fractions import Fraction
from typing import Protocol

from derive.algebra.annotations import GROUP, POCHHAMMER, STEP_PRODUCT, annotated, is_kind
from derive.algebra.polynomial import Polynomial, tidy
from derive.errors import UndefinedError
from derive.language import tree
from derive.language.rewrite import substitute
from derive.language.tree import BINDERS, INF, Exact, Expr

MINUS, ONE, NOUGHT = Polynomial.of(-1), Polynomial.of(1), Polynomial.of(0)
_FEW = 12  # a product of more factors than this is not multiplied out
_FOLDED_BITS = 128


class WholeNumbers(Protocol):
    """What is known of the names: those in `whole` are whole numbers."""

    whole: frozenset[str]

    def is_whole(self, expr: Expr) -> bool: ...


class HyperTerm:
    """A hypergeometric term: scale * prod(base^exponent)."""

    __slots__ = ("powers", "scale")

    def __init__(self, scale: Exact, powers: Mapping[Polynomial, Polynomial] | None = None) -> None:
        self.scale = Fraction(scale)
        self.powers: dict[Polynomial, Polynomial] = {}
        for base, exponent in (powers or {}).items() if scale else ():
            if base == MINUS and exponent.content.denominator == 1:
                self.scale *= (-1) ** (int(exponent.offset) % 2)
                exponent = Polynomial({m: c % 2 for m, c in exponent.terms.items() if m})
            number, count = base.number, exponent.number
            if number is not None and count is not None and abs(int(count)) * int(number).bit_length() <= _FOLDED_BITS:
                self.scale *= Fraction(number) ** int(count)
            elif exponent:
                self.powers[base] = exponent

    @staticmethod
    def of(value: Polynomial | Exact) -> "HyperTerm":
        scale, factors = Polynomial.of(value).factors()
        result = HyperTerm(scale)
        for factor, count in factors:
            atom = factor.as_atom
            result *= (HyperTerm(1, {factor: ONE}) if atom is None else _folded(atom)) ** count
        return result

    @staticmethod
    def atom(expr: Expr) -> "HyperTerm":
        """An expression that the algebra does not look into."""
        if expr.op == "num":
            return HyperTerm(expr.value)
        is_plain = expr.op in ("name", "call", "sum", "prod")
        return HyperTerm(1, {Polynomial.atom(expr if is_plain else annotated(GROUP, expr)): ONE})

    @staticmethod
    def read(expr: Expr, region: WholeNumbers) -> "HyperTerm":
        op, args = expr.op, expr.args
        if op == "add":
            return sum((HyperTerm.read(arg, region) for arg in args), HyperTerm(0))
        if op in ("mul", "neg"):
            return product(HyperTerm.read(arg, region) for arg in args) * (-1 if op == "neg" else 1)
        if op == "div":
            return HyperTerm.read(args[0], region) / HyperTerm.read(args[1], region)
        if op == "pow" and region.is_whole(args[1]):
            base, exponent = HyperTerm.read(args[0], region), Polynomial.of(args[1])
            # 0^0 is 1, which is lost if such a power cancels against another.
            if exponent.number is not None or all(b.names.isdisjoint(region.whole) for b in base.powers):
                return base**exponent
        return HyperTerm.of(Polynomial.of(expr))

    def __bool__(self) -> bool:
        return bool(self.scale)

    def __eq__(self, other: object) -> bool:
        """True only if the two are the same function."""
        if not isinstance(other, HyperTerm | int):
            return NotImplemented
        other = HyperTerm(other) if isinstance(other, int) else other
        if not self or not other:
            return self.scale == other.scale
        quotient = self / other
        return quotient.scale == 1 and not quotient.powers

    __hash__ = None  # type: ignore[assignment]

    def __repr__(self) -> str:
        return " * ".join([str(self.scale), *(f"({base})^({exponent})" for base, exponent in self.powers.items())])

    def __neg__(self) -> "HyperTerm":
        return self * -1

    def __mul__(self, other: "HyperTerm | Exact") -> "HyperTerm":
        if not isinstance(other, HyperTerm):
            return HyperTerm(self.scale * other, self.powers)
        powers = dict(self.powers)
        for base, exponent in other.powers.items():
            powers[base] = powers[base] + exponent if base in powers else exponent
        result = HyperTerm(self.scale * other.scale, powers)
        return _cancelled(result) if self.powers and other.powers else result

    def __truediv__(self, other: "HyperTerm") -> "HyperTerm":
        return self * other**-1

    def __pow__(self, exponent: Polynomial | int) -> "HyperTerm":
        count = Polynomial.of(exponent)
        if count == 1 or not count:
            return self if count else HyperTerm(1)
        if not self:
            if count.number is None:
                return HyperTerm.atom(tree.power(tree.ZERO, count.expr))
            if count.number < 0:
                raise UndefinedError("division by zero")
            return self
        powers = {base: own * count for base, own in self.powers.items()}
        if count == -1:
            return HyperTerm(1 / self.scale, powers)
        sign = -1 if self.scale < 0 else 1
        for number, share in ((sign, count), (abs(self.scale.numerator), count), (self.scale.denominator, -count)):
            if number != 1:
                powers[Polynomial.of(number)] = powers.get(Polynomial.of(number), NOUGHT) + share
        return HyperTerm(1, powers)

    def __add__(self, other: "HyperTerm") -> "HyperTerm":
        if not self or not other:
            return self or other
        shared = common([self, other])
        return shared * HyperTerm.of(self.without(shared).expanded() + other.without(shared).expanded())

    def __sub__(self, other: "HyperTerm") -> "HyperTerm":
        return self + -other

    def without(self, factor: "HyperTerm") -> "HyperTerm":
        """The quotient, with no factorial rewritten."""
        bases = {**self.powers, **factor.powers}
        powers = {b: self.powers.get(b, NOUGHT) - factor.powers.get(b, NOUGHT) for b in bases}
        return HyperTerm(self.scale / factor.scale, powers)

    def expanded(self) -> Polynomial:
        """As a polynomial, in which a high or symbolic power is an atom."""
        result = Polynomial.of(self.scale)
        for base, exponent in self.powers.items():
            count = exponent.number
            if isinstance(count, int) and 0 < count <= (10 * _FEW if base.as_atom else _FEW):
                result *= base**count
            else:
                result *= Polynomial.atom(tree.power(base.expr, exponent.expr))
        return result

    @property
    def names(self) -> frozenset[str]:
        return frozenset(name for base, exponent in self.powers.items() for name in base.names | exponent.names)

    @property
    def is_rational(self) -> bool:
        """Whether it is a rational function of names, of low degree."""
        return all(
            exponent.number is not None
            and abs(int(exponent.number)) <= 4 * _FEW
            and all(atom.op in ("name", "index") for atom in base.atoms)
            for base, exponent in self.powers.items()
        )

    def split(self, index: str) -> "tuple[HyperTerm, HyperTerm]":
        """The factors without the index, and those with it."""
        moving = HyperTerm(1, {b: e for b, e in self.powers.items() if index in b.names | e.names})
        return self.without(moving), moving

    def sides(self) -> "tuple[HyperTerm, HyperTerm]":
        """What is above the line, and what is below it."""
        below = HyperTerm(self.scale.denominator, {b: -e for b, e in self.powers.items() if (e.number or 0) < 0})
        return self.without(below**-1), below

    def at(self, index: str, value: Polynomial | Exact) -> "HyperTerm":
        fixed, moving = self.split(index)
        return fixed * product(HyperTerm.of(b.at(index, value)) ** e.at(index, value) for b, e in moving.powers.items())

    def factorials(self) -> dict[Polynomial, int]:
        """The argument of each factorial, with the number of times that it is a factor."""
        found = ((base.as_atom, exponent.number) for base, exponent in self.powers.items())
        return {
            Polynomial.of(atom.args[0]): int(count)
            for atom, count in found
            if atom is not None and atom.op == "factorial" and count is not None
        }


def product(terms: Iterable[HyperTerm]) -> HyperTerm:
    return math.prod(terms, start=HyperTerm(1))


def common(terms: list[HyperTerm]) -> HyperTerm:
    """The factor that leaves no negative whole power in any of the terms, and nothing that they all share."""
    powers = {}
    for base in dict.fromkeys(base for term in terms for base in term.powers):
        exponents = [term.powers.get(base, NOUGHT) for term in terms]
        if all((exponent - exponents[0]).number is not None for exponent in exponents):
            powers[base] = min(exponents, key=lambda exponent: exponent.offset)
    return HyperTerm(1, powers)


def factorial(argument: Polynomial) -> HyperTerm:
    return _folded(tree.node("factorial", argument.expr))


def _factorial_base(argument: Polynomial) -> Polynomial:
    return Polynomial.atom(tree.node("factorial", argument.expr))


def _cancelled(term: HyperTerm) -> HyperTerm:
    """(x + 2)!/x! is (x + 1)(x + 2), and (x + 1) x! is (x + 1)!."""
    found = term.factorials()
    for top, up in found.items():
        for bottom, down in found.items():
            gap = (top - bottom).number
            if up * down < 0 and isinstance(gap, int) and 0 < gap <= _FEW:
                count = min(abs(up), abs(down)) * (1 if up > 0 else -1)
                pair = HyperTerm(1, {_factorial_base(top): ONE, _factorial_base(bottom): MINUS}) ** count
                return _cancelled(term.without(pair)) * product(HyperTerm.of(top - k) for k in range(gap)) ** count
    for argument, count in found.items():
        sign = 1 if count > 0 else -1
        following = HyperTerm.of(argument + 1)
        if following.powers and all((term.powers.get(b, NOUGHT).number or 0) * sign > 0 for b in following.powers):
            step = HyperTerm(1, {_factorial_base(argument): ONE, _factorial_base(argument + 1): MINUS})
            return _cancelled(term.without(following**sign).without(step**sign))
    return term


def _folded(atom: Expr) -> HyperTerm:
    """An atom, or what it comes to if it is a product of few factors."""
    op, args = atom.op, atom.args
    if op == "factorial":
        number = Polynomial.of(args[0]).number
        if number is not None and number < 0:
            raise UndefinedError(f"factorial({number}) is undefined")
        if isinstance(number, int) and number <= _FEW:
            return HyperTerm(math.factorial(number))
        atom = tree.node(op, Polynomial.of(args[0]).expr)
    elif is_kind(atom, POCHHAMMER):
        start, step, count = map(Polynomial.of, args)
        if isinstance(count.number, int) and 0 <= count.number <= 3:
            return product(HyperTerm.of(start + step * k) for k in range(count.number))
        atom = atom.with_args(p.expr for p in (start, step, count))
    elif is_kind(atom, STEP_PRODUCT) and not Polynomial.of(args[0]):
        return HyperTerm(1)
    elif op in BINDERS and args[2] != INF:
        first, last = map(Polynomial.of, args[1:])
        if last - first == -1:
            return HyperTerm(int(op == "prod"))
        if last == first:
            return HyperTerm.of(Polynomial.of(substitute(args[0], {atom.name: first.expr})))
        atom = atom.with_args((args[0], first.expr, last.expr))
    elif op == "div" and args[0] == tree.ONE:
        return HyperTerm.of(Polynomial.of(args[1])) ** -1
    elif op in ("exp", "sqrt", "pow"):
        inner = [Polynomial.of(arg) for arg in args]
        if HyperTerm.of(inner[0]) == (0 if op == "exp" else 1):
            return HyperTerm(1)
        if op == "pow" and isinstance(inner[1].number, int):
            return HyperTerm.of(inner[0]) ** inner[1].number
        atom = atom.with_args(map(tidy, args))
    return HyperTerm(1, {Polynomial.atom(atom): ONE})


def ratio(term: HyperTerm, index: str, region: WholeNumbers) -> HyperTerm:
    """term(n)/term(n - 1), from the definitions of powers, factorials and products."""
    before = Polynomial.atom(tree.name(index)) - 1
    result = HyperTerm(1)
    for base, exponent in term.split(index)[1].powers.items():
        own = HyperTerm(1, {base: ONE})
        if index not in base.names:
            result *= own ** (exponent - exponent.at(index, before))
        elif index not in exponent.names and (known := _atom_ratio(base.as_atom, index, region)) is not None:
            result *= known**exponent
        else:
            result *= own**exponent / (own**exponent).at(index, before)
    return result


def slope(polynomial: Polynomial, index: str) -> Polynomial | None:
    """The coefficient of the index in a polynomial of degree 1 at most."""
    parts = polynomial.coefficients(index)
    return None if parts is None or len(parts) > 2 else [*parts, NOUGHT][1]


def _atom_ratio(atom: Expr | None, index: str, region: WholeNumbers) -> HyperTerm | None:
    if atom is None:
        return None
    op, args = atom.op, atom.args
    if op == "factorial" and (step := slope(top := Polynomial.of(args[0]), index)) in (1, -1):
        return HyperTerm.of(top) if step == 1 else HyperTerm.of(top + 1) ** -1
    if is_kind(atom, POCHHAMMER):
        start, step, count = map(Polynomial.of, args)
        if index not in start.names | step.names and slope(count, index) == 1:
            return HyperTerm.of(start + step * (count - 1))
    if is_kind(atom, STEP_PRODUCT) and slope(Polynomial.of(args[0]), index) == 1:
        return HyperTerm.read(args[1], region)
    is_running = op == "prod" and index not in (args[0].names - {atom.name}) | args[1].names
    if is_running and slope(Polynomial.of(args[2]), index) == 1:
        return HyperTerm.read(substitute(args[0], {atom.name: args[2]}), region)
    if op == "exp" and (exponent := Polynomial.of(args[0])).coefficients(index):
        return _folded(tree.node(op, (exponent - exponent.at(index, Polynomial.atom(tree.name(index)) - 1)).expr))
    if op in ("sqrt", "pow") and index not in atom.args[-1].names - (args[0].names if op == "sqrt" else frozenset()):
        inner = ratio(HyperTerm.read(args[0], region), index, region)
        if all(exponent.number == 1 for exponent in inner.powers.values()):
            return _folded(atom.with_args((inner.expanded().expr, *args[1:])))
    return None
