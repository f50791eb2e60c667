"""Values of a birth-death model whose range has no end.

The general form is derived with every name a number, so that there is one case. Tails that have a closed form are
summed in it, and `numbers` runs the others.
"""

import math
from collections.abc import Callable, Mapping
from contextlib import suppress
from fractions import Fraction

from derive import limits
from derive.algebra.growth import Growth
from derive.chain.markov import MarkovChain
from derive.errors import DeriveError, InputError, LimitError, UndefinedError, excerpt
from derive.forms.birth_death import marks
from derive.forms.birth_death.derivation import general_form
from derive.forms.birth_death.measures import Measures
from derive.forms.birth_death.rates import Given, birth_death_of
from derive.forms.birth_death.records import NoGeneralForm
from derive.forms.birth_death.work import Unstable, Work
from derive.language import tree
from derive.language.balls import exact_value
from derive.language.printer import to_text
from derive.language.rewrite import substitute
from derive.language.tree import INF, Expr
from derive.logic import Branch, Inadmissible, Interval
from derive.model import settings
from derive.model.definition import Definition
from derive.process.birth_death.numbers import Numbers, Uncertain
from derive.solve.arithmetics import NotExact
from derive.solve.number import Number
from derive.solve.precise import Results

__all__ = ["Unstable", "distribution", "finite_chain", "solve", "with_condition"]

_PROBED_STATES = 200_000  # explored to see whether guards bound a model that is not birth-death
_LISTED_STATES, _UNLISTED_MASS = 1000, Fraction(1, 10**6)


class _Known(Branch):
    """A branch in which every question has its answer, as all names have values."""

    def holds(self, condition: Expr) -> bool:
        self.deadline.check()
        return super().holds(condition) if condition.names else bool(exact_value(marks.written_out(condition), {}))


class _Numeric(Work):
    def require(self, condition: Expr | None, series: Expr = tree.ZERO) -> None:
        if condition is not None and not self.holds(condition):
            raise Unstable("no steady state at these values")


def finite_chain(definition: Definition, sizes: Mapping[str, int]) -> MarkovChain | None:
    """The ordinary chain, if the guards leave finitely many states whatever the parameters are."""
    try:
        line = birth_death_of(definition, settings.complete_sizes(definition, sizes))
    except NoGeneralForm as reason:
        is_default = limits.current().states == limits.Limits().states
        try:
            with limits.with_limits(states=_PROBED_STATES if is_default else limits.current().states):
                return MarkovChain(definition, sizes)
        except LimitError:
            raise NoGeneralForm(
                f"a range may end in inf only in a birth-death model, or where guards bound it, and {reason}; "
                "give the range an end, such as 0..K with a guard, and raise K until the values settle"
            ) from None
    try:
        work = Work(line, Branch(line.region))
        if work.top(line.start, line.high) is None or work.branch.path:
            return None
    except Inadmissible:
        pass  # the chain reports the fault, with its place
    return MarkovChain(definition, sizes)


def _confirm(work: Work, condition: Expr, states: Interval | None) -> None:
    """A rate that could not be shown to be positive is looked at state by state, and bounded in the tail."""
    rate = marks.written_out(tree.sub(*condition.args[:: 1 if condition.op == "gt" else -1]))
    n = 0 if states is None else int(states.first.offset)
    last = n if states is None else math.inf if states.last is None else states.last.offset
    first = n
    while n <= last:
        if last == math.inf and n > 0 and not n & (n - 1) and Growth(work.index, n).least(rate):
            return
        if not exact_value(tree.node("gt", rate, tree.ZERO), {work.index: n}):
            if exact_value(tree.node("lt", rate, tree.ZERO), {work.index: n}):
                raise InputError(f"the rate {excerpt(to_text(rate))} is negative at {work.index} = {n}")
            raise NoGeneralForm(f"the rate {excerpt(to_text(rate))} is 0 at {work.index} = {n}; end the range there")
        if n - first > 20_000 and last == math.inf:
            if (least := Growth(work.index, n)(rate)[0]) and least.coefficient >= 0:
                return  # such as exp(-n)*(1 + n), which no power bounds from below
            raise NoGeneralForm(f"it cannot be shown that the rate {excerpt(to_text(rate))} stays positive")
        n += 1


