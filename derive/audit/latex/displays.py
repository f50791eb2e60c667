"""The equations of a manuscript.

A numbered line of an `align` takes in the lines without a number before it, and the lines after it that go on with it.
"""

import re
from bisect import bisect
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

from derive.audit.latex import atoms, prose
from derive.audit.latex.atoms import GAPS, RELATIONS, SIGN, Atom, Row
from derive.audit.latex.clauses import Clause, clauses
from derive.audit.manuscript import Manuscript, rewritten
from derive.errors import InputError, excerpt

_ONE = "equation|multline|displaymath|dmath"
_MANY = "align|eqnarray|gather|alignat|flalign|IEEEeqnarray"
_MATH = re.compile(
    rf"\\begin\{{(?P<name>(?:{_ONE}|{_MANY})\*?)\}}(?P<body>.*?)\\end\{{(?P=name)\}}"
    r"|\\\[(?P<bracketed>.*?)(?<!\\)\\\]|\$\$(?P<dollars>.*?)\$\$"
    r"|\$(?P<inline>(?:\\.|[^$\\])+)\$|\\\((?P<round>.*?)\\\)|\\.",
    re.DOTALL,
)
_SUBEQUATIONS = re.compile(r"\\begin\{subequations\}.*?\\end\{subequations\}", re.DOTALL)
_SECTION = r"\\(?:section|chapter|appendix)\b"
_PARTS = (_SECTION, rf"{_SECTION}|\\subsection\b", rf"{_SECTION}|\\(?:sub)+section\b|\{{(?:\\[a-z]+\s*)?Case\b")
_ASIDE = re.compile(r"\\(?:(?:short)?intertext|tag\*?)\s*\{((?:[^{}]|\{[^{}]*\})*)\}")
_NESTING = re.compile(r"\\\\\*?(?:\[\s*-?[0-9.]+\s*[a-z]{2}\s*\])?|\\begin\b|\\end\b|\\.|[{}]", re.DOTALL)
_SPACING = r"(?:[\s&~]|\{\s*\}|\\q?quad\b|\\[,;:! ]|\\hspace\*?\{[^{}]*\}|\\label\s*\{[^{}]*\}|\\no(?:tag|number)\b)*"
_GOES_ON = re.compile(_SPACING + r"(?:[+/]|\\times\b|\\cdot\b|\\left\s*\.|\\(?:text|mbox|mathrm)\s*\{\s*(?:for|if)\b)")
_RELATION = re.compile(r"[=<>≤≥≈]|\\(?:leq?|geq?|approx|simeq|equiv|neq?)(?![A-Za-z])")
_RANGE = re.compile(_SPACING + r"\(?\s*(?:[0-9]+\s*(?:<|\\le)|[a-z]\s*(?:=\s*[^,=]{1,8},\s*\S|[<>]|\\[lg]e))")
_CONTINUES = re.compile(_SPACING + r"(?:[-+=]|\\times\b|\\cdot\b)")
_IS_CLOSED = re.compile(r"(?:(?<!\\)[,;]|(?<!right)\.|=\s*0)" + _SPACING + "$")
_ASKS_FOR_MORE = re.compile(r"(?:[-+=]|\\times|\\cdot|\\right\s*\.)" + _SPACING + "$")


@dataclass(frozen=True, eq=False)
class Display:
    """One equation, or several under one number.

    Attributes:
        parts: the numbers of its section, its subsection and its case, as under a heading "Case 2".
        before: the display whose chain it continues, if it starts with a relation.
        paper, position: where it stands, for its macros.
        prose: the conditions in the sentence around it. `is_certain` if they are surely its own.
        sweep: the range among these that is said in words, as by "for n from K down to 0".
        rest_is_zero: whether its section has said that the terms which it does not define are 0.
        around: the prose of its section before it, and the rest of its sentence.
        group: the label of the `subequations` around it, which is also the last of its `labels`.
    """

    latex: str
    labels: tuple[str, ...] = ()
    parts: tuple[int, ...] = ()
    is_inline: bool = False
    paper: Manuscript | None = None
    position: int = 0
    before: "Display | None" = None
    group: str = ""
    prose: tuple[str, ...] = ()
    is_certain: bool = True
    sweep: tuple[str, ...] = ()
    rest_is_zero: bool = False
    around: tuple[str, str] = ("", "")

    @property
    def name(self) -> str:
        own = [label for label in self.labels if label != self.group]
        start = excerpt(" ".join(self.latex.replace("&", "").split()).rstrip(",."), 60)
        return own[0] if own else f"{self.group}: {start}" if self.group else start

    @property
    def place(self) -> str:
        return self.labels[0] if self.labels else "in the text" if self.is_inline else "without a label"

    def _row(self, latex: str) -> Row:
        return atoms.read(rewritten(latex, self.paper.macros(self.position)) if self.paper else latex)

    @cached_property
    def presumed(self) -> list[Clause]:
        return self.as_conditions(*self.prose)

    def as_conditions(self, *formulas: str) -> list[Clause]:
        return [replace(clause, word="for") for latex in formulas for clause in clauses(self._row(latex))]

    @cached_property
    def swept(self) -> list[Clause]:
        return [replace(clause, word="for") for latex in self.sweep for clause in clauses(self._row(latex))]

    @cached_property
    def clauses(self) -> list[Clause]:
        row = self._row(self.latex)
        first = next((atom for atom in row if not atom.is_sign(*GAPS)), None)
        if first is None:
            raise InputError("it is empty")
        return clauses((*self._left_side(), *row) if first.is_sign(*RELATIONS) else row)

    def _left_side(self) -> Row:
        """The first member of the chain that it continues, if all are equal; and else the last."""
        if self.before is None:
            raise InputError("it starts with a relation, and has no left side")
        chain = self.before.clauses[0]
        if len(self.before.clauses) > 1:
            raise InputError("it continues a line that has several statements, or conditions")
        member = chain.members[0 if set(chain.relations) <= {"="} else -1]
        return (*member, Atom(SIGN, "&"))


