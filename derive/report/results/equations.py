"""A model's balance or forward equations, and the blocks of its generator."""

from collections.abc import Iterable, Iterator, Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Generic, TypeVar

from derive.forms.equations import records
from derive.forms.equations.records import BlockSystem, Equation, EquationSystem, Point, call
from derive.language import tree
from derive.language.printer import to_text
from derive.language.rewrite import fresh_name, transform
from derive.language.tree import TRUE, Exact, Expr
from derive.model.definition import Definition
from derive.model.scope import scope_of
from derive.model.settings import describe
from derive.report.breaking import gathered
from derive.report.document import (
    Block,
    Document,
    Formulas,
    Gap,
    Indented,
    Paragraph,
    Relation,
    Statement,
    Symbolic,
    Table,
    Text,
    Typed,
    cells,
    listing,
    paragraphs,
)
from derive.report.latex import to_latex
from derive.report.results.base import Json, Result, document_of, in_sympy

if TYPE_CHECKING:
    import sympy

System = TypeVar("System", bound=EquationSystem | BlockSystem)


def _point(point: Point) -> Text:
    entries = listing([(Symbolic(x),) for x in point], ", ")
    return entries if len(point) == 1 else ("(", *entries, ")")


def _texts(exprs: Iterable[Expr]) -> list[str]:
    return list(map(to_text, exprs))


class _General(Result, Generic[System]):
    """What equations and blocks have in common.

    Attributes:
        checked: the sizes at which they were held against the generator.
    """

    _REFEREE = "the generator"

    def __init__(self, system: System, definition: Definition, fixed: Mapping[str, Exact]) -> None:
        self._system = system
        self._definition = definition
        self._fixed = {name: value for name, value in fixed.items() if not name.endswith("[]")}
        self.checked = list(system.checked.sizes)
        self.notes = list(system.notes)

    def _sympy(self, expr: Expr) -> "sympy.Basic":
        """In SymPy a named value is a symbol."""
        return in_sympy(transform(expr, lambda e: tree.name(e.name) if e.op == "label" else e), self._definition)

    @property
    def rates(self) -> dict["sympy.Expr", "sympy.Expr"]:
        """Each named rate, and each shorthand for sizes, with its value in SymPy."""
        return {self._sympy(function.head): self._sympy(function.value) for function in self._system.rates}

    @property
    def _rate_cases(self) -> list[Relation]:
        return [Relation(function.head, x, when) for function in self._system.rates for x, when in function.cases]

    def _framed(self, body: Iterable[Block]) -> Document:
        """The states and the notation before the body, and the record of the check after it."""
        system, definition = self._system, self._definition
        facts: list[Text] = [(Typed(to_text(fact, decimals=True)),) for fact in definition.assume]
        if self._fixed:
            facts.append((describe(self._fixed),))
        assumed: Text = (", for ", *listing(facts, ", ")) if facts else ()
        blocks: list[Block] = [
            Paragraph(("States ", *_point(tuple(map(tree.name, definition.variables))), *assumed, ":")),
            Indented([Statement(_point(states.state), states.condition) for states in system.states]),
        ]
        if system.rates:
            legend = Paragraph(("Notation (a rate is 0 outside its cases):",))
            blocks += [Gap(), legend, Indented([Formulas(self._rate_cases)])]
        sizes = system.checked.sizes
        at = f", at {len(sizes)} sets of sizes from {describe(sizes[0])} on" if sizes[0] else ""
        closing = [f"Held against {self._REFEREE} in {system.checked.states:,} states{at}.", *self.notes]
        return document_of([*blocks, Gap(), *body, Gap(), *paragraphs(closing)], definition)

    def _json(self, own: Json) -> Json:
        system = self._system
        return {
            "variables": list(self._definition.variables),
            "states": [{"state": _texts(item.state), "condition": to_text(item.condition)} for item in system.states],
            "rates": {to_text(function.head): to_text(function.value) for function in system.rates},
            **own,
            "checked": [{name: str(value) for name, value in sizes.items()} for sizes in self.checked],
            "notes": self.notes,
        }


