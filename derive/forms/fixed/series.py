"""The leading terms of a measure in one parameter, and its limit, without the whole formula.

The parameter is a + h, a - h or 1/h, and the chain is solved over truncated series in h. The result holds where the
formula does for all small h: each rate, and each condition that the formula came with, is judged by its leading term.
"""

import math
import random
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import TypeVar

from derive import limits
from derive.algebra.factored import Factored
from derive.chain.markov import MarkovChain, Reward
from derive.errors import InputError, LimitError, OutOfTime, excerpt
from derive.forms.fixed import readable
from derive.forms.fixed.approach import Approach
from derive.forms.fixed.domain import DomainSolver
from derive.forms.fixed.formula import ClosedForm, rational_form
from derive.forms.fixed.laurent import Laurent, LaurentSeries, TooShort
from derive.forms.fixed.rational import RationalFunctions, parameter_tree, symbolically
from derive.forms.fixed.roots import AlgebraicSeries
from derive.forms.timed import small_rates
from derive.forms.timed.parts import has_a_time
from derive.language import exact, tree
from derive.language.evaluate import Evaluator, Value, is_exact, is_infinite
from derive.language.printer import to_text
from derive.language.rewrite import specialise
from derive.language.tree import COMPARISONS, FALSE, ZERO, Expr
from derive.logic import negated
from derive.logic.domain import Condition, Domain, Reason
from derive.model.definition import Definition, Variable
from derive.model.scope import scope_of
from derive.solve.arithmetics import Field, Rationals
from derive.solve.elimination import eliminate, substitute_back
from derive.solve.network import ClassStructure, Network
from derive.solve.solver import Solver

Result = TypeVar("Result")

_LONGEST = 64  # how far a series is followed in search of a term that is not 0
_LONG_TERM, _SECOND_TERM = 300, 200_000  # terms of polynomials
_SPARE = 24  # the same, for the terms after the first


@dataclass(frozen=True)
class Expansion:
    """The sum of `terms`, each with its power of h, and an error of the order h^end; None if there is none."""

    approach: Approach
    terms: tuple[tuple[int, Expr], ...]
    end: int | None
    notes: tuple[str, ...] = ()
    domain: Domain = Domain()


class _Order:
    """The power of h in a positive quantity."""

    def __init__(self, low: int) -> None:
        self.low = low

    def __add__(self, other: "_Order") -> "_Order":
        return self if self.low <= other.low else other

    def __mul__(self, other: "_Order") -> "_Order":
        return _Order(self.low + other.low)

    def __truediv__(self, other: "_Order") -> "_Order":
        return _Order(self.low - other.low)


class _SeriesSolver(DomainSolver):
    apart = Domain()  # the conditions of the values at a time

    def _timed(self, structure: ClassStructure, reward: Reward, integral: bool) -> Value:
        """Where the rates times the time tend to 0, the series of exp(Qt) serves."""
        series = self.arithmetic
        if self.discount is not None or not isinstance(series, LaurentSeries):
            return super()._timed(structure, reward, integral)
        time, rates = series.lift(self.time), [series.lift(self.rates[rate]) for rate in set(structure.columns[2])]
        if time.is_zero or all((rate * time).low >= 1 for rate in rates):
            return super()._timed(structure, reward, integral)
        small_rates.require_bounded(time, rates)
        if not isinstance(field := series.base, RationalFunctions):
            raise exact.Irrational
        with self.discounting(s := series.term(field.variable(tree.name(small_rates.S)))):
            transform = series.lift(self.divide(super()._timed(structure, reward, integral), s))
        value, domain = small_rates.inverted(field, transform, time[0], self.region)
        self.apart &= domain
        return value

    def domain(self, field: RationalFunctions, result: Value = 0) -> Domain:
        return super().domain(field, result) & self.apart

    def accumulate(self, network: Network, reward: Reward, average: bool = False) -> Value:
        """mean(x) = x_d + mean(x - x_d), with d the likeliest state: 1 - c h^9 then costs no more than c h^9."""
        if not average or not isinstance(self.arithmetic, LaurentSeries):
            return super().accumulate(network, reward, average)
        orders = {rate: _Order(self.arithmetic.lift(self.rates[rate]).low) for rate in set(network.rate_ids)}
        weights = substitute_back(network, eliminate(network, orders), _Order(0))
        likeliest = network.states[min(range(len(weights)), key=lambda node: weights[node].low)]
        own: Value = 0
        rest: Reward = {}
        for atom, column in reward.items():
            level = column.get(likeliest, 0)
            own = self.add(own, self.multiply(level, self.atom(atom))) if level else own
            rest[atom] = {s: gap for s in network.states if (gap := column.get(s, 0) - level)}
        return self.add(own, super().accumulate(network, rest, average))


