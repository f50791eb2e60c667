"""Reads TeX mathematics: to vet a user's `latex` key, to tell how wide a formula is, and to spell it in Unicode.

Only the commands of `glyphs` are known. A user's text is never passed on: what is written is the tree that was
read, so it cannot leave the formula, define anything, or touch a file.
"""

import re
from dataclasses import dataclass, replace
from functools import lru_cache

from derive.errors import InputError, excerpt
from derive.report import glyphs
from derive.report.glyphs import ACCENTS, FONTS, FRACTIONS, SIZES, SPACES, SYMBOLS, TEXTS, WORDS, glyph_width

_TOKEN = re.compile(r"\\(?:begin|end)\{(?:cases|pmatrix)\}|\\\\\[2ex\]|\\[A-Za-z]+|\\.|.", re.DOTALL)
_PLAIN = "+-=<>()[]/|.,;:!?*@"
_LONGEST, _DEEPEST = 400, 12  # of a user's key: characters, and nested groups
_SCRIPT = 0.8  # a script's width, relative to its line


@dataclass(frozen=True)
class Atom:
    """A character, a `\\command` with its arguments, or a group (head ""); with its scripts."""

    head: str
    args: tuple["Row", ...] = ()
    sub: "Row | None" = None
    sup: "Row | None" = None


Row = tuple[Atom, ...]
_PRIME = Atom("\\prime")


class _Reader:
    def __init__(self, text: str, ours: bool) -> None:
        self.tokens = _TOKEN.findall(text)[::-1]
        self.ours = ours
        self.depth = 0

    def peek(self) -> str:
        while self.tokens and self.tokens[-1].isspace():
            self.tokens.pop()
        return self.tokens[-1] if self.tokens else ""

    def row(self, end: str = "") -> Row:
        atoms: list[Atom] = []
        while (token := self.peek()) != end:
            if not token or token == "}":
                raise InputError("its braces do not match")
            if token in ("_", "^"):
                self.tokens.pop()
                last = atoms.pop() if atoms else Atom("", ((),))
                if last.sub is not None if token == "_" else set(last.sup or ()) - {_PRIME}:
                    raise InputError(f"it has two '{token}' on one symbol")
                script = self.argument(token)
                atoms.append(
                    replace(last, sub=script) if token == "_" else replace(last, sup=(last.sup or ()) + script)
                )
            elif token[1:] in glyphs.SWITCHES and token[0] == "\\":
                self.tokens.pop()
                return (*atoms, Atom("\\" + glyphs.SWITCHES[token[1:]], (self.row(end),)))
            elif token in ("\\left", "\\right") or (token[1:] in SIZES and not self.ours):
                self.tokens.pop()
                if self.peek() == ".":
                    self.tokens.pop()
                if self.ours:
                    atoms.append(Atom("\\biggl"))
            elif token == "'":
                self.tokens.pop()
                last = atoms.pop() if atoms else Atom("", ((),))
                atoms.append(replace(last, sup=(*(last.sup or ()), _PRIME)))
            else:
                atoms.append(self.atom())
        if end:
            self.tokens.pop()
        return tuple(atoms)

    def argument(self, of: str) -> Row:
        if self.peek() in ("", "}", "_", "^"):
            raise InputError(f"'{of}' lacks its argument")
        atom = self.atom()
        return atom.args[0] if not atom.head else (atom,)

    def atom(self) -> Atom:
        self.depth += 1
        if self.depth > _DEEPEST and not self.ours:
            raise InputError(f"it is nested more than {_DEEPEST} deep")
        atom = self.read(self.tokens.pop())
        self.depth -= 1
        return atom

    def read(self, token: str) -> Atom:
        if token == "{":
            return Atom("", (self.row("}"),))
        if self.ours and token.startswith("\\begin{"):
            return Atom("array", (self.row(token.replace("begin", "end")),))
        token = {"'": "\\prime", "~": "\\ ", "−": "-", "\\\\[2ex]": "\\\\"}.get(token, token)
        if token in glyphs.COMMAND_OF:
            token = "\\" + glyphs.COMMAND_OF[token]
        if len(token) == 1:
            if not (self.ours or token in _PLAIN or (token.isascii() and token.isalnum())):
                raise InputError(f"the character {token!r} cannot be part of a symbol")
            return Atom(token)
        name = glyphs.SYNONYMS.get(token[1:], token[1:])
        if name in ("<", ">") and name != token[1:]:
            return Atom(name)
        if name in TEXTS:
            return Atom("\\" + name, (self.text(token),))
        if name == "sqrt" and self.peek() == "[":
            raise InputError("write a root as a power, not as \\sqrt[...]")
        if name in FONTS or name in ACCENTS or name in FRACTIONS or name == "sqrt":
            return Atom("\\" + name, tuple(self.argument(token) for _ in range(2 if name in FRACTIONS else 1)))
        if not (self.ours or name in SYMBOLS or name in WORDS or name in SPACES):
            raise InputError(f"{excerpt(token, 30)} is not among the commands for mathematics that derive accepts")
        return Atom("\\" + name)

    def text(self, of: str) -> Row:
        if self.peek() != "{":
            raise InputError(f"'{of}' needs its text in braces")
        self.tokens.pop()
        atoms = []
        while (token := self.tokens.pop() if self.tokens else "") != "}":
            if not token:
                raise InputError("its braces do not match")
            if not (self.ours or re.fullmatch(r"[A-Za-z0-9 .,;:!?()/+='-]|\\_", token)):
                raise InputError(f"{excerpt(token, 30)!r} cannot be part of the text in {of}")
            atoms.append(Atom(token))
        return tuple(atoms)


