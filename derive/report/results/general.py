"""A closed form for general sizes, case by case."""

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

from derive.forms.birth_death.derivation import distribution_name
from derive.forms.birth_death.polishing import polished
from derive.forms.birth_death.records import UNDEFINED, Case, Derivation, Part, Piece
from derive.forms.fixed.formula import ClosedForm
from derive.forms.listing import Listing
from derive.language import tree
from derive.language.printer import to_text
from derive.language.rewrite import substitute
from derive.language.tree import BINDERS, FALSE, INF, TRUE, ZERO, Expr
from derive.logic import Region
from derive.logic.domain import Condition, Domain, Reason
from derive.model.definition import Definition
from derive.model.scope import scope_of
from derive.model.settings import either_sign
from derive.report import as_text
from derive.report.breaking import cases, gathered
from derive.report.conditions import needed, plainly
from derive.report.document import (
    Block,
    Cases,
    Document,
    Formulas,
    Gap,
    Indented,
    Paragraph,
    Relation,
    Symbolic,
    Text,
    Typed,
    paragraphs,
)
from derive.report.latex import branches, to_latex
from derive.report.results.base import Json, Result, as_function, document_of
from derive.report.results.domain import conditions_latex, sentences
from derive.report.results.formula import Formula, measure_tree
from derive.report.results.listing import FormulaList

if TYPE_CHECKING:
    import sympy

_MOST_CASES = 24


def formula_result(
    measure: str, form: ClosedForm | Derivation | Listing, definition: Definition
) -> "Formula | GeneralFormula | FormulaList":
    if isinstance(form, Listing):
        return FormulaList(form, definition)
    if isinstance(form, ClosedForm):
        return Formula(measure, form, definition)
    return GeneralFormula(measure, form, definition)