def displays(paper: Manuscript) -> list[Display]:
    """In their order, with the equations in the running text."""
    paper = paper.unfolded()
    text = paper.body
    starts = [[match.start() for match in re.finditer(part, text)] for part in _PARTS]
    groups = {match.span(): _own_labels(match[0]) for match in _SUBEQUATIONS.finditer(text)}
    found: list[Display] = []
    zeros = prose.conventions_of_zero(text)
    read_to, shown_to, lead = 0, 0, ""
    presumed = prose.Presumed()
    for match in _MATH.finditer(text):
        parts = tuple(bisect(own, match.start()) for own in starts)
        place = Display("", parts=parts, paper=paper, position=match.start())
        if (inline := match["inline"] or match["round"]) is not None:
            if "=" in inline or "equiv" in inline:
                found.append(
                    replace(place, latex=inline, is_inline=True, prose=tuple(prose.after(text, match.end())[0]))
                )
        elif (body := match["body"] or match["bracketed"] or match["dollars"]) is not None:
            presumed = prose.before(text[read_to : match.start()], presumed)
            sweep = prose.sweep(text[read_to : match.start()])
            lead = re.split(rf"(?={_SECTION})", lead + text[shown_to : match.start()].strip())[-1]
            shown_to = match.end()
            sequel = "" if prose.has_a_stop(body) else prose.sequel(text, match.end())
            trailing, read_to = ([], match.end()) if prose.has_a_stop(body) else prose.trailing(text, match.end())
            group = [label for (start, end), own in groups.items() if start < match.start() < end for label in own[:1]]
            place = replace(
                place,
                group="".join(group),
                prose=(*presumed.formulas, *sweep, *trailing),
                sweep=sweep,
                rest_is_zero=any(at < match.start() and bisect(starts[0], at) == parts[0] for at in zeros),
                is_certain=(presumed.is_certain and "otherwise" not in sequel) or not presumed.formulas,
                around=(lead, sequel),
            )
            lead += ". " if prose.has_a_stop(body) else " "
            presumed = prose.Presumed() if trailing or prose.has_a_stop(body) else presumed
            found += _of_an_environment(place, match["name"] or "", body)
    return found


def _of_an_environment(place: Display, name: str, body: str) -> Iterator[Display]:
    kind, before = name.rstrip("*"), None
    if asides := _ASIDE.findall(body):
        lead, sequel = place.around
        is_certain = place.is_certain and not (place.prose and "intertext" in body)
        place = replace(place, around=(" ".join([lead, *asides]), sequel), is_certain=is_certain)
    body = re.sub(r"^\s*\{[^{}]*\}", "", body) if kind in ("alignat", "IEEEeqnarray") else body
    for latex in _numbered(body, name != kind) if kind in _MANY.split("|") else [body]:
        labels = (*Manuscript(latex).labels, *filter(None, [place.group]))
        before = replace(place, latex=latex, labels=labels, before=before)
        yield before


def _own_labels(text: str) -> list[str]:
    """Those outside its equations."""
    return Manuscript(_MATH.sub(lambda match: match[0] if len(match[0]) == 2 else "", text)).labels


def _lines(body: str) -> Iterator[str]:
    depth, start = 0, 0
    for mark in _NESTING.finditer(body):
        depth += {"{": 1, "\\begin": 1, "}": -1, "\\end": -1}.get(mark[0], 0)
        if mark[0].startswith("\\\\") and not depth:
            yield body[start : mark.start()]
            start = mark.end()
    yield body[start:]


def _numbered(body: str, is_starred: bool) -> list[str]:
    """The lines, joined as they share a number."""
    found: list[str] = []
    is_open = False
    lines = list(filter(str.strip, _lines(body)))
    for line, following in zip(lines, [*lines[1:], ""]):
        has_no_number = bool(re.search(r"\\no(?:tag|number)\b", line)) or (is_starred and "\\tag" not in line)
        goes_on = bool(found) and not is_open and _goes_on(found[-1], line, following, has_no_number)
        if is_open or goes_on:
            found[-1] += f" \\\\ {line}"
        else:
            found.append(line)
        is_open = has_no_number and not goes_on
    return found


def _goes_on(before: str, line: str, following: str, has_no_number: bool) -> bool:
    """Whether a line belongs to the numbered one before it. In doubt it does, and `clauses` parts them again."""
    if _GOES_ON.match(line) or _ASKS_FOR_MORE.search(before[-200:]) or not _RELATION.search(before):
        return True
    if "\\label" not in line and _RANGE.match(line):
        return True
    if _IS_CLOSED.search(before[-200:]):
        return not _RELATION.search(line) and not (has_no_number and following)
    if not _RELATION.search(line):
        is_under_the_right_side = re.match(r"\s*&\s*(?:&|\\q?quad)", line) or _has_no_left_side(line, before)
        starts_the_next = has_no_number and _CONTINUES.match(following)
        return not starts_the_next or bool(re.match(_SPACING + "-", line) and is_under_the_right_side)
    return "\\label" not in line and bool(re.match(_SPACING + ("[-=]" if has_no_number else "-"), line))


def _has_no_left_side(line: str, before: str) -> bool:
    return line.lstrip().startswith("&") and not before.lstrip().startswith("&")
