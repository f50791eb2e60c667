"""A model as a birth-death process: one state variable, a rate of going up by one, and one of going down.

Each transition must be shown to move by at most 1, in every state and at all sizes that the model admits. Nothing is
assumed of the rates: where they are 0 is left to the derivation. A variable that no transition changes is a constant.
"""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from fractions import Fraction

from derive.algebra.polynomial import Polynomial
from derive.chain.admitted import admitted
from derive.errors import InputError, excerpt, located
from derive.forms.birth_death.records import NoGeneralForm
from derive.language import tree
from derive.language.printer import to_text
from derive.language.rewrite import specialise, substitute, transform
from derive.language.tree import FALSE, INF, ONE, ZERO, Exact, Expr
from derive.logic import Region
from derive.model import settings as model_settings
from derive.model.adapted import why_not_plain
from derive.model.definition import Definition, Transition
from derive.model.scope import scope_of
from derive.model.starts import SeveralStarts

Given = Mapping[str, Exact | Expr]  # flat, as in derive.model.settings; a whole list may be one expression


class Setting:
    """The sizes and parameters that are set, to numbers or to expressions in the others."""

    def __init__(self, definition: Definition, given: Given) -> None:
        self.definition = definition
        self.exprs = {key: value if isinstance(value, Expr) else tree.num(value) for key, value in given.items()}
        for _ in range(len(given) + 1):
            before, self.exprs = self.exprs, {key: self(expr) for key, expr in self.exprs.items()}
            if self.exprs == before or any(expr.size > 10_000 for expr in self.exprs.values()):
                break
        for key, expr in self.exprs.items():
            if circular := sorted(expr.names & self.exprs.keys()):
                raise InputError(f"{key} is set in terms of {circular[0]}, which comes back to itself")
        self.numbers = {key: expr.value for key, expr in self.exprs.items() if expr.op == "num"}
        for key, number in self.numbers.items():
            with located(key):
                if key in definition.sizes:
                    model_settings.whole_number(number)
                else:
                    model_settings.parameter_value(definition, key, number)
        model_settings.check_assumptions(definition, self.numbers)

    def __call__(self, expr: Expr) -> Expr:
        lists = {name for name, parameter in self.definition.parameters.items() if parameter.is_list}
        plain = {key: value for key, value in self.exprs.items() if key not in lists}
        return specialise(transform(specialise(substitute(expr, plain), {}), self._entry), {})

    def _entry(self, expr: Expr) -> Expr:
        """An entry of a list that is set, by cases on its position."""
        if expr.op != "index":
            return expr
        keys = [key for key in self.exprs if key.startswith(expr.name + "[") and not key.endswith("[]")]
        entries = sorted((int(key[len(expr.name) + 1 : -1]), self.exprs[key]) for key in keys)
        result = self.exprs.get(expr.name, expr)
        if f"{expr.name}[]" in self.exprs:
            position = expr.args[0]
            if position.op == "num" and tree.element(expr.name, int(position.value)) not in keys:
                raise InputError(f"{to_text(expr)} is needed, but the list {expr.name} has {len(keys)} entries")
            result = entries.pop()[1] if entries else ZERO
        for position_set, value in reversed(entries):
            result = tree.choice(tree.node("eq", expr.args[0], tree.num(position_set)), value, result)
        return result


@dataclass(frozen=True)
class BirthDeath:
    """`birth` and `death` are the total rates in the state `index`, guards included."""

    definition: Definition
    setting: Setting
    index: str
    low: Polynomial
    high: Polynomial | None
    start: Polynomial
    birth: Expr
    death: Expr
    region: Region
    constants: Mapping[str, Expr]  # the state variables that no transition changes

    def prepared(self, expr: Expr) -> Expr:
        """An expanded expression of the model with all that is set put in."""
        return self.setting(substitute(expr, self.constants))


def why_not(definition: Definition, given: Given | None = None) -> str | None:
    """Why a model is not a birth-death model; None if it is one."""
    try:
        birth_death_of(definition, given)
    except (NoGeneralForm, SeveralStarts) as error:
        return str(error)
    return None


def birth_death_of(definition: Definition, given: Given | None = None, whole: Collection[str] = ()) -> BirthDeath:
    if reason := why_not_plain(definition):
        raise NoGeneralForm(f"{reason}, so this is not a birth-death model")
    scope, setting = scope_of(definition), Setting(definition, given or {})
    index = _moving_variable(definition)
    constants = {name: start for name, start in scope.initial.items() if name != index}
    if index in scope.ranges:
        low, high = map(setting, scope.ranges[index])
    else:
        codes = [scope.codes[label] for label in definition.variables[index].labels]
        low, high = tree.num(min(codes)), tree.num(max(codes))
    general = admitted(definition, setting.numbers)
    region = Region([*general.whole, *whole, index], general.positive, map(setting, general.facts))
    if region.is_empty:
        raise InputError("with these settings, no sizes satisfy the assumptions and have the initial state in range")
    inside = region.over(index, low, high)
    rates: dict[int, list[Expr]] = {1: [], -1: []}
    for transition in scope.transitions.values():
        for step, rate in _moves(transition, index, inside, lambda e: setting(substitute(e, constants))):
            rates[step].append(rate)
    ends = Polynomial.of(low), None if high == INF else Polynomial.of(high)
    start = Polynomial.of(setting(scope.initial[index]))
    return BirthDeath(
        definition, setting, index, *ends, start, tree.add(*rates[1]), tree.add(*rates[-1]), region, constants
    )


def _refusal(transition: str, what: str) -> NoGeneralForm:
    return NoGeneralForm(f"the transition '{transition}' {what}, so this is not a birth-death model")


def _moving_variable(definition: Definition) -> str:
    scope = scope_of(definition)
    movers = {
        name: [t for t in scope.transitions.values() if dict(t.to).get(name, tree.name(name)) != tree.name(name)]
        for name in definition.variables
    }
    index = max(movers, key=lambda name: (bool(movers[name]), name in scope.ranges, len(movers[name])))
    for name, transitions in movers.items():
        if name != index and transitions:
            alone = next((t for t in transitions if t not in movers[index]), transitions[0])
            raise _refusal(alone.name, f"changes a second state variable, {name}, besides {index}")
    return index


def _moves(
    transition: Transition, index: str, region: Region, prepare: Callable[[Expr], Expr]
) -> list[tuple[int, Expr]]:
    """The rates at which a transition goes up and down by one."""
    n = tree.name(index)
    when, rate, target = map(prepare, (transition.when, transition.rate, dict(transition.to).get(index, n)))
    family = [(name, prepare(first), prepare(last)) for name, first, last in transition.each]
    for name, first, last in family:
        region = region.over(name, first, last)
    region = region.where(when)
    if rate == ZERO or when == FALSE or region.is_empty:
        return []
    step = (Polynomial.of(region.simplify(target)) - Polynomial.of(n)).expr
    if not region.implies(tree.conjunction(tree.node("le", tree.num(-1), step), tree.node("le", step, ONE))):
        raise _refusal(transition.name, f"takes {index} to {excerpt(to_text(target))}, not to a neighbouring state")
    moves = []
    for direction in (1, -1):
        goes = region.simplify(tree.node("ge" if direction > 0 else "le", step, tree.num(Fraction(direction))))
        if goes != FALSE:
            total = tree.choice(tree.conjunction(when, goes), rate, ZERO)
            for name, first, last in reversed(family):
                total = Expr("sum", (total, first, last), name)
            moves.append((direction, specialise(total, {})))
    return moves
