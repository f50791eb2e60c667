"""The tables of a model from its generator matrix: SymPy, NumPy, SciPy sparse, a DataFrame, or nested lists."""

import numbers
import re
from collections.abc import Mapping, Sequence, Set
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

from derive import limits
from derive.errors import InputError, excerpt, located
from derive.language import tree
from derive.language.inputs import as_expr, as_name, is_sympy
from derive.language.printer import to_text
from derive.language.rewrite import specialise
from derive.language.tree import Expr

VARIABLE = "state"


@dataclass(frozen=True)
class Sparse:
    """A square matrix by its entries at (row, column), from 0."""

    order: int
    entries: Mapping[tuple[int, int], Any]


def is_matrix(value: Any) -> bool:
    return any(hasattr(value, mark) for mark in ("to_numpy", "generator_matrix", "todok", "__array_interface__"))


def in_row_order(down: Sequence[str], across: Sequence[str], rows: Sequence[Sequence[Any]]) -> list[list[Any]]:
    """The matrix with its columns in the order of its rows, by their names."""
    if sorted(down) != sorted(across) or len(set(down)) != len(down):
        raise InputError(
            f"the names of the rows ({excerpt(', '.join(down), 40)}) and of the columns "
            f"({excerpt(', '.join(across), 40)}) must be the same states, each once"
        )
    position = {name: k for k, name in enumerate(across)}
    return [[row[position[name]] for name in down] for row in rows]


def _with_labels(matrix: Any) -> tuple[Any, list[str] | None]:
    """The rates of a DataFrame or of SymPy's ContinuousMarkovChain, and the names of its states."""
    if hasattr(matrix, "generator_matrix"):
        if not hasattr(matrix.generator_matrix, "todok"):
            raise InputError("this chain has no explicit generator matrix")
        return matrix.generator_matrix, list(map(str, matrix.args[1]))  # its `state_space` is sorted
    if not (hasattr(matrix, "to_numpy") and hasattr(matrix, "columns")):
        return matrix, None
    across, rows = list(map(str, matrix.columns)), matrix.to_numpy()
    down = list(map(str, getattr(matrix, "index", range(len(rows)))))
    if sorted(down) != sorted(across):
        for own, other in ((across, down), (down, across)):
            if other == list(map(str, range(len(own)))):  # it was given no names
                return rows, own
    return in_row_order(down, across, rows), down


def state_values(labels: Sequence[Any]) -> list[Expr]:
    """Whole numbers stay so. Other labels become names: `State 1` is State_1, and `1, 2` is s_1_2."""
    texts = [str(label).strip() if isinstance(label, str | numbers.Integral) else as_name(label) for label in labels]
    if all(re.fullmatch("-?[0-9]{1,9}", text) for text in texts):
        values = [tree.num(int(text)) for text in texts]
    else:
        values = [tree.name(_state_name(text)) for text in texts]
    first: dict[Expr, int] = {}
    for k, value in enumerate(values):
        if first.setdefault(value, k) != k:
            raise InputError(f"'{to_text(value)}' is listed twice, for '{texts[first[value]]}' and '{texts[k]}'")
    return values


def _state_name(label: str) -> str:
    name = as_name(label)
    if not re.fullmatch(r"[A-Za-z_]\w*", name, re.ASCII):
        name = "_".join(re.findall(r"\w+", name, re.ASCII))
    if not name or name[0].isdigit():
        return f"s_{name}"
    return f"{name}_" if name in (*tree.KEYWORDS, VARIABLE) else name


def _range(values: Sequence[Expr]) -> Any:
    if values[0].op == "num":
        return int(min(value.value for value in values)), int(max(value.value for value in values))
    return list(dict.fromkeys(value.name for value in values))


def _columns(variables: Sequence[Mapping[str, str]]) -> dict[str, list[Expr]]:
    """For each further variable, its value in each row."""
    columns = {}
    for name in variables[0] if variables else ():
        texts = list(dict.fromkeys(state[name] for state in variables))
        values = dict(zip(texts, state_values(texts)))
        columns[name] = [values[state[name]] for state in variables]
    return columns


