"""Arithmetic on measures. It is done on terms, so that what cancels does: the Z of `L/throughput`, say.

That is right only for finite values and divisors that are not 0. So whatever may be infinite or undefined stays an
expression, which the algebra never touches; and a divisor that cancels must be shown not to be 0, or else that is a
condition of the domain.
"""

import math
from collections.abc import Mapping
from typing import NamedTuple

from derive.algebra import annotations
from derive.algebra.hypergeometric import HyperTerm, product
from derive.algebra.polynomial import Polynomial
from derive.errors import UndefinedError
from derive.forms.birth_death.cancelling import cancelled
from derive.forms.birth_death.context import CaseContext
from derive.forms.birth_death.lifetimes import Lifetime, entries_of, of_a_stay
from derive.forms.birth_death.passage import Passage
from derive.forms.birth_death.poles import poles
from derive.forms.birth_death.records import UNDEFINED, NoGeneralForm
from derive.forms.birth_death.stationary import Stationary
from derive.forms.birth_death.waits import Wait
from derive.forms.birth_death.writing import (
    Terms,
    Value,
    as_term,
    gathered,
    has_infinity,
    infinity,
    shifted_binomials,
    size,
    write_sum,
)
from derive.language import exact, tree
from derive.language.laws.measures import check_order, is_variance, order_of
from derive.language.rewrite import constant, specialise, substitute, transform
from derive.language.tree import BINDERS, INF, ONE, TRUE, ZERO, Expr
from derive.logic import compared, negated
from derive.logic.branching import joined
from derive.logic.domain import Condition, Reason
from derive.logic.signs.expressions import is_nonzero, term_sign
from derive.model.random_times import IN_TIME, has_a_long_run, is_of_a_random_time, named, negative_point

EXACTLY = "="  # starts a hint that is the name itself

_LONG = 12


class _Known(NamedTuple):
    value: Value
    conditions: tuple[Condition, ...]
    divisors: frozenset[Polynomial]


def _infinite_sign(value: Value) -> int | None:
    """1 or -1 for an infinite value, 0 for a finite one; None if it may be either, or undefined."""
    return {infinity(1): 1, infinity(-1): -1}.get(value) if isinstance(value, Expr) else 0


def _as_value(expr: Expr) -> Value:
    """An expression as one factor, if it is sure to be finite."""
    return expr if has_infinity(expr) or UNDEFINED in expr.walk() else [HyperTerm.atom(expr)]


def _divisors_of(expr: Expr) -> set[Polynomial]:
    """The factors that an expression divides by, with both signs. It has no value where one of them is 0."""
    belows = [node.args[1] for node in expr.walk() if node.op == "div"]
    factors = [factor for below in belows for factor in (below.args if below.op == "mul" else [below])]
    bases = [Polynomial.of(x.args[0] if x.op == "pow" and x.args[1].op == "num" else x) for x in factors]
    return {*bases, *(-base for base in bases)}


