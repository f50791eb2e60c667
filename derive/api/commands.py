"""What the `derive` command needs beyond the public API. Its arguments are text."""

import re
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from derive import files
from derive.api.chain import Chain, deriving
from derive.api.model import Model, load, models
from derive.errors import InputError, excerpt, located
from derive.language.grids import pieces
from derive.language.inputs import as_number
from derive.language.pasted import plain
from derive.model import reader, settings
from derive.model.adapted import adapted
from derive.model.definition import Definition
from derive.model.expressions import with_expressions
from derive.process.kinds import process_or_refusal
from derive.report import as_text
from derive.report.document import Paragraph
from derive.report.results.description import Catalogue, Description
from derive.report.results.sensitivities import SensitivityFormulas
from derive.solve.methods import SIMULATE
from derive.study import sensitivity


def assignments(items: Iterable[str], option: str = "--set") -> dict[str, str]:
    """NAME=VALUE arguments. One may hold several, as in M=15,S=8."""
    result: dict[str, str] = {}
    for item in map(plain, items):
        parts = pieces(item)
        for part in parts if all("=" in part for part in parts) else [item]:
            name, equals, value = (text.strip() for text in part.partition("="))
            if not (name and equals and value):
                raise InputError(f"{option} takes NAME=VALUE, not '{excerpt(part)}'")
            result[name] = value
    return result


def ranges(items: Iterable[str]) -> dict[str, str]:
    """The arguments of `--over`."""
    found: dict[str, str] = {}
    for item in items:
        for name, text in assignments([item], "--over").items():
            if name in found:
                raise InputError(f"--over: '{name}' has two ranges; join them, as in {name}={found[name]},{text}")
            found[name] = text
    return found


def amounts(items: Iterable[str]) -> dict[str, int]:
    """The arguments of `--max`."""
    with located("--max"):
        return {name: int(as_number(value)) for name, value in assignments(items, "--max").items()}


class Opened(NamedTuple):
    """A model, with the sizes and the parameters that `--set` names."""

    model: Model
    sizes: dict[str, int]
    values: settings.Values

    @property
    def settings(self) -> dict[str, object]:
        return {**self.sizes, **self.values}

    @property
    def definition(self) -> Definition:
        return self.model._definition

    def chain(self, method: str | None = None) -> Chain:
        """A simulation needs no list of the states, however many they are."""
        if method == SIMULATE:
            return Chain(process_or_refusal(self.definition, self.sizes, explore=False), self.model._inputs)
        return self.model.chain(self.sizes)

    def description(self, states: bool, rates: bool) -> Description:
        return Description(self.definition, self.sizes, self.values, states, rates)

    def sensitivity_formulas(self, measures: Sequence[str], by: Sequence[str]) -> SensitivityFormulas:
        chain = self.chain()
        scope = chain._process.scope
        selected = scope.select(measures)
        pairs = sensitivity.pairs_of(scope, selected, chain._values(self.values), by)
        with deriving():
            formulas = {
                key: chain.formula(key, self.values) for key in sensitivity.differentiated(scope, selected, pairs)
            }
        return SensitivityFormulas(formulas, pairs, scope.definition)


def _has_names(value: str) -> bool:
    return value.lower() not in ("true", "false") and re.search(r"(?<![\w.])[^\W\d]", value) is not None


def open_model(name: str, items: Iterable[str] = (), measures: Sequence[str] = (), symbolic: bool = False) -> Opened:
    """`items` are the arguments of `--set`. PRISM properties among the `measures` may declare names that they set.

    For a `symbolic` result, a setting may be an expression in other names.
    """
    given = assignments(items)
    with files.job() as inputs:
        numbers = {key: x for key, x in given.items() if not (symbolic and _has_names(x))}
        definition = reader.load(name, measures, numbers)
    for measure in measures:
        if re.fullmatch(r"(\w+)=[^=?]+", plain(measure)) and plain(measure).partition("=")[0] in (
            *definition.sizes,
            *definition.parameters,
        ):
            raise InputError(f"'{excerpt(measure)}' is not a measure", f"each value needs its own --set {measure}")
    with located("--set"):
        definition, given = adapted(definition, given, measures)
        if symbolic:
            definition, given = with_expressions(definition, given, measures)
        return Opened(Model._of(definition, inputs), *settings.split(definition, given))


def catalogue() -> Catalogue:
    return Catalogue({name: load(name).title for name in models()})


def wrapped(sentences: str, width: int, hang: int = 4) -> str:
    """A message of the command's own, safe for a terminal of this width."""
    return "\n".join(as_text.lines([Paragraph((sentences,), hang)], width))
