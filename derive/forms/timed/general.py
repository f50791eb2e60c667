"""A measure at a time as a formula for all sizes, or of a chain that has no end to its states.

A mean comes from the equations of the `moments`, where they close, and else from the `counts` of variables that move
independently. `reach(c)` is the probability of c, where c cannot be left, and `total(x)` is the integral of a moment.
"""

import itertools
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction
from functools import cached_property

from derive import limits
from derive.chain.admitted import admitted, presumed_signs
from derive.chain.markov import MarkovChain
from derive.chain.sizes import SizeSpace
from derive.chain.truncation import endless_variables, truncate
from derive.errors import InputError, PastLimit, excerpt
from derive.forms.birth_death.rates import Setting, birth_death_of
from derive.forms.birth_death.records import NoGeneralForm
from derive.forms.birth_death.starts import from_all_starts
from derive.forms.fixed.formula import ClosedForm
from derive.forms.timed.check import UNCHECKED, confirm
from derive.forms.timed.counts import Count, count_of
from derive.forms.timed.inversion import Inverter, times
from derive.forms.timed.moments import Moments
from derive.forms.timed.parts import assembled, not_negative
from derive.language import tree
from derive.language.printer import to_text
from derive.language.rewrite import fresh_name, put_in, substitute, transform
from derive.language.tree import BINDERS, COMPARISONS, CONDITIONS, FALSE, INF, ONE, TRUE, ZERO, Exact, Expr
from derive.logic import negated
from derive.logic.domain import Condition, Domain, Reason
from derive.model.adapted import require_plain, with_free_symbols
from derive.model.definition import Definition
from derive.model.scope import scope_of
from derive.model.starts import from_start
from derive.model.transforms import varies
from derive.solve.rearrange import MISS, rearrange

_SAMPLES, _SAMPLE_STATES = 12, 400
_CORNER_VARIABLES = 5
_CUT, _SLACK = 60, 1e-22  # within a few mean stays, a path gets to the cut with far less than this probability
_INSTEAD = "at fixed sizes, with an end to each range, every measure has a formula in time"


def in_time(
    definition: Definition, measure: Expr, given: Mapping[str, Exact], check: bool = True, whole: Collection[str] = ()
) -> ClosedForm:
    """The formula of an expanded measure that has `at` in it, in the sizes and parameters that are not `given`.

    `whole` are further names in it, which are whole numbers.
    """
    require_plain(definition, "a formula in time")
    scope, put = scope_of(definition), Setting(definition, given)
    taken = {*scope.roles, *measure.names}
    inverter, plain = Inverter(taken), put(measure)
    domains, notes = [not_negative(plain, admitted(definition, given))], list[str]()

    def derived(part: Expr, time: Expr, inverter: Inverter) -> tuple[Expr, Domain]:
        terms, conditions = [], []
        for position, start in enumerate(scope.starts):
            if (share := put(start.probability)) != ZERO:
                model = _FromOneStart(from_start(definition, position), given, time, inverter, whole)
                terms.append(times(put_in(share, {}), model.value(rearrange(part, definition.parameters.keys()))))
                conditions += model.conditions
        return tree.add(*terms), Domain.of(conditions)

    def timed(part: Expr, time: Expr) -> Expr:
        if check:  # at a free time, so that it can be a short one
            clock, own = fresh_name("t", taken), Inverter(taken)
            form = own.form(*derived(part, tree.name(clock), own))
            notes.extend(_confirmed(with_free_symbols(definition, [clock]), form, part, clock, given).notes)
        formula, domain = derived(part, time, inverter)
        domains.append(domain)
        return formula

    def timeless(part: Expr) -> Expr:
        form = from_all_starts(definition, {"its value": part}, given, check=check)
        assumed = (Condition(test, Reason.ASSUMPTION) for test in tree.conjuncts(form.assumptions))
        domains.append(form.domain("its value") & Domain.of(assumed).within(admitted(definition, given)))
        return form.formulas["its value"]

    try:
        formula = assembled(plain, timed, timeless)
    except NoGeneralForm as error:
        raise error.at("no general formula in time").advised(_INSTEAD.capitalize()) from None
    domains.append(Domain.of(Condition(test, Reason.ASSUMPTION) for test in presumed_signs(definition, given)))
    domain = Domain.of(condition for domain in domains for condition in domain.conditions)
    return inverter.form(formula, domain, list(dict.fromkeys(notes)))


