"""The measures of an endless chain, from its generating functions.

With H(z) = sum_n P(n, j) z^n over the high levels, the sum of n^k a^n P(n, j) is (z d/dz)^k H at z = a. A reward with
a period q needs the part of H on each residue class, and these are the coefficients of H modulo z^q - w.

The sum converges for |a| <= 1. Beyond 1 it does so as long as -A(a) is a nonsingular M-matrix, that is, as long as its
pivots are positive.
"""

import math
from collections.abc import Iterator

from derive import limits
from derive.algebra.factored import Factored
from derive.chain.levels import Phase
from derive.errors import Unavailable, UndefinedError, excerpt
from derive.forms.fixed.univariate import alone, at, derivative, fraction_in, modulo, substituted
from derive.forms.levels.generating import Stationary
from derive.forms.levels.problem import Problem
from derive.forms.levels.rates import BY_SOLVE
from derive.forms.levels.rewards import Term, terms_in_the_level
from derive.forms.levels.symbols import Parameters
from derive.language import tree
from derive.language.evaluate import Value, is_exact, is_infinite
from derive.language.printer import to_text
from derive.language.rewrite import specialise
from derive.language.tree import FALSE, ONE, TRUE, ZERO, Expr
from derive.logic.domain import Condition, Reason


def stop_of(operator: Expr) -> Expr:
    """Where the passage that an operator is about ends; FALSE for a mean."""
    if operator.op == "mean":
        return FALSE
    stop = specialise(tree.disjunction(*operator.args) if operator.op == "reach" else operator.args[-1], {})
    if stop == FALSE:
        raise Unavailable("a passage without an end has no closed form here", BY_SOLVE)
    return stop


def stops_in(measure: Expr) -> tuple[Expr, ...]:
    operators = (node for node in measure.walk() if node.op in ("mean", "reach", "total", "time_to"))
    return tuple(dict.fromkeys(map(stop_of, operators)))


