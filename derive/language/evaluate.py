"""The value of an expression, in any arithmetic.

A value is an exact number (int or Fraction), `math.inf` or its negative, or an element of the
arithmetic. Exact numbers stay exact for as long as they can, so `a - a` is zero and `a < b` is decided
whatever the arithmetic. A branch that is not taken is not evaluated.
"""

import math
from collections.abc import Mapping
from contextlib import suppress
from fractions import Fraction
from functools import reduce
from typing import Any

from derive import limits
from derive.errors import InputError, LimitError, Unavailable, UndefinedError, excerpt
from derive.language import exact, laws, root_sums, roots, tree
from derive.language.laws.measures import check_order, is_variance, order_of
from derive.language.printer import to_text
from derive.language.quotients import is_arithmetic
from derive.language.rewrite import specialise
from derive.language.tree import BINDERS, BINDING, COMPARISONS, LAW_MEASURES, RANDOM_TIMES, Exact, Expr, element

Value = Any


def is_exact(value: Value) -> bool:
    return type(value) is int or type(value) is Fraction or type(value) is bool


def is_infinite(value: Value) -> bool:
    return type(value) is float and math.isinf(value)


class Arithmetic:
    """A number system whose elements have `+ - * /`. This base is the exact numbers alone."""

    keeps: frozenset[str] = frozenset()  # further functions that go to `function` whole
    has_enclosures = False  # whether its elements rest on balls

    def number(self, value: Exact) -> Value:
        """An exact number as an element."""
        raise exact.Irrational

    def sign(self, value: Value) -> int | None:
        """-1, 0 or 1; None where the element is symbolic and it cannot be known."""
        return None

    def divide(self, above: Value, below: Value) -> Value:
        if self.sign(below) == 0:
            raise UndefinedError("division by zero")
        return above / below

    def power(self, base: Value, count: int) -> Value:
        """base^count, for count >= 1."""
        return base**count

    def function(self, op: str, *args: Value) -> Value:
        """`sqrt`, `exp`, `log`, `sin`, `cos`, `floor`, or `pow` with an exponent that is not a known whole number."""
        raise exact.Irrational

    def implicit(self, expr: Expr, values: Mapping[str, Value]) -> Value:
        """A root, or a measure of a law that has no formula. Its free names stand for the elements in `values`."""
        raise exact.Irrational

    def refutes(self, condition: Expr, values: Mapping[str, Value]) -> bool:
        """Whether a condition on elements, as in `implicit`, is known to fail."""
        return False

    def select(self, test: Value, positive: Value, otherwise: Value) -> Value:
        """`positive if test > 0 else otherwise`, for a test whose sign is not known."""
        raise LimitError("a comparison of symbolic quantities cannot be decided")

    def infinity(self, sign: int) -> Value | None:
        """The element for an infinite value, in an arithmetic that has one."""
        return None

    def lift(self, value: Value) -> Value:
        if is_exact(value):
            return self.number(value)
        if is_infinite(value) and (own := self.infinity(1 if value > 0 else -1)) is not None:
            return own
        return value


