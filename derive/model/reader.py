"""A Definition from a catalogue name or a model file."""

import os
import re
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from derive import files
from derive.errors import InputError, excerpt, located, suggestion
from derive.model import matrix, matrix_files, prism, settings
from derive.model.definition import Definition
from derive.model.prism import attach, constants, edges, modules
from derive.model.scope import listed, scope_of
from derive.model.tables import build
from derive.model.toml import toml_lines as toml_lines
from derive.model.toml import toml_tables as toml_tables

CATALOG = Path(__file__).parent.parent / "catalog"


def catalog_names() -> list[str]:
    return sorted(path.stem for path in CATALOG.glob("*.toml"))


def load(model: str | os.PathLike[str], measures: Any = None, given: Mapping[Any, Any] | None = None) -> Definition:
    """The model of a catalogue name, or at a path. Write ./name for a file named like a catalogue model.

    PRISM's constants depend on what will be asked. The properties among `measures` bring their own, and
    `given` settles those that cannot stay symbolic. `settings.split` reads `given` afterwards, as usual.
    """
    if not isinstance(model, str | os.PathLike) and not matrix.is_matrix(model):
        raise InputError(f"expected a catalogue name or a path, not {excerpt(repr(model))}")
    values = settings.named(given)
    definition = _read(model, values)
    asked = listed(measures)
    if any(prism.properties_file(measure) or prism.is_property(measure) for measure in asked):
        definition = attach.attach(definition, asked, values)
    definition = _with_spare(definition, values)
    scope_of(definition)
    return definition


def _read(model: str | os.PathLike[str], given: Mapping[str, Any]) -> Definition:
    if not isinstance(model, str | os.PathLike):
        return _of_matrix(matrix_files.MatrixFile(model), "matrix", "")
    if isinstance(model, str) and model in catalog_names():
        return from_toml(files.read_text(CATALOG / f"{model}.toml"), model, model)
    path = Path(model)
    if not path.suffix and not os.path.exists(path):
        files_so_named = [name for name in (f"{model}.toml", f"{model}.prism") if os.path.exists(name)]
        hint = f"; did you mean '{files_so_named[0]}'?" if files_so_named else suggestion(str(model), catalog_names())
        raise InputError(f"'{model}' is neither a file nor a model of the catalogue{hint}")
    if prism.properties_file(str(path)):
        raise InputError(f"{path}: this is a file of properties; give the model first, and this as a measure")
    if matrix_files.is_matrix_file(path):
        return _of_matrix(matrix_files.read(path), path.stem, str(path))
    text, suffix = files.read_text(path), path.suffix.lower()
    if suffix in prism.MODEL_SUFFIXES or (suffix != ".toml" and re.search(r"\bendmodule\b", text)):
        return from_prism(text, path.stem, str(path), given)
    return from_toml(text, path.stem, str(path))


def _of_matrix(found: matrix_files.MatrixFile, name: str, source: str) -> Definition:
    with located(source):
        tables, notes = matrix.generator_tables(found.matrix, None, found.labels, found.initial, found.variables)
    if source and found.labels is None:
        notes.append("The variable 'state' is the number of the row, from 0.")
    if found.initial is None:
        notes.append("The chain starts in the state of the first row.")
    return build(tables, Definition({}, {}, name=name, source=source, notes=(*found.notes, *notes)))


def _with_spare(definition: Definition, given: Mapping[str, Any]) -> Definition:
    """One list of constants often serves many PRISM properties, so a time that is not used gets only a note."""
    if not definition.prism.native:
        return definition
    known = {*definition.sizes, *definition.parameters, *definition.variables, *definition.defines}
    letters = {name.lower() for name in known}
    spare = {
        name: settings.constant_value(name, value)
        for name, value in given.items()
        if name not in known and name not in definition.prism.fixed
        if settings.is_time(definition, name) or (len(name) == 1 and name.lower() not in letters)
    }
    notes = definition.prism.notes + tuple(
        f"{name} is set, but neither the model nor a property uses it." for name in spare
    )
    fixed = {**definition.prism.fixed, **spare}
    return replace(definition, prism=replace(definition.prism, fixed=fixed, notes=notes)) if spare else definition


def from_prism(text: str, name: str = "model", source: str = "", given: Mapping[str, Any] | None = None) -> Definition:
    definition = modules.read(text, name, source or name, given or {})
    definition = constants.fix(definition, constants.structure(definition), given or {})
    definition = constants.fix(definition, edges.rates_out_of_range(definition, given or {}), given or {})
    scope_of(definition)
    return definition


def from_toml(text: str, name: str = "model", source: str = "") -> Definition:
    tables = toml_tables(text, source or name)
    if "claims" in tables and "transitions" not in tables:
        raise InputError(f"{source or name} is a claims file and not a model", "it goes to derive check, alone")
    return build(tables, Definition({}, {}, name=name, source=source, lines=toml_lines(text) if source else {}))
