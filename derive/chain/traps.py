"""Traps that a reflecting cut makes.

A state at the cut may have no way down but by a move that is left out, as when only an arrival wakes the server. The
cut-off chain then ends there for good, however light the load. So the moves into such states are left out as well.

A state is *trapped* if it cannot come back to the inner half of the levels, though it can under a higher cut. What is
left is part of the chain itself, with its classes and invariants. That would not be so if a blocked move were held at
the highest level, or sent elsewhere.
"""

from collections.abc import Callable, Set
from dataclasses import replace

from derive.chain.classes import from_outside, graph_of, reached
from derive.chain.edges import Edges
from derive.chain.markov import MarkovChain
from derive.chain.truncation import Truncation
from derive.language import tree
from derive.language.tree import Expr


def untrapped(cut: Truncation, higher: Truncation, inner: Expr, dead: Callable[[MarkovChain], Set[int]]) -> Truncation:
    """`cut` without the moves into trapped states. `dead` gives the rates of a chain that are 0."""
    chain = cut.chain
    free = {higher.chain.states[k] for k in _leading_to(higher.chain, inner, dead(higher.chain))}
    returning = _leading_to(chain, inner, dead(chain))
    trapped = {k for k, state in enumerate(chain.states) if k not in returning and state in free}
    if not trapped:
        return cut
    before = {i for i, j in zip(chain.sources, chain.targets) if j in trapped and i not in trapped}
    missing = (_is_state(chain, k) for k in sorted(before - cut.boundary))
    return replace(cut, chain=chain.barred(trapped), at_the_cut=tree.disjunction(cut.at_the_cut, *missing))


def _leading_to(chain: MarkovChain, condition: Expr, dead: Set[int]) -> set[int]:
    edges = Edges(chain.sources, chain.targets, chain.rate_ids).without(frozenset(), dead)
    backwards = graph_of(len(chain), edges.targets, edges.sources)
    return set(reached(*from_outside(backwards, chain.where(condition)))[1:])


def _is_state(chain: MarkovChain, position: int) -> Expr:
    values = zip(chain.definition.variables, chain.states[position])
    return tree.conjunction(*(tree.node("eq", tree.name(name), tree.num(x)) for name, x in values))
