"""A model with laws as an ordinary chain with the same states and moves. It is for listing and drawing, never solving.

A transition after a law gets that law's name as a further parameter for its rate: it stands for the hazard rate of
the clock. A draw becomes a family of transitions, whose rates have the entries of a further list as factors. A count
without a greatest value is followed up to some size, whose entry stands for that size and all larger ones.
"""

from collections.abc import Iterable
from dataclasses import replace
from fractions import Fraction

from derive.language import tree
from derive.language.rewrite import fresh_name
from derive.language.tree import ONE, Expr
from derive.model.adapted import why_not_plain
from derive.model.definition import Definition, Law, Parameter, Shorthand, Transition
from derive.model.scope import scope_of


def with_rate(transition: Transition, rate: Expr, largest: int) -> Transition:
    """A transition with a rate, and with a family up to the size `largest` for each draw."""
    drawn = tuple((index, ONE, tree.num(largest)) for index, _ in transition.draw)
    return replace(transition, rate=rate, each=transition.each + drawn, after="", probability=ONE, restart=(), draw=())


def with_transitions(definition: Definition, transitions: Iterable[Transition]) -> Definition:
    """The model with these expanded transitions, which have rates, and without what else turns on its laws."""
    scope, listed = scope_of(definition), {transition.name: transition for transition in transitions}
    used = {name for transition in listed.values() for name in transition.rate.names}
    shorthands = {
        name: scope.expand(tree.name(name), None) for name in definition.defines if _is_plain(definition, name)
    }
    return replace(
        definition,
        transitions=listed,
        defines={name: Shorthand(name, expr, definition.defines[name].latex) for name, expr in shorthands.items()},
        measures={},
        assume=tuple(fact for fact in scope.assume if fact.names.isdisjoint(definition.laws)),
        laws={name: Law(name, law.law, True, latex=law.latex) for name, law in scope.laws.items() if name in used},
    )


def _is_plain(definition: Definition, shorthand: str) -> bool:
    """Whether a shorthand is in the sizes alone."""
    expr = definition.defines[shorthand].expr
    others = expr.names - definition.sizes.keys()
    is_arithmetic = not any(node.op == "call" or node.measured for node in expr.walk())
    return is_arithmetic and all(name in definition.defines and _is_plain(definition, name) for name in others)


def outline(definition: Definition, largest: int) -> Definition:
    """Draws are followed up to the size `largest`. A model without laws is its own outline."""
    if why_not_plain(definition) is None:
        return definition
    if (outline, largest) not in definition.cache:
        definition.cache[outline, largest] = _outline(definition, largest)
    found: Definition = definition.cache[outline, largest]
    return found


def _outline(definition: Definition, largest: int) -> Definition:
    scope, parameters, transitions = scope_of(definition), dict(definition.parameters), []
    in_rates = {name for t in scope.transitions.values() for name in (*t.rate.names, *t.probability.names)}

    def parameter(law: str, default: Fraction | tuple[Fraction, ...]) -> str:
        """A rate may have a measure of the law, which then keeps its name."""
        name = fresh_name(law, scope.roles) if law in in_rates else law
        parameters[name] = Parameter(name, default, definition.laws[law].latex)
        return name

    for t in scope.transitions.values():
        factors = [t.rate]
        if t.after:
            factors = [t.probability, scope.laws[t.after].copies, tree.name(parameter(t.after, Fraction(1)))]
        factors += [Expr("index", (tree.name(k),), parameter(law, (Fraction(1),) * largest)) for k, law in t.draw]
        transitions.append(with_rate(t, tree.mul(*factors), largest))
    plain = with_transitions(definition, transitions)
    return replace(plain, parameters=parameters, laws={k: law for k, law in plain.laws.items() if k in in_rates})
