"""The states that are reached, for general sizes.

Bounds that hold in all sampled chains are guessed, and those are kept that can be proved together by induction:
the initial state meets them, and every move preserves them (Flanagan and Leino's Houdini). So no state that is
reached is left out. Some that are never reached may be left in, and the check at the end tells if any are.
"""

import itertools
import math
from collections.abc import Iterator, Sequence

import numpy as np

from derive.algebra.polynomial import Polynomial
from derive.forms.equations.conditions import Cube, both, either, literal, literals, moved, normal, opposite, polynomial
from derive.forms.equations.moves import Dynamics, Move, Phase
from derive.language import tree
from derive.language.rewrite import substitute
from derive.language.tree import FALSE, Expr

_SLACK = 3  # how far a guessed bound may be from a condition of the model
_MOST_CLAUSES = 16
_MOST_VARIABLES = 6


class Reachable:
    """For each phase that is reached, a condition on the free variables, and the same as disjoint cubes."""

    def __init__(self, dynamics: Dynamics) -> None:
        self.dynamics, self.space = dynamics, dynamics.space
        self.conditions: dict[Phase, Expr] = {}
        self.parts: dict[Phase, list[Cube]] = {}
        for phase, facts in self._proved().items():
            kept = list(facts)
            for fact in sorted(facts, key=lambda fact: (fact.op != "or", -fact.size)):
                others = both(*(other for other in kept if other != fact))
                if all(self.space.implies(cube, fact) for cube in self.space.cubes(dynamics.box, others)):
                    kept.remove(fact)
            if parts := list(self.space.cubes(dynamics.box, both(*kept))):
                self.conditions[phase], self.parts[phase] = both(*dynamics.box, *kept), parts

    def holds(self, phase: Phase) -> Expr:
        return self.conditions.get(phase, FALSE)

    def _proved(self) -> dict[Phase, list[Expr]]:
        dynamics, space = self.dynamics, self.space
        directions = list(dict.fromkeys(self._directions())) if len(dynamics.numeric) <= _MOST_VARIABLES else []
        facts = {phase: self._guesses(phase, directions) for phase in dynamics.phases}
        start = dynamics.scope.initial
        for phase in dynamics.phases:
            here = both(*(normal(tree.node("eq", start[v], tree.num(x))) for v, x in zip(dynamics.domains, phase)))
            facts[phase] = [f for f in facts[phase] if not space.allows((), both(here, opposite(moved(f, start))))]
        pending = dict.fromkeys(dynamics.moves)
        while pending:
            move, _ = pending.popitem()
            if facts.get(move.target) and len(kept := self._preserved(move, facts)) < len(facts[move.target]):
                facts[move.target] = kept
                pending.update(dict.fromkeys(m for m in dynamics.moves if m.firing.phase == move.target))
        return facts

    def _preserved(self, move: Move, facts: dict[Phase, list[Expr]]) -> list[Expr]:
        """The facts of a move's target that hold after it."""
        dynamics, space = self.dynamics, self.space
        cubes = list(space.cubes(dynamics.box, both(*move.cube, dynamics.lands(move), *facts[move.firing.phase])))
        live = opposite(dynamics.nil(move.firing.rate))
        after = {fact: both(opposite(moved(fact, move.to)), live) for fact in facts[move.target]}
        return [fact for fact, broken in after.items() if not any(space.allows(cube, broken) for cube in cubes)]

    def _directions(self) -> Iterator[Polynomial]:
        """Polynomials that may have a bound near 0: those of the model's conditions, and sums of variables."""
        dynamics = self.dynamics
        allowed = {*dynamics.numeric, *dynamics.definition.sizes}
        found = [p for item in literals(both(*dynamics.box)) if (p := polynomial(item)) is not None]
        for move in dynamics.moves:
            back = {v: tree.sub(tree.add(tree.name(v), tree.name(v)), x) for v, x in move.to.items()}
            for item in (*move.cube, *literals(dynamics.nil(move.firing.rate))):
                if (p := polynomial(item)) is not None:
                    found += [p, Polynomial.of(substitute(p.expr, back))]
            found += [Polynomial.of(tree.sub(tree.name(v), x)) for v, x in move.to.items() if v not in x.names]
        starts = [Polynomial.of(tree.sub(tree.name(v), dynamics.scope.initial[v])) for v in dynamics.numeric]
        for signs in itertools.product((0, 1, -1), repeat=len(starts)):
            if len(starts) <= 3 or sum(map(abs, signs)) <= 2 or -1 not in signs:
                found.append(sum((p * sign for p, sign in zip(starts, signs)), Polynomial({})))
        for p in found:
            if p.names and p.names <= allowed and all(atom.op == "name" for atom in p.atoms):
                yield from (p * (sign / p.content) for sign in (1, -1))

    def _guesses(self, phase: Phase, directions: Sequence[Polynomial]) -> list[Expr]:
        dynamics, space = self.dynamics, self.space
        places = [dynamics.variables.index(name) for name in dynamics.domains]
        rows = [
            (*state, *sample.chain.sizes.values())
            for sample in dynamics.samples
            for state in sample.chain.states
            if tuple(state[k] for k in places) == phase
        ]
        if not rows:
            return [FALSE]
        columns = dict(zip([*dynamics.variables, *dynamics.definition.sizes], np.array(rows, dtype=object).T))

        def values(p: Polynomial) -> np.ndarray:
            terms = (math.prod((columns[a.name] ** k for a, k in m), start=c) for m, c in p.terms.items())
            return np.asarray(sum(terms))

        table = {p: values(p) for p in directions}

        def bounds(chosen: np.ndarray, known: Cube) -> list[Expr]:
            least = ((p, column[chosen].min()) for p, column in table.items())
            guesses = dict.fromkeys(literal("ge", p - low) for p, low in least if abs(low) <= _SLACK)
            return [guess for guess in guesses if not space.implies(known, guess)]

        plain = bounds(np.ones(len(rows), dtype=bool), dynamics.box)
        for name in dynamics.numeric:
            x = columns[name]
            if (step := math.gcd(*(x - x[0]))) > 1:
                remainder = tree.node("mod", tree.name(name), tree.num(step))
                plain.append(normal(tree.node("eq", remainder, tree.num(x[0] % step))))
        clauses = []
        for edge in dynamics.box if len(dynamics.numeric) > 1 else ():
            if (p := polynomial(edge)) in table:
                for side, chosen in ((literal("gt", p), table[p] > 0), (literal("le", p), table[p] == 0)):
                    if chosen.any():
                        found = bounds(chosen, (*dynamics.box, *plain, side))
                        clauses += [either(opposite(side), guess) for guess in found]
        return [*plain, *sorted(dict.fromkeys(clauses), key=lambda clause: clause.size)[:_MOST_CLAUSES]]
