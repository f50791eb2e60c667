"""A LaTeX manuscript as text: the files that it inputs, its macros and its tables. TeX is never run."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property, reduce
from pathlib import Path

from derive import files, limits
from derive.errors import InputError, excerpt

FLOAT = re.compile(r"\\begin\{((?:sideways|wrap|long)?table\*?)\}.*?\\end\{\1\}", re.DOTALL)

_COMMAND = re.compile(r"\\(?:([A-Za-z]+)|.)", re.DOTALL)
_INPUT = re.compile(r"\\(?:input|include)(?:\s*\{([^{}]*)\}|\s+([\w./-]+))")
_DEFINITION = re.compile(
    r"\\(?P<how>(?:(?:re)?new|provide)command|DeclareRobustCommand|DeclareMathOperator|DeclarePairedDelimiter|[gex]?def|let)"
    r"\*?\s*\{?\s*\\(?P<name>[A-Za-z]+)\s*\}?\s*(?:\[(?P<count>[0-9])\]\s*(?:\[(?P<default>[^\[\]]*)\])?|(?P<marks>(?:#[0-9])*))"
    r"\s*=?\s*(?=[{\\])"
)
_STRUCTURE = re.compile(r"\\(?:begin|end|label|nonumber|notag)\b|\\[][\\]|\$\$")
_OPTION = re.compile(r"\*?(?:\s*\[[^\[\]]*\])*")
_OPTIONAL = re.compile(r"\s*\[([^\[\]]*)\]")
_MOST_EXPANSIONS, _DEEPEST = 100_000, 20

# The number of arguments and the body; and the default of the first argument, if that is optional.
Macro = tuple[int, str] | tuple[int, str, str]


def without_comments(text: str) -> str:
    """Line for line."""
    text = re.sub(r"(\\.)|%[^\n]*", lambda match: match[1] or "", text)
    hidden = r"\\begin\{comment\}.*?\\end\{comment\}|\\iffalse\b(?:(?!\\(?:if|else)).)*?\\fi\b"
    return re.sub(hidden, lambda match: "\n" * match[0].count("\n"), text, flags=re.DOTALL)


def argument(text: str, start: int) -> tuple[str, int]:
    """The group in braces, or else the one token, that comes from `start` on; and where it ends."""
    first = re.compile(r"\s*(\\[A-Za-z]+|\\.|\S)", re.DOTALL).match(text, start)
    if first is None:
        raise InputError(f"an argument is missing after '{excerpt(text[-30:].strip())}'")
    if first[1] != "{":
        return first[1], first.end()
    depth = 0
    for mark in re.compile(r"\\.|[{}]", re.DOTALL).finditer(text, first.start(1)):
        depth += {"{": 1, "}": -1}.get(mark[0], 0)
        if not depth:
            return text[first.end() : mark.start()], mark.end()
    raise InputError(f"the brace of '{excerpt(text[first.start(1) :], 30)}' is not closed")


def rewritten(text: str, commands: Mapping[str, Macro], skips_options: bool = False) -> str:
    """With each of the commands replaced by its body, in which #1 stands for its first argument."""
    position = 0
    for _ in range(_MOST_EXPANSIONS):
        found = next((match for match in _COMMAND.finditer(text, position) if match[1] in commands), None)
        if found is None:
            return text
        (count, body, *default), end = commands[found[1]], found.end()
        if skips_options and (count or found[1] == "footnotemark") and (options := _OPTION.match(text, end)):
            end = options.end()
        values = {}
        if default:
            given = _OPTIONAL.match(text, end)
            values["#1"], end = (given[1], given.end()) if given else (default[0], end)
        for k in range(len(values) + 1, count + 1):
            values[f"#{k}"], end = argument(text, end)
        body = reduce(_glued, (values.get(part, part) for part in re.split("(#[1-9])", body)))
        before, after = text[: found.start()], text[end:]
        text, position = _glued(before, _glued(body, after)), found.start()
        limits.require("characters", len(text), "the LaTeX with its macros written out")
    raise InputError("a macro is defined by itself")


