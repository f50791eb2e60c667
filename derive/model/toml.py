"""TOML as people type it, and the line of each key."""

import re
import tomllib
from decimal import Decimal
from typing import Any

from derive.errors import InputError, excerpt, located
from derive.language import pasted
from derive.language.parser import MAX_DEPTH

_TOKEN = re.compile(
    r"""(?P<string>"{3}(?:[^"\\]|\\.|"(?!""))*+"{0,5} | '{3}(?:[^']|'(?!''))*+'{0,5}
                  | "(?:[^"\\\n]|\\.)*+" | '[^'\n]*+')
    | (?P<curly>[“”„]{3}[^“”„]*+[“”]{3} | [“”„«"][^“”«»"\n]*+[“”»"] | [‘’‚'][^‘’'\n]*+[‘’'])
    | (?P<comment>[\#"'“”„«‘’‚][^\n]*)  # or a quote that is not closed
    | (?P<word>(?:\\\S|[^\s"'“”„«‘’‚\#=.,\[\]{}])++)
    | (?P<other>[^ \t])""",
    re.VERBOSE | re.DOTALL,
)
_AFTER_KEY = re.compile(r"\s*+[=.\]]")
_NAME = re.compile(r"""[A-Za-z0-9_-]+|"[^"\\\n]*"|'[^'\n]*'""")
_EQUALS = re.compile(r"[ \t]*+=")
_POSITION = re.compile(r" \(at (?:line (\d+), column (\d+)|end of document)\)")


def toml_tables(text: str, source: str) -> dict[str, Any]:
    """The tables of a TOML text, with its decimals as Decimals, so that none is rounded.

    Where the text is not TOML as it stands, bare keys such as λ, curly quotes and pasted signs are put right.
    """
    _check_nesting(text, source)
    repaired = text
    try:
        try:
            return tomllib.loads(text, parse_float=Decimal)
        except tomllib.TOMLDecodeError:
            with located(source):
                repaired = _TOKEN.sub(_repair, text)
            return tomllib.loads(repaired, parse_float=Decimal)
    except tomllib.TOMLDecodeError as error:
        raise InputError(_complaint(text, repaired, source, error)) from None
    except InputError:
        raise
    except (ValueError, ArithmeticError):
        raise InputError(f"{source}: a number in it is too long for TOML; put it in quotes") from None
    except RecursionError:
        raise InputError(f"{source}: it is nested more than {MAX_DEPTH} deep") from None


def _check_nesting(text: str, source: str) -> None:
    """tomllib needs memory that grows with the square of the length of a dotted key."""
    if any(line.count(".") > MAX_DEPTH for line in text.split("\n")):
        dots = 0
        for token in _TOKEN.finditer(text):
            if token[0] == ".":
                dots += 1
            elif token[0] in "=,\n":
                dots = 0
            if dots > MAX_DEPTH:
                raise InputError(f"{source}: a key is nested more than {MAX_DEPTH} deep")


def _repair(token: re.Match[str]) -> str:
    text = token[0]
    if text.isascii() or token.lastgroup in ("string", "comment"):
        return text
    if token.lastgroup == "curly":
        width = 3 if len(text) >= 6 and set(text[:3]) <= set("“”„") else 1
        quote = ("'" if text[0] in "‘’‚'" else '"') * width
        return quote + text[width:-width] + quote
    text = pasted.signs(text)
    is_key = token.lastgroup == "word" and _AFTER_KEY.match(token.string, token.end())
    return f"'{text}'" if is_key and not text.isascii() else text


def _position(error: tomllib.TOMLDecodeError) -> tuple[int, int] | None:
    """The line and the column, from 1, which tomllib gives only in its text. None is the end of the document."""
    found = _POSITION.search(str(error))
    return (int(found[1]), int(found[2])) if found and found[1] else None


def _complaint(text: str, repaired: str, source: str, error: tomllib.TOMLDecodeError) -> str:
    cause = _POSITION.sub("", str(error))
    cause = excerpt(cause[:1].lower() + cause[1:])
    if (position := _position(error)) is None:
        return f"{source}: this is not valid TOML: {cause} at its end; is a quote or a bracket left open?"
    number, column = position
    line, read = text.split("\n")[number - 1].strip(), repaired.split("\n")[number - 1]
    if _repeats_a_name(repaired, number):
        hint = "a name is used twice"
    else:
        hint = _hint(line[:400], read[: column - 1], read[column - 1 :])
    return f"{source}:{number}: '{excerpt(line)}' is not valid TOML: {hint or cause}"


