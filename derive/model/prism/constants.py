"""What PRISM's constants become.

| constant | becomes |
|---|---|
| an int or a bool, undefined or a plain number | a size, with that default |
| a double, undefined or a plain number | a parameter, with that default |
| one that uses other constants; a negative or irrational double | a shorthand |
| a double that shapes the state space, or says where a path stops | a shorthand for its value |
"""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from fractions import Fraction
from typing import Any

from derive.errors import InputError, located
from derive.language import tree
from derive.language.evaluate import Evaluator
from derive.language.exact import Irrational
from derive.language.inputs import as_number
from derive.language.numbers import decimal_text
from derive.language.tree import ONE, TRUE, ZERO, Expr
from derive.model import settings
from derive.model.definition import Definition, Parameter, Shorthand, Size
from derive.model.kinds import as_conditions
from derive.model.prism.expressions import Declaration
from derive.model.prism.types import Types


def declare(
    definition: Definition, constants: Iterable[Declaration], given: Mapping[str, Any], source: str
) -> Definition:
    """The model with these constants. A value that is `given` takes the place of a definition."""
    sizes, parameters, defines = dict(definition.sizes), dict(definition.parameters), dict(definition.defines)
    lines, fixed, assume = dict(definition.lines), dict(definition.prism.fixed), list(definition.assume)
    constants = list(constants)
    booleans = definition.prism.booleans | {constant.name for constant in constants if constant.kind == "bool"}
    types, derived = Types(definition, constants), set(definition.prism.derived)
    for constant in constants:
        name, expr = constant.name, constant.expr and as_conditions(constant.expr, booleans)
        with located(f"{source}:{constant.line}: {name}"):
            for variable in sorted(reached(definition, filter(None, [expr])) & definition.variables.keys()):
                raise InputError(f"a constant cannot depend on the variable '{variable}'", "make it a formula")
            is_typed = as_conditions(types.check(constant), booleans)
            value = _plain_value(expr)
        number = None
        if name in given and constant.kind == "double":
            with located(name):
                number = as_number(given[name])
        if number is not None and number < 0:
            table, defines[name], fixed[name] = "define", Shorthand(name, tree.num(number)), number
        elif expr is not None and name not in given and (value is None or (constant.kind == "double" and value < 0)):
            table, defines[name] = "define", Shorthand(name, expr)
            derived.add(name)
            if is_typed != TRUE and is_typed not in assume:
                assume.append(is_typed)
                lines.setdefault("assume", constant.line)
        elif constant.kind == "double":
            table, parameters[name] = "parameters", Parameter(name, None if value and value < 0 else value)
        else:
            doc = "1 for true" if constant.kind == "bool" else ""
            table, sizes[name] = "sizes", Size(name, None if value is None else int(value), doc=doc)
            if constant.kind == "bool":
                own = tree.name(name)
                assume.append(tree.conjunction(tree.node("le", ZERO, own), tree.node("le", own, ONE)))
        if source == definition.source:
            lines[f"{table}.{name}"] = constant.line
    prism = replace(definition.prism, fixed=fixed, derived=frozenset(derived), booleans=booleans)
    return replace(
        definition, sizes=sizes, parameters=parameters, defines=defines, lines=lines, assume=tuple(assume), prism=prism
    )


def _plain_value(expr: Expr | None) -> Fraction | None:
    try:
        return None if expr is None or expr.names else Fraction(Evaluator({})(expr))
    except Irrational:
        return None


def reached(definition: Definition, exprs: Iterable[Expr]) -> set[str]:
    """The names in some expressions, and in the shorthands that they use."""
    names = {name for expr in exprs for name in expr.names}
    pending = list(names)
    while pending:
        if shorthand := definition.defines.get(pending.pop()):
            pending += shorthand.expr.names - names
            names |= shorthand.expr.names
    return names


def structure(definition: Definition) -> list[Expr]:
    """The expressions that decide which states there are."""
    exprs = [end for v in definition.variables.values() for end in (v.low, v.high) if end is not None]
    for transition in definition.transitions.values():
        exprs += [transition.when, *(new for _, new in transition.to)]
    return [*exprs, *definition.initial.values(), *(x for start in definition.starts for x in start.values.values())]


def fix(definition: Definition, exprs: Iterable[Expr], given: Mapping[str, Any]) -> Definition:
    """The model with the parameters in `exprs` fixed at their values: given, or default."""
    used = reached(definition, exprs)
    fixed = {}
    for name, parameter in definition.parameters.items():
        if name in used and not isinstance(parameter.default, tuple):
            with located(name):
                value = settings.parameter_value(definition, name, given[name]) if name in given else parameter.default
            if value is None:
                raise InputError(
                    f"{definition.place(f'parameters.{name}')}: it decides which states count, so it cannot stay "
                    f"symbolic; give it a value, as in --set {name}=0.5, or load(..., constants={{'{name}': 0.5}})"
                )
            fixed[name] = value
    if not fixed:
        return definition
    in_rates = reached(definition, (transition.rate for transition in definition.transitions.values()))
    notes = definition.prism.notes + tuple(
        f"{name} decides which states count, so it is fixed at {decimal_text(value)} in the rates too."
        for name, value in fixed.items()
        if name in in_rates and name not in given
    )
    return replace(
        definition,
        parameters={name: p for name, p in definition.parameters.items() if name not in fixed},
        defines={**{name: Shorthand(name, tree.num(value)) for name, value in fixed.items()}, **definition.defines},
        prism=replace(definition.prism, fixed={**definition.prism.fixed, **fixed}, notes=notes),
    )
