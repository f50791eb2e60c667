"""Closed forms at fixed sizes: formulas, series, and the verdict on reversibility."""

from collections.abc import Callable, Sequence
from fractions import Fraction
from functools import cached_property
from typing import TYPE_CHECKING, Any

from derive.chain.markov import MarkovChain
from derive.chain.truncation import endless_variables
from derive.errors import InputError, excerpt
from derive.forms.fixed.formula import READABLE_TERMS, ClosedForm, Criterion
from derive.forms.fixed.products import WeightTable
from derive.forms.fixed.series import Expansion
from derive.language import tree
from derive.language.parser import parse
from derive.language.printer import to_text
from derive.language.tree import Expr
from derive.logic.domain import Reason
from derive.model.definition import Definition
from derive.report.breaking import gathered
from derive.report.document import (
    Alternative,
    Block,
    Document,
    Formulas,
    Gap,
    Indented,
    Inline,
    Paragraph,
    Relation,
    Statement,
    Symbolic,
    paragraphs,
)
from derive.report.latex import to_latex
from derive.report.results.base import Json, Result, as_function, document_of, in_sympy
from derive.report.results.domain import sentences, with_domain
from derive.report.results.state import State

if TYPE_CHECKING:
    import sympy

_MOST_WEIGHTS = 24
_MOST_FACTORS = 5  # of a huge formula, that are described one by one
_LONGEST_WEIGHT, _LONGEST_SUM = 400, 2000  # characters
_LONGEST_SERIES = 6000  # nodes
_SERIES_ON_ONE_LINE = 70  # characters


def measure_tree(measure: str) -> Expr:
    """What stands for a measure on the left of its formula."""
    try:
        return parse(measure)
    except InputError:  # a PRISM property
        return tree.name("value")


def of_time(measure: Expr, time: Expr) -> Expr:
    """R(t) for a name, and at(m, t) for anything else."""
    return Expr("call", (time,), measure.name, Fraction(1)) if measure.op == "name" else tree.node("at", measure, time)


class Formula(Result):
    """The formula of a measure. `str` gives what the command prints, which is a summary if it is huge.

    >>> formula = derive.load("mmck").chain(c=1, K=1).formula("blocking", rational=True)
    >>> formula.text, formula.domain
    ('lambda/(lambda + mu)', 'true')

    Attributes:
        measure: the measure as it was asked for.
        kind: "product form", "rational function", "closed form", "sum of exponentials" or "series".
        domain: the condition under which it is the true value, in the expression language. The model's assumptions,
            and that the parameters in it are positive, go without saying.
        notes: what a reader of the formula should know.
    """

    def __init__(
        self,
        measure: str,
        form: ClosedForm,
        definition: Definition,
        words: str = "",
        of: str = "",
        time: Expr | None = None,
    ) -> None:
        """If it is the formula `of` a function of the measure, such as "lim", `words` name its left side."""
        self._time = time
        if time is not None:
            words = f"{measure}({to_text(time)})" if measure.isidentifier() else f"at({measure}, {to_text(time)})"
        self._form, self._definition = form, definition
        self._words, self._function = words or measure, of
        self.measure = measure
        self.kind = form.kind
        self.domain = to_text(form.domain.expr)
        self.notes = list(form.notes)

    @cached_property
    def expr(self) -> "sympy.Expr":
        """The formula in SymPy."""
        return in_sympy(self._form.tree, self._definition)

    def lambdify(self, backend: str = "numpy") -> Callable[..., Any]:
        """The formula as a function for "numpy" or "mpmath". It is not certified, and does not test the `domain`.

        Its arguments are its `symbols`: the sizes and then the parameters that it has, in the model's order.

        >>> derive.load("mmck").chain(c=1, K=1).formula("blocking").lambdify()(lambda_=1, mu=[1, 3]).tolist()
        [0.5, 0.25]
        """
        return as_function(self._form.tree, self._definition, backend)

    @cached_property
    def text(self) -> str:
        """The whole formula in the expression language."""
        return to_text(self._form.tree)

    @property
    def stability(self) -> "sympy.Basic":
        """The part of the domain that says there is a steady state, in SymPy."""
        return in_sympy(self._form.domain.test(Reason.STABILITY), self._definition)

    @cached_property
    def latex(self) -> str:
        """The whole formula in LaTeX, with its domain."""
        return with_domain(to_latex(self._form.tree, self._definition), self._form.domain, self._definition)

    @property
    def lines(self) -> list[tuple[Expr, Expr]]:
        """The formula for a reader, as (left, right): the measure, and then the parts that it names."""
        return [(self._left, self._form.short), *((tree.name(name), part) for name, part in self._form.where)]

    @property
    def _left(self) -> Expr:
        measure = measure_tree(self.measure)
        if self._time is not None:
            return of_time(measure, self._time)
        return Expr("call", (measure,), self._function) if self._function else measure

    @property
    def is_huge(self) -> bool:
        return self._form.terms > READABLE_TERMS

    def to_json(self) -> Json:
        form = self._form
        found: Json = {"measure": self.measure, "kind": self.kind, "formula": self.text, "domain": self.domain}
        if endless_variables(self._definition):
            found["stability"] = to_text(form.domain.test(Reason.STABILITY))
        if self._time is not None:
            found["time"] = to_text(self._time)
        if form.present is not None:
            where = dict(form.table.where if form.table else ()) | dict(form.where)
            found |= {"short": to_text(form.short), "where": {name: to_text(part) for name, part in where.items()}}
        if form.table is not None:
            found |= _weights_json(form.table)
        return found | {"notes": self.notes}

    def document(self) -> Document:
        domain = sentences(self._form.domain)
        if self.is_huge and len(self.domain) > _LONGEST_SUM:
            domain = paragraphs(["It holds within a domain that is long too, and is in the JSON."])
        return document_of([*self._body(), *domain, *paragraphs(self.notes)], self._definition)

    def _body(self) -> list[Block]:
        form, table = self._form, self._form.table
        blocks = [*_weights(table), Gap()] if table else []
        if not self.is_huge:
            known = dict(table.where) if table else {}
            parts = [Relation(tree.name(name), part) for name, part in form.where if name not in known]
            return [*blocks, Formulas([Relation(self._left, form.short, words=self._words), *parts])]
        if table:
            return [*blocks, Paragraph((f"{self._words} is built from sums over these {table.states:,} weights.",))]
        if form.shape is None:
            return [Paragraph((f"{self._words} is a {self.kind} of {form.short.size:,} symbols, too long to read.",))]
        sides = (f"{side}: {_factors(factors)}" for side, factors in zip(("numerator", "denominator"), form.shape))
        opening = Paragraph((f"{self._words} is a {self.kind} in lowest terms, too long to read:",))
        return [opening, Indented(paragraphs(sides))]


