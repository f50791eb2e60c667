"""The balance equations, P(y) sum_x q(y, x) = sum_x P(x) q(x, y), for general sizes and by ranges of y.

The forward equations have the same terms: dP(y)/dt is the right side less the left.
"""

from collections import Counter
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace

from derive import limits, progress
from derive.algebra.polynomial import Polynomial
from derive.chain import ranges
from derive.chain.conditions import Cube
from derive.chain.invariants import Reachable
from derive.chain.moves import Dynamics, Phase
from derive.forms.equations.check import check_equations
from derive.forms.equations.cover import Cell, TooManyRanges, cover, in_order
from derive.forms.equations.flows import Flow, Flows, with_guard_inside
from derive.forms.equations.records import Equation, EquationSystem, call
from derive.forms.equations.wording import Wording
from derive.language import tree
from derive.language.tree import FALSE, ONE, ZERO, Exact, Expr
from derive.model.definition import Definition

_MOST_RANGES = 20  # in one phase
_ABSORBING = "Some states cannot be left, so the forward equations say more than the balance equations."


@progress.stage("deriving the balance equations")
def balance_equations(
    definition: Definition, values: Mapping[str, Exact] | None = None, compact: bool = False
) -> EquationSystem:
    """The equations in the sizes and parameters that have no `values`.

    If `compact`, or if the ranges would be too many, a phase has one equation, with conditions in its terms.
    """
    deadline = limits.Deadline("the equations")
    dynamics = Dynamics(definition, values or {}, deadline)
    reachable = Reachable(dynamics)
    flows, wording = Flows(reachable), Wording(reachable)
    equations, notes = [], []
    for phase, parts in reachable.parts.items():
        own = [*flows.outflows(phase), *flows.inflows(phase)]
        for cell in groups(dynamics, parts, own, compact):
            equation = _equation(wording, phase, cell.cube, cell.form)
            if equation.condition != FALSE and (equation.leaving, equation.inflow) != (ZERO, ZERO):
                equations.append(equation)
                if equation.leaving == ZERO and cell.is_typical:
                    notes = [_ABSORBING]
    initial, states = wording.starts(), wording.states()
    rates = wording.rates(flows.rates.functions, (equation.balance for equation in equations))
    system = EquationSystem(states, rates, tuple(equations), initial)
    checked = check_equations(system, dynamics.samples, deadline)
    return replace(system, checked=checked, notes=(*checked.notes, *notes))


def groups(
    dynamics: Dynamics, parts: Sequence[Cube], flows: Sequence[Flow], compact: bool
) -> list[Cell[tuple[Flow, ...]]]:
    """Ranges that make up the `parts`, each with the flows to write there."""
    space, presences = dynamics.space, [flow.presence for flow in flows]
    if not compact and len(dynamics.free) <= 3:
        with suppress(TooManyRanges):
            cells = [cell for part in parts for cell in cover(space, part, presences, dynamics.typical, _MOST_RANGES)]
            if len(cells) > _MOST_RANGES + 4:
                raise TooManyRanges
            ordered = in_order(space, cells, dynamics.free, dynamics.typical)
            return [Cell(cell.cube, tuple(flows[k] for k in sorted(cell.form)), cell.is_typical) for cell in ordered]
    return [
        Cell(
            part,
            tuple(with_guard_inside(space, part, flow) for flow in flows if space.allows(part, flow.presence.needed)),
        )
        for part in parts
    ]


def _equation(wording: Wording, phase: Phase, cube: Cube, flows: Sequence[Flow]) -> Equation:
    dynamics = wording.dynamics
    values, rest = ranges.pinned(dynamics.space, cube, dynamics.free)
    region = dynamics.space.within(rest)
    leaving: list[Expr] = []
    inflow: dict[Expr, list[Expr]] = {}
    for flow in (flow.at(values) for flow in flows):
        if not dynamics.space.implies(rest, flow.vanishing):
            source = ONE if flow.phase is None else call("P", dynamics.point(flow.phase, dict(flow.other)))
            rate, factor = flow.written(region, dynamics.free, source)
            (leaving if flow.phase is None else inflow.setdefault(factor, [])).append(rate)
    products = (tree.mul(rate, factor) for factor, rates in inflow.items() if (rate := gathered(rates)) != ZERO)
    probability = wording(call("P", dynamics.point(phase, values)))
    return Equation(probability, wording(gathered(leaving)), wording(tree.add(*products)), wording.condition(rest))


def gathered(rates: Sequence[Expr]) -> Expr:
    """A sum of rates, with like terms gathered if that shortens it."""
    total = tree.add(*(tree.mul(tree.num(count), rate) for rate, count in Counter(rates).items() if rate != ZERO))
    if len(rates) < 2 or any(node.op in tree.BINDERS for node in total.walk()):
        return total
    short = Polynomial.of(total).expr
    return short if short.size < total.size else total
