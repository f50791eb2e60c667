"""A LaTeX manuscript as text: the files that it inputs, its macros and its tables. TeX is never run."""

import re
from collections.abc import Collection, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property, reduce
from pathlib import Path

from derive import files, limits
from derive.errors import InputError, excerpt

FLOAT = re.compile(r"\\begin\{((?:sideways|wrap|long)?table\*?)\}.*?\\end\{\1\}", re.DOTALL)

_COMMAND = re.compile(r"\\([A-Za-z]+|.)", re.DOTALL)
_INPUT = re.compile(r"\\(?:input|include)(?:\s*\{([^{}]*)\}|\s+([\w./-]+))")
_DEFINITION = re.compile(
    r"\\(?P<how>(?:(?:re)?new|provide)command|DeclareRobustCommand|DeclareMathOperator|DeclarePairedDelimiter|[gex]?def|let)"
    r"\*?\s*\{?\s*\\(?P<name>[A-Za-z]+|[^\s{}\\])\s*\}?\s*"
    r"(?:\[(?P<count>[0-9])\]\s*(?:\[(?P<default>[^\[\]]*)\])?|(?P<marks>(?:#[0-9])*))"
    r"\s*=?\s*(?=[{\\])"
)
_STRUCTURE = re.compile(r"\\(?:begin|end|label|nonumber|notag)\b|\\[][\\]|\$\$")
_OPTION = re.compile(r"\*?(?:\s*\[[^\[\]]*\])*")
_OPTIONAL = re.compile(r"\s*\[([^\[\]]*)\]")
_HIDDEN = re.compile(
    r"\\begin\{(comment|verbatim\*?|lstlisting)\}.*?\\end\{\1\}"
    r"|\\if(?:false\b|\s*0(?=\s))(?:(?!\\if(?!f\b)).)*?\\(?:fi|else)\b",
    re.DOTALL,
)
_GROUP = re.compile(
    r"\\(?P<side>begin|end)(?:\s*\{(?P<name>[^{}]*)\}|group\b)|\\newif\s*\\[A-Za-z@]+"
    r"|\\(?P<test>if(?!f\b|thenelse\b)[A-Za-z@]*)|\\[A-Za-z]+|\\.|[{}]"
)
_MOST_EXPANSIONS, _DEEPEST = 20_000, 20

# TeX gives these their arguments before it writes out a macro among them, so \frac1\x has all of \x below the line.
_ARGUMENTS = dict.fromkeys(("frac", "dfrac", "tfrac", "cfrac", "nicefrac", "binom", "dbinom", "tbinom"), 2)

# The number of arguments and the body; and the default of the first argument, if that is optional.
Macro = tuple[int, str] | tuple[int, str, str]
_UNSETTLED: Macro = (-1, "")  # one that an \if defines in one way or another


def without_comments(text: str) -> str:
    """Line for line."""
    text = re.sub(r"(\\.)|%[^\n]*", lambda match: match[1] or "", text)
    return _HIDDEN.sub(lambda match: "\n" * match[0].count("\n"), text)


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
    position, known = 0, {*commands, *_ARGUMENTS}
    for _ in range(_MOST_EXPANSIONS):
        found = next((match for match in _COMMAND.finditer(text, position) if match[1] in known), None)
        if found is None:
            return text
        if found[1] not in commands:
            text, position = _with_braces(text, found, commands), found.end()
            continue
        if commands[found[1]] == _UNSETTLED:
            raise InputError(f"an \\if decides what the macro {found[0]} is, and TeX is not run", "define it once")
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
    raise InputError(f"the macro {found[0] if found else ''} is defined by itself, or by too many others")


def _with_braces(text: str, command: re.Match[str], macros: Collection[str]) -> str:
    """Around each of its arguments that is a lone macro."""
    end = command.end()
    with suppress(InputError):  # which is reported where it is read
        for _ in range(_ARGUMENTS[command[1]]):
            own, end = argument(text, end)
            if own[:1] == "\\" and own[1:] in macros and text.endswith(own, 0, end):
                text, end = f"{text[: end - len(own)]}{{{own}}}{text[end:]}", end + 2
    return text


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

    @cached_property
    def _scopes(self) -> tuple[dict[int, int], set[int]]:
        """By their starts: where each definition ends with its group, and those that stand between \\if and \\fi."""
        waiting = [match for match, _, _ in reversed(self._definitions)]
        groups: list[tuple[str, list[int]]] = [("document", [])]
        ends: dict[int, int] = {}
        conditional, tests = set(), 0
        for mark in _GROUP.finditer(self.body):
            while waiting and (start := waiting[-1].start()) < mark.start():
                if waiting.pop()["how"] not in ("gdef", "xdef") and not self.text.endswith("\\global", 0, start):
                    groups[-1][1].append(start)
                if tests:
                    conditional.add(start)
            name = mark["name"] or ""
            if mark[0] == "{" or mark["side"] == "begin":
                groups.append((name, []))
            elif (mark[0] == "}" or mark["side"]) and len(groups) > 1 and groups[-1][0] == name:
                ends |= dict.fromkeys(groups.pop()[1], mark.start())
            elif mark["test"] or mark[0] == "\\fi":
                tests = tests + 1 if mark["test"] else max(tests - 1, 0)
        return ends, conditional

    def macros(self, place: int) -> dict[str, Macro]:
        """Those that are in force at a place."""
        found: dict[str, Macro] = {}
        ends, conditional = self._scopes
        for match, macro, _ in self._definitions:
            name, start = match["name"], match.start()
            if start < place <= ends.get(start, place) and not (match["how"] == "providecommand" and name in found):
                meaning = found.get(macro[1][1:], macro) if match["how"] == "let" else macro
                found[name] = _UNSETTLED if start in conditional and found.get(name, meaning) != meaning else meaning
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
        """With the macros written out that hide text, or that begin, end or label an equation, as \\be does."""
        parts = []
        for text, end, definition in self._stretches():
            macros = {name: macro for name, macro in self.macros(end).items() if _shapes_the_text(macro)}
            parts += [rewritten(text, macros) if macros else text, definition]
        return Manuscript("".join(parts))

    @property
    def unopened(self) -> list[str]:
        """The files that it inputs and that are not in its folder."""
        return [(match[1] or match[2] or "").strip() for match in _INPUT.finditer(self.body)]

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


def _shapes_the_text(macro: Macro) -> bool:
    count, body = macro[:2]
    return bool(_STRUCTURE.search(body)) or (count > 0 and not body.strip())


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

        text = _INPUT.sub(included, without_comments(files.read_text(file)).partition("\\endinput")[0])
        limits.require("characters", len(text), f"{path}, with the files that it inputs,")
        return text

    text = text_of(path, 0).partition("\\end{document}")[0]
    if not text.strip():
        raise InputError(f"the manuscript {path} is empty")
    return Manuscript(text)
