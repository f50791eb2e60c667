"""A formula with sums and products as a rational function of names and of a few atoms.

    a power                      b^m, for each irreducible base and monomial
    a factorial                  one for each argument up to a constant; Gamma(x + 1), if x turns on the parameters
    sum(f, a, b)                 F(b) - F(a - 1), with one F for each kind of term
    prod(f, a, b)                G(b)/G(a - 1), with one G for each irreducible factor that is not linear

F(x + 1) is F(x) + f(x + 1), and G(x + 1) is G(x) f(x + 1), where f has a value; elsewhere they stand still.

At given whole numbers a formula is a function of the real names, and continuous where it has a value. So two that agree
for almost all real values agree wherever both have one. A divisor that is brought in may therefore vanish on a surface,
as lambda - mu does, but not at some whole numbers, as N - 1 does. No use is made of an equation between real names.
"""

import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from fractions import Fraction
from typing import NamedTuple

from flint import fmpz

from derive.algebra import annotations
from derive.algebra.differences import differences, polynomial_sum
from derive.algebra.hypergeometric import NOUGHT, HyperTerm, common, product, slope
from derive.algebra.polynomial import Polynomial, order, sum_of_products
from derive.errors import UndefinedError
from derive.forms.birth_death.products import product_of
from derive.forms.birth_death.sums import Series, telescoped
from derive.forms.birth_death.writing import write
from derive.language import tree
from derive.language.rewrite import fresh_name, substitute
from derive.language.tree import BINDERS, COMPARISONS, INF, Expr
from derive.logic import Branch, Interval, Region, at_most, cut
from derive.logic.signs.expressions import is_nonzero, sign, term_sign

_SHIFT = 4  # x! is written with one of x!, ..., (x + 4)!; and F(x + k) with F(x) for k up to twice this
_MOST_CUTS = 4  # of a sum, for the sake of the sums and products within it
_RUNNING, _GAMMA = "#running", "#gamma"  # the term of an F or a G; Gamma(x + 1)


class Way(NamedTuple):
    """How sums are treated. `indices` gives what the index of one might be instead."""

    indices: Callable[[Interval, str], list[Polynomial]] | None = None
    telescopes: bool = False


@dataclass
class _Asks(Exception):
    """An inner sum or product turns on a question. The one around it is cut where the answer changes."""

    question: Expr


def is_a_divisor(value: Polynomial, region: Region) -> bool:
    """Whether, at all whole numbers of a region, a polynomial is not 0 for almost all values of the real names."""
    if (atom := value.as_atom) is not None and (annotations.is_kind(atom, _GAMMA) or _is_running(atom, "prod")):
        return True
    if atom is not None and (power := annotations.written_out(atom)).op == "pow":
        return all(is_a_divisor(base, region) for base in _bases(power.args[0]))
    if value and all(atom.op == "name" for atom in value.atoms):
        parts = value.collected(lambda atom: atom.name not in region.whole).values()
        if any(part.number for part in parts) or any(is_nonzero(part, region) for part in parts):
            return True
    return is_nonzero(value, region)


def _bases(expr: Expr) -> list[Polynomial]:
    value = Polynomial.of(expr)
    return [factor for factor, _ in value.factors()[1]] if value else [value]


def _is_running(expr: Expr, *ops: str) -> bool:
    return expr.op in ops and annotations.is_kind(expr.args[0], _RUNNING)


def _added(terms: Iterator[HyperTerm]) -> HyperTerm:
    """A sum, which is factored only once."""
    found = list(filter(None, terms))
    if len(found) < 2:
        return found[0] if found else HyperTerm(0)
    shared = common(found)
    rests = [term.without(shared) for term in found]
    if any(exponent.number is None for rest in rests for exponent in rest.powers.values()):
        return sum(found, HyperTerm(0))
    return shared * HyperTerm.of(
        sum_of_products([(x.scale, {b: int(e.offset) for b, e in x.powers.items()}) for x in rests])
    )


