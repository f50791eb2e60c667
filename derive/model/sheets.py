"""The cells of a worksheet in an .xlsx file. Formulas are not computed: their saved values are read."""

import io
import re
import warnings
import zipfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from derive import files, limits
from derive.errors import DeriveError, InputError, excerpt, suggestion

SUFFIXES = (".xlsx", ".xlsm")


@dataclass(frozen=True)
class SheetCell:
    """`format` is the spreadsheet's format of a number, such as 0.00%. A merged cell has its value in its first."""

    value: str | int | float = ""
    format: str = "General"


@dataclass(frozen=True)
class Sheet:
    """`merged` has (first row, first column, last row, last column), from 0."""

    rows: list[list[SheetCell]]
    merged: list[tuple[int, int, int, int]]


def with_part(path: Path) -> tuple[Path, str]:
    """FILE.xlsx:SHEET and FILE.mat:VARIABLE name a part of a file."""
    match = re.fullmatch(r"(.+\.(?:xls[xm]|mat)):(.+)", path.name, re.IGNORECASE)
    return (path.with_name(match[1]), match[2]) if match else (path, "")


def read_sheet(path: Path, name: str = "") -> Sheet:
    """The sheet of that name, or the only one that is not empty."""
    import openpyxl

    data = files.read_bytes(path)
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            limits.require("bytes", sum(item.file_size for item in archive.infolist()), f"{path}, unpacked,")
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of styles and extensions, which are not read
            saved, written = (openpyxl.load_workbook(io.BytesIO(data), data_only=only) for only in (True, False))
    except DeriveError:
        raise
    except Exception:  # a damaged workbook fails in many ways
        raise InputError(f"{path}: this is not a workbook that can be read", "save it as .xlsx, or as CSV") from None
    for sheet in written.worksheets:
        if sheet.title == name or not name:
            limits.require("terms", sheet.max_row * sheet.max_column, f"{path}: the sheet '{sheet.title}'")
    titles = [sheet.title for sheet in written.worksheets]
    if name and name not in titles:
        raise InputError(f"{path}: there is no sheet '{excerpt(name)}'{suggestion(name, titles)}")
    used = [name] if name else [x for x in titles if any(v is not None for row in written[x].values for v in row)]
    if not used:
        raise InputError(f"{path}: the workbook is empty")
    if len(used) > 1:
        raise InputError(f"{path}: it has the sheets {', '.join(used)}", f"name one, as in {path.name}:{used[0]}")
    values, formulas = saved[used[0]], written[used[0]]
    rows = [[_cell(path, values[cell.coordinate], cell.value) for cell in row] for row in formulas.iter_rows()]
    spans = formulas.merged_cells.ranges
    return Sheet(rows, [(x.min_row - 1, x.min_col - 1, x.max_row - 1, x.max_col - 1) for x in spans])


def _cell(path: Path, cell: Any, written: Any) -> SheetCell:
    place = f"{path}: the cell {cell.coordinate}"
    if cell.value is None:
        if written is not None and cell.data_type != "str":
            raise InputError(f"{place} has a formula without a saved value", "open it in a spreadsheet, and save it")
        return SheetCell()
    if cell.data_type == "e":
        raise InputError(f"{place} holds the error {cell.value}")
    if not isinstance(cell.value, str | int | float):
        raise InputError(f"{place} holds a date or a time", "give it the format of a number, and type it again")
    return SheetCell(str(cell.value) if isinstance(cell.value, bool) else cell.value, cell.number_format)
