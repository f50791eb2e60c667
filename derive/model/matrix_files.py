"""A rate matrix from a file: delimited text, a worksheet, Matrix Market, MATLAB or NumPy."""

import csv
import io
import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from derive import files, limits
from derive.errors import InputError, excerpt, located, suggestion
from derive.language import pasted
from derive.model import sheets
from derive.model.matrix import Sparse, in_row_order

SUFFIXES = (".csv", ".tsv", ".mtx", ".mat", ".npy", *sheets.SUFFIXES)

_NUMBER = re.compile(r"[+-]?(?:[0-9]+[.,]?[0-9]*|[.,][0-9]+)(?:[eE][+-]?[0-9]+)?")
_EITHER_WAY = re.compile(r"[+-]?[1-9][0-9]{0,2},[0-9]{3}")
_LIST_OF_RATES = re.compile(r"(?:from|source),(?:to|target),rate", re.IGNORECASE)
_TO_FROM = re.compile(r"to ?[\\/] ?from", re.IGNORECASE)
_NO_RATE = ("", "-", "*", ".")


@dataclass
class MatrixFile:
    """`variables` has, for each row, the values of the state variables of the model that it was exported from."""

    matrix: Any
    labels: list[str] | None = None
    initial: Any = None
    variables: list[dict[str, str]] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


def is_matrix_file(path: Path) -> bool:
    return sheets.with_part(path)[0].suffix.lower() in SUFFIXES


def read(path: Path) -> MatrixFile:
    path, part = sheets.with_part(path)
    suffix = path.suffix.lower()
    if suffix in sheets.SUFFIXES:
        rows = [[str(cell.value) for cell in row] for row in sheets.read_sheet(path, part).rows]
        with located(str(path)):
            return _of_cells(rows)
    data = files.read_bytes(path)
    if suffix in (".mat", ".npy"):
        with located(str(path)):
            return MatrixFile(_matlab(data, part) if suffix == ".mat" else _numpy(data))
    text = files.decode(data, str(path))
    with located(str(path)):
        return _market(text) if suffix == ".mtx" else _of_cells(_cells(text))


def _numpy(data: bytes) -> Any:
    import numpy

    try:
        array = numpy.lib.format.read_array(io.BytesIO(data), allow_pickle=False)
    except Exception:  # a damaged header fails in many ways
        raise InputError("this is not a NumPy array of numbers", "pickled objects are never read") from None
    if array.dtype.kind not in "iuf":
        raise InputError(f"its entries are of the type {array.dtype}, and not real numbers")
    return array


def _matlab(data: bytes, name: str) -> Any:
    from scipy.io import loadmat

    try:
        variables = {key: x for key, x in loadmat(io.BytesIO(data)).items() if not key.startswith("__")}
    except Exception:  # a damaged file fails in many ways
        raise InputError("this is not a MAT-file that can be read", "write it with save(..., '-v7')") from None
    real = {key: x for key, x in variables.items() if hasattr(x, "dtype") and x.dtype.kind in "iuf" and x.ndim == 2}
    if name and name not in real:
        raise InputError(f"it has no real matrix '{excerpt(name)}'{suggestion(name, real)}")
    square = [name] if name else [key for key, x in real.items() if x.shape[0] == x.shape[1] > 1]
    if not square:
        raise InputError("it has no square matrix of real numbers")
    if len(square) > 1:
        raise InputError(f"it has the matrices {', '.join(square)}", f"name one, as in FILE.mat:{square[0]}")
    return real[square[0]]


