"""What both back ends need to write source: templates, identifiers, comments and wrapped lists."""

import re
import textwrap
from collections.abc import Iterable
from functools import cache
from pathlib import Path
from typing import Any

import jinja2

from codegen.program import OPERATIONS, SETTLE_EXPONENT


@cache
def _templates() -> jinja2.Environment:
    return jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent / "templates"),
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )


def render(template: str, **context: Any) -> str:
    return _templates().get_template(template).render(operations=OPERATIONS, settle=SETTLE_EXPONENT, **context)


def identifiers(prefix: str, names: Iterable[str]) -> list[str]:
    """Distinct identifiers. The prefix keeps them clear of keywords and of the C library's names."""
    result: list[str] = []
    for name in names:
        base = prefix + re.sub(r"[^A-Za-z0-9]+", "_", name).strip("_")[:40]
        candidate, count = base, 1
        while candidate in result:
            count += 1
            candidate = f"{base}_{count}"
        result.append(candidate)
    return result


def stem(title: str) -> str:
    """The name of a program's files and of its C function."""
    name = identifiers("", [title])[0].lower()
    return f"{name}_kernel" if name[:1].isalpha() else f"kernel_{name}".rstrip("_")


def comment(lines: Iterable[str]) -> list[str]:
    """Lines that are safe in a C or Python comment: printable ASCII that cannot end or continue it."""
    safe = []
    for line in lines:
        text = "".join(c if " " <= c <= "~" else " " if c.isspace() else f"<U+{ord(c):04X}>" for c in line)
        text = re.sub(r"(?<=\*)(?=/)|(?<=/)(?=\*)|(?<=\?)(?=\?)", " ", text.replace("\\", "<U+005C>"))
        safe += textwrap.wrap(text, 100, subsequent_indent="    ") or [""]
    return safe


def wrapped(items: Iterable[object], separator: str = ",") -> str:
    lines, line = [], "    "
    for item in items:
        if len(line) > 90:
            lines.append(line.rstrip())
            line = "    "
        line += f"{item}{separator}"
    return "\n".join([*lines, line.rstrip()])
