"""A user's question for a formula in time: the time itself, and settings that make one rate of another."""

from collections.abc import Mapping
from typing import Any

from derive.chain.truncation import endless_variables
from derive.errors import InputError, located
from derive.forms.birth_death.records import NoGeneralForm
from derive.forms.fixed.formula import ClosedForm
from derive.forms.timed import general
from derive.forms.timed.parts import has_a_time
from derive.language import tree
from derive.language.inputs import as_expr
from derive.language.rewrite import put_in
from derive.language.tree import INF, Expr
from derive.model import settings as model_settings
from derive.model.adapted import FREE_SYMBOLS, with_free_symbols
from derive.model.definition import Definition
from derive.model.expressions import Substitution
from derive.model.scope import PARAMETER, SIZE, scope_of
from derive.process.general import given_values
from derive.process.kinds import process_of
from derive.process.scaling import in_scaling_sizes


def with_time(definition: Definition, time: Any) -> Definition:
    """The model in which the free symbols of a time are parameters. A new name that is the whole time is free too."""
    if time is None:
        return definition
    with located("the time"):
        written = as_expr(time)
        if written == tree.name("t") and scope_of(definition).roles.get("t", PARAMETER) != PARAMETER:
            raise InputError(f"'t' is {scope_of(definition).roles['t']} of this model", "call the time tau, say")
    free = written.names if written.op == "name" else written.names.intersection(FREE_SYMBOLS)
    return with_free_symbols(definition, sorted(free))


def at_time(definition: Definition, measure: Expr, time: Any) -> Expr:
    """An expanded measure at a time as a user gave it; as it is, for None."""
    if time is None:
        return measure
    with located("the time"):
        moment = put_in(scope_of(definition).expand(as_expr(time), allowed=(SIZE, PARAMETER)), {})
    return measure if moment == INF else tree.node("at", measure, moment)


def asks_for_a_time(definition: Definition, measure: Any, time: Any) -> bool:
    return measure is not None and (time is not None or has_a_time(scope_of(definition).single(measure)[1]))


def timed_formula(
    definition: Definition, measure: Any, time: Any, settings: Mapping[Any, Any] | None
) -> tuple[str, ClosedForm, Definition]:
    """The name of a measure, its formula in what is not set, and the model that has those names."""
    definition = with_time(definition, time)
    given = given_values(definition, settings)
    exprs = {name: value for name, value in given.items() if isinstance(value, Expr)}
    numbers = {name: value for name, value in given.items() if not isinstance(value, Expr)}
    substitution = Substitution(definition, exprs)
    name, expr = scope_of(definition).single(measure)
    definition, expr = substitution.definition, substitution(expr)
    sizes, values = model_settings.split(definition, numbers)
    expr = at_time(definition, expr, time)
    with located(name):
        if definition.sizes.keys() <= sizes.keys():
            return name, process_of(definition, sizes).in_time(expr, values), definition
        try:
            return name, general.in_time(definition, expr, numbers), definition
        except NoGeneralForm:
            if endless_variables(definition) or (form := in_scaling_sizes(definition, name, expr, numbers)) is None:
                raise
            return name, form, definition
