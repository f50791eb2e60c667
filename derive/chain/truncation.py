"""A model cut off at a highest level: the moves that would pass it are left out."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

from derive.chain.markov import MarkovChain
from derive.language import tree
from derive.language.balls import exact_value
from derive.language.tree import INF, Expr
from derive.model import settings
from derive.model.definition import Definition
from derive.model.scope import scope_of


@dataclass(frozen=True)
class Truncation:
    """A finite chain, with the highest value that is kept of each variable that was cut off."""

    chain: MarkovChain
    ends: Mapping[str, int] = field(default_factory=dict)

    @cached_property
    def boundary(self) -> frozenset[int]:
        """The states at the cut, by their positions."""
        at_an_end = (tree.node("eq", tree.name(name), tree.num(end)) for name, end in self.ends.items())
        return self.chain.where(tree.disjunction(*at_an_end)) if self.ends else frozenset()


def endless_variables(definition: Definition) -> list[str]:
    return [name for name, (_, high) in scope_of(definition).ranges.items() if high == INF]


def cut_off(definition: Definition, ends: Mapping[str, Expr]) -> Definition:
    """The model in which each variable of `ends` stays at or below its end, an expression in the sizes."""
    variables = {name: replace(v, high=ends[name]) if name in ends else v for name, v in definition.variables.items()}
    transitions = {}
    for name, transition in definition.transitions.items():
        within = (tree.node("le", new, ends[variable]) for variable, new in transition.to if variable in ends)
        transitions[name] = replace(transition, when=tree.conjunction(transition.when, *within))
    return replace(definition, variables=variables, transitions=transitions)


def truncate(definition: Definition, sizes: Mapping[str, int], levels: int) -> Truncation:
    """The chain in which each range without an end stops `levels` above its initial value."""
    sizes, initial = settings.complete_sizes(definition, sizes), scope_of(definition).initial
    ends = {name: int(exact_value(initial[name], sizes)) + levels for name in endless_variables(definition)}
    shortened = cut_off(definition, {name: tree.num(end) for name, end in ends.items()}) if ends else definition
    return Truncation(MarkovChain(shortened, sizes), ends)