class BalanceEquations(_General[EquationSystem]):
    """The balance or forward equations of a model. Each state has one; a term with the P of no state is 0."""

    def __init__(
        self, system: EquationSystem, definition: Definition, fixed: Mapping[str, Exact], forward: bool
    ) -> None:
        super().__init__(system, definition, fixed)
        self._forward = forward

    def __len__(self) -> int:
        return len(self._system.equations)

    @property
    def equations(self) -> list[tuple["sympy.Eq", "sympy.Basic"]]:
        """(equation, condition) in SymPy. In a forward equation each P has the time `t` as its last argument."""
        import sympy

        t = tree.name(fresh_name("t", scope_of(self._definition).roles))

        def timed(expr: Expr) -> sympy.Basic:
            return self._sympy(
                transform(expr, lambda e: call("P", (*e.args, t)) if (e.op, e.name) == ("call", "P") else e)
            )

        def sides(equation: Equation) -> tuple[sympy.Basic, sympy.Basic]:
            if self._forward:
                return sympy.Derivative(timed(equation.probability), self._sympy(t)), timed(equation.derivative)
            return self._sympy(equation.outflow), self._sympy(equation.inflow)

        return [(sympy.Eq(*sides(e), evaluate=False), self._sympy(e.condition)) for e in self._system.equations]

    def _relation(self, equation: Equation) -> Relation:
        if not self._forward:
            return Relation(equation.outflow, equation.inflow, equation.condition)
        d_dt = tree.div(tree.name("d"), tree.mul(tree.name("d"), tree.name("t")))
        words = f"d/dt {to_text(equation.probability)}"
        return Relation(tree.mul(d_dt, equation.probability), equation.derivative, equation.condition, words)

    @cached_property
    def latex(self) -> str:
        """The equations and the named rates, as one `aligned` environment."""
        if not self._system.equations:
            return "0 = 0"
        rows = [*map(self._relation, self._system.equations), *self._rate_cases]
        return gathered([(row.left, row.right, row.condition) for row in rows], self._definition)

    def to_json(self) -> Json:
        """`forward` is the derivative of `probability`."""
        equations = [
            {
                "probability": to_text(equation.probability),
                "condition": to_text(equation.condition),
                "balance": to_text(equation.balance),
                "forward": to_text(equation.derivative),
            }
            for equation in self._system.equations
        ]
        starts = {to_text(state): to_text(share) for state, share in self._system.initial}
        return self._json({"equations": equations, "initial": " + ".join(starts), "starts": starts})

    @property
    def _at_first(self) -> Text:
        starts = listing([(Symbolic(state), " = ", Symbolic(share)) for state, share in self._system.initial])
        return (*starts, " at t = 0", *((" (added up where they coincide)",) if len(self._system.initial) > 1 else ()))

    def document(self) -> Document:
        opening: Text = ("Balance equations, with probabilities that add up to 1",)
        if self._forward:
            opening = ("Forward equations, with ", *self._at_first)
        equations = Formulas(list(map(self._relation, self._system.equations)), numbered=True)
        return self._framed([Paragraph((*opening, " (P is 0 outside the states):")), equations])


