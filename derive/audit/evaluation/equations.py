"""A printed balance or forward equation, term by term.

The equation is a linear form c.P + d.P' = 0, and the model says P' = PQ. A forward equation has the model's terms
if r = c + Qd is zero; a balance equation has them if c is a multiple of a column of Q. An equation with other
terms may still be true, as a sum of balance equations is. So it is refuted only if it is false: c.pi is not zero,
or some derivative of r.P(t) at t = 0 is not. The first N of those derivatives decide it, for N states.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import reduce

from flint import arb

from derive import limits
from derive.audit.evaluation.outcome import Status, truth
from derive.audit.evaluation.systems import ChainEvaluator
from derive.audit.notation import is_forward, is_time_derivative
from derive.errors import LimitError
from derive.language import exact, tree
from derive.language.balls import Imprecise
from derive.language.evaluate import Value, is_exact
from derive.language.tree import Expr
from derive.solve.arithmetics import NotExact

Vector = dict[int, Value]  # by the position of a state
Form = dict[tuple[bool, int], Value]  # by (whether it is the derivative, the position of a state)


@dataclass(frozen=True)
class Coefficient:
    """The coefficient of one probability in the rate of change, as printed and as in the model."""

    state: int
    printed: Value
    right: Value


class Equation:
    """An equation for one value of its indices."""

    def __init__(self, evaluate: ChainEvaluator, condition: Expr) -> None:
        self.evaluate = evaluate
        self.in_doubt = False  # whether a ball that holds zero has been taken for zero
        form = self._form(tree.sub(*condition.args))
        self.c = {state: x for (is_rate, state), x in form.items() if not is_rate and not _is_nothing(x)}
        self.d = {state: x for (is_rate, state), x in form.items() if is_rate and not _is_nothing(x)}
        self.is_empty = not form

    def is_zero(self, value: Value) -> bool:
        try:
            return self.evaluate.sign(value) == 0
        except Imprecise:
            self.in_doubt = True
            return True

    def _form(self, expr: Expr) -> Form:
        evaluate, op, args = self.evaluate, expr.op, expr.args
        if not expr.measured:  # a constant is that multiple of the sum of all probabilities
            value = evaluate(expr)
            if is_exact(value) and not value:
                return {}
            return dict.fromkeys(self._form(tree.node("mean", tree.ONE)), value)
        if is_time_derivative(expr):
            return {(True, state): x for (_, state), x in self._form(args[0]).items()}
        if op == "mean":
            parts = evaluate.reward(expr).items()
            return self._sum(
                [{(False, k): evaluate.multiply(c, evaluate.atom(a)) for k, c in column.items()} for a, column in parts]
            )
        if op == "add":
            return self._sum(list(map(self._form, args)))
        if op == "if":
            return self._form(args[1] if evaluate(args[0]) else args[2])
        if op == "sum":
            return self._series(expr)
        inner = next(arg for arg in args if arg.measured)
        form = self._form(inner)  # the coefficient of a state that does not exist is not evaluated
        factor = evaluate(expr.with_args(tree.ONE if arg is inner else arg for arg in args)) if form else 0
        return {key: evaluate.multiply(factor, x) for key, x in form.items()}

    def _series(self, expr: Expr) -> Form:
        evaluate, parts = self.evaluate, []
        if expr.args[2] == tree.INF:
            raise NotExact("an endless sum is not compared term by term")
        first, last = evaluate(expr.args[1]), evaluate(expr.args[2])
        indices = range(exact.whole(first, "a bound of sum"), exact.whole(last, "a bound of sum") + 1)
        limits.require("terms", len(indices), "a sum")
        outer = evaluate.bound
        try:
            for position in indices:
                evaluate.bound = {**outer, expr.name: position}
                parts.append(self._form(expr.args[0]))
        finally:
            evaluate.bound = outer
        return self._sum(parts)

    def _sum(self, forms: list[Form]) -> Form:
        total: Form = {}
        for form in forms:
            for key, x in form.items():
                total[key] = self.evaluate.add(total[key], x) if key in total else x
        return total

    def generated(self, vector: Vector) -> Vector:
        """Q times a vector: the terms of the rate of change of vector.P."""
        evaluate = self.evaluate
        result: Vector = {}
        for state, x in vector.items():
            for source, rate in evaluate.system.touching[state]:
                term = evaluate.multiply(evaluate.arithmetic.lift(evaluate.rates[rate]), x)
                result[source] = evaluate.add(result.get(source, 0), -term if source == state else term)
        return result

    def _differences(self, printed: Vector, right: Vector) -> list[Coefficient]:
        terms = (Coefficient(state, printed.get(state, 0), right.get(state, 0)) for state in sorted({*printed, *right}))
        return [term for term in terms if not self.is_zero(self.evaluate.subtract(term.printed, term.right))]

    def _scaled(self, vector: Vector, divisor: Value) -> Vector:
        return {state: self.evaluate.divide(x, divisor) for state, x in vector.items()}

    def forward_faults(self) -> list[Coefficient]:
        """The terms that differ from the model's, with the equation solved for its first derivative."""
        lead = self.d[min(self.d)] if self.d else 1
        return self._differences(self._scaled(self.c, -lead), self.generated(self._scaled(self.d, lead)))

    def balance_faults(self, signs: Mapping[int, int | None]) -> tuple[int | None, list[Coefficient]]:
        """The state whose balance equation it is, and the terms that differ from the model's.

        That is the state whose coefficient has the other sign than all the rest, or else the nearest in its terms.
        """
        lone = [state for state, sign in signs.items() if sign and list(signs.values()).count(-sign) == len(signs) - 1]
        options: list[tuple[int, int | None, list[Coefficient]]] = []
        for state in sorted(lone or self.c)[:30]:
            column = {k: x for k, x in self.generated({state: 1}).items() if not self.is_zero(x)}
            ratios = [self.evaluate.divide(self.c[k], x) for k, x in column.items() if k in self.c]
            unit = -(signs[state] or 1)  # the state's own term is its outflow
            for position, scale in enumerate((unit, *ratios)):
                faults = self._differences(self._scaled(self.c, scale), column)
                misfit = len(faults) + 1 if position else len(faults)  # a ratio makes one term fit anyhow
                options.append((misfit, state, faults))
        return min(options, key=lambda option: option[0], default=(0, None, []))[1:]

    def has_balance_terms(self) -> bool:
        """Whether it is a multiple of one state's balance equation."""
        multiply = self.evaluate.multiply
        for state in self.c if len(self.c) < 200 else ():
            column = {k: x for k, x in self.generated({state: 1}).items() if not _is_nothing(x)}
            if column.keys() == self.c.keys():
                first = column[state], self.c[state]
                minors = (
                    self.evaluate.subtract(multiply(first[0], self.c[k]), multiply(first[1], x))
                    for k, x in column.items()
                )
                if all(map(_is_nothing, minors)):
                    return True
        return False

    def first_derivative_off(self) -> tuple[int, Value] | None:
        """The least k such that the k-th derivative of its residual at t = 0 is not zero, and that derivative."""
        evaluate, generated = self.evaluate, self.generated(self.d)
        residual = {k: evaluate.add(self.c.get(k, 0), generated.get(k, 0)) for k in {*self.c, *generated}}
        for order in range(len(evaluate.chain)):
            residual = {state: x for state, x in residual.items() if not _is_nothing(x)}
            if not residual:
                break
            terms = (evaluate.multiply(p, residual.get(state, 0)) for state, p in evaluate.start.items())
            if not self.is_zero(value := reduce(evaluate.add, terms)):
                return order, value
            if order + 1 == evaluate.system.horizon:
                raise LimitError("its terms are not the model's, yet its sides agree at the start")
            residual = self.generated(residual)
        return None


def _is_nothing(value: Value) -> bool:
    """Whether it is zero for certain, and with no question to the parameters."""
    return bool(value.is_zero()) if isinstance(value, arb) else not value


def equation_truth(evaluate: ChainEvaluator, condition: Expr, bits: int) -> Status:
    """The test of a `Trial` for an equation."""
    try:
        equation = Equation(evaluate, condition)
    except NotExact:
        if is_forward(condition):
            raise
        return truth(evaluate, condition, bits)
    if equation.is_empty:
        return Status.EMPTY
    if is_forward(condition):
        if equation.first_derivative_off() is not None:
            return Status.FALSE
    elif equation.c and not equation.has_balance_terms():
        status = truth(evaluate, condition, bits)
        recurrent = {state for members in evaluate.structure().closed for state in members}
        return Status.OPEN if status is not Status.FALSE and recurrent.isdisjoint(equation.c) else status
    return Status.CLOSE if equation.in_doubt else Status.TRUE
