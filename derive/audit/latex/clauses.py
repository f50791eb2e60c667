"""A display cut into clauses, at its commas, wide spaces, line breaks and words."""

import re
from dataclasses import dataclass, replace

from derive.audit.latex.atoms import (
    BUILT,
    GAPS,
    KEYWORDS,
    NUMBER,
    RELATIONS,
    SIGN,
    WIDE,
    Atom,
    Row,
    has_sign,
    lone_letter,
    split,
    written,
)
from derive.audit.latex.context import INDEX_LETTERS
from derive.audit.latex.refusals import two_readings
from derive.audit.latex.tokens import COLUMN, DOTS, GAP, LINE
from derive.errors import InputError, excerpt

CONDITIONAL = frozenset({"for", "if", "when", "as"})
_OPERATORS = (*RELATIONS, "+", "-", "\\cdot", "*", "/")
_OPENERS = (*CONDITIONAL, "where", "with", "and", "else", "otherwise")
_NUMBERING = re.compile(r"\((?:[A-Z]\.?)?[0-9.]+[a-z]?\)")


@dataclass(frozen=True)
class Clause:
    """`word` opens it, as "for" does. A list, as in n = 1, 2, ..., is one clause. `line` counts line breaks."""

    row: Row
    word: str = ""
    line: int = 0
    after_comma: bool = False

    @property
    def members(self) -> list[Row]:
        return split(self.row, *RELATIONS)

    @property
    def relations(self) -> list[str]:
        return [atom.text for atom in self.row if atom.is_sign(*RELATIONS)]

    @property
    def is_list(self) -> bool:
        return has_sign(self.row, (",", "\\in")) or any(atom.text == "\\bar" for atom in self.row[2:3])

    def __str__(self) -> str:
        return excerpt(written(self.row))


def clauses(row: Row) -> list[Clause]:
    pieces = _pieces(_joined(_unwrapped(row)))
    found: list[Clause] = []
    for piece in pieces:
        if has_sign(piece.row, RELATIONS) or not found or piece.word:
            found.append(piece)
        elif piece.after_comma and (has_sign(found[-1].row, ("=",)) or has_sign(piece.row, (DOTS,))):
            found[-1] = replace(found[-1], row=(*found[-1].row, Atom(SIGN, ","), *piece.row))
        elif not _NUMBERING.fullmatch(written(piece.row)) or piece is not pieces[-1]:
            hint = "if it is a factor of what comes before, write \\times"
            raise InputError(f"'{piece}' stands apart, and is neither an equation nor a condition", hint)
    return [replace(own, row=_with_commas(own.row)) for own in found]


def _with_commas(row: Row) -> Row:
    """The ranges n = 1(1)K and n = 1..K as n = 1, ..., K."""
    if lone_letter(row[:1]) not in INDEX_LETTERS or not has_sign(row[1:2], ("=",)) or has_sign(row, (",",)):
        return row
    for at, atom in enumerate(row[3:-1], 3):
        is_a_step = atom.is_fence("(") and atom.is_bare and [own.kind for own in atom.args[0]] == [NUMBER]
        if (is_a_step or atom.is_sign(DOTS)) and SIGN not in (row[at - 1].kind, row[at + 1].kind):
            if is_a_step and written(atom.args[0]) != "1":
                raise InputError(f"the list '{excerpt(written(row))}' does not go in steps of 1")
            return (*row[:at], Atom(SIGN, ","), Atom(SIGN, DOTS), Atom(SIGN, ","), *row[at + 1 :])
    return row


def _unwrapped(row: Row) -> Row:
    """A whole display in an array, or behind one brace, is its lines."""
    while row and row[0].kind == BUILT and row[0].text in ("\\cases", "\\array") and row[0].is_bare:
        if len(row) > 1 and not row[1].is_sign(",", ".", ";", *GAPS):
            break
        row = (*row[0].args[0], Atom(SIGN, LINE), *row[1:])
    return row


def _joined(row: Row) -> list[Atom]:
    """Without the gaps across which a formula goes on."""
    atoms: list[Atom] = []
    at, related = 0, False
    while at < len(row):
        end = at
        while end < len(row) and row[end].is_sign(*GAPS):
            end += 1
        if end == at:
            atoms.append(row[at])
            related = (related or row[at].is_sign(*RELATIONS)) and not row[at].is_sign(",", ";", ".", *KEYWORDS)
            at += 1
            continue
        gaps = {atom.text for atom in row[at:end]}
        at = end
        if not atoms or at == len(row):
            continue
        if not _goes_on(atoms, row[at:], gaps, related):
            atoms.append(Atom(SIGN, LINE if LINE in gaps else GAP))
            related = False
        elif atoms[-1].is_sign("+", "\\cdot", "=") and row[at].is_sign(atoms[-1].text):
            at += 1  # a sign that is repeated after the break
        elif atoms[-1].is_sign("-") and row[at].is_sign("-"):
            raise two_readings("- at both sides of a break", "one minus sign", "two", "write it once")
        elif GAP in gaps and LINE not in gaps and row[at].is_sign("-"):
            atoms.append(replace(row[at], spaced=2 * WIDE))
            at += 1
    return atoms


