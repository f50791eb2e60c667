"""A grammar's parser, with its tables kept in the build cache: they take longer to find than most models to read."""

import hashlib
import os
import sys
import tempfile
from contextlib import suppress
from pathlib import Path
from typing import Any

import lark

from codegen.build import cache_folder


def parser_of(grammar: str, transformer: lark.Transformer[lark.Token, Any]) -> lark.Lark:
    """An entry is moved into place in one step, and Lark writes one anew that it cannot read."""

    def built(entry: Path | None) -> lark.Lark:
        cache = False if entry is None else str(entry)
        return lark.Lark(grammar, parser="lalr", transformer=transformer, maybe_placeholders=True, cache=cache)

    if folder := cache_folder():
        key = hashlib.sha256(repr((grammar, lark.__version__, sys.version)).encode()).hexdigest()
        entry = folder / f"{key}.grammar"
        with suppress(OSError):
            if entry.exists():
                return built(entry)
            with tempfile.TemporaryDirectory(prefix="build-", dir=folder) as scratch:
                parser = built(Path(scratch) / entry.name)
                os.replace(Path(scratch) / entry.name, entry)
                return parser
    return built(None)