def generator_tables(
    matrix: Any,
    parameters: Mapping[Any, Any] | None = None,
    states: Sequence[Any] | None = None,
    initial: Any = None,
    variables: Sequence[Mapping[str, str]] = (),
) -> tuple[dict[str, Any], list[str]]:
    """The tables, and notes on how the matrix was read.

    There is the variable `state`, and a transition `t_i_j` for each rate from row i to column j. `variables` gives
    each row the values of further ones.

    The diagonal must be minus the sum of the rest of its row, or be zero throughout.
    """
    matrix, labels = _with_labels(matrix)
    states = labels if states is None else list(states)
    order, entries = _entries(matrix)
    limits.require("states", order, "the matrix")
    if states is not None and len(states) != order:
        raise InputError(f"the generator has {order} rows, but {len(states)} states are named")
    defaults = {as_name(key): default for key, default in (parameters or {}).items()}
    rows: list[dict[int, Expr]] = [{} for _ in range(order)]
    for (i, j), entry in entries.items():
        with located(f"generator[{i}, {j}]"):
            rate = specialise(as_expr(entry), {})
            if listed := next((node for node in rate.walk() if node.op == "index" and node.name not in defaults), None):
                raise InputError(f"{to_text(listed)} needs its list, as in parameters={{'{listed.name}': [1, 2]}}")
            if i != j and rate.op == "num" and rate.value < 0:
                raise InputError(f"the rate {to_text(rate, decimals=True)} is negative")
            if tree.INF in (rate, tree.neg(rate)):
                raise InputError("the rate is infinite")
        if rate != tree.ZERO:
            rows[i][j] = rate
    values = state_values(range(order) if states is None else states)
    names = list(map(to_text, values))
    notes = _check_rows(rows, entries, str(getattr(matrix, "dtype", "")) == "float32", names)
    labelled = (pair for pair in zip(states or (), names) if isinstance(pair[0], str))
    if renamed := [f"'{label}' is {name}" for label, name in labelled if as_name(label) != name]:
        notes.append(f"In measures, the state {excerpt(', '.join(renamed), 200)}.")
    columns = {VARIABLE: values} | _columns(variables)

    def state(i: int) -> dict[str, Any]:
        return {name: column[i] for name, column in columns.items()}

    transitions = {
        f"t_{i}_{j}": {
            "when": tree.node("eq", tree.name(VARIABLE), values[i]),
            "to": state(j),
            "rate": rate,
        }
        for i, row in enumerate(rows)
        for j, rate in sorted(row.items())
        if i != j
    }
    vector = [] if isinstance(initial, numbers.Integral | str | None) else _vector(initial, order)
    shares = _shares(vector)
    used = sorted({name for row in (*rows, shares) for rate in row.values() for name in rate.names})
    own = {as_name(s): s for entry in (*entries.values(), *vector) if is_sympy(entry) for s in entry.free_symbols}
    if isinstance(initial, numbers.Integral) and not 0 <= int(initial) < order:
        raise InputError(f"the initial state {initial} is not among the rows 0 to {order - 1}")
    if isinstance(initial, str) and initial in (states or ()):
        initial = list(states or ()).index(initial)
    tables = {
        "parameters": {own.get(name, name): defaults.get(name) for name in dict.fromkeys([*defaults, *used])},
        "state": {name: _range(column) for name, column in columns.items()},
        "initial": [{**state(i), "probability": share} for i, share in shares.items()]
        or ({VARIABLE: initial} if isinstance(initial, str) else state(int(initial or 0))),
        "transitions": transitions or {"none": {"to": {}, "rate": 0}},
    }
    return tables, notes


def _vector(initial: Any, order: int) -> list[Any]:
    """An initial distribution, from a list, or a matrix of one row or one column."""
    flat = initial.toarray() if hasattr(initial, "toarray") else getattr(initial, "A", initial)
    if isinstance(flat, Mapping | Set) or not (hasattr(flat, "__len__") and getattr(flat, "ndim", 1) != 0):
        shown = excerpt(repr(initial))
        raise InputError(f"the start is the number of a row, a name, or a vector of probabilities; not {shown}")
    vector = list(flat.ravel() if hasattr(flat, "ravel") else flat)
    if len(vector) != order:
        raise InputError(f"the generator has {order} rows, but the initial vector has {len(vector)} entries")
    return vector


def _shares(vector: list[Any]) -> dict[int, Expr]:
    """The entries that are not 0. Floats that add up to 1 but for their rounding are scaled to do so."""
    shares = {}
    for i, entry in enumerate(vector):
        with located(f"initial[{i}]"):
            if (share := specialise(as_expr(entry), {})) != tree.ZERO:
                shares[i] = share
    if vector and not shares:
        raise InputError("initial: the probabilities add up to 0, not to 1")
    total = sum((share.value for share in shares.values()), Fraction(0))
    tolerance = 1e-5 if any(str(getattr(entry, "dtype", "")) == "float32" for entry in vector) else 1e-12
    if any(map(_is_rounded, vector)) and all(x.op == "num" for x in shares.values()) and abs(total - 1) <= tolerance:
        return {i: tree.num(share.value / total) for i, share in shares.items()}
    return shares


