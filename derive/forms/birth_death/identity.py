"""Proof that two formulas for general sizes are equal.

In each case of their conditions the difference becomes a rational function of names and of a few atoms: a power
b^m for each irreducible base and monomial, one factorial for each argument up to a constant, and for each kind of
term f an antidifference F, with sum(f, a, b) = F(b) - F(a - 1). The formulas are equal if that function is 0.

If it is not, each sum is shifted or run backwards, so that it counts from one of its ends or so that one of its linear
factors is its index. Of those forms the same is chosen however the sum was written. Only whole shifts are made.

This assumes that both formulas have finite values, so a case with inf in it counts only if its two sides are the same
expression. A power or a factorial is taken apart only where the region shows that its argument allows that.
"""

import math
from collections.abc import Callable, Iterator
from fractions import Fraction

from flint import fmpz

from derive.algebra import annotations
from derive.algebra.differences import differences, polynomial_sum
from derive.algebra.hypergeometric import ONE, HyperTerm, product, slope
from derive.algebra.polynomial import Polynomial
from derive.errors import LimitError, OutOfTime, UndefinedError
from derive.forms.birth_death.products import product_of
from derive.forms.birth_death.writing import has_infinity, write
from derive.language import tree
from derive.language.rewrite import fresh_name, substitute
from derive.language.tree import BINDERS, COMPARISONS, INF, Expr
from derive.logic import Branch, Interval, Region, at_most, cut, explore
from derive.logic.pieces import settle
from derive.logic.signs.expressions import is_nonzero, sign, term_sign

_SHIFT = 4  # x! is written with (x + 4)!, and F(x + k) with F(x) for k up to twice this
_ANTIDIFFERENCE = "#antidifference"


class _Differs(Exception):
    pass


def identical(region: Region, left: Expr, right: Expr) -> bool:
    """True only if the two are equal at each point of the region at which both have a value."""

    def is_wanted(test: Expr) -> bool:
        return all(node.op not in BINDERS for node in test.walk())

    def case(branch: Branch) -> None:
        sides = settle(branch, [left, right], is_wanted)
        if sides[0] == sides[1]:
            return
        if any(map(has_infinity, sides)):
            raise _Differs
        gap = tree.sub(*sides)
        if not _Normal(branch, branch.region)(gap):
            return
        gap = _pinned(gap, branch.region)
        has_sums = any(node.op == "sum" for node in gap.walk())
        ways = (None, _from_the_ends, _from_the_factors) if has_sums else (None,)
        if all(_Normal(branch, branch.region, indices=way)(gap) for way in ways):
            raise _Differs

    try:
        explore(region, case)
    except OutOfTime:
        raise
    except (_Differs, LimitError, UndefinedError):
        return False
    return True


def _pinned(expr: Expr, region: Region) -> Expr:
    """With a name eliminated by each equation that the region implies."""
    solved: dict[str, Expr] = {}
    for fact in region.facts:
        for offset in (0, 1, -1) if fact.op in COMPARISONS else ():
            gap = substitute(tree.add(tree.sub(*fact.args), tree.num(offset)), solved)
            if not region.implies(tree.node("eq", gap, tree.ZERO)):
                continue
            above = HyperTerm.read(gap, region).sides()[0].expanded()
            for name in sorted(above.names, key=lambda name: (name in region.whole, name)):
                parts = above.coefficients(name) or []
                if len(parts) == 2 and (
                    parts[1] in (1, -1) or (name not in region.whole and is_nonzero(parts[1], region))
                ):
                    value = annotations.written_out(write(-HyperTerm.of(parts[0]) / HyperTerm.of(parts[1]), region))
                    solved = {key: substitute(old, {name: value}) for key, old in solved.items()} | {name: value}
                    break
    return substitute(expr, solved)


_Indices = Callable[[Interval, str], list[Polynomial]]  # what a sum's index might be instead


def _from_the_ends(part: Interval, index: str) -> list[Polynomial]:
    n = Polynomial.atom(tree.name(index))
    return [n - part.first] if part.last is None else [n - part.first, part.last - n]


