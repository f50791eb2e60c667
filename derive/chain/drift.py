"""How a chain behaves far out, where no cut-off reaches, read off its transitions at single states.

With a(n) the mean and b(n) the mean square of a variable's change per unit time at the level n, Lamperti's index is
2 n a(n) / b(n). A birth-death chain is transient if it stays above 1, and recurrent if it stays below; if it tends to
-k, the tail falls like a power of n, and if it falls like -n, geometrically. These are hints, and prove nothing.
"""

import math
from collections.abc import Iterable, Iterator, Mapping
from itertools import combinations

from flint import arb

from derive.chain.explore import State
from derive.chain.truncation import endless_variables, highest_start
from derive.errors import DeriveError
from derive.language import tree
from derive.language.balls import Balls, Imprecise, working_precision
from derive.language.evaluate import Evaluator, Value
from derive.language.tree import COMPARISONS, ZERO, Exact, Expr
from derive.model.definition import Definition
from derive.model.scope import scope_of

_FARTHEST = 10**24
_FAR = (10**3, 10**4, 10**6, 10**12, _FARTHEST)
_BITS = 256  # enough to tell _FARTHEST + 1 from _FARTHEST, and their squares


class Drift:
    """The drift of each endless variable, with the other variables as they are in some `states`: its phases.

    `levels` is the distance of a cut from the initial state.
    """

    def __init__(self, definition: Definition, known: Mapping[str, Exact], states: Iterable[State]) -> None:
        self.definition, self.known = definition, known
        self.states = [tuple(zip(definition.variables, state)) for state in states]
        self.starts = {name: highest_start(definition, known)[name] for name in endless_variables(definition)}
        self._indices: dict[tuple[str, int], list[float]] = {}

    def indices(self, variable: str, levels: int) -> list[float]:
        """Lamperti's index in each phase. It is NaN where the rates have no value, and -inf where nothing moves."""
        if (variable, levels) not in self._indices:
            phases = dict.fromkeys(tuple(item for item in state if item[0] != variable) for state in self.states)
            found = [self._index(variable, self.starts[variable] + levels, dict(phase)) for phase in phases]
            self._indices[variable, levels] = found or [-math.inf]
        return self._indices[variable, levels]

    def _index(self, variable: str, level: int, phase: Mapping[str, int]) -> float:
        known = {**self.known, **phase}
        a, b = (_value(_jump_moment(self.definition, variable, k), known, variable, level) for k in (1, 2))
        if a is None or b is None:
            return math.nan
        if b.is_zero():
            return -math.inf
        with working_precision(_BITS):
            return 0.0 if a.contains(0) else float(2 * (level - min(self.starts[variable], 0)) * a / b)

    def leads_out(self, levels: int) -> bool:
        """Whether somewhere beyond a cut some variable drifts outwards in all phases."""
        return any(index > 0 for x in self.starts for index in self._least_indices(x, levels))

    def leads_back(self, levels: int) -> bool:
        """Whether somewhere beyond a cut all variables drift as in a recurrent chain."""
        return any(all(index < 1 for x in self.starts for index in self.indices(x, far)) for far in _beyond(levels))

    def is_transient(self, levels: int) -> bool:
        """Whether some variable drifts outwards everywhere beyond a cut, and fast enough to escape."""
        leaves = any(all(index > 0 for index in self._least_indices(x, levels)) for x in self.starts)
        return leaves and not self.leads_back(levels)

    def _least_indices(self, variable: str, levels: int) -> Iterator[float]:
        for far in _beyond(levels):
            indices = self.indices(variable, far)
            yield math.nan if any(map(math.isnan, indices)) else min(indices)

    def is_alike_beyond(self, levels: int) -> bool:
        """Whether, for some variable, the pull inwards is no stronger far out than at a cut."""

        def is_alike(near: float, far: float, level: int) -> bool:
            is_geometric = near < -100 and far / _FARTHEST >= 1.01 * near / level
            return far >= min(1, near - 0.1) or is_geometric

        return any(
            all(
                is_alike(near, far, max(start, 0) + levels)
                for near, far in zip(self.indices(x, levels), self.indices(x, _FARTHEST))
            )
            for x, start in self.starts.items()
        )


def _beyond(levels: int) -> list[int]:
    return [far for far in _FAR if far > levels]


def last_breakpoint(definition: Definition, exprs: Iterable[Expr], known: Mapping[str, Exact]) -> int:
    """About how far above the start a condition, a `min` or a `max` in the transitions or in `exprs` last changes."""
    scope = scope_of(definition)
    moves = (x for t in scope.transitions.values() for x in (t.when, t.rate, *(new for _, new in t.to)))
    start = highest_start(definition, known)
    at_start, distance = {**known, **start}, 0
    for difference in {difference for expr in (*moves, *exprs) for difference in _differences(expr)}:
        for variable in difference.names.intersection(endless_variables(definition)):
            final = _sign(_value(difference, at_start, variable, _FARTHEST))
            while distance < _FARTHEST and final is not None:
                if _sign(_value(difference, at_start, variable, start[variable] + distance)) == final:
                    break
                distance += 1 + distance // 2
    return distance


def _differences(expr: Expr) -> Iterator[Expr]:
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
