"""What the parts of the grammar share while they read one formula."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass

from derive.audit.latex.atoms import Row
from derive.audit.latex.patterns import Shape
from derive.audit.latex.refusals import Unknown
from derive.audit.latex.vocabulary import Vocabulary
from derive.language.rewrite import fresh_name
from derive.language.tree import KEYWORDS, Expr

INDEX_LETTERS = frozenset({"i", "j", "k", "l", "m", "n", "ell"})


@dataclass(frozen=True)
class Meaning:
    """`shape` is that under which it was found. A superscript or primes that it lacks are still to be read."""

    expr: Expr
    shape: Shape | None = None

    @property
    def has_superscript(self) -> bool:
        return self.shape is not None and self.shape.head.sup is not None

    @property
    def has_primes(self) -> bool:
        return self.shape is not None and self.shape.head.primes > 0


class Context(ABC):
    """
    Attributes:
        bound: the name of each letter that is an index, or the variable of an integral or a root.
        reals: those of these names that are not whole numbers.
        is_inside: whether it is within a mean or a probability, where a state variable is random.
        has_densities: whether P_n(x) and P_n(0) are densities in an elapsed time.
        styles: the ways in which the probabilities have been written, as (letter, "sub", "number" or "z").
    """

    def __init__(self, vocabulary: Vocabulary) -> None:
        self.vocabulary = vocabulary
        self.bound: dict[str, str] = {}
        self.reals: frozenset[str] = frozenset()
        self.is_inside = False
        self.has_densities = False
        self.renamed: Mapping[str, str] = {}
        self.styles: set[tuple[str, str]] = set()

    @abstractmethod
    def value(self, row: Row) -> Expr: ...

    @abstractmethod
    def condition(self, row: Row) -> Expr: ...

    @abstractmethod
    def defined(self, shape: Shape) -> list[Meaning]:
        """The meanings that the paper's own definitions give a symbol."""

    def name_for(self, letter: str) -> str:
        """An index that hides a size or a parameter gets another name, so that no shorthand takes it for that."""
        words = self.vocabulary
        if letter in words.variables:
            return self.renamed.get(letter, letter)
        return fresh_name(letter, {*words.names, *words.added, *KEYWORDS, *self.renamed.values()})

    @contextmanager
    def binding(self, letter: str, is_real: bool = False) -> Iterator[str]:
        before, name = (self.bound, self.reals), self.name_for(letter)
        self.bound = {**self.bound, letter: name}
        self.reals = self.reals | {name} if is_real else self.reals - {name}
        try:
            yield name
        finally:
            self.bound, self.reals = before

    @contextmanager
    def inside(self) -> Iterator[None]:
        before, self.is_inside = self.is_inside, True
        try:
            yield
        finally:
            self.is_inside = before

    def is_whole(self, expr: Expr) -> bool:
        return self.vocabulary.is_whole(expr, {*self.bound.values(), *self.renamed.values()} - self.reals)

    def known(self, row: Row) -> Expr | None:
        """Its value, or None if it has a symbol that is not known."""
        try:
            return self.value(row) if row else None
        except Unknown:
            return None

    def subscript(self, row: Row) -> Expr | None:
        """Its value, if that is a whole number or the value of a state variable."""
        found = self.known(row)
        is_label = found is not None and found.op == "name" and found.name in self.vocabulary.notation.scope.codes
        return found if found is not None and (is_label or self.is_whole(found)) else None
