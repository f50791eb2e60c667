"""Values for sizes and parameters: a user's settings over the defaults, held to the assumptions."""

import re
from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace
from fractions import Fraction
from typing import Any

from derive.errors import InputError, excerpt, located, suggestion
from derive.language.balls import exact_value
from derive.language.grids import pieces
from derive.language.inputs import as_name, as_number
from derive.language.laws import family
from derive.language.numbers import decimal_text
from derive.language.printer import to_text
from derive.language.rewrite import substitute
from derive.language.tree import Exact, element
from derive.model.definition import Definition, Law
from derive.model.laws import defaults
from derive.model.scope import scope_of

# Parameter values are flat: the list mu_r = [1, 2] is {"mu_r[1]": 1, "mu_r[2]": 2}.
# Where a user sets a whole list, `split` adds its length as "mu_r[]", and `complete_values` takes it out.
Values = dict[str, Fraction]

# What a PRISM model accepts without knowing it: a property that is asked later may use it as a time.
_TIME = re.compile(r"[tT](?:[0-9]+|max|_\w+)?|(?i:\w*time\w*)")


def whole_number(value: Any) -> int:
    number = as_number(value)
    if number.denominator != 1:
        raise InputError(f"a size is a whole number, not {excerpt(decimal_text(number))}")
    return number.numerator


class Negative(InputError):
    """A negative value for a parameter that is not signed."""


def non_negative(value: Any) -> Fraction:
    number = as_number(value)
    if number < 0:
        raise Negative(f"a parameter cannot be negative, as {excerpt(decimal_text(number))} is")
    return number


def parameter_value(definition: Definition, name: str, value: Any) -> Fraction:
    return as_number(value) if name in definition.signed else non_negative(value)


def constant_value(name: str, value: Any) -> Fraction:
    """The value of a PRISM constant, where true is 1 and false is 0."""
    word = str(value).strip().lower() if isinstance(value, str | bool) else ""
    with located(name):
        return Fraction(word == "true") if word in ("true", "false") else as_number(value)


def entries(value: Any) -> list[Any] | None:
    """The entries of a value that is a list, or text such as "[1, 2]"; None for a single value."""
    if isinstance(value, str):
        text = value.strip()
        if not (text.startswith("[") and text.endswith("]")):
            return None
        if re.search(r"[0-9],[0-9]", text) and re.search(r"[,;]\s|;", text):
            raise InputError(f"'{excerpt(text)}' seems to have decimal commas; write a list as [0.5, 1.5]")
        return pieces(text) if text[1:-1].strip() else []
    return list(value) if isinstance(value, Iterable) and getattr(value, "ndim", None) != 0 else None


def named(settings: Mapping[Any, Any] | None) -> dict[str, Any]:
    """Settings by their plain names."""
    if not hasattr(settings, "items") and settings is not None:
        raise InputError(f"expected names with values, as in {{'mu': 2}}, not {excerpt(repr(settings))}")
    result: dict[str, Any] = {}
    for key, value in () if settings is None else settings.items():
        if (name := as_name(key)) in result:
            raise InputError(f"the name '{name}' is used twice, in two spellings")
        result[name] = value
    return result


def split(definition: Definition, settings: Mapping[Any, Any] | None) -> tuple[dict[str, int], Values]:
    """The sizes and the parameters that `settings` names, as exact numbers. No default is filled in."""
    sizes: dict[str, int] = {}
    values: Values = {}
    for name, value in named(settings).items():
        base, bracket, position = name.partition("[")
        parameter = definition.parameters.get(base)
        if name not in definition.sizes and parameter is None:
            values.update(_undeclared(definition, name, value))
            continue
        if name in definition.prism.booleans:
            value = constant_value(name, value)
        with located(name):
            listed = entries(value)
            if listed is not None and (parameter is None or bracket or not parameter.is_list):
                raise InputError("it takes one number, not a list")
            if parameter is None:
                sizes[name] = whole_number(value)
            elif position == "]" and parameter.is_list:
                values[name] = non_negative(value)
            elif bracket:
                if not (parameter.is_list and position.endswith("]") and re.fullmatch("[0-9]{1,9}", position[:-1])):
                    raise InputError("only a list parameter has entries, and they are numbered from 1")
                if int(position[:-1]) < 1:
                    raise InputError("the entries of a list are numbered from 1")
                values[element(base, int(position[:-1]))] = non_negative(value)
            elif parameter.is_list:
                if listed is None:
                    raise InputError(f"it is a list; write {name}=[1,2], or set one entry as {name}[1]=1")
                values.update({element(name, k): non_negative(v) for k, v in enumerate(listed, 1)})
                values[f"{name}[]"] = Fraction(len(listed))
            else:
                values[name] = parameter_value(definition, name, value)
    return sizes, values


def is_time(definition: Definition, name: str) -> bool:
    """Whether a name that the model does not have is taken for a time in a PRISM property."""
    return definition.prism.native and _TIME.fullmatch(name) is not None