class GeneralFormula(Result):
    """The formula of a measure for all admitted sizes. `str` gives it with named parts, case by case.

    >>> formula = derive.load("mm1").formula("L")
    >>> formula.text, formula.domain
    ('lambda/(mu - lambda)', 'lambda < mu')

    Attributes:
        measure: the measure as it was asked for; "P(n)" for the distribution.
        kind: "general form".
        assumptions: the sizes and parameters that it is for, as a condition in the expression language.
        domain: the further condition under which it is the true value, given that its parameters are positive.
        notes: what a reader of the formula should know.
    """

    kind = "general form"
    is_huge = False

    def __init__(self, measure: str, derivation: Derivation, definition: Definition) -> None:
        self._derivation, self._definition = derivation, definition
        self._tree, self._domain = derivation.formulas[measure], derivation.domain(measure)
        self.measure = measure
        self.assumptions = to_text(derivation.assumptions)
        self.domain = to_text(self._domain.expr)
        self.notes = list(self._notes())

    @cached_property
    def _cases(self) -> Sequence[Case]:
        return polished(self._derivation, self._definition).cases

    def _notes(self) -> Iterator[str]:
        nodes, state, codes = list(self._tree.walk()), self._derivation.state, scope_of(self._definition).codes
        for name in state:
            is_shown = name in self._tree.names or (len(state) == 1 and any(map(_has_states, self._derivation.cases)))
            if (labels := self._definition.variables[name].labels) and is_shown:
                yield f"The values of {name} are numbered: {', '.join(f'{x} = {codes[x]}' for x in labels)}."
        if (rates := needed(self._domain).only(Reason.POSITIVE_RATE)).conditions:
            yield f"The rates are taken to be positive: {rates}."
        for step in dict.fromkeys(filter(None, map(_factorial_step, nodes))):
            if self._may_vanish(step):
                yield f"For {to_text(step)} = 0, read d^k*rising(x/d, k) and d^k*falling(x/d, k) as their limit, x^k."
        if any(node.op in BINDERS and node.args[2] == INF for node in nodes):
            yield "No closed form was found for the sum to inf; derive solve gives its value to any digits."
        yield from self._derivation.notes

    def _may_vanish(self, step: Expr) -> bool:
        """False for a parameter without which there is no steady state, or by which the formula divides in any case."""
        if step in _plain_divisors(self._tree):
            return False
        stability = self._domain.test(Reason.STABILITY)
        if step.op != "name" or any(node.op in BINDERS for node in stability.walk()):
            return True
        return Region(self._definition.sizes, self._definition.positive).allows(
            substitute(stability, {step.name: ZERO})
        )

    @cached_property
    def text(self) -> str:
        """The whole formula as one expression of the language, with its cases as `a if c else b`."""
        return to_text(self._tree)

    @cached_property
    def expr(self) -> "sympy.Expr":
        """The formula in SymPy. Substitute the sizes first, then call `doit()`."""
        return self._sympy(self._tree)

    def lambdify(self, backend: str = "numpy") -> Callable[..., Any]:
        """The formula as a function of sizes and parameters, as for `Formula.lambdify`."""
        return as_function(self._tree, self._definition, backend)

    @property
    def stability(self) -> "sympy.Basic":
        """The condition under which an endless chain has a steady state and the sums converge, in SymPy."""
        return self._sympy(self._derivation.stability)

    def _sympy(self, expr: Expr) -> "sympy.Basic":
        from derive.forms.birth_death.symbolic import as_sympy

        return as_sympy(expr, self._derivation, self._definition)

    @cached_property
    def latex(self) -> str:
        """The formula in LaTeX, with its named parts, its cases and its domain, as one `aligned` environment."""
        lines = [line for case in self._shown_cases for line in self._case_latex(case)]
        premises = Domain.of([Condition(self._derivation.assumptions, Reason.ASSUMPTION)]) & self._beyond_the_cases
        if premises.conditions:
            lines.insert(0, f"\\text{{Provided that }} {conditions_latex(premises, self._definition)}\\text{{:}}")
        if len(lines) == 1:
            return lines[0]
        return "\\begin{aligned}\n& " + " \\\\[1ex]\n& ".join(lines) + "\n\\end{aligned}"

    def _case_latex(self, case: Case) -> Iterator[str]:
        if case.condition != TRUE:
            yield f"\\text{{For }} {to_latex(case.condition, self._definition)}\\text{{:}}"
        if case.stability == FALSE:
            yield "\\text{There is no steady state.}"
            return
        if case.stability != TRUE and self._cases_give_stability:
            yield f"\\text{{If }} {to_latex(plainly(case.stability), self._definition)}\\text{{:}}"
        rows: list[tuple[Expr, Expr, Expr | None]] = [(measure_tree(name), x, None) for name, x in case.stated.items()]
        rows += weight_rows(self._derivation, case)
        rows += [(part.head, part.expr, None) for part in case.parts]
        yield gathered(rows, self._definition) if rows else "\\text{It is undefined.}"

    @property
    def proof(self) -> str:
        """The formula with the steps that prove it: the ratio on each piece, the joins, and the sums."""
        return as_text.text(self.document(proof=True))

    def to_json(self) -> Json:
        derivation = self._derivation
        return {
            "measure": self.measure,
            "kind": self.kind,
            "formula": self.text,
            "domain": self.domain,
            "assumptions": self.assumptions,
            "stability": to_text(derivation.stability),
            "cases": [self._case_json(case) for case in self._cases],
            "checked": [dict(sizes) for sizes in derivation.checked],
            "notes": self.notes,
        }

    def _case_json(self, case: Case) -> Json:
        value = case.values.get(self.measure)
        return {
            "condition": to_text(case.condition),
            "stability": to_text(case.stability),
            "weights": [self._piece_json(piece) for piece in case.pieces],
            "parts": {to_text(part.head): to_text(part.expr) for part in case.parts},
            "value": None if value is None else to_text(value),
            "proof": [
                {"left": to_text(s.left), "right": to_text(s.right), "where": to_text(s.where), "reason": s.reason}
                for s in case.proof
            ],
        }

    def _piece_json(self, piece: Piece) -> Json:
        result: Json = {}
        if piece.state:
            result["state"] = [to_text(x) for x in piece.state]
            result["where"] = to_text(piece.condition(self._derivation.index))
        if piece.where is None:
            result |= {"first": to_text(piece.first), "last": to_text(piece.last)}
        return result | {"weight": to_text(piece.weight)}

    def document(self, proof: bool = False) -> Document:
        every = self._cases if proof else self._shown_cases
        blocks = list(self._opening(every))
        for number, case in enumerate(every[:_MOST_CASES], 1):
            blocks.append(Gap())
            if len(every) > 1:
                has_own = case.stability not in (self._derivation.stability, FALSE, TRUE)
                is_shown = has_own and self._cases_give_stability
                stable: Text = ("; there is a steady state if ", Symbolic(plainly(case.stability))) if is_shown else ()
                blocks.append(Paragraph((f"Case {number}: ", Symbolic(case.condition), *stable)))
            blocks.append(Indented(list(self._case(case, every[: number - 1]))))
            if proof and case.proof:
                blocks += [Gap(), Indented(list(_proof(case)))]
        if len(every) > _MOST_CASES:
            more = f"... and {len(every) - _MOST_CASES} more cases; set or order some sizes to have fewer."
            blocks += [Gap(), Paragraph((more,))]
        return document_of([*blocks, Gap(), *paragraphs(self.notes)], self._definition)

    @property
    def _shown_cases(self) -> Sequence[Case]:
        """Cases that differ only in their weights are one, if the measure's formula stands without those."""
        every = self._derivation.cases
        value = {self.measure: self._tree}
        is_one = len(every) > 1 and all((x.values, x.stability) == (value, every[0].stability) for x in every)
        is_whole = not self._domain.only(Reason.DEFINED).conditions
        return [Case(TRUE, (), (), value, every[0].stability)] if is_one and is_whole else self._cases

    def _opening(self, shown: Sequence[Case]) -> Iterator[Block]:
        """Where the formula holds. Rates that are taken to be positive have a note."""
        derivation = self._derivation
        if (assumptions := plainly(derivation.assumptions)) != TRUE:
            yield Paragraph(
                ("For ", Symbolic(assumptions), f", and positive parameters{either_sign(self._definition)}.")
            )
        is_shared = len({case.stability for case in derivation.cases}) == 1
        if is_shared and derivation.stability != TRUE and self._cases_give_stability:
            yield Paragraph(("There is a steady state if ", Symbolic(plainly(derivation.stability)), "."))
        yield from sentences(self._beyond_the_cases.without(Reason.POSITIVE_RATE))
        if any(case.pieces for case in shown):
            probability = Typed(distribution_name(self._definition, ", ".join(derivation.state)))
            share = Symbolic(tree.div(self._derivation.weight_head, tree.name(derivation.normaliser)))
            yield Paragraph(("In the long run ", probability, " = ", share, "."))

    @property
    def _cases_give_stability(self) -> bool:
        """Whether a case's `stability` is just that. If it has a sum's convergence too, the domain words each apart."""
        return not self._domain.only(Reason.RECURRENCE, Reason.CONVERGENCE).conditions

    @property
    def _beyond_the_cases(self) -> Domain:
        """The domain without the conditions for a steady state that the cases give."""
        if not self._cases_give_stability:
            return self._domain

        def is_given(condition: Condition, case: Case) -> bool:
            is_same = condition.test in (case.stability, *tree.conjuncts(case.stability))
            return condition.reason is Reason.STABILITY and is_same and condition.case in (TRUE, case.condition)

        every = self._derivation.cases
        return Domain.of(c for c in self._domain.conditions if not any(is_given(c, case) for case in every))

    def _case(self, case: Case, earlier: Sequence[Case]) -> Iterator[Block]:
        if case.stability == FALSE:
            yield Paragraph(("There is no steady state.",))
            return
        weight, normaliser, parts = self._derivation.weight, self._derivation.normaliser, case.parts
        if case.pieces:
            if twin := case.twin(earlier, normaliser):
                number, count = twin
                yield Paragraph((f"{weight} and {normaliser} as in case {number}",))
                parts = parts[count:]
            else:
                used = {node.name for piece in case.pieces for node in piece.weight.walk()}
                for part in reversed(parts):
                    used |= {node.name for node in part.expr.walk() if part.name in used}
                yield from (_defined(part) for part in parts if part.name in used)
                yield from (Cases(head, pieces, "for") for head, pieces in self._derivation.weights(case).items())
                parts = tuple(part for part in parts if part.name not in used)
        yield from map(_defined, parts)
        for name, value in case.values.items():
            if value == UNDEFINED:
                yield Paragraph((Typed(name), " is undefined"))
            elif value != tree.name(name):
                yield Cases(measure_tree(name), branches(value), words=name)


