"""Measures and the distribution of independent units under one general clock, as a `Derivation`."""

from collections.abc import Collection, Iterable, Mapping, Sequence

from derive.chain.admitted import presumed_signs
from derive.forms.birth_death.derivation import distribution_name
from derive.forms.birth_death.rates import Given
from derive.forms.birth_death.records import Case, Derivation, Part
from derive.forms.thinning.moments import Moments
from derive.forms.thinning.units import Units
from derive.language import tree
from derive.language.rewrite import substitute, transform
from derive.language.tree import TRUE, Expr
from derive.model.definition import Definition


def takacs_form(
    definition: Definition, measures: Mapping[str, Expr], given: Given, distribution: bool, whole: Collection[str]
) -> Derivation:
    """Raises OfAnotherKind for a model that is not one of `Units`. It is not yet held against any numbers."""
    units = Units(definition, given, whole)
    bound = {node.name for x in measures.values() for node in x.walk() if node.op in ("name", *tree.BINDING)}
    moments = Moments(units, {*units.scope.roles, *whole, *bound})
    values, domains = {}, {}
    for name, expr in measures.items():
        moments.start_anew()
        values[name] = moments.measure(expr)
        domains[name] = moments.domain
    if distribution:
        name = distribution_name(definition, units.n)
        moments.start_anew()
        values[name] = moments.probability(units.x)
        domains[name] = moments.domain
    parts = _used(moments.parts, values.values())
    formulas = {name: _written_out(value, parts) for name, value in values.items()}
    assumptions = tree.every(*map(units.put, (*units.scope.assume, *presumed_signs(definition, units.put.numbers))))
    case = Case(TRUE, (), parts, values, proof=moments.proof)
    chain = f"one of independent units, which the end of {units.clock} adds to"
    return Derivation(
        units.n, moments.names["f"], moments.names["Z"], assumptions, (case,), formulas, domains, chain=chain
    )


def _used(parts: Sequence[Part], values: Iterable[Expr]) -> tuple[Part, ...]:
    exprs, kept = list(values), []
    for part in reversed(parts):
        if any(node.name == part.name and node.op in ("name", "call") for x in exprs for node in x.walk()):
            kept.append(part)
            exprs.append(part.expr)
    return tuple(reversed(kept))


def _written_out(expr: Expr, parts: Sequence[Part]) -> Expr:
    for part in reversed(parts):

        def rule(node: Expr, part: Part = part) -> Expr:
            if (node.op, node.name) != (part.head.op, part.name):
                return node
            return substitute(part.expr, {index.name: x for index, x in zip(part.head.args, node.args)})

        expr = transform(expr, rule)
    return expr
