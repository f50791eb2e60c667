"""A model cut off at a highest level.

A reflecting cut leaves out the moves that would pass it. An absorbing cut keeps them, and the chain stops where they
lead; up to that moment it is the chain itself. Batches of a geometric size that would pass the cut are lumped: with the
largest that stays within a reflecting one, and with the least that passes an absorbing one.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

from derive.algebra.polynomial import Polynomial
from derive.chain.markov import MarkovChain
from derive.language import tree
from derive.language.balls import exact_value
from derive.language.tree import FALSE, INF, ONE, ZERO, Exact, Expr
from derive.model import settings
from derive.model.adapted import with_default_laws
from derive.model.definition import Definition, Transition
from derive.model.scope import scope_of


@dataclass(frozen=True)
class Truncation:
    """A finite chain, with the highest value of each variable that was cut off.

    `at_the_cut` is the condition on a state under which some of its moves are missing.
    """

    chain: MarkovChain
    ends: Mapping[str, int] = field(default_factory=dict)
    at_the_cut: Expr = FALSE

    @property
    def boundary(self) -> frozenset[int]:
        """The states at the cut, by their positions."""
        return self.chain.where(self.at_the_cut)


def endless_variables(definition: Definition) -> list[str]:
    return [name for name, (_, high) in scope_of(definition).ranges.items() if high == INF]


def highest_start(definition: Definition, known: Mapping[str, Exact]) -> dict[str, int]:
    """The largest initial value of each variable."""
    starts = scope_of(definition).starts
    return {name: max(int(exact_value(start.values[name], known)) for start in starts) for name in definition.variables}


def cut_off(definition: Definition, ends: Mapping[str, Expr]) -> Definition:
    """The model in which each variable of `ends` stays at or below its end, an expression in the sizes."""
    variables = {name: replace(v, high=ends[name]) if name in ends else v for name, v in definition.variables.items()}
    transitions = {
        name: replace(transition, when=tree.conjunction(transition.when, _stays_within(transition, ends)))
        for name, transition in definition.transitions.items()
    }
    return replace(definition, variables=variables, transitions=transitions)


def stopped_outside(definition: Definition, inside: Expr) -> Definition:
    """The model in which only the states that meet a condition have moves."""
    moves = {name: replace(t, when=tree.conjunction(inside, t.when)) for name, t in definition.transitions.items()}
    return replace(definition, transitions=moves)


def truncate(definition: Definition, sizes: Mapping[str, int], levels: int, absorbing: bool = False) -> Truncation:
    """The chain in which each range without an end is cut `levels` above its highest initial value."""
    sizes = settings.complete_sizes(definition, sizes)
    ends = {name: highest_start(definition, sizes)[name] + levels for name in endless_variables(definition)}
    if not ends:
        return Truncation(MarkovChain(definition, sizes))
    key = truncate, tuple(ends.values()), absorbing
    if key not in definition.cache:  # a model is compiled once for all sizes and values
        cut = _absorbing if absorbing else _reflecting
        highest = {name: tree.num(end) for name, end in ends.items()}
        definition.cache[key] = cut(_with_bounded_batches(definition, highest, absorbing), highest)
    shortened, at_the_cut = definition.cache[key]
    return Truncation(MarkovChain(shortened, sizes), ends, at_the_cut)


def _with_bounded_batches(definition: Definition, ends: Mapping[str, Expr], absorbing: bool) -> Definition:
    if not any(transition.draw for transition in scope_of(definition).transitions.values()):
        return definition
    definition = with_default_laws(definition)
    scope = scope_of(definition)
    transitions = dict(definition.transitions)
    for name, transition in scope.transitions.items():
        if len(transition.draw) == 1 and not transition.after:
            ((count, law),) = transition.draw
            geometric = scope.laws[law].law
            if geometric is not None and (last := _last_count(transition, count, ends, absorbing)) is not None:
                k, p = tree.name(count), geometric.args[0]
                so_far = tree.power(tree.sub(ONE, p), tree.sub(k, ONE))
                rate = tree.mul(transition.rate, so_far, tree.choice(tree.node("lt", k, last), p, ONE))
                transitions[name] = replace(transition, each=(*transition.each, (count, ONE, last)), rate=rate, draw=())
    return replace(definition, transitions=transitions, measures={})


def _last_count(transition: Transition, count: str, ends: Mapping[str, Expr], absorbing: bool) -> Expr | None:
    """The count that stands for all larger ones; None unless it only raises one endless variable, in proportion."""
    raised = [(name, new) for name, new in transition.to if count in new.names]
    if count in transition.when.names | transition.rate.names or len(raised) != 1 or raised[0][0] not in ends:
        return None
    name, new = raised[0]
    terms = Polynomial.of(new).coefficients(count)
    if terms is None or len(terms) != 2 or not (terms[1].number or 0) > 0:
        return None
    within = tree.node("floor", tree.div(tree.sub(ends[name], terms[0].expr), terms[1].expr))
    return tree.node("max", ONE, tree.add(within, ONE) if absorbing else within)


def _absorbing(definition: Definition, ends: Mapping[str, Expr]) -> tuple[Definition, Expr]:
    inside = tree.conjunction(*(tree.node("le", tree.name(name), end) for name, end in ends.items()))
    return stopped_outside(definition, inside), tree.node("not", inside)


def _reflecting(definition: Definition, ends: Mapping[str, Expr]) -> tuple[Definition, Expr]:
    blocked = []
    for transition in scope_of(definition).transitions.values():
        passes = tree.conjunction(transition.when, tree.node("not", _stays_within(transition, ends)))
        for index, first, last in reversed(transition.each):
            passes = tree.node("gt", Expr("sum", (passes, first, last), index), ZERO)
        blocked.append(passes)
    return cut_off(definition, ends), tree.disjunction(*blocked)


def _stays_within(transition: Transition, ends: Mapping[str, Expr]) -> Expr:
    return tree.conjunction(*(tree.node("le", new, ends[name]) for name, new in transition.to if name in ends))
