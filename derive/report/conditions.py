"""Conditions as a person states them. Each function gives an equivalent condition, which is for display alone."""

from derive.algebra.polynomial import Polynomial
from derive.forms.birth_death.arranging import burden, strays
from derive.forms.birth_death.cancelling import in_lowest_terms
from derive.language import tree
from derive.language.tree import COMPARISONS, INF, Expr
from derive.logic import Region, compared
from derive.logic.clauses import MIRRORED
from derive.logic.domain import Condition, Domain, Reason

_LONG = 30  # nodes; no longer comparison is worked on
_FEW = 8  # conditions; no more are held against each other


def plainly(test: Expr) -> Expr:
    """`K >= 1` for `1 <= K`, `2*lambda < 1` for `lambda < 1 - lambda`, and `mu*(1 - p)` for `mu - p*mu`.

    Comparisons that make a chain, as in `1 <= c <= K`, keep their order.
    """
    if test.op == "or":
        return test.with_args(map(plainly, test.args))
    parts = [part for part in tree.conjuncts(test) if not _goes_without_saying(part)]
    links = {k for k in range(1, len(parts)) if parts[k - 1].args[-1:] == parts[k].args[:1]}
    return tree.conjunction(*(x if links & {k, k + 1} else _comparison(x) for k, x in enumerate(parts)))


def _is_polynomial(test: Expr) -> bool:
    if test.op not in COMPARISONS or test.size > _LONG:
        return False
    return all(node.op in ("name", "num", "add", "neg", "mul") for side in test.args for node in side.walk())


def _goes_without_saying(test: Expr) -> bool:
    """As c <= c + 1 does."""
    return _is_polynomial(test) and not Polynomial.of(tree.sub(*test.args)).names and Region(()).implies(test)


def _comparison(test: Expr) -> Expr:
    if not _is_polynomial(test):
        return test
    left, right = test.args
    alike = Polynomial.of(left).terms.keys() & Polynomial.of(right).terms.keys()
    if alike and (gap := Polynomial.of(tree.sub(left, right))).names:
        test = min(compared(test.op, gap), test, key=burden)
    elif not left.names and right.op == "name":
        return tree.node(MIRRORED[test.op], right, left)
    return test.with_args(map(_side, test.args))


def _side(expr: Expr) -> Expr:
    if not any(map(strays, expr.walk())):
        return expr
    return min(expr, in_lowest_terms(expr, None, Region((), expr.names)) or expr, key=burden)


def needed(domain: Domain) -> Domain:
    """Without the conditions on rates and moments that follow from the one for a steady state."""
    stable = [x.test for x in domain.only(Reason.STABILITY).conditions if x.expr == x.test]
    if not stable or len(domain.conditions) > _FEW:
        return domain
    region = Region((), (), filter(_is_polynomial, stable))
    finite = {factor for test in stable if test.op == "lt" and test.args[1] != INF for factor in _moment(test.args[0])}

    def follows(condition: Condition) -> bool:
        test = condition.test
        if condition.reason is Reason.CONVERGENCE:
            return test.op == "lt" and test.args[1] == INF and test.args[0] in finite
        return condition.reason is Reason.POSITIVE_RATE and _is_polynomial(test) and condition.is_implied_by(region)

    return Domain.of(condition for condition in domain.conditions if not follows(condition))


def _moment(load: Expr) -> list[Expr]:
    """The moment in a load that is one moment times parameters, which are positive."""
    others = [x for x in (load.args if load.op == "mul" else (load,)) if x.op != "name" and not x.value > 0]
    return others if [x.op for x in others] == ["moment"] else []
