"""A sweep's rows as cells of text, and as CSV that is written while the sweep runs."""

import csv
import io
from collections.abc import Iterable, Sequence
from functools import lru_cache
from pathlib import Path
from typing import BinaryIO

from derive import files
from derive.errors import InputError
from derive.language.rewrite import fresh_name
from derive.study.sweep import Rows
from derive.study.swept import Swept


def header(swept: Swept) -> list[str]:
    names = [*swept.axes, *swept.texts]
    return names if swept.feasible is None else [*names, fresh_name("feasible", names)]


def cells(swept: Swept, rows: Swept | Rows) -> list[tuple[str, ...]]:
    label = lru_cache(maxsize=None)(swept.label)
    columns = [*(list(map(label, column)) for column in zip(*rows.points)), *rows.texts.values()]
    if swept.feasible is not None:
        columns.append(["true" if met else "false" for met in rows.feasible or ()])
    return list(zip(*columns))


def inert(heading: str) -> str:
    """A heading that no spreadsheet runs as a formula. All other cells are numbers and words of our own."""
    text = " ".join(heading.split())
    return "'" + text if text.startswith(("=", "+", "-", "@", "＝", "＋", "－", "＠")) else text


def csv_text(lines: Iterable[Sequence[str]]) -> str:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(lines)
    return text.getvalue()


def csv_header(swept: Swept) -> str:
    return csv_text([[inert(name) for name in header(swept)]])


class CsvFile:
    """Each stretch of rows reaches the file at once. What was there stays until the first rows are done."""

    def __init__(self, path: Path) -> None:
        with files.job(outputs=[path]):  # which refuses an input of the job that this is part of
            self.path = path
        self.file: BinaryIO | None = None

    def __call__(self, swept: Swept, rows: Rows) -> None:
        text = csv_text(cells(swept, rows))
        try:
            if self.file is None:
                self.path.parent.mkdir(parents=True, exist_ok=True)
                self.file, text = self.path.open("wb", buffering=0), csv_header(swept) + text
            data = memoryview(text.encode(errors="backslashreplace"))
            while data:
                data = data[self.file.write(data) :]
        except (OSError, ValueError) as error:
            raise InputError(f"{self.path}: cannot write it: {getattr(error, 'strerror', None) or error}") from None

    def close(self) -> None:
        if self.file is not None:
            self.file.close()