def weight_rows(derivation: Derivation, case: Case) -> list[tuple[Expr, Expr, Expr | None]]:
    """w(n), its value and its condition, as one row for LaTeX, or one for each phase; none without weights."""
    return [
        (head, cases(pieces), None) if len(pieces) > 1 else (head, *pieces[0])
        for head, pieces in derivation.weights(case).items()
    ]


def _has_states(case: Case) -> bool:
    exprs = (*case.values.values(), *(part.expr for part in case.parts))
    return bool(case.pieces) or any(node.op in BINDERS for expr in exprs for node in expr.walk())


def _defined(part: Part) -> Block:
    return Cases(part.head, branches(part.expr))


def _proof(case: Case) -> Iterator[Block]:
    yield Paragraph(("Proof",))
    for number, step in enumerate(case.proof, 1):
        where: Text = () if step.where == TRUE else (", for ", Symbolic(step.where))
        yield Paragraph((f"{number}. {step.reason[0].upper()}{step.reason[1:]}", *where, ":"))
        yield Indented([Formulas([Relation(step.left, step.right)], longest=as_text.FORMULA_WIDTH - 7)], by=5)


def _plain_divisors(expr: Expr) -> Iterator[Expr]:
    """The factors below a line, without their powers, outside all cases and sums."""
    if expr.op == "div":
        below = expr.args[1]
        yield from (x.args[0] if x.op == "pow" else x for x in (below.args if below.op == "mul" else (below,)))
    for arg in expr.args if expr.op in ("add", "neg", "mul", "div") else ():
        yield from _plain_divisors(arg)


def _factorial_step(expr: Expr) -> Expr | None:
    """d, if this is `d^k*rising(x/d, k) if d != 0 else x^k`, or the same with a falling factorial."""
    if expr.op != "if":
        return None
    test, general, limit = expr.args
    has_factorial = any(node.op in ("rising", "falling") for node in general.walk())
    if test.op != "ne" or limit.op != "pow" or not has_factorial:
        return None
    left, right = test.args
    return left if right == ZERO else tree.sub(left, right)
