"""A formula as TeX sets it: a row of atoms, each with its scripts.

Braces that are no argument print nothing, and so group nothing: {\\lambda P}_n is λ times P_n.
"""

import re
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field, replace

from derive.audit.latex.refusals import two_readings
from derive.audit.latex.tokens import COLUMN, DOTS, GAP, GREEK, LINE, SPACE, THIN, tokens
from derive.errors import InputError, excerpt

LETTER, WORD, NUMBER, SIGN, FENCE, BUILT = "letter", "word", "number", "sign", "fence", "built"
RELATIONS = frozenset({"=", "!=", "<", "<=", ">", ">=", "~=", "\\in", "\\to"})
KEYWORDS = frozenset({"for", "if", "when", "where", "with", "as", "and", "or", "not", "else", "otherwise"})
FUNCTIONS = frozenset({"\\min", "\\max", "\\exp", "\\ln", "\\sin", "\\cos"})
GAPS = frozenset({GAP, COLUMN, LINE})
WIDE = 2

_SIGNS = {*RELATIONS, *KEYWORDS, *FUNCTIONS, *GAPS, DOTS, "\\cdot", "\\sum", "\\prod", "\\int", "\\lim", "\\infty"}
_SIGNS |= {"\\partial", "\\bmod", "\\over", "\\choose"}
_CLOSERS = {"(": ")", "[": "]", "\\{": "\\}", "\\lfloor": "\\rfloor", "\\lceil": "\\rceil", "\\lvert": "\\rvert"}
_TEXTS = {"text", "textrm", "textit", "textnormal", "textup", "textsf", "mbox", "hbox", "emph", "operatorname"}
_PLAIN = {"mathrm", "mathit", "mathsf", "mathtt", "mathnormal", *_TEXTS}
_MARKS = {"widetilde": "tilde", "widehat": "hat", "overline": "bar", "mathscr": "mathcal", "mathds": "mathbb"}
_MARKS |= dict.fromkeys(("bm", "boldsymbol", "textbf", "pmb"), "mathbf") | {"mathbbm": "mathbb"}
_MARKS |= {name: name for name in (*_MARKS.values(), "dot", "ddot", "vec", "check", "breve", "underline", "mathfrak")}
_SWITCHES = {"\\rm": "\\mathrm", "\\it": "\\mathit", "\\sf": "\\mathsf", "\\bf": "\\mathbf", "\\cal": "\\mathcal"}
_SAME_WORDS = {"elsewhere": "otherwise", "whenever": "when", "provided": "if"}
_SAME_WORDS |= {name: f"\\{name}" for name in ("min", "max", "exp", "ln", "lim", "Pr")} | {"Prob": "\\Pr"}
_LINES = {"aligned", "split", "gathered", "alignedat", "multlined", "array", "equation", "align", "gather", "multline"}
_LINES |= {"eqnarray", "displaymath", "alignat", "flalign", "subequations", "matrix"}
_DEEPEST = 40


@dataclass(frozen=True, eq=False)
class Atom:
    """One thing in a row.

    Attributes:
        kind: a FENCE has its opening bracket as `text`. What is BUILT is a fraction, a root, cases, or a mark over
            several atoms. A command that is not known is a LETTER, to which `symbols` may give a meaning.
        marks: its accents and the fonts that change a meaning, innermost first.
        spaced: the space that is set before it, in thin spaces. Two WIDE ones are a gap, as a quad is.
    """

    kind: str
    text: str
    args: tuple["Row", ...] = ()
    sub: "Row | None" = None
    sup: "Row | None" = None
    primes: int = 0
    marks: tuple[str, ...] = ()
    spaced: int = 0

    def is_sign(self, *texts: str) -> bool:
        return self.kind == SIGN and self.text in texts

    def is_fence(self, *openings: str) -> bool:
        return self.kind == FENCE and self.text in openings

    @property
    def is_bare(self) -> bool:
        return self.sub is None and self.sup is None and not self.primes and not self.marks

    @property
    def is_symbol(self) -> bool:
        return self.kind in (LETTER, WORD)

    @property
    def spelling(self) -> str:
        """As it would be in a name: lambda for λ."""
        name = self.text[1:]
        return name if self.text[0] == "\\" and name.removeprefix("var") in (*GREEK, "ell") else self.text


Row = tuple[Atom, ...]


def read(latex: str) -> Row:
    return _row(_grouped(tokens(latex)))


def lone_letter(row: Row) -> str:
    """The spelling of a row that is one letter and no more; else ""."""
    return row[0].spelling if len(row) == 1 and row[0].kind == LETTER and row[0].is_bare else ""


