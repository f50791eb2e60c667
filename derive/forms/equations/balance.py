"""The balance equations, P(y) sum_x q(y, x) = sum_x P(x) q(x, y), for general sizes and by ranges of y.

The forward equations have the same terms: dP(y)/dt is the right side less the left.
"""

from collections import Counter
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace

from derive import limits
from derive.algebra.polynomial import Polynomial
from derive.forms.equations import ranges
from derive.forms.equations.check import check_equations
from derive.forms.equations.conditions import Cube
from derive.forms.equations.cover import Cell, TooManyRanges, cover, in_order
from derive.forms.equations.moves import Dynamics, Phase
from derive.forms.equations.reachable import Reachable
from derive.forms.equations.records import Equation, EquationSystem, call
from derive.forms.equations.terms import Term, Terms, guarded
from derive.forms.equations.wording import Wording
from derive.language import tree
from derive.language.tree import FALSE, ONE, ZERO, Exact, Expr
from derive.model.definition import Definition

_MOST_RANGES = 20  # in one phase


def balance_equations(
    definition: Definition, values: Mapping[str, Exact] | None = None, compact: bool = False
) -> EquationSystem:
    """The equations in the sizes and parameters that have no `values`.

    If `compact`, or if the ranges would be too many, a phase has one equation, with conditions in its terms.
    """
    deadline = limits.Deadline("the equations")
    dynamics = Dynamics(definition, values or {}, deadline)
    reachable = Reachable(dynamics)
    terms, wording = Terms(reachable), Wording(reachable)
    equations, notes = [], []
    for phase, parts in reachable.parts.items():
        own = [*terms.outflows(phase), *terms.inflows(phase)]
        for cell in _groups(dynamics, parts, own, compact):
            equation = _equation(wording, phase, cell.cube, cell.form)
            if equation.condition != FALSE and (equation.leaving, equation.inflow) != (ZERO, ZERO):
                equations.append(equation)
                if equation.leaving == ZERO and cell.is_typical:
                    notes = [
                        "Some states cannot be left, so the forward equations say more than the balance equations."
                    ]
    initial, states = call("P", wording.point(tuple(dynamics.scope.initial.values()))), wording.states()
    rates = wording.rates(terms.rates.functions, (equation.balance for equation in equations))
    system = EquationSystem(states, rates, tuple(equations), initial)
    checked, found = check_equations(system, dynamics.samples, deadline)
    return replace(system, checked=checked, notes=(*found, *notes))


def _groups(
    dynamics: Dynamics, parts: Sequence[Cube], terms: Sequence[Term], compact: bool
) -> list[Cell[tuple[Term, ...]]]:
    space, presences = dynamics.space, [term.presence for term in terms]
    if not compact and len(dynamics.free) <= 3:
        with suppress(TooManyRanges):
            cells = [cell for part in parts for cell in cover(space, part, presences, dynamics.typical, _MOST_RANGES)]
            if len(cells) > _MOST_RANGES + 4:
                raise TooManyRanges
            ordered = in_order(space, cells, dynamics.free, dynamics.typical)
            return [Cell(cell.cube, tuple(terms[k] for k in sorted(cell.form)), cell.is_typical) for cell in ordered]
    return [
        Cell(part, tuple(guarded(space, part, term) for term in terms if space.allows(part, term.presence.needed)))
        for part in parts
    ]


def _equation(wording: Wording, phase: Phase, cube: Cube, terms: Sequence[Term]) -> Equation:
    dynamics = wording.dynamics
    values, rest = ranges.pinned(dynamics.space, cube, dynamics.free)
    region = dynamics.space.within(rest)
    leaving: list[Expr] = []
    inflow: dict[Expr, list[Expr]] = {}
    for term in (term.at(values) for term in terms):
        if not dynamics.space.implies(rest, term.nil):
            source = ONE if term.phase is None else call("P", dynamics.point(term.phase, dict(term.other)))
            rate, factor = term.written(region, dynamics.free, source)
            (leaving if term.phase is None else inflow.setdefault(factor, [])).append(rate)
    flows = (tree.mul(rate, factor) for factor, rates in inflow.items() if (rate := gathered(rates)) != ZERO)
    probability = wording(call("P", dynamics.point(phase, values)))
    return Equation(probability, wording(gathered(leaving)), wording(tree.add(*flows)), wording.condition(rest))


def gathered(rates: Sequence[Expr]) -> Expr:
    """A sum of rates, with like terms gathered if that shortens it."""
    total = tree.add(*(tree.mul(tree.num(count), rate) for rate, count in Counter(rates).items() if rate != ZERO))
    if len(rates) < 2 or any(node.op in tree.BINDERS for node in total.walk()):
        return total
    short = Polynomial.of(total).expr
    return short if short.size < total.size else total
