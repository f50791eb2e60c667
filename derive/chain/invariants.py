"""The states that are reached, for general sizes.

Conditions that hold in all sampled chains are guessed, and those are kept that can be proved together by induction:
each start meets them, and every move preserves them (Flanagan and Leino's Houdini). So no state that is
reached is left out; some that are never reached may be left in. It is assumed that no move of a positive rate leaves
the ranges, since the model has an error at sizes where one does.
"""

import itertools
import math
import operator
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property

from derive import limits, progress
from derive.algebra.polynomial import Polynomial
from derive.chain import ranges
from derive.chain.conditions import Cube, literal, literals, moved, normal, opposite, polynomial
from derive.chain.moves import Dynamics, Move, Phase
from derive.errors import DeriveError, OutOfTime
from derive.language import tree
from derive.language.rewrite import substitute, transform
from derive.language.tree import COMPARISONS, FALSE, INF, Exact, Expr, every, some
from derive.model.definition import Definition

Facts = dict[Phase, list[Expr]]

_SLACK = 3  # how far a guessed bound may be from a condition of the model
_MOST_CLAUSES = 16
_MOST_VARIABLES = 6
_MOST_TESTS = 24
_STEPS = 50_000


def invariant(definition: Definition, known: Mapping[str, Exact]) -> tuple[Expr, ...]:
    """Conditions beyond the ranges that hold in every state that is reached, at all admitted sizes and parameters.

    The `known` sizes and parameters are put in. There are none if the search fails or takes too many steps.
    """
    key = invariant, frozenset(known.items())
    if key not in definition.cache:
        try:
            with progress.stage("finding the reachable states"), limits.step_budget(_STEPS, "an invariant"):
                dynamics = Dynamics(definition, known, limits.Deadline("the reachable states"))
                definition.cache[key] = Reachable(dynamics, thorough=True).clauses()
        except OutOfTime:
            raise
        except DeriveError:
            definition.cache[key] = ()
    found: tuple[Expr, ...] = definition.cache[key]
    return found


