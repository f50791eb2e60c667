"""PRISM's properties in our measure operators.

| property | measure |
|---|---|
| `S=? [c]` | `prob(c)` |
| `P=? [a U b]`, `P=? [F b]` | `reach(b, not a)`, `reach(b)`; with `<=t`, the same at t |
| `P=? [F=t b]` | `prob(b)` at t |
| `P=? [a U[t,u] b]` | `at(anew(at(reach(b, not a), u - t)), t)`: the paths that are still in a at t start anew |
| `P=? [a W b]`, `P=? [G a]` | `1 - reach(not a and not b, b)`, `1 - reach(not a)` |
| `R=? [S]`, `R=? [C<=t]`, `R=? [C]` | `mean(x)`, `total(x)` at t, `total(x)` |
| `R=? [I=t]` | `mean(x)` at t, with the state rewards alone |
| `R=? [F c]` | `total(x, c)` if c is reached almost surely, and `inf` otherwise |

The trees have nodes of their own, which `properties` resolves against a model: `quoted` for a label,
`reward` and `state_reward` for a reward structure, and `refused`, whose name is the reason.
"""

import re
from dataclasses import dataclass, replace
from typing import Any

from lark import Token, v_args

from derive.errors import InputError
from derive.language import parser, tree
from derive.language.parser import shallow
from derive.language.rewrite import substitute
from derive.language.tree import FALSE, INF, ONE, TRUE, ZERO, Expr
from derive.model.prism import grammar
from derive.model.prism.expressions import Declaration, Expressions

_ONE_STATE_FILTERS = ("state", "first", "min", "max", "avg", "sum")
_OPERATOR = re.compile(r"\b[PSR]\s*(?:\{[^{}]*\}\s*)?=\s*\?\s*\[(?:[^\[\]]|\[[^\[\]]*\])*+\]")
_FILTER = "filters are not supported; values are those of the initial state"


@dataclass(frozen=True)
class _Bound:
    """The times from `first` to `last`; None is no bound."""

    first: Expr | None = None
    last: Expr | None = None


def _refused(reason: str) -> Expr:
    return Expr("refused", name=reason)


def _not(condition: Expr) -> Expr:
    return FALSE if condition == TRUE else condition.args[0] if condition.op == "not" else tree.node("not", condition)


def _at(measure: Expr, time: Expr | None) -> Expr:
    return measure if time is None else tree.node("at", measure, time)


def _reach(goal: Expr, stop: Expr, time: Expr | None) -> Expr:
    return _at(tree.node("reach", goal) if stop == FALSE else tree.node("reach", goal, stop), time)


def _until(staying: Expr, goal: Expr, bound: _Bound) -> Expr:
    first, last = bound.first, bound.last
    if first is None or first == ZERO:
        return _reach(goal, _not(staying), last)
    if first == last and staying == TRUE:
        return _at(tree.node("prob", goal), first)
    if _not(staying) != goal:
        rest = _reach(goal, _not(staying), INF if last is None else tree.sub(last, first))
        return _at(Expr("anew", (rest,)), first)
    within = tree.sub(
        _reach(goal, FALSE, last), tree.choice(tree.node("gt", first, ZERO), _reach(goal, FALSE, first), ZERO)
    )
    return within if last is None else tree.choice(tree.node("le", first, last), within, ZERO)


def _asked(opening: str, measure: Expr, operands: list[Any], where: Expr | None) -> Expr:
    """The measure, unless the operator or its operands are of a kind that is refused."""
    head = re.sub(r"\{.*\}|\s", "", opening[:-1], flags=re.DOTALL)
    if any(e.measured or e.op == "refused" for x in operands if x is not None for e in x.walk()):
        return _refused("nested properties are not supported")
    if head in ("E", "A"):
        return _refused(f"the path quantifier {head} is not supported; ask for the probability, with P=?")
    if head[1:4] in ("min", "max"):
        return _refused(f"{head[:4]} is for an MDP; in a CTMC, write {head[0]}=?")
    if not head.endswith("=?"):
        return _refused(f"the bound in {head} is not supported; ask for the value, with {head[0]}=?")
    return measure if where is None else _refused(_FILTER)