def _factors(factors: Sequence[tuple[int, int, int]]) -> str:
    """One side of a fraction in words, from the (terms, degree, exponent) of its factors."""
    sums = [
        f"{terms:,} terms of degree {degree}" + (f", to the power {exponent}" if exponent > 1 else "")
        for terms, degree, exponent in factors
        if terms > 1
    ]
    has_monomial = len(sums) < len(factors) or not sums
    if len(sums) > _MOST_FACTORS:
        sums = [f"{len(sums) - 1} shorter factors", sums[-1]]
    return " times ".join(["one term", *sums] if has_monomial else sums)


class Series(Formula):
    """The leading terms of a measure. `expr` and `text` are their sum, without the error term.

    Attributes:
        order: the power of the small quantity in the error; None if the series ends here.
    """

    def __init__(self, measure: str, expansion: Expansion, definition: Definition) -> None:
        whole = tree.add(*(term for _, term in expansion.terms))
        form = ClosedForm("series", lambda: whole, notes=expansion.notes, domain=expansion.domain)
        super().__init__(measure, form, definition)
        self._expansion = expansion
        self.order = expansion.end

    @property
    def terms(self) -> dict[int, "sympy.Expr"]:
        """Each term in SymPy, by the power of the small quantity in it."""
        return {power: in_sympy(term, self._definition) for power, term in self._expansion.terms}

    @property
    def _error(self) -> Expr:
        return tree.ZERO if self.order is None else Expr("call", (self._expansion.approach.magnitude(self.order),), "O")

    @property
    def lines(self) -> list[tuple[Expr, Expr]]:
        return [(self._left, tree.add(self._form.tree, self._error))]

    @cached_property
    def latex(self) -> str:
        error = "" if self.order is None else f" + O\\bigl({to_latex(self._error.args[0], self._definition)}\\bigr)"
        return with_domain(to_latex(self._form.tree, self._definition) + error, self._form.domain, self._definition)

    @property
    def is_huge(self) -> bool:
        return self._form.tree.size > _LONGEST_SERIES

    def to_json(self) -> Json:
        approach = self._expansion.approach
        return super().to_json() | {
            "parameters": list(approach.names),
            "about": to_text(approach.point),
            "terms": {str(power): to_text(term) for power, term in self._expansion.terms},
            "error": to_text(self._error),
        }

    def _body(self) -> list[Block]:
        """In plain text, each term of a long series has its own line."""
        approach, terms = self._expansion.approach, []
        for power, term in self._expansion.terms:
            if self.is_huge and term.size > _LONGEST_SERIES / 4:
                terms.append(f"(a term of {term.size:,} symbols in {to_text(approach.magnitude(power))})")
            else:
                terms.append(to_text(term))
        terms = terms or ["0"]
        if self.order is not None:
            terms.append(to_text(self._error))
        first = f"{self.measure} = {terms[0]}"
        others = [f"- {term[1:]}" if term.startswith("-") else f"+ {term}" for term in terms[1:]]
        plain: list[Block] = [Statement((first,)), Indented([Statement((term,)) for term in others])]
        if sum(map(len, terms)) < _SERIES_ON_ONE_LINE:
            plain = [Statement((" ".join([first, *others]),))]
        page = plain if self.is_huge else [Formulas([Relation(*line) for line in self.lines])]
        return [Alternative(plain, page), Paragraph(("exactly." if self.order is None else f"as {approach}.",))]