def has_sign(row: Row, signs: Collection[str]) -> bool:
    return any(atom.kind == SIGN and atom.text in signs for atom in row)


def split(row: Row, *signs: str) -> list[Row]:
    parts: list[list[Atom]] = [[]]
    for atom in row:
        if atom.is_sign(*signs):
            parts.append([])
        else:
            parts[-1].append(atom)
    return [tuple(part) for part in parts]


def walk(row: Row) -> Iterator[Atom]:
    for atom in row:
        yield atom
        for inner in (*atom.args, atom.sub or (), atom.sup or ()):
            yield from walk(inner)


def written(row: Row) -> str:
    """LaTeX again, in one spelling: for a message, and to compare two rows."""
    text = ""
    for atom in row:
        own = _written(atom)
        text += " " + own if own[0].isalpha() and re.search(r"\\[A-Za-z]+$", text[-20:]) else own
    return text


def _written(atom: Atom) -> str:
    if atom.kind == FENCE:
        text = f"{atom.text}{' ' if atom.text[-1].isalpha() else ''}{written(atom.args[0])}{_CLOSERS[atom.text]}"
    elif atom.kind == SIGN and (atom.text in RELATIONS or atom.text in KEYWORDS):
        text = f" {atom.text} "
    else:
        text = atom.text + "".join(f"{{{written(arg)}}}" for arg in atom.args)
    for mark in atom.marks:
        text = f"\\{mark}{{{text}}}"
    for sign, script in (("_", atom.sub), ("^", atom.sup)):
        if script is not None:
            inner = written(script)
            text += f"{sign}{inner}" if len(inner) == 1 else f"{sign}{{{inner}}}"
    return text + "'" * atom.primes


@dataclass
class _Group:
    """What is in braces, or in the `environment` of that name."""

    items: list["str | _Group"] = field(default_factory=list)
    environment: str = ""


def _grouped(found: list[str]) -> _Group:
    stack = [_Group()]
    for token in found:
        name = token.partition("{")[2][:-1]
        if token == "{" or token.startswith("\\begin{"):
            stack.append(_Group(environment=name))
            stack[-2].items.append(stack[-1])
            if len(stack) > _DEEPEST:
                raise InputError(f"it is nested more than {_DEEPEST} deep")
        elif token == "}" or token.startswith("\\end{"):
            if len(stack) == 1 or stack.pop().environment != name:
                raise InputError(f"its {token} closes nothing")
        else:
            stack[-1].items.append(token)
    if len(stack) > 1:
        raise InputError(f"its {stack[-1].environment or 'brace'} is not closed")
    return stack[0]


def _row(group: _Group) -> Row:
    return _fenced(_Setter().set(group))