@v_args(inline=True)
class _Queries(Expressions):
    def property(self, title: Token | None, expr: Expr) -> Declaration:
        return Declaration("property", title[1 : title.rindex('"')] if title else "", shallow(expr), 0)

    def quoted(self, token: Token) -> Expr:
        return Expr("quoted", name=token[1:-1])

    def where(self, condition: Expr, *_: Expr) -> Expr | None:
        return None if condition == Expr("quoted", name="init") else condition

    def call(self, opening: str, *args: Expr) -> Expr:
        if not opening.startswith("filter"):
            expr: Expr = super().call(opening, *args)
            return expr
        initial = len(args) == 3 and args[0].name in _ONE_STATE_FILTERS and self.where(args[2]) is None
        return args[1] if initial else _refused(_FILTER)

    def bound(self, first: Any, time: Expr) -> _Bound:
        if isinstance(first, Expr):
            return _Bound(first, time)
        return _Bound(None if first[0] == "<" else time, None if first[0] == ">" else time)

    def unary_path(self, operator: Token, bound: _Bound | None, condition: Expr) -> tuple[Expr, list[Expr]]:
        if operator == "X":
            return _refused("the next operator X is not supported"), [condition]
        if operator == "F":
            return _until(TRUE, condition, bound or _Bound()), [condition]
        return tree.sub(ONE, _until(TRUE, _not(condition), bound or _Bound())), [condition]

    def binary_path(self, a: Expr, operator: Token, bound: _Bound | None, b: Expr) -> tuple[Expr, list[Expr]]:
        if operator == "U":
            return _until(a, b, bound or _Bound()), [a, b]
        return tree.sub(ONE, _until(_not(b), tree.conjunction(_not(a), _not(b)), bound or _Bound())), [a, b]

    def bracketed(self, path: tuple[Expr, list[Expr]]) -> tuple[Expr, list[Expr]]:
        return path

    def probability(self, opening: Token, path: tuple[Expr, list[Expr]], where: Expr | None) -> Expr:
        return _asked(opening, *path, where)

    def steady(self, opening: Token, condition: Expr, where: Expr | None) -> Expr:
        return _asked(opening, tree.node("prob", condition), [condition], where)

    def earning(self, *parts: Any) -> tuple[Any, ...]:
        return parts

    def expectation(self, opening: Token, earning: tuple[Any, ...], where: Expr | None) -> Expr:
        operator, bound, goal = earning
        structure = opening.partition("{")[2].partition("}")[0].strip() or "1"
        rate = Expr("reward", name=structure)
        if operator == "F" and goal is not None and bound is None:
            certain = tree.node("lt", tree.node("time_to", goal), INF)
            measure = tree.choice(certain, tree.node("total", rate, goal), INF)
        elif operator == "S" and goal is None and bound is None:
            measure = tree.node("mean", rate)
        elif operator == "C" and goal is None and (bound is None or bound.first is None):
            measure = _at(tree.node("total", rate), bound and bound.last)
        elif operator == "I" and goal is None and bound is not None and bound.first == bound.last:
            measure = _at(tree.node("mean", Expr("state_reward", name=structure)), bound.last)
        else:
            measure = _refused("R=? takes [ S ], [ F c ], [ I=t ], [ C<=t ] or [ C ]")
        return _asked(opening, measure, [goal], where)


@dataclass(frozen=True)
class Property:
    name: str  # "" if it has none
    text: str
    expr: Expr
    line: int


def parse(text: str, source: str) -> tuple[list[Declaration], list[Property]]:
    """The constants, labels and formulas of a text, and its properties."""
    declarations, properties = [], []
    for line, statement in _statements(grammar.clean(text)):
        try:
            items = grammar.parse(statement, source, _Queries, properties=True, first_line=line)
        except grammar.Unsupported as error:
            if not source or re.match(r"(const|label|formula|rate|prob)\b", statement):
                raise
            title = re.match(r'"([^"]*)"\s*:', statement)
            items = [Declaration("property", title[1] if title else "", _refused(error.cause), line)]
        for item in items:
            if item.kind == "property":
                written = re.sub(r'^"[^"]*"\s*:', "", statement.strip())
                properties.append(Property(item.name, " ".join(written.rstrip(";").split()), item.expr, line))
            else:
                declarations.append(replace(item, line=line))
    return declarations, properties


def embedded(text: str) -> Expr | None:
    """The tree of a text in our language with properties in it, as in `diff(S=? [ x=0 ], mu)`; or None."""
    parts: dict[str, Expr] = {}

    def placeholder(match: re.Match[str]) -> str:
        name = f"_{len(parts)}{'_' * text.count('_')}_"
        parts[name] = parse(match[0], "")[1][0].expr
        return f"({name})"

    try:
        expr = shallow(substitute(parser.parse(_OPERATOR.sub(placeholder, text)), parts))
    except InputError:
        return None
    return None if (expr.op, expr.name) == ("call", "multi") else expr


def _statements(text: str) -> list[tuple[int, str]]:
    """Each statement with its first line. It ends at a ';', or at a line's end after a last ']'."""
    statements = []
    start, depth, line = 0, 0, 1
    for mark in re.finditer(r'"[^"\n]*"|[\[(;]|[\])](?=[ \t]*\n\s*+[^-+*/&|?:;<>=])(?P<last>)|[\])]|\Z', text):
        if mark[0] in ("[", "("):
            depth += 1
        elif mark[0] in ("]", ")"):
            depth -= 1
        if mark[0] in (";", "") or (mark["last"] is not None and not depth):
            statement = text[start : mark.end()]
            if statement.strip(" \t\n;"):
                blank = statement[: len(statement) - len(statement.lstrip())]
                statements.append((line + blank.count("\n"), statement.lstrip()))
            start, depth, line = mark.end(), 0, line + statement.count("\n")
    return statements
