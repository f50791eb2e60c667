"""A model read as units that move between nodes, and the weights that this suggests.

A counting variable is a node, and so is the outside. A variable with few values that does not count is one unit,
whose nodes are its values. Each move takes a unit from a node i to a node j, at the rate c_ij times functions of
counts. A count is a variable or a sum of variables. With the solution a of the traffic equations

    a_i sum_j c_ij = sum_j a_j c_ji,    a = 1 outside,

the weights are w(x) = prod_i a_i^(x_i) prod_L prod_{k <= L(x)} up_L(k - 1)/down_L(k), where up_L is the function of the
count L in the moves that raise it, and down_L that in the moves that lower it (Jackson; Gordon and Newell; Whittle;
Kelly's migration processes). Nothing here is proved: it is a guess, for the balance equations to confirm.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

from derive.algebra.hypergeometric import HyperTerm
from derive.algebra.polynomial import Polynomial, tidy
from derive.forms.birth_death.records import OfAnotherKind
from derive.forms.general_balance import GeneralChain, State
from derive.language import tree
from derive.language.rewrite import specialise, substitute, transform
from derive.language.tree import ZERO, Expr
from derive.logic import Region
from derive.logic.signs.expressions import sign
from derive.model.definition import Transition

Node = tuple[str, Expr | None]  # a counting variable; or another one, with one of its values
Count = tuple[str, ...]  # the variables of a sum
OUTSIDE: Node = ("", None)
COUNT = "#count"  # the name for it in its functions


def refusal(why: str) -> OfAnotherKind:
    return OfAnotherKind(f"no product form was found: {why}")


@dataclass(frozen=True)
class Route:
    """The moves from one node to another, at the rate `constant` times the `factors`, each a function of COUNT."""

    source: Node
    target: Node
    transitions: tuple[Transition, ...]
    constant: HyperTerm
    factors: Mapping[Count, HyperTerm]

    def change(self, count: Count) -> int:
        return int(self.target[0] in count) - int(self.source[0] in count)


def routes_of(chain: GeneralChain) -> list[Route]:
    counting = [name for name in chain.ranges if _counts(chain, name)]
    found: dict[tuple[Node, Node], list[Transition]] = {}
    for whole in chain.transitions:
        for source, target, transition in _moves(chain, whole, counting):
            found.setdefault((source, target), []).append(transition)
    return [_route(chain, *ends, transitions) for ends, transitions in found.items()]


def _step(name: str, target: Expr) -> Polynomial:
    return Polynomial.of(tree.sub(target, tree.name(name)))


def _counts(chain: GeneralChain, name: str) -> bool:
    steps = (_step(name, new) for t in chain.transitions for changed, new in t.to if changed == name)
    return not chain.values(name) or all(step.number in (-1, 0, 1) for step in steps)


def _moves(
    chain: GeneralChain, transition: Transition, counting: Sequence[str]
) -> Iterator[tuple[Node, Node, Transition]]:
    region = chain.states.where(transition.when)
    if transition.rate == ZERO or region.is_empty:
        return
    to = {name: new for name, target in transition.to if _step(name, new := region.simplify(target))}
    complaint = refusal(f"the transition '{transition.name}' does not move one unit from one place to another")
    if transition.each:
        raise complaint
    if len(to) == 1 and (name := next(iter(to))) not in counting:
        for value in chain.values(name):
            there = tree.node("eq", tree.name(name), value)
            if region.allows(there):
                new = specialise(substitute(to[name], {name: value}), {})
                target = next((x for x in chain.values(name) if not new.args and x.value == new.value), None)
                if target is None or new.names:
                    raise complaint
                if target != value:
                    when, rate = tree.conjunction(there, transition.when), substitute(transition.rate, {name: value})
                    own = replace(transition, when=when, to=((name, target),), rate=specialise(rate, {}))
                    yield (name, value), (name, target), own
    elif to:
        ends = {_step(name, new).number: (name, None) for name, new in to.items() if name in counting}
        if len(ends) < len(to) or not ends.keys() <= {-1, 1}:
            raise complaint
        yield ends.get(-1, OUTSIDE), ends.get(1, OUTSIDE), replace(transition, to=tuple(to.items()))


def _route(chain: GeneralChain, source: Node, target: Node, transitions: Sequence[Transition]) -> Route:
    here: State = {name: tree.name(name) for name in chain.variables}
    region = chain.states.where(chain.possible({**here, **dict(transitions[0].to)}))
    if source[1] is not None:
        region = region.where(tree.node("eq", here[source[0]], source[1]))
    guarded = [tree.choice(region.simplify(t.when), t.rate, ZERO) for t in transitions]
    rate = HyperTerm.read(tree.add(*guarded), region)
    constant, factors = HyperTerm(rate.scale), dict[Count, HyperTerm]()
    for base, exponent in rate.powers.items():
        factor = HyperTerm(1, {base: exponent})
        if not (count := tuple(name for name in chain.variables if name in factor.names)):
            constant *= factor
            continue
        if exponent.number is not None and sign(base, region, strictly=False) < 0:
            factor, constant = HyperTerm(1, {-base: exponent}), constant * HyperTerm(-1) ** exponent
        rest = tree.sub(tree.name(COUNT), tree.add(*(here[name] for name in count[1:])))
        own = _of_the_count(factor, count[0], rest)
        if not own.names.isdisjoint(here) or not set(count) <= chain.ranges.keys():
            raise refusal(f"the rate of '{transitions[0].name}' is not a product of functions of counts")
        factors[count] = factors.get(count, HyperTerm(1)) * own
    if not constant:
        raise refusal(f"the rate of '{transitions[0].name}' is 0")
    return Route(source, target, tuple(transitions), constant, factors)


def _of_the_count(factor: HyperTerm, name: str, value: Expr) -> HyperTerm:
    def gathered(node: Expr) -> Expr:
        return tidy(node) if node.op == "add" else node

    def put(polynomial: Polynomial) -> Polynomial:
        return Polynomial.of(transform(substitute(polynomial.expr, {name: value}), gathered))

    return HyperTerm(1, {put(base): put(exponent) for base, exponent in factor.powers.items()})


def functions_of_counts(routes: Sequence[Route]) -> dict[Count, tuple[HyperTerm, HyperTerm]]:
    """up_L and down_L of each count L, from the first route that changes it in each way."""

    def function(count: Count, change: int) -> HyperTerm:
        own = (route.factors.get(count, HyperTerm(1)) for route in routes if route.change(count) == change)
        return next(own, HyperTerm(1))

    counts = dict.fromkeys(count for route in routes for count in route.factors)
    return {count: (function(count, 1), function(count, -1)) for count in counts}


def classes(routes: Sequence[Route], starts: State) -> list[list[Node]]:
    """The nodes that share their units. Each list has a root first, and then the others by their distance to it."""
    nodes = list(dict.fromkeys(node for route in routes for node in (route.source, route.target)))
    nodes.sort(key=lambda node: (node != OUTSIDE, node[1] is not None and node[1] != starts[node[0]]))
    found: list[list[Node]] = []
    for root in nodes:
        if not any(root in members for members in found):
            members = [root]
            for node in members:
                members += dict.fromkeys(r.source for r in routes if r.target == node and r.source not in members)
            found.append(members)
            if any(route.source in members and route.target not in members for route in routes):
                raise refusal("some units leave a place and never come back")
    if sum(map(len, found)) > len(nodes):
        raise refusal("some units leave a place and never come back")
    return found


def traffic(routes: Sequence[Route], nodes: Sequence[Node]) -> dict[Node, HyperTerm]:
    """The solution a in one class, by state elimination. At a root that counts, the throughput is 1."""
    rates = {(route.source, route.target): route.constant for route in routes if route.source in nodes}

    def leaving(node: Node) -> HyperTerm:
        return sum((rate for (i, _), rate in rates.items() if i == node), HyperTerm(0))

    root = nodes[0]
    a = {root: HyperTerm(1) / leaving(root) if root != OUTSIDE and root[1] is None else HyperTerm(1)}
    shares: dict[Node, dict[Node, HyperTerm]] = {}
    for k in reversed(nodes[1:]):
        pivot = leaving(k)
        shares[k] = {i: rates.pop((i, j)) / pivot for i, j in list(rates) if j == k}
        for j in [j for i, j in rates if i == k]:
            onward = rates.pop((k, j))
            for i in shares[k].keys() - {j}:
                rates[i, j] = rates.get((i, j), HyperTerm(0)) + shares[k][i] * onward
    for k in nodes[1:]:
        a[k] = sum((a[i] * share for i, share in shares[k].items()), HyperTerm(0))
    return a


def positive_part(constant: HyperTerm, region: Region) -> HyperTerm:
    """A constant without its factors that are known to be positive."""
    unknown = {base: power for base, power in constant.powers.items() if sign(base, region) <= 0}
    return HyperTerm(1 if constant.scale > 0 else -1, unknown)


def require_single_moves(chain: GeneralChain) -> None:
    """Refuse at once what no knowledge of the states would mend."""
    for transition in chain.transitions:
        if transition.each or len(transition.to) > 2:
            raise refusal(f"the transition '{transition.name}' does not move one unit from one place to another")
