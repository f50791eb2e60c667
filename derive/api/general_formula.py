"""A closed form for general sizes, as users see it."""

from functools import cached_property
from typing import Any

from derive.api.base import Displayed, Settings
from derive.api.chain import Chain
from derive.api.formula import Formula
from derive.chain.markov import MarkovChain
from derive.errors import InputError, excerpt, located, suggestion
from derive.forms.birth_death import text
from derive.forms.birth_death.derivation import distribution_name, general_form
from derive.forms.birth_death.rates import Given, birth_death_of, why_not
from derive.forms.birth_death.records import Case, Derivation, NoGeneralForm
from derive.language import tree
from derive.language.inputs import as_expr, as_name
from derive.language.printer import to_text
from derive.language.tree import BINDERS, INF, Exact, Expr
from derive.logic import Region
from derive.model import settings as model_settings
from derive.model.definition import Definition
from derive.model.scope import PARAMETER, SIZE, scope_of
from derive.process.birth_death.values import Unstable, with_condition

_INSTEAD = (
    "Available instead: the formula at fixed sizes (derive formula without --general), "
    "and the balance equations for general sizes (derive equations)"
)


class GeneralFormula(Displayed):
    """The formula of a measure for all admitted sizes. `str` gives it with named parts, case by case.

    Attributes:
        measure: the measure as it was asked for; "P(n)" for the distribution.
        kind: "general form".
        notes: what a reader of the formula should know.
    """

    kind = "general form"
    is_huge = False

    def __init__(self, measure: str, derivation: Derivation, definition: Definition) -> None:
        self._derivation = derivation
        self._definition = definition
        self._tree = derivation.formulas[measure]
        self.measure = measure
        self.notes = _notes(derivation, self._tree)
        if labels := definition.variables[derivation.index].labels:
            codes = ", ".join(f"{label} = {scope_of(definition).codes[label]}" for label in labels)
            self.notes.insert(0, f"The values of {derivation.index} are numbered: {codes}.")

    @cached_property
    def text(self) -> str:
        """The whole formula as one expression of the language, with its cases as `a if c else b`."""
        return to_text(self._tree)

    @cached_property
    def expr(self) -> Any:
        """The formula in SymPy. Substitute the sizes first, then call `doit()`."""
        return self._sympy(self._tree)

    @property
    def stability(self) -> Any:
        """The condition under which an unbounded model has a steady state, in SymPy; true for a finite one."""
        return self._sympy(self._derivation.stability)

    def _sympy(self, expr: Expr) -> Any:
        from derive.forms.birth_death.expanding import term_by_term
        from derive.forms.birth_death.guarded import for_sympy
        from derive.language.symbolic import to_sympy

        definition = self._definition
        region = Region(
            [*definition.sizes, self._derivation.index], definition.parameters, [self._derivation.assumptions]
        )
        return term_by_term(to_sympy(for_sympy(expr, region), definition.symbols))

    @cached_property
    def latex(self) -> str:
        """The formula in LaTeX, with its named parts and cases, as one `aligned` environment."""
        from derive.report.appendix.product import aligned

        return aligned(self._derivation, self._definition)

    @property
    def proof(self) -> str:
        """The formula with the steps that prove it: the ratio on each piece, the joins, and the sums."""
        return self._shown(proof=True)

    def to_json(self) -> dict[str, Any]:
        """The object that `derive formula --general --json` prints."""
        derivation = self._derivation
        return {
            "measure": self.measure,
            "kind": self.kind,
            "formula": self.text,
            "assumptions": to_text(derivation.assumptions),
            "stability": to_text(derivation.stability),
            "cases": [self._case(case) for case in derivation.cases],
            "checked": [dict(sizes) for sizes in derivation.checked],
            "notes": self.notes,
        }

    def _case(self, case: Case) -> dict[str, Any]:
        value = case.values.get(self.measure)
        return {
            "condition": to_text(case.condition),
            "stability": to_text(case.stability),
            "weights": [
                {"first": to_text(piece.first), "last": to_text(piece.last), "weight": to_text(piece.weight)}
                for piece in case.pieces
            ],
            "parts": {f"{p.name}({p.index})" if p.index else p.name: to_text(p.expr) for p in case.parts},
            "value": None if value is None else to_text(value),
            "proof": [
                {"left": to_text(s.left), "right": to_text(s.right), "where": to_text(s.where), "reason": s.reason}
                for s in case.proof
            ],
        }

    def _shown(self, proof: bool) -> str:
        probability = distribution_name(self._definition, self._derivation.index)
        return "\n".join([*text.lines(self._derivation, probability, proof), "", *self.notes]).strip("\n")

    def __str__(self) -> str:
        return self._shown(proof=False)

    def __repr__(self) -> str:
        return str(self)


