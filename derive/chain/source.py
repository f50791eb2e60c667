"""Python functions for a model's guards, updates and coefficients.

A search visits thousands of sizes, and a chain may have a million states, so these expressions are
compiled once for each model. The source is put together from this module's own words: each name becomes
a numbered variable and each constant a number, so no text of the user's is in it.
"""

from collections.abc import Callable, Iterable
from contextlib import suppress
from typing import Any

from derive import limits
from derive.chain.linear import is_rational
from derive.errors import InputError, LimitError, excerpt
from derive.language import exact
from derive.language.balls import exact_value
from derive.language.evaluate import is_exact
from derive.language.printer import to_text
from derive.language.tree import BINDERS, COMPARISONS, CONDITIONS, Exact, Expr

_LONG = 40  # operands beyond which a chain of + or * is too deep for Python's compiler


class IndexRanges:
    """The inclusive ranges of sums and of families of transitions, counted over one pass through the states."""

    def __init__(self) -> None:
        self.left = limits.current().edges

    def __call__(self, first: Exact, last: Exact) -> range:
        low, high = exact.whole(first, "a bound"), exact.whole(last, "a bound")
        self.left -= max(high - low + 1, 0)
        if self.left < 0:
            raise limits.exceeded("edges", "the terms of the sums and families, over all states")
        return range(low, high + 1)


def interpret(expr: Expr, names: Iterable[str], values: Iterable[Exact]) -> Exact:
    """The slow way, for expressions that pass through irrational numbers or `inf`."""
    with suppress(exact.Irrational):
        value: Exact = exact_value(expr, dict(zip(names, values)))
        if is_exact(value):
            return value
    raise InputError(f"{excerpt(to_text(expr))} is not a finite rational number")


class Source:
    """Writes expressions in the sizes and the state as Python, and makes a function of the result."""

    def __init__(self) -> None:
        self.variables: dict[str, str] = {}
        self.temporaries = 0
        self.globals: dict[str, Any] = {f"f_{op}": function for op, function in exact.FUNCTIONS.items()}
        self.globals.update(IndexRanges=IndexRanges, interpret=interpret, prod=exact.product, whole=exact.whole)

    def variable(self, name: str) -> str:
        return self.variables.setdefault(name, f"v{len(self.variables)}")

    def tuple_of(self, names: Iterable[str]) -> str:
        return "(" + "".join(f"{self.variable(name)}, " for name in names) + ")"

    def constant(self, value: Any) -> str:
        name = f"k{len(self.globals)}"
        self.globals[name] = value
        return name

    def function(self, lines: list[str]) -> Callable[..., Any]:
        """The function `run` that the lines define. Its body is indented by one space."""
        lines = [lines[0], " indices = IndexRanges()", *lines[1:]]
        try:
            exec(compile("\n".join(lines), "<derive>", "exec"), self.globals)
        except (SyntaxError, RecursionError, MemoryError):
            raise LimitError("an expression or a family of transitions is nested too deeply") from None
        run: Callable[..., Any] = self.globals["run"]
        return run

    def number(self, expr: Expr) -> str:
        text = self.test(expr)
        return f"({text}+0)" if expr.op in CONDITIONS else text

    def test(self, expr: Expr) -> str:
        """Like `number`, but a condition stays a bool."""
        op, args = expr.op, expr.args
        if op in ("num", "label"):
            value = exact.plain(expr.value)
            return f"({value:d})" if isinstance(value, int) and abs(value) < 1 << 60 else self.constant(value)
        if op == "name":
            return self.variable(expr.name)
        if op in ("true", "false"):
            return str(op == "true")
        if op in ("and", "or"):
            return "(" + f" {op} ".join(map(self.test, args)) + ")"
        if op == "not":
            return f"(not {self.test(args[0])})"
        if op == "if":
            return f"({self.number(args[1])} if {self.test(args[0])} else {self.number(args[2])})"
        if op in ("sqrt", "exp", "log", "inf") or not is_rational(expr) or not all(map(is_rational, args)):
            names = sorted(expr.names)
            return f"interpret({self.constant(expr)}, {self.constant(names)}, {self.tuple_of(names)})"
        if op == "floor" and args[0].op == "div":
            return "({}//{})".format(*map(self.number, args[0].args))
        if op == "add" and len(args) <= _LONG:
            signed = (f"-{self.number(a.args[0])}" if a.op == "neg" else f"+{self.number(a)}" for a in args)
            return "(" + "".join(signed).removeprefix("+") + ")"
        parts = [self.number(arg) for arg in args]
        if op in BINDERS:
            return f"{op}(map(lambda {self.variable(expr.name)}: {parts[0]}, indices({parts[1]}, {parts[2]})))"
        if op in COMPARISONS:
            return f"({parts[0]}{COMPARISONS[op]}{parts[1]})"
        if op == "mul" and len(args) <= _LONG:
            return "(" + "*".join(parts) + ")"
        if op in ("add", "mul"):
            return f"{'sum' if op == 'add' else 'prod'}(({', '.join(parts)}))"
        if op in ("min", "max") and len(args) == 2:
            self.temporaries += 2
            a, b = f"t{self.temporaries}", f"t{self.temporaries + 1}"
            return f"({a} if ({a}:={parts[0]}){'<' if op == 'min' else '>'}({b}:={parts[1]}) else {b})"
        return f"f_{op}({', '.join(parts)})"