def vetted(latex: str) -> str:
    """A user's symbol, written anew; InputError if it is anything but mathematics."""
    if len(latex) > _LONGEST:
        raise InputError(f"a symbol has at most {_LONGEST} characters")
    bare = re.fullmatch(r"\s*\$([^$]*)\$\s*", latex)
    return _written(_Reader(bare[1] if bare else latex, ours=False).row()).strip()


@lru_cache(maxsize=20_000)
def read(latex: str) -> Row:
    """The tree of mathematics that we wrote."""
    return _Reader(latex, ours=True).row()


def _written(row: Row) -> str:
    text = ""
    for atom in row:
        # The other spellings keep Markdown from seeing a tag, a table's rule, emphasis or a link.
        head = {"<": "<{}", "|": "\\vert", "\\|": "\\Vert", "*": "\\ast", "\\ ": "\\;"}.get(atom.head, atom.head)
        if head == "(" and text.endswith("]"):
            head = "{}" + head
        if head[:1].isalpha() and re.search(r"\\[A-Za-z]+$", text):
            text += " "
        if head[1:] in TEXTS:
            text += f"{head}{{{''.join(part.head for part in atom.args[0])}}}"
        else:
            text += head + "".join(f"{{{_written(arg)}}}" for arg in atom.args)
        for mark, script in (("_", atom.sub), ("^", atom.sup)):
            text += "" if script is None else f"{mark}{{{_written(script)}}}"
    return text


@lru_cache(maxsize=20_000)
def width(latex: str) -> float:
    """How wide a displayed formula is, in ems; it errs a little on the wide side."""
    return _width(read(latex), "", False)


def unbroken_width(latex: str) -> float:
    """The widest piece of a formula in running text, which TeX breaks after relations and binary signs."""
    row = read(latex)
    ends = [k for k, a in enumerate(row, 1) if a.head in (*"+-=<>", "\\allowbreak") or a.head[1:] in glyphs.RELATIONS]
    return max(_width(row[start:end], "", False) for start, end in zip([0, *ends], [*ends, len(row)]))


def _width(row: Row, font: str, small: bool) -> float:
    total = 0.0
    for position, atom in enumerate(row):
        own = _own_width(atom, font, small)
        if atom.head == "-" and not small and position and row[position - 1].head in ("(", "=", ","):
            own -= 0.45  # a sign, which has no space around it
        scripts = [_width(script, font, True) * _SCRIPT for script in (atom.sub, atom.sup) if script]
        if atom.head in ("\\sum", "\\prod") and not small:
            total += max([own, *scripts]) + 0.34
        else:
            total += own + (max(scripts) + 0.05 if scripts else 0)
    return total


