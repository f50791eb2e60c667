"""A reward at high levels n, as a sum of terms p(n) a^n with polynomials p. These are what generating functions sum."""

from dataclasses import dataclass

from derive.algebra.factored import Factored
from derive.errors import Unavailable
from derive.forms.fixed import univariate
from derive.forms.fixed.univariate import Coefficients
from derive.forms.levels.rates import BY_SOLVE
from derive.forms.levels.symbols import Parameters
from derive.language.evaluate import Arithmetic, Evaluator, Value, is_infinite
from derive.language.tree import Exact, Expr

Term = tuple[Factored, Coefficients]  # a, and p


@dataclass(frozen=True)
class _Sum:
    terms: list[Term]

    def __add__(self, other: "_Sum") -> "_Sum":
        terms = list(self.terms)
        for base, polynomial in other.terms:
            same = next((k for k, (a, _) in enumerate(terms) if not a - base), None)
            terms.append((base, polynomial if same is None else univariate.plus(terms.pop(same)[1], polynomial)))
        return _Sum([term for term in terms if term[1]])

    def __mul__(self, other: "_Sum") -> "_Sum":
        products = (_Sum([(a * b, univariate.times(p, q))]) for a, p in self.terms for b, q in other.terms)
        return sum(products, _Sum([]))

    def __neg__(self) -> "_Sum":
        return _Sum([(base, [-c for c in polynomial]) for base, polynomial in self.terms])


def _no_sum() -> Unavailable:
    return Unavailable("a closed form needs a reward that is made of polynomials and powers of the level", BY_SOLVE)


class _Sums(Arithmetic):
    def __init__(self, plain: Parameters) -> None:
        self.plain, self.field = plain, plain.arithmetic

    def constant(self, value: Factored) -> _Sum:
        return _Sum([(self.field.number(1), [value])] if value else [])

    def number(self, value: Exact) -> Value:
        return self.constant(self.field.number(value))

    def sign(self, value: Value) -> int | None:
        return None

    def select(self, test: Value, positive: Value, otherwise: Value) -> Value:
        (gap,) = self._polynomial(test, 0)
        share = self.constant(self.field.lift(self.plain.select(gap, 1, 0)))
        return otherwise + share * (positive + -otherwise)

    def divide(self, above: Value, below: Value) -> Value:
        if len(below.terms) != 1 or len(below.terms[0][1]) != 1:
            raise _no_sum()
        ((base, (scale,)),), one = below.terms, self.field.number(1)
        return above * _Sum([(self.field.divide(one, base), [one / scale])])

    def power(self, base: Value, count: int) -> Value:
        half = self.power(base, count // 2) if count > 1 else self.number(1)
        return half * half * base if count % 2 else half * half

    def function(self, op: str, *args: Value) -> Value:
        if op not in ("exp", "pow"):
            raise _no_sum()
        base = self._polynomial(args[0], 0) if op == "pow" else []
        exponents = (x if x.powers else self.field.to_tree(x).value for x in self._polynomial(args[-1], 1))
        scale, ratio = (self.field.lift(self.plain.apply(op, *base, exponent)) for exponent in exponents)
        return _Sum([(ratio, [scale])])

    def _polynomial(self, value: _Sum, degree: int) -> Coefficients:
        """The coefficients up to a degree, of a sum that is a polynomial of no higher degree."""
        if any(base - self.field.number(1) or len(p) > degree + 1 for base, p in value.terms):
            raise _no_sum()
        own = value.terms[0][1] if value.terms else []
        return [*own, *[self.field.number(0)] * (degree + 1 - len(own))]


class _Reader(Evaluator):
    arithmetic: _Sums

    def __init__(self, level: str, plain: Parameters) -> None:
        zero, one = plain.arithmetic.number(0), plain.arithmetic.number(1)
        super().__init__({level: _Sum([(one, [zero, one])])}, _Sums(plain))
        self.level = level

    def __call__(self, expr: Expr) -> Value:
        if self.level in expr.names:
            if expr.op in ("sum", "prod", "index", "factorial", "root"):
                raise _no_sum()
            if expr.op in ("binomial", "rising", "falling") and self.level in expr.args[1].names:
                raise _no_sum()
            return super().__call__(expr)
        if is_infinite(value := self.arithmetic.plain(expr)):
            raise _no_sum()
        return self.arithmetic.constant(value) if isinstance(value, Factored) else value


def terms_in_the_level(reward: Expr, level: str, plain: Parameters) -> list[Term]:
    reader = _Reader(level, plain)
    found: _Sum = reader.arithmetic.lift(reader(reward))
    return found.terms
