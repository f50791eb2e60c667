"""A function x of the state, put into the general balance equations.

The residual of a state is the flow out of it less the flow into it: -(xQ)(y). There is an equation for each state
within the ranges, reached or not, so a function that is 0 outside some states must have no flow out of them.
"""

from collections.abc import Callable, Iterator, Mapping
from typing import NamedTuple

from derive import limits
from derive.chain.invariants import Reachable
from derive.chain.moves import Dynamics
from derive.forms.equations.flows import Flow, Flows
from derive.language import tree
from derive.language.rewrite import substitute
from derive.language.tree import ONE, ZERO, Exact, Expr, every
from derive.model.definition import Definition

State = Mapping[str, Expr]


class Residual(NamedTuple):
    """Of a `state` in one phase, whose `free` variables stand for themselves and are `within` their ranges."""

    state: State
    free: list[str]
    within: Expr
    leaving: Expr  # the rate out of the state
    value: Expr


class _AllStates(Reachable):
    """Without an invariant."""

    def __init__(self, dynamics: Dynamics) -> None:
        self.dynamics, self.space = dynamics, dynamics.space
        self.facts = {phase: [] for phase in dynamics.phases}
        self.parts = {phase: [dynamics.box] for phase in dynamics.phases}


class Residuals:
    """For the model with some `values` put in."""

    def __init__(self, definition: Definition, values: Mapping[str, Exact]) -> None:
        self.dynamics = Dynamics(definition, values, limits.Deadline("the equations"))
        flows = Flows(_AllStates(self.dynamics), named=False)
        self._terms = {phase: (flows.outflows(phase), flows.inflows(phase)) for phase in self.dynamics.phases}

    def of(self, x: Callable[[State], Expr], put: Callable[[Expr], Expr]) -> Iterator[Residual]:
        """One for each phase. `put` puts further settings into the model's own expressions."""
        dynamics = self.dynamics

        def term(flow: Flow) -> Expr:
            """The indices of its sums get names that are not in x."""
            names = {index: tree.name(f"#{index}") for index, _, _ in flow.sums}
            factor = ONE
            if flow.phase is not None:
                source = dynamics.point(flow.phase, dict(flow.other))
                factor = x({name: put(substitute(value, names)) for name, value in zip(dynamics.variables, source)})
            inner, rate = (put(substitute(expr, names)) for expr in (flow.inner, flow.rate))
            value = tree.choice(inner, tree.mul(rate, factor), ZERO)
            for index, *ends in reversed(flow.sums):
                value = Expr("sum", (value, *(put(substitute(end, names)) for end in ends)), names[index].name)
            return ZERO if factor == ZERO else tree.choice(put(every(flow.guard, flow.support)), value, ZERO)

        for phase, (out, into) in self._terms.items():
            state, leaving = dict(zip(dynamics.variables, dynamics.point(phase))), tree.add(*map(term, out))
            value = tree.sub(tree.mul(x(state), leaving), tree.add(*map(term, into)))
            yield Residual(state, dynamics.free, put(every(*dynamics.box)), leaving, value)
