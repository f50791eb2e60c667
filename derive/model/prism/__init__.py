"""PRISM's language: CTMCs become ordinary definitions, and properties ordinary measures."""

import os
import re
from typing import Any

from derive.language import pasted

MODEL_SUFFIXES = (".prism", ".sm", ".pm", ".nm", ".ctmc")

_FILE = re.compile(r"(.+\.(?:props?|csl|pctl))(?::(\w+))?", re.IGNORECASE)
_PROPERTY = re.compile(
    r"""=\s*\?|^\s*"\w+"\s*$|\b(?:[PSR](?:\s*\{[^{}]*\})?(?:min|max)?\s*[<>]=?\s*(?:[0-9.e/-]+\s*|\w+\s+)|[EA]\s+)\["""
)


def properties_file(measure: Any) -> tuple[str, str | None] | None:
    """(path, name) if a measure stands for a file of properties, or for one of them as in "a.props:name"."""
    if isinstance(measure, os.PathLike):
        return os.fspath(measure), None
    match = _FILE.fullmatch(measure) if isinstance(measure, str) and len(measure) < 5000 else None
    return (match[1], match[2]) if match else None


def is_property(measure: Any) -> bool:
    """Whether a measure is written in PRISM's language rather than ours."""
    return isinstance(measure, str) and _PROPERTY.search(pasted.signs(measure)) is not None
