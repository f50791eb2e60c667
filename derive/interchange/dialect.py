"""What the target languages share: infix arithmetic, legal names, and comments that stay comments."""

import re
from collections.abc import Callable, Iterable, Mapping
from fractions import Fraction

from derive.errors import LimitError, excerpt
from derive.language import tree
from derive.language.numbers import fraction_text
from derive.language.printer import to_text
from derive.language.tree import COMPARISONS, CONDITIONS, Expr

CHOICE, OR, AND, NOT, COMPARE, ADD, MUL, POWER, ATOM = range(9)
Text = tuple[str, int]  # with how tightly it binds


def legal_names(names: Iterable[str], legal: Callable[[str], str], taken: Iterable[str] = ()) -> dict[str, str]:
    """A different name for each, from `legal`. The names that are legal already come first, and stay."""
    wanted = {name: legal(name) for name in names}
    used, result = set(taken), {}
    for name in sorted(wanted, key=lambda name: wanted[name] != name):
        new, count = wanted[name], 1
        while new in used:
            count += 1
            new = f"{wanted[name]}{count}"
        used.add(new)
        result[name] = new
    return {name: result[name] for name in wanted}


def word(text: str) -> str:
    """Letters, digits and _ from any text, as in mu_r_1 from mu_r[1]."""
    return text if re.fullmatch(r"\w+", text, re.ASCII) else "_".join(re.findall(r"[A-Za-z0-9]+", text)) or "x"


def one_line(text: str) -> str:
    """A user's text as printable ASCII, for a comment."""
    return re.sub(r"[^ -~]", "?", " ".join(text.split()))


def renamings(names: Mapping[str, str]) -> list[str]:
    changed = [f"{old} is {new}" for old, new in names.items() if old != new]
    return [f"Renamed: {', '.join(changed)}."] if changed else []


class Dialect:
    """Writes a tree. A subclass gives the signs and the functions, and `special` for whatever else it has."""

    title = ""
    signs: Mapping[str, str] = {}
    functions: Mapping[str, str] = {}  # templates, in which {0} and {1} are arguments and {all} is their list

    def __init__(self, names: Mapping[str, str]) -> None:
        self.names = names

    def __call__(self, expr: Expr) -> str:
        return self.number(expr, CHOICE)

    def number(self, expr: Expr, level: int) -> str:
        """An operand that must be a number: a condition is 1 or 0."""
        return self.within(tree.node("if", expr, tree.ONE, tree.ZERO) if self.is_condition(expr) else expr, level)

    def is_condition(self, expr: Expr) -> bool:
        return expr.op in CONDITIONS or (expr.op == "if" and all(map(self.is_condition, expr.args[1:])))

    def within(self, expr: Expr, level: int) -> str:
        text, own = self.show(expr)
        return text if own >= level else f"({text})"

    def literal(self, value: Fraction) -> str:
        return fraction_text(value)

    def special(self, expr: Expr) -> Text | None:
        return None

    def show(self, expr: Expr) -> Text:
        if (own := self.special(expr)) is not None:
            return own
        op, args = expr.op, expr.args
        sign = self.signs.get(op, COMPARISONS.get(op, ""))
        if op == "num":
            text = self.literal(expr.value)
            return text, ADD if expr.value < 0 else MUL if "/" in text else ATOM
        if op in ("name", "label"):
            return self.names[expr.name], ATOM
        if op == "index" and args[0].op == "num":
            return self.names[tree.element(expr.name, int(args[0].value))], ATOM
        if op == "add":
            return self.number(args[0], ADD) + "".join(map(self._summand, args[1:])), ADD
        if op == "neg":
            return "-" + self.number(args[0], ATOM if args[0].op == "pow" else MUL), ADD
        if op in ("mul", "div"):
            return sign.join([self.number(args[0], MUL), *(self.number(arg, POWER) for arg in args[1:])]), MUL
        if op == "pow" and sign:
            return sign.join(self.number(arg, ATOM) for arg in args), POWER
        if op in COMPARISONS:
            return f" {sign} ".join(self.number(arg, ADD) for arg in args), COMPARE
        if op in ("and", "or"):
            return f" {sign} ".join(self.within(arg, NOT) for arg in args), AND if op == "and" else OR
        if op == "not":
            return sign + self.within(args[0], ATOM), NOT
        if op in tree.LAW_MEASURES and args[0].op == "name":
            raise LimitError(
                f"{op} of the general law {args[0].name} cannot be written in {self.title}", "set that law"
            )
        if op in ("root", *tree.ROOT_SUMS, *tree.LAW_MEASURES):
            hint = "derive formula prints it, and lambdify makes a Python function of it"
            raise LimitError(f"{excerpt(to_text(expr))} cannot be written in {self.title}", hint)
        if op not in self.functions:
            what = "a list with an unknown index" if op == "index" else expr.name or op
            raise LimitError(f"{what} cannot be written in {self.title}")
        texts = [self(arg) for arg in args]
        return self.functions[op].format(*texts, all=", ".join(texts)), ATOM

    def _summand(self, expr: Expr) -> str:
        if expr.op == "neg" or (expr.op == "num" and expr.value < 0):
            return " - " + self.number(tree.neg(expr), MUL)
        return " + " + self.number(expr, MUL)
