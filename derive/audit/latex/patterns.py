"""The shape of a symbol, such as Q_{0,n}(z), and its slots: the entries of its scripts and of its brackets."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

from derive.audit.latex.atoms import FENCE, LETTER, NUMBER, WORD, Atom, Row, lone_letter, split, written

_LONGEST = 30  # letters of a name


@dataclass(frozen=True)
class Shape:
    """A symbol, and the brackets after it if they are part of it."""

    head: Atom
    fence: Atom | None = None

    @property
    def name(self) -> tuple[str, tuple[str, ...]]:
        """A mean is E in any font."""
        is_mean = self.head.text == "E" and self.fence is not None and self.head.marks in (("mathbb",), ("mathbf",))
        return self.head.text, () if is_mean else self.head.marks

    @property
    def slots(self) -> list[Row]:
        return [*entries(self.head.sub), *_raised(self.head), *(entries(self.fence.args[0]) if self.fence else [])]

    def lined_up(self, other: "Shape") -> list[Row] | None:
        """The entries of `other` for each of these slots, or None if it has another shape.

        A superscript that this one lacks is left over, as a power, unless it is a star; so are primes.
        """
        own, head = self.head, other.head
        if self.name != other.name or (self.fence is None) != (other.fence is None):
            return None
        if own.primes not in (0, head.primes) or (own.sup is not None and head.sup is None):
            return None
        if own.sup is None and head.sup is not None and head.sup[0].is_sign("*"):
            return None
        raised = _raised(head) if own.sup is not None else []
        if own.sup is not None and own.sup[0].is_fence("(") != (head.sup or ())[0].is_fence("("):
            return None
        below = entries(head.sub, len(entries(own.sub)))
        inner = entries(other.fence.args[0]) if other.fence else []
        if self.fence and other.fence and self.fence.text != other.fence.text and own.text not in ("E", "Var"):
            return None
        is_alike = len(below) == len(entries(own.sub)) and len(raised) == len(_raised(own))
        found = [*below, *raised, *inner]
        return found if is_alike and len(found) == len(self.slots) else None

    def __str__(self) -> str:
        return written((self.head, *([self.fence] if self.fence else [])))


def entries(row: Row | None, count: int = 0) -> list[Row]:
    """What commas part. Where a `count` is expected, so many single characters need none, as in P_{0n}."""
    if row is None:
        return []
    parts = split(row, ",", ";")
    if len(parts) == 1 and count > 1 and all(atom.is_bare and atom.kind in (LETTER, NUMBER) for atom in row):
        singles = [
            (replace(atom, text=text),) for atom in row for text in (atom.text if atom.kind == NUMBER else [atom.text])
        ]
        return list(singles) if len(singles) == count else parts
    return parts


def _raised(head: Atom) -> list[Row]:
    if head.sup is None:
        return []
    return entries(head.sup[0].args[0] if len(head.sup) == 1 and head.sup[0].is_fence("(") else head.sup)


def runs(row: Row, start: int) -> Iterator[tuple[Atom, int]]:
    """Each run of two or more letters from `start` on as one word, longest first, with its end. Digits may end it."""
    end = start
    while end < min(len(row), start + _LONGEST) and row[end].kind == LETTER and not row[end].marks:
        if end > start and row[end].spaced:
            break
        end += 1
        if not row[end - 1].is_bare:
            break
    if start < end < len(row) and row[end - 1].is_bare and row[end].kind == NUMBER and not row[end].spaced:
        end += 1
    for stop in range(end, start + 1, -1):
        yield replace(row[stop - 1], kind=WORD, text="".join(atom.spelling for atom in row[start:stop])), stop


def shape_of(row: Row) -> Shape | None:
    """That of a row which is one symbol; else None."""
    if not row or not row[0].is_symbol:
        return None
    head, end = next(runs(row, 0), (row[0], 1))
    rest = row[end:]
    if len(rest) > 1 or (rest and (rest[0].kind != FENCE or not rest[0].is_bare)):
        return None
    return Shape(head, rest[0] if rest else None)


def letters_of(shape: Shape) -> list[str]:
    """For each slot its letter, or "" if it is more than one."""
    return [lone_letter(slot) for slot in shape.slots]
