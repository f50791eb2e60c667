"""Phrases that tables, plots and the appendix share: settings, measures and numbers, as text with mathematics."""

import re
from collections.abc import Mapping
from contextlib import suppress
from itertools import groupby

from derive.errors import InputError
from derive.language.inputs import as_expr
from derive.language.numbers import decimal_text
from derive.language.tree import Exact
from derive.model.definition import Definition
from derive.report.document import Math, Text, listing
from derive.report.latex import Printer, decimal
from derive.report.notation import Notation, spelt, symbol

_LONGEST = 60  # characters of a number that are set in one piece
_WORDS = {"a", "A", "I"}  # which are more often English than names


def number(text: str) -> Text:
    """A value as the solver prints it."""
    if text == "nan":
        return ("undefined",)
    latex = decimal(text)
    if len(text) > _LONGEST:
        digits, times, power = latex.partition(" ")
        latex = "\\allowbreak ".join(digits[k : k + 10] for k in range(0, len(digits), 10)) + times + power
    return (Math(latex, text),)


class Captions:
    """For one model."""

    def __init__(self, definition: Definition, notation: Notation | None = None) -> None:
        self.definition = definition
        self.notation = notation or Notation(definition)
        self.printer = Printer(self.notation, decimals=True, flat=True)

    def expression(self, text: str) -> Text:
        """A measure or a constraint as it was typed: mathematics if it is in our language, and else text."""
        with suppress(InputError):
            return (Math(self.printer(as_expr(text)).text, text),)
        return (text,)

    def doc(self, name: str) -> str:
        """The description of a size, a parameter or a measure."""
        definition, base = self.definition, name.partition("[")[0]
        entry = definition.sizes.get(base) or definition.parameters.get(base) or definition.measures.get(name)
        return entry.doc if entry else ""

    def prose(self, text: str) -> Text:
        """A description, in which a size, parameter or variable that is plainly no word is set as its symbol."""
        definition = self.definition
        names = {*definition.sizes, *definition.parameters, *definition.variables, *definition.defines} - _WORDS
        words = re.split(r"((?<![\w'’.\\/{-])[A-Za-z]\w*(?![\w'’/}]|\.\w))", text)
        parts = [Math(self.notation[w]) if w in names and symbol(w) != spelt(w) else w for w in words]
        runs = groupby(parts, lambda part: isinstance(part, str))
        return tuple(part for plain, run in runs for part in (["".join(map(str, run))] if plain else run))

    def setting(self, name: str, value: Exact) -> Math:
        text = decimal_text(value)
        return Math(f"{self.notation[name]} = {decimal(text)}", f"{name} = {text}")

    def settings(self, values: Mapping[str, Exact]) -> Text:
        """`M = 15, S = 8 and λ = 0.6`."""
        return listing([(self.setting(name, x),) for name, x in values.items() if not name.endswith("[]")])
