"""Whether an endless sum converges absolutely, from the ratio of its terms.

For a rational ratio x n^d (1 - g/n + ...) it does just if d < 0; or d = 0 and |x| < 1; or, by Gauss, d = 0, |x| = 1
and g > 1. Of any other ratio only the order of growth is used. Each condition that is returned is necessary and
sufficient, so its opposite may be relied on too; where none is known, the answer is None.
"""

import math
from dataclasses import replace
from fractions import Fraction
from typing import NamedTuple

from derive.algebra import annotations
from derive.algebra.hypergeometric import NOUGHT, ONE, HyperTerm, ratio
from derive.algebra.polynomial import Polynomial
from derive.errors import UndefinedError
from derive.forms.birth_death.context import CaseContext
from derive.forms.birth_death.products import Segment
from derive.forms.birth_death.sums import Series, open_sum
from derive.forms.birth_death.writing import infinity, write
from derive.language import tree
from derive.language.tree import FALSE, INF, TRUE, Expr, every
from derive.logic import Region, compared
from derive.logic.domain import Condition, Reason
from derive.logic.signs.expressions import is_nonzero, sign, term_sign

_EXPONENTIAL = Polynomial.of(10**9)  # stands for the order of exp(n), beyond that of any power in a model


class _Ratio(NamedTuple):
    """t(n)/t(n - 1) = limit n^degree (1 - gauss/n + O(1/n^2))."""

    limit: HyperTerm
    degree: int
    gauss: HyperTerm


def convergence(case: CaseContext, series: Series) -> Expr | None:
    """The condition under which an endless sum converges absolutely."""
    if not series.term:
        return TRUE
    if (found := _rational_ratio(case, series.term)) is not None:
        return _by_gauss(found, case.region)
    # A factor of polynomial growth does not matter to a sum whose terms fall at least geometrically.
    index, inside = series.index, series.inside(case.region)
    slow = {
        base: power
        for base, power in series.term.powers.items()
        if index in base.names and (power.number or 0) > 0 and _degree(base.expr, index) < math.inf
    }
    falls = geometric_decay(case, replace(series, term=series.term.without(HyperTerm(1, slow))))
    if falls == TRUE:
        return TRUE
    is_regular = all(_order(base.expr, index, inside) is not None for base in slow)
    return FALSE if is_regular and _growth_of_ratio(case, series, HyperTerm(1, slow)) > 0 else None


def geometric_decay(case: CaseContext, series: Series) -> Expr | None:
    """The condition under which the ratio of the terms tends to less than 1 in size."""
    if (found := _rational_ratio(case, series.term)) is not None:
        return _by_gauss(found._replace(gauss=HyperTerm(0)), case.region)
    return {-1: TRUE, 0: None, 1: FALSE}[_growth_of_ratio(case, series, HyperTerm(1))]


def require_convergence(case: CaseContext, series: Series, condition: Expr | None, reason: Reason) -> None:
    """Go on only where a sum converges. If no `condition` for that is known, it is that the sum is finite."""
    if condition is None:
        if case.numeric:  # it will be run, with a bound on the sizes of its terms
            whole = write(open_sum(case, series), case.region)
        else:
            whole = series.written(case.region)
            if term_sign(series.term, series.inside(case.region), strictly=False) <= 0:
                whole = whole.with_args((tree.node("abs", whole.args[0]), *whole.args[1:]))
        condition = tree.node("lt", annotations.written_out(whole), INF)
    case.require(Condition(condition, reason))


def divergence(case: CaseContext, series: Series) -> Expr | None:
    """inf or -inf in the case in which a sum of terms of one sign diverges; None where it converges.

    Where the sign or the condition is not known, convergence becomes a condition of the domain.
    """
    condition = convergence(case, series)
    if condition == TRUE:
        return None
    if condition is not None and (side := final_sign(case, series)):
        return None if case.holds(condition) else infinity(side)
    if condition is not None and case.region.decide(condition) is False:
        raise UndefinedError("its sum over the states does not converge absolutely")
    require_convergence(case, series, condition, Reason.CONVERGENCE)
    return None


def final_sign(case: CaseContext, series: Series) -> int:
    """1 or -1 if all terms from some state on have that sign; else 0."""
    inside, leading = series.inside(case.region), HyperTerm(series.term.scale)
    for base, power in series.term.powers.items():
        parts = base.coefficients(series.index)
        leading *= HyperTerm(1, {parts[-1] if parts and not sign(base, inside) else base: power})
    return term_sign(leading, inside)


def is_bounded(term: HyperTerm, index: str) -> bool:
    return _term_degree(term, index) == 0


def cannot_explode(case: CaseContext, tail: Segment) -> bool:
    """Whether the sum of 1/birth(n) or of 1/death(n) is shown to diverge, for the two rates of a last segment.

    Then weights w with a finite sum make the chain recurrent, since 1/v = 1/(w birth) has no finite sum.
    """
    rates = tail.above, tail.below
    return any(_term_degree(rate, case.index) <= 1 for rate in rates) or any(
        convergence(case, Series(case.index, tail.first, None, rate**-1)) == FALSE for rate in rates
    )


