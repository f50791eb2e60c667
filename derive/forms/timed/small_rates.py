"""A value at a time as a series in a small parameter, where the time is not short.

The probabilities at a time are analytic in the rates, so the terms of their series have as transforms the terms of
the series of their transform. Each of those is rational in s, and is inverted.
"""

from derive.errors import LimitError
from derive.forms.fixed.laurent import Laurent
from derive.forms.fixed.rational import RationalFunctions
from derive.forms.timed.inversion import Inverter
from derive.language import tree
from derive.language.evaluate import Value
from derive.language.tree import Expr
from derive.logic import Region
from derive.logic.domain import Domain

S = "#s"  # which no name of a user can be


def inverted(field: RationalFunctions, transform: Laurent, time: Value, region: Region) -> tuple[Laurent, Domain]:
    """The series of a function at a time, from that of its transform in the variable S."""
    inverter = Inverter({name for variable in field.variables for name in variable.names})
    terms = (inverter(field, c, S, field.to_tree(time), region) for c in transform.coefficients)
    coefficients = [field.lift(field.read(inverter.written_out(term))) for term in terms]
    return Laurent(transform.field, transform.low, coefficients, transform.end), inverter.domain


def without_minus(term: Expr) -> Expr:
    """A term with its minus taken into a sum of exponentials, as in mu*t - 1 + exp(-mu*t)."""
    inner = tree.neg(term)
    above = inner.args[0] if inner.op == "div" else inner
    for factor in above.args if term.op == "neg" and above.op == "mul" else ():
        if factor.op == "add" and any(node.op == "exp" for node in factor.walk()):
            turned = tree.add(*sorted(map(tree.neg, factor.args), key=tree.has_minus))
            above = above.with_args(turned if other is factor else other for other in above.args)
            return inner.with_args((above, inner.args[1])) if inner.op == "div" else above
    return term


def require_bounded(time: Laurent, rates: list[Laurent]) -> None:
    if not time.is_constant:
        raise LimitError("a value at a time has a series in the time about 0 only")
    if any(rate.low < 0 for rate in rates):
        raise LimitError(
            "a value at a time has no series in a rate that grows without bound", "take that of its formula in time"
        )
