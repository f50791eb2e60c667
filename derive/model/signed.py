"""A parameter that may be negative is the difference of two that may not: V = V_plus - V_minus.

All reasoning takes free parameters to be positive. As the two run over the positive numbers, V runs over all reals,
so what is shown for them is shown for V of either sign, and for V = 0.
"""

from collections.abc import Collection
from dataclasses import replace
from fractions import Fraction

from derive.errors import InputError
from derive.language import tree
from derive.model.definition import Definition, Parameter, Shorthand


def halves(name: str) -> tuple[str, str]:
    return f"{name}_plus", f"{name}_minus"


def half_values(name: str, value: Fraction) -> dict[str, Fraction]:
    return dict(zip(halves(name), (max(value, Fraction(0)), max(-value, Fraction(0)))))


def with_halves(definition: Definition, names: Collection[str]) -> Definition:
    """The model in which each of these parameters is a shorthand for the difference of its halves."""
    parameters, defines = {}, {}
    for name, parameter in definition.parameters.items():
        if name not in names:
            parameters[name] = parameter
            continue
        with definition.at(f"parameters.{name}"):
            if isinstance(parameter.default, tuple):
                raise InputError("a list cannot be signed", "give each entry its own name")
            for taken in (*definition.parameters.keys() & halves(name), *definition.defines.keys() & {name}):
                raise InputError(f"the name '{taken}' is used twice: a signed parameter needs it")
        defaults = {} if parameter.default is None else half_values(name, parameter.default)
        for half, part in zip(halves(name), ("positive", "negative")):
            parameters[half] = Parameter(half, defaults.get(half), doc=f"the {part} part of {name}")
        defines[name] = Shorthand(name, tree.sub(*map(tree.name, halves(name))), parameter.latex, parameter.doc)
    return replace(definition, parameters=parameters, defines={**defines, **definition.defines}, signed=tuple(names))


def require_unsigned(definition: Definition, name: str) -> None:
    """For work that moves a parameter."""
    if name in definition.signed:
        plus, minus = halves(name)
        raise InputError(
            f"'{name}' is signed, and stands for {plus} - {minus}",
            f"vary one of those; with {minus} = 100, {plus} from 0 to 200 takes {name} from -100 to 100",
        )