class Blocks(_General[BlockSystem]):
    """The generator by levels: Q(n, m) has the rates from level n to level m.

    Attributes:
        level: the variable whose values are the levels.
        is_tridiagonal: whether every move stays in its level or goes to a neighbouring one.
    """

    def __init__(self, system: BlockSystem, definition: Definition, fixed: Mapping[str, Exact]) -> None:
        super().__init__(system, definition, fixed)
        self.level = system.level
        self.is_tridiagonal = system.is_tridiagonal

    def __len__(self) -> int:
        return len(self._system.blocks)

    @property
    def matrices(self) -> list[tuple["sympy.Expr", "sympy.Matrix", "sympy.Basic"]]:
        """(Q(n, m), its matrix, its condition) in SymPy, for the blocks whose order does not depend on the sizes."""
        import sympy

        found = []
        for block in self._system.blocks:
            if block.matrix is not None:
                matrix = sympy.Matrix([list(map(self._sympy, row)) for row in block.matrix])
                found.append((self._sympy(block.head), matrix, self._sympy(block.condition)))
        return found

    @cached_property
    def latex(self) -> str:
        """The blocks and the named rates, as one `aligned` environment."""

        def tex(expr: Expr) -> str:
            return to_latex(expr, self._definition)

        def row(left: str, right: str, condition: Expr | None) -> str:
            ending = "" if condition is None or condition == TRUE else f", \\quad {tex(condition)}"
            return f"{left} &= {right}{ending}"

        rows = []
        for block in self._system.blocks:
            if block.matrix is None:
                for entry in block.entries:
                    ends = ";".join(",".join(map(tex, point)) for point in (entry.row, entry.column))
                    rows.append(row(f"\\bigl[{tex(block.head)}\\bigr]_{{{ends}}}", tex(entry.rate), entry.condition))
            else:
                body = " \\\\ ".join(" & ".join(map(tex, line)) for line in block.matrix)
                rows.append(row(tex(block.head), f"\\begin{{pmatrix}} {body} \\end{{pmatrix}}", block.condition))
        rows += [row(tex(rate.left), tex(rate.right), rate.condition) for rate in self._rate_cases]
        return "\\begin{aligned}\n" + " \\\\\n".join(rows) + "\n\\end{aligned}"

    def to_json(self) -> Json:
        system = self._system
        blocks = list(map(_block_json, system.blocks))
        return self._json({"level": system.level, "phases": list(system.phases), "blocks": blocks})

    def document(self) -> Document:
        system, n = self._system, self.level
        phases = f", with rows and columns by {', '.join(system.phases)}" if system.phases else ""
        opening = (
            f"Blocks of the generator by the level {n}{phases}. A row or a column of no state is left out, "
            "blocks in one place add up, and the others are 0:"
        )
        shown = [part for block in system.blocks for part in self._shown(block)]
        body: list[Block] = [Paragraph((opening,)), Indented(shown)]
        if system.is_tridiagonal and system.has_top_level and system.phases:
            premise = (
                "The generator is block-tridiagonal. If every state leads to the lowest level, then in the long run"
            )
            recursion = [
                f"U({n}) = Q({n}, {n}) + R({n})*Q({n} + 1, {n}), from the top down (without R at the top),",
                f"R({n}) = -Q({n}, {n} + 1)*U({n} + 1)^-1,",
                f"P({n})*U({n}) = 0 at the lowest level, and P({n} + 1) = P({n})*R({n}).",
            ]
            body += [Gap(), Paragraph((premise,)), Indented(paragraphs(recursion))]
        return self._framed(body)

    def _shown(self, block: records.Block) -> Iterator[Block]:
        """A number, a matrix, or a list of entries."""
        head, matrix, has_phases = (Symbolic(block.head),), block.matrix, bool(self._system.phases)
        if matrix and not has_phases:
            yield Formulas([Relation(block.head, matrix[0][0], block.condition)])
        elif matrix:
            rows = tuple((_point(row), *cells(*map(Symbolic, rates))) for row, rates in zip(block.rows, matrix))
            header = (("",), *map(_point, block.columns))
            table = Table(header, rows, "l" + "c" * len(block.columns), gap=3, underlined=False)
            yield from (Gap(), Statement(head, block.condition), Indented([table]))
        else:
            yield from (Gap(), Statement(head))
            for entry in block.entries:
                place: Text = (*_point(entry.row), " -> ", *_point(entry.column), ":  ") if has_phases else ()
                yield Indented([Statement((*place, Symbolic(entry.rate)), entry.condition)])


def _block_json(block: records.Block) -> Json:
    found: Json = {"from": to_text(block.level), "to": to_text(block.target), "condition": to_text(block.condition)}
    if block.matrix is not None:
        sides = {"rows": block.rows, "columns": block.columns, "matrix": block.matrix}
        return found | {key: list(map(_texts, lines)) for key, lines in sides.items()}
    entries = [
        {"row": _texts(e.row), "column": _texts(e.column), "rate": to_text(e.rate), "condition": to_text(e.condition)}
        for e in block.entries
    ]
    return found | {"entries": entries}
