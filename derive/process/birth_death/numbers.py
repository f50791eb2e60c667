"""Numbers from a formula whose open sums are marked as series.

A sum is run by the ratio of its terms, in ball arithmetic. An endless one stops when a geometric series bounds
the rest below the working precision, and that bound goes into the radius.
"""

import math
from collections.abc import Callable

from flint import arb, fmpq_poly

from derive import limits
from derive.algebra import annotations
from derive.algebra.growth import Growth, tail_factor
from derive.algebra.hypergeometric import HyperTerm
from derive.errors import LimitError
from derive.forms.birth_death.records import Unstable
from derive.language import exact
from derive.language.balls import Balls, rational
from derive.language.evaluate import Arithmetic, Evaluator, Value, is_exact
from derive.language.tree import ONE, Expr
from derive.logic import Region
from derive.solve.arithmetics import NotExact
from derive.solve.number import Number
from derive.solve.precision import EXACT, certified

_RATIONAL = frozenset({"name", "num", "add", "neg", "mul", "div", "pow"})
_EXACT_TERMS = 64  # a longer sum or product is run in balls
_NOMINAL_STATES = 10**6  # for the bits to spare on a sum whose length is not known


class _Sums(Evaluator):
    """Runs the sums that `open_sum` has prepared; in balls, unless `bits` is EXACT."""

    def __init__(self, bits: int, deadline: limits.Deadline) -> None:
        super().__init__({}, Arithmetic() if bits == EXACT else Balls())
        self.bits = bits
        self.deadline = deadline
        self.in_balls = bits != EXACT
        self._compiled: dict[Expr, list[fmpq_poly] | None] = {}

    def special(self, expr: Expr) -> Value:
        if annotations.is_kind(expr, annotations.SERIES):
            return self.multiply(self(expr.args[0]), self(expr.args[2]))
        return super().special(expr)

    def apply(self, op: str, *args: Value) -> Value:
        count = args[-1]
        if self.in_balls and type(count) is int and abs(count) > _EXACT_TERMS and not isinstance(args[0], float):
            first = self.arithmetic.lift(args[0])
            if op == "pow" and not first.contains(0):
                return first**count
            if op == "factorial" and count > 0:
                return (first + 1).gamma()
            if op in ("rising", "falling", "binomial") and count > 0:
                run = (first if op == "rising" else first - count + 1).rising(count)
                return run / arb(count + 1).gamma() if op == "binomial" else run
        return super().apply(op, *args)

    def _series(self, expr: Expr) -> Value:
        if not annotations.is_kind(expr.args[0], annotations.SERIES):
            return super()._series(expr)
        self.deadline.check()
        core, step, amplitude = expr.args[0].args
        n, last = exact.whole(self(expr.args[1]), "a state"), self(expr.args[2])
        if last == math.inf and not self.in_balls:
            raise NotExact("it is an infinite sum without a closed form, so it has no exact value", "ask for digits")
        if last < n:
            return 0
        is_long = self.in_balls and last - n > _EXACT_TERMS
        steps, amplitudes = (self._function(part, expr.name, is_long) for part in (step, amplitude))
        outer, first, look = self.bound, n, max(n, 0) + 16
        try:
            self.bound = {**outer, expr.name: n}
            term, result = self(core), 0
            if is_long:
                term = self.arithmetic.lift(term)
            while True:
                result = self.add(result, self.multiply(term, amplitudes(n)))
                if n == last:
                    return result
                if last == math.inf and n >= look:
                    if (rest := self._rest(expr, n, term, arb(self.arithmetic.lift(result)))) is not None:
                        return self.add(result, rest)
                    look = n + 16 + (n - first) // 4
                    limits.require("terms", n - first, "a sum over the states whose tail has no bound yet")
                n += 1
                if not n % 256:
                    self.deadline.check()
                self.bound = {**outer, expr.name: n}
                term = self.multiply(term, steps(n))
                if is_exact(term) and not term:
                    return result
        finally:
            self.bound = outer

    def _function(self, expr: Expr, index: str, is_long: bool) -> Callable[[int], Value]:
        """An expression as a function of the index, which is bound when it is called. A rational one is compiled."""
        if expr not in self._compiled:
            self._compiled[expr] = None
            if expr.names == {index} and all(node.op in _RATIONAL for node in expr.walk()):
                sides = [side.expanded().coefficients(index) for side in HyperTerm.read(expr, Region((index,))).sides()]
                if all(side and all(c.number is not None for c in side) for side in sides):
                    self._compiled[expr] = [fmpq_poly([rational(c.offset) for c in side or ()]) for side in sides]
        polynomials = self._compiled[expr]
        if polynomials is None or not is_long:
            return lambda n: self(expr)

        def value(n: int) -> Value:
            above, below = (polynomial(n) for polynomial in polynomials)
            return arb(above / below) if above and below else self(expr)

        return value

    def _rest(self, expr: Expr, n: int, term: arb, so_far: arb) -> arb | None:
        """A ball that holds the sum after n, if that is negligible."""
        _, step, amplitude = expr.args[0].args
        growth = Growth(expr.name, n)
        factor = tail_factor(growth, step, amplitude)
        if factor is None:
            least = growth.least(step)
            if amplitude == ONE and least and least.degree >= 0 and growth.at_start(least, 0) >= 1:
                raise Unstable(f"no steady state: from {expr.name} = {n} on, the weights never fall")
            if tail_factor(Growth(expr.name, 10**18), step, amplitude) is None and n > 1000:
                raise LimitError(
                    "no geometric series could be shown to bound the tail of an endless sum: it may diverge, "
                    "or its terms fall too slowly or too irregularly",
                    "give the range an end, and raise it",
                )
            return None
        bound = (abs(term) * rational(factor)).abs_upper()
        return arb(0, bound) if bound <= (so_far.abs_upper() or abs(term) * n) * arb(2) ** -self.bits else None


class Numbers:
    """Gives formulas their values. A sum that they share is run once for each precision."""

    def __init__(self) -> None:
        self.deadline = limits.Deadline("the solve")
        self._evaluators: dict[int, _Sums] = {}

    def __call__(self, expr: Expr, digits: int | None) -> Number:
        def value(bits: int) -> Value:
            if bits not in self._evaluators:
                self._evaluators[bits] = _Sums(bits, self.deadline)
            self._evaluators[bits].deadline = self.deadline
            return self._evaluators[bits](expr)

        return certified(value, digits, _NOMINAL_STATES)