class Reversibility(Result):
    """Whether detailed balance holds for all values of the parameters not set. As a condition, it is that.

    Attributes:
        cycle: if it does not, states in turn around which the rates have another product than the other way.
        domain: as for a formula.
    """

    kind = "criterion"
    is_huge = False

    def __init__(self, chain: MarkovChain, criterion: Criterion) -> None:
        self._definition, self._criterion = chain.definition, criterion
        self.notes = list(criterion.notes)
        self.reversible = not criterion.cycle
        self.cycle = [State(chain.assignment(chain.states[state])) for state in criterion.cycle]
        self.domain = to_text(criterion.form.domain.expr)

    def __bool__(self) -> bool:
        return self.reversible

    @cached_property
    def text(self) -> str:
        """In the expression language, the sum of the weights Z; or the difference of the two products."""
        return to_text(self._criterion.form.tree)

    @cached_property
    def latex(self) -> str:
        form, definition = self._criterion.form, self._definition
        if self.cycle:
            products = to_latex(tree.node("ne", *self._criterion.products), definition)
            latex = "\\text{not reversible: round a cycle, } " + products
        else:
            latex = gathered([(tree.name(name), part, None) for name, part in form.where], definition)
        return with_domain(latex, form.domain, definition)

    def to_json(self) -> Json:
        found: Json = {"reversible": self.reversible, "formula": self.text, "domain": self.domain}
        if table := self._criterion.form.table:
            found |= _weights_json(table) | {"where": {name: to_text(part) for name, part in table.where}}
        else:
            found["cycle"] = [{name: str(value) for name, value in state.items()} for state in self.cycle]
            found["forward"], found["backward"] = map(to_text, self._criterion.products)
        return found | {"notes": self.notes}

    def document(self) -> Document:
        form = self._criterion.form
        if form.table:
            name, total = form.where[-1]
            blocks = [*_weights(form.table), Statement((Symbolic(tree.name(name)), " = ", _cut(total, _LONGEST_SUM)))]
        else:
            forward, backward = map(Symbolic, self._criterion.products)
            blocks = [
                Paragraph(("The chain is not reversible: this cycle breaks Kolmogorov's criterion.",)),
                Gap(),
                Indented([Paragraph((" -> ".join(map(str, [*self.cycle, self.cycle[0]])),), hang=0)]),
                Gap(),
                Paragraph(("product of the rates this way round:  ", forward)),
                Paragraph(("product of the rates the other way:   ", backward)),
            ]
        return document_of([*blocks, *sentences(form.domain), *paragraphs(self.notes)], self._definition)


def _cut(expr: Expr, longest: int) -> Inline:
    text = to_text(expr)
    return Symbolic(expr) if len(text) <= longest else excerpt(text, longest)


def _weights_json(table: WeightTable) -> Json:
    return {"factors" if table.is_separable else "weights": {state: to_text(weight) for state, weight in table.rows}}


def _weights(table: WeightTable) -> list[Block]:
    """The weights of a product form, and the ratios that they name."""
    where = dict(table.where)
    named = {weight.name for _, weight in table.rows} & where.keys()
    # Where every weight but the first is a name of its own, its definition stands beside it.
    is_recursive = not table.is_separable and len(where) > 1 and len(named) == len(where) == len(table.rows) - 1

    def row(state: str, weight: Expr) -> Block:
        start = (f"w({state}) = ", _cut(weight, _LONGEST_WEIGHT))
        if is_recursive and weight.name in named:
            return Statement((*start, " = ", _cut(where[weight.name], _LONGEST_WEIGHT)))
        return Statement(start)

    if len(table.rows) > _MOST_WEIGHTS:
        rows = [*(row(*pair) for pair in table.rows[:4]), Paragraph(("...",)), row(*table.rows[-1])]
    else:
        rows = [row(*pair) for pair in table.rows]
    kind = "A birth-death chain" if table.is_birth_death else "The chain is reversible (Kolmogorov's criterion)"
    rule = "A weight is the product of one factor for each variable" if table.is_separable else "The weights are"
    opening = Paragraph((f"{kind}, so P(state) = w(state)/Z, where Z is the sum of the weights. {rule}:",))
    blocks: list[Block] = [opening, Gap(), Indented(rows)]
    if where and not is_recursive:
        blocks += [Gap(), Formulas([Relation(tree.name(name), part) for name, part in where.items()])]
    return blocks
