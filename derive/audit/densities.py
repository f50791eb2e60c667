"""A claim in supplementary variables, as the trees of `derive.forms.equations.records`.

A derivative by an elapsed time is the op `ageing`. State variables keep their names, since there is no measure in it.
"""

from collections.abc import Sequence

from derive.audit.claims import Statement
from derive.errors import InputError, excerpt
from derive.forms.equations.records import integral, of_times
from derive.forms.equations.timing import clocks_of
from derive.language import tree
from derive.language.printer import to_text
from derive.language.rewrite import transform
from derive.language.tree import ZERO, Expr, conjuncts
from derive.model.definition import Definition
from derive.model.kinds import CONDITION, Kinds
from derive.model.scope import Scope

ELAPSED = frozenset("xyuvwr")  # the letters of elapsed times, where the model does not use them


def is_density(definition: Definition, expr: Expr) -> bool:
    return expr.op == "call" and expr.name == "P" and len(expr.args) > len(definition.variables)


def has_densities(definition: Definition, expr: Expr) -> bool:
    return any(is_density(definition, node) for node in expr.walk()) and bool(clocks_of(definition))


def statement_in_elapsed_times(
    scope: Scope, kinds: Kinds, written: Expr, each: Sequence[tuple[str, Expr, Expr]], assume: Sequence[Expr]
) -> Statement:
    definition = scope.definition
    variables, indices = list(definition.variables), [index for index, _, _ in each]
    times = ELAPSED - scope.roles.keys() - set(indices)
    hazards = [f"h_{law}" for law in clocks_of(definition)]

    def is_a_time(expr: Expr) -> bool:
        return expr.op == "name" and expr.name in times

    def typed(node: Expr) -> Expr:
        if node.op != "call":
            return node
        state, args = node.args[: len(variables)], node.args
        if node.name == "P" and len(state) == len(variables):
            for name, value in zip(variables, state):
                kinds.require(tree.node("eq", tree.name(name), value), CONDITION)
            is_a_state = all(value.names.isdisjoint({*times, *definition.parameters}) for value in state)
            if is_a_state and all(time == ZERO or is_a_time(time) for time in args[len(state) :]):
                return of_times("P", state, args[len(state) :])
        elif node.name in hazards and len(args) == 1 and is_a_time(args[0]):
            return of_times(node.name, (), args)
        elif node.name == "integral" and len(args) == 2 and is_a_time(args[1]):
            return integral(*args)
        elif node.name == "diff" and is_density(definition, args[0]) and is_a_time(args[1]):
            if args[0].args[len(variables) :].count(args[1]) != 1:
                raise InputError(f"'{excerpt(to_text(args[0]))}' does not have the elapsed time {args[1].name} once")
            return tree.node("ageing", *args)
        raise InputError(f"'{excerpt(to_text(node))}' is not a term of an equation in elapsed times")

    local = [*indices, *variables]
    plain = transform(written, lambda node: Expr("call", node.args, "diff") if node.op == "diff" else node)
    condition = scope.expand_measure(plain, [*local, *times], ["P", "diff", "integral", *hazards])
    if condition.op != "eq" or condition.measured:
        raise InputError("a claim with densities is one equation, and has no other measure")
    assumed = tuple(part for item in assume for part in conjuncts(scope.expand_measure(item, local)))
    if any(part.measured for part in assumed):
        raise InputError("a claim with densities assumes nothing about measures")
    names = condition.names.union(*(part.names for part in assumed))
    free = tuple((name, name) for name in variables if name in names and name not in indices)
    return Statement(transform(condition, typed), tuple(each), free, assumed)
