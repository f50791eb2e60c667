"""Tree to text, with the fewest brackets. `parse` reads the text back to the same value."""

from derive.language.numbers import decimal_text, fraction_text
from derive.language.tree import BINDING, COMPARISONS, ROOT_SUMS, Expr, neg

_IF, _OR, _AND, _NOT, _COMPARE, _ADD, _MUL, _SIGN, _POWER, _ATOM = range(10)


def to_text(expr: Expr, decimals: bool = False) -> str:
    """The expression in our language. With `decimals`, 3/5 is written 0.6."""
    return _Printer(decimals).show(expr)[0]


class _Printer:
    def __init__(self, decimals: bool) -> None:
        self.number = decimal_text if decimals else fraction_text

    def within(self, expr: Expr, level: int) -> str:
        text, own = self.show(expr)
        return text if own >= level else f"({text})"

    def listed(self, *args: Expr) -> str:
        return ", ".join(self.show(arg)[0] for arg in args)

    def factor(self, expr: Expr, level: int) -> str:
        text = self.within(expr, level)
        return f"({text})" if text.startswith("-") else text

    def show(self, expr: Expr) -> tuple[str, int]:
        op, args = expr.op, expr.args
        if op == "num":
            text = self.number(expr.value)
            return text, _MUL if "/" in text else _SIGN if expr.value < 0 else _ATOM
        if op in ("name", "label"):
            return expr.name, _ATOM
        if op == "after":
            return f"after({expr.name})", _ATOM
        if not args:
            return op, _ATOM
        if op == "list":
            return f"[{self.listed(*args)}]", _ATOM
        if op == "recursion":
            return f"{expr.name}({self.listed(*args[:-1])})", _ATOM
        if op == "wait":
            return f"wait({expr.name}, {self.listed(*args)})", _ATOM
        if op == "index":
            return f"{expr.name}[{self.listed(*args)}]", _ATOM
        if op == "add":
            return self.within(args[0], _ADD) + "".join(map(self.term, args[1:])), _ADD
        if op == "mul":
            return "*".join([self.within(args[0], _MUL), *(self.factor(a, _MUL) for a in args[1:])]), _MUL
        if op == "div":
            return f"{self.within(args[0], _MUL)}/{self.factor(args[1], _SIGN)}", _MUL
        if op == "neg":
            return f"-{self.factor(args[0], _MUL)}", _MUL
        if op == "pow":
            return f"{self.within(args[0], _ATOM)}^{self.within(args[1], _ATOM)}", _POWER
        if op in COMPARISONS:
            return f"{self.within(args[0], _ADD)} {COMPARISONS[op]} {self.within(args[1], _ADD)}", _COMPARE
        if op == "not":
            return f"not {self.within(args[0], _NOT)}", _NOT
        if op == "and":
            return self.conjunction(args), _AND
        if op == "or":
            return " or ".join(self.within(arg, _AND) for arg in args), _OR
        if op == "if":
            condition, then, otherwise = args
            return (
                f"{self.within(then, _OR)} if {self.within(condition, _OR)} else {self.listed(otherwise)}",
                _IF,
            )
        if op in ROOT_SUMS:
            term, polynomial = args[0].args
            return f"{op}({self.listed(term)}, {expr.name}, {self.listed(polynomial)})", _ATOM
        if op in BINDING:
            return f"{op}({self.listed(args[0])}, {expr.name}, {self.listed(*args[1:])})", _ATOM
        return f"{expr.name or op}({self.listed(*args)})", _ATOM

    def term(self, expr: Expr) -> str:
        if expr.op == "neg" or (expr.op == "num" and expr.value < 0):
            return f" - {self.factor(neg(expr), _MUL)}"
        text = self.within(expr, _MUL)
        return f" - {text[1:]}" if text.startswith("-") else f" + {text}"

    def conjunction(self, args: tuple[Expr, ...]) -> str:
        """`a < b and b < c` is printed as the chain that it was written as."""
        text = self.within(args[0], _NOT)
        for before, arg in zip(args, args[1:]):
            if _run_together(before, arg) and before.args[1] == arg.args[0]:
                text += f" {COMPARISONS[arg.op]} {self.within(arg.args[1], _ADD)}"
            else:
                text += f" and {self.within(arg, _NOT)}"
        return text


def _run_together(a: Expr, b: Expr) -> bool:
    """Whether two comparisons point the same way."""
    return {a.op, b.op} <= {"lt", "le", "eq"} or {a.op, b.op} <= {"gt", "ge", "eq"}
