"""The expression tree.

| op | fields |
|---|---|
| `num` | `value`, a Fraction |
| `name` | `name` |
| `label` | `name` of a named state value, and its code as `value` |
| `index` | `name` of a list parameter; `args` = (position,) |
| `true`, `false`, `inf` | none |
| `add`, `mul`, `and`, `or` | two or more `args`; a - b is add(a, neg(b)) |
| `neg`, `not`, `div`, `pow`, `lt`, `le`, `gt`, `ge`, `eq`, `ne` | one or two `args` |
| `if` | `args` = (condition, then, otherwise) |
| `sum`, `prod` | `name` of the bound index; `args` = (body, first, last) |
| `root` | `name` of the bound variable; `args` = (f, a, b): the one zero of f strictly between a and b |
| one of ROOT_SUMS | `name` of the root; `args` = (a `pair` of the term and the polynomial,) |
| a key of FUNCTIONS or OPERATORS, one of WAVES | its `args` |
| `laplace` | `args` = (measure, s), until a model has expanded it |
| `anew` | `args` = (at(reach(c, d), u),), inside an `at`: its mean from the state at that time, or 0 after d |
| `law` | `name` of its family, such as "erlang"; `args`, among which a `list` has its entries as `args` |
| one of RANDOM_TIMES | `passage(c)`, `stay(c)`, or `wait(x)` with the `name` of the arriving transition |
| one of LAW_MEASURES | `args` = (T, x), where T is a `law`, a random time, or the `name` of a general law |
| `lst`, `pgf` | also `args` = (T, x, k), the k-th derivative at x, for k other than the number 0 |
| `after` | `name` of a law: the rate at which its clock ends, which no arithmetic knows |
| `recursion`, `term`, `rules`, `rule` | in claims only: a sequence, as `derive.audit.recursions` describes |
| `call` | `name` of any other function, with `args`; models refuse it, claims give it a meaning |

A condition used as a number is 1 or 0. Laws, random times and their measures are parsed as `call` nodes, and get their
own ops when a model expands them, so that their names stay free for a user's own functions.
"""

from collections.abc import Iterable, Iterator
from fractions import Fraction
from typing import Any

Exact = int | Fraction

# name -> (fewest, most) arguments
FUNCTIONS: dict[str, tuple[int, int | None]] = {
    "min": (2, None),
    "max": (2, None),
    "abs": (1, 1),
    "floor": (1, 1),
    "ceil": (1, 1),
    "mod": (2, 2),
    "sqrt": (1, 1),
    "exp": (1, 1),
    "log": (1, 1),
    "factorial": (1, 1),
    "binomial": (2, 2),
    "rising": (2, 2),
    "falling": (2, 2),
}
OPERATORS: dict[str, tuple[int, int | None]] = {
    "mean": (1, 1),
    "prob": (1, 1),
    "flow": (1, 1),
    "reach": (1, 2),
    "time_to": (1, 1),
    "total": (1, 2),
    "at": (2, 2),
    "diff": (2, 2),
    "elasticity": (2, 2),
}
COMPARISONS = {"lt": "<", "le": "<=", "gt": ">", "ge": ">=", "eq": "==", "ne": "!="}
CONDITIONS = frozenset({*COMPARISONS, "and", "or", "not", "true", "false"})
BINDERS = frozenset({"sum", "prod"})
ROOT_SUMS = frozenset({"rootsum", "rootprod"})
WAVES = frozenset({"sin", "cos"})
BINDING = BINDERS | ROOT_SUMS | {"root"}  # all ops whose first argument has a bound name
RANDOM_TIMES = frozenset({"passage", "stay", "wait"})
LAW_MEASURES = frozenset({"moment", "cdf", "density", "quantile", "lst", "pgf"})  # a variance is written in moments
KEYWORDS = frozenset({"and", "or", "not", "if", "else", "true", "false", "inf"})

_NO_NAMES: frozenset[str] = frozenset()
_NOUGHT = Fraction(0)