def _rational_ratio(case: CaseContext, term: HyperTerm) -> _Ratio | None:
    index = case.index
    limit, moving = ratio(term, index, case.region).split(index)
    if not all(base.coefficients(index) and power.number for base, power in moving.powers.items()):
        return None
    degree, gauss = 0, HyperTerm(0)
    for base, power in moving.powers.items():
        parts = base.coefficients(index) or []
        while len(parts) > 1 and not (is_nonzero(parts[-1], case.region) or case.holds(compared("ne", parts[-1]))):
            parts.pop()
        count = int(power.offset)
        limit, degree = limit * HyperTerm.of(parts[-1]) ** count, degree + (len(parts) - 1) * count
        if len(parts) > 1:
            gauss -= HyperTerm.of(parts[-2]) / HyperTerm.of(parts[-1]) * count
    return _Ratio(limit, degree, gauss)


def _by_gauss(found: _Ratio, region: Region) -> Expr | None:
    limit, degree, gauss = found
    if degree < 0:
        return TRUE
    if degree > 0:  # unless the terms are 0
        return FALSE if all(is_nonzero(base, region) for base in limit.powers) else None
    side = term_sign(limit, region, strictly=False)
    size = limit * side if side else HyperTerm.atom(tree.node("abs", write(limit, region)))
    if _against_one("gt", gauss, region) == TRUE:
        return _against_one("le", size, region)
    border = every(_against_one("eq", size, region), _against_one("gt", gauss, region))
    return region.simplify(
        tree.disjunction(_against_one("lt", size, region), border if region.allows(border) else FALSE)
    )


def _against_one(op: str, term: HyperTerm, region: Region) -> Expr:
    """`term op 1`, without a fraction if the sign of its denominator is known."""
    above, below = term.sides()
    side = term_sign(below, region)
    if not side:
        return tree.node(op, annotations.written_out(write(term, region)), tree.ONE)
    condition = tree.node(op, *(annotations.written_out(write(part * side, region)) for part in (above, below)))
    return {True: TRUE, False: FALSE, None: condition}[region.decide(condition)]


def _growth_of_ratio(case: CaseContext, series: Series, left_out: HyperTerm) -> int:
    """1 if the ratio of the terms, without a factor, is shown to tend to inf; -1 if to 0; else 0."""
    fixed, moving = ratio(series.term.without(left_out), series.index, case.region).split(series.index)
    step = tree.mul(*(tree.power(base.expr, power.expr) for base, power in moving.powers.items()))
    side = sign(_order(step, series.index, series.inside(case.region)) or NOUGHT, case.region)
    return 0 if side > 0 and not all(is_nonzero(base, case.region) for base in fixed.powers) else side


def _term_degree(term: HyperTerm, index: str) -> float:
    degree = 0.0
    for base, power in term.split(index)[1].powers.items():
        if power.number is None or (power.number < 0 and not base.coefficients(index)):
            return math.inf
        if power.number > 0:
            degree += _degree(base.expr, index) * int(power.number)
    return degree


def _degree(expr: Expr, index: str) -> float:
    """d >= 0 such that |expr| is at most a multiple of n^d for large n; inf if none is known."""
    op, args = expr.op, expr.args
    if index not in expr.names or op in tree.CONDITIONS:
        return 0
    if op == "name":
        return 1
    if op == "log":
        return 0.5 if Polynomial.of(args[0]).coefficients(index) else math.inf
    degrees = [_degree(arg, index) for arg in args]
    if op == "mul":
        return sum(degrees)
    if op == "div" and index not in args[1].names:
        return degrees[0]
    if op == "sqrt":
        return degrees[0] / 2
    if op == "pow" and args[1].op == "num" and args[1].value > 0:
        return degrees[0] * float(args[1].value)
    if op == "mod":
        return degrees[1]
    return max(degrees) if op in ("add", "neg", "if", "min", "max", "abs", "floor", "ceil") else math.inf


def _order(expr: Expr, index: str, region: Region) -> Polynomial | None:
    """d such that |expr| is between two positive multiples of n^d for large n; or that of an exponential."""
    op, args = expr.op, expr.args
    if index not in expr.names:
        return NOUGHT if is_nonzero(Polynomial.of(expr), region) else None
    if op == "name":
        return ONE
    if op == "exp":
        parts = Polynomial.of(args[0]).coefficients(index) or []
        side = sign(parts[-1], region) if len(parts) > 1 else 0
        return _EXPONENTIAL * side if side else None
    if op == "pow" and index in args[1].names:
        base = Polynomial.of(args[0])
        side = sign(base - 1, region) if index not in base.names and sign(base, region) > 0 else 0
        return _order(tree.node("exp", tree.mul(tree.num(side), args[1])), index, region) if side else None
    operands = {"add": [arg for arg in args if index in arg.names], "pow": args[:1]}.get(op, args)
    orders = [order for arg in operands if (order := _order(arg, index, region)) is not None]
    # Two exponentials cannot be compared, and one keeps its place only in a product or a plain power.
    exponentials = sum(abs(int(order.offset)) > 10**6 for order in orders)
    takes_one = op in ("neg", "mul", "div") or (op == "pow" and args[1].op == "num")
    if len(orders) < len(operands) or exponentials > (1 if takes_one else 0):
        return None
    if op in ("neg", "abs", "mul"):
        return sum(orders, NOUGHT)
    if op == "div":
        return orders[0] - orders[1]
    if op in ("pow", "sqrt"):
        return orders[0] * (Polynomial.of(args[1]) if op == "pow" else Fraction(1, 2))
    if op in ("add", "floor", "ceil"):
        for k, order in enumerate(orders):
            if all(sign(order - other, region) > 0 for other in [NOUGHT, *orders[:k], *orders[k + 1 :]]):
                return order
    return None