class _Problem:
    """A measure near a point, with its coefficients in the field of the other parameters."""

    def __init__(
        self, solver: Solver, field: RationalFunctions, measure: Expr, approach: Approach, granted: Domain
    ) -> None:
        self.solver = solver
        self.field = field
        self.measure = measure
        self.approach = approach
        self.granted = granted
        self.domain: Callable[[Value], Domain]  # of the last solve, given its leading coefficient
        self.sided = False
        self.notes: list[str] = []

    def _values(self, series: LaurentSeries, others: Mapping[str, Value]) -> dict[str, Value]:
        approach = self.approach
        values = {name: value if is_exact(value) else series.term(value) for name, value in others.items()}
        for name in approach.names:
            scale = others[name] if len(approach.names) > 1 else approach.side
            values[name] = series.term(scale, -1 if approach.is_infinite else 1)
            if approach.is_interior:
                values[name] += series.term(
                    Evaluator({**self.solver.chain.sizes, **others}, series.base)(approach.point)
                )
        return values

    def _solve(self, base: Field, others: Mapping[str, Value], length: int, probe: bool) -> Value:
        series = AlgebraicSeries(base, length, self.field.ring.deadline)
        solver = _SeriesSolver(self.solver.chain, self._values(series, others), series)
        conditions = Domain.of(self._condition_near(solver, condition) for condition in self.granted.conditions)
        solver.check_rates()
        value = series.lift(solver.measure(self.measure))
        self.sided, self.notes = series.sided, solver.notes
        if not probe:
            self.domain = lambda result: conditions & solver.domain(self.field, result)
        return value

    def _condition_near(self, solver: DomainSolver, condition: Condition) -> Condition:
        """One on the other parameters, under which a condition holds for all small h."""
        try:
            test = self._test_near(solver, condition.expr)
        except OutOfTime:
            raise
        except (LimitError, InputError):
            return condition  # which then has to hold near the point, as it stands
        if test == FALSE and condition.reason is Reason.ASSUMPTION:
            raise InputError(f"the assumption {to_text(condition.test, decimals=True)} fails as {self.approach}")
        if test == FALSE:
            raise InputError(f"{condition.reason.value} if {condition}, but that fails as {self.approach}")
        return Condition(test, condition.reason)

    def _test_near(self, solver: DomainSolver, test: Expr) -> Expr:
        if test.op in ("and", "or"):
            return specialise(test.with_args(self._test_near(solver, arg) for arg in test.args), {})
        if test.op == "not" and negated(test.args[0]) != test:
            return self._test_near(solver, negated(test.args[0]))
        if test.names.isdisjoint(name.partition("[")[0] for name in self.approach.names):
            return specialise(test, {name: value for name, value in solver.values.items() if is_exact(value)})
        if test.op not in COMPARISONS:
            raise LimitError("it is not a comparison")
        gap = solver.arithmetic.lift(solver(tree.sub(*test.args)))
        if (sign := solver.sign(gap)) is not None:
            return specialise(test.with_args((tree.num(sign), ZERO)), {})
        if test.op == "eq":
            return FALSE
        return solver.sign_condition(self.field, {"le": "lt", "ge": "gt"}.get(test.op, test.op), gap.leading)

    def solve(self, length: int, probe: bool = False) -> Value:
        """With at least `length` terms of each rate. A `probe` puts arbitrary numbers for the other parameters."""
        others = dict(self.solver.parameters)
        if len(self.approach.names) == 1:
            del others[self.approach.names[0]]
        if probe:
            seeded = random.Random(0)
            others = {k: v if is_exact(v) else Fraction(seeded.randint(100, 999), 1009) for k, v in others.items()}
        plain = all(map(is_exact, others.values()))
        while True:
            try:
                return self._solve(Rationals() if plain else self.field, others, length, probe)
            except exact.Irrational:
                plain = False
            except TooShort:
                if length >= _LONGEST:
                    raise LimitError(f"a rate or a divisor has no leading term: its first {length} are 0") from None
                length *= 2

    def through(self, order: int, length: int = 1) -> Value:
        """A series that is right up to h^order."""
        while not is_infinite(value := self.solve(length)) and value.end <= order:
            length += order + 1 - int(value.end)
        return value

    def leading(self, count: int) -> Value:
        """A series of `count` terms that are not 0, if so many can be found."""
        value = self.solve(count)
        if is_infinite(value) or value.end == math.inf:
            return value
        if len(value.terms()) < count:
            try:
                found = [k for k, _ in self.solve(count + (_SPARE if value.terms() else _LONGEST), probe=True).terms()]
            except InputError:
                found = [int(value.end) + count]  # the model does not admit the probe's numbers
            if found and (last := found[:count][-1]) >= value.end:
                value = self.through(last, count + last + 1 - int(value.end))
        return Laurent(
            value.field, value.low, value.coefficients, [*(k for k, _ in value.terms()), value.end][: count + 1][-1]
        )

    def brief(self) -> Value:
        """Two terms; or one, if it is long, as the next would be much longer."""
        first = self.leading(1)
        if is_infinite(first) or not first.coefficients:
            return first
        if sum(factor.terms for factor in self.coefficient(first.leading).powers) <= _LONG_TERM:
            try:
                with limits.with_limits(terms=min(limits.current().terms, _SECOND_TERM)):
                    return self.leading(2)
            except OutOfTime:
                raise
            except LimitError:
                first = self.leading(1)  # whose notes and domain are wanted
        self.notes.append("The next term is long; ask for 2 terms, or set more of the other parameters.")
        return first

    def coefficient(self, value: Value) -> Factored:
        return self.field.ring.reduced(value) if isinstance(value, Factored) else self.field.ring.number(value)