class Expr:
    """An immutable, hashable expression. `names` are its free names; `size` counts its nodes."""

    __slots__ = ("_hash", "args", "depth", "measured", "name", "names", "op", "size", "value")

    def __init__(self, op: str, args: tuple["Expr", ...] = (), name: str = "", value: Fraction = _NOUGHT):
        self.op = op
        self.args = args
        self.name = name
        self.value = value
        names = frozenset((name,)) if op in ("name", "index") else _NO_NAMES
        size, depth, measured = 1, 0, op in OPERATORS or op in RANDOM_TIMES or op == "laplace"
        for position, arg in enumerate(args):
            inner = arg.names - {name} if position == 0 and op in BINDING else arg.names
            if not inner <= names:
                names = names | inner
            size += arg.size
            depth = max(depth, arg.depth)
            measured = measured or arg.measured
        self.names: frozenset[str] = names
        self.size: int = size
        self.depth: int = depth + 1
        self.measured: bool = measured  # whether a measure operator occurs in it
        self._hash = hash((op, args, name, value.numerator, value.denominator))

    def __hash__(self) -> int:
        return self._hash

    def __eq__(self, other: object) -> bool:
        return self is other or (
            isinstance(other, Expr)
            and self._hash == other._hash
            and (self.op, self.name, self.value, self.args) == (other.op, other.name, other.value, other.args)
        )

    def __reduce__(self) -> tuple[Any, ...]:
        return Expr, (self.op, self.args, self.name, self.value)

    def __repr__(self) -> str:
        own = self.name or (str(self.value) if self.op == "num" else "")
        return f"{self.op}({', '.join(filter(None, [own, *map(repr, self.args)]))})"

    def with_args(self, args: Iterable["Expr"]) -> "Expr":
        new = tuple(args)
        return self if new == self.args else Expr(self.op, new, self.name, self.value)

    def walk(self) -> Iterator["Expr"]:
        """Each distinct subexpression once, parents first."""
        seen, pending = {self}, [self]
        while pending:
            expr = pending.pop()
            yield expr
            for arg in reversed(expr.args):
                if arg not in seen:
                    seen.add(arg)
                    pending.append(arg)


_SMALL = {k: Expr("num", value=Fraction(k)) for k in range(-64, 65)}  # most numbers in a formula, made once


def num(value: Exact) -> Expr:
    small = _SMALL.get(value) if isinstance(value, int) else None
    return small or Expr("num", value=Fraction(value))


def name(text: str) -> Expr:
    return Expr("name", name=text)


def node(op: str, *args: Expr) -> Expr:
    return Expr(op, args)


ZERO, ONE = num(0), num(1)
TRUE, FALSE, INF = Expr("true"), Expr("false"), Expr("inf")


def _joined(op: str, unit: Expr, operands: Iterable[Expr]) -> Expr:
    parts = (part for arg in operands for part in (arg.args if arg.op == op else (arg,)))
    flat = [part for part in parts if part.op != unit.op or part != unit]
    return Expr(op, tuple(flat)) if len(flat) > 1 else flat[0] if flat else unit


def add(*terms: Expr) -> Expr:
    return _joined("add", ZERO, terms)


def mul(*factors: Expr) -> Expr:
    return _joined("mul", ONE, factors)


def conjunction(*conditions: Expr) -> Expr:
    return _joined("and", TRUE, conditions)


def conjuncts(condition: Expr) -> list[Expr]:
    """The conditions that `and` joins, at any depth."""
    return [part for arg in condition.args for part in conjuncts(arg)] if condition.op == "and" else [condition]


def disjunction(*conditions: Expr) -> Expr:
    return _joined("or", FALSE, conditions)


def every(*conditions: Expr) -> Expr:
    """The conjunction without repeats; FALSE if one of them is."""
    return FALSE if FALSE in conditions else conjunction(*dict.fromkeys(conditions))


def some(*conditions: Expr) -> Expr:
    """The disjunction without repeats; TRUE if one of them is."""
    return TRUE if TRUE in conditions else disjunction(*dict.fromkeys(conditions))


def has_minus(expr: Expr) -> bool:
    """Whether it is written with a minus sign in front."""
    return expr.op == "neg" or (expr.op == "num" and expr.value < 0)


def root(function: Expr, variable: str, low: Expr, high: Expr) -> Expr:
    return Expr("root", (function, low, high), variable)


def over_roots(op: str, term: Expr, variable: str, polynomial: Expr) -> Expr:
    return Expr(op, (node("pair", term, polynomial),), variable)


def neg(expr: Expr) -> Expr:
    return num(-expr.value) if expr.op == "num" else expr.args[0] if expr.op == "neg" else node("neg", expr)


def sub(left: Expr, right: Expr) -> Expr:
    return add(left, neg(right))


def div(above: Expr, below: Expr) -> Expr:
    return above if below == ONE else node("div", above, below)


def power(base: Expr, exponent: Expr) -> Expr:
    return base if exponent == ONE else node("pow", base, exponent)


def choice(condition: Expr, then: Expr, otherwise: Expr) -> Expr:
    if condition in (TRUE, FALSE):
        return then if condition == TRUE else otherwise
    return node("if", condition, then, otherwise)


def element(parameter: str, position: int) -> str:
    """The name under which one entry of a list parameter has its value."""
    return f"{parameter}[{position}]"
