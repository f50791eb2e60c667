"""A formula in time for all values of sizes that leave the states alone, as the number of data disks in an array does.

The chain is then one finite chain, in whose rates those sizes are parameters. What holds for all their positive values
holds for the whole ones.
"""

from collections.abc import Collection, Mapping
from dataclasses import replace
from fractions import Fraction

from derive.chain.admitted import admitted
from derive.chain.markov import MarkovChain
from derive.forms.fixed.formula import ClosedForm
from derive.forms.timed import fixed
from derive.language import tree
from derive.language.tree import ZERO, Exact, Expr
from derive.logic.domain import Condition, Domain, Reason
from derive.model import settings
from derive.model.definition import Definition, Parameter
from derive.model.scope import scope_of


def are_only_in_rates(definition: Definition, sizes: Collection[str], measure: Expr) -> bool:
    """Whether the model is finite, and the sizes are in nothing but its rates and the arithmetic of a measure."""
    scope = scope_of(definition)
    shaping = [x for variable in definition.variables.values() for x in (variable.low, variable.high) if x is not None]
    if tree.INF in shaping or definition.laws:
        return False
    shaping = [*map(scope.expand, shaping), *(x for start in scope.starts for x in start.values.values())]
    for transition in scope.transitions.values():
        shaping += [transition.when, *dict(transition.to).values(), *(x for _, *ends in transition.each for x in ends)]
    for expr in (measure, *(transition.rate for transition in scope.transitions.values())):
        shaping += [node for node in expr.walk() if node.op in (*tree.BINDERS, *tree.CONDITIONS, "index")]
    return all(expr.names.isdisjoint(sizes) for expr in shaping)


def in_time(definition: Definition, sizes: Collection[str], measure: Expr, given: Mapping[str, Exact]) -> ClosedForm:
    """The formula of an expanded measure in these sizes, and in the parameters that are not given."""
    others = {name: size for name, size in definition.sizes.items() if name not in sizes}
    defaults = {name: definition.sizes[name].default for name in sizes}
    moved = {name: Parameter(name, None if x is None else Fraction(x)) for name, x in defaults.items()}
    model = replace(definition, sizes=others, parameters={**moved, **definition.parameters})
    own, values = settings.split(model, given)
    form = fixed.in_time(MarkovChain(model, own), measure, values)
    positive = Domain.of(Condition(tree.node("gt", tree.name(name), ZERO), Reason.POSITIVE_RATE) for name in sizes)
    return replace(form, domain=positive.within(admitted(definition, given)) & form.domain)
