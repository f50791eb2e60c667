"""Whether an endless sum converges, from the limit of the ratio of its terms.

For a rational ratio x n^d (1 - g/n + ...) it does if d < 0; or d = 0 and x < 1; or, by Gauss, x = 1 and g > 1.
Of any other ratio only the order of growth is used.
"""

from dataclasses import replace
from fractions import Fraction

from derive.algebra.polynomial import Polynomial
from derive.forms.birth_death import marks
from derive.forms.birth_death.signs import every, is_nonzero, sign, term_sign
from derive.forms.birth_death.sums import Series
from derive.forms.birth_death.terms import NOUGHT, ONE, Term, ratio
from derive.forms.birth_death.work import Work
from derive.forms.birth_death.writing import write
from derive.language import tree
from derive.language.tree import FALSE, TRUE, Expr
from derive.logic import Region, compared

_EXPONENTIAL = Polynomial.of(10**9)  # stands for the order of exp(n), beyond that of any power in a model
_BEYOND = 10**5  # a degree above that of any reward
_TAME = frozenset(
    {"name", "num", "add", "neg", "mul", "if", "min", "max", "abs", "floor", "ceil", "mod", "sqrt", "log"}
)


def convergence(work: Work, series: Series) -> Expr | None:
    """The condition under which an endless sum converges; None if it is not known."""
    condition = _by_ratio(work, series)
    if condition is not None:
        return condition
    index, inside = series.index, series.inside(work.region)
    tame = {
        b: e
        for b, e in series.term.powers.items()
        if index in b.names and (e.number or 0) > 0 and _is_tame(b.expr, index)
    }
    core = series.term.without(Term(1, tame))
    # A factor of polynomial growth does not matter to a sum whose terms fall at least geometrically.
    if (
        tame
        and _by_ratio(work, replace(series, term=core * Term.of(Polynomial.of(tree.name(index))) ** _BEYOND)) == TRUE
    ):
        return TRUE
    step = ratio(core, index, work.region).split(index)[1]
    factors = (tree.power(base.expr, exponent.expr) for base, exponent in step.powers.items())
    side = sign(_order(tree.mul(*factors), index, inside) or NOUGHT, work.region)
    is_clear = all(_order(base.expr, index, inside) is not None for base in tame)
    return TRUE if side < 0 else FALSE if side > 0 and is_clear else None


def _is_tame(expr: Expr, index: str) -> bool:
    """Whether an expression is bounded by a power of the index."""
    if index not in expr.names or expr.op in tree.CONDITIONS:
        return True
    if expr.op == "div":
        return index not in expr.args[1].names and _is_tame(expr.args[0], index)
    if expr.op == "log":
        return expr.args[0].op in ("name", "add") and len(Polynomial.of(expr.args[0]).coefficients(index) or []) > 1
    return expr.op in _TAME and all(_is_tame(arg, index) for arg in expr.args)


def _order(expr: Expr, index: str, region: Region) -> Polynomial | None:
    """d such that |expr| is between two positive multiples of n^d for large n."""
    op, args = expr.op, expr.args
    if index not in expr.names:
        return NOUGHT if is_nonzero(Polynomial.of(expr), region) else None
    if op == "name":
        return ONE
    if op == "exp":
        parts = Polynomial.of(args[0]).coefficients(index) or []
        return _EXPONENTIAL * sign(parts[-1], region) or None if len(parts) > 1 else None
    if op == "pow" and index not in args[0].names:
        base = Polynomial.of(args[0])
        side = sign(base - 1, region) if sign(base, region) > 0 else 0
        return _order(tree.node("exp", tree.mul(tree.num(side), args[1])), index, region) if side else None
    if op == "pow" and index in args[1].names:
        return None
    moving = [arg for arg in args if index in arg.names] if op == "add" else args[:1] if op == "pow" else args
    inner = [order for arg in moving if (order := _order(arg, index, region)) is not None]
    if len(inner) < len(moving) or sum(abs(int(order.offset)) > 10**6 for order in inner) > (
        op in ("neg", "mul", "div") or args[-1].op == "num" and op == "pow"
    ):
        return None
    if op in ("neg", "abs", "mul"):
        return sum(inner, NOUGHT)
    if op in ("div", "pow", "sqrt"):
        return (
            inner[0] - inner[1]
            if op == "div"
            else inner[0] * (Polynomial.of(args[1]) if op == "pow" else Fraction(1, 2))
        )
    if op in ("add", "floor", "ceil"):
        return next(
            (
                x
                for k, x in enumerate(inner)
                if all(sign(x - y, region) > 0 for y in [NOUGHT, *inner[:k], *inner[k + 1 :]])
            ),
            None,
        )
    return None


def _by_ratio(work: Work, series: Series) -> Expr | None:
    index, region = series.index, work.region
    if not series.term:
        return TRUE
    limit, moving = ratio(series.term, index, region).split(index)
    degree, gauss = 0, Term(0)  # the ratio is limit n^degree (1 - gauss/n + ...)
    if not all(base.coefficients(index) and exponent.number for base, exponent in moving.powers.items()):
        return None
    for base, exponent in moving.powers.items():
        parts = base.coefficients(index) or []
        while len(parts) > 1 and not is_nonzero(parts[-1], work.region):
            if work.holds(compared("ne", parts[-1])):
                break
            parts.pop()
        count = int(exponent.offset)
        limit, degree = limit * Term.of(parts[-1]) ** count, degree + (len(parts) - 1) * count
        if len(parts) > 1:
            gauss -= Term.of(parts[-2]) / Term.of(parts[-1]) * count
    if degree:
        return TRUE if degree < 0 else FALSE
    region = work.region
    if not term_sign(limit, region, strictly=False):
        return tree.node("lt", tree.node("abs", write(limit, region)), tree.ONE)
    limit *= term_sign(limit, region, strictly=False)
    if _compared("gt", gauss, region) == TRUE:
        return _compared("le", limit, region)
    border = every(_compared("eq", limit, region), _compared("gt", gauss, region))
    return region.simplify(tree.disjunction(_compared("lt", limit, region), border if region.allows(border) else FALSE))


def _compared(op: str, term: Term, region: Region) -> Expr:
    """`term op 1`, without a fraction if the sign of its denominator is known."""
    above, below = term.sides()
    side = term_sign(below, region)
    if not side:
        return tree.node(op, write(term, region), tree.ONE)
    condition = tree.node(op, *(marks.written_out(write(part * side, region)) for part in (above, below)))
    return {True: TRUE, False: FALSE, None: condition}[region.decide(condition)]
