"""What every argument starts from: the claim's region, the states that can occur, and the generator, as symbols.

The generator acts on a function f of the state by (Qf)(x) = sum of rate*(f(x') - f(x)) over the transitions.
The states that can occur are those within the ranges that satisfy a proved invariant.

The region must hold every point at which the claim says something, and may hold more. So an assumption on measures is
left out, a list with an entry set to 0 is not positive in it, and it is checked to hold the sizes that were tried.
"""

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property

from derive import limits
from derive.audit.claims import Claim, Statement
from derive.audit.evaluation.trial import Trial
from derive.audit.linear import fraction_of
from derive.audit.proofs.nonlinear import Scaled, cases, scaled_variable
from derive.chain.admitted import admitted
from derive.chain.invariants import invariant
from derive.chain.truncation import endless_variables
from derive.errors import LimitError
from derive.forms.birth_death.identity import identical
from derive.language import tree
from derive.language.balls import exact_value
from derive.language.rewrite import specialise, substitute
from derive.language.tree import INF, TRUE, ZERO, Exact, Expr
from derive.logic import Branch, Inadmissible, Region, explore
from derive.logic.breakpoints import is_plain
from derive.logic.pieces import settle
from derive.model.adapted import require_plain
from derive.model.definition import Transition
from derive.model.scope import scope_of

_STEPS = 5000  # questions and normal forms, in one comparison of two formulas
_FEW_VALUES = 8
_TERMS_PER_CASE = 4000  # what a case counts for against the limit on terms


@dataclass(frozen=True)
class Argument:
    """A proof in words. `states_stability` if a step gives the condition for a steady state; `uses_flows` if
    one takes the mean change of a function to be 0.
    """

    name: str
    steps: tuple[str, ...]
    states_stability: bool = False
    uses_flows: bool = False


class Premises:
    """A claim's model, with what the claim sets or assumes equal put in.

    Attributes:
        known: the sizes and parameters that are set; `lengths` are those of the lists that are set whole.
        equal: the parameters that an assumption gives in terms of others.
        whole: the names of whole numbers.
        endless: the state variables whose ranges have no end.
        invariant: conditions that hold in every reachable state, beyond the ranges. They are shared between claims, so
            they are found before any argument's budget begins.
    """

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
        self.variables, self.endless = list(self.definition.variables), endless_variables(self.definition)
        self.whole = {*self.definition.sizes, *self.variables, *statement.indices}
        self.invariant = invariant(self.definition, self.known) if trials else ()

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
    def fixes_a_derivative(self) -> bool:
        """Whether the claim differentiates by a parameter that is no longer a symbol of its own."""
        fixed = {name.partition("[")[0] for name in (*self.known, *self.equal)}
        fixed.update(*(value.names for value in self.equal.values()))
        return any(node.op == "diff" and node.args[1].name in fixed for node in self.statement.condition.walk())

    @cached_property
    def cover_the_trials(self) -> bool:
        """A claim may admit sizes, such as negative ones, that the model's region leaves out."""
        facts = [fact for fact in self.region.facts if fact.names <= self.definition.sizes.keys()]
        tried = (trial.system.sizes for trial in self.trials)
        return not self.region.is_empty and all(exact_value(fact, sizes) for sizes in tried for fact in facts)

    def _region(self, states: bool) -> Region:
        model = admitted(self.definition, self.known, states)
        with_zeros = {name.partition("[")[0] for name, value in self.known.items() if not value}
        positive = {*model.positive, *filter(None, [self.statement.time])} - with_zeros
        region = Region({*model.whole, *self.statement.indices}, positive, map(self.put, model.facts))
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

    @property
    def states(self) -> Region:
        """The same, with every state that can occur."""
        return self.box.where(*self.invariant)

    @cached_property
    def transitions(self) -> list[Transition]:
        require_plain(self.definition, "an argument from the rates")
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
                raise LimitError("an index of the claim has the name of a family's")
            if (moved := substitute(f, dict(transition.to))) != f:
                term = tree.choice(transition.when, tree.mul(transition.rate, tree.sub(moved, f)), ZERO)
                for index, first, last in reversed(transition.each):
                    term = Expr("sum", (term, first, last), index)
                terms.append(term)
        return tree.add(*terms)

    def vanishes(self, g: Expr) -> bool:
        """True only if a function of the state is zero in every state that can occur."""
        g = specialise(g, self.known)
        if self._scaled is None:
            return self._vanishes(g, self.box, self.invariant) or self._vanishes_in_each_phase(g)
        return all(self._vanishes(*case) for case in cases(g, self.box, self.invariant, self._scaled, self.variables))

    def few_values(self, name: str) -> range:
        """Those of a state variable whose range is fixed and short; else none."""
        low, high = map(self.put, self.scope.ranges.get(name, (ZERO, INF)))
        is_short = low.op == high.op == "num" and high.value - low.value < _FEW_VALUES
        return range(int(low.value), int(high.value) + 1) if is_short else range(0)

    def _vanishes_in_each_phase(self, g: Expr) -> bool:
        """Of an endless chain. With a phase put in, `mod` and products with it are within the reasoner's reach."""
        name = next((name for name in self.variables if name in g.names and self.few_values(name)), None)
        if name is None or not self.endless:
            return False
        phases = ((k, tree.node("eq", tree.name(name), tree.num(k))) for k in self.few_values(name))
        return all(self._vanishes(specialise(g, {name: k}), self.box.where(x), self.invariant) for k, x in phases)

    @cached_property
    def _scaled(self) -> Scaled | None:
        exprs = [expr for t in self.transitions for expr in (t.when, t.rate, *dict(t.to).values())]
        ranges = {name: (self.put(low), self.put(high)) for name, (low, high) in self.scope.ranges.items()}
        return scaled_variable(exprs, ranges, self.definition.sizes)

    @staticmethod
    def _vanishes(g: Expr, box: Region, invariant: Sequence[Expr]) -> bool:
        """The invariant slows every question, so it is brought in only for a case that fails without it."""

        def is_zero(branch: Branch) -> bool:
            (value,) = settle(branch, [g], lambda test: test.names <= branch.region.whole)
            numerator = fraction_of(value)[0].expr
            if branch.region.equal(numerator, ZERO):
                return True
            possible = branch.region.where(*map(branch.region.simplify, invariant))
            return bool(invariant) and (possible.is_empty or possible.equal(numerator, ZERO))

        return in_every_case(box, is_zero)


class _Failed(Exception):
    """One case is enough."""


def in_every_case(region: Region, holds: Callable[[Branch], bool]) -> bool:
    """Whether a test succeeds however its questions are answered. It stops at the first failure."""

    def attempt(branch: Branch) -> None:
        if not holds(branch):
            raise _Failed
        limits.require("terms", _TERMS_PER_CASE * next(count), "the case analysis")
        raise Inadmissible  # the case is done with, so its condition need not be worked out

    count = itertools.count()
    try:
        explore(region, attempt)
    except _Failed:
        return False
    return True


def are_identical(region: Region, left: Expr, right: Expr) -> bool:
    """True only if two formulas are equal at each point of the region at which both have a value."""
    with limits.step_budget(_STEPS, "the comparison of two formulas"):
        return identical(region, left, right)