class Reachable:
    """For each phase that is reached: `facts` on the free variables, and the same with the ranges as disjoint `parts`.

    The guesses are linear bounds. If `thorough`, the model's own tests are tried too, alone and as `a or b`.
    """

    def __init__(self, dynamics: Dynamics, thorough: bool = False) -> None:
        self.dynamics, self.space = dynamics, dynamics.space
        directions = list(dict.fromkeys(self._directions())) if len(dynamics.numeric) <= _MOST_VARIABLES else []
        guesses = {phase: self._bounds(phase, directions) for phase in dynamics.phases}
        proved = self._inductive(guesses)
        if thorough:
            further = {phase: self._tested(phase, proved[phase]) for phase in dynamics.phases}
            if any(further.values()):
                proved = self._inductive({phase: [*guesses[phase], *further[phase]] for phase in dynamics.phases})
        self.facts: Facts = {}
        self.parts: dict[Phase, list[Cube]] = {}
        for phase, facts in proved.items():
            kept = list(dict.fromkeys(facts))
            for fact in sorted(kept, key=lambda fact: (fact.op != "or", -fact.size)):
                if self._follows(fact, [other for other in kept if other != fact]):
                    kept.remove(fact)
            if parts := list(self.space.cubes(dynamics.box, every(*kept))):
                self.facts[phase], self.parts[phase] = kept, parts

    def holds(self, phase: Phase) -> Expr:
        """The condition on the free variables in a phase, with their ranges."""
        return every(*self.dynamics.box, *self.facts[phase]) if phase in self.facts else FALSE

    def clauses(self) -> tuple[Expr, ...]:
        """The facts as conditions on the whole state, for a reader: first those that hold in every phase."""
        dynamics = self.dynamics
        found = dict.fromkeys(fact for facts in self.facts.values() for fact in facts)
        shared = [fact for fact in found if all(self._follows(fact, facts) for facts in self.facts.values())]
        clauses = [ranges.written(fact, dynamics.free) for fact in shared]
        for phase in dynamics.phases:
            elsewhere = [tree.node("ne", tree.name(name), tree.num(x)) for name, x in zip(dynamics.domains, phase)]
            if phase not in self.facts:
                clauses.append(tree.disjunction(*elsewhere))
            for fact in self.facts.get(phase, ()):
                if not self._follows(fact, shared):
                    clauses.append(tree.disjunction(*elsewhere, ranges.written(fact, dynamics.free)))
        return tuple(transform(clause, dynamics.with_label) for clause in clauses)

    def _follows(self, fact: Expr, facts: Sequence[Expr]) -> bool:
        return all(self.space.implies(cube, fact) for cube in self.space.cubes(self.dynamics.box, every(*facts)))

    # The proof

    def _inductive(self, guesses: Facts) -> Facts:
        """The largest part of the guesses that holds at each start, and that every move preserves."""
        dynamics, space, facts = self.dynamics, self.space, dict(guesses)
        for start, phase in itertools.product((start.values for start in dynamics.scope.starts), dynamics.phases):
            here = every(*(normal(tree.node("eq", start[v], tree.num(x))) for v, x in zip(dynamics.domains, phase)))
            facts[phase] = [f for f in facts[phase] if not space.allows((), every(here, opposite(moved(f, start))))]
        pending = dict.fromkeys(dynamics.moves)
        while pending:
            move, _ = pending.popitem()
            if facts.get(move.target) and len(kept := self._preserved(move, facts)) < len(facts[move.target]):
                facts[move.target] = kept
                pending.update(dict.fromkeys(m for m in dynamics.moves if m.firing.phase == move.target))
        return facts

    def _preserved(self, move: Move, facts: Facts) -> list[Expr]:
        """The facts of a move's target that hold after it."""
        dynamics, space = self.dynamics, self.space
        cubes = list(space.cubes(dynamics.box, every(*move.cube, dynamics.lands(move), *facts[move.firing.phase])))
        live = opposite(dynamics.vanishing(move.firing.rate))
        after = {fact: every(opposite(moved(fact, move.to)), live) for fact in facts[move.target]}
        return [fact for fact, broken in after.items() if not any(space.allows(cube, broken) for cube in cubes)]

    # The guesses

    @cached_property
    def _sampled(self) -> dict[Phase, list[tuple[int, int]]]:
        """The sampled states of each phase, as the positions of the sample and of the state in it."""
        dynamics = self.dynamics
        places = [dynamics.variables.index(name) for name in dynamics.domains]
        states: dict[Phase, list[tuple[int, int]]] = {phase: [] for phase in dynamics.phases}
        for k, sample in enumerate(dynamics.samples):
            for i, state in enumerate(sample.chain.states):
                states[tuple(state[place] for place in places)].append((k, i))
        return states

    def _directions(self) -> Iterator[Polynomial]:
        """Polynomials that may have a bound near 0: those of the model's conditions, and sums of variables."""
        dynamics = self.dynamics
        allowed = {*dynamics.numeric, *dynamics.definition.sizes}
        found = [p for item in literals(every(*dynamics.box)) if (p := polynomial(item)) is not None]
        for move in dynamics.moves:
            back = {v: tree.sub(tree.add(tree.name(v), tree.name(v)), x) for v, x in move.to.items()}
            for item in (*move.cube, *literals(dynamics.vanishing(move.firing.rate))):
                if (p := polynomial(item)) is not None:
                    found += [p, Polynomial.of(substitute(p.expr, back))]
            found += [Polynomial.of(tree.sub(tree.name(v), x)) for v, x in move.to.items() if v not in x.names]
        starts = [Polynomial.of(tree.sub(tree.name(v), dynamics.scope.starts[0].values[v])) for v in dynamics.numeric]
        for signs in itertools.product((0, 1, -1), repeat=len(starts)):
            if len(starts) <= 3 or sum(map(abs, signs)) <= 2 or -1 not in signs:
                found.append(sum((p * sign for p, sign in zip(starts, signs)), Polynomial({})))
        for p in found:
            if p.names and p.names <= allowed and all(atom.op == "name" for atom in p.atoms):
                yield from (p * (sign / p.content) for sign in (1, -1))

    def _bounds(self, phase: Phase, directions: Sequence[Polynomial]) -> list[Expr]:
        """Bounds and remainders that hold in the samples; and bounds that hold on an edge of the ranges, or off it."""
        dynamics, space = self.dynamics, self.space
        chains = [sample.chain for sample in dynamics.samples]
        rows = [(*chains[k].states[i], *chains[k].sizes.values()) for k, i in self._sampled[phase]]
        if not rows:
            return [FALSE]
        columns = dict(zip([*dynamics.variables, *dynamics.definition.sizes], zip(*rows)))
        table: dict[Polynomial, list[Exact]] = {p: _values(p, columns, len(rows)) for p in directions}

        def bounds(chosen: Sequence[bool], known: Cube) -> list[Expr]:
            least = ((p, min(itertools.compress(column, chosen))) for p, column in table.items())
            guesses = dict.fromkeys(literal("ge", p - low) for p, low in least if -_SLACK <= low <= _SLACK)
            return [guess for guess in guesses if not space.implies(known, guess)]

        plain = bounds([True] * len(rows), dynamics.box)
        for name in dynamics.numeric:
            first = columns[name][0]
            if (step := math.gcd(*(x - first for x in columns[name]))) > 1:
                remainder = tree.node("mod", tree.name(name), tree.num(step))
                plain.append(normal(tree.node("eq", remainder, tree.num(first % step))))
        clauses = []
        for edge in dynamics.box if len(dynamics.numeric) > 1 else ():
            if (p := polynomial(edge)) in table:
                off, on = [x > 0 for x in table[p]], [x == 0 for x in table[p]]
                for side, chosen in ((literal("gt", p), off), (literal("le", p), on)):
                    if any(chosen):
                        found = bounds(chosen, (*dynamics.box, *plain, side))
                        clauses += [some(opposite(side), guess) for guess in found]
        return [*plain, *sorted(dict.fromkeys(clauses), key=lambda clause: clause.size)[:_MOST_CLAUSES]]

    def _tests(self) -> Iterator[Expr]:
        """That a free variable has a named value or is at an end, and the comparisons of the guards and updates."""
        dynamics, scope = self.dynamics, self.dynamics.scope
        for name in dynamics.free:
            values = scope.ranges.get(name) or map(tree.num, dynamics.codes(name))
            yield from (tree.node("eq", tree.name(name), value) for value in values if value != INF)
        for transition in scope.transitions.values():
            for node in (node for expr in (transition.when, *dict(transition.to).values()) for node in expr.walk()):
                if node.op in COMPARISONS and node.names <= scope.roles.keys() and node.names & {*dynamics.free}:
                    ops = ("eq",) if node.names.isdisjoint(scope.ranges) else ("eq", "le", "ge")
                    yield from (tree.node(op, *node.args) for op in ops)

    @cached_property
    def _where_tests_hold(self) -> dict[Expr, set[tuple[int, int]]]:
        found = {}
        for test in list(dict.fromkeys(self._tests()))[:_MOST_TESTS]:
            self.space.deadline.check()
            try:
                found[test] = {(k, i) for k, s in enumerate(self.dynamics.samples) for i in s.chain.where(test)}
            except DeriveError:  # it has no value in some state, where its guard does not ask for it
                continue
        return found

    def _tested(self, phase: Phase, proved: Sequence[Expr]) -> list[Expr]:
        """The tests, their opposites and the disjunctions of two that hold in the samples, and are not yet proved."""
        states, failing = set(self._sampled[phase]), {}
        for test, holding in self._where_tests_hold.items() if states else ():
            condition = normal(self.dynamics.within(phase, test))
            failing[condition], failing[opposite(condition)] = states - holding, states & holding
        guesses = [test for test, where in failing.items() if not where]
        mixed = [test for test, where in failing.items() if where and where != states]
        guesses += [some(a, b) for a, b in itertools.combinations(mixed, 2) if failing[a].isdisjoint(failing[b])]
        return [guess for guess in guesses if not self._follows(guess, proved)]


def _values(p: Polynomial, columns: Mapping[str, Sequence[int]], length: int) -> list[Exact]:
    """A polynomial in names, in each row of a table."""
    total: list[Exact] = [0] * length
    for monomial, coefficient in p.terms.items():
        term: Iterator[Exact] = itertools.repeat(coefficient)
        for atom, exponent in monomial:
            for _ in range(exponent):
                term = map(operator.mul, term, columns[atom.name])
        total = list(map(operator.add, total, term))
    return total