def with_condition(error: Unstable, definition: Definition, given: Given) -> Unstable:
    """The error, with the condition for a steady state in the model's own names, if a short one shows the fault."""
    known = {name: value for name, value in given.items() if not isinstance(value, Expr)}
    zeros = [name for name in known if not known[name]]
    for names in ([], zeros, [*zeros, *(known.keys() & definition.sizes.keys())]):
        with suppress(DeriveError):
            condition = general_form(
                definition, {}, {k: known[k] for k in names}, distribution=True, check=False
            ).stability
            line = birth_death_of(definition, given)
            if INF not in condition.walk() and condition.size < 60 and not line.region.allows(line.setting(condition)):
                used = {k: v for k, v in known.items() if k.partition("[")[0] in condition.names}
                return Unstable(
                    f"no steady state: it needs {to_text(condition)}" + f", but {settings.describe(used)}" * bool(used)
                )
    return error


class _Model:
    """A model at given values."""

    def __init__(self, definition: Definition, sizes: Mapping[str, int], values: Mapping[str, Fraction]) -> None:
        lists = {f"{name}[]": Fraction(0) for name, parameter in definition.parameters.items() if parameter.is_list}
        self.given: Given = {**sizes, **values, **lists}
        self.line = birth_death_of(definition, self.given)
        self.deadline = limits.Deadline("the solve")
        self.measures = Measures(_Numeric(self.line, _Known(self.line.region, (), self.deadline), True), "w", {})
        self._has_values(self.line.birth, self.line.death)
        self.numbers = Numbers(self.deadline)
        self._confirmed = 0
        self._unstable: Unstable | None = None

    def _has_values(self, *exprs: Expr) -> None:
        for name in sorted({name for expr in exprs for name in expr.names} - {self.line.index}):
            raise InputError(f"'{name}' has no value; give it one, as in --set {name}=...")

    def formula(self, derive: Callable[[], Expr]) -> Expr:
        work = self.measures.work
        try:
            expr = marks.written_out(derive())
        except Inadmissible as fault:
            raise InputError(str(fault)) from None
        for proviso in work.provisos[self._confirmed :]:
            _confirm(work, *proviso)
        self._confirmed = len(work.provisos)
        return expr

    def number(self, measure: Expr, digits: int | None) -> Number | DeriveError:
        try:
            prepared = self.line.prepared(measure)
            self._has_values(prepared)
            expr = self.formula(lambda: self.measures.written(prepared))
            if self.measures.is_stationary and any(node.op == "mean" for node in prepared.walk()):
                self.check_convergence()
            return self.numbers(expr, digits)
        except Unstable as error:
            self._unstable = self._unstable or with_condition(error, self.line.definition, self.given)
            return self._unstable
        except (UndefinedError, NotExact, Uncertain) as error:
            return error

    def check_convergence(self) -> None:
        """A normaliser may cancel from a formula, and yet it must be finite."""
        if not self.measures.stationary.is_known_to_converge:
            self.numbers(self.formula(lambda: self.measures.normaliser), 1)


def solve(
    definition: Definition,
    sizes: Mapping[str, int],
    values: Mapping[str, Fraction],
    measures: Mapping[str, Expr],
    digits: int | None,
) -> Results:
    """Expanded measures at complete sizes and values. `digits=None` asks for exact values."""
    model = _Model(definition, sizes, values)
    return Results({name: model.number(expr, digits) for name, expr in measures.items()})


def distribution(
    definition: Definition, sizes: Mapping[str, int], values: Mapping[str, Fraction], digits: int | None
) -> tuple[dict[int, Number], str]:
    """The probabilities of the first states, until little is left; and a note that says how much."""
    model = _Model(definition, sizes, values)
    try:
        stationary = model.measures.stationary
        weight, normaliser = model.formula(stationary.piecewise), model.formula(lambda: model.measures.normaliser)
        found: dict[int, Number] = {}
        rest = Fraction(1)
        n, last = int(stationary.segments[0].first.offset), stationary.segments[-1].last
        while len(found) < _LISTED_STATES and (rest > _UNLISTED_MASS if last is None else n <= last.offset):
            found[n] = model.numbers(tree.div(substitute(weight, {model.line.index: tree.num(n)}), normaliser), digits)
            rest, n = rest - Fraction(float(found[n])), n + 1
    except Unstable as error:
        raise with_condition(error, definition, model.given) from None
    index = model.line.index
    return found, "" if last is not None and n > last.offset else f"The states with {index} >= {n} are not listed."
