"""The Laplace transform of a measure at time t, as a rational function of s and the parameters.

The transforms of the P_i(t) solve p(s) (sI - Q) = p(0), and are the weights of the discounted network. The
work is done on s times the transform, which leaves a constant as it is.
"""

from collections.abc import Mapping
from fractions import Fraction
from functools import cached_property

from derive.chain.markov import MarkovChain, Reward
from derive.errors import LimitError, excerpt
from derive.forms.fixed.domain import DomainSolver
from derive.forms.fixed.formula import ClosedForm, rational_form
from derive.forms.fixed.rational import RationalFunctions, symbolically
from derive.language import tree
from derive.language.evaluate import Value
from derive.language.printer import to_text
from derive.language.rewrite import fresh_name
from derive.language.tree import Expr
from derive.solve.network import DISCOUNT, ClassStructure


def variable(chain: MarkovChain) -> str:
    """The name of the transform's argument."""
    return fresh_name("s", chain.scope.roles)


class _Transforms(DomainSolver):
    @cached_property
    def rates(self) -> list[Value]:
        rates = list(super().rates)
        rates[DISCOUNT] = self.lookup(variable(self.chain))
        return rates

    def _timed(self, structure: ClassStructure, reward: Reward, integral: bool) -> Value:
        s = self.rates[DISCOUNT]
        runs = not structure.stops_at_once
        result = self.multiply(s, self.accumulate(structure.discounted, reward)) if runs else 0
        ends: dict[tuple[Fraction | int, ...], list[int]] = {}
        for state in structure.stops:
            ends.setdefault(tuple(column.get(state, 0) for column in reward.values()), []).append(state)
        for coefficients, states in ends.items():
            if any(coefficients):
                entered = self.accumulate(structure.discounted, structure.inflow(states)) if runs else 0
                entered = self.add(entered, self.starting_in(states))
                result = self.add(result, self.multiply(self._stopped(reward, states[0]), entered))
        return self.divide(result, s) if integral else result

    def _stopped(self, reward: Reward, state: int) -> Value:
        result: Value = 0
        for atom, column in reward.items():
            result = self.add(result, self.multiply(column.get(state, 0), self.atom(atom)))
        return result


def varies(expr: Expr) -> bool:
    """Whether a measure changes with the time. It must be linear in the operators that do."""
    if expr.op in ("mean", "reach", "total"):
        return True
    if expr.op == "at":
        raise LimitError("at(measure, time) has its time already", "ask for the transform of the measure inside it")
    varying = [k for k, arg in enumerate(expr.args) if arg.measured and varies(arg)]
    linear = (
        expr.op in ("add", "neg")
        or (expr.op == "mul" and len(varying) == 1)
        or (expr.op in ("div", "sum", "diff") and varying == [0])
        or (expr.op == "if" and 0 not in varying)
    )
    if varying and not linear:
        raise LimitError(
            f"{excerpt(to_text(expr))} is not linear in the probabilities at time t, so its transform does not follow "
            "from theirs",
            "its parts have transforms, and `derive solve --time` gives its values",
        )
    return bool(varying)


def laplace(chain: MarkovChain, measure: Expr, given: Mapping[str, Fraction]) -> ClosedForm:
    """The integral over t >= 0 of exp(-st) times an expanded measure at time t."""
    s, is_varying = tree.name(variable(chain)), varies(measure)

    def work(solver: DomainSolver, field: RationalFunctions) -> ClosedForm:
        solver.check_rates()
        notes = [] if is_varying else ["The measure does not change with the time."]
        value = solver.divide(solver.measure(measure, 1), field.variable(s))
        return rational_form(value, field, solver.domain(field, value), notes, chain.scope.roles, s)

    return symbolically(chain, given, [measure, s], work, "the Laplace transform", _Transforms)