class Evaluator:
    """Gives expressions their values, from the values of names. Subclasses add operators in `special`."""

    def __init__(self, values: Mapping[str, Value], arithmetic: Arithmetic | None = None) -> None:
        self.values = values
        self.arithmetic = arithmetic or Arithmetic()
        self.bound: dict[str, int] = {}  # the indices of the sums that are being run
        self._known: dict[Expr, Value] = {}
        self._terms = 0

    def __call__(self, expr: Expr) -> Value:
        op = expr.op
        if op == "name":
            return self.lookup(expr.name)
        if op in ("num", "label"):
            return exact.plain(expr.value)
        if self.bound and not expr.names.isdisjoint(self.bound):
            return self._compute(expr)
        value = self._known.get(expr)
        if value is None:
            value = self._known[expr] = self._compute(expr)
        return value

    def lookup(self, name: str) -> Value:
        if name in self.bound:
            return self.bound[name]
        value = self.values.get(name)
        if value is None:
            raise missing(name, self.values)
        return value

    def special(self, expr: Expr) -> Value:
        if expr.op == "root":
            return self._root(expr)
        if expr.op in tree.ROOT_SUMS:
            return self._over_roots(expr)
        if expr.op == "law":  # as the time of an `at`
            raise Unavailable("a Laplace transform needs finitely many states, and times that are phase-type")
        if expr.op in LAW_MEASURES and expr.args[0].op in RANDOM_TIMES:
            raise Unavailable(f"{expr.op}({expr.args[0].op}(...), ...) is not available for this model")
        if expr.op in LAW_MEASURES:
            return self._law_measure(expr)
        if expr.op == "anew":
            raise Unavailable("a lower time bound has only numeric values, in a finite chain", "use solve or sweep")
        raise InputError(f"{expr.name or expr.op}(...) cannot be used here")

    def _over_roots(self, expr: Expr) -> Value:
        values: dict[str, Value] = {}
        apart = self._apart(expr, values)
        if not apart.names and (product := root_sums.exact_product(Evaluator({}), apart)) is not None:
            return exact.plain(Fraction(int(product.p), int(product.q)))
        return self.arithmetic.implicit(apart, values)

    def _root(self, expr: Expr) -> Value:
        if any(node.op in tree.OPERATORS and expr.name in node.names for node in expr.args[0].walk()):
            raise Unavailable(f"the variable {expr.name} of a root cannot be inside a measure operator")
        values: dict[str, Value] = {}
        root = self._apart(expr, values)
        polynomial = None if root.names else roots.minimal_polynomial(root)
        if polynomial is None or polynomial.degree() > 1:
            return self.arithmetic.implicit(root, values)
        zero = exact.plain(roots.rational_zero(polynomial))
        Evaluator({root.name: zero})(root.args[0])  # which raises the error if f has no value there
        return zero

    def _law_measure(self, expr: Expr) -> Value:
        values: dict[str, Value] = {}
        order = exact.whole(self(order_of(expr)), f"the order of {expr.op}")
        measure = self._apart(expr, values)
        check_order(measure)
        subject, point = measure.args[:2]
        if subject.op != "law":
            if (expr.op, point) == ("lst", tree.ZERO):
                return self.multiply((-1) ** order, self(laws.measure("moment", subject, order)))
            if (expr.op, point, order) in (("moment", tree.ZERO, 0), ("pgf", tree.ONE, 0)):
                return 1
            return self.arithmetic.implicit(measure, values)
        law = excerpt(to_text(expr.args[0]))
        needs = [(x, f"{law} needs {words}") for x, words in laws.family(measure.args[0]).requirements()]
        for condition, complaint in needs:
            with suppress(exact.Imprecise):  # as where irrational probabilities add up to 1
                self._require(condition, values, complaint)
        for condition, words in laws.conditions(measure):
            self._require(condition, values, f"{excerpt(to_text(expr))} does not exist: {words}")
        may_cancel = subject.name == "uniform" and point != tree.ZERO
        may_be_long = subject.name == "phase_type" and bool(values)
        if expr.op == "lst" and (may_cancel or may_be_long) and self.arithmetic.has_enclosures:
            return self.arithmetic.implicit(measure, values)
        formula = laws.closed(self._apart(expr, None), ())
        return self.arithmetic.implicit(measure, values) if formula is None else self(formula)

    def _require(self, condition: Expr, values: Mapping[str, Value], complaint: str) -> None:
        condition = specialise(condition, {})
        if condition == tree.FALSE or (condition != tree.TRUE and self.arithmetic.refutes(condition, values)):
            raise UndefinedError(complaint)

    def _apart(self, expr: Expr, values: dict[str, Value] | None) -> Expr:
        """A root or a measure of a law, with numbers for its exact parts.

        Its other parts get new names, whose elements are put into `values`; without that, they stay as they are.
        Sums and products of those keep their shape, so that it can still be seen where they cancel.
        """
        names: dict[Expr, Expr] = {}

        def inside(node: Expr, bound: frozenset[str]) -> Expr:
            args = []
            for position, arg in enumerate(node.args):
                is_general_law = position == 0 and node.op in LAW_MEASURES and arg.op == "name"
                within = bound | {node.name} if position == 0 and node.op in BINDING else bound
                args.append(arg if is_general_law else part(arg, within))
            return node.with_args(args)

        def part(node: Expr, bound: frozenset[str]) -> Expr:
            if node.op in BINDERS and bound and all(end.names.isdisjoint(bound) for end in node.args[1:]):
                written = specialise(node.with_args((node.args[0], *(part(x, bound) for x in node.args[1:]))), {})
                if written.op not in BINDERS:
                    return part(written, bound)
            if node.op in ("law", "list") or not node.names.isdisjoint(bound):
                return inside(node, bound)
            value = self(node)
            if is_infinite(value):
                return tree.INF if value > 0 else tree.neg(tree.INF)
            if is_exact(value):
                return (tree.TRUE if value else tree.FALSE) if node.op in tree.CONDITIONS else tree.num(value)
            if values is None:
                return node
            if is_arithmetic(node):
                return inside(node, bound)
            placeholder = names.setdefault(node, tree.name(f"#{len(names)}"))
            values[placeholder.name] = self.arithmetic.lift(value)
            return placeholder

        return inside(expr, frozenset())

    def _compute(self, expr: Expr) -> Value:
        op, args = expr.op, expr.args
        if op == "add":
            if is_variance(expr) and is_infinite(second := self(args[0])):
                return second
            return reduce(self.add, map(self, args))
        if op == "mul":
            return reduce(self.multiply, map(self, args))
        if op in ("and", "or"):
            return self._connective(op, args)
        if op == "if":
            test = self(args[0])
            if is_exact(test):
                return self(args[1] if test else args[2])
            return self.select(test, self(args[1]), self(args[2]))
        if op in exact.FUNCTIONS:
            return self.apply(op, *map(self, args))
        if op == "index":
            return self.lookup(element(expr.name, exact.whole(self(args[0]), f"the index of {expr.name}")))
        if op in BINDERS:
            return self._series(expr)
        if op in ("true", "false", "inf"):
            return math.inf if op == "inf" else int(op == "true")
        return self.special(expr)

    def _connective(self, op: str, args: tuple[Expr, ...]) -> Value:
        result: Value = int(op == "and")
        for arg in args:
            value = self(arg)
            if not is_exact(value):
                result = self.select(value, result, 0) if op == "and" else self.select(value, 1, result)
            elif bool(value) == (op == "or"):
                return int(op == "or")
        return result

    def _series(self, expr: Expr) -> Value:
        body, index = expr.args[0], expr.name
        first, last = (exact.whole(self(end), f"a bound of {expr.op}") for end in expr.args[1:])
        if not self.bound:
            self._terms = 0
        self._terms += max(last - first + 1, 0)
        limits.require("terms", self._terms, f"the {expr.op} over {index}")
        outer, parts = self.bound, []
        try:
            for position in range(first, last + 1):
                self.bound = {**outer, index: position}
                parts.append(self(body))
        finally:
            self.bound = outer
        if expr.op == "prod":
            return exact.product(parts) if all(map(is_exact, parts)) else reduce(self.multiply, parts)
        deadline, total = limits.Deadline(f"the sum over {index}"), 0
        for start in range(0, len(parts), 256):
            total = self.add(total, reduce(self.add, parts[start : start + 256]))
            deadline.check()
        return total

    def sign(self, value: Value) -> int | None:
        if is_exact(value) or is_infinite(value):
            return int(value > 0) - int(value < 0)
        return self.arithmetic.sign(value)

    def select(self, test: Value, positive: Value, otherwise: Value) -> Value:
        sign = self.sign(test)
        if sign is None:
            return self.arithmetic.select(test, *map(self.arithmetic.lift, (positive, otherwise)))
        return positive if sign > 0 else otherwise

    def add(self, a: Value, b: Value) -> Value:
        if is_exact(a):
            if is_exact(b):
                return a + b
            if not a:
                return b
        elif is_exact(b) and not b:
            return a
        a, b = self.arithmetic.lift(a), self.arithmetic.lift(b)
        if is_infinite(a) or is_infinite(b):
            if is_infinite(a) and is_infinite(b) and a != b:
                raise UndefinedError("inf - inf is undefined")
            return a if is_infinite(a) else b
        return a + b

    def subtract(self, a: Value, b: Value) -> Value:
        return self.add(a, -b)

    def multiply(self, a: Value, b: Value) -> Value:
        if is_exact(b):
            if is_exact(a):
                product = a * b
                length = product.numerator.bit_length() + product.denominator.bit_length()
                if length > 4096:
                    limits.require("bits", length / 2, "a product")
                return product
            a, b = b, a
        if is_exact(a) and a in (0, 1) and not is_infinite(b):
            return b if a else 0
        x, y = self.arithmetic.lift(a), self.arithmetic.lift(b)
        return self._infinite(a, b) if is_infinite(x) or is_infinite(y) else x * y

    def divide(self, a: Value, b: Value) -> Value:
        if is_exact(b):
            if is_exact(a) or not b:
                return exact.divide(a, b)
            if b == 1:
                return a
        x, y = self.arithmetic.lift(a), self.arithmetic.lift(b)
        if is_infinite(y):
            if is_infinite(x):
                raise UndefinedError("inf/inf is undefined")
            return 0
        return self._infinite(a, b) if is_infinite(x) else self.arithmetic.divide(x, y)

    def _infinite(self, a: Value, b: Value) -> float:
        signs = self.sign(a), self.sign(b)
        if not signs[0] or not signs[1]:
            raise UndefinedError("an infinite value is combined with zero, or with a value of unknown sign")
        return math.inf * signs[0] * signs[1]

    def apply(self, op: str, *args: Value) -> Value:
        """One of the language's functions or comparisons, on values."""
        if all(map(is_exact, args)):
            try:
                return exact.FUNCTIONS[op](*args) + 0  # a bool becomes an int
            except exact.Irrational:
                return self.arithmetic.function(op, *map(self.arithmetic.lift, args))
        first = args[0]
        if op == "neg":
            return -first
        if op == "not":
            return self.select(first, 0, 1)
        if op == "div":
            return self.divide(*args)
        if op in COMPARISONS:
            return self._compare(op, *args)
        if op in self.arithmetic.keeps and not any(map(is_infinite, args)):
            return self.arithmetic.function(op, *map(self.arithmetic.lift, args))
        if op in ("min", "max"):
            order = "lt" if op == "min" else "gt"
            return reduce(lambda a, b: self.select(self._compare(order, a, b), a, b), args)
        if op == "abs":
            return self.select(first, first, -first)
        if op == "ceil":
            return -self.apply("floor", -first)
        if op == "mod":
            return self.subtract(first, self.multiply(args[1], self.apply("floor", self.divide(*args))))
        if op in ("factorial", "binomial", "rising", "falling"):
            return self._factorial(op, first, args[-1])
        if op == "pow" and is_exact(args[1]) and args[1].denominator == 1:
            return self._power(first, args[1].numerator)
        lifted = [self.arithmetic.lift(arg) for arg in args]
        if any(map(is_infinite, lifted)):
            if op == "exp" or (op != "pow" and op not in tree.WAVES and first > 0):
                return max(first, 0)
            raise UndefinedError(f"{op} of an infinite value is undefined")
        return self.arithmetic.function(op, *lifted)

    def _power(self, base: Value, count: int) -> Value:
        if count <= 0:
            return self.divide(1, self._power(base, -count)) if count else 1
        limits.require("bits", count, "a power")
        return base**count if is_infinite(base) else self.arithmetic.power(base, count)

    def _factorial(self, op: str, start: Value, length: Value) -> Value:
        count = exact.whole(length, f"the last argument of {op}")
        limits.require("terms", abs(count), op)
        step = 1 if op == "rising" else -1
        if count < 0 and op == "binomial":
            return 0
        offsets = range(count) if count >= 0 else range(count, 0)
        product = reduce(self.multiply, (self.add(start, step * k) for k in offsets), 1)
        if op == "binomial":
            return self.divide(product, exact.factorial(count))
        return product if count >= 0 else self.divide(1, product)

    def _compare(self, op: str, a: Value, b: Value) -> Value:
        if a is b or (is_infinite(a) and is_infinite(b) and a == b):
            gap: Value = 0
        elif "compare" in self.arithmetic.keeps:  # its elements may be infinite, and inf - inf is undefined
            gap = self.arithmetic.function("compare", *map(self.arithmetic.lift, (a, b)))
        else:
            gap = self.subtract(a, b)
        below, equal, above = (int(exact.FUNCTIONS[op](sign, 0)) for sign in (-1, 0, 1))
        sign = self.sign(gap)
        if sign is not None:
            return (below, equal, above)[sign + 1]
        return self.select(gap, above, equal if below == equal else self.select(-gap, below, equal))


def missing(name: str, values: Mapping[str, Value]) -> InputError:
    """The error for a name, or an entry of a list, that has no value."""
    base = name.partition("[")[0]
    length = sum(key.startswith(base + "[") for key in values)
    if length and base != name:
        return InputError(f"{name} is needed, but the list {base} has entries 1 to {length} only")
    return InputError(f"'{name}' has no value", f"give it one, as in --set {base}=...")
