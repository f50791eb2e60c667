"""Measures and the distribution of a model with a product form, as a `Derivation`."""

from collections.abc import Collection, Mapping
from dataclasses import replace

from derive import progress
from derive.algebra import annotations
from derive.chain.admitted import presumed_signs
from derive.forms.birth_death.derivation import distribution_name
from derive.forms.birth_death.rates import Given
from derive.forms.birth_death.records import Case, Derivation, OfAnotherKind, Part, Piece, Step
from derive.forms.networks.means import Means
from derive.forms.networks.traffic import OUTSIDE
from derive.forms.networks.weights import Network
from derive.forms.second_opinion import checked_formulas
from derive.language import tree
from derive.language.rewrite import specialise, substitute, transform
from derive.language.tree import TRUE, ZERO, Exact, Expr
from derive.logic import Region
from derive.logic.domain import Reason
from derive.model.adapted import why_not_plain
from derive.model.definition import Definition
from derive.model.expressions import Substitution
from derive.model.scope import scope_of


def product_form(
    definition: Definition,
    measures: Mapping[str, Expr],
    given: Given,
    distribution: bool = False,
    whole: Collection[str] = (),
    check: bool = True,
) -> Derivation:
    """The arguments are those of `general_form`."""
    if len(definition.variables) < 2 or why_not_plain(definition) or len(definition.starts) > 1:
        raise OfAnotherKind("")
    substitution = Substitution(definition, {name: x for name, x in given.items() if isinstance(x, Expr)})
    values = {name: x for name, x in given.items() if not isinstance(x, Expr)}
    asked = {name: specialise(substitution(expr), values) for name, expr in measures.items()}
    with progress.stage("deriving the product form"):
        network = _network(substitution.definition, values)
        found = _derivation(network, asked, distribution, whole)
    if not check:
        return found
    sizes, notes = checked_formulas(substitution.definition, values, found, asked, whole)
    return replace(found, checked=sizes, notes=notes)


def _network(definition: Definition, values: Mapping[str, Exact]) -> Network:
    """A refusal is remembered, since each claim about a model asks anew."""
    key = Network, frozenset(values.items())
    if key not in definition.cache:
        try:
            return Network(definition, values)
        except OfAnotherKind as reason:
            definition.cache[key] = reason.cause
    raise OfAnotherKind(definition.cache[key])


def _derivation(
    network: Network, measures: Mapping[str, Expr], distribution: bool, whole: Collection[str]
) -> Derivation:
    chain, means = network.chain, Means(network, whole)
    variables, weight = tuple(chain.variables), network.weight(chain.variables)
    sums = dict(means.sums.values())
    if means.normaliser not in sums:
        sums[means.normaliser] = tree.mul(*map(tree.name, sums))

    def written_out(expr: Expr) -> Expr:
        def call(node: Expr) -> Expr:
            is_weight = (node.op, node.name) == ("call", means.weight)
            return substitute(weight, dict(zip(variables, node.args))) if is_weight else node

        return substitute(transform(substitute(substitute(expr, sums), sums), call), network.named)

    values, domains = {}, {}
    for name, expr in measures.items():
        means.domain = means.stability
        values[name] = means.measure(expr)
        domains[name] = means.domain
    formulas = {name: written_out(value) for name, value in values.items()}
    states = tree.conjunction(*(chain.within(x, tree.name(x)) for x in chain.ranges), *chain.invariant)
    if distribution:
        name = distribution_name(network.definition, ", ".join(variables))
        share = written_out(tree.div(weight, tree.name(means.normaliser)))
        formulas[name], domains[name] = tree.choice(states, share, ZERO), means.stability
    domains = {
        name: network.domain & domain.mapped(network.condition).essential(chain.box) for name, domain in domains.items()
    }
    short = {name: x for name, x in sums.items() if name != means.normaliser and _needs_no_name(x)}

    def shown(expr: Expr) -> Expr:
        return transform(substitute(expr, short), annotations.rebuilt) if expr.names & short.keys() else expr

    parts = [Part(name, shown(x)) for name, x in (*network.named.items(), *sums.items()) if name not in short]
    values = {name: shown(value) for name, value in values.items()}
    piece = Piece.over(list(map(tree.name, variables)), weight, _for_a_reader(network, states))
    stability = means.stability.mapped(network.condition).essential(chain.box).test(Reason.STABILITY)
    case = Case(TRUE, (piece,), tuple(parts), values, stability, _proof(network))
    assumptions = tree.every(*scope_of(network.definition).assume, *presumed_signs(network.definition, {}))
    found = Derivation(variables[0], means.weight, means.normaliser, assumptions, (case,), formulas, domains)
    return replace(found, variables=variables, chain="one with a product form")


def _needs_no_name(total: Expr) -> bool:
    """As 1/(1 - rho) and exp(rho) do not."""
    return total.size <= 6 and all(node.op not in tree.BINDERS for node in total.walk())


def _for_a_reader(network: Network, states: Expr) -> Expr:
    """With a + b == N for its two inequalities, and without the bounds that follow from others."""
    parts = tree.conjuncts(states)
    own = [part for part in parts if part in network.chain.invariant]
    bounds, tied = [part for part in parts if part not in own], network.chain.box.essential(own)
    lower = [part for part in bounds if part.args[1].name in network.chain.variables]
    known = Region(network.chain.box.whole, (), [*lower, tied])
    return tree.every(*(part for part in bounds if part in lower or not known.implies(part)), tied)


def _proof(network: Network) -> tuple[Step, ...]:
    steps = []
    for node in (node for nodes in network.classes for node in nodes if node != OUTSIDE):
        out = tree.add(*(network.written(route.constant) for route in network.routes if route.source == node))
        into = (
            tree.mul(network.ratios[r.source], network.written(r.constant)) for r in network.routes if r.target == node
        )
        place = node[0] if node[1] is None else f"{node[0]} = {node[1].name or node[1].value}"
        reason = (
            f"the traffic equation at {place}, with which the flow out of each state from there is the flow into it"
        )
        steps.append(Step(reason, tree.mul(network.ratios[node], out), tree.add(*into)))
    return tuple(steps)
