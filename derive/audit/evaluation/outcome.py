"""What an evaluation of a claim finds."""

from dataclasses import dataclass, field
from enum import IntEnum
from fractions import Fraction

from flint import arb

from derive.language.balls import Imprecise
from derive.language.evaluate import Evaluator, is_infinite
from derive.language.tree import Expr

Point = dict[str, Fraction]  # values of the free parameters, and of a free time


class Status(IntEnum):
    """Of several findings, the highest stands for all."""

    EMPTY = 0  # nothing was claimed
    TRUE = 1
    CLOSE = 2  # equal to many digits
    OPEN = 3
    UNDEFINED = 4
    FALSE = 5


@dataclass(frozen=True)
class Outcome:
    status: Status
    reason: str = ""
    point: Point = field(default_factory=dict)
    indices: dict[str, int] = field(default_factory=dict)
    poles: tuple[Expr, ...] = ()  # equalities in the parameters at which it has no value


def worse(one: Outcome, other: Outcome) -> Outcome:
    return other if other.status > one.status else one


def truth(evaluate: Evaluator, condition: Expr, bits: int) -> Status:
    """Whether a condition holds. Raises Imprecise unless balls settle it, or its sides agree to `bits` bits."""
    if condition.op == "and":
        found = Status.TRUE
        for part in condition.args:
            found = max(found, truth(evaluate, part, bits))
            if found is Status.FALSE:
                break
        return found
    try:
        return Status.TRUE if evaluate(condition) else Status.FALSE
    except Imprecise:
        if condition.op not in ("eq", "le", "ge"):
            raise
    left, right = (evaluate.arithmetic.lift(evaluate(side)) for side in condition.args)
    if is_infinite(left) or is_infinite(right):
        raise Imprecise
    scale = arb(2) ** -bits
    if (left - right).rad() < scale * abs(left).max(abs(right)).max(scale):
        return Status.CLOSE
    raise Imprecise