def _without_even_signs(term: HyperTerm) -> HyperTerm:
    """(-1)^n is its own inverse."""

    def is_a_sign(atom: Expr | None) -> bool:
        power = atom.args[0] if atom is not None and annotations.is_kind(atom, annotations.GROUP) else tree.ZERO
        return power.op == "pow" and Polynomial.of(power.args[0]) == -1

    odd = {base: Polynomial.of(e.offset % 2) for base, e in term.powers.items() if is_a_sign(base.as_atom)}
    return HyperTerm(term.scale, term.powers | odd) if odd else term


def _tree(term: HyperTerm) -> Expr:
    """One spelling for each term, as a quotient of polynomials."""
    above, below = (side.expanded().expr for side in term.sides())
    return annotations.written_out(tree.div(above, below))


def _factored(term: HyperTerm) -> Expr:
    """One spelling for each term, as a quotient of products."""

    def written(side: HyperTerm) -> Expr:
        bases = sorted(side.powers, key=lambda base: order(base.expr))
        return tree.mul(tree.num(side.scale), *(tree.power(base.expr, side.powers[base].expr) for base in bases))

    return annotations.written_out(tree.div(*map(written, term.sides())))


def _height(expr: Expr) -> int:
    """How deeply sums and products are nested."""
    inner = max(map(_height, expr.args), default=0)
    return inner + 1 if expr.op in BINDERS else inner


