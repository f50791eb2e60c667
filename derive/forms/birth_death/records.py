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


class OfAnotherKind(NoGeneralForm):
    """The model is not of the kind that a derivation is for, so the next one may be tried."""


@dataclass(frozen=True)
class Piece:
    """w(n) = `weight` for first <= n <= last, which may be INF. It is empty if last = first - 1.

    With several variables, `state` has the arguments of w, such as (away, n). Where the states are not a range of
    one index, `where` gives them, and `first` and `last` mean nothing.
    """

    first: Expr
    last: Expr
    weight: Expr
    state: tuple[Expr, ...] = ()
    where: Expr | None = None

    @classmethod
    def over(cls, state: Sequence[Expr], weight: Expr, where: Expr) -> "Piece":
        """w(state) = `weight` wherever a condition holds."""
        return cls(tree.ZERO, INF, weight, tuple(state), where)

    def condition(self, index: str) -> Expr:
        """Its states, as a reader writes them: `c < n <= K`."""
        if self.where is not None:
            return self.where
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
    """name = expr; or name(index) = expr, which is used as a `call` node. Several indices are a tuple."""

    name: str
    expr: Expr
    index: str | tuple[str, ...] = ""

    @property
    def head(self) -> Expr:
        indices = (self.index,) if isinstance(self.index, str) else self.index
        return Expr("call", tuple(map(tree.name, indices)), self.name) if self.index else tree.name(self.name)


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
        variables: the arguments of w and of P, if there are several. `index` is then the one that pieces run over.
        chain: what the chain was found to be, as it ends the sentence "The chain is ...".
        is_proved: False if the weights were only held against solves. No claim may then be proved by the formulas.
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
    variables: tuple[str, ...] = ()
    chain: str = "a birth–death process"
    is_proved: bool = True

    @property
    def state(self) -> tuple[str, ...]:
        return self.variables or (self.index,)

    @property
    def weight_head(self) -> Expr:
        """w(n), or w(server, n)."""
        return Expr("call", tuple(map(tree.name, self.state)), self.weight)

    def weights(self, case: Case) -> dict[Expr, list[tuple[Expr, Expr]]]:
        """For each left side, such as w(n) or w(away, n), its weights with their conditions."""
        found: dict[Expr, list[tuple[Expr, Expr]]] = {}
        for piece in case.pieces:
            head = Expr("call", piece.state, self.weight) if piece.state else self.weight_head
            found.setdefault(head, []).append((piece.weight, piece.condition(self.index)))
        return found

    def domain(self, measure: str) -> Domain:
        return self.domains[measure]

    @property
    def stability(self) -> Expr:
        """As in `Case`, over all cases."""
        if len({case.stability for case in self.cases}) == 1:
            return self.cases[0].stability
        return some(*(every(case.condition, case.stability) for case in self.cases))
