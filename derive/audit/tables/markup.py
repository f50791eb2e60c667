"""The text of a cell without its emphasis, its signs of mathematics and its footnote marks."""

import re

from derive.audit.printed_numbers import is_number

_BLANK = re.compile(r"[-−–—:=_.…\s]*|n/?a|nan|undefined", re.IGNORECASE)
_DITTO = re.compile(r"""[-–—]? ?(?:[〃"”“″„]|''|,,|ditto|do\.|idem) ?[-–—]?""", re.IGNORECASE)
_FONT = r"\\(?:text(?:bf|it|rm)?|math(?:bf|it|rm)|emph|underline|bm|boldsymbol)"
_WRAPPERS = [
    re.compile(pattern)
    for pattern in (
        _FONT + r"\s*\{((?:[^{}]|\{[^{}]*\})*)\}",
        r"\{\\(?:bf|it|em|bfseries)\b((?:[^{}]|\{[^{}]*\})*)\}",
        r"^\\(?:bf|it|em|bfseries)\b(.*)",
        r"(?<![\\\w])\$([^$]*[^$\s\\])\$(?!\d)",
        r"^\*\*(.+)\*\*$",
        r"^\*([^*]+)\*$",
        r"^__(.+)__$",
        r"^_([^_]+)_$",
        r"<(?:b|i|u|em|strong)>([^<>]*)</\w+>",
    )
]
_SIGNS = {"\\times": "×", "\\cdot": "×", "\\infty": "∞", "\\%": "%", "\\,": " ", "{,}": ","}

# A raised digit is no mark here, since it may be an exponent.
MARK = r"(?:[*∗†‡§¶ᵃᵇᶜᵈᵉᶠ]+|\^\{?(?:[a-f*†‡]+|\\d?dagger|\\ast|\\star)\}?|[(\[][a-f][)\]]|<sup>[a-f*†‡]+</sup>)"
_MARKED = re.compile(rf"(.*?\S) ?{MARK}(?:,?{MARK})?")
_LONGEST = 2000  # characters of a cell in which markup is sought


def cell_text(text: str) -> str:
    """A dash, "n/a" and "nan" are empty cells. A mark is dropped only from a number."""
    text = re.sub("^'(?=[-=+@])", "", text.strip())  # which keeps a spreadsheet from running it
    if len(text) <= _LONGEST:
        for wrapper in _WRAPPERS * 2:  # one may stand inside another
            text = wrapper.sub(r"\1", text).strip()
        for sign, plain in _SIGNS.items():
            text = text.replace(sign, plain)
        if is_number(bare := unmarked(text)):
            return bare
    return "" if _BLANK.fullmatch(text) else text


def is_ditto(text: str) -> bool:
    return _DITTO.fullmatch(text) is not None


def unmarked(text: str) -> str:
    match = _MARKED.fullmatch(text) if len(text) < 100 else None
    return match[1] if match else text
