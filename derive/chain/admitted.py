"""The sizes, parameters and states that a model admits, as a region."""

from collections.abc import Iterator, Mapping
from fractions import Fraction

from derive.language import tree
from derive.language.rewrite import specialise
from derive.language.tree import INF, ZERO, Exact, Expr
from derive.logic import Region
from derive.model.definition import Definition
from derive.model.scope import scope_of


def admitted(definition: Definition, known: Mapping[str, Exact] | None = None, states: bool = False) -> Region:
    """The sizes and parameters that a model admits, with the `known` values put in.

    The assumptions hold, and each start is within the ranges. Parameters are positive, unless they are signed. A size
    is not negative, unless its default is, or it is in the start of a range, or an assumption has a negative bound
    for it. With `states`, the state variables are names too, within their ranges; a named value is its code.
    """
    scope, values = scope_of(definition), known or {}
    assumed = Region(definition.sizes, definition.positive, scope.assume)
    starts = {name for low, _ in scope.ranges.values() for name in low.names}
    facts = [*scope.assume, *_starts_in_range(definition)]
    for name, size in definition.sizes.items():
        x = tree.name(name)
        signed = (size.default or 0) < 0 or name in starts or assumed.implies(tree.node("ge", x, tree.num(-(10**9))))
        if not signed and name not in values:
            facts.append(tree.node("ge", x, ZERO))
    for name, variable in definition.variables.items() if states else ():
        x = tree.name(name)
        if variable.labels:
            codes = (Expr("label", (), label, Fraction(scope.codes[label])) for label in variable.labels)
            facts.append(tree.disjunction(*(tree.node("eq", x, code) for code in codes)))
        else:
            facts += [tree.node("le", scope.ranges[name][0], x), tree.node("le", x, scope.ranges[name][1])]
    whole = [*definition.sizes, *(definition.variables if states else ())]
    finite = (fact for fact in facts if fact.args[1:] != (INF,))
    return Region(whole, definition.positive, (specialise(fact, values) for fact in finite))


def presumed_signs(definition: Definition, known: Mapping[str, Exact]) -> list[Expr]:
    """That a size is not negative, for each of which `admitted` takes it for granted and the model does not say so."""
    region = admitted(definition, known)
    signs = [tree.node("ge", tree.name(name), ZERO) for name in definition.sizes if name not in known]
    stated = [specialise(fact, known) for fact in (*scope_of(definition).assume, *_starts_in_range(definition))]
    return [x for x in signs if region.implies(x) and not Region(region.whole, region.positive, stated).implies(x)]


def _starts_in_range(definition: Definition) -> Iterator[Expr]:
    scope = scope_of(definition)
    for name, (low, high) in scope.ranges.items():
        for x in dict.fromkeys(start.values[name] for start in scope.starts):
            yield tree.node("le", low, x)
            if high != INF:
                yield tree.node("le", x, high)