def _market(text: str) -> MatrixFile:
    """The entries stay text, so that one past the range of doubles keeps its value."""
    banner, *lines = text.strip().split("\n")
    kind = re.fullmatch(
        r"%%matrixmarket matrix (coordinate|array) (?:real|integer|double) (general|symmetric)",
        " ".join(banner.lower().split()),
    )
    rows = [line.split() for line in lines if line.strip() and not line.lstrip().startswith("%")]
    if kind is None or not rows:
        raise InputError("this is not a Matrix Market file of real numbers, general or symmetric")
    (head, *body), is_sparse, is_symmetric = rows, kind[1] == "coordinate", kind[2] == "symmetric"
    if len(head) != (3 if is_sparse else 2) or not all(re.fullmatch("[0-9]{1,12}", x) for x in head):
        raise InputError(f"'{excerpt(' '.join(head))}' is not the size of a matrix")
    order = int(head[0])
    if order != int(head[1]):
        raise InputError(f"a generator is a square matrix, but this one is {head[0]} by {head[1]}")
    limits.require("states", order, "the matrix")
    count = int(head[2]) if is_sparse else order * (order + 1) // 2 if is_symmetric else order**2
    if len(body) != count:
        raise InputError(f"it should have {count:,} entries, and has {len(body):,}")
    if not is_sparse:
        places = ((i, j) for j in range(order) for i in range(j if is_symmetric else 0, order))
        body = [[str(i + 1), str(j + 1), *row] for (i, j), row in zip(places, body)]
    entries: dict[tuple[int, int], str] = {}
    for row in body:
        is_placed = len(row) == 3 and all(re.fullmatch("[0-9]{1,12}", x) and 1 <= int(x) <= order for x in row[:2])
        if not is_placed or not _NUMBER.fullmatch(row[2]):
            raise InputError(f"'{excerpt(' '.join(row))}' is not a row and a column from 1 to {order}, and a number")
        i, j = int(row[0]) - 1, int(row[1]) - 1
        for place in {(i, j), (j, i)} if is_symmetric else {(i, j)}:
            if place in entries:
                raise InputError(f"row {i + 1}, column {j + 1} comes twice")
            entries[place] = row[2]
    return MatrixFile(Sparse(order, entries), None, _start(text, order), _variables(text, order))


def _start(text: str, order: int) -> Any:
    """What the comments of `derive export` say of the start."""
    if one := re.search(r"(?m)^%.* The initial state is ([0-9]{1,12})\.$", text):
        return int(one[1]) - 1
    shares = dict(re.findall(r"(?m)^% initial probability of state ([0-9]+): ([0-9.e+-]+)$", text))
    return [float(shares.get(str(k), 0)) for k in range(1, order + 1)] if shares else None


def _variables(text: str, order: int) -> list[dict[str, str]]:
    """The states in the comments of `derive export`; none unless each has a value of the same variables."""
    written = dict(re.findall(r"(?m)^% state ([0-9]+): \(?(\w+=-?\w+(?:, \w+=-?\w+)*)\)?$", text))
    if len(written) != order:
        return []
    states = [dict(re.findall(r"(\w+)=(-?\w+)", written.get(str(k), ""))) for k in range(1, order + 1)]
    return states if all(state.keys() == states[0].keys() for state in states) else []


def _cells(text: str) -> list[list[str]]:
    lines = [line for line in text.split("\n") if line.strip() and not line.lstrip().startswith("#")]
    if lines and (declared := re.fullmatch(r'"?sep=(.)"?', lines[0].strip())):
        separator, lines = declared[1], lines[1:]
    else:
        bare = [re.sub(r'"[^"]*"', "", line) for line in lines[-2:]]
        separator = next((mark for mark in "\t;|," if all(mark in line for line in bare)), " ")
    if separator == " ":
        lines = [" ".join(line.split()) for line in lines]
    try:
        return list(csv.reader(lines, delimiter=separator, skipinitialspace=True))
    except csv.Error as error:
        raise InputError(f"it cannot be cut into cells: {error}") from None