def _undeclared(definition: Definition, name: str, value: Any) -> Values:
    """The value of a name that is neither a size nor a parameter, if PRISM properties give it a use."""
    prism, scope = definition.prism, scope_of(definition)
    again = f"load(..., constants={{'{name}': ...}})"
    if name in prism.fixed:
        if constant_value(name, value) == prism.fixed[name]:
            return {}
        fixed = decimal_text(prism.fixed[name])
        raise InputError(f"'{name}' was fixed at {fixed} on reading the model; change it with --set, or {again}")
    if name in prism.derived:
        formula = excerpt(to_text(definition.defines[name].expr, decimals=True))
        raise InputError(f"'{name}' is defined as {formula}; to free it, give it a value with --set, or {again}")
    if name in scope.roles:
        raise InputError(f"'{name}' is not a size or a parameter: it is {scope.roles[name]}")
    if scope.outside.get(name):
        raise InputError(f"'{name}' is fixed in {scope.outside[name]}; to change it, use load(..., properties=...)")
    if name not in scope.outside and not is_time(definition, name):
        known = [*definition.sizes, *definition.parameters, *prism.fixed, *sorted(prism.derived)]
        raise InputError(f"'{excerpt(name)}' is not a size or a parameter{suggestion(name, known)}")
    with located(name):
        return {name: non_negative(value)}


def with_defaults(definition: Definition, settings: Mapping[Any, Any] | None) -> Definition:
    """The model with these values as its defaults."""
    sizes, given = split(definition, settings)
    if not sizes and not given:
        return definition
    values = complete_values(replace(definition, assume=()), {}, given)
    parameters = {}
    for name, parameter in definition.parameters.items():
        listed = tuple(value for key, value in values.items() if key.startswith(name + "["))
        parameters[name] = replace(parameter, default=listed if parameter.is_list else values.get(name))
    defaults = {name: replace(size, default=sizes.get(name, size.default)) for name, size in definition.sizes.items()}
    return replace(definition, sizes=defaults, parameters=parameters)


def default_values(definition: Definition) -> Values:
    values: Values = {}
    for name, parameter in definition.parameters.items():
        if isinstance(parameter.default, tuple):
            values.update({element(name, k): v for k, v in enumerate(parameter.default, 1)})
        elif parameter.default is not None:
            values[name] = parameter.default
    return values


def complete_sizes(definition: Definition, given: Mapping[str, int]) -> dict[str, int]:
    """Every size: as given, or its default. Checks the assumptions on the sizes."""
    sizes = {}
    for name, size in definition.sizes.items():
        value = given.get(name, size.default)
        if value is None:
            raise InputError(f"the size '{name}' has no default; give it a value, as in --set {name}=5")
        sizes[name] = value
    check_assumptions(definition, sizes)
    return sizes


def complete_values(definition: Definition, sizes: Mapping[str, int], given: Mapping[str, Fraction]) -> Values:
    """Every parameter that has a value: as given, or its default. Checks the assumptions."""
    values = {k: v for k, v in default_values(definition).items() if k.partition("[")[0] + "[]" not in given}
    values.update((name, value) for name, value in given.items() if not name.endswith("[]"))
    check_assumptions(definition, {**sizes, **values})
    return values


def broken_assumption(definition: Definition, values: Mapping[str, Exact]) -> str | None:
    """What is wrong with the first assumption that these values break. Those with other names are skipped."""
    known, scope = {name.partition("[")[0] for name in values}, scope_of(definition)
    for name, law in scope.laws.items():
        if complaint := _broken_law(law, values):
            return f"the law {name}: {complaint}"
    for written, expanded in zip(definition.assume, scope.assume):
        expanded = substitute(expanded, defaults(scope.laws.values()))
        for part in expanded.args if expanded.op == "and" else (expanded,):
            if part.names <= known and not exact_value(part, values):
                used = {name: v for name, v in values.items() if name.partition("[")[0] in expanded.names}
                if expanded == scope.adds_up:
                    total = to_text(expanded.args[0], decimals=True)
                    return f"the probabilities of the starts, {excerpt(total)}, do not add up to 1 for {describe(used)}"
                return f"the assumption {to_text(written, decimals=True)} fails for {describe(used)}"
    return None


def _broken_law(law: Law, values: Mapping[str, Exact]) -> str | None:
    if law.law is None:
        return None
    known = {name.partition("[")[0] for name in values}
    for condition, words in family(law.law).requirements():
        if not condition.names <= known:
            continue
        if not exact_value(condition, values):
            used = {name: v for name, v in values.items() if name.partition("[")[0] in condition.names}
            return f"{excerpt(to_text(law.law))} needs {words}, which fails for {describe(used)}"
    return None


def check_assumptions(definition: Definition, values: Mapping[str, Exact]) -> None:
    for name, law in scope_of(definition).laws.items() if definition.laws else ():
        with definition.at(f"laws.{name}"):
            if complaint := _broken_law(law, values):
                raise InputError(complaint)
    if definition.assume:
        with definition.at("assume"):
            if complaint := broken_assumption(definition, values):
                raise InputError(complaint)


def either_sign(definition: Definition, given: Collection[str] = ()) -> str:
    """What to add to the words "positive parameters", for the signed ones that are not `given`."""
    names = sorted(definition.signed.difference(given))
    return f" (but any real {', '.join(names)})" if names else ""


def describe(values: Mapping[str, Exact]) -> str:
    return ", ".join(f"{name} = {excerpt(decimal_text(value), 40)}" for name, value in values.items())
