"""The conditions that the sentence around an equation gives it, as in "For $n \\ge 1$, ..." or "... if $\\rho < 1$"."""

import re
from dataclasses import dataclass, replace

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
    r"(?:what\s+no\s+step\s+defines|(?:undefined|all\s+other)\s+terms|terms\s+that\s+are\s+not\s+defined)"
    r"\s+(?:is|are)\s+(?:taken\s+(?:as|to\s+be)\s+)?(?:0|\$0\$|zero)\.(?![0-9])",
    re.IGNORECASE,
)
_FEW_WORDS = 4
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
        return Presumed() if ends else replace(earlier, is_certain=earlier.is_certain and _leads_on(sentence))
    opening, rest = sentence[: found[0].start()], sentence[found[0].end() :]
    is_placed = len(opening.split()) <= _FEW_WORDS or len(rest.split()) <= _FEW_WORDS
    formulas = tuple(formula for match in found for formula in _formulas(match[1]))
    return Presumed(formulas, is_placed and _leads_on(rest))


def _leads_on(words: str) -> bool:
    """Whether they bring no other equation, and do not turn from a case to the general one."""
    return len(words.split()) <= 4 * _FEW_WORDS and not re.search(
        r"=|general|induct|recursi|iterat|otherwise|else", words
    )