def _of_cells(cells: list[list[str]]) -> MatrixFile:
    rows = [[pasted.signs(cell).strip() for cell in row] for row in cells]
    filled = [k for k, row in enumerate(rows) if any(row)]
    if not filled:
        raise InputError("it is empty")
    rows, notes = [rows[k] for k in filled], []
    while len(rows) > 2 and len(title := list(filter(None, rows[0]))) == 1 and re.search(r"\w \w", title[0]):
        notes.append(f"The title '{excerpt(title[0], 60)}' is passed over.")
        rows = rows[1:]
    if len(rows) > 1 and all(len(row) == len(rows[0]) + 1 == len(rows) for row in rows[1:]):
        rows[0] = ["", *rows[0]]  # the headings have no corner
    for row in rows:
        if len(row) != len(rows[0]):
            raise InputError(f"the row '{excerpt(', '.join(row), 40)}' has {len(row)} cells, and not {len(rows[0])}")
    used = [k for k in range(len(rows[0])) if any(row[k] for row in rows)]
    rows = [row[used[0] : used[-1] + 1] for row in rows]
    if _LIST_OF_RATES.fullmatch(",".join(rows[0])) and len(rows) > 1:
        return _of_a_list(rows[1:], notes)
    if _TO_FROM.fullmatch(rows[0][0]):
        notes.append(f"By its corner, '{rows[0][0]}', each column has the rates out of a state.")
        rows = list(map(list, zip(*rows)))
    labels, body = _labelled(rows)
    return MatrixFile(_with_points(body), labels, notes=notes)


def _of_a_list(rows: list[list[str]], notes: list[str]) -> MatrixFile:
    """Lines of a state, a state and a rate. The states are in the order in which they first come."""
    position = {label: k for k, label in enumerate(dict.fromkeys(label for row in rows for label in row[:2]))}
    entries: dict[tuple[int, int], Any] = {}
    for (source, target, _), (rate,) in zip(rows, _with_points([row[2:] for row in rows])):
        if not source or not target:
            raise InputError(f"the line '{excerpt(f'{source}, {target}, {rate}', 40)}' lacks a state")
        if (place := (position[source], position[target])) in entries:
            raise InputError(f"the rate from {excerpt(source, 40)} to {excerpt(target, 40)} comes twice", "add them up")
        entries[place] = rate
    return MatrixFile(Sparse(len(position), entries), list(position), notes=notes)


def _labelled(rows: list[list[str]]) -> tuple[list[str] | None, list[list[str]]]:
    """The names of the states, from the first row, the first column or both; and the rates."""
    height, width, corner = len(rows), len(rows[0]), rows[0][0]
    if height == width + 1 and _are_labels(rows[0]):
        return rows[0], rows[1:]
    if width == height + 1 and _are_labels([row[0] for row in rows]):
        return [row[0] for row in rows], [row[1:] for row in rows]
    if height != width:
        raise InputError(f"a generator is a square matrix, but this one has {height} rows of {width} cells")
    if height == 1 or _NUMBER.fullmatch(corner) or (corner.startswith("-") and corner != "-"):
        return None, rows
    across, down, body = rows[0][1:], [row[0] for row in rows[1:]], [row[1:] for row in rows[1:]]
    if corner in _NO_RATE and all(row[k] in _NO_RATE for k, row in enumerate(body)):
        is_numeric = any(_NUMBER.fullmatch(cell) or cell in _NO_RATE for cell in (*across, *down))
        if is_numeric and (sorted(across) != sorted(down) and not (_are_labels(across) and _are_labels(down))):
            return None, rows
        if is_numeric or height == 2:
            raise InputError("its first row and column may be names or rates", "write 0 on the diagonal")
    return down, in_row_order(down, across, body)


def _are_labels(cells: list[str]) -> bool:
    """Names; or whole numbers in a run, which rates hardly are."""
    if all(re.fullmatch("[0-9]{1,9}", cell) for cell in cells):
        return [int(cell) - int(cells[0]) for cell in cells] == list(range(len(cells)))
    return not any(_NUMBER.fullmatch(cell) or cell[:1] in _NO_RATE for cell in cells)


def _with_points(rows: list[list[str]]) -> list[list[Any]]:
    """The rates with decimal points, and with 0 where there is none."""
    numbers = [cell for row in rows for cell in row if _NUMBER.fullmatch(cell)]
    commas = [cell for cell in numbers if "," in cell]
    if commas and (any("." in cell for cell in numbers) or all(map(_EITHER_WAY.fullmatch, commas))):
        raise InputError(f"the comma in '{commas[0]}' may mark decimals or thousands", "write decimal points only")
    return [
        [0 if cell in _NO_RATE else cell.replace(",", ".") if _NUMBER.fullmatch(cell) else cell for cell in row]
        for row in rows
    ]
