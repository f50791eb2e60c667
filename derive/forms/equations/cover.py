"""Ranges of the state in which the same terms occur.

A region is cut into cells by the conditions of the terms. The cells that exist at typical sizes each give a
form, with exactly their terms. A cell that needs a coincidence of sizes, such as n = 0 = R - V, joins a form
whose further terms are 0 there, if there is one. Each form then grows to the widest cube that it can have.
"""

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Generic, TypeVar

from derive.chain.conditions import Cube, Space, literal, literals, moved, opposite, polynomial
from derive.chain.ranges import corner
from derive.language.tree import FALSE, Expr, every

Form = TypeVar("Form", bound=Hashable)

_MOST_CELLS = 150


class TooManyRanges(Exception):
    """The ranges would be too many to read, or to find."""


@dataclass(frozen=True)
class Presence:
    """A term must be written where it is `needed` and not `vanishing`. It may be where `vanishing` or `harmless`."""

    needed: Expr
    vanishing: Expr = FALSE
    harmless: Expr = FALSE


@dataclass(frozen=True)
class Cell(Generic[Form]):
    cube: Cube
    form: Form
    is_typical: bool = True


def cover(
    space: Space, whole: Cube, terms: Sequence[Presence], typical: Mapping[str, Expr], most: int
) -> list[Cell[frozenset[int]]]:
    """Disjoint cubes that make up `whole`, each with the positions of the terms to write there."""
    pieces = [(whole, frozenset[int]())]
    for k, term in enumerate(terms):
        pieces = [
            (piece, form | {k} if holds else form)
            for cube, form in pieces
            for piece, holds in space.split(cube, term.needed)
        ]
        if len(pieces) > _MOST_CELLS:
            raise TooManyRanges
    cells = [Cell(cube, form, space.allows((), moved(every(*cube), typical))) for cube, form in pieces]
    if len({cell.form for cell in cells if cell.is_typical}) > most:
        raise TooManyRanges

    def accepts(cell: Cell[frozenset[int]], form: frozenset[int]) -> bool:
        if cell.form == form or cell.is_typical:
            return cell.form == form
        further = (opposite(every(opposite(terms[k].vanishing), opposite(terms[k].harmless))) for k in form - cell.form)
        missing = (terms[k].vanishing for k in cell.form - form)
        return all(space.implies(cell.cube, condition) for condition in (*missing, *further))

    cells.sort(key=lambda cell: (not cell.is_typical, -len(cell.form)))
    return merged(space, whole, cells, accepts)


def merged(
    space: Space, whole: Cube, cells: list[Cell[Form]], accepts: Callable[[Cell[Form], Form], bool]
) -> list[Cell[Form]]:
    """Few disjoint cubes for the cells of `whole`. Each in turn takes in those that accept its form."""
    found = dict.fromkeys(item for cell in cells for item in cell.cube if item not in whole)
    sides = [literal(op, p) for x in found if x.op != "ge" and (p := polynomial(x)) for op in ("ge", "le")]
    pool = list(dict.fromkeys(x for item in (*found, *sides) for x in (*literals(item), *literals(opposite(item)))))

    @cache
    def implied(cube: Cube) -> frozenset[Expr]:
        return frozenset(item for item in pool if space.implies(cube, item))

    def meets(facts: Sequence[Expr], other: Cube) -> bool:
        return implied(other).isdisjoint(map(opposite, facts)) and space.is_possible((*other, *facts))

    done: list[Cell[Form]] = []
    while cells:
        first, *cells = cells
        welcome = [cell for cell in cells if accepts(cell, first.form)]
        barred = [cell.cube for cell in (*done, *(cell for cell in cells if cell not in welcome))]
        facts = [item for item in pool if item in implied(first.cube) or item in first.cube]
        facts += [item for item in first.cube if item not in whole and item not in facts]
        for cell in sorted(welcome, key=lambda cell: cell.form != first.form):
            wider = [item for item in facts if item in implied(cell.cube)]
            if len(wider) < len(facts) and not any(meets(wider, other) for other in barred):
                facts = wider
        for item in sorted(facts, key=lambda item: (item in first.cube, -item.size)):
            wider = [other for other in facts if other != item]
            if not any(meets(wider, other) for other in barred):
                facts = wider
        done.append(Cell((*whole, *facts), first.form, first.is_typical))
        cells = [
            Cell(piece, cell.form, cell.is_typical)
            for cell in cells
            for piece, inside in (space.split(cell.cube, every(*facts)) if cell in welcome else [(cell.cube, False)])
            if not inside
        ]
        if len(done) > _MOST_CELLS:
            return done + cells
    return done


def in_order(
    space: Space, cells: Sequence[Cell[Form]], variables: Sequence[str], typical: Mapping[str, Expr]
) -> list[Cell[Form]]:
    """By their first states at typical sizes; those that have none there come last."""
    corners = {cell.cube: corner(space, cell.cube, variables, typical) for cell in cells}
    return sorted(cells, key=lambda cell: (corners[cell.cube] is None, corners[cell.cube] or ()))
