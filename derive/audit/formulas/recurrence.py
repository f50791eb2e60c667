"""An equality at every level, from the levels that were tried.

Where the levels become alike, each P(n, phase) satisfies a linear recurrence with constant coefficients. So do sums and
products of those, of polynomials in n and of powers a^n, and the orders add or multiply. If the difference of the two
sides has a recurrence of order d, and is 0 at d levels in a row, it is 0 from there on.
"""

import math
from typing import NamedTuple

from derive.algebra.polynomial import Polynomial
from derive.audit.evaluation.trial import Trial
from derive.audit.notation import coordinates, index_name, is_probability
from derive.chain.truncation import endless_variables
from derive.language.tree import INF, Expr, conjuncts


class _Bound(NamedTuple):
    """A recurrence of at most this order holds among the values from the level `first` on."""

    first: float
    order: float


_CONSTANT, _NONE = _Bound(-math.inf, 1), _Bound(math.inf, math.inf)


def settles_every_level(trial: Trial) -> bool:
    """Whether the claim is true for all values of its indices if it is so for the trial's."""
    statement, process = trial.statement, trial.system.process
    endless = [index for index, _, last in statement.each if last == INF]
    endless += [index for index, name in statement.free if name in endless_variables(process.definition)]
    if len(endless) != 1 or statement.time or (recurrence := process.recurrence()) is None:
        return False
    (n,), parts = endless, conjuncts(statement.condition)
    if any(part.op != "eq" for part in parts) or any(n in end.names for _, *ends in statement.each for end in ends):
        return False
    if not all(_is_a_lower_bound(test, n) for test in statement.assume if n in test.names):
        return False
    position = list(process.definition.variables).index(endless_variables(process.definition)[0])
    bounds = [_of_a_sum([_bound(side, n, position, _Bound(*recurrence)) for side in part.args]) for part in parts]
    first, order = max(bound.first for bound in bounds), max(bound.order for bound in bounds)
    tried: dict[object, set[int]] = {}
    for instance in trial.instances:
        others = frozenset((index_name(k), x) for k, x in instance.items() if k != n)
        tried.setdefault(others, set()).add(instance[n])
    starts = [(levels, max(levels) - order + 1) for levels in tried.values()]
    return all(start >= first and levels.issuperset(range(int(start), max(levels))) for levels, start in starts)


def _is_a_lower_bound(test: Expr, n: str) -> bool:
    return test.op in ("ge", "gt") and test.args[0].name == n and test.args[1].op == "num"


def _of_a_sum(bounds: list[_Bound]) -> _Bound:
    return _Bound(max(bound.first for bound in bounds), sum(bound.order for bound in bounds))


def _bound(expr: Expr, n: str, position: int, probabilities: _Bound) -> _Bound:
    """`position` is that of the level among the arguments of P(...)."""
    op, args = expr.op, expr.args
    if n not in expr.names:
        return _CONSTANT
    if op == "name":
        return _Bound(-math.inf, 2)
    if is_probability(expr):
        others = coordinates(expr)
        shift = (Polynomial.of(others.pop(position)) - Polynomial.of(Expr("name", name=n))).number
        if shift is None or any(n in other.names for other in others):
            return _NONE
        return _Bound(probabilities.first - float(shift), probabilities.order)
    if _is_geometric(expr, n):
        return _CONSTANT
    if op in ("add", "neg") or (op == "if" and n not in args[0].names):
        return _of_a_sum([_bound(arg, n, position, probabilities) for arg in args[1 if op == "if" else 0 :]])
    if op == "div" and _is_geometric(args[1], n):
        args = args[:1]
    elif op == "pow" and args[1].op == "num" and args[1].value in range(1, 10):
        args = args[:1] * int(args[1].value)
    elif op != "mul":
        return _NONE
    factors = [_bound(arg, n, position, probabilities) for arg in args]
    return _Bound(max(bound.first for bound in factors), math.prod(bound.order for bound in factors))


def _is_geometric(expr: Expr, n: str) -> bool:
    """Whether it is c a^n."""
    if n not in expr.names:
        return True
    if expr.op in ("mul", "div", "neg"):
        return all(_is_geometric(arg, n) for arg in expr.args)
    if expr.op not in ("pow", "exp") or any(n in base.names for base in expr.args[:-1]):
        return False
    parts = Polynomial.of(expr.args[-1]).coefficients(n)
    return parts is not None and len(parts) == 2 and (parts[1].number or 0) > 0