def _from_the_factors(part: Interval, index: str) -> list[Polynomial]:
    """The arguments of factorials and the divisors; or else the exponents."""
    nodes = [node for node in part.values[0].walk() if index in node.names]
    found = [Polynomial.of(node.args[0]) for node in nodes if node.op == "factorial"]
    for top, count in (map(Polynomial.of, node.args) for node in nodes if node.op == "binomial"):
        found += [top, count, top - count]
    for divisor in (Polynomial.of(node.args[1]) for node in nodes if node.op == "div"):
        found += [factor * side for factor, _ in divisor.factors()[1] for side in (1, -1)]
    found = [x for x in found if slope(x, index) in (1, -1)]
    return found or [Polynomial.of(node.args[1]) for node in nodes if node.op == "pow"]


class _Normal:
    """The normal form within a region, `depth` sums deep. With `indices`, sums are given one of those."""

    def __init__(self, branch: Branch, region: Region, depth: int = 0, indices: _Indices | None = None) -> None:
        self.indices = indices
        self.branch = branch
        self.region = region
        self.depth = depth
        self._known: dict[Expr, HyperTerm] = {}

    def __call__(self, expr: Expr) -> HyperTerm:
        if expr not in self._known:
            self.branch.deadline.check()
            self._known[expr] = self._form(expr)
        return self._known[expr]

    def _tree(self, term: HyperTerm) -> Expr:
        """One spelling for each term."""
        above, below = (side.expanded().expr for side in term.sides())
        return annotations.written_out(tree.div(above, below))

    def _form(self, expr: Expr) -> HyperTerm:
        op, args = expr.op, expr.args
        if not args:
            return HyperTerm.of(Polynomial.of(expr))
        if op == "add":
            return sum(map(self, args), HyperTerm(0))
        if op in ("mul", "neg"):
            return product(map(self, args)) * (-1 if op == "neg" else 1)
        if op == "div":
            return self(args[0]) / self(args[1])
        if op in ("pow", "sqrt"):
            return self._power(self(args[0]), self(args[1]) if op == "pow" else HyperTerm(Fraction(1, 2)))
        if op == "exp":
            inner = self(args[0])
            unit = HyperTerm(Fraction(1, inner.scale.denominator), inner.powers)
            return HyperTerm.atom(tree.node(op, self._tree(unit))) ** inner.scale.numerator
        if op in BINDERS:
            return HyperTerm.atom(expr) if annotations.is_kind(args[0], _ANTIDIFFERENCE) else self._series(expr)
        if op in ("factorial", "binomial", "rising", "falling") and (known := self._factorials(expr)) is not None:
            return known
        if op in tree.FUNCTIONS or op == "index":
            expr = self.region.simplify(expr.with_args(self._tree(self(arg)) for arg in args))
            return HyperTerm.atom(expr) if expr.op == op else self(expr)
        return HyperTerm.atom(expr)

    def _power(self, base: HyperTerm, exponent: HyperTerm) -> HyperTerm:
        if not exponent.powers and exponent.scale.denominator == 1:
            return base ** int(exponent.scale)
        count, region = Polynomial.of(self._tree(exponent)), self.region
        is_whole = region.is_whole(count.expr)
        bases = [(b, int(e.offset)) for b, e in base.powers.items()]
        if (
            not base
            or not all(is_nonzero(b, region) if is_whole else sign(b, region) > 0 for b, _ in bases)
            or (base.scale < 0 and not is_whole)
        ):
            return HyperTerm.atom(tree.power(self._tree(base), count.expr))
        for number, side in ((base.scale.numerator, 1), (base.scale.denominator, -1)):
            bases += [(Polynomial.of(prime), side * k) for prime, k in _primes(number)]
        result = HyperTerm(1)
        for factor, multiple in bases:
            for monomial, c in (count * multiple).terms.items():
                unit = Polynomial({monomial: Fraction(1, c.denominator)})
                atom = (
                    HyperTerm.of(factor)
                    if unit == 1
                    else HyperTerm.atom(tree.power(annotations.written_out(factor.expr), unit.expr))
                )
                result *= atom ** (c.numerator % 2 if factor == -1 else c.numerator)
        return result

    def _factorial(self, argument: Polynomial) -> HyperTerm:
        """Gamma(x + 1), for x > -1."""
        if isinstance(argument.number, int) and argument.number < 500:
            if argument.number < 0:
                raise UndefinedError("a factorial is undefined")
            return HyperTerm(math.factorial(argument.number))
        steps = max(_SHIFT - math.floor(argument.offset), 0)
        steps = steps if steps <= 3 * _SHIFT else 0
        return HyperTerm.atom(tree.node("factorial", (argument + steps).expr)) / product(
            self((argument + k + 1).expr) for k in range(steps)
        )

    def _factorials(self, expr: Expr) -> HyperTerm | None:
        args = [Polynomial.of(self._tree(self(arg))) for arg in expr.args]
        if expr.op == "factorial":
            return self._factorial(args[0])
        top, count = args
        if isinstance(count.number, int) and 0 <= count.number <= 12:
            run = product(self((top + (k if expr.op == "rising" else -k)).expr) for k in range(count.number))
            return run * Fraction(1, math.factorial(count.number) if expr.op == "binomial" else 1)
        top = top + count - 1 if expr.op == "rising" else top
        least = self((top - count + 1).expr)
        if not self.region.implies(at_most(0, count)) or term_sign(least, self.region) <= 0:
            return None
        run = self._factorial(top) / self._factorial(top - count)
        return run / self._factorial(count) if expr.op == "binomial" else run

    def _series(self, expr: Expr) -> HyperTerm:
        index = fresh_name(f"#{self.depth}", expr.names)
        body = substitute(expr.args[0], {expr.name: tree.name(index)})
        first, last = (None if end == INF else Polynomial.of(self._tree(self(end))) for end in expr.args[1:])
        opaque = HyperTerm.atom(Expr(expr.op, (body, *expr.args[1:]), index))
        if first is None or not all(self.region.is_whole(end.expr) for end in (first, last) if end is not None):
            return opaque
        # Only outside all sums may a question split the case.
        branch = self.branch if not self.depth else Branch(self.region, (), self.branch.deadline)
        if last is not None and not branch.holds(at_most(first, last + 1)):
            return HyperTerm(int(expr.op == "prod"))
        parts = cut(branch, index, Interval(first, last, (body,)), steps=False)
        if self.depth and branch.path:
            return opaque
        self.region = branch.region
        if expr.op == "prod":
            closed = [self._product(part, index) for part in parts]
            return opaque if any(term is None for term in closed) else product(t for t in closed if t is not None)
        return sum((self._sum(part, index) for part in parts), HyperTerm(0))

    def _product(self, part: Interval, index: str) -> HyperTerm | None:
        factor = HyperTerm.read(part.values[0], self.region.where(whole=(index,)))
        constants = (base for base in factor.powers if index not in base.names)
        if part.last is None or not factor or not all(is_nonzero(base, self.region) for base in constants):
            return None
        closed = product_of(factor, index, part.first - 1, part.last, self.region.where(whole=(index,)), "#k").at(
            index, part.last
        )
        value = self.region.simplify(annotations.written_out(write(closed, self.region)))
        return None if any(node.op == "prod" for node in value.walk()) else self(value)

    def _term(self, part: Interval, index: str) -> tuple[HyperTerm, HyperTerm]:
        """The factors of a sum's term without the index, and those with it."""
        inner = _Normal(self.branch, part.inside(self.region, index), self.depth + 1, self.indices)
        return inner(part.values[0]).split(index)

    def _reindexed(self, part: Interval, index: str) -> Iterator[Interval]:
        """The same sum over m = s + n or m = s - n, for whole s."""
        n = Polynomial.atom(tree.name(index))
        for m in dict.fromkeys(self.indices(part, index) if self.indices else ()):
            step, s = slope(m, index), m.at(index, 0)
            if step == 1 and self.region.is_whole(s.expr):
                term = substitute(part.values[0], {index: (n - s).expr})
                yield Interval(part.first + s, None if part.last is None else part.last + s, (term,))
            elif step == -1 and part.last is not None and self.region.is_whole(s.expr):
                yield Interval(s - part.last, s - part.first, (substitute(part.values[0], {index: (s - n).expr}),))

    def _sum(self, part: Interval, index: str) -> HyperTerm:
        def spelling(way: Interval) -> tuple[int, str]:
            term = self._tree(self._term(way, index)[1])
            return term.size, repr(term)

        part = min(self._reindexed(part, index), key=spelling, default=part)
        fixed, moving = self._term(part, index)
        is_filled = part.last is None or self.region.implies(at_most(part.first, part.last))
        if not (is_filled or all(is_nonzero(base, self.region) for base in fixed.sides()[1].powers)):
            return HyperTerm.atom(Expr("sum", (part.values[0], part.first.expr, part.end), index))
        above, below = moving.sides()
        result = HyperTerm(0)
        for monomial, coefficient in above.expanded().collected(lambda atom: index in atom.names).items():
            term = HyperTerm.of(Polynomial({monomial: 1})) / below
            ends = self._antidifference(term, index, part.last), self._antidifference(term, index, part.first - 1)
            result += HyperTerm.of(coefficient) * (ends[0] - ends[1])
        return fixed * result

    def _antidifference(self, term: HyperTerm, index: str, end: Polynomial | None) -> HyperTerm:
        body = self._tree(term)

        def at(state: Polynomial) -> HyperTerm:
            return self(substitute(body, {index: state.expr}))

        n = Polynomial.atom(tree.name(index))
        degree = int(term.powers.get(n, ONE * 0).offset)
        rest = term / HyperTerm.of(n) ** degree
        powers = [annotations.written_out(base.expr) for base in rest.powers]
        if degree >= 0 and all(x.op == "pow" and x.args[1] == n.expr and index not in x.args[0].names for x in powers):
            x = product(self(power.args[0]) ** int(e.offset) for power, e in zip(powers, rest.powers.values()))
            gap = (HyperTerm(1) - x).sides()[0]
            if end is not None and (not gap or self.region.implies(tree.node("eq", self._tree(gap), tree.ZERO))):
                return self(polynomial_sum(n**degree, index, Polynomial.of(0), end).expr)
            if gap and all(is_nonzero(base, self.region) for base in gap.powers):
                if end is not None:
                    steps = enumerate(differences(n**degree, index, end + 1))
                    tail = sum((self(c.expr) * x**j / (HyperTerm(1) - x) ** (j + 1) for j, c in steps), HyperTerm(0))
                    return -tail * self._power(x, self((end + 1).expr))
                if term_sign(x, self.region) > 0 and term_sign(HyperTerm(1) - x, self.region) > 0:
                    return HyperTerm(0)
                closed = self._antidifference(term, index, Polynomial.of(0))
                return closed + HyperTerm.atom(Expr("sum", (body, tree.ONE, INF), index))
        result = HyperTerm(0)
        while end is not None and 0 < abs(int(end.offset)) <= 2 * _SHIFT:
            state = end if end.offset > 0 else end + 1
            if not self._has_value(term, index, state):
                break
            result, end = (result + at(state), end - 1) if end.offset > 0 else (result - at(state), end + 1)
        # F is written as a sum, so that its index is bound.
        return result + HyperTerm.atom(
            Expr(
                "sum",
                (annotations.annotated(_ANTIDIFFERENCE, body), tree.neg(INF), INF if end is None else end.expr),
                index,
            )
        )

    def _has_value(self, term: HyperTerm, index: str, state: Polynomial) -> bool:
        for base, exponent in term.powers.items():
            expr = annotations.written_out(base.at(index, state).expr)
            if expr.op == "factorial" and base.as_atom is not None:
                if not self.region.implies(tree.node("ge", expr.args[0], tree.ZERO)):
                    return False
            elif not (base.coefficients(index) or expr.op == "pow" or base.as_atom is not None) or (
                (exponent.offset < 0 or not base.coefficients(index))
                and not is_nonzero(Polynomial.of(expr), self.region)
            ):
                return False
        return True


def _primes(number: int) -> list[tuple[int, int]]:
    """The prime factors with their multiplicities, and -1 for a sign. A very large number is left whole."""
    if number < 0:
        return [*_primes(-number), (-1, 1)]
    return [(number, 1)] if number.bit_length() > 100 else [(int(p), int(k)) for p, k in fmpz(number).factor()]