def _own_width(atom: Atom, font: str, small: bool) -> float:
    head, name = atom.head, atom.head[1:]
    if head == "array":
        return _array_width(atom.args[0])
    if name in TEXTS:
        return sum(glyph_width(part.head[-1]) for part in atom.args[0]) * (1 if name == "text" else 1.15)
    if atom.args:
        inner = max(_width(arg, name if name in FONTS else font, small) for arg in atom.args)
        extra = {"binom": 1.5, "sqrt": 1.0}.get(name, 0.24 if name in FRACTIONS else 0)
        return extra + inner * (1.15 if name in ("mathbf", "boldsymbol", "mathcal", "mathtt") else 1)
    if name in WORDS:
        return sum(map(glyph_width, name)) + 0.17
    if name in SPACES or name in SIZES or name in ("allowbreak", "displaystyle"):
        return SPACES.get(name) or SIZES.get(name, 0)
    character = SYMBOLS.get(name, "−" if head == "-" else head)
    own = glyph_width(character, italic=not font) + (0.03 if font == "mathit" else 0)
    return own if small else own + _space_around(head)


def _space_around(head: str) -> float:
    if head in "=<>:" or head[1:] in glyphs.RELATIONS:
        return 0.56
    if head in "+-" or head[1:] in glyphs.BINARY:
        return 0.45
    return 0.17 if head in ",;" else 0


def _array_width(row: Row) -> float:
    columns, column, start = dict[int, float](), 0, 0
    for position, atom in enumerate((*row, Atom("\\\\"))):
        if atom.head in ("&", "\\\\"):
            columns[column] = max(columns.get(column, 0), _width(row[start:position], "", False))
            column, start = column + 1 if atom.head == "&" else 0, position + 1
    return sum(columns.values()) + len(columns) + 0.6


@dataclass(frozen=True)
class Run:
    """Characters in one style. `shift` is -1 in a subscript and 1 in a superscript."""

    text: str
    italic: bool = False
    shift: int = 0


def runs(latex: str) -> list[Run]:
    """A formula in Unicode on one line, for SVG and DOT."""
    merged: list[Run] = []
    for run in _runs(read(latex), "", 0):
        if merged and (merged[-1].italic, merged[-1].shift) == (run.italic, run.shift):
            run = Run(merged.pop().text + run.text, run.italic, run.shift)
        merged.append(run)
    return merged


def _runs(row: Row, font: str, shift: int) -> list[Run]:
    found: list[Run] = []

    def bracketed(part: Row) -> list[Run]:
        inner = _runs(part, font, shift)
        return inner if len(part) == 1 else [Run("(", False, shift), *inner, Run(")", False, shift)]

    for position, atom in enumerate(row):
        name = atom.head[1:]
        if name in TEXTS:
            found.append(Run("".join(part.head[-1] for part in atom.args[0]), False, shift))
        elif name in FRACTIONS:
            above, below = map(bracketed, atom.args)
            opening, middle, closing = ("C(", ", ", ")") if name == "binom" else ("", "/", "")
            found += [Run(opening, False, shift), *above, Run(middle, False, shift), *below, Run(closing, False, shift)]
        elif name == "sqrt":
            found += [Run("√", False, shift), *bracketed(atom.args[0])]
        elif atom.args:
            inner = _runs(atom.args[0], name if name in FONTS else font, shift)
            found += [Run(run.text + ACCENTS.get(name, ""), run.italic, run.shift) for run in inner]
        elif name in SPACES:
            found.append(Run("\u2009" if SPACES[name] > 0 else "", False, shift))
        elif name not in SIZES:
            text = name if name in WORDS else SYMBOLS.get(name, "−" if atom.head == "-" else atom.head)
            italic = len(text) == 1 and text.isalpha() and font in ("", "mathit") and (text.isascii() or text.islower())
            binary = position and row[position - 1].head not in ("(", "[")
            if binary and not shift and (text in "+−=<>" or name in glyphs.RELATIONS or name == "bmod"):
                text = f"\u2009{text.removeprefix('b')}\u2009"
            found.append(Run(text, italic, shift))
        found += _runs(atom.sub or (), font, shift or -1) + _runs(atom.sup or (), font, shift or 1)
    return [run for run in found if run.text]
