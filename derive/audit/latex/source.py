"""Claims by `latex` and by `label`, for the reader of a claims file."""

from collections.abc import Collection, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from fnmatch import fnmatchcase
from functools import cached_property
from typing import Any

from derive.audit.latex.displays import Display, displays
from derive.audit.latex.glossary import Defining, Glossary
from derive.audit.latex.statements import Reading, readings
from derive.audit.latex.vocabulary import Vocabulary
from derive.audit.manuscript import Manuscript
from derive.errors import InputError
from derive.model.definition import Definition


def is_pattern(label: str) -> bool:
    return "*" in label


def matches(label: str, patterns: Collection[str]) -> bool:
    """Only * is special."""
    return any(fnmatchcase(label, pattern.replace("[", "[[]").replace("?", "[?]")) for pattern in patterns)


def symbols_for(definition: Definition, defines: Mapping[str, Any], symbols: Mapping[str, Any]) -> dict[str, Any]:
    """Those whose meanings are in a model's names."""
    found = {}
    for key, meaning in symbols.items():
        with suppress(InputError):
            Vocabulary(definition, defines, {key: meaning})
            found[key] = meaning
    return found


@dataclass
class Source:
    """A manuscript, or none.

    Attributes:
        used: the sentences of it that have served a claim as definitions.
    """

    paper: Manuscript | None = None
    used: set[tuple[Display, str]] = field(default_factory=set)
    _glossaries: dict[object, Glossary] = field(default_factory=dict)

    @cached_property
    def displays(self) -> list[Display]:
        return displays(self.paper) if self.paper else []

    def labelled(self, label: str) -> list[Display]:
        """The equations with a label, or with one that fits a pattern. "*" has those without a label too."""
        shown = [own for own in self.displays if not own.is_inline]
        return [own for own in shown if any(matches(name, [label]) for name in own.labels or ("",))]

    def missed(self, pattern: str) -> Iterator[tuple[str, str]]:
        """The files and the labels that a pattern may be thought to take, each with the reason why it does not."""
        paper = self.paper or Manuscript("")
        for name in paper.unopened:
            yield f"\\input{{{name}}}", "The manuscript's folder has no such file, so it was not read."
        found = {label for display in self.displays for label in display.labels}
        for label in Manuscript(paper.unfolded().body).labels:
            if label not in found and matches(label, ["eq*" if pattern == "*" else pattern]):
                yield label, "It is in no environment that is read as an equation."

    def pasted(self, latex: str) -> Display:
        """It has the manuscript's macros and definitions."""
        paper = self.displays[0].paper if self.displays else self.paper
        return Display(latex, paper=paper, position=len(paper.text) if paper else 0)

    def glossary(
        self, definition: Definition, defines: Mapping[str, Any], symbols: Mapping[str, Any], display: Display
    ) -> Glossary:
        if display not in self.displays:
            return Glossary(Vocabulary(definition, defines, symbols), [*self.displays, display])
        key = id(definition), repr(defines), repr(symbols)
        if key not in self._glossaries:
            self._glossaries[key] = Glossary(Vocabulary(definition, defines, symbols), self.displays)
        return self._glossaries[key]

    def read(
        self, glossary: Glossary, display: Display, table: Mapping[str, Any]
    ) -> tuple[list[Reading], list[Defining]]:
        try:
            found, definitions = readings(glossary, display, table)
        except RecursionError:
            raise InputError("it is nested too deep") from None
        self.used |= {(own.display, str(own.shape)) for reading in found for own in reading.rests_on}
        return found, definitions

    def is_used(self, definition: Defining) -> bool:
        return (definition.display, str(definition.shape)) in self.used


def only_defines(definitions: Collection[Defining]) -> InputError:
    names = ", ".join(dict.fromkeys(str(own.shape) for own in definitions))
    hint = f"if it is a measure, say which, as in symbols = {{ '{names.split(', ')[0]}' = \"...\" }}"
    return InputError(f"it claims nothing: it defines {names}, which the model does not have", hint)
