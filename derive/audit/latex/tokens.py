"""The tokens of a formula, with one spelling for each sign, and without what only sets sizes, colours and numbers."""

import re
import unicodedata

from derive import limits
from derive.audit.manuscript import rewritten, without_comments
from derive.errors import InputError
from derive.language import pasted

THIN, SPACE, GAP, COLUMN, LINE, DOTS = "\\,", "\\;", "\\quad", "&", "\\\\", "\\dots"
GREEK = frozenset(
    pasted.plain(chr(code)) for code in (*range(0x391, 0x3A2), *range(0x3A3, 0x3AA), *range(0x3B1, 0x3CA))
)

_TOKEN = re.compile(
    r"\\(?:begin|end)\s*\{[A-Za-z]+\*?\}|\\\\\*?(?:\[\s*-?[0-9.]+\s*[a-z]{2}\s*\])?|\\[A-Za-z]+|\\."
    r"|(?<![A-Za-z])(?:for|if|when|where|and|otherwise|(?:min|max|exp|ln|log|Pr)(?=\s*(?:\(|\\left|\\\{)))(?![A-Za-z])"
    r"|\.(?:\s*\.)+|[<>:=]=|\s+|.",
    re.DOTALL,
)
_WRAPPERS = {
    **dict.fromkeys(("label", "tag", "color", "vphantom", "vspace"), (1, "")),
    **dict.fromkeys(("phantom", "hphantom", "mspace"), (1, "\\;")),
    **dict.fromkeys(("boxed", "ensuremath", "smash", "mathop", "mathrel", "mathbin", "mathord"), (1, "{#1}")),
    **dict.fromkeys(("lefteqn", "shoveleft", "shoveright", "mathclap", "mathinner"), (1, "{#1}")),
    **dict.fromkeys(("textcolor", "scalebox"), (2, "{#2}")),
    **dict.fromkeys(("nicefrac", "sfrac"), (2, "\\frac{#1}{#2}")),
    **dict.fromkeys(("intertext", "shortintertext"), (1, "\\\\")),
    "qedhere": (0, ""),
    "hspace": (1, "\\quad"),
    "resizebox": (3, "{#3}"),
}
_UNSEEN = (
    "displaystyle textstyle scriptstyle scriptscriptstyle limits nolimits nonumber notag allowbreak displaybreak qed "
    "xspace relax small footnotesize scriptsize normalsize mathstrut strut MoveEqLeft middle ! ( ) [ ] / negthinspace"
)
_ANNOTATED = re.compile(r"\\(?:stackrel|overset)\s*\{(?:[^{}]|\{[^{}]*\})*\}\s*\{?\s*([=<>]|\\[lg]eq?\b)\s*\}")
_NUMBER = re.compile(r"\\l?eqno(?![A-Za-z])(?:(?!\\\])[^$])*")
_SKIP = re.compile(r"\\[hm]skip\s*[0-9.]+\s*(?:true)?[a-z]{2}")
_SIZE = re.compile(r"\\(?:left|right|[bB]igg?[lrm]?)")
_SPELLINGS = {
    "<=": "le leq leqslant leqq",
    ">=": "ge geq geqslant geqq",
    "!=": "ne neq",
    "<": "lt",
    ">": "gt",
    "=": "equiv coloneqq triangleq",
    "~=": "approx simeq cong sim approxeq",
    "\\cdot": "times centerdot bullet",
    "/": "slash",  # not \div, with which some write a range
    "*": "ast star",
    "'": "prime",
    "|": "vert mid",
    "[": "lbrack",
    "]": "rbrack",
    "\\{": "lbrace",
    "\\}": "rbrace",
    "\\to": "rightarrow longrightarrow downarrow uparrow",
    "and": "& land wedge",
    "or": "lor vee",
    "for": "forall",
    "\\frac": "dfrac tfrac cfrac",
    "\\binom": "dbinom tbinom",
    "\\ln": "log",
    DOTS: "cdots ldots dotsb dotsc dotsm",
    THIN: ": > thinspace medspace",
    SPACE: "thickspace enspace",
    GAP: "qquad hfill",
    LINE: "cr newline",
}
_USUAL = {f"\\{name}": usual for usual, names in _SPELLINGS.items() for name in names.split()}
_USUAL |= {"~": SPACE, "\\ ": SPACE, "\\\n": SPACE, ":=": "=", "==": "=", "log": "\\ln"}
_USUAL |= {name: f"\\{name}" for name in ("min", "max", "exp", "ln", "Pr")}
_USUAL |= dict.fromkeys(("$", *(f"\\{name}" for name in _UNSEEN.split())), "")
_CHARACTERS = {"≠": "ne", "≈": "approx", "≃": "approx", "≡": "equiv", "∞": "infty", "∑": "sum", "∏": "prod", "∫": "int"}
_CHARACTERS |= {"∂": "partial", "⋯": "dots", "…": "dots", "∈": "in", "→": "to", "∀": "forall", "ℓ": "ell"}
_CHARACTERS |= {"⌊": "lfloor", "⌋": "rfloor", "⌈": "lceil", "⌉": "rceil", "×": "cdot", "·": "cdot", "⋅": "cdot"}
_SCRIPTS = re.compile("([⁰¹²³⁴-⁹⁺⁻⁽⁾ⁿⁱᵏ]+)|([₀-₎ₐ-ₓₕ-ₜᵢ-ᵥⱼ]+)")


