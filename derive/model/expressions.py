"""Settings that make a size or a parameter an expression in the others. It becomes a shorthand of the model."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

from derive.errors import DeriveError, InputError, excerpt, located
from derive.language import tree
from derive.language.inputs import as_expr
from derive.language.printer import to_text
from derive.language.rewrite import substitute
from derive.language.tree import ZERO, Expr
from derive.logic import Region
from derive.model.definition import Definition, Parameter, Shorthand, Size
from derive.model.scope import PARAMETER, SIZE, listed, scope_of, tied_derivative
from derive.model.settings import entries, named


class Substitution:
    """`definition` is the model in which some sizes and parameters stand for expanded expressions in the others.

    It assumes that such a parameter is not negative, unless it is signed. A derivative by a name that takes part would
    change its meaning, so the model's measures that have one are left out.
    """

    def __init__(self, definition: Definition, exprs: Mapping[str, Expr]) -> None:
        self.exprs, self.definition = dict(exprs), definition
        self._tied = {*exprs, *(name for expr in exprs.values() for name in expr.names)}
        for name in exprs:
            if name not in definition.sizes and (
                name not in definition.parameters or definition.parameters[name].is_list
            ):
                raise InputError(f"{name}: in this formula, a list and its entries can be set to numbers only")
        for _ in exprs:
            self.exprs = {name: substitute(expr, exprs) for name, expr in self.exprs.items()}
        for name, expr in self.exprs.items():
            if circular := sorted(expr.names & exprs.keys()):
                raise InputError(f"{name} is set in terms of {circular[0]}, which comes back to itself")
        if exprs:
            if (key := (Substitution, *self.exprs.items())) not in definition.cache:
                definition.cache[key] = self._model(definition)
            self.definition = definition.cache[key]

    def _model(self, definition: Definition) -> Definition:
        exprs, scope = self.exprs, scope_of(definition)
        sizes = {name: size for name, size in definition.sizes.items() if name not in exprs}
        parameters = {name: parameter for name, parameter in definition.parameters.items() if name not in exprs}
        usual = Region(
            sizes, parameters.keys() - definition.signed, (tree.node("ge", tree.name(name), ZERO) for name in sizes)
        )
        signs = (tree.node("ge", expr, ZERO) for name, expr in exprs.items() if name in definition.positive)
        old: dict[str, Size | Parameter] = {**definition.sizes, **definition.parameters}
        shorthands = {name: Shorthand(name, expr, old[name].latex, old[name].doc) for name, expr in exprs.items()}
        return replace(
            definition,
            sizes=sizes,
            parameters=parameters,
            defines={**shorthands, **definition.defines},
            measures={name: x for name, x in definition.measures.items() if not self._varied(scope.measures[name])},
            assume=(*definition.assume, *(sign for sign in signs if not usual.implies(sign))),
            tied=definition.tied | self._tied,
        )

    def _varied(self, measure: Expr) -> list[str]:
        return [node.args[1].name for node in measure.walk() if node.op == "diff" and node.args[1].name in self._tied]

    def __call__(self, measure: Expr) -> Expr:
        """An expanded measure of the first model as one of the second."""
        for name in self._varied(measure):
            raise tied_derivative(name)
        return substitute(measure, self.exprs)


def expanded(definition: Definition, name: str, expr: Expr) -> Expr:
    """The expression that a size or a parameter is set to, checked and expanded."""
    is_size = name in definition.sizes
    expr = scope_of(definition).expand(expr, allowed=(SIZE,) if is_size else (SIZE, PARAMETER))
    if is_size and not Region(definition.sizes).is_whole(expr):
        raise InputError(f"a size is a whole number, which {excerpt(to_text(expr))} may not be")
    return expr


def with_expressions(
    definition: Definition, settings: Mapping[Any, Any] | None, measures: Any = None
) -> tuple[Definition, dict[str, Any]]:
    """The model with the expressions among `settings` in it, for some measures as typed; and the other settings."""
    exprs, others = {}, {}
    for name, value in named(settings).items():
        with_names = []
        if name.partition("[")[0] in {*definition.sizes, *definition.parameters} - definition.prism.booleans:
            with suppress(DeriveError):  # which the reading of a number reports
                with_names = [expr for item in entries(value) or [value] if (expr := as_expr(item)).names]
        if not with_names:
            others[name] = value
            continue
        with located(name):
            if entries(value) is not None:
                raise InputError("in this formula, a list can have numbers only")
            exprs[name] = expanded(definition, name, with_names[0])
    substitution = Substitution(definition, exprs)
    for measure in scope_of(definition).select(measures).values() if exprs and listed(measures) else ():
        substitution(measure)
    return substitution.definition, others
