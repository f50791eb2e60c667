"""`root(f, z, a, b)` where f is a rational function of z with rational coefficients.

Its numerator is factored. A linear factor gives a rational zero. Another factor has none, so it is not 0 at a or b, and
Sturm's theorem counts its zeros between them.
"""

from fractions import Fraction

from flint import fmpq, fmpq_poly

from derive.errors import UndefinedError, excerpt
from derive.language import tree
from derive.language.laws import written_out
from derive.language.printer import to_text
from derive.language.quotients import atoms_of, quotient_of
from derive.language.rewrite import specialise
from derive.language.tree import INF, Expr


def not_one_zero(root: Expr, how_many: str) -> UndefinedError:
    """The error for a root whose function has "no zero", or too many. Placeholders for values would only confuse."""
    what = "a root" if root.names else excerpt(to_text(root))
    return UndefinedError(f"{what} has no value: its function has {how_many} strictly between the ends")


def minimal_polynomial(root: Expr) -> fmpq_poly | None:
    """The irreducible polynomial of which the root is a zero; None unless f and the ends are rational or infinite."""
    f, variable = specialise(written_out(root.args[0]), {}), tree.name(root.name)
    atoms = atoms_of(f)
    if set(atoms) - {variable} or not all(end.op == "num" or INF in (end, tree.neg(end)) for end in root.args[1:]):
        return None
    above = quotient_of(f, atoms)[0]
    if above.is_zero():
        raise not_one_zero(root, "more than one zero")
    terms = {int(power): c for (power,), c in above.terms()}
    polynomial = fmpq_poly([terms.get(k, 0) for k in range(max(terms) + 1)])
    low, high = (finite(end, polynomial) for end in root.args[1:])
    counts = [(factor, _zeros_between(factor, low, high)) for factor, _ in polynomial.factor()[1]]
    total = sum(count for _, count in counts)
    if total != 1:
        raise not_one_zero(root, f"{total} zeros" if total else "no zero")
    return next(factor for factor, count in counts if count)


def finite(end: Expr, polynomial: fmpq_poly) -> fmpq:
    """An end as a number. In place of an infinite one there is Cauchy's bound on the zeros."""
    if end.op == "num":
        return fmpq(end.value.numerator, end.value.denominator)
    coefficients = polynomial.coeffs()
    bound = 1 + max(abs(c / coefficients[-1]) for c in coefficients)
    return bound if end == INF else -bound


def rational_zero(linear: fmpq_poly) -> Fraction:
    zero = -linear[0] / linear[1]
    return Fraction(int(zero.p), int(zero.q))


def _zeros_between(factor: fmpq_poly, low: fmpq, high: fmpq) -> int:
    if factor.degree() == 1:
        return int(low < -factor[0] / factor[1] < high)
    sturm = [factor, factor.derivative()]
    while sturm[-1].degree() > 0:
        remainder = sturm[-2] % sturm[-1]
        sturm.append(-remainder / abs(remainder[remainder.degree()]))

    def changes(point: fmpq) -> int:
        signs = [value > 0 for member in sturm if (value := member(point)) != 0]
        return sum(a != b for a, b in zip(signs, signs[1:]))

    return max(changes(low) - changes(high), 0)