class _Setter:
    """Sets groups into one row, in which brackets are still signs."""

    def __init__(self) -> None:
        self.atoms: list[Atom] = []
        self.spaced = 0

    def add(self, atom: Atom) -> None:
        if self.spaced >= 2 * WIDE:
            self.atoms.append(Atom(SIGN, GAP))
        self.atoms.append(replace(atom, spaced=self.spaced) if 0 < self.spaced < 2 * WIDE else atom)
        self.spaced = 0

    def set(self, group: _Group) -> list[Atom]:
        for sign, built in (("\\over", "\\frac"), ("\\choose", "\\binom")):
            if sign in group.items:
                at = group.items.index(sign)
                if sign in group.items[at + 1 :]:
                    raise InputError(f"it has {sign} twice in one group")
                self.add(Atom(BUILT, built, (_row(_Group(group.items[:at])), _row(_Group(group.items[at + 1 :])))))
                return self.atoms
        items = group.items[::-1]
        while items:
            item = items.pop()
            if isinstance(item, _Group):
                self.group(item, items)
            elif item in _SWITCHES:
                self.command(_SWITCHES[item], [_Group(items[::-1])])
                break
            elif item in ("_", "^", "'"):
                self.script(item, items)
            elif item in (THIN, SPACE):
                self.spaced += 1 if item == THIN else WIDE
            elif item.isdigit() or (item == "." and _is_digit(_next(items))):
                self.digit(item)
            elif item != " ":
                self.command(item, items)
        return self.atoms

    def group(self, group: _Group, rest: list["str | _Group"]) -> None:
        name = group.environment
        if not name:
            if _next(rest) in ("_", "^") and all(item == " " for item in group.items):
                raise InputError("it has a script on nothing, as in {}_n C_k")
            if _next(rest) == "^" and ("+" in group.items or "-" in group.items or "/" in group.items):
                inner = _Setter().set(group)
                if not inner[-1].is_sign(*_CLOSERS.values()) and has_sign(_fenced(inner), ("+", "-", "/")):
                    readings = "a power of all that is in the braces", "of its last symbol, which is what TeX prints"
                    raise two_readings(f"{{{written(_fenced(inner))}}}^", *readings, "write brackets")
            self.set(group)
            return
        items = group.items[::-1]
        if name in ("array", "alignedat", "alignat"):
            _optional(items)
            _argument(items, name)
        body = _Group(items[::-1])
        if name in _LINES and _next(rest) == "\\}" and not has_sign(tuple(self.atoms), ("\\{",)):
            _argument(rest, name)  # a brace on the right of a system
        is_braced = bool(self.atoms) and self.atoms[-1].is_sign("\\{") and _next(rest) != "\\}"
        if name in ("cases", "dcases") or (is_braced and name in _LINES):
            if name in _LINES:
                self.atoms.pop()
            self.add(Atom(BUILT, "\\cases", (_row(body),)))
        elif name in _LINES and name not in ("array", "matrix"):
            self.set(body)
        elif name in _LINES or name.endswith("matrix"):
            self.add(Atom(BUILT, "\\array" if name in _LINES else "\\matrix", (_row(body),)))
        else:
            raise InputError(f"the environment {name} is not read")

    def script(self, sign: str, items: list["str | _Group"]) -> None:
        if not self.atoms:
            raise InputError(f"its {sign} follows nothing")
        last = self.atoms[-1]
        if sign == "'":
            self.atoms[-1] = replace(last, primes=last.primes + 1)
            return
        argument = _argument(items, sign, is_script=True)
        primes = argument.items.count("'") if sign == "^" and _is_marks(argument) else 0
        row = _row(_Group([item for item in argument.items if item != "'"]) if primes else argument)
        if sign == "_" and last.sub is None and row:
            self.atoms[-1] = replace(last, sub=row)
        elif sign == "^" and (last.sup is None or written(last.sup) == "*") and (row or primes):
            self.atoms[-1] = replace(last, sup=(*(last.sup or ()), *row) or None, primes=last.primes + primes)
        elif row:
            raise InputError(f"{written((last,))} has a second {sign}", "write brackets")

    def digit(self, digit: str) -> None:
        last = self.atoms[-1] if self.atoms else None
        if last is None or last.kind != NUMBER or not last.is_bare or self.spaced >= 2 * WIDE:
            self.add(Atom(NUMBER, digit))
        elif self.spaced or (digit == "." and "." in last.text):
            raise InputError(f"the digits after {last.text} may be part of it or a factor", "write \\cdot, or no space")
        else:
            self.atoms[-1] = replace(last, text=last.text + digit)

    def command(self, token: str, items: list["str | _Group"]) -> None:
        name = token[1:]
        if token in ("\\frac", "\\binom"):
            self.add(Atom(BUILT, token, (_row(_argument(items, token)), _row(_argument(items, token)))))
        elif token == "\\sqrt":
            degree = _optional(items)
            self.add(Atom(BUILT, token, (_row(_argument(items, token)), *([_row(degree)] if degree else []))))
        elif token[0] == "\\" and name in _PLAIN:
            argument = _in_words(_argument(items, token), name in _TEXTS)
            if argument.items == ["e"] and name != "mathit" and _next(items) in ("^", None):
                self.add(Atom(WORD, "e"))  # upright, and so Euler's number
            else:
                self.set(argument)
        elif token[0] == "\\" and name in _MARKS:
            self.marked(_MARKS[name], _argument(items, token))
        elif token.startswith("\\word "):
            self.add(Atom(WORD, token.removeprefix("\\word ")))
        elif token in _SIGNS or token in (*_CLOSERS, *_CLOSERS.values()) or not token.lstrip("\\").isalpha():
            self.add(Atom(SIGN, token))
        else:
            self.add(Atom(LETTER, token))

    def marked(self, mark: str, argument: _Group) -> None:
        row = _row(_in_words(argument, False) if mark.startswith("math") else argument)
        is_lone = len(row) == 1 and row[0].kind in (LETTER, WORD, NUMBER) and row[0].sup is None
        self.add(replace(row[0], marks=(*row[0].marks, mark)) if is_lone else Atom(BUILT, f"\\{mark}", (row,)))


def _is_digit(item: "str | _Group | None") -> bool:
    return isinstance(item, str) and item.isdigit()


def _is_marks(group: _Group) -> bool:
    return all(item in ("'", "*", " ") for item in group.items)