def _glued(first: str, second: str) -> str:
    """A letter must not lengthen the name of a command."""
    needs_space = second[:1].isalpha() and re.search(r"\\[A-Za-z]+$", first[-40:])
    return f"{first} {second}" if needs_space else first + second


@dataclass(frozen=True)
class Manuscript:
    """`text` has no comments, and the files that it inputs are in their places."""

    text: str

    @cached_property
    def _definitions(self) -> list[tuple[re.Match[str], Macro, int]]:
        """Each with its end."""
        found: list[tuple[re.Match[str], Macro, int]] = []
        for match in _DEFINITION.finditer(self.text):
            if not found or match.start() >= found[-1][2]:
                found.append((match, *self._macro(match)))
        return found

    def _macro(self, match: re.Match[str]) -> tuple[Macro, int]:
        body, end = argument(self.text, match.end())
        if match["how"] == "DeclareMathOperator":
            return (0, f"\\operatorname{{{body}}}"), end
        if match["how"] == "DeclarePairedDelimiter":
            closing, end = argument(self.text, end)
            return (1, f"{body} #1{closing} "), end
        count = int(match["count"] or len(match["marks"] or "") // 2)
        return (count, body) if match["default"] is None else (count, body, match["default"]), end

    def macros(self, end: int) -> dict[str, Macro]:
        """Those that are defined before a place."""
        found: dict[str, Macro] = {}
        for match, macro, _ in self._definitions:
            if match.start() < end and not (match["how"] == "providecommand" and match["name"] in found):
                found[match["name"]] = found.get(macro[1][1:], macro) if match["how"] == "let" else macro
        return found

    def _stretches(self) -> Iterator[tuple[str, int, str]]:
        """The text before each definition, where that ends, and the definition."""
        start = 0
        for match, _, end in self._definitions:
            yield self.text[start : match.start()], match.start(), self.text[match.start() : end]
            start = end
        yield self.text[start:], len(self.text), ""

    @property
    def body(self) -> str:
        """The text, with spaces in the places of the definitions."""
        return "".join(text + " " * len(definition) for text, _, definition in self._stretches())

    def unfolded(self) -> "Manuscript":
        """With the macros written out that begin, end or label an equation, as \\be and \\ee often do."""
        parts = []
        for text, end, definition in self._stretches():
            macros = {name: macro for name, macro in self.macros(end).items() if _STRUCTURE.search(macro[1])}
            parts += [rewritten(text, macros) if macros else text, definition]
        return Manuscript("".join(parts))

    @property
    def labels(self) -> list[str]:
        return re.findall(r"\\label\s*\{([^{}]*)\}", self.text)

    def table(self, label: str) -> str | None:
        """The table that has this label, with the macros written out."""
        if self.labels.count(label) > 1:
            raise InputError(f"the label '{excerpt(label)}' is used twice")
        for match in FLOAT.finditer(self.text):
            if label in Manuscript(match[0]).labels:
                return rewritten(match[0], self.macros(match.start()))
        return None


def read(path: Path) -> Manuscript:
    """Only files within its folder are read."""
    folder = path.parent.resolve()

    def text_of(file: Path, depth: int) -> str:
        def included(match: re.Match[str]) -> str:
            name = (match[1] or match[2] or "").strip()
            options = [(folder / own).resolve() for own in (f"{name}.tex", name)]
            found = next((own for own in options if own.is_relative_to(folder) and own.is_file()), None)
            if depth > _DEEPEST:
                raise InputError(f"{file}: it inputs itself")
            return match[0] if found is None else text_of(found, depth + 1)

        text = _INPUT.sub(included, without_comments(files.read_text(file)))
        limits.require("characters", len(text), f"{path}, with the files that it inputs,")
        return text

    return Manuscript(text_of(path, 0).partition("\\end{document}")[0])
