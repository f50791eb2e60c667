"""Text copied from a PDF or a word processor, in the language's own characters.

Only what has one reading is replaced. The rest stays, for the parser to refuse by name.
"""

import re
import unicodedata
from functools import lru_cache

from derive.errors import InputError

CURLY_QUOTES = "“”„‟‘’‚‛«»"

_SIGNS = {
    **dict.fromkeys("−–—‐‑‒﹣", "-"),
    **dict.fromkeys("×·⋅∙•∗✕⨯", "*"),
    **dict.fromkeys("÷∕⁄", "/"),
    **dict.fromkeys("≤⩽≦", "<="),
    **dict.fromkeys("≥⩾≧", ">="),
    **dict.fromkeys("\u200b\u200c\u200d\u200e\u200f\u2060\u2061\ufeff\xad", ""),
    **dict.fromkeys("\xa0\u1680\u2028\u2029\u202f\u205f\u3000", " "),
    **dict.fromkeys(map(chr, range(0x2000, 0x200B)), " "),
    "\u2062": "*",
    "≠": "!=",
    "ˆ": "^",
    "…": "..",
    "‥": "..",
}
_SIGN_TABLE = str.maketrans(_SIGNS)
_WORDS = {"∞": "inf", "√": "sqrt", "∧": " and ", "∨": " or ", "¬": " not ", "∆": "Delta"}
_WORDS |= {"⌊": "floor(", "⌋": ")", "⌈": "ceil(", "⌉": ")"}
_GREEK = re.compile(r"GREEK (SMALL|CAPITAL) LETTER (?:FINAL )?(\w+)")
_RAISED = re.compile("[⁰¹²³⁴-⁹⁺⁻⁽⁾ⁿⁱᵏ]+")
_LOWERED = re.compile("_?([₀-₉ₐ-ₓₕ-ₜᵢ-ᵥⱼ]+)")
_RAISED_POINT = re.compile(r"(?<![\w.^])([0-9]+)·([0-9]+)(?![0-9.^⁰¹²³⁴-⁹⁺⁻])")


def signs(text: str) -> str:
    """The text with plain signs and spaces: − × · ≤ ≥ ≠ become - * * <= >= !=."""
    if text.isascii():
        return text
    if match := _RAISED_POINT.search(text):
        raise InputError(f"'{match[0][:40]}' may be a decimal or a product", "write it with '.' or with '*'")
    return text.replace("\u0338=", "≠").replace("=\u0338", "≠").translate(_SIGN_TABLE)


def plain(text: str) -> str:
    """`signs`, and letters too: λ is lambda, μ₁ is mu_1, x² is x^(2). Curly quotes at the ends are dropped."""
    if text.isascii():
        return text
    text = signs(text).strip().strip(CURLY_QUOTES)
    text = _RAISED.sub(lambda match: f"^({signs(unicodedata.normalize('NFKC', match[0]))})", text)
    text = _LOWERED.sub(lambda match: "_" + unicodedata.normalize("NFKC", match[1]), text)
    return re.sub(r"[^\x00-\x7f]", lambda match: _character(match[0]), text)


@lru_cache(maxsize=1024)
def _character(character: str) -> str:
    if character in _WORDS:
        return _WORDS[character]
    form = unicodedata.decomposition(character).partition(" ")[0]
    usual = unicodedata.normalize("NFKC", character)
    if form == "<fraction>":
        return f"({signs(usual)})"
    if form in ("<super>", "<sub>", "<circle>", "<square>") or (form == "<compat>" and not character.isalpha()):
        return character
    if len(usual) == 1 and (greek := _GREEK.fullmatch(unicodedata.name(usual, ""))):
        name = greek[2].lower().replace("lamda", "lambda")
        return name if greek[1] == "SMALL" else name.capitalize()
    return usual if usual.isascii() else character


def describe(character: str) -> str:
    """How a message names a character that may be invisible, or look like another."""
    if character.isascii() and character.isprintable():
        return f"'{character}'" if character != "'" else '"\'"'
    shown = f"'{character}' " if character.isprintable() else ""
    return f"{shown}(U+{ord(character):04X} {unicodedata.name(character, '').lower()}".rstrip() + ")"
