"""The tables of a model from its generator matrix: SymPy, NumPy, SciPy sparse, or nested lists."""

import numbers
from collections.abc import Mapping, Sequence, Set
from typing import Any

from derive.errors import InputError, excerpt, located
from derive.language import tree
from derive.language.inputs import as_expr, as_name, is_sympy
from derive.language.printer import to_text
from derive.language.rewrite import specialise
from derive.language.tree import Expr

VARIABLE = "state"


def generator_tables(
    matrix: Any, parameters: Mapping[Any, Any] | None, states: Sequence[str] | None, initial: Any
) -> dict[str, Any]:
    """One variable, `state`, and a transition `t_i_j` for each rate from row i to column j.

    The diagonal must be minus the sum of the rest of its row, or be zero throughout.
    """
    order, entries = _entries(matrix)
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
    if any(i in row for i, row in enumerate(rows)):
        rounded = {i for (i, _), entry in entries.items() if _is_rounded(entry)}
        tolerance = 1e-5 if str(getattr(matrix, "dtype", "")) == "float32" else 1e-12
        for i, row in enumerate(rows):
            _check_row(i, list(row.values()), tolerance if i in rounded else 0)

    def value(i: int) -> Expr:
        return tree.num(i) if states is None else tree.name(as_name(states[i]))

    transitions = {
        f"t_{i}_{j}": {
            "when": tree.node("eq", tree.name(VARIABLE), value(i)),
            "to": {VARIABLE: value(j)},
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
    return {
        "parameters": {own.get(name, name): defaults.get(name) for name in dict.fromkeys([*defaults, *used])},
        "state": {VARIABLE: (0, order - 1) if states is None else list(states)},
        "initial": [{VARIABLE: value(i), "probability": share} for i, share in shares.items()]
        or {VARIABLE: initial if isinstance(initial, str) else value(int(initial or 0))},
        "transitions": transitions or {"none": {"to": {}, "rate": 0}},
    }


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
    if hasattr(matrix, "tocoo"):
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
    return isinstance(entry, numbers.Real) and not isinstance(entry, numbers.Rational)


def _check_row(i: int, rates: list[Expr], tolerance: float) -> None:
    """The row sums to zero, up to the rounding of any floats in it."""
    if all(rate.op == "num" for rate in rates):
        total = tree.num(sum(rate.value for rate in rates))
        if abs(total.value) <= tolerance * sum(abs(rate.value) for rate in rates):
            return
    else:
        from derive.language.symbolic import from_sympy, to_sympy

        parts = [to_sympy(rate).expand() for rate in rates]
        scale = max(abs(c) for part in parts for c in part.as_coefficients_dict().values())
        residue = sum(parts[1:], parts[0])
        if all(abs(c) <= tolerance * scale for c in residue.as_coefficients_dict().values()):
            return
        if residue.simplify() == 0:
            return
        total = from_sympy(residue)
    raise InputError(
        f"row {i} of the generator sums to {excerpt(to_text(total, decimals=True))}, not to 0; "
        "a row holds the rates out of a state, so transpose a matrix whose columns sum to 0"
    )
