"""The choice of a format, and what goes into its text."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from derive.chain.markov import MarkovChain
from derive.chain.truncation import endless_variables
from derive.errors import InputError, excerpt, located, suggestion
from derive.forms.birth_death.records import Derivation
from derive.forms.fixed.formula import ClosedForm
from derive.forms.timed.general import in_time
from derive.forms.timed.parts import has_a_time
from derive.interchange.algebra import Mathematica, Matlab, Script
from derive.interchange.dialect import one_line
from derive.interchange.market import matrix_market
from derive.interchange.prism import Export
from derive.language.printer import to_text
from derive.language.tree import TRUE, Exact, Expr
from derive.logic.domain import Reason
from derive.model import settings as model_settings
from derive.model.adapted import why_not_plain
from derive.model.definition import Definition
from derive.model.scope import listed, scope_of
from derive.process.general import derivation
from derive.process.kinds import process_of

FORMATS = ("prism", "props", "mtx", "mathematica", "matlab")
_ALSO = {"storm": "prism", "sm": "prism", "csl": "props", "wl": "mathematica", "wls": "mathematica", "octave": "matlab"}
_ALSO |= dict.fromkeys(("matrixmarket", "market", "mm"), "mtx")


def format_of(to: str | None, out: str | os.PathLike[str] | None) -> str:
    """The format that is named, or else that the ending of the file shows."""
    word = (str(to) if to else Path(out or "").suffix[1:]).lower()
    word = word.replace("-", "").replace("_", "").replace(" ", "")
    if (name := _ALSO.get(word, word)) in FORMATS:
        return name
    if not to:
        raise InputError(f"say which format, with --to: {', '.join(FORMATS)}")
    raise InputError(f"there is no format '{excerpt(str(to))}'{suggestion(word, FORMATS)}")


def export(definition: Definition, to: str, measures: Any, settings: Mapping[Any, Any] | None, general: bool) -> str:
    """The text in one of the FORMATS. With `general`, formulas keep the sizes that are not set."""
    selected, asked = scope_of(definition).select(measures), bool(listed(measures))
    sizes, given = model_settings.split(definition, settings)
    if general and not (asked and to in ("mathematica", "matlab")):
        raise InputError("--general is for the formulas of measures, in Mathematica or MATLAB")
    if to in ("prism", "props"):
        if why_not_plain(definition) and not endless_variables(definition):
            process, selected = process_of(definition, sizes).written_out(selected)
            definition = process.definition
        texts = Export(definition, sizes, given, selected)
        return texts.model_text() if to == "prism" else texts.properties_text()
    if to == "mtx":
        if asked:
            raise InputError("Matrix Market holds the generator alone", "leave out the measures")
        chain = _generator(definition, sizes)
        return matrix_market(chain, model_settings.complete_values(definition, chain.sizes, given))
    script = _script(definition, selected if asked else {}, sizes, given, general)
    return Mathematica(script).text() if to == "mathematica" else Matlab(script).text()


def _generator(definition: Definition, sizes: Mapping[str, int]) -> MarkovChain:
    """It has the phases of any laws among its variables."""
    return process_of(definition, sizes).written_out({})[0].chain("the generator")


def _script(
    definition: Definition,
    measures: Mapping[str, Expr],
    sizes: Mapping[str, int],
    given: model_settings.Values,
    general: bool,
) -> Script:
    sizes = sizes if general else model_settings.complete_sizes(definition, sizes)
    default_sizes = {name: size.default for name, size in definition.sizes.items() if size.default is not None}
    defaults: dict[str, Exact] = {**default_sizes, **model_settings.complete_values(definition, sizes, given)}
    given = {name: value for name, value in given.items() if not name.endswith("[]")}
    notes = [definition.title or definition.name, model_settings.describe({**sizes, **given})]
    forms: dict[str, ClosedForm | Derivation] = {}
    chain = None
    if general:
        timeless = {name: measure for name, measure in measures.items() if not has_a_time(measure)}
        common = derivation(definition, timeless, {**sizes, **given}) if timeless else None
        for name, measure in measures.items():
            with located(name):
                forms[name] = (
                    common if common and name in timeless else in_time(definition, measure, {**sizes, **given})
                )
    elif measures:
        process = process_of(definition, sizes)
        for name, measure in measures.items():
            with located(name):
                forms[name] = process.closed_form(name, measure, given)
    else:
        chain = _generator(definition, sizes)
        notes.append("Q is the generator, whose rows sum to zero.")
    formulas = {
        name: form.tree if isinstance(form, ClosedForm) else form.formulas[name] for name, form in forms.items()
    }
    notes += [note for name, form in forms.items() for note in _notes(name, form)]
    comments = [one_line(note) for note in dict.fromkeys(notes) if note]
    return Script(comments, defaults, [*definition.sizes, *definition.parameters], formulas, chain, given)


def _notes(name: str, form: ClosedForm | Derivation) -> list[str]:
    """What a reader of a formula must know, its domain included."""
    if isinstance(form, ClosedForm):
        notes, domain = [f"{name}: {note}" for note in form.notes], form.domain
    else:
        notes, domain = list(form.notes), form.domain(name)
        if form.assumptions != TRUE:
            notes.append(f"Assumes {to_text(form.assumptions)}.")
    for condition in domain.conditions:
        purpose = "" if condition.reason is Reason.ASSUMPTION else f", so that {condition.reason.value}"
        notes.append(f"{name}: Assumes {condition}{purpose}.")
    return notes
