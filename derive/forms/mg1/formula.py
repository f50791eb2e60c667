"""A measure's formula and its domain, in the transforms and the moments of the laws."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

from derive.algebra.factored import Factored
from derive.chain.admitted import admitted
from derive.chain.levels import Levels
from derive.errors import Unavailable, UndefinedError, Unstable
from derive.forms.fixed.univariate import alone
from derive.forms.mg1.operators import OPERATORS, Operators
from derive.forms.mg1.problem import Problem, with_problem
from derive.forms.mg1.transforms import Reader, Setting
from derive.forms.mg1.writing import Writer, writer_of
from derive.language import exact, laws, tree
from derive.language.calculus import derivative
from derive.language.evaluate import Value, is_exact, is_infinite
from derive.language.rewrite import specialise
from derive.language.tree import FALSE, INF, ZERO, Exact, Expr
from derive.logic.domain import Condition, Domain, Reason

_NO_TIMES = "a value at a time is not available for an endless model with general times"


def no_times() -> Unavailable:
    return Unavailable(_NO_TIMES, "use --method simulate, or give the laws phases, such as erlang(k, rate)")


def singular(parameter: str) -> Unavailable:
    cause = f"the derivative by {parameter} is not available at this point, where rates coincide or vanish"
    return Unavailable(cause, "take it at a point nearby")


def parameter_name(parameter: Expr, index: Value) -> str:
    """That of the second argument of `diff`; `index` is the value of its position, if it is an entry of a list."""
    if parameter.op != "index":
        return parameter.name
    return tree.element(parameter.name, exact.whole(index, f"the index of {parameter.name}"))


class Formulas(Reader):
    """Gives a measure its value in the field, and keeps what that takes for granted."""

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem.field)
        self.problem, self.operators = problem, Operators(problem, problem.symbolic)
        self._orders: dict[str, int] = {}  # of the highest moment of each law that an operator has needed
        self._divisors: list[Factored] = []
        self._inner = Domain()

    def apply(self, op: str, *args: Value) -> Value:
        is_reciprocal = op == "pow" and is_exact(args[1]) and args[1] < 0
        if (op == "div" or is_reciprocal) and isinstance(divisor := args[0 if is_reciprocal else 1], Factored):
            self._divisors.append(divisor)
        return super().apply(op, *args)

    def special(self, expr: Expr) -> Value:
        if expr.op == "at":
            if not is_infinite(self(expr.args[1])):
                raise no_times()
            return self(expr.args[0])
        if expr.op not in OPERATORS and expr.op != "diff":
            return super().special(expr)
        if indices := {k: x for k, x in self.bound.items() if k not in self.problem.levels.definition.variables}:
            expr = specialise(expr, indices)
        if expr.op == "diff":
            return self._derivative(*expr.args)
        value = self.operators.value(expr)
        if not isinstance(value, Factored):
            return value
        value = self.field.ring.reduced(value)
        for position in self.field.used(value):
            if (known := self.field.transforms.get(position)) and self.field.is_moment(known):
                self._orders[known.law] = max(known.order, self._orders.get(known.law, 0))
        return value if value.powers else exact.plain(self.field.to_tree(value).value)

    def _derivative(self, measure: Expr, parameter: Expr) -> Value:
        setting = self.problem.setting
        name = parameter_name(parameter, self(parameter.args[0]) if parameter.args else None)
        if parameter.op == "index":
            raise Unavailable(
                f"with general times, the derivative by {name} has no formula", "derive solve has its value"
            )
        given = {key: x for key, x in setting.given.items() if key != name}
        expr, domain = formula(self.problem.levels, measure, setting._replace(given=given))
        if INF in expr.walk():
            raise UndefinedError("an infinite measure has no derivative")
        self._inner &= domain.mapped(lambda test: specialise(test, setting.given))
        try:
            return self(derivative(expr, name))
        except UndefinedError:
            raise singular(name) from None

    def domain(self, value: Value, writer: Writer) -> Domain:
        """That of the work so far. No condition is made of a divisor that `value` still has."""
        field, setting = self.field, self.problem.setting
        kept = dict(field.factorised(value).side(-1)) if isinstance(value, Factored) else {}
        conditions = [Condition(writer.positivity(x), reason) for x, reason in self.operators.descents]
        for divisor in map(field.factorised, self._divisors):
            doubtful = (alone(divisor, factor) for factor, _ in divisor.side(1) if factor not in kept)
            tests = (tree.node("ne", field.written(x), ZERO) for x in doubtful if field.known_sign(x) is None)
            conditions += (Condition(test, Reason.DEFINED) for test in tests)
        conditions += (*self._finite_moments(), *self.operators.conditions)
        domain = (Domain.of(conditions) & self.problem.granted()).mapped(writer.with_laws)
        if doubts := domain.only(Reason.DEFINED).conditions:
            needed = Domain(doubts).within(admitted(setting.definition, setting.given))
            domain = domain.without(Reason.DEFINED) & needed
        return _without_lower_moments(domain & self._inner)

    def _finite_moments(self) -> Iterable[Condition]:
        """Each general law in use has a mean, and the higher moments that the formula has."""
        stages = self.problem.stages()
        used = [stages.running(node) for node in stages.successors]
        used += (edge.batch.law for node in stages.successors for edge in stages.edges(node) if edge.batch)
        for name in self.field.laws:
            if name in used and name not in self.field.given_laws:
                moment = laws.measure("moment", tree.name(name), self._orders.get(name, 1))
                yield Condition(tree.node("lt", moment, INF), Reason.CONVERGENCE)


def _without_lower_moments(domain: Domain) -> Domain:
    """That a moment is finite goes without saying if a higher one is."""
    moments = {c: c.test.args[0].args for c in domain.conditions if c.test.args[1:] == (INF,)}
    lower = {c for c, (law, k) in moments.items() if any(x == law and j.value > k.value for x, j in moments.values())}
    return Domain.of(condition for condition in domain.conditions if condition not in lower)


@dataclass(frozen=True)
class Derived:
    """A value in the field of a problem, with the writer for it."""

    value: Value
    domain: Domain
    writer: Writer


def derived(problem: Problem, measure: Expr) -> Derived:
    formulas, writer = Formulas(problem), writer_of(problem)
    value = formulas(specialise(measure, problem.levels.sizes))
    return Derived(value, formulas.domain(value, writer), writer)


def formula(levels: Levels, measure: Expr, setting: Setting) -> tuple[Expr, Domain]:
    """As one fraction, for a machine."""

    def work(problem: Problem) -> tuple[Expr, Domain]:
        found = derived(problem, measure)
        return found.writer.with_laws(problem.field.to_tree(found.value)), found.domain

    return with_problem(levels, setting, work)


def stability(levels: Levels, given: Mapping[str, Exact]) -> Domain:
    """It is exact where the laws have means, and no rate is 0 but by the parameters that are given."""

    def work(problem: Problem) -> Domain:
        operators, writer = Operators(problem, problem.symbolic), writer_of(problem)
        try:
            operators.require_stability()
        except Unstable:
            return Domain.of([Condition(FALSE, Reason.STABILITY)])
        return Domain.of(Condition(writer.with_laws(writer.positivity(x)), reason) for x, reason in operators.descents)

    return with_problem(levels, Setting(levels.definition, given), work)
