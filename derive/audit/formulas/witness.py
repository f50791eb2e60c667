"""A counterexample in words: where the claim fails, what its sides are there, and what would be right."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from fractions import Fraction
from typing import Any, TypeVar

from derive import limits
from derive.audit.claims import REFUTED, Judgement
from derive.audit.evaluation.cells import CellField
from derive.audit.evaluation.equations import Coefficient, Equation
from derive.audit.evaluation.outcome import Outcome, Status, truth
from derive.audit.evaluation.systems import ChainEvaluator
from derive.audit.evaluation.trial import Trial
from derive.audit.notation import STABLE, STATES, index_name, is_forward, is_rate_matrix_entry, shown
from derive.errors import DeriveError, excerpt
from derive.forms.fixed.rational import parameter_tree
from derive.language import tree
from derive.language.balls import fraction
from derive.language.evaluate import Value, is_infinite
from derive.language.numbers import counted, decimal_text, fraction_text
from derive.language.rewrite import specialise
from derive.language.tree import COMPARISONS, Expr, conjuncts
from derive.solve.number import Number, rounded

Result = TypeVar("Result")

SHORT = 160  # characters of a formula that is worth showing


def number_text(value: Value, digits: int = 10) -> str:
    """A short exact value as it is, and any other to some digits that are all right."""
    number = Number.of(value, digits)
    if number.is_exact and len(text := fraction_text(fraction(number.value))) <= 14:
        return text
    while not number.is_exact and not number.is_infinite and rounded(number.value, digits) is None:
        if number.value.contains(0):
            return f"0 (to within {number.value.abs_upper().str(1, radius=False)})"
        if digits == 1:
            break
        digits -= 1
    return str(Number(number.value, digits))


def indices_text(trial: Trial, indices: Mapping[str, int]) -> dict[str, str]:
    variables, labels = trial.system.definition.variables, list(trial.system.chain.scope.codes)
    named = {name for name, variable in variables.items() if variable.labels}
    return {index_name(k): labels[x] if index_name(k) in named else str(x) for k, x in indices.items()}


def coordinates_text(trial: Trial, outcome: Outcome, parameters: bool = True) -> dict[str, str]:
    """The sizes, the indices and the parameters that matter, of a point."""
    found = {name: str(size) for name, size in trial.system.sizes.items()} | indices_text(trial, outcome.indices)
    try:
        known = {**trial.system.sizes, **outcome.indices}
        sources = [specialise(expr, known) for expr in (trial.statement.condition, *trial.statement.assume)]
    except DeriveError:
        sources = [trial.statement.condition, *trial.statement.assume]
    sources += trial.system.atoms
    used = {name for expr in (*sources, trial.statement.condition) for name in expr.names}
    entries = {node for expr in sources for node in expr.walk() if node.op == "index"}
    lists = {node.name for node in entries if node.args[0].op != "num"}  # of which any entry may count
    for name, number in {**trial.given, **outcome.point}.items() if parameters else ():
        if name in used or name.partition("[")[0] in lists or parameter_tree(name) in entries:
            found[name] = decimal_text(number)
    return found


def listed(coordinates: Mapping[str, str], width: int = 50) -> str:
    return ", ".join(f"{name} = {excerpt(value, width)}" for name, value in coordinates.items())


def _sides(trial: Trial, outcome: Outcome) -> tuple[Expr, list[str]]:
    """The part of the claim that fails; and if it is a comparison, its sides and their difference."""

    def work(evaluate: ChainEvaluator, bits: int) -> tuple[Expr, list[str]]:
        evaluate.enter(outcome.indices)
        parts = conjuncts(trial.statement.condition)
        part = next((part for part in parts if truth(evaluate, part, bits) is Status.FALSE), parts[0])
        if part.op not in COMPARISONS:
            return part, []
        left, right = map(evaluate, part.args)
        texts = [number_text(left), number_text(right)]
        if not is_infinite(left) and not is_infinite(right):
            texts.append(number_text(evaluate.subtract(left, right), 3))
        return part, texts

    return trial.evaluated(outcome.point, work)


def sentence(part: Expr, values: list[str], where: str) -> str:
    if part.op == "eq" and part.args[0] == STATES:
        return f"The number of states is {values[0]}{where}, and not {values[1]}."
    if part.op == "eq" and part.args[0] == STABLE:
        if values[0] == "1":
            return f"There is a steady state{where}, though the condition fails."
        return f"There is no steady state{where}, though the condition holds."
    if part.op == "eq" and is_rate_matrix_entry(part.args[0]):
        row, column, _ = map(shown, part.args[0].args)
        return f"The entry in row {row} and column {column} is {values[0]}{where}, and not {values[1]}."
    if not values:
        return f"It fails{where}."
    if values[2:] == ["0"] or values == ["inf", "inf"]:
        return f"It fails{where}: both sides are {values[0]}."
    difference = f", a difference of {values[2]}" if values[2:] and _look_alike(*values[:2]) else ""
    return f"It fails{where}: the left side is {values[0]} and the right side is {values[1]}{difference}."


def at_defaults(trial: Trial, outcome: Outcome) -> str:
    indices = listed(indices_text(trial, outcome.indices))
    return sentence(*_sides(trial, outcome), " at the model's defaults" + (f", for {indices}" if indices else ""))


def refutation(trial: Trial, outcome: Outcome) -> Judgement:
    coordinates = coordinates_text(trial, outcome, trial.claim.kind != "states")
    where = f" at {listed(coordinates)}" if coordinates else ""
    evidence: dict[str, Any] = {"counterexample": coordinates}
    if is_forward(trial.statement.condition):
        summary, details = _terms(trial, outcome, evidence)
        return Judgement(REFUTED, summary, (*details, _residual(trial, outcome, where)), evidence)
    part, values = _sides(trial, outcome)
    evidence |= dict(zip(("left", "right", "difference"), values))
    failure, details = sentence(part, values, where), []
    if trial.claim.kind == "equation":
        summary, details = _terms(trial, outcome, evidence)
        return Judgement(REFUTED, summary, (*details, failure), evidence)
    if part.args[:1] == (STABLE,):
        details += [
            f"The model's condition is {shown(condition)}." for condition in trial.system.stability(trial.given)
        ]
    if part.op == "eq" and (found := _right_formula(trial, outcome, part)):
        side, evidence["formula"], cell = found
        lead = "At these sizes" if trial.system.sizes else "In closed form"
        details.append(f"{lead} the {side} side is {evidence['formula']}{f', where {cell}' if cell else ''}.")
    return Judgement(REFUTED, failure, tuple(details), evidence)


def _look_alike(left: str, right: str) -> bool:
    try:
        a, b = Fraction(left), Fraction(right)
    except ValueError:
        return False
    return abs(a - b) * 100 < abs(a)


def _symbolic(trial: Trial, outcome: Outcome, work: Callable[[ChainEvaluator, CellField], Result]) -> Result | None:
    """`work` with the parameters as symbols, on the cell that holds the counterexample. It only adds to the report."""

    def on_cell(evaluate: ChainEvaluator) -> Result | None:
        assert isinstance(evaluate.arithmetic, CellField)
        with suppress(DeriveError):
            if trial.enters(evaluate):
                evaluate.enter(outcome.indices)
                return work(evaluate, evaluate.arithmetic)
        return None

    with suppress(DeriveError), limits.at_most(terms=1000):
        for cell, found in trial.on_cells(on_cell):
            if found is not None and outcome.point in cell.points([outcome.point]):
                return found
    return None


def _right_formula(trial: Trial, outcome: Outcome, part: Expr) -> tuple[str, str, str] | None:
    """Which side the claim is about, its closed form, and the conditions under which it is that; if they are short."""
    measured = [(name, side) for name, side in zip(("left", "right"), part.args) if side.measured]
    if not measured or not trial.names or len(trial.system.chain) > 40:
        return None
    name, side = measured[0]

    def work(evaluate: ChainEvaluator, cell: CellField) -> tuple[str, str, str] | None:
        formula = cell.readable(evaluate(side))
        if formula.measured or not formula.names or formula.size > SHORT:
            return None
        found = name, shown(formula), " and ".join(map(shown, cell.conditions()))
        return found if max(map(len, found)) <= SHORT else None

    return _symbolic(trial, outcome, work)


def _terms(trial: Trial, outcome: Outcome, evidence: dict[str, Any]) -> tuple[str, list[str]]:
    """A sentence on the terms of an equation that differ from the model's, and one for each of them."""
    chain, condition = trial.system.chain, trial.statement.condition
    at = listed(coordinates_text(trial, outcome, parameters=False))

    def probability(state: int) -> str:
        return f"P({', '.join(map(str, chain.assignment(chain.states[state]).values()))})"

    def described(term: Coefficient, cell: CellField) -> dict[str, str]:
        printed, right = (cell.readable(x) for x in (term.printed, term.right))
        fault = "missing" if printed == tree.ZERO else "extra" if right == tree.ZERO else "wrong"
        return {"of": probability(term.state), "fault": fault, "printed": shown(printed), "right": shown(right)}

    def work(evaluate: ChainEvaluator, cell: CellField) -> tuple[str, list[dict[str, str]]]:
        equation = _Formal(evaluate, condition)
        if is_forward(condition):
            names = [probability(state) for state in sorted(equation.d)]
            names = names if len(names) <= 4 else [*names[:4], "..."]
            subject = f"the forward equation of {' + '.join(names)}" if names else ""
            faults = equation.forward_faults()
        else:
            state, faults = equation.balance_faults({k: cell.evident_sign(x) for k, x in equation.c.items()})
            subject = "" if state is None else f"the balance equation of {probability(state)}"
        return subject, [described(term, cell) for term in faults]

    subject, terms = _symbolic(trial, outcome, work) or ("", [])
    at = f"At {at}, " if at else "Here "
    if not subject:
        lost = is_forward(condition) and bool(terms)
        return at + ("the chain has no such state, yet the other side is not zero." if lost else "it is false."), []
    evidence["terms"] = terms
    counts = {fault: sum(term["fault"] == fault for term in terms) for fault in ("missing", "extra", "wrong")}
    found = " and ".join(", ".join(counted(n, f"{fault} term") for fault, n in counts.items() if n).rsplit(", ", 1))
    sentences = {
        "missing": "{of} is missing: its coefficient should be {right}.",
        "extra": "{of} does not belong: it has the coefficient {printed}.",
        "wrong": "{of} has the coefficient {printed}, where the model has {right}.",
    }
    details = [sentences[term["fault"]].format(**term) for term in terms[:8]]
    if len(terms) > 8:
        details.append(f"And {len(terms) - 8} more.")
    return f"{at}{subject} has {found}.", details


class _Formal(Equation):
    """Coefficients are compared as they stand, so that the parameters are not split into cases."""

    def is_zero(self, value: Value) -> bool:
        return not value


def _residual(trial: Trial, outcome: Outcome, where: str) -> str:
    def work(evaluate: ChainEvaluator, _: int) -> str:
        evaluate.enter(outcome.indices)
        order, value = Equation(evaluate, trial.statement.condition).first_derivative_off() or (0, 0)
        of = {0: "", 1: "the slope of "}.get(order, f"the derivative of order {order} of ")
        return f"Its sides differ{where}: at t = 0, {of}their difference is {number_text(value, 6)}."

    return trial.evaluated(outcome.point, work)
