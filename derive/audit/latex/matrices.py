"""A matrix on the right of an equation: a block of the generator, entry by entry, or a rate matrix.

Or one entry of a block, on the left.
"""

import itertools

from derive.audit.generator_entries import is_generator_entry
from derive.audit.latex.atoms import BUILT, Row, has_sign, split, written
from derive.audit.latex.context import Context
from derive.audit.latex.tokens import COLUMN, GAP, LINE
from derive.errors import InputError
from derive.language import tree
from derive.language.tree import Expr

_A_BLOCK = 'give its symbol a meaning such as "Q([0, 1], n, [0, 1], n)"'


def cells(row: Row) -> list[list[Row]] | None:
    """Those of a row that is one matrix, or a vector such as [a, b] or [a, b]^T; else None."""
    if len(row) == 1 and row[0].is_fence("(", "[") and row[0].sub is None and has_sign(row[0].args[0], (",",)):
        vector, mark = split(row[0].args[0], ","), written(row[0].sup or ()) + "'" * row[0].primes
        if mark in ("", "T", "\\top", "'"):
            return [[entry] for entry in vector] if mark else [vector]
    if len(row) == 1 and row[0].is_fence("(", "[") and row[0].is_bare:
        row = row[0].args[0]
    if len(row) != 1 or row[0].kind != BUILT or row[0].text not in ("\\matrix", "\\array") or not row[0].is_bare:
        return None
    lines = [tuple(atom for atom in line if not atom.is_sign(GAP)) for line in split(row[0].args[0], LINE)]
    return [split(line, COLUMN) for line in lines if line]


def entries(context: Context, matrix: list[list[Row]]) -> list[list[Expr]]:
    """An empty cell is 0."""
    if len({len(line) for line in matrix}) != 1:
        raise InputError("the rows of its matrix differ in length")
    return [[context.value(cell) if cell else tree.ZERO for cell in line] for line in matrix]


def is_an_entry(row: Row) -> bool:
    """As [A]_{i,j} is."""
    return len(row) == 1 and row[0].is_fence("(", "[") and bool(row[0].sub) and not (row[0].sup or row[0].primes)


def entry(context: Context, row: Row) -> Expr:
    """The subscripts are the phases of its row and its column. Each takes the place of a list such as [k] in Q(...)."""
    head, phases = context.value(row[0].args[0]), split(row[0].sub or (), ",", ";")
    places = [k for k, arg in enumerate(head.args) if arg.op == "list" and len(arg.args) == 1]
    if not is_generator_entry(head) or len(places) != len(phases):
        hint = 'give the block a meaning with the name of the phase in brackets, such as "Q([k], n, [k], n + 1)"'
        raise InputError("an entry is one of a block of the generator", hint)
    values = dict(zip(places, map(context.value, phases)))
    return head.with_args(values.get(k, arg) for k, arg in enumerate(head.args))


def block(context: Context, head: Expr, matrix: list[list[Row]]) -> Expr:
    """`head` is Q(...), with a list of values for each variable that runs through the rows or the columns."""
    count = len(context.vocabulary.variables)
    if not is_generator_entry(head) or len(head.args) != 2 * count:
        raise InputError("a matrix is a block of the generator", _A_BLOCK)
    values = [arg.args if arg.op == "list" else (arg,) for arg in head.args]
    rows, columns = list(itertools.product(*values[:count])), list(itertools.product(*values[count:]))
    found = entries(context, matrix)
    if (len(found), len(found[0])) != (len(rows), len(columns)):
        raise InputError(f"its matrix is {len(found)} by {len(found[0])}, and its symbol {len(rows)} by {len(columns)}")
    places = ((i, j, entry) for i, line in zip(rows, found) for j, entry in zip(columns, line))
    return tree.conjunction(*(tree.node("eq", head.with_args((*i, *j)), entry) for i, j, entry in places))