def tokens(latex: str) -> list[str]:
    """A run of white space is " ", which counts only in text."""
    limits.require("characters", len(latex), "the LaTeX")
    if control := re.search("[\x00-\x08\x0b\x0c\x0e-\x1f]|\t(?=imes|heta|au|ext|ilde)|\r(?=ho|ight)", latex):
        hint = "in TOML write it in 'single quotes', and in Python as r\"...\""
        raise InputError(f"it has the character {pasted.describe(control[0])}, so a backslash was lost", hint)
    if re.search(r"[0-9] *%", latex):
        raise InputError("a % after a number hides the rest of its line from TeX", "write a percentage as a decimal")
    text = _ANNOTATED.sub(r"\1", _in_ascii(without_comments(latex)))
    text = rewritten(_SKIP.sub(r"\\quad ", _NUMBER.sub("", text)), _WRAPPERS, skips_options=True)
    found: list[str] = []
    size = ""
    for token in _TOKEN.findall(text):
        if token.isspace():
            found.append(" ")
        elif _SIZE.fullmatch(token):
            size = token
        else:
            token, size = _usual(token, size), ""
            if token == "=" and found[-1:] == ["\\not"]:
                found[-1] = "!="
            elif token:
                found.append(token)
    return found


def _usual(token: str, size: str) -> str:
    if token.startswith(LINE):
        return LINE
    if token.startswith(("\\begin", "\\end")):
        return "".join(token.split()).replace("*", "")
    if token.startswith(".") and len(token) > 1:
        return DOTS
    token = _USUAL.get(token, token)
    if size and token == ".":
        return ""
    if token == "|" and size.endswith(("left", "l")):
        return "\\lvert"
    return "\\rvert" if token == "|" and size.endswith(("right", "r")) else token


def _in_ascii(text: str) -> str:
    if text.isascii():
        return text
    pasted.signs(text)  # which refuses a raised point between digits

    def script(match: re.Match[str]) -> str:
        return f"{'^' if match[1] else '_'}{{{unicodedata.normalize('NFKC', match[0])}}}"

    return re.sub(r"[^\x00-\x7f]", lambda match: _character(match[0]), _SCRIPTS.sub(script, text))


def _character(character: str) -> str:
    if character in _CHARACTERS:
        return f"\\{_CHARACTERS[character]} "
    plain = "'" if character in "′’" else pasted.plain(f"a{character}a")[1:-1]
    if plain in GREEK:
        return f"\\{plain} "
    if not plain.isascii() or (len(plain) > 1 and plain not in ("<=", ">=")):
        raise InputError(f"the character {pasted.describe(character)} is not read", "write it as a LaTeX command")
    return plain
