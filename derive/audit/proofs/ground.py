"""What a proof stands on: the admitted sizes, the states that can occur, and the generator, all as symbols.

The generator acts on a function f of the state by (Qf)(x) = sum of rate*(f(x') - f(x)) over the transitions.
The states that can occur are those within the ranges that satisfy an invariant. It is guessed from small chains,
and then proved: it holds at the start, and every transition keeps it.
"""

import itertools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from fractions import Fraction
from functools import cached_property

from derive import limits
from derive.audit.claims import Claim, Statement
from derive.audit.linear import fraction_of
from derive.audit.notation import choosers
from derive.audit.trial import Trial
from derive.chain.admitted import admitted
from derive.chain.markov import MarkovChain
from derive.errors import LimitError
from derive.language import tree
from derive.language.rewrite import specialise, substitute
from derive.language.tree import COMPARISONS, INF, TRUE, ZERO, Exact, Expr, conjuncts
from derive.logic import Branch, Inadmissible, Region, explore, negated
from derive.logic.breakpoints import is_plain
from derive.logic.pieces import settle
from derive.model.definition import Transition
from derive.model.scope import scope_of

_MOST_LITERALS = 24
_STEPS = 1500  # questions and normal forms, in one comparison of two formulas
_TERMS_PER_CASE = 4000  # what a case counts for against the limit on terms


