"""A model's equations and blocks, as users see them."""

from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from typing import Any

from derive.algebra.polynomial import Polynomial
from derive.api.base import Displayed
from derive.forms.equations.records import Block, BlockSystem, Equation, EquationSystem, Point, call
from derive.language import tree
from derive.language.printer import to_text
from derive.language.tree import TRUE, Exact, Expr
from derive.model.definition import Definition
from derive.model.scope import scope_of
from derive.model.settings import describe

Values = Mapping[str, Exact]


def _point(point: Point) -> str:
    return to_text(point[0]) if len(point) == 1 else f"({', '.join(map(to_text, point))})"


def _when(text: str, condition: Expr) -> str:
    return text if condition == TRUE else f"{text},   if {to_text(condition)}"


class _System(Displayed):
    """What equations and blocks have in common.

    Attributes:
        checked: the sizes at which they were held against the generator.
    """

    def __init__(self, system: EquationSystem | BlockSystem, definition: Definition, fixed: Values) -> None:
        self._fixed = {name: value for name, value in fixed.items() if not name.endswith("[]")}
        self._common = system
        self._definition = definition
        self.checked = list(system.checked.sizes)
        self.notes = list(system.notes)

    def _sympy(self, expr: Expr) -> Any:
        """In SymPy a named value is a symbol."""
        from derive.language.rewrite import transform
        from derive.language.symbolic import to_sympy

        return to_sympy(
            transform(expr, lambda e: tree.name(e.name) if e.op == "label" else e), self._definition.symbols
        )

    @property
    def rates(self) -> dict[Any, Any]:
        """Each named rate, and each shorthand for sizes, with its value in SymPy."""
        return {self._sympy(function.head): self._sympy(function.value) for function in self._common.rates}

    def _opening(self) -> list[str]:
        system, assumed = self._common, [to_text(fact, decimals=True) for fact in self._definition.assume]
        assumed += [describe(self._fixed)] if self._fixed else []
        lines = [f"States {_point(tuple(map(tree.name, self._definition.variables)))}"]
        lines[0] += f", for {', '.join(assumed)}:" if assumed else ":"
        lines += [f"  {_when(_point(states.state), states.condition)}" for states in system.states]
        if system.rates:
            lines += ["", "Notation (a rate is 0 outside its cases):"]
            lines += [
                f"  {_when(f'{to_text(f.head)} = {to_text(x)}', when)}" for f in system.rates for x, when in f.cases
            ]
        return [*lines, ""]

    def _closing(self) -> list[str]:
        checked = self._common.checked
        at = f", at {len(checked.sizes)} sets of sizes from {describe(checked.sizes[0])} on" if checked.sizes[0] else ""
        return ["", f"Held against the generator in {checked.states:,} states{at}.", *self.notes]

    def _rate_rows(self) -> list[tuple[Expr, Expr, Expr | None]]:
        return [(function.head, value, when) for function in self._common.rates for value, when in function.cases]

    def _json(self, own: dict[str, Any]) -> dict[str, Any]:
        system = self._common
        return {
            "variables": list(self._definition.variables),
            "states": [{"state": _texts(item.state), "condition": to_text(item.condition)} for item in system.states],
            "rates": {to_text(function.head): to_text(function.value) for function in system.rates},
            **own,
            "checked": [{name: str(value) for name, value in sizes.items()} for sizes in self.checked],
            "notes": self.notes,
        }

    def __repr__(self) -> str:
        return str(self)


def _texts(exprs: Iterable[Expr]) -> list[str]:
    return list(map(to_text, exprs))


class BalanceEquations(_System):
    """The balance or forward equations of a model. Each state has one; a term with the P of no state is 0."""

    def __init__(self, system: EquationSystem, definition: Definition, fixed: Values, forward: bool) -> None:
        super().__init__(system, definition, fixed)
        self._system = system
        self._forward = forward

    def __len__(self) -> int:
        return len(self._system.equations)

    @property
    def equations(self) -> list[tuple[Any, Any]]:
        """(equation, condition) in SymPy. In a forward equation each P has the time `t` as its last argument."""
        import sympy

        from derive.language.rewrite import fresh_name, transform

        t = tree.name(fresh_name("t", scope_of(self._definition).roles))

        def timed(expr: Expr) -> Any:
            return self._sympy(
                transform(expr, lambda e: call("P", (*e.args, t)) if (e.op, e.name) == ("call", "P") else e)
            )

        def sides(equation: Equation) -> tuple[Any, Any]:
            if self._forward:
                return sympy.Derivative(timed(equation.probability), self._sympy(t)), timed(equation.derivative)
            return self._sympy(equation.outflow), self._sympy(equation.inflow)

        return [(sympy.Eq(*sides(e), evaluate=False), self._sympy(e.condition)) for e in self._system.equations]

    @cached_property
    def latex(self) -> str:
        from derive.report.breaking import gathered

        rate_of_change = tree.div(tree.name("d"), tree.mul(tree.name("d"), tree.name("t")))
        rows = [
            (tree.mul(rate_of_change, e.probability), e.derivative, e.condition)
            if self._forward
            else (e.outflow, e.inflow, e.condition)
            for e in self._system.equations
        ]
        return gathered([*rows, *self._rate_rows()], self._definition) if rows else "0 = 0"

    def to_json(self) -> dict[str, Any]:
        """The object that `derive equations --json` prints. `forward` is the derivative of `probability`."""
        equations = [
            dict(
                zip(
                    ("probability", "condition", "balance", "forward"),
                    _texts((e.probability, e.condition, e.balance, e.derivative)),
                )
            )
            for e in self._system.equations
        ]
        return self._json({"equations": equations, "initial": to_text(self._system.initial)})

    def __str__(self) -> str:
        system = self._system
        if self._forward:
            head = f"Forward equations, with {to_text(system.initial)} = 1 at t = 0"
            texts = [f"d/dt {to_text(e.probability)} = {to_text(e.derivative)}" for e in system.equations]
        else:
            head = "Balance equations, with probabilities that add up to 1"
            texts = [f"{to_text(e.outflow)} = {to_text(e.inflow)}" for e in system.equations]
        width = len(str(len(texts))) + 2
        rows = [
            f"{f'({k})':>{width}} {_when(text, e.condition)}"
            for k, (text, e) in enumerate(zip(texts, system.equations), 1)
        ]
        return "\n".join([*self._opening(), f"{head} (P is 0 outside the states):", *rows, *self._closing()])


