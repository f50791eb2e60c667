"""PRISM properties against a model: their labels, rewards and constants."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Protocol

from derive import files, limits
from derive.errors import InputError, located, suggestion
from derive.language import tree
from derive.language.parser import shallow, shown
from derive.language.rewrite import substitute, transform
from derive.language.tree import ZERO, Expr
from derive.model.definition import Definition, Reward
from derive.model.kinds import as_conditions
from derive.model.prism import grammar, queries
from derive.model.prism.expressions import Declaration
from derive.model.prism.types import Types

_STATE_OPERATORS = ("prob", "mean", "reach", "time_to", "total")


class Scope(Protocol):
    """What properties need of a model's scope, which asks this module for them."""

    definition: Definition
    roles: dict[str, str]
    outside: dict[str, str]
    left_out: dict[tuple[str, str | None], list[str]]

    def expand_measure(self, expr: Expr, local: Collection[str] = ...) -> Expr: ...


@dataclass
class Asked:
    """The properties of one file or text, with labels and rewards written out."""

    source: str
    constants: list[Declaration]
    measures: dict[str, Expr] = field(default_factory=dict)
    places: dict[str, str] = field(default_factory=dict)
    left_out: list[str] = field(default_factory=list)  # a sentence for each property that is not supported


def of_text(scope: Scope, text: str) -> Expr:
    """The expanded measure of one property."""
    (measure,) = expanded(scope, read_text(scope.definition, text)).values()
    return measure


def tree_of(definition: Definition, text: str) -> Expr:
    return read_text(definition, text).measures[text]


def of_file(scope: Scope, path: str, only: str | None) -> dict[str, Expr]:
    """The expanded measures of a file's properties, or `only` of the one with this name or number."""
    asked = read_file(scope.definition, path, only)
    scope.left_out[path, only] = asked.left_out
    return expanded(scope, asked)


def read_text(definition: Definition, text: str) -> Asked:
    place = f"property '{shown(text)}'"
    with located(place):
        try:
            declarations, found = queries.parse(text, "")
        except InputError:
            if (mixed := queries.embedded(text)) is None:
                raise
            declarations, found = [], [queries.Property("", text, mixed, 1)]
        if len(found) != 1:
            raise InputError("give one property at a time, or a file of them")
        asked = Asked("", [item for item in declarations if item.kind not in ("label", "formula")])
        asked.measures[text], asked.places[text] = _resolved(definition, found[0].expr, declarations, {}), place
    return asked


def read_file(definition: Definition, path: str, only: str | None) -> Asked:
    declarations, found = queries.parse(files.read_text(Path(path)), path)
    if not found:
        raise InputError(f"{path}: there is no property in it")
    seen: set[tuple[bool, str]] = set()
    for quoted, name, line in [(d.kind == "label", d.name, d.line) for d in declarations] + [
        (True, p.name, p.line) for p in found if p.name
    ]:
        if (quoted, name) in seen:
            raise InputError(f"{path}:{line}: the name '{name}' is used twice")
        seen.add((quoted, name))
    named = {item.name: item.expr for item in found if item.name}
    chosen = [item for k, item in enumerate(found, 1) if only in (None, item.name, str(k))]
    if not chosen:
        raise InputError(f"{path}: there is no property '{only}'{suggestion(str(only), named)}")
    asked = Asked(path, [item for item in declarations if item.kind not in ("label", "formula")])
    for item in chosen:
        key, place = item.name or item.text, f"{path}:{item.line}: {shown(item.name or item.text)}"
        try:
            with located(place):
                asked.measures[key], asked.places[key] = _resolved(definition, item.expr, declarations, named), place
        except InputError as error:
            if len(chosen) == 1:
                raise
            if isinstance(error, grammar.Unsupported):
                asked.left_out.append(f"Left out: {error}.")
                continue
            hint = f"the others can be asked for one by one, as {path}:NAME or {path}:NUMBER"
            raise InputError(str(error), hint) from None
    if not asked.measures:
        raise InputError(f"{path}: none of its properties is supported. {asked.left_out[0].removesuffix('.')}")
    return asked