def _next(items: list["str | _Group"]) -> "str | _Group | None":
    return next((item for item in reversed(items) if item != " "), None)


def _argument(items: list["str | _Group"], of: str, is_script: bool = False) -> _Group:
    while items and items[-1] == " ":
        items.pop()
    if not items or items[-1] in ("_", "^", *GAPS):
        raise InputError(f"its {of} lacks an argument")
    item = items.pop()
    if isinstance(item, _Group):
        return _Group([item]) if item.environment else item
    if is_script and items and item.isalnum() and _is_digit(items[-1]) and item.isdigit():
        readings = f"{of}{{{item}{items[-1]}}}", f"{of}{{{item}}} times {items[-1]}, which is what TeX prints"
        raise two_readings(f"{of}{item}{items[-1]}", *readings, "write braces")
    if is_script and item[0] == "\\" and (item[1:] in _PLAIN or item[1:] in _MARKS or item == "\\frac"):
        if len(items) > 2 and _next(items) == item:
            raise InputError(f"its {item} lacks an argument")
        return _Group([item, *(_argument(items, item) for _ in range(2 if item == "\\frac" else 1))])
    return _Group([item])


def _optional(items: list["str | _Group"]) -> _Group | None:
    if _next(items) != "[" or "]" not in items:
        return None
    inner = []
    while (item := items.pop()) != "]":
        inner.append(item)
    return _Group(inner[inner.index("[") + 1 :])


def _in_words(group: _Group, is_text: bool) -> _Group:
    """In an upright or italic font, letters that follow each other are one word."""
    while len(group.items) == 1 and isinstance(inner := group.items[0], _Group) and not inner.environment:
        group = inner
    items: list[str | _Group] = []
    word = ""
    for item in [*group.items, None]:
        if isinstance(item, str) and (item.isalpha() or (word and (item.isdigit() or item == "\\_"))):
            word += item.lstrip("\\")
            continue
        if word in ("dt", "dx", "du"):
            items += list(word)
        elif word and not (word in ("all", "each", "every", "that") and items[-2:-1] in (["for"], ["if"])):
            word = _SAME_WORDS.get(word, word)
            items.append(word if len(word) == 1 or word in KEYWORDS or word[0] == "\\" else f"\\word {word}")
        word = ""
        if item is not None:
            items.append(SPACE if item == " " and is_text else item)
    return _Group(items)


def _unbroken(atoms: list[Atom]) -> Row:
    """Without gaps, and without the sign that some repeat after a break."""
    row: list[Atom] = []
    for before, atom in zip([None, *atoms], atoms):
        is_repeated = before is not None and before.is_sign(*GAPS) and bool(row) and row[-1].is_sign(atom.text)
        if not atom.is_sign(*GAPS) and not (is_repeated and atom.is_sign("+", "\\cdot")):
            row.append(atom)
    return tuple(row)


def _fenced(atoms: list[Atom]) -> Row:
    """With each pair of brackets made one atom, which has the scripts of the closing one."""
    stack: list[tuple[Atom | None, list[Atom]]] = [(None, [])]
    for atom in atoms:
        opening, inner = stack[-1]
        if atom.is_sign("|", "\\rvert"):
            closes = opening is not None and opening.text == "\\lvert" and inner and inner[-1].kind != SIGN
            is_first = not inner or inner[-1].kind == SIGN or sum(other.is_sign("|") for other in atoms) % 2 == 0
            text = "|" if atom.sub is not None else "\\rvert" if closes or atom.text != "|" else "\\lvert"
            atom = replace(atom, text="|" if text == "\\lvert" and not is_first else text)
        if atom.is_sign(*_CLOSERS):
            if not atom.is_bare or len(stack) > _DEEPEST:
                raise InputError(f"its {atom.text} has a script, or is nested more than {_DEEPEST} deep")
            stack.append((atom, []))
        elif atom.is_sign(*_CLOSERS.values()):
            if opening is None or _CLOSERS[opening.text] != atom.text:
                raise InputError(f"the {atom.text} after '{excerpt(written(tuple(inner[-8:])), 40)}' closes nothing")
            stack.pop()
            row = _unbroken(inner)
            stack[-1][1].append(replace(atom, kind=FENCE, text=opening.text, args=(row,), spaced=opening.spaced))
        else:
            inner.append(atom)
    opening, inner = stack[-1]
    if opening is not None:
        raise InputError(f"the {opening.text} before '{excerpt(written(tuple(inner[:8])), 40)}' is not closed")
    return tuple(inner)
