"""Users' text as text, in LaTeX and in Markdown."""

import re
import unicodedata

from derive.report.glyphs import COMMAND_OF, glyph_width, pairs

# All of these exist in the fonts that every TeX has, whatever the document's font encoding.
_LATEX = pairs(
    r"""
    \ \textbackslash{}  { \{  } \}  $ \ensuremath{\$}  & \&  % \%  # \#  _ \_  ~ \textasciitilde{}
    ^ \textasciicircum{}  < \textless{}  > \textgreater{}  | \textbar{}  [ {[}  ] {]}  * {*}  ` {`}  " ''
    – --  — ---  ‐ -  ‑ -  − \ensuremath{-}  ‘ `  ’ '  “ ``  ” ''  „ ,,  … \dots{}  ¡ !`  ¿ ?`
    « \ensuremath{\ll}  » \ensuremath{\gg}  ß \ss{}  æ \ae{}  Æ \AE{}  œ \oe{}  Œ \OE{}  ø \o{}  Ø \O{}
    ł \l{}  Ł \L{}  ı \i{}  ° \ensuremath{^\circ}  § \ensuremath{\mathsection}  £ \ensuremath{\mathsterling}
    € EUR  © (c)  ® (R)  ⁄ /  ⁻ \ensuremath{^-}  ⁺ \ensuremath{^+}  √ \ensuremath{\surd}
    """
) | dict(zip("ΑΒΕΖΗΙΚΜΝΟΡΤΧο", "ABEZHIKMNOPTXo"))
_ACCENTS = dict(zip("\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0323\u0327", "`'^~=u.\"rHvdc"))
_LONG_WORD = 18  # letters, from which a word may be broken anywhere

# The character itself where the engine or the document can set it, and else its code point.
UNICODE_MACRO = r"""\providecommand{\derivechar}[2]{\ifdefined\Umathcode#1\else
  \ifcsname u8:\detokenize{#1}\endcsname\ifcsname T@T2A\endcsname#1\else{\scriptsize[U+#2]}\fi
  \else{\scriptsize[U+#2]}\fi\fi\allowbreak}"""


def one_line(text: str) -> str:
    """The text with single spaces, and without control characters."""
    return re.sub(r"\s+", " ", "".join(c if c.isprintable() else " " for c in text))


def escape_latex(text: str) -> str:
    """Text that pdfLaTeX sets as it is. Where it has \\derivechar, the document needs UNICODE_MACRO."""
    text = re.sub(r'(^|[\s(])"', r"\1“", one_line(unicodedata.normalize("NFC", text)))
    return " ".join(map(_word, text.split(" ")))


def _word(word: str) -> str:
    characters, step = list(map(_character, word)), _LONG_WORD // 3
    if len(word) <= _LONG_WORD:
        return "".join(characters)
    return "\\allowbreak{}".join("".join(characters[k : k + step]) for k in range(0, len(word), step))


def _character(character: str) -> str:
    if character in _LATEX or character.isascii():
        return _LATEX.get(character, character)
    if character in COMMAND_OF:
        return f"\\ensuremath{{\\{COMMAND_OF[character]}}}"
    base, *accents = list(unicodedata.normalize("NFD", character))
    if accents and base.isascii() and all(accent in _ACCENTS for accent in accents):
        text = "\\i" if base == "i" and accents[0] not in "\u0323\u0327" else base
        for accent in accents:
            text = f"\\{_ACCENTS[accent]}{{{text}}}"
        return text
    if accents and base in COMMAND_OF and base.isalpha():
        return _character(base)
    kind, plain = unicodedata.decomposition(character).partition(" ")[0], unicodedata.normalize("NFKC", character)
    if kind in ("<super>", "<sub>") and plain.isascii() and plain.isalnum():
        return f"\\ensuremath{{{'^' if kind == '<super>' else '_'}{{\\mathrm{{{plain}}}}}}}"
    if plain != character and all(c.isascii() or c in _LATEX or c in COMMAND_OF for c in plain):
        return "".join(map(_character, plain))
    return f"\\derivechar{{{character}}}{{{ord(character):04X}}}"


def missing(text: str) -> bool:
    """Whether pdfLaTeX lacks a glyph for some of the text."""
    return "\\derivechar" in escape_latex(text)


def plain_width(text: str) -> float:
    """How wide LaTeX sets the text, in ems."""
    return sum(glyph_width(c) if c.isascii() or not missing(c) else 4.2 for c in text)


def escape_markdown(text: str) -> str:
    """Text in which Markdown sees no markup, HTML, link or mathematics, in a paragraph or in a table's cell."""
    text = re.sub(r"[\\`*_\[\]|~#]", r"\\\g<0>", one_line(text))
    text = text.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;").replace("$", "\\$")
    return re.sub(r"^(\s*)([-+=])|^(\s*\d+)([.)])(?= |$)", lambda m: f"{m[1] or m[3] or ''}\\{m[2] or m[4]}", text)