def _resolved(definition: Definition, expr: Expr, declarations: list[Declaration], named: Mapping[str, Expr]) -> Expr:
    """A property in our language. `named` are the properties that it may quote."""
    model = definition.prism
    own = {(d.kind == "label", d.name): d.expr for d in declarations if d.kind in ("label", "formula") and d.expr}
    own |= {
        (True, name): other for name, other in named.items() if name not in model.labels and (True, name) not in own
    }
    for item in declarations:
        if item.name in {"label": model.labels, "formula": names_of(definition)}.get(item.kind, ()):
            raise InputError(f"the name '{item.name}' is used twice: in the model and in the properties")
    booleans = model.booleans | {item.name for item in declarations if item.kind == "bool"}
    done: dict[tuple[bool, str], Expr | None] = {}

    def rule(node: Expr) -> Expr:
        key = node.op == "quoted", node.name
        if node.op in ("quoted", "name") and key in own:
            if key not in done:
                done[key] = None
                done[key] = resolve(own[key])
            if (known := done[key]) is None:
                raise InputError(f"circular definition of '{node.name}'")
            return known
        if node.op == "refused":
            raise grammar.Unsupported(node.name)
        if node.op == "quoted":
            return _label(definition, node.name, [name for quoted, name in own if quoted])
        if node.op in ("reward", "state_reward"):
            reward = _reward(model.rewards, node.name)
            return reward.rate if node.op == "reward" else reward.state
        if node.op == "if" and node.args[1].op == "total" and node.args[1].args[0] == tree.ONE:
            certain, total, otherwise = node.args  # the mean time is infinite just where PRISM's reward is
            if (certain.args[:1], otherwise) == ((tree.node("time_to", *total.args[1:]),), tree.INF):
                return certain.args[0]
        return node

    def resolve(written: Expr) -> Expr:
        result = shallow(transform(as_conditions(written, booleans), rule))
        limits.require("terms", result.size, "the property with its labels written out")
        return result

    try:
        return resolve(expr)
    except RecursionError:
        raise InputError("its labels are nested too deeply") from None


def _label(definition: Definition, name: str, more: list[str]) -> Expr:
    if name in definition.prism.labels:
        return definition.prism.labels[name]
    if name == "init":
        first = {n: v.low or tree.name(v.labels[0]) for n, v in definition.variables.items()} | {**definition.initial}
        starts = [{**first, **start.values} for start in definition.starts] or [first]
        tests = ([tree.node("eq", tree.name(n), value) for n, value in start.items()] for start in starts)
        return tree.disjunction(*(tree.conjunction(*equalities) for equalities in tests))
    if name == "deadlock" and definition.prism.native:
        return tree.node("not", tree.disjunction(*(t.when for t in definition.transitions.values() if t.rate != ZERO)))
    if name in names_of(definition):
        raise InputError(f'there is no label "{name}"; write the name {name} without quotes')
    raise InputError(f'there is no label "{name}"{suggestion(name, [*definition.prism.labels, *more])}')


def _reward(rewards: tuple[Reward, ...], index: str) -> Reward:
    for k, reward in enumerate(rewards, 1):
        if index in (str(k), f'"{reward.name}"'):
            return reward
    if not rewards:
        raise InputError("the model has no rewards; write the measure as mean(x) or total(x, c)")
    hint = suggestion(index, [f'"{reward.name}"' for reward in rewards if reward.name])
    raise InputError(f"there is no reward structure {shown(index)}{hint}")


def names_of(definition: Definition) -> set[str]:
    labels = (label for variable in definition.variables.values() for label in variable.labels)
    tables = definition.sizes, definition.parameters, definition.variables, definition.defines, definition.measures
    return {*labels, *(name for table in tables for name in table)}


def times_in(exprs: Iterable[Expr]) -> set[str]:
    """The names that occur in time bounds, and in no function of the state."""
    nodes = [node for expr in exprs for node in expr.walk()]
    inside = {name for node in nodes if node.op in _STATE_OPERATORS for name in node.names}
    return {name for node in nodes if node.op == "at" for name in node.args[1].names} - inside


def is_new(definition: Definition, constant: Declaration, source: str) -> bool:
    """Whether a constant of some properties is not yet the model's. It may not contradict one that is."""
    if constant.name not in names_of(definition):
        return True
    is_open = constant.name in definition.sizes or constant.name in definition.parameters
    if definition.prism.borrowed.get(constant.name, None if is_open else tree.INF) != constant.expr:
        raise InputError(f"{source}:{constant.line}: the name '{constant.name}' is used twice; the model has it too")
    return False


def expanded(scope: Scope, asked: Asked) -> dict[str, Expr]:
    """Where the model was not read with these properties, their constants are written out, and times stay free."""
    new = [constant for constant in asked.constants if is_new(scope.definition, constant, asked.source)]
    types = Types(scope.definition, new)
    for constant in new:
        with located(f"{asked.source}:{constant.line}: {constant.name}" if asked.source else constant.name):
            types.check(constant)
    booleans = {constant.name for constant in new if constant.kind == "bool"}
    values = {constant.name: as_conditions(constant.expr, booleans) for constant in new if constant.expr}
    measures = {}
    for key, expr in asked.measures.items():
        with located(asked.places[key]):
            for _ in values:
                scope.outside.update(dict.fromkeys(expr.names & values.keys(), asked.source or "the property"))
                expr = shallow(substitute(expr, values))
                limits.require("terms", expr.size, "the property with its constants written out")
            for name in sorted(expr.names & values.keys()):
                raise InputError(f"circular definition of '{name}'")
            times = times_in([expr]) - scope.roles.keys()
            for name in sorted(expr.names & {constant.name for constant in new} - times):
                raise InputError(f"the constant '{name}' needs the model to be read with it: load(..., properties=...)")
            measures[key] = scope.expand_measure(expr, times)
            scope.outside.update((name, "") for name in times if name not in scope.outside)
    return measures
