"""Sizes that only scale rates. They leave the states as they are, so a formula at fixed sizes can keep them."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from fractions import Fraction

from derive.chain.admitted import admitted
from derive.chain.truncation import endless_variables
from derive.forms.fixed.formula import ClosedForm
from derive.language import tree
from derive.language.tree import BINDERS, CONDITIONS, ONE, Exact, Expr
from derive.logic.domain import Condition, Domain, Reason
from derive.model import settings
from derive.model.definition import Definition, Parameter
from derive.model.scope import scope_of
from derive.process.kinds import process_of

_PIECEWISE = ("min", "max", "abs", "floor", "ceil", "mod")


def _shaping(definition: Definition, measure: Expr) -> Iterator[Expr]:
    """The expressions in which a name decides which states and moves there are, or must be a whole number."""
    scope, numbers = scope_of(definition), [measure]
    yield from (end for ends in scope.ranges.values() for end in ends)
    yield from (value for start in scope.starts for value in start.values.values())
    for law in scope.laws.values():
        yield from (law.paused, law.copies, *(law.law.args[:1] if law.law and law.law.name == "erlang" else ()))
    for transition in scope.transitions.values():
        yield from (transition.when, *dict(transition.to).values())
        yield from (end for _, *ends in transition.each for end in ends)
        numbers += [transition.rate, transition.probability]
    for node in (node for number in numbers for node in number.walk()):
        if node.op in CONDITIONS or node.op in ("index", "wait", "factorial"):
            yield node
        elif node.op in BINDERS or node.op in ("binomial", "rising", "falling"):
            yield from node.args[1:]
        elif node.op in _PIECEWISE and not node.names.isdisjoint(endless_variables(definition)):
            yield node  # it sets the level from which the levels are alike


def in_scaling_sizes(definition: Definition, name: str, measure: Expr, given: Mapping[str, Exact]) -> ClosedForm | None:
    """The formula of an expanded measure, if each size that is not given only scales rates or rewards."""
    free = {key: size for key, size in definition.sizes.items() if key not in given}
    if not free or any(not expr.names.isdisjoint(free) for expr in _shaping(definition, measure)):
        return None
    scales = {key: Parameter(key, Fraction(max(size.default or 1, 1)), size.latex) for key, size in free.items()}
    scaled = replace(
        definition,
        sizes={key: size for key, size in definition.sizes.items() if key in given},
        parameters={**scales, **definition.parameters},
        measures={},
    )
    sizes, values = settings.split(scaled, given)
    form = process_of(scaled, sizes).closed_form(name, measure, values)
    if not isinstance(form, ClosedForm):
        return None
    used = {key for t in scope_of(definition).transitions.values() for key in t.rate.names} | measure.names
    positive = (Condition(tree.node("ge", tree.name(key), ONE), Reason.POSITIVE_RATE) for key in free if key in used)
    return replace(form, domain=Domain.of(positive).within(admitted(definition, given)) & form.domain)
