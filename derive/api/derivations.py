"""Series, recursive schemes and verdicts on reversibility, as users see them."""

from functools import cached_property
from typing import Any

from derive.api.base import Displayed
from derive.api.formula import Formula, weight_lines, weights_json
from derive.api.state import State
from derive.chain.markov import MarkovChain
from derive.errors import excerpt
from derive.forms.fixed.formula import ClosedForm, Criterion
from derive.forms.fixed.scheme import RecursiveScheme
from derive.forms.fixed.series import Expansion
from derive.language import tree
from derive.language.printer import to_text
from derive.language.rewrite import fresh_name, transform
from derive.language.tree import Expr
from derive.model.definition import Definition
from derive.model.scope import scope_of

_MOST_STEPS = 150
_LONGEST_SERIES = 6000  # nodes


class Series(Formula):
    """The leading terms of a measure. `expr` and `text` are their sum, without the error term.

    Attributes:
        order: the power of the small quantity in the error; None if the series ends here.
    """

    def __init__(self, measure: str, expansion: Expansion, definition: Definition) -> None:
        whole = tree.add(*(term for _, term in expansion.terms))
        super().__init__(measure, ClosedForm("series", lambda: whole, notes=expansion.notes), definition)
        self._expansion = expansion
        self.order = expansion.end

    @property
    def terms(self) -> dict[int, Any]:
        """Each term in SymPy, by the power of the small quantity in it."""
        from derive.language.symbolic import to_sympy

        return {power: to_sympy(term, self._definition.symbols) for power, term in self._expansion.terms}

    @property
    def _error(self) -> Expr:
        return tree.ZERO if self.order is None else Expr("call", (self._expansion.approach.magnitude(self.order),), "O")

    @property
    def lines(self) -> list[tuple[Expr, Expr]]:
        return [(self._left, tree.add(self._form.tree, self._error))]

    @cached_property
    def latex(self) -> str:
        from derive.report.latex import to_latex

        error = "" if self.order is None else f" + O\\bigl({to_latex(self._error.args[0], self._definition)}\\bigr)"
        return to_latex(self._form.tree, self._definition) + error

    @property
    def is_huge(self) -> bool:
        return self._form.tree.size > _LONGEST_SERIES

    def to_json(self) -> dict[str, Any]:
        approach = self._expansion.approach
        return super().to_json() | {
            "parameters": list(approach.names),
            "about": to_text(approach.point),
            "terms": {str(power): to_text(term) for power, term in self._expansion.terms},
            "error": to_text(self._error),
        }

    def __str__(self) -> str:
        approach, rows = self._expansion.approach, []
        for power, term in self._expansion.terms:
            long = f"(a term of {term.size:,} symbols in {to_text(approach.magnitude(power))})"
            rows.append(long if self.is_huge and term.size > _LONGEST_SERIES / 4 else to_text(term))
        rows = [*(rows or ["0"]), *([] if self.order is None else [to_text(self._error)])]
        signed = [f"- {row[1:]}" if row.startswith("-") else f"+ {row}" for row in rows[1:]]
        joint = " " if sum(map(len, rows)) < 70 else "\n  "
        ending = f"as {approach}" if self.order is not None else "exactly"
        return "\n".join([joint.join([f"{self.measure} = {rows[0]}", *signed]), ending + ".", *self.notes])