def _repeats_a_name(text: str, number: int) -> bool:
    """Whether the fault on a line goes when each key, and a table that the line opens, has a name of its own."""

    def renamed(token: re.Match[str]) -> str:
        is_name = token.lastgroup in ("word", "string") and _NAME.fullmatch(token[0])
        is_key = _EQUALS.match(text, token.end()) or (token.start() in heading and _AFTER_KEY.match(text, token.end()))
        return f"key-{token.start()}" if is_name and is_key else token[0]

    lines = text.split("\n")
    start, line = sum(len(earlier) + 1 for earlier in lines[: number - 1]), lines[number - 1]
    heading = range(start, start + len(line)) if line.lstrip().startswith("[") else range(0)
    try:
        tomllib.loads(_TOKEN.sub(renamed, text), parse_float=str)
    except tomllib.TOMLDecodeError as error:
        position = _position(error)
        return position is None or position[0] > number
    except (ValueError, RecursionError):  # a value further on is too long or too deep
        return True
    return True


def _hint(line: str, before: str, after: str) -> str:
    """What may mend a line. `before` and `after` are its parts on each side of the fault."""
    key, equals, value = (part.strip() for part in line.partition("="))
    value = value.partition("#")[0].strip()
    if before[-2:-1] == "\\":  # an escape is read before it is refused
        return "put text that has a backslash in 'single quotes'"
    if re.match(r"(ctmc|dtmc|mdp|module|const)\b|//", line):
        return "comments start with #, and the name of a PRISM model ends in .prism or .sm"
    if not equals:
        return "" if line.startswith("[") else "write NAME = VALUE"
    if re.fullmatch(r"[-+]?[0-9.]+,[0-9,.]+", value):
        return "write a decimal point, and no separator of thousands"
    if value.startswith("{") and value.count("{") > value.count("}"):
        return "a { table } must end on the line where it starts"
    if value and not re.search("[\"'\\[{]", value) and " " not in key:
        return f'put the value in quotes: {excerpt(key, 30)} = "{excerpt(value, 50)}"'
    is_in_a_list = before.count("[") > before.count("]")
    if value.startswith("{") and before.rstrip().endswith(("[", ",") if is_in_a_list else "="):
        return 'put each expression in quotes, as in { n = "n + 1" }'
    has_open_quote = any(token.lastgroup == "comment" and token[0][0] != "#" for token in _TOKEN.finditer(before))
    return "a quote is not closed" if has_open_quote and not after.strip() else ""


def toml_lines(text: str) -> dict[str, int]:
    """The first line of each dotted key of a text that `toml_tables` reads. An [[array]] counts from 0."""
    lines: dict[str, int] = {}
    counts: dict[str, int] = {}  # the last index of each array of tables
    owners = [""]  # the table, then the key of each bracket that is open
    parts: list[str] = []
    key, line, header, in_value, opened = "", 1, 0, False, []

    def enter(path: str) -> str:
        for position, part in enumerate(parts, 1):
            path = f"{path}.{part}" if path else part
            lines.setdefault(path, line)
            if header == 2 and position == len(parts):
                counts[path] = counts.get(path, -1) + 1
            if header and path in counts:
                path = f"{path}.{counts[path]}"
                lines.setdefault(path, line)
        parts.clear()
        return path

    for token in _TOKEN.finditer(text):
        word = token[0]
        if token.lastgroup in ("string", "curly", "word"):
            if not in_value:
                parts.append(_name(word if token.lastgroup == "word" else word[1:-1]))
        elif word == "=":
            key, in_value = enter(owners[-1]), True
        elif word == "[" and not in_value:
            header += 1
        elif word == "]" and header:
            owners[0], header = enter(""), 0
        elif word in "[{":
            opened.append(word)
            owners.append(key)
            in_value = word == "["
        elif word in "]}" and opened:
            opened.pop()
            key, in_value = owners.pop(), True
        elif (word == "," and opened[-1:] == ["{"]) or (word == "\n" and not opened):
            in_value = False
        line += word.count("\n")
    return lines


def _name(key: str) -> str:
    try:
        return pasted.plain(key)
    except InputError:
        return key