class Normal:
    """The normal form within a region, `depth` sums deep. The sum around it has been cut at the `asked` questions."""

    def __init__(
        self, branch: Branch, region: Region, way: Way, depth: int = 0, asked: tuple[Expr, ...] | None = None
    ) -> None:
        self.branch, self.region, self.way, self.depth, self.asked = branch, region, way, depth, asked
        self._known: dict[Expr, HyperTerm] = {}

    def __call__(self, expr: Expr) -> HyperTerm:
        if expr not in self._known:
            self.branch.deadline.check()
            self._known[expr] = _without_even_signs(self._form(expr))
        return self._known[expr]

    def _form(self, expr: Expr) -> HyperTerm:
        op, args = expr.op, expr.args
        if not args:
            return HyperTerm.of(Polynomial.of(expr))
        if op == "add":
            return _added(map(self, args))
        if op in ("mul", "neg"):
            return product(map(self, args)) * (-1 if op == "neg" else 1)
        if op == "div":
            return self(args[0]) / self(args[1])
        if op in ("pow", "sqrt"):
            return self._power(self(args[0]), self(args[1]) if op == "pow" else HyperTerm(Fraction(1, 2)))
        if op == "exp":
            inner = self(args[0])
            unit = HyperTerm(Fraction(1, inner.scale.denominator), inner.powers)
            return HyperTerm.atom(tree.node(op, _tree(unit))) ** inner.scale.numerator
        if _is_running(expr, *BINDERS):
            end = None if args[2] == INF else Polynomial.of(_tree(self(args[2])))
            return self._running(op, args[0].args[0], expr.name, end)
        if op in BINDERS:
            return self._series(expr)
        if annotations.is_kind(expr, _GAMMA):
            return self(tree.node("factorial", *args))
        if op in ("factorial", "binomial", "rising", "falling") and (known := self._factorials(expr)) is not None:
            return known
        if op in tree.FUNCTIONS or op in ("index", "call"):
            expr = self.region.simplify(expr.with_args(_tree(self(arg)) for arg in args))
            return HyperTerm.atom(expr) if expr.op == op else self(expr)
        return HyperTerm.atom(expr)

    def _power(self, base: HyperTerm, exponent: HyperTerm) -> HyperTerm:
        if not exponent.powers and exponent.scale.denominator == 1:
            return base ** int(exponent.scale)
        count, region = Polynomial.of(_tree(exponent)), self.region
        is_whole = count.content.denominator == 1 and all(map(region.is_whole, count.atoms))
        bases = [(b, int(e.offset)) for b, e in base.powers.items()]
        if (
            not base
            or not all(is_a_divisor(b, region) if is_whole else sign(b, region) > 0 for b, _ in bases)
            or (base.scale < 0 and not is_whole)
        ):
            return HyperTerm.atom(tree.power(_tree(base), count.expr))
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

    # Factorials

    def _factorial(self, argument: Polynomial) -> HyperTerm:
        """Gamma(x + 1), for x > -1."""
        if isinstance(argument.number, int) and argument.number < 500:
            if argument.number < 0:
                raise UndefinedError("a factorial is undefined")
            return HyperTerm(math.factorial(argument.number))
        offset = math.floor(argument.offset)
        x, anchor = argument - offset, _SHIFT
        if self.depth == 0 or not any(name.startswith("#") for name in x.names):  # else the range would choose
            anchor = next((k for k in range(_SHIFT) if self.region.implies(at_most(0, x + k))), _SHIFT)
        if abs(offset - anchor) > 3 * _SHIFT or (offset > anchor and not self.region.implies(at_most(0, x + anchor))):
            anchor = offset
        low, high = sorted((anchor, offset))
        atom = HyperTerm.atom(annotations.annotated(_GAMMA, (x + anchor).expr))
        run = product(self((x + k + 1).expr) for k in range(low, high))
        return atom * run if offset > anchor else atom / run

    def _gamma(self, x: HyperTerm) -> HyperTerm:
        """Gamma(x + 1), for an x that is whole for almost no real values."""
        above, below = (side.expanded() for side in x.sides())
        monomial, lead = below.ordered[0]
        steps = math.floor(Fraction(above.terms.get(monomial, 0)) / lead)
        steps = steps if abs(steps) <= 3 * _SHIFT else 0
        above -= below * steps
        between = range(1, steps + 1) if steps > 0 else range(steps + 1, 1)
        run = product(HyperTerm.of(above + below * k) / x.sides()[1] for k in between)
        atom = HyperTerm.atom(annotations.annotated(_GAMMA, tree.div(above.expr, below.expr)))
        return atom * run if steps > 0 else atom / run

    def _turn(self, x: HyperTerm) -> int:
        """0 unless x is shown to be whole for almost no real values. Else a sign, which x + 1 shares and -x not."""
        sides = [side.expanded() for side in x.sides()]
        if x.names <= self.region.whole or any(atom.op != "name" for side in sides for atom in side.atoms):
            return 0
        above, below = (side.collected(lambda atom: atom.name not in self.region.whole) for side in sides)
        monomials = [m for side in (above.keys() - below, below) for m, _ in Polynomial(dict.fromkeys(side, 1)).ordered]
        minors = (
            above.get(a, NOUGHT) * below.get(b, NOUGHT) - above.get(b, NOUGHT) * below.get(a, NOUGHT)
            for a, b in itertools.combinations(monomials, 2)
        )
        minor = next((minor for minor in minors if minor and is_nonzero(minor, self.region)), None)
        return 0 if minor is None else sign(minor, self.region) or (1 if minor.ordered[0][1] > 0 else -1)

    def _factorials(self, expr: Expr) -> HyperTerm | None:
        args = [Polynomial.of(_tree(self(arg))) for arg in expr.args]
        if expr.op == "factorial":
            x = self(expr.args[0])
            return self._gamma(x) if self._turn(x) else self._factorial(args[0])
        top, count = args
        if isinstance(count.number, int) and 0 <= count.number <= 12:
            run = product(self((top + (k if expr.op == "rising" else -k)).expr) for k in range(count.number))
            return run * Fraction(1, math.factorial(count.number) if expr.op == "binomial" else 1)
        if not self.region.implies(at_most(0, count)):
            return None
        top = top + count - 1 if expr.op == "rising" else top
        x, length = self(top.expr), HyperTerm.of(count)
        turn = self._turn(x) if self.region.is_whole(count.expr) else 0
        if turn:
            x = x if turn > 0 else length - x - HyperTerm(1)  # the largest of the factors' negatives
            run = self._power(HyperTerm(turn), length) * self._gamma(x) / self._gamma(x - length)
        elif term_sign(self((top - count + 1).expr), self.region) > 0:
            run = self._factorial(top) / self._factorial(top - count)
        else:
            return None
        return run / self._factorial(count) if expr.op == "binomial" else run

    # Sums and products

    def _series(self, expr: Expr) -> HyperTerm:
        index = fresh_name(f"#{self.depth}", expr.names)
        body = substitute(expr.args[0], {expr.name: tree.name(index)})
        first, last = (None if end == INF else Polynomial.of(_tree(self(end))) for end in expr.args[1:])
        opaque = HyperTerm.atom(Expr(expr.op, (body, *expr.args[1:]), index))
        if first is None or not all(self.region.is_whole(end.expr) for end in (first, last) if end is not None):
            return opaque
        questions: tuple[Expr, ...] = ()
        while (parts := self._parts(index, Interval(first, last, (body, *questions)))) is not None:
            if expr.op == "prod":
                closed = [self._product(part, index) for part in parts]
                return opaque if any(x is None for x in closed) else product(x for x in closed if x is not None)
            try:
                return _added(self._sum(part, index, questions) for part in parts)
            except _Asks as inner:
                questions += (inner.question,)
        return opaque

    def _parts(self, index: str, whole: Interval) -> list[Interval] | None:
        """A range, cut at the breakpoints. Only outside all sums may a question split the case."""
        branch = Branch(self.region, (), self.branch.deadline) if self.depth else self.branch
        is_a_range = whole.last is None or branch.holds(at_most(whole.first, whole.last + 1))
        parts = cut(branch, index, whole, steps=False) if is_a_range else []
        if self.depth and branch.path:
            question = branch.path[0][0]
            if self.asked is not None and question not in self.asked and len(self.asked) < _MOST_CUTS:
                raise _Asks(question)
            return None
        self.region = branch.region
        return parts

    def _inside(self, part: Interval, index: str, asked: tuple[Expr, ...] | None = None) -> "Normal":
        """The reasoner is linear. Where a condition has the index times a size, it is told the bounds of that too."""
        n, bounds = Polynomial.atom(tree.name(index)), []
        tests = (node for value in part.values for node in value.walk() if node.op in COMPARISONS)
        for size in dict.fromkeys(slope(Polynomial.of(tree.sub(*test.args)), index) for test in tests):
            if size is not None and size.names and size.names <= self.region.whole and self.region.is_whole(size.expr):
                size *= sign(size, self.region, strictly=False)
                bounds += [at_most(size * part.first, size * n)]
                bounds += [] if part.last is None else [at_most(size * n, size * part.last)]
        return Normal(self.branch, part.inside(self.region, index).where(*bounds), self.way, self.depth + 1, asked)

    def _product(self, part: Interval, index: str) -> HyperTerm | None:
        region = self.region.where(whole=(index,))
        factor = HyperTerm.read(part.values[0], region)
        constants = (base for base in factor.powers if index not in base.names)
        if part.last is None or not factor or not all(is_a_divisor(base, self.region) for base in constants):
            return None
        result = self._power(HyperTerm(factor.scale), HyperTerm.of(part.last - part.first + 1))
        for base, exponent in factor.powers.items():
            closed = product_of(HyperTerm(1, {base: exponent}), index, part.first - 1, part.last, region, "#k")
            value = self.region.simplify(annotations.written_out(write(closed.at(index, part.last), self.region)))
            if all(node.op != "prod" for node in value.walk()):
                result *= self(value)
            elif isinstance(exponent.number, int) and is_a_divisor(base, part.inside(self.region, index)):
                result *= self._open_product(base, index, part.first, part.last) ** exponent.number
            else:
                return None
        return result

    def _open_product(self, factor: Polynomial, index: str, first: Polynomial, last: Polynomial) -> HyperTerm:
        """With the index shifted so that the factor is plainest."""
        n = Polynomial.atom(tree.name(index))
        shifted = {s: annotations.written_out(factor.at(index, n + s).expr) for s in range(-_SHIFT, _SHIFT + 1)}
        s = min(shifted, key=lambda s: (shifted[s].size, repr(shifted[s])))
        return self._running("prod", shifted[s], index, last - s) / self._running(
            "prod", shifted[s], index, first - s - 1
        )

    def _reindexed(self, part: Interval, index: str) -> Iterator[Interval]:
        """The same sum over m = s + n or m = s - n, for whole s."""
        n = Polynomial.atom(tree.name(index))
        for m in dict.fromkeys(self.way.indices(part, index) if self.way.indices else ()):
            step, s = slope(m, index), m.at(index, 0)
            if step == 1 and self.region.is_whole(s.expr):
                term = substitute(part.values[0], {index: (n - s).expr})
                yield Interval(part.first + s, None if part.last is None else part.last + s, (term,))
            elif step == -1 and part.last is not None and self.region.is_whole(s.expr):
                yield Interval(s - part.last, s - part.first, (substitute(part.values[0], {index: (s - n).expr}),))

    def _sum(self, part: Interval, index: str, asked: tuple[Expr, ...]) -> HyperTerm:
        def split(way: Interval, asked: tuple[Expr, ...] | None = None) -> tuple[HyperTerm, HyperTerm]:
            """The factors of the term without the index, and those with it."""
            return self._inside(way, index, asked)(way.values[0]).split(index)

        def spelling(way: Interval) -> tuple[int, str]:
            term = _tree(split(way)[1])
            return term.size, repr(term)

        fixed, moving = split(part, asked)
        if (plainest := min(self._reindexed(part, index), key=spelling, default=None)) is not None:
            part, (fixed, moving) = plainest, split(plainest)
        is_filled = part.last is None or self.region.implies(at_most(part.first, part.last))
        if not (is_filled or all(is_a_divisor(base, self.region) for base in fixed.sides()[1].powers)):
            return HyperTerm.atom(Expr("sum", (part.values[0], part.first.expr, part.end), index))
        above, below = moving.sides()
        n, terms = tree.name(index), []
        for monomial, p in above.expanded().collected(lambda atom: index in atom.names and atom != n).items():
            t = HyperTerm.of(Polynomial({monomial: 1})) / below
            if self.way.telescopes and (closed := self._telescoped(part, index, p, t)) is not None:
                terms.append(closed)
                continue
            for power, coefficient in enumerate(p.coefficients(index) or ()):
                if coefficient:
                    term = t * HyperTerm.atom(n) ** power
                    ends = [self._antidifference(term, index, end) for end in (part.last, part.first - 1)]
                    terms.append(HyperTerm.of(coefficient) * (ends[0] - ends[1]))
        return fixed * _added(iter(terms))

    def _telescoped(self, part: Interval, index: str, p: Polynomial, t: HyperTerm) -> HyperTerm | None:
        """The sum of p t, for a polynomial p and a t whose ratio is rational, if that telescopes (Gosper)."""
        first, last, n = part.first, part.last, Polynomial.atom(tree.name(index))
        if last is None:
            return None
        inner = self._inside(Interval(first + 1, last, ()), index)
        step = t / inner(substitute(_factored(t), {index: (n - 1).expr}))
        if index not in step.names or not step.is_rational or any(b.coefficients(index) is None for b in step.powers):
            return None
        inside = part.inside(self.region, index)
        for top, bottom, gap in itertools.product(step.powers, step.powers, range(1, 2 * _SHIFT)):
            is_a_pair = step.powers.get(top, NOUGHT).offset > 0 > step.powers.get(bottom, NOUGHT).offset
            if is_a_pair and index in top.names and top == bottom.at(index, n + gap):
                hidden = [bottom.at(index, n + k) for k in range(1, gap + 1)]  # a factor of t that belongs to p
                if all(is_a_divisor(factor, inside) for factor in hidden):
                    p, t = math.prod(hidden, start=p), t / product(map(HyperTerm.of, hidden))
                    step *= HyperTerm.of(bottom) / HyperTerm.of(top)
        filled = self.region.where(at_most(first, last))
        ends = telescoped(Series(index, first, last, t), p, t, step, filled, is_a_divisor)
        if ends is None:
            return None
        if not self.region.implies(at_most(first, last)):
            if self.depth:
                return None
            is_filled, self.region = self.branch.holds(at_most(first, last)), self.branch.region
            if not is_filled:
                return HyperTerm(0)
        return _added(self(_factored(end)) for end in ends)

    def _antidifference(self, term: HyperTerm, index: str, end: Polynomial | None) -> HyperTerm:
        """F for a term; in closed form for a power of the index times a geometric one."""
        body, n = _factored(term), Polynomial.atom(tree.name(index))
        degree = int(term.powers.get(n, NOUGHT).offset)
        rest = term / HyperTerm.of(n) ** degree
        powers = [annotations.written_out(base.expr) for base in rest.powers]
        if degree >= 0 and all(x.op == "pow" and x.args[1] == n.expr and index not in x.args[0].names for x in powers):
            x = product(self(power.args[0]) ** int(e.offset) for power, e in zip(powers, rest.powers.values()))
            gap = (HyperTerm(1) - x).sides()[0]
            if end is not None and not gap:
                return self(polynomial_sum(n**degree, index, NOUGHT, end).expr)
            if gap and all(is_a_divisor(base, self.region) for base in gap.powers):
                if end is not None:
                    steps = enumerate(differences(n**degree, index, end + 1))
                    tail = _added(self(c.expr) * x**j / (HyperTerm(1) - x) ** (j + 1) for j, c in steps)
                    return -tail * self._power(x, self((end + 1).expr))
                if term_sign(x, self.region) > 0 and term_sign(HyperTerm(1) - x, self.region) > 0:
                    return HyperTerm(0)
                return self._antidifference(term, index, NOUGHT) + HyperTerm.atom(
                    Expr("sum", (body, tree.ONE, INF), index)
                )
        return self._running("sum", body, index, end)

    def _running(self, op: str, body: Expr, index: str, end: Polynomial | None) -> HyperTerm:
        """F or G, at an end without a constant term if it can be. It is written as a sum or a product from -inf."""
        taken = []
        while end is not None and 0 < abs(int(end.offset)) <= 2 * _SHIFT:
            side = 1 if end.offset > 0 else -1
            term = substitute(body, {index: (end if side > 0 else end + 1).expr})
            if not self._has_value(term) or (op == "prod" and not self._divides(term)):
                break
            taken.append(self(term) * side if op == "sum" else self(term) ** side)
            end -= side
        bound = f"#running{_height(body)}"
        body = annotations.annotated(_RUNNING, substitute(body, {index: tree.name(bound)}))
        atom = HyperTerm.atom(Expr(op, (body, tree.neg(INF), INF if end is None else end.expr), bound))
        return _added(iter([atom, *taken])) if op == "sum" else product([atom, *taken])

    def _has_value(self, expr: Expr) -> bool:
        """For almost all real values. The entries of a list are taken to go on, and so is an unknown function."""
        op, args = expr.op, expr.args
        if _is_running(expr, *BINDERS):
            return True
        if op in BINDERS or not all(map(self._has_value, args)):
            return False
        if annotations.is_kind(expr, _GAMMA) or op == "factorial":
            return bool(self._turn(self(args[0]))) or self.region.implies(tree.node("ge", args[0], tree.ZERO))
        if op == "div":
            return self._divides(args[1])
        if op == "pow" and self.region.is_whole(args[1]) and self._divides(args[0]):
            return True
        return op in ("name", "num", "add", "neg", "mul", "index", "call") or self.region.has_value(expr)

    def _divides(self, expr: Expr) -> bool:
        """Whether what has a value is not 0, for almost all real values."""
        if expr.op in ("mul", "neg"):
            return all(map(self._divides, expr.args))
        if expr.op in ("div", "pow"):
            return self._divides(expr.args[0])
        return expr.op == "factorial" or is_a_divisor(Polynomial.of(expr), self.region)


def _primes(number: int) -> list[tuple[int, int]]:
    """The prime factors with their multiplicities, and -1 for a sign. A very large number is left whole."""
    if number < 0:
        return [*_primes(-number), (-1, 1)]
    return [(number, 1)] if number.bit_length() > 100 else [(int(p), int(k)) for p, k in fmpz(number).factor()]
