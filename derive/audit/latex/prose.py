"""The conditions that the sentence around an equation gives it, as in "For $n \\ge 1$, ..." or "... if $\\rho < 1$"."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import pairwise

_RELATION = r"[=<>]|\\(?:[lg]eq?(?:slant)?|neq?|in)(?![A-Za-z])"
_ONE = rf"\$(?=[^$]*(?:{_RELATION}))[^$]+\$"
_SPACE = r"[\s~]*"
_SEVERAL = rf"{_ONE}(?:{_SPACE},?{_SPACE}(?:and)?{_SPACE}(?!\$[^$=<>]+=[^$]*[A-Za-z][^$]*/){_ONE})*"
_WORD = r"(?:for|if|when|whenever|provided|assuming|case)(?:\s+(?:all|each|every|any|that|of|where))?"
_A_RANGE = r"(?=\$[^$]*(?:[<>]|\\[lg]e|dots))(?!\$[^$<>]*=[^$,]*(?:[<>]|\\[lg]e))"
_BEFORE = re.compile(rf"(?<!except\s)(?<!not\s)\b{_WORD}{_SPACE}({_SEVERAL})", re.IGNORECASE)
_AFTER = re.compile(
    rf"{_SPACE},?{_SPACE}(?:\\noindent\s*)?(?:{_WORD}{_SPACE}|(?:where|with|\(|){_SPACE}{_A_RANGE})({_SEVERAL})"
)
_END = re.compile(r"\$[^$]*\$|(?P<end>(?<!\.[a-z])[.;]\s|\n\s*\n|\\item\b|\\(?:sub)*section\b)")
_HAS_A_STOP = re.compile(r"(?<!right)(?<!\.)\.(?:\s|\\label\s*\{[^{}]*\}|\\no(?:tag|number)|\\[,;]|\\end\{\w+\})*$")
_SWEEP = re.compile(
    r"\b[Ff]or\s+\$([a-z])\$\s+from\s+\$([^$]+)\$\s+(?:(down|up)\s+)?to\s+\$([^$]+)\$(?:[^.$]|\$[^$=<>]*\$){0,80}$"
)
_REST_IS_ZERO = re.compile(
    r"(?:what\s+no\s+step\s+defines|(?:undefined|all\s+other)\s+terms|terms\s+that\s+are\s+not\s+defined"
    r"|states?\s+that\s+(?:is|are)\s+not\s+listed)"
    r"\s+(?:is|are|ha(?:s|ve)\s+(?:the\s+)?weight)\s+(?:taken\s+(?:as|to\s+be)\s+)?(?:0|\$0\$|zero)\.(?![0-9])",
    re.IGNORECASE,
)
_MENTION = re.compile(rf"(?P<no>\b(?:unless|except(?:\s+\w+)?){_SPACE})?\$(?P<latex>[^$]+)\$", re.IGNORECASE)
_HEADING = re.compile(r"\\(?:(?:sub)*section|paragraph)\*?\s*\{(?:[^{}]|\{[^{}]*\})*\}|\{(?:\\[a-z]+\s*)?Case\b[^\n]*")
_COMPARES = re.compile(
    r"unlike|contrast|\beven\b|\bas (?:in|for|with)\b|similar|analog|compar|exten[ds]|general", re.IGNORECASE
)
_JOINS = re.compile(
    r"(?:[\s,~]|\\noindent|\b(?:and|or|where|with|so|hence|thus|then|therefore|that|is|i\.e\.)(?![a-z]))*"
)
_STARTS_ANOTHER = re.compile(r"[\s,]*(?:we|one|then)\b")
_THE_OTHERS = re.compile(r"\b(?:other(?:wise)?|else|if not)\b", re.IGNORECASE)
_LISTS_MORE = re.compile(rf"{_SPACE}(?:,|,?{_SPACE}(?:and|or)){_SPACE}\$[0-9]+\$")  # as in "$c = 1$, $2$"
_FEW_WORDS, _FEW_SENTENCES = 4, 3
_REACH = 600  # characters


def _formulas(text: str) -> list[str]:
    return re.findall(r"\$([^$]+)\$", text)


def _in_dollars(text: str) -> str:
    """Of the same length."""
    return text.replace("\\(", "$ ").replace("\\)", " $")


def has_a_stop(latex: str) -> bool:
    return _HAS_A_STOP.search(latex[-200:]) is not None


def sweep(text: str) -> tuple[str, ...]:
    """The range with which a text ends, as in "For $n$ from $K$ down to $0$,"; or none."""
    found = _SWEEP.search(_in_dollars(text[-_REACH:]).rstrip())
    if found is None or not (found[3] or found[2].strip().isdigit()):
        return ()
    low, high = (found[4], found[2]) if found[3] == "down" else (found[2], found[4])
    return (f"{low} \\le {found[1]} \\le {high}",)


def conventions_of_zero(text: str) -> list[int]:
    """The places where it says that the terms which it does not define are 0."""
    return [match.start() for match in _REST_IS_ZERO.finditer(text)]


def after(text: str, start: int) -> tuple[list[str], int]:
    """Those that directly follow a place, and where they end."""
    found = _AFTER.match(_in_dollars(text[start : start + _REACH]))
    return (_formulas(found[1]), start + found.end()) if found and "\n\n" not in found[0] else ([], start)


def trailing(text: str, start: int) -> tuple[list[str], int]:
    """The same after a display, unless they open the next statement, as in "for $c = 1$ we get"."""
    formulas, end = after(text, start)
    return ([], start) if _STARTS_ANOTHER.match(text, end) else (formulas, end)


def sequel(text: str, start: int) -> str:
    """The rest of the sentence, if it ends before the next display."""
    rest = _in_dollars(re.split(r"\\begin|\\\[|\$\$", text[start : start + _REACH])[0]) + " "
    return rest[: next((match.end() for match in _END.finditer(rest) if match["end"]), 0)]


@dataclass(frozen=True)
class Presumed:
    """`is_certain` unless they stand amid a sentence, where they may belong to a step of the argument."""

    formulas: tuple[str, ...] = ()
    is_certain: bool = True


def before(text: str, earlier: Presumed) -> Presumed:
    """Those of the last sentence of a text. If it has none and began before the text, the `earlier` ones still hold."""
    text = _in_dollars(text).rstrip()
    ends = [match.end() for match in _END.finditer(text + " ") if match["end"]]
    sentence = text[max(ends, default=0) :][-_REACH:]
    found = list(_BEFORE.finditer(sentence))
    if not found:
        return (
            Presumed() if ends else replace(earlier, is_certain=earlier.is_certain and bool(_JOINS.fullmatch(sentence)))
        )
    opening, rest = sentence[: found[0].start()], sentence[found[0].end() :]
    is_placed = len(opening.split()) <= _FEW_WORDS or len(rest.split()) <= _FEW_WORDS
    formulas = tuple(formula for match in found for formula in _formulas(match[1]))
    is_whole = not any(_LISTS_MORE.match(sentence, match.end()) for match in found)
    return Presumed(formulas, is_placed and is_whole and _leads_on(rest) and not _COMPARES.search(opening))


def mentioned(lead: str, rest: str) -> list[tuple[str, ...]]:
    """The relations in its own sentence, in each of the few before it, and in the last heading; the nearest first.

    `lead` is the prose of its section so far, and `rest` that of its sentence after it.
    """
    lead = _in_dollars(lead).rstrip()
    ends = [0, *(match.end() for match in _END.finditer(lead + " ") if match["end"]), len(lead) + 1]
    own, *earlier = [lead[start:end] for start, end in pairwise(ends)][::-1]
    sentences = [
        f"{own} {rest}",
        *[*filter(str.strip, earlier)][:_FEW_SENTENCES],
        *_HEADING.findall(lead)[-1:],
    ]
    found = [tuple(_relations(sentence)) for sentence in sentences]
    if _THE_OTHERS.search(sentences[0]):
        found += [tuple(map(_negated, formulas)) for formulas in found[:2]]
    return found


def _negated(latex: str) -> str:
    return f"\\text{{not}}({latex})"


def _relations(sentence: str) -> Iterator[str]:
    for match in _MENTION.finditer(sentence):
        if re.search(rf"{_RELATION}|\\(?:to|rightarrow)\b", match["latex"]):
            yield _negated(match["latex"]) if match["no"] else match["latex"]


def _leads_on(words: str) -> bool:
    """Whether they bring no other equation, and do not turn from a case to the general one."""
    return len(words.split()) <= 4 * _FEW_WORDS and not re.search(
        r"=|general|induct|recursi|iterat|otherwise|else", words
    )
