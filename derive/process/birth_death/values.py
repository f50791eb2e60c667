"""Values of a birth-death model whose range has no end.

The general form is derived with every name a number, so that there is one case. Tails that have a closed form are
summed in it, and `numbers` runs the others. The conditions that the derivation could not decide are confirmed here: a
rate state by state, and a sum by running it until its rest is bounded.
"""

import math
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from fractions import Fraction

from derive import limits, progress
from derive.algebra import annotations
from derive.algebra.growth import Growth
from derive.algebra.polynomial import Polynomial
from derive.chain.markov import MarkovChain
from derive.chain.truncation import endless_variables
from derive.errors import DeriveError, InputError, LimitError, OutOfTime, UndefinedError, excerpt
from derive.forms.birth_death.context import CaseContext
from derive.forms.birth_death.derivation import general_form
from derive.forms.birth_death.measures import Measures
from derive.forms.birth_death.rates import Given, birth_death_of
from derive.forms.birth_death.records import NoGeneralForm, Unstable
from derive.language import tree
from derive.language.balls import exact_value
from derive.language.printer import to_text
from derive.language.rewrite import substitute
from derive.language.tree import INF, Expr
from derive.logic import Branch, Inadmissible
from derive.logic.domain import Condition, Reason
from derive.model import settings
from derive.model.definition import Definition
from derive.model.scope import scope_of
from derive.process.birth_death.numbers import Numbers
from derive.solve.arithmetics import NotExact
from derive.solve.number import Number
from derive.solve.precise import Results
from derive.solve.precision import Uncertain

_PROBED_STATES = 200_000  # explored to see whether guards bound a model that is not birth-death
_CONFIRMED_STATES = 20_000  # at which a rate is looked at, in search of a bound on the rest
_KEPT_MODELS = 8
_LISTED_STATES, _UNLISTED_MASS = 1000, Fraction(1, 10**6)


def finite_chain(definition: Definition, sizes: Mapping[str, int]) -> MarkovChain | None:
    """The ordinary chain, if the guards leave finitely many states whatever the parameters are."""
    try:
        chain = birth_death_of(definition, settings.complete_sizes(definition, sizes))
    except NoGeneralForm as reason:
        is_default = limits.current().states == limits.Limits().states
        most = _PROBED_STATES if is_default else limits.current().states
        try:
            edges = limits.current().edges // (10 if is_default else 1)  # a family may grow with the level
            with limits.at_most(states=1 if _always_climbs(definition) else most, edges=edges):
                return MarkovChain(definition, sizes)
        except OutOfTime:
            raise
        except LimitError:
            raise NoGeneralForm(
                f"a range may end in inf only in a birth-death model, or where guards bound it, and {reason}",
                "give the range an end, such as 0..K with a guard, and raise K until the values settle",
            ) from None
    try:
        case = CaseContext(chain, Branch(chain.region))
        if case.top(chain.start) is None or case.branch.path:
            return None
    except Inadmissible:
        pass  # the chain reports the fault, with its place
    return MarkovChain(definition, sizes)


def _always_climbs(definition: Definition) -> bool:
    """Whether some transition raises a variable without an end from every state, so that no guard can bound it."""
    endless = endless_variables(definition)
    return any(
        (Polynomial.of(tree.sub(new, tree.name(name))).number or 0) > 0
        for transition in scope_of(definition).transitions.values()
        if transition.when == tree.TRUE and not transition.each and transition.rate.op == "name"
        for name, new in transition.to
        if name in endless and transition.rate.name in definition.parameters
    )


def _confirm_rate(condition: Condition) -> None:
    """A rate that could not be shown to be positive is looked at state by state, and bounded in the tail."""
    test = condition.test
    rate = tree.sub(*test.args) if test.op == "gt" else tree.sub(*reversed(test.args))
    index, *ends = condition.over or ("", tree.ZERO, tree.ZERO)
    first, last = (exact_value(end, {}) for end in ends)
    n, shown = first, excerpt(to_text(rate))
    while n <= last:
        is_power_of_two = n > 0 and n.bit_count() == 1
        if last == math.inf and is_power_of_two and Growth(index, n).least(rate):
            return
        if not exact_value(test, {index: n}):
            if exact_value(tree.node("lt", rate, tree.ZERO), {index: n}):
                raise InputError(f"the rate {shown} is negative at {index} = {n}")
            raise NoGeneralForm(f"the rate {shown} is 0 at {index} = {n}", "end the range there")
        if last == math.inf and n - first > _CONFIRMED_STATES:
            raise NoGeneralForm(f"it cannot be shown that the rate {shown} stays positive")
        limits.checkpoint()
        n += 1