def stand_in(definition: Definition, sizes: Mapping[str, int]) -> MarkovChain:
    """A chain of one state with a model's parameters, in which a formula can stand for a measure."""
    name, assume = next(iter(definition.variables)), tuple(scope_of(definition).assume)
    one_state = {name: Variable(name, ZERO, ZERO)}
    return MarkovChain(Definition(one_state, {}, definition.sizes, definition.parameters, assume=assume), sizes)


def _near(
    chain: MarkovChain, measure: Expr, given: Mapping[str, Fraction], approach: Approach, domain: Domain, what: str,
    work: Callable[[_Problem], Result],
) -> list[Result]:  # fmt: skip
    """The result from each side that the model admits, or from one if the side makes no difference."""

    moving = {name.partition("[")[0] for name in approach.names}
    assumed = (Condition(test, Reason.ASSUMPTION) for test in chain.scope.assume if test.names & moving)
    granted = Domain.of(assumed) & domain

    def sides(solver: Solver, field: RationalFunctions) -> list[Result]:
        results, errors = [], []
        for name in approach.names:
            if name not in solver.parameters:
                raise InputError(f"there is no entry {name}")
        for side in (1, -1) if approach.is_interior else (approach.side,):
            problem = _Problem(solver, field, measure, replace(approach, side=side), granted)
            try:
                results.append(work(problem))
            except InputError as error:
                errors.append(error)
                continue
            if not problem.sided:
                break
        if not results:
            raise errors[0]
        return results

    exprs = [measure, approach.point, granted.expr, *map(parameter_tree, approach.names)]
    return symbolically(chain, given, exprs, sides, what, Solver)


def series(
    chain: MarkovChain, measure: Expr, given: Mapping[str, Fraction], approach: Approach, terms: int | None,
    order: int | None = None, domain: Domain = Domain(),
) -> Expansion:  # fmt: skip
    """The first `terms` terms of an expanded measure that are not 0; or, with an `order`, all up to h^order.

    A `domain` is that of a formula which stands for the measure.
    """

    def work(problem: _Problem) -> Expansion:
        value = problem.through(order) if order is not None else problem.leading(terms) if terms else problem.brief()
        if is_infinite(value):
            return Expansion(problem.approach, ((0, problem.field.to_tree(value)),), None, domain=problem.domain(value))
        if order is not None and (value.end < math.inf or value.low + len(value.coefficients) > order + 1):
            value = Laurent(value.field, value.low, value.coefficients, order + 1)
        written = tuple((k, _term(problem, k, c)) for k, c in value.terms())
        end = None if value.end == math.inf else int(value.end)
        return Expansion(problem.approach, written, end, tuple(problem.notes), problem.domain(value[value.low]))

    limits.require("terms", 1000 * max(terms or 0, order or 0), "a series of that length")
    first, *other = _near(chain, measure, given, approach, domain, "the series", work)
    if other and other[0].terms != first.terms:
        note = f"This holds above {to_text(approach.point)} only: the measure has a kink or a jump there."
        return replace(first, notes=(*first.notes, note))
    return replace(first, domain=first.domain & other[0].domain) if other else first


def _term(problem: _Problem, power: int, coefficient: Value) -> Expr:
    element = problem.coefficient(-coefficient if problem.approach.side < 0 and power % 2 else coefficient)
    is_single = len(problem.approach.names) == 1  # several parameters are in the coefficient already
    term = readable.quotient(problem.field, element, *problem.approach.power(power if is_single else 0))
    return small_rates.without_minus(term) if has_a_time(problem.measure) else term


def limit(
    chain: MarkovChain, measure: Expr, given: Mapping[str, Fraction], approach: Approach, domain: Domain = Domain()
) -> ClosedForm:
    """The limit of an expanded measure, as a formula in the other parameters."""

    def work(problem: _Problem) -> tuple[Value, ClosedForm]:
        value, field = problem.through(0), problem.field
        if not is_infinite(value) and value.coefficients and value.low < 0:
            problem.sided = problem.sided or value.low % 2 == 1
            sign = field.sign(leading := problem.coefficient(value.leading))
            if sign is None:
                raise LimitError(f"it is unbounded as {approach}, with the sign of {to_text(field.to_tree(leading))}")
            value = sign * math.inf
        elif not is_infinite(value):
            value = problem.coefficient(value[0])
        return value, rational_form(value, field, problem.domain(value), problem.notes, chain.scope.roles)

    (value, form), *other = _near(chain, measure, given, approach, domain, "the limit", work)
    for second, below in other:
        if value != second if is_infinite(value) or is_infinite(second) else value - second:
            ends = (excerpt(to_text(side.tree), 200) for side in (form, below))
            raise LimitError(
                f"there is no limit as {approach}: it tends to {next(ends)} from above, and to {next(ends)} from below"
            )
        form = replace(form, domain=form.domain & below.domain)
    return form
