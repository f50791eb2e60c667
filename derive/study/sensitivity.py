"""What to differentiate by what. The derivative of a measure m by p is dm/dp, and its elasticity is (p/m) dm/dp."""

from collections.abc import Collection, Mapping
from typing import Any

from derive.errors import InputError
from derive.language import tree
from derive.language.inputs import as_name
from derive.language.tree import Expr
from derive.model.scope import Scope, listed

DERIVATIVE, ELASTICITY = "diff", "elasticity"

Pairs = dict[str, list[str]]  # for each measure, the parameters that it is differentiated by


def key_of(operator: str, measure: str, parameter: str) -> str:
    """A derivative or an elasticity as a user would type it."""
    return f"{operator}({measure}, {parameter})"


def pairs_of(scope: Scope, measures: Mapping[str, Expr], known: Collection[str], by: Any) -> Pairs:
    """For each measure, the parameters in `by`, or else all that occur in it, in a rate or in a law.

    A list stands for those of its entries that are `known`.
    """
    asked = list(map(as_name, listed(by)))
    weights = [x for transition in scope.transitions.values() for x in (transition.rate, transition.probability)]
    weights += [*(law.law for law in scope.laws.values() if law.law), *(start.probability for start in scope.starts)]
    in_rates = {name for expr in weights for name in expr.names}

    def entries(name: str) -> list[str]:
        return [key for key in known if key.startswith(name + "[")] or [name]

    pairs = {}
    for measure, expr in measures.items():
        names = asked or [name for name in scope.definition.parameters if name in in_rates | expr.names]
        pairs[measure] = [entry for name in names for entry in entries(name)]
    if not any(pairs.values()):
        raise InputError("there is no measure, or no parameter to differentiate it by")
    return pairs


def differentiated(scope: Scope, measures: Mapping[str, Expr], pairs: Pairs) -> dict[str, Expr]:
    """The derivatives, and then the elasticities, as expanded measures under their `key_of`."""
    derivatives, elasticities = {}, {}
    for measure, names in pairs.items():
        for name in names:
            parameter = scope.measure(key_of(DERIVATIVE, "0", name)).args[1]  # which checks that it is one
            derivative = tree.node("diff", measures[measure], parameter)
            derivatives[key_of(DERIVATIVE, measure, name)] = derivative
            elasticities[key_of(ELASTICITY, measure, name)] = tree.div(
                tree.mul(parameter, derivative), measures[measure]
            )
    return derivatives | elasticities
