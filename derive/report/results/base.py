"""What all results have in common."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING, Any, TypeAlias

from derive.errors import DeriveError
from derive.language.tree import Expr
from derive.model.adapted import for_numbers
from derive.model.definition import Definition
from derive.report import as_latex, as_markdown, as_text
from derive.report.document import Block, Document, paragraphs
from derive.solve.number import Number

if TYPE_CHECKING:
    import mpmath
    import sympy

Json = dict[str, Any]
PublicNumber: TypeAlias = "mpmath.mpf | sympy.Expr"  # a SymPy rational, or oo, where it is exact

ROWS_ON_A_PAGE = 30  # of a table that may be as long as a chain or a grid


class Result(ABC):
    """Data that builds one document. Plain text, Markdown, LaTeX and Jupyter are ways to write that document."""

    @abstractmethod
    def to_json(self) -> Json:
        """The object that the command prints with `--json`."""

    @abstractmethod
    def document(self) -> Document:
        """What a reader is shown."""

    def to_text(self, width: int | None = None) -> str:
        """What the command prints, on a terminal of this `width`."""
        return as_text.text(self.document(), width)

    def to_markdown(self) -> str:
        """The same as Markdown, with mathematics."""
        return as_markdown.markdown(self.document())

    def to_latex(self) -> str:
        """The same as LaTeX, for \\input."""
        return as_latex.fragment(self.document(), "Written by derive.")

    def __repr__(self) -> str:
        return self.to_text()

    def _repr_markdown_(self) -> str | None:
        """Jupyter falls back on `repr` for a model whose symbols cannot be typeset."""
        try:
            return self.to_markdown()
        except DeriveError:
            return None


def document_of(blocks: Iterable[Block], definition: Definition | None = None, title: str = "") -> Document:
    return Document(definition.name if definition else "", title, as_latex.FRAGMENT_WIDTH, list(blocks), definition)


def noted(notes: Iterable[str]) -> list[Block]:
    return paragraphs(f"Note: {note}" for note in dict.fromkeys(notes))


def public_number(number: Number) -> PublicNumber:
    return number.to_sympy() if number.digits is None else number.to_mpmath()


def as_function(
    expr: Expr, definition: Definition, backend: str, steps: Iterable[tuple[str, Expr]] = ()
) -> Callable[..., Any]:
    """A formula as a plain function, with each general law at its default."""
    from derive.language.lambdified import lambdified

    parts = [(name, for_numbers(definition, part)) for name, part in steps]
    return lambdified(for_numbers(definition, expr), [*definition.sizes, *definition.parameters], backend, parts)


def in_sympy(expr: Expr, definition: Definition) -> "sympy.Basic":
    """In the user's own symbols."""
    from derive.language.symbolic import to_sympy

    return to_sympy(expr, definition.symbols)
