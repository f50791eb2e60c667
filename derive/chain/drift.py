"""How a chain behaves far out, where no cut-off reaches, read off its transitions at single states.

With a(n) the mean and b(n) the mean square of a variable's change per unit time at the level n, Lamperti's index is
2 n a(n) / b(n). A birth-death chain is transient if it stays above 1, and recurrent if it stays below; if it tends to
-k, the tail falls like a power of n, and if it falls like -n, geometrically. These are hints, and prove nothing.
"""

import math
from collections.abc import Iterable, Iterator, Mapping
from itertools import combinations

from flint import arb

from derive.chain.truncation import endless_variables
from derive.errors import DeriveError
from derive.language import tree
from derive.language.balls import Balls, Imprecise, exact_value, working_precision
from derive.language.evaluate import Evaluator, Value
from derive.language.tree import COMPARISONS, ZERO, Exact, Expr
from derive.model.definition import Definition
from derive.model.scope import scope_of

FARTHEST = 10**24
_BITS = 256  # enough to tell FARTHEST + 1 from FARTHEST, and their squares


def lamperti_index(definition: Definition, variable: str, level: int, known: Mapping[str, Exact]) -> float:
    """The index of a variable at a level, with all other names `known`. NaN if the rates have no value there."""
    first, second = (_value(_jump_moment(definition, variable, k), known, variable, level) for k in (1, 2))
    if first is None or second is None:
        return math.nan
    if second.is_zero():
        return -math.inf
    with working_precision(_BITS):
        return 0.0 if first.contains(0) else float(2 * level * first / second)


def last_breakpoint(definition: Definition, exprs: Iterable[Expr], known: Mapping[str, Exact]) -> int:
    """About how far above the start a condition, a `min` or a `max` in the transitions or in `exprs` last changes."""
    scope = scope_of(definition)
    moves = (x for t in scope.transitions.values() for x in (t.when, t.rate, *(new for _, new in t.to)))
    start = {name: exact_value(value, known) for name, value in scope.initial.items()}
    at_start, distance = {**known, **start}, 0
    for gap in {gap for expr in (*moves, *exprs) for gap in _gaps(expr)}:
        for variable in gap.names.intersection(endless_variables(definition)):
            final = _sign(_value(gap, at_start, variable, FARTHEST))
            while distance < FARTHEST and final is not None:
                if _sign(_value(gap, at_start, variable, start[variable] + distance)) == final:
                    break
                distance += 1 + distance // 2
    return distance


def _gaps(expr: Expr) -> Iterator[Expr]:
    """The differences whose signs choose between the branches of an expression, but for periodic ones."""
    for node in expr.walk():
        if node.op in (*COMPARISONS, "min", "max", "abs") and all(part.op != "mod" for part in node.walk()):
            sides = (node.args[0], ZERO) if node.op == "abs" else node.args
            yield from (tree.sub(a, b) for a, b in combinations(sides, 2))


def _jump_moment(definition: Definition, variable: str, order: int) -> Expr:
    """The sum of rate * jump^order over the transitions."""
    key = _jump_moment, variable, order
    if key not in definition.cache:
        terms = []
        for transition in scope_of(definition).transitions.values():
            if (new := dict(transition.to).get(variable)) is not None:
                jump = tree.sub(new, tree.name(variable))
                term = tree.choice(transition.when, tree.mul(transition.rate, *[jump] * order), ZERO)
                for index, first, last in reversed(transition.each):
                    term = Expr("sum", (term, first, last), index)
                terms.append(term)
        definition.cache[key] = tree.add(*terms)
    moment: Expr = definition.cache[key]
    return moment


def _value(expr: Expr, known: Mapping[str, Exact], variable: str, level: int) -> arb | None:
    """The level is a ball, so that a power of it or a sum up to it is never written out."""
    try:
        with working_precision(_BITS):
            value: Value = Balls().lift(Evaluator({**known, variable: arb(level)}, Balls())(expr))
    except (DeriveError, Imprecise):
        return None
    return value if isinstance(value, arb) and value.is_finite() else None


def _sign(value: arb | None) -> int | None:
    if value is None:
        return None
    return 1 if value > 0 else -1 if value < 0 else 0