class Blocks(_System):
    """The generator by levels: Q(n, m) has the rates from level n to level m.

    Attributes:
        level: the variable whose values are the levels.
        is_tridiagonal: whether every move stays in its level or goes to a neighbouring one.
    """

    def __init__(self, system: BlockSystem, definition: Definition, fixed: Values) -> None:
        super().__init__(system, definition, fixed)
        self._system = system
        self.level = system.level
        steps = {(Polynomial.of(block.target) - Polynomial.of(block.level)).number for block in system.blocks}
        self.is_tridiagonal = steps <= {-1, 0, 1}

    def __len__(self) -> int:
        return len(self._system.blocks)

    @property
    def matrices(self) -> list[tuple[Any, Any, Any]]:
        """(Q(n, m), its matrix, its condition) in SymPy, for the blocks whose order does not depend on the sizes."""
        import sympy

        return [
            (
                self._sympy(b.head),
                sympy.Matrix([list(map(self._sympy, row)) for row in b.matrix]),
                self._sympy(b.condition),
            )
            for b in self._system.blocks
            if b.matrix is not None
        ]

    @cached_property
    def latex(self) -> str:
        from derive.report.latex import to_latex

        def tex(expr: Expr) -> str:
            return to_latex(expr, self._definition)

        def row(left: str, right: str, condition: Expr | None) -> str:
            return f"{left} &= {right}" + ("" if condition in (None, TRUE) else f", \\quad {tex(condition or TRUE)}")

        rows = []
        for block in self._system.blocks:
            if block.matrix is None:
                for entry in block.entries:
                    ends = ";".join(",".join(map(tex, point)) for point in (entry.row, entry.column))
                    place = f"\\bigl[{tex(block.head)}\\bigr]_{{{ends}}}"
                    rows.append(row(place, tex(entry.rate), entry.condition))
            else:
                body = " \\\\ ".join(" & ".join(map(tex, line)) for line in block.matrix)
                rows.append(row(tex(block.head), f"\\begin{{pmatrix}} {body} \\end{{pmatrix}}", block.condition))
        rows += [row(tex(head), tex(value), condition) for head, value, condition in self._rate_rows()]
        return "\\begin{aligned}\n" + " \\\\\n".join(rows) + "\n\\end{aligned}"

    def to_json(self) -> dict[str, Any]:
        """The object that `derive equations --blocks --json` prints."""

        def own(block: Block) -> dict[str, Any]:
            ends = dict(zip(("from", "to", "condition"), _texts((block.level, block.target, block.condition))))
            if block.matrix is not None:
                sides = {"rows": block.rows, "columns": block.columns, "matrix": block.matrix}
                return ends | {key: list(map(_texts, lines)) for key, lines in sides.items()}
            entries = [
                {
                    "row": _texts(e.row),
                    "column": _texts(e.column),
                    "rate": to_text(e.rate),
                    "condition": to_text(e.condition),
                }
                for e in block.entries
            ]
            return ends | {"entries": entries}

        system = self._system
        return self._json(
            {"level": system.level, "phases": list(system.phases), "blocks": list(map(own, system.blocks))}
        )

    def __str__(self) -> str:
        system, n = self._system, self.level
        phases = f", with rows and columns by {', '.join(system.phases)}" if system.phases else ""
        lines = [
            f"Blocks of the generator by the level {n}{phases}. A row or a column of no state is left out, "
            "blocks in one place add up, and the others are 0:"
        ]
        for block in system.blocks:
            head = to_text(block.head)
            if not system.phases and block.matrix:
                lines.append(f"  {_when(f'{head} = {to_text(block.matrix[0][0])}', block.condition)}")
            elif block.matrix:
                table = [["", *map(_point, block.columns)]]
                table += [[_point(row), *_texts(values)] for row, values in zip(block.rows, block.matrix)]
                lines += ["", f"  {_when(head, block.condition)}", *_aligned(table)]
            else:
                lines += ["", f"  {head}"]
                for e in block.entries:
                    place = f"{_point(e.row)} -> {_point(e.column)}:  " if system.phases else ""
                    lines.append(f"    {_when(place + to_text(e.rate), e.condition)}")
        if (
            self.is_tridiagonal
            and system.phases
            and not self._definition.variables[n].labels
            and not scope_of(self._definition).unbounded
        ):
            lines += [
                "",
                "The generator is block-tridiagonal. If every state leads to the lowest level, then in the long run",
                f"  U({n}) = Q({n}, {n}) + R({n})*Q({n} + 1, {n}), from the top down (without R at the top),",
                f"  R({n}) = -Q({n}, {n} + 1)*U({n} + 1)^-1,",
                f"  P({n})*U({n}) = 0 at the lowest level, and P({n} + 1) = P({n})*R({n}).",
            ]
        return "\n".join([*self._opening(), *lines, *self._closing()])


def _aligned(table: Sequence[Sequence[str]]) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*table)]
    return [("    " + "   ".join(map(str.ljust, row, widths))).rstrip() for row in table]
