"""Printing, which a command does once its work has ended."""

import json
import shutil
from typing import TYPE_CHECKING

from derive.errors import InputError

if TYPE_CHECKING:
    from derive import api


def width() -> int:
    return min(shutil.get_terminal_size().columns, 120)


def json_text(data: object) -> str:
    return json.dumps(data, indent=2)


def text_of(result: "api.Result", as_json: bool) -> str:
    return json_text(result.to_json()) if as_json else result.to_text(width())


def show(text: str, end: str = "\n") -> None:
    try:
        print(text, end=end, flush=True)
    except BrokenPipeError:
        raise
    except OSError as error:
        raise InputError(f"cannot write to standard output: {error.strerror}") from None
