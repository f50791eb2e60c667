"""Levels that come round with a period q, as levels that are alike: n = q m + k, where k joins the phase."""

from dataclasses import replace

from derive.chain.levels import Levels, Move, Phase
from derive.errors import Unavailable
from derive.forms.levels.rates import BY_SOLVE
from derive.language import tree
from derive.language.rewrite import fresh_name, substitute
from derive.language.tree import ZERO, Expr
from derive.model.definition import Variable
from derive.model.scope import scope_of


def regrouped(levels: Levels) -> Levels:
    """The level keeps its name, and k is the last variable."""
    if levels.period == 1:
        return levels
    if regrouped not in levels.cache:
        levels.cache[regrouped] = _regrouped(levels)
    found: Levels = levels.cache[regrouped]
    return found


def in_regrouped(levels: Levels, measure: Expr) -> Expr:
    """A measure of some levels, in the variables of their regrouping."""
    if levels.period == 1:
        return measure
    n, k = levels.level, list(regrouped(levels).definition.variables)[-1]
    return substitute(measure, {n: tree.add(tree.mul(tree.num(levels.period), tree.name(n)), tree.name(k))})


def _regrouped(levels: Levels) -> Levels:
    q, first = levels.period, -(-levels.first // levels.period)

    def state(level: int, phase: Phase) -> tuple[int, ...]:
        return levels.state(level // q, (*phase, level % q))

    def moves(level: int, phase: Phase) -> tuple[Move, ...]:
        found = []
        for move in levels.moves(levels.state(level, phase)):
            if move.batch:
                raise Unavailable(f"levels that repeat with the period {q} have no closed form with batches", BY_SOLVE)
            m, k = divmod(move.landing(level), q)
            step = m if move.resets else m - level // q
            found.append(replace(move, source=(*phase, level % q), target=(*move.target, k), step=step))
        return tuple(found)

    def states(start: int, end: int) -> list[tuple[int, Phase]]:
        return [(n, phase) for n in range(start, end) for phase in levels.cycle[(n - levels.first) % q]]

    low = [*map(levels.split, levels.boundary), *states(levels.first, first * q)]
    lasting = {(*phase, n % q): moves(n, phase) for n, phase in states(first * q, (first + 1) * q)}
    taken = set(scope_of(levels.definition).roles)
    for transition in levels.definition.transitions.values():
        taken.update(dict(transition.draw), (index for index, _, _ in transition.each))
    name = fresh_name("residue", taken)
    variables = {**levels.definition.variables, name: Variable(name, ZERO, tree.num(q - 1))}
    definition, initial = replace(levels.definition, variables=variables), state(*levels.split(levels.initial))
    boundary = {state(*place): moves(*place) for place in low}
    return Levels(definition, levels.sizes, levels.level, first, initial, boundary, (lasting,))
