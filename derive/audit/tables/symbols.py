"""The LaTeX of a cell or a caption as plain text, with the model's names for its symbols.

What is not known stays as it is written, so that it is refused further on. A superscript at the end may be a footnote
mark: it keeps its braces, and so is never taken for a power of anything but 10.
"""

import re
from collections.abc import Mapping
from contextlib import suppress

from derive.audit.latex import atoms
from derive.audit.latex.grammar import Grammar
from derive.audit.latex.tokens import GREEK
from derive.audit.latex.vocabulary import Vocabulary
from derive.audit.manuscript import rewritten
from derive.audit.printed_numbers import is_number
from derive.audit.tables.markup import cell_text
from derive.errors import InputError
from derive.language.printer import to_text
from derive.model.definition import Definition, Parameter, Shorthand, Size, Variable

_FONTS = "text textbf textit textrm textsf texttt textsc textnormal mathbf mathit mathrm mathsf mathtt emph underline"
_BOXES = "uline bm boldsymbol mbox num tablenum ensuremath operatorname makecell shortstack thead"
_UNSEEN = "phantom hphantom vphantom cellcolor rowcolor color hspace vspace label"
_SWITCHES = (
    "bf it em rm bfseries itshape boldmath centering raggedright raggedleft tiny scriptsize footnotesize small "
    "normalsize large displaystyle left right bigl bigr Bigl Bigr allowbreak noindent par hfill item smallskip "
    "medskip bigskip xspace"
)
_UNITS = {"percent": "\\%", "per": "/", "second": "s", "minute": "min", "hour": "h", "day": "day"}  # of siunitx
# For each command, its number of arguments and what stands for it.
_COMMANDS: Mapping[str, tuple[int, str]] = {
    **dict.fromkeys(f"{_FONTS} {_BOXES}".split(), (1, "#1")),
    **dict.fromkeys(_UNSEEN.split(), (1, "")),
    **dict.fromkeys(_SWITCHES.split(), (0, "")),
    "textsuperscript": (1, "^{#1}"),
    "tnote": (1, "†"),
    **dict.fromkeys(("diagbox", "backslashbox"), (2, "#1 \\backslash #2")),
    **dict.fromkeys(("frac", "tfrac", "dfrac", "nicefrac"), (2, "(#1)/(#2)")),
    **dict.fromkeys(("cite", "citep", "citet", "ref", "eqref", "cref"), (1, "")),
    **dict.fromkeys(("si", "unit"), (1, "#1")),
    **dict.fromkeys(("SI", "qty"), (2, "#1 #2")),
    **{name: (0, unit) for name, unit in _UNITS.items()},
    **dict.fromkeys(("textcolor", "rotatebox"), (2, "#2")),
    **dict.fromkeys(("textemdash", "textendash"), (0, "-")),
    "textsubscript": (1, "_{#1}"),
    "footnotemark": (0, "†"),
}
_SIGNS = {"times": "×", "cdot": "×", "infty": "∞", "dagger": "†", "dag": "†", "ddagger": "‡", "ddag": "‡", "ast": "*"}
_SIGNS |= {"star": "*", "le": "<=", "leq": "<=", "ge": ">=", "geq": ">=", "ne": "!=", "neq": "!=", "pm": "±"}
_SIGNS |= {"quad": " ", "qquad": " ", "backslash": " \\ ", "textbackslash": " \\ ", "land": " and ", "lor": " or "}
_SIGNS |= {"wedge": " and ", "vee": " or ", "%": "%", "$": "¤", "&": "&", "_": "_", "#": "#", "!": "", "(": "", ")": ""}
_SIGNS |= dict.fromkeys(",;: \\", " ")
_MATH = re.compile(r"(?<!\\)\$([^$]*[^$\\])\$")
_PLACE = "\ufffc"  # of a formula that has been read
_OF_A_SWEEP = re.compile(r"(?m)(?:^|\\caption\{)Values of .+ against ")
_WORD = re.compile(r"(?<![\w\\])[A-Za-z]\w*")


def plain(latex: str) -> str:
    text = rewritten(re.sub(r"(?<!\\)\$", "", latex), _COMMANDS, skips_options=True).replace("~", " ")
    text = re.sub(r"(?<![\\^_])\{\}", "", text).replace("{,}", ",")
    text = re.sub(r"([\^_]) *(\\[A-Za-z]+|[^\s{\\])", _script, text)
    text = re.sub(r"\\([A-Za-z]+|.)", _sign, text)
    text = re.sub(r" *_\{([\w, ]+)\}", lambda match: "_" + match[1].replace(" ", "").replace(",", "_"), text)
    text = re.sub(r"\^\{\s*([†‡*]+)\s*\}", r"\1", text)
    text = re.sub(r"\(([0-9]+)\)/\(([0-9]+)\)", lambda match: _fraction(match, text), text)
    for _ in range(3):
        text = re.sub(r"(?<![\w^}])\{([^{}]*)\}(?![\^_])", r"\1", text)
    return " ".join(text.split()).replace("¤", "$")