def _notes(derivation: Derivation, formula: Expr) -> list[str]:
    notes = []
    if derivation.provisos:
        notes.append(f"The rates are taken to be positive: {'; '.join(map(text.proviso, derivation.provisos))}.")
    nodes = list(formula.walk())
    runs = (n for n in nodes if n.op == "if" and any(x.op in ("rising", "falling") for x in n.args[1].walk()))
    for step in dict.fromkeys(
        to_text(n.args[0].args[0]) for n in runs if n.args[0].op == "ne" and n.args[2].op == "pow"
    ):
        notes.append(f"For {step} = 0, read d^k*rising(x/d, k) and d^k*falling(x/d, k) as their limit, x^k.")
    if any(node.op in BINDERS and node.args[2] == INF for node in nodes):
        notes.append("No closed form was found for the sum to inf; derive solve gives its value to any digits.")
    count = len(derivation.checked)
    if not count:
        return [*notes, "No small instance could be solved to check the formula against."]
    where = f" at {count} sets of small and boundary sizes" if count > 1 else ""
    return [*notes, f"Checked against a solve of the explored chain{where}."]


def given_values(definition: Definition, settings: Settings | None) -> Given:
    """Settings as numbers, or as expressions in other sizes and parameters."""
    scope = scope_of(definition)
    numbers: dict[str, Any] = {}
    exprs: dict[str, Exact | Expr] = {}
    for key, value in (settings or {}).items():
        name = as_name(key)
        base = name.partition("[")[0]
        if base not in definition.sizes and base not in definition.parameters:
            known = [*definition.sizes, *definition.parameters]
            raise InputError(f"'{excerpt(name)}' is not a size or a parameter{suggestion(name, known)}")
        with located(name):
            listed = model_settings.entries(value)
            found = [as_expr(item) for item in ([value] if listed is None else listed)]
            if not any(expr.names for expr in found):
                numbers[name] = value
                continue
            is_size = base in definition.sizes
            found = [scope.expand(expr, allowed=(SIZE,) if is_size else (SIZE, PARAMETER)) for expr in found]
            if is_size and not Region(definition.sizes).is_whole(found[0]):
                raise InputError(f"a size is a whole number, which {excerpt(to_text(found[0]))} may not be")
        if listed is not None:
            numbers[name] = [0] * len(listed)  # for the checks on a list, and for its length
            exprs.update((tree.element(name, k), expr) for k, expr in enumerate(found, 1))
        else:
            if name != base:
                model_settings.split(definition, {name: 0})
            exprs[name] = found[0]
    sizes, values = model_settings.split(definition, numbers)
    return {**sizes, **values, **exprs}


def fixed_formula(definition: Definition, measure: Any, settings: Settings | None) -> Formula | None:
    """The formula at fixed sizes, where no size is left and the general derivation does not apply."""
    given, scope = given_values(definition, settings), scope_of(definition)
    if scope.unbounded or definition.sizes.keys() - given.keys() or any(isinstance(x, Expr) for x in given.values()):
        return None
    has_derivative = any(node.op == "diff" for node in scope.single(measure)[1].walk())
    if not has_derivative and why_not(definition, given) is None:
        return None
    sizes, values = model_settings.split(definition, settings)
    return Chain(MarkovChain(definition, sizes)).formula(measure, values)


def general_formula(definition: Definition, measure: Any, settings: Settings | None) -> GeneralFormula:
    given = given_values(definition, settings)
    try:
        index = birth_death_of(definition, given).index
    except NoGeneralForm as reason:
        raise NoGeneralForm(f"no formula for general sizes: {reason}. {_INSTEAD}") from None
    measures = {} if measure is None else dict([scope_of(definition).single(measure)])
    name = next(iter(measures), distribution_name(definition, index))
    with located(name):
        try:
            derivation = general_form(definition, measures, given, distribution=measure is None)
        except Unstable as error:
            raise with_condition(error, definition, given) from None
    return GeneralFormula(name, derivation, definition)
