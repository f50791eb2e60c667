"""Whether the value of a constant is of its declared type.

An int is made of ints by + - * min max mod and ^, or is a floor or a ceiling. `/` is real division. A power of ints
is an int only if its exponent is not negative, which may depend on the sizes, and then the model assumes it.
"""

from collections.abc import Iterable

from derive.errors import InputError, excerpt
from derive.language import tree
from derive.language.printer import to_text
from derive.language.rewrite import specialise
from derive.language.tree import CONDITIONS, FALSE, TRUE, ZERO, Expr
from derive.model.definition import Definition
from derive.model.prism.expressions import Declaration


class Types:
    """Of the names of a model, and of further constants."""

    def __init__(self, definition: Definition, constants: Iterable[Declaration]) -> None:
        self.kinds = dict.fromkeys(definition.parameters, "double") | dict.fromkeys(definition.sizes, "int")
        self.kinds |= dict.fromkeys(definition.prism.booleans, "bool")
        self.kinds |= {constant.name: constant.kind for constant in constants}
        self.formulas = {name: shorthand.expr for name, shorthand in definition.defines.items()}
        self._whole: dict[Expr, Expr | None] = {}
        self._logical: dict[Expr, bool] = {}

    def check(self, constant: Declaration) -> Expr:
        """Raises InputError if it is not of its type, and else gives the condition on the sizes under which it is."""
        expr = constant.expr
        if expr is None:
            return TRUE
        text = excerpt(to_text(expr, decimals=True))
        try:
            if self._is_logical(expr) != (constant.kind == "bool"):
                raise InputError(f"'{text}' is not of the type {constant.kind}")
            condition = self._is_whole(expr) if constant.kind == "int" else TRUE
        except RecursionError:
            raise InputError("its formulas are nested too deeply") from None
        if condition is None:
            raise InputError(f"'{text}' is not an int, as '/' is real division", "use floor(...), or 'const double'")
        if (condition := specialise(condition, {})) == FALSE:
            raise InputError(f"'{text}' is not an int, as it has a negative exponent", "use 'const double'")
        return condition

    def _formula(self, expr: Expr) -> Expr | None:
        return self.formulas.get(expr.name) if expr.op == "name" and expr.name not in self.kinds else None

    def _is_logical(self, expr: Expr) -> bool:
        if expr not in self._logical:
            self._logical[expr] = False  # a circular formula is reported elsewhere
            if formula := self._formula(expr):
                self._logical[expr] = self._is_logical(formula)
            elif expr.op == "if":
                self._logical[expr] = all(map(self._is_logical, expr.args[1:]))
            else:
                self._logical[expr] = expr.op in CONDITIONS or self.kinds.get(expr.name) == "bool"
        return self._logical[expr]

    def _is_whole(self, expr: Expr) -> Expr | None:
        """The condition under which it is; None if it is a double."""
        if expr not in self._whole:
            self._whole[expr] = TRUE
            self._whole[expr] = self._condition(expr)
        return self._whole[expr]

    def _condition(self, expr: Expr) -> Expr | None:
        if formula := self._formula(expr):
            return self._is_whole(formula)
        if expr.op in CONDITIONS or expr.op in ("floor", "ceil"):
            return TRUE
        if expr.op == "div" or expr.value.denominator != 1 or self.kinds.get(expr.name) == "double":
            return None
        parts = [part for part in map(self._is_whole, expr.args) if part is not None]
        if len(parts) < len(expr.args):
            return None
        if expr.op == "if":
            return parts[1] if parts[1] == parts[2] else tree.choice(expr.args[0], parts[1], parts[2])
        if expr.op == "pow":
            parts.append(tree.node("ge", expr.args[1], ZERO))
        return tree.conjunction(*dict.fromkeys(parts))