class Ground:
    """A claim's model, with what the claim sets or assumes equal put in. `trials` only guide guesses."""

    def __init__(self, claim: Claim, statement: Statement, implied: Sequence[Expr], trials: Sequence[Trial]) -> None:
        self.definition, self.scope = claim.definition, scope_of(claim.definition)
        self.statement, self.trials = statement, trials
        self.known: dict[str, Exact] = {
            **claim.sizes,
            **{name: x for name, x in claim.values.items() if not name.endswith("[]")},
        }
        self.lengths = {name: x for name, x in claim.values.items() if name.endswith("[]")}
        self.equal: dict[str, Expr] = {}
        facts = list(implied)
        for part in filter(is_plain, statement.assume):
            if not self._solves(self.put(part)):
                facts.append(part)
        self.facts = [self.put(fact) for fact in facts]
        self.variables = list(self.definition.variables)
        self.whole = {*self.definition.sizes, *self.variables, *statement.indices}

    def _solves(self, part: Expr) -> bool:
        """An assumption such as lambda_d == lambda takes a parameter out."""
        for name, value in (part.args, part.args[::-1]) if part.op == "eq" else ():
            is_parameter = name.op == "name" and name.name in self.definition.parameters
            if is_parameter and value.names <= self.definition.parameters.keys() - {name.name}:
                self.equal = {key: substitute(old, {name.name: value}) for key, old in self.equal.items()}
                self.equal[name.name] = value
                return True
        return False

    def put(self, expr: Expr) -> Expr:
        """With the known values in it. Sums are not written out, and means stay means."""
        numbers = {name: tree.num(value) for name, value in self.known.items() if "[" not in name}
        expr = substitute(substitute(expr, numbers), self.equal)
        return expr if expr.measured else specialise(expr, self.known)

    @property
    def is_continuous(self) -> bool:
        """Whether the parameters range over an open set, and nothing branches on them."""
        free = self.definition.parameters.keys()
        is_open = all(fact.op in ("lt", "gt") or fact.names.isdisjoint(free) for fact in self.region.facts)
        return is_open and not choosers(self.definition, self.statement, self.known)

    def _region(self, states: bool) -> Region:
        region = admitted(self.definition, self.known, states).where(whole=self.statement.indices)
        for index, first, last in self.statement.each:
            region = region.over(index, self.put(first), self.put(last))
        for index, name in self.statement.free:
            region = region.where(self.within(name, tree.name(index)))
        return region.where(*self.facts)

    def within(self, name: str, value: Expr) -> Expr:
        """That a value is in the range of a state variable."""
        if name not in self.scope.ranges:
            return tree.disjunction(*(tree.node("eq", value, label) for label in self.labels(name)))
        low, high = map(self.put, self.scope.ranges[name])
        return tree.conjunction(tree.node("le", low, value), TRUE if high == INF else tree.node("le", value, high))

    def labels(self, name: str) -> list[Expr]:
        labels = self.definition.variables[name].labels
        return [Expr("label", (), label, Fraction(self.scope.codes[label])) for label in labels]

    @cached_property
    def region(self) -> Region:
        """The sizes, the parameters and the claim's indices."""
        return self._region(states=False)

    @cached_property
    def box(self) -> Region:
        """The same, with every state within the ranges."""
        return self._region(states=True)

    @cached_property
    def transitions(self) -> list[Transition]:
        return [
            replace(
                t,
                rate=self.put(t.rate),
                when=self.put(t.when),
                to=tuple((name, self.put(expr)) for name, expr in t.to),
                each=tuple((index, self.put(first), self.put(last)) for index, first, last in t.each),
            )
            for t in self.scope.transitions.values()
        ]

    def drift(self, f: Expr) -> Expr:
        """Qf."""
        terms = []
        for transition in self.transitions:
            if {index for index, _, _ in transition.each} & f.names:
                raise NameClash
            if (moved := substitute(f, dict(transition.to))) != f:
                term = tree.choice(transition.when, tree.mul(transition.rate, tree.sub(moved, f)), ZERO)
                for index, first, last in reversed(transition.each):
                    term = Expr("sum", (term, first, last), index)
                terms.append(term)
        return tree.add(*terms)

    def vanishes(self, g: Expr) -> bool:
        """True only if a function of the state is zero in every state that can occur."""
        g = specialise(g, self.known)

        def is_zero(branch: Branch) -> bool:
            (value,) = settle(branch, [g], lambda test: test.names <= branch.region.whole)
            return branch.region.equal(fraction_of(value)[0].expr, ZERO)

        return in_every_case(self.box.where(*self.invariant), is_zero)

    @cached_property
    def invariant(self) -> tuple[Expr, ...]:
        """Conditions that hold in every reachable state, beyond the ranges."""
        key = Ground, frozenset(self.known.items())
        if key not in self.definition.cache:
            self.definition.cache[key] = self._invariant()
        found: tuple[Expr, ...] = self.definition.cache[key]
        return found

    def _invariant(self) -> tuple[Expr, ...]:
        chains = [trial.system.chain for trial in self.trials if len(trial.system.chain) < 150]
        chains = chains[:: len(chains) // 8 + 1]
        box = admitted(self.definition, self.known, states=True)
        literals = list(dict.fromkeys(self._literals()))[: 2 * _MOST_LITERALS]
        falsified = {x: {(k, s) for k, chain in enumerate(chains) for s in _where_not(chain, x)} for x in literals}
        singles = [x for x in literals if not falsified[x]]
        pairs = [
            tree.disjunction(a, b)
            for a, b in itertools.combinations(literals, 2)
            if falsified[a] and falsified[b] and falsified[a].isdisjoint(falsified[b])
        ]
        start = {name: self.put(value) for name, value in self.scope.initial.items()}
        guesses = (self.put(guess) for guess in (*singles, *pairs))
        kept = [x for x in guesses if not box.implies(x) and box.implies(substitute(x, start))]
        while True:
            inside = box.where(*kept)
            lasting = [x for x in kept if all(_keeps(inside, transition, x) for transition in self.transitions)]
            if lasting == kept:
                break
            kept = lasting
        return tuple(part for part in conjuncts(box.essential(kept)) if part != TRUE)

    def _literals(self) -> Iterator[Expr]:
        tests = []
        for name in self.variables:
            x = tree.name(name)
            tests += [tree.node("eq", x, label) for label in self.labels(name)]
            tests += [tree.node("eq", x, end) for end in self.scope.ranges.get(name, ()) if end != INF]
        for transition in self.scope.transitions.values():
            for node in (node for expr in (transition.when, *dict(transition.to).values()) for node in expr.walk()):
                if node.op in COMPARISONS and node.names <= self.scope.roles.keys() and node.names & {*self.variables}:
                    tests += [tree.node(op, *node.args) for op in ("eq", "le", "ge")[node.op not in ("eq", "ne") :]]
        for test in (test for test in tests if test.op == "eq" or not test.names.isdisjoint(self.scope.ranges)):
            yield from (test, negated(test))


class _Failed(Exception):
    """One case is enough."""


def in_every_case(region: Region, holds: Callable[[Branch], bool]) -> bool:
    """Whether a test succeeds however its questions are answered. It stops at the first failure."""

    def attempt(branch: Branch) -> None:
        if not holds(branch):
            raise _Failed
        limits.require("terms", _TERMS_PER_CASE * next(cases), "the case analysis")
        raise Inadmissible  # the case is done with, so its condition need not be worked out

    cases = itertools.count()
    try:
        explore(region, attempt)
    except _Failed:
        return False
    return True


class Steps(limits.Deadline):
    """A budget in steps as well as in seconds, so that a verdict does not depend on the machine."""

    def __init__(self) -> None:
        super().__init__("the proof")
        self.left = _STEPS

    def check(self, steps: int = 1) -> None:
        self.left -= steps
        if self.left < 0:
            raise LimitError("the proof has too many steps")
        super().check(steps)


class NameClash(Exception):
    """A claim's index has the name of a family's."""


def _where_not(chain: MarkovChain, condition: Expr) -> set[int]:
    return set(range(len(chain))) - chain.where(condition)


def _keeps(region: Region, transition: Transition, condition: Expr) -> bool:
    after = substitute(condition, dict(transition.to))
    for index, first, last in transition.each:
        region = region.over(index, first, last)
    return after == condition or region.where(transition.when).implies(after)