class _FromOneStart:
    def __init__(
        self, definition: Definition, given: Mapping[str, Exact], time: Expr, inverter: Inverter, whole: Collection[str]
    ) -> None:
        self.whole = whole
        self.definition, self.scope, self.given = definition, scope_of(definition), given
        self.time, self.inverter, self.put = time, inverter, Setting(definition, given)
        self.region, self.states = admitted(definition, given), admitted(definition, given, states=True)
        self._counts: dict[str, Count] = {}

    @property
    def conditions(self) -> list[Condition]:
        return [condition for count in self._counts.values() for condition in count.conditions]

    def value(self, part: Expr) -> Expr:
        """A measure that is linear in the probabilities at the time."""
        if not part.measured:
            return put_in(part, {})
        if part.op == "diff" or not varies(part) or part.op in BINDERS:
            raise NoGeneralForm(f"{excerpt(to_text(part))} cannot be part of one")
        if part.op == "mean":
            return self._mean(transform(part.args[0], _as_negation))
        if part.op == "reach":
            reached = self._reached(*part.args)
            return self._mean(negated(reached) if part.name == MISS else reached)
        if part.op == "total":
            found = self._moment(part.args[0], integral=True) if part.args[1] == FALSE else None
            if found is None:
                raise NoGeneralForm("a total has one only for a polynomial in the state, under linear rates")
            return found
        return part.with_args(map(self.value, part.args))

    def _moment(self, reward: Expr, integral: bool = False) -> Expr | None:
        moments = Moments(self.scope, self.states, self.put)
        return moments.mean(self.states.simplify(reward), self.time, integral, self.inverter, self.region)

    def _mean(self, reward: Expr) -> Expr:
        if reward.op not in CONDITIONS and (found := self._moment(reward)) is not None:
            return found
        formula = self._over_counts(reward)
        if any(node.op == "sum" and node.args[2] == INF for node in formula.walk()):
            raise NoGeneralForm("it would keep a sum without an end")
        return formula

    def _over_counts(self, reward: Expr) -> Expr:
        """Conditions on different variables are independent events."""
        names = [name for name in self.definition.variables if name in reward.names]
        if reward.op in COMPARISONS and len(names) > 1:
            reward = self._as_a_corner(reward, names)
        if reward.op in ("and", "or") and len(names) > 1:
            events = reward.args if reward.op == "and" else tuple(map(negated, reward.args))
            if all(len(event.names.intersection(names)) == 1 for event in events):
                each = (tree.conjunction(*(event for event in events if name in event.names)) for name in names)
                product = tree.mul(*map(self._over_counts, each))
                return product if reward.op == "and" else tree.sub(ONE, product)
        for name in names:
            if name in self._movers:
                reward = self._count(name).mean(reward)
            else:
                reward = self.region.simplify(substitute(reward, {name: self.put(self.scope.initial[name])}))
        return {TRUE: ONE, FALSE: ZERO}.get(reward, reward)

    def _as_a_corner(self, test: Expr, names: Sequence[str]) -> Expr:
        """A comparison such as i + j > 0, which asks whether each variable is at one end, as a test on each."""
        if len(names) > _CORNER_VARIABLES or not self.scope.ranges.keys() >= set(names):
            return test
        ends = [[self.put(end) for end in self.scope.ranges[name] if end != INF] for name in names]
        for state in itertools.product(*ends):
            at_the_ends = [tree.node("eq", tree.name(name), end) for name, end in zip(names, state)]
            for same in (tree.conjunction(*at_the_ends), tree.disjunction(*map(negated, at_the_ends))):
                if self.states.where(same).implies(test) and self.states.where(test).implies(same):
                    return same
        return test

    @cached_property
    def _movers(self) -> dict[str, list[str]]:
        """The transitions that change each variable."""
        movers: dict[str, list[str]] = {}
        for key, transition in self.scope.transitions.items():
            for name, new in transition.to:
                if new != tree.name(name):
                    movers.setdefault(name, []).append(key)
        return movers

    def _count(self, name: str) -> Count:
        if name not in self._counts:
            for key in self._movers[name]:
                t = self.scope.transitions[key]
                exprs = (t.when, t.rate, *dict(t.to).values(), *(end for _, *ends in t.each for end in ends))
                used = {other for expr in exprs for other in expr.names} | {
                    x for x in self._movers if key in self._movers[x]
                }
                if other := next((other for other in self._movers if other != name and other in used), None):
                    raise NoGeneralForm(f"the transition '{key}' ties {name} to {other}, so they are not independent")
            moves = {key: self.definition.transitions[key] for key in self._movers[name]}
            alone = replace(self.definition, transitions=moves, measures={})
            chain = birth_death_of(alone, self.given, [*self.definition.variables, *self.whole])
            self._counts[name] = count_of(chain, self.time, self.inverter)
        return self._counts[name]

    def _reached(self, goal: Expr, stop: Expr) -> Expr:
        """The condition on the present state under which the goal has been met."""
        if stop != FALSE:
            raise NoGeneralForm("reach has one only with a single condition")
        if all(map(self._keeps, [goal] * len(self.scope.transitions), self.scope.transitions)):
            return goal
        names = [name for name in self.definition.variables if name in goal.names]
        visited = self._count(names[0]).visited(goal) if len(names) == 1 and names[0] in self._movers else None
        if visited is None:
            raise NoGeneralForm(f"the states with {excerpt(to_text(goal))} can be left again")
        return visited

    def _keeps(self, condition: Expr, name: str) -> bool:
        transition, region = self.scope.transitions[name], self.states
        for index, first, last in transition.each:
            region = region.over(index, self.put(first), self.put(last))
        after = substitute(condition, {variable: self.put(new) for variable, new in transition.to})
        return region.where(condition, self.put(transition.when)).implies(after)