class Measures:
    """The measures of one case. `names` are those of the model's own measures, which make good names of parts."""

    def __init__(self, case: CaseContext, weight: str, names: Mapping[Expr, str]) -> None:
        self.case = case
        self.weight = weight
        self.names = names
        self.found_stationary: Stationary | None = None
        self._known: dict[Expr, _Known] = {}
        self._divisors: set[Polynomial] = set()  # of the measure at hand, where they may be 0
        self._is_compound = False

    def stationary(self) -> Stationary:
        """The long-run distribution. The measure at hand takes on its conditions."""
        if self.found_stationary is None:
            self.found_stationary = Stationary(self.case, self.weight)
        self.case.require(*self.found_stationary.conditions)
        return self.found_stationary

    def normaliser(self) -> Expr:
        return self._tree([self.stationary().normaliser])

    def written(self, expr: Expr) -> Expr:
        """The formula of a measure. What it needs is added to the conditions of the case."""
        self._is_compound = sum(node.op in tree.OPERATORS for node in expr.walk()) > 1
        self._divisors = set()
        result = self._tree(self._value(expr))
        is_in_time = any(node.op in IN_TIME for node in expr.walk())  # its powers are not those of a ratio
        if not self.case.numeric and not is_in_time and UNDEFINED not in result.walk():
            shorter = cancelled(result, self.case.region, may_invert=self.found_stationary is None)
            if self._divisors & _divisors_of(result) <= _divisors_of(shorter):
                result = shorter
        if self._divisors:
            for divisor in sorted(self._divisors - _divisors_of(result), key=repr):
                self.case.require(Condition(annotations.written_out(compared("ne", divisor)), Reason.DEFINED))
        return result

    def _tree(self, value: Value) -> Expr:
        return value if isinstance(value, Expr) else write_sum(value, self.case.region)

    def _operand(self, expr: Expr) -> Value:
        """A value; as a named part if it is a long measure that has a name, or is an operator."""
        value = self._value(expr)
        if isinstance(value, Expr) or all(term.is_rational for term in value):
            return value
        if expr in self.names:
            hint, longest = EXACTLY + self.names[expr], _LONG
        elif expr.op in tree.OPERATORS and self._is_compound:
            hint, longest = "E", 3 * _LONG
        else:
            return value
        return value if annotations.length(self._tree(value)) <= longest else [as_term(value, self.case.region, hint)]

    def _value(self, expr: Expr) -> Value:
        if expr not in self._known:
            value = self._compute(expr)
            self._known[expr] = _Known(value, tuple(self.case.conditions), frozenset(self._divisors))
        known = self._known[expr]
        self.case.require(*known.conditions)
        self._divisors |= known.divisors
        return known.value

    def _compute(self, expr: Expr) -> Value:
        case, op, args = self.case, expr.op, expr.args
        if annotations.is_kind(expr, annotations.SHOWN):
            return [HyperTerm.atom(expr)]
        if not expr.measured or op in ("mean", "total"):
            self._note_poles(args[0] if expr.measured else expr)
        if not expr.measured:
            if INF in expr.walk():
                return expr
            return gathered([HyperTerm.read(case.region.simplify(expr), case.region)], case.region)
        if op in ("mean", "total") and has_infinity(args[0]):
            raise NoGeneralForm(f"a {op} of something that may be infinite has no general form")
        if op == "mean":
            return self.stationary().mean(args[0])
        if op == "reach":
            return Passage(case, args[-1], goal=args[0]).value(case.chain.start)
        if op in ("time_to", "total"):
            return Passage(case, args[-1], reward=args[0] if op == "total" else ONE).value(case.chain.start)
        if is_of_a_random_time(expr):
            return self._of_a_random_time(expr)
        if op == "add" and is_variance(expr) and (variance := self._variance(expr)) is not None:
            return variance
        if op == "at" and args[1] == INF:
            return self._value(args[0])
        if op in ("at", "diff"):
            what = "a value at a time" if op == "at" else "a derivative"
            raise NoGeneralForm(f"{what} needs finitely many states, at fixed sizes")
        if op in BINDERS:
            series = self._series(expr)
            return series if args[2] == INF else _as_value(series)  # which may diverge
        if op == "if" and not (test := self._with_infinity(args[0])).measured:
            return self._value(args[1] if case.holds(test) else args[2])
        if op in tree.CONDITIONS and not (test := self._with_infinity(expr)).measured:
            return self._value(test)
        if op in tree.CONDITIONS or op == "if":
            return _as_value(self._opaque(expr))
        result = self._quotient(expr) or self._arithmetic(expr, [self._operand(arg) for arg in args])
        if op == "div" or (op == "pow" and args[1].value < 0):
            self._note_divisor(args[1] if op == "div" else args[0])
        return result

    def _lifetime(self, time: Expr) -> Lifetime | None:
        """A passage, or a stay that always begins in one state."""
        if time.op == "passage":
            return Lifetime(self.case, time.args[0], self.case.chain.start)
        if time.op == "stay" and len(entries := list(entries_of(self.stationary(), time))) == 1:
            return Lifetime(self.case, negated(time.args[0]), entries[0][0])
        return None

    def _variance(self, expr: Expr) -> Value | None:
        """That of a random time, where arithmetic on its moments would be wrong or hard to read."""
        time, region = expr.args[0].args[0], self.case.region
        if (lifetime := self._lifetime(time)) is not None:
            return lifetime.variance()
        moments = [self._value(tree.node("moment", time, tree.num(k))) for k in (1, 2)]
        finite = [x for x in moments if not isinstance(x, Expr)]
        if len(finite) < 2:
            return INF if _infinite_sign(moments[1]) else None
        if not any(node.op == "sum" for node in self._tree(finite[1]).walk()) or size(finite[1], region) <= _LONG:
            return None
        mean, second = (as_term(x, region, f"m_{k}") for k, x in enumerate(finite, 1))
        return [second, -(mean**2)]

    def _of_a_random_time(self, measure: Expr) -> Value:
        case, op, (time, point), order = self.case, measure.op, measure.args[:2], order_of(measure)
        if order.names or point.measured or INF in point.walk() or case.numeric:
            cause = f"for general sizes, {named(measure)} needs a number for its order, and a finite point"
            raise NoGeneralForm(f"{cause} in the sizes and parameters")
        check_order(measure)
        k = exact.whole(constant(order), f"the order of {op}")
        if op == "lst":
            if not case.region.allows(tree.node("ge", point, ZERO)):
                raise negative_point(time)
            case.require(Condition(tree.node("ge", point, ZERO), Reason.DEFINED))
        if time.op == "wait":
            return self._value(Wait(self.stationary(), time, self.names).measure(op, point, k))
        if op in IN_TIME:
            cause = f"the {op} of {named(time)} has no formula for general sizes"
            raise NoGeneralForm(cause, "its moments have one; or ask at fixed sizes, without --general")

        def value(lifetime: Lifetime) -> Value:
            return lifetime.transform(point, k) if op == "lst" else lifetime.moment(k)

        lifetime = self._lifetime(time)
        return of_a_stay(self.stationary(), time, value) if lifetime is None else value(lifetime)

    def _note_poles(self, expr: Expr) -> None:
        """The divisors of a constant or a reward that do not turn on the state."""
        case = self.case
        if not case.numeric and not has_infinity(expr):
            factors = (pole.factor for pole in poles(expr, case.region) if pole.where == TRUE)
            self._divisors |= {x for x in factors if case.index not in x.names and not is_nonzero(x, case.region)}

    def _note_divisor(self, expr: Expr) -> None:
        if expr.op in ("mul", "neg") or (expr.op == "div" and expr.measured):
            for factor in expr.args[:1] if expr.op == "div" else expr.args:
                self._note_divisor(factor)
        elif not self.case.numeric and not self._is_plainly_nonzero(expr):
            value, region = self._operand(expr), self.case.region
            factors = {} if isinstance(value, Expr) else as_term(value, region).sides()[0].powers
            self._divisors |= {base for base in factors if not is_nonzero(base, region)}

    def _is_plainly_nonzero(self, expr: Expr) -> bool:
        """A passage time is 0 only if it is stopped at the start, and then its formula is 0."""
        return expr.op == "time_to" or (expr.op == "mean" and self.stationary().has_nonzero_mean(expr.args[0]))

    def _quotient(self, expr: Expr) -> Terms | None:
        """One weight over one sum, as Engset's call congestion is: the normaliser cancels."""
        if expr.op != "div" or expr.args[1].op != "mean" or self.case.numeric:
            return None
        factors = expr.args[0].args if expr.args[0].op == "mul" else expr.args[:1]
        values = [*map(self._value, factors), self.stationary().mean(expr.args[1].args[0], by_flow=False)]
        terms = [value[0] for value in values if not isinstance(value, Expr) and len(value) == 1]
        if len(terms) < len(values):
            return None
        result = shifted_binomials(product(terms[:-1]), self.case.region) / terms[-1]
        return [result] if annotations.length(self._tree([result])) <= 3 * _LONG else None

    def _with_infinity(self, test: Expr) -> Expr:
        """A condition with its comparisons of measures with inf decided, as in `time_to(c) < inf`."""
        if test.op in ("and", "or", "not"):
            return specialise(test.with_args(map(self._with_infinity, test.args)), {})
        if test.op in tree.COMPARISONS and test.measured:
            sides = [_infinite_sign(self._value(arg)) for arg in test.args]
            if any(sides) and None not in sides:
                return specialise(test.with_args(tree.num(side or 0) for side in sides), {})
        return test

    def _opaque(self, expr: Expr) -> Expr:
        if expr.measured and (expr.op in tree.CONDITIONS or expr.op == "if"):
            return expr.with_args(map(self._opaque, expr.args))
        return self._tree(self._operand(expr)) if expr.measured else expr

    def _arithmetic(self, expr: Expr, values: list[Value]) -> Value:
        op, region = expr.op, self.case.region
        finite = [value for value in values if not isinstance(value, Expr)]
        if len(finite) < len(values):
            return self._infinite_arithmetic(expr, values)
        if op == "add":
            return gathered((term for terms in finite for term in terms), region)
        if op == "neg":
            return [-term for term in finite[0]]
        factors = [as_term(terms, region) for terms in finite]
        try:
            if op in ("mul", "div"):
                return gathered([product(factors) if op == "mul" else factors[0] / factors[1]], region)
            if op == "pow" and expr.args[1].op == "num" and expr.args[1].value.denominator == 1:
                return gathered([factors[0] ** int(expr.args[1].value)], region)
        except UndefinedError:
            return UNDEFINED
        return [HyperTerm.atom(expr.with_args(map(self._tree, values)))]

    def _infinite_arithmetic(self, expr: Expr, values: list[Value]) -> Value:
        """By the rules of the solver: inf - inf, 0*inf, inf/0 and inf/inf are undefined."""
        op, region = expr.op, self.case.region
        if any(isinstance(value, Expr) and value == UNDEFINED for value in values):
            return UNDEFINED
        sides = [side for side in map(_infinite_sign, values) if side is not None]
        if len(sides) == len(values):
            if op == "add":
                return UNDEFINED if {1, -1} <= set(sides) else infinity(1 if 1 in sides else -1)
            if op == "neg":
                return infinity(-sides[0])
            if op == "div" and sides[1]:
                return UNDEFINED if sides[0] else []
            if op in ("mul", "div"):
                finite = product(as_term(value, region) for value in values if not isinstance(value, Expr))
                if not finite:
                    return UNDEFINED
                if side := term_sign(finite, region):
                    return infinity(side * math.prod(filter(None, sides)))
        return expr.with_args(map(self._tree, values))

    def _series(self, expr: Expr) -> Expr:
        """A sum of measures over an index, with the cases of its term inside it."""
        case = self.case
        body, first, last = expr.args
        if expr.name == case.index or first.measured or last.measured:
            raise NoGeneralForm(f"a {expr.op} of measures needs an index of its own, and bounds in the sizes")
        index = case.fresh(expr.name)
        body = substitute(body, {expr.name: tree.name(index)})
        # The cases of the distribution are those of the whole.
        stationary = self.stationary() if has_a_long_run(body) else None

        def unnamed(node: Expr) -> Expr:
            return annotations.written_out(node) if annotations.is_kind(node, "#") and index in node.names else node

        def term() -> Expr:
            inner = Measures(case, self.weight, {})
            inner.found_stationary = stationary
            return transform(inner.written(body), unnamed)

        leaves = case.subcases(term, (index, first, last))
        if not leaves:
            return ZERO if expr.op == "sum" else ONE
        return Expr(expr.op, (joined([(leaf.path, leaf.value) for leaf in leaves]), first, last), index)