def with_condition(error: Unstable, definition: Definition, given: Given) -> Unstable:
    """The error, with the condition for a steady state in the model's own names, if a short one shows the fault."""
    known = {name: value for name, value in given.items() if not isinstance(value, Expr)}
    zeros = [name for name in known if not known[name]]
    chain = birth_death_of(definition, given)
    for names in ([], zeros, [*zeros, *(known.keys() & definition.sizes.keys())]):
        with limits.optional(), suppress(InputError):
            form = general_form(definition, {}, {name: known[name] for name in names}, distribution=True, check=False)
            condition = form.stability
            if (
                INF not in condition.walk()
                and condition.size < 60
                and not chain.region.allows(chain.setting(condition))
            ):
                used = {name: value for name, value in known.items() if name.partition("[")[0] in condition.names}
                values = f", but {settings.describe(used)}" if used else ""
                return Unstable(f"no steady state: it needs {to_text(condition)}{values}")
    return error


class _Model:
    """A model at given values."""

    def __init__(self, definition: Definition, sizes: Mapping[str, int], values: Mapping[str, Fraction]) -> None:
        lists = {f"{name}[]": Fraction(0) for name, parameter in definition.parameters.items() if parameter.is_list}
        self.given: Given = {**sizes, **values, **lists}
        self.chain = birth_death_of(definition, self.given)
        self._has_values(self.chain.birth, self.chain.death)
        self.measures = Measures(CaseContext(self.chain, Branch(self.chain.region), numeric=True), "w", {})
        self.numbers = Numbers()
        self._confirmed: set[Condition] = set()
        self._unstable: Unstable | None = None

    def _has_values(self, *exprs: Expr) -> None:
        for name in sorted({name for expr in exprs for name in expr.names} - {self.chain.index}):
            raise InputError(f"'{name}' has no value", f"give it one, as in --set {name}=...")

    def formula(self, derive: Callable[[], Expr]) -> Expr:
        """What `derive` gives, once its conditions are confirmed. Even a fault that it finds rests on them."""
        case = self.measures.case
        case.forget_conditions()
        try:
            return annotations.written_out(derive())
        except Inadmissible as fault:
            raise InputError(str(fault)) from None
        finally:
            for condition in case.conditions:
                if condition not in self._confirmed:
                    self._confirm(condition)
                    self._confirmed.add(condition)

    def _confirm(self, condition: Condition) -> None:
        test = condition.test
        if condition.reason is Reason.POSITIVE_RATE and test.op in ("gt", "lt") and condition.case == tree.TRUE:
            _confirm_rate(condition)
        elif test.args[1:] == (INF,) and not condition.over:
            self.numbers(test.args[0], 1)  # the sum may cancel from the formula, and yet it must be finite
        elif not condition.holds_at({}):
            raise NoGeneralForm(
                f"it cannot be shown that {condition.reason.value}: that needs {excerpt(str(condition))}"
            )

    def number(self, measure: Expr, digits: int | None) -> Number | DeriveError:
        try:
            prepared = self.chain.prepared(measure)
            self._has_values(prepared)
            return self.numbers(self.formula(lambda: self.measures.written(prepared)), digits)
        except Unstable as error:
            self._unstable = self._unstable or with_condition(error, self.chain.definition, self.given)
            return self._unstable
        except (UndefinedError, NotExact, Uncertain) as error:
            return error


@contextmanager
def _model_at(definition: Definition, sizes: Mapping[str, int], values: Mapping[str, Fraction]) -> Iterator[_Model]:
    """The last few are kept, with their sums. One is taken out while in use, and not put back after an error."""
    kept: dict[object, _Model] = definition.cache.setdefault(_Model, {})
    key = frozenset(sizes.items()), frozenset(values.items()), limits.current()
    model = kept.pop(key, None) or _Model(definition, sizes, values)
    model.numbers.deadline = model.measures.case.branch.deadline = limits.Deadline("the solve")
    with progress.stage("summing over the states"):
        yield model
    kept[key] = model
    for oldest in list(kept)[:-_KEPT_MODELS]:
        kept.pop(oldest, None)


def solve(
    definition: Definition,
    sizes: Mapping[str, int],
    values: Mapping[str, Fraction],
    measures: Mapping[str, Expr],
    digits: int | None,
) -> Results:
    """Expanded measures at complete sizes and values. `digits=None` asks for exact values."""
    with _model_at(definition, sizes, values) as model:
        return Results({name: model.number(expr, digits) for name, expr in measures.items()})


def distribution(
    definition: Definition, sizes: Mapping[str, int], values: Mapping[str, Fraction], digits: int | None
) -> tuple[dict[int, Number], str]:
    """The probabilities of the first states, until little is left; and a note that says how much."""
    with _model_at(definition, sizes, values) as model:
        try:
            normaliser = model.formula(model.measures.normaliser)
        except Unstable as error:
            raise with_condition(error, definition, model.given) from None
        stationary, index = model.measures.stationary(), model.chain.index
        probability = tree.div(annotations.written_out(stationary.piecewise()), normaliser)
        found: dict[int, Number] = {}
        n, last, rest = int(stationary.segments[0].first.offset), stationary.segments[-1].last, Fraction(1)
        while len(found) < _LISTED_STATES and (rest > _UNLISTED_MASS if last is None else n <= last.offset):
            found[n] = model.numbers(substitute(probability, {index: tree.num(n)}), digits)
            rest, n = rest - Fraction(float(found[n])), n + 1
    return found, "" if last is not None and n > last.offset else f"The states with {index} >= {n} are not listed."