def _as_negation(expr: Expr) -> Expr:
    """1 - c, for a condition c, is not c."""
    if expr.op == "add" and len(expr.args) == 2 and ONE in expr.args:
        other = tree.neg(expr.args[1] if expr.args[0] == ONE else expr.args[0])
        return negated(other) if other.op in CONDITIONS else expr
    return expr


def _confirmed(
    definition: Definition, form: ClosedForm, part: Expr, clock: str, given: Mapping[str, Exact]
) -> ClosedForm:
    values = {name: Fraction(value) for name, value in given.items() if name not in definition.sizes}
    chains = list(_samples(definition, {name: int(given[name]) for name in definition.sizes if name in given}))
    slack = _SLACK if endless_variables(definition) else 0
    largest = max(chains, key=len, default=None)
    measure = tree.node("at", part, tree.name(clock))
    is_idle = largest is not None and UNCHECKED in confirm(form, measure, values, [largest], slack).notes
    if is_idle and any(condition.over for condition in form.domain.conditions):
        raise NoGeneralForm("some states are left at the same rate, and the rates are not linear in the state")
    return confirm(form, measure, values, chains, slack)


def _samples(definition: Definition, sizes: Mapping[str, int]) -> Iterator[MarkovChain]:
    """The chains at small sizes, and at the defaults."""
    space = SizeSpace(definition, sizes, ())
    for own in (*map(space.named, space.small(_SAMPLES)), *([{}] if space.names else [])):
        with suppress(InputError, PastLimit), limits.at_most(states=_SAMPLE_STATES * len(definition.variables) ** 4):
            yield truncate(definition, {**sizes, **own}, _CUT).chain