def _goes_on(before: list[Atom], after: Row, gaps: set[str], related: bool) -> bool:
    last, first = before[-1], after[0]
    if last.is_sign(",", ";", ".", *KEYWORDS) or first.is_sign(*KEYWORDS):
        return False
    if last.is_sign(*_OPERATORS) or (first.is_sign(*_OPERATORS) and first.text != "-"):
        return True
    if not first.is_sign("-"):
        return (
            gaps == {COLUMN} and not related and not has_sign(split(after, LINE)[0][:1], RELATIONS) and _starts(after)
        )
    if written(tuple(before[-2:])) == " = 0":
        return False
    line, *later = split(split(after, ",", ";", *KEYWORDS)[0], LINE)
    line = split(line, GAP)[0]
    for more in later:
        rest = tuple(atom for atom in more if not atom.is_sign(*GAPS))
        if has_sign(line, RELATIONS) or not has_sign(rest[:1], ("+", "\\cdot")):
            break
        line = (*line, *more)
    if not related or not has_sign(line, RELATIONS) or gaps == {GAP}:
        return True
    if any(a.is_sign(COLUMN) and b.is_sign(*RELATIONS) for a, b in zip(line, line[1:])):
        return False
    if LINE not in gaps:
        return True
    readings = "the rest of the line before", "an equation of its own"
    raise two_readings(f"the line {written(line)}", *readings, "end the line before with a comma, or with the minus")


def _starts(after: Row) -> bool:
    """Whether an & stands within the left side of an equation, and not between a case and its condition."""
    return any(a.is_sign(COLUMN) and b.is_sign(*RELATIONS) for a, b in zip(after, split(after, LINE)[0][1:]))


def _pieces(atoms: list[Atom]) -> list[Clause]:
    pieces: list[Clause] = []
    row: list[Atom] = []
    word, line, after_comma = "", 0, False
    for atom, following in zip([*atoms, Atom(SIGN, LINE)], [*atoms[1:], None, None]):
        is_stop = atom.is_sign(".") and (following is None or following.is_sign(*GAPS, *KEYWORDS))
        is_aside = _is_aside(atom, row, following)
        if not (is_stop or is_aside or atom.is_sign(",", ";", GAP, LINE, *_OPENERS)):
            row.append(atom)
            continue
        if row or word == "otherwise":
            pieces.append(Clause(tuple(row), word, line, after_comma))
            row, word, after_comma = [], "", False
        if is_aside:
            pieces += [replace(own, word=own.word or word or "for", line=line) for own in clauses(atom.args[0])]
            word = ""
        elif atom.is_sign(*_OPENERS):
            word = "else if" if word == "else" and atom.text == "if" else atom.text
        after_comma = after_comma or atom.is_sign(",")
        line += atom.is_sign(LINE)
    return pieces + ([Clause((), "otherwise", line)] if word == "else" else [])


def _is_aside(atom: Atom, before: list[Atom], following: Atom | None) -> bool:
    """A condition in brackets, as in (n ≥ 1), that stands apart."""
    if not atom.is_fence("(") or not atom.is_bare or not has_sign(atom.args[0], RELATIONS):
        return False
    is_apart = not before or (atom.spaced > 0 and before[-1].text not in ("\\Pr", "P", "T", "1", "I", "not", "or"))
    return is_apart and (following is None or following.is_sign(",", ".", ";", *GAPS))


def cases(atom: Atom) -> list[tuple[Row, list[Clause]]]:
    """The value and the conditions of each case."""
    found: list[tuple[Row, list[Clause]]] = []
    carried: Row = ()
    for line in _lines_of_cases(atom.args[0]):
        line = (*carried, *line)
        while line and line[0].is_sign(*GAPS):
            line = line[1:]
        end = next((k for k, own in enumerate(line) if _ends_a_value(line, k)), len(line))
        conditions = clauses(line[end:])
        carried = () if conditions else line[:end]
        if conditions:
            found.append((tuple(own for own in line[:end] if not own.is_sign(*GAPS)), conditions))
    if carried or not found:
        raise InputError(f"the case '{excerpt(written(carried))}' has no condition")
    return found


def _lines_of_cases(row: Row) -> list[Row]:
    """One that starts with "and", "or" or a relation goes on with the condition above it."""
    lines: list[Row] = []
    for line in split(row, LINE):
        start = next((k for k, own in enumerate(line) if not own.is_sign(*GAPS)), len(line))
        if lines and has_sign(line[start : start + 1], ("and", "or", *RELATIONS)):
            lines[-1] += line[start:]
        else:
            lines.append(line)
    return lines


def _ends_a_value(line: Row, at: int) -> bool:
    if line[at].is_sign(GAP):
        return not line[at - 1].is_sign(*_OPERATORS) and not has_sign(line[at + 1 : at + 2], ("+", "-", "\\cdot"))
    return line[at].is_sign(COLUMN, ",", ";", *_OPENERS)
