"""What a derivation for general sizes gives.

The expressions of a `Case` are for a reader: they use its named `parts`, and `w(x)`, a `call` node, for the
weight of the state x. Those in `Derivation.formulas` stand alone.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from derive.errors import LimitError
from derive.errors import Unstable as Unstable
from derive.language import tree
from derive.language.tree import INF, TRUE, Expr, every, some
from derive.logic.domain import Domain

UNDEFINED = tree.node("div", tree.ZERO, tree.ZERO)  # stands for a measure that has no value in a case


class NoGeneralForm(LimitError):
    """The model or the measure has no formula of this kind. The message says why."""


@dataclass(frozen=True)
class Piece:
    """w(n) = `weight` for first <= n <= last, which may be INF. It is empty if last = first - 1."""

    first: Expr
    last: Expr
    weight: Expr

    def condition(self, index: str) -> Expr:
        """Its states, as a reader writes them: `c < n <= K`."""
        n, first = tree.name(index), self.first
        if first == self.last:
            return tree.node("eq", n, first)
        is_strict = first.op == "add" and first.args[-1] == tree.ONE
        bound = tree.add(*first.args[:-1]) if is_strict else first
        if self.last == INF:
            return tree.node("gt" if is_strict else "ge", n, bound)
        return tree.conjunction(tree.node("lt" if is_strict else "le", bound, n), tree.node("le", n, self.last))


@dataclass(frozen=True)
class Part:
    """name = expr; or name(index) = expr, which is used as a `call` node."""

    name: str
    expr: Expr
    index: str = ""

    @property
    def head(self) -> Expr:
        return Expr("call", (tree.name(self.index),), self.name) if self.index else tree.name(self.name)


@dataclass(frozen=True)
class Step:
    """One line of a proof: left = right wherever `where` holds, for a `reason` in words."""

    reason: str
    left: Expr
    right: Expr
    where: Expr = TRUE


@dataclass(frozen=True)
class Case:
    """One ordering of the breakpoints.

    Attributes:
        condition: on the sizes; TRUE if there is one case only.
        pieces: of the weight w, in their order; none if no measure needs it. P(n) = w(n)/Z in the long run.
        parts: each uses only those before it. The normaliser Z is one of them.
        values: each measure, in the parts.
        stability: the condition on the parameters under which an unbounded model's sums converge.
    """

    condition: Expr
    pieces: tuple[Piece, ...]
    parts: tuple[Part, ...]
    values: Mapping[str, Expr]
    stability: Expr = TRUE
    proof: tuple[Step, ...] = ()

    @property
    def stated(self) -> dict[str, Expr]:
        """The values that need a line of their own: those that are defined, and are not a part of the same name."""
        return {name: x for name, x in self.values.items() if x not in (tree.name(name), UNDEFINED)}

    def weights(self, index: str) -> list[tuple[Expr, Expr]]:
        """Each piece's weight, with its condition."""
        return [(piece.weight, piece.condition(index)) for piece in self.pieces]

    def twin(self, earlier: Sequence["Case"], normaliser: str) -> tuple[int, int] | None:
        """The first case, from 1, with the same weights and parts up to the normaliser; and how many those are."""
        count = next((k for k, part in enumerate(self.parts, 1) if part.name == normaliser), 0)
        for number, other in enumerate(earlier, 1):
            if self.pieces and (other.pieces, other.parts[:count]) == (self.pieces, self.parts[:count]):
                return number, count
        return None


@dataclass(frozen=True)
class Derivation:
    """Formulas for all sizes that satisfy `assumptions`.

    Attributes:
        index, weight, normaliser: the names of the state variable, of w and of Z.
        formulas: each measure as one expression, in the sizes and parameters that are not set.
        domains: for each measure, where its formula is the true value, within the `assumptions`.
        notes: for a reader, on what was checked and what could not be.
        checked: the sizes at which the formulas were found equal to the solver's values.
    """

    index: str
    weight: str
    normaliser: str
    assumptions: Expr
    cases: tuple[Case, ...]
    formulas: Mapping[str, Expr]
    domains: Mapping[str, Domain]
    notes: tuple[str, ...] = ()
    checked: tuple[Mapping[str, int], ...] = ()

    @property
    def weight_head(self) -> Expr:
        """w(n)."""
        return Expr("call", (tree.name(self.index),), self.weight)

    def domain(self, measure: str) -> Domain:
        return self.domains[measure]

    @property
    def stability(self) -> Expr:
        """As in `Case`, over all cases."""
        if len({case.stability for case in self.cases}) == 1:
            return self.cases[0].stability
        return some(*(every(case.condition, case.stability) for case in self.cases))