def _script(match: re.Match[str]) -> str:
    is_escaped = match.string[: match.start()].endswith("\\")
    return match[0] if is_escaped else f"{match[1]}{{{match[2]}}}"


def _fraction(match: re.Match[str], text: str) -> str:
    """After a digit it is part of a mixed number, and keeps its brackets."""
    return match[0] if text[: match.start()].rstrip()[-1:].isdigit() else f"{match[1]}/{match[2]}"


def _sign(match: re.Match[str]) -> str:
    name = match[1].removeprefix("var")
    if name in GREEK:
        return f" {name}" if match.string[: match.start()][-1:].isalpha() else name
    return _SIGNS.get(match[1], match[0])


class Symbols:
    """Reads the LaTeX of a `document` for one model. In a table that `sweep` wrote, a superscript is a power."""

    def __init__(self, definition: Definition, document: str) -> None:
        self.definition, self.has_powers = definition, _OF_A_SWEEP.search(document) is not None
        entries: list[Size | Parameter | Variable | Shorthand] = [
            *definition.sizes.values(),
            *definition.parameters.values(),
            *definition.variables.values(),
            *definition.defines.values(),
            *definition.measures.values(),
        ]
        self.lists = {name for name, parameter in definition.parameters.items() if parameter.is_list}
        self.names = {entry.name for entry in entries}
        self.meanings: dict[str, set[str]] = {}
        for entry in entries:
            if entry.latex:
                self.meanings.setdefault(plain(entry.latex), set()).add(entry.name)
        for entry in entries:
            if not entry.latex and entry.name in self.meanings:
                self.meanings[entry.name].add(entry.name)
        own = "|".join(map(re.escape, sorted(filter(None, self.meanings), key=len, reverse=True))) or "(?!)"
        self._symbol = re.compile(rf"(?<![\w\\{{])(?P<own>{own})(?![\w^])|{_WORD.pattern}")

    def text(self, latex: str) -> str:
        """Mathematics that is more than names and numbers goes to the grammar of formulas."""
        formulas: list[str] = []

        def set_aside(match: re.Match[str]) -> str:
            if (formula := self._formula(match[1])) is None:
                return match[0]
            formulas.append(formula)
            return _PLACE

        text = self._names_and_numbers(_MATH.sub(set_aside, latex.replace(_PLACE, "")))
        return re.sub(_PLACE, lambda _: formulas.pop(0), text) if text.count(_PLACE) == len(formulas) else latex

    def _formula(self, latex: str) -> str | None:
        text = self._names_and_numbers(latex)
        if not re.search(r"\\[A-Za-z]|\^\{", text) or is_number(cell_text(text)):
            return None
        if not self.has_powers and re.search(r"\^\{[^{}]*\}$", text):
            return None
        with suppress(InputError):
            return to_text(Grammar(Vocabulary(self.definition, {}, {})).value(atoms.read(latex)))
        return None

    def _names_and_numbers(self, latex: str) -> str:
        text = self._symbol.sub(self._name, plain(latex))
        text = re.sub(r"\\partial (\w+)/\\partial (\w+)", r"diff(\1, \2)", text)
        text = re.sub(r"\\Pr ?\(([^()]*)\)", lambda match: f"prob({_condition(match[1])})", text)
        return re.sub(r"(?:\\mathbb\{E\}|\bE) ?\[([^\[\]]*)\]", self._mean, text)

    def _mean(self, match: re.Match[str]) -> str:
        is_known = all(word in self.names for word in _WORD.findall(match[1]))
        return f"mean({match[1]})" if is_known and "E" not in self.names else match[0]

    def _name(self, match: re.Match[str]) -> str:
        word = match[0]
        if match["own"]:
            first, *others = sorted(self.meanings[word])
            if others:
                raise InputError(f"the symbol '{word}' may be {first} or {others[0]}", "give each its own 'latex'")
            return first
        base, _, position = word.rpartition("_")
        if word not in self.names and position.isdigit() and base in self.lists:
            return f"{base}[{position}]"
        return next((name for name in (word, word.replace("_", "", 1)) if name in self.names), word)


def _condition(text: str) -> str:
    return re.sub("(?<![<>!=])=(?!=)", "==", text)
