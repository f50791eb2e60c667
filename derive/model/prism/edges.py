"""Rates at the edge of what has a value, which PRISM accepts because it computes in doubles."""

from collections.abc import Collection, Iterator, Mapping
from contextlib import suppress
from typing import Any

from derive.errors import InputError
from derive.language import tree
from derive.language.balls import exact_value
from derive.language.rewrite import transform
from derive.language.tree import ZERO, Expr
from derive.logic.region import Region
from derive.model import settings
from derive.model.definition import Definition
from derive.model.scope import scope_of

_FINITE = ("num", "name", "add", "mul", "neg")


def with_infinite_quotients(rate: Expr, variables: Collection[str], formulas: Collection[str]) -> Expr:
    """u/x is infinite at x = 0 unless u is 0, so a finite number over it is 0, as in 1/(1 + (K/x)^2)."""

    def is_finite(expr: Expr) -> bool:
        return all(node.op in _FINITE for node in expr.walk()) and expr.names.isdisjoint(formulas)

    def infinite_if(expr: Expr) -> list[Expr] | None:
        """Conditions under which it is surely infinite, with that on the state first."""
        others = [arg for arg in expr.args if is_finite(arg)]
        if expr.op == "div" and len(others) == 2:
            is_of_the_state = not expr.args[1].names.isdisjoint(variables)
            return (
                [tree.node("eq", expr.args[1], ZERO), tree.node("ne", expr.args[0], ZERO)] if is_of_the_state else None
            )
        if expr.op not in ("add", "mul", "neg", "pow") or len(others) != len(expr.args) - 1:
            return None
        (inner,) = (arg for arg in expr.args if not is_finite(arg))
        if (found := infinite_if(inner)) is None or (expr.op == "pow" and inner != expr.args[0]):
            return None
        test = {"mul": "ne", "pow": "gt"}.get(expr.op)
        return [*found, *(tree.node(test, other, ZERO) for other in others)] if test else found

    def rule(node: Expr) -> Expr:
        if node.op != "div" or not is_finite(node.args[0]) or (tests := infinite_if(node.args[1])) is None:
            return node
        return tree.choice(tests[0], tree.choice(tree.conjunction(*tests[1:]), ZERO, node), node)

    return transform(rate, rule)


def rates_out_of_range(definition: Definition, given: Mapping[str, Any]) -> Iterator[Expr]:
    """The rates of branches that can only leave a range, if the constants make them 0. Those must then stay fixed."""
    scope = scope_of(definition)
    values = settings.default_values(definition)
    for name in given.keys() & definition.parameters.keys():
        with suppress(InputError):  # which is reported where the settings are read
            values[name] = settings.non_negative(given[name])
    for transition in scope.transitions.values():
        rate = transition.rate
        factors = [x for x in (rate.args if rate.op == "mul" else [rate]) if x.names and x.names <= values.keys()]
        for factor in factors:
            with suppress(InputError):
                if exact_value(factor, values) == 0:
                    region = Region(()).where(transition.when)
                    for name, new in transition.to:
                        low, high = scope.ranges[name]
                        if region.implies(tree.node("gt", new, high)) or region.implies(tree.node("lt", new, low)):
                            yield factor
