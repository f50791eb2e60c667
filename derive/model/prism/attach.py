"""A model read together with PRISM properties, whose constants become its own."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

from derive.language.rewrite import fresh_name
from derive.language.tree import KEYWORDS, Expr
from derive.model import prism, settings
from derive.model.definition import Definition, Shorthand
from derive.model.prism import constants
from derive.model.prism.expressions import Declaration
from derive.model.prism.properties import Asked, expanded, is_new, names_of, read_file, read_text, times_in
from derive.model.scope import scope_of


def attach(definition: Definition, measures: list[Any], given: Mapping[str, Any]) -> Definition:
    """The model with the constants that the properties among `measures` use. Those of files become its measures."""
    found = []
    unused = set()
    for measure in measures:
        if file := prism.properties_file(measure):
            asked = read_file(definition, *file)
        elif prism.is_property(measure):
            asked = read_text(definition, measure)
        else:
            continue
        found.append(asked)
        definition = _with_constants(definition, asked, given)
        unused |= {constant.name for constant in asked.constants}
    stops = [stop for asked in found for expr in asked.measures.values() for stop in _stops(expr)]
    definition = constants.fix(definition, stops, given)
    spare = {name: given[name] for name in sorted(unused & given.keys() - names_of(definition))}
    fixed = {**definition.prism.fixed, **{name: settings.constant_value(name, value) for name, value in spare.items()}}
    notes = (*definition.prism.notes, *(note for asked in found for note in asked.left_out))
    definition = replace(definition, prism=replace(definition.prism, fixed=fixed, notes=notes))
    if not any(asked.source for asked in found):
        return definition
    words = {word for measure in measures if isinstance(measure, str) for word in re.findall(r"\w+", measure)}
    kept = {name: m for name, m in definition.measures.items() if name in words or not definition.prism.native}
    taken = names_of(replace(definition, measures=kept)) | KEYWORDS
    for asked in found:
        expanded(scope_of(definition), asked)  # a mistake is reported with its line in the properties
        for k, (key, expr) in enumerate(asked.measures.items() if asked.source else (), 1):
            name = fresh_name(key if key.isidentifier() and key.isascii() else f"property_{k}", taken)
            kept[name] = Shorthand(name, expr, doc="" if name == key else key)
            taken.add(name)
    return replace(definition, measures=kept)


def _with_constants(definition: Definition, asked: Asked, given: Mapping[str, Any]) -> Definition:
    """Declares the constants that are used: those of the file, any time, and any other name that is given."""
    new = {c.name: c for c in asked.constants if is_new(definition, c, asked.source)}
    written = {name: Shorthand(name, c.expr) for name, c in new.items() if c.expr and name not in given}
    used = constants.reached(replace(definition, defines=written), asked.measures.values()) - names_of(definition)
    times = times_in(asked.measures.values())
    for name in sorted(used - new.keys()):
        if name in times or name in given:
            whole = name not in times and settings.constant_value(name, given[name]).denominator == 1
            new[name] = Declaration("int" if whole else "double", name, None, 0)
    declared = [constant for name, constant in new.items() if name in used]
    definition = constants.declare(definition, declared, given, asked.source)
    borrowed = {**definition.prism.borrowed, **{constant.name: constant.expr for constant in declared}}
    return replace(definition, prism=replace(definition.prism, borrowed=borrowed))


def _stops(expr: Expr) -> Iterator[Expr]:
    for node in expr.walk():
        if node.op in ("reach", "time_to", "total"):
            yield from node.args[1:] if node.op == "total" else node.args
