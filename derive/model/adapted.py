"""A model as a question needs it: with laws replaced, and with the free symbols t, s and z as parameters."""

from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

from derive.errors import DeriveError, InputError, Unavailable, excerpt, located
from derive.language.inputs import as_expr
from derive.language.laws import put_laws
from derive.language.tree import Expr
from derive.model import laws, prism
from derive.model.definition import Definition, Parameter
from derive.model.scope import listed, scope_of
from derive.model.settings import named

FREE_SYMBOLS = ("t", "s", "z")


def adapted(
    definition: Definition, settings: Mapping[Any, Any] | None, measures: Any = None
) -> tuple[Definition, dict[str, Any]]:
    """The model with the laws that `settings` replace and the free symbols that `measures` use; the other settings."""
    given = named(settings)
    changed = with_laws(definition, {name: value for name, value in given.items() if name in definition.laws})
    others = {name: value for name, value in given.items() if name not in definition.laws}
    return with_free_symbols(changed, free_symbols(definition, measures)), others


def free_symbols(definition: Definition, measures: Any) -> list[str]:
    """Those of t, s and z that some measures use, as a user gave them, and that the model does not use."""
    used: set[str] = set()
    for measure in listed(measures):
        if not prism.properties_file(measure) and not prism.is_property(measure):
            with suppress(DeriveError):  # which its expansion reports
                used |= laws.names_used(as_expr(measure))
    return [name for name in FREE_SYMBOLS if name in used and name not in scope_of(definition).roles]


def with_free_symbols(definition: Definition, names: Iterable[str]) -> Definition:
    """The model in which these names, unless it uses them, are parameters without a default."""
    scope = scope_of(definition)
    new = tuple(name for name in names if name not in scope.roles)
    if not new:
        return definition
    indices = {index for t in scope.transitions.values() for index, _, _ in t.each}
    indices |= {index for t in scope.transitions.values() for index, _ in t.draw}
    if clash := indices.intersection(new):
        raise InputError(f"'{min(clash)}' is an index in the model's transitions, so it is not a free symbol")
    if (key := (with_free_symbols, new)) not in definition.cache:
        parameters = {**definition.parameters, **{name: Parameter(name) for name in new}}
        definition.cache[key] = replace(definition, parameters=parameters)
    found: Definition = definition.cache[key]
    return found


def with_laws(definition: Definition, given: Mapping[str, Any]) -> Definition:
    """The model with other laws. One that becomes `general` has its former law as its default."""
    if not given:
        return definition
    changed = dict(definition.laws)
    for name, value in given.items():
        with located(name):
            expr = as_expr(value)
            if expr != laws.GENERAL:
                laws.require_family(expr, scope_of(definition).roles)
            if expr.op == "num":
                raise InputError(f"it is a law, and not a number; write deterministic({excerpt(str(value))})")
        is_general = expr == laws.GENERAL
        changed[name] = replace(changed[name], law=changed[name].law if is_general else expr, is_general=is_general)
    if changed == definition.laws:
        return definition
    if (key := (with_laws, *changed.values())) not in definition.cache:
        lines = {place: line for place, line in definition.lines.items() if place.split(".")[0] != "laws"}
        other = replace(definition, laws=changed, lines=lines)
        scope_of(other)
        definition.cache[key] = other
    found: Definition = definition.cache[key]
    return found


def with_default_laws(definition: Definition) -> Definition:
    """The model for numbers: each general law is its default. Measures that are expanded need `for_numbers`."""
    general = [law for law in definition.laws.values() if law.is_general]
    scope = scope_of(definition)
    used = {name for t in scope.transitions.values() for name in (t.after, *(count for _, count in t.draw))}
    for law in general:
        if law.law is None and law.name in used:
            raise no_default(law.name)
    return with_laws(definition, {law.name: law.law for law in general if law.law is not None})


def for_numbers(definition: Definition, expr: Expr) -> Expr:
    """An expanded expression with the default of each general law in it."""
    if expr.names.isdisjoint(definition.laws):
        return expr
    expr = put_laws(expr, laws.defaults(scope_of(definition).laws.values()))
    for name in sorted(expr.names & definition.laws.keys()):
        raise no_default(name)
    return expr


def no_default(name: str) -> InputError:
    return InputError(f"the general law {name} has no default", f'give it a law, as in --set "{name}=erlang(2, 1)"')


def why_not_plain(definition: Definition) -> str | None:
    """Which transition is not given by a rate alone, if there is one."""
    for name, transition in scope_of(definition).transitions.items() if definition.laws else ():
        if transition.after:
            return f"the transition '{name}' fires after the time {transition.after}"
        for index, count in transition.draw:
            return f"the transition '{name}' draws {index} from the law {count}, which is not a given discrete one"
    return None


def require_plain(definition: Definition, purpose: str) -> None:
    """For all that reads a transition as a rate: refuse a model that has clocks, or draws that are not families."""
    if reason := why_not_plain(definition):
        raise Unavailable(f"{purpose} is not available for this model: {reason}")
