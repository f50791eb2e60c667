"""The kind of an expression: a number, a condition, or one of some named values."""

from collections.abc import Collection, Mapping

from derive.errors import InputError, excerpt
from derive.language.printer import to_text
from derive.language.rewrite import transform
from derive.language.tree import BINDING, COMPARISONS, CONDITIONS, ONE, ZERO, Expr

NUMBER, CONDITION = "a number", "a condition"
Kind = str | frozenset[str]


class Kinds:
    """Checks expanded expressions, given the named values of each state variable that has some."""

    def __init__(self, labelled: Mapping[str, frozenset[str]]) -> None:
        self.labelled = labelled
        self.known: dict[Expr, Kind] = {}

    def require(self, expr: Expr, wanted: Kind) -> None:
        """A condition may stand for a number (1 or 0), but not the other way round."""
        kind = self.of(expr)
        if kind == wanted or (kind, wanted) == (CONDITION, NUMBER):
            return
        if isinstance(kind, frozenset) and isinstance(wanted, frozenset) and kind & wanted:
            return
        hint = "; compare it with something" if wanted == CONDITION else ""
        raise InputError(f"'{excerpt(to_text(expr))}' is {_describe(kind)}, not {_describe(wanted)}{hint}")

    def of(self, expr: Expr) -> Kind:
        if expr not in self.known:
            self.known[expr] = self._infer(expr)
        return self.known[expr]

    def _infer(self, expr: Expr) -> Kind:
        op, args = expr.op, expr.args
        if op == "label":
            return frozenset((expr.name,))
        if op == "name":
            return self.labelled.get(expr.name, NUMBER)
        if op in ("and", "or", "not", "true", "false", "prob", "reach", "time_to", "passage", "stay"):
            for arg in args:
                self.require(arg, CONDITION)
            return CONDITION if op in CONDITIONS else NUMBER
        if op == "if":
            self.require(args[0], CONDITION)
            then, otherwise = self.of(args[1]), self.of(args[2])
            if isinstance(then, frozenset) and isinstance(otherwise, frozenset):
                return then | otherwise
            if then == otherwise:
                return then
            args = args[1:]
        elif op in ("eq", "ne") and isinstance(kind := self.of(args[0]), frozenset):
            self.require(args[1], kind.union(*(values for values in self.labelled.values() if values >= kind)))
            return CONDITION
        elif op == "total" and len(args) == 2:
            self.require(args[1], CONDITION)
        elif op in BINDING and expr.name in self.labelled:
            raise InputError(f"'{expr.name}' has named values, so it cannot be the index of a {op}")
        if op != "call":
            for arg in args:
                self.require(arg, NUMBER)
        return CONDITION if op in COMPARISONS else NUMBER


def as_conditions(expr: Expr, booleans: Collection[str]) -> Expr:
    """PRISM's booleans are held as 0 or 1, so `b` becomes `b == 1`, and `not b` becomes `b == 0`."""

    def rule(node: Expr) -> Expr:
        if node.op == "name" and node.name in booleans:
            return Expr("eq", (node, ONE))
        if node.op in ("not", "eq") and (inner := node.args[0]).op == "eq":
            name, value = inner.args
            if name.op == "name" and name.name in booleans and value == ONE:
                return Expr("eq", (name, ZERO if node.op == "not" else node.args[1]))
        return node

    return expr if not booleans or expr.names.isdisjoint(booleans) else transform(expr, rule)


def _describe(kind: Kind) -> str:
    if isinstance(kind, str):
        return kind
    return "a named value" if len(kind) == 1 else f"one of {', '.join(sorted(kind))}"