class Measures(Parameters):
    """`conditions` are those that the measures so far need, beyond the problem's own."""

    def __init__(self, problem: Problem) -> None:
        super().__init__({**problem.levels.sizes, **problem.given}, problem.field)
        self.problem, self.field = problem, problem.field
        self.conditions: list[Condition] = []
        self._divisors: list[Factored] = []

    def measure(self, expr: Expr) -> Value:
        """In lowest terms, or infinite. A divisor that cancels leaves a condition."""
        field, zeros = self.field, self.problem.zeros
        if is_infinite(value := self(expr)):
            return value
        result = field.factorised(zeros.normal(field.lift(value)))
        if len(field.used(result)) == len(zeros.among(result)):  # a number, which may well be rational
            result = field.factorised(zeros.rationalised(result))
        for divisor in self._divisors:
            if not zeros.normal(divisor):
                raise UndefinedError("division by zero")
            for factor, _ in field.factorised(divisor).side(1):
                part = alone(divisor, factor)
                if result.powers.get(factor, 0) >= 0 and not zeros.among(part) and not field.known_sign(part):
                    self.conditions.append(Condition(tree.node("ne", field.written(part), ZERO), Reason.DEFINED))
        return result

    def apply(self, op: str, *args: Value) -> Value:
        is_division = op == "div" or (op == "pow" and is_exact(args[1]) and args[1] < 0)
        if is_division and isinstance(divisor := args[1 if op == "div" else 0], Factored):
            self._divisors.append(divisor)
        return super().apply(op, *args)

    def special(self, expr: Expr) -> Value:
        if expr.op == "at":
            raise Unavailable("an endless chain has no closed form at a time", BY_SOLVE)
        if expr.op == "diff":
            return self._derivative(*expr.args)
        if expr.op not in tree.OPERATORS:
            return super().special(expr)
        stop = stop_of(expr)
        if stop == FALSE:
            return self._mean(stop, expr.args[0])
        rates = self.problem.rates[stop]
        level, phase = rates.levels.split(rates.levels.initial)
        if self(rates.in_phase(stop, phase, level)):
            return self(rates.in_phase(expr.args[0], phase, level)) if expr.op == "reach" else 0
        if not (passages := self._mean(stop, stop)):
            if expr.op == "time_to":
                return math.inf
            raise Unavailable("the passage may never end, and then has no closed form here", BY_SOLVE)
        if expr.op == "reach":
            return self._mean(stop, expr.args[0]) / passages
        return self._mean(stop, tree.choice(stop, ZERO, expr.args[0] if expr.op == "total" else ONE)) / passages

    def _derivative(self, measure: Expr, parameter: Expr) -> Value:
        if is_exact(self(parameter)):
            raise Unavailable(f"the derivative needs {to_text(parameter)} as a symbol", "leave it unset")
        if is_infinite(value := self(measure)):
            raise UndefinedError("an infinite measure has no derivative")
        field, zeros, x = self.field, self.problem.zeros, self.field.lift(value)
        used = {k for part in (x, *(root.polynomial for root in zeros.among(x))) for k in field.used(part)}
        named = {field.variables[root.position].name for root in zeros.roots.values()} | {parameter.name}
        for inner in (field.variables[k] for k in used):
            if inner.op not in ("name", "index") and not inner.names.isdisjoint(named):
                raise Unavailable(f"the derivative of {excerpt(to_text(inner))} is not taken here", BY_SOLVE)
        return zeros.derivative(x, field.position(parameter))

    def _mean(self, stop: Expr, reward: Expr) -> Factored:
        law = self.problem.stationary(stop)
        rates, total = law.rates, self.field.number(0)
        for state, probability in law.boundary.items():
            if probability:
                level, phase = rates.levels.split(state)
                total += probability * self._finite(rates.in_phase(reward, phase, level))
        alike: dict[tuple[Expr, ...], Factored] = {}  # the sum of G over the phases that have the same reward
        for phase, function in law.tail.items():
            if function:
                far = rates.far_out(reward, phase)
                alike[far.forms] = alike[far.forms] + function if far.forms in alike else function
                total += self._early(law, phase, reward)
        for forms, function in alike.items():
            whole = function * self.field.ring.variable(law.zeros.z) ** rates.first
            for form, part in zip(forms, self._by_residue(whole, len(forms))):
                for term in self._terms_of(form):
                    self._require_convergence(stop, term[0])
                    total += self._summed(part, term)
        found: Factored = self.field.ring.reduced(total)
        return found

    def _finite(self, expr: Expr) -> Factored:
        if is_infinite(value := self(expr)):
            raise Unavailable("an infinite reward has no closed form here", BY_SOLVE)
        return self.problem.zeros.normal(self.field.lift(value))

    def _terms_of(self, form: Expr) -> list[Term]:
        return terms_in_the_level(form, self.problem.levels.level, self)

    def _early(self, law: Stationary, phase: Phase, reward: Expr) -> Factored:
        """What the reward adds to its lasting form, on the high levels at which it has not yet come to that."""
        rates, number = law.rates, self.field.number
        far, total = rates.far_out(reward, phase), number(0)
        limits.require("terms", 100 * (far.first - rates.first), "the levels before the reward settles")
        for level in limits.paced(range(rates.first, far.first)):
            lasting = sum((at(p, number(level)) * a**level for a, p in self._terms_of(far.at(level))), number(0))
            if gap := self._finite(rates.in_phase(reward, phase, level)) - law.zeros.normal(lasting):
                total += gap * law.probability(level, phase)
        found: Factored = total
        return found

    def _by_residue(self, function: Factored, period: int) -> list[Factored]:
        if period == 1:
            return [function]
        field, z = self.field, self.problem.zeros.z
        w, variable = field.position(tree.name("?w")), field.ring.variable(z)
        modulus = [-field.ring.variable(w), *[field.number(0)] * (period - 1), field.number(1)]
        parts = modulo(*fraction_in(function, z), modulus)
        return [substituted(field.ring.reduced(x), w, variable**period) * variable**k for k, x in enumerate(parts)]

    def _summed(self, function: Factored, term: Term) -> Factored:
        zeros, total = self.problem.zeros, self.field.ring.number(0)
        for k, coefficient in enumerate(term[1]):
            if k:
                function = derivative(function, zeros.z) * self.field.ring.variable(zeros.z)
            if coefficient:
                total += zeros.normal(coefficient) * substituted(function, zeros.z, zeros.normal(term[0]))
        return total

    def _require_convergence(self, stop: Expr, base: Factored) -> None:
        field = self.field
        if field.known_sign(base * base - field.number(1)) in (0, -1):
            return
        written, sign = field.written(base), field.known_sign(base)
        test = tree.node("le", tree.node("abs", written), ONE)
        parameters = self.problem.levels.definition.parameters
        is_free = any(name in parameters and parameters[name].default is None for name in written.names)
        if sign and not is_free:
            size = base * field.number(sign)
            beyond = tree.every(*dict.fromkeys(map(field.positivity, self._pivots(stop, size))))
            is_large = field.known_sign(size - field.number(1)) == 1
            test = beyond if is_large else tree.some(tree.node("le", field.written(size), ONE), beyond)
        if test == FALSE:
            raise Unavailable(f"the sum of the powers of {excerpt(to_text(written))} may not converge", BY_SOLVE)
        if test != TRUE:
            self.conditions.append(Condition(test, Reason.CONVERGENCE))

    def _pivots(self, stop: Expr, point: Factored) -> Iterator[Factored]:
        """What must be positive for every G to converge at a point above 1, up to the first that is not."""
        tail = self.problem.tails[stop]
        for edges in (*tail.rates.boundary.values(), *tail.rates.tail.values()):
            for edge in edges:
                if edge.more:
                    yield (margin := tail.one - edge.more * point**edge.stride)
                    if not margin:
                        return
        for block in tail.rates.blocks:
            entries = ([tail.matrix.get((p, q), tail.zero) for q in block.phases] for p in block.phases)
            rows = [[-substituted(x, tail.zeros.z, point) for x in row] for row in entries]
            while rows:
                (pivot, *top), *rest = rows
                yield pivot
                if not pivot:
                    return
                rows = [[x - first * y / pivot for x, y in zip(row, top)] for first, *row in rest]
