"""The domain of a formula at fixed sizes.

The elimination takes each rate that is not identically 0 to be positive: that fixes the closed classes, and makes
every pivot positive. So the formula holds where the rates of the states that were reached are positive. A measure
has no value where a divisor in it or in a rate is 0, which needs a condition only if it cancels from the formula.
A finite value is linear in the probabilities of the starts, so these may be 0.
"""

from collections.abc import Iterator
from functools import cached_property

from derive.algebra.factored import Factored
from derive.algebra.polynomial import Polynomial
from derive.chain.admitted import admitted
from derive.forms.fixed.laurent import Laurent
from derive.forms.fixed.rational import RationalFunctions
from derive.language import tree
from derive.language.evaluate import Value, is_exact
from derive.language.tree import TRUE, ZERO, Expr
from derive.logic import Region, compared
from derive.logic.domain import Condition, Domain, Reason
from derive.logic.signs.expressions import sign
from derive.solve.network import ClassStructure, Network
from derive.solve.solver import Solver

_SHORT = 40  # terms, up to which the reasoner on signs is asked


class DomainSolver(Solver):
    """A solver that keeps what it has taken for granted, and says where its results hold."""

    goes_on = False  # whether some total is infinite, which it need not be without one of the starts

    @cached_property
    def structures(self) -> dict[ClassStructure, None]:
        return {}

    @cached_property
    def _divisors(self) -> list[Value]:
        return []

    def structure(self, stop: frozenset[int] = frozenset()) -> ClassStructure:
        structure = super().structure(stop)
        self.structures[structure] = None
        return structure

    def apply(self, op: str, *args: Value) -> Value:
        if op == "div":
            self._divisors.append(args[1])
        elif op == "pow" and is_exact(args[1]) and args[1] < 0:
            self._divisors.append(args[0])
        return super().apply(op, *args)

    @cached_property
    def _discounts(self) -> list[Value]:
        return []

    def at_exponential(self, expr: Expr, s: Value) -> Value:
        self._discounts.append(s)
        return super().at_exponential(expr, s)

    def forever(self, drift: Value, structure: ClassStructure, network: Network) -> Value:
        self.goes_on = True
        return super().forever(drift, structure, network)

    def atom(self, expr: Expr) -> Value:
        """The divisors within a rate or a reward count too."""
        if any(node.op in ("div", "pow") for node in expr.walk()):
            return self(expr)
        return super().atom(expr)

    def special(self, expr: Expr) -> Value:
        if expr.op == "diff":  # another solver does the work, so all rates count
            self.structure()
        return super().special(expr)

    @cached_property
    def region(self) -> Region:
        """What the model admits, at the values that are set."""
        known = {name: value for name, value in self.values.items() if is_exact(value)}
        return admitted(self.chain.definition, known)

    def domain(self, field: RationalFunctions, result: Value = 0) -> Domain:
        """Where the work so far is right. No condition is made of a divisor that `result` still has."""
        rates, divisors = Domain.of(self._positive_rates(field)), Domain.of(self._cancelled_divisors(field, result))
        if rates.conditions and divisors.conditions:
            divisors = divisors.within(self.region.where(rates.expr))
        needs = Domain.of(Condition(test, Reason.DEFINED) for test in field.presumed)
        return rates & divisors & needs.within(self.region) if needs.conditions else rates & divisors

    def _positive_rates(self, field: RationalFunctions) -> Iterator[Condition]:
        doubtful = {k: x for k, x in enumerate(map(_leading, self.rates[:-2])) if _is_in_doubt(field, x)}
        if doubtful:
            used = {rate for s in self.structures for source, _, rate in s.edges if source in s.reached}
            for rate in sorted(used & doubtful.keys()):
                yield Condition(self.sign_condition(field, "gt", doubtful[rate]), Reason.POSITIVE_RATE)
            for rate in sorted(doubtful.keys() & self.chain.starts.values()):
                op, reason = ("gt", Reason.POSSIBLE_START) if self.goes_on else ("ge", Reason.DEFINED)
                yield Condition(self.sign_condition(field, op, doubtful[rate]), reason)

    def _cancelled_divisors(self, field: RationalFunctions, result: Value) -> Iterator[Condition]:
        for s in (s for s in map(_leading, self._discounts) if _is_in_doubt(field, s)):
            yield Condition(self.sign_condition(field, "gt", s), Reason.DEFINED)
        divisors = [x for x in map(_leading, self._divisors) if _is_in_doubt(field, x)]
        kept = dict(field.ring.reduced(result).side(-1)) if divisors and isinstance(result, Factored) else {}
        for divisor in map(field.ring.reduced, divisors):
            for factor, _ in divisor.side(1):
                if factor not in kept:
                    alone = Factored(field.ring, field.number(1).scale, {factor: 1})
                    yield Condition(self.sign_condition(field, "ne", alone), Reason.DEFINED)

    def sign_condition(self, field: RationalFunctions, op: str, value: Factored) -> Expr:
        """`value op 0`, without the factors that are positive; TRUE if the model's assumptions show it."""
        value = field.ring.reduced(value)
        powers = {factor: value.powers[factor] for factor in field.doubtful_factors(value)}
        rest = field.reduced_tree(Factored(field.ring, value.scale / abs(value.scale), powers))
        if sum(factor.terms for factor in powers) > _SHORT:
            return tree.node(op, rest, ZERO)
        gap = Polynomial.of(rest)
        if sign(gap, self.region) in {"gt": (1,), "ge": (1,), "lt": (-1,), "ne": (1, -1)}[op]:
            return TRUE
        return compared(op, gap) if list(powers.values()) == [1] else tree.node(op, rest, ZERO)


def _leading(value: Value) -> Value:
    """What gives a value its sign: near the point, for a series."""
    return value[value.low] if isinstance(value, Laurent) else value


def _is_in_doubt(field: RationalFunctions, value: Value) -> bool:
    return isinstance(value, Factored) and field.sign(value) is None