def _entries(matrix: Any) -> tuple[int, dict[tuple[int, int], Any]]:
    if isinstance(matrix, Sparse):
        shape, entries = (matrix.order, matrix.order), dict(matrix.entries)
    elif hasattr(matrix, "tocoo"):
        sparse = matrix.tocoo(copy=True)
        sparse.sum_duplicates()
        shape, entries = (
            sparse.shape,
            {(int(i), int(j)): x for i, j, x in zip(sparse.row, sparse.col, sparse.data)},
        )
    elif hasattr(matrix, "todok"):
        shape, entries = matrix.shape, dict(matrix.todok())
    elif getattr(matrix, "ndim", 2) != 2:
        shape, entries = matrix.shape, {}
    else:
        try:
            rows = [list(row) for row in getattr(matrix, "A", matrix)]
        except TypeError:
            raise InputError(f"a generator is a square matrix, not {excerpt(repr(matrix))}") from None
        shape = len(rows), next((len(row) for row in rows if len(row) != len(rows)), len(rows))
        entries = {(i, j): x for i, row in enumerate(rows) for j, x in enumerate(row) if x != 0}
    if len(shape) != 2 or shape[0] != shape[1] or not shape[0]:
        raise InputError(f"a generator is a square matrix, but this one is {' by '.join(map(str, shape))}")
    return shape[0], entries


def _is_rounded(entry: Any) -> bool:
    if is_sympy(entry):
        return any(atom.is_Float for atom in entry.atoms())
    if isinstance(entry, str):
        return "/" not in entry and ("." in entry or "e-" in entry.lower())
    return isinstance(entry, numbers.Real) and not isinstance(entry, numbers.Rational)


def _check_rows(
    rows: list[dict[int, Expr]], entries: Mapping[tuple[int, int], Any], is_single: bool, names: Sequence[str]
) -> list[str]:
    """Each row sums to zero, up to the rounding of its decimals. Gives the notes."""
    is_numeric = all(rate.op == "num" for row in rows for rate in row.values())
    totals = [sum((rate.value for rate in row.values()), Fraction(0)) for row in rows]
    is_stochastic = is_numeric and all(200 * abs(total - 1) < 1 for total in totals)
    if not any(i in row for i, row in enumerate(rows)):
        return ["Its rows sum to 1, but are taken as rates, and not as probabilities."] if is_stochastic else []
    mended = []
    for i, row in enumerate(rows):
        rounded = [rate for j, rate in row.items() if _is_rounded(entries[i, j])]
        tolerance = Fraction(1, 10**5 if is_single else 10**12) if rounded else Fraction(0)
        total = _row_sum(list(row.values()), tolerance)
        if total.op == "num":
            slack = max(tolerance * sum(abs(rate.value) for rate in row.values()), sum(map(_half_unit, rounded)))
            if abs(total.value) <= slack:
                if total != tree.ZERO:
                    mended.append(names[i])
                continue
        cause = f"row {names[i]} of the generator sums to {excerpt(to_text(total, decimals=True))}, not to 0"
        if is_stochastic and all(rate.value > 0 for each in rows for rate in each.values()):
            raise InputError(
                f"{cause}: this is the matrix P of a discrete-time chain",
                "give rates; P - I has the same long-run distribution, and the same mean times in steps",
            )
        if total.op == "num" and total.value < 0 and not (is_numeric and _is_transposed(rows)):
            raise InputError(
                f"{cause}: probability leaks out of that state",
                "add an absorbing state that takes the missing rate, or put 0 on the whole diagonal",
            )
        raise InputError(cause, "a row holds the rates out of a state, so transpose a matrix whose columns sum to 0")
    if not mended:
        return []
    return [f"The diagonal is off by rounding only, and is recomputed, in the rows: {excerpt(', '.join(mended), 60)}."]


def _is_transposed(rows: list[dict[int, Expr]]) -> bool:
    sums = [Fraction(0)] * len(rows)
    for row in rows:
        for j, rate in row.items():
            sums[j] += rate.value
    return all(abs(total) * 10**5 <= abs(rows[j].get(j, tree.ZERO).value) for j, total in enumerate(sums))


def _half_unit(rate: Expr) -> Fraction:
    """By how much a decimal may have been rounded. A whole number, or one of under three digits, is taken as exact."""
    for place in range(1, 330) if rate.op == "num" and rate.value.denominator > 1 else ():
        if (digits := abs(rate.value) * 10**place).denominator == 1:
            return Fraction(1, 2 * 10**place) if digits >= 100 else Fraction(0)
    return Fraction(0)


def _row_sum(rates: list[Expr], tolerance: Fraction) -> Expr:
    """With symbols, it is 0 if each coefficient is within a relative tolerance of 0."""
    if all(rate.op == "num" for rate in rates):
        return tree.num(sum(rate.value for rate in rates))
    from derive.language.symbolic import from_sympy, to_sympy

    parts = [to_sympy(rate).expand() for rate in rates]
    scale = max(abs(c) for part in parts for c in part.as_coefficients_dict().values())
    residue = sum(parts[1:], parts[0])
    if all(abs(c) <= float(tolerance) * scale for c in residue.as_coefficients_dict().values()):
        return tree.ZERO
    return tree.ZERO if residue.simplify() == 0 else from_sympy(residue)