class Scheme(Displayed):
    """A measure as steps of a recursion. `str` gives them with the levels that are alike in loops.

    Attributes:
        text: the measure, in the names that the steps define.
    """

    kind = "recursive scheme"

    def __init__(self, measure: str, scheme: RecursiveScheme, definition: Definition) -> None:
        self._scheme = scheme
        self._definition = definition
        self.measure = measure
        self.notes = list(scheme.notes)
        self.text = to_text(scheme.result)

    @cached_property
    def steps(self) -> dict[str, str]:
        """Each name with its value in the expression language, in order, and with no loops."""
        taken, names = {*scope_of(self._definition).roles, *self._scheme.result.names}, dict[Expr, Expr]()
        steps = {}
        for left, right in self._scheme.steps:
            wanted = "_".join([left.name, *(to_text(x).replace("-", "m") for x in left.args)])
            taken.add(name := fresh_name(wanted, taken) if left.args else wanted)
            steps[name] = to_text(transform(right, lambda node: names.get(node, node)))
            names[left] = tree.name(name)
        return steps

    def _rows(self) -> list[tuple[Expr, Expr, tuple[int, int] | None]]:
        rows = [(left, right, loop.levels) for loop in self._scheme.loops for left, right in loop.steps]
        return [*rows, (tree.name(self.measure), self._scheme.result, None)]

    @property
    def is_huge(self) -> bool:
        return len(self._rows()) > _MOST_STEPS

    @cached_property
    def latex(self) -> str:
        from derive.report.breaking import gathered

        def within(first: int, last: int) -> Expr:
            op, level = "le" if first < last else "ge", tree.name(self._scheme.level)
            return tree.conjunction(tree.node(op, tree.num(first), level), tree.node(op, level, tree.num(last)))

        return gathered([(left, right, ends and within(*ends)) for left, right, ends in self._rows()], self._definition)

    def to_json(self) -> dict[str, Any]:
        """`formula` is in the names that `where` defines, in order."""
        found = {"measure": self.measure, "kind": self.kind, "formula": self.text}
        return found | {"where": self.steps, "scheme": self.listing(), "notes": self.notes}

    def listing(self) -> list[str]:
        """All lines of the scheme."""
        lines = []
        for loop in self._scheme.loops:
            if loop.levels:
                first, last = loop.levels
                lines.append(f"for {self._scheme.level} = {first} {'up' if first < last else 'down'} to {last}:")
            lines += [f"{'  ' * bool(loop.levels)}{to_text(left)} = {to_text(right)}" for left, right in loop.steps]
        return [*lines, f"{self.measure} = {self.text}"]

    def __str__(self) -> str:
        lines, legend = self.listing(), "; ".join(f"{name} is {meaning}" for name, meaning in self._scheme.legend)
        if self.is_huge:
            lines = [*lines[:20], f"... {len(lines) - 30:,} more lines ...", *lines[-10:]]
        head = [f"The states ({', '.join(self._definition.variables)}) are eliminated from the top: {legend}.", ""]
        return "\n".join([*head * bool(legend), *lines, *self.notes])

    def __repr__(self) -> str:
        return str(self)


class Reversibility(Displayed):
    """Whether detailed balance holds for all values of the parameters not set. As a condition, it is that.

    Attributes:
        cycle: if it does not, states in turn around which the rates have another product than the other way.
        text: in the expression language, the sum of the weights Z; or the difference of the two products.
    """

    def __init__(self, chain: MarkovChain, criterion: Criterion) -> None:
        self._definition = chain.definition
        self._criterion = criterion
        self.notes = list(criterion.notes)
        self.reversible = not criterion.cycle
        self.cycle = [State(chain.assignment(chain.states[state])) for state in criterion.cycle]

    def __bool__(self) -> bool:
        return self.reversible

    @cached_property
    def text(self) -> str:
        return to_text(self._criterion.form.tree)

    @cached_property
    def latex(self) -> str:
        from derive.report.breaking import gathered
        from derive.report.latex import to_latex

        if self.cycle:
            products = to_latex(tree.node("ne", *self._criterion.products), self._definition)
            return "\\text{not reversible: round a cycle, } " + products
        return gathered([(tree.name(name), part, None) for name, part in self._criterion.form.where], self._definition)

    def to_json(self) -> dict[str, Any]:
        result: dict[str, Any] = {"reversible": self.reversible, "formula": self.text}
        if table := self._criterion.form.table:
            result |= weights_json(table) | {"where": {name: to_text(part) for name, part in table.where}}
        else:
            result["cycle"] = [{name: str(value) for name, value in state.items()} for state in self.cycle]
            result.update(zip(("forward", "backward"), map(to_text, self._criterion.products)))
        return result | {"notes": self.notes}

    def __str__(self) -> str:
        form = self._criterion.form
        if form.table:
            name, total = form.where[-1]
            return "\n".join([*weight_lines(form.table), f"{name} = {excerpt(to_text(total), 2000)}", *self.notes])
        forward, backward = map(to_text, self._criterion.products)
        lines = [
            "The chain is not reversible: this cycle breaks Kolmogorov's criterion.",
            "",
            "  " + " -> ".join(map(str, [*self.cycle, self.cycle[0]])),
            "",
            f"product of the rates this way round:  {forward}",
            f"product of the rates the other way:   {backward}",
        ]
        return "\n".join(lines + self.notes)

    def __repr__(self) -> str:
        return str(self)
